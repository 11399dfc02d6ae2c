"""Merge the demand that the same sites, and as many duties of each fleet, reach.

Under rotation it does not matter which of a fleet's duties reach an element, only how many. A *term* is a
fleet and such a number. A vehicle that keeps to its track is a fleet of one.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rsugis.arrays import Floats, Ints, Lists, count_up, kernel, starts_of
from rsugis.solver.elements import Elements
from rsugis.solver.problem import Problem

# Effort is counted in entries of these arrays, not in seconds, so that a run can be repeated. A site's
# entries take this many times less work than a fleet's.
SITE_ENTRIES_FOR_ONE = 6


class Reach(NamedTuple):
    """Which sites and terms reach which demand. A *group* is all the demand that the same sites cover."""

    weight: Floats  # [element]
    group: Ints  # int32 [element], ascending
    group_start: Ints  # int64 [group + 1]
    site_groups: Lists
    group_sites: Lists
    element_terms: Lists
    fleet_elements: Lists
    term_start: Ints  # [fleet + 1]: the term for m of its duties is `term_start[fleet] + m - 1`
    term_fleet: Ints  # [term]
    merged_into: Ints  # int32 [element before this merging] -> element


class Columns(NamedTuple):
    """What a plan gives a count to: the sites, then the rotating fleets, then the pinned vehicles."""

    costs: Floats  # [column]: the price of one unit
    least: Ints  # [column]: the owned and the required
    most: Ints
    vehicles: Ints  # [fleet], where a pinned vehicle is a fleet too

    @property
    def sites(self) -> int:
        return len(self.costs) - len(self.vehicles)

    def spent(self, counts: Ints) -> float:
        """Return what these counts cost beyond the least."""
        return float(self.costs @ (counts - self.least))

    def within(self, money: float) -> "Columns":
        """Lower each column's most to what the money would buy of it alone."""
        further = np.minimum(np.floor(money / np.maximum(self.costs, 1e-100) + 1e-9), self.most - self.least)
        return self._replace(most=self.least + further.astype(np.int64))


def columns_of(problem: Problem) -> tuple[Columns, Ints]:
    """Return the columns of a problem with rotation, and each track's fleet."""
    rotation, sites = problem.rotation, len(problem.sites)
    assert rotation is not None
    is_pinned = rotation.duty_fleet < 0

    def in_order(by_candidate: NDArray[np.number], by_fleet: NDArray[np.number]) -> NDArray[np.number]:
        return np.concatenate([by_candidate[:sites], by_fleet, by_candidate[sites:][is_pinned]])

    most = np.minimum(rotation.owned + rotation.most, rotation.vehicles)
    columns = Columns(
        costs=in_order(problem.costs, rotation.costs).astype(np.float64),
        least=in_order(problem.forced.astype(np.int64), rotation.owned + rotation.required).astype(np.int64),
        most=in_order(np.ones(len(problem.costs)), most).astype(np.int64),
        vehicles=np.append(rotation.vehicles, np.ones(is_pinned.sum(), np.int64)),
    )
    return columns, np.where(
        is_pinned, len(rotation.vehicles) + np.cumsum(is_pinned) - 1, rotation.duty_fleet
    )


