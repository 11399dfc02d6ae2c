import json

import numpy as np
import pytest
import shapely

from rsugis import City, InputError, LimitError
from rsugis.city.read import extracts, segments
from tests.city.osm_town import (
    SOUTH,
    STEP,
    WEST,
    as_layer,
    assert_same_roads,
    node,
    town,
    true_length_m,
    way,
    write_osm,
)


@pytest.fixture
def clean(tmp_path):
    return City.from_file(write_osm(tmp_path / "town.osm.pbf", town()))


def read(tmp_path, elements, **options):
    return City.from_file(write_osm(tmp_path / "roads.osm", elements), **options)


@pytest.mark.parametrize(
    ("folder", "road_km", "signals"),
    [
        ("porto", 8834, 309),
        ("porto_alegre", 1416, 1662),
        ("sao_paulo", 647, 1066),
        ("helsinki", 56, 224),
        ("heidelberg", 1108, 534),
        ("cobb_county", 284, 71),
    ],
)
def test_real_cities_have_their_known_roads_and_signals(cities, folder, road_km, signals):
    city = City.from_file(cities / folder / "roads.osm.pbf")
    assert city.roads["length_m"].sum() / 1000 == pytest.approx(road_km, rel=0.02)
    assert city.signals == signals
    xy = city.nodes[["x", "y"]].to_numpy()
    for end, column in ((0, "u"), (-1, "v")):
        ends = shapely.get_coordinates(shapely.get_point(city.roads.geometry.to_numpy(), end))
        assert np.array_equal(ends, xy[city.roads[column]])


def test_a_town_is_cut_at_its_junctions_and_keeps_its_tags(clean):
    roads = clean.roads
    assert (len(roads), len(clean.nodes), clean.signals, clean.warnings) == (24, 16, 1, ())
    assert roads["length_m"].sum() == pytest.approx(true_length_m(as_layer(town()).geometry[:8]), rel=1e-3)
    main = roads[roads["highway"] == "primary"].iloc[0]
    assert (main["name"], main["ref"], main["lanes"]) == ("Rua de Camões, 100% = <b>", "N 1", 4)
    eastwards = clean.nodes["x"].to_numpy()[roads["v"]] > clean.nodes["x"].to_numpy()[roads["u"]]
    assert eastwards[roads["name"] == "Rua do Sol"].all()
    assert not eastwards[roads["name"] == "Rua da Lua"].any()
    assert (roads["oneway"].sum(), (~roads["public"]).sum(), roads["level"].sum()) == (6, 3, 3)


def test_a_city_describes_itself_and_its_text_stays_text(tmp_path):
    city = City.from_file(write_osm(tmp_path / "A&B.osm", town()))
    assert repr(city) == "<City 'A&B': 4.7 km in 24 stretches, EPSG:32629>"
    assert "A&amp;B" in city._repr_html_()
    assert "41.2°N, 8.6°W" in city._repr_html_()


@pytest.mark.parametrize("suffix", [".osm", ".osm.gz", ".osm.bz2", ".pbf", ".opl"])
def test_every_format_gives_the_same_city(tmp_path, clean, suffix):
    assert_same_roads(City.from_file(write_osm(tmp_path / f"other{suffix}", town())), clean)


@pytest.mark.parametrize("suffix", [".osm", ".osm.gz", ".osm.pbf"])
def test_the_format_is_told_by_content(tmp_path, clean, suffix):
    path = write_osm(tmp_path / f"other{suffix}", town()).rename(tmp_path / "map")
    assert_same_roads(City.from_file(path), clean)


def test_a_saved_overpass_reply_reads_unless_it_is_partial(tmp_path, clean):
    path = tmp_path / "export.json"
    path.write_text(json.dumps({"elements": town()}))
    assert_same_roads(City.from_file(path), clean)
    path.write_text(json.dumps({"elements": town(), "remark": "timed out"}))
    with pytest.raises(InputError, match="incomplete"):
        City.from_file(path)
    xml = write_osm(tmp_path / "export.osm", town())
    xml.write_bytes(xml.read_bytes().replace(b"</osm>", b"<remark>timed out</remark></osm>"))
    with pytest.raises(InputError, match="incomplete"):
        City.from_file(xml)


def test_the_order_of_a_file_does_not_matter(tmp_path, clean):
    assert_same_roads(read(tmp_path, town()[::-1]), clean)


