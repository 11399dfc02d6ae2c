"""Figures and names as the report, the map and the charts print them."""

import datetime
import math
from collections.abc import Iterable

from rsugis.constants import DAY_SECONDS
from rsugis.results.summary import Summary

TYPES = ("static", "transit", "controlled")
NOUNS = {
    "static": "pole unit",
    "transit": "transit unit",
    "controlled": "controlled vehicle",
    "existing": "existing unit",
}
LABELS = {kind: f"{noun.capitalize()}s" for kind, noun in NOUNS.items()}


def number(value: float) -> str:
    """Whole numbers with commas; decimals only where the value is small enough for them to matter."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.2f}".rstrip("0").rstrip(".")


def short(value: float) -> str:
    """A number for an axis: 250k, 1.5M."""
    for size, suffix in ((1e9, "bn"), (1e6, "M"), (1e3, "k")):
        if abs(value) >= size:
            return f"{value / size:.4g}{suffix}"
    return f"{value:.4g}"


def money(amount: float, currency: str) -> str:
    """A sign such as € or R$ goes before the amount, and a code such as EUR after it."""
    text = f"{amount:,.2f}".removesuffix(".00")
    return f"{text}\N{NO-BREAK SPACE}{currency}" if currency[-1:].isalpha() else f"{currency}{text}"


def percent(share: float, decimals: int = 1) -> str:
    """A share that is never rounded to all or nothing unless it is so."""
    step = 10.0**-decimals
    if 1e-7 < 100 * share < step / 2:
        return f"<{step:g}%"
    if 100 - step / 2 <= 100 * share < 100 - 1e-4:
        return f">{100 - step:g}%"
    return f"{100 * share:.{decimals}f}%"


def percent_up(share: float) -> str:
    """A share rounded up, so that a claim of "at most" stays true."""
    return f"{math.ceil(round(1000 * share, 6)) / 10:.1f}%"


def points_apart(share: float, other: float) -> str:
    """The difference between two shares as they are printed: "2.1 percentage points"."""
    apart = abs(round(100 * share, 1) - round(100 * other, 1))
    return f"{f'{apart:.1f}' if apart else 'under 0.1'} percentage points"


def share_of(part: float, whole: float) -> float:
    return part / whole if whole > 0 else 0.0


def counted(count: int, noun: str) -> str:
    return f"{f'{count:,}' if count else 'no'} {noun}{'' if count == 1 else 's'}"


def listed(items: Iterable[str]) -> str:
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


def clock(seconds: float) -> str:
    """The time of day of seconds from midnight. The first day's end is 24:00."""
    minutes = int(seconds // 60)
    return "24:00" if minutes == 1440 else f"{minutes // 60 % 24:02}:{minutes % 60:02}"


def span(start: float, end: float) -> str:
    """From one time to another, both in seconds from midnight. A time on another day says so."""
    days = (start // DAY_SECONDS, max(start, end - 1) // DAY_SECONDS)
    first, last = (
        clock(time) + (f" ({day:+.0f} day)".replace("-", "−") if day else "")
        for time, day in zip((start, end), days, strict=True)
    )
    return first if first == last else f"{first}–{last}"


def duration(seconds: int) -> str:
    """A length of time as it follows "each": "15 minutes", "hour"."""
    size, unit = next(
        pair for pair in ((3600, "hour"), (60, "minute"), (1, "second")) if seconds % pair[0] == 0
    )
    return unit if seconds == size else f"{seconds // size} {unit}s"


def period(summary: Summary) -> str:
    """When the plan is for: "Tuesday 12 September 2023, whole day"."""
    hours = "whole day" if summary["hours"] == "00:00-24:00" else summary["hours"].replace("-", "–")
    if not summary["date"]:
        return f"A typical weekday, {hours}"
    day = datetime.date.fromisoformat(summary["date"])
    return f"{day:%A} {day.day} {day:%B %Y}, {hours}"


def vehicle_name(mode: str, routes: str) -> str:
    """What a passenger would call a transit vehicle: "Bus, routes 200, 207"."""
    noun = mode.replace("_", " ").capitalize()
    return f"{noun}, route{'s' if ', ' in routes else ''} {routes}" if routes else noun


def is_estimate(summary: Summary) -> bool:
    """Whether enough of the traffic is unmeasured to show in a share."""
    return summary["traffic"]["measured"] < 0.9995
