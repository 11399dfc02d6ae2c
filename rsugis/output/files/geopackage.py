"""plan.gpkg: every layer and table of a plan at full precision, with its QGIS styles.

A GeoPackage (here version 1.2) is an SQLite file, and it is written as one. Handing GDAL a city's roads and
positions a feature at a time takes several times as long, and pyogrio misreads a path with "!" in it.
"""

import errno
import sqlite3
from collections.abc import Mapping
from contextlib import closing
from itertools import chain, islice
from pathlib import Path
from typing import Any
from urllib.parse import quote

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from rsugis.results.contents import GEOMETRY

_WGS84 = 4326
_SQL_TYPES = {"b": "BOOLEAN", "i": "INTEGER", "u": "INTEGER", "f": "REAL", "M": "DATETIME"}
_ENVELOPE_BYTES = (0, 32, 48, 48, 64, 0, 0, 0)  # by bits 1 to 3 of a geometry's flags
_MAX_VARIABLES = 999  # in one statement, in the oldest SQLite
_LAST_CHANGE = "2000-01-01T00:00:00.000Z"  # fixed, so that the same plan gives the same bytes

# The tables that the standard requires, and the one in which QGIS looks for styles.
_SCHEMA = """
PRAGMA application_id = 0x47504B47;
PRAGMA user_version = 10200;
CREATE TABLE gpkg_spatial_ref_sys (
    srs_name TEXT NOT NULL, srs_id INTEGER NOT NULL PRIMARY KEY, organization TEXT NOT NULL,
    organization_coordsys_id INTEGER NOT NULL, definition TEXT NOT NULL, description TEXT);
CREATE TABLE gpkg_contents (
    table_name TEXT NOT NULL PRIMARY KEY, data_type TEXT NOT NULL, identifier TEXT UNIQUE,
    description TEXT DEFAULT '', last_change DATETIME NOT NULL DEFAULT (strftime('%Y-%m-%dT%H:%M:%fZ','now')),
    min_x DOUBLE, min_y DOUBLE, max_x DOUBLE, max_y DOUBLE,
    srs_id INTEGER REFERENCES gpkg_spatial_ref_sys(srs_id));
CREATE TABLE gpkg_geometry_columns (
    table_name TEXT NOT NULL UNIQUE REFERENCES gpkg_contents(table_name), column_name TEXT NOT NULL,
    geometry_type_name TEXT NOT NULL, srs_id INTEGER NOT NULL REFERENCES gpkg_spatial_ref_sys(srs_id),
    z TINYINT NOT NULL, m TINYINT NOT NULL, PRIMARY KEY (table_name, column_name));
CREATE TABLE layer_styles (
    id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, f_table_catalog TEXT(256), f_table_schema TEXT(256),
    f_table_name TEXT(256), f_geometry_column TEXT(256), styleName TEXT(30), styleQML TEXT, styleSLD TEXT,
    useAsDefault BOOLEAN, description TEXT, owner TEXT(30), ui TEXT(30), update_time DATETIME);
"""


def write_geopackage(
    path: Path, tables: Mapping[str, pd.DataFrame], styles: Mapping[str, Mapping[str, str]]
) -> None:
    """Write a new file: the tables, and each layer's styles (name -> QML), the first being its default."""
    try:
        with closing(sqlite3.connect(path)) as database, database:
            # No journal is needed: a file that is not finished is thrown away.
            database.executescript(f"PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; {_SCHEMA}")
            database.executemany(
                "INSERT INTO gpkg_spatial_ref_sys VALUES (?, ?, ?, ?, ?, NULL)",
                [
                    ("Undefined Cartesian", -1, "NONE", -1, "undefined"),
                    ("Undefined geographic", 0, "NONE", 0, "undefined"),
                    ("WGS 84", _WGS84, "EPSG", _WGS84, pyproj.CRS(_WGS84).to_wkt("WKT1_GDAL")),
                ],
            )
            for name, table in tables.items():
                _write_table(database, name, table)
            _write_styles(database, styles)
    except sqlite3.OperationalError as error:
        code = errno.ENOSPC if error.sqlite_errorcode == sqlite3.SQLITE_FULL else errno.EIO
        raise OSError(code, f"{path.name}: {error}") from error


def read_table(path: Path, name: str, columns: Mapping[str, str]) -> pd.DataFrame:
    """Read the given columns (name -> type) of one layer or table. Raises ValueError if it is damaged."""
    fields = ", ".join("geom" if column == "geometry" else f"t.{_quoted(column)}" for column in columns)
    try:
        with closing(sqlite3.connect(f"file:{quote(bytes(path.absolute()))}?mode=ro", uri=True)) as database:
            rows = database.execute(f"SELECT {fields} FROM {_quoted(name)} t ORDER BY fid").fetchall()
        table = pd.DataFrame(rows, columns=list(columns), dtype=object)
        for column, kind in columns.items():
            if kind == "geometry":
                table[column] = gpd.GeoSeries(_from_blobs(table[column].tolist()), crs=_WGS84)
            else:
                table[column] = table[column].astype(kind)
    except (sqlite3.Error, shapely.errors.ShapelyError, TypeError, IndexError) as error:
        raise ValueError(f"{name} cannot be read") from error
    return gpd.GeoDataFrame(table, geometry="geometry") if "geometry" in columns else table


