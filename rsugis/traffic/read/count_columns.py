"""Which columns of a traffic file hold vehicles."""

import fnmatch
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from rsugis.errors import InputError
from rsugis.reading.columns import filled_text, named_column, read_text
from rsugis.reading.header import name_key, plain_words
from rsugis.reading.source import Source, write_columns
from rsugis.reading.values import quote
from rsugis.traffic.read.bins import BINS_A_DAY, parse_label
from rsugis.traffic.read.headers import NAMES, listed
from rsugis.traffic.read.headings import PAIR, CountColumn, heading_way, is_daily, is_volume, parse_period
from rsugis.traffic.read.wide import NAME_HOURS, choose_series, even_labels, find_series, run_error
from rsugis.traffic.read.words import (
    ALL_CLASSES,
    ALL_WORDS,
    CLASS_WORDS,
    COUNT_WORDS,
    DAILY_WORDS,
    MEASURE_WORDS,
    is_weekend_label,
    vocabulary,
)

_YEAR = re.compile(r"(?:19|20)\d\d")
_PLAIN = (
    COUNT_WORDS | DAILY_WORDS | ALL_WORDS | ALL_CLASSES | vocabulary("avg average annual valor fordon ogółem")
)
_OTHER_YEARS = vocabulary("future fut forecast projected design hist prev previous prior")


def count_columns(table: pd.DataFrame, source: Source) -> list[CountColumn]:
    """The columns that hold vehicles: those named, else one a bin, one a period, or the day's."""
    named = [
        CountColumn(name, way=role) if role in PAIR else CountColumn(name, role, _period_way(name))
        for role, names in source.columns.items()
        if role in PAIR or parse_label(role)
        for name in _named(table, source, names)
    ]
    if named and "count" in source.columns:
        cause = f"columns names both a count and {quote(named[0].name)} for {named[0].when or named[0].way}"
        raise InputError(source.name, cause, "Keep one of them.")
    found = named or (_listed_counts if "count" in source.columns else _usual_counts)(table, source)
    for counts in found:
        named_column(table, source, counts.name)  # refuses two columns of one name
    _check_not_junctions(table, source, found)
    return found


def _check_not_junctions(table: pd.DataFrame, source: Source, counts: list[CountColumn]) -> None:
    """Refuse what enters a junction by all its arms, which would be laid on just one of them."""
    head = table.head(200).loc[:, ~table.columns.duplicated(keep=False)]
    arms = {name: arm for name in head.columns if (arm := _arm(name))}
    is_counted = pd.DataFrame({name: read_text(head, name).str.fullmatch(r"[1-9]\d*") for name in arms})
    arms_a_row = is_counted.T.groupby(arms).any().sum()
    taken = {arms.get(c.name) for c in counts}
    is_by_arm = counts and None not in taken and (len(taken) < 3 or all(c.way for c in counts))
    evidence = (
        [] if counts else [name for name in head.columns if re.match("totalentering|tev$", name_key(name))]
    )
    if (arms_a_row >= 3).mean() > 0.5 and not is_by_arm:
        evidence = list({arm: name for name, arm in arms.items()}.values())
    if evidence:
        raise InputError(
            source.name,
            f"by {', '.join(map(quote, evidence))}, its figures are a junction's totals, not a street's",
            "Give a row for each arm, placed on that street clear of the junction, with its own count, its "
            "direction of travel, and the times at which counting began and ended.",
        )


def _arm(heading: str) -> str | None:
    """The point of the compass in a heading such as "n_appr_vehicle", "East leg" or "SBL"."""
    pattern = r"[nsew](b[ltru]?)?|(north|south|east|west)(bound)?"
    return next((word[0] for word in plain_words(heading) if re.fullmatch(pattern, word)), None)


def no_count_error(table: pd.DataFrame, source: Source) -> InputError:
    shown = ", ".join(str(name) for name in table.columns[:20])
    daily = [name for name in table.columns if is_daily(CountColumn(name))]
    option = write_columns(source, {"count": max(daily, key=_likelihood, default="...")})
    remedy = (
        f"Name it in the scenario, as in {option}, or list several to add up. "
        'For GPS traces, set kind = "traces".'
    )
    return InputError(source.name, f"none of its columns ({shown}) is known as a count of vehicles", remedy)


def _named(table: pd.DataFrame, source: Source, names: str | list[str]) -> list[str]:
    """The columns of these names, in which * stands for any text."""
    found = []
    for name in listed(names):
        pattern = name.lower().replace("[", "[[]")
        alike = [c for c in table.columns if "*" in name and fnmatch.fnmatchcase(c.lower(), pattern)]
        found += alike or [named_column(table, source, name)]
    return list(dict.fromkeys(found))


def _listed_counts(table: pd.DataFrame, source: Source) -> list[CountColumn]:
    names = _named(table, source, source.columns["count"])
    if "time" in source.columns:  # The rows are the bins, whatever the headings look like.
        return _side_by_side(names)
    # A column's hours come from its place among all the bins, so V00 to V23 of 96 end at six in the morning.
    series, doubtful = find_series(list(table.columns))
    bins = {c.name: c for columns in series.values() if len(columns) > 1 for c in columns}
    if set(names) <= set(bins) and source.kind != "aadt":
        return [bins[name] for name in names]
    for run in doubtful:
        if set(names) <= set(run) and source.kind != "aadt":
            raise run_error(run, source)
    if len(periods := _by_period(names)) == len(names) > (source.kind != "model"):
        return periods
    if len(names) in BINS_A_DAY:
        return [*map(CountColumn, names, even_labels(len(names)))]
    return _side_by_side(names)


