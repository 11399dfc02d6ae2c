"""Recognise on-demand service (GTFS-Flex), which has zones and windows of time in place of a timetable."""

import numpy as np
import pandas as pd

from rsugis.arrays import Flags
from rsugis.transit.files import FeedFiles, convert, read_chunks

# GTFS requires a window on every on-demand row of stop_times.txt, and forbids times there.
WINDOWS = ["start_pickup_drop_off_window", "end_pickup_drop_off_window"]
_TIMES = ["arrival_time", "departure_time"]


def may_have_windows(files: FeedFiles) -> bool:
    """Glance at the head of stop_times.txt, so that an ordinary feed pays nothing for these checks."""
    with files.tables["stop_times"]() as stream:
        return b"window" in stream.read(16_384).replace(b"\0", b"").lower()  # UTF-16 has the zeros


def is_on_demand(rows: pd.DataFrame) -> Flags:
    """Mark the rows of stop_times.txt that have a window and no time."""

    def filled(columns: list[str]) -> Flags:
        return np.logical_or.reduce([convert(rows[name], bool, bool) for name in columns])

    return filled(WINDOWS) & ~filled(_TIMES)


def is_all_on_demand(files: FeedFiles) -> bool:
    """Say whether a feed has no timetable at all. It may then rightly lack stops, and columns for times."""
    if not may_have_windows(files):
        return False
    found = False
    for rows in read_chunks(files, "stop_times", ["trip_id"], [*WINDOWS, *_TIMES]):
        if not is_on_demand(rows).all():
            return False
        found = found or not rows.empty
    return found
