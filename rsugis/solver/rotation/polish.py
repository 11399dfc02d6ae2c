"""Turn fractional counts into a plan, and improve it by local search and re-routing."""

from collections.abc import Callable

import numpy as np

from rsugis.arrays import Flags, Floats, Ints, Lists, starts_of
from rsugis.solver.rotation.fitting import Fitting
from rsugis.solver.rotation.reach import SITE_ENTRIES_FOR_ONE, Reach
from rsugis.solver.rotation.search import RotationSearch, fitting_beside, router_at
from rsugis.solver.selection import Selection

_SLACK = 0.1
_PASSES = 4
_MOST_POLES_TRADED = 3  # poles and vehicles have different prices, so one trade may leave money unspent
_MOVES_BETWEEN_CHECKS = 500
_FEWEST_SITES, _SITES_FOR_EACH_POLE = 50, 10  # in the local search


class Builder:
    """Makes plans with `count` controlled vehicles, and offers them to a search."""

    def __init__(self, search: RotationSearch, count: int) -> None:
        self._search, self._count, self._money = search, count, search.money(count)
        self._columns, self._random = search.columns, np.random.default_rng(count)
        self._is_pole = np.arange(len(self._columns.costs)) < self._columns.sites
        self._built = 0
        self.work = 0  # in entries of the problem's arrays

    def greedy(self) -> Ints:
        """Make a first plan, and return its counts."""
        routes = self._search.workspace.greedy_routes(self._count)
        fitting, routed = fitting_beside(self._search.workspace, routes)
        fitting.fill(self._money, slack=_SLACK)
        self._search.offer_counts(routed + fitting.covered, fitting.counts, routes)
        return fitting.counts

    def exactly(self, counts: Ints) -> None:
        """Make the plan that has just these counts."""
        workspace = self._search.workspace
        fitting, routes, routed = self._with_routes(fitting_beside(workspace, workspace.no_routes, counts)[0])
        self._search.offer_counts(routed + fitting.covered, counts, routes)

    def near(self, fractions: Floats, site_values: Floats) -> None:
        """Make a plan near these counts, `[column]`, from the sites that are worth most for their price."""
        search, sites = self._search, self._columns.sites
        fitting, _ = fitting_beside(search.workspace, search.workspace.no_routes, self._rounded(fractions))
        fitting.shed(self._money)
        fitting, routes, routed = self._with_routes(fitting)
        kept = (fractions[:sites] > 0) | (fitting.counts[:sites] > 0)
        ranked = np.argsort(-site_values * fitting.per_cost[:sites], kind="stable")
        affordable = np.searchsorted(np.cumsum(self._columns.costs[ranked]), self._money)
        kept[ranked[: _FEWEST_SITES + _SITES_FOR_EACH_POLE * affordable]] = True
        core = Fitting(_with_sites(fitting.reach, kept), self._columns, fitting.counts)
        self._improve(core, fractions)
        fitting.choose(core.counts)
        fitting.fill(self._money)
        search.offer_counts(routed + fitting.covered, fitting.counts, routes)
        self.work += fitting.work + core.work

    def _with_routes(self, fitting: Fitting) -> tuple[Fitting, Ints, float]:
        """Route the vehicles for what is left. Returns the fitting beside them, them, and what they cover."""
        search, workspace, routes = self._search, self._search.workspace, self._search.workspace.no_routes
        if not self._count:
            return fitting, routes, 0.0
        router = router_at(workspace, fitting.chances_left())
        while len(routes) < self._count and not search.must_stop:
            routes = router.add_routes(routes, move_cost=workspace.router.driving.move_cost)
            self.work += search.routing_work
        if len(routes) < self._count:
            routes = workspace.greedy_routes(self._count)
        fitting, routed = fitting_beside(workspace, routes, fitting.counts)
        return fitting, routes, routed

    def _rounded(self, fractions: Floats) -> Ints:
        """Round to the nearest at first. Later round at random, every other time halfway to the best plan."""
        self._built += 1
        if self._built == 1:
            return np.round(fractions).astype(np.int64)
        centre = (fractions + self._search.best_counts) / 2 if self._built % 2 else fractions
        return np.minimum(centre + self._random.random(len(centre)), self._columns.most).astype(np.int64)

    def _improve(self, fitting: Fitting, fractions: Floats) -> None:
        fitting.fill(self._money)
        for _ in range(_PASSES):
            before = fitting.covered
            self._move_poles(fitting, fractions)
            self._trade(fitting, self._vehicles_for_pole, _MOST_POLES_TRADED)
            self._trade(fitting, self._pole_for_vehicles, _MOST_POLES_TRADED)
            self._trade(fitting, self._weakest_for_vehicle, 1)
            if self._search.must_stop or fitting.covered <= before * (1 + self._search.noticeable):
                return

    def _move_poles(self, fitting: Fitting, fractions: Floats) -> None:
        """Search thoroughly among the sites, with the fleets held."""
        search, reach, sites = self._search, fitting.reach, self._columns.sites
        groups, none = np.arange(len(fitting.left) + 1), np.empty(0, np.int32)
        elements = search.workspace.elements._replace(
            weight=np.maximum(fitting.left, 0), group=groups[:-1].astype(np.int32), group_start=groups,
            fixed_groups=reach.site_groups, group_fixed=reach.group_sites,
            vehicle_elements=Lists(groups[:1], none), element_vehicles=Lists(np.zeros_like(groups), none),
        )  # fmt: skip
        costs = search.problem.extra_costs[:sites]
        selection = Selection(elements, costs, self._columns.least[:sites] > 0, fitting.counts[:sites] > 0)
        money, bought = max(self._money - fitting.spent, 0) + selection.spent, selection.bought
        others = np.flatnonzero(
            ~selection.chosen & (selection.gain > selection.negligible) & (costs <= money)
        )
        best = others[np.argsort(-selection.gain[others] * fitting.per_cost[others], kind="stable")]
        moves = np.append(bought, np.union1d(others[fractions[others] > 0.02], best[: 16 + len(bought) // 4]))
        for first in range(0, len(moves), _MOVES_BETWEEN_CHECKS):
            if not search.must_stop:
                selection.improve(money, moves[first : first + _MOVES_BETWEEN_CHECKS])
        fitting.choose(np.concatenate([selection.chosen, fitting.counts[sites:]]))
        self.work += (
            int(reach.group_sites.sizes[reach.site_groups.take(moves).items].sum()) // SITE_ENTRIES_FOR_ONE
        )

    def _trade(self, fitting: Fitting, trade: Callable[[Fitting], bool], patience: int) -> None:
        """Make a trade again and again, until it fails or `patience` in a row do not pay. Keep the best."""
        best, covered, failures = fitting.counts.copy(), fitting.covered, 0
        while failures < patience and not self._search.must_stop and trade(fitting):
            failures += 1
            if fitting.covered > covered + fitting.negligible:
                best, covered, failures = fitting.counts.copy(), fitting.covered, 0
        fitting.choose(best)

    def _vehicles_for_pole(self, fitting: Fitting) -> bool:
        if self._add_best(fitting, self._is_pole) < 0 or not fitting.shed(self._money, barred=self._is_pole):
            return False
        fitting.fill(self._money, barred=self._is_pole)
        return True

    def _pole_for_vehicles(self, fitting: Fitting) -> bool:
        if not fitting.drop_weakest(barred=~self._is_pole):
            return False
        fitting.fill(self._money, barred=self._is_pole)
        return True

    def _weakest_for_vehicle(self, fitting: Fitting) -> bool:
        fleet = self._add_best(fitting, ~self._is_pole)
        if fleet < 0 or not fitting.shed(self._money, barred=fleet):
            return False
        fitting.fill(self._money)
        return True

    def _add_best(self, fitting: Fitting, among: Flags) -> int:
        """Add the best gain for money, though it be over budget. Returns its column, or -1."""
        column = fitting.best_to_add(
            among & (fitting.counts < self._columns.most) & (self._columns.costs <= self._money)
        )
        if column >= 0:
            fitting.set(column, fitting.counts[column] + 1)
        return column


def _with_sites(reach: Reach, kept: Flags) -> Reach:
    """Let all other sites cover nothing."""
    start = starts_of(reach.site_groups.sizes * kept)
    site_groups = Lists(start, reach.site_groups.take(np.flatnonzero(kept)).items)
    return reach._replace(
        site_groups=site_groups, group_sites=site_groups.inverted(len(reach.group_start) - 1)
    )
