"""plan.gpkg: every layer and table of a plan at full precision, with spatial indexes and QGIS styles.

GDAL works on a copy in a temporary folder, because pyogrio takes a path with "!" in it for an archive's.
"""

import shutil
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from tempfile import gettempdir

import nanoarrow
import numpy as np
import pandas as pd
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError

from rsugis.errors import InputError
from rsugis.output.files.exports import as_type
from rsugis.output.files.folder import GEOPACKAGE
from rsugis.output.files.swap import scratch_folder
from rsugis.results.contents import GEOMETRY

_LAST_CHANGE = "2000-01-01T00:00:00.000Z"  # fixed, so that the same plan gives the same bytes
# The working copy is thrown away after a failure, so SQLite need not wait for the disk after each layer.
_GDAL_OPTIONS = {
    "OGR_CURRENT_DATE": _LAST_CHANGE,
    "OGR_SQLITE_JOURNAL": "MEMORY",
    "OGR_SQLITE_SYNCHRONOUS": "OFF",
}
_ROWS_AT_ONCE = 20_000  # since each shape is a Python object on its way
_Styles = Sequence[tuple[str, str, str]]  # layer, name and QML. A layer's first is its default.
_ARROW_TYPES = {"b": nanoarrow.bool_(), "i": nanoarrow.int64()}


def to_geopackage(
    tables: Mapping[str, pd.DataFrame], styles: _Styles, descriptions: Mapping[str, str]
) -> bytes:
    """The tables, some with descriptions, and the layers' styles."""
    options_before = {name: pyogrio.get_gdal_config_option(name) for name in _GDAL_OPTIONS}
    pyogrio.set_gdal_config_options(_GDAL_OPTIONS)
    try:
        with scratch_folder() as folder:
            path = folder / GEOPACKAGE
            layers = {**tables, "layer_styles": _style_table(styles)}
            for name, table in layers.items():
                _write_table(path, name, table, descriptions.get(name, ""))
            _check_whole(path, layers)
            return path.read_bytes()
    except (DataSourceError, DataLayerError, sqlite3.Error) as error:
        # GDAL's own message is the SQL that failed.
        raise InputError(
            gettempdir(),
            f"{GEOPACKAGE} could not be made in this temporary folder, most likely because its disk is full",
            "Free some space there, or name a folder on another disk in the environment variable TMPDIR.",
        ) from error
    finally:
        pyogrio.set_gdal_config_options(options_before)


@contextmanager
def readable_copy(path: Path) -> Iterator[Path]:
    """Copy the file, with the edits that are in its write-ahead log while QGIS still has it open."""
    with scratch_folder() as folder:
        copy = folder / path.name
        if (log := path.with_name(f"{path.name}-wal")).is_file():
            shutil.copyfile(log, folder / log.name)
        shutil.copyfile(path, copy)
        if (folder / log.name).exists():
            # A damaged file stays as it is, for its reader to report.
            with suppress(sqlite3.Error), closing(sqlite3.connect(copy)) as database:
                database.execute("PRAGMA wal_checkpoint")
        yield copy


def read_layer(path: Path, name: str, *, read_geometry: bool = True) -> pd.DataFrame:
    """Read all of one layer or table. Raises ValueError if it is missing or damaged."""
    try:
        table = pyogrio.read_dataframe(path, layer=name, read_geometry=read_geometry)
        # pyogrio makes floats of whole numbers that have blanks among them, and so rounds a long id.
        for label in table.select_dtypes("float64"):
            if (table[label].abs() >= 2**53).any():
                table[label] = _read_exactly(path, name, label)
    except (DataSourceError, DataLayerError, shapely.errors.ShapelyError, sqlite3.Error) as error:
        raise ValueError(f"{name} cannot be read") from error
    return table


def read_table(path: Path, name: str, columns: Mapping[str, str]) -> pd.DataFrame:
    """Read the given columns (name -> type) of one layer or table. Raises ValueError if it is damaged."""
    table = read_layer(path, name, read_geometry="geometry" in columns)[list(columns)]
    for label, kind in columns.items():
        table[label] = as_type(table[label], kind)
    return table


