"""Read frequencies.txt, in which one trip stands for a departure every so many seconds."""

import itertools
from collections.abc import Iterator

import numpy as np
import pandas as pd

from rsugis.constants import DAY_SECONDS
from rsugis.transit.fields import convert, parse_number, require, to_keys, to_seconds
from rsugis.transit.files import FeedFiles
from rsugis.transit.tables import read_whole


def read_frequencies(files: FeedFiles, trip_keys: pd.Index) -> pd.DataFrame:
    """Return periods that do not overlap: trip (its place in `trip_keys`), start, headway, departures."""
    rows = read_whole(files, "frequencies", ["trip_id", "start_time", "end_time", "headway_secs"])
    trip = trip_keys.get_indexer(to_keys(rows["trip_id"]))
    rows, trip = rows[trip >= 0], trip[trip >= 0]
    start, end = (to_seconds(rows[name]) for name in ("start_time", "end_time"))
    headway = convert(rows["headway_secs"], parse_number)
    require(files, "frequencies", rows["start_time"], start >= 0, "a time such as 07:05:00")
    require(files, "frequencies", rows["end_time"], end >= 0, "a time such as 07:05:00")
    require(files, "frequencies", rows["headway_secs"], (headway >= 1) | (start == end), "seconds above 0")
    text = "ignored {} of frequencies.txt whose start_time and end_time are the same."
    files.warn_count(int((start == end).sum()), "row", text)
    end = np.where(end < start, end + DAY_SECONDS, end)
    require(files, "frequencies", rows["end_time"], end >= start, "a time after start_time")
    headway = np.minimum(np.fmax(headway, 1), 100 * DAY_SECONDS)

    periods = pd.DataFrame({"trip": trip, "start": start, "end": end, "headway": headway}).astype(np.int64)
    periods = _settle_overlaps(files, periods.drop_duplicates())
    departures = np.ceil((periods.pop("end") - periods["start"]) / periods["headway"])
    return periods.assign(departures=departures.astype(np.int64))


def _settle_overlaps(files: FeedFiles, periods: pd.DataFrame) -> pd.DataFrame:
    """GTFS forbids a trip's periods to overlap. Counting both would put two buses on one departure."""
    lasting = periods[periods["start"] < periods["end"]].sort_values(["trip", "start"])
    overlapping = lasting["trip"][lasting["start"] < lasting.groupby("trip")["end"].shift()].unique()
    text = "in frequencies.txt, the periods of {} overlap. Where they do, only the most frequent one runs."
    files.warn_count(len(overlapping), "trip", text)
    by_trip = lasting[lasting["trip"].isin(overlapping)].groupby("trip")
    parts = [part for _, rows in by_trip for part in _most_frequent(rows)]
    settled = pd.DataFrame(parts, columns=periods.columns, dtype=np.int64)
    return pd.concat([periods[~periods["trip"].isin(overlapping)], settled], ignore_index=True)


def _most_frequent(periods: pd.DataFrame) -> Iterator[tuple[int, int, int, int]]:
    """Cut one trip's day at each start and end, and give each part to the shortest headway that holds it."""
    ranked = periods.sort_values(["headway", "start"]).to_numpy().tolist()
    for since, until in itertools.pairwise(sorted({*periods["start"], *periods["end"]})):
        for trip, start, end, headway in ranked:
            if start <= since < end:
                first_departure = since + (start - since) % headway
                yield trip, min(first_departure, until), until, headway
                break
