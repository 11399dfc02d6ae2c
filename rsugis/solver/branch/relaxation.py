"""The linear relaxation at a node of the branch and bound: small, warm-started, and with limits on counts.

It is the saddle point of `solver/relaxation.py`, without controlled vehicles. A node's problem is small, so
the whole loop is compiled. Nothing here has to be exact: any multipliers give a valid bound.
"""

import numpy as np

from rsugis.arrays import Floats, Ints, Lists, kernel, subroutine
from rsugis.solver.branch.limits import Limits
from rsugis.solver.elements import Elements, column_values

_BALANCE = 0.7  # dual step over primal step
_OVERSHOOT = 1.8  # over-relaxation; the method converges below 2


def relax(
    elements: Elements, costs: Floats, limits: Limits, fractions: Floats, shares: Floats, iterations: int
) -> tuple[Floats, Floats, float]:
    """Improve a fractional plan and the multipliers. Returns both, and what the fractional plan covers."""
    units_over = elements.group_fixed.sizes[elements.group] + elements.element_vehicles.sizes
    share_step = _BALANCE / np.maximum(units_over, 1e-9)
    step = 1 / (_BALANCE * np.maximum(column_values(elements, elements.weight), 1e-100))
    new_fractions, new_shares = np.empty_like(fractions), np.empty_like(shares)
    covered = _iterate(
        iterations, elements.weight, elements.group_start, elements.group_fixed, elements.element_vehicles,
        len(elements.fixed_groups.start) - 1, costs, limits.money, limits.members(costs), limits.least,
        limits.most, step, share_step, fractions.copy(), shares.copy(), new_fractions, new_shares,
        np.zeros((4, len(costs))), np.arange(len(costs), dtype=np.int32),
        np.zeros(2 * len(limits.prices) + 1),
    )  # fmt: skip
    return new_fractions, new_shares, covered


@kernel
def _iterate(
    iterations: int, weight: Floats, first_element: Ints, group_sites: Lists, element_vehicles: Lists,
    sites: int, costs: Floats, money: float, members: Lists, least: Ints, most: Ints, step: Floats,
    share_step: Floats, x: Floats, theta: Floats, new_x: Floats, new_theta: Floats, notes: Floats,
    everyone: Ints, rates: Floats,
) -> float:  # fmt: skip
    """Take primal-dual steps from `x` and `theta` to `new_x` and `new_theta`; return what `new_x` covers."""
    group_start, fixed = group_sites
    element_start, vehicles = element_vehicles
    values, free, lower, upper = notes[0], notes[1], notes[2], notes[3]
    vehicle_x, vehicle_values, covered = x[sites:], values[sites:], 0.0
    for iteration in range(iterations + 1):
        covered = 0.0
        for group in range(len(first_element) - 1):
            over = range(np.uint64(group_start[group]), np.uint64(group_start[group + 1]))
            by_sites = total = 0.0
            for at in over:
                by_sites += x[np.uint32(fixed[at])]
            for element in range(np.uint64(first_element[group]), np.uint64(first_element[group + 1])):
                start, end = element_start[element], element_start[element + np.uint64(1)]
                cover, passing = by_sites, range(np.uint64(start), np.uint64(end))
                for at in passing:
                    cover += vehicle_x[np.uint32(vehicles[at])]
                covered += weight[element] * min(cover, 1.0)
                moved = min(1.0, max(0.0, theta[element] + share_step[element] * (1 - cover)))
                worth = (2 * moved - theta[element]) * weight[element]
                theta[element] += _OVERSHOOT * (moved - theta[element])
                new_theta[element] = moved
                total += worth
                for at in passing:
                    vehicle_values[np.uint32(vehicles[at])] += worth
            for at in over:
                values[np.uint32(fixed[at])] += total
        if iteration == iterations:
            break
        for column in range(len(x)):
            free[column], values[column] = x[column] + step[column] * values[column], 0.0
            lower[column], upper[column] = 0.0, 1.0
        # A limit on a count becomes a limit on each of its columns: where it is when the count is reached.
        for price in range(len(least)):
            columns = members.items[members.start[price] : members.start[price + 1]]
            cost = costs[columns[0]] if len(columns) else 0.0
            if most[price] < len(columns):
                rates[2 * price] = _spend(
                    most[price] * cost, rates[2 * price], -np.inf, columns, free, step, costs, lower, upper,
                    new_x,
                )  # fmt: skip
                for column in columns:
                    upper[column] = new_x[column]
            if least[price]:
                if least[price] < most[price] or most[price] == len(columns):
                    rates[2 * price + 1] = _spend(
                        least[price] * cost, rates[2 * price + 1], -np.inf, columns, free, step, costs, lower,
                        upper, new_x,
                    )  # fmt: skip
                for column in columns:
                    lower[column] = new_x[column]
        rates[-1] = _spend(money, rates[-1], 0.0, everyone, free, step, costs, lower, upper, new_x)
        stride = _OVERSHOOT if iteration + 1 < iterations else 1.0
        for column in range(len(x)):
            x[column] += stride * (new_x[column] - x[column])
    return covered


@subroutine
def _spend(
    money: float, rate: float, floor: float, columns: Ints, free: Floats, step: Floats, costs: Floats,
    lower: Floats, upper: Floats, out: Floats,
) -> float:  # fmt: skip
    """Find the rate ≥ `floor` at which clip(free − rate·step·cost, lower, upper) costs `money`."""
    low, high = np.inf, floor
    for i in columns:
        low = min(low, (free[i] - upper[i]) / (step[i] * costs[i]))
        high = max(high, (free[i] - lower[i]) / (step[i] * costs[i]))
    low = max(low, floor)
    rate, tried_low = min(high, max(low, rate)), False
    for _ in range(60):
        excess, slope = -money, 0.0
        for i in columns:
            out[i] = min(upper[i], max(lower[i], free[i] - rate * step[i] * costs[i]))
            excess += costs[i] * out[i]
            if lower[i] < out[i] < upper[i]:
                slope += costs[i] * costs[i] * step[i]
        if abs(excess) <= 1e-7 * money or rate == (low if excess < 0 else high):
            break
        low, high, tried_low = (rate, high, True) if excess > 0 else (low, rate, tried_low)
        rate += excess / slope
        if not low < rate < high:
            rate = (low + high) / 2 if tried_low else low
    return rate
