import csv
import gzip
import io
import json
import zipfile

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rsugis.errors import InputError, LimitError
from rsugis.reading import tables
from rsugis.reading.columns import find_column, read_measures, read_numbers, read_text
from rsugis.reading.header import METRES
from rsugis.reading.layers import read_layer
from rsugis.reading.source import as_source
from rsugis.reading.tables import read_table

CLEAN = (
    "id,name,lon,lat,aadt\n007,Camões,-8.61,41.15,12500\nNA,Praça,-8.62,41.16,950\n1e3,Sé,-8.63,41.17,31000\n"
)
ROWS = [
    ("007", "Camões", -8.61, 41.15, 12500),
    ("NA", "Praça", -8.62, 41.16, 950),
    ("1e3", "Sé", -8.63, 41.17, 31000),
]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name.replace("_", "."), content)
    return buffer.getvalue()


def workbook(**sheets):
    buffer = io.BytesIO()
    with pd.ExcelWriter(buffer) as writer:
        for name, rows in sheets.items():
            pd.DataFrame([dict(enumerate(row)) for row in rows]).to_excel(
                writer, sheet_name=name, header=False, index=False
            )
    return buffer.getvalue()


SHEET = [["Counts, 2023"], [], ["id", "name", "lon", "lat", "aadt"], *ROWS]


def save(folder, content, name="counts.csv", **options):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return as_source({"path": folder / name, **options}, "traffic")


def rows_of(source):
    table = read_layer(source)
    ids, names, counts = (find_column(table, source, role, [role]) for role in ("id", "name", "aadt"))
    columns = read_text(table, ids), read_text(table, names), table.geometry.x, table.geometry.y
    return list(zip(*columns, read_numbers(table, source, counts), strict=True))


