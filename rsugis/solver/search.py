"""What every method shares: the best plan so far, and a bound for each number of controlled vehicles."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral

import numpy as np

from rsugis.arrays import Floats, Ints
from rsugis.errors import InputError, LimitError
from rsugis.solver.bound import DualBound, affordable
from rsugis.solver.clock import Clock
from rsugis.solver.params import DEFAULT_GAP, MAX_CONTROLLED
from rsugis.solver.problem import Problem, Solution, amount, spendable
from rsugis.solver.selection import Selection
from rsugis.solver.workspace import BUILD, Plan, Workspace

METHODS = ("auto", "paper", "exact")


@dataclass(frozen=True)
class Options:
    """How to solve; see `solve`."""

    controlled: int | None = None
    method: str = "auto"
    gap: float | None = None
    clock: Clock = field(default_factory=Clock)

    def __post_init__(self) -> None:
        count = self.controlled
        if count is not None and (isinstance(count, bool) or not isinstance(count, Integral) or count < 0):
            raise InputError(
                "controlled", f"{count!r} is not a number of vehicles", "Give 0, 1, 2 and so on."
            )
        if self.method not in METHODS:
            raise InputError(
                "method", f"there is no method {self.method!r}", f"Use one of: {', '.join(METHODS)}."
            )
        if self.gap is not None and amount(self.gap, "gap") >= 1:
            raise InputError(
                "gap", f"{self.gap:g} is 100% or more", "Give a share below 1, such as 0.01 for 1%."
            )

    @property
    def aim(self) -> float:
        """The gap at which to stop."""
        return self.gap if self.gap is not None else 0.0 if self.method == "exact" else DEFAULT_GAP


class Search:
    """One run of a method at one budget. The method offers it plans and proofs, and it keeps the best.

    Args:
        workspace: The prepared problem.
        budget: The total for all three types of unit.
        options: How to solve.
        tell: Takes news for the progress bar.

    Raises:
        InputError: If the budget does not pay for the required units and the controlled vehicles.
        LimitError: If there would be more than `MAX_CONTROLLED` of those.
    """

    def __init__(
        self,
        workspace: Workspace,
        budget: float,
        options: Options,
        tell: Callable[[str], None] = lambda text: None,
    ) -> None:
        self.workspace, self.problem, self.budget, self._tell = workspace, workspace.problem, budget, tell
        self.budgets, self.gap, self.clock = workspace.budgets(budget), options.aim, options.clock
        counts = vehicle_counts(self.problem, budget, options.controlled)
        self.counts = counts[: sum(workspace.fits(0, count, self.budgets) for count in counts) or 1]
        self._money = {count: workspace.money(self.budgets, count) for count in self.counts}
        self.bounds = dict.fromkeys(self.counts, self.problem.total)  # by number of controlled vehicles
        self.estimates = self.bounds.copy()  # the same, unproven: had vehicles no gain from dodging transit
        self.duals: list[DualBound] = []
        self.paper_covered: dict[int, float] = {}  # by number of controlled vehicles, where it was run
        self.incumbent: Plan | None = None

    def money(self, count: int) -> Floats:
        """Return `[budget]`: what is left for sites and transit after `count` controlled vehicles."""
        return self._money[count]

    @cached_property
    def most(self) -> Ints:
        """[column]: how many further units any plan could hold, by every budget."""
        whole = self.workspace.whole
        return np.minimum(whole.most, affordable(whole.rows.prices, self.money(self.counts[0])))

    @property
    def covered(self) -> float:
        return -math.inf if self.incumbent is None else self.incumbent.covered

    @property
    def to_beat(self) -> float:
        """What the best plan covers. While there is none: just below the least that any plan would."""
        if self.incumbent is not None:
            return self.incumbent.covered
        return (self.workspace.rows.demand_lacking.sum() - 1e-9 * (self.problem.total or 1)) * (1 - self.gap)

    @property
    def upper_bound(self) -> float:
        return max(*self.bounds.values(), self.covered)

    @property
    def noticeable(self) -> float:
        """The share by which a step must better a plan or a bound to be worth another."""
        return max(self.gap / 25, 1e-5)

    def left_to_close(self, count: int) -> float:
        """Return how far the bound for `count` controlled vehicles is beyond the gap."""
        return self.bounds[count] * (1 - self.gap - 1e-10) - self.to_beat

    def is_open(self, count: int) -> bool:
        """Say whether a plan with `count` controlled vehicles might beat the best by more than the gap."""
        return self.left_to_close(count) > 0

    @property
    def is_settled(self) -> bool:
        """Whether the best plan is proven within the gap, or it is proven that there is none."""
        return not any(map(self.is_open, self.counts))

    @property
    def must_stop(self) -> bool:
        """True once there is a plan, and the time is up or the user has had enough."""
        if self.incumbent is None:
            self.clock.give_up_if_interrupted()
            return self.clock.interrupted
        return self.clock.must_stop()

    def offer(self, plan: Plan) -> None:
        """Keep this plan if it is the best so far, and keeps every row."""
        workspace, count = self.workspace, len(plan.routes)
        if (
            plan.covered > self.covered + 1e-12 * self.problem.total
            and count in self.counts
            and workspace.fits(plan.counts, count, self.budgets * (1 + 1e-13))
            and workspace.meets_floors(plan)
        ):
            self.incumbent = plan
            self.clock.note_plan()
        self.report()

    def offer_selection(self, selection: Selection, routes: Ints) -> Plan:
        """Offer the plan that a selection makes beside these routes, and return it."""
        plan = self.workspace.plan(selection.subproblem, selection.counts, routes, selection.covered)
        if selection.keeps_rows:
            self.offer(plan)
        return plan

    def dual(
        self, constant: float, values: Floats, route_value: float, rates: Floats | None = None
    ) -> DualBound:
        """Take a `DualBound`'s arguments, with `values` for each unit that `most` allows."""
        whole = self.workspace.whole
        is_all = (self.most == whole.most).all()
        costs, most_money = np.repeat(whole.rows.prices[BUILD], self.most), self.money(self.counts[0])[BUILD]
        return DualBound(constant, values, costs, route_value, rates, math.inf if is_all else most_money)

    def prove(self, dual: DualBound) -> None:
        """Lower the bounds with a set of multipliers."""
        self.duals.append(dual)
        self._lower(self.bounds, dual)
        self.estimates = {count: min(self.estimates[count], self.bounds[count]) for count in self.counts}
        self.report()

    def prove_by_gains(self, covered: float, gains: Floats) -> None:
        """Take multipliers of 0 on what some units cover, and the full weight elsewhere."""
        self.prove(self.dual(covered, np.repeat(gains, self.most), self.route_ceiling()))

    def cap(self, count: int, bound: float) -> None:
        """Take a bound on the plans with `count` controlled vehicles that was proven by branching."""
        self.bounds[count] = min(self.bounds[count], bound)
        self.estimates[count] = min(self.estimates[count], bound)
        self.report()

    def estimate(self, dual: DualBound) -> None:
        """Lower the estimates with multipliers whose route value is not proven."""
        self._lower(self.estimates, dual)

    def _lower(self, figures: dict[int, float], dual: DualBound) -> None:
        for count, figure in figures.items():
            # Below the paper's plan, a figure has nothing more to rule out.
            if figure > max(self.paper_covered.values(), default=-math.inf):
                figures[count] = min(figure, dual.bound(self.money(count), count))

    def route_ceiling(self) -> float:
        """Bound the demand that one route covers."""
        return self.workspace.router.ceiling() if self.problem.driving is not None else 0.0

    def report(self) -> None:
        """Show the gap and the time beside the progress bar."""
        if self.incumbent is not None and self.upper_bound > 0:
            seconds, gap = self.clock.seconds_left, 1 - self.covered / self.upper_bound
            left = "" if math.isinf(seconds) else f", {seconds:.0f} s left"
            self._tell(
                f"{self.covered / self.problem.total:.1%} covered, gap {gap:.2%} (aim {self.gap:.2%}){left}"
            )

    def solution(self, otherwise: str) -> Solution:
        """Return the best plan; `otherwise` says why the method ended if no limit cut in."""
        assert self.incumbent is not None
        stopped = self.clock.stopped(otherwise) if self.must_stop else otherwise
        return self.workspace.solution_of(
            self.incumbent, self.upper_bound * (1 + 1e-12), stopped, self.budget
        )


