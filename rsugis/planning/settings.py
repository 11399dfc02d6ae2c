"""A study's settings, read from what was typed and checked."""

import datetime
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from rsugis.arrays import Floats, Ints
from rsugis.constants import DAY_SECONDS
from rsugis.errors import InputError, LimitError
from rsugis.reading import values
from rsugis.reading.source import Source, as_source
from rsugis.results.contents import PlanContents
from rsugis.transit.modes import parse_modes

# The times of a study with no date fall on this Monday, so that its files do not depend on when it was run.
NOMINAL_DATE = datetime.date(2001, 1, 1)
COVERAGES = ("range", "cell")
RANGES_M = (10, 10_000)
# In the range model demand lies on a grid this much finer: on a coarser one, plans exploit the rounding.
_FINENESS = 8
_SITES_ALONG_A_CELL = 3


@dataclass(frozen=True, eq=False)
class Settings:
    """The keywords of `Study`, which describes them."""

    name: str
    gtfs: list[Any]
    date: datetime.date | None
    hours: tuple[int, int]  # seconds from midnight; overnight hours end past DAY_SECONDS
    modes: tuple[str, ...]
    exclude_routes: list[str]
    timezone: str | None
    range_m: float
    coverage: str
    speed_kmh: float
    traffic: list[Source]
    daily_traffic: Mapping[str, float] | None
    hourly_profile: Sequence[float] | None
    priority: Source | None
    sites: Source | None
    signals_only: bool
    existing: Source | PlanContents | None
    exclude: Source | None
    shift: tuple[int, int] | None
    depot: tuple[float, float] | None

    @property
    def cell_m(self) -> float:
        """The side of the largest square that one unit covers."""
        return self.range_m * math.sqrt(2)

    @property
    def fineness(self) -> int:
        """How many demand cells lie along the side of a cell."""
        return _FINENESS if self.coverage == "range" else 1

    @property
    def site_spacing_m(self) -> float:
        return self.cell_m / _SITES_ALONG_A_CELL

    @property
    def slot_seconds(self) -> int:
        """The time to cross a cell, rounded up to whole minutes."""
        return 60 * math.ceil(self.cell_m / (self.speed_kmh / 3.6) / 60 - 1e-9)

    @property
    def slot_drive_m(self) -> float:
        """How far a controlled vehicle can get in a slot."""
        return self.speed_kmh / 3.6 * self.slot_seconds

    @property
    def slot_edges(self) -> Ints:
        """[slot + 1]: when each slot starts, and when the last one ends."""
        return np.append(np.arange(*self.hours, self.slot_seconds), self.hours[1])

    @property
    def slot_middles(self) -> Floats:
        """The times at which the units' positions are taken."""
        return (self.slot_edges[:-1] + self.slot_edges[1:]) / 2

    @property
    def shift_slots(self) -> Ints:
        """The slots in which controlled vehicles are on duty, from the start of the shift to its end."""
        start, end = self.shift or self.hours
        into_shift = (self.slot_middles - start) % DAY_SECONDS
        on_duty = np.flatnonzero(into_shift < end - start)
        return on_duty[np.argsort(into_shift[on_duty])].astype(np.int32)


def read_settings(typed: Mapping[str, Any]) -> Settings:
    """Check and convert the keywords of `Study`."""

    def optional(key: str, parse: Any) -> Any:
        return None if typed[key] is None else parse(typed[key], key)

    existing = typed["existing"]
    settings = Settings(
        name=str(typed["name"]),
        gtfs=_listed(typed["gtfs"]),
        date=optional("date", values.parse_date),
        hours=optional("hours", values.parse_hours) or (0, DAY_SECONDS),
        modes=parse_modes(typed["modes"]),
        exclude_routes=[str(route) for route in _listed(typed["exclude_routes"])],
        timezone=optional("timezone", _timezone),
        range_m=values.parse_distance(typed["range_m"], "range_m"),
        coverage=typed["coverage"],
        speed_kmh=values.parse_speed(typed["speed_kmh"], "speed_kmh"),
        traffic=[as_source(source, "traffic") for source in _listed(typed["traffic"])],
        daily_traffic=typed["daily_traffic"],
        hourly_profile=typed["hourly_profile"],
        priority=optional("priority", as_source),
        sites=optional("sites", as_source),
        signals_only=typed["signals_only"],
        existing=existing if isinstance(existing, PlanContents) else optional("existing", as_source),
        exclude=optional("exclude", as_source),
        shift=optional("shift", values.parse_hours),
        depot=optional("depot", values.parse_point),
    )
    _check(settings)
    return settings


def format_hours(hours: Sequence[int]) -> str:
    """Write a start and an end as they are typed."""
    return "-".join(map(values.format_time, hours))


def _check(settings: Settings) -> None:
    if settings.coverage not in COVERAGES:
        raise InputError(
            "coverage", f"there is no model {values.quote(settings.coverage)}", "Use range or cell."
        )
    if not RANGES_M[0] <= settings.range_m <= RANGES_M[1]:
        raise LimitError(
            "range_m",
            f"a range of {settings.range_m:g} m is outside the limits of {RANGES_M[0]} to {RANGES_M[1]:,} m",
            "Give --range in metres; 300 is usual.",
        )
    if not isinstance(settings.signals_only, bool | np.bool_):
        cause = f"{values.quote(settings.signals_only)} is neither true nor false"
        raise InputError("signals_only", cause, "Give True or False.")
    if settings.shift is not None:
        slots, count = settings.shift_slots, len(settings.slot_middles)
        # Only a whole day runs on into its own start.
        jumps = np.diff(slots) % count != 1 if np.ptp(settings.hours) == DAY_SECONDS else np.diff(slots) != 1
        if not len(slots) or jumps.any():
            shift, hours = format_hours(settings.shift), format_hours(settings.hours)
            raise InputError(
                "shift",
                f"{shift} is not one stretch of the hours {hours}",
                "Give a shift within the study's hours, or change the hours.",
            )


def _listed(value: Any) -> list[Any]:
    if isinstance(value, list | tuple | Iterator | np.ndarray | pd.Index):
        return list(value)
    return [] if value is None else sorted(value, key=str) if isinstance(value, set) else [value]


def _timezone(value: object, name: str) -> str:
    try:
        return ZoneInfo(str(value)).key
    except (KeyError, ValueError, OSError):
        raise InputError(
            name, f"{values.quote(value)} is not a time zone", "Give one like Europe/Lisbon."
        ) from None
