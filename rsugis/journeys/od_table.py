"""A table of origins and destinations: the roles of its columns, and what its rows say.

A column gets a role only where both its heading and its values fit. In doubt, the user is asked.
"""

import re
from dataclasses import replace
from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from rsugis.constants import HOUR_SECONDS
from rsugis.errors import InputError
from rsugis.reading.columns import (
    check_cells,
    distinct_columns,
    filled_text,
    find_column,
    holds_numbers,
    is_filled,
    named_column,
    read_numbers,
    read_text,
    show_column,
)
from rsugis.reading.header import COORDINATE_NAMES, WKT_NAMES, heading_words, name_key, vocabulary
from rsugis.reading.layers import holds_positions, locate
from rsugis.reading.source import Source, write_columns
from rsugis.reading.times import (
    HOUR_WORDS,
    NUMBER,
    date_column,
    has_dates,
    parse_span,
    read_moments,
    time_column,
)
from rsugis.reading.values import format_time

_DEPARTS = vocabulary("departure depart departs departed")
_ENDS = {
    "origin": _DEPARTS | vocabulary(
        "origin orig ori o from start started begin source src pickup pick pu home dep origem origen von"
    ),
    "destination": vocabulary(
        "destination dest des dst d to end ended stop target dropoff drop do work arrival arr destino nach"
    ),
}  # fmt: skip
_NUMBERED = {"origin": "1", "destination": "2"}  # as in lon1 and lon2
_AXES = [tuple(frozenset(map(name_key, names)) for names in pair) for pair in COORDINATE_NAMES]
_WHEN = HOUR_WORDS | vocabulary("time datetime timestamp date at ts")
_BESIDE_WHEN = vocabulary("trip of up local utc gmt tpep lpep s sec seconds min mins minutes")
_TRIPS = vocabulary("trips journeys")
_BESIDE_TRIPS = vocabulary("n num no number of count total all daily a per day")
_COUNTS = ("count", "n", "flow", "volume", "demand", "vehicles", "trip_count")
# These say "how many" or "how much", but not of what.
_AMOUNTS = vocabulary("total number num weight value amount quantity all")
_FARES = vocabulary("fare fares tip tips tolls price")
_KNOWN = frozenset().union(*_ENDS.values(), *_AXES[0], *_AXES[1], _WHEN, _TRIPS)
_LONGEST_TRIP_SECONDS = 3 * HOUR_SECONDS

ROLES = (*(f"{end}{part}" for end in _ENDS for part in ("", "_x", "_y")), "trips", "count", "time", "date")


def read_od_table(
    table: pd.DataFrame, source: Source, *, crs: pyproj.CRS, timezone: str | None
) -> tuple[pd.DataFrame, dict[str, str | list[str]], list[str]]:
    """Return what each row says, the columns that were read by their roles, and any warning.

    A row has an origin and a destination (points), trips, the local moment at which they begin to leave, and
    the spread_seconds for which they go on leaving. All but the last may be blank.
    """
    plain = pd.DataFrame(table)
    if ends := end_columns(table, source):
        located = (locate(plain[list(end.values())], replace(source, columns=end), crs=crs) for end in ends)
        origins, destinations = (layer.centroid for layer in located)
        columns = {"origin": list(ends[0].values()), "destination": list(ends[1].values())}
    else:
        layer = locate(table, source, crs=crs)
        lines = layer.geometry.where(layer.geom_type.isin(["LineString", "MultiLineString"]), None)
        origins, destinations = (lines.interpolate(share, normalized=True) for share in (0, 1))
        columns = {"line": layer.attrs["position"]}

    others = plain.drop(columns=[name for names in columns.values() for name in names])
    count, (time, date) = _trips_column(others, source), _departure_columns(others, source)
    date = date if time and not has_dates(table, time) else None
    found = {role: name for role, name in (("trips", count), ("time", time), ("date", date)) if name}
    rows = pd.DataFrame(
        {"origin": origins, "destination": destinations, "moment": pd.NaT, "spread_seconds": 0.0}
    )
    rows["trips"] = _read_trips(table, source, count) if count else 1.0
    if time:
        rows["moment"], rows["spread_seconds"] = _read_departures(table, source, time, date, timezone)

    unread = ", ".join([name for name in others if name not in ("geometry", *found.values())][:8])
    roles = {"trips": "number of trips", "time": "time"}
    lacking = " or ".join(what for role, what in roles.items() if role not in (*found, *source.columns))
    told = f"found no {lacking} among its other columns ({unread}); name any with `columns`."
    return rows.reset_index(drop=True), {**columns, **found}, [told] if lacking and unread else []


