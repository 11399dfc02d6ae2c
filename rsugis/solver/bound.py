"""Upper bounds on the best plan, from Lagrange multipliers on the demand.

Give each (cell, slot) pair a multiplier λ between 0 and its weight w. A pair that a plan covers is worth
w = (w − λ) + λ, and at least one of the plan's units is credited its λ. So the plan covers at most Σ(w − λ)
plus the sum of its units' values at λ, which is at most the best knapsack of units at those values.
"""

import math

import numpy as np

from rsugis.arrays import Floats

_ROUNDING = 1e-12


def spendable(budget: float) -> float:
    """Allow for rounding, so that three units at 0.1 fit a budget of 0.3."""
    return budget * (1 + _ROUNDING)


def price_step(costs: Floats) -> float:
    """Return the largest amount, in whole cents, of which every cost is a multiple; 0 if there is none."""
    cents = np.unique(costs) * 100
    whole = np.round(cents)
    if not len(cents) or whole[-1] > 2**53 or (np.abs(cents - whole) > 1e-15 * cents).any():
        return 0.0
    return float(np.gcd.reduce(whole.astype(np.int64))) / 100


class DualBound:
    """One set of multipliers, reduced to what bounds every budget and number of vehicles."""

    def __init__(self, constant: float, values: Floats, costs: Floats, route_value: float) -> None:
        """Take Σ(w − λ), the candidates' values at λ (or more), their costs, and the same for one route."""
        self._certain = constant + float(values[costs == 0].sum())
        self._route_value = route_value
        useful = (costs > 0) & (values > 0)
        order = np.argsort(-values[useful] / costs[useful])
        self._values, self._costs = values[useful][order], costs[useful][order]

    def bound(self, money: float, controlled: int) -> float:
        """Bound the plans that have this many controlled vehicles, and `money` for all else."""
        fits = self._costs <= money
        units = _knapsack_bound(self._values[fits], self._costs[fits], money)
        return (self._certain + controlled * self._route_value + units) * (1 + _ROUNDING)


def _knapsack_bound(values: Floats, costs: Floats, money: float) -> float:
    """Bound a knapsack whose items come best for money first. It is exact where there are two prices."""
    if not len(values):
        return 0.0
    # Of items with one price the best n are the first n. Try each n for the dearest price, and let the other
    # items be split to fill as much of the rest as whole ones could spend.
    price = costs.max()
    dear = costs == price
    most = int(min(dear.sum(), math.floor(money / price * (1 + _ROUNDING))))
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
