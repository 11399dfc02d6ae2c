"""Many budgets on one problem: a sweep, and the least budget for a target."""

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from rsugis.errors import InputError
from rsugis.progress import step
from rsugis.solver.bound import DualBound, price_step
from rsugis.solver.constrained import BudgetError, cheapest_in, is_constrained
from rsugis.solver.methods import Options, solve_in
from rsugis.solver.problem import Problem, Solution
from rsugis.solver.rotation import greedy_cost
from rsugis.solver.search import Search, Workspace, vehicle_counts

# The search for a least budget ends when it is known to within this share.
_BUDGET_PRECISION = 0.0025
_MAX_RAISES = 8


def sweep_budgets(
    workspace: Workspace, budgets: Sequence[float], options: Options, executor: Executor | None
) -> list[Solution]:
    """Solve at each of the ascending budgets. Ctrl-C in a sweep without an executor keeps those begun.

    If the least is too small for the requirements, that is raised before any other is solved.
    """
    solutions: list[Solution] = []
    if executor is None:
        for number, budget in enumerate(budgets, 1):
            with _or_the_last_plan(solutions, workspace.problem):
                label = f"Budget {number} of {len(budgets)}"
                solutions.append(solve_in(workspace, budget, options, label=label)[0])
            if solutions[-1].stopped == "interrupted":
                break
        return reconcile_sweep(solutions)
    futures: list[Future[Solution]] = []
    try:
        with step("Solving each budget") as tell:
            for budget in budgets:
                futures.append(executor.submit(_solve_apart, workspace.problem, budget, options))
                if len(futures) == 1 and is_constrained(workspace.problem):
                    futures[0].result()
            for future in futures:
                with _or_the_last_plan(solutions, workspace.problem):
                    solutions.append(future.result())
                tell(f"{len(solutions)} of {len(budgets)}")
    finally:
        for future in futures[len(solutions) :]:
            future.cancel()
    return reconcile_sweep(solutions)


@contextmanager
def _or_the_last_plan(solutions: list[Solution], problem: Problem) -> Iterator[None]:
    """Where requirements can only just be met, a larger budget may miss the plan that a smaller one found."""
    try:
        yield
    except BudgetError:
        if not solutions:
            raise
        solutions.append(replace(solutions[-1], upper_bound=problem.total, stopped="stalled"))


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
    fleet_prices = () if problem.rotation is None else problem.rotation.costs
    prices = np.concatenate([problem.costs, fleet_prices, [problem.controlled_cost] * routed])
    unit = price_step(prices)

    def whole(money: float) -> float:
        return math.ceil(money / unit - 1e-9) * unit if unit else money

    # `failed` is the most that we tried in vain; `proven` the most that cannot be enough.
    failed = proven = committed - (unit or 1e-9)
    budget = committed + _greedy_cost(workspace, wanted, options.controlled or 0, share, may_add=routed)
    if is_constrained(problem):  # from here up there is always a plan
        budget = max(budget, cheapest_in(workspace, options.controlled).cost)
    found: tuple[Solution, Search] | None = None
    known: list[DualBound] = []
    raises = 0
    while True:
        try:
            solution, search = solve_in(workspace, budget, options, label=f"Trying a budget of {budget:,.0f}")
        except BudgetError as error:
            if found is None:
                raise
            is_enough, is_ruled_out = False, error.is_proven
        else:
            is_enough, is_ruled_out = solution.covered >= wanted, solution.upper_bound < wanted
            known += search.duals
        if is_enough:
            found = solution, search
        else:
            failed = budget
            proven = max(proven, budget) if is_ruled_out else proven
        if found is None:
            if solution.stopped == "interrupted":
                raise KeyboardInterrupt
            if (raises := raises + 1) > _MAX_RAISES:
                raise _out_of_reach(problem, share, solution.covered, f"a budget of {budget:,.0f}")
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
    if workspace.problem.rotation is not None:
        spent, covered = greedy_cost(workspace, wanted, count)
    else:
        selection, routed = workspace.selection(workspace.greedy_routes(count))
        while routed + selection.covered < wanted and len(selection.fill(np.inf, until=selection.spent)):
            pass
        spent, covered = selection.spent, routed + selection.covered
    if covered < wanted and not may_add:
        raise _out_of_reach(replace(workspace.problem, upkeep=None), share, covered, "every candidate")
    return spent


def _out_of_reach(problem: Problem, share: float, covered: float, means: str) -> InputError:
    remedy = "Lower the target, or allow more sites or a longer range."
    if problem.upkeep is not None:
        means += f", with upkeep of at most {problem.upkeep.budget:,.10g} a year,"
        remedy = "Lower the target, or raise the running budget."
    reached = math.floor(covered / problem.total * 1000) / 1000
    return InputError("target", f"{share:.1%} is out of reach: {means} covers {reached:.1%}", remedy)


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
