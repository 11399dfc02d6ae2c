import numpy as np
import pytest
import shapely

from rsugis.errors import InputError
from rsugis.transit import files
from rsugis.transit.timetable import trace_vehicles
from tests.transit.feeds import ORIGIN, assert_same, at, lat_lon, make_feed, rosters, trip, warned

STRAIGHT = [(0, 0), (4000, 0)]


def box(west, east):
    return shapely.box(*(ORIGIN + np.array([west, -200])), *(ORIGIN + np.array([east, 200])))


def test_a_vehicle_follows_its_shape_and_blank_times_go_by_distance(clean):
    # Both ways are 5 km in 25 minutes; on the way back, B has no time.
    assert at(clean, "08:50", "08:05", "08:15")[0].tolist() == [[1000, 0], [1000, 0], [2500, 500]]
    assert trace_vehicles(clean, [1, 0])[1].length == pytest.approx(10_000, abs=1)


def test_a_vehicle_stands_while_it_dwells(load):
    timetable = load(make_feed(trip("t", "A 07:50 08:00, B 08:05 08:10, C 08:25")))
    assert at(timetable, "08:01", "08:08", "08:15")[0, :, 0].tolist() == [200, 1000, 2000]


def test_stops_with_the_same_minute_make_no_jump(load):
    timetable = load(make_feed(trip("t", "A 08:00, B 08:00, C 08:04")))
    assert at(timetable, "08:00", "08:01", "08:02")[0, :, 0].tolist() == [0, 1000, 2000]


@pytest.mark.parametrize(
    ("shapes", "reason"),
    [
        (None, "missing from shapes.txt"),
        ({"other": STRAIGHT}, "missing from shapes.txt"),
        ({"s": [(0, 9000), (4000, 9000)]}, "does not fit them"),
        ({"s": [(0, 0), (1000, 0)]}, "does not fit them"),
        ({"s": [(0, 0), (1000, 0), (1000, 900_000), (4000, 0)]}, "does not fit them"),
        ({"s": [(0, 0)]}, "does not fit them"),
    ],
)
def test_without_a_fitting_shape_a_vehicle_goes_straight(load, shapes, reason):
    timetable = load(make_feed(trip("t", "A 08:00, B 08:05, C 08:20", shape="s"), shapes=shapes))
    assert at(timetable, "08:10").tolist() == [[[2000, 0]]]
    assert warned(timetable, reason)


SQUARE = [(0, 0), (4000, 0), (4000, 4000), (0, 4000), (0, 0)]


@pytest.mark.parametrize(
    ("calls", "shape", "expected"),
    [
        ("A 08:00, C, A 08:40", SQUARE, [[4000, 0], [0, 4000]]),
        ("A 08:00, A 08:40", SQUARE, [[4000, 0], [0, 4000]]),
        ("A 08:00, B, C, B, A 08:40", [*STRAIGHT, (0, 0)], [[2000, 0], [2000, 0]]),
        ("A 08:00, B 08:35, A 08:40", [*STRAIGHT, (0, 0)], [[2000, 0], [2000, 0]]),
        ("D 08:00, C, A 08:35", [*STRAIGHT, (4000, 3000)], [[4000, 1000], [1000, 0]]),
        ("B 08:00, C 08:30, C 08:40", [(-900, 0), (9000, 0)], [[2000, 0], [4000, 0]]),
    ],
    ids=[
        "loop",
        "loop of two stops",
        "out and back",
        "stop on the way back",
        "reversed",
        "longer than the trip",
    ],
)
def test_stops_are_matched_to_the_shape_in_order(load, calls, shape, expected):
    timetable = load(make_feed(trip("t", calls, shape="s"), shapes={"s": shape}))
    assert at(timetable, "08:10", "08:30")[0].tolist() == expected


def test_a_clock_that_wraps_at_midnight_is_carried_on(load):
    timetable = load(make_feed(trip("t", "A 23:50, C 00:10")))
    assert at(timetable, "23:55", "00:05")[0, :, 0].tolist() == [1000, 3000]
    assert warned(timetable, "repaired 1 trip whose times ran backwards")


def test_a_trip_that_takes_no_time_or_goes_nowhere_breaks_nothing(load):
    timetable = load(make_feed(trip("a", "A 08:00, B 08:00"), trip("b", "Y 09:00, Y 09:10")))
    assert timetable.trips == 2
    assert at(timetable, "09:05")[1].tolist() == [[60_000, 0]]
    assert shapely.is_valid(trace_vehicles(timetable, [0, 1])).all()


