import zipfile
from dataclasses import replace

import geopandas as gpd
import osmnx
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from rsugis import City, InputError, LimitError, sample_folder
from rsugis.city.city import write_city
from rsugis.city.read import layers
from tests.city.osm_town import as_layer, assert_same_roads, town, write_osm

pytestmark = pytest.mark.filterwarnings("ignore:.*(crs|CRS).*:UserWarning")


@pytest.fixture(scope="module")
def extract(tmp_path_factory):
    return write_osm(tmp_path_factory.mktemp("town") / "town.osm", town())


@pytest.fixture(scope="module")
def clean(extract):
    return City.from_file(extract)


def drawn(*paths, **columns):
    """A city of lines that are given in metres."""
    shapes = gpd.GeoSeries(map(shapely.LineString, paths), crs=32629).translate(500_000, 4_500_000)
    return City.from_file(gpd.GeoDataFrame({"highway": ["primary"] * len(paths)} | columns, geometry=shapes))


@pytest.mark.parametrize(
    ("suffix", "crs"),
    [(".geojson", 4326), (".fgb", 3857), (".shp", 3763), (".gpkg", "+proj=utm +zone=29 +units=us-ft")],
)
def test_a_layer_in_any_format_and_crs_gives_the_city_of_the_extract(tmp_path, clean, suffix, crs):
    as_layer(town()).to_crs(crs).to_file(tmp_path / f"roads{suffix}")
    city = City.from_file(tmp_path / f"roads{suffix}")
    assert_same_roads(city, clean, signals=False)
    assert city.warnings == (
        f"Left out 1 of the lines of roads{suffix}, for not being streets for general traffic (footway).",
    )
    assert city.settings == {"roads": str(tmp_path / f"roads{suffix}")}


def test_a_zipped_shapefile_reads(tmp_path, clean):
    as_layer(town()).to_file(tmp_path / "roads.shp")
    with zipfile.ZipFile(tmp_path / "city.zip", "w") as archive:
        for file in tmp_path.glob("roads.*"):
            archive.write(file, f"data/{file.name}")
    assert_same_roads(City.from_file(tmp_path / "city.zip"), clean, signals=False)


def geofabrik(layer):
    oneway = layer["oneway"].map({"yes": "F", "-1": "T"}).fillna("B")
    bridge = layer["bridge"].map({"yes": "T"}).fillna("F")
    return layer.assign(oneway=oneway, bridge=bridge).rename(columns={"highway": "fclass"})


def packed_tags(layer):
    tags = layer.drop(columns=["highway", "name", "geometry"])
    packed = [",".join(f'"{k}"=>"{v}"' for k, v in row.dropna().items()) for _, row in tags.iterrows()]
    layer = layer[["highway", "name", "geometry"]].assign(other_tags=packed)
    return layer.replace({"highway": {"footway": None}})


@pytest.mark.parametrize(
    "change",
    [
        geofabrik,
        packed_tags,
        lambda layer: layer[::-1],
        lambda layer: pd.concat([layer, layer]),
        lambda layer: layer.set_geometry(layer.force_3d(90)),
        lambda layer: layer.set_geometry(
            [shapely.MultiLineString([line]) for line in layer.geometry], crs=4326
        ),
        lambda layer: layer.rename(columns=lambda name: name if name == "geometry" else name.upper()),
        lambda layer: {"path": layer.rename(columns={"highway": "tipo"}), "columns": {"highway": "tipo"}},
        lambda layer: {"path": layer.to_crs(3763).set_crs(None, allow_override=True), "crs": "EPSG:3763"},
    ],
)
def test_a_messy_table_gives_the_same_city(clean, change):
    city = City.from_file(change(as_layer(town())))
    assert_same_roads(city, clean, signals=False)
    assert city.settings == {}


def test_points_in_a_layer_give_the_signals(clean):
    signal = gpd.GeoDataFrame(
        {"highway": ["traffic_signals"]}, geometry=[shapely.Point(-8.618, 41.152)], crs=4326
    )
    assert_same_roads(City.from_file(pd.concat([as_layer(town()), signal])), clean)


def test_a_citys_own_roads_read_back(clean):
    assert_same_roads(City.from_file(clean.roads), clean, signals=False)


def test_two_directed_twins_are_one_street_with_the_lanes_of_both():
    path = [(0, 0), (50, 10), (100, 0)]
    roads = drawn(path, path[::-1], oneway=[True, True], lanes=[2, 1]).roads
    assert roads[["oneway", "lanes"]].to_numpy().tolist() == [[False, 3]]


