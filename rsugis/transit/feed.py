"""The index of a feed: its routes and calendar, and a few bytes for each of its stops and trips."""

import datetime
import zoneinfo
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyproj
import shapely
from numpy.typing import NDArray

from rsugis.geometry import reproject
from rsugis.reading.layers import describe_place
from rsugis.transit.fields import convert, parse_number, to_keys, to_lonlat, to_text
from rsugis.transit.files import REQUIRED, FeedFiles
from rsugis.transit.frequencies import read_frequencies
from rsugis.transit.links import read_links
from rsugis.transit.modes import mode_of
from rsugis.transit.service import Calendar, read_calendar
from rsugis.transit.tables import read_chunks, read_whole

MARGIN_M = 2_000  # how far a route may stray from the box around its stops


@dataclass(frozen=True, eq=False)
class Area:
    """Where the study is: its CRS, and the polygon (in it) to which vehicles are clipped."""

    crs: pyproj.CRS
    polygon: shapely.Geometry | None

    def project(self, lonlat: NDArray[np.float64]) -> NDArray[np.float64]:
        """Project [n, 2] positions. Those that the CRS cannot hold are NaN."""
        xy = reproject(lonlat, 4326, self.crs)
        return np.where(np.isfinite(xy), xy, np.nan)

    def contains(self, xy: NDArray[np.float64]) -> NDArray[np.bool_]:
        if self.polygon is None:
            return ~np.isnan(xy[:, 0])
        shapely.prepare(self.polygon)
        return shapely.intersects_xy(self.polygon, xy[:, 0], xy[:, 1])

    def sides(self, xy: NDArray[np.float64]) -> NDArray[np.uint8]:
        """Give each point a bit for each side of the area that it lies beyond (Cohen-Sutherland).

        Points that share a bit, and so the route through them, cannot meet the area. NaN has all bits.
        """
        box = np.array([-np.inf, -np.inf, np.inf, np.inf] if self.polygon is None else self.polygon.bounds)
        within = np.hstack([xy >= box[:2] - MARGIN_M, xy <= box[2:] + MARGIN_M])
        return np.packbits(~within, axis=1)[:, 0]


@dataclass(frozen=True, eq=False)
class Stops:
    keys: pd.Index
    xy: NDArray[np.float64]  # [stop + 1, 2]; the last row is NaN, and serves for unknown stops (-1)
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
    trips: pd.DataFrame  # by key: route (row of routes, or -1), service (key), departures (a day)
    frequencies: pd.DataFrame  # trip (row of trips), start, headway, departures
    links: pd.DataFrame  # trip, next_trip (rows of trips): one vehicle drives both
    calendar: Calendar

    def offset_from(self, zone: zoneinfo.ZoneInfo | None, date: datetime.date) -> int:
        """Return the seconds to add to this feed's times on a service date to get those of another zone."""
        if zone is None or self.timezone is None:
            return 0
        noon = datetime.datetime.combine(date, datetime.time(12))
        return int((noon.replace(tzinfo=self.timezone) - noon.replace(tzinfo=zone)).total_seconds())


def index_feed(files: FeedFiles, area: Area) -> Feed:
    """Read all that is needed to choose a date and the trips, which is all but stop times and shapes."""
    if missing := [f"{table}.txt" for table in REQUIRED if table not in files.tables]:
        raise files.error(f"the feed has no {' or '.join(missing)}", "Give the operator's whole GTFS feed.")
    agencies = read_whole(files, "agency", ["agency_name"], ["agency_id", "agency_timezone"])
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
    links = read_links(files, trips.index)
    return Feed(files, agency or files.name, timezone, routes, stops, trips, frequencies, links, calendar)


def find_zone(name: str) -> zoneinfo.ZoneInfo | None:
    try:
        return zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        return None


def _read_routes(files: FeedFiles, agencies: pd.DataFrame) -> pd.DataFrame:
    optional = ["route_short_name", "route_long_name", "agency_id"]
    rows = read_whole(files, "routes", ["route_id", "route_type"], optional).drop_duplicates("route_id")
    _require_rows(files, "routes", len(rows))
    modes = convert(rows["route_type"], lambda text: mode_of(parse_number(text)), object)
    files.warn_count(
        int((modes == "other").sum()), "route", "gave the mode 'other' to {} whose route_type is not known."
    )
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
    names = agencies[agencies["agency_name"] != ""].groupby("agency_id")["agency_name"].first()
    return routes.assign(operator=[names.get(agency, agency or files.name) for agency in routes["agency_id"]])


def read_stop_names(feed: Feed, stops: NDArray[np.intp]) -> pd.Series:
    """Read stops.txt again for the names of these stops, which the index did not keep. Else give the id."""
    parts = []
    for rows in read_chunks(feed.files, "stops", ["stop_id"], ["stop_name"]):
        stop = feed.stops.keys.get_indexer(to_keys(rows["stop_id"]))
        wanted = np.isin(stop, stops)
        names, ids = (to_text(rows[column][wanted]) for column in ("stop_name", "stop_id"))
        parts.append(pd.Series(np.where(names != "", names, ids), stop[wanted], dtype=object))
    found = pd.concat(parts)
    return found[~found.index.duplicated()]


def _read_stops(files: FeedFiles, area: Area) -> Stops:
    keys, positions, parents, zones = [], [], [], []
    optional = ["parent_station", "stop_timezone"]
    for rows in read_chunks(files, "stops", ["stop_id", "stop_lat", "stop_lon"], optional):
        keys.append(to_keys(rows["stop_id"]))
        positions.append(to_lonlat(rows["stop_lon"], rows["stop_lat"]))
        parents.append(to_keys(rows["parent_station"]))
        zones.append(to_text(rows["stop_timezone"]))
    _require_rows(files, "stops", sum(map(len, keys)))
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


def _inherit_zones(zones: NDArray[np.object_], parent: NDArray[np.intp]) -> NDArray[np.object_]:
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
            }
        )
        for rows in read_chunks(files, "trips", ["trip_id", "route_id", "service_id"])
    ]
    _require_rows(files, "trips", sum(map(len, parts)))
    trips = pd.concat(parts, ignore_index=True)
    repeated = trips["key"].duplicated(keep=False)
    files.warn_count(
        int(trips[repeated].drop_duplicates()["key"].duplicated().sum()),
        "row",
        "dropped {} of trips.txt whose trip_id already has another route or service.",
    )
    return trips.drop_duplicates("key").set_index("key")


def _require_rows(files: FeedFiles, table: str, rows: int) -> None:
    if not rows:
        raise files.error(f"{table}.txt has no rows")
