"""Roads that are skipped, sites that are required, and the names of a plan's sites."""

import numpy as np
import pytest
import shapely

from rsugis import Costs, InputError, Study
from rsugis.cli import main
from tests.city.towns import blocks, box, lonlat, road, town
from tests.planning.cases import EVEN, FLAT, QUICK, events, grid_town, layer, metres, points

TEN = Costs(static=10, transit=3, controlled=12)
HOUR = {"hours": "08:00-09:00", "hourly_profile": FLAT}
BUSY = {"daily_traffic": {"residential": 1440, "motorway": 144_000, "motorway_link": 14_400}, **HOUR}


def bypassed_town():
    """Two blocks by two, with 4.8 km of street, and a motorway loop on slip roads to the east."""
    return town(
        [
            *blocks(2, 400),
            road((800, 0), (2000, 0), highway="motorway_link"),
            road((2000, 0), (5000, 0), (5000, 800), (2000, 800), highway="motorway", ref="A 1"),
            road((2000, 800), (800, 800), highway="motorway_link"),
        ]
    )


@pytest.mark.parametrize("coverage", ["range", "cell"])
def test_skipped_roads_get_no_pole_and_their_traffic_does_not_count(coverage):
    study = Study(bypassed_town(), coverage=coverage, **BUSY)
    theirs, ours = (
        one.solve(30, costs=TEN, **QUICK) for one in (study, study.replace(skip_roads="Motorway"))
    )
    assert metres(theirs.static)[:, 0].min() > 1500
    assert any("3 of 3" in warning and "--skip-roads motorway" in warning for warning in theirs.warnings)

    assert metres(ours.static)[:, 0].max() < 1100
    assert ours.summary["total"] == pytest.approx(4.8 * 60)
    assert ours.summary["vehicle_km"] == pytest.approx(4.8 * 60)
    assert len(ours.roads) == len(theirs.roads)
    assert not any("--skip-roads" in warning for warning in ours.warnings)
    assert "motorway, with their slip roads, 9.2 km" in ours.summary["traffic"]["notes"][-1]


def test_sweeps_and_targets_count_only_the_roads_that_are_left():
    study = Study(bypassed_town(), skip_roads=["motorway"], **BUSY)
    assert study.sweep([10, 200], costs=TEN, controlled=0)["covered"].iloc[-1] == pytest.approx(288, rel=0.02)
    assert metres(study.least_budget("80%", costs=TEN, **QUICK).static)[:, 0].max() < 800.1


@pytest.mark.parametrize("coverage", ["range", "cell"])
def test_a_vehicle_drives_a_skipped_road_but_does_not_wait_on_it(coverage):
    ends = [road((x, 50), (x + 400, 50)) for x in (50, 2450)]
    city = town([*ends, road((450, 50), (2450, 50), highway="trunk")])
    zones = events((150, 50, "08:00", "08:25"), (2750, 50, "08:35", "09:00"))
    study = Study(city, skip_roads="trunk", priority=zones, coverage=coverage, **HOUR)
    x = metres(study.solve(12, costs=TEN, controlled=1, compare=False).itineraries)[:, 0]
    beyond_m = 300 if coverage == "cell" else 0  # a cell's centre need not lie on its road
    assert (x[0] < 450 + beyond_m, x[-1] > 2450 - beyond_m) == (True, True)
    assert not ((x >= 450 + beyond_m) & (x <= 2450 - beyond_m)).any()


def test_the_planners_own_site_may_stand_by_a_skipped_road():
    study = Study(bypassed_town(), skip_roads="motorway", sites=points((900, 0), (4000, 0)), **BUSY)
    assert metres(study.solve(20, costs=TEN, **QUICK).static).round().tolist() == [[900, 0]]


@pytest.mark.parametrize(
    ("classes", "message"),
    [
        ("motorwey", "'motorwey' is not a class of road. Did you mean 'motorway'"),
        ("residential", "every road"),
    ],
)
def test_an_unknown_class_and_skipping_every_road_are_refused(tmp_path, capsys, classes, message):
    grid_town().roads[["highway", "geometry"]].to_file(roads := tmp_path / "roads.gpkg")
    with pytest.raises(SystemExit, match="2"):
        main(["check", "--roads", str(roads), "--skip-roads", classes])
    assert message in " ".join(capsys.readouterr().err.split())


