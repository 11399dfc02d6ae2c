"""The walls of a city's buildings, indexed so that a sight line can be tested against them exactly."""

import math
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from rsugis.arrays import Flags, Floats, Lists, compiled, in_shares, starts_of
from rsugis.geometry import Shapes

_SQUARE_M = 20.0  # about a house, so that a square holds a few walls
_MAX_SQUARES = 16_000_000
_LONGEST_WALL_M = 100.0  # a longer one is divided, or its box would list it in too many squares
_DIRECTIONS = 256
_AT_ONCE = 10_000  # outlines that are indexed together, since each step copies them


class Walls(NamedTuple):
    """Straight walls, listed by the squares of a grid that their boxes touch."""

    ends: Floats  # [wall, (x, y, x, y)], from the origin
    origin: Floats  # the grid's south-west corner
    side_m: float
    columns: int
    rows: int
    in_square: Lists  # [column * rows + row] -> walls


def index_walls(outlines: Shapes) -> Walls:
    """Index the outer and inner walls of one or more polygons."""
    origin, far_corner = shapely.total_bounds(outlines).reshape(2, 2)
    size_m = far_corner - origin
    side_m = max(_SQUARE_M, math.sqrt(size_m.prod() / _MAX_SQUARES))
    columns, rows = (int(squares) + 1 for squares in size_m // side_m)

    ends, counts, squares = [], [], []
    for first in range(0, len(outlines), _AT_ONCE):
        ends.append(_wall_ends(outlines[first : first + _AT_ONCE]) - np.tile(origin, 2))
        count, touched = _squares_touched(ends[-1], side_m, rows)
        counts.append(count)
        squares.append(touched)
    in_square = Lists(starts_of(np.concatenate(counts)), np.concatenate(squares)).inverted(columns * rows)
    return Walls(np.concatenate(ends), origin, side_m, columns, rows, in_square)


def _wall_ends(outlines: Shapes) -> Floats:
    is_large = shapely.length(outlines) > 4 * _LONGEST_WALL_M
    rings = shapely.get_rings(outlines[~is_large]), shapely.get_rings(outlines[is_large])
    corners, ring = shapely.get_coordinates(
        np.concatenate([rings[0], shapely.segmentize(rings[1], _LONGEST_WALL_M)]), return_index=True
    )
    return np.hstack([corners[:-1], corners[1:]])[ring[:-1] == ring[1:]]


def _squares_touched(ends: Floats, side_m: float, rows: int) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """Return how many squares each wall's box touches, and those squares, wall after wall."""
    low = (np.minimum(ends[:, :2], ends[:, 2:]) // side_m).astype(np.int32)
    width, height = ((np.maximum(ends[:, :2], ends[:, 2:]) // side_m).astype(np.int32) - low + 1).T
    start = starts_of(width * height)
    wall = np.repeat(np.arange(len(ends), dtype=np.int32), width * height)
    across, up = np.divmod((np.arange(len(wall)) - start[wall]).astype(np.int32), height[wall])
    return width * height, ((low[wall, 0] + across) * rows + low[wall, 1] + up).astype(np.int32)


def keep_in_sight(walls: Walls, xy: Floats, in_range: Lists, points: Floats, blocked_range_m: float) -> Lists:
    """Keep the cells whose point is within the blocked range of a position, or has no wall in between."""
    is_kept = np.ones(len(in_range.items), np.bool_)
    last_wall = np.zeros((len(xy), _DIRECTIONS), np.int32)
    xy, work = xy - walls.origin, 10 * in_range.start
    in_shares(_look, work, walls, xy, in_range, points, blocked_range_m, last_wall, is_kept)
    return Lists(starts_of(is_kept.view(np.int8))[in_range.start], in_range.items[is_kept])


@compiled
def _look(
    first: int, last: int, walls: Walls, xy: Floats, in_range: Lists, points: Floats, blocked_range_m: float,
    last_wall: NDArray[np.int32], is_kept: Flags,
) -> None:  # fmt: skip
    """Clear `is_kept` where a wall is in the way.

    A few near walls hide most of the city. So each line is first tried against the wall that last blocked its
    direction, and only then walked, square by square, outwards from the unit.
    """
    ends, side_m, (square_start, square_walls) = walls.ends, walls.side_m, walls.in_square
    for position in range(first, last):
        x, y = xy[position, 0], xy[position, 1]
        for entry in range(in_range.start[position], in_range.start[position + 1]):
            cell = in_range.items[entry]
            dx, dy = points[cell, 0] - walls.origin[0] - x, points[cell, 1] - walls.origin[1] - y
            if dx * dx + dy * dy <= blocked_range_m * blocked_range_m:
                continue
            # This rises from 0 to 4 with the angle, and is quicker than an arc tangent.
            turn = dx / (abs(dx) + abs(dy))
            direction = int(((1 - turn) if dy >= 0 else (3 + turn)) * (_DIRECTIONS / 4)) % _DIRECTIONS
            blocked = _crosses(ends, last_wall[position, direction], x, y, dx, dy)

            # `next_x` is the share of the line at which it enters the next column, and `next_y` the next row.
            column, row = math.floor(x / side_m), math.floor(y / side_m)
            next_x = ((column + (dx > 0)) * side_m - x) / dx if dx else np.inf
            next_y = ((row + (dy > 0)) * side_m - y) / dy if dy else np.inf
            while not blocked:
                if 0 <= column < walls.columns and 0 <= row < walls.rows:
                    square = column * walls.rows + row
                    for listed in range(square_start[square], square_start[square + 1]):
                        if _crosses(ends, square_walls[listed], x, y, dx, dy):
                            blocked, last_wall[position, direction] = True, square_walls[listed]
                            break
                if min(next_x, next_y) > 1:
                    break
                if next_x < next_y:
                    column, next_x = column + (1 if dx > 0 else -1), next_x + side_m / abs(dx)
                else:
                    row, next_y = row + (1 if dy > 0 else -1), next_y + side_m / abs(dy)
            is_kept[entry] = not blocked


@compiled
def _crosses(ends: Floats, wall: int, x: float, y: float, dx: float, dy: float) -> bool:
    """Say whether the line from (x, y) to (x + dx, y + dy) meets a wall, anywhere but at its own start."""
    ax, ay, bx, by = ends[wall, 0] - x, ends[wall, 1] - y, ends[wall, 2] - x, ends[wall, 3] - y
    side_a, side_b = dx * ay - dy * ax, dx * by - dy * bx
    if side_a * side_b > 0 or side_a == side_b:
        return False
    return 0 < (ax * by - ay * bx) / (side_b - side_a) <= 1
