"""Algorithm 1 of Kim et al.: greedy longest paths, budgeted coverage, and the union of the two."""

import math

import numpy as np

from rsugis.arrays import meanwhile
from rsugis.solver.bound import DualBound
from rsugis.solver.root import tighten
from rsugis.solver.search import Search
from rsugis.solver.selection import Selection
from rsugis.solver.workspace import BUILD, Plan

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


def paper_plan(search: Search, count: int) -> Plan:
    """Offer and return Algorithm 1's plan with `count` controlled vehicles."""
    # Its two stages do not see each other.
    with meanwhile(lambda: search.workspace.greedy_routes(min(count, _ROUTES_MEANWHILE))):
        selection = _budgeted_coverage(search, count)
    return _with_routes(search, count, selection)


def try_paper_plan(search: Search, count: int, to_beat: float) -> None:
    """Offer Algorithm 1's plan, unless it is clear without finding its routes that it covers no more."""
    selection = _budgeted_coverage(search, count)
    if selection.covered + count * search.route_ceiling() > to_beat:
        _with_routes(search, count, selection)


def _with_routes(search: Search, count: int, selection: Selection) -> Plan:
    workspace = search.workspace
    routes = workspace.greedy_routes(count)
    covered = workspace.after(Plan(selection.counts, routes)).covered if count else selection.covered
    search.paper_covered[count] = covered
    search.offer(plan := Plan(selection.counts, routes, covered))
    search.prove_by_gains(selection.covered, selection.gains())
    search.prove_by_gains(workspace.whole.covered, workspace.whole.alone)
    return plan


def _budgeted_coverage(search: Search, count: int) -> Selection:
    """Return sites and transit vehicles that cover at least 1 − 1/e of the most that the money could.

    Khuller, Moss and Naor complete every set of up to three units greedily. A set is skipped here, with all
    that hold it, when a bound shows that the best so far is within 1 − 1/e of any plan that holds it.
    """
    selection = Selection(search.workspace.whole, search.money(count))
    costs, money, gains = selection.costs, selection.money[BUILD], selection.gains()
    ranked = np.argsort(-gains, kind="stable")
    ranked = ranked[(gains[ranked] > selection.negligible) & (costs[ranked] <= money)]
    best_covered, best_counts, ceiling = -math.inf, selection.counts.copy(), math.inf

    def bound(money_left: float) -> float:
        return DualBound(selection.covered, selection.gains(), costs).bound(np.array([money_left]), 0)

    def complete(start: int, size: int) -> None:
        nonlocal best_covered, best_counts, ceiling
        seed, reach = selection.counts.copy(), bound(money - selection.spent)
        if size and _GUARANTEE * reach <= best_covered:
            return
        # The greedy's own proof rests on the bounds on its way, so take those too.
        for share in (1.0,) if size else (0.25, 0.5, 0.75, 1.0):
            selection.fill(spend=share * money)
            ceiling = min(ceiling, bound(money), math.inf if size else reach)
        if selection.covered > best_covered:
            best_covered, best_counts = selection.covered, selection.counts.copy()
        for at in range(start, len(ranked) if size < _SEED_SIZE else 0):
            if _GUARANTEE * min(ceiling, reach) <= best_covered or search.clock.must_stop():
                return
            if costs @ seed + costs[ranked[at]] <= money:
                selection.choose(seed)
                selection.set(ranked[at], 1)
                complete(at + 1, size + 1)

    complete(0, 0)
    selection.choose(best_counts)
    return selection
