"""The streets as a patrol sees them: a node in each step of its shift, and what lies ahead from there."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rsugis.arrays import Floats, Ints, Lists, Singles, compiled, starts_of
from rsugis.errors import InputError
from rsugis.solver.internal import Driving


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

    def prospects(self, values: Floats, step_row: Ints, move_costs: Floats) -> Singles:
        """Return `[step, node]`: the most that can be gained after that step, less the most from any node.

        Being at a node in a step gains `values[step_row[step], node]`, and moving there costs
        `move_costs[step]`. Where the shift cannot be begun, or finished in time, the figure is -inf.
        """
        prospects = np.empty((len(step_row), len(self.driving.positions)), np.float32)
        prospects[-1] = np.where(self.driving.ends, 0, -np.inf)
        _look_ahead(self.choices, values, step_row.astype(np.int64), move_costs, prospects)
        prospects[0, ~self.driving.ends] = -np.inf
        if not np.isfinite(prospects[0]).any():
            remedy = "Leave some road that is neither skipped nor excluded, or move the depot."
            raise InputError("controlled", "a vehicle has nowhere to start and end its shift", remedy)
        return prospects

    def best_route(self, values: Floats, step_row: Ints) -> Ints:
        """Return the route, `[step]` of nodes, that gains most if gains add up and moves have their cost."""
        best_values = values.max(axis=1)[step_row]
        move_costs = self.driving.move_cost * best_values + 1e-4 * best_values.max()
        prospects, (start, heads) = self.prospects(values, step_row, move_costs), self.choices
        route = [int(np.argmax(values[step_row[0]] + prospects[0]))]
        for step in range(1, len(step_row)):
            nodes = heads[start[route[-1]] : start[route[-1] + 1]]
            gains = values[step_row[step], nodes] + prospects[step, nodes]
            route.append(nodes[np.argmax(gains - move_costs[step] * (nodes != route[-1]))])
        return np.array(route, np.int32)


@compiled
def _look_ahead(
    choices: Lists, values: Floats, step_row: Ints, move_costs: Floats, prospects: Singles
) -> None:
    """Fill in `prospects` from its last step backwards. Taking off each step's best keeps the digits few."""
    start, heads = choices
    for step in range(len(step_row) - 1, 0, -1):
        gains, later, highest = values[step_row[step]], prospects[step], -np.inf
        for node in range(len(gains)):
            best = -np.inf
            for at in range(start[node], start[node + 1]):
                head = heads[at]
                best = max(best, gains[head] + later[head] - (move_costs[step] if head != node else 0.0))
            prospects[step - 1, node], highest = best, max(highest, best)
        for node in range(len(gains) if highest > -np.inf else 0):
            prospects[step - 1, node] -= highest
