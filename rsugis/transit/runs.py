"""The runs of a feed: each departure of each trip, on the study's date and the days around it.

A trip that is published twice runs once.
"""

import datetime
import zoneinfo
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from rsugis.arrays import Flags, Ints, linked_groups, starts_of
from rsugis.constants import DAY_SECONDS
from rsugis.errors import LimitError
from rsugis.reading.source import some_of
from rsugis.transit.duties import LAYOVER_SECONDS
from rsugis.transit.feed import Feed, StudyArea
from rsugis.transit.motion import Calls, Motion, Router, build_motion, read_stop_times

MAX_RUNS = 1_000_000
_SAME_STOP_M = 50  # two publishers place one stop up to this far apart
_FEWEST_DUPLICATES = 3  # a route of one or two trips may be a school run
_DAYS_AROUND = range(-3, 3)  # a long-distance coach may have left three days before


@dataclass(frozen=True, eq=False)
class Runs:
    """What one feed runs near the area."""

    trips_by_route: Ints  # [route + 1] on the date, before any filter; last: unknown routes
    # By start: trip (row of the feed's trips), trip_id, trip_headsign, block_id, route (row of its routes),
    # first_stop, last_stop, path, clock, start, end, day (0 is the study's date), departure (the same number
    # for the same one on any day), on_date (that departure runs on day 0).
    table: pd.DataFrame
    motion: Motion | None = None  # None if nothing runs
    stop_names: pd.Series = field(default_factory=pd.Series)  # of the first and last stops
    # The same operators' runs of the date that come nowhere near, with only the columns that chaining needs.
    elsewhere: pd.DataFrame = field(default_factory=pd.DataFrame)


@dataclass(frozen=True, eq=False)
class Schedule:
    """The trips that one feed runs on the days around the study's date, which is day 0."""

    feed: Feed
    routes: Flags  # [route] of the chosen modes, and not excluded
    until: int  # runs matter from midnight to this time
    shifts: dict[int, int]  # day -> the seconds to add to its times
    active: dict[int, Flags]  # day -> [trip] whether it runs
    calls: Calls  # of the trips near the area
    outlines: pd.DataFrame  # of all trips: see `read_stop_times`

    def count_trips(self) -> Ints:
        """[trip]: its departures on the date."""
        counted = np.zeros(len(self.feed.trips), np.int64)
        counted[self.outlines.index] = self.feed.trips["departures"].to_numpy()[self.outlines.index]
        return counted * self.active[0]


def read_schedule(
    feed: Feed, *, date: datetime.date, zone: zoneinfo.ZoneInfo | None, until: int, routes: Flags
) -> Schedule:
    """Read the trips of the date, and those of the chosen `routes` that last into it or follow it."""
    shifts, active = {}, {}
    for day in _DAYS_AROUND:
        service_date = date + datetime.timedelta(day)
        shift = day * DAY_SECONDS + feed.offset_from(zone, service_date)
        if day <= 0 or shift < until + LAYOVER_SECONDS:
            shifts[day] = shift
            active[day] = feed.trips["service"].isin(feed.calendar.services_on(service_date)).to_numpy()

    route = feed.trips["route"].to_numpy()
    text = "dropped {} whose route is not in routes.txt, which may be cut short."
    feed.files.warn_count(active[0] & (route < 0), "trip", text)
    # Of the earlier days, only trips that last into this one are needed. A day's grace covers a clock that
    # wraps at midnight, and the times of a frequency's trip say nothing of when it runs.
    needed_from = np.full(len(route), np.inf, np.float32)
    for day, shift in shifts.items():
        needed_from[active[day] & (route >= 0) & routes[route]] = -shift - LAYOVER_SECONDS - DAY_SECONDS
    repeated = feed.frequencies["trip"].to_numpy()
    needed_from[repeated[needed_from[repeated] < np.inf]] = 0
    return Schedule(feed, routes, until, shifts, active, *read_stop_times(feed, active[0], needed_from))


def drop_duplicates(schedules: Sequence[Schedule]) -> tuple[list[Schedule], Ints]:
    """Run once each trip that is published several times, in one feed or in several.

    Also return, for each route of all the feeds, the route that was kept in its place, or else itself.
    """
    first_route = starts_of(np.array([len(schedule.feed.routes) for schedule in schedules]))
    trips = pd.concat(map(_describe_trips, schedules), keys=range(len(schedules)), names=["feed", "trip"])
    trips = trips.reset_index()
    trips["route"] += first_route[trips["feed"]]
    trips["alike"] = _number_alike(trips)
    trips["agency"] = trips.groupby(["feed", "agency_id"]).ngroup()
    # The order says which copy is kept. It must be the same for all of a block's trips.
    trips["fewer_trips"] = -trips.groupby("agency")["trip"].transform("size")
    trips["no_block"] = trips["block"] == 0
    order = ["excluded", "feed", "no_block", "fewer_trips", "operator", "agency", "service", "block", "key"]
    trips = trips.sort_values(order)

    original = np.arange(first_route[-1])
    active = [{day: flags.copy() for day, flags in schedule.active.items()} for schedule in schedules]
    for day in sorted(set().union(*active)):
        repeats = _find_repeats(trips[trips[f"day {day}"].eq(True)])
        for number, schedule in enumerate(schedules):
            if len(own := repeats[repeats["feed"] == number]):
                dropped = own[~own["is_relief"]]
                active[number][day][dropped["trip"]] = False
                if day == 0:
                    original[dropped["route"]] = dropped["kept_route"]
                    _warn_of_repeats(schedule.feed, own, [each.feed for each in schedules])
    return [replace(each, active=flags) for each, flags in zip(schedules, active, strict=True)], original


