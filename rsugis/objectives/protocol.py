"""What a study asks of an objective.

The solver maximises the weight of the (cell, slot) pairs that units cover. An objective recasts a study so
that those pairs are its own *elements*, such as journeys, and then tells a plan's result by place and time.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
from scipy import sparse

from rsugis.arrays import Floats, Ints, Lists
from rsugis.objectives.streets import PatrolMap
from rsugis.solver import Problem, Solution
from rsugis.solver.internal import Account, FittedFleets

FOLDS = 5
_FEWEST_RECORDS = 50
_Objective = TypeVar("_Objective", bound="Objective")


@dataclass(frozen=True, eq=False)
class Positions:
    """Where units are and what they cover: the fields of a `Problem` that need neither demand nor prices."""

    footprints: Lists  # [position] -> cells
    sites: Ints  # [site] -> position
    tracks: Ints  # [vehicle, slot] -> position, or -1
    rotation: FittedFleets | None = None  # if some of the tracks are duties that fitted vehicles may not get

    @classmethod
    def of_plan(cls, problem: Problem, solution: Solution) -> "Positions":
        """Return a problem's existing units, and those that a solution buys."""
        sites, routes = len(problem.sites), len(solution.routes)
        chosen = problem.owned & problem.forced
        chosen[solution.static] = chosen[sites + solution.transit] = True
        fleets = None
        if problem.rotation is not None:
            fleets = FittedFleets.of(problem.rotation, solution.fitted)
            chosen[sites:] |= fleets.may_carry
            duty_fleet = np.pad(fleets.duty_fleet[chosen[sites:]], (0, routes), constant_values=-1)
            fleets = replace(fleets, duty_fleet=duty_fleet)
        tracks = [problem.tracks[chosen[sites:]]]
        if routes:
            tracks.append(problem.route_tracks(solution.routes))
        return cls(problem.footprints, problem.sites[chosen[:sites]], np.vstack(tracks), fleets)

    def moving_cells(self, slot: int) -> Lists:
        """List the cells that each vehicle in service covers in a slot."""
        positions = self.tracks[:, slot]
        return self.footprints.take(positions[positions >= 0])

    def chances_left(self, slot: int, cells: int) -> Floats:
        """Return, for each of the `cells`, the chance that no unit covers it in a slot."""
        left = np.ones(cells)
        reached, missed = self.moving_chances(slot)
        left[reached] = missed
        left[self.footprints.take(self.sites).items] = 0
        return left

    def moving_chances(self, slot: int) -> tuple[Ints, Floats]:
        """Return the cells that vehicles reach in a slot, each once, and the chance that no unit is there."""
        cells = self.moving_cells(slot)
        if self.rotation is None or not len(cells.items):
            reached = np.unique(cells.items)
            return reached, np.zeros(len(reached))
        fleet = np.repeat(self.rotation.duty_fleet[self.tracks[:, slot] >= 0], cells.sizes)
        fleets = len(self.rotation.vehicles) + 1
        pairs, duties = np.unique(cells.items.astype(np.int64) * fleets + fleet + 1, return_counts=True)
        first = np.flatnonzero(np.diff(pairs // fleets, prepend=-1))
        missed = np.multiply.reduceat(self.rotation.miss_chance(pairs % fleets - 1, duties), first)
        return pairs[first] // fleets, missed


class Amounts(NamedTuple):
    """What there is to cover in each of some places, and how much of it a plan covers."""

    demand: Floats
    covered: Floats

    @property
    def share(self) -> Floats:
        """The share that is covered; 0 where there is no demand."""
        share = np.divide(self.covered, self.demand, out=np.zeros(len(self.demand)), where=self.demand > 0)
        return share.clip(0, 1)


@dataclass(frozen=True, eq=False)
class Tally:
    """A plan's result by place and time, in its objective's terms."""

    squares: Amounts  # [square of the map]
    zones: Amounts  # [zone]
    road_share: Floats  # [road]
    slot_demand: Floats  # [slot of the study]
    by_kind: Floats  # [kind of unit, slot of the study]


class Patrolling(Protocol):
    """How controlled vehicles serve an objective that the solver cannot route them for."""

    def route(self, streets: PatrolMap, others: Positions) -> Ints:
        """Return a good route, `[step of the shift]` of nodes, over what `others` leave."""

    def ceiling(self, streets: PatrolMap) -> float:
        """Return an amount that no one route covers more than."""


class Objective(Protocol):
    """An objective, on one study. Its cells and slots are its own."""

    @property
    def weights(self) -> Floats:
        """`[period, cell]`, as in a `Problem`."""

    @property
    def slot_period(self) -> Ints: ...

    @property
    def patrolling(self) -> Patrolling | None:
        """None if the solver routes controlled vehicles itself."""

    def recast(self, positions: Positions) -> Positions:
        """Turn positions in the study's cells and slots into the objective's. Units keep their order."""

    def tally(self, account: Account) -> Tally:
        """Tell the result of a solution to the recast problem."""

    def tally_groups(self, account: Account, cell_group: Ints, groups: int) -> Amounts:
        """Tell the result in groups of the study's cells, such as districts. A cell in none has -1."""


def recast_problem(objective: Objective, original: Problem, candidates: Positions) -> Problem:
    """Put a problem in the objective's terms, given its `candidates` in those terms.

    It keeps its streets only if the solver can route controlled vehicles for this objective.
    """
    if objective.patrolling is None:
        return replace(original, weights=objective.weights)
    return replace(
        original, weights=objective.weights, slot_period=objective.slot_period,
        footprints=candidates.footprints, sites=candidates.sites, tracks=candidates.tracks, driving=None,
    )  # fmt: skip


def total_demand(objective: Objective) -> float:
    """Return all the weight that there is to cover."""
    return float(objective.weights.sum(axis=1)[objective.slot_period].sum())


def cell_demand(objective: Objective) -> Floats:
    """Return each cell's weight over all slots."""
    return np.bincount(objective.slot_period, minlength=len(objective.weights)) @ objective.weights


def covered_by(objective: Objective, units: Positions) -> float:
    """Return the weight that these units, in the study's cells and slots, cover together.

    Under rotation it is the expectation.
    """
    units = objective.recast(units)
    covered, has_pole = covered_on_the_move(objective, units), units.footprints.take(units.sites).items
    covered[has_pole] = cell_demand(objective)[has_pole]
    return float(covered.sum())


def covered_on_the_move(objective: Objective, recast: Positions) -> Floats:
    """Return the weight of each cell that the vehicles cover, whatever the poles do."""
    covered = np.zeros(objective.weights.shape[1])
    for slot in np.flatnonzero((recast.tracks >= 0).any(axis=0)).tolist():
        weights = objective.weights[objective.slot_period[slot]]
        if recast.rotation is None:
            cells = recast.moving_cells(slot).items.astype(np.intp)
            covered[cells] += weights[cells]  # a cell that is listed twice is added to once
        else:
            cells, missed = recast.moving_chances(slot)
            covered[cells] += weights[cells] * (1 - missed)
    return covered


def share_covered(objective: Objective, units: Positions) -> float | None:
    """Return the share of an objective's demand that these units cover, if it has any."""
    total = total_demand(objective)
    return min(float(covered_by(objective, units) / total), 1.0) if total else None


def cross_validate(
    weights: Floats,
    record: Ints,
    reweighted: Callable[[Floats], _Objective],
    plan_for: Callable[[_Objective], Positions | None],
    *,
    folds_tried: int = FOLDS,
) -> float | None:
    """Plan without a fifth of a sample, score that plan on the fifth, and so on. Return the share covered.

    That is None if the records are too few, or `plan_for` gives up.
    `record` numbers the record of each weight, from 0 with none left out. A record is held out whole.
    """
    if len(np.unique(record[weights > 0])) < _FEWEST_RECORDS:
        return None
    fold = np.random.default_rng(0).permutation(record.max() + 1)[record] % FOLDS
    covered = total = 0.0
    for number in range(folds_tried):
        if (units := plan_for(reweighted(weights * (fold != number)))) is None:
            return None
        held_out = reweighted(weights * (fold == number))
        covered += covered_by(held_out, units)
        total += total_demand(held_out)
    return min(covered / total, 1.0) if total else None


def pair_matrix(rows: Ints, columns: Ints, shape: tuple[int, int]) -> sparse.csr_array:
    """Return the matrix that is true at these pairs, which may repeat."""
    pairs = rows.astype(np.int32, copy=False), columns.astype(np.int32, copy=False)
    return sparse.csr_array((np.ones(len(rows), np.bool_), pairs), shape)
