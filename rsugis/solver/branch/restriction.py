"""Keep some columns of a covering problem, and merge the elements that they cannot tell apart.

A few dozen units split a city's demand into a few thousand elements, where all its candidates split it into
millions. That is what makes a node of the branch and bound cheap.
"""

from typing import NamedTuple

import numpy as np

from rsugis.arrays import Flags, Floats, Ints, Lists, kernel, starts_of
from rsugis.solver.elements import Elements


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


def restrict(elements: Elements, weight: Floats, keep: Flags) -> Restriction:
    """Keep the columns `keep`, with `weight` in place of the elements' own. Weightless ones drop out."""
    sites, columns = len(elements.fixed_groups.start) - 1, np.flatnonzero(keep)
    kept_sites, kept_vehicles = columns[columns < sites], columns[columns >= sites] - sites

    # Groups are alike if the same sites cover them. Group 0 is what no site covers.
    label = np.zeros(len(elements.group_start) - 1, np.int32)
    labels = _refine(elements.fixed_groups, kept_sites, label, 1)
    group_weight = np.add.reduceat(weight, elements.group_start[:-1])
    used = np.bincount(label, group_weight, labels) > 0
    used[0] = True
    group_of, groups = np.where(used, np.cumsum(used) - 1, 0).astype(np.int32)[label], int(used.sum())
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

    restricted = elements._replace(
        weight=label_weight[order].astype(np.float64, copy=False),
        group=label_group[order],
        group_start=starts_of(np.bincount(label_group[order])),
        fixed_groups=fixed_groups,
        group_fixed=fixed_groups.inverted(groups),
        vehicle_elements=vehicle_elements,
        element_vehicles=vehicle_elements.inverted(len(order)),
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
