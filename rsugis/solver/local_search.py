"""Turn a fractional plan into a real one, and improve it by chains of exchanges and by routing again."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from rsugis.arrays import Flags, Floats, Ints, count_up
from rsugis.solver import params
from rsugis.solver.bound import affordable, first_that_fit
from rsugis.solver.relaxation import Relaxation
from rsugis.solver.root import Root
from rsugis.solver.routes import in_turn
from rsugis.solver.search import Search
from rsugis.solver.selection import ADD_ANY, DROP_ANY, Guide, Selection, even_rates
from rsugis.solver.subproblem import Subproblem
from rsugis.solver.workspace import BUILD, Plan


def guide_for(relaxation: Relaxation, money: Floats) -> Guide:
    """Return the prices and the worth of a unit that a relaxation suggests."""
    subproblem, rates, fractions = relaxation.subproblem, relaxation.rates, relaxation.fractions
    even = even_rates(subproblem.rows.prices, money)
    if relaxation.priced is None:
        return Guide(even)
    spending = subproblem.rows.prices[BUILD] * fractions + 1e-100
    alone = float(subproblem.alone @ spending / max(spending.sum(), 1e-100)) or 1.0
    if not (worth := float(rates @ money)):
        return Guide(even, alone / 2)
    unit = float(rates @ subproblem.rows.prices @ spending / spending.sum())
    # A budget that the relaxation does not use up must still count for something.
    return Guide(rates / worth + 0.01 * even, min(unit, 2 * alone) or alone)


def within_budget(subproblem: Subproblem, money: Floats, wanted: Floats) -> Ints:
    """Round `wanted`, `[column]`, up to whole counts: the most wanted units first, while they fit."""
    column, nth = count_up(np.minimum(np.ceil(wanted).clip(0), subproblem.most).astype(np.int64))
    ranked = column[np.argsort(nth - wanted[column], kind="stable")]
    return first_that_fit(subproblem.rows.prices, money, ranked)


def rounded(subproblem: Subproblem, money: Floats, fractions: Floats, guide: Guide) -> Selection:
    """Keep the units that are more than half bought, fill up, and try exchanging the least decided."""
    selection = Selection(subproblem, money, within_budget(subproblem, money, fractions - 0.5), guide)
    selection.repair()
    moves = np.argsort(np.abs(fractions % 1 - 0.5), kind="stable")[: params.NODE_MOVES]
    if not subproblem.rows.are_met:
        moves = np.append(moves, np.resize([DROP_ANY, ADD_ANY], params.NODE_MOVES))
    selection.improve(moves, work=params.NODE_MOVES * subproblem.elements.size)
    selection.return_to_best()
    return selection


def wander(
    selection: Selection, moves: int, likely: Ints, unit: float, random: np.random.Generator
) -> Iterator[None]:
    """Make random moves, in steps between which the caller may stop. It should then `return_to_best`.

    Plans that meet the floors may lie far apart, so early moves may lose a little of what one `unit` covers.
    """
    moves = min(moves, params.MOVES_FOR_EACH_COLUMN * len(selection.counts))
    warmth = params.WARMTH * unit * min(1.0, moves / (params.MOVES_TO_WARM * max(selection.counts.sum(), 1)))
    drawn = random.choice([DROP_ANY, DROP_ANY, ADD_ANY, 0], moves)
    drawn[drawn == 0] = random.choice(likely if len(likely) else [ADD_ANY], np.count_nonzero(drawn == 0))
    losses = warmth * np.linspace(1, 0, moves) * random.exponential(size=moves)
    batches = max(moves // params.RANDOM_MOVES_BETWEEN_CHECKS, 1)
    for some in np.array_split(np.arange(moves), batches):
        selection.improve(drawn[some], losses[some], work=params.FLEET_WORK // batches)
        yield


class Builder:
    """Makes plans with one number of controlled vehicles, in steps between which the caller may stop."""

    def __init__(self, search: Search, count: int) -> None:
        self._search, self._workspace, self._count = search, search.workspace, count
        self._money, self._random = search.money(count), np.random.default_rng(count)
        self._guide = Guide(even_rates(search.workspace.prices, self._money))
        self.incumbent: Plan | None = None  # the best of its own

    def fill_around(self, routes: Ints, counts: Ints | None = None) -> Selection:
        """Make a plan of these routes and any units, and of other units chosen greedily around them."""
        subproblem = self._workspace.beside(routes)
        guide = self._guide._replace(unit=float(subproblem.alone.max(initial=0)) or 1.0)
        selection = Selection(subproblem, self._money, counts, guide)
        selection.repair()
        self._offer(selection, routes)
        return selection

    def round(self, root: Root) -> Iterator[None]:
        """Build on the units that the relaxation more than half buys."""
        return self._build(root, root.fractions, root.fractions - 0.5, park=True)

    def polish(self, root: Root, fractions: Floats) -> Iterator[None]:
        """Build on a later fractional plan than the relaxation's, and then on the best plan so far."""
        yield from self._build(root, fractions, fractions - 0.5, park=False)
        if (best := self._search.incumbent) is not self.incumbent and best and not len(best.routes):
            yield from self._build(root, fractions, best.counts.astype(float) - 0.5, park=False)

    def restart(self, root: Root, *, around_best: bool) -> Iterator[None]:
        """Build on a random draw from the fractional plan, or from the best plan so far."""
        centre = self.incumbent.counts - params.SHAKE if around_best and self.incumbent else root.fractions
        wanted = centre - self._random.uniform(0.05, 1, len(centre))
        return self._build(root, root.fractions, wanted, park=self._random.random() < 0.75)

    def _build(self, root: Root, fractions: Floats, wanted: Floats, *, park: bool) -> Iterator[None]:
        """`park` first places the controlled vehicles along with the sites, as if they needed no travel."""
        workspace = self._workspace
        self._guide = guide_for(root.relaxation, self._money)
        counts = within_budget(workspace.whole, self._money, wanted)
        routes = np.full((self._count, len(workspace.problem.slot_period)), -1, np.int32)
        if root.stays is not None and park:
            counts = self._park(root, counts, routes)
        for turn in range(params.REROUTE_ROUNDS if self._count else 1):
            if self._count:
                earlier = routes.copy()
                router = workspace.router_beside(counts, root.best.multipliers.scales)
                yield
                for _ in in_turn(routes, partial(router.route, move_cost=workspace.router.driving.move_cost)):
                    yield
                if turn and np.array_equal(routes, earlier):
                    return
            subproblem = workspace.beside(routes)
            if not subproblem.is_plain:  # its moves are dearer, so they are made among fewer columns
                subproblem = subproblem.among(self._likeliest(root, fractions) | (counts > 0))[0]
            selection = Selection(subproblem, self._money, counts[subproblem.origin], self._guide)
            selection.repair()
            plan = self._offer(selection, routes)
            turns = [self.improve_sites, self._improve_all]
            for improve in turns if subproblem.is_plain else [*turns, self.improve_sites]:
                yield
                improve(selection, fractions[subproblem.origin])
                plan = self._offer(selection, routes)
            counts = plan.counts
            if plan.covered < self._search.covered * (1 - self._search.gap / 4):
                return

    def _likeliest(self, root: Root, fractions: Floats) -> Flags:
        """Flag the columns that the relaxation buys or nearly buys, and those of the best plan."""
        most, rate = self._search.most, root.relaxation.rates[BUILD]
        first_unit = np.append(root.best.values, 0)[np.cumsum(most) - most]
        price = np.maximum(self._guide.rates @ self._workspace.prices, 1e-100)
        surplus = np.where(most > 0, (first_unit - rate * self._workspace.prices[BUILD]) / price, -np.inf)
        count = params.CORE_COLUMNS + int(params.CORE_FOR_EACH_UNIT * fractions.clip(0, 1).sum())
        likely = (fractions > 0) | ((self._search.incumbent or self._workspace.nothing).counts > 0)
        likely[np.argsort(-surplus, kind="stable")[:count]] = True
        return likely

    def _park(self, root: Root, counts: Ints, routes: Ints) -> Ints:
        """Search among sites and stays at once. Puts the stays in `routes`; returns the other counts."""
        stays, relaxed, fractions = root.stays, root.subproblem, root.relaxation.fractions
        assert stays is not None
        chosen, sites = np.where(root.is_stay, 0, counts[relaxed.origin]), relaxed.sites
        fixed, block = relaxed.beside_vehicles(chosen), root.stay_block[:sites]
        in_block = block == np.arange(len(root.block_rates))[:, None]
        parked = in_block & (fractions[:sites] > 0.5)
        chosen[:sites] += (parked & (parked.cumsum(axis=1) <= self._count)).any(axis=0)
        # Each block has a budget that buys a stay for each vehicle, at a price that compares with a site's.
        worth = float(root.relaxation.rates @ self._money) or float(self._money[BUILD]) or 1.0
        stay_rates = np.maximum(root.block_rates, 1e-6 * relaxed.alone.max()) / worth
        rates = np.append(self._guide.rates, stay_rates * float(self._guide.rates @ self._money or 1))
        fixed = replace(fixed, rows=fixed.rows._replace(prices=np.vstack([fixed.rows.prices, in_block])))
        money = np.append(self._money_for_sites(relaxed, chosen), np.full(len(in_block), self._count))
        selection = Selection(fixed, money, chosen[:sites], self._guide._replace(rates=rates))
        self._polish(selection, fractions[:sites])
        for number, own in zip(np.unique(stays.blocks), in_block, strict=True):
            nodes = stays.nodes[(own & (selection.counts > 0))[block >= 0]]
            routes[: len(nodes), stays.slot_block == number] = nodes[:, None]
        return self._workspace.plan(fixed, selection.counts, routes).counts

    def _money_for_sites(self, subproblem: Subproblem, counts: Ints) -> Floats:
        """Return what the vehicles among these counts leave."""
        prices, sites = subproblem.rows.prices, subproblem.sites
        return np.maximum(self._money - prices[:, sites:] @ counts[sites:], 0)

    def improve_sites(self, selection: Selection, fractions: Floats) -> None:
        """Search thoroughly among the sites, with the transit vehicles held."""
        subproblem, counts, sites = selection.subproblem, selection.counts, selection.subproblem.sites
        if len(fractions) == sites:
            self._polish(selection, fractions)
            return
        money = self._money_for_sites(subproblem, counts)
        alone = Selection(subproblem.beside_vehicles(counts), money, counts[:sites], self._guide)
        self._polish(alone, fractions[:sites])
        selection.choose(np.concatenate([alone.counts, counts[sites:]]))
        selection.fill()

    def _improve_all(self, selection: Selection, fractions: Floats) -> None:
        """Try as many exchanges with transit vehicles as their size allows, the least decided first."""
        subproblem = selection.subproblem
        if not (entries := len(subproblem.elements.element_vehicles.items)):
            return
        if subproblem.rows.are_met:
            moves = self._moves(selection, fractions)
            moves = moves[np.lexsort((np.abs(fractions[moves] % 1 - 0.5), moves < subproblem.sites))]
            selection.improve(moves[: params.VEHICLE_WORK // entries], work=params.FLEET_WORK)
        else:
            self._wander(selection, fractions, min(params.RANDOM_MOVES, 20 + params.VEHICLE_WORK // entries))

    def _polish(self, selection: Selection, fractions: Floats) -> None:
        selection.repair()
        if not selection.subproblem.rows.are_met:
            self._wander(selection, fractions, params.RANDOM_MOVES)
            return
        for _ in range(params.PASSES):
            before, moves = selection.covered, self._moves(selection, fractions)
            for first in range(0, len(moves), params.MOVES_BETWEEN_CHECKS):
                if not self._search.must_stop:
                    selection.improve(moves[first : first + params.MOVES_BETWEEN_CHECKS])
            chosen = before - selection.subproblem.covered
            if selection.covered - before <= chosen * self._search.noticeable / 2:
                return

    def _wander(self, selection: Selection, fractions: Floats, moves: int) -> None:
        likely = np.flatnonzero(fractions > params.LIKELY)
        for _ in wander(selection, moves, likely, self._guide.unit, self._random):
            if self._search.must_stop:
                break
        selection.return_to_best()

    def _moves(self, selection: Selection, fractions: Floats) -> Ints:
        """List the columns worth a move: the bought, the nearly bought, and the best of the others."""
        gains, bought = selection.gains(), np.flatnonzero(selection.counts)
        others = np.flatnonzero(gains > selection.negligible)
        fitting = others[affordable(selection.subproblem.rows.prices[:, others], selection.money) > 0]
        few = 16 + len(bought) // 4
        moves = [
            bought,
            others[fractions[others] > params.LIKELY],
            fitting[np.argsort(-gains[fitting], kind="stable")[:few]],
            fitting[np.argsort(selection.costs[fitting] / gains[fitting], kind="stable")[:few]],
        ]
        return self._random.permutation(np.unique(np.concatenate(moves)))

    def _offer(self, selection: Selection, routes: Ints) -> Plan:
        plan = self._search.offer_selection(selection, routes)
        if selection.keeps_rows and (self.incumbent is None or plan.covered > self.incumbent.covered):
            self.incumbent = plan
        return plan


def finish(search: Search) -> None:
    """Within the gap a plan may still hold plainly poor buys. Exchange those, and drop what adds nothing."""
    plan = search.incumbent
    assert plan is not None
    workspace, subproblem = search.workspace, search.workspace.beside(plan.routes)
    if not subproblem.rows.are_met:  # so that it only drops, and cannot miss a floor
        subproblem = subproblem.among(plan.counts > 0)[0]
    money = np.maximum(search.money(len(plan.routes)), workspace.prices @ plan.counts)
    selection = Selection(subproblem, money, plan.counts[subproblem.origin])
    costs, first = selection.costs, selection.covered
    if subproblem.fleets is not None and subproblem.rows.are_met:  # its gap can close before any rounding
        Builder(search, len(plan.routes)).improve_sites(selection, np.zeros(len(costs)))
    for _ in range(params.LAST_EXCHANGES if subproblem.is_plain else 0):
        before, gains = selection.covered, selection.gains()
        others = np.flatnonzero((selection.counts < subproblem.most) & (costs <= money[BUILD]) & (costs > 0))
        if search.must_stop or not len(others):
            break
        most_gain, most_for_money = gains[others].argmax(), (gains[others] / costs[others]).argmax()
        selection.improve(np.unique(others[[most_gain, most_for_money]]))
        if selection.covered <= before + selection.negligible:
            break
    covered = selection.covered if selection.covered > first + selection.negligible else plan.covered
    selection.prune()
    search.incumbent = workspace.plan(subproblem, selection.counts, plan.routes, covered)


def move_more_freely(search: Search) -> Iterator[None]:
    """Let the vehicles move for smaller gains. Itineraries grow, so keep that only if it closes the gap."""
    best, driving = search.incumbent, search.problem.driving
    if best is None or driving is None or not driving.move_cost or not len(best.routes):
        return
    router, routes = search.workspace.router_beside(best.counts), best.routes.copy()
    for share in params.LOWER_MOVE_COSTS:
        for _ in in_turn(routes, partial(router.route, move_cost=share * driving.move_cost)):
            plan = search.workspace.measured(best.counts, routes.copy())
            if plan.covered >= search.upper_bound * (1 - search.gap):
                search.offer(plan)
            yield
