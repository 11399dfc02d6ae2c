"""Figures in count files that must not be added to the traffic: totals, codes, rates and neighbours."""

import re
import tomllib

import pytest

from rsugis.errors import InputError
from tests.traffic.test_publishers import (
    DAY,
    HERE,
    HOURLY,
    bins,
    clock,
    follow_advice,
    long,
    read,
    volume,
    wide,
)
from tests.traffic.town import assess, at, make_roads, measured, street, warned


def split(column, shares, count="aadt"):
    return [HERE | {column: label, count: DAY * share} for label, share in shares.items()]


def with_night(value):
    """Two like days, but that the second has this value from 02:00 to 04:00."""
    second = long(date="2023-09-13")
    return long(date="2023-09-12") + [
        r | {"count": value} if n in (2, 3) else r for n, r in enumerate(second)
    ]


def refusal(rows, message, **said):
    with pytest.raises(InputError, match=message) as caught:
        read(rows, **said)
    return caught.value.remedy


NOON_TO_NOON = [
    HERE | {"date": date} | {clock(start): n * ((start >= 720) == is_first) for start, n in bins(60)}
    for date, is_first in (("2023-09-12", True), ("2023-09-13", False))
]
READ = {
    "subtotals of lanes": split("lane", {"1": 0.6, "2": 0.4, "Total EB": 0.6, "Total WB": 0.4}),
    "lane 99 as the total": split("lane", {1: 0.6, 2: 0.4, 99: 1}),
    "direction 3 as the total": split("sens", {1: 0.6, 2: 0.4, 3: 1}),
    "07-19 beside its hours": [
        *long(write=lambda start: f"{clock(start)}-{clock(start + 60)}"),
        HERE | {"time": "07:00-19:00", "count": HOURLY[7:19].sum() + 500},
    ],
    "classes that overlap": split(
        "vehicle_type", {"Cars": 0.8, "Rigid HGV": 0.1, "All HGVs": 0.2, "All motor vehicles": 1}
    ),
    "Kfz beside heavy vehicles": split("Fahrzeugart", {"Kfz": 1, "SV": 0.2}),
    "9999 for a missing hour": with_night(9999),
    "99999 for a missing year": [HERE | {"year": 2021, "aadt": DAY}, HERE | {"year": 2022, "aadt": 99999}],
    "zeros before a counter was laid": NOON_TO_NOON,
    "16 numbered detectors": [
        row for n in range(1, 17) for row in wide(60, clock, 1 / 16, NB_DETECTOR=n, date="2023-09-12")
    ],
}
ADVISED = {
    "24 detectors in columns": [
        HERE | {"time": clock(start)} | {f"D{k}": n / 24 for k in range(1, 25)} for start, n in bins(60)
    ],
    "numbered types of day": split("Codi_tipus_dia", {1: 0.9, 2: 1.1}),
    "a forecast": [HERE | {"CUR_AADT": DAY, "FUTURE_AADT_2040": 2 * DAY}],
    "a count of records": [HERE | {"count": 7, "DTV_2022": DAY}],
}


@pytest.mark.parametrize("form", READ)
def test_each_vehicle_is_counted_once(form):
    assert volume(READ[form]) == DAY


@pytest.mark.parametrize("form", ADVISED)
def test_the_advice_leads_to_todays_volume(form):
    refusal(ADVISED[form], None)
    assert follow_advice(ADVISED[form]) == DAY


def test_a_real_figure_that_looks_like_a_code_is_kept():
    assert volume([HERE | {"year": 2021, "aadt": 9001}, HERE | {"year": 2022, "aadt": 9999}]) == 9500


def test_only_hours_that_are_usually_busy_are_dropped_for_being_empty():
    assert warned(read(NOON_TO_NOON), "dropped 24 of its counts for being zero")
    assert volume(with_night(0)) == DAY - 48


