"""The stops that each trip makes, the path that it drives between them, and where it is at each moment.

stop_times.txt is streamed. Only the trips that come near the area are kept, and those are repaired.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rsugis.arrays import Flags, Floats, Ints, Singles, count_up, sums
from rsugis.constants import DAY_SECONDS
from rsugis.errors import LimitError
from rsugis.geometry import distances_along, points_along
from rsugis.transit.feed import Feed, StudyArea
from rsugis.transit.files import (
    UNREADABLE,
    FeedFiles,
    convert,
    parse_whole,
    to_keys,
    to_lonlat,
    to_seconds,
)
from rsugis.transit.options import ROAD_MODES

MAX_STOP_TIMES = 20_000_000  # rows kept: those of the trips near the area, on the date and the days beside it
_TIMES = ["arrival_time", "departure_time"]
# On-demand service (GTFS-Flex) has a window on each of its rows, and no times.
_WINDOWS = ["start_pickup_drop_off_window", "end_pickup_drop_off_window"]
_CALL = np.dtype([("trip", "i4"), ("sequence", "f8"), ("stop", "i4"), ("times", "f4", 2)])

_ON_SHAPE_M = 200  # a stop further than this from a shape is not on it
_STEP_M = 50  # the longest segment of a path, unless that would make more than _MAX_STEPS
_MAX_STEPS = 4_000
# Where a shape passes a stop twice, the pass that fits the timetable wins. This is what being a whole shape
# away from the expected place costs: enough to break a tie, too little to outweigh the geometry.
_TIE_BREAK_M = 20


@dataclass(frozen=True, eq=False)
class Calls:
    """The stops that trips make, by trip and in order."""

    trip: NDArray[np.int32]  # [call] row of the feed's trips
    stop: NDArray[np.int32]  # [call] row of its stops
    times: Singles  # [call, 2] arrival and departure; NaN between timepoints

    def __getitem__(self, rows: Flags) -> "Calls":
        return Calls(self.trip[rows], self.stop[rows], self.times[rows])

    def bounds(self) -> Ints:
        """Return each trip's first call, and last the number of calls."""
        return np.flatnonzero(np.diff(self.trip, prepend=-1, append=-2))


@dataclass(frozen=True, eq=False)
class _Scan:
    """What one pass over stop_times.txt finds."""

    rows: NDArray[np.void]  # of the near trips, and a few others
    ends: NDArray[np.void]  # [2, trip] its first and last row that has a time; zeros if none has
    # [4, trip] over its stops that have a position, x + iy: the sums of 1, stop_sequence, position, and their
    # product. They can be added up in any order, and give the `late_centre` of `read_stop_times`.
    sums: tuple[Floats, Floats, NDArray[np.complex128], NDArray[np.complex128]]
    on_demand: Flags  # [trip] it has rows of GTFS-Flex
    whole: bool  # no row of a near trip was passed over


def read_stop_times(feed: Feed, on_date: Flags, needed_from: Singles) -> tuple[Calls, pd.DataFrame]:
    """Return the calls of the trips near the area that last to their time in `needed_from` (inf: never).

    Their times never fall, and each trip's first and last call has them. Warnings count the trips `on_date`.

    Also outline each trip that is needed or `on_date`, wherever it is, if it has two timed stops: first_stop,
    last_stop, start, duration and late_centre. That is the centre of its stops, the later ones counting for
    more, which tells apart two ways between the same ends, and the two ways round a loop.
    """
    near = np.zeros(len(feed.trips), bool)
    scan = _scan(feed, on_date, needed_from, near)
    if not scan.whole:  # a trip's rows were scattered over the table; by now it is known which trips to keep
        scan = _scan(feed, on_date, needed_from, near)
    rows, on_demand = scan.rows, scan.on_demand
    timed = scan.ends[0]["sequence"] < scan.ends[1]["sequence"]
    text = "left out {} of on-demand service (GTFS-Flex), which follows no timetable."
    feed.files.warn_count(on_date & on_demand & ~timed, "trip", text)
    text = "skipped the on-demand stops and zones (GTFS-Flex) of {}, and kept the timed stops."
    feed.files.warn_count(on_date & on_demand & timed, "trip", text)
    text = (
        "dropped {} with fewer than two timed stops. If that is unexpected, stop_times.txt may be cut short."
    )
    feed.files.warn_count(on_date & ~on_demand & ~timed, "trip", text)
    near &= timed
    outlines = _outline(scan, np.flatnonzero(timed))
    order = np.lexsort((rows["sequence"], rows["trip"]))
    trip, sequence, stop, times = (rows[name][order] for name in ("trip", "sequence", "stop", "times"))
    del rows, scan
    keep = near[trip]
    keep[1:] &= (np.diff(trip) != 0) | (np.diff(sequence) != 0) | (np.diff(stop) != 0)
    calls = Calls(trip, stop, np.where(np.isnan(times), times[:, ::-1], times))[keep]
    _warn_of_untimed_ends(feed, calls, on_date)
    calls = _drop_unplaced(feed, _repair_times(feed, calls, on_date))
    near[calls.trip] = False
    text = "dropped {} with fewer than two timed stops that have a position."
    feed.files.warn_count(on_date & near, "trip", text)
    return calls, outlines


