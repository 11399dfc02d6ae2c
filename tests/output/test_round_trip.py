"""A plan is edited in real QGIS, and scored into its own folder."""

import json
import shutil

import pandas as pd
import pyogrio
import pytest

from rsugis import Plan, Study
from rsugis.cli import main
from tests.city.towns import lonlat
from tests.output.test_qgis import start_qgis
from tests.planning.cases import EVEN, MIXED, QUICK, grid_town, metres, points

OWN = {
    "meter": ["007", "1E5", "30-2"],
    "height": [6, 7, 8],
    "powered": [True, True, False],
    "surveyed": pd.to_datetime(["2024-05-14", None, "2023-01-02"]).as_unit("ms"),
}


@pytest.fixture(scope="module")
def qgis(tmp_path_factory):
    with start_qgis("qgis_editor.py", tmp_path_factory.mktemp("home")) as process:

        def do(*request):
            print(json.dumps(request, default=str), file=process.stdin, flush=True)
            assert process.stdout.readline() == "done\n", process.stderr.read()

        yield do


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    sites = points((800, 800), (400, 1600), (2400, 2400), name=["Mill", "Quay", "Gate"], **OWN)
    plan = Study(grid_town(), sites=sites, hours="08:00-09:00", **EVEN).solve(30, costs=MIXED, **QUICK)
    return plan.save(tmp_path_factory.mktemp("first") / "plan")


@pytest.fixture
def folder(first, tmp_path, no_report):
    return shutil.copytree(first, tmp_path / "plan")


@pytest.mark.parametrize("is_closed", [False, True])
def test_looking_at_a_plan_is_no_change(qgis, folder, is_closed, capsys):
    qgis("look", folder)
    if is_closed:
        qgis("close")
    Plan.load(folder).save(folder)
    qgis("close")
    assert not list(folder.glob("kept-*")) and "kept" not in capsys.readouterr().err
    assert len(Plan.load(folder).static) == 3


@pytest.mark.parametrize(
    ("file", "is_closed"), [("static.geojson", False), ("plan.gpkg", False), ("plan.gpkg", True)]
)
def test_poles_that_are_dragged_deleted_and_added_are_scored(qgis, folder, file, is_closed, capsys):
    before = Plan.load(folder).static.set_index("unit_id")
    source = f"{folder / file}|layername=static"
    qgis("edit", source, lonlat(1200, 1200), lonlat(2000, 400))
    if is_closed:
        qgis("close")

    with pytest.raises(SystemExit) as ended:
        main(["score", str(folder), "--out", str(folder), "--no-compare"])
    qgis("close")

    assert not ended.value.code and str(folder / "kept-1") in capsys.readouterr().err
    plan = Plan.load(folder)
    poles = plan.static.set_index("unit_id").sort_index()
    assert poles.index.tolist() == ["static-001", "static-003", "static-004"]
    assert metres(poles).round().tolist() == [[1200, 1200], [2400, 2400], [2000, 400]]
    # Two crossroads and a corner have ten arms of 300 m in range, with a vehicle-km a minute on each km.
    assert plan.covered == pytest.approx(10 * 0.3 * 60, rel=0.05) and plan.cost == 30
    assert poles["minute"].fillna("").tolist() == ["012", "", ""]
    pd.testing.assert_frame_equal(poles.loc[["static-003"], list(OWN)], before.loc[["static-003"], list(OWN)])
    assert [path.name for path in (folder / "kept-1").iterdir()] == [file]
    assert "012" in pyogrio.read_dataframe(folder / "kept-1" / file, layer="static")["minute"].tolist()
