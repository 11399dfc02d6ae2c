"""Lower the bound for one number of controlled vehicles, by relaxing only the units that matter."""

from collections.abc import Iterator

import numpy as np

from rsugis.arrays import Flags, Floats, Ints
from rsugis.solver.elements import Elements, Stays, merge_candidates, with_sites
from rsugis.solver.problem import Problem
from rsugis.solver.relaxation import Relaxation
from rsugis.solver.search import Incumbent, Search, Workspace

# A unit enters the relaxation if, on its own, it is worth this share of the plan's marginal unit.
_MARGIN = 0.9
# Past this share of the transit vehicles' entries, leaving the rest out saves less than it takes.
_MOST = 0.6
# Periods whose demand is laid out alike, to within this share, are one block.
_ALIKE = 0.02
_ITERATIONS = 20  # between looks at the bound
_MAX_ITERATIONS = 2_000


def tighten(search: Search, count: int, near: Incumbent) -> Iterator["Round"]:
    """Find ever better multipliers for `count` vehicles, until they settle. `near` is any good plan.

    A unit that is left out of the relaxation is valued at its full weight, so the bounds hold whichever those
    are. If they turn out to matter, the relaxation is made again with more.
    """
    workspace, problem, money = search.workspace, search.problem, search.money(count)
    selection, _ = workspace.selection(near.routes, near.chosen)
    affordable = problem.extra_costs <= money
    others = affordable & ~near.chosen & (problem.extra_costs > 0)
    rate = float((selection.gain[others] / problem.extra_costs[others]).max(initial=0))
    places = _Places(search, near) if count else None
    del selection
    while True:
        wanted = affordable & ((workspace.full_values > _MARGIN * rate * problem.extra_costs) | near.chosen)
        stays = places.stays() if places else None
        wanted, elements = _elements_of(workspace, wanted, stays, affordable)
        relaxation = Relaxation(problem, elements, wanted, stays, money, count, near.chosen)
        done, idle, lowest = 0, 0, np.inf
        while True:
            for _ in range(max(2, done // (2 * _ITERATIONS))):
                relaxation.advance(_ITERATIONS)
                done += _ITERATIONS
                if search.must_stop:
                    break
            noticeable = search.noticeable * relaxation.estimate
            left_out = np.maximum(workspace.full_values - relaxation.rate * problem.extra_costs, 0)[
                affordable & ~wanted
            ]
            lacks_stays = places is not None and places.widen(relaxation.block_rates, noticeable / count)
            if (
                lacks_stays or (left_out.sum() > noticeable and relaxation.rate < rate)
            ) and not search.must_stop:
                rate = min(rate, relaxation.rate)
                break
            # The estimate does not fall at every step, so one idle round does not show that it has settled.
            fell, proven = lowest - relaxation.estimate > noticeable, search.bounds[count]
            lowest = min(lowest, relaxation.estimate)
            if fell or relaxation.is_roaming:
                yield Round(search, relaxation, count, improved=fell)
            # Close to the aim, a smaller fall of the bound is worth another round too.
            left = search.bounds[count] * (1 - search.gap) - search.covered
            worthwhile = min(noticeable, max(left, noticeable / 2) / 4)
            idle = 0 if fell or proven - search.bounds[count] > worthwhile else idle + 1
            if done >= _MAX_ITERATIONS or idle == 2 or search.must_stop:
                return


def _elements_of(
    workspace: Workspace, wanted: Flags, stays: Stays | None, affordable: Flags
) -> tuple[Flags, Elements]:
    """Return the candidates to relax, and their elements. Where most transit is wanted, all of it is."""
    problem, elements = workspace.problem, workspace.elements
    sites, sizes = len(problem.sites), elements.vehicle_elements.sizes
    if affordable[sites:].all() and sizes[wanted[sites:]].sum() > _MOST * sizes.sum():
        # A stay that lasts through every slot is just like a site.
        cells = problem.footprints.take(problem.sites[:0] if stays is None else stays.positions)
        if stays is None or (not stays.slot_block.any() and np.diff(elements.cell_start)[cells.items].all()):
            return np.append(wanted[:sites], affordable[sites:]), with_sites(elements, wanted[:sites], cells)
    return wanted, merge_candidates(problem, wanted, stays)


class Round:
    """The relaxation's best multipliers so far. They lower estimates at once, and bounds on `prove`."""

    def __init__(self, search: Search, relaxation: Relaxation, count: int, *, improved: bool) -> None:
        self._search, self.relaxation, self._count = search, relaxation, count
        self.improved = improved  # the fractional plan is better than the last round's
        self.constant = relaxation.constant  # kept, since the relaxation moves on
        self.values = search.workspace.full_values.copy()  # [candidate]
        self.values[relaxation.wanted] = relaxation.values
        search.prove(relaxation.constant, self.values, search.route_ceiling())
        if count:
            search.estimate(relaxation.constant, self.values, relaxation.stays_value)

    def prove(self) -> None:
        """Search for the longest path at these multipliers, which is dear, if a bound still needs it."""
        search, relaxation = self._search, self.relaxation
        if self._count or any(map(search.is_open, search.counts[1:])):
            longest = search.workspace.router.weighted(relaxation.elements, relaxation.shares).longest()[1]
            search.prove(relaxation.constant, self.values, longest)
            if self._count * (longest - relaxation.stays_value) > search.noticeable * relaxation.estimate:
                relaxation.roam()


class _Places:
    """For each block of slots, the nodes that could be worth more than one further vehicle is."""

    def __init__(self, search: Search, near: Incumbent) -> None:
        problem, router = search.problem, search.workspace.router
        self._driving = driving = router.driving
        self._period_block = _blocks(problem)
        self._slot_block = np.full(len(problem.slot_period), self._period_block.max() + 1, np.int32)
        self._slot_block[driving.shift] = self._period_block[problem.slot_period[driving.shift]]
        self._blocks = np.unique(self._slot_block[driving.shift])
        periods = [self._period_block == block for block in self._blocks]
        self._values = np.array(
            [router.duty_slots[own] @ router.full_values[own] for own in periods]
        )  # [block, node]
        further = search.workspace.router_beside(near.chosen).stay_values(near.routes, self._slot_block)
        self._floors = _MARGIN * np.minimum(further[self._blocks].max(axis=1), self._values.max(axis=1))

    def stays(self) -> Stays:
        block, node = np.nonzero(self._values >= self._floors[:, None])
        return Stays(
            self._period_block, self._slot_block, node, self._driving.positions[node], self._blocks[block]
        )

    def widen(self, rates: Floats, noticeable: float) -> bool:
        """Take in more nodes if those left out beat the relaxation's rates noticeably, and say so."""
        best_left_out = np.where(self._values < self._floors[:, None], self._values, 0).max(axis=1)
        if np.maximum(best_left_out - rates, 0).sum() <= noticeable:
            return False
        self._floors = np.minimum(self._floors, _MARGIN * rates)
        return True


def _blocks(problem: Problem) -> Ints:
    """Group the periods in which a vehicle would want to be in the same places."""
    block = np.empty(len(problem.weights), np.int32)
    layouts: list[Floats] = []
    for period, weights in enumerate(problem.weights):
        layout = weights / (weights.sum() or 1)
        # A small zone is little of the city but much of a vehicle's work, so heavy cells count for more.
        alike = (
            index
            for index, other in enumerate(layouts)
            if np.abs(layout**2 - other**2).sum() <= _ALIKE * (other**2).sum()
        )
        block[period] = next(alike, len(layouts))
        if block[period] == len(layouts):
            layouts.append(layout)
    return block
