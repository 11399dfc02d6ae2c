"""Diving: find a good plan by buying what the relaxation wants most, and solving it again for the rest."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rsugis.solver.branch.nodes import Node, NodeSolver
from rsugis.solver.search import Search

_FIRST_ROUNDS, _ROUNDS = 4, 2  # of the relaxation: before the first step, and between steps
_COLUMNS_KEPT = 4  # for each one in the fractional plan
_WHOLE = 0.95
_STEP = 0.15  # the share of the undecided units that each step buys


def dive(search: Search, solver: NodeSolver, start: Node) -> Iterator[None]:
    """Follow one path down from `start`, in steps between which the caller may stop. It proves nothing."""
    node, rounds = replace(start, rounds=0), _FIRST_ROUNDS
    while True:
        advanced, _ = solver.advance(node, search.covered, round_off=node.rounds + 1 == rounds)
        yield
        if advanced is None or advanced.bound <= search.covered or (tight := advanced.tightened()) is None:
            return
        node = tight
        if node.rounds >= rounds and node.free.any():
            node, rounds = replace(_step_down(node), rounds=0), _ROUNDS


def _step_down(node: Node) -> Node:
    """Buy the whole units and the largest fractions, and drop the columns that are far from being bought."""
    fractions, reduced = np.where(node.free, node.fractions, -1), node.knapsack()[1]
    far = fractions <= 0
    far[np.argsort(-reduced, kind="stable")[: _COLUMNS_KEPT * (1 + np.count_nonzero(~far))]] = False
    undecided = fractions[(fractions > 0) & (fractions < _WHOLE)].sum()
    count = np.count_nonzero(fractions >= _WHOLE) + max(1, int(_STEP * undecided))
    largest = np.argsort(-fractions, kind="stable")[:count]
    bought = np.zeros_like(far)
    bought[largest[np.cumsum(node.core.costs[largest]) <= node.limits.money]] = True
    return node.taking(bought & node.free).without(far | (fractions == fractions.max()))
