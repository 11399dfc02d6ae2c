"""The integer programme, with controlled vehicles as integer flow, and HiGHS to solve it."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from rsugis.arrays import Flags, Floats, Ints
from rsugis.errors import LimitError
from rsugis.progress import notify
from rsugis.solver.bound import affordable
from rsugis.solver.clock import Clock
from rsugis.solver.elements import Stays
from rsugis.solver.params import CUTTING_ENTRIES, CUTTING_WORK, MAX_COEFFICIENTS, MAX_WAYS_TO_FIT
from rsugis.solver.problem import Driving, Problem
from rsugis.solver.relaxation import PricedRows
from rsugis.solver.search import Search
from rsugis.solver.workspace import Plan, Workspace

_OBJECTIVE_SCALE = 1e4  # the objective is scaled to about this, far above HiGHS's absolute tolerances
_TOLERANCE = 1e-5  # HiGHS's bound may be this share below a plan for no worse reason than rounding
_Rows = tuple[sparse.csr_array, Floats | float, Floats | float]  # with the least and the most of each


def require_small(problem: Problem, *, routed: bool) -> None:
    """Refuse a problem whose programme would be too large, before building any of it.

    Args:
        problem: In the study's own cells and slots.
        routed: Whether the programme would hold controlled vehicles.

    Raises:
        LimitError: If it would have more than `MAX_COEFFICIENTS`.
    """
    sizes = np.append(problem.footprints.sizes, 0)
    size = sizes[problem.sites].sum() + sizes[problem.tracks].sum()
    if routed and (driving := problem.driving) is not None:
        arcs = len(driving.arrivals.items) + len(driving.positions)
        size += len(driving.shift) * (2 * arcs + sizes[driving.positions].sum() + sizes[problem.sites].sum())
    if size > MAX_COEFFICIENTS:
        fewer = "no controlled vehicles (--controlled 0), " if routed else ""
        raise LimitError(
            "method",
            f"the exact programme would have about {size:,} coefficients; the limit is {MAX_COEFFICIENTS:,}",
            f"Use --method auto, which also proves its gap; or {fewer}fewer --hours or a smaller area.",
        )


def run_highs(search: Search, counts: range) -> None:
    """Solve for these numbers of controlled vehicles, to the search's gap or time limit.

    What fleets are expected to cover is not linear, so there is one programme for each way to fit them.
    """
    workspace, highest = search.workspace, -np.inf
    for fitted in _ways_to_fit(workspace, search.money(counts[0])):
        if search.must_stop:
            return
        programme = IntegerProgramme(workspace, search.budgets, counts, fitted=fitted)
        clock = search.clock if search.incumbent else search.clock.without_limit()
        plan, bound, _ = programme.solve(
            search.incumbent, ceiling=search.upper_bound, gap=search.gap, clock=clock
        )
        if plan is not None:
            search.offer(workspace.measured(plan.counts, plan.routes))
        highest = max(highest, bound)
    for count in counts:
        search.cap(count, max(highest, search.covered))


def cut_where_small(search: Search, columns: Flags, otherwise: float) -> None:
    """Let HiGHS try where the tree has stalled under floors, if the columns that could help are few.

    The tree has no cutting planes. Under tight minimums in a town, HiGHS's close a third of the gap that it
    leaves. Anywhere else they take far longer than they are worth.

    Args:
        search: It has no controlled vehicles in the plans that are bounded here.
        columns: `[column]`, those that could help.
        otherwise: A bound on the plans that hold any other.
    """
    workspace, best = search.workspace, search.incumbent
    core = workspace.whole.among(columns)[0]
    if core.fleets is not None or core.elements.size > 10 * CUTTING_ENTRIES:
        return
    columns = np.isin(np.arange(len(columns)), core.origin[core.without_dominated() > 0])
    columns |= (best or workspace.nothing).counts > 0
    core = workspace.whole.among(columns)[0]
    # Vehicles overlap so much that HiGHS is far slower on them.
    if core.fleets is not None or core.elements.size > CUTTING_ENTRIES / (
        1 if core.sites == len(core.most) else 4
    ):
        return
    programme = IntegerProgramme(workspace, search.budgets, range(1), columns=columns)
    nodes = math.ceil(CUTTING_WORK * 0.01 / max(search.gap, 0.001) / (core.elements.size + 1))
    clock = search.clock if best else search.clock.without_limit()
    plan, bound, _ = programme.solve(
        best, ceiling=search.upper_bound, gap=0.98 * search.gap, clock=clock, nodes=nodes
    )
    if plan is not None:
        search.offer(workspace.measured(plan.counts, plan.routes))
    search.cap(0, max(bound, otherwise, search.covered))


def _ways_to_fit(workspace: Workspace, money: Floats) -> list[Ints]:
    """List the counts, `[column]`, that the money allows the rotating fleets."""
    whole, ways = workspace.whole, [workspace.nothing.counts]
    for column in np.flatnonzero(workspace.everything.rotates):
        prices, is_it = whole.rows.prices[:, [column]], np.arange(len(whole.most)) == column
        more = []
        for way in ways:
            most = min(whole.most[column], affordable(prices, money - whole.rows.prices @ way)[0])
            more += [way + count * is_it for count in range(0 if prices.any() else most, most + 1)]
            if len(more) > MAX_WAYS_TO_FIT:
                raise LimitError(
                    "method",
                    f"beside controlled vehicles, the exact method would try over {MAX_WAYS_TO_FIT:,} ways "
                    "to fit the fleets",
                    "Use --method auto, which also proves its gap; or --controlled 0, or fewer fleets.",
                )
        ways = more
    return ways


class Result(NamedTuple):
    """How a run of HiGHS ended."""

    plan: Plan | None  # the best that it found, not yet measured
    bound: float  # inf if none was proven, and -inf if there is no plan
    is_finished: bool


class IntegerProgramme:
    """The best plan that keeps every row, once each rotating fleet has its count.

    Its variables are: each site and pinned vehicle; the vehicles at each (step of the shift, node), on each
    (step, move) and in all; and how much of each element is covered. All but the last are whole numbers.

    Args:
        workspace: The prepared problem.
        budgets: `[budget]`, for the whole plan.
        counts: The numbers of controlled vehicles that a plan may have.
        stays: What a vehicle covers from each (step, node), in that order. By default it covers the node's
            footprint in the step's slot.
        fitted: `[column]`, the further vehicles of the rotating fleets.
        columns: `[column]`, those that a plan may add to; by default, all. It takes no controlled vehicles.
    """

    def __init__(
        self, workspace: Workspace, budgets: Floats, counts: range, stays: Stays | None = None,
        fitted: Ints | None = None, columns: Flags | None = None,
    ) -> None:  # fmt: skip
        problem, self._workspace, self._counts = workspace.problem, workspace, counts
        self._fitted = fitted = workspace.nothing.counts if fitted is None else fitted
        self._flow = flow = _Flow(problem.driving) if counts[-1] and problem.driving else None
        every = workspace.everything
        if flow:
            every = workspace.merged(workspace.least >= 0, stays or _stay_at_each_step(problem, flow.driving))
        rest = every.after(np.where(every.origin < 0, 0, (workspace.least + fitted)[every.origin]))
        self._rest = rest = rest.among((rest.most > 0) & ~every.rotates if columns is None else columns)[0]
        self._units = np.flatnonzero(rest.origin >= 0)
        self._integers = integers = len(self._units) + (flow.columns if flow else 0) + 1
        self._width = integers + len(rest.elements.weight)

        rows = list(self._rows(workspace.money(budgets, 0) - workspace.prices @ fitted))
        self.matrix = sparse.vstack([matrix for matrix, _, _ in rows], format="csr")
        self.row_lower = np.concatenate(
            [np.broadcast_to(least, matrix.shape[0]) for matrix, least, _ in rows]
        )
        self.row_upper = np.concatenate([np.broadcast_to(most, matrix.shape[0]) for matrix, _, most in rows])
        self.objective = np.concatenate([np.zeros(integers), rest.elements.weight])
        self.lower, self.upper = np.zeros(self._width), np.ones(self._width)
        self.lower[integers - 1] = counts[0]
        self.upper[len(self._units) : integers] = counts[-1] * (flow.is_allowed() if flow else 1)

    def solve(
        self, start: Plan | None, *, ceiling: float, gap: float, clock: Clock, nodes: int | None = None
    ) -> Result:
        """Run HiGHS.

        Args:
            start: The best plan so far. It is HiGHS's start if it is one of this programme's.
            ceiling: Any bound on what a plan covers, which sets the objective's scale.
            gap: Stop once a plan is proven within this share of the best.
            clock: The run's.
            nodes: Stop after this many nodes of the branch and bound. Unlike seconds, they can be repeated.
        """
        matrix, integers, scale = self.matrix, self._integers, _OBJECTIVE_SCALE / (ceiling or 1)
        highs = highspy.Highs()
        highs.silent()
        # HiGHS divides the difference by the plan's value, and we by the bound.
        highs.setOptionValue("mip_rel_gap", gap / (1 - gap))
        highs.setOptionValue("time_limit", clock.seconds_left)
        if nodes is not None:
            highs.setOptionValue("mip_max_nodes", nodes)
        highs.passModel(
            matrix.shape[1], matrix.shape[0], matrix.nnz, int(highspy.MatrixFormat.kRowwise),
            int(highspy.ObjSense.kMaximize), scale * self._rest.covered, scale * self.objective, self.lower,
            self.upper, self.row_lower, self.row_upper, matrix.indptr, matrix.indices, matrix.data,
            (np.arange(matrix.shape[1]) < integers).astype(np.int32),
        )  # fmt: skip
        if start is not None and (start := self._if_own(start)):
            highs.setSolution(integers, np.arange(integers, dtype=np.int32), self._encode(start))

        def check_for_interrupt(event: Any) -> None:
            if clock.interrupted:
                event.interrupt()

        highs.cbMipInterrupt.subscribe(check_for_interrupt)
        highs.run()

        info, status, statuses = highs.getInfo(), highs.getModelStatus(), highspy.HighsModelStatus
        plan, bound = None, -np.inf if status == statuses.kInfeasible else np.inf
        if info.primal_solution_status == highspy.kSolutionStatusFeasible:
            plan = self._decode(np.round(highs.getSolution().col_value[:integers]).astype(np.int64))
        if status in (statuses.kOptimal, statuses.kTimeLimit, statuses.kInterrupt, statuses.kSolutionLimit):
            bound = info.mip_dual_bound / scale
        if start is not None and bound < start.covered * (1 - _TOLERANCE):
            notify(
                f"HiGHS {highs.version()} claimed that no plan is as good as one that was already found. "
                "Its proof is left out, so the gap may be wider. Try another release of highspy."
            )
            return Result(plan, np.inf, False)
        return Result(plan, bound, status in (statuses.kOptimal, statuses.kInfeasible))

    def _if_own(self, plan: Plan) -> Plan | None:
        is_fitted_alike = (plan.counts == self._fitted)[self._workspace.everything.rotates].all()
        return plan if is_fitted_alike and len(plan.routes) in self._counts else None

    def _encode(self, plan: Plan) -> Floats:
        """Return a plan's whole-number variables."""
        on_streets = (
            self._flow.encode(plan.routes[:, self._flow.driving.shift]) if self._flow else np.empty(0)
        )
        chosen = plan.counts[self._rest.origin[self._units]]
        return np.concatenate([chosen, on_streets, [len(plan.routes)]], dtype=np.float64)

    def _decode(self, values: Ints) -> Plan:
        counts, slots = self._fitted.copy(), len(self._workspace.problem.slot_period)
        counts[self._rest.origin[self._units]] = values[: len(self._units)]
        if self._flow is None:
            return Plan(counts, self._workspace.no_routes)
        # Patrols drive in the study's slots, of which there are more than the objective has.
        routes = np.full((values[-1], max(slots, self._flow.driving.shift.max() + 1)), -1, np.int32)
        routes[:, self._flow.driving.shift] = self._flow.decode(values[len(self._units) : -1])
        return Plan(counts, routes)

    def _rows(self, money: Floats) -> Iterator[_Rows]:
        elements, rows = self._rest.elements, self._rest.rows.among(self._units)
        yield self._cover(), -np.inf, 0.0
        spending = self._placed(rows.prices, 0) + self._placed(
            self._workspace.route_prices[:, None], self._integers - 1
        )
        yield spending, -np.inf, money
        if self._flow:
            yield self._placed(self._flow.conservation(), len(self._units)), 0.0, 0.0
        yield self._placed(rows.quotas.matrix(len(rows.units_lacking)).T, 0), rows.units_lacking, np.inf
        region, is_short = elements.region[elements.group], rows.demand_lacking > 0
        shares = elements.weight / np.where(is_short, rows.demand_lacking, 1)[region]
        by_region = sparse.csr_array((shares, (region, np.arange(len(region)))), (len(is_short), len(region)))
        yield self._placed(by_region[np.flatnonzero(is_short)], self._integers), 1.0, np.inf
        if (
            not self._flow and is_short.any()
        ):  # HiGHS does not find these rows itself, and cuts well from them
            priced, regions = PricedRows.of(self._rest, money), slice(-len(is_short), None)
            assert priced is not None
            yield self._placed(priced.matrix[:, regions].T, 0), priced.least[regions], np.inf

    def _cover(self) -> sparse.csr_array:
        """Return a row for each element: how much of it is covered, less the units that cover it.

        No transit passes a group's first element, so it doubles as "a site or a stay covers the group". The
        others refer to it, which keeps their rows short.
        """
        elements, fixed_count, units = self._rest.elements, self._rest.sites, len(self._units)
        sites = int((self._units < fixed_count).sum())
        count = len(elements.weight)
        first = elements.group_start[:-1]
        fixed = elements.group_fixed.matrix(fixed_count)
        vehicles = elements.element_vehicles.matrix(units - sites)
        by_group = self._placed(fixed[:, :sites], 0) + self._placed(fixed[:, sites:], units)
        later = np.delete(np.arange(count), first)
        is_first = _ones_at(first, np.arange(len(first)), (count, len(first)))
        to_first = _ones_at(later, first[elements.group[later]], (count, count))
        covered = self._placed(sparse.eye_array(count) - to_first, self._integers)
        return covered - is_first @ by_group - self._placed(vehicles, sites)

    def _placed(self, block: sparse.sparray | Floats, first_column: int) -> sparse.csr_array:
        """Widen a block of coefficients to whole rows."""
        block = sparse.csr_array(block)
        shape = block.shape[0], self._width
        return sparse.csr_array((block.data, block.indices + first_column, block.indptr), shape)


