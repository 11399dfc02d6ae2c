"""Each setting is declared once, and reaches the flags, the keywords and the saved scenario."""

import inspect
from dataclasses import replace

import pytest
import shapely
import tomli_w

from rsugis import Costs, Plan, Study
from rsugis.cli import commands
from rsugis.settings.declarations import SearchSettings, StudySettings, declared
from rsugis.settings.scenario import SETTINGS, load_scenario
from tests.city.towns import at, box, lonlat
from tests.planning.cases import DATE, EVEN, MIXED, assert_same_plan, events, grid_town, layer, points

# These cannot stand beside `roads` and `budget`. test_record.py saves a target, and test_online.py a place.
RIVALS = {"place", "target", "phases", "budgets"}
# Nor can these two sets stand together.
PAPERS = {"coverage", "method"}
NOT_THE_PAPERS = {"buildings", "blocked_range_m", "objective", "rotation", "fleets", "min_share", "corridors"}
NOT_THE_PAPERS |= {"must_reach", "running_budget"}


@pytest.fixture
def every_setting(tmp_path, feed):
    """A scenario in which no setting has its default."""

    def saved(name, table):
        table.to_file(tmp_path / f"{name}.gpkg")
        return str(tmp_path / f"{name}.gpkg")

    (tmp_path / "fleets.csv").write_text("fleet,vehicles\nDepot,3\n")
    return {
        "roads": saved("roads", grid_town().roads[["highway", "name", "geometry"]]),
        "bbox": [*lonlat(-200, -200), *lonlat(2600, 2600)],
        "boundary": saved("boundary", layer([box(-100, -100, 2500, 2500)])),
        "name": "Everything",
        "gtfs": [str(feed)],
        "date": DATE,
        "hours": "08:00-09:00",
        "modes": ["bus"],
        "exclude_routes": ["2"],
        "rotation": "route",
        "fleets": str(tmp_path / "fleets.csv"),
        "operators": ["Viação Sul"],
        "spares": 0.5,
        "points": saved("points", points((400, 800), (1200, 0))),
        "districts": saved("districts", layer([box(0, 0, 1000, 1000)])),
        "min_share": 0.01,
        "corridors": saved(
            "corridors", layer([shapely.LineString(at((0, 800), (1200, 800)))], max_gap_m=[700])
        ),
        "must_reach": saved("must_reach", points((800, 900))),
        "running_budget": 9,
        "timezone": "Europe/Lisbon",
        "objective": "visits",
        "every": "20min",
        "trips": saved("trips", layer([shapely.LineString(at((0, 0), (2400, 400)))], trips=[30])),
        "range_m": 250,
        "coverage": "cell",
        "buildings": saved("buildings", layer([box(410, 410, 790, 790)])),
        "blocked_range_m": 80,
        "speed_kmh": 25,
        "traffic": [{"path": saved("counts", points((200, 800), n=[9000])), "columns": {"count": "n"}}],
        "daily_traffic": {"residential": 1440},
        "hourly_profile": list(range(1, 25)),
        "priority": saved("zones", events((2000, 2000, "08:00", "08:30"))),
        "sites": saved("sites", points((400, 800), (1200, 800), (2000, 2000), signal=[True, True, False])),
        "require": saved("require", points((800, 800))),
        "connections": saved("connections", points((400, 800), (800, 800))),
        "skip_roads": ["motorway"],
        "signals_only": True,
        "existing": saved("existing", points((0, 2400))),
        "exclude": saved("exclude", layer([box(0, 1500, 500, 1700)])),
        "rejected": [list(lonlat(2400, 0)), "Depot"],
        "shift": "08:10-08:40",
        "depot": list(lonlat(0, 0)),
        "budget": 40,
        "costs": {
            "static": 10,
            "per_m": 0.01,
            "connection_cap": 2,
            "transit": 3,
            "controlled": 12,
            "static_no_signal": 11,
            "by_route": {"1": 2},
            "by_mode": {"tram": 4},
            "running": {"static": 1},
            "years": 0.5,
            "currency": "EUR",
        },
        "controlled": 1,
        "method": "paper",
        "gap": 0.05,
        "time_limit": 600,
        "compare": False,
    }


