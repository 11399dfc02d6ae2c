"""Plans with patrols: the routes and the other units are chosen in turn, each for what the other leaves.

A plan covers no more than its poles and buses do alone, plus what each patrol does alone. That is the bound.
Patrols may help to meet a district's minimum, so the poles and buses alone are not held to any.
"""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from rsugis.arrays import Floats, Ints
from rsugis.errors import InputError
from rsugis.objectives.programme import solve_exactly
from rsugis.objectives.question import Question
from rsugis.objectives.routing import Clock, PatrolRouter
from rsugis.solver import Solution
from rsugis.solver.internal import (
    BudgetError,
    Options,
    Workspace,
    least_budget,
    price_step,
    require_small,
    solve_in,
    stopping_on_interrupt,
)

_BUDGET_PRECISION = 0.0025  # a least budget is sought to within this share
_LAST_TRY = 0.02  # and then once more, this share lower
_ROUGH_GAP = 0.2  # for the plan from which that search starts
# Near full coverage a small gap is much money, so there it is held to a share of what may stay uncovered.
_GAP_OF_UNCOVERED, _NARROWEST_GAP = 0.125, 1e-4


class PatrolPlanner:
    """Answers a question with a fixed number of patrols. The routes of its solutions are nodes.

    Args:
        question: Its objective has a `patrolling`, and its traffic has streets.
        options: `controlled` is the number of patrols. The time limit holds for each budget that is tried.

    Raises:
        InputError: If the method is `exact` and fleets rotate.
        LimitError: If the method is `exact` and the case is too large for it.
    """

    def __init__(self, question: Question, options: Options) -> None:
        assert options.controlled
        if options.method == "exact":
            if question.traffic.rotation is not None:
                cause = "exact cannot route patrols beside buses that rotate"
                raise InputError("method", cause, "Use --method auto, or --controlled 0.")
            require_small(question.traffic, routed=True)
        self._question, self._options = question, options
        self._router = PatrolRouter(question, options.controlled)
        self._unit_options = Options(
            0, "auto", None if options.method == "exact" else options.gap, options.time_limit
        )

    def solve(self, budget: float) -> Solution:
        """Return the best plan found within a budget. Ctrl-C keeps the best so far.

        Args:
            budget: The total for the patrols and all other units.

        Returns:
            A plan that has `stopped` at its `gap`, `stalled` short of it, or was cut short by the
            `time_limit` or `interrupted`. With `exact` it has `finished` instead of reaching its gap.

        Raises:
            InputError: If the budget does not pay for the patrols and all that is required.
        """
        clock = Clock(self._options.time_limit)
        with stopping_on_interrupt(clock.interrupt):
            return self._solve(budget, clock)

    def least_budget(self, share: float) -> tuple[Solution, float]:
        """Find a cheap plan that covers a share of the demand.

        A budget is given up only if `solve` falls short with it. Ctrl-C keeps the cheapest plan so far.

        Args:
            share: Of all the demand, from 0 to 1.

        Returns:
            The plan, and a floor on the cost of any plan that covers the share.

        Raises:
            InputError: If no plan is found that covers the share, whatever it costs.
        """
        clock = Clock(self._options.time_limit)
        with stopping_on_interrupt(clock.interrupt):
            plan = self._cheapen(self._any_that_reaches(share, clock), share, clock)
            floor = min(self._cost_floor(share, clock), plan.cost)
            clock.restart()
            bound = self._question.problem.total
            with suppress(BudgetError):  # where the corridors are only just met, that search may miss a plan
                bound = self._bound(self._choose_units(None, plan.cost, clock))
            return self._finish(self._bounded(plan, bound), plan.cost, clock), floor

    def _solve(self, budget: float, clock: Clock) -> Solution:
        """Route the patrols after the other units are chosen, and then try it the other way round."""
        router = self._router
        alone = self._choose_units(None, budget, clock, turns=3)
        bound, first = self._bound(alone), router.reroute(alone, clock)
        plans, refusals = [first] if router.meets_minimums(first) else [], []

        def try_beside(routes: Ints, turns: int) -> None:
            try:
                plans.append(router.reroute(self._choose_units(routes, budget, clock, turns), clock))
            except InputError as refusal:  # beside these routes, the minimums are not met
                refusals.append(refusal)

        def is_done() -> bool:
            return any(
                self._bounded(one, bound).gap <= self._options.aim or clock.must_stop() for one in plans
            )

        if not is_done():
            try_beside(first.routes, turns=2)
        if not is_done():
            try_beside(router.first_routes(clock), turns=1)
        if not plans:
            try_beside(router.routes_for_minimums(alone, clock), turns=1)
        # With none that meets the minimums, `exact` may still find one.
        best = max(plans, key=lambda plan: plan.covered, default=replace(first, covered=-math.inf))
        best = self._finish(self._bounded(best, bound), budget, clock)
        if best.covered < 0:
            raise _beside_patrols(refusals)
        return best

    def _any_that_reaches(self, share: float, clock: Clock) -> Solution:
        """Return a plan that covers the share, with no great care for its cost."""

        def beside(routes: Ints) -> Solution:
            options = replace(self._unit_options, gap=_ROUGH_GAP)
            plan = least_budget(Workspace(self._question.with_patrols(routes)), share, options)[0]
            return self._with_routes(plan, routes, clock)

        with suppress(InputError):
            return beside(self._router.first_routes(clock))
        # Those routes cover much that other units could. The share may need patrols that fill the gaps.
        clock.restart()
        fullest = self._solve(math.fsum(self._prices), clock)
        if self._reaches(fullest, share):
            return fullest
        if clock.interrupted:
            raise KeyboardInterrupt
        raise _not_reached(share, fullest, self._question.problem.total)

    def _cheapen(self, plan: Solution, share: float, clock: Clock) -> Solution:
        """Bisect the budget, from a plan that covers the share.

        Routing may succeed with less money where it failed with more, so one last budget is tried lower down.
        """
        unit, least = price_step(self._prices), self._without_routes.problem.required_cost
        failed: set[float] = set()
        while plan.cost > least and not clock.interrupted:
            too_little = max((budget for budget in failed if budget < plan.cost), default=least - unit)
            is_narrow = plan.cost - too_little <= max(1.5 * unit, _BUDGET_PRECISION * plan.cost)
            budget = plan.cost / (1 + _LAST_TRY) if is_narrow else (too_little + plan.cost) / 2
            if unit:  # every plan costs a whole number of them
                budget = math.floor(budget / unit + 1e-9) * unit
            if budget in failed:
                break
            if cheaper := self._reach(share, budget, plan.routes, clock):
                plan = cheaper
            else:
                failed.add(budget)
        return plan

    def _cost_floor(self, share: float, clock: Clock) -> float:
        """Bound the cost from below: the poles and buses must cover what the patrols cannot."""
        problem = self._without_routes.problem
        rest = share - self._router.ceiling / problem.total
        if rest > 0 and not clock.interrupted:
            with suppress(InputError):  # within a running budget, that search may miss a plan
                return least_budget(self._without_routes, rest, self._unit_options)[2]
        return problem.required_cost

    def _reach(self, share: float, budget: float, routes: Ints, clock: Clock) -> Solution | None:
        """Seek a plan that covers the share: first from routes that did so with more money, then afresh."""
        clock.restart()
        with suppress(InputError):  # the budget does not meet the requirements
            gap = max(_GAP_OF_UNCOVERED * (1 - share), _NARROWEST_GAP)
            plan = self._choose_units(routes, budget, clock, turns=4, widest_gap=gap)
            if self._reaches(plan, share) or self._reaches(plan := self._router.reroute(plan, clock), share):
                return plan
        with suppress(InputError):
            if not clock.interrupted and self._reaches(plan := self._solve(budget, clock), share):
                return plan
        return None

    def _reaches(self, plan: Solution, share: float) -> bool:
        return plan.covered >= share * self._question.problem.total * (1 - 1e-12)

    @cached_property
    def _without_routes(self) -> Workspace:
        """The problem in which the patrols are paid for and cover nothing, and there are no minimums."""
        return Workspace(replace(self._question.with_patrols(self._router.off_duty), minimums=None))

    @cached_property
    def _prices(self) -> Floats:
        """The price of each unit that could be bought."""
        problem = self._without_routes.problem
        if problem.rotation is None:
            return problem.costs
        return np.append(problem.costs, np.repeat(problem.rotation.costs, problem.rotation.most))

    def _choose_units(
        self, routes: Ints | None, budget: float, clock: Clock, turns: int = 1, widest_gap: float = 1.0
    ) -> Solution:
        """Choose the poles and buses beside some routes, or alone, in one of the `turns` that are left."""
        if routes is None:
            workspace, routes = self._without_routes, self._router.off_duty
        else:
            workspace = Workspace(self._question.with_patrols(routes))
        seconds = None if self._options.time_limit is None else clock.seconds_left / turns
        options = replace(self._unit_options, gap=min(self._unit_options.aim, widest_gap), time_limit=seconds)
        return self._with_routes(solve_in(workspace, budget, options)[0], routes, clock)

    def _with_routes(self, solution: Solution, routes: Ints, clock: Clock) -> Solution:
        """Move the patrols from a solution's transit vehicles to its routes, and note how it ended."""
        clock.note(solution.stopped)
        transit = solution.transit[solution.transit < len(self._question.traffic.tracks)]
        return replace(solution, transit=transit, routes=routes)

    def _bound(self, alone: Solution) -> float:
        """Bound all plans, given the solution whose patrols cover nothing."""
        return min(alone.upper_bound + self._router.ceiling * (1 + 1e-12), self._question.problem.total)

    def _bounded(self, plan: Solution, bound: float) -> Solution:
        covered = min(plan.covered, self._question.problem.total)
        return replace(plan, covered=covered, upper_bound=max(bound, covered))

    def _finish(self, plan: Solution, budget: float, clock: Clock) -> Solution:
        """Let `exact` close the gap, and say why the search ended."""
        aim, is_exact = self._options.aim, self._options.method == "exact"
        is_closed = plan.gap <= aim
        if is_exact and not is_closed and not clock.must_stop():
            plan = solve_exactly(
                self._question, plan, budget, gap=aim, seconds=clock.seconds_left,
                must_stop=lambda: clock.interrupted,
            )  # fmt: skip
            clock.note(plan.stopped)
            is_closed = plan.stopped == "finished"
        if clock.interrupted:
            return replace(plan, stopped="interrupted")
        if is_closed and clock.seconds_left > 0:
            return replace(plan, stopped="finished" if is_exact else "gap")
        return replace(plan, stopped="time_limit" if clock.cut_short or is_closed else "stalled")


def _beside_patrols(refusals: list[InputError]) -> InputError:
    """Say why the minimums are not met, with no claim about routes that were not tried.

    The second refusal is for routes that do not depend on the budget, so a budget that it names is enough.
    """
    refusal = refusals[1] if isinstance(refusals[1], BudgetError) else refusals[-1]
    cause = f"with the patrols on the routes that were found for them, {refusal.cause}"
    return InputError(refusal.source, cause, refusal.remedy)


def _not_reached(share: float, fullest: Solution, total: float) -> InputError:
    """Call a share out of reach only where the bound proves it."""
    most = math.floor(fullest.covered / total * 1000) / 1000
    reached = f"the best plan found with every candidate and the patrols covers {most:.1%}"
    verdict = "is out of reach" if fullest.upper_bound < share * total else "was not reached"
    remedy = "Lower the target, or allow more patrols, more sites or a longer range."
    return InputError("target", f"{share:.1%} {verdict}: {reached}", remedy)
