"""The integer programme, on HiGHS, with controlled vehicles as integer flow."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from rsugis.arrays import Floats, Ints
from rsugis.errors import LimitError
from rsugis.solver.auto import run_auto
from rsugis.solver.elements import Stays, merge_candidates
from rsugis.solver.highs import Programme, maximise
from rsugis.solver.problem import Driving, Problem
from rsugis.solver.search import Incumbent, Search

MAX_COEFFICIENTS = 2_000_000
_START_GAP = 0.005


def run_exact(search: Search) -> str:
    """Start from `auto`'s plan, and let HiGHS close what gap is left."""
    require_small(search.problem, routed=search.counts[-1] > 0)
    gap, search.gap = search.gap, max(search.gap, _START_GAP)
    run_auto(search)
    search.gap = gap
    if not search.must_stop and any(map(search.is_open, search.counts)):
        run_highs(search)
    return "finished"


def require_small(problem: Problem, *, routed: bool) -> None:
    """Refuse a problem whose programme would be too large, before building any of it."""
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


@dataclass(frozen=True)
class _Arcs:
    """The moves and waits of one slot. In the programme they are repeated for each step of the shift."""

    source: Ints
    target: Ints

    @classmethod
    def of(cls, driving: Driving) -> "_Arcs":
        waits = np.flatnonzero(driving.may_wait)
        targets = np.repeat(np.arange(len(driving.positions)), driving.arrivals.sizes)
        return cls(np.concatenate([waits, driving.arrivals.items]), np.concatenate([waits, targets]))


