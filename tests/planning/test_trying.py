"""Trying sites by eye, as in a notebook."""

import numpy as np
import pandas as pd
import pytest

from rsugis import Costs, InputError, Study
from tests.city.towns import blocks, lonlat, town
from tests.planning.cases import QUICK, grid_town, metres, points

HOUR = {"hours": "08:00-08:10"}
COSTS = Costs(static=10, static_no_signal=12)


@pytest.fixture(scope="module")
def study():
    return Study(town(blocks(6, 400), signals=[(400, 400)]), **HOUR)


@pytest.fixture(scope="module")
def picked(study):
    sites = study.candidates
    return pd.concat([sites[sites["signal"]], sites[-1:]])


@pytest.mark.parametrize("form", [list, tuple, set, np.array, pd.Series, iter])
def test_site_ids_are_scored_as_those_sites(study, picked, form):
    poles = study.score(form(picked["site_id"].tolist()), costs=COSTS, compare=False).static.sort_values(
        "cost"
    )
    assert list(picked) == ["site_id", "name", "signal", "geometry"]
    assert poles[["site_id", "name", "signal"]].to_numpy().tolist() == picked.iloc[:, :3].to_numpy().tolist()
    assert poles["cost"].tolist() == [10, 12] and list(poles)[-2:] == ["connection_cost", "geometry"]
    assert metres(poles) == pytest.approx(metres(picked), abs=0.01)


def test_pairs_may_stand_among_ids(study, picked):
    places = [lonlat(400, 400), picked["site_id"].iloc[1], np.array(lonlat(1000, 800))]
    poles = study.score(places, costs=COSTS, compare=False).static
    assert sorted(poles["cost"]) == [10, 12, 12]
    assert set(picked["site_id"]) < set(poles["site_id"]) and [1000, 800] in metres(poles).round().tolist()


def test_required_ids_keep_their_places_when_the_candidates_change(study, picked):
    ids = picked["site_id"].tolist()
    for required in (Study(study.city, require=ids, **HOUR), study.replace(require=ids).replace(range_m=900)):
        plan = required.solve(22, costs=COSTS, **QUICK)
        assert sorted(plan.static["site_id"]) == sorted(ids)
        assert plan.scenario["require"] in plan.inputs
    assert "require" not in study.replace(require=[]).solve(0, **QUICK).scenario


def test_the_planners_own_ids_may_be_numbers_and_bring_their_prices():
    sites = points((0, 0), (800, 0), (0, 800), (800, 800), id=[101, 102, 7, 7], cost=[3, 4, 5, 6])
    study = Study(grid_town(), sites=sites, **HOUR)
    assert study.score([102, "101", 101], compare=False).cost == 7
    assert study.replace(require=[102]).solve(4, **QUICK).static["site_id"].tolist() == ["102"]
    with pytest.raises(InputError, match="2 sites have the id"):
        study.score([7])


@pytest.mark.parametrize(
    ("places", "message"),
    [
        (["nowhere"], r"no candidate site has the id .nowhere.*study\.candidates"),
        (lonlat(0, 0), "list of ids or of pairs"),
        ([(1, 2, 3)], "longitude"),
        ([lonlat(0, 0)[::-1]], "swapped|this city"),
        ([], "list is empty"),
    ],
)
def test_a_list_that_names_no_site_is_refused(study, places, message):
    with pytest.raises(InputError, match=message):
        study.score(places)


def test_a_plan_gives_its_share_and_its_schedule(study, tmp_path):
    plan = study.solve(34, costs=COSTS, **QUICK)
    saved = pd.read_csv(plan.save(tmp_path / "plan") / "units.csv")
    assert plan.share == pytest.approx(plan.covered / plan.summary["total"])
    assert list(plan.units) == list(saved) and plan.units["unit_id"].tolist() == saved["unit_id"].tolist()


def test_ipython_shows_an_errors_message_alone(capsys):
    shell = pytest.importorskip("IPython.core.interactiveshell").InteractiveShell
    try:
        shell.instance().run_cell("import rsugis; rsugis.Costs(static=-1)")
    finally:
        shell.clear_instance()
    (line,) = capsys.readouterr().out.strip().splitlines()
    assert line.startswith("InputError: costs.static")
