"""Any table of counts or volumes, long or wide, as one row for each number in it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rsugis.arrays import Floats
from rsugis.constants import DAY_SECONDS, HOUR_SECONDS
from rsugis.errors import InputError
from rsugis.reading.cells import cell_error
from rsugis.reading.columns import (
    filled_text,
    read_datetimes,
    read_measures,
    read_numbers,
    read_text,
    read_times,
)
from rsugis.reading.header import name_key
from rsugis.reading.source import Source
from rsugis.reading.units import MINUTES
from rsugis.reading.values import quote
from rsugis.traffic.read.advice import evident_role, write_columns
from rsugis.traffic.read.bins import hour_cover, infer_spans, is_bin_numbers, parse_label, period_hours
from rsugis.traffic.read.clock import has_dates, says_utc, to_local
from rsugis.traffic.read.days import number_days, read_dates
from rsugis.traffic.read.headings import PAIR, CountColumn, is_hourly_rate, parse_period, stated_minutes
from rsugis.traffic.read.layout import Layout
from rsugis.traffic.read.words import means_all

_MANY_FIGURES = 30  # so many different counts are not all multiples of four by chance


@dataclass(frozen=True, eq=False)
class Tallies:
    # row (position in the table), vehicles (NaN: blank), way, part (lane or class), day (a number for each
    # day, year or other repeat), weekend (1, 0, or NaN if unknown), bin (row of `cover`; -1 if unknown)
    table: pd.DataFrame
    cover: Floats  # [bin, 24] the part of each hour that the bin spans
    warnings: tuple[str, ...]


def read_tallies(
    table: pd.DataFrame, source: Source, layout: Layout, rows: pd.DataFrame, timezone: str | None
) -> Tallies:
    """`rows` has each row's station, way and part, and its vehicles under the number of each count column."""
    counts, roles = layout.counts, layout.roles
    is_wide, time = bool(counts[0].when), roles.get("time")
    if time and (totals := list(filter(means_all, read_text(table, time).unique()[:2000]))):
        table = table.assign(**{time: table[time].mask(read_text(table, time).isin(totals))})
    labels = filled_text(table, time).reindex(table.index) if time else pd.Series(dtype=str)
    is_labelled = time is not None and all(map(_names_span, labels.dropna().unique()))

    # The date of a lone daily volume changes nothing, so one that is ambiguous is no reason to refuse it.
    needs_dates = is_wide or time or source.date_format or rows.duplicated(["station", "way", "part"]).any()
    is_stamped = time is not None and not is_labelled and has_dates(table, time)
    dates = read_dates(table, source, roles) if needs_dates and not is_stamped else None
    if source.date_format and dates is None and not is_stamped:
        remedy = 'Name their column, like columns = {date = "…"}, or leave out date_format.'
        raise InputError(source.name, "date_format is given, but no column is known to hold dates", remedy)
    seconds = np.zeros(len(table))
    if time and not is_labelled:
        dates, seconds = _read_starts(table, source, roles, dates, timezone)
    elif says_utc(source, time or "") and (is_wide or time):
        remedy = "Write the hours in local time, and leave out the file's timezone."
        raise InputError(
            source.name, "bins that are labelled with their hours cannot be moved from UTC", remedy
        )
    days, warnings = number_days(table, source, roles, dates, rows["station"])
    rows = rows.join(days)

    told: list[str] = []
    if is_wide:
        cover, told = _label_cover([c.when for c in counts], source, counts)
        bins = [np.full(len(table), number) for number in range(len(counts))]
    elif is_labelled:
        codes, distinct = pd.factorize(labels)
        (cover, told), bins = _label_cover(list(distinct), source), [codes] * len(counts)
    else:
        start, end = (
            _row_spans(table, source, layout, rows, seconds) if time else (seconds, seconds + DAY_SECONDS)
        )
        codes, spans = pd.factorize(start + 1j * end)
        cover, bins = hour_cover(spans.real, spans.imag), [codes] * len(counts)
    hours = cover.sum(axis=1) if time and is_hourly_rate(layout.unit) else np.ones(len(cover))

    if time and not stated_minutes(layout.unit):
        _check_not_rates(rows[0], cover, source, layout.unit)

    headers = pd.DataFrame(counts)
    repeat = headers.groupby(["when", "way"]).cumcount()
    row, number = np.tile(np.arange(len(rows)), len(counts)), np.repeat(np.arange(len(counts)), len(rows))
    own_way, bin_ = headers["way"].to_numpy()[number], np.concatenate(bins)
    tallies = rows[["station", "weekend", "way", "part", "day"]].iloc[row].reset_index(drop=True)
    tallies = tallies.assign(
        row=row,
        vehicles=rows[list(range(len(counts)))].to_numpy(float).ravel("F") * hours[bin_],
        way=tallies["way"].where(headers["way"].isin(["", *PAIR]).to_numpy()[number], own_way),
        part=tallies["part"] * len(counts) + repeat.to_numpy()[number],
        # Back and ahead are two readings of one road, on either side of a junction.
        day=tallies["day"] * 2 + (own_way == "ahead"),
        bin=bin_,
    )
    return Tallies(tallies, cover, (*warnings, *told))


