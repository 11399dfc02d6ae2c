"""Have an earlier plan's vehicle drive as it did then, at the same times of day."""

import geopandas as gpd
import numpy as np
import pandas as pd

from rsugis.arrays import Floats
from rsugis.constants import DAY_SECONDS
from rsugis.geometry import reproject
from rsugis.planning.deployment import POSITION_DECIMALS, Route
from rsugis.planning.prepare.given import Ground
from rsugis.planning.prepare.slots import NOMINAL_DATE, Slots
from rsugis.reading.values import parse_hours
from rsugis.results.contents import PlanContents


def replay_route(plan: PlanContents, unit: pd.Series, kind: str, ground: Ground) -> Route:
    """`unit` is its row of the plan's `controlled`, `transit` or `existing`."""
    unit_id, crs = unit["unit_id"], ground.city.crs
    stays, itinerary = (_in_seconds(table, unit_id, plan) for table in (plan.positions, plan.itineraries))
    xy = _replay(stays, reproject(stays[["lon", "lat"]].to_numpy(), 4326, crs), plan, ground.slots)
    line = gpd.GeoSeries([unit["geometry"]], crs=4326).to_crs(crs)[0]
    name = unit["routes"] if kind == "transit" else ""
    return Route(xy, line, itinerary, unit_id, int(unit["phase"]), kind, name)


def _in_seconds(table: pd.DataFrame, unit_id: str, plan: PlanContents) -> pd.DataFrame:
    """Return one unit's rows of a table, with times in seconds from midnight."""
    own, midnight = table[table["unit_id"] == unit_id], pd.Timestamp(plan.summary["date"] or NOMINAL_DATE)
    times = {edge: (own[edge] - midnight).dt.total_seconds().astype(np.int64) for edge in ("start", "end")}
    return own.assign(**times).drop(columns="unit_id")


def _replay(stays: pd.DataFrame, stay_xy: Floats, plan: PlanContents, slots: Slots) -> Floats:
    earlier_start = parse_hours(plan.summary["hours"], "hours")[0]
    seconds = (slots.middles - earlier_start) % DAY_SECONDS + earlier_start
    if stays.empty:  # the plan was scored in hours in which the vehicle is off duty
        return np.full((len(seconds), 2), np.nan)
    stay = pd.IntervalIndex.from_arrays(stays["start"], stays["end"], closed="left").get_indexer(seconds)
    return np.vstack([stay_xy, [np.nan, np.nan]])[stay].round(POSITION_DECIMALS)
