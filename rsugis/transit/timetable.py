"""From GTFS feeds to the physical vehicles that are in the area on one day."""

import datetime
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyproj
import shapely

from rsugis.constants import DAY_SECONDS
from rsugis.errors import InputError
from rsugis.transit.choosing import (
    choose_routes,
    choose_zone,
    drop_distant,
    drop_on_demand,
    lies_elsewhere,
    warn_of_copies,
    warn_of_modes,
)
from rsugis.transit.feed import Area, Feed, index_feed
from rsugis.transit.files import open_feeds
from rsugis.transit.fleet import assign_vehicles
from rsugis.transit.modes import DEFAULT_MODES, MODES, parse_modes
from rsugis.transit.motion import Motion
from rsugis.transit.runs import Runs, read_runs
from rsugis.transit.service import choose_date, settle_date
from rsugis.transit.types import FeedSource

_VEHICLE_COLUMNS = {
    "vehicle_id": "str",
    "feed": "str",
    "mode": "str",
    "routes": "object",
    "route_ids": "object",
    "inferred": "bool",
}
_DUTY_COLUMNS = {
    "vehicle": "int64",
    "feed": "str",
    "route": "str",
    "trip_id": "str",
    "start": "int64",
    "end": "int64",
}


@dataclass(frozen=True, eq=False)
class Timetable:
    """A day's vehicles. Times are seconds from local midnight of `date`."""

    date: datetime.date
    timezone: str | None
    trips: int  # all that run on the service date, frequencies expanded, before any filter
    trips_used: int  # those of them that pass the filters and are in the area during the window
    vehicles: pd.DataFrame  # vehicle_id, feed, mode, routes and route_ids (tuples, side by side), inferred
    duties: pd.DataFrame  # vehicle (row of vehicles), feed, route, trip_id, start, end
    feeds: pd.DataFrame  # feed, agency, first_date, last_date, suggested_date
    routes: pd.DataFrame  # name, route_id: all of the feeds', whether they run or not
    trips_by_mode: dict[str, int]  # of trips_used
    warnings: tuple[str, ...]
    # For `positions`: each feed's motion, and its duties as vehicle, start, end, until, path, clock.
    tracks: tuple[tuple[Motion, pd.DataFrame], ...]


def read_timetable(
    feeds: Sequence[FeedSource],
    *,
    date: datetime.date | None = None,
    window: tuple[int, int] = (0, DAY_SECONDS),
    modes: Sequence[str] | None = None,
    exclude_routes: Sequence[str] = (),
    area: shapely.Geometry | None = None,
    crs: pyproj.CRS | str | int,
    timezone: str | None = None,
) -> Timetable:
    """Read feeds (paths, URLs or gtfs-kit Feeds) into vehicles, clipped to `area`, which is in `crs`.

    With no `date`, a typical weekday is chosen. With no `timezone`, the city's is taken from the feeds.
    """
    if not feeds:
        raise InputError("gtfs", "no feed is given", "Give a GTFS zip, folder or URL.")
    place, chosen_modes = Area(pyproj.CRS(crs), area), parse_modes(modes)
    with open_feeds(feeds) as opened:
        indexed = drop_distant([index_feed(files, place) for files in drop_on_demand(opened)])
        warn_of_copies(indexed)
        calendars = [feed.calendar for feed in indexed]
        day = settle_date([feed.files for feed in indexed], calendars, date)
        zone = choose_zone(indexed, timezone, day)
        allowed = choose_routes(indexed, chosen_modes, exclude_routes)
        # The whole day is chained whatever the window, so that a vehicle is the same one in every study.
        runs = [
            read_runs(feed, date=day, zone=zone, until=max(window[1], DAY_SECONDS), routes=routes, area=place)
            for feed, routes in zip(indexed, allowed, strict=True)
        ]

    vehicles, duties, tracks = [_empty(_VEHICLE_COLUMNS)], [_empty(_DUTY_COLUMNS)], []
    used: Counter[str] = Counter()
    for feed, feed_runs in zip(indexed, runs, strict=True):
        warn_of_modes(feed, feed_runs, chosen_modes)
        if (found := _find_vehicles(feed, feed_runs, window)) is None:
            continue
        fleet, work = found
        work["vehicle"] += sum(map(len, vehicles))
        vehicles.append(fleet)
        route = feed.routes["name"].to_numpy()[work["route"]]
        duties.append(work.assign(feed=feed.files.name, route=route)[list(_DUTY_COLUMNS)])
        assert feed_runs.motion is not None
        tracks.append((feed_runs.motion, work[["vehicle", "start", "end", "until", "path", "clock"]]))
        counted = work[work["in_area"] & work["on_date"]].drop_duplicates("departure")
        used.update(feed.routes["mode"].to_numpy()[counted["route"]])

    warnings = [warning for files in opened for warning in files.warnings]
    if date is None:
        warnings.insert(
            0, f"No date was given, so a typical day of the timetable was chosen: {day:%A} {day}."
        )
    if chosen_modes not in (MODES, DEFAULT_MODES):
        offered = {mode for feed in indexed for mode in feed.routes["mode"]}
        warnings += [
            f"No feed has a route of the mode {mode}." for mode in chosen_modes if mode not in offered
        ]
    return Timetable(
        date=day,
        timezone=zone.key if zone else None,
        trips=sum(int(feed_runs.trips_by_route.sum()) for feed_runs in runs),
        trips_used=used.total(),
        vehicles=pd.concat(vehicles, ignore_index=True).astype(_VEHICLE_COLUMNS),
        duties=pd.concat(duties, ignore_index=True).astype(_DUTY_COLUMNS),
        feeds=pd.DataFrame(map(_describe, indexed)),
        routes=pd.concat([feed.routes[["name", "route_id"]] for feed in indexed], ignore_index=True),
        trips_by_mode={mode: used[mode] for mode in MODES if used[mode]},
        warnings=tuple(warnings),
        tracks=tuple(tracks),
    )


