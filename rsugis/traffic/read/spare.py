"""Columns that have no role, and the role that each should perhaps have."""

import re
from collections.abc import Collection
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from rsugis.arrays import Ints
from rsugis.errors import InputError
from rsugis.reading.columns import filled_text, read_text
from rsugis.reading.header import name_key, plain_words
from rsugis.reading.source import Source, write_columns
from rsugis.reading.values import quote
from rsugis.traffic.read.advice import SUMMED, WHEN, evident_role, hinted_role, show_values
from rsugis.traffic.read.directions import COMPASS, understand
from rsugis.traffic.read.headings import is_daily
from rsugis.traffic.read.layout import Layout
from rsugis.traffic.read.stations import ACROSS_ROAD_M, near_pairs
from rsugis.traffic.read.words import MEASURE_WORDS

_ROW_NUMBER = re.compile(r"(object|f|g|ogcf|row|record|global|uu)?id|index|column1|unnamed0")
_BOUND = r"(?i)[nsew]/?b|[a-z]+[ -]?bound"
_DIRECTION_WORD = "dir(?![a-df-z])|sens(?!or)|sentid|richt|kierun|suunta"


class Label(NamedTuple):
    """A column with no role that tells repeated rows apart."""

    name: str
    evident: str | None  # the role that its values show
    codes: Ints  # [repeated row] a number for each of its values
    distinct: int  # values, in the whole table
    is_numeric: bool


def find_labels(
    table: gpd.GeoDataFrame, layout: Layout, rows: Ints, group: Ints, ignored: Collection[str]
) -> list[Label]:
    """The columns that tell apart the `rows` of most groups, the surest first. Figures are no labels."""
    most_labels = max(2 * np.bincount(group).max(), len(table) / 20)
    labels = []
    for name in _spare_columns(table, layout):
        codes, values = pd.factorize(read_text(table, name))
        is_measure = (MEASURE_WORDS | {"volume", "total"}).intersection(plain_words(name))
        is_row_number = len(values) == len(table) and _ROW_NUMBER.fullmatch(name_key(name))
        if name in ignored or is_measure or is_row_number or share_varying(codes[rows], group) <= 0.5:
            continue
        evident = evident_role(table, name)
        if evident and hinted_role(name) == "lane":  # detectors 1 to 24 are not hours
            evident = "lane"
        is_numeric = bool(filled_text(table, name).str.fullmatch(r"[-+]?[\d.,]+").all())
        is_figure = is_numeric and (values.str.contains(r"[.,]\d").any() or len(values) > most_labels)
        if evident or not is_figure:
            labels.append(Label(name, evident, codes[rows], len(values), is_numeric))
    return sorted(labels, key=_doubt)


def _doubt(label: Label) -> tuple[bool, int]:
    """Evident roles come first. Of times the finest is surest, and of others the one with fewest values."""
    return label.evident is None, -label.distinct if label.evident in WHEN else label.distinct


def likely_roles(table: pd.DataFrame, label: Label, group: Ints, layout: Layout) -> list[str]:
    """The roles that a label may have, the likeliest first."""
    has_bins, of_whole_days = bool(layout.counts[0].when), is_daily(layout.counts[0])
    if label.evident:
        return ["date" if label.evident == "time" and has_bins else label.evident]
    if hinted := hinted_role(label.name):
        return [hinted]
    at_one_place = pd.Series(label.codes).groupby(group).nunique().max()
    if label.is_numeric:
        highest = pd.to_numeric(filled_text(table, label.name), errors="coerce").max()
        lacks_time = not (has_bins or "time" in layout.roles or of_whole_days)
        if highest == at_one_place == 12:
            return ["month", "vehicle_class"]
        if lacks_time and 8 < highest <= 24 and at_one_place > 7:
            return ["time", "date"]
        may_be_days_of_month = 9 < highest <= 31 or (of_whole_days and highest > 6 and at_one_place > 2)
        if may_be_days_of_month or at_one_place == 7:
            return ["date", "vehicle_class"]
    return ["direction" if at_one_place <= 2 else "lane", "date"]


def share_varying(values: np.ndarray, group: Ints) -> float:
    """The share of the groups within which the values differ."""
    return float((pd.Series(values).groupby(group).nunique() > 1).mean())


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
            filled_text(head, name).str.fullmatch(_BOUND).mean() > 0.5
            or re.search(_DIRECTION_WORD, " ".join(plain_words(name)))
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
