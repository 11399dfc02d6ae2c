"""Read a city that `write_city` saved."""

import hashlib
import json
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd
import pyogrio
import shapely

FACTS = "rsugis_city"


def read_city(path: Path) -> dict[str, Any] | None:
    """Return the fields of a saved city, but for `settings`.

    Return None for any other file, and for one whose roads were edited: it is read as an ordinary layer.
    """
    if not path.is_file():
        return None
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro&immutable=1", uri=True)) as database:
            database.execute(f"SELECT 1 FROM {FACTS}")
        roads, nodes, facts = (pyogrio.read_dataframe(path, layer=name) for name in ("roads", "nodes", FACTS))
    except (sqlite3.Error, pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError):
        return None
    (fact,) = facts.to_dict("records")
    if fact["fingerprint"] != fingerprint(roads):
        return None
    return {
        "name": fact["name"],
        "roads": roads,
        "nodes": pd.DataFrame({"x": nodes.geometry.x, "y": nodes.geometry.y, "signal": nodes["signal"]}),
        "boundary": fact["geometry"],
        "signals": int(fact["signals"]),
        "warnings": tuple(json.loads(fact["warnings"])),
    }


def fingerprint(roads: gpd.GeoDataFrame) -> str:
    points, columns = shapely.get_coordinates(roads.geometry), roads.drop(columns="geometry")
    return hashlib.sha256(points.tobytes() + columns.to_json().encode()).hexdigest()
