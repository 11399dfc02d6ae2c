"""The streets that a controlled vehicle may drive, as a directed graph."""

from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from rsugis.arrays import Flags, Floats, Ints
from rsugis.city.streets.chainage import Chainage

# A part of the network with less road than this share of the largest is an accident of clipping or mapping.
_SMALLEST_PART = 0.1
# A stop this close to the end of a road is at the junction.
_SAME_PLACE_M = 0.01

# Edges by the vertex that they leave: the first edge of each vertex [vertex + 1]; where each leads; seconds.
Edges = tuple[Ints, Ints, Floats]


@dataclass(frozen=True, eq=False)
class StreetGraph:
    """A graph whose vertices are the junctions and further points along the roads."""

    chainage: Chainage
    vertex_m: Floats  # [vertex], its chainage on one of its roads
    forward: Edges
    backward: Edges  # the same edges, turned round
    tail: Ints  # [edge of forward]
    span_m: Floats  # [edge of forward, 2], the chainages that it runs from and to


def connected_parts(roads: gpd.GeoDataFrame) -> Ints:
    """Number the large parts within which one can drive from anywhere to anywhere; -1 for other roads."""
    u, v = roads["u"].to_numpy(), roads["v"].to_numpy()
    two_way = ~roads["oneway"].to_numpy(bool)
    tail, head = np.concatenate([u, v[two_way]]), np.concatenate([v, u[two_way]])
    nodes = max(u.max(), v.max()) + 1
    links = coo_array((np.ones(len(tail)), (tail, head)), shape=(nodes, nodes))
    part = connected_components(links.tocsr(), connection="strong")[1]
    inside = part[u] == part[v]
    length_m = np.bincount(part[u], roads["length_m"].to_numpy() * inside)
    large = (length_m >= _SMALLEST_PART * length_m.max()) & (length_m > 0)
    return np.where(inside & large[part[u]], (np.cumsum(large) - 1)[part[u]], -1)


def snap_to_roads(
    roads: gpd.GeoDataFrame, chainage: Chainage, xy: Floats, *, usable: Flags, within_m: float
) -> Floats:
    """The chainage of the nearest `usable` road to each point; NaN beyond `within_m`."""
    lines, points = roads.geometry.to_numpy(), shapely.points(xy)
    tree = shapely.STRtree(np.where(usable, lines, None))
    metres = np.full(len(xy), np.nan)
    # Most points lie on a road, and a search is far quicker within a short distance.
    for limit_m in (_SAME_PLACE_M, within_m):
        left = np.flatnonzero(np.isnan(metres))
        point, road = tree.query_nearest(points[left], max_distance=limit_m, all_matches=False)
        along_m = shapely.line_locate_point(lines[road], points[left[point]])
        start_m, end_m = chainage.start_m[road], chainage.end_m[road]
        place_m = np.where(along_m < _SAME_PLACE_M, start_m, start_m + along_m)
        metres[left[point]] = np.where(place_m > end_m - _SAME_PLACE_M, end_m, place_m)
    return metres


def build_graph(
    roads: gpd.GeoDataFrame, chainage: Chainage, stops_m: Floats, *, speed_kmh: float, longest_seconds: float
) -> tuple[StreetGraph, Ints]:
    """Build the graph, with no edge over `longest_seconds`; also return the vertex at each of `stops_m`."""
    limit_kmh = roads["maxspeed_kmh"].to_numpy(np.float64)
    speed_ms = np.where(limit_kmh > 0, np.minimum(limit_kmh, speed_kmh), speed_kmh) / 3.6
    divisions_m = chainage.divide(speed_ms * longest_seconds, at=0)
    cuts_m = np.unique(np.concatenate([divisions_m, chainage.end_m, stops_m]))
    road = chainage.road_at(cuts_m)

    # Each cut is a vertex of its own, but the ends of roads that meet at a junction share one.
    u, v = roads["u"].to_numpy(), roads["v"].to_numpy()
    label = max(u.max(), v.max()) + 1 + np.arange(len(cuts_m))
    label[np.searchsorted(cuts_m, chainage.start_m)] = u
    label[np.searchsorted(cuts_m, chainage.end_m)] = v
    _, first, vertex = np.unique(label, return_index=True, return_inverse=True)

    before = np.flatnonzero(road[:-1] == road[1:])
    two_way = before[~roads["oneway"].to_numpy(bool)[road[before]]]
    ends = np.concatenate([np.column_stack([before, before + 1]), np.column_stack([two_way + 1, two_way])])
    ends = ends[np.argsort(vertex[ends[:, 0]], kind="stable")]
    tail, head, span_m = vertex[ends[:, 0]], vertex[ends[:, 1]], cuts_m[ends]
    seconds = np.abs(span_m[:, 1] - span_m[:, 0]) / speed_ms[road[ends[:, 0]]]

    forward, backward = _edges(tail, head, seconds, len(first)), _edges(head, tail, seconds, len(first))
    streets = StreetGraph(chainage, cuts_m[first], forward, backward, tail, span_m)
    return streets, vertex[np.searchsorted(cuts_m, stops_m)]


def touches(streets: StreetGraph, roads: Flags) -> Flags:
    """Whether each vertex lies on one of these roads, or at an end of one."""
    edges = roads[streets.chainage.road_at(streets.span_m[:, 0])]
    touching = np.zeros(len(streets.vertex_m), dtype=bool)
    touching[streets.tail[edges]] = touching[streets.forward[1][edges]] = True
    return touching


def _edges(tail: Ints, head: Ints, seconds: Floats, vertices: int) -> Edges:
    order = np.argsort(tail, kind="stable")
    return np.searchsorted(tail[order], np.arange(vertices + 1)), head[order], seconds[order]
