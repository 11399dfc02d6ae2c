import gzip
import json
import shutil

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from rsugis.errors import InputError
from rsugis.reading.columns import read_text
from rsugis.reading.layers import describe_place, read_layer
from rsugis.reading.source import as_source

LON, LAT = [-8.61, -8.62, -8.63], [41.15, 41.16, 41.17]
NAMES = ["Camões", "007", "2023-01-02"]
UTM = "EPSG:32629"


@pytest.fixture
def points():
    return gpd.GeoDataFrame({"name": NAMES}, geometry=gpd.points_from_xy(LON, LAT, [5, 5, 5]), crs=4326)


def read(path, crs=None, within=None, **options):
    return read_layer(as_source({"path": path, **options}, "sites"), crs=crs, within=within)


def assert_same_points(layer):
    assert list(read_text(layer, "name")) == NAMES
    assert not layer.has_z.any()
    np.testing.assert_allclose(layer.to_crs(4326).get_coordinates(), np.c_[LON, LAT], atol=1e-7)


@pytest.mark.parametrize("name", ["a.gpkg", "a.geojson", "a.shp", "a.gdb", "a.geojsonl"])
@pytest.mark.parametrize("packing", ["none", "zip"])
def test_a_layer_reads_alike_in_any_format_and_crs(tmp_path, points, name, packing):
    path = tmp_path / "in" / "dados é" / name
    path.parent.mkdir(parents=True)
    points.to_crs(3763).to_file(path)
    if packing == "zip":
        path = shutil.make_archive(tmp_path / "layer", "zip", tmp_path / "in")
    layer = read(path, UTM)
    assert layer.crs == UTM
    assert_same_points(layer)


def test_a_folder_with_an_exclamation_mark_is_not_taken_for_an_archive(tmp_path, points):
    points.to_file(tmp_path / "a.gpkg")
    (tmp_path / "new!").mkdir()
    assert_same_points(read((tmp_path / "a.gpkg").rename(tmp_path / "new!" / "a.gpkg")))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])
def test_geojson_may_be_packed_and_in_any_encoding(tmp_path, points, encoding):
    path = tmp_path / "a.geojson.gz"
    path.write_bytes(gzip.compress(points.to_json(ensure_ascii=False).encode(encoding)))
    assert_same_points(read(path))


def test_positions_may_be_wkt_or_named_projected_columns(points):
    assert_same_points(read(pd.DataFrame({"name": NAMES, "WKT": points.geometry.to_wkt()})))
    table = points.to_crs(3763).get_coordinates().set_axis(["M", "P"], axis=1).assign(name=NAMES)
    assert_same_points(
        read_layer(as_source({"path": table, "crs": 3763, "columns": {"x": "m", "y": "p"}}, "sites"))
    )


def test_degrees_are_preferred_to_x_and_y_and_may_have_three_decimals():
    table = pd.DataFrame(
        {"name": NAMES, "x": 5e5, "y": 4e6, "lon": LON, "lat": ["41.150", "41.160", "41.170"]}
    )
    assert_same_points(read(table))


def test_rows_with_no_real_position_are_kept_without_one():
    layer = read(pd.DataFrame({"lon": [*LON, None, 0, -999], "lat": [*LAT, 41, 0, -999]}), UTM)
    assert list(layer.geometry.isna()) == [False] * 3 + [True] * 3


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"x": [532717], "y": [4555504]}, "not degrees.*crs ="),
        ({"lon": LAT, "lat": LON}, "8.6°S, 41.2°E.*swapped"),
        ({"lon": [37.7], "lat": [-122.4]}, "swapped"),
        ({"street": ["Rua"]}, "no columns give a position.*'street'"),
        ({"lon": [None], "lat": [None]}, "no row has a position"),
        ({"wkt": ["POINT (1 2)", "POINT (1"]}, "row 2.*not a shape"),
    ],
)
def test_doubtful_positions_are_refused_with_the_likely_cause(columns, message):
    with pytest.raises(InputError, match=message):
        read(pd.DataFrame(columns), UTM)


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
@pytest.mark.parametrize("name", ["a.shp", "a.gpkg"])
def test_a_layer_with_no_crs_needs_one_in_the_scenario(tmp_path, points, name):
    points.to_crs(3763).set_crs(None, allow_override=True).to_file(tmp_path / name)
    with pytest.raises(InputError, match="no coordinate system"):
        read(tmp_path / name)
    with pytest.raises(InputError, match="not a known coordinate system"):
        read_layer(as_source({"path": tmp_path / name, "crs": "Lisbon grid 7"}, "sites"))
    assert_same_points(read_layer(as_source({"path": tmp_path / name, "crs": "EPSG:3763"}, "sites")))


def test_one_of_several_layers_must_be_named(tmp_path, points):
    path = tmp_path / "a.gpkg"
    points.head(1).to_file(path, layer="lamps")
    points.to_file(path, layer="poles")
    with pytest.raises(InputError, match="several layers: 'lamps', 'poles'"):
        read(path)
    with pytest.raises(InputError, match="mean 'poles'"):
        read(path, layer="pole")
    assert_same_points(read(path, layer="Poles"))


def test_a_box_spares_reading_the_rest_but_a_miss_still_shows_where_the_layer_is(tmp_path, points):
    points.to_crs(3763).to_file(tmp_path / "a.gpkg")
    assert list(read(tmp_path / "a.gpkg", within=(-8.615, 41.1, -8.6, 41.2))["name"]) == NAMES[:1]
    assert describe_place(read(tmp_path / "a.gpkg", within=(-7, 38, -6, 39))) == "around 41.2°N, 8.6°W"


