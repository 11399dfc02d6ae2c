"""What each count of a fleet is worth to the bound.

Let a = −ln q, where q is the chance that a fleet misses an element. Give the element any t ≥ 0, so that its
multiplier is the share θ = e⁻ᵗ(1 + t) of its weight. The share of it that a plan covers is then at most

    (1 − θ) + Σ over fleets of ψ(a) + θ for each pole or route that reaches it,
    where ψ(a) = a e⁻ᵗ if a ≤ t, and θ − e⁻ᵃ otherwise.

Proof: 1 − θ + ψ(a) is at least 1 − e⁻ᵃ, being its tangent at t up to there and the curve itself beyond. ψ is
concave with ψ(0) = 0, so ψ(Σa) ≤ Σψ(a); and a pole has a = ∞. So each fleet has a value for each count, and
the best plan is worth no more than the best knapsack of those.

t takes a few *levels*, and a θ between two of them stands for a mix of their two inequalities.
"""

import numpy as np
from scipy import sparse

from rsugis.arrays import Floats, count_up, starts_of
from rsugis.solver.rotation.chances import miss_chances
from rsugis.solver.rotation.reach import Columns, Reach

# At this spacing, each level's distance from the next costs the bound the same share: about 0.02%.
LEVELS = 48
_TANGENT = np.append(np.cos(np.linspace(0, np.pi / 2, LEVELS)[:-1]) ** 2, 0)  # [level]: e⁻ᵗ, from 1 to 0
_T = np.append(-np.log(_TANGENT[:-1]), np.inf)
THETA = np.append(_TANGENT[:-1] * (1 + _T[:-1]), 0)
_LEAST_MISS = 1e-30  # for the logarithm: its a is above every finite level


class FleetUnits:
    """The further vehicles that might be fitted, and their ψ for each term and level.

    ψ has two pieces, so sums of it over levels or over counts come from running sums, with no table of it.
    """

    def __init__(self, reach: Reach, columns: Columns) -> None:
        further = (columns.most - columns.least)[columns.sites :]
        self._fleet, nth = count_up(further)
        self.column, self._is_first = columns.sites + self._fleet, nth == 0
        self._shape = 3, len(reach.term_fleet), LEVELS
        unfitted = columns.vehicles - columns.least[columns.sites :]
        # More duties than there are vehicles without a unit are never missed, so nothing is at stake there.
        duties = np.minimum(np.diff(reach.term_start), unfitted)
        by_fleet = (
            miss_chances(unfitted[fleet], np.arange(1, further[fleet] + 1), duties[fleet])[:, 1:].ravel()
            for fleet in np.flatnonzero(further)
        )
        miss = np.concatenate([np.empty(0), *by_fleet])
        unit, m = count_up(duties[self._fleet])
        a, term = -np.log(np.maximum(miss, _LEAST_MISS)), reach.term_start[self._fleet[unit]] + m
        place = term * LEVELS + np.searchsorted(_T, a)  # the first level at which ψ is the tangent
        places = place[:, None] + np.arange(3) * self._shape[1] * LEVELS
        self._pieces = sparse.csr_array(
            (
                np.column_stack([a, np.ones(len(a)), -miss]).ravel(),
                places.ravel(),
                3 * starts_of(duties[self._fleet]),
            ),
            (len(nth), int(np.prod(self._shape))),
        )
        self._by_place, self.size = self._pieces.T, len(a) + self._shape[1] * LEVELS

    def values(self, mass: Floats) -> Floats:
        """Return what each adds to those before it, given `[term, level]`: the weight at each level."""
        running = np.zeros(self._shape)
        np.cumsum((mass * _TANGENT)[:, ::-1], axis=1, out=running[0, :, ::-1])
        np.cumsum((mass * THETA)[:, :-1], axis=1, out=running[1, :, 1:])
        np.cumsum(mass[:, :-1], axis=1, out=running[2, :, 1:])
        totals = self._pieces @ running.ravel()
        return np.maximum(totals - np.where(self._is_first, 0, np.roll(totals, 1)), 0)

    def first_values(self, weight: Floats) -> Floats:
        """Return, for each, what the first of its fleet covers alone, given each term's weight."""
        values = self.values(np.pad(weight[:, None], ((0, 0), (0, LEVELS - 1))))
        return values[self._is_first][np.cumsum(self._is_first) - 1]

    def slopes(self, x: Floats) -> Floats:
        """Return `[term, level]`: the slope of ψ in θ down to the next level, where `x` of each is bought."""
        is_last_bought = x - np.where(np.roll(self._is_first, -1), 0, np.roll(x, -1))
        below = np.cumsum((self._by_place @ is_last_bought).reshape(self._shape), axis=2)
        above = below[1:, :, -1:] - below[1:]
        psi = below[0] * _TANGENT + above[0] * THETA + above[1]
        return np.diff(psi, append=0) / np.diff(THETA, append=-1)
