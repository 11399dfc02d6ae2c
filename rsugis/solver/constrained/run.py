"""The steps of a run under requirements or a second budget. It ends as soon as its gap is proven.

1. A cheap plan that meets the requirements is the first plan.
2. The problem without them gives their price, and a first bound.
3. The linear relaxation gives multipliers, a bound, and the start of a local search.
4. With those multipliers priced in, the other methods find and bound plans with routes or rotation.
5. HiGHS finishes what is small.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rsugis.errors import InputError
from rsugis.solver.clock import Clock
from rsugis.solver.constrained.beside import Beside, pruned
from rsugis.solver.constrained.lagrangian import price_in
from rsugis.solver.constrained.offer import offer_beside
from rsugis.solver.constrained.programmes import ways_to_fit, with_fleets_fitted
from rsugis.solver.constrained.routes import nearby_routes
from rsugis.solver.constrained.search import ConstrainedSearch
from rsugis.solver.constrained.terms import BUILD, Layout, has_requirements
from rsugis.solver.exact import IntegerProgramme, require_small
from rsugis.solver.highs import maximise
from rsugis.solver.problem import Solution
from rsugis.solver.search import Search, Workspace

# Solves any problem, given its workspace, budget, number of controlled vehicles, method, gap and time limit.
Solver = Callable[[Workspace, float, int | None, str, float, Clock], tuple[Solution, Search]]

_START_GAP = 0.005  # at which `exact` hands over to the integer programme
_SHARE_OF_TIME = 1 / 3  # of what is left, for a search of another problem


def run_constrained(search: ConstrainedSearch, method: str, solve: Solver) -> str:
    """Run a method, and say why it ended.

    Raises:
        InputError: If no plan is found. It names a budget that is enough, or what no budget can do.
    """
    if method == "paper":
        raise InputError(
            "method",
            "the paper's algorithm knows nothing of minimum shares, corridors or a running budget",
            "Use --method auto or exact, or leave those out.",
        )
    aim, ways = search.gap, []
    if method == "exact":
        require_small(search.problem, routed=search.counts[-1] > 0)
        search.gap, ways = max(aim, _START_GAP), ways_to_fit(search.terms, search.budgets)
    search.consider(search.cheapest.fitting(search.budgets))
    _improve(search, _solve_looser(search, method, solve), solve)
    search.gap = aim
    if ways and not search.is_over():
        _solve_exactly(search, ways)
    if search.best is None:
        raise search.cheapest.refusal(search.budgets, proven=search.is_settled)
    search.covered_without_requirements = max(search.covered_without_requirements or 0.0, search.covered)
    return "finished" if method == "exact" else "gap" if search.is_settled else "stalled"


def _solve_looser(search: ConstrainedSearch, method: str, solve: Solver) -> Layout:
    """Solve without the requirements or, if there are none, without the second budget."""
    problem = search.problem
    if has_requirements(problem):
        looser = replace(problem, minimums=None, quotas=())
    else:
        looser, method = replace(problem, upkeep=None), "auto"
    workspace = Workspace(looser, search.workspace.elements)
    solution, other = solve(
        workspace, search.budget, search.controlled, method, search.gap, _share_of_time(search)
    )
    if has_requirements(problem):
        search.covered_without_requirements = solution.covered
    search.duals += other.duals
    for count in search.counts:
        search.cap(count, other.bounds[count] * (1 + 1e-12))
    search.consider(layout := search.terms.layout_of(solution))
    return layout


def _improve(search: ConstrainedSearch, looser: Layout, solve: Solver) -> None:
    """Work beside one set of routes after another."""
    if search.is_settled:
        return
    first = Beside(search, search.cheapest.offer, looser)
    first.fill_up()
    tried = {first.routes.tobytes(): first}

    def improve_beside(layout: Layout, start: Layout | None = None) -> None:
        key, base = layout.routes.tobytes(), search.terms.with_routes(layout.routes)
        if search.terms.fits(base, search.budgets) and not search.is_over():
            if key not in tried:
                tried[key] = Beside(search, offer_beside(search.terms, base), layout)
            tried[key].improve(start)

    def leading() -> Beside:
        return tried.get((search.best or looser).routes.tobytes(), first)

    def is_open(count: int) -> bool:
        return count in search.counts and search.is_open(count) and not search.is_over()

    improve_beside(looser)
    if not np.array_equal(looser.routes, first.routes) and is_open(len(first.routes)):
        first.improve()
    # With no routes and no rotation, pricing the requirements in would prove less than their relaxation has.
    is_relaxed = has_requirements(search.problem) and search.problem.rotation is None
    if any(is_open(count) for count in search.counts if count or not is_relaxed):
        priced = _solve_priced(search, leading(), solve)
        improve_beside(priced, start=priced)
    if (
        search.best is not None
        and not first.is_large
        and any(is_open(count) for count in search.counts if count)
    ):
        worth = leading().multipliers_for_pricing().scales
        for layout in nearby_routes(search.terms, search.best, worth, is_open):
            if layout.routes.tobytes() not in tried:
                improve_beside(layout)
    for beside in tried.values():
        beside.finish()


def _solve_priced(search: ConstrainedSearch, beside: Beside, solve: Solver) -> Layout:
    """Bound the plans through the problem in which the terms are priced, and return its best layout."""
    terms, multipliers = search.terms, beside.multipliers_for_pricing()
    stretch_worth = np.zeros(terms.stretches.shape[0])
    stretch_worth[terms.empty_stretches(terms.least)] = multipliers.stretches
    priced = price_in(terms, search.budgets, multipliers.scales, stretch_worth, multipliers.rates)
    open_counts = [count for count in search.counts if search.is_open(count)]
    controlled = open_counts[0] if len(open_counts) == 1 else search.controlled
    # The gap is a share of the priced problem's larger value.
    bound = max(search.upper_bound, 0)
    gap = max(search.gap * bound / ((bound + priced.owed) or 1), search.gap / 4)
    solution, other = solve(priced.workspace, priced.budget, controlled, "auto", gap, _share_of_time(search))
    for count in open_counts:
        if count in other.bounds:
            search.cap(count, max(other.bounds[count], other.covered) * (1 + 1e-12) - priced.owed)
    search.consider(layout := terms.layout_of(solution))
    return layout


def _share_of_time(search: Search) -> Clock:
    return search.clock.part(_SHARE_OF_TIME)


def _solve_exactly(search: ConstrainedSearch, ways: list[Layout]) -> None:
    """Solve the integer programme for each way to fit the fleets. With no rotation there is one."""
    terms, highest = search.terms, -math.inf
    for way in ways:
        if search.is_over():
            return
        rest, by_fleets = with_fleets_fitted(terms, way.fitted)
        programme = IntegerProgramme(
            rest, search.budget - terms.fleet_prices[BUILD] @ way.fitted, search.counts
        )
        best = search.best
        is_start = best is not None and np.array_equal(best.fitted, way.fitted)
        values, bound, _ = maximise(
            programme.programme,
            ceiling=search.upper_bound,
            gap=search.gap,
            seconds=search.seconds_left if best else math.inf,
            must_stop=lambda: search.interrupted,
            start=programme.encode(best.chosen, best.routes) if best and is_start else None,
        )
        highest = max(highest, by_fleets + bound)
        if values is not None:
            chosen, routes = programme.decode(values)
            search.consider(pruned(search, Layout(chosen & terms.most.chosen, way.fitted, routes)))
    for count in search.counts:
        search.cap(count, max(highest, search.covered))
