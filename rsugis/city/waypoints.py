"""Where a controlled vehicle can be in a slot, and where it can be in the next."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import shapely
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from rsugis.arrays import Flags, Floats, Ints, compiled
from rsugis.city.city import City
from rsugis.city.grid import Grid
from rsugis.city.names import Texts, name_points
from rsugis.city.network import (
    Chainage,
    Links,
    RoadGraph,
    build_graph,
    connected_parts,
    measure_roads,
    snap_to_roads,
)
from rsugis.city.sites import chief_roads_of_cells, is_excluded, name_cells
from rsugis.errors import InputError
from rsugis.geometry import reproject

# A crossing is left out if the way round, or by another crossing, takes at most this many times as long.
# A vehicle can gain by crossing to and fro, so only those that spare a long detour stay.
_DETOUR = 5

# A depot or a stand that is farther than this from a usable road is off the network.
_SNAP_M = 300.0
# Waypoints are picked from vertices at most this share of a slot apart.
_SECTION_SHARE = 1 / 6
# Every stand is joined to this many of its nearest, itself included.
_NEIGHBOURS = 6
# The least share of a slot that a hop must gain: on long drives, and between neighbours. Higher shares bring
# driving times closer to the true ones, at the price of more waypoints and a slower solver.
_FAR_PROGRESS, _NEAR_PROGRESS = 0.4, 0.3
# Rounding must not forbid a drive of exactly one slot.
_SLACK_SECONDS = 1e-6


@dataclass(frozen=True, eq=False)
class DrivingRules:
    """How far a controlled vehicle gets in a slot, where it may not wait, and where it starts."""

    slot_seconds: int
    speed_kmh: float
    excluded: shapely.Geometry | None = None
    depot: tuple[float, float] | None = None  # longitude and latitude
    skipped: Flags | None = None  # [road]


@dataclass(frozen=True, eq=False)
class Waypoints:
    """A controlled vehicle is at one waypoint in each slot. Then it stays, or makes one of the moves."""

    xy: Floats  # [node, 2]
    roads: Ints  # [node], the road that it lies on, or its cell's chief road
    may_wait: Flags  # [node]
    moves: csr_array  # bool [from, to], with no diagonal
    depot: int | None
    warnings: tuple[str, ...] = ()
    streets: RoadGraph | None = None  # None in the cell model
    vertices: Ints | None = None  # [node], its vertex of `streets`


def street_waypoints(city: City, stands: Floats, rules: DrivingRules) -> Waypoints:
    """The stands and the depot, moved onto the streets, and enough points between them to drive by.

    A move joins every two waypoints whose drive, on public roads and with one-way streets and speed limits
    obeyed, fits in one slot. Tunnels and `skipped` roads can be driven, but are no place to wait.
    """
    roads, depot = _public_roads(city, rules.skipped), rules.depot
    part = connected_parts(roads)
    # With no round trip anywhere, a vehicle can still be parked, or drive one way.
    if part.max() >= 0:
        roads, part = roads[part >= 0], part[part >= 0]
    chainage = measure_roads(roads)
    stops_m = snap_to_roads(roads, chainage, stands, usable=roads["usable"].to_numpy(), within_m=_SNAP_M)
    stops_m = stops_m[~np.isnan(stops_m)]
    if depot is not None:
        stops_m = np.append(stops_m, _place_depot(city, roads, chainage, depot, rules.excluded))
    if not len(stops_m):
        stops_m = chainage.start_m[:1]
    limit_kmh = roads["maxspeed_kmh"].to_numpy(np.float64)
    speed_kmh = np.where(limit_kmh > 0, np.minimum(limit_kmh, rules.speed_kmh), rules.speed_kmh)
    divisions_m = chainage.divide(speed_kmh / 3.6 * (rules.slot_seconds * _SECTION_SHARE), at=0)
    streets = build_graph(roads, chainage, speed_kmh, cuts_m=np.r_[divisions_m, stops_m])
    stops = streets.vertex_at(stops_m)

    limit_seconds = rules.slot_seconds + _SLACK_SECONDS
    ends = _far_ends(chainage.xy_at(stops_m), part[chainage.road_at(stops_m)])
    is_waypoint = _choose_waypoints(streets, stops, np.unique(stops[ends]), limit_seconds)
    vertices = np.flatnonzero(is_waypoint)
    visited = _none_visited(streets.links)
    first, found = _link_waypoints(streets.links, vertices, is_waypoint, limit_seconds, visited)
    links = (np.ones(len(found), dtype=bool), np.searchsorted(vertices, found), first)

    xy = chainage.xy_at(streets.vertex_m[vertices])
    may_wait = streets.touches(roads["usable"].to_numpy()) & ~streets.touches(roads["skipped"].to_numpy())
    if depot is not None:
        may_wait[stops[-1]] = True
    apart = (
        f"The roads form {part.max() + 1} networks that are not joined in both directions. "
        "A controlled vehicle keeps to one of them."
    )
    return Waypoints(
        xy=xy,
        roads=roads.index.to_numpy()[chainage.road_at(streets.vertex_m[vertices])],
        may_wait=may_wait[vertices] & ~is_excluded(xy, rules.excluded),
        moves=csr_array(links, shape=(len(xy), len(xy))).sorted_indices(),
        depot=None if depot is None else int(np.searchsorted(vertices, stops[-1])),
        warnings=(apart,) if part.max() > 0 else (),
        streets=streets,
        vertices=vertices,
    )


def cell_waypoints(city: City, grid: Grid, rules: DrivingRules) -> Waypoints:
    """The centres of the cells. A move leads where a public road crosses a side in a legal direction."""
    roads, cells = city.roads, len(grid.columns)
    public = roads["public"].to_numpy(bool)[grid.pieces.road]
    road, cell = grid.pieces.road[public], grid.pieces.cell[public]
    two_way = ~roads["oneway"].to_numpy(bool)[road]

    def link(tail: Ints, head: Ints, shape: tuple[int, int]) -> csr_array:
        return csr_array((np.ones(len(tail), dtype=bool), (tail, head)), shape=shape)

    # Pieces meet at joints: within a road, and at junctions, which may lie on the very side of a cell.
    inner = len(city.nodes) + np.arange(len(road))
    starts = np.where(np.diff(road, prepend=-1) != 0, roads["u"].to_numpy()[road], inner - 1)
    ends = np.where(np.diff(road, append=-1) != 0, roads["v"].to_numpy()[road], inner)
    joints, on = len(city.nodes) + len(road), np.concatenate([cell, cell[two_way]])
    arriving = link(on, np.concatenate([ends, starts[two_way]]), (cells, joints))
    leaving = link(np.concatenate([starts, ends[two_way]]), on, (joints, cells))
    tail, head = (arriving @ leaving).nonzero()
    beside = np.abs(grid.columns[tail] - grid.columns[head]) + np.abs(grid.rows[tail] - grid.rows[head]) == 1

    may_wait = np.zeros(cells, dtype=bool)
    may_wait[cell[_mark_roads(city, rules.skipped)["usable"].to_numpy()[road]]] = True
    may_wait &= ~is_excluded(grid.centres, rules.excluded)
    home = None
    if rules.depot is not None:
        drivable = _public_roads(city, rules.skipped)
        chainage = measure_roads(drivable)
        depot_m = _place_depot(city, drivable, chainage, rules.depot, rules.excluded)
        # A road that ends on a side has no piece in the cell beyond, so go by its pieces, not the point.
        own = np.unique(cell[road == drivable.index[chainage.road_at(depot_m)[0]]])
        home = int(own[np.abs(grid.centres[own] - chainage.xy_at(depot_m)).max(axis=1).argmin()])
        may_wait[home] = True
    moves = link(tail[beside], head[beside], (cells, cells))
    return Waypoints(grid.centres, chief_roads_of_cells(city, grid), may_wait, moves, home)


def forbid_circling(waypoints: Waypoints, excluded: shapely.Geometry) -> Waypoints:
    """Keep waypoints in excluded areas only as one-way crossings, and only where the way round is long."""
    nodes, moves = keep_crossings(waypoints.moves, is_excluded(waypoints.xy, excluded) & ~waypoints.may_wait)
    return replace(
        waypoints,
        xy=waypoints.xy[nodes],
        roads=waypoints.roads[nodes],
        may_wait=waypoints.may_wait[nodes],
        moves=moves,
        depot=None if waypoints.depot is None else int(np.argmax(nodes == waypoints.depot)),
        vertices=None if waypoints.vertices is None else waypoints.vertices[nodes],
    )


def name_waypoints(city: City, waypoints: Waypoints, nodes: Ints) -> Texts:
    """Name these nodes. A city has thousands, and a plan stops at few of them."""
    distinct, which = np.unique(nodes, return_inverse=True)
    if waypoints.streets is None:
        return name_cells(city, waypoints.roads[distinct])[which]
    return name_points(city, waypoints.xy[distinct], waypoints.roads[distinct])[which]


def trace_route(waypoints: Waypoints, nodes: Sequence[int]) -> shapely.LineString:
    """The line that a vehicle drives through these waypoints: along the streets, or from centre to centre."""
    visits = np.asarray(nodes)
    visits = visits[np.diff(visits, prepend=-1) != 0]
    if len(visits) == 1:
        # A line of no length is invalid in GIS software, so a parked vehicle gets one of ten centimetres.
        return shapely.LineString(waypoints.xy[visits[0]] + [[0, 0], [0.1, 0]])
    streets = waypoints.streets
    if streets is None or waypoints.vertices is None:
        return shapely.LineString(waypoints.xy[visits])

    visited, is_goal = _none_visited(streets.links), np.zeros(len(streets.vertex_m), dtype=bool)
    links: list[int] = []
    for start, goal in pairwise(waypoints.vertices[visits]):
        is_goal[goal] = True
        _search(streets.links, start, np.inf, is_goal, 1, visited)
        is_goal[goal] = False
        if np.isinf(visited.seconds[goal]):
            raise ValueError("no street leads from one waypoint of the route to the next")
        back, vertex = [], goal
        while vertex != start:
            back.append(visited.via[vertex])
            vertex = streets.arc_tail[streets.links.arc[back[-1]]]
        links += reversed(back)
    arcs = streets.links.arc[links]
    xy, _ = streets.chainage.trace(streets.arc_from_m[arcs], streets.arc_from_m[arcs ^ 1])
    return shapely.LineString(np.concatenate([waypoints.xy[visits[:1]], xy]))


def _mark_roads(city: City, skipped: Flags | None) -> gpd.GeoDataFrame:
    """The roads, with whether each is `skipped`, and whether it is `usable` for waiting on."""
    roads = city.roads.assign(skipped=False if skipped is None else skipped)
    return roads.assign(usable=~roads["tunnel"] & ~roads["skipped"])


def _public_roads(city: City, skipped: Flags | None) -> gpd.GeoDataFrame:
    roads = _mark_roads(city, skipped)[city.roads["public"]]
    if roads.empty:
        raise InputError(
            "roads", "no road is open to motor vehicles", "Plan a larger area, or set controlled to 0."
        )
    return roads


def _place_depot(
    city: City,
    roads: gpd.GeoDataFrame,
    chainage: Chainage,
    depot: tuple[float, float],
    excluded: shapely.Geometry | None,
) -> Floats:
    """The chainage of the road at the depot, as an array of one."""
    lon, lat = depot
    # A point that the projection cannot reach comes back infinite.
    xy = reproject([(lon, lat), (lat, lon)], 4326, city.crs).clip(-1e9, 1e9)
    metres = snap_to_roads(roads, chainage, xy, usable=roads["usable"].to_numpy(), within_m=_SNAP_M)
    if np.isnan(metres[0]):
        swapped = shapely.dwithin(city.boundary, shapely.points(xy), _SNAP_M).tolist() == [False, True]
        raise InputError(
            "depot",
            f"longitude {lon}, latitude {lat} is over {_SNAP_M:.0f} m from any road that a vehicle can "
            "both leave by and return by",
            f"The two numbers look swapped: give the longitude first, as {lat}, {lon}."
            if swapped
            else "Give the longitude and latitude of the depot's gate, on a public road in the area planned.",
        )
    if is_excluded(np.concatenate([xy[:1], chainage.xy_at(metres[:1])]), excluded).any():
        raise InputError(
            "depot",
            "it, or the road at its gate, lies in an excluded area, where no vehicle may wait",
            "Move the depot, or cut it out of the excluded areas.",
        )
    return metres[:1]


def _far_ends(xy: Floats, part: Ints) -> Ints:
    """The westernmost and the southernmost point of each part."""
    members = [np.flatnonzero(part == number) for number in np.unique(part)]
    return np.concatenate([own[xy[own].argmin(axis=0)] for own in members])


def _choose_waypoints(streets: RoadGraph, stops: Ints, roots: Ints, slot_seconds: float) -> Flags:
    """Whether each vertex is a waypoint.

    Drives from every stand to each root and back make the waypoints strongly connected, and lay well-spaced
    points along the through roads. Drives between neighbours then fill in the short cuts.
    """
    is_stand = np.zeros(len(streets.vertex_m), dtype=bool)
    is_stand[stops] = True
    is_waypoint = is_stand.copy()
    forward, backward = streets.links, streets.turned_round()
    room = _none_visited(forward), _none_visited(forward)
    for graph, reverse, targets, neighbours, progress in (
        (forward, backward, roots, len(stops), _FAR_PROGRESS),
        (backward, forward, roots, len(stops), _FAR_PROGRESS),
        (forward, backward, np.unique(stops), _NEIGHBOURS, _NEAR_PROGRESS),
    ):
        _add_waypoints(
            graph, reverse, targets, is_stand, neighbours, slot_seconds, progress, is_waypoint, *room
        )
    return is_waypoint


def keep_crossings(moves: csr_array, closed: Flags) -> tuple[Ints, csr_array]:
    """Replace the `closed` nodes by one-way chains of copies, each from one open node to another.

    Return the old node that each new one stands for, the open ones first, and the new moves. An open node
    reaches all the open nodes that it reached before.
    """
    tail, head = moves.nonzero()
    nodes = np.flatnonzero(~closed).tolist()
    number = np.cumsum(~closed) - 1
    outside = ~closed[tail] & ~closed[head]
    links = np.array([number[tail[outside]], number[head[outside]]])
    graph = _graph(links, len(nodes))

    # A search starts at a twin of its entry and goes on only from closed nodes, so it ends at the exits.
    count, touches = len(closed), closed[tail] | closed[head]
    through = _graph(np.array([np.where(closed[tail], tail, count + tail), head])[:, touches], 2 * count)
    for entry in np.unique(tail[~closed[tail] & closed[head]]):
        slots, previous = dijkstra(through, indices=count + entry, return_predecessors=True)
        exits = np.flatnonzero(np.isfinite(slots[:count]) & ~closed)
        exits = exits[np.argsort(slots[exits], kind="stable")]
        allowed = _DETOUR * slots[exits]
        while len(exits):
            too_far = dijkstra(graph, indices=number[entry], limit=allowed[-1])[number[exits]] > allowed
            if not too_far.any():
                break
            way = [exits[too_far.argmax()]]
            while way[-1] != count + entry:
                way.append(previous[way[-1]])
            chain = [number[entry], *range(len(nodes), len(nodes) + len(way) - 2), number[way[0]]]
            nodes += way[-2:0:-1]
            links = np.hstack([links, [chain[:-1], chain[1:]]])
            graph = _graph(links, len(nodes))
    return np.array(nodes, np.int64), graph.astype(np.bool_)


def _graph(links: Ints, nodes: int) -> csr_array:
    return csr_array((np.ones(links.shape[1]), tuple(links.astype(np.int32))), shape=(nodes, nodes))


class _Visited(NamedTuple):
    """What a search fills in. It is reused, so that a search costs nothing for the streets it never sees."""

    seconds: Floats  # [vertex] infinite if it was not reached
    via: Ints  # [vertex] the link that led to it
    order: Ints  # the vertices as they were reached, and then -1


def _none_visited(graph: Links) -> _Visited:
    """Room for `_search` to work in."""
    vertices = len(graph.first) - 1
    return _Visited(np.full(vertices, np.inf), np.zeros(vertices, np.int64), np.full(vertices + 1, -1))


@compiled
def _search(
    graph: Links, source: int, limit_seconds: float, counted: Flags, most: int, visited: _Visited
) -> int:
    """Dijkstra's search, until the time limit or `most` counted vertices. Return how many it reached."""
    first, head, link_seconds, _ = graph
    seconds, via, order = visited
    for vertex in order:
        if vertex < 0:
            break
        seconds[vertex] = np.inf
    reached = 0
    heap: list[tuple[float, Any, int]] = [(0.0, source, -1)]
    while heap and most > 0:
        time, vertex, arrival = heapq.heappop(heap)
        if seconds[vertex] < np.inf:
            continue
        seconds[vertex], via[vertex], order[reached] = time, arrival, vertex
        reached += 1
        most -= counted[vertex]
        for link in range(first[vertex], first[vertex + 1]):
            if seconds[head[link]] == np.inf and time + link_seconds[link] <= limit_seconds:
                heapq.heappush(heap, (time + link_seconds[link], np.int64(head[link]), link))
    order[reached] = -1
    return reached


