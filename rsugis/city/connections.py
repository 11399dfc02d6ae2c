"""Where a pole can get power and data, and the shortest trench that leads there.

A trench runs straight from a pole to its nearest road, along the streets in either direction, and straight
from there to a connection. Only a pole that stands on a motorway may be reached along one.

One search from all the connections gives the metres left from every junction. A pole's own metres follow
from the two ends of its section of road, so they do not depend on which other poles are asked about.
"""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
import shapely
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from rsugis.arrays import Flags, Floats, Ints
from rsugis.city.city import City
from rsugis.city.network import Chainage, RoadGraph, build_graph, measure_roads, snap_to_roads
from rsugis.city.sites import SAME_PLACE_M, own_signals
from rsugis.errors import LimitError
from rsugis.geometry import Shapes, single_parts
from rsugis.reading.columns import check_roles
from rsugis.reading.layers import elsewhere, read_layer
from rsugis.reading.source import Source, count_clauses

#: A line can be tapped at each bend, and at least this often between them.
TAP_SPACING_M = 10.0
#: The most places to tap: some 20,000 km of line.
MAX_TAPS = 3_000_000
#: A connection that is farther than this from every road is of no use.
FARTHEST_M = 250.0
# What lies between a motorway and a street may join the street too, if that is this near.
_VERGE_M = 30.0
_POINTS_AT_ONCE = 200_000
_PIECES_TRIED = 4


class _Joins(NamedTuple):
    """Where points join the roads, each `[2, point]`: first on a street, and then on a motorway."""

    place_m: Floats  # the chainage
    off_road_m: Floats  # infinite where a point does not join a road of that kind


class _Search(NamedTuple):
    """The shortest ways to a connection, each `[2, vertex]`: first by streets alone, and then by any road."""

    left_m: Floats  # infinite where there is no way
    arc: Ints  # by which the way leaves the vertex, or -1 where it leaves the road
    tap: Ints  # to which it then goes


class _Starts(NamedTuple):
    """How the shortest trench from each point begins."""

    metres: Floats
    search: Ints  # the row of `_Search` that it follows
    place_m: Floats  # where it joins the road
    arc: Ints  # along which it sets out, or -1 if it goes straight to `nearest_tap`
    nearest_tap: Ints


@dataclass(frozen=True, eq=False)
class Connections:
    """A city's connections, and the ways to them. Positions are in the city's CRS."""

    file: str  # its name, or the word signals
    count: int  # of the rows that are used, or of the signalised junctions
    warnings: tuple[str, ...]
    city: City
    graph: RoadGraph
    taps: KDTree
    search: _Search

    def metres(self, xy: Floats) -> Floats:
        """Return the whole metres of each pole's trench, and NaN where there is no way."""
        metres = self._start(xy).metres
        return np.where(np.isfinite(metres), metres.round(), np.nan)

    def straight_metres(self, xy: Floats) -> Floats:
        """Return the whole metres to the nearest connection as the crow flies."""
        return self.taps.query(xy)[0].round()

    def trenches(self, xy: Floats) -> tuple[Shapes, float]:
        """Return the trenches of poles that have a way, and how many of their metres repeat another's."""
        starts, chainage = self._start(xy), self.graph.chainage
        lines, along_roads, last_legs = np.empty(len(xy), object), [np.empty((0, 2))], []
        for pole, (_, search, place_m, arc, tap) in enumerate(zip(*starts, strict=True)):
            on_roads = np.empty((0, 2))
            if arc >= 0:
                spans, tap = self._follow(search, place_m, arc)
                on_roads = np.vstack([chainage.xy_at(spans[0, :1]), chainage.trace(*spans.T)[0]])
                along_roads.append(spans)
                last_legs.append((tap, np.hypot(*(on_roads[-1] - self.taps.data[tap]))))
            lines[pole] = shapely.LineString(np.vstack([xy[pole], on_roads, self.taps.data[tap]]))
        legs = pd.DataFrame(last_legs, columns=["tap", "metres"])
        shared_m = _overlap_m(np.vstack(along_roads)) + legs["metres"][legs.duplicated()].sum()
        return shapely.remove_repeated_points(lines), float(shared_m)

    def _start(self, xy: Floats) -> _Starts:
        graph, point = self.graph, np.arange(len(xy))
        joins = _join(self.city, graph.chainage, xy, within_m=None)
        place_m = np.nan_to_num(joins.place_m)
        section = np.searchsorted(graph.arc_from_m[::2], place_m, side="right") - 1
        # Four ways to set out: forwards or backwards, along a street or a motorway.
        arc = np.stack([2 * section, 2 * section + 1])
        to_end_m = np.abs(graph.arc_from_m[arc ^ 1] - place_m)
        left_m = self.search.left_m[np.arange(2)[:, None], graph.arc_tail[arc ^ 1]]
        metres = joins.off_road_m + to_end_m + left_m
        direction, search = np.divmod(metres.reshape(4, -1).argmin(axis=0), 2)
        metres, arc = metres[direction, search, point], arc[direction, search, point]

        # Nobody digs to the road for a connection that is as near as the road is.
        straight_m, tap = self.taps.query(xy)
        is_straight = straight_m <= np.minimum(joins.off_road_m.min(axis=0) + SAME_PLACE_M, metres)
        metres, arc = np.where(is_straight, straight_m, metres), np.where(is_straight, -1, arc)
        return _Starts(metres, search, place_m[search, point], arc, tap)

    def _follow(self, search: int, place_m: float, arc: int) -> tuple[Floats, int]:
        """Return a trench's `[span, 2]` of chainages from and to, and the tap at its end."""
        graph, arcs = self.graph, []
        while arc >= 0:
            arcs.append(arc)
            vertex = graph.arc_tail[arc ^ 1]
            arc = self.search.arc[search, vertex]
        spans = graph.arc_from_m[np.array(arcs)[:, None] ^ [0, 1]]
        spans[0, 0] = place_m
        return spans, self.search.tap[search, vertex]


