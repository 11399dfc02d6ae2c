"""The objective `trips`: the journeys that come within range of a unit at least once."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from rsugis.arrays import Floats, Ints, Lists, count_up, starts_of, sums
from rsugis.journeys.journeys import Passes
from rsugis.objectives.patrolling import Posts
from rsugis.objectives.protocol import Amounts, Positions, Tally, pair_matrix
from rsugis.radio.models import Cells
from rsugis.solver.internal import Account

_SLOTS_AT_ONCE = 60


@dataclass(frozen=True, eq=False)
class Trips:
    """An element is a journey. The solver has one slot, and its cells are the journeys."""

    passes: Passes
    cells: Cells
    roads: int
    slot_edges: Ints  # of the study

    @property
    def weights(self) -> Floats:
        return self.passes.weights[None]

    @property
    def slot_period(self) -> Ints:
        return np.zeros(1, np.int32)

    @property
    def patrolling(self) -> Posts:
        return Posts(self, self.passes, self.cells.count, self.slot_edges)

    def reweighted(self, weights: Floats) -> "Trips":
        """Return the same journeys with other weights."""
        return replace(self, passes=replace(self.passes, weights=weights))

    def recast(self, positions: Positions) -> Positions:
        """A site covers the journeys that pass its cells; a vehicle, those that do so while it is there."""
        units = np.arange(len(positions.sites) + len(positions.tracks), dtype=np.int32)
        sites, vehicles = np.split(units, [len(positions.sites)])
        footprints = self._met_standing(positions).then(self._met_moving(positions))
        return Positions(footprints, sites, vehicles[:, None], positions.rotation)

    def tally(self, account: Account) -> Tally:
        """Count a journey in the slot in which it sets out, and in every place that it passes."""
        passes, slots, square = self.passes, len(self.slot_edges) - 1, self.cells.map_square
        sets_out = passes.slot[np.diff(passes.journey, prepend=-1) != 0]
        return Tally(
            squares=self.tally_groups(account, square, int(square.max()) + 1),
            zones=self._amounts(account, passes.in_zones.matrix(len(passes.weights))),
            road_share=self._amounts(account, _once_each(passes.roads, self.roads)).share,
            slot_demand=sums(sets_out, passes.weights, slots),
            by_kind=np.array([sums(sets_out, met, slots) for met in account.cell_by_kind]),
        )

    def tally_groups(self, account: Account, cell_group: Ints, groups: int) -> Amounts:
        """Count a journey once in each group that it passes, wherever it is met."""
        start, cells = self.passes.cells
        place = np.where(cell_group < 0, groups, cell_group).astype(np.int32)
        journey_places = Lists(start[starts_of(np.bincount(self.passes.journey))], place[cells])
        demand, covered = self._amounts(account, _once_each(journey_places, groups + 1))
        return Amounts(demand[:groups], covered[:groups])

    def _amounts(self, account: Account, place_journeys: sparse.sparray) -> Amounts:
        met = account.cell_by_kind.sum(axis=0)
        return Amounts(place_journeys @ self.passes.weights, place_journeys @ met)

    def _met_standing(self, positions: Positions) -> Lists:
        """List, for each site, the journeys that pass one of its cells."""
        site_cells = positions.footprints.take(positions.sites)
        cell, moment = self._passing(site_cells.items)
        shape = self.cells.count, len(self.passes.weights)
        passing = pair_matrix(cell, self.passes.journey[moment], shape)
        return Lists.of(site_cells.matrix(self.cells.count, np.bool_) @ passing)

    def _met_moving(self, positions: Positions) -> Lists:
        """List, for each vehicle, the journeys that are in one of its cells in the same slot."""
        footprints, tracks = positions.footprints, positions.tracks
        vehicles, journeys = len(tracks), len(self.passes.weights)
        visited = np.flatnonzero(np.bincount(tracks[tracks >= 0]))
        cell, moment = self._passing(footprints.take(visited).items)

        # Join journeys and vehicles on the (slot, cell) pair. Each is a number with its pair as the high
        # digits, since plain numbers sort far faster than rows do.
        pair = self.passes.slot[moment].astype(np.int64) * self.cells.count + cell
        pair, journey = np.divmod(np.sort(pair * journeys + self.passes.journey[moment]), journeys)
        met = pair_matrix(cell[:0], cell[:0], (vehicles, journeys))
        for first in range(0, tracks.shape[1], _SLOTS_AT_ONCE):
            vehicle, later = np.nonzero(tracks[:, first : first + _SLOTS_AT_ONCE] >= 0)
            covered = footprints.take(tracks[vehicle, first + later])
            covers = np.repeat((first + later) * self.cells.count * vehicles + vehicle, covered.sizes)
            covers = np.sort(covers + covered.items.astype(np.int64) * vehicles)

            now = slice(*np.searchsorted(pair, np.array([first, first + _SLOTS_AT_ONCE]) * self.cells.count))
            low, high = (np.searchsorted(covers, (pair[now] + edge) * vehicles) for edge in (0, 1))
            passing, nth = count_up(high - low)
            met += pair_matrix(covers[low[passing] + nth] % vehicles, journey[now][passing], met.shape)
        return Lists.of(met)

    def _passing(self, cells: Ints) -> tuple[Ints, Ints]:
        """Return the cell and the moment of each pass through any of these cells."""
        is_wanted = np.zeros(self.cells.count, np.bool_)
        is_wanted[cells] = True
        start, passed = self.passes.cells
        found = np.flatnonzero(is_wanted[passed])
        moment = np.repeat(np.arange(len(start) - 1, dtype=np.int32), np.diff(np.searchsorted(found, start)))
        return passed[found], moment


def _once_each(journey_places: Lists, places: int) -> sparse.sparray:
    """Return `[place, journey]`: whether it passes, however often."""
    matrix = journey_places.matrix(places, np.bool_).T.tocsr()
    matrix.sum_duplicates()
    return matrix
