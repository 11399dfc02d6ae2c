"""A planner's traces, and tables of origins and destinations."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from rsugis import InputError
from rsugis.journeys import read as reading
from tests.city.towns import CRS, at, blocks, lonlat, road, town
from tests.journeys.cases import departures, pairs, path, read, trace
from tests.planning.cases import grid_town, ring_town

EAST = ((100, 0), (2000, 0))


def assert_follows(line, *corners):
    expected = shapely.LineString(corners)
    assert shapely.hausdorff_distance(line, expected) < 1
    assert line.length == pytest.approx(expected.length, abs=1)
    assert line.coords[0] == pytest.approx(corners[0], abs=1)


def test_a_trace_follows_the_road_round_a_corner_and_keeps_its_times():
    journeys = read(ring_town(), trace((2200, 10, 0), (2990, 400, 120)))

    assert_follows(path(journeys), (2200, 0), (3000, 0), (3000, 400))
    assert journeys.legs.end_seconds - 8 * 3600 == pytest.approx([80, 120], abs=0.1)


def test_a_trace_keeps_to_the_carriageway_that_runs_its_way():
    roads = [road((0, 0), (2000, 0), oneway=True), road((2000, 20), (0, 20), oneway=True)]
    journeys = read(town(roads), trace(*((x, 14, x / 10) for x in range(100, 1900, 150))))
    assert set(journeys.legs.road) == {0}


@settings(max_examples=15)
@given(seed=st.integers(0, 10**6))
def test_noisy_fixes_give_back_the_streets_that_were_driven(seed):
    random = np.random.default_rng(seed)
    corners = np.cumsum([(0, 0), *random.permutation([(400, 0), (0, 400)] * 4)], axis=0)
    driven, along_m = shapely.LineString(corners), np.arange(0, 3201, 160)
    fixes = shapely.get_coordinates(driven.interpolate(along_m)) + random.normal(0, 6, (len(along_m), 2))

    line = path(read(grid_town(), trace(*np.column_stack([fixes, along_m / 10]))))

    assert shapely.hausdorff_distance(line, driven) < 30
    assert line.length == pytest.approx(3200, rel=0.04)


def test_a_long_stop_ends_a_journey_and_a_trip_off_the_map_makes_up_no_road():
    stop = trace((0, 0, 0), (400, 0, 40), (401, 0, 240), (400, 1, 440), (400, 400, 480))
    away = [
        (0, 800, 0),
        (0, 1200, 40),
        *((-600, 1200 + 200 * n, 90 + 20 * n) for n in range(4)),
        (0, 2000, 220),
    ]

    journeys = read(grid_town(), pd.concat([stop, trace(*away, (0, 2400, 260), trip="b")]))

    driven_m = np.bincount(journeys.legs.journey, np.abs(journeys.legs.to_m - journeys.legs.from_m))
    assert driven_m == pytest.approx([400, 400, 800], abs=2)


def test_an_origin_is_routed_the_long_way_round_a_one_way_ring():
    journeys = read(ring_town(), pairs(((2000, 30), (1000, -30)), time="7:30", trips=12))

    assert_follows(path(journeys), (2000, 0), (3000, 0), (3000, 1000), (0, 1000), (0, 0), (1000, 0))
    assert (journeys.trips.tolist(), departures(journeys).tolist()) == ([12], [7.5 * 3600])


def test_trips_with_no_time_leave_by_the_profile_and_those_with_an_hour_within_it():
    profile = np.bincount([7, 8, 8, 8], minlength=24) / 4
    untimed = read(grid_town(), pairs(EAST, count=1000), profile=profile)
    hourly = read(grid_town(), pairs(EAST, count=1000, hour=17), profile=profile)

    assert np.bincount((departures(untimed) // 3600).astype(int), untimed.trips)[7:] == pytest.approx(
        [250, 750]
    )
    assert np.histogram(departures(hourly), 2, (17 * 3600, 18 * 3600), weights=hourly.trips)[
        0
    ] == pytest.approx([500, 500])


def forms():
    (x, y), (other_x, other_y) = (lonlat(*end) for end in EAST)
    for names in (
        "o_lon o_lat d_lon d_lat", "From_X From_Y To_X To_Y", "start_lng start_lat end_lng end_lat",
        "lon1 lat1 lon2 lat2", "pickup_longitude pickup_latitude dropoff_longitude dropoff_latitude",
        "lon_o lat_o lon_d lat_d", "startlon startlat endlon endlat", "originLng originLat destLng destLat",
        "Longitude_of_Pick-up Latitude_of_Pick-up Longitude_of_Drop-off Latitude_of_Drop-off",
        "start_station_longitude start_station_latitude end_station_longitude end_station_latitude",
    ):  # fmt: skip
        yield pd.DataFrame([[x, y, other_x, other_y, 3]], columns=[*names.split(), "Trips"])
    yield pd.DataFrame(
        {"origin": [f"POINT ({x} {y})"], "destination": [f"POINT ({other_x} {other_y})"], "n": [3]}
    )
    yield pd.DataFrame(
        {"From place": [f"{y}, {x}"], "To place": [f"{other_y}, {other_x}"], "Trips a day": [3]}
    )
    yield pd.DataFrame({"wkt": [f"LINESTRING ({x} {y}, {other_x} {other_y})"], "flow": [3]})
    yield gpd.GeoDataFrame({"count": [3]}, geometry=[shapely.LineString(at(*EAST))], crs=CRS)
    columns = {"origin_x": "a", "origin_y": "b", "destination_x": "c", "destination_y": "d", "trips": "e"}
    yield {
        "path": pd.DataFrame([[*at(*EAST).ravel(), 3]], columns=list("abcde")),
        "columns": columns,
        "crs": CRS,
    }


@pytest.mark.parametrize("table", list(forms()))
def test_origins_and_destinations_are_read_in_their_usual_forms(table):
    journeys = read(grid_town(), table)
    assert_follows(path(journeys), *EAST)
    assert (journeys.trips.sum(), journeys.warnings) == (pytest.approx(3), ())


def test_an_end_beyond_the_map_moves_to_the_gate_and_faulty_rows_are_counted():
    city = town([*blocks(2, 400), road((800, 400), (1500, 400), highway="primary")])
    table = pairs(((9000, 3000), (0, 400)), ((9000, 0), (9000, 5000)), EAST, ((0, 0), (0, 0)), vehicles_am=1)
    table.loc[2, "origin_lon"] = None

    journeys = read(city, table)

    assert_follows(path(journeys), (1500, 400), (0, 400))
    told = " ".join(journeys.warnings)
    for words in (
        "(vehicles_am)",
        "1 of its rows for having no origin",
        "begin and end outside",
        "where they begin",
    ):
        assert words in told


def test_a_sample_of_a_large_table_stands_for_all_its_trips(monkeypatch):
    monkeypatch.setattr(reading, "MAX_JOURNEYS", 20)
    journeys = read(grid_town(), pairs(*[EAST] * 100, trips=[101, *[1] * 99], time="08:00"))
    assert journeys.trips.sum() == pytest.approx(200)
    assert journeys.trips[0] == pytest.approx(101, abs=10)
    assert "a sample of" in journeys.warnings[0]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (
            pairs(((90_000, 0), (92_000, 0))),
            r"none of its journeys is on the city's roads: they lie around.*this city",
        ),
        (trace((90_000, 0, 0), (90_400, 0, 40)), r"none of its journeys is on the city's roads.*this city"),
        (
            pairs(EAST, time="14:05"),
            r"none of its journeys is in the study's hours: they run from 14:05.*--hours",
        ),
        (pairs(EAST, EAST, trips=[2, -1]), r"row 2, column 'trips': the number of trips is negative"),
        (pairs(EAST, trips=0), r"gives no trips at all"),
        (pairs(EAST, trips=1, count=2), r"could each be the trips"),
        (
            pd.DataFrame({"origin": ["A"], "destination": ["B"], "trips": [5]}),
            r"neither timed traces nor.*centres",
        ),
        ({"path": pairs(EAST), "kind": "counts"}, r"'counts' is not a kind of file of trips"),
        ({"path": pairs(EAST), "columns": {"orign_x": "origin_lon"}}, r"Did you mean 'origin_x'"),
    ],
)
def test_a_file_that_gives_no_journey_is_refused_with_the_cause(table, message):
    with pytest.raises(InputError, match=message):
        read(grid_town(), table, hours=(7 * 3600, 10 * 3600))
