"""From GTFS feeds to the physical vehicles that are in the area on one day, and their routes by name."""

import datetime
import re
import zoneinfo
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyproj
import shapely
from numpy.typing import ArrayLike

from rsugis.arrays import Flags, Floats, count_up, starts_of
from rsugis.constants import DAY_SECONDS
from rsugis.errors import InputError
from rsugis.reading.header import name_key
from rsugis.reading.source import listed, say_rows, suggest
from rsugis.reading.values import quote
from rsugis.transit.duties import assign_vehicles, describe_duties, list_whole_day, name_duties
from rsugis.transit.feed import Feed, StudyArea, choose_date, find_zone, index_feed, settle_date
from rsugis.transit.files import FeedFiles, open_feeds
from rsugis.transit.motion import Motion, Router, is_all_on_demand
from rsugis.transit.options import DEFAULT_MODES, MODES, FeedSource, parse_modes
from rsugis.transit.runs import Runs, Schedule, drop_duplicates, list_runs, read_schedule

_ACRONYM = re.compile(r"[A-Z]{2,8}")
_WHOLE_NUMBER = re.compile(r"^0*(\d+)(?:[.,](?:00?|0{4,}))?$")  # 1.000 may be a thousand

_VEHICLE_COLUMNS = {
    "vehicle_id": "str",
    "feed": "str",
    "mode": "str",
    "routes": "object",
    "route_ids": "object",
    "inferred": "bool",
    "duty": "str",
    "operator": "str",
    "main_route": "str",
    "main_route_id": "str",
}
_DUTY_COLUMNS = {
    "vehicle": "int64",
    "feed": "str",
    "route": "str",
    "trip_id": "str",
    "start": "int64",
    "end": "int64",
    "operator": "str",
    "headsign": "str",
    "first_stop": "str",
    "last_stop": "str",
}
_WHOLE_DAY_COLUMNS = {"route": "int64", "start": "int64", "end": "int64"}
_TRACK_COLUMNS = ["vehicle", "route", "start", "end", "until", "path", "clock"]

_BATCH = 2_000  # duties placed at once, which bounds the temporary arrays


def match_routes(routes: pd.DataFrame, text: str) -> Flags:
    """Mark the routes that have this name, or else this id. There may be none."""
    named = (routes[["name", "long_name"]].map(str.casefold) == text.casefold()).any(axis=1)
    matches = (named if named.any() else routes["route_id"] == text).to_numpy(bool)
    # A spreadsheet saves route 007 as 7, and pandas saves route 7 as 7.0.
    if not matches.any() and (whole := _WHOLE_NUMBER.fullmatch(text)):
        names, ids = (routes[column].str.extract(_WHOLE_NUMBER)[0] for column in ("name", "route_id"))
        matches = ((names if names.eq(whole[1]).any() else ids) == whole[1]).to_numpy(bool)
    return matches & bool(text)


def find_routes(routes: pd.DataFrame, text: str, source: str) -> Flags:
    """Mark the routes that `text` names, of which there must be one. An error blames `source`."""
    if not (matches := match_routes(routes, text)).any():
        remedy = f"Give a route's name or route_id. {suggest(text, routes['name'], 'routes')}"
        raise InputError(source, f"no feed has a route {quote(text)}", remedy)
    return matches


def find_operator(routes: pd.DataFrame, text: str, source: str) -> Flags:
    """Mark the routes of the one operator with this name, id or short name. An error blames `source`."""
    key = name_key(text) or None
    found = (routes[column].map(name_key) == key for column in ("operator", "agency_id", "short_operator"))
    matches = next((each for each in found if each.any()), np.zeros(len(routes), bool))
    names = routes["operator"][matches].unique()
    if not len(names):
        remedy = f"Give an agency's name or agency_id. {suggest(text, routes['operator'], 'operators')}"
        raise InputError(source, f"no feed has an operator {quote(text)}", remedy)
    if len({name_key(name) for name in names}) > 1:
        cause = f"{quote(text)} stands for several operators: {', '.join(map(quote, names))}"
        raise InputError(source, cause, "Give the operator's name.")
    return routes["operator"].isin(names).to_numpy()


def shorten_operators(routes: pd.DataFrame) -> pd.Series:
    """Name each route's operator by the acronym that is its id or first word, if no other has the same."""
    agencies = routes.drop_duplicates("operator")
    short = pd.Series(
        {
            name: next(filter(_ACRONYM.fullmatch, [name.split()[0], agency_id]), name)
            for name, agency_id in zip(agencies["operator"], agencies["agency_id"], strict=True)
        }
    )
    return routes["operator"].map(short.mask(short.duplicated(keep=False), short.index))


