import numpy as np
import pytest
import shapely
from scipy.sparse.csgraph import connected_components, shortest_path
from scipy.spatial import KDTree

from rsugis.city.grid import cut_roads
from rsugis.city.waypoints import (
    DrivingRules,
    cell_waypoints,
    name_waypoints,
    street_waypoints,
    trace_route,
)
from rsugis.errors import InputError
from tests.city.towns import ORIGIN, at, blocks, box, lonlat, road, town


def build(city, stands, *, excluded=None, depot=None):
    """At 30 km/h a slot's drive is 500 m."""
    return street_waypoints(city, at(*stands), DrivingRules(60, 30, excluded, depot))


def node_at(waypoints, point):
    distance, node = KDTree(waypoints.xy).query(at(point)[0])
    assert distance < 1e-3
    return node


def drive(waypoints, start, end):
    before = shortest_path(waypoints.moves, unweighted=True, return_predecessors=True)[1]
    nodes = [node_at(waypoints, end)]
    while nodes[-1] != node_at(waypoints, start):
        nodes.append(before[node_at(waypoints, start), nodes[-1]])
    return nodes[::-1]


def drive_seconds(city, xy):
    """True times between points on a town's straight roads, by Floyd and Warshall."""
    points = np.concatenate([xy, city.nodes[["x", "y"]]])
    seconds = np.full((len(points), len(points)), np.inf)
    for line in city.roads[city.roads["public"]].itertuples():
        on = np.flatnonzero(shapely.dwithin(line.geometry, shapely.points(points), 1e-4))
        along = shapely.line_locate_point(line.geometry, shapely.points(points[on]))
        ahead = along - along[:, None]
        times = np.where(
            line.oneway & (ahead < -1e-4), np.inf, abs(ahead) * 3.6 / np.fmin(line.maxspeed_kmh, 30)
        )
        seconds[np.ix_(on, on)] = np.minimum(seconds[np.ix_(on, on)], times)
    for via in range(len(points)):
        seconds = np.minimum(seconds, seconds[:, [via]] + seconds[[via]])
    return seconds[: len(xy), : len(xy)]


@pytest.mark.parametrize("seed", range(4))
def test_moves_are_exactly_the_legal_drives_that_fit_in_a_slot(seed):
    rng = np.random.default_rng(seed)
    city = town(
        [
            road(
                *r["points"][:: rng.choice([1, -1])],
                oneway=rng.random() < 0.4,
                public=rng.random() < 0.9,
                maxspeed_kmh=rng.choice([np.nan, 20, 50]),
            )
            for r in blocks(7, 310)
        ]
    )
    waypoints = build(city, rng.uniform(0, 2170, (25, 2)))
    seconds = drive_seconds(city, waypoints.xy)
    np.fill_diagonal(seconds, np.inf)
    assert (waypoints.moves.toarray() == (seconds <= 60 + 1e-6)).all()
    assert connected_components(waypoints.moves, connection="strong")[0] == 1
    slots = shortest_path(waypoints.moves, unweighted=True)
    far = np.isfinite(seconds) & (seconds > 240)
    assert np.median(slots[far] / np.ceil(seconds[far] / 60)) < 1.3


def test_a_long_road_takes_as_long_as_its_speed_limit_says():
    for limit_kmh, minutes in ((90, 20), (15, 40)):
        waypoints = build(town([road((0, 0), (10_000, 0), maxspeed_kmh=limit_kmh)]), [(0, 0), (10_000, 0)])
        assert minutes <= len(drive(waypoints, (0, 0), (10_000, 0))) - 1 <= minutes * 1.2


def test_a_route_goes_round_a_one_way_loop_and_follows_its_bends():
    city = town([road((0, 0), (900, 0), (900, 700), (0, 700), (0, 0), oneway=True)])
    waypoints = build(city, [(100, 5), (200, -5)])
    line = trace_route(waypoints, np.repeat(drive(waypoints, (200, 0), (100, 0)), 2))
    expected = shapely.LineString(at((200, 0), (900, 0), (900, 700), (0, 700), (0, 0), (100, 0)))
    assert line.simplify(1e-4).equals_exact(expected, 1e-4)


