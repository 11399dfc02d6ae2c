"""What a given plan covers when duties are dealt out at random: on average, and day by day.

Every plan with buses is asked this, so it takes one pass over the elements, and merges no pairs.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rsugis.arrays import Flags, Floats, Ints, Lists, kernel, starts_of
from rsugis.solver.elements import Elements, subtract_tracks
from rsugis.solver.problem import Problem, Rotation

_FEW = 4  # to sort a list this many times shorter than all the items is quicker than to count them all
_DAYS = 256
_BAD_DAYS = 0.1
_WORD_BITS, _PART_BITS = 64, 16


def miss_chances(vehicles: int, fitted: ArrayLike, duties: int) -> Floats:
    """Return `[..., m]`, for m from 0 to `duties`: the chance that none of m duties gets a fitted vehicle.

    With n fitted among N vehicles that is C(N − m, n) / C(N, n). `fitted` may be an array of such n.
    """
    dealt = np.arange(duties)
    unfitted = np.maximum(vehicles - np.asarray(fitted)[..., None] - dealt, 0)
    chances = np.ones((*unfitted.shape[:-1], duties + 1))
    np.cumprod(unfitted / (vehicles - dealt), axis=-1, out=chances[..., 1:])
    return chances


@dataclass(frozen=True, eq=False)
class FittedFleets:
    """Which tracks are the duties of which fleets, and how many of each fleet's vehicles carry a unit."""

    duty_fleet: Ints  # [track]: its fleet; -1 for a vehicle that keeps to its track
    vehicles: Ints  # [fleet]: at least as many as it has tracks
    fitted: Ints  # [fleet]: the owned ones included

    @classmethod
    def of(cls, rotation: Rotation, newly_fitted: Ints) -> "FittedFleets":
        """Add a solution's `fitted`, which may be empty, to what is owned."""
        fitted = rotation.owned + newly_fitted if len(newly_fitted) else rotation.owned
        return cls(rotation.duty_fleet, rotation.vehicles, fitted)

    @property
    def may_carry(self) -> Flags:
        """[track]: whether it is a duty of a fleet that has a fitted vehicle."""
        return np.append(self.fitted > 0, False)[self.duty_fleet]

    @cached_property
    def _chances(self) -> tuple[Ints, Floats]:
        """Lay the fleets' `miss_chances` end to end, and then those of fleet -1, which never misses."""
        duties = np.bincount(self.duty_fleet + 1, minlength=len(self.vehicles) + 1)
        rows = [*map(miss_chances, self.vehicles, self.fitted, duties[1:]), np.zeros(duties[0] + 1)]
        return starts_of(np.array([len(row) for row in rows]))[:-1], np.concatenate(rows)

    def miss_chance(self, fleet: Ints | int, duties: Ints) -> Floats:
        """Return the chance that none of so many of a fleet's duties gets a fitted vehicle."""
        start, chances = self._chances
        return chances[start[fleet] + duties]

    def chances_left(self, track_items: Lists, items: int) -> Floats:
        """Given what each track covers, return `[item]`: the chance that the fleets all miss it."""
        left, (start, covered) = np.ones(items), track_items
        for fleet in np.flatnonzero(self.fitted).tolist():
            own = [
                covered[start[duty] : start[duty + 1]] for duty in np.flatnonzero(self.duty_fleet == fleet)
            ]
            listed = np.concatenate([covered[:0], *own])
            if len(listed) > items // _FEW:
                left *= self.miss_chance(fleet, np.bincount(listed, minlength=items))
            else:
                reached, duties = np.unique(listed, return_counts=True)
                left[reached] *= self.miss_chance(fleet, duties)
        return left

    def draw(self, days: int, seed: int = 0) -> Flags:
        """Deal out the duties at random. Returns `[day, track]`: whether a fitted vehicle has that duty."""
        random, carries = np.random.default_rng(seed), np.zeros((days, len(self.duty_fleet)), np.bool_)
        for fleet in np.flatnonzero(self.fitted):
            duties, fitted = np.flatnonzero(self.duty_fleet == fleet), self.fitted[fleet]
            out = random.hypergeometric(fitted, self.vehicles[fleet] - fitted, len(duties), days)
            carries[:, duties] = random.permuted(np.arange(len(duties)) < out[:, None], axis=1)
        return carries


