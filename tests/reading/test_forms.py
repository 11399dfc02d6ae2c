"""One table of two points, in the forms in which portals, spreadsheets and scripts save it."""

import bz2
import io
import json
import lzma
import tarfile

import openpyxl
import pandas as pd
import pyproj
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rsugis.errors import InputError, LimitError
from rsugis.reading.columns import read_text
from rsugis.reading.layers import read_layer
from rsugis.reading.source import as_source
from rsugis.reading.tables import read_table

RECORDS = [{"id": "007", "lon": 7.43, "lat": 45.02}, {"id": "U2", "lon": 7.412, "lat": 45.008}]
POINTS = [tuple(record.values()) for record in RECORDS]
CSV = pd.DataFrame(RECORDS).to_csv(index=False).encode()
EAST, NORTH = pyproj.Transformer.from_crs(4326, 25832, always_xy=True).transform(
    [7.43, 7.412], [45.02, 45.008]
)


def points(data, **options):
    layer = read_layer(as_source({"path": data, **options}, "sites"))
    return list(
        zip(read_text(layer, "id"), layer.geometry.x.round(6), layer.geometry.y.round(6), strict=True)
    )


@pytest.fixture
def save(tmp_path):
    def write(name, content):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else json.dumps(content).encode())
        return tmp_path / name

    return write


def shape(record):
    return {"type": "Point", "coordinates": [record["lon"], record["lat"]]}


JSON = {
    "a list": RECORDS,
    "a list under a key": {"count": 2, "rsus": RECORDS},
    "beside a list of fields": {"result": {"fields": [{"id": "lon", "type": "float"}], "records": RECORDS}},
    "a record on each line": "\n".join(map(json.dumps, RECORDS)).encode(),
    "nested coordinates": [{"id": r["id"], "location": {"lat": r["lat"], "lng": r["lon"]}} for r in RECORDS],
    "nested shapes": {"rsus": [{"id": r["id"], "at": shape(r), "features": ["v2x"]} for r in RECORDS]},
    "bare features": [
        {"type": "Feature", "properties": {"id": r["id"]}, "geometry": shape(r)} for r in RECORDS
    ],
    "TopoJSON": {
        "type": "Topology",
        "arcs": [],
        "objects": {
            "units": {
                "type": "GeometryCollection",
                "geometries": [shape(r) | {"id": r["id"]} for r in RECORDS],
            }
        },
    },
}


@pytest.mark.parametrize("form", JSON)
def test_json_is_read_wherever_its_records_stand(save, form):
    assert points(save("units.json", JSON[form])) == POINTS


def test_of_two_lists_of_records_the_user_names_one_or_both(save):
    path = save("units.json", {"north": RECORDS[:1], "south": RECORDS[1:]})
    with pytest.raises(InputError, match=r'several lists.*layer = "north"'):
        points(path)
    assert (points(path, layer="south"), points(path, layer=["north", "south"])) == (POINTS[1:], POINTS)


@settings(max_examples=25)
@given(
    st.recursive(
        st.none() | st.integers() | st.text(max_size=3),
        lambda inner: (
            st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["lat", "lon", "a"]), inner)
        ),
        max_leaves=8,
    )
)
def test_any_json_gives_points_or_an_input_error(tmp_path_factory, content):
    (path := tmp_path_factory.mktemp("json") / "a.json").write_text(json.dumps({"a": content}))
    try:
        assert read_layer(as_source(path, "sites")).geometry.notna().any()
    except InputError as error:
        assert error.source == str(path)


@pytest.mark.parametrize(("suffix", "packer"), [("bz2", bz2), ("xz", lzma)])
def test_a_packed_table_is_read_unless_it_is_damaged(save, suffix, packer):
    packed = packer.compress(CSV)
    assert points(save(f"a.csv.{suffix}", packed)) == POINTS
    for damaged in (packed[:-9], packed[:20] + bytes(20) + packed[40:]):
        with pytest.raises(InputError, match="damaged or cut short"):
            points(save(f"a.csv.{suffix}", damaged))


