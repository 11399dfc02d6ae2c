"""Records of one place and time, which may be parts of its traffic or each the whole of it."""

import re
from collections.abc import Collection

import geopandas as gpd
import numpy as np
import pandas as pd

from rsugis.arrays import Ints
from rsugis.errors import InputError
from rsugis.reading.columns import filled_text, read_text
from rsugis.reading.header import name_key, plain_words
from rsugis.reading.source import Source
from rsugis.reading.values import quote
from rsugis.traffic.read.advice import (
    AVERAGED,
    LOOKS,
    SUMMED,
    WHEN,
    evident_role,
    hinted_role,
    show_values,
    write,
    write_columns,
)
from rsugis.traffic.read.clock import has_dates
from rsugis.traffic.read.directions import COMPASS, understand
from rsugis.traffic.read.headings import CountColumn, is_daily
from rsugis.traffic.read.layout import Layout
from rsugis.traffic.read.stations import ACROSS_ROAD_M, near_pairs
from rsugis.traffic.read.words import MEASURE_WORDS

SAY_DIRECTIONS = (
    'In the scenario, give directions = "one" if each counts one direction or lane, '
    "so that they are added up, "
    'or directions = "both" if each counts the whole road.'
)
_ROW_NUMBER = re.compile(r"(object|f|g|ogcf|row|record|global|uu)?id|index|column1|unnamed0")


def check_repeats(tallies: pd.DataFrame, table: gpd.GeoDataFrame, source: Source, layout: Layout) -> int:
    """Count the tallies that repeat a station, direction and time. Refuse any that may not be averaged."""
    key = tallies.groupby(["station", "way", "part", "day", "bin"]).ngroup()
    repeats = int(key.duplicated().sum())
    if not repeats:
        return 0
    is_usual = repeats >= len(key) / 3
    repeated = key.duplicated(keep=False)
    rows, group = tallies["row"][repeated].to_numpy(), key[repeated].to_numpy()
    ask_about_labels(table, source, layout, rows, group, is_usual=is_usual)

    if is_usual and _varies(tallies["vehicles"][repeated].to_numpy(), group):
        if not source.directions and _varies(table.geometry.to_wkb().to_numpy()[rows], group):
            cause = "each station has several rows for one time, at different positions"
            raise InputError(source.name, cause, SAY_DIRECTIONS)
        if not is_daily(layout.counts[0]) and source.kind != "aadt":
            raise InputError(
                source.name,
                "several rows count one station at one time, and no column tells them apart",
                "Add the column that is missing: the time on the 24-hour clock, the date, "
                "the direction or the "
                'lane. If each figure is a whole day\'s in both directions, give kind = "aadt".',
            )
    return repeats


