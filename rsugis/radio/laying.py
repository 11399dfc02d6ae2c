"""Lay a city's roads in demand cells, each with the one point at which the radio is judged.

On open ground a cell is all the road in one small square. Near buildings and in tunnels that is too coarse:
a square may hold two streets, and its centre may be in a house. There a cell is a *bit*, a short length of
one road in one square, and its point lies on the road.
"""

from dataclasses import dataclass

import numpy as np

from rsugis.arrays import Floats, Ints
from rsugis.city.grid import Grid, Pieces, cut_segments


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
