"""The search among plans that have one set of routes, or none: relax, search locally, and finish."""

import math
from dataclasses import replace

import numpy as np

from rsugis.arrays import Flags, Floats
from rsugis.solver.branch.nodes import size_of
from rsugis.solver.constrained.exchange import Exchange, Guide
from rsugis.solver.constrained.offer import Offer, offer_beside
from rsugis.solver.constrained.programmes import programme_of
from rsugis.solver.constrained.relaxation import Multipliers, Relaxation
from rsugis.solver.constrained.search import ConstrainedSearch
from rsugis.solver.constrained.terms import UPKEEP, Layout
from rsugis.solver.highs import maximise
from rsugis.solver.paths import Router

# Effort is counted in steps and array entries, not in seconds, so that a run can be repeated.
_ITERATIONS = 40  # of the relaxation, between looks at the bound
_ROUNDS = (3, 25)
_RELAXATION_WORK = 600_000_000
_CORE_COLUMNS, _CORE_FOR_EACH_UNIT = 400, 6  # the columns among which the local search chooses
_MOVES, _MOST_TURNS = 1_200, 4
_LARGE = 5_000_000  # entries, past which each step is taken only once
_FINISH_ENTRIES = 60_000  # of sites alone; transit vehicles overlap so much that HiGHS is far slower
_FINISH_WORK = 150_000  # nodes times entries, for a gap of 1%; up to ten times that for a narrower one


