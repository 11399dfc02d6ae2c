"""The later stages of a study, in order: the arrays that are made of its inputs."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
import shapely

from rsugis.arrays import Flags, Floats, Ints, Lists, meanwhile
from rsugis.city.sites import Sites, add_required, is_excluded
from rsugis.city.waypoints import DrivingRules, Waypoints, forbid_circling
from rsugis.errors import InputError
from rsugis.journeys.estimate import TRIAL_SIZE, estimate_journeys, sample_size
from rsugis.journeys.journeys import Journeys, find_passes
from rsugis.journeys.routing import Network, build_network
from rsugis.objectives.protocol import Objective, Positions
from rsugis.objectives.traffic import PointDemand, TrafficInRange, Visits
from rsugis.objectives.trips import Trips
from rsugis.places.cells import PlacesRadio
from rsugis.planning.buses import assign_duties
from rsugis.planning.deployment import (
    POSITION_DECIMALS,
    Coverage,
    Deployment,
    Vehicles,
    cover_positions,
    only_tracks,
    place_vehicles,
    unpriced_problem,
)
from rsugis.planning.inputs import Inputs, stage
from rsugis.planning.poles import trench_metres
from rsugis.planning.slots import Size, check_size
from rsugis.progress import step
from rsugis.radio.models import (
    BLOCKED_RANGE_M,
    CellRadio,
    DiscRadio,
    Radio,
    SightLineRadio,
    inscribed_square_m,
)
from rsugis.settings.costs import Costs, require_connections
from rsugis.solver.internal import Workspace
from rsugis.traffic.demand import Demand, build_demand

# Beside the best site of each square, a controlled vehicle may stand at this share of the busiest sites.
_BUSIEST_SHARE = 0.05


def in_map_order(sites: pd.DataFrame, square_m: float) -> pd.DataFrame:
    """Sort sites in strips from south to north, so that neighbours lie together in memory too."""
    order = np.lexsort((sites["x"], sites["y"], sites["x"] // (2 * square_m)))
    return sites.iloc[order].reset_index(drop=True).round({"x": POSITION_DECIMALS, "y": POSITION_DECIMALS})


def best_stands(
    xy: Floats, footprints: Lists, weights: Floats, *, square_m: float, spacing_m: float, slot_drive_m: float
) -> Floats:
    """Choose the sites at which a controlled vehicle could want to wait. `weights` is [period, cell]."""
    # Rank each site by the period in which it comes nearest to the best site.
    standing, champions = np.zeros(len(xy)), []
    for period_weights in weights:
        values = footprints.sums(period_weights)
        standing = np.maximum(standing, values / (values.max() or 1))
        champions.append(values.argmax())
    ranked = np.argsort(-standing, kind="stable")

    def best_of_squares(side_m: float) -> Ints:
        return ranked[np.sort(np.unique(xy[ranked] // side_m, axis=0, return_index=True)[1])]

    # Moves join all stands within a slot's drive, so their number grows with the square of the density.
    scale = max(1, round(slot_drive_m / square_m))
    thinned = ranked if scale == 1 else best_of_squares(scale * spacing_m)
    busiest = thinned[: int(_BUSIEST_SHARE * len(thinned))]
    return xy[np.unique(np.concatenate([best_of_squares(scale * square_m), busiest, champions]))]


class Stages(Inputs):
    """All that choosing and scoring share, whatever the budget and the prices."""

    sites_left_out = 0  # for having no way to a connection

    def read(self) -> None:
        """Read every file and check the size: quick files first, so that their faults are told at once."""
        _ = self.shift, self.windows, self.skipped, self.exclusion, self.zones, self.planners_sites
        _ = self.districts, self.points, self.warnings, self.size  # the last two need all the other files
        if self.settings.objective == "trips" and self.districts and self.districts.table["min_share"].any():
            raise InputError(
                "min_share",
                "a journey crosses many districts, so under the objective trips none has a minimum",
                "Use another objective; or leave out min_share, and each district's share is still reported.",
            )

    def require_demand(self) -> None:
        """Refuse a study in which there is nothing to cover."""
        if not self.demand_in_time.weights.any():
            raise InputError(
                "priority" if self.zones else "points" if self.settings.objective == "points" else "traffic",
                "there is no demand at all in the study's hours",
                "Check the multipliers, the weights or traffic figures, and the hours.",
            )
        if not self.objective.weights.any():
            raise InputError(
                "trips",
                "no journey counts: none drives a road that is not skipped, with a priority above 0",
                "Check the trips, the skipped roads and the multipliers, and that the roads are joined up.",
            )

    def at_range(self, range_m: float, blocked_range_m: float | None) -> "Stages":
        """Return the same study with a shorter radio, for scoring only. No file is read again."""
        settings = replace(self.settings, range_m=range_m, blocked_range_m=blocked_range_m)
        other = self.with_settings(settings, ["range_m", "blocked_range_m"])
        vars(other).update(buildings=self.buildings, zones=self.zones and self.zones.at_range(range_m))
        if other.slots == self.slots:
            vars(other).update(vehicles=self.vehicles)
        return other

    def priced_at(self, costs: Costs) -> "Stages":
        """Return the same study with only those candidates that have a price at these costs."""
        require_connections(costs, self.connections)
        return self if self.connections is None or costs.connection_cap is not None else self._connected

    @cached_property
    def _connected(self) -> "Stages":
        """With no way to a connection, a site stays only if it is required or has a price of its own."""
        with meanwhile(lambda: self.site_metres) as metres:
            self.require_demand()  # which both studies then share
            is_kept = ~np.isnan(metres.result()) | self.sites["cost"].notna() | self.sites["required"]
        if not is_kept.any():
            raise InputError(
                "connections",
                "no candidate site has a way along the streets to any of them",
                "Check the file, or give the price of a cellular modem as connection_cap in the costs.",
            )
        if is_kept.all():
            return self
        sites = self.sites[is_kept].reset_index(drop=True)
        other = self.with_results(sites=sites, site_metres=self.site_metres[is_kept])
        other.sites_left_out = len(self.sites) - len(sites)
        return other

    @cached_property
    def unweighted(self) -> "Stages | None":
        """The same study with no priority zones, if it has any."""
        if self.zones is None:
            return None
        return self.with_settings(replace(self.settings, priority=None), ["priority"])

    @stage(settings="coverage range_m blocked_range_m", after="counted_traffic buildings")
    def plain_radio(self) -> Radio:
        """The study's model of the radio, before districts and points divide its cells."""
        range_m, blocked_range_m = self.settings.range_m, self.settings.blocked_range_m
        if self.settings.coverage == "cell":
            return CellRadio(self.city, range_m)
        if self.buildings is None:
            return DiscRadio(self.city, range_m, self.counted_traffic)
        if blocked_range_m is None:
            blocked_range_m = min(BLOCKED_RANGE_M, range_m)
        return SightLineRadio(self.city, range_m, self.counted_traffic, self.buildings, blocked_range_m)

    @stage(after="plain_radio counted_traffic points districts")
    def radio(self) -> PlacesRadio:
        return PlacesRadio(self.plain_radio, self.city, self.counted_traffic, self.points, self.districts)

    @stage(settings="range_m", after="radio slots timetable")
    def size(self) -> Size:
        return check_size(self.radio, self.settings.range_m, len(self.city.roads), self.slots, self.timetable)

    @stage(after="radio traffic counted_traffic zones slots")
    def demand(self) -> Demand:
        with step("Laying the traffic on the grid"):
            cells, traffic = self.radio.cells, self.traffic
            return build_demand(
                cells.pieces, cells.count, self.counted_traffic, traffic.hourly_shares, self.zones,
                window=self.slots.hours, slot_seconds=self.slots.seconds,
            )  # fmt: skip

    @stage(after="points radio day zones slots")
    def point_demand(self) -> PointDemand | None:
        if self.points is None:
            return None
        slots = self.slots
        return PointDemand(self.points, self.radio, self.day.profile, self.zones, slots.hours, slots.seconds)

    @stage(settings="objective", after="point_demand traffic_objective")
    def demand_in_time(self) -> TrafficInRange:
        """What there is to cover in each cell and slot. The other objectives are recast from it."""
        is_points = self.settings.objective == "points"
        return self.point_demand.objective if is_points and self.point_demand else self.traffic_objective

    @stage(settings="signals_only", after="planners_sites plain_radio excluded skipped")
    def known_sites(self) -> Sites:
        """The planner's own sites, or else the default ones."""
        return self.planners_sites or self.plain_radio.sites(
            signals_only=self.settings.signals_only, excluded=self.excluded, skipped=self.skipped.roads
        )

    @stage(
        settings="range_m",
        after="known_sites planners_sites required existing excluded rejected skipped corridors",
    )
    def sites(self) -> pd.DataFrame:
        """The candidates, as in `Sites.table`, and whether each is `required`."""
        square_m = inscribed_square_m(self.settings.range_m)
        table = add_required(self.known_sites.table, self.required, self.city)
        table = table[~is_excluded(table[["x", "y"]].to_numpy(), self.rejected.area)]
        if self.corridors is not None and self.planners_sites is None:
            table = self.corridors.add_sites(
                table,
                other_xy=self.existing.units.pole_xy,
                excluded=shapely.union_all([self.excluded, self.rejected.area]),
                skipped=self.skipped.roads,
            )
        return in_map_order(table.assign(required=table["required"].eq(True)), square_m)

    @stage(after="sites connections")
    def site_metres(self) -> Floats:
        """[site]: the length of its trench; NaN with no connections, or no way to one."""
        return trench_metres(self.connections, self.sites)

    @stage(after="timetable slots fleets rotation")
    def vehicles(self) -> Vehicles:
        return place_vehicles(self.timetable, self.fleets, self.slots, rotate=self.rotation != "none")

    @stage(after="radio sites existing vehicles")
    def positions(self) -> Positions:
        """The candidate sites and then the existing poles; the duties and then the existing routes."""
        existing = self.existing.units
        with step("Finding what each unit would cover"):
            site_xy = np.vstack([self.sites[["x", "y"]], existing.pole_xy])
            vehicle_xy = np.concatenate([self.vehicles.xy, *(route.xy[None] for route in existing.routes)])
            return cover_positions(self.radio, site_xy, vehicle_xy)

    @stage(after="radio positions vehicles")
    def coverage(self) -> Coverage:
        return Coverage(self.radio, self.positions, self.vehicles)

    @stage(after="existing coverage objective")
    def owned(self) -> Deployment:
        """The existing units, with a duty for each bus that needs one."""
        existing = self.existing
        if not existing.is_free.any():
            return existing.units
        return assign_duties(
            self.coverage, self.objective, existing.units, existing.is_free, beside=Deployment()
        )

    @stage(
        settings="signals_only range_m speed_kmh depot",
        after="radio planners_sites sites excluded skipped demand_in_time slots",
    )
    def waypoints(self) -> Waypoints:
        """Where controlled vehicles can be."""
        settings, radio, excluded, skipped = self.settings, self.radio, self.excluded, self.skipped.roads

        def choose_stands(spacing_m: float) -> Floats:
            # A vehicle needs no pole, so any junction serves, whatever limits the sites.
            sites = self.sites
            if self.planners_sites is not None or settings.signals_only:
                sites = radio.sites(signals_only=False, excluded=excluded, skipped=skipped).table
            xy, drive_m = sites[["x", "y"]].to_numpy(), settings.speed_kmh / 3.6 * self.slots.seconds
            return best_stands(
                xy, radio.footprints(xy), self.demand_in_time.weights,
                square_m=inscribed_square_m(settings.range_m), spacing_m=spacing_m, slot_drive_m=drive_m,
            )  # fmt: skip

        with step("Finding routes along the streets"):
            rules = DrivingRules(self.slots.seconds, settings.speed_kmh, excluded, settings.depot, skipped)
            waypoints = radio.waypoints(choose_stands, rules)
            if excluded is not None:
                waypoints = forbid_circling(waypoints, excluded)
        return replace(waypoints, xy=waypoints.xy.round(POSITION_DECIMALS))

    @stage(after="radio positions waypoints")
    def routed_footprints(self) -> Lists:
        """The footprints of the positions, and then those of the waypoints."""
        return self.positions.footprints.then(self.radio.footprints(self.waypoints.xy))

    @stage()
    def network(self) -> Network:
        return build_network(self.city.roads, self.city.roads["public"].to_numpy(np.bool_))

    @stage(after="planners_journeys network day")
    def journeys(self) -> Journeys:
        if self.planners_journeys is not None:
            return self.planners_journeys
        with step("Estimating journeys"):
            size = sample_size(len(self.city.roads))
            return estimate_journeys(self.network, self.city.boundary, self.day, size=size, seed=0)

    @stage(after="network day")
    def other_journeys(self) -> Journeys:
        """A second estimated sample, to which no plan is fitted."""
        return estimate_journeys(self.network, self.city.boundary, self.day, size=TRIAL_SIZE, seed=1)

    @stage(after="demand radio")
    def traffic_objective(self) -> TrafficInRange:
        return TrafficInRange(self.demand, self.radio.cells, self.city.roads["length_m"].to_numpy())

    @stage(after="traffic_objective windows")
    def visits_objective(self) -> Visits:
        return Visits(self.traffic_objective, self.windows)

    @stage(after="journeys radio slots skipped zones")
    def trips_objective(self) -> Trips:
        return _as_objective(self, self.journeys)

    @stage(after="other_journeys radio slots skipped zones")
    def other_trips(self) -> Trips:
        return _as_objective(self, self.other_journeys)

    @stage(settings="objective trips", after="trips_objective other_trips")
    def measured_trips(self) -> Trips:
        """The journeys of the measure `trips`. A large sample is not estimated merely to score a plan."""
        is_at_hand = self.settings.objective == "trips" or self.settings.trips is not None
        is_small = sample_size(len(self.city.roads)) <= TRIAL_SIZE
        return self.trips_objective if is_at_hand or is_small else self.other_trips

    @stage(settings="objective", after="demand_in_time trips_objective visits_objective")
    def objective(self) -> Objective:
        """What the study's plans maximise."""
        match self.settings.objective:
            case "trips":
                return self.trips_objective
            case "visits":
                return self.visits_objective
        return self.demand_in_time

    @stage(after="timetable rejected vehicles owned")
    def rejected_duties(self) -> Ints:
        """Those whose vehicles may not be fitted. Under rotation a fleet has fewer to offer instead."""
        if self.timetable is None or self.vehicles.rotate:
            return np.empty(0, np.int64)
        is_rejected = self.timetable.vehicles["vehicle_id"].isin(self.rejected.vehicles.index)
        return np.setdiff1d(np.flatnonzero(is_rejected), self.owned.buses["duty"])

    @stage(after="vehicles owned positions")
    def is_on_offer(self) -> Flags:
        """[track of `positions`]: whether it may carry a unit, or has one already."""
        on_offer = np.ones(len(self.positions.tracks), np.bool_)
        on_offer[: len(self.vehicles.fleet)] = self.vehicles.fleet >= 0
        on_offer[self.owned.buses["duty"][self.owned.buses["duty"] >= 0]] = True
        return on_offer

    @stage(after="objective positions is_on_offer")
    def recast_positions(self) -> Positions:
        """The candidates and the existing units, in the objective's cells and slots."""
        return self.objective.recast(only_tracks(self.positions, self.is_on_offer))

    @stage(after="objective recast_positions")
    def workspace(self) -> Workspace:
        """The candidates with no prices. Merging its `elements` is the solver's first step at any prices."""
        return Workspace(unpriced_problem(self.objective, self.recast_positions))


def _as_objective(stages: Stages, journeys: Journeys) -> Trips:
    cells, edges, skipped = stages.radio.cells, stages.slots.edges, stages.skipped.roads
    passes = find_passes(journeys, cells.pieces, edges, skipped=skipped, zones=stages.zones)
    return Trips(passes, cells, len(skipped), edges)
