"""Join segments into stretches between junctions.

Only positions and attributes decide the result and its order, never ids or the order of a file. So the same
roads give the same tables from any format.
"""

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from rsugis.arrays import linked_groups
from rsugis.city.read.segments import Segments, number_points
from rsugis.constants import ROAD_CLASSES
from rsugis.geometry import reproject

#: Signals are mapped at the stop lines, up to about this far along the road from the junction.
SIGNAL_REACH_M = 30.0
_SIGNAL_OFF_ROAD_M = 10.0
_LANDMARK_MARGIN_M = 2000.0
_COLUMNS = ["highway", "name", "ref", "lanes", "oneway", "maxspeed_kmh", "level", "public", "tunnel"]


def join_segments(segments: Segments, crs: pyproj.CRS) -> tuple[gpd.GeoDataFrame, pd.DataFrame]:
    """Return a city's `roads` and `nodes`. A stretch ends at a junction, or where an attribute changes."""
    lonlat, pairs = number_points(segments.ends)
    direction = segments.kinds["direction"].to_numpy()
    pairs = np.where(direction[segments.kind, None] < 0, pairs[:, ::-1], pairs)
    kinds, kind = _number_kinds(segments.kinds.assign(oneway=direction != 0)[_COLUMNS], segments.kind)
    pairs, kinds, kind = _merge_twins(pairs, kinds, kind)
    xy = reproject(lonlat, 4326, crs)

    darts, starts = _chain(pairs, kind, kinds["oneway"].to_numpy()[kind])
    tails, heads = pairs.ravel()[darts], pairs.ravel()[darts ^ 1]
    first = np.flatnonzero(starts)
    road = np.cumsum(starts) - 1
    lines = shapely.linestrings(
        xy[np.insert(heads, first, tails[first])], indices=np.insert(road, first, road[first])
    )
    junctions, ends = np.unique([tails[first], heads[np.roll(starts, -1)]], return_inverse=True)
    u, v = ends.reshape(2, -1)

    table = kinds.iloc[kind[darts[first] // 2]].reset_index(drop=True)
    roads = gpd.GeoDataFrame(table.assign(u=u, v=v, length_m=shapely.length(lines)), geometry=lines, crs=crs)
    signal = _near_signal(xy, pairs, reproject(segments.signals, 4326, crs))
    return roads, pd.DataFrame({"x": xy[junctions, 0], "y": xy[junctions, 1], "signal": signal[junctions]})


def place_landmarks(segments: Segments, roads: gpd.GeoDataFrame) -> pd.DataFrame:
    """Return a city's `landmarks`: those of the nodes, and a sign on each piece of slip road that has one."""
    kinds = segments.kinds
    has_sign = (kinds["highway"].str.endswith("_link") & (kinds["destination"] != "")).to_numpy()
    slips = segments.select(has_sign[segments.kind])
    signs = reproject(slips.ends, 4326, roads.crs).mean(axis=1)
    nodes = reproject(segments.landmarks[["lon", "lat"]].to_numpy(float), 4326, roads.crs)
    xy = np.concatenate([nodes, signs]).round(2)
    kind = [*segments.landmarks["kind"], *["sign"] * len(signs)]
    name = [*segments.landmarks["name"], *kinds["destination"].to_numpy()[slips.kind]]
    table = pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "kind": kind, "name": name})
    low, high = roads.total_bounds.reshape(2, 2)
    table = table[((xy >= low - _LANDMARK_MARGIN_M) & (xy <= high + _LANDMARK_MARGIN_M)).all(axis=1)]
    table = table.astype({"kind": "str", "name": "str"}).drop_duplicates()
    return table.sort_values(list(table), ignore_index=True)


def _number_kinds(kinds: pd.DataFrame, kind: np.ndarray) -> tuple[pd.DataFrame, np.ndarray]:
    """Keep each distinct row once, sorted with the most important class first."""
    ranked = kinds.assign(highway=pd.Index(ROAD_CLASSES).get_indexer(kinds["highway"]))
    numbers = ranked.groupby(_COLUMNS, dropna=False).ngroup().to_numpy()
    return kinds.iloc[np.unique(numbers, return_index=True)[1]], numbers[kind]


