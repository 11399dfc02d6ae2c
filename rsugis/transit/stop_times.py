"""Stream stop_times.txt, keeping only the trips that come near the area, and repair what is kept."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rsugis.arrays import Flags, Floats, Ints, Singles
from rsugis.constants import DAY_SECONDS
from rsugis.errors import LimitError
from rsugis.transit.feed import Feed
from rsugis.transit.files import (
    UNREADABLE,
    FeedFiles,
    convert,
    parse_whole,
    to_keys,
    to_seconds,
)

MAX_STOP_TIMES = 20_000_000  # rows kept: those of the trips near the area, on the date and the days beside it
_TIMES = ["arrival_time", "departure_time"]
# On-demand service (GTFS-Flex) has a window on each of its rows, and no times.
_WINDOWS = ["start_pickup_drop_off_window", "end_pickup_drop_off_window"]
_CALL = np.dtype([("trip", "i4"), ("sequence", "f8"), ("stop", "i4"), ("times", "f4", 2)])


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
