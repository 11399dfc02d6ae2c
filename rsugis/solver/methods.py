"""The way in, and the one loop of the search: relax, round, and branch, until the gap is proven."""

from collections.abc import Iterator

import numpy as np

from rsugis.errors import InputError
from rsugis.progress import step
from rsugis.solver import params
from rsugis.solver.cheapest import Cheapest
from rsugis.solver.clock import Clock
from rsugis.solver.local_search import Builder, finish, move_more_freely
from rsugis.solver.mip import cut_where_small, require_small, run_highs
from rsugis.solver.paper import paper_plan, run_paper, try_paper_plan
from rsugis.solver.problem import Problem, Solution, amount
from rsugis.solver.root import Root, tighten
from rsugis.solver.search import Options, Search, vehicle_counts
from rsugis.solver.tree import NodeSolver, Tree, dive
from rsugis.solver.workspace import Workspace


def solve(
    problem: Problem,
    budget: float,
    *,
    controlled: int | None = None,
    method: str = "auto",
    gap: float | None = None,
    time_limit: float | None = None,
) -> Solution:
    """Choose the units that cover the most demand within a budget.

    The same inputs give the same plan, unless the time limit cuts in. Ctrl-C keeps the best plan so far.

    Args:
        problem: The demand, the candidates and their prices.
        budget: The total for all three types of unit.
        controlled: The number of controlled vehicles; by default, the best number.
        method: `auto`, `paper` (Algorithm 1 of Kim et al.) or `exact` (the integer programme).
        gap: Stop once the plan is proven within this share of the best: by default 0.01, and 0 for `exact`.
        time_limit: Stop after about this many seconds, though never before there is a plan.
    """
    clock = Clock(None if time_limit is None else amount(time_limit, "time_limit"))
    return solve_in(Workspace(problem), budget, Options(controlled, method, gap, clock))[0]


def solve_in(
    workspace: Workspace, budget: float, options: Options, *, label: str = "Choosing units"
) -> tuple[Solution, Search]:
    """`solve`, in a workspace that later runs can use again. Also returns the finished search.

    Raises:
        InputError: If no plan is found. It names a budget that is enough, or what no budget can do.
    """
    problem, budget, controlled = workspace.problem, amount(budget, "budget"), options.controlled
    cheapest, budgets = Cheapest(workspace, controlled, options.clock), workspace.budgets(budget)
    with step(label) as tell, options.clock.listening():
        if options.method == "paper":
            _require_the_papers_problem(problem)
        if (problem.has_requirements or problem.upkeep) and not workspace.fits(0, controlled or 0, budgets):
            vehicle_counts(problem, np.inf, controlled or 0)  # which refuses a number that no budget allows
            raise cheapest.refusal(budgets, proven=True)
        search = Search(workspace, budget, options, tell)
        if options.method == "paper":
            return search.solution(run_paper(search)), search
        if options.method == "exact":
            _run_exact(search, cheapest)
        else:
            _run_auto(search, cheapest)
        if search.incumbent is None:
            raise cheapest.refusal(budgets, proven=search.is_settled)
        finish(search)
        if options.method == "exact":  # HiGHS's bounds are true only to within its tolerances
            search.gap += 1e-6
        done = "finished" if options.method == "exact" else "gap"
        return search.solution(done if search.is_settled else "stalled"), search


def _require_the_papers_problem(problem: Problem) -> None:
    if problem.has_requirements or problem.upkeep:
        cause = "the paper's algorithm knows nothing of requirements on places, or of a running budget"
        raise InputError("method", cause, "Use --method auto or exact, or leave those out.")
    if problem.rotation:
        cause = "the paper's algorithm keeps each fitted bus on one duty, so it needs --rotation none"
        raise InputError("method", cause, "Use --method auto or exact, or --rotation none.")


def _run_auto(search: Search, cheapest: Cheapest) -> None:
    """Better the plan and its bound until the gap closes, or neither can be bettered."""
    is_plain = search.workspace.whole.is_plain
    if is_plain:
        paper_plan(search, search.counts[0])
    else:
        _first_plan(search, cheapest)
    _take(search, _steps(search))
    # Within the gap the paper's plan could still be the better one.
    for count in search.counts if is_plain else ():
        could_win = count not in search.paper_covered and search.bounds[count] > search.covered
        if could_win and not search.must_stop:
            try_paper_plan(search, count, search.covered)


def _run_exact(search: Search, cheapest: Cheapest) -> None:
    """Start from `auto`'s plan, and close what gap is left: by HiGHS or, where that cannot, by the tree."""
    require_small(search.problem, routed=search.counts[-1] > 0)
    gap, search.gap = search.gap, max(search.gap, params.EXACT_START_GAP)
    _run_auto(search, cheapest)
    search.gap = gap
    rotates = search.workspace.whole.fleets is not None
    if rotates and search.counts[0] == 0 and search.is_open(0) and not search.must_stop:
        root = next(tighten(search, 0, search.incumbent or search.workspace.nothing))
        _take(search, Tree(search, root).explore(to_the_end=True))
    if (counts := [count for count in search.counts if search.is_open(count)]) and not search.must_stop:
        run_highs(search, range(counts[0], counts[-1] + 1))


