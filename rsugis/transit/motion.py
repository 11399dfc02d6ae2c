"""The path that each trip drives, and where it is at each moment."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rsugis.arrays import Flags, Floats, Ints, count_up, sums
from rsugis.geometry import distances_along, points_along
from rsugis.transit.feed import Feed, StudyArea
from rsugis.transit.files import FeedFiles, convert, parse_whole, to_keys, to_lonlat
from rsugis.transit.options import ROAD_MODES
from rsugis.transit.stop_times import Calls, reach_m

_ON_SHAPE_M = 200  # a stop further than this from a shape is not on it
_STEP_M = 50  # the longest segment of a path, unless that would make more than _MAX_STEPS
_MAX_STEPS = 4_000
# Where a shape passes a stop twice, the pass that fits the timetable wins. This is what being a whole shape
# away from the expected place costs: enough to break a tie, too little to outweigh the geometry.
_TIE_BREAK_M = 20


@dataclass(frozen=True, eq=False)
class StreetWay:
    """A way past a sequence of stops that was found on a map."""

    xy: Floats  # [vertex, 2]
    stop_vertex: Ints  # [stop]
    on_street: Flags  # [stop - 1] a street was found to the next stop; else the line is straight


#: Finds the way past each of several sequences of stops, which are given as [stop, 2] in the area's CRS.
Router = Callable[[Sequence[Floats]], list[StreetWay]]


@dataclass(frozen=True, eq=False)
class TripPath:
    xy: Floats  # [vertex, 2] from the first stop to the last
    along_m: Floats  # [vertex]
    stops_m: Floats  # [stop] how far along each one is
    on_shape: bool  # all the way, with no straight lines between stops


@dataclass(frozen=True, eq=False)
class Motion:
    """A feed's paths laid end to end on one axis of distance, and its trips on one axis of time."""

    area: StudyArea
    xy: Floats  # [vertex, 2]
    along_m: Floats  # [vertex] rising
    path_bounds: Ints  # [path + 1] the first vertex of each
    knot_clock: Floats  # [knot] rising: when a trip reaches or leaves a timed stop
    knot_m: Floats  # [knot] where on the axis of distance that is

    def path_xy(self, path: int) -> Floats:
        return self.xy[self.path_bounds[path] : self.path_bounds[path + 1]]

    def distance_at(self, clock: Floats) -> Floats:
        return np.interp(clock, self.knot_clock, self.knot_m)

    def position_at(self, clock: Floats) -> Floats:
        return points_along(self.xy, self.along_m, self.distance_at(clock))

    def enters_area(self, start_clock: Floats, end_clock: Floats) -> Flags:
        """Say whether each trip is in the area at some time between two moments of it."""
        inside = np.r_[0, np.cumsum(self.area.contains(self.xy))]
        first, last = (np.searchsorted(self.along_m, self.distance_at(c)) for c in (start_clock, end_clock))
        at_start, at_end = (self.area.contains(self.position_at(c)) for c in (start_clock, end_clock))
        return (inside[last] > inside[first]) | at_start | at_end


def build_motion(
    feed: Feed, trips: pd.DataFrame, calls: Calls, area: StudyArea, router: Router | None
) -> tuple[Motion, pd.DataFrame]:
    """Lay out the trips, which are in the order of their calls, and give each its `path` and `clock`.

    `clock` is the moment of its departure on the motion's axis of time.
    """
    bounds = calls.bounds()
    paths, path_of = _find_paths(feed, trips, calls, area, router)
    # A metre and a second between neighbours keep interpolation from running over from one to the next.
    origin_m = np.r_[0, np.cumsum([path.along_m[-1] + 1 for path in paths])]
    clock = np.r_[0, np.cumsum(trips["duration"] + 1)][:-1]

    counts, duration = np.diff(bounds), trips["duration"].to_numpy()
    call_m = np.concatenate([paths[path].stops_m for path in path_of]) + np.repeat(origin_m[path_of], counts)
    start, end = np.repeat(clock, counts)[:, None], np.repeat(clock + duration, counts)[:, None]
    times = np.clip(calls.times + np.repeat(clock - trips["start"].to_numpy(), counts)[:, None], start, end)
    # Blank times are left out, and so interpolated by distance. So is a stop that, in a timetable of whole
    # minutes, has the time of the stop before or of the trip's end: the vehicle would have to jump to it.
    rising = np.diff(np.fmax.accumulate(times.ravel()), prepend=-1).reshape(-1, 2) > 0
    knots = rising & (times < end)
    knots[bounds[1:] - 1, 0] = True
    motion = Motion(
        area,
        np.concatenate([path.xy for path in paths]),
        np.concatenate([path.along_m + origin for path, origin in zip(paths, origin_m, strict=False)]),
        np.r_[0, np.cumsum([len(path.xy) for path in paths])],
        times[knots],
        np.repeat(call_m, knots.sum(axis=1)),
    )
    return motion, trips.assign(path=path_of, clock=clock)


