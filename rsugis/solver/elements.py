"""Merge the (cell, slot) pairs that the same units cover, so that a day costs little more than a map.

A *group* is a cell through all slots or, where a controlled vehicle might stay, through one block of slots.
An *element* is the pairs of a group that the same transit vehicles pass. Sites and stays cover whole groups;
vehicles cover elements. Cells that no unit reaches are left out. Each group lies in one *region*, the part of
the demand to which a row can give a minimum.
"""

from typing import NamedTuple

import numpy as np

from rsugis.arrays import Floats, Ints, Lists, kernel, starts_of
from rsugis.solver.problem import Problem


class Stays(NamedTuple):
    """Places at which a controlled vehicle might spend a block of slots."""

    period_block: Ints  # int32 [period]; off-duty slots are a further, last block
    slot_block: Ints  # int32 [slot]
    nodes: Ints  # [stay]
    positions: Ints
    blocks: Ints  # [stay], ascending


class Pairs(NamedTuple):
    """The element that each (cell, slot) pair is in. Routes are found and valued through these."""

    cell_start: Ints  # int64 [cell + 1] -> `unpassed`: none, one, or one a block
    unpassed: Ints  # int32: the element of a cell's pairs that no vehicle passes
    period_block: Ints  # int32
    passed: Lists  # [cell] -> the slots in which vehicles cover it, ascending
    passed_element: Ints  # int32, beside `passed.items`

    def merged(self, merged_into: Ints) -> "Pairs":
        """Follow the elements into those that they are merged into."""
        return self._replace(
            unpassed=merged_into[self.unpassed], passed_element=merged_into[self.passed_element]
        )


_NONE, _NO_LISTS = np.empty(0, np.int32), Lists.none()
NO_PAIRS = Pairs(_NO_LISTS.start, _NONE, _NONE, _NO_LISTS, _NONE)


class Elements(NamedTuple):
    """Which units cover which demand. Sites and stays are the *fixed* units, and come before the vehicles."""

    weight: Floats  # [element]
    group: Ints  # int32 [element], ascending
    group_start: Ints  # int64 [group + 1]; a group's first element is the pairs that no vehicle passes
    region: Ints  # int32 [group]
    fixed_groups: Lists
    group_fixed: Lists
    vehicle_elements: Lists
    element_vehicles: Lists
    pairs: Pairs  # `NO_PAIRS` where no route is sought

    @property
    def size(self) -> int:
        """The array entries that one pass over them reads. Effort is counted in these."""
        return len(self.group_fixed.items) + len(self.element_vehicles.items) + 2 * len(self.weight)

    def by_group(self, amounts: Floats) -> Floats:
        """Add up amounts, `[element]`, over each group."""
        return _by_group(self.group_start, amounts)

    def with_fixed(self, fixed_groups: Lists) -> "Elements":
        """Return the same demand and vehicles with other fixed units."""
        return self._replace(fixed_groups=fixed_groups, group_fixed=fixed_groups.inverted(len(self.region)))

    def without_vehicles(self) -> "Elements":
        """Make each group one element, for a far quicker search among the fixed units."""
        groups = np.arange(len(self.group_start))
        return self._replace(
            weight=self.by_group(self.weight),
            group=groups[:-1].astype(np.int32),
            group_start=groups,
            vehicle_elements=_NO_LISTS,
            element_vehicles=Lists(np.zeros_like(groups), _NONE),
            pairs=NO_PAIRS,
        )

    def values(self, worth: Floats) -> Floats:
        """Add up `worth`, `[element]`, over each fixed unit and then each vehicle."""
        return np.concatenate(
            [self.fixed_groups.sums(self.by_group(worth)), self.vehicle_elements.sums(worth)]
        )

    def missed(self, fixed: Ints, vehicle_misses: Floats) -> Floats:
        """Return `[element]`: the chance that it is not covered, given these fixed units.

        `vehicle_misses` is each vehicle's chance to carry no unit.
        """
        is_open = np.ones(len(self.region))
        is_open[self.fixed_groups.take(fixed).items] = 0
        missed = np.repeat(is_open, np.diff(self.group_start))
        _multiply(self.vehicle_elements, vehicle_misses, missed)
        return missed


