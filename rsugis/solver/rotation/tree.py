"""Branch and bound on the counts, for one number of controlled vehicles.

The relaxation gains from mixing plans in which a fleet is fitted with plans in which it is not. What a node's
least counts cover is worked out exactly, so each rise in them takes some of that gain away.

Every plan is in an open node, or was ruled out under a bound no higher than `_ruled_out`.
"""

import heapq
import itertools
from dataclasses import dataclass, field

import numpy as np

from rsugis.arrays import Floats, sums
from rsugis.solver.exact import run_exact
from rsugis.solver.rotation.pinned import rotates, solve_pinned
from rsugis.solver.rotation.polish import Builder
from rsugis.solver.rotation.reach import Columns
from rsugis.solver.rotation.relaxation import Relaxation, Start
from rsugis.solver.rotation.search import RotationSearch, reach_of, router_at
from rsugis.solver.rotation.valuation import BoundUpTo, Valuation


@dataclass(frozen=True)
class _Effort:
    """How long to relax a node."""

    steps: int  # in a round, after which there is a bound
    fewest_rounds: int
    most_rounds: int
    idle_rounds: int  # so many in a row end it
    worthwhile: float  # a round that closes less than this share of what is left is idle


_AT_ROOT, _AT_NODE = _Effort(10, 4, 40, 2, 1 / 25), _Effort(5, 1, 16, 1, 1 / 15)
_FIRST_THETA = 0.8
_BUILDING = 0.4  # the most of the work that goes to making plans
_FLEET_DOUBT = 0.2  # a fleet's vehicles beyond its least loosen the bound by about this share of their price
_SPLIT = 0.6  # of the way from a fleet's least count to its fractional one


@dataclass(order=True)
class _Node:
    """The plans whose counts lie between two limits. Nodes sort with the highest bound first."""

    rank: tuple[float, int]
    columns: Columns = field(compare=False)
    start: Start = field(compare=False)

    @property
    def bound(self) -> float:
        return -self.rank[0]