MESSY = {
    "clean": CLEAN,
    "semicolons and decimal commas": EUROPEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "thousands commas": CLEAN.replace("12500", '"12,500"').replace("31000", '"31,000"'),
    "thousands points": EUROPEAN.replace("12500", "12.500").replace("31000", "31.000"),
    "thousands spaces": EUROPEAN.replace("12500", "12\u00a0500"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "Latin-1": CLEAN.encode("latin-1"),
    "UTF-8 with a Latin-1 byte": CLEAN.encode().replace("é".encode(), b"\xe9"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line break": CLEAN.rstrip(),
    "title": "Counts, by station, for Porto, Portugal, 2023\n\n" + CLEAN,
    "padded title": "Counts;;;;\n;;;;\n" + EUROPEAN,
    "note below": CLEAN + "\nSource: the city",
    "sep line": "sep=;\n" + EUROPEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,,\n"),
    "padding": CLEAN.replace(",", " , "),
    "trailing commas": CLEAN.replace("0\n", "0,,\n"),
    "other names": CLEAN.replace("id,name,lon,lat,aadt", "ID,Name,LNG,Latitude,AADT"),
    "x and y": CLEAN.replace("lon,lat", "X,Y"),
    "repeated header": CLEAN.replace("NA,", "id,name,lon,lat,aadt\nNA,"),
    "a row of units": CLEAN.replace("aadt\n", "aadt\n,,[deg],°,veh/day\n"),
    "full-width digits": CLEAN.replace("-8.61,41.15,12500", "－８．６１,４１．１５,１２５００"),
    "gzip": gzip.compress(CLEAN.encode()),
    "zip with a note": zipped(counts_csv=CLEAN, readme_txt="About these counts"),
    "workbook with notes": workbook(Notes=[["About these counts"]], Counts=SHEET),
}


@pytest.mark.parametrize("mess", MESSY)
def test_a_messy_table_reads_as_its_clean_twin(tmp_path, mess):
    assert rows_of(save(tmp_path, MESSY[mess])) == ROWS


def test_text_that_is_named_as_a_workbook_is_read_as_text(tmp_path):
    assert rows_of(save(tmp_path, CLEAN.replace(",", "\t"), "export.xls")) == ROWS


@settings(max_examples=50)
@given(
    names=st.lists(st.text('aé ,;|\t"\n€', min_size=1).map(lambda name: f"a{name}z"), min_size=1, max_size=5),
    delimiter=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    decimal=st.sampled_from(".,"),
    title=st.sampled_from(["", "Counts\r\n", "Counts, 2023\r\n\r\n"]),
)
def test_any_dialect_reads_back_what_was_written(
    tmp_path, names, delimiter, encoding, quoting, decimal, title
):
    text = io.StringIO()
    rows = [("name", "count", "share"), *((name, n, f"{n}{decimal}5") for n, name in enumerate(names))]
    csv.writer(text, delimiter=delimiter, quoting=quoting).writerows(rows)
    source = save(tmp_path, (title + text.getvalue()).encode(encoding))
    table = read_table(source)
    assert list(table["name"]) == names
    assert list(read_numbers(table, source, "share")) == [n + 0.5 for n in range(len(names))]


@given(st.binary(max_size=40) | st.text('ab1,;"\n\t #', max_size=40))
def test_any_bytes_are_read_or_refused_with_a_message(tmp_path, content):
    try:
        assert len(read_table(save(tmp_path, content))) > 0
    except InputError as error:
        assert error.source.endswith("counts.csv")


def test_a_cell_may_hold_a_whole_trip(tmp_path):
    polyline = json.dumps([[-8.61, 41.15]] * 30_000)
    table = read_table(save(tmp_path, f'trip,POLYLINE\n1,"{polyline}"\n2,"[]"\n'))
    assert list(table["POLYLINE"]) == [polyline, "[]"]


def test_the_index_is_the_line_in_the_file(tmp_path):
    table = read_table(save(tmp_path, 'Title\n\nname,count\n"two\nlines",1\n\nb,2\n'))
    assert list(table.index) == [4, 7]


def test_a_row_may_leave_out_its_last_blank_cells(tmp_path):
    assert list(read_table(save(tmp_path, "lon,lat,note\n1,2\n3,4,new\n5,6\n"))["note"]) == ["", "new", ""]


BROKEN = {
    "empty": (b"", "is empty"),
    "blank": ("\n \n", "is empty"),
    "header only": ("lon,lat\n", "no rows"),
    "binary": (bytes(range(256)) * 9, "binary"),
    "cut in a row": (CLEAN[:-14], "line 4.*cut short"),
    "cut in a quote": (CLEAN + '9,"Rua', "cut short"),
    "stray quote": (CLEAN.replace("Camões", '"Camões').replace("Sé", '"Sé"'), "line 2 has a stray"),
    "unquoted decimal commas": (CLEAN.replace(".", ","), "line 2 has more cells"),
    "a long row far down": (CLEAN + "1,a,2,3,4\n" * 100 + "1,a,2,3,4,5,6,7\n", "line 105 has more cells"),
    "cut UTF-16": (CLEAN.encode("utf-16")[:-1], "cut short"),
    "cut gzip": (gzip.compress(CLEAN.encode())[:-9], "cut short"),
    "cut zip": (zipped(counts_csv=CLEAN)[:-30], "cut short"),
    "cut workbook": (workbook(Counts=SHEET)[:2000], "cut short"),
    "damaged old workbook": (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(900), "not an Excel workbook"),
    "web page": ("<!DOCTYPE html><p>Sign in", "web page"),
    "extract": ('<?xml version="1.0"?><osm version="0.6"/>', "OpenStreetMap"),
    "two files": (zipped(a_csv=CLEAN, b_csv=CLEAN), "several files.*a.csv.*b.csv"),
    "two sheets": (workbook(May=SHEET, June=SHEET), "several sheets.*May.*June"),
}


@pytest.mark.parametrize("fault", BROKEN)
def test_a_broken_table_is_refused_with_its_cause(tmp_path, fault):
    content, message = BROKEN[fault]
    with pytest.raises(InputError, match=rf"counts\.csv: .*{message}"):
        read_table(save(tmp_path, content))


@pytest.mark.parametrize(("name", "message"), [("absent.csv", "no such file"), ("", "a folder")])
def test_a_path_that_is_no_file_is_refused(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        read_table(as_source(tmp_path / name, "sites"))


def test_text_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "MAX_TEXT_BYTES", 50)
    with pytest.raises(LimitError, match="past the limit"):
        read_table(save(tmp_path, CLEAN))


@pytest.mark.parametrize(
    "content",
    [workbook(May=SHEET[:4], June=SHEET), zipped(may_csv="a\n1", june_csv=CLEAN)],
    ids=["sheet", "zip"],
)
def test_layer_picks_a_sheet_or_a_file_in_a_zip(tmp_path, content):
    assert rows_of(save(tmp_path, content, layer="june")) == ROWS


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1250", "Łódź"),
        ("cp1250", "Marszałkowska Świętokrzyska Żelazna Dąbrowskiego Grójecka Północna PÓŁWIEJSKA"),
        ("cp1250", "Dvořákova Náměstí Můstek Kačerov"),
        ("cp1250", "Petőfi Erzsébet Műegyetem Üllői"),
        ("cp1250", "Jelačića Đakovo Držićeva"),
        ("cp1250", "Piaţa Ştefan Bălcescu"),
        ("cp1254", "Şişli Beşiktaş Kadıköy Bağdat Üsküdar İstiklal"),
        ("cp1257", "Brīvības Čaka Krišjāņa"),
        *(
            ("cp1252", name)
            for name in [
                "Camões",
                "Liège",
                "Forêt",
                "Peña",
                "Nørrebro",
                "Cœur",
                "Forlì",
                "è",
                "m³",
                "£5",
                "Þórsgata",
            ]
        ),
        ("cp1252", "Zürich Genève Neuchâtel"),
        ("cp1252", "Gràcia Logroño Plaça Paral·lel Nº"),
        ("cp1252", "São Nørrebro Liège Peña"),
    ],
)
def test_names_keep_their_accents_in_a_code_page_that_is_not_stated(tmp_path, encoding, names):
    text = "name,n\n" + "".join(f"{name},1\n" for name in names.split())
    assert list(read_table(save(tmp_path, text.encode(encoding)))["name"]) == names.split()