def label_routes(routes: pd.DataFrame) -> pd.Series:
    """Name each route. Where operators share a name, lead with the fewest words that tell them apart."""
    labels = routes["name"].copy()
    shared = routes[routes.groupby("name")["operator"].transform("nunique") > 1]
    words = {name: name.split() for name in shared["short_operator"].unique()}
    for name, rivals in shared.groupby("name")["short_operator"]:
        distinct = [words[operator] for operator in rivals.unique()]
        count = next(
            (n for n in range(1, 9) if len({tuple(each[:n]) for each in distinct}) == len(distinct)), None
        )
        labels[rivals.index] = [" ".join([*words[operator][:count], str(name)]) for operator in rivals]
    return labels


@dataclass(frozen=True, eq=False)
class Timetable:
    """A day's vehicles. Times are seconds from local midnight of `date`."""

    date: datetime.date
    timezone: str | None
    trips: int  # all that run on the service date, frequencies expanded, before any filter
    trips_published: int  # the same, with those that are published twice counted twice
    rows: str  # what the rows of trips.txt that run on the date were taken to be, in words
    trips_used: int  # those of them that pass the filters and are in the area during the window
    # A row for each duty, the day's work of one vehicle: vehicle_id, feed, mode, routes and route_ids
    # (tuples, side by side), inferred, duty (a short name), operator, main_route, main_route_id.
    vehicles: pd.DataFrame
    # A row for each of their trips: vehicle (row of vehicles), feed, route, trip_id, start, end, operator,
    # headsign, first_stop, last_stop.
    duties: pd.DataFrame
    # All the date's duties of the same operators, wherever and whenever: route (the main one, as a row of
    # routes), start, end.
    whole_day: pd.DataFrame
    feeds: pd.DataFrame  # feed, agency, first_date, last_date, suggested_date
    # All of the feeds', whether they run or not: feed, route_id, name, long_name, mode, agency_id, operator,
    # short_operator, original (the row whose trips were kept where its own were duplicates; else its own).
    routes: pd.DataFrame
    trips_by_mode: dict[str, int]  # of trips_used
    warnings: tuple[str, ...]
    # For `positions`: each feed's motion, and its trips as _TRACK_COLUMNS.
    tracks: tuple[tuple[Motion, pd.DataFrame], ...]

    @property
    def operators(self) -> tuple[str, ...]:
        """The names of the operators whose trips the study uses."""
        return tuple(sorted(self.duties["operator"].unique()))


