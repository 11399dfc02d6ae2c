"""The fastest ways between places on the roads, at the speeds of ordinary traffic.

The search is A* with landmarks (Goldberg and Harrelson's ALT). A vertex's time to a landmark is at most its
time to the goal plus the goal's time to that landmark, which bounds the time to the goal from below.

A place is a chainage, so a way begins and ends part of the way along a road. A network's roads are not cut,
so `2 * road` is the arc along a road, and `2 * road + 1` the arc against it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import geopandas as gpd
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from rsugis.arrays import Flags, Floats, Ints, Lists, in_shares, kernel, starts_of, subroutine
from rsugis.city.network import Chainage, Links, RoadGraph, build_graph, measure_roads
from rsugis.journeys.journeys import Legs
from rsugis.traffic.estimate import road_classes

# By class: the speed limit in km/h where none is mapped, and the share of it that traffic keeps up, with its
# stops at junctions. These are our assumptions. They decide which way a journey goes, and when it is where.
SPEEDS = {
    "motorway": (110, 0.8),
    "trunk": (90, 0.8),
    "primary": (50, 0.75),
    "secondary": (50, 0.7),
    "tertiary": (50, 0.6),
    "unclassified": (50, 0.5),
    "residential": (40, 0.5),
    "living_street": (20, 0.5),
}
_LINK_LIMIT_KMH = 50
_LANDMARKS = 8
#: Times to and from landmarks are whole ticks, which a processor compares many at once.
TICKS_A_SECOND = 64
#: Stands for "no way there" among those times, where infinity could not be subtracted.
NO_WAY_SECONDS = 8e6

# A place this near the end of a road is at the junction, and may be left or reached by any road there.
_AT_JUNCTION_M = 0.5
_ARCS_AT_ONCE = 4_000_000
_WORK_A_WAY = 200
# A rough search expects to close in on its goal at no more than 30 km/h, as the crow flies.
_ROUGH_SECONDS_A_METRE = 0.12
# In place of the arc that led to a vertex: the way set out for it along its first road, or against it.
_SET_OUT_ALONG, _SET_OUT_AGAINST = -1, -2
_NO_ARC = -1


@dataclass(frozen=True, eq=False)
class Network:
    """The roads that journeys may use, with what guides a search over them."""

    roads: gpd.GeoDataFrame
    usable: Flags  # [road]
    graph: RoadGraph  # with no cuts, so that its sections are the roads
    vertex_xy: Floats
    landmark_ticks: Ints  # [vertex, 2 * landmark]: the ticks to each, then minus the ticks from each
    component: Ints  # [road]: no way at all leads between roads with different numbers

    @property
    def chainage(self) -> Chainage:
        return self.graph.chainage


def build_network(roads: gpd.GeoDataFrame, usable: Flags, speed_kmh: Floats | None = None) -> Network:
    """Link the `usable` roads, or all of them if none is. They are driven at traffic's speeds by default."""
    usable = usable if usable.any() else ~usable
    speed_kmh = _speeds_kmh(roads) if speed_kmh is None else speed_kmh
    graph = build_graph(roads, measure_roads(roads), speed_kmh, usable=usable)
    links, vertex_xy = graph.links.matrix(), graph.chainage.xy_at(graph.vertex_m)
    component = connected_components(links, connection="weak")[1][graph.arc_tail[::2]]
    return Network(roads, usable, graph, vertex_xy, _landmark_ticks(links, vertex_xy), component)


def _speeds_kmh(roads: gpd.GeoDataFrame) -> Floats:
    speeds = SPEEDS | {f"{name}_link": (_LINK_LIMIT_KMH, share) for name, (_, share) in SPEEDS.items()}
    row, classes = road_classes(roads).factorize()
    usual_kmh, share = np.array([speeds[name] for name in classes])[row].T
    limit_kmh = roads["maxspeed_kmh"].to_numpy(np.float64)
    return np.where(limit_kmh > 0, limit_kmh, usual_kmh) * share


