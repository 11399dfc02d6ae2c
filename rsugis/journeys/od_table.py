"""A table of origins and destinations: what its columns mean, and what its rows say."""

from dataclasses import dataclass, replace
from itertools import product

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from rsugis.arrays import Floats
from rsugis.constants import HOUR_SECONDS
from rsugis.errors import InputError
from rsugis.reading.cells import cell_error
from rsugis.reading.columns import find_column, read_numbers, read_text
from rsugis.reading.header import COORDINATE_NAMES, WKT_NAMES, name_key
from rsugis.reading.layers import locate
from rsugis.reading.source import Source
from rsugis.traffic.read.clock import read_moments
from rsugis.traffic.read.headers import column, time_column

_ENDS = {
    "origin": ("origin", "orig", "ori", "o", "from", "start", "source", "src", "pickup", "home", "1"),
    "destination": ("destination", "dest", "dst", "d", "to", "end", "target", "dropoff", "work", "2"),
}
_TRIPS = (
    "trips", "count", "journeys", "n", "flow", "volume", "demand", "weight", "vehicles", "total", "number",
    "n_trips", "num_trips", "number_of_trips", "trip_count", "total_trips", "daily_trips",
)  # fmt: skip
_DEPARTURES = (
    "departure", "depart", "departs", "departure_time", "depart_time", "dep_time", "departure_hour",
    "started_at", "pickup_time", "pickup_datetime", "tpep_pickup_datetime",
)  # fmt: skip
ROLES = (*(f"{end}{part}" for end in _ENDS for part in ("", "_x", "_y")), "trips", "count", "time", "date")


@dataclass(frozen=True, eq=False)
class OriginsAndDestinations:
    """The rows of a table, in the city's CRS."""

    origins: gpd.GeoSeries  # points; None for a blank
    destinations: gpd.GeoSeries
    trips: Floats  # NaN for a blank
    moments: pd.Series  # local times of departure; NaT where none is given
    spread_seconds: float  # the trips of a row leave within this long of its time
    warnings: tuple[str, ...]  # clauses, to follow the file's name


def has_two_ends(table: pd.DataFrame, source: Source) -> bool:
    """Whether columns give an origin and a destination, or each row is a straight line between them."""
    if all(_end_columns(table, source, end) for end in _ENDS):
        return True
    if isinstance(table, gpd.GeoDataFrame) and table.active_geometry_name:
        lines = table.geometry.dropna().to_numpy()
    else:
        wkt = find_column(table, source, "geometry", WKT_NAMES)
        lines = shapely.from_wkt(read_text(table, wkt).to_numpy(object), on_invalid="ignore") if wkt else []
    corners = shapely.get_num_coordinates(lines)
    return bool(corners.any() and (corners[corners > 0] == 2).all())


def read_od_table(
    table: pd.DataFrame, source: Source, *, crs: pyproj.CRS, timezone: str | None
) -> OriginsAndDestinations:
    """Read the two ends of each row, and any number of trips and time."""
    named = [_end_columns(table, source, end) for end in _ENDS]
    if all(named):
        plain = pd.DataFrame(table)
        origins, destinations = (
            locate(plain[list(columns.values())], replace(source, columns=columns), crs=crs).centroid
            for columns in named
        )
    else:
        origins, destinations = _line_ends(locate(table, source, crs=crs).geometry)

    count = find_column(table, source, "count" if "count" in source.columns else "trips", _TRIPS)
    time = (
        None if "time" in source.columns else find_column(table, source, "time", _DEPARTURES)
    ) or time_column(table, source)
    date = column(table, source, "date")
    moments = pd.Series(pd.NaT, table.index, "datetime64[s]")
    if time and read_text(table, time).ne("").any():
        moments = read_moments(table, source, time, date if date != time else None, timezone)

    used = {count, time, date, *(name for columns in named for name in columns.values())}
    unread = [str(name) for name in table.columns if name not in used and name not in WKT_NAMES]
    lacking = " or ".join(what for what, name in (("number of trips", count), ("time", time)) if not name)
    told = f"found no {lacking} among its other columns ({', '.join(unread[:8])}); name any with `columns`."
    return OriginsAndDestinations(
        origins=origins,
        destinations=destinations,
        trips=_read_trips(table, source, count),
        moments=moments,
        spread_seconds=HOUR_SECONDS if name_key(time) in ("hour", "hr", "hh", "departurehour") else 0,
        warnings=(told,) if lacking and unread else (),
    )


def _end_columns(table: pd.DataFrame, source: Source, end: str) -> dict[str, str]:
    """Find one end's columns, if it has any, by their roles in `locate`: x and y, or geometry."""

    def find(role: str, names: tuple[str, ...]) -> str | None:
        pairs = list(product(_ENDS[end], names))
        return find_column(
            table, source, role, [f"{a}_{b}" for a, b in pairs] + [f"{b}_{a}" for a, b in pairs]
        )

    is_projected = source.crs is not None and not source.crs.endswith("4326")
    for x_names, y_names in reversed(COORDINATE_NAMES) if is_projected else COORDINATE_NAMES:
        x, y = find(f"{end}_x", x_names), find(f"{end}_y", y_names)
        if x and y:
            return {"x": x, "y": y}
    shape = find(end, WKT_NAMES) or find_column(table, source, end, [end])
    is_wkt = shape and read_text(table, shape).str.match(r"(?i)(multi)?(point|polygon)\b").any()
    return {"geometry": shape} if shape and is_wkt else {}


def _line_ends(lines: gpd.GeoSeries) -> tuple[gpd.GeoSeries, gpd.GeoSeries]:
    lines = lines.where(lines.geom_type.isin(["LineString", "MultiLineString"]), None)
    return lines.interpolate(0, normalized=True), lines.interpolate(1, normalized=True)


def _read_trips(table: pd.DataFrame, source: Source, count: str | None) -> Floats:
    if count is None:
        return np.ones(len(table))
    trips = read_numbers(table, source, count)
    if (trips < 0).any():
        cause = "the number of trips is negative"
        raise cell_error(
            table, source, count, (trips < 0).idxmax(), cause, "Give 0 or more, or leave it blank."
        )
    if not (trips > 0).any():
        raise InputError(source.name, f"{count!r} gives no trips at all", "Fill it in, or remove the column.")
    return trips.to_numpy(np.float64)
