"""Which columns of a count file hold vehicles, and what their headings say of them.

There may be one for the whole day, one for each direction or class, one for each of a model's periods, or a
*series*: one for each bin of the day, headed by its time or only numbered.
"""

import fnmatch
import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from rsugis.constants import DAY_SECONDS, HOUR_SECONDS
from rsugis.errors import InputError
from rsugis.reading.columns import (
    columns_called,
    distinct_columns,
    filled_text,
    is_filled,
    named_column,
    read_text,
)
from rsugis.reading.header import name_key, plain_words, vocabulary
from rsugis.reading.source import Source, listed, write_columns
from rsugis.reading.times import HOUR_WORDS, Span, parse_label, parse_span, spans_overlap
from rsugis.reading.values import format_time, quote
from rsugis.traffic.counts import labels
from rsugis.traffic.counts.labels import COUNT_WORDS, DAILY_WORDS, MEASURE_WORDS, VOLUME_FILLER, parse_period

PAIR = ("back", "ahead")  # the volumes on either side of a junction
BINS_A_DAY = (24, 48, 96, 144, 288)  # of 60, 30, 15, 10 and 5 minutes
NAME_HOURS = (
    "Head each column with its hours, like 07:00-07:15, or give those of each in the scenario, like "
    'columns = {{"…-…" = "{}", …}}.'
)

_USUAL = (
    "aadt adt aawt aawdt awdt aadf daily_traffic daily_volume daily volume vol count counts vehicles"
    " total_volume all_motor_vehicles flow traffic tmda tmd tmja imd dtv"
)
_WAY = rf"{VOLUME_FILLER}(back|ahead|ab|ba|[nsew]b)?{VOLUME_FILLER}"
_VOLUME = re.compile(rf"{_WAY}(?:aadt|adt|aawdt|daily|day|volume|vol|flow)\d*{_WAY}")
_HOUR = "|".join(sorted(HOUR_WORDS))
_YEAR = re.compile(r"(?:19|20)\d\d")
# Words that do not narrow a heading to something less than all vehicles.
_PLAIN = COUNT_WORDS | DAILY_WORDS | labels.ALL_WORDS | labels.ALL_CLASSES
_PLAIN |= vocabulary("avg average annual valor fordon ogółem")
_OTHER_YEARS = vocabulary("future fut forecast projected design hist prev previous prior")
_MIN_RUN = 12  # fewer numbered columns are classes, lanes or years
_CLASS_STEMS = {"class", "cls", "cl", "c", "klasse", "classe", "cat", "fhwa", "axle", "month", "m"}


class CountColumn(NamedTuple):
    """A column of vehicles, with what its heading says of them."""

    name: str
    when: str = ""  # a label of time, or a period; "" if the heading gives none
    way: str = ""  # the meaning of a direction, "back" or "ahead"


Series = dict[str, list[CountColumn]]  # columns by their stem: the heading with * for its time or number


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
        raise source.error(cause, "Keep one of them.")
    found = named or (_listed_counts if "count" in source.columns else _usual_counts)(table, source)
    for counts in found:
        named_column(table, source, counts.name)  # refuses two columns of one name
    _check_not_junctions(table, source, found)
    return found


def no_count_error(table: pd.DataFrame, source: Source) -> InputError:
    cause = f"none of its columns ({', '.join(table.columns[:20])}) is known as a count of vehicles"
    option = write_columns(source, {"count": max(filter(is_daily, table), key=_likelihood, default="…")})
    remedy = f"Name it in the scenario, as in {option}, or list several to add up."
    return source.error(cause, f'{remedy} For GPS traces, set kind = "traces".')


def is_daily(heading: str) -> bool:
    """Whether a heading says that this is a whole day's traffic, whatever times stand beside it."""
    within_word = re.search("aadt|^adt|adt$|aaw|awdt|aadf|daily|^tmd|^tmja|^imd|^dtv", name_key(heading))
    return bool(within_word or DAILY_WORDS.intersection(plain_words(heading)))


