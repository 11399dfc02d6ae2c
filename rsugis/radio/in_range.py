"""Find the cells or points within range of many positions at once."""

import numpy as np

from rsugis.arrays import Floats, Ints, Lists, in_shares, kernel, starts_of
from rsugis.city.grid import Grid


def cells_in_range(xy: Floats, grid: Grid, square: Ints, points: Floats, range_m: float) -> Lists:
    """List the cells whose point is within range of each position. `square` is each cell's, of the grid."""
    return _scan(xy, grid.columns[square], grid.rows[square], grid.side_m, points, range_m)


def points_in_range(xy: Floats, points: Floats, range_m: float) -> Lists:
    """List the points that are within range of each position, in no set order."""
    if not len(points):
        return Lists(np.zeros(len(xy) + 1, np.int64), np.empty(0, np.int32))
    side_m = range_m / 2
    columns, rows = (points // side_m).astype(np.int64).T
    order = np.lexsort((rows, columns)).astype(np.int32)
    found = _scan(xy, columns[order], rows[order], side_m, points[order], range_m)
    return Lists(found.start, order[found.items])


def _scan(xy: Floats, columns: Ints, rows: Ints, side_m: float, points: Floats, range_m: float) -> Lists:
    # Cells are sorted by column and row, so a disc is one run of cells in each column. Scanning those needs
    # no memory beyond the answer, unlike a k-d tree's lists.
    first_column = int(columns[0])
    column_start = starts_of(np.bincount(columns - first_column))
    scan = np.ascontiguousarray(xy), range_m, side_m, first_column, column_start, rows, points
    work, sizes = 50 * np.arange(len(xy) + 1), np.zeros(len(xy), np.int64)
    in_shares(_scan_discs, work, *scan, sizes, np.empty(0, np.int32))
    start = starts_of(sizes)
    cells = np.empty(start[-1], np.int32)
    if len(cells):
        in_shares(_scan_discs, work, *scan, start[:-1].copy(), cells)
    return Lists(start, cells)


@kernel
def _scan_discs(
    first: int, last: int, xy: Floats, range_m: float, side_m: float, first_column: int, column_start: Ints,
    rows: Ints, points: Floats, cursor: Ints, cells: Ints,
) -> None:  # fmt: skip
    """Advance each position's cursor past its cells, and write them there unless `cells` is empty."""
    for position in range(first, last):
        x, y = xy[position, 0], xy[position, 1]
        west, east = int((x - range_m) // side_m) - first_column, int((x + range_m) // side_m) - first_column
        south, north = int((y - range_m) // side_m), int((y + range_m) // side_m)
        for column in range(max(west, 0), min(east + 1, len(column_start) - 1)):
            cell, end = column_start[column], column_start[column + 1]
            last = end  # bisect by hand: numba takes a second to compile searchsorted
            while cell < last:
                middle = (cell + last) // 2
                cell, last = (middle + 1, last) if rows[middle] < south else (cell, middle)
            while cell < end and rows[cell] <= north:
                if (points[cell, 0] - x) ** 2 + (points[cell, 1] - y) ** 2 <= range_m**2:
                    if len(cells):
                        cells[cursor[position]] = cell
                    cursor[position] += 1
                cell += 1
