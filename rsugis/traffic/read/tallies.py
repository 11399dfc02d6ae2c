"""Any table of counts or volumes, long or wide, as one row for each number in it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rsugis.constants import DAY_SECONDS
from rsugis.errors import InputError
from rsugis.reading.cells import cell_error
from rsugis.reading.columns import read_datetimes, read_numbers, read_text, read_times
from rsugis.reading.source import Source
from rsugis.traffic.read.bins import hour_cover, infer_spans, parse_label, period_hours
from rsugis.traffic.read.clock import has_dates, read_moments
from rsugis.traffic.read.headers import PAIR, CountColumn, column, is_daily, parse_period, time_column


@dataclass(frozen=True, eq=False)
class Tallies:
    # row (position in the table), vehicles (NaN: blank), way, part (lane or class), day (a number for each
    # day, year or other repeat), weekend (1, 0, or NaN if unknown), bin (row of `cover`; -1 if unknown)
    table: pd.DataFrame
    cover: NDArray[np.float64]  # [bin, 24] the part of each hour that the bin spans
    warnings: tuple[str, ...]


def read_tallies(
    table: pd.DataFrame,
    source: Source,
    counts: Sequence[CountColumn],
    rows: pd.DataFrame,
    *,
    kind: str,
    timezone: str | None,
) -> Tallies:
    """`rows` has each row's station, way and part, and its vehicles under the positions of `counts`."""
    is_wide = bool(counts[0].when)
    time = None if is_wide or kind == "aadt" or is_daily(counts[0]) else time_column(table, source)
    labels = read_text(table, time) if time else pd.Series("", table.index)
    is_labelled = time is not None and all(_names_span(label) for label in labels.unique() if label)

    seconds, dates = np.zeros(len(table)), None
    if time and not is_labelled:
        moments = read_moments(table, source, time, None, timezone) if has_dates(table, time) else None
        if moments is None:
            seconds = read_times(table, source, time).to_numpy()
        else:
            dates = moments.dt.normalize()
            seconds = (moments - dates).dt.total_seconds().to_numpy()
        if minute := column(table, source, "minute"):
            seconds = seconds + 60 * read_numbers(table, source, minute).to_numpy() * (moments is None)
    repeated = is_wide or time is not None or rows.duplicated(["station", "way", "part"]).any()
    day, weekend = _days(table, source, dates) if repeated else (np.zeros(len(table), int), np.nan)
    rows = rows.assign(day=day, weekend=weekend)

    warnings: list[str] = []
    if is_wide:
        cover, warnings = _label_cover([c.when for c in counts], source)
        _check_distinct(counts, cover, source)
        bins = [np.full(len(table), number) for number in range(len(counts))]
    elif is_labelled:
        codes, distinct = pd.factorize(labels.where(labels != ""))
        (cover, warnings), bins = _label_cover(list(distinct), source), [codes] * len(counts)
    else:
        start, end = (
            _row_spans(table, source, time, rows, seconds) if time else (seconds, seconds + DAY_SECONDS)
        )
        codes, spans = pd.factorize(start + 1j * end)
        cover, bins = hour_cover(spans.real, spans.imag), [codes] * len(counts)

    headers = pd.DataFrame(counts)
    repeat = headers.groupby(["when", "way"]).cumcount()
    parts = [
        rows[["station", "weekend"]].assign(
            row=np.arange(len(rows)),
            vehicles=rows[number],
            way=c.way if c.way and c.way not in PAIR else rows["way"],
            part=rows["part"] * len(counts) + repeat[number],
            # Back and ahead are two readings of one road, on either side of a junction.
            day=rows["day"] * 2 + (c.way == "ahead"),
            bin=bins[number],
        )
        for number, c in enumerate(counts)
    ]
    return Tallies(pd.concat(parts, ignore_index=True), cover, tuple(warnings))


def _names_span(label: str) -> bool:
    span = parse_label(label)
    return bool(parse_period(label) or (span and not np.isnan(span[1])))