@pytest.mark.parametrize(
    "text",
    [
        "name,radius\na,1200 m\nb,1.2km\nc,1200\nd,3937.008 ft",
        "name,radius\n,km\na,1.2\nb,1200 m",
        "name,Radius (km)\na,1.2",
    ],
)
def test_a_unit_in_a_cell_a_row_of_units_or_a_heading_is_applied(tmp_path, text):
    source = save(tmp_path, text)
    table = read_table(source)
    assert list(read_measures(table, source, table.columns[1], METRES)) == pytest.approx([1200] * len(table))


def test_a_stated_encoding_is_used(tmp_path):
    table = read_table(save(tmp_path, "name,n\nŁódź,1\n".encode("cp1250"), encoding="cp1250"))
    assert list(table["name"]) == ["Łódź"]


@pytest.mark.parametrize(
    ("where", "kept"),
    [({"AADT": 950}, [1]), ({"id": ["007", "1e3"]}, [0, 2]), ({"name": "sé", "aadt": [950, 31000.0]}, [2])],
)
def test_a_filter_keeps_the_rows_that_match_every_column(tmp_path, where, kept):
    assert rows_of(save(tmp_path, CLEAN, where=where)) == [ROWS[n] for n in kept]


@pytest.mark.parametrize(
    ("where", "message"), [({"aadt": 1}, "no row has '1'.*'950'"), ({"nam": 1}, "mean 'name'")]
)
def test_a_filter_that_keeps_nothing_says_what_is_there(tmp_path, where, message):
    with pytest.raises(InputError, match=message):
        read_table(save(tmp_path, CLEAN, where=where))


def test_a_table_in_memory_keeps_its_named_index_and_is_not_changed():
    frame = pd.DataFrame(ROWS, columns=["id", "name", "lon", "lat", "aadt"]).set_index("id")
    before = frame.copy()
    assert rows_of(as_source(frame, "sites")) == ROWS
    pd.testing.assert_frame_equal(frame, before)


def test_a_source_becomes_a_setting_with_an_absolute_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert as_source("a.csv", "sites").to_setting() == str(tmp_path / "a.csv")
    setting = as_source({"path": "a.csv", "crs": 3879, "where": {"year": 2017}}, "sites").to_setting()
    assert setting == {"path": str(tmp_path / "a.csv"), "crs": "EPSG:3879", "where": {"year": 2017}}


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ({"path": "a.csv", "colums": {}}, "mean 'columns'"),
        ({"path": "a.csv", "columns": ["x"]}, "not a table"),
        ({"path": "a.csv", "decimal": ";"}, "decimal mark"),
        ({"path": "a.csv", "encoding": "hex"}, "not an encoding"),
        ({"crs": 4326}, "no file"),
        (5, "neither"),
    ],
)
def test_a_wrong_option_of_a_file_is_refused(value, message):
    with pytest.raises(InputError, match=f"^sites: .*{message}"):
        as_source(value, "sites")


def test_parquet_is_refused_by_its_name_with_a_way_to_convert_it(tmp_path):
    (tmp_path / "buildings.bin").write_bytes(b"PAR1\x15\x04\x15\x00" + bytes(64) + b"PAR1")
    with pytest.raises(InputError, match=r"GeoParquet file.*read_parquet.*GeoPackage"):
        read_table(as_source(tmp_path / "buildings.bin", "buildings"))
