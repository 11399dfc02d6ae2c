import pytest

from tests.transit.feeds import at, make_feed, rosters, trip, warned

TRANSFERS = "from_trip_id,to_trip_id,transfer_type"


def crossing(*transfers, blocks=("", "", "", "")):
    """Two buses meet at C. Left to itself, each would turn back along its own route."""
    return make_feed(
        trip("a", "A 08:00, C 08:20", block=blocks[0]),
        trip("b", "D 08:00, C 08:20", route="r2", block=blocks[1]),
        trip("c", "C 08:22, A 08:42", block=blocks[2]),
        trip("d", "C 08:22, D 08:42", route="r2", block=blocks[3]),
        transfers=[TRANSFERS, *transfers],
    )


@pytest.mark.parametrize("kind", ["4", "5"])
@pytest.mark.parametrize("blocks", [("", "", "", ""), ("1", "2", "1", "2"), ("", "", "1", "2")])
def test_linked_trips_are_one_vehicle_whatever_their_blocks(load, kind, blocks):
    timetable = load(crossing(f"a,d,{kind}", f"b,c,{kind}", blocks=blocks))
    assert rosters(timetable) == [["a", "d"], ["b", "c"]]
    assert at(timetable, "08:21").tolist() == [[[4000, 0]]] * 2
    assert not warned(timetable, "transfers.txt")
    assert not timetable.vehicles["vehicle_id"].str.endswith("block-").any()


def test_a_passengers_transfer_links_nothing(load):
    assert rosters(load(crossing("a,d,1", "b,c,"))) == [["a", "c"], ["b", "d"]]


@pytest.mark.parametrize("links", [("a,c,4", "a,d,4"), ("a,c,4", "b,c,4")], ids=["divides", "couples"])
def test_a_unit_follows_one_part_of_a_train(load, links):
    assert rosters(load(crossing(*links))) == [["a", "c"], ["b", "d"]]


def test_a_chain_of_links_holds_where_no_rule_of_ours_would_join_the_trips(load):
    feed = make_feed(
        trip("a", "A 08:00, B 08:20"),
        trip("b", "Y 10:00, Z 10:20", route="r2"),
        trip("c", "C 12:00, D 12:20"),
        trip("other", "B 11:00, C 11:50"),
        transfers=[TRANSFERS, "b,c,5", "a,b,5"],
    )
    assert rosters(load(feed)) == [["a", "b", "c"], ["other"]]


def test_a_link_reaches_the_next_service_day(load):
    feed = make_feed(
        trip("a", "A 23:50, C 24:10", service="mon"),
        trip("b", "D 23:50, C 24:10", service="mon", route="r2"),
        trip("c", "C 00:15, A 00:35", service="tue"),
        trip("d", "C 00:15, D 00:35", service="tue", route="r2"),
        transfers=[TRANSFERS, "a,d,4", "b,c,4"],
    )
    assert rosters(load(feed)) == [["a", "d"], ["b", "c"]]


def test_a_link_to_a_trip_of_another_day_is_no_fault(load):
    feed = make_feed(
        trip("a", "A 08:00, C 08:20"),
        trip("c", "C 08:22, A 08:42", service="wed"),
        transfers=[TRANSFERS, "a,c,4"],
    )
    timetable = load(feed)
    assert (rosters(timetable), warned(timetable, "transfers.txt")) == ([["a"]], False)


@pytest.mark.parametrize(
    ("calls", "route"), [("C 08:10, A 08:30", "r1"), ("Y 08:22, Z 08:30", "r1"), ("C 08:22, A 08:42", "r3")]
)
def test_a_link_that_no_vehicle_could_drive_is_ignored_and_counted(load, calls, route):
    trips = trip("a", "A 08:00, C 08:20"), trip("c", calls, route=route)
    timetable = load(make_feed(*trips, transfers=[TRANSFERS, "a,c,4", "a,lost,4"]))
    assert rosters(timetable) == [["a"], ["c"]]
    assert warned(timetable, "ignored 1 link in transfers.txt whose trips overlap")
    assert warned(timetable, "ignored 1 link in transfers.txt to a trip not in trips.txt")


def test_a_faulty_table_of_transfers_does_not_stop_the_feed(load):
    timetable = load(crossing() | {"transfers.txt": "from_stop_id,to_stop_id\nA,B\n"})
    assert len(timetable.vehicles) == 2
    assert warned(timetable, "transfers.txt has no column transfer_type")