def ask_about_labels(
    table: gpd.GeoDataFrame,
    source: Source,
    layout: Layout,
    rows: Ints,
    group: Ints,
    *,
    is_usual: bool,
    ignored: Collection[str] = (),
) -> None:
    """Refuse, with the roles that would part them, if a column with no role tells each group's rows apart.

    Where such groups are not usual in the file, dates and mere numbers are no reason to refuse it:
    the clock change in autumn repeats an hour.
    """
    labels = _labels(table, layout, rows, group, ignored)
    if not is_usual:
        labels = {
            name: role
            for name, role in labels.items()
            if role in SUMMED or (role is None and not _is_numeric(table, name))
        }
    advised: dict[str, str] = {}
    doubts = []
    for name, evident in labels.items():
        codes = pd.factorize(read_text(table, name))[0][rows]
        if not _varies(codes, group, share=0):
            continue
        if "time" in layout.roles and set(filled_text(table, name).str.lower()) <= {"am", "pm"}:
            cause = f"its times are on the 12-hour clock, with the half of the day in {quote(name)}"
            raise InputError(source.name, cause, "Write them in one column, like 19:00 or 7:00 PM.")
        if evident == "time" and layout.counts[0].when and not has_dates(table, name):
            raise _bins_are_rows_error(table, source, layout, name)
        if evident is None and (daily := _daily_label(table, name)):
            cause = f"its rows hold several kinds of figure, by {quote(name)} ({show_values(table, name)})"
            remedy = (
                f"Keep the daily volumes in the scenario, with where = {{{write(name)} = {write(daily)}}}."
            )
            raise InputError(source.name, cause, remedy)
        most = int(pd.Series(codes).groupby(group).nunique().max())
        taken = {*layout.roles, *advised}
        first, *others = _roles_for(table, name, evident, most, layout)
        if (role := _free(first, taken)) and role not in advised:
            advised[role] = name
            group = pd.factorize(group * (codes.max() + 1) + codes)[0]
            doubts += [
                f"That is right only if {quote(name)} holds {_spell_role(first)}. "
                f"If it holds {_spell_role(other)}, write {free} in place of {role}."
                for other in others
                if (free := _free(other, taken))
            ]
    if labels:
        shown = " and ".join(
            f"{quote(name)} ({show_values(table, name)})" for name in advised.values() or labels
        )
        remedy = " ".join([f"Give the role in the scenario, like {write_columns(source, advised)}.", *doubts])
        raise InputError(
            source.name,
            f"several rows count one place at one time, and differ in {shown}",
            remedy if advised else "Keep the rows of one of its values, with where in the scenario.",
        )


def _bins_are_rows_error(table: pd.DataFrame, source: Source, layout: Layout, time: str) -> InputError:
    """For numbered detectors or bands of speed, whose headings look like the bins of a day."""
    total = next((name for name in table.columns if name_key(name) == "total"), None)
    option = write_columns(source, {"time": time, "count": total or [c.name for c in layout.counts]})
    cause = f"its rows are times, by {quote(time)}, and its headings look like times too"
    return InputError(source.name, cause, f"If each row is a bin, give {option} in the scenario.")


def _daily_label(table: pd.DataFrame, name: str) -> str | None:
    """The label such as "AADT" in a column that says which statistic each row holds."""
    return next(
        (label for label in filled_text(table, name).unique()[:20] if is_daily(CountColumn(label))), None
    )


def check_unread_directions(table: gpd.GeoDataFrame, source: Source, layout: Layout) -> list[str]:
    """Refuse a column of directions that has no role, as each row would pass for both. If unsure, warn."""
    if "direction" in (*layout.roles, *source.columns) or source.directions or layout.counts[0].way:
        return []
    head, warnings = table.head(1000), []
    for name in _spare_columns(table, layout):
        if pd.api.types.is_numeric_dtype(head[name]) or evident_role(head, name) != "direction":
            continue
        shown = f"{quote(name)} ({show_values(table, name)})"
        option = write_columns(source, {"direction": name})
        # North and South may be districts, or the sides of a junction. More is needed than the words.
        if (
            filled_text(head, name).str.fullmatch(r"(?i)[nsew]/?b|[a-z]+[ -]?bound").mean() > 0.5
            or re.search("dir(?![a-df-z])|sens(?!or)|sentid|richt|kierun|suunta", " ".join(plain_words(name)))
            or _differs_across_road(table, name)
        ):
            raise InputError(
                source.name,
                f"the column {shown} holds directions, but has no role",
                f"Give it one in the scenario, like {option}. "
                'If each row counts the whole road, give directions = "both" instead.',
            )
        if filled_text(head, name).str.len().max() > 2:
            warnings.append(f"took each count for both directions. If {shown} says which, give {option}.")
    return warnings


def _differs_across_road(table: gpd.GeoDataFrame, name: str) -> bool:
    """Whether most places have a neighbour with another value in this column."""
    text = read_text(table, name)
    first = ~pd.DataFrame({"label": text, "place": table.geometry.to_wkb()}).duplicated()
    pairs, labels = near_pairs(table.geometry[first], ACROSS_ROAD_M), text[first].to_numpy()
    degrees = pd.Series(labels).map({label: COMPASS.get(understand(label) or "") for label in set(labels)})
    # North beside East are the arms of a junction.
    is_square = np.diff(degrees.to_numpy(float)[pairs]).ravel() % 180 == 90
    differing = pairs[labels[pairs[:, 0]] != labels[pairs[:, 1]]]
    return len(np.setdiff1d(differing, pairs[is_square])) > len(labels) / 2


