"""Load a plan from the folder that it was saved in, by this release or an earlier one."""

import os
import tomllib
from pathlib import Path
from typing import Any

import pandas as pd

from rsugis.errors import InputError
from rsugis.output.files import destination as names
from rsugis.output.files import geopackage
from rsugis.output.files.destination import read_summary
from rsugis.output.files.manifest import GEOPACKAGE, MANIFEST, Manifest, read_manifest, table_checksum
from rsugis.output.files.swap import recover
from rsugis.results.contents import COLUMNS, SAVED_SINCE, with_later_columns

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
        for name in (GEOPACKAGE, names.SCENARIO, *checked, *manifest.inputs):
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
        with geopackage.readable_copy(path / GEOPACKAGE) as copy:
            tables = {name: _read_table(path / GEOPACKAGE, copy, name, manifest) for name in saved}
        return {
            "summary": summary,
            **tables,
            "scenario": _read_scenario(path / names.SCENARIO),
            "inputs": {name: (path / name).read_bytes() for name in manifest.inputs},
        }
    except OSError as error:
        cause = f"the plan cannot be read ({error.strerror or error})"
        raise InputError(error.filename or path, cause, "Check the path and its permissions.") from error


def identify(path: Path) -> tuple[dict[str, Any], Manifest]:
    """Return the summary and the manifest of the plan in a folder, or say why there is none."""
    remedy = "Give the folder that a plan was saved in: it holds summary.json and plan.gpkg."
    if not path.is_dir():
        raise InputError(
            path, "this is a file, not a folder" if path.exists() else "there is no such folder", remedy
        )
    summary, manifest = read_summary(path), read_manifest(path)
    if summary is None and manifest is None:
        raise InputError(path, "this folder holds no plan that rsugis saved", remedy)
    if summary is None or manifest is None:
        name = names.SUMMARY if summary is None else MANIFEST
        raise InputError(path / name, "this file of the plan is missing or damaged", _RESTORE)
    if lost := [key for key in manifest.summary_keys if key not in summary]:
        raise InputError(path / names.SUMMARY, f"it has lost its entry {lost[0]}", _RESTORE)
    return summary, manifest


def _read_table(path: Path, copy: Path, name: str, manifest: Manifest) -> pd.DataFrame:
    try:
        table = geopackage.read_table(copy, name, manifest.columns[name])
    except (KeyError, ValueError) as error:
        raise InputError(
            path, f"its layer {name} is missing or damaged", _remedy(name, path.parent)
        ) from error
    if table_checksum(table) != manifest.tables.get(name):
        cause = f"its layer {name} was changed or damaged after it was saved"
        raise InputError(path, cause, _remedy(name, path.parent))
    return with_later_columns(name, table)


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
