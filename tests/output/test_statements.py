"""What is said of scored plans, money, fleets and requirements, in the report and in the terminal alike."""

import dataclasses

import pytest

from rsugis.output.description import describe_plan
from tests.output.example import example_plan, planned_for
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
        "the solver's plan reaches 45.0% of priority-weighted traffic, which is 5.0 points more",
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
