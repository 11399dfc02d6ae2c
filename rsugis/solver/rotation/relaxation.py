"""The bound under rotation, and good multipliers for it.

Let a = −ln q, where q is the chance that a fleet misses an element. Give the element any t ≥ 0, so that its
multiplier is the share θ = e⁻ᵗ(1 + t) of its weight. The share of it that a plan covers is then at most

    (1 − θ) + Σ over fleets of ψ(a) + θ for each pole or route that reaches it,
    where ψ(a) = a e⁻ᵗ if a ≤ t, and θ − e⁻ᵃ otherwise.

Proof: 1 − θ + ψ(a) is at least 1 − e⁻ᵃ, being its tangent at t up to there and the curve itself beyond. ψ is
concave with ψ(0) = 0, so ψ(Σa) ≤ Σψ(a); and a pole has a = ∞. So each fleet has a value for each count, and
the best plan is worth no more than the best knapsack of those.

t takes a few *levels*, and a θ between two of them stands for a mix of their two inequalities. The θ are
found by the primal-dual hybrid gradient method. Nothing there has to be exact: any θ gives a valid bound.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from rsugis.arrays import Floats, Ints, Lists, Singles, count_up, kernel, starts_of, sums
from rsugis.solver.rotation.chances import miss_chances
from rsugis.solver.rotation.fitting import Fitting
from rsugis.solver.rotation.reach import SITE_ENTRIES_FOR_ONE, Columns, Reach
from rsugis.solver.rotation.valuation import Valuation, falling

# At this spacing, each level's distance from the next costs the bound the same share: about 0.02%.
_LEVELS = 48
_TANGENT = np.append(np.cos(np.linspace(0, np.pi / 2, _LEVELS)[:-1]) ** 2, 0)  # [level]: e⁻ᵗ, from 1 to 0
_T = np.append(-np.log(_TANGENT[:-1]), np.inf)
_THETA = np.append(_TANGENT[:-1] * (1 + _T[:-1]), 0)
_LEAST_MISS = 1e-30  # for the logarithm: its a is above every finite level

_BALANCE = 0.4  # dual step over primal step
_MARGIN = 0.85  # a site takes part if its value for money is this near the going rate
_STEP_WORK = 50_000  # what a step costs beside its loops, in array entries


class Start(NamedTuple):
    """Where a relaxation begins."""

    counts: Floats  # [column], not whole
    theta: Singles  # [element]


class Relaxation:
    """The plans with counts between `columns.least` and `columns.most`, where parts may be bought."""

    def __init__(self, reach: Reach, columns: Columns, money: float, start: Start) -> None:
        """`money` is what is left after the least."""
        self._reach, self._columns, self._money = reach, columns, money
        # What the least counts leave is all that is at stake, and the vehicles left over form the fleets.
        self._left = Fitting(reach, columns).chances_left()
        self._weight = reach.weight * self._left
        self._certain = float((reach.weight - self._weight).sum())
        self._sites = np.flatnonzero((columns.most > columns.least)[: columns.sites])
        self._fleets = _FleetUnits(reach, columns)
        self._theta = start.theta.astype(np.float64)
        self._level = np.searchsorted(-_THETA, -self._theta).clip(1, _LEVELS - 1).astype(np.int8) - np.int8(1)

        self._column = np.concatenate([self._sites, self._fleets.column])  # [unit]
        nth = count_up(np.bincount(self._column))[1]
        self._x = (start.counts[self._column] - columns.least[self._column] - nth).clip(0, 1)
        self._ahead, self._costs = self._x.copy(), columns.costs[self._column]
        by_group = sums(reach.group, self._weight, len(reach.group_start) - 1)
        by_term = sums(
            reach.element_terms.items,
            np.repeat(self._weight, reach.element_terms.sizes),
            len(reach.term_fleet),
        )
        alone = np.concatenate(
            [reach.site_groups.sums(by_group)[self._sites], self._fleets.first_values(by_term)]
        )
        self._step = 1 / (_BALANCE * np.maximum(alone, 1e-9 * alone.max(initial=0) + 1e-100))

        self._worth, self._mass = np.zeros(len(by_group)), np.zeros((len(by_term), _LEVELS))
        self._move_theta(np.zeros(len(by_group)), np.zeros(len(by_group)), self._mass.copy())
        self.valuation = self._value()
        self.work = 8 * self._pass_work

    @property
    def start(self) -> Start:
        """Where it stands."""
        counts = self._columns.least + sums(self._column, self._x, len(self._columns.costs))
        return Start(counts, self._theta.astype(np.float32))

    def spread(self) -> Floats:
        """Return `[column]`: half the mean difference between two counts drawn from its mix of them."""
        return sums(self._column, self._x * (1 - self._x), len(self._columns.costs))

    @property
    def shares(self) -> Floats:
        """[element]: the share of its full weight that a route is credited with."""
        return self._left * self._theta

    @property
    def _pass_work(self) -> int:
        return len(self._reach.element_terms.items) + len(self._theta) + self._fleets.size + _STEP_WORK

    def advance(self, steps: int) -> None:
        """Take some steps, among the fleets and the sites that are worth nearly their price."""
        reach, valuation = self._reach, self.valuation
        rate = valuation.going_rate(self._money)
        is_active = (self._x > 0) | (valuation.values > _MARGIN * rate * self._costs)
        is_active[len(self._sites) :] = True
        active = np.flatnonzero(is_active)
        sites, values = self._column[active[active < len(self._sites)]], np.empty(len(active))
        crowd = 1 + self._poles_over(sites, np.ones(len(sites)))
        x, ahead, step, costs = self._x[active], self._ahead[active], self._step[active], self._costs[active]
        of_fleets = slice(len(sites), None)
        for _ in range(steps):
            self._move_theta(self._poles_over(sites, ahead), crowd, self._fleets.slopes(ahead[of_fleets]))
            _gather(reach.site_groups, sites, self._worth, values)
            values[of_fleets] = self._fleets.values(self._mass)
            free = x + step * values
            free[of_fleets] = falling(self._fleets.column, free[of_fleets])
            moved = _within(self._money, free, step, costs)
            x, ahead = moved, 2 * moved - x
        self._x[active], self._ahead[active], self.valuation = x, ahead, self._value()
        site_entries = steps * int(crowd.sum()) + len(reach.site_groups.items)
        self.work += steps * self._pass_work + site_entries // SITE_ENTRIES_FOR_ONE

    def _value(self) -> Valuation:
        """Value every unit at the present multipliers."""
        by_site = np.empty(len(self._sites))
        _gather(self._reach.site_groups, self._sites, self._worth, by_site)
        constant = self._certain + float(self._weight @ (1 - self._theta))
        values = np.concatenate([by_site, self._fleets.values(self._mass)])
        return Valuation(constant, self._column, values, self._costs)

    def _poles_over(self, sites: Ints, poles: Floats) -> Floats:
        by_group = np.zeros(len(self._worth))
        _scatter(self._reach.site_groups, sites, poles, by_group)
        return by_group

    def _move_theta(self, poles: Floats, crowd: Floats, slopes: Floats) -> None:
        self._mass[:] = 0
        _dual_step(
            self._reach, self._weight, poles, crowd, slopes, _THETA, _BALANCE, self._theta, self._level,
            self._worth, self._mass,
        )  # fmt: skip


class _FleetUnits:
    """The further vehicles that might be fitted, and their ψ for each term and level.

    ψ has two pieces, so sums of it over levels or over counts come from running sums, with no table of it.
    """

    def __init__(self, reach: Reach, columns: Columns) -> None:
        further = (columns.most - columns.least)[columns.sites :]
        self._fleet, nth = count_up(further)
        self.column, self._is_first = columns.sites + self._fleet, nth == 0
        self._shape = 3, len(reach.term_fleet), _LEVELS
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
        place = term * _LEVELS + np.searchsorted(_T, a)  # the first level at which ψ is the tangent
        places = place[:, None] + np.arange(3) * self._shape[1] * _LEVELS
        self._pieces = sparse.csr_array(
            (
                np.column_stack([a, np.ones(len(a)), -miss]).ravel(),
                places.ravel(),
                3 * starts_of(duties[self._fleet]),
            ),
            (len(nth), int(np.prod(self._shape))),
        )
        self._by_place, self.size = self._pieces.T, len(a) + self._shape[1] * _LEVELS

    def values(self, mass: Floats) -> Floats:
        """Return what each adds to those before it, given `[term, level]`: the weight at each level."""
        running = np.zeros(self._shape)
        np.cumsum((mass * _TANGENT)[:, ::-1], axis=1, out=running[0, :, ::-1])
        np.cumsum((mass * _THETA)[:, :-1], axis=1, out=running[1, :, 1:])
        np.cumsum(mass[:, :-1], axis=1, out=running[2, :, 1:])
        totals = self._pieces @ running.ravel()
        return np.maximum(totals - np.where(self._is_first, 0, np.roll(totals, 1)), 0)

    def first_values(self, weight: Floats) -> Floats:
        """Return, for each, what the first of its fleet covers alone, given each term's weight."""
        values = self.values(np.pad(weight[:, None], ((0, 0), (0, _LEVELS - 1))))
        return values[self._is_first][np.cumsum(self._is_first) - 1]

    def slopes(self, x: Floats) -> Floats:
        """Return `[term, level]`: the slope of ψ in θ down to the next level, where `x` of each is bought."""
        is_last_bought = x - np.where(np.roll(self._is_first, -1), 0, np.roll(x, -1))
        below = np.cumsum((self._by_place @ is_last_bought).reshape(self._shape), axis=2)
        above = below[1:, :, -1:] - below[1:]
        psi = below[0] * _TANGENT + above[0] * _THETA + above[1]
        return np.diff(psi, append=0) / np.diff(_THETA, append=-1)


