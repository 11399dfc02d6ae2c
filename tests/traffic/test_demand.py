import geopandas as gpd
import numpy as np
import pytest
import shapely

from rsugis.city.grid import cut_roads
from rsugis.errors import LimitError
from rsugis.traffic.demand import build_demand
from rsugis.traffic.zones import Zones
from tests.city.towns import at, box, road, tangle, town

HOUR, DAY = 3600, 86_400
RISING = np.arange(1, 25) / 300
KILOMETRE = town([road((0, 50), (1000, 50))]).roads


def demand(roads, daily, zones=None, *, shares=RISING, window=(0, DAY), slot_seconds=60):
    grid = cut_roads(roads, 100)
    if zones is not None:
        zones = Zones(gpd.GeoDataFrame(zones, columns=["geometry", "multiplier", "start", "end"]), (), None)
    shares = np.broadcast_to(shares.astype(np.float32), (len(roads), 24))
    traffic = np.array(daily, dtype=float), shares, zones
    return build_demand(grid.pieces, len(grid.rows), *traffic, window=window, slot_seconds=slot_seconds)


def by_slot(found):
    return found.weights.sum(axis=1, dtype=np.float64)[found.slot_period]


def by_zone(found):
    return found.zone_weights @ np.repeat(np.bincount(found.slot_period), found.weights.shape[1])


@pytest.mark.parametrize("slot_seconds", [60, 420, 5400])
def test_a_day_sums_to_length_times_daily_traffic(slot_seconds):
    roads, rng = town(tangle(3)).roads, np.random.default_rng(0)
    daily, shares = rng.uniform(0, 9000, len(roads)), rng.dirichlet(np.ones(24), len(roads))
    found = demand(roads, daily, shares=shares, slot_seconds=slot_seconds)
    assert [by_slot(found).sum(), found.vehicle_km] == pytest.approx([roads.length @ daily / 1000] * 2)


def test_periods_are_hours_split_where_a_zone_starts_or_ends():
    assert demand(KILOMETRE, [1], []).slot_period.tolist() == np.repeat(range(24), 60).tolist()
    found = demand(KILOMETRE, [1], [(box(0, 0, 99, 99), 2, 1800, 2 * HOUR)], window=(0, 3 * HOUR))
    assert np.bincount(found.slot_period).tolist() == [30, 30, 60, 60]


@pytest.mark.parametrize("seed", range(12))
def test_every_slot_has_the_demand_of_its_own_seconds(seed):
    rng = np.random.default_rng(seed)
    start, opens = rng.integers(DAY, size=2) // (step := rng.choice([1, 1800])) * step
    end, closes = rng.integers(1, DAY, size=2) + np.array([start, opens])
    slot_seconds = rng.choice([60, 420, 3600, 7000])
    zone = (box(0, 0, 250, 99), 5, opens, closes)
    found = demand(KILOMETRE, [3000], [zone], window=(start, end), slot_seconds=slot_seconds)

    seconds = np.arange(start, end)
    plain = 3000 * RISING[seconds // HOUR % 24] / HOUR
    active = np.isin(seconds % DAY, np.arange(opens, closes) % DAY)
    expected = np.bincount((seconds - start) // slot_seconds, plain * np.where(active, 0.75 + 0.25 * 5, 1))
    assert by_slot(found) == pytest.approx(expected, rel=1e-5)
    assert found.vehicle_km == pytest.approx(plain.sum())
    assert by_zone(found) == pytest.approx([plain @ active * 0.25 * 5])


def test_overlapping_zones_take_the_larger_multiplier_on_exactly_their_roads():
    roads = town(tangle(4)).roads
    ring = shapely.Point(*at((400, 400))).buffer(300).difference(box(333, 333, 444, 444))
    wedge = shapely.Polygon(at((300, 350), (990, 100), (950, 900)))
    found = demand(roads, np.full(len(roads), 1000), [(ring, 4, 0, DAY), (wedge, 0.5, 0, DAY)])
    in_ring, in_both, in_wedge = (
        roads.intersection(z).length.sum() for z in (ring, ring & wedge, wedge - ring)
    )
    assert by_slot(found).sum() == pytest.approx(roads.length.sum() + 3 * in_ring - 0.5 * in_wedge)
    assert by_zone(found) == pytest.approx([4 * in_ring, 4 * in_both + 0.5 * in_wedge])


def test_a_multiplier_of_zero_leaves_nothing():
    found = demand(KILOMETRE, [1000], [(box(-1, 0, 300, 99), 0, 0, DAY)])
    assert (found.weights[:, :3] == 0).all()
    assert (found.weights[:, 3:] > 0).all()


def test_too_many_periods_and_cells_are_refused_before_allocating():
    zones = [(box(0, 0, 9, 9), 2, minute * 60, DAY) for minute in range(1440)]
    with pytest.raises(LimitError, match="1,440 periods in 400,000 cells"):
        demand(town([road((0, 50), (4e7, 50))]).roads, [1], zones)
