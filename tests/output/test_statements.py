"""What is said of scored plans, money, fleets and requirements, in the report and by `describe()` alike."""

import dataclasses

import pandas as pd
import pytest

from rsugis.output.statements import by_length, describe_plan
from rsugis.output.web import layers, report, tables
from rsugis.output.web.report import render_report
from tests.output.example import (
    among_buildings,
    example_plan,
    in_phases,
    planned_for,
    with_commitments,
    with_operators,
)
from tests.output.test_report import altered, text

PLAN = example_plan()


def described(plan):
    return " ".join(" ".join(describe_plan(plan).values()).split())


def says(plan, *phrases):
    for said in (text(plan), described(plan)):
        for phrase in phrases:
            assert phrase in said


def scored(**summary):
    facts = {"method": "given", "share": 0.4, "covered": 400, "total": 1000, "mix": None}
    return altered(PLAN, **facts | {"upper_bound": None, "gap": None} | summary)


def test_a_plan_scored_with_no_bound_claims_no_proof():
    says(scored(), "It has no proof.")
    for said in (text(scored()), described(scored())):
        assert "proven" not in said.lower() and "of a budget" not in said and "None" not in said.split()


def test_a_scored_plan_says_how_far_it_is_from_the_best_for_the_same_money():
    says(
        scored(upper_bound=452.1, gap=0.115, best_share=0.45),
        "a search found a plan that reaches 45.0%, which is 5.0 percentage points more",
        "No plan for this money can pass 45.3%.",
    )
    says(scored(upper_bound=410, gap=0.024, best_share=0.39), "A search found no better plan")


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
    plan = scored(changes=changes)
    says(
        plan, "The last plan stated 44.4% for €48,000. This one reaches 40.0%", "These settings differ: date."
    )
    says(plan, "2 radios were moved, 5 were added, 1 was dropped and 1 was given other trips.")
    says(
        scored(changes=changes | {"settings": ["objective"]}),
        "By its own measure, the last plan stated 44.4%",
    )


def test_a_plan_that_was_edited_and_not_scored_has_a_report_with_no_figure():
    blank = dataclasses.replace(PLAN, static=PLAN.static.assign(rank=None, cost=None))
    said = text(blank, edited=True, alerts=["Score it <first>."], name="Vila")
    assert said == "Not yet scored: Vila Vila Score it <first>."


def test_the_two_shares_of_signalised_junctions_are_told_apart():
    points = {"file": None, "count": 58, "left_out": 0, "held_out_share": None}
    plan = altered(with_commitments(PLAN), objective="points", points=points, share=0.6, zones=[])
    lines = describe_plan(plan)
    assert lines["Covered"].startswith("60.0% of junctions with traffic lights in range;")
    assert (
        lines["Also"]
        == "53% of junctions with traffic lights in range of a pole (31 of 58; a pole stands at 12)"
    )


def test_poles_that_cannot_meet_the_requirements_are_no_rival():
    plan = altered(PLAN, mix={"static_only": None, "paper": None, "break_even": {}})
    assert "Poles alone were not found to meet the requirements" in text(plan)
    assert "Same budget" not in describe_plan(plan)


def test_every_measure_is_given():
    says(
        planned_for("traffic", PLAN),
        "72% of estimated journeys that pass a radio",
        "55% of traffic on streets reached in each 15 minutes",
        "20% of junctions with traffic lights in range of a pole",
    )


def test_plain_figures_stand_beside_weighted_ones():
    measures = {"traffic": 0.77, "trips": 0.9, "visits": None, "signals": None}
    plain = measures | {"traffic": 0.26, "trips": 0.61}
    plan = altered(PLAN, share=0.77, share_unweighted=0.26, measures=measures, measures_unweighted=plain)
    says(plan, "61% without priorities")
    assert describe_plan(plan)["Unweighted"] == "Without the priority zones it is 26.0%."
    assert "priorit" not in described(altered(plan, zones=[]))


