"""What the rows of a table of origins and destinations say."""

from dataclasses import dataclass, replace

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from rsugis.arrays import Floats
from rsugis.constants import HOUR_SECONDS
from rsugis.errors import InputError
from rsugis.journeys.od_columns import departure_columns, end_columns, is_hour, trips_column
from rsugis.reading.columns import cell_error, find_column, read_numbers, read_text
from rsugis.reading.header import WKT_NAMES
from rsugis.reading.layers import locate
from rsugis.reading.source import Source
from rsugis.reading.values import format_time
from rsugis.traffic.read.bins import parse_label
from rsugis.traffic.read.clock import has_dates, read_moments


@dataclass(frozen=True, eq=False)
class OriginsAndDestinations:
    """The rows of a table, in the city's CRS."""

    origins: gpd.GeoSeries  # points; None for a blank
    destinations: gpd.GeoSeries
    trips: Floats  # NaN for a blank
    moments: pd.Series  # local times of departure; NaT where none is given
    spread_seconds: Floats  # the trips of a row leave within this long of its time
    columns: dict[str, list[str]]  # those that were read, by role
    warnings: tuple[str, ...]  # clauses, to follow the file's name


def holds_straight_lines(table: pd.DataFrame, source: Source) -> bool:
    """Whether each row is a line of two points, which are its origin and its destination."""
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
    if ends := end_columns(table, source):
        plain = pd.DataFrame(table)
        origins, destinations = (
            locate(plain[list(end.values())], replace(source, columns=end), crs=crs).centroid for end in ends
        )
        columns = {"origin": list(ends[0].values()), "destination": list(ends[1].values())}
    else:
        lines = locate(table, source, crs=crs)
        (origins, destinations), columns = _line_ends(lines.geometry), {"line": lines.attrs["position"]}

    others = pd.DataFrame(table).drop(columns=[name for names in columns.values() for name in names])
    count, (time, date) = trips_column(others, source), departure_columns(others, source)
    date = date if time and not has_dates(table, time) else None
    columns |= {role: [name] for role, name in (("trips", count), ("time", time), ("date", date)) if name}
    moments, spread_seconds = _read_departures(table, source, time, date, timezone)

    used = {"geometry", *(name for names in columns.values() for name in names)}
    unread = ", ".join([name for name in table.columns if name not in used][:8])
    roles = {"trips": "number of trips", "time": "time"}
    lacking = " or ".join(what for role, what in roles.items() if role not in (*columns, *source.columns))
    told = f"found no {lacking} among its other columns ({unread}); name any with `columns`."
    return OriginsAndDestinations(
        origins=origins,
        destinations=destinations,
        trips=_read_trips(table, source, count),
        moments=moments,
        spread_seconds=spread_seconds,
        columns=columns,
        warnings=(told,) if lacking and unread else (),
    )


def _read_departures(
    table: pd.DataFrame, source: Source, time: str | None, date: str | None, timezone: str | None
) -> tuple[pd.Series, Floats]:
    """When each row's trips begin to leave, and for how many seconds they go on leaving."""
    if time is None:
        return pd.Series(pd.NaT, table.index, "datetime64[s]"), np.zeros(len(table))
    text = read_text(table, time)
    labels = [] if has_dates(table, time) else text.unique()
    spans = {label: span for label in labels if (span := parse_label(label)) and not np.isnan(span[1])}
    if spans:  # such as 07:00-08:00
        table = table.assign(**{time: text.replace({label: format_time(spans[label][0]) for label in spans})})
    moments = read_moments(table, source, time, date, timezone)
    are_hours = is_hour(time) and not moments.dt.minute.any()
    lengths = text.map({label: end - start for label, (start, end) in spans.items()}).astype(float)
    return moments, lengths.fillna(HOUR_SECONDS if are_hours else 0).to_numpy()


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
