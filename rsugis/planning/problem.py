"""A study as the solver's problem: price and pose it, solve it, and put the solution back on the map."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from rsugis.arrays import Flags, Floats, Ints, Lists, meanwhile
from rsugis.city.names import Texts
from rsugis.city.waypoints import name_waypoints, trace_route
from rsugis.errors import InputError
from rsugis.objectives.patrols import PatrolPlanner
from rsugis.objectives.protocol import Objective, Positions, recast_problem
from rsugis.objectives.routing import PatrolProblem
from rsugis.planning import prices
from rsugis.planning.deployment import Deployment, Route, bus_table, in_degrees, only_tracks, pole_table
from rsugis.planning.slots import warn_if_long
from rsugis.planning.stages import Stages
from rsugis.settings.costs import Costs
from rsugis.settings.declarations import SearchSettings
from rsugis.solver import Problem, Solution
from rsugis.solver.internal import (
    Clock,
    Driving,
    Elements,
    Minimums,
    Options,
    Quotas,
    Rotation,
    Search,
    Upkeep,
    Workspace,
    least_budget,
    require_affordable,
    solve_in,
    sweep_budgets,
)

# A move must gain what the best place yields in this many slots, so that itineraries are short.
_MOVE_COST = 1.0
#: The objectives for which the solver cannot route controlled vehicles itself.
PATROLLED = ("trips", "visits")


@dataclass(frozen=True, eq=False)
class Planner:
    """Solves one priced problem under one clock, with or without patrols. Its routes are waypoints."""

    objective: Objective
    original: Problem  # in the study's cells and slots
    candidates: Positions  # in the objective's
    options: Options
    elements: Elements | None = None  # those of `problem`, if they are merged already

    @cached_property
    def problem(self) -> Problem:
        """What the solver is given."""
        return recast_problem(self.objective, self.original, self.candidates)

    @cached_property
    def workspace(self) -> Workspace:
        return Workspace(self.problem, self.elements)

    @property
    def clock(self) -> Clock:
        return self.options.clock

    @cached_property
    def patrolled(self) -> PatrolProblem | None:
        """The problem of the search for patrols, if the plan is to have any."""
        if self.options.controlled and self.objective.patrolling is not None:
            return PatrolProblem(self.objective, self.original, self.problem)
        return None

    def with_options(self, **changes: Any) -> "Planner":
        return replace(self, options=replace(self.options, **changes))

    def best(self, budget: float) -> tuple[Solution, Search]:
        """Return the best plan found within a budget, and its search, on which comparisons can build."""
        if self.patrolled is None:
            return solve_in(self.workspace, budget, self.options)
        return _with_patrols(self.patrolled, budget, self.options), self._unpatrolled(budget)

    def cheapest(self, share: float) -> tuple[Solution, Search, float]:
        """Return a cheap plan that covers a share, its search, and a floor on the cost of any such plan."""
        if self.patrolled is None:
            return least_budget(self.workspace, share, self.options)
        solution, floor = PatrolPlanner(self.patrolled, self.options).least_budget(share)
        return solution, self._unpatrolled(solution.cost), floor

    def sweep(self, budgets: Sequence[float], executor: Executor | None) -> list[Solution]:
        """Solve at each of the ascending budgets. Ctrl-C keeps the plans so far."""
        solve = None if self.patrolled is None else partial(_with_patrols, self.patrolled)
        return sweep_budgets(self.workspace, budgets, self.options, executor, solve)

    def _unpatrolled(self, budget: float) -> Search:
        """Return a search that has not begun, of the same problem with no patrols."""
        return Search(self.workspace, budget, replace(self.options, controlled=0))


def _with_patrols(patrolled: PatrolProblem, budget: float, options: Options) -> Solution:
    return PatrolPlanner(patrolled, options).solve(budget)


def make_planner(stages: Stages, costs: Costs, search: SearchSettings, budgets: Sequence[float]) -> Planner:
    """Pose the study's objective at these prices, for any of these budgets. The run's clock starts then."""
    name = stages.settings.objective
    if search.method == "paper" and name in PATROLLED:
        cause = f"the paper's algorithm is for the objective traffic, and this study's is {name}"
        raise InputError("method", cause, "Use --method auto or exact, or --objective traffic.")
    require_affordable(search.controlled or 0, prices.controlled_charge(costs), min(budgets))
    warn_if_long(stages.size, len(stages.city.roads), stages.slots, search.controlled or 0, len(budgets))
    if name in PATROLLED:  # patrols are bought only when asked for
        search = replace(search, controlled=search.controlled or 0)
    routed = _needs_routes(search, costs, budgets)
    with meanwhile(lambda: (stages.vehicles, stages.sites)) as placing:  # which need no demand
        stages.require_demand()
        placing.result()
    if len(rejected := stages.rejected_duties):
        is_rejected = np.isin(np.arange(len(stages.is_on_offer)), rejected)
        stages = stages.with_results(is_on_offer=stages.is_on_offer & ~is_rejected)
    workspace = stages.workspace
    # The solver's first step needs no streets, so another core takes it while they are searched. `exact`
    # refuses a large problem before that step.
    with meanwhile(lambda: None if search.method == "exact" else workspace.elements) as merging:
        original = pose_problem(stages, costs, routed=routed, running_budget=search.running_budget)
    options = Options(search.controlled, search.method, search.gap, Clock(search.time_limit))
    return Planner(stages.objective, original, stages.recast_positions, options, merging.result())


def _needs_routes(search: SearchSettings, costs: Costs, budgets: Sequence[float]) -> bool:
    """Say whether a controlled vehicle might be bought, or its break-even price is wanted."""
    if search.controlled is not None:
        return search.controlled > 0
    if not prices.controlled_charge(costs):
        cause = "at a price of 0 there is no best number of vehicles"
        raise InputError("costs.controlled", cause, "Fix it with --controlled.")
    return prices.controlled_charge(costs) <= max(budgets) or (search.compare and max(budgets) > 0)


def pose_problem(
    stages: Stages, costs: Costs, *, routed: bool, running_budget: float | None = None
) -> Problem:
    """Price the candidates, in the study's cells and slots. Streets are searched only if it is `routed`."""
    demand, owned, sites = stages.demand_in_time, stages.owned, stages.sites
    duties = prices.duty_prices(stages.timetable, stages.fleets, costs)
    has_unit = pd.Series(duties.index.isin(owned.buses["duty"]), duties.index)
    # The owned poles follow the sites, and the owned routes the duties. Their prices are left blank.
    poles = prices.pole_prices(stages, sites, costs).reindex(range(len(stages.positions.sites)))
    vehicles = duties.mask(has_unit, axis=0).reindex(range(len(stages.positions.tracks)))
    table = pd.concat([poles[duties.columns], vehicles])
    is_owned, table = table["cost"].isna().to_numpy(), table.fillna(0)

    rotation, fleets = None, duties[:0]
    if stages.vehicles.rotate and stages.fleets is not None:
        fleets = prices.fleet_prices(duties, stages.fleets)
        rotation = _rotation(stages, prices.charged(fleets, costs))
    upkeep = None
    if running_budget is not None:
        yearly = table["running_cost"].to_numpy(), fleets["running_cost"].to_numpy()
        upkeep = Upkeep(running_budget, *yearly, costs.running.get("controlled", 0.0))
    required = sites["required"].to_numpy(np.bool_)
    return Problem(
        weights=demand.weights,
        slot_period=demand.slot_period,
        footprints=stages.routed_footprints if routed else stages.positions.footprints,
        sites=stages.positions.sites,
        tracks=only_tracks(stages.positions, stages.is_on_offer).tracks,
        costs=prices.charged(table, costs),
        owned=is_owned,
        driving=_driving(stages) if routed else None,
        controlled_cost=prices.controlled_charge(costs),
        required=np.pad(required, (0, len(table) - len(required))) if required.any() else None,
        rotation=rotation,
        minimums=pose_minimums(stages),
        quotas=pose_quotas(stages, np.vstack([sites[["x", "y"]], owned.pole_xy])),
        upkeep=upkeep,
    )


