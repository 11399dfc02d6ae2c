"""Where the radio is judged: cells of road and exact spots, which are in range, and what stands in the way.

On open ground a cell is all the road in one small square. Near buildings and in tunnels that is too coarse:
a square may hold two streets, and its centre may be in a house. There a cell is a *bit*, a short length of
one road in one square, and its point lies on the road.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import shapely
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from rsugis.arrays import Flags, Floats, Ints, Lists, compiled, count_up, in_shares, kernel, starts_of
from rsugis.city.grid import Grid, Pieces, cut_segments
from rsugis.geometry import Shapes, polygon_edges

#: A place belongs to a road that is this close.
ON_ROAD_M = 50.0

#: How far the radio passes a portal, inwards or outwards, measured along the tunnel.
PORTAL_REACH_M = 50.0
#: Tunnels are cut into bits of this length, which is thus the precision of that limit.
TUNNEL_BIT_M = 5.0
#: A unit is in a tunnel if it is closer to it than this, and closer to it than to any road in the open.
INSIDE_M = 10.0
#: Two roads this near to the same distance are a tie, which the open road wins, as at a portal.
_TIE_M = 0.5
#: Distances that one search of the tunnels may return, which bounds its memory.
_MAX_DISTANCES = 4_000_000

_SQUARE_M = 20.0  # about a house, so that a square holds a few walls
_MAX_SQUARES = 16_000_000
_LONGEST_WALL_M = 100.0  # a longer one is divided, or its box would list it in too many squares
_DIRECTIONS = 256
_AT_ONCE = 10_000  # outlines that are indexed together, since each step copies them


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


@dataclass(frozen=True, eq=False)
class Tunnels:
    """A city's tunnels as a graph, whose vertices are their cells and then their junctions and ends."""

    roads: gpd.GeoDataFrame
    laid: LaidRoads

    @cached_property
    def cells(self) -> Ints:
        """The cells that lie in a tunnel, in the order of their roads and along each."""
        cells = np.flatnonzero((self.laid.road >= 0) & self.roads["tunnel"].to_numpy()[self.laid.road])
        return cells[np.lexsort((self.laid.along_m[cells], self.laid.road[cells]))]

    @cached_property
    def _nodes(self) -> Ints:
        return np.unique(self.roads.loc[self.roads["tunnel"], ["u", "v"]].to_numpy())

    @cached_property
    def _graph(self) -> sparse.csr_array:
        """Join each cell to the next along its road, and a road's first and last cells to its two ends."""
        road, along_m = self.laid.road[self.cells], self.laid.along_m[self.cells]
        first, last = (np.flatnonzero(np.diff(road, **{side: -1})) for side in ("prepend", "append"))
        inner = np.flatnonzero(np.diff(road) == 0)
        u, v = (len(road) + np.searchsorted(self._nodes, self.roads[end].to_numpy()[road]) for end in "uv")
        to_end_m = self.roads["length_m"].to_numpy()[road] - along_m
        length_m = np.concatenate([np.diff(along_m)[inner], along_m[first], to_end_m[last]])
        ends = np.concatenate([inner, first, last]), np.concatenate([inner + 1, u[first], v[last]])
        # scipy takes a length of 0 for no edge, and 32-bit indices alone in its older versions.
        entries = np.maximum(length_m, 1e-6), tuple(end.astype(np.int32) for end in ends)
        return sparse.csr_array(entries, shape=(len(road) + len(self._nodes),) * 2)

    @cached_property
    def is_deep(self) -> Flags:
        """[tunnel cell]: whether it is beyond the reach of every portal, where a tunnel meets open road."""
        is_portal = np.isin(self._nodes, self.roads.loc[~self.roads["tunnel"], ["u", "v"]].to_numpy())
        if not is_portal.any():
            return np.ones(len(self.cells), np.bool_)
        portals = len(self.cells) + np.flatnonzero(is_portal)
        depth_m = dijkstra(self._graph, directed=False, indices=portals, min_only=True)
        return depth_m[: len(self.cells)] > PORTAL_REACH_M

    def locate(self, xy: Floats) -> tuple[Ints, Ints]:
        """Return the positions that are inside a tunnel, and the tunnel cell at which each one is."""
        if not len(self.cells):
            return np.empty(0, np.int64), np.empty(0, np.int64)
        gap_m, cell = KDTree(self.laid.points[self.cells]).query(
            xy, distance_upper_bound=INSIDE_M + TUNNEL_BIT_M
        )
        near = np.flatnonzero(np.isfinite(gap_m))
        points, lines = shapely.points(xy[near]), self.roads.geometry.to_numpy()
        tunnel_m = shapely.distance(points, lines[self.laid.road[self.cells[cell[near]]]])
        point, road = self.roads.sindex.query(points, predicate="dwithin", distance=tunnel_m + _TIE_M)
        is_inside = tunnel_m < INSIDE_M
        is_inside[point[~self.roads["tunnel"].to_numpy()[road]]] = False
        return near[is_inside], cell[near[is_inside]]

    def is_sealed(self, xy: Floats) -> Flags:
        """[position]: whether it is so deep in a tunnel that it reaches nothing outside."""
        inside, cell = self.locate(xy)
        return np.isin(np.arange(len(xy)), inside[self.is_deep[cell]])

    def apply(self, xy: Floats, in_the_open: Lists, range_m: float) -> Lists:
        """Correct the footprints of the units that are inside a tunnel.

        `in_the_open` holds no deep cell. A unit inside reaches along its tunnel as far as the range. It also
        keeps its footprint in the open, unless it is itself deep: the radio works alike in both directions.
        """
        inside, cell = self.locate(xy)
        if not len(inside):
            return in_the_open
        starts, start_of = np.unique(cell, return_inverse=True)
        batch = max(1, _MAX_DISTANCES // self._graph.shape[0])
        within_range = [
            sparse.csr_array(dijkstra(self._graph, directed=False, indices=some, limit=range_m) <= range_m)
            for some in np.split(starts, range(batch, len(starts), batch))
        ]
        unit, reached = sparse.vstack(within_range, format="csr")[start_of][:, : len(self.cells)].nonzero()

        footprints = in_the_open.matrix(len(self.laid.square), np.bool_)
        is_sealed = np.isin(np.arange(len(xy)), inside[self.is_deep[cell]])
        footprints.data &= ~np.repeat(is_sealed, in_the_open.sizes)
        ends = inside[unit].astype(np.int32), self.cells[reached].astype(np.int32)
        return Lists.of(footprints + sparse.csr_array((np.ones(len(unit), np.bool_), ends), footprints.shape))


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
    divided = np.append(outlines[~is_large], shapely.segmentize(outlines[is_large], _LONGEST_WALL_M))
    return polygon_edges(divided).reshape(-1, 4)


def _squares_touched(ends: Floats, side_m: float, rows: int) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """Return how many squares each wall's box touches, and those squares, wall after wall."""
    low = (np.minimum(ends[:, :2], ends[:, 2:]) // side_m).astype(np.int32)
    width, height = ((np.maximum(ends[:, :2], ends[:, 2:]) // side_m).astype(np.int32) - low + 1).T
    wall, place = count_up(width * height)
    across, up = np.divmod(place, height[wall])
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
