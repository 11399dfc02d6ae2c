"""The linear relaxation of any subproblem: a fractional plan, and multipliers that give a bound.

With a share θ of each element's weight w as its multiplier, the relaxation is the saddle point min over
0 ≤ θ ≤ 1, max over x within budget, of Σ w(1 − θ) + Σ wθ·(Ax). The primal-dual hybrid gradient method (Pock
and Chambolle, 2011) takes turns: a dual step moves θ and values the units at it; then x moves towards the
units of most value, and is brought back within the first budget and any limits on counts.

The other rows are priced. Give each region a multiplier μ ≥ 0, and each row `a·x ≥ b` a multiplier π ≥ 0. A
plan that keeps them covers no more than Σ (1 + μ) covered − Σ μ need + Σ π (a·x − b), since all that this
adds is at least 0. That is the problem of `bound.py` with other weights.

Nothing here has to be exact: any multipliers give a valid bound. Indices are made unsigned in the inner
loops, which spares numba's check for negative ones.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from rsugis.arrays import Floats, Ints, Lists, Singles, in_shares, kernel, starts_of, subroutine, sums
from rsugis.solver.bound import ROUNDING, affordable
from rsugis.solver.elements import Elements
from rsugis.solver.fleets import LEVELS, THETA
from rsugis.solver.routes import RoamingBlock
from rsugis.solver.subproblem import Subproblem

_OVERSHOOT = 1.8  # each step goes this many times as far; the method converges below 2, if nothing rotates
_REGION_STEP, _ROW_STEP = 0.15, 0.15
_MOST_SCALE = 1e6  # where the rows cannot be kept, the multipliers grow without end
_MEMORY = 0.97  # for how long a unit that was partly bought is taken to answer the multipliers
_NEWTON_STEPS = 60
_SPENDING_TOLERANCE = 1e-7
_BATCHES = 64  # of groups. Each keeps its own sums, so that they do not depend on the number of cores
_ONE_BATCH = 800_000  # entries, up to which threads do not pay
_GUESSES = 4096
_LEVEL_NEAR = np.searchsorted(-THETA, -np.linspace(0, 1, _GUESSES + 1)).clip(1, LEVELS - 1) - 1  # θ -> level
_NO_COVER = np.empty(0, np.float32)


class Multipliers(NamedTuple):
    shares: Floats  # [element]: θ
    scales: Floats  # [region]: 1 + μ
    rates: Floats  # [priced row]: π

    @classmethod
    def first(cls, subproblem: Subproblem) -> "Multipliers":
        """Return a start that knows nothing of the answer."""
        rows, regions = subproblem.rows, len(subproblem.rows.demand_lacking)
        shares = np.full(len(subproblem.elements.weight), 0.8 if subproblem.fleets else 0.5)
        return cls(
            shares, np.ones(regions), np.zeros(len(rows.prices) - 1 + len(rows.units_lacking) + regions)
        )


class PricedRows(NamedTuple):
    """The rows `a·x ≥ least` that have multipliers: each budget after the first, each quota, and each region.

    A region's row says that it needs whole units. If none adds more than v, it needs k = ⌈lacking / v⌉ of
    them, and the last must add rest = lacking − (k − 1) v. With t < k units that each add that much, the
    others must add at least lacking − t v ≥ (k − t) rest. So Σ min(value / rest, 1) x ≥ k.
    """

    matrix: sparse.csr_array  # [column, row]
    least: Floats  # [row]
    dearest: Floats  # [budget after the first]: its row is in units of this price
    rest: Floats  # [region]

    @classmethod
    def of(cls, subproblem: Subproblem, money: Floats, *, whole_units: bool = True) -> "PricedRows | None":
        """Return None if there are none to price."""
        rows = subproblem.rows
        if len(money) == 1 and rows.are_met:
            return None
        dearest = rows.prices[1:].max(axis=1, initial=1e-100, where=subproblem.most > 0)
        largest, alone = np.maximum(subproblem.largest_by_region, 1e-100), subproblem.alone_by_region
        count = np.ceil(rows.demand_lacking.clip(0) / largest * (1 - ROUNDING)) * whole_units
        rest = np.where(count > 0, np.maximum(rows.demand_lacking - (count - 1) * largest, 1e-100), np.inf)
        blocks = [
            sparse.csr_array(-rows.prices[1:].T / dearest),
            rows.quotas.matrix(len(rows.units_lacking)),
            sparse.csr_array(
                (np.minimum(alone.data / rest[alone.indices], 1), alone.indices, alone.indptr), alone.shape
            ),
        ]
        least = np.concatenate([-money[1:] / dearest, rows.units_lacking.clip(0), count])
        return cls(sparse.hstack(blocks, format="csr"), least, dearest, rest)

    def among(self, columns: Ints) -> "PricedRows":
        return self._replace(matrix=self.matrix[columns])

    def budget_rates(self, rates: Floats) -> Floats:
        """Return what a unit of each budget after the first is worth, at these multipliers."""
        return rates[: len(self.dearest)] / self.dearest


def valuation(
    subproblem: Subproblem, priced: PricedRows | None, multipliers: Multipliers
) -> tuple[float, Floats]:
    """Return a constant, and `[unit]` of values: no plan covers more than it and the values of its units."""
    elements, (shares, scales, rates), column = subproblem.elements, multipliers, subproblem.units[0]
    weight = (
        elements.weight if (scales == 1).all() else elements.weight * scales[elements.region][elements.group]
    )
    worth = shares * weight
    constant = subproblem.covered + float(weight.sum() - worth.sum())
    if subproblem.fleets is None:
        values = elements.values(worth)
    else:
        mass = np.zeros((subproblem.fleets.term_start[-1], LEVELS))
        _weigh_levels(elements.element_vehicles, weight, shares, mass)
        values = np.append(
            elements.fixed_groups.sums(elements.by_group(worth)), subproblem.fleet_units.values(mass)
        )
        _pool(
            column, values, np.empty(len(values), np.int64)
        )  # its first n are then worth no less, for every n
    if priced is None:
        return constant, values
    owed = float((scales - 1) @ subproblem.rows.demand_lacking + rates @ priced.least)
    return constant - owed + ROUNDING * (constant + abs(owed)), values + (priced.matrix @ rates)[column]


class Counted(NamedTuple):
    """Limits on how many units are bought from each of some sets."""

    units: Lists  # [set] -> units
    least: Ints  # [set]
    most: Ints
    rates: Floats  # [2, set]: those that last held it to `least` and `most`; the next search starts there

    @classmethod
    def of(cls, unit_set: Ints, least: Ints, most: Ints) -> "Counted":
        """Take the set of each unit; any other number stands for none."""
        is_in = unit_set == np.arange(len(least))[:, None]
        units = Lists(starts_of(is_in.sum(axis=1)), np.nonzero(is_in)[1].astype(np.int32))
        return cls(units, least, most, np.zeros((2, len(least))))


class _Primal(NamedTuple):
    """The fractional plan. Each array is `[unit]`."""

    x: Floats  # where it stands, which may be beyond its limits
    allowed: Floats  # where the last step ended, within them
    wanted: Floats  # first each unit's value, and then where the step leads if money is no object
    step: Floats  # its length, for each unit of value
    costs: Floats
    ones: Floats
    most: Floats
    lower: Floats
    upper: Floats
    column: Ints  # empty if each column is one unit
    notes: Ints
    every: Ints  # int32: all the units
    money: float
    rate: Floats  # one number: the value that the last unit of money buys


class _Dual(NamedTuple):
    theta: Floats  # [element], which may be beyond 0 and 1
    step: Floats  # [element], or [group] for one step in all of a group's elements
    scales: Floats  # [region], extrapolated
    batch_start: Ints  # [batch + 1] -> groups
    worth: Floats  # [group]: what its demand is worth at the new θ
    covered: Floats  # [group]: what the fractional plan covers of it, as that θ has it
    by_vehicle: Floats  # [batch, vehicle]: their worth; under rotation, [term, level] of weights


class _Priced(NamedTuple):
    """The priced rows and the regions, side by side as `[line]`. It is empty if none is priced."""

    lines: Lists  # [unit] -> lines: the rows, and then the regions
    amounts: Floats  # beside `lines.items`
    least: Floats  # [line]
    multiplier: Floats  # [line]: π, or 1 + μ
    largest: Floats  # [region]
    moving: Floats  # [unit]: 1 while it is partly bought, and then fading
    notes: Floats  # [3, line]
    unit: float  # about the demand that one unit covers
    balance: float


class Relaxation:
    """The plans of a subproblem, where parts of units may be bought.

    Args:
        subproblem: The columns, elements and rows.
        priced: Its rows that have multipliers.
        money: `[budget]`.
        counted: Limits on counts.
        fractions: `[column]`, the plan to start from.
        multipliers: Those to start from.
        balance: The dual step over the primal step.
        even: Take one step in all of a group's elements. That keeps θ even through time, where a moving
            vehicle would exploit any dip.
    """

    def __init__(
        self, subproblem: Subproblem, priced: PricedRows | None, money: Floats, counted: Counted,
        fractions: Floats, multipliers: Multipliers, *, balance: float, even: bool = False,
    ) -> None:  # fmt: skip
        self.subproblem, self.priced, self.counted, self._balance = subproblem, priced, counted, balance
        elements, (column, nth), rotates = (
            subproblem.elements,
            subproblem.units,
            subproblem.fleets is not None,
        )
        most = (nth < np.minimum(subproblem.most, affordable(subproblem.rows.prices, money))[column]).astype(
            float
        )
        # The bound pays each vehicle for the best stay, so no limit on a single stay may hold its value up.
        most[subproblem.origin[column] < 0] = counted.most.max(initial=0)
        x, alone = (fractions[column] - nth).clip(0, most), subproblem.alone[column]
        self._primal = _Primal(
            x=x,
            allowed=x.copy(),
            wanted=np.empty(len(x)),
            step=1 / (balance * np.maximum(alone, 1e-9 * alone.max(initial=0) + 1e-100)),
            costs=subproblem.rows.prices[0, column],
            ones=np.ones(len(x)),
            most=most,
            lower=np.empty(len(x)),
            upper=np.empty(len(x)),
            column=column if rotates else column[:0],
            notes=np.empty(len(x), np.int64),
            every=np.arange(len(x), dtype=np.int32),
            money=float(money[0]),
            rate=np.zeros(1),
        )
        self._lines = self._priced_lines(multipliers, x, alone)

        sites_over, vehicles_over = elements.group_fixed.sizes, elements.element_vehicles.sizes
        if rotates:  # a term's slope is on average about half a pole's
            units_over: Floats | Ints = 1 + sites_over[elements.group] + vehicles_over / 2
        elif even and len(sites_over):
            units_over = sites_over + np.maximum.reduceat(vehicles_over, elements.group_start[:-1])
        else:
            units_over = sites_over[elements.group] + vehicles_over
        batches = 1 if rotates or elements.size < _ONE_BATCH else _BATCHES
        work = elements.element_vehicles.start[elements.group_start] + elements.group_fixed.start
        work += 2 * elements.group_start
        batch_start = np.searchsorted(work, work[-1] * np.arange(batches + 1) // batches)
        self._work, vehicles = work[batch_start], len(elements.vehicle_elements.start) - 1
        self._dual = _Dual(
            multipliers.shares.astype(np.float64), balance / np.maximum(units_over, 1 if even else 1e-9),
            self._multipliers_of_rows()[0], batch_start, np.empty(len(sites_over)), np.empty(len(sites_over)),
            np.empty((vehicles, LEVELS) if rotates else (batches, vehicles)),
        )  # fmt: skip
        self._last_values: Floats | None = None
        self._roaming: list[RoamingBlock] = []
        self._cover = _NO_COVER  # [element], by vehicles that roam

    def _priced_lines(self, multipliers: Multipliers, x: Floats, alone: Floats) -> _Priced:
        subproblem, priced, none = self.subproblem, self.priced, np.empty(0)
        if priced is None:
            lines = Lists.none()
            return _Priced(lines, none, none, none, none, none, np.empty((3, 0)), 0.0, 0.0)
        matrix = sparse.hstack([priced.matrix, subproblem.alone_by_region], format="csr")
        matrix = matrix if subproblem.fleets is None else matrix[subproblem.units[0]]
        least = np.append(priced.least, subproblem.rows.demand_lacking.clip(0))
        # A floor that is met needs no multiplier.
        is_priced = (least > 0) | (np.arange(len(least)) < len(priced.dearest))
        idle = np.arange(len(least)) >= len(priced.least)
        multiplier = np.where(is_priced, np.append(multipliers.rates, multipliers.scales), idle)
        spending = x * self._primal.costs
        unit = float(alone @ spending / spending.sum() / 2 if spending.any() else alone.max(initial=0)) or 1.0
        return _Priced(
            Lists.of(matrix), matrix.data, least, multiplier, subproblem.largest_by_region, x.copy(),
            np.empty((3, len(least))), unit, self._balance,
        )  # fmt: skip

    def _multipliers_of_rows(self) -> tuple[Floats, Floats]:
        regions = len(self.subproblem.rows.demand_lacking)
        if self.priced is None:
            start = Multipliers.first(self.subproblem)
            return start.scales, start.rates
        return self._lines.multiplier[-regions:].copy(), self._lines.multiplier[:-regions].copy()

    @property
    def multipliers(self) -> Multipliers:
        return Multipliers(self._dual.theta.clip(0, 1), *self._multipliers_of_rows())

    @property
    def fractions(self) -> Floats:
        """[column]: how many units it buys."""
        return sums(self.subproblem.units[0], self._primal.allowed, len(self.subproblem.most))

    @property
    def spread(self) -> Floats:
        """[column]: half the mean difference between two counts drawn from its mix of them."""
        x = self._primal.allowed
        return sums(self.subproblem.units[0], x * (1 - x), len(self.subproblem.most))

    @property
    def rates(self) -> Floats:
        """[budget]: the demand that its last unit of money buys."""
        others = np.empty(0) if self.priced is None else self.priced.budget_rates(self._lines.multiplier)
        return np.append(self._primal.rate, others)

    def advance(self, iterations: int) -> None:
        """Take some steps."""
        elements, primal, dual = self.subproblem.elements, self._primal, self._dual
        if self.subproblem.fleets is None and len(dual.by_vehicle) == 1 and not self._roaming:
            _iterate(iterations, elements, primal, dual, self._lines, self.counted, _NO_COVER)
            return
        for _ in range(iterations):
            self._cover[:] = 0
            for roaming in self._roaming:
                roaming.add_cover(self._cover)
            overshoot = self._dual_step(dual, _OVERSHOOT)
            _primal_step(elements.region, primal, dual, self._lines, self.counted, overshoot)
            for roaming in self._roaming:
                primal.allowed[roaming.columns] = roaming.advance(self._cover, overshoot)

    def settle(self) -> float:
        """Let the multipliers answer the last plan. Returns its cover, less the price of what it lacks."""
        primal, dual, lines = self._primal, self._dual, self._lines
        primal.x[:] = primal.allowed
        self._dual_step(dual, 1.0)
        # With so long a step, θ goes wherever the plan is worth least.
        self._dual_step(dual._replace(theta=dual.theta.clip(0, 1), step=np.full(len(dual.worth), 1e9)), 1.0)
        covered = self.subproblem.covered + float(dual.covered.sum())
        if self.priced is None:
            return covered
        scales, rates = self._multipliers_of_rows()
        by_region = sums(self.subproblem.elements.region, dual.covered, len(scales))
        lacking = lines.least - np.append(self.fractions @ self.priced.matrix, by_region)
        return covered - float(np.append(rates, scales - 1) @ lacking.clip(0))

    def _dual_step(self, dual: _Dual, overshoot: float) -> float:
        """Move θ, and put the units' values in `wanted`. Returns how far the primal step may overshoot."""
        subproblem, elements, primal = self.subproblem, self.subproblem.elements, self._primal
        if subproblem.fleets is None:
            in_shares(_pinned_step, self._work, elements, primal.x, dual, self._cover, overshoot)
            primal.wanted[:] = np.append(elements.fixed_groups.sums(dual.worth), dual.by_vehicle.sum(axis=0))
            return overshoot
        units = subproblem.fleet_units
        _rotating_step(elements, primal.x, dual, units.psi(primal.x[subproblem.sites :]))
        values = np.append(elements.fixed_groups.sums(dual.worth), units.values(dual.by_vehicle))
        # A value is not linear in θ here, so it is the values that are extrapolated.
        primal.wanted[:] = values if self._last_values is None else 2 * values - self._last_values
        self._last_values = values
        return 1.0

    def roam(self, blocks: list[RoamingBlock]) -> None:
        """Let these take the place of the stays, so that controlled vehicles move from slot to slot."""
        primal, stays = self._primal, self.subproblem.origin < 0
        self._roaming, self._cover = blocks, np.empty(len(self._dual.theta), np.float32)
        primal.x[stays] = primal.allowed[stays] = primal.most[stays] = 0
        self.counted = Counted.of(self.subproblem.origin, self.counted.least[:0], self.counted.most[:0])
        # The roaming fractions take steps at a balance of 1, and the others must match.
        primal.step[:] *= self._balance
        self._dual.step[:] /= self._balance
        self._lines = self._lines._replace(balance=1.0)


