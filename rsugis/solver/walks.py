"""The best walk through time: at one node in each step, gaining what that node is then worth."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from rsugis.arrays import Flags, Floats, Ints, Lists, Singles, kernel

# Some steps in a row: what each `[step, node]` gains, and what moving there costs in each `[step]`.
Steps = tuple[Floats, Floats]


class Walks:
    """All the walks of some length. Its searches share their notes, so one thread uses it at a time.

    Args:
        arrivals: `[node]` -> the other nodes from which it is one move.
        may_wait: `[node]`, whether a walk may stay there from one step to the next.
        ends: `[node]`, whether a walk may start and end there.
        length: The number of steps.
    """

    def __init__(self, arrivals: Lists, may_wait: Flags, ends: Flags, length: int) -> None:
        self._arrivals, self._may_wait, self._ends = arrivals, may_wait, ends
        # Taking nodes with equally many arrivals together lets the processor predict the inner loop.
        order = np.argsort(arrivals.sizes, kind="stable")
        self._order, self._ordered_arrivals = order.astype(np.uint32), arrivals.take(order)
        self._came_by = np.zeros((length, len(ends)), np.uint16)  # 0 for a wait, else 1 + which arrival

    def best(self, steps: Iterable[Steps]) -> tuple[Ints, float]:
        """Return the walk, `[step]` of nodes, that gains most net of its moves; and that gain."""
        totals, done = np.where(self._ends, 0.0, -np.inf), 0
        for gains, move_costs in steps:
            self._go_on(totals, done, gains, move_costs)
            done += len(gains)
        node = int(np.argmax(np.where(self._ends, totals, -np.inf)))
        total, walk, (start, sources) = float(totals[node]), np.empty(done, np.int32), self._arrivals
        for step in reversed(range(done)):
            walk[step] = node
            if came_by := int(self._came_by[step, node]):
                node = sources[start[node] + came_by - 1]
        return walk, total

    def leads(self, gains: Iterable[Floats]) -> Singles:
        """Return `[step, node]`: the most that a walk to there gains on its way, less the most of any node.

        `gains` gives `[node]` for each step, and moves are free. Where no walk can be, the figure is -inf.
        """
        totals, leads = np.where(self._ends, 0.0, -np.inf), np.empty(self._came_by.shape, np.float32)
        for step, gain in enumerate(gains):
            self._go_on(totals, step, gain[None], np.zeros(1))
            on_the_way = totals - gain
            leads[step] = on_the_way - on_the_way.max(initial=0)  # so that single precision is enough
        return leads

    def _go_on(self, totals: Floats, done: int, gains: Floats, move_costs: Floats) -> None:
        if not done:  # no move leads to the first step
            totals += gains[0]
            done, gains, move_costs = 1, gains[1:], move_costs[1:]
        _advance(
            totals, gains, move_costs, self._order, self._ordered_arrivals, self._may_wait,
            self._came_by[done:], np.empty_like(totals),
        )  # fmt: skip


@kernel
def _advance(
    totals: Floats, gains: Floats, move_costs: Floats, order: NDArray[np.uint32], arrivals: Lists,
    may_wait: Flags, came_by: NDArray[np.uint16], following: Floats,
) -> None:  # fmt: skip
    """Take `totals`, the best walk's gain to each node, a step on for each row of `gains`."""
    start, sources = arrivals
    for step in range(len(gains)):
        gain, ways, move_cost = gains[step], came_by[step], move_costs[step]
        for rank in range(len(order)):
            node, first = order[rank], np.uint64(start[rank])
            top, by = -np.inf, first
            for at in range(first, np.uint64(start[rank + 1])):
                other = totals[np.uint32(sources[at])]
                by = np.uint64(at) if other > top else by
                top = other if other > top else top
            waits = may_wait[node] & (totals[node] >= top - move_cost)
            following[node] = (totals[node] if waits else top - move_cost) + gain[node]
            ways[node] = np.uint64(0) if waits else by - first + np.uint64(1)
        for node in range(len(totals)):
            totals[node] = following[node]
