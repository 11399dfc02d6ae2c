import dataclasses
import html
import re

import pandas as pd
import pytest

from rsugis.output.drawing import telling_moment, unit_stays
from rsugis.output.web import report
from rsugis.output.web.report import hourly_chart, render_report, spending_chart
from rsugis.output.web.tables import landmarks, requirement_rows
from rsugis.output.wording import money, percent, pole_number, span
from tests.output.example import (
    example_plan,
    in_phases,
    on_the_street,
    planned_for,
    revised,
    with_commitments,
    with_sensitivity,
)


@pytest.fixture(scope="module")
def plan():
    return example_plan()


@pytest.fixture(scope="module")
def empty():
    return example_plan(empty=True)


def altered(plan, **summary):
    return dataclasses.replace(plan, summary=plan.summary | summary)


def visible(page):
    """What a reader sees of a page."""
    page = re.sub(r"<(script|style)>.*?</\1>", "", page, flags=re.S)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


def text(plan, **summary):
    return visible(render_report(altered(plan, **summary)))


@pytest.mark.parametrize(
    ("covered", "bound", "claim"),
    [
        (1000, 1000.1, "can pass 50.1%"),
        (1000, 1010, "can pass 50.5%"),
        (1000, 1000, "No plan for this money does better"),
        (0, 500, "can pass 25.0%"),
        (1000, 2100, "A plan that reaches everything is not ruled out"),
    ],
)
def test_the_proof_is_a_share_that_is_rounded_up(plan, covered, bound, claim):
    assert claim in text(plan, covered=covered, upper_bound=bound, total=2000)


def test_the_proof_is_limited_to_the_number_of_controlled_vehicles_that_was_asked_for(plan):
    fixed = dataclasses.replace(plan, scenario=plan.scenario | {"controlled": 1})
    assert "among plans that have exactly 1 van." in text(fixed)


def test_required_sites_limit_the_proof_and_skipped_roads_the_share(plan):
    said = text(dataclasses.replace(plan, scenario={"require": "a.csv", "skip_roads": ["motorway", "trunk"]}))
    assert "among plans that have the required sites." in said
    assert "are left aside: motorway and trunk." in said


def test_a_plan_with_no_date_and_a_free_number_of_vehicles_claims_neither(plan, empty):
    said = text(dataclasses.replace(plan, scenario={"controlled": "auto"}), date=None)
    assert "A typical weekday, 06:00–10:00" in said
    assert "That is proven under the assumptions below." in said
    assert "06:00–07:55 Avenue 8" in said
    assert "A typical weekday" in text(empty, date=None)


def test_overnight_hours_run_on_past_midnight(plan):
    late = pd.Timedelta(hours=16)
    positions = plan.positions.assign(start=plan.positions.start + late, end=plan.positions.end + late)
    night = dataclasses.replace(plan, positions=positions, hourly=plan.hourly.assign(hour=[22, 23, 0, 1]))
    for date in ("2024-05-14", None):
        dated = altered(night, hours="22:00-02:00", date=date)
        stays = unit_stays(dated)
        assert (stays.start.min(), stays.end.max()) == (22 * 3600, 26 * 3600)
        assert telling_moment(dated) == 24.5 * 3600


def test_given_prices_and_measured_traffic_carry_no_marks(plan):
    traffic = plan.summary["traffic"] | {"measured": 1, "inferred": 0, "estimated": 0, "notes": []}
    timetable = plan.summary["timetable"] | {"vehicles_inferred": 0}
    marked = 'class="mark"'
    assert marked in render_report(plan)
    assert marked not in render_report(
        altered(plan, traffic=traffic, timetable=timetable, placeholder_costs=[])
    )


@pytest.mark.parametrize(
    ("stopped", "words"), [("time_limit", "its time limit"), ("interrupted", "interrupted")]
)
def test_an_early_stop_is_said(plan, stopped, words):
    assert words in text(plan, stopped=stopped)
    assert words not in text(plan)


def test_a_mix_that_is_worse_than_poles_is_said_to_be_and_why(plan):
    facts = {
        "mix": {"static_only": 450, "paper": 1, "break_even": {}},
        "covered": 400,
        "total": 1000,
        "share": 0.4,
    }
    assert "on poles alone, reaches 5.0 percentage points more." in text(plan, **facts)
    assert "phasing" not in text(plan, **facts) and "the price of phasing" in text(in_phases(plan), **facts)


def test_unused_types_get_their_break_even_price(plan):
    mix = plan.summary["mix"] | {"break_even": {"transit": 612.4, "controlled": None}}
    said = text(plan, mix=mix)
    assert "would be worth buying at about €612; it is priced at €1,500 (a placeholder)." in said
    assert "No price was found at which a van with a radio would be worth buying." in said
    assert "No price was found" not in text(dataclasses.replace(plan, scenario={"controlled": 0}), mix=mix)


def test_a_target_gives_its_least_budget_rounded_down(plan):
    said = text(plan, target={"share": 0.45, "budget_lower_bound": 39_999.9})
    assert "No budget below €39,999 can reach the target of 45.0%." in said


def test_an_empty_plan_and_a_survey_claim_nothing(plan, empty):
    assert not {"nan", "None"} & {*text(empty).split()}
    assert "proven" not in text(dataclasses.replace(empty, existing=plan.existing), budget=0, existing=1)


def test_the_chart_of_doubts_has_a_bar_for_each_figure_and_lists_open_ground(plan):
    tried = with_sensitivity(altered(plan, share=0.5, zones=[]), traffic=0.4, range=0.25)
    chart = render_report(tried).split('id="sure"')[1].split("</section>")[0]
    assert re.findall(r"width:([\d.]+)%", chart) == ["100.0", "50.0", "80.0"]
    assert re.search("200 m.*25%.*more evenly.*40%.*Buildings block.*two thirds", visible(chart))


