"""The square grid, and the roads cut exactly onto it."""

from dataclasses import dataclass, replace

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from rsugis.arrays import Flags, Floats, Ints, count_up
from rsugis.geometry import Shapes

# A road through the very corner of a cell leaves only rounding error in it.
_SHORTEST_PIECE_M = 1e-7


@dataclass(frozen=True, eq=False)
class Pieces:
    """Straight bits of road that each lie in one cell, in the order of the roads and along each road."""

    road: NDArray[np.int32]  # [piece]
    cell: NDArray[np.int32]  # [piece]
    length_m: Floats  # [piece]
    start_xy: Floats  # [piece, 2]
    end_xy: Floats  # [piece, 2]

    def select(self, wanted: Flags | Ints) -> "Pieces":
        return Pieces(*(column[wanted] for column in vars(self).values()))


@dataclass(frozen=True, eq=False)
class Grid:
    """The squares that hold road, sorted by column and then by row."""

    side_m: float
    columns: Ints  # [cell], floor(x / side_m)
    rows: Ints  # [cell], floor(y / side_m)
    pieces: Pieces

    @property
    def centres(self) -> Floats:
        """The middle of each cell, [cell, 2]."""
        return (np.column_stack([self.columns, self.rows]) + 0.5) * self.side_m

    def cell_at(self, xy: Floats) -> Ints:
        """The cell under each point; -1 where there is none, or the point is NaN."""
        squares = np.floor(np.asarray(xy, dtype=np.float64) / self.side_m)
        known = (np.abs(squares) < 2**31).all(axis=-1)
        cells, keys = np.full(known.shape, -1), pd.Index(_key(self.columns, self.rows))
        cells[known] = keys.get_indexer(_key(*squares[known].astype(np.int64).T))
        return cells

    def polygons(self) -> Shapes:
        """The square of each cell."""
        columns, rows, side = self.columns, self.rows, self.side_m
        return shapely.box(columns * side, rows * side, (columns + 1) * side, (rows + 1) * side)


def cut_roads(roads: gpd.GeoDataFrame, side_m: float) -> Grid:
    """Cut the roads at every line of a grid that is aligned to multiples of `side_m`."""
    road, start, end = _segments(roads)
    segment, start, end = cut_segments(start, end, start / side_m, end / side_m)
    columns, rows, cell = _number_cells(*np.floor((start + end) / 2 / side_m).astype(np.int64).T)
    return Grid(side_m, columns, rows, Pieces(road[segment], cell, np.hypot(*(end - start).T), start, end))


def cut_segments(start: Floats, end: Floats, low: Floats, high: Floats) -> tuple[Ints, Floats, Floats]:
    """Cut segments wherever one of their scales, which run from `low` to `high`, passes a whole number.

    Those two are [segment, scale]. Returns the segment, the start and the end of each piece.
    """
    crossings = [_crossings(*scale) for scale in zip(low.T, high.T, strict=True)]
    segment, share = (np.concatenate(parts) for parts in zip(*crossings, strict=True))
    order = np.lexsort((share, segment))
    segment, share = segment[order], share[order, None]
    cuts = start[segment] + share * (end[segment] - start[segment])

    # A cut ends one piece of its segment and starts the next.
    whole = np.insert(np.arange(len(start)), segment, segment)
    start, end = np.insert(start, segment + 1, cuts, axis=0), np.insert(end, segment, cuts, axis=0)
    kept = np.hypot(*(end - start).T) > _SHORTEST_PIECE_M
    return whole[kept], start.compress(kept, axis=0), end.compress(kept, axis=0)


def count_cells(roads: gpd.GeoDataFrame, side_m: float) -> int:
    """Estimate the cells of `cut_roads` from above, in memory that does not grow as the cells shrink."""
    _, start, end = _segments(roads)
    first, last = np.floor(start / side_m), np.floor(end / side_m)
    keys = np.sort(_key(*np.concatenate([first, last]).astype(np.int64).T))
    with_vertex = 1 + np.count_nonzero(np.diff(keys))
    passed_through = np.maximum(np.abs(last - first).sum(axis=1) - 1, 0).sum()
    return int(with_vertex + passed_through)


def coarsen(fine: Grid, factor: int) -> tuple[Grid, NDArray[np.int32]]:
    """Return the grid whose side is `factor` times longer, and its cell for each fine cell."""
    columns, rows, parent = _number_cells(fine.columns // factor, fine.rows // factor)
    pieces = replace(fine.pieces, cell=parent[fine.pieces.cell])
    return Grid(fine.side_m * factor, columns, rows, pieces), parent


def _segments(roads: gpd.GeoDataFrame) -> tuple[NDArray[np.int32], Floats, Floats]:
    xy, road = shapely.get_coordinates(roads.geometry.to_numpy(), return_index=True)
    first = np.flatnonzero(road[:-1] == road[1:])
    return road[first].astype(np.int32), xy.take(first, axis=0), xy.take(first + 1, axis=0)


def _crossings(start: Floats, end: Floats) -> tuple[Ints, Floats]:
    """For each whole number that a segment passes: the segment, and the share of it that lies before."""
    low = np.floor(np.minimum(start, end))
    segment, passed = count_up((np.floor(np.maximum(start, end)) - low).astype(np.int64))
    line = low[segment] + 1 + passed
    return segment, (line - start[segment]) / (end[segment] - start[segment])


def _key(columns: Ints, rows: Ints) -> Ints:
    return columns * 2**32 + rows


def _number_cells(columns: Ints, rows: Ints) -> tuple[Ints, Ints, NDArray[np.int32]]:
    _, first, cell = np.unique(_key(columns, rows), return_index=True, return_inverse=True)
    return columns[first], rows[first], cell.astype(np.int32)
