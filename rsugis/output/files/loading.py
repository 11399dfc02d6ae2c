"""Load a plan from its folder, as it was saved or as a planner has edited it."""

import json
import os
import tomllib
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError

from rsugis.city.sites import COST_NAMES, RUNNING_NAMES
from rsugis.errors import InputError
from rsugis.output.files import folder as names
from rsugis.output.files import geopackage
from rsugis.output.files.exports import with_own_types
from rsugis.output.files.swap import recover
from rsugis.output.wording import listed
from rsugis.progress import notify
from rsugis.reading.columns import find_column, read_flags, read_measures, read_text
from rsugis.reading.header import MONEY
from rsugis.reading.layers import read_layer
from rsugis.reading.source import Source
from rsugis.results.contents import (
    COLUMNS,
    CONNECTION,
    SAVED_SINCE,
    PlanContents,
    empty_table,
    free_heading,
    with_later_columns,
)

_RESTORE = "Restore the folder from a copy, or plan again from its scenario.toml."


def read_plan(folder: str | os.PathLike[str], *, edited: bool = False) -> dict[str, Any]:
    """The fields of the `PlanContents` that was saved in the folder.

    If it may have been `edited`, its layers of units are left out, and its other files need not agree.
    """
    path = Path(folder).expanduser()
    try:
        recover(path)
        summary, manifest = identify(path)
        checked = [] if edited else [*names.DATA_FILES, *manifest.inputs]
        for name in (names.GEOPACKAGE, names.SCENARIO, *checked, *manifest.inputs):
            if not (path / name).is_file():
                raise InputError(path / name, "this file of the plan is missing", _RESTORE)
        for name in checked:
            if not manifest.matches(path, name):
                cause = "this file was changed or damaged after it was saved"
                raise InputError(path / name, cause, _remedy(name.removesuffix(".geojson"), path))
        saved = [
            name
            for name in COLUMNS
            if name in manifest.tables or SAVED_SINCE.get(name, 1) <= summary["format_version"]
            if not (edited and name in names.UNIT_LAYERS)
        ]
        with geopackage.readable_copy(path / names.GEOPACKAGE) as copy:
            tables = {name: _read_table(path / names.GEOPACKAGE, copy, name, manifest) for name in saved}
        return {
            "summary": summary,
            **tables,
            "scenario": _read_scenario(path / names.SCENARIO),
            "inputs": {name: (path / name).read_bytes() for name in manifest.inputs},
        }
    except OSError as error:
        cause = f"the plan cannot be read ({error.strerror or error})"
        raise InputError(error.filename or path, cause, "Check the path and its permissions.") from error


def identify(path: Path) -> tuple[dict[str, Any], names.Manifest]:
    """Return the summary and the manifest of the plan in a folder, or say why there is none."""
    remedy = "Give the folder that a plan was saved in: it holds summary.json and plan.gpkg."
    if not path.is_dir():
        raise InputError(
            path, "this is a file, not a folder" if path.exists() else "there is no such folder", remedy
        )
    summary, manifest = names.read_summary(path), names.read_manifest(path)
    if summary is None and manifest is None:
        raise InputError(path, "this folder holds no plan that rsugis saved", remedy)
    if summary is None or manifest is None:
        name = names.SUMMARY if summary is None else names.MANIFEST
        raise InputError(path / name, "this file of the plan is missing or damaged", _RESTORE)
    if lost := [key for key in manifest.summary_keys if key not in summary]:
        raise InputError(path / names.SUMMARY, f"it has lost its entry {lost[0]}", _RESTORE)
    return summary, manifest


def _read_table(path: Path, copy: Path, name: str, manifest: names.Manifest) -> pd.DataFrame:
    try:
        table = geopackage.read_table(copy, name, manifest.columns[name])
    except (KeyError, ValueError) as error:
        raise InputError(
            path, f"its layer {name} is missing or damaged", _remedy(name, path.parent)
        ) from error
    if names.table_checksum(table) != manifest.tables.get(name):
        cause = f"its layer {name} was changed or damaged after it was saved"
        raise InputError(path, cause, _remedy(name, path.parent))
    return with_later_columns(name, _with_todays_headings(table, manifest))


def _with_todays_headings(table: pd.DataFrame, manifest: names.Manifest) -> pd.DataFrame:
    """Before plans had trenches, a column with the heading of a connection's was the planner's own."""
    if "trenches" in manifest.tables:
        return table
    taken = {str(heading).casefold() for heading in table}
    theirs = [heading for heading in table if str(heading).casefold() in CONNECTION]
    return table.rename(columns={heading: free_heading(heading, taken) for heading in theirs})


def _remedy(layer: str, folder: Path) -> str:
    if layer not in names.UNIT_LAYERS:
        return _RESTORE
    return (
        f"If you edited it, score the edit with Study.score or: rsugis score {folder} --out DIR. {_RESTORE}"
    )


def _read_scenario(path: Path) -> dict[str, object]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except ValueError as error:
        raise InputError(
            path, f"this is not valid TOML ({error})", "Undo the change that was made to it."
        ) from error


# GeoJSON is saved with 8 decimals, and QGIS may round that further. A centimetre is no edit.
_SAME_DEGREES = 1e-7
_IDS = ["unit_id", "vehicle_id", "duty"]
_HEADINGS: dict[str, tuple[str, ...]] = {
    **{ours: (ours,) for ours in ("unit_id", "site_id", "name", "signal", "phase", "connection_cost")},
    "cost": COST_NAMES,
    "running_cost": RUNNING_NAMES,
}
_NOT_FEATURES = (ValueError, KeyError, TypeError, AttributeError, RecursionError)
_UNDO = "Undo the last change to it, or restore it from a copy."