def _check_not_rates(vehicles: pd.Series, cover: Floats, source: Source, heading: str) -> None:
    """Refuse short bins whose heading or figures suggest vehicles an hour, as control centres give."""
    hours = cover.sum(axis=1)
    hours = hours[hours > 0]
    if not len(hours) or (per_hour := round(1 / np.median(hours))) < 2:
        return
    figures = vehicles.dropna().unique()
    are_multiples = len(figures) >= _MANY_FIGURES and not (figures % per_hour).any()
    if are_multiples or re.search("intensi|flowrate", name_key(heading)):
        minutes = round(60 / per_hour)
        raise InputError(
            source.name,
            f"{quote(heading)} may hold vehicles an hour, though its bins last {minutes} minutes",
            f'Head the column "vph" if it does, or "volume_{minutes}min" if it counts each bin.',
        )


def _names_span(label: str) -> bool:
    span = parse_label(label)
    return bool(parse_period(label) or (span and not np.isnan(span[1])))


def _read_starts(
    table: pd.DataFrame, source: Source, roles: dict[str, str], dates: pd.Series | None, timezone: str | None
) -> tuple[pd.Series | None, Floats]:
    """Each row's local date, if it has one, and the seconds from that midnight to its time."""
    time, minutes = roles["time"], pd.Series(0.0, table.index)
    if minute := roles.get("minute"):
        minutes = read_numbers(table, source, minute)
        if (wrong := (minutes < 0) | (minutes >= 60)).any():
            remedy = f"If it is the length of each count, give {write_columns(source, {'duration': minute})}."
            raise cell_error(table, source, minute, wrong.idxmax(), "it is not a minute of the hour", remedy)
    if has_dates(table, time):
        moments = to_local(read_datetimes(table, source, time), source, time, timezone)
        dates = moments.dt.normalize()
        seconds = (moments - dates).dt.total_seconds()
    else:
        seconds = _read_clock(table, source, time)
        if says_utc(source, time):
            if dates is None:
                remedy = (
                    'Name the column of dates, like columns = {date = "…"}, or write the times in local time.'
                )
                raise InputError(source.name, f"the times in {time!r} are in UTC, and have no date", remedy)
            moments = to_local(dates + pd.to_timedelta(seconds, unit="s"), source, time, timezone)
            dates = moments.dt.normalize()
            seconds = (moments - dates).dt.total_seconds()
    if not (seconds % HOUR_SECONDS > 0).any():  # else the times have their minutes already
        seconds += 60 * minutes
    return dates, seconds.to_numpy()


def _read_clock(table: pd.DataFrame, source: Source, time: str) -> pd.Series:
    """Seconds from midnight, of times of day, bins that are numbered through the day, or its minutes."""
    text = filled_text(table, time)
    if len(text) and text.str.fullmatch("[0-9]{1,4}").all():
        values = text.astype(int).reindex(table.index)
        numbers = np.unique(text.astype(int))
        if is_bin_numbers(numbers):
            return (values - numbers[0]) * DAY_SECONDS / len(numbers)
        if 600 < numbers[-1] <= 1440 and not (numbers % 5).any() and (numbers % 100 >= 60).mean() > 0.2:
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


