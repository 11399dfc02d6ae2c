"""Any table of counts or volumes, long or wide, as one row for each number in it: a tally.

A tally's bin, the span of the day that it covers, comes from one of four places: its column's heading, a
label in its row such as "07:00-08:00", its row's time, or nowhere, and then it is the whole day.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from rsugis.arrays import Floats, Ints
from rsugis.constants import DAY_SECONDS, HOUR_SECONDS
from rsugis.errors import InputError
from rsugis.reading.columns import (
    check_cells,
    filled_text,
    read_measures,
    read_numbers,
    show_column,
)
from rsugis.reading.header import MINUTES, name_key
from rsugis.reading.source import write, write_columns
from rsugis.reading.times import (
    has_dates,
    parse_label,
    parse_span,
    read_datetimes,
    read_times,
    says_utc,
    seconds_of_day,
    to_local,
)
from rsugis.reading.values import month_number, quote
from rsugis.traffic.counts.headings import NAME_HOURS, PAIR, is_hourly_rate, stated_minutes
from rsugis.traffic.counts.labels import is_weekend_label, means_all, parse_period
from rsugis.traffic.counts.roles import AVERAGED, IF_DAILY, CountFile, is_bin_numbers

STREAM = ["station", "way", "part"]  # what one counter counts
_MANY_FIGURES = 30  # so many different counts are not all multiples of four by chance
# The hours, from and until, that we take a model's periods to hold, and its two peak hours.
_PERIOD_HOURS = {"ea": (3, 6), "am": (6, 9), "md": (9, 15), "pm": (15, 19), "ev": (19, 22)}
_PEAK_HOURS = {"am": (8, 9), "pm": (17, 18)}


def read_tallies(
    file: CountFile, rows: pd.DataFrame, timezone: str | None
) -> tuple[pd.DataFrame, Floats, list[str]]:
    """Return the tallies, the part of each hour that each bin spans as [bin, 24], and the warnings.

    `rows` has each row's station, way and part, and its vehicles under the number of each count column.
    A tally has those, its row (a position in the table), day (a number for each day, year or other repeat),
    weekend (1, 0, or NaN if unknown) and bin (-1 if unknown).
    """
    time, labels = file.roles.get("time"), pd.Series(dtype=str)
    if time:  # A row whose time is "Total" has no bin.
        is_total = file.text("time").isin(filter(means_all, file.text("time").unique()[:2000]))
        file = replace(file, table=file.table.assign(**{time: file.table[time].mask(is_total)}))
        if (labels := filled_text(file.table, time)).empty:
            raise file.error(f"no row has a time in {quote(time)}", IF_DAILY)
    has_clock = not all(parse_period(label) or parse_span(label) for label in labels.unique())
    if (file.is_wide or time) and not has_clock and says_utc(file.source, time or ""):
        cause = "bins that are labelled with their hours cannot be moved from UTC"
        raise file.error(cause, "Write the hours in local time, and leave out the file's timezone.")

    dates, seconds = _read_starts(file, rows, timezone) if has_clock else (_read_dates(file, rows), None)
    days, warnings = _number_days(file, dates, rows["station"])
    rows = rows.join(days)
    if seconds is not None:
        series = rows.groupby([*STREAM, "day"]).ngroup().to_numpy()
        spans = pd.DataFrame(np.column_stack(_read_spans(file, seconds, series)))
        bins = spans.groupby([0, 1], sort=False).ngroup().fillna(-1).to_numpy(np.int64)
        cover = _hour_cover(*spans.dropna().drop_duplicates().to_numpy().T)
    elif file.is_wide:
        bins = np.arange(len(file.counts))[:, None]
        cover = _label_cover(file, [c.when for c in file.counts], warnings)
    elif time:
        bins, distinct = pd.factorize(labels.reindex(rows.index))
        cover = _label_cover(file, list(distinct), warnings)
    else:
        bins, cover = np.zeros(len(rows), np.int64), np.ones((1, 24))

    tallies = _one_row_a_number(file, rows, np.broadcast_to(bins, (len(file.counts), len(rows))))
    if time and is_hourly_rate(file.unit):
        tallies["vehicles"] *= cover.sum(axis=1)[tallies["bin"]]
    elif time and not stated_minutes(file.unit):
        _check_not_rates(file, rows[0], cover)
    return tallies, cover, warnings


def _one_row_a_number(file: CountFile, rows: pd.DataFrame, bins: Ints) -> pd.DataFrame:
    """The tallies, one count column after another. `bins` is [column, row]."""
    # Columns of one time and direction are lanes or classes, and so each is a part of its own.
    nth_alike = pd.DataFrame(file.counts).groupby(["when", "way"]).cumcount()
    shared = rows[["station", "weekend", "way", "part", "day", "left_out"]]
    by_column = [
        shared.assign(
            way=shared["way"] if column.way in ("", *PAIR) else column.way,
            part=shared["part"] * len(file.counts) + nth_alike[number],
            # Back and ahead are two readings of one road, either side of a junction: averaged, as days are.
            day=shared["day"] * 2 + (column.way == "ahead"),
            row=np.arange(len(rows)),
            vehicles=rows[number].astype(float),
            bin=bins[number],
        )
        for number, column in enumerate(file.counts)
    ]
    return pd.concat(by_column, ignore_index=True)


def _check_not_rates(file: CountFile, vehicles: pd.Series, cover: Floats) -> None:
    """Refuse short bins whose heading or figures suggest vehicles an hour, as control centres give."""
    hours = cover.sum(axis=1)
    hours = hours[hours > 0]
    if not len(hours) or (per_hour := round(1 / np.median(hours))) < 2:
        return
    figures = vehicles.dropna().unique()
    are_multiples = len(figures) >= _MANY_FIGURES and not (figures % per_hour).any()
    if are_multiples or re.search("intensi|flowrate", name_key(file.unit)):
        minutes = round(60 / per_hour)
        cause = f"{quote(file.unit)} may hold vehicles an hour, though its bins last {minutes} minutes"
        raise file.error(
            cause, f'Head the column "vph" if it does, or "volume_{minutes}min" if it counts each bin.'
        )


def _read_dates(file: CountFile, rows: pd.DataFrame) -> pd.Series | None:
    """Each row's date, from one column or from those of the year, month and day. None if they give none."""
    table, source, date = file.table, file.source, file.roles.get("date")
    if not date and source.date_format:
        cause = "date_format is given, but no column is known to hold dates"
        raise file.error(cause, "Or leave out date_format.", date="…")
    # The date of a lone daily volume changes nothing, so one that is ambiguous is no reason to refuse it.
    are_lone_days = not file.is_wide and "time" not in file.roles and not rows.duplicated(STREAM).any()
    if not date or (are_lone_days and not source.date_format):
        return None
    text = filled_text(table, date)
    is_serial = len(text) > 0 and text.str.fullmatch(r"[34]\d{4}|5[0-4]\d{3}").all()  # Excel's, 1982 to 2050
    if has_dates(table, date) or is_serial or source.date_format:
        return read_datetimes(table, source, date).dt.tz_localize(None).dt.normalize()
    if not {"year", "month"} <= file.roles.keys():
        return None
    year, month, day = (filled_text(table, file.roles[role]) for role in ("year", "month", "date"))
    month = month.map({name: month_number(name.rstrip(".")) or name for name in month.unique()})
    written = pd.DataFrame({"year": year, "month": month, "day": day}).dropna()
    parts = written.apply(pd.to_numeric, errors="coerce")
    if parts.empty or parts.isna().any(axis=None):
        return None
    dates = pd.to_datetime(parts.assign(year=parts["year"] + 2000 * (parts["year"] < 100)), errors="coerce")
    remedy = "Check which columns are the year, month and date."
    check_cells(table, source, date, dates.isna(), "there is no day {} in that month", remedy)
    return dates.reindex(table.index)