def pose_minimums(stages: Stages) -> Minimums | None:
    return stages.districts.minimums(stages.radio.cell_district) if stages.districts else None


def pose_quotas(stages: Stages, site_xy: Floats) -> tuple[Quotas, ...]:
    return tuple(each for kind in stages.pole_requirements for each in kind.quotas(stages.radio, site_xy))


def _rotation(stages: Stages, charges: Floats) -> Rotation:
    fleets = stages.coverage.fitted_fleets(stages.owned)
    vehicles, owned = fleets.vehicles, fleets.fitted
    duty_fleet = np.pad(stages.vehicles.fleet, (0, len(stages.owned.routes)), constant_values=-1)
    rejected = stages.rejected.vehicles.reindex(stages.vehicles.fleet_sizes.index, fill_value=0).to_numpy()
    most = (vehicles - owned - rejected).clip(min=0)
    return Rotation(duty_fleet, vehicles, owned, np.zeros_like(owned), most, charges)


def _driving(stages: Stages) -> Driving:
    waypoints, first = stages.waypoints, len(stages.positions.footprints.sizes)
    return Driving(
        positions=np.arange(first, first + len(waypoints.xy), dtype=np.int32),
        arrivals=Lists.of(waypoints.moves.T.tocsr()),
        may_wait=waypoints.may_wait,
        shift=stages.shift,
        depot=-1 if waypoints.depot is None else waypoints.depot,
        move_cost=_MOVE_COST,
    )


