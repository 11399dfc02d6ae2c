"""Read a GTFS table as text, a few megabytes at a time, however it was saved."""

from collections.abc import Iterator, Sequence
from functools import partial
from io import BytesIO
from itertools import chain

import numpy as np
import pandas as pd

from rsugis.errors import InputError
from rsugis.reading.delimited import find_layout, parse_rows, whole_rows
from rsugis.reading.files import decode_blocks, guess_code_page
from rsugis.transit.files import FeedFiles

BLOCK_BYTES = 4 * 2**20


def read_chunks(
    feed: FeedFiles, table: str, required: Sequence[str], optional: Sequence[str] = ()
) -> Iterator[pd.DataFrame]:
    """Yield the named columns as str objects, indexed by line. An absent optional column is blank.

    Cells may end in spaces: `fields` trims them, once for each distinct value.
    """
    if table not in feed.tables:
        return
    name = f"{table}.txt"
    with feed.tables[table]() as stream:
        texts = decode_blocks(iter(partial(stream.read, BLOCK_BYTES), b""), name, partial(_code_page, feed))
        try:
            yield from _parse(feed, name, whole_rows(texts, name), required, optional)
        except InputError as error:
            if error.source != name:
                raise
            raise feed.error(f"in {name}, {error.cause}", error.remedy) from None


def read_whole(
    feed: FeedFiles, table: str, required: Sequence[str], optional: Sequence[str] = ()
) -> pd.DataFrame:
    """Read a small table, trimmed and without duplicate rows. An absent table has no rows."""
    chunks = [chunk.map(str.strip) for chunk in read_chunks(feed, table, required, optional)]
    if not chunks:
        return pd.DataFrame(columns=[*required, *optional], dtype=object)
    return pd.concat(chunks).astype(object).drop_duplicates()


def _parse(
    feed: FeedFiles, name: str, blocks: Iterator[str], required: Sequence[str], optional: Sequence[str]
) -> Iterator[pd.DataFrame]:
    head = next(filter(str.strip, blocks), "")
    if not head:
        return
    layout = find_layout(head, name, lambda row: set(required) <= set(_field_names(row)))
    header = _field_names(layout.rows[0])
    if missing := [field for field in required if field not in header]:
        raise feed.error(f"{name} has no column {' or '.join(missing)}", "Give a feed that follows GTFS.")
    fields = {header.index(field): field for field in (*required, *optional) if field in header}
    line, overlong = layout.line + 1, False
    for block in chain(head.split("\n", layout.line)[layout.line :], blocks):
        rows = parse_rows(block, name, layout, line, only=[*fields, len(header)]).rename(columns=fields)
        line += len(rows)
        beyond = rows.pop(len(header)).to_numpy()
        shifted = [row for row in np.flatnonzero(beyond != "") if beyond[row].strip()]
        if shifted and not overlong:
            overlong = True
            feed.warn(
                f"{name} has rows with more values than its header, first on line {rows.index[shifted[0]]}. "
                "They may be misread: put quotes around names that hold a comma."
            )
        blank = rows[required[0]].to_numpy() == ""
        if blank.any():
            blank[blank] = (rows[blank].to_numpy() == "").all(axis=1)
            rows = rows[~blank]
        if len(rows):
            absent = [field for field in optional if field not in header]
            yield rows.assign(**dict.fromkeys(absent, pd.Series("", rows.index, dtype=object)))


def _field_names(row: Sequence[str]) -> list[str]:
    names = [cell.strip().strip('"').lower().replace(" ", "_") for cell in row]
    while names and not names[-1]:
        names.pop()
    return names


def _code_page(feed: FeedFiles, sample: bytes) -> str:
    """One code page for the whole feed, from the names of its stops, so that ids match between tables."""
    if guess_code_page(sample) is None:
        feed.warn(
            "its text is neither UTF-8 nor in a Latin alphabet, so names are garbled. Save it as UTF-8."
        )
    with feed.tables.get("stops", BytesIO)() as stops:
        return guess_code_page(stops.read(2**20)) or "cp1252"
