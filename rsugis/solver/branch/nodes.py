"""A node of the search tree, and the work that is done on one: relaxing, bounding, fixing and rounding."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rsugis.arrays import Flags, Floats, Ints
from rsugis.solver.branch.dominance import dominated
from rsugis.solver.branch.limits import Limits
from rsugis.solver.branch.relaxation import relax
from rsugis.solver.branch.restriction import restrict
from rsugis.solver.elements import Elements, column_values, subtract_tracks, uncovered
from rsugis.solver.search import Search
from rsugis.solver.selection import Selection

_ITERATIONS = 60  # of the relaxation, in a node's first rounds
_SPARE_COLUMNS = 15  # the working set starts at twice the fractional plan's columns, and this many more
_ROUNDS_TO_DOUBLE, _MOST_DOUBLINGS = 3, 3  # of the columns in it that are not bought
_EXCHANGES = 20  # tried on each rounded plan
_SHRINK = 0.6  # a core is rebuilt once no more than this share of it is in use
_SMALL_CORE = (
    3_000_000  # entries; a problem up to this size is merged and rid of twins before its first round
)
_ROUND_OVERHEAD = 500_000  # Python's part in a round, as array entries that take as long
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Core:
    """Some of the candidates, over the demand that other units leave. Many nodes share one."""

    elements: Elements
    candidates: Ints  # [column] -> candidate
    costs: Floats  # [column]
    bought: Ints  # the other units, as candidates
    covered: float  # by the other units
    is_whole: bool = False  # it is the problem itself, with nothing merged yet

    @cached_property
    def column_sizes(self) -> Ints:
        return np.concatenate([self.elements.fixed_groups.sizes, self.elements.vehicle_elements.sizes])


@dataclass(frozen=True, eq=False)
class Node:
    """The plans that hold the columns `taken`, and add only `free` ones, within `limits`."""

    core: Core
    taken: Flags  # [column]
    free: Flags  # [column]
    limits: Limits
    bound: float  # on all of those plans
    fractions: Floats  # [column]: the latest fractional plan
    shares: Floats  # [element]: the latest multipliers, as shares of the weights
    values: Floats  # [column]: at those multipliers
    relaxed: float = -np.inf  # what the fractional plan covers; no multipliers bound the node below it
    rounds: int = 0  # since the last branching

    def taking(self, columns: Flags) -> "Node":
        limits = self.limits.after_buying(self.core.costs[columns])
        return replace(self, taken=self.taken | columns, free=self.free & ~columns, limits=limits)

    def without(self, columns: Flags) -> "Node":
        return replace(self, free=self.free & ~columns)

    def tightened(self) -> "Node | None":
        """Drop the columns that the limits leave no room for. Returns None if the node holds no plan."""
        limits = self.limits.tightened(self.core.costs[self.free])
        if limits is None:
            return None
        return replace(self, limits=limits, free=self.free & limits.allows(self.core.costs))

    def open_weight(self) -> tuple[Floats, float]:
        """Return what the taken columns leave of each element, and all that is then covered."""
        elements = self.core.elements
        weight = elements.weight * uncovered(elements, self.taken) if self.taken.any() else elements.weight
        return weight, self.core.covered + float((elements.weight - weight).sum())

    def knapsack(self) -> tuple[float, Floats]:
        """Bound the free columns' part at `values`. Also returns reduced costs, -inf where not free."""
        reduced, free = np.full(len(self.free), -np.inf), self.free
        bound, reduced[free] = self.limits.knapsack(self.values[free], self.core.costs[free])
        return bound, reduced

    def fixed(self, constant: float, cutoff: float) -> tuple["Node", float]:
        """Bound the node, and decide each column whose other choice would bound it below `cutoff`.

        `constant` is the part of the bound that is not in `values`. Also returns a bound on the plans that
        the decisions rule out.
        """
        units, reduced = self.knapsack()
        bound = (constant + units) * (1 + _ROUNDING)
        otherwise = bound - np.abs(reduced)
        decided = self.free & (otherwise <= cutoff) & (bound > cutoff)
        node = replace(self, bound=min(bound, self.bound)).taking(decided & (reduced > 0)).without(decided)
        return node, float(otherwise[decided].max(initial=-np.inf))


def size_of(elements: Elements) -> int:
    """Count the array entries that one pass over these elements reads."""
    return len(elements.group_fixed.items) + len(elements.element_vehicles.items) + 2 * len(elements.weight)