@dataclass(frozen=True, eq=False)
class _FeedDay:
    """What one feed gives a study. Each table's `route` is a row of all the feeds' routes."""

    motion: Motion
    duties: pd.DataFrame  # all that come near at any hour, and which of them are `studied`
    work: pd.DataFrame  # the runs of the studied ones during the window
    whole_day: pd.DataFrame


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
    router: Router | None = None,
) -> Timetable:
    """Read feeds (paths, URLs or gtfs-kit Feeds) into vehicles, clipped to `area`, which is in `crs`.

    With no `date`, a typical weekday is chosen. With no `timezone`, the city's is taken from the feeds.
    The `router` is asked for the ways of buses that have no shape. Without one they go in straight lines.
    """
    if not feeds:
        raise InputError("gtfs", "no feed is given", "Give a GTFS zip, folder or URL.")
    place, chosen_modes = StudyArea(pyproj.CRS(crs), area), parse_modes(modes)
    with open_feeds(feeds) as opened:
        indexed = _drop_distant([index_feed(files, place) for files in _drop_on_demand(opened)])
        calendars = [feed.calendar for feed in indexed]
        day = settle_date([feed.files for feed in indexed], calendars, date)
        zone = _choose_zone(indexed, timezone, day)
        routes = pd.concat([feed.routes.assign(feed=feed.files.name) for feed in indexed], ignore_index=True)
        routes = routes.astype("str").assign(short_operator=shorten_operators)
        allowed = _choose_routes(routes, chosen_modes, exclude_routes)
        # The whole day is chained whatever the window, so that a vehicle is the same one in every study.
        until = max(window[1], DAY_SECONDS)
        published = [
            read_schedule(
                feed, date=day, zone=zone, until=until, routes=allowed[routes["feed"] == feed.files.name]
            )
            for feed in indexed
        ]
        schedules, routes["original"] = drop_duplicates(published)
        runs = [list_runs(schedule, place, router) for schedule in schedules]

    feed_days: list[_FeedDay] = []
    used: Counter[str] = Counter()
    first_routes = starts_of(np.array([len(feed.routes) for feed in indexed]))
    for feed, feed_runs, first_route in zip(indexed, runs, first_routes, strict=False):
        _warn_of_modes(feed, feed_runs, chosen_modes)
        if (feed_day := _chain_day(feed, feed_runs, window, first_route)) is None:
            continue
        work = feed_day.work
        work["vehicle"] += sum(earlier.duties["studied"].sum() for earlier in feed_days)
        feed_days.append(feed_day)
        counted = work[work["in_area"] & work["on_date"]].drop_duplicates("departure")
        used.update(routes["mode"].to_numpy()[counted["route"]])

    warnings = [warning for files in opened for warning in files.warnings]
    if date is None:
        warnings.insert(
            0, f"No date was given, so a typical day of the timetable was chosen: {day:%A} {day}."
        )
    if chosen_modes not in (MODES, DEFAULT_MODES):
        absent = [mode for mode in chosen_modes if mode not in set(routes["mode"])]
        warnings += [f"No feed has a route of the mode {mode}." for mode in absent]
    return Timetable(
        date=day,
        timezone=zone.key if zone else None,
        trips=sum(int(feed_runs.trips_by_route.sum()) for feed_runs in runs),
        trips_published=sum(int(schedule.count_trips().sum()) for schedule in published),
        rows=_say_rows(published, schedules),
        trips_used=used.total(),
        vehicles=_list_vehicles(feed_days, routes),
        duties=_list_trips(feed_days, routes),
        whole_day=pd.concat(
            [_empty(_WHOLE_DAY_COLUMNS), *(feed_day.whole_day for feed_day in feed_days)], ignore_index=True
        ),
        feeds=pd.DataFrame(map(_describe, indexed)),
        routes=routes,
        trips_by_mode={mode: used[mode] for mode in MODES if used[mode]},
        warnings=tuple(warnings),
        tracks=tuple((feed_day.motion, feed_day.work[_TRACK_COLUMNS]) for feed_day in feed_days),
    )


def _drop_on_demand(feeds: list[FeedFiles]) -> list[FeedFiles]:
    """Leave out the feeds that have no timetable, unless no other is given."""
    timetabled = [files for files in feeds if not is_all_on_demand(files)]
    fact = "all its trips are on demand (GTFS-Flex), and follow no timetable"
    if not timetabled:
        raise feeds[0].error(fact, "Give a feed of fixed routes, or plan without one.")
    for files in feeds:
        if files not in timetabled:
            files.warn(f"left out, as {fact}.")
    return timetabled


def _drop_distant(feeds: list[Feed]) -> list[Feed]:
    """Refuse a feed whose stops all lie to one side of the area. One of a bundle is only left out."""
    near = [feed for feed in feeds if not np.bitwise_and.reduce(feed.stops.sides)]
    for feed in feeds:
        if feed not in near:
            if not (near and feed.files.bundled):
                raise _lies_elsewhere(feed)
            feed.files.warn(f"left out, as its stops lie {feed.stops.place}, outside the study area.")
    return near


def _lies_elsewhere(feed: Feed) -> InputError:
    cause = f"its stops lie {feed.stops.place}, outside the study area"
    return feed.files.error(cause, "Give a feed for this city, or an area that this one serves.")


def _choose_zone(feeds: list[Feed], timezone: str | None, date: datetime.date) -> zoneinfo.ZoneInfo | None:
    """Take the given zone, else that of the feed with the most stops in the area."""
    if timezone:
        if not (zone := find_zone(timezone)):
            raise InputError(
                "timezone", f"{timezone!r} is not a time zone", "Give one such as Europe/Lisbon."
            )
    else:
        by_size = sorted(feeds, key=lambda feed: -feed.stops.inside)
        zone = next(filter(None, (find_zone(feed.stops.timezone) or feed.timezone for feed in by_size)), None)
    for feed in feeds:
        if offset := feed.offset_from(zone, date):
            feed.files.warn(f"its times were moved by {offset / 3600:+g} h, from {feed.timezone} to {zone}.")
    return zone


def _choose_routes(routes: pd.DataFrame, modes: tuple[str, ...], excluded: Sequence[str]) -> Flags:
    """Mark the routes that are of the modes and not excluded, by name or else by id."""
    allowed = routes["mode"].isin(modes).to_numpy(copy=True)
    for text in listed(excluded):
        allowed &= ~find_routes(routes, str(text).strip(), "exclude_routes")
    return allowed


