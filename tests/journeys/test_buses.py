"""Buses of a feed that has no shapes, put on the streets."""

from functools import partial

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from rsugis.journeys.matching import route_buses
from tests.city.towns import ORIGIN, at, blocks, road, town
from tests.transit import feeds

# The feeds' stops A, B and C lie at 0, 1,000 and 4,000 m along y = -1,000 of a town.
BENT = [
    road((0, -1000), (0, -500), (1000, -500), (1000, -1000), highway="primary"),
    road((1000, -1000), (4000, -1000), highway="primary"),
]


def way_past(roads, *stops):
    (way,) = route_buses(town(roads).roads, [at(*stops)])
    return shapely.LineString(way.xy - ORIGIN), way.on_street.tolist()


def read(tmp_path, *trips, roads=BENT, **tables):
    feed = feeds.write_zip(tmp_path / "gtfs.zip", feeds.make_feed(*trips, **tables))
    return feeds.read(feed, router=partial(route_buses, town(roads).roads))


def test_a_bus_follows_the_street_and_keeps_its_times_while_a_tram_goes_straight(tmp_path):
    calls = "A 08:00, B 08:20, C 08:50"
    timetable = read(tmp_path, feeds.trip("bus", calls), feeds.trip("tram", calls, route="r3"))
    assert feeds.at(timetable, "08:05", "08:10", "08:20", "08:30").tolist() == [
        [[0, 500], [500, 500], [1000, 0], [2000, 0]],
        [[250, 0], [500, 0], [1000, 0], [2000, 0]],
    ]
    assert timetable.warnings == (
        "gtfs.zip: drew straight lines between the stops of 1 trip with no shape.",
        "gtfs.zip: routed 1 trip with no usable shape along the streets between their stops.",
    )


def test_an_absurd_detour_is_a_straight_line_and_is_counted(tmp_path):
    roads = [road((0, -1000), (0, 4000), (1000, 4000), (1000, -1000)), BENT[1]]
    timetable = read(tmp_path, feeds.trip("bus", "A 08:00, B 08:20, C 08:50"), roads=roads)
    assert feeds.at(timetable, "08:10").tolist() == [[[500, 0]]]
    assert feeds.warned(timetable, "no likely way for 1 of their 2 hops")


def test_a_feed_with_shapes_never_asks_the_router(tmp_path):
    feed = feeds.write_zip(tmp_path / "gtfs.zip", feeds.clean_feed())
    assert feeds.read(feed, router=lambda _: pytest.fail("it was asked")).warnings == ()


def test_a_bus_takes_a_street_that_is_closed_to_cars():
    roads = [road((0, 0), (200, 100), (400, 0), public=False), road((0, 0), (0, -300), (400, -300), (400, 0))]
    line, _ = way_past(roads, (0, 0), (400, 0))
    assert line.length == pytest.approx(2 * np.hypot(200, 100))


@pytest.mark.parametrize(("round_by_m", "length_m"), [(100, 500), (2000, 300)])
def test_a_bus_goes_against_a_one_way_street_only_to_save_a_long_way_round(round_by_m, length_m):
    roads = [
        road((300, 0), (0, 0), oneway=True, highway="primary"),
        road((0, 0), (0, round_by_m), (300, round_by_m), (300, 0)),
    ]
    line, on_street = way_past(roads, (0, 0), (300, 0))
    assert (line.length, on_street) == (pytest.approx(length_m), [True])


def test_a_stop_nearer_to_a_side_street_does_not_draw_the_bus_into_it():
    roads = [road((0, 0), (500, 0)), road((500, 0), (1000, 0)), road((500, 0), (500, -40), (400, -25))]
    line, _ = way_past(roads, (0, 5), (410, -14), (1000, 5))
    assert line.length == pytest.approx(1000)


def test_a_bus_keeps_to_the_streets_as_far_as_the_map_goes():
    line, on_street = way_past(BENT[:1], (0, -1000), (3000, -1000), (5000, -1000))
    assert on_street == [True, False]
    assert line.coords[-1] == (5000, -1000)


@settings(max_examples=15, deadline=None)
@given(seed=st.integers(0, 10**6))
def test_on_a_grid_a_bus_drives_the_taxicab_distance_between_junctions(seed):
    random = np.random.default_rng(seed)
    patterns = [random.integers(0, 5, (count, 2)) * 200 for count in random.integers(2, 6, 3)]
    roads = town(blocks(4, 200)).roads
    for stops, way in zip(patterns, route_buses(roads, [at(*stops) for stops in patterns]), strict=True):
        assert way.xy[way.stop_vertex] == pytest.approx(at(*stops), rel=0, abs=1e-6)
        line = shapely.LineString(way.xy)
        assert line.length == pytest.approx(np.abs(np.diff(stops, axis=0)).sum(), abs=1e-6)
        assert line.difference(roads.union_all().buffer(0.01)).length == 0