def stated_minutes(heading: str) -> float | None:
    """How long each count lasted, by a heading or unit such as "volume_15min", "8hr count" or "veh/h"."""
    words = " ".join(plain_words(heading))
    if match := re.search(rf"\b(\d+) (?:(min|mins|minutes?|mn)|{_HOUR})\b", words):
        return int(match[1]) * (1 if match[2] else 60) or None
    return 60 if is_hourly_rate(heading) or re.search(r"\b(peak|pk) ?(hour|hr)\b", words) else None


def is_hourly_rate(heading: str) -> bool:
    """Whether the figures are vehicles an hour, however long their bins."""
    words = " ".join(plain_words(heading))
    return bool(re.search(rf"(?<!\d)(?<!\d )\b(vph|hourly|horaire|{_HOUR})$|^hourly", words))


def _named(table: pd.DataFrame, source: Source, names: str | list[str]) -> list[str]:
    """The columns of these names, in which * stands for any text."""
    found = []
    for name in listed(names):
        pattern = name.lower().replace("[", "[[]")
        alike = [c for c in table.columns if "*" in name and fnmatch.fnmatchcase(c.lower(), pattern)]
        found += alike or [named_column(table, source, name)]
    return list(dict.fromkeys(found))


def _listed_counts(table: pd.DataFrame, source: Source) -> list[CountColumn]:
    """The columns that the user named as `count`, with any hours and directions in their headings."""
    names = _named(table, source, source.columns["count"])
    if "time" not in source.columns:  # If it is, the rows are the bins, whatever the headings look like.
        # A column's hours come from its place among all the bins, so V00 to V23 of 96 end at six o'clock.
        series, doubtful = _find_series(list(table.columns) if source.kind != "aadt" else [])
        bins = {c.name: c for columns in series.values() if len(columns) > 1 for c in columns}
        if set(names) <= set(bins):
            return [bins[name] for name in names]
        _refuse_runs([run for run in doubtful if set(names) <= set(run)], source)
        periods = _by_period(names)
        if len(periods) == len(names) and (len(names) > 1 or source.kind == "model"):
            return periods
        if len(names) in BINS_A_DAY:
            return [*map(CountColumn, names, _even_labels(len(names)))]
    # They are added up: as directions if every heading names one, and otherwise as lanes or classes.
    are_ways = all(map(_heading_way, names))
    return [CountColumn(name, way=_heading_way(name) if are_ways else "") for name in names]


def _usual_counts(table: pd.DataFrame, source: Source) -> list[CountColumn]:
    names = columns_called(table, source, table.columns.difference(["geometry"]))
    periods = _by_period(names)
    if source.kind != "aadt":
        has_total = any(map(is_daily, names))  # which is better than a few hours scaled up
        series, doubtful = _find_series(names)
        if max(map(len, series.values()), default=0) >= (24 if has_total else 2):
            bins = _choose_series(series, source)
            _check_neighbours(table, source, bins, {c.name for columns in series.values() for c in columns})
            return bins
        _refuse_runs([] if has_total else doubtful, source)
        parsed = filter(None, (parse_period(c.when) for c in periods))
        spanned = {period.name for period in parsed if not period.is_one_hour}
        spans_night = spanned & {"ev", "nt", "op"}
        if len(spanned) >= 3 and (spans_night or not has_total):
            return periods
    # A lone "PM" is a postmile as often as an evening peak.
    return _volumes(table, source, names) or (periods if len(periods) > 1 or source.kind == "model" else [])


def _period_way(name: str) -> str:
    return period.way if (period := parse_period(name)) else ""


def _by_period(names: Sequence[str]) -> list[CountColumn]:
    found = [CountColumn(name, name, _period_way(name)) for name in names if parse_period(name)]
    return [c for c in found if c.way] or found


