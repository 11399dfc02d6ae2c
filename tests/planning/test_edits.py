"""Every way of editing a plan is either followed, or said not to be."""

from copy import deepcopy

import pandas as pd
import pytest

from rsugis import Costs, InputError, Study
from rsugis.cli.flags import main
from rsugis.output.files.loading import read_edited_plan
from tests.planning.cases import EVEN, MIXED, QUICK, grid_town, points

HOUR = {"hours": "08:00-09:00", **EVEN}


@pytest.fixture
def edited(plan):
    return deepcopy(plan)


def test_poles_in_another_form_are_the_same_poles(study, plan, edited, tmp_path):
    edited.static = edited.static.to_crs(3857).rename_geometry("shape").set_index("unit_id")

    assert repr(edited) == repr(plan)
    scored = study.score(edited.save(tmp_path / "plan"), compare=False)
    assert scored.covered == pytest.approx(plan.covered)
    assert scored.static["unit_id"].tolist() == plan.static["unit_id"].tolist()


@pytest.mark.parametrize(
    "edit",
    [
        lambda poles: poles.assign(cost=11.0),
        lambda poles: poles.assign(running_cost=2.0),
        lambda poles: poles.assign(phase=2),
        lambda poles: poles.drop(columns="cost"),
        lambda poles: poles.drop(columns="unit_id"),
        lambda poles: None,
    ],
)
def test_an_edit_of_prices_phases_or_columns_outdates_the_figures(edited, edit, tmp_path):
    edited.static = edit(edited.static)

    assert "not yet scored" in repr(edited)
    assert '"edited": true' in (edited.save(tmp_path / "plan") / "summary.json").read_text()


def test_a_phase_that_the_plan_does_not_have_is_refused(study, edited):
    edited.static.loc[0, "phase"] = 2

    with pytest.raises(InputError, match="phase '2', and the plan has 1 phase"):
        study.score(edited)


def test_edits_of_vehicles_that_are_not_followed_are_warned_of(study, plan, edited):
    edited.transit["cost"] = 1.0
    edited.controlled.geometry = edited.controlled.translate(0.05, 0)

    scored = study.score(edited, compare=False)

    assert (scored.cost, scored.covered) == (plan.cost, pytest.approx(plan.covered))
    assert "typed into transit are not used" in str(scored.warnings) and "redrawn" in str(scored.warnings)
    assert study.score(plan, compare=False).warnings == plan.warnings


@pytest.mark.parametrize("fitted", [200, -1, 0.5, None])
def test_a_count_that_a_fleet_cannot_have_is_refused(study, plan, fitted):
    rotating = study.replace(rotation="fleet")
    draft = rotating.score(plan, compare=False)
    draft.fleets["fitted"] = fitted

    assert "not yet scored" in repr(draft)
    with pytest.raises(InputError, match="Give a whole number from 0 to"):
        rotating.score(draft)


def test_a_plan_whose_vehicles_were_off_duty_can_be_scored_again(study, plan):
    night = study.replace(hours="02:00-03:00", priority=None)
    scored = night.score(plan, compare=False)

    assert scored.summary["changes"]["reassigned"] == []
    assert night.score(scored, compare=False).covered == pytest.approx(scored.covered)


def test_an_input_is_known_by_its_content(tmp_path):
    for folder, x in (("old", 800), ("new", 1200), ("copy", 800)):
        (tmp_path / folder).mkdir()
        points((x, 800)).to_file(tmp_path / folder / "sites.geojson")
    for sites, same, other in (
        [points((x, 800)) for x in (800, 800, 1200)],
        [tmp_path / folder / "sites.geojson" for folder in ("old", "copy", "new")],
    ):
        study = Study(grid_town(), sites=sites, **HOUR)
        plan = study.solve(10, costs=MIXED, **QUICK)
        for given, changed in ((same, []), (other, ["sites"])):
            scored = study.replace(sites=given).score(plan, compare=False)
            assert scored.summary["changes"]["settings"] == changed


