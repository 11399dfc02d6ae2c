"""Turn columns of GTFS text into ids, numbers, times and dates."""

import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rsugis.errors import InputError
from rsugis.reading.values import clock_seconds, parse_date
from rsugis.transit.files import FeedFiles

UNREADABLE = -1.0  # a time that is neither blank (NaN) nor a time

# `600.000` is left alone: some programs write every number with three decimals.
_THOUSANDS = re.compile(r"\d{1,3}(?:[,\s]\d{3})+|\d{1,2}\.(?!000)\d{3}")


def convert(column: pd.Series, parse: Callable[[str], object], dtype: type = float) -> NDArray[Any]:
    """Parse each distinct value once: a column of a million rows has few."""
    codes, values = pd.factorize(column.to_numpy())
    return np.array([parse(value.strip()) for value in values], dtype=dtype)[codes]


def to_text(column: pd.Series) -> NDArray[np.object_]:
    return convert(column, str, object)


def to_keys(column: pd.Series) -> NDArray[np.uint64]:
    """Hash ids to 64 bits, so that a nation's trips and stops can be looked up without keeping their text."""
    codes, values = pd.factorize(column.to_numpy())
    return pd.util.hash_array(np.array([value.strip() for value in values], object), categorize=False)[codes]


def parse_number(text: str) -> float:
    """Read a number, also with a decimal comma. Anything else is NaN."""
    try:
        number = float(text.replace(",", ".").replace("−", "-"))
    except ValueError:
        return math.nan
    return number if math.isfinite(number) else math.nan


def parse_whole(text: str) -> float:
    """Read a field that GTFS defines as a whole number, where `1,800` is therefore not 1.8."""
    return parse_number(re.sub(r"\D", "", text) if _THOUSANDS.fullmatch(text) else text)


def to_seconds(column: pd.Series) -> NDArray[np.float64]:
    """Read times such as `7:05:00` or `25:10:00`. A blank is NaN, and anything else UNREADABLE."""
    codes, values = pd.factorize(column.to_numpy())
    if not len(values):
        return np.empty(0)
    # A feed that gives seconds has too many distinct times to parse singly, so plain ones are done at once.
    text = values.astype("U9")  # one more than a plain time has, so that longer text shows
    digits = np.strings.rjust(text, 8, "0").astype("U8").view(np.int32).reshape(-1, 8) - ord("0")
    lowest, highest = (np.array([ord(sign) - ord("0") for sign in form]) for form in ("00:00:00", "99:59:59"))
    plain = np.isin(np.strings.str_len(text), (7, 8)) & ((lowest <= digits) & (digits <= highest)).all(axis=1)
    seconds = digits @ np.array([36_000.0, 3_600, 0, 600, 60, 0, 10, 1])
    seconds[~plain] = [_parse_time(value.strip()) for value in values[~plain]]
    return seconds[codes]


def _parse_time(text: str) -> float:
    if not text:
        return math.nan
    seconds = clock_seconds(text) if ":" in text else None  # a bare 730 may as well be minutes
    return UNREADABLE if seconds is None else seconds


def parse_day(text: str) -> float:
    """Read a date as its ordinal. Anything else, an ambiguous date too, is NaN."""
    try:
        return parse_date(text.removesuffix(".0"), "date").toordinal()
    except InputError:
        return math.nan


def to_lonlat(lon: pd.Series, lat: pd.Series) -> NDArray[np.float64]:
    """Read positions as [row, 2]. One that is blank, off the globe or at 0,0 is NaN."""
    try:
        lonlat = np.column_stack([lon.to_numpy().astype(float), lat.to_numpy().astype(float)])
    except ValueError:
        lonlat = np.column_stack([convert(lon, parse_number), convert(lat, parse_number)])
    size = np.abs(lonlat)
    lonlat[~(size <= (180, 90)).all(axis=1) | (size < 1e-3).all(axis=1)] = np.nan
    return lonlat


def require(feed: FeedFiles, table: str, column: pd.Series, valid: NDArray[np.bool_], form: str) -> None:
    """Refuse the first value that is not valid, by its line. `form` says what belongs there."""
    if not valid.all():
        row = int(np.argmin(valid))
        cause = f"{column.name} on line {column.index[row]} of {table}.txt is {column.iloc[row][:40]!r}"
        raise feed.error(cause, f"Write it as {form}, or download the feed again.")
