import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rsugis.errors import InputError
from rsugis.reading.columns import find_column, read_flags, read_numbers, read_text
from rsugis.reading.source import as_source
from rsugis.reading.tables import read_table
from rsugis.reading.times import read_datetimes, read_times
from rsugis.transit.timetable import match_routes


def read(reader, cells, beside="", **options):
    source = as_source({"path": pd.DataFrame({"value": cells, "other": beside}), **options}, "traffic")
    return reader(read_table(source), source, "value")


def find(names, **options):
    table = pd.DataFrame([range(len(names))], columns=names)
    source = as_source({"path": table, **options}, "traffic")
    return find_column(table, source, "count", ["aadt", "daily_volume"], required=True)


def test_a_column_is_found_in_any_case_and_spacing():
    assert find(["id", "Daily Volume"]) == "Daily Volume"


def test_a_named_column_wins_over_the_usual_names():
    assert find(["aadt", "Autot"], columns={"count": "autot"}) == "Autot"


@pytest.mark.parametrize(
    ("names", "options", "message"),
    [
        (["AADT", "daily_volume"], {}, "'AADT' and 'daily_volume' could each be the count"),
        (["aadt", "aadt"], {}, "two columns are called"),
        (["cars"], {}, "no column gives the count.*'cars'"),
        (["cars"], {"columns": {"count": "car"}}, "mean 'cars'"),
    ],
)
def test_a_doubtful_column_is_asked_for(names, options, message):
    with pytest.raises(InputError, match=message):
        find(names, **options)


@pytest.mark.parametrize(
    ("cells", "options", "numbers"),
    [
        (["1.500", "2.5"], {}, [1.5, 2.5]),
        (["1.500", "2,5"], {}, [1500, 2.5]),
        (["1,500", "1,200,000"], {}, [1500, 1_200_000]),
        (["1,500"], {"beside": "41.15"}, [1500]),
        (["1.500"], {"beside": "41,15"}, [1500]),
        (["1.500"], {"decimal": "."}, [1.5]),
        (["1.500"], {"decimal": ","}, [1500]),
        ([1.125, "7", None], {}, [1.125, 7, np.nan]),
        (["", "N/A", "null", "-", "−3", "$4,500.50"], {}, [np.nan] * 4 + [-3, 4500.5]),
        ([None, None], {}, [np.nan, np.nan]),
    ],
)
def test_numbers_follow_the_decimal_mark_that_the_table_proves(cells, options, numbers):
    np.testing.assert_array_equal(read(read_numbers, cells, **options), numbers)


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["950", "12.500"], {"beside": "41.15"}, "'12.500' is ambiguous"),
        (["950", "12,500"], {}, "'12,500' is ambiguous"),
        (["2.5", "2,5"], {}, "not a number with '.' as the decimal mark"),
        (["1", "about 5"], {}, "not a number"),
        (["1", "inf"], {}, "not a number"),
        ([1, np.inf], {}, "infinite"),
    ],
)
def test_a_doubtful_number_is_refused_by_its_row(cells, options, message):
    with pytest.raises(InputError, match=f"row 2, column 'value': .*{message}"):
        read(read_numbers, cells, **options)


@given(
    st.lists(st.integers(-(10**9), 10**9), min_size=1, max_size=5), st.sampled_from([",.", ".,", " ,", "'."])
)
def test_any_price_survives_its_locale(cents, marks):
    cells = [f"{amount / 100:,.2f}".translate(str.maketrans(",.", marks)) for amount in cents]
    assert list(read(read_numbers, cells)) == [amount / 100 for amount in cents]


@pytest.mark.parametrize(
    ("cells", "hours"),
    [
        (["0:15", "7:30:00", "6 pm", "24:00", ""], [0.25, 7.5, 18, 24, np.nan]),
        ([0, 15, 730, 1800], [0, 0.25, 7.5, 18]),
        (["0015", "0000"], [0.25, 0]),
        ([0, 15, 23], [0, 15, 23]),
        ([0.3125, 0.75], [7.5, 18]),
        (["7.30", "18.00"], [7.5, 18]),
        ([datetime.time(7, 30), datetime.datetime(1900, 1, 1), datetime.timedelta(hours=18)], [7.5, 24, 18]),
        (["", ""], [np.nan, np.nan]),
    ],
)
def test_times_of_day_are_read_in_the_form_that_the_column_shows(cells, hours):
    np.testing.assert_array_equal(read(read_times, cells) / 3600, hours)


