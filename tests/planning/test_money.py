"""Upkeep, and phases."""

from itertools import combinations

import pytest
import shapely

from rsugis import Costs, InputError, Study
from rsugis.settings.scenario import load_scenario
from tests.city.towns import at, box, road, town
from tests.planning.cases import EVEN, MIXED, QUICK, grid_town, layer, metres, points

HOUR = {"hours": "08:00-09:00", **EVEN}
# Streets far apart, each wholly in range of its one site. Its length is what the site is worth.
LENGTHS, BUILD, UPKEEP = [500, 450, 400, 300, 200], [10, 8, 9, 4, 3], [9, 6, 1, 1, 2]


@pytest.fixture(scope="module")
def streets():
    roads = [road((0, 2000 * row), (length, 2000 * row)) for row, length in enumerate(LENGTHS)]
    sites = points(
        *[(length / 2, 2000 * row) for row, length in enumerate(LENGTHS)], cost=BUILD, running_cost=UPKEEP
    )
    return Study(town(roads), sites=sites, **HOUR)


def best(budget, running_budget=99, years=0):
    plans = (
        plan for size in range(6) for plan in combinations(zip(LENGTHS, BUILD, UPKEEP, strict=True), size)
    )
    totals = ([sum(unit[part] for unit in plan) for part in range(3)] for plan in plans)
    return 0.06 * max(
        m for m, build, upkeep in totals if build + years * upkeep <= budget and upkeep <= running_budget
    )


@pytest.mark.parametrize(
    ("budget", "running_budget", "years"), [(22, 99, 0), (22, 8, 0), (22, 0, 0), (40, 9, 2)]
)
def test_both_budgets_are_kept_by_the_best_plan(streets, budget, running_budget, years):
    plan = streets.solve(budget, costs=Costs(years=years), running_budget=running_budget, **QUICK)

    assert plan.covered == pytest.approx(best(budget, running_budget, years))
    assert plan.upper_bound >= plan.covered
    rows = (metres(plan.static)[:, 1] / 2000).round().astype(int)
    assert plan.cost == sum(BUILD[row] for row in rows)
    assert (
        plan.summary["running_cost"] == plan.static["running_cost"].sum() == sum(UPKEEP[row] for row in rows)
    )


def test_upkeep_is_reported_for_every_type_and_kept_apart_from_building(study):
    costs = Costs(
        static=8, transit=1, controlled=8, running={"static": 1, "transit": 1, "controlled": 2}, years=2
    )

    plan, row = study.solve(48, costs=costs), study.sweep([48], costs=costs).iloc[0]

    assert plan.summary["units"] == {"static": 3, "transit": 2, "controlled": 1}
    assert (plan.cost, plan.summary["running_cost"]) == (34, 7) == (row["cost"], row["running_cost"])
    assert study.score(plan).summary["budget"] == 48


def test_what_a_phase_leaves_is_carried_on(streets):
    plan = streets.solve(phases=[6, 6, 22], **QUICK)

    # The first buys the 300 m for 4. With the 2 that are left, the second can pay 8 for the 450 m.
    assert plan.phases[["phase", "budget", "cost", "running_cost"]].to_numpy().tolist() == [
        [1, 6, 4, 1], [2, 6, 8, 7], [3, 22, 22, 19],
    ]  # fmt: skip
    assert plan.phases["share"].tolist() == pytest.approx([300 / 1850, 750 / 1850, 1])
    assert plan.static["phase"].tolist() == [1, 2, 3, 3, 3]
    assert plan.scenario["phases"] == [6, 6, 22] and "budget" not in plan.scenario
    assert streets.score(plan).phases.equals(plan.phases)


@pytest.mark.parametrize("rotation", ["none", "fleet"])
def test_each_phases_share_is_that_of_the_units_so_far(study, rotation):
    study = study.replace(rotation=rotation, spares=1)
    plan = study.solve(phases="16,16,16", costs=MIXED, controlled=1)

    assert (plan.phases["cost"].cumsum() <= [16, 32, 48]).all()
    for phase in (2, 1):
        for kind in ("static", "transit", "controlled"):
            setattr(plan, kind, getattr(plan, kind).query("phase <= @phase"))
        assert study.score(plan, compare=False).summary["share"] == pytest.approx(
            plan.phases["share"][phase - 1]
        )


