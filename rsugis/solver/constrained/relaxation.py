"""Multipliers for the requirements and for upkeep, a fractional plan, and a bound.

Give each district a multiplier μ ≥ 0, and each row `a·x ≥ b` a multiplier π ≥ 0. A plan that keeps the terms
covers no more than Σ (1 + μ) covered − Σ μ need + Σ π (a·x − b), since all that this adds is at least 0. That
is the problem of `solver/bound.py` with other weights, and is bounded in the same way.

The steps are those of `solver/primal_dual.py`. Nothing here has to be exact: any multipliers give a bound.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from rsugis.arrays import Floats, in_shares, sums
from rsugis.solver.bound import price_step, spendable
from rsugis.solver.constrained.offer import Offer
from rsugis.solver.constrained.terms import BUILD, UPKEEP
from rsugis.solver.elements import column_values
from rsugis.solver.primal_dual import OVERSHOOT, dual_step, project

_BALANCE = 0.4  # dual step over primal step
_DISTRICT_STEP, _ROW_STEP = 0.15, 0.15
_MOST_SCALE = 1e6  # where the requirements cannot be met, the multipliers grow without end
_MEMORY = 0.97
_BATCHES = 8


def money_beside(offer: Offer, budgets: Floats) -> Floats:
    """[budget]: the most that the columns can spend of what the base leaves."""
    money = np.maximum([spendable(most) for most in budgets] - offer.terms.spending(offer.base), 0)
    for budget, prices in enumerate(offer.prices):
        if step := price_step(prices):
            money[budget] = spendable(np.floor(money[budget] / step + 1e-9) * step)
    return money


def whole_unit_rows(offer: Offer) -> tuple[sparse.csr_array, Floats, Floats]:
    """Say, for each district, that it needs whole units: `a·x ≥ b`. Returns `a`, `b` and `rest`.

    If no column adds more than v, the district needs k = ⌈lacking / v⌉ of them, and the last must add
    rest = lacking − (k − 1) v. With t < k columns that each add that much, the others must add at least
    lacking − t v ≥ (k − t) rest. So Σ min(value / rest, 1) x ≥ k.
    """
    largest = np.where(offer.largest_parts > 0, offer.largest_parts, 1.0)
    count = np.ceil(offer.lacking / largest * (1 - 1e-12))
    rest = np.where(count > 0, offer.lacking - (count - 1) * largest, np.inf)
    district = offer.part_district
    rows = sparse.csr_array(
        (np.minimum(offer.part_values / rest[district], 1), (district, offer.part_column)),
        (len(count), len(offer.candidate)),
    )
    rows.eliminate_zeros()
    return rows, count, rest


@dataclass(frozen=True, eq=False)
class Multipliers:
    """No plan beside the base covers more than `constant` and the `values` of its columns."""

    constant: float
    values: Floats  # [column]
    surplus: Floats  # [column]: what it is worth beyond its price, which may be less than nothing
    scales: Floats  # [district]: 1 + μ
    stretches: Floats  # [stretch that the base leaves empty]
    driven_scales: (
        Floats  # [district]: the most that demand is worth if a further controlled vehicle covers it
    )
    rates: Floats  # [budget]: the demand that the last unit of money buys
    estimate: float  # the bound, if parts of columns could be bought


class Relaxation:
    """The linear relaxation of an offer. Unless `whole_units`, it leaves out `whole_unit_rows`."""

    def __init__(
        self, offer: Offer, budgets: Floats, start: Floats, unit: float, *, whole_units: bool
    ) -> None:
        """`start` is a plan, `[column]`, and `unit` about what its last column covers."""
        self._offer, self._unit, elements = offer, unit, offer.elements
        self._money = money_beside(offer, budgets)
        self._affordable = (offer.prices <= self._money[:, None]).all(axis=0)
        self._district = offer.counted_in[offer.terms.group_district]
        self._open = sums(self._district[elements.group], elements.weight, offer.terms.districts)

        # The rows are the districts', then the stretches', and last upkeep in units of its dearest price.
        counts, least, self._rest = whole_unit_rows(offer)
        self._dearest = offer.prices[UPKEEP][self._affordable].max(initial=0) or 1.0
        upkeep = sparse.csr_array(-offer.prices[None, UPKEEP] / self._dearest)
        self._rows = sparse.vstack([counts * whole_units, offer.stretches, upkeep], format="csr")
        self._least = np.concatenate(
            [least * whole_units, offer.lacking_poles, [-self._money[UPKEEP] / self._dearest]]
        )
        self._by_column = self._rows.T.tocsr()
        self._row_sizes = abs(self._by_column) @ np.ones(len(self._least))

        units_over = elements.group_fixed.sizes[elements.group] + elements.element_vehicles.sizes
        self._share_step = _BALANCE / np.maximum(units_over, 1)
        work = elements.element_vehicles.start[elements.group_start] + elements.group_fixed.start
        work += 2 * elements.group_start
        self._batch_start = np.searchsorted(work, work[-1] * np.arange(_BATCHES + 1) // _BATCHES)
        self._work = work[self._batch_start]

        self._x, self.fractions = start.astype(np.float64), start.astype(np.float64)
        self._moving = self._x.copy()  # [column]: 1 while it is partly bought, and then fading
        self._theta = np.full(len(elements.weight), 0.5)
        self._scales, self._pi, self._rate = np.ones(offer.terms.districts), np.zeros(len(self._least)), 0.0

    def advance(self, iterations: int) -> Multipliers:
        """Take some steps, and return the multipliers that they end on."""
        offer, elements = self._offer, self._offer.elements
        by_group = np.empty(len(self._district))
        by_vehicle = np.empty((_BATCHES, len(elements.vehicle_elements.start) - 1))
        for _ in range(iterations):
            x = self._x[offer.part_column]
            in_shares(
                dual_step, self._work, self._batch_start, elements, x, self._share_step,
                np.empty(0, np.float32), self._theta, by_group, by_vehicle,
            )  # fmt: skip
            values = np.concatenate([elements.fixed_groups.sums(by_group), by_vehicle.sum(axis=0)])
            covered = self._open - sums(self._district, by_group, len(self._open))
            covered += sums(offer.part_district, values * x, len(covered))
            self._primal_step(values, *self._step_multipliers(covered))
        return self._multipliers()

    def _step_multipliers(self, covered: Floats) -> tuple[Floats, Floats]:
        """Raise the multiplier of what falls short, and lower the others. Returns them, extrapolated."""
        offer = self._offer
        # A step is the shorter, the more columns would answer it.
        self._moving = np.maximum(_MEMORY * self._moving, (self.fractions > 0) & (self.fractions < 1))
        size = sums(offer.part_district, offer.part_values * self._moving[offer.part_column], len(covered))
        size = np.maximum(size + offer.largest_parts, 1e-100)
        change = _DISTRICT_STEP * ((offer.lacking - covered) / size).clip(-1, 1) * (offer.lacking > 0)
        scales = (self._scales * np.exp(change)).clip(1, _MOST_SCALE)
        step = _ROW_STEP * np.maximum(self._unit, self._pi / 4) / (1 + np.abs(self._rows @ self._moving))
        pi = (self._pi + step * (self._least - self._rows @ self._x)).clip(0, _MOST_SCALE * self._unit)
        ahead = 2 * scales - self._scales, 2 * pi - self._pi
        self._scales, self._pi = scales, pi
        return ahead

    def _primal_step(self, part_values: Floats, scales: Floats, pi: Floats) -> None:
        offer = self._offer
        values = offer.by_column(part_values * scales[offer.part_district]) + self._by_column @ pi
        sizes = offer.by_column(offer.part_values * self._scales[offer.part_district])
        step = 1 / (
            _BALANCE * np.maximum(sizes + self._unit * self._row_sizes + self._by_column @ self._pi, 1e-100)
        )
        free = np.where(self._affordable, self._x + step * values, 0.0)
        self._rate = project(
            free, step, offer.prices[BUILD], 1.0, self._money[BUILD], self._rate, self.fractions
        )
        self._x += OVERSHOOT * (self.fractions - self._x)

    def _multipliers(self) -> Multipliers:
        offer, elements, scales, pi = self._offer, self._offer.elements, self._scales, self._pi
        worth = self._theta.clip(0, 1) * elements.weight
        values = offer.by_column(column_values(elements, worth) * scales[offer.part_district])
        values += self._by_column @ pi
        surplus = np.where(self._affordable, values - self._rate * offer.prices[BUILD], -np.inf)
        unpriced = sums(self._district[elements.group], elements.weight - worth, len(scales))
        gained = offer.base_covered.sum() + scales @ unpriced
        owed = (scales - 1) @ offer.lacking + pi @ self._least
        constant = float(gained - owed + 1e-12 * (gained + abs(owed)))
        return Multipliers(
            constant=constant,
            values=np.where(offer.prices[UPKEEP] <= self._money[UPKEEP], np.maximum(values, 0), 0),
            surplus=surplus,
            scales=scales,
            stretches=pi[len(scales) : -1],
            driven_scales=scales + pi[: len(scales)] / self._rest,
            rates=np.array([self._rate, pi[-1] / self._dearest]),
            estimate=constant + self._rate * self._money[BUILD] + float(np.maximum(surplus, 0).sum()),
        )
