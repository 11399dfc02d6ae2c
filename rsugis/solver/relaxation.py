"""Good multipliers for the bound, and a fractional plan, from the linear relaxation.

It is solved by the steps of `primal_dual`. A controlled vehicle is relaxed to one stay in each block of
slots, with no travel between them, until `roam` lets it move from slot to slot.
"""

from itertools import pairwise

import numpy as np

from rsugis.arrays import Flags, Floats, in_shares
from rsugis.solver.elements import Elements, Stays, column_values
from rsugis.solver.primal_dual import OVERSHOOT, dual_step, project
from rsugis.solver.problem import Problem
from rsugis.solver.roaming import RoamingBlock

_BALANCE = 0.4  # dual step over primal step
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
                dual_step, self._work, self._batch_start, elements, self._x, self._share_step, self._cover,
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
        rates[-1] = project(free[units], step[units], self._costs, 1.0, self._money, rates[-1], fractions)
        moved[units] = fractions
        if self._roaming:
            self._x[units] += OVERSHOOT * (fractions - self._x[units])
            for roaming in self._roaming:
                moved[self._blocks[0].start + roaming.stays] = roaming.advance(self._cover, OVERSHOOT)
            return
        for at, block in enumerate(self._blocks):
            ones, most = np.ones(block.stop - block.start), self._controlled
            rates[at] = project(free[block], step[block], ones, most, most, rates[at], moved[block])
        self._x += OVERSHOOT * (moved - self._x)
