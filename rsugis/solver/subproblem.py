"""Columns to buy, elements to cover and rows to keep: the one form in which the search sees any problem.

A *column* is a site, a stay, a pinned vehicle or a rotating fleet, and a plan gives each a count. A *row* is
a linear condition on those counts, or on the covered demand of a region. What a row stands for is not known
here.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rsugis.arrays import Flags, Floats, Ints, Lists, count_up, sums
from rsugis.solver.elements import Elements
from rsugis.solver.fleets import Fleets, FleetUnits
from rsugis.solver.reduction import Restriction, dominated, restrict


class Rows(NamedTuple):
    """Budgets cap what a plan spends, and *floors* say what it must have: quotas of units, and demand."""

    prices: Floats  # [budget, column], of one unit. The first budget is the one to build with
    kind: Ints  # [column]: columns of one kind have the same prices, and the commonest kinds come first
    quotas: Lists  # [column] -> the quotas towards which it counts
    units_lacking: Floats  # [quota]; 0 or less once it is met
    demand_lacking: Floats  # [region]; the last region never lacks any

    @property
    def are_met(self) -> bool:
        """Whether every floor is met."""
        return not ((self.units_lacking > 0).any() or (self.demand_lacking > 0).any())

    def among(self, columns: Ints) -> "Rows":
        return self._replace(
            prices=self.prices.take(columns, axis=1),
            kind=self.kind[columns],
            quotas=self.quotas.take(columns),
        )

    def units_in_quotas(self, counts: Ints) -> Floats:
        return sums(self.quotas.items, np.repeat(counts, self.quotas.sizes), len(self.units_lacking))


class Parts(NamedTuple):
    """Elements whose units are the parts of columns: a column has a part for each region and term."""

    elements: Elements
    column: Ints  # [part], ascending
    region: Ints  # [part], ascending within a column
    duties: Ints  # [part of a vehicle]: how many duties its term stands for


@dataclass(frozen=True, eq=False)
class Subproblem:
    """What is left to decide among some of a problem's columns, once some units are bought."""

    elements: Elements  # their weights are the demand that those units leave
    fleets: Fleets | None  # None if no vehicles rotate: each vehicle of the elements is then a column
    rows: Rows
    most: Ints  # [column]: how many further units it has
    origin: Ints  # [column] -> the problem's column; -1 for a stay
    bought: Ints  # the problem's column of each unit that is bought
    covered: float  # by those units

    @property
    def sites(self) -> int:
        """How many of the columns are fixed units. They come first."""
        return len(self.elements.fixed_groups.start) - 1

    @property
    def is_plain(self) -> bool:
        """Whether it is budgeted coverage and no more: one budget, no floor to meet, and no rotation."""
        return self.fleets is None and len(self.rows.prices) == 1 and self.rows.are_met

    @property
    def rotates(self) -> Flags:
        """[column]: whether it is a fleet of more than one."""
        vehicles = np.zeros(len(self.most) - self.sites) if self.fleets is None else self.fleets.vehicles
        terms = 1 if self.fleets is None else np.diff(self.fleets.term_start)
        return np.pad(np.maximum(vehicles, terms) > 1, (self.sites, 0))

    @cached_property
    def units(self) -> tuple[Ints, Ints]:
        """Each further unit's column, and its place there. A column with none to buy still has one entry."""
        return count_up(np.maximum(self.most, 1))

    @cached_property
    def column_sizes(self) -> Ints:
        """[column]: its entries in the elements' lists."""
        start = self.elements.vehicle_elements.start
        vehicles = np.diff(start if self.fleets is None else start[self.fleets.term_start])
        return np.append(self.elements.fixed_groups.sizes, vehicles)

    @cached_property
    def fleet_units(self) -> FleetUnits:
        assert self.fleets is not None
        return FleetUnits.of(self.fleets, np.maximum(self.most[self.sites :], 1))

    def missed(self, counts: Ints) -> Floats:
        """Return `[element]`: the chance that none of these units covers it."""
        fitted = counts[self.sites :]
        misses = (fitted == 0).astype(float) if self.fleets is None else self.fleets.misses(fitted)
        return self.elements.missed(np.flatnonzero(counts[: self.sites]), misses)

    def after(self, counts: Ints) -> "Subproblem":
        """Buy these units."""
        if not counts.any():
            return self
        elements, fleets, rows = self.elements, self.fleets, self.rows
        weight = elements.weight * self.missed(counts)
        covered = sums(elements.region, elements.by_group(elements.weight - weight), len(rows.demand_lacking))
        return replace(
            self.leaving(weight, covered, rows.units_in_quotas(counts)),
            fleets=fleets and fleets._replace(vehicles=fleets.vehicles - counts[self.sites :]),
            most=self.most - counts,
            bought=np.append(self.bought, np.repeat(self.origin, counts)),
        )

    def leaving(self, weight: Floats, covered: Floats, in_quotas: Floats | float = 0.0) -> "Subproblem":
        """Take account of further units that leave this weight, and cover so much of each region."""
        rows = self.rows._replace(
            units_lacking=self.rows.units_lacking - in_quotas,
            demand_lacking=self.rows.demand_lacking - covered,
        )
        elements = self.elements._replace(weight=weight)
        return replace(self, elements=elements, rows=rows, covered=self.covered + float(covered.sum()))

    def among(self, kept: Flags) -> tuple["Subproblem", Restriction]:
        """Keep these columns, and merge the elements that they cannot tell apart."""
        sites, fleets = self.sites, self.fleets
        vehicles = kept[sites:] if fleets is None else np.repeat(kept[sites:], np.diff(fleets.term_start))
        elements = self.elements._replace(region=self._open_regions)
        smaller = restrict(elements, np.flatnonzero(kept[:sites]), np.flatnonzero(vehicles))
        return self.with_columns(
            np.flatnonzero(kept), smaller.elements, fleets and fleets.among(kept[sites:])
        ), smaller

    def beside_vehicles(self, counts: Ints) -> "Subproblem":
        """Buy the vehicles among these counts, and keep only the fixed columns."""
        held = self.after(np.where(np.arange(len(counts)) < self.sites, 0, counts))
        return held.with_columns(np.arange(self.sites), held.elements.without_vehicles(), None)

    def with_columns(self, columns: Ints, elements: Elements, fleets: Fleets | None) -> "Subproblem":
        """Keep these columns, which cover `elements`."""
        rows, most, origin = self.rows.among(columns), self.most[columns], self.origin[columns]
        return Subproblem(elements, fleets, rows, most, origin, self.bought, self.covered)

    def with_stays(self, sites: int, stays: int) -> "Subproblem":
        """Add columns for the stays that the elements have after so many sites. They are in no row."""
        rows, (start, items), at = self.rows, self.rows.quotas, np.full(stays, sites)
        rows = rows._replace(
            prices=np.insert(rows.prices, at, 0, axis=1),
            kind=np.insert(rows.kind, at, np.iinfo(np.int32).max),
            quotas=Lists(np.insert(start, at, start[sites]), items),
        )
        return replace(
            self, rows=rows, most=np.insert(self.most, at, 1), origin=np.insert(self.origin, at, -1)
        )

    def without_floors(self) -> "Subproblem":
        rows = self.rows._replace(
            units_lacking=0 * self.rows.units_lacking, demand_lacking=0 * self.rows.demand_lacking
        )
        return replace(self, rows=rows)

    def without_dominated(self) -> Ints:
        """Return `most`, with 0 for each column whose place in any plan another could take."""
        elements, kind, sites = self.elements, self.rows.kind, self.sites
        found = np.zeros(len(kind), np.bool_)
        found[:sites] = dominated(elements.fixed_groups, elements.group_fixed, kind[:sites])
        if self.fleets is None:
            found[sites:] = dominated(elements.vehicle_elements, elements.element_vehicles, kind[sites:])
        is_in_no_quota = self.rows.quotas.sums(np.maximum(self.rows.units_lacking, 0)) == 0
        return np.where(found & is_in_no_quota, 0, self.most)

    @cached_property
    def alone(self) -> Floats:
        """[column]: what its first unit covers on its own. No further one adds more."""
        values = self.elements.values(self.elements.weight)
        return values if self.fleets is None else self._first_units @ values

    @cached_property
    def alone_by_region(self) -> sparse.csr_array:
        """[column, region]: the same, kept apart by region."""
        elements, regions = self.elements, len(self.rows.demand_lacking)
        if not (self.rows.demand_lacking > 0).any():
            last = np.full(len(self.most), regions - 1)
            return sparse.csr_array((self.alone, last, np.arange(len(last) + 1)), (len(last), regions))

        def over(lists: Lists, weight: Floats, region: Ints) -> sparse.csr_array:
            by_item = sparse.csr_array((weight, region, np.arange(len(weight) + 1)), (len(weight), regions))
            return lists.matrix(len(weight)) @ by_item

        fixed = over(elements.fixed_groups, elements.by_group(elements.weight), elements.region)
        vehicles = over(elements.vehicle_elements, elements.weight, elements.region[elements.group])
        values = sparse.vstack([fixed, vehicles], format="csr")
        return values if self.fleets is None else self._first_units @ values

    @cached_property
    def largest_by_region(self) -> Floats:
        """[region]: the most that one further unit adds to it."""
        alone, largest = self.alone_by_region, np.zeros(len(self.rows.demand_lacking))
        np.maximum.at(largest, alone.indices, alone.data * np.repeat(self.most > 0, np.diff(alone.indptr)))
        return largest

    @cached_property
    def parts(self) -> Parts:
        """Cut the columns into parts, so that a kernel tells what each adds to each region."""
        elements, sites, region = self.elements, self.sites, self._open_regions
        terms = np.diff(self.fleets.term_start) if self.fleets else np.ones(len(self.most) - sites, np.int64)
        fleet, nth = count_up(terms)
        if not (self.rows.demand_lacking > 0).any():
            column = np.append(np.arange(sites), sites + fleet)
            return Parts(elements, column, np.full(len(column), len(self.rows.demand_lacking) - 1), nth + 1)
        fixed, site, site_region = _by_region(elements.group_fixed, sites, region)
        vehicles, term, term_region = _by_region(
            elements.element_vehicles, len(fleet), region[elements.group]
        )
        if self.fleets is not None:
            order = np.lexsort((term_region, fleet[term]))
            vehicles, term, term_region = vehicles.take(order), term[order], term_region[order]
        elements = elements.with_fixed(fixed)._replace(
            vehicle_elements=vehicles, element_vehicles=vehicles.inverted(len(elements.weight))
        )
        column, region = np.append(site, sites + fleet[term]), np.append(site_region, term_region)
        return Parts(elements, column, region.astype(np.int64), nth[term] + 1)

    @property
    def _open_regions(self) -> Ints:
        """[group]: its region. Those that lack nothing need not be told apart, and count as the last."""
        lacking = self.rows.demand_lacking
        return np.where(lacking > 0, np.arange(len(lacking)), len(lacking) - 1).astype(np.int32)[
            self.elements.region
        ]

    @property
    def _first_units(self) -> sparse.csr_array:
        """[column, fixed unit or term]: the chance that the column's first unit covers what that reaches."""
        assert self.fleets is not None
        hits = 1 - self.fleets.misses(np.ones(len(self.fleets.vehicles), np.int64))
        chances, start = np.append(np.ones(self.sites), hits), self.sites + self.fleets.term_start
        start = np.append(np.arange(self.sites), start)
        return sparse.csr_array((chances, np.arange(len(chances)), start), (len(self.most), len(chances)))


def _by_region(reaching: Lists, units: int, region: Ints) -> tuple[Lists, Ints, Ints]:
    """Cut what each unit reaches into regions. `reaching` lists the units of each item.

    Returns the items of each part, its unit, and its region.
    """
    order = np.argsort(region, kind="stable").astype(np.int32)
    start, places = Lists.of(reaching.matrix(units, np.bool_)[order].T.tocsr())
    items = order[places]
    regions = region[items]
    edges = np.union1d(start, np.flatnonzero(regions[1:] != regions[:-1]) + 1)
    return Lists(edges, items), np.searchsorted(start, edges[:-1], side="right") - 1, regions[edges[:-1]]