def _volumes(table: pd.DataFrame, source: Source, names: Sequence[str]) -> list[CountColumn]:
    """The one column of vehicles whose heading gives no hours, or one for each direction."""
    volumes = [name for name in names if _is_volume(name) or is_daily(name)]
    volumes = volumes or [name for name in names if re.fullmatch(r"[nsew]b|[a-z]+bound", name_key(name))]
    by_way = [CountColumn(name, way=way) for name in volumes if (way := _heading_way(name))]
    if len(by_way) == len({c.way for c in by_way}) > 1:
        return by_way
    # An empty column gives way to another of all vehicles, but not to such as "truck_aadt".
    if any(not _qualifiers(name) and is_filled(table, name) for name in volumes):
        names = [name for name in names if is_filled(table, name)]
    found = [name for name in columns_called(table, source, _USUAL.split()) if name in names]
    found = found or list(filter(_is_volume, names))
    # Beside a daily volume, "count" is as likely the number of days or of records.
    if set(map(name_key, found)) <= {"count", "counts"}:
        found += [name for name in names if is_daily(name) and not _qualifiers(name)]
    found = [name for name in found if not re.search("year|yr|date|day$", name_key(name))]
    has_column_a_day = sum(labels.is_weekend_label(name) is not None for name in names) >= 3
    if not found and not has_column_a_day:
        found = columns_called(table, source, ["total"])
    if len(found) > 1:
        are_numbered_parts = len({re.sub(r"(?<!\d)\d(?!\d)", "#", name) for name in found}) == 1
        advised = found if are_numbered_parts else max(found, key=_likelihood)
        remedy = "In the scenario, name the one with all the vehicles, or list those to add up, "
        remedy += f"like {write_columns(source, {'count': advised})}."
        raise source.error(f"{' and '.join(found)} could each be the count of vehicles", remedy)
    return [CountColumn(name, way=_heading_way(name)) for name in found]


def _is_volume(heading: str) -> bool:
    """Whether a heading means vehicles, though it is not a usual name: "AADT_2019", "volume_15min"."""
    key = name_key(heading)
    by_bin = re.fullmatch(r"(hourly)?(volume|vol|count|flow|vehicles)(\d+min(ute)?s?)?|vph", key)
    return bool(by_bin or _VOLUME.fullmatch(key) or "aadt" in key)


def _heading_way(heading: str) -> str:
    """The one direction that a heading such as "AADT_NB" or "Kfz Richtung 1" names, else ""."""
    if (match := _VOLUME.fullmatch(name_key(heading))) and match.lastindex:
        way = match[1] or match[2]
        return way if way in PAIR else labels.understand(way) or ""
    words = [word for word in plain_words(heading) if word not in COUNT_WORDS | DAILY_WORDS | HOUR_WORDS]
    way = labels.understand(" ".join(word for word in words if not _YEAR.fullmatch(word)))
    return way if way and way != labels.BOTH else ""


def _qualifiers(heading: str) -> set[str]:
    """The words of a heading that may narrow it to something less than all of today's vehicles."""
    return {word for word in plain_words(heading) if word not in _PLAIN and not _YEAR.fullmatch(word)}


def _likelihood(heading: str) -> tuple[bool, bool, int, list[str]]:
    """Ranks headings: a day's volume, of all vehicles and no forecast, the plainest, the latest."""
    qualifiers = _qualifiers(heading)
    is_whole = not qualifiers & (labels.CLASS_WORDS | _OTHER_YEARS)
    return is_daily(heading), is_whole, -len(qualifiers), _YEAR.findall(heading)


def _find_series(names: Sequence[str]) -> tuple[Series, list[list[str]]]:
    """The series of bins among the headings, and the runs of numbered columns whose bins cannot be told."""
    series: Series = defaultdict(list)
    runs: dict[str, dict[int, str]] = defaultdict(dict)
    # 07_15 is a quarter past seven among such as 07_30, and eight hours among such as 15_19.
    joined = [match[1] for name in names if (match := re.fullmatch(r"\D*\d\d?_(\d\d)\D*", name))]
    are_minutes = len(joined) > 3 and all(int(end) % 5 == 0 for end in joined)
    for name in names:
        if MEASURE_WORDS.intersection(plain_words(name)):
            continue
        if timed := _split_time(re.sub(r"(?<=\d)_(?=\d\d)", ":", name) if are_minutes else name):
            series[timed[0]].append(CountColumn(name, when=timed[1]))
        elif match := re.fullmatch(r"(.*?)(\d+)(\D*)", name):
            runs[f"{match[1]}*{match[3]}".lower()][int(match[2])] = name

    doubtful = []
    for stem, run in runs.items():
        if all(1950 <= number <= 2100 for number in run):
            continue
        if times := _run_labels(sorted(run), stem):
            series[stem] += [CountColumn(run[n], when) for n, when in zip(sorted(run), times, strict=True)]
        elif len(run) >= _MIN_RUN and not _CLASS_STEMS.intersection(plain_words(stem)):
            doubtful.append(list(run.values()))

    found: Series = defaultdict(list)
    for stem, columns in series.items():
        is_plain, way = _is_plain(stem), _heading_way(stem)
        if is_plain or way or len(columns) >= _MIN_RUN:
            found["*" if is_plain else stem] += [c._replace(way=way) for c in columns]
    return found, doubtful


