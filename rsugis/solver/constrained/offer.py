"""The units on offer beside a base layout, with what each covers kept apart by district.

A *column* is a unit on offer, and a *part* is a column within one district. The solver's kernels are given
the parts as if each were a unit, and so tell what a column adds to each district without knowing of any.

A rotating fleet has a column for each further vehicle, and they are bought in order. What those cover is a
seeded sample of days, so a plan that buys any is measured again, exactly, before it is kept.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from rsugis.arrays import Flags, Floats, Ints, Lists, count_up, starts_of, sums
from rsugis.solver.branch.restriction import restrict
from rsugis.solver.constrained.terms import Layout, Terms
from rsugis.solver.elements import Elements, beside_vehicles, column_values

_MOST_DRAWS, _DRAWS_FOR_EACH_ELEMENT = 200_000, 200


@dataclass(frozen=True, eq=False)
class Offer:
    """Columns are sites, then transit vehicles, then the vehicles of each rotating fleet."""

    terms: Terms
    base: Layout
    base_covered: Floats  # [district]
    elements: Elements  # of the parts, over what the base leaves
    part_column: Ints  # [part], ascending
    part_district: Ints  # [part]: the last one stands also for those whose minimum the base meets
    candidate: Ints  # [column]; -1 for a fleet's vehicle
    fleet: Ints  # [column]; -1 for a candidate
    prices: Floats  # [budget, column]
    stretches: sparse.csr_array  # [stretch that the base leaves empty, column]

    @cached_property
    def lacking(self) -> Floats:
        """[district]: what the columns must add."""
        return np.maximum(self.terms.needs - self.base_covered, 0)

    @cached_property
    def lacking_poles(self) -> Ints:
        lacking = self.terms.least_poles - self.terms.stretches @ self.base.chosen
        return lacking[lacking > 0].astype(np.int64)

    @cached_property
    def counted_in(self) -> Ints:
        """[district]: the one that its parts are listed under."""
        return _counted_in(self.terms, self.base_covered)

    @cached_property
    def part_values(self) -> Floats:
        """[part]: what it covers on its own."""
        return column_values(self.elements, self.elements.weight)

    @cached_property
    def largest_parts(self) -> Floats:
        """[district]: the most that one column adds to it."""
        largest = np.zeros(self.terms.districts)
        np.maximum.at(largest, self.part_district, self.part_values)
        return largest

    @cached_property
    def usual_prices(self) -> Floats:
        """[budget]: the mean of the prices that are not 0, or 1 if all are."""
        return np.array([prices[prices > 0].mean() if prices.any() else 1.0 for prices in self.prices])

    @property
    def has_transit(self) -> bool:
        return bool(len(self.elements.vehicle_elements.items))

    @property
    def is_sampled(self) -> bool:
        return bool((self.fleet >= 0).any())

    def by_column(self, amounts: Floats) -> Floats:
        """Add up amounts, `[part]`, over each column."""
        return sums(self.part_column, amounts, len(self.candidate))

    def columns_of(self, layout: Layout) -> Flags:
        """Flag the columns that a layout holds."""
        candidates, vehicles = self.candidate[self.candidate >= 0], self.fleet[self.fleet >= 0]
        rank = np.arange(len(vehicles)) - np.searchsorted(vehicles, vehicles)
        return np.concatenate(
            [layout.chosen[candidates], rank < (layout.fitted - self.base.fitted)[vehicles]]
        )

    def layout_of(self, columns: Flags) -> Layout:
        """Return the base with these columns."""
        chosen, vehicles = self.base.chosen.copy(), self.fleet[columns & (self.fleet >= 0)]
        chosen[self.candidate[columns & (self.candidate >= 0)]] = True
        fitted = self.base.fitted + np.bincount(vehicles, minlength=len(self.base.fitted))
        return Layout(chosen, fitted, self.base.routes)

    def among(self, columns: Flags) -> "Offer":
        """Keep these columns and all fleets, and merge the elements that they cannot tell apart."""
        columns = columns | (self.fleet >= 0)
        parts = columns[self.part_column]
        return replace(
            self,
            elements=restrict(self.elements, self.elements.weight, parts).elements,
            part_column=(np.cumsum(columns) - 1)[self.part_column[parts]],
            part_district=self.part_district[parts],
            candidate=self.candidate[columns],
            fleet=self.fleet[columns],
            prices=self.prices[:, columns],
            stretches=self.stretches[:, columns],
        )


def offer_beside(terms: Terms, base: Layout, *, transit: bool = True) -> Offer:
    """Offer the sites that `base` lacks and, with `transit`, the vehicles too."""
    covered, left = terms.split(base)
    elements, sites = terms.workspace.elements._replace(weight=left), len(terms.problem.sites)
    candidates = np.flatnonzero((terms.most.chosen & ~base.chosen)[: None if transit else sites])
    vehicles = candidates[candidates >= sites] - sites
    room = (terms.most.fitted - base.fitted) * transit
    fleet = np.repeat(np.arange(len(room)), room)
    if len(fleet):
        elements = _sample_days(terms, elements, base.fitted)
        vehicles = np.concatenate([vehicles, len(terms.problem.tracks) + np.arange(len(fleet))])
    elif not len(vehicles):  # each group can then be one element
        elements = beside_vehicles(elements, np.zeros(len(terms.problem.tracks), np.bool_))

    district = _counted_in(terms, covered)[terms.group_district]
    open_groups = np.zeros(len(district), np.bool_)
    open_groups[elements.group[elements.weight > 0]] = True
    site_columns = candidates[candidates < sites]
    by_site = _parts(elements.group_fixed, sites, site_columns, district, open_groups)
    by_vehicle = _parts(
        elements.element_vehicles, len(terms.problem.tracks) + len(fleet), vehicles, district[elements.group],
        elements.weight > 0,
    )  # fmt: skip
    stretches = terms.stretches[terms.empty_stretches(base)][:, candidates]
    stretches.resize((stretches.shape[0], len(candidates) + len(fleet)))
    return Offer(
        terms=terms,
        base=base,
        base_covered=covered,
        elements=elements._replace(
            fixed_groups=by_site[0],
            group_fixed=by_site[0].inverted(len(district)),
            vehicle_elements=by_vehicle[0],
            element_vehicles=by_vehicle[0].inverted(len(elements.weight)),
        ),
        part_column=np.concatenate([by_site[1], len(site_columns) + by_vehicle[1]]),
        part_district=np.concatenate([by_site[2], by_vehicle[2]], dtype=np.int64),
        candidate=np.pad(candidates, (0, len(fleet)), constant_values=-1),
        fleet=np.pad(fleet, (len(candidates), 0), constant_values=-1),
        prices=np.hstack([terms.prices[:, candidates], terms.fleet_prices[:, fleet]]),
        stretches=stretches,
    )


def _counted_in(terms: Terms, covered: Floats) -> Ints:
    return np.where(covered < terms.needs, np.arange(terms.districts), terms.districts - 1).astype(np.int32)


def _parts(
    reaching: Lists, units: int, kept: Ints, district: Ints, wanted: Flags
) -> tuple[Lists, Ints, Ints]:
    """Cut what each of the units `kept` reaches into districts. `reaching` lists the units of each item.

    Returns the `wanted` items of each part, its unit's place in `kept`, and its district.
    """
    order = np.flatnonzero(wanted & (len(kept) > 0)).astype(np.int32)
    order = order[np.argsort(district[order], kind="stable")]
    start, places = Lists.of(reaching.matrix(units, np.bool_)[order].T.tocsr()[kept])
    items = order[places]
    districts = district[items]
    changes = np.flatnonzero(districts[1:] != districts[:-1]) + 1
    edges = np.union1d(start, changes)
    return Lists(edges, items), np.searchsorted(start, edges[:-1], side="right") - 1, districts[edges[:-1]]


def _sample_days(terms: Terms, elements: Elements, fitted: Ints) -> Elements:
    """Draw elements by weight and, for each, the first further vehicle of each fleet that would reach it.

    Those vehicles follow the tracks as columns. Only `element_vehicles` lists them.
    """
    random, rotation, first = np.random.default_rng(0), terms.rotation, elements.group_start[:-1]
    passed = elements.weight.copy()
    passed[first] = 0
    by_group = sums(elements.group, passed, len(first))
    wanted = min(_MOST_DRAWS, _DRAWS_FOR_EACH_ELEMENT * int(np.count_nonzero(passed)))
    draws = np.ceil(by_group * wanted / (by_group.sum() or 1)).astype(np.int64)
    group, place = count_up(draws)
    weight, running = by_group[group] / draws[group], np.cumsum(passed)
    drawn = np.searchsorted(
        running, running[first[group]] + weight * (place + random.random(len(first))[group])
    )
    drawn = drawn.clip(first[group] + 1, elements.group_start[group + 1] - 1)

    # Of the vehicles with no unit, m have a duty here. The number ahead of the first is beta-binomial.
    duties = terms.fleet_duties[drawn].tocoo()
    others = np.maximum((rotation.vehicles - rotation.owned - fitted)[duties.col] - duties.data, 0)
    rank, room = random.binomial(others, random.beta(1, duties.data)), rotation.most - fitted
    offered = rank < room[duties.col]
    pinned = elements.element_vehicles.matrix(len(rotation.duty_fleet), np.bool_)[drawn].tocoo()
    columns = len(rotation.duty_fleet) + starts_of(room)
    row = np.arange(len(drawn)) + group + 1  # each group keeps its first element
    rows = row[np.concatenate([pinned.row, duties.row[offered]])]
    vehicles = np.concatenate([pinned.col, (columns[duties.col] + rank)[offered]])

    group_start = starts_of(draws + 1)
    weights = np.empty(group_start[-1])
    weights[group_start[:-1]], weights[row] = elements.weight[first], weight
    reaching = sparse.csr_array((np.ones(len(rows), np.bool_), (rows, vehicles)), (len(weights), columns[-1]))
    return elements._replace(
        weight=weights,
        group=count_up(draws + 1)[0].astype(np.int32),
        group_start=group_start,
        element_vehicles=Lists.of(reaching),
    )
