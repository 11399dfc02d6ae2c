"""Columns on their way to a file and back. The planner's own may have any heading and any type."""

import re
from collections.abc import Mapping
from contextlib import suppress

import numpy as np
import pandas as pd

from rsugis.results.contents import COLUMNS, RESERVED_HEADINGS, free_heading, with_blanks

# GDAL would cut text short at the first, and UTF-8 cannot hold the others.
_UNSTORABLE = re.compile("[\0\ud800-\udfff]")


def storable(name: str, table: pd.DataFrame) -> pd.DataFrame:
    """Give a plan's table only headings, types and characters that every file can hold."""
    ours = {*COLUMNS[name], "geometry"}
    taken, headings = {*RESERVED_HEADINGS, *ours}, []
    for label in table.columns:
        if label not in ours or label in headings:
            label = free_heading(_UNSTORABLE.sub("\ufffd", str(label)) or "own_", taken)
            taken.add(label.casefold())
        headings.append(label)
    table = table.reset_index(drop=True).set_axis(headings, axis="columns")
    for label in table.columns.drop("geometry", errors="ignore"):
        if label not in ours:
            table[label] = _plain(table[label])
        column = table[label]
        if column.dtype in ("str", "object") and _UNSTORABLE.search("".join(map(str, set(column.tolist())))):
            table[label] = column.str.replace(_UNSTORABLE, "\ufffd", regex=True)
    return table


def as_type(column: pd.Series, kind: str) -> pd.Series:
    """Give a column from a file the type that it was saved with. Raises ValueError if it does not fit."""
    try:
        if kind.startswith("datetime64") and column.dtype.kind != "M":
            column = pd.to_datetime(column, format="ISO8601", utc="UTC" in kind)
        return column.astype(kind)
    except TypeError as error:
        raise ValueError(f"{column.name} is no longer of type {kind}") from error


def with_own_types(name: str, table: pd.DataFrame, saved: Mapping[str, str]) -> pd.DataFrame:
    """Give the planner's own columns of an edited layer their `saved` types, if their values still fit."""
    table = table.copy()
    for label in saved.keys() & set(table) - {*COLUMNS[name], "geometry"}:
        with suppress(ValueError):
            table[label] = as_type(table[label], with_blanks(saved[label]))  # a row may have been added
    return table


def iso_times(column: pd.Series) -> pd.Series:
    """Times as ISO 8601 text. A column of the planner's own with no time of day is given as dates."""
    times = column.to_numpy("datetime64[s]")
    has_hours = column.name in ("start", "end") or column.dt.tz or (column.dt.normalize() < column).any()
    text = np.datetime_as_string(times, "s" if has_hours else "D", "UTC" if column.dt.tz else "naive")
    return pd.Series(text, column.index, "str").mask(column.isna())


def _plain(column: pd.Series) -> pd.Series:
    """As numbers, flags or times if that is what it holds, and otherwise as text."""
    if column.dtype.kind == "O" and column.dtype != "str":
        column = column.astype(object).convert_dtypes()
        if pd.api.types.infer_dtype(column) == "date":
            column = column.astype("datetime64[s]")
    match column.dtype.kind:
        case "b":
            return column
        case "i" | "u" if not (column >= 2**63).any():
            return column if column.dtype == "int64" else column.astype("Int64")
        case "f":
            return column.astype("float64")
        case "M":
            return column.dt.tz_convert("UTC") if column.dt.tz else column
    return pd.Series([str(value) for value in column], dtype="str").mask(column.isna())
