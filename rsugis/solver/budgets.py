"""Many budgets on one problem: a sweep, and the least budget for a target."""

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, wait
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np

from rsugis.errors import InputError
from rsugis.progress import step
from rsugis.solver import params
from rsugis.solver.bound import DualBound, price_step
from rsugis.solver.cheapest import BudgetError, Cheapest
from rsugis.solver.clock import Clock
from rsugis.solver.methods import solve_in
from rsugis.solver.problem import Problem, Solution
from rsugis.solver.search import Options, Search, vehicle_counts
from rsugis.solver.selection import Selection
from rsugis.solver.workspace import BUILD, Workspace

_POLL_SECONDS = 0.1


def sweep_budgets(
    workspace: Workspace, budgets: Sequence[float], options: Options, executor: Executor | None,
    solve: Callable[[float, Options], Solution] | None = None,
) -> list[Solution]:  # fmt: skip
    """Solve at each of the ascending budgets, by the search or by `solve`. Ctrl-C keeps the plans so far.

    If the least is too small for the requirements, that is raised before any other is solved.
    """
    solutions: list[Solution] = []
    if executor is None:
        for number, budget in enumerate(budgets, 1):
            with _or_the_last_plan(solutions, workspace.problem):
                label = f"Budget {number} of {len(budgets)}"
                own = replace(options, clock=options.clock.part(1 / (len(budgets) - len(solutions))))
                plan = solve(budget, own) if solve else solve_in(workspace, budget, own, label=label)[0]
                solutions.append(plan)
            if solutions[-1].stopped == "interrupted":
                break
        return _reconciled(solutions)
    futures: list[Future[Solution]] = []
    try:
        with step("Solving each budget") as tell:
            for budget in budgets:
                futures.append(
                    executor.submit(solve or partial(_solve_apart, workspace.problem), budget, options)
                )
                if len(futures) == 1 and (workspace.problem.has_requirements or workspace.problem.upkeep):
                    futures[0].result()
            for future in futures:
                while not future.done() and not (solutions and options.clock.interrupted):
                    wait([future], _POLL_SECONDS)  # another process does not hear this one's Ctrl-C
                if not future.done():
                    break
                with _or_the_last_plan(solutions, workspace.problem):
                    solutions.append(future.result())
                tell(f"{len(solutions)} of {len(budgets)}")
    finally:
        for future in futures[len(solutions) :]:
            future.cancel()
    return _reconciled(solutions)


@contextmanager
def _or_the_last_plan(solutions: list[Solution], problem: Problem) -> Iterator[None]:
    """Where requirements can only just be met, a larger budget may miss the plan that a smaller one found."""
    try:
        yield
    except BudgetError:
        if not solutions:
            raise
        solutions.append(replace(solutions[-1], upper_bound=problem.total, stopped="stalled"))


def _reconciled(solutions: list[Solution]) -> list[Solution]:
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


def bisect_budget(
    reach: Callable[[float, Solution], Solution | None], plan: Solution, too_little: Callable[[float], float],
    step: float, clock: Clock,
) -> Solution:  # fmt: skip
    """Return the cheapest plan that `reach` finds, by halving the range of budgets below that of `plan`.

    Args:
        reach: Returns a plan that reaches the target within a budget, or None. It is also given
            the cheapest so far.
        plan: One that reaches it.
        too_little: Given a budget that is enough, returns one that is known not to be.
        step: Every plan costs a whole number of these, unless it is 0.
        clock: The run's.
    """
    failed = -math.inf
    while True:
        failed = max(failed, too_little(plan.cost))
        budget = _rounded_up((failed + plan.cost) / 2, step)
        budget -= step * (budget >= plan.cost)
        is_narrow = (
            budget <= failed or budget < 0 or plan.cost - failed <= params.BUDGET_PRECISION * plan.cost
        )
        if is_narrow or clock.must_stop():
            return plan
        if cheaper := reach(budget, plan):
            plan = cheaper
        else:
            failed = budget


def _rounded_up(money: float, step: float) -> float:
    return math.ceil(money / step - 1e-9) * step if step else money


