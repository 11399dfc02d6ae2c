"""No number in any setting or column gives a traceback: it gets a plan, or an error that names its cause."""

import contextlib
import json

import geopandas as gpd
import pandas as pd
import pytest
import shapely
import tomli_w
from hypothesis import example, given, settings
from hypothesis import strategies as st

from rsugis import Costs, InputError, Study
from rsugis.cli import commands
from rsugis.errors import RsugisError
from rsugis.plan import Plan
from rsugis.settings.scenario import SETTINGS, load_scenario
from tests.city.towns import blocks, lonlat, town
from tests.planning.cases import DATE, QUICK, write_feed

EDGES = [0, -1, 1e-300, 1e-9, 1e-3, 0.999999999, 1, 1e4, 999_999_999, 1e15, 10**18, 1e39, 1e308, -1e308]
NUMBERS = st.sampled_from([*EDGES, float("inf"), float("nan")]) | st.floats() | st.integers(-(2**62), 2**62)
# A place is a name to look up online, and holds no number.
KEYS = [key for key, setting in SETTINGS.items() if not setting.is_file and key != "place"]
CITY = town(blocks(2, 400), signals=[(400, 400)])


def point(x, y):
    return dict(zip(("lon", "lat"), lonlat(x, y), strict=True))


AREA = {"wkt": shapely.box(*lonlat(-50, -50), *lonlat(850, 500)).wkt}
LINE = {"wkt": shapely.LineString([lonlat(0, 0), lonlat(800, 0)]).wkt}
ENDS = {f"{end}_{axis}": value for end, at in (("o", 0), ("d", 800)) for axis, value in point(at, at).items()}
FIXES = [point(200 * n, 0) | {"trip": 1, "time": 1_709_625_600 + 30 * n} for n in range(4)]
# The rows of each kind of file, by its setting. Any number in the first row is replaced in turn.
TABLES = [
    ("sites", [point(x, 0) | {"id": x, "cost": 5, "running_cost": 1, "signal": 1} for x in (0, 800)]),
    ("require", [point(x, 0) | {"cost": 5, "running_cost": 1} for x in (0, 800)]),
    ("existing", [point(x, 0) | {"running_cost": 1} for x in (0, 800)]),
    ("priority", [point(x, 0) | {"multiplier": 2, "radius_m": 90, "start": 8, "end": 9} for x in (0, 800)]),
    ("priority", [LINE | {"multiplier": 2, "width_m": 90}]),
    ("traffic", [point(x, 0) | {"aadt": 900, "year": 2024, "bearing": 90, "level": 0} for x in (200, 600)]),
    ("traffic", [point(200, 0) | {"count": 90, "hour": n, "minute": 0, "minutes": 60} for n in (7, 8)]),
    ("traffic", [point(200, 0) | {"count": 90, "time": 700, "year": 2024, "month": 3, "day": 5, "end": 800}]),
    ("traffic", FIXES),
    ("trips", FIXES),
    ("trips", [ENDS | {"trips": 9, "depart": 29_000}] * 2),
    ("trips", [ENDS | {"departure_min": 490, "date": 20240305}] * 2),
    ("buildings", [AREA | {"height": 9, "min_height": 0, "level": 0, "layer": 0}]),
    ("roads", [LINE | {"highway": "primary", "lanes": 2, "maxspeed": 50, "layer": 0, "oneway": 0}]),
    ("points", [point(x, 0) | {"weight": 2} for x in (0, 800)]),
    ("districts", [AREA | {"min_share": 0.1}]),
    ("corridors", [LINE | {"max_gap_m": 500, "signals": 0}]),
    ("fleets", [{"fleet": "Depot", "route": 1, "vehicles": 5}]),
]  # fmt: skip
CELLS = [
    (key, rows, column)
    for key, rows in TABLES
    for column, value in rows[0].items()
    if key in SETTINGS and not isinstance(value, str)
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("absurd")
    CITY.roads[["highway", "name", "geometry"]].to_file(folder / "roads.gpkg")
    write_feed(folder / "feed.zip")
    return folder


def forms(key, number):
    """The ways in which this setting takes the number: alone, in a list, or in a table."""
    tables = [{name: number} for name in ("residential", "static", "transit", "bus", "r1")]
    for value in (number, [number], [1, number], [number, 1, 2, 3], [number, *[1] * 23], *tables):
        with contextlib.suppress(RsugisError):
            SETTINGS[key].parse(value, key)
            yield value


def run(folder, typed):
    """Plan as the command line does. Whatever is planned must hold only finite numbers."""
    goal = {} if typed.keys() & {"target", "phases"} else {"budget": 30}
    study = {"roads": "roads.gpkg", "gtfs": "feed.zip", "date": DATE, "hours": "08:00-08:20"}
    typed = study | goal | {"costs.static": 10, "costs.transit": 3, "costs.controlled": 12} | typed
    prices = {key.removeprefix("costs."): typed.pop(key) for key in list(typed) if key.startswith("costs.")}
    (folder / "scenario.toml").write_text(tomli_w.dumps(typed | {"costs": prices}))
    with pytest.MonkeyPatch.context() as patch, contextlib.suppress(RsugisError):
        patch.setattr(Plan, "save", lambda plan, _: json.dumps(plan.summary, allow_nan=False))
        command = commands.sweep if "budgets" in typed else commands.plan
        command(load_scenario(folder / "scenario.toml", {}), folder / "out")


def run_with_cell(folder, key, rows, column, number):
    pd.DataFrame([rows[0] | {column: number}, *rows[1:]], dtype=object).to_csv(folder / "t.csv", index=False)
    run(folder, {key: "t.csv"} | ({"objective": key} if key in ("trips", "points") else {}))


@pytest.mark.parametrize("key", KEYS)
def test_only_a_setting_that_is_text_takes_a_vast_number(key):
    for number in (1e39, -1e308, 10**400, float("inf"), float("nan")):
        for value in forms(key, number):
            parsed = SETTINGS[key].parse(value, key)
            assert isinstance(parsed, str | tuple)
            assert all(isinstance(item, str) for item in parsed)


@settings(max_examples=12)
@given(numbers=st.dictionaries(st.sampled_from(KEYS), NUMBERS, min_size=1, max_size=2), data=st.data())
def test_no_number_in_a_setting_gives_a_traceback(folder, numbers, data):
    typed = {key: data.draw(st.sampled_from([*forms(key, n)] or [n])) for key, n in numbers.items()}
    run(folder, typed)


@settings(max_examples=12)
@given(cell=st.sampled_from(CELLS), number=NUMBERS)
@example(cell=("priority", TABLES[3][1], "radius_m"), number=1e8)
def test_no_number_in_a_column_gives_a_traceback(folder, cell, number):
    run_with_cell(folder, *cell, number)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Study(CITY).solve(1e300), "budget: '1e\\+300' is over the limit"),
        (lambda: Study(CITY, speed_kmh=1e15), "speed_kmh: .* is over the limit"),
        (lambda: Costs(static="1e-300"), "costs.static: '1e-300' is under the limit"),
        (
            lambda: Study(CITY, sites=pd.DataFrame([point(0, 0) | {"cost": 1e308}])),
            "'cost': '1e\\+308' is over",
        ),
        (
            lambda: Study(CITY, objective="trips", trips=pd.DataFrame([ENDS | {"trips": 1e308}])),
            "row 1, column 'trips': '1e\\+308' is over",
        ),
    ],
)
def test_an_absurd_number_is_refused_where_it_stands(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()


@pytest.mark.parametrize("crs", [4326, 3857])
def test_a_polygon_the_size_of_the_world_holds_the_city(crs):
    world = gpd.GeoDataFrame(
        {"multiplier": [3]}, geometry=[shapely.box(-180, -85, 180, 85)], crs=4326
    ).to_crs(crs)
    plain, weighted = (Study(CITY, priority=zones).solve(0, **QUICK) for zones in (None, world))
    assert weighted.summary["total"] == pytest.approx(3 * plain.summary["total"])
    with pytest.raises(InputError, match="every candidate site lies in an excluded area"):
        Study(CITY, exclude=world).solve("10k", **QUICK)