def _warn_of_modes(feed: Feed, runs: Runs, modes: tuple[str, ...]) -> None:
    trips = pd.Series(runs.trips_by_route[:-1]).groupby(feed.routes["mode"]).sum()
    left_out = trips[(trips > 0) & ~trips.index.isin(modes)]
    if modes == DEFAULT_MODES:
        names = ", ".join(left_out.index)
        text = f"left out {{}} of modes that carry no unit by default ({names}). Set modes to include them."
        feed.files.warn_count(left_out, "trip", text)


def _say_rows(published: list[Schedule], kept: list[Schedule]) -> str:
    departures, trips = (np.concatenate([each.count_trips() for each in some]) for some in (published, kept))
    each = "a trip with one or more departures" if (departures > 1).any() else "a trip"
    if departures.sum() > trips.sum():
        each += " or a duplicate of one"
    return say_rows(int(np.count_nonzero(departures)), each, int(trips.sum()), "trip")


def _describe(feed: Feed) -> dict[str, object]:
    names = {"feed": feed.files.name, "agency": feed.agency}
    dates = {"first_date": feed.calendar.first_date, "last_date": feed.calendar.last_date}
    return {**names, **dates, "suggested_date": choose_date([feed.calendar])}


def _chain_day(feed: Feed, runs: Runs, window: tuple[int, int], first_route: int) -> _FeedDay | None:
    """Chain a feed's runs, and keep the vehicles that are in the area during the window, if there are any."""
    if runs.motion is not None:
        table = assign_vehicles(feed, runs.table)
        work = table[
            (table["start"] < window[1]) & (np.maximum(table["until"] - 1, table["start"]) >= window[0])
        ]
        first, last = (work["clock"] + np.clip(t, work["start"], work["end"]) - work["start"] for t in window)
        work = work.assign(in_area=runs.motion.enters_area(first.to_numpy(), last.to_numpy()))
        work = work[work.groupby("vehicle")["in_area"].transform("any")]
        if not work.empty:
            duties = describe_duties(feed, table)
            duties["studied"] = duties.index.isin(work["vehicle"])
            work = work.assign(
                vehicle=duties.index[duties["studied"]].get_indexer(work["vehicle"]),
                first_stop=work["first_stop"].map(runs.stop_names),
                last_stop=work["last_stop"].map(runs.stop_names),
            ).sort_values("vehicle", kind="stable", ignore_index=True)
            whole_day = list_whole_day(feed, table, runs.elsewhere)
            for part in (duties, work, whole_day):
                part["route"] += first_route
            return _FeedDay(runs.motion, duties, work, whole_day)
    if not feed.stops.inside and not feed.files.bundled:
        raise _lies_elsewhere(feed)
    if runs.trips_by_route.any():  # or else a warning has said that none runs, or that all are duplicates
        feed.files.warn(
            "none of its vehicles of the chosen modes and routes is in the area during the hours."
        )
    return None


def _list_vehicles(feed_days: list[_FeedDay], routes: pd.DataFrame) -> pd.DataFrame:
    if not feed_days:
        return _empty(_VEHICLE_COLUMNS)
    duties = pd.concat([feed_day.duties for feed_day in feed_days], ignore_index=True)
    duties["duty"] = name_duties(duties, label_routes(routes))
    vehicles = duties[duties["studied"]].reset_index(drop=True).join(routes, on="route")
    work = pd.concat([feed_day.work[["vehicle", "route"]] for feed_day in feed_days])
    vehicle, route = work.drop_duplicates().to_numpy().T
    served = np.split(route, np.flatnonzero(np.diff(vehicle)) + 1)
    names, ids = routes["name"].to_numpy(), routes["route_id"].to_numpy()
    vehicles = vehicles.assign(
        routes=[tuple(names[own]) for own in served],
        route_ids=[tuple(ids[own]) for own in served],
        main_route=vehicles["name"],
        main_route_id=vehicles["route_id"],
    )
    return vehicles[list(_VEHICLE_COLUMNS)].astype(_VEHICLE_COLUMNS)


def _list_trips(feed_days: list[_FeedDay], routes: pd.DataFrame) -> pd.DataFrame:
    if not feed_days:
        return _empty(_DUTY_COLUMNS)
    work = pd.concat([feed_day.work for feed_day in feed_days], ignore_index=True).join(routes, on="route")
    headsign = work["trip_headsign"].where(work["trip_headsign"] != "", work["last_stop"])
    return work.assign(route=work["name"], headsign=headsign)[list(_DUTY_COLUMNS)].astype(_DUTY_COLUMNS)