def least_budget(workspace: Workspace, share: float, options: Options) -> tuple[Solution, Search, float]:
    """Return a cheap plan that covers `share` of the demand, its search, and a floor on any such cost."""
    problem, controlled = workspace.problem, options.controlled
    wanted = share * problem.total * (1 - 1e-12)
    committed = float(workspace.spending(0, controlled or 0)[BUILD])
    routed = problem.driving is not None and controlled != 0
    prices = np.append(workspace.prices[BUILD], [problem.controlled_cost] * routed)
    unit = price_step(prices)
    searches: dict[Solution, Search] = {}
    known: list[DualBound] = []
    proven = committed - (unit or 1e-9)  # the most that cannot be enough

    def solve(budget: float) -> Solution:
        nonlocal proven
        own = replace(options, clock=options.clock.part(params.SHARE_OF_TIME))
        solution, search = solve_in(workspace, budget, own, label=f"Trying a budget of {budget:,.0f}")
        known.extend(search.duals)
        if solution.covered >= wanted:
            searches.clear()
            searches[solution] = search
        elif solution.upper_bound < wanted:
            proven = max(proven, budget)
        return solution

    def reach(budget: float, dearer: Solution) -> Solution | None:
        nonlocal proven
        try:
            return solution if (solution := solve(budget)).covered >= wanted else None
        except BudgetError as error:
            proven = max(proven, budget) if error.is_proven else proven
            return None

    def too_little(enough: float) -> float:
        nonlocal proven
        proven = _most_ruled_out(workspace, known, wanted, controlled, max(proven, committed - 1e-9), enough)
        return max(proven, failed) if enough > committed else enough

    failed = proven
    budget = committed + _greedy_cost(workspace, wanted, controlled or 0, share, may_add=routed)
    if problem.has_requirements or problem.upkeep:  # from here up there is always a plan
        cheapest = Cheapest(workspace, controlled, options.clock).to_build()
        budget = max(budget, float(workspace.spending(cheapest.counts, len(cheapest.routes))[BUILD]))
    with options.clock.listening():
        raises = 0
        while (plan := solve(budget)).covered < wanted:
            if (raises := raises + 1) > params.MOST_RAISES:
                if options.clock.interrupted:
                    raise KeyboardInterrupt
                raise _out_of_reach(problem, share, plan.covered, f"a budget of {budget:,.0f}")
            failed = budget
            budget = _rounded_up(max(budget * (1 + 0.02 * 2**raises), budget + prices.max()), unit)
        plan = bisect_budget(reach, plan, too_little, unit, options.clock)
    # Every plan's cost is a whole number of units, and more than `proven`.
    floor = (math.floor(proven / unit) + 1) * unit if unit else proven
    return (
        replace(plan, stopped=options.clock.stopped(plan.stopped)),
        searches[plan],
        float(min(max(floor, committed), plan.cost)),
    )


def _greedy_cost(workspace: Workspace, wanted: float, count: int, share: float, *, may_add: bool) -> float:
    """Return what a greedy choice spends to reach the target beside `count` controlled vehicles."""
    rest = workspace.beside(workspace.greedy_routes(count))
    selection = Selection(rest.without_floors(), np.full(len(workspace.prices), np.inf))
    selection.fill(cover=wanted, haste=True)
    if selection.covered < wanted and not may_add:
        raise _out_of_reach(
            replace(workspace.problem, upkeep=None), share, selection.covered, "every candidate"
        )
    return selection.spent


def _out_of_reach(problem: Problem, share: float, covered: float, means: str) -> InputError:
    remedy = "Lower the target, or allow more sites or a longer range."
    if problem.upkeep is not None:
        means += f", with upkeep of at most {problem.upkeep.budget:,.10g} a year,"
        remedy = "Lower the target, or raise the running budget."
    reached = math.floor(covered / problem.total * 1000) / 1000
    return InputError("target", f"{share:.1%} is out of reach: {means} covers {reached:.1%}", remedy)


def _most_ruled_out(
    workspace: Workspace,
    known: list[DualBound],
    wanted: float,
    controlled: int | None,
    low: float,
    high: float,
) -> float:
    """Bisect for the largest budget at which some known multipliers bound every plan below the target."""
    while high - low > 1e-5 * high + 1e-8:
        budget = (low + high) / 2
        ruled_out = all(
            any(
                dual.bound(workspace.money(workspace.budgets(budget), count), count) < wanted
                for dual in reversed(known)
            )
            for count in vehicle_counts(workspace.problem, budget, controlled)
        )
        low, high = (budget, high) if ruled_out else (low, budget)
    return low
