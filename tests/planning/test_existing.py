import pytest

from rsugis import InputError, Plan, Study
from tests.city.towns import blocks, road, town
from tests.planning.cases import EVEN, MIXED, QUICK, grid_town, metres, points, write_feed


@pytest.mark.parametrize("given", ["folder", "plan"])
def test_a_plan_scored_as_it_stands_covers_the_same(settings, plan, given, request):
    scored = Study(grid_town(), **settings, existing=request.getfixturevalue(given)).solve(0)

    assert scored.covered == pytest.approx(plan.covered, rel=1e-9)
    assert scored.summary["covered_before"] == pytest.approx(plan.covered, rel=1e-9)
    assert scored.upper_bound == pytest.approx(plan.covered, rel=1e-6)
    assert (scored.cost, sum(scored.summary["units"].values())) == (0, 0)
    assert scored.existing["type"].value_counts().to_dict() == plan.summary["units"]
    assert sorted(scored.duties["trip_id"]) == sorted(plan.duties["trip_id"])
    assert scored.warnings == plan.warnings


def test_later_phases_build_on_all_earlier_ones_and_buy_nothing_twice(settings, plan, folder, tmp_path):
    second = Study(grid_town(), **settings, existing=folder).solve(52, costs=MIXED, controlled=1)
    third = Study(grid_town(), **settings, existing=second.save(tmp_path / "second"))
    last = third.solve(50, costs=MIXED, **QUICK)

    assert third.solve(0).covered == pytest.approx(second.covered, rel=1e-9)
    assert plan.covered < second.covered < last.covered
    assert last.summary["existing"] == 6 + sum(second.summary["units"].values())
    sites = [site for phase in (plan, second, last) for site in phase.static["site_id"]]
    assert len(set(sites)) == len(sites) == 3 + 4 + 5
    assert second.transit.empty and last.transit.empty


def test_a_vendors_points_are_scored_by_the_road_within_range():
    street = town([road((0, 0), (6000, 0))])
    layout = points((1000, 0), (1300, 0), (4000, 180))

    scored = Study(street, existing=layout, **EVEN).solve(0)

    # Two discs overlap over 900 m; the third is off the road, and cuts a chord of 480 m.
    assert scored.covered == pytest.approx(1.38 * 1440, rel=0.05)
    assert metres(scored.existing).round().tolist() == [[1000, 0], [1300, 0], [4000, 180]]


def test_a_vehicle_on_duty_only_after_midnight_is_replayed_without_a_date():
    night = {"hours": "23:00-01:00", **EVEN}
    plan = Study(grid_town(), **night, shift="00:10-00:40").solve(12, costs=MIXED, controlled=1)

    assert Study(grid_town(), **night, existing=plan).solve(0).covered == pytest.approx(plan.covered)


def test_equipped_vehicles_follow_this_studys_timetable_in_other_hours(settings, folder):
    early = Study(grid_town(), **settings | {"hours": "08:00-09:00"}).solve(6, costs=MIXED, **QUICK)

    scored = Study(grid_town(), **settings, existing=early).solve(0)

    assert (len(early.duties), len(scored.duties)) == (4, 8)
    assert (scored.hourly["existing"] > 0).all()


def test_vehicles_are_known_by_their_trips_in_a_feed_that_was_renamed(settings, plan, folder, tmp_path):
    renamed = settings | {"gtfs": write_feed(tmp_path / "other.zip")}

    more = Study(grid_town(), **renamed, existing=folder).solve(6, costs=MIXED, **QUICK)

    assert more.covered == pytest.approx(plan.covered)
    assert more.transit.empty
    assert set(more.existing["vehicle_id"]) == {"", "other/block-bus", "other/block-tram"}


def test_without_a_timetable_equipped_vehicles_run_as_before_with_a_warning(settings, plan, folder):
    scored = Study(grid_town(), **settings | {"gtfs": None}, existing=folder).solve(0)

    assert scored.covered == pytest.approx(plan.covered)
    assert any("no timetable, so 2 fitted vehicles are taken to run as" in text for text in scored.warnings)


def test_a_plan_of_another_city_is_refused(folder):
    shifted = [road(*((x + 50_000, y) for x, y in street["points"])) for street in blocks(1, 400)]
    with pytest.raises(InputError, match=r"its units lie around 41.*Give a plan of this city"):
        Study(town(shifted), existing=folder)


def test_a_folder_that_holds_no_plan_is_refused(tmp_path):
    for read in (Plan.load, lambda path: Study(grid_town(), existing=path)):
        with pytest.raises(InputError, match=tmp_path.name):
            read(tmp_path)
