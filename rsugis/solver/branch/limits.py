"""What a branch of the search may still buy: its money, and how many units of each common price."""

from dataclasses import dataclass, replace

import numpy as np

from rsugis.arrays import Flags, Floats, Ints, Lists, starts_of

# Units are counted by price, which as a rule is by type. Rarer prices are limited by the money alone.
_COUNTED_PRICES = 4


@dataclass(frozen=True)
class Limits:
    """A plan buys from `least[k]` to `most[k]` units at `prices[k]`, and spends at most `money`."""

    money: float
    prices: Floats  # dearest first
    least: Ints
    most: Ints

    @classmethod
    def of(cls, money: float, costs: Floats) -> "Limits":
        """Return the limits that only the money sets, for columns that all cost something."""
        prices, counts = np.unique(costs, return_counts=True)
        common = np.sort(np.argsort(-counts, kind="stable")[:_COUNTED_PRICES])[::-1]
        return cls(money, prices[common], np.zeros(len(common), np.int64), counts[common])

    def members(self, costs: Floats) -> Lists:
        """Return [price] -> the columns that cost it."""
        alike = costs == self.prices[:, None]
        return Lists(starts_of(alike.sum(axis=1)), np.nonzero(alike)[1].astype(np.int32))

    def at_least(self, price: int, count: int) -> "Limits":
        return replace(self, least=np.where(np.arange(len(self.prices)) == price, count, self.least))

    def at_most(self, price: int, count: int) -> "Limits":
        return replace(self, most=np.where(np.arange(len(self.prices)) == price, count, self.most))

    def after_buying(self, costs: Floats) -> "Limits":
        bought = self.members(costs).sizes
        least, most = np.maximum(self.least - bought, 0), self.most - bought
        return Limits(self.money - float(costs.sum()), self.prices, least, most)

    def tightened(self, costs: Floats) -> "Limits | None":
        """Lower `most` to what the money and these columns allow. Returns None if no plan is left."""
        spare = self.money - float(self.prices @ self.least)
        most = np.minimum(self.members(costs).sizes, self.least + np.floor(spare / self.prices + 1e-9))
        most = np.minimum(self.most, most).astype(np.int64)
        return None if spare < 0 or (most < self.least).any() else replace(self, most=most)

    def allows(self, costs: Floats) -> Flags:
        """Flag the columns of which a plan could hold at least one."""
        allowed = costs <= self.money - float(self.prices @ self.least)
        for price, most in zip(self.prices, self.most, strict=True):
            allowed[costs == price] = most > 0
        return allowed

    def knapsack(self, values: Floats, costs: Floats) -> tuple[float, Floats]:
        """Bound the sum of a plan's `values`, and return each column's reduced cost. Needs tightened limits.

        Take any rate μ ≥ 0 on money, and any threshold τ for each counted price p; other columns have
        τ = μ·cost. A plan with n units at each p has Σ value = Σ (value − τ) + Σ (τ − μp)·n + μ·spent, and
        each of the three terms is bounded apart. The reduced cost is value − τ. The bound falls by its size
        for plans that buy a column where it is negative, or leave one out where it is positive.
        """
        order = np.argsort(-values / costs, kind="stable")
        ranked = [order[costs[order] == price] for price in self.prices]
        optional = np.ones(len(costs), np.bool_)
        for columns, least, most in zip(ranked, self.least, self.most, strict=True):
            optional[columns[:least]] = optional[columns[most:]] = False
        order = order[optional[order]]
        last = np.searchsorted(np.cumsum(costs[order]), self.money - self.prices @ self.least, side="right")
        rate = max(0.0, float(values[order[last]] / costs[order[last]])) if last < len(order) else 0.0

        bound, reduced = rate * self.money, values - rate * costs
        for columns, least, most in zip(ranked, self.least, self.most, strict=True):
            shift = min(0.0, reduced[columns[least - 1]]) if least else 0.0
            shift = max(shift, reduced[columns[most]]) if most < len(columns) else shift
            reduced[columns] -= shift
            bound += max(shift * least, shift * most)
        return float(bound + np.maximum(reduced, 0).sum()), reduced
