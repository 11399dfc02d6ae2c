import itertools

import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from rsugis.errors import InputError
from rsugis.reading.source import as_source
from rsugis.transit.fleets import form_fleets
from rsugis.transit.timetable import route_line
from tests.transit.feeds import MONDAY, ORIGIN, make_feed, read, trip, warned, write_zip

TOWN = shapely.box(*(ORIGIN - 500), *(ORIGIN + 5000))
COMPANIES = {
    "agency": [
        "agency_id,agency_name,agency_timezone",
        "STN,Serviços do Norte,Europe/Lisbon",
        "2,Viação Sul,Europe/Lisbon",
    ],
    "routes": [
        "route_id,agency_id,route_short_name,route_type",
        *("n30,STN,30,3", "n7,STN,007,3", "nT,STN,T,0", "s30,2,30,3"),
    ],
}


def two_companies():
    """STN has four bus duties, of which one is in another town and one in the evening, and a tram."""
    return make_feed(
        trip("a", "A 08:00, C 08:10", route="n7", block="a"),
        trip("a2", "C 08:15, A 08:45", route="n30", block="a"),
        trip("b", "A 08:05, C 08:30", route="n30", block="b", service="tue"),
        trip("far", "Y 08:00, Z 08:20", route="n7", block="far"),
        trip("late", "A 20:00, C 20:30", route="n7", block="late"),
        trip("tram", "C 09:00, D 09:20", route="nT"),
        trip("south", "A 08:50, B 09:00", route="s30"),
        **COMPANIES,
    )


@pytest.fixture(scope="module")
def feed(tmp_path_factory):
    return write_zip(tmp_path_factory.mktemp("companies") / "gtfs.zip", two_companies())


@pytest.fixture(scope="module")
def morning(feed):
    return read(feed, area=TOWN, window=(6 * 3600, 12 * 3600))


@pytest.fixture
def from_file(tmp_path, morning):
    def form(text, timetable=morning, **options):
        (tmp_path / "fleets.csv").write_text(text, "utf-8")
        return form_fleets(timetable, source=as_source(tmp_path / "fleets.csv", "fleets"), **options)

    return form


def sizes(fleets):
    return {row.fleet: (row.vehicles, row.duties) for row in fleets.table.itertuples()}


def members(fleets):
    return [fleets.table["fleet"][row] if row >= 0 else None for row in fleets.of_duty]


def test_duties_are_named_by_main_route_and_told_apart_between_operators(morning):
    assert morning.vehicles["duty"].tolist() == ["STN 30-1", "STN 30-2", "Viação 30-1", "T-1"]
    assert morning.vehicles["main_route_id"].tolist() == ["n30", "n30", "s30", "nT"]
    assert morning.operators == ("Serviços do Norte", "Viação Sul")


def test_a_duty_keeps_its_name_in_other_hours_and_only_used_operators_are_credited(feed):
    timetable = read(feed, area=TOWN, window=(8 * 3600 + 45 * 60, 9 * 3600))
    assert timetable.vehicles["duty"].tolist() == ["Viação 30-1"]
    assert timetable.operators == ("Viação Sul",)


def test_a_trip_has_its_stops_names_and_its_headsign_or_else_its_last_stop(load):
    trips = ["route_id,service_id,trip_id,trip_headsign", "r1,daily,a,Praia", "r1,daily,b,"]
    timetable = load(make_feed(trip("a", "A 08:00, B, C 08:10"), trip("b", "C 08:15, B 08:45"), trips=trips))
    assert timetable.duties[["operator", "headsign", "first_stop", "last_stop"]].to_numpy().tolist() == [
        ["Viação Sul", "Praia", "Praça A", "Praça C"],
        ["Viação Sul", "Praça B", "Praça C", "Praça B"],
    ]


def test_a_fleet_counts_its_duties_outside_the_area_and_the_hours(morning):
    fleets = form_fleets(morning, rotation="fleet")
    assert sizes(fleets) == {"STN bus": (5, 4), "STN tram": (1, 1), "Viação Sul bus": (1, 1)}
    assert members(fleets) == ["STN bus", "STN bus", "Viação Sul bus", "STN tram"]
    assert fleets.table["cost"].isna().all()
    assert fleets.workday.tolist() == [0, 1, 2, 3]
    assert form_fleets(morning, rotation="none").table.equals(fleets.table)


def test_far_trips_without_blocks_are_chained_before_they_are_counted(load):
    far = [trip("out", "Y 08:00, Z 08:20"), trip("back", "Z 08:25, Y 08:45"), trip("too", "Y 08:10, Z 08:30")]
    timetable = load(make_feed(trip("near", "A 08:00, C 08:20"), *far), area=TOWN)
    assert sizes(form_fleets(timetable, spares=0)) == {"Viação Sul bus": (3, 3)}


