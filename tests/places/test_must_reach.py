"""Points that need a pole in reach, held against distances and against every possible plan."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

from rsugis import Costs, InputError, Plan, Study
from tests.city.towns import at, box, lonlat
from tests.places.cases import discs
from tests.planning.cases import EVEN, QUICK, grid_town, layer, metres, points

CITY = grid_town(signals=[(400, 0), (2000, 2000)])
ONE_EACH = {"costs": Costs(static=1), **QUICK}
HOUR = {"hours": "08:00-09:00", **EVEN}


def poles_in_range(places, plan):
    return (cdist(places, metres(pd.concat([plan.static, plan.existing]))) <= 300).sum(axis=1)


@pytest.mark.parametrize("seed", range(3))
def test_the_plan_is_the_best_of_all_that_reach_the_points(seed):
    random = np.random.default_rng(seed)
    sites = np.column_stack([random.uniform(0, 1300, 8), random.choice([400, 800], 8)])
    places = sites[:2] + random.uniform(-60, 60, (2, 2))
    reaches = cdist(places, sites) <= 300
    asked = reaches.sum(axis=1).clip(max=[3, 2])
    study = Study(CITY, sites=points(*sites), must_reach=points(*places, poles=asked), **HOUR)
    plan = study.solve(5, gap=0, **ONE_EACH)

    def street_m(xy):
        return CITY.roads.intersection(discs(at(*xy))).length.sum()

    plans = map(list, itertools.combinations(range(8), 5))
    best_m = max(street_m(sites[some]) for some in plans if all(reaches[:, some].sum(axis=1) >= asked))
    assert street_m(metres(plan.static)) >= 0.98 * best_m
    assert plan.requirements["achieved"].tolist() == poles_in_range(places, plan).tolist()
    assert plan.requirements[["kind", "met"]].to_numpy().tolist() == [["poles", True]] * 2


def test_an_existing_pole_counts_and_a_point_need_not_lie_by_a_road(tmp_path):
    school = points((200, 200), name=["School"], poles=[3])
    plan = Study(CITY, must_reach=school, existing=points((0, 0)), **HOUR).solve(2, **ONE_EACH)
    assert poles_in_range([(200, 200)], plan).tolist() == [3]
    saved = Plan.load(plan.save(tmp_path / "plan"))
    assert saved.must_reach.drop(columns="geometry").to_numpy().tolist() == [["School", 3, 3, True]]


def test_the_word_signals_asks_for_each_junction():
    plan = Study(CITY, must_reach="signals", **HOUR).solve(2, **ONE_EACH)
    assert poles_in_range([(400, 0), (2000, 2000)], plan).tolist() == [1, 1]
    assert plan.scenario["must_reach"] == "signals"


def test_the_first_phase_reaches_the_points_that_it_can_pay_for():
    places = [(0, 0), (2400, 2400)]
    plan = Study(CITY, must_reach=points(*places), **HOUR).solve(phases=[2, 3], **ONE_EACH)
    assert (cdist(places, metres(plan.static.query("phase == 1"))) <= 300).any(axis=1).all()


def test_a_layout_that_misses_a_point_is_scored_and_says_so():
    study = Study(CITY, must_reach=points((0, 0), (1200, 1200), name=["Gate", "Square"]), **HOUR)
    plan = study.score(points((1200, 1100)), compare=False)
    assert plan.requirements[["name", "achieved", "met"]].to_numpy().tolist() == [
        ["Gate", 0, False],
        ["Square", 1, True],
    ]
    assert "'Gate'" in plan.summary["alerts"][0]


def test_a_point_that_is_listed_twice_counts_once_with_the_most_poles():
    study = Study(CITY, must_reach=points((0, 0), (0, 0), (400, 0), poles=[1, 2, None]), **HOUR)
    assert study.describe()["Points to reach"] == "2, of which 1 by more than one pole"
    assert "1 rows repeat a point" in study.warnings[-1]


@pytest.mark.parametrize("poles", ["0", "1.5", "-1", "two", "1e9"])
def test_a_number_of_poles_that_makes_no_sense_is_refused_by_its_line(poles, tmp_path):
    lon, lat = lonlat(400, 400)
    (tmp_path / "reach.csv").write_text(f"lon,lat,poles\n{lon},{lat},2\n{lon},{lat},{poles}\n")
    with pytest.raises(InputError, match=r"reach\.csv: line 3, column 'poles'"):
        Study(CITY, must_reach=tmp_path / "reach.csv")


@pytest.mark.parametrize(
    ("place", "settings", "message"),
    [
        ((400, 400), {"sites": points((400, 400), (800, 800))}, "needs 2 poles.* only 1.*at most 1"),
        ((0, 0), {"exclude": layer([box(-50, -50, 450, 450)])}, "no site reaches it.*--require"),
        ((3000, 0), {}, "no site reaches it"),
        ((90_000, 0), {}, "no point is on the map"),
    ],
)
def test_a_point_that_too_few_sites_reach_is_refused(place, settings, message):
    with pytest.raises(InputError, match=f"must_reach table.*{message}"):
        Study(CITY, must_reach=points(place, poles=[2]), **settings, **HOUR).solve(9, **ONE_EACH)


def test_too_little_money_is_told_what_would_do():
    study = Study(CITY, must_reach=points((200, 200), (2200, 2200), poles=[2, 2]), **HOUR)
    with pytest.raises(InputError, match=r"points to reach.* 4\b"):
        study.solve(3, **ONE_EACH)
