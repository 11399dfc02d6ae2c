"""Journeys where nobody has recorded any: a seeded sample from a gravity model, routed over the roads."""

import numpy as np
import shapely
from scipy.spatial.distance import cdist

from rsugis.arrays import Floats, Ints, sums
from rsugis.journeys.ends import Ends, find_ends
from rsugis.journeys.journeys import Day, Journeys, draw_departures, share_of_day
from rsugis.journeys.network import Network
from rsugis.journeys.routing import drive, find_ways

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
_BALANCING_ROUNDS = 20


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
    from_m = _draw_places(ends, ends.leaving, district, origin, random)
    to_m = _draw_places(ends, ends.arriving, district, destination, random)

    ways = find_ways(network, from_m, to_m, roughly=True)
    legs = drive(network, ways, draw_departures(day.profile, day.hours, random.permutation(quantiles)))
    trips = flows.sum() * share_of_day(day.profile, day.hours) / size
    return Journeys(network.chainage, legs, np.full(count, trips), np.arange(count))


def _distribute(network: Network, ends: Ends) -> tuple[Ints, Floats]:
    """Group the ends into districts. Return each end's, and the journeys a day `[from, to]`."""
    xy = network.chainage.xy_at((ends.low_m + ends.high_m) / 2)
    extent_m = max(float(np.ptp(xy, axis=0).max()), 1.0)
    column, row = ((xy - xy.min(axis=0)) * (_SQUARES_A_SIDE / extent_m)).astype(np.int64).T
    component = network.component[ends.road].astype(np.int64)
    key = ((component * 2 + ends.is_gate) * (_SQUARES_A_SIDE + 1) + column) * (_SQUARES_A_SIDE + 1) + row
    _, member, district = np.unique(key, return_index=True, return_inverse=True)
    centres = np.column_stack([np.bincount(district, axis) for axis in xy.T]) / np.bincount(district)[:, None]

    distance_m, is_gate, component = cdist(centres, centres), ends.is_gate[member], component[member]
    turns_back = is_gate & is_gate[:, None] & (distance_m < min(_THROUGH_M, extent_m / 4))
    pull = np.exp(-distance_m / _DECAY_M) * ((component == component[:, None]) & ~turns_back)

    # Furness's method: scale columns and rows in turn, until each district sends and receives its journeys.
    leaving, arriving = sums(district, ends.leaving), sums(district, ends.arriving)
    sent = leaving
    for _ in range(_BALANCING_ROUNDS):
        received = _ratio(arriving, np.einsum("o,od->d", sent, pull))
        sent = _ratio(leaving, np.einsum("od,d->o", pull, received))
    return district, sent[:, None] * pull * received


def _ratio(wanted: Floats, reached: Floats) -> Floats:
    return np.divide(wanted, reached, out=np.zeros(len(wanted)), where=reached > 0)


def _draw_places(
    ends: Ends, journeys: Floats, district: Ints, wanted: Ints, random: np.random.Generator
) -> Floats:
    """Draw a chainage in each `wanted` district, from its ends in proportion to their `journeys`."""
    order, totals = np.argsort(district, kind="stable"), np.bincount(district, journeys)
    drawn = np.cumsum(totals)[wanted] - random.random(len(wanted)) * totals[wanted]
    end = order[np.searchsorted(np.cumsum(journeys[order]), drawn).clip(max=len(order) - 1)]
    return ends.low_m[end] + random.random(len(end)) * (ends.high_m - ends.low_m)[end]