def test_route_fleets_have_the_same_names_on_another_day(feed, morning):
    fleets = form_fleets(morning, rotation="route", spares=0.25)
    assert sizes(fleets) == {"STN route 30": (3, 2), "STN tram T": (1, 1), "Viação Sul route 30": (1, 1)}
    monday = form_fleets(read(feed, area=TOWN, date=MONDAY), rotation="route")
    assert sizes(monday)["STN route 30"] == (1, 1)


@pytest.mark.parametrize("name", ["viacao sul", "2", " VIAÇÃO SUL"])
def test_only_the_chosen_operators_carry_units(morning, name):
    assert members(form_fleets(morning, operators=[name])) == [None, None, "Viação Sul bus", None]


def test_an_unknown_operator_is_refused_with_the_nearest(morning):
    with pytest.raises(InputError, match=r"operators: no feed has an operator 'Viação Sol'.*'Viação Sul'"):
        form_fleets(morning, operators=["Viação Sol"])


@pytest.mark.parametrize("rotation", ["fleet", "route"])
def test_a_study_with_no_vehicles_has_no_fleets(feed, rotation):
    fleets = form_fleets(read(feed, window=(0, 3600)), rotation=rotation)
    assert (len(fleets.table), len(fleets.of_duty)) == (0, 0)


def test_the_most_specific_row_takes_a_duty(from_file):
    fleets = from_file(
        'Fleet;Route;Operator;Vehicles;Cost\nRest;;;;\nNorth;;stn;;\nEast;"30, 7";STN;9;1.250,5\nTotal;;;9;\n'
    )
    assert members(fleets) == ["East", "East", "Rest", "North"]
    assert sizes(fleets) == {"Rest": (1, 1), "North": (1, 1), "East": (9, 4)}
    assert fleets.table["cost"].dropna().tolist() == [1250.5]


def test_duties_in_no_fleet_and_columns_that_are_not_read_are_reported(from_file):
    fleets = from_file("fleet,mode,notes\nTrams,tram,old\n")
    assert members(fleets) == [None, None, None, "Trams"]
    assert "ignored 'notes'" in fleets.warnings[0]
    assert "3 of 4 duties are in no fleet" in fleets.warnings[1]


def test_given_vehicles_are_shared_among_routes_in_proportion(from_file):
    fleets = from_file("fleet,operator,vehicles\nNorth,STN,15\n", rotation="route")
    assert sizes(fleets) == {"North: STN route 30": (6, 2), "North: STN tram T": (3, 1)}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("fleet,route\nA,31x\n", "line 2: no feed has a route '31x'"),
        ("fleet,operator\nA,Nobody\n", "line 2: no feed has an operator 'Nobody'"),
        ("fleet,route,operator\nA,T,Viação Sul\n", "route 'T' is a tram route of 'Serviços do Norte'"),
        ("fleet,route\nA,T\nB,nT\n", "line 3: route 'T' is in two fleets, 'A' and 'B'"),
        ("fleet,linha\nA,T\nB,30\n", "in two fleets.*column called route.*linha"),
        ("fleet,operator,vehicles\nA,STN,2\n", "2 vehicles, but on 2024-03-05 it has 3 duties under way"),
        ("fleet,route,vehicles\nA,T,4\nA,30,5\n", "line 3, column 'vehicles': an earlier row gives"),
        ("fleet,vehicles\nA,7.5\n", "'7.5' is not a whole number"),
        ("fleet,cost\nA,-1\n", "'-1' is not a price"),
        ("fleet,route\nA,T\n,30\n", "line 3, column 'fleet': it is blank"),
        ("route,cost\nT,1\n", "no column gives the fleet"),
    ],
)
def test_a_faulty_fleets_file_is_refused_with_its_cause(from_file, text, message):
    with pytest.raises(InputError, match=f"fleets.csv: .*{message}"):
        from_file(text)


@settings(max_examples=8, deadline=None, derandomize=True, database=None)
@given(st.lists(st.tuples(st.integers(5, 15), st.integers(1, 5)), min_size=3, max_size=7), st.integers(0, 1))
def test_a_fleet_as_large_as_its_peak_drives_its_duties_in_turn(tmp_path_factory, blocks, more):
    hours = [set(range(start, start + length)) for start, length in blocks]
    trips = [
        trip(f"t{n}", f"A {min(own):02}:00, B {max(own) + 1:02}:00", block=f"{n}")
        for n, own in enumerate(hours)
    ]
    timetable = read(write_zip(tmp_path_factory.mktemp("blocks") / "gtfs.zip", make_feed(*trips)))
    vehicles = max(sum(hour in own for own in hours) for hour in range(24)) + more
    source = as_source(pd.DataFrame({"fleet": ["all"], "vehicles": [vehicles]}), "fleets")
    workday = form_fleets(timetable, source=source).workday
    assert len(set(workday)) == min(vehicles, len(blocks))
    block = timetable.vehicles["vehicle_id"].str.removeprefix("gtfs/block-").astype(int)
    for one, other in itertools.combinations(range(len(blocks)), 2):
        assert workday[one] != workday[other] or not hours[block[one]] & hours[block[other]]


