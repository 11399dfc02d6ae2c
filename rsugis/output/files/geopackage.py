"""plan.gpkg: every layer and table of a plan at full precision, with spatial indexes and QGIS styles.

GDAL works on a copy in a temporary folder, because pyogrio takes a path with "!" in it for an archive's.
"""

import errno
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import nanoarrow
import numpy as np
import pandas as pd
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError

from rsugis.results.contents import GEOMETRY

_LAST_CHANGE = "2000-01-01T00:00:00.000Z"  # fixed, so that the same plan gives the same bytes
# The working copy is thrown away after a failure, so SQLite need not wait for the disk after each layer.
_GDAL_OPTIONS = {
    "OGR_CURRENT_DATE": _LAST_CHANGE,
    "OGR_SQLITE_JOURNAL": "MEMORY",
    "OGR_SQLITE_SYNCHRONOUS": "OFF",
}
_ARROW_TYPES = {"b": nanoarrow.bool_(), "i": nanoarrow.int64(), "f": nanoarrow.float64()}


def write_geopackage(
    path: Path, tables: Mapping[str, pd.DataFrame], styles: Mapping[str, Mapping[str, str]]
) -> None:
    """Write a new file: the tables, and each layer's styles (name -> QML), the first being its default."""
    options_before = {name: pyogrio.get_gdal_config_option(name) for name in _GDAL_OPTIONS}
    pyogrio.set_gdal_config_options(_GDAL_OPTIONS)
    try:
        with TemporaryDirectory() as folder:
            for name, table in {**tables, "layer_styles": _style_table(styles)}.items():
                _write_table(Path(folder, path.name), name, table)
            shutil.copyfile(Path(folder, path.name), path)
    except (DataSourceError, DataLayerError) as error:
        raise OSError(errno.EIO, f"{path.name}: {error}") from error
    finally:
        pyogrio.set_gdal_config_options(options_before)


@contextmanager
def readable_copy(path: Path) -> Iterator[Path]:
    """Copy the file with its write-ahead log, which holds the edits while QGIS still has it open."""
    with TemporaryDirectory() as folder:
        if (log := path.with_name(f"{path.name}-wal")).is_file():
            shutil.copyfile(log, Path(folder, log.name))
        yield shutil.copyfile(path, Path(folder, path.name))


def read_table(path: Path, name: str, columns: Mapping[str, str]) -> pd.DataFrame:
    """Read the given columns (name -> type) of one layer or table. Raises ValueError if it is damaged."""
    try:
        table = pyogrio.read_dataframe(path, layer=name, read_geometry="geometry" in columns)
        return table[list(columns)].astype(dict(columns))
    except (DataSourceError, DataLayerError, shapely.errors.ShapelyError, TypeError) as error:
        raise ValueError(f"{name} cannot be read") from error


def _write_table(path: Path, name: str, table: pd.DataFrame) -> None:
    """Hand GDAL whole columns, which takes a fifth of the time that a feature at a time does."""
    columns = {label: _to_arrow(column) for label, column in table.items() if label != "geometry"}
    spatial = {}
    if kind := "Point" if name == "positions" else GEOMETRY.get(name):
        shapes = shapely.to_wkb(table.geometry.array).tolist() if name in GEOMETRY else _points_as_wkb(table)
        columns["geom"] = nanoarrow.Array(shapes, nanoarrow.binary())
        spatial = {"geometry_name": "geom", "geometry_type": kind, "crs": "EPSG:4326"}
    schema = nanoarrow.struct({label: column.schema for label, column in columns.items()})
    rows = nanoarrow.c_array_from_buffers(schema, len(table), [None], children=columns.values())
    key = "id" if name == "layer_styles" else "fid"
    # QGIS 3.22 warns of a version above 1.2.
    pyogrio.write_arrow(nanoarrow.Array(rows), path, layer=name, VERSION="1.2", FID=key, **spatial)
    # pyogrio does not report a disk that fills while GDAL finishes the layer.
    written = pyogrio.read_info(path, layer=name)
    if written["features"] != len(table) or (kind and not written["capabilities"]["fast_spatial_filter"]):
        raise DataLayerError(f"its layer {name} was cut short")


def _points_as_wkb(table: pd.DataFrame) -> list[bytes]:
    """Ten times as fast as making a shape of each of a fleet's positions."""
    start = b"\1\1\0\0\0"  # little-endian, a point
    return [
        start + xy for xy in np.ascontiguousarray(table[["lon", "lat"]], "<f8").view("V16").ravel().tolist()
    ]


def _to_arrow(column: pd.Series) -> nanoarrow.Array:
    if column.dtype.kind == "M":  # with no time zone, so that QGIS shows these local times as they are
        seconds = column.to_numpy("datetime64[s]").astype(np.int64)
        return nanoarrow.Array(
            nanoarrow.c_array_from_buffers(nanoarrow.timestamp("s"), len(column), [None, seconds])
        )
    values = column.to_numpy(dtype=object, na_value=None).tolist()
    return nanoarrow.Array(values, _ARROW_TYPES.get(column.dtype.kind, nanoarrow.string()))


def _style_table(styles: Mapping[str, Mapping[str, str]]) -> pd.DataFrame:
    """The table in which QGIS looks for styles."""
    rows = [
        (layer, name, qml, index == 0)
        for layer, named in styles.items()
        for index, (name, qml) in enumerate(named.items())
    ]
    table = pd.DataFrame(rows, columns=["f_table_name", "styleName", "styleQML", "useAsDefault"])
    blank = dict.fromkeys(["f_table_catalog", "f_table_schema", "styleSLD", "owner", "ui"], "")
    saved = pd.Timestamp(_LAST_CHANGE).tz_localize(None)
    return table.assign(f_geometry_column="geom", description=table.styleName, update_time=saved, **blank)
