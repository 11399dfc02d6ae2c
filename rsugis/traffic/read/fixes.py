"""Which GPS fixes make one trace, and where its vehicle stood still."""

import numpy as np
import pandas as pd

from rsugis.arrays import Floats, Ints
from rsugis.errors import InputError
from rsugis.reading.columns import named_column, read_text
from rsugis.reading.header import heading_words
from rsugis.reading.source import Source
from rsugis.traffic.read.advice import write_columns
from rsugis.traffic.read.headers import listed
from rsugis.traffic.read.words import vocabulary

#: A vehicle that stands, or is not heard from, for longer than this has ended its journey.
MAX_GAP_SECONDS = 300

_TRACED = vocabulary(
    "trip trace track trajectory traj journey ride tour"
    " vehicle veh taxi cab car van truck bus bike device tracker unit plate registration vin imei"
)
_IDENTIFIERS = vocabulary("id fid uid uuid no nr num number code name license licence")
# A parked receiver's fixes wander, but seldom further than this from their middle.
_WANDER_M = 50.0
# Steps that are longer than this are no wandering, and a vehicle seldom turns back after one.
_LONG_STEP_M = 2 * _WANDER_M
_MOST_TURNS_BACK = 0.2  # of the steps. Two vehicles' fixes, mixed at random, turn back at a quarter.


def number_traces(table: pd.DataFrame, source: Source, moments: pd.Series) -> tuple[Ints, list[str]]:
    """Number each row's trace, which is one vehicle's one trip. Also give the columns that part them.

    Vehicles may each number their own trips, so every column that is headed as a vehicle or a trip is used.
    So is a bare "id", unless it changes from fix to fix. A list in `columns` is used as it is.
    """
    told = source.columns.get("trip")
    named = [named_column(table, source, name) for name in listed(told or [])]
    others = [] if isinstance(told, list) else table.columns
    words = {name: heading_words(name, _TRACED | _IDENTIFIERS) for name in others if name not in named}
    headed = [name for name in words if words[name] & _TRACED and words[name] <= _TRACED | _IDENTIFIERS]
    bare = [name for name in words if words[name] == {"id"}]

    trace = np.zeros(len(table), np.int64)
    used: list[str] = []
    for name in [*named, *headed, *bare]:
        codes, labels = pd.factorize(read_text(table, named_column(table, source, name)))
        parted, traces = pd.factorize(trace * len(labels) + codes)
        if name not in bare or moments.groupby(parted).nunique().sum() >= 1.5 * len(traces):
            trace, used = parted, [*used, name]
    return trace, used


def check_one_vehicle(fixes: pd.DataFrame, source: Source, used: list[str]) -> None:
    """Refuse traces that leap to and fro, as the fixes of several vehicles do when put in order of time."""
    steps = np.diff(fixes["start"]) * (np.diff(fixes["trip"]) == 0)
    is_long = np.abs(steps) > _LONG_STEP_M
    is_reversal = np.abs(np.angle(steps[1:] * steps[:-1].conj())) > np.radians(120)
    turns_back = np.count_nonzero(is_long[1:] & is_long[:-1] & is_reversal)
    is_mixed = turns_back > max(2, _MOST_TURNS_BACK * np.count_nonzero(steps))
    if is_mixed and not isinstance(source.columns.get("trip"), list):
        option = write_columns(source, {"trip": [*used, "…"]})
        raise InputError(
            source.name,
            "its points leap to and fro, so no column is known to say which trip or vehicle each belongs to",
            f"In the scenario, list the columns that tell one vehicle's trip from another, like {option}.",
        )


def settle_stops(fixes: pd.DataFrame) -> np.ndarray:
    """Return the fixes' positions (x + iy), with all those of a long stop moved to its middle."""
    points = fixes["start"].to_numpy().copy()
    seconds: Floats = (fixes["moment"] - fixes["moment"].min()).dt.total_seconds().to_numpy()
    trace_ends = np.flatnonzero(np.diff(fixes["trip"], append=-1)) + 1
    positions, first = points.tolist(), 0
    for end in trace_ends.tolist():
        while first < end:
            last = _last_nearby(positions, first, end)
            if seconds[last] - seconds[first] > MAX_GAP_SECONDS:
                stop = points[first : last + 1]
                stop[:] = complex(np.median(stop.real), np.median(stop.imag))
            first = last + 1
    return points


def _last_nearby(positions: list[complex], first: int, end: int) -> int:
    """The last of the run of fixes that keep near their own middle. Two strays in a row do not end it."""
    middle, count, last = positions[first], 1, first
    for fix in range(first + 1, end):
        if abs(positions[fix] - middle) <= _WANDER_M:
            count, last = count + 1, fix
            middle += (positions[fix] - middle) / count
        elif fix - last > 2 or count < 3:
            break
    return last
