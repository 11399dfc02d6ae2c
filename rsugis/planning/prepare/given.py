"""Units that a planner gives, to be scored or as existing ones: points, or a plan, perhaps edited."""

from dataclasses import dataclass, field
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from rsugis.arrays import Flags, Floats
from rsugis.city.city import City
from rsugis.city.inventory import read_existing, read_sites
from rsugis.constants import DAY_SECONDS
from rsugis.errors import InputError
from rsugis.geometry import reproject
from rsugis.output.files.edits import read_edited_plan
from rsugis.planning.deployment import POSITION_DECIMALS, Deployment, Route, bus_table, pole_table
from rsugis.planning.prepare import poles
from rsugis.planning.prepare.buses import FoundBuses, find_buses
from rsugis.planning.prepare.slots import NOMINAL_DATE, Slots
from rsugis.planning.prices import plan_costs, standard_site_prices
from rsugis.reading.layers import describe_place
from rsugis.reading.source import Source
from rsugis.reading.values import parse_hours, quote
from rsugis.results.contents import PlanContents
from rsugis.results.edits import moved_poles, scored_unit_ids
from rsugis.results.summary import rotation_of
from rsugis.transit.fleets import Fleets
from rsugis.transit.timetable import Timetable


@dataclass(frozen=True, eq=False)
class Ground:
    """What a study has that units are placed on."""

    city: City
    range_m: float
    slots: Slots
    timetable: Timetable | None
    fleets: Fleets | None
    rotation: str
    sites: pd.DataFrame | None = None  # from which a pole takes its name and price, if it stands at one


@dataclass(frozen=True, eq=False)
class Given:
    """Units as they were given. Some buses may have yet to be given duties."""

    units: Deployment = field(default_factory=Deployment)
    is_free: Flags = field(default_factory=lambda: np.empty(0, np.bool_))  # [bus]: see `FoundBuses`
    warnings: tuple[str, ...] = ()
    origin: PlanContents | None = None  # the plan that they came from
    moved: tuple[str, ...] = ()  # the ids of the poles that are not where that plan had them


def open_units(source: Source | PlanContents) -> tuple[Source | PlanContents, str]:
    """Open the plan that a path stands for, if it does. Also return a name for messages."""
    if isinstance(source, PlanContents):
        return source, f"the plan {quote(source.summary['name'])}"
    path = source.data
    if isinstance(path, Path) and path.name in ("summary.json", "plan.gpkg") and source.layer is None:
        return read_edited_plan(path.parent, poles_from=path if path.suffix == ".gpkg" else None), source.name
    # A folder with a shapefile in it is a layer.
    is_folder = isinstance(path, Path) and path.is_dir()
    if is_folder and ((path / "summary.json").exists() or not (path.suffix or any(path.glob("*.shp")))):
        return read_edited_plan(path), source.name
    return source, source.name


def read_owned(source: Source | PlanContents | None, ground: Ground) -> Given:
    """Read the setting `existing`. Of a plan, that is the units that it bought and those that it had."""
    if source is None:
        return Given()
    units, name = open_units(source)
    if isinstance(units, PlanContents):
        return _from_plan(units, name, ground, with_existing=True)
    points = read_existing(units, ground.city, range_m=ground.range_m)
    table = poles.poles_of_sites(points.table, ground.city)
    # Ids that are not ours are the planner's own business, and may repeat.
    table["unit_id"] = table["unit_id"].mask(table["unit_id"].duplicated())
    return Given(Deployment(_settled(table, ground)), warnings=points.warnings)


def read_bought(units: Source | PlanContents, name: str, ground: Ground) -> Given:
    """Read the units that are to be scored. Of a plan, that is the units that it bought."""
    if isinstance(units, PlanContents):
        return _from_plan(units, name, ground, with_existing=False)
    points = read_sites(units, ground.city, range_m=ground.range_m, signals_only=False, excluded=None)
    table = poles.poles_of_sites(points.table, ground.city)
    _require_distinct(table["unit_id"], name)
    advice = " They are not scored: correct their positions, or delete their rows."
    warnings = (warning + advice * ("left out" in warning) for warning in points.warnings)
    return Given(Deployment(_settled(table, ground)), warnings=tuple(warnings))


