"""Crash records with a row for each person or vehicle."""

import numpy as np
import pandas as pd
import pytest

from rsugis.places.points import read_points
from tests.city.towns import lonlat
from tests.places.cases import source
from tests.planning.cases import grid_town

CITY = grid_town()
PEOPLE = [3, 1, 2, 2] * 5  # in each of twenty crashes, of which two happened at each of ten places


def records(**columns):
    """Each of `columns` gives a cell from the number of the crash and that of the person in it."""
    return pd.DataFrame(
        dict(zip(("lon", "lat"), lonlat(150 * (crash // 2), 400), strict=True))
        | {name: cell(crash, person) for name, cell in columns.items()}
        for crash, people in enumerate(PEOPLE)
        for person in range(people)
    )


def number(crash, person):
    return 9000 + crash


def own(crash, person):
    return 10 * crash + person


def date(crash, person):
    return f"2020-03-{crash + 1:02}"


def read(table, **options):
    return read_points(source(table, **options), CITY)


FORMS = {
    **{
        name: records(**{name: number}, OBJECTID=own)
        for name in ("ACCNUM", "CRASH_RECORD_ID", "Num_Acc", "id")
    },
    "a date": records(id=own, DATE=date),
    "a date under another heading": records(data_inversa=date, born=lambda c, p: f"1980-01-{p + 1:02}"),
    "a time of day": records(date=lambda c, p: "2020-03-01", Time=lambda c, p: f"{c}:30", vehicle_year=own),
    "a day and a month": records(month=lambda c, p: 3, day=lambda c, p: c + 1),
    "numbers that start again": records(ST_CASE=lambda c, p: c % 7),
    "numbers that are missing": records(ACCNUM=lambda c, p: c if c < 8 else "None", DATE=date),
    "a code beside the number": records(crash_type_id=lambda c, p: 1, report_no=own, collision_id=number),
    "shuffled": records(accident_index=number).sample(frac=1, random_state=0),
    "vehicles a few metres apart": records(crash_id=number, lat=lambda c, p: lonlat(0, 400 + 5 * p)[1]),
    "a position for the first person only": records(crash_id=number, n=lambda c, p: p).pipe(
        lambda table: table.assign(lat=table["lat"].where(table["n"] == 0))
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_people_in_a_crash_make_one_point(form):
    points = read(FORMS[form])
    assert (points.weight.tolist(), points.are_events) == ([1] * 20, True)
    assert points.rows == "40 rows, each a person or vehicle, make 20 crashes"
    assert len(points.warnings) == 1
    assert "its rows repeat" in points.warnings[0]


@pytest.mark.parametrize(
    "columns", [{"crash_id": number}, {"date": date}, {"id": own}, {"junction_id": lambda c, p: c // 2}]
)
def test_crashes_at_one_junction_stay_apart(columns):
    table = records(**columns, n=lambda c, p: p).query("n == 0").sample(frac=1, random_state=0)
    points = read(table)
    assert points.rows == "20 rows, each a point, make 20 points"
    # With no number and no date, nothing shows that they are not ten crashes of two people each.
    assert len(points.warnings) == (not {"crash_id", "date"} & set(columns))


def test_the_user_names_the_crashs_number_or_keeps_every_row():
    table = records(Aktenzeichen=number).sample(frac=1, random_state=0)
    assert 'columns = {event = "…"}' in read(table).warnings[0]
    assert len(read(table, columns={"event": "Aktenzeichen"}).weight) == 20
    for options in ({"columns": {"event": []}}, {"kind": "places"}):
        points = read(records(crash_id=number), **options)
        assert (len(points.weight), points.warnings) == (40, ())


def test_a_crashs_weight_counts_once_and_those_of_its_people_are_added_up():
    assert read(records(crash_id=number, weight=lambda c, p: c + 1)).weight.tolist() == list(range(1, 21))
    by_person = read(records(crash_id=number, weight=lambda c, p: p + 1))
    assert by_person.weight == pytest.approx(np.tile([6, 1, 3, 3], 5))
    assert "sum of its rows' weights" in by_person.warnings[0]
