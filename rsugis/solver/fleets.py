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

from typing import NamedTuple

import numpy as np

from rsugis.arrays import Flags, Floats, Ints, kernel, starts_of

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
