"""Branch and bound, for the gap that the relaxation leaves: best bound first, counts before units.

Every plan is in an open node, or was ruled out under a bound no higher than `_ruled_out`. So the larger of
that and the best open node's bound holds for all plans, whenever the search stops.

Under rotation the relaxation also gains from mixing plans in which a fleet is fitted with plans in which it
is not. What a node's least counts cover is worked out exactly, so each rise in them takes some of that gain
away.
"""

import heapq
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rsugis.arrays import Flags, Floats, Ints, count_up, starts_of, sums
from rsugis.solver import params
from rsugis.solver.bound import ROUNDING, Limits, first_that_fit
from rsugis.solver.local_search import Builder, guide_for, rounded
from rsugis.solver.relaxation import Counted, Multipliers, PricedRows, Relaxation, valuation
from rsugis.solver.root import Root
from rsugis.solver.search import Search
from rsugis.solver.subproblem import Subproblem
from rsugis.solver.workspace import BUILD


@dataclass(frozen=True, eq=False)
class Node:
    """The plans that add `least` to the core, and then up to `room` further units of each column."""

    core: Subproblem  # many nodes share one
    least: Ints  # [column]
    room: Ints  # [column]
    limits: Limits  # on the further units
    bound: float  # on all of those plans
    multipliers: Multipliers  # the latest
    fractions: Floats  # [column]: the further units in the latest fractional plan
    spread: Floats  # [column]: how undecided that count is
    values: Floats  # [column]: what a unit at that count is worth at those multipliers
    relaxed: float = -np.inf  # what the fractional plan covers; no multipliers bound the node below it
    rounds: int = 0  # since the last branching

    def taking(self, counts: Ints) -> "Node":
        least = self.least + counts
        room = self.room - counts
        fractions = np.maximum(self.fractions - counts, 0)
        return replace(
            self,
            least=least,
            room=room,
            fractions=fractions,
            limits=self.limits.after(self.core.rows, counts),
        )

    def with_room(self, room: Ints) -> "Node":
        return replace(self, room=room, fractions=np.minimum(self.fractions, room))

    def fractional_plan(self, columns: int) -> Floats:
        """Return how many units of each of the problem's columns the latest fractional plan holds."""
        bought = np.bincount(self.core.bought, minlength=columns)
        return bought + sums(self.core.origin, self.least + self.fractions, columns)

    def tightened(self) -> "Node | None":
        """Drop the units that the limits leave no room for. Returns None if the node holds no plan."""
        tight = self.limits.tightened(self.core.rows, self.room)
        return None if tight is None else replace(self.with_room(tight[1]), limits=tight[0])

    def knapsack(self, values: Floats) -> tuple[float, Floats]:
        """Bound the further units' part at these `values`, `[unit]`. Also returns their reduced costs."""
        rows = self.core.rows
        return self.limits.knapsack(
            values, np.repeat(rows.prices[BUILD], self.room), np.repeat(rows.kind, self.room)
        )

    def reduced_costs(self) -> Floats:
        """Return `[column]`: the reduced cost at the latest `values`, and -inf where there is no room."""
        reduced = np.full(len(self.room), -np.inf)
        reduced[count_up(self.room)[0]] = self.knapsack(np.repeat(self.values, self.room))[1]
        return reduced

    def fixed(self, constant: float, values: Floats, cutoff: float) -> tuple["Node", float]:
        """Bound the node, and decide each unit whose other choice would bound it below `cutoff`.

        `constant` and `values`, `[unit]`, are a valuation. Also returns a bound on the plans ruled out.
        """
        units, reduced = self.knapsack(values)
        bound, is_bought = constant + units + ROUNDING * (abs(constant) + abs(units)), reduced > 0
        column, start, fall = count_up(self.room)[0], starts_of(self.room), np.abs(reduced)
        if self.core.fleets is not None:
            # A plan without a fleet's vehicle has none after it, and one with it has all before it.
            gained, lost = (np.append(0, np.cumsum(fall * side)) for side in (is_bought, ~is_bought))
            fall = np.where(
                is_bought, gained[start[column + 1]] - gained[:-1], lost[1:] - lost[start[column]]
            )
        decided = (bound - fall <= cutoff) & (bound > cutoff)
        taken = np.bincount(column[decided & is_bought], minlength=len(self.room))
        dropped = np.bincount(column[decided & ~is_bought], minlength=len(self.room))
        marginal = start[:-1] + np.minimum(self.fractions, self.room - 1).astype(np.int64)
        node = replace(self, bound=min(bound, self.bound), values=np.append(values, 0)[marginal])
        return node.with_room(self.room - dropped).taking(taken), float(
            (bound - fall[decided]).max(initial=-np.inf)
        )