def read_connections(source: Source | Literal["signals"], city: City, skipped: Flags) -> Connections:
    """Read lines or points, or take every signal of the map, and find the ways to them."""
    chainage = measure_roads(city.roads)
    if source == "signals":
        junctions, own, warnings = own_signals(city, skipped, "connections")
        xy = junctions.node_xy[np.isin(junctions.junction, own)]
        joins = _join(city, chainage, xy, within_m=FARTHEST_M)
        return Connections(source, len(own), warnings, city, *_search(city, chainage, xy, joins))

    check_roles(source, [])
    layer = read_layer(source, crs=city.crs)
    parts, row = single_parts(layer.geometry.to_numpy())
    is_area = shapely.get_dimensions(parts) == 2
    if is_area.all():
        remedy = "Give fibre as lines, and cabinets as points. A GIS can turn polygons into their centroids."
        raise source.error("it holds no line or point", remedy)
    xy, part = _place_taps(parts[~is_area], city, source)
    # A duct may hold many cables, so the taps within a metre are one.
    _, first, same_tap = np.unique(xy.round() @ [1, 1j], return_index=True, return_inverse=True)
    joins = _join(city, chainage, xy[first], within_m=FARTHEST_M, roughly=len(xy) > len(parts))
    is_near = np.isfinite(joins.off_road_m.min(axis=0))
    if not is_near.any():
        cause = f"no connection is within {FARTHEST_M:g} m of a road"
        raise elsewhere(source, cause, layer, city.roads)

    placed, usable = len(np.unique(row)), len(np.unique(row[~is_area]))
    used = len(np.unique(row[~is_area][part[is_near[same_tap]]]))
    file = Path(source.name).name
    left_out = {
        "left out connections with no position: {}": len(layer) - placed,
        "left out connections that are polygons: {}": placed - usable,
        f"left out connections over {FARTHEST_M:g} m from every road: {{}}": usable - used,
    }
    warnings = tuple(f"{file}: {clause}" for clause in count_clauses(left_out))
    joins = _Joins(*(each[:, is_near] for each in joins))
    return Connections(file, used, warnings, city, *_search(city, chainage, xy[first[is_near]], joins))


def _place_taps(shapes: Shapes, city: City, source: Source) -> tuple[Floats, Ints]:
    """Return points on those of the shapes that lie in and around the city, and the shape of each."""
    around = city.roads.total_bounds + FARTHEST_M * np.array([-1, -1, 1, 1])
    # A line of no length is a point, and clipping would drop it.
    is_line = shapely.length(shapes) > 0
    points = shapely.points(shapely.bounds(shapes)[:, :2])
    shapes = shapely.clip_by_rect(np.where(is_line, shapes, points), *around)
    taps = shapely.get_num_coordinates(shapes).sum() + shapely.length(shapes).sum() / TAP_SPACING_M
    if taps > MAX_TAPS:
        raise LimitError(
            source.name,
            f"it has about {taps:,.0f} points in the city, with one for each {TAP_SPACING_M:g} m of line, "
            f"and the limit is {MAX_TAPS:,}",
            "Give each duct once and not each cable in it, simplify the lines, or plan a smaller area.",
        )
    return shapely.get_coordinates(shapely.segmentize(shapes, TAP_SPACING_M), return_index=True)


def _is_motorway(city: City) -> Flags:
    return city.roads["highway"].isin(["motorway", "motorway_link"]).to_numpy()


def _join(
    city: City, chainage: Chainage, xy: Floats, *, within_m: float | None, roughly: bool = False
) -> _Joins:
    """Join each point to its nearest road. Where a street meets a motorway, the point is on the street."""
    is_motorway = _is_motorway(city)
    snap = partial(_snap_roughly, chainage) if roughly else partial(snap_to_roads, city.roads, chainage)
    place_m = np.array(
        [snap(xy, usable=~is_motorway, within_m=within_m), snap(xy, usable=is_motorway, within_m=FARTHEST_M)]
    )
    off_road_m = np.array([np.hypot(*(chainage.xy_at(places) - xy).T) for places in place_m])
    off_road_m[np.isnan(place_m)] = np.inf
    street_m, motorway_m = off_road_m
    has_motorway = motorway_m < street_m - SAME_PLACE_M
    is_on_the_verge = (motorway_m > SAME_PLACE_M) & (street_m <= _VERGE_M)
    return _Joins(place_m, np.where([~has_motorway | is_on_the_verge, has_motorway], off_road_m, np.inf))