def _merge_twins(
    pairs: np.ndarray, kinds: pd.DataFrame, kind: np.ndarray
) -> tuple[np.ndarray, pd.DataFrame, np.ndarray]:
    """Keep one segment between two points. Opposite one-way segments are the halves of a two-way street."""
    low, high = pairs.min(axis=1), pairs.max(axis=1)
    key = low * (high.max() + 1) + high
    order = np.lexsort((kind, key))
    order = order[(low != high)[order]]
    pairs, kind = pairs[order], kind[order]
    first = np.flatnonzero(np.diff(key[order], prepend=-1))

    oneway, lanes = kinds["oneway"].to_numpy()[kind], kinds["lanes"].to_numpy()[kind]
    rising = pairs[:, 0] < pairs[:, 1]
    both = np.logical_or.reduceat(rising | ~oneway, first) & np.logical_or.reduceat(~rising | ~oneway, first)
    opened = both & oneway[first]
    halves = [np.where(oneway, np.where(side, lanes, np.nan), lanes / 2) for side in (rising, ~rising)]
    total_lanes = np.fmax.reduceat(halves[0], first) + np.fmax.reduceat(halves[1], first)

    pairs, kind = pairs[first], kind[first]
    if opened.any():
        two_way = kinds.iloc[kind[opened]].assign(oneway=False, lanes=total_lanes[opened])
        kind[opened] = len(kinds) + np.arange(len(two_way))
        kinds, kind = _number_kinds(pd.concat([kinds, two_way], ignore_index=True), kind)
    return np.where(both[:, None], np.sort(pairs, axis=1), pairs), kinds, kind


def _chain(pairs: np.ndarray, kind: np.ndarray, oneway: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the darts of all stretches in order, and which of them start a stretch.

    A dart is a segment with a sense: 2s runs along segment s and 2s + 1 against it, so `^ 1` turns one round.
    """
    tails = pairs.ravel()
    by_tail = np.argsort(tails, kind="stable")
    degree = np.bincount(tails)
    bends = (np.cumsum(degree) - degree)[degree == 2]
    a, b = by_tail[bends], by_tail[bends + 1]
    through = (kind[a // 2] == kind[b // 2]) & (~oneway[a // 2] | (a % 2 != b % 2))
    a, b = a[through], b[through]

    # A ring has no end to start from, so it is opened at its first point.
    stretch = linked_groups(np.column_stack([a, b]) // 2, len(pairs))
    is_ring = np.bincount(stretch[a // 2], minlength=stretch.max() + 1) == np.bincount(stretch)
    linked, first_link = np.unique(stretch[a // 2], return_index=True)
    a, b = (np.delete(side, first_link[is_ring[linked]]) for side in (a, b))

    # Pointer doubling finds each dart's first dart, and how many steps back that is.
    darts = np.arange(len(tails))
    origin = darts.copy()
    origin[a], origin[b] = b ^ 1, a ^ 1
    steps = (origin != darts).astype(np.int64)
    while not np.array_equal(further := origin[origin], origin):
        steps += steps[origin]
        origin = further

    chosen = darts[np.where(oneway[darts // 2], darts % 2 == 0, origin < origin[darts ^ 1])]
    chosen = chosen[np.lexsort((steps[chosen], origin[chosen]))]
    return chosen, steps[chosen] == 0


def _near_signal(xy: np.ndarray, pairs: np.ndarray, signals: np.ndarray) -> np.ndarray:
    """Mark the points within reach of a signal along the roads, which spares a flyover above it."""
    signals = signals[np.isfinite(signals).all(axis=1)]
    if not len(signals):
        return np.zeros(len(xy), dtype=bool)
    distance, nearest = KDTree(xy, balanced_tree=False, compact_nodes=False).query(signals)
    lengths = np.linalg.norm(xy[pairs[:, 0]] - xy[pairs[:, 1]], axis=1)
    graph = coo_array((lengths, pairs.T.astype(np.int32)), shape=(len(xy), len(xy))).tocsr()
    on_road = np.unique(nearest[distance <= _SIGNAL_OFF_ROAD_M])
    return np.isfinite(dijkstra(graph, directed=False, indices=on_road, limit=SIGNAL_REACH_M, min_only=True))
