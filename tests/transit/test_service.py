import datetime
import io

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rsugis.errors import InputError, LimitError
from rsugis.transit.feed import WEEKDAYS, read_calendar, read_frequencies
from rsugis.transit.files import FeedFiles, to_keys
from tests.transit.feeds import STOPS, TUESDAY, at, lat_lon, make_feed, read, rosters, trip, warned, write_zip

CALENDAR = f"service_id,{','.join(WEEKDAYS)},start_date,end_date"
DATES = "service_id,date,exception_type"
FREQUENCIES = "trip_id,start_time,end_time,headway_secs"
MORNING = "A 08:00, C 08:20"


def test_calendar_dates_alone_give_the_trips(load):
    dates = [DATES, "x,20240305,1", "x,20240305,1", "y,20240306,1"]
    feed = make_feed(
        trip("x", MORNING, service="x"), trip("y", MORNING, service="y"), calendar=None, calendar_dates=dates
    )
    assert rosters(load(feed)) == [["x"]]


def test_exceptions_override_the_week(load):
    trips = [trip(name, MORNING, service=name) for name in ("daily", "mon", "tue")]
    timetable = load(make_feed(*trips, calendar_dates=[DATES, "tue,20240305,2", "mon,20240305,1"]))
    assert rosters(timetable) == [["daily"], ["mon"]]


@settings(max_examples=30)
@given(
    week=st.lists(st.booleans(), min_size=7, max_size=7),
    span=st.tuples(st.integers(1, 20), st.integers(1, 20)),
    exceptions=st.lists(st.tuples(st.integers(1, 20), st.sampled_from([1, 2])), max_size=6),
)
def test_the_days_with_trips_are_those_that_the_calendar_names(week, span, exceptions):
    weekly = f"{CALENDAR}\ns,{','.join(str(int(on)) for on in week)},202403{span[0]:02},202403{span[1]:02}\n"
    dates = "\n".join([DATES, "s,20240330,1", *(f"s,202403{day:02},{kind}" for day, kind in exceptions)])
    tables = {
        "calendar": lambda: io.BytesIO(weekly.encode()),
        "calendar_dates": lambda: io.BytesIO(dates.encode()),
    }
    calendar = read_calendar(FeedFiles("f", "f", "f", tables), pd.Series(5, to_keys(pd.Series(["s"]))))
    for day in range(1, 22):
        date = datetime.date(2024, 3, day)
        usual = span[0] <= day <= span[1] and week[date.weekday()]
        runs = (usual or (day, 1) in exceptions) and (day, 2) not in exceptions
        assert (calendar.trips_on(date), len(calendar.services_on(date))) == (5 * runs, runs)


def test_a_date_with_no_service_gives_the_feeds_dates_and_a_suggestion(load):
    with pytest.raises(InputError, match=r"gtfs.zip: .*2025-01-01.*2024-03-01 to 2024-03-31.*2024-03-05"):
        load(make_feed(trip("t", MORNING)), date=datetime.date(2025, 1, 1))


def test_the_chosen_date_is_an_ordinary_midweek_day_and_is_named(load):
    calendar = [CALENDAR, "thin,1,1,1,1,1,1,1,20200101,99991231", "full,1,1,1,1,1,0,0,20240304,20240329"]
    trips = [
        trip("thin", MORNING, service="thin"),
        *(trip(f"t{i}", MORNING, service="full") for i in range(4)),
    ]
    feed = make_feed(*trips, calendar=calendar, calendar_dates=[DATES, "full,20240305,2"])
    timetable = load(feed, date=None)
    assert (timetable.date, timetable.trips) == (datetime.date(2024, 3, 6), 5)
    assert warned(timetable, "Wednesday 2024-03-06")
    assert warned(load(feed), "2024-03-05 has 20% of a usual weekday's trips")


def test_the_chosen_date_is_common_to_the_feeds(tmp_path):
    def running(first, last):
        feed = make_feed(trip("t", MORNING), calendar=[CALENDAR, f"daily,1,1,1,1,1,1,1,{first},{last}"])
        return write_zip(tmp_path / f"{first}.zip", feed)

    march, later, may = running(20240301, 20240331), running(20240316, 20240430), running(20240501, 20240531)
    assert read(march, later, date=None).date == datetime.date(2024, 3, 19)
    with pytest.raises(InputError, match="share no date"):
        read(march, may, date=None)
    with pytest.raises(InputError, match=r"20240501.zip: no trip runs"):
        read(march, may)


