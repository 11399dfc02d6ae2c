"""The steps that solve every linear relaxation here: of the whole problem, and at a node of the search tree.

With a share θ of each element's weight w as its multiplier, a relaxation is the saddle point min over 0 ≤ θ
≤ 1, max over x within budget, of Σ w(1 − θ) + Σ wθ·(Ax). The primal-dual hybrid gradient method (Pock and
Chambolle, 2011) takes turns: `dual_step` moves θ and values the columns at it; then x moves towards the
columns of most value, and `project` brings it back within budget. Nothing here has to be exact: any θ gives a
valid bound.

Indices are made unsigned in the inner loops, which spares numba's check for negative ones.
"""

from typing import NamedTuple

import numpy as np

from rsugis.arrays import Floats, Ints, Lists, Singles, kernel, subroutine
from rsugis.solver.elements import Elements

OVERSHOOT = 1.8  # each step goes this many times as far; the method converges below 2
_NEWTON_STEPS = 60
_SPENDING_TOLERANCE = 1e-7


class Primal(NamedTuple):
    """A step of the fractional plan. Each array is `[column]`."""

    wanted: Floats  # where the step leads if money is no object
    step: Floats  # its length, for each unit of value
    costs: Floats
    lower: Floats
    upper: Floats
    allowed: Floats  # where it ends


class Dual(NamedTuple):
    """The arguments of `dual_step` that follow `x`, for one batch of groups."""

    step: Floats
    roaming: Singles
    theta: Floats
    by_group: Floats
    by_vehicle: Floats


class Quota(NamedTuple):
    """Limits on how many columns are bought at each of some prices."""

    members: Lists  # [price] -> columns
    least: Ints  # [price]
    most: Ints
    least_rates: Floats  # the rates that last held the count to them, from which the next search starts
    most_rates: Floats


@kernel
def dual_step(
    first: int, last: int, batch_start: Ints, elements: Elements, x: Floats, step: Floats,
    roaming: Singles, theta: Floats, by_group: Floats, by_vehicle: Floats,
) -> None:  # fmt: skip
    """Lower the multiplier of what is covered more than once, and raise that of what is covered less.

    Args:
        first: The first batch of groups to work on.
        last: The batch after the last one.
        batch_start: `[batch + 1]` -> groups.
        elements: The demand and the columns.
        x: `[column]`, the fractional plan.
        step: `[element]`, or `[group]` for one step in all of a group's elements.
        roaming: Empty, or further cover for each element, which is replaced by the extrapolated θ.
        theta: `[element]`, moved in place.
        by_group: Receives the demand's worth at the extrapolated θ.
        by_vehicle: Receives the same, as `[batch, vehicle]`.
    """
    group_start, group_fixed = elements.group_fixed
    element_start, element_vehicles = elements.element_vehicles
    first_element, weight = elements.group_start, elements.weight
    vehicles, has_own_steps = x[len(elements.fixed_groups.start) - 1 :], len(step) == len(weight)
    for batch in range(first, last):
        sums = by_vehicle[batch]
        sums[:] = 0
        for group in range(np.uint64(batch_start[batch]), np.uint64(batch_start[batch + 1])):
            fixed = total = 0.0
            after = group + np.uint64(1)
            for at in range(np.uint64(group_start[group]), np.uint64(group_start[after])):
                fixed += x[np.uint32(group_fixed[at])]
            for element in range(np.uint64(first_element[group]), np.uint64(first_element[after])):
                start, end = element_start[element], element_start[element + np.uint64(1)]
                cover, passing = fixed, range(np.uint64(start), np.uint64(end))
                for at in passing:
                    cover += vehicles[np.uint32(element_vehicles[at])]
                if len(roaming):
                    cover += roaming[element]
                change = step[element if has_own_steps else group] * (1 - cover)
                moved = min(1.0, max(0.0, theta[element] + change))
                extrapolated = 2 * moved - theta[element]
                theta[element] += OVERSHOOT * (moved - theta[element])
                if len(roaming):
                    roaming[element] = extrapolated
                worth = extrapolated * weight[element]
                total += worth
                for at in passing:
                    sums[np.uint32(element_vehicles[at])] += worth
            by_group[group] = total


