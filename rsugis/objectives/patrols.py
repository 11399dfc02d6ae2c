"""Plans with patrols: the routes and the other units are chosen in turn, each for what the other leaves.

A plan covers no more than its poles and buses do alone, plus what each patrol does alone. That is the bound.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from rsugis.arrays import Ints
from rsugis.objectives.programme import solve_exactly
from rsugis.objectives.protocol import covered_by
from rsugis.objectives.question import Question
from rsugis.objectives.streets import PatrolMap
from rsugis.progress import step
from rsugis.solver import Solution
from rsugis.solver.internal import Options, Workspace, least_budget, require_small, solve_in

_CUT_SHORT = {"interrupted", "time_limit"}


class PatrolPlanner:
    """Answers a question with `options.controlled` patrols. The routes of its solutions are nodes."""

    def __init__(self, question: Question, options: Options) -> None:
        traffic, patrolling = question.traffic, question.objective.patrolling
        assert patrolling is not None and traffic.driving is not None and options.controlled
        if options.method == "exact":
            require_small(traffic, routed=True)
        self._question, self._options, self._patrolling = question, options, patrolling
        self._streets = PatrolMap(traffic.driving, traffic.footprints.take(traffic.driving.positions))
        self._off_duty = np.full((options.controlled, len(traffic.slot_period)), -1, np.int32)
        # The poles and buses are chosen three times, within the one time limit.
        limit = options.time_limit and options.time_limit / 3
        self._unit_options = Options(0, "auto", None if options.method == "exact" else options.gap, limit)

    def solve(self, budget: float) -> Solution:
        """Return the best plan found within a budget."""
        alone = self._choose_units(self._off_duty, budget)
        plans = [self._reroute(alone)]
        # The patrols are routed once after the other units are chosen, and once before.
        try:
            for is_first in (False, True):
                if plans[-1].stopped != "interrupted":
                    routes = self._first_routes if is_first else plans[0].routes
                    plans.append(self._reroute(self._choose_units(routes, budget)))
        except KeyboardInterrupt:  # while routing; the solver sees to its own part
            plans[-1] = replace(plans[-1], stopped="interrupted")
        best = max(plans, key=lambda plan: plan.covered)
        stopped = min({plan.stopped for plan in plans} & _CUT_SHORT, default="finished")
        return self._with_bound(replace(best, stopped=stopped), alone, budget)

    def least_budget(self, share: float) -> tuple[Solution, float]:
        """Return a cheap plan that covers a share of the demand, and a floor on the cost of any that does."""

        def cheapest_beside(routes: Ints) -> Solution:
            workspace = Workspace(self._question.with_patrols(routes))
            return self._with_routes(least_budget(workspace, share, self._unit_options)[0], routes)

        first = cheapest_beside(self._first_routes)
        best = min(
            first, cheapest_beside(self._reroute(first).routes), key=lambda plan: (plan.cost, -plan.covered)
        )

        problem = self._without_routes.problem
        floor, rest = problem.required_cost, share - self._ceiling / problem.total
        if rest > 0:
            floor = least_budget(self._without_routes, rest, self._unit_options)[2]
        alone = self._choose_units(self._off_duty, best.cost)
        return self._with_bound(best, alone, best.cost), min(floor, best.cost)

    @cached_property
    def _first_routes(self) -> Ints:
        """Routes beside the existing and the required units alone."""
        problem = self._question.problem
        required, sites = np.flatnonzero(problem.forced & ~problem.owned), len(problem.sites)
        static, transit = required[required < sites], required[required >= sites] - sites
        return self._reroute(Solution(0.0, 0.0, 0.0, static, transit, self._off_duty, "finished")).routes

    @cached_property
    def _without_routes(self) -> Workspace:
        """The problem in which the vehicles are paid for, and cover nothing."""
        return Workspace(self._question.with_patrols(self._off_duty))

    @cached_property
    def _ceiling(self) -> float:
        return len(self._off_duty) * self._patrolling.ceiling(self._streets)

    def _choose_units(self, routes: Ints, budget: float) -> Solution:
        workspace = (
            self._without_routes
            if routes is self._off_duty
            else Workspace(self._question.with_patrols(routes))
        )
        return self._with_routes(solve_in(workspace, budget, self._unit_options)[0], routes)

    def _with_routes(self, solution: Solution, routes: Ints) -> Solution:
        """Move the patrols from a solution's transit vehicles to its routes."""
        transit = solution.transit[solution.transit < len(self._question.traffic.tracks)]
        return replace(solution, transit=transit, routes=routes)

    def _reroute(self, plan: Solution) -> Solution:
        """Route each vehicle in turn over what all other units leave, and keep the route if it is better."""
        question, shift = self._question, self._streets.driving.shift
        with step("Routing the patrols"):
            for vehicle in range(len(plan.routes)):
                others = question.units(replace(plan, routes=np.delete(plan.routes, vehicle, axis=0)))
                routes = plan.routes.copy()
                routes[vehicle, shift] = self._patrolling.route(self._streets, others)
                covered = covered_by(question.objective, question.units(replace(plan, routes=routes)))
                if covered > plan.covered or (plan.routes[vehicle] < 0).all():
                    plan = replace(plan, routes=routes, covered=covered)
        return plan

    def _with_bound(self, plan: Solution, alone: Solution, budget: float) -> Solution:
        """Bound a plan, given the solution `alone` whose patrols cover nothing. `exact` closes the gap."""
        total = self._question.problem.total
        bound = min(max(alone.upper_bound + self._ceiling * (1 + 1e-12), plan.covered), total)
        plan = replace(plan, covered=min(plan.covered, total), upper_bound=bound)
        cut_short = {alone.stopped, plan.stopped} & _CUT_SHORT
        if self._options.method == "exact" and "interrupted" not in cut_short:
            return solve_exactly(self._question, self._streets, plan, budget, self._options)
        return replace(
            plan, stopped=min(cut_short, default="gap" if plan.gap <= self._options.aim else "finished")
        )
