"""Turn a fractional plan into a real one, and improve it by local search and re-routing."""

from collections.abc import Iterator

import numpy as np

from rsugis.arrays import Flags, Floats, Ints
from rsugis.solver.elements import Stays, beside_vehicles
from rsugis.solver.relaxation import Relaxation
from rsugis.solver.search import Incumbent, Search
from rsugis.solver.selection import Selection

_MOVES_BETWEEN_CHECKS = 500
_PASSES = 6
_REROUTE_ROUNDS = 2
_VEHICLE_WORK = 50_000_000  # moves among transit vehicles, times the entries in their columns


class Builder:
    """Makes plans with one number of controlled vehicles, in steps between which the caller may stop."""

    def __init__(self, search: Search, count: int) -> None:
        self._search, self._workspace, self._count = search, search.workspace, count
        self._money, self._sites = search.money(count), len(search.problem.sites)
        self._random = np.random.default_rng(count)
        self.incumbent: Incumbent | None = None

    def nearby_plan(self) -> Incumbent:
        """Return a plan that shows which units matter. The paper's does not: its units crowd its routes."""
        search = self._search
        assert search.incumbent is not None
        if self._count == search.counts[0] > 0:
            self.fill_around(search.incumbent.routes)
        return search.incumbent

    def fill_around(self, routes: Ints) -> None:
        """Make a plan of these routes, and the other units chosen greedily around them."""
        selection, routed = self._workspace.selection(routes)
        selection.fill(self._money)
        self._offer(selection, routed, routes)

    def round(self, relaxation: Relaxation) -> Iterator[None]:
        """Build on the units that the relaxation more than half buys."""
        return self._build(relaxation, self._within_budget(relaxation.fractions - 0.5), park=True)

    def restart(self, relaxation: Relaxation, *, around_best: bool) -> Iterator[None]:
        """Build on a random draw from the fractional plan, or from the best plan so far."""
        centre = self.incumbent.chosen / 1.3 if around_best and self.incumbent else relaxation.fractions
        chosen = self._within_budget(centre - self._random.uniform(0.05, 1, len(centre)))
        return self._build(relaxation, chosen, park=self._random.random() < 0.75)

    def _within_budget(self, merit: Floats) -> Flags:
        """Choose the candidates with a positive merit, the highest first, for as long as they fit."""
        problem = self._search.problem
        ranked = np.flatnonzero(merit > 0)
        ranked = ranked[np.argsort(-merit[ranked], kind="stable")]
        chosen = problem.forced.copy()
        chosen[ranked[np.cumsum(problem.extra_costs[ranked]) <= self._money]] = True
        return chosen

    def _build(self, relaxation: Relaxation, chosen: Flags, *, park: bool) -> Iterator[None]:
        """`park` first places the controlled vehicles along with the sites, as if they needed no travel."""
        routes = np.full((self._count, len(self._search.problem.slot_period)), -1, np.int32)
        if relaxation.stays is not None and park:
            chosen = self._park(relaxation, relaxation.stays, chosen, routes)
        before = -np.inf
        for _ in range(_REROUTE_ROUNDS if self._count else 1):
            if self._count:
                router, earlier = self._workspace.router_beside(chosen), routes.copy()
                for vehicle in range(self._count):
                    yield
                    others = np.delete(routes, vehicle, axis=0)
                    routes[vehicle] = router.route(
                        others, move_cost=self._workspace.router.driving.move_cost
                    )[0]
                if before > -np.inf and np.array_equal(routes, earlier):
                    return
            selection, routed = self._workspace.selection(routes, chosen)
            selection.fill(self._money)
            self._offer(selection, routed, routes)
            yield
            self._improve_sites(selection, relaxation.fractions)
            self._offer(selection, routed, routes)
            yield
            self._improve_all(selection, relaxation.fractions)
            self._offer(selection, routed, routes)
            chosen, before = selection.chosen, routed + selection.covered
            if before < self._search.covered * (1 - self._search.gap / 4):
                return

    def _park(self, relaxation: Relaxation, stays: Stays, chosen: Flags, routes: Ints) -> Flags:
        """Search among sites and stays at once. Puts the stays in `routes`; returns the candidates."""
        problem, wanted = self._search.problem, relaxation.wanted
        sites, chosen = np.flatnonzero(wanted[: self._sites]), chosen & wanted
        elements = beside_vehicles(relaxation.elements, chosen[self._sites :][wanted[self._sites :]])
        # Each block has a budget that buys a stay for each vehicle, at a price that compares with a site's.
        blocks, block_of = np.unique(stays.blocks, return_inverse=True)
        price = np.maximum(np.round(relaxation.block_rates / (relaxation.rate or 1)), 1).clip(max=2**40)
        selection = Selection(
            elements,
            np.concatenate([problem.extra_costs[sites], price[block_of]]),
            np.pad(problem.forced[sites], (0, len(block_of))),
            budgets=(np.pad(block_of + 1, (len(sites), 0)), price * self._count),
        )
        fractions = relaxation.stay_fractions
        parked = np.flatnonzero(fractions > 0.5)
        rank_in_block = np.arange(len(parked)) - np.searchsorted(block_of[parked], block_of[parked])
        parked = parked[rank_in_block < self._count]
        selection.choose(np.concatenate([chosen[sites], np.isin(np.arange(len(block_of)), parked)]))
        money = self._money - problem.extra_costs[self._sites :][chosen[self._sites :]].sum()
        self._polish(
            selection, max(money, selection.spent), np.concatenate([relaxation.fractions[sites], fractions])
        )
        chosen[sites] = selection.chosen[: len(sites)]
        for at, block in enumerate(blocks):
            nodes = stays.nodes[selection.chosen[len(sites) :] & (block_of == at)]
            routes[: len(nodes), stays.slot_block == block] = nodes[:, None]
        return chosen

    def _improve_sites(self, selection: Selection, fractions: Floats) -> None:
        """Search thoroughly among the sites, with the transit vehicles held."""
        problem, sites = self._search.problem, self._sites
        if len(fractions) == sites:
            self._polish(selection, self._money, fractions)
            return
        elements = beside_vehicles(selection.elements, selection.chosen[sites:])
        alone = Selection(
            elements, problem.extra_costs[:sites], problem.forced[:sites], selection.chosen[:sites]
        )
        money = max(self._money - (selection.spent - alone.spent), alone.spent)
        self._polish(alone, money, fractions[:sites])
        selection.choose(np.concatenate([alone.chosen, selection.chosen[sites:]]))
        selection.fill(self._money)

    def _improve_all(self, selection: Selection, fractions: Floats) -> None:
        """Try as many exchanges with transit vehicles as their size allows, the least decided first."""
        if entries := len(selection.elements.element_vehicles.items):
            moves = self._moves(selection, self._money, fractions)
            moves = moves[np.lexsort((np.abs(fractions[moves] - 0.5), moves < self._sites))]
            selection.improve(self._money, moves[: _VEHICLE_WORK // entries])

    def _polish(self, selection: Selection, money: float, fractions: Floats) -> None:
        selection.fill(money)
        for _ in range(_PASSES):
            before, moves = selection.covered, self._moves(selection, money, fractions)
            for first in range(0, len(moves), _MOVES_BETWEEN_CHECKS):
                if not self._search.must_stop:
                    selection.improve(money, moves[first : first + _MOVES_BETWEEN_CHECKS])
            if selection.covered <= before * (1 + self._search.noticeable / 2):
                return

    def _moves(self, selection: Selection, money: float, fractions: Floats) -> Ints:
        """List the units worth trying to add or drop: the bought, the nearly bought, the best others."""
        others = np.flatnonzero(~selection.chosen & (selection.gain > selection.negligible))
        affordable = others[selection.costs[others] <= money]
        gain, bought = selection.gain[affordable], selection.bought
        few = 16 + len(bought) // 4
        moves = [
            bought,
            others[fractions[others] > 0.02],
            affordable[np.argsort(-gain, kind="stable")[:few]],
            affordable[np.argsort(selection.costs[affordable] / gain, kind="stable")[:few]],
        ]
        return self._random.permutation(np.unique(np.concatenate(moves)))

    def _offer(self, selection: Selection, routed: float, routes: Ints) -> None:
        covered = routed + selection.covered
        self._search.offer(covered, selection.chosen, routes)
        if self.incumbent is None or covered > self.incumbent.covered:
            self.incumbent = Incumbent(covered, selection.chosen.copy(), routes.copy())
