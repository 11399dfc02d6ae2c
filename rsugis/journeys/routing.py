"""The fastest ways between places on the roads.

The search is A* with landmarks (Goldberg and Harrelson's ALT). A node's time to a landmark is at most its
time to the goal plus the goal's time to that landmark, which bounds the time to the goal from below.
"""

from dataclasses import dataclass

import numpy as np

from rsugis.arrays import Floats, Ints, Lists, in_shares, kernel, starts_of, subroutine
from rsugis.journeys.journeys import Legs
from rsugis.journeys.network import NO_WAY_SECONDS, TICKS_A_SECOND, Graph, Network

# A place this near the end of a road is at the junction, and may be left or reached by any road there.
_AT_JUNCTION_M = 0.5
_ARCS_AT_ONCE = 4_000_000
_WORK_A_WAY = 200
# A rough search expects to close in on its goal at no more than 30 km/h, as the crow flies.
_ROUGH_SECONDS_A_METRE = 0.12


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
    graph, count = network.graph, len(from_m)
    places_m = np.column_stack([from_m, to_m])
    roads, nodes = network.chainage.road_at(places_m), len(graph.first) - 1
    seconds = np.minimum(np.full(count, NO_WAY_SECONDS / 2), limit_seconds)
    pace = _ROUGH_SECONDS_A_METRE if roughly else 0.0
    sizes, found = np.zeros(count, np.int64), {0: np.empty(0, np.int32)}

    def search(first: int, last: int) -> None:
        notes = np.empty(nodes), np.empty(nodes, np.int32), np.full(nodes, -1, np.int32)
        heap, goal = np.empty(len(graph.head) + 3, np.int64), np.empty(graph.landmarks.shape[1], np.int32)
        while first < last:
            arcs = np.empty(_ARCS_AT_ONCE + nodes + 2, np.int32)
            after, used = _search(
                graph, first, last, roads, places_m, pace, *notes, heap, goal, seconds, sizes, arcs
            )
            found[first], first = arcs[:used], after

    in_shares(search, _WORK_A_WAY * np.arange(count + 1))
    seconds[sizes == 0] = np.inf
    arcs = np.concatenate([found[first] for first in sorted(found)])
    return Ways(from_m, to_m, seconds, Lists(starts_of(sizes), arcs))


def drive(network: Network, ways: Ways, start_seconds: Floats, end_seconds: Floats | None = None) -> Legs:
    """Make a journey of each way. It goes at the roads' speeds, scaled to arrive at any `end_seconds`."""
    graph, (start, arcs), sizes = network.graph, ways.arcs, ways.arcs.sizes
    arc_from_m = np.column_stack([graph.road_start_m, graph.road_end_m]).ravel()
    way, road = np.repeat(np.arange(len(sizes), dtype=np.int32), sizes), arcs >> 1
    from_m, to_m = arc_from_m[arcs], arc_from_m[arcs ^ 1]
    found = np.flatnonzero(sizes)
    from_m[start[found]], to_m[start[found + 1] - 1] = ways.from_m[found], ways.to_m[found]

    seconds = np.abs(to_m - from_m) / graph.speed_ms[road]
    if end_seconds is not None:
        seconds *= ((end_seconds - start_seconds) / np.maximum(ways.seconds, 1e-9))[way]
    clock = np.append(0, np.cumsum(seconds))
    leaves = clock[:-1] + np.repeat(start_seconds - clock[start[:-1]], sizes)
    return Legs(way, road, from_m, to_m, leaves, leaves + seconds)


