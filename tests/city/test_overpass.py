import json

import pytest

from rsugis import City, InputError
from tests.city.osm_town import assert_same_roads, town, write_geometry_xml, write_osm


def read(tmp_path, elements, encoding="utf-8"):
    (tmp_path / "export.json").write_text(json.dumps({"elements": elements}, ensure_ascii=False), encoding)
    return City.from_file(tmp_path / "export.json")


def without(elements, *keys):
    return [{key: value for key, value in element.items() if key not in keys} for element in elements]


@pytest.mark.parametrize(
    "elements",
    [
        town() + without(town(), "tags"),
        without(town(), "tags") + town(),
        without(town(), "lon", "lat", "nodes") + without(town(), "tags"),
    ],
    ids=["out body; >; out skel", "out skel; out body", "out tags; out skel"],
)
def test_an_element_that_comes_twice_keeps_its_tags_and_its_position(tmp_path, elements):
    city = read(tmp_path, elements)
    assert city.signals == 1
    assert_same_roads(city, City.from_file(write_osm(tmp_path / "town.osm", town())))


def test_tags_alone_are_refused_with_the_end_that_the_query_needs(tmp_path):
    with pytest.raises(InputError, match=r"8 roads lack some of their nodes.*out body; >;"):
        read(tmp_path, without(town(), "lon", "lat", "nodes"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_reply_that_windows_saved_keeps_its_accents(tmp_path, encoding):
    assert read(tmp_path, town(), encoding).roads["name"].str.startswith("Rua de Camões").any()


def test_a_reply_in_xml_with_geometry_gives_the_roads_and_their_signals(tmp_path):
    city = City.from_file(write_geometry_xml(tmp_path / "export.osm", town()))
    assert_same_roads(city, City.from_file(write_osm(tmp_path / "town.osm", town())))
    assert city.signals == 1


@pytest.mark.parametrize("suffix", [".osm", ".osm.gz"])
def test_a_reply_in_xml_that_is_cut_short_is_refused(tmp_path, suffix):
    path = write_geometry_xml(tmp_path / f"export{suffix}", town())
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match="cut short"):
        City.from_file(path)
