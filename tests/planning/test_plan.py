import json
import os
import re
import subprocess
import sys

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

from rsugis import Plan, Study
from tests.city.towns import CRS, blocks, box, town
from tests.planning.cases import (
    DATE,
    EVEN,
    MIXED,
    QUICK,
    assert_same_plan,
    grid_town,
    layer,
    metres,
    points,
    vehicle_km_in_range,
    write_feed,
)

HOSTILE = ["<script>alert(1)</script>", "{{7*7}}", "${x}", "=1+1"]


def test_a_saved_plan_loads_as_it_was(plan, folder):
    loaded = Plan.load(folder)
    assert_same_plan(plan, loaded)
    assert loaded.summary == plan.summary
    assert loaded.describe() == plan.describe()


def test_the_tables_add_up_to_the_summary(plan):
    # 33.6 km for 120 minutes, and two zones that each weigh 0.2 km 49 times more for 50 minutes.
    total = 33.6 * 120 + 2 * 0.2 * 49 * 50
    assert plan.summary["vehicle_km"] == pytest.approx(33.6 * 120)
    for demand in (plan.summary["total"], plan.cells["demand"].sum(), plan.hourly["demand"].sum()):
        assert demand == pytest.approx(total)
    assert plan.zones["demand"].tolist() == pytest.approx([0.2 * 50 * 50] * 2)
    assert plan.cells["covered"].sum() == pytest.approx(plan.covered)
    assert plan.hourly[["static", "transit", "controlled"]].sum().sum() == pytest.approx(plan.covered)
    assert plan.summary["spend"] == {"static": 30, "transit": 6, "controlled": 12}


def test_an_equipped_bus_is_where_its_timetable_says(plan):
    unit = plan.transit.set_index("mode")["unit_id"]["bus"]
    outward = plan.positions[plan.positions["unit_id"] == unit][:28]

    expected = [(2400 * (minute + 0.5) / 28, 400) for minute in range(28)]
    assert metres(outward) == pytest.approx(np.array(expected), abs=0.5)
    assert outward["start"].tolist() == list(pd.date_range(f"{DATE} 08:00", periods=28, freq="min"))
    assert plan.duties[plan.duties["unit_id"] == unit]["route"].tolist() == ["1", "1", "2", "2"]


def test_the_build_order_runs_over_all_types_from_the_best_value_down(plan):
    units = pd.concat([plan.static, plan.transit, plan.controlled]).sort_values("rank")

    assert units["rank"].tolist() == [1, 2, 3, 4, 5, 6]
    assert units["cumulative_cost"].tolist() == units["cost"].cumsum().tolist()
    assert units["cumulative_covered"].iloc[-1] == pytest.approx(plan.covered)
    value = np.diff(units["cumulative_covered"], prepend=0) / units["cost"]
    assert (np.diff(value) <= 1e-9).all()


def test_gains_and_cumulative_coverage_are_those_of_the_discs():
    sites = points((400, 400), (600, 400), (1600, 1600), (0, 2400))
    plan = Study(grid_town(), sites=sites, range_m=500, **EVEN).solve("20k", **QUICK)
    roads, units = plan.roads.to_crs(CRS), plan.static.to_crs(CRS)

    def covered(places):
        return vehicle_km_in_range(roads, places, 500)

    firsts = [covered(units.geometry[:count]) for count in (1, 2, 3, 4)]
    losses = [firsts[-1] - covered(units.geometry.drop(unit)) for unit in units.index]
    # A demand cell at each of a few crossings of a disc's edge.
    assert units["cumulative_covered"].tolist() == pytest.approx(firsts, abs=0.3 * 1440)
    assert units["gain"].tolist() == pytest.approx(losses, abs=0.3 * 1440)


def test_a_plan_with_no_timetable_and_no_date_is_saved_and_drawn(tmp_path):
    plan = Study(grid_town()).solve("20k")
    folder = plan.save(tmp_path / "p")

    roads = gpd.read_file(folder / "plan.gpkg", layer="roads").to_crs(CRS)
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["total"] == pytest.approx(roads.length @ roads["daily_traffic"] / 1000)
    assert summary["date"] is None
    report = (folder / "report.html").read_text(encoding="utf-8")
    assert "A typical weekday" in report and "2001" not in re.sub(
        r"(?s)<(script|style|svg).*?</\1>", "", report
    )
    assert plan.plot().figure is not None


