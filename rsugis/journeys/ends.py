"""Where journeys begin and end: along the local streets, and at the gates where roads leave the area."""

from typing import NamedTuple

import numpy as np
import shapely
from scipy.ndimage import gaussian_filter

from rsugis.arrays import Flags, Floats, Ints
from rsugis.journeys.network import Network
from rsugis.traffic.estimate import road_classes

_LOCAL = ("unclassified", "residential", "living_street")
_MAIN = ("primary", "secondary", "tertiary")
# These do not simply stop, so where one does, the map was cut there.
_THROUGH = ("motorway", "trunk", "primary", "secondary")
_ON_BOUNDARY_M = 30.0
# An assumption: a journey drives half a kilometre of local street at each end.
_LOCAL_KM_A_JOURNEY = 1.0
# Another: this share of journeys go to a place on a main street, and the rest to somebody's home.
_ON_MAIN_STREETS = 0.8
_DENSITY_CELL_M, _DENSITY_SIGMA_M, _MOST_CELLS_A_SIDE = 200.0, 300.0, 1000
# Of a map that falls into many unconnected parts, only the largest get journeys.
_MOST_PARTS = 50


class Ends(NamedTuple):
    """Stretches of road, or points, with the journeys a day that they send and draw."""

    road: Ints  # [end]
    low_m: Floats  # chainage
    high_m: Floats
    sends: Floats  # from homes; at a gate, the traffic that enters
    draws: Floats  # to work, shops and so on; at a gate, the traffic that leaves
    is_gate: Flags

    def take(self, wanted: Flags) -> "Ends":
        return Ends._make(column[wanted] for column in self)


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
    return Ends(road, place_m, place_m, each_way * enters, each_way * exits, is_gate).take(is_gate)


def find_ends(network: Network, boundary: shapely.Geometry, daily_traffic: Floats) -> Ends:
    """List the streets, and then the gates.

    Homes are on the local streets, whose vehicle-km set the number of journeys. Work, shops and the like line
    the main streets, the more so where those lie close together, as they do in a town's centre.
    """
    chainage, classes = network.chainage, road_classes(network.roads)
    length_m = chainage.end_m - chainage.start_m

    def among(names: tuple[str, ...]) -> Flags:
        """Flag the roads of these classes or, on a map that has none, all roads."""
        chosen = network.usable & classes.isin(names).to_numpy() & (daily_traffic > 0)
        return chosen if chosen.any() else network.usable

    is_local, is_main = among(_LOCAL), among(_MAIN)
    sends = is_local * daily_traffic * length_m / 1000 / _LOCAL_KM_A_JOURNEY
    main_m = is_main * length_m
    draws = main_m * _around(chainage.xy_at(chainage.start_m + length_m / 2), main_m)
    draws = _ON_MAIN_STREETS * draws * (sends.sum() / (draws.sum() or 1)) + (1 - _ON_MAIN_STREETS) * sends
    road = np.flatnonzero(is_local | is_main)
    streets = Ends(road, chainage.start_m[road], chainage.end_m[road], sends[road], draws[road], road < 0)
    gates = find_gates(network, boundary, daily_traffic)
    ends = Ends._make(map(np.concatenate, zip(streets, gates, strict=True)))
    part = network.component[ends.road]
    largest = np.argsort(-np.bincount(part, length_m[ends.road]), kind="stable")[:_MOST_PARTS]
    return ends.take(np.isin(part, largest))


def _around(xy: Floats, amounts: Floats) -> Floats:
    """Add up the amounts that lie within a few hundred metres of each point."""
    cell_m = max(_DENSITY_CELL_M, np.ptp(xy, axis=0).max() / _MOST_CELLS_A_SIDE)
    square = ((xy - xy.min(axis=0)) // cell_m).astype(np.int64).T
    grid = np.zeros(square.max(axis=1) + 1)
    np.add.at(grid, tuple(square), amounts)
    return gaussian_filter(grid, _DENSITY_SIGMA_M / cell_m)[tuple(square)]