def _empty(columns: dict[str, str]) -> pd.DataFrame:
    return pd.DataFrame({name: pd.Series(dtype=dtype) for name, dtype in columns.items()})


def locate_vehicles(timetable: Timetable, seconds: ArrayLike) -> Floats:
    """Return [vehicle, time, 2] positions in the timetable's CRS: NaN out of service or outside the area."""
    order = np.argsort(seconds, kind="stable")
    times = np.asarray(seconds, float)[order]
    positions = np.full((len(timetable.vehicles), len(times), 2), np.nan)
    for motion, duties in timetable.tracks:
        for offset in range(0, len(duties), _BATCH):
            batch = duties.iloc[offset : offset + _BATCH]
            vehicle, start, end, until, clock = (
                batch[["vehicle", "start", "end", "until", "clock"]].to_numpy().T
            )
            first = np.searchsorted(times, start)
            # A duty holds from its start up to `until`, when the vehicle's next one may begin.
            duty, step = count_up(np.searchsorted(times, until) - first)
            time = first[duty] + step
            xy = motion.position_at(clock[duty] + np.minimum(times[time], end[duty]) - start[duty])
            inside = motion.area.contains(xy)
            positions[vehicle[duty[inside]], order[time[inside]]] = xy[inside]
    return positions


def trace_vehicles(timetable: Timetable, vehicles: Sequence[int]) -> list[shapely.MultiLineString]:
    """Return the distinct paths of each vehicle's duties, within the area, in the timetable's CRS."""
    lines: dict[int, list[shapely.LineString]] = {int(vehicle): [] for vehicle in vehicles}
    for motion, duties in timetable.tracks:
        driven = duties.loc[duties["vehicle"].isin(lines), ["vehicle", "path"]].drop_duplicates()
        paths = {path: _trace_path(motion, path) for path in driven["path"].unique()}
        for vehicle, path in driven.to_numpy():
            lines[vehicle] += paths[path]
    return [shapely.MultiLineString(lines[int(vehicle)]) for vehicle in vehicles]


def route_line(timetable: Timetable, route: str, source: str = "route") -> shapely.MultiLineString:
    """Return the path that most of a route's trips take and, if it has one, its commonest way back.

    The lines are in the timetable's CRS and the direction of travel, and are not clipped to the area.
    `route` is a name, or else a route_id. An InputError blames `source`.
    """
    name = str(route).strip()
    routes = timetable.routes[find_routes(timetable.routes, name, source)]
    patterns = [
        (len(trips), motion.path_xy(trips["path"].iloc[0]), trips["route"].iloc[0])
        for motion, duties in timetable.tracks
        for _, trips in duties[duties["route"].isin([*routes.index, *routes["original"]])].groupby("path")
    ]
    patterns = sorted((pattern for pattern in patterns if len(pattern[1]) > 1), key=lambda each: -each[0])
    if not patterns:
        cause = f"route {quote(name)} does not run in the area during the hours of {timetable.date}"
        raise InputError(
            source, cause, "Check the date, hours, modes and exclude_routes, or draw it as a line."
        )
    running = timetable.routes.loc[[row for _, _, row in patterns]].drop_duplicates("operator")
    if len(running) > 1:
        choices = " or ".join(f"{quote(row.route_id)} ({row.operator})" for row in running.itertuples())
        raise InputError(
            source, f"several operators run a route {quote(name)}", f"Give a route_id: {choices}."
        )

    main, *others = (xy for _, xy, _ in patterns)
    # A path runs back if its ends lie nearer to the main one's when they are swapped.
    ends = main[[0, -1]]
    back = [xy for xy in others if _apart_m(xy[[-1, 0]], ends) < _apart_m(xy[[0, -1]], ends)]
    return shapely.MultiLineString([shapely.LineString(xy).simplify(0.1) for xy in [main, *back[:1]]])


def _apart_m(points: Floats, others: Floats) -> float:
    return float(np.hypot(*(points - others).T).sum())


def _trace_path(motion: Motion, path: int) -> list[shapely.LineString]:
    """Keep the segments with an end in the area. An intersection would cut a line where it meets itself."""
    xy = motion.path_xy(path)
    if len(xy) == 1:  # a trip that never moves still needs a valid line
        xy = xy + np.array([[0, 0], [1, 0]])
    inside = motion.area.contains(xy)
    edges = np.flatnonzero(np.diff(inside[:-1] | inside[1:], prepend=False, append=False))
    return [shapely.LineString(xy[first : last + 1]).simplify(0.1) for first, last in edges.reshape(-1, 2)]
