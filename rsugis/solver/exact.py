"""The integer programme, on HiGHS, with controlled vehicles as integer flow."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from rsugis.arrays import Flags, Floats, Ints
from rsugis.errors import LimitError
from rsugis.solver.auto import run_auto
from rsugis.solver.bound import spendable
from rsugis.solver.branch.restriction import restrict
from rsugis.solver.elements import Elements, Stays, merge_candidates
from rsugis.solver.highs import Programme, maximise
from rsugis.solver.problem import Driving, Problem
from rsugis.solver.search import Search

MAX_COEFFICIENTS = 2_000_000
_START_GAP = 0.005
_Rows = tuple[sparse.csr_array, float, float]  # with the least and the most that each may add up to


def run_exact(search: Search) -> str:
    """Start from `auto`'s plan, and let HiGHS close what gap is left. Returns why it ended."""
    require_small(search.problem, routed=search.counts[-1] > 0)
    gap, search.gap = search.gap, max(search.gap, _START_GAP)
    run_auto(search)
    search.gap = gap
    if not search.must_stop and any(map(search.is_open, search.counts)):
        run_highs(search)
    return "finished"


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


def run_highs(search: Search) -> None:
    """Solve the programme to the search's gap or time limit, from its best plan if it has one."""
    programme, best = IntegerProgramme(search.problem, search.budget, search.counts), search.incumbent
    values, bound, _ = maximise(
        programme.programme,
        ceiling=search.upper_bound,
        gap=search.gap,
        seconds=search.seconds_left,
        must_stop=lambda: search.interrupted,
        start=None if best is None else programme.encode(best.chosen, best.routes),
    )
    if values is not None:
        chosen, routes = programme.decode(values)
        selection, routed = search.workspace.selection(routes, chosen)
        selection.prune()
        if selection.spent <= search.money(len(routes)):
            search.offer(routed + selection.covered, selection.chosen, routes)
    for count in search.counts:
        search.cap(count, max(bound, search.covered))


class IntegerProgramme:
    """The best plan within a budget, with any minimums, stretches and upkeep. Fleets do not rotate in it.

    Its columns are: each candidate; the vehicles at each (step of the shift, node), on each (step, move) and
    in all; and how much of each element is covered. All but the last are whole numbers.

    Args:
        problem: The demand, the candidates and their prices.
        budget: The total for all three types of unit.
        counts: The numbers of controlled vehicles that a plan may have.
        stays: What a vehicle covers from each (step, node), in that order. By default it covers the node's
            footprint in the step's slot.
    """

    def __init__(self, problem: Problem, budget: float, counts: range, stays: Stays | None = None) -> None:
        self._problem, self._candidates = problem, len(problem.costs)
        self._flow = flow = _Flow(problem.driving) if counts[-1] and problem.driving else None
        if flow and stays is None:
            stays = _stay_at_each_step(problem, flow.driving)
        elements = merge_candidates(problem, np.ones(self._candidates, np.bool_), stays)
        if problem.minimums is None:  # so cells need not be told apart
            columns = len(elements.fixed_groups.sizes) + len(problem.tracks)
            elements = restrict(elements, elements.weight, np.ones(columns, np.bool_)).elements
        self._integers = integers = self._candidates + (flow.columns if flow else 0) + 1
        self._width = integers + len(elements.weight)

        rows = [
            (self._cover(elements), -np.inf, 0.0),
            self._spending(problem.extra_costs, problem.controlled_cost, problem.money_left(budget, 0)),
        ]
        if flow:
            rows.append((self._placed(flow.conservation(), self._candidates), 0.0, 0.0))
        rows += self._requirements(elements)
        matrices, least, most = zip(*rows, strict=True)
        heights = [matrix.shape[0] for matrix in matrices]

        lower, upper = np.zeros(self._width), np.ones(self._width)
        lower[: self._candidates], lower[integers - 1] = problem.forced, counts[0]
        upper[self._candidates : integers] = counts[-1] * (flow.is_allowed() if flow else 1)
        self.programme = Programme(
            objective=np.concatenate([np.zeros(integers), elements.weight]),
            lower=lower,
            upper=upper,
            matrix=sparse.vstack(matrices, format="csr"),
            row_lower=np.repeat(least, heights),
            row_upper=np.repeat(most, heights),
            integers=integers,
        )

    def encode(self, chosen: Flags, routes: Ints) -> Floats:
        """Return a plan's integer columns, from flags `[candidate]` and nodes `[vehicle, slot]`."""
        on_streets = self._flow.encode(routes[:, self._flow.driving.shift]) if self._flow else np.empty(0)
        return np.concatenate([chosen, on_streets, [len(routes)]], dtype=np.float64)

    def decode(self, values: Ints, slots: int | None = None) -> tuple[Flags, Ints]:
        """Undo `encode`. The routes have the problem's slots, unless another number is given."""
        routes = np.full((values[-1], slots or len(self._problem.slot_period)), -1, np.int32)
        if self._flow:
            routes[:, self._flow.driving.shift] = self._flow.decode(values[self._candidates : -1])
        return values[: self._candidates] > 0, routes

    def _cover(self, elements: Elements) -> sparse.csr_array:
        """Return a row for each element: how much of it is covered, less the units that cover it.

        No transit passes a group's first element, so it doubles as "a site or a stay covers the group". The
        others refer to it, which keeps their rows short.
        """
        sites, count, first = len(self._problem.sites), len(elements.weight), elements.group_start[:-1]
        fixed = elements.group_fixed.matrix(len(elements.fixed_groups.sizes))
        vehicles = elements.element_vehicles.matrix(self._candidates - sites)
        by_group = self._placed(fixed[:, :sites], 0) + self._placed(fixed[:, sites:], self._candidates)
        later = np.delete(np.arange(count), first)
        is_first = _ones_at(first, np.arange(len(first)), (count, len(first)))
        to_first = _ones_at(later, first[elements.group[later]], (count, count))
        covered = self._placed(sparse.eye_array(count) - to_first, self._integers)
        return covered - is_first @ by_group - self._placed(vehicles, sites)

    def _spending(self, prices: Floats, controlled_price: float, money: float) -> _Rows:
        row = np.zeros((1, self._width))
        row[0, : self._candidates], row[0, self._integers - 1] = prices, controlled_price
        return sparse.csr_array(row), -np.inf, money

    def _requirements(self, elements: Elements) -> Iterator[_Rows]:
        problem = self._problem
        if upkeep := problem.upkeep:
            yearly = np.where(problem.owned, 0, upkeep.costs)
            yield self._spending(yearly, upkeep.controlled_cost, spendable(upkeep.budget))
        for quotas in problem.quotas:
            shares = sparse.diags_array(1 / quotas.least) @ quotas.sites.matrix(len(problem.sites))
            yield self._placed(shares, 0), 1.0, np.inf
        if minimums := problem.minimums:
            group_district = np.repeat(minimums.cell_district, np.diff(elements.cell_start))
            for district, share in enumerate(minimums.shares):
                if needed := share * problem.cell_demand[minimums.cell_district == district].sum():
                    part = (group_district == district)[elements.group] * elements.weight / needed
                    yield self._placed(sparse.csr_array(part[None]), self._integers), 1.0, np.inf

    def _placed(self, block: sparse.sparray, first_column: int) -> sparse.csr_array:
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
