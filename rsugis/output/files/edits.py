"""Read a plan's folder with the changes that a planner has made to its units, in QGIS or elsewhere."""

import os
from pathlib import Path

import geopandas as gpd
import numpy as np
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError

from rsugis.errors import InputError
from rsugis.output.files import geopackage
from rsugis.output.files.destination import GEOPACKAGE, UNIT_LAYERS
from rsugis.output.files.folder import identify, read_plan
from rsugis.output.files.manifest import Manifest, table_checksum
from rsugis.reading.layers import read_layer
from rsugis.reading.source import Source
from rsugis.results.contents import PlanContents

# GeoJSON is saved with 8 decimals, and QGIS may round that further. A centimetre is no edit.
_SAME_DEGREES = 1e-7
_IDS = ["unit_id", "vehicle_id", "duty"]


def read_edited_plan(folder: str | os.PathLike[str], *, poles_from: Path | None = None) -> PlanContents:
    """Return the saved plan with its layers of units as they are now. Its figures are still the old ones.

    Each layer is in two files, and is taken from the one that was changed. `poles_from` is the file for
    the layer `static`, whichever was: one of those two, or any other file of points.
    """
    path = Path(folder).expanduser()
    contents, manifest = read_plan(path, but_for=UNIT_LAYERS), identify(path)[1]
    with geopackage.readable_copy(path / GEOPACKAGE) as copy:
        for name in UNIT_LAYERS:
            in_package, file = _read_layer(copy, name, path / GEOPACKAGE), path / f"{name}.geojson"
            if name == "static" and poles_from is not None:
                contents[name] = _read_poles(poles_from)
                continue
            is_edited = file.is_file() and not manifest.matches(path, file.name)
            contents[name] = _read_layer(file, None, file) if is_edited else in_package
            if is_edited and _was_changed(copy, name, manifest) and _differ(in_package, contents[name]):
                remedy = f"Say which one counts, with --units {file} or --units {path / GEOPACKAGE}."
                raise InputError(
                    path,
                    f"both {file.name} and the layer {name} of {GEOPACKAGE} were changed, and they differ",
                    remedy if name == "static" else f"Make the same change in both, or delete {file.name}.",
                )
    return PlanContents(**contents)


def _read_poles(path: Path) -> gpd.GeoDataFrame:
    if not path.exists():
        raise InputError(path, "there is no such file", "Check the path and its spelling.")
    if path.name == GEOPACKAGE:
        with geopackage.readable_copy(path) as copy:
            return _read_layer(copy, "static", path)
    return (
        _read_layer(path, None, path)
        if path.name == "static.geojson"
        else read_layer(Source(path, str(path)))
    )


def _read_layer(path: Path, layer: str | None, blame: Path) -> gpd.GeoDataFrame:
    # GDAL would otherwise take an id such as 2024-05-14 in a GeoJSON file for a date.
    source, options = (path, {}) if layer else (path.read_bytes(), {"DATE_AS_STRING": "YES"})
    try:
        units = pyogrio.read_dataframe(source, layer=layer, **options)
    except (DataSourceError, DataLayerError, shapely.errors.ShapelyError) as error:
        cause = f"its layer {layer} is missing or damaged" if layer else "it cannot be read as GeoJSON"
        raise InputError(blame, cause, "Undo the last change to it, or restore it from a copy.") from error
    return units.to_crs(4326) if units.crs else units.set_crs(4326)


def _was_changed(copy: Path, name: str, manifest: Manifest) -> bool:
    try:
        return (
            table_checksum(geopackage.read_table(copy, name, manifest.columns[name])) != manifest.tables[name]
        )
    except (KeyError, ValueError):
        return True


def _differ(one: gpd.GeoDataFrame, other: gpd.GeoDataFrame) -> bool:
    """Say whether two layers hold other units, or the same ones in other places."""
    ids = [layer.reindex(columns=_IDS).astype("str").fillna("").to_numpy().tolist() for layer in (one, other)]
    corners = [shapely.get_coordinates(layer.geometry.to_numpy()) for layer in (one, other)]
    if ids[0] != ids[1] or corners[0].shape != corners[1].shape:
        return True
    return not np.allclose(corners[0], corners[1], rtol=0, atol=_SAME_DEGREES)