class Tree:
    """Lowers a search's bound for `count` controlled vehicles, and offers it the plans found on the way."""

    def __init__(self, search: RotationSearch, count: int, *, exact: bool) -> None:
        self._search, self._count, self._builder = search, count, Builder(search, count)
        self._reach, self._numbers, columns = reach_of(search.workspace), itertools.count(), search.columns
        # The relaxation knows no streets, so only the integer programme can close a gap that routes leave.
        self._hands_over = exact and count > 0
        self._may_split = rotates(columns) | (not self._hands_over)  # [column]
        # A controlled vehicle does about what a pole does, so the relaxation gets a pole's price for each.
        prices = columns.costs[: columns.sites]
        self._route_money = count * float(np.median(prices[prices > 0])) if prices.any() else 0.0
        self._open: list[_Node] = []
        self._ruled_out, self._bounding_work, self._is_at_root = 0.0, 0, True
        theta = np.full(len(self._reach.weight), _FIRST_THETA, np.float32)
        start = Start(self._builder.greedy().astype(np.float64), theta)
        # A unit never covers less than nothing, so some best plan holds all that are free.
        least = np.where(columns.costs == 0, columns.most, columns.least)
        self._add(search.bounds[count], columns._replace(least=least), start)

    @property
    def is_open(self) -> bool:
        return bool(self._open) and self._search.is_open(self._count)

    @property
    def work(self) -> int:
        """All that it has done, in entries of the problem's arrays."""
        return self._bounding_work + self._builder.work

    def advance(self) -> None:
        """Bound the node with the highest bound; then rule it out, narrow it or split it."""
        node = heapq.heappop(self._open)
        if self._hands_over and not (node.columns.most > node.columns.least)[self._may_split].any():
            inner, certain = solve_pinned(self._search, node.columns.least, self._count, run_exact)
            self._rule_out(min(node.bound, certain + inner.upper_bound))
        else:
            self._explore(node)
        self._is_at_root = False
        self._search.cap(self._count, max(self._ruled_out, self._open[0].bound if self._open else 0))

    def _explore(self, node: _Node) -> None:
        search, count = self._search, self._count
        money = search.money(count) - search.columns.spent(node.columns.least)
        # The root's multipliers also serve the other numbers of vehicles.
        offered = search.money(search.counts[0]) if self._is_at_root else money
        columns = node.columns.within(offered)
        relaxation = Relaxation(self._reach, columns, money + self._route_money, node.start)
        valuation, route_value = self._relax(relaxation, money + self._route_money)
        dual = BoundUpTo(valuation, route_value, offered)
        bound, start = min(node.bound, dual.bound(money, count)), relaxation.start
        if self._is_at_root:
            search.keep(dual)

        is_single = not len(valuation.column)
        if is_single:
            self._builder.exactly(columns.least)
        elif not search.must_stop and (
            self._is_at_root or (self._could_win(bound) and self._builder.work < _BUILDING * self.work)
        ):
            self._builder.near(
                start.counts, sums(valuation.column, valuation.values, len(start.counts))[: columns.sites]
            )
        if not self._could_win(bound) or (is_single and not self._hands_over):
            self._rule_out(bound)
            return
        narrow = self._narrowed(columns, valuation, money, count * route_value)
        if (narrow.least <= narrow.most).all():
            self._split(bound, narrow, columns.spent(narrow.least), start, relaxation.spread())

    def _relax(self, relaxation: Relaxation, money: float) -> tuple[Valuation, float]:
        """Lower the bound while that pays. Returns the best multipliers, and a bound on a route's value."""
        search, effort = self._search, _AT_ROOT if self._is_at_root else _AT_NODE
        lowest, idle = np.inf, 0
        for done in range(1, effort.most_rounds + 1):
            relaxation.advance(effort.steps)
            bound = BoundUpTo(relaxation.valuation, 0.0, money).bound(money, 0)
            left = abs(bound - search.covered / (1 - search.gap))
            idle = 0 if lowest - bound > effort.worthwhile * left else idle + 1
            if bound < lowest:
                lowest, best = bound, relaxation.valuation
                shares = relaxation.shares if self._count else None
            is_done = idle >= effort.idle_rounds or not (self._count or self._could_win(bound))
            if search.must_stop or (is_done and done >= effort.fewest_rounds):
                break
        self._bounding_work += relaxation.work
        # The longest path is dear, so it is sought only if these plans have routes.
        if shares is None or search.must_stop:
            return best, search.route_ceiling()
        self._bounding_work += search.routing_work
        return best, router_at(search.workspace, shares).longest()[1]

    def _narrowed(self, columns: Columns, valuation: Valuation, money: float, routed: float) -> Columns:
        """Rule out the counts whose reduced cost shows that they cannot win."""
        column, further, bounds = valuation.bounds_by_count(len(columns.costs), money)
        bounds += routed
        alive = bounds > self._enough
        self._rule_out(bounds[~alive].max(initial=0))
        least, most = columns.most + 1, columns.least - 1
        column, counts = column[alive], (columns.least[column] + further)[alive]
        np.minimum.at(least, column, counts)
        np.maximum.at(most, column, counts)
        return columns._replace(least=least, most=np.minimum(most, columns.within(money).most))

    def _split(self, bound: float, columns: Columns, settled: float, start: Start, spread: Floats) -> None:
        """Branch on the column with the most money in doubt. Narrowing has just `settled` some money."""
        costs, least, most, _ = columns
        is_free, above = (most > least) & self._may_split, start.counts.clip(least, most) - least
        doubt = costs * np.maximum(spread, _FLEET_DOUBT * above * (most - least > 1))
        if not is_free.any() or _FLEET_DOUBT * settled > doubt[is_free].max():
            self._add(bound, columns, start)
            return
        column = np.where(is_free, doubt, -1).argmax()
        raised, lowered = least.copy(), most.copy()
        raised[column] += np.clip(round(_SPLIT * above[column] + spread[column]), 1, (most - least)[column])
        lowered[column] = raised[column] - 1
        self._add(bound, columns._replace(least=raised), start)
        self._add(bound, columns._replace(most=lowered), start)

    def _add(self, bound: float, columns: Columns, start: Start) -> None:
        if self._search.columns.spent(columns.least) <= self._search.money(self._count):
            heapq.heappush(self._open, _Node((-bound, next(self._numbers)), columns, start))

    def _rule_out(self, bound: float) -> None:
        self._ruled_out = max(self._ruled_out, bound)

    @property
    def _enough(self) -> float:
        """Plans that cover no more than this do not beat the best by more than the gap."""
        return self._search.covered / (1 - self._search.gap - 1e-11)

    def _could_win(self, bound: float) -> bool:
        return bound > self._enough
