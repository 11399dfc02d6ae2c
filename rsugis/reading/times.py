"""A table's dates and times of day, in the forms that people and programs write, on the city's clock."""

import datetime
import itertools
import re
import zoneinfo
from typing import Any

import numpy as np
import pandas as pd

from rsugis.constants import DAY_SECONDS, HOUR_SECONDS
from rsugis.errors import InputError
from rsugis.reading.columns import (
    check_cells,
    filled_text,
    find_column,
    parse_cells,
    read_numbers,
    read_text,
)
from rsugis.reading.header import MINUTES, plain_words, vocabulary
from rsugis.reading.source import Source
from rsugis.reading.values import (
    CLOCK,
    HALF_WIDTH,
    NUMERIC_DATE,
    clock_seconds,
    parse_date,
    parse_time,
    quote,
)

Span = tuple[float, float]  # start and end in seconds; an overnight span ends past DAY_SECONDS

# The usual headings, the likeliest first.
TIME_HEADINGS = (
    "timestamp datetime start_time time_start time start hour hr hh time_of_day interval period time_period"
    " time_utc timestamp_utc utc recorded_at hora heure zeit uhrzeit aika stunde ora uur tijd godzina"
    " local_time time_from hour_ending time_period_ending"
)
END_HEADINGS = "end_time time_end end time_to"
DATE_HEADINGS = (
    "date count_date day weekday day_of_week fecha data datum day_type jour dia tag wochentag report_date"
    " local_date dato"
)
HOUR_WORDS = vocabulary("h hr hrs hour hours hora heure stunde std uhr uur ora klo kl godz hod")
DATED = r"\d{8}|\d+[-/.]\d+[-/.]\d+|[A-Za-z]{3}.*\d{4}|\d[- ][A-Za-z]{3,}[- ]\d|^\d{5}\.\d"
NUMBER = r"\d{1,7}(?:[.,\s]\d{3})?(?:[.,]\d+)?"  # more digits are a date or Unix time

_DATE_ORDERS = ("%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y", "%m/%d/%y", "%d/%b/%y", "%y/%m/%d")
_OFFSET = r"(?i)(?<=[\dm])\s*(z|utc|gmt|[+-]\d\d(?::?\d\d)?)$"
_CLOCK = r"(?i)(?:^|[t,\s]+)(\d\d?:\d\d.*|\d\d?\s*[ap]m)$"
_LABEL = re.compile(
    r"(?:(?:h|hr|hour|hora|t|v|vol|volume|count|klo)[\s_]*)*_?"
    rf"({CLOCK})(?:[\s_]*(?:-|–|—|to|bis|à|_)[\s_]*({CLOCK}))?"
)
_HALF_DAY = DAY_SECONDS // 2


class UnknownZoneError(InputError):
    """Times are in UTC, and nothing says what the city's clocks show."""


def date_column(table: pd.DataFrame, source: Source) -> str | None:
    return find_column(table, source, "date", *DATE_HEADINGS.split())


def time_column(table: pd.DataFrame, source: Source) -> str | None:
    """The column of times unless it is blank, else that of dates if they come with times of day."""
    time = find_column(table, source, "time", *TIME_HEADINGS.split())
    if time and read_text(table, time).ne("").any():
        return time
    date = date_column(table, source)
    stamps = read_text(table.head(1000), date) if date else pd.Series(dtype=str)
    return date if stamps.str.extract(r"(\d:\d\d.*)|^(\d{10,})$").nunique().sum() > 1 else None


def has_dates(table: pd.DataFrame, column: str) -> bool:
    """Whether a column of times holds dates too, judged by its first value."""
    first = filled_text(table[[column]].dropna().head(1000), column).head(1)
    # Excel keeps a bare time as a moment on its day zero.
    return bool((first.str.contains(DATED) & ~first.str.match("1899-|1900-01-01")).any())


def read_moments(
    table: pd.DataFrame, source: Source, time: str, date: str | None, timezone: str | None
) -> pd.Series:
    """Naive local datetimes, from one column or from a date and a time of day."""
    seconds = _counted_seconds(table, source, time)
    if seconds is None and has_dates(table, time):
        return to_local(read_datetimes(table, source, time), source, time, timezone)
    if seconds is None:
        seconds = read_times(table, source, time, overnight=True)
    day = read_datetimes(table, source, date).dt.tz_localize(None).dt.normalize() if date else pd.Timestamp(0)
    return to_local(day + pd.to_timedelta(seconds, unit="s"), source, time, timezone)


