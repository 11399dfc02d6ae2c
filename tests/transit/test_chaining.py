import numpy as np
import pytest

from rsugis.errors import InputError
from rsugis.transit.options import MODES, mode_of, parse_modes
from tests.transit.feeds import at, make_feed, rosters, trip, warned

OUT, BACK = "A 08:00, C 08:20", "C 08:25, A 08:45"


def test_blocks_are_kept_and_other_trips_are_chained_apart_from_them(load):
    later = [trip("c", "A 09:00, C 09:20"), trip("d", "C 09:30, A 09:50")]
    timetable = load(make_feed(trip("a", OUT, block="1"), trip("b", BACK, block="2"), *later))
    assert rosters(timetable) == [["a"], ["b"], ["c", "d"]]
    assert timetable.vehicles["inferred"].tolist() == [False, False, True]


@pytest.mark.parametrize("second", ["C 08:15, A 08:35", "D 08:21, C 08:30"], ids=["overlap", "too far"])
def test_a_block_that_one_vehicle_cannot_drive_is_split_and_counted(load, second):
    timetable = load(make_feed(trip("a", OUT, block="1"), trip("b", second, block="1")))
    assert rosters(timetable) == [["a"], ["b"]]
    assert timetable.vehicles["inferred"].all()
    assert warned(timetable, "split 1 block ")


@pytest.mark.parametrize("block", ["1", ""])
def test_a_vehicle_may_leave_at_once_from_across_the_street(load, block):
    timetable = load(make_feed(trip("a", OUT, block=block), trip("b", "C2 08:20, A 08:40", block=block)))
    assert rosters(timetable) == [["a", "b"]]


@pytest.mark.parametrize(("leaves", "vehicles"), [("08:23", 2), ("08:40", 1)])
def test_a_vehicle_runs_empty_to_another_terminus_only_if_there_is_time(load, leaves, vehicles):
    timetable = load(make_feed(trip("a", OUT), trip("b", f"D {leaves}, C 09:00", route="r2")))
    assert len(timetable.vehicles) == vehicles
    assert np.isnan(at(timetable, "08:22")).all()


def test_a_shuttle_needs_its_round_trip_over_its_headway(load):
    periods = [
        "trip_id,start_time,end_time,headway_secs",
        "a,06:00:00,20:00:00,600",
        "b,06:05:00,20:00:00,600",
    ]
    assert len(load(make_feed(trip("a", OUT), trip("b", BACK), frequencies=periods)).vehicles) == 5


def test_a_vehicle_keeps_to_its_route_where_it_can(load):
    trips = [trip("a", OUT), trip("b", "A 08:01, C 08:21", route="r2"), trip("c", BACK, route="r2")]
    assert rosters(load(make_feed(*trips, trip("d", "C 08:30, A 08:50")))) == [["a", "d"], ["b", "c"]]


@pytest.mark.parametrize("block", ["1", ""])
def test_a_bus_never_becomes_a_tram(load, block):
    timetable = load(make_feed(trip("a", OUT, block=block), trip("b", BACK, route="r3", block=block)))
    assert timetable.vehicles["mode"].tolist() == ["bus", "tram"]


def test_one_block_id_on_every_trip_is_taken_as_none(load):
    def feed(block):
        outs = [trip(f"o{i}", f"A 08:0{i}, C 08:2{i}", block=block) for i in range(5)]
        return make_feed(*outs, *(trip(f"b{i}", f"C 08:3{i}, A 08:5{i}", block=block) for i in range(5)))

    assert rosters(load(feed("0"))) == [[f"o{i}", f"b{i}"] for i in range(5)]


def test_agencies_do_not_share_vehicles(load):
    routes = ["route_id,agency_id,route_type", "r1,x,3", "r2,y,3"]
    assert len(load(make_feed(trip("a", OUT), trip("b", BACK, route="r2"), routes=routes)).vehicles) == 2


def test_a_vehicle_waits_at_the_terminus_on_a_short_layover_only(load):
    timetable = load(make_feed(trip("a", OUT), trip("b", BACK), trip("c", "A 12:00, C 12:20")))
    expected = [[np.nan] * 2, [4000, 0], [np.nan] * 2, [np.nan] * 2]
    np.testing.assert_array_equal(at(timetable, "07:59", "08:23", "08:50", "12:21"), [expected])


def test_the_hours_select_vehicles_without_renaming_them(load):
    feed = make_feed(trip("a", OUT), trip("b", BACK), trip("c", "D 08:00, C 08:22", route="r2"))
    timetable = load(feed, window=(8 * 3600 + 1800, 9 * 3600))
    assert (timetable.trips, timetable.trips_used, rosters(timetable)) == (3, 1, [["b"]])
    assert timetable.vehicles["vehicle_id"].tolist() == ["gtfs/from-a"]


def test_the_metro_is_counted_but_left_out_unless_asked_for(load):
    feed = make_feed(trip("a", OUT), trip("m", OUT, route="r4"))
    timetable = load(feed)
    assert (timetable.trips, timetable.trips_by_mode) == (2, {"bus": 1})
    assert warned(timetable, "left out 1 trip of modes that carry no unit by default (metro)")
    chosen = load(feed, modes=["metro", "ferry"])
    assert chosen.trips_by_mode == {"metro": 1}
    assert warned(chosen, "No feed has a route of the mode ferry")


def test_routes_are_excluded_by_name_or_id(load):
    feed = make_feed(trip("a", OUT), trip("b", OUT, route="r2"), trip("c", OUT, route="r3"))
    timetable = load(feed, exclude_routes=["SÉ", "r3"])
    assert (timetable.trips, rosters(timetable)) == (3, [["a"]])
    with pytest.raises(InputError, match="exclude_routes: no feed has a route '99'"):
        load(feed, exclude_routes=["99"])


def test_filters_that_leave_nothing_give_an_empty_fleet_and_a_warning(load):
    timetable = load(make_feed(trip("a", OUT)), exclude_routes=["1"])
    assert at(timetable, "08:10").shape == (0, 1, 2)
    assert warned(timetable, "none of its vehicles")


def test_extended_route_types_have_their_mode():
    modes = {
        109: "rail",
        200: "coach",
        401: "metro",
        405: "monorail",
        700: "bus",
        715: "bus",
        800: "trolleybus",
    }
    modes |= {900: "tram", 1000: "ferry", 3: "bus", 99: "other"}
    assert {code: mode_of(code) for code in modes} == modes


def test_modes_are_read_as_typed():
    assert parse_modes(" Light rail, BUS") == parse_modes(["bus", "tram"]) == ("bus", "tram")
    assert parse_modes("all") == MODES
    assert parse_modes(None) == ("bus", "coach", "trolleybus", "tram")
    for value in ("buss", "", 3):
        with pytest.raises(InputError, match=r"modes: .*bus, coach"):
            parse_modes(value)