def _find_repeats(trips: pd.DataFrame) -> pd.DataFrame:
    """Return those of a day's trips that repeat an earlier row, which is `kept_`, and if each `is_relief`.

    An agency may well send two buses on a school run. It does not do so for most of a route's day.
    """
    kept = trips.groupby("alike")[["feed", "agency", "operator", "route"]].transform("first")
    is_foreign = trips["agency"] != kept["agency"]
    copy = trips.groupby(["alike", "agency", "name"]).cumcount()
    distinct, doubled = (
        (copy == n).groupby([trips["agency"], trips["name"]]).transform("sum") for n in (0, 1)
    )
    is_route_doubled = (doubled >= _FEWEST_DUPLICATES) & (doubled > distinct / 2)
    trips = trips.join(kept.add_prefix("kept_")).assign(is_relief=~is_foreign & ~is_route_doubled)
    return trips[is_foreign | (copy > 0)]


def _warn_of_repeats(feed: Feed, repeats: pd.DataFrame, feeds: list[Feed]) -> None:
    for is_relief, trips in repeats.groupby("is_relief"):
        routes, operators = (some_of(trips[name].unique().tolist()) for name in ("name", "kept_operator"))
        what = f"{{}} with the same stops and times as others, on the routes {routes}"
        others = [feeds[number] for number in trips["kept_feed"].unique() if feeds[number] is not feed]
        if is_relief:
            text = f"kept {what}, as relief buses. If one is there by mistake, delete it from trips.txt."
        elif others:
            names = " and ".join(other.files.base_name for other in others)
            text = f"dropped {what}, as they are published in {names} too."
        else:
            text = f"dropped {what}, as they are published twice. Those that are kept are of {operators}."
        feed.files.warn_count(trips["departures"], "trip", text)


def _describe_trips(schedule: Schedule) -> pd.DataFrame:
    """Give each trip its days, and what tells it from others in terms that hold between feeds."""
    feed, outlines = schedule.feed, schedule.outlines
    trips = feed.trips.iloc[outlines.index].reset_index().set_axis(outlines.index)
    first_departure = feed.frequencies.groupby("trip")["start"].min().reindex(trips.index)
    places = {end: feed.stops.xy[outlines[end]] @ [1, 1j] for end in ("first_stop", "last_stop")}
    trips = trips.assign(
        start=first_departure.fillna(outlines["start"]) + schedule.shifts[0],
        **{f"day {day}": flags[trips.index] for day, flags in schedule.active.items()},
        **outlines[["duration", "late_centre"]],
        **places,
    )
    routes = feed.routes[["name", "mode", "operator", "agency_id"]].assign(excluded=~schedule.routes)
    return trips.join(routes, on="route", how="inner")


def _number_alike(trips: pd.DataFrame) -> Ints:
    """Give one number to trips of one mode that keep the same times, and pass the same places."""
    timing = trips.groupby(["mode", "start", "duration", "departures"]).ngroup()
    places = trips[["first_stop", "last_stop", "late_centre"]].to_numpy(complex)
    points = np.column_stack([timing * 2 * _SAME_STOP_M, places.real, places.imag])
    rivals = np.flatnonzero(timing.duplicated(keep=False) & np.isfinite(points).all(axis=1))
    distinct, which = np.unique(points[rivals].round(), axis=0, return_inverse=True)
    pairs = KDTree(distinct).query_pairs(_SAME_STOP_M, p=np.inf, output_type="ndarray")
    number = len(distinct) + np.arange(len(trips))
    number[rivals] = linked_groups(pairs, len(distinct))[which]
    return number


