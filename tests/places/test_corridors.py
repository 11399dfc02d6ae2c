import datetime
import itertools

import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from rsugis.arrays import Lists, starts_of
from rsugis.errors import InputError
from rsugis.places import courses
from rsugis.places.corridors import read_corridors
from rsugis.transit.timetable import read_timetable
from tests.city.towns import CRS, at, blocks, box, road, town
from tests.places.cases import disc, line, longest_gap_m, sight_lines, source
from tests.planning.cases import DATE, grid_town, layer, write_feed

CITY = grid_town(signals=[(400, 400), (1200, 400), (1200, 800)])
RADIO = disc(CITY)
STREET = line((0, 400), (2400, 400))
RING = line((0, 0), (800, 0), (800, 800), (0, 800), (0, 0))
NOWHERE = np.empty((0, 2))


def read(*shapes, city=CITY, **columns):
    return read_corridors(source(layer(shapes, **columns)), city, None)


def gap_m(corridors, *poles, radio=RADIO):
    return corridors.achieved(radio, at(*poles) if poles else NOWHERE)["achieved"][0]


@pytest.fixture(scope="module")
def timetable(tmp_path_factory):
    feed = write_feed(tmp_path_factory.mktemp("feed") / "gtfs.zip")
    return read_timetable([feed], date=datetime.date.fromisoformat(DATE), crs=CRS)


def test_the_ends_of_a_corridor_are_gaps_too():
    corridors = read(STREET, max_gap_m=[500])
    assert gap_m(corridors) == 2400
    assert gap_m(corridors, (1000, 400), (2400, 400)) == pytest.approx(800, abs=10)
    assert gap_m(corridors, (1200, 400), (2000, 400)) == pytest.approx(900, abs=10)


def test_a_gap_goes_on_round_a_loop():
    assert gap_m(read(RING, max_gap_m=[500]), (800, 800)) == pytest.approx(2600, abs=10)


@pytest.mark.parametrize("apart_m", [0, 8])
@pytest.mark.parametrize("in_rows", [False, True])
def test_parts_in_any_order_and_direction_are_one_line(apart_m, in_rows):
    cuts = [0, 500, 515, 530, 1400, 2400]
    parts = [line((a, 400), (b - apart_m * (b < 2400), 400)) for a, b in itertools.pairwise(cuts)]
    parts = [parts[3], parts[0].reverse(), parts[4].reverse(), parts[2], parts[1]]
    shapes = parts if in_rows else [shapely.MultiLineString(parts)]
    corridors = read(*shapes, name=["Main"] * len(shapes), max_gap_m=[500] * len(shapes))
    assert len(corridors.members) == 1
    assert gap_m(corridors, (2400, 400)) == pytest.approx(2100, abs=10)


def test_a_gap_goes_on_through_a_fork_along_each_branch():
    fork = [line((0, 400), (800, 400)), line((800, 400), (1600, 400)), line((800, 400), (800, 2400))]
    corridors = read(shapely.MultiLineString(fork), max_gap_m=[500])
    assert gap_m(corridors, (800, 2400), (800, 1800), (800, 1200), (800, 750)) == pytest.approx(1600, abs=10)
    assert gap_m(corridors, (1600, 400)) == pytest.approx(2800, abs=10)


def test_lines_that_are_far_apart_have_gaps_of_their_own():
    apart = shapely.MultiLineString([line((0, 400), (800, 400)), line((1200, 400), (2400, 400))])
    assert gap_m(read(apart, max_gap_m=[500])) == 1200


@settings(max_examples=40)
@given(
    shape=st.sampled_from([STREET, RING, line((0, 0), (1200, 0), (1200, 400), (0, 400))]),
    max_gap_m=st.sampled_from([0, 95, 300, 700, 1500, 5000]),
    seed=st.integers(0, 999),
)
def test_poles_meet_a_corridor_just_when_each_stretch_has_one(shape, max_gap_m, seed):
    random = np.random.default_rng(seed)
    along = shapely.line_interpolate_point(shape, np.arange(0, shape.length + 100, 150))
    sites = shapely.get_coordinates(along) + random.uniform(-90, 90, (len(along), 2))
    corridors = read(shape, max_gap_m=[max_gap_m])
    stretches = next(iter(corridors.quotas(RADIO, sites)), None)
    rows = np.empty((0, len(sites))) if stretches is None else stretches.sites.matrix(len(sites)).toarray()
    assert not any((one <= other).all() for one, other in itertools.permutations(rows, 2))
    for share in (0.1, 0.2, 0.3, 0.5, 0.7):
        has_pole = random.random(len(sites)) < share
        row = corridors.achieved(RADIO, sites[has_pole]).iloc[0]
        assert row["met"] == (rows @ has_pole > 0).all() == (row["achieved"] <= max_gap_m)
        assert row["achieved"] == pytest.approx(longest_gap_m(shape, sites[has_pole]), abs=11)


