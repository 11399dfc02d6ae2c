"""Lower the bound for one number of controlled vehicles, by relaxing only the units that matter.

A controlled vehicle is relaxed to one stay in each block of slots, with no travel between them. The bound
then pays it for the longest path on the true streets. If that gains much by hopping, the vehicles are let
roam.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rsugis.arrays import Flags, Floats, Ints, Lists
from rsugis.solver import params
from rsugis.solver.bound import DualBound, affordable
from rsugis.solver.elements import Stays
from rsugis.solver.problem import Problem
from rsugis.solver.relaxation import Counted, Multipliers, PricedRows, Relaxation, valuation
from rsugis.solver.routes import RoamingBlock
from rsugis.solver.search import Search
from rsugis.solver.selection import Selection
from rsugis.solver.subproblem import Subproblem
from rsugis.solver.workspace import BUILD, Plan, Workspace


def tighten(search: Search, count: int, near: Plan) -> Iterator["Root"]:
    """Find ever better multipliers for `count` vehicles, until they settle. `near` is any good plan.

    A unit that is left out of the relaxation is valued at its full weight, so the bounds hold whichever those
    are. If they turn out to matter, the relaxation is made again with more.
    """
    whole, money = search.workspace.whole, search.money(count)
    costs = whole.rows.prices[BUILD]
    on_offer = np.minimum(search.most, affordable(whole.rows.prices, money)) > 0
    rate = 0.0  # under other rows than the budget, any unit may matter
    if len(money) == 1 and whole.rows.are_met:
        gains = Selection(search.workspace.beside(near.routes), money, near.counts).gains()
        rate = float((gains / np.maximum(costs, 1e-100))[on_offer & (costs > 0)].max(initial=0))
    places = _Places(search, near) if count else None
    while True:
        matters = (
            (whole.alone > params.MARGIN * rate * costs) | (near.counts > 0) | (whole.rows.quotas.sizes > 0)
        )
        root = Root(search, count, on_offer & matters, places.stays() if places else None, near)
        done, idle, lowest = 0, 0, np.inf
        while True:
            for _ in range(max(2, done // (2 * params.ROOT_ITERATIONS))):
                root.advance(params.ROOT_ITERATIONS if whole.fleets is None else params.ROOT_ITERATIONS // 2)
                done += params.ROOT_ITERATIONS
                if search.must_stop:
                    break
            estimate, going_rate = root.best.estimate, root.relaxation.rates[BUILD]
            noticeable = search.noticeable * abs(estimate)
            left_out = np.maximum(whole.alone - going_rate * costs, 0)[on_offer & ~root.wanted]
            lacks_stays = places is not None and places.widen(root.block_rates, noticeable / count)
            if (lacks_stays or (left_out.sum() > noticeable and going_rate < rate)) and not search.must_stop:
                rate = min(rate, going_rate)
                break
            # The estimate does not fall at every step, so one idle round does not show that it has settled.
            root.has_improved, proven = lowest - estimate > noticeable, search.bounds[count]
            lowest = min(lowest, estimate)
            if root.has_improved or root.roaming:
                root.prove_at_once()
                yield root
            # Close to the aim, a smaller fall of the bound is worth another round too.
            worthwhile = min(noticeable, max(search.left_to_close(count), noticeable / 2) / 4)
            idle = 0 if root.has_improved or proven - search.bounds[count] > worthwhile else idle + 1
            if done >= params.ROOT_MOST_ITERATIONS or idle == 2 or search.must_stop:
                return


class _Valued(NamedTuple):
    """A set of multipliers, and what they make things worth."""

    multipliers: Multipliers
    constant: float
    values: Floats  # [unit], for each one that the search allows
    stays_value: float  # of one controlled vehicle, if it could not move within a block
    estimate: float  # their bound, had there been only the relaxed columns and stays


class Root:
    """The relaxation of the columns `wanted`, and of `stays` for `count` controlled vehicles.

    Attributes:
        best: Its best multipliers so far.
        has_improved: Whether those are noticeably better than at the last look.
        block_rates: The demand that the last vehicle buys in each block.
    """

    def __init__(self, search: Search, count: int, wanted: Flags, stays: Stays | None, near: Plan) -> None:
        self._search, self._count, self.stays, workspace = search, count, stays, search.workspace
        self._unbought = _columns_to_relax(workspace, wanted | (workspace.least > 0), stays)
        self.is_stay = (origin := self._unbought.origin) < 0
        self._forced = np.where(self.is_stay, 0, workspace.least[origin])
        most = np.where(self.is_stay, 1, search.most[origin])
        self.subproblem = subproblem = replace(
            self._unbought.after(self._forced), most=most, bought=origin[:0]
        )
        self.wanted = np.zeros_like(wanted)
        self.wanted[origin[~self.is_stay]] = True

        self.stay_block = np.full(len(origin), -1)  # [column], counting only the blocks that have stays
        if stays is not None:
            self.stay_block[self.is_stay] = np.unique(stays.blocks, return_inverse=True)[1]
        blocks, money = self.stay_block.max(initial=-1) + 1, search.money(count)
        counted = Counted.of(
            self.stay_block[subproblem.units[0]], np.zeros(blocks, np.int64), np.full(blocks, count)
        )
        # The rows for whole units know nothing of a vehicle that roams.
        self._priced = PricedRows.of(subproblem, money, whole_units=not count)
        counts = np.where(self.is_stay, 0, near.counts[origin])
        first = _first_multipliers(subproblem, counts)
        self.relaxation = Relaxation(
            subproblem, self._priced, money, counted, counts.astype(float), first,
            balance=params.ROOT_BALANCE, even=True,
        )  # fmt: skip
        self.best = _Valued(self.relaxation.multipliers, np.inf, np.empty(0), 0.0, np.inf)
        self.has_improved, self.block_rates = False, np.zeros(blocks)
        self.roaming: list[RoamingBlock] = []

    @property
    def fractions(self) -> Floats:
        """How many units of each of the problem's columns the relaxation buys."""
        fractions = np.zeros(len(self.wanted))
        fractions[self.wanted] = self.relaxation.fractions[~self.is_stay]
        return fractions

    def advance(self, iterations: int) -> None:
        """Take some steps, and keep the multipliers that they end on if those are the best so far."""
        search, relaxation, subproblem = self._search, self.relaxation, self.subproblem
        relaxation.advance(iterations)
        multipliers, (column, nth) = relaxation.multipliers, subproblem.units
        constant, values = valuation(subproblem, self._priced, multipliers)
        best_stays = [
            values[self.stay_block[column] == block].max() for block in range(len(self.block_rates))
        ]
        self.block_rates = np.array(best_stays) if self.roaming else relaxation.counted.rates[1].clip(0)

        rate, money = relaxation.rates[BUILD], search.money(self._count)
        is_unit = (nth < subproblem.most[column]) & ~self.is_stay[column]
        values, prices = values[is_unit], subproblem.rows.prices[:, column[is_unit]]
        surplus = np.maximum(values - rate * prices[BUILD], 0)[affordable(prices, money) > 0]
        estimate = constant + rate * money[BUILD] + surplus.sum() + self._count * sum(best_stays)
        # The estimate leaves out what hopping gains, so it cannot rank the multipliers that answer that.
        if estimate < self.best.estimate or self.roaming:
            every = np.repeat(search.workspace.whole.alone, search.most)
            every[np.repeat(self.wanted, search.most)] = values
            self.best = _Valued(multipliers, constant, every, float(sum(best_stays)), float(estimate))

    def prove_at_once(self) -> None:
        """Lower the bounds as far as can be done with no search for a path, and lower the estimates."""
        search = self._search
        search.prove(
            self._dual(search.route_ceiling() * (self.best.multipliers.scales + self._route_bonus()).max())
        )
        if self._count:
            search.estimate(self._dual(self.best.stays_value))

    def prove(self) -> None:
        """Search for the longest path at the best multipliers, which is dear, if a bound still needs it."""
        search, best, workspace = self._search, self.best, self._search.workspace
        if not (self._count or any(map(search.is_open, search.counts[1:]))):
            return
        elements, share, elsewhere = self.subproblem.elements, best.multipliers.shares, np.ones(1)
        if self._priced is not None:
            region = elements.region[elements.group]
            scales = best.multipliers.scales
            bonus = self._route_bonus()
            share, elsewhere = share * scales[region] + bonus[region], (scales + bonus)[workspace.cell_region]
        if self._forced.any():
            share = share * self._unbought.missed(self._forced)
        longest = workspace.router.weighted(elements.pairs, share, elsewhere).longest()
        search.prove(self._dual(longest))
        # Under rotation no bus is sure to pass, so there are no lulls between them to hop to.
        if (
            self._count * (longest - best.stays_value) > search.noticeable * best.estimate
            and not self.subproblem.fleets
        ):
            self._roam()

    def _route_bonus(self) -> Floats:
        """[region]: what a unit of demand adds to its row for whole units, if a route covers it."""
        if self._priced is None:
            return np.zeros(len(self.best.multipliers.scales))
        return self.best.multipliers.rates[-len(self._priced.rest) :] / self._priced.rest

    def _dual(self, route_value: float) -> DualBound:
        best, search = self.best, self._search
        if self._priced is None:
            return search.dual(best.constant, best.values, route_value)
        rates = self._priced.budget_rates(best.multipliers.rates)
        return search.dual(
            best.constant - float(rates @ search.money(self._count)[1:]), best.values, route_value, rates
        )

    def _roam(self) -> None:
        """Let the controlled vehicles move from slot to slot, and more freely at each call."""
        assert self.stays is not None
        for block in self.roaming:
            block.loosen()
        if self.roaming:
            return
        values, fractions = self.subproblem.alone[self.is_stay], self.relaxation.fractions[self.is_stay]
        ranked, stay_block = np.lexsort((-values, -fractions)), self.stay_block[self.is_stay]
        problem = self._search.problem
        elements = self.subproblem.elements
        scales = self.best.multipliers.scales
        self.roaming = [
            RoamingBlock(
                problem,
                elements,
                self.stays,
                ranked[stay_block[ranked] == block],
                fractions,
                self._count,
                scales,
            )
            for block in range(len(self.block_rates))
        ]
        self.relaxation.roam(self.roaming)