@kernel
def _iterate(
    iterations: int, elements: Elements, primal: _Primal, dual: _Dual, priced: _Priced, counted: Counted,
    no_cover: Singles,
) -> None:  # fmt: skip
    """Take many turns in one call, for a problem so small that Python's part in each would be much of it."""
    (start, group_fixed), sites = elements.group_fixed, len(elements.fixed_groups.start) - 1
    for _ in range(iterations):
        _pinned_step(len(no_cover), len(dual.by_vehicle), elements, primal.x, dual, no_cover, _OVERSHOOT)
        for unit in range(len(primal.x)):
            primal.wanted[unit] = 0 if unit < sites else dual.by_vehicle[0, unit - sites]
        for group, worth in enumerate(dual.worth):
            for at in range(np.uint64(start[group]), np.uint64(start[group + 1])):
                primal.wanted[np.uint32(group_fixed[at])] += worth
        _primal_step(elements.region, primal, dual, priced, counted, _OVERSHOOT)


@kernel
def _pinned_step(
    first: int, last: int, elements: Elements, x: Floats, dual: _Dual, roaming: Singles, overshoot: float
) -> None:
    """In some batches, lower the θ of what is covered more than once, and raise that of what is covered less.

    `roaming` is empty, or further cover for each element. It is replaced by what a unit of weight is worth.
    """
    group_start, group_fixed = elements.group_fixed
    element_start, element_vehicles = elements.element_vehicles
    first_element, weight, theta, step = elements.group_start, elements.weight, dual.theta, dual.step
    vehicles, has_own_steps = x[len(elements.fixed_groups.start) - 1 :], len(step) == len(weight)
    for batch in range(first, last):
        sums = dual.by_vehicle[batch]
        sums[:] = 0
        for group in range(np.uint64(dual.batch_start[batch]), np.uint64(dual.batch_start[batch + 1])):
            fixed = total = covered = 0.0
            after, scale = group + np.uint64(1), dual.scales[np.uint32(elements.region[group])]
            for at in range(np.uint64(group_start[group]), np.uint64(group_start[after])):
                fixed += x[np.uint32(group_fixed[at])]
            for element in range(np.uint64(first_element[group]), np.uint64(first_element[after])):
                start, end = element_start[element], element_start[element + np.uint64(1)]
                cover, passing = fixed, range(np.uint64(start), np.uint64(end))
                for at in passing:
                    cover += vehicles[np.uint32(element_vehicles[at])]
                if len(roaming):
                    cover += roaming[element]
                change = step[element if has_own_steps else group] * (1 - cover)
                moved = min(1.0, max(0.0, theta[element] + change))
                extrapolated = (2 * moved - theta[element]) * scale
                theta[element] += overshoot * (moved - theta[element])
                if len(roaming):
                    roaming[element] = extrapolated
                worth = extrapolated * weight[element]
                total, covered = total + worth, covered + weight[element] * (1 + moved * (cover - 1))
                for at in passing:
                    sums[np.uint32(element_vehicles[at])] += worth
            dual.worth[group], dual.covered[group] = total, covered