@pytest.mark.parametrize(
    ("count", "days"),
    [("volume", {"days": 3}), ("total_volume", {"start_date": "2023-09-12", "end_date": "2023-09-14"})],
)
def test_what_may_be_a_total_of_several_days_is_refused(count, days):
    rows = [HERE | days | {count: DAY}]
    assert 'kind = "aadt"' in refusal(rows, "total of several days")
    assert volume(rows, kind="aadt") == DAY


@pytest.mark.parametrize("heading", ["intensidad", "flow"])
def test_short_bins_that_may_hold_hourly_rates_are_refused(heading):
    # Each quarter differs from the others, as a real counter's do, and the differences cancel.
    rates = {clock(start): 4 * (n + (-3, -1, 1, 3)[start // 15 % 4]) for start, n in bins(15)}

    def rows(count):
        return [HERE | {"time": time, count: rate} for time, rate in rates.items()]

    remedy = refusal(rows(heading), "may hold vehicles an hour", columns={"count": heading})
    assert [volume(rows(advised)) for advised in re.findall('"(.+?)"', remedy)] == [DAY, 4 * DAY]


def test_a_running_total_is_refused_but_a_rising_morning_is_not():
    rows = [row | {"count": total} for row, total in zip(long(), HOURLY.cumsum(), strict=True)]
    assert "Subtract" in refusal(rows, "running totals")
    assert warned(read(long()[3:8]), "scaled")


def test_a_lone_unknown_direction_is_offered_both_meanings():
    rows = [HERE | {"direction": 1, "aadt": DAY}]
    options = re.findall('directions = "[a-z]+"', refusal(rows, "'1' is not understood"))
    assert [volume(rows, **tomllib.loads(option)) for option in options] == [DAY, 2 * DAY]


def test_the_advised_date_format_fits_the_files_dates():
    rows = long(date="12-Sep-23") + long(share=3, date="17-Sep-23")  # a Tuesday and a Sunday
    option = re.search('date_format = ".+?"', refusal(rows, "12-Sep-23"))
    assert volume(rows, **tomllib.loads(option[0])) == DAY


def test_stations_in_line_along_a_road_are_averaged_but_those_across_it_are_doubted():
    def pair(*places):
        return [at(*p) | {"station": n, "aadt": DAY + 200 * n - 100} for n, p in enumerate(places)]

    assert volume(pair((388, 0), (412, 0))) == DAY
    assert "directions" in refusal(pair((400, -12), (400, 12)), None)


def test_the_arms_of_a_junction_are_not_directions():
    ends = {"West": (-1, 0), "East": (1, 0), "North": (0, 1), "South": (0, -1)}
    roads = make_roads(
        [road for x, y in ends.values() for road in street("", "secondary", [(0, 0), (300 * x, 300 * y)])]
    )
    rows = [
        at(20 * x, 20 * y) | {"leg": leg, "aadt": 9000 - 1000 * n}
        for n, (leg, (x, y)) in enumerate(ends.items())
    ]
    assert measured(assess(rows, roads=roads)) == {0: 9000, 1: 8000, 2: 7000, 3: 6000}


ARMS = {"n_appr_vehicle": 6000, "e_appr_vehicle": 4000, "s_appr_vehicle": 6000, "w_appr_vehicle": 4000}


@pytest.mark.parametrize(
    ("figures", "options"),
    [
        ({"total_vehicle": 20_000, **ARMS}, {}),
        ({"total_vehicle": 20_000, **ARMS}, {"columns": {"count": "total_vehicle"}}),
        (ARMS, {"columns": {"count": "*_appr_vehicle"}}),
        ({"volume": 900, "NBL": 100, "NBT": 300, "SBT": 300, "EBR": 200}, {}),
        ({"Total entering vehicles": 20_000}, {}),
    ],
)
def test_a_junctions_total_is_not_laid_on_one_street(figures, options):
    with pytest.raises(InputError, match="a junction's totals"):
        assess([HERE | figures], **options)
