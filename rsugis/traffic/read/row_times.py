"""When each count began and ended, in a table that has a row for each bin and a column of times."""

import numpy as np
import pandas as pd

from rsugis.arrays import Floats, Ints
from rsugis.constants import DAY_SECONDS, HOUR_SECONDS
from rsugis.errors import InputError
from rsugis.reading.columns import (
    cell_error,
    filled_text,
    read_datetimes,
    read_measures,
    read_numbers,
    read_times,
)
from rsugis.reading.header import MINUTES
from rsugis.reading.source import Source, write_columns
from rsugis.reading.values import quote
from rsugis.traffic.read.advice import evident_role
from rsugis.traffic.read.bins import infer_spans, is_bin_numbers
from rsugis.traffic.read.clock import has_dates, says_utc, to_local
from rsugis.traffic.read.headings import is_hourly_rate, stated_minutes
from rsugis.traffic.read.layout import Layout


def read_starts(
    table: pd.DataFrame, source: Source, roles: dict[str, str], dates: pd.Series | None, timezone: str | None
) -> tuple[pd.Series | None, Floats]:
    """Each row's local date, if it has one, and the seconds from that midnight to its time."""
    time, minutes = roles["time"], _read_minutes(table, source, roles)
    if has_dates(table, time):
        dates, seconds = _split_at_midnight(
            to_local(read_datetimes(table, source, time), source, time, timezone)
        )
    else:
        seconds = _read_clock(table, source, time)
        if says_utc(source, time):
            if dates is None:
                remedy = (
                    'Name the column of dates, like columns = {date = "…"}, or write the times in local time.'
                )
                raise InputError(source.name, f"the times in {time!r} are in UTC, and have no date", remedy)
            moments = dates + pd.to_timedelta(seconds, unit="s")
            dates, seconds = _split_at_midnight(to_local(moments, source, time, timezone))
    return dates, _add_minutes(seconds, minutes).to_numpy()


def read_spans(
    table: pd.DataFrame, source: Source, layout: Layout, seconds: Floats, series: Ints
) -> tuple[Floats, Floats]:
    """Each row's start and end: from a column of ends or minutes, the heading, or the other rows.

    `seconds` is each row's time, and `series` numbers the rows of one counter on one day.
    """
    roles, is_rate = layout.roles, is_hourly_rate(layout.unit)
    if "end" in roles:
        length = _until_end(table, source, roles)
    elif "duration" in roles:
        length = _read_durations(table, source, roles["duration"], seconds, series)
    elif not is_rate and (minutes := stated_minutes(layout.unit)):
        length = pd.Series(60.0 * minutes, table.index)
        are_ends = np.nanmax(seconds) == DAY_SECONDS and np.nanmin(seconds) > 0
        seconds = seconds - length.to_numpy() if are_ends else seconds
    elif not is_rate and not np.nan_to_num(seconds).any():  # dates with no time of day
        return seconds, seconds + DAY_SECONDS
    else:
        return _spans_between_rows(table, source, roles["time"], seconds, series)
    if (wrong := (length <= 0) | (length > DAY_SECONDS)).any():
        blamed = roles.get("end") or roles.get("duration") or roles["time"]
        cause = "a count must last for more than no time and a day at most"
        remedy = 'Correct or remove the row. If each figure is a daily average, give kind = "aadt".'
        raise cell_error(table, source, blamed, wrong.idxmax(), cause, remedy)
    return seconds % DAY_SECONDS, seconds % DAY_SECONDS + length.to_numpy()


def _split_at_midnight(moments: pd.Series) -> tuple[pd.Series, pd.Series]:
    """The dates, and the seconds since they began."""
    dates = moments.dt.normalize()
    return dates, (moments - dates).dt.total_seconds()


def _read_minutes(table: pd.DataFrame, source: Source, roles: dict[str, str]) -> pd.Series:
    """The minute of the hour, where it has a column of its own. Otherwise 0."""
    if not (minute := roles.get("minute")):
        return pd.Series(0.0, table.index)
    minutes = read_numbers(table, source, minute)
    if (wrong := (minutes < 0) | (minutes >= 60)).any():
        remedy = f"If it is the length of each count, give {write_columns(source, {'duration': minute})}."
        raise cell_error(table, source, minute, wrong.idxmax(), "it is not a minute of the hour", remedy)
    return minutes


