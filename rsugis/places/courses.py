"""A corridor's courses, the ways in which it can be driven, and the gaps that poles leave along them.

A corridor that was picked from a road layer comes in many parts, in any order and direction, and forks
wherever the carriageways divide. A gap goes on through all of those, so the parts are chained first.
"""

from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from rsugis.arrays import Flags, Floats, Ints, Lists, count_up, starts_of
from rsugis.geometry import Shapes, distances_along, points_along
from rsugis.radio.cells import ON_ROAD_M, Spots, beside_roads

#: The longest step between spots, and thus the precision of a gap.
STEP_M = 10.0
# Parts whose ends are this close go on from one another. Those that touch come first.
_JOIN_M, _TOUCHING_M = 30.0, 1.0
# A part's heading is taken over this length. A turn sharper than 160° is the way back, and not the way on.
_HEADING_M, _TURNING_BACK = 20.0, np.cos(np.radians(160))
_STRAIGHT_ON = np.cos(np.radians(45))
_MOST_ENDS = 16  # that are looked at around one, so that many lines from one place are not compared in pairs
_PAIRS_AT_ONCE = 5_000_000


@dataclass(frozen=True, eq=False)
class Course:
    """Spots in the order of travel. Each stands for the `step_m` of line around it."""

    spots: Spots
    step_m: float
    is_loop: bool

    def __len__(self) -> int:
        return len(self.spots.xy)

    def line_along(self, run: Ints) -> shapely.LineString:
        """Return the line that a run of spots stands for: from halfway to the spot before, to the next."""
        beside = np.array([run[0] - 1, run[-1] + 1])
        beside = beside % len(self) if self.is_loop else beside.clip(0, len(self) - 1)
        first, last = (self.spots.xy[beside] + self.spots.xy[run[[0, -1]]]) / 2
        return shapely.LineString([first, *self.spots.xy[run], last]).simplify(0.01)


def lay_courses(lines: Shapes, roads: gpd.GeoDataFrame, area: shapely.Geometry) -> list[Course]:
    """Return courses that together pass along all of the lines, as far as those lie in `area`."""
    courses = []
    for corners, is_loop in chain_lines(lines):
        corner_m = distances_along(corners)
        edges_m = np.linspace(0, corner_m[-1], int(np.ceil(corner_m[-1] / STEP_M)) + 1)
        edges = points_along(corners, corner_m, edges_m)
        middles = points_along(corners, corner_m, (edges_m[:-1] + edges_m[1:]) / 2)
        steps, is_on_map = np.diff(edges, axis=0), shapely.intersects_xy(area, middles)
        for run in runs_of(is_on_map, is_loop):
            spots = beside_roads(roads, middles[run], _roads_followed(roads, middles[run], steps[run]))
            courses.append(Course(spots, float(edges_m[1]), is_loop and bool(is_on_map.all())))
    return courses


def runs_of(flags: Flags, is_loop: bool) -> list[Ints]:
    """List each run of places at which `flags` holds. On a loop, one may go on past the end."""
    places = np.arange(len(flags))
    if is_loop:
        places = np.roll(places, -int(flags.argmin()))
    ends = np.flatnonzero(np.diff(flags[places], prepend=False, append=False))
    return [places[first:after] for first, after in ends.reshape(-1, 2)]


def _list_ends(lines: Shapes) -> tuple[Shapes, Floats, Floats]:
    """For each end, return its line drawn from there, its position, and the direction into the line.

    Line i has the ends 2i and 2i + 1, so `end ^ 1` is the other end of the same line.
    """
    both_ways = np.column_stack([lines, shapely.reverse(lines)]).ravel()
    end_xy, ahead_xy = (
        shapely.get_coordinates(shapely.line_interpolate_point(both_ways, m)) for m in (0, _HEADING_M)
    )
    return both_ways, end_xy, (ahead_xy - end_xy) / np.hypot(*(ahead_xy - end_xy).T).clip(1e-9)[:, None]


