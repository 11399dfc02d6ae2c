"""A table from any kind of file, which is told by its content rather than its name.

A zip, a workbook or plain JSON may hold several tables, among much else.
"""

import dataclasses
import io
import json
import re
import tempfile
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd

from rsugis.errors import LimitError
from rsugis.reading.columns import named_column, read_text
from rsugis.reading.delimited import read_delimited
from rsugis.reading.files import (
    EXPORT_AGAIN,
    RIGHT_FILE,
    check_unpacked_size,
    decode,
    decompress,
    first_bytes,
    open_zip,
    refuse_binary,
    unicode_form,
    unreadable,
)
from rsugis.reading.header import HEAD_ROWS, find_header, name_columns, names_known_columns
from rsugis.reading.source import Source, choose_layer, suggest, write
from rsugis.reading.values import quote
from rsugis.reading.vectors import Box, NoLayerError, join_layers, read_geojson, read_vector

MAX_TEXT_BYTES = 10**9
STREAMED_JSON_BYTES = 50 * 10**6  # of a larger GeoJSON file, GDAL keeps only the features in the box

_GIS_SUFFIXES = (".shp", ".gpkg", ".fgb", ".gdb", ".sqlite", ".tab", ".mif", ".kml", ".gml", ".gpx", ".dbf")
# In a zip, layers come before tables, and tables before text files, which are mostly notes.
_MEMBER_SUFFIXES = (
    (*_GIS_SUFFIXES[:-1], ".geojson", ".geojsonl", ".topojson"),
    (".csv", ".tsv", ".xlsx", ".xls"),
    (".json", ".txt", ".dbf"),
)
_FORMATS = "Give a CSV file, an Excel workbook, or a GIS layer such as GeoPackage, GeoJSON or a shapefile."

Cells = dict[int, dict[int, object]]  # of a sheet: by row, from 1, and column, from 0
_MAX_EMPTY_CELLS = 20_000_000  # in the rows and columns of a sheet that hold anything
_WRAPPERS = ("properties", "attributes", "fields", "tags")  # objects in which portals put a record's columns


def read_table(source: Source, *, within: Box | None = None) -> pd.DataFrame:
    """Read a source and apply its row filter. A file with geometry gives a GeoDataFrame.

    Cells of a CSV file stay text. The index holds, and is named for, the line, row or feature numbers.
    `within`, a box in degrees, is a hint: features outside it may be left out.
    """
    if source.more_layers:
        layers = (source.layer, *source.more_layers)
        parts = [dataclasses.replace(source, layer=name, more_layers=(), where={}) for name in layers]
        table = join_layers([read_table(part, within=within) for part in parts], source)
    elif isinstance(source.data, pd.DataFrame):
        _refuse_layer(source)
        if len(source.data) == 0:
            raise source.error("it has no rows", "Leave it out, or give a table with rows.")
        table = index_as_columns(source.data)
        table.index = pd.RangeIndex(1, len(table) + 1, name="row")
    else:
        try:
            with tempfile.TemporaryDirectory(prefix="rsugis-") as scratch:
                table = _read_path(source.data, source, within, Path(scratch))
        except OSError as error:
            raise unreadable(source.name, error) from error
    return _filter_rows(table, source)


def index_as_columns(table: pd.DataFrame) -> pd.DataFrame:
    """A named index, such as site_id, is a column like any other. Any other index is dropped."""
    is_named = all(name and name not in table.columns for name in table.index.names)
    return table.reset_index(drop=not is_named).rename(columns=str)


def _read_path(path: Path, source: Source, within: Box | None, scratch: Path) -> pd.DataFrame:
    if path.is_dir():
        if path.suffix.lower() == ".gdb":
            return read_vector(path, source, within)
        raise source.error("this is a folder, not a file", _FORMATS)
    if path.exists() and not path.is_file():
        raise source.error("this is a pipe or a device, not a file", _FORMATS)
    path = decompress(path, scratch, source.name)
    if first_bytes(path, source.name).startswith((b"PK\x03\x04", b"PK\x05\x06")):
        with open_zip(path, source.name) as archive:
            is_workbook = "[Content_Types].xml" in archive.namelist()
            if not is_workbook:
                path, source = _unpack_member(archive, source, scratch / "zip")
        if path.is_dir():
            return read_vector(path, source, within)
    return _read_file(path, source, within, scratch)


