import pandas as pd
import pytest

from rsugis import Costs, InputError, LimitError, Study
from rsugis.planning import slots
from tests.city.towns import box, road, town
from tests.planning.cases import DATE, EVEN, MIXED, QUICK, assert_same_plan, events, grid_town, layer, points
from tests.transit.feeds import make_feed, trip, write_zip


def test_two_studies_agree_whatever_was_solved_before(settings, study, plan):
    study.solve(100, costs=Costs(static=1, transit=50), **QUICK)

    for again in (study, Study(grid_town(), **settings)):
        other = again.solve(48, costs=MIXED)
        assert_same_plan(plan, other)
        assert other.summary == plan.summary


def test_changing_a_plan_leaves_the_study_alone(study):
    first = study.solve(10, costs=MIXED, **QUICK)
    first.scenario["gtfs"].clear()
    first.inputs.clear()
    first.roads["daily_traffic"] *= 0

    second = study.solve(10, costs=MIXED, **QUICK)
    assert second.scenario["gtfs"] and second.inputs and second.roads["daily_traffic"].all()


@pytest.mark.parametrize(
    "stage",
    [
        "planning.stages.build_demand",
        "radio.models.junction_sites",
        "planning.stages.cover_positions",
        "radio.models.street_waypoints",
    ],
)
def test_a_solve_that_is_cut_off_can_be_run_again(settings, plan, monkeypatch, stage):
    def interrupt(*args, **kwargs):
        raise KeyboardInterrupt

    study = Study(grid_town(), **settings)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(f"rsugis.{stage}", interrupt)
        study.solve(48, costs=MIXED)
    assert_same_plan(plan, study.solve(48, costs=MIXED))


def test_a_study_says_what_it_read_and_shows_its_demand(study):
    facts = study.describe()
    assert facts["Day"] == "Tuesday 2024-03-05, 08:00-10:00, in 120 slots of 60 s"
    assert facts["Roads"].startswith("33.6 km") and facts["Trips"].startswith("8 run, 8 used")
    assert (study.roads["daily_traffic"] == 1440).all()
    assert study.cells["demand"].sum() == pytest.approx(33.6 * 120 + 2 * 0.2 * 49 * 50)


def test_free_controlled_vehicles_in_a_fixed_number_leave_the_budget_to_the_rest(study):
    plan = study.solve(20, costs=Costs(static=10, transit=99, controlled=0), controlled=2, compare=False)
    assert plan.summary["units"] == {"static": 2, "transit": 0, "controlled": 2}


def test_the_exact_method_confirms_the_usual_one():
    study = Study(
        grid_town(), coverage="cell", hours="08:00-08:10", priority=events((800, 800, "8:00", "8:05"))
    )
    usual, exact = (
        study.solve(42, costs=MIXED, method=method, compare=False) for method in ("auto", "exact")
    )
    assert (
        0.99 * exact.covered <= usual.covered <= exact.covered * (1 + 1e-9) <= usual.upper_bound * (1 + 1e-8)
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"coverage": "disc"}, "coverage: there is no model"),
        ({"range_m": "far"}, "range_m: .* not a number of metres"),
        ({"speed_kmh": 0}, "speed_kmh: it is zero"),
        ({"timezone": "Porto"}, "timezone: .* not a time zone"),
        ({"signals_only": "no"}, "signals_only: .* neither true nor false"),
        ({"signals_only": True}, "no candidate site has a traffic signal"),
        ({"hours": "08:00-10:00", "shift": "11:00-12:00"}, "shift: .* not one stretch"),
        ({"hours": "08:00-10:00", "shift": "09:30-08:30"}, "shift: .* not one stretch"),
        ({"sites": "nowhere.csv"}, "nowhere.csv"),
        ({"sites": points((90_000, 0))}, "sites table: none of the sites is within"),
        ({"sites": points((0, 0), cost=[-1])}, "cost is negative"),
        ({"priority": events((0, 0, "8:00", "9:00"), multiplier=-2)}, "priority table.*multiplier"),
        ({"priority": layer([box(-9, -9, 2500, 2500)], multiplier=[0])}, "priority: there is no demand"),
        ({"exclude": layer([box(-9, -9, 2500, 2500)])}, "excluded"),
        ({"gtfs": 7}, "gtfs: .* not a feed"),
        ({"hourly_profile": [1, 2]}, "hourly_profile"),
    ],
)
def test_a_bad_setting_is_refused_by_name(options, message):
    with pytest.raises(InputError, match=message):
        Study(grid_town(), **options).solve("10k", **QUICK)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budget": -1}, "budget"),
        ({"budget": float("nan")}, "budget"),
        ({"controlled": 5}, "controlled"),
        ({"controlled": -1}, "controlled"),
        ({"method": "best"}, "method"),
        ({"gap": 1}, "gap"),
        ({"costs": {"static": 1}}, "costs: .* not a Costs"),
        ({"costs": Costs(controlled=0)}, "no best number of vehicles"),
    ],
)
def test_a_bad_option_is_refused_before_anything_is_built(options, message):
    study = Study(grid_town())
    with pytest.raises(InputError, match=message):
        study.solve(**{"budget": 48, "costs": MIXED} | options)
    assert "demand" not in vars(study._stages)


