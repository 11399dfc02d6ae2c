"""Compiled searches of the street graph. Each looks only as far as it must, so their cost is local."""

import heapq

import numpy as np

from rsugis.arrays import Flags, Floats, Ints, compiled
from rsugis.city.streets.network import Edges

# What a search fills in: seconds to each vertex (inf: not reached), the edge that led there, and the
# vertices in the order reached. It is reused, so that a search costs nothing for the streets it never sees.
Reach = tuple[Floats, Ints, Ints]


def empty_reach(graph: Edges) -> Reach:
    """Room for `search` to work in."""
    vertices = len(graph[0]) - 1
    return np.full(vertices, np.inf), np.zeros(vertices, np.int64), np.full(vertices + 1, -1)


@compiled
def search(graph: Edges, source: int, limit_seconds: float, counted: Flags, most: int, reach: Reach) -> int:
    """Dijkstra's search, until the time limit or `most` counted vertices. Return how many it reached."""
    first, head, edge_seconds = graph
    seconds, via, order = reach
    for vertex in order:
        if vertex < 0:
            break
        seconds[vertex] = np.inf
    reached = 0
    heap = [(0.0, source, source)]
    while heap and most > 0:
        time, vertex, arrival = heapq.heappop(heap)
        if seconds[vertex] < np.inf:
            continue
        seconds[vertex], via[vertex], order[reached] = time, arrival, vertex
        reached += 1
        most -= counted[vertex]
        for edge in range(first[vertex], first[vertex + 1]):
            if seconds[head[edge]] == np.inf and time + edge_seconds[edge] <= limit_seconds:
                heapq.heappush(heap, (time + edge_seconds[edge], head[edge], edge))
    order[reached] = -1
    return reached


@compiled
def add_waypoints(
    graph: Edges,
    reverse: Edges,
    targets: Ints,
    is_stand: Flags,
    neighbours: int,
    slot_seconds: float,
    least_progress: float,
    is_waypoint: Flags,
    to_target: Reach,
    ahead: Reach,
) -> None:
    """Mark waypoints until each target can be reached, a slot at a time, from its nearest stands.

    Each hop goes to the waypoint within a slot's drive that is nearest to the target. If that gains less than
    `least_progress` of a slot, the street vertex that gains most becomes a waypoint.
    """
    left = to_target[0]
    served = np.full(len(left), -1)
    for target in targets:
        reached = search(reverse, target, np.inf, is_stand, neighbours, to_target)
        for index in range(reached - 1, 0, -1):
            here = to_target[2][index]
            if not is_stand[here]:
                continue
            while left[here] > slot_seconds and served[here] != target:
                served[here] = target
                best_old = best_new = here
                for near in range(search(graph, here, slot_seconds, is_stand, len(left), ahead)):
                    vertex = ahead[2][near]
                    if left[vertex] < left[best_new]:
                        best_new = vertex
                    if is_waypoint[vertex] and left[vertex] < left[best_old]:
                        best_old = vertex
                enough = left[best_old] <= max(left[here] - least_progress * slot_seconds, slot_seconds)
                here = best_old if enough else best_new
                is_waypoint[here] = True


@compiled
def link_waypoints(
    graph: Edges, vertices: Ints, is_waypoint: Flags, slot_seconds: float, reach: Reach
) -> tuple[list[int], list[int]]:
    """For each of `vertices`, the other waypoints within a slot's drive, as the rows of a sparse matrix."""
    first, found = [0], []
    for source in vertices:
        for index in range(1, search(graph, source, slot_seconds, is_waypoint, len(is_waypoint), reach)):
            if is_waypoint[reach[2][index]]:
                found.append(reach[2][index])
        first.append(len(found))
    return first, found
