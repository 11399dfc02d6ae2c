"""A deployment: which units there are, where each is in each slot, and what they cover."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd
import pyproj
import shapely

from rsugis.arrays import Flags, Floats, Ints
from rsugis.geometry import reproject
from rsugis.objectives.protocol import Objective, Positions
from rsugis.planning.slots import Slots
from rsugis.radio.models import Radio
from rsugis.solver import Problem, Solution
from rsugis.solver.internal import Account, FittedFleets, Rotation, account_for
from rsugis.transit.fleets import Fleets
from rsugis.transit.timetable import Timetable, locate_vehicles

# Positions are kept to the centimetre, so that one which is saved in degrees comes back the same.
POSITION_DECIMALS = 2
_DEGREE_DECIMALS = 8

# A blank `unit_id` is filled in when the deployment is scored. Phases count from 1.
_UNIT = {"unit_id": "str", "phase": "int64"}
_POLES = {
    **_UNIT,
    **dict.fromkeys(["x", "y"], "float64"),
    **dict.fromkeys(["site_id", "name"], "str"),
    **dict.fromkeys(["signal", "required"], "bool"),
    **dict.fromkeys(["cost", "running_cost"], "float64"),  # the site's own prices; NaN for the standard ones
}
_BUSES = {**_UNIT, "fleet": "int64", "duty": "int64"}
_BLANKS = {"unit_id": "", "phase": 1, "required": False}


@dataclass(frozen=True, eq=False)
class Route:
    """A vehicle that keeps to a line of its own, and to no timetable."""

    xy: Floats  # [slot, 2], NaN off duty
    line: shapely.LineString
    itinerary: pd.DataFrame  # start, end (seconds), place, lon, lat, drive_minutes
    unit_id: str = ""
    phase: int = 1
    type: str = "controlled"  # or "transit", for a bus that is replayed in a study with no timetable
    name: str = ""


def in_degrees(xy: Floats, crs: pyproj.CRS) -> Floats:
    """Return longitudes and latitudes as a plan's tables hold them."""
    return reproject(xy, crs, 4326).round(_DEGREE_DECIMALS)


def pole_table(sites: pd.DataFrame) -> pd.DataFrame:
    """Make `Deployment.poles` of a table of sites. The planner's own columns come along."""
    return _typed(sites, _POLES)


def bus_table(buses: pd.DataFrame) -> pd.DataFrame:
    """Make `Deployment.buses` of a table with `fleet` and `duty`."""
    return _typed(buses, _BUSES)


def _typed(table: pd.DataFrame, columns: dict[str, str]) -> pd.DataFrame:
    lacking = {column: _BLANKS.get(column, np.nan) for column in columns if column not in table}
    table = table.assign(**lacking).reset_index(drop=True)
    # Casting is slow even where it changes nothing, and a plan in phases makes many of these tables.
    dtypes = table.dtypes
    other = {column: kind for column, kind in columns.items() if dtypes[column].name != kind}
    return (table.astype(other) if other else table).fillna({"unit_id": ""})