def merge_by_fleet(elements: Elements, track_fleet: Ints, fleets: int) -> Reach:
    """Merge elements, which have no stays, given the fleet of each of their vehicles."""
    # A set is known by the sum of its members' random keys. Two sets share one with a chance of 2 ** -64.
    random, sites = np.random.default_rng(0), len(elements.fixed_groups.start) - 1
    site_keys, term_keys = (random.integers(0, 2**64, size, np.uint64) for size in (sites, len(track_fleet)))
    group_keys = np.zeros(len(elements.group_start) - 1, np.uint64)
    _add_keys(elements.group_fixed, site_keys, group_keys)
    _, first_old, new_group = np.unique(group_keys, return_index=True, return_inverse=True)
    # Groups keep their order, so that neighbours on the map stay neighbours in memory.
    new_group, first_old = np.argsort(np.argsort(first_old))[new_group], np.sort(first_old)
    old_groups = Lists(
        starts_of(np.bincount(new_group)), np.argsort(new_group, kind="stable").astype(np.int32)
    )
    old_sizes = np.bincount(new_group, np.diff(elements.group_start)).astype(np.int64)

    # These arrays are as long as they could need to be; memory is taken only for the part that is written.
    most, fleet_duties = len(elements.weight), np.bincount(track_fleet, minlength=fleets)
    weight, merged_into = np.empty(most), np.empty(most, np.int32)
    group_start = np.zeros(len(first_old) + 1, np.int64)
    term_lists = Lists(np.zeros(most + 1, np.int64), np.empty(len(elements.element_vehicles.items), np.int32))
    notes = _Notes(
        duties=np.zeros(fleets, np.int32),
        keys=np.empty(most, np.uint64),
        table=np.zeros(2 * old_sizes.max(initial=0), np.int32),
        first_term=starts_of(fleet_duties),
        term_keys=term_keys,
    )
    _merge(
        elements, track_fleet.astype(np.int32), old_groups, old_sizes, notes, weight, group_start, term_lists,
        merged_into,
    )  # fmt: skip
    count = group_start[-1]
    start = term_lists.start[: count + 1]
    terms = term_lists.items[: start[-1]]

    # Keep each fleet's terms only up to the most duties that do reach one element.
    fleet, nth = count_up(fleet_duties)
    most_duties = np.zeros(fleets, np.int64)
    np.maximum.at(most_duties, fleet, (nth + 1) * (np.bincount(terms, minlength=len(fleet)) > 0))
    term_start = starts_of(most_duties)
    group_sites = elements.group_fixed.take(first_old)
    return Reach(
        weight=weight[:count],
        group=np.repeat(np.arange(len(first_old), dtype=np.int32), np.diff(group_start)),
        group_start=group_start,
        site_groups=group_sites.inverted(sites),
        group_sites=group_sites,
        element_terms=Lists(start, (term_start[fleet] + nth).astype(np.int32)[terms]),
        fleet_elements=Lists(start, fleet.astype(np.int32)[terms]).inverted(fleets),
        term_start=term_start,
        term_fleet=count_up(most_duties)[0],
        merged_into=merged_into,
    )


class _Notes(NamedTuple):
    duties: Ints  # [fleet]: how many reach the element in hand
    keys: NDArray[np.uint64]  # [merged element]
    table: Ints  # 1 + a merged element, at or after the place that its key gives
    first_term: Ints  # [fleet]
    term_keys: NDArray[np.uint64]


@kernel
def _add_keys(lists: Lists, keys: NDArray[np.uint64], totals: NDArray[np.uint64]) -> None:
    for row in range(len(totals)):
        for item in lists.items[lists.start[row] : lists.start[row + 1]]:
            totals[row] += keys[item]


@kernel
def _merge(
    elements: Elements, track_fleet: Ints, old_groups: Lists, old_sizes: Ints, notes: _Notes, weight: Floats,
    group_start: Ints, element_terms: Lists, merged_into: Ints,
) -> None:  # fmt: skip
    """Merge each group's elements that have the same terms, filling the arrays from `weight` on."""
    vehicle_start, vehicles = elements.element_vehicles
    start, terms = element_terms
    duties, keys, table, first_term, term_keys = notes
    count = 0
    for group in range(len(old_sizes)):
        first, places = count, 2 * old_sizes[group]
        for old_group in old_groups.items[old_groups.start[group] : old_groups.start[group + 1]]:
            for old in range(elements.group_start[old_group], elements.group_start[old_group + 1]):
                passing = vehicles[vehicle_start[old] : vehicle_start[old + 1]]
                for vehicle in passing:
                    duties[track_fleet[vehicle]] += 1
                end, key = start[count], np.uint64(0)
                for vehicle in passing:
                    fleet = track_fleet[vehicle]
                    if duties[fleet]:
                        terms[end] = first_term[fleet] + duties[fleet] - 1
                        key += term_keys[terms[end]]
                        end, duties[fleet] = end + 1, 0
                # What earlier groups left in the table counts as empty.
                place = np.int64(key % np.uint64(places))
                while table[place] > first and keys[table[place] - 1] != key:
                    place = (place + 1) % places
                if table[place] <= first:
                    keys[count], weight[count], start[count + 1], table[place] = key, 0.0, end, count + 1
                    count += 1
                merged_into[old] = table[place] - 1
                weight[table[place] - 1] += elements.weight[old]
        group_start[group + 1] = count