def deploy(stages: Stages, solution: Solution) -> Deployment:
    """Return the units of a solution to the study's problem, whose routes are waypoints."""
    rotating = np.repeat(np.arange(len(solution.fitted)), solution.fitted)
    buses = {
        "fleet": np.append(stages.vehicles.fleet[solution.transit], rotating),
        "duty": np.append(solution.transit, np.full(len(rotating), -1)),
    }
    poles = pole_table(stages.sites.iloc[solution.static])
    return Deployment(poles, bus_table(pd.DataFrame(buses)), _lay_routes(stages, solution.routes))


def count_bought(solution: Solution) -> dict[str, int]:
    """Count the units of each type."""
    transit = len(solution.transit) + int(solution.fitted.sum())
    return {"static": len(solution.static), "transit": transit, "controlled": len(solution.routes)}


def _lay_routes(stages: Stages, routes: Ints) -> tuple[Route, ...]:
    """`routes` is [vehicle, slot] of waypoints, and -1 off duty."""
    if not len(routes):
        return ()
    waypoints, driven = stages.waypoints, routes[:, stages.shift]
    xy = np.where(routes[..., None] < 0, np.nan, waypoints.xy[routes])
    return tuple(
        Route(own_xy, trace_route(waypoints, nodes.tolist()), _itinerary(stages, nodes, names))
        for own_xy, nodes, names in zip(
            xy, driven, name_waypoints(stages.city, waypoints, driven), strict=True
        )
    )


def _itinerary(stages: Stages, nodes: Ints, names: Texts) -> pd.DataFrame:
    """List where a vehicle starts, waits and ends, and where a patrol turns, in order."""
    shift, edges = stages.shift, stages.slots.edges
    clock = edges[shift[0]] + np.concatenate([[0], np.cumsum(np.diff(edges)[shift])])
    # A unit's position is taken in the middle of a slot, so that is when a drive begins and ends.
    middles = (clock[:-1] + clock[1:]) // 2
    first = np.flatnonzero(np.diff(nodes, prepend=-1))
    after = np.append(first[1:], len(nodes))
    is_stay = (after - first > 1) | (first == 0) | (after == len(nodes))
    if stages.objective.patrolling is not None:
        is_stay |= _is_turn(stages.waypoints.xy[nodes[first]], names[first])
    first, after = first[is_stay], after[is_stay]
    lon, lat = in_degrees(stages.waypoints.xy[nodes[first]], stages.city.crs).T
    start, end = np.append(clock[0], middles[first[1:]]), np.append(middles[after[:-1] - 1], clock[-1])
    stays = pd.DataFrame({"start": start, "end": end, "place": names[first], "lon": lon, "lat": lat})
    return stays.assign(drive_minutes=np.append(0, start[1:] - end[:-1]) / 60)


def _is_turn(xy: Floats, names: Texts) -> Flags:
    """Flag the points of a drive, all but those that lie straight on along one street."""
    bearing = np.arctan2(*np.diff(xy, axis=0).T)
    is_straight = np.cos(np.diff(bearing)) > np.cos(np.pi / 6)
    is_turn = np.ones(len(xy), np.bool_)
    is_turn[1:-1] = ~is_straight | (names[1:-1] != names[:-2]) | (names[1:-1] != names[2:])
    return is_turn