def _landmark_ticks(links: sparse.csr_array, xy: Floats) -> Ints:
    """Time the drives to and from the outermost vertices, all round, of the largest connected part."""
    part = connected_components(links, connection="strong")[1]
    core = np.flatnonzero(part == np.bincount(part).argmax())
    angles = np.linspace(0, 2 * np.pi, _LANDMARKS, endpoint=False)
    landmarks = core[(xy[core] @ [np.cos(angles), np.sin(angles)]).argmax(axis=0)]
    seconds = np.vstack([dijkstra(links.T, indices=landmarks), -dijkstra(links, indices=landmarks)])
    return np.ascontiguousarray(seconds.clip(-NO_WAY_SECONDS, NO_WAY_SECONDS).T * TICKS_A_SECOND, np.int32)


@dataclass(frozen=True, eq=False)
class Ways:
    """The way between each pair of places."""

    from_m: Floats  # [way]
    to_m: Floats
    seconds: Floats  # infinite where there is none
    arcs: Lists  # [way] -> its arcs; the first and the last are driven only in part

    def take(self, rows: Ints) -> "Ways":
        """Return the given ways, in that order."""
        return Ways(self.from_m[rows], self.to_m[rows], self.seconds[rows], self.arcs.take(rows))


class _Map(NamedTuple):
    """What a search reads of a network."""

    links: Links
    arc_tail: Ints
    arc_from_m: Floats
    speed_ms: Floats
    oneway: Flags
    vertex_xy: Floats
    landmark_ticks: Ints
    crow_seconds_a_metre: float  # 0 for an exact search


class _Requests(NamedTuple):
    """The ways that are wanted, and what is found of each."""

    roads: Ints  # [way, 2] that it starts and ends on
    places_m: Floats  # [way, 2]
    seconds: Floats  # [way] its limit, until it is found; then its time
    sizes: Ints  # [way] its number of arcs; 0 until it is found


class _Notes(NamedTuple):
    """One thread's room to search in.

    It is never cleared, which would cost each short way a pass over the whole city. Instead a vertex is
    stamped with the number of the way, and notes with an older stamp count as blank.
    """

    stamp: Ints  # [vertex] 2 * way once that way's search has queued it, and 1 more once it has left it
    seconds: Floats  # [vertex] from the start
    via: Ints  # [vertex] the arc that led to it
    heap: Ints
    goal_ticks: Ints  # [2 * landmark] as a row of `landmark_ticks`, for the place where the way ends


def find_ways(
    network: Network,
    from_m: Floats,
    to_m: Floats,
    *,
    limit_seconds: Floats | float = np.inf,
    roughly: bool = False,
) -> Ways:
    """Find the fastest way between each pair of chainages, if there is one within the limit.

    A way that is found `roughly` may miss a long detour that would save a little time. It takes about 2%
    longer than the fastest on average, and is found in half the time.
    """
    graph, count, vertices = network.graph, len(from_m), len(network.vertex_xy)
    streets = _Map(
        links=graph.links,
        arc_tail=graph.arc_tail,
        arc_from_m=graph.arc_from_m,
        speed_ms=graph.speed_ms,
        oneway=graph.oneway,
        vertex_xy=network.vertex_xy,
        landmark_ticks=network.landmark_ticks,
        crow_seconds_a_metre=_ROUGH_SECONDS_A_METRE if roughly else 0.0,
    )
    places_m = np.column_stack([from_m, to_m])
    seconds = np.minimum(np.full(count, NO_WAY_SECONDS / 2), limit_seconds)
    requests = _Requests(network.chainage.road_at(places_m), places_m, seconds, np.zeros(count, np.int64))
    arcs_from_way = {0: np.empty(0, np.int32)}

    def search(first: int, last: int) -> None:
        notes = _Notes(
            stamp=np.full(vertices, -1, np.int32),
            seconds=np.empty(vertices),
            via=np.empty(vertices, np.int32),
            heap=np.empty(len(graph.links.head) + 3, np.int64),
            goal_ticks=np.empty(network.landmark_ticks.shape[1], np.int32),
        )
        while first < last:
            arcs = np.empty(_ARCS_AT_ONCE + vertices + 2, np.int32)
            after, used = _find_batch(streets, requests, first, last, notes, arcs)
            arcs_from_way[first], first = arcs[:used], after

    in_shares(search, _WORK_A_WAY * np.arange(count + 1))
    seconds[requests.sizes == 0] = np.inf
    arcs = np.concatenate([arcs_from_way[first] for first in sorted(arcs_from_way)])
    return Ways(from_m, to_m, seconds, Lists(starts_of(requests.sizes), arcs))