@kernel
def _rotating_step(elements: Elements, x: Floats, dual: _Dual, psi: Floats) -> None:
    """Move each θ to θ + step·(1 − cover), where the cover is the slope of the plan's value at the new θ."""
    (group_start, group_fixed), (start, terms) = elements.group_fixed, elements.element_vehicles
    first_element, weight, theta, mass = elements.group_start, elements.weight, dual.theta, dual.by_vehicle
    has_own_steps = len(dual.step) == len(weight)
    mass[:] = 0
    for group in range(len(dual.worth)):
        poles = total = covered = 0.0
        scale = dual.scales[elements.region[group]]
        for at in range(np.uint64(group_start[group]), np.uint64(group_start[group + 1])):
            poles += x[np.uint32(group_fixed[at])]
        for element in range(np.uint64(first_element[group]), np.uint64(first_element[group + 1])):
            if weight[element] == 0:
                continue
            own = range(np.uint64(start[element]), np.uint64(start[element + np.uint64(1)]))
            step = dual.step[element if has_own_steps else np.uint64(group)]
            level, heading = _LEVEL_NEAR[np.uint64(theta[element] * _GUESSES)], 0
            while True:
                cover, at_high = poles, 0.0
                for at in own:
                    at_high += psi[np.uint32(terms[at]), np.uint64(level), 0]
                    cover += psi[np.uint32(terms[at]), np.uint64(level), 1]
                moved, high, low = theta[element] + step * (1 - cover), THETA[level], THETA[level + 1]
                if moved > high and heading <= 0 and level > 0:
                    level, heading = level - 1, -1
                elif moved < low and heading >= 0 and level < LEVELS - 2:
                    level, heading = level + 1, 1
                else:
                    break
            theta[element] = moved = min(high, max(low, moved))
            covered += weight[element] * (1 - moved + at_high + poles * high - cover * (high - moved))
            total += weight[element] * scale * moved
            upper = weight[element] * scale * (moved - low) / (high - low)
            for at in own:
                mass[np.uint32(terms[at]), np.uint64(level)] += upper
                mass[np.uint32(terms[at]), np.uint64(level + 1)] += weight[element] * scale - upper
        dual.worth[group], dual.covered[group] = total, covered


