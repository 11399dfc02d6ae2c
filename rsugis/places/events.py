"""Which rows of a file of points are one crash, as police records have a row for each person or vehicle.

Left apart, a crash would count several times, and be held out from a plan that was also fitted to it.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rsugis.arrays import Floats, Ints, sums
from rsugis.reading.columns import distinct_columns, filled_text, named_column
from rsugis.reading.header import heading_words, vocabulary
from rsugis.reading.source import Source, listed, write_columns
from rsugis.reading.values import quote

_CRASH = vocabulary(
    "crash collision accident acc incident event occurrence occ case report police unfall ongeval acidente"
    " accidente incidente sinistro siniestro expediente expedient"
)
_NUMBER = vocabulary("id index key no nr num number numero nummer ref reference crn uid case")
_WHEN = vocabulary(
    "date time datetime timestamp year month day hour minute data fecha datum hora horario heure uhrzeit"
)
_PERSON = vocabulary("person casualty victim occupant party invtype involvement role age sex gender")
_FILLER = vocabulary("record rec st of de do del")
_DATE = r"\d+[-/.]\w+[-/.]\d+"
_ONE_CRASH_M = 100.0  # Its vehicles may have been placed where each came to rest.
# Numbers may start again each year, and so recur at a few places. A code for a kind of crash recurs at many.
_MOST_PLACES_A_NUMBER = 10
# Two crashes do happen at one junction on one day, but not in this share of the rows.
_MORE_THAN_CHANCE = 0.05
_MANY = 1 / 3  # of the rows at the place of another, in a file that does not say when


class Events(NamedTuple):
    """The crashes that a file's rows make."""

    of_row: Ints  # [row] its crash, numbered from 0 in the order of the file
    shared: str = ""  # what the rows of one crash have in common, if any has several
    doubt: str = ""  # a clause for a warning, if rows may repeat but nothing shows which


def find_events(table: pd.DataFrame, source: Source, xy: Floats, *, may_guess: bool) -> Events:
    """Group rows by a crash's number or else, with `may_guess`, by their place and time. `xy` is [row, 2]."""
    each_row, place = np.arange(len(table)), _codes(pd.Series(xy[:, 0] + 1j * xy[:, 1]))
    if named := [named_column(table, source, name) for name in listed(source.columns.get("event", []))]:
        return _events(_nearby(_combine(*(_labels(table, name) for name in named)), xy, place), named)
    if "event" in source.columns or (source.kind or "").lower() == "places":
        return Events(each_row)

    known = _CRASH | _NUMBER | _WHEN | _PERSON
    words = {name: heading_words(name, known) for name in distinct_columns(table) if name != "geometry"}
    times, has_day = _time_columns(table, words)
    same_time = _combine(place, *(_labels(table, name) for name in times))
    if numbered := _by_number(table, words, xy, place):
        name = min(numbered, key=lambda name: len(np.unique(numbered[name])))
        # Some publishers leave the number out for a year or two.
        unnumbered = np.where(has_day & (same_time >= 0), len(table) + same_time, -1)
        return _events(np.where(numbered[name] >= 0, numbered[name], unnumbered), [name])
    if not may_guess:
        return Events(each_row)

    # A bare "id" is the crash's if it repeats, and otherwise only the row's.
    ids = [name for name, own in words.items() if own and own <= _NUMBER and _repeats(_labels(table, name))]
    event = _combine(same_time, *(_labels(table, name) for name in ids))
    if not _repeats(event):
        return Events(each_row)
    if has_day or ids or any(own & _PERSON for own in words.values()):
        return _events(event, [*ids, *times], and_position=True)
    if not _repeats(event, _MANY):
        return Events(each_row)
    doubt = (
        "many rows repeat the position of another, and each counts as a point. If they are the people "
        f"in one crash, name the column of its number, like {write_columns(source, {'event': '…'})}."
    )
    return Events(each_row, doubt=doubt)


def weigh_events(event: Ints, weight: Floats) -> tuple[Floats, bool]:
    """Return each event's weight, and whether it is a sum. A weight that all its rows repeat counts once."""
    heaviest = pd.Series(weight).groupby(event).max().to_numpy()
    are_repeats = bool((weight == heaviest[event]).all())
    return (heaviest if are_repeats else sums(event, weight)), not are_repeats


def _by_number(table: pd.DataFrame, words: dict[str, set[str]], xy: Floats, place: Ints) -> dict[str, Ints]:
    """Group the rows by each column, such as ACCNUM or crash_id, that holds the numbers of crashes."""
    groups = {}
    for name, own in words.items():
        if own & _CRASH and own & _NUMBER and own <= _CRASH | _NUMBER | _FILLER:
            number = _labels(table, name)
            event = _nearby(number, xy, place)
            if 0 < len(np.unique(event[number >= 0])) <= _MOST_PLACES_A_NUMBER * (number.max() + 1):
                groups[name] = event
    return groups


def _time_columns(table: pd.DataFrame, words: dict[str, set[str]]) -> tuple[list[str], bool]:
    """The columns that say when a crash was, and whether they give its day. A date of birth is none."""
    head = table.head(100)
    times = [name for name, own in words.items() if own & _WHEN and own <= _WHEN | _CRASH | _FILLER]
    dated = [name for name in words if filled_text(head, name).str.match(_DATE).mean() > 0.5]
    said = set().union(*(words[name] for name in times))
    if said >= {"day", "month"} or said & {"date", "datetime", "timestamp", "data", "fecha", "datum"}:
        return times, True
    return list(dict.fromkeys([*dated[:1], *times])), bool(dated)


def _nearby(number: Ints, xy: Floats, place: Ints) -> Ints:
    """Part the rows of one number that lie far apart."""
    first_xy = pd.DataFrame(xy).groupby(number).transform("first").to_numpy()
    is_far = np.hypot(*(xy - first_xy).T) > _ONE_CRASH_M
    return _combine(number, np.where(is_far, place + 1, 0))


def _events(group: Ints, columns: list[str], *, and_position: bool = False) -> Events:
    """Number the groups anew. A row that is in none is an event of its own."""
    of_row = _codes(pd.Series(np.where(group >= 0, group, -1 - np.arange(len(group)))))
    shared = " and ".join([*["position"] * and_position, *map(quote, columns)])
    return Events(of_row, shared if of_row.max() + 1 < len(of_row) else "")


def _labels(table: pd.DataFrame, column: str) -> Ints:
    return _codes(filled_text(table, column).reindex(table.index))


def _codes(values: pd.Series) -> Ints:
    """A number for each distinct value, and -1 for a blank."""
    return pd.factorize(values)[0]


def _combine(first: Ints, *others: Ints) -> Ints:
    """A number for each distinct combination of codes, and -1 where the first is blank."""
    combined = pd.Series(first).groupby([first, *others]).ngroup().to_numpy()
    return np.where(first >= 0, combined, -1)


def _repeats(group: Ints, share: float = _MORE_THAN_CHANCE) -> bool:
    return bool((pd.Series(group).duplicated() & (group >= 0)).mean() > share)