@pytest.mark.parametrize(
    ("name", "cut"),
    [
        ("a.gpkg",) * 2,
        ("a.geojson",) * 2,
        ("a.geojsonl",) * 2,
        ("a.fgb",) * 2,
        ("a.shp",) * 2,
        ("a.shp", "a.dbf"),
    ],
)
@pytest.mark.parametrize("kept", [0, 0.5, 0.9])
def test_a_truncated_layer_is_refused(tmp_path, points, name, cut, kept):
    points.to_file(tmp_path / name)
    content = (tmp_path / cut).read_bytes()
    (tmp_path / cut).write_bytes(content[: int(len(content) * kept)])
    with pytest.raises(InputError, match=r"empty|cut short|only 2 of"):
        read(tmp_path / name)


def test_a_shapefile_without_its_attributes_is_refused(tmp_path, points):
    points.to_file(tmp_path / "a.shp")
    (tmp_path / "a.dbf").unlink()
    with pytest.raises(InputError, match=r"lacks its \.dbf"):
        read(tmp_path / "a.shp")


def test_a_malformed_feature_is_not_skipped_in_silence(tmp_path, points):
    collection = json.loads(points.to_json())
    collection["features"][1]["type"] = "Featur"
    (tmp_path / "a.geojson").write_text(json.dumps(collection))
    with pytest.raises(InputError, match="only 2 of its 3 features"):
        read(tmp_path / "a.geojson")


def test_text_among_numbers_in_geojson_stays_text(tmp_path, points):
    (tmp_path / "a.geojson").write_text(points.assign(name=[12, "1e3", "1.500"]).to_json())
    assert list(read_text(read(tmp_path / "a.geojson"), "name")) == ["12", "1e3", "1.500"]


def test_real_counts_read_as_they_are(cities):
    layer = read(cities / "california" / "aadt.geojson")
    assert describe_place(layer).endswith("°W")
    assert layer.geometry.notna().all()


@pytest.mark.parametrize(
    "cell",
    [
        "41.15, -8.61",
        "(41.15, -8.61)",
        "[-8.61, 41.15]",
        "41,15; -8,61",
        "41.15 -8.61",
        "41.15°N 8.61°W",
        "1 Main St\nPorto\n(41.15, -8.61)",
        "POINT(-8.61 41.15)",
        "SRID=3857;POINT (-958460.8157 5034491.8455)",
        shapely.Point(-8.61, 41.15).wkb_hex,
        '{"coordinates": [-8.61, 41.15], "type": "Point"}',
        '{"type": "Feature", "properties": {}, "geometry": {"type": "Point", "coordinates": [-8.61, 41.15]}}',
        {"lon": -8.61, "lat": 41.15},
    ],
)
def test_a_position_in_one_cell_is_found_under_any_heading(cell):
    table = pd.DataFrame({"routes": ["12, 14", ""], "where": [cell, None]})
    points = read_layer(as_source(table, "sites"), crs="EPSG:32629").geometry.to_crs(4326)
    assert (points.x[1], points.y[1]) == pytest.approx((-8.61, 41.15), abs=1e-5)
    assert points[2] is None


def test_degrees_may_have_minutes_and_a_hemisphere():
    points = read_layer(
        as_source(pd.DataFrame({"lat": ["41°09'00\"N"], "lon": ["8.61 W"]}), "sites")
    ).geometry
    assert (points.x[1], points.y[1]) == pytest.approx((-8.61, 41.15))


def test_a_shape_comes_before_its_middle_and_two_positions_are_asked_about():
    table = pd.DataFrame({"geo_point_2d": ["41.1, -8.6"], "geo_shape": ["LINESTRING (-8.7 41.1, -8.5 41.1)"]})
    assert list(read_layer(as_source(table, "traffic")).geom_type) == ["LineString"]
    with pytest.raises(InputError, match="'from' and 'to' could each be the position"):
        read_layer(as_source(pd.DataFrame({"from": ["41.1, -8.6"], "to": ["41.2, -8.6"]}), "traffic"))


@pytest.mark.parametrize(("layer", "names"), [(None, "abc"), (["c", "A"], "ca"), ("b", "b")])
def test_all_the_folders_of_a_kml_file_are_read_unless_some_are_named(tmp_path, layer, names):
    point = "<Point><coordinates>-8.61,41.15,0</coordinates></Point>"
    folders = "".join(
        f"<Folder><name>{n}</name><Placemark><name>{n}</name>{point}</Placemark></Folder>" for n in "abc"
    )
    (tmp_path / "poles.kml").write_text(
        f'<?xml version="1.0"?><kml xmlns="http://www.opengis.net/kml/2.2"><Document>{folders}</Document></kml>'
    )
    assert (
        "".join(read_layer(as_source({"path": tmp_path / "poles.kml", "layer": layer}, "sites"))["Name"])
        == names
    )


def test_of_a_large_geojson_file_only_the_box_is_kept(tmp_path, monkeypatch):
    monkeypatch.setattr("rsugis.reading.tables.STREAMED_JSON_BYTES", 100)
    monkeypatch.setattr("rsugis.reading.tables.MAX_TEXT_BYTES", 100)
    gpd.GeoSeries.from_xy([-8.6, 2.3], [41.1, 48.8], crs=4326).to_file(tmp_path / "all.geojson")
    layer = read_layer(as_source(tmp_path / "all.geojson", "buildings"), within=(-9, 41, -8, 42))
    assert list(layer.geometry.x) == [-8.6]
