"""Which rows of a table of counts belong to one station, direction and lane."""

import dataclasses

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from rsugis.arrays import Ints
from rsugis.errors import InputError
from rsugis.reading.columns import cell_error, filled_text, read_text
from rsugis.reading.header import name_key
from rsugis.reading.source import Source, write, write_columns
from rsugis.reading.values import quote
from rsugis.traffic.matching import name_words
from rsugis.traffic.read.directions import BOTH, COMPASS, compass_point, read_labels, stated_meaning
from rsugis.traffic.read.layout import Layout
from rsugis.traffic.read.totals import find_totals

STATION_SPREAD_M = 200.0  # rows of one id that lie further apart are different stations
SAME_PLACE_M = 10.0
ACROSS_ROAD_M = 30.0
OPPOSITE_M = 60.0  # the farthest that one direction's counter stands from the other's


def describe_rows(
    table: gpd.GeoDataFrame, source: Source, layout: Layout, vehicles: pd.Series
) -> pd.DataFrame:
    """Each row's station and part (numbers), way ("" for both), and the hints that find its road.

    `left_out` says why a row is not to be counted, such as that it repeats the sum of others, or else is "".
    `told` spells its direction, lane and class.
    """

    def text(role: str) -> pd.Series:
        name = layout.roles.get(role)
        return read_text(table, name) if name else pd.Series("", table.index)

    rows = pd.DataFrame({role: text(role) for role in ("name", "ref")})
    for role in ("bearing", "level"):
        rows[role] = _read_hint(table, source, layout.roles.get(role), role)
    ids = text("station")
    rows["station"] = _number_stations(table, ids, rows)
    rows["label"] = ids.where(ids != "", rows["name"])
    rows["label"] = rows["label"].where(rows["label"] != "", f"{table.index.name} " + table.index.astype(str))

    splits = pd.DataFrame({role: text(role).str.lower() for role in ("lane", "vehicle_class")})
    splits["direction"], is_unknown = _read_ways(table, source, layout, rows["station"])
    rows["station"] = _join_stations(table, rows, splits)
    rows["left_out"] = find_totals(splits, rows["station"], vehicles)
    rows["part"] = splits.groupby(["lane", "vehicle_class"]).ngroup()
    rows["way"] = splits["direction"].replace(BOTH, "")
    lane = text("lane").mask(text("lane").str.isdecimal(), "lane " + text("lane"))
    rows["told"] = (text("direction") + " " + lane + " " + text("vehicle_class")).str.strip()
    if "direction" in layout.roles:
        counted = rows["left_out"] == ""
        _check_ways(table[counted], source, layout.roles["direction"], rows[counted], is_unknown[counted])

    is_line = table.geometry.length > 0
    rows["only"] = is_line & text("oneway").str.lower().isin(("yes", "true", "1", "-1", "y", "t", "ft", "tf"))
    if is_line.any():
        paired = _has_reverse(table, text("from_node"), text("to_node"))
        if paired.mean() > 0.1:  # a network of directed links
            is_directed = is_line & (splits["direction"] != BOTH)
            rows["only"] = is_directed & ~paired
            rows["way"] = rows["way"].mask(is_directed & paired & ~rows["way"].isin(COMPASS), "ab")
    return rows


def with_street_names(layout: Layout, table: pd.DataFrame, source: Source, roads: gpd.GeoDataFrame) -> Layout:
    """Where no heading gives the street names, take the column that holds most of the city's."""
    if "name" in (*layout.roles, *source.columns):
        return layout
    streets = set(map(name_words, roads["name"].unique()))
    found = {
        name: sum(
            name_words(text) in streets for text in table[name].dropna().unique()[:200] if _is_name(text)
        )
        for name in table.columns[~table.columns.duplicated(keep=False)]
        if name not in ("geometry", layout.roles.get("direction"))
        and pd.api.types.is_string_dtype(table[name].dropna())
    }
    best = max(found, key=found.__getitem__, default=None)
    return (
        dataclasses.replace(layout, roles=layout.roles | {"name": best}) if best and found[best] else layout
    )


