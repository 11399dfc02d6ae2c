"""Read a city that `write_city` saved."""

import hashlib
import json
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd
import shapely

from rsugis.city.read.tags import assume_tunnels
from rsugis.errors import InputError
from rsugis.reading.source import Source
from rsugis.reading.tables import read_table

FACTS = "rsugis_city"


def read_city(path: Path) -> dict[str, Any] | None:
    """Return the fields of a saved city, but for `settings`.

    Return None for any other file, and for one whose roads were edited: it is read as an ordinary layer.
    """
    try:
        with path.open("rb") as file:
            if not file.read(16).startswith(b"SQLite format"):
                return None
        facts, roads, nodes = (
            read_table(Source(path, str(path), layer=layer)).reset_index(drop=True)
            for layer in (FACTS, "roads", "nodes")
        )
    except (OSError, InputError):
        return None
    (fact,) = facts.to_dict("records")
    if fact["fingerprint"] != fingerprint(roads):
        return None
    warnings = tuple(json.loads(fact["warnings"]))
    if "tunnel" not in roads:  # saved in format 1, which has no landmarks either
        tunnel, assumed = assume_tunnels(roads["level"], path.name)
        roads.insert(roads.columns.get_loc("u"), "tunnel", tunnel)
        warnings += assumed
    landmarks = pd.DataFrame(json.loads(fact.get("landmarks", "[]")), columns=["x", "y", "kind", "name"])
    return {
        "name": fact["name"],
        "roads": roads,
        "nodes": pd.DataFrame({"x": nodes.geometry.x, "y": nodes.geometry.y, "signal": nodes["signal"]}),
        "boundary": fact["geometry"],
        "signals": int(fact["signals"]),
        "warnings": warnings,
        "landmarks": landmarks.astype({"x": float, "y": float, "kind": "str", "name": "str"}),
    }


def fingerprint(roads: gpd.GeoDataFrame) -> str:
    points, columns = shapely.get_coordinates(roads.geometry), roads.drop(columns="geometry")
    return hashlib.sha256(points.tobytes() + columns.to_json().encode()).hexdigest()