def test_the_share_by_length_leaves_out_skipped_roads():
    plan = planned_for("visits", PLAN)
    roads = plan.roads[:4].assign(
        highway=["motorway", "motorway_link", "primary", "residential"],
        length_m=[9000.0, 500, 100, 300],
        covered_share=[1.0, 1, 1, 0],
    )
    assert "25% of the streets" in by_length(
        dataclasses.replace(plan, roads=roads, scenario={"skip_roads": ["motorway"]})
    )


def test_a_share_of_streets_is_also_given_by_length():
    plan = planned_for("visits", PLAN)
    is_main = plan.roads["highway"] == "primary"  # 20 of 220 roads of one length
    says(
        dataclasses.replace(plan, roads=plan.roads.assign(covered_share=is_main.astype(float))),
        "busy ones, 9% of the streets",
    )


def test_journeys_are_called_an_estimate_only_if_they_are_one():
    says(planned_for("trips", PLAN), "The 15,000 journeys are an estimate", "the plan reaches 70.4%")
    real = planned_for("trips", PLAN, estimated=False, file="taxis.csv", held_out_share=None)
    says(real, "The 15,000 journeys are from taxis.csv.")
    assert "estimated journeys" not in text(real) and "not made from" not in text(real)


@pytest.mark.parametrize(
    ("traffic", "words"),
    [
        ({"measured": 0.2, "error": 0.31}, "the rest is estimated. A road's estimate is off by about 31%"),
        (
            {"measured": 0.2, "error": None},
            "20% of the traffic is measured, and the rest is estimated. Against",
        ),
        ({"measured": 0, "inferred": 0, "error": None}, "estimated from the kind of road. Against counts"),
    ],
)
def test_the_error_of_the_traffic_is_given(traffic, words):
    says(altered(PLAN, traffic=PLAN.summary["traffic"] | traffic), words)


def test_a_plan_with_buildings_states_its_rule_and_no_caution():
    built = among_buildings(PLAN)
    assert "within 300 m of it that no building hides, and those within 100 m whatever" in text(built)
    assert "Caution" in describe_plan(PLAN) and "Caution" not in describe_plan(built)


def test_the_place_that_was_matched_is_named():
    says(altered(PLAN, place={"name": "Porto, Portugal", "area_km2": 41.42}), "Porto, Portugal", "41.4")


def test_a_plan_whose_last_units_add_next_to_nothing_says_where_to_stop():
    # The units cost 5,000, 1,500, 5,000, 5,000, 1,500, 5,000 and 20,000, in build order.
    covered = {1: 500, 2: 700, 3: 900, 4: 989, 5: 992, 6: 999, 7: 1000}
    units = {
        kind: getattr(PLAN, kind).assign(cumulative_covered=lambda units: units["rank"].map(covered))
        for kind in ("static", "transit", "controlled")
    }
    flat = altered(dataclasses.replace(PLAN, **units), covered=1000, covered_before=0, total=2000)
    says(flat, "The first €18,000 (5 radios) already reaches 49.6%. The other €25,000 adds next to nothing.")
    assert "next to nothing" not in text(PLAN)


def test_placeholders_are_dollars_a_year():
    plan = altered(PLAN, placeholder_costs=["static", "transit", "controlled"], currency="", running_cost=0)
    says(plan, "US$43,000 a year", "US$44,000", "US dollars a year, all in: US$5,000 for a radio on a pole")
    says(altered(plan, currency="EUR"), "43,000 EUR a year", "shown in EUR, but are not converted")


def test_a_mix_of_placeholders_and_own_prices_is_said_plainly():
    plan = altered(PLAN, running_cost=0)
    says(plan, "added to the quoted prices as if the two were alike")
    assert describe_plan(plan)["Cost"].startswith("€43,000, of which €23,000 is at placeholder prices")


def test_sites_with_prices_of_their_own_are_not_called_placeholders():
    quoted = dataclasses.replace(PLAN, static=PLAN.static.assign(cost=[4_000, 4_500, 5_500, 6_000]))
    plan = altered(quoted, placeholder_costs=["static"], running_cost=0)
    assert "laceholder" not in described(plan) and "get quotes" not in text(plan).lower()


