"""Route a plan's patrols one at a time, for as long as the clock allows."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import cycle

import numpy as np

from rsugis.arrays import Flags, Floats, Ints, Lists, sums
from rsugis.objectives.protocol import Objective, Positions, covered_by
from rsugis.objectives.streets import PatrolMap
from rsugis.progress import step
from rsugis.solver import Problem, Solution
from rsugis.solver.internal import Clock, Options, Workspace, in_turn, solve_in


@dataclass(frozen=True, eq=False)
class PatrolProblem:
    """A problem in two forms: patrols are routed on the original, and other units chosen on the recast."""

    objective: Objective
    original: Problem  # in the study's cells and slots, with the streets
    problem: Problem  # in the objective's

    def units(self, solution: Solution) -> Positions:
        """Return the existing units and those of a solution, in the study's cells and slots."""
        return Positions.of_plan(self.original, solution)

    def with_patrols(self, routes: Ints) -> Problem:
        """Return the problem with these routes, `[vehicle, slot]` of nodes, as its last vehicles.

        Every plan must hold them, and pays for them at the price of a controlled vehicle.
        """
        problem, original, count = self.problem, self.original, len(routes)
        added = self.objective.recast(
            Positions(original.footprints, original.sites[:0], original.route_tracks(routes))
        )
        tracks = np.where(added.tracks < 0, -1, added.tracks + len(problem.footprints.sizes))
        rotation, upkeep = problem.rotation, problem.upkeep
        if rotation is not None:
            duty_fleet = np.pad(rotation.duty_fleet, (0, count), constant_values=-1)
            rotation = replace(rotation, duty_fleet=duty_fleet)
        if upkeep is not None:
            upkeep = replace(upkeep, costs=np.append(upkeep.costs, np.full(count, upkeep.controlled_cost)))
        return replace(
            problem,
            rotation=rotation,
            upkeep=upkeep,
            footprints=problem.footprints.then(added.footprints),
            tracks=np.vstack([problem.tracks, tracks], dtype=np.int32),
            costs=np.append(problem.costs, np.full(count, problem.controlled_cost)),
            owned=np.append(problem.owned, np.zeros(count, np.bool_)),
            required=np.append(problem.forced & ~problem.owned, np.ones(count, np.bool_)),
        )

    def recast_solution(self, solution: Solution) -> tuple[Problem, Solution]:
        """Turn a solution with patrols into one that the solver can account for, and give its problem."""
        # In a problem with no streets, routes are tracks of positions.
        problem, vehicles = self.with_patrols(solution.routes), len(self.problem.tracks)
        extended = replace(self.problem, footprints=problem.footprints)
        return extended, replace(solution, routes=problem.tracks[vehicles:])


