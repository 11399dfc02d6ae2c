"""A traffic file's dates and times, on the city's clock."""

import re
import zoneinfo

import pandas as pd

from rsugis.errors import InputError
from rsugis.reading.columns import filled_text, read_datetimes, read_times
from rsugis.reading.source import Source

DATED = r"\d{8}|\d+[-/.]\d+[-/.]\d+|[A-Za-z]{3}.*\d{4}|\d[- ][A-Za-z]{3,}[- ]\d|^\d{5}\.\d"


def has_dates(table: pd.DataFrame, column: str) -> bool:
    """Whether a column of times holds dates too, judged by its first value."""
    text = filled_text(table[[column]].dropna().head(1000), column)
    first = text.head(1)
    # Excel keeps a bare time as a moment on its day zero.
    return bool((first.str.contains(DATED) & ~first.str.match("1899-|1900-01-01")).any())


def read_moments(
    table: pd.DataFrame, source: Source, time: str, date: str | None, timezone: str | None
) -> pd.Series:
    """Naive local datetimes, from one column or from a date and a time of day."""
    if has_dates(table, time):
        moments = read_datetimes(table, source, time)
    else:
        day = (
            read_datetimes(table, source, date).dt.tz_localize(None).dt.normalize()
            if date
            else pd.Timestamp(0)
        )
        moments = day + pd.to_timedelta(read_times(table, source, time), unit="s")
    return to_local(moments, source, time, timezone)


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
        raise InputError(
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
