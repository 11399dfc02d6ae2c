"""The first screen, which the report, the terminal and a notebook share."""

import itertools
import re
from dataclasses import replace
from pathlib import Path

import pytest

from rsugis.cli.terminal import show_plan
from rsugis.output.answer import notebook_html
from rsugis.output.web.report import render_report
from rsugis.output.wording import for_python, for_report
from rsugis.plan import Plan
from tests.output.example import (
    RADIO,
    among_buildings,
    example_plan,
    in_phases,
    planned_for,
    revised,
    with_commitments,
    with_operators,
    with_sensitivity,
)
from tests.output.test_report import altered, text, visible

EXAMPLE = example_plan()
PLAIN = altered(
    replace(EXAMPLE, zones=EXAMPLE.zones[:0]),
    name="Vila",
    hours="00:00-24:00",
    zones=[],
    existing=0,
    share=0.496,
    placeholder_costs=[],
    running_cost=3_100,
    warnings=[],
)
PLAN = with_sensitivity(among_buildings(PLAIN), range=0.338, traffic=0.352, rotation=0.481)
CRASHES = {"file": "crashes.csv", "count": 78, "left_out": 9, "held_out_share": 0.408, "label": "crashes"}


def above_the_map(plan):
    return visible(re.search(r"<header>.*</header>", render_report(plan), flags=re.S)[0])


def notebook(plan):
    return visible(notebook_html(plan))


@pytest.fixture
def terminal(capsys):
    def terminal(plan):
        show_plan(plan, "Open the report.")
        return capsys.readouterr().out

    return terminal


@pytest.fixture
def says(terminal):
    def says(plan, *phrases):
        for said in (above_the_map(plan), notebook(plan), " ".join(terminal(plan).split())):
            for phrase in phrases:
                assert phrase in said

    return says


def test_the_first_screen_says_what_to_buy_what_it_gives_and_the_two_costliest_doubts():
    assert above_the_map(PLAN) == (
        "Vila: a plan for roadside radios They exchange safety and traffic messages with passing vehicles. "
        "Buy 4 radios on poles, 2 on buses and 1 in a van, for €43,000. They cost €3,100 a year to run. "
        "About 50% of the driving would then be in radio range. How sure is that? "
        "It is 34% if the radios reach 200 m, and not 300 m. Test the range before you order. "
        "It is 35% if traffic is spread more evenly than we estimate. More counts would settle that. "
        "Sheets for operators"
    )


def test_the_doubts_are_the_costliest_and_one_that_costs_nothing_is_none(says):
    says(
        with_sensitivity(PLAN, range=0.4, traffic=0.45, fleet_size=0.3),
        "30% if there are twice as many buses",
    )
    said = above_the_map(with_sensitivity(PLAN, range=0.4, traffic=0.52, rotation=0.4951))
    assert "40% if the radios" in said and said.count(" if ") == 1


def test_advice_names_flags_in_the_terminal_keywords_in_python_and_neither_in_the_report(terminal):
    alert = "If those roads are not the city's to equip, plan again with --skip-roads motorway."
    plan = altered(PLAN, alerts=[alert], warnings=[alert, "Give --gtfs to have them run."])
    assert all(flag in terminal(plan) for flag in ("--range", "--traffic", "--skip-roads motorway", "--gtfs"))
    assert all(keyword in notebook(plan) for keyword in ("range_m=", 'skip_roads="motorway"', "gtfs="))
    assert "--" not in notebook(plan) + text(plan) + "".join(Plan(**vars(EXAMPLE)).describe().values())
    assert "plan again without motorways." in above_the_map(plan)


def test_a_plan_shows_its_first_screen_in_a_notebook():
    assert "Buy 4 radios on poles" in Plan(**vars(EXAMPLE))._repr_html_()


def test_only_our_own_flags_are_reworded():
    assert for_python("--static-cost, --controlled 0") == "Costs(static=…), controlled=0"
    for theirs in ("a--range.csv", "--ranger", "--range-finder", "Main St -- North"):
        assert for_python(theirs) == for_report(theirs) == theirs