def test_a_feed_that_rests_on_the_date_is_a_warning_beside_one_that_runs(tmp_path):
    feeds = [
        write_zip(tmp_path / name, make_feed(trip("t", MORNING, service=name))) for name in ("tue", "mon")
    ]
    timetable = read(*feeds)
    assert timetable.trips == 1
    assert warned(timetable, "mon: no trip runs on Tuesday")


def test_frequencies_become_trips_that_share_no_block(load):
    periods = [
        FREQUENCIES,
        "t,06:00:00,06:30:00,600",
        "t,06:30:00,07:00:00,100000",
        "t,06:00:00,06:30:00,600",
    ]
    timetable = load(make_feed(trip("t", "A 00:00, C 00:40", block="b"), frequencies=periods))
    assert timetable.trips == 4
    assert timetable.duties["start"].tolist() == [21_600, 22_200, 22_800, 23_400]
    assert timetable.vehicles["inferred"].tolist() == [True] * 4
    assert timetable.vehicles["vehicle_id"][1] == "gtfs/from-t@06:10"
    assert at(timetable, "06:30")[:, 0, 0].tolist() == [3000, 2000, 1000, 0]


@pytest.mark.parametrize(("headway", "error"), [(0, InputError), (1, LimitError)])
def test_an_impossible_headway_is_refused(load, headway, error):
    with pytest.raises(error, match=r"frequencies\.txt"):
        load(make_feed(trip("t", MORNING), frequencies=[FREQUENCIES, f"t,00:00:00,999:00:00,{headway}"]))


def test_last_nights_trips_count_and_need_no_vehicle_of_their_own(load):
    night = trip("night", "A 23:50, C 24:30", service="mon", block="n")
    timetable = load(make_feed(night, trip("day", MORNING, service="tue", block="d")))
    assert (timetable.trips, timetable.trips_used) == (1, 1)
    assert timetable.vehicles["vehicle_id"].tolist() == ["gtfs/block-d"]
    assert at(timetable, "00:10").tolist() == [[[2000, 0]]]


def test_a_coach_that_left_two_days_ago_is_still_on_the_road(load):
    feed = make_feed(trip("long", "A 20:00, C 60:00", service="mon"), trip("day", MORNING, service="wed"))
    assert at(load(feed, date=datetime.date(2024, 3, 6)), "02:00")[1].tolist() == [[3000, 0]]


def test_last_nights_trip_gets_its_own_vehicle_when_all_are_busy(load):
    night = trip("night", "A 23:50, C 24:30", service="mon", block="b")
    timetable = load(make_feed(night, trip("early", "A 00:10, C 00:40", service="tue", block="b")))
    assert rosters(timetable) == [["early"], ["night"]]
    assert timetable.vehicles["vehicle_id"].is_unique


def test_an_overnight_window_takes_in_the_next_days_trips(load):
    feed = make_feed(
        trip("noon", "A 12:00, C 12:20", service="tue", block="a"),
        trip("late", "A 23:00, C 23:20", service="tue", block="b"),
        trip("dawn", "A 05:00, C 05:20", service="wed", block="c"),
    )
    timetable = load(feed, window=(22 * 3600, 30 * 3600))
    assert rosters(timetable) == [["late", "dawn"]]
    assert at(timetable, "29:10").tolist() == [[[2000, 0]]]


def test_feeds_in_other_time_zones_are_moved_to_the_citys(tmp_path):
    zones = {"lisbon": "Europe/Lisbon", "madrid": "Europe/Madrid"}
    feeds = [
        write_zip(tmp_path / name, make_feed(trip("t", MORNING), zone=zone)) for name, zone in zones.items()
    ]
    timetable = read(*feeds)
    assert (timetable.date, timetable.timezone) == (TUESDAY, "Europe/Lisbon")
    assert timetable.duties["start"].tolist() == [8 * 3600, 7 * 3600]
    assert warned(timetable, "madrid: its times were moved by -1 h")
    assert read(*feeds, timezone="Europe/Madrid").duties["start"].tolist() == [9 * 3600, 8 * 3600]


def test_a_long_distance_feed_takes_the_time_zone_of_its_stops(load):
    feed = make_feed(trip("t", MORNING), zone="UTC")
    feed["stops.txt"] = (
        feed["stops.txt"].replace("\n", ",Europe/Madrid\n").replace("Europe/Madrid", "stop_timezone", 1)
    )
    timetable = load(feed)
    assert (timetable.timezone, timetable.duties["start"].tolist()) == ("Europe/Madrid", [9 * 3600])


