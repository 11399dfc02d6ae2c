"""The words and figures that everything which shows a plan shares, and each objective's own sentences."""

import datetime
import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from rsugis.constants import DAY_SECONDS
from rsugis.results.summary import Summary
from rsugis.settings.scenario import SETTINGS

TYPES = ("static", "transit", "controlled")
# The manual calls these units static, transit and controlled. Whoever reads a report has not met those words.
NOUNS = {
    "static": "radio on a pole",
    "transit": "radio on public transport",
    "controlled": "van with a radio",
    "existing": "existing radio",
}
LABELS = {
    "static": "Radios on poles",
    "transit": "Radios on public transport",
    "controlled": "Vans with a radio",
    "existing": "Existing radios",
}
_PLURALS = {"bus": "buses", "trolleybus": "trolleybuses", "ferry": "ferries"}
_VEHICLES = ("bus", "trolleybus", "tram", "ferry")
_MOST_NAMED = 3
_DEFAULT_EVERY_SECONDS = 900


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


def about(share: float, unit: str = "%") -> str:
    """A share in whole percent, as it stands in a sentence: "about 50%", "over 99 in 100"."""
    rounded = percent(share, 0).removesuffix("%")
    if rounded in ("0", "100"):
        return f"{rounded}{unit}"
    return {"<1": "under 1", ">99": "over 99"}.get(rounded, f"about {rounded}") + unit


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
    return f"{f'{count:,}' if count else 'no'} {noun if count == 1 else _PLURALS.get(noun, f'{noun}s')}"


def listed(items: Iterable[str]) -> str:
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


def some_of(names: Sequence[str], most: int = _MOST_NAMED) -> str:
    """The first names, and how many more there are."""
    return listed(names if len(names) <= most + 1 else [*names[:most], f"{len(names) - most:,} more"])


def capital(text: str) -> str:
    """Unlike `str.capitalize`, this leaves the other letters as a user wrote them."""
    return text[:1].upper() + text[1:]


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


def vehicle_noun(units: pd.DataFrame) -> str:
    """What to call one of these transit vehicles: "bus", or "vehicle" if no common word fits them all."""
    modes = units["mode"].unique()
    return modes[0] if len(modes) == 1 and modes[0] in _VEHICLES else "vehicle"


def vehicle_nouns(units: pd.DataFrame) -> str:
    """What to call these transit vehicles together: "buses", "buses and trams"."""
    modes = sorted(units["mode"].unique())
    if not 0 < len(modes) <= 2 or not {*modes} <= {*_VEHICLES}:
        return "vehicles"
    return listed(_PLURALS.get(mode, f"{mode}s") for mode in modes)


def pole_number(unit_id: str) -> str:
    """What is printed beside a pole: 7 for static-007, E7 for existing-007, and any other id as it is."""
    found = re.fullmatch(r"(static|existing)-0*(\d+)", unit_id)
    return f"{'E' if found[1] == 'existing' else ''}{found[2]}" if found else unit_id


# Warnings and advice are written for the terminal, and name flags. Other readers get other words for them.
_KEYS = {setting.flag.split()[0]: key for key, setting in SETTINGS.items() if setting.flag}
_VALUES = r"motorway|none|route|fleet|auto|exact|range|cell|signals|\d+"
_FLAG = re.compile(rf"(?<![\w-])({'|'.join(_KEYS)})(?![\w-])(?: ({_VALUES})\b)?")
_PLAIN_WORDS = {
    "again with --skip-roads motorway": "again without motorways",
    " transit units ": " radios on public transport ",
    " controlled vehicle": " van",
    "Add units ": "Add radios ",
    " existing units": " existing radios",
    " the best duties of ": " the best trips of ",
    " no duty left ": " no trips left ",
}


def setting_names(keys: Iterable[str]) -> str:
    """Scenario keys as words: "timetable, range and skip roads"."""
    return listed("timetable" if key == "gtfs" else key.removesuffix("_m").replace("_", " ") for key in keys)


def for_python(text: str) -> str:
    """Name keywords in place of flags: `skip_roads="motorway"`, `Costs(static=…)`."""

    def keyword(found: re.Match[str]) -> str:
        group, _, key = _KEYS[found[1]].rpartition(".")
        value = "…" if not found[2] else found[2] if found[2].isdigit() else f'"{found[2]}"'
        return f"Costs({key}={value})" if group else f"{key}={value}"

    return _FLAG.sub(keyword, text.replace("--no-compare", "compare=False"))


