"""Journeys where nobody has recorded any: a seeded sample from a gravity model, routed over the roads."""

from typing import NamedTuple

import numpy as np
import shapely
from scipy.ndimage import gaussian_filter
from scipy.spatial.distance import cdist

from rsugis.arrays import Flags, Floats, Ints, sums
from rsugis.journeys.journeys import Journeys, draw_departures, share_of_day
from rsugis.journeys.routing import Network, drive, find_ways
from rsugis.traffic.estimate import Day, road_classes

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

#: The journeys that a plan is fitted to; and those that it is scored on, which give a share to about 1 point.
SAMPLE_SIZE, TRIAL_SIZE = 20_000, 5_000
# A small town needs fewer: this many for each stretch of road, and no fewer than a tenth of the usual.
_JOURNEYS_A_ROAD = 10
# A destination's pull falls by a factor of e with each such distance, as the crow flies. In an endless even
# city the mean journey is twice as long.
_DECAY_M = 2_500.0
# Traffic does not enter only to leave next door: its gates are this far apart, or a quarter of a small map.
_THROUGH_M = 2_000.0
_SQUARES_A_SIDE = 30
# The roads that a box cuts out of a larger city carry more than all its own journeys. Left so, a plan would
# only fence in the motorways, so journeys that cross the edge are held to this share of all.
_MOST_CROSSING = 1 / 3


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


def sample_size(roads: int) -> int:
    """Return how many journeys to fit a plan to, on a map with this many stretches of road."""
    return min(max(_JOURNEYS_A_ROAD * roads, SAMPLE_SIZE // 10), SAMPLE_SIZE)


def estimate_journeys(
    network: Network, boundary: shapely.Geometry, day: Day, *, size: int, seed: int
) -> Journeys:
    """Draw journeys that leave within the day's hours, by its profile. Each seed gives another sample."""
    random, ends = np.random.default_rng(seed), find_ends(network, boundary, day.daily_traffic)
    district, flows = _distribute(network, ends)
    count = size if flows.any() else 0
    # Evenly spaced quantiles give each pair of districts, and each hour, very nearly its due.
    quantiles = (np.arange(count) + random.random(count)) / size
    pair = np.searchsorted(np.cumsum(flows), quantiles * flows.sum()).clip(max=flows.size - 1)
    origin, destination = np.divmod(pair, len(flows))
    either_way = ends.sends + ends.draws
    from_m = _draw_places(ends, np.where(ends.is_gate, ends.sends, either_way), district, origin, random)
    to_m = _draw_places(ends, np.where(ends.is_gate, ends.draws, either_way), district, destination, random)

    ways = find_ways(network, from_m, to_m, roughly=True)
    legs = drive(network, ways, draw_departures(day, random.permutation(quantiles), ways.seconds))
    trips = flows.sum() * share_of_day(day) / size
    return Journeys(network.chainage, legs, np.full(count, trips), np.arange(count))


def _distribute(network: Network, ends: Ends) -> tuple[Ints, Floats]:
    """Group the ends into districts. Return each end's, and the journeys a day `[from, to]`."""
    xy = network.chainage.xy_at((ends.low_m + ends.high_m) / 2)
    extent_m = max(float(np.ptp(xy, axis=0).max()), 1.0)
    column, row = ((xy - xy.min(axis=0)) * (_SQUARES_A_SIDE / extent_m)).astype(np.int64).T
    component = network.component[ends.road].astype(np.int64)
    key = ((component * 2 + ends.is_gate) * (_SQUARES_A_SIDE + 1) + column) * (_SQUARES_A_SIDE + 1) + row
    _, member, district = np.unique(key, return_index=True, return_inverse=True)
    centres = np.column_stack([sums(district, axis) for axis in xy.T]) / np.bincount(district)[:, None]

    distance_m, is_gate, component = cdist(centres, centres), ends.is_gate[member], component[member]
    turns_back = is_gate & is_gate[:, None] & (distance_m < min(_THROUGH_M, extent_m / 4))
    nearness = np.exp(-distance_m / _DECAY_M) * ((component == component[:, None]) & ~turns_back)

    def send(journeys: Floats, sizes: Floats) -> Floats:
        """Share each district's journeys among the others, by their size and nearness."""
        pull = nearness * sizes
        return pull * (journeys / np.maximum(pull.sum(axis=1), 1e-300))[:, None]

    sent, drawn = sums(district, ends.sends), sums(district, ends.draws)
    # Half of the journeys within the area go out from home, and half return. Of those that enter by a gate,
    # some leave by another; the rest of a gate's outward traffic comes from within.
    outings = send(sent * ~is_gate, drawn * ~is_gate)
    entering = send(sent * is_gate, drawn)
    leaving = send(np.maximum(drawn - entering.sum(axis=0), 0) * is_gate, drawn * ~is_gate).T
    within, crossing = (outings + outings.T) / 2, entering + leaving
    allowed = within.sum() * _MOST_CROSSING / (1 - _MOST_CROSSING)
    return district, within + crossing * (allowed / crossing.sum() if crossing.sum() > allowed > 0 else 1)


def _draw_places(
    ends: Ends, journeys: Floats, district: Ints, wanted: Ints, random: np.random.Generator
) -> Floats:
    """Draw a chainage in each `wanted` district, from its ends in proportion to their `journeys`."""
    order, totals = np.argsort(district, kind="stable"), np.bincount(district, journeys)
    drawn = np.cumsum(totals)[wanted] - random.random(len(wanted)) * totals[wanted]
    end = order[np.searchsorted(np.cumsum(journeys[order]), drawn).clip(max=len(order) - 1)]
    return ends.low_m[end] + random.random(len(end)) * (ends.high_m - ends.low_m)[end]