def _first_multipliers(subproblem: Subproblem, counts: Ints) -> Multipliers:
    """Under rotation θ moves slowly, so it starts near the tangents at a plan's own chances to miss."""
    multipliers, weight = Multipliers.first(subproblem), subproblem.elements.weight
    if subproblem.fleets is None or not weight.any():
        return multipliers
    missed = subproblem.missed(counts).clip(1e-9)
    least = float(weight @ missed / weight.sum())  # what is covered is worth the more, the more is not
    return multipliers._replace(shares=(least + (1 - least) * missed * (1 - np.log(missed))).clip(0, 1))


def _columns_to_relax(workspace: Workspace, wanted: Flags, stays: Stays | None) -> Subproblem:
    """Return these columns and stays, with nothing bought. Where most transit is wanted, all of it is there.

    The elements of the whole problem then serve, which is far quicker than merging the pairs again.
    """
    problem, everything, sites = workspace.problem, workspace.everything, workspace.sites
    elements, cell_start = everything.elements, everything.elements.pairs.cell_start
    cells = problem.footprints.take(problem.sites[:0] if stays is None else stays.positions)
    if problem.rotation is None:
        sizes = elements.vehicle_elements.sizes
        # A stay that lasts through every slot is just like a site.
        is_like_sites = stays is None or (
            not stays.slot_block.any() and np.diff(cell_start)[cells.items].all()
        )
        serves = is_like_sites and sizes[wanted[sites:]].sum() > params.MOST_VEHICLES * sizes.sum()
    else:
        serves = stays is None
    if not serves:
        return workspace.merged(wanted, stays)
    kept = np.flatnonzero(wanted[:sites])
    stay_groups = Lists(cells.start, cell_start[cells.items].astype(np.int32))
    elements = elements.with_fixed(elements.fixed_groups.take(kept).then(stay_groups))
    columns = np.append(kept, np.arange(sites, len(wanted)))
    return everything.with_columns(columns, elements, everything.fleets).with_stays(
        len(kept), len(cells.sizes)
    )


class _Places:
    """For each block of slots, the nodes that could be worth more than one further vehicle is."""

    def __init__(self, search: Search, near: Plan) -> None:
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
        further = search.workspace.router_beside(near.counts).stay_values(near.routes, self._slot_block)
        self._floors = params.MARGIN * np.minimum(further[self._blocks].max(axis=1), self._values.max(axis=1))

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
        self._floors = np.minimum(self._floors, params.MARGIN * rates)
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
            if np.abs(layout**2 - other**2).sum() <= params.ALIKE * (other**2).sum()
        )
        block[period] = next(alike, len(layouts))
        if block[period] == len(layouts):
            layouts.append(layout)
    return block
