"""What a plan holds: all that its files, map and report are made from."""

from dataclasses import dataclass, field
from typing import Any

import geopandas as gpd
import pandas as pd

from rsugis.results.summary import Summary

_TIME = "datetime64[s]"
_UNIT = {
    "cost": "float64",
    "gain": "float64",
    "rank": "int64",
    "cumulative_cost": "float64",
    "cumulative_covered": "float64",
    "cumulative_share": "float64",
}
_COVERAGE = {"demand": "float64", "covered": "float64", "share": "float64"}

# The columns of each layer and table, in order, with their types.
COLUMNS: dict[str, dict[str, str]] = {
    "static": {"unit_id": "str", "site_id": "str", "name": "str", "signal": "bool", **_UNIT},
    "transit": {
        **dict.fromkeys(["unit_id", "vehicle_id", "feed", "mode", "routes"], "str"),
        "trips": "int64",
        "inferred": "bool",
        **_UNIT,
    },
    "controlled": {"unit_id": "str", "stays": "int64", "distance_km": "float64", **_UNIT},
    "existing": dict.fromkeys(["unit_id", "type", "name", "vehicle_id"], "str"),
    "cells": _COVERAGE,
    "roads": {
        "name": "str",
        "highway": "str",
        "length_m": "float64",
        "daily_traffic": "float64",
        "basis": "str",
        "covered_share": "float64",
    },
    "zones": {"name": "str", "multiplier": "float64", "hours": "str", **_COVERAGE},
    "excluded": {},
    "reach": {"unit_id": "str"},
    "buildings": {},
    "positions": {
        "unit_id": "str",
        "type": "str",
        "start": _TIME,
        "end": _TIME,
        "lon": "float64",
        "lat": "float64",
    },
    "duties": {**dict.fromkeys(["unit_id", "feed", "route", "trip_id"], "str"), "start": _TIME, "end": _TIME},
    "itineraries": {
        "unit_id": "str",
        "start": _TIME,
        "end": _TIME,
        "place": "str",
        **dict.fromkeys(["lon", "lat", "drive_minutes"], "float64"),
    },
    "hourly": {
        "hour": "int64",
        **dict.fromkeys(["demand", "existing", "static", "transit", "controlled"], "float64"),
    },
}

# The one kind of geometry that each layer holds.
GEOMETRY = {
    "static": "Point",
    "transit": "MultiLineString",
    "controlled": "LineString",
    "existing": "Point",
    "cells": "Polygon",
    "roads": "LineString",
    "zones": "MultiPolygon",
    "excluded": "MultiPolygon",
    "reach": "MultiLineString",
    "buildings": "Polygon",
}
LAYERS_SINCE_VERSION_2 = ("reach", "buildings")


def empty_layer(name: str) -> gpd.GeoDataFrame:
    table = pd.DataFrame(columns=list(COLUMNS[name])).astype(COLUMNS[name])
    return gpd.GeoDataFrame(table, geometry=gpd.GeoSeries([], crs=4326))


@dataclass(frozen=True, eq=False, repr=False)
class PlanContents:
    """A plan as plain data.

    Layers are in EPSG:4326 and times are local, with no offset. Demand is in the objective's terms, and
    is weighted by priority. Any layer or table may be empty, and then still has its `COLUMNS`.
    """

    summary: Summary
    static: gpd.GeoDataFrame
    transit: gpd.GeoDataFrame
    controlled: gpd.GeoDataFrame
    existing: gpd.GeoDataFrame  # a vehicle is at its first position
    cells: gpd.GeoDataFrame
    roads: gpd.GeoDataFrame
    zones: gpd.GeoDataFrame
    excluded: gpd.GeoDataFrame
    positions: pd.DataFrame  # a row for each stay of each unit
    duties: pd.DataFrame  # the trips of the equipped transit vehicles
    itineraries: pd.DataFrame  # the stays of the controlled vehicles
    hourly: pd.DataFrame  # demand that is covered twice is credited to the leftmost type
    scenario: dict[str, Any]  # paths are absolute, or keys of `inputs`
    inputs: dict[str, bytes]  # "inputs/roads.gpkg" -> content: copies of inputs that came from memory
    # The stretches of road that each pole reaches, existing poles included.
    reach: gpd.GeoDataFrame = field(default_factory=lambda: empty_layer("reach"))
    buildings: gpd.GeoDataFrame = field(default_factory=lambda: empty_layer("buildings"))