def for_report(text: str) -> str:
    """Name no flag, and use the report's words for units, since its reader did not run the program."""

    def setting(found: re.Match[str]) -> str:
        name = found[1].removeprefix("--").replace("-", " ")
        return f"the setting “{name}: {found[2]}”" if found[2] else f"the setting “{name}”"

    for ours, plain in _PLAIN_WORDS.items():
        text = text.replace(ours, plain)
    return _FLAG.sub(setting, text)


@dataclass(frozen=True)
class Terms:
    """All that is said differently under each objective. A function takes a share, already in words."""

    objective: str
    name: str  # of the measure, such as "traffic in range"
    amount: str  # what demand is counted in
    meaning: str  # what a share is
    promise: Callable[[str], str]  # the result of a plan
    present: Callable[[str], str]  # the result of what stands already
    of_a_road: str  # follows a road's share
    road_title: str  # what the roads' colours show, in words that fit the map's legend
    of_roads: str = "Colours are for the whole period."  # under the roads' legend
    by_hour: str = "Traffic in each hour, in vehicle-km."  # under the hourly chart
    unit: str = "%"  # follows a whole share
    patrols: bool = False  # whether controlled vehicles keep moving, or go somewhere and wait
    is_weighted: bool = False  # by priority zones

    @property
    def measure(self) -> str:
        """The name, for a figure that stands where nothing else explains the priority zones."""
        return f"{self.name} (priority zones count extra)" if self.is_weighted else self.name


def plan_terms(summary: Summary, objective: str | None = None) -> Terms:
    """The terms of a plan's own objective, or of another that it is scored by."""
    journeys = summary.get("journeys")
    terms = objective_terms(
        objective or summary.get("objective", "traffic"),
        summary.get("every_seconds"),
        estimated=not journeys or journeys["estimated"],
        points=points_name(summary),
    )
    return replace(terms, is_weighted=bool(summary["zones"]))


def points_name(summary: Summary) -> str:
    """What a plan's points are, in the plural."""
    if (points := summary.get("points")) is None:
        return "listed places"
    return (
        "junctions with traffic lights" if points["file"] is None else points.get("label") or "listed places"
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
    estimated: bool = False,
    points: str = "listed places",
) -> Terms:
    if objective == "trips":
        journeys = "estimated journeys" if estimated else "journeys"
        return Terms(
            objective,
            name=f"{journeys} that pass a radio",
            amount=journeys,
            meaning="A share is of the journeys that pass within range of a radio. "
            "A journey counts once, however many radios it passes.",
            promise=lambda share: f"{capital(share)} journeys would then pass a radio.",
            present=lambda share: f"{capital(share)} journeys pass a radio today.",
            by_hour="Journeys, by the hour in which they start.",
            of_a_road="of its journeys pass a radio somewhere",
            road_title=f"{capital(journeys)} reached",
            of_roads="Colour is the share of a road's journeys that pass a radio anywhere; grey if unused.",
            unit=" in 100",
            patrols=True,
        )
    if objective == "visits":
        window = duration(every_seconds or _DEFAULT_EVERY_SECONDS)
        return Terms(
            objective,
            name=f"traffic on streets reached in each {window}",
            amount="vehicle-km",
            meaning=f"A share is of the traffic on streets that a radio reaches in each {window}.",
            promise=lambda share: (
                f"In each {window}, a radio would reach streets that carry {share} of the traffic."
            ),
            present=lambda share: (
                f"In each {window} today, a radio reaches streets that carry {share} of the traffic."
            ),
            of_a_road=f"of the time it is reached in each {window}",
            road_title="Streets reached",
            of_roads=f"Colour is how often a radio reaches a road within the {window}.",
            patrols=True,
        )
    if objective == "points":
        return Terms(
            objective,
            name=f"{points} in range",
            amount=points,
            meaning=f"A share is of the {points} that are within range of a radio.",
            promise=lambda share: f"{capital(share)} of the {points} would be within range of these radios.",
            present=lambda share: f"{capital(share)} of the {points} are within range of a radio today.",
            by_hour=f"The {points}, spread over the hours as traffic is.",
            of_a_road="of its length and time is in range",
            road_title="Roads in range",
        )
    return Terms(
        objective,
        name="traffic in range",
        amount="vehicle-km",
        meaning="A share is the part of all the distance driven that is within range of a radio.",
        promise=lambda share: f"{capital(share)} of the driving would then be in radio range.",
        present=lambda share: f"{capital(share)} of the driving is in radio range today.",
        of_a_road="of its traffic is in range",
        road_title="Traffic in range",
    )