def _number_days(
    file: CountFile, dates: pd.Series | None, station: pd.Series
) -> tuple[pd.DataFrame, list[str]]:
    """Each row's day (a number) and weekend (1, 0, or NaN if unknown), and the warnings."""
    table, named = file.table, file.source.columns
    if dates is not None:
        # A column that the user says to average over parts the rows even where the dates do not.
        averaged = map(file.text, filter(named.get, AVERAGED[::-1]))
        day = table.groupby([dates, *averaged], dropna=False).ngroup()
        weekend = (dates.dt.day_of_week >= 5).astype(float).where(dates.notna())
        return pd.DataFrame({"day": day, "weekend": weekend}), []
    date = file.roles.get("date", "")
    text = filled_text(table, date) if date else pd.Series(dtype=str)
    weekend = text.map({label: is_weekend_label(label) for label in text.unique()}).astype(float)
    day = table.groupby(list(map(file.text, AVERAGED[::-1]))).ngroup()
    days = pd.DataFrame({"day": day, "weekend": weekend.reindex(table.index)})
    unknown = text[weekend.isna() & (text.groupby(station).transform("nunique") > 1)]
    if unknown.empty:
        return days, []
    is_of_week = re.search("week|woche|type", name_key(date))
    are_of_month = unknown.str.fullmatch(r"[0-3]?\d").all() and not is_of_week
    if not are_of_month and "date" not in named:
        cause = f"{quote(unknown.iloc[0])} in {quote(date)} is not understood as a date or a day of the week"
        where = f"where = {{{write(date)} = [{write(unknown.iloc[0])}]}}"
        remedy = f"That averages all its values. To keep some, give {where}. For dates, give date_format."
        raise file.error(cause, remedy, date=date)
    shown = show_column(table, date)
    return days, [f"averaged all the days in {shown}, as it does not show which are weekends."]


