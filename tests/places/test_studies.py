"""Places in a whole study, held against shapely."""

import pandas as pd
import pytest
import shapely

from rsugis import Costs, Study
from tests.city.towns import CRS, box
from tests.places.cases import discs, line, longest_gap_m
from tests.planning.cases import EVEN, QUICK, grid_town, layer, points

CITY = grid_town(signals=[(400, 0), (1200, 0), (2000, 2000)])
ONE_EACH = {"costs": Costs(static=1), **QUICK}
HALVES = layer([box(-10, -10, 1010, 2410), box(1010, -10, 2410, 2410)], name=["West", "East"])


def pole_xy(plan):
    return shapely.get_coordinates(pd.concat([plan.static, plan.existing]).to_crs(CRS).geometry)


def test_points_and_districts_alone_change_no_plan():
    plain = Study(CITY, **EVEN).solve(5, **ONE_EACH)
    told = Study(CITY, points=points((5, 0), (820, 400)), districts=HALVES, **EVEN).solve(5, **ONE_EACH)
    assert told.covered == pytest.approx(plain.covered)


def test_an_existing_pole_counts_towards_a_corridor_and_each_other_junction_gets_one():
    street = line((0, 0), (2400, 0))
    corridors = layer([street], name=["South"], max_gap_m=[300], signals=["yes"])
    plan = Study(CITY, corridors=corridors, existing=points((410, 0)), **EVEN).solve(2, **ONE_EACH)
    assert plan.requirements["met"].tolist() == [True, True]
    assert plan.static["signal"].sum() == 1
    assert longest_gap_m(street, pole_xy(plan)) <= 310


def test_a_minimum_draws_a_pole_from_the_heaviest_points():
    crashes = points((1600, 400), (2400, 2400), (0, 1200), weight=[5, 4, 1])
    study = Study(CITY, points=crashes, objective="points", districts=HALVES, **EVEN)
    for min_share, reached in ((None, [True, True, False]), (0.5, [True, False, True])):
        plan = study.replace(min_share=min_share).solve(2, **ONE_EACH)
        assert crashes.within(discs(pole_xy(plan))).tolist() == reached
        assert plan.points["share"].tolist() == reached
