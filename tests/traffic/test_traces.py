"""GPS traces: a sample that gives the pattern."""

import json

import numpy as np
import pandas as pd
import pytest

from rsugis.city.city import City
from rsugis.errors import InputError
from rsugis.reading.source import as_source
from rsugis.traffic.assess import assess_traffic
from tests.traffic.town import ROADS, URBAN, assess, at, by_hour, layer, line, road_at, warned

SEVEN_UTC = 1_694_502_000  # on Tuesday 12 September 2023, which is 08:00 in Lisbon
COURSE = [(x, 1013) for x in range(0, 1001, 100)]  # eastwards, a little nearer the westbound carriageway
EAST, WEST = road_at(300, 1000), road_at(300, 1024)
LISBON = {"timezone": "Europe/Lisbon"}


def polylines(course=COURSE):
    text = json.dumps([list(at(*point).values()) for point in course])
    return [{"TIMESTAMP": SEVEN_UTC + 60 * trip, "POLYLINE": text} for trip in range(20)]


def points(write):
    return [
        {"trip_id": trip, **at(*point), **write(SEVEN_UTC + 60 * trip + 15 * fix)}
        for fix, point in enumerate(COURSE)
        for trip in range(20)
    ]


def local(unix):
    return pd.Timestamp(unix + 3600, unit="s")


@pytest.fixture(scope="module")
def traced():
    return assess(polylines(), **LISBON)


def test_traces_move_traffic_to_their_road_in_their_local_hour_only(traced):
    before, after = by_hour(assess()), by_hour(traced)
    assert after[EAST, 8] > 1.5 * before[EAST, 8]
    assert after[WEST, 8] < 0.5 * before[WEST, 8]
    assert np.delete(after, 8, axis=1) == pytest.approx(np.delete(before, 8, axis=1), rel=1e-5)
    assert traced.basis[EAST] == "inferred"


def test_a_sample_leaves_the_level_and_the_places_beyond_it_alone(traced):
    estimate, far = assess().daily_traffic, road_at(7000, 0)
    assert traced.daily_traffic @ ROADS["length_m"] == pytest.approx(estimate @ ROADS["length_m"])
    assert (traced.daily_traffic[far], traced.basis[far]) == (pytest.approx(estimate[far]), "estimated")


@pytest.mark.parametrize(
    "rows",
    [
        points(lambda unix: {"timestamp": unix * 1000}),
        points(lambda unix: {"time": f"{local(unix).isoformat()}+01:00"}),
        points(lambda unix: {"time": str(local(unix))}),
        points(lambda unix: {"time_utc": str(local(unix - 3600))}),
        points(lambda unix: {"date": "2023-09-12", "time": str(local(unix).time())}),
        points(lambda unix: {"time": str(local(unix).time())}),
        points(lambda unix: {"timestamp": unix}) * 2,
        layer(*({"trip": n, "start_time": SEVEN_UTC + 60 * n, "geometry": line(*COURSE)} for n in range(20))),
    ],
)
def test_every_form_of_a_trace_gives_the_same_traffic(rows, traced):
    traffic = assess(rows, **LISBON)
    assert by_hour(traffic) == pytest.approx(by_hour(traced), rel=1e-4)
    assert traffic.sources[0]["matched"] == len(rows)


def test_the_files_time_zone_comes_before_the_studys(traced):
    source = as_source({"path": pd.DataFrame(polylines()), **LISBON}, "traffic")
    assert by_hour(assess_traffic(ROADS, [source], timezone="Asia/Tokyo")) == pytest.approx(by_hour(traced))


def test_a_weekday_study_sets_weekend_trips_aside(traced):
    sunday = [row | {"TIMESTAMP": SEVEN_UTC - 2 * 86400} for row in polylines(COURSE[::-1])]
    traffic = assess(polylines() + sunday, **LISBON)
    assert by_hour(traffic) == pytest.approx(by_hour(traced))
    assert warned(traffic, "set aside 20 of its trips")


def test_a_parked_vehicle_adds_no_traffic(traced):
    wander = np.random.default_rng(0).normal(0, 5, (600, 2))
    parked = [{"TIMESTAMP": SEVEN_UTC, "POLYLINE": polylines(np.array([400, 300]) + wander)[0]["POLYLINE"]}]
    assert by_hour(assess(polylines() + parked, **LISBON)) == pytest.approx(by_hour(traced))


def test_a_counted_road_keeps_its_count():
    traffic = assess(polylines(), [at(300, 1000) | {"aadt": 8000}], **LISBON)
    assert traffic.daily_traffic[[EAST, WEST]] == pytest.approx(4000)


def test_no_road_gets_more_than_its_lanes_can_carry():
    traffic = assess(polylines([(400, y) for y in range(0, 401, 100)]) * 20, daily_traffic=URBAN, **LISBON)
    assert by_hour(traffic)[road_at(400, 300), 8] == pytest.approx(2 * 1800)


def test_empty_trips_and_jumps_are_counted():
    odd = [{"TIMESTAMP": SEVEN_UTC, "POLYLINE": "[]"}, polylines([(0, 0), (8000, 0)])[0]]
    traffic = assess(polylines() + odd, **LISBON)
    assert [traffic.sources[0][key] for key in ("matched", "unmatched", "dropped")] == [20, 1, 1]
    assert warned(traffic, "left out 1 of its steps")


@pytest.mark.parametrize(
    ("rows", "said", "message"),
    [
        (polylines(), {}, "time zone is not known"),
        (polylines(), {"timezone": "Lisbon"}, "not a time zone"),
        (
            [{"TIMESTAMP": SEVEN_UTC, "POLYLINE": "[[-8.6, 41.1], [-8"}],
            LISBON,
            "row 1.*not a list of positions",
        ),
        ([{"TIMESTAMP": SEVEN_UTC, "POLYLINE": "[[-3.7, 40.4], [-3.701, 40.4]]"}], LISBON, "40.4°N, 3.7°W"),
        (
            [at(200 * n, 0) | {"time": f"8:0{n}", "id": n, "autos": 70} for n in range(3)],
            {},
            "known as a count",
        ),
        ([{"POLYLINE": "[]"}], {}, "no column gives the time"),
        (
            [at(n, 1000 * (n % 2)) | {"time": f"8:{n:02}"} for n in range(9)],
            {"kind": "traces"},
            "which trip",
        ),
        ([at(0, 0) | {"time": "8:00", "id": 1}], {}, "no vehicle in it moves"),
    ],
)
def test_what_cannot_be_read_safely_is_refused(rows, said, message):
    with pytest.raises(InputError, match=message):
        assess(rows, **said)


def test_portos_taxis_read_as_they_are(cities):
    roads = City.from_file(cities / "porto" / "roads.osm.pbf").roads
    traffic = assess(cities / "porto" / "taxi_traces.csv", roads=roads, **LISBON)
    changed = ~np.isclose(by_hour(traffic), by_hour(assess(roads=roads)), rtol=1e-4).all(axis=0)
    # They run from 00:00 to 09:11 UTC in summer. The last few minutes are too thin to count.
    assert list(np.flatnonzero(changed)) == list(range(1, 10))
    assert traffic.sources[0]["records"] == 1000
    assert traffic.sources[0]["matched"] > 970
