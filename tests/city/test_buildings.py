import json

import geopandas as gpd
import numpy as np
import osmium
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import rsugis
from rsugis import City, InputError, LimitError
from rsugis.city.buildings import read_buildings
from rsugis.city.read import extracts, outlines
from rsugis.reading.source import as_source
from rsugis.settings.scenario import load_scenario
from tests.city import osm_town
from tests.city.osm_town import node, relation, way, write_osm
from tests.city.towns import CRS, at, blocks, box, lonlat, road, town

CITY = town(blocks(2, 100))
HOUSE = box(10, 10, 40, 30)
COURT = box(110, 10, 190, 90) - box(130, 30, 170, 70)


def read(source, city=CITY, range_m=300):
    return read_buildings(as_source(source, "buildings"), city, range_m=range_m)


def layer(*shapes, **columns):
    return gpd.GeoDataFrame(columns, geometry=list(shapes), crs=CRS)


def assert_outlines(buildings, *expected):
    """OpenStreetMap keeps positions to about a centimetre."""
    assert {outline.geom_type for outline in buildings.outlines} <= {"Polygon"}
    assert shapely.is_valid(buildings.outlines).all()
    assert len(buildings.outlines) == len(expected)
    assert (shapely.union_all(buildings.outlines) ^ shapely.union_all(expected)).area < 5


def corners(first, west, south, east, north):
    points = (west, south), (east, south), (east, north), (west, north)
    return [node(first + number, *lonlat(*point)) for number, point in enumerate(points)]


def mapped():
    """HOUSE as a way, COURT as a multipolygon with a shell of two ways, a roof, and a park."""
    nodes = corners(1, 10, 10, 40, 30) + corners(11, 110, 10, 190, 90) + corners(21, 130, 30, 170, 70)
    return [
        *nodes,
        *corners(31, 10, 110, 40, 130),
        way(1, [1, 2, 3, 4, 1], building="house", name="a, b=c"),
        way(2, [11, 12, 13]),
        way(3, [11, 14, 13]),
        way(4, [21, 22, 23, 24, 21]),
        way(5, [31, 32, 33, 34, 31], building="roof"),
        way(6, [31, 32, 33, 34, 31], leisure="park"),
        relation(1, {2: "outer", 4: "inner", 3: "outer"}, type="multipolygon", building="yes"),
    ]


@pytest.mark.parametrize("suffix", [".osm.pbf", ".osm", ".osm.gz"])
def test_an_extract_gives_ways_and_multipolygons_with_their_courtyards(tmp_path, suffix):
    buildings = read(write_osm(tmp_path / f"town{suffix}", mapped()))
    assert_outlines(buildings, HOUSE, COURT)
    assert buildings.repaired == 0


@pytest.mark.parametrize("form", ["nodes", "geometry"])
def test_a_saved_overpass_reply_gives_the_same(tmp_path, form):
    elements = mapped()
    if form == "geometry":
        nodes = {n["id"]: {"lon": n["lon"], "lat": n["lat"]} for n in elements if n["type"] == "node"}
        ways = {w["id"]: [nodes[n] for n in w["nodes"]] for w in elements if w["type"] == "way"}
        for member in elements[-1]["members"]:
            member["geometry"] = ways[member["ref"]]
        tagged = [e for e in elements if e["type"] == "way" and e["tags"]]
        elements = [*(w | {"geometry": ways[w["id"]]} for w in tagged), elements[-1]]
    (path := tmp_path / "export.json").write_text(json.dumps({"elements": elements}))
    assert_outlines(read(path), HOUSE, COURT)


@pytest.mark.parametrize("suffix", [".osm", ".osm.gz"])
@pytest.mark.parametrize("nodes", [[], [node(99, *lonlat(0, 0), highway="traffic_signals")]])
def test_a_reply_in_xml_keeps_the_points_that_its_ways_and_members_carry(tmp_path, suffix, nodes):
    path = osm_town.write_geometry_xml(tmp_path / f"export{suffix}", nodes + mapped())
    assert_outlines(read(path), HOUSE, COURT)


def test_a_shell_that_is_tagged_too_keeps_its_courtyard_and_a_house_may_stand_in_it(tmp_path):
    nodes = corners(1, 110, 10, 190, 90) + corners(11, 130, 30, 170, 70) + corners(21, 140, 40, 150, 50)
    ways = [way(1 + n, [10 * n + corner for corner in (1, 2, 3, 4, 1)]) for n in range(3)]
    ways[0]["tags"] = {"building": "yes"}
    whole = relation(1, {1: "outer", 2: "inner", 3: "outer"}, type="multipolygon", building="yes")
    assert_outlines(read(write_osm(tmp_path / "a.osm", [*nodes, *ways, whole])), COURT, box(140, 40, 150, 50))