def test_a_corridor_that_no_layout_can_meet_is_named_with_its_least_gap():
    corridors, sites = read(STREET, name=["Main"], max_gap_m=[500]), at((200, 400), (2200, 400))
    message = r"'Main' to 500 m.* 1,400 m from Street 1, near Avenue 1 \(41\..*"
    message += r" to Street 1, near Avenue 5.* least max_gap_m that it can have is 1400"
    with pytest.raises(InputError, match=message):
        corridors.quotas(RADIO, sites)
    assert sorted(read(STREET, max_gap_m=[1400]).quotas(RADIO, sites)[0].sites.items) == [0, 1]


def test_buildings_hide_a_corridor_but_not_because_it_was_drawn_askew():
    city = town(blocks(1, 280))
    radio = sight_lines(city, box(5, 5, 275, 275))
    corridors = read(line((0, 12), (280, 12)), city=city, max_gap_m=[0])
    assert gap_m(corridors, (0, 0), radio=radio) == 0
    assert gap_m(corridors, (0, 150), radio=radio) >= 270


def test_a_pole_above_a_tunnel_does_not_break_the_gap_in_it():
    roads = [road((0, 0), (100, 0)), road((100, 0), (1100, 0), tunnel=True), road((1100, 0), (1200, 0))]
    city = town([*roads, road((605, -400), (605, 0)), road((605, 0), (605, 400))], signals=[(605, 0)])
    through = read(line((0, 3), (1200, 3)), city=city, max_gap_m=[0], signals=["yes"])
    assert gap_m(through, (0, 0), (605, 50), (1200, 0), radio=disc(city)) == pytest.approx(900, abs=15)
    assert len(through.members[0].junctions) == 0
    across = read(line((610, -200), (610, 200)), city=city, max_gap_m=[0])
    assert gap_m(across, (605, 50), radio=disc(city)) == 0


def test_a_signal_in_a_tunnel_is_not_on_the_street_above():
    below = [road((0, -500), (0, 0), tunnel=True), road((0, 0), (0, 500), tunnel=True)]
    city = town([*below, road((-300, 5), (300, 5))], signals=[(0, 0), (300, 5)])
    corridors = read(line((-300, 5), (300, 5)), city=city, signals=["yes"])
    assert corridors.achieved(disc(city), at((300, 5)))[["asked", "met"]].iloc[0].tolist() == [1, True]


def test_each_signalised_junction_needs_one_pole_at_it():
    corridors, sites = read(STREET, signals=["Yes"]), at((400, 400), (410, 410), (1200, 800), (1190, 400))
    assert corridors.quotas(RADIO, sites)[0].sites.matrix(4).toarray().tolist() == [
        [1, 1, 0, 0],
        [0, 0, 0, 1],
    ]
    achieved = corridors.achieved(RADIO, sites[:3])
    assert achieved.iloc[0].tolist() == ["signals", "Corridor 1", 2, 1, False]
    assert corridors.layers(RADIO, sites[:3])["corridors"]["met"].tolist() == [False]
    with pytest.raises(InputError, match=r"more than 1 of the 2 signalised .* Avenue 3"):
        corridors.quotas(RADIO, sites[:3])


def test_a_junction_with_no_site_gets_one_unless_it_is_barred():
    corridors, sites = read(STREET, signals=[True]), pd.DataFrame(at((0, 0)), columns=["x", "y"])
    free = {"other_xy": NOWHERE, "excluded": None, "skipped": np.zeros(len(CITY.roads), bool)}

    def added(**limits):
        return corridors.add_sites(sites, **free | limits)[["x", "y"]][1:].to_numpy().tolist()

    assert added() == at((400, 400), (1200, 400)).tolist()
    assert added(other_xy=at((1210, 400))) == at((400, 400)).tolist()
    assert added(excluded=box(1100, 300, 1300, 500)) == at((400, 400)).tolist()
    assert added(skipped=(CITY.roads["name"] == "Avenue 3").to_numpy()) == at((400, 400)).tolist()


def test_a_table_of_routes_needs_no_geometry(tmp_path, timetable):
    (tmp_path / "corridors.csv").write_text("route;max gap\n1;0,5 km\n")
    corridors = read_corridors(source(tmp_path / "corridors.csv"), CITY, timetable)
    # The way back is not a way on, so the end is not counted twice.
    row = corridors.achieved(RADIO, at((1200, 400))).iloc[0]
    assert row.tolist() == ["max_gap_m", "Route 1", 500, pytest.approx(900, abs=10), False]


def test_lines_and_routes_may_share_a_file(timetable):
    table = layer([RING, None], route=[None, "T"], max_gap_m=[100, 200])
    lines = [each.line for each in read_corridors(source(table), CITY, timetable).members]
    assert lines[0].length == 3200
    assert lines[1].hausdorff_distance(line((400, 0), (400, 2400))) < 1


