"""Controlled vehicles on the streets: the best route for one, and their relaxation slot by slot."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from rsugis.arrays import Flags, Floats, Ints, Lists, Singles, compiled, in_shares, kernel, starts_of
from rsugis.solver.elements import Elements, Pairs, Stays
from rsugis.solver.problem import Driving, Problem

# A move costs at least this share of the best node's value, so that among equal routes the stillest wins.
_TIE_BREAK = 1e-9
_SLOTS_AT_ONCE = 60
_PAUSE_SLOTS = 10  # a longer wait is a stay

# Some steps in a row: what each `[step, node]` gains, and what moving there costs in each `[step]`.
Steps = tuple[Floats, Floats]


def in_turn(routes: Ints, route_beside: Callable[[Ints], Ints]) -> Iterator[int]:
    """Give each vehicle the route that is best beside all the others. `routes` is changed in place.

    It yields each vehicle once that is routed, so that the caller may stop, or put the earlier route back.
    """
    for vehicle in range(len(routes)):
        routes[vehicle] = route_beside(np.delete(routes, vehicle, axis=0))
        yield vehicle


class Router:
    """Finds routes over demand of which each element is worth some share of its weight."""

    def __init__(self, problem: Problem, driving: Driving) -> None:
        self.problem, self.driving = problem, driving
        self.node_cells = problem.footprints.take(driving.positions)
        self.cell_nodes = self.node_cells.inverted(problem.weights.shape[1])
        on_duty = problem.slot_period[driving.shift]
        self.duty_slots = np.bincount(on_duty, minlength=len(problem.weights))  # [period]
        self.full_values = np.array([self.node_cells.sums(row) for row in problem.weights])  # [period, node]
        self.walks = Walks(driving.arrivals, driving.may_wait, driving.ends, len(driving.shift))

    def ceiling(self) -> float:
        """Bound any route's value: no vehicle beats one that is at the best node in every slot."""
        return float(self.duty_slots @ self.full_values.max(axis=1))

    def weighted(self, pairs: Pairs, share: Floats, elsewhere: Floats | float = 1.0) -> "WeightedRouter":
        """Fix what the demand is worth: `share`, `[element]`, and `elsewhere`, `[cell]`, in no element."""
        return WeightedRouter(self, pairs, share, elsewhere)


class WeightedRouter:
    """A `Router` at fixed multipliers."""

    def __init__(self, router: Router, pairs: Pairs, share: Floats, elsewhere: Floats | float) -> None:
        self._router, self._period_block, problem = router, pairs.period_block, router.problem
        first, after = pairs.cell_start[:-1], pairs.cell_start[1:]
        unpassed = np.append(share[pairs.unpassed], 0.0)
        # [block, cell]: the share where no transit vehicle passes.
        self._usual = np.array(
            [
                np.where(first < after, unpassed[np.minimum(first + block, after - 1)], elsewhere)
                for block in range(pairs.period_block.max() + 1)
            ]
        )
        rows = zip(router.problem.weights, pairs.period_block, strict=True)
        self._values = np.array([router.node_cells.sums(row * self._usual[block]) for row, block in rows])
        # [slot] -> the cells that are worth more or less than usual, and beside them by how much.
        scan = pairs, share, self._usual, problem.slot_period, problem.weights, router.cell_nodes.sizes > 0
        sizes = np.zeros(len(problem.slot_period), np.int64)
        work = np.arange(len(sizes) + 1) * len(pairs.passed.items) // len(sizes)
        in_shares(_scatter_changes, work, *scan, sizes, np.empty(0, np.int32), np.empty(0))
        self._changed, self._amounts = (
            Lists(starts_of(sizes), np.empty(sizes.sum(), np.int32)),
            np.empty(sizes.sum()),
        )
        cursor = self._changed.start.copy()
        in_shares(_scatter_changes, starts_of(sizes), *scan, cursor, self._changed.items, self._amounts)

    def longest(self, move_cost: float = 0.0) -> float:
        """Return the value of the best route, by default with nothing taken off for moving."""
        return self._search(self._router.problem.tracks[:0], move_cost, 0.0)[1]

    def route(self, others: Ints, *, move_cost: float = 0.0) -> Ints:
        """Return the best route, `[slot]` of nodes, over what `others` leave."""
        route = self._search(others, move_cost, _TIE_BREAK * self._router.full_values.max())[0]
        return self._without_pauses(route) if move_cost else route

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

    def stay_values(self, others: Ints, slot_block: Ints) -> Floats:
        """Return `[block, node]`: what staying there through the block adds to the routes `others`."""
        driving = self._router.driving
        values = np.zeros((slot_block.max() + 1, len(driving.positions)))
        for slots, rows in self._slot_values(others):
            for slot, row in zip(slots, rows, strict=True):
                values[slot_block[slot]] += row
        return values

    def _slot_values(self, others: Ints) -> Iterator[tuple[Ints, Floats]]:
        """Go through the shift a few slots at a time. Yields those, and `[slot, node]` of values."""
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
            yield slots, rows

    def _search(self, others: Ints, move_cost: float, tie_break: float) -> tuple[Ints, float]:
        def move_costs(rows: Floats) -> Floats:
            return tie_break + move_cost * rows.max(axis=1) if move_cost else np.full(len(rows), tie_break)

        router = self._router
        route = np.full(len(router.problem.slot_period), -1, np.int32)
        steps = ((rows, move_costs(rows)) for _, rows in self._slot_values(others))
        route[router.driving.shift], value = router.walks.best(steps)
        return route, value


