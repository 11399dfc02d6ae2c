"""Saving over a plan loses nothing of the user's."""

import shutil
import sqlite3
import tomllib
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pyogrio
import pytest

from rsugis.cli import main
from rsugis.errors import InputError
from rsugis.output.files import swap
from rsugis.output.files.loading import read_edited_plan, read_plan
from rsugis.output.files.saving import check_destination, write_plan
from tests.output.test_folder import EMPTY, PLAN, assert_holds, snapshot

FORMATS = Path(__file__).parents[1] / "formats"


def add_to(path, text=b"\n# agreed on Monday\n"):
    path.write_bytes(path.read_bytes() + text)
    return path.read_bytes()


def test_every_file_that_was_changed_is_kept_and_named(saved, capsys):
    theirs = {name: add_to(saved / name) for name in snapshot(saved) if name != "rsugis-manifest.json"}

    assert_holds(write_plan(EMPTY, saved), EMPTY)

    news = capsys.readouterr().err
    assert snapshot(saved / "kept-1") == theirs and len(theirs) > 20
    assert all(name in news for name in theirs) and str(saved / "kept-1") in news


def test_only_what_was_changed_is_kept_and_no_copy_replaces_another(saved, capsys):
    for name in ["positions.csv", "scenario.toml"]:  # as git does on Windows
        (saved / name).write_bytes((saved / name).read_bytes().replace(b"\n", b"\r\n"))
    write_plan(PLAN, saved)
    assert not list(saved.glob("kept*")) and capsys.readouterr().err == ""

    notes = []
    for note in [b"# first", b"# second"]:
        notes.append({"scenario.toml": add_to(saved / "scenario.toml", note)})
        write_plan(PLAN, saved)
    assert [snapshot(saved / name) for name in ["kept-1", "kept-2"]] == notes


@pytest.mark.parametrize("is_open", [False, True])
@pytest.mark.parametrize(
    ("edit", "question"),
    [
        ("ALTER TABLE static ADD note TEXT DEFAULT 'mine'", "SELECT note FROM static"),
        ("CREATE TABLE minutes AS SELECT 'mine' AS note", "SELECT note FROM minutes"),
        ("UPDATE layer_styles SET styleQML = 'mine'", "SELECT styleQML FROM layer_styles"),
    ],
)
def test_a_column_a_layer_or_a_style_in_the_geopackage_is_kept(saved, edit, question, is_open, capsys):
    with closing(sqlite3.connect(saved / "plan.gpkg")) as database:
        database.executescript(f"PRAGMA journal_mode = WAL; {edit}")
        if not is_open:
            database.close()
        write_plan(EMPTY, saved)

    assert list(snapshot(saved / "kept-1")) == ["plan.gpkg"]
    assert ("again before you edit" in capsys.readouterr().err) == is_open
    with closing(sqlite3.connect(saved / "kept-1" / "plan.gpkg")) as database:
        assert database.execute(question).fetchone() == ("mine",)
    assert_holds(saved, EMPTY)


def test_a_changed_project_is_kept_with_the_layers_that_it_shows(saved):
    add_to(saved / "plan.qgs", b"<!-- my layout -->")
    write_plan(EMPTY, saved)
    assert sorted(snapshot(saved / "kept-1")) == ["plan.gpkg", "plan.qgs"]
    assert len(pyogrio.read_dataframe(saved / "kept-1" / "plan.gpkg", layer="static")) == 4


def test_a_save_that_fails_leaves_the_changes_where_they_were(saved, monkeypatch, capsys):
    add_to(saved / "scenario.toml")
    before, move = snapshot(saved), swap._move

    def fail_at_the_end(source, target):
        if source.parent.name == "ready" and source.name == "units.xlsx":
            raise OSError("unplugged")
        move(source, target)

    monkeypatch.setattr(swap, "_move", fail_at_the_end)
    with pytest.raises(InputError, match="unplugged"):
        write_plan(EMPTY, saved)
    assert snapshot(saved) == before and capsys.readouterr().err == ""


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_of_an_earlier_format_all_that_cannot_be_checked_is_kept_once(tmp_path, version, no_report, capsys):
    folder = shutil.copytree(FORMATS / version / "plan", tmp_path / "plan")
    before = snapshot(folder)
    styles = [name for name in before if name.endswith(".qml")]

    for _ in range(2):
        write_plan(read_edited_plan(folder), folder)

    unchecked = ["plan.gpkg", "scenario.toml", "summary.json", *styles]
    assert snapshot(folder / "kept-1") == {name: before[name] for name in unchecked}
    assert not (folder / "kept-2").exists() and "does not record" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["units.csv", "fleets.csv", "poles.add.xml"])
