"""Good multipliers for the bound, and a fractional plan, from the linear relaxation.

With a share θ of each element's weight w as its multiplier, the relaxation is the saddle point min over 0 ≤ θ
≤ 1, max over x within budget, of Σ w(1 − θ) + Σ wθ·(Ax). It is solved by the primal-dual hybrid gradient
method with diagonal steps (Pock and Chambolle, 2011). A controlled vehicle is relaxed to one stay in
each block of slots, with no travel between them, until `roam` lets it move from slot to slot. Nothing here
has to be exact: any θ gives a valid bound.
"""

from itertools import pairwise

import numpy as np

from rsugis.arrays import Flags, Floats, Ints, Singles, in_shares, kernel
from rsugis.solver.elements import Elements, Stays, column_values
from rsugis.solver.problem import Problem
from rsugis.solver.roaming import RoamingBlock

_BALANCE = 0.4  # dual step over primal step
_OVERSHOOT = 1.8  # over-relaxation; the method converges below 2
_BATCHES = 64  # of groups. Each keeps its own sums, so that they do not depend on the number of cores


class Relaxation:
    """The relaxation over `elements` of the candidates `wanted` and `stays`, for one budget and fleet."""

    def __init__(
        self,
        problem: Problem,
        elements: Elements,
        wanted: Flags,
        stays: Stays | None,
        money: float,
        controlled: int,
        start: Flags,
    ) -> None:
        self._problem, self.elements, self.stays = problem, elements, stays
        self.wanted, self._money, self._controlled = wanted, money, float(controlled)
        sites = int(wanted[: len(problem.sites)].sum())
        stay_blocks = np.empty(0, np.int32) if stays is None else stays.blocks
        self._units = np.delete(
            np.arange(wanted.sum() + len(stay_blocks)), sites + np.arange(len(stay_blocks))
        )
        edges = sites + np.append(np.unique(stay_blocks, return_index=True)[1], len(stay_blocks))
        self._blocks = [slice(first, after) for first, after in pairwise(edges)]
        self._costs = problem.extra_costs[wanted]

        self._step = 1 / (_BALANCE * np.maximum(column_values(elements, elements.weight), 1e-100))
        # One step for a whole group keeps θ even through time: a moving vehicle would exploit any dip.
        units_over = elements.group_fixed.sizes
        if len(units_over):
            units_over += np.maximum.reduceat(elements.element_vehicles.sizes, elements.group_start[:-1])
        self._share_step = _BALANCE / np.maximum(units_over, 1)
        work = elements.element_vehicles.start[elements.group_start] + elements.group_fixed.start
        work += 2 * elements.group_start
        self._batch_start = np.searchsorted(work, work[-1] * np.arange(_BATCHES + 1) // _BATCHES)
        self._work = work[self._batch_start]

        self._x = np.zeros(len(self._step))
        self._x[self._units] = start[wanted]
        self._fraction = self._x.copy()
        self._theta = np.full(len(elements.weight), 0.5)
        self._group_worth = np.empty(len(elements.group_start) - 1)
        self._vehicle_worth = np.empty((_BATCHES, len(elements.vehicle_elements.start) - 1))
        self._rates = np.zeros(len(edges))  # the last projections' multipliers: blocks, then money
        self._roaming: list[RoamingBlock] = []
        self._cover = np.empty(0, np.float32)  # [element], while vehicles roam

        # The best multipliers so far: their bound had there been only these columns, θ, Σ w(1 − θ), and what
        # they make the candidates `wanted` worth.
        self.estimate = np.inf
        self.shares: Floats
        self.constant: float
        self.values: Floats
        self.stays_value: float  # and one controlled vehicle, if it could not move within a block

    @property
    def fractions(self) -> Floats:
        """How much of each of the problem's candidates the relaxation buys."""
        fractions = np.zeros(len(self.wanted))
        fractions[self.wanted] = self._fraction[self._units]
        return fractions

    @property
    def stay_fractions(self) -> Floats:
        """How many vehicles it puts at each stay."""
        return np.delete(self._fraction, self._units)

    @property
    def is_roaming(self) -> bool:
        return bool(self._roaming)

    @property
    def rate(self) -> float:
        """The demand that the last unit of money buys."""
        return float(self._rates[-1])

    @property
    def block_rates(self) -> Floats:
        """The demand that the last vehicle buys in each block that has stays."""
        return self._rates[:-1]

    def advance(self, iterations: int) -> None:
        """Take some steps, and keep the multipliers that they end on if those are the best so far."""
        elements = self.elements
        for _ in range(iterations):
            self._cover[:] = 0
            for roaming in self._roaming:
                roaming.add_cover(self._cover)
            in_shares(
                _dual_step, self._work, self._batch_start, elements, self._x, self._share_step, self._cover,
                self._theta, self._group_worth, self._vehicle_worth,
            )  # fmt: skip
            values = [elements.fixed_groups.sums(self._group_worth), self._vehicle_worth.sum(axis=0)]
            self._primal_step(self._x + self._step * np.concatenate(values))
        shares = self._theta.clip(0, 1)
        worth = shares * elements.weight
        columns, constant = column_values(elements, worth), float((elements.weight - worth).sum())
        estimate = constant + self.rate * self._money
        estimate += np.maximum(columns[self._units] - self.rate * self._costs, 0).sum()
        best_stays = [columns[block].max() for block in self._blocks]
        if self._roaming:
            self._rates[:-1] = best_stays
        stays = float(sum(best_stays))
        estimate += self._controlled * stays
        # The estimate leaves out what hopping gains, so it cannot rank the multipliers that answer that.
        if estimate < self.estimate or self._roaming:
            self.estimate, self.shares, self.constant, self.values = (
                estimate,
                shares,
                constant,
                columns[self._units],
            )
            self.stays_value = stays

    def roam(self) -> None:
        """Let the controlled vehicles move from slot to slot, and more freely at each call."""
        assert self.stays is not None
        if self._roaming:
            for roaming in self._roaming:
                roaming.loosen()
            return
        values, fractions = column_values(self.elements, self.elements.weight), self.stay_fractions
        for block in self._blocks:
            own = np.arange(block.start, block.stop) - self._blocks[0].start
            ranked = own[np.lexsort((-values[block], -fractions[own]))]
            self._roaming.append(
                RoamingBlock(self._problem, self.elements, self.stays, ranked, fractions, self._controlled)
            )
            self._x[block] = self._fraction[block] = 0
        self._cover = np.empty(len(self._theta), np.float32)
        # The roaming fractions take steps at a balance of 1, and the others must match.
        self._step *= _BALANCE
        self._share_step /= _BALANCE

    def _primal_step(self, free: Floats) -> None:
        """Bring a step back within the budget, and within the number of vehicles in each block."""
        units, step, rates, moved = self._units, self._step, self._rates, self._fraction
        fractions = np.empty(len(units))
        rates[-1] = _project(free[units], step[units], self._costs, 1.0, self._money, rates[-1], fractions)
        moved[units] = fractions
        if self._roaming:
            self._x[units] += _OVERSHOOT * (fractions - self._x[units])
            for roaming in self._roaming:
                moved[self._blocks[0].start + roaming.stays] = roaming.advance(self._cover, _OVERSHOOT)
            return
        for at, block in enumerate(self._blocks):
            ones, most = np.ones(block.stop - block.start), self._controlled
            rates[at] = _project(free[block], step[block], ones, most, most, rates[at], moved[block])
        self._x += _OVERSHOOT * (moved - self._x)


@kernel
def _dual_step(
    first: int, last: int, batch_start: Ints, elements: Elements, x: Floats, step: Floats,
    roaming: Singles, theta: Floats, by_group: Floats, by_vehicle: Floats,
) -> None:  # fmt: skip
    """Lower the multiplier of what is covered more than once, and raise that of what is covered less.

    The demand's worth at the extrapolated θ goes to `by_group`, and to `by_vehicle`, `[batch, vehicle]`.
    Unless `roaming` is empty, it holds further cover for each element, and is given that θ in its place.
    """
    group_start, group_fixed = elements.group_fixed
    element_start, element_vehicles = elements.element_vehicles
    first_element, weight = elements.group_start, elements.weight
    vehicles = x[len(elements.fixed_groups.start) - 1 :]
    for batch in range(first, last):
        sums = by_vehicle[batch]
        sums[:] = 0
        for group in range(batch_start[batch], batch_start[batch + 1]):
            fixed = total = 0.0
            for at in range(np.uint64(group_start[group]), np.uint64(group_start[group + 1])):
                fixed += x[np.uint32(group_fixed[at])]
            for element in range(np.uint64(first_element[group]), np.uint64(first_element[group + 1])):
                start, end = element_start[element], element_start[element + np.uint64(1)]
                cover, passing = fixed, range(np.uint64(start), np.uint64(end))
                for at in passing:
                    cover += vehicles[np.uint32(element_vehicles[at])]
                if len(roaming):
                    cover += roaming[element]
                moved = min(1.0, max(0.0, theta[element] + step[group] * (1 - cover)))
                if len(roaming):
                    roaming[element] = 2 * moved - theta[element]
                worth = (2 * moved - theta[element]) * weight[element]
                theta[element] += _OVERSHOOT * (moved - theta[element])
                total += worth
                for at in passing:
                    sums[np.uint32(element_vehicles[at])] += worth
            by_group[group] = total


@kernel
def _project(
    free: Floats, step: Floats, cost: Floats, most: float, money: float, rate: float, out: Floats
) -> float:
    """Find the least rate ≥ 0 at which clip(free − rate·step·cost, 0, most) fits the money, by Newton."""
    low, high = -1.0, 0.0
    for i in range(len(free)):
        if cost[i] > 0:
            high = max(high, free[i] / (step[i] * cost[i]))
    rate = min(rate, high)
    for _ in range(60):
        excess, slope = -money, 0.0
        for i in range(len(free)):
            out[i] = min(most, max(0.0, free[i] - rate * step[i] * cost[i]))
            excess += cost[i] * out[i]
            if 0 < out[i] < most:
                slope += cost[i] * cost[i] * step[i]
        if abs(excess) <= 1e-7 * money or (excess < 0 and rate == 0):
            break
        low, high = (rate, high) if excess > 0 else (low, rate)
        rate = max(0.0, rate + excess / slope)
        if not low < rate < high:
            rate = (max(low, 0.0) + high) / 2
    return rate