def read_edited_plan(folder: str | os.PathLike[str], *, poles_from: Path | None = None) -> PlanContents:
    """Return the saved plan with its layers of units as they are now. Its figures are still the old ones.

    Each layer is in two files, and is taken from the one that was changed. `poles_from` is the file for
    the layer `static`, whichever was: one of those two, or any other file of points.
    """
    path = Path(folder).expanduser()
    contents, manifest = read_plan(path, edited=True), identify(path)[1]
    with geopackage.readable_copy(path / names.GEOPACKAGE) as copy:
        for name in names.UNIT_LAYERS:
            if name == "static" and poles_from is not None:
                units = _read_poles(poles_from)
            else:
                units = _read_latest(path, copy, name, manifest)
            units = with_own_types(name, units, manifest.columns.get(name, {}))
            contents[name] = _with_todays_headings(units, manifest)
    if unread := [name for name in _changed_tables(path, manifest) if path / name != poles_from]:
        notify(
            f"{path}: changes to {listed(unread)} do not change the plan's units. To move, add or drop a "
            f"unit, edit static.geojson, transit.geojson or their layers in {names.GEOPACKAGE}."
        )
    return PlanContents(**contents)


def _changed_tables(folder: Path, manifest: names.Manifest) -> list[str]:
    saved = sorted(manifest.files.keys() & {names.WORKBOOK, *(f"{name}.csv" for name in names.CSV_TABLES)})
    return [name for name in saved if (folder / name).is_file() and not manifest.matches(folder, name)]


def _read_latest(folder: Path, copy: Path, name: str, manifest: names.Manifest) -> gpd.GeoDataFrame:
    """Read a layer of units from its GeoJSON file if that was changed, and else from the GeoPackage."""
    in_package, file = _read_layer(copy, name, folder / names.GEOPACKAGE), folder / f"{name}.geojson"
    if not file.is_file() or manifest.matches(folder, file.name):
        return in_package
    in_file = _read_geojson(file)
    if _was_changed(copy, name, manifest) and _differ(in_package, in_file):
        remedy = f"Say which one counts, with --units {file} or --units {folder / names.GEOPACKAGE}."
        raise InputError(
            folder,
            f"both {file.name} and the layer {name} of {names.GEOPACKAGE} were changed, and they differ",
            remedy if name == "static" else f"Make the same change in both, or delete {file.name}.",
        )
    return in_file


def _read_poles(path: Path) -> gpd.GeoDataFrame:
    if not path.exists():
        raise InputError(path, "there is no such file", "Check the path and its spelling.")
    if path.name == names.GEOPACKAGE:
        with geopackage.readable_copy(path) as copy:
            return _read_layer(copy, "static", path)
    if path.name == "static.geojson":
        return _read_geojson(path)
    source = Source(path, str(path))
    poles = read_layer(source)
    if "type" in poles and poles["type"].isin(["transit", "controlled"]).to_numpy().any():
        remedy = "Delete the vehicles' rows: the plan keeps its vehicles. Or edit static.geojson instead."
        raise InputError(path, "it lists vehicles, and is given as the plan's poles", remedy)
    return _as_a_plans_layer(poles, source)


def _as_a_plans_layer(poles: gpd.GeoDataFrame, source: Source) -> gpd.GeoDataFrame:
    """Give any file of points our headings, and read its numbers and flags as in any other file."""
    layer = poles.drop(columns=list(poles.attrs["position"]), errors="ignore")
    for ours, headings in _HEADINGS.items():
        if (column := find_column(poles, source, ours, headings)) is None:
            continue
        cells = poles[column]
        if ours.endswith("cost"):
            cells = read_measures(poles, source, column, MONEY)
        elif ours == "signal":
            is_blank = read_text(poles, column) == ""
            cells = pd.Series(read_flags(poles, source, column), poles.index).mask(is_blank)
        layer = layer.drop(columns=column).assign(**{ours: cells})
    return layer


def _read_layer(copy: Path, name: str, original: Path) -> gpd.GeoDataFrame:
    try:
        return _in_degrees(geopackage.read_layer(copy, name))
    except ValueError as error:
        raise InputError(original, f"its layer {name} is missing or damaged", _UNDO) from error


def _read_geojson(path: Path) -> gpd.GeoDataFrame:
    content = path.read_bytes()
    try:
        records = [feature.get("properties") or {} for feature in json.loads(content)["features"]]
        # GDAL would otherwise take an id such as 2024-05-14 for a date.
        units = pyogrio.read_dataframe(content, DATE_AS_STRING="YES")
    except (DataSourceError, DataLayerError, shapely.errors.ShapelyError, *_NOT_FEATURES) as error:
        raise InputError(path, "it cannot be read as GeoJSON", _UNDO) from error
    if skipped := len(records) - len(units):  # GDAL passes over them in silence
        raise InputError(path, f'{skipped:,} of its entries lack "type": "Feature"', _UNDO)
    # pyogrio makes floats of whole numbers that have blanks among them, and so rounds a long id.
    for label in units.select_dtypes("float64"):
        if (units[label].abs() >= 2**53).any():
            units[label] = pd.array([record.get(label) for record in records])
    return _in_degrees(units) if len(units) else empty_table(path.stem)


def _in_degrees(units: pd.DataFrame) -> gpd.GeoDataFrame:
    if "geometry" not in units:
        units = gpd.GeoDataFrame(units, geometry=[None] * len(units))
    return units.to_crs(4326) if units.crs else units.set_crs(4326)


def _was_changed(copy: Path, name: str, manifest: names.Manifest) -> bool:
    try:
        return (
            names.table_checksum(geopackage.read_table(copy, name, manifest.columns[name]))
            != manifest.tables[name]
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