class _Formulation:
    """Columns: candidates; vehicles at (step, node), on (step, arc) and in all; elements covered."""

    def __init__(self, search: Search) -> None:
        problem, most = search.problem, search.counts[-1]
        self.driving = driving = problem.driving if most else None
        self.nodes, self.steps = (len(driving.positions), len(driving.shift)) if driving else (0, 0)
        self.arcs = _Arcs.of(driving) if driving else _Arcs(np.empty(0, np.int64), np.empty(0, np.int64))
        self.candidates, sites = len(problem.costs), len(problem.sites)
        self.first_flow = self.candidates + self.steps * self.nodes
        self.fleet = self.first_flow + max(self.steps - 1, 0) * len(self.arcs.source)
        integers = self.fleet + 1

        elements = merge_candidates(problem, np.ones(self.candidates, np.bool_), self._stays(problem))
        fixed_column = np.concatenate([np.arange(sites), np.arange(self.candidates, self.first_flow)])
        by_group = _moved(elements.group_fixed.matrix(len(fixed_column)), fixed_column, integers)
        vehicle_column = np.arange(sites, self.candidates)
        by_element = _moved(elements.element_vehicles.matrix(len(vehicle_column)), vehicle_column, integers)
        # A group's first element doubles as "a fixed unit covers the group", to keep rows short.
        count, first = len(elements.weight), elements.group_start[:-1]
        later = np.delete(np.arange(count), first)
        to_first = sparse.csr_array(
            (np.ones(len(first)), (first, np.arange(len(first)))), (count, len(first))
        )
        inherits = sparse.csr_array(
            (np.ones(len(later)), (later, first[elements.group[later]])), (count, count)
        )
        cover = sparse.hstack([-(to_first @ by_group + by_element), sparse.eye_array(count) - inherits])

        prices = np.zeros(integers)
        prices[: self.candidates], prices[self.fleet] = problem.extra_costs, problem.controlled_cost
        flow = self._conservation(integers)
        decisions = sparse.vstack([sparse.csr_array(prices[None]), flow])
        matrix = sparse.vstack(
            [cover, _moved(decisions.tocsr(), np.arange(integers), integers + count)]
        ).tocsr()
        row_lower = np.concatenate([np.full(count + 1, -np.inf), np.zeros(flow.shape[0])])
        row_upper = np.concatenate([np.zeros(count), [search.money(0)], np.zeros(flow.shape[0])])
        objective = np.concatenate([np.zeros(integers), elements.weight])
        lower, upper = np.zeros(integers + count), np.ones(integers + count)
        lower[: self.candidates], lower[self.fleet] = problem.forced, search.counts[0]
        upper[self.candidates : integers] = most
        if driving:
            for step in (0, self.steps - 1):
                upper[self.candidates + step * self.nodes + np.flatnonzero(~driving.ends)] = 0
        self.programme = Programme(objective, lower, upper, matrix, row_lower, row_upper, integers)

    def _stays(self, problem: Problem) -> Stays | None:
        """Make each step of the shift a block, with a stay at every node."""
        if self.driving is None:
            return None
        slot_block = np.full(len(problem.slot_period), self.steps, np.int32)
        slot_block[self.driving.shift] = steps = np.arange(self.steps, dtype=np.int32)
        nodes = np.tile(np.arange(self.nodes), self.steps)
        return Stays(
            np.zeros(len(problem.weights), np.int32),
            slot_block,
            nodes,
            self.driving.positions[nodes],
            np.repeat(steps, self.nodes),
        )

    def _conservation(self, width: int) -> sparse.csr_array:
        """Return rows that are 0 when all vehicles start, and as many leave and reach a node as are at it."""
        if not self.steps:
            return sparse.csr_array((0, width))
        arcs, moves = len(self.arcs.source), self.steps - 1
        start = np.zeros((1, width))
        start[0, self.candidates : self.candidates + self.nodes], start[0, self.fleet] = 1, -1
        rows = [sparse.csr_array(start)]
        for later, node in enumerate((self.arcs.source, self.arcs.target) if moves else ()):
            touches = sparse.csr_array((np.ones(arcs), (node, np.arange(arcs))), (self.nodes, arcs))
            present = sparse.eye_array(moves * self.nodes, self.steps * self.nodes, k=later * self.nodes)
            balance = sparse.hstack([present, -sparse.kron(sparse.eye_array(moves), touches)], format="csr")
            rows.append(_moved(balance, np.arange(self.candidates, self.fleet), width))
        return sparse.vstack(rows, format="csr")

    def encode(self, plan: Incumbent) -> Floats:
        """Return a plan's integer columns."""
        values = np.zeros(self.fleet + 1)
        values[: self.candidates], values[self.fleet] = plan.chosen, len(plan.routes)
        arc_of = {pair: arc for arc, pair in enumerate(zip(self.arcs.source, self.arcs.target, strict=True))}
        for route in plan.routes[:, self.driving.shift] if self.driving else ():
            values[self.candidates + np.arange(self.steps) * self.nodes + route] += 1
            for step in range(self.steps - 1):
                values[self.first_flow + step * len(arc_of) + arc_of[route[step], route[step + 1]]] += 1
        return values

    def routes(self, values: Ints, slots: int) -> Ints:
        """Take the flow apart into one route a vehicle."""
        routes = np.full((values[self.fleet], slots), -1, np.int32)
        if self.driving:
            starts = np.repeat(np.arange(self.nodes), values[self.candidates : self.candidates + self.nodes])
            flows = values[self.first_flow : self.fleet].reshape(self.steps - 1, len(self.arcs.source)).copy()
            for route, node in zip(routes, starts, strict=True):
                route[self.driving.shift[0]] = node
                for slot, flow in zip(self.driving.shift[1:], flows, strict=True):
                    arc = np.flatnonzero((self.arcs.source == node) & (flow > 0))[0]
                    flow[arc] -= 1
                    route[slot] = node = self.arcs.target[arc]
        return routes


def _moved(matrix: sparse.csr_array, columns: Ints, width: int) -> sparse.csr_array:
    """Put a matrix's columns at these places in a wider one."""
    return sparse.csr_array((matrix.data, columns[matrix.indices], matrix.indptr), (matrix.shape[0], width))


def run_highs(search: Search) -> None:
    """Solve the programme to the search's gap or time limit, from its best plan if it has one."""
    formulation = _Formulation(search)
    values, bound, _ = maximise(
        formulation.programme,
        ceiling=search.upper_bound,
        gap=search.gap,
        seconds=search.seconds_left,
        must_stop=lambda: search.interrupted,
        start=None if search.incumbent is None else formulation.encode(search.incumbent),
    )
    if values is not None:
        routes = formulation.routes(values, len(search.problem.slot_period))
        selection, routed = search.workspace.selection(routes, values[: formulation.candidates] > 0)
        selection.prune()
        if selection.spent <= search.money(len(routes)):
            search.offer(routed + selection.covered, selection.chosen, routes)
    for count in search.counts:
        search.cap(count, max(bound, search.covered))
