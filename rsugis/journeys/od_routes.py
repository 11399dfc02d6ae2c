"""Origins and destinations, joined by the fastest way and given their times."""

import numpy as np
import shapely

from rsugis.arrays import Flags, Floats
from rsugis.city.network import connected_parts, snap_to_roads
from rsugis.journeys.estimate import Ends
from rsugis.journeys.routing import Network, Ways, find_ways

# An end that is outside the boundary is still on the map if a road is this near.
_ON_MAP_M = 300.0


def route_pairs(
    network: Network, boundary: shapely.Geometry, gates: Ends, origins: np.ndarray, destinations: np.ndarray
) -> tuple[Ways, Flags]:
    """Find the way between each two points. Also flag the pairs that are off the map at both ends.

    An end that is off the map is moved to the gate by which its journey most likely enters or leaves.
    """
    points = np.column_stack([origins, destinations])
    places_m, offset_m = _snap(network, network.usable, points)
    is_outside = (offset_m > _ON_MAP_M) & ~shapely.intersects(boundary, points)
    is_elsewhere = is_outside.all(axis=1)
    for end, flows in enumerate((gates.sends, gates.draws)):
        if flows.any():
            moved = is_outside[:, end] & ~is_elsewhere
            gate_m = gates.low_m[flows >= np.quantile(flows[flows > 0], 0.75)]
            tree = shapely.STRtree(shapely.points(network.chainage.xy_at(gate_m)))
            places_m[moved, end] = gate_m[tree.nearest(points[moved, end])]
    limit_seconds = np.where(is_elsewhere, -1.0, np.inf)
    ways = find_ways(network, *places_m.T, limit_seconds=limit_seconds)

    # The nearest road may be a one-way stub, or a fragment that is joined to nothing.
    stuck = np.isinf(ways.seconds) & ~is_elsewhere
    is_joined = network.usable.copy()
    is_joined[is_joined] = connected_parts(network.roads[network.usable]) >= 0
    if stuck.any() and is_joined.any():
        places_m[stuck] = _snap(network, is_joined, points[stuck])[0]
        ways = find_ways(network, *places_m.T, limit_seconds=limit_seconds)
    return ways, is_elsewhere


def _snap(network: Network, allowed: Flags, points: np.ndarray) -> tuple[Floats, Floats]:
    """Return the chainage of the allowed road that is nearest to each point, and how far away it is."""
    xy = shapely.get_coordinates(points.ravel())
    places_m = snap_to_roads(network.roads, network.chainage, xy, usable=allowed)
    offset_m = np.hypot(*(network.chainage.xy_at(places_m) - xy).T)
    return places_m.reshape(points.shape), offset_m.reshape(points.shape)
