import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from rsugis import City, Costs, InputError, Plan, Study, sample_folder
from rsugis.arrays import Lists
from rsugis.radio.cells import index_walls, keep_in_sight
from tests.city.towns import blocks, box, road, town
from tests.planning.cases import (
    DATE,
    EVEN,
    MIXED,
    QUICK,
    assert_same_plan,
    grid_town,
    layer,
    located,
    metres,
    points,
    write_feed,
)
from tests.radio.cases import MINUTE, metres_covered, reach, reaches, score

BIT = 15  # metres: the most by which the end of a reach may be off
CORNER = town([road((-500, 0), (0, 0)), road((0, 0), (0, 500))])
CORNER_HOUSE = box(-500, 1, -1, 500)


def houses(count, side, gap=10):
    """A building on each block of `blocks(count, side)`."""
    starts = range(0, count * side, side)
    return [box(x + gap, y + gap, x + side - gap, y + side - gap) for x in starts for y in starts]


def test_a_pole_sees_along_its_street_and_only_a_little_way_round_a_corner():
    plan = score(CORNER, (-60, 0), buildings=[CORNER_HOUSE])

    # 300 m west, 60 m east, and north until 100 m from the pole: 60² + 80² = 100².
    assert reach(plan).bounds == pytest.approx((-360, 0, 0, 80), abs=BIT / 2)
    assert metres_covered(plan) == pytest.approx(reach(plan).length) == pytest.approx(440, abs=BIT)
    assert plan.summary["radio"]["model"] == "sight_lines"


@pytest.mark.parametrize(("blocked", "north"), [(0, 0), ("75 m", 45), (300, 294)])
def test_the_blocked_range_sets_the_reach_round_the_corner(blocked, north):
    plan = score(CORNER, (-60, 0), buildings=[CORNER_HOUSE], blocked_range_m=blocked)
    # With no difference between the ranges the cells are the open ground's squares of 53 m.
    assert reach(plan).bounds[3] == pytest.approx(north, abs=27 if blocked == 300 else BIT / 2)


def test_the_blocked_range_is_by_default_at_most_the_range():
    plan = score(CORNER, (-60, 0), buildings=[CORNER_HOUSE], range_m=80)
    assert plan.summary["radio"]["blocked_range_m"] == 80


def test_a_pole_in_a_courtyard_sees_all_of_it_and_nothing_beyond():
    city = town([road((-140, 0), (140, 0)), road((-400, 200), (400, 200))])
    palace = box(-170, -170, 170, 170).difference(box(-150, -150, 150, 150))

    assert metres_covered(score(city, (0, 0), buildings=[palace])) == pytest.approx(280)


def test_an_arch_over_the_street_ends_the_sight_line_and_holds_no_site():
    city = town([road((-200, 0), (150, 0)), road((150, 0), (600, 0)), road((150, 0), (150, 15))])
    arch = box(140, -20, 160, 20)

    assert reach(score(city, (0, 0), buildings=[arch])).bounds == pytest.approx(
        (-200, 0, 140, 0), abs=BIT / 2
    )
    for buildings, under_the_arch in ((None, 1), (layer([arch]), 0)):
        sites = Study(city, buildings=buildings, **MINUTE)._stages.sites
        assert shapely.intersects_xy(arch, sites["x"], sites["y"]).sum() == under_the_arch


def test_a_pole_outside_the_area_is_blocked_by_a_building_outside_it():
    city = town([road((0, 0), (1000, 0)), road((1000, 0), (1000, 1000))])

    # The shed hides the street from 400 to 600; the range ends 224 m to each side.
    plan = score(city, (500, -200), buildings=[box(450, -100, 550, -90)])

    assert metres_covered(plan) == pytest.approx(2 * 224 - 200, abs=2 * BIT)
    assert reaches(plan, 350, 0) and not reaches(plan, 500, 0)


def test_a_pole_inside_a_building_is_warned_of():
    plan = score(CORNER, (-60, 50), (-60, 0), buildings=[CORNER_HOUSE])
    assert any("1 of the 2 existing poles stand inside a building" in warning for warning in plan.warnings)


def test_with_no_building_in_range_the_plan_is_the_open_ground_plan(tmp_path):
    # The middle of a block of 1 km is over 300 m from each street.
    city, barn = town(blocks(2, 1000)), layer([box(450, 450, 550, 550)])
    options = {"gtfs": write_feed(tmp_path / "feed.zip"), "date": DATE, "hours": "08:00-09:00"}
    plain, built = (
        Study(city, buildings=buildings, **options).solve(60, costs=MIXED, controlled=1, compare=False)
        for buildings in (None, barn)
    )
    assert_same_plan(plain, built)
    assert built.upper_bound == plain.upper_bound