def near_pairs(shapes: gpd.GeoSeries, distance_m: float) -> Ints:
    """[pair, 2] the positions in `shapes` of those whose middles are this close."""
    middles = shapely.get_coordinates(shapely.centroid(shapes.to_numpy()))
    pairs: Ints = KDTree(middles).query_pairs(distance_m, output_type="ndarray")
    return pairs


def link_up(pairs: Ints, count: int) -> Ints:
    """Number the groups that these pairs join so many things into."""
    links = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(count, count))
    groups: Ints = connected_components(links, directed=False)[1]
    return groups


def _read_hint(table: pd.DataFrame, source: Source, name: str | None, role: str) -> pd.Series:
    """A bearing or a level. A column that only shares the heading, such as a CAD "layer", is passed over."""
    text = filled_text(table, name) if name else pd.Series(dtype=str)
    numbers = pd.to_numeric(text.str.replace(",", ".").str.rstrip("°"), errors="coerce").astype(float)
    numbers = numbers.where(np.isfinite(numbers))
    if role == "bearing":
        words = text[numbers.isna()]
        points = {word: COMPASS.get(compass_point(name_key(word)), np.nan) for word in words.unique()}
        numbers = numbers.fillna(words.map(points).astype(float))
    if name and role in source.columns and numbers.isna().any():
        label = numbers.isna().idxmax()
        remedy = f"Correct it, or leave {role} out of columns."
        raise cell_error(table, source, name, label, f"{quote(text[label])} is not a {role}", remedy)
    return numbers.reindex(table.index)


def _read_ways(
    table: gpd.GeoDataFrame, source: Source, layout: Layout, station: pd.Series
) -> tuple[pd.Series, pd.Series]:
    """The meaning of each row's direction, "" for a blank, and whether it is not understood."""
    ways, is_unknown = pd.Series("", table.index), pd.Series(False, table.index)
    if name := layout.roles.get("direction"):
        text = read_text(table, name)
        labels = text[text != ""] if (text == "+").any() else filled_text(table, name)
        meanings = read_labels(list(labels.unique()), source)
        is_unknown = labels.map(meanings).isna().reindex(table.index, fill_value=False)
        named = {label: meaning or f"way {label.casefold()}" for label, meaning in meanings.items()}
        ways = labels.map(named).astype(str).reindex(table.index, fill_value="")
    elif isinstance(source.directions, str):
        meaning = stated_meaning(source.directions, "", source)
        # With no labels, each station and position is a way of its own.
        place = table.groupby([station, table.geometry.to_wkb()]).ngroup().astype(str)
        ways += meaning if meaning in (BOTH, *COMPASS) else meaning + place
    elif source.directions:
        remedy = 'Name their column, like columns = {direction = "…"}.'
        raise InputError(source.name, "directions is given, but no column is known to hold them", remedy)
    return ways, is_unknown


def _join_stations(table: gpd.GeoDataFrame, rows: pd.DataFrame, splits: pd.DataFrame) -> pd.Series:
    """Join the stations at one place on one street that each count other directions, lanes or classes."""
    labelled = (splits != "").any(axis="columns")
    first = rows[labelled].drop_duplicates("station")
    if len(first) < 2:
        return rows["station"]
    pairs = near_pairs(table.geometry[first.index], SAME_PLACE_M)
    streets = first["name"].map(name_words).to_numpy()
    place = pd.Series(
        link_up(pairs[streets[pairs[:, 0]] == streets[pairs[:, 1]]], len(first)), first["station"]
    )
    kinds = (
        splits[labelled].assign(station=rows["station"], place=rows["station"].map(place)).drop_duplicates()
    )
    overlapping = kinds.loc[kinds.drop(columns="station").duplicated(), "place"]
    place = place[~place.isin(overlapping)]
    joined = place.index.to_series().groupby(place).transform("min")
    return rows["station"].map(joined).fillna(rows["station"]).astype(int)