def _add_minutes(seconds: pd.Series, minutes: pd.Series) -> pd.Series:
    has_them_already = (seconds % HOUR_SECONDS > 0).any()
    return seconds if has_them_already else seconds + 60 * minutes


def _read_clock(table: pd.DataFrame, source: Source, time: str) -> pd.Series:
    """Seconds from midnight, of times of day, bins that are numbered through the day, or its minutes."""
    text = filled_text(table, time)
    if len(text) and text.str.fullmatch("[0-9]{1,4}").all():
        values = text.astype(int).reindex(table.index)
        numbers = np.unique(text.astype(int))
        if is_bin_numbers(numbers):
            return (values - numbers[0]) * DAY_SECONDS / len(numbers)
        fits_minutes = 600 < numbers[-1] <= 24 * 60 and not (numbers % 5).any()
        if fits_minutes and (numbers % 100 >= 60).mean() > 0.2:  # 480 is no time like 0730
            return values * 60.0
    try:
        return read_times(table, source, time)
    except InputError as error:
        raise InputError(
            source.name, error.cause, _other_times(table, source, time) or error.remedy
        ) from None


def _other_times(table: pd.DataFrame, source: Source, time: str) -> str | None:
    """The remedy, where the column that was taken for the time is not it and another is."""
    others = table.columns.difference(["geometry", time], sort=False)
    better = next((name for name in others if evident_role(table, name) == "time"), None)
    return (
        better
        and f"Name the column of times in the scenario, like {write_columns(source, {'time': better})}."
    )


def _read_durations(
    table: pd.DataFrame, source: Source, duration: str, seconds: Floats, series: Ints
) -> pd.Series:
    """Seconds, from a column of minutes. One that makes the counts overlap must be in another unit."""
    length = 60 * read_measures(table, source, duration, MINUTES)
    order = np.lexsort((seconds, series))
    gaps = np.diff(seconds[order])[np.diff(series[order]) == 0]
    if (gaps > 0).any() and np.median(gaps[gaps > 0]) < length.min():
        cause = f"by the minutes in {quote(duration)}, each count runs past the start of the next"
        remedy = "Give it in minutes, or leave it unread with columns = {duration = []}."
        raise InputError(source.name, cause, remedy)
    return length


def _spans_between_rows(
    table: pd.DataFrame, source: Source, time: str, seconds: Floats, series: Ints
) -> tuple[Floats, Floats]:
    timed = ~np.isnan(seconds)
    start, end = np.full((2, len(table)), np.nan)
    start[timed], end[timed] = infer_spans(seconds[timed], series[timed])
    if np.isnan(start + end).all():
        remedy = _other_times(table, source, time) or (
            'Add a column "end_time" or "minutes", or write the times like 07:00-09:00. '
            'If each figure is a whole day\'s, give kind = "aadt".'
        )
        raise InputError(source.name, f"the times in {time!r} do not tell how long each count lasted", remedy)
    return start, end


def _until_end(table: pd.DataFrame, source: Source, roles: dict[str, str]) -> pd.Series:
    """Seconds from each row's time to its end."""
    time, end = roles["time"], roles["end"]
    if has_dates(table, time) and has_dates(table, end):
        length = (read_datetimes(table, source, end) - read_datetimes(table, source, time)).dt.total_seconds()
    else:
        starts, ends = (_seconds_as_written(table, source, name) for name in (time, end))
        starts = _add_minutes(starts, _read_minutes(table, source, roles))
        length = (ends - starts - 1) % DAY_SECONDS + 1  # An end at the start is a whole day later.
    # 07:14 and 07:14:59 both end a quarter of an hour.
    return length.mask(length % 300 >= 240, np.ceil(length / 300) * 300)


def _seconds_as_written(table: pd.DataFrame, source: Source, name: str) -> pd.Series:
    if not has_dates(table, name):
        return read_times(table, source, name)
    return _split_at_midnight(read_datetimes(table, source, name))[1]
