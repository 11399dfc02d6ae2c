import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rsugis.errors import InputError
from rsugis.reading import values
from rsugis.reading.times import parse_label

METRES = {"metres": 1, "m": 1, "km": 1000}


@pytest.mark.parametrize(
    ("amount", "spellings"),
    [
        (
            250_000,
            [250000, "250000", "250,000", "250k", " 250 K", "250 000", "$250,000", "2,50,000", "2.5e5"],
        ),
        (1_500_000, ["1.5M", "1,5m", "1.500.000", "1,500k", "1.500M", "1.5 million", "1.500.000,00 €"]),
        (4_100_000, ["4.1M"]),
        (1.125, [1.125, "1.1250"]),
        (0.5, ["0.500", "0,5", ".5"]),
        (0, [0, "0", "-0"]),
    ],
)
def test_amounts_are_read_as_typed(amount, spellings):
    assert [values.parse_amount(text, "budget") for text in spellings] == [amount] * len(spellings)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1.500", "ambiguous.*1500 or 1.5,"),
        ("1,250M", "ambiguous.*1250m or 1.25m"),
        ("-5", "negative"),
        (-5, "negative"),
        *[
            (junk, "not an amount")
            for junk in ["", "lots", "nan", float("inf"), "1e999", True, None, "1,2,3"]
        ],
    ],
)
def test_doubtful_amounts_are_refused_by_name(text, message):
    with pytest.raises(InputError, match=f"^budget: .*{message}"):
        values.parse_amount(text, "budget")


@given(st.integers(0, 10**12), st.sampled_from([",", " ", "'", "_", "\u202f", ""]))
def test_any_whole_amount_survives_its_thousands_separators(amount, separator):
    assert values.parse_amount(f"{amount:,}".replace(",", separator), "budget") == amount


@pytest.mark.parametrize(
    "text",
    [
        "100k,250k,1M",
        "100000,250000,1000000",
        "100,000; 250,000; 1M",
        "100k,250k, 1,000,000",
        [1e5, "250k", "1M"],
    ],
)
def test_a_list_of_amounts_may_use_commas_or_semicolons(text):
    assert values.parse_amounts(text, "budgets") == [100_000, 250_000, 1_000_000]


def test_commas_that_may_be_thousands_or_separators_are_refused():
    with pytest.raises(InputError, match="ambiguous"):
        values.parse_amounts("100,000,250,000", "budgets")


def test_the_m_of_a_measure_is_metres_and_not_millions():
    assert [values.parse_measure(text, "range", METRES) for text in (300, "300m", "0.3 km")] == [300] * 3
    with pytest.raises(InputError, match="not a number of metres"):
        values.parse_measure("3k", "range", METRES)


def test_a_share_is_a_fraction_or_has_a_percent_sign():
    assert [values.parse_share(text, "target") for text in (0.6, "60%", "60 %", "0,6")] == [0.6] * 4
    for text in (60, "101%", "-1%", "nan"):
        with pytest.raises(InputError, match="60%"):
            values.parse_share(text, "target")


@given(
    st.dates(datetime.date(1990, 1, 1), datetime.date(2090, 1, 1)),
    st.sampled_from(
        ["%Y-%m-%d", "%Y%m%d", "%Y/%m/%d", "%d %b %Y", "%B %d, %Y", "%a %d-%b-%Y", "%Y-%m-%d 00:00:00"]
    ),
)
def test_any_date_survives_the_usual_spellings(day, form):
    assert values.parse_date(day.strftime(form), "date") == day


@given(
    st.dates(datetime.date(1990, 1, 1), datetime.date(2090, 1, 1)), st.sampled_from(["%d/%m/%Y", "%m/%d/%Y"])
)
def test_day_and_month_are_never_guessed(day, form):
    if day.day <= 12 and day.day != day.month:
        with pytest.raises(InputError, match=f"ambiguous.*{day}"):
            values.parse_date(day.strftime(form), "date")
    else:
        assert values.parse_date(day.strftime(form), "date") == day


@pytest.mark.parametrize(
    "text", ["2023-02-30", "12/09/23", "Sep 2023", "tomorrow", "", 2023, "12 Sep Oct 2023"]
)
def test_impossible_or_partial_dates_are_refused(text):
    with pytest.raises(InputError, match="not a date"):
        values.parse_date(text, "date")


@given(st.times(), st.sampled_from(["%H:%M", "%H:%M:00", "%I:%M %p", "%I.%M%p", "%Hh%M", "%H%M"]))
def test_any_time_survives_the_usual_spellings(time, form):
    seconds = values.parse_time(time.strftime(form), "start")
    assert seconds == time.hour * 3600 + time.minute * 60
    assert values.format_time(seconds) == time.strftime("%H:%M")


@pytest.mark.parametrize(
    ("text", "hours"),
    [("0:30 am", 0.5), ("12:30 AM", 0.5), ("0:30 pm", 12.5), ("13:30 p.m.", 13.5), ("7 Uhr", 7)],
)
def test_a_setting_and_the_label_of_a_bin_read_a_time_alike(text, hours):
    assert values.parse_time(text, "start") == parse_label(text)[0] == hours * 3600


@pytest.mark.parametrize("text", ["24:01", "7:60", "13am", "7:5", "-1", "soon", ""])
def test_impossible_times_are_refused(text):
    with pytest.raises(InputError, match="not a time"):
        values.parse_time(text, "start")


@pytest.mark.parametrize(
    ("text", "start", "end"),
    [
        ("06:00-20:00", 6, 20),
        ("6am to 8pm", 6, 20),
        ("6 – 20", 6, 20),
        ([datetime.time(6), "20:00"], 6, 20),
        ("22:00-06:00", 22, 30),
        ("18:00-00:00", 18, 24),
        ("00:00-24:00", 0, 24),
        ("04:00-04:00", 4, 28),
    ],
)
def test_hours_become_a_window_that_may_run_overnight(text, start, end):
    assert values.parse_hours(text, "hours") == (start * 3600, end * 3600)


@pytest.mark.parametrize(("text", "message"), [("4-7pm", "morning or the afternoon"), ("06:00", "span")])
def test_doubtful_hours_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        values.parse_hours(text, "hours")


@pytest.mark.parametrize(
    "text",
    ["-8.7,41.1,-8.5,41.2", "[-8.7, 41.1, -8.5, 41.2]", "-8,7;41,1;-8,5;41,2", (-8.7, 41.1, -8.5, 41.2)],
)
def test_a_box_is_four_numbers(text):
    assert values.parse_bbox(text, "bbox") == (-8.7, 41.1, -8.5, 41.2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("37.7,-122.5,37.8,-122.4", "latitude first"),
        ("-8.5,41.1,-8.7,41.2", "west is not left"),
        ("530000,4550000,540000,4560000", "not in degrees"),
        ("1,2,3", "not 4 numbers"),
    ],
)
def test_a_wrong_box_is_told_its_likely_cause(text, message):
    with pytest.raises(InputError, match=message):
        values.parse_bbox(text, "bbox")


@given(st.text("0123456789.,:-/ %kmeap²٣\n", max_size=12) | st.text() | st.floats() | st.integers())
def test_any_value_is_read_or_refused_with_a_message(value):
    for kind in ("amount", "amounts", "share", "date", "time", "hours", "bbox", "point", "measure"):
        try:
            getattr(values, f"parse_{kind}")(value, "setting", *([METRES] if kind == "measure" else []))
        except InputError as error:
            assert error.source == "setting"