def holds_straight_lines(table: pd.DataFrame, source: Source) -> bool:
    """Whether each row is a line of two points, which are its origin and its destination."""
    if isinstance(table, gpd.GeoDataFrame) and table.active_geometry_name:
        lines = table.geometry.dropna().to_numpy()
    else:
        wkt = find_column(table, source, "geometry", WKT_NAMES)
        lines = shapely.from_wkt(read_text(table, wkt).to_numpy(object), on_invalid="ignore") if wkt else []
    corners = shapely.get_num_coordinates(lines)
    return bool(corners.any() and (corners[corners > 0] == 2).all())


def end_columns(table: pd.DataFrame, source: Source) -> list[dict[str, str]]:
    """The columns of each end by their roles in `locate`, or nothing unless both ends have some."""
    ends = [_find_end(table, source, end) for end in _ENDS]
    return ends if all(ends) else []


def _find_end(table: pd.DataFrame, source: Source, end: str) -> dict[str, str]:
    (other,) = _ENDS.keys() - {end}
    headings = {
        name: words
        for name, words in _words(table).items()
        if (words & _ENDS[end] and not words & _ENDS[other]) or (_NUMBERED[end] in words and len(words) == 2)
    }

    def plainest(role: str, names: list[str]) -> str | None:
        fewest = min((len(headings[name]) for name in names), default=0)
        return find_column(table, source, role, [name for name in names if len(headings[name]) == fewest])

    is_projected = source.crs is not None and not source.crs.endswith("4326")
    for axes in [] if end in source.columns else reversed(_AXES) if is_projected else _AXES:
        x, y = (
            plainest(f"{end}_{axis}", [name for name, words in headings.items() if words & axis_words])
            for axis, axis_words in zip("xy", axes, strict=True)
        )
        if x and y and is_filled(table, x):
            return {"x": x, "y": y}
    shapes = [name for name in distinct_columns(table) if name in headings]
    shape = plainest(end, [name for name in shapes if holds_positions(table, name)])
    return {"geometry": shape} if shape else {}


def _trips_column(table: pd.DataFrame, source: Source) -> str | None:
    """The column that says how many trips each row stands for. With none, a row is one trip."""
    if source.columns.keys() & {"count", "trips"}:
        return find_column(table, source, "count" if "count" in source.columns else "trips")
    headings = _words(table)
    plain = [name for name, words in headings.items() if words & _TRIPS and words <= _TRIPS | _BESIDE_TRIPS]
    found = find_column(table, source, "trips", [*plain, *_COUNTS])
    if found and (found in plain or not _numbers_rows(table, found)):
        return found
    # Where there are fares, each row is a ride, and a total is what it cost.
    amounts = () if any(words & _FARES for words in headings.values()) else _AMOUNTS
    doubtful = [name for name, words in headings.items() if words & _TRIPS or name_key(name) in amounts]
    if name := found or find_column(table, source, "trips", *doubtful, fits=partial(holds_numbers, table)):
        raise _ask(table, source, name, "trips", "the number of trips", "each row is one trip")
    return None