@kernel
def _weigh_levels(element_terms: Lists, weight: Floats, theta: Floats, mass: Floats) -> None:
    """Add each element's weight to `mass`, `[term, level]`, shared between the two levels of its θ."""
    start, terms = element_terms
    for element, share in enumerate(theta):
        level = _LEVEL_NEAR[np.uint64(share * _GUESSES)]
        while share > THETA[level]:
            level -= 1
        upper = weight[element] * (share - THETA[level + 1]) / (THETA[level] - THETA[level + 1])
        for term in terms[start[element] : start[element + 1]]:
            mass[term, level] += upper
            mass[term, level + 1] += weight[element] - upper


@kernel
def _primal_step(
    region: Ints, primal: _Primal, dual: _Dual, priced: _Priced, counted: Counted, overshoot: float
) -> None:
    """Move towards the units of most value, which `wanted` holds, and come back within the limits."""
    x, wanted = primal.x, primal.wanted
    if len(priced.least):
        _price_rows(region, primal, dual, priced)
    for unit in range(len(x)):
        wanted[unit] = x[unit] + primal.step[unit] * wanted[unit]
        primal.lower[unit], primal.upper[unit] = 0, primal.most[unit]
    _pool(primal.column, wanted, primal.notes)
    _hold_to_counts(primal, counted)
    primal.rate[0] = _spend(primal, primal.every, primal.costs, primal.money, primal.rate[0], 0.0)
    for unit in range(len(x)):
        x[unit] += overshoot * (primal.allowed[unit] - x[unit])


