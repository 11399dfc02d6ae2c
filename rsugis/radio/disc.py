"""The radio on open ground: a unit covers the road within range of it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from rsugis.arrays import Flags, Floats, Ints, Lists, compiled, in_shares, starts_of
from rsugis.city.city import City
from rsugis.city.grid import Grid, coarsen, count_cells, cut_roads
from rsugis.city.sites import Sites, junction_sites
from rsugis.city.streets.routes import Waypoints, street_waypoints
from rsugis.radio.protocol import Cells, inscribed_square_m

# Along the side of the square that a unit covers. With fewer cells, plans exploit the rounding.
_CELLS_A_SIDE, _SITES_A_SIDE = 8, 3
_CELLS_IN_A_DISC = 85  # that hold road, where buses run


@dataclass(frozen=True, eq=False)
class DiscRadio:
    """A `Radio` whose poles stand at junctions, and whose controlled vehicles follow the streets."""

    city: City
    range_m: float
    daily_traffic: Floats  # [road]

    @property
    def cell_side_m(self) -> float:
        return inscribed_square_m(self.range_m) / _CELLS_A_SIDE

    @property
    def site_spacing_m(self) -> float:
        return inscribed_square_m(self.range_m) / _SITES_A_SIDE

    @cached_property
    def _grid(self) -> Grid:
        return cut_roads(self.city.roads, self.cell_side_m)

    @cached_property
    def _centroids(self) -> Floats:
        """[cell, 2], weighted by traffic. The trace that is added places a cell whose roads carry none."""
        pieces = self._grid.pieces
        weight = pieces.length_m * (self.daily_traffic[pieces.road] + 1e-9)
        sums = [np.bincount(pieces.cell, weight * axis) for axis in (pieces.start_xy + pieces.end_xy).T]
        return np.column_stack(sums) / (2 * np.bincount(pieces.cell, weight))[:, None]

    @cached_property
    def cells(self) -> Cells:
        return Cells(self._grid.pieces, *coarsen(self._grid, _CELLS_A_SIDE))

    def estimate_size(self) -> tuple[int, int]:
        return count_cells(self.city.roads, self.cell_side_m), _CELLS_IN_A_DISC

    def footprints(self, xy: Floats) -> Lists:
        return disc_footprints(xy, self._grid, self._centroids, self.range_m)

    def sites(self, *, signals_only: bool, excluded: shapely.Geometry | None, skipped: Flags) -> Sites:
        return junction_sites(
            self.city, spacing_m=self.site_spacing_m, traffic=self.daily_traffic, signals_only=signals_only,
            excluded=excluded, skipped=skipped,
        )  # fmt: skip

    def waypoints(
        self, choose_stands: Callable[[float], Floats], *, slot_seconds: int, speed_kmh: float,
        excluded: shapely.Geometry | None, skipped: Flags, depot: tuple[float, float] | None,
    ) -> Waypoints:  # fmt: skip
        return street_waypoints(
            self.city, stands=choose_stands(self.site_spacing_m), slot_seconds=slot_seconds,
            speed_kmh=speed_kmh, excluded=excluded, skipped=skipped, depot=depot,
        )  # fmt: skip


def disc_footprints(xy: Floats, grid: Grid, centroids: Floats, range_m: float) -> Lists:
    """List the cells whose centroid is within range of each position."""
    # The grid is sorted by column and row, so a disc is one run of cells in each column. Scanning those needs
    # no memory beyond the answer, unlike a k-d tree's lists.
    first_column = int(grid.columns[0])
    column_start = starts_of(np.bincount(grid.columns - first_column))
    scan = np.ascontiguousarray(xy), range_m, grid.side_m, first_column, column_start, grid.rows, centroids
    work, sizes = 50 * np.arange(len(xy) + 1), np.zeros(len(xy), np.int64)
    in_shares(_scan_discs, work, *scan, sizes, np.empty(0, np.int32))
    start = starts_of(sizes)
    cells = np.empty(start[-1], np.int32)
    if len(cells):
        in_shares(_scan_discs, work, *scan, start[:-1].copy(), cells)
    return Lists(start, cells)


@compiled
def _scan_discs(
    first: int, last: int, xy: Floats, range_m: float, side_m: float, first_column: int, column_start: Ints,
    rows: Ints, centroids: Floats, cursor: Ints, cells: Ints,
) -> None:  # fmt: skip
    """Advance each position's cursor past its cells, and write them there unless `cells` is empty."""
    for position in range(first, last):
        x, y = xy[position, 0], xy[position, 1]
        west, east = int((x - range_m) // side_m) - first_column, int((x + range_m) // side_m) - first_column
        south, north = int((y - range_m) // side_m), int((y + range_m) // side_m)
        for column in range(max(west, 0), min(east + 1, len(column_start) - 1)):
            cell, end = column_start[column], column_start[column + 1]
            cell += np.searchsorted(rows[cell:end], south)
            while cell < end and rows[cell] <= north:
                if (centroids[cell, 0] - x) ** 2 + (centroids[cell, 1] - y) ** 2 <= range_m**2:
                    if len(cells):
                        cells[cursor[position]] = cell
                    cursor[position] += 1
                cell += 1
