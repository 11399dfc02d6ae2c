"""Compiled searches of the street graph. Each looks only as far as it must, so their cost is local."""

import heapq
from typing import Any, NamedTuple

import numpy as np

from rsugis.arrays import Flags, Floats, Ints, compiled
from rsugis.city.streets.network import Links


class Reach(NamedTuple):
    """What a search fills in. It is reused, so that a search costs nothing for the streets it never sees."""

    seconds: Floats  # [vertex] infinite if it was not reached
    via: Ints  # [vertex] the link that led to it
    order: Ints  # the vertices as they were reached, and then -1


def empty_reach(graph: Links) -> Reach:
    """Room for `search` to work in."""
    vertices = len(graph.first) - 1
    return Reach(np.full(vertices, np.inf), np.zeros(vertices, np.int64), np.full(vertices + 1, -1))


@compiled
def search(graph: Links, source: int, limit_seconds: float, counted: Flags, most: int, reach: Reach) -> int:
    """Dijkstra's search, until the time limit or `most` counted vertices. Return how many it reached."""
    first, head, link_seconds, _ = graph
    seconds, via, order = reach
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
def add_waypoints(
    graph: Links,
    reverse: Links,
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
    left = to_target.seconds
    served = np.full(len(left), -1)
    for target in targets:
        reached = search(reverse, target, np.inf, is_stand, neighbours, to_target)
        for index in range(reached - 1, 0, -1):
            here = to_target.order[index]
            if not is_stand[here]:
                continue
            while left[here] > slot_seconds and served[here] != target:
                served[here] = target
                best_old = best_new = here
                for near in range(search(graph, here, slot_seconds, is_stand, len(left), ahead)):
                    vertex = ahead.order[near]
                    if left[vertex] < left[best_new]:
                        best_new = vertex
                    if is_waypoint[vertex] and left[vertex] < left[best_old]:
                        best_old = vertex
                enough = left[best_old] <= max(left[here] - least_progress * slot_seconds, slot_seconds)
                here = best_old if enough else best_new
                is_waypoint[here] = True


@compiled
def link_waypoints(
    graph: Links, vertices: Ints, is_waypoint: Flags, slot_seconds: float, reach: Reach
) -> tuple[list[int], list[int]]:
    """For each of `vertices`, the other waypoints within a slot's drive, as the rows of a sparse matrix."""
    first, found = [0], []
    for source in vertices:
        for index in range(1, search(graph, source, slot_seconds, is_waypoint, len(is_waypoint), reach)):
            if is_waypoint[reach.order[index]]:
                found.append(reach.order[index])
        first.append(len(found))
    return first, found