def _take(search: Search, steps: Iterator[None]) -> None:
    """Take steps for as long as there are any, and they are needed and allowed."""
    while not search.is_settled and not search.must_stop and next(steps, True) is None:
        pass


def _first_plan(search: Search, cheapest: Cheapest) -> None:
    """Choose greedily. If that misses a requirement, fill up a cheap plan that meets them all."""
    if len(routes := cheapest.routes) not in search.counts:  # the budget does not pay for them
        routes = search.workspace.greedy_routes(search.counts[0])
    builder = Builder(search, len(routes))
    selection = builder.fill_around(routes)
    if not len(routes):
        search.prove_by_gains(selection.covered, selection.gains())
    search.prove_by_gains(search.workspace.whole.covered, search.workspace.whole.alone)
    if search.incumbent is None and (counts := cheapest.fitting(search.budgets)) is not None:
        search.offer(search.workspace.measured(counts, cheapest.routes))
        builder.fill_around(cheapest.routes, counts)


def _steps(search: Search) -> Iterator[None]:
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
        # Restarts are dear, so beyond small problems they go only to the number of vehicles that is winning.
        is_winning = search.incumbent is not None and count == len(search.incumbent.routes)
        if count and (is_winning or (effort.size < params.SMALL_PROBLEM and search.is_open(count))):
            yield from effort.restart()
    yield from move_more_freely(search)


class _Effort:
    """The search among plans with one number of controlled vehicles."""

    def __init__(self, search: Search, count: int) -> None:
        self._search, self._count, self._builder = search, count, Builder(search, count)
        self._rounds: Iterator[Root] | None = None
        self._root: Root | None = None
        self._branching: Iterator[None] | None = None
        self.settled = False

    @property
    def size(self) -> int:
        """About how many array entries it takes to build one plan."""
        elements, driving = self._search.workspace.whole.elements, self._search.problem.driving
        routing = self._count * len(driving.shift) * len(driving.positions) // 4 if driving else 0
        return len(elements.element_vehicles.items) + len(elements.group_fixed.items) + routing

    @property
    def is_promising(self) -> bool:
        search, count = self._search, self._count
        return search.is_open(count) and search.estimates[count] * (1 - search.gap / 2) > search.to_beat

    def advance(self) -> Iterator[None]:
        """Take the relaxation a round further or, once that no longer pays, the branch and bound."""
        if self._branching is None:
            yield from self._relax()
        else:
            self.settled = next(self._branching, True) is not None
            yield

    def _tighten(self) -> Iterator[Root]:
        search = self._search
        # The paper's plan does not show which units matter: they crowd its routes.
        if self._count == search.counts[0] > 0 and search.paper_covered and search.incumbent:
            self._builder.fill_around(search.incumbent.routes)
        return tighten(search, self._count, search.incumbent or search.workspace.nothing)

    def _relax(self) -> Iterator[None]:
        """Do a round of the relaxation, and make a plan of it if that could be the best."""
        search, count = self._search, self._count
        before, self._rounds = search.left_to_close(count), self._rounds or self._tighten()
        if (root := next(self._rounds, None)) is None:
            self._stop_relaxing()
            return
        self._root = root
        yield
        root.prove()
        yield
        # A plan is not made while another number of vehicles looks better, unless there is only the first.
        leads = search.estimates[count] >= max(search.estimates.values()) * (1 - search.gap)
        is_first = count == 0 and self._builder.incumbent is None
        if root.has_improved and self.is_promising and (leads or is_first):
            yield from self._builder.round(root)
        # A round that does not halve what is left to close shows that the relaxation will not close it.
        if count == 0 and search.left_to_close(0) > max(before / 2, 0):
            self._stop_relaxing()

    def _stop_relaxing(self) -> None:
        if self._count or self._root is None:
            self.settled = True
            return
        self._branching = self._branch(Tree(self._search, self._root))
        self._rounds, self._root = None, None

    def _branch(self, tree: Tree) -> Iterator[None]:
        yield from tree.explore()
        if self._search.is_open(0) and not self._search.workspace.whole.rows.are_met:
            cut_where_small(self._search, *tree.undecided)

    def settle(self) -> None:
        """Let go of the relaxation and the tree."""
        self._rounds, self._root, self._branching, self.settled = None, None, None, True

    def restart(self) -> Iterator[None]:
        """Dive beside the best routes; then round at random, until that stops paying."""
        search, root, failures = self._search, self._root or next(self._tighten()), 0
        # Rounding routes the vehicles around the other units, and so can miss a route worth making room for.
        self._builder.fill_around(routes := search.workspace.greedy_routes(self._count))
        known = (self._builder.incumbent, search.incumbent)
        routes = next((plan.routes for plan in known if plan and len(plan.routes) == self._count), routes)
        solver = NodeSolver(search, routes)
        yield from dive(search, solver, solver.first_node(root))
        while failures < np.clip(params.RESTART_WORK // max(self.size, 1), *params.RESTARTS):
            before = search.covered
            yield from self._builder.restart(root, around_best=failures % 2 == 1)
            failures = 0 if search.covered > before * (1 + search.noticeable) else failures + 1