def _read_starts(
    file: CountFile, rows: pd.DataFrame, timezone: str | None
) -> tuple[pd.Series | None, Floats]:
    """Each row's local date, if it has one, and the seconds from that midnight to its time."""
    table, source, time = file.table, file.source, file.roles["time"]
    if has_dates(table, time):
        moments = read_datetimes(table, source, time)
    else:
        dates, seconds = _read_dates(file, rows), _read_clock(file, time)
        if not says_utc(source, time):
            return dates, _add_minutes(file, seconds).to_numpy()
        if dates is None:
            cause = f"the times in {time!r} are in UTC, and have no date"
            raise file.error(cause, "Or write the times in local time.", date="…")
        moments = dates + pd.to_timedelta(seconds, unit="s")
    moments = to_local(moments, source, time, timezone)
    return moments.dt.normalize(), _add_minutes(file, seconds_of_day(moments)).to_numpy()


def _read_clock(file: CountFile, time: str) -> pd.Series:
    """Seconds from midnight, of times of day, bins that are numbered through the day, or its minutes."""
    text = filled_text(file.table, time)
    if len(text) and text.str.fullmatch("[0-9]{1,4}").all():
        values = text.astype(int).reindex(file.table.index)
        numbers = np.unique(text.astype(int))
        if is_bin_numbers(numbers):
            return (values - numbers[0]) * DAY_SECONDS / len(numbers)
        fits_minutes = 600 < numbers[-1] <= 24 * 60 and not (numbers % 5).any()
        if fits_minutes and (numbers % 100 >= 60).mean() > 0.2:  # 480 is no time like 0730
            return values * 60.0
    try:
        return read_times(file.table, file.source, time)
    except InputError as error:
        raise file.error(error.cause, error.remedy, **file.other_times()) from None


def _add_minutes(file: CountFile, seconds: pd.Series) -> pd.Series:
    """Add the minute of the hour, where it has a column of its own and the times lack it."""
    if not (minute := file.roles.get("minute")):
        return seconds
    minutes = read_numbers(file.table, file.source, minute)
    remedy = f"If it is the length of each count, give {write_columns(file.source, {'duration': minute})}."
    is_wrong = (minutes < 0) | (minutes >= 60)
    check_cells(file.table, file.source, minute, is_wrong, "{} is not a minute of the hour", remedy)
    return seconds if (seconds % HOUR_SECONDS > 0).any() else seconds + 60 * minutes


