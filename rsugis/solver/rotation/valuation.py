"""What one set of multipliers proves. Each count of each fleet has a value, and a knapsack bounds them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rsugis.arrays import Floats, Ints, count_up, kernel
from rsugis.solver.bound import DualBound

_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Valuation:
    """No plan covers more than `constant` plus the values of its further units."""

    constant: float
    column: Ints  # [unit], ascending. A column's units are its first beyond the least, its second, and so on
    values: Floats  # [unit]
    costs: Floats  # [unit], all above 0

    @cached_property
    def falling_values(self) -> Floats:
        """The values, evened out where they rise in a column. Its first n are worth no less, for every n."""
        return falling(self.column, self.values)

    def going_rate(self, money: float) -> float:
        """Return the value for money of the first unit that does not fit, when the best are bought first."""
        rates = self.falling_values / self.costs
        order = np.argsort(-rates)
        return float(rates[order[np.cumsum(self.costs[order]) > money]].max(initial=0))

    def bounds_by_count(self, columns: int, money: float) -> tuple[Ints, Ints, Floats]:
        """List each column with each number of further units, and a bound on the plans that have that number.

        At any rate, a plan is worth at most rate × money plus each column's value net of rate × its cost.
        """
        rate, nth = self.going_rate(money), count_up(np.bincount(self.column))[1]
        running = np.cumsum(np.append(0, self.values - rate * self.costs))
        net = np.append(np.zeros(columns), running[1:] - running[np.arange(len(nth)) - nth])
        column, best = np.append(np.arange(columns), self.column), np.zeros(columns)
        np.maximum.at(best, column, net)
        bound = (self.constant + rate * money + best.sum()) * (1 + _ROUNDING)
        return column, np.pad(nth + 1, (columns, 0)), bound - best[column] + net


class BoundUpTo(DualBound):
    """The bound from a valuation that holds only the units which `money` could buy."""

    def __init__(self, valuation: Valuation, route_value: float, money: float) -> None:
        super().__init__(valuation.constant, valuation.falling_values, valuation.costs, route_value)
        self._most_money = money

    def bound(self, money: float, controlled: int) -> float:
        return super().bound(money, controlled) if money <= self._most_money else np.inf


def falling(column: Ints, values: Floats) -> Floats:
    """Return the nearest values that do not rise within a column."""
    evened = values.copy()
    _pool(column, evened, np.empty(len(values), np.int64))
    return evened


@kernel
def _pool(column: Ints, values: Floats, firsts: Ints) -> None:
    """Pool adjacent values of a column into their mean wherever they rise. `firsts` is for notes."""
    pools = 0
    for unit in range(len(values)):
        first, mean = unit, values[unit]
        while pools and column[firsts[pools - 1]] == column[unit] and values[firsts[pools - 1]] < mean:
            pools -= 1
            before = firsts[pools]
            mean += (values[before] - mean) * (first - before) / (unit + 1 - before)
            first = before
        values[first], firsts[pools] = mean, first
        pools += 1
    for pool in range(pools):
        for unit in range(firsts[pool] + 1, firsts[pool + 1] if pool + 1 < pools else len(values)):
            values[unit] = values[firsts[pool]]