def test_what_is_off_the_map_is_counted_and_left_out():
    shapes = line((-1050, 400), (2400, 400)), line((9000, 0), (9900, 0))
    corridors = read(*shapes, name=["Main", "Far"], max_gap_m=[500, 500])
    assert gap_m(corridors) == pytest.approx(2450, abs=10)
    assert "1 of 2 corridors that are off the map ('Far')" in corridors.warnings[0]
    assert "1.00 of the 3.45 km of 'Main'" in corridors.warnings[1]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (
            pd.DataFrame({"route": ["99"], "signals": ["yes"]}),
            "row 1, column 'route': no feed has a route '99'",
        ),
        (pd.DataFrame({"name": ["Main"], "signals": ["yes"]}), "row 1 has no line and no route"),
        (layer([line((9000, 0), (9900, 0))], max_gap_m=[1]), "no corridor is on the map"),
        (layer([box(0, 0, 99, 99)], max_gap_m=[1]), "row 1 has a Polygon"),
        (layer([STREET], max_gap_m=[-1]), "the gap is negative"),
        (layer([STREET], signals=["perhaps"]), "neither yes nor no"),
        (layer([STREET], spacing=[300]), "no corridor asks for anything"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(table, message, timetable):
    with pytest.raises(InputError, match=message):
        read_corridors(source(table), CITY, timetable)


def test_a_route_needs_a_timetable():
    with pytest.raises(InputError, match="--gtfs"):
        read_corridors(source(pd.DataFrame({"route": [1], "max_gap_m": [500]})), CITY, None)


def test_the_longest_gap_is_drawn_where_it_lies():
    poles = at((0, 400), (1000, 400), (2400, 400))
    gaps = read(STREET, max_gap_m=[100]).layers(RADIO, poles)["gaps"]
    assert gaps["length_m"].tolist() == [800]
    assert gaps.geometry[0].hausdorff_distance(line((1300, 400), (2100, 400))) < 1


def blocks_of(corners, block_m=200):
    """Cut a line into blocks, of which every other one is drawn backwards."""
    xy = shapely.get_coordinates(line(*corners).segmentize(block_m))
    return [shapely.LineString(xy[n : n + 2][:: (-1) ** n]) for n in range(len(xy) - 1)]


@pytest.mark.parametrize(
    ("columns", "name"),
    [
        ({}, "Corridor 1"),
        ({"FullName": ["Main", "MAIN "] * 8}, "Main"),
        ({"name": [f"{number}00 block" for number in range(1, 17)]}, "100 block and 15 more"),
        ({"name": ["Main"] + [""] * 15, "signals": ["yes", "no"] * 8}, "Main"),
    ],
)
def test_blocks_that_run_on_from_one_another_are_one_corridor(columns, name):
    corridors = read(*blocks_of([(0, 400), (2400, 400), (2400, 1200)]), max_gap_m=[400] * 16, **columns)
    assert [corridor.name for corridor in corridors.members] == [name]
    assert gap_m(corridors) == pytest.approx(3200, abs=10)
    assert corridors.describe()["Corridors, rows"] == "16 rows, each a block of a corridor, make 1 corridor"


def test_streets_that_cross_or_branch_off_are_corridors_of_their_own():
    streets = [(0, 400), (2400, 400)], [(800, 0), (800, 2000)], [(1600, 400), (1600, 1200)]
    shapes = [block for street in streets for block in blocks_of(street)]
    corridors = read(*shapes, max_gap_m=[400] * len(shapes))
    assert corridors.achieved(RADIO, NOWHERE)["achieved"].tolist() == pytest.approx([2400, 2000, 800], abs=10)


def test_long_corridors_with_their_own_names_stay_apart_with_a_warning():
    corridors = read(*blocks_of([(0, 400), (2400, 400)], 1200), name=["West", "East"], max_gap_m=[400, 400])
    assert len(corridors.members) == 2
    assert "'West' and 'East' run on from one another" in corridors.warnings[0]


def test_a_gap_that_needs_no_pole_is_warned_of():
    corridors = read(*blocks_of([(0, 400), (400, 400)]), max_gap_m=[300, 400])
    assert "'Corridor 1', 'Corridor 2' is met with no pole" in corridors.warnings[0]


@given(st.lists(st.frozensets(st.integers(0, 5), min_size=1), min_size=1, max_size=12), st.integers(1, 50))
def test_only_the_strictest_sets_of_sites_are_kept(sets, pairs_at_once):
    items = np.array([site for each in sets for site in sorted(each)], np.int32)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(courses, "_PAIRS_AT_ONCE", pairs_at_once)
        kept = courses.strictest(Lists(starts_of(np.array(list(map(len, sets)))), items), 6)
    assert [sets[row] for row in kept] == [
        one for one in dict.fromkeys(sets) if not any(o < one for o in sets)
    ]
