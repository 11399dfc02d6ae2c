"""Upper bounds on the best plan, from Lagrange multipliers on the demand.

Give each (cell, slot) pair a multiplier λ between 0 and its weight w. A pair that a plan covers is worth
w = (w − λ) + λ, and at least one of the plan's units is credited its λ. So the plan covers at most Σ(w − λ)
plus the sum of its units' values at λ, which is at most the best knapsack of units at those values.

The knapsack is bounded in two ways. `DualBound` tries every count of the dearest unit, and so serves any
budget with no search. `Limits` takes the counts that the tree has chosen, and gives the reduced costs that it
needs.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from rsugis.arrays import Floats, Ints, sums
from rsugis.solver import params
from rsugis.solver.problem import spendable
from rsugis.solver.subproblem import Rows

ROUNDING = 1e-12


def price_step(costs: Floats) -> float:
    """Return the largest amount, in whole cents, of which every cost is a multiple; 0 if there is none."""
    cents = np.unique(costs) * 100
    whole = np.round(cents)
    if not len(cents) or whole[-1] > 2**53 or (np.abs(cents - whole) > 1e-15 * cents).any():
        return 0.0
    return float(np.gcd.reduce(whole.astype(np.int64))) / 100


def affordable(prices: Floats, money: Floats) -> Ints:
    """Return how many units at each of `prices`, `[budget, column]`, every budget would pay for."""
    units = np.divide(money[:, None], prices, out=np.full(prices.shape, np.inf), where=prices > 0)
    return np.floor(units.min(axis=0).clip(0, 2**40) + 1e-9).astype(np.int64)


def first_that_fit(prices: Floats, money: Floats, units: Ints) -> Ints:
    """Buy a unit of each of the columns `units` in turn, until one does not fit. Returns their counts."""
    is_over = np.cumsum(prices[:, units], axis=1) > money[:, None]
    return np.bincount(units[is_over.sum(axis=0) == 0], minlength=prices.shape[1])


class DualBound:
    """One set of multipliers, reduced to what bounds any money and number of controlled vehicles.

    Args:
        constant: Σ(w − λ), with what is covered already and what the floors' multipliers take off.
        values: `[unit]`, at λ or more. Within a fleet they must not rise.
        costs: `[unit]`, to build.
        route_value: The most that one route is worth.
        rates: What a unit of each budget after the first is worth. It has been taken off the values.
        most_money: The units leave out some that more money than this would buy.
    """

    def __init__(
        self, constant: float, values: Floats, costs: Floats, route_value: float = 0.0,
        rates: Floats | None = None, most_money: float = math.inf,
    ) -> None:  # fmt: skip
        self._certain = constant + float(values[(costs == 0) & (values > 0)].sum())
        self._route_value, self._rates, self._most_money = route_value, rates, most_money
        useful = (costs > 0) & (values > 0)
        order = np.argsort(-values[useful] / costs[useful])
        self._values, self._costs = values[useful][order], costs[useful][order]

    def bound(self, money: Floats, controlled: int) -> float:
        """Bound the plans that have this many controlled vehicles, and `money`, `[budget]`, for all else."""
        if money[0] > self._most_money:
            return math.inf
        fits = self._costs <= money[0]
        units = _whole_knapsack(self._values[fits], self._costs[fits], money[0])
        units += 0.0 if self._rates is None else float(self._rates @ money[1:])
        return (
            self._certain
            + ROUNDING * abs(self._certain)
            + (controlled * self._route_value + units) * (1 + ROUNDING)
        )


def _whole_knapsack(values: Floats, costs: Floats, money: float) -> float:
    """Bound a knapsack whose items come best for money first. It is exact where there are two prices."""
    if not len(values):
        return 0.0
    # Of items with one price the best n are the first n. Try each n for the dearest price, and let the other
    # items be split to fill as much of the rest as whole ones could spend.
    price = costs.max()
    dear = costs == price
    most = int(min(dear.sum(), math.floor(money / price * (1 + ROUNDING))))
    left = np.maximum(money - price * np.arange(most + 1), 0)
    if step := price_step(costs[~dear]):
        left = np.floor(left / step + 1e-9) * step
    rest = np.interp(left, _running(costs[~dear]), _running(values[~dear]))
    bound = float((_running(values[dear][:most]) + rest).max())
    # No choice holds more items than the cheapest ones that fit.
    count = int(np.searchsorted(np.cumsum(np.sort(costs)), spendable(money), side="right"))
    return min(bound, float(np.partition(values, -count)[-count:].sum()))


def _running(values: Floats) -> Floats:
    return np.concatenate([[0.0], np.cumsum(values)])


@dataclass(frozen=True)
class Limits:
    """A branch's plans spend at most `money`, and buy from `least` to `most` units of each common kind."""

    money: Floats  # [budget]
    prices: Floats  # [budget, kind]
    least: Ints  # [kind]
    most: Ints

    @classmethod
    def of(cls, money: Floats, rows: Rows) -> "Limits":
        """Return the limits that only the money sets."""
        kinds, is_counted = params.COUNTED_PRICES, rows.kind < params.COUNTED_PRICES
        prices = np.zeros((len(money), kinds))
        prices[:, rows.kind[is_counted]] = rows.prices[:, is_counted]
        return cls(money, prices, np.zeros(kinds, np.int64), np.full(kinds, 2**40))

    def by_kind(self, rows: Rows, counts: Ints | Floats) -> Floats:
        """Add up counts, `[column]`, over each common kind."""
        kinds = len(self.least)
        return sums(np.minimum(rows.kind, kinds), counts, kinds + 1)[:kinds]

    def at_least(self, kind: int, count: int) -> "Limits":
        return replace(self, least=np.where(np.arange(len(self.least)) == kind, count, self.least))

    def at_most(self, kind: int, count: int) -> "Limits":
        return replace(self, most=np.where(np.arange(len(self.least)) == kind, count, self.most))

    def after(self, rows: Rows, counts: Ints) -> "Limits":
        """Return what is left once these units are bought."""
        bought = self.by_kind(rows, counts).astype(np.int64)
        least, most = np.maximum(self.least - bought, 0), self.most - bought
        return Limits(self.money - rows.prices @ counts, self.prices, least, most)

    def tightened(self, rows: Rows, room: Ints) -> "tuple[Limits, Ints] | None":
        """Lower `most` and each column's `room` to what a plan could hold. Returns None if none can."""
        spare = self.money - self.prices @ self.least
        on_offer = self.by_kind(rows, room).astype(np.int64)
        most = np.minimum(np.minimum(self.most, on_offer), self.least + affordable(self.prices, spare))
        if (spare < 0).any() or (most < self.least).any():
            return None
        allowed, is_rare = most[np.minimum(rows.kind, len(most) - 1)], rows.kind >= len(most)
        allowed[is_rare] = affordable(rows.prices[:, is_rare], spare)
        return replace(self, most=most), np.minimum(room, allowed)

    def knapsack(self, values: Floats, costs: Floats, kind: Ints) -> tuple[float, Floats]:
        """Bound the sum of a plan's `values`, `[unit]`, by tightened limits. Also returns reduced costs.

        Take any rate μ ≥ 0 on money, and any threshold τ for each counted price p; other units have
        τ = μ·cost. A plan with n units at each p has Σ value = Σ (value − τ) + Σ (τ − μp)·n + μ·spent, and
        each of the three terms is bounded apart. The reduced cost is value − τ. The bound falls by its size
        for plans that buy a unit where it is negative, or leave one out where it is positive.
        """
        order = np.argsort(-values / np.maximum(costs, 1e-100), kind="stable")
        ranked = [order[kind[order] == each] for each in range(len(self.least))]
        optional = np.ones(len(costs), np.bool_)
        for units, least, most in zip(ranked, self.least, self.most, strict=True):
            optional[units[:least]] = optional[units[most:]] = False
        order, money = order[optional[order]], self.money[0]
        last = np.searchsorted(np.cumsum(costs[order]), money - self.prices[0] @ self.least, side="right")
        rate = max(0.0, float(values[order[last]] / costs[order[last]])) if last < len(order) else 0.0

        bound, reduced = rate * money, values - rate * costs
        for units, least, most in zip(ranked, self.least, self.most, strict=True):
            shift = min(0.0, reduced[units[least - 1]]) if least else 0.0
            shift = max(shift, reduced[units[most]]) if most < len(units) else shift
            reduced[units] -= shift
            bound += max(shift * least, shift * most)
        return float(bound + np.maximum(reduced, 0).sum()), reduced