def _split_time(heading: str) -> tuple[str, str] | None:
    """The stem and label of a heading that shows a time, as "NB 07:00" does and "V07" does not."""
    text = unicodedata.normalize("NFKC", heading).lower().replace("midnight", "12am").replace("noon", "12pm")
    # Portals turn "12:00-1:00 AM" into "_12_00_1_00_am".
    text = re.sub(r"(?<!\d)(\d\d?)_([0-5]\d)_(\d\d?)_([0-5]\d)_?", r"\1:\2-\3:\4", text)
    starts = [match.start() for match in re.finditer(r"(?<![\d:.])\d", text)]
    ends = [match.end() for match in re.finditer(r"[^\W_](?![^\W_])|\.$", text)]
    for start in starts:
        if text[:start][-1:].isalpha() and not _is_plain(re.split(r"[\W_]", text[:start])[-1]):
            continue  # the 1 of R1
        for end in reversed(ends):
            label, rest = text[start:end], text[end:]
            is_time = not label.isdecimal() and not re.search(r"\d", rest) and parse_label(label)
            are_years = re.fullmatch(r"(19|20)\d\d\D+(\d\d|20[0-4]\d)(?<![03]0)(?<![14]5)", label)  # 2019-21
            if is_time and not are_years:
                return f"{text[:start]}*{rest}", label
    return None


def _run_labels(numbers: list[int], stem: str) -> list[str] | None:
    """The times of a run of numbered columns, where its numbers or its length show them."""
    steps, of_hours = set(np.diff(numbers)), bool(HOUR_WORDS.intersection(plain_words(stem)))
    if numbers[0] <= 1 and steps == {1} and len(numbers) in BINS_A_DAY:
        return None if len(numbers) == 48 and of_hours else _even_labels(len(numbers))  # H1 to H48: two days?
    is_long = len(numbers) >= _MIN_RUN
    if 100 <= numbers[-1] <= 2400 and all(n % 5 == 0 and n % 100 < 60 for n in numbers):
        return [f"{n // 100}:{n % 100:02}" for n in numbers] if is_long or _is_plain(stem) else None
    # 1 to 12 may be months or classes, and 0 to 11 the bins of one hour. 7 to 18 can only be hours.
    are_hours = of_hours or (is_long and _is_plain(stem) and (numbers[0] > 1 or steps == {2}))
    return [f"{n}:00" for n in numbers] if are_hours and numbers[-1] <= 24 else None


def _is_plain(stem: str) -> bool:
    return set(plain_words(stem)) <= COUNT_WORDS | HOUR_WORDS


def _even_labels(bins: int) -> list[str]:
    """The spans of so many equal bins of a day."""
    edges = [format_time(DAY_SECONDS * number / bins) for number in range(bins + 1)]
    return [f"{edges[number]}-{edges[number + 1]}" for number in range(bins)]


def _choose_series(series: Series, source: Source) -> list[CountColumn]:
    """The series that counts all vehicles, else one for each direction."""
    if len(series) < 2 or len(series.get("*", ())) >= max(map(len, series.values())):
        return _without_totals(series.get("*") or next(iter(series.values()), []))
    directed = [columns for columns in series.values() if columns[0].way]
    if len({columns[0].way for columns in directed}) == len(directed) > 1:
        return [c for columns in directed for c in _without_totals(columns)]
    option = write_columns(source, {"count": [stem for stem in series if stem != "*"]})
    remedy = f"In the scenario, list those to add up, like {option}, or name only one."
    raise source.error(f"it has several series of bins: {', '.join(map(quote, series))}", remedy)


