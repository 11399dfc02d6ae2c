"""Make a covering problem smaller, without changing what any choice of its units covers.

A few dozen units split a city's demand into a few thousand elements, where all its candidates split it into
millions. That is what makes a node of the branch and bound cheap.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rsugis.arrays import Flags, Floats, Ints, Lists, count_up, kernel, starts_of
from rsugis.solver.elements import NO_PAIRS, Elements


class Restriction(NamedTuple):
    """Fewer columns over fewer elements. Any choice among the columns covers what it did before."""

    elements: Elements
    merged_into: Ints  # [earlier element] -> element
    weight: Floats  # [earlier element]

    def mean(self, shares: Floats) -> Floats:
        """Average multipliers over each merged element. That changes no column's value, and so no bound."""
        weight = self.elements.weight
        total = np.bincount(self.merged_into, self.weight * shares, len(weight))
        return np.divide(total, weight, out=np.ones(len(weight)), where=weight > 0).clip(0, 1)

    def spread(self, shares: Floats, old_mean: Floats, new_mean: Floats) -> Floats:
        """Move `shares` towards 0 or 1 until they have a new mean.

        Their differences are kept, because those are what holds down the value of the columns left out.
        """
        falls = new_mean < old_mean
        kept = np.where(falls, new_mean, 1 - new_mean) / np.where(falls, old_mean, 1 - old_mean).clip(1e-300)
        return kept[self.merged_into] * shares + np.where(falls, 0, 1 - kept)[self.merged_into]


def restrict(elements: Elements, kept_sites: Ints, kept_vehicles: Ints) -> Restriction:
    """Keep these fixed units and vehicles. Elements of no weight drop out."""
    # Groups are alike if they are in one region and the same sites cover them. No site covers the first few.
    label, weight, regions = elements.region.copy(), elements.weight, int(elements.region.max(initial=0)) + 1
    labels = _refine(elements.fixed_groups, kept_sites, label, regions)
    group_weight = elements.by_group(weight)
    used = np.bincount(label, group_weight, labels) > 0
    used[:regions] = True
    group_of, groups = np.where(used, np.cumsum(used) - 1, 0).astype(np.int32)[label], int(used.sum())
    region = np.zeros(groups, np.int32)
    region[group_of] = elements.region
    region[:regions] = np.arange(regions)
    fixed_groups = _renumbered(elements.fixed_groups, kept_sites, group_of, group_weight, groups)

    # Elements are alike if their groups are, and the same vehicles pass them.
    label = group_of[elements.group]
    labels = _refine(elements.vehicle_elements, kept_vehicles, label, groups)
    label_weight, label_group = np.bincount(label, weight, labels), np.arange(labels, dtype=np.int32)
    if len(kept_vehicles):
        label_group[label] = group_of[elements.group]
    order = np.flatnonzero((label_weight > 0) | (np.arange(labels) < groups))
    order = order[np.argsort(label_group[order], kind="stable")]
    number = np.zeros(labels, np.int32)
    number[order] = np.arange(len(order))
    merged_into = number[label]
    vehicle_elements = _renumbered(elements.vehicle_elements, kept_vehicles, merged_into, weight, len(order))

    restricted = Elements(
        weight=label_weight[order].astype(np.float64, copy=False),
        group=label_group[order],
        group_start=starts_of(np.bincount(label_group[order])),
        region=region,
        fixed_groups=fixed_groups,
        group_fixed=fixed_groups.inverted(groups),
        vehicle_elements=vehicle_elements,
        element_vehicles=vehicle_elements.inverted(len(order)),
        pairs=NO_PAIRS,
    )
    return Restriction(restricted, merged_into, weight)


def _refine(lists: Lists, rows: Ints, label: Ints, labels: int) -> int:
    """Relabel items so that two share a label only if the same `rows` hold them. Counts the labels."""
    child = np.zeros(labels + lists.sizes[rows].sum(), np.int32)
    return _split_labels(lists.start, lists.items, rows, label, labels, child)


