"""The span of the day that a count covers: from a label, a model's period, or the times of its neighbours."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rsugis.constants import DAY_SECONDS, HOUR_SECONDS
from rsugis.reading.values import CLOCK, HALF_WIDTH, clock_seconds

Span = tuple[float, float]  # start and end in seconds; an overnight span ends past DAY_SECONDS

BINS_A_DAY = (24, 48, 96, 144, 288)  # of 60, 30, 15, 10 and 5 minutes

PERIODS = {
    **dict.fromkeys(("ea", "early", "earlyam"), "ea"),
    **dict.fromkeys(("am", "morning"), "am"),
    **dict.fromkeys(("md", "mid", "midday", "ip", "interpeak"), "md"),
    **dict.fromkeys(("pm", "afternoon"), "pm"),
    **dict.fromkeys(("ev", "eve", "evening"), "ev"),
    **dict.fromkeys(("nt", "night", "overnight"), "nt"),
    **dict.fromkeys(("op", "offpeak"), "op"),
}
_LABEL = re.compile(
    r"(?:(?:h|hr|hour|hora|t|v|vol|volume|count|klo)[\s_]*)*_?"
    rf"({CLOCK})(?:[\s_]*(?:-|–|—|to|bis|à|_)[\s_]*({CLOCK}))?"
)
_HALF_DAY = DAY_SECONDS // 2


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


def is_bin_numbers(numbers: NDArray[np.int64]) -> bool:
    """Whether sorted, distinct numbers count off a day's bins of under an hour, as 0 to 95 and 1 to 96 do."""
    return len(numbers) in BINS_A_DAY[1:] and numbers[0] <= 1 and numbers[-1] - numbers[0] == len(numbers) - 1


def period_hours(periods: Collection[str], *, peak_hours: bool) -> dict[str, list[int]]:
    """The hours that we take a model's periods to hold. Night and off-peak take what the others leave."""
    usual = {
        "ea": range(3, 6),
        "am": range(6, 9),
        "md": range(9, 15),
        "pm": range(15, 19),
        "ev": range(19, 22),
    }
    if peak_hours:
        usual |= {"am": range(8, 9), "pm": range(17, 18)}
    hours = {period: list(usual[period]) for period in usual if period in periods}
    night = [h for h in (*range(19, 24), *range(6)) if not any(h in taken for taken in hours.values())]
    if "nt" in periods:
        hours["nt"] = night
    elif "ev" in periods and "op" not in periods:
        hours["ev"] += night
    if "op" in periods:
        rest = [h % 24 for h in range(9, 33)]
        hours["op"] = [h for h in rest if not any(h in taken for taken in hours.values())]
    return hours


def hour_cover(start: NDArray[np.float64], end: NDArray[np.float64]) -> NDArray[np.float64]:
    """[span, 24] the part of each hour of the day that lies in each span."""
    hours = np.arange(48)
    cover = np.clip(end[:, None] / HOUR_SECONDS - hours, 0, 1) - np.clip(
        start[:, None] / HOUR_SECONDS - hours, 0, 1
    )
    return cover[:, :24] + cover[:, 24:]


def infer_spans(times: NDArray[np.float64], series: NDArray[np.int64]) -> tuple[NDArray[np.float64], ...]:
    """The start and end of bins of which only one time is given; NaN where that cannot be told.

    `series` numbers the rows of one counter on one day. Times are starts, but ends if they run to 24:00
    and have no 00:00.
    """
    if times.max() == DAY_SECONDS and times.min() > 0:
        return times - _lengths(DAY_SECONDS - times, series), times
    return times % DAY_SECONDS, times % DAY_SECONDS + _lengths(times % DAY_SECONDS, series)


def _lengths(starts: NDArray[np.float64], series: NDArray[np.int64]) -> NDArray[np.float64]:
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
