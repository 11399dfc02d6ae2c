"""The objectives from a study to its plan, on towns whose answers can be worked out by hand."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import shapely

from rsugis import Costs, InputError, Plan, Study
from rsugis.planning import inputs, stages
from tests.city.towns import CRS, blocks, box, lonlat, road, town
from tests.journeys.cases import pairs
from tests.planning.cases import (
    DATE,
    EVEN,
    events,
    grid_town,
    layer,
    located,
    metres,
    points,
    ring_town,
    write_feed,
)

POLES = Costs(static=10, controlled=10)
BUSES = Costs(static=1000, transit=1)
KINDS = ["existing", "static", "transit", "controlled"]


@pytest.fixture(scope="module")
def with_buses(tmp_path_factory):
    feed = write_feed(tmp_path_factory.mktemp("feed") / "lines.zip")
    return Study(grid_town(), gtfs=feed, date=DATE, hours="08:00-10:00", **EVEN)


@pytest.fixture(scope="module")
def mixed_plan(with_buses):
    return with_buses.solve(36, costs=Costs(static=10, transit=3, controlled=10), controlled=1, gap=0.2)


def assert_adds_up(plan):
    assert plan.hourly["demand"].sum() == pytest.approx(plan.summary["total"])
    assert plan.hourly[KINDS].to_numpy().sum() == pytest.approx(plan.covered)
    assert plan.summary["measures"][plan.summary["objective"]] == pytest.approx(plan.summary["share"])
    units = pd.concat([plan.static, plan.transit, plan.controlled])
    assert units["cumulative_covered"].max() == pytest.approx(plan.covered)


def test_one_pole_goes_where_the_most_journeys_cross():
    trips = pairs(
        ((0, 800), (2400, 800)), ((1600, 0), (1600, 2400)), ((0, 2000), (400, 2400)), trips=[5, 4, 7]
    )

    plan = Study(grid_town(), objective="trips", trips=trips).solve(10, costs=POLES)

    assert np.abs(metres(plan.static) - [1600, 800]).max() <= 300
    assert (plan.covered, plan.summary["total"]) == pytest.approx((9, 16))
    assert plan.summary["journeys"].pop("columns")[0] == "read as: origins and destinations"
    assert plan.summary["journeys"] == {
        "estimated": False,
        "count": 3,
        "file": "the trips table",
        "held_out_share": None,
    }
    far_end = plan.roads.to_crs(CRS).intersects(box(100, 790, 300, 810))
    assert plan.roads["covered_share"][far_end].tolist() == pytest.approx([1])
    assert_adds_up(plan)


@pytest.mark.parametrize(("time", "met"), [("08:13", 1), ("08:23", 0), ("09:43", 1)])
def test_a_bus_meets_a_journey_only_where_both_are_at_once(with_buses, time, met):
    # The bus is at x = 1200 on Street 1 at 14 and at 44 minutes past each hour.
    trips = pairs(((1200, 0), (1200, 800)), time=[time])
    study = with_buses.replace(objective="trips", trips=trips, modes="bus")
    assert study.solve(1, costs=BUSES).covered == met


def test_a_journey_has_the_largest_multiplier_that_it_meets():
    zones = layer(
        [box(300, -100, 500, 100), box(1100, -100, 1300, 100), box(-100, 1900, 900, 2100),
         box(1900, 700, 2100, 900)],
        multiplier=[3, 5, 0.5, 7], start=["07:00", "07:00", "07:00", "12:00"], end="13:00",
    )  # fmt: skip
    ends = ((0, 0), (2400, 0)), ((0, 2000), (800, 2000)), ((0, 2000), (1600, 2000)), ((0, 800), (2400, 800))
    trips = pairs(*ends, time="08:00", trips=[1, 10, 100, 1000])

    plan = Study(grid_town(), objective="trips", trips=trips, priority=zones).solve(0)

    assert plan.summary["total"] == pytest.approx(5 + 0.5 * 10 + 100 + 1000)
    assert plan.zones["demand"].tolist() == pytest.approx([5, 5, 105, 0])


def test_what_is_driven_on_a_skipped_road_counts_under_no_objective():
    roads = [road((0, 0), (3000, 0), highway="motorway"), road((3000, 0), (3000, 2000))]
    trips = pairs(((0, 0), (3000, 2000)), ((0, 0), (2000, 0)))
    study = Study(
        town(roads), trips=trips, existing=points((1000, 0)), hours="08:00-09:00", objective="trips"
    )
    assert study.solve(0).summary["measures"]["trips"] == pytest.approx(1)

    plan = study.replace(skip_roads="motorway").solve(0)

    assert plan.summary["total"] == pytest.approx(1)
    assert plan.summary["measures"] == {"traffic": 0, "trips": 0, "visits": 0, "signals": None}


def test_a_bus_visits_its_whole_street_in_each_window(with_buses):
    # In each half hour the bus drives all of Street 1, and reaches 300 m up and down seven avenues.
    plan = with_buses.replace(objective="visits", every="30min", modes="bus").solve(1, costs=BUSES)

    assert plan.summary["share"] == pytest.approx((2.4 + 7 * 0.6) / 33.6, rel=0.05)
    assert plan.summary["measures"]["traffic"] < plan.summary["share"] / 4
    assert (plan.summary["every_seconds"], plan.summary["mix"]["paper"]) == (1800, None)
    assert plan.cells["covered"].sum() == pytest.approx(plan.covered)
    assert_adds_up(plan)


def test_visits_in_each_slot_give_the_plan_for_traffic(with_buses):
    study = with_buses.replace(priority=events((2400, 2400, "08:10", "08:50")))
    traffic, visits = (
        one.solve(23, costs=Costs(static=10, transit=1.5), controlled=0, method="exact")
        for one in (study, study.replace(objective="visits", every=60))
    )
    assert (visits.covered, visits.summary["total"]) == pytest.approx(
        (traffic.covered, traffic.summary["total"])
    )
    assert visits.zones["covered"].item() == pytest.approx(traffic.zones["covered"].item())


@pytest.mark.parametrize("objective", ["traffic", "trips", "visits"])
def test_a_measure_is_the_share_that_the_same_units_have_under_that_objective(
    with_buses, mixed_plan, objective
):
    again = with_buses.replace(objective=objective, existing=mixed_plan).solve(0)
    assert mixed_plan.summary["measures"][objective] == pytest.approx(again.summary["share"])


def test_signals_are_counted_by_junction_and_only_for_poles():
    roads = [*blocks(3, 800), road((2400, 2400), (2420, 2400))]
    city = town(roads, signals=[(0, 0), (800, 800), (1600, 0), (2400, 2400), (2420, 2400)])
    study = Study(city, existing=points((2400, 2300)), hours="08:00-09:00")
    assert study.solve(0).summary["measures"]["signals"] == 1 / 4
    assert study.solve(0, compare=False).summary["measures"] is None


def test_a_patrol_visits_a_whole_ring_by_driving_round_it(tmp_path):
    # The ring is 8 km, which takes 16 minutes at 30 km/h. Parked, a vehicle would reach 600 m of it.
    study = Study(
        ring_town(), objective="visits", every="30min", hours="08:00-10:00", depot=lonlat(0, 0), **EVEN
    )
    assert study.solve(10, costs=POLES).controlled.empty

    plan = study.solve(10, costs=POLES, controlled=1)

    assert plan.summary["share"] > 0.97
    stops = metres(plan.itineraries)
    assert stops[[0, -1]] == pytest.approx(0, abs=1)
    ring = shapely.LinearRing([(0, 0), (3000, 0), (3000, 1000), (0, 1000)])
    ahead_m = np.diff(shapely.line_locate_point(ring, shapely.points(stops))) % 8000
    assert (ahead_m <= 500 * plan.itineraries["drive_minutes"][1:] + 1).all()
    assert ahead_m.sum() / 1000 == pytest.approx(plan.controlled["distance_km"].item(), abs=0.1)
    assert_adds_up(plan)
    assert Plan.load(plan.save(tmp_path / "plan")).summary == plan.summary


def test_a_patrol_for_trips_moves_to_where_the_journeys_are():
    trips = pairs(((0, 0), (400, 0)), ((2400, 2000), (2400, 2400)), time=["08:15", "09:35"], trips=[3, 4])
    study = Study(grid_town(), objective="trips", trips=trips, hours="08:00-10:00")

    plan = study.solve(10, costs=POLES, controlled=1)

    assert (plan.covered, plan.summary["gap"]) == (7, 0)
    assert study.solve(10, costs=POLES).covered == 4
    assert_adds_up(plan)


@pytest.mark.parametrize("objective", ["trips", "visits"])
def test_a_patrol_never_waits_on_a_skipped_road(objective):
    roads = [road((0, 0), (2000, 0)), road((2000, 0), (6000, 0), highway="trunk"), road((6000, 0), (7000, 0))]
    study = Study(town(roads), objective=objective, skip_roads="trunk", hours="08:00-09:00", every="1h")

    stays = study.solve(10, costs=POLES, controlled=1).positions

    waits = located(stays[stays["end"] - stays["start"] > pd.Timedelta(minutes=1)])
    assert not waits.intersects(box(2001, -1, 5999, 1)).any()
    assert objective == "trips" or located(stays).intersects(box(6000, -1, 7000, 1)).any()


@pytest.mark.parametrize("objective", ["trips", "visits"])
def test_sweeps_and_targets_hold_their_patrol(with_buses, objective):
    study = with_buses.replace(objective=objective, hours="08:00-08:30")
    options = {"costs": Costs(static=10, transit=3, controlled=10), "controlled": 1, "gap": 0.1}
    with ThreadPoolExecutor(1) as pool:
        sweep = study.sweep([10, 30], executor=pool, **options)
    plan = study.least_budget(sweep["share"].mean(), **options)

    assert sweep["controlled"].tolist() == [1, 1]
    assert sweep.attrs["objective"] == objective
    assert len(plan.controlled) == 1
    assert plan.summary["share"] >= sweep["share"].mean() > sweep["share"][0]


def test_a_plan_says_what_it_meets_of_journeys_that_it_was_not_fitted_to():
    # Each journey has a street to itself, so a pole that meets one meets no other.
    ends = [((1000 * n, 0), (1000 * n, 100)) for n in range(60)]
    city = town([road(*own) for own in ends])
    study = Study(
        city,
        objective="trips",
        trips=pairs(*ends),
        sites=points(*(own[0] for own in ends)),
        hours="08:00-08:10",
    )
    fitted = study.solve(100, costs=POLES, compare=False).summary
    assert (fitted["share"], fitted["journeys"]["held_out_share"]) == (pytest.approx(1 / 6), 0)

    estimated = Study(grid_town(), objective="trips").solve(30, costs=POLES, compare=False).summary
    assert estimated["journeys"]["estimated"]
    assert 0 < abs(estimated["journeys"]["held_out_share"] - estimated["share"]) < 0.05


def test_another_objective_needs_no_journeys_or_footprints_again(with_buses, monkeypatch):
    study = with_buses.replace(trips=pairs(((0, 0), (2400, 0))))
    study.solve(10, costs=POLES, controlled=0)
    for work, module in {"read_journeys": inputs, "find_passes": stages, "cover_positions": stages}.items():
        monkeypatch.setattr(module, work, lambda *_, work=work, **__: pytest.fail(f"{work} ran again"))
    plan = study.replace(objective="trips").solve(10, costs=POLES, compare=False)
    assert plan.summary["share"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"objective": "visits", "every": "3h"}, "every: a window of 180 minutes is longer than the hours"),
        ({"objective": "visits", "hours": "08:00-08:10"}, "15 minutes is longer than the hours.*--every"),
        ({"every": "2min", "range_m": 1000}, "shorter than a slot, of 3"),
        ({"every": 15}, "15 seconds is less than a minute.*15min"),
        ({"objective": "journeys"}, "no objective 'journeys'.*'trips'"),
    ],
)
def test_an_impossible_objective_is_refused_at_once(keywords, message):
    with pytest.raises(InputError, match=message):
        Study(grid_town(), **{"hours": "08:00-10:00"} | keywords)


def test_the_papers_method_is_only_for_traffic(with_buses):
    with pytest.raises(InputError, match=r"method: the paper's algorithm is for the objective traffic.*auto"):
        with_buses.replace(objective="visits").solve(10, method="paper")


def test_a_town_with_no_journeys_is_still_planned_for_traffic():
    # All its traffic is on a busway, and its one public road carries none.
    city = town([road((0, 0), (1000, 0), highway="primary", public=False), road((0, 0), (0, 900))])
    study = Study(
        city, daily_traffic={"residential": 0}, hours="08:00-08:15", priority=events((0, 0, "8:00", "9:00"))
    )

    measures = study.solve(50, costs=POLES, controlled=0).summary["measures"]

    assert (measures["traffic"], measures["trips"]) == (pytest.approx(1), None)
    with pytest.raises(InputError, match="trips: no journey counts"):
        study.replace(objective="trips").solve(50, costs=POLES)


def test_a_town_of_private_roads_has_journeys_on_them():
    study = Study(town([road((0, 0), (400, 0), public=False)]), objective="trips", hours="08:00-08:15")
    assert study.solve(10, costs=POLES).summary["share"] == pytest.approx(1)
