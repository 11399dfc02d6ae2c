"""Cheap plans that meet the requirements: a search's first plan, and the figures that a refusal names.

A figure that is named must work when it is given back. So each plan here depends on at most one of the two
budgets, and never on the one that it is named for, nor on the clock: the next run finds it again.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from rsugis.arrays import Floats
from rsugis.solver.constrained.exchange import Exchange, Guide
from rsugis.solver.constrained.offer import Offer, offer_beside
from rsugis.solver.constrained.refusals import BudgetError, too_little
from rsugis.solver.constrained.routes import needed_routes
from rsugis.solver.constrained.terms import BUILD, UPKEEP, Layout, Terms
from rsugis.solver.problem import Problem, Solution
from rsugis.solver.search import Workspace

_MOVES = 300  # in which to find a cheaper plan
_SAVING = 0.002  # the least that is worth them
_TIE_BREAK = 1e-6
_UNLIMITED = np.array([np.inf, np.inf])


def cheapest_meeting(problem: Problem, controlled: int | None = None) -> Solution:
    """Return a cheap plan that meets the minimums and stretches, within any budget for upkeep.

    It proves nothing: its `upper_bound` is all the demand. Unless their number is given, it has controlled
    vehicles only if nothing else will do.

    Raises:
        InputError: If no plan meets them.
    """
    return cheapest_in(Workspace(problem), controlled)


def cheapest_in(workspace: Workspace, controlled: int | None) -> Solution:
    """`cheapest_meeting`, in a workspace that later runs can use again."""
    terms = Terms(workspace)
    cheapest, budgets = Cheapest(terms, controlled), np.array([np.inf, terms.running_budget])
    layout = cheapest.within_other(BUILD, budgets)
    if layout is None:
        raise cheapest.refusal(budgets, proven=False)
    return terms.solution_of(layout, float(terms.covered(layout).sum()), terms.problem.total, "finished")


def needed_part(workspace: Workspace, solution: Solution) -> Problem:
    """Return the problem that requires the units on which a solution's minimums and stretches rest."""
    terms, problem = Terms(workspace), workspace.problem
    offer = offer_beside(terms, terms.with_routes(solution.routes))
    exchange = Exchange(offer, _UNLIMITED, Guide(0.0, 1 / offer.usual_prices))
    exchange.choose(offer.columns_of(terms.layout_of(solution)))
    exchange.prune()
    needed, rotation = exchange.layout, problem.rotation
    required = needed.chosen & ~problem.owned
    return replace(
        problem, required=required, rotation=rotation and replace(rotation, required=needed.fitted)
    )


class Cheapest:
    """Finds those plans, each when it is first wanted. `check` is called between steps, and may raise."""

    def __init__(
        self, terms: Terms, controlled: int | None, check: Callable[[], bool] = lambda: False
    ) -> None:
        self._terms, self._controlled, self._check = terms, controlled, check
        self._greedy, self._least = cache(self._find_greedy), cache(self._find_least)
        self._within = cache(self._find_within)

    @cached_property
    def offer(self) -> Offer:
        """All that can be bought, beside the routes that the requirements or the planner call for."""
        return offer_beside(
            self._terms, self._terms.with_routes(needed_routes(self._terms, self._controlled))
        )

    def fitting(self, budgets: Floats) -> Layout | None:
        """Return a plan that keeps both budgets, if one of these does. The quickest to find come first."""
        finders = (
            lambda: self._greedy(BUILD),
            lambda: self._least(BUILD),
            lambda: self.within_other(BUILD, budgets),
            lambda: self.within_other(UPKEEP, budgets),
        )
        layouts = (find() for find in finders)
        return next((layout for layout in layouts if layout and self._terms.fits(layout, budgets)), None)

    def within_other(self, budget: int, budgets: Floats) -> Layout | None:
        """Return the plan that takes least from one budget and keeps the other, if one is found."""
        return self._within(budget, float(budgets[1 - budget]))

    def refusal(self, budgets: Floats, *, proven: bool) -> BudgetError:
        """Say which budget is in the way, and what would do. It is `proven` that no plan keeps both."""
        terms, least = self._terms, self._least(BUILD)
        budget = UPKEEP if terms.fits(least, np.array([budgets[BUILD], np.inf])) else BUILD
        layout = self.within_other(budget, budgets)
        enough = np.maximum(terms.spending(layout or least), budgets)
        return too_little(terms, budgets, enough, self._controlled or 0, proven=proven)

    def _find_within(self, budget: int, other_budget: float) -> Layout | None:
        limits = _UNLIMITED.copy()
        limits[1 - budget] = other_budget
        if self._terms.fits(least := self._least(budget), limits):
            return least
        start = self._least(1 - budget)
        return self._descend(self.offer, start, budget, limits) if self._terms.fits(start, limits) else None

    def _find_least(self, budget: int) -> Layout:
        if budget == UPKEEP and self._terms.problem.upkeep is None:
            return self._least(BUILD)
        starts = [self._greedy(budget)]
        # Among poles alone the search is quicker, and not led off by vehicles that help a little everywhere.
        if self.offer.has_transit and starts[0] is not self.offer.base:
            poles = offer_beside(self._terms, self.offer.base, transit=False)
            if first := self._exchange(poles, budget).improve(0, self._check):
                starts.append(self._descend(poles, first, budget, _UNLIMITED))
        start = min(starts, key=lambda layout: self._terms.spending(layout)[budget])
        return self._descend(self.offer, start, budget, _UNLIMITED)

    def _find_greedy(self, budget: int) -> Layout:
        terms, offer = self._terms, self.offer
        if not offer.lacking.any() and not offer.stretches.shape[0]:
            return offer.base
        if layout := self._exchange(offer, budget).improve(_MOVES, lambda: False):
            return layout
        # The sample of days has missed what the fleets can do, so start from them all.
        fitted = offer_beside(terms, replace(offer.base, fitted=terms.most.fitted))
        layout = self._exchange(fitted, budget).improve(_MOVES, lambda: False)
        return layout or replace(terms.most, routes=offer.base.routes)

    def _descend(self, offer: Offer, best: Layout, budget: int, limits: Floats) -> Layout:
        """Seek a plan for a little less than the best so far, for as long as there is one."""
        terms, limits, moves = self._terms, limits.copy(), _MOVES * (1 if offer.has_transit else 4)
        exchange, floor = self._exchange(offer, budget), terms.spending(offer.base)[budget]
        exchange.choose(offer.columns_of(best))
        while (spent := terms.spending(best)[budget]) > floor * (1 + 1e-9):
            limits[budget] = spent - _SAVING * (spent - floor)
            exchange.set_budgets(limits)
            if (cheaper := exchange.improve(moves, self._check)) is None:
                break
            best = cheaper
        return best

    def _exchange(self, offer: Offer, budget: int) -> Exchange:
        rates = np.where(np.arange(2) == budget, 1.0, _TIE_BREAK) / offer.usual_prices
        return Exchange(offer, _UNLIMITED, Guide(0.0, rates))
