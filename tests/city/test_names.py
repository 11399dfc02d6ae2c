import json

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from rsugis import City
from rsugis.city.city import write_city
from rsugis.city.names import name_nearby, name_points, tell_apart
from rsugis.city.sites import junction_sites
from tests.city.osm_town import as_layer, node, way, write_osm
from tests.city.towns import at, blocks, lonlat, road, town


def interchange(**slip_tags):
    """A motorway that runs north, with exit 2 at y = 1000, whose slip road ends on Mill Road."""
    points = {1: (0, 0), 2: (0, 1000), 3: (0, 6000), 4: (400, 1300), 5: (400, 1600), 6: (400, 1500)}
    points |= {7: (800, 1600), 8: (900, 1300)}
    nodes = {number: node(number, *lonlat(*xy)) for number, xy in points.items()}
    nodes[2]["tags"] = {"highway": "motorway_junction", "ref": "2", "name": "Maia;Alfena;Braga"}
    nodes[8]["tags"] = {"place": "village", "name": "Nogueira"}
    return [
        *nodes.values(),
        way(1, [1, 2, 3], highway="motorway", ref="IC 1;IC 23", name="Northern Motorway"),
        way(2, [2, 4], highway="motorway_link", oneway="yes", **slip_tags),
        way(3, [4, 6, 5], highway="motorway_link", oneway="yes"),
        way(4, [5, 7], highway="secondary", name="Mill Road"),
    ]


def name_at(city, x, y):
    road = city.roads.sindex.nearest(shapely.points(at((x, y))), return_all=False)[1]
    return name_points(city, at((x, y)), road)[0]


@pytest.fixture
def city(tmp_path):
    return City.from_file(write_osm(tmp_path / "roads.osm.pbf", interchange()))


def test_a_place_on_a_motorway_has_its_direction_its_exit_and_the_nearest_place(city):
    motorway = "IC 1 / IC 23 heading north"
    assert name_at(city, 0, 900) == f"{motorway}, at exit 2 (Maia / Alfena), Nogueira"
    assert name_at(city, 0, 4200) == f"{motorway}, 3.2 km north of exit 2 (Maia / Alfena)"
    assert name_nearby(city, at((20, 900), (600, 1620))).tolist() == [
        f"beside {motorway}, at exit 2 (Maia / Alfena), Nogueira",
        "near Mill Road",
    ]


def test_a_slip_road_says_where_it_leads_by_its_sign_or_else_by_the_map(tmp_path, city):
    assert name_at(city, 200, 1150).startswith("slip road from IC 1 / IC 23 to Mill Road, at exit 2")
    signed = City.from_file(write_osm(tmp_path / "signed.osm", interchange(destination="Airport; Port")))
    assert name_at(signed, 200, 1150).startswith("slip road from IC 1 / IC 23 to Airport / Port, at exit 2")
    options = {"traffic": np.ones(len(city.roads)), "signals_only": False, "excluded": None}
    first = junction_sites(signed, spacing_m=140, **options).table["name"][0]
    assert first.startswith("IC 1 / IC 23 heading north × slip road to Airport / Port, at exit 2")


def test_landmarks_are_the_same_from_every_kind_of_file(tmp_path):
    elements = interchange(destination="Airport")
    expected = City.from_file(write_osm(tmp_path / "roads.osm", elements))
    assert sorted(expected.landmarks["name"]) == ["Airport", "Nogueira", "exit 2 (Maia / Alfena)"]

    (tmp_path / "reply.json").write_text(json.dumps({"elements": elements}))
    write_city(expected, tmp_path / "saved.gpkg")
    layer = as_layer(elements, nodes=True)
    for source in (tmp_path / "reply.json", tmp_path / "saved.gpkg", layer):
        assert City.from_file(source).landmarks.equals(expected.landmarks)


def test_a_street_that_is_not_near_comes_with_its_distance_and_direction():
    city = town([road((0, 0), (2000, 0)), road((0, 0), (0, 900), name="High Street")])
    assert name_at(city, 200, 0) == "unnamed residential street, near High Street"
    assert name_at(city, 1500, 0) == "unnamed residential street, 1.5 km east of High Street"


def test_namesakes_are_told_apart_by_place_then_by_street_then_by_number(city):
    assert tell_apart(city, ["Pole", "Pole"], at((900, 1000), (0, 6000))).tolist() == [
        "Pole, Nogueira",
        "Pole",
    ]
    grid, names = town(blocks(2, 400)), ["Pole", "Pole", "Pole", "Hall"]
    assert tell_apart(grid, names, at((200, 0), (0, 200), (0, 600), (0, 0))).tolist() == [
        "Pole, near Street 0",
        "Pole, near Avenue 0 (2 of 2 from the north)",
        "Pole, near Avenue 0 (1 of 2 from the north)",
        "Hall",
    ]


GRID = town(blocks(2, 400))


def test_a_name_is_never_near_twice():
    xy = at((30, 0), (370, 0))
    assert tell_apart(GRID, ["near Street 0"] * 2, xy).tolist() == [
        "near Street 0 and Avenue 0",
        "near Street 0 and Avenue 1",
    ]
    assert (
        tell_apart(GRID, ["Street 0, near Hall"] * 2, xy)[1] == "Street 0, near Hall (2 of 2 from the west)"
    )


names = st.sampled_from(["a", "A", "b", "a, near Street 0", "a (1 of 2 from the north)", ""])


@settings(max_examples=25)
@given(st.lists(st.tuples(names, st.sampled_from([0, 200]), st.sampled_from([0, 400])), min_size=1))
def test_any_names_end_up_distinct_and_keep_their_start(rows):
    given_names = [name for name, _, _ in rows]
    distinct = tell_apart(GRID, given_names, at(*(xy for _, *xy in rows)), keep=1)
    assert len({name.casefold() for name in distinct}) == len(rows)
    assert distinct[0] == given_names[0]
    assert all(map(str.startswith, distinct, given_names))