def _settled(table: pd.DataFrame, ground: Ground, is_moved: Flags | bool = False) -> pd.DataFrame:
    is_moved = is_moved | poles.has_left_its_site(table, ground.city, ground.sites)
    table = poles.describe_places(
        poles.forget_place(table, is_moved, ground.sites), ground.city, ground.sites
    )
    return pole_table(table.fillna({"unit_id": ""}))


def _from_plan(plan: PlanContents, name: str, ground: Ground, *, with_existing: bool) -> Given:
    owned = plan.existing if with_existing else plan.existing[:0]
    static, transit, controlled = (
        pd.concat([owned[owned["type"] == kind], bought], ignore_index=True) if len(owned) else bought
        for kind, bought in (
            ("static", plan.static.to_crs(4326) if plan.static.crs else plan.static),
            ("transit", _with_counts_of_fleets(plan)),
            ("controlled", plan.controlled),
        )
    )
    _require_distinct(
        pd.concat([units.get("unit_id") for units in (static, transit, controlled, owned[:0])]), name
    )
    last_phase = max(len(plan.phases), 1)
    static, transit, controlled = (
        units.assign(phase=pd.to_numeric(units.get("phase"), errors="coerce"))
        .fillna({"phase": last_phase})
        .assign(phase=lambda units: units["phase"].clip(1, last_phase))
        for units in (static, transit, controlled)
    )

    table = poles.poles_of_layer(static, name, ground.city)
    warnings = _check_on_the_map(table, plan, name, ground)
    is_moved = moved_poles(static, plan)
    # A standard price follows the costs that the units are scored at. Any other is the pole's own.
    standard = standard_site_prices(table["signal"].eq(1).to_numpy(), plan_costs(plan))
    table = table.assign(**{price: table[price].mask(table[price] == standard[price]) for price in standard})

    routes = [_route(plan, row, "controlled", name, ground) for _, row in controlled.iterrows()]
    buses = FoundBuses(bus_table(pd.DataFrame()), np.empty(0, np.bool_), {}, [])
    if ground.timetable is not None and ground.fleets is not None and len(transit):
        buses = find_buses(transit, plan, name, ground.timetable, ground.fleets, ground.rotation)
    elif len(transit) and with_existing:
        routes += [_route(plan, row, "transit", name, ground) for _, row in transit.iterrows()]
        warnings.append(
            f"{Path(name).name}: this study has no timetable, so {len(transit):,} transit units are taken to "
            f"run as they did on {plan.summary['date']}. Give --gtfs to have them run this day's trips."
        )
    elif len(transit):
        cause = f"it has {len(transit):,} transit units, and this study has no timetable"
        raise InputError(name, cause, "Give the timetable with --gtfs, or delete those units.")

    start, end = parse_hours(plan.summary["hours"], name)
    if routes and ((ground.slots.middles - start) % DAY_SECONDS >= end - start).any():
        warnings.append(
            f"{Path(name).name}: its vehicles count only in its own hours, {plan.summary['hours']}."
        )
    return Given(
        Deployment(_settled(table, ground, is_moved), buses.table, tuple(routes), buses.fleet_sizes),
        buses.is_free,
        (*warnings, *(f"{Path(name).name}: {warning}" for warning in buses.warnings)),
        origin=plan,
        moved=tuple(table["unit_id"][is_moved]),
    )


def _with_counts_of_fleets(plan: PlanContents) -> pd.DataFrame:
    """Return the rows of `transit`. Under rotation the counts in `fleets` may have been edited instead."""
    transit = plan.transit
    if rotation_of(plan.summary) == "none":
        return transit
    if (
        len(transit) != plan.summary["units"]["transit"]
        or not transit["unit_id"].isin(scored_unit_ids(plan)).all()
    ):
        return transit
    parts = [transit[~transit["fleet"].isin(plan.fleets["fleet"])]]
    for fleet, fitted in zip(
        plan.fleets["fleet"], plan.fleets["fitted"].astype(int).clip(lower=0), strict=True
    ):
        kept = transit[transit["fleet"] == fleet][:fitted]
        parts += [kept, pd.DataFrame({"fleet": [fleet] * (fitted - len(kept))})]
    return pd.concat(parts, ignore_index=True)