def _without_totals(columns: list[CountColumn]) -> list[CountColumn]:
    """Leave out such as "07-19" and "00-24" beside the hours that they add up."""
    spans = {c: span for c in columns if (span := parse_span(c.when))}
    if len(columns) - len(spans) >= _MIN_RUN:
        return [c for c in columns if c not in spans or spans[c][1] - spans[c][0] <= HOUR_SECONDS]

    def tile(ordered: list[Span]) -> list[Span]:
        kept: list[Span] = []
        for start, end in ordered:
            if not any(spans_overlap((start, end), other) for other in kept):
                kept.append((start, end))
        return kept

    # The finest columns, unless coarser ones span more of the day.
    ordered = sorted(set(spans.values()), key=lambda span: (span[1] - span[0], span[0]))
    kept = max(tile(ordered), tile(ordered[::-1]), key=lambda tiles: sum(end - start for start, end in tiles))
    return [c for c in columns if c not in spans or spans[c] in kept]


def _refuse_runs(runs: Sequence[Sequence[str]], source: Source) -> None:
    for run in runs:
        cause = f"the {len(run)} columns from {quote(run[0])} to {quote(run[-1])} are numbered, "
        cause += "but are not a whole day of 24, 48, 96, 144 or 288 bins"
        remedy = NAME_HOURS.format(run[0]) + " If they are not bins, name the column of vehicles as count."
        raise source.error(cause, remedy)


def _check_neighbours(table: pd.DataFrame, source: Source, bins: list[CountColumn], timed: set[str]) -> None:
    """Where bins are missing from the day, refuse a column of numbers that stands where one of them would."""
    if len({c.when for c in bins}) in BINS_A_DAY:
        return
    names = list(table.columns)
    places = np.flatnonzero(table.columns.isin([c.name for c in bins]))
    for place in range(max(places[0] - 1, 0), min(places[-1] + 2, len(names))):
        name, words = names[place], set(plain_words(names[place]))
        has_short_number = re.search(r"(?i)(?<!\d)\d\d?(?!\d)(?! ?h)|mid|min", name)
        is_like_a_bin = places[0] < place < places[-1] or has_short_number
        if name in timed or not is_like_a_bin or words & (MEASURE_WORDS | {"total", "sum", "wgs", "x", "y"}):
            continue
        cells = filled_text(table.head(100), named_column(table, source, name))
        if len(cells) and cells.str.fullmatch(r"[\d ,.]+").all():
            cause = f"the column {quote(name)} stands among the bins, but its hours are not understood"
            raise source.error(cause, NAME_HOURS.format(name) + " Or list the bins as count.")


def _check_not_junctions(table: pd.DataFrame, source: Source, counts: list[CountColumn]) -> None:
    """Refuse what enters a junction by all its arms, which would be laid on just one of them."""
    head = table.head(200)
    arms = {name: arm for name in distinct_columns(head) if (arm := _arm(name))}
    is_counted = pd.DataFrame({name: read_text(head, name).str.fullmatch(r"[1-9]\d*") for name in arms})
    counts_three_arms = (is_counted.T.groupby(arms).any().sum() >= 3).mean() > 0.5
    taken = {arms.get(c.name) for c in counts}
    takes_one_street = counts and None not in taken and (len(taken) < 3 or all(c.way for c in counts))
    evidence = [name for name in head if not counts and re.match("totalentering|tev$", name_key(name))]
    if counts_three_arms and not takes_one_street:
        evidence = list({arm: name for name, arm in arms.items()}.values())
    if evidence:
        raise source.error(
            f"by {', '.join(map(quote, evidence))}, its figures are a junction's totals, not a street's",
            "Give a row for each arm, placed on that street clear of the junction, with its own count, its "
            "direction of travel, and the times at which counting began and ended.",
        )


def _arm(heading: str) -> str | None:
    """The point of the compass in a heading such as "n_appr_vehicle", "East leg" or "SBL"."""
    pattern = r"[nsew](b[ltru]?)?|(north|south|east|west)(bound)?"
    return next((word[0] for word in plain_words(heading) if re.fullmatch(pattern, word)), None)
