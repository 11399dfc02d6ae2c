"""The record of what rsugis wrote in a plan's folder.

It tells our files from the user's, and which of ours they have changed, when a plan is replaced. It tells a
whole plan from a damaged one when it is loaded.
"""

import hashlib
import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

MANIFEST, GEOPACKAGE = "rsugis-manifest.json", "plan.gpkg"
_SQLITE_HEADER_BYTES = 100


@dataclass(frozen=True)
class Manifest:
    files: dict[str, str]  # relative name -> checksum; before version 3, only of the data and the project
    summary_keys: list[str]
    columns: dict[str, dict[str, str]]  # table of plan.gpkg -> column -> type
    tables: dict[str, str]  # table of plan.gpkg -> checksum

    def to_json(self) -> bytes:
        return json.dumps(asdict(self), indent=2).encode() + b"\n"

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


def build_manifest(
    files: Mapping[str, bytes], summary_keys: Iterable[str], tables: Mapping[str, pd.DataFrame]
) -> Manifest:
    return Manifest(
        files={name: _file_checksum(name, files[name]) for name in sorted(files)},
        summary_keys=list(summary_keys),
        columns={name: {c: str(kind) for c, kind in table.dtypes.items()} for name, table in tables.items()},
        tables={name: table_checksum(table) for name, table in tables.items()},
    )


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