def _read_spans(file: CountFile, seconds: Floats, series: Ints) -> tuple[Floats, Floats]:
    """Each row's start and end: from a column of ends or minutes, the heading, or the other rows.

    `seconds` is each row's time, and `series` numbers the rows of one counter on one day.
    """
    roles, is_rate = file.roles, is_hourly_rate(file.unit)
    if "end" in roles:
        length = _until_end(file)
    elif "duration" in roles:
        length = _read_durations(file, seconds, series)
    elif not is_rate and (minutes := stated_minutes(file.unit)):
        length = pd.Series(60.0 * minutes, file.table.index)
        seconds = seconds - 60 * minutes * _are_ends(seconds)
    elif not is_rate and not np.nan_to_num(seconds).any():  # dates with no time of day
        return seconds, seconds + DAY_SECONDS
    else:
        timed, spans = ~np.isnan(seconds), np.full((2, len(seconds)), np.nan)
        spans[:, timed] = infer_spans(seconds[timed], series[timed])
        if np.isnan(spans.sum(axis=0)).all():
            cause = f"the times in {roles['time']!r} do not tell how long each count lasted"
            remedy = 'Times may be like 07:00-09:00, or have a column "end_time" or "minutes" beside them.'
            raise file.error(cause, f"{remedy} {IF_DAILY}", **file.other_times())
        return spans[0], spans[1]
    blamed = roles.get("end") or roles.get("duration") or roles["time"]
    cause, remedy = "a count must last for more than no time and a day at most", f"Correct it. {IF_DAILY}"
    check_cells(file.table, file.source, blamed, (length <= 0) | (length > DAY_SECONDS), cause, remedy)
    return seconds % DAY_SECONDS, seconds % DAY_SECONDS + length.to_numpy()


def _until_end(file: CountFile) -> pd.Series:
    """Seconds from each row's time to its end."""
    table, source, names = file.table, file.source, (file.roles["time"], file.roles["end"])
    moments = {name: read_datetimes(table, source, name) for name in names if has_dates(table, name)}
    if moments.keys() == set(names):
        length = (moments[names[1]] - moments[names[0]]).dt.total_seconds()
    else:
        starts, ends = (
            seconds_of_day(moments[n]) if n in moments else read_times(table, source, n) for n in names
        )
        # An end at the start is a day later.
        length = (ends - _add_minutes(file, starts) - 1) % DAY_SECONDS + 1
    # 07:14 and 07:14:59 both end a quarter of an hour.
    return length.mask(length % 300 >= 240, np.ceil(length / 300) * 300)


def _read_durations(file: CountFile, seconds: Floats, series: Ints) -> pd.Series:
    """Seconds, from a column of minutes. One that makes the counts overlap must be in another unit."""
    duration = file.roles["duration"]
    length = 60 * read_measures(file.table, file.source, duration, MINUTES)
    order = np.lexsort((seconds, series))
    gaps = np.diff(seconds[order])[np.diff(series[order]) == 0]
    if (gaps > 0).any() and np.median(gaps[gaps > 0]) < length.min():
        cause = f"by the minutes in {quote(duration)}, each count runs past the start of the next"
        raise file.error(cause, "Give it in minutes, or leave it unread with columns = {duration = []}.")
    return length


def _are_ends(times: Floats) -> bool:
    """Times are the starts of their bins, but the ends if they run to 24:00 and have no 00:00."""
    return bool(np.nanmax(times) == DAY_SECONDS and np.nanmin(times) > 0)


def infer_spans(times: Floats, series: Ints) -> tuple[Floats, Floats]:
    """The start and end of bins of which only one time is given; NaN where that cannot be told."""
    if _are_ends(times):
        return times - _lengths(DAY_SECONDS - times, series), times
    return times % DAY_SECONDS, times % DAY_SECONDS + _lengths(times % DAY_SECONDS, series)