def test_a_file_that_an_earlier_format_lacked_is_the_users(tmp_path, name):
    folder = shutil.copytree(FORMATS / "v2" / "plan", tmp_path / "plan")
    (folder / name).write_text("mine")
    for attempt in [check_destination, lambda folder: write_plan(PLAN, folder)]:
        with pytest.raises(InputError, match=f"would replace {name}, which rsugis did not write"):
            attempt(folder)
    assert (folder / name).read_text() == "mine"


def inputs_of(folder, *keys):
    scenario = tomllib.loads((folder / "scenario.toml").read_text())
    return [(folder / scenario[key]).read_bytes() for key in keys]


def test_a_plan_still_has_the_inputs_that_it_replaced(saved):
    first = add_to(saved / "fleets.csv", b"North,,70,,,\n")
    write_plan(replace(PLAN, scenario={"fleets": str(saved / "fleets.csv")}, inputs={}), saved)
    assert inputs_of(saved, "fleets") == [first]

    second = add_to(saved / "fleets.csv", b"South,,9,,,\n")
    both = {"sites": str(saved / "inputs/earlier-plan/fleets.csv"), "fleets": str(saved / "fleets.csv")}
    write_plan(replace(PLAN, scenario=both, inputs={}), saved)
    assert inputs_of(saved, "sites", "fleets") == [first, second]


def test_an_existing_plan_that_is_named_by_its_geopackage_is_kept_whole(saved):
    write_plan(replace(EMPTY, scenario={"existing": str(saved / "plan.gpkg")}, inputs={}), saved)
    assert_holds(saved / "inputs/earlier-plan", PLAN)


def test_work_in_a_schedule_stops_neither_loading_nor_scoring_and_is_not_taken_for_an_edit(saved, capsys):
    add_to(saved / "units.csv", b"static-009,static\n")
    assert len(read_plan(saved)["static"]) == 4
    add_to(saved / "duties.csv")
    assert len(read_edited_plan(saved).static) == 4
    assert "changes to duties.csv and units.csv do not change the plan's units" in capsys.readouterr().err
    with pytest.raises(InputError, match=r"units\.csv: it lists vehicles"):
        read_edited_plan(saved, poles_from=saved / "units.csv")


@pytest.mark.parametrize("command", ["plan", "score"])
def test_a_folder_with_an_edited_scenario_and_input_is_planned_or_scored_in_place(
    tmp_path, command, no_report
):
    folder = shutil.copytree(FORMATS / "v1" / "plan", tmp_path / "plan")
    scenario, excluded = folder / "scenario.toml", folder / "inputs" / "exclude.gpkg"
    scenario.write_text(scenario.read_text().replace('"Invented town"', '"Second draft"  # agreed on Monday'))
    pyogrio.write_dataframe(pyogrio.read_dataframe(excluded).assign(why="school"), excluded)
    theirs = {"scenario.toml": scenario.read_bytes(), "inputs/exclude.gpkg": excluded.read_bytes()}

    with pytest.raises(SystemExit) as ended:
        main([command, str(scenario if command == "plan" else folder), "--out", str(folder), "--no-compare"])

    assert not ended.value.code and read_plan(folder)["summary"]["name"] == "Second draft"
    assert snapshot(folder / "kept-1").items() >= theirs.items()
    assert inputs_of(folder, "exclude") == [theirs["inputs/exclude.gpkg"]]


def test_a_pole_that_gdal_would_pass_over_is_not_taken_for_deleted(saved):
    file = saved / "static.geojson"
    file.write_bytes(file.read_bytes().replace(b'"Feature",', b'"feature",', 1))
    with pytest.raises(InputError, match="1 of its entries"):
        read_edited_plan(saved)
    file.write_text('{"type": "FeatureCollection", "features": []}')
    assert read_edited_plan(saved).static["unit_id"].tolist() == []