def test_buildings_drawn_in_an_editor_have_negative_ids(tmp_path):
    nodes = [corner | {"id": -corner["id"]} for corner in corners(1, 10, 10, 40, 30)]
    path = write_osm(tmp_path / "a.osm", [*nodes, way(-1, [-1, -2, -3, -4, -1], building="yes")])
    assert_outlines(read(path), HOUSE)


@pytest.mark.parametrize("nodes", [[1, 2, 3, 4], [1, 2, 99, 3, 4, 1]])
def test_an_outline_that_is_open_or_lacks_a_node_is_closed_and_counted(tmp_path, nodes):
    ways = [way(1, nodes, building="yes"), way(2, [1, 98, 97, 1], building="yes")]
    buildings = read(write_osm(tmp_path / "a.osm", [*corners(1, 10, 10, 40, 30), *ways]))
    assert_outlines(buildings, HOUSE)
    assert buildings.repaired == 1


def test_of_a_national_extract_only_the_city_is_kept(tmp_path, monkeypatch):
    far = [node(1000 + n, 20 + n / 1e4, 50 + n % 2 / 1e4) for n in range(9000)]
    houses = [way(100 + n, [1000 + n, 1001 + n, 1002 + n, 1000 + n], building="yes") for n in range(50)]
    path = write_osm(tmp_path / "nation.osm.pbf", [*far, *mapped(), *houses])
    monkeypatch.setattr(extracts, "SMALL_BYTES", 100)
    monkeypatch.setattr(extracts, "CHUNK_BYTES", 100)
    monkeypatch.setattr(outlines, "MAX_BUILDINGS", 3)
    assert_outlines(read(path), HOUSE, COURT)
    monkeypatch.setattr(outlines, "MAX_BUILDINGS", 1)
    with pytest.raises(LimitError, match=r"limit of 1 buildings.*--bbox"):
        read(path)


@pytest.mark.parametrize(("suffix", "crs"), [(".gpkg", 3763), (".geojson", 4326), (".shp", 3857), ("", 3035)])
def test_a_layer_may_be_in_any_format_and_crs(tmp_path, suffix, crs):
    table = layer(shapely.MultiPolygon([HOUSE, COURT]), shapely.Point(at((5, 5))[0])).to_crs(crs)
    if suffix:
        table[: 1 if suffix == ".shp" else 2].to_file(tmp_path / f"buildings{suffix}")
    assert_outlines(read(tmp_path / f"buildings{suffix}" if suffix else table), HOUSE, COURT)


def test_buildings_with_no_polygon_are_counted():
    buildings = read(layer(HOUSE, None, HOUSE.centroid))
    assert "left out buildings that have no polygon: 2." in buildings.warnings[0]


def test_a_node_that_is_not_on_earth_counts_as_missing(tmp_path):
    elements = [*corners(1, 10, 10, 40, 30), node(5, np.inf, 41), way(1, [1, 2, 5, 3, 4, 1], building="yes")]
    (path := tmp_path / "export.json").write_text(json.dumps({"elements": elements}))
    assert_outlines(read(path), HOUSE)


def test_a_geopackage_of_several_layers_gives_the_one_called_buildings(tmp_path):
    layer(box(0, 0, 200, 200)).to_file(path := tmp_path / "city.gpkg", layer="districts")
    layer(HOUSE).to_file(path, layer="Buildings")
    assert_outlines(read(path), HOUSE)


OSM_TAGS = [
    ({"building": "roof"}, False),
    ({"building": "no"}, False),
    ({"building": "yes", "wall": "no"}, False),
    ({"building": "yes", "wall": "brick"}, True),
    ({"building": "bridge"}, False),
    ({"building": "bridge", "min_height": "9"}, False),
    ({"building": "bridge", "min_height": "0"}, True),
    ({"building": "office", "min_height": "4,5 m"}, False),
    ({"building": "office", "min_height": "14'6\""}, False),
    ({"building": "house", "min_height": "4 ft"}, True),
    ({"building": "house", "min_height": "0.5"}, True),
    ({"building": "house", "min_height": "high"}, True),
    ({"building": "office", "building:min_level": "2"}, False),
    ({"building": "hotel", "building:min_level": "1"}, True),
    ({"building": "bridge", "building:min_level": "1"}, False),
    ({"building": "office", "building:min_level": "-1"}, True),
    ({"building": "office", "min_height": "4.5E+00"}, False),
    ({"building": "office", "min_height": "４．５"}, False),
    ({"building": "proposed"}, False),
    ({"building": "demolished"}, False),
    ({"building": "house", "razed": "yes"}, False),
    ({"building": "house", "demolished": "no"}, True),
    ({"building": "construction"}, True),
    ({"building": "ruins"}, True),
    ({"building": "yes", "location": "underground"}, False),
    ({"building": "yes", "layer": "-1"}, False),
    ({"building": "yes", "layer": "-1", "building:levels": "3"}, True),
    ({"building": "yes", "layer": "-1", "height": "12"}, True),
    ({"building": "yes", "building:levels": "0", "building:levels:underground": "2"}, False),
    ({"building": "yes", "building:levels:underground": "2"}, True),
    ({"building": "parking", "parking": "underground"}, False),
    ({"building": "apartments", "parking": "underground"}, True),
]