class PatrolRouter:
    """Routes a number of patrols. Routes are `[vehicle, slot]` of nodes, and -1 off duty."""

    def __init__(self, patrolled: PatrolProblem, count: int, clock: Clock) -> None:
        traffic, patrolling = patrolled.original, patrolled.objective.patrolling
        assert patrolling is not None and traffic.driving is not None
        self._patrolled, self._patrolling, self._clock = patrolled, patrolling, clock
        self._streets = PatrolMap(traffic.driving, traffic.footprints.take(traffic.driving.positions))
        self.off_duty = np.full((count, len(traffic.slot_period)), -1, np.int32)
        self._first_routes: Ints | None = None
        self._workspace = Workspace(patrolled.problem)

    @cached_property
    def ceiling(self) -> float:
        """The patrols cannot add more than this to any plan."""
        return len(self.off_duty) * self._patrolling.ceiling(self._streets)

    def first_routes(self) -> Ints:
        """Return routes beside the existing and the required units alone."""
        if self._first_routes is not None:
            return self._first_routes
        problem = self._patrolled.problem
        required, sites = np.flatnonzero(problem.forced & ~problem.owned), len(problem.sites)
        static, transit = required[required < sites], required[required >= sites] - sites
        bare = Solution(0.0, 0.0, 0.0, static, transit, self.off_duty, "finished")
        if problem.rotation is not None:
            bare = replace(bare, fitted=problem.rotation.required)
        routes = self.reroute(bare).routes
        if not self._clock.must_stop():  # or some are only parked
            self._first_routes = routes
        return routes

    def reroute(self, plan: Solution, *, to_short_districts: bool = False) -> Solution:
        """Route each patrol in turn over what all other units leave, and keep the route if it is better.

        A plan whose patrols all have routes, and which meets its minimums, still meets them. Patrols that
        have no route when the clock stops are parked. `to_short_districts` sends them only where a
        minimum is not met, while there is such a place.
        """
        routes, shift = plan.routes.copy(), self._streets.driving.shift

        def route_beside(others: Ints) -> Ints:
            units, route = self._patrolled.units(replace(plan, routes=others)), self.off_duty[0].copy()
            if to_short_districts and (is_short := self._in_short_districts(plan)).any():
                units = _with_a_pole_over(units, np.flatnonzero(~is_short))
            route[shift] = self._patrolling.route(self._streets, units)
            return route

        with step("Routing the patrols") as tell:
            for vehicle in () if self._clock.must_stop() else in_turn(routes, route_beside):
                tell(f"{vehicle + 1} of {len(routes)}")
                rerouted, is_first = self._with_routes(plan, routes.copy()), (plan.routes[vehicle] < 0).all()
                if is_first or (rerouted.covered > plan.covered and self.meets_minimums(rerouted)):
                    plan = rerouted
                routes[vehicle] = plan.routes[vehicle]
                if vehicle + 1 < len(routes) and self._clock.must_stop():
                    break
        return self._park_the_rest(plan)

    def meets_minimums(self, plan: Solution) -> bool:
        """Say whether each district has its share."""
        return not self._in_short_districts(plan).any()

    def _in_short_districts(self, plan: Solution) -> Flags:
        """Flag the cells of the districts that lack their share."""
        workspace = self._workspace
        if workspace.problem.minimums is None:
            return np.zeros(len(workspace.cell_region), np.bool_)
        covered = workspace.demand - sums(
            workspace.cell_region, self._demand_left(plan), len(workspace.demand)
        )
        return workspace.is_short(workspace.rows.demand_lacking - covered)[workspace.cell_region]

    def _park_the_rest(self, plan: Solution) -> Solution:
        """Send the patrols that have no route to the stands that add most. For all of them it is one step."""
        idle, streets = np.flatnonzero((plan.routes < 0).all(axis=1)), self._streets
        if not len(idle):
            return plan
        traffic, stands = self._patrolled.original, streets.stands
        as_poles = Positions(traffic.footprints, streets.driving.positions[stands], traffic.tracks[:0])
        recast = self._patrolled.objective.recast(as_poles)
        left = self._demand_left(plan)
        parking = Problem.from_matrix(recast.footprints.take(recast.sites).matrix(len(left)), left, costs=1)
        useful = stands[solve_in(Workspace(parking), len(idle), Options(clock=self._clock))[0].static]
        routes = plan.routes.copy()
        for vehicle, stand in zip(idle, cycle(useful if len(useful) else stands), strict=False):
            routes[vehicle, streets.driving.shift] = streets.route_to(stand)
        return self._with_routes(plan, routes)

    def _with_routes(self, plan: Solution, routes: Ints) -> Solution:
        plan = replace(plan, routes=routes)
        return replace(plan, covered=covered_by(self._patrolled.objective, self._patrolled.units(plan)))

    def _demand_left(self, plan: Solution) -> Floats:
        """Return the demand that a plan is expected to leave in each of the objective's cells."""
        objective = self._patrolled.objective
        units, left = objective.recast(self._patrolled.units(plan)), np.zeros(objective.weights.shape[1])
        for slot, period in enumerate(objective.slot_period):
            left += objective.weights[period] * units.chances_left(slot, len(left))
        return left


def _with_a_pole_over(units: Positions, cells: Ints) -> Positions:
    """Add an imaginary pole, so that a patrol has nothing to gain in these cells."""
    footprint = Lists(np.array([0, len(cells)]), cells.astype(np.int32))
    sites = np.append(units.sites, np.int32(len(units.footprints.sizes)))
    return replace(units, footprints=units.footprints.then(footprint), sites=sites)
