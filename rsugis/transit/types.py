"""What a user may give as a timetable."""

import os
from typing import Protocol, runtime_checkable


@runtime_checkable
class FeedTables(Protocol):
    """A feed in memory, such as a gtfs-kit Feed: each table is a DataFrame, or None."""

    trips: object
    stop_times: object


FeedSource = str | os.PathLike[str] | FeedTables
