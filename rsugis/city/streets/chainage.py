"""Places on roads as single numbers: metres along all the roads laid end to end."""

from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import shapely

from rsugis.arrays import Floats, Ints, count_up, starts_of

# Keeps the end of one road apart from the start of the next.
_GAP_M = 1.0


@dataclass(frozen=True, eq=False)
class Chainage:
    """The chainage of every bend of some roads."""

    bend_xy: Floats  # [bend, 2]
    bend_m: Floats  # [bend], rising
    start_m: Floats  # [road]
    end_m: Floats  # [road]

    def xy_at(self, metres: Floats) -> Floats:
        """The points at these chainages."""
        return np.column_stack([np.interp(metres, self.bend_m, axis) for axis in self.bend_xy.T])

    def road_at(self, metres: Floats) -> Ints:
        """The roads that these chainages lie on."""
        return np.searchsorted(self.start_m, metres, side="right") - 1

    def bends_between(self, from_m: float, to_m: float) -> Floats:
        """The bends that lie strictly between two places on one road, in the order of travel."""
        first = np.searchsorted(self.bend_m, min(from_m, to_m), side="right")
        bends = self.bend_xy[first : np.searchsorted(self.bend_m, max(from_m, to_m))]
        return bends if from_m <= to_m else bends[::-1]

    def divide(self, longest_m: Floats | float, *, at: float) -> Floats:
        """Divide each road into equal parts; return the chainage at the share `at` of every part."""
        length_m = self.end_m - self.start_m
        parts = np.ceil(length_m / longest_m).astype(np.int64).clip(min=1)
        road, part = count_up(parts)
        return self.start_m[road] + (part + at) * (length_m / parts)[road]


def measure_roads(roads: gpd.GeoDataFrame) -> Chainage:
    """Lay the roads end to end."""
    xy, road = shapely.get_coordinates(roads.geometry.to_numpy(), return_index=True)
    steps = np.where(road[:-1] == road[1:], np.hypot(*np.diff(xy, axis=0).T), _GAP_M)
    bend_m = np.concatenate([[0.0], np.cumsum(steps)])
    first_bend = starts_of(np.bincount(road, minlength=len(roads)))
    return Chainage(xy, bend_m, bend_m[first_bend[:-1]], bend_m[first_bend[1:] - 1])