def vehicle_counts(problem: Problem, budget: float, controlled: int | None) -> range:
    """Return the numbers of controlled vehicles that a plan may have."""
    driving, price = problem.driving, problem.controlled_cost
    _require_room_for_required(problem, budget, controlled or 0)
    if controlled is not None:
        if controlled and driving is None:
            raise InputError(
                "controlled", "the problem has no controlled vehicles", "Give `controlled_cost`."
            )
        return range(controlled, controlled + 1)
    if driving is None:
        return range(1)
    # A vehicle for each node, or each (node, slot) if some cannot just park there, covers all that any can.
    can_park = driving.depot < 0 and driving.may_wait.all()
    enough = len(driving.positions) * (1 if can_park else len(driving.shift))
    most = int(min(enough, max(spendable(budget) - problem.required_cost, 0) // price)) if price else enough
    # A vehicle that costs no more than a pole does all that the pole does, so they would all be bought.
    poles = np.where(problem.forced, 0.0, problem.costs)[: len(problem.sites)]
    if most > MAX_CONTROLLED and (not poles.any() or price <= np.median(poles[poles > 0])):
        raise LimitError(
            "costs.controlled",
            f"at {price:,.10g} each the budget would buy {most:,} controlled vehicles, "
            f"and the limit is {MAX_CONTROLLED}",
            "Check their price, or fix their number with --controlled.",
        )
    return range(1 + min(most, MAX_CONTROLLED))


def _require_room_for_required(problem: Problem, budget: float, controlled: int) -> None:
    require_affordable(controlled, problem.controlled_cost, budget)
    least = problem.required_cost + controlled * problem.controlled_cost
    if least > spendable(budget):
        count = problem.required_units
        units = "the required unit" if count == 1 else f"the {count:,} required units"
        fleet = " and the controlled vehicles" if controlled else ""
        raise InputError(
            "budget",
            f"{budget:,.10g} does not pay for {units}{fleet}, at {least:,.10g}",
            f"Raise the budget to at least {least:,.10g}, or require fewer units.",
        )


def require_affordable(controlled: int, price: float, budget: float) -> None:
    """Check a fixed number of controlled vehicles, at `price` each, before any work is done for them.

    Raises:
        InputError: If the budget does not buy them.
        LimitError: If they are more than `MAX_CONTROLLED`.
    """
    if controlled > MAX_CONTROLLED:
        raise LimitError(
            "controlled",
            f"{controlled:,} controlled vehicles are too many to route; the limit is {MAX_CONTROLLED}",
            "Ask for fewer. Vehicles that keep to a timetable belong in --gtfs, where there is no limit.",
        )
    if controlled * price > spendable(budget):
        raise InputError(
            "controlled",
            f"{controlled} controlled vehicles cost {controlled * price:,.10g}, "
            f"and the budget is {budget:,.10g}",
            f"Ask for at most {int(spendable(budget) // price)}, "
            "raise the budget or lower the controlled cost.",
        )
