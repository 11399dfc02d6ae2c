"""The streets as a patrol sees them: a node in each step of its shift, and what lies ahead from there."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csgraph

from rsugis.arrays import Floats, Ints, Lists, Singles, starts_of
from rsugis.errors import InputError
from rsugis.solver.internal import Driving, Walks

_TIE_BREAK = 1e-4  # what any move costs, as a share of the best node's value


@dataclass(frozen=True, eq=False)
class PatrolMap:
    """Where a controlled vehicle can be, and what it covers from there."""

    driving: Driving
    node_cells: Lists  # [node] -> the study's cells

    @cached_property
    def choices(self) -> Lists:
        """[node] -> where a vehicle may be one step later, starting with the node itself if it may wait."""
        start, heads = self.driving.arrivals.inverted(len(self.driving.positions))
        waits = np.flatnonzero(self.driving.may_wait)
        return Lists(starts_of(np.diff(start) + self.driving.may_wait), np.insert(heads, start[waits], waits))

    def prospects(self, values: Floats, step_row: Ints) -> Singles:
        """Return `[step, node]`: the most that can be gained after that step, less the most from any node.

        Being at a node in a step gains `values[step_row[step], node]`. Where the shift cannot be begun, or
        finished in time, the figure is -inf.
        """
        prospects = self._backwards().leads(values[row] for row in step_row[::-1])[::-1]
        prospects[0, ~self.driving.ends] = -np.inf
        if not np.isfinite(prospects[0]).any():
            raise _nowhere_to_start()
        return prospects

    def best_route(self, values: Floats, step_row: Ints) -> Ints:
        """Return the route, `[step]` of nodes, that gains most if gains add up and moves have their cost."""
        best_values = values.max(axis=1)[step_row]
        arriving_costs = self.driving.move_cost * best_values + _TIE_BREAK * best_values.max()
        leaving_costs = np.append(arriving_costs[1:], 0)
        last_first = reversed(range(len(step_row)))
        steps = ((values[step_row[step], None], leaving_costs[step, None]) for step in last_first)
        walk, gain = self._backwards().best(steps)
        if gain == -np.inf:
            raise _nowhere_to_start()
        return walk[::-1]

    @cached_property
    def stands(self) -> Ints:
        """The nodes at which a vehicle may wait, and to which it has time to go from any depot and back."""
        driving, can_wait = self.driving, self.driving.may_wait
        if driving.depot >= 0:
            (steps_out, _), (steps_back, _) = self._ways_from_depot
            can_wait = can_wait & (steps_out + steps_back < len(driving.shift))
        if not can_wait.any():
            raise _nowhere_to_start()
        return np.flatnonzero(can_wait)

    def route_to(self, stand: int) -> Ints:
        """Return the route, `[step]` of nodes, that waits at one of the `stands` for as long as it can."""
        route = np.full(len(self.driving.shift), stand, np.int32)
        if self.driving.depot >= 0:
            for leg, (steps, nearer) in zip((route, route[::-1]), self._ways_from_depot, strict=True):
                for step in reversed(range(int(steps[stand]))):
                    leg[step] = nearer[leg[step + 1]]
        return route

    @cached_property
    def _ways_from_depot(self) -> list[tuple[Floats, Ints]]:
        """For the way out, and back: each node's steps from the depot, and the next node towards it."""
        arrivals = self.driving.arrivals.matrix(len(self.driving.positions))
        return [
            csgraph.dijkstra(moves, indices=self.driving.depot, unweighted=True, return_predecessors=True)
            for moves in (arrivals.T, arrivals)
        ]

    def _backwards(self) -> Walks:
        """Return the routes from their end to their start. Of two that gain alike, the best leaves later."""
        driving = self.driving
        departures = driving.arrivals.inverted(len(driving.positions))
        return Walks(departures, driving.may_wait, driving.ends, len(driving.shift))


def _nowhere_to_start() -> InputError:
    remedy = "Leave some road that is neither skipped nor excluded, or move the depot."
    return InputError("controlled", "a vehicle has nowhere to start and end its shift", remedy)