class Walks:
    """All the walks of some length, each at one node in each step.

    Its searches share their notes, so one thread uses it at a time.

    Args:
        arrivals: `[node]` -> the other nodes from which it is one move.
        may_wait: `[node]`, whether a walk may stay there from one step to the next.
        ends: `[node]`, whether a walk may start and end there.
        length: The number of steps.
    """

    def __init__(self, arrivals: Lists, may_wait: Flags, ends: Flags, length: int) -> None:
        self._arrivals, self._may_wait, self._ends = arrivals, may_wait, ends
        # Taking nodes with equally many arrivals together lets the processor predict the inner loop.
        order = np.argsort(arrivals.sizes, kind="stable")
        self._order, self._ordered_arrivals = order.astype(np.uint32), arrivals.take(order)
        self._came_by = np.zeros((length, len(ends)), np.uint16)  # 0 for a wait, else 1 + which arrival

    def best(self, steps: Iterable[Steps]) -> tuple[Ints, float]:
        """Return the walk, `[step]` of nodes, that gains most net of its moves; and that gain."""
        totals, done = np.where(self._ends, 0.0, -np.inf), 0
        for gains, move_costs in steps:
            self._go_on(totals, done, gains, move_costs)
            done += len(gains)
        node = int(np.argmax(np.where(self._ends, totals, -np.inf)))
        total, walk, (start, sources) = float(totals[node]), np.empty(done, np.int32), self._arrivals
        for step in reversed(range(done)):
            walk[step] = node
            if came_by := int(self._came_by[step, node]):
                node = sources[start[node] + came_by - 1]
        return walk, total

    def leads(self, gains: Iterable[Floats]) -> Singles:
        """Return `[step, node]`: the most that a walk to there gains on its way, less the most of any node.

        `gains` gives `[node]` for each step, and moves are free. Where no walk can be, the figure is -inf.
        """
        totals, leads = np.where(self._ends, 0.0, -np.inf), np.empty(self._came_by.shape, np.float32)
        for step, gain in enumerate(gains):
            self._go_on(totals, step, gain[None], np.zeros(1))
            on_the_way = totals - gain
            leads[step] = on_the_way - on_the_way.max(initial=0)  # so that single precision is enough
        return leads

    def _go_on(self, totals: Floats, done: int, gains: Floats, move_costs: Floats) -> None:
        if not done:  # no move leads to the first step
            totals += gains[0]
            done, gains, move_costs = 1, gains[1:], move_costs[1:]
        _advance(
            totals, gains, move_costs, self._order, self._ordered_arrivals, self._may_wait,
            self._came_by[done:], np.empty_like(totals),
        )  # fmt: skip


@kernel
def _advance(
    totals: Floats, gains: Floats, move_costs: Floats, order: NDArray[np.uint32], arrivals: Lists,
    may_wait: Flags, came_by: NDArray[np.uint16], following: Floats,
) -> None:  # fmt: skip
    """Take `totals`, the best walk's gain to each node, a step on for each row of `gains`."""
    start, sources = arrivals
    for step in range(len(gains)):
        gain, ways, move_cost = gains[step], came_by[step], move_costs[step]
        for rank in range(len(order)):
            node, first = order[rank], np.uint64(start[rank])
            top, by = -np.inf, first
            for at in range(first, np.uint64(start[rank + 1])):
                other = totals[np.uint32(sources[at])]
                by = np.uint64(at) if other > top else by
                top = other if other > top else top
            waits = may_wait[node] & (totals[node] >= top - move_cost)
            following[node] = (totals[node] if waits else top - move_cost) + gain[node]
            ways[node] = np.uint64(0) if waits else by - first + np.uint64(1)
        for node in range(len(totals)):
            totals[node] = following[node]


@kernel
def _scatter_changes(
    first: int, last: int, pairs: Pairs, share: Floats, usual: Floats, slot_period: Ints,
    weights: Floats, reached: Flags, cursor: Ints, cells: Ints, amounts: Floats,
) -> None:  # fmt: skip
    """Advance each slot's cursor past its cells of unusual worth; list them unless `cells` is empty."""
    start, slots = pairs.passed
    passed_element, period_block = pairs.passed_element, pairs.period_block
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


_FIRST_PULL = 0.1  # the share of its distance from the mean that a fraction loses in a step
_LOOSENING = 4
_MOST_STAYS, _STAYS_FOR_EACH_VEHICLE = 250, 3  # in one block
_NEWTON_STEPS = 4


