"""A deployment: which units there are, and where. The solver gives one, and so does a planner's edit."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd
import pyproj
import shapely

from rsugis.arrays import Flags, Floats, Ints
from rsugis.geometry import reproject

# Positions are kept to the centimetre, so that one which is saved in degrees comes back the same.
POSITION_DECIMALS = 2
_DEGREE_DECIMALS = 8

# A blank `unit_id` is filled in when the deployment is scored. Phases count from 1.
_UNIT = {"unit_id": "str", "phase": "int64"}
_POLES = {
    **_UNIT,
    **dict.fromkeys(["x", "y"], "float64"),
    **dict.fromkeys(["site_id", "name"], "str"),
    **dict.fromkeys(["signal", "required"], "bool"),
    **dict.fromkeys(["cost", "running_cost"], "float64"),  # the site's own prices; NaN for the standard ones
}
_BUSES = {**_UNIT, "fleet": "int64", "duty": "int64"}
_BLANKS = {"unit_id": "", "phase": 1, "required": False}


@dataclass(frozen=True, eq=False)
class Route:
    """A vehicle that keeps to a line of its own, and to no timetable."""

    xy: Floats  # [slot, 2], NaN off duty
    line: shapely.LineString
    itinerary: pd.DataFrame  # start, end (seconds), place, lon, lat, drive_minutes
    unit_id: str = ""
    phase: int = 1
    type: str = "controlled"  # or "transit", for a bus that is replayed in a study with no timetable
    name: str = ""


def in_degrees(xy: Floats, crs: pyproj.CRS) -> Floats:
    """Return longitudes and latitudes as a plan's tables hold them."""
    return reproject(xy, crs, 4326).round(_DEGREE_DECIMALS)


def pole_table(sites: pd.DataFrame) -> pd.DataFrame:
    """Make `Deployment.poles` of a table of sites. The planner's own columns come along."""
    return _typed(sites, _POLES)


def bus_table(buses: pd.DataFrame) -> pd.DataFrame:
    """Make `Deployment.buses` of a table with `fleet` and `duty`."""
    return _typed(buses, _BUSES)


def _typed(table: pd.DataFrame, columns: dict[str, str]) -> pd.DataFrame:
    lacking = {column: _BLANKS.get(column, np.nan) for column in columns if column not in table}
    return table.assign(**lacking).astype(columns).fillna({"unit_id": ""}).reset_index(drop=True)


@dataclass(frozen=True, eq=False)
class Deployment:
    """Units in one study: in its CRS and its slots, and on its timetable's duties and fleets."""

    poles: pd.DataFrame = field(default_factory=lambda: pole_table(pd.DataFrame()))
    # Fitted buses and trams. `fleet` is a row of the study's fleets, and `duty` one of its timetable's
    # vehicles; either is -1 for none. A bus has no duty under rotation, or where it stays in the depot.
    # One from an earlier plan also has that plan's `fleet_name`, `operator` and `mode`.
    buses: pd.DataFrame = field(default_factory=lambda: bus_table(pd.DataFrame()))
    routes: tuple[Route, ...] = ()
    # By name: fleets that are known to be larger than this day's timetable shows, as on a Sunday.
    fleet_sizes: dict[str, int] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.poles) + len(self.buses) + len(self.routes)

    @property
    def pole_xy(self) -> Floats:
        return self.poles[["x", "y"]].to_numpy(np.float64).round(POSITION_DECIMALS)

    @property
    def units(self) -> pd.DataFrame:
        """`unit_id`, `phase` and `type` of the poles, then of the buses, then of the routes."""
        routes = pd.DataFrame([(r.unit_id, r.phase, r.type) for r in self.routes], columns=[*_UNIT, "type"])
        parts = self.poles[list(_UNIT)].assign(type="static"), self.buses[list(_UNIT)].assign(type="transit")
        return pd.concat([*parts, routes], ignore_index=True).astype({**_UNIT, "type": "str"})

    def labelled(self, **columns: pd.Series | Ints) -> Self:
        """Return these units with another `unit_id` or `phase`, each given in the order of `units`."""
        poles, buses, routes = self._split(
            pd.DataFrame({name: np.asarray(own) for name, own in columns.items()})
        )
        return replace(
            self,
            poles=pole_table(self.poles.assign(**poles)),
            buses=bus_table(self.buses.assign(**buses)),
            routes=tuple(
                replace(route, **own)
                for route, own in zip(self.routes, routes.to_dict("records"), strict=True)
            ),
        )

    def only(self, is_kept: pd.Series | Flags) -> Self:
        """Return the units that are flagged, in the order of `units`."""
        poles, buses, routes = (
            part["kept"] for part in self._split(pd.DataFrame({"kept": np.asarray(is_kept)}))
        )
        return replace(
            self,
            poles=pole_table(self.poles[poles]),
            buses=bus_table(self.buses[buses]),
            routes=tuple(route for route, kept in zip(self.routes, routes, strict=True) if kept),
        )

    def __add__(self, other: "Deployment") -> "Deployment":
        return Deployment(
            pole_table(pd.concat([self.poles, other.poles])),
            bus_table(pd.concat([self.buses, other.buses])),
            self.routes + other.routes,
            self.fleet_sizes | other.fleet_sizes,
        )

    def _split(self, table: pd.DataFrame) -> list[pd.DataFrame]:
        first_bus, first_route = len(self.poles), len(self.poles) + len(self.buses)
        parts = table[:first_bus], table[first_bus:first_route], table[first_route:]
        return [part.reset_index(drop=True) for part in parts]