def test_a_dual_carriageway_is_two_oneway_roads():
    roads = drawn([(0, 0), (100, 0)], [(100, 8), (0, 8)], oneway=["yes", "yes"]).roads
    assert roads["oneway"].tolist() == [True, True]


@pytest.mark.parametrize(("gap_m", "nodes", "roads"), [(0, 4, 3), (0.3, 4, 3), (-0.3, 4, 3), (3, 4, 2)])
@pytest.mark.parametrize("main", [[(0, 0), (100, 0)], [(0, 0), (40, 0), (100, 0)]])
def test_an_end_that_touches_a_line_joins_it(main, gap_m, nodes, roads):
    city = drawn(main, [(40, 80), (40, gap_m)])
    assert (len(city.nodes), len(city.roads)) == (nodes, roads)


def test_ends_that_nearly_meet_are_joined():
    assert len(drawn([(0, 0), (100, 0)], [(100.2, 0.1), (200, 0)]).roads) == 1


def test_lines_that_only_cross_are_junctions_unless_one_is_a_bridge():
    cross = [(0, 30), (100, 30)], [(20, 0), (20, 100)]
    city = drawn(*cross)
    assert sorted(city.roads["length_m"]) == pytest.approx([20, 30, 70, 80], abs=0.03)
    assert "Such places (1) are taken as junctions" in city.warnings[0]
    assert len(drawn(*cross, bridge=["yes", None]).roads) == 2


def test_in_a_layer_that_has_crossroads_a_crossing_is_a_flyover():
    city = drawn([(0, 0), (50, 0), (200, 0)], [(50, -50), (50, 0), (50, 50)], [(150, -50), (150, 50)])
    assert (len(city.roads), city.warnings) == (5, ())


steps = st.tuples(
    st.integers(0, 3), st.integers(0, 3), st.sampled_from([(0, 1), (1, 0)]), st.sampled_from("01")
)


@settings(max_examples=12)
@given(st.lists(steps, min_size=1, max_size=30), st.randoms(use_true_random=False))
def test_any_blocks_of_a_grid_keep_their_length_in_any_order(blocks, random):
    def build():
        paths = [[(100 * x, 100 * y), (100 * (x + dx), 100 * (y + dy))] for x, y, (dx, dy), _ in blocks]
        return drawn(*paths, oneway=[block[3] for block in blocks])

    city = build()
    assert city.roads["length_m"].sum() == pytest.approx(100 * len({block[:3] for block in blocks}), rel=1e-3)
    random.shuffle(blocks)
    assert_same_roads(build(), city)


def test_what_is_assumed_or_left_out_is_counted():
    layer = as_layer(town())[:8]
    layer.loc[:1, "highway"], layer.loc[2, "oneway"], layer.loc[7, "geometry"] = "Arterial", "east", None
    warnings = " ".join(City.from_file(layer).warnings)
    assert "2 of the lines of the roads table for local streets" in warnings
    assert "not understood (east) on 1 of the lines" in warnings
    assert "Left out 1 of the features" in warnings
    assert "all of its 7 lines are taken as local streets" in City.from_file(layer[["geometry"]]).warnings[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda layer: layer.to_crs(3763).set_crs(None, allow_override=True), "CRS"),
        (lambda layer: layer.to_crs(3763).set_crs(4326, allow_override=True), "CRS"),
        (lambda layer: layer.set_geometry(layer.representative_point()), "no lines, only Point"),
        (lambda layer: layer[8:], "no drivable road"),
        (lambda layer: {"path": layer, "columns": {"higway": "name"}}, "highway"),
    ],
)
def test_an_unusable_layer_is_refused_with_the_cause(change, message):
    with pytest.raises(InputError, match=message):
        City.from_file(change(as_layer(town())))


def test_a_huge_layer_is_read_only_with_a_box(tmp_path, monkeypatch):
    as_layer(town()).to_file(tmp_path / "roads.gpkg")
    monkeypatch.setattr(layers, "MAX_FEATURES", 5)
    with pytest.raises(LimitError, match="--bbox"):
        City.from_file(tmp_path / "roads.gpkg")
    assert len(City.from_file(tmp_path / "roads.gpkg", bbox=(-9, 41, -8, 42)).roads) == 24


