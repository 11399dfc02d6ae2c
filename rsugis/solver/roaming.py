"""Relax controlled vehicles slot by slot, so that the multipliers leave a route little to gain by hopping.

While a vehicle's fractions are held through a block, the multipliers are low wherever a bus passes and high
in between. The bound must pay for the longest path, which hops from one such lull to the next. Here the
fractions may hop too, and so the multipliers answer it. Driving time is stood in for by a pull towards each
stay's mean over the block. That is only a guide: the bound still searches the true streets. So
single precision is enough here, and it is faster.
"""

import numpy as np

from rsugis.arrays import Floats, Ints, Lists, Singles, kernel
from rsugis.solver.elements import Elements, Stays
from rsugis.solver.problem import Problem

_FIRST_PULL = 0.1  # the share of its distance from the mean that a fraction loses in a step
_LOOSENING = 4
_MOST_STAYS, _STAYS_FOR_EACH_VEHICLE = 250, 3  # in one block
_NEWTON_STEPS = 4


class RoamingBlock:
    """How many vehicles are at each of a block's best stays, in each of its slots."""

    def __init__(
        self, problem: Problem, elements: Elements, stays: Stays, ranked: Ints, fractions: Floats,
        vehicles: float, scales: Floats,
    ) -> None:  # fmt: skip
        """`ranked` holds the block's stays, the likeliest first. `fractions`, `[stay]`, is where to start.

        `scales`, `[region]`, is what a unit of demand is worth.
        """
        own = ranked[: _MOST_STAYS + int(_STAYS_FOR_EACH_VEHICLE * vehicles)]
        self.columns = len(elements.fixed_groups.sizes) - len(stays.nodes) + own
        self._elements, self._vehicles, self._pull = elements, vehicles, _FIRST_PULL
        block = stays.blocks[ranked[0]]
        in_block = stays.slot_block == block
        footprints = problem.footprints.take(stays.positions[own])
        cells, numbers = np.unique(footprints.items, return_inverse=True)
        self._pairs = (
            cells.astype(np.int64),
            Lists(footprints.start, numbers.astype(np.int32)).inverted(len(cells)),
            elements.pairs.unpassed[elements.pairs.cell_start[cells] + block],
            np.where(in_block, np.cumsum(in_block) - 1, -1),
            problem.slot_period[in_block],
            np.ascontiguousarray(problem.weights[:, cells].T, np.float32),
        )
        slots = int(in_block.sum())
        self._notes = np.empty(slots, np.int64), np.empty(slots, np.float32)
        self._x = np.repeat(fractions[own, None].astype(np.float32), slots, axis=1)
        self._rates = np.zeros(slots, np.float32)
        full = self._values(scales.astype(np.float32)[elements.region][elements.group])
        self._scale = np.float32(full.max() or 1)
        self._step = 1 / np.maximum(full / self._scale, np.float32(1e-6))

    def loosen(self) -> None:
        """Let the fractions hop more freely."""
        self._pull /= _LOOSENING

    def add_cover(self, cover: Singles) -> None:
        """Add to `cover`, `[element]`, how many vehicles are over each element on average."""
        _exchange(self._elements, *self._pairs, *self._notes, self._x, cover, False)

    def advance(self, shares: Singles, overshoot: float) -> Floats:
        """Move towards the stays that are worth most at these multipliers. Returns each one's mean."""
        x, step, rates = self._x, self._step, self._rates
        free = x + step * self._values(shares) / self._scale + self._pull * x.mean(axis=1, keepdims=True)
        free /= 1 + self._pull
        # In each slot, find the rate at which no more vehicles are placed than there are.
        for _ in range(_NEWTON_STEPS):
            moved = np.maximum(free - rates * step, 0)
            slope = np.einsum("st,st->t", step, np.sign(moved))
            rates += (moved.sum(axis=0) - self._vehicles) / np.maximum(slope, 1)
            rates.clip(0, None, out=rates)
        moved = np.maximum(free - rates * step, 0)
        x += overshoot * (moved - x)
        return moved.mean(axis=1, dtype=np.float64)

    def _values(self, shares: Singles) -> Singles:
        values = np.zeros_like(self._x)
        _exchange(self._elements, *self._pairs, *self._notes, values, shares, True)
        return values


@kernel
def _exchange(
    elements: Elements, cells: Ints, cell_stays: Lists, unpassed: Ints, place_of: Ints, periods: Ints,
    weights: Singles, element_in: Ints, amounts: Singles, by_stay: Singles, by_element: Singles,
    to_stays: bool,
) -> None:  # fmt: skip
    """Add shares `by_element` up to values `by_stay`, `[stay, slot]`; or else fractions back to cover.

    `unpassed` is each cell's element where no transit vehicle passes, and `place_of` each slot's place in
    the block, or -1.
    """
    passed_start, passed_slots = elements.pairs.passed
    slots = range(np.uint64(len(periods)))
    for row, cell in enumerate(cells):
        element_in[:] = unpassed[row]
        for pair in range(passed_start[cell], passed_start[cell + 1]):
            if place_of[passed_slots[pair]] >= 0:
                element_in[place_of[passed_slots[pair]]] = elements.pairs.passed_element[pair]
        stays, demand = cell_stays.items[cell_stays.start[row] : cell_stays.start[row + 1]], weights[row]
        if to_stays:
            for slot in slots:
                amounts[slot] = demand[np.uint32(periods[slot])] * by_element[np.uint64(element_in[slot])]
            for stay in stays:
                values = by_stay[stay]
                for slot in slots:
                    values[slot] += amounts[slot]
            continue
        amounts[:] = 0
        for stay in stays:
            fractions = by_stay[stay]
            for slot in slots:
                amounts[slot] += fractions[slot]
        for slot in slots:
            element, part = np.uint64(element_in[slot]), demand[np.uint32(periods[slot])]
            if amounts[slot] != 0 and part > 0:
                by_element[element] += amounts[slot] * part / max(elements.weight[element], part)