@kernel
def _search(
    graph: Graph, first_way: int, last_way: int, roads: Ints, places_m: Floats,
    seconds_a_metre: float, reached_in: Floats, via: Ints, state: Ints, heap: Ints, goal: Ints,
    seconds: Floats, sizes: Ints, arcs: Ints,
) -> tuple[int, int]:  # fmt: skip
    """Find ways until `arcs` is nearly full. Return the next way to find, and how many arcs were written.

    `seconds` holds each way's limit, and is given its time. A node's `state` is `2 * way` once that way's
    search has reached it, and one more once it has gone on from it. Its `via` is the arc that led to it, or
    `~arc` for the part of one on which the way began. An entry of the heap is `ticks << 32 | node`.
    """
    first, head, link_seconds, link_arc, arc_tail, xy, start_m, end_m, speed_ms, oneway, marks = graph
    used = 0
    for way in range(first_way, last_way):
        if used > _ARCS_AT_ONCE:
            return way, used
        source, target, from_m, to_m = roads[way, 0], roads[way, 1], places_m[way, 0], places_m[way, 1]
        best, last_arc, is_direct = seconds[way], -1, False
        direct = abs(to_m - from_m) / speed_ms[source]
        if source == target and (to_m >= from_m or not oneway[source]) and direct <= best:
            best, last_arc, is_direct = direct, 2 * source + (to_m < from_m), True

        # The target is reached from the start of its road or, if that is allowed, from its end.
        front, back = arc_tail[2 * target], arc_tail[2 * target + 1]
        from_front = (to_m - start_m[target]) / speed_ms[target]
        from_back = (end_m[target] - to_m) / speed_ms[target]
        if oneway[target] and end_m[target] - to_m > _AT_JUNCTION_M:
            back, from_back = front, from_front
        for mark in range(len(goal)):
            goal[mark] = max(
                marks[front, mark] - int(from_front * TICKS_A_SECOND),
                marks[back, mark] - int(from_back * TICKS_A_SECOND),
            )

        size = 0
        for backwards in range(1 if oneway[source] and from_m - start_m[source] > _AT_JUNCTION_M else 2):
            arc = 2 * source + backwards
            node = arc_tail[arc ^ 1]
            time = (from_m - start_m[source] if backwards else end_m[source] - from_m) / speed_ms[source]
            if state[node] != 2 * way or time < reached_in[node]:
                state[node], reached_in[node], via[node] = 2 * way, time, ~arc
                size = _push(heap, size, int(time * TICKS_A_SECOND) << 32 | node)

        while size and heap[0] >> 32 < best * TICKS_A_SECOND:
            node, size = heap[0] & 0xFFFFFFFF, _pop(heap, size)
            if state[node] != 2 * way:
                continue
            state[node], time = 2 * way + 1, reached_in[node]
            if node == front and time + from_front < best:
                best, last_arc, is_direct = time + from_front, 2 * target, False
            if node == back and time + from_back < best:
                best, last_arc, is_direct = time + from_back, 2 * target + 1, False
            for link in range(np.uint64(first[node]), np.uint64(first[node + 1])):
                ahead, later = np.uint32(head[link]), time + link_seconds[link]
                # The ends of the first road were queued with no estimate, so may have been left too soon.
                may_improve = state[ahead] == 2 * way or via[ahead] < 0
                if state[ahead] < 2 * way or (may_improve and later < reached_in[ahead]):
                    ticks = np.int32(0)
                    for mark in range(np.uint64(len(goal))):
                        ticks = max(ticks, np.int32(marks[ahead, mark] - goal[mark]))
                    crow_m = np.sqrt((xy[ahead, 0] - xy[front, 0]) ** 2 + (xy[ahead, 1] - xy[front, 1]) ** 2)
                    left = max(ticks / TICKS_A_SECOND, crow_m * seconds_a_metre)
                    if later + left < best:
                        state[ahead], reached_in[ahead], via[ahead] = 2 * way, later, link_arc[link]
                        size = _push(heap, size, int((later + left) * TICKS_A_SECOND) << 32 | head[link])
        if last_arc < 0:
            continue

        # The arcs are found from the last to the first, and then turned round.
        count, arc = 1, -1 if is_direct else last_arc
        arcs[used] = last_arc
        while arc >= 0:
            arc = via[arc_tail[arc]]
            arcs[used + count] = arc if arc >= 0 else ~arc
            count += 1
        for early in range(used, used + count // 2):
            late = 2 * used + count - 1 - early
            arcs[early], arcs[late] = arcs[late], arcs[early]
        seconds[way], sizes[way] = best, count
        used += count
    return last_way, used


# With `heapq` on a list, the whole search takes twice as long.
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
