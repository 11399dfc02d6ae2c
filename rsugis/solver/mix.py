"""What the mix of unit types is worth: poles alone, the paper's algorithm, and break-even prices."""

from dataclasses import replace

import numpy as np

from rsugis.errors import InputError
from rsugis.solver import rotation
from rsugis.solver.break_even import prices_that_pay
from rsugis.solver.constrained import ConstrainedSearch, has_requirements, is_constrained, needed_part
from rsugis.solver.methods import Options, solve_in
from rsugis.solver.paper import try_paper_plan
from rsugis.solver.problem import Problem, Solution
from rsugis.solver.search import Search, Workspace


def solve_static_only(search: Search, options: Options) -> Solution | None:
    """Spend the same budget on sites alone, beside the units that every plan holds.

    Returns None if no such plan is found that meets the problem's minimums and stretches.
    """
    problem, sites = search.problem, len(search.problem.sites)
    kept = problem.forced | (np.arange(len(problem.costs)) < sites)
    fleets, upkeep = problem.rotation, problem.upkeep
    if fleets is not None and (fleets.owned + fleets.required).any():
        kept[sites:] |= fleets.duty_fleet >= 0
        fleets = replace(fleets, duty_fleet=fleets.duty_fleet[kept[sites:]], most=fleets.required)
    else:
        fleets = None
    poles = replace(
        problem,
        tracks=problem.tracks[kept[sites:]],
        costs=problem.costs[kept],
        owned=problem.owned[kept],
        required=problem.forced[kept] & ~problem.owned[kept],
        driving=None,
        rotation=fleets,
        upkeep=upkeep
        and replace(
            upkeep, costs=upkeep.costs[kept], fleet_costs=upkeep.fleet_costs[: None if fleets else 0]
        ),
    )
    plain = Options(gap=None if options.method == "exact" else options.gap, clock=options.clock)
    try:
        solution = solve_in(Workspace(poles), search.budget, plain, label="Comparing with poles alone")[0]
    except InputError:
        if has_requirements(problem):
            return None
        raise
    fitted = solution.fitted if problem.rotation is None else problem.rotation.required
    return replace(solution, transit=np.flatnonzero(kept[sites:])[solution.transit], fitted=fitted)


def covered_without_requirements(search: Search, options: Options) -> float | None:
    """Return what the best plan found covers without the minimums and stretches; None if there are none.

    It keeps the same budgets. A finished search knows it already; for any other it is solved now.
    """
    problem = search.problem
    if not has_requirements(problem):
        return None
    if isinstance(search, ConstrainedSearch) and search.covered_without_requirements is not None:
        return search.covered_without_requirements
    workspace = Workspace(replace(problem, minimums=None, quotas=()), search.workspace.elements)
    return solve_in(workspace, search.budget, options, label="Pricing the requirements")[0].covered


def paper_covered(search: Search) -> float | None:
    """Return what the paper's algorithm covers on the problem of a finished search, if it applies there."""
    if is_constrained(search.problem) or search.problem.rotation is not None:
        return None
    for count in search.counts:
        best = max(search.paper_covered.values())
        if count not in search.paper_covered and search.bounds[count] > best:
            # A search of its own, so that the finished one keeps its plan.
            alone = Search(search.workspace, search.budget, count, gap=search.gap, clock=search.clock)
            try_paper_plan(alone, count, best)
            search.paper_covered |= alone.paper_covered
    return max(search.paper_covered.values())


def break_even_prices(workspace: Workspace, solution: Solution) -> dict[str, float]:
    """Return, for each type on offer and not bought, the price at which its first unit would start to pay.

    That is the money which the plan's weakest units cost, when as many of them are given up as cover what the
    best unit of the type would add. Units that the requirements rest on are not given up. Where the running
    budget is used up, no price to build decides what is bought, and none is returned.
    """
    if _is_upkeep_used_up(workspace.problem, solution):
        return {}
    if has_requirements(workspace.problem):
        workspace = Workspace(needed_part(workspace, solution), workspace.elements)
    if workspace.problem.rotation is not None:
        return rotation.break_even_prices(workspace, solution)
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

    def drop_weakest() -> bool:
        paid = selection.bought[problem.costs[selection.bought] > 0]
        if len(paid):
            selection.toggle([paid[np.argmin(selection.loss[paid] / problem.costs[paid])]])
        return bool(len(paid))

    return prices_that_pay(gains, selection, drop_weakest)


def _is_upkeep_used_up(problem: Problem, solution: Solution) -> bool:
    """Say whether what the plan leaves of the running budget would not run one more pole or transit unit."""
    if (upkeep := problem.upkeep) is None:
        return False
    spent = upkeep.costs[solution.static].sum() + upkeep.costs[len(problem.sites) + solution.transit].sum()
    spent += upkeep.fleet_costs @ solution.fitted + upkeep.controlled_cost * len(solution.routes)
    return bool(upkeep.budget - spent < np.append(upkeep.costs, upkeep.fleet_costs).max(initial=0))