def project(
    wanted: Floats, step: Floats, costs: Floats, most: float, money: float, rate: float, out: Floats
) -> float:
    """Bring a step back within the money, and each column within 0 and `most`.

    The result goes to `out`. Returns the value that the last unit of money buys, sought from `rate`.
    """
    count = len(wanted)
    primal = Primal(wanted, step, costs, np.zeros(count), np.full(count, most), out)
    return _spend(primal, np.arange(count, dtype=np.int32), money, rate, 0.0)


@kernel
def iterate(
    iterations: int, elements: Elements, x: Floats, money: float, primal: Primal, dual: Dual, quota: Quota,
    columns: Ints, one_batch: Ints,
) -> None:  # fmt: skip
    """Take many turns in one call, for a problem so small that Python's part in each would be most of it.

    `x` ends at `primal.allowed`. `columns` lists them all, and `one_batch` is 0 and the number of groups.
    """
    (group_start, group_sites), wanted = elements.group_fixed, primal.wanted
    sites, rate = len(elements.fixed_groups.start) - 1, 0.0
    for iteration in range(iterations):
        dual_step(
            one_batch[0], len(dual.by_vehicle), one_batch, elements, x, dual.step, dual.roaming, dual.theta,
            dual.by_group, dual.by_vehicle,
        )  # fmt: skip
        # `wanted` first gathers each column's value.
        wanted[:sites] = 0
        for group, worth in enumerate(dual.by_group):
            for at in range(np.uint64(group_start[group]), np.uint64(group_start[group + 1])):
                wanted[np.uint32(group_sites[at])] += worth
        for column in range(len(x)):
            value = wanted[column] if column < sites else dual.by_vehicle[0, column - sites]
            wanted[column] = x[column] + primal.step[column] * value
        _hold_to_quota(primal, quota)
        rate = _spend(primal, columns, money, rate, 0.0)
        stride = OVERSHOOT if iteration + 1 < iterations else 1.0
        for column in range(len(x)):
            x[column] += stride * (primal.allowed[column] - x[column])


@subroutine
def _hold_to_quota(primal: Primal, quota: Quota) -> None:
    """Turn each limit on a count into a limit on each of its columns: where it is when the count is met."""
    primal.lower[:], primal.upper[:] = 0, 1
    for price in range(len(quota.least)):
        columns = quota.members.items[quota.members.start[price] : quota.members.start[price + 1]]
        least, most = quota.least[price], quota.most[price]
        cost = primal.costs[columns[0]] if len(columns) else 0.0
        has_most = most < len(columns)
        if has_most:
            quota.most_rates[price] = _spend(primal, columns, most * cost, quota.most_rates[price], -np.inf)
            for column in columns:
                primal.upper[column] = primal.allowed[column]
        if least:
            if least < most or not has_most:  # otherwise the columns are at that count already
                rate = quota.least_rates[price]
                quota.least_rates[price] = _spend(primal, columns, least * cost, rate, -np.inf)
            for column in columns:
                primal.lower[column] = primal.allowed[column]


@kernel
def _spend(primal: Primal, columns: Ints, money: float, rate: float, least_rate: float) -> float:
    """Find the rate at which clip(wanted − rate·step·cost, lower, upper) costs `money`, or come nearest.

    The cost falls with the rate along straight pieces. So this takes Newton's steps from `rate`, and halves
    the bracket from `low` to `high` where one would leave it.
    """
    wanted, step, costs, lower, upper, allowed = primal
    low, high = np.inf, least_rate
    for column in columns:
        i = np.uint32(column)
        if costs[i] > 0:
            low = min(low, (wanted[i] - upper[i]) / (step[i] * costs[i]))
            high = max(high, (wanted[i] - lower[i]) / (step[i] * costs[i]))
    low = min(max(low, least_rate), high)  # where nothing costs anything, both are `least_rate`
    rate, has_tried_low = min(high, max(low, rate)), False
    for _ in range(_NEWTON_STEPS):
        excess, slope = -money, 0.0
        for column in columns:
            i = np.uint32(column)
            allowed[i] = min(upper[i], max(lower[i], wanted[i] - rate * step[i] * costs[i]))
            excess += costs[i] * allowed[i]
            if lower[i] < allowed[i] < upper[i]:
                slope += costs[i] * costs[i] * step[i]
        if abs(excess) <= _SPENDING_TOLERANCE * money or rate == (low if excess < 0 else high):
            break
        if excess > 0:
            low, has_tried_low = rate, True
        else:
            high = rate
        rate += excess / slope
        if not low < rate < high:
            rate = (low + high) / 2 if has_tried_low else low
    return rate
