"""The default method: all three types chosen together, improved by local search, and bounded by the dual."""

from collections.abc import Generator, Iterator
from itertools import product

import numpy as np

from rsugis.solver.branch.dive import dive
from rsugis.solver.branch.nodes import NodeSolver
from rsugis.solver.branch.tree import Tree
from rsugis.solver.dual import Round, tighten
from rsugis.solver.paper import paper_plan, try_paper_plan
from rsugis.solver.rounding import Builder
from rsugis.solver.search import Incumbent, Search

# Effort is counted in entries of the problem's arrays, not in seconds, so that a run can be repeated.
_RESTART_WORK = 20_000_000  # for random restarts that find nothing better
_RESTARTS = (2, 16)
_SMALL_PROBLEM = 10_000
_LAST_EXCHANGES = 50
_LOWER_MOVE_COSTS = (0.5, 0.25)


def run_auto(search: Search) -> str:
    """Better the plan and its bound until the gap closes, or neither can be bettered."""
    paper_plan(search, search.counts[0])
    steps = _steps(search)
    while not search.must_stop and any(map(search.is_open, search.counts)) and next(steps, True) is None:
        pass
    steps.close()
    # Within the gap the paper's plan could still be the better one.
    for count in search.counts:
        could_win = count not in search.paper_covered and search.bounds[count] > search.covered
        if could_win and not search.must_stop:
            try_paper_plan(search, count, search.covered)
    _finish(search)
    return "stalled" if any(map(search.is_open, search.counts)) else "gap"


def _steps(search: Search) -> Generator[None, None, None]:
    """Share the work among the numbers of controlled vehicles, in steps between which the caller may stop."""
    efforts = {count: _Effort(search, count) for count in search.counts}
    count = search.counts[0]
    while True:
        yield from efforts[count].advance()
        # First where a better plan seems likeliest, then where the bound is highest.
        promising = [other for other, effort in efforts.items() if effort.is_promising and not effort.settled]
        figures = search.estimates if promising else search.bounds
        count = max(promising or efforts, key=figures.__getitem__)
        if efforts[count].settled:
            break
        for other, effort in efforts.items():
            if not search.is_open(other):
                effort.settle()
    for count, effort in efforts.items():
        assert search.incumbent is not None
        # Restarts are dear, so beyond small problems they go only to the number of vehicles that is winning.
        is_winning = count == len(search.incumbent.routes)
        if count and (is_winning or (effort.size < _SMALL_PROBLEM and search.is_open(count))):
            yield from effort.restart()
    yield from _move_more_freely(search)


def _move_more_freely(search: Search) -> Iterator[None]:
    """Let the vehicles move for smaller gains. Itineraries grow, so keep that only if it closes the gap."""
    best, driving = search.incumbent, search.problem.driving
    if best is None or driving is None or not driving.move_cost or not len(best.routes):
        return
    router, routes = search.workspace.router_beside(best.chosen), best.routes.copy()
    for share, vehicle in product(_LOWER_MOVE_COSTS, range(len(routes))):
        others = np.delete(routes, vehicle, axis=0)
        routes[vehicle] = router.route(others, move_cost=share * driving.move_cost)[0]
        selection, routed = search.workspace.selection(routes, best.chosen)
        if routed + selection.covered >= search.upper_bound * (1 - search.gap):
            search.offer(routed + selection.covered, best.chosen, routes)
        yield


def _finish(search: Search) -> None:
    """Within the gap a plan may still hold plainly poor buys. Exchange those, and drop what adds nothing."""
    assert search.incumbent is not None
    routes, costs = search.incumbent.routes, search.problem.extra_costs
    selection, routed = search.workspace.selection(routes, search.incumbent.chosen)
    money, first = max(search.money(len(routes)), selection.spent), selection.covered
    for _ in range(_LAST_EXCHANGES):
        before, others = selection.covered, np.flatnonzero(~selection.chosen & (costs <= money) & (costs > 0))
        if search.must_stop or not len(others):
            break
        gain = selection.gain[others]
        selection.improve(money, np.unique(others[[gain.argmax(), (gain / costs[others]).argmax()]]))
        if selection.covered <= before + selection.negligible:
            break
    improved = selection.covered > first + selection.negligible
    covered = routed + selection.covered if improved else search.covered
    selection.prune()
    search.incumbent = Incumbent(covered, selection.chosen, routes)