def departures(timetable):
    return [f"{start // 3600:02}:{start // 60 % 60:02}" for start in sorted(timetable.duties["start"])]


@pytest.mark.parametrize("exact", ["", "1"])
def test_overlapping_frequencies_run_each_departure_once(load, exact):
    periods = [
        f"{FREQUENCIES},exact_times",
        f"t,5:00:00,7:00:00,600,{exact}",
        f"t,6:00:00,8:00:00,600,{exact}",
    ]
    timetable = load(make_feed(trip("t", "A 00:00, B 00:10"), frequencies=periods))
    assert (timetable.trips, len(timetable.vehicles)) == (18, 2)
    assert warned(timetable, "the periods of 1 trip overlap")


@pytest.mark.parametrize("headway", ["1800.0", "1800.000", '"1,800"', "1.800", "1 800"])
def test_a_headway_that_a_spreadsheet_formatted_is_still_half_an_hour(load, headway):
    timetable = load(make_feed(trip("t", MORNING), frequencies=[FREQUENCIES, f"t,6:00:00,7:00:00,{headway}"]))
    assert departures(timetable) == ["06:00", "06:30"]


def test_exact_periods_may_interleave(load):
    periods = [f"{FREQUENCIES},exact_times", "t,06:00:00,08:00:00,3600,1", "t,05:50:00,06:40:00,1200,1"]
    timetable = load(make_feed(trip("t", MORNING), frequencies=periods))
    assert departures(timetable) == ["05:50", "06:00", "06:10", "06:30", "07:00"]
    assert not warned(timetable, "overlap")


def test_a_peak_within_an_all_day_frequency_takes_its_place(load):
    periods = [FREQUENCIES, "t,06:00:00,10:00:00,3600", "t,07:30:00,08:30:00,1200"]
    timetable = load(make_feed(trip("t", MORNING), frequencies=periods))
    assert departures(timetable) == ["06:00", "07:00", "07:30", "07:50", "08:10", "09:00"]


@settings(max_examples=30)
@given(st.lists(st.tuples(st.integers(0, 20), st.integers(0, 9), st.integers(1, 4)), min_size=1, max_size=4))
def test_a_departure_runs_unless_a_more_frequent_period_holds_its_time(periods):
    lines = [f"t,0:{start:02}:00,0:{start + length:02}:00,{gap * 60}" for start, length, gap in periods]
    table = "\n".join([FREQUENCIES, *lines, ""]).encode()
    files = FeedFiles("f", "f", "f", {"frequencies": lambda: io.BytesIO(table)})
    found = read_frequencies(files, pd.Index(to_keys(pd.Series(["t"]))))
    expected = []
    for minute in range(30):
        holding = [(headway, start) for start, length, headway in periods if start <= minute < start + length]
        if holding and (minute - min(holding)[1]) % min(holding)[0] == 0:
            expected.append(minute * 60)
    starts = [row.start + n * row.headway for row in found.itertuples() for n in range(row.departures)]
    assert sorted(starts) == expected


def test_a_frequency_of_no_length_is_blamed_on_its_own_table(load):
    periods = [FREQUENCIES, "t,08:00:00,08:00:00,600"]
    with pytest.raises(InputError, match=r"frequencies.txt gives no trip a departure.*end_time later"):
        load(make_feed(trip("t", MORNING), frequencies=periods))
    timetable = load(make_feed(trip("t", MORNING), trip("u", MORNING, service="mon"), frequencies=periods))
    assert timetable.trips == 0
    assert warned(timetable, "ignored 1 row of frequencies.txt")


def test_platforms_and_boarding_areas_have_the_time_zone_of_their_station(load):
    stops = ["stop_id,stop_lat,stop_lon,parent_station,stop_timezone"]
    for stop in "AC":
        position = lat_lon(*STOPS[stop])
        stops += [f"{stop}{door},{position},{stop}," for door in range(3)]
        stops += [f"{stop},{position},station {stop},", f"station {stop},{position},,Europe/Lisbon"]
    feed = make_feed(
        trip("t", MORNING, service="x"), zone="UTC", stops=stops, calendar_dates=[DATES, "x,20240702,1"]
    )
    timetable = load(feed, date=datetime.date(2024, 7, 2))
    assert (timetable.timezone, departures(timetable)) == ("Europe/Lisbon", ["09:00"])