def _days(
    table: pd.DataFrame, source: Source, dates: pd.Series | None
) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """Number the days that rows were counted on, and say which of them are weekends."""
    named = [name for role in ("year", "month", "date") if (name := column(table, source, role))]
    keys = pd.DataFrame({name: read_text(table, name) for name in named}, index=table.index)
    date = column(table, source, "date")
    if dates is None and date and has_dates(table, date):
        dates = read_datetimes(table, source, date).dt.tz_localize(None).dt.normalize()
    elif dates is None and len(named) == 3:
        parts = keys.apply(pd.to_numeric, errors="coerce").set_axis(["year", "month", "day"], axis="columns")
        dates = pd.to_datetime(parts, errors="coerce") if parts.notna().all(axis=None) else None
    if dates is not None:
        weekend = (dates.dt.day_of_week >= 5).astype(float).where(dates.notna())
        return pd.factorize(dates, use_na_sentinel=False)[0], weekend.to_numpy()
    text = keys[date].str.lower() if date else pd.Series("", table.index)
    is_kind = [text.str.match("sat|sun|weekend"), text.str.match("mon|tue|wed|thu|fri|weekday|work")]
    day = keys.groupby(named).ngroup().to_numpy() if named else np.zeros(len(table), dtype=np.int64)
    return day, np.select(is_kind, [1.0, 0.0], np.nan)


def _row_spans(
    table: pd.DataFrame, source: Source, time: str, rows: pd.DataFrame, seconds: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Each row's start and end: from a column of ends or of minutes, else from the other rows' times."""
    end_time, duration = column(table, source, "end"), column(table, source, "duration")
    if end_time:
        if has_dates(table, time) and has_dates(table, end_time):
            length = read_datetimes(table, source, end_time) - read_datetimes(table, source, time)
            length = length.dt.total_seconds()
        else:
            length = (read_times(table, source, end_time) - seconds - 1) % DAY_SECONDS + 1
    elif duration:
        length = 60 * read_numbers(table, source, duration)
    elif not np.nan_to_num(seconds).any():  # dates with no time of day
        return seconds, seconds + DAY_SECONDS
    else:
        timed = ~np.isnan(seconds)
        series = rows.groupby(["station", "way", "part", "day"]).ngroup().to_numpy()
        start, end = np.full((2, len(rows)), np.nan)
        start[timed], end[timed] = infer_spans(seconds[timed], series[timed])
        if np.isnan(start + end).all():
            remedy = 'Add a column "end_time" or "minutes", or write the times like 07:00-09:00.'
            raise InputError(
                source.name, f"the times in {time!r} do not tell how long each count lasted", remedy
            )
        return start, end
    if (wrong := (length <= 0) | (length > DAY_SECONDS)).any():
        cause, remedy = (
            "a count must last for more than no time and a day at most",
            "Correct or remove the row.",
        )
        raise cell_error(table, source, str(end_time or duration), wrong.idxmax(), cause, remedy)
    return seconds % DAY_SECONDS, seconds % DAY_SECONDS + length.to_numpy()


def _label_cover(labels: Sequence[str], source: Source) -> tuple[NDArray[np.float64], list[str]]:
    """[label, 24] the hours that labels span, with a warning if those of a model's periods were assumed."""
    remedy = 'Name each column\'s hours in the scenario, like columns = {"07:00-09:00" = "AM_VOL"}.'
    periods = [period for period in map(parse_period, labels) if period]
    if len(periods) == len(labels):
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
    return hour_cover(start, end), []


def _check_distinct(counts: Sequence[CountColumn], cover: NDArray[np.float64], source: Source) -> None:
    """Columns that we found for the same hours may be parts or the whole, so they are not summed unasked."""
    seen: dict[tuple[bytes, str], CountColumn] = {}
    for c, hours in zip(counts, cover, strict=True):
        # Quarters of an hour cover it alike, so clock labels are told apart by their digits.
        key = hours.tobytes(), c.way + str([int(n) for n in re.findall(r"\d+", c.when)])
        if (other := seen.setdefault(key, c)).when != c.when:
            remedy = "List the columns to use in the scenario, like columns = {count = [...]}."
            raise InputError(source.name, f"{other.name!r} and {c.name!r} count the same hours", remedy)