def test_a_routes_line_is_its_commonest_path_each_way(load):
    calls = ["A 08:00, B 08:10", "A 09:00, C 09:10", "A 10:00, C 10:10", "C2 11:00, A 11:10"]
    timetable = load(make_feed(*(trip(f"t{n}", each, route="r2") for n, each in enumerate(calls))))
    line = route_line(timetable, "SÉ")
    np.testing.assert_allclose(
        shapely.get_coordinates(line) - ORIGIN, [(0, 0), (4000, 0), (4000, 20), (0, 0)], atol=0.1
    )
    assert route_line(timetable, "r2") == line


@pytest.mark.parametrize(
    ("route", "message"),
    [("TT9", "no feed has a route 'TT9'"), ("30", "several operators.*'n30'"), ("nT", "does not run")],
)
def test_a_route_with_no_single_line_is_refused(feed, route, message):
    with pytest.raises(InputError, match=f"corridors.csv: .*{message}"):
        route_line(read(feed, modes=["bus"]), route, "corridors.csv")


@pytest.mark.parametrize(
    "text",
    [
        "registration,bonnet_no,garage\n" + "".join(f"XX{n},B{n},North\n" for n in range(20)),
        "depot,Fleet No.\n" + "".join(f"North,{n % 20}\n" for n in range(25)) + "Total,\n",
        "garage,matrícula\n" + "".join(f"North,XX{n}\n" for n in range(20)),
        "garage,make,vehicles\n" + "North,Volvo,1\n" * 20,
        "garage,bus_number,route\n"
        + "".join(f"North,{n},{['30', '7', 'T', ''][n % 4]}\n" for n in range(20)),
    ],
)
def test_a_roster_has_a_row_for_each_bus(from_file, text):
    fleets = from_file(text)
    assert sizes(fleets) == {"North": (20, 6)}
    assert fleets.rows.endswith("rows, each a bus, make 1 fleet of 20 vehicles")


def test_the_spare_buses_of_a_roster_take_no_routes(from_file):
    fleets = from_file(
        "garage,reg,route\n" + "".join(f"A,a{n},30\nB,b{n},T\n" for n in range(3)) + "A,x,\nB,y,\n"
    )
    assert sizes(fleets) == {"A": (4, 3), "B": (4, 1)}


def test_rows_that_differ_by_routes_under_another_heading_are_no_roster(from_file):
    assert sizes(from_file("fleet,linha\nA,30\nA,T\nA,7\n")) == {"A": (7, 6)}


GARAGES = pd.DataFrame(
    [("North", "30", "7", 8), ("South", "", "T", 3), ("Works", "", "", 0)],
    columns=["Garage", "Main routes", "Night routes", "Peak vehicles"],
)


@pytest.mark.parametrize("named", [{}, {"vehicles": "Peak vehicles"}])
@pytest.mark.parametrize(
    ("routes", "tram"), [("Main routes", None), (["Main routes", "Night routes"], "South")]
)
def test_a_garage_with_no_vehicles_is_passed_over(morning, named, routes, tram):
    garages = GARAGES if tram else GARAGES.drop(1)
    source = as_source({"path": garages, "columns": {"route": routes, **named}}, "fleets")
    fleets = form_fleets(morning, source=source)
    assert members(fleets) == ["North", "North", "North", tram]
    assert any("passed over 'Works'" in warning for warning in fleets.warnings)


def test_columns_of_routes_that_were_not_read_are_suggested(morning):
    with pytest.raises(InputError, match=r'columns = \{route = \["Main routes", "Night routes"\]\}'):
        form_fleets(morning, source=as_source(GARAGES, "fleets"))


def test_a_fleet_that_takes_the_rest_is_pointed_out_unless_its_name_says_so(from_file):
    assert "'Works' names no route, so it takes" in from_file("fleet,route\nA,T\nWorks,\n").warnings[0]
    fleets = from_file("fleet,route\nNorth,30.0\nOthers,\n")
    assert (members(fleets), fleets.warnings) == (["North", "North", "North", "Others"], ())


@pytest.mark.parametrize(
    ("agencies", "agency_id", "warning"),
    [
        (["a,North", "b,South"], "", "does not say which of them runs 1 route ('1')"),
        (["a,North", "b,South"], "c", "does not say which of them runs 1 route ('1')"),
        (["a,North", "a,South"], "a", "'North', 'South' share the agency_id 'a'"),
        ([",North", ",South"], "", "'North', 'South' have no agency_id"),
    ],
)
def test_routes_whose_agency_is_in_doubt_are_warned_of(load, agencies, agency_id, warning):
    routes = ["route_id,agency_id,route_short_name,route_type", f"r1,{agency_id},1,3"]
    feed = make_feed(
        trip("t", "A 08:00, C 08:20"), agency=["agency_id,agency_name", *agencies], routes=routes
    )
    assert warned(load(feed), warning)
