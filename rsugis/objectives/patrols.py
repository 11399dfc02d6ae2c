"""Plan with patrols: the best plan for a budget, or the least budget for a share."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from rsugis.arrays import Floats, Ints
from rsugis.errors import InputError
from rsugis.objectives.routing import PatrolProblem
from rsugis.objectives.turns import Turns
from rsugis.solver import Problem, Solution
from rsugis.solver.internal import (
    BudgetError,
    Clock,
    Options,
    Workspace,
    least_budget,
    price_step,
)

_BUDGET_PRECISION = 0.0025  # a least budget is sought to within this share
_LAST_TRY = 0.02  # and then once more, this share lower
_SMALLER_BUDGETS = (0.9, 0.75, 0.5)  # of what the fullest plan spends
_ROUGH_GAP = 0.2  # for the plan from which that search starts
# Near full coverage a small gap is much money, so there it is held to a share of what may stay uncovered.
_GAP_OF_UNCOVERED, _NARROWEST_GAP = 0.125, 1e-4


class PatrolPlanner:
    """Plans with a fixed number of patrols. The routes of its solutions are nodes.

    Args:
        patrolled: Its objective has a `patrolling`, and its original has streets.
        options: `controlled` is the number of patrols.

    Raises:
        InputError: If the method is `exact` and fleets rotate.
        LimitError: If the method is `exact` and the case is too large for it.
    """

    def __init__(self, patrolled: PatrolProblem, options: Options) -> None:
        self._patrolled, self._clock, self._turns = patrolled, options.clock, Turns(patrolled, options)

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
        clock = self._clock
        with clock.listening():
            return self._turns.solve(budget, clock)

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
        clock = self._clock
        with clock.listening():
            plan = self._cheapen(self._any_that_reaches(share, clock), share, clock)
            floor = min(self._cost_floor(share, clock), plan.cost)
            bound = self._patrolled.problem.total
            with suppress(BudgetError):  # where the corridors are only just met, that search may miss a plan
                bound = self._turns.bound(self._turns.choose_units(None, plan.cost, clock))
            return self._turns.finish(self._turns.bounded(plan, bound), plan.cost, clock), floor

    def _any_that_reaches(self, share: float, clock: Clock) -> Solution:
        """Return a plan that covers the share, with no great care for its cost."""

        def beside(routes: Ints) -> Solution:
            options = replace(self._turns.unit_options, gap=_ROUGH_GAP)
            plan = least_budget(Workspace(self._patrolled.with_patrols(routes)), share, options)[0]
            return self._turns.with_routes(plan, routes, clock)

        with suppress(InputError):
            return beside(self._turns.router.first_routes(clock))
        # Those routes cover much that other units could. The share may need patrols that fill the gaps.
        fullest = self._fullest(share, clock)
        if self._reaches(fullest, share):
            return fullest
        if clock.interrupted:
            raise KeyboardInterrupt
        raise _not_reached(self._patrolled.problem, share, fullest)

    def _fullest(self, share: float, clock: Clock) -> Solution:
        """Return a plan that may buy everything. While it falls short, try the routes of smaller budgets."""
        everything, least = math.fsum(self._prices), self._turns.without_routes.problem.required_cost
        best = self._turns.solve(everything, clock)
        bound, spent = best.upper_bound, best.cost - least
        is_ruled_out = bound < share * self._patrolled.problem.total
        for part in _SMALLER_BUDGETS:
            if self._reaches(best, share) or is_ruled_out or clock.interrupted:
                break
            with suppress(InputError):  # the budget does not meet the requirements
                routes = self._turns.solve(least + part * spent, clock).routes
                plan = self._turns.router.reroute(self._turns.choose_units(routes, everything, clock), clock)
                best = max(best, self._turns.bounded(plan, bound), key=lambda one: one.covered)
        return best

    def _cheapen(self, plan: Solution, share: float, clock: Clock) -> Solution:
        """Bisect the budget, from a plan that covers the share.

        Routing may succeed with less money where it failed with more, so one last budget is tried lower down.
        """
        unit, least = price_step(self._prices), self._turns.without_routes.problem.required_cost
        failed: set[float] = set()
        while plan.cost > least and not clock.must_stop():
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
        problem = self._turns.without_routes.problem
        rest = share - self._turns.router.ceiling / problem.total
        if rest > 0 and not clock.interrupted:
            with suppress(InputError):  # within a running budget, that search may miss a plan
                return least_budget(self._turns.without_routes, rest, self._turns.unit_options)[2]
        return problem.required_cost

    def _reach(self, share: float, budget: float, routes: Ints, clock: Clock) -> Solution | None:
        """Seek a plan that covers the share: first from routes that did so with more money, then afresh."""
        with suppress(InputError):  # the budget does not meet the requirements
            gap = max(_GAP_OF_UNCOVERED * (1 - share), _NARROWEST_GAP)
            plan = self._turns.choose_units(routes, budget, clock, turns=4, widest_gap=gap)
            if self._reaches(plan, share) or self._reaches(
                plan := self._turns.router.reroute(plan, clock), share
            ):
                return plan
        with suppress(InputError):
            if not clock.interrupted and self._reaches(plan := self._turns.solve(budget, clock), share):
                return plan
        return None

    def _reaches(self, plan: Solution, share: float) -> bool:
        return plan.covered >= share * self._patrolled.problem.total * (1 - 1e-12)

    @cached_property
    def _prices(self) -> Floats:
        """The price of each unit that could be bought."""
        problem = self._turns.without_routes.problem
        if problem.rotation is None:
            return problem.costs
        return np.append(problem.costs, np.repeat(problem.rotation.costs, problem.rotation.most))


def _not_reached(problem: Problem, share: float, fullest: Solution) -> InputError:
    """Claim that no plan reaches a share only where the bound proves it."""
    doubt = "" if fullest.upper_bound < share * problem.total else " of the routes that were found"
    means, more = "every candidate", "more patrols, more sites or a longer range"
    if problem.upkeep is not None:
        means, more = "the units that the running budget pays for", "a larger running budget"
    most = math.floor(fullest.covered / problem.total * 1000) / 1000
    cause = f"{share:.1%} is out of reach{doubt}: the patrols and {means} cover {most:.1%}"
    return InputError("target", cause, f"Lower the target, or allow {more}.")