class _Flow:
    """Vehicles on the streets: how many are at each (step, node), and how many make each (step, move)."""

    def __init__(self, driving: Driving) -> None:
        self.driving, self._nodes, self._steps = driving, len(driving.positions), len(driving.shift)
        # The moves of one step. A wait is a move from a node to itself.
        waits = np.flatnonzero(driving.may_wait)
        self._source = np.concatenate([waits, driving.arrivals.items])
        self._target = np.concatenate([waits, np.repeat(np.arange(self._nodes), driving.arrivals.sizes)])
        self._moves = len(self._source)
        self.columns = self._steps * self._nodes + (self._steps - 1) * self._moves

    def is_allowed(self) -> Flags:
        """Flag the columns that may be above 0, with one more for the number of vehicles."""
        allowed = np.ones(self.columns + 1, np.bool_)
        self._split(allowed[:-1])[0][[0, -1]] = self.driving.ends
        return allowed

    def conservation(self) -> sparse.csr_array:
        """Return rows that are 0 when all vehicles start, and as many leave and reach a node as are at it.

        They have one more column, for the number of vehicles.
        """
        at = sparse.eye_array(self._steps * self._nodes, format="csr")
        each_step = sparse.eye_array(self._steps - 1)
        leaving, arriving = (
            sparse.kron(each_step, _ones_at(node, np.arange(self._moves), (self._nodes, self._moves)))
            for node in (self._source, self._target)
        )
        starting = sparse.csr_array(at[: self._nodes].sum(axis=0)[None])
        blocks = [
            [starting, None, -sparse.eye_array(1)],
            [at[: -self._nodes], -leaving, None],
            [at[self._nodes :], -arriving, None],
        ]
        return sparse.block_array(blocks, format="csr")

    def encode(self, walks: Ints) -> Ints:
        """Count the vehicles of `walks`, `[vehicle, step]` of nodes, in each column."""
        values = np.zeros(self.columns, np.int64)
        present, moving = self._split(values)
        move_of = {pair: move for move, pair in enumerate(zip(self._source, self._target, strict=True))}
        for walk in walks:
            present[np.arange(self._steps), walk] += 1
            for step, pair in enumerate(pairwise(walk)):
                moving[step, move_of[pair]] += 1
        return values

    def decode(self, values: Ints) -> Ints:
        """Take the flow apart into one walk a vehicle."""
        present, moving = self._split(values.copy())
        walks = np.empty((present[0].sum(), self._steps), np.int32)
        walks[:, 0] = np.repeat(np.arange(self._nodes), present[0])
        for walk in walks:
            for step, unassigned in enumerate(moving):
                move = np.flatnonzero((self._source == walk[step]) & (unassigned > 0))[0]
                unassigned[move] -= 1
                walk[step + 1] = self._target[move]
        return walks

    def _split(self, columns: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
        """View the columns as `[step, node]` and `[step, move]`."""
        present, moving = np.split(columns, [self._steps * self._nodes])
        return present.reshape(self._steps, self._nodes), moving.reshape(self._steps - 1, self._moves)


def _stay_at_each_step(problem: Problem, driving: Driving) -> Stays:
    """Make each step of the shift a block, with a stay at every node."""
    steps = np.arange(len(driving.shift), dtype=np.int32)
    slot_block = np.full(len(problem.slot_period), len(steps), np.int32)
    slot_block[driving.shift] = steps
    nodes = np.tile(np.arange(len(driving.positions)), len(steps))
    blocks = np.repeat(steps, len(driving.positions))
    period_block = np.zeros(len(problem.weights), np.int32)
    return Stays(period_block, slot_block, nodes, driving.positions[nodes], blocks)


def _ones_at(rows: Ints, columns: Ints, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape)