def test_requirements_are_met_as_early_as_the_money_allows():
    edge = layer([shapely.LineString(at((0, 2400), (2400, 2400)))], max_gap_m=[700])
    study = Study(
        grid_town(), districts=layer([box(-50, -50, 250, 250)], min_share=[0.9]), corridors=edge, **HOUR
    )

    plan = study.solve(phases=[10, 20, 30], costs=MIXED, **QUICK)

    met = []
    for phase in (2, 1):
        plan.static = plan.static[plan.static["phase"] <= phase]
        met.append(study.score(plan, compare=False).requirements["met"].tolist())
    assert met == [[True, True], [True, False]]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"phases": "10,0"}, "phase 2 has no money"),
        ({"phases": [10], "budget": 10}, "together with phases"),
        ({"phases": {1: 500}}, "phases"),
        ({}, "no budget is given"),
        ({"budget": 10, "running_budget": -1}, "running_budget"),
    ],
)
def test_money_that_makes_no_sense_is_refused(streets, keywords, message):
    with pytest.raises(InputError, match=message):
        streets.solve(**keywords)


@pytest.mark.parametrize(
    "keywords", [{"running": {"static": -1}}, {"running": {"pole": 1}}, {"running": 5}, {"years": -1}]
)
def test_upkeep_that_makes_no_sense_is_refused(keywords):
    with pytest.raises(InputError, match=f"costs.{next(iter(keywords))}"):
        Costs(**keywords)


def test_a_plan_that_holds_no_good_first_phase_is_made_around_one():
    # On the long street the middle site reaches 600 m, and the two outer ones 460 m each, which is all of it.
    others = [road((0, 2000 * row), (450, 2000 * row)) for row in range(1, 10)]
    sites = points((160, 0), (460, 0), (760, 0), *[(225, 2000 * row) for row in range(1, 10)])
    study = Study(town([road((0, 0), (920, 0)), *others]), sites=sites, **HOUR)

    plan = study.solve(phases=[10, 100], costs=MIXED, **QUICK)

    assert plan.phases["share"].tolist() == pytest.approx([600 / 4970, 4810 / 4970], abs=0.01)
    assert plan.upper_bound == pytest.approx(4.97 * 60) and plan.summary["stopped"] == "finished"
    assert any("100.0% in the end" in warning for warning in plan.warnings)


def test_a_quote_that_equals_a_placeholder_is_still_the_planners_own(tmp_path):
    plan = Study(grid_town(), **HOUR).solve(5000, costs=Costs(static=5000, currency="EUR"), **QUICK)
    again = load_scenario(plan.save(tmp_path / "plan") / "scenario.toml", {})

    assert plan.summary["placeholder_costs"] == ["transit", "controlled"]
    assert plan.describe()["Cost"].startswith("5,000\xa0EUR once")
    rerun = Study(grid_town(), **HOUR).solve(5000, costs=again.costs, **QUICK)
    assert rerun.summary["placeholder_costs"] == ["transit", "controlled"]


def test_a_scored_pole_at_none_of_the_priced_sites_is_warned_of():
    study = Study(grid_town(), sites=points((400, 400), (800, 800), cost=[7, 8]), hours="08:00-08:10")
    on_site, off_site = (
        study.score(points((400, 410), place), costs=Costs(static=10), compare=False)
        for place in [(800, 800), (800, 830)]
    )
    assert (on_site.cost, off_site.cost) == (15, 17)
    assert [
        sum("standard price is used for 1 pole" in w for w in p.warnings) for p in (on_site, off_site)
    ] == [0, 1]


def test_a_comparison_says_which_plans_bring_prices_that_are_not_the_studys():
    plain = Study(grid_town(), hours="08:00-08:10")
    priced = plain.replace(sites=points((400, 400), (800, 800), cost=[7, None]))
    plans = {"own": priced.solve(17, costs=Costs(static=10), **QUICK), "flat": plain.solve(10_000, **QUICK)}
    assert priced.compare(plans).attrs["own_prices"] == {}
    table = plain.compare(plans)
    assert (table["cost"].tolist(), table.attrs["own_prices"]) == ([17, 20], {"own": 1})
