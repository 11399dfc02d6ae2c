"""The roads as a directed graph, at the speeds of ordinary traffic."""

from dataclasses import dataclass
from typing import NamedTuple

import geopandas as gpd
import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from rsugis.arrays import Flags, Floats, Ints, starts_of
from rsugis.city.streets.chainage import Chainage, measure_roads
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


class Graph(NamedTuple):
    """What a search needs. An *arc* is a road in one direction: `2 * road`, plus 1 if it runs backwards."""

    first: Ints  # [node + 1]: the links that leave a node are first[node]:first[node + 1]
    head: Ints  # [link]
    seconds: Floats  # [link]
    arc: Ints  # [link]
    arc_tail: Ints  # [arc]
    node_xy: Floats
    road_start_m: Floats  # [road]
    road_end_m: Floats
    speed_ms: Floats
    oneway: Flags
    landmarks: NDArray[np.int32]  # [node, 2 * landmark]: the ticks to each, then minus the ticks from each


@dataclass(frozen=True, eq=False)
class Network:
    """The roads that journeys may use."""

    roads: gpd.GeoDataFrame
    usable: Flags  # [road]
    chainage: Chainage
    graph: Graph
    component: Ints  # [road]: no way at all leads between roads with different numbers


def build_network(roads: gpd.GeoDataFrame, usable: Flags) -> Network:
    """Link the `usable` roads in the directions in which they may be driven; if none is, all of them."""
    usable = usable if usable.any() else ~usable
    chainage, speed_ms = measure_roads(roads), _speeds_kmh(roads) / 3.6
    oneway = roads["oneway"].to_numpy(np.bool_, copy=True)
    arc_tail = roads[["u", "v"]].to_numpy(np.int32).ravel()
    arc = np.flatnonzero(np.column_stack([usable, usable & ~oneway]))
    tail, head = arc_tail[arc], arc_tail[arc ^ 1]
    seconds = ((chainage.end_m - chainage.start_m) / speed_ms)[arc // 2]

    # Of several roads between two nodes, only the fastest is ever driven from end to end.
    order = np.lexsort((seconds, head, tail))
    order = order[(np.diff(tail[order], prepend=-1) != 0) | (np.diff(head[order], prepend=-1) != 0)]
    nodes = int(arc_tail.max()) + 1
    first = starts_of(np.bincount(tail[order], minlength=nodes))
    links = sparse.csr_array((seconds[order], head[order], first.astype(np.int32)), shape=(nodes, nodes))

    node_m = np.zeros(nodes)
    node_m[arc_tail] = np.column_stack([chainage.start_m, chainage.end_m]).ravel()
    node_xy = chainage.xy_at(node_m)
    graph = Graph(
        first=first,
        head=head[order],
        seconds=seconds[order],
        arc=arc[order].astype(np.int32),
        arc_tail=arc_tail.copy(),
        node_xy=node_xy,
        road_start_m=chainage.start_m,
        road_end_m=chainage.end_m,
        speed_ms=speed_ms,
        oneway=oneway,
        landmarks=_landmark_ticks(links, node_xy),
    )
    component = connected_components(links, connection="weak")[1][arc_tail[::2]]
    return Network(roads, usable, chainage, graph, component)


def _speeds_kmh(roads: gpd.GeoDataFrame) -> Floats:
    speeds = SPEEDS | {f"{name}_link": (_LINK_LIMIT_KMH, share) for name, (_, share) in SPEEDS.items()}
    row, classes = road_classes(roads).factorize()
    usual_kmh, share = np.array([speeds[name] for name in classes])[row].T
    limit_kmh = roads["maxspeed_kmh"].to_numpy(np.float64)
    return np.where(limit_kmh > 0, limit_kmh, usual_kmh) * share


def _landmark_ticks(links: sparse.csr_array, xy: Floats) -> NDArray[np.int32]:
    """Time the drives to and from the outermost nodes, all round, of the largest connected part."""
    part = connected_components(links, connection="strong")[1]
    core = np.flatnonzero(part == np.bincount(part).argmax())
    angles = np.linspace(0, 2 * np.pi, _LANDMARKS, endpoint=False)
    landmarks = core[(xy[core] @ [np.cos(angles), np.sin(angles)]).argmax(axis=0)]
    seconds = np.vstack([dijkstra(links.T, indices=landmarks), -dijkstra(links, indices=landmarks)])
    return np.ascontiguousarray(seconds.clip(-NO_WAY_SECONDS, NO_WAY_SECONDS).T * TICKS_A_SECOND, np.int32)