def _find_paths(
    feed: Feed, trips: pd.DataFrame, calls: Calls, area: StudyArea, router: Router | None
) -> tuple[list[TripPath], Ints]:
    """Find the path of each pattern: a shape, a sequence of stops, and whether it is driven on the roads.

    Return the paths, and [trip] -> path.
    """
    keys, named = to_keys(trips["shape_id"]), (trips["shape_id"] != "").to_numpy()
    shapes = _read_shapes(feed.files, np.unique(keys[named]), area) if named.any() else {}
    on_roads = feed.routes["mode"].isin(ROAD_MODES).to_numpy()[trips["route"]]
    known: dict[tuple[int, bytes, bool], int] = {}
    paths: list[TripPath] = []
    to_route: dict[int, Floats] = {}  # path -> its stops
    path_of = np.empty(len(trips), np.intp)
    for trip, (key, (first, last)) in enumerate(zip(keys.tolist(), pairwise(calls.bounds()), strict=True)):
        pattern = key, calls.stop[first:last].tobytes(), on_roads[trip]
        if pattern not in known:
            known[pattern] = len(paths)
            xy, times = feed.stops.xy[calls.stop[first:last]], calls.times[first:last, 1].astype(float)
            path = _match_path(xy, times, shapes[key]) if key in shapes else None
            if path is None and on_roads[trip]:
                to_route[len(paths)] = xy
            paths.append(path or _path_through(xy))
        path_of[trip] = known[pattern]

    ways = dict(zip(to_route, router(list(to_route.values())), strict=True)) if router and to_route else {}
    for number, way in ways.items():
        paths[number] = _path_through(way.xy, way.stop_vertex)

    reported = sums(path_of, trips["reported"].to_numpy()).astype(int)  # [path] the date's trips
    has_shape = np.array([key in shapes for key in keys.tolist()])
    fits, is_routed = np.array([path.on_shape for path in paths])[path_of], np.isin(path_of, list(ways))
    for lacking, reason in (
        (~named, "with no shape"),
        (named & ~has_shape, "whose shape is missing from shapes.txt"),
        (has_shape & ~fits, "where the shape does not fit them"),
    ):
        text = f"drew straight lines between the stops of {{}} {reason}."
        feed.files.warn_count(trips["reported"][lacking & ~is_routed], "trip", text)
    _warn_of_routing(feed, area, ways, reported)
    return paths, path_of


def _warn_of_routing(feed: Feed, area: StudyArea, ways: dict[int, StreetWay], trips: Ints) -> None:
    """Count the trips that were put on the area's streets, and their hops within it that could not be."""
    routed = hops = straight = 0
    for path, way in ways.items():
        inside = area.contains(way.xy[way.stop_vertex])
        within = inside[:-1] & inside[1:]
        routed += trips[path] * inside.any()
        hops += trips[path] * within.sum()
        straight += trips[path] * (within & ~way.on_street).sum()
    text = "routed {} with no usable shape along the streets between their stops."
    if straight:
        text += (
            f" The map has no likely way for {straight:,} of their {hops:,} hops from stop to stop in the "
            "area, which are drawn as straight lines."
        )
    feed.files.warn_count(routed, "trip", text)


def _read_shapes(files: FeedFiles, wanted: NDArray[np.uint64], area: StudyArea) -> dict[int, Floats]:
    """Read the shapes with these keys, as [point, 2] in the area's CRS."""
    parts, unplaced = [], 0
    required = ["shape_id", "shape_pt_sequence", "shape_pt_lon", "shape_pt_lat"]
    for rows in files.read_chunks("shapes", required):
        keys = to_keys(rows["shape_id"])
        used = pd.Index(keys).isin(wanted)
        rows = rows[used]
        sequence = convert(rows["shape_pt_sequence"], parse_whole)
        files.require("shapes", rows["shape_pt_sequence"], ~np.isnan(sequence), "a whole number")
        x, y = area.project(to_lonlat(rows["shape_pt_lon"], rows["shape_pt_lat"])).T
        unplaced += int(np.isnan(x).sum())
        parts.append(pd.DataFrame({"key": keys[used], "sequence": sequence, "x": x, "y": y}).dropna())
    files.warn_count(unplaced, "shape point", "dropped {} with no position, or at 0,0.")
    if not parts:
        return {}
    points = pd.concat(parts, ignore_index=True).drop_duplicates().sort_values("sequence", kind="stable")
    xy = points[["x", "y"]].to_numpy()
    return {int(key): xy[rows] for key, rows in points.groupby("key").indices.items()}


