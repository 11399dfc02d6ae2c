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

    def trace(self, from_m: Floats, to_m: Floats) -> tuple[Floats, Ints]:
        """Follow spans, each on one road. Return the points (bends, then the end), and the span of each."""
        first = np.searchsorted(self.bend_m, np.minimum(from_m, to_m), side="right")
        bends = (np.searchsorted(self.bend_m, np.maximum(from_m, to_m)) - first).clip(min=0)
        span, step = count_up(bends + 1)
        bend = first[span] + np.where((from_m <= to_m)[span], step, bends[span] - 1 - step)
        metres = np.where(step < bends[span], self.bend_m.take(bend, mode="clip"), to_m[span])
        return self.xy_at(metres), span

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