def test_a_route_against_the_drawn_direction_keeps_to_the_road():
    bends = [(0, 0), (30, 40), (60, 0), (90, 40), (120, 0)]
    waypoints = build(town([road(*bends)]), bends[::4])
    line = trace_route(waypoints, drive(waypoints, (120, 0), (0, 0)))
    assert line.simplify(1e-4).equals_exact(shapely.LineString(at(*bends[::-1])), 1e-4)


def test_a_parked_vehicle_has_a_valid_line():
    line = trace_route(build(town(blocks(1, 200)), [(0, 0)]), [0, 0, 0])
    assert line.is_valid
    assert line.length < 1


def test_a_vehicle_may_pass_but_not_wait_in_tunnels_and_excluded_areas():
    city = town(
        [road((0, 0), (2000, 0)), road((2000, 0), (4000, 0), tunnel=True), road((4000, 0), (5000, 0))]
    )
    waypoints = build(city, [(0, 0), (1000, 0), (5000, 0)], excluded=box(700, -9, 1300, 9))
    x = waypoints.xy[:, 0] - ORIGIN[0]
    assert (waypoints.may_wait == ~((abs(x - 1000) <= 300) | (abs(x - 3000) < 1000))).all()
    assert len(drive(waypoints, (0, 0), (5000, 0))) > 10


def test_traps_and_islets_are_dropped_but_a_second_town_is_kept():
    trap, islet = road((400, 0), (1400, 0), oneway=True), road((3000, 0), (3100, 0))
    stands = [(0, 0), (1400, 0), (3000, 0), (8000, 0), (9000, 0)]
    waypoints = build(town([*blocks(2, 200), trap, islet, road((8000, 0), (9000, 0))]), stands)
    x = waypoints.xy[:, 0] - ORIGIN[0]
    assert not ((x > 400) & (x < 8000)).any()
    assert len(drive(waypoints, (9000, 0), (8000, 0))) > 2
    assert "2 networks" in waypoints.warnings[0]


def test_a_town_with_no_round_trip_still_has_a_place_to_park():
    waypoints = build(town([road((0, 0), (400, 0), oneway=True)]), [(100, 0), (300, 0)])
    assert waypoints.moves.toarray().tolist() == [[False, True], [False, False]]


def test_the_depot_is_a_waypoint_on_the_nearest_street():
    city = town(blocks(4, 300))
    waypoints = build(city, [(1200, 1200)], depot=lonlat(130, -80))
    assert waypoints.depot == node_at(waypoints, (130, 0))
    assert waypoints.may_wait[waypoints.depot]
    assert name_waypoints(city, waypoints, [waypoints.depot]).tolist() == ["Street 0, near Avenue 0"]


@pytest.mark.parametrize(
    ("depot", "message"),
    [
        (lonlat(130, -400), "over 300 m from any road.*depot's gate"),
        (lonlat(130, 0)[::-1], "look swapped"),
        ((120.0, 95.0), "over 300 m"),
        (lonlat(600, 600), "excluded area"),
    ],
)
def test_a_bad_depot_is_refused_in_both_models(depot, message):
    city, excluded = town(blocks(4, 300)), box(500, 500, 700, 700)
    with pytest.raises(InputError, match=message):
        build(city, [(0, 0)], depot=depot, excluded=excluded)
    with pytest.raises(InputError, match=message):
        cell_waypoints(city, cut_roads(city.roads, 400), DrivingRules(60, 30, excluded, depot))


def test_cells_are_joined_only_where_a_public_road_crosses_legally():
    roads = [
        road((10, 10), (100, 10)),  # meets the next on the very side of its cell
        road((100, 10), (150, 10)),
        road((150, 10), (250, 10), oneway=True),
        road((250, 10), (350, 10), public=False),
        road((10, 110), (90, 110)),  # beside the first cell, with no road between them
    ]
    city = town(roads)
    grid = cut_roads(city.roads, 100)
    waypoints = cell_waypoints(city, grid, DrivingRules(60, 30, box(140, 40, 160, 60), lonlat(220, 30)))
    a, b, c, d, e = grid.cell_at(at((50, 50), (150, 50), (250, 50), (350, 50), (50, 150)))
    assert set(zip(*waypoints.moves.nonzero(), strict=True)) == {(a, b), (b, a), (b, c)}
    assert waypoints.may_wait[[a, b, c, d, e]].tolist() == [True, False, True, False, True]
    assert waypoints.depot == c
    assert trace_route(waypoints, [a, a, b, c]).length == 200