def test_prices_of_a_plan_from_before_upkeep_are_not_said_to_be_paid_once():
    assert "once" not in described(altered(PLAN, placeholder_costs=[]))


def test_upkeep_is_apart_from_the_cost_and_the_budget_pays_each_unit_s_first_years():
    plan = altered(in_phases(PLAN), years=3, budget=90_000, running_budget=5_000)
    says(plan, "€55,900", "€90,000", "€4,300 a year", "€5,000")  # 43,000 + 3 × 4,300
    said = text(plan)
    assert "the first 3 years of each radio's upkeep, counted from when it is built" in said
    assert "1 €11,500 €1,150 €12,650 €12,650 2 €31,500 €4,300 €35,800 €48,450 3 €0 €4,300" in said
    assert "end of year" not in said and "keep to the limit on upkeep" in said


def test_each_phase_says_what_it_buys_costs_and_reaches():
    plan = altered(in_phases(PLAN), zones=[])
    assert "Phase 1 2 radios on poles and 1 on a bus €12,000 €11,500 €1,150 25.0%" in text(plan)
    assert describe_plan(plan)["Phase 1"] == (
        "It buys 3 radios for €11,500. The share of traffic in range is then 25.0%. "
        "Upkeep is then €1,150 a year."
    )
    assert "Phase" not in text(dataclasses.replace(plan, phases=plan.phases[:1]))


def test_pinned_buses_say_what_rotation_would_cost_and_list_their_duties():
    plan = with_operators(PLAN)
    says(
        plan, "same trips every day. If it only keeps to one route, the share is 69.2%", "the share is 51.9%"
    )
    sheet = text(plan).split("A sheet for each operator Town Buses")[1].split("Valley Lines")[0]
    for words in [
        "Fit 1 bus, and keep it on the trips below.",
        "Duty 30-2: Bus, route =1+1",
        "Signed for Harbour and Station",
        "Starts 06:00 at Station Square Ends 10:00 at Station Square",
        "06:20–06:40 =1+1 to Station Quay → Station Square",
    ]:
        assert words in sheet
    assert "7-1" not in sheet and "example day" not in text(plan)


@pytest.mark.parametrize(
    ("fitted", "estimated", "order"),
    [
        (27, False, "Fit 27 of the 72 buses."),
        (72, False, "Fit all 72 buses."),
        (
            27,
            True,
            "Fit 27 of the buses that may run these routes; we estimate that there are 72, please confirm.",
        ),
        (72, True, "Fit every bus that may run these routes; we estimate 72, please confirm."),
    ],
)
def test_under_rotation_an_operator_gets_a_count_and_an_estimate_is_called_one(fitted, estimated, order):
    plan = with_operators(PLAN, "route")
    plan = dataclasses.replace(plan, fleets=plan.fleets.assign(fitted=[fitted, 1], estimated=estimated))
    says(plan, f"North: {order}")
    assert "one example day" in text(plan)


def test_a_fleet_that_is_all_of_an_operator_s_buses_goes_by_the_operator():
    plan, names = with_operators(PLAN, "fleet"), ["Town Buses bus", "Valley"]
    plan = dataclasses.replace(
        plan, fleets=plan.fleets.assign(fleet=names), transit=plan.transit.assign(fleet=names)
    )
    assert "Town Buses: Fit 27" in described(plan) and "Buses bus" not in described(plan) + text(plan)


def test_a_bad_day_is_given_only_if_it_is_worse_than_the_average():
    says(altered(with_operators(PLAN, "fleet"), share=0.519), "one day in ten falls below 48.7%")
    assert "one day in ten" not in text(with_operators(PLAN, "fleet"), share=0.488)


