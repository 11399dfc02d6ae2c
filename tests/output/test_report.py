import dataclasses
import html
import re

import pandas as pd
import pytest

from rsugis.output.drawing import telling_moment, unit_stays
from rsugis.output.web.report import hourly_chart, render_report, spending_chart
from rsugis.output.wording import money, percent, span
from tests.output.example import example_plan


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


def test_the_answer_comes_before_the_map(plan):
    top = text(plan, share=0.612, covered_before=0.05 * plan.summary["total"]).split("Where the units go")[0]
    assert "Buy 4 pole units, 2 transit units and 1 controlled vehicle for €43,000" in top
    assert "61.2% of priority-weighted traffic in radio range, up from 5.0%" in top
    assert "US dollars a year, all in: US$5,000 per pole unit and US$1,500 per transit unit." in top
    assert "1 warning" in top


@pytest.mark.parametrize(
    ("covered", "bound", "claim"),
    [
        (800, 1000, "at most 25.0% better"),  # the gap, 20%, would understate it
        (1000, 1000.1, "at most 0.1% better"),
        (1000, 1010, "at most 1.0% better"),
        (1000, 1010.1, "at most 1.1% better"),
        (1000, 1000, "No plan within this budget does better"),
        (0, 500, "can put more than 25.0%"),
    ],
)
def test_room_to_do_better_is_relative_to_the_plan_and_rounded_up(plan, covered, bound, claim):
    assert claim in text(plan, covered=covered, upper_bound=bound, total=2000)


def test_the_proof_is_limited_to_the_number_of_controlled_vehicles_that_was_asked_for(plan):
    fixed = dataclasses.replace(plan, scenario=plan.scenario | {"controlled": 1})
    assert "within this budget that has exactly 1 controlled vehicle is at most" in text(fixed)


def test_required_sites_limit_the_proof_and_skipped_roads_the_share(plan):
    said = text(dataclasses.replace(plan, scenario={"require": "a.csv", "skip_roads": ["motorway", "trunk"]}))
    assert "within this budget that has the required sites is at most" in said
    assert "classes of road does not count: motorway and trunk." in said


def test_a_plan_with_no_date_and_a_free_number_of_vehicles_claims_neither(plan, empty):
    said = text(dataclasses.replace(plan, scenario={"controlled": "auto"}), date=None)
    assert "A typical weekday, 06:00–10:00" in said
    assert "The best plan within this budget is at most" in said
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


def test_a_mix_that_is_worse_than_poles_is_said_to_be(plan):
    mix = {"static_only": plan.summary["covered"] / 0.8, "paper": 1, "break_even": {}}
    top, rest = text(plan, mix=mix).split("Where the units go")
    assert "would do better on poles alone" in top
    assert "20.0% less than the same budget on poles alone" in rest


def test_unused_types_get_their_break_even_price(plan):
    mix = plan.summary["mix"] | {"break_even": {"transit": 612.4, "controlled": None}}
    said = text(plan, mix=mix)
    assert "A transit unit would start to pay at about €612; it is priced at €1,500 (a placeholder)." in said
    assert "No price was found at which a controlled vehicle would pay." in said
    none_allowed = dataclasses.replace(plan, scenario={"controlled": 0})
    assert "No controlled vehicle was considered." in text(none_allowed, mix=mix)


def test_a_target_gives_its_least_budget_rounded_down(plan):
    said = text(plan, target={"share": 0.45, "budget_lower_bound": 39_999.9})
    assert "No budget below €39,999 can reach the target of 45.0%." in said


def test_an_empty_plan_says_why(empty):
    said = text(empty)
    assert "This plan buys nothing. A budget of €1,000 is less than the price of one unit." in said
    assert "priority-weighted" not in said
    assert "nan" not in said.split()


def test_a_budget_of_zero_scores_the_layout_and_claims_no_proof(plan, empty):
    said = text(dataclasses.replace(empty, existing=plan.existing), budget=0, existing=1, share=0.25)
    assert "1 existing unit puts 25.0% of traffic in radio range." in said
    assert "proven" not in said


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
    assert chart["finding"].endswith("traffic in range is lowest at 23:00 (30%), and highest at 00:00 (50%).")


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
