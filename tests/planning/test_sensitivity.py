"""What a plan reaches if one assumption is otherwise."""

import numpy as np
import pandas as pd
import pytest

from rsugis import Costs, Plan, Study
from rsugis.planning import slots
from tests.city.towns import box, road, town
from tests.planning.cases import EVEN, FLAT, MIXED, QUICK, grid_town, layer, points
from tests.planning.test_fleets import BUSES, lines  # noqa: F401

POLES = Costs(static=10)
HOUR = {"hours": "08:00-09:00", "hourly_profile": FLAT}


def shares(plan):
    return plan.sensitivity.set_index("assumption")["share"].to_dict()


@pytest.fixture(scope="module")
def three_roads():
    """400 m with 10,000 vehicles a day, 400 m with 2,500, and 800 m with 100. The first has the site."""
    roads = [
        road((0, 2000 * row), (length, 2000 * row), highway=highway)
        for row, (length, highway) in enumerate([(400, "primary"), (400, "tertiary"), (800, "residential")])
    ]
    daily = {"primary": 10_000, "tertiary": 2_500, "residential": 100}
    return Study(town(roads), sites=points((200, 0)), daily_traffic=daily, **HOUR)


def test_a_pole_on_a_straight_road_loses_a_third_with_its_range():
    study = Study(town([road((0, 0), (6000, 0))]), sites=points((3000, 0)), range_m=900, **HOUR)

    row = study.solve(10, costs=POLES, controlled=0).sensitivity.iloc[0]

    assert row.tolist() == ["range", "900 m", "600 m", pytest.approx(1200 / 6000, rel=0.05)]


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"objective": "visits", "range_m": 600},  # its slots are halved too
        {"objective": "visits", "rotation": "fleet"},
        {"objective": "trips"},
        {"objective": "points", "points": points((400, 650), (1200, 0), (2000, 1850))},
        {"coverage": "cell"},
        {"buildings": layer([box(20, 420, 2380, 780)]), "blocked_range_m": 150},
        {"priority": points((400, 400), multiplier=[9])},  # a zone of the radio's range
    ],
    ids=lambda changes: "-".join(changes),
)
def test_the_row_range_is_what_scoring_at_those_ranges_gives(study, changes):
    study = study.replace(**changes)
    plan = study.solve(38, costs=MIXED, controlled=1, gap="20%")
    ranges = {key: 2 / 3 * value for key in ("range_m", "blocked_range_m") if (value := getattr(study, key))}

    scored = study.replace(**ranges).score(plan, compare=False).summary

    assert shares(plan)["range"] == pytest.approx(scored["share"])
    assert plan.summary["sensitivity_unweighted"]["range"] == pytest.approx(scored["share_unweighted"])


def test_estimated_roads_share_their_traffic_by_its_square_root(three_roads):
    plan = three_roads.solve(10, costs=POLES, controlled=0)
    assert plan.summary["share"] == pytest.approx(4000 / 5080, rel=1e-3)
    assert shares(plan)["traffic"] == pytest.approx(100 * 400 / (100 * 400 + 50 * 400 + 10 * 800), rel=1e-3)


def test_a_counted_road_keeps_its_traffic(three_roads):
    plan = three_roads.replace(traffic=points((200, 0), aadt=[9000])).solve(10, costs=POLES, controlled=0)
    assert shares(plan)["traffic"] == pytest.approx(plan.summary["share"])


def test_rotation_and_fleet_size_are_what_scoring_with_those_fleets_gives(lines):  # noqa: F811
    north = lines.replace(
        operators="north, ltd", spares="33%", priority=layer([box(0, 0, 900, 900)], multiplier=[3])
    )
    pinned, rotating = north.solve(2, costs=BUSES), north.replace(rotation="fleet").solve(2, costs=BUSES)

    roster = pd.DataFrame({"fleet": ["Depot"], "operator": ["North, Ltd"], "vehicles": [8]})
    larger = north.replace(fleets=roster).solve(2, costs=BUSES)

    assert set(shares(pinned)) == {"range", "traffic", "rotation"}
    assert set(shares(rotating)) == {"range", "traffic", "fleet_size"}
    assert set(shares(larger)) == {"range", "traffic"}
    for plan, assumption, truth in ((pinned, "rotation", rotating), (rotating, "fleet_size", larger)):
        assert shares(plan)[assumption] == pytest.approx(truth.summary["share"])
        plain = plan.summary["sensitivity_unweighted"][assumption]
        assert plain == pytest.approx(truth.summary["share_unweighted"])
    row = rotating.sensitivity.set_index("assumption").loc["fleet_size"]
    assert (row["assumed"], row["tried"]) == ("4 vehicles", "8 vehicles")


def test_chance_is_the_held_out_share_and_points_have_no_row_for_traffic():
    xy = np.random.default_rng(0).integers(0, 7, (80, 2)) * 400 + np.outer(np.arange(80), (2, 0))
    study = Study(grid_town(), points=points(*xy), objective="points", hours="08:00-09:00", **EVEN)

    plan = study.solve(30, costs=POLES, controlled=0)

    assert shares(plan).keys() == {"range", "chance"}
    assert shares(plan)["chance"] == plan.summary["points"]["held_out_share"] < plan.summary["share"]


def test_it_is_saved_with_the_costliest_first_and_comes_back_when_scored(study, plan, folder):
    assert len(plan.sensitivity) == 3 and plan.sensitivity["share"].is_monotonic_increasing
    for table in (
        pd.read_csv(folder / "sensitivity.csv"),
        Plan.load(folder).sensitivity,
        study.score(plan).sensitivity,
    ):
        pd.testing.assert_frame_equal(table, plan.sensitivity)


def test_it_is_empty_without_comparisons(three_roads):
    table = three_roads.solve(10, costs=POLES, **QUICK).sensitivity
    assert table.empty and table.columns.tolist() == ["assumption", "assumed", "tried", "share"]


def test_a_study_that_is_too_large_at_the_shorter_range_still_gets_its_plan(three_roads, monkeypatch):
    monkeypatch.setattr(slots, "MAX_CELLS", three_roads._stages.size.cells)
    plan = three_roads.solve(10, costs=POLES, controlled=0)
    assert list(shares(plan)) == ["traffic"] and "shorter range" in " ".join(plan.warnings)