def _within(money: float, free: Floats, step: Floats, costs: Floats) -> Floats:
    """Return clip(free − rate·step·cost, 0, 1), at the least rate ≥ 0 that fits the money."""
    if costs @ free.clip(0, 1) <= money:
        return free.clip(0, 1)
    # As the rate falls, each unit's spending rises in a straight line between two rates.
    pull = step * costs
    rates, bends = (
        np.concatenate([free / pull, (free - 1) / pull]),
        np.concatenate([costs * pull, -costs * pull]),
    )
    order = np.argsort(-rates)
    spent = np.cumsum(np.cumsum(bends[order])[:-1] * -np.diff(rates[order]))
    return (free - np.interp(money, np.append(0, spent), rates[order]) * pull).clip(0, 1)


@kernel
def _gather(site_groups: Lists, sites: Ints, by_group: Floats, by_site: Floats) -> None:
    start, groups = site_groups
    for row, site in enumerate(sites):
        total = 0.0
        for at in range(np.uint64(start[site]), np.uint64(start[site + 1])):
            total += by_group[np.uint32(groups[at])]
        by_site[row] = total


@kernel
def _scatter(site_groups: Lists, sites: Ints, by_site: Floats, by_group: Floats) -> None:
    start, groups = site_groups
    for row, site in enumerate(sites):
        amount = by_site[row]
        for at in range(np.uint64(start[site]), np.uint64(start[site + 1] if amount else 0)):
            by_group[np.uint32(groups[at])] += amount