def _side_by_side(names: list[str]) -> list[CountColumn]:
    """Columns to be added up: directions if every heading names one, else lanes or classes."""
    ways = list(map(heading_way, names))
    return [*map(CountColumn, names, [""] * len(names), ways if all(ways) else [""] * len(names))]


def _usual_counts(table: pd.DataFrame, source: Source) -> list[CountColumn]:
    taken = {name_key(name) for names in source.columns.values() for name in listed(names)}
    names = [name for name in table.columns if name != "geometry" and name_key(name) not in taken]
    periods = _by_period(names)
    if source.kind != "aadt":
        # A day's total is better than a few hours scaled up.
        has_total = any(is_daily(CountColumn(name)) for name in names)
        series, doubtful = find_series(names)
        if max(map(len, series.values()), default=0) >= (24 if has_total else 2):
            bins = choose_series(series, source)
            _check_neighbours(table, source, bins, {c.name for columns in series.values() for c in columns})
            return bins
        if doubtful and not has_total:
            raise run_error(doubtful[0], source)
        spanned = {period[0] for c in periods if (period := parse_period(c.when)) and not period[2]}
        if len(spanned) >= 3 and (spanned & {"ev", "nt", "op"} or not has_total):
            return periods
    # A lone "PM" is a postmile as often as an evening peak.
    return _daily(source, names) or (periods if len(periods) > 1 or source.kind == "model" else [])


def _check_neighbours(table: pd.DataFrame, source: Source, bins: list[CountColumn], timed: set[str]) -> None:
    """Where bins are missing from the day, refuse a column of numbers that stands where one of them would."""
    if len({c.when for c in bins}) in BINS_A_DAY:
        return
    names = list(table.columns)
    places = np.flatnonzero(table.columns.isin([c.name for c in bins]))
    for place in range(max(places[0] - 1, 0), min(places[-1] + 2, len(names))):
        name, words = names[place], set(plain_words(names[place]))
        is_like_a_bin = places[0] < place < places[-1] or re.search(
            r"(?i)(?<!\d)\d\d?(?!\d)(?! ?h)|mid|min", name
        )
        if name in timed or not is_like_a_bin or words & (MEASURE_WORDS | {"total", "sum", "wgs", "x", "y"}):
            continue
        cells = filled_text(table.head(100), named_column(table, source, name))
        if len(cells) and cells.str.fullmatch(r"[\d ,.]+").all():
            cause = f"the column {quote(name)} stands among the bins, but its hours are not understood"
            raise InputError(source.name, cause, NAME_HOURS.format(name) + " Or list the bins as count.")


def _period_way(name: str) -> str:
    period = parse_period(name)
    return period[1] if period else ""


def _by_period(names: Sequence[str]) -> list[CountColumn]:
    found = [CountColumn(name, when=name, way=period[1]) for name in names if (period := parse_period(name))]
    return [c for c in found if c.way] or found


def _qualifiers(heading: str) -> set[str]:
    """The words of a heading that may narrow it to something less than all of today's vehicles."""
    return {word for word in plain_words(heading) if word not in _PLAIN and not _YEAR.fullmatch(word)}


def _likelihood(heading: str) -> tuple[bool, bool, int, list[str]]:
    """Ranks headings: a day's volume, of all vehicles and no forecast, the plainest, the latest."""
    qualifiers = _qualifiers(heading)
    is_whole = not qualifiers & (CLASS_WORDS | _OTHER_YEARS)
    return is_daily(CountColumn(heading)), is_whole, -len(qualifiers), _YEAR.findall(heading)


def _daily(source: Source, names: Sequence[str]) -> list[CountColumn]:
    volumes = [name for name in names if is_volume(name) or is_daily(CountColumn(name))]
    volumes = volumes or [name for name in names if re.fullmatch(r"[nsew]b|[a-z]+bound", name_key(name))]
    pair = [CountColumn(name, way=way) for name in volumes if (way := heading_way(name))]
    if len(pair) == len({c.way for c in pair}) > 1:
        return pair
    usual = [name for name in names if name_key(name) in map(name_key, NAMES["count"].split())]
    found = usual or list(filter(is_volume, names))
    # Beside a daily volume, "count" is as likely the number of days or of records.
    daily = [name for name in names if is_daily(CountColumn(name)) and not _qualifiers(name)]
    if not found or set(map(name_key, found)) <= {"count", "counts"}:
        found += [name for name in daily if name not in found]
    found = [name for name in found if not re.search("year|yr|date|day$", name_key(name))]
    if not found and sum(is_weekend_label(name) is not None for name in names) < 3:  # else it adds up days
        found = [name for name in names if name_key(name) == "total"]
    if len(found) > 1:
        # Such as vol_1 and vol_2 are parts.
        are_parts = len({re.sub(r"(?<!\d)\d(?!\d)", "#", name) for name in found}) == 1
        advised = write_columns(source, {"count": found if are_parts else max(found, key=_likelihood)})
        remedy = (
            f"In the scenario, name the one with all the vehicles, or list those to add up, like {advised}."
        )
        raise InputError(source.name, f"{' and '.join(found)} could each be the count of vehicles", remedy)
    return [CountColumn(name, way=heading_way(name)) for name in found]
