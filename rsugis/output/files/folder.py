"""The files of a plan's folder: their names, the manifest that records them, and whose each one is.

The manifest tells our files from the user's, and which of ours they have changed, when a plan is replaced.
It tells a whole plan from a damaged one when it is loaded.
"""

import errno
import hashlib
import json
import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from rsugis.constants import FORMAT_VERSION
from rsugis.errors import InputError
from rsugis.folders import check_writable
from rsugis.results.contents import COLUMNS, GEOMETRY

MANIFEST, GEOPACKAGE = "rsugis-manifest.json", "plan.gpkg"
SUMMARY, SCENARIO, REPORT = "summary.json", "scenario.toml", "report.html"
PROJECT = "plan.qgs"
UNIT_LAYERS = ("static", "transit", "controlled")
GEOJSON_LAYERS = (*UNIT_LAYERS, "cells")
_FIRST_TABLES = ("positions", "duties", "itineraries", "hourly")
# A plan is whole if these are as they were saved. The schedules are for people to work in.
DATA_FILES = (*(f"{name}.geojson" for name in GEOJSON_LAYERS), *(f"{name}.csv" for name in _FIRST_TABLES))
# Each table with no geometry, those that are worked out from the plan, and the layers that read as lists.
CSV_TABLES = (
    *(name for name in COLUMNS if name not in GEOMETRY),
    "units",
    "cash_flow",
    "districts",
    "fallbacks",
)
WORKBOOK, SUMO_POLES = "units.xlsx", "poles.add.xml"
STYLE_FILES = tuple(f"{name}.qml" for name in GEOJSON_LAYERS)
_IN_EVERY_VERSION = (SUMMARY, SCENARIO, REPORT, GEOPACKAGE, PROJECT, MANIFEST, *DATA_FILES, *STYLE_FILES)
PLAN_FILES = tuple(
    dict.fromkeys([*_IN_EVERY_VERSION, *(f"{name}.csv" for name in CSV_TABLES), WORKBOOK, SUMO_POLES])
)
# QGIS leaves these behind, and SQLite would replay them into the new GeoPackage and corrupt it.
JOURNALS = tuple(f"{GEOPACKAGE}-{suffix}" for suffix in ("wal", "shm", "journal"))

SWEEP_TABLE, SWEEP_CHART = "sweep.csv", "sweep.png"
CHART_SOFTWARE = "rsugis"
COMPARISON_TABLE, COMPARISON_PAGE = "comparison.csv", "comparison.html"

# The files of a sweep and of a comparison, each with what shows near its start that rsugis wrote it.
MARKS = {
    "sweep": {SWEEP_TABLE: rb"\Abudget,.*,upper_bound,", SWEEP_CHART: f"Software\0{CHART_SOFTWARE}".encode()},
    "comparison": {
        COMPARISON_TABLE: rb"plan,cost,running_cost,share,",
        COMPARISON_PAGE: rb'"generator" content="rsugis',
    },
}

_WINDOWS_FILE_IN_USE = (32, 33)
_SQLITE_HEADER_BYTES = 100


@dataclass(frozen=True)
class Manifest:
    files: dict[str, str]  # relative name -> checksum; before version 3, only of the data and the project
    summary_keys: list[str]
    columns: dict[str, dict[str, str]]  # table of plan.gpkg -> column -> type
    tables: dict[str, str]  # table of plan.gpkg -> checksum

    @property
    def inputs(self) -> list[str]:
        return [name for name in self.files if is_input(name)]

    def matches(self, folder: Path, name: str) -> bool:
        """Whether the file is there, as rsugis wrote it."""
        path = folder / name
        return path.is_file() and self.describes(name, path.read_bytes())

    def describes(self, name: str, content: bytes) -> bool:
        """Whether this is what rsugis wrote under that name."""
        return _file_checksum(name, content) == self.files.get(name)


def to_manifest(
    files: Mapping[str, bytes], summary_keys: Iterable[str], tables: Mapping[str, pd.DataFrame]
) -> bytes:
    manifest = Manifest(
        files={name: _file_checksum(name, files[name]) for name in sorted(files)},
        summary_keys=list(summary_keys),
        columns={name: {c: str(kind) for c, kind in table.dtypes.items()} for name, table in tables.items()},
        tables={name: table_checksum(table) for name, table in tables.items()},
    )
    return json.dumps(asdict(manifest), indent=2).encode() + b"\n"


def read_manifest(folder: Path) -> Manifest | None:
    """The folder's manifest, or None if it has none that can be read."""
    try:
        fields = json.loads((folder / MANIFEST).read_bytes())
        return Manifest(
            files=dict(fields["files"]),
            summary_keys=[str(key) for key in fields["summary_keys"]],
            columns={name: dict(columns) for name, columns in dict(fields["columns"]).items()},
            tables=dict(fields["tables"]),
        )
    except (OSError, KeyError, ValueError, TypeError, RecursionError):
        return None


