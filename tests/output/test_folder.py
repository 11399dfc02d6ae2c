"""Saving a plan in a folder, and loading it."""

import errno
import json
import re
import shutil
import signal
import sqlite3
import tomllib
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from rsugis.errors import InputError
from rsugis.output.files.loading import read_plan
from rsugis.output.files.saving import check_destination, write_plan, write_sweep
from rsugis.results.contents import COLUMNS, PlanContents
from tests.output.example import HOSTILE, example_plan
from tests.output.test_swap import forks, killed_at

pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")

PLAN, EMPTY = example_plan(), example_plan(empty=True)
SWEEP = pd.DataFrame(
    {
        "budget": [1e4, 2e4],
        "cost": [1e4, 2e4],
        "covered": [30.0, 50.0],
        "upper_bound": [30.0, 50.5],
        "gap": [0.0, 0.01],
        "share": [0.3, 0.5],
        "static": [2, 4],
        "transit": [0, 0],
        "controlled": [0, 0],
    }
)


def snapshot(folder):
    return {p.relative_to(folder).as_posix(): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def assert_holds(folder, plan):
    fields = read_plan(folder)
    for name in COLUMNS:
        pd.testing.assert_frame_equal(fields.pop(name), getattr(plan, name), check_exact=True)
    assert fields == {"summary": plan.summary, "scenario": plan.scenario, "inputs": plan.inputs}


def edit_database(folder, statement):
    with closing(sqlite3.connect(folder / "plan.gpkg")) as database:
        # The spatial indexes' triggers call functions that only GDAL has.
        triggers = database.execute("SELECT name FROM sqlite_master WHERE type = 'trigger'").fetchall()
        database.executescript("".join(f'DROP TRIGGER "{name}";' for (name,) in triggers) + statement)


def test_a_plan_comes_back_exactly(original):
    assert_holds(original, PLAN)
    static = read_plan(original)["static"]
    assert static.site_id.tolist() == ["007", "NA", "2024-05-14", "1e5"]
    assert static.name.tolist() == HOSTILE and static.crs == 4326


def test_a_plan_that_buys_nothing_comes_back_with_its_columns(tmp_path):
    assert_holds(write_plan(EMPTY, tmp_path / "a" / "b"), EMPTY)


def test_load_then_save_gives_the_same_files(original, tmp_path):
    again = write_plan(PlanContents(**read_plan(original)), tmp_path / "again")
    assert snapshot(again) == snapshot(original)


def test_hostile_names_reach_no_style_and_no_formula(original):
    assert not any(name.encode() in path.read_bytes() for name in HOSTILE for path in original.glob("*.qml"))
    assert set(pd.read_csv(original / "duties.csv").route) == {"'=1+1", HOSTILE[0]}
    assert pd.read_csv(original / "itineraries.csv").place.tolist() == ["Avenue 8 × ${x}", "'=1+1"]


def test_awkward_values_are_saved(saved):
    summary = PLAN.summary | {"slots": np.int64(240), "gap": float("nan"), "name": "bell\a"}
    write_plan(replace(PLAN, summary=summary, roads=PLAN.roads.assign(name="a\0b", length_m=-0.0)), saved)
    fields = read_plan(saved)
    assert (fields["summary"]["slots"], fields["summary"]["gap"]) == (240, None)
    assert set(fields["roads"].name) == {"a\ufffdb"}


@pytest.mark.parametrize("name", ["São João #1", "now!.zip", "my plan!; why?", "50% [a]"])
def test_any_folder_name_will_do(saved, name):
    assert_holds(write_plan(PLAN, saved.parent / name), PLAN)


def test_a_new_plan_removes_stale_files_and_leaves_the_users(saved):
    theirs = {"notes.txt": b"mine", "zones.geojson": b"mine", "inputs/counts.csv": b"mine"}
    for name, content in {**theirs, "plan.gpkg-wal": b"stale", "plan.gpkg-shm": b"stale"}.items():
        (saved / name).write_bytes(content)
    later = replace(EMPTY, inputs={})
    write_plan(later, saved)
    assert snapshot(saved) == snapshot(write_plan(later, saved.parent / "fresh")) | theirs


@pytest.mark.parametrize("name", ["scenario.toml", "summary.json", "plan.gpkg", "units.csv"])
def test_a_users_file_of_the_same_name_is_not_overwritten(tmp_path, name):
    (tmp_path / name).write_text('{"format_version": 1}')
    for attempt in [lambda: check_destination(tmp_path), lambda: write_plan(PLAN, tmp_path)]:
        with pytest.raises(InputError, match=f"would replace {name}, which rsugis did not write"):
            attempt()
    assert snapshot(tmp_path) == {name: b'{"format_version": 1}'}


def test_a_manifest_cannot_claim_files_outside_inputs(saved):
    shutil.copy(saved / "inputs/roads.geojson", saved.parent / "mine")
    manifest = json.loads((saved / "rsugis-manifest.json").read_text())
    manifest["files"]["inputs/../../mine"] = manifest["files"]["inputs/roads.geojson"]
    (saved / "rsugis-manifest.json").write_text(json.dumps(manifest))
    assert list(read_plan(saved)["inputs"]) == ["inputs/roads.geojson"]
    write_plan(EMPTY, saved)
    assert (saved.parent / "mine").exists()


def test_planning_again_in_place_keeps_the_copied_inputs(saved):
    write_plan(
        replace(PLAN, scenario=PLAN.scenario | {"roads": str(saved / "inputs/roads.geojson")}, inputs={}),
        saved,
    )
    assert_holds(saved, PLAN)


def test_a_next_phase_saved_over_the_first_keeps_the_first_as_an_input(saved):
    write_plan(replace(EMPTY, scenario={"existing": str(saved)}, inputs={}), saved)
    scenario = tomllib.loads((saved / "scenario.toml").read_text())
    assert scenario == {"existing": "inputs/earlier-plan"}
    assert_holds(saved / scenario["existing"], PLAN)


def test_the_current_folder_can_be_saved_in(saved, monkeypatch):
    monkeypatch.chdir(saved)
    assert_holds(write_plan(EMPTY, "."), EMPTY)
    assert Path.cwd() == saved


@pytest.mark.parametrize("target", ["plan", "not-yet"])
def test_a_linked_folder_stays_a_link(saved, target):
    (saved.parent / "link").symlink_to(target)
    assert write_plan(EMPTY, saved.parent / "link").is_symlink()
    assert_holds(saved.parent / target, EMPTY)


def test_a_file_is_no_destination_and_checking_creates_nothing(tmp_path):
    check_destination(tmp_path / "a" / "b")
    assert list(tmp_path.iterdir()) == []
    (tmp_path / "a").touch()
    with pytest.raises(InputError, match="a: this is a file, not a folder"):
        check_destination(tmp_path / "a" / "b")


def test_a_read_only_folder_is_refused_early(saved, monkeypatch):
    def refuse(_):  # permissions would not stop a test that runs as root
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr("rsugis.output.files.folder.check_writable", refuse)
    with pytest.raises(InputError, match="read-only"):
        check_destination(saved)


@forks
@pytest.mark.parametrize("room_bytes", [1_000, 120_000, 250_000])  # in the first file, or in the GeoPackage
def test_running_out_of_room_leaves_the_earlier_plan(saved, room_bytes):
    resource = pytest.importorskip("resource")
    before, limits = snapshot(saved.parent), resource.getrlimit(resource.RLIMIT_FSIZE)

    def save():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (room_bytes, limits[1]))
        for folder in [saved, saved.parent / "new"]:
            with pytest.raises(InputError, match="disk is full") as error:
                write_plan(replace(PLAN, inputs={}), folder)
            assert not re.search("(?i)sqlite|create |insert |select |commit", str(error.value))

    assert not killed_at(None, save)  # in a child, so that the limit spares pytest's own files
    assert snapshot(saved.parent) == before and list(saved.parent.iterdir()) == [saved]


