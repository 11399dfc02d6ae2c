"""Count files in the forms that real publishers give them: read right, or refused with advice that works."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rsugis.errors import InputError
from rsugis.reading.source import as_source
from rsugis.traffic.counts.labels import is_weekend_label, understand
from tests.traffic.town import assess, at, by_hour, layer, line, make_roads, measured, street, warned

ROAD = make_roads(street("Alder Road", "secondary", [(0, 0), (800, 0)]))
HERE, SOUTH_SIDE, NORTH_SIDE = at(400, 0), at(400, -3), at(400, 3)
HOURLY = np.array([2, 1, 1, 1, 2, 4, 10, 16, 14, 9, 8, 8, 9, 9, 10, 12, 15, 16, 12, 8, 6, 5, 4, 3]) * 48
DAY = 8880


def read(rows, **said):
    return assess(rows, roads=ROAD, timezone="Europe/Lisbon", **said)


def volume(rows, **said):
    return measured(read(rows, **said))[0]


def follow_advice(rows, **said):
    """The volume, after copying the first option that each refusal gives into the scenario."""
    for _ in range(4):
        try:
            return volume(rows, **said)
        except InputError as error:
            option = re.search(r'(columns|directions) = (\{.*?\}|"\w+")', error.remedy)
            if not option or re.search(r"…|\.\.\.", option[0]):
                raise
            said |= tomllib.loads(option[0])
    raise AssertionError("the advice leads nowhere")


def bins(minutes):
    """The start, in minutes, and the vehicles of each bin of the day."""
    return [(start, HOURLY[start // 60] * minutes / 60) for start in range(0, 1440, minutes)]


def clock(minutes):
    return f"{minutes // 60:02}:{minutes % 60:02}"


def long(minutes=60, share=1.0, time="time", write=clock, count="count", **columns):
    return [HERE | {time: write(start), count: n * share} | columns for start, n in bins(minutes)]


def wide(minutes, heading, share=1.0, **columns):
    return [HERE | columns | {heading(start): n * share for start, n in bins(minutes)}]


def halves(column, one, other, **columns):
    return [
        SOUTH_SIDE | {column: one, "aadt": 5328} | columns,
        NORTH_SIDE | {column: other, "aadt": 3552} | columns,
    ]


def stamp(minutes):
    return str(pd.Timestamp("2023-09-12") + pd.Timedelta(minutes=minutes))


def socrata(start):
    first, last = (start // 60 - 1) % 12 + 1, start // 60 % 12 + 1
    return f"_{first}_00_{last}_00{'pm' if 660 <= start < 1380 else 'am'}"


READ = {
    "V00 to V95": wide(15, lambda start: f"V{start // 15:02}", date="2023-09-12"),
    "1 to 48": wide(30, lambda start: str(start // 30 + 1)),
    "288 under an unknown word": wide(5, lambda start: f"Intervall {start // 5 + 1}"),
    "0, 15, 30, 45, 100": wide(15, lambda start: str(start // 60 * 100 + start % 60)),
    "t07_15": wide(15, lambda start: f"t{clock(start).replace(':', '_')}"),
    "a portal's headings": wide(60, socrata),
    "totals beside the hours": wide(60, clock, **{"00-24": DAY, "07-19": 6528}),
    "a series for each direction": [
        wide(60, lambda s: f"R1_{s // 60:02}", 0.25)[0] | wide(60, lambda s: f"R2_{s // 60:02}", 0.75)[0]
    ],
    "speeds beside the counts": [
        wide(60, lambda s: f"vol_{s // 60}")[0] | {f"speed_{hour}": 50 for hour in range(24)}
    ],
    "starts and ends": [
        row | {"time_end": stamp(15 * n + 15)}
        for n, row in enumerate(long(15, time="time_start", write=stamp, count="volume_15min"))
    ],
    "ends at 14 minutes past": [row | {"end": clock(15 * n + 14)} for n, row in enumerate(long(15))],
    "numbered intervals": long(15, time="interval", write=lambda start: start // 15 + 1),
    "vehicles an hour, by the quarter": long(15, 4, count="vph"),
    "a duration with its unit": long(15, duration_minutes="900 s"),
    "Yr, M, D, HH, MM": [
        HERE | {"Yr": 2023, "M": 9, "D": day, "HH": start // 60, "MM": start % 60, "Vol": n * share}
        for day, share in ((12, 0.5), (13, 1.5), (17, 3))
        for start, n in bins(15)
    ],
    "yyyy, mm, dd": long(yyyy=2023, mm=9, dd=12) + long(share=3, yyyy=2023, mm=10, dd=1),
    "French days": long(jour="mardi") + long(share=3, jour="dimanche"),
    "German dates": long(Datum="12. Oktober 2023") + long(share=3, Datum="15. Oktober 2023"),
    "Excel's day numbers": long(date=45181) + long(share=3, date=45186),
    "est and ouest": halves("direction", "EST", "OUEST"),
    "Ost and West": halves("Richtung", "O", "W"),
    "1 and 2": halves("sens", 1, 2),
    "destinations": halves("Richtung", "Allschwil", "Zentrum"),
    "an id for each direction": [row | {"station": n} for n, row in enumerate(halves("dir", "A", "B"))],
    "an id for each lane": long(share=0.25, station=1, lane=1) + long(share=0.75, station=2, lane=2),
    "both, in French": [HERE | {"sens": "Deux sens", "aadt": DAY}],
    "an empty year beside a filled one": [HERE | {"AADT_2019": DAY, "AADT_2022": None}],
    "combined": [HERE | {"direction": "C", "aadt": DAY}],
    "a total in an unknown word": [*halves("dir", "1", "2"), HERE | {"dir": "Összesen", "aadt": DAY}],
    "a total and one direction": [HERE | {"dir": "Total", "aadt": DAY}, HERE | {"dir": "E", "aadt": 6000}],
    "all vehicles and trucks": long(vehicle_type="All vehicles") + long(share=0.1, vehicle_type="Trucks"),
    "cars and cyclists": long(vehicle_type="Car") + long(vehicle_type="Cyclist"),
    "a column for each direction": [HERE | {"DTV_Ost": 5328, "DTV_West": 3552}],
    "a row a bin and a column a direction": [
        HERE | {"time": clock(s), "EB": n / 4, "WB": n * 0.75} for s, n in bins(60)
    ],
    "minutes since midnight": long(30, write=lambda start: start),
    "a row for the day's total": [*long(), HERE | {"time": "Total", "count": DAY}],
    "leste and oeste": halves("sentido", "L", "O"),
    "a unit in the cell": [HERE | {"aadt": "8,880 veh/day", "length": "1.5"}],
    "full-width digits": long(
        write=lambda start: clock(start).translate({c: c + 0xFEE0 for c in range(48, 59)})
    ),
}


@pytest.mark.parametrize("form", READ)
def test_a_publishers_form_gives_the_days_volume(form):
    traffic = read(READ[form])
    assert measured(traffic) == {0: DAY}
    assert not warned(traffic, "doubled")
    assert not traffic.doubts
    if traffic.sources[0]["kind"] == "counts":
        assert by_hour(traffic)[0] == pytest.approx(HOURLY, rel=1e-5)


YEARS = [HERE | {"Any": 2020 + n, "IMD": DAY + 1000 * (n - 1)} for n in range(3)]
NEW_YORK = READ["Yr, M, D, HH, MM"]
ADVISED = {
    "years": (YEARS, {}),
    "years given as directions": (YEARS, {"columns": {"direction": "Any"}}),
    "days given as directions": (NEW_YORK, {"columns": {"direction": "D"}}),
    "years under a heading for times": ([HERE | {"period": r["Any"], "volume": r["IMD"]} for r in YEARS], {}),
    "times": (long(15, time="czas"), {}),
    "timestamps": (long(15, time="debut", write=stamp, count="volume_15min"), {}),
    "times that a daily heading hides": (long(count="DTV"), {}),
    "minutes": ([HERE | {"hour": s // 60, "kwadrans": s % 60, "count": n} for s, n in bins(15)], {}),
    "dates": (long(nap="2023-09-12") + long(share=3, nap="2023-09-17"), {}),
    "days of the month": (long(share=0.5, nap=12) + long(share=1.5, nap=13), {}),
    "directions": (halves("kierunek", "wschód", "zachód"), {}),
    "directions that are equal": (long(share=0.5, irany="be") + long(share=0.5, irany="ki"), {}),
    "lanes": ([row for lane in (1, 2, 3, 4) for row in long(share=0.25, pas=lane)], {}),
    "years, times and directions": (
        [
            row
            for year, share in ((2021, 0.25), (2022, 0.75))
            for way in "EW"
            for row in long(share=share, time="czas", ev=year, irany=way)
        ],
        {},
    ),
    "one direction under an unknown heading": ([HERE | {"approach": "Eastbound", "aadt": DAY / 2}], {}),
    "one direction in an unknown word, beside a known one": (
        [at(100, 0) | {"direction": "Keletre", "aadt": DAY / 2}, HERE | {"direction": "both", "aadt": DAY}],
        {},
    ),
    "directions in the ids": (halves("station", "A1-E", "A1-W"), {}),
    "directions in the names": (halves("name", "Alder Road to town", "Alder Road from town"), {}),
    "directions counted in different years": (
        [row | {"year": 2021 + n} for n, row in enumerate(halves("côté", "Est", "Ouest"))],
        {},
    ),
    "a point for each direction, with no label": (halves("OBJECTID", 1, 2), {}),
    "months": ([HERE | {"kk": month, "volume": DAY + 2 * month - 13} for month in range(1, 13)], {}),
    "one count with a start and an end": ([HERE | {"von": "00:00", "bis": "24:00", "volume": DAY}], {}),
    "numbered parts": ([HERE | {"volume_1": 5328, "volume_2": 3552}], {}),
    "a column for each year": ([HERE | {"AADT_2019": 1, "AADT_2022": DAY}], {}),
    "a series for each class": (
        [wide(60, lambda s: f"cars_{s // 60}", 0.75)[0] | wide(60, lambda s: f"vans_{s // 60}", 0.25)[0]],
        {},
    ),
}


@pytest.mark.parametrize("form", ADVISED)
def test_following_a_refusals_advice_gives_the_days_volume(form):
    rows, said = ADVISED[form]
    with pytest.raises(InputError):
        read(rows, **said)
    assert follow_advice(rows, **said) == DAY


@pytest.mark.parametrize(
    ("rows", "said", "message"),
    [
        ([HERE | {f"V{n:02}": 9 for n in range(28, 76)} | {"V99": 1}], {}, "'V28' to 'V99' are numbered"),
        ([HERE | {f"V{n:02}": 9 for n in range(12)} | {"total": 108}], {}, "not a whole day"),
        ([HERE | {"7:00": 9, "8:00": 9, "neuf": 9, "10:00": 9}], {}, "'neuf' stands among the bins"),
        ([HERE | {"volume_15min": 90}], {}, "counts 15 minutes"),
        ([HERE | {"volume": 90, "minutes": 60}], {}, "not of whole days"),
        ([HERE | {"volume": 90}], {"kind": "counts"}, "time of day"),
        ([HERE | {"volume": n} for n in HOURLY], {}, "no column tells them apart"),
        (long(write=lambda s: (s // 60 - 1) % 12 + 1, time="hour"), {}, "24-hour clock"),
        ([HERE | {"volume": 90, "time": "Total"}], {}, "no row has a time"),
        ([HERE | {"aadt": None, "truck_aadt": 900}], {}, "has a count in 'aadt'"),
        (long(15, duration_minutes=900), {}, "runs past the start of the next"),
        (long(day="JO") + long(share=3, day="SD"), {}, "'JO' in 'day' is not understood"),
        ([row for way in "abc" for row in long(direction=way)], {}, "3 directions"),
        (halves("direction", "E", "Összesen"), {}, "'Összesen' is not understood"),
        (YEARS[:1], {"columns": {"minute": "Any"}}, "as the minute, which has no effect"),
        (long(), {"kind": "aadt", "columns": {"time": "time"}}, "as the time, which has no effect"),
        (long(), {"columns": {"trip": "time"}}, "as the trip, which has no effect"),
        (long(), {"date_format": "%d/%m/%Y"}, "no column is known to hold dates"),
        (long(), {"layer": "counts"}, "no layer"),
        (long(dir="E"), {"directions": {"Est": "one"}}, "which no row has"),
        (long(dir="x"), {"directions": {"x": "half"}}, "not what a direction can mean"),
        (long(), {"columns": {"bearing": "time"}}, "is not a bearing"),
    ],
)
def test_what_is_not_understood_or_has_no_effect_is_refused(rows, said, message):
    with pytest.raises(InputError, match=message):
        read(rows, **said)


def test_directions_says_what_a_label_means():
    rows = [HERE | {"direction": "2", "aadt": DAY}]
    assert volume(rows, directions={"2": "both"}) == volume(rows, directions="both") == DAY
    assert volume(halves("station", "A", "B"), directions="both") == DAY / 2
    setting = {"path": "/a.kml", "layer": ["west", "east"], "directions": {"2": "both"}}
    assert (
        as_source(setting, "traffic").to_setting().items()
        >= {k: setting[k] for k in ("layer", "directions")}.items()
    )


def test_a_column_that_may_hold_districts_or_directions_is_pointed_out():
    traffic = read([HERE | {"secteur": "Ouest", "aadt": DAY}])
    assert measured(traffic) == {0: DAY}
    assert warned(traffic, 'columns = {direction = "secteur"}')


def test_a_date_and_an_hour_in_utc_are_moved_to_local_time():
    rows = long(write=lambda start: clock((start - 60) % 1440), date="2023-09-12")
    source = as_source({"path": pd.DataFrame(rows), "timezone": "UTC"}, "traffic")
    assert by_hour(read(source))[0] == pytest.approx(HOURLY, rel=1e-5)


def test_neighbours_are_averaged_only_if_they_are_known_to_be_repeats():
    years = [row | {"year": 2021 + n} for n, row in enumerate(halves("station", "A", "B"))]
    assert volume(years) == DAY / 2
    others = [at(x, 0) | {"station": x, "aadt": 7000} for x in (100, 200, 600)]
    traffic = read(others + halves("station", "A", "B"))
    assert measured(traffic) == {0: 7000}
    assert warned(traffic, "dropped 2 stations (A, B)")
    assert traffic.sources[0]["dropped"] == 2


def test_a_line_for_each_direction_is_added_up():
    ways = (("vers Centre", 5328, 2), ("vers Gare", 3552, -2))
    assert (
        volume(layer(*({"sens": s, "tmja": n, "geometry": line((0, y), (800, y))} for s, n, y in ways)))
        == DAY
    )


def test_two_counts_at_one_point_far_from_any_road_are_unmatched():
    far = [at(700, 510) | {"name": name, "adt": 300} for name in ("Far Lane", "Farm Lane")]
    roads = make_roads(
        street("Alder Road", "secondary", [(0, 0), (800, 0)]) + street("", "service", [(0, 900), (9, 900)])
    )
    traffic = assess([HERE | {"name": "Alder Road", "adt": 5000}, *far], roads=roads)
    assert measured(traffic) == {0: 5000}
    assert traffic.sources[0]["unmatched"] == 2


@pytest.mark.parametrize(
    ("labels", "meaning"),
    [
        ("N,NB,Northbound,Nord,norte,Noord,Richtung Norden,vers le nord,S to N", "n"),
        ("Ouest,oeste,Ovest,Väst,länsi,zachód,W/B", "w"),
        ("Sud-Ouest,suroeste,SWB,Südwest", "sw"),
        ("Both,2-way,Beide Richtungen,Querschnitt,ambos sentidos,Double sens,2 sens,N/S,EB+WB,1+2", "both"),
        ("1,X,Allschwil,All Saints,Sumter,N-S,sen", None),
    ],
)
def test_a_direction_is_understood_in_the_usual_languages(labels, meaning):
    assert {label: understand(label) for label in labels.split(",")} == dict.fromkeys(
        labels.split(","), meaning
    )


def test_o_is_east_beside_w_and_west_beside_e():
    assert (understand("O", ["O", "W"]), understand("O", ["O", "E"])) == ("e", "w")


@pytest.mark.parametrize(
    ("labels", "weekend"),
    [
        ("Sat,So,dimanche,Sábado,week-end", True),
        ("Tue,Di,Do,Mon-Fri,terça-feira", False),
        ("Mon-Sun,x", None),
    ],
)
def test_a_days_name_shows_whether_it_is_of_the_weekend(labels, weekend):
    assert {is_weekend_label(label) for label in labels.split(",")} == {weekend}


HEADINGS = {
    "time": ["time", "Uhrzeit", "czas", "debut"],
    "way": ["direction", "Sens", "kierunek", "col3"],
    "repeat": ["year", "date", "Any", "nap"],
}
WAYS = [
    [""],
    ["E", "W"],
    ["Est", "Ouest"],
    [1, 2],
    ["be", "ki"],
    ["Ost", "West", "Gesamt"],
    ["Két irány"],
    ["both"],
]
REPEATS = [[""], [2021, 2022], ["2023-09-12", "2023-09-13"], ["12.09.2023", "13.09.2023"], ["Tue", "Wed"]]
TIMES = [clock, lambda s: s // 60 * 100 + s % 60, lambda s: f"{s // 60}h{s % 60:02}"]


@settings(max_examples=15)
@given(
    minutes=st.sampled_from([15, 30, 60, 1440]),
    shape=st.sampled_from(["long", "wide", "numbered"]),
    write=st.sampled_from(TIMES),
    ways=st.sampled_from(WAYS),
    repeats=st.sampled_from(REPEATS),
    headings=st.fixed_dictionaries({role: st.sampled_from(names) for role, names in HEADINGS.items()}),
    apart=st.booleans(),
    ids=st.booleans(),
)
def test_one_day_in_any_form_gives_its_volume_or_a_refusal(
    minutes, shape, write, ways, repeats, headings, apart, ids
):
    rows = []
    for way, of_way, side in zip(
        ways, [1] if len(ways) == 1 else [0.625, 0.375, 1], [-3, 3, 0], strict=False
    ):
        for repeat, of_day in zip(repeats, [1] if len(repeats) == 1 else [0.5, 1.5], strict=True):
            labels = {headings["way"]: way, headings["repeat"]: repeat, "station": f"A{side}" * ids}
            labels = {name: label for name, label in labels.items() if label != ""} | at(400, side * apart)
            if minutes == 1440:
                rows.append(labels | {"aadt": DAY * of_way * of_day})
            elif shape == "long":
                rows += long(minutes, of_way * of_day, headings["time"], write, **labels)
            else:
                heading = (lambda s: str(write(s))) if shape == "wide" else (lambda s: f"P{s // minutes + 1}")
                rows += wide(minutes, heading, of_way * of_day, **labels)
    try:
        found = volume(rows)
    except InputError as error:
        assert re.search("columns =|directions =", error.remedy)
        if ways != ["Két irány"] and len(ways) < 3:  # Advice cannot know an unknown word for both directions.
            assert follow_advice(rows) == DAY
    else:
        assert found == DAY
