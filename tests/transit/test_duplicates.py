import pandas as pd
import pytest
import shapely

from rsugis.reading.source import as_source
from rsugis.transit.fleets import form_fleets
from rsugis.transit.timetable import route_line
from tests.transit.feeds import ORIGIN, STOPS, lat_lon, make_feed, read, trip, warned, write_zip

# One bus, there and back twice.
DAY = ["A 08:00, B, C 08:20", "C 08:30, B, A 08:50", "A 09:00, B, C 09:20", "C 09:30, B, A 09:50"]
TWO_AGENCIES = {
    "agency": ["agency_id,agency_name,agency_timezone", "1,Town Bus,Europe/Lisbon", "2,VTB,Europe/Lisbon"],
    "routes": ["route_id,agency_id,route_short_name,route_type", "r1,1,1,3", "again,1,1,3", "v1,2,V1,3"],
}


def trips(prefix, day=DAY, **options):
    return [trip(f"{prefix}{number}", calls, **options) for number, calls in enumerate(day)]


def counts(timetable):
    return timetable.trips, len(timetable.vehicles)


@pytest.mark.parametrize("copy", [{"route": "v1"}, {"route": "again"}, {"service": "tue"}, {}])
@pytest.mark.parametrize("blocks", [("", ""), ("x", "y"), ("", "y")])
def test_a_trip_that_a_feed_publishes_twice_runs_once(load, copy, blocks):
    feed = make_feed(*trips("a", block=blocks[0]), *trips("b", block=blocks[1], **copy), **TWO_AGENCIES)
    timetable = load(feed)
    assert (*counts(timetable), timetable.trips_published) == (4, 1, 8)
    assert timetable.vehicles["inferred"].tolist() == [not any(blocks)]
    assert warned(timetable, "dropped 4 trips with the same stops and times")


def test_another_feed_may_have_other_ids_and_place_its_stops_a_little_apart(tmp_path):
    moved = [f"{stop.lower()},{lat_lon(x + 12, y - 9)}" for stop, (x, y) in STOPS.items()]
    day = [calls.lower() for calls in (*DAY, "C 12:00, D 12:10")]
    region = make_feed(*trips("b", day, route="r2"), stops=["stop_id,stop_lat,stop_lon", *moved])
    town = write_zip(tmp_path / "town.zip", make_feed(*trips("a")))
    timetable = read(town, write_zip(tmp_path / "region.zip", region))
    assert timetable.duties["trip_id"].tolist() == ["a0", "a1", "a2", "a3", "b4"]
    assert warned(timetable, "published in town.zip too")


def test_duplicates_of_last_night_and_far_away_do_not_swell_the_fleet(load):
    day = ["A 25:00, C 25:20", "Y 08:00, Z 08:20", "Y 08:05, Z 08:25"]
    timetable = load(
        make_feed(*trips("a", day), *trips("b", day)), area=shapely.box(*ORIGIN - 9, *ORIGIN + 5000)
    )
    assert counts(timetable) == (3, 1)
    assert form_fleets(timetable, spares=0).table["vehicles"].tolist() == [2]


@pytest.mark.parametrize(
    "other", ["A 08:00, D, C, B, A 08:40", "A 08:00, B, A 08:40", "A 08:01, B, C, D, A 08:41"]
)
def test_another_way_or_another_time_is_another_trip(load, other):
    feed = make_feed(trip("a", "A 08:00, B, C, D, A 08:40"), trip("b", other, route="v1"), **TWO_AGENCIES)
    assert counts(load(feed)) == (2, 2)


def test_one_trip_that_an_agency_doubles_is_a_relief_bus(load):
    timetable = load(make_feed(*trips("a"), trip("school", DAY[0])))
    assert counts(timetable) == (5, 2)
    assert warned(timetable, "kept 1 trip with the same stops and times")


def test_either_name_of_a_duplicated_operator_or_route_finds_its_buses(tmp_path):
    feed = write_zip(tmp_path / "gtfs.zip", make_feed(*trips("a"), *trips("b", route="v1"), **TWO_AGENCIES))
    timetable = read(feed)
    for operator, route in (("Town Bus", "r1"), ("VTB", "v1")):
        own = as_source(pd.DataFrame({"fleet": ["North"], "route": [route]}), "fleets")
        for fleets in (form_fleets(timetable, operators=[operator]), form_fleets(timetable, source=own)):
            assert (fleets.of_duty.tolist(), fleets.warnings) == ([0], ())
        assert route_line(timetable, route).length == pytest.approx(8000, abs=1)
        assert counts(read(feed, exclude_routes=[route])) == (4, 1)
