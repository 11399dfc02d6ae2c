"""Carry a plan's units into a study. The plan may have been edited, or be of another day, feed or radio."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from rsugis.constants import DAY_SECONDS
from rsugis.errors import InputError
from rsugis.output.wording import counted
from rsugis.planning.deployment import Deployment, bus_table, pole_table
from rsugis.planning.prepare import poles
from rsugis.planning.prepare.buses import FoundBuses, find_buses
from rsugis.planning.prepare.given import Given, Ground, require_distinct
from rsugis.planning.prepare.replay import replay_route
from rsugis.planning.prices import plan_costs, standard_site_prices
from rsugis.reading.layers import describe_place
from rsugis.reading.values import parse_hours, quote
from rsugis.results.contents import PlanContents
from rsugis.results.edits import adds_up, moved_poles, scored_unit_ids, unit_layer
from rsugis.results.summary import rotation_of
from rsugis.settings.costs import Costs

_REDRAWN_DEGREES = 5e-4  # about 50 m


def carry_plan(plan: PlanContents, name: str, ground: Ground, *, with_existing: bool) -> Given:
    """Return the units that the plan bought and, `with_existing`, those that it had."""
    static, transit, controlled = _units_by_type(plan, name, with_existing)
    require_distinct(pd.concat([units["unit_id"] for units in (static, transit, controlled)]), name)
    table, is_moved = poles.poles_of_layer(static, name, ground.city), moved_poles(static, plan)
    warnings = [*_check_on_the_map(table, plan, name, ground), *_ignored_edits(plan)]
    table = poles.settle(_with_own_prices_only(table, plan), ground.city, ground.sites, is_moved)

    if not with_existing and _has_other_existing(plan):
        warnings.append("the changes to its layer existing are not used. Give those units with --existing.")

    known = {*plan.itineraries["unit_id"], *plan.existing["unit_id"]}
    if len(unknown := controlled["unit_id"][~controlled["unit_id"].isin(known)]):
        cause = f"it has no itinerary for the controlled vehicle {quote(unknown.iloc[0])}"
        raise InputError(name, cause, "Delete its row. To add a vehicle, plan again with --controlled.")
    routes = [replay_route(plan, unit, "controlled", ground) for _, unit in controlled.iterrows()]

    buses = FoundBuses(bus_table(pd.DataFrame()), np.empty(0, np.bool_), {}, [])
    if len(transit) and ground.timetable is not None and ground.fleets is not None:
        buses = find_buses(transit, plan, name, ground.timetable, ground.fleets, ground.rotation)
    elif len(transit) and with_existing:
        routes += [replay_route(plan, unit, "transit", ground) for _, unit in transit.iterrows()]
        warnings.append(
            f"this study has no timetable, so {len(transit):,} transit units are taken to run as they did on "
            f"{plan.summary['date']}. Give --gtfs to have them run this day's trips."
        )
    elif len(transit):
        cause = f"it has {len(transit):,} transit units, and this study has no timetable"
        raise InputError(name, cause, "Give the timetable with --gtfs, or delete those units.")

    start, end = parse_hours(plan.summary["hours"], name)
    if routes and ((ground.slots.middles - start) % DAY_SECONDS >= end - start).any():
        warnings.append(f"its vehicles count only in its own hours, {plan.summary['hours']}.")
    return Given(
        Deployment(pole_table(table), buses.table, tuple(routes), buses.fleet_sizes),
        buses.is_free,
        tuple(f"{Path(name).name}: {warning}" for warning in (*warnings, *buses.warnings)),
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


def _with_own_prices_only(table: pd.DataFrame, plan: PlanContents) -> pd.DataFrame:
    """Blank the prices that were the standard ones, so that they follow the costs of the new plan."""
    summary = plan.summary
    no_signal = summary.get("cost_no_signal", plan_costs(plan).static_no_signal)
    upkeep = summary.get("running_costs", {})
    costs_then = Costs(static=summary["costs"]["static"], static_no_signal=no_signal, running=upkeep)
    standard = standard_site_prices(table["signal"].eq(1).to_numpy(), costs_then)
    return table.assign(**{price: table[price].mask(table[price] == standard[price]) for price in standard})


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
        f"{len(far):,} of {len(table):,} poles, such as {far.iloc[0]}, are over {ground.range_m:g} m from "
        "every road, and cover nothing. Move them onto a street, or delete them."
    ]
