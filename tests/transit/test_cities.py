import datetime

import numpy as np
import pytest

from rsugis.transit.timetable import locate_vehicles, read_timetable

# Feed, EPSG, date, and its known counts: trips, and the most under way at once.
FEEDS = [
    ("porto/gtfs.zip", 32629, "2023-09-12", 5751, 335),
    ("porto_alegre/gtfs_bus.zip", 32722, "2019-05-13", 2374, 535),
    ("porto_alegre/gtfs_rail.zip", 32722, "2019-05-13", 529, 24),
    ("sao_paulo/gtfs.zip", 32723, "2019-05-14", 7948, 535),
    ("helsinki/gtfs.zip", 32635, "2022-02-22", 12788, 423),
    ("heidelberg/gtfs.zip", 32632, "2022-06-21", 748, 51),
    ("cobb_county/gtfs.zip", 32616, "2021-08-17", 115, 13),
    ("san_mateo/gtfs.zip", 32610, "2017-11-15", 796, 143),
]


@pytest.mark.parametrize(("feed", "crs", "date", "trips", "peak"), FEEDS, ids=[row[0] for row in FEEDS])
def test_a_real_feed_gives_its_trips_to_a_fleet_that_could_drive_them(cities, feed, crs, date, trips, peak):
    timetable = read_timetable(
        [cities / feed], date=datetime.date.fromisoformat(date), modes=["all"], crs=crs
    )
    assert timetable.trips == trips
    assert peak <= len(timetable.vehicles) <= 1.6 * peak
    assert timetable.vehicles["vehicle_id"].is_unique
    if feed.startswith("cobb"):
        assert timetable.vehicles["inferred"].tolist() == [False] * 16

    vehicle, start, end = timetable.duties[["vehicle", "start", "end"]].to_numpy().T
    before = np.flatnonzero(vehicle[1:] == vehicle[:-1])
    gap_seconds = start[before + 1] - end[before]
    assert (gap_seconds >= 0).all()
    sample = before[np.argsort(gap_seconds)[:400]]  # the tightest connections
    places = locate_vehicles(timetable, np.r_[end[sample] - 0.001, start[sample + 1]])
    rows = np.arange(len(sample))
    jump_m = np.hypot(*(places[vehicle[sample], rows] - places[vehicle[sample], rows + len(sample)]).T)
    assert (jump_m <= 200 + (start[sample + 1] - end[sample]) * 80 / 3.6).all()
