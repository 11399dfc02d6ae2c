"""Fleets whose fitted vehicles take their duties at random: what they miss, and what they are worth.

It does not matter which of a fleet's duties reach an element, only how many. A *term* is a fleet and such a
number, and under rotation the "vehicles" of the elements are terms. A pinned vehicle is a fleet of one.

The bound values each count of a fleet as follows. Let a = −ln q, where q is the chance that the fleet misses
an element. Give the element any t ≥ 0, so that its multiplier is the share θ = e⁻ᵗ(1 + t) of its weight. The
share of it that a plan covers is then at most

    (1 − θ) + Σ over fleets of ψ(a) + θ for each pole or route that reaches it,
    where ψ(a) = a e⁻ᵗ if a ≤ t, and θ − e⁻ᵃ otherwise.

Proof: 1 − θ + ψ(a) is at least 1 − e⁻ᵃ, being its tangent at t up to there and the curve itself beyond. ψ is
concave with ψ(0) = 0, so ψ(Σa) ≤ Σψ(a); and a pole has a = ∞. So each fleet has a value for each count, and
the best plan is worth no more than the best knapsack of those.

t takes a few *levels*, and a θ between two of them stands for a mix of their two inequalities.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rsugis.arrays import Flags, Floats, Ints, Lists, kernel, starts_of
from rsugis.solver.elements import Elements, subtract_tracks
from rsugis.solver.problem import Problem, Rotation

# At this spacing, each level's distance from the next costs the bound the same share: about 0.02%.
LEVELS = 48
_TANGENT = np.append(np.cos(np.linspace(0, np.pi / 2, LEVELS)[:-1]) ** 2, 0)  # [level]: e⁻ᵗ, from 1 to 0
_T = np.append(-np.log(_TANGENT[:-1]), np.inf)
THETA = np.append(_TANGENT[:-1] * (1 + _T[:-1]), 0)
_LEAST_MISS = 1e-30  # for the logarithm: its a is above every finite level


class Fleets(NamedTuple):
    """The terms of each fleet. Every fleet has at least one."""

    term_start: Ints  # int64 [fleet + 1]: the term for m of its duties is `term_start[fleet] + m - 1`
    vehicles: Ints  # int64 [fleet]: those that have no unit yet

    def among(self, kept: Flags) -> "Fleets | None":
        """Keep some fleets. Returns None if each is one vehicle with one term, and so is as if pinned."""
        terms, vehicles = np.diff(self.term_start)[kept], self.vehicles[kept]
        return Fleets(starts_of(terms), vehicles) if (np.maximum(terms, vehicles) > 1).any() else None

    def misses(self, fitted: Ints) -> Floats:
        """Return `[term]`: the chance that none of its duties gets one of so many further fitted vehicles."""
        misses = np.empty(self.term_start[-1])
        _find_misses(self, fitted, misses)
        return misses


class FleetUnits(NamedTuple):
    """The further vehicles that might be fitted. The last three are `[fleet, term, vehicle]`, end to end.

    ψ has two pieces, so sums of it over levels or over counts come from running sums, with no table of it.
    """

    term_start: Ints
    unit_start: Ints  # [fleet + 1]
    miss: Floats  # q, once that vehicle and those before it are fitted
    exponent: Floats  # a
    level: Ints  # the first at which ψ is the tangent

    @classmethod
    def of(cls, fleets: Fleets, further: Ints) -> "FleetUnits":
        """List so many further vehicles of each fleet."""
        miss = np.empty(int(np.diff(fleets.term_start) @ further))
        _tabulate_misses(fleets, further, miss)
        exponent = -np.log(np.maximum(miss, _LEAST_MISS))
        return cls(fleets.term_start, starts_of(further), miss, exponent, np.searchsorted(_T, exponent))

    def values(self, mass: Floats) -> Floats:
        """Return what each adds to those before it, given `[term, level]`: the weight at each level."""
        values = np.zeros(self.unit_start[-1])
        _add_values(self, mass, values, np.zeros((3, LEVELS)))
        return values

    def psi(self, x: Floats) -> Floats:
        """Return `[term, level, 2]`: ψ with `x` of each bought, and its slope down to the next level."""
        psi = np.zeros((self.term_start[-1], LEVELS, 2))
        _find_psi(self, x, psi, np.zeros((3, LEVELS)))
        return psi


@kernel
def _find_misses(fleets: Fleets, fitted: Ints, misses: Floats) -> None:
    """With n fitted among N vehicles, m duties are missed with the chance C(N − m, n) / C(N, n)."""
    for fleet, vehicles in enumerate(fleets.vehicles):
        first, chance = fleets.term_start[fleet], 1.0
        for dealt in range(fleets.term_start[fleet + 1] - first):
            if fitted[fleet]:
                chance *= max(vehicles - fitted[fleet] - dealt, 0) / max(vehicles - dealt, 1)
            misses[first + dealt] = chance


@kernel
def _tabulate_misses(fleets: Fleets, further: Ints, miss: Floats) -> None:
    entry = 0
    for fleet, vehicles in enumerate(fleets.vehicles):
        for duties in range(1, 1 + fleets.term_start[fleet + 1] - fleets.term_start[fleet]):
            chance = 1.0
            for fitted in range(further[fleet]):
                chance *= max(vehicles - fitted - duties, 0) / max(vehicles - fitted, 1)
                miss[entry], entry = chance, entry + 1


@kernel
def _add_values(units: FleetUnits, mass: Floats, values: Floats, running: Floats) -> None:
    on_tangent, worth_below, mass_below = running[0], running[1], running[2]
    entry = 0
    for fleet in range(len(units.unit_start) - 1):
        first, after = units.unit_start[fleet], units.unit_start[fleet + 1]
        for term in range(units.term_start[fleet], units.term_start[fleet + 1]):
            for level in range(1, LEVELS):
                back = LEVELS - 1 - level
                on_tangent[back] = on_tangent[back + 1] + mass[term, back] * _TANGENT[back]
                worth_below[level] = worth_below[level - 1] + mass[term, level - 1] * THETA[level - 1]
                mass_below[level] = mass_below[level - 1] + mass[term, level - 1]
            for unit in range(first, after):
                level = units.level[entry]
                values[unit] += units.exponent[entry] * on_tangent[level]
                values[unit] += worth_below[level] - units.miss[entry] * mass_below[level]
                entry += 1
        for unit in range(after - 1, first, -1):
            values[unit] = max(values[unit] - values[unit - 1], 0.0)


@kernel
def _find_psi(units: FleetUnits, x: Floats, psi: Floats, by_level: Floats) -> None:
    """A fleet's fractions fall from each vehicle to the next, and so stand for a mix of its counts."""
    entry = 0
    for fleet in range(len(units.unit_start) - 1):
        first, after = units.unit_start[fleet], units.unit_start[fleet + 1]
        for term in range(units.term_start[fleet], units.term_start[fleet + 1]):
            exponent = share = miss = 0.0
            for unit in range(first, after):
                is_last = x[unit] - (x[unit + 1] if unit + 1 < after else 0.0)
                if is_last:
                    level = units.level[entry]
                    by_level[0, level] += is_last * units.exponent[entry]
                    by_level[1, level] += is_last
                    by_level[2, level] += is_last * units.miss[entry]
                    share, miss = share + is_last, miss + is_last * units.miss[entry]
                entry += 1
            for level in range(LEVELS if x[first] else 0):
                exponent += by_level[0, level]
                share, miss = share - by_level[1, level], miss - by_level[2, level]
                by_level[0, level] = by_level[1, level] = by_level[2, level] = 0
                psi[term, level, 0] = exponent * _TANGENT[level] + share * THETA[level] - miss
                if level:
                    fall = psi[term, level - 1, 0] - psi[term, level, 0]
                    psi[term, level - 1, 1] = fall / (THETA[level - 1] - THETA[level])


