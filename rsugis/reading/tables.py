"""A table from any kind of file, which is told by its content rather than its name."""

import dataclasses
import re
import tempfile
import zipfile
from contextlib import suppress
from pathlib import Path, PurePosixPath

import pandas as pd

from rsugis.errors import InputError, LimitError
from rsugis.reading.columns import named_column, read_text
from rsugis.reading.delimited import read_delimited
from rsugis.reading.documents import read_records, read_workbook
from rsugis.reading.files import (
    check_unpacked_size,
    decode,
    decompress,
    first_bytes,
    open_zip,
    refuse_binary,
    unicode_form,
    unreadable,
)
from rsugis.reading.source import Source, choose_layer, suggest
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
            raise InputError(source.name, "it has no rows", "Leave it out, or give a table with rows.")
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
        raise InputError(source.name, "this is a folder, not a file", _FORMATS)
    if path.exists() and not path.is_file():
        raise InputError(source.name, "this is a pipe or a device, not a file", _FORMATS)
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
        raise InputError(
            source.name, "the file is empty", "Check that it is the right file, or export it again."
        )
    if head.startswith(b"PK\x03\x04"):
        with open_zip(path, source.name) as archive:
            check_unpacked_size(archive.infolist(), source.name)
        return read_workbook(path, source)
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        return read_workbook(path, source)
    start = head.decode(unicode_form(head), errors="replace").lstrip()
    if b"OSMHeader" in head[:32] or (start.startswith("<") and "<osm" in start):
        raise InputError(
            source.name, "this is an OpenStreetMap extract, which serves only as roads or buildings", _FORMATS
        )
    if re.match(r"<(!doctype html|html)", start, re.IGNORECASE):
        raise InputError(source.name, "this is a web page, not data", _FORMATS)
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
            return read_records(text, source)
    if path.suffix.lower() in (".geojson", ".json") and not start[:1].isalpha():
        raise InputError(source.name, "the file is not GeoJSON or other JSON", _FORMATS)
    _refuse_layer(source)
    return read_delimited(text, source)


def _refuse_layer(source: Source) -> None:
    if source.layer:
        cause = f"it is a single table, so it has no layer {quote(source.layer)}"
        raise InputError(source.name, cause, "Leave out layer. To keep some of its rows, use where.")


def _unpack_member(archive: zipfile.ZipFile, source: Source, folder: Path) -> tuple[Path, Source]:
    """Unpack a zip's one table or layer, or the one that `layer` names, with the files that go with it."""
    members = {
        info: PurePosixPath(re.sub(r"(?i)(\.gdb)/.*", r"\1", info.filename.replace("\\", "/")))
        for info in archive.infolist()
        if not info.is_dir() and not re.search(r"(^|/)(__MACOSX/|\._)", info.filename)
    }
    paths = sorted(set(members.values()))
    if any(path.name.lower() == "stop_times.txt" for path in paths) and not source.layer:
        raise InputError(source.name, "this is a GTFS timetable, not a table or layer", _FORMATS)
    wanted = (source.layer or "").casefold()
    named = [path for path in paths if wanted in map(str.casefold, (str(path), path.name, path.stem))]
    # A name that is no member's may be that of a layer or sheet within one.
    ranks = (
        [p for p in among if p.suffix.lower() in kind]
        for among in (named, paths)
        for kind in _MEMBER_SUFFIXES
    )
    if not (found := next(filter(None, ranks), [])):
        raise InputError(source.name, "the zip holds no table or layer", _FORMATS)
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
            raise InputError(
                source.name,
                f"no row has {' or '.join(map(quote, texts))} in column {quote(column)}",
                "Change the scenario's where. " + suggest("", sorted(cells.unique()), "values there"),
            )
        table = table[keep]
    return table