def _snap_roughly(chainage: Chainage, xy: Floats, *, usable: Flags, within_m: float | None) -> Floats:
    """As `snap_to_roads`, but far quicker, for the very many taps of lines.

    It tries the short, straight pieces of road whose middles are nearest. So the place that it finds may be
    farther than the nearest by half a piece.
    """
    edges_m = np.union1d(chainage.bend_m, chainage.divide(TAP_SPACING_M, at=0))
    road = chainage.road_at(edges_m)
    piece = np.flatnonzero((road[:-1] == road[1:]) & usable[road[:-1]])
    place_m = np.full(len(xy), np.nan)
    if not len(piece):
        return place_m
    edge_xy = chainage.xy_at(edges_m)
    middles = KDTree((edge_xy[piece] + edge_xy[piece + 1]) / 2, balanced_tree=False)
    for first in range(0, len(xy), _POINTS_AT_ONCE):
        points = xy[first : first + _POINTS_AT_ONCE]
        distance_m, found = middles.query(points, _PIECES_TRIED, distance_upper_bound=within_m or np.inf)
        near = np.flatnonzero(np.isfinite(distance_m[:, 0]))
        tried = piece[np.where(np.isfinite(distance_m), found, found[:, :1])[near]]  # [point, try]
        offset, course = points[near, None] - edge_xy[tried], edge_xy[tried + 1] - edge_xy[tried]
        part = ((offset * course).sum(axis=2) / (course**2).sum(axis=2).clip(min=1e-12)).clip(0, 1)
        best = np.arange(len(near)), ((offset - part[..., None] * course) ** 2).sum(axis=2).argmin(axis=1)
        place_m[first + near] = np.interp(tried[best] + part[best], np.arange(len(edges_m)), edges_m)
    return place_m


def _search(city: City, chainage: Chainage, xy: Floats, joins: _Joins) -> tuple[RoadGraph, KDTree, _Search]:
    """Cut the roads where the taps join them, and search outwards from there."""
    kind, tap = np.nonzero(np.isfinite(joins.off_road_m))
    place_m, roads = joins.place_m[kind, tap], city.roads
    # At a metre a second, the graph's seconds are metres.
    graph = build_graph(roads.assign(oneway=False), chainage, np.full(len(roads), 3.6), cuts_m=place_m)
    links, outside = graph.links, len(graph.vertex_m)

    # The search starts at one vertex outside the roads, which has a step to each tap's vertex.
    along_roads = {
        "tail": graph.arc_tail[links.arc],
        "head": links.head,
        "metres": links.seconds,
        "arc": links.arc ^ 1,  # a trench runs the other way, towards the tap
        "tap": -1,
        "is_motorway": _is_motorway(city)[chainage.road_at(graph.arc_from_m[links.arc])],
    }
    from_taps = {
        "tail": outside,
        "head": graph.vertex_at(place_m),
        "metres": joins.off_road_m[kind, tap],
        "arc": -1,
        "tap": tap,
        "is_motorway": kind == 1,
    }
    steps = pd.concat(map(pd.DataFrame, (along_roads, from_taps))).sort_values("metres", kind="stable")
    searches = [_shortest_ways(usable, outside) for usable in (steps[~steps["is_motorway"]], steps)]
    return graph, KDTree(xy), _Search(*map(np.array, zip(*searches, strict=True)))


def _shortest_ways(steps: pd.DataFrame, outside: int) -> _Search:
    """Return one row of a `_Search`, from steps that are sorted by their length."""
    steps = steps.drop_duplicates(["tail", "head"])
    tail, head = (steps[end].to_numpy(np.int32) for end in ("tail", "head"))
    matrix = csr_array((steps["metres"].to_numpy(), (tail, head)), shape=(outside + 1, outside + 1))
    left_m, before = dijkstra(matrix, indices=outside, return_predecessors=True)
    taken = (
        steps[before[head] == tail].set_index("head")[["arc", "tap"]].reindex(range(outside), fill_value=-1)
    )
    return _Search(left_m[:outside], taken["arc"].to_numpy(), taken["tap"].to_numpy())


def _overlap_m(spans: Floats) -> float:
    """Return by how much the sum of these spans of chainage is longer than their union."""
    start, end = np.sort(spans, axis=1)[np.argsort(spans.min(axis=1))].T
    reached = np.maximum.accumulate(end)[:-1]
    return float((np.minimum(reached, end[1:]) - start[1:]).clip(min=0).sum())
