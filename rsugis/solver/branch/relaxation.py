"""The linear relaxation at a node of the search tree: small, warm-started, and with limits on counts."""

import numpy as np

from rsugis.arrays import Floats
from rsugis.solver.branch.limits import Limits
from rsugis.solver.elements import Elements, column_values
from rsugis.solver.primal_dual import OVERSHOOT, Dual, Primal, Quota, dual_step, iterate

_BALANCE = 0.7  # dual step over primal step


def relax(
    elements: Elements, costs: Floats, limits: Limits, fractions: Floats, shares: Floats, iterations: int
) -> tuple[Floats, Floats, float]:
    """Improve a fractional plan and the multipliers. Returns both, and what the fractional plan covers."""
    columns, sites, groups = len(costs), len(elements.fixed_groups.sizes), len(elements.group_start) - 1
    units_over = elements.group_fixed.sizes[elements.group] + elements.element_vehicles.sizes
    primal = Primal(
        wanted=np.empty(columns),
        step=1 / (_BALANCE * np.maximum(column_values(elements, elements.weight), 1e-100)),
        costs=costs,
        lower=np.empty(columns),
        upper=np.empty(columns),
        allowed=np.empty(columns),
    )
    dual = Dual(
        step=_BALANCE / np.maximum(units_over, 1e-9),
        roaming=np.empty(0, np.float32),
        theta=shares.copy(),
        by_group=np.empty(groups),
        by_vehicle=np.empty((1, columns - sites)),
    )
    quota = Quota(limits.members(costs), limits.least, limits.most, *np.zeros((2, len(limits.prices))))
    x, one_batch = fractions.copy(), np.array([0, groups])
    iterate(
        iterations,
        elements,
        x,
        limits.money,
        primal,
        dual,
        quota,
        np.arange(columns, dtype=np.int32),
        one_batch,
    )

    # The multipliers answer the last plan, with a step that does not overshoot.
    before = dual.theta.copy()
    dual_step(0, 1, one_batch, elements, x, *dual)
    shares = (before + (dual.theta - before) / OVERSHOOT).clip(0, 1)
    cover = elements.group_fixed.sums(x)[elements.group] + elements.element_vehicles.sums(x[sites:])
    return primal.allowed, shares, float((elements.weight * np.minimum(cover, 1)).sum())
