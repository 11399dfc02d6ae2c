"""The schedules as spreadsheets and programs read them, and the planner's own columns in every file."""

import csv
import datetime
import json
from dataclasses import replace

import openpyxl
import pandas as pd
import pyogrio
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from rsugis.output.files.exports import storable
from rsugis.output.files.geopackage import read_table, to_geopackage
from rsugis.output.files.loading import read_edited_plan, read_plan
from rsugis.output.files.saving import write_plan
from tests.output.example import (
    CRS,
    ORIGIN,
    example_plan,
    in_phases,
    on_the_street,
    with_commitments,
    with_operators,
)

pytestmark = pytest.mark.usefixtures("no_report")

OWN = {
    "Nº do poste": pd.array(["007", "1E5", None, "30-2"], "str"),
    '=A1, "feed"': pd.array(["São João", "=1+1", "a\nb", "TRUE"], "str"),
    "blank": pd.array([None] * 4, "str"),
    "asset": pd.array([2**53 + 1, None, 0, -7], "Int64"),
    "powered": pd.array([True, None, False, True], "boolean"),
    "height_m": [6.5, None, 8.0, 0.1],
    "surveyed": pd.to_datetime(["2024-05-14", None, "1899-12-31", "2023-01-02"]),
    "edited": pd.to_datetime(["2024-05-14T08:30:00Z", None, None, "2023-01-02T00:00:00Z"]),
}
PLAIN = in_phases(with_commitments(with_operators(example_plan())))
PLAN = replace(
    PLAIN,
    static=PLAIN.static.assign(**OWN),
    duties=PLAIN.duties.assign(duty="30-2", headsign="Estação"),
    summary=PLAIN.summary | {"sites_crs": CRS},
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_plan(PLAN, tmp_path_factory.mktemp("schedule") / "plan")


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_the_schedule_has_every_unit_in_the_order_of_building(folder):
    units = rows(folder / "units.csv")
    ours = "unit_id type phase name district operator lon lat x y crs cost running_cost site_id"
    assert list(units[0]) == [*ours.split(), *(heading.replace("=", "'=") for heading in OWN)]
    assert [(unit["unit_id"], unit["phase"]) for unit in units] == [
        ("static-001", "1"), ("transit-001", "1"), ("static-002", "1"), ("static-003", "2"),
        ("transit-002", "2"), ("static-004", "2"), ("controlled-1", "2"),
    ]  # fmt: skip
    assert [sum(float(unit[price]) for unit in units) for price in ("cost", "running_cost")] == [43000, 4300]
    pole, bus = units[:2]
    assert [float(pole["x"]), float(pole["y"])] == pytest.approx(ORIGIN + 1250, abs=0.01)
    assert (pole["type"], pole["crs"], pole["site_id"]) == ("static", CRS, "007")
    assert (bus["name"], bus["operator"]) == ("Bus on duty 30-2, route =1+1", "Town Buses")
    assert {bus[column] for column in ("lon", "x", "crs", "site_id", "asset", "powered")} == {""}


def test_programs_read_the_planners_values_from_the_schedule(folder):
    poles = pd.DataFrame(rows(folder / "units.csv")).query("type == 'static'")
    assert poles.iloc[:, -len(OWN) :].T.to_numpy().tolist() == [
        ["007", "1E5", "", "30-2"],
        ["São João", "'=1+1", "a\nb", "TRUE"],
        ["", "", "", ""],
        ["9007199254740993", "", "0", "-7"],
        ["True", "", "False", "True"],
        ["6.5", "", "8.0", "0.1"],
        ["2024-05-14", "", "1899-12-31", "2023-01-02"],
        ["2024-05-14T08:30:00Z", "", "", "2023-01-02T00:00:00Z"],
    ]


def test_in_the_workbook_text_is_text_and_prices_are_numbers(folder):
    book = openpyxl.load_workbook(folder / "units.xlsx")
    assert book.sheetnames == [
        "units",
        "cash_flow",
        "duties",
        "fleets",
        "phases",
        "districts",
        "requirements",
    ]
    assert not any(cell.data_type == "f" for sheet in book for row in sheet.rows for cell in row)
    units = {label: values for label, *values in book["units"].iter_cols(values_only=True)}
    assert units["Nº do poste"] == ["007", None, "1E5", None, None, "30-2", None]
    assert units['=A1, "feed"'][:4] == ["São João", None, "=1+1", "a\nb"]
    assert (units["cost"][0], units["powered"][0], units["asset"][0]) == (5000, True, "9007199254740993")
    duties = pyogrio.read_dataframe(folder / "units.xlsx", layer="duties", HEADERS="FORCE")
    assert duties["duty"].tolist() == ["30-2"] * 18


def first_cells(sheet):
    return {heading.value: (cell.value, cell.number_format) for heading, cell in sheet.iter_cols(max_row=2)}


def test_the_workbook_shows_shares_money_and_times_as_such(tmp_path):
    plan = on_the_street(PLAN)
    plan.static = plan.static.assign(
        share=2.5, district="theirs", tag="<r><t>x</t></r>", link="http://a.test"
    )
    book = openpyxl.load_workbook(write_plan(plan, tmp_path / "plan") / "units.xlsx")
    pole, fallback, cash = (first_cells(book[name]) for name in ("units", "fallbacks", "cash_flow"))
    assert [pole[part] for part in ("connection_m", "pole_cost", "connection_cost", "cost")] == [
        (250, "#,##0"), (3762.5, "#,##0.00"), (1237.5, "#,##0.00"), (5000, "#,##0"),
    ]  # fmt: skip
    assert (pole["share"], pole["own_district"]) == ((2.5, "General"), ("theirs", "@"))
    assert (pole["tag"], pole["link"]) == (("<r><t>x</t></r>", "@"), ("http://a.test", "@"))
    assert pole["surveyed"] == (datetime.datetime(2024, 5, 14), "yyyy-mm-dd")
    assert pole["edited"] == (datetime.datetime(2024, 5, 14, 8, 30), 'yyyy-mm-dd hh:mm:ss "UTC"')
    assert "1899-12-31" in [cell.value for row in book["units"].rows for cell in row]
    assert (fallback["share"], fallback["site_id"][0]) == ((0.4567, "0.0%"), "0042")
    assert fallback["x"][0] == pytest.approx(ORIGIN[0] + 1000, abs=0.01)
    assert (cash["year"], cash["build"]) == ((1, "General"), (PLAN.phases["cost"][0], "#,##0"))
    assert first_cells(book["duties"])["start"] == (datetime.datetime(2024, 5, 14, 6), "yyyy-mm-dd hh:mm:ss")
    asked = {row[0].value: row[2].number_format for row in book["requirements"].iter_rows(min_row=2)}
    assert (asked["min_share"], asked["max_gap_m"]) == ("0.0%", "#,##0")


@pytest.mark.parametrize(
    ("years", "upkeep"), [(0, [10, 10, 40]), (1, [10, 10, 40]), (2.5, [10, 10, 40, 40, 40])]
)
def test_the_cash_flow_runs_until_the_budget_has_paid_the_last_phases_upkeep(years, upkeep):
    phases = pd.DataFrame({"phase": [1, 2, 3], "cost": [100.0, 0, 300], "running_cost": [10.0, 10, 40]})
    flow = replace(PLAIN, phases=phases, summary=PLAIN.summary | {"years": years}).cash_flow
    assert list(flow) == ["year", "build", "upkeep", "total", "cumulative"]
    assert flow["year"].tolist() == list(range(1, len(upkeep) + 1))
    assert (flow["build"].tolist(), flow["upkeep"].tolist()) == ([100, 0, 300, 0, 0][: len(upkeep)], upkeep)
    assert flow["cumulative"].tolist() == [110, 120, 460, 500, 540][: len(upkeep)]


@pytest.mark.parametrize("name", ["duties", "itineraries", "units", "fleets", "requirements", "districts"])
def test_a_table_with_names_has_the_mark_by_which_excel_reads_accents(folder, name):
    assert (folder / f"{name}.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    assert len(rows(folder / f"{name}.csv")) == (7 if name == "units" else len(getattr(PLAN, name))) > 0


def test_without_projected_sites_there_are_degrees_alone(original):
    assert list(rows(original / "units.csv")[0])[5:8] == ["lon", "lat", "cost"]


def test_own_columns_come_back_from_each_file_with_their_types(folder):
    pd.testing.assert_frame_equal(read_plan(folder)["static"], PLAN.static, check_exact=True)
    for file in ["plan.gpkg", "static.geojson"]:
        poles = read_edited_plan(folder, poles_from=folder / file).static
        pd.testing.assert_frame_equal(poles[list(OWN)], PLAN.static[list(OWN)], check_exact=True)
    first = json.loads((folder / "static.geojson").read_bytes())["features"][0]["properties"]
    assert list(first.values())[-len(OWN) :] == [
        "007", "São João", None, 2**53 + 1, True, 6.5, "2024-05-14", "2024-05-14T08:30:00Z",
    ]  # fmt: skip


def test_any_column_that_is_added_in_a_notebook_is_saved(tmp_path):
    added = {
        "type": pd.Categorical(["mast", "wall", None, "mast"]),
        "Name": [1, "two", None, [3]],
        "fid": pd.array([1, 1, 2, 2], "uint8"),
        "due": [datetime.date(2025, 3, 1), None, None, None],
        "late": [True, None, False, None],
    }
    static = PLAIN.static.assign(**added)
    static[2025] = pd.to_timedelta([1, 2, 3, None], "D")

    back = read_plan(write_plan(replace(PLAIN, static=static), tmp_path / "plan"))["static"]

    assert back.iloc[0, -6:].to_dict() == {
        "own_type": "mast", "own_Name": "1", "own_fid": 1, "due": pd.Timestamp("2025-03-01"), "late": True,
        "2025": "1 days 00:00:00",
    }  # fmt: skip


SPECIAL = ["", " ", "OGC_FID", "rowid", "wkb_geometry", "GEOM", "id", "ID", "select", "a.b"]


@settings(max_examples=6, deadline=None)
@example(SPECIAL)
@given(st.lists(st.sampled_from(SPECIAL) | st.text("aAßé \"'%\n\0[;", max_size=3), max_size=8))
def test_a_geopackage_holds_columns_of_any_heading(tmp_path_factory, headings):
    static = PLAIN.static.copy()
    for heading in headings:
        values = pd.array([2**53 + 1, None, 1, 1], "Int64")
        static.insert(len(static.columns), heading, values, allow_duplicates=True)
    static, path = storable("static", static), tmp_path_factory.mktemp("headings") / "plan.gpkg"
    path.write_bytes(to_geopackage({"static": static}, {}, {}))
    back = read_table(path, "static", static.dtypes.astype(str).to_dict())
    pd.testing.assert_frame_equal(back, static, check_exact=True)
    assert len(back.columns) == len(PLAIN.static.columns) + len(headings)


def test_under_rotation_no_duty_is_ordered_and_the_day_is_an_example(folder, tmp_path):
    rotating = write_plan(with_operators(PLAIN, "fleet"), tmp_path / "plan")
    assert rows(rotating / "units.csv")[1]["name"] == "Any bus of fleet North"
    for name in ["positions.csv", "duties.csv"]:
        assert {row["day"] for row in rows(rotating / name)} == {"example"}
        assert "day" not in rows(folder / name)[0]
    assert "example day" in json.loads((rotating / "transit.geojson").read_bytes())["description"]
