"""What the mix of unit types is worth: poles alone, the paper's algorithm, and break-even prices."""

from dataclasses import replace

import numpy as np

from rsugis.errors import InputError
from rsugis.solver.methods import solve_in
from rsugis.solver.paper import try_paper_plan
from rsugis.solver.problem import Solution
from rsugis.solver.search import Options, Search
from rsugis.solver.selection import Guide, Selection
from rsugis.solver.workspace import BUILD, UPKEEP, Workspace


def solve_static_only(search: Search, options: Options) -> Solution | None:
    """Spend the same budget on sites alone, beside the units that every plan holds.

    Returns None if no such plan is found that meets the problem's requirements.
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
        if problem.has_requirements:
            return None
        raise
    fitted = solution.fitted if problem.rotation is None else problem.rotation.required
    return replace(solution, transit=np.flatnonzero(kept[sites:])[solution.transit], fitted=fitted)


def paper_covered(search: Search) -> float | None:
    """Return what the paper's algorithm covers on the problem of a finished search, if it applies there."""
    problem = search.problem
    if problem.has_requirements or problem.upkeep or problem.rotation:
        return None
    for count in search.counts:
        best = max(search.paper_covered.values(), default=-1.0)
        if count not in search.paper_covered and search.bounds[count] > best:
            # A search of its own, so that the finished one keeps its plan.
            alone = Search(search.workspace, search.budget, Options(count, clock=search.clock))
            try_paper_plan(alone, count, best)
            search.paper_covered |= alone.paper_covered
    return max(search.paper_covered.values())


def break_even_prices(workspace: Workspace, solution: Solution) -> dict[str, float]:
    """Return, for each type on offer and not bought, the price at which its first unit would start to pay.

    That is the money which the plan's weakest units cost, when as many of them are given up as cover what the
    best unit of the type would add. Units that the requirements rest on are not given up. Where the running
    budget is used up, no price to build decides what is bought, and none is returned.
    """
    plan, driving, sites = workspace.plan_of(solution), workspace.problem.driving, workspace.sites
    if upkeep := workspace.problem.upkeep:
        left = upkeep.budget - workspace.spending(plan.counts, len(plan.routes))[UPKEEP]
        if left < workspace.prices[UPKEEP].max(initial=0):
            return {}
    rest, needed = workspace.beside(plan.routes), np.zeros_like(plan.counts)
    unlimited, to_build = np.full(len(workspace.prices), np.inf), np.eye(len(workspace.prices))[BUILD]
    if not rest.rows.are_met:
        own = rest.among(plan.counts > 0)[0]
        selection = Selection(own, unlimited, plan.counts[own.origin], Guide(to_build, worth=0.0))
        selection.prune()
        needed[own.origin] = selection.counts
    selection = Selection(rest.after(needed), unlimited, plan.counts - needed, Guide(to_build))

    further, gains = selection.gains(), {}
    if not len(solution.static):
        gains["static"] = float(further[:sites].max(initial=0))
    if not len(solution.transit) and not solution.fitted.any():
        gains["transit"] = float(further[sites:].max(initial=0))
    if driving is not None and not len(plan.routes):
        gains["controlled"] = workspace.router_beside(plan.counts).longest(driving.move_cost)

    lost, freed, covered, spent = [0.0], [0.0], selection.covered, selection.spent
    while lost[-1] < max(gains.values(), default=0) and len(
        paid := np.flatnonzero(selection.counts * selection.costs)
    ):
        weakest = paid[np.argmin(selection.losses()[paid] / selection.costs[paid])]
        selection.set(weakest, selection.counts[weakest] - 1)
        lost.append(covered - selection.covered)
        freed.append(spent - selection.spent)
    useful = {kind: gain for kind, gain in gains.items() if gain > selection.negligible and len(lost) > 1}
    return {kind: float(np.interp(gain, lost, freed)) for kind, gain in useful.items()}
