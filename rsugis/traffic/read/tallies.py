"""Any table of counts or volumes, long or wide, as one row for each number in it: a tally.

A tally's bin, the span of the day that it covers, comes from one of four places: its column's heading, a
label in its row such as "07:00-08:00", its row's time, or nowhere, and then it is the whole day.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rsugis.arrays import Floats, Ints
from rsugis.errors import InputError
from rsugis.reading.columns import filled_text, read_text
from rsugis.reading.header import name_key
from rsugis.reading.source import Source
from rsugis.reading.values import quote
from rsugis.traffic.read.bins import hour_cover, infer_spans, parse_label, period_hours
from rsugis.traffic.read.clock import has_dates, says_utc
from rsugis.traffic.read.days import number_days, read_dates
from rsugis.traffic.read.headings import PAIR, CountColumn, is_hourly_rate, parse_period, stated_minutes
from rsugis.traffic.read.layout import Layout
from rsugis.traffic.read.row_times import read_spans, read_starts
from rsugis.traffic.read.words import means_all

_MANY_FIGURES = 30  # so many different counts are not all multiples of four by chance
_STREAM = ["station", "way", "part"]
_NAME_HOURS = 'Name each column\'s hours in the scenario, like columns = {"07:00-09:00" = "AM_VOL"}.'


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
    counts, time = layout.counts, layout.roles.get("time")
    if time:
        table = _blank_totals(table, time)
    is_wide = bool(counts[0].when)
    is_labelled = time is not None and all(map(_names_span, filled_text(table, time).unique()))
    clock_column = None if is_labelled else time

    dates, seconds = _read_own_dates(table, source, layout, rows, clock_column), np.zeros(len(table))
    if clock_column:
        dates, seconds = read_starts(table, source, layout.roles, dates, timezone)
    elif (is_wide or is_labelled) and says_utc(source, time or ""):
        cause = "bins that are labelled with their hours cannot be moved from UTC"
        raise InputError(
            source.name, cause, "Write the hours in local time, and leave out the file's timezone."
        )
    days, warnings = number_days(table, source, layout.roles, dates, rows["station"])
    rows = rows.join(days)

    # `bins` is [column, 1] where the columns are the bins, and otherwise [row].
    assumed: list[str] = []
    if is_wide:
        bins = np.arange(len(counts))[:, None]
        cover, assumed = _label_cover([c.when for c in counts], source, counts)
    elif time and is_labelled:
        bins, labels = pd.factorize(filled_text(table, time).reindex(table.index))
        cover, assumed = _label_cover(list(labels), source)
    elif clock_column:
        series = rows.groupby([*_STREAM, "day"]).ngroup().to_numpy()
        bins, cover = _number_spans(*read_spans(table, source, layout, seconds, series))
    else:
        bins, cover = np.zeros(len(table), np.int64), np.ones((1, 24))

    tallies = _one_row_a_number(rows, counts, np.broadcast_to(bins, (len(counts), len(rows))))
    if time and is_hourly_rate(layout.unit):
        tallies["vehicles"] *= cover.sum(axis=1)[tallies["bin"]]
    elif time and not stated_minutes(layout.unit):
        _check_not_rates(rows[0], cover, source, layout.unit)
    return Tallies(tallies, cover, (*warnings, *assumed))


def _blank_totals(table: pd.DataFrame, time: str) -> pd.DataFrame:
    """A row whose time is "Total" has no bin."""
    text = read_text(table, time)
    totals = list(filter(means_all, text.unique()[:2000]))
    return table.assign(**{time: table[time].mask(text.isin(totals))}) if totals else table


def _names_span(label: str) -> bool:
    span = parse_label(label)
    return bool(parse_period(label) or (span and not np.isnan(span[1])))


def _read_own_dates(
    table: pd.DataFrame, source: Source, layout: Layout, rows: pd.DataFrame, clock_column: str | None
) -> pd.Series | None:
    """The dates that have columns of their own, unless the times bring theirs."""
    if clock_column and has_dates(table, clock_column):
        return None
    # The date of a lone daily volume changes nothing, so one that is ambiguous is no reason to refuse it.
    is_daily = not layout.counts[0].when and "time" not in layout.roles
    if is_daily and not source.date_format and not rows.duplicated(_STREAM).any():
        return None
    dates = read_dates(table, source, layout.roles)
    if source.date_format and dates is None:
        remedy = 'Name their column, like columns = {date = "…"}, or leave out date_format.'
        raise InputError(source.name, "date_format is given, but no column is known to hold dates", remedy)
    return dates


def _number_spans(start: Floats, end: Floats) -> tuple[Ints, Floats]:
    """Each span's number among the distinct ones, or -1 if it is unknown, and the hours that those cover."""
    spans = pd.DataFrame({"start": start, "end": end})
    numbers = spans.groupby(["start", "end"], sort=False).ngroup().fillna(-1).to_numpy(np.int64)
    return numbers, hour_cover(*spans.dropna().drop_duplicates().to_numpy().T)


def _one_row_a_number(rows: pd.DataFrame, counts: Sequence[CountColumn], bins: Ints) -> pd.DataFrame:
    """The table of `Tallies`, one count column after another. `bins` is [column, row]."""
    # Columns of one time and direction are lanes or classes, and so each is a part of its own.
    nth_alike = pd.DataFrame(counts).groupby(["when", "way"]).cumcount()
    shared = rows[["station", "weekend", "way", "part", "day"]]
    by_column = [
        shared.assign(
            way=shared["way"] if column.way in ("", *PAIR) else column.way,
            part=shared["part"] * len(counts) + nth_alike[number],
            # Back and ahead are two readings of one road, either side of a junction: averaged, as days are.
            day=shared["day"] * 2 + (column.way == "ahead"),
            row=np.arange(len(rows)),
            vehicles=rows[number].astype(float),
            bin=bins[number],
        )
        for number, column in enumerate(counts)
    ]
    return pd.concat(by_column, ignore_index=True)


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


def _label_cover(
    labels: Sequence[str], source: Source, counts: Sequence[CountColumn] = ()
) -> tuple[Floats, list[str]]:
    """[label, 24] the hours that labels span, with a warning if those of a model's periods were assumed."""
    periods = [period for period in map(parse_period, labels) if period]
    if len(periods) == len(labels):
        names = [name for name, _, _ in periods]
        _check_distinct(counts, names, source)
        hours = period_hours(set(names), peak_hours=all(is_one_hour for _, _, is_one_hour in periods))
        told = ", ".join(f"{name.upper()} {h[0]:02}:00-{h[-1] + 1:02}:00" for name, h in hours.items() if h)
        cover = np.array([np.isin(np.arange(24), hours[name]) for name in names], dtype=float)
        return cover, [f"its periods were taken to be {told}. {_NAME_HOURS}"]
    start, end = np.array([parse_label(label) or (np.nan, np.nan) for label in labels], dtype=float).T
    if np.isnan(end).all():
        start, end = infer_spans(start, np.zeros(len(start), dtype=np.int64))
    if (unknown := np.isnan(start + end)).any():
        raise InputError(
            source.name, f"the hours that {labels[unknown.argmax()]!r} spans cannot be told", _NAME_HOURS
        )
    _check_distinct(counts, list(zip(start, end, strict=True)), source)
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
