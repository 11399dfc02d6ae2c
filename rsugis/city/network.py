"""The roads as a directed graph, for whatever drives on them: traffic, buses or controlled vehicles.

The roads are laid end to end on one axis, so a place on them is one number: its *chainage*.

A *section* is the road between two vertices: a whole road, unless it was cut. An *arc* is a section in one
direction: `2 * section`, plus 1 if it runs backwards. So `arc ^ 1` is the same section the other way.
"""

from dataclasses import dataclass
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import shapely
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components

from rsugis.arrays import Flags, Floats, Ints, count_up, starts_of
from rsugis.geometry import points_along

# Keeps the end of one road apart from the start of the next.
_GAP_M = 1.0

# A part of the network with less road than this share of the largest is an accident of clipping or mapping.
_SMALLEST_PART = 0.1
# A point this close to the end of a road is at the junction.
_SAME_PLACE_M = 0.01


@dataclass(frozen=True, eq=False)
class Chainage:
    """The chainage of every bend of some roads."""

    bend_xy: Floats  # [bend, 2]
    bend_m: Floats  # [bend], rising
    start_m: Floats  # [road]
    end_m: Floats  # [road]

    def xy_at(self, metres: Floats) -> Floats:
        """The points at these chainages."""
        return points_along(self.bend_xy, self.bend_m, metres)

    def road_at(self, metres: Floats) -> Ints:
        """The roads that these chainages lie on."""
        return np.searchsorted(self.start_m, metres, side="right") - 1

    def trace(self, from_m: Floats, to_m: Floats) -> tuple[Floats, Ints]:
        """Follow spans, each on one road. Return the points (bends, then the end), and the span of each."""
        first = np.searchsorted(self.bend_m, np.minimum(from_m, to_m), side="right")
        bends = (np.searchsorted(self.bend_m, np.maximum(from_m, to_m)) - first).clip(min=0)
        span, step = count_up(bends + 1)
        bend = first[span] + np.where((from_m <= to_m)[span], step, bends[span] - 1 - step)
        metres = np.where(step < bends[span], self.bend_m.take(bend, mode="clip"), to_m[span])
        return self.xy_at(metres), span

    def divide(self, longest_m: Floats | float, *, at: float) -> Floats:
        """Divide each road into equal parts; return the chainage at the share `at` of every part."""
        length_m = self.end_m - self.start_m
        parts = np.ceil(length_m / longest_m).astype(np.int64).clip(min=1)
        road, part = count_up(parts)
        return self.start_m[road] + (part + at) * (length_m / parts)[road]


def measure_roads(roads: gpd.GeoDataFrame) -> Chainage:
    """Lay the roads end to end."""
    xy, road = shapely.get_coordinates(roads.geometry.to_numpy(), return_index=True)
    steps = np.where(road[:-1] == road[1:], np.hypot(*np.diff(xy, axis=0).T), _GAP_M)
    bend_m = np.concatenate([[0.0], np.cumsum(steps)])
    first_bend = starts_of(np.bincount(road, minlength=len(roads)))
    return Chainage(xy, bend_m, bend_m[first_bend[:-1]], bend_m[first_bend[1:] - 1])


class Links(NamedTuple):
    """The arcs that may be driven, in the order of the vertices that they leave."""

    first: Ints  # [vertex + 1]: the links that leave a vertex are first[vertex]:first[vertex + 1]
    head: Ints  # [link] the vertex that it leads to
    seconds: Floats  # [link]
    arc: Ints  # [link]

    def matrix(self) -> csr_array:
        """Return the seconds [from, to] of the fastest link between each two vertices."""
        vertices = len(self.first) - 1
        tail = np.repeat(np.arange(vertices, dtype=np.int32), np.diff(self.first))
        order = np.lexsort((self.seconds, self.head, tail))
        order = order[(np.diff(tail[order], prepend=-1) != 0) | (np.diff(self.head[order], prepend=-1) != 0)]
        return csr_array((self.seconds[order], (tail[order], self.head[order])), shape=(vertices, vertices))


@dataclass(frozen=True, eq=False)
class RoadGraph:
    """A graph whose vertices are the junctions, and after them any cuts along the roads."""

    chainage: Chainage
    vertex_m: Floats  # [vertex] its chainage on the first of its roads
    arc_tail: Ints  # [arc] the vertex that it leaves
    arc_from_m: Floats  # [arc] the chainage at which it does
    speed_ms: Floats  # [section]
    oneway: Flags  # [section]
    links: Links

    def turned_round(self) -> Links:
        """Return the links from head to tail, with which a search finds the times *to* a vertex."""
        return _list_links(self.links.arc ^ 1, self.links.seconds, self.arc_tail)

    def vertex_at(self, metres: Floats) -> Ints:
        """Return the vertices at these chainages, each of which is a cut or the end of a road."""
        arc = 2 * (np.searchsorted(self.arc_from_m[::2], metres, side="right") - 1)
        return self.arc_tail[arc + (metres > self.arc_from_m[arc])].astype(np.int64)

    def touches(self, roads: Flags) -> Flags:
        """Say whether each vertex lies on one of these roads, or at an end of one."""
        touching = np.zeros(len(self.vertex_m), np.bool_)
        touching[self.arc_tail[roads[self.chainage.road_at(self.arc_from_m)]]] = True
        return touching


def build_graph(
    roads: gpd.GeoDataFrame,
    chainage: Chainage,
    speed_kmh: Floats,
    *,
    usable: Flags | None = None,
    cuts_m: Floats | None = None,
) -> RoadGraph:
    """Link the `usable` roads in the directions in which they may be driven, with a vertex at each cut."""
    cuts_m = np.setdiff1d(np.empty(0) if cuts_m is None else cuts_m, np.r_[chainage.start_m, chainage.end_m])
    junctions = roads[["u", "v"]].to_numpy()
    # A cut ends one section and starts the next, so in the order of chainage these are the arcs' tails.
    from_m = np.r_[np.column_stack([chainage.start_m, chainage.end_m]).ravel(), cuts_m.repeat(2)]
    label = np.r_[junctions.ravel(), junctions.max() + 1 + np.arange(len(cuts_m)).repeat(2)]
    order = np.argsort(from_m, kind="stable")
    from_m = from_m[order]
    _, first_arc, tail = np.unique(label[order], return_index=True, return_inverse=True)
    tail = tail.astype(np.int32)

    road = chainage.road_at(from_m[::2])
    speed_ms, oneway = speed_kmh[road] / 3.6, roads["oneway"].to_numpy(np.bool_)[road]
    is_open = np.ones(len(road), np.bool_) if usable is None else usable[road]
    arc = np.flatnonzero(np.column_stack([is_open, is_open & ~oneway]))
    seconds = ((from_m[1::2] - from_m[::2]) / speed_ms)[arc // 2]
    links = _list_links(arc, seconds, tail)
    return RoadGraph(chainage, from_m[first_arc], tail, from_m, speed_ms, oneway, links)


def _list_links(arc: Ints, seconds: Floats, arc_tail: Ints) -> Links:
    order = np.argsort(arc_tail[arc], kind="stable")
    first = starts_of(np.bincount(arc_tail[arc], minlength=arc_tail.max() + 1))
    return Links(first, arc_tail[arc[order] ^ 1], seconds[order], arc[order].astype(np.int32))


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
    roads: gpd.GeoDataFrame, chainage: Chainage, xy: Floats, *, usable: Flags, within_m: float | None = None
) -> Floats:
    """The chainage of the nearest `usable` road to each point; NaN beyond any `within_m`."""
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
