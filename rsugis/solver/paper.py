"""Algorithm 1 of Kim et al.: greedy longest paths, budgeted coverage, and the union of the two."""

import math

import numpy as np

from rsugis.arrays import Flags, meanwhile
from rsugis.solver.bound import DualBound
from rsugis.solver.dual import tighten
from rsugis.solver.search import Incumbent, Search
from rsugis.solver.selection import Selection

_GUARANTEE = 1 - 1 / math.e
_SEED_SIZE = 3
_ROUTES_MEANWHILE = 4  # few, since Ctrl-C cannot stop another thread


def run_paper(search: Search) -> str:
    """Find the paper's plan, and a bound for it."""
    for count in search.counts:
        # A number of vehicles whose bound is no better than the best plan so far cannot win.
        if search.must_stop or search.bounds[count] <= search.covered:
            continue
        plan = paper_plan(search, count)
        if not search.must_stop:
            next(tighten(search, count, plan)).prove()
    return "finished"


def paper_plan(search: Search, count: int) -> Incumbent:
    """Offer and return Algorithm 1's plan with `count` controlled vehicles."""
    # Its two stages do not see each other.
    with meanwhile(lambda: search.workspace.greedy_routes(min(count, _ROUTES_MEANWHILE))):
        selection = _budgeted_coverage(search, search.money(count))
    return _with_routes(search, count, selection)


def try_paper_plan(search: Search, count: int, to_beat: float) -> None:
    """Offer Algorithm 1's plan, unless it is clear without finding its routes that it covers no more."""
    selection = _budgeted_coverage(search, search.money(count))
    if selection.covered + count * search.route_ceiling() > to_beat:
        _with_routes(search, count, selection)


def _with_routes(search: Search, count: int, selection: Selection) -> Incumbent:
    workspace = search.workspace
    routes = workspace.greedy_routes(count)
    union, routed = workspace.selection(routes, selection.chosen) if count else (selection, 0.0)
    search.paper_covered[count] = covered = routed + union.covered
    search.offer(covered, union.chosen, routes)
    # Multipliers of 0 on what is covered and the full weight elsewhere; then the full weight everywhere.
    search.prove(selection.covered, selection.gain, search.route_ceiling())
    search.prove(0.0, workspace.full_values, search.route_ceiling())
    return Incumbent(covered, union.chosen, routes)


def _budgeted_coverage(search: Search, money: float) -> Selection:
    """Return sites and transit vehicles that cover at least 1 − 1/e of the most that `money` could.

    Khuller, Moss and Naor complete every set of up to three units greedily. A set is skipped here, with all
    that hold it, when a bound shows that the best so far is within 1 − 1/e of any plan that holds it.
    """
    costs = search.problem.extra_costs
    selection, _ = search.workspace.selection(search.workspace.no_routes)
    ranked = np.argsort(-selection.gain, kind="stable")
    ranked = ranked[(selection.gain[ranked] > selection.negligible) & (costs[ranked] <= money)]
    best_covered, best_chosen, ceiling = -math.inf, selection.chosen.copy(), math.inf

    def bound(money_left: float) -> float:
        return DualBound(selection.covered, selection.gain, costs, 0.0).bound(money_left, 0)

    def complete(start: int, size: int) -> None:
        nonlocal best_covered, best_chosen, ceiling
        seed: Flags = selection.chosen.copy()
        reach = bound(money - selection.spent)
        if size and _GUARANTEE * reach <= best_covered:
            return
        # The greedy's own proof rests on the bounds on its way, so take those too.
        for share in (1.0,) if size else (0.25, 0.5, 0.75, 1.0):
            selection.fill(money, until=share * money)
            ceiling = min(ceiling, bound(money), math.inf if size else reach)
        if selection.covered > best_covered:
            best_covered, best_chosen = selection.covered, selection.chosen.copy()
        for at in range(start, len(ranked) if size < _SEED_SIZE else 0):
            if (
                _GUARANTEE * min(ceiling, reach) <= best_covered
                or search.interrupted
                or search.seconds_left <= 0
            ):
                return
            if costs[seed].sum() + costs[ranked[at]] <= money:
                selection.choose(seed)
                selection.toggle(ranked[at : at + 1])
                complete(at + 1, size + 1)

    complete(0, 0)
    selection.choose(best_chosen)
    return selection
