"""A study's size: its hours cut into slots, and the limits past which it is refused."""

import datetime
import math
from dataclasses import dataclass

import numpy as np

from rsugis.arrays import Floats, Ints
from rsugis.constants import DAY_SECONDS
from rsugis.errors import InputError, LimitError
from rsugis.progress import notify
from rsugis.radio.models import Radio, inscribed_square_m
from rsugis.settings.parsers import Hours
from rsugis.transit.timetable import Timetable, locate_vehicles

# The times of a study with no date fall on this Monday, so that its files do not depend on when it was run.
NOMINAL_DATE = datetime.date(2001, 1, 1)


@dataclass(frozen=True)
class Slots:
    """Times are seconds from local midnight. The last slot may be short."""

    hours: Hours
    seconds: int

    def __len__(self) -> int:
        return len(range(*self.hours, self.seconds))

    @property
    def edges(self) -> Ints:
        """[slot + 1]: when each slot starts, and when the last one ends."""
        return np.append(np.arange(*self.hours, self.seconds), self.hours.end)

    @property
    def middles(self) -> Floats:
        """[slot]: the times at which the units' positions are taken."""
        return (self.edges[:-1] + self.edges[1:]) / 2


def cut_hours(hours: Hours, range_m: float, speed_kmh: float) -> Slots:
    """Make a slot the time to drive across the square that a unit covers, rounded up to whole minutes."""
    return Slots(hours, 60 * math.ceil(inscribed_square_m(range_m) / (speed_kmh / 3.6) / 60 - 1e-9))


def shift_slots(slots: Slots, shift: Hours | None) -> Ints:
    """Return the slots in which controlled vehicles are on duty, from the start of the shift to its end."""
    start, end = shift or slots.hours
    into_shift = (slots.middles - start) % DAY_SECONDS
    on_duty = np.flatnonzero(into_shift < end - start)
    on_duty = on_duty[np.argsort(into_shift[on_duty])].astype(np.int32)
    # Only a whole day runs on into its own start.
    steps = np.diff(on_duty) % len(slots) if np.ptp(slots.hours) == DAY_SECONDS else np.diff(on_duty)
    if not len(on_duty) or (steps != 1).any():
        cause = f"{shift} is not one stretch of the hours {slots.hours}"
        raise InputError("shift", cause, "Give a shift within the study's hours, or change the hours.")
    return on_duty


def window_slots(slots: Slots, every_seconds: int, *, is_asked: bool) -> Ints:
    """Return the window, counted from the start of the hours, in which each slot's middle falls.

    A window that `is_asked` for must fit the hours and the slots. For a mere measure, the default serves any.
    """
    if is_asked and every_seconds > np.ptp(slots.hours):
        cause = f"a window of {every_seconds / 60:g} minutes is longer than the hours {slots.hours}"
        raise InputError("every", cause, "Give a shorter --every, or longer --hours.")
    if is_asked and every_seconds < slots.seconds:
        cause = (
            f"a window of {every_seconds / 60:g} minutes is shorter than a slot, of {slots.seconds / 60:g}"
        )
        raise InputError(
            "every", cause, "Give a longer --every, or a shorter --range, which shortens the slots."
        )
    return np.unique((slots.middles - slots.hours.start) // every_seconds, return_inverse=True)[1]


_SAMPLED_SLOTS = 100
MAX_CELLS = 8_000_000
MAX_PAIRS = 400_000_000
# Fitted, from above, to the peak memory of Porto's whole day in both models, at ranges of 100 to 300 m, with
# and without its timetable.
_BYTES = {"program": 320e6, "road": 2_500, "cell": 700, "pair": 40}
# Roughly, from Porto on two cores, at ranges of 10 and 300 m. A route is that of one controlled vehicle.
_SECONDS = {"cell": 2e-5, "pair": 3e-7, "route's road and slot": 3e-8}
_LONG_SECONDS = 120


@dataclass(frozen=True)
class Size:
    """Estimates, from above."""

    cells: int  # demand cells
    pairs: int  # (cell, slot) pairs, counted once for each transit vehicle that covers them
    memory_bytes: float


def check_size(radio: Radio, range_m: float, roads: int, slots: Slots, timetable: Timetable | None) -> Size:
    """Estimate the study's size, and refuse one that is past a limit."""
    cells, footprint = radio.estimate_size()
    if cells > MAX_CELLS:
        raise LimitError(
            "range_m",
            f"at a range of {range_m:g} m the roads fill about {cells:,} cells; the limit is {MAX_CELLS:,}",
            "Use a longer --range, --coverage cell, or a smaller area (--bbox or --boundary).",
        )
    pairs = 0
    if timetable is not None:
        # A vehicle that is out of service, or outside the area, has no position and covers nothing.
        sample = locate_vehicles(timetable, slots.middles[:: max(1, len(slots) // _SAMPLED_SLOTS)])
        in_area = np.count_nonzero(~np.isnan(sample[..., 0])) / sample.shape[1]
        pairs = int(in_area * len(slots) * footprint)
    if pairs > MAX_PAIRS:
        raise LimitError(
            "gtfs",
            f"its vehicles cover about {pairs:,} cells over all slots; the limit is {MAX_PAIRS:,}",
            "Use fewer --hours or --modes, --coverage cell, or a smaller area (--bbox or --boundary).",
        )
    counts = {"program": 1, "road": roads, "cell": cells, "pair": pairs}
    return Size(cells, pairs, sum(_BYTES[part] * count for part, count in counts.items()))


def warn_if_long(size: Size, roads: int, slots: Slots, controlled: int, budgets: int) -> None:
    """Say so before the work starts, if it will take minutes; and say what would shorten it most."""
    routing = _SECONDS["route's road and slot"] * roads * len(slots) * controlled
    parts = {
        "a longer --range or a smaller area": _SECONDS["cell"] * size.cells,
        "fewer --hours or --modes": _SECONDS["pair"] * size.pairs * budgets,
        "fewer --controlled vehicles, or a --time-limit": routing * budgets,
    }
    if (seconds := sum(parts.values())) >= _LONG_SECONDS:
        remedy = max(parts, key=parts.__getitem__)
        notify(f"This study may take {seconds / 60:.0f} minutes or more. To shorten it, try {remedy}.")
