"""Read frequencies.txt, in which one trip stands for a departure every so many seconds."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from rsugis.constants import DAY_SECONDS
from rsugis.transit.fields import convert, parse_whole, require, to_keys, to_seconds
from rsugis.transit.files import FeedFiles
from rsugis.transit.tables import read_whole


class _Period(NamedTuple):
    trip: int
    start: int
    end: int
    headway: int
    exact: int  # 1 if its departures are a timetable; 0 if they only say how often the trip runs

    @property
    def departures(self) -> range:
        return range(self.start, self.end, self.headway)


def read_frequencies(files: FeedFiles, trip_keys: pd.Index) -> pd.DataFrame:
    """Return periods that share no departure: trip (its place in `trip_keys`), start, headway, departures."""
    required = ["trip_id", "start_time", "end_time", "headway_secs"]
    rows = read_whole(files, "frequencies", required, ["exact_times"])
    trip = trip_keys.get_indexer(to_keys(rows["trip_id"]))
    rows, trip = rows[trip >= 0], trip[trip >= 0]
    start, end = (to_seconds(rows[name]) for name in ("start_time", "end_time"))
    headway = convert(rows["headway_secs"], parse_whole)
    require(files, "frequencies", rows["start_time"], start >= 0, "a time such as 07:05:00")
    require(files, "frequencies", rows["end_time"], end >= 0, "a time such as 07:05:00")
    require(files, "frequencies", rows["headway_secs"], (headway >= 1) | (start == end), "seconds above 0")
    text = "ignored {} of frequencies.txt whose start_time and end_time are the same."
    files.warn_count(int((start == end).sum()), "row", text)
    end = np.where(end < start, end + DAY_SECONDS, end)
    require(files, "frequencies", rows["end_time"], end >= start, "a time after start_time")
    headway = np.minimum(np.fmax(headway, 1), 100 * DAY_SECONDS)

    exact = convert(rows["exact_times"], parse_whole) == 1
    periods = pd.DataFrame(np.column_stack([trip, start, end, headway, exact]), columns=_Period._fields)
    periods = _settle_overlaps(files, periods.astype(np.int64).drop_duplicates())
    departures = np.ceil((periods["end"] - periods["start"]) / periods["headway"])
    return periods[["trip", "start", "headway"]].assign(departures=departures.astype(np.int64))


def _settle_overlaps(files: FeedFiles, periods: pd.DataFrame) -> pd.DataFrame:
    """GTFS forbids a trip's periods to overlap, but feeds do it. Counting both can double the fleet."""
    lasting = periods[periods["start"] < periods["end"]].sort_values(["trip", "start"])
    overlapping = lasting["trip"][lasting["start"] < lasting.groupby("trip")["end"].shift()]
    rows = map(_Period._make, lasting[lasting["trip"].isin(overlapping)].to_numpy().tolist())
    settled: list[_Period] = []
    for _, group in itertools.groupby(rows, key=lambda period: period.trip):
        given = list(group)
        kept = list(_each_once(given) if all(period.exact for period in given) else _most_frequent(given))
        if sum(len(period.departures) for period in kept) < sum(len(period.departures) for period in given):
            settled += kept
    changed = pd.DataFrame(settled, columns=periods.columns, dtype=np.int64)
    text = "in frequencies.txt, the periods of {} overlap. The departures that they double were dropped."
    files.warn_count(changed["trip"].nunique(), "trip", text)
    return pd.concat([periods[~periods["trip"].isin(changed["trip"])], changed], ignore_index=True)


def _each_once(periods: list[_Period]) -> Iterator[_Period]:
    """Keep every distinct time. Tools that compress a timetable, as Helsinki's, interleave exact periods."""
    for start in sorted({start for period in periods for start in period.departures}):
        yield periods[0]._replace(start=start, end=start + 1)


def _most_frequent(periods: list[_Period]) -> Iterator[_Period]:
    """Cut the day at each start and end, and give each part to the shortest headway that holds it."""
    cuts = sorted({time for period in periods for time in (period.start, period.end)})
    for since, until in itertools.pairwise(cuts):
        if holding := [period for period in periods if period.start <= since < period.end]:
            period = min(holding, key=lambda period: (period.headway, period.start))
            first_departure = since + (period.start - since) % period.headway
            yield period._replace(start=min(first_departure, until), end=until)