@compiled
def _add_waypoints(
    graph: Links,
    reverse: Links,
    targets: Ints,
    is_stand: Flags,
    neighbours: int,
    slot_seconds: float,
    least_progress: float,
    is_waypoint: Flags,
    to_target: _Visited,
    ahead: _Visited,
) -> None:
    """Mark waypoints until each target can be reached, a slot at a time, from its nearest stands.

    Each hop goes to the waypoint within a slot's drive that is nearest to the target. If that gains less than
    `least_progress` of a slot, the street vertex that gains most becomes a waypoint.
    """
    left = to_target.seconds
    served = np.full(len(left), -1)
    for target in targets:
        reached = _search(reverse, target, np.inf, is_stand, neighbours, to_target)
        for index in range(reached - 1, 0, -1):
            here = to_target.order[index]
            if not is_stand[here]:
                continue
            while left[here] > slot_seconds and served[here] != target:
                served[here] = target
                best_old = best_new = here
                for near in range(_search(graph, here, slot_seconds, is_stand, len(left), ahead)):
                    vertex = ahead.order[near]
                    if left[vertex] < left[best_new]:
                        best_new = vertex
                    if is_waypoint[vertex] and left[vertex] < left[best_old]:
                        best_old = vertex
                enough = left[best_old] <= max(left[here] - least_progress * slot_seconds, slot_seconds)
                here = best_old if enough else best_new
                is_waypoint[here] = True


@compiled
def _link_waypoints(
    graph: Links, vertices: Ints, is_waypoint: Flags, slot_seconds: float, visited: _Visited
) -> tuple[list[int], list[int]]:
    """For each of `vertices`, the other waypoints within a slot's drive, as the rows of a sparse matrix."""
    first, found = [0], []
    for source in vertices:
        for index in range(1, _search(graph, source, slot_seconds, is_waypoint, len(is_waypoint), visited)):
            if is_waypoint[visited.order[index]]:
                found.append(visited.order[index])
        first.append(len(found))
    return first, found
