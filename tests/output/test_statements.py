"""What is said of scored plans, money, fleets and requirements, in the report and in the terminal alike."""

import dataclasses

import pandas as pd
import pytest

from rsugis.output.statements import describe_plan
from rsugis.output.web import layers, report
from rsugis.output.web.report import render_report
from tests.output.example import example_plan, in_phases, planned_for, with_commitments, with_operators
from tests.output.test_report import altered, text

PLAN = example_plan()


def first_screens(plan):
    """The report above its map, and the terminal's lines."""
    lines = " ".join(f"{label} {said}" for label, said in describe_plan(plan).items())
    return text(plan).split("Where the units go")[0], " ".join(lines.split())


def says(plan, *phrases):
    for said in first_screens(plan):
        for phrase in phrases:
            assert phrase in said


def scored(**summary):
    facts = {"method": "given", "share": 0.4, "covered": 400, "total": 1000, "mix": None}
    return altered(PLAN, **facts | {"upper_bound": None, "gap": None} | summary)


def test_a_plan_scored_with_no_bound_claims_no_proof():
    says(scored(), "It has no proof.")
    for said in (text(scored()), *first_screens(scored())):
        assert "proven" not in said.lower() and "of a budget" not in said and "None" not in said.split()


def test_a_scored_plan_says_how_far_it_is_from_the_best_for_the_same_money():
    says(
        scored(upper_bound=452.1, gap=0.115, best_share=0.45),
        "the solver's plan reaches 45.0% of priority-weighted traffic, which is 5.0 percentage points more",
        "No plan for the same money can put more than 45.3% of priority-weighted traffic in range",
    )
    says(scored(upper_bound=410, gap=0.024, best_share=0.39), "The solver found no better plan")


def test_a_scored_plan_says_what_changed():
    changes = {
        "moved": ["static-001", "static-003"],
        "added": [f"static-{n}" for n in range(100, 105)],
        "dropped": ["static-009"],
        "reassigned": ["transit-001"],
        "share_before": 0.444,
        "cost_before": 48_000,
        "settings": ["date"],
    }
    says(
        scored(changes=changes),
        "Moved static-001 and static-003. Added 5 units. Dropped static-009.",
        "Gave another duty to transit-001. Scored with other settings: date.",
        "The earlier plan stated 44.4% of priority-weighted traffic, for €48,000",
    )
    says(scored(changes=changes | {"settings": ["objective"]}), "stated 44.4% by its own measure")


def test_a_plan_that_was_edited_and_not_scored_has_a_report_with_no_figure():
    blank = dataclasses.replace(PLAN, static=PLAN.static.assign(rank=None, cost=None))
    said = text(blank, edited=True, alerts=["Score it <first>."], name="Vila")
    assert said == "Not yet scored: Vila Vila Score it <first>."


def test_the_two_shares_of_signalised_junctions_are_told_apart():
    points = {"file": None, "count": 58, "left_out": 0, "held_out_share": None}
    plan = altered(with_commitments(PLAN), objective="points", points=points, share=0.6, zones=[])
    lines = describe_plan(plan)
    assert lines["Covered"].startswith("60.0% of signalised junctions in range of any unit, averaged over")
    assert lines["Also"].startswith("53% of signalised junctions in range of a pole")


def test_poles_that_cannot_meet_the_requirements_are_no_rival():
    plan = altered(PLAN, mix={"static_only": None, "paper": None, "break_even": {}})
    assert "Poles alone were not found to meet the requirements" in text(plan)
    assert "Same budget" not in describe_plan(plan)


@pytest.mark.parametrize(
    ("file", "whole"), [("crashes.csv", "the points' weight"), (None, "signalised junctions")]
)
def test_a_plan_for_points_speaks_of_them_and_not_of_an_estimate(file, whole):
    points = {"file": file, "count": 3_531, "left_out": 9, "held_out_share": 0.188 if file else None}
    plan = altered(planned_for("traffic", PLAN), objective="points", points=points, share=0.229)
    says(plan, f"22.9% of {whole} in")
    assert "Traffic is" not in first_screens(plan)[0]
    if file:
        says(plan, "fitted to 3,531 points from crashes.csv", "not fitted to, expect it to reach 18.8%")


