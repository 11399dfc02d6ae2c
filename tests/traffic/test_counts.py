"""Counts by station, direction and time."""

import collections
import csv

import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from rsugis.city.city import City
from rsugis.errors import InputError
from rsugis.reading.times import parse_label
from rsugis.traffic.counts.tallies import infer_spans
from tests.traffic.town import FLAT, SUNDAY, assess, at, by_hour, measured, road_at, warned

MAIN, PLACE = road_at(100, 0), at(100, 0)
HOURLY = [40 * (hour + 1) for hour in range(24)]
LONG = [PLACE | {"time": f"{hour}:00", "count": count} for hour, count in enumerate(HOURLY)]


def scaled(factor, **columns):
    return [row | {"count": row["count"] * factor} | columns for row in LONG]


def wide(header):
    return [PLACE | {"total": sum(HOURLY)} | {header(hour): count for hour, count in enumerate(HOURLY)}]


def timed(write, column="time"):
    return [PLACE | {column: write(hour), "count": count} for hour, count in enumerate(HOURLY)]


def quarters(hours):
    return [
        PLACE | {"time": hour * 100 + minute, "count": HOURLY[hour] / (4 if hour in hours else 1)}
        for hour in range(24)
        for minute in ((0, 15, 30, 45) if hour in hours else (0,))
    ]


FORMS = {
    "long": LONG,
    "shuffled": LONG[::-1],
    "hour numbers": timed(lambda hour: hour, "hour"),
    "hour ending": timed(lambda hour: hour + 1, "hour"),
    "ranges": timed(lambda hour: f"{hour:02}:00-{hour:02}:59"),
    "timestamps": timed(lambda hour: f"2023-09-12 {hour:02}:00"),
    "times in the date": timed(lambda hour: f"13/09/2023 {hour}:00", "Date"),
    "UTC": timed(lambda hour: (pd.Timestamp("2023-09-11 23:00Z") + pd.Timedelta(hours=hour)).isoformat()),
    "ends": [row | {"end_time": f"{hour + 1}:00"} for hour, row in enumerate(LONG)],
    "minutes": scaled(0.25, minutes=15),
    "unequal bins": quarters({6, 7, 8, 15, 16, 17}),
    "a missing quarter": [row for row in quarters(range(24)) if row["time"] != 715],
    "wide": wide(lambda hour: f"{hour:02}:00"),
    "wide h": wide(lambda hour: f"h{hour}"),
    "wide ending": wide(lambda hour: f"HR_{hour + 1}"),
    "wide am pm": wide(lambda h: f"{(h - 1) % 12 + 1}:00-{h % 12 + 1}:00{'PM' if 11 <= h < 23 else 'AM'}"),
    "directions": scaled(0.25, direction=1) + scaled(0.75, direction=2),
    "compass": scaled(0.25, direction="E") + scaled(0.75, direction="W"),
    "directions and their total": scaled(0.5, dir="in") + scaled(0.5, dir="out") + scaled(1, dir="Total"),
    "lanes": scaled(0.25, lane=1) + scaled(0.75, lane=2),
    "years": scaled(0.5, year=2021) + scaled(1.5, year=2022),
    "days": scaled(0.5, date="2023-09-12") + scaled(1.5, date="2023-09-13"),
    "a direction with fewer days": [
        *scaled(0.5, date="2023-09-12", dir=1),
        *scaled(0.5, date="2023-09-13", dir=1),
        *scaled(0.5, date="2023-09-13", dir=2),
    ],
    "noon to noon": scaled(1, date="2023-09-12")[12:] + scaled(1, date="2023-09-13")[:12],
    "a weekend too": scaled(1, date="2023-09-12") + scaled(3, date="2023-09-17"),
    "day names": scaled(1, day="Tuesday") + scaled(3, day="Sun"),
    "a dead day": scaled(1, date="2023-09-12") + scaled(0, date="2023-09-13"),
    "duplicates": scaled(0.5, year=2021) * 3 + scaled(1.5, year=2022),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_count_gives_the_same_hours(form):
    traffic = assess(FORMS[form], timezone="Europe/Lisbon")
    assert by_hour(traffic)[MAIN] == pytest.approx(HOURLY, rel=1e-5)
    assert traffic.sources[0]["kind"] == "counts"
    assert traffic.sources[0]["unmatched"] == 0


def test_a_spreadsheets_export_reads_as_the_clean_table(tmp_path):
    text = pd.DataFrame(LONG).rename(columns=str.upper).to_csv(sep=";", decimal=",", index=False)
    (tmp_path / "counts.csv").write_text(f"Contagens de tráfego\n\n{text}\n", encoding="utf-16")
    assert by_hour(assess(tmp_path / "counts.csv"))[MAIN] == pytest.approx(HOURLY, rel=1e-5)


def test_listed_count_columns_are_summed():
    rows = [PLACE | {"time": hour, "cars": 90, "lorries": 10} for hour in range(24)]
    assert measured(assess(rows, columns={"count": ["cars", "lorries"]})) == {MAIN: 2400}


def test_a_part_day_count_is_scaled_up_by_the_profile():
    traffic = assess([LONG[hour] | {"count": 1000} for hour in (7, 8, 16, 17)])
    assert traffic.daily_traffic[MAIN] == pytest.approx(4000 / (0.0696 + 0.0608 + 0.0770 + 0.0774), rel=1e-3)
    assert by_hour(traffic)[MAIN, [7, 8, 16, 17]] == pytest.approx(1000)
    assert warned(traffic, "scaled 1 of its stations")


def test_long_bins_divide_the_day():
    rows = [PLACE | {"time": time, "count": 1200} for time in ("0:00", "6:00", "10:00", "16:00")]
    assert by_hour(assess(rows, hourly_profile=FLAT))[MAIN] == pytest.approx(
        [200] * 6 + [300] * 4 + [200] * 6 + [150] * 8
    )


def test_a_weekend_study_takes_weekend_counts_or_else_keeps_its_profile():
    assert measured(assess(FORMS["a weekend too"], date=SUNDAY)) == {MAIN: 3 * sum(HOURLY)}
    assert warned(assess(FORMS["a weekend too"]), "set aside 24 of its records")
    traffic = assess(FORMS["days"], date=SUNDAY)
    assert traffic.hourly_shares[MAIN, 7] == pytest.approx(0.0268, abs=1e-4)
    assert warned(traffic, "no weekend count")


def test_the_measured_profile_fades_along_the_street():
    at_eleven_pm = assess(LONG).hourly_shares[:, 23]
    assert at_eleven_pm[0] == pytest.approx(0.08)
    assert at_eleven_pm[0] > at_eleven_pm[3] > at_eleven_pm[39] > 0.0179


def test_a_direction_of_zeros_marks_a_one_way_street():
    rows = scaled(1, dir=1, **at(300, 1000)) + scaled(0, dir=2, **at(300, 1000))
    assert measured(assess(rows)) == {road_at(300, 1000): sum(HOURLY)}


def test_rows_that_an_unknown_column_tells_apart_are_asked_about():
    rows = scaled(0.25, kierunek="a") + scaled(0.75, kierunek="b")
    with pytest.raises(InputError, match="differ in 'kierunek'"):
        assess(rows)
    assert measured(assess(rows, columns={"direction": "kierunek"})) == {MAIN: sum(HOURLY)}
    assert measured(assess(rows, columns={"date": "kierunek"})) == {MAIN: sum(HOURLY) / 2}


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (LONG[7:8], "how long each count lasted"),
        (scaled(1, date="03/04/2026"), "03/04/2026"),
        (FORMS["UTC"], "time zone is not known"),
        (scaled(1, minutes=0), "must last"),
        ([*LONG, PLACE | {"time": "noonish", "count": 1}], "row 25"),
    ],
)
def test_doubtful_times_are_asked_about(rows, message):
    with pytest.raises(InputError, match=message):
        assess(rows)


