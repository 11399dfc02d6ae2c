"""The chance that a fleet's fitted vehicles all miss something, when duties are dealt out at random."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rsugis.arrays import Flags, Floats, Ints, Lists, starts_of
from rsugis.solver.problem import Rotation

_FEW = 4  # to sort a list this many times shorter than all the items is quicker than to count them all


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