@kernel
def _dual_step(
    reach: Reach, weight: Floats, poles: Floats, crowd: Floats, slopes: Floats, levels: Floats,
    balance: float, theta: Floats, level: Ints, worth: Floats, mass: Floats,
) -> None:  # fmt: skip
    """Move each θ to θ + step·(1 − cover), where the cover is that at the new θ. A `crowd` of 0 holds it.

    The weight times θ goes to `worth`, `[group]`; and the weight to `mass`, shared between θ's two levels.
    """
    start, terms = reach.element_terms
    first_element, last_level = reach.group_start, len(levels) - 2
    for group in range(len(worth)):
        total = 0.0
        for element in range(np.uint64(first_element[group]), np.uint64(first_element[group + 1])):
            if weight[element] == 0:
                continue
            own = range(np.uint64(start[element]), np.uint64(start[element + np.uint64(1)]))
            step = balance / (crowd[group] + len(own) / 2) if crowd[group] else 0.0
            at, heading = np.int64(level[element]), 0
            while True:
                cover = poles[group]
                for entry in own:
                    cover += slopes[np.uint32(terms[entry]), np.uint64(at)]
                moved, high, low = theta[element] + step * (1 - cover), levels[at], levels[at + 1]
                if moved > high and heading <= 0 and at > 0:
                    at, heading = at - 1, -1
                elif moved < low and heading >= 0 and at < last_level:
                    at, heading = at + 1, 1
                else:
                    break
            moved = min(high, max(low, moved))
            theta[element], level[element] = moved, at
            total += weight[element] * moved
            upper = weight[element] * (moved - low) / (high - low)
            for entry in own:
                mass[np.uint32(terms[entry]), np.uint64(at)] += upper
                mass[np.uint32(terms[entry]), np.uint64(at + 1)] += weight[element] - upper
        worth[group] = total