def test_roads_drawn_in_an_editor_have_negative_ids(tmp_path, clean):
    drawn = [item | {"id": -item["id"], "nodes": [-n for n in item.get("nodes", [])]} for item in town()]
    assert_same_roads(read(tmp_path, drawn), clean)


def test_a_gap_of_missing_nodes_is_not_bridged(tmp_path):
    nodes = [node(n, WEST + n * STEP, SOUTH) for n in (1, 2, 4, 5)]
    city = read(
        tmp_path, [*nodes, way(1, [1, 2, 3, 4, 5, 6], highway="primary"), way(2, [], highway="primary")]
    )
    assert city.roads["length_m"].tolist() == pytest.approx([167.8, 167.8], abs=0.2)
    assert "roads.osm lacks nodes of 1 of its roads" in city.warnings[0]


def test_a_signal_marks_its_junction_but_not_the_flyover_or_the_next_junction(tmp_path):
    metre = 1 / 111_000
    street = [node(1, 0.1, 0), node(2, 0.1, 20 * metre, highway="traffic_signals"), node(3, 0.1, 90 * metre)]
    flyover = [node(4, 0.099, 15 * metre), node(5, 0.1, 15 * metre), node(6, 0.101, 15 * metre)]
    ways = [
        way(1, [1, 2, 3], highway="primary"),
        way(2, [4, 5], highway="trunk"),
        way(3, [5, 6], highway="motorway"),
    ]
    nodes = read(tmp_path, street + flyover + ways).nodes
    assert nodes.loc[nodes["signal"], "y"].tolist() == pytest.approx([0], abs=0.01)


def test_a_roundabout_on_its_own_is_one_oneway_ring(tmp_path):
    nodes = [node(1, 0.1, 0.1), node(2, 0.1, 0.101), node(3, 0.101, 0.1)]
    roads = read(tmp_path, [*nodes, way(1, [2, 3, 1, 2], highway="primary", junction="roundabout")]).roads
    assert roads[["u", "v", "oneway"]].to_numpy().tolist() == [[0, 0, True]]
    assert not shapely.is_ccw(roads.geometry[0])


@pytest.mark.parametrize("suffix", [".osm", ".osm.gz", ".osm.bz2", ".osm.pbf"])
@pytest.mark.parametrize(
    "damage", [lambda b: b[: len(b) * 3 // 4], lambda b: b"", lambda b: bytes(range(256)) * 9]
)
def test_a_damaged_file_is_named(tmp_path, suffix, damage):
    path = write_osm(tmp_path / f"roads{suffix}", town())
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(InputError, match=f"roads{suffix}"):
        City.from_file(path)


@pytest.mark.parametrize(("kind", "message"), [("node", "no drivable road"), ("way", "none of their nodes")])
def test_half_an_extract_says_what_it_lacks(tmp_path, kind, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, [item for item in town() if item["type"] == kind])


def test_options_for_layers_are_not_ignored_on_an_extract(tmp_path):
    with pytest.raises(InputError, match="apply to line layers"):
        City.from_file({"path": write_osm(tmp_path / "a.osm", town()), "where": {"highway": "primary"}})


@pytest.mark.parametrize("suffix", [".osm.pbf", ".osm.gz"])
def test_a_nation_clipped_to_a_town_indexes_only_the_town(tmp_path, monkeypatch, clean, suffix):
    far = [node(100 + n, 20 + n / 1e4, 50) for n in range(20_000)]
    elements = far[:9000] + town()[:16] + far[9000:] + town()[16:] + [way(99, [100, 101], highway="primary")]
    path = write_osm(tmp_path / f"nation{suffix}", elements)
    monkeypatch.setattr(extracts, "SMALL_BYTES", 100)
    monkeypatch.setattr(extracts, "CHUNK_BYTES", 100)
    indexed, records_near = [], extracts.Locations._records_near
    monkeypatch.setattr(
        extracts.Locations, "_records_near", lambda *args: indexed.append(records_near(*args)) or indexed[0]
    )
    city = City.from_file(path, bbox=(-8.7, 41.1, -8.6, 41.2))
    assert_same_roads(city, clean)
    assert (len(indexed[0]), city.warnings) == (16, ())


@pytest.mark.parametrize(
    ("module", "limit"), [(extracts, "MAX_WHOLE_BYTES"), (segments, "MAX_POINTS"), (segments, "MAX_SPAN_KM")]
)
def test_past_a_limit_the_remedy_is_to_clip(tmp_path, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 0)
    with pytest.raises(LimitError, match="--bbox"):
        read(tmp_path, town())