class _Effort:
    """The search among plans with one number of controlled vehicles."""

    def __init__(self, search: Search, count: int) -> None:
        self._search, self._count, self._builder = search, count, Builder(search, count)
        self._rounds: Iterator[Round] | None = None
        self._latest: Round | None = None
        self._branching: Iterator[None] | None = None
        self.settled = False

    @property
    def size(self) -> int:
        """About how many array entries it takes to build one plan."""
        elements, driving = self._search.workspace.elements, self._search.problem.driving
        routing = self._count * len(driving.shift) * len(driving.positions) // 4 if driving else 0
        return len(elements.element_vehicles.items) + len(elements.group_fixed.items) + routing

    @property
    def is_promising(self) -> bool:
        search, count = self._search, self._count
        return search.is_open(count) and search.estimates[count] * (1 - search.gap / 2) > search.covered

    def advance(self) -> Iterator[None]:
        """Take the relaxation a round further or, once that no longer pays, the branch and bound."""
        if self._branching is None:
            yield from self._relax()
        else:
            self.settled = next(self._branching, True) is not None
            yield

    def _relax(self) -> Iterator[None]:
        """Do a round of the relaxation, and make a plan of it if that could be the best."""
        search, count = self._search, self._count
        before = search.bounds[count] * (1 - search.gap) - search.covered
        if self._rounds is None:
            self._rounds = tighten(search, count, self._builder.nearby_plan())
        latest = next(self._rounds, None)
        if latest is None:
            self._stop_relaxing()
            return
        self._latest = latest
        yield
        latest.prove()
        yield
        # A plan is not made while another number of vehicles looks better, unless there is only the paper's.
        leads = search.estimates[count] >= max(search.estimates.values()) * (1 - search.gap)
        is_first = count == 0 and self._builder.incumbent is None
        if latest.improved and self.is_promising and (leads or is_first):
            yield from self._builder.round(latest.relaxation)
        # A round that does not halve what is left to close shows that the relaxation will not close it.
        if count == 0 and search.bounds[0] * (1 - search.gap) - search.covered > max(before / 2, 0):
            self._stop_relaxing()

    def _stop_relaxing(self) -> None:
        latest = self._latest
        if self._count or latest is None:
            self.settled = True
            return
        tree = Tree(self._search, latest.relaxation.fractions, latest.constant, latest.values)
        self._rounds, self._latest, self._branching = None, None, tree.explore()

    def settle(self) -> None:
        """Let go of the relaxation and the tree."""
        self._rounds, self._latest, self._branching, self.settled = None, None, None, True

    def restart(self) -> Iterator[None]:
        """Dive beside the best routes; then round at random, until that stops paying."""
        search, failures = self._search, 0
        latest = self._latest or next(tighten(search, self._count, self._builder.nearby_plan()))
        # Rounding routes the vehicles around the other units, and so can miss a route worth making room for.
        self._builder.fill_around(search.workspace.greedy_routes(self._count))
        assert self._builder.incumbent is not None
        solver = NodeSolver(search, self._builder.incumbent.routes)
        yield from dive(search, solver, solver.root(latest.relaxation.fractions, latest.values))
        while failures < np.clip(_RESTART_WORK // max(self.size, 1), *_RESTARTS):
            before = search.covered
            yield from self._builder.restart(latest.relaxation, around_best=failures % 2 == 1)
            failures = 0 if search.covered > before * (1 + search.noticeable) else failures + 1
