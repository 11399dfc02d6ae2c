"""Where journeys begin and end: along the local streets, and at the gates where roads leave the area."""

from typing import NamedTuple

import numpy as np
import shapely

from rsugis.arrays import Flags, Floats, Ints
from rsugis.journeys.network import Network
from rsugis.traffic.estimate import road_classes

_LOCAL = ("unclassified", "residential", "living_street")
# These do not simply stop, so where one does, the map was cut there.
_THROUGH = ("motorway", "trunk", "primary", "secondary")
_ON_BOUNDARY_M = 30.0
# An assumption: a journey drives half a kilometre of local street at each end.
_LOCAL_KM_A_JOURNEY = 1.0


class Ends(NamedTuple):
    """Stretches of road, or points, with the journeys that begin and end there in a day."""

    road: Ints  # [end]
    low_m: Floats  # chainage
    high_m: Floats
    leaving: Floats
    arriving: Floats
    is_gate: Flags


def find_gates(network: Network, boundary: shapely.Geometry, daily_traffic: Floats) -> Ends:
    """Find the roads that the edge of the map cuts, each with the traffic that enters and leaves by it."""
    graph, chainage = network.graph, network.chainage
    arc = np.flatnonzero(np.repeat(network.usable, 2))
    node, two_way = graph.arc_tail[arc], ~graph.oneway[arc // 2]
    enters, exits = two_way | (arc % 2 == 0), two_way | (arc % 2 == 1)
    is_loose = np.bincount(node)[node] == 1
    road, arc, enters, exits = arc[is_loose] // 2, arc[is_loose], enters[is_loose], exits[is_loose]

    place_m = np.where(arc % 2 == 0, chainage.start_m[road], chainage.end_m[road])
    inner = boundary.buffer(-_ON_BOUNDARY_M)
    is_gate = ~shapely.contains_xy(inner, *chainage.xy_at(place_m).T)
    is_gate |= network.roads["highway"].iloc[road].isin(_THROUGH).to_numpy()
    each_way = daily_traffic[road] / np.where(enters & exits, 2, 1)
    gates = Ends(road, place_m, place_m, each_way * enters, each_way * exits, is_gate)
    return Ends(*(column[is_gate] for column in gates))


def find_ends(network: Network, boundary: shapely.Geometry, daily_traffic: Floats) -> Ends:
    """List the local streets, with journeys in proportion to their vehicle-km, and then the gates."""
    chainage = network.chainage
    is_local = network.usable & road_classes(network.roads).isin(_LOCAL).to_numpy() & (daily_traffic > 0)
    # On a map of main roads alone, journeys begin along those.
    road = np.flatnonzero(is_local if is_local.any() else network.usable)
    low_m, high_m = chainage.start_m[road], chainage.end_m[road]
    journeys = daily_traffic[road] * (high_m - low_m) / 1000 / _LOCAL_KM_A_JOURNEY
    streets = Ends(road, low_m, high_m, journeys, journeys, np.zeros(len(road), np.bool_))
    gates = find_gates(network, boundary, daily_traffic)
    return Ends._make(map(np.concatenate, zip(streets, gates, strict=True)))