@kernel
def _split_labels(start: Ints, items: Ints, rows: Ints, label: Ints, labels: int, child: Ints) -> int:
    for row in rows:
        first = labels
        for at in range(start[row], start[row + 1]):
            old = label[items[at]]
            if child[old] < first:
                child[old] = labels
                labels += 1
            label[items[at]] = child[old]
    return labels


def _renumbered(lists: Lists, rows: Ints, number: Ints, weight: Floats, width: int) -> Lists:
    """Return these rows with each item's new number, once each, leaving out the items of no weight."""
    start, items = np.zeros(len(rows) + 1, np.int64), np.empty(lists.sizes[rows].sum(), np.int32)
    _renumber(lists.start, lists.items, rows, number, weight, np.zeros(width, np.int32), start, items)
    return Lists(start, items[: start[-1]].copy())


@kernel
def _renumber(
    start: Ints, items: Ints, rows: Ints, number: Ints, weight: Floats, seen_in: Ints, new_start: Ints,
    new_items: Ints,
) -> None:  # fmt: skip
    listed = 0
    for row in range(len(rows)):
        for at in range(start[rows[row]], start[rows[row] + 1]):
            new = number[items[at]]
            if seen_in[new] <= row and weight[items[at]] > 0:
                seen_in[new], new_items[listed] = row + 1, new
                listed += 1
        new_start[row + 1] = listed


def merge_by_fleet(elements: Elements, track_fleet: Ints, fleets: int) -> tuple[Elements, Ints]:
    """Put terms in place of the vehicles, given the fleet of each. Also returns `Fleets.term_start`."""
    # A set is known by the sum of its members' random keys. Two sets share one with a chance of 2 ** -64.
    random, sites = np.random.default_rng(0), len(elements.fixed_groups.start) - 1
    site_keys, term_keys = (random.integers(0, 2**64, size, np.uint64) for size in (sites, len(track_fleet)))
    group_keys = elements.region.astype(np.uint64)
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
    most_duties = np.ones(fleets, np.int64)
    np.maximum.at(most_duties, fleet, (nth + 1) * (np.bincount(terms, minlength=len(fleet)) > 0))
    term_start = starts_of(most_duties)
    group_sites = elements.group_fixed.take(first_old)
    element_terms = Lists(start, (term_start[fleet] + nth).astype(np.int32)[terms])
    merged = Elements(
        weight=weight[:count],
        group=np.repeat(np.arange(len(first_old), dtype=np.int32), np.diff(group_start)),
        group_start=group_start,
        region=elements.region[first_old],
        fixed_groups=group_sites.inverted(sites),
        group_fixed=group_sites,
        vehicle_elements=element_terms.inverted(int(term_start[-1])),
        element_vehicles=element_terms,
        pairs=elements.pairs.merged(merged_into),
    )
    return merged, term_start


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


def dominated(covers: Lists, covered_by: Lists, price: Ints) -> Flags:
    """Flag the units that are never needed, because another at the same `price` covers all that they do.

    Any plan can hold the other unit in place of such a one, or do without it if it holds both. Left in, twins
    make branching useless: ruling one out only brings in the next. Of twins, the first is kept.
    """
    found = np.zeros(len(price), np.bool_)
    _flag(covers, covered_by, price, np.full(len(price), -1, np.int64), found)
    return found


@kernel
def _flag(covers: Lists, covered_by: Lists, price: Ints, kept_up_to: Ints, found: Flags) -> None:
    """Go through each column's items, following the rivals that have held every one so far."""
    start, items = covers
    for column in range(len(price)):
        first, size, has_rival = start[column], start[column + 1] - start[column], True
        for at in range(first, first + size):
            has_rival = False
            for rival in covered_by.items[covered_by.start[items[at]] : covered_by.start[items[at] + 1]]:
                if at == first:
                    more = start[rival + 1] - start[rival] - size
                    holds = price[rival] == price[column] and (more > 0 or (more == 0 and rival < column))
                else:
                    holds = kept_up_to[rival] == at - 1
                if holds:
                    kept_up_to[rival], has_rival = at, True
            if not has_rival:
                break
        found[column] = has_rival