def _outline(scan: _Scan, trips: Ints) -> pd.DataFrame:
    first, last = scan.ends[:, trips]
    stops, sequence, position, product = (each[trips] for each in scan.sums)
    with np.errstate(divide="ignore", invalid="ignore"):  # its stops may have no position
        late_centre = (product - first["sequence"] * position) / (sequence - first["sequence"] * stops)
    start, end = np.fmax(*first["times"].T), np.fmin(*last["times"].T)
    end = np.where(end < start - DAY_SECONDS / 2, end + DAY_SECONDS, end)  # the clock wraps at midnight
    columns = {"first_stop": first["stop"], "last_stop": last["stop"], "start": start}
    outlines = pd.DataFrame(columns | {"duration": np.maximum(end - start, 0)}, trips).astype(np.int32)
    return outlines.assign(late_centre=late_centre)


def reach_m(seconds: Floats | float) -> Floats | float:
    """Return a distance that no trip of this length covers: no train averages 100 m/s."""
    return 10_000 + 100 * seconds


def _scan(feed: Feed, on_date: Flags, needed_from: Singles, near: Flags) -> _Scan:
    """Read the table once, and mark the `near` trips."""
    files, trips = feed.files, len(feed.trips)
    first, last = np.full(trips, np.inf), np.full(trips, -np.inf)  # sequence numbers of timed stops
    ends = np.zeros((2, trips), _CALL)
    sums = np.zeros(trips), np.zeros(trips), np.zeros(trips, complex), np.zeros(trips, complex)
    sides = np.full(trips, 0xFF, np.uint8)
    in_time, passed_over, on_demand = np.zeros((3, trips), bool)
    windows = _WINDOWS if _may_have_windows(files) else []
    parts = [np.empty(0, _CALL)]
    total = orphans = kept = 0
    for rows in files.read_chunks("stop_times", ["trip_id", "stop_id", "stop_sequence", *_TIMES], windows):
        trip = feed.trips.index.get_indexer(to_keys(rows["trip_id"]))
        total, orphans = total + len(trip), orphans + int((trip < 0).sum())
        runs = (trip >= 0) & (on_date[trip] | (needed_from[trip] < np.inf))
        if windows:
            skipped = runs & _is_on_demand(rows)
            on_demand[trip[skipped]] = True
            runs &= ~skipped
        if not runs.any():
            continue
        rows, trip = rows[runs], trip[runs]
        part = _parse(feed, rows, trip)
        latest = np.fmax(*part["times"].T)
        np.bitwise_and.at(sides, trip, feed.stops.sides[part["stop"]])
        in_time[trip[latest >= needed_from[trip]]] = True
        near[trip] |= in_time[trip] & (sides[trip] == 0)
        # A slip in another city's trips is no reason to refuse a national feed.
        unreadable = part["times"] == UNREADABLE
        for name, wrong in zip(_TIMES, unreadable.T, strict=True):
            files.require("stop_times", rows[name], ~(wrong & near[trip]), "a time such as 07:05:00")
        part["times"][unreadable] = np.nan
        timed = np.flatnonzero(latest >= 0)
        timed_trip, sequence = trip[timed], part["sequence"][timed]
        for end, so_far, outermost in zip(ends, (first, last), (np.minimum, np.maximum), strict=True):
            outermost.at(so_far, timed_trip, sequence)
            found = timed[sequence == so_far[timed_trip]]
            end[trip[found]] = part[found]
        position = feed.stops.xy[part["stop"]] @ [1, 1j]
        placed = ~np.isnan(position)
        position, sequence = position[placed], part["sequence"][placed]
        for so_far, amounts in zip(sums, (1.0, sequence, position, sequence * position), strict=True):
            np.add.at(so_far, trip[placed], amounts)
        # The chunk's last trip may yet come near in the next one.
        keep = near[trip] | (trip == trip[-1])
        passed_over[trip[~keep]] = True
        parts.append(part[keep])
        if (kept := kept + len(parts[-1])) > MAX_STOP_TIMES:
            cause = f"its trips near the study area have more than {MAX_STOP_TIMES:,} stop times"
            raise LimitError(files.source, cause, "Choose a smaller area (bbox or boundary), or fewer modes.")
    if total == orphans:
        raise files.error("stop_times.txt has no rows for the trips in trips.txt")
    text = "dropped {} whose trip is not in trips.txt, which may be cut short."
    files.warn_count(orphans, "stop time", text)
    return _Scan(np.concatenate(parts), ends, sums, on_demand, whole=not (near & passed_over).any())


