"""`Study.replace` gives what a fresh study gives, and does no work twice."""

import pandas as pd
import pytest
import shapely

from rsugis import InputError, Study
from rsugis.planning import inputs, stages
from rsugis.planning.inputs import stage
from tests.city.towns import at, box, lonlat
from tests.planning.cases import MIXED, assert_same_plan, events, grid_town, layer, points

CHANGES = {
    "name": "Another",
    "gtfs": None,
    "date": "2024-03-06",
    "hours": "08:30-09:30",
    "modes": "tram",
    "exclude_routes": ["T"],
    "rotation": "route",
    "fleets": pd.DataFrame({"fleet": ["Depot"], "vehicles": [3]}),
    "spares": 1,
    "points": points((400, 800), (1200, 0)),
    "districts": layer([box(0, 0, 1000, 1000)], min_share=[0.2]),
    "corridors": layer([shapely.LineString(at((0, 0), (1600, 0)))], max_gap_m=[600]),
    "objective": "visits",
    "every": "1h",
    "trips": layer([shapely.LineString(at((0, 0), (2400, 400)))]),
    "range_m": 600,
    "coverage": "cell",
    "buildings": layer([box(2010, 2010, 2390, 2390)]),
    "blocked_range_m": 50,
    "speed_kmh": 12,
    "traffic": points((200, 800), aadt=[90_000]),
    "daily_traffic": {"residential": 100},
    "hourly_profile": range(24),
    "priority": events((0, 0, "08:00", "09:00")),
    "sites": points((400, 800), (1200, 800)),
    "require": points((400, 800)),
    "skip_roads": "motorway",
    "existing": points((2400, 2400)),
    "exclude": layer([box(2000, 2000, 2500, 2500)]),
    "shift": "08:00-09:00",
    "depot": lonlat(0, 0),
}


@pytest.mark.parametrize("key", CHANGES)
def test_a_changed_study_plans_as_a_fresh_one(settings, study, plan, key):
    change = {key: CHANGES[key]}
    changed, fresh = (
        one.solve(48, costs=MIXED, compare=False)
        for one in (study.replace(**change), Study(grid_town(), **settings | change))
    )
    assert_same_plan(fresh, changed)
    assert (changed.summary, changed.scenario) == (fresh.summary, fresh.scenario)
    assert changed.scenario != plan.scenario | {"compare": False} or changed.inputs != plan.inputs


def test_other_zones_need_no_timetable_traffic_or_footprint_again(study, plan, monkeypatch):
    done = {
        "read_timetable": inputs,
        "assess_traffic": inputs,
        "place_vehicles": stages,
        "cover_positions": stages,
    }
    for work, module in done.items():
        monkeypatch.setattr(module, work, lambda *_, work=work, **__: pytest.fail(f"{work} ran again"))
    monkeypatch.setattr("rsugis.planning.record.write_city", lambda *_: pytest.fail("the city was copied"))

    other = study.replace(priority=None, range_m="0.3 km")

    assert other.cells["demand"].sum() == pytest.approx(33.6 * 120)
    assert other.solve(48, costs=MIXED).summary["zones"] == []
    assert_same_plan(plan, study.solve(48, costs=MIXED))


def test_a_file_that_is_named_is_read_again_and_a_table_that_is_not_stays_as_it_was(tmp_path):
    points((400, 400)).to_file(tmp_path / "owned.gpkg")
    zones = events((400, 400, "08:00", "09:00"), multiplier=3)
    study = Study(grid_town(), existing=tmp_path / "owned.gpkg", priority=zones, hours="08:00-09:00")
    points((400, 400), (800, 800)).to_file(tmp_path / "owned.gpkg")
    zones.loc[0, "multiplier"] = 9

    plan = study.replace(existing=tmp_path / "owned.gpkg", range_m=200).solve(0)

    assert (len(plan.existing), plan.zones["multiplier"].item()) == (2, 3)


def test_an_unknown_keyword_is_refused_with_the_nearest(study):
    with pytest.raises(InputError, match=r"range: .*Did you mean 'range_m'"):
        study.replace(range=200)


def test_a_stage_cannot_read_what_it_does_not_declare(study):
    class Careless(stages.Stages):
        @stage(settings="hours")
        def reach(self):
            return self.settings.range_m

    with pytest.raises(AttributeError, match="reach reads range_m, but does not declare it"):
        _ = Careless(grid_town(), study._stages.settings).reach
