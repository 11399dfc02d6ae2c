"""The units that a city already has: points, or all the units of an earlier plan."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from rsugis.arrays import Floats
from rsugis.city.city import City
from rsugis.city.inventory import read_existing
from rsugis.constants import DAY_SECONDS
from rsugis.errors import InputError
from rsugis.geometry import reproject
from rsugis.output.files.folder import read_plan
from rsugis.planning.prepare.slots import NOMINAL_DATE, Slots
from rsugis.reading.layers import describe_place
from rsugis.reading.source import Source
from rsugis.reading.values import parse_hours
from rsugis.results.contents import COLUMNS, PlanContents
from rsugis.transit.positions import locate_vehicles
from rsugis.transit.timetable import Timetable


@dataclass(frozen=True, eq=False)
class Existing:
    """Units that cost nothing: the static ones, then those that move."""

    units: pd.DataFrame  # type, name, vehicle_id
    static_xy: Floats  # [static unit, 2]
    moving_xy: Floats  # [moving unit, slot, 2], NaN off duty
    duties: pd.DataFrame  # unit (row of units), feed, route, trip_id, start, end (seconds)
    warnings: tuple[str, ...]


def read_owned(
    source: Source | PlanContents | None,
    city: City,
    range_m: float,
    slots: Slots,
    timetable: Timetable | None,
) -> Existing:
    """Read the `existing` setting."""
    if isinstance(source, PlanContents):
        return _from_plan(source, "the existing plan", city, range_m, slots, timetable)
    if source is not None and (folder := _plan_folder(source)):
        return _from_plan(PlanContents(**read_plan(folder)), source.name, city, range_m, slots, timetable)
    points = None if source is None else read_existing(source, city, range_m=range_m)
    table = pd.DataFrame(columns=["x", "y", "name", "site_id"]) if points is None else points.table
    name = table["name"].where(table["name"] != "", table["site_id"])
    return Existing(
        units=pd.DataFrame({"type": "static", "name": name.to_numpy(), "vehicle_id": ""}),
        static_xy=table[["x", "y"]].to_numpy(np.float64),
        moving_xy=np.empty((0, len(slots), 2)),
        duties=pd.DataFrame(columns=["unit", *list(COLUMNS["duties"])[1:6]]),
        warnings=() if points is None else points.warnings,
    )


def _plan_folder(source: Source) -> Path | None:
    """Return the plan that a path stands for, if any. A folder with a shapefile in it is a layer."""
    path = source.data
    if not isinstance(path, Path):
        return None
    if path.name in ("summary.json", "plan.gpkg") and source.layer is None:
        return path.parent
    if path.is_dir() and ((path / "summary.json").exists() or not (path.suffix or any(path.glob("*.shp")))):
        return path
    return None


def _from_plan(
    plan: PlanContents, name: str, city: City, range_m: float, slots: Slots, timetable: Timetable | None
) -> Existing:
    units = pd.concat(
        [
            plan.existing.drop(columns=["geometry", "fleet"]),
            plan.static[["unit_id", "name"]].assign(type="static", vehicle_id=""),
            plan.transit[["unit_id", "vehicle_id"]].assign(type="transit", name=plan.transit["routes"]),
            plan.controlled[["unit_id"]].assign(type="controlled", name="", vehicle_id=""),
        ]
    )
    units = units.sort_values("type", key=lambda kind: kind != "static", kind="stable").reset_index(drop=True)
    statics, warnings = int((units["type"] == "static").sum()), []

    earlier_hours = parse_hours(plan.summary["hours"], name)
    midnight = pd.Timestamp(plan.summary["date"] or NOMINAL_DATE)
    stays = _in_seconds(plan.positions, units, midnight)
    stays[["x", "y"]] = reproject(stays[["lon", "lat"]].to_numpy(), 4326, city.crs)
    near = shapely.intersects_xy(city.boundary.buffer(range_m), stays["x"], stays["y"])
    if len(stays) and not near.any():
        place = describe_place((*stays[["lon", "lat"]].min(), *stays[["lon", "lat"]].max()))
        raise InputError(name, f"its units lie {place}, outside {city.name}", "Give a plan of this city.")
    if outside := len(units) - stays["unit"][near].nunique():
        warnings.append(f"{Path(name).name}: {outside} of {len(units)} units are never in the area.")

    moving_xy = _replay(stays[stays["unit"] >= statics], range(statics, len(units)), slots, earlier_hours[0])
    duties = _in_seconds(plan.duties.iloc[:, :6], units, midnight)
    current = _same_vehicles(units, duties, timetable)
    if timetable is not None and len(current):
        xy = locate_vehicles(timetable, slots.middles)
        moving_xy[current.index - statics] = xy[current.to_numpy()]
        today = timetable.duties.merge(current.rename("vehicle").rename_axis("unit").reset_index())
        duties = (
            pd.concat([duties[~duties["unit"].isin(current.index)], today])
            .reindex(columns=duties.columns)
            .fillna("")
        )
    if unmatched := int((units["type"] == "transit").sum()) - len(current):
        warnings.append(
            f"{Path(name).name}: this study's timetable lacks {unmatched} of the equipped transit vehicles. "
            "They are taken to run as they did in that plan."
        )
    is_new_hour = (slots.middles - earlier_hours[0]) % DAY_SECONDS >= np.ptp(earlier_hours)
    if len(moving_xy) > len(current) and is_new_hour.any():
        warnings.append(
            f"{Path(name).name}: its vehicles count only in its own hours, {plan.summary['hours']}."
        )
    static_xy = stays[stays["unit"] < statics].groupby("unit")[["x", "y"]].first().to_numpy(np.float64)
    return Existing(units.drop(columns="unit_id"), static_xy, moving_xy, duties, tuple(warnings))


def _in_seconds(table: pd.DataFrame, units: pd.DataFrame, midnight: pd.Timestamp) -> pd.DataFrame:
    """Turn a saved table's unit ids into rows of `units`, and its times into seconds."""
    times = {edge: (table[edge] - midnight).dt.total_seconds().astype(np.int64) for edge in ("start", "end")}
    unit = pd.Index(units["unit_id"]).get_indexer(table["unit_id"])
    return table.assign(unit=unit, **times).drop(columns="unit_id")