def test_a_file_held_open_on_windows_leaves_the_earlier_plan(saved, monkeypatch):
    before, rename = snapshot(saved), Path.replace

    def locked(source, target):
        if source.name == "plan.gpkg":
            error = PermissionError(errno.EACCES, "in use", str(source))
            error.winerror = 32
            raise error
        return rename(source, target)

    monkeypatch.setattr(Path, "replace", locked)
    monkeypatch.setattr("time.sleep", lambda seconds: None)
    with pytest.raises(InputError, match=r"plan\.gpkg is open in another program"):
        write_plan(EMPTY, saved)
    assert snapshot(saved) == before


@forks
def test_a_killed_save_leaves_a_plan_that_loads(saved):
    step = 0
    while killed_at(step := step + 47, lambda: write_plan(EMPTY, saved)):
        assert read_plan(saved)["summary"] in (PLAN.summary, EMPTY.summary)
    assert step > 100
    assert_holds(saved, EMPTY)


def test_a_newer_format_is_neither_read_nor_overwritten(saved):
    (saved / "summary.json").write_text(json.dumps(PLAN.summary | {"format_version": 99}))
    for attempt in [read_plan, check_destination]:
        with pytest.raises(InputError, match=r"format version 99.*Upgrade rsugis"):
            attempt(saved)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("nowhere", "no such folder"),
        ("plan/plan.gpkg", "a file, not a folder"),
        ("plan/inputs", "holds no plan"),
    ],
)
def test_what_is_no_plan_is_refused(saved, name, cause):
    with pytest.raises(InputError, match=cause):
        read_plan(saved.parent / name)


