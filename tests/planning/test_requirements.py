"""Points, districts and corridors, from the study to the plan."""

import re

import numpy as np
import pytest
import shapely

from rsugis import InputError, Study
from tests.city.towns import CRS, at, box
from tests.planning.cases import EVEN, MIXED, QUICK, grid_town, layer, points

HOUR = {"hours": "08:00-09:00", **EVEN}
WARDS = layer(
    [box(-50, -50, 850, 250), box(1000, 1000, 2500, 2500)], name=["Quay", "Hill"], min_share=[0.6, None]
)
EDGE = layer([shapely.LineString(at((0, 2400), (2400, 2400)))], name=["Ring"], max_gap_m=[400])


def in_range(plan):
    return shapely.union_all(plan.static.to_crs(CRS).buffer(300))


def test_a_plan_meets_its_requirements_and_says_what_they_cost():
    plain = Study(grid_town(), **HOUR)

    plan = plain.replace(districts=WARDS, corridors=EDGE).solve(60, costs=MIXED, controlled=0)

    streets = shapely.union_all(plain.city.roads.geometry)
    shares = [(streets & ward & in_range(plan)).length / (streets & ward).length for ward in WARDS.geometry]
    gap_m = shapely.length(shapely.get_parts(EDGE.geometry[0] - in_range(plan))).max()
    assert plan.districts["share"].tolist() == pytest.approx(shares, abs=0.02) and shares[0] > 0.59
    assert plan.requirements[["kind", "name", "asked", "met"]].to_numpy().tolist() == [
        ["min_share", "Quay", 0.6, True], ["max_gap_m", "Ring", 400, True],
    ]  # fmt: skip
    assert plan.requirements["achieved"][1] == pytest.approx(gap_m, abs=30)
    free = plain.solve(60, costs=MIXED, **QUICK).summary["share"]
    assert plan.summary["requirements"]["share_without"] == pytest.approx(free, rel=0.02)
    assert plan.summary["share"] < free


def test_a_budget_that_is_too_small_is_told_one_that_will_do():
    study = Study(grid_town(), districts=WARDS, corridors=EDGE, **HOUR)
    with pytest.raises(InputError) as refusal:
        study.solve(20, costs=MIXED, **QUICK)
    enough = re.findall(r"\d+", refusal.value.remedy)[0]
    assert study.solve(enough, costs=MIXED, **QUICK).requirements["met"].all()


def test_any_layout_is_scored_against_the_requirements_with_no_false_proof():
    study = Study(grid_town(), districts=WARDS, corridors=EDGE, **HOUR)

    scored = study.score(points((1200, 1200)), costs=MIXED)

    assert scored.requirements[["achieved", "met"]].to_numpy().tolist() == [[0, False], [2400, False]]
    assert scored.gap is None and "fails 2 of the 2 requirements" in scored.summary["alerts"][0]


def test_existing_poles_count_towards_a_corridor():
    study = Study(grid_town(), corridors=EDGE, existing=points((400, 2400), (1200, 2400)), **HOUR)
    assert study.solve(10, costs=MIXED, **QUICK).requirements["met"].all()


def test_a_plan_for_points_reaches_the_heaviest_and_any_plan_is_measured_on_them():
    places = points((0, 100), (0, 100), (2400, 2300), (1200, 1200), weight=[2, 2, 3, 1])
    study = Study(grid_town(), points=places, **HOUR)

    plan, for_traffic = (
        one.solve(10, costs=MIXED, controlled=0) for one in (study.replace(objective="points"), study)
    )

    assert plan.summary["share"] == plan.summary["measures"]["points"] == pytest.approx(0.5)
    assert plan.points[["weight", "share"]].to_numpy() == pytest.approx(np.array([[4, 1], [3, 0], [1, 0]]))
    reached = places["weight"][places.within(in_range(for_traffic))].sum()
    assert for_traffic.summary["measures"]["points"] == pytest.approx(reached / 8)
    assert for_traffic.points["weight"] @ for_traffic.points["share"] == pytest.approx(reached)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"objective": "points"}, "no points are given"),
        ({"min_share": "10%"}, "no districts are given"),
        ({"objective": "trips", "districts": WARDS}, "under the objective trips none has a minimum"),
    ],
)
def test_settings_that_do_not_fit_together_are_refused(keywords, message):
    with pytest.raises(InputError, match=message):
        Study(grid_town(), **keywords)