@pytest.mark.parametrize(
    ("plan", "result"),
    [
        (planned_for("trips", PLAIN), "About 72 in 100 journeys would then pass a radio."),
        (
            planned_for("visits", PLAIN),
            "In each 15 minutes, a radio would reach streets that carry about 55% of the traffic.",
        ),
        (
            altered(PLAIN, objective="points", points=CRASHES),
            "About 50% of the crashes would be within range of these radios. "
            "Of those still to come, expect 41%.",
        ),
        (
            altered(PLAIN, objective="points", points=CRASHES | {"file": None}),
            "of the junctions with traffic lights",
        ),
        (altered(PLAIN, share=0.9961), "Over 99% of the driving"),
        (altered(PLAIN, share=0.003), "Under 1% of the driving"),
        (replace(PLAIN, scenario={"skip_roads": ["motorway"]}), "Motorways are left aside."),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_result_is_a_whole_sentence_for_its_case(says, plan, result):
    says(plan, result)


def test_with_priority_zones_the_plain_share_leads_and_the_doubts_are_plain_too(says):
    zones = EXAMPLE.zones.assign(demand=200.0, covered=156.0)
    facts = {
        "zones": EXAMPLE.summary["zones"],
        "share_unweighted": 0.26,
        "sensitivity_unweighted": {"range": 0.17},
    }
    plan = altered(replace(PLAN, zones=zones), **facts)
    says(
        plan,
        "About 26% of the driving",
        "In the priority zones it is 78%.",
        "Overall it is 17% if the radios",
    )
    assert "Counted so, the plan's share is 49.6%." in text(plan)


def test_a_plan_with_no_sensitivity_has_its_doubts_without_figures(says):
    says(PLAIN, "The radios may not reach 300 m.", "It is less where buildings block the radio.")
    assert above_the_map(PLAIN).count("%") == 1


def test_the_remedy_for_open_ground_is_one_that_is_accepted(terminal):
    assert "--coverage range --buildings" in terminal(altered(PLAIN, coverage="cell"))
    assert "Your roads file has buildings" in terminal(
        altered(PLAIN, radio=RADIO | {"roads_file_has_buildings": True})
    )
    assert "uildings" not in above_the_map(PLAN)
    sparse = altered(PLAN, radio=PLAN.summary["radio"] | {"bare_street_share": 0.6})
    assert "Some buildings may be missing" in above_the_map(sparse) and "60% of local streets" in text(sparse)


def test_placeholders_are_called_so(says):
    guessed = altered(
        PLAN, placeholder_costs=["static", "transit", "controlled"], currency="", running_cost=0
    )
    says(guessed, "for US$43,000 a year. The prices are placeholders: get quotes.")
    says(altered(PLAN, placeholder_costs=["transit"]), "Some prices are placeholders: get quotes.")


def test_what_could_change_the_decision_comes_first(terminal):
    alert, doubt, other = (
        "Most poles stand on a motorway.",
        "aadt.csv: 7 times the usual.",
        "3 stops are lost.",
    )
    facts = {"alerts": [alert], "warnings": [other, doubt, alert], "stopped": "interrupted"}
    plan = altered(with_commitments(PLAN), traffic=PLAN.summary["traffic"] | {"doubts": [doubt]}, **facts)
    for said in (above_the_map(plan), notebook(plan), terminal(plan)):
        first = said.split("Buy 4")[0]
        assert first.index("2 of the 4 requirements are not met") < first.index(alert) < first.index(doubt)
        assert "interrupted" in first and other not in first and said.count(alert) == 1
    assert other in terminal(plan) and other in notebook(plan)


def test_a_revision_opens_with_what_changed(says):
    says(
        revised(PLAN),
        "Since the last plan, 1 radio was replaced and 1 was dropped. Coverage goes from 53% to 50%.",
        "The cost goes from €48,500 to €43,000.",
    )
    assert above_the_map(revised(PLAN)).index("Since the last") < above_the_map(revised(PLAN)).index("Buy")


def test_an_empty_plan_says_why_and_a_survey_speaks_of_today(says):
    empty = example_plan(empty=True)
    says(empty, "This plan buys nothing. A budget of €1,000 is less than the price of one radio.")
    survey = altered(replace(empty, existing=EXAMPLE.existing), budget=0, existing=1, share=0.25, covered=9)
    says(survey, "assesses 1 existing radio.", "About 25% of the driving is in radio range today.")


@pytest.mark.parametrize(
    ("objective", "has_zones", "is_revised"),
    list(itertools.product(["traffic", "trips", "visits", "points"], [False, True], [False, True])),
)
def test_a_plan_with_every_feature_is_still_short_and_plain(terminal, objective, has_zones, is_revised):
    plan = with_commitments(in_phases(with_operators(planned_for("visits", EXAMPLE), "route")))
    plan = replace(plan, requirements=plan.requirements.assign(met=True), scenario={"skip_roads": ["trunk"]})
    tried = {"range": 0.2, "traffic": 0.21, "rotation": 0.22, "fleet_size": 0.23}
    facts = {
        "name": "La Serena and Coquimbo (example)",
        "objective": objective,
        "points": CRASHES,
        "warnings": [],
    }
    facts |= {"placeholder_costs": ["transit"], "stopped": "time_limit"}
    if has_zones:
        facts |= {"zones": EXAMPLE.summary["zones"], "share_unweighted": 0.4, "sensitivity_unweighted": tried}
    else:
        plan = replace(plan, zones=plan.zones[:0])
    plan = altered(with_sensitivity(revised(plan) if is_revised else plan, **tried), **facts)
    said, lines = above_the_map(plan), terminal(plan).splitlines()
    assert len(said.split()) <= 110 and said.count("%") <= 5
    assert len(lines) <= 12 and max(map(len, lines)) <= 105
    assert not re.search(r"--|weight|transit|controlled|dut(y|ies)|\d\.\d%", said)
    assert is_revised or said.count(" if ") == 2


@pytest.mark.parametrize("version", ["v1", "v2", "v3"])
def test_a_plan_of_an_earlier_format_gets_the_same_first_screen_without_the_figures_that_it_lacks(version):
    plan = Plan.load(Path(__file__).parents[1] / "formats" / version / "plan")
    said = text(plan)
    assert "a plan for roadside radios" in said and "How sure is that? The radios may not reach" in said
    assert "Not worked out for this plan." in said and not {"nan", "None", "nan%"} & {*said.split()}
