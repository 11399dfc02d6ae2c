"""Merge the (cell, slot) pairs that the same units cover, so that a day costs little more than a map.

A *group* is a cell through all slots or, where a controlled vehicle might stay, through one block of slots.
An *element* is the pairs of a group that the same transit vehicles pass. Sites and stays cover whole groups;
vehicles cover elements. Cells that no unit reaches are left out.
"""

from typing import NamedTuple

import numpy as np

from rsugis.arrays import Flags, Floats, Ints, Lists, kernel, starts_of
from rsugis.solver.problem import Problem


class Stays(NamedTuple):
    """Places at which a controlled vehicle might spend a block of slots."""

    period_block: Ints  # int32 [period]; off-duty slots are a further, last block
    slot_block: Ints  # int32 [slot]
    nodes: Ints  # [stay]
    positions: Ints
    blocks: Ints  # [stay], ascending


class Elements(NamedTuple):
    """Which units cover which demand. The columns are sites and stays (the *fixed*), then vehicles."""

    weight: Floats  # [element]
    group: Ints  # int32 [element], ascending
    group_start: Ints  # int64 [group + 1]; a group's first element is the pairs that no vehicle passes
    fixed_groups: Lists
    group_fixed: Lists
    vehicle_elements: Lists
    element_vehicles: Lists
    cell_start: Ints  # int64 [cell + 1] -> groups: none, one, or one a block
    period_block: Ints
    passed: Lists  # [cell] -> the slots in which vehicles cover it, ascending
    passed_element: Ints  # int32, beside `passed.items`


def merge_pairs(problem: Problem, sites: Ints, tracks: Ints, stays: Stays | None = None) -> Elements:
    """Build the elements of the given sites (as positions), tracks and stays."""
    periods, cells = problem.weights.shape
    if stays is None:
        nowhere = np.empty(0, np.int32)
        stays = Stays(
            np.zeros(periods, np.int32), np.zeros_like(problem.slot_period), nowhere, nowhere, nowhere
        )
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
        fixed_groups=fixed_groups,
        group_fixed=fixed_groups.inverted(groups),
        vehicle_elements=element_vehicles.inverted(len(tracks)),
        element_vehicles=element_vehicles,
        cell_start=cell_start,
        period_block=stays.period_block,
        passed=Lists(passed.start, passed.items[:pairs]),
        passed_element=passed_element[:pairs],
    )


def merge_candidates(problem: Problem, wanted: Flags, stays: Stays | None = None) -> Elements:
    """Build the elements of some of the problem's own candidates."""
    sites = len(problem.sites)
    return merge_pairs(problem, problem.sites[wanted[:sites]], problem.tracks[wanted[sites:]], stays)


def with_sites(elements: Elements, sites: Flags, further: Lists) -> Elements:
    """Keep some of the fixed columns, and every vehicle. It is far quicker than merging the pairs again.

    `further` lists the cells of more fixed columns. Each of those cells must be one group.
    """
    further_groups = Lists(further.start, elements.cell_start[further.items].astype(np.int32))
    fixed_groups = elements.fixed_groups.take(np.flatnonzero(sites)).then(further_groups)
    group_fixed = fixed_groups.inverted(len(elements.group_start) - 1)
    return elements._replace(fixed_groups=fixed_groups, group_fixed=group_fixed)


def beside_vehicles(elements: Elements, vehicles: Flags) -> Elements:
    """Return the fixed columns alone, over what these vehicles leave of each group: a far quicker search."""
    chosen = np.concatenate([np.zeros(len(elements.fixed_groups.start) - 1, np.bool_), vehicles])
    weight = _by_group(elements.group_start, elements.weight * uncovered(elements, chosen))
    groups, none = np.arange(len(weight) + 1), np.empty(0, np.int32)
    return elements._replace(
        weight=weight,
        group=groups[:-1].astype(np.int32),
        group_start=groups,
        vehicle_elements=Lists(groups[:1], none),
        element_vehicles=Lists(np.zeros_like(groups), none),
    )


def column_values(elements: Elements, worth: Floats) -> Floats:
    """Add up `worth`, `[element]`, over each column."""
    by_group = _by_group(elements.group_start, worth)
    return np.concatenate([elements.fixed_groups.sums(by_group), elements.vehicle_elements.sums(worth)])


def subtract_tracks(problem: Problem, elements: Elements, tracks: Ints) -> tuple[Floats, float]:
    """Return the weights that further tracks leave to elements (with no stays), and all that they cover."""
    if not len(tracks):
        return elements.weight, 0.0
    weight = elements.weight.copy()
    covered = _subtract(
        problem.weights, problem.slot_period, problem.footprints, elements, tracks, weight,
        elements.passed.start.copy(), np.zeros(problem.weights.shape[1], np.int32),
    )  # fmt: skip
    weight[weight <= 1e-12 * elements.weight] = 0  # all that is left of it is rounding error
    return weight, covered


def uncovered(elements: Elements, chosen: Flags) -> Floats:
    """Return 1 for each element that none of the `chosen` columns covers, else 0."""
    sites, columns = len(elements.fixed_groups.start) - 1, np.flatnonzero(chosen)
    is_open = np.ones(len(elements.group_start) - 1)
    is_open[elements.fixed_groups.take(columns[columns < sites]).items] = 0
    share, (start, items) = np.repeat(is_open, np.diff(elements.group_start)), elements.vehicle_elements
    for vehicle in columns[columns >= sites] - sites:
        share[items[start[vehicle] : start[vehicle + 1]]] = 0
    return share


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
    weights: Floats, slot_period: Ints, footprints: Lists, elements: Elements, tracks: Ints, weight: Floats,
    cursor: Ints, seen_in: Ints,
) -> float:  # fmt: skip
    passed_start, passed_slots = elements.passed
    covered = 0.0
    for slot in range(tracks.shape[1]):
        for position in tracks[:, slot]:
            if position < 0:
                continue
            for cell in footprints.items[footprints.start[position] : footprints.start[position + 1]]:
                if seen_in[cell] == slot + 1:
                    continue
                seen_in[cell], demand = slot + 1, weights[slot_period[slot], cell]
                covered += demand
                while cursor[cell] < passed_start[cell + 1] and passed_slots[cursor[cell]] < slot:
                    cursor[cell] += 1
                if cursor[cell] < passed_start[cell + 1] and passed_slots[cursor[cell]] == slot:
                    weight[elements.passed_element[cursor[cell]]] -= demand
                elif elements.cell_start[cell] < elements.cell_start[cell + 1]:
                    weight[elements.group_start[elements.cell_start[cell]]] -= demand
    return covered
