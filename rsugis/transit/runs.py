"""The runs of a feed: each departure of each trip, on the study's date and the days around it."""

import datetime
import zoneinfo
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rsugis.constants import DAY_SECONDS
from rsugis.errors import LimitError
from rsugis.transit.duties import LAYOVER_SECONDS
from rsugis.transit.feed import Area, Feed, read_stop_names
from rsugis.transit.files import read_chunks, to_keys, to_text
from rsugis.transit.motion import Motion, Router, build_motion
from rsugis.transit.stop_times import read_stop_times

MAX_RUNS = 1_000_000
_DAYS_AROUND = range(-3, 3)  # a long-distance coach may have left three days before


@dataclass(frozen=True, eq=False)
class Runs:
    """What one feed runs near the area."""

    trips_by_route: NDArray[np.int64]  # [route + 1] on the date, before any filter; last: unknown routes
    # By start: trip (row of the feed's trips), trip_id, trip_headsign, block_id, route (row of its routes),
    # first_stop, last_stop, path, clock, start, end, day (0 is the study's date), departure (the same number
    # for the same one on any day), on_date (that departure runs on day 0).
    table: pd.DataFrame
    motion: Motion | None = None  # None if nothing runs
    stop_names: pd.Series = field(default_factory=pd.Series)  # of the first and last stops
    # The same operators' runs of the date that come nowhere near, with only the columns that chaining needs.
    elsewhere: pd.DataFrame = field(default_factory=pd.DataFrame)


def read_runs(
    feed: Feed,
    *,
    date: datetime.date,
    zone: zoneinfo.ZoneInfo | None,
    until: int,
    routes: NDArray[np.bool_],
    area: Area,
    router: Router | None,
) -> Runs:
    """Find the runs of the chosen `routes` that are under way between midnight and the time `until`."""
    shifts, active = {}, {}
    for day in _DAYS_AROUND:
        service_date = date + datetime.timedelta(day)
        shift = day * DAY_SECONDS + feed.offset_from(zone, service_date)
        if day <= 0 or shift < until + LAYOVER_SECONDS:
            shifts[day] = shift
            active[day] = feed.trips["service"].isin(feed.calendar.services_on(service_date)).to_numpy()

    route = feed.trips["route"].to_numpy()
    lost = int((active[0] & (route < 0)).sum())
    feed.files.warn_count(
        lost, "trip", "dropped {} whose route is not in routes.txt, which may be cut short."
    )
    # Of the earlier days, only trips that last into this one are needed. A day's grace covers a clock that
    # wraps at midnight, and the times of a frequency's trip say nothing of when it runs.
    needed_from = np.full(len(route), np.inf, np.float32)
    for day, shift in shifts.items():
        needed_from[active[day] & (route >= 0) & routes[route]] = -shift - LAYOVER_SECONDS - DAY_SECONDS
    repeated = feed.frequencies["trip"].to_numpy()
    needed_from[repeated[needed_from[repeated] < np.inf]] = 0
    calls, timed = read_stop_times(feed, active[0], needed_from)
    counted = np.zeros(len(route), np.int64)
    counted[timed.index] = feed.trips["departures"].to_numpy()[timed.index]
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
        matters = (end >= -LAYOVER_SECONDS) & (start < until + LAYOVER_SECONDS)
        days.append(
            departures.assign(day=day, start=start, end=end)[matters & active[day][departures["trip"]]]
        )
    runs = pd.concat(days, ignore_index=True)
    if runs.empty:
        return Runs(by_route, runs)

    operator = feed.routes["operator"]
    kindred = np.r_[routes & operator.isin(operator.iloc[route[trips.index]]), False]
    elsewhere = _list_elsewhere(feed, timed[kindred[route[timed.index]]].drop(trips.index, errors="ignore"))
    elsewhere[["start", "end"]] += shifts[0]

    trips = _add_names(feed, trips[trips.index.isin(runs["trip"])], ["trip_id", "shape_id", "trip_headsign"])
    trips["reported"] = counted[trips.index]
    calls = calls[np.isin(calls.trip, trips.index)]
    motion, trips = build_motion(feed, trips, calls, area, router)
    runs = runs.join(trips.drop(columns=["start", "duration", "shape_id", "reported"]), on="trip")
    # Sorting by id, not by row, makes the fleet the same however the tables are ordered.
    runs = runs.sort_values(["start", "end", "trip_id"], ignore_index=True)
    stop_names = read_stop_names(feed, trips[["first_stop", "last_stop"]].to_numpy())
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
    return runs.drop(columns="departure").assign(day=0).join(named, on="trip")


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
    """Add to these trips their route, block_id and `columns`: text that the index did not keep."""
    columns = ["block_id", *columns]
    keys = feed.trips.index[trips.index]
    parts = [pd.DataFrame(columns=columns, index=trips.index[:0], dtype=object)]
    optional = [name for name in columns if name != "trip_id"]
    for rows in read_chunks(feed.files, "trips", ["trip_id"], optional) if len(trips) else ():
        found = keys.get_indexer(to_keys(rows["trip_id"]))
        text = {name: to_text(rows[name][found >= 0]) for name in columns}
        parts.append(pd.DataFrame(text, index=trips.index[found[found >= 0]], dtype=object))
    names = pd.concat(parts)
    trips = trips.join(names[~names.index.duplicated()])
    # The departures of a frequency follow one another too closely to be one vehicle's.
    trips.loc[trips.index.isin(feed.frequencies["trip"]), "block_id"] = ""
    return trips.assign(route=feed.trips["route"].to_numpy()[trips.index])
