"""Work saved in format version 1 keeps opening. Never change v1/: a new version gets its own folder.

The plan is as it was saved, less report.html, which nothing reads and which holds third-party scripts.
"""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from rsugis import City, Plan, Study
from rsugis.cli import main


@pytest.fixture
def saved(tmp_path):
    return shutil.copytree(Path(__file__).parent / "v1", tmp_path / "v1")


def summary_in(folder):
    return json.loads((folder / "summary.json").read_text(encoding="utf-8"))


def test_a_saved_plan_opens_whole_and_saves_again(saved, tmp_path):
    plan = Plan.load(saved / "plan")
    assert plan.summary == summary_in(saved / "plan")
    layers = (plan.static, plan.transit, plan.controlled, plan.existing, plan.zones, plan.excluded)
    assert [len(layer) for layer in layers] == [3, 2, 1, 1, 2, 1]
    assert plan.reach.empty and plan.buildings.empty and list(plan.reach) == ["unit_id", "geometry"]
    assert plan.roads["length_m"].sum() == pytest.approx(33_600)
    assert plan.cells["covered"].sum() == pytest.approx(plan.covered)
    for name in ("positions", "duties", "itineraries", "hourly"):
        assert len(getattr(plan, name)) == len(pd.read_csv(saved / "plan" / f"{name}.csv")) > 0
    again = plan.save(tmp_path / "again")
    assert Plan.load(again).summary == plan.summary
    assert Plan.load(plan.save(saved / "plan")).describe() == plan.describe()
    assert "Invented town" in (again / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("scenario", ["scenario.toml", "plan/scenario.toml"])
def test_a_saved_scenario_plans_as_well_as_it_did(saved, tmp_path, scenario):
    with pytest.raises(SystemExit) as ended:
        main(["plan", str(saved / scenario), "--out", str(tmp_path / "out")])
    assert not ended.value.code
    then, now = summary_in(saved / "plan"), summary_in(tmp_path / "out")
    assert now["total"] == pytest.approx(then["total"])
    assert now["covered"] == pytest.approx(then["covered"], rel=0.01)
    assert now["units"] == then["units"]


def test_a_saved_plan_is_a_first_phase(saved):
    then, inputs = summary_in(saved / "plan"), saved / "plan" / "inputs"
    study = Study(
        City.from_file(inputs / "roads.gpkg"),
        gtfs=inputs / "feed-1" / "gtfs.zip",
        date=then["date"],
        hours=then["hours"],
        daily_traffic={"residential": 1440},
        hourly_profile=[1] * 24,
        priority=inputs / "priority.gpkg",
        existing=saved / "plan",
    )
    assert study.solve(0).covered == pytest.approx(then["covered"])
