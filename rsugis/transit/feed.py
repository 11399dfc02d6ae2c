"""The index of a feed: its calendar and routes, and a few bytes for each of its stops and trips."""

import datetime
import itertools
import zoneinfo
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyproj
import shapely
from numpy.typing import NDArray

from rsugis.arrays import Flags, Floats, Ints
from rsugis.constants import DAY_SECONDS
from rsugis.errors import InputError
from rsugis.geometry import reproject
from rsugis.reading.layers import describe_place
from rsugis.reading.source import some_of
from rsugis.reading.values import quote
from rsugis.transit.files import (
    FeedFiles,
    convert,
    parse_day,
    parse_float,
    parse_whole,
    require_tables,
    to_keys,
    to_lonlat,
    to_seconds,
    to_text,
)
from rsugis.transit.options import mode_of

WEEKDAYS = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
# Feeds write "for ever" as the year 9999. Days are counted from a Monday, so that day % 7 is the weekday.
_FIRST = datetime.date(1990, 1, 1).toordinal()
_DAYS = datetime.date(2101, 1, 1).toordinal() - _FIRST

# Passengers stay on board in type 4 and must get off in type 5. In both, the vehicle goes on.
_LINK_TYPES = (4, 5)
_TRIPS = ["from_trip_id", "to_trip_id"]

MARGIN_M = 2_000  # how far a route may stray from the box around its stops


@dataclass(frozen=True, eq=False)
class Calendar:
    """When a feed's services run. Services are keys, and dates are days."""

    spans: pd.DataFrame  # see _to_spans
    trips: Floats  # [day] departures in trips.txt and frequencies.txt

    @property
    def first_date(self) -> datetime.date:
        return _date(np.flatnonzero(self.trips)[0])

    @property
    def last_date(self) -> datetime.date:
        return _date(np.flatnonzero(self.trips)[-1])

    @property
    def span(self) -> str:
        return f"{self.first_date} to {self.last_date}"

    @property
    def usual_trips(self) -> float:
        """The trips of a median weekday. A skeleton service that runs on for years does not count."""
        on_weekdays = self.trips[np.arange(_DAYS) % 7 < 5]
        trips = on_weekdays if on_weekdays.any() else self.trips
        return float(np.quantile(trips[trips >= 0.4 * trips.max()], 0.5, method="higher"))

    def trips_on(self, date: datetime.date) -> int:
        day = date.toordinal() - _FIRST
        return int(self.trips[day]) if 0 <= day < _DAYS else 0

    def services_on(self, date: datetime.date) -> NDArray[np.uint64]:
        week, weekday = divmod(date.toordinal() - _FIRST, 7)
        spans = self.spans[self.spans["weekday"] == weekday]
        spans = spans[(spans["first_week"] <= week) & (week <= spans["last_week"])]
        running = spans.groupby("service_id")["sign"].sum() > 0
        return running.index[running].to_numpy()


def read_calendar(feed: FeedFiles, trips_by_service: pd.Series) -> Calendar:
    """Read calendar.txt and calendar_dates.txt. Either may be absent."""
    weekly = _read_dated(feed, "calendar", ["start_date", "end_date"], WEEKDAYS, (0, 1))
    exceptions = _read_dated(feed, "calendar_dates", ["date"], ["exception_type"], (1, 2))
    if weekly.empty and exceptions.empty:
        raise feed.error("neither calendar.txt nor calendar_dates.txt gives the days on which its trips run")
    listed = trips_by_service.index.isin(np.concatenate([weekly["service_id"], exceptions["service_id"]]))
    text = "dropped {} whose service is in no calendar. If that is unexpected, the calendar may be cut short."
    feed.warn_count(trips_by_service[~listed], "trip", text)
    spans = _to_spans(weekly, exceptions)
    trips = _count_daily_trips(spans, trips_by_service)
    if not trips.any():
        raise feed.error("its calendar runs no trip on any date")
    return Calendar(spans, trips)


