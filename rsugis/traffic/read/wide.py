"""Tables with a column for each bin of the day, headed by times or only numbered."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from rsugis.constants import DAY_SECONDS, HOUR_SECONDS
from rsugis.errors import InputError
from rsugis.reading.header import plain_words
from rsugis.reading.source import Source
from rsugis.reading.values import format_time, quote
from rsugis.traffic.read.bins import BINS_A_DAY, Span, parse_label
from rsugis.traffic.read.headings import CountColumn, heading_way
from rsugis.traffic.read.words import COUNT_WORDS, HOUR_WORDS, MEASURE_WORDS

Series = dict[str, list[CountColumn]]  # columns by their stem: the heading with * for its time or number

NAME_HOURS = (
    "Head each bin with its hours, like 07:00-07:15, or give those of each in the scenario: "
    'columns = {{"…-…" = "{}", …}}.'
)
_MIN_RUN = 12  # fewer numbered columns are classes, lanes or years
_CLASS_STEMS = {"class", "cls", "cl", "c", "klasse", "classe", "cat", "fhwa", "axle", "month", "m"}


def find_series(names: Sequence[str]) -> tuple[Series, list[list[str]]]:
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
        if labels := _run_labels(sorted(run), stem):
            series[stem] += [CountColumn(run[n], when) for n, when in zip(sorted(run), labels, strict=True)]
        elif len(run) >= _MIN_RUN and not _CLASS_STEMS.intersection(plain_words(stem)):
            doubtful.append(list(run.values()))

    found: Series = defaultdict(list)
    for stem, columns in series.items():
        is_plain = _is_plain(stem)
        if is_plain or heading_way(stem) or len(columns) >= _MIN_RUN:
            way = heading_way(stem)
            found["*" if is_plain else stem] += [CountColumn(c.name, c.when, way) for c in columns]
    return found, doubtful


def choose_series(series: Series, source: Source) -> list[CountColumn]:
    """The series that counts all vehicles, else one for each direction."""
    if len(series) < 2 or len(series.get("*", ())) >= max(map(len, series.values())):
        return without_totals(series.get("*") or next(iter(series.values()), []))
    directed = [columns for columns in series.values() if columns[0].way]
    if len({columns[0].way for columns in directed}) == len(directed) > 1:
        return [c for columns in directed for c in without_totals(columns)]
    stems = [stem for stem in series if stem != "*"]
    listed = ", ".join(f'"{stem}"' for stem in stems)
    raise InputError(
        source.name,
        f"it has several series of bins: {', '.join(map(quote, series))}",
        f"In the scenario, list those to add up, like columns = {{count = [{listed}]}}, or name only one.",
    )


def without_totals(columns: list[CountColumn]) -> list[CountColumn]:
    """Leave out such as "07-19" and "00-24" beside the hours that they add up."""
    spans = {c: span for c in columns if (span := parse_label(c.when)) and not np.isnan(span[1])}
    if len(columns) - len(spans) >= _MIN_RUN:
        return [c for c in columns if c not in spans or spans[c][1] - spans[c][0] <= HOUR_SECONDS]

    def tile(ordered: list[Span]) -> list[Span]:
        kept: list[Span] = []
        for start, end in ordered:
            if all(
                (start - a) % DAY_SECONDS >= b - a and (a - start) % DAY_SECONDS >= end - start
                for a, b in kept
            ):
                kept.append((start, end))
        return kept

    # The finest columns, unless coarser ones span more of the day.
    ordered = sorted(set(spans.values()), key=lambda span: (span[1] - span[0], span[0]))
    kept = max(tile(ordered), tile(ordered[::-1]), key=lambda tiles: sum(end - start for start, end in tiles))
    return [c for c in columns if c not in spans or spans[c] in kept]


def even_labels(bins: int) -> list[str]:
    """The spans of so many equal bins of a day."""
    edges = [format_time(DAY_SECONDS * number / bins) for number in range(bins + 1)]
    return [f"{edges[number]}-{edges[number + 1]}" for number in range(bins)]


def run_error(run: Sequence[str], source: Source) -> InputError:
    return InputError(
        source.name,
        f"the {len(run)} columns from {quote(run[0])} to {quote(run[-1])} are numbered, "
        "but are not a whole day "
        "of 24, 48, 96, 144 or 288 bins",
        NAME_HOURS.format(run[0]) + " If they are not bins, name the column of vehicles as count.",
    )


def _is_plain(stem: str) -> bool:
    return set(plain_words(stem)) <= COUNT_WORDS | HOUR_WORDS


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
            if is_time and not re.fullmatch(r"(19|20)\d\d\D+(\d\d|20[0-4]\d)(?<![03]0)(?<![14]5)", label):
                return f"{text[:start]}*{rest}", label
    return None


def _run_labels(numbers: list[int], stem: str) -> list[str] | None:
    """The times of a run of numbered columns, where its numbers or its length show them."""
    steps, of_hours = set(np.diff(numbers)), bool(HOUR_WORDS.intersection(plain_words(stem)))
    if numbers[0] <= 1 and steps == {1} and len(numbers) in BINS_A_DAY:
        return None if len(numbers) == 48 and of_hours else even_labels(len(numbers))  # H1 to H48: two days?
    is_long = len(numbers) >= _MIN_RUN
    if 100 <= numbers[-1] <= 2400 and all(n % 5 == 0 and n % 100 < 60 for n in numbers):
        return [f"{n // 100}:{n % 100:02}" for n in numbers] if is_long or _is_plain(stem) else None
    # 1 to 12 may be months or classes, and 0 to 11 the bins of one hour. 7 to 18 can only be hours.
    are_hours = of_hours or (is_long and _is_plain(stem) and (numbers[0] > 1 or steps == {2}))
    return [f"{n}:00" for n in numbers] if are_hours and numbers[-1] <= 24 else None