def _row_spans(
    table: pd.DataFrame, source: Source, layout: Layout, rows: pd.DataFrame, seconds: Floats
) -> tuple[Floats, Floats]:
    """Each row's start and end: from a column of ends or minutes, the heading, or the other rows."""
    time, end_time, duration = layout.roles["time"], layout.roles.get("end"), layout.roles.get("duration")
    minutes = None if is_hourly_rate(layout.unit) else stated_minutes(layout.unit)
    series = rows.groupby(["station", "way", "part", "day"]).ngroup().to_numpy()
    if end_time:
        length = _until_end(table, source, layout.roles)
    elif duration:
        length = 60 * read_measures(table, source, duration, MINUTES)
        order = np.lexsort((seconds, series))
        gaps = np.diff(seconds[order])[np.diff(series[order]) == 0]
        if (gaps > 0).any() and np.median(gaps[gaps > 0]) < length.min():
            cause = f"by the minutes in {quote(duration)}, each count runs past the start of the next"
            remedy = "Give it in minutes, or leave it unread with columns = {duration = []}."
            raise InputError(source.name, cause, remedy)
    elif minutes:
        length = pd.Series(60.0 * minutes, table.index)
        if np.nanmax(seconds) == DAY_SECONDS and np.nanmin(seconds) > 0:
            seconds = seconds - length.to_numpy()
    elif not np.nan_to_num(seconds).any() and not is_hourly_rate(layout.unit):  # dates with no time of day
        return seconds, seconds + DAY_SECONDS
    else:
        timed = ~np.isnan(seconds)
        start, end = np.full((2, len(rows)), np.nan)
        start[timed], end[timed] = infer_spans(seconds[timed], series[timed])
        if np.isnan(start + end).all():
            remedy = _other_times(table, source, time) or (
                'Add a column "end_time" or "minutes", or write the times like 07:00-09:00. '
                'If each figure is a whole day\'s, give kind = "aadt".'
            )
            raise InputError(
                source.name, f"the times in {time!r} do not tell how long each count lasted", remedy
            )
        return start, end
    if (wrong := (length <= 0) | (length > DAY_SECONDS)).any():
        cause = "a count must last for more than no time and a day at most"
        remedy = 'Correct or remove the row. If each figure is a daily average, give kind = "aadt".'
        raise cell_error(table, source, end_time or duration or time, wrong.idxmax(), cause, remedy)
    return seconds % DAY_SECONDS, seconds % DAY_SECONDS + length.to_numpy()


def _until_end(table: pd.DataFrame, source: Source, roles: dict[str, str]) -> pd.Series:
    """Seconds from each row's time to its end."""
    time, end = roles["time"], roles["end"]
    if has_dates(table, time) and has_dates(table, end):
        length = (read_datetimes(table, source, end) - read_datetimes(table, source, time)).dt.total_seconds()
    else:
        starts, ends = (_seconds_as_written(table, source, name) for name in (time, end))
        if "minute" in roles and not (starts % HOUR_SECONDS > 0).any():
            starts += 60 * read_numbers(table, source, roles["minute"])
        length = (ends - starts - 1) % DAY_SECONDS + 1
    # 07:14 and 07:14:59 both end a quarter of an hour.
    return length.mask(length % 300 >= 240, np.ceil(length / 300) * 300)


def _seconds_as_written(table: pd.DataFrame, source: Source, name: str) -> pd.Series:
    if not has_dates(table, name):
        return read_times(table, source, name)
    moments = read_datetimes(table, source, name)
    return (moments - moments.dt.normalize()).dt.total_seconds()


def _label_cover(
    labels: Sequence[str], source: Source, counts: Sequence[CountColumn] = ()
) -> tuple[Floats, list[str]]:
    """[label, 24] the hours that labels span, with a warning if those of a model's periods were assumed."""
    remedy = 'Name each column\'s hours in the scenario, like columns = {"07:00-09:00" = "AM_VOL"}.'
    periods = [period for period in map(parse_period, labels) if period]
    if len(periods) == len(labels):
        _check_distinct(counts, [period[0] for period in periods], source)
        hours = period_hours({p[0] for p in periods}, peak_hours=all(p[2] for p in periods))
        told = ", ".join(f"{p.upper()} {h[0]:02}:00-{h[-1] + 1:02}:00" for p, h in hours.items() if h)
        cover = np.array([np.isin(np.arange(24), hours[p[0]]) for p in periods], dtype=float)
        return cover, [f"its periods were taken to be {told}. {remedy}"]
    start, end = np.array([parse_label(label) or (np.nan, np.nan) for label in labels], dtype=float).T
    if np.isnan(end).all():
        start, end = infer_spans(start, np.zeros(len(start), dtype=np.int64))
    if (unknown := np.isnan(start + end)).any():
        raise InputError(
            source.name, f"the hours that {labels[unknown.argmax()]!r} spans cannot be told", remedy
        )
    _check_distinct(counts, list(start + 1j * end), source)
    return hour_cover(start, end), []


def _check_distinct(counts: Sequence[CountColumn], spans: Sequence[object], source: Source) -> None:
    """Columns that we found for the same hours may be parts or the whole, so they are not summed unasked."""
    if "count" in source.columns or any(map(parse_label, source.columns)):
        return
    seen: dict[tuple[object, str], CountColumn] = {}
    for c, span in zip(counts, spans, strict=False):
        if (other := seen.setdefault((span, c.way), c)) != c:
            remedy = "List the columns to use in the scenario, like columns = {count = [...]}."
            raise InputError(source.name, f"{other.name!r} and {c.name!r} count the same hours", remedy)
