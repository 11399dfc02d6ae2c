"""The study's hours, cut into slots. A unit has one position in each."""

import datetime
import math
from dataclasses import dataclass

import numpy as np

from rsugis.arrays import Floats, Ints
from rsugis.constants import DAY_SECONDS
from rsugis.errors import InputError
from rsugis.radio.protocol import inscribed_square_m
from rsugis.settings.parsers import Hours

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