def running_on(lines: Shapes) -> Ints:
    """Return [pair, 2] lines that run on from one another: straight, or at a corner of theirs alone."""
    _, end_xy, inwards = _list_ends(lines)
    apart_m, near = KDTree(end_xy).query(end_xy, _MOST_ENDS, distance_upper_bound=_JOIN_M)
    end = np.arange(len(end_xy))[:, None]
    apart_m[near // 2 == end // 2] = np.inf
    end, place = np.nonzero(np.isfinite(apart_m))
    other = near[end, place]
    straightness = -(inwards[end] * inwards[other]).sum(axis=1)
    is_nearest = apart_m[end, place] <= apart_m.min(axis=1)[end] + _TOUCHING_M
    is_alone = np.bincount(end, is_nearest, len(end_xy)) == 1
    is_corner = is_nearest & is_alone[end] & is_alone[other] & (straightness > _TURNING_BACK)
    return np.column_stack([end, other])[is_corner | (straightness > _STRAIGHT_ON)] // 2


def chain_lines(lines: Shapes) -> list[tuple[Floats, bool]]:
    """Go on both ways from each line that is in no chain yet. Return the corners, and if they close."""
    both_ways, end_xy, inwards = _list_ends(lines)
    nearby = KDTree(end_xy).query_ball_point(end_xy, _JOIN_M)
    is_chained = np.zeros(len(lines), np.bool_)

    def next_entry(exit_end: int, first_entry: int, passed: set[int]) -> int | None:
        """Choose the end at which to go on: touching, ahead, new and straightest, in that order."""
        choices = []
        for end in nearby[exit_end]:
            offset, straightness = end_xy[end] - end_xy[exit_end], -inwards[exit_end] @ inwards[end]
            is_apart = bool(np.hypot(*offset) > _TOUCHING_M)
            # The start of a short line is near its end, but behind it.
            is_behind = is_apart and (end_xy[end ^ 1] - end_xy[exit_end]) @ inwards[exit_end] > -_TOUCHING_M
            if end == first_entry:
                is_behind = is_apart and shapely.length(lines[list(passed)]).sum() < 4 * _JOIN_M
            elif end // 2 in passed:
                continue
            if straightness > _TURNING_BACK and not is_behind:
                choices.append((is_apart, straightness < 0, is_chained[end // 2], -straightness, end))
        return min(choices)[-1] if choices else None

    def go_on(entries: list[int]) -> bool:
        """Add to the ends at which a chain enters its lines. Say whether it has come round to its start."""
        passed = {entry // 2 for entry in entries}
        while (entry := next_entry(entries[-1] ^ 1, entries[0], passed)) not in (None, entries[0]):
            entries.append(entry)
            passed.add(entry // 2)
        return entry is not None

    chains = []
    for line in np.argsort(-shapely.length(lines), kind="stable").tolist():
        if is_chained[line]:
            continue
        entries = [2 * line]
        if not (is_loop := go_on(entries)):
            backwards = [entry ^ 1 for entry in reversed(entries)]
            is_loop = go_on(backwards)
            entries = [entry ^ 1 for entry in reversed(backwards)]
        is_chained[np.array(entries) // 2] = True
        corners = shapely.get_coordinates(both_ways[entries])
        chains.append((np.vstack([corners, corners[:1]]) if is_loop else corners, is_loop))
    return chains


def _roads_followed(roads: gpd.GeoDataFrame, xy: Floats, steps: Floats) -> Ints:
    """Return the nearest road to each position, or -1. One that only crosses, above or below, comes last."""
    spot, road = roads.sindex.query(shapely.points(xy), predicate="dwithin", distance=ON_ROAD_M)
    lines = roads.geometry.to_numpy()[road]
    along_m = shapely.line_locate_point(lines, shapely.points(xy[spot]))
    behind, ahead = (
        shapely.get_coordinates(shapely.line_interpolate_point(lines, (along_m + m).clip(0))) for m in (-1, 1)
    )
    (road_x, road_y), (step_x, step_y) = (ahead - behind).T, steps[spot].T
    sine = np.sin(np.arctan2(road_y, road_x) - np.arctan2(step_y, step_x))
    order = np.lexsort((np.hypot(*((ahead + behind) / 2 - xy[spot]).T) + ON_ROAD_M * sine**2, spot))
    found, best = np.unique(spot[order], return_index=True)
    followed = np.full(len(xy), -1)
    followed[found] = road[order[best]]
    return followed


def longest_gap(course: Course, reached: Lists) -> Ints:
    """Return the longest run of spots that no pole reaches. `reached` is [pole] -> spots."""
    is_open = np.ones(len(course), np.bool_)
    is_open[reached.items] = False
    return max(runs_of(is_open, course.is_loop), key=len, default=np.empty(0, np.int64))


def most_steps(course: Course, max_gap_m: float) -> int:
    """Return how many spots in a row may be out of reach."""
    return int(max_gap_m / course.step_m + 1e-9)


def sites_by_stretch(course: Course, reached: Lists, max_gap_m: float) -> Lists:
    """List the sites that reach each stretch that is just too long for a gap.

    `reached` is [site] -> spots. A stretch is left out if the one beside it has only some of its sites.
    """
    spots, width = len(course), most_steps(course, max_gap_m) + 1
    if width > spots:
        return Lists.none()
    site, spot = np.repeat(np.arange(len(reached.sizes)), reached.sizes), reached.items.astype(np.int64)
    stretches = spots if course.is_loop else spots - width + 1
    if course.is_loop:
        again = spot < width - 1
        site, spot = np.append(site, site[again]), np.append(spot, spot[again] + spots)
    order = np.lexsort((spot, site))
    site, spot = site[order], spot[order]

    # Stretch s holds the spots from s to s + width - 1. A site serves spans of them, `first` to `last`.
    opens = (np.diff(site, prepend=-1) != 0) | (np.diff(spot, prepend=0) > width)
    first = np.maximum(spot[opens] - width + 1, 0)
    last = np.minimum(spot[np.roll(opens, -1)], stretches - 1)

    # The sites change only at these stretches. They are fewest after one has left, and before one joins.
    joins, leaves = np.append(first, stretches), np.append(0, last + 1)
    changes = np.union1d(joins, leaves)
    kept = changes[:-1][np.isin(changes[:-1], leaves) & np.isin(changes[1:], joins)]
    low, high = np.searchsorted(kept, first), np.searchsorted(kept, last, side="right")
    span, offset = count_up(high - low)
    stretch, member = low[span] + offset, site[opens][span]
    start = starts_of(np.bincount(stretch, minlength=len(kept)))
    return Lists(start, member[np.lexsort((member, stretch))].astype(np.int32))


def strictest(sites: Lists, site_count: int) -> Ints:
    """Return the lists that hold no other list whole. Of equal lists, the first is kept."""
    # Corridors that share a street have many equal lists, and all lists that share a site are compared.
    as_bytes = pd.Series([items.tobytes() for items in np.split(sites.items, sites.start[1:-1])])
    distinct = np.flatnonzero(~as_bytes.duplicated())
    sites = sites.take(distinct)
    matrix, sizes = sites.matrix(site_count, np.int32), sites.sizes
    by_site = matrix.T.tocsr()
    batch = np.cumsum(matrix @ np.diff(by_site.indptr).astype(np.int64)) // _PAIRS_AT_ONCE
    is_implied = np.zeros(len(sizes), np.bool_)
    for rows in np.split(np.arange(len(sizes)), np.flatnonzero(np.diff(batch)) + 1):
        shared = (matrix[rows] @ by_site).tocoo()
        holder = rows[shared.row]
        is_implied[holder[(shared.data == sizes[shared.col]) & (sizes[holder] > shared.data)]] = True
    return distinct[~is_implied]