def test_a_class_that_the_city_lacks_is_a_warning():
    assert "no road of class trunk" in Study(grid_town(), skip_roads="trunk").warnings[0]


@pytest.mark.parametrize("coverage", ["range", "cell"])
def test_a_required_site_is_built_first_and_paid_from_the_budget(coverage):
    required = points((2390, 2390), id=["007"], name=["School"], cost=[15])
    study = Study(grid_town(), require=required, coverage=coverage, hours="08:00-09:00", **EVEN)
    plan = study.solve(40, costs=TEN, **QUICK)
    assert plan.static.iloc[0][["site_id", "name", "cost"]].tolist() == ["007", "School", 15]
    assert (len(plan.static), plan.cost) == (3, 35)
    assert study.least_budget("0.1%", costs=TEN, **QUICK).static["name"].tolist() == ["School"]
    assert study.sweep([15, 25], costs=TEN, controlled=0)["cost"].tolist() == [15, 25]
    for ask in (lambda: study.solve(14, costs=TEN), lambda: study.sweep([14, 40], costs=TEN)):
        with pytest.raises(InputError, match=r"required unit.*at least 15"):
            ask()


def test_the_bound_is_for_plans_that_hold_the_required_site():
    study = Study(grid_town(), require=points((0, 0)), hours="08:00-09:00", **EVEN)
    plan = study.solve(10, costs=TEN, **QUICK)
    # In range of the corner lie 300 m of each of two streets, with a vehicle-km a minute on a kilometre.
    assert plan.covered == pytest.approx(0.6 * 60, rel=0.1)
    assert plan.upper_bound == pytest.approx(plan.covered, rel=0.01)


def test_a_required_point_at_an_own_site_takes_its_id_name_and_price():
    own = points((400, 400), (1200, 1200), id=["a", "b"], name=["Hall", "Park"], cost=[4, 5])
    study = Study(grid_town(), sites=own, require=points((400.2, 400)), **HOUR)
    plan = study.solve(100, costs=TEN, **QUICK)
    assert plan.static[["site_id", "name", "cost"]].to_numpy().tolist() == [
        ["a", "Hall", 4],
        ["b", "Park", 5],
    ]


def test_a_required_site_that_an_earlier_phase_built_is_not_bought_again():
    study = Study(grid_town(), require=points((0, 0)), **HOUR)
    second = study.replace(existing=study.solve(10, costs=TEN, **QUICK)).solve(10, costs=TEN, **QUICK)
    assert np.abs(metres(second.static)).min() > 100
    assert any("have a unit already: 1" in warning for warning in second.warnings)


def test_a_required_site_needs_no_signal_but_may_not_be_in_an_excluded_area():
    study = Study(
        grid_town(signals=[(400, 400)]), require=points((0, 0), id=["p1"]), signals_only=True, **HOUR
    )
    assert study.solve(20, costs=TEN, **QUICK).static["signal"].tolist() == [False, True]
    with pytest.raises(InputError, match=r"such as p1 .* in an excluded area"):
        study.replace(exclude=layer([box(-10, -10, 10, 10)]))


def test_no_two_poles_share_a_name_and_existing_ones_keep_theirs():
    city = town([road((0, 0), (6000, 0), name="Long Road")])
    own = points((1000, 0), (3000, 0), (5000, 0), name=["Pole", "POLE", "Pole"])
    plan = Study(city, sites=own, existing=points((2000, 0), name=["Pole"]), **HOUR).solve(
        30, costs=TEN, **QUICK
    )
    assert plan.existing["name"].tolist() == ["Pole"]
    from_west = plan.static["name"].to_numpy()[metres(plan.static)[:, 0].argsort()]
    assert from_west.tolist() == [f"{n} of 4 from the west)" for n in ("Pole (1", "POLE (3", "Pole (4")]


def test_two_waiting_places_on_one_road_have_two_names():
    city = town([road((0, 0), (3000, 0), name="Long Road")])
    zones = events((300, 0, "08:00", "08:25"), (2700, 0, "08:35", "09:00"))
    plan = Study(city, priority=zones, depot=lonlat(0, 0), **HOUR).solve(12, costs=TEN, controlled=1)
    stays = plan.itineraries
    assert stays["place"].nunique() == len(set(shapely.points(stays[["lon", "lat"]]))) >= 3
    assert stays["place"].str.startswith("Long Road").all()