def _counted_seconds(table: pd.DataFrame, source: Source, time: str) -> pd.Series | None:
    """Seconds from midnight, if the times are numbers that their heading or their size shows to be such."""
    text = filled_text(table, time)
    if text.empty or not re.fullmatch(NUMBER, text.iloc[0]) or not text.str.fullmatch(NUMBER).all():
        return None
    numbers = read_numbers(table, source, time)
    # Excel's days since 1900 need four decimals to give a minute.
    is_excel = numbers.dropna().between(36_526, 55_000).all() and text.str.contains(r"[.,]\d{4}").any()
    if is_excel:
        return None
    unit = table.attrs.get("units", {}).get(time) or ["", *plain_words(time)][-1]
    if MINUTES.get(unit, 60) < 60:
        return numbers * MINUTES[unit] * 60
    if numbers.max() <= 2400 and not text.str.fullmatch(r"\d{3,}\.\d\d").any():  # hours, or such as 730
        return None
    hours, minutes, seconds = numbers // 10_000, numbers // 100 % 100, numbers % 100
    fits_hhmmss = hours.max() < 24 and minutes.max() < 60 and seconds.max() < 60
    # Seconds fit that form one time in three, so it takes a dozen to be sure, or a sign such as 074000.
    is_padded, is_past_a_day = text.str.match(r"0\d{5}").any(), numbers.max() > 1.5 * DAY_SECONDS
    if fits_hhmmss and ((numbers // 100).nunique() >= 12 or is_padded or is_past_a_day):
        return hours * HOUR_SECONDS + minutes * 60 + seconds
    return numbers


def read_times(table: pd.DataFrame, source: Source, column: str, *, overnight: bool = False) -> pd.Series:
    """Seconds from midnight, NaN for a blank. With `overnight`, 25:10 is a time of the next morning.

    Whole numbers are hours, or HMM if any has three digits. Fractions up to 1 are Excel's parts of a day.
    """
    text = filled_text(table, column)
    distinct = text.unique()
    plain = [float(cell.replace(",", ".")) for cell in distinct if re.fullmatch(r"\d+([.,]\d+)?", cell)]
    all_whole = all(number.is_integer() for number in plain)
    is_hmm = all_whole and any(re.fullmatch(r"\d{3,4}([.,]0+)?", cell) for cell in distinct)
    is_day_fraction = not all_whole and max(plain) <= 1
    may_be_decimal_hours = all((number * 4).is_integer() for number in plain)

    def parse(cell: str) -> float:
        if re.fullmatch(r"\d+([.,]\d+)?", cell):
            number = float(cell.replace(",", "."))
            if is_day_fraction:
                return round(number * DAY_SECONDS)
            if number.is_integer():
                cell = f"{number:04.0f}" if is_hmm else f"{number:.0f}"
            elif may_be_decimal_hours:
                cause = f"{quote(cell)} is ambiguous, as it may end in minutes or in parts of an hour"
                raise InputError(column, cause, "Write times like 07:30.")
        # Excel stores 24:00 as its first day, and any time that is formatted as a date on its day zero.
        if re.fullmatch(r"1900-01-01 00:00:00|1 days?,? 0?0:00:00", cell):
            return DAY_SECONDS
        seconds = clock_seconds(cell) if overnight and ":" in cell else None
        if seconds and DAY_SECONDS < seconds < 2 * DAY_SECONDS:
            return seconds
        return parse_time(re.sub(r"^(\d{4}-\d\d-\d\d[T ]|[01] days?,? )", "", cell), column)

    return parse_cells(table, source, column, text, parse).astype("float64").reindex(table.index)


def read_datetimes(table: pd.DataFrame, source: Source, column: str) -> pd.Series:
    """Timestamps, NaT for a blank: in UTC if they have offsets or are Unix time, else naive."""
    cells = table[column]
    if pd.api.types.is_datetime64_any_dtype(cells):
        return cells.dt.tz_convert("UTC") if cells.dt.tz else cells
    text = filled_text(table, column)
    remedy = _format_remedy(text)
    if text.empty:
        stamps = pd.Series(index=text.index, dtype="datetime64[s]")
    elif (form := source.date_format) and not isinstance(cells[text.index[0]], datetime.date):
        try:
            stamps = pd.to_datetime(text, format=form, errors="coerce", utc="%z" in form)
        except (ValueError, re.error) as error:
            raise source.error(f"{quote(form)} is not a date format", remedy) from error
    elif re.fullmatch(r"\d+(\.\d+)?", text.iloc[0]):
        stamps = _numbered_moments(text)
    else:
        stamps = _written_moments(table, source, column, text)
    check_cells(table, source, column, stamps.isna(), "{} is not a date and time", remedy)
    return stamps.reindex(table.index)


def _numbered_moments(text: pd.Series) -> pd.Series:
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


def _written_moments(table: pd.DataFrame, source: Source, column: str, text: pd.Series) -> pd.Series:
    has_offset = text.str.contains(r"(?i):\d\d(?:\.\d+)?\s*(?:[ap]m\s*)?(?:z|utc|gmt|[+-]\d\d(?::?\d\d)?)$")
    is_utc = bool(has_offset.iloc[0])
    cause = "some times have a UTC offset and some have none"
    check_cells(table, source, column, has_offset != is_utc, cause, "Write them all alike.")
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
            raise InputError(column, error.cause, _format_remedy(text)) from None

    def parse_offset(cell: str) -> int:
        digits = re.sub(r"\D", "", cell).ljust(4, "0")
        return (int(digits[:2]) * 3600 + int(digits[2:]) * 60) * (-1 if cell.startswith("-") else 1)

    days = parse_cells(table, source, column, dates, parse_day)
    seconds = parse_cells(table, source, column, clocks, lambda cell: parse_time(cell, column))
    if is_utc:
        seconds -= parse_cells(table, source, column, text.str.extract(_OFFSET)[0], parse_offset)
    return (days + pd.to_timedelta(seconds, unit="s")).dt.tz_localize("UTC" if is_utc else None)


def _format_remedy(text: pd.Series) -> str:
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


def seconds_of_day(moments: pd.Series) -> pd.Series:
    return (moments - moments.dt.normalize()).dt.total_seconds()


def says_utc(source: Source, time: str = "") -> bool:
    """Whether the file's `timezone`, or the heading of its times, says that they are in UTC."""
    in_heading = re.search(r"(?i)(?<![a-z])(utc|gmt)(?![a-z])", time)
    return (source.timezone or "").upper() in ("UTC", "GMT", "ETC/UTC") or bool(in_heading)


def to_local(moments: pd.Series, source: Source, time: str, timezone: str | None) -> pd.Series:
    """Move the moments of the column `time` to the city's clock, if they are in UTC."""
    file_zone, city_zone = _zone(source.timezone, source.name), _zone(timezone, "timezone")
    if moments.dt.tz is None:
        if not says_utc(source, time):
            return moments
        moments = moments.dt.tz_localize("UTC")
    zone = (city_zone or file_zone) if says_utc(source) else (file_zone or city_zone)
    if zone is None:
        raise UnknownZoneError(
            source.name,
            f"the times in {time!r} are in UTC, and the city's time zone is not known",
            'Give a GTFS feed, or set timezone in the scenario, as in timezone = "Europe/Lisbon".',
        )
    return moments.dt.tz_convert(zone).dt.tz_localize(None)


def _zone(name: str | None, setting: str) -> zoneinfo.ZoneInfo | None:
    try:
        return zoneinfo.ZoneInfo(name) if name else None
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        remedy = 'Use a name from the IANA database, such as "Europe/Lisbon".'
        raise InputError(setting, f"{name!r} is not a time zone", remedy) from None


def parse_label(label: str) -> Span | None:
    """Read "07:00-07:15", "7-8 AM", "h07" or "7pm". The end is NaN if the label gives only one time."""
    match = _LABEL.fullmatch(label.translate(HALF_WIDTH).strip().lower())
    if not match:
        return None
    first, last = match[1], match[2] or match[1]
    start, end = clock_seconds(first), clock_seconds(last)
    if start is None or end is None or max(start, end) > DAY_SECONDS:
        return None
    if not match[2]:
        return start, np.nan
    # Where only one time says am or pm, the other is the nearest that fits: "11-12 PM" starts in the morning.
    start_has_half, end_has_half = (bool(re.search("[ap]", time)) for time in (first, last))
    if end_has_half and not start_has_half and start < 13 * HOUR_SECONDS:
        start = end - ((end - start) % _HALF_DAY or _HALF_DAY)
    elif start_has_half and not end_has_half and end < 13 * HOUR_SECONDS:
        end = start + ((end - start) % _HALF_DAY or _HALF_DAY)
    if end % 300 >= 240:  # 07:00-07:14 includes its last minute
        end += -end % 300
    return start % DAY_SECONDS, start % DAY_SECONDS + ((end - start) % DAY_SECONDS or DAY_SECONDS)


def parse_span(label: str) -> Span | None:
    """Read a label that gives both a start and an end."""
    span = parse_label(label)
    return span if span and not np.isnan(span[1]) else None


def spans_overlap(one: tuple[Any, Any], other: tuple[Any, Any]) -> Any:
    """Whether either of two spans of the clock starts within the other. Their times may be columns."""
    (a, b), (c, d) = one, other
    return ((c - a) % DAY_SECONDS < b - a) | ((a - c) % DAY_SECONDS < d - c)