@subroutine
def _price_rows(region: Ints, primal: _Primal, dual: _Dual, priced: _Priced) -> None:
    """Raise the multiplier of what falls short, lower the others, and put them into the units' values."""
    (start, lines), amounts, multiplier = priced.lines, priced.amounts, priced.multiplier
    rows, (has, answer, ahead) = len(multiplier) - len(dual.scales), priced.notes
    priced.notes[:] = 0
    for unit, allowed in enumerate(primal.allowed):
        priced.moving[unit] = 1.0 if 0 < allowed < 1 else _MEMORY * priced.moving[unit]
        for at in range(start[unit], start[unit + 1]):
            has[lines[at]] += amounts[at] * primal.x[unit] * (lines[at] < rows)
            answer[lines[at]] += amounts[at] * priced.moving[unit]
    for group, covered in enumerate(dual.covered):
        has[rows + region[group]] += covered
    # A step is the shorter, the more units would answer it.
    for line, before in enumerate(multiplier):
        lacking = priced.least[line] - has[line]
        if line < rows:
            step = _ROW_STEP * max(priced.unit, before / 4) / (1 + abs(answer[line]))
            multiplier[line] = min(max(before + step * lacking, 0.0), _MOST_SCALE * priced.unit)
        elif priced.least[line] > 0:
            change = min(max(lacking / (answer[line] + priced.largest[line - rows] + 1e-100), -1.0), 1.0)
            multiplier[line] = min(max(before * np.exp(_REGION_STEP * change), 1.0), _MOST_SCALE)
        ahead[line] = 2 * multiplier[line] - before
    for unit in range(len(primal.x)):
        as_valued = as_now = by_rows = size = 0.0
        for at in range(start[unit], start[unit + 1]):
            line, amount = lines[at], amounts[at]
            if line < rows:
                by_rows += amount * ahead[line]
                size += abs(amount) * (priced.unit + multiplier[line]) * (priced.least[line] != 0)
            else:
                as_valued, as_now = (
                    as_valued + amount * dual.scales[line - rows],
                    as_now + amount * ahead[line],
                )
                size += amount * multiplier[line]
        # The dual step valued it at the regions' last scales.
        primal.wanted[unit] = primal.wanted[unit] * (as_now / as_valued if as_valued > 0 else 1.0) + by_rows
        primal.step[unit] = 1 / (priced.balance * max(size, 1e-9 * priced.unit))
    for at in range(len(dual.scales)):
        dual.scales[at] = ahead[rows + at]