def _check_ways(
    table: gpd.GeoDataFrame, source: Source, name: str, rows: pd.DataFrame, is_unknown: pd.Series
) -> None:
    """Refuse a label that is not understood, unless it mostly stands opposite one other, as 1 does to 2."""
    ways = rows[rows["way"] != ""].drop_duplicates(["station", "way"])
    if not is_unknown.any():
        return
    labels, unknown = read_text(table, name)[ways.index], is_unknown[ways.index]
    at_station = ways.groupby("station")["way"].transform("size")
    if (crowded := unknown & (at_station > 2)).any():
        row = crowded.idxmax()
        there = labels[ways["station"] == ways["station"][row]]
        raise InputError(
            source.name,
            f"{ways['label'][row]} has {len(there)} directions in {quote(name)} "
            f"({', '.join(map(quote, there[:6]))}), and a road has two",
            f"If they are repeats, to be averaged, give {write_columns(source, {'date': name})}. "
            "If they are to "
            'be added up, give directions = "one". If one is a total, '
            f'give directions = {{{write(labels[row])} = "both"}}.',
        )
    pairs = near_pairs(table.geometry[ways.index], OPPOSITE_M)
    differ = ways["way"].to_numpy()[pairs[:, 0]] != ways["way"].to_numpy()[pairs[:, 1]]
    # Beside "East", a word that is not a point of the compass is as likely to mean the total.
    is_point = ways["way"].isin(COMPASS)
    is_opposed = (at_station > 1) & ~is_point.groupby(ways["station"]).transform("any")
    is_opposed |= np.isin(np.arange(len(ways)), pairs[differ & ~is_point.to_numpy()[pairs].any(axis=1)])
    if (alone := unknown & (is_opposed.groupby(ways["way"]).transform("mean") < 0.5)).any():
        row = alone.idxmax()
        cause = f"the direction {quote(labels[row])} is not understood, "
        cause += "so its count may be of one direction or both"
        remedy = _direction_remedy(labels[row], read_text(table, name).nunique())
        raise cell_error(table, source, name, row, cause, remedy)


def _direction_remedy(label: str, label_count: int) -> str:
    if label_count == 1:  # The label may be a mere flag, so neither meaning is the likelier.
        return (
            'Say which in the scenario: directions = "both" if each count is of the whole road, '
            'or directions = "one" if it is of the traffic going one way.'
        )
    return (
        f'Say which in the scenario: directions = {{{write(label)} = "one"}}, or "both". '
        'directions = "one" says it of every label that is not understood.'
    )


def _number_stations(table: gpd.GeoDataFrame, ids: pd.Series, rows: pd.DataFrame) -> pd.Series:
    corner = table.geometry.bounds[["minx", "miny"]].groupby(ids)
    together = (corner.transform("max") - corner.transform("min")).max(axis="columns") <= STATION_SPREAD_M
    by_id = (ids != "") & together & (table.geometry.length == 0)
    place = pd.Series(pd.factorize(table.geometry.to_wkb())[0], table.index)
    anonymous = ids == ""
    keys = [ids, place.mask(by_id, -1), rows["name"].where(anonymous, ""), rows["ref"].where(anonymous, "")]
    return table.groupby(keys, sort=False).ngroup()


def _has_reverse(table: gpd.GeoDataFrame, from_node: pd.Series, to_node: pd.Series) -> NDArray[np.bool_]:
    """Whether another line runs the same course the other way, by the lines' nodes or by their shapes."""
    xy, owner = shapely.get_coordinates(table.geometry.to_numpy(), return_index=True)
    vertices = xy.round().astype(np.int64) @ (1, 2**32)
    first = vertices[np.searchsorted(owner, np.arange(len(table)))]
    last = vertices[np.searchsorted(owner, np.arange(len(table)), side="right") - 1]
    length = table.geometry.length.round()

    def reversed_among(*keys: object) -> NDArray[np.bool_]:
        start, end, *rest = keys
        backward = pd.MultiIndex.from_arrays([end, start, *rest])
        return backward.isin(pd.MultiIndex.from_arrays(keys)) & np.asarray(start != end)

    return reversed_among(first, last, length) | reversed_among(from_node, to_node)


def _is_name(text: str) -> bool:
    return sum(map(str.isalpha, text)) > 3 and not compass_point(name_key(text))