def _path_through(xy: Floats, stop_vertex: Ints | slice = slice(None)) -> TripPath:
    """Make a path that follows no shape. By default each of its points is a stop."""
    return TripPath(*_subdivide(xy), distances_along(xy)[stop_vertex], on_shape=False)


def _match_path(stops: Floats, times: Floats, shape: Floats) -> TripPath | None:
    """Follow the shape between the stops, whose times may be NaN. None if it does not run past them."""
    crow_m, timed = distances_along(stops), ~np.isnan(times)
    elapsed = np.interp(crow_m, crow_m[timed], times[timed] - times[0])
    elapsed[timed] = times[timed] - times[0]
    progress = elapsed / max(elapsed[-1], 1)

    line, along_m = _subdivide(shape)
    if len(line) < 2:
        return None
    stops_m, offset_m = _match(stops, progress, line, along_m)
    if (offset_m > _ON_SHAPE_M).any():  # some feeds give both directions one shape
        back = line[::-1], along_m[-1] - along_m[::-1]
        back_stops_m, back_offset_m = _match(stops, progress, *back)
        if back_offset_m.sum() < offset_m.sum():
            (line, along_m), stops_m, offset_m = back, back_stops_m, back_offset_m
    on_shape = np.flatnonzero(offset_m <= _ON_SHAPE_M)
    if len(on_shape) < max(2, len(stops) / 2):
        return None

    # A shape may stop short of the trip's ends; the stops beyond it are joined by straight lines.
    first, last = on_shape[0], on_shape[-1]
    start_m, end_m = stops_m[first], stops_m[last]
    if end_m - start_m > reach_m(elapsed[-1]):  # a point of the shape is misplaced
        return None
    cuts_m = np.r_[start_m, along_m[(along_m > start_m) & (along_m < end_m)], end_m]
    middle = points_along(line, along_m, cuts_m)
    xy = np.vstack([stops[:first], middle, stops[last + 1 :]])
    vertex_m = distances_along(xy)
    on_middle_m = vertex_m[first] + stops_m[first : last + 1] - start_m
    stops_m = np.r_[vertex_m[:first], on_middle_m, vertex_m[first + len(middle) :]]
    return TripPath(*_subdivide(xy), stops_m, on_shape=len(on_middle_m) == len(stops))


def _match(stops: Floats, progress: Floats, line: Floats, along_m: Floats) -> tuple[Floats, Floats]:
    """Place the stops on the line in order, with the least total offset. Return distances and offsets.

    A dynamic programme over stops and segments: the nearest point alone goes wrong on loops.
    """
    length_m = np.diff(along_m)
    east, north = np.diff(line, axis=0).T / length_m
    x, y = stops[:, :1] - line[:-1, 0], stops[:, 1:] - line[:-1, 1]  # [stop, segment]
    ahead_m = np.clip(x * east + y * north, 0, length_m)
    offset_m = np.sqrt((x - ahead_m * east) ** 2 + (y - ahead_m * north) ** 2)
    place_m = along_m[:-1] + ahead_m
    cost = offset_m + _TIE_BREAK_M * np.abs(place_m / along_m[-1] - progress[:, None])
    for stop in range(1, len(stops)):
        cost[stop] += np.minimum.accumulate(cost[stop - 1])
    chosen, segment = [], len(length_m)
    for row in cost[::-1]:
        segment = int(row[: segment + 1].argmin())
        chosen.append(segment)
    cells = np.arange(len(stops)), chosen[::-1]
    return np.maximum.accumulate(place_m[cells]), offset_m[cells]


def _subdivide(xy: Floats) -> tuple[Floats, Floats]:
    """Return the same line with short segments and no repeated point, and the distance along it."""
    along_m = distances_along(xy)
    length_m = np.diff(along_m)
    steps = np.ceil((length_m - 1e-3) / max(_STEP_M, along_m[-1] / _MAX_STEPS)).astype(int)
    segment, step = count_up(steps)
    share = (step + 1) / steps[segment]
    cuts_m = np.r_[0, along_m[segment] + share * length_m[segment]]
    return points_along(xy, along_m, cuts_m), cuts_m
