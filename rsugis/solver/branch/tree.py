"""The search tree for plans without controlled vehicles: best bound first, counts before units.

Every plan is in an open node, or was ruled out under a bound no higher than `_ruled_out`. So the larger of
that and the best open node's bound holds for all plans, whenever the search stops.
"""

import heapq
import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rsugis.arrays import Floats
from rsugis.solver.branch.dive import dive
from rsugis.solver.branch.nodes import Node, NodeSolver, size_of
from rsugis.solver.elements import column_values
from rsugis.solver.search import Search

_MAX_ROUNDS = 6  # on one node
_NEARLY_WHOLE = 0.02
_FEW_UNITS = 30  # up to here, a whole count lowers the bound enough to be worth a split at once
# Work is counted in array entries; a core gets through about 200 million in a second.
_FIRST_REVIEW = 250_000_000
_WORK_AT_ONE_PERCENT = 3_200_000_000
_MOST_WORK = 25_600_000_000  # for the narrowest gaps
_HELD_ENTRIES = 40_000_000  # in the open nodes at a review, at about 8 bytes each


class Tree:
    """Branch and bound, from a relaxation's fractional plan and its bound's `constant` and `values`."""

    def __init__(self, search: Search, fractions: Floats, constant: float, values: Floats) -> None:
        self._search, self._solver = search, NodeSolver(search, search.workspace.no_routes)
        self._open: list[tuple[float, int, Node]] = []
        self._ages = itertools.count()
        root = self._solver.root(fractions, values).tightened()
        assert root is not None  # the empty plan is always there
        root, self._ruled_out = root.fixed(constant + float(values[root.taken].sum()), self._cutoff)
        self._push(root)

    def explore(self) -> Iterator[None]:
        """Lower the bound until it is within the gap or that seems out of reach. Yields between steps."""
        search, solver = self._search, self._solver
        # A problem so large that one round is much work is allowed more in proportion.
        scale = max(1.0, 15 * size_of(search.workspace.elements) / _FIRST_REVIEW)
        limit = scale * min(_MOST_WORK, _WORK_AT_ONE_PERCENT * 0.01 / max(search.gap, 1e-9))
        review, last_bound = scale * _FIRST_REVIEW, math.inf
        while self._open and search.is_open(0):
            self._step()
            search.cap(0, max(self._ruled_out, -self._open[0][0] if self._open else search.covered))
            yield
            if solver.work < review or not self._open:
                continue
            # Each time the work has doubled: seek a better plan, and see whether the rest could suffice.
            if last_bound < math.inf:
                yield from dive(search, solver, self._open[0][2])
            fall, last_bound = last_bound - search.bounds[0], search.bounds[0]
            doublings_left = math.log2(limit / solver.work)
            # Early on the fall says little, and a dive may yet find a better plan.
            is_hopeless = doublings_left < 3 and 2 * fall * doublings_left < last_bound - self._cutoff
            if doublings_left <= 0 or is_hopeless or self._is_full():
                return
            review = min(2 * solver.work, limit)

    @property
    def _cutoff(self) -> float:
        """A node that is bounded by this needs no more work. It lies just inside the gap."""
        return self._search.covered * (1 + 1e-11) / (1 - 0.98 * self._search.gap)

    def _push(self, node: Node) -> None:
        if node.bound <= self._cutoff:
            self._ruled_out = max(self._ruled_out, node.bound)
        else:
            heapq.heappush(self._open, (-node.bound, -next(self._ages), node))

    def _step(self) -> None:
        """Work for one round on the node with the highest bound, and branch if more rounds would not do."""
        best = heapq.heappop(self._open)[2]
        node, ruled_out = self._solver.advance(best, self._cutoff, round_off=best.rounds % 3 == 0)
        self._ruled_out = max(self._ruled_out, ruled_out)
        if node is None:
            return
        children = [node]
        if node.bound > self._cutoff and node.free.any():
            # More rounds bring the bound down towards `relaxed`, but never below it.
            beyond_reach = node.relaxed - self._cutoff
            most_rounds = _MAX_ROUNDS * (1 if beyond_reach > 0 else 2)
            if 2 * (node.bound - node.relaxed) < beyond_reach or node.rounds >= most_rounds:
                children = _split_by_count(node) or _split_by_unit(node)
            elif node.fractions[node.free].sum() <= _FEW_UNITS:
                children = _split_by_count(node) or children
        for child in children:
            self._push(child if child is node else replace(child, rounds=0))

    def _is_full(self) -> bool:
        nodes = [node for _, _, node in self._open]
        cores = {node.core for node in nodes if not node.core.is_whole}
        held = sum(size_of(core.elements) for core in cores)
        return held + sum(len(node.shares) // 2 + 2 * len(node.free) for node in nodes) > _HELD_ENTRIES


def _split_by_count(node: Node) -> list[Node]:
    """Split on the dearest price of which the relaxation buys no whole number, if there is one."""
    limits = node.limits
    for at, price in enumerate(limits.prices):
        whole, part = divmod(node.fractions[node.free & (node.core.costs == price)].sum(), 1)
        if _NEARLY_WHOLE < part < 1 - _NEARLY_WHOLE and limits.least[at] <= whole < limits.most[at]:
            halves = limits.at_most(at, int(whole)), limits.at_least(at, int(whole) + 1)
            return [replace(node, limits=half) for half in halves]
    return []


def _split_by_unit(node: Node) -> list[Node]:
    """Split on a unit that is largely but not wholly bought, and shares much of its demand with others."""
    alone = column_values(node.core.elements, node.open_weight()[0])
    shared = np.maximum(alone - node.values, 0) + 1e-6 * alone
    score = (node.fractions**2 * (1 - node.fractions) + 1e-6) * shared
    column = np.arange(len(score)) == np.argmax(np.where(node.free, score, -np.inf))
    return [node.without(column), node.taking(column)]