def test_all_three_types_claim_what_shapely_sees_slot_by_slot_and_score_the_same_again(tmp_path):
    options = {"gtfs": write_feed(tmp_path / "feed.zip"), "date": DATE, "hours": "08:00-08:20", **EVEN}
    city, outlines = grid_town(), houses(6, 400)
    study = Study(city, buildings=layer(outlines), **options)
    plan = study.solve(48, costs=MIXED, controlled=1, compare=False)
    assert all(plan.summary["units"].values()) and plan.gap <= 0.01

    spots = np.concatenate([line.interpolate(np.arange(1, 400, 2)) for line in city.roads.geometry])
    built, stays, seen = shapely.union_all(outlines), plan.positions, np.zeros((20, len(spots)), bool)
    shapely.prepare(built)
    for unit, start, end in zip(
        located(stays), stays["start"].dt.minute, stays["end"].dt.minute, strict=True
    ):
        near = np.flatnonzero(unit.dwithin(spots, 300))
        is_clear = ~built.intersects(shapely.shortest_line(unit, spots[near]))
        seen[start:end, near] |= is_clear | unit.dwithin(spots[near], 100)
    assert plan.covered == pytest.approx(seen.sum() * 2 / 1000, rel=0.03)

    saved = Plan.load(plan.save(tmp_path / "plan"))
    assert (len(saved.buildings), len(saved.reach)) == (36, len(plan.static))
    assert study.replace(existing=saved).solve(0).covered == pytest.approx(plan.covered)


def test_sweeps_and_targets_agree_among_buildings():
    study = Study(town(blocks(3, 200)), buildings=layer(houses(3, 200, gap=1)), **MINUTE)
    prices = {"costs": Costs(static=1), "controlled": 0, "gap": 0}
    # A junction in the middle sees 1,000 m of the 4,800; two that share no street see twice that.
    assert study.sweep([1, 2], **prices)["share"].tolist() == pytest.approx([10 / 48, 20 / 48], rel=0.03)
    assert study.least_budget("40%", **prices).cost == 2


def test_open_ground_overstates_the_sample_of_helsinki():
    extract = sample_folder("helsinki") / "roads.osm.pbf"
    study = Study(City.from_file(extract), hours="08:00-08:01")
    plan = study.solve("15k", **QUICK)
    scored = study.replace(buildings=extract, existing=plan).solve(0)

    assert plan.summary["radio"]["roads_file_has_buildings"]
    assert scored.covered < 0.8 * plan.covered
    assert metres(scored.existing) == pytest.approx(metres(plan.static), abs=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"blocked_range_m": 301}, "blocked_range_m: 301 m is more than the range, 300 m. Give at most"),
        ({"blocked_range_m": -1}, "blocked_range_m: .*negative"),
        ({"coverage": "cell"}, "buildings: .*cell model.*Leave out --coverage cell"),
        ({"buildings": points((0, 0))}, "no polygon"),
    ],
)
def test_settings_that_cannot_hold_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        Study(CORNER, **{"buildings": layer([CORNER_HOUSE])} | options)


def test_a_blocked_range_with_no_buildings_is_said_to_have_no_effect():
    assert "blocked_range_m has no effect" in Study(CORNER, blocked_range_m=50).warnings[0]


@settings(max_examples=40)
@given(seed=st.integers(0, 2**32), count=st.integers(1, 30), size=st.sampled_from([5, 40, 400]))
def test_a_sight_line_is_blocked_exactly_where_shapely_finds_a_wall(seed, count, size):
    random = np.random.default_rng(seed)
    corners = random.uniform(0, 500, (count, 1, 2)) + random.uniform(-size, size, (count, 5, 2))
    outlines = shapely.convex_hull(shapely.multipoints(corners))
    units, targets = random.uniform(-100, 600, (5, 2)), random.uniform(-100, 600, (60, 2))
    # Lines that run due north or east are the edge case of a walk over a grid.
    targets[:10, 0], targets[10:20, 1] = units[0]
    everything = Lists(np.arange(6) * 60, np.tile(np.arange(60, dtype=np.int32), 5))

    kept = keep_in_sight(index_walls(outlines), units, everything, targets, 50.0).matrix(60).toarray()

    lines = shapely.shortest_line(shapely.points(units)[:, None], shapely.points(targets))
    is_clear = ~shapely.intersects(lines, shapely.union_all(shapely.boundary(outlines)))
    assert (kept == (is_clear | (shapely.length(lines) <= 50))).all()


def test_a_line_through_two_corners_of_a_building_is_blocked():
    walls, one = (
        index_walls(np.array([shapely.box(40, 40, 80, 80)])),
        Lists(np.arange(2), np.zeros(1, np.int32)),
    )
    assert not len(keep_in_sight(walls, np.zeros((1, 2)), one, np.full((1, 2), 200.0), 0.0).items)