def merge_pairs(problem: Problem, sites: Ints, tracks: Ints, stays: Stays | None = None) -> Elements:
    """Build the elements of the given sites (as positions), tracks and stays."""
    periods, cells = problem.weights.shape
    if stays is None:
        stays = Stays(np.zeros(periods, np.int32), np.zeros_like(problem.slot_period), _NONE, _NONE, _NONE)
    site_cells, stay_cells = problem.footprints.take(sites), problem.footprints.take(stays.positions)
    visits = _list_visits(problem.footprints, tracks, cells)

    groups_in = np.zeros(cells, np.int64)
    groups_in[site_cells.items] = groups_in[visits.sizes > 0] = 1
    groups_in[stay_cells.items] = stays.slot_block.max() + 1
    cell_start = starts_of(groups_in)
    groups = int(cell_start[-1])

    # A site covers every group of its cells; a stay, only those of its block.
    site_groups = Lists(cell_start, np.arange(groups, dtype=np.int32)).take(site_cells.items)
    stay_groups = cell_start[stay_cells.items] + np.repeat(stays.blocks, stay_cells.sizes)
    fixed_groups = Lists(
        np.concatenate([site_groups.start[site_cells.start], site_groups.start[-1] + stay_cells.start[1:]]),
        np.concatenate([site_groups.items, stay_groups.astype(np.int32)]),
    )
    # These arrays are as long as they could need to be; memory is taken only for the part that is written.
    most, slot_block = len(visits.items), stays.slot_block
    weight, group_start = np.empty(groups + most), np.empty(groups + 1, np.int64)
    vehicle_start, vehicles = np.empty(groups + most + 1, np.int64), np.empty(most, np.int32)
    passed, passed_element = (
        Lists(np.zeros(cells + 1, np.int64), np.empty(most, np.int32)),
        np.empty(most, np.int32),
    )
    _split(
        visits, cell_start, slot_block, np.argsort(slot_block, kind="stable"), problem.slot_period,
        problem.weights, weight, group_start, Lists(vehicle_start, vehicles), passed, passed_element,
        np.empty((5, len(slot_block) + 1 + visits.sizes.max()), np.int64),
    )  # fmt: skip
    del visits
    count, pairs = group_start[-1], passed.start[-1]
    weight, element_vehicles = (
        weight[:count],
        Lists(vehicle_start[: count + 1], vehicles[: vehicle_start[count]]),
    )
    weight[group_start[:-1]] = np.maximum(
        _group_weights(problem, stays, cell_start) - _by_group(group_start, weight), 0
    )
    return Elements(
        weight=weight,
        group=np.repeat(np.arange(groups, dtype=np.int32), np.diff(group_start)),
        group_start=group_start,
        region=np.zeros(groups, np.int32),
        fixed_groups=fixed_groups,
        group_fixed=fixed_groups.inverted(groups),
        vehicle_elements=element_vehicles.inverted(len(tracks)),
        element_vehicles=element_vehicles,
        pairs=Pairs(
            cell_start=cell_start,
            unpassed=group_start[:-1].astype(np.int32),
            period_block=stays.period_block,
            passed=Lists(passed.start, passed.items[:pairs]),
            passed_element=passed_element[:pairs],
        ),
    )


def subtract_tracks(problem: Problem, elements: Elements, tracks: Ints) -> tuple[Floats, Floats]:
    """Return the weights that further tracks leave to elements with no stays, and their cover by cell."""
    weight, covered = elements.weight, np.zeros(problem.weights.shape[1])
    if len(tracks):
        weight = weight.copy()
        _subtract(
            problem.weights, problem.slot_period, problem.footprints, elements.pairs, tracks, weight, covered,
            elements.pairs.passed.start.copy(), np.zeros(len(covered), np.int32),
        )  # fmt: skip
        weight[weight <= 1e-12 * elements.weight] = 0  # all that is left of it is rounding error
    return weight, covered


def _by_group(group_start: Ints, values: Floats) -> Floats:
    return np.add.reduceat(values, group_start[:-1]) if len(values) else values


def _group_weights(problem: Problem, stays: Stays, cell_start: Ints) -> Floats:
    groups_in = np.diff(cell_start)
    weight = np.repeat(np.where(groups_in == 1, problem.cell_demand, 0.0), groups_in)
    split = np.flatnonzero(groups_in > 1)
    if len(split):
        both, slots = np.unique([problem.slot_period, stays.slot_block], axis=1, return_counts=True)
        for (period, block), count in zip(both.T, slots, strict=True):
            weight[cell_start[split] + block] += count * problem.weights[period, split]
    return weight


def _list_visits(footprints: Lists, tracks: Ints, cells: int) -> Lists:
    """List, for each cell, the vehicles that cover it and when: `vehicle * slots + slot`, ascending."""
    sizes = np.zeros(cells, np.int64)
    _scatter_visits(footprints, tracks.ravel(), sizes, np.empty(0, np.int32))
    visits = Lists(starts_of(sizes), np.empty(sizes.sum(), np.int32))
    _scatter_visits(footprints, tracks.ravel(), visits.start.copy(), visits.items)
    return visits