def test_plain_figures_stand_beside_weighted_ones():
    measures = {"traffic": 0.77, "trips": 0.9, "visits": None, "signals": None}
    plain = measures | {"traffic": 0.26, "trips": 0.61}
    plan = altered(PLAN, share=0.77, share_unweighted=0.26, measures=measures, measures_unweighted=plain)
    says(plan, "Without the priority zones it is 26.0% of traffic in range.", "61% without priorities")
    assert not any("priorit" in said for said in first_screens(altered(plan, zones=[])))


def test_a_share_of_roads_says_how_they_are_counted_beside_existing_units_too():
    plan = planned_for("visits", PLAN)
    is_main = plan.roads["highway"] == "primary"  # 20 of 220 roads of one length
    plan = dataclasses.replace(plan, roads=plan.roads.assign(covered_share=is_main.astype(float)))
    assert plan.summary["existing"]
    says(plan, "55.0% of traffic-weighted roads", "counting roads by their traffic", "alike, 9% of roads")


def test_a_warning_that_could_change_the_decision_is_on_the_first_screen():
    alert, other = "Most of the poles stand on a motorway.", "3 stops have no position."
    top, _ = first_screens(altered(PLAN, warnings=[other, alert], alerts=[alert]))
    assert alert in top.split("Units to buy")[0] and other not in top


ALL_TYPES = ["static", "transit", "controlled"]


def test_placeholders_are_dollars_a_year():
    plan = altered(PLAN, placeholder_costs=ALL_TYPES, currency="", running_cost=0)
    says(
        plan,
        "US$43,000 a year at placeholder prices",
        "of a budget of US$44,000",
        "US dollars a year, all in",
    )
    assert not any("once" in said.split() or "own prices" in said for said in first_screens(plan))
    says(altered(plan, currency="EUR"), "43,000 EUR a year", "shown in EUR, but are not converted")


def test_a_mix_of_placeholders_and_own_prices_is_said_plainly():
    says(
        altered(PLAN, running_cost=0),
        "€43,000 (€20,000 once and €23,000 a year at placeholder prices)",
        "added to your own prices as if the two were alike",
    )


def test_sites_with_prices_of_their_own_are_not_called_placeholders():
    quoted = dataclasses.replace(PLAN, static=PLAN.static.assign(cost=[4_000, 4_500, 5_500, 6_000]))
    plan = altered(quoted, placeholder_costs=["static"], running_cost=0, currency="")
    says(plan, "43,000 once in your currency")
    assert not any("laceholder" in said for said in first_screens(plan))


def test_prices_of_a_plan_from_before_upkeep_are_not_said_to_be_paid_once():
    assert not any("once" in said for said in first_screens(altered(PLAN, placeholder_costs=[])))


def test_upkeep_is_apart_from_the_cost_and_the_budget_pays_its_years():
    plan = altered(in_phases(PLAN), years=10, budget=90_000, running_budget=5_000)
    says(plan, "€43,000 once", "with 10 years of upkeep €86,000, of a budget of €90,000")
    says(plan, "of a limit of €5,000 a year")
    report, terminal = first_screens(plan)
    assert "Upkeep a year €4,300" in report and "Upkeep €4,300 a year" in terminal
    assert "The best plan within both budgets" in report


def test_each_phase_says_what_it_buys_costs_and_reaches():
    plan = in_phases(PLAN)
    assert "Phase 1 2 pole units and 1 transit unit €12,000 €11,500 €1,150 25.0%" in text(plan)
    assert describe_plan(plan)["Phase 1"] == (
        "3 units for €11,500 once; by then 25.0% of priority-weighted traffic in range, "
        "at €1,150 a year to run"
    )
    assert "Phase" not in text(dataclasses.replace(plan, phases=plan.phases[:1]))