def is_input(name: str) -> bool:
    """Whether a name lies under `inputs/` on every system, with no way out of it."""
    return re.fullmatch(r"inputs(/(?!\.\.?(/|\Z))[^/\\:\0]+)+", name) is not None


def table_checksum(table: pd.DataFrame) -> str:
    """A checksum of the values, which a new style, column or layer in the GeoPackage leaves as it is."""
    digest = hashlib.sha256()
    for _, column in table.items():
        if column.dtype.name == "geometry":
            # In batches, as each step copies the coordinates, and a city has very many buildings.
            for shapes in np.array_split(column.to_numpy(), 1 + len(column) // 20_000):
                digest.update(_as_bytes(shapely.get_coordinates(shapes)))
        elif column.dtype.kind == "M":
            digest.update(_as_bytes(column.to_numpy("datetime64[s]").astype(np.int64)))
        elif column.dtype.kind in "biuf":
            digest.update(_as_bytes(column.to_numpy(np.float64, na_value=np.nan)))
        else:
            digest.update("\0".join(column.astype("str").fillna("").tolist()).encode())
    return digest.hexdigest()


def _as_bytes(numbers: np.ndarray) -> bytes:
    # SQLite keeps neither the sign of zero nor the bits of a NaN.
    return (np.nan_to_num(numbers) + 0.0).astype("<f8").tobytes()


def _file_checksum(name: str, content: bytes) -> str:
    if name == GEOPACKAGE:  # QGIS rewrites the header, which holds no data, by merely opening the file
        return hashlib.sha256(memoryview(content)[_SQLITE_HEADER_BYTES:]).hexdigest()
    # Git and mail programs change line ends, which does no harm.
    return hashlib.sha256(content.replace(b"\r", b"")).hexdigest()


def read_summary(folder: Path) -> dict[str, Any] | None:
    """The summary of the plan in the folder, or None if rsugis wrote none there that can still be read."""
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
    except (FileNotFoundError, IsADirectoryError, ValueError, RecursionError):
        return None
    if not isinstance(summary, dict) or "rsugis_version" not in summary:
        return None
    version = summary.get("format_version")
    if not isinstance(version, int) or version < 1:
        return None
    if version > FORMAT_VERSION:
        raise InputError(
            folder / SUMMARY,
            f"this plan has format version {version}, and this rsugis knows versions up to {FORMAT_VERSION}",
            "Upgrade rsugis, or use another folder.",
        )
    return summary


def earlier_plan_files(folder: Path) -> list[str]:
    """The files that rsugis wrote for the plan in the folder, if there is one, changed since or not."""
    summary, manifest = read_summary(folder), read_manifest(folder)
    if manifest is None:
        return list(PLAN_FILES) if summary else []
    # Beside a plan of an earlier version, a file such as units.csv is the user's.
    ours = [name for name in PLAN_FILES if name in _IN_EVERY_VERSION or name in manifest.files]
    return [*ours, *manifest.inputs]


def marked_files(folder: Path, marks: Mapping[str, bytes]) -> list[str]:
    """The files of an earlier sweep or comparison."""
    found = []
    for name, mark in marks.items():
        if (folder / name).is_file():
            with (folder / name).open("rb") as file:
                if re.search(mark, file.read(1000)):
                    found.append(name)
    return found


def refuse_to_overwrite(folder: Path, names: Iterable[str], *, ours: Collection[str]) -> None:
    """Raise if writing `names` would replace anything that rsugis did not write."""
    taken = [n for n in names if (folder / n).is_dir() or (n not in ours and os.path.lexists(folder / n))]
    if taken:
        raise InputError(
            folder,
            f"saving here would replace {', '.join(taken)}, which rsugis did not write",
            f"Choose another folder, such as {folder / 'results'}, or move what is in the way.",
        )


def require_writable(folder: Path) -> None:
    """Raise unless a file can be made in the folder, or where the folder would be made."""
    nearest = next(path for path in (folder, *folder.parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(nearest, "this is a file, not a folder", "Name a folder to save in.")
    check_writable(nearest)


@contextmanager
def explain_failure(folder: Path) -> Iterator[None]:
    """Turn the system's refusal to write into a message with a remedy."""
    try:
        yield
    except OSError as error:
        if getattr(error, "winerror", None) in _WINDOWS_FILE_IN_USE:
            cause = f"{Path(error.filename or 'a file').name} is open in another program"
            remedy = "Close it there (QGIS or Excel, most often) and save again."
        elif error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            cause, remedy = "the disk is full", "Free some space, or choose a folder on another disk."
        elif error.errno in (errno.EACCES, errno.EPERM, errno.EROFS):
            cause = "the folder or a file in it is read-only, or in use"
            remedy = "Choose a folder that you may write to, and close any program that has its files open."
        else:
            cause = f"saving failed ({error.strerror or error})"
            remedy = "Check that the disk has room and try again, or choose another folder."
        raise InputError(folder, cause, remedy) from error