def list_runs(schedule: Schedule, area: StudyArea, router: Router | None) -> Runs:
    """Find the runs of the chosen routes that are under way between midnight and the time `until`."""
    feed, routes, active, shifts = schedule.feed, schedule.routes, schedule.active, schedule.shifts
    route, calls, counted = feed.trips["route"].to_numpy(), schedule.calls, schedule.count_trips()
    by_route = np.bincount(route % (len(routes) + 1), counted, len(routes) + 1).astype(np.int64)

    bounds = calls.bounds()
    first, last = bounds[:-1], bounds[1:] - 1
    columns = {
        "first_stop": calls.stop[first],
        "last_stop": calls.stop[last],
        "start": calls.times[first, 1],
        "duration": calls.times[last, 0] - calls.times[first, 1],
    }
    trips = pd.DataFrame(columns, calls.trip[first]).astype(np.int64)
    departures = _expand_frequencies(feed, trips)
    departures["on_date"] = active[0][departures["trip"]]
    days = []
    for day, shift in shifts.items():
        start, end = departures["start"] + shift, departures["end"] + shift
        # A layover joins the runs just beyond either end to those within.
        matters = (end >= -LAYOVER_SECONDS) & (start < schedule.until + LAYOVER_SECONDS)
        days.append(
            departures.assign(day=day, start=start, end=end)[matters & active[day][departures["trip"]]]
        )
    runs = pd.concat(days, ignore_index=True)
    if runs.empty:
        return Runs(by_route, runs)

    operator = feed.routes["operator"]
    kindred = np.r_[routes & operator.isin(operator.iloc[route[trips.index]]), False]
    outlines = schedule.outlines.drop(trips.index, errors="ignore")
    elsewhere = _list_elsewhere(feed, outlines[(active[0] & kindred[route])[outlines.index]])
    elsewhere[["start", "end"]] += shifts[0]

    trips = _add_names(feed, trips[trips.index.isin(runs["trip"])], ["shape_id", "trip_headsign"])
    trips["reported"] = counted[trips.index]
    calls = calls[np.isin(calls.trip, trips.index)]
    motion, trips = build_motion(feed, trips, calls, area, router)
    runs = runs.join(trips.drop(columns=["start", "duration", "shape_id", "reported"]), on="trip")
    # Sorting by id, not by row, makes the fleet the same however the tables are ordered.
    runs = runs.sort_values(["start", "end", "trip_id"], ignore_index=True)
    ends = np.unique(trips[["first_stop", "last_stop"]])
    stops = feed.files.read_text_of("stops", feed.stops.keys[ends], ["stop_id", "stop_name"]).set_axis(ends)
    stop_names = stops["stop_name"].mask(stops["stop_name"] == "", stops["stop_id"])
    return Runs(by_route, runs, motion, stop_names, elsewhere)


def _list_elsewhere(feed: Feed, trips: pd.DataFrame) -> pd.DataFrame:
    """List the runs of trips far from the area, which matter only to the size of their fleets."""
    placed = ~np.isnan(feed.stops.xy[:, 0])
    trips = trips[placed[trips["first_stop"]] & placed[trips["last_stop"]]]
    if (count := feed.trips["departures"].to_numpy()[trips.index].sum()) > MAX_RUNS:
        feed.files.warn(f"its fleets' sizes leave out {count:,} trips far from the area, too many to chain.")
        trips = trips[:0]
    # Sorting by key, as by id, breaks ties the same way however the tables are ordered.
    runs = _expand_frequencies(feed, trips.iloc[np.argsort(feed.trips.index[trips.index])])
    named = _add_names(feed, trips[["first_stop", "last_stop"]], [])
    return runs.drop(columns="departure").assign(day=0).join(named.drop(columns="trip_id"), on="trip")


def _expand_frequencies(feed: Feed, trips: pd.DataFrame) -> pd.DataFrame:
    """List each departure in a service day: trip, start, end, departure."""
    periods = feed.frequencies[feed.frequencies["trip"].isin(trips.index)]
    single = trips[~trips.index.isin(periods["trip"])]
    if (count := len(single) + int(periods["departures"].sum())) > MAX_RUNS:
        cause = f"it has {count:,} trips near the study area, and the limit is {MAX_RUNS:,}"
        remedy = "Choose a smaller area (bbox or boundary) or fewer modes, or check frequencies.txt."
        raise LimitError(feed.files.source, cause, remedy)
    repeats = periods.loc[periods.index.repeat(periods["departures"])]
    trip = np.r_[single.index, repeats["trip"]]
    start = np.r_[
        single["start"], repeats["start"] + repeats["headway"] * repeats.groupby(level=0).cumcount()
    ]
    end = start + trips["duration"].loc[trip].to_numpy()
    return pd.DataFrame({"trip": trip, "start": start, "end": end, "departure": np.arange(len(trip))})


def _add_names(feed: Feed, trips: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """Add to these trips their route, trip_id, block_id and `columns`: text that the index did not keep."""
    text = feed.files.read_text_of("trips", feed.trips.index[trips.index], ["trip_id", "block_id", *columns])
    trips = trips.join(text.set_axis(trips.index))
    # The departures of a frequency follow one another too closely to be one vehicle's.
    trips.loc[trips.index.isin(feed.frequencies["trip"]), "block_id"] = ""
    return trips.assign(route=feed.trips["route"].to_numpy()[trips.index])