@dataclass(frozen=True, eq=False)
class Deployment:
    """Units in one study: in its CRS and its slots, and on its timetable's duties and fleets."""

    poles: pd.DataFrame = field(default_factory=lambda: pole_table(pd.DataFrame()))
    # Fitted buses and trams. `fleet` is a row of the study's fleets, and `duty` one of its timetable's
    # vehicles; either is -1 for none. A bus has no duty under rotation, or where it stays in the depot.
    # One from an earlier plan also has that plan's `fleet_name`, `operator` and `mode`.
    buses: pd.DataFrame = field(default_factory=lambda: bus_table(pd.DataFrame()))
    routes: tuple[Route, ...] = ()
    # By name: fleets that are known to be larger than this day's timetable shows, as on a Sunday.
    fleet_sizes: dict[str, int] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.poles) + len(self.buses) + len(self.routes)

    @property
    def pole_xy(self) -> Floats:
        return self.poles[["x", "y"]].to_numpy(np.float64).round(POSITION_DECIMALS)

    @property
    def units(self) -> pd.DataFrame:
        """`unit_id`, `phase` and `type` of the poles, then of the buses, then of the routes."""
        routes = pd.DataFrame([(r.unit_id, r.phase, r.type) for r in self.routes], columns=[*_UNIT, "type"])
        parts = self.poles[list(_UNIT)].assign(type="static"), self.buses[list(_UNIT)].assign(type="transit")
        return pd.concat([*parts, routes], ignore_index=True).astype({**_UNIT, "type": "str"})

    def labelled(self, **columns: pd.Series | Ints) -> Self:
        """Return these units with another `unit_id` or `phase`, each given in the order of `units`."""
        poles, buses, routes = self._split(
            pd.DataFrame({name: np.asarray(own) for name, own in columns.items()})
        )
        return replace(
            self,
            poles=pole_table(self.poles.assign(**poles)),
            buses=bus_table(self.buses.assign(**buses)),
            routes=tuple(
                replace(route, **own)
                for route, own in zip(self.routes, routes.to_dict("records"), strict=True)
            ),
        )

    def only(self, is_kept: pd.Series | Flags) -> Self:
        """Return the units that are flagged, in the order of `units`."""
        poles, buses, routes = (
            part["kept"] for part in self._split(pd.DataFrame({"kept": np.asarray(is_kept)}))
        )
        return replace(
            self,
            poles=pole_table(self.poles[poles]),
            buses=bus_table(self.buses[buses]),
            routes=tuple(route for route, kept in zip(self.routes, routes, strict=True) if kept),
        )

    def __add__(self, other: "Deployment") -> "Deployment":
        return Deployment(
            pole_table(pd.concat([self.poles, other.poles])),
            bus_table(pd.concat([self.buses, other.buses])),
            self.routes + other.routes,
            self.fleet_sizes | other.fleet_sizes,
        )

    def _split(self, table: pd.DataFrame) -> list[pd.DataFrame]:
        first_bus, first_route = len(self.poles), len(self.poles) + len(self.buses)
        parts = table[:first_bus], table[first_bus:first_route], table[first_route:]
        return [part.reset_index(drop=True) for part in parts]


@dataclass(frozen=True, eq=False)
class Vehicles:
    """The timetable's duties as the solver sees them. There are none without a timetable."""

    xy: Floats  # [duty, slot, 2], NaN out of service
    fleet: Ints  # [duty], or -1 if it may carry no unit
    workday: Ints  # [duty]: the duty whose `xy` holds its positions
    fleet_sizes: pd.Series  # [fleet]: its vehicles, by its name
    rotate: bool


def place_vehicles(
    timetable: Timetable | None, fleets: Fleets | None, slots: Slots, *, rotate: bool
) -> Vehicles:
    """Under rotation, the duties that one vehicle must drive in turn become one."""
    if timetable is None or fleets is None:
        none = np.empty(0, np.int64)
        return Vehicles(np.empty((0, len(slots), 2)), none, none, pd.Series(none), rotate=False)
    xy = locate_vehicles(timetable, slots.middles).round(POSITION_DECIMALS)
    workday = fleets.workday if rotate else np.arange(len(xy))
    is_later = workday != np.arange(len(xy))
    for duty in np.flatnonzero(is_later):
        xy[workday[duty]], xy[duty] = np.where(np.isnan(xy[duty]), xy[workday[duty]], xy[duty]), np.nan
    sizes = fleets.table.set_index("fleet")["vehicles"]
    return Vehicles(xy, np.where(is_later, -1, fleets.of_duty), workday, sizes, rotate)


def only_tracks(positions: Positions, is_kept: Flags) -> Positions:
    """Take the other vehicles off the road, so that no plan gains by them. Every vehicle keeps its number."""
    if is_kept.all():
        return positions
    return replace(positions, tracks=np.where(is_kept[:, None], positions.tracks, -1).astype(np.int32))