@subroutine
def _hold_to_counts(primal: _Primal, counted: Counted) -> None:
    """Turn each limit on a count into a limit on each of its units: where it is when the count is met."""
    (start, every), least_rates, most_rates = counted.units, counted.rates[0], counted.rates[1]
    for each in range(len(counted.least)):
        units, least, most = every[start[each] : start[each + 1]], counted.least[each], counted.most[each]
        has_most = len(units) > 0 and most < len(units) * max(primal.most[units[0]], 1.0)
        if has_most:
            most_rates[each] = _spend(primal, units, primal.ones, float(most), most_rates[each], -np.inf)
            for unit in units:
                primal.upper[unit] = primal.allowed[unit]
        if least:
            if least < most or not has_most:  # otherwise the units are at that count already
                least_rates[each] = _spend(
                    primal, units, primal.ones, float(least), least_rates[each], -np.inf
                )
            for unit in units:
                primal.lower[unit] = primal.allowed[unit]


@subroutine
def _spend(
    primal: _Primal, units: Ints, costs: Floats, money: float, rate: float, least_rate: float
) -> float:
    """Find the rate at which clip(wanted − rate·step·cost, lower, upper) costs `money`, or come nearest.

    The cost falls with the rate along straight pieces. So this takes Newton's steps from `rate`, and halves
    the bracket from `low` to `high` where one would leave it.
    """
    wanted, step, lower, upper, allowed = (
        primal.wanted,
        primal.step,
        primal.lower,
        primal.upper,
        primal.allowed,
    )
    low, high = np.inf, least_rate
    for unit in units:
        i = np.uint32(unit)
        if costs[i] > 0:
            low = min(low, (wanted[i] - upper[i]) / (step[i] * costs[i]))
            high = max(high, (wanted[i] - lower[i]) / (step[i] * costs[i]))
    low = min(max(low, least_rate), high)  # where nothing costs anything, both are `least_rate`
    rate, has_tried_low = min(high, max(low, rate)), False
    for _ in range(_NEWTON_STEPS):
        excess, slope = -money, 0.0
        for unit in units:
            i = np.uint32(unit)
            allowed[i] = min(upper[i], max(lower[i], wanted[i] - rate * step[i] * costs[i]))
            excess += costs[i] * allowed[i]
            if lower[i] < allowed[i] < upper[i]:
                slope += costs[i] * costs[i] * step[i]
        if abs(excess) <= _SPENDING_TOLERANCE * money or rate == (low if excess < 0 else high):
            break
        if excess > 0:
            low, has_tried_low = rate, True
        else:
            high = rate
        rate += excess / slope
        if not low < rate < high:
            rate = (low + high) / 2 if has_tried_low else low
    return rate


@kernel
def _pool(column: Ints, values: Floats, firsts: Ints) -> None:
    """Pool adjacent values of a column into their mean wherever they rise. `firsts` is for notes."""
    pools = 0
    for unit in range(len(column)):
        first, mean = unit, values[unit]
        while pools and column[firsts[pools - 1]] == column[unit] and values[firsts[pools - 1]] < mean:
            pools -= 1
            before = firsts[pools]
            mean += (values[before] - mean) * (first - before) / (unit + 1 - before)
            first = before
        values[first], firsts[pools] = mean, first
        pools += 1
    for pool in range(pools):
        for unit in range(firsts[pool] + 1, firsts[pool + 1] if pool + 1 < pools else len(column)):
            values[unit] = values[firsts[pool]]
