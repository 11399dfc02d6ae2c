"""Route a plan's patrols one at a time, for as long as the clock allows."""

from dataclasses import replace
from functools import cached_property
from itertools import cycle

import numpy as np

from rsugis.arrays import Flags, Floats, Ints, Lists
from rsugis.objectives.protocol import Positions, covered_by
from rsugis.objectives.question import Question
from rsugis.objectives.streets import PatrolMap
from rsugis.progress import step
from rsugis.solver import Problem, Solution, solve
from rsugis.solver.internal import Clock

_ROUNDING = 1e-9  # of a district's share


class PatrolRouter:
    """Routes a number of patrols for a question. Routes are `[vehicle, slot]` of nodes, and -1 off duty."""

    def __init__(self, question: Question, count: int) -> None:
        traffic, patrolling = question.traffic, question.objective.patrolling
        assert patrolling is not None and traffic.driving is not None
        self._question, self._patrolling = question, patrolling
        self._streets = PatrolMap(traffic.driving, traffic.footprints.take(traffic.driving.positions))
        self.off_duty = np.full((count, len(traffic.slot_period)), -1, np.int32)
        self._first_routes: Ints | None = None

    @cached_property
    def ceiling(self) -> float:
        """The patrols cannot add more than this to any plan."""
        return len(self.off_duty) * self._patrolling.ceiling(self._streets)

    def first_routes(self, clock: Clock) -> Ints:
        """Return routes beside the existing and the required units alone."""
        if self._first_routes is not None:
            return self._first_routes
        problem = self._question.problem
        required, sites = np.flatnonzero(problem.forced & ~problem.owned), len(problem.sites)
        static, transit = required[required < sites], required[required >= sites] - sites
        bare = Solution(0.0, 0.0, 0.0, static, transit, self.off_duty, "finished")
        if problem.rotation is not None:
            bare = replace(bare, fitted=problem.rotation.required)
        routes = self.reroute(bare, clock).routes
        if not clock.must_stop():  # or some are only parked
            self._first_routes = routes
        return routes

    def routes_for_minimums(self, alone: Solution, clock: Clock) -> Ints:
        """Return routes that serve only the districts which a plan leaves short, while there are any."""
        return self.reroute(alone, clock, to_short_districts=True).routes

    def reroute(self, plan: Solution, clock: Clock, *, to_short_districts: bool = False) -> Solution:
        """Route each patrol in turn over what all other units leave, and keep the route if it is better.

        A plan whose patrols all have routes, and which meets its minimums, still meets them. Patrols that
        have no route when the clock stops are parked.
        """
        question, shift = self._question, self._streets.driving.shift
        with step("Routing the patrols") as tell:
            for vehicle in range(len(plan.routes)):
                if clock.must_stop():
                    return self._park_the_rest(plan)
                tell(f"{vehicle + 1} of {len(plan.routes)}")
                others = question.units(replace(plan, routes=np.delete(plan.routes, vehicle, axis=0)))
                if to_short_districts and (is_short := self._in_short_districts(plan)).any():
                    others = _with_a_pole_over(others, np.flatnonzero(~is_short))
                routes = plan.routes.copy()
                routes[vehicle, shift] = self._patrolling.route(self._streets, others)
                rerouted, is_first = self._with_routes(plan, routes), (plan.routes[vehicle] < 0).all()
                if is_first or (rerouted.covered > plan.covered and self.meets_minimums(rerouted)):
                    plan = rerouted
        return plan

    def meets_minimums(self, plan: Solution) -> bool:
        """Say whether each district has its share."""
        return not self._in_short_districts(plan).any()

    def _in_short_districts(self, plan: Solution) -> Flags:
        """Flag the cells of the districts that lack their share."""
        problem = self._question.problem
        if problem.minimums is None:
            return np.zeros(problem.weights.shape[1], np.bool_)
        # Number 0 stands for no district.
        district, shares = problem.minimums.cell_district + 1, np.append(0, problem.minimums.shares)
        demand = np.bincount(district, problem.cell_demand, len(shares))
        covered = demand - np.bincount(district, self._demand_left(plan), len(shares))
        return (covered < (shares - _ROUNDING) * demand)[district]

    def _park_the_rest(self, plan: Solution) -> Solution:
        """Send the patrols that have no route to the stands that add most. For all of them it is one step."""
        idle, streets = np.flatnonzero((plan.routes < 0).all(axis=1)), self._streets
        if not len(idle):
            return plan
        traffic, stands = self._question.traffic, streets.stands
        as_poles = Positions(traffic.footprints, streets.driving.positions[stands], traffic.tracks[:0])
        recast = self._question.objective.recast(as_poles)
        parking = Problem(
            weights=self._demand_left(plan)[None],
            slot_period=np.zeros(1, np.int32),
            footprints=recast.footprints,
            sites=recast.sites,
            tracks=np.empty((0, 1), np.int32),
            costs=np.ones(len(stands)),
            owned=np.zeros(len(stands), np.bool_),
            driving=None,
            controlled_cost=0.0,
        )
        useful = stands[solve(parking, len(idle), time_limit=0).static]
        routes = plan.routes.copy()
        for vehicle, stand in zip(idle, cycle(useful if len(useful) else stands), strict=False):
            routes[vehicle, streets.driving.shift] = streets.route_to(stand)
        return self._with_routes(plan, routes)

    def _with_routes(self, plan: Solution, routes: Ints) -> Solution:
        plan = replace(plan, routes=routes)
        return replace(plan, covered=covered_by(self._question.objective, self._question.units(plan)))

    def _demand_left(self, plan: Solution) -> Floats:
        """Return the demand that a plan is expected to leave in each of the objective's cells."""
        objective = self._question.objective
        units, left = objective.recast(self._question.units(plan)), np.zeros(objective.weights.shape[1])
        for slot, period in enumerate(objective.slot_period):
            left += objective.weights[period] * units.chances_left(slot, len(left))
        return left


def _with_a_pole_over(units: Positions, cells: Ints) -> Positions:
    """Add an imaginary pole, so that a patrol has nothing to gain in these cells."""
    footprint = Lists(np.array([0, len(cells)]), cells.astype(np.int32))
    sites = np.append(units.sites, np.int32(len(units.footprints.sizes)))
    return replace(units, footprints=units.footprints.then(footprint), sites=sites)
