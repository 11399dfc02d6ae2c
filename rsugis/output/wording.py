"""The words and figures that everything which shows a plan shares."""

import datetime
import math
from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd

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


_DEFAULT_EVERY_SECONDS = 900


@dataclass(frozen=True)
class Terms:
    """The examples are those of the objectives traffic, trips and visits, in that order."""

    objective: str
    aim: str  # a sentence on what is maximised, with no full stop
    things: str  # "traffic", "journeys" or "estimated journeys", "roads"
    whole: str  # what shares are shares of: the things, and how they are weighted
    state: str  # "in range", "reached", "visited"
    missed: str  # its opposite
    demand: str  # what gives places their weight: "traffic", "journeys", "traffic"
    amount: str  # what demand is counted in
    by_hour: str  # what the hourly table holds
    meaning: str  # a note under the share
    of_a_road: str  # what a road's `covered_share` is a share of
    of_roads: str  # the same for a legend
    when: str = ""  # follows the state: " in each 15 minutes"
    often: str = ""  # follows "in radio range": " at least once"
    footnote: str = ""  # follows the result, where no note stands under it
    patrols: bool = False  # whether controlled vehicles keep moving, or go somewhere and wait

    @property
    def title(self) -> str:
        """Such as "Journeys reached"."""
        return f"{self.things.capitalize()} {self.state}"

    @property
    def road_title(self) -> str:
        """What the colour of a road shows. It has no points of its own to be judged by."""
        return "Roads in range" if self.objective == "points" else self.title

    @property
    def measure(self) -> str:
        """Such as "traffic-weighted roads visited in each 15 minutes"."""
        return f"{self.whole} {self.state}{self.when}"

    def result(self, share: float) -> str:
        return f"{percent(share)} of {self.measure}"


def plan_terms(summary: Summary, objective: str | None = None, *, plain: bool = False) -> Terms:
    """The terms of a plan's own objective, or of another that it is scored by.

    With `plain`, they are the terms of the same share with no priority zones.
    """
    journeys, points = summary.get("journeys"), summary.get("points")
    return objective_terms(
        objective or summary.get("objective", "traffic"),
        summary.get("every_seconds"),
        weighted=bool(summary["zones"]) and not plain,
        estimated=not journeys or journeys["estimated"],
        signals=points is not None and points["file"] is None,
    )


def sweep_terms(table: pd.DataFrame) -> Terms:
    """The terms of a sweep, from its table's `attrs`."""
    attrs = table.attrs
    return objective_terms(
        attrs.get("objective", "traffic"), attrs.get("every_seconds"), estimated=attrs.get("estimated", False)
    )


def objective_terms(
    objective: str,
    every_seconds: int | None = None,
    *,
    weighted: bool = False,
    estimated: bool = False,
    signals: bool = False,
) -> Terms:
    weighting = "priority-weighted " if weighted else ""
    if objective == "trips":
        journeys = "estimated journeys" if estimated else "journeys"
        return Terms(
            objective,
            aim="As many journeys as possible should pass within range of a unit. "
            "A journey counts once, however many units it passes",
            things=journeys,
            whole=f"{weighting}{journeys}",
            state="reached",
            missed="not reached",
            demand="journeys",
            amount=journeys,
            by_hour=f"{journeys} by the hour in which they start".capitalize(),
            meaning="pass a unit at least once",
            of_a_road=f"of the {journeys} that use it meet a unit somewhere",
            of_roads="Colour is the share of a road's journeys that meet a unit anywhere; grey if unused.",
            often=" at least once",
            patrols=True,
        )
    if objective == "visits":
        window = duration(every_seconds or _DEFAULT_EVERY_SECONDS)
        return Terms(
            objective,
            aim=f"As many roads as possible should have a unit in range at some time in each {window}. "
            "A road counts by its traffic",
            things="roads",
            whole="traffic- and priority-weighted roads" if weighted else "traffic-weighted roads",
            state="visited",
            missed="not visited",
            demand="traffic",
            amount="vehicle-km",
            by_hour="Roads, counted by their vehicle-km in each hour",
            meaning=f"in each {window}, counting roads by their traffic",
            of_a_road=f"of the time it gets a visit in each {window}",
            of_roads=f"Colour is how often a road gets its visit in each {window}.",
            footnote=", counting roads by their traffic",
            when=f" in each {window}",
            often=f" at least once in each {window}",
            patrols=True,
        )
    if objective == "points":
        things = "signalised junctions" if signals else "points"
        return Terms(
            objective,
            aim=f"The {things} should be within range of a unit for as much of the time as possible. "
            "Each counts by its weight, whatever its traffic",
            things=things,
            whole=f"{weighting}{things}" if signals or weighted else "the points' weight",
            state="in range",
            missed="out of range",
            demand="points",
            amount="weight",
            by_hour=f"The weight of the {things}, spread over the hours as traffic is",
            when=" of any unit, averaged over the time" if signals else "",
            meaning="of the junctions, by any unit, averaged over the time"
            if signals
            else "counting each by its weight",
            of_a_road="of its length and time",
            of_roads="Colours are for the whole period.",
        )
    return Terms(
        objective,
        aim="As much driving as possible should be done within range of a unit. It is counted in vehicle-km",
        things="traffic",
        whole=f"{weighting}traffic",
        state="in range",
        missed="out of range",
        demand="traffic",
        amount="vehicle-km",
        by_hour="Vehicle-km an hour",
        meaning="of vehicle-km driven",
        of_a_road="of its traffic",
        of_roads="Colours are for the whole period.",
    )