class Beside:
    """Works on an offer, and tells the search what it finds.

    Args:
        search: The run.
        offer: The routes, in its base, and all that may be bought beside them.
        near: A layout that spends the budget well, though it may not keep the terms.
        held: Whether the offer's base also holds a choice of transit units, and only sites are on offer.
    """

    def __init__(self, search: ConstrainedSearch, offer: Offer, near: Layout, *, held: bool = False) -> None:
        self._search, self._offer, self.routes = search, offer, offer.base.routes
        self._near = offer.columns_of(near)
        # Only then does the offer hold every plan with no controlled vehicle, exactly.
        self._is_whole, self._is_held = not (len(self.routes) or offer.is_sampled or held), held
        self.is_large = size_of(offer.elements) > _LARGE
        values = offer.by_column(offer.part_values)
        unit = np.median(values[self._near]) / 2 if self._near.any() else values.max(initial=0)
        self._unit = float(unit) or 1.0  # a first guess at what the plan's last column adds
        self._searched: set[bytes] = set()  # the transit units beside which the sites have been searched
        self._multipliers: Multipliers | None = None
        self._fractions = self._near.astype(np.float64)

    def fill_up(self) -> None:
        """Spend what the first plan leaves."""
        search = self._search
        if search.best is not None and np.array_equal(search.best.routes, self.routes):
            exchange = Exchange(self._offer, search.budgets, self._guide)
            exchange.choose(self._offer.columns_of(search.best))
            search.consider(exchange.improve(0, search.is_over))

    def _relax(self) -> None:
        if self._multipliers is None and not self._search.is_over():
            self._multipliers, self._fractions = self._relaxed(whole_units=True)

    def multipliers_for_pricing(self) -> Multipliers:
        """Return multipliers that lean on no row but the terms themselves."""
        known = self._multipliers
        # The two scales differ by what the rows for whole units are worth.
        if known is not None and np.allclose(known.driven_scales, known.scales, rtol=0.02):
            return known
        return self._relaxed(whole_units=False)[0]

    def improve(self, start: Layout | None = None) -> None:
        """Search from a layout or the rounded relaxation, and then from the best plan while that pays.

        An exchange of transit units is dear, so each turn ends with a thorough search among the sites alone.
        """
        search, offer = self._search, self._offer
        self._relax()
        if search.is_over():
            return
        first = self._fractions > 0.5 if start is None else offer.columns_of(start)
        kept = self._likeliest() | first | self._best_columns() | (offer.fleet >= 0)
        core, likely = offer.among(kept), np.flatnonzero(self._fractions[kept] > 0.02)
        exchange = Exchange(core, search.budgets, self._guide)
        exchange.choose(core.columns_of(offer.layout_of(first)))
        moves = _MOVES // (4 if self.is_large else 2) if offer.has_transit else _MOVES
        for turn in range(1 if self.is_large or self._is_held else _MOST_TURNS):
            before, found = search.covered, exchange.improve(moves, search.is_over, likely)
            search.consider(found)
            held = self._without_new_sites(layout := found or exchange.layout)
            key = held.chosen.tobytes() + held.fitted.tobytes()
            if offer.has_transit and key not in self._searched and not search.is_over():
                self._searched.add(key)
                sites = Beside(search, offer_beside(search.terms, held, transit=False), layout, held=True)
                sites.improve()
                sites.finish()
            if search.is_over() or ((turn or start) and search.covered <= before * (1 + search.noticeable)):
                return
            if search.best is not None and np.array_equal(search.best.routes, self.routes):
                exchange.choose(core.columns_of(search.best))

    def finish(self) -> None:
        """Give HiGHS the columns that could be in a plan which is better by the gap, or the likeliest."""
        search, offer, multipliers = self._search, self._offer, self._multipliers
        if offer.is_sampled or self.is_large or multipliers is None or search.is_over():
            return
        gap = 0.98 * search.gap if self._is_whole else search.gap / 5
        # No plan that holds a column covers more than this.
        with_column = multipliers.estimate + np.minimum(multipliers.surplus, 0)
        if not (could_help := with_column > search.covered / (1 - gap)).any():
            return
        best = self._best_columns()
        kept, most = could_help | best, _FINISH_ENTRIES / (4 if offer.has_transit else 1)
        # Only a proof needs all that could help. The likeliest give nearly as good a plan, far sooner.
        if size_of((core := offer.among(kept)).elements) > most / (1 if self._is_whole else 6):
            kept = (could_help & (self._fractions > 0.01)) | best
            if size_of((core := offer.among(kept)).elements) > most:
                return
        by_base = float(offer.base_covered.sum())
        values, bound, _ = maximise(
            programme_of(core, search.budgets),
            ceiling=search.upper_bound,
            gap=min(gap * search.upper_bound / max(search.upper_bound - by_base, 1e-100), 0.5),
            seconds=search.seconds_left if search.best else math.inf,
            must_stop=lambda: search.interrupted,
            start=best[kept].astype(np.float64),
            nodes=math.ceil(_FINISH_WORK * 0.01 / max(search.gap, 0.001) / (size_of(core.elements) + 1)),
        )
        if values is not None:
            search.consider(pruned(search, core.layout_of(values > 0)))
        if self._is_whole:
            search.cap(0, max(by_base + bound, with_column[~kept].max(initial=-math.inf)))

    def _without_new_sites(self, layout: Layout) -> Layout:
        chosen, sites = layout.chosen.copy(), len(self._search.problem.sites)
        chosen[:sites] = self._offer.base.chosen[:sites]
        return replace(layout, chosen=chosen)

    @property
    def _guide(self) -> Guide:
        offer, multipliers = self._offer, self._multipliers
        even = 1 / np.maximum(self._search.budgets, offer.usual_prices)
        if multipliers is None or not multipliers.rates.any():
            return Guide(self._unit, even)
        unit = float(multipliers.rates @ offer.prices @ self._fractions / max(self._fractions.sum(), 1))
        return Guide(min(unit, 4 * self._unit) or self._unit, multipliers.rates)

    def _relaxed(self, *, whole_units: bool) -> tuple[Multipliers, Floats]:
        """Take the relaxation on until it settles. Returns its best multipliers, and its fractional plan."""
        search, offer, idle = self._search, self._offer, 0
        relaxation = Relaxation(offer, search.budgets, self._fractions, self._unit, whole_units=whole_units)
        work = _RELAXATION_WORK // (4 if self._is_held else 1)
        rounds = int(np.clip(work // (_ITERATIONS * size_of(offer.elements) + 1), *_ROUNDS))
        best = relaxation.advance(_ITERATIONS)
        self._prove(best)
        for _ in range(rounds - 1):
            if idle == 2 or search.is_over():
                break
            latest = relaxation.advance(_ITERATIONS)
            idle = 0 if best.estimate - latest.estimate > search.noticeable * abs(best.estimate) else idle + 1
            if latest.estimate < best.estimate:
                self._prove(best := latest)
        return best, relaxation.fractions

    def _prove(self, multipliers: Multipliers) -> None:
        search, terms, problem = self._search, self._search.terms, self._search.problem
        if not self._is_whole or problem.rotation is not None:
            return
        values, route = np.zeros(len(problem.costs)), 0.0
        values[self._offer.candidate] = multipliers.values
        if problem.driving is not None:
            weights = problem.weights * multipliers.driven_scales[terms.cell_district]
            route = Router(replace(problem, weights=weights), problem.driving).ceiling()
            route -= multipliers.rates[UPKEEP] * terms.controlled_prices[UPKEEP]
        search.prove(multipliers.constant, values, route)

    def _likeliest(self) -> Flags:
        """Flag the columns that the relaxation buys, or comes nearest to buying."""
        assert self._multipliers is not None
        price = self._multipliers.rates @ self._offer.prices
        count = _CORE_COLUMNS + int(_CORE_FOR_EACH_UNIT * self._fractions.sum())
        likely = self._fractions > 0
        surplus_for_money = self._multipliers.surplus / np.maximum(price, 1e-100)
        likely[np.argsort(-surplus_for_money, kind="stable")[:count]] = True
        return likely

    def _best_columns(self) -> Flags:
        best = self._search.best
        return self._near if best is None else self._offer.columns_of(best)


def pruned(search: ConstrainedSearch, layout: Layout) -> Layout:
    """Drop the poles and pinned vehicles that a layout has no use for."""
    offer = offer_beside(search.terms, replace(layout, chosen=search.terms.least.chosen))
    exchange = Exchange(offer, search.budgets, Guide(search.problem.total or 1.0, 1 / offer.usual_prices))
    exchange.choose(offer.columns_of(layout))
    exchange.prune()
    return exchange.layout