def cover_positions(radio: Radio, site_xy: Floats, vehicle_xy: Floats) -> Positions:
    """Work out each footprint once: trips repeat, so vehicles share many positions."""
    points = np.ascontiguousarray(vehicle_xy).view(np.complex128)[..., 0]
    in_service = ~np.isnan(points)
    position, distinct = pd.factorize(points[in_service])
    tracks = np.full(points.shape, -1, np.int32)
    tracks[in_service] = len(site_xy) + position
    footprints = radio.footprints(np.vstack([site_xy, np.column_stack([distinct.real, distinct.imag])]))
    return Positions(footprints, np.arange(len(site_xy), dtype=np.int32), tracks)


@dataclass(frozen=True, eq=False)
class Coverage:
    """A study's radio, and what each duty covers with it."""

    radio: Radio
    candidates: Positions  # its first tracks are the duties
    vehicles: Vehicles

    def of(self, units: Deployment) -> Positions:
        """Return positions in the study's cells and slots.

        The tracks are the buses that do not rotate, then every duty of the fitted fleets, then the routes.
        """
        fleets = self.fitted_fleets(units)
        rotating = np.flatnonzero(fleets.may_carry)
        pinned = units.buses["duty"].to_numpy()[self._rotating_fleet(units) < 0]
        positions = self.with_duties(units, np.append(pinned, rotating))
        if not fleets.fitted.any():
            return positions
        duty_fleet = np.pad(fleets.duty_fleet[rotating], (len(pinned), len(units.routes)), constant_values=-1)
        return replace(positions, rotation=replace(fleets, duty_fleet=duty_fleet))

    def with_duties(self, units: Deployment, duties: Ints) -> Positions:
        """Return the units' poles and routes, with these duties as the first tracks. A duty of -1 is idle."""
        own = self._own_positions(units)
        tracks = np.full((len(duties), own.tracks.shape[1]), -1, np.int32)
        tracks[duties >= 0] = self.candidates.tracks[duties[duties >= 0]]
        used, number = np.unique(tracks[tracks >= 0], return_inverse=True)
        tracks[tracks >= 0] = len(own.footprints.sizes) + number
        footprints = own.footprints.then(self.candidates.footprints.take(used))
        return Positions(footprints, own.sites, np.vstack([tracks, own.tracks]))

    def candidates_with(self, units: Deployment, sites: Ints) -> Positions:
        """Return just these sites of the candidates and all their tracks, and then the units' own."""
        own, first = self._own_positions(units), len(self.candidates.footprints.sizes)
        return Positions(
            self.candidates.footprints.then(own.footprints),
            np.append(self.candidates.sites[sites], first + own.sites),
            np.vstack([self.candidates.tracks, np.where(own.tracks < 0, -1, first + own.tracks)]),
        )

    def fitted_fleets(self, units: Deployment) -> FittedFleets:
        """Count the units that rotate in each fleet, which is never smaller than on their planned day."""
        fleet, sizes = self._rotating_fleet(units), self.vehicles.fleet_sizes
        fitted = np.bincount(fleet[fleet >= 0], minlength=len(sizes))
        known = np.array([units.fleet_sizes.get(name, 0) for name in sizes.index], np.int64)
        return FittedFleets(self.vehicles.fleet, np.max([sizes.to_numpy(), known, fitted], axis=0), fitted)

    def account(self, objective: Objective, owned: Deployment, units: Deployment, charges: Floats) -> Account:
        """Work out what `units` do beside the owned ones. The account numbers them as `units.units` does."""
        row, phase = self.rows(units), units.units["phase"].to_numpy()
        account = account_for(*self.as_problem(objective, owned, units, charges), phase[row])
        place = np.argsort(row)
        return replace(account, cost=account.cost[place], gain=account.gain[place], order=row[account.order])

    def as_problem(
        self, objective: Objective, owned: Deployment, units: Deployment, charges: Floats
    ) -> tuple[Problem, Solution]:
        """Return a problem that offers just `units`, at these prices, and the solution that buys them all.

        It is in the objective's terms. It has no streets, so the solution's routes are tracks of positions.
        """
        everything = objective.recast(self.of(owned + units))
        tracks, routes = np.split(everything.tracks, [len(everything.tracks) - len(units.routes)])
        problem = unpriced_problem(objective, replace(everything, tracks=tracks))
        poles, buses, fleet = len(units.poles), len(units.buses), self._rotating_fleet(units)
        pole_charges, bus_charges, route_charges = np.split(charges, [poles, poles + buses])

        # The new poles follow the owned ones among the sites, as the new pinned buses do among the tracks.
        static = len(owned.poles) + np.arange(poles)
        transit = np.count_nonzero(self._rotating_fleet(owned) < 0) + np.arange(np.count_nonzero(fleet < 0))
        candidates, bought = np.arange(len(problem.costs)), np.append(static, len(problem.sites) + transit)
        costs = np.zeros(len(candidates))
        costs[bought] = np.append(pole_charges, bus_charges[fleet < 0])
        problem = replace(
            problem,
            costs=costs,
            owned=~np.isin(candidates, bought),
            required=np.isin(candidates, static[units.poles["required"]]),
            controlled_cost=float(route_charges.max(initial=0)),
        )
        if everything.rotation is not None:
            problem = _with_rotation(problem, everything.rotation, fleet[fleet >= 0], bus_charges[fleet >= 0])
        fitted = np.empty(0, np.int64) if problem.rotation is None else problem.rotation.most
        return problem, Solution(0.0, 0.0, float(charges.sum()), static, transit, routes, "finished", fitted)

    def rows(self, units: Deployment) -> Ints:
        """Return the rows of `units.units` in a solution's order, which has the rotating buses by fleet."""
        row, buses = np.arange(len(units)), slice(len(units.poles), len(units.poles) + len(units.buses))
        row[buses] = row[buses][np.argsort(self._rotating_fleet(units), kind="stable")]
        return row

    def _own_positions(self, units: Deployment) -> Positions:
        route_xy = np.array([route.xy for route in units.routes]).reshape(-1, self.vehicles.xy.shape[1], 2)
        return cover_positions(self.radio, units.pole_xy, route_xy)

    def _rotating_fleet(self, units: Deployment) -> Ints:
        """[bus]: the fleet in which it rotates, or -1."""
        return np.where(self.vehicles.rotate, units.buses["fleet"].to_numpy(), -1)