@pytest.mark.parametrize("damage", ["missing", "empty", "half", "binary"])
@pytest.mark.parametrize(
    "name", ["summary.json", "rsugis-manifest.json", "plan.gpkg", "positions.csv", "static.geojson"]
)
def test_a_damaged_file_is_named_and_the_plan_can_be_saved_over(saved, name, damage):
    whole = (saved / name).read_bytes()
    (saved / name).unlink()
    if damage != "missing":
        (saved / name).write_bytes(
            {"empty": b"", "half": whole[: len(whole) // 2], "binary": b"\xff\0" * 99}[damage]
        )
    with pytest.raises(InputError, match=name):
        read_plan(saved)
    check_destination(saved)


def test_a_summary_that_lost_its_figures_is_refused(saved):
    (saved / "summary.json").write_text('{"format_version": 1, "rsugis_version": "1.0.0"}')
    with pytest.raises(InputError, match=r"summary\.json"):
        read_plan(saved)


@pytest.mark.parametrize(
    "edit",
    [
        "DELETE FROM static WHERE fid = 2",
        "UPDATE static SET geom = (SELECT geom FROM existing)",
        "ALTER TABLE static DROP COLUMN name",
    ],
)
def test_an_edited_layer_is_refused_rather_than_half_believed(saved, edit):
    edit_database(saved, edit)
    with pytest.raises(InputError, match=r"plan\.gpkg: its layer static"):
        read_plan(saved)


def test_what_qgis_and_git_do_in_passing_is_harmless(saved):
    edit_database(
        saved, "PRAGMA journal_mode = WAL; ALTER TABLE static ADD note TEXT; DELETE FROM layer_styles"
    )
    for name in ["positions.csv", "static.geojson", "summary.json", "scenario.toml", "plan.qgs"]:
        (saved / name).write_bytes((saved / name).read_bytes().replace(b"\n", b"\r\n"))
    assert_holds(saved, PLAN)
    check_destination(saved)


def test_a_sweep_replaces_a_sweep_and_shares_a_folder_with_a_plan(saved):
    write_sweep(SWEEP.head(1), saved)
    write_sweep(SWEEP, saved)
    assert_holds(saved, PLAN)
    write_plan(EMPTY, saved)
    pd.testing.assert_frame_equal(pd.read_csv(saved / "sweep.csv"), SWEEP)
    assert (saved / "sweep.png").read_bytes().startswith(b"\x89PNG")


def test_a_sweep_leaves_a_users_table_of_the_same_name(tmp_path):
    (tmp_path / "sweep.csv").write_text("street,day\nMain,Monday\n")
    with pytest.raises(InputError, match=r"would replace sweep\.csv"):
        write_sweep(SWEEP, tmp_path)
