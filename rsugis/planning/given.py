"""Units that a planner gives, to be scored or as existing ones: bare points, or a plan."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from rsugis.arrays import Flags, Floats
from rsugis.city.city import City
from rsugis.city.sites import SAME_SPOT_M, read_existing, read_sites
from rsugis.constants import DAY_SECONDS
from rsugis.errors import InputError
from rsugis.geometry import reproject
from rsugis.output.files.loading import read_edited_plan
from rsugis.output.wording import counted
from rsugis.planning import poles
from rsugis.planning.buses import find_buses
from rsugis.planning.deployment import POSITION_DECIMALS, Deployment, Route, pole_table
from rsugis.planning.slots import NOMINAL_DATE, Slots
from rsugis.reading.layers import describe_place
from rsugis.reading.source import Source
from rsugis.reading.values import parse_hours, quote
from rsugis.results.contents import PlanContents
from rsugis.results.edits import adds_up, moved_poles, scored_unit_ids, unit_layer
from rsugis.results.summary import rotation_of
from rsugis.settings.costs import PLACEHOLDERS, Costs
from rsugis.settings.declarations import StudySettings, declared, read_group
from rsugis.transit.fleets import Fleets
from rsugis.transit.timetable import Timetable


@dataclass(frozen=True, eq=False)
class Context:
    """The parts of a study that given units are matched against."""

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
    # [bus]: it takes the best duty left in its fleet; any that it has is only a start.
    is_free: Flags = field(default_factory=lambda: np.empty(0, np.bool_))
    warnings: tuple[str, ...] = ()
    origin: PlanContents | None = None  # the plan that they came from
    moved: tuple[str, ...] = ()  # the ids of the poles that are not where that plan had them


@dataclass(frozen=True, eq=False)
class Rejected:
    """What earlier revisions rejected, so that no later plan offers it again."""

    area: shapely.Geometry | None  # the ground around the poles
    vehicles: pd.Series  # how many, by a `vehicle_id` or, where buses rotate, by a fleet's name

    @classmethod
    def of(cls, rejected: Sequence[tuple[float, float] | str], crs: pyproj.CRS) -> "Rejected":
        """Read the setting `rejected`."""
        places = np.array([each for each in rejected if not isinstance(each, str)]).reshape(-1, 2)
        # A buffer's sides cut inside its circle, here by under a centimetre.
        discs = shapely.buffer(shapely.points(reproject(places, 4326, crs)), SAME_SPOT_M + 0.01, quad_segs=32)
        vehicles = pd.Series([each for each in rejected if isinstance(each, str)], dtype="str")
        return cls(shapely.union_all(discs) if len(discs) else None, vehicles.value_counts())


def with_rejected_of(
    plan: PlanContents | None, rejected: Sequence[tuple[float, float] | str]
) -> tuple[tuple[float, float] | str, ...]:
    """Add to a value of the setting `rejected` what a plan's scenario has, and it lacks."""
    theirs = read_group(StudySettings, {"rejected": plan and plan.scenario.get("rejected")}).rejected
    return tuple((Counter(rejected) | Counter(theirs)).elements())


def require_distinct(unit_ids: pd.Series, name: str) -> None:
    unit_ids = unit_ids[unit_ids.notna() & (unit_ids != "")]
    if len(repeated := unit_ids[unit_ids.duplicated()]):
        raise InputError(
            name,
            f"more than one unit has the unit_id {quote(repeated.iloc[0])}",
            "If a row was copied to add a unit, clear its unit_id, and it will be given a new one.",
        )


def replay_route(plan: PlanContents, unit: pd.Series, kind: str, context: Context) -> Route:
    """`unit` is its row of the plan's `controlled`, `transit` or `existing`."""
    unit_id, crs = unit["unit_id"], context.city.crs
    stays, itinerary = (_in_seconds(table, unit_id, plan) for table in (plan.positions, plan.itineraries))
    xy = _replay(stays, reproject(stays[["lon", "lat"]].to_numpy(), 4326, crs), plan, context.slots)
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


_REDRAWN_DEGREES = 5e-4  # about 50 m


