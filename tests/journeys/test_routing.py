"""Ways between places, and estimated journeys."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.csgraph import floyd_warshall

from rsugis.journeys.estimate import estimate_journeys
from rsugis.journeys.routing import build_network, drive, find_ways
from tests.city.towns import ORIGIN, blocks, road, town
from tests.journeys.cases import day_in, departures
from tests.planning.cases import grid_town


def estimate(city, seed=0, **day):
    network = build_network(city.roads, city.roads["public"].to_numpy())
    return estimate_journeys(network, city.boundary, day_in(city, **day), size=2000, seed=seed)


def ends_of(journeys):
    """[journey, 2] twice: where each begins, and where it ends."""
    legs = journeys.legs
    first, last = np.diff(legs.journey, prepend=-1) != 0, np.diff(legs.journey, append=-1) != 0
    return (journeys.chainage.xy_at(metres) - ORIGIN for metres in (legs.from_m[first], legs.to_m[last]))


@settings(max_examples=40)
@given(seed=st.integers(0, 10**6))
def test_a_way_is_the_fastest_that_the_one_way_streets_allow(seed):
    random = np.random.default_rng(seed)
    corners = [tuple(xy) for xy in random.uniform(0, 2000, (7, 2))]
    roads = [
        road(
            *(corners[end] for end in random.permutation(7)[:2]),
            oneway=random.random() < 0.6,
            maxspeed_kmh=speed,
        )
        for speed in random.choice([20.0, 50.0, 120.0], 11)
    ]
    roads = town(roads).roads
    network = build_network(roads, np.ones(11, bool))
    along = random.uniform(0.1, 0.9, 11)
    places_m = network.chainage.start_m + along * roads["length_m"].to_numpy()
    # Places are nodes 7 to 17. A residential street is driven at half its limit.
    seconds = np.full((18, 18), np.inf)
    for number, own in enumerate(roads.itertuples()):
        whole = own.length_m / (own.maxspeed_kmh / 2 / 3.6)
        for tail, head, part in ((own.u, 7 + number, along[number]), (7 + number, own.v, 1 - along[number])):
            seconds[tail, head], seconds[head, tail] = part * whole, np.inf if own.oneway else part * whole
    source, target = np.divmod(np.arange(121), 11)

    ways = find_ways(network, places_m[source], places_m[target])

    assert ways.seconds == pytest.approx(floyd_warshall(seconds)[7:, 7:].ravel(), abs=0.1)
    legs, found = drive(network, ways, np.zeros(121)), np.isfinite(ways.seconds)
    assert np.bincount(legs.journey, legs.end_seconds - legs.start_seconds, 121)[found] == pytest.approx(
        ways.seconds[found]
    )
    goes_on = np.diff(legs.journey) == 0
    arrives, leaves = network.chainage.xy_at(legs.to_m[:-1]), network.chainage.xy_at(legs.from_m[1:])
    assert arrives[goes_on] == pytest.approx(leaves[goes_on], abs=1e-3)
    rough = find_ways(network, places_m[source], places_m[target], roughly=True)
    assert np.isfinite(rough.seconds).tolist() == found.tolist()


def test_estimated_journeys_obey_one_way_streets_and_keep_off_closed_roads():
    corners = [(0, 0), (3000, 0), (3000, 1000), (0, 1000), (0, 0)]
    roads = [road(*corners[side : side + 2], oneway=True) for side in range(4)]
    legs = estimate(town([*roads, road((0, 0), (3000, 1000), public=False)])).legs
    assert set(legs.road) == {0, 1, 2, 3}
    assert (legs.to_m >= legs.from_m).all()


def test_estimated_journeys_enter_leave_and_pass_through_at_the_edge():
    through = [road((-2000, 0), (0, 0), highway="primary"), road((2400, 0), (4400, 0), highway="primary")]
    origins, destinations = ends_of(estimate(town([*blocks(6, 400), *through])))

    enters, leaves = (np.abs(xy[:, 0] - 1200) > 3199 for xy in (origins, destinations))
    assert min((enters & ~leaves).mean(), (leaves & ~enters).mean()) > 0.1
    assert (enters & leaves).any()
    assert (origins[enters & leaves, 0] != destinations[enters & leaves, 0]).all()
    assert (enters | leaves).mean() == pytest.approx(1 / 3, abs=0.01)


def test_estimated_journeys_leave_by_the_hourly_profile():
    profile = np.bincount([7, 8, 8, 8, 20, 20, 20, 20], minlength=24) / 8

    journeys = estimate(grid_town(), hours=(7 * 3600, 10 * 3600), profile=profile)

    assert np.bincount((departures(journeys) // 3600).astype(int))[7:] == pytest.approx([500, 1500], abs=5)
    # A journey for each vehicle-km on the local streets, of which half leave in these hours.
    assert journeys.trips.sum() == pytest.approx(0.4 * day_in(grid_town()).daily_traffic.sum() / 2)


def test_a_seed_gives_one_sample():
    first, again, other = (estimate(grid_town(), seed).legs.from_m for seed in (0, 0, 1))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