def _read_file(path: Path, source: Source, within: Box | None, scratch: Path) -> pd.DataFrame:
    head = first_bytes(path, source.name)
    if not head:
        raise source.error("the file is empty", RIGHT_FILE)
    if head.startswith(b"PK\x03\x04"):
        with open_zip(path, source.name) as archive:
            check_unpacked_size(archive.infolist(), source.name)
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _read_workbook(path, source)
    start = head.decode(unicode_form(head), errors="replace").lstrip()
    if b"OSMHeader" in head[:32] or (start.startswith("<") and "<osm" in start):
        raise source.error(
            "this is an OpenStreetMap extract, which serves only as roads or buildings", _FORMATS
        )
    if re.match(r"<(!doctype html|html)", start, re.IGNORECASE):
        raise source.error("this is a web page, not data", _FORMATS)
    is_json = re.match(r'\{\s*("|\}|$)|\[\s*[][{]', start)
    if not is_json and (path.suffix.lower() in _GIS_SUFFIXES or start.startswith(("SQLite format", "<?xml"))):
        return read_vector(path, source, within)

    if is_json and within and path.stat().st_size > STREAMED_JSON_BYTES:
        with suppress(NoLayerError):
            return read_vector(path, source, within)
    refuse_binary(head, source.name, source.encoding)
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise LimitError(
            source.name,
            f"the file is past the limit of {MAX_TEXT_BYTES / 1e9:g} GB for CSV and GeoJSON",
            "Keep only the rows for your area and dates, or convert a layer to GeoPackage.",
        )
    text = decode(path.read_bytes(), source.name, source.encoding)
    if is_json:
        try:
            return read_geojson(text, Path(tempfile.mkdtemp(dir=scratch)) / f"{path.stem}.geojson", source)
        except NoLayerError:
            return _read_records(text, source)
    if path.suffix.lower() in (".geojson", ".json") and not start[:1].isalpha():
        raise source.error("the file is not GeoJSON or other JSON", _FORMATS)
    _refuse_layer(source)
    return read_delimited(text, source)


def _refuse_layer(source: Source) -> None:
    if source.layer:
        cause = f"it is a single table, so it has no layer {quote(source.layer)}"
        raise source.error(cause, "Leave out layer. To keep some of its rows, use where.")


def _unpack_member(archive: zipfile.ZipFile, source: Source, folder: Path) -> tuple[Path, Source]:
    """Unpack a zip's one table or layer, or the one that `layer` names, with the files that go with it."""
    members = {
        info: PurePosixPath(re.sub(r"(?i)(\.gdb)/.*", r"\1", info.filename.replace("\\", "/")))
        for info in archive.infolist()
        if not info.is_dir() and not re.search(r"(^|/)(__MACOSX/|\._)", info.filename)
    }
    paths = sorted(set(members.values()))
    if any(path.name.lower() == "stop_times.txt" for path in paths) and not source.layer:
        raise source.error("this is a GTFS timetable, not a table or layer", _FORMATS)
    wanted = (source.layer or "").casefold()
    named = [path for path in paths if wanted in map(str.casefold, (str(path), path.name, path.stem))]
    # A name that is no member's may be that of a layer or sheet within one.
    ranks = (
        [p for p in among if p.suffix.lower() in kind]
        for among in (named, paths)
        for kind in _MEMBER_SUFFIXES
    )
    if not (found := next(filter(None, ranks), [])):
        raise source.error("the zip holds no table or layer", _FORMATS)
    unnamed = dataclasses.replace(source, layer=None)
    chosen = PurePosixPath(choose_layer(unnamed, [], list(map(str, found)), "file"))
    needed = {info: path for info, path in members.items() if path.with_suffix("") == chosen.with_suffix("")}
    check_unpacked_size(needed, source.name)
    unpacked = {path: Path(archive.extract(info, folder)) for info, path in needed.items()}[chosen]
    return (
        unpacked.parent if chosen.suffix.lower() == ".gdb" else unpacked,
        unnamed if chosen in named else source,
    )


def _filter_rows(table: pd.DataFrame, source: Source) -> pd.DataFrame:
    for name, wanted in source.where.items():
        column = named_column(table, source, name)
        values = list(wanted) if isinstance(wanted, list | tuple | set | range) else [wanted]
        texts = read_text(pd.DataFrame({"wanted": values}, dtype=object), "wanted")
        cells = read_text(table, column)
        keep = cells.str.casefold().isin([str(value).strip().casefold() for value in (*values, *texts)])
        if numbers := [value for value in values if type(value) in (int, float)]:
            keep |= pd.to_numeric(cells, errors="coerce").isin(numbers)
        if not keep.any():
            raise source.error(
                f"no row has {' or '.join(map(quote, texts))} in column {quote(column)}",
                "Change the scenario's where. " + suggest("", sorted(cells.unique()), "values there"),
            )
        table = table[keep]
    return table


def _read_workbook(path: Path, source: Source) -> pd.DataFrame:
    """Read the named sheet, or the only one with a table. Cells keep their type; the index is the row."""
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # openpyxl remarks on styles and extensions, which do not matter here
        try:
            sheets = dict(_xlsx_sheets(file) if file.peek(2).startswith(b"PK") else _xls_sheets(file))
        except Exception as error:  # Both libraries let any error of their parsers out.
            cause = "the file is not an Excel workbook, or is damaged or locked with a password"
            raise source.error(cause, "Open it, and save it again as .xlsx or CSV.") from error
    tables = {name: _as_table(cells, source) for name, cells in sheets.items() if cells}
    if not tables:
        raise source.error("the workbook is empty", "Check that it is the right file.")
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


def _read_records(text: str, source: Source) -> pd.DataFrame:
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
        raise source.error(cause, EXPORT_AGAIN) from None
    if not lists:
        raise source.error(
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
