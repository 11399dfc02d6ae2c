"""Join a city's demand, sites, transit and streets into the solver's Problem."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from rsugis.arrays import Floats, Ints, Lists
from rsugis.city.grid import coarsen, cut_roads
from rsugis.city.sites import Sites, centre_sites, junction_sites
from rsugis.city.streets.routes import Waypoints, cell_waypoints, forbid_circling, street_waypoints
from rsugis.costs import Costs
from rsugis.planning.footprints import cell_footprints, disc_footprints
from rsugis.planning.inputs import Inputs
from rsugis.planning.prices import site_prices, vehicle_prices
from rsugis.progress import step
from rsugis.solver import Problem
from rsugis.solver.internal import Driving
from rsugis.traffic.demand import build_demand
from rsugis.transit.positions import locate_vehicles

# Positions are kept to the centimetre, so that one which is saved in degrees comes back the same.
_DECIMALS = 2
# Beside the best site of each square, a controlled vehicle may stand at this share of the busiest sites.
_BUSIEST_SHARE = 0.05
# A move must gain what the best place yields in this many slots, so that itineraries are short.
_MOVE_COST = 1.0


class Model:
    """A study as arrays. Its sites are the candidates and then the existing ones, and so are its vehicles."""

    def __init__(self, inputs: Inputs) -> None:
        self.inputs = inputs
        settings, traffic = inputs.settings, inputs.traffic
        with step("Laying the traffic on the grid"):
            self.grid = cut_roads(inputs.city.roads, settings.cell_m / settings.fineness)
            self.coarse_grid, self.coarse_cell = coarsen(self.grid, settings.fineness)
            self.demand = build_demand(
                self.grid.pieces, len(self.grid.columns), traffic.daily_traffic, traffic.hourly_shares,
                inputs.zones, window=settings.hours, slot_seconds=settings.slot_seconds,
            )  # fmt: skip

    @cached_property
    def sites(self) -> pd.DataFrame:
        """The candidates, neighbours near each other: x, y, site_id, name, signal, cost."""
        inputs = self.inputs
        table = (inputs.sites or self._own_sites(signals_only=inputs.settings.signals_only)).table
        strip = table["x"] // (2 * inputs.settings.cell_m)
        table = table.iloc[np.lexsort((table["x"], table["y"], strip))].reset_index(drop=True)
        return table.round({"x": _DECIMALS, "y": _DECIMALS})

    @cached_property
    def vehicle_xy(self) -> Floats:
        """[vehicle, slot, 2], NaN out of service."""
        inputs, moving = self.inputs, self.inputs.existing.moving_xy
        if inputs.timetable is not None:
            moving = np.concatenate([locate_vehicles(inputs.timetable, inputs.settings.slot_middles), moving])
        return moving.round(_DECIMALS)

    @cached_property
    def waypoints(self) -> Waypoints:
        """Where controlled vehicles can be."""
        inputs, settings = self.inputs, self.inputs.settings
        with step("Finding routes along the streets"):
            if settings.coverage == "cell":
                waypoints = cell_waypoints(
                    inputs.city, self.grid, excluded=inputs.excluded, depot=settings.depot
                )
            else:
                waypoints = street_waypoints(
                    inputs.city, stands=self._stands(), slot_seconds=settings.slot_seconds,
                    speed_kmh=settings.speed_kmh, excluded=inputs.excluded, depot=settings.depot,
                )  # fmt: skip
            if inputs.excluded is not None:
                waypoints = forbid_circling(waypoints, inputs.excluded)
        return replace(waypoints, xy=waypoints.xy.round(_DECIMALS))

    def problem(self, costs: Costs, *, routed: bool) -> Problem:
        """Price the candidates. Streets are searched only if the problem is to be `routed`."""
        existing = self.inputs.existing
        prices = [
            site_prices(self.sites, costs),
            np.full(len(existing.static_xy), np.nan),
            vehicle_prices(self.inputs.timetable, costs),
            np.full(len(existing.moving_xy), np.nan),
        ]
        price = np.concatenate(prices)
        problem = self._routed if routed else self._unrouted
        return replace(
            problem, costs=np.nan_to_num(price), owned=np.isnan(price), controlled_cost=costs.controlled
        )

    @cached_property
    def _unrouted(self) -> Problem:
        with step("Finding what each unit would cover"):
            site_xy = np.vstack([self.sites[["x", "y"]], self.inputs.existing.static_xy.round(_DECIMALS)])
            # Trips repeat, so vehicles share many positions.
            points = np.ascontiguousarray(self.vehicle_xy).view(np.complex128)[..., 0]
            in_service = ~np.isnan(points)
            position, distinct = pd.factorize(points[in_service])
            tracks = np.full(points.shape, -1, np.int32)
            tracks[in_service] = len(site_xy) + position
            return Problem(
                weights=self.demand.weights,
                slot_period=self.demand.slot_period,
                footprints=self._footprints(
                    np.vstack([site_xy, np.column_stack([distinct.real, distinct.imag])])
                ),
                sites=np.arange(len(site_xy), dtype=np.int32),
                tracks=tracks,
                costs=np.empty(0),
                owned=np.empty(0, np.bool_),
                driving=None,
                controlled_cost=0.0,
            )

    @cached_property
    def _routed(self) -> Problem:
        problem, waypoints = self._unrouted, self.waypoints
        driving = Driving(
            positions=np.arange(len(waypoints.xy), dtype=np.int32) + np.int32(len(problem.footprints.sizes)),
            arrivals=Lists.of(waypoints.moves.T.tocsr()),
            may_wait=waypoints.may_wait,
            shift=self.inputs.settings.shift_slots,
            depot=-1 if waypoints.depot is None else waypoints.depot,
            move_cost=_MOVE_COST,
        )
        return replace(
            problem, footprints=problem.footprints.then(self._footprints(waypoints.xy)), driving=driving
        )

    def _footprints(self, xy: Floats) -> Lists:
        settings = self.inputs.settings
        if settings.coverage == "cell":
            return cell_footprints(xy, self.grid)
        return disc_footprints(xy, self.grid, self.demand.centroids, settings.range_m)

    def _own_sites(self, *, signals_only: bool) -> Sites:
        inputs, settings = self.inputs, self.inputs.settings
        if settings.coverage == "cell":
            return centre_sites(inputs.city, self.grid, signals_only=signals_only, excluded=inputs.excluded)
        return junction_sites(
            inputs.city, spacing_m=settings.site_spacing_m, traffic=inputs.traffic.daily_traffic,
            signals_only=signals_only, excluded=inputs.excluded,
        )  # fmt: skip

    def _stands(self) -> Floats:
        """Choose where a controlled vehicle could want to stand. It needs no pole, so any junction serves."""
        settings = self.inputs.settings
        limited = self.inputs.sites is not None or settings.signals_only
        xy = (self._own_sites(signals_only=False).table if limited else self.sites)[["x", "y"]].to_numpy()
        footprints = self._footprints(xy)
        # Rank each site by the period in which it comes nearest to the best site.
        standing, champions = np.zeros(len(xy)), []
        for weights in self.demand.weights:
            values = footprints.sums(weights)
            standing = np.maximum(standing, values / (values.max() or 1))
            champions.append(values.argmax())
        ranked = np.argsort(-standing, kind="stable")

        def best_of_squares(side_m: float) -> Ints:
            return ranked[np.sort(np.unique(xy[ranked] // side_m, axis=0, return_index=True)[1])]

        # Moves join all stands within a slot's drive, so their number grows with the square of the density.
        scale = max(1, round(settings.slot_drive_m / settings.cell_m))
        thinned = ranked if scale == 1 else best_of_squares(scale * settings.site_spacing_m)
        busiest = thinned[: int(_BUSIEST_SHARE * len(thinned))]
        return xy[np.unique(np.concatenate([best_of_squares(scale * settings.cell_m), busiest, champions]))]