def _with_rotation(problem: Problem, fleets: FittedFleets, fleet: Ints, charges: Floats) -> Problem:
    """Offer just the new units, each with its `fleet` and price. The rest of those fitted are owned."""
    duty_fleet, count = fleets.duty_fleet[: len(problem.tracks)], len(fleets.fitted)
    new, costs = np.bincount(fleet, minlength=count), np.zeros(count)
    costs[fleet] = charges
    rotation = Rotation(duty_fleet, fleets.vehicles, fleets.fitted - new, np.zeros_like(new), new, costs)
    is_duty = np.pad(duty_fleet >= 0, (len(problem.sites), 0))
    return replace(problem, rotation=rotation, owned=problem.owned & ~is_duty)


def unpriced_problem(objective: Objective, recast: Positions) -> Problem:
    """Make a problem in which all these units, which are in the objective's terms, are free and on offer."""
    count = len(recast.sites) + len(recast.tracks)
    return Problem(
        objective.weights, objective.slot_period, recast.footprints, recast.sites, recast.tracks,
        costs=np.zeros(count), owned=np.zeros(count, np.bool_), driving=None, controlled_cost=0.0,
    )  # fmt: skip


def example_duties(coverage: Coverage, units: Deployment) -> Ints:
    """[bus]: its duty, or -1. Under rotation that is on one seeded day, on which it may be a spare."""
    duty, fleets = units.buses["duty"].to_numpy().copy(), coverage.fitted_fleets(units)
    random = np.random.default_rng(0)
    for fleet in np.flatnonzero(fleets.fitted):
        duties = np.flatnonzero(fleets.duty_fleet == fleet)
        dealt = random.choice(fleets.vehicles[fleet], fleets.fitted[fleet], replace=False)
        duty[units.buses["fleet"] == fleet] = np.append(duties, -1)[np.minimum(dealt, len(duties))]
    return duty