def test_an_operator_s_sheet_stands_alone_on_paper():
    plan = altered(in_phases(with_operators(PLAN)), name="Ring", place={"name": "Porto", "area_km2": 41})
    sheet = text(plan).split(" Valley Lines From ")[1]
    assert sheet.startswith("“Ring: a plan for roadside radios”, in Porto")
    assert "Tuesday 14 May 2024" in sheet[:200] and "Of the plan's 2 phases, fit 1 in phase 2." in sheet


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
    says(plan, "2 of the 4 requirements are not met: Hillside and Ring Road.")
    assert "at least 10.0% 4.0% no" in text(plan) and "at most 800 m 640 m yes" in text(plan)
    met = dataclasses.replace(plan, requirements=plan.requirements.assign(met=True))
    says(
        altered(met, share=0.317, requirements={"met": True, "share_without": 0.353}),
        "All 4 requirements are met. That costs 3.6 percentage points",
        "the best plan found reaches 35.3%",
    )


def test_a_corridor_s_row_says_how_much_of_it_is_off_the_map():
    plan = with_commitments(PLAN)
    said = text(
        dataclasses.replace(plan, corridors=plan.corridors.assign(length_m=2500.0, off_map_m=[1500.0, 0]))
    )
    assert said.count("off the road map") == 1 and "1.5 km of its 4.0 km is off the road map" in said


def test_districts_and_points_are_summed_up():
    plan = with_commitments(PLAN)
    says(
        plan,
        "runs from 4.0% in Hillside to 61.0% in Old Town",
        "Of the 10 places that count most, 4 are wholly in range, and 3 more in part.",
    )
    assert (
        "#3 Crossing 2" in text(plan)
        and "in part (25%)" in text(plan)
        and "25% of the time" not in text(plan)
    )


def test_a_district_mostly_off_the_map_is_marked_and_is_neither_shaded_nor_ranked():
    plan = with_commitments(PLAN)
    plan = dataclasses.replace(plan, districts=plan.districts.assign(mapped=[0.12, 0.9, 1, 1]))
    says(plan, "from 4.0% in Hillside to 32.0% in Harbour. Old Town lies mostly off the road map.")
    assert "Old Town mostly off the map Only 12% of it is on the road map" in text(plan)
    drawn = report.district_map(tables.neediest_first(plan))["areas"]
    assert [title for _, fill, _, title in drawn if "unmapped" in fill] == ["Old Town: 61.0%"]


def test_a_district_says_which_units_serve_it_in_each_phase():
    # Marsh is the north-east quarter, here without its borders, along which both buses run.
    plan = in_phases(with_commitments(PLAN))
    plan = dataclasses.replace(plan, districts=plan.districts.set_geometry(plan.districts.scale(0.99, 0.99)))
    served = {label: units[3] for label, units in tables.serving_units(plan).items()}
    assert served == {"Existing": "", "Phase 1": "pole 1", "Phase 2": "pole 4; 1 van"}


@pytest.mark.parametrize("shares", [[0.61, 0.32, 0.04, 0], [0, 0, 0, 0], [1, 1, 1, 0], [0.201, 0.2, 1, 0]])
def test_a_district_has_the_shade_that_the_key_gives_its_share(shares):
    plan = with_commitments(PLAN)
    drawn = report.district_map(
        tables.neediest_first(dataclasses.replace(plan, districts=plan.districts.assign(share=shares)))
    )
    key, fills = dict(drawn["key"]), {title.split(":")[0]: fill for _, fill, _, title in drawn["areas"]}
    assert fills["Marsh"] == "white" and len(key) == len(drawn["key"])
    for name, share in zip(["Old Town", "Harbour", "Hillside"], shares, strict=False):
        least, most = map(float, key[fills[name]].removesuffix("%").split(" to "))
        assert 0 <= least <= 100 * share <= most <= 100


def test_a_page_stops_growing_with_points_and_says_what_it_leaves_out(monkeypatch):
    monkeypatch.setattr(layers, "MOST_POINTS", 50)
    monkeypatch.setattr(tables, "MOST_ROWS", 2)
    plan = with_commitments(PLAN)
    few, many = (dataclasses.replace(plan, points=pd.concat([plan.points] * n)) for n in (10, 1_000))
    assert len(render_report(many)) < len(render_report(few)) + 100
    for words in ["first 25 of 12,000 places", "the first 50 places are drawn", "first 2 of 4 districts"]:
        assert words in text(many)
