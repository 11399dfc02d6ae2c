"""The road graph at the speeds of ordinary traffic, made ready for searches between places."""

from dataclasses import dataclass

import geopandas as gpd
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from rsugis.arrays import Flags, Floats, Ints
from rsugis.city.streets.chainage import Chainage, measure_roads
from rsugis.city.streets.network import RoadGraph, build_graph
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
