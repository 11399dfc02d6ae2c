"""What the interactive map and the printed figure share: classes of road, the frame, where units are."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike, NDArray

from rsugis.constants import DAY_SECONDS
from rsugis.output import palette
from rsugis.output.web.packing import METRES_PER_DEGREE
from rsugis.radio.shapes import reach_shape
from rsugis.reading.values import parse_hours
from rsugis.results.contents import PlanContents

Bounds = tuple[float, float, float, float]  # west, south, east, north
# Each class is (its least value, colour, label), in the order of drawing.
Classes = tuple[tuple[float, str, str], ...]
COVERAGE_CLASSES: Classes = (
    (0, palette.NOT_COVERED, "Under 25%"),
    (0.25, palette.PARTLY_COVERED, "25 to 75%"),
    (0.75, palette.COVERED, "75% or more"),
)
# Vehicles a day, and the relative width of the line.
ROAD_WIDTHS = ((0, 0.5), (3_000, 1.1), (15_000, 2.2))
EXISTING_LABELS = {
    "static": "Existing poles",
    "transit": "Existing transit units",
    "controlled": "Existing controlled vehicles",
}


def classify(values: ArrayLike, classes: tuple[tuple[float, *tuple[object, ...]], ...]) -> NDArray[np.intp]:
    """The class of each value. A missing value is in the first."""
    return np.digitize(np.nan_to_num(np.asarray(values, float)), [least for least, *_ in classes[1:]])


def unit_stays(plan: PlanContents) -> pd.DataFrame:
    """Where every unit is: unit_id, type, lon, lat, and start and end in seconds from the plan's midnight."""
    poles = {"static": plan.static, "existing": plan.existing[plan.existing["type"] == "static"]}
    start, end = read_window(plan.summary["hours"])
    standing = pd.concat(
        pd.DataFrame({"unit_id": p.unit_id, "type": kind, "lon": p.geometry.x, "lat": p.geometry.y})
        for kind, p in poles.items()
    ).assign(start=start, end=end)
    moving = plan.positions[~plan.positions.unit_id.isin(standing.unit_id)]
    moving = moving.assign(start=seconds(plan, moving.start), end=seconds(plan, moving.end))
    return pd.concat([standing, moving], ignore_index=True)


def seconds(plan: PlanContents, times: pd.Series) -> pd.Series:
    """Times as seconds from the plan's midnight. A plan with no date has its times on a nominal day."""
    opening = pd.Timedelta(seconds=read_window(plan.summary["hours"])[0])
    midnight = pd.Timestamp(plan.summary["date"] or plan.positions.start.min() - opening)
    return (times - midnight.floor("D")).dt.total_seconds()


def read_window(hours: str) -> tuple[int, int]:
    """Seconds from midnight of "18:00-23:00" or "all day". Overnight hours run past 86,400."""
    return (0, DAY_SECONDS) if hours == "all day" else parse_hours(hours, "hours")


def telling_moment(plan: PlanContents) -> int:
    """The slot to show first, in seconds from midnight.

    It is in the middle of the hour when vehicles add most, or with none, of the busiest hour.
    """
    added = plan.hourly.transit + plan.hourly.controlled
    weight = added if added.any() else plan.hourly.demand
    start, end = read_window(plan.summary["hours"])
    hour = int(plan.hourly.hour.iloc[weight.argmax()]) * 3600
    if hour + 3600 <= start:
        hour += DAY_SECONDS
    middle = (max(hour, start) + min(hour + 3600, end)) // 2
    return middle - (middle - start) % int(plan.summary["slot_seconds"])


def plan_bounds(plan: PlanContents, stays: pd.DataFrame) -> Bounds:
    """The frame around the units and what they reach, or around the roads if there is no unit."""
    roads = plan.roads.total_bounds.reshape(2, 2)
    if stays.empty:
        return tuple(roads.ravel())
    units = stays[["lon", "lat"]].agg(["min", "max"]).to_numpy()
    reach = plan.summary["range_m"] / METRES_PER_DEGREE / np.array([np.cos(np.radians(stays.lat.mean())), 1])
    # An outline of reach must show whole. Without one, the frame need not pass the last road.
    least = 1.3 if len(reach_shape(plan.summary).corners) else 0.2
    south_west = np.clip(roads[0], units[0] - 1.3 * reach, units[0] - least * reach)
    north_east = np.clip(roads[1], units[1] + least * reach, units[1] + 1.3 * reach)
    return (*south_west, *north_east)


def shapes(layer: gpd.GeoDataFrame) -> NDArray[np.object_]:
    return np.asarray(layer.geometry.array)


def distinct_lines(routes: NDArray[np.object_]) -> tuple[NDArray[np.object_], list[list[int]]]:
    """The lines that routes are made of, each once since many vehicles share them, and each route's lines."""
    parts, route = shapely.get_parts(routes.copy(), return_index=True)  # shapely 2.1.0 needs it writable
    line, _ = pd.factorize(shapely.to_wkb(parts))
    ends = np.searchsorted(route, np.arange(len(routes) + 1))
    first = np.unique(line, return_index=True)[1]
    return parts[first], [line[ends[i] : ends[i + 1]].tolist() for i in range(len(routes))]


def pole_districts(poles: gpd.GeoDataFrame, districts: gpd.GeoDataFrame) -> pd.Series:
    """The name of each pole's district, or blank. On a border, the first district has it."""
    pole, district = districts.sindex.query(poles.geometry, predicate="intersects")
    first = pd.Series(district).groupby(pole).min()
    names = np.full(len(poles), "", dtype=object)
    names[first.index] = districts["name"].to_numpy()[first]
    return pd.Series(names, poles.index, "str")
