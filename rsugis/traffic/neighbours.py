"""Stations at one place on one road, which may each count the whole road or only a part of it."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from rsugis.errors import InputError
from rsugis.reading.source import Source
from rsugis.traffic.read.flows import Flows
from rsugis.traffic.read.repeats import SAY_DIRECTIONS, ask_about_labels
from rsugis.traffic.read.stations import ACROSS_ROAD_M, SAME_PLACE_M, link_up, near_pairs

_ALONG_ROAD_M = 5.0


def doubtful_neighbours(
    flows: Flows, matches: pd.DataFrame, roads: gpd.GeoDataFrame, source: Source
) -> list[int]:
    """The stations to leave out, as averaging might halve their traffic. Refuse a file that is mostly such.

    Neighbours are known to be repeats if they were counted on different dates, or give the very same figure.
    """
    table = flows.table
    if flows.layout.kind == "model" or (
        isinstance(source.directions, str) and "direction" not in flows.layout.roles
    ):
        return []
    pairs = near_pairs(table.geometry, ACROSS_ROAD_M)
    one, other = (table.iloc[side].reset_index(drop=True) for side in pairs.T)
    laid = matches.groupby("flow")["road"].agg(frozenset).reindex(table.index)
    on_one_road = [
        isinstance(a, frozenset) and isinstance(b, frozenset) and not a.isdisjoint(b)
        for a, b in laid.to_numpy()[pairs]
    ]
    # Short lines that follow one another are close too, but are not side by side.
    lengths = np.minimum(one.length, other.length)
    pairs = pairs[
        np.array(on_one_road, dtype=bool)
        & ((lengths == 0) | ((lengths > 2 * ACROSS_ROAD_M) & (one["daily"] != other["daily"])))
        & (one["station"] != other["station"])
        & (one["day"] == other["day"])
        & (one["way"] == other["way"])
    ]
    road = matches.groupby("flow")["road"].first()[pairs[:, 0]]
    pairs = pairs[~_follow_one_another(table.centroid.to_numpy()[pairs], roads.geometry.to_numpy()[road])]
    if not len(pairs):
        return []

    involved = np.unique(pairs)
    is_usual = len(involved) >= matches["flow"].nunique() / 2
    rows, place = table["row"].to_numpy()[involved], link_up(pairs, len(table))[involved]
    names = [name for role, name in flows.layout.roles.items() if role in ("station", "name", "ref")]
    if is_usual:
        ask_about_labels(flows.attributes, source, flows.layout, rows, place, is_usual=True, ignored=names)
    labels = flows.attributes[names].astype(str).to_numpy()
    one, other = (table.iloc[side].reset_index(drop=True) for side in pairs.T)
    differ = (labels[one["row"]] != labels[other["row"]]).any(axis=1) | (one["daily"] != other["daily"])
    if is_usual and differ.any():
        first = differ.argmax()
        cause = f"its stations share their places, as {one['label'][first]} and {other['label'][first]} do"
        raise InputError(source.name, cause, SAY_DIRECTIONS)
    if is_usual:
        return []
    apart_m = shapely.distance(one.centroid.to_numpy(), other.centroid.to_numpy())
    doubtful = (apart_m <= SAME_PLACE_M) & (one["daily"] != other["daily"])
    return sorted({*one["station"][doubtful], *other["station"][doubtful]})


def _follow_one_another(points: NDArray[np.object_], lines: NDArray[np.object_]) -> NDArray[np.bool_]:
    """Whether each [pair, 2] of points stands in line along its road, as on either side of a turning."""
    along_m = np.abs(np.diff(shapely.line_locate_point(lines[:, None], points)).ravel())
    in_line: NDArray[np.bool_] = along_m > np.maximum(0.95 * shapely.distance(*points.T), _ALONG_ROAD_M)
    return in_line
