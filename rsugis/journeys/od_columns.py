"""The roles of the columns in a table of origins and destinations.

A column gets a role only where both its heading and its values fit. In doubt, the user is asked.
"""

import re

import numpy as np
import pandas as pd

from rsugis.errors import InputError
from rsugis.reading.columns import filled_text, find_column, holds_numbers, named_column
from rsugis.reading.header import COORDINATE_NAMES, heading_words, name_key
from rsugis.reading.layers import holds_positions
from rsugis.reading.source import Source, write_columns
from rsugis.reading.values import quote
from rsugis.traffic.read.advice import show_values
from rsugis.traffic.read.clock import holds_only_dates, may_be_durations
from rsugis.traffic.read.headers import column, time_column
from rsugis.traffic.read.words import HOUR_WORDS, vocabulary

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

ROLES = (*(f"{end}{part}" for end in _ENDS for part in ("", "_x", "_y")), "trips", "count", "time", "date")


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
        if x and y:
            return {"x": x, "y": y}
    shapes = [name for name in table.columns.drop_duplicates(keep=False) if name in headings]
    shape = plainest(end, [name for name in shapes if holds_positions(table, name)])
    return {"geometry": shape} if shape else {}


def trips_column(table: pd.DataFrame, source: Source) -> str | None:
    """The column that says how many trips each row stands for. With none, a row is one trip."""
    for role in ("count", "trips"):
        if role in source.columns:
            return find_column(table, source, role, ())
    headings = _words(table)
    plain = [name for name, words in headings.items() if words & _TRIPS and words <= _TRIPS | _BESIDE_TRIPS]
    found = find_column(table, source, "trips", [*plain, *_COUNTS])
    if found and (found in plain or not _numbers_rows(table, found)):
        return found
    # Where there are fares, each row is a ride, and a total is what it cost.
    amounts = () if any(words & _FARES for words in headings.values()) else _AMOUNTS
    doubtful = [name for name, words in headings.items() if words & _TRIPS or name_key(name) in amounts]
    if name := found or next(
        (name for name in doubtful if holds_numbers(table, named_column(table, source, name))), None
    ):
        raise _ask(table, source, name, "trips", "the number of trips", "each row is one trip")
    return None


def departure_columns(table: pd.DataFrame, source: Source) -> tuple[str | None, str | None]:
    """The columns of the time at which a row's trips leave, and of their date."""
    stated = [
        name
        for name, words in _words(table).items()
        if (words & _DEPARTS or (words & _ENDS["origin"] and words & _WHEN))
        and words <= _ENDS["origin"] | _WHEN | _BESIDE_WHEN
        and _has_digits(table, named_column(table, source, name))
    ]
    dates = [name for name in stated if holds_only_dates(table, name)]
    date = column(table, source, "date") or find_column(table, source, "date", dates[:1])
    times = [name for name in stated if name not in dates]
    # A whole time is better than its hour, and minutes beside an hour are only a part of it.
    hours = list(filter(is_hour, times))
    whole = [name for name in times if name not in hours and not (hours and "min" in name_key(name))]
    time = find_column(table, source, "time", whole or hours)
    if time or "time" in source.columns:
        return time, date
    time = time_column(table, source)
    if not time or not _has_digits(table, time) or holds_only_dates(table, time):
        return None, None
    are_whole_hours = is_hour(time) and not filled_text(table, time).str.match(r"0[.,]\d*[1-9]").any()
    if not are_whole_hours and may_be_durations(table, source, time):
        meaning = "when the trips leave (where 7 is 07:00, and both 730 and 27000 are 07:30)"
        raise _ask(table, source, time, "time", meaning, "they are spread over the hours")
    return time, date


def is_hour(heading: str) -> bool:
    return bool(heading_words(heading, _KNOWN) & {*HOUR_WORDS, "hh"})


def _words(table: pd.DataFrame) -> dict[str, set[str]]:
    return {name: heading_words(name, _KNOWN) for name in table.columns}


def _has_digits(table: pd.DataFrame, name: str) -> bool:
    return any(re.search(r"\d", cell) for cell in filled_text(table, name))


def _numbers_rows(table: pd.DataFrame, name: str) -> bool:
    """Whether a column runs 1, 2, 3, 4 and so on."""
    numbers = pd.to_numeric(filled_text(table, name), errors="coerce").to_numpy(float)
    return bool(len(numbers) > 3 and numbers[0] <= 1 and (np.diff(numbers) == 1).all())


def _ask(
    table: pd.DataFrame, source: Source, name: str, role: str, meaning: str, otherwise: str
) -> InputError:
    return InputError(
        source.name,
        f"the column {quote(name)} ({show_values(table, name)}) may or may not be {meaning}",
        f"If it is, give {write_columns(source, {role: name})} in the scenario. "
        f"If not, give {write_columns(source, {role: []})}, and {otherwise}.",
    )
