"""Where the radio is judged: cells of road and exact spots, and which of them are in range.

On open ground a cell is all the road in one small square. Near buildings and in tunnels that is too coarse:
a square may hold two streets, and its centre may be in a house. There a cell is a *bit*, a short length of
one road in one square, and its point lies on the road.
"""

from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import shapely

from rsugis.arrays import Flags, Floats, Ints, Lists, in_shares, kernel, starts_of
from rsugis.city.grid import Grid, Pieces, cut_segments

#: A place belongs to a road that is this close.
ON_ROAD_M = 50.0


@dataclass(frozen=True, eq=False)
class LaidRoads:
    """Cells, in the order of their squares."""

    pieces: Pieces
    square: Ints  # [cell]: its square of the grid
    points: Floats  # [cell, 2]
    road: Ints  # [cell]: a bit's road; -1 for a whole square
    along_m: Floats  # [cell]: how far along its road a bit's point lies


def lay_roads(grid: Grid, bit_m: Floats, daily_traffic: Floats) -> LaidRoads:
    """Cut each road into bits no longer than its `bit_m`. Where that is infinite, it has no bits."""
    is_cut = np.isfinite(bit_m)[grid.pieces.road]
    whole = grid.pieces.select(~is_cut)
    squares, square_cell = np.unique(whole.cell, return_inverse=True)
    bits = _cut_into_bits(grid.pieces.select(is_cut), bit_m)

    # Number the whole squares and the bits together, and put the pieces back in the order of the roads.
    square = np.concatenate([squares, bits.square])
    by_square = np.argsort(square, kind="stable")
    number = np.empty(len(square), np.int32)
    number[by_square] = np.arange(len(square))
    pieces = Pieces(
        np.concatenate([whole.road, bits.pieces.road]),
        number[np.concatenate([square_cell, len(squares) + bits.pieces.cell])],
        np.concatenate([whole.length_m, bits.pieces.length_m]),
        np.concatenate([whole.start_xy, bits.pieces.start_xy]),
        np.concatenate([whole.end_xy, bits.pieces.end_xy]),
    )
    centres = _centres_of_traffic(whole, square_cell, daily_traffic)
    return LaidRoads(
        pieces=pieces.select(np.argsort(pieces.road, kind="stable")),
        square=square[by_square],
        points=np.concatenate([centres, bits.points])[by_square],
        road=np.concatenate([np.full(len(squares), -1), bits.road])[by_square],
        along_m=np.concatenate([np.full(len(squares), np.nan), bits.along_m])[by_square],
    )


def _centres_of_traffic(pieces: Pieces, cell: Ints, daily_traffic: Floats) -> Floats:
    # The trace of traffic places a cell whose roads carry none.
    weight = pieces.length_m * (daily_traffic[pieces.road] + 1e-9)
    sums = [np.bincount(cell, weight * axis) for axis in (pieces.start_xy + pieces.end_xy).T]
    return np.column_stack(sums) / (2 * np.bincount(cell, weight))[:, None]


def _cut_into_bits(pieces: Pieces, bit_m: Floats) -> LaidRoads:
    """Divide each run of one road through one square into equal bits, numbered along the roads."""
    opens_road = np.diff(pieces.road, prepend=-1) != 0
    opens_run = opens_road | (np.diff(pieces.cell, prepend=-1) != 0)
    run = np.cumsum(opens_run) - 1
    run_m = np.bincount(run, pieces.length_m)
    bits_in_run = np.ceil(run_m / bit_m[pieces.road[opens_run]]).astype(np.int64)

    # On this scale each bit has length 1, so bit k runs from k to k + 1.
    before_m = np.cumsum(pieces.length_m) - pieces.length_m
    bits_per_m = (bits_in_run / run_m)[run]
    first_bit = (np.cumsum(bits_in_run) - bits_in_run)[run]
    low = first_bit + (before_m - before_m[opens_run][run]) * bits_per_m
    high = low + pieces.length_m * bits_per_m

    piece, start_xy, end_xy = cut_segments(pieces.start_xy, pieces.end_xy, low[:, None], high[:, None])
    middle = low[piece] + np.hypot(*((start_xy + end_xy) / 2 - pieces.start_xy[piece]).T) * bits_per_m[piece]
    bit = np.clip(middle, first_bit[piece], (first_bit + bits_in_run[run] - 1)[piece]).astype(np.int64)
    bits, cell = np.unique(bit, return_inverse=True)

    holder = np.searchsorted(low, bits + 0.5, side="right") - 1
    share = np.clip((bits + 0.5 - low[holder]) / (high - low)[holder], 0, 1)
    along_m = before_m - before_m[opens_road][np.cumsum(opens_road) - 1]
    return LaidRoads(
        pieces=Pieces(
            pieces.road[piece], cell.astype(np.int32), np.hypot(*(end_xy - start_xy).T), start_xy, end_xy
        ),
        square=pieces.cell[holder],
        points=pieces.start_xy[holder] + share[:, None] * (pieces.end_xy - pieces.start_xy)[holder],
        road=pieces.road[holder],
        along_m=along_m[holder] + share * pieces.length_m[holder],
    )


@dataclass(frozen=True, eq=False)
class Spots:
    """The range is measured to a spot itself. Buildings and tunnels act on it as on its point of a road."""

    xy: Floats  # [spot, 2]
    road: Ints  # [spot]; -1 if none is near
    along_m: Floats  # [spot]: how far along that road
    road_xy: Floats  # [spot, 2]: its point of that road; `xy` if it has none

    def select(self, wanted: Flags | Ints) -> "Spots":
        return Spots(*(column[wanted] for column in vars(self).values()))

    def then(self, others: "Spots") -> "Spots":
        """Return these spots followed by others."""
        return Spots(*map(np.concatenate, zip(vars(self).values(), vars(others).values(), strict=True)))

    def in_tunnel(self, roads: gpd.GeoDataFrame) -> Flags:
        return (self.road >= 0) & roads["tunnel"].to_numpy(np.bool_)[self.road]


def along_roads(roads: gpd.GeoDataFrame, road: Ints, along_m: Floats) -> Spots:
    """Make the spots that lie this far along these roads."""
    xy = shapely.get_coordinates(shapely.line_interpolate_point(roads.geometry.to_numpy()[road], along_m))
    return Spots(xy, road, along_m, xy)


def beside_roads(roads: gpd.GeoDataFrame, xy: Floats, road: Ints) -> Spots:
    """Make spots of positions that belong to these roads."""
    found, along_m, road_xy = road >= 0, np.zeros(len(xy)), xy.copy()
    lines = roads.geometry.to_numpy()[road[found]]
    along_m[found] = shapely.line_locate_point(lines, shapely.points(xy[found]))
    road_xy[found] = along_roads(roads, road[found], along_m[found]).xy
    return Spots(xy, road, along_m, road_xy)


def on_nearest_roads(roads: gpd.GeoDataFrame, xy: Floats) -> Spots:
    """Make spots of positions, each on the nearest road if there is one within `ON_ROAD_M`."""
    placed, road = np.flatnonzero(np.isfinite(xy).all(axis=1)), np.full(len(xy), -1)
    near, nearest = roads.sindex.nearest(shapely.points(xy[placed]), max_distance=ON_ROAD_M, return_all=False)
    road[placed[near]] = nearest
    return beside_roads(roads, xy, road)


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
