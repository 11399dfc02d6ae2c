"""The radio among buildings: its full range along a clear sight line, and a short one elsewhere."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from rsugis.arrays import Flags, Floats, Lists, starts_of
from rsugis.city.buildings import Buildings
from rsugis.geometry import Shapes
from rsugis.radio.disc import DiscRadio
from rsugis.radio.spots import Spots
from rsugis.radio.walls import Walls, index_walls, keep_in_sight
from rsugis.results.summary import RadioFacts

#: Behind buildings a usual link is heard nine times in ten at about this distance; see docs/model.md.
BLOCKED_RANGE_M = 100.0
# With longer bits, plans exploit the glimpses of a street that fall on a bit's point.
_LONGEST_BIT_M, _BITS_IN_RANGE = 15.0, 15
# Among buildings it matters which junction a pole is at, so nearly every one is a candidate.
_SITE_SPACING_M = 50.0
_CELLS_IN_SIGHT = 150  # from above: buses in central Porto and Helsinki cover about 110
_CELLS_IN_A_BATCH = 8_000_000


@dataclass(frozen=True, eq=False)
class SightLineRadio(DiscRadio):
    """A `Radio` that is the `DiscRadio`, cell for cell, on every road with no building in range."""

    buildings: Buildings
    blocked_range_m: float

    @property
    def outlines(self) -> Shapes:
        return self.buildings.outlines

    @cached_property
    def _is_built_up(self) -> Flags:
        """[road]: whether a building could come between it and a unit in range."""
        lines = self.city.roads.geometry.to_numpy()
        is_built_up = np.zeros(len(lines), np.bool_)
        if self.blocked_range_m < self.range_m:
            tree = shapely.STRtree(self.outlines)
            is_built_up[tree.query_nearest(lines, max_distance=self.range_m, all_matches=False)[0]] = True
        return is_built_up

    @cached_property
    def _walls(self) -> Walls:
        return index_walls(self.outlines)

    @property
    def bit_m(self) -> Floats:
        built_up_m = min(_LONGEST_BIT_M, self.range_m / _BITS_IN_RANGE)
        return np.minimum(super().bit_m, np.where(self._is_built_up, built_up_m, np.inf))

    @property
    def site_spacing_m(self) -> float:
        return min(super().site_spacing_m, _SITE_SPACING_M if self._is_built_up.any() else np.inf)

    def estimate_size(self) -> tuple[int, int]:
        return super().estimate_size()[0], _CELLS_IN_SIGHT

    def describe(self) -> RadioFacts:
        return super().describe() | {
            "model": "sight_lines",
            "blocked_range_m": self.blocked_range_m,
            "buildings": self.buildings.count,
            "buildings_repaired": self.buildings.repaired,
            "bare_street_share": self.buildings.bare_street_share,
        }

    def cautions(self, xy: Floats, units: str) -> list[str]:
        indoors = np.unique(shapely.STRtree(shapely.points(xy)).query(self.outlines, "contains")[1])
        warning = (
            f"{len(indoors):,} of the {len(xy):,} {units} stand inside a building's outline, so they reach "
            f"only {self.blocked_range_m:g} m. Move one that is on a wall to just outside the outline."
        )
        return super().cautions(xy, units) + ([warning] if len(indoors) else [])

    def footprints_in_the_open(self, xy: Floats) -> Lists:
        if not self._is_built_up.any():
            return super().footprints_in_the_open(xy)
        # Most of a disc is hidden, so only one batch of whole discs is held at a time.
        sizes, cells, done, batch = [np.empty(0, np.int64)], [np.empty(0, np.int32)], 0, 32
        while done < len(xy):
            some = xy[done : done + batch]
            in_range = super().footprints_in_the_open(some)
            in_sight = keep_in_sight(self._walls, some, in_range, self._laid.points, self.blocked_range_m)
            sizes.append(in_sight.sizes)
            cells.append(in_sight.items)
            done += batch
            batch = max(1, _CELLS_IN_A_BATCH // max(in_range.sizes.max(), 1000))
        return Lists(starts_of(np.concatenate(sizes)), np.concatenate(cells))

    def reaches_in_the_open(self, xy: Floats, spots: Spots) -> Lists:
        in_range = super().reaches_in_the_open(xy, spots)
        if not self._is_built_up.any():
            return in_range
        return keep_in_sight(self._walls, xy, in_range, spots.road_xy, self.blocked_range_m)