class NodeSolver:
    """Works on the plans with the given routes. It offers the search those it finds, and counts its work."""

    def __init__(self, search: Search, routes: Ints) -> None:
        self._search, self._routes = search, routes
        self.work = 0  # in array entries, not seconds, so that a run can be repeated

    def root(self, fractions: Floats, values: Floats) -> Node:
        """Return the node of all plans, starting from a relaxation's fractions and values, `[candidate]`."""
        problem, elements = self._search.problem, self._search.workspace.elements
        weight, routed = subtract_tracks(problem, elements, problem.route_tracks(self._routes))
        costs, count = problem.extra_costs, len(self._routes)
        core = Core(
            elements._replace(weight=weight),
            np.arange(len(costs)),
            costs,
            np.empty(0, np.int64),
            routed,
            True,
        )
        limits, shares = Limits.of(self._search.money(count), costs[costs > 0]), np.full(len(weight), 0.5)
        # A unit that costs nothing is never the worse for being taken.
        return Node(
            core, costs == 0, costs > 0, limits, self._search.bounds[count], fractions, shares, values
        )

    def advance(self, node: Node, cutoff: float, *, round_off: bool) -> tuple[Node | None, float]:
        """Take a node's relaxation one round further, and fix the columns that its bound decides.

        Returns the node, or None if no plan of it is left to find; and a bound on the plans ruled out.
        """
        feasible = node.tightened()
        if feasible is None:
            return None, -np.inf
        node, (weight, covered) = feasible, feasible.open_weight()
        if not node.free.any():
            self._offer(node, covered, node.taken)
            return None, covered
        if _is_worth_shrinking(node, weight):
            node = self._on_smaller_core(node, weight, covered)
            weight = node.core.elements.weight
        elements, costs = node.core.elements, node.core.costs

        # The relaxation sees only a working set, but the bound values every free column.
        active = _working_set(node)
        working = restrict(elements, weight, active)
        fractions, before = np.zeros(len(costs)), working.mean(node.shares)
        iterations = _ITERATIONS * min(1 + node.rounds // 3, 3)
        fractions[active], after, relaxed = relax(
            working.elements, costs[active], node.limits, node.fractions[active], before, iterations
        )
        self.work += iterations * size_of(working.elements) + 4 * size_of(elements) + _ROUND_OVERHEAD
        if round_off:
            selection, chosen = (
                _rounded(working.elements, costs[active], node.limits, fractions[active]),
                node.taken.copy(),
            )
            chosen[active] = selection.chosen
            self._offer(node, covered + selection.covered, chosen)

        shares = working.spread(node.shares, before, after).clip(0, 1)
        worth = shares * weight
        node = replace(
            node,
            fractions=fractions,
            shares=shares.astype(np.float32),  # only the next round's start, and many nodes wait
            values=column_values(elements, worth),
            relaxed=covered + relaxed,
            rounds=node.rounds + 1,
        )
        return node.fixed(covered + float((weight - worth).sum()), cutoff)

    def _on_smaller_core(self, node: Node, weight: Floats, covered: float) -> Node:
        core, free = node.core, node.free
        self.work += 4 * size_of(core.elements)
        smaller, costs = restrict(core.elements, weight, free), core.costs[free]
        # A plan with both a unit and its better drops the one, which a lower limit on counts may forbid.
        may_drop = not node.limits.least.any() and size_of(smaller.elements) <= _SMALL_CORE
        bought = np.concatenate([core.bought, core.candidates[node.taken]])
        return replace(
            node,
            core=Core(smaller.elements, core.candidates[free], costs, bought, covered),
            taken=node.taken[free],
            free=~dominated(smaller.elements, costs) if may_drop else free[free],
            fractions=node.fractions[free],
            shares=smaller.mean(node.shares),
            values=node.values[free],
        )

    def _offer(self, node: Node, covered: float, columns: Flags) -> None:
        if covered > self._search.covered:
            chosen = np.zeros(len(self._search.problem.costs), np.bool_)
            chosen[node.core.bought] = chosen[node.core.candidates[columns]] = True
            self._search.offer(covered, chosen, self._routes)


def _is_worth_shrinking(node: Node, weight: Floats) -> bool:
    core, sizes = node.core, node.core.column_sizes
    in_use = min(sizes[node.free].sum() / max(sizes.sum(), 1), np.count_nonzero(weight) / len(weight))
    return bool(in_use <= _SHRINK) or (core.is_whole and size_of(core.elements) <= _SMALL_CORE)


def _working_set(node: Node) -> Flags:
    """Flag the columns that the fractional plan or the knapsack buys, and the nearest of the others."""
    reduced = node.knapsack()[1]
    active = (node.fractions > 0) | (reduced >= 0)
    others = np.argsort(np.where(active, np.inf, -reduced), kind="stable")
    spare = np.count_nonzero(node.fractions[node.free] > 1e-3) + _SPARE_COLUMNS
    # In a set of fixed size, the columns left out can take turns to hold the bound up for ever.
    spare *= 2 ** min(node.rounds // _ROUNDS_TO_DOUBLE, _MOST_DOUBLINGS)
    active[others[:spare]] = True
    return active & node.free


def _rounded(elements: Elements, costs: Floats, limits: Limits, fractions: Floats) -> Selection:
    """Keep the columns that are more than half bought, fill up, and try exchanging the least decided."""
    order = np.argsort(-fractions, kind="stable")
    chosen = np.zeros(len(costs), np.bool_)
    chosen[order[(np.cumsum(costs[order]) <= limits.money) & (fractions[order] > 0.5)]] = True
    selection = Selection(elements, costs, np.zeros_like(chosen), chosen)
    selection.fill(limits.money)
    selection.improve(limits.money, np.argsort(np.abs(fractions - 0.5), kind="stable")[:_EXCHANGES])
    return selection