def test_a_budget_that_buys_nothing_gives_an_empty_plan_and_says_so(study, tmp_path):
    plan = Plan.load(study.solve(2, costs=MIXED).save(tmp_path / "p"))
    assert (plan.covered, plan.upper_bound, plan.gap, len(plan.positions)) == (0, 0, 0, 0)
    assert any("buys no unit" in warning for warning in plan.warnings)


def test_the_gap_is_rounded_up_and_told_alike_everywhere(study):
    plan = study.solve(148, costs=MIXED, gap=0, time_limit=1e-6, compare=False)

    told = re.match(r"[\d.]+%", plan.describe()["Gap"])[0]
    assert plan.gap <= float(told[:-1]) / 100 < plan.gap + 0.001
    assert told in repr(plan) and f"within {told}" in plan.warnings[-1]


def test_hostile_names_stay_text_from_the_inputs_to_every_output(tmp_path):
    script, template, _, formula = HOSTILE
    city = town([street | {"name": HOSTILE[n % 4]} for n, street in enumerate(blocks(6, 400))])
    feed = write_feed(tmp_path / "f.zip", [f"r1,{formula},3", f"r2,{script},3", f"r3,{template},0"])
    sites = points((800, 800), (800, 1600), (1600, 800), (1600, 1600), name=HOSTILE, site_id=HOSTILE)
    zones = layer([box(0, 0, 900, 900 + n) for n in range(4)], name=HOSTILE, multiplier=2)
    study = Study(city, name=script, gtfs=feed, date=DATE, hours="08:00-10:00", sites=sites, priority=zones)
    plan = study.solve(58, costs=MIXED, controlled=1, compare=False)
    folder = plan.save(tmp_path / "p")

    loaded = Plan.load(folder)
    assert sorted(loaded.static["name"]) == sorted(loaded.zones["name"]) == sorted(HOSTILE)
    assert set(loaded.duties["route"]) == {formula, script, template}
    report = (folder / "report.html").read_text(encoding="utf-8")
    assert template in report
    maps = [thing.explore().get_root().render() for thing in (plan, study)]
    assert not any(script in page for page in (report, *maps, plan._repr_html_(), study._repr_html_()))
    for table in folder.glob("*.csv"):
        assert not re.search(r'(?m)(^|,)"?=', table.read_text(encoding="utf-8"))


@pytest.mark.skipif(sys.platform == "win32", reason="it needs a pseudo-terminal")
def test_progress_shows_in_a_terminal_and_not_in_a_pipe():
    code = "from rsugis.progress import step\nwith step('[b]Working') as tell: tell('gap 2%')"
    command, environment = [sys.executable, "-c", code], os.environ | {"TERM": "xterm", "FORCE_COLOR": "1"}
    reader, terminal = os.openpty()
    subprocess.run(command, stderr=terminal, env=environment, check=True)
    shown = os.read(reader, 2**16)
    os.close(reader), os.close(terminal)
    piped = subprocess.run(command, capture_output=True, env=environment, check=True)

    assert b"[b]Working" in shown and b"gap 2%" in shown
    assert piped.stdout + piped.stderr == b""


@pytest.mark.parametrize("rotation", ["none", "fleet"])
def test_an_early_phase_s_shares_are_those_of_its_units_alone(settings, rotation, tmp_path):
    wards = layer([box(-10, -10, 1200, 2410), box(1200, -10, 2410, 2410)], name=["West", "East"])
    spots = points((400, 400), (1200, 1200), (2400, 2400))
    study = Study(grid_town(), **settings, districts=wards, points=spots, rotation=rotation)
    plan = study.solve(phases=[19, 20], costs=MIXED, **QUICK)
    saved = Plan.load(plan.save(tmp_path))
    assert (plan.transit["phase"] == 1).any() and (plan.static["phase"] == 2).any()
    plan.static, plan.transit = (units[units["phase"] == 1] for units in (plan.static, plan.transit))
    early = study.score(plan, compare=False)
    for name in ("roads", "zones", "districts", "points"):
        expected = getattr(early, name)["covered_share" if name == "roads" else "share"]
        assert getattr(saved, name)["share_phase_1"].tolist() == pytest.approx(expected.tolist())
