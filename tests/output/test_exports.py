"""The files as other programs read them: Python's csv and json, and GDAL."""

import csv
import io
import json
import sqlite3
from contextlib import closing

import geopandas as gpd
import pandas as pd
import pyogrio
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from rsugis.output.files.exports import to_geojson
from rsugis.output.files.geopackage import read_table, to_geopackage
from rsugis.output.files.spreadsheets import to_csv
from rsugis.results.contents import COLUMNS, GEOMETRY
from tests.output.example import example_plan

PLAN = example_plan()


def rows(table):
    return list(csv.reader(io.StringIO(to_csv(table).decode(), newline="")))


@pytest.mark.parametrize(
    ("text", "cell"),
    [
        ("=1+1", "'=1+1"),
        ("+SUM(A1)", "'+SUM(A1)"),
        ("-2+3", "'-2+3"),
        ("@cmd", "'@cmd"),
        ("  =1", "'  =1"),
        ("\tx", "'\tx"),
        ("a;=1+1", "a;'=1+1"),
        ("-12", "-12"),
        ("A-1 = B", "A-1 = B"),
        (None, ""),
    ],
)
def test_text_that_a_spreadsheet_would_run_is_marked_as_text(text, cell):
    table = pd.DataFrame({"route": pd.Series([text], dtype="str"), "lon": -8.5, "gain": -1e-9})
    assert rows(table)[1] == [cell, "-8.50000000", "-1e-09"]


@given(st.lists(st.text('ab"é,; \r\n=+-@1'), max_size=5))
def test_any_text_stays_in_its_cell_and_is_never_a_formula(texts):
    cells = [row[0] for row in rows(pd.DataFrame({"name": pd.Series(texts, dtype="str"), "n": 1}))[1:]]
    assert [cell.replace("'", "") for cell in cells] == texts
    assert not any(cell.lstrip().startswith(("=", "+", "@")) for cell in cells)


def test_positions_have_local_iso_times_and_eight_decimals():
    header, first, *_ = rows(PLAN.positions)
    assert header == ["unit_id", "type", "start", "end", "lon", "lat"]
    assert first[:4] == ["existing-001", "existing", "2024-05-14T06:00:00", "2024-05-14T10:00:00"]
    assert [len(number.partition(".")[2]) for number in first[4:]] == [8, 8]


def test_geojson_follows_rfc_7946():
    clockwise = shapely.box(10.123456789, 50, 11, 51, ccw=False)
    layer = gpd.GeoDataFrame({"name": ["[1]"], "share": [float("nan")]}, geometry=[clockwise], crs=4326)
    collection = json.loads(to_geojson(layer, "cells"), parse_constant=pytest.fail)
    (feature,) = collection["features"]
    ring = shapely.geometry.shape(feature["geometry"]).exterior
    assert "crs" not in collection and ring.is_ccw and ring.bounds[0] == 10.12345679
    assert feature["properties"] == {"name": "[1]", "share": None}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("empty", [False, True])
def test_gdal_reads_back_every_table_of_the_geopackage(tmp_path, empty):
    plan, path = example_plan(empty=empty), tmp_path / "plan.gpkg"
    path.write_bytes(to_geopackage({name: getattr(plan, name) for name in COLUMNS}, {}, {}))
    kinds = dict(pyogrio.list_layers(path))
    assert kinds == dict.fromkeys([*COLUMNS, "layer_styles"]) | GEOMETRY | {"positions": "Point"}
    for name in COLUMNS:
        table, expected = pyogrio.read_dataframe(path, layer=name), getattr(plan, name)
        pd.testing.assert_frame_equal(table[expected.columns], expected, check_dtype=False, check_exact=True)
    points = pyogrio.read_dataframe(path, layer="positions")
    assert (
        points.crs == 4326
        and (points.geometry.x == points.lon).all()
        and (points.geometry.y == points.lat).all()
    )
    with closing(sqlite3.connect(path)) as database:
        assert database.execute("PRAGMA user_version").fetchone() == (10200,)


def test_gdal_finds_roads_by_their_spatial_index(tmp_path):
    (tmp_path / "plan.gpkg").write_bytes(to_geopackage({"roads": PLAN.roads}, {}, {}))
    assert pyogrio.read_info(tmp_path / "plan.gpkg", layer="roads")["capabilities"]["fast_spatial_filter"]
    window = tuple(PLAN.zones.total_bounds)
    found = pyogrio.read_dataframe(tmp_path / "plan.gpkg", layer="roads", bbox=window)
    assert len(found) == PLAN.roads.intersects(shapely.box(*window)).sum() > 0


def test_missing_values_and_shapes_come_back(tmp_path):
    shapes = [None, shapely.LineString(), shapely.LineString([(0, 0), (1, 1)])]
    roads = gpd.GeoDataFrame(
        {'odd "name"': ["", None, "NA"], "km": [None, 1, 2.5]}, geometry=shapes, crs=4326
    )
    (tmp_path / "plan.gpkg").write_bytes(to_geopackage({"roads": roads}, {}, {}))
    back = read_table(tmp_path / "plan.gpkg", "roads", roads.dtypes.astype(str).to_dict())
    pd.testing.assert_frame_equal(back, roads)