def test_the_sample_has_its_published_length():
    city = City.from_file(sample_folder() / "roads.geojson.gz")
    assert city.roads["length_m"].sum() / 1000 == pytest.approx(1468, rel=0.002)
    assert city.warnings == ()


@pytest.mark.parametrize(
    "change",
    [lambda graph: graph, osmnx.project_graph, osmnx.convert.to_undirected, osmnx.convert.to_digraph],
)
def test_an_osmnx_graph_gives_the_city_of_the_extract(tmp_path, extract, clean, change):
    graph = change(osmnx.graph_from_xml(extract, simplify=False))
    assert_same_roads(City.from_graph(graph), clean)
    if graph.is_multigraph():
        osmnx.save_graphml(graph, tmp_path / "town.graphml")
        assert_same_roads(City.from_file(tmp_path / "town.graphml"), clean)


def test_a_geopackage_that_osmnx_saved_gives_roads_and_signals(tmp_path, extract, clean):
    osmnx.save_graph_geopackage(osmnx.graph_from_xml(extract, simplify=False), tmp_path / "town.gpkg")
    assert_same_roads(City.from_file(tmp_path / "town.gpkg"), clean)


def test_a_simplified_graph_keeps_its_bends_and_its_lists_are_read(tmp_path, extract, clean):
    graph = osmnx.project_graph(osmnx.graph_from_xml(extract))
    assert any(isinstance(highway, list) for *_, highway in graph.edges(data="highway"))
    city = City.from_graph(graph)
    assert city.roads["length_m"].sum() == pytest.approx(clean.roads["length_m"].sum())
    assert "Rua de Camões, 100% = <b> / Via 3" in set(city.roads["name"])
    osmnx.save_graphml(graph, tmp_path / "town.graphml")
    assert_same_roads(City.from_file(tmp_path / "town.graphml"), city)


def test_an_unusable_graph_is_refused_with_the_cause(tmp_path, extract):
    graph = osmnx.project_graph(osmnx.graph_from_xml(extract))
    osmnx.save_graphml(graph, path := tmp_path / "town.graphml")
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(InputError, match="cut short"):
        City.from_file(path)
    del graph.graph["crs"]
    with pytest.raises(InputError, match="no CRS"):
        City.from_graph(graph)
    graph.add_edge("a", "b")
    with pytest.raises(InputError, match="2 of its nodes have no x and y"):
        City.from_graph(graph)
    with pytest.raises(InputError, match="not a graph"):
        City.from_graph("town.graphml")


def test_a_saved_city_reads_back_whole(tmp_path, extract):
    for city in (
        City.from_file(extract, bbox=(-8.6195, 41.1, -8.6, 41.155)),
        City.from_file(as_layer(town())),
    ):
        write_city(city, tmp_path / "saved.gpkg")
        again = City.from_file(tmp_path / "saved.gpkg")
        assert_same_roads(again, city)
        for field in ("name", "boundary", "signals", "warnings"):
            assert getattr(again, field) == getattr(city, field)


def test_a_saved_city_may_be_edited_or_clipped(tmp_path, clean):
    write_city(clean, path := tmp_path / "saved.gpkg")
    assert_same_roads(City.from_file(path, bbox=(-9, 41, -8, 42)), clean)
    clean.roads[clean.roads["highway"] == "primary"].to_file(path, layer="roads")
    edited = City.from_file(path)
    assert (len(edited.roads), len(edited.nodes)) == (1, 2)


def test_a_stretch_ends_at_a_portal_and_a_road_below_another_is_no_tunnel():
    paths = [((x, 0), (x + 100, 0)) for x in (0, 100, 200)]
    roads = drawn(*paths, tunnel=[None, "yes", None], layer=[-1, -1, -1]).roads
    assert roads[["tunnel", "level"]].to_numpy().tolist() == [[False, -1], [True, -1], [False, -1]]


@pytest.mark.parametrize("bbox", [None, (-10, 40, -8, 41)])
def test_a_city_saved_with_no_tunnel_column_takes_roads_below_ground_for_tunnels(tmp_path, bbox):
    city = drawn(((0, 0), (100, 0)), ((100, 0), (200, 0)), tunnel=[None, "yes"])
    write_city(replace(city, roads=city.roads.drop(columns="tunnel")), tmp_path / "old.gpkg")
    again = City.from_file(tmp_path / "old.gpkg", bbox=bbox)
    assert_same_roads(again, city)
    assert "old.gpkg has no tunnel column, so lines below level 0 (1)" in again.warnings[0]