def test_pinned_buses_say_what_rotation_would_cost_and_list_their_duties():
    plan = with_operators(PLAN)
    says(plan, "buses keep to their duties. If they keep to their routes, expect 69.2%", "any duty, 51.9%")
    sheet = text(plan).split("Town Buses Fit")[1].split("Valley Lines")[0]
    for words in [
        "1 vehicle, and keep it on its duty",
        "Duty 30-2: Bus, route =1+1",
        "Signed for Harbour and Station",
        "Starts 06:00 at Station Square Ends 10:00 at Station Square",
        "06:20–06:40 =1+1 to Station Quay → Station Square",
    ]:
        assert words in sheet
    assert "7-1" not in sheet and "example day" not in text(plan)


def test_under_rotation_an_operator_gets_a_count_and_the_duties_are_an_example():
    plan = with_operators(PLAN, "route")
    says(
        plan, "one day in ten falls below 48.7%", "If they take any duty, expect 51.9%", "27 of the 72 buses"
    )
    assert "Town Buses Fit 27 of your 72 buses" in text(plan) and "one example day" in text(plan)


def test_a_spare_vehicle_has_a_row_with_no_duty():
    plan = with_operators(PLAN, "fleet")
    spare = plan.transit.assign(routes=["30", ""], duty=["30-2", ""], trips=[12, 0])
    spare.loc[1, "geometry"] = None
    kept = {
        name: t[t.unit_id != "transit-002"] for name in ("duties", "positions") for t in [getattr(plan, name)]
    }
    assert "Bus, with no duty here transit-002" in text(dataclasses.replace(plan, transit=spare, **kept))


def test_requirements_are_listed_as_asked_and_achieved_and_priced():
    plan = with_commitments(PLAN)
    says(plan, "2 of 4 requirements are not met: Hillside and Ring Road.")
    assert "at least 10.0% 4.0% no" in text(plan) and "at most 800 m 640 m yes" in text(plan)
    met = dataclasses.replace(plan, requirements=plan.requirements.assign(met=True))
    says(
        altered(met, share=0.317, requirements={"met": True, "share_without": 0.353}),
        "All 4 requirements are met, at a cost of 3.6 percentage points: with none, the best plan found",
        "reaches 35.3% of priority-weighted traffic",
    )


def test_districts_points_and_signals_are_on_the_first_screen():
    says(
        with_commitments(PLAN),
        "runs from 4.0% in Hillside to 61.0% in Old Town",
        "4 of the 10 heaviest places are in range all the time, and 3 more at times",
        "53% of signalised junctions in range of a pole",
        "31 of 58 in range, 12 equipped",
    )


@pytest.mark.parametrize("shares", [[0.61, 0.32, 0.04, 0], [0, 0, 0, 0], [1, 1, 1, 0], [0.201, 0.2, 1, 0]])
def test_a_district_has_the_shade_that_the_key_gives_its_share(shares):
    plan = with_commitments(PLAN)
    drawn = report.district_map(dataclasses.replace(plan, districts=plan.districts.assign(share=shares)))
    key, fills = dict(drawn["key"]), {title.split(":")[0]: fill for _, fill, _, title in drawn["areas"]}
    assert fills["Marsh"] == "white" and len(key) == len(drawn["key"])
    for name, share in zip(["Old Town", "Harbour", "Hillside"], shares, strict=False):
        least, most = map(float, key[fills[name]].removesuffix("%").split(" to "))
        assert 0 <= least <= 100 * share <= most <= 100


def test_a_page_stops_growing_with_points_and_says_what_it_leaves_out(monkeypatch):
    monkeypatch.setattr(layers, "MOST_POINTS", 50)
    monkeypatch.setattr(report, "MOST_ROWS", 2)
    plan = with_commitments(PLAN)
    few, many = (dataclasses.replace(plan, points=pd.concat([plan.points] * n)) for n in (10, 1_000))
    assert len(render_report(many)) < len(render_report(few)) + 100
    for words in ["first 25 of 12,000 places", "The 50 heaviest are drawn", "first 2 of 4 districts"]:
        assert words in text(many)