def _describe(feed: Feed) -> dict[str, object]:
    names = {"feed": feed.files.name, "agency": feed.agency}
    dates = {"first_date": feed.calendar.first_date, "last_date": feed.calendar.last_date}
    return {**names, **dates, "suggested_date": choose_date([feed.calendar])}


def _find_vehicles(
    feed: Feed, runs: Runs, window: tuple[int, int]
) -> tuple[pd.DataFrame, pd.DataFrame] | None:
    """Return a feed's vehicles that are in the area during the window, and their runs in the window."""
    if runs.motion is not None:
        table = assign_vehicles(feed, runs.table)
        work = table[
            (table["start"] < window[1]) & (np.maximum(table["until"] - 1, table["start"]) >= window[0])
        ]
        first, last = (work["clock"] + np.clip(t, work["start"], work["end"]) - work["start"] for t in window)
        work = work.assign(in_area=runs.motion.enters_area(first.to_numpy(), last.to_numpy()))
        work = work[work.groupby("vehicle")["in_area"].transform("any")]
        if not work.empty:
            return _name_vehicles(feed, table, work)
    if not feed.stops.inside and not feed.files.bundled:
        raise lies_elsewhere(feed)
    feed.files.warn("none of its vehicles of the chosen modes and routes is in the area during the hours.")
    return None


def _name_vehicles(feed: Feed, runs: pd.DataFrame, work: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Name each vehicle after its block or first trip, and number the `work` by the vehicles' order."""
    firsts = runs.iloc[np.lexsort((runs["inferred"], runs["day"] != 0))].drop_duplicates("vehicle")
    repeated = firsts["trip"].isin(feed.frequencies["trip"])
    clock = firsts["start"].map(lambda start: f"@{start // 3600 % 24:02}:{start // 60 % 60:02}")
    names = ("block-" + firsts["block_id"]).where(
        ~firsts["inferred"], "from-" + firsts["trip_id"] + clock.astype(object).where(repeated, "")
    )
    while (copy := names.groupby(names).cumcount()).any():
        names = names.where(copy == 0, names + "~" + (copy + 1).astype(str))
    firsts = firsts.assign(vehicle_id=f"{feed.files.name}/" + names)
    firsts = firsts[firsts["vehicle"].isin(work["vehicle"])]

    work = work.assign(vehicle=pd.Index(firsts["vehicle"]).get_indexer(work["vehicle"]))
    work = work.sort_values("vehicle", kind="stable", ignore_index=True)
    served = work[["vehicle", "route"]].drop_duplicates().join(feed.routes, on="route").groupby("vehicle")
    vehicles = pd.DataFrame(
        {
            "vehicle_id": firsts["vehicle_id"].to_numpy(),
            "feed": feed.files.name,
            "mode": served["mode"].first(),
            "routes": served["name"].agg(tuple),
            "route_ids": served["route_id"].agg(tuple),
            "inferred": firsts["inferred"].to_numpy(),
        }
    )
    return vehicles, work


def _empty(columns: dict[str, str]) -> pd.DataFrame:
    return pd.DataFrame({name: pd.Series(dtype=dtype) for name, dtype in columns.items()})
