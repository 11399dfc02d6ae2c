"""What the interactive map and the printed figure share: classes of road, the frame, where units are."""

from collections.abc import Mapping

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from rsugis.constants import DAY_SECONDS
from rsugis.geometry import reproject
from rsugis.output import palette
from rsugis.output.web.packing import METRES_PER_DEGREE
from rsugis.radio.shapes import reach_shape
from rsugis.reading.values import parse_hours
from rsugis.results.contents import PlanContents, phase_column

SAME_PLACE_M = 5  # poles of two plans that are this near each other are at one place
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
    "transit": "Existing on public transport",
    "controlled": "Existing vans",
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


def shares_by_phase(plan: PlanContents, layer: pd.DataFrame, column: str = "share") -> list[pd.Series]:
    """A layer's share by the end of each phase. A plan of an earlier format has only the last."""
    early = [phase_column(phase) for phase in range(1, len(plan.phases))]
    return [layer[name] for name in (*early, column) if name in layer]


def pole_places(plans: Mapping[str, PlanContents]) -> pd.DataFrame:
    """A row for each place where a plan has a pole: first those where the plans differ.

    `owners` are the positions of the plans that have a pole there, and `unit_id` is that of the first's.
    """
    crs = next(iter(plans.values())).summary["grid"]["crs"]
    poles = pd.concat(
        [
            pd.DataFrame(static[["unit_id", "name"]]).assign(
                plan=i, lon=static.geometry.x, lat=static.geometry.y
            )
            for i, static in enumerate(plan.static.sort_values("rank") for plan in plans.values())
        ],
        ignore_index=True,
    )
    xy = reproject(poles[["lon", "lat"]].to_numpy(float), 4326, crs)
    pairs = KDTree(xy).query_pairs(SAME_PLACE_M, output_type="ndarray")
    near = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(poles), len(poles)))
    by_place = poles.groupby(connected_components(near, directed=False)[1], sort=False)
    owners = [tuple(sorted(set(own))) for _, own in by_place["plan"]]
    places = by_place.first().assign(owners=owners, is_shared=[len(own) == len(plans) for own in owners])
    places = places.astype({"is_shared": bool}).sort_values("is_shared", kind="stable")
    return places.assign(id=[f"place:{number}" for number in range(1, len(places) + 1)])