def test_a_layout_that_overspends_a_phase_or_the_upkeep_says_so():
    study = Study(grid_town(), **HOUR)
    costs = Costs(static=10, running={"static": 2})
    plan = study.solve(phases=[10, 20], costs=costs, running_budget=6, **QUICK)
    assert not study.score(plan, compare=False).summary["alerts"]
    plan.static["phase"], plan.static["running_cost"] = 1, 3.0

    phase, upkeep = study.score(plan, compare=False).summary["alerts"]

    assert "phase 1 these units take 30, and the phases so far have 10" in phase
    assert "9 a year" in upkeep and "at most 6" in upkeep


def test_a_break_even_price_is_the_price_to_build(study):
    def price(costs):
        return study.solve(30, costs=costs, controlled=0).summary["mix"]["break_even"]["transit"]

    all_in = price(Costs(static=10, transit=102))

    assert price(Costs(static=10, transit=100, running={"transit": 0.2}, years=10)) == pytest.approx(
        all_in - 2
    )


def test_a_schedule_that_is_scored_gains_no_columns(study, folder):
    schedule = pd.read_csv(folder / "units.csv").query("type == 'static'")

    poles = study.score(schedule, compare=False).static

    assert sorted(poles["unit_id"]) == sorted(schedule["unit_id"])
    assert not poles.columns.str.startswith("own_").any()


def test_a_spreadsheet_of_a_plans_poles_is_read_as_any_other(study, plan, folder, tmp_path):
    poles = plan.static.get_coordinates().set_axis(["lon", "lat"], axis="columns")
    poles = poles.assign(
        UNIT_ID=plan.static["unit_id"], Name=list("ABC"), Price=7.5, Signal=["true", "no", ""]
    )
    poles.to_csv(tmp_path / "poles.csv", index=False, sep=";", decimal=",")

    scored = study.score(read_edited_plan(folder, poles_from=tmp_path / "poles.csv"), compare=False)

    assert scored.static.set_index("unit_id")[["name", "cost", "signal"]].T.to_dict("list") == {
        "static-001": ["A", 7.5, True],
        "static-002": ["B", 7.5, False],
        "static-003": ["C", 7.5, False],
    }
    assert scored.static.columns.tolist() == plan.static.columns.tolist()


def test_an_edited_plan_is_not_mapped_with_its_old_coverage(edited):
    edited.static = edited.static[1:]

    with pytest.raises(InputError, match="score"):
        edited.explore()


def test_a_tram_that_does_not_run_in_the_study_is_still_priced_as_a_tram(study):
    costs = Costs(static=100, transit=1, by_mode={"tram": 3}, running={"transit": 2}, years=2)
    plan = study.solve(90, costs=costs, **QUICK)
    assert "tram" in set(plan.transit["mode"])

    scored = study.replace(modes="bus").score(plan, compare=False)

    assert scored.cost == plan.transit["mode"].map({"bus": 1, "tram": 3}).sum()
    assert f"budget pays, that is {scored.cost + 4 * len(plan.transit):g}" in scored.describe()["Cost"]


def test_units_on_vehicles_that_may_carry_none_are_warned_of(study):
    plan = study.solve(9, costs=Costs(static=100, transit=1), **QUICK)
    route, count = plan.transit["routes"].value_counts().reset_index().iloc[0]
    fleets = pd.DataFrame({"fleet": ["depot"], "route": [route]})

    scored = study.replace(fleets=fleets, rotation="none").score(plan, compare=False)

    assert f"{len(plan.transit) - count} radios are on vehicles that" in str(scored.summary["alerts"])


def test_the_id_of_a_dropped_pole_is_not_given_to_the_next_plans():
    study = Study(grid_town(), **HOUR)
    plan = study.solve(20, costs=MIXED, **QUICK)
    plan.static = plan.static[:1]

    later = study.replace(existing=study.score(plan, compare=False))
    extended = later.solve(10, costs=MIXED, **QUICK)

    assert extended.static["unit_id"].tolist() == ["static-003"]
    assert "layer existing" not in str(later.score(extended, compare=False).warnings)
    extended.existing = extended.existing[:0]
    assert "layer existing are not used" in str(later.score(extended, compare=False).warnings)


def test_a_layer_that_is_given_for_its_folder_is_told_so(folder, tmp_path, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["score", str(folder / "plan.gpkg"), "--out", str(tmp_path)])

    assert "Give the plan's folder" in capsys.readouterr().err
