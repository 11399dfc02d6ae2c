"""Linked trips: the pairs that transfers.txt says one vehicle drives, one after the other."""

import numpy as np
import pandas as pd

from rsugis.errors import InputError
from rsugis.transit.fields import convert, parse_number, to_keys
from rsugis.transit.files import FeedFiles
from rsugis.transit.tables import read_chunks

# Passengers stay on board in type 4 and must get off in type 5. In both, the vehicle goes on.
_LINK_TYPES = (4, 5)
_TRIPS = ["from_trip_id", "to_trip_id"]
_NEXT_DAY_SECONDS = 12 * 3600  # the longest wait for a trip of the next service day


def read_links(files: FeedFiles, trip_keys: pd.Index) -> pd.DataFrame:
    """Return `trip` and `next_trip`, as places in `trip_keys`."""
    parts = [np.empty((0, 2), np.intp)]
    try:
        for rows in read_chunks(files, "transfers", ["transfer_type"], _TRIPS):
            rows = rows[np.isin(convert(rows["transfer_type"], parse_number), _LINK_TYPES)]
            parts.append(np.column_stack([trip_keys.get_indexer(to_keys(rows[name])) for name in _TRIPS]))
    except InputError as error:  # most feeds have no links, so this table is no reason to refuse one
        files.warn(f"{error.cause}, so any linked trips in it may be missed.")
    pairs = np.concatenate(parts)
    known = (pairs >= 0).all(axis=1)
    files.warn_count(int((~known).sum()), "link", "ignored {} in transfers.txt to a trip not in trips.txt.")
    return pd.DataFrame(pairs[known], columns=["trip", "next_trip"]).drop_duplicates()


def pair_runs(runs: pd.DataFrame, links: pd.DataFrame) -> pd.DataFrame:
    """Find the run that each link leads to: `run` and `next_run` (rows of `runs`), shortest wait first.

    `next_run` is -1 where the second trip runs that day, but leaves before the first has arrived.
    """
    runs = runs[["trip", "day", "start", "end"]].astype(np.int64).assign(run=np.arange(len(runs)))
    arrivals = runs.merge(links).sort_values("end", kind="stable")
    departures = runs.add_prefix("next_")
    pairs = pd.merge_asof(
        arrivals, departures, left_on="end", right_on="next_start", by="next_trip", direction="forward"
    )
    pairs["wait"] = pairs["next_start"] - pairs["end"]
    days_later = pairs["next_day"] - pairs["day"]
    follows = (days_later == 0) | ((days_later == 1) & (pairs["wait"] <= _NEXT_DAY_SECONDS))
    follows &= pairs["next_run"] > pairs["run"]
    # A trip may have a link for weekdays and another for weekends, so one that does not run is no fault.
    both_run = pd.MultiIndex.from_frame(pairs[["next_trip", "day"]]).isin(
        pd.MultiIndex.from_frame(runs[["trip", "day"]])
    )
    pairs["next_run"] = pairs["next_run"].where(follows, -1).astype(np.int64)
    return pairs[follows | both_run].sort_values(["wait", "run", "next_run"])[["run", "next_run"]]
