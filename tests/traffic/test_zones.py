import datetime

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from rsugis.errors import InputError
from rsugis.reading.source import as_source
from rsugis.traffic.zones import read_zones
from tests.city.towns import CRS, at, blocks, box, lonlat, town

ROADS = town(blocks(4, 200)).roads
SQUARE = box(100, 100, 300, 300)
HOUR = 3600


def read(data, **options):
    return read_zones(as_source(data, "priority"), range_m=300, roads=ROADS, **options)


def layer(shapes=(SQUARE,), **columns):
    return gpd.GeoDataFrame({"multiplier": 2} | columns, range(len(shapes)), geometry=list(shapes), crs=CRS)


def test_points_become_discs_and_lines_corridors():
    point, line = shapely.Point(*at((0, 0))), shapely.LineString(at((0, 0), (500, 0)))
    sizes = {"radius_m": [None, 50, None, None, 0], "width": [None, None, None, 20, None]}
    table = read(layer([point, point, line, line, SQUARE], **sizes)).table
    areas = [np.pi * 300**2, np.pi * 50**2, 500 * 60 + np.pi * 30**2, 500 * 20 + np.pi * 10**2, 200**2]
    assert table.area.tolist() == pytest.approx(areas, rel=1e-3)
    assert table["name"].tolist() == [f"Zone {number}" for number in range(1, 6)]


@pytest.mark.parametrize(
    ("columns", "hours"),
    [
        ({}, (0, 24)),
        ({"start": "", "end": None}, (0, 24)),
        ({"start": "18:00", "end": "23:00"}, (18, 23)),
        ({"Start Time": "10pm", "END_TIME": "2am"}, (22, 26)),
        ({"start": "8:00", "end": "0:00"}, (8, 24)),
        ({"start": "24:00", "end": "2:00"}, (0, 2)),
        ({"start": datetime.time(7, 30), "end": datetime.time(9)}, (7.5, 9)),
        ({"from": "7:30", "to": "9:00"}, (7.5, 9)),
        ({"from": "1st Avenue", "to": "3rd Avenue"}, (0, 24)),
        ({"hours": "22:00 - 02:00"}, (22, 26)),
        ({"hours": "all day"}, (0, 24)),
    ],
)
def test_hours_are_read_as_people_write_them(columns, hours):
    assert (read(layer(**columns)).table.loc[0, ["start", "end"]] / HOUR).tolist() == list(hours)


@settings(max_examples=15)
@given(st.integers(12 * 60, 24 * 60 - 1), st.integers(1, 12 * 60))
def test_a_zone_that_starts_after_noon_lasts_as_long_as_the_clock_says(start, minutes):
    first, last = (f"{time // 60 % 24}:{time % 60:02}" for time in (start, start + minutes))
    zone = read(layer(start=first, end=last)).table.iloc[0]
    assert (zone["start"], zone["end"] - zone["start"]) == (start * 60, minutes * 60)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (layer(multiplier=-1), "multiplier is negative"),
        (layer(multiplier=None), "multiplier is missing"),
        (layer(multiplier=1e30), "over the limit"),
        (layer().drop(columns="multiplier"), "no column gives the multiplier"),
        (layer(start="18:00"), "only one of start and end"),
        (layer(start="", end="18:00"), "only one of start and end"),
        (layer(start="18:00", end="17:00"), "cannot be read as overnight"),
        (layer(start="9:00", end="5:00"), "cannot be read as overnight"),
        (layer(start="12:00", end="12:00"), "cannot be read as overnight"),
        (layer(start="2023-09-12T18:00", end="2023-09-13T20:00"), "has a date"),
        (layer(start=pd.Timestamp("2023-09-12 18:00"), end="20:00"), "has a date"),
        (layer([shapely.Point(*at((0, 0)))], radius=-5), "not above zero"),
        (layer([box(0, -300_000, 9, -299_000)]), "no zone touches a road: they lie around 38.5°N"),
    ],
)
def test_a_zone_that_makes_no_sense_is_refused(table, message):
    with pytest.raises(InputError, match=message):
        read(table)


def test_zones_that_have_no_effect_are_counted():
    table = layer(
        [SQUARE, None, box(10, 10, 20, 20), SQUARE, SQUARE],
        name=["night", "lost", "park", "evening", "dawn"],
        start=["22:00", "", "", "20:00", "5:00"],
        end=["7:00", "", "", "6:00", "6:01"],
    )
    zones = read(table, window=(6 * HOUR, 20 * HOUR))
    assert zones.table["name"].tolist() == ["night", "dawn"]
    assert [warning.partition(" 1 of 5 priority zones ")[2] for warning in zones.warnings] == [
        "with no position (lost).",
        "touching no road (park).",
        "active only outside the hours planned (evening).",
    ]


def test_a_column_of_dates_is_not_ignored_in_silence():
    assert "Every zone applies on the date planned" in read(layer(Date="2023-09-12")).warnings[0]


def test_a_spreadsheet_of_points_reads_like_a_layer(tmp_path):
    lon, lat = (str(degrees).replace(".", ",") for degrees in lonlat(200, 200))
    text = f"Name;Longitude;Latitude;Multiplier;Start;End\nEstádio;{lon};{lat};2,5;18:00;23:00\n"
    (tmp_path / "zones.csv").write_text(text, encoding="cp1252")
    zone = read(tmp_path / "zones.csv").table.iloc[0]
    assert zone.tolist()[:4] == ["Estádio", 2.5, 18 * HOUR, 23 * HOUR]
    assert zone.geometry.centroid.distance(SQUARE.centroid) < 0.01
