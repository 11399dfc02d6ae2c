"""How one patrol is routed for each objective.

For `visits`: rounds that keep reaching places which nothing else has visited in the window.
A place counts once in a window, so what a node adds depends on the way there. A beam search keeps the best
route found to each of the most promising nodes, and extends them a step at a time.

For `trips`: posts where many unmet journeys pass, and the drives between them.
A route that chased single journeys of a sample would meet few real ones. So a vehicle is routed for the rate
at which journeys pass each node, averaged over spells of time.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from rsugis.arrays import Floats, Ints, Lists, compiled
from rsugis.journeys.journeys import Passes
from rsugis.objectives.protocol import Objective, Positions
from rsugis.objectives.streets import PatrolMap

# Extending a route takes work in proportion to the window's slots, so longer windows get fewer routes.
_BEAM_SLOTS = 6_000
_BEAM_LIMITS = (40, 400)
# A move must add this share of what the best place yields, so that nobody drives for next to nothing.
_MOVE_COST = 0.002


@dataclass(frozen=True, eq=False)
class Rounds:
    """Routes for controlled vehicles, under an objective whose slots are windows."""

    visits: Objective
    slot_window: Ints  # [slot of the study]

    def ceiling(self, streets: PatrolMap) -> float:
        """In a window of n steps a route has at most n nodes, and covers no more than the n best do apart."""
        weights, period = self.visits.weights, self.visits.slot_period
        best = [np.cumsum(np.sort(streets.node_cells.sums(row))[::-1]) for row in weights]
        windows, steps = np.unique(self.slot_window[streets.driving.shift], return_counts=True)
        return math.fsum(best[period[window]][:n][-1] for window, n in zip(windows, steps, strict=True))

    def route(self, streets: PatrolMap, others: Positions) -> Ints:
        """Return a route, `[step]` of nodes, over what `others` are expected to leave unvisited."""
        others, step_window = self.visits.recast(others), self.slot_window[streets.driving.shift]

        def unvisited(window: int) -> Floats:
            weights = self.visits.weights[self.visits.slot_period[window]]
            return weights * others.chances_left(window, len(weights))

        # What parking would gain steers the beam towards later demand elsewhere, and home in time.
        window_slots = np.bincount(self.slot_window)
        parked = np.zeros((len(window_slots), len(streets.driving.positions)))
        for window in np.unique(step_window):
            parked[window] = streets.node_cells.sums(unvisited(window)) / window_slots[window]
        prospects = streets.prospects(parked, step_window)
        width = int(np.clip(_BEAM_SLOTS // window_slots.max(), *_BEAM_LIMITS))

        left = unvisited(step_window[0])
        gained, parent = streets.node_cells.sums(left), np.zeros(parked.shape[1], np.int32)
        in_window, beams, seen_by = np.empty((1, 0), np.int32), [], np.full(len(left), -1, np.int64)
        for step, window in enumerate(step_window):
            promise = gained + prospects[step]
            nodes = np.flatnonzero(np.isfinite(promise)).astype(np.int32)
            nodes = nodes[np.argsort(-promise[nodes], kind="stable")[:width]]
            beams.append((nodes, parent[nodes]))
            if step + 1 == len(step_window):
                break
            in_window = np.column_stack([in_window[parent[nodes]], nodes])
            if step_window[step + 1] != window:
                left, in_window = unvisited(step_window[step + 1]), in_window[:, :0].copy()
            so_far, gained = gained[nodes], np.full(len(gained), -np.inf)
            move_cost = _MOVE_COST * parked[window].max() * window_slots[window] + 1e-9
            _extend(
                nodes, so_far, in_window, streets.choices, streets.node_cells, left, move_cost, step * width,
                seen_by, gained, parent,
            )  # fmt: skip

        route, at = [], 0
        for nodes, parents in reversed(beams):
            route.append(nodes[at])
            at = parents[at]
        return np.array(route[::-1], np.int32)


@compiled
def _extend(
    nodes: Ints, so_far: Floats, in_window: Ints, choices: Lists, node_cells: Lists, left: Floats,
    move_cost: float, first_mark: int, seen_by: Ints, gained: Floats, parent: Ints,
) -> None:  # fmt: skip
    """Take each route a step on, in every way. Note the best gain at each node, and its route."""
    start, cells = node_cells
    for route in range(len(nodes)):
        mark, here = first_mark + route, nodes[route]
        for step in range(in_window.shape[1]):
            for at in range(start[in_window[route, step]], start[in_window[route, step] + 1]):
                seen_by[cells[at]] = mark
        for choice in range(choices.start[here], choices.start[here + 1]):
            node = choices.items[choice]
            total = so_far[route] - (move_cost if node != here else 0.0)
            for at in range(start[node], start[node + 1]):
                if seen_by[cells[at]] != mark:
                    total += left[cells[at]]
            if total > gained[node]:
                gained[node], parent[node] = total, route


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