def _replay(stays: pd.DataFrame, units: range, slots: Slots, earlier_start: int) -> Floats:
    """Put each unit where it was at the same time of day."""
    seconds = (slots.middles - earlier_start) % DAY_SECONDS + earlier_start
    xy = np.full((len(units), len(seconds), 2), np.nan)
    for unit, own in stays.sort_values("start").groupby("unit"):
        stay = np.searchsorted(own["start"], seconds, side="right") - 1
        there = (stay >= 0) & (seconds < own["end"].to_numpy()[stay])
        xy[unit - units.start, there] = own[["x", "y"]].to_numpy()[stay[there]]
    return xy


def _same_vehicles(units: pd.DataFrame, duties: pd.DataFrame, timetable: Timetable | None) -> pd.Series:
    """Map transit units to today's fleet: the same block, or an inferred vehicle with the same trips."""
    found = {}
    if timetable is not None:
        earlier = duties.groupby("unit")["trip_id"].agg(set)
        today = timetable.duties.groupby("vehicle")["trip_id"].agg(set)
        rows = pd.Index(timetable.vehicles["vehicle_id"]).get_indexer(units["vehicle_id"])
        for unit in np.flatnonzero(rows >= 0):
            before, now = earlier.get(unit, set()), today.get(rows[unit], set())
            # Other hours show more or fewer of the same vehicle's trips.
            if not timetable.vehicles["inferred"].iloc[rows[unit]] or before <= now or now <= before:
                found[unit] = rows[unit]
    return pd.Series(found, dtype=np.int64)