_FEW = 4  # to sort a list this many times shorter than all the items is quicker than to count them all
_DAYS = 256
_BAD_DAYS = 0.1
_WORD_BITS, _PART_BITS = 64, 16


def miss_chances(vehicles: int, fitted: int, duties: int) -> Floats:
    """Return `[m]`, for m from 0 to `duties`: the chance that none of m duties gets a fitted vehicle."""
    return np.append(1.0, Fleets(np.array([0, duties]), np.array([vehicles])).misses(np.array([fitted])))


@dataclass(frozen=True, eq=False)
class FittedFleets:
    """Which tracks are the duties of which fleets, and how many of each fleet's vehicles carry a unit."""

    duty_fleet: Ints  # [track]: its fleet; -1 for a vehicle that keeps to its track
    vehicles: Ints  # [fleet]: at least as many as it has tracks
    fitted: Ints  # [fleet]: the owned ones included

    @classmethod
    def of(cls, rotation: Rotation, newly_fitted: Ints) -> "FittedFleets":
        """Add a solution's `fitted`, which may be empty, to what is owned."""
        fitted = rotation.owned + newly_fitted if len(newly_fitted) else rotation.owned
        return cls(rotation.duty_fleet, rotation.vehicles, fitted)

    @property
    def may_carry(self) -> Flags:
        """[track]: whether it is a duty of a fleet that has a fitted vehicle."""
        return np.append(self.fitted > 0, False)[self.duty_fleet]

    @cached_property
    def chances(self) -> tuple[Ints, Floats]:
        """Lay the fleets' `miss_chances` end to end, and then those of fleet -1, which never misses."""
        duties = np.bincount(self.duty_fleet + 1, minlength=len(self.vehicles) + 1)
        rows = [
            *map(miss_chances, self.vehicles.tolist(), self.fitted.tolist(), duties[1:]),
            np.zeros(duties[0] + 1),
        ]
        return starts_of(np.array([len(row) for row in rows]))[:-1], np.concatenate(rows)

    def miss_chance(self, fleet: Ints | int, duties: Ints) -> Floats:
        """Return the chance that none of so many of a fleet's duties gets a fitted vehicle."""
        start, chances = self.chances
        return chances[start[fleet] + duties]

    def chances_left(self, track_items: Lists, items: int) -> Floats:
        """Given what each track covers, return `[item]`: the chance that the fleets all miss it."""
        left, (start, covered) = np.ones(items), track_items
        for fleet in np.flatnonzero(self.fitted).tolist():
            own = [
                covered[start[duty] : start[duty + 1]] for duty in np.flatnonzero(self.duty_fleet == fleet)
            ]
            listed = np.concatenate([covered[:0], *own])
            if len(listed) > items // _FEW:
                left *= self.miss_chance(fleet, np.bincount(listed, minlength=items))
            else:
                reached, duties = np.unique(listed, return_counts=True)
                left[reached] *= self.miss_chance(fleet, duties)
        return left

    def draw(self, days: int, seed: int = 0) -> Flags:
        """Deal out the duties at random. Returns `[day, track]`: whether a fitted vehicle has that duty."""
        random, carries = np.random.default_rng(seed), np.zeros((days, len(self.duty_fleet)), np.bool_)
        for fleet in np.flatnonzero(self.fitted):
            duties, fitted = np.flatnonzero(self.duty_fleet == fleet), self.fitted[fleet]
            out = random.hypergeometric(fitted, self.vehicles[fleet] - fitted, len(duties), days)
            carries[:, duties] = random.permuted(np.arange(len(duties)) < out[:, None], axis=1)
        return carries


