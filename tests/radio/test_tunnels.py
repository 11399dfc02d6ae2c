import pytest

from rsugis import Costs, Study
from tests.city.towns import box, road, town
from tests.planning.cases import DATE, EVEN, write_feed
from tests.radio.cases import MINUTE, metres_covered, reach, reaches, score

SQUARE = 27  # metres: half a cell of open road
OPEN_ENDS = [road((-1000, 0), (0, 0)), road((1000, 0), (2000, 0))]
TUNNEL = road((0, 0), (1000, 0), tunnel=True, level=-1)
ABOVE = road((500, -1000), (500, 1000))
HILL = town([*OPEN_ENDS, TUNNEL, ABOVE])


def test_a_pole_outside_reaches_50_m_past_the_portal():
    assert reach(score(HILL, (-100, 0))).bounds[2] == pytest.approx(50, abs=2.5)


def test_a_pole_on_the_street_above_reaches_nothing_of_the_tunnel():
    plan = score(HILL, (500, 0))
    assert reach(plan).bounds == pytest.approx((500, -300, 500, 300), abs=SQUARE)
    assert not plan.warnings


def test_a_pole_deep_inside_reaches_along_the_tunnel_alone():
    plan = score(HILL, (200, 3))
    assert reach(plan).bounds == pytest.approx((0, 0, 500, 0), abs=5)
    assert metres_covered(plan) == pytest.approx(500, abs=5)
    assert "1 of the 1 existing poles lie on the line of a tunnel" in plan.warnings[0]


def test_a_pole_just_inside_a_portal_reaches_both_ways():
    assert reach(score(HILL, (30, 0))).bounds == pytest.approx((-270, 0, 330, 0), abs=SQUARE)


def test_distance_in_a_tunnel_follows_its_bends_and_skips_the_tube_beside_it():
    hairpin = road((0, 0), (400, 0), (400, 40), (100, 40), tunnel=True)
    plan = score(town([OPEN_ENDS[0], hairpin, road((0, -20), (400, -20), tunnel=True)]), (300, 0))

    assert metres_covered(plan) == pytest.approx(600, abs=10)
    assert reaches(plan, 250, 40) and not reaches(plan, 220, 40) and not reaches(plan, 300, -20)


def test_a_building_over_a_tunnel_does_not_block_a_unit_inside():
    plan = score(HILL, (200, 0), buildings=[box(320, -50, 360, 50)])
    assert metres_covered(plan) == pytest.approx(500, abs=5)


def test_a_road_that_is_merely_below_another_is_in_the_open():
    cutting = town([*OPEN_ENDS, TUNNEL | {"tunnel": False}, ABOVE])
    assert reach(score(cutting, (-100, 0))).bounds[2] == pytest.approx(200, abs=SQUARE)


def test_no_budget_covers_the_depth_of_a_tunnel_from_default_sites():
    plan = Study(HILL, **MINUTE).solve("1M", controlled=0, gap=0, compare=False)
    assert metres_covered(plan) == pytest.approx(5000 - 900, abs=5)
    assert plan.summary["radio"]["tunnel_km"] == pytest.approx(1)


def test_a_bus_covers_the_tunnel_that_it_is_in(tmp_path):
    # The bus runs along y = 400, at 2,400 m in 28 minutes: at 08:14:30 it is 1,243 m along.
    ends = [road((0, 400), (600, 400)), road((1800, 400), (2400, 400)), road((0, 500), (2400, 500))]
    city = town([*ends, road((600, 400), (1800, 400), tunnel=True), road((0, 0), (1, 0))])
    study = Study(
        city, gtfs=write_feed(tmp_path / "f.zip"), modes="bus", date=DATE, hours="08:14-08:15", **EVEN
    )

    plan = study.solve(1, costs=Costs(transit=1), compare=False)

    assert metres_covered(plan) == pytest.approx(600, abs=5)


def test_the_papers_model_knows_no_tunnel():
    plan = Study(HILL, coverage="cell", **MINUTE).solve("1M", controlled=0, gap=0, compare=False)
    assert plan.summary["share"] == pytest.approx(1)