def choose_date(calendars: Sequence[Calendar]) -> datetime.date | None:
    """Pick the first day, midweek if possible, on which every feed is nearest its usual weekday service."""
    shared = np.logical_and.reduce([calendar.trips > 0 for calendar in calendars])
    if not shared.any():
        return None
    oddness = sum(np.abs(calendar.trips / calendar.usual_trips - 1) for calendar in calendars)
    # Mondays and Fridays border on the weekend's night service; a weekend day is the last resort.
    oddness = oddness + np.array([0.05, 0, 0, 0, 0.05, 100, 100])[np.arange(_DAYS) % 7]
    # Many calendars list no holidays, and run from New Year's Day.
    dates = np.datetime64(_date(0)) + np.arange(_DAYS)
    day_of_year = (dates - dates.astype("datetime64[Y]")).astype(int)
    oddness += 0.1 * ((day_of_year < 7) | (day_of_year > 353))
    return _date(np.argmin(np.where(shared, oddness, np.inf)))


def settle_date(
    feeds: Sequence[FeedFiles], calendars: Sequence[Calendar], date: datetime.date | None
) -> datetime.date:
    """Check the given date against every feed, or choose one."""
    typical = choose_date(calendars)
    if date is None:
        if typical is None:
            spans = "; ".join(
                f"{f.base_name} runs from {c.span}" for f, c in zip(feeds, calendars, strict=True)
            )
            raise InputError("gtfs", f"the feeds share no date ({spans})", "Give feeds for the same period.")
        return typical
    some_run = any(calendar.trips_on(date) for calendar in calendars)
    for feed, calendar in zip(feeds, calendars, strict=True):
        trips = calendar.trips_on(date)
        suggestion = typical or choose_date([calendar])
        if not trips:
            fact = f"no trip runs on {date:%A} {date}; the feed's dates are {calendar.span}"
            # An operator may rest on a Sunday while others run, but an expired feed is a mistake.
            if not (some_run and (feed.bundled or calendar.first_date <= date <= calendar.last_date)):
                raise feed.error(fact, f"Set the date to one with service, such as {suggestion}.")
            feed.warn(f"{fact}.")
        elif date.weekday() < 5 and trips < calendar.usual_trips / 2:
            feed.warn(
                f"{date} has {trips / calendar.usual_trips:.0%} of a usual weekday's trips. "
                f"A typical date is {suggestion}."
            )
    return date


def _read_dated(
    feed: FeedFiles, table: str, dates: list[str], flags: list[str], choices: tuple[int, int]
) -> pd.DataFrame:
    empty = {"service_id": np.empty(0, np.uint64)} | {name: np.empty(0, np.int32) for name in dates + flags}
    parts = [pd.DataFrame(empty)]
    for rows in feed.read_chunks(table, ["service_id", *dates, *flags]):
        part: dict[str, NDArray[np.uint64 | np.int32]] = {"service_id": to_keys(rows["service_id"])}
        for name in dates:
            days = convert(rows[name], parse_day)
            feed.require(table, rows[name], ~np.isnan(days), "a date such as 20230912")
            part[name] = (days - _FIRST).astype(np.int32)
        for name in flags:
            values = convert(rows[name], lambda text: parse_float(text or "0"))
            feed.require(table, rows[name], np.isin(values, choices), f"{choices[0]} or {choices[1]}")
            part[name] = values.astype(np.int32)
        parts.append(pd.DataFrame(part))
    return pd.concat(parts, ignore_index=True).drop_duplicates()


def _to_spans(weekly: pd.DataFrame, exceptions: pd.DataFrame) -> pd.DataFrame:
    """Put both calendar tables in one form: service_id, weekday, first_week, last_week and a sign of ±1.

    A service runs on a day if the signs of its spans that hold the day add up to more than 0.
    """
    row, weekday = np.nonzero(weekly[WEEKDAYS].to_numpy())
    regular = weekly.iloc[row].assign(weekday=weekday, sign=1)
    regular["first_week"] = (regular["start_date"] - weekday + 6) // 7
    regular["last_week"] = (regular["end_date"] - weekday) // 7
    regular = regular[regular["first_week"] <= regular["last_week"]]
    # An exception cancels the weekly pattern for its day, and a removal overrides an addition.
    days = exceptions.groupby(["service_id", "date"], as_index=False)["exception_type"].max()
    days["week"], days["weekday"] = divmod(days["date"], 7)
    cancelled = days.merge(regular, on=["service_id", "weekday"]).query("first_week <= week <= last_week")
    single = pd.concat([cancelled.assign(sign=-1), days[days["exception_type"] == 1].assign(sign=1)])
    single["first_week"] = single["last_week"] = single["week"]
    return pd.concat([regular, single])[["service_id", "weekday", "first_week", "last_week", "sign"]]


