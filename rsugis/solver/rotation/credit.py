"""What each part of a plan under rotation is expected to cover."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rsugis.arrays import Floats, Ints, kernel
from rsugis.solver.elements import Elements, merge_pairs
from rsugis.solver.problem import Problem, Solution
from rsugis.solver.rotation.chances import FittedFleets
from rsugis.solver.rotation.fitting import Fitting
from rsugis.solver.rotation.reach import Columns, columns_of, merge_by_fleet


class Credits(NamedTuple):
    """The first fields of an `Account`."""

    by_kind: Floats
    cell_by_kind: Floats
    covered_slots: Floats


class PlanUnits:
    """A solution's units, as counts of columns. They are in the order that an `Account` gives them."""

    def __init__(self, problem: Problem, solution: Solution) -> None:
        rotation, sites, routes = problem.rotation, len(problem.sites), len(solution.routes)
        assert rotation is not None
        fleets, owned = FittedFleets.of(rotation, solution.fitted), problem.owned & problem.forced
        own_sites, own_tracks = np.flatnonzero(owned[:sites]), np.flatnonzero(owned[sites:])
        duties = np.flatnonzero(fleets.may_carry)
        held_sites = np.concatenate([solution.static, own_sites]).astype(np.int64)
        held_tracks = np.concatenate([duties, solution.transit, own_tracks]).astype(np.int64)
        held = np.concatenate([held_sites, sites + held_tracks])
        # The problem of these units alone, in which the controlled vehicles are the last pinned ones.
        alone = replace(
            problem,
            sites=problem.sites[held_sites],
            tracks=np.vstack([problem.tracks[held_tracks], problem.route_tracks(solution.routes)]),
            costs=np.append(problem.costs[held], np.full(routes, problem.controlled_cost)),
            owned=np.pad(owned[held], (0, routes)),
            required=np.pad(problem.forced[held], (0, routes)),
            rotation=replace(
                rotation, duty_fleet=np.pad(rotation.duty_fleet[held_tracks], (0, routes), constant_values=-1)
            ),
        )
        columns, track_fleet = columns_of(alone)
        self._problem, self._elements = problem, merge_pairs(alone, alone.sites, alone.tracks)
        self._reach = merge_by_fleet(self._elements, track_fleet, len(columns.vehicles))

        first_pinned = columns.sites + len(rotation.vehicles)
        by_kind = (
            np.arange(len(solution.static)),
            np.concatenate(
                [
                    first_pinned + np.arange(len(solution.transit)),
                    np.repeat(np.arange(columns.sites, first_pinned), fleets.fitted - rotation.owned),
                ]
            ),
            np.arange(len(columns.costs) - routes, len(columns.costs)),
        )
        self._column = np.concatenate(by_kind)  # [unit]
        self._all = np.ones(len(columns.costs), np.int64)
        self._all[columns.sites : first_pinned] = fleets.fitted
        self._added = [np.bincount(units, minlength=len(self._all)) for units in by_kind]
        self._owned = self._all - sum(self._added)
        self._required = np.minimum(columns.least, self._all)
        self._columns = Columns(columns.costs, self._owned, self._all, columns.vehicles)
        self.cost: Floats = columns.costs[self._column]

    def credits(self) -> Credits:
        """Credit each pair to the kinds of unit in turn, by the chance that each is the first to cover it."""
        problem, left = self._problem, [np.ones(len(self._reach.weight))]
        for counts in np.cumsum([self._owned, *self._added], axis=0):
            left.append(Fitting(self._reach, self._columns, counts).chances_left())
        chances = np.ascontiguousarray(-np.diff(left, axis=0).T)  # [merged element, kind]
        cells, kinds, elements = problem.weights.shape[1], len(left) - 1, self._elements

        # First as if no vehicle passed; then each pair that one passes is put right.
        reached = np.flatnonzero(np.diff(elements.cell_start))
        usual = np.zeros((cells, kinds))
        usual[reached] = chances[self._reach.merged_into[elements.group_start[elements.cell_start[reached]]]]
        credits = Credits(
            by_kind=np.ascontiguousarray((problem.weights @ usual)[problem.slot_period].T),
            cell_by_kind=np.ascontiguousarray(usual.T * problem.cell_demand),
            covered_slots=np.outer(problem.period_slots, usual.sum(axis=1)),
        )
        _credit(
            problem.weights, problem.slot_period, elements, self._reach.merged_into, chances, usual, credits
        )
        return Credits(*(np.maximum(amounts, 0, out=amounts) for amounts in credits))

    def gains(self) -> Floats:
        """Return `[unit]`: the demand lost without it."""
        fitting = Fitting(self._reach, self._columns, self._all)
        losses = fitting.losses()
        return np.where(losses > fitting.negligible, losses, 0)[self._column]

    def order(self) -> tuple[Ints, Floats]:
        """Order the required units and then the others, greedily. Also return what is covered on the way."""
        fitting, order, covered = Fitting(self._reach, self._columns), [], []
        first_unit = dict(zip(*np.unique(self._column, return_index=True), strict=True))
        for goal in (self._required, self._all):
            while (wanted := fitting.counts < goal).any():
                best = fitting.best_to_add(wanted)
                column = best if best >= 0 else int(wanted.argmax())
                order.append(first_unit[column] + fitting.counts[column] - self._owned[column])
                fitting.set(column, fitting.counts[column] + 1)
                covered.append(fitting.covered)
        return np.array(order, np.int64), np.array(covered)


@kernel
def _credit(
    weights: Floats, slot_period: Ints, elements: Elements, merged_into: Ints, chances: Floats, usual: Floats,
    credits: Credits,
) -> None:  # fmt: skip
    start, slots = elements.passed
    by_kind, cell_by_kind, covered_slots = credits
    for cell in range(len(usual)):
        for pair in range(start[cell], start[cell + 1]):
            slot, element = slots[pair], merged_into[elements.passed_element[pair]]
            period = slot_period[slot]
            for kind in range(len(by_kind)):
                change = chances[element, kind] - usual[cell, kind]
                by_kind[kind, slot] += change * weights[period, cell]
                cell_by_kind[kind, cell] += change * weights[period, cell]
                covered_slots[period, cell] += change
