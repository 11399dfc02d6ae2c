"""What a plan's parts do: who covers what, the order in which to build, and what the mix is worth."""

from dataclasses import dataclass, replace

import numpy as np

from rsugis.arrays import Floats, Ints, kernel
from rsugis.errors import InputError
from rsugis.solver.elements import Pairs
from rsugis.solver.fleets import FittedFleets
from rsugis.solver.methods import solve_in
from rsugis.solver.paper import try_paper_plan
from rsugis.solver.problem import Problem, Solution
from rsugis.solver.search import Options, Search
from rsugis.solver.selection import Guide, Selection
from rsugis.solver.workspace import BUILD, UPKEEP, Workspace

KINDS = ("existing", "static", "transit", "controlled")


@dataclass(frozen=True, eq=False)
class Account:
    """A solution's units are its sites, then its transit vehicles, then its controlled vehicles.

    Under rotation every amount is an expectation, and each newly fitted vehicle is a unit. Those come after
    the pinned transit vehicles, fleet by fleet.
    """

    by_kind: Floats  # [kind, slot]: each covered pair is credited to the first of KINDS that covers it
    cell_by_kind: Floats  # [kind, cell]: the same, by place
    covered_slots: Ints | Floats  # [period, cell]
    cost: Floats  # [unit]
    gain: Floats  # [unit]: the demand lost without it
    order: Ints  # the required units and then the others, each the best gain for money after those before it
    cumulative_covered: Floats  # along `order`, with what the owned units cover

    @property
    def covered(self) -> float:
        """All the demand that is covered."""
        return float(self.by_kind.sum())


def account_for(problem: Problem, solution: Solution, phase: Ints | None = None) -> Account:
    """Work out what each part of a solution does. Units are built in the order of any `phase`, [unit]."""
    workspace = Workspace(_with_only_its_units(problem, solution))
    every, sites, first_pinned = workspace.everything, workspace.sites, workspace.first_pinned
    fitted = solution.fitted if len(solution.fitted) else np.zeros(first_pinned - sites, np.int64)
    by_kind = (
        np.arange(len(solution.static)),
        np.append(
            first_pinned + np.arange(len(solution.transit)), np.repeat(np.arange(sites, first_pinned), fitted)
        ),
        np.arange(len(every.most) - len(solution.routes), len(every.most)),
    )
    column, added = (
        np.concatenate(by_kind),
        [np.bincount(units, minlength=len(every.most)) for units in by_kind],
    )

    # Each pair is credited to the kinds of unit in turn, by the chance that each is the first to cover it.
    left = [
        np.ones(len(every.elements.weight)),
        *map(every.missed, np.cumsum([workspace.owned, *added], axis=0)),
    ]
    credits = _credits(problem, every.elements.pairs, np.ascontiguousarray(-np.diff(left, axis=0).T))

    selection = Selection(
        replace(every.after(workspace.owned), most=np.sum(added, axis=0)), np.array([np.inf])
    )
    phase = np.zeros(len(column), np.int64) if phase is None else phase
    columns, cumulative = [column[:0]], [np.empty(0)]
    for number in np.unique(phase):
        so_far = np.bincount(column[phase <= number], minlength=len(every.most))
        for goal in (np.clip(workspace.least - workspace.owned, selection.counts, so_far), so_far):
            useful, covered = selection.fill(most=goal)
            useless = np.repeat(np.arange(len(goal)), goal - selection.counts)
            selection.choose(goal)
            columns += [useful, useless]
            cumulative += [covered, np.full(len(useless), selection.covered)]
    # A fleet's vehicles are alike, so its first step stands for its first unit, and so on.
    order = np.empty(len(column), np.int64)
    order[np.argsort(np.concatenate(columns), kind="stable")] = np.lexsort((phase, column))
    gain = np.where((losses := selection.losses()) > selection.negligible, losses, 0)[column]
    return Account(*credits, workspace.prices[BUILD, column], gain, order, np.concatenate(cumulative))


def _with_only_its_units(problem: Problem, solution: Solution) -> Problem:
    """Return the problem of a solution's units and the owned ones. Its routes are the last tracks."""
    rotation, sites, routes = problem.rotation, len(problem.sites), len(solution.routes)
    owned, duties = problem.owned & problem.forced, np.empty(0, np.int64)
    if rotation is not None:
        duties = np.flatnonzero(FittedFleets.of(rotation, solution.fitted).may_carry)
    held_sites = np.concatenate([solution.static, np.flatnonzero(owned[:sites])]).astype(np.int64)
    held_tracks = np.concatenate([duties, solution.transit, np.flatnonzero(owned[sites:])]).astype(np.int64)
    held = np.concatenate([held_sites, sites + held_tracks])
    return Problem(
        weights=problem.weights,
        slot_period=problem.slot_period,
        footprints=problem.footprints,
        sites=problem.sites[held_sites],
        tracks=np.vstack([problem.tracks[held_tracks], problem.route_tracks(solution.routes)]),
        costs=np.append(problem.costs[held], np.full(routes, problem.controlled_cost)),
        owned=np.pad(owned[held], (0, routes)),
        driving=None,
        controlled_cost=0.0,
        required=np.pad(problem.forced[held], (0, routes)),
        rotation=rotation
        and replace(
            rotation, duty_fleet=np.pad(rotation.duty_fleet[held_tracks], (0, routes), constant_values=-1)
        ),
    )


def _credits(problem: Problem, pairs: Pairs, chances: Floats) -> tuple[Floats, Floats, Ints | Floats]:
    """Return an account's first three fields, given `[element, kind]`: each kind's chance of the credit."""
    # First as if no vehicle passed; then each pair that one passes is put right.
    reached, usual = (
        np.flatnonzero(np.diff(pairs.cell_start)),
        np.zeros((problem.weights.shape[1], len(KINDS))),
    )
    usual[reached] = chances[pairs.unpassed]
    by_kind = np.ascontiguousarray((problem.weights @ usual)[problem.slot_period].T)
    cell_by_kind = np.ascontiguousarray(usual.T * problem.cell_demand)
    slots = np.outer(problem.period_slots, usual.sum(axis=1))
    _credit_passed(problem.weights, problem.slot_period, pairs, chances, usual, by_kind, cell_by_kind, slots)
    return (
        by_kind.clip(0),
        cell_by_kind.clip(0),
        slots.clip(0) if problem.rotation else slots.astype(np.int32),
    )


@kernel
def _credit_passed(
    weights: Floats, slot_period: Ints, pairs: Pairs, chances: Floats, usual: Floats, by_kind: Floats,
    cell_by_kind: Floats, covered_slots: Floats,
) -> None:  # fmt: skip
    start, slots = pairs.passed
    for cell in range(len(usual)):
        for pair in range(start[cell], start[cell + 1]):
            slot, element = slots[pair], pairs.passed_element[pair]
            period = slot_period[slot]
            for kind in range(len(by_kind)):
                change = chances[element, kind] - usual[cell, kind]
                if change:
                    by_kind[kind, slot] += change * weights[period, cell]
                    cell_by_kind[kind, cell] += change * weights[period, cell]
                    covered_slots[period, cell] += change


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
