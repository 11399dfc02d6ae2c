"""What a column's values look like, and so which role to advise for it."""

import re

import numpy as np
import pandas as pd

from rsugis.reading.columns import filled_text
from rsugis.reading.header import plain_words
from rsugis.reading.values import month_number, quote
from rsugis.traffic.read.bins import is_bin_numbers, parse_label
from rsugis.traffic.read.clock import DATED
from rsugis.traffic.read.directions import understand
from rsugis.traffic.read.headings import parse_period
from rsugis.traffic.read.words import (
    ALL_CLASSES,
    CLASS_WORDS,
    UNMOTORISED_WORDS,
    is_weekend_label,
    vocabulary,
)

AVERAGED = ("date", "month", "year")
SUMMED = ("direction", "lane", "vehicle_class")
WHEN = ("time", "minute", *AVERAGED)
LOOKS = {
    "year": "years",
    "month": "months",
    "date": "days",
    "time": "times",
    "minute": "minutes",
    "direction": "directions",
    "lane": "lanes",
    "vehicle_class": "classes of vehicle",
}
_SAMPLE = 2000
_CLASSES = CLASS_WORDS | ALL_CLASSES | UNMOTORISED_WORDS
_HEADING_WORDS = {
    "date": vocabulary("day weekday dow dia jour tag wotag dag giorno"),
    "lane": vocabulary("lane detector det loop channel spur felt voie carril corsia rijstrook"),
    "vehicle_class": vocabulary("class classification classe klasse category mode"),
}


def hinted_role(name: str) -> str | None:
    """The role that a word of a heading hints at, as in "NB_DETECTOR" or "Codi_tipus_dia"."""
    return next(
        (role for role, words in _HEADING_WORDS.items() if words.intersection(plain_words(name))), None
    )


def evident_role(table: pd.DataFrame, name: str) -> str | None:
    """The role that a column's values show, whatever its heading. None for such as 1 and 2, or A and B."""
    values = pd.Series(filled_text(table, name).unique()[:_SAMPLE], dtype=object)
    if values.empty:
        return None
    if values.str.fullmatch(r"[0-9]{1,18}").all():
        return _role_of_numbers(np.unique(values.astype(np.int64)))
    if values.str.contains(DATED).all():
        days = values.str.replace(r"[T ]+\d\d?:\d\d.*", "", regex=True).nunique()
        return "time" if len(values) >= 2 * days else "date"
    few = list(values[:100])
    tests = {
        "year": lambda text: re.fullmatch(r"\D*(19|20)\d\d([-/](\d\d|20\d\d))?\D*", text),
        "time": lambda text: (
            (re.search(r"[:h-]|[ap]m", text.lower()) and parse_label(text)) or parse_period(text)
        ),
        "direction": lambda text: understand(text, few),
        "date": lambda text: is_weekend_label(text) is not None and len(text) > 2,
        "month": month_number,
        "vehicle_class": lambda text: _CLASSES.intersection(plain_words(text)),
        "lane": lambda text: re.match(r"(?i)(lane|voie|spur|carril)\W*\d", text),
    }
    return next(
        (role for role, fits in tests.items() if sum(bool(fits(v)) for v in few) > len(few) / 2), None
    )


def show_values(table: pd.DataFrame, name: str) -> str:
    values = filled_text(table, name).unique()
    return ", ".join(map(quote, values[:3])) + (", …" if len(values) > 3 else "")


def _role_of_numbers(numbers: np.ndarray) -> str | None:
    low, high, count = numbers[0], numbers[-1], len(numbers)
    if low >= 1950 and high <= 2100:
        return "year"
    if low >= 19_500_101:  # 20240312, 2024031207 or Unix time
        is_days = high < 21_000_000 or not (numbers % 86_400).any()
        return None if 21_000_000 <= low < 10**9 else "date" if is_days else "time"
    if low == 0 and 30 <= high < 60 and not (numbers % 5).any():
        return "minute"
    is_clock = count >= 4 and 100 <= high <= 2400 and not (numbers % 5).any() and (numbers % 100 < 60).all()
    if is_clock or is_bin_numbers(numbers) or (high <= 24 and (count == 24 or (low == 0 and high > 12))):
        return "time"
    return "date" if low >= 1 and 24 < high <= 31 and count > 1 else None