def values_of(scenario):
    groups = scenario.city, scenario.study, scenario.goal, scenario.search
    prices = {f"costs.{name}": price for name, price in vars(scenario.costs).items()}
    return {key: value for group in groups for key, value in vars(group).items()} | prices


@pytest.mark.parametrize("left_out", [PAPERS, NOT_THE_PAPERS], ids=["today's model", "the paper's"])
def test_every_setting_comes_back_from_the_saved_scenario_scoring_and_revising(
    every_setting, left_out, tmp_path
):
    typed = {key: value for key, value in every_setting.items() if key not in left_out}
    (tmp_path / "all.toml").write_text(tomli_w.dumps(typed))
    given = load_scenario(tmp_path / "all.toml", {})
    defaults = {key for key, value in values_of(given).items() if value == SETTINGS[key].default}
    assert defaults == RIVALS | left_out

    commands.plan(given, tmp_path / "first")
    saved = load_scenario(tmp_path / "first" / "scenario.toml", {})
    commands.plan(saved, tmp_path / "again")

    assert values_of(saved) == values_of(given)
    assert_same_plan(Plan.load(tmp_path / "first"), Plan.load(tmp_path / "again"))

    commands.score(saved, tmp_path / "scored", tmp_path / "first", None)
    commands.revise(saved, tmp_path / "revised", tmp_path / "first", [], None, None)
    for folder in ("scored", "revised"):
        assert values_of(load_scenario(tmp_path / folder / "scenario.toml", {})) == values_of(given)


@pytest.mark.parametrize("goal", [{"budget": 41}, {"phases": [21, 20]}, {"target": 0.1}], ids=str)
def test_a_scored_plan_keeps_its_goal_and_its_search_settings(study, goal):
    search = {"running_budget": 9, "controlled": 0, "method": "exact", "gap": 0.05, "time_limit": 600}
    assert search.keys() == declared(SearchSettings).keys() - {"compare"}
    costs = replace(MIXED, running={"static": 1})
    plan = (study.least_budget if "target" in goal else study.solve)(**goal, **search, costs=costs)
    assert study.score(study.score(plan)).scenario == plan.scenario


def test_the_best_plan_for_a_scored_plans_money_keeps_to_its_running_budget():
    # A pole at the crossroads covers twice as much, but costs too much to run.
    sites = points((1200, 1200), (0, 0), running_cost=[9, 1])
    study = Study(grid_town(), sites=sites, hours="08:00-09:00", **EVEN)
    plan = study.solve(10, costs=Costs(static=10), running_budget=5, controlled=0)

    kept, lifted = study.score(plan).summary, study.score(plan, running_budget=9).summary

    assert kept["running_budget"] == 5 and kept["best_share"] == pytest.approx(plan.summary["share"])
    assert lifted["best_share"] == pytest.approx(2 * plan.summary["share"], rel=0.1)


@pytest.mark.parametrize(
    ("function", "group", "others"),
    [
        (Study, StudySettings, {"city"}),
        (Costs, Costs, set()),
        (Study.solve, SearchSettings, {"self", "budget", "phases", "costs"}),
        (Study.least_budget, SearchSettings, {"self", "target", "costs"}),
    ],
)
def test_every_setting_is_a_typed_keyword(function, group, others):
    parameters = inspect.signature(function).parameters
    assert parameters.keys() - others == declared(group).keys()
    for key, setting in declared(group).items():
        assert parameters[key].annotation is not inspect.Parameter.empty
        assert parameters[key].default in (None, setting.default)


def test_help_on_a_study_describes_each_keyword():
    assert "\n    range_m: The radio's range in metres. Default: 300.\n" in inspect.getdoc(Study)


def test_python_takes_values_as_the_flags_do(study):
    plan = study.solve("20", costs=MIXED, gap="5%", time_limit="5min", controlled="auto", compare=False)
    assert [plan.scenario[key] for key in ("gap", "time_limit", "controlled")] == [0.05, 300, "auto"]
    assert len(study.sweep("10,20", costs=replace(MIXED, controlled=99), gap="5%", controlled="0")) == 2
