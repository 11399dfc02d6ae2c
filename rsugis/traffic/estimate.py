"""Traffic where nobody has measured it: a daily figure by road class, and a profile by hour."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.ndimage import gaussian_filter

from rsugis.arrays import Floats
from rsugis.errors import InputError

# Vehicles a day in both directions, and the lanes that we take such a road to have. The volumes are after
# FHWA Highway Statistics 2008, table HM-71 (urban roads); the match to OSM classes and the lanes are ours.
CLASSES = {
    "motorway": (85_948, 6),
    "trunk": (57_926, 4),
    "primary": (21_742, 4),
    "secondary": (10_758, 2),
    "tertiary": (4_715, 2),
    "unclassified": (1_034, 2),
    "residential": (1_034, 2),
    "living_street": (1_034, 2),
}
LINKS = tuple(f"{name}_link" for name in ("motorway", "trunk", "primary", "secondary", "tertiary"))
LINK_SHARE = 0.25  # a ramp or slip road takes only the traffic that turns
LANE_FACTOR_RANGE = (0.5, 2.0)  # the extra lanes at a toll plaza or a stop line bring no extra traffic

SUBURB_KM_PER_KM2 = 8.0  # a street every 250 m, in both directions
MIN_FACTOR = 0.3
_SIGMA_M = 500.0  # of the Gaussian that density is averaged with, so over about a kilometre
_MIN_MAP_M = 2000.0  # a smaller map does not show what lies around its roads, and is taken to be of a town
_CELL_M = 250.0
_MAX_CELLS_A_SIDE = 2000

# The least and most that the estimate alone was off by, in the five places of benchmarks/counted.py.
ERROR_WITHOUT_COUNTS = (0.38, 0.55)

# Percent of the day's traffic by hour, after the US EPA's MOVES defaults for passenger cars on urban roads.
WEEKDAY = (
    *(0.99, 0.63, 0.51, 0.47, 0.70, 1.85, 4.60, 6.96, 6.08, 5.03, 4.99, 5.44),
    *(5.76, 5.80, 6.23, 7.10, 7.70, 7.74, 5.98, 4.44, 3.54, 3.18, 2.49, 1.79),
)
WEEKEND = (
    *(2.15, 1.44, 1.10, 0.75, 0.68, 1.04, 1.84, 2.68, 3.64, 4.75, 5.75, 6.51),
    *(7.13, 7.15, 7.17, 7.20, 7.11, 6.79, 6.18, 5.17, 4.29, 3.80, 3.22, 2.46),
)


@dataclass(frozen=True, eq=False)
class Day:
    """When a study is, and the traffic then."""

    hours: tuple[int, int]
    is_weekend: bool
    timezone: str | None
    daily_traffic: Floats  # [road]
    profile: Floats  # [hour]: the share of the day's journeys that leave in it

    @property
    def kind(self) -> str:
        return "weekend" if self.is_weekend else "weekday"


def is_weekend(date: datetime.date | None) -> bool:
    """A study with no date is of a weekday."""
    return date is not None and date.weekday() >= 5


def road_classes(roads: pd.DataFrame) -> pd.Series:
    """Each road's class among `CLASSES` and `LINKS`. Any other counts as unclassified."""
    return roads["highway"].where(roads["highway"].isin([*CLASSES, *LINKS]), "unclassified")


def count_lanes(roads: pd.DataFrame) -> Floats:
    """The lanes of each line: as tagged, else as is usual for its class."""
    return np.where(roads["lanes"].isna(), _usual_lanes(roads), roads["lanes"])


def estimate_daily(roads: gpd.GeoDataFrame, overrides: Mapping[str, float] | None = None) -> Floats:
    """Vehicles a day on each line. `overrides` replaces the two-way figure of a class, in town or country."""
    # A motorway's traffic comes from afar, whatever lies beside it.
    unscaled = {"motorway", *_check_overrides(overrides)}
    is_unscaled = road_classes(roads).isin([*unscaled, *(f"{name}_link" for name in unscaled)])
    return urban_daily(roads, overrides) * np.where(is_unscaled, 1, built_up_factor(roads))


