import pytest

from rsugis.errors import InputError
from tests.transit.feeds import at, clean_feed, make_feed, read, rosters, trip, warned, write_folder

HEADER = (
    "trip_id,arrival_time,departure_time,stop_id,location_id,stop_sequence,"
    "start_pickup_drop_off_window,end_pickup_drop_off_window"
)
ZONE_TRIP = ["z,,,,zone,1,06:00:00,20:00:00", "z,,,,zone,2,06:00:00,20:00:00"]
ALL_ON_DEMAND = {
    "no stop": {"stop_times": [HEADER, *ZONE_TRIP], "stops": ["stop_id,stop_lat,stop_lon"]},
    "no table of stops": {"stop_times": [HEADER, *ZONE_TRIP], "stops": None},
    "no times": {
        "stop_times": [
            "trip_id,location_group_id,stop_sequence,start_pickup_drop_off_window,end_pickup_drop_off_window",
            "z,villages,1,06:00:00,20:00:00",
        ]
    },
}


def test_on_demand_rows_are_skipped_and_called_what_they_are(load):
    rows = ["a,08:00:00,08:00:00,A,,1,,", "a,,,,zone,2,08:00:00,08:20:00", "a,08:20:00,08:20:00,C,,3,,"]
    timetable = load(make_feed(trip("a", ""), trip("z", ""), stop_times=[HEADER, *rows, *ZONE_TRIP]))
    assert (timetable.trips, rosters(timetable)) == (1, [["a"]])
    assert at(timetable, "08:10").tolist() == [[[2000, 0]]]
    assert warned(timetable, "left out 1 trip of on-demand service (GTFS-Flex)")
    assert warned(timetable, "skipped the on-demand stops and zones (GTFS-Flex) of 1 trip")
    assert not warned(timetable, "cut short")


@pytest.mark.parametrize("tables", ALL_ON_DEMAND.values(), ids=ALL_ON_DEMAND)
def test_a_feed_with_no_timetable_is_left_out_beside_another_and_refused_alone(tmp_path, tables):
    bus = write_folder(tmp_path / "feeds" / "bus", clean_feed())
    flex = write_folder(tmp_path / "feeds" / "flex", make_feed(trip("z", ""), **tables))
    for timetable in (read(tmp_path / "feeds"), read(flex, bus)):
        assert (timetable.trips, list(timetable.feeds["feed"])) == (3, ["bus"])
        assert warned(timetable, "flex: left out, as all its trips are on demand")
    with pytest.raises(InputError, match=r"flex: all its trips are on demand.*fixed routes"):
        read(flex)