def _units_of_plan(plan: PlanContents, name: str, context: Context, *, with_existing: bool) -> Given:
    """Return the units that the plan bought and, `with_existing`, those that it had."""
    static, transit, controlled = _units_by_type(plan, name, with_existing)
    require_distinct(pd.concat([units["unit_id"] for units in (static, transit, controlled)]), name)
    table, is_moved = poles.poles_of_layer(static, name, context.city), moved_poles(static, plan)
    warnings = [*_check_on_the_map(table, plan, name, context), *_ignored_edits(plan)]
    table = poles.settle(_with_own_prices_only(table, plan), context.city, context.sites, is_moved)

    if not with_existing and _has_other_existing(plan):
        warnings.append("the changes to its layer existing are not used. Give those units with --existing.")

    known = {*plan.itineraries["unit_id"], *plan.existing["unit_id"]}
    if len(unknown := controlled["unit_id"][~controlled["unit_id"].isin(known)]):
        cause = f"it has no itinerary for the controlled vehicle {quote(unknown.iloc[0])}"
        raise InputError(name, cause, "Delete its row. To add a vehicle, plan again with --controlled.")
    routes = [replay_route(plan, unit, "controlled", context) for _, unit in controlled.iterrows()]

    buses, is_free = Deployment(), np.empty(0, np.bool_)
    if len(transit) and context.timetable is not None and context.fleets is not None:
        timetable, fleets = context.timetable, context.fleets
        buses, is_free, of_buses = find_buses(transit, plan, name, timetable, fleets, context.rotation)
        warnings += of_buses
    elif len(transit) and with_existing:
        routes += [replay_route(plan, unit, "transit", context) for _, unit in transit.iterrows()]
        warnings.append(
            f"this study has no timetable, so {len(transit):,} fitted vehicles are taken to run as they did "
            f"on {plan.summary['date']}. Give --gtfs to have them run this day's trips."
        )
    elif len(transit):
        cause = f"it has {len(transit):,} transit units, and this study has no timetable"
        raise InputError(name, cause, "Give the timetable with --gtfs, or delete those units.")

    start, end = parse_hours(plan.summary["hours"], name)
    if routes and ((context.slots.middles - start) % DAY_SECONDS >= end - start).any():
        warnings.append(f"its vehicles count only in its own hours, {plan.summary['hours']}.")
    return Given(
        replace(buses, poles=pole_table(table), routes=tuple(routes)),
        is_free,
        tuple(f"{Path(name).name}: {warning}" for warning in warnings),
        origin=plan,
        moved=tuple(table["unit_id"][is_moved]),
    )


def _units_by_type(plan: PlanContents, name: str, with_existing: bool) -> list[pd.DataFrame]:
    """Return the rows of each type, with a `unit_id` and a `phase`. An added row is of the last phase."""
    layers = {kind: unit_layer(plan, kind) for kind in ("static", "transit", "controlled")}
    layers["transit"] = _with_counts_of_fleets(layers["transit"], plan, name)
    if with_existing:
        owned = plan.existing.assign(routes=plan.existing["name"])
        for kind, columns in {
            "static": ["name"],
            "transit": ["vehicle_id", "fleet", "routes"],
            "controlled": [],
        }.items():
            if len(own := owned.loc[owned["type"] == kind, ["unit_id", *columns, "geometry"]]):
                layers[kind] = pd.concat([own, layers[kind]])
    last = max(len(plan.phases), 1)

    def labelled(layer: pd.DataFrame) -> pd.DataFrame:
        labels = layer.reindex(columns=["unit_id", "phase"])
        is_blank = labels["phase"].astype("str").fillna("").str.strip() == ""
        phase = pd.to_numeric(labels["phase"], errors="coerce").astype(np.float64).mask(is_blank, last)
        if len(wrong := labels["phase"][~phase.isin(range(1, last + 1))]):
            cause = (
                f"a unit has the phase {quote(str(wrong.iloc[0]))}, and the plan has {counted(last, 'phase')}"
            )
            raise InputError(name, cause, "Correct it. For more phases, plan again with --phases.")
        return layer.assign(unit_id=labels["unit_id"].astype("str").str.strip().fillna(""), phase=phase)

    return [labelled(layer.reset_index(drop=True)) for layer in layers.values()]


def _with_counts_of_fleets(transit: pd.DataFrame, plan: PlanContents, name: str) -> pd.DataFrame:
    """Under rotation a planner may have edited the counts in `fleets`, and left the rows as they were."""
    is_as_scored = _has_same_units(transit, plan, "transit") and "fleet" in transit
    if rotation_of(plan.summary) == "none" or not is_as_scored:
        return transit
    parts = [transit[~transit["fleet"].isin(plan.fleets["fleet"])]]
    for fleet, vehicles, fitted in plan.fleets[["fleet", "vehicles", "fitted"]].itertuples(index=False):
        if fitted not in range(vehicles + 1):
            cause = f"{fitted} vehicles of the fleet {quote(fleet)} are fitted, and it has {vehicles:,}"
            raise InputError(name, cause, f"Give a whole number from 0 to {vehicles:,}.")
        kept = transit[transit["fleet"] == fleet][: int(fitted)]
        parts += [kept, pd.DataFrame({"fleet": [fleet] * (int(fitted) - len(kept))})]
    return pd.concat(parts)


def _has_same_units(layer: pd.DataFrame, plan: PlanContents, kind: str) -> bool:
    unit_ids = layer.reindex(columns=["unit_id"])["unit_id"]
    return len(layer) == plan.summary["units"][kind] and bool(unit_ids.isin(scored_unit_ids(plan)).all())


