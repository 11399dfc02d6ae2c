"""What a plan holds: all that its files, map and report are made from."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from rsugis.results.summary import Summary


def _texts(*names: str) -> dict[str, str]:
    return dict.fromkeys(names, "str")


def _numbers(*names: str) -> dict[str, str]:
    return dict.fromkeys(names, "float64")


def _counts(*names: str) -> dict[str, str]:
    return dict.fromkeys(names, "int64")


_TIMES = {"start": "datetime64[s]", "end": "datetime64[s]"}
_UNIT = {
    **_numbers("cost", "gain"),
    **_counts("rank"),
    **_numbers("cumulative_cost", "cumulative_covered", "cumulative_share", "running_cost"),
    **_counts("phase"),
}
_COVERAGE = _numbers("demand", "covered", "share")
#: A pole's metres to its power and data, NaN if unknown; and the part of its `cost` that pays for them.
CONNECTION = _numbers("connection_m", "connection_cost")

# The columns of each layer and table, in order, with their types. The planner's own follow those of `static`.
COLUMNS: dict[str, dict[str, str]] = {
    "static": {**_texts("unit_id", "site_id", "name"), "signal": "bool", **_UNIT, **CONNECTION},
    "transit": {
        **_texts("unit_id", "vehicle_id", "feed", "mode", "routes"),
        "trips": "int64",
        "inferred": "bool",
        **_UNIT,
        **_texts("duty", "operator", "fleet"),
    },
    "controlled": {"unit_id": "str", "stays": "int64", "distance_km": "float64", **_UNIT},
    "existing": _texts("unit_id", "type", "name", "vehicle_id", "fleet"),
    "cells": _COVERAGE,
    "roads": {
        **_texts("name", "highway"),
        **_numbers("length_m", "daily_traffic"),
        "basis": "str",
        "covered_share": "float64",
    },
    "zones": {"name": "str", "multiplier": "float64", "hours": "str", **_COVERAGE},
    "excluded": {},
    "reach": {"unit_id": "str"},
    "trenches": {"unit_id": "str", "length_m": "float64"},
    "buildings": {},
    "districts": {"name": "str", **_COVERAGE, **_numbers("min_share", "mapped")},
    "corridors": {"name": "str", "met": "bool", **_numbers("length_m", "off_map_m")},
    "gaps": {"name": "str", "length_m": "float64"},
    "must_reach": {"name": "str", **_counts("poles", "reached"), "met": "bool"},
    "fallbacks": {**_texts("unit_id", "site_id", "name"), **_numbers("distance_m", "cost", "share")},
    "points": {"name": "str", **_numbers("weight", "share")},
    "positions": {**_texts("unit_id", "type"), **_TIMES, **_numbers("lon", "lat")},
    "duties": {
        **_texts("unit_id", "feed", "route", "trip_id"),
        **_TIMES,
        **_texts("duty", "operator", "headsign", "first_stop", "last_stop"),
    },
    "itineraries": {"unit_id": "str", **_TIMES, "place": "str", **_numbers("lon", "lat", "drive_minutes")},
    "hourly": {"hour": "int64", **_numbers("demand", "existing", "static", "transit", "controlled")},
    "fleets": {
        **_texts("fleet", "operator"),
        **_counts("vehicles", "duties", "fitted"),
        "cost": "float64",
        "estimated": "bool",
        "routes": "str",
    },
    "requirements": {**_texts("kind", "name"), **_numbers("asked", "achieved"), "met": "bool"},
    "phases": {"phase": "int64", **_numbers("budget", "cost", "running_cost", "share")},
    "sensitivity": {**_texts("assumption", "assumed", "tried"), "share": "float64"},
}
#: The row `range` of a plan's sensitivity tries this much of each range, after the drive tests in the manual.
TRIED_RANGE = 2 / 3

# A planner's own column that has one of these headings, in any case, gets own_ put before it.
RESERVED_HEADINGS = frozenset(
    {*COLUMNS["static"], "type", "operator", "lon", "lat", "x", "y", "crs", "fid", "geom", "geometry"}
)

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
    "trenches": "LineString",
    "buildings": "Polygon",
    "districts": "MultiPolygon",
    "corridors": "MultiLineString",
    "gaps": "LineString",
    "must_reach": "Point",
    "fallbacks": "Point",
    "points": "Point",
}
# The format version that first saved a table, if not the first.
SAVED_SINCE = {
    **dict.fromkeys(["reach", "buildings"], 2),
    **dict.fromkeys(["districts", "corridors", "points", "fleets", "requirements", "phases"], 3),
    **dict.fromkeys(["trenches", "gaps", "must_reach", "fallbacks", "sensitivity"], 4),
}
# What a plan of an earlier format holds in a number's column that came later. Text is left blank.
_UNSTATED = {"running_cost": 0.0, "phase": 1, "connection_cost": 0.0, "estimated": True}


def phase_column(phase: int) -> str:
    """Name the column of `roads`, `zones`, `districts` and `points` with their share after a phase."""
    return f"share_phase_{phase}"


def free_heading(heading: str, taken: Collection[str]) -> str:
    """Put own_ before a planner's heading until it is none of those `taken`, which are in lower case."""
    while heading.casefold() in taken:
        heading = f"own_{heading}"
    return heading