def _count_daily_trips(spans: pd.DataFrame, trips_by_service: pd.Series) -> Floats:
    trips = spans["sign"] * spans["service_id"].map(trips_by_service).fillna(0)
    changes = np.zeros((_DAYS // 7 + 2, 7))  # [week, weekday]; the last week takes all that lie beyond
    for week, change in ((spans["first_week"], trips), (spans["last_week"] + 1, -trips)):
        np.add.at(changes, (week.clip(0, len(changes) - 1), spans["weekday"]), change.to_numpy())
    return changes.cumsum(axis=0).ravel()[:_DAYS]


def _date(day: int | np.intp) -> datetime.date:
    return datetime.date.fromordinal(_FIRST + int(day))


@dataclass(frozen=True, eq=False)
class StudyArea:
    """Where the study is: its CRS, and the polygon (in it) to which vehicles are clipped."""

    crs: pyproj.CRS
    polygon: shapely.Geometry | None

    def project(self, lonlat: Floats) -> Floats:
        """Project [n, 2] positions. Those that the CRS cannot hold are NaN."""
        xy = reproject(lonlat, 4326, self.crs)
        return np.where(np.isfinite(xy), xy, np.nan)

    def contains(self, xy: Floats) -> Flags:
        if self.polygon is None:
            return ~np.isnan(xy[:, 0])
        shapely.prepare(self.polygon)
        return shapely.intersects_xy(self.polygon, xy[:, 0], xy[:, 1])

    def sides(self, xy: Floats) -> NDArray[np.uint8]:
        """Give each point a bit for each side of the area that it lies beyond (Cohen-Sutherland).

        Points that share a bit, and so the route through them, cannot meet the area. NaN has all bits.
        """
        box = np.array([-np.inf, -np.inf, np.inf, np.inf] if self.polygon is None else self.polygon.bounds)
        within = np.hstack([xy >= box[:2] - MARGIN_M, xy <= box[2:] + MARGIN_M])
        return np.packbits(~within, axis=1)[:, 0]


@dataclass(frozen=True, eq=False)
class Stops:
    keys: pd.Index
    xy: Floats  # [stop + 1, 2]; the last row is NaN, and serves for unknown stops (-1)
    sides: NDArray[np.uint8]  # [stop + 1]
    inside: int  # how many are in the area
    place: str  # where they lie, for messages
    timezone: str  # the commonest stop_timezone in the area, or blank


@dataclass(frozen=True, eq=False)
class Feed:
    files: FeedFiles
    agency: str
    timezone: zoneinfo.ZoneInfo | None  # the one that its times are in
    routes: pd.DataFrame  # route_id, name, long_name, agency_id, operator (the agency's name), mode
    stops: Stops
    trips: pd.DataFrame  # by key: route (row of routes, or -1), service and block (keys), departures (a day)
    frequencies: pd.DataFrame  # trip (row of trips), start, headway, departures
    links: pd.DataFrame  # trip, next_trip (rows of trips): one vehicle drives both
    calendar: Calendar

    def offset_from(self, zone: zoneinfo.ZoneInfo | None, date: datetime.date) -> int:
        """Return the seconds to add to this feed's times on a service date to get those of another zone."""
        if zone is None or self.timezone is None:
            return 0
        noon = datetime.datetime.combine(date, datetime.time(12))
        return int((noon.replace(tzinfo=self.timezone) - noon.replace(tzinfo=zone)).total_seconds())


def index_feed(files: FeedFiles, area: StudyArea) -> Feed:
    """Read all that is needed to choose a date and the trips, which is all but stop times and shapes."""
    require_tables(files.source, files.tables)
    agencies = files.read_whole("agency", ["agency_name"], ["agency_id", "agency_timezone"])
    zones = [name for name in agencies["agency_timezone"].unique() if name]
    timezone = find_zone(zones[0]) if zones else None
    if timezone is None:
        files.warn("agency.txt names no known time zone, so its times are taken as the city's.")
    elif len(zones) > 1:
        files.warn(f"its agencies name several time zones; all its times are read as {zones[0]}.")
    names = [name for name in agencies["agency_name"].unique() if name]
    agency = ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")

    routes, stops = _read_routes(files, agencies), _read_stops(files, area)
    trips = _read_trips(files, routes)
    frequencies = read_frequencies(files, trips.index)
    repeats = frequencies.groupby("trip")["departures"].sum()
    departures = np.ones(len(trips), np.int64)
    departures[repeats.index] = repeats
    trips["departures"] = departures
    if not departures.any():
        cause = "frequencies.txt gives no trip a departure, as each start_time is the same as its end_time"
        raise files.error(cause, "Make each end_time later than the last departure of its period.")
    # A trip with no departure still counts here, so that the calendar is not blamed for it.
    calendar = read_calendar(files, trips["departures"].clip(lower=1).groupby(trips["service"]).sum())
    links = _read_links(files, trips.index)
    return Feed(files, agency or files.name, timezone, routes, stops, trips, frequencies, links, calendar)


def find_zone(name: str) -> zoneinfo.ZoneInfo | None:
    try:
        return zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        return None


def _read_routes(files: FeedFiles, agencies: pd.DataFrame) -> pd.DataFrame:
    optional = ["route_short_name", "route_long_name", "agency_id"]
    rows = files.read_whole("routes", ["route_id", "route_type"], optional).drop_duplicates("route_id")
    if rows.empty:
        raise files.error("routes.txt has no rows")
    modes = convert(rows["route_type"], lambda text: mode_of(parse_float(text)), object)
    files.warn_count(modes == "other", "route", "gave the mode 'other' to {} whose route_type is not known.")
    short, long = rows["route_short_name"], rows["route_long_name"]
    name = short.where(short != "", long.where(long != "", rows["route_id"]))
    routes = rows[["route_id", "agency_id"]].assign(name=name, long_name=long, mode=modes)
    return _add_operators(files, routes, agencies).reset_index(drop=True)


def _add_operators(files: FeedFiles, routes: pd.DataFrame, agencies: pd.DataFrame) -> pd.DataFrame:
    """Name each route's agency. In a feed with only one, routes may give no agency_id, or a wrong one."""
    agencies = agencies.drop_duplicates(["agency_id", "agency_name"])
    if len(agencies) == 1:
        only_id, only_name = agencies[["agency_id", "agency_name"]].iloc[0]
        agency_id = routes["agency_id"].replace("", only_id)
        return routes.assign(agency_id=agency_id, operator=only_name or files.name)
    named = agencies[agencies["agency_name"] != ""].groupby("agency_id")["agency_name"].agg(list)
    used = routes["agency_id"]
    remedy = "Correct the feed's agency_id, or share out the routes in a fleets file."
    for agency_id, names in named[named.index.isin(used)].items():
        if len(names) > 1:
            fault = f"share the agency_id {quote(agency_id)}" if agency_id else "have no agency_id"
            files.warn(
                f"the agencies {some_of(names)} {fault}, so their routes are all taken for those of "
                f"{quote(names[0])}, with one fleet. {remedy}"
            )
    operator = used.map(lambda agency_id: named.get(agency_id, [agency_id or files.name])[0])
    if len(agencies) and len(unlisted := routes[~used.isin(agencies["agency_id"])]):
        text = (
            f"it has several agencies, and does not say which of them runs {{}} "
            f"({some_of(unlisted['name'].tolist())}). Those are taken for routes of another operator, "
            f"{some_of(operator[unlisted.index].unique().tolist())}, with a fleet of its own. {remedy}"
        )
        files.warn_count(len(unlisted), "route", text)
    return routes.assign(operator=operator)


def _read_stops(files: FeedFiles, area: StudyArea) -> Stops:
    keys, positions, parents, zones = [], [], [], []
    optional = ["parent_station", "stop_timezone"]
    for rows in files.read_chunks("stops", ["stop_id", "stop_lat", "stop_lon"], optional):
        keys.append(to_keys(rows["stop_id"]))
        positions.append(to_lonlat(rows["stop_lon"], rows["stop_lat"]))
        parents.append(to_keys(rows["parent_station"]))
        zones.append(to_text(rows["stop_timezone"]))
    if not keys:
        raise files.error("stops.txt has no rows")
    index = pd.Index(np.concatenate(keys))
    first = ~index.duplicated()
    lonlat = np.concatenate(positions)[first]
    placed = lonlat[~np.isnan(lonlat[:, 0])]
    if not len(placed):
        raise files.error("no stop in stops.txt has a position", "Give stop_lat and stop_lon in degrees.")
    # Quantiles, so that a few misplaced stops do not move the place that a message names.
    place = describe_place(tuple(np.quantile(placed, [0.05, 0.95], axis=0).ravel()))
    xy = np.vstack([area.project(lonlat), [np.nan, np.nan]])
    parent = index[first].get_indexer(np.concatenate(parents)[first])
    inside = Counter(_inherit_zones(np.concatenate(zones)[first], parent)[area.contains(xy[:-1])])
    timezone = inside.most_common(1)[0][0] if inside else ""
    return Stops(index[first], xy, area.sides(xy), inside.total(), place, timezone)


def _inherit_zones(zones: NDArray[np.object_], parent: Ints) -> NDArray[np.object_]:
    """Give a platform its station's time zone, and a boarding area its platform's, as GTFS requires."""
    for _ in range(2):
        zones = np.where((parent >= 0) & (zones[parent] != ""), zones[parent], zones)
    return zones


def _read_trips(files: FeedFiles, routes: pd.DataFrame) -> pd.DataFrame:
    route_keys = pd.Index(to_keys(routes["route_id"]))
    parts = [
        pd.DataFrame(
            {
                "key": to_keys(rows["trip_id"]),
                "route": route_keys.get_indexer(to_keys(rows["route_id"])).astype(np.int32),
                "service": to_keys(rows["service_id"]),
                "block": np.where(convert(rows["block_id"], bool, bool), to_keys(rows["block_id"]), 0),
            }
        )
        for rows in files.read_chunks("trips", ["trip_id", "route_id", "service_id"], ["block_id"])
    ]
    if not parts:
        raise files.error("trips.txt has no rows")
    trips = pd.concat(parts, ignore_index=True)
    repeated = trips[trips["key"].duplicated(keep=False)].drop_duplicates(["key", "route", "service"])
    text = "dropped {} of trips.txt whose trip_id already has another route or service."
    files.warn_count(repeated["key"].duplicated(), "row", text)
    return trips.drop_duplicates("key").set_index("key")


def _read_links(files: FeedFiles, trip_keys: pd.Index) -> pd.DataFrame:
    """Return `trip` and `next_trip`, as places in `trip_keys`."""
    parts = [np.empty((0, 2), np.intp)]
    try:
        for rows in files.read_chunks("transfers", ["transfer_type"], _TRIPS):
            rows = rows[np.isin(convert(rows["transfer_type"], parse_float), _LINK_TYPES)]
            parts.append(np.column_stack([trip_keys.get_indexer(to_keys(rows[name])) for name in _TRIPS]))
    except InputError as error:  # most feeds have no links, so this table is no reason to refuse one
        files.warn(f"{error.cause}, so any linked trips in it may be missed.")
    pairs = np.concatenate(parts)
    known = (pairs >= 0).all(axis=1)
    files.warn_count(~known, "link", "ignored {} in transfers.txt to a trip not in trips.txt.")
    return pd.DataFrame(pairs[known], columns=["trip", "next_trip"]).drop_duplicates()


class _Period(NamedTuple):
    trip: int
    start: int
    end: int
    headway: int
    exact: int  # 1 if its departures are a timetable; 0 if they only say how often the trip runs

    @property
    def departures(self) -> range:
        return range(self.start, self.end, self.headway)


def read_frequencies(files: FeedFiles, trip_keys: pd.Index) -> pd.DataFrame:
    """Return periods that share no departure: trip (its place in `trip_keys`), start, headway, departures."""
    required = ["trip_id", "start_time", "end_time", "headway_secs"]
    rows = files.read_whole("frequencies", required, ["exact_times"])
    trip = trip_keys.get_indexer(to_keys(rows["trip_id"]))
    rows, trip = rows[trip >= 0], trip[trip >= 0]
    start, end = (to_seconds(rows[name]) for name in ("start_time", "end_time"))
    headway = convert(rows["headway_secs"], parse_whole)
    files.require("frequencies", rows["start_time"], start >= 0, "a time such as 07:05:00")
    files.require("frequencies", rows["end_time"], end >= 0, "a time such as 07:05:00")
    files.require("frequencies", rows["headway_secs"], (headway >= 1) | (start == end), "seconds above 0")
    text = "ignored {} of frequencies.txt whose start_time and end_time are the same."
    files.warn_count(start == end, "row", text)
    end = np.where(end < start, end + DAY_SECONDS, end)
    files.require("frequencies", rows["end_time"], end >= start, "a time after start_time")
    headway = np.minimum(np.fmax(headway, 1), 100 * DAY_SECONDS)

    exact = convert(rows["exact_times"], parse_whole) == 1
    periods = pd.DataFrame(np.column_stack([trip, start, end, headway, exact]), columns=_Period._fields)
    periods = _settle_overlaps(files, periods.astype(np.int64).drop_duplicates())
    departures = np.ceil((periods["end"] - periods["start"]) / periods["headway"])
    return periods[["trip", "start", "headway"]].assign(departures=departures.astype(np.int64))


def _settle_overlaps(files: FeedFiles, periods: pd.DataFrame) -> pd.DataFrame:
    """GTFS forbids a trip's periods to overlap, but feeds do it. Counting both can double the fleet."""
    lasting = periods[periods["start"] < periods["end"]].sort_values(["trip", "start"])
    overlapping = lasting["trip"][lasting["start"] < lasting.groupby("trip")["end"].shift()]
    rows = map(_Period._make, lasting[lasting["trip"].isin(overlapping)].to_numpy().tolist())
    settled: list[_Period] = []
    for _, group in itertools.groupby(rows, key=lambda period: period.trip):
        given = list(group)
        kept = list(_each_once(given) if all(period.exact for period in given) else _most_frequent(given))
        if sum(len(period.departures) for period in kept) < sum(len(period.departures) for period in given):
            settled += kept
    changed = pd.DataFrame(settled, columns=periods.columns, dtype=np.int64)
    text = "in frequencies.txt, the periods of {} overlap. The departures that they double were dropped."
    files.warn_count(changed["trip"].nunique(), "trip", text)
    return pd.concat([periods[~periods["trip"].isin(changed["trip"])], changed], ignore_index=True)


def _each_once(periods: list[_Period]) -> Iterator[_Period]:
    """Keep every distinct time. Tools that compress a timetable, as Helsinki's, interleave exact periods."""
    for start in sorted({start for period in periods for start in period.departures}):
        yield periods[0]._replace(start=start, end=start + 1)


def _most_frequent(periods: list[_Period]) -> Iterator[_Period]:
    """Cut the day at each start and end, and give each part to the shortest headway that holds it."""
    cuts = sorted({time for period in periods for time in (period.start, period.end)})
    for since, until in itertools.pairwise(cuts):
        if holding := [period for period in periods if period.start <= since < period.end]:
            period = min(holding, key=lambda period: (period.headway, period.start))
            first_departure = since + (period.start - since) % period.headway
            yield period._replace(start=min(first_departure, until), end=until)