@kernel
def _scatter_visits(footprints: Lists, tracks: Ints, cursor: Ints, visits: Ints) -> None:
    """Advance each cell's cursor past its visits, and write them there unless `visits` is empty."""
    start, cells = footprints
    for visit, position in enumerate(tracks):
        if position >= 0:
            for cell in cells[start[position] : start[position + 1]]:
                if len(visits):
                    visits[cursor[cell]] = visit
                cursor[cell] += 1


@kernel
def _split(
    visits: Lists, cell_start: Ints, slot_block: Ints, by_block: Ints, slot_period: Ints, weights: Floats,
    weight: Floats, group_start: Ints, element_vehicles: Lists, passed: Lists, passed_element: Ints,
    notes: Ints,
) -> None:  # fmt: skip
    """Split each cell's slots into elements, filling the arrays from `weight` on. `by_block` sorts the slots.

    The slots of a cell start in one part for each group, and each vehicle in turn splits off the slots of a
    part that it visits. Going cell by cell keeps all of this in the processor's cache.
    """
    slots = len(slot_block)
    part, child, parent, cause, element_of = notes[0], notes[1], notes[2], notes[3], notes[4]
    vehicle_start, vehicles = element_vehicles
    elements = listed = pairs = 0
    for cell in range(len(cell_start) - 1):
        groups = parts = first = cell_start[cell + 1] - cell_start[cell]
        visited = visits.start[cell] < visits.start[cell + 1]
        if visited:
            for slot in range(slots):
                part[slot] = min(slot_block[slot], groups - 1)
            child[:groups] = 0
            vehicle = offset = -slots
            for visit in visits.items[visits.start[cell] : visits.start[cell + 1]]:
                if visit >= offset + slots:
                    vehicle, first = visit // slots, parts
                    offset = vehicle * slots
                old = part[visit - offset]
                if child[old] < first:
                    child[old], child[parts], parent[parts], cause[parts] = parts, 0, old, vehicle
                    element_of[parts] = -1
                    parts += 1
                part[visit - offset] = child[old]
        at = 0
        for group in range(groups):
            group_start[cell_start[cell] + group], weight[elements], vehicle_start[elements] = (
                elements,
                0,
                listed,
            )
            elements += 1
            while visited and at < slots and (groups == 1 or slot_block[by_block[at]] == group):
                own = part[by_block[at]]
                at += 1
                if own >= groups and element_of[own] < 0:
                    element_of[own], weight[elements], vehicle_start[elements] = elements, 0, listed
                    elements += 1
                    while own >= groups:
                        vehicles[listed], own = cause[own], parent[own]
                        listed += 1
        for slot in range(slots if visited else 0):
            if part[slot] >= groups:
                passed.items[pairs], passed_element[pairs] = slot, element_of[part[slot]]
                weight[element_of[part[slot]]] += weights[slot_period[slot], cell]
                pairs += 1
        passed.start[cell + 1] = pairs
    group_start[-1], vehicle_start[elements] = elements, listed


@kernel
def _subtract(
    weights: Floats, slot_period: Ints, footprints: Lists, pairs: Pairs, tracks: Ints, weight: Floats,
    covered: Floats, cursor: Ints, seen_in: Ints,
) -> None:  # fmt: skip
    passed_start, passed_slots = pairs.passed
    for slot in range(tracks.shape[1]):
        for position in tracks[:, slot]:
            if position < 0:
                continue
            for cell in footprints.items[footprints.start[position] : footprints.start[position + 1]]:
                if seen_in[cell] == slot + 1:
                    continue
                seen_in[cell], demand = slot + 1, weights[slot_period[slot], cell]
                covered[cell] += demand
                while cursor[cell] < passed_start[cell + 1] and passed_slots[cursor[cell]] < slot:
                    cursor[cell] += 1
                if cursor[cell] < passed_start[cell + 1] and passed_slots[cursor[cell]] == slot:
                    weight[pairs.passed_element[cursor[cell]]] -= demand
                elif pairs.cell_start[cell] < pairs.cell_start[cell + 1]:
                    weight[pairs.unpassed[pairs.cell_start[cell]]] -= demand


@kernel
def _multiply(lists: Lists, factors: Floats, by_item: Floats) -> None:
    for row, factor in enumerate(factors):
        if factor != 1:
            for item in lists.items[lists.start[row] : lists.start[row + 1]]:
                by_item[item] *= factor