def _has_other_existing(plan: PlanContents) -> bool:
    owned = unit_layer(plan, "existing")
    return len(owned) != plan.summary["existing"] or bool(
        moved_poles(owned[owned["type"] == "static"], plan).any()
    )


def _ignored_edits(plan: PlanContents) -> list[str]:
    """A vehicle's price comes from the costs, and its course from its itinerary, whatever its row says."""
    warnings = []
    for kind in ("transit", "controlled"):
        layer = unit_layer(plan, kind)
        is_comparable = _has_same_units(layer, plan, kind) and "cost" in layer
        if is_comparable and not adds_up(layer["cost"], plan.summary["spend"][kind]):
            warnings.append(f"the prices that were typed into {kind} are not used. Give them as costs.")
    lines = unit_layer(plan, "controlled").reindex(columns=["unit_id", "geometry"]).astype({"unit_id": "str"})
    stays = plan.itineraries.merge(lines)
    places = shapely.points(stays[["lon", "lat"]].to_numpy())
    if (shapely.distance(places, stays["geometry"].to_numpy()) > _REDRAWN_DEGREES).any():
        warnings.append(
            "a controlled vehicle's line was redrawn, but it is scored on its itinerary, as before. "
            "To route it elsewhere, plan again."
        )
    return warnings


def plan_costs(plan: PlanContents) -> Costs:
    """Return the prices that a plan was made at."""
    written = plan.scenario.get("costs", {})
    # An earlier format saved the placeholders too.
    left_out = [kind for kind in plan.summary["placeholder_costs"] if written.get(kind) == PLACEHOLDERS[kind]]
    return Costs(**{key: written[key] for key in declared(Costs) if key in written and key not in left_out})


def _with_own_prices_only(table: pd.DataFrame, plan: PlanContents) -> pd.DataFrame:
    """Blank the prices that were the standard ones, so that they follow the costs of the new plan."""
    summary = plan.summary
    no_signal = summary.get("cost_no_signal", plan_costs(plan).static_no_signal)
    upkeep = summary.get("running_costs", {})
    costs_then = Costs(static=summary["costs"]["static"], static_no_signal=no_signal, running=upkeep)
    standard = poles.standard_site_prices(table["signal"].eq(1).to_numpy(), costs_then)
    standard["cost"] += table.pop("connection_cost").fillna(0)
    return table.assign(
        **{key: table[key].mask(poles.is_same_price(table[key], standard[key])) for key in standard}
    )


def _check_on_the_map(table: pd.DataFrame, plan: PlanContents, name: str, context: Context) -> list[str]:
    """Refuse a plan of another city, and warn of poles that are far from every road."""
    city = context.city
    was_planned = shapely.box(*plan.cells.to_crs(4326).total_bounds)
    if not shapely.intersects(was_planned, gpd.GeoSeries([city.boundary], crs=city.crs).to_crs(4326)[0]):
        place = describe_place(was_planned.bounds)
        raise InputError(name, f"its units lie {place}, outside {city.name}", "Give a plan of this city.")
    points = shapely.points(table[["x", "y"]].to_numpy())
    near = city.roads.sindex.nearest(points, max_distance=context.range_m, return_all=False)[0]
    if not len(far := table["unit_id"].fillna("a new one").drop(near)):
        return []
    return [
        f"{len(far):,} of {len(table):,} poles, such as {far.iloc[0]}, are over {context.range_m:g} m from "
        "every road, and cover nothing. Move them onto a street, or delete them."
    ]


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


def read_owned(source: Source | PlanContents | None, context: Context) -> Given:
    """Read the setting `existing`. Of a plan, that is the units that it bought and those that it had."""
    if source is None:
        return Given()
    units, name = open_units(source)
    if isinstance(units, PlanContents):
        return _units_of_plan(units, name, context, with_existing=True)
    points = read_existing(units, context.city, range_m=context.range_m)
    table = poles.poles_of_sites(points.table, context.city)
    # Ids that are not ours are the planner's own business, and may repeat.
    table["unit_id"] = table["unit_id"].mask(table["unit_id"].duplicated())
    return Given(
        Deployment(pole_table(poles.settle(table, context.city, context.sites))), warnings=points.warnings
    )


def read_bought(units: Source | PlanContents, name: str, context: Context) -> Given:
    """Read the units that are to be scored. Of a plan, that is the units that it bought."""
    if isinstance(units, PlanContents):
        return _units_of_plan(units, name, context, with_existing=False)
    points = read_sites(units, context.city, range_m=context.range_m, signals_only=False, excluded=None)
    table = poles.poles_of_sites(points.table, context.city)
    require_distinct(table["unit_id"], name)
    advice = " They are not scored: correct their positions, or delete their rows."
    warnings = (warning + advice * ("left out" in warning) for warning in points.warnings)
    return Given(
        Deployment(pole_table(poles.settle(table, context.city, context.sites))), warnings=tuple(warnings)
    )