def _write_table(database: sqlite3.Connection, name: str, table: pd.DataFrame) -> None:
    fields = {
        f"{_quoted(label)} {_SQL_TYPES.get(column.dtype.kind, 'TEXT')}": _values(column)
        for label, column in table.items()
        if label != "geometry"
    }
    if name == "positions":
        lonlat = table[["lon", "lat"]].to_numpy(np.float64)
        fields["geom POINT"] = _point_blobs(lonlat)
        _register(database, name, "POINT", np.tile(lonlat, 2))
    elif name in GEOMETRY:
        shapes, kind = table.geometry.to_numpy(), GEOMETRY[name].upper()
        bounds = shapely.bounds(shapes)
        fields[f"geom {kind}"] = _to_blobs(shapes, bounds)
        _register(database, name, kind, bounds)
    else:
        _register(database, name)
    key = "fid INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL"
    database.execute(f"CREATE TABLE {_quoted(name)} ({key}, {', '.join(fields)})")
    # Many rows a statement take a third of the time that one row a statement does.
    values = chain.from_iterable(zip(*fields.values(), strict=True))
    while batch := list(islice(values, _MAX_VARIABLES // len(fields) * len(fields))):
        rows = [f"(NULL{', ?' * len(fields)})"] * (len(batch) // len(fields))
        database.execute(f"INSERT INTO {_quoted(name)} VALUES {', '.join(rows)}", batch)


def _register(database: sqlite3.Connection, name: str, kind: str = "", bounds: Any = ()) -> None:
    """List a table in the package's contents, with its kind of geometry and its features' bounds."""
    extent = [*np.fmin.reduce(bounds[:, :2]), *np.fmax.reduce(bounds[:, 2:])] if len(bounds) else [None] * 4
    database.execute(
        "INSERT INTO gpkg_contents VALUES (?, ?, ?, '', ?, ?, ?, ?, ?, ?)",
        (name, "features" if kind else "attributes", name, _LAST_CHANGE, *extent, _WGS84 if kind else 0),
    )
    if kind:
        database.execute(
            "INSERT INTO gpkg_geometry_columns VALUES (?, 'geom', ?, ?, 0, 0)", (name, kind, _WGS84)
        )


def _write_styles(database: sqlite3.Connection, styles: Mapping[str, Mapping[str, str]]) -> None:
    _register(database, "layer_styles")
    database.executemany(
        "INSERT INTO layer_styles (f_table_catalog, f_table_schema, f_table_name, f_geometry_column,"
        " styleName, description, styleQML, useAsDefault) VALUES ('', '', ?, 'geom', ?, ?, ?, ?)",
        [
            (layer, name, name, qml, index == 0)
            for layer, named in styles.items()
            for index, (name, qml) in enumerate(named.items())
        ],
    )


def _values(column: pd.Series) -> list[Any]:
    if column.dtype.kind != "M":
        return column.to_numpy(dtype=object, na_value=None).tolist()
    # With no "Z", QGIS shows these local times as they are in any time zone.
    codes, times = pd.factorize(column)
    return np.array([*np.datetime_as_string(times.to_numpy(), unit="ms").tolist(), None])[codes].tolist()


def _header(flags: int) -> bytearray:
    """The start of a geometry. Flags: 1 little-endian, 2 an envelope follows, 16 empty."""
    return bytearray(
        [*b"GP\0", flags, *_WGS84.to_bytes(4, "little")]
    )  # sqlite3 binds these faster than bytes


def _to_blobs(shapes: np.ndarray, bounds: np.ndarray) -> list[bytearray | None]:
    wkbs = shapely.to_wkb(shapes, output_dimension=2, byte_order=1, flavor="iso").tolist()
    envelopes = np.ascontiguousarray(bounds[:, [0, 2, 1, 3]], dtype="<f8").view("V32").ravel().tolist()
    full, empty = _header(1 | 2), _header(1 | 16)
    return [
        wkb and (empty + wkb if is_empty else full + envelope + wkb)
        for wkb, envelope, is_empty in zip(wkbs, envelopes, shapely.is_empty(shapes).tolist(), strict=True)
    ]


def _point_blobs(lonlat: np.ndarray) -> list[bytearray]:
    start = _header(1) + b"\1\1\0\0\0"  # WKB: little-endian, a point
    return [start + xy for xy in np.ascontiguousarray(lonlat, dtype="<f8").view("V16").ravel().tolist()]


def _from_blobs(blobs: list[bytes | None]) -> np.ndarray:
    wkbs = [blob and blob[8 + _ENVELOPE_BYTES[blob[3] >> 1 & 7] :] for blob in blobs]
    return shapely.from_wkb(np.array(wkbs, dtype=object))


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'