def list_spans(network: Network, ways: Ways) -> tuple[Floats, Floats]:
    """Return the chainages from which and to which each arc of the ways is driven."""
    start, arcs = ways.arcs
    from_m, to_m = network.graph.arc_from_m[arcs], network.graph.arc_from_m[arcs ^ 1]
    found = np.flatnonzero(ways.arcs.sizes)
    from_m[start[found]], to_m[start[found + 1] - 1] = ways.from_m[found], ways.to_m[found]
    return from_m, to_m


def drive(network: Network, ways: Ways, start_seconds: Floats, end_seconds: Floats | None = None) -> Legs:
    """Make a journey of each way. It goes at the roads' speeds, scaled to arrive at any `end_seconds`."""
    (start, arcs), sizes = ways.arcs, ways.arcs.sizes
    way, road = np.repeat(np.arange(len(sizes), dtype=np.int32), sizes), arcs // 2
    from_m, to_m = list_spans(network, ways)
    seconds = np.abs(to_m - from_m) / network.graph.speed_ms[road]
    if end_seconds is not None:
        seconds *= ((end_seconds - start_seconds) / np.maximum(ways.seconds, 1e-9))[way]
    clock = np.append(0, np.cumsum(seconds))
    leaves = clock[:-1] + np.repeat(start_seconds - clock[start[:-1]], sizes)
    return Legs(way, road, from_m, to_m, leaves, leaves + seconds)


@kernel
def _find_batch(
    streets: _Map, requests: _Requests, first_way: int, last_way: int, notes: _Notes, arcs: Ints
) -> tuple[int, int]:
    """Find ways until `arcs` is nearly full. Return the next way to find, and how many arcs were written."""
    used = 0
    for way in range(first_way, last_way):
        if used > _ARCS_AT_ONCE:
            return way, used
        source, target = requests.roads[way, 0], requests.roads[way, 1]
        from_m, to_m = requests.places_m[way, 0], requests.places_m[way, 1]

        # A way may keep to one road. One that goes round by others must then beat it.
        direct_seconds = abs(to_m - from_m) / streets.speed_ms[source]
        is_allowed = source == target and (to_m >= from_m or not streets.oneway[source])
        if is_allowed and direct_seconds <= requests.seconds[way]:
            arcs[used] = 2 * source + (to_m < from_m)
            requests.seconds[way], requests.sizes[way] = direct_seconds, 1

        seconds, last_arc = _search(streets, requests, way, notes)
        if last_arc != _NO_ARC:
            requests.seconds[way] = seconds
            requests.sizes[way] = _trace_back(streets.arc_tail, notes.via, source, last_arc, arcs[used:])
        used += requests.sizes[way]
    return last_way, used


@subroutine
def _search(streets: _Map, requests: _Requests, way: int, notes: _Notes) -> tuple[float, int]:
    """Look for a way that beats `requests.seconds`. Return its time and last arc, or else _NO_ARC."""
    links, xy, marks = streets.links, streets.vertex_xy, streets.landmark_ticks
    stamp, reached_in, via, heap, goal = notes
    queued, left = 2 * way, 2 * way + 1
    target = requests.roads[way, 1]
    front, from_front, back, from_back = _approaches(streets, target, requests.places_m[way, 1])
    for mark in range(len(goal)):
        goal[mark] = max(marks[front, mark] - _ticks(from_front), marks[back, mark] - _ticks(from_back))

    best, last_arc = requests.seconds[way], _NO_ARC
    size = _set_out(streets, requests.roads[way, 0], requests.places_m[way, 0], queued, notes)
    while size and _ticks_of(heap[0]) < best * TICKS_A_SECOND:
        vertex, size = _vertex_of(heap[0]), _pop(heap, size)
        if stamp[vertex] != queued:  # a faster entry for it came first
            continue
        stamp[vertex], time = left, reached_in[vertex]
        if vertex == front and time + from_front < best:
            best, last_arc = time + from_front, 2 * target
        if vertex == back and time + from_back < best:
            best, last_arc = time + from_back, 2 * target + 1

        # Unsigned indices spare numba's check for negative ones.
        for link in range(np.uint64(links.first[vertex]), np.uint64(links.first[vertex + 1])):
            ahead, later = np.uint32(links.head[link]), time + links.seconds[link]
            # The ends of the first road were queued with no estimate, so may have been left too soon.
            may_improve = stamp[ahead] == queued or via[ahead] <= _SET_OUT_ALONG
            if stamp[ahead] < queued or (may_improve and later < reached_in[ahead]):
                least_ticks = np.int32(0)
                for mark in range(np.uint64(len(goal))):
                    least_ticks = max(least_ticks, np.int32(marks[ahead, mark] - goal[mark]))
                crow_m = np.sqrt((xy[ahead, 0] - xy[front, 0]) ** 2 + (xy[ahead, 1] - xy[front, 1]) ** 2)
                estimate = later + max(least_ticks / TICKS_A_SECOND, crow_m * streets.crow_seconds_a_metre)
                if estimate < best:
                    stamp[ahead], reached_in[ahead], via[ahead] = queued, later, links.arc[link]
                    size = _push(heap, size, _entry(estimate, links.head[link]))
    return best, last_arc


