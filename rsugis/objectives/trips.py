"""The objective `trips`: the journeys that come within range of a unit at least once."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from rsugis.arrays import Floats, Ints, Lists, starts_of, sums
from rsugis.journeys.passes import Passes
from rsugis.objectives.posts import Posts
from rsugis.objectives.protocol import Amounts, Positions, Tally
from rsugis.radio.protocol import Cells
from rsugis.solver import Problem, Solution
from rsugis.solver.internal import Account
from rsugis.traffic.snapping import count_up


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
        passing = self._journey_cells().matrix(self.cells.count, np.bool_).T.tocsr()
        met = positions.footprints.take(positions.sites).matrix(self.cells.count, np.bool_) @ passing
        units = np.arange(len(positions.sites) + len(positions.tracks), dtype=np.int32)
        sites, vehicles = np.split(units, [len(positions.sites)])
        return Positions(Lists.of(met).then(self._met_on_the_way(positions)), sites, vehicles[:, None])

    def tally(self, problem: Problem, solution: Solution, account: Account) -> Tally:
        """Count a journey in the slot in which it sets out, and in every place that it passes."""
        passes, sites, slots = self.passes, len(problem.sites), len(self.slot_edges) - 1
        candidates = np.concatenate([problem.sites, problem.tracks[:, 0]])
        kinds = candidates[problem.owned], candidates[solution.static], candidates[sites + solution.transit]
        sets_out = passes.slot[np.diff(passes.journey, prepend=-1) != 0]
        left, by_kind = passes.weights.copy(), []
        for positions in (*kinds, solution.routes.ravel()):
            met = np.unique(problem.footprints.take(positions).items)
            by_kind.append(sums(sets_out[met], left[met], slots))
            left[met] = 0

        def passing(place_journeys: sparse.sparray) -> Amounts:
            return Amounts(place_journeys @ passes.weights, place_journeys @ (passes.weights - left))

        def once_each(journey_places: Lists, places: int) -> sparse.sparray:
            matrix = journey_places.matrix(places, np.bool_).T.tocsr()
            matrix.sum_duplicates()
            return matrix

        start, cells = self._journey_cells()
        squares = Lists(start, self.cells.map_square[cells].astype(np.int32))
        return Tally(
            squares=passing(once_each(squares, int(self.cells.map_square.max()) + 1)),
            zones=passing(passes.in_zones.matrix(len(left))),
            road_share=passing(once_each(passes.roads, self.roads)).share,
            slot_demand=sums(sets_out, passes.weights, slots),
            by_kind=np.array(by_kind),
        )

    def _journey_cells(self) -> Lists:
        start, cells = self.passes.cells
        return Lists(start[starts_of(np.bincount(self.passes.journey))], cells)

    def _met_on_the_way(self, positions: Positions) -> Lists:
        """List, for each vehicle, the journeys that are in one of its cells in the same slot."""
        passes, tracks = self.passes, positions.tracks
        by_slot = np.argsort(passes.slot, kind="stable")
        slot_start = starts_of(np.bincount(passes.slot, minlength=tracks.shape[1]))
        is_covered = np.zeros(self.cells.count, np.bool_)
        meetings = [np.empty((2, 0), np.int32)]
        for slot in np.flatnonzero((tracks >= 0).any(axis=0)).tolist():
            moments = by_slot[slot_start[slot] : slot_start[slot + 1]]
            covered, passed = positions.moving_cells(slot), passes.cells.take(moments)
            is_covered[covered.items] = True
            hit = np.flatnonzero(is_covered[passed.items])
            is_covered[covered.items] = False

            # Several vehicles may cover the cell of a hit, so join the two on the cell.
            order = np.argsort(covered.items)
            first, after = (
                np.searchsorted(covered.items[order], passed.items[hit], side) for side in ("left", "right")
            )
            pair, nth = count_up(after - first)
            vehicle = np.repeat(np.flatnonzero(tracks[:, slot] >= 0), covered.sizes)[order[first[pair] + nth]]
            journey = np.repeat(passes.journey[moments], passed.sizes)[hit[pair]]
            meetings.append(np.array([vehicle, journey], np.int32))
        pairs = np.hstack(meetings)
        shape = len(tracks), len(passes.weights)
        return Lists.of(sparse.csr_array((np.ones(pairs.shape[1], np.bool_), tuple(pairs)), shape))
