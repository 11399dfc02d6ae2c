"""What commit 3f26ae7 offered, which every later release must offer too. These lists may only grow."""

import inspect
import json
import tomllib
from pathlib import Path

import pandas as pd
import pyogrio
import pytest

import rsugis
import rsugis.solver
from rsugis import City, Costs, Plan, Study
from rsugis.cli import main
from rsugis.solver import Problem

SAVED = Path(__file__).parents[1] / "formats" / "v1"
EXPORTS = {
    rsugis: "City Costs DownloadError InputError LimitError Plan RsugisError Study sample_folder",
    rsugis.solver: "Problem Solution solve",
}
SEARCH = {"controlled": None, "method": "auto", "gap": None, "time_limit": None}
NEEDED = inspect.Parameter.empty
# Each callable's positional parameters, and its keywords with their defaults.
SIGNATURES = [
    (rsugis.sample_folder, "", {}),
    (City.from_place, "name", {}),
    (City.from_bbox, "bbox", {}),
    (City.from_boundary, "boundary", {"bbox": None}),
    (City.from_file, "path", {"bbox": None, "boundary": None}),
    (City.from_graph, "graph", {}),
    (City.describe, "self", {}),
    (
        Costs,
        "",
        {"static": 5000, "transit": 1500, "controlled": 100_000, "currency": ""}
        | dict.fromkeys(["static_no_signal", "by_route", "by_mode"]),
    ),
    (
        Study,
        "city",
        {"exclude_routes": (), "range_m": 300, "coverage": "range", "speed_kmh": 30, "signals_only": False}
        | dict.fromkeys(["name", "gtfs", "date", "hours", "modes", "timezone", "traffic", "daily_traffic"])
        | dict.fromkeys(["hourly_profile", "priority", "sites", "existing", "exclude", "shift", "depot"]),
    ),
    (Study.solve, "self budget", {"costs": None, **SEARCH, "compare": True}),
    (Study.least_budget, "self target", {"costs": None, **SEARCH, "compare": True}),
    (Study.sweep, "self budgets", {"costs": None, **SEARCH, "executor": None}),
    (Study.explore, "self", {"tiles": False}),
    (Study.describe, "self", {}),
    (Plan.load, "folder", {}),
    (Plan.save, "self folder", {}),
    (Plan.explore, "self", {"tiles": False}),
    (Plan.plot, "self", {"ax": None}),
    (Plan.describe, "self", {}),
    (rsugis.solver.solve, "problem budget", SEARCH),
    (
        Problem.from_grid,
        "weights",
        {"transit": None, "static_cost": NEEDED, "transit_cost": None, "controlled_cost": None},
    ),
]
FLAGS = """--place --bbox --roads --boundary --gtfs --date --hours --modes --traffic --priority --sites
--existing --exclude --budget --target --budgets --static-cost --transit-cost --controlled-cost --controlled
--range --coverage --method --gap --time-limit --no-compare --out"""
# Those that the saved scenario, which tests/formats plans again, does not hold.
FURTHER_KEYS = "place bbox boundary traffic sites depot target"
FILES = """report.html summary.json static.geojson transit.geojson controlled.geojson cells.geojson static.qml
transit.qml controlled.qml cells.qml positions.csv duties.csv itineraries.csv hourly.csv plan.gpkg plan.qgs
scenario.toml rsugis-manifest.json"""
MEMBERS = {
    "city": "name roads nodes boundary signals settings warnings crs",
    "study": "roads cells warnings",
    "plan": """summary static transit controlled existing cells roads zones excluded positions duties
        itineraries hourly scenario inputs cost covered upper_bound gap warnings""",
    "costs": "static transit controlled static_no_signal by_route by_mode currency",
    "sweep": "plot save budget cost covered upper_bound gap static transit controlled share total",
    "solution": "covered upper_bound gap cost stopped static transit routes",
    "error": "source cause remedy",
}
ROAD_COLUMNS = "highway name ref lanes oneway maxspeed_kmh level public u v length_m geometry"