def _parse(feed: Feed, rows: pd.DataFrame, trip: Ints) -> NDArray[np.void]:
    part = np.empty(len(rows), _CALL)
    part["trip"] = trip
    part["sequence"] = convert(rows["stop_sequence"], parse_whole)
    feed.files.require("stop_times", rows["stop_sequence"], ~np.isnan(part["sequence"]), "a whole number")
    part["stop"] = feed.stops.keys.get_indexer(to_keys(rows["stop_id"]))
    part["times"] = to_seconds(pd.concat([rows[name] for name in _TIMES])).reshape(2, -1).T
    return part


def _warn_of_untimed_ends(feed: Feed, calls: Calls, on_date: Flags) -> None:
    """Nothing says when a vehicle is before its first timed stop or after its last, so that part is lost."""
    bounds = calls.bounds()
    for end, call in (("first", bounds[:-1]), ("last", bounds[1:] - 1)):
        untimed = calls.trip[call][np.isnan(calls.times[call, 0])]
        text = (
            f"cut short {{}} whose {end} stop has no time, at the {end} stop that has one. "
            "Give the times of both ends of each trip in stop_times.txt."
        )
        feed.files.warn_count(feed.trips["departures"].iloc[untimed[on_date[untimed]]], "trip", text)


def _repair_times(feed: Feed, calls: Calls, on_date: Flags) -> Calls:
    """Carry a clock that wraps at midnight on past 24:00, and hold one that steps back."""
    times, trips = calls.times.flatten(), np.repeat(calls.trip, 2)
    given = ~np.isnan(times)
    backwards = (np.diff(times[given]) < 0) & (np.diff(trips[given]) == 0)
    faulty = np.unique(trips[given][1:][backwards])
    feed.files.warn_count(on_date[faulty], "trip", "repaired {} whose times ran backwards.")
    if len(faulty):
        rows = given & np.isin(trips, faulty)
        clock, trip = pd.Series(times[rows]), trips[rows]
        wraps = (clock.groupby(trip).diff() < -DAY_SECONDS / 2).groupby(trip).cumsum()
        times[rows] = (clock + DAY_SECONDS * wraps).groupby(trip).cummax()
    return Calls(calls.trip, calls.stop, times.reshape(-1, 2))


def _drop_unplaced(feed: Feed, calls: Calls) -> Calls:
    """Drop calls at stops with no believable position, then those outside a trip's timed stops."""
    bounds = calls.bounds()
    starts, counts = bounds[:-1], np.diff(bounds)
    duration = np.fmax.reduceat(calls.times[:, 1], starts) - np.fmin.reduceat(calls.times[:, 0], starts)
    limit_m = np.repeat(reach_m(duration), counts)
    placed = np.ones(len(limit_m), bool)
    for axis in feed.stops.xy.T:
        place = pd.Series(axis[calls.stop])
        placed &= (place - place.groupby(calls.trip).transform("median")).abs().to_numpy() <= limit_m
    unknown = calls.stop < 0
    text = "dropped {} whose stop is not in stops.txt, which may be cut short."
    feed.files.warn_count(unknown, "stop time", text)
    text = "dropped {} with no position, at 0,0 or impossibly far from the rest of the route."
    feed.files.warn_count(len(np.unique(calls.stop[~placed & ~unknown])), "stop", text)

    row = np.arange(len(placed), dtype=np.int32)
    anchor = placed & ~np.isnan(calls.times[:, 0])
    first = np.repeat(np.minimum.reduceat(np.where(anchor, row, len(row)), starts), counts)
    last = np.repeat(np.maximum.reduceat(np.where(anchor, row, -1), starts), counts)
    return calls[placed & (first < last) & (first <= row) & (row <= last)]


def _may_have_windows(files: FeedFiles) -> bool:
    """Glance at the head of stop_times.txt, so that an ordinary feed pays nothing for these checks."""
    with files.tables["stop_times"]() as stream:
        return b"window" in stream.read(16_384).replace(b"\0", b"").lower()  # UTF-16 has the zeros


def _is_on_demand(rows: pd.DataFrame) -> Flags:
    """Mark the rows of stop_times.txt that have a window and no time."""

    def filled(columns: list[str]) -> Flags:
        return np.logical_or.reduce([convert(rows[name], bool, bool) for name in columns])

    return filled(_WINDOWS) & ~filled(_TIMES)


def is_all_on_demand(files: FeedFiles) -> bool:
    """Say whether a feed has no timetable at all. It may then rightly lack stops, and columns for times."""
    if not _may_have_windows(files):
        return False
    found = False
    for rows in files.read_chunks("stop_times", ["trip_id"], [*_WINDOWS, *_TIMES]):
        if not _is_on_demand(rows).all():
            return False
        found = True
    return found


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