class Remainder:
    """The demand that a plan's other units leave to its fleets, and what those cover of it.

    Every plan with buses is asked this, so it takes one pass over the elements, and merges no pairs.
    """

    def __init__(
        self, problem: Problem, elements: Elements, footprints: Lists, sites: Ints, tracks: Ints
    ) -> None:
        """Take the `elements` of all the problem's candidates, and the units that do not rotate.

        Those need be no candidates: `sites` and `tracks` are positions in their own `footprints`.
        """
        is_open = np.ones(problem.weights.shape[1], np.bool_)
        is_open[footprints.take(sites).items] = False
        self._elements, self._certain = elements, float(problem.cell_demand[~is_open].sum())
        weight = elements.weight
        if len(tracks):
            beside_sites = replace(problem, weights=problem.weights * is_open, footprints=footprints)
            weight, driven = subtract_tracks(beside_sites, elements, tracks)
            self._certain += float(driven.sum())
        self._left = weight * np.repeat(is_open, np.diff(elements.group_start[elements.pairs.cell_start]))

    def expected(self, fleets: FittedFleets) -> float:
        """Return all that the plan is expected to cover. Tracks that are in no fleet count for nothing."""
        duty_fleet = np.where(fleets.may_carry, fleets.duty_fleet, -1).astype(np.int64)
        counts, element_duties = np.zeros(len(fleets.fitted), np.int64), self._elements.element_vehicles
        return self._certain + _expected(element_duties, self._left, duty_fleet, *fleets.chances, counts)

    def on_bad_day(self, fleets: FittedFleets) -> float:
        """Return the amount that nine days in ten beat, by seeded draws."""
        return float(np.quantile(self.by_day(fleets), _BAD_DAYS))

    def by_day(self, fleets: FittedFleets, days: int = _DAYS, seed: int = 0) -> Floats:
        """Return what the plan covers on each of the days that `fleets.draw` gives."""
        element_duties, covered = self._elements.element_vehicles, np.full(days, self._certain)
        sizes = element_duties.sizes
        is_open = (self._left > 0) & (sizes > 0)
        if not is_open.any():
            return covered
        duties, first_duty = element_duties.items[np.repeat(is_open, sizes)], starts_of(sizes[is_open])[:-1]
        left, carries = self._left[is_open], fleets.draw(days, seed)
        # A duty's days are the bits of a word, so one OR over an element's duties serves them all. The weight
        # is then added up for each value that a part of the word takes, and from there for each bit.
        bits = (np.arange(1 << _PART_BITS)[:, None] >> np.arange(_PART_BITS) & 1).astype(np.float64)
        for first in range(0, days, _WORD_BITS):
            some = carries[first : first + _WORD_BITS].astype(np.uint64)
            duty_days = (some << np.arange(len(some), dtype=np.uint64)[:, None]).sum(axis=0)
            words = np.bitwise_or.reduceat(duty_days[duties], first_duty).astype("<u8", copy=False)
            parts = words.view("<u2").reshape(len(words), -1).T
            by_day = np.concatenate([np.bincount(part, left, len(bits)) @ bits for part in parts])
            covered[first : first + _WORD_BITS] += by_day[: len(some)]
        return covered


@kernel
def _expected(
    element_duties: Lists, weight: Floats, duty_fleet: Ints, first: Ints, chances: Floats, counts: Ints
) -> float:
    """`first` and `chances` are `FittedFleets.chances`, and `counts` starts at 0."""
    (start, duties), covered = element_duties, 0.0
    for element in range(len(weight)):
        if weight[element] > 0:
            for at in range(start[element], start[element + 1]):
                if duty_fleet[duties[at]] >= 0:
                    counts[duty_fleet[duties[at]]] += 1
            left = 1.0
            for at in range(start[element], start[element + 1]):
                fleet = duty_fleet[duties[at]]
                if fleet >= 0:  # a fleet counts at its first duty, after which its count is 0
                    left *= chances[first[fleet] + counts[fleet]]
                    counts[fleet] = 0
            covered += weight[element] * (1 - left)
    return covered
