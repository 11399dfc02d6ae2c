"""A problem as columns and rows, and a plan as counts. Only here is it known what each stands for."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rsugis.arrays import Flags, Floats, Ints, Lists, sums
from rsugis.solver.bound import price_step
from rsugis.solver.elements import Elements, Stays, merge_pairs, subtract_tracks
from rsugis.solver.fleets import Fleets
from rsugis.solver.problem import Minimums, Problem, Rotation, Solution, spendable
from rsugis.solver.reduction import merge_by_fleet
from rsugis.solver.routes import Router, WeightedRouter
from rsugis.solver.subproblem import Rows, Subproblem

BUILD, UPKEEP = 0, 1  # in every array that has an axis for budgets. Caps on counts are budgets that come last
_ROUNDING = 1e-9  # a district may fall short by this share of its minimum


@dataclass(frozen=True, eq=False)
class Plan:
    """What a plan adds to the owned and the required units."""

    counts: Ints  # [column]
    routes: Ints  # [vehicle, slot]
    covered: float = math.nan  # by all its units, in expectation if fleets rotate


class Workspace:
    """All that depends on the problem and not on the budget, made when first needed.

    The columns are the sites, then the rotating fleets, then the pinned vehicles. The regions are the
    districts that have a minimum, and then all else.

    Args:
        problem: The demand, the candidates and their prices.
        elements: Those of a problem with the same demand and candidates, if there is one.
    """

    def __init__(self, problem: Problem, elements: Elements | None = None) -> None:
        self.problem, self.sites, none = problem, len(problem.sites), np.empty(0, np.int64)
        if elements is not None:
            self.elements = elements
        self._rotation = rotation = problem.rotation or Rotation(
            np.full(len(problem.tracks), -1), none, none, none, none, np.empty(0)
        )
        self._pinned = np.flatnonzero(rotation.duty_fleet < 0)
        self.first_pinned = self.sites + len(rotation.vehicles)
        self.track_column = self.sites + rotation.duty_fleet.astype(np.int64)
        self.track_column[self._pinned] = self.first_pinned + np.arange(len(self._pinned))

        self.owned = self._by_column(problem.owned & problem.forced, rotation.owned).astype(np.int64)
        self.least = self._by_column(problem.forced, rotation.owned + rotation.required).astype(np.int64)
        fitted = np.minimum(rotation.owned + rotation.most, rotation.vehicles)
        self._most = self._by_column(np.ones(len(problem.costs)), fitted).astype(np.int64)
        prices, route_prices = [self._by_column(problem.costs, rotation.costs)], [problem.controlled_cost]
        self._other_budgets: list[float] = []  # those after the one to build with, which each solve gives
        if (upkeep := problem.upkeep) is not None:
            prices.append(self._by_column(upkeep.costs, upkeep.fleet_costs))
            route_prices.append(upkeep.controlled_cost)
            self._other_budgets.append(upkeep.budget)
        if problem.most_new is not None:
            is_site, required = np.arange(len(self.least)) < self.sites, self.least - self.owned
            for is_counted, most in zip((is_site, ~is_site), problem.most_new, strict=True):
                prices.append(is_counted.astype(float))
                route_prices.append(0.0)
                self._other_budgets.append(most + required[is_counted].sum())
        self.prices, self.route_prices = np.array(prices, np.float64), np.array(route_prices, np.float64)

        minimums = problem.minimums or Minimums(np.full(problem.weights.shape[1], -1), np.empty(0), ())
        self._shares = np.append(minimums.shares, 0)
        self.cell_region = (minimums.cell_district % len(self._shares)).astype(np.int32)
        self.no_routes = self._greedy_routes = problem.tracks[:0]
        self.nothing = Plan(np.zeros_like(self.least), self.no_routes)

    def _by_column(self, by_candidate: NDArray[np.generic], by_fleet: NDArray[np.generic]) -> Floats:
        return np.concatenate([by_candidate[: self.sites], by_fleet, by_candidate[self.sites + self._pinned]])

    @cached_property
    def demand(self) -> Floats:
        """[region]: all its demand."""
        return sums(self.cell_region, self.problem.cell_demand, len(self._shares))

    @cached_property
    def rows(self) -> Rows:
        """The rows of the whole problem, with nothing bought."""
        sites = Lists.none()
        for quotas in self.problem.quotas:
            sites = sites.then(quotas.sites)
        kind = np.zeros_like(self.least)
        for prices in self.prices:  # which is far sooner than sorting whole columns
            kind = np.unique(kind + 1j * prices, return_inverse=True)[1]
        units = sums(kind, self._most - self.least)
        return Rows(
            prices=self.prices,
            kind=np.argsort(np.argsort(-units, kind="stable"))[kind],
            quotas=sites.inverted(len(self.least)),
            units_lacking=np.concatenate([np.empty(0), *(quotas.least for quotas in self.problem.quotas)]),
            demand_lacking=self._shares * self.demand * (1 - _ROUNDING),
        )

    @cached_property
    def elements(self) -> Elements:
        """The elements of all the candidates, with a vehicle for each track."""
        return merge_pairs(self.problem, self.problem.sites, self.problem.tracks)

    @cached_property
    def everything(self) -> Subproblem:
        """All the columns, with not even the owned units bought."""
        return self._subproblem(self.elements, np.ones(len(self.least), np.bool_))

    @cached_property
    def whole(self) -> Subproblem:
        """All the columns, once the owned and the required units are bought."""
        return replace(self.everything.after(self.least), bought=self.least[:0])

    def merged(self, wanted: Flags, stays: Stays | None = None) -> Subproblem:
        """Return some of the columns and any stays, with nothing bought. Their pairs are merged afresh."""
        problem = self.problem
        sites, tracks = problem.sites[wanted[: self.sites]], problem.tracks[wanted[self.track_column]]
        subproblem = self._subproblem(merge_pairs(problem, sites, tracks, stays), wanted)
        return subproblem if stays is None else subproblem.with_stays(len(sites), len(stays.nodes))

    def _subproblem(self, elements: Elements, wanted: Flags) -> Subproblem:
        elements = elements._replace(region=np.repeat(self.cell_region, np.diff(elements.pairs.cell_start)))
        columns, fleets = np.flatnonzero(wanted), None
        if self.problem.rotation is not None:
            is_wanted, track_column = wanted[self.sites :], self.track_column[wanted[self.track_column]]
            track_fleet = (np.cumsum(is_wanted) - 1)[track_column - self.sites]
            elements, term_start = merge_by_fleet(elements, track_fleet, int(is_wanted.sum()))
            vehicles = np.append(self._rotation.vehicles, np.ones(len(self._pinned))).astype(np.int64)
            fleets = Fleets(term_start, vehicles[is_wanted]).among(is_wanted[is_wanted])
        rows = self.rows.among(columns)
        return Subproblem(elements, fleets, rows, self._most[columns], columns, columns[:0], 0.0)

    def beside(self, routes: Ints) -> Subproblem:
        """Return `whole`, over the demand that these routes leave."""
        if not len(routes):
            return self.whole
        tracks = self.problem.route_tracks(routes)
        weight, by_cell = subtract_tracks(self.problem, self.everything.elements, tracks)
        driven = self.everything.leaving(weight, sums(self.cell_region, by_cell, len(self._shares)))
        return replace(driven.after(self.least), bought=self.least[:0])

    def after(self, plan: Plan) -> Subproblem:
        """Measure a plan exactly: what it covers, and what its floors still lack."""
        return self.beside(plan.routes).after(plan.counts)

    def measured(self, counts: Ints, routes: Ints) -> Plan:
        """Return the plan of these counts and routes, with what it covers."""
        return Plan(counts, routes, self.after(Plan(counts, routes)).covered)

    def meets_floors(self, plan: Plan) -> bool:
        if self.whole.rows.are_met:
            return True
        rows = self.after(plan).rows
        return not ((rows.units_lacking > 0).any() or self.is_short(rows.demand_lacking).any())

    def is_short(self, lacking: Floats) -> Flags:
        """Flag the regions that lack more demand than the rounding error in a plan's sums."""
        return lacking > 1e-12 * self.demand

    def budgets(self, budget: float) -> Floats:
        """Return `[budget]`: this much to build with, and the problem's other budgets."""
        return np.array([budget, *self._other_budgets], np.float64)

    def spending(self, counts: Ints | int, controlled: int) -> Floats:
        """Return `[budget]`: what these counts, the required units and so many controlled vehicles cost."""
        paid = self.least - self.owned + counts
        bought = np.flatnonzero(paid)
        totals = [math.fsum(prices * paid[bought]) for prices in self.prices[:, bought]]
        return totals + controlled * self.route_prices

    def fits(self, counts: Ints | int, controlled: int, budgets: Floats) -> bool:
        return bool((self.spending(counts, controlled) <= spendable(1.0) * budgets).all())

    def money(self, budgets: Floats, controlled: int) -> Floats:
        """Return `[budget]`: what is left for further units, after the required and the controlled ones."""
        money = np.maximum(
            spendable(1.0) * budgets - self._required_spending - controlled * self.route_prices, 0
        )
        # The bound prices upkeep and does not count it out, so it helps to drop what no plan can spend.
        if self.problem.upkeep and (step := price_step(self.prices[UPKEEP])):
            money[UPKEEP] = min(money[UPKEEP], spendable(np.floor(money[UPKEEP] / step + 1e-9) * step))
        return money

    @cached_property
    def _required_spending(self) -> Floats:
        return self.spending(0, 0)

    def plan(self, subproblem: Subproblem, counts: Ints, routes: Ints, covered: float = math.nan) -> Plan:
        """Return the plan that adds these counts to a subproblem."""
        bought = np.append(subproblem.bought, np.repeat(subproblem.origin, counts))
        return Plan(np.bincount(bought[bought >= 0], minlength=len(self.least)), routes.copy(), covered)

    def plan_of(self, solution: Solution) -> Plan:
        counts = self.least.copy()
        counts[solution.static] = counts[self.track_column[solution.transit]] = 1
        if len(solution.fitted):
            counts[self.sites : self.first_pinned] = self._rotation.owned + solution.fitted
        return Plan(counts - self.least, solution.routes, solution.covered)

    def solution_of(self, plan: Plan, upper_bound: float, stopped: str, budget: float = math.inf) -> Solution:
        paid, total = self.least - self.owned + plan.counts, self.problem.total
        return Solution(
            covered=float(min(plan.covered, total)),
            upper_bound=float(min(upper_bound, total)),
            cost=min(float(self.spending(plan.counts, len(plan.routes))[BUILD]), budget),
            static=np.flatnonzero(paid[: self.sites]),
            transit=self._pinned[paid[self.first_pinned :] > 0],
            routes=plan.routes,
            stopped=stopped,
            fitted=paid[self.sites : self.first_pinned],
        )

    @cached_property
    def router(self) -> Router:
        assert self.problem.driving is not None
        return Router(self.problem, self.problem.driving)

    def router_beside(self, counts: Ints, worth: Floats | None = None) -> WeightedRouter:
        """Return a router over the demand that a plan's counts leave, at this `worth` in each region."""
        elements, share = self.everything.elements, self.everything.missed(self.least + counts)
        if worth is None or (worth == 1).all():
            return self.router.weighted(elements.pairs, share)
        share *= worth[elements.region][elements.group]
        return self.router.weighted(elements.pairs, share, worth[self.cell_region])

    def greedy_routes(self, count: int) -> Ints:
        """Return `count` longest paths, each over what the forced units and the earlier paths leave."""
        while len(routes := self._greedy_routes) < count:
            self._greedy_routes = np.vstack([routes, self._router_beside_forced.route(routes)])
        return routes[:count]

    @cached_property
    def _router_beside_forced(self) -> WeightedRouter:
        forced = self.merged(self.least > 0)
        return self.router.weighted(forced.elements.pairs, forced.missed(self.least[forced.origin]))