class NodeSolver:
    """Works on the plans with the given routes. It offers the search those it finds, and counts its work."""

    def __init__(self, search: Search, routes: Ints) -> None:
        self._search, self._routes, self.whole = search, routes, search.workspace.beside(routes)
        self.work = 0

    def first_node(self, root: Root) -> Node:
        """Return the node of all plans, which starts from a relaxation of them."""
        search, whole, count = self._search, self.whole, len(self._routes)
        multipliers = root.best.multipliers
        if whole.fleets is None or root.stays is not None:  # so its elements may be others
            multipliers = multipliers._replace(shares=Multipliers.first(whole).shares)
        column, _ = count_up(search.most)
        values = sums(column, root.best.values / search.most[column], len(search.most))
        limits, none = Limits.of(search.money(count), whole.rows), np.zeros_like(search.most)
        return Node(
            whole,
            none,
            search.most,
            limits,
            search.bounds[count],
            multipliers,
            root.fractions,
            none.astype(float),
            values,
        )

    def advance(self, node: Node, cutoff: float, *, round_off: bool) -> tuple[Node | None, float]:
        """Take a node's relaxation one round further, and fix the units that its bound decides.

        Returns the node, or None if no plan of it is left to find; and a bound on the plans ruled out.
        """
        # A unit that costs nothing is never the worse for being taken.
        feasible = node.taking(node.room * ~node.core.rows.prices.any(axis=0)).tightened()
        if feasible is None:
            return None, -np.inf
        node, rest = feasible, replace(feasible.core.after(feasible.least), most=feasible.room)
        if not _may_meet_floors(rest):
            return None, -np.inf
        if not node.room.any():
            self._search.offer(self._search.workspace.plan(rest, node.room, self._routes, rest.covered))
            return None, rest.covered
        if self._is_worth_shrinking(node, rest):
            node, rest = self._on_smaller_core(node, rest)

        return self._relax(node, rest, cutoff, round_off=round_off)

    def _relax(self, node: Node, rest: Subproblem, cutoff: float, *, round_off: bool) -> tuple[Node, float]:
        """The relaxation sees only a working set of the `rest`, but the bound values every unit."""
        limits, priced = node.limits, PricedRows.of(rest, node.limits.money)
        active = _working_set(node, priced)
        working, merging = rest.among(active)
        before = merging.mean(node.multipliers.shares)
        relaxation = Relaxation(
            working,
            priced and priced.among(np.flatnonzero(active)),
            limits.money,
            Counted.of(working.rows.kind[working.units[0]], limits.least, limits.most),
            node.fractions[active],
            node.multipliers._replace(shares=before),
            balance=params.NODE_BALANCE,
        )
        iterations = params.NODE_ITERATIONS if working.fleets is None else params.FLEET_ITERATIONS
        iterations *= min(1 + node.rounds // 3, 3)
        relaxation.advance(iterations)
        relaxed, multipliers = relaxation.settle(), relaxation.multipliers
        overhead = params.ROUND_OVERHEAD * (1 if priced is None else 2)
        self.work += iterations * _pass_work(working) + 4 * _pass_work(rest) + overhead
        fractions, spread = np.zeros((2, len(active)))
        fractions[active], spread[active] = relaxation.fractions, relaxation.spread
        if round_off:
            selection = rounded(working, limits.money, fractions[active], guide_for(relaxation, limits.money))
            self._search.offer_selection(selection, self._routes)

        shares = merging.spread(node.multipliers.shares, before, multipliers.shares).clip(0, 1)
        constant, values = valuation(rest, priced, multipliers._replace(shares=shares))
        # They are only the next round's start, and many nodes wait.
        multipliers = multipliers._replace(shares=shares.astype(np.float32))
        node = replace(
            node,
            multipliers=multipliers,
            fractions=fractions,
            spread=spread,
            relaxed=relaxed,
            rounds=node.rounds + 1,
        )
        return node.fixed(constant, values[node.room[rest.units[0]] > 0], cutoff)

    def _is_worth_shrinking(self, node: Node, rest: Subproblem) -> bool:
        elements, sizes = rest.elements, node.core.column_sizes
        has_idle_columns = sizes[node.room > 0].sum() <= params.SHRINK * sizes.sum()
        has_idle_elements = np.count_nonzero(elements.weight) <= params.SHRINK * len(elements.weight)
        is_unmerged = node.core is self.whole and elements.size <= params.SMALL_CORE
        return bool(has_idle_columns or has_idle_elements or is_unmerged)

    def _on_smaller_core(self, node: Node, rest: Subproblem) -> tuple[Node, Subproblem]:
        self.work += 4 * rest.elements.size
        core, merging = rest.among(kept := node.room > 0)
        # A plan with both a unit and its better drops the one, which a lower limit on counts may forbid.
        if not node.limits.least.any() and core.elements.size <= params.SMALL_CORE:
            core = replace(core, most=core.without_dominated())
        smaller = replace(
            node,
            core=core,
            least=np.zeros_like(core.most),
            multipliers=node.multipliers._replace(shares=merging.mean(node.multipliers.shares)),
            fractions=node.fractions[kept],
            spread=node.spread[kept],
            values=node.values[kept],
        )
        return smaller.with_room(core.most), core


def _pass_work(subproblem: Subproblem) -> int:
    """Count the work of one step of the relaxation. Under rotation an entry takes about twice as long."""
    if subproblem.fleets is None:
        return subproblem.elements.size
    return (
        2 * subproblem.elements.size
        + len(subproblem.fleet_units.miss)
        + 150 * int(subproblem.fleets.term_start[-1])
    )


def _may_meet_floors(rest: Subproblem) -> bool:
    """Say whether each floor could be met if all the units were bought, and none overlapped another."""
    rows = rest.rows
    return rows.are_met or bool(
        (rows.units_in_quotas(rest.most) >= rows.units_lacking).all()
        and (rest.most @ rest.alone_by_region >= rows.demand_lacking).all()
    )


def _working_set(node: Node, priced: PricedRows | None) -> Flags:
    """Flag the columns that the fractional plan or the knapsack buys, and the nearest of the others."""
    reduced = node.reduced_costs()
    active = (node.fractions > 0) | (reduced >= 0)
    others = np.argsort(np.where(active, np.inf, -reduced), kind="stable")
    spare = np.count_nonzero(node.fractions > 1e-3) + params.SPARE_COLUMNS
    # In a set of fixed size, the columns left out can take turns to hold the bound up for ever.
    spare *= 2 ** min(node.rounds // params.ROUNDS_TO_DOUBLE, params.MOST_DOUBLINGS)
    active[others[:spare]] = True
    if priced is not None:  # a floor that the set cannot meet would drive its multiplier up without end
        ranked = np.argsort(-reduced, kind="stable")
        by_row = (priced.matrix[ranked] >= 0.5).tocsc()
        row, nth = count_up(np.diff(by_row.indptr))
        active[
            ranked[
                by_row.indices[
                    (nth < priced.least[row] + params.SPARE_FOR_EACH_ROW) & (priced.least[row] > 0)
                ]
            ]
        ] = True
    return active & (node.room > 0)


class Tree:
    """The branch and bound over the plans that have no controlled vehicle, from their relaxation."""

    def __init__(self, search: Search, root: Root) -> None:
        self._search, self._solver = search, NodeSolver(search, search.workspace.no_routes)
        self._open: list[tuple[float, int, Node]] = []
        self._ages = itertools.count()
        # Under floors or rotation a node's quick rounding falls well short, so thorough ones are added.
        self._polish = None if self._solver.whole.is_plain else partial(Builder(search, 0).polish, root)
        first = self._solver.first_node(root).tightened()
        assert first is not None and (first.room == search.most).all()  # the budgets pay for the empty plan
        first, self._ruled_out = first.fixed(root.best.constant, root.best.values, self._cutoff)
        self._push(first)
        # The columns that the relaxation alone does not rule out, and a bound on the plans with any other.
        self.undecided = (first.least + first.room > 0, self._ruled_out)

    def explore(self, *, to_the_end: bool = False) -> Iterator[None]:
        """Lower the bound until it is within the gap or that seems out of reach. Yields between steps."""
        search, solver = self._search, self._solver
        # A problem so large that one round is much work is allowed more in proportion.
        scale = max(1.0, 15 * solver.whole.elements.size / params.FIRST_REVIEW)
        limit = scale * min(params.MOST_WORK, params.WORK_AT_ONE_PERCENT * 0.01 / max(search.gap, 1e-9))
        review, last_bound = scale * params.FIRST_REVIEW, math.inf
        while search.is_open(0):
            if self._open:
                self._step()
            search.cap(0, max(self._ruled_out, -self._open[0][0] if self._open else search.covered))
            yield
            if not self._open:
                return
            if solver.work < review:
                continue
            # Each time the work has doubled: seek a better plan, and see whether the rest could suffice.
            if self._polish is not None:
                yield from self._polish(self._open[0][2].fractional_plan(len(search.most)))
            if last_bound < math.inf:
                yield from dive(search, solver, self._open[0][2])
            fall, last_bound = last_bound - search.bounds[0], search.bounds[0]
            doublings_left = math.log2(limit / solver.work)
            # Early on the fall says little, and a dive may yet find a better plan.
            is_hopeless = doublings_left < 3 and 2 * fall * doublings_left < last_bound - self._cutoff
            if not to_the_end and (doublings_left <= 0 or is_hopeless or self._is_full()):
                return
            review = 2 * solver.work if to_the_end else min(2 * solver.work, limit)

    @property
    def _cutoff(self) -> float:
        """A node that is bounded by this needs no more work. It lies just inside the gap."""
        search = self._search
        return (
            search.to_beat
            if search.incumbent is None
            else search.covered * (1 + 1e-11) / (1 - 0.98 * search.gap)
        )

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
        if node.bound > self._cutoff and node.room.any():
            # More rounds bring the bound down towards `relaxed`, but never below it.
            beyond_reach = node.relaxed - self._cutoff
            most_rounds = params.MOST_ROUNDS * (1 if beyond_reach > 0 else 2)
            if 2 * (node.bound - node.relaxed) < beyond_reach or node.rounds >= most_rounds:
                children = _split_by_count(node) or _split_by_column(node)
            elif node.fractions[: node.core.sites if node.core.fleets else None].sum() <= params.FEW_UNITS:
                children = _split_by_count(node) or children
        for child in children:
            self._push(child if child is node else replace(child, rounds=0))

    def _is_full(self) -> bool:
        nodes = [node for _, _, node in self._open]
        held = sum(core.elements.size for core in {node.core for node in nodes} - {self._solver.whole})
        return (
            held + sum(len(node.multipliers.shares) // 2 + 4 * len(node.room) for node in nodes)
            > params.HELD_ENTRIES
        )


def _split_by_count(node: Node) -> list[Node]:
    """Split on the dearest kind of which the relaxation buys no whole number, if there is one."""
    limits, bought = node.limits, node.limits.by_kind(node.core.rows, node.fractions)
    for kind in np.argsort(-limits.prices[BUILD], kind="stable"):
        whole, part = divmod(bought[kind], 1)
        if (
            params.NEARLY_WHOLE < part < 1 - params.NEARLY_WHOLE
            and limits.least[kind] <= whole < limits.most[kind]
        ):
            halves = limits.at_most(kind, int(whole)), limits.at_least(kind, int(whole) + 1)
            return [replace(node, limits=half) for half in halves]
    return []


def _split_by_column(node: Node) -> list[Node]:
    """Split on the column whose count seems to loosen the bound most."""
    fractions, room = node.fractions, node.room
    if node.core.fleets is None:
        # That is a unit which is largely but not wholly bought, and shares much of its demand with others.
        alone = node.core.after(node.least).alone
        shared = np.abs(alone - node.values) + 1e-6 * alone
        doubt = (fractions**2 * (1 - fractions) + 1e-6) * shared
    else:
        doubt = node.core.rows.prices[BUILD] * np.maximum(
            node.spread, params.FLEET_DOUBT * fractions * (room > 1)
        )
    column = np.argmax(np.where(room > 0, doubt, -np.inf))
    raised, fewer = np.zeros_like(room), room.copy()
    raised[column] = np.clip(
        round(params.FLEET_SPLIT * fractions[column] + node.spread[column]), 1, room[column]
    )
    fewer[column] = raised[column] - 1
    return [node.with_room(fewer), node.taking(raised)]


def dive(search: Search, solver: NodeSolver, start: Node) -> Iterator[None]:
    """Seek a good plan by buying what the relaxation wants most, again and again. It proves nothing."""
    node, rounds = replace(start, rounds=0), params.DIVE_FIRST_ROUNDS
    while True:
        advanced, _ = solver.advance(node, search.to_beat, round_off=node.rounds + 1 == rounds)
        yield
        if advanced is None or advanced.bound <= search.to_beat or (tight := advanced.tightened()) is None:
            return
        node = tight
        if node.rounds >= rounds and node.room.any():
            node, rounds = replace(_step_down(node), rounds=0), params.DIVE_ROUNDS


def _step_down(node: Node) -> Node:
    """Buy the whole units and the largest fractions, and drop the columns that are far from being bought."""
    (column, nth), rows = count_up(node.room), node.core.rows
    fractions = (node.fractions[column] - nth).clip(0, 1)
    far = (node.fractions <= 0) & (rows.quotas.sizes == 0)
    far[
        np.argsort(-node.reduced_costs(), kind="stable")[
            : params.DIVE_COLUMNS * (1 + np.count_nonzero(node.fractions))
        ]
    ] = False
    is_whole = fractions >= params.DIVE_WHOLE
    count = np.count_nonzero(is_whole) + max(1, int(params.DIVE_STEP * fractions[~is_whole].sum()))
    largest = column[np.argsort(-fractions, kind="stable")[:count]]
    bought = first_that_fit(rows.prices, node.limits.money, largest)
    far[largest[0]] |= not bought.any()
    node = node.taking(bought)
    return node.with_room(node.room * ~far)