def urban_daily(roads: pd.DataFrame, overrides: Mapping[str, float] | None = None) -> Floats:
    """Vehicles a day on each line, were it in a town."""
    volumes = {name: float(volume) for name, (volume, _) in CLASSES.items()} | _check_overrides(overrides)
    for link in LINKS:
        volumes.setdefault(link, LINK_SHARE * volumes[link.removesuffix("_link")])

    classes = road_classes(roads)
    directions = np.where(roads["oneway"], 0.5, 1.0)
    lane_factor = np.clip(count_lanes(roads) / _usual_lanes(roads), *LANE_FACTOR_RANGE)
    daily = classes.map(volumes).to_numpy(float) * directions * lane_factor
    # A bus gate or a private road keeps its class in OSM, but not the traffic of that class.
    return np.where(roads["public"], daily, np.minimum(daily, volumes["living_street"] * directions))


def estimate_profile(date: datetime.date | None, override: Sequence[float] | None = None) -> Floats:
    """The share of the day's traffic in each of the 24 hours."""
    profile = np.array((WEEKEND if is_weekend(date) else WEEKDAY) if override is None else override, float)
    return profile / profile.sum()


def _usual_lanes(roads: pd.DataFrame) -> Floats:
    two_way = {name: lanes for name, (_, lanes) in CLASSES.items()} | dict.fromkeys(LINKS, 2)
    return road_classes(roads).map(two_way).to_numpy(float) * np.where(roads["oneway"], 0.5, 1.0)


def _check_overrides(overrides: Mapping[str, float] | None) -> dict[str, float]:
    known = [*CLASSES, *LINKS]
    for name in overrides or {}:
        if name.strip().lower() not in known:
            raise InputError(
                "daily_traffic", f"{name!r} is not a road class", f"Use one of {', '.join(known)}."
            )
    return {name.strip().lower(): volume for name, volume in (overrides or {}).items()}


def built_up_factor(roads: gpd.GeoDataFrame) -> Floats:
    """[road] the square root of the road density around it over a suburb's, between 0.3 and 1."""
    west, south, east, north = roads.total_bounds
    if max(east - west, north - south) <= _MIN_MAP_M:
        return np.ones(len(roads))
    cell_m = max(_CELL_M, (east - west) / _MAX_CELLS_A_SIDE, (north - south) / _MAX_CELLS_A_SIDE)
    lines = shapely.segmentize(roads.geometry.to_numpy(), cell_m)
    xy, road = shapely.get_coordinates(lines, return_index=True)
    within_road = road[1:] == road[:-1]
    middles, road = ((xy[1:] + xy[:-1]) / 2)[within_road], road[1:][within_road]
    metres = np.hypot(*np.diff(xy, axis=0)[within_road].T)

    corner = np.array([west, south]) - cell_m
    cells = tuple(((middles - corner) // cell_m).astype(int).T)
    shape = int((east - west) // cell_m) + 3, int((north - south) // cell_m) + 3
    road_m = np.zeros(shape)
    np.add.at(road_m, cells, metres)

    # Beyond the edge of the map there are no roads only because none were given, so that land is left out.
    mapped = shapely.convex_hull(shapely.linestrings(xy)).buffer(cell_m)
    shapely.prepare(mapped)
    column, row = np.indices(shape) + 0.5
    land_m2 = cell_m**2 * shapely.intersects_xy(mapped, corner[0] + column * cell_m, corner[1] + row * cell_m)
    road_m, land_m2 = (
        gaussian_filter(grid, _SIGMA_M / cell_m, mode="constant")[cells] for grid in (road_m, land_m2)
    )

    factor = np.clip(np.sqrt(1000 * road_m / land_m2 / SUBURB_KM_PER_KM2), MIN_FACTOR, 1)
    length_m = np.bincount(road, metres, len(roads))
    along = np.bincount(road, factor * metres, len(roads))
    return np.divide(along, length_m, out=np.ones(len(roads)), where=length_m > 0)
