"""Plans with patrols: the routes and the other units are chosen in turn, each for what the other leaves.

A plan covers no more than its poles and buses do alone, plus what each patrol does alone. That is the bound.
Patrols may help to meet a district's minimum, so the poles and buses alone are not held to any.
"""

import math
from dataclasses import replace
from functools import cached_property

from rsugis.arrays import Ints
from rsugis.errors import InputError
from rsugis.objectives.programme import solve_exactly
from rsugis.objectives.routing import PatrolProblem, PatrolRouter
from rsugis.solver import Solution
from rsugis.solver.internal import BudgetError, Clock, Options, Workspace, require_small, solve_in


class Turns:
    """The search at one budget, and its steps. The routes of its solutions are nodes."""

    def __init__(self, patrolled: PatrolProblem, options: Options) -> None:
        assert options.controlled
        if options.method == "exact":
            if patrolled.original.rotation is not None:
                cause = "exact cannot route patrols beside buses that rotate"
                raise InputError("method", cause, "Use --method auto, or --controlled 0.")
            require_small(patrolled.original, routed=True)
        self._patrolled, self._options = patrolled, options
        self.router = PatrolRouter(patrolled, options.controlled)
        self.unit_options = Options(
            0, "auto", None if options.method == "exact" else options.gap, options.clock
        )

    def solve(self, budget: float, clock: Clock) -> Solution:
        """Route the patrols after the other units are chosen, and then try it the other way round."""
        router = self.router
        alone = self.choose_units(None, budget, clock, turns=3)
        bound, first = self.bound(alone), router.reroute(alone, clock)
        plans, refusals = [first] if router.meets_minimums(first) else [], []

        def try_beside(routes: Ints, turns: int) -> None:
            try:
                plans.append(router.reroute(self.choose_units(routes, budget, clock, turns), clock))
            except InputError as refusal:  # beside these routes, the minimums are not met
                refusals.append(refusal)

        def is_done() -> bool:
            return any(
                self.bounded(one, bound).gap <= self._options.aim or clock.must_stop() for one in plans
            )

        if not is_done():
            try_beside(first.routes, turns=2)
        if not is_done():
            try_beside(router.first_routes(clock), turns=1)
        if not plans:
            try_beside(router.routes_for_minimums(alone, clock), turns=1)
        # With none that meets the minimums, `exact` may still find one.
        best = max(plans, key=lambda plan: plan.covered, default=replace(first, covered=-math.inf))
        best = self.finish(self.bounded(best, bound), budget, clock)
        if best.covered < 0:
            raise _beside_patrols(refusals)
        return best

    @cached_property
    def without_routes(self) -> Workspace:
        """The problem in which the patrols are paid for and cover nothing, and there are no minimums."""
        return Workspace(replace(self._patrolled.with_patrols(self.router.off_duty), minimums=None))

    def choose_units(
        self, routes: Ints | None, budget: float, clock: Clock, turns: int = 1, widest_gap: float = 1.0
    ) -> Solution:
        """Choose the poles and buses beside some routes, or alone, in one of the `turns` that are left."""
        if routes is None:
            workspace, routes = self.without_routes, self.router.off_duty
        else:
            workspace = Workspace(self._patrolled.with_patrols(routes))
        options = replace(
            self.unit_options, gap=min(self.unit_options.aim, widest_gap), clock=clock.part(1 / turns)
        )
        return self.with_routes(solve_in(workspace, budget, options)[0], routes, clock)

    def with_routes(self, solution: Solution, routes: Ints, clock: Clock) -> Solution:
        """Move the patrols from a solution's transit vehicles to its routes, and note how it ended."""
        transit = solution.transit[solution.transit < len(self._patrolled.original.tracks)]
        return replace(solution, transit=transit, routes=routes)

    def bound(self, alone: Solution) -> float:
        """Bound all plans, given the solution whose patrols cover nothing."""
        return min(alone.upper_bound + self.router.ceiling * (1 + 1e-12), self._patrolled.problem.total)

    def bounded(self, plan: Solution, bound: float) -> Solution:
        """Give a plan its bound, allowing for rounding error."""
        covered = min(plan.covered, self._patrolled.problem.total)
        return replace(plan, covered=covered, upper_bound=max(bound, covered))

    def finish(self, plan: Solution, budget: float, clock: Clock) -> Solution:
        """Let `exact` close the gap, and say why the search ended."""
        aim, is_exact = self._options.aim, self._options.method == "exact"
        is_closed = plan.gap <= aim
        if is_exact and not is_closed and not clock.must_stop():
            plan = solve_exactly(
                self._patrolled, plan, budget, gap=aim, seconds=clock.seconds_left,
                must_stop=lambda: clock.interrupted,
            )  # fmt: skip
            is_closed = plan.stopped == "finished"
        if clock.interrupted:
            return replace(plan, stopped="interrupted")
        if is_closed and clock.seconds_left > 0:
            return replace(plan, stopped="finished" if is_exact else "gap")
        return replace(plan, stopped="time_limit" if clock.must_stop() else clock.stopped("stalled"))


def _beside_patrols(refusals: list[InputError]) -> InputError:
    """Say why the minimums are not met, with no claim about routes that were not tried.

    The second refusal is for routes that do not depend on the budget, so a budget that it names is enough.
    """
    refusal = refusals[1] if isinstance(refusals[1], BudgetError) else refusals[-1]
    cause = f"with the patrols on the routes that were found for them, {refusal.cause}"
    return InputError(refusal.source, cause, refusal.remedy)
