import dataclasses

from rsugis.output.drawing import pole_places
from rsugis.output.web.comparison import render_comparison
from tests.output.example import (
    comparison_table,
    example_plan,
    planned_for,
    revised,
    with_commitments,
    with_operators,
    with_poles,
)
from tests.output.test_report import altered, visible

PLAN = altered(
    planned_for("traffic", example_plan()),
    method="given",
    upper_bound=None,
    gap=None,
    placeholder_costs=[],
    running_cost=0,
)


def compared(**plans):
    return visible(render_comparison(comparison_table(plans), plans))


def test_poles_a_few_metres_apart_are_shared_and_others_are_not():
    plans = {
        "A": with_poles(PLAN, [(0, 0), (500, 0), (1000, 0)]),
        "B": with_poles(PLAN, [(503, 2), (1020, 0), (0, 1)]),
        "C": with_poles(PLAN, [(1, 0)]),
    }
    assert pole_places(plans)["owners"].tolist() == [(0, 1), (0,), (1,), (0, 1, 2)]
    said = compared(**plans)
    assert "poles at 4 places: 1 in every plan, and 3 where they differ" in said
    assert "Poles that no other plan has 1 1 0" in said


def test_the_page_says_which_plan_reaches_most_and_which_costs_least_and_proves_nothing():
    said = compared(A=PLAN, B=altered(with_poles(PLAN, [(0, 0)]), share=0.2))
    assert "“A” has the highest share: 31.0% of traffic in range. It costs €43,000 once." in said
    assert "“B” costs the least, €28,000 once, and has 20.0%." in said
    assert "Traffic in range 31.0% 20.0%" in said and "prove" not in said


def test_equal_plans_have_no_winner():
    assert "have the same share: 31.0% of traffic in range. Each costs €43,000" in compared(A=PLAN, B=PLAN)


def test_rotation_takes_from_a_plan_with_buses_and_not_from_one_without():
    said = compared(buses=with_operators(PLAN), poles=dataclasses.replace(PLAN, transit=PLAN.transit[:0]))
    assert "if fitted vehicles are moved between routes 51.9% 31.0%" in said


def test_a_warning_names_its_plans_unless_it_is_of_all():
    said = compared(A=altered(PLAN, warnings=["Of both.", "Of one."]), B=altered(PLAN, warnings=["Of both."]))
    assert " Of both. “A”: Of one." in said


def test_plans_with_no_pole_and_a_single_plan_are_shown():
    assert "No plan has a new pole." in compared(A=example_plan(empty=True), B=example_plan(empty=True))
    assert "The plan's share is 31.0%" in compared(A=PLAN)


def test_the_page_and_its_table_say_what_each_plan_was_made_for_and_what_was_left_out():
    changes = revised(PLAN).summary["changes"] | {"settings": ["objective", "skip_roads", "gtfs", "range_m"]}
    plans = {"A": PLAN, "B": altered(PLAN, changes=changes), "C": PLAN}
    own = dataclasses.replace(example_plan(), scenario={"skip_roads": ["motorway"], "range_m": 300})
    table = comparison_table(plans, {"A": planned_for("traffic", own), "B": planned_for("trips", own)})
    assert table["made_for"].tolist() == ["traffic in range", "estimated journeys that pass a radio", ""]
    assert table["left_out"].tolist() == ["", "static-008 and static-009; its own setting for skip roads", ""]
    said = visible(render_comparison(table, plans))
    assert "ranked by their share of traffic in range. “B” was made for another aim." in said
    assert "Made for Traffic in range Estimated journeys that pass a radio Given as it is" in said


def test_the_worst_district_is_named_on_the_page_and_in_the_table():
    one = with_commitments(PLAN)
    plans = {
        "A": one,
        "B": dataclasses.replace(one, districts=one.districts.assign(share=[0.2, 0.3, 0.4, 0])),
    }
    table = comparison_table(plans)[["worst_district", "worst_district_share", "requirements_met"]]
    assert table.to_numpy().tolist() == [["Hillside", 0.04, 2], ["Old Town", 0.2, 2]]
    assert "gets least 4.0% Hillside 20.0% Old Town" in compared(**plans)


def test_plans_are_said_to_be_priced_alike_only_if_they_are():
    plans = {"A": PLAN, "B": PLAN}
    table = comparison_table(plans)
    assert "All are priced alike." in visible(render_comparison(table, plans))
    table.attrs["own_prices"] = {"B": 3}
    said = visible(render_comparison(table, plans))
    assert "All are priced alike" not in said and "came with their plan: 3 poles in “B”." in said
