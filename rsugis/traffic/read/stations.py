"""Which rows of a table of counts belong to one station, direction and lane."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from rsugis.reading.columns import read_text
from rsugis.reading.header import name_key
from rsugis.reading.source import Source
from rsugis.traffic.names import name_words
from rsugis.traffic.read.headers import COMPASS, column

STATION_SPREAD_M = 200.0  # rows of one id that lie further apart are different stations
_WHOLE = r"(all|both|total|combined|sum|ambos|two-?way|2-?way|two way|bi-?directional).*"


def describe_rows(table: gpd.GeoDataFrame, source: Source, roads: gpd.GeoDataFrame) -> pd.DataFrame:
    """Each row's station and part (numbers), way ("" for both), and the hints that find its road.

    `whole` marks the rows that only repeat the sum of their station's directions, lanes or classes.
    """

    def text(role: str) -> pd.Series:
        name = _name_column(table, source, roads) if role == "name" else column(table, source, role)
        return read_text(table, name) if name else pd.Series("", table.index)

    rows = pd.DataFrame({role: text(role) for role in ("name", "ref")})
    for role in ("bearing", "level"):  # hints only, so a cell that is no number is passed over
        rows[role] = pd.to_numeric(text(role).str.replace(",", "."), errors="coerce")
    ids = text("station")
    rows["station"] = _number_stations(table, ids, rows)
    rows["label"] = ids.where(ids != "", rows["name"])
    rows["label"] = rows["label"].where(rows["label"] != "", f"{table.index.name} " + table.index.astype(str))

    splits = pd.DataFrame({role: text(role).str.lower() for role in ("direction", "lane", "vehicle_class")})
    is_whole = splits.apply(lambda labels: labels.str.fullmatch(_WHOLE))
    is_split = (~is_whole & (splits != "")).groupby(rows["station"]).transform("any")
    # A blank direction beside named ones is a total too, or else cannot be placed.
    rows["whole"] = ((is_whole | (splits == "")) & is_split).any(axis="columns")
    rows["part"] = splits.groupby(["lane", "vehicle_class"]).ngroup()
    ways = splits["direction"].mask(is_whole["direction"], "")
    rows["way"] = ways.map({way: _spell_way(way) for way in ways.unique()})

    is_line = table.geometry.length > 0
    rows["only"] = is_line & text("oneway").str.lower().isin(("yes", "true", "1", "-1", "y", "t", "ft", "tf"))
    if is_line.any():
        paired = _has_reverse(table, text("from_node"), text("to_node"))
        if paired.mean() > 0.1:  # a network of directed links
            rows["only"] = is_line & ~paired
            rows["way"] = rows["way"].mask(is_line & paired, "ab")
    return rows


def _spell_way(way: str) -> str:
    """One spelling for "N", "NB" and "Northbound". Other labels keep their signs, as in 1 and -1."""
    key = name_key(way)
    if key in COMPASS and key not in ("ne", "nw", "se", "sw"):
        return next(label for label, degrees in COMPASS.items() if degrees == COMPASS[key])
    return key if key in COMPASS else way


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


def _name_column(table: pd.DataFrame, source: Source, roads: gpd.GeoDataFrame) -> str | None:
    """The column of street names: by its header, else the one that holds most of the city's street names."""
    if named := column(table, source, "name"):
        return named
    streets = set(map(name_words, roads["name"].unique()))
    found = {
        name: sum(
            name_words(text) in streets for text in table[name].dropna().unique()[:200] if _is_name(text)
        )
        for name in table.columns
        if name != "geometry" and pd.api.types.is_string_dtype(table[name].dropna())
    }
    best = max(found, key=found.__getitem__, default=None)
    return best if best and found[best] else None


def _is_name(text: str) -> bool:
    return sum(map(str.isalpha, text)) > 3 and name_key(text) not in COMPASS
