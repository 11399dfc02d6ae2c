"""Work saved in format version 2 keeps opening. Never change v2/: a new version gets its own folder.

The plan is as it was saved, less report.html, which nothing reads and which holds third-party scripts.
"""

import shutil
from pathlib import Path

import pandas as pd
import pytest

from rsugis import Plan
from rsugis.cli import main
from tests.formats.test_version_1 import summary_in


@pytest.fixture
def saved(tmp_path):
    return shutil.copytree(Path(__file__).parent / "v2" / "plan", tmp_path / "plan")


def plan_again(saved, out, *flags):
    with pytest.raises(SystemExit) as ended:
        main(["plan", str(saved / "scenario.toml"), "--out", str(out), *flags])
    assert not ended.value.code
    return summary_in(out)


def test_a_saved_plan_opens_whole_and_can_be_saved_over(saved):
    then, plan = summary_in(saved), Plan.load(saved)
    assert plan.summary == then
    assert (then["format_version"], then["objective"], then["radio"]["model"]) == (2, "trips", "sight_lines")
    assert [len(getattr(plan, kind)) for kind in then["units"]] == list(then["units"].values())
    assert [len(layer) for layer in (plan.existing, plan.zones, plan.excluded, plan.buildings)] == [
        1,
        1,
        1,
        9,
    ]
    assert plan.reach["unit_id"].tolist() == [*plan.static["unit_id"], "existing-001"]
    for name in ("positions", "duties", "itineraries", "hourly"):
        assert len(getattr(plan, name)) == len(pd.read_csv(saved / f"{name}.csv")) > 0
    assert Plan.load(plan.save(saved)).summary == then
    assert "Invented town" in (saved / "report.html").read_text(encoding="utf-8")


def test_a_saved_scenario_plans_as_well_as_it_did(saved, tmp_path):
    then, now = summary_in(saved), plan_again(saved, tmp_path / "out")
    assert now["total"] == pytest.approx(then["total"])
    assert 0.99 * then["covered"] <= now["covered"] <= then["upper_bound"]


def test_a_saved_plan_is_a_first_phase(saved, tmp_path):
    scored = plan_again(
        saved, tmp_path / "out", "--existing", str(saved), "--budget", "0", "--controlled", "0"
    )
    assert scored["covered"] == pytest.approx(summary_in(saved)["covered"])
