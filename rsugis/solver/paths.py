"""The longest path through the time-expanded graph: the best route for one controlled vehicle."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from rsugis.arrays import Flags, Floats, Ints, Lists, compiled, in_shares, kernel, starts_of
from rsugis.solver.elements import Elements
from rsugis.solver.problem import Driving, Problem

# A move costs at least this share of the best node's value, so that among equal routes the stillest wins.
_TIE_BREAK = 1e-9
_SLOTS_AT_ONCE = 60
_PAUSE_SLOTS = 10  # a longer wait is a stay


class Router:
    """Finds routes over demand of which each element is worth a share, from 0 to 1, of its weight."""

    def __init__(self, problem: Problem, driving: Driving) -> None:
        self.problem, self.driving = problem, driving
        self.node_cells = problem.footprints.take(driving.positions)
        self.cell_nodes = self.node_cells.inverted(problem.weights.shape[1])
        on_duty = problem.slot_period[driving.shift]
        self.duty_slots = np.bincount(on_duty, minlength=len(problem.weights))  # [period]
        self.full_values = np.array([self.node_cells.sums(row) for row in problem.weights])  # [period, node]
        # Taking nodes with equally many arrivals together lets the processor predict the inner loop.
        self.node_order = np.argsort(driving.arrivals.sizes, kind="stable").astype(np.uint32)
        self.ordered_arrivals = driving.arrivals.take(self.node_order.astype(np.int64))
        self.came_by = np.zeros(
            (len(driving.shift), len(driving.positions)), np.uint16
        )  # each search's notes

    def ceiling(self) -> float:
        """Bound any route's value: no vehicle beats one that is at the best node in every slot."""
        return float(self.duty_slots @ self.full_values.max(axis=1))

    def weighted(self, elements: Elements, share: Floats) -> "WeightedRouter":
        """Fix what the demand is worth. Cells that are in no element are worth their whole weight."""
        return WeightedRouter(self, elements, share)


class WeightedRouter:
    """A `Router` at fixed multipliers."""

    def __init__(self, router: Router, elements: Elements, share: Floats) -> None:
        self._router, self._period_block, problem = router, elements.period_block, router.problem
        first, after = elements.cell_start[:-1], elements.cell_start[1:]
        group_share = np.append(share[elements.group_start[:-1]], 1.0)
        # [block, cell]: the share where no transit vehicle passes.
        self._usual = np.array(
            [
                group_share[np.where(first < after, np.minimum(first + block, after - 1), -1)]
                for block in range(elements.period_block.max() + 1)
            ]
        )
        rows = zip(router.problem.weights, elements.period_block, strict=True)
        self._values = np.array([router.node_cells.sums(row * self._usual[block]) for row, block in rows])
        # [slot] -> the cells that are worth more or less than usual, and beside them by how much.
        scan = elements, share, self._usual, problem.slot_period, problem.weights, router.cell_nodes.sizes > 0
        sizes = np.zeros(len(problem.slot_period), np.int64)
        work = np.arange(len(sizes) + 1) * len(elements.passed.items) // len(sizes)
        in_shares(_scatter_changes, work, *scan, sizes, np.empty(0, np.int32), np.empty(0))
        self._changed, self._amounts = (
            Lists(starts_of(sizes), np.empty(sizes.sum(), np.int32)),
            np.empty(sizes.sum()),
        )
        cursor = self._changed.start.copy()
        in_shares(_scatter_changes, starts_of(sizes), *scan, cursor, self._changed.items, self._amounts)

    def longest(self) -> tuple[Ints, float]:
        """Return the best route and its value, with nothing taken off for moving."""
        return self._search(self._router.problem.tracks[:0], 0.0, 0.0)

    def route(self, others: Ints, *, move_cost: float = 0.0) -> tuple[Ints, float]:
        """Return the best route, `[slot]` of nodes, over what `others` leave; and its net value."""
        tie_break = _TIE_BREAK * self._router.full_values.max()
        route, value = self._search(others, move_cost, tie_break)
        return self._without_pauses(route) if move_cost else route, value

    def _without_pauses(self, route: Ints) -> Ints:
        """Leave a stay later in place of pausing on the way, unless an event makes the pause worth it."""
        shift, slot_period = self._router.driving.shift, self._router.problem.slot_period
        starts = np.flatnonzero(np.diff(route[shift], prepend=-1))
        nodes, lengths, stay = route[shift][starts], np.diff(starts, append=len(shift)), 0
        ordinary = np.median(self._values.max(axis=1))  # what a slot at the best place usually yields
        for run in range(1, len(starts) - 1):
            periods, waited = slot_period[shift[starts[run] : starts[run + 1]]], lengths[run] - 1
            gained = (self._values[periods, nodes[run]] - self._values[periods, nodes[stay]]).sum()
            if waited == 0 or (waited < _PAUSE_SLOTS and gained <= 2 * _PAUSE_SLOTS * ordinary):
                lengths[stay], lengths[run] = lengths[stay] + waited, 1
            else:
                stay = run
        route[shift] = np.repeat(nodes, lengths)
        return route

    def add_routes(self, routes: Ints, *, move_cost: float = 0.0) -> Ints:
        """Return `routes` with the best further one."""
        return np.vstack([routes, self.route(routes, move_cost=move_cost)[0]])

    def stay_values(self, others: Ints, slot_block: Ints) -> Floats:
        """Return `[block, node]`: what staying there through the block adds to the routes `others`."""
        driving = self._router.driving
        values = np.zeros((slot_block.max() + 1, len(driving.positions)))
        for first, rows in self._slot_values(others):
            for slot, row in zip(driving.shift[first:], rows, strict=False):
                values[slot_block[slot]] += row
        return values

    def _slot_values(self, others: Ints) -> Iterator[tuple[int, Floats]]:
        """Go through the shift a few slots at a time. Yields the first step, and `[step, node]` of values."""
        router, problem, shift = self._router, self._router.problem, self._router.driving.shift
        tracks, changes = problem.route_tracks(others), self._changed.sizes
        buffer = np.empty((_SLOTS_AT_ONCE, len(router.driving.positions)))
        for first in range(0, len(shift), _SLOTS_AT_ONCE):
            slots = shift[first : first + _SLOTS_AT_ONCE]
            rows = np.take(
                self._values, problem.slot_period[slots], axis=0, out=buffer[: len(slots)], mode="clip"
            )
            in_shares(
                _correct, starts_of(8 * changes[slots]), rows, slots, problem.slot_period, problem.weights,
                self._period_block, self._usual, self._changed, self._amounts, tracks, problem.footprints,
                router.cell_nodes,
            )  # fmt: skip
            yield first, rows

    def _search(self, others: Ints, move_cost: float, tie_break: float) -> tuple[Ints, float]:
        router, problem, driving = self._router, self._router.problem, self._router.driving
        best, came_by = np.where(driving.ends, 0.0, -np.inf), router.came_by
        for first, rows in self._slot_values(others):
            penalties = (
                tie_break + move_cost * rows.max(axis=1) if move_cost else np.full(len(rows), tie_break)
            )
            if first == 0:
                best += rows[0]
                first, rows, penalties = 1, rows[1:], penalties[1:]
            _advance(
                best,
                rows,
                router.node_order,
                router.ordered_arrivals,
                driving.may_wait,
                penalties,
                came_by[first:],
                np.empty_like(best),
            )
        node = int(np.argmax(np.where(driving.ends, best, -np.inf)))
        value = float(best[node])
        route = np.full(len(problem.slot_period), -1, np.int32)
        for step in reversed(range(len(driving.shift))):
            route[driving.shift[step]] = node
            if came_by[step, node]:
                node = driving.arrivals.items[driving.arrivals.start[node] + int(came_by[step, node]) - 1]
        return route, value