class RoamingBlock:
    """How many vehicles are at each of a block's best stays, in each of its slots.

    While a vehicle's fractions are held through a block, the multipliers are low wherever a bus passes and
    high in between. The bound must pay for the longest path, which hops from one such lull to the next. Here
    the fractions may hop too, and so the multipliers answer it. Driving time is stood in for by a pull
    towards each stay's mean over the block. That is only a guide: the bound still searches the true streets.
    So single precision is enough here, and it is faster.
    """

    def __init__(
        self, problem: Problem, elements: Elements, stays: Stays, ranked: Ints, fractions: Floats,
        vehicles: float, scales: Floats,
    ) -> None:  # fmt: skip
        """`ranked` holds the block's stays, the likeliest first. `fractions`, `[stay]`, is where to start.

        `scales`, `[region]`, is what a unit of demand is worth.
        """
        own = ranked[: _MOST_STAYS + int(_STAYS_FOR_EACH_VEHICLE * vehicles)]
        self.columns = len(elements.fixed_groups.sizes) - len(stays.nodes) + own
        self._elements, self._vehicles, self._pull = elements, vehicles, _FIRST_PULL
        block = stays.blocks[ranked[0]]
        in_block = stays.slot_block == block
        footprints = problem.footprints.take(stays.positions[own])
        cells, numbers = np.unique(footprints.items, return_inverse=True)
        self._pairs = (
            cells.astype(np.int64),
            Lists(footprints.start, numbers.astype(np.int32)).inverted(len(cells)),
            elements.pairs.unpassed[elements.pairs.cell_start[cells] + block],
            np.where(in_block, np.cumsum(in_block) - 1, -1),
            problem.slot_period[in_block],
            np.ascontiguousarray(problem.weights[:, cells].T, np.float32),
        )
        slots = int(in_block.sum())
        self._notes = np.empty(slots, np.int64), np.empty(slots, np.float32)
        self._x = np.repeat(fractions[own, None].astype(np.float32), slots, axis=1)
        self._rates = np.zeros(slots, np.float32)
        full = self._values(scales.astype(np.float32)[elements.region][elements.group])
        self._scale = np.float32(full.max() or 1)
        self._step = 1 / np.maximum(full / self._scale, np.float32(1e-6))

    def loosen(self) -> None:
        """Let the fractions hop more freely."""
        self._pull /= _LOOSENING

    def add_cover(self, cover: Singles) -> None:
        """Add to `cover`, `[element]`, how many vehicles are over each element on average."""
        _exchange(self._elements, *self._pairs, *self._notes, self._x, cover, False)

    def advance(self, shares: Singles, overshoot: float) -> Floats:
        """Move towards the stays that are worth most at these multipliers. Returns each one's mean."""
        x, step, rates = self._x, self._step, self._rates
        free = x + step * self._values(shares) / self._scale + self._pull * x.mean(axis=1, keepdims=True)
        free /= 1 + self._pull
        # In each slot, find the rate at which no more vehicles are placed than there are.
        for _ in range(_NEWTON_STEPS):
            moved = np.maximum(free - rates * step, 0)
            slope = np.einsum("st,st->t", step, np.sign(moved))
            rates += (moved.sum(axis=0) - self._vehicles) / np.maximum(slope, 1)
            rates.clip(0, None, out=rates)
        moved = np.maximum(free - rates * step, 0)
        x += overshoot * (moved - x)
        return moved.mean(axis=1, dtype=np.float64)

    def _values(self, shares: Singles) -> Singles:
        values = np.zeros_like(self._x)
        _exchange(self._elements, *self._pairs, *self._notes, values, shares, True)
        return values


@kernel
def _exchange(
    elements: Elements, cells: Ints, cell_stays: Lists, unpassed: Ints, place_of: Ints, periods: Ints,
    weights: Singles, element_in: Ints, amounts: Singles, by_stay: Singles, by_element: Singles,
    to_stays: bool,
) -> None:  # fmt: skip
    """Add shares `by_element` up to values `by_stay`, `[stay, slot]`; or else fractions back to cover.

    `unpassed` is each cell's element where no transit vehicle passes, and `place_of` each slot's place in
    the block, or -1.
    """
    passed_start, passed_slots = elements.pairs.passed
    slots = range(np.uint64(len(periods)))
    for row, cell in enumerate(cells):
        element_in[:] = unpassed[row]
        for pair in range(passed_start[cell], passed_start[cell + 1]):
            if place_of[passed_slots[pair]] >= 0:
                element_in[place_of[passed_slots[pair]]] = elements.pairs.passed_element[pair]
        stays, demand = cell_stays.items[cell_stays.start[row] : cell_stays.start[row + 1]], weights[row]
        if to_stays:
            for slot in slots:
                amounts[slot] = demand[np.uint32(periods[slot])] * by_element[np.uint64(element_in[slot])]
            for stay in stays:
                values = by_stay[stay]
                for slot in slots:
                    values[slot] += amounts[slot]
            continue
        amounts[:] = 0
        for stay in stays:
            fractions = by_stay[stay]
            for slot in slots:
                amounts[slot] += fractions[slot]
        for slot in slots:
            element, part = np.uint64(element_in[slot]), demand[np.uint32(periods[slot])]
            if amounts[slot] != 0 and part > 0:
                by_element[element] += amounts[slot] * part / max(elements.weight[element], part)