class Remainder:
    """The demand that a plan's other units leave to its fleets."""

    def __init__(
        self, problem: Problem, elements: Elements, footprints: Lists, sites: Ints, tracks: Ints
    ) -> None:
        """Take the `elements` of all the problem's candidates, and the units that do not rotate.

        Those need be no candidates: `sites` and `tracks` are positions in their own `footprints`.
        """
        is_open = np.ones(problem.weights.shape[1], np.bool_)
        is_open[footprints.take(sites).items] = False
        self._elements, self._certain = elements, float(problem.cell_demand[~is_open].sum())
        weight = elements.weight
        if len(tracks):
            beside_sites = replace(problem, weights=problem.weights * is_open, footprints=footprints)
            weight, driven = subtract_tracks(beside_sites, elements, tracks)
            self._certain += float(driven.sum())
        self._left = weight * np.repeat(is_open, np.diff(elements.group_start[elements.pairs.cell_start]))

    def expected(self, fleets: FittedFleets) -> float:
        """Return all that the plan is expected to cover. Tracks that are in no fleet count for nothing."""
        duty_fleet = np.where(fleets.may_carry, fleets.duty_fleet, -1).astype(np.int64)
        most = int(np.bincount(duty_fleet + 1)[1:].max(initial=0))
        missed = np.ones((len(fleets.fitted), most + 1))
        for fleet in np.flatnonzero(fleets.fitted):
            own = miss_chances(fleets.vehicles[fleet], fleets.fitted[fleet], int(np.sum(duty_fleet == fleet)))
            missed[fleet, : len(own)] = own
        counts = np.zeros(len(missed), np.int64)
        return self._certain + _expected(
            self._elements.element_vehicles, self._left, duty_fleet, missed, counts
        )

    def on_bad_day(self, fleets: FittedFleets) -> float:
        """Return the amount that nine days in ten beat, by seeded draws."""
        return float(np.quantile(self.by_day(fleets), _BAD_DAYS))

    def by_day(self, fleets: FittedFleets, days: int = _DAYS, seed: int = 0) -> Floats:
        """Return what the plan covers on each of the days that `fleets.draw` gives."""
        element_duties, covered = self._elements.element_vehicles, np.full(days, self._certain)
        sizes = element_duties.sizes
        is_open = (self._left > 0) & (sizes > 0)
        if not is_open.any():
            return covered
        duties, first_duty = element_duties.items[np.repeat(is_open, sizes)], starts_of(sizes[is_open])[:-1]
        left, carries = self._left[is_open], fleets.draw(days, seed)
        # A duty's days are the bits of a word, so one OR over an element's duties serves them all. The weight
        # is then added up for each value that a part of the word takes, and from there for each bit.
        bits = (np.arange(1 << _PART_BITS)[:, None] >> np.arange(_PART_BITS) & 1).astype(np.float64)
        for first in range(0, days, _WORD_BITS):
            some = carries[first : first + _WORD_BITS].astype(np.uint64)
            duty_days = (some << np.arange(len(some), dtype=np.uint64)[:, None]).sum(axis=0)
            words = np.bitwise_or.reduceat(duty_days[duties], first_duty).astype("<u8", copy=False)
            parts = words.view("<u2").reshape(len(words), -1).T
            by_day = np.concatenate([np.bincount(part, left, len(bits)) @ bits for part in parts])
            covered[first : first + _WORD_BITS] += by_day[: len(some)]
        return covered


@kernel
def _expected(element_duties: Lists, weight: Floats, duty_fleet: Ints, missed: Floats, counts: Ints) -> float:
    """`missed[fleet, m]` is the chance that none of m of its duties has a unit. `counts` starts at 0."""
    (start, duties), covered = element_duties, 0.0
    for element in range(len(weight)):
        if weight[element] > 0:
            for at in range(start[element], start[element + 1]):
                if duty_fleet[duties[at]] >= 0:
                    counts[duty_fleet[duties[at]]] += 1
            left = 1.0
            for at in range(start[element], start[element + 1]):
                fleet = duty_fleet[duties[at]]
                if fleet >= 0:  # a fleet counts at its first duty, after which its count is 0
                    left *= missed[fleet, counts[fleet]]
                    counts[fleet] = 0
            covered += weight[element] * (1 - left)
    return covered
