"""Work saved in format version 3 keeps opening. Never change v3/: a new version gets its own folder.

The plan is as it was saved, less report.html, which nothing reads and which holds third-party scripts.
"""

import shutil
from pathlib import Path

import pandas as pd
import pytest

from rsugis import Plan
from rsugis.cli import main
from tests.formats.test_version_1 import summary_in
from tests.formats.test_version_2 import plan_again

FORMATS = Path(__file__).parent


@pytest.fixture
def saved(tmp_path):
    return shutil.copytree(FORMATS / "v3" / "plan", tmp_path / "plan")


def test_a_saved_plan_opens_whole_and_can_be_saved_over(saved):
    then, plan = summary_in(saved), Plan.load(saved)
    assert plan.summary == then
    assert (then["format_version"], then["objective"], then["rotation"]["mode"]) == (3, "points", "fleet")
    assert [len(getattr(plan, kind)) for kind in then["units"]] == list(then["units"].values())
    assert [len(layer) for layer in (plan.districts, plan.corridors, plan.points)] == [2, 1, 6]
    for name in ("positions", "duties", "fleets", "phases", "requirements"):
        assert len(getattr(plan, name)) == len(pd.read_csv(saved / f"{name}.csv")) > 0
    assert set(plan.static["mounting"]) == {"mast", "007"}
    assert Plan.load(plan.save(saved)).summary == then
    assert "Invented town" in (saved / "report.html").read_text(encoding="utf-8")


def test_a_saved_scenario_plans_as_well_as_it_did(saved, tmp_path):
    then, now = summary_in(saved), plan_again(saved, tmp_path / "out")
    assert now["total"] == pytest.approx(then["total"])
    assert 0.99 * then["covered"] <= now["covered"] <= then["upper_bound"] * (1 + 1e-9)


@pytest.mark.parametrize("version", ["v1", "v2", "v3"])
def test_a_saved_plan_of_any_version_scores_as_it_did(version, tmp_path):
    folder = shutil.copytree(FORMATS / version, tmp_path / version) / "plan"
    with pytest.raises(SystemExit) as ended:
        main(["score", str(folder), "--no-compare", "--out", str(tmp_path / "out")])
    assert not ended.value.code
    then, now = summary_in(folder), summary_in(tmp_path / "out")
    assert (now["share"], now["cost"]) == pytest.approx((then["share"], then["cost"]))


@pytest.mark.parametrize("version", ["v1", "v2", "v3"])
def test_a_saved_plan_of_any_version_can_be_revised(version, tmp_path):
    folder = shutil.copytree(FORMATS / version, tmp_path / version) / "plan"
    *kept, rejected = Plan.load(folder).static["unit_id"]
    flags = [
        "--reject",
        rejected,
        "--budget",
        "60k",
        "--running-budget",
        "9k",
        "--no-compare",
        "--out",
        str(tmp_path / "out"),
    ]
    with pytest.raises(SystemExit) as ended:
        main(["revise", str(folder), *flags])
    assert not ended.value.code
    now = summary_in(tmp_path / "out")
    assert now["changes"]["dropped"] == list(now["changes"]["replaced"]) == [rejected]
    assert set(kept) <= set(now["unit_ids"])
