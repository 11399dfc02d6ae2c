"""Patrols for `trips`: posts where many unmet journeys pass, and the drives between them.

A route that chased single journeys of a sample would meet few real ones. So a vehicle is routed for the rate
at which journeys pass each node, averaged over spells of time.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from rsugis.arrays import Floats, Ints, Lists
from rsugis.journeys.journeys import Passes
from rsugis.objectives.protocol import Objective, Positions
from rsugis.objectives.streets import PatrolMap

# The spell that is used is the one whose route, made for half of the journeys, does best on the other half.
_SPELLS_SECONDS = (600, 3600, 4 * 3600)
_FEWEST_TO_HALVE = 100


@dataclass(frozen=True, eq=False)
class Posts:
    """Routes for controlled vehicles, under an objective whose cells are journeys."""

    trips: Objective
    passes: Passes
    cells: int
    slot_edges: Ints
    _near_by_map: dict[PatrolMap, sparse.csr_array] = field(default_factory=dict, init=False, repr=False)

    def ceiling(self, streets: PatrolMap) -> float:
        """No route meets more, in any slot, than the node that most journeys pass in that slot."""
        slots = np.arange(len(self.slot_edges) - 1)
        passing = self._passing(self._near(streets), slots, self.passes.weights)
        return float(passing[streets.driving.shift].max(axis=1).sum())

    def route(self, streets: PatrolMap, others: Positions) -> Ints:
        """Return a route, `[step]` of nodes, for the journeys that `others` are expected to miss."""
        weights, shift, near = self.passes.weights, streets.driving.shift, self._near(streets)
        left = weights * self.trips.recast(others).chances_left(0, len(weights))
        since_start = self.slot_edges[:-1] - self.slot_edges[0]
        spells = [np.unique(since_start // seconds, return_inverse=True)[1] for seconds in _SPELLS_SECONDS]

        def rates(slot_spell: Ints, weights: Floats) -> Floats:
            return self._passing(near, slot_spell, weights).toarray() / np.bincount(slot_spell)[:, None]

        def route_for(slot_spell: Ints, weights: Floats) -> Ints:
            return streets.best_route(rates(slot_spell, weights), slot_spell[shift])

        records, number = np.unique(self.passes.record, return_inverse=True)
        if len(records) < _FEWEST_TO_HALVE:
            return route_for(spells[0], left)
        is_odd = number % 2 == 1
        judge = rates(spells[0], left * is_odd)
        scores = [judge[spells[0][shift], route_for(spell, left * ~is_odd)].sum() for spell in spells]
        return route_for(spells[np.argmax(scores)], left)

    def _near(self, streets: PatrolMap) -> sparse.csr_array:
        """Return `[moment, node]`: whether a unit at the node would meet the journey."""
        if streets not in self._near_by_map:
            cell_nodes = streets.node_cells.matrix(self.cells, np.bool_).T.tocsr()
            self._near_by_map[streets] = self.passes.cells.matrix(self.cells, np.bool_) @ cell_nodes
        return self._near_by_map[streets]

    def _passing(self, near: sparse.csr_array, slot_spell: Ints, weights: Floats) -> sparse.csr_array:
        """Return `[spell, node]`: the weight of the journeys that pass, each counted once in a spell."""
        journey, spell = self.passes.journey, slot_spell[self.passes.slot]
        first = np.flatnonzero((np.diff(journey, prepend=-1) != 0) | (np.diff(spell, prepend=-1) != 0))
        runs = Lists(np.append(first, len(journey)), np.arange(len(journey), dtype=np.int32))
        shape = int(slot_spell.max()) + 1, len(first)
        by_spell = sparse.csr_array((weights[journey[first]], (spell[first], np.arange(len(first)))), shape)
        return by_spell @ (runs.matrix(len(journey), np.bool_) @ near)
