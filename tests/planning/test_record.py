"""A plan's scenario.toml makes the same plan again."""

import gtfs_kit
import pandas as pd

from rsugis import City, Costs, Plan, Study
from rsugis.cli import commands
from rsugis.settings.scenario import load_scenario
from tests.city.towns import box, lonlat
from tests.planning.cases import EVEN, MIXED, QUICK, assert_same_plan, events, grid_town, layer, points


def replan(folder, out):
    commands.plan(load_scenario(folder / "scenario.toml", {}), out)
    return Plan.load(out)


def test_inputs_from_memory_are_copied_so_that_a_moved_folder_plans_again(settings, feed, tmp_path):
    places = [lonlat(x, y) for x in (400, 1200, 2000) for y in (800, 1600)]
    sites = pd.DataFrame(places, columns=["lon", "lat"], index=pd.Index(list("uvwxyz"), name="site_id"))
    counts = points((200, 800), (1000, 1600), aadt=[9000.5, 100], Note="a", note="b", geom="c")
    memory = {
        "gtfs": gtfs_kit.read_feed(feed, dist_units="km"),
        "sites": sites.assign(cost=10.125),
        "traffic": counts.assign(area=counts.buffer(5)),
        "exclude": layer([box(0, 1500, 500, 1700)]),
        "existing": points((0, 2400)),
    }
    study = Study(grid_town(), **settings | memory, range_m="0.25 km", speed_kmh="20 mph", depot=lonlat(0, 0))
    plan = study.solve(40, costs=MIXED, controlled=1, compare=False)
    moved = plan.save(tmp_path / "first").rename(tmp_path / "moved")

    assert all(plan.summary["units"].values()) and set(plan.static["site_id"]) < set("uvwxyz")
    assert_same_plan(plan, replan(moved, tmp_path / "again"))


def test_files_are_named_and_not_copied(feed, tmp_path):
    grid_town().roads[["highway", "name", "geometry"]].to_file(tmp_path / "roads.gpkg")
    events((2000, 2000, "23:30", "00:30")).to_file(tmp_path / "zones.gpkg")
    options = {"hours": "23:00-09:00", "shift": "23:30-01:00", "coverage": "cell", "modes": "bus", **EVEN}
    study = Study(
        City.from_file(tmp_path / "roads.gpkg"), gtfs=feed, priority=tmp_path / "zones.gpkg", **options
    )
    costs = Costs(static=10, controlled=5, static_no_signal=11, by_mode={"bus": 0.25}, currency="EUR")
    plan = study.least_budget("20%", costs=costs, method="paper", controlled=1)

    again = replan(plan.save(tmp_path / "first"), tmp_path / "again")

    assert not plan.inputs
    assert_same_plan(plan, again)
    assert again.scenario == plan.scenario


def test_an_earlier_plan_from_memory_is_recorded(settings, plan, tmp_path):
    second = Study(grid_town(), **settings, existing=plan).solve(20, costs=MIXED, **QUICK)
    assert_same_plan(second, replan(second.save(tmp_path / "second"), tmp_path / "again"))