@pytest.mark.parametrize("suffix", [".osm.pbf", ".json"])
def test_open_raised_unbuilt_and_buried_structures_of_openstreetmap_do_not_block(tmp_path, suffix):
    elements, standing = [], []
    for number, (tags, blocks_radio) in enumerate(OSM_TAGS, 1):
        sides = 7 * number, 10, 7 * number + 5, 15
        ring = [10 * number + corner for corner in (0, 1, 2, 3, 0)]
        elements += [*corners(10 * number, *sides), way(number, ring, **tags)]
        standing += [box(*sides)] * blocks_radio
    path = tmp_path / f"town{suffix}"
    if suffix == ".json":
        path.write_text(json.dumps({"elements": elements}))
    else:
        write_osm(path, sorted(elements, key=lambda element: element["type"]))
    assert_outlines(read(path), *standing)


@pytest.mark.parametrize(
    ("tags", "blocks_radio"),
    [
        *OSM_TAGS,
        ({"type": "carport"}, False),
        ({"type": "building", "class": "roof"}, False),
        ({"type": "building", "subtype": "transportation", "class": "bridge_structure"}, False),
        ({"type": "building", "class": "house", "has_parts": False}, True),
        ({"type": "building_part", "min_floor": 2}, False),
        ({"building": "yes", "BLDG_TYPE": "Canopy"}, False),
        ({"Type": "House", "Status": "Demolished"}, False),
        ({"type": "house", "garage_type": "carport", "name": "Bridge"}, True),
        ({"is_underground": True, "num_floors": 1}, False),
        ({"is_undergr": 1}, False),
        ({"level": -1}, False),
        ({"level": -1, "num_floors": 6}, True),
        ({"level": -1, "is_underground": False}, True),
        ({"level": -1, "num_floors": 6, "is_underground": False}, True),
        ({"location": "12 High Street", "is_underground": True}, False),
        ({"building": "yes", "other_tags": '"location"=>"underground"'}, False),
        ({"building": "yes", "other_tags": '"wall"=>"no"'}, False),
        ({"building": None, "location": "12 High Street"}, True),
        ({"building": None, "landuse": "grass"}, False),
        ({"building": None, "type": "multipolygon", "landuse": "grass"}, False),
    ],
)
def test_only_walls_above_ground_block(tags, blocks_radio):
    table = gpd.GeoDataFrame(
        [tags, {"building": "yes"} if "building" in tags else {}], geometry=[HOUSE, COURT]
    )
    assert_outlines(read(table.set_crs(CRS)), COURT, *[HOUSE] * blocks_radio)


def test_a_column_that_is_named_for_the_kind_is_the_only_one_read():
    table = layer(HOUSE, COURT, tipo=["house", "roof"], status=["proposed", "built"])
    assert_outlines(read({"path": table, "columns": {"building": "tipo"}}), HOUSE)


def test_buildings_are_kept_up_to_the_range_beyond_the_edge():
    near, far = box(340, 0, 360, 20), box(400, 0, 420, 20)
    assert_outlines(read(layer(HOUSE, near, far), range_m=150), HOUSE, near)


def test_a_bow_tie_is_repaired_but_outlines_that_overlap_need_nothing():
    bow_tie = shapely.Polygon(at((0, 100), (40, 140), (40, 100), (0, 140)))
    lobes = [shapely.Polygon(at((x, 100), (20, 120), (x, 140))) for x in (0, 40)]
    buildings = read(layer(bow_tie, shapely.MultiPolygon([HOUSE, box(20, 20, 50, 50)])))
    assert_outlines(buildings, *lobes, HOUSE, box(20, 20, 50, 50))
    assert buildings.repaired == 1
    assert "repaired the outlines of 1 " in buildings.warnings[0]


@settings(max_examples=25)
@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 5)), min_size=3, max_size=8))
def test_any_ring_gives_valid_polygons_within_its_hull(points):
    ring = shapely.Polygon(at(*(10 * np.array(points) + 100)))
    found = read(layer(HOUSE, ring)).outlines
    assert shapely.is_valid(found).all()
    assert (shapely.area(found) > 0).all()
    assert shapely.covers((ring.convex_hull | HOUSE).buffer(1e-6), found).all()


