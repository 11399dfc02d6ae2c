import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, shortest_path

from rsugis import Costs, InputError, Study
from rsugis.city.waypoints import keep_crossings
from tests.city.towns import CRS, blocks, box, lonlat, road, town
from tests.planning.cases import EVEN, clock, events, grid_town, layer, located, metres, ring_town

ONE_VEHICLE = {"budget": 1, "costs": Costs(controlled=1), "controlled": 1, "compare": False}
SLOT_DRIVE_M = 500  # a minute at 30 km/h


def test_one_vehicle_serves_two_far_zones_and_drives_the_long_way_round_a_one_way_ring():
    zones = events((2500, 0, "08:00", "09:00"), (500, 0, "09:30", "10:30"))
    city = ring_town()
    plan = Study(city, hours="08:00-10:30", priority=zones, **EVEN).solve(**ONE_VEHICLE)

    assert plan.zones["share"].min() > 0.95
    ring = shapely.LineString([(0, 0), (3000, 0), (3000, 1000), (0, 1000), (0, 0)])
    places = shapely.points(metres(plan.positions))
    assert shapely.distance(ring, places).max() < 0.02
    ahead_m = np.diff(shapely.line_locate_point(ring, places)) % ring.length
    assert ahead_m.max() <= SLOT_DRIVE_M + 0.1
    # The zones are 2 km apart against the traffic, and 6 km with it.
    assert 5400 < ahead_m.sum() < 6600
    assert plan.controlled["distance_km"].item() == pytest.approx(ahead_m.sum() / 1000, abs=0.001)
    assert city.roads.union_all().buffer(0.1).contains(plan.controlled.to_crs(CRS).geometry.item())

    stays = plan.itineraries
    between = (stays["start"] - stays["end"].shift()).dropna() / pd.Timedelta("1min")
    assert len(stays) <= 3
    assert between.tolist() == stays["drive_minutes"][1:].tolist()
    assert between.sum() >= ahead_m.sum() / SLOT_DRIVE_M


@pytest.mark.parametrize(("x", "warned"), [(1000, True), (3000, False)])
def test_a_stay_on_a_motorway_is_warned_of(x, warned):
    city = town([road((0, 0), (2000, 0), highway="motorway"), road((2000, 0), (4000, 0))])
    zone = events((x, 0, "08:00", "09:00"), multiplier=10_000)
    plan = Study(city, hours="08:00-09:00", priority=zone, **EVEN).solve(**ONE_VEHICLE)

    assert plan.zones["share"].item() > 0.95
    assert any("slip road: 1 of 1, by controlled-1." in line for line in plan.summary["warnings"]) == warned


@pytest.mark.parametrize("coverage", ["range", "cell"])
@pytest.mark.parametrize(
    ("hours", "shift"),
    [("08:00-12:00", "09:00-11:00"), (None, "23:00-01:00"), ("22:00-02:00", "23:00-01:00")],
)
def test_a_vehicle_works_its_shift_from_its_depot_and_back(coverage, hours, shift):
    start, end = shift.split("-")
    zone = events((2000, 2000, start, end))
    options = {"coverage": coverage, "hours": hours, "shift": shift, "depot": lonlat(400, 400)}
    plan = Study(grid_town(), priority=zone, **options, **EVEN).solve(**ONE_VEHICLE)

    stays, positions = plan.itineraries, plan.positions
    assert clock([stays["start"].iloc[0], stays["end"].iloc[-1]]) == [start, end]
    assert stays["end"].iloc[-1] - stays["start"].iloc[0] == pd.Timedelta("2h")
    assert (positions["end"] - positions["start"]).sum() == pd.Timedelta("2h")
    assert np.hypot(*(metres(stays)[[0, -1]] - 400).T).max() < (1 if coverage == "range" else 300)
    assert 0.5 < plan.zones["share"].item() < 0.95


@pytest.mark.parametrize("coverage", ["range", "cell"])
@pytest.mark.parametrize("method", ["auto", "paper"])
def test_a_vehicle_cannot_circle_in_an_excluded_area_in_place_of_waiting(coverage, method):
    barred = box(1150, 1150, 2850, 2850)
    zone = layer([box(1600, 1600, 2400, 2400)], multiplier=[100])
    options = {"coverage": coverage, "hours": "08:00-10:00", "priority": zone, "exclude": layer([barred])}
    plan = Study(town(blocks(10, 400)), **options, **EVEN).solve(**ONE_VEHICLE, method=method)

    assert not located(plan.positions).within(barred).any()


@pytest.mark.parametrize("coverage", ["range", "cell"])
def test_a_vehicle_may_drive_through_an_excluded_area(coverage):
    zones = events((500, 0, "08:00", "08:30"), (5500, 0, "09:30", "10:00"))
    street = town([road((0, 0), (6000, 0)), road((0, 0), (0, 100))])
    options = {"hours": "08:00-10:00", "priority": zones, "exclude": layer([box(2000, -500, 4000, 500)])}
    plan = Study(street, coverage=coverage, **options, **EVEN).solve(**ONE_VEHICLE)

    assert plan.zones["share"].min() > 0.5
    assert np.abs(np.diff(metres(plan.positions)[:, 0])).max() <= SLOT_DRIVE_M + 0.1


@settings(max_examples=40)
@given(st.integers(0, 10**6))
def test_crossings_are_real_moves_join_all_that_was_joined_and_hold_no_loop(seed):
    random = np.random.default_rng(seed)
    moves, closed = (random.random((14, 14)) < 0.15) & ~np.eye(14, dtype=bool), random.random(14) < 0.6
    closed[0] = False

    nodes, kept = keep_crossings(csr_array(moves), closed)

    tail, head = kept.nonzero()
    assert moves[nodes[tail], nodes[head]].all()
    is_open = ~closed[nodes]
    before, after = shortest_path(moves)[~closed][:, ~closed], shortest_path(kept)[is_open][:, is_open]
    assert (after <= 5 * before).all() and (after >= before).all()
    inner = kept.toarray()[~is_open][:, ~is_open]
    assert is_open.all() or connected_components(inner, connection="strong")[0] == len(inner)


def test_a_short_range_does_not_multiply_the_moves():
    city = town(blocks(30, 80))
    short, usual = (
        Study(city, range_m=r, hours="08:00-09:00")._stages.waypoints.moves.nnz for r in (100, 300)
    )
    assert short < 3 * usual


def test_a_depot_off_the_network_is_refused_and_the_study_still_plans_poles():
    study = Study(grid_town(), hours="08:00-09:00", depot=lonlat(9000, 9000))
    for _ in range(2):
        with pytest.raises(InputError, match=r"depot.*over 300 m from any road"):
            study.solve(**ONE_VEHICLE)
    assert len(study.solve(5000, controlled=0).static) == 1