@given(st.integers(0, 95), st.integers(1, 44), st.sampled_from(["%H:%M", "%H%M", "%I:%M %p", "%Hh%M"]))
def test_a_written_span_reads_back(start, quarter_hours, form):
    times = pd.to_datetime([start * 900, (start + quarter_hours) * 900], unit="s").strftime(form)
    assert parse_label(" - ".join(times)) == (start * 900, (start + quarter_hours) * 900)


@given(st.text(alphabet="0123456789:-apmh _.", max_size=14))
def test_any_label_is_a_span_of_the_day_or_none(label):
    span = parse_label(label)
    assert span is None or (0 <= span[0] <= 86400 and not span[1] - span[0] > 86400)


@given(st.sampled_from([300, 900, 3600]), st.sets(st.integers(2, 23), max_size=6))
def test_missing_bins_do_not_lengthen_their_neighbours(seconds, missing):
    starts = np.array([n * seconds for n in range(24) if n not in missing], dtype=float)
    start, end = infer_spans(starts, np.zeros(len(starts), dtype=int))
    assert set(end - start) == {seconds}


def test_helsinkis_stations_carry_their_daily_totals(cities):
    path = cities / "helsinki" / "counts.csv"
    totals, years, places = collections.Counter(), collections.defaultdict(set), {}
    with path.open(encoding="latin-1") as file:
        for row in csv.DictReader(file, delimiter=";"):
            totals[row["piste"]] += int(row["autot"])
            years[row["piste"]].add(row["vuosi"])
            places[row["piste"]] = row["nimi"], shapely.Point(int(row["x_gk25"]), int(row["y_gk25"]))
    roads = City.from_file(cities / "helsinki" / "roads.osm.pbf").roads

    traffic = assess(
        path, roads=roads, crs="EPSG:3879", columns={"x": "x_gk25", "y": "y_gk25", "count": "autot"}
    )

    roads = roads.to_crs(3879)
    # The Esplanadi streets are one-way; the others are dual carriageways. D09 has D07's coordinates.
    for station, carriageways in {"A08": 2, "A09": 2, "D07": 2, "D09": 1, "D10": 1}.items():
        name, point = places[station]
        nearest = roads[roads["name"].str.upper() == name].distance(point).nsmallest(carriageways).index
        carried = traffic.daily_traffic[nearest].sum()
        assert carried == pytest.approx(totals[station] / len(years[station]), rel=0.01)
    assert warned(traffic, "D09 to Pohjoisesplanadi")
