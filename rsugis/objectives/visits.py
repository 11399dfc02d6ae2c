"""The objective `visits`: the traffic of the places that a unit reaches at least once in a window."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from rsugis.arrays import Floats, Ints, Lists, sums
from rsugis.objectives.protocol import Amounts, Positions, Tally, pair_matrix
from rsugis.objectives.rounds import Rounds
from rsugis.objectives.traffic import TrafficInRange
from rsugis.solver.internal import Account


@dataclass(frozen=True, eq=False)
class Visits:
    """An element is one cell in one window. The solver's slots are the windows."""

    traffic: TrafficInRange
    slot_window: Ints  # [slot of the study], rising from 0 with none left out

    @cached_property
    def _periods(self) -> tuple[Ints, Ints]:
        """Group like windows. Return `[group, period of the study]` of slots, and each window's group."""
        study_period = self.traffic.slot_period
        slots = np.zeros((self.slot_window[-1] + 1, len(self.traffic.weights)), np.int32)
        np.add.at(slots, (self.slot_window, study_period), 1)
        differs = np.append(True, (slots[1:] != slots[:-1]).any(axis=1))
        return slots[differs], (np.cumsum(differs) - 1).astype(np.int32)

    @cached_property
    def weights(self) -> Floats:
        return sparse.csr_array(self._periods[0]) @ self.traffic.weights

    @property
    def slot_period(self) -> Ints:
        return self._periods[1]

    @property
    def patrolling(self) -> Rounds:
        return Rounds(self, self.slot_window)

    def recast(self, positions: Positions) -> Positions:
        """Give a vehicle one position in each window, with all that it covers during that window."""
        vehicle, slot = np.nonzero(positions.tracks >= 0)
        windows, sites = len(self.slot_period), len(positions.sites)
        on_duty, row = np.unique(vehicle * windows + self.slot_window[slot], return_inverse=True)
        used, column = np.unique(positions.tracks[vehicle, slot], return_inverse=True)
        passed = pair_matrix(row, column, (len(on_duty), len(used)))
        unions = passed @ positions.footprints.take(used).matrix(self.traffic.cells.count, np.bool_)

        tracks = np.full((len(positions.tracks), windows), -1, np.int32)
        tracks.flat[on_duty] = sites + np.arange(len(on_duty))
        footprints = positions.footprints.take(positions.sites).then(Lists.of(unions))
        return Positions(footprints, np.arange(sites, dtype=np.int32), tracks, positions.rotation)

    def tally(self, account: Account) -> Tally:
        """Count all the slots of a window as covered, in each cell that has a visit."""
        covered_slots = sparse.csr_array(self._periods[0].T) @ account.covered_slots
        slot_demand = self.traffic.weights.sum(axis=1)[self.traffic.slot_period]
        window_demand = sums(self.slot_window, slot_demand)[self.slot_window]
        part = np.divide(slot_demand, window_demand, out=np.zeros(len(slot_demand)), where=window_demand > 0)
        return self.traffic.tally_slots(covered_slots, account.by_kind[:, self.slot_window] * part)

    def tally_groups(self, account: Account, cell_group: Ints, groups: int) -> Amounts:
        return self.traffic.tally_groups(account, cell_group, groups)
