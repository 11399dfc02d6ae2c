"""Real cities, from their files to a plan that is checked without the solver."""

import json

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import rsugis
from rsugis import City, Costs, InputError, Study
from rsugis.cli import commands
from rsugis.settings.scenario import load_scenario
from tests.planning.cases import FLAT, QUICK, located, vehicle_km_in_range

# Date, trips and road km, counted apart from rsugis.
FACTS = {
    "porto": ("2023-09-12", 5751, 8834),
    "porto_alegre": ("2019-05-13", 2374 + 529, 1416),
    "sao_paulo": ("2019-05-14", 7948, 647),
    "helsinki": ("2022-02-22", 12_788, 56),
    "heidelberg": ("2022-06-21", 748, 1108),
    "cobb_county": ("2021-08-17", 115, 284),
}


@pytest.fixture(scope="module")
def porto(cities):
    return City.from_file(cities / "porto" / "roads.osm.pbf")


@pytest.mark.parametrize("name", FACTS)
def test_every_city_plans(cities, name, request):
    date, trips, road_km = FACTS[name]
    folder, measured = cities / name, {}
    city = request.getfixturevalue(name) if name == "porto" else City.from_file(folder / "roads.osm.pbf")
    if name == "porto":
        measured = {"traffic": folder / "taxi_traces.csv"}
    if name == "helsinki":
        columns = {"x": "x_gk25", "y": "y_gk25", "count": "autot"}
        measured = {"traffic": {"path": folder / "counts.csv", "crs": 3879, "columns": columns}}
    feeds = sorted(folder.glob("gtfs*.zip"))

    study = Study(city, gtfs=feeds, date=date, hours="13:00-14:00", **measured)
    plan = study.solve("60k", costs=Costs(transit=300), gap=0.05, **QUICK)

    assert plan.summary["timetable"]["trips"] == trips
    assert plan.summary["road_km"] == pytest.approx(road_km, rel=0.02)
    assert 0 < plan.covered <= plan.upper_bound <= plan.summary["total"] * (1 + 1e-9)
    assert 55_000 < plan.cost <= 60_000
    assert (plan.summary["traffic"]["estimated"] < 0.999) == bool(measured)
    assert all(source["matched"] for source in plan.summary["traffic"]["sources"])


@pytest.mark.parametrize("range_m", [150, 300, 500])
def test_portos_static_plan_claims_what_its_discs_truly_cover(porto, range_m):
    # All hours have the same pattern, so one stands for the day.
    study = Study(porto, range_m=range_m, hours="08:00-09:00", hourly_profile=FLAT)
    plan = study.solve("500k", **QUICK)

    roads, units = plan.roads.to_crs(porto.crs), plan.static.to_crs(porto.crs).geometry
    assert len(units) == 100
    assert plan.covered == pytest.approx(vehicle_km_in_range(roads, units, range_m) / 24, rel=0.03)
    assert roads.sindex.nearest(units, return_distance=True)[1].max() < 0.02


@pytest.fixture(scope="module")
def cobb(cities):
    folder = cities / "cobb_county"
    city = City.from_file(folder / "roads.osm.pbf")
    return {"city": city, "gtfs": folder / "gtfs.zip", "date": "2021-08-17"}


def test_covered_follows_from_the_saved_positions_and_roads_in_the_cell_model(cobb, tmp_path):
    profile = np.arange(1, 25) / 300
    study = Study(**cobb, coverage="cell", hourly_profile=profile)
    costs = Costs(static=100, transit=5, controlled=150)
    folder = study.solve(1000, costs=costs, controlled=2, method="paper", compare=False).save(tmp_path / "p")

    summary = json.loads((folder / "summary.json").read_text())
    crs, side = summary["grid"]["crs"], summary["grid"]["cell_size"]
    stays = pd.read_csv(folder / "positions.csv", parse_dates=["start", "end"])
    roads = gpd.read_file(folder / "plan.gpkg", layer="roads").to_crs(crs)
    squares = shapely.get_coordinates(located(stays, crs)) // side
    first, after = (
        (stays[edge] - pd.Timestamp("2021-08-17")) // pd.Timedelta("1min") for edge in ("start", "end")
    )
    minutes = {}
    for square, start, end in zip(map(tuple, squares), first, after, strict=True):
        minutes.setdefault(square, set()).update(range(start, end))
    covered = 0
    for (x, y), held in minutes.items():
        inside = roads.clip_by_rect(x * side, y * side, (x + 1) * side, (y + 1) * side)
        covered += inside.length @ roads["daily_traffic"] / 1000 * sum(profile[m // 60] / 60 for m in held)

    assert set(stays["type"]) == {"static", "transit", "controlled"}
    assert summary["covered"] == pytest.approx(covered, rel=1e-6)
    assert summary["total"] == pytest.approx(roads.length @ roads["daily_traffic"] / 1000, rel=1e-6)


def test_buses_and_a_controlled_vehicle_claim_what_they_truly_cover_slot_by_slot(cobb):
    study = Study(**cobb, hours="07:00-08:00", hourly_profile=FLAT)
    plan = study.solve(500, costs=Costs(static=100, transit=5, controlled=100), controlled=1, compare=False)

    crs, stays = plan.summary["grid"]["crs"], plan.positions
    roads, places = plan.roads.to_crs(crs), located(stays, crs)
    covered = sum(
        vehicle_km_in_range(roads, places[(stays["start"] <= time) & (time < stays["end"])], 300) / 1440
        for time in pd.date_range("2021-08-17 07:00:30", periods=60, freq="min")
    )
    assert all(plan.summary["units"].values())
    assert plan.covered == pytest.approx(covered, rel=0.03)


def test_counts_from_another_place_are_refused_with_where_they_lie(cities, cobb):
    with pytest.raises(InputError, match=r"aadt\.geojson.*3\d\.\d+°N, 1[12]\d\.\d+°W"):
        Study(cobb["city"], traffic=cities / "california" / "aadt.geojson")


def test_the_demo_buys_all_three_types_and_its_vehicle_serves_the_events(tmp_path):
    commands.plan(load_scenario(rsugis.sample_folder() / "scenario.toml", {"compare": False}), tmp_path / "p")
    plan = rsugis.Plan.load(tmp_path / "p")

    assert all(plan.summary["units"].values())
    assert all("invented" in name for name in plan.zones["name"])
    stays = located(plan.itineraries, plan.summary["grid"]["crs"])
    assert all(stays.distance(zone).min() < 300 for zone in plan.zones.to_crs(stays.crs).geometry)