@subroutine
def _approaches(streets: _Map, road: int, place_m: float) -> tuple[int, float, int, float]:
    """Return the vertex at the front of a road and the seconds from it to a place; then those of its back.

    Where a one-way street forbids coming from the back, the front is given twice.
    """
    front, back = streets.arc_tail[2 * road], streets.arc_tail[2 * road + 1]
    front_m, back_m = place_m - streets.arc_from_m[2 * road], streets.arc_from_m[2 * road + 1] - place_m
    if streets.oneway[road] and back_m > _AT_JUNCTION_M:
        back, back_m = front, front_m
    return front, front_m / streets.speed_ms[road], back, back_m / streets.speed_ms[road]


@subroutine
def _set_out(streets: _Map, road: int, place_m: float, queued: int, notes: _Notes) -> int:
    """Queue the ends of a road that may be driven to from a place on it. Return the size of the heap."""
    may_turn = not streets.oneway[road] or place_m - streets.arc_from_m[2 * road] <= _AT_JUNCTION_M
    size = 0
    for against in range(2 if may_turn else 1):
        opposite_arc = 2 * road + 1 - against
        vertex = streets.arc_tail[opposite_arc]
        seconds = abs(streets.arc_from_m[opposite_arc] - place_m) / streets.speed_ms[road]
        if notes.stamp[vertex] != queued or seconds < notes.seconds[vertex]:  # a loop has one end
            notes.stamp[vertex], notes.seconds[vertex] = queued, seconds
            notes.via[vertex] = _SET_OUT_AGAINST if against else _SET_OUT_ALONG
            size = _push(notes.heap, size, _entry(seconds, vertex))
    return size


@subroutine
def _trace_back(arc_tail: Ints, via: Ints, first_road: int, last_arc: int, arcs: Ints) -> int:
    """Write a way's arcs, which are found from the last to the first and then turned round. Count them."""
    count, arc = 0, last_arc
    while arc >= 0:
        arcs[count], arc = arc, via[arc_tail[arc]]
        count += 1
    arcs[count] = 2 * first_road + (arc == _SET_OUT_AGAINST)
    for early in range((count + 1) // 2):
        arcs[early], arcs[count - early] = arcs[count - early], arcs[early]
    return count + 1


@subroutine
def _ticks(seconds: float) -> int:
    return int(seconds * TICKS_A_SECOND)


@subroutine
def _entry(seconds: float, vertex: int) -> int:
    """Pack a time above a vertex in one integer, so that the heap orders entries with one comparison."""
    return _ticks(seconds) << 32 | vertex


@subroutine
def _ticks_of(entry: int) -> int:
    return entry >> 32


@subroutine
def _vertex_of(entry: int) -> int:
    return entry & 0xFFFFFFFF


# A binary heap in an array. With `heapq` on a list, the whole search takes twice as long.
@subroutine
def _push(heap: Ints, size: int, entry: int) -> int:
    at = size
    while at and entry < heap[(at - 1) >> 1]:
        heap[at] = heap[(at - 1) >> 1]
        at = (at - 1) >> 1
    heap[at] = entry
    return size + 1


@subroutine
def _pop(heap: Ints, size: int) -> int:
    size -= 1
    entry, at, child = heap[size], 0, 1
    while child < size:
        child += heap[child + 1] < heap[child]
        if entry <= heap[child]:
            break
        heap[at], at, child = heap[child], child, 2 * child + 1
    heap[at] = entry
    return size