def tarred():
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("a.csv"))
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (pd.DataFrame(RECORDS).to_json().encode(), "plain JSON with no list of records.*read_json"),
        (b'{"rsus": [{"id": 1,\n"lon" 7}]}', "JSON is damaged or cut short at line 2"),
        (tarred(), "a tar archive.*Unpack"),
        (b"7z\xbc\xaf\x27\x1c" + bytes(40), "a 7-Zip archive"),
    ],
    ids=range(4),
)
def test_what_is_not_read_is_refused_by_its_name(save, content, message):
    with pytest.raises(InputError, match=message):
        points(save("units", content))


def workbook(path, *strays):
    book = openpyxl.Workbook()
    for row in [list(RECORDS[0]), *POINTS]:
        book.active.append(row)
    for row, column in strays:
        book.active.cell(row, column, "x")
    book.save(path)
    return path


@pytest.mark.parametrize("stray", [(5000, 16_384), (1_048_576, 16_384), (1_048_576, 1), (2, 16_384), (4, 9)])
def test_a_stray_cell_is_no_part_of_a_sheets_table(tmp_path, stray):
    assert points(workbook(tmp_path / "a.xlsx", stray)) == POINTS


def test_a_stray_cell_is_no_part_of_a_table_that_was_saved_as_csv(save):
    rows = [line + b"," * 16_381 for line in CSV.splitlines()] + [b"," * 16_383] * 20 + [b"," * 16_383 + b"x"]
    path = save("a.csv", b"\n".join(rows))
    assert points(path) == POINTS
    assert list(read_table(as_source(path, "sites"))) == ["id", "lon", "lat"]


def test_a_sheet_that_is_all_stray_cells_is_refused_by_the_furthest(tmp_path):
    with pytest.raises(LimitError, match="row 5,000 and column 5,000"):
        points(workbook(tmp_path / "a.xlsx", *((n, n) for n in range(5, 5001))))


@pytest.mark.parametrize("blank", ["NULL", None, 0])
@pytest.mark.parametrize(
    ("x", "y"),
    [("location_easting_osgr", "location_northing_osgr"), ("X", "Y"), ("Easting (m)", "Northing (m)")],
)
def test_empty_degrees_do_not_hide_a_filled_grid(blank, x, y):
    table = pd.DataFrame({"id": ["007", "U2"], x: EAST, y: NORTH, "longitude": blank, "latitude": blank})
    with pytest.raises(InputError, match=r"are not degrees.*crs ="):
        points(table)
    assert points(table, crs=25832) == points(table.assign(longitude=7.4, latitude=45.0), crs=25832) == POINTS


def test_no_empty_column_hides_filled_degrees():
    empty = dict.fromkeys(["geometry", "x", "y", "Longitude", "Latitude"], "")
    assert points(pd.DataFrame(RECORDS).assign(**empty)) == POINTS
    longer = pd.DataFrame(RECORDS).rename(columns={"lon": "stop_lon", "lat": "stop_lat"})
    assert points(longer.assign(**empty)) == POINTS
    with pytest.raises(InputError, match="'stop_lon' and 'end_lon' could each be the x"):
        points(longer.assign(end_lon=7.5, end_lat=45.1))


def test_a_lone_cell_after_an_empty_row_is_a_row_unless_it_reads_like_a_note(save):
    path = save("fleets.csv", b"fleet,route\nNorth,1\n\nOthers,\n\nSource: the operator,\n")
    assert read_table(as_source(path, "fleets"))["fleet"].tolist() == ["North", "Others"]


@pytest.mark.parametrize("routes", [["1.0", "1.1"], ["1.0", "2.0"]])
def test_where_finds_a_value_as_it_is_written(routes):
    assert points(pd.DataFrame(RECORDS).assign(route=routes), where={"route": "1.0"}) == POINTS[:1]