def _lengths(starts: Floats, series: Ints) -> Floats:
    """A bin runs to the next one's start, unless bins are missing in between."""
    keys, row = np.unique(series * DAY_SECONDS + starts.astype(np.int64), return_inverse=True)
    group, start = keys // DAY_SECONDS, pd.Series(keys % DAY_SECONDS)
    gap = -start.groupby(group).diff(-1)
    gaps = gap.groupby(group)
    shortest = gaps.transform("min")
    repeats = ((gap == gaps.shift(1)) | (gap == gaps.shift(-1))) & (start % gap == 0)
    # Two 15-minute bins that each lack the next one are not a change to half hours.
    repeats &= (gap == HOUR_SECONDS) | (gap.groupby([group, gap]).transform("size") >= 8)
    length = gap.where((gap <= HOUR_SECONDS) & ((gap == shortest) | repeats))

    # Before a hole, a bin is as long as those around it. Where they differ, it cannot be told.
    before, after = length.groupby(group).ffill(), length.groupby(group).bfill()
    length = length.fillna(before.fillna(after).where((before == after) | before.isna() | after.isna()))
    # Long bins from midnight on, such as 00:00, 06:00, 10:00 and 16:00, divide the whole day.
    divides_day = (shortest > HOUR_SECONDS) & (start.groupby(group).transform("min") == 0)
    length = length.mask(divides_day, gap.fillna(DAY_SECONDS - start))
    if length.nunique() == 1:  # a lone count is as long as all the others in the file
        length = length.fillna(length.max())
    return length.to_numpy()[row]


def _hour_cover(start: Floats, end: Floats) -> Floats:
    """[span, 24] the part of each hour of the day that lies in each span."""
    until_end, until_start = (
        np.clip(time[:, None] / HOUR_SECONDS - np.arange(48), 0, 1) for time in (end, start)
    )
    return (until_end - until_start).reshape(-1, 2, 24).sum(axis=1)


def _label_cover(file: CountFile, labels: Sequence[str], warnings: list[str]) -> Floats:
    """[label, 24] the hours that labels span. It adds a warning if those of a model's periods are assumed."""
    periods = list(filter(None, map(parse_period, labels)))
    if len(periods) == len(labels):
        names = [period.name for period in periods]
        _check_distinct(file, names)
        hours = _period_hours(names, _PEAK_HOURS if all(period.is_one_hour for period in periods) else {})
        told = ", ".join(f"{name.upper()} {h[0]:02}:00-{h[-1] + 1:02}:00" for name, h in hours.items() if h)
        advice = 'Name each column\'s hours in the scenario, like columns = {"07:00-09:00" = "AM_VOL"}.'
        warnings.append(f"its periods were taken to be {told}. {advice}")
        return np.array([np.isin(np.arange(24), hours[name]) for name in names], dtype=float)
    start, end = np.array([parse_label(label) or (np.nan, np.nan) for label in labels], dtype=float).T
    if np.isnan(end).all():
        start, end = infer_spans(start, np.zeros(len(start), dtype=np.int64))
    if (unknown := np.isnan(start + end)).any():
        label = labels[unknown.argmax()]
        raise file.error(f"the hours that {label!r} spans cannot be told", NAME_HOURS.format(label))
    _check_distinct(file, list(zip(start, end, strict=True)))
    return _hour_cover(start, end)


def _period_hours(periods: Collection[str], peaks: dict[str, tuple[int, int]]) -> dict[str, list[int]]:
    """The hours of each period. Night and off-peak take what the others leave."""
    hours = {name: list(range(*span)) for name, span in (_PERIOD_HOURS | peaks).items() if name in periods}

    def left(first: int, last: int) -> list[int]:
        return [h % 24 for h in range(first, last) if not any(h % 24 in taken for taken in hours.values())]

    if "nt" in periods:
        hours["nt"] = left(19, 24 + 6)
    elif "ev" in periods and "op" not in periods:
        hours["ev"] += left(19, 24 + 6)
    return hours | ({"op": left(9, 24 + 9)} if "op" in periods else {})


def _check_distinct(file: CountFile, spans: Sequence[object]) -> None:
    """Columns that we found for the same hours may be parts or the whole, so they are not summed unasked."""
    if not file.is_wide or "count" in file.source.columns or any(map(parse_label, file.source.columns)):
        return
    seen: dict[tuple[object, str], str] = {}
    for c, span in zip(file.counts, spans, strict=True):
        if (other := seen.setdefault((span, c.way), c.name)) != c.name:
            raise file.error(
                f"{other!r} and {c.name!r} count the same hours", "List those to use.", count=["…"]
            )