@kernel
def _scatter_changes(
    first: int, last: int, elements: Elements, share: Floats, usual: Floats, slot_period: Ints,
    weights: Floats, reached: Flags, cursor: Ints, cells: Ints, amounts: Floats,
) -> None:  # fmt: skip
    """Advance each slot's cursor past its cells of unusual worth; list them unless `cells` is empty."""
    start, slots = elements.passed
    passed_element, period_block = elements.passed_element, elements.period_block
    for cell in range(len(reached)):
        for pair in range(start[cell], start[cell + 1] if reached[cell] else 0):
            slot = slots[pair]
            if slot < first:
                continue
            if slot >= last:
                break
            change = share[passed_element[pair]] - usual[period_block[slot_period[slot]], cell]
            if change != 0:
                if len(cells):
                    cells[cursor[slot]], amounts[cursor[slot]] = (
                        cell,
                        change * weights[slot_period[slot], cell],
                    )
                cursor[slot] += 1


@compiled
def _correct(
    first: int, last: int, rows: Floats, slots: Ints, slot_period: Ints, weights: Floats, period_block: Ints,
    usual: Floats, changed: Lists, amounts: Floats, tracks: Ints, footprints: Lists, cell_nodes: Lists,
) -> None:  # fmt: skip
    """Change the nodes' usual values for the cells that other vehicles cover in each slot."""
    start, nodes = cell_nodes
    changed_start, changed_cells = changed
    taken_in = np.zeros(weights.shape[1], np.int32)
    for row in range(first, last):
        slot, values, period = slots[row], rows[row], slot_period[slots[row]]
        for position in tracks[:, slot]:
            if position >= 0:
                for cell in footprints.items[footprints.start[position] : footprints.start[position + 1]]:
                    if taken_in[cell] != slot + 1:
                        taken_in[cell] = slot + 1
                        for at in range(start[cell], start[cell + 1]):
                            values[nodes[at]] -= weights[period, cell] * usual[period_block[period], cell]
        for pair in range(np.uint64(changed_start[slot]), np.uint64(changed_start[slot + 1])):
            cell, amount = np.uint32(changed_cells[pair]), amounts[pair]
            if taken_in[cell] != slot + 1:
                for at in range(np.uint64(start[cell]), np.uint64(start[cell + np.uint32(1)])):
                    values[np.uint32(nodes[at])] += amount


@kernel
def _advance(
    best: Floats,
    rows: Floats,
    order: NDArray[np.uint32],
    arrivals: Lists,
    may_wait: Flags,
    penalties: Floats,
    came_by: NDArray[np.uint16],
    following: Floats,
) -> None:
    """Go a slot on for each row. `came_by` is 0 for a wait, else 1 + which arrival."""
    start, sources = arrivals
    for row in range(len(rows)):
        values, ways, penalty = rows[row], came_by[row], penalties[row]
        for rank in range(len(order)):
            node, first = order[rank], np.uint64(start[rank])
            top, by = -np.inf, first
            for at in range(first, np.uint64(start[rank + 1])):
                other = best[np.uint32(sources[at])]
                by = np.uint64(at) if other > top else by
                top = other if other > top else top
            waits = may_wait[node] & (best[node] >= top - penalty)
            following[node] = (best[node] if waits else top - penalty) + values[node]
            ways[node] = np.uint64(0) if waits else by - first + np.uint64(1)
        for node in range(len(best)):
            best[node] = following[node]
