"""Which column of a file of journeys is taken for what, and when the user is asked."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest

from rsugis import InputError
from tests.city.towns import lonlat
from tests.journeys.cases import departures, pairs, read, trace
from tests.planning.cases import grid_town

CITY = grid_town()
TWO = ((100, 0), (2000, 0)), ((0, 400), (0, 2000))
MORNING_AND_EVENING = [7 * 3600 + 40 * 60, 17 * 3600 + 30 * 60]


def count(journeys):
    return journeys.trips[np.unique(journeys.legs.journey)].sum()


def advised(table):
    """The file with each of the options that its refusal gives."""
    with pytest.raises(InputError) as refusal:
        read(CITY, table)
    options = re.findall(r"columns = \{.*?\}", refusal.value.remedy)
    return [{"path": table, **tomllib.loads(option)} for option in options]


def drive_east(y, **columns):
    return (
        trace(*((x, y, x / 10 + y / 100) for x in range(0, 1601, 200)))
        .drop(columns="trip_id")
        .assign(**columns)
    )


def test_the_total_of_a_fare_is_no_number_of_trips():
    journeys = read(CITY, pairs(*TWO, pickup_time=["07:40", "17:30"], fare=[10, 80], total=[12, 85]))
    assert count(journeys) == 2
    assert journeys.account == (
        "read as: origins and destinations, one trip a row",
        "columns: origin = origin_lon, origin_lat; destination = destination_lon, destination_lat; "
        "time = pickup_time",
        "not used: fare, total",
        "in all: 2 on the roads, leaving from 07:40 to 17:30",
    )


@pytest.mark.parametrize("heading", ["total", "Weight", "number", "bus_trips", "n"])
def test_an_amount_of_who_knows_what_is_asked_about_and_either_answer_works(heading):
    as_trips, as_other = advised(pairs(*TWO, *TWO, **{heading: [1, 2, 3, 4]}))
    assert (count(read(CITY, as_trips)), count(read(CITY, as_other))) == pytest.approx((10, 4))


@pytest.mark.parametrize(
    "lengths", [[4, 12], [240, 2700], [0.2, 0.4], ["00:04:00", "00:12:30"], ["4 min"] * 2]
)
def test_a_time_that_may_be_the_length_of_a_trip_is_asked_about(lengths):
    _, untimed = advised(pairs(*TWO, trips=500, time=lengths))
    assert len(np.unique(departures(read(CITY, untimed)) // 3600)) == 24


@pytest.mark.parametrize(
    "columns",
    [
        {"depart": ["27600.00", "63000.40"]},
        {"time": [27600, 63000]},
        {"depart": ["27 600,00", "63 000,00"]},
        {"time": ["0740", "1730"]},
        {"time": ["31:40:00", "17:30:00"]},
        {"departure": [740, 1730]},
        {"dep_time": [74000, 173000]},
        {"Departure (min)": [460, 1050]},
        {"starttime": ["2024-03-05 07:40", "2024-03-05 17:30"], "stoptime": ["2024-03-05 18:00"] * 2},
        {"Start Date": ["25/03/2024 07:40", "25/03/2024 17:30"]},
        {"pickup_date": ["2024-03-05"] * 2, "pickup_time": ["7:40 AM", "5:30 PM"], "time": [4, 12]},
        {"start": ["Mill Lane", "Ash Road"], "start_time": [45356.319444, 45356.729167]},
    ],
)
def test_departures_are_read_in_their_usual_forms(columns):
    assert departures(read(CITY, pairs(*TWO, **columns))) == pytest.approx(MORNING_AND_EVENING, abs=1)


def test_the_trips_of_a_span_leave_all_through_it():
    journeys = read(CITY, pairs(*TWO, trips=[100, 300], time=["07:00-08:00", "4-7 pm"]))
    by_hour = np.bincount((departures(journeys) // 3600).astype(int), journeys.trips)
    assert by_hour[[7, 16, 17, 18]] == pytest.approx([100] * 4, abs=2)


def test_a_row_of_totals_is_no_journey():
    total = pd.DataFrame({"origin_lon": ["Total"], "trips": [10]})
    assert count(read(CITY, pd.concat([pairs(*TWO, trips=5), total]))) == pytest.approx(10)


def test_a_date_alone_is_no_time_of_departure():
    journeys = read(CITY, pairs(*TWO, trips=500, start_date="2024-03-05"))
    assert len(np.unique(departures(journeys) // 3600)) == 24


def test_two_ends_with_unknown_names_are_not_taken_for_traces():
    table = pairs(*TWO, id=1, time=["07:40", "07:42"]).rename(columns=lambda name: name.replace("i", "ii", 1))
    table = table.rename(columns={"iid": "id", "tiime": "time"})
    assert list(advised(table)[0]["columns"]) == ["origin_x", "origin_y", "destination_x", "destination_y"]


def test_fixes_that_repeat_the_ends_of_their_trip_are_asked_about():
    table = drive_east(0, trip_id=1, **pairs(TWO[0]).iloc[0])
    with pytest.raises(InputError, match="a position of its own"):
        read(CITY, table)
    assert count(read(CITY, {"path": table, "kind": "traces"})) == 1


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"vehicle_id": "a", "trip_id": 1}, {"vehicle_id": "b", "trip_id": 1}),
        ({"id": "a", "Trip No": 1}, {"id": "b", "Trip No": 1}),
        ({"id": range(9), "plate": "a"}, {"id": range(9, 18), "plate": "b"}),
        ({"id": range(9), "licensePlate": "a"}, {"id": range(9), "licensePlate": "b"}),
    ],
)
def test_a_trace_is_one_vehicles_one_trip(first, second):
    journeys = read(CITY, pd.concat([drive_east(0, **first), drive_east(400, **second)]))
    assert np.bincount(journeys.legs.journey, journeys.legs.to_m - journeys.legs.from_m) == pytest.approx(
        [1600] * 2
    )
    assert journeys.warnings == ()


def test_vehicles_that_no_known_column_tells_apart_are_asked_about():
    table = pd.concat([drive_east(0, Wagen="a", trip=1), drive_east(400, Wagen="b", trip=1)])
    assert advised(table)[0]["columns"] == {"trip": ["trip", "…"]}
    assert count(read(CITY, {"path": table, "columns": {"trip": ["trip", "Wagen"]}})) == 2


@pytest.mark.parametrize("every_seconds", [1, 10, 60])
@pytest.mark.parametrize("jitter_m", [0, 3, 8, 15])
def test_a_stop_survives_jitter(jitter_m, every_seconds):
    seconds = np.arange(0, 3961, every_seconds)
    x = np.interp(seconds, [0, 180, 3780, 3960], [0, 1800, 1800, 0])
    noise = np.random.default_rng(jitter_m).normal(0, jitter_m, (2, len(x)))
    journeys = read(CITY, trace(*zip(x + noise[0], 400 + noise[1], seconds, strict=True)))
    assert departures(journeys) - 8 * 3600 == pytest.approx([0, 3780], abs=20)


def test_a_gpx_track_is_a_journey_whether_or_not_the_time_zone_is_known(tmp_path):
    points = (
        '<trkpt lon="{}" lat="{}"><time>2024-07-02T07:0{}:00Z</time></trkpt>'.format(*lonlat(400 * n, 0), n)
        for n in range(4)
    )
    (path := tmp_path / "log.gpx").write_text(
        '<?xml version="1.0"?><gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1">'
        f'<wpt lon="-8.6" lat="41.1"/><trk><trkseg>{"".join(points)}</trkseg></trk></gpx>'
    )
    assert departures(read(CITY, path)).tolist() == [8 * 3600]
    in_utc = read(CITY, path, timezone=None)
    assert (departures(in_utc).tolist(), "left in UTC" in in_utc.warnings[0]) == ([7 * 3600], True)
    with pytest.raises(InputError, match="time zone is not known"):
        read(CITY, path, timezone=None, hours=(7 * 3600, 9 * 3600))


@pytest.mark.parametrize("separator", [" ", ",", "\t"])
def test_a_file_with_no_header_is_refused_and_reads_once_it_has_one(tmp_path, separator):
    table = drive_east(0, cab="a").assign(time=lambda rows: rows["time"].dt.strftime("%H:%M:%S"))
    table.to_csv(path := tmp_path / "cab.txt", sep=separator, index=False, header=False)
    with pytest.raises(InputError, match="it has no header"):
        read(CITY, path)
    table.to_csv(path, sep=separator, index=False)
    assert count(read(CITY, path)) == 1
