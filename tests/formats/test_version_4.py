"""Work saved in format version 4 keeps opening. Never change v4/: a new version gets its own folder.

The plan is as it was saved, less report.html, which nothing reads and which holds third-party scripts. It is
a revision, in which static-002 was rejected.
"""

import shutil
from pathlib import Path

import pandas as pd
import pytest

from rsugis import Plan
from tests.formats.test_version_1 import summary_in
from tests.formats.test_version_2 import plan_again
from tests.release.test_first_release import run


@pytest.fixture
def saved(tmp_path):
    return shutil.copytree(Path(__file__).parent / "v4" / "plan", tmp_path / "plan")


def test_a_saved_plan_opens_whole_and_can_be_saved_over(saved):
    then, plan = summary_in(saved), Plan.load(saved)
    assert plan.summary == then
    assert (then["format_version"], then["changes"]["replaced"]) == (4, {"static-002": "static-004"})
    assert [len(getattr(plan, kind)) for kind in then["units"]] == list(then["units"].values())
    for name in ("fallbacks", "sensitivity", "cash_flow", "phases", "requirements"):
        assert len(getattr(plan, name)) == len(pd.read_csv(saved / f"{name}.csv")) > 0
    assert plan.trenches["length_m"].sum() == pytest.approx(plan.static["connection_m"].sum())
    assert Plan.load(plan.save(saved)).summary == then
    assert "Invented town" in (saved / "report.html").read_text(encoding="utf-8")


def test_a_saved_scenario_plans_as_well_as_it_did(saved, tmp_path):
    then, now = summary_in(saved), plan_again(saved, tmp_path / "out")
    assert now["total"] == pytest.approx(then["total"])
    assert now["covered"] >= (1 - now["gap"]) * then["covered"] * (1 - 1e-9)


def test_a_saved_revision_scores_as_it_did_and_can_be_revised_again(saved, tmp_path):
    assert not run("score", saved, "--no-compare", "--out", tmp_path / "scored")
    then, now = summary_in(saved), summary_in(tmp_path / "scored")
    assert (now["share"], now["cost"]) == pytest.approx((then["share"], then["cost"]))
    assert not run("revise", saved, "--reject", "static-004", "--no-compare", "--out", tmp_path / "revised")
    assert summary_in(tmp_path / "revised")["retired_ids"] == ["static-002", "static-004"]