@pytest.mark.parametrize("cells", [[7, 25], [700, 760], [7, 7.25], ["7:00", "late"]])
def test_a_doubtful_time_is_refused_by_its_row(cells):
    with pytest.raises(InputError, match="row 2"):
        read(read_times, cells)


@pytest.mark.parametrize(
    ("cell", "zone"),
    [
        ("2023-09-25 07:30", None),
        ("2023-09-25T07:30:00.000", None),
        ("2023/09/25 7:30", None),
        ("25.09.2023 07:30", None),
        ("9/25/2023 7:30:00 AM", None),
        ("25 Sep 2023, 07:30", None),
        (202309250730, None),
        (45194.3125, None),
        (datetime.datetime(2023, 9, 25, 7, 30), None),
        ("2023-09-25T07:30:00Z", "UTC"),
        ("2023-09-25 08:30:00+01", "UTC"),
        ("2023-09-25 07:30:00 UTC", "UTC"),
        ("25/09/2023 04:00 -03:30", "UTC"),
        (1695627000, "UTC"),
        ("1695627000000", "UTC"),
    ],
)
def test_a_timestamp_is_naive_unless_it_states_its_offset(cell, zone):
    first, blank = read(read_datetimes, [cell, None])
    assert first == pd.Timestamp("2023-09-25 07:30", tz=zone)
    assert blank is pd.NaT


@pytest.mark.parametrize(
    ("other", "options", "day"),
    [
        ("25/04/2026", {}, "2026-04-03"),
        ("04/25/2026", {}, "2026-03-04"),
        ("05/04/2026", {"date_format": "%d/%m/%Y"}, "2026-04-03"),
    ],
)
def test_the_column_or_the_scenario_settles_day_and_month(other, options, day):
    assert read(read_datetimes, ["03/04/2026", other], **options).iloc[0] == pd.Timestamp(day)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["03/04/2026", "05/04/2026"], "row 1.*ambiguous.*date_format"),
        (["25/04/2026", "04/25/2026"], "row 2.*not a date"),
        (["2023-09-25 07:30Z", "2023-09-25 07:30"], "row 2.*offset"),
        (["07:30"], "row 1.*not a date"),
        ([1695627000, 12], "row 2.*not a date"),
    ],
)
def test_a_doubtful_timestamp_is_refused_by_its_row(cells, message):
    with pytest.raises(InputError, match=message):
        read(read_datetimes, cells)


def test_ids_that_were_stored_as_floats_lose_their_point():
    assert list(read_text(pd.DataFrame({"id": [12.0, None, 1.5]}), "id")) == ["12", "", "1.5"]


def test_yes_and_no_are_read_as_spreadsheets_write_them():
    cells = ["Yes", "VRAI", "sim", True, 1.0, "Não", "FALSCH", "n/a", None, 0]
    assert read(read_flags, cells).tolist() == [True] * 5 + [False] * 5


@pytest.mark.parametrize(
    ("cells", "labels"),
    [
        (["1.0", "", "12.0"], ["1", "", "12"]),
        (["1,0", "N4"], ["1", "N4"]),
        (["1.0", "1.1"], ["1.0", "1.1"]),
        (["1", "1.0"], ["1", "1.0"]),
        (["1.000", "2.000"], ["1.000", "2.000"]),
    ],
)
def test_whole_numbers_that_were_written_as_decimals_are_whole(cells, labels):
    assert read_text(pd.DataFrame({"route": cells}, dtype="str"), "route").tolist() == labels


def test_the_most_usual_heading_that_is_filled_and_fits_has_the_role():
    table = pd.DataFrame({"Label": ["a"], "Title": ["b"], "Name": ["NULL"], "Notes": [""]})
    source = as_source(table, "sites")
    assert find_column(table, source, "name", "name", "title", "label") == "Title"
    assert find_column(table, source, "name", ["name", "label"]) == "Label"
    assert find_column(table, source, "name", "name", "notes") == "Name"
    assert find_column(table, source, "name", "title", "label", fits=lambda c: table[c][0] == "a") == "Label"
    with pytest.raises(InputError, match="'Label' and 'Title' could each be the name"):
        find_column(table, source, "name", "name", ["title", "label"])


@pytest.mark.parametrize(
    ("written", "ids"),
    [("7.0", ["a"]), ("7,00", ["a"]), ("7", ["a"]), ("1.0", ["c"]), ("52.0", ["52"]), ("7.000", [])],
)
def test_a_route_is_found_by_a_whole_number_with_decimals(written, ids):
    routes = pd.DataFrame({"route_id": ["a", "52", "c"], "name": ["007", "1", "1.0"], "long_name": ""})
    assert routes["route_id"][match_routes(routes, written)].tolist() == ids