def test_a_revision_sets_old_and_new_side_by_side(plan):
    said = text(revised(plan), share=0.5)
    assert (
        "Replaced Mill Lane static-008 €5,250 =1+1 static-004 €5,000 Dropped Quay static-009 €5,250 –" in said
    )
    assert "Whole plan 53.1% €48,500 50.0% €43,000" in said and "keep what this revision kept" in said


def test_a_pole_has_its_id_s_number_its_district_its_trench_and_its_fallback(plan):
    said = text(on_the_street(with_commitments(plan)))
    assert re.search(r" 2 \{\{7\*7\}\} static-002 · Old Town .{40,70} Old Town 3 ", said)  # third to be built
    assert "250 m from a connection, which is €1,237.50 of its cost If rejected: =1+1, 250 m away" in said
    assert "€4.95 for each metre of street to the nearest junction with traffic lights" in said


@pytest.mark.parametrize(
    ("unit_id", "number"),
    [("static-007", "7"), ("static-1040", "1040"), ("existing-002", "E2"), ("RSU-07", "RSU-07")],
)
def test_a_pole_s_number_is_the_one_in_its_id(unit_id, number):
    assert pole_number(unit_id) == number


def test_a_plan_for_trips_counts_no_vehicle_km_in_its_charts_and_tables(plan):
    said = text(planned_for("trips", plan)).split("What the plan assumes")[0]
    assert "vehicle-km" not in said and "The vans' patrols" in said


def test_a_place_that_a_patrol_only_passes_has_one_time(plan):
    passing = dataclasses.replace(plan, itineraries=plan.itineraries.assign(end=plan.itineraries.start))
    assert " 06:00 Avenue 8" in text(planned_for("visits", passing))


def test_paper_names_new_places_of_a_patrol_that_goes_round_each_half_hour():
    stays = pd.DataFrame({"start": range(0, 5400, 600), "place": ["Quay", "Mill", "Park"] * 3})
    assert [stay.place for stay in landmarks(list(stays.itertuples()))] == ["Quay", "Mill", "Park"]


def test_patrols_too_long_for_the_page_are_cut_short_and_say_where_the_rest_is(plan, monkeypatch):
    # The place is listed for the screen, and again for paper.
    assert text(planned_for("visits", plan)).count("08:00–10:00 =1+1") == 2
    monkeypatch.setattr(report, "_MOST_PLACES", 1)
    said = text(planned_for("visits", plan))
    assert said.count("08:00–10:00 =1+1") == 1 and "The rest is in itineraries.csv" in said


def test_of_many_points_to_reach_all_that_are_missed_are_listed_and_a_page_of_the_rest(plan):
    names = [f"Junction {number}" for number in range(90)]
    table = pd.DataFrame({"kind": "poles", "name": names, "met": [True] * 60 + [False] * 30})
    listed = requirement_rows(dataclasses.replace(plan, requirements=table))
    assert ([row.name for row in listed.rows], listed.count) == (names[60:] + names[:25], 90)


def test_poles_that_reach_as_much_in_every_hour_get_no_hourly_chart(plan):
    hourly = plan.hourly.assign(static=plan.hourly["demand"] / 2, existing=0, transit=0, controlled=0)
    assert "hour by hour" in text(plan)
    assert "hour by hour" not in text(dataclasses.replace(plan, hourly=hourly))


def test_long_tables_hold_every_row_but_show_ten(plan):
    many = pd.concat([plan.static] * 10, ignore_index=True)
    many = many.assign(unit_id=[f"static-{i:03}" for i in range(1, 41)])
    long = dataclasses.replace(
        plan, static=many, positions=plan.positions[plan.positions["type"] != "static"]
    )
    sites = render_report(long).split('id="sites"')[1].split("</section>")[0]
    assert (sites.count("data-unit"), sites.count('class="extra"')) == (40, 30)


def test_the_same_plan_gives_the_same_page(plan):
    assert render_report(plan) == render_report(plan)


def test_hourly_columns_are_in_proportion_to_traffic(plan):
    hourly = pd.DataFrame(
        {
            "hour": [23, 0],
            "demand": [100, 50],
            "existing": 0,
            "static": [20, 25],
            "transit": [10, 0],
            "controlled": 0,
        }
    )
    chart = hourly_chart(dataclasses.replace(plan, hourly=hourly))
    assert [column["parts"] for column in chart["columns"]] == [
        {"static": 20, "transit": 10, "uncovered": 70},
        {"static": 25, "transit": 0, "uncovered": 25},
    ]
    assert chart["finding"] == "The share is lowest at 23:00 (30%), and highest at 00:00 (50%)."


def test_the_spending_curve_marks_what_half_of_the_money_buys(plan):
    # 5,000 + 1,500 + 5,000 + 5,000 + 1,500 is the most that fits in half of 43,000.
    assert "the first €18,000 reaches" in spending_chart(plan)["finding"]


@pytest.mark.parametrize(
    ("share", "said"), [(0, "0.0%"), (0.0002, "<0.1%"), (0.5, "50.0%"), (0.9998, ">99.9%"), (1, "100.0%")]
)
def test_shares_are_not_rounded_to_all_or_nothing(share, said):
    assert percent(share) == said


def test_times_on_another_day_say_so():
    assert span(0, 86_400) == "00:00–24:00"
    assert span(-2_700, 87_120) == "23:15 (−1 day)–00:12 (+1 day)"


def test_money_keeps_its_cents_and_puts_codes_last():
    assert [money(1234.5, "R$"), money(1e6, "EUR"), money(0, "")] == ["R$1,234.50", "1,000,000\xa0EUR", "0"]
