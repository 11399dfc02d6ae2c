"""What is said beside the headline: in the report, in the terminal and in a notebook."""

import dataclasses

import pytest

from rsugis.output.web import report
from rsugis.plan import Plan
from tests.output.example import RADIO, among_buildings, example_plan, planned_for
from tests.output.test_report import altered, text

PLAN = example_plan()


def headlines(plan):
    """What the report says above its map, and what a notebook shows, which is also the terminal's text."""
    return text(plan).split("Where the units go")[0], Plan(**vars(plan))._repr_html_()


def test_open_ground_is_said_beside_the_share_and_names_the_flag():
    for said in headlines(PLAN):
        assert "assumes open ground, so it overstates" in said and "--buildings" in said
    labels = list(Plan(**vars(PLAN)).describe())
    assert labels[labels.index("Covered") + 1] == "Caution"


def test_open_ground_is_said_more_strongly_if_the_roads_file_has_buildings():
    for said in headlines(altered(PLAN, radio=RADIO | {"roads_file_has_buildings": True})):
        assert "your roads file holds buildings" in said and "--buildings" in said


def test_the_advice_for_the_cell_model_is_one_that_is_accepted():
    for said in headlines(altered(PLAN, coverage="cell", radio=RADIO | {"model": "cell"})):
        assert "--coverage range --buildings" in said


def test_a_plan_with_buildings_states_its_rule_and_no_caveat():
    said = text(among_buildings(PLAN))
    assert "within 300 m of it that no building hides, and those within 100 m whatever" in said
    assert not any("open ground" in said for said in headlines(among_buildings(PLAN)))


def test_incomplete_buildings_are_said_beside_the_share():
    built = among_buildings(PLAN)
    for said in headlines(altered(built, radio=built.summary["radio"] | {"bare_street_share": 0.6})):
        assert "60% of local streets have no building near them" in said


@pytest.mark.parametrize(
    ("objective", "headline"),
    [
        ("traffic", "That puts 31.0% of traffic in radio range,"),
        ("trips", "That puts 72.0% of estimated journeys in radio range at least once,"),
        ("visits", "That puts 55.0% of traffic-weighted roads in radio range at least once in each 15"),
    ],
)
def test_the_headline_is_of_the_objective_and_every_measure_follows(objective, headline):
    report, notebook = headlines(planned_for(objective, PLAN))
    assert headline in report
    for said in (report, notebook):
        for share, measure in [
            (31, "traffic in range"),
            (72, "estimated journeys reached"),
            (55, "traffic-weighted roads visited in each 15 minutes"),
            (20, "signalised junctions in range of a pole"),
        ]:
            assert f"{share}% of {measure}" in said.replace(".0%", "%")


def test_journeys_are_called_an_estimate_only_if_they_are_one():
    for said in headlines(planned_for("trips", PLAN)):
        assert "fitted to 15,000 estimated journeys" in said and "not fitted to, it reaches 70.4%" in said
    for said in headlines(planned_for("trips", PLAN, estimated=False, file="taxis.csv", held_out_share=None)):
        assert "15,000 journeys from taxis.csv" in said
        assert "estimated journeys" not in said and "not fitted" not in said


def test_a_plan_for_trips_counts_no_vehicle_km_in_its_charts_and_tables():
    said = text(planned_for("trips", PLAN)).split("What the plan assumes")[0].lower()
    assert "vehicle-km" not in said and "of traffic that" not in said
    assert "patrols of the controlled vehicles" in said


def test_a_place_that_a_patrol_only_passes_has_one_time():
    passing = dataclasses.replace(PLAN, itineraries=PLAN.itineraries.assign(end=PLAN.itineraries.start))
    assert " 06:00 Avenue 8" in text(planned_for("visits", passing))


def test_patrols_too_long_for_the_page_are_cut_short_and_say_where_the_rest_is(monkeypatch):
    # The place is listed for the screen, and again for paper.
    assert text(planned_for("visits", PLAN)).count("08:00–10:00 =1+1") == 2
    monkeypatch.setattr(report, "_MOST_PLACES", 1)
    said = text(planned_for("visits", PLAN))
    assert said.count("08:00–10:00 =1+1") == 1 and "The rest is in itineraries.csv" in said


def test_a_plan_whose_last_units_add_next_to_nothing_says_where_to_stop():
    # The units cost 5,000, 1,500, 5,000, 5,000, 1,500, 5,000 and 20,000, in build order.
    covered = {1: 500, 2: 700, 3: 900, 4: 989, 5: 992, 6: 999, 7: 1000}
    layers = {
        kind: getattr(PLAN, kind).assign(cumulative_covered=lambda units: units["rank"].map(covered))
        for kind in ("static", "transit", "controlled")
    }
    flat = altered(dataclasses.replace(PLAN, **layers), covered=1000, covered_before=0, total=2000)
    for said in headlines(flat):
        assert "The first €18,000 (5 units) already reaches 49.6% of priority-weighted traffic." in said
        assert "The other €25,000 adds next to nothing." in said
    assert not any("next to nothing" in said for said in headlines(PLAN))


@pytest.mark.parametrize(
    ("traffic", "words"),
    [
        ({"measured": 0.2, "error": 0.31}, "20% measured. On the other roads it is off by about 31%"),
        ({"measured": 0.2, "error": None}, "20% measured, and otherwise an estimate. Checked against counts"),
        ({"measured": 0, "inferred": 0, "error": None}, "an estimate from road classes. Checked against"),
    ],
)
def test_the_error_of_the_traffic_is_said_beside_the_share(traffic, words):
    report, notebook = headlines(altered(PLAN, traffic=PLAN.summary["traffic"] | traffic))
    assert words in report.split("Units to buy")[0] and words in notebook


def test_counts_that_fail_the_check_of_sense_come_first():
    doubt = "aadt.csv: its volumes are about 7 times what such roads usually carry."
    doubted = altered(PLAN, traffic=PLAN.summary["traffic"] | {"doubts": [doubt]}, warnings=[doubt])
    report, notebook = headlines(doubted)
    assert doubt in report.split("open ground")[0]
    assert "Your counts do not fit their roads" in notebook and doubt in notebook


def test_the_place_that_was_matched_is_named():
    found = altered(PLAN, place={"name": "Porto, Portugal", "area_km2": 41.42})
    assert Plan(**vars(found)).describe()["Place"] == "Porto, Portugal (41.4 km²)"
    assert "Porto, Portugal, 41.42 km²" in text(found)
