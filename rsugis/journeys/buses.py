"""The streets that a bus takes between its stops, for timetables that do not say.

A stop may be on any of the roads near it, and the nearest is often a side street or the other carriageway.
So each sequence of stops gets the places that keep close to them and are together the least effort to drive.
*Effort* is in metres of main road. A *call* is a pattern's visit to a stop, and a *hop* the drive onward.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from rsugis.arrays import Flags, Floats, Ints, starts_of
from rsugis.journeys.candidates import choose_places, places_near
from rsugis.journeys.routing import Network, Ways, build_network, find_ways, list_spans
from rsugis.traffic.estimate import road_classes
from rsugis.traffic.matching import index_roads, to_complex
from rsugis.transit.motion import StreetWay

# The effort of a metre: of road, by class; against a one-way street, as in a contraflow bus lane; between a
# stop and its place on the road; and beyond the map. These are our assumptions.
_EFFORT = {"tertiary": 1.1, "unclassified": 1.4, "residential": 1.5, "living_street": 2.5}
_CONTRAFLOW_EFFORT, _OFFSET_EFFORT, _OFF_MAP_EFFORT = 4.0, 8.0, 2.0
# A way is absurd if its effort is over this many times the straight line, plus a turn round a block.
_DETOUR, _DETOUR_M = 3.0, 750.0
# A stop with no road this near is off the map: beyond its edge, or in a bus station that it leaves out.
_SEARCH_M = 60.0
_PLACES = 6
_FAST = ("motorway", "trunk")
_MAIN = (*_FAST, "primary", "secondary", "tertiary")


@dataclass(frozen=True, eq=False)
class _Stops:
    xy: Floats  # [stop, 2]
    on_map: Flags  # [stop]
    place_m: Floats  # [stop, place] where a bus may be for it or, if it is off the map, may leave the roads
    effort: Floats  # [stop, place] of getting from there to the stop; infinite for no place


def route_buses(roads: gpd.GeoDataFrame, patterns: Sequence[Floats]) -> list[StreetWay]:
    """Find the way past each sequence of stops, given as [stop, 2]. Closed roads are open to buses."""
    network = _build_bus_network(roads)
    stop_xy, stop = np.unique(np.concatenate(patterns), axis=0, return_inverse=True)  # stop is [call]
    stops = _place_stops(network, stop_xy)
    first_call = starts_of(np.array([len(pattern) for pattern in patterns]))

    # Patterns share most of their hops, so each distinct one is searched once.
    hops = np.column_stack([stop[:-1], stop[1:]])
    is_hop = ~np.isin(np.arange(1, len(stop)), first_call) & stops.on_map[hops].any(axis=1)
    distinct, which = np.unique(hops[is_hop], axis=0, return_inverse=True)
    ways, way_between, effort_between = _try_hops(network, stops, distinct)
    way = np.full((len(hops), _PLACES, _PLACES), -1, np.int32)
    effort = np.zeros(way.shape)
    way[is_hop], effort[is_hop] = way_between[which], effort_between[which]

    place = choose_places(stops.effort[stop], effort, follows=way.max(axis=(1, 2)) >= 0)
    taken = way[np.arange(len(hops)), place[:-1], place[1:]]
    on_street = taken >= 0
    on_road = stops.on_map[stop] & (np.append(on_street, False) | np.append(False, on_street))
    call_xy = np.where(on_road[:, None], network.chainage.xy_at(stops.place_m[stop, place]), stop_xy[stop])
    xy, vertex = _join_calls(network, call_xy, np.flatnonzero(on_street), ways.take(taken[on_street]))
    return [
        StreetWay(
            xy=xy[vertex[first] : vertex[after - 1] + 1],
            stop_vertex=vertex[first:after] - vertex[first],
            on_street=on_street[first : after - 1],
        )
        for first, after in pairwise(first_call)
    ]


def _build_bus_network(roads: gpd.GeoDataFrame) -> Network:
    """Add a costly way against each one-way street, and set speeds so that a second is a metre of effort."""
    classes = road_classes(roads).str.removesuffix("_link")
    effort = classes.map(_EFFORT).fillna(1.0).to_numpy(np.float64)
    roads = roads[["u", "v", "oneway", "geometry"]].assign(highway=classes)
    has_contraflow = (roads["oneway"] & ~classes.isin(_FAST)).to_numpy()
    against = roads[has_contraflow]
    against = against.assign(u=against["v"], v=against["u"], geometry=against.geometry.reverse())
    roads = pd.concat([roads, against], ignore_index=True)
    effort = np.r_[effort, effort[has_contraflow] * _CONTRAFLOW_EFFORT]
    return build_network(roads, np.ones(len(roads), np.bool_), speed_kmh=3.6 / effort)


def _place_stops(network: Network, xy: Floats) -> _Stops:
    place_m, offset_m = places_near(network, index_roads(network.roads), to_complex(xy), _SEARCH_M, _PLACES)
    on_map, effort = np.isfinite(offset_m[:, 0]), _OFFSET_EFFORT * offset_m
    # For a stop off the map, a bus may leave by the nearest street, or keep to a main road or a motorway.
    # Each gets two junctions, as a dual carriageway has two ends.
    highway, graph = network.roads["highway"], network.graph
    for pair, chosen in enumerate((network.usable, highway.isin(_MAIN), highway.isin(_FAST))):
        vertices = np.unique(graph.arc_tail.reshape(-1, 2)[chosen])
        if len(vertices) and not on_map.all():
            apart_m, nearest = KDTree(network.vertex_xy[vertices]).query(xy[~on_map], k=2)
            places = ~on_map, slice(2 * pair, 2 * pair + 2)
            place_m[places] = graph.vertex_m[vertices.take(nearest, mode="clip")]
            effort[places] = _OFF_MAP_EFFORT * apart_m
    return _Stops(xy, on_map, place_m, effort)


def _try_hops(network: Network, stops: _Stops, hops: Ints) -> tuple[Ways, Ints, Floats]:
    """Search between all the places of each pair of stops.

    Return the ways and, as [hop, place, place of the next stop], each one's number and effort. Where there is
    none that is not absurd, the number is -1 and the effort is the most that was allowed.
    """
    start, end = hops.T
    limit = _DETOUR * np.hypot(*(stops.xy[end] - stops.xy[start]).T) + _DETOUR_M
    exists = np.isfinite(stops.effort)
    hop, here, there = np.nonzero(exists[start, :, None] & exists[end, None, :])
    from_m, to_m = stops.place_m[start[hop], here], stops.place_m[end[hop], there]
    off_map = np.where(stops.on_map[:, None], 0, stops.effort)
    left = limit[hop] - off_map[start[hop], here] - off_map[end[hop], there]
    ways = find_ways(network, from_m, to_m, limit_seconds=left)

    way = np.full((len(hops), _PLACES, _PLACES), -1, np.int32)
    effort = np.broadcast_to(limit[:, None, None], way.shape).copy()
    found = np.flatnonzero(np.isfinite(ways.seconds))
    cells = hop[found], here[found], there[found]
    way[cells], effort[cells] = found, ways.seconds[found]
    return ways, way, effort


def _join_calls(network: Network, call_xy: Floats, leaving: Ints, ways: Ways) -> tuple[Floats, Ints]:
    """Put each way's points after the call that it is `leaving`. Return all points, and each call's row."""
    way_xy, span = network.chainage.trace(*list_spans(network, ways))
    after_call = np.r_[np.arange(len(call_xy)), leaving, leaving.repeat(ways.arcs.sizes)[span]]
    order = np.argsort(after_call, kind="stable")
    xy = np.vstack([call_xy, network.chainage.xy_at(ways.from_m), way_xy])
    return xy[order], np.flatnonzero(order < len(call_xy))