def test_the_size_counts_a_bus_only_while_it_is_in_the_city(feed):
    def pairs(length_m):
        city = town([road((-10, 0), (length_m, 0), (length_m, 800), (-10, 800))])
        return Study(city, gtfs=feed, date=DATE, modes="bus", hours="08:00-09:00")._stages.size.pairs

    # The bus drives 2,400 m and back. A town 800 m wide holds a third of that.
    assert pairs(800) / pairs(2400) == pytest.approx(1 / 3, abs=0.05)


def test_a_city_must_be_a_city():
    with pytest.raises(InputError, match=r"City\.from_file"):
        Study("Porto")


def test_a_study_past_a_limit_is_refused_on_reading_with_the_setting_to_change(settings, monkeypatch):
    country = town([road((0, 300 * n), (200_000, 300 * n)) for n in range(200)])
    with pytest.raises(LimitError, match=r"range_m: .* the limit is 8,000,000.*--range"):
        Study(country, range_m=10)
    with pytest.raises(LimitError, match="range_m"):
        Study(grid_town(), range_m=0.3)
    monkeypatch.setattr(slots, "MAX_PAIRS", 1000)
    with pytest.raises(LimitError, match=r"gtfs: .*--hours"):
        Study(grid_town(), **settings)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("улица Ленина", "cp1251"),
        ("Οδός Ερμού", "cp1253"),
        ("中山路", "gbk"),
        ("中央通り", "shift_jis"),
        ("세종대로", "euc_kr"),
    ],
)
def test_names_in_another_code_page_are_never_garbled_silently(tmp_path, name, encoding):
    place = points((400, 400)).to_crs(4326).geometry.item()
    path = tmp_path / "sites.csv"
    pd.DataFrame({"lon": [place.x], "lat": place.y, "name": name}).to_csv(
        path, encoding=encoding, index=False
    )
    tables = make_feed(trip("t", "A 08:00, B 08:05"), agency=["agency_name,agency_timezone", f"{name},UTC"])
    tables["agency.txt"] = tables["agency.txt"].encode(encoding)
    city = town([road((0, -1100), (400, 400), (1200, -1100))])

    with pytest.raises(InputError, match=r"sites\.csv: .*garbled.*encoding"):
        Study(city, sites=path)
    study = Study(
        city, sites={"path": path, "encoding": encoding}, gtfs=write_zip(tmp_path / "f.zip", tables), **EVEN
    )
    assert study.solve("5k", costs=Costs(transit="9k"), **QUICK).static["name"].item() == name
    assert any("f.zip" in warning and "garbled" in warning for warning in study.warnings)
