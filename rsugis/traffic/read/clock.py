"""A traffic file's dates and times, on the city's clock."""

import re
import zoneinfo

import pandas as pd

from rsugis.constants import DAY_SECONDS, HOUR_SECONDS
from rsugis.errors import InputError
from rsugis.reading.columns import filled_text, read_datetimes, read_numbers, read_times
from rsugis.reading.header import MINUTES, plain_words
from rsugis.reading.source import Source

DATED = r"\d{8}|\d+[-/.]\d+[-/.]\d+|[A-Za-z]{3}.*\d{4}|\d[- ][A-Za-z]{3,}[- ]\d|^\d{5}\.\d"
_NUMBER = r"\d{1,7}(?:[.,\s]\d{3})?(?:[.,]\d+)?"  # more digits are a date or Unix time
_LONGEST_TRIP_SECONDS = 3 * HOUR_SECONDS


class UnknownZoneError(InputError):
    """Times are in UTC, and nothing says what the city's clocks show."""


def has_dates(table: pd.DataFrame, column: str) -> bool:
    """Whether a column of times holds dates too, judged by its first value."""
    text = filled_text(table[[column]].dropna().head(1000), column)
    first = text.head(1)
    # Excel keeps a bare time as a moment on its day zero.
    return bool((first.str.contains(DATED) & ~first.str.match("1899-|1900-01-01")).any())


def holds_only_dates(table: pd.DataFrame, column: str) -> bool:
    """Whether a column holds dates, and no time of day but midnight."""
    if not has_dates(table, column):
        return False
    text = filled_text(table, column).str.replace(r"[T ]0?0:00(:00)?$", "", regex=True)
    return not text.str.contains(r"(?i):|\d ?[ap]m|\d{9}|\d{5}[.,]\d").any()


def may_be_durations(table: pd.DataFrame, source: Source, column: str) -> bool:
    """Whether the values would do as well for the lengths of trips as for times of day."""
    text = filled_text(table, column)
    if not text.str.fullmatch(_NUMBER).all():
        return bool(text.str.fullmatch(r"(0 days )?0?0:\d\d.{0,3}|[\d.,]+ ?(s|sec|mins?)").mean() > 0.5)
    is_padded = text.str.fullmatch(r"0\d{3,5}").any()
    return not is_padded and bool(read_numbers(table, source, column).median() < _LONGEST_TRIP_SECONDS)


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
    if text.empty or not re.fullmatch(_NUMBER, text.iloc[0]) or not text.str.fullmatch(_NUMBER).all():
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
    is_sure = (
        (numbers // 100).nunique() >= 12
        or numbers.max() > 1.5 * DAY_SECONDS
        or text.str.match(r"0\d{5}").any()
    )
    if fits_hhmmss and is_sure:
        return hours * HOUR_SECONDS + minutes * 60 + seconds
    return numbers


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
