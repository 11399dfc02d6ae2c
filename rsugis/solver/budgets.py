"""Many budgets on one problem: a sweep, and the least budget for a target."""

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from rsugis.errors import InputError
from rsugis.progress import step
from rsugis.solver.bound import DualBound, price_step
from rsugis.solver.methods import Options, solve_in
from rsugis.solver.problem import Problem, Solution
from rsugis.solver.search import Search, Workspace, vehicle_counts

# The search for a least budget ends when it is known to within this share.
_BUDGET_PRECISION = 0.0025
_MAX_RAISES = 8


def sweep_budgets(
    workspace: Workspace, budgets: Sequence[float], options: Options, executor: Executor | None
) -> list[Solution]:
    """Solve at each of the ascending budgets. Ctrl-C in a sweep without an executor keeps those begun."""
    solutions = []
    if executor is None:
        for number, budget in enumerate(budgets, 1):
            solutions.append(
                solve_in(workspace, budget, options, label=f"Budget {number} of {len(budgets)}")[0]
            )
            if solutions[-1].stopped == "interrupted":
                break
    else:
        futures = [executor.submit(_solve_apart, workspace.problem, budget, options) for budget in budgets]
        try:
            with step("Solving each budget") as tell:
                for future in futures:
                    solutions.append(future.result())
                    tell(f"{len(solutions)} of {len(budgets)}")
        finally:
            for future in futures[len(solutions) :]:
                future.cancel()
    return reconcile_sweep(solutions)


def reconcile_sweep(solutions: list[Solution]) -> list[Solution]:
    """Of ascending budgets, a plan also fits any larger one, and a bound also holds for any smaller one."""
    for at in range(1, len(solutions)):
        if solutions[at - 1].covered > solutions[at].covered:
            solutions[at] = replace(solutions[at - 1], upper_bound=solutions[at].upper_bound)
    bounds = np.minimum.accumulate([solution.upper_bound for solution in reversed(solutions)])[::-1]
    return [
        replace(solution, upper_bound=float(bound)) for solution, bound in zip(solutions, bounds, strict=True)
    ]


def _solve_apart(problem: Problem, budget: float, options: Options) -> Solution:
    return solve_in(Workspace(problem), budget, options)[0]


def least_budget(workspace: Workspace, share: float, options: Options) -> tuple[Solution, Search, float]:
    """Return a cheap plan that covers `share` of the demand, its search, and a floor on any such cost."""
    problem = workspace.problem
    wanted = share * problem.total * (1 - 1e-12)
    committed = problem.required_cost + (options.controlled or 0) * problem.controlled_cost
    routed = problem.driving is not None and options.controlled != 0
    prices = np.append(problem.costs, [problem.controlled_cost] * routed)
    unit = price_step(prices)

    def whole(money: float) -> float:
        return math.ceil(money / unit - 1e-9) * unit if unit else money

    # `failed` is the most that we tried in vain; `proven` the most that cannot be enough.
    failed = proven = committed - (unit or 1e-9)
    budget = committed + _greedy_cost(workspace, wanted, options.controlled or 0, share, may_add=routed)
    found: tuple[Solution, Search] | None = None
    known: list[DualBound] = []
    raises = 0
    while True:
        solution, search = solve_in(workspace, budget, options, label=f"Trying a budget of {budget:,.0f}")
        known += search.duals
        if solution.covered >= wanted:
            found = solution, search
        else:
            failed = budget
            proven = max(proven, budget) if solution.upper_bound < wanted else proven
        if found is None:
            if solution.stopped == "interrupted":
                raise KeyboardInterrupt
            if (raises := raises + 1) > _MAX_RAISES:
                raise _out_of_reach(share, solution.covered / problem.total, f"a budget of {budget:,.0f}")
            budget = whole(max(budget * (1 + 0.02 * 2**raises), budget + prices.max()))
            continue
        enough = found[0].cost
        proven = _most_ruled_out(
            problem, known, wanted, options.controlled, max(proven, committed - 1e-9), enough
        )
        failed = max(failed, proven)
        budget = whole((failed + enough) / 2)
        budget -= unit * (budget >= enough)
        if (
            budget <= failed
            or enough <= committed
            or enough - failed <= _BUDGET_PRECISION * enough
            or solution.stopped == "interrupted"
        ):
            # Every plan's cost is a whole number of units, and more than `proven`.
            floor = (math.floor(proven / unit) + 1) * unit if unit else proven
            return *found, min(max(floor, committed), enough)


def _greedy_cost(workspace: Workspace, wanted: float, count: int, share: float, *, may_add: bool) -> float:
    """Return what a greedy choice spends to reach the target beside `count` controlled vehicles."""
    selection, routed = workspace.selection(workspace.greedy_routes(count))
    while routed + selection.covered < wanted and len(selection.fill(np.inf, until=selection.spent)):
        pass
    if routed + selection.covered < wanted and not may_add:
        raise _out_of_reach(share, selection.covered / workspace.problem.total, "every candidate")
    return selection.spent


def _out_of_reach(share: float, reached: float, means: str) -> InputError:
    return InputError(
        "target",
        f"{share:.1%} is out of reach: {means} covers {math.floor(reached * 1000) / 1000:.1%}",
        "Lower the target, or allow more sites or a longer range.",
    )


def _most_ruled_out(
    problem: Problem, known: list[DualBound], wanted: float, controlled: int | None, low: float, high: float
) -> float:
    """Bisect for the largest budget at which some known multipliers bound every plan below the target."""
    while high - low > 1e-5 * high + 1e-8:
        budget = (low + high) / 2
        ruled_out = all(
            any(dual.bound(problem.money_left(budget, count), count) < wanted for dual in reversed(known))
            for count in vehicle_counts(problem, budget, controlled)
        )
        low, high = (budget, high) if ruled_out else (low, budget)
    return low
