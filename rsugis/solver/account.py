"""Who covers what: a solution's coverage by slot, cell and unit, and the order in which to build it."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from rsugis.arrays import Floats, Ints, Lists, kernel
from rsugis.solver.elements import merge_pairs
from rsugis.solver.problem import Problem, Solution
from rsugis.solver.rotation.credit import PlanUnits
from rsugis.solver.selection import Selection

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


def account_for(problem: Problem, solution: Solution) -> Account:
    """Work out what each part of a solution does."""
    if problem.rotation is not None:
        units = PlanUnits(problem, solution)
        return Account(*units.credits(), units.cost, units.gains(), *units.order())
    sites, slots = len(problem.sites), len(problem.slot_period)
    own_sites, own_tracks = problem.sites[problem.owned[:sites]], problem.tracks[problem.owned[sites:]]
    new_sites = problem.sites[solution.static]
    new_tracks = problem.tracks[solution.transit], problem.route_tracks(solution.routes)

    def parked(positions: Ints) -> Ints:
        return np.repeat(positions[:, None], slots, axis=1)

    fleets = [np.vstack([parked(own_sites), own_tracks]), parked(new_sites), *new_tracks]
    by_kind, covered_slots = np.zeros((len(KINDS), slots)), np.zeros(problem.weights.shape, np.int32)
    cell_by_kind = np.zeros((len(KINDS), problem.weights.shape[1]))
    kind = np.repeat(np.arange(len(KINDS)), [len(fleet) for fleet in fleets])
    _credit(
        problem.weights,
        problem.slot_period,
        problem.footprints,
        np.vstack(fleets),
        kind,
        by_kind,
        cell_by_kind,
        covered_slots,
        np.zeros(problem.weights.shape[1], np.int32),
    )

    # The bought units are columns side by side, between the owned sites and the owned vehicles.
    elements = merge_pairs(
        problem, np.concatenate([own_sites, new_sites]), np.vstack([*new_tracks, own_tracks])
    )
    bought = np.concatenate([solution.static, sites + solution.transit])
    cost = np.concatenate([problem.costs[bought], np.full(len(solution.routes), problem.controlled_cost)])
    padding = len(own_sites), len(own_tracks)
    is_owned = np.pad(np.zeros(len(cost), np.bool_), padding, constant_values=True)
    only_owned = partial(Selection, elements, np.pad(cost, padding), is_owned)
    selection, columns = only_owned(), padding[0] + np.arange(len(cost))
    required = columns[: len(bought)][problem.forced[bought]]
    order = _greedy_order(selection, required)
    order = np.concatenate([order, _greedy_order(selection, np.setdiff1d(columns, required))])
    selection, cumulative = only_owned(), []
    for column in order:
        selection.toggle([column])
        cumulative.append(selection.covered)
    gain = np.where(selection.loss > selection.negligible, selection.loss, 0)[columns]
    return Account(by_kind, cell_by_kind, covered_slots, cost, gain, order - padding[0], np.array(cumulative))


def _greedy_order(selection: Selection, columns: Ints) -> Ints:
    """Order these columns, each the best gain for money after those before it. The useful ones are added."""
    useful = selection.fill(np.inf, among=columns)
    return np.concatenate([useful, np.setdiff1d(columns, useful)])


@kernel
def _credit(
    weights: Floats,
    slot_period: Ints,
    footprints: Lists,
    tracks: Ints,
    kind: Ints,
    by_kind: Floats,
    cell_by_kind: Floats,
    counts: Ints,
    seen_in: Ints,
) -> None:
    for slot in range(len(slot_period)):
        period = slot_period[slot]
        for unit in range(len(tracks)):
            position = tracks[unit, slot]
            if position >= 0:
                for cell in footprints.items[footprints.start[position] : footprints.start[position + 1]]:
                    if seen_in[cell] != slot + 1:
                        seen_in[cell] = slot + 1
                        by_kind[kind[unit], slot] += weights[period, cell]
                        cell_by_kind[kind[unit], cell] += weights[period, cell]
                        counts[period, cell] += 1
