"""The objective `traffic`: the vehicle-km that are driven in range of a unit."""

from dataclasses import dataclass

import numpy as np

from rsugis.arrays import Floats, Ints, sums
from rsugis.objectives.protocol import Amounts, Positions, Tally
from rsugis.radio.protocol import Cells
from rsugis.solver.internal import KINDS, Account
from rsugis.traffic.demand import Demand


@dataclass(frozen=True, eq=False)
class TrafficInRange:
    """An element is one cell in one slot, which is the solver's own problem."""

    demand: Demand
    cells: Cells
    road_m: Floats  # [road]: its length

    patrolling = None

    @property
    def weights(self) -> Floats:
        return self.demand.weights

    @property
    def slot_period(self) -> Ints:
        return self.demand.slot_period

    def recast(self, positions: Positions) -> Positions:
        return positions

    def tally(self, account: Account) -> Tally:
        return self.tally_slots(account.covered_slots, account.by_kind)

    def tally_groups(self, account: Account, cell_group: Ints, groups: int) -> Amounts:
        inside = cell_group >= 0
        cells = np.bincount(self.slot_period) @ self.weights, account.cell_by_kind.sum(axis=0)
        return Amounts(*(sums(cell_group[inside], amounts[inside], groups) for amounts in cells))

    def tally_nothing(self) -> Tally:
        """Tell the demand, before any unit is bought."""
        return self.tally_slots(
            np.zeros(self.weights.shape, np.int32), np.zeros((len(KINDS), len(self.slot_period)))
        )

    def tally_slots(self, covered_slots: Ints | Floats, by_kind: Floats) -> Tally:
        """Tell the result of covering each `[period, cell]` for so many slots."""
        weights, pieces, square = self.weights, self.cells.pieces, self.cells.map_square
        period_slots = np.bincount(self.slot_period)
        cells = Amounts(
            np.einsum("p,pc->c", period_slots, weights), np.einsum("pc,pc->c", covered_slots, weights)
        )

        # Where there is no demand to weigh by, the share is that of the time.
        share = np.where(cells.demand > 0, cells.share, covered_slots.sum(axis=0) / period_slots.sum())
        covered_m = sums(pieces.road, pieces.length_m * share[pieces.cell], len(self.road_m))

        parts, zones = self.demand.zone_weights.tocoo(), self.demand.zone_weights.shape[0]
        slots_in_zone = period_slots[parts.col // len(square)], covered_slots.ravel()[parts.col]
        return Tally(
            squares=Amounts(*(sums(square, amounts) for amounts in cells)),
            zones=Amounts(*(sums(parts.row, parts.data * slots, zones) for slots in slots_in_zone)),
            road_share=Amounts(self.road_m, covered_m).share,
            slot_demand=weights.sum(axis=1)[self.slot_period],
            by_kind=by_kind,
        )