def test_trips_without_two_timed_stops_are_dropped_and_counted(load):
    timetable = load(make_feed(trip("t", "A 08:00, C 08:20"), trip("none", ""), trip("one", "A 08:00, C")))
    assert (timetable.trips, rosters(timetable)) == (1, [["t"]])
    assert warned(timetable, "dropped 2 trips with fewer than two timed stops")


def test_trips_whose_ends_have_no_time_are_cut_short_and_counted(load):
    calls = ["A 08:00, B 08:05, C, D", "A, B 09:00, C 09:30, D", "A 10:00, B, C 10:20"]
    timetable = load(make_feed(*(trip(f"t{n}", each) for n, each in enumerate(calls))))
    assert timetable.duties.sort_values("start")["last_stop"].tolist() == ["Praça B", "Praça C", "Praça C"]
    assert warned(timetable, "cut short 2 trips whose last stop has no time")
    assert warned(timetable, "cut short 1 trip whose first stop has no time")


@pytest.mark.parametrize("position", [",", "0,0", "0.0,0.0", "91,200", "-8.6,41.1"])
def test_stops_with_no_true_position_are_dropped_and_counted(load, position):
    feed = make_feed(trip("t", "A 08:00, B 08:02, C 08:20"), trip("u", "B 09:00, C 09:10"))
    timetable = load(feed | {"stops.txt": feed["stops.txt"].replace(lat_lon(1000, 0), position)})
    assert at(timetable, "08:10").tolist() == [[[2000, 0]]]
    assert warned(timetable, "with no position")
    assert warned(timetable, "dropped 1 trip with fewer than two timed stops that have a position")


def test_clipping_hides_what_is_outside_but_counts_every_trip(load):
    trips = [
        trip("in", "A 08:00, C 08:20"),
        trip("beside", "C 08:00, D 08:20"),
        trip("far", "Y 08:00, Z 08:20"),
    ]
    timetable = load(make_feed(*trips), area=box(500, 2500))
    assert (timetable.trips, timetable.trips_used, rosters(timetable)) == (3, 1, [["in"]])
    np.testing.assert_array_equal(at(timetable, "08:01", "08:10", "08:15")[0, :, 0], [np.nan, 2000, np.nan])
    assert trace_vehicles(timetable, [0])[0].length == pytest.approx(2000, abs=110)


def test_an_express_that_crosses_the_area_without_stopping_is_kept(load):
    timetable = load(make_feed(trip("t", "A 08:00, Y 09:00")), area=box(29_000, 31_000))
    assert at(timetable, "08:30").tolist() == [[[30_000, 0]]]


def test_a_vehicle_that_reaches_the_area_after_the_hours_is_left_out(load):
    timetable = load(make_feed(trip("t", "Y 08:00, A 09:00")), area=box(-100, 2000), window=(0, 30_600))
    assert timetable.vehicles.empty


@pytest.mark.parametrize(
    "area", [box(300_000, 301_000), box(20_000, 21_000)], ids=["far", "between its towns"]
)
def test_a_feed_for_another_city_says_where_it_lies(load, area):
    with pytest.raises(InputError, match=r"gtfs.zip: its stops lie around 41.2°N, 8.\d°W"):
        load(make_feed(trip("t", "A 08:00, C 08:20")), area=area)


def test_a_bad_time_in_another_town_does_not_stop_the_city(load):
    feed = make_feed(trip("t", "A 08:00, C 08:20"), trip("far", "Y 08:00, Z -1:20"))
    assert rosters(load(feed, area=box(0, 2000))) == [["t"]]


def test_clipping_finds_every_row_of_a_trip_that_is_scattered_over_chunks(load, monkeypatch):
    feed = make_feed(*(trip(f"t{i}", f"Z 08:0{i}, Y 08:1{i}, C 09:2{i}, A 09:3{i}") for i in range(3)))
    whole = load(feed, area=box(0, 2000))
    header, *rows = feed["stop_times.txt"].splitlines()
    monkeypatch.setattr(files, "BLOCK_BYTES", 60)
    assert_same(load(feed, area=box(0, 2000)), whole)
    by_time = "\n".join([header, *sorted(rows, key=lambda row: row.split(",")[1])])
    assert_same(load(feed | {"stop_times.txt": by_time}, area=box(0, 2000)), whole)
