import io
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rsugis.errors import InputError
from rsugis.transit import files
from rsugis.transit.files import UNREADABLE, FeedFiles, to_seconds
from tests.transit.feeds import assert_same, clean_feed, make_feed, trip, warned


def on_rows(change):
    def rewrite(text):
        header, *rows = text.splitlines()
        return "\n".join([header, *change(rows)]) + "\n"

    return rewrite


MESSES = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "windows-1252": lambda text: text.encode("cp1252"),
    "utf-16": lambda text: text.encode("utf-16"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "padded": lambda text: text.replace(",", " , ").replace("\n", " \n "),
    "quoted": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text),
    "trailing commas on rows": on_rows(lambda rows: [f"{row},," for row in rows]),
    "trailing commas on all": lambda text: text.replace("\n", ",\n"),
    "blank lines": lambda text: "\n" + text.replace("\n", "\n\n,,\n"),
    "no last line end": str.rstrip,
    "duplicate rows": on_rows(lambda rows: rows * 2),
    "rows reversed": on_rows(reversed),
    "one-digit hours": lambda text: re.sub(r"0(\d:\d\d:\d\d)", r"\1", text),
    "spreadsheet": lambda text: text.replace(",", ";").replace(".", ","),
}


@pytest.mark.parametrize("mess", MESSES)
def test_a_messy_feed_reads_as_its_clean_twin(load, clean, mess):
    timetable = load({name: MESSES[mess](text) for name, text in clean_feed().items()})
    assert_same(timetable, clean)
    assert timetable.warnings == ()


def test_all_tables_of_a_feed_are_read_in_the_code_page_of_its_stops():
    texts = {"stops": "stop_id,stop_name\nKačerov,Náměstí Dvořákovo\n", "stop_times": "stop_id\nKačerov\n"}
    openers = {table: lambda text=text: io.BytesIO(text.encode("cp1250")) for table, text in texts.items()}
    for table in texts:
        rows = FeedFiles("f", "f", "f", openers).read_whole(table, ["stop_id"])
        assert list(rows["stop_id"]) == ["Kačerov"]


def test_upper_case_file_names_are_found(load, clean):
    assert_same(load({name.upper(): text for name, text in clean_feed().items()}), clean)


def test_ids_that_look_like_numbers_or_nulls_stay_text(load):
    ids = ["NA", "null", "007", "7", "1e3", "1000", "nan"]
    timetable = load(make_feed(*(trip(name, "A 08:00, C 08:20", block=name) for name in ids)))
    assert sorted(timetable.duties["trip_id"]) == sorted(ids)
    assert sorted(timetable.vehicles["vehicle_id"]) == sorted(f"gtfs/block-{name}" for name in ids)


@pytest.mark.parametrize("table", ["stops", "routes", "trips", "stop_times", "calendar", "shapes"])
def test_a_table_cut_in_mid_row_is_refused(load, table):
    files = clean_feed()
    files[f"{table}.txt"] = files[f"{table}.txt"].rpartition(",")[0]
    with pytest.raises(InputError, match=f"{table}.txt, .* cut short"):
        load(files)


@pytest.mark.parametrize(
    ("table", "rows"), [("stops", 4), ("routes", 1), ("trips", 2), ("stop_times", 6), ("shapes", 10)]
)
def test_a_table_cut_between_rows_shows_in_the_others(load, table, rows):
    files = clean_feed()
    files[f"{table}.txt"] = on_rows(lambda lines: lines[:rows])(files[f"{table}.txt"])
    assert warned(load(files), f"{table}.txt")


@pytest.mark.parametrize("content", ["", "trip_id\n", bytes(range(256)), "<html>\n</html>"])
def test_an_empty_or_foreign_table_is_refused(load, content):
    with pytest.raises(InputError, match=r"stop_times\.txt"):
        load(clean_feed() | {"stop_times.txt": content})


@pytest.mark.parametrize(
    ("table", "old", "new", "cause"),
    [
        ("stop_times.txt", "08:05:00,B", "8h05,B", "departure_time on line 3 of stop_times.txt is '8h05'"),
        ("calendar.txt", "20240301", "03/04/2024", "start_date on line 2 of calendar.txt is '03/04/2024'"),
        ("trips.txt", "north", '"north', "never closed"),
    ],
)
def test_a_value_that_cannot_be_read_is_named(load, table, old, new, cause):
    files = clean_feed()
    with pytest.raises(InputError, match=cause):
        load(files | {table: files[table].replace(old, new)})


def test_a_row_shifted_by_a_stray_comma_is_pointed_out(load):
    files = clean_feed()
    assert warned(load(files | {"stops.txt": files["stops.txt"].replace("Praça B", "Praça, B")}), "line 3")


@settings(max_examples=40)
@given(
    rows=st.lists(
        st.tuples(*[st.from_regex(r'[a-zé0-9]([a-zé ,"\n]{0,6}[a-z])?', fullmatch=True)] * 2), max_size=12
    ),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-be"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    block_bytes=st.integers(16, 200),
)
def test_any_dialect_and_chunking_gives_the_same_rows(rows, encoding, line_end, block_bytes):
    lines = ["a,b", *(",".join('"' + value.replace('"', '""') + '"' for value in row) for row in rows)]
    data = line_end.join([*lines, ""]).encode(encoding)
    feed = FeedFiles("f", "f", "f", {"t": lambda: io.BytesIO(data)})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(files, "BLOCK_BYTES", block_bytes)
        chunks = list(feed.read_chunks("t", ["a", "b"]))
    assert [tuple(row) for chunk in chunks for row in chunk.to_numpy()] == rows


@given(st.integers(0, 120 * 3600), st.sampled_from(["{}:{:02}:{:02}", "{:02}:{:02}:{:02}", " {}:{}:{} "]))
def test_times_are_read_past_midnight_and_without_zeros(seconds, form):
    text = form.format(seconds // 3600, seconds // 60 % 60, seconds % 60)
    assert to_seconds(pd.Series([text], dtype=object)).tolist() == [seconds]


def test_blank_and_impossible_times_are_told_apart():
    texts = ["", " ", "7:05", "7:05:00 PM", "08:61:00", "-1:00:00", "0.35", "08:00:00         x"]
    expected = [np.nan, np.nan, 25_500, 68_700, *[UNREADABLE] * 4]
    np.testing.assert_array_equal(to_seconds(pd.Series(texts, dtype=object)), expected)