def _spare_columns(table: gpd.GeoDataFrame, layout: Layout) -> list[str]:
    """The columns that do not part one count from another: hints, and those with no role."""
    parting = (*WHEN, *SUMMED, "end", "duration")
    used = {"geometry", *table.attrs["position"], *(c.name for c in layout.counts)}
    used |= {name for role, name in layout.roles.items() if role in parting}
    return [name for name in table.columns[~table.columns.duplicated(keep=False)] if name not in used]


def _labels(
    table: gpd.GeoDataFrame, layout: Layout, rows: Ints, group: Ints, ignored: Collection[str]
) -> dict[str, str | None]:
    """The columns that tell the rows of most groups apart, with their evident roles, the surest first."""
    largest = np.bincount(group).max()
    ranked: list[tuple[bool, int, int, str, str | None]] = []
    for name in _spare_columns(table, layout):
        codes, values = pd.factorize(read_text(table, name))
        if (
            name in ignored
            or (MEASURE_WORDS | {"volume", "total"}).intersection(plain_words(name))
            or not _varies(codes[rows], group)
        ):
            continue
        is_unique = len(values) == len(table)
        if is_unique and _ROW_NUMBER.fullmatch(name_key(name)):
            continue
        evident = evident_role(table, name)
        if evident and hinted_role(name) == "lane":  # detectors 1 to 24 are not hours
            evident = "lane"
        is_figure = _is_numeric(table, name) and (
            values.str.contains(r"[.,]\d").any() or len(values) > max(2 * largest, len(table) / 20)
        )
        if evident is None and is_figure:
            continue
        ranked.append(
            (evident is None, -len(values) if evident in WHEN else len(values), len(ranked), name, evident)
        )
    return {name: evident for *_, name, evident in sorted(ranked)}


def _roles_for(table: pd.DataFrame, name: str, evident: str | None, most: int, layout: Layout) -> list[str]:
    """The roles that a column may have, the likeliest first. It has up to `most` values at one place."""
    has_bins = bool(layout.counts[0].when)
    if evident:
        return ["date" if evident == "time" and has_bins else evident]
    if hinted := hinted_role(name):
        return [hinted]
    if _is_numeric(table, name):
        highest = pd.to_numeric(filled_text(table, name), errors="coerce").max()
        untimed = not (has_bins or "time" in layout.roles or is_daily(layout.counts[0]))
        if highest == most == 12:
            return ["month", "vehicle_class"]
        if untimed and 8 < highest <= 24 and most > 7:
            return ["time", "date"]
        if 9 < highest <= 31 or (most > 2 and is_daily(layout.counts[0]) and highest > 6) or most == 7:
            return ["date", "vehicle_class"]
    return ["direction" if most <= 2 else "lane", "date"]


def _free(role: str, taken: Collection[str]) -> str | None:
    """The role, or if a column has it, another that is averaged or added up as it is."""
    alike = next((roles for roles in (AVERAGED, SUMMED) if role in roles), None)
    return next((other for other in (role, *alike) if other not in taken), None) if alike else role


def _varies(values: np.ndarray, group: Ints, share: float = 0.5) -> bool:
    """Whether the values differ within more than this share of the groups."""
    return bool((pd.Series(values).groupby(group).nunique() > 1).mean() > share)


def _is_numeric(table: pd.DataFrame, name: str) -> bool:
    return bool(filled_text(table, name).str.fullmatch(r"[-+]?[\d.,]+").all())


def _spell_role(role: str) -> str:
    return f"{LOOKS[role]}, which are {'averaged' if role in AVERAGED else 'added up'}"