def test_the_share_of_local_streets_with_no_building_near_is_a_warning():
    city = town([road((0, 0), (1000, 0)), road((0, 500), (1000, 500), highway="primary")])
    # 30 m from the street, the terrace is within 50 m of 40 m more of it.
    half = read(layer(box(0, 30, 460, 40)), city)
    assert half.bare_street_share == pytest.approx(0.5, abs=0.01)
    assert "50% of local streets have none within 50 m" in half.warnings[0]
    whole = read(layer(box(0, 30, 1000, 40)), city)
    assert (whole.bare_street_share, whole.warnings) == (0, ())


def test_districts_given_as_buildings_are_questioned():
    assert "not parcels or districts" in read(layer(box(-10, -10, 210, 210))).warnings[0]


def test_buildings_that_are_nearby_but_out_of_range_leave_open_ground():
    buildings = read(layer(box(2000, 0, 2020, 20)))
    assert (len(buildings.outlines), buildings.bare_street_share) == (0, 1)
    assert "the plan is for open ground" in buildings.warnings[0]


def test_buildings_of_another_city_say_where_they_are(tmp_path):
    lisbon = gpd.GeoDataFrame(geometry=[shapely.box(-9.14, 38.71, -9.139, 38.711)], crs=4326)
    lisbon.to_file(tmp_path / "lisbon.gpkg")
    with pytest.raises(InputError, match=r"lisbon.gpkg.*city, which lies around 41.2°N.* lie around 38.7°N"):
        read(tmp_path / "lisbon.gpkg")
    with pytest.raises(InputError, match=r"the extract lies around 60.2°N, 24.9°E"):
        read(rsugis.sample_folder("helsinki") / "roads.osm.pbf")


def test_a_file_with_no_polygon_is_refused(tmp_path):
    with pytest.raises(InputError, match="no polygon, only LineString"):
        read(CITY.roads)
    with pytest.raises(InputError, match=r"holds no building.*filtered down to roads"):
        read(write_osm(tmp_path / "roads.osm.pbf", osm_town.town()))
    (path := tmp_path / "roads.json").write_text(json.dumps({"elements": osm_town.town()}))
    with pytest.raises(InputError, match="holds no building"):
        read(path)


@pytest.mark.parametrize("suffix", [".osm.pbf", ".osm", ".osm.gz"])
@pytest.mark.parametrize("share", [0.5, 0.97])
def test_a_truncated_extract_is_refused(tmp_path, suffix, share):
    path = write_osm(tmp_path / f"town{suffix}", mapped())
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(InputError, match=rf"town{suffix}.*cut short"):
        read(path)


@pytest.mark.parametrize(("count", "west", "expected"), [(12, 0, False), (40, 0, True), (40, 3000, False)])
def test_a_city_knows_whether_its_extract_has_more_than_stray_buildings(tmp_path, count, west, expected):
    nodes = corners(101, west, 0, west + 10, 10)
    houses = [way(100 + n, [101, 102, 103, 101], building="yes") for n in range(count)]
    path = write_osm(tmp_path / "town.osm.pbf", [*nodes, *osm_town.town(), *houses])
    city = City.from_file(path, bbox=(*lonlat(-100, -1000), *lonlat(2500, 1000)))
    assert city.roads_file_has_buildings is expected
    assert len(city.roads) == 24


def test_real_buildings_are_those_that_osmium_assembles(cities):
    path = cities / "munich_centre" / "roads.osm.pbf"
    city, wkb = City.from_file(path), osmium.geom.WKBFactory()
    areas = osmium.FileProcessor(path).with_areas().with_filter(osmium.filter.KeyFilter("building"))
    shapes = [wkb.create_multipolygon(a) for a in areas if a.is_area() and a.tags["building"] != "roof"]
    expected = gpd.GeoSeries(shapely.from_wkb(shapes), crs=4326).to_crs(city.crs)
    found = read(path, city, range_m=2000).outlines
    assert city.roads_file_has_buildings
    assert shapely.area(found).sum() == pytest.approx(expected.area.sum(), rel=0.002)


def test_the_sample_of_helsinki_has_roads_and_buildings():
    scenario = load_scenario(rsugis.sample_folder("helsinki") / "scenario.toml", {})
    city = City.from_file(scenario.city.roads)
    buildings = read(scenario.study.buildings, city)
    assert city.roads_file_has_buildings
    assert len(buildings.outlines) > 400
    assert buildings.bare_street_share < 0.05
    with pytest.raises(InputError, match="'la_serena' or 'helsinki'"):
        rsugis.sample_folder("paris")