def with_blanks(kind: str) -> str:
    """Return the type that holds the same values, and blanks too."""
    return {"bool": "boolean", "int64": "Int64"}.get(kind, kind)


def empty_table(name: str) -> pd.DataFrame:
    """Return the plan's layer or table of that name, with no rows."""
    table = pd.DataFrame(columns=list(COLUMNS[name])).astype(COLUMNS[name])
    return gpd.GeoDataFrame(table, geometry=gpd.GeoSeries([], crs=4326)) if name in GEOMETRY else table


def with_later_columns(name: str, table: pd.DataFrame) -> pd.DataFrame:
    """Give a table that was saved in an earlier format the columns that it lacks."""
    table = table.copy()
    for place, (column, kind) in enumerate(COLUMNS[name].items()):
        if column not in table:
            blank = "" if kind == "str" else _UNSTATED.get(column, np.nan)
            table.insert(place, column, pd.Series(blank, table.index, kind))
    return table


# Not frozen: a planner edits a plan by assigning to its layers, and then scores it.
@dataclass(eq=False, repr=False)
class PlanContents:
    """A plan as plain data.

    Layers are in EPSG:4326 and times are local, with no offset. Demand is in the objective's terms, and
    is weighted by priority. Any layer or table may be empty, and then still has its `COLUMNS`.
    """

    summary: Summary
    static: gpd.GeoDataFrame
    # Under rotation a row is a fitted vehicle, with its duty on one example day: none if it is a spare then.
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
    reach: gpd.GeoDataFrame = field(default_factory=lambda: empty_table("reach"))
    # The way from each new pole to its connection.
    trenches: gpd.GeoDataFrame = field(default_factory=lambda: empty_table("trenches"))
    buildings: gpd.GeoDataFrame = field(default_factory=lambda: empty_table("buildings"))
    # `min_share` is NaN where none is asked. `mapped` is the share of its area that lies on the road map.
    districts: gpd.GeoDataFrame = field(default_factory=lambda: empty_table("districts"))
    corridors: gpd.GeoDataFrame = field(default_factory=lambda: empty_table("corridors"))
    # The longest gap of each corridor that limits its gaps.
    gaps: gpd.GeoDataFrame = field(default_factory=lambda: empty_table("gaps"))
    # The `poles` that each point asks for, and by how many it is `reached`.
    must_reach: gpd.GeoDataFrame = field(default_factory=lambda: empty_table("must_reach"))
    # Up to two other sites for each new pole, the best first. `share` is the plan's with that swap.
    fallbacks: gpd.GeoDataFrame = field(default_factory=lambda: empty_table("fallbacks"))
    # Heaviest first; `share` is of the day in reach of a unit.
    points: gpd.GeoDataFrame = field(default_factory=lambda: empty_table("points"))
    # `fitted` and `cost` are of the units that this plan buys. `estimated` is said of `vehicles`.
    fleets: pd.DataFrame = field(default_factory=lambda: empty_table("fleets"))
    # `kind` is "min_share" (of 1), "max_gap_m" (metres), "signals" (junctions) or "poles".
    requirements: pd.DataFrame = field(default_factory=lambda: empty_table("requirements"))
    # `budget` and `cost` are the phase's own; `running_cost` and `share` are of all that stands by its end.
    phases: pd.DataFrame = field(default_factory=lambda: empty_table("phases"))
    # The plan's `share` if one assumption were otherwise, the lowest first.
    sensitivity: pd.DataFrame = field(default_factory=lambda: empty_table("sensitivity"))

    @property
    def cash_flow(self) -> pd.DataFrame:
        """What is paid in each `year`: `build`, `upkeep`, their `total`, and that `cumulative`.

        A phase is a year, and a unit's upkeep starts in the year of its phase. The table runs to the last
        year in which the budget pays for anything; upkeep then goes on as in its last row.
        """
        phases = self.phases.set_index("phase")
        if phases.empty:  # saved before plans had phases
            phases = pd.DataFrame({"cost": self.summary["cost"], "running_cost": 0.0}, index=[1])
        years_paid = max(math.ceil(self.summary.get("years", 0)), 1)
        years = pd.RangeIndex(1, len(phases) + years_paid, name="year")
        build = phases["cost"].reindex(years, fill_value=0.0)
        upkeep = phases["running_cost"].reindex(years).ffill()
        total = build + upkeep
        amounts = {"build": build, "upkeep": upkeep, "total": total, "cumulative": total.cumsum()}
        return pd.DataFrame(amounts, dtype="float64").reset_index()
