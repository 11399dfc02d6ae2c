"""Workbooks and plain JSON: documents that may hold several tables, among much else."""

import io
import json
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import pandas as pd

from rsugis.errors import InputError, LimitError
from rsugis.reading.header import HEAD_ROWS, find_header, name_columns, names_known_columns
from rsugis.reading.source import Source, choose_layer, write

Cells = dict[int, dict[int, object]]  # by row, from 1, and column, from 0

_MAX_EMPTY_CELLS = 20_000_000  # in the rows and columns of a sheet that hold anything
_WRAPPERS = ("properties", "attributes", "fields", "tags")  # objects in which portals put a record's columns


def read_workbook(path: Path, source: Source) -> pd.DataFrame:
    """Read the named sheet, or the only one with a table. Cells keep their type; the index is the row."""
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # openpyxl remarks on styles and extensions, which do not matter here
        try:
            sheets = dict(_xlsx_sheets(file) if file.peek(2).startswith(b"PK") else _xls_sheets(file))
        except Exception as error:  # Both libraries let any error of their parsers out.
            cause = "the file is not an Excel workbook, or is damaged or locked with a password"
            raise InputError(source.name, cause, "Open it, and save it again as .xlsx or CSV.") from error
    tables = {name: _as_table(cells, source) for name, cells in sheets.items() if cells}
    if not tables:
        raise InputError(source.name, "the workbook is empty", "Check that it is the right file.")
    heads = {name: [list(map(str, row)) for row in tables[name][:HEAD_ROWS].to_numpy()] for name in tables}
    sheet = _choose_table(heads, source, "sheet")
    header = find_header(heads[sheet], lambda row: names_known_columns(row, source))
    return name_columns(tables[sheet].iloc[header:], source)


def _xlsx_sheets(file: io.BufferedReader) -> Iterator[tuple[str, Cells]]:
    import openpyxl
    from openpyxl.cell.cell import ERROR_CODES

    with closing(openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)) as book:
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # Otherwise every row is as long as the longest.
            yield sheet.title, _filled_cells(sheet.values, blanks=ERROR_CODES)


def _xls_sheets(file: io.BufferedReader) -> Iterator[tuple[str, Cells]]:
    import xlrd

    book = xlrd.open_workbook(file_contents=file.read(), logfile=io.StringIO(), ragged_rows=True)

    def value(cell: xlrd.sheet.Cell) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE and 0 <= cell.value < 1e6:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if cell.value < 1 else moment
        return {xlrd.XL_CELL_ERROR: None, xlrd.XL_CELL_BOOLEAN: bool(cell.value)}.get(cell.ctype, cell.value)

    for sheet in book.sheets():
        yield sheet.name, _filled_cells(map(value, row) for row in sheet.get_rows())


def _filled_cells(rows: Iterable[Iterable[object]], blanks: Sequence[str] = ()) -> Cells:
    """Only the cells that hold something, so that a stray one far from the table costs nothing."""
    cells: Cells = {}
    for number, row in enumerate(rows, 1):
        tidied = ((column, _tidy(cell)) for column, cell in enumerate(row) if cell is not None)
        if filled := {column: cell for column, cell in tidied if cell not in ("", *blanks)}:
            cells |= {number: filled, number + 1: {}}  # An empty row sets off the notes under a table.
    return cells


def _tidy(cell: object) -> object:
    if isinstance(cell, float) and cell.is_integer():
        return int(cell)
    return cell.strip() if isinstance(cell, str) else cell


def _as_table(cells: Cells, source: Source) -> pd.DataFrame:
    columns = sorted(set().union(*cells.values()))
    if len(cells) * len(columns) > sum(map(len, cells.values())) + _MAX_EMPTY_CELLS:
        cause = f"its cells are scattered as far as row {max(cells) - 1:,} and column {columns[-1] + 1:,}"
        raise LimitError(source.name, cause, "Copy the table alone to a new workbook.")
    rows = [[row.get(column, "") for column in columns] for row in cells.values()]
    return pd.DataFrame(rows, pd.Index(cells, name="row"), columns, dtype=object)


def read_records(text: str, source: Source) -> pd.DataFrame:
    """Read JSON that is no GIS layer: a list of records, wherever it stands, or a record on each line."""
    try:
        try:
            content = json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            content = json.loads("[" + text.strip().replace("}\n", "},\n") + "]")
        lists = {name: list(map(_flatten, records)) for name, records in _lists_of_records(content, "")}
    except (ValueError, RecursionError) as error:
        where = f" at line {error.lineno:,}" if isinstance(error, json.JSONDecodeError) else ""
        cause = f"the JSON is damaged or cut short{where}"
        raise InputError(source.name, cause, "Export or download it again.") from None
    if not lists:
        raise InputError(
            source.name,
            "this is plain JSON with no list of records, and not GeoJSON",
            'Write it like [{"lon": -8.61, "lat": 41.15}, …], or convert it with '
            "pandas.read_json(…).to_csv('table.csv').",
        )
    records = lists[_choose_table({name: [list(rows[0])] for name, rows in lists.items()}, source, "list")]
    return pd.DataFrame(records, pd.RangeIndex(1, len(records) + 1, name="record"), dtype=object)


def _lists_of_records(content: object, name: str) -> Iterator[tuple[str, list[dict[str, Any]]]]:
    if isinstance(content, dict):
        for key, value in content.items():
            yield from _lists_of_records(value, f"{name}.{key}" if name else key)
    elif isinstance(content, list) and content and all(isinstance(record, dict) for record in content):
        yield name, content


def _flatten(record: Mapping[str, Any]) -> dict[str, object]:
    """A record's cells. An object in it gives columns like "location.lat"; a shape or a list stays JSON."""
    cells: dict[str, object] = {}
    for key, value in record.items():
        if isinstance(value, dict) and "coordinates" not in value:
            for inner, cell in _flatten(value).items():
                cells[inner if key in _WRAPPERS and inner not in record else f"{key}.{inner}"] = cell
        else:
            cells[key] = write(value) if isinstance(value, dict | list) else value
    return cells


def _choose_table(heads: Mapping[str, Sequence[Sequence[str]]], source: Source, part: str) -> str:
    """The part that the user named, else the only one whose first rows name known columns."""
    known = [name for name in heads if any(names_known_columns(row, source) for row in heads[name])]
    return choose_layer(source, list(heads), known or list(heads), part)