def run(*words):
    with pytest.raises(SystemExit) as ended:
        main([str(word) for word in words])
    return ended.value.code


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    """The folder of the plan that today's code makes of the release's scenario."""
    folder = tmp_path_factory.mktemp("today") / "plan"
    assert not run("plan", SAVED / "scenario.toml", "--out", folder)
    return folder


@pytest.mark.parametrize("module", EXPORTS)
def test_every_name_is_still_exported(module):
    assert set(EXPORTS[module].split()) <= set(module.__all__)
    assert all(getattr(module, name) for name in module.__all__)


def test_the_errors_are_caught_as_they_were():
    errors = rsugis.InputError, rsugis.LimitError, rsugis.DownloadError
    assert all(issubclass(error, rsugis.RsugisError) for error in errors)
    assert issubclass(rsugis.InputError, ValueError)


@pytest.mark.parametrize(("function", "positional", "keywords"), SIGNATURES)
def test_every_call_still_means_the_same(function, positional, keywords):
    signature, names = inspect.signature(function), positional.split()
    assert list(signature.parameters)[: len(names)] == names
    assert {name: signature.parameters[name].default for name in keywords} == keywords
    needed = {name: 0 for name, default in keywords.items() if default is NEEDED}
    signature.bind(*names, **needed)
    signature.bind(**dict.fromkeys(names), **keywords)


def test_every_member_is_still_there(today):
    town = SAVED / "plan" / "inputs" / "roads.gpkg"
    study = Study(City.from_file(town), hours="08:00-08:10")
    objects = {
        "city": City.from_file(town),
        "study": study,
        "plan": Plan.load(today),
        "costs": Costs(),
        "sweep": study.sweep([5000]),
        "solution": rsugis.solver.solve(Problem.from_grid([[[1]]], static_cost=1), 1),
        "error": rsugis.InputError("source", "cause", "remedy"),
    }
    for kind, names in MEMBERS.items():
        assert [name for name in names.split() if not hasattr(objects[kind], name)] == [], kind
    assert set(ROAD_COLUMNS.split()) <= set(objects["city"].roads)
    assert {"x", "y", "signal"} <= set(objects["city"].nodes)


@pytest.mark.parametrize(
    ("command", "flags"), [("plan", FLAGS), ("sweep", FLAGS), ("check", FLAGS), ("demo", "--out")]
)
def test_every_flag_is_still_offered(capsys, command, flags):
    assert not run(command, "--help")
    assert set(flags.split()) <= set(capsys.readouterr().out.split())


@pytest.mark.parametrize("key", FURTHER_KEYS.split())
def test_every_scenario_key_is_still_known(capsys, tmp_path, key):
    (tmp_path / "s.toml").write_text(f"{key} = {{}}")
    assert run("check", tmp_path / "s.toml") == 2
    error = capsys.readouterr().err
    assert f"key {key}:" in error and "no such key" not in error


def nested_keys(value, path=""):
    if isinstance(value, list):
        return {key for item in value for key in nested_keys(item, path)}
    if isinstance(value, dict):
        return {
            found for key in value for found in {f"{path}/{key}", *nested_keys(value[key], f"{path}/{key}")}
        }
    return set()


def test_every_key_of_the_summary_and_the_scenario_is_still_written(today):
    for name, read in (("summary.json", json.loads), ("scenario.toml", tomllib.loads)):
        then, now = (read((folder / name).read_text("utf-8")) for folder in (SAVED / "plan", today))
        assert nested_keys(then) - nested_keys(now) == set(), name


def test_every_file_layer_and_column_is_still_written(today):
    def columns(path, layer=None):
        if path.suffix == ".csv":
            return set(pd.read_csv(path))
        info = pyogrio.read_info(path, layer=layer)
        return set(zip(info["fields"], info["dtypes"], strict=True))

    assert set(FILES.split()) <= {path.name for path in today.iterdir()}
    for path in [*SAVED.glob("plan/*.csv"), *SAVED.glob("plan/*.geojson")]:
        assert columns(path) <= columns(today / path.name), path.name
    for layer, _ in pyogrio.list_layers(SAVED / "plan" / "plan.gpkg"):
        assert columns(SAVED / "plan" / "plan.gpkg", layer) <= columns(today / "plan.gpkg", layer), layer
