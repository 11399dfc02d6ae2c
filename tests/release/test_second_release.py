"""What commit d795d60 added, which every later release must offer too. These lists may only grow."""

import inspect
import json
import tomllib
from pathlib import Path

import pandas as pd
import pyogrio
import pytest

from rsugis import City, Plan, Study, sample_folder
from tests.release.test_first_release import nested_keys, run

SAVED = Path(__file__).parents[1] / "formats" / "v2" / "plan"
KEYWORDS = {"objective": "traffic", "every": 900, "skip_roads": ()}
KEYWORDS |= dict.fromkeys(["trips", "buildings", "blocked_range_m", "require"])
FLAGS = "--require --skip-roads --objective --every --trips --buildings"


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    """The folder of the plan that today's code makes of the release's scenario."""
    folder = tmp_path_factory.mktemp("today") / "plan"
    assert not run("plan", SAVED / "scenario.toml", "--out", folder)
    return folder


def test_every_keyword_and_member_is_still_there(today):
    parameters = inspect.signature(Study).parameters
    assert {name: parameters[name].default for name in KEYWORDS} == KEYWORDS
    city, plan = City.from_file(SAVED / "inputs" / "roads.gpkg"), Plan.load(today)
    assert (city.match, city.roads_file_has_buildings) == (None, False)
    assert Study(city).replace(range_m=500).range_m == 500
    assert len(plan.reach) and len(plan.buildings) and sample_folder("helsinki").is_dir()


@pytest.mark.parametrize("command", ["plan", "sweep", "check"])
def test_every_flag_is_still_offered(capsys, command):
    assert not run(command, "--help")
    assert set(FLAGS.split()) <= set(capsys.readouterr().out.split())


def test_every_key_and_column_is_still_written(today):
    for name, read in (("summary.json", json.loads), ("scenario.toml", tomllib.loads)):
        then, now = (read((folder / name).read_text("utf-8")) for folder in (SAVED, today))
        assert nested_keys(then) - nested_keys(now) == set(), name
    for path in SAVED.glob("*.csv"):
        assert set(pd.read_csv(path)) <= set(pd.read_csv(today / path.name)), path.name
    for layer, _ in pyogrio.list_layers(SAVED / "plan.gpkg"):
        then, now = (
            pyogrio.read_info(folder / "plan.gpkg", layer=layer)["fields"] for folder in (SAVED, today)
        )
        assert set(then) <= set(now), layer