def _read_exactly(path: Path, name: str, label: str) -> pd.api.extensions.ExtensionArray:
    key = pyogrio.read_info(path, layer=name)["fid_column"]
    column, order = (text.replace('"', '""') for text in (label, key))
    with closing(sqlite3.connect(path)) as database:
        rows = database.execute(f'SELECT "{column}" FROM "{name}" ORDER BY "{order}"')
        return pd.array([value for (value,) in rows])


def _write_table(path: Path, name: str, table: pd.DataFrame, description: str) -> None:
    """Hand GDAL whole columns, which takes a fifth of the time that a feature at a time does."""
    kind = "Point" if name == "positions" else GEOMETRY.get(name)
    spatial = {"geometry_name": "geom", "geometry_type": kind, "crs": "EPSG:4326"} if kind else {}
    batches = (table[first : first + _ROWS_AT_ONCE] for first in range(0, len(table) or 1, _ROWS_AT_ONCE))
    rows = nanoarrow.Array.from_chunks([_to_batch(name, batch) for batch in batches])
    key = "id" if name == "layer_styles" else "fid"
    # QGIS 3.22 warns of a version above 1.2.
    options = {"VERSION": "1.2", "FID": key, "DESCRIPTION": description}
    pyogrio.write_arrow(rows, path, layer=name, driver="GPKG", **options, **spatial)


def _check_whole(path: Path, tables: Mapping[str, pd.DataFrame]) -> None:
    """pyogrio does not report a disk that fills while GDAL finishes a layer or its spatial index."""
    with closing(sqlite3.connect(path)) as database:
        for name, table in tables.items():
            counts = {name: len(table)}
            if name in GEOMETRY or name == "positions":
                places = table.geometry.bounds if name in GEOMETRY else table[["lon", "lat"]]
                counts[f"rtree_{name}_geom_rowid"] = np.isfinite(places.to_numpy()).all(axis=1).sum()
            for part, rows in counts.items():
                if database.execute(f'SELECT count(*) FROM "{part}"').fetchone()[0] < rows:
                    raise DataLayerError(f"its layer {name} was cut short")


def _to_batch(name: str, table: pd.DataFrame) -> object:
    columns = {label: _to_arrow(column) for label, column in table.items() if label != "geometry"}
    if name in GEOMETRY or name == "positions":
        shapes = shapely.to_wkb(table.geometry.array).tolist() if name in GEOMETRY else _points_as_wkb(table)
        columns["geom"] = nanoarrow.Array(shapes, nanoarrow.binary())
    schema = nanoarrow.struct({label: column.schema for label, column in columns.items()})
    return nanoarrow.c_array_from_buffers(schema, len(table), [None], children=columns.values())


def _points_as_wkb(table: pd.DataFrame) -> list[bytes]:
    """Ten times as fast as making a shape of each of a fleet's positions."""
    start = b"\1\1\0\0\0"  # little-endian, a point
    return [
        start + xy for xy in np.ascontiguousarray(table[["lon", "lat"]], "<f8").view("V16").ravel().tolist()
    ]


def _to_arrow(column: pd.Series) -> nanoarrow.Array:
    if column.dtype.kind == "M":  # local times have no time zone, so that QGIS shows them as they are
        kind = nanoarrow.timestamp("ms", "UTC" if column.dt.tz else None)
        values = column.to_numpy("datetime64[ms]").astype(np.int64)
    elif column.dtype.kind == "f":
        kind, values = nanoarrow.float64(), np.ascontiguousarray(column, np.float64)
    else:
        cells = column.to_numpy(dtype=object, na_value=None).tolist()
        return nanoarrow.Array(cells, _ARROW_TYPES.get(column.dtype.kind, nanoarrow.string()))
    is_given = np.packbits(column.notna().to_numpy(), bitorder="little")
    return nanoarrow.Array(nanoarrow.c_array_from_buffers(kind, len(column), [is_given, values]))


def _style_table(styles: _Styles) -> pd.DataFrame:
    """The table in which QGIS looks for styles."""
    table = pd.DataFrame(list(styles), columns=["f_table_name", "styleName", "styleQML"])
    table["useAsDefault"] = ~table["f_table_name"].duplicated()
    blank = dict.fromkeys(["f_table_catalog", "f_table_schema", "styleSLD", "owner", "ui"], "")
    saved = pd.Timestamp(_LAST_CHANGE).tz_localize(None)
    return table.assign(f_geometry_column="geom", description=table.styleName, update_time=saved, **blank)
