"""What the heading of a column of vehicles says of them: their hours, their direction and their unit."""

import re
from dataclasses import dataclass

from rsugis.reading.header import name_key, plain_words
from rsugis.traffic.read.bins import PERIODS
from rsugis.traffic.read.directions import BOTH, understand
from rsugis.traffic.read.words import COUNT_WORDS, DAILY_WORDS, HOUR_WORDS

PAIR = ("back", "ahead")

_FILLER = r"(?:volume|vol|flow|total|tot|vehicles|veh|count|traffic|period|v)*"
_WAY = r"(ab|ba|[nsew]b)?"
_PERIOD = re.compile(
    rf"{_FILLER}{_WAY}{_FILLER}({'|'.join(PERIODS)})(?:peak|pk)?(hour|hr)?{_FILLER}{_WAY}{_FILLER}"
)
_DAILY = re.compile(
    rf"{_FILLER}(back|ahead|ab|ba|[nsew]b)?{_FILLER}(?:aadt|adt|aawdt|daily|day|volume|vol|flow)\d*"
    rf"{_FILLER}(back|ahead|ab|ba|[nsew]b)?{_FILLER}"
)
_HOUR = "|".join(sorted(HOUR_WORDS))


@dataclass(frozen=True)
class CountColumn:
    """A column of vehicles, with what its heading says of them."""

    name: str
    when: str = ""  # a label of time, or a period; "" if the heading gives none
    way: str = ""  # the meaning of a direction, "back" or "ahead"


def is_daily(counts: CountColumn) -> bool:
    """Whether the heading says that this is a whole day's traffic, whatever times stand beside it."""
    says_so = DAILY_WORDS.intersection(plain_words(counts.name)) or re.search(
        "aadt|^adt|adt$|aaw|awdt|aadf|daily|^tmd|^tmja|^imd|^dtv", name_key(counts.name)
    )
    return not counts.when and bool(says_so)


def is_volume(heading: str) -> bool:
    """Whether a heading means vehicles, though it is not a usual name: "AADT_2019", "volume_15min"."""
    key = name_key(heading)
    by_bin = re.fullmatch(r"(hourly)?(volume|vol|count|flow|vehicles)(\d+min(ute)?s?)?|vph", key)
    return bool(by_bin or _DAILY.fullmatch(key) or "aadt" in key)


def stated_minutes(heading: str) -> float | None:
    """How long each count lasted, by a heading or unit such as "volume_15min", "8hr count" or "veh/h"."""
    words = " ".join(plain_words(heading))
    if match := re.search(rf"\b(\d+) (?:(min|mins|minutes?|mn)|{_HOUR})\b", words):
        return int(match[1]) * (1 if match[2] else 60) or None
    return 60 if is_hourly_rate(heading) or re.search(r"\b(peak|pk) ?(hour|hr)\b", words) else None


def is_hourly_rate(heading: str) -> bool:
    """Whether the figures are vehicles an hour, however long their bins."""
    return bool(
        re.search(rf"(?<!\d)(?<!\d )\b(vph|hourly|horaire|{_HOUR})$|^hourly", " ".join(plain_words(heading)))
    )


def parse_period(label: str) -> tuple[str, str, bool] | None:
    """Read "AB_AM_FLOW" or "PM peak hour": the period, the direction, and whether it is a single hour."""
    match = _PERIOD.fullmatch(name_key(label))
    return (
        (PERIODS[match[2]], understand(match[1] or match[4] or "") or "", bool(match[3])) if match else None
    )


def heading_way(heading: str) -> str:
    """The one direction that a heading such as "AADT_NB" or "Kfz Richtung 1" names, else ""."""
    if (match := _DAILY.fullmatch(name_key(heading))) and match.lastindex:
        way = match[1] or match[2]
        return way if way in PAIR else understand(way) or ""
    words = [word for word in plain_words(heading) if word not in COUNT_WORDS | DAILY_WORDS | HOUR_WORDS]
    way = understand(" ".join(word for word in words if not re.fullmatch(r"(19|20)\d\d", word)))
    return way if way and way != BOTH else ""
