"""Revisions, held against distances and against every possible choice of replacements."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

from rsugis import Costs, InputError, Plan, Study
from rsugis.cli import main
from tests.city.towns import at, box
from tests.places.cases import discs, line, longest_gap_m
from tests.planning.cases import DATE, EVEN, MIXED, QUICK, grid_town, layer, metres, points

CITY = grid_town()
HOUR = {"hours": "08:00-09:00", **EVEN}
ONE_EACH = {"costs": Costs(static=1), **QUICK}
FOR_LIFE = ["site_id", "name", "cost", "phase", "geometry"]


def on_a_street(*xs, **columns):
    return points(*((x, 400) for x in xs), **columns)


def street_m(xy):
    return CITY.roads.intersection(discs(at(*xy))).length.sum()


def id_at(plan, x, y=400):
    return plan.static["unit_id"][cdist(metres(plan.static), [(x, y)])[:, 0] < 1].item()


def xs_of(plan):
    return sorted(metres(plan.static)[:, 0].round())


def assert_kept(before, after, *, but_for=(), columns=FOR_LIFE):
    old, new = (plan.static.set_index("unit_id")[columns] for plan in (before, after))
    old = old.drop(list(but_for))
    pd.testing.assert_frame_equal(new.loc[old.index], old)


@pytest.fixture(scope="module")
def town():
    return Study(CITY, **HOUR)


@pytest.fixture(scope="module")
def approved(town):
    return town.solve(6, **ONE_EACH)


def test_a_rejected_pole_is_replaced_nearby_and_nothing_else_changes(town, approved):
    revised = town.revise(approved, reject=["static-002"])
    changes = revised.summary["changes"]
    assert changes["replaced"] == {"static-002": "static-007"}
    assert (changes["dropped"], changes["added"], changes["settings"]) == (["static-002"], ["static-007"], [])
    assert_kept(approved, revised, but_for=["static-002"])
    old, new = (
        approved.static.query("unit_id == 'static-002'"),
        revised.static.query("unit_id == 'static-007'"),
    )
    assert 30 < cdist(metres(old), metres(new)).item() <= 300
    assert changes["before"]["static-002"]["name"] == old["name"].item()
    assert (revised.cost, revised.summary["budget"], revised.gap <= 0.01) == (6, 6, True)


@pytest.mark.parametrize("seed", range(4))
def test_the_replacements_are_the_best_that_give_each_rejected_pole_its_own(seed):
    random = np.random.default_rng(seed)
    old = np.array([(400, 400), (650, 400), (1600, 400), (1200, 800)])
    others = np.column_stack([random.uniform(150, 1900, 14), random.choice([380, 400, 420], 14)])
    others = others[cdist(others, old).min(axis=1) > 31]
    cost = random.choice([4, 7, 10, 14], len(others))
    study = Study(CITY, sites=points(*old, *others, cost=[10] * 4 + [*cost]), **HOUR)
    plan = study.score(points(*old), compare=False)
    revised = study.revise(plan, reject=[id_at(plan, *xy) for xy in old[:3]], gap=0)

    near = [np.flatnonzero(row <= 300) for row in cdist(old[:3], others)]
    choices = [list(c) for c in itertools.product(*near) if len(set(c)) == 3 and cost[list(c)].sum() <= 30]
    radio, demand = study._stages.radio, study._stages.demand.weights[0]
    best = max(demand[np.unique(radio.footprints(at(old[3], *others[c])).items)].sum() for c in choices)
    assert revised.summary["share"] == pytest.approx(best / demand.sum())
    assert len(revised.static) == 4
    assert None not in revised.summary["changes"]["replaced"].values()
    assert revised.cost <= 40


def test_neighbours_do_not_share_one_replacement():
    # The site at 700 is near the first three, and the last pole has two that are better than that at 250.
    sites = points(
        (500, 400), (900, 400), (1400, 400), (700, 400), (1150, 400), (1600, 400), (1600, 600), (250, 400)
    )
    study = Study(CITY, sites=sites, **HOUR)
    plan = study.score(sites[:3], compare=False, costs=Costs(static=1))
    revised = study.revise(plan, reject=plan.static["unit_id"])
    before, after = (each.static.set_index("unit_id") for each in (plan, revised))
    for old, new in revised.summary["changes"]["replaced"].items():
        assert cdist(metres(before.loc[[old]]), metres(after.loc[[new]])).item() <= 300


@pytest.mark.parametrize(
    ("rejected", "cap", "cost"), [([400], None, 3), ([400], 9, 3), ([400, 1600], None, 2)]
)
def test_money_that_a_cheap_replacement_leaves_buys_no_further_pole(rejected, cap, cost):
    study = Study(CITY, sites=on_a_street(400, 150, 650, 1600, 1800, cost=[10, 2, 2, 1, 50]), **HOUR)
    plan = study.score(on_a_street(400, 1600), costs=Costs(running={"static": 1}), compare=False)
    revised = study.revise(plan, reject=[id_at(plan, x) for x in rejected], running_budget=cap)
    assert (revised.summary["changes"]["added"], revised.cost) == (["static-003"], cost)


def test_a_tight_cap_on_upkeep_still_allows_only_one_pole_for_each_that_is_rejected():
    """The site at 650 has more upkeep than the cap leaves. Both of the others would fit."""
    sites = points((400, 400), (150, 400), (400, 650), (650, 400), (1600, 400), cost=[10, 2, 2, 2, 1])
    study = Study(CITY, sites=sites.assign(running_cost=[1, 1, 1, 50, 1]), **HOUR)
    plan = study.score(on_a_street(400, 1600), compare=False)
    revised = study.revise(plan, reject=id_at(plan, 400), running_budget=5)
    assert (revised.summary["changes"]["added"], revised.cost) == (["static-003"], 3)


def test_ids_and_rejections_last_through_revisions_scores_and_saved_folders(town, approved, tmp_path):
    plan, rejected_xy, seen = approved, [], set(approved.static["unit_id"])
    unit_id = "static-006"
    for turn in range(3):
        rejected_xy += [*metres(plan.static[plan.static["unit_id"] == unit_id])]
        plan = town.revise(plan, reject=unit_id, within_m="1km")
        unit_id = plan.summary["changes"]["replaced"][unit_id]
        assert unit_id not in seen
        seen.add(unit_id)
        plan = Plan.load(town.score(plan, compare=False).save(tmp_path / str(turn)))
        assert cdist(rejected_xy, metres(pd.concat([plan.static, plan.fallbacks]))).min() > 30
    emptied = town.score(town.revise(town.revise(plan, budget=0), budget=0), compare=False)
    later = town.revise(emptied, budget=2), town.replace(existing=emptied).solve(200, **ONE_EACH)
    for each in later:
        assert len(each.static) >= 2
        assert not seen & set(each.static["unit_id"])
        assert cdist(rejected_xy, metres(each.static)).min() > 30


def test_notes_prices_and_names_stay_though_the_sites_have_changed():
    sites = on_a_street(
        400, 1200, 1400, name=["Cross", "Mill", "Cross"], cost=[3, 4, 4], power=["a", "b", "c"]
    )
    study = Study(CITY, sites=sites, **HOUR)
    plan = study.score(sites[:2], compare=False)
    plan.static["note"] = plan.static["name"] + " surveyed"
    revised = study.replace(sites=sites.assign(cost=[9, 4, 4])).revise(plan, reject=id_at(plan, 1200))
    assert_kept(plan, revised, but_for=[id_at(plan, 1200)], columns=[*FOR_LIFE, "note", "power"])
    assert sorted(revised.static["power"]) == ["a", "c"]


def test_less_money_drops_the_units_that_are_missed_least():
    places = [(400, 400), (1200, 400), (1300, 400), (0, 0), (2000, 2000)]
    study = Study(CITY, **HOUR)
    plan = study.score(points(*places), costs=Costs(static=1), compare=False)
    revised = study.revise(plan, budget=3)
    best_m = max(map(street_m, itertools.combinations(places, 3)))
    assert street_m(metres(revised.static)) >= 0.99 * best_m
    assert_kept(plan, revised, but_for=revised.summary["changes"]["dropped"])
    assert (revised.cost, revised.summary["changes"]["added"]) == (3, [])


def test_more_money_adds_units_anywhere_in_the_last_phase(town):
    plan = town.solve(phases=[2, 2], **ONE_EACH)
    revised = town.revise(plan, reject="static-001", budget=7)
    assert_kept(plan, revised, but_for=["static-001"])
    assert revised.scenario["phases"] == revised.phases["cost"].tolist() == [2, 5]
    replacement = revised.summary["changes"]["replaced"]["static-001"]
    assert revised.static.set_index("unit_id")["phase"][replacement] == 1
    assert town.revise(revised, budget=3).scenario["phases"] == [2, 1]
    assert town.revise(revised, budget=2).static["phase"].tolist() == [1, 1]


def test_a_replacement_that_its_phase_cannot_pay_for_comes_in_the_next():
    study = Study(CITY, sites=on_a_street(400, 600, 2000, cost=[2, 4, 3]), **HOUR)
    plan = study.replace(sites=on_a_street(400, 2000, cost=[2, 3])).solve(phases=[2, 5], **QUICK)
    revised = study.revise(plan, reject=id_at(plan, 400))
    assert revised.phases["cost"].tolist() == [0, 7]
    assert any("come in a later one: 1" in warning for warning in revised.warnings)


@pytest.mark.parametrize(("other_x", "cost", "why"), [(900, 1, "No free site"), (500, 9, "--budget to 9 ")])
def test_a_pole_that_cannot_be_replaced_is_counted_with_the_cause(other_x, cost, why):
    study = Study(CITY, sites=on_a_street(400, 420, other_x, cost=[1, 1, cost]), **HOUR)
    revised = study.revise(study.score(on_a_street(400), compare=False), reject="static-001")
    assert revised.summary["changes"]["replaced"] == {"static-001": None}
    assert "no replacement: 1 of 1 ('static-001')" in revised.summary["alerts"][0]
    assert why in revised.summary["alerts"][0]


def test_a_corridor_and_a_district_still_get_their_due():
    street = line((0, 0), (2400, 0))
    north = layer([box(-10, 2000, 800, 2410)], name=["North"], min_share=[0.3])
    study = Study(CITY, corridors=layer([street], max_gap_m=[600]), districts=north, **HOUR)
    plan = study.solve(5, **ONE_EACH)
    for revised in (study.revise(plan, reject=plan.static["unit_id"]), study.revise(plan, budget=3)):
        assert revised.requirements["met"].tolist() == [True, True]
        assert longest_gap_m(street, at(*metres(revised.static))) <= 610
    with pytest.raises(InputError, match="Raise the budget to 3"):
        study.revise(plan, budget=2)


def test_a_requirement_that_cannot_be_kept_is_refused_with_a_remedy_that_works():
    sites = on_a_street(400, 800, 650, cost=[1, 1, 5])
    study = Study(CITY, sites=sites, must_reach=on_a_street(600, name=["School"]), **HOUR)
    plan = study.score(sites[:1], compare=False)
    with pytest.raises(InputError, match=r"fail 1 requirement \('School'\).* 300 m.*--within"):
        study.revise(plan, reject="static-001")
    assert xs_of(study.revise(plan, reject="static-001", within_m=400)) == [800]

    dear = study.replace(sites=sites.drop(1))
    with pytest.raises(InputError, match="Raise --budget to 5,"):
        dear.revise(plan, reject="static-001")
    assert xs_of(dear.revise(plan, reject="static-001", budget=5)) == [650]
    with pytest.raises(InputError, match=r"that are rejected, 'School'.* no site reaches it"):
        study.replace(sites=sites[:1]).revise(plan, reject="static-001")


def test_a_plan_that_was_scored_is_revised_within_the_money_that_it_was_made_for():
    study = Study(CITY, sites=on_a_street(400, 600, cost=[2, 5]), **HOUR)
    plan = study.score(study.replace(sites=on_a_street(400, cost=[2])).solve(5, **QUICK), compare=False)
    revised = study.revise(plan, reject="static-001")
    assert (xs_of(revised), revised.scenario["budget"]) == ([600], 5)


def test_upkeep_stays_under_the_plans_cap(town):
    costs = Costs(static=1, running={"static": 10})
    plan = town.solve(2, costs=costs, running_budget=30, gap="3%", **QUICK)
    revised = town.revise(plan, budget=9)
    assert revised.summary["running_cost"] == 30
    assert revised.scenario == plan.scenario | {"budget": 9}


@pytest.mark.parametrize("rotation", ["none", "fleet"])
def test_a_rejected_bus_is_replaced_by_another_and_never_comes_back(feed, rotation):
    study = Study(CITY, gtfs=feed, date=DATE, rotation=rotation, spares=0, **HOUR)
    plan = study.solve(3, costs=MIXED, **QUICK)
    revised = study.revise(plan, reject="transit-001")
    assert revised.summary["changes"]["replaced"] == {"transit-001": "transit-002"}
    assert {*plan.transit["mode"], *revised.transit["mode"]} == {"bus", "tram"}
    assert study.revise(revised, budget=6).transit["unit_id"].tolist() == ["transit-002"]


def test_vehicles_stay_as_they_are_while_a_pole_is_replaced(study, plan):
    revised = study.revise(plan, reject="static-001")
    assert revised.summary["units"] == plan.summary["units"]
    for table in ("duties", "itineraries"):
        pd.testing.assert_frame_equal(getattr(revised, table), getattr(plan, table))
    assert revised.covered == pytest.approx(study.score(revised, compare=False).covered)
    assert revised.covered <= revised.upper_bound <= 1.01 * revised.covered
    assert study.revise(plan, reject="controlled-1").summary["changes"]["replaced"] == {"controlled-1": None}


def test_a_rejected_required_site_is_replaced_and_the_plan_says_so():
    study = Study(CITY, require=on_a_street(400, name=["Depot"]), **HOUR)
    revised = study.revise(study.solve(1, **ONE_EACH), reject="static-001")
    assert len(revised.static) == 1
    assert "required sites, such as 'Depot', have no pole" in revised.summary["alerts"][0]


def test_an_unknown_id_is_refused_with_the_remedy(town, approved):
    with pytest.raises(InputError, match=r"no unit 'static-3'\. Give ids .* like static-003"):
        town.revise(approved, reject="static-001, static-3")
    with pytest.raises(InputError, match="static-001 was dropped before"):
        town.revise(town.revise(approved, reject="STATIC-001"), reject="static-001")
    with pytest.raises(InputError, match="not a plan"):
        town.revise(on_a_street(400), budget=1)


def test_a_unit_id_in_the_file_of_required_sites_is_kept():
    required = on_a_street(400, 1200, 2000, unit_id=["RSU 17", None, "static-040"])
    plan = Study(CITY, require=required, **HOUR).solve(4, **ONE_EACH)
    assert [id_at(plan, x) for x in (400, 1200, 2000)] == ["RSU 17", "static-041", "static-040"]
    again = Study(CITY, require=plan.static, **HOUR).solve(4, **ONE_EACH)
    assert_kept(plan, again, columns=["name", "geometry"])
    assert list(again.static) == list(plan.static)
    with pytest.raises(InputError, match="more than one unit has the unit_id 'A'"):
        Study(CITY, require=on_a_street(400, 1200, unit_id=["A", "A"]))


def test_the_command_revises_a_folder_again_and_again(approved, tmp_path, capsys):
    def run(*words):
        with pytest.raises(SystemExit) as ending:
            main(["revise", *map(str, words)])
        return ending.value.code

    first = approved.save(tmp_path / "first")
    assert (
        run(first, "--reject", "static-001,static-002", "--reject", "static-003", "--out", tmp_path / "b")
        == 0
    )
    assert run(tmp_path / "b", "--reject", "static-007", "--budget", "7", "--out", tmp_path / "b") == 0
    plan = Plan.load(tmp_path / "b")
    assert sorted(plan.static["unit_id"].str[-2:].astype(int)) == [4, 5, 6, 8, 9, 10, 11]
    assert len(plan.scenario["rejected"]) == 4
    assert run(first, "--reject", "static-001", "--within", "0", "--out", tmp_path / "c") == 2
    assert "--within" in capsys.readouterr().err


def test_a_replacement_pays_for_its_own_trench_and_the_others_keep_theirs():
    study = Study(CITY, sites=on_a_street(400, 600, 1600), connections=on_a_street(700), **HOUR)
    plan = study.score(on_a_street(400, 1600), costs=Costs(static=100, per_m=1), compare=False)
    assert plan.fallbacks["cost"].tolist() == [200]
    revised = study.revise(plan, reject=id_at(plan, 400))
    assert_kept(
        plan, revised, but_for=[id_at(plan, 400)], columns=["cost", "connection_m", "connection_cost"]
    )
    assert sorted(revised.static["connection_cost"]) == [100, 900]
