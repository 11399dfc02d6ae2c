"""Sequences of points laid on the roads: the fixes of a GPS trace, and the stops of a bus with no shape.

A point may be on any of the roads near it, and the nearest is often a side street or the other carriageway.
Viterbi's algorithm picks the *places* that keep close to the points and are together the least *effort* to
drive, after Newson and Krumm's hidden Markov map matching. Effort is in seconds for a trace, and in metres of
main road for a bus. A *call* is a sequence's visit to a point, and a *hop* the drive onward.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from rsugis.arrays import Flags, Floats, Ints, starts_of
from rsugis.journeys.journeys import Legs
from rsugis.journeys.routing import Network, Ways, build_network, drive, find_ways, list_spans
from rsugis.traffic.estimate import road_classes
from rsugis.traffic.matching import Points, RoadIndex, index_roads, roads_beside, to_complex
from rsugis.transit.motion import StreetWay

_PLACES = 6  # for each point

_FIX_SEARCH_M = 50.0
_GPS_ERROR_M = 12.0
# A detour of this length is as unlikely as a fix that is 1.4 times the GPS error from its road.
_DETOUR_SECONDS = 4.0
# Fixes that are closer together tell more of the receiver's noise than of the way taken.
_SPACING_M = 60.0
# After more fixes than this near no road, the vehicle has left the map, and no way is made up for it.
_MOST_MISSED = 2
_FIXES_AT_ONCE = 20_000

# The effort of a metre: of road, by class; against a one-way street, as in a contraflow bus lane; between a
# stop and its place on the road; and beyond the map. These are our assumptions.
_EFFORT = {"tertiary": 1.1, "unclassified": 1.4, "residential": 1.5, "living_street": 2.5}
_CONTRAFLOW_EFFORT, _OFFSET_EFFORT, _OFF_MAP_EFFORT = 4.0, 8.0, 2.0
# A way is absurd if its effort is over this many times the straight line, plus a turn round a block.
_DETOUR, _DETOUR_M = 3.0, 750.0
# A stop with no road this near is off the map: beyond its edge, or in a bus station that it leaves out.
_STOP_SEARCH_M = 60.0
_FAST = ("motorway", "trunk")
_MAIN = (*_FAST, "primary", "secondary", "tertiary")


class _Places(NamedTuple):
    """Where on the roads each point may be or, if it is off the map, where the roads may be left for it."""

    chainage_m: Floats  # [point, place]
    effort: Floats  # [point, place] of getting from there to the point; infinite for no place
    on_map: Flags  # [point]


def match_traces(network: Network, fixes: pd.DataFrame) -> Legs:
    """Match fixes to the roads. They have `journey`, `point` (x + iy) and `seconds`, and come in order."""
    fixes, index = _thin(fixes), index_roads(network.roads)
    first_fix = np.searchsorted(fixes["journey"], fixes["journey"])
    batches = [_match(network, index, batch) for _, batch in fixes.groupby(first_fix // _FIXES_AT_ONCE)]
    return Legs(*map(np.concatenate, zip(*batches, strict=True)))


def _thin(fixes: pd.DataFrame) -> pd.DataFrame:
    """Keep the ends of each journey, and a fix in every `_SPACING_M` between them."""
    journey, point = fixes["journey"].to_numpy(), fixes["point"].to_numpy()
    is_end = (np.diff(journey, prepend=-1) != 0) | (np.diff(journey, append=-1) != 0)
    driven_m = pd.Series(np.abs(np.diff(point, prepend=0)) * (np.diff(journey, prepend=-1) == 0))
    stretch = driven_m.groupby(journey).cumsum().to_numpy() // _SPACING_M
    return fixes[is_end | (np.diff(stretch, prepend=-1) != 0)]


def _match(network: Network, index: RoadIndex, fixes: pd.DataFrame) -> Legs:
    place_m, offset_m = _places_near(network, index, fixes["point"].to_numpy(), _FIX_SEARCH_M)
    effort = _DETOUR_SECONDS * (offset_m / _GPS_ERROR_M) ** 2 / 2
    places = _Places(place_m, effort, np.isfinite(offset_m[:, 0]))
    kept = np.flatnonzero(places.on_map)
    journey, point, seconds = (fixes[name].to_numpy()[kept] for name in ("journey", "point", "seconds"))
    is_hop = (np.diff(journey) == 0) & (np.diff(kept) <= 1 + _MOST_MISSED)
    # A way may take a crawl's time over the straight line, or rather more than the vehicle really took.
    straight_m = np.abs(np.diff(point))
    limit = np.maximum(40 + straight_m / 3, 1.5 * np.diff(seconds) * (straight_m > _SPACING_M))
    _, leaving, ways = _choose_ways(network, places, kept, is_hop, limit)
    legs = drive(network, ways, seconds[leaving], seconds[leaving + 1])
    return legs._replace(journey=journey[leaving][legs.journey])


def route_buses(roads: gpd.GeoDataFrame, patterns: Sequence[Floats]) -> list[StreetWay]:
    """Find the way past each sequence of stops, given as [stop, 2]. Closed roads are open to buses."""
    network = _build_bus_network(roads)
    stop_xy, stop = np.unique(np.concatenate(patterns), axis=0, return_inverse=True)  # stop is [call]
    stops = _place_stops(network, stop_xy)
    first_call = starts_of(np.array([len(pattern) for pattern in patterns]))

    touches_map = stops.on_map[stop[:-1]] | stops.on_map[stop[1:]]
    is_hop = ~np.isin(np.arange(1, len(stop)), first_call) & touches_map
    limit = _DETOUR * np.hypot(*np.diff(stop_xy[stop], axis=0).T) + _DETOUR_M
    place, leaving, ways = _choose_ways(network, stops, stop, is_hop, limit)

    on_street = np.isin(np.arange(len(is_hop)), leaving)
    on_road = stops.on_map[stop] & (np.append(on_street, False) | np.append(False, on_street))
    call_xy = np.where(on_road[:, None], network.chainage.xy_at(stops.chainage_m[stop, place]), stop_xy[stop])
    xy, vertex = _join_calls(network, call_xy, leaving, ways)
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


def _place_stops(network: Network, xy: Floats) -> _Places:
    place_m, offset_m = _places_near(network, index_roads(network.roads), to_complex(xy), _STOP_SEARCH_M)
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
    return _Places(place_m, effort, on_map)


def _join_calls(network: Network, call_xy: Floats, leaving: Ints, ways: Ways) -> tuple[Floats, Ints]:
    """Put each way's points after the call that it is `leaving`. Return all points, and each call's row."""
    way_xy, span = network.chainage.trace(*list_spans(network, ways))
    after_call = np.r_[np.arange(len(call_xy)), leaving, leaving.repeat(ways.arcs.sizes)[span]]
    order = np.argsort(after_call, kind="stable")
    xy = np.vstack([call_xy, network.chainage.xy_at(ways.from_m), way_xy])
    return xy[order], np.flatnonzero(order < len(call_xy))


def _places_near(
    network: Network, index: RoadIndex, points: Points, radius_m: float
) -> tuple[Floats, Floats]:
    """Return `[point, place]`, nearest first: the chainage, and the distance, which is infinite for none.

    Each road gives a point at most one place.
    """
    near = pd.concat(roads_beside(index, points, radius_m)).sort_values(["point", "distance_m", "road"])
    near = near.assign(rank=near.groupby("point").cumcount().to_numpy())
    near = near[near["rank"] < _PLACES]
    point, rank, road, foot = (near[name].to_numpy() for name in ("point", "rank", "road", "foot"))
    lines = network.roads.geometry.to_numpy()[road]
    along_m = shapely.line_locate_point(lines, shapely.points(foot.real, foot.imag))
    place_m, offset_m = np.zeros((len(points), _PLACES)), np.full((len(points), _PLACES), np.inf)
    place_m[point, rank], offset_m[point, rank] = network.chainage.start_m[road] + along_m, near["distance_m"]
    return place_m, offset_m


def _choose_ways(
    network: Network, places: _Places, point: Ints, is_hop: Flags, limit: Floats
) -> tuple[Ints, Ints, Ways]:
    """Return each call's place, the calls that are left by a way, and those ways.

    `point` is [call]. `is_hop` says whether the next call follows on, and `limit` is the most effort between
    them that is not absurd. Where there is no such way, the sequence goes on regardless, at that effort.
    """
    # Bus routes share most of their hops, so each distinct one is searched once.
    hops = np.flatnonzero(is_hop)
    _, first, which = np.unique(point[hops] << 32 | point[hops + 1], return_index=True, return_inverse=True)
    start, end, limit = point[hops[first]], point[hops[first] + 1], limit[hops[first]]
    exists, off_map = np.isfinite(places.effort), np.where(places.on_map[:, None], 0, places.effort)
    hop, here, there = np.nonzero(exists[start, :, None] & exists[end, None, :])
    left = limit[hop] - off_map[start[hop], here] - off_map[end[hop], there]
    from_m, to_m = places.chainage_m[start[hop], here], places.chainage_m[end[hop], there]
    ways = find_ways(network, from_m, to_m, limit_seconds=left)

    way = np.full((len(start), _PLACES, _PLACES), -1, np.int32)
    way[hop, here, there] = np.where(np.isfinite(ways.seconds), np.arange(len(hop)), -1)
    effort = np.zeros((len(is_hop), _PLACES, _PLACES))
    effort[hops] = np.where(way >= 0, ways.seconds[way], limit[:, None, None])[which]
    place = _viterbi(places.effort[point], effort, is_hop)
    taken = way[which, place[hops], place[hops + 1]]
    return place, hops[taken >= 0], ways.take(taken[taken >= 0])


def _viterbi(own_cost: Floats, step_cost: Floats, follows: Flags) -> Ints:
    """Choose a place for each point, at the least total cost along each run of points that follow on.

    The costs are `[point, place]`, and `[point, place, place of the next point]`.
    All runs advance together, a point at a time.
    """
    total, came_from = own_cost.copy(), np.zeros(own_cost.shape, np.int8)
    goes_on, rounds = np.append(follows, False), []
    point = np.flatnonzero(np.append(True, ~follows))
    while len(point := point[goes_on[point]]):
        through = total[point, :, None] + step_cost[point]
        point = point + 1
        total[point] += through.min(axis=1)
        came_from[point] = through.argmin(axis=1)
        rounds.append(point)
    choice = total.argmin(axis=1)
    for point in reversed(rounds):
        choice[point - 1] = came_from[point, choice[point]]
    return choice
