"""What the mix of unit types is worth: poles alone, the paper's algorithm, and break-even prices."""

from dataclasses import replace

import numpy as np

from rsugis.solver.methods import Options, solve_in
from rsugis.solver.paper import try_paper_plan
from rsugis.solver.problem import Solution
from rsugis.solver.search import Search, Workspace


def solve_static_only(search: Search, options: Options) -> Solution:
    """Spend the same budget on sites alone, beside the units that every plan holds."""
    problem, sites = search.problem, len(search.problem.sites)
    kept = problem.forced | (np.arange(len(problem.costs)) < sites)
    poles = replace(
        problem,
        tracks=problem.tracks[kept[sites:]],
        costs=problem.costs[kept],
        owned=problem.owned[kept],
        required=problem.forced[kept] & ~problem.owned[kept],
        driving=None,
    )
    plain = Options(gap=None if options.method == "exact" else options.gap, time_limit=options.time_limit)
    solution = solve_in(Workspace(poles), search.budget, plain, label="Comparing with poles alone")[0]
    return replace(solution, transit=np.flatnonzero(kept[sites:])[solution.transit])


def paper_covered(search: Search) -> float:
    """Return what the paper's algorithm covers on the problem of a finished search."""
    for count in search.counts:
        best = max(search.paper_covered.values())
        if count not in search.paper_covered and search.bounds[count] > best:
            # A search of its own, so that the finished one keeps its plan.
            alone = Search(search.workspace, search.budget, count, gap=search.gap, time_limit=None)
            try_paper_plan(alone, count, best)
            search.paper_covered |= alone.paper_covered
    return max(search.paper_covered.values())


def break_even_prices(workspace: Workspace, solution: Solution) -> dict[str, float]:
    """Return, for each type on offer and not bought, the price at which its first unit would start to pay.

    That is the money which the plan's weakest units cost, when as many of them are given up as cover what the
    best unit of the type would add.
    """
    problem, sites = workspace.problem, len(workspace.problem.sites)
    chosen = problem.owned.copy()
    chosen[solution.static] = chosen[sites + solution.transit] = True
    selection, _ = workspace.selection(solution.routes, chosen)
    gains = {}
    for kind, bought, columns in (
        ("static", solution.static, slice(sites)),
        ("transit", solution.transit, slice(sites, None)),
    ):
        if not len(bought) and (on_offer := ~problem.owned[columns]).any():
            gains[kind] = float(selection.gain[columns][on_offer].max())
    if problem.driving is not None and not len(solution.routes):
        router = workspace.router_beside(chosen)
        gains["controlled"] = router.route(solution.routes, move_cost=problem.driving.move_cost)[1]

    lost, freed, covered, spent = [0.0], [0.0], selection.covered, selection.spent
    while lost[-1] < max(gains.values(), default=0) and len(
        paid := selection.bought[problem.costs[selection.bought] > 0]
    ):
        selection.toggle([paid[np.argmin(selection.loss[paid] / problem.costs[paid])]])
        lost.append(covered - selection.covered)
        freed.append(spent - selection.spent)
    if len(lost) == 1:
        return {}
    useful = {kind: gain for kind, gain in gains.items() if gain > selection.negligible}
    return {kind: float(np.interp(gain, lost, freed)) for kind, gain in useful.items()}
