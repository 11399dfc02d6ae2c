"""The parsers of settings that are more than one number or date. Each takes a value and the name to blame."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar
from zoneinfo import ZoneInfo

from rsugis.constants import ROAD_CLASSES
from rsugis.errors import InputError, LimitError
from rsugis.reading import values
from rsugis.reading.source import Source, as_source, suggest
from rsugis.reading.values import quote
from rsugis.transit.options import FeedSource, FeedTables

if TYPE_CHECKING:
    from rsugis.results.contents import PlanContents

_Item = TypeVar("_Item")

WEB_ADDRESS = r"(?i)https?://.*"
MIN_RANGE_M, MAX_RANGE_M = 10, 10_000
MAX_YEARS = MAX_PHASES = 100


class Hours(NamedTuple):
    """Seconds from midnight. Overnight hours end after the day does."""

    start: int
    end: int

    def __str__(self) -> str:
        return "-".join(map(values.format_time, self))


def parse_hours(value: object, name: str) -> Hours:
    return value if isinstance(value, Hours) else Hours(*values.parse_hours(value, name))


def one_of(noun: str, *words: str) -> Callable[[object, str], str]:
    """Return a parser that takes one of these words, in any case."""

    def parse(value: object, name: str) -> str:
        if (word := str(value).strip().lower()) not in words:
            choices = f"{', '.join(map(repr, words[:-1]))} or {words[-1]!r}"
            raise InputError(name, f"there is no {noun} {quote(value)}", f"Use {choices}.")
        return word

    return parse


def list_of(parse: Callable[[object, str], _Item]) -> Callable[[object, str], tuple[_Item, ...]]:
    """Return a parser that takes one item, or any number of them."""

    def parse_all(value: object, name: str) -> tuple[_Item, ...]:
        is_table = hasattr(value, "columns") or hasattr(value, "geometry")
        if isinstance(value, str | Mapping) or is_table or not isinstance(value, Iterable):
            value = [value]
        return tuple(
            parse(item, name) for item in (sorted(value, key=str) if isinstance(value, set) else value)
        )

    return parse_all


def parse_text(value: object, name: str) -> str:
    if isinstance(value, Mapping | list):
        raise InputError(name, f"{quote(value)} is not text", "Give a word or a name, in quotes.")
    return str(value)


def parse_place(value: object, name: str) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(name, f"{quote(value)} is not a name", 'Give one such as "Porto, Portugal".')
    return value


def parse_switch(value: object, name: str) -> bool:
    if str(value) not in ("True", "False", "1", "0"):
        raise InputError(name, f"{quote(value)} is neither true nor false", "Give true or false.")
    return str(value) in ("True", "1")


def parse_count(value: object, name: str) -> int | None:
    """A whole number, or None for "auto"."""
    text = str(value).strip().lower()
    if text != "auto" and not re.fullmatch(r"\d{1,9}(\.0*)?", text):
        raise InputError(name, f"{quote(value)} is not a count", "Give a whole number of 0 or more, or auto.")
    return None if text == "auto" else int(float(text))


def parse_gap(value: object, name: str) -> float:
    if (gap := values.parse_share(value, name)) == 1:
        raise InputError(
            name, f"{quote(value)} means 100%, which any plan meets", "Write it like 1% or 0.01."
        )
    return gap


def parse_time_limit(value: object, name: str) -> float:
    """Seconds. With 0, the search stops at its first plan."""
    return 0.0 if str(value) in ("0", "0.0") else values.parse_duration(value, name)


def parse_window(value: object, name: str) -> int:
    """Whole seconds."""
    units = {"seconds": 1, "s": 1, "min": 60, "mins": 60, "m": 60, "minute": 60, "minutes": 60}
    seconds = round(values.parse_measure(value, name, units | {"h": 3600, "hour": 3600, "hours": 3600}))
    if seconds < 60:
        raise InputError(
            name, f"{seconds} seconds is less than a minute", "Give it a unit, like 15min or 1h."
        )
    return seconds


def parse_range(value: object, name: str) -> float:
    range_m = values.parse_distance(value, name)
    if not MIN_RANGE_M <= range_m <= MAX_RANGE_M:
        cause = f"a range of {range_m:g} m is outside the limits of {MIN_RANGE_M} to {MAX_RANGE_M:,} m"
        raise LimitError(name, cause, "Give --range in metres; 300 is usual.")
    return range_m


def parse_blocked_range(value: object, name: str) -> float:
    """Metres. With 0, a unit reaches only what it sees."""
    return 0.0 if str(value) in ("0", "0.0") else values.parse_distance(value, name)


def parse_timezone(value: object, name: str) -> str:
    try:
        return ZoneInfo(str(value)).key
    except (KeyError, ValueError, OSError):
        raise InputError(name, f"{quote(value)} is not a time zone", "Give one like Europe/Lisbon.") from None


def parse_amounts_by_name(value: object, name: str) -> dict[str, float]:
    if not isinstance(value, Mapping):
        raise InputError(name, f"{quote(value)} is not a table of amounts", "Write it like {name = 2000}.")
    return {str(key): values.parse_amount(amount, f"{name}.{key}") for key, amount in value.items()}


def parse_upkeep(value: object, name: str) -> dict[str, float]:
    """A yearly amount for each type of unit that has one."""
    if not isinstance(value, Mapping):
        raise InputError(name, f"{quote(value)} is not a table of amounts", "Write it like {static = 600}.")
    unit_type = one_of("type of unit", "static", "transit", "controlled")
    return {unit_type(key, name): amount for key, amount in parse_amounts_by_name(value, name).items()}


def parse_years(value: object, name: str) -> float:
    years = values.parse_number(
        re.sub(r"(?i)\s*years?\s*$", "", value) if isinstance(value, str) else value, name
    )
    if not 0 <= years <= MAX_YEARS:
        raise InputError(name, f"{years:g} is not from 0 to {MAX_YEARS} years", "Give a number such as 10.")
    return years


def parse_phases(value: object, name: str) -> list[float]:
    """The money of each phase, in their order."""
    is_one_text = isinstance(value, str | Mapping) or not isinstance(value, Iterable)
    amounts = values.parse_amounts(value if is_one_text else list(value), name)  # type: ignore[call-overload]
    if 0 in amounts:
        cause = f"phase {amounts.index(0) + 1} has no money"
        raise InputError(name, cause, "Leave that phase out, or give it an amount.")
    if len(amounts) > MAX_PHASES:
        cause = f"{len(amounts):,} phases are over the limit of {MAX_PHASES}"
        raise LimitError(name, cause, "Join some of them.")
    return amounts


def parse_profile(value: object, name: str) -> tuple[float, ...]:
    """A weight for each hour of the day."""
    profile = list_of(values.parse_number)(value, name)
    remedy = "Give 24 numbers of 0 or more, from midnight on, such as each hour's share of the traffic."
    if len(profile) != 24:
        raise InputError(name, f"it has {len(profile)} values", remedy)
    if min(profile) < 0 or not any(profile):
        raise InputError(name, "it has a negative value" if any(profile) else "every hour is zero", remedy)
    return profile


def parse_road_classes(value: object, name: str) -> tuple[str, ...]:
    """Read "motorway,trunk", or a list of classes. The order is that of ROAD_CLASSES."""
    words = [word.strip() for item in list_of(parse_text)(value, name) for word in re.split("[,;]", item)]
    classes = {re.sub(r"[\s-]+", "_", word.lower()): word for word in words if word}
    for unknown in sorted(classes.keys() - set(ROAD_CLASSES)):
        cause = f"{quote(classes[unknown])} is not a class of road"
        raise InputError(name, cause, suggest(unknown, ROAD_CLASSES, "classes"))
    return tuple(known for known in ROAD_CLASSES if known in classes)


def parse_rejected(value: object, name: str) -> tuple[float, float] | str:
    """A pole's longitude and latitude, or a vehicle's name."""
    return value if isinstance(value, str) else values.parse_point(value, name)


def parse_file(value: object, name: str) -> Source:
    """A file or a table that stays the same, though the working folder changes or the table is edited."""
    source = as_source(value, name)
    data = source.data
    return replace(source, data=data.absolute() if isinstance(data, Path) else data.copy(deep=False))


def word_pattern(word: str) -> str:
    """Return the pattern of a word that is typed in place of a path."""
    return rf"(?i)\s*{word}\s*"


def file_or_word(word: str) -> Callable[[object, str], Any]:
    """Return a parser that takes a file, or this one word."""

    def parse(value: object, name: str) -> Source | str:
        is_word = isinstance(value, str) and re.fullmatch(word_pattern(word), value)
        return word if is_word else parse_file(value, name)

    return parse


def parse_feed(value: object, name: str) -> FeedSource:
    if isinstance(value, FeedTables) or (isinstance(value, str) and re.fullmatch(WEB_ADDRESS, value.strip())):
        return value
    if not isinstance(value, str | os.PathLike) or not str(value).strip():
        raise InputError(name, f"{quote(value)} is not a feed", "Give a path, a URL or a gtfs_kit.Feed.")
    return Path(os.path.expanduser(os.fspath(value).strip())).absolute()  # noqa: PTH111 (never raises)


def parse_plan_or_file(value: object, name: str) -> Source | PlanContents:
    if not isinstance(value, str | Mapping | Source):
        from rsugis.results.contents import PlanContents

        if isinstance(value, PlanContents):
            return value
    return parse_file(value, name)