def _departure_columns(table: pd.DataFrame, source: Source) -> tuple[str | None, str | None]:
    """The columns of the time at which a row's trips leave, and of their date."""
    stated = [
        name
        for name, words in _words(table).items()
        if (words & _DEPARTS or (words & _ENDS["origin"] and words & _WHEN))
        and words <= _ENDS["origin"] | _WHEN | _BESIDE_WHEN
        and _has_digits(table, named_column(table, source, name))
    ]
    dates = [name for name in stated if _holds_only_dates(table, name)]
    date = date_column(table, source) or find_column(table, source, "date", *dates)
    times = [name for name in stated if name not in dates]
    # A whole time is better than its hour, and minutes beside an hour are only a part of it.
    hours = list(filter(_is_hour, times))
    whole = [name for name in times if name not in hours and not (hours and "min" in name_key(name))]
    time = find_column(table, source, "time", whole or hours)
    if time or "time" in source.columns:
        return time, date
    time = time_column(table, source)
    if not time or not _has_digits(table, time) or _holds_only_dates(table, time):
        return None, None
    are_whole_hours = _is_hour(time) and not filled_text(table, time).str.match(r"0[.,]\d*[1-9]").any()
    if not are_whole_hours and _may_be_durations(table, source, time):
        meaning = "when the trips leave (where 7 is 07:00, and both 730 and 27000 are 07:30)"
        raise _ask(table, source, time, "time", meaning, "they are spread over the hours")
    return time, date


def _read_departures(
    table: pd.DataFrame, source: Source, time: str, date: str | None, timezone: str | None
) -> tuple[pd.Series, pd.Series]:
    """When each row's trips begin to leave, and for how many seconds they go on leaving."""
    text = read_text(table, time)
    labels = [] if has_dates(table, time) else text.unique()
    spans = {label: span for label in labels if (span := parse_span(label))}
    if spans:  # such as 07:00-08:00
        table = table.assign(**{time: text.replace({label: format_time(spans[label][0]) for label in spans})})
    moments = read_moments(table, source, time, date, timezone)
    are_hours = _is_hour(time) and not moments.dt.minute.any()
    lengths = text.map({label: end - start for label, (start, end) in spans.items()}).astype(float)
    return moments, lengths.fillna(HOUR_SECONDS if are_hours else 0)


def _read_trips(table: pd.DataFrame, source: Source, count: str) -> pd.Series:
    trips = read_numbers(table, source, count)
    check_cells(table, source, count, trips < 0, "the number of trips is negative", "Give 0 or more.")
    if not (trips > 0).any():
        raise source.error(f"{count!r} gives no trips at all", "Fill it in, or remove the column.")
    return trips


def _is_hour(heading: str) -> bool:
    return bool(heading_words(heading, _KNOWN) & {*HOUR_WORDS, "hh"})


def _words(table: pd.DataFrame) -> dict[str, set[str]]:
    return {name: heading_words(name, _KNOWN) for name in table.columns}


def _has_digits(table: pd.DataFrame, name: str) -> bool:
    return any(re.search(r"\d", cell) for cell in filled_text(table, name))


def _numbers_rows(table: pd.DataFrame, name: str) -> bool:
    """Whether a column runs 1, 2, 3, 4 and so on."""
    numbers = pd.to_numeric(filled_text(table, name), errors="coerce").to_numpy(float)
    return bool(len(numbers) > 3 and numbers[0] <= 1 and (np.diff(numbers) == 1).all())


def _holds_only_dates(table: pd.DataFrame, column: str) -> bool:
    """Whether a column holds dates, and no time of day but midnight."""
    if not has_dates(table, column):
        return False
    text = filled_text(table, column).str.replace(r"[T ]0?0:00(:00)?$", "", regex=True)
    return not text.str.contains(r"(?i):|\d ?[ap]m|\d{9}|\d{5}[.,]\d").any()


def _may_be_durations(table: pd.DataFrame, source: Source, column: str) -> bool:
    """Whether the values would do as well for the lengths of trips as for times of day."""
    text = filled_text(table, column)
    if not text.str.fullmatch(NUMBER).all():
        return bool(text.str.fullmatch(r"(0 days )?0?0:\d\d.{0,3}|[\d.,]+ ?(s|sec|mins?)").mean() > 0.5)
    is_padded = text.str.fullmatch(r"0\d{3,5}").any()
    return not is_padded and bool(read_numbers(table, source, column).median() < _LONGEST_TRIP_SECONDS)


def _ask(
    table: pd.DataFrame, source: Source, name: str, role: str, meaning: str, otherwise: str
) -> InputError:
    return source.error(
        f"the column {show_column(table, name)} may or may not be {meaning}",
        f"If it is, give {write_columns(source, {role: name})} in the scenario. "
        f"If not, give {write_columns(source, {role: []})}, and {otherwise}.",
    )
