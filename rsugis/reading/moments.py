"""Columns of dates with times, in the forms that loggers, databases and spreadsheets write."""

import itertools
import re

import numpy as np
import pandas as pd

from rsugis.constants import DAY_SECONDS
from rsugis.errors import InputError
from rsugis.reading.cells import cell_error, parse_cells
from rsugis.reading.source import Source
from rsugis.reading.values import NUMERIC_DATE, parse_date, parse_time

_DATE_ORDERS = ("%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y", "%m/%d/%y", "%d/%b/%y", "%y/%m/%d")
_OFFSET = r"(?i)(?<=[\dm])\s*(z|utc|gmt|[+-]\d\d(?::?\d\d)?)$"
_CLOCK = r"(?i)(?:^|[t,\s]+)(\d\d?:\d\d.*|\d\d?\s*[ap]m)$"


def format_remedy(text: pd.Series) -> str:
    """What to do about dates that are not understood, with the formats that fit the first of them."""
    sample = text.head(2000).unique()
    first = sample[0] if len(sample) else ""
    mark = next(iter(re.findall("[-/. ]", first)), "/")
    clock = ("", " %H:%M", " %H:%M:%S")[min(first.count(":"), 2)]
    if first.lower().endswith(("am", "pm")):
        clock = clock.replace("%H", "%I") + " %p"
    forms = (order.replace("/", mark) + clock for order in _DATE_ORDERS)
    fitting = (form for form in forms if pd.to_datetime(sample, format=form, errors="coerce").notna().all())
    shown = " or ".join(f'"{form}"' for form in itertools.islice(fitting, 2)) or '"%d/%m/%Y %H:%M"'
    return f"Write it like 2023-09-12 07:05, or give its form in the scenario: date_format = {shown}."


def numbered_moments(text: pd.Series) -> pd.Series:
    """Timestamps from digits alone: 20230912, 202309120705, Excel's day numbers, or Unix time."""
    first = text.iloc[0]
    formats = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
    if first.isdecimal() and first.startswith(("199", "20")) and len(first) in formats:
        return pd.to_datetime(text, format=formats[len(first)], errors="coerce")
    values = pd.to_numeric(text, errors="coerce")
    if float(first) < 1e5:
        days = values.where(values.between(25_569, 73_051))  # 1970 to 2100
        return pd.to_datetime((days - 25_569).mul(DAY_SECONDS).round(), unit="s")
    # From 1973 to 2100, seconds, milliseconds, microseconds and nanoseconds do not overlap.
    seconds = values / next((scale for scale in (1, 1e3, 1e6) if float(first) / scale < 4.1e9), 1e9)
    return pd.to_datetime(seconds.where(seconds.between(1e8, 4.1e9)).mul(1e3).round(), unit="ms", utc=True)


def written_moments(
    table: pd.DataFrame, source: Source, column: str, text: pd.Series, remedy: str
) -> pd.Series:
    has_offset = text.str.contains(r"(?i):\d\d(?:\.\d+)?\s*(?:[ap]m\s*)?(?:z|utc|gmt|[+-]\d\d(?::?\d\d)?)$")
    is_utc = bool(has_offset.iloc[0])
    if (has_offset != is_utc).any():
        cause = "some times have a UTC offset and some have none"
        raise cell_error(
            table, source, column, (has_offset != is_utc).idxmax(), cause, "Write them all alike."
        )
    if text.str.match(r"\d{4}-\d\d-\d\d").all():
        stamps = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=is_utc)
        if stamps.notna().all():
            return stamps

    local = text.str.replace(_OFFSET, "", regex=True) if is_utc else text
    dates, clocks = local.str.replace(_CLOCK, "", regex=True), local.str.extract(_CLOCK)[0].fillna("0:00")
    # One date such as 25/03/2026 settles the order for the whole column.
    numeric = [(int(m[1]), int(m[3])) for m in map(NUMERIC_DATE.fullmatch, dates.unique()) if m]
    day_first = next((first > 12 for first, second in numeric if max(first, second) > 12), None)

    def parse_day(cell: str) -> np.datetime64:
        try:
            return np.datetime64(parse_date(cell, column, day_first=day_first), "s")
        except InputError as error:
            raise InputError(column, error.cause, remedy) from None

    def parse_offset(cell: str) -> int:
        digits = re.sub(r"\D", "", cell).ljust(4, "0")
        return (int(digits[:2]) * 3600 + int(digits[2:]) * 60) * (-1 if cell.startswith("-") else 1)

    days = parse_cells(table, source, column, dates, parse_day)
    seconds = parse_cells(table, source, column, clocks, lambda cell: parse_time(cell, column))
    if is_utc:
        seconds -= parse_cells(table, source, column, text.str.extract(_OFFSET)[0], parse_offset)
    return (days + pd.to_timedelta(seconds, unit="s")).dt.tz_localize("UTC" if is_utc else None)
