"""Good multipliers for the bound of `fleet_values.py`, and a fractional plan.

They are the saddle point of that bound, found by the primal-dual hybrid gradient method. A fleet's fractions
fall from each vehicle to the next, and so stand for a mix of its counts. Nothing here has to be exact: any θ
gives a valid bound.
"""

from typing import NamedTuple

import numpy as np

from rsugis.arrays import Floats, Ints, Lists, Singles, count_up, kernel, sums
from rsugis.solver.bound import price_step
from rsugis.solver.rotation.fitting import Fitting
from rsugis.solver.rotation.fleet_values import LEVELS, THETA, FleetUnits
from rsugis.solver.rotation.reach import SITE_ENTRIES_FOR_ONE, Columns, Reach
from rsugis.solver.rotation.valuation import Valuation, falling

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
        price = price_step(columns.costs[self._sites])
        self._pole_money = min(money, np.floor(money / price + 1e-9) * price) if price else money
        self._fleets = FleetUnits(reach, columns)
        self._theta = start.theta.astype(np.float64)
        self._level = np.searchsorted(-THETA, -self._theta).clip(1, LEVELS - 1).astype(np.int8) - np.int8(1)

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

        self._worth, self._mass = np.zeros(len(by_group)), np.zeros((len(by_term), LEVELS))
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
            moved = self._project(free, step, costs, len(sites))
            x, ahead = moved, 2 * moved - x
        self._x[active], self._ahead[active], self.valuation = x, ahead, self._value()
        site_entries = steps * int(crowd.sum()) + len(reach.site_groups.items)
        self.work += steps * self._pass_work + site_entries // SITE_ENTRIES_FOR_ONE

    def _project(self, free: Floats, step: Floats, costs: Floats, sites: int) -> Floats:
        """Bring a step back within the money, and the first `sites` within what whole poles can spend."""
        moved, poles, fleets = _within(self._money, free, step, costs), slice(sites), slice(sites, None)
        if costs[poles] @ moved[poles] > self._pole_money:
            moved[poles] = _within(self._pole_money, free[poles], step[poles], costs[poles])
            moved[fleets] = _within(self._money - self._pole_money, free[fleets], step[fleets], costs[fleets])
        return moved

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
            self._reach, self._weight, poles, crowd, slopes, THETA, _BALANCE, self._theta, self._level,
            self._worth, self._mass,
        )  # fmt: skip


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