def _require_distinct(unit_ids: pd.Series, name: str) -> None:
    unit_ids = unit_ids[unit_ids.notna() & (unit_ids != "")]
    if len(repeated := unit_ids[unit_ids.duplicated()]):
        raise InputError(
            name,
            f"more than one unit has the unit_id {quote(repeated.iloc[0])}",
            "If a row was copied to add a unit, clear its unit_id, and it will be given a new one.",
        )


def _check_on_the_map(table: pd.DataFrame, plan: PlanContents, name: str, ground: Ground) -> list[str]:
    """Refuse a plan of another city, and warn of poles that are far from every road."""
    city = ground.city
    was_planned = shapely.box(*plan.cells.to_crs(4326).total_bounds)
    if not shapely.intersects(was_planned, gpd.GeoSeries([city.boundary], crs=city.crs).to_crs(4326)[0]):
        place = describe_place(was_planned.bounds)
        raise InputError(name, f"its units lie {place}, outside {city.name}", "Give a plan of this city.")
    points = shapely.points(table[["x", "y"]].to_numpy())
    near = city.roads.sindex.nearest(points, max_distance=ground.range_m, return_all=False)[0]
    if not len(far := table["unit_id"].fillna("a new one").drop(near)):
        return []
    return [
        f"{Path(name).name}: {len(far):,} of {len(table):,} poles, such as {far.iloc[0]}, are over "
        f"{ground.range_m:g} m from every road, and cover nothing. Move them onto a street, or delete them."
    ]


def _route(plan: PlanContents, row: pd.Series, kind: str, name: str, ground: Ground) -> Route:
    """Have a vehicle drive as it did in the plan, at the same times of day."""
    unit_id, crs = row.get("unit_id"), ground.city.crs
    if kind == "controlled" and unit_id not in {*plan.itineraries["unit_id"], *plan.existing["unit_id"]}:
        cause = f"it has no itinerary for the controlled vehicle {quote(unit_id)}"
        raise InputError(name, cause, "Delete its row. To add a vehicle, plan again with --controlled.")
    stays, itinerary = (_in_seconds(table, unit_id, plan) for table in (plan.positions, plan.itineraries))
    xy = _replay(stays, reproject(stays[["lon", "lat"]].to_numpy(), 4326, crs), plan, ground.slots)
    line = gpd.GeoSeries([row["geometry"]], crs=4326).to_crs(crs)[0]
    label = (
        "" if kind == "controlled" else next(str(row[c]) for c in ("routes", "name") if pd.notna(row.get(c)))
    )
    return Route(xy, line, itinerary, str(unit_id), int(row["phase"]), kind, label)


def _in_seconds(table: pd.DataFrame, unit_id: str, plan: PlanContents) -> pd.DataFrame:
    """Return one unit's rows of a table, with times in seconds from midnight."""
    own, midnight = table[table["unit_id"] == unit_id], pd.Timestamp(plan.summary["date"] or NOMINAL_DATE)
    times = {edge: (own[edge] - midnight).dt.total_seconds().astype(np.int64) for edge in ("start", "end")}
    return own.assign(**times).drop(columns="unit_id")


def _replay(stays: pd.DataFrame, stay_xy: Floats, plan: PlanContents, slots: Slots) -> Floats:
    earlier_start = parse_hours(plan.summary["hours"], "hours")[0]
    seconds = (slots.middles - earlier_start) % DAY_SECONDS + earlier_start
    stay = pd.IntervalIndex.from_arrays(stays["start"], stays["end"], closed="left").get_indexer(seconds)
    return np.vstack([stay_xy, [np.nan, np.nan]])[stay].round(POSITION_DECIMALS)
