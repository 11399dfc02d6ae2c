"""What every method shares: the prepared problem, the incumbent (the best plan so far) and its bound."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rsugis.arrays import Flags, Floats, Ints
from rsugis.errors import InputError, LimitError
from rsugis.solver.bound import DualBound, spendable
from rsugis.solver.clock import Clock
from rsugis.solver.elements import Elements, column_values, merge_candidates, subtract_tracks, uncovered
from rsugis.solver.paths import Router, WeightedRouter
from rsugis.solver.problem import Problem, Solution
from rsugis.solver.selection import Selection

# Each vehicle is routed against all the others, several times over. No plan, and so no bound, has more.
MAX_CONTROLLED = 200


class Workspace:
    """All that depends on the problem and not on the budget, made when first needed.

    Args:
        problem: The demand, the candidates and their prices.
        elements: Those of a problem that differs only in prices or in controlled vehicles, if there is one.
    """

    def __init__(self, problem: Problem, elements: Elements | None = None) -> None:
        self.problem = problem
        if elements is not None:
            self.elements = elements
        self.no_routes = problem.tracks[:0]
        self._greedy_routes = self.no_routes

    @cached_property
    def elements(self) -> Elements:
        return merge_candidates(self.problem, np.ones(len(self.problem.costs), np.bool_))

    @cached_property
    def full_values(self) -> Floats:
        """What each candidate covers on its own."""
        return column_values(self.elements, self.elements.weight)

    @cached_property
    def router(self) -> Router:
        assert self.problem.driving is not None
        return Router(self.problem, self.problem.driving)

    @cached_property
    def _router_beside_forced(self) -> WeightedRouter:
        forced = merge_candidates(self.problem, self.problem.forced)
        return self.router.weighted(forced, uncovered(forced, np.ones(self.problem.forced.sum(), np.bool_)))

    def router_beside(self, chosen: Flags) -> WeightedRouter:
        """Return a router over the demand that these candidates leave."""
        return self.router.weighted(self.elements, uncovered(self.elements, chosen | self.problem.forced))

    def greedy_routes(self, count: int) -> Ints:
        """Return `count` longest paths, each over what the forced units and the earlier paths leave."""
        while len(self._greedy_routes) < count:
            self._greedy_routes = self._router_beside_forced.add_routes(self._greedy_routes)
        return self._greedy_routes[:count]

    def selection(self, routes: Ints, chosen: Flags | None = None) -> tuple[Selection, float]:
        """Return a selection over the demand that `routes` leave, and the demand that they cover."""
        problem = self.problem
        weight, covered = subtract_tracks(problem, self.elements, problem.route_tracks(routes))
        return Selection(
            self.elements._replace(weight=weight), problem.extra_costs, problem.forced, chosen
        ), covered


@dataclass(frozen=True)
class Incumbent:
    """A plan within budget."""

    covered: float
    chosen: Flags  # [candidate], the owned and the required included
    routes: Ints  # [vehicle, slot]


class Search:
    """One run of a method at one budget. The method offers it plans and proofs, and it keeps the best.

    Args:
        workspace: The prepared problem.
        budget: The total for all three types of unit.
        controlled: The number of controlled vehicles, or None for the best number.
        gap: The share of the bound by which the plan may fall short of it.
        clock: The run's.
        tell: Takes news for the progress bar.

    Raises:
        InputError: If the budget does not pay for the required units and the controlled vehicles.
        LimitError: If there would be more than `MAX_CONTROLLED` of those.
    """

    def __init__(
        self,
        workspace: Workspace,
        budget: float,
        controlled: int | None,
        *,
        gap: float,
        clock: Clock,
        tell: Callable[[str], None] = lambda text: None,
    ) -> None:
        self.workspace, self.problem, self.budget, self.gap = workspace, workspace.problem, budget, gap
        self.counts = vehicle_counts(self.problem, budget, controlled)
        self.bounds = dict.fromkeys(self.counts, self.problem.total)  # by number of controlled vehicles
        self.estimates = self.bounds.copy()  # the same, unproven: had vehicles no gain from dodging transit
        self.duals: list[DualBound] = []
        self.paper_covered: dict[int, float] = {}  # by number of controlled vehicles, where it was run
        self.incumbent: Incumbent | None = None
        self.clock, self._tell = clock, tell

    def money(self, count: int) -> float:
        """Return what is left for sites and transit after `count` controlled vehicles."""
        return self.problem.money_left(self.budget, count)

    @property
    def covered(self) -> float:
        return -math.inf if self.incumbent is None else self.incumbent.covered

    @property
    def upper_bound(self) -> float:
        return max(*self.bounds.values(), self.covered)

    @property
    def noticeable(self) -> float:
        """The share by which a step must better a plan or a bound to be worth another."""
        return max(self.gap / 25, 1e-5)

    def is_open(self, count: int) -> bool:
        """Say whether a plan with `count` controlled vehicles might beat the best by more than the gap."""
        return self.bounds[count] * (1 - self.gap - 1e-10) > self.covered

    @property
    def seconds_left(self) -> float:
        return self.clock.seconds_left

    @property
    def must_stop(self) -> bool:
        """True once there is a plan, and the time is up or the user has had enough."""
        return self.incumbent is not None and self.clock.must_stop()

    @property
    def interrupted(self) -> bool:
        return self.clock.interrupted

    def offer(self, covered: float, chosen: Flags, routes: Ints) -> None:
        """Keep this plan if it is the best so far."""
        if covered > self.covered + 1e-12 * self.problem.total:
            self.incumbent = Incumbent(covered, chosen.copy(), routes.copy())
            self.clock.note_plan()
        self.report()

    def prove(self, constant: float, values: Floats, route_value: float) -> None:
        """Lower the bounds with a set of multipliers."""
        dual = DualBound(constant, values, self.problem.extra_costs, route_value)
        self.duals.append(dual)
        self._lower(self.bounds, dual)
        self.estimates = {count: min(self.estimates[count], self.bounds[count]) for count in self.counts}
        self.report()

    def cap(self, count: int, bound: float) -> None:
        """Take a bound on the plans with `count` controlled vehicles that was proven by branching."""
        self.bounds[count] = min(self.bounds[count], bound)
        self.estimates[count] = min(self.estimates[count], bound)
        self.report()

    def estimate(self, constant: float, values: Floats, route_value: float) -> None:
        """Lower the estimates with multipliers whose route value is not proven."""
        self._lower(self.estimates, DualBound(constant, values, self.problem.extra_costs, route_value))

    def _lower(self, figures: dict[int, float], dual: DualBound) -> None:
        for count, figure in figures.items():
            # Below the paper's plan, a figure has nothing more to rule out.
            if figure > max(self.paper_covered.values(), default=0):
                figures[count] = min(figure, dual.bound(self.money(count), count))

    def route_ceiling(self) -> float:
        """Bound the value of a route at any multipliers."""
        return self.workspace.router.ceiling() if self.problem.driving is not None else 0.0

    def report(self) -> None:
        """Show the gap and the time beside the progress bar."""
        if self.incumbent is not None and self.upper_bound > 0:
            clock = "" if math.isinf(self.seconds_left) else f", {max(0, self.seconds_left):.0f} s left"
            gap = 1 - self.covered / self.upper_bound
            share = self.covered / self.problem.total
            self._tell(f"{share:.1%} covered, gap {gap:.2%} (aim {self.gap:.2%}){clock}")

    def solution(self, otherwise: str) -> Solution:
        """Return the best plan; `otherwise` says why the method ended if no limit cut in."""
        assert self.incumbent is not None
        problem, routes = self.problem, self.incumbent.routes
        bought = np.flatnonzero(self.incumbent.chosen & ~problem.owned)
        cost = math.fsum([*problem.costs[bought], len(routes) * problem.controlled_cost])
        sites = len(problem.sites)
        return Solution(
            covered=min(self.incumbent.covered, problem.total),
            upper_bound=min(self.upper_bound * (1 + 1e-12), problem.total),
            cost=min(cost, self.budget),
            static=bought[bought < sites],
            transit=bought[bought >= sites] - sites,
            routes=routes,
            stopped="interrupted" if self.interrupted else "time_limit" if self.must_stop else otherwise,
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
    most = int(min(enough, problem.money_left(budget, 0) // price)) if price else enough
    # A vehicle that costs no more than a pole does all that the pole does, so they would all be bought.
    poles = problem.extra_costs[: len(problem.sites)]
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
