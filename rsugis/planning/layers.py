"""A plan's layers and tables: its units on the map and in time, and what they cover by place and hour."""

from collections.abc import Collection, Iterable

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike

from rsugis.arrays import Floats, Ints, Lists
from rsugis.city.city import City
from rsugis.city.names import tell_apart
from rsugis.city.sites import OWN
from rsugis.constants import DAY_SECONDS
from rsugis.geometry import Shapes, reproject
from rsugis.objectives.protocol import Amounts, Tally
from rsugis.planning.deployment import POSITION_DECIMALS, Deployment, example_duties, in_degrees
from rsugis.planning.slots import NOMINAL_DATE
from rsugis.planning.stages import Stages
from rsugis.radio.models import Radio
from rsugis.results.contents import COLUMNS
from rsugis.results.summary import ConnectionFacts
from rsugis.settings.costs import Costs
from rsugis.settings.parsers import Hours
from rsugis.solver.internal import KINDS, Account
from rsugis.transit.timetable import trace_vehicles


def as_table(name: str, table: pd.DataFrame) -> pd.DataFrame:
    """Give a table the columns and types of the plan's table `name`, and then the planner's own."""
    columns = COLUMNS[name]
    own = {column: column.removeprefix(OWN) for column in table if str(column).startswith(OWN)}
    table = table[[*columns, *own]] if len(table) else table.reindex(columns=[*columns, *own])
    return pd.DataFrame(table).astype(columns).rename(columns=own).reset_index(drop=True)


def as_layer(stages: Stages, name: str, table: pd.DataFrame, geometry: ArrayLike) -> gpd.GeoDataFrame:
    """Make the plan's layer `name` of a table and its geometries in the city's CRS."""
    shapes = gpd.GeoSeries(np.asarray(geometry, dtype=object), crs=stages.city.crs)
    return gpd.GeoDataFrame(as_table(name, table), geometry=shapes.to_crs(4326))


def as_timed_table(stages: Stages, name: str, table: pd.DataFrame) -> pd.DataFrame:
    """Turn `start` and `end` from seconds into local times."""
    midnight = np.datetime64(stages.date or NOMINAL_DATE, "s")
    table = table if len(table) else table.reindex(columns=list(COLUMNS[name]))
    times = {edge: midnight + table[edge].to_numpy(np.int64) for edge in ("start", "end")}
    return as_table(name, table.assign(**times))


def number_units(units: pd.DataFrame, taken: Iterable[str]) -> pd.Series:
    """Fill the blank ids, counting up within a `type` in the rows' order, from past any that is `taken`.

    So an id is never used again, even after its unit was dropped.
    """
    used = pd.Series([*taken, *units["unit_id"]], dtype="str").str.extract(r"^([a-z]+)-(\d{1,9})$").dropna()
    last = used[1].astype(int).groupby(used[0]).max()
    blank = units[units["unit_id"] == ""]
    numbers = blank.groupby("type").cumcount() + 1 + blank["type"].map(last).fillna(0).astype(int)
    ids = [
        f"{kind}-{n:0{1 if kind == 'controlled' else 3}}"
        for kind, n in zip(blank["type"], numbers, strict=True)
    ]
    return units["unit_id"].mask(units["unit_id"] == "", pd.Series(ids, blank.index, "str"))


def with_distinct_names(
    city: City, tables: dict[str, pd.DataFrame], old_ids: Collection[str]
) -> dict[str, pd.DataFrame]:
    """Return a plan's tables with longer names where several places had one."""
    static, existing, stays = tables["static"], tables["existing"].copy(), tables["itineraries"]
    is_pole = existing["type"] == "static"
    poles = pd.concat([existing[is_pole], static], ignore_index=True)
    xy = shapely.get_coordinates(poles.geometry.to_crs(city.crs))
    names = poles["name"].to_numpy(object, copy=True)
    # A pole keeps the name that it was built or approved under, and a later one gives way.
    age = np.append(np.zeros(is_pole.sum()), np.where(static["unit_id"].isin(old_ids), 1, 2))
    for turn in np.unique(age):
        rows = np.append(np.flatnonzero(age < turn), np.flatnonzero(age == turn))
        names[rows] = tell_apart(city, names[rows].tolist(), xy[rows], keep=int(np.sum(age < turn)))
    old, new = np.split(names, [is_pole.sum()])
    existing.loc[is_pole, "name"] = pd.array(old, dtype="str")

    place = stays.groupby(["lon", "lat"], sort=False).ngroup().to_numpy()
    places = stays.drop_duplicates(["lon", "lat"])
    xy = reproject(places[["lon", "lat"]].to_numpy(), 4326, city.crs)
    names = tell_apart(city, places["place"].tolist(), xy)
    return tables | {
        "static": static.assign(name=pd.array(new, dtype="str")),
        "existing": existing,
        "itineraries": stays.assign(place=pd.array(names[place], dtype="str")),
    }


def reached_roads(radio: Radio, xy: Floats) -> Shapes:
    """Return a MultiLineString for each position: the very road that the plan counts as in range of it."""
    pieces, footprints = radio.cells.pieces, radio.footprints(xy)
    cell_pieces = Lists(np.arange(len(pieces.cell) + 1), pieces.cell).inverted(radio.cells.count)
    reached = cell_pieces.take(footprints.items)
    unit = np.repeat(np.arange(len(xy)), np.diff(reached.start[footprints.start]))
    piece = reached.items[np.lexsort((reached.items, unit))]

    # Pieces that follow one another on a road are one line: the start of the first, then the end of each.
    opens = np.diff(piece, prepend=-2) != 1
    opens |= (np.diff(pieces.road[piece], prepend=-1) != 0) | (np.diff(unit, prepend=-1) != 0)
    first, line = np.flatnonzero(opens), np.cumsum(opens) - 1
    points = np.insert(pieces.end_xy[piece], first, pieces.start_xy[piece[first]], axis=0)
    shapes = np.full(len(xy), shapely.MultiLineString(), dtype=object)
    if len(first):
        # Cuts that lie on a straight line are dropped.
        lines = shapely.simplify(
            shapely.linestrings(points, indices=np.insert(line, first, line[first])), 1e-3
        )
        shapely.multilinestrings(lines, indices=unit[first], out=shapes)
    return shapes


_NO_DUTY = {"vehicle_id": "", "feed": "", "routes": "", "duty": "", "inferred": False, "trips": 0}


def map_units(
    stages: Stages, owned: Deployment, units: Deployment, figures: pd.DataFrame, old_ids: Collection[str]
) -> dict[str, pd.DataFrame]:
    """Return the fields of a plan that describe units. `figures` has a row for each of `units.units`."""
    everything = owned + units
    duty = example_duties(stages.coverage, everything)
    buses, duties = _describe_buses(stages, everything, duty)
    xy = _tracks(stages, everything, duty)
    labels = everything.units
    is_owned = labels["unit_id"].isin(owned.units["unit_id"]).to_numpy()
    labels["type"] = labels["type"].mask(is_owned, "existing")
    positions = _list_stays(stages, xy).join(labels, on="unit").sort_values(["unit_id", "start"])

    def layer(name: str, table: pd.DataFrame, shapes: object) -> pd.DataFrame:
        own = figures[figures["type"] == name].reset_index(drop=True)
        table = own.join(table.drop(columns=own.columns, errors="ignore").reset_index(drop=True))
        located = as_layer(stages, name, table, np.array(shapes, dtype=object))
        return located.sort_values("rank", ignore_index=True)

    first_new = len(owned.buses)
    tables = {
        "static": layer("static", units.poles, shapely.points(units.pole_xy)),
        "transit": layer("transit", buses[first_new:], _bus_lines(stages, duty[first_new:])),
        "controlled": layer("controlled", _describe_routes(units), [route.line for route in units.routes]),
        "existing": _existing_layer(stages, owned, buses[:first_new], xy[is_owned]),
        "reach": _reach_layer(stages, everything, figures),
        "positions": as_timed_table(stages, "positions", positions),
        "duties": as_timed_table(stages, "duties", duties),
        "itineraries": as_timed_table(stages, "itineraries", _list_itineraries(units)),
        "fleets": _fleet_table(stages, everything, units, figures),
    }
    return with_distinct_names(stages.city, tables, old_ids)


def map_trenches(
    stages: Stages, poles: gpd.GeoDataFrame, costs: Costs
) -> tuple[gpd.GeoDataFrame, ConnectionFacts | None]:
    """Return the layer of trenches to a plan's new poles, and their figures. One at the cap needs none."""
    if (connections := stages.connections) is None:
        return as_layer(stages, "trenches", pd.DataFrame(), []), None
    metres, cap = poles["connection_m"], costs.connection_cap
    is_capped = (poles["connection_cost"] == cap) & ~(metres * (costs.per_m or 0) <= (cap or 0))
    dug = poles[(metres > 0) & ~is_capped]
    xy = shapely.get_coordinates(dug.geometry.to_crs(stages.city.crs)).round(POSITION_DECIMALS)
    lines, shared_m = connections.trenches(xy)
    facts: ConnectionFacts = {
        "file": connections.file,
        "count": connections.count,
        "cost_per_m": costs.per_m,
        "cap": cap,
        "cost": float(poles["connection_cost"].sum()),
        "trench_m": float(dug["connection_m"].sum()),
        "shared_m": round(shared_m, 0),
        "capped": int(is_capped.sum()),
        "sites_left_out": stages.sites_left_out,
    }
    return as_layer(stages, "trenches", dug.assign(length_m=dug["connection_m"]), lines), facts


def _describe_routes(units: Deployment) -> pd.DataFrame:
    stays = [(route.itinerary["start"] < route.itinerary["end"]).sum() for route in units.routes]
    # A parked vehicle's line is a stub, since a line of no length is not valid.
    distance_km = [route.line.length / 1000 * _moves(route.xy) for route in units.routes]
    return pd.DataFrame({"stays": stays, "distance_km": distance_km})


def _list_itineraries(units: Deployment) -> pd.DataFrame:
    routes = sorted(units.routes, key=lambda route: (len(route.unit_id), route.unit_id))
    return pd.concat([pd.DataFrame(), *(route.itinerary.assign(unit_id=route.unit_id) for route in routes)])


def _bus_lines(stages: Stages, duty: Ints) -> Shapes:
    lines = np.full(len(duty), shapely.MultiLineString(), dtype=object)
    if stages.timetable is not None and (duty >= 0).any():
        lines[duty >= 0] = trace_vehicles(stages.timetable, duty[duty >= 0].tolist())
    return lines


def _reach_layer(stages: Stages, everything: Deployment, figures: pd.DataFrame) -> pd.DataFrame:
    """The new poles in the order of building, and then the existing ones."""
    poles = everything.poles[["unit_id"]].join(figures.set_index("unit_id")["rank"], on="unit_id")
    poles = poles.sort_values("rank")
    return as_layer(stages, "reach", poles, reached_roads(stages.radio, everything.pole_xy[poles.index]))


def _describe_buses(stages: Stages, units: Deployment, duty: Ints) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return a row for each bus, and one for each of their trips."""
    timetable, buses = stages.timetable, units.buses
    if timetable is None or stages.fleets is None:
        return pd.DataFrame(columns=["unit_id", "fleet", *_NO_DUTY]), pd.DataFrame()
    vehicles = timetable.vehicles.assign(
        routes=timetable.vehicles["routes"].map(lambda names: ", ".join(dict.fromkeys(names)))
    )
    trips = timetable.duties.join(vehicles["duty"], on="vehicle")
    trips = trips.assign(vehicle=stages.vehicles.workday[trips["vehicle"]])
    trips = trips.merge(buses[["unit_id"]].assign(vehicle=duty)).sort_values(["unit_id", "start"])
    fleets = stages.fleets.table[["fleet", "operator", "mode"]].reindex(buses["fleet"]).reset_index(drop=True)
    # A bus whose fleet does not run in this study is still what it was.
    earlier = buses.reindex(columns=["fleet_name", "operator", "mode"]).astype("str")
    fleets = fleets.fillna(earlier.rename(columns={"fleet_name": "fleet"}))
    table = vehicles.reindex(duty).reset_index(drop=True)
    table = table.assign(
        unit_id=buses["unit_id"],
        fleet=fleets["fleet"],
        trips=buses["unit_id"].map(trips["unit_id"].value_counts()),
    )
    return table.fillna(fleets).fillna(_NO_DUTY | dict.fromkeys(fleets.columns, "")), trips


def _existing_layer(stages: Stages, owned: Deployment, buses: pd.DataFrame, xy: Floats) -> pd.DataFrame:
    names = [*owned.poles["name"], *buses["routes"], *(route.name for route in owned.routes)]
    table = owned.units.assign(name=names).merge(buses[["unit_id", "vehicle_id", "fleet"]], how="left")
    first_xy = xy[np.arange(len(xy)), np.argmax(~np.isnan(xy[..., 0]), axis=1)]
    # A vehicle that is never on duty in these hours has no place of its own.
    first_xy[np.isnan(first_xy[:, 0])] = shapely.get_coordinates(stages.city.boundary.centroid)
    return as_layer(
        stages, "existing", table.fillna({"vehicle_id": "", "fleet": ""}), shapely.points(first_xy)
    )


def _fleet_table(
    stages: Stages, everything: Deployment, units: Deployment, figures: pd.DataFrame
) -> pd.DataFrame:
    if stages.fleets is None:
        return as_table("fleets", pd.DataFrame())
    table, fleet = stages.fleets.table, units.buses["fleet"].to_numpy()
    bought = figures["cost"][figures["type"] == "transit"].groupby(fleet).agg(["size", "sum"])
    bought = bought.reindex(table.index, fill_value=0)
    vehicles = stages.coverage.fitted_fleets(everything).vehicles
    return as_table("fleets", table.assign(vehicles=vehicles, fitted=bought["size"], cost=bought["sum"]))


def _tracks(stages: Stages, units: Deployment, duty: Ints) -> Floats:
    """[unit, slot, 2], NaN off duty."""
    slots = len(stages.slots)
    buses = np.full((len(duty), slots, 2), np.nan)
    buses[duty >= 0] = stages.vehicles.xy[duty[duty >= 0]]
    poles = np.broadcast_to(units.pole_xy[:, None], (len(units.poles), slots, 2))
    return np.concatenate([poles, buses, *(route.xy[None] for route in units.routes)])


def _moves(xy: Floats) -> bool:
    return len(np.unique(xy[~np.isnan(xy[:, 0])], axis=0)) > 1


def _list_stays(stages: Stages, xy: Floats) -> pd.DataFrame:
    """Turn `[unit, slot, 2]` into a row for each run of slots that a unit spends in one place."""
    edges = stages.slots.edges
    changes = np.pad((xy[:, 1:] != xy[:, :-1]).any(axis=2), ((0, 0), (1, 1)), constant_values=True)
    on_duty = ~np.isnan(xy[..., 0])
    (unit, first), (_, last) = np.nonzero(changes[:, :-1] & on_duty), np.nonzero(changes[:, 1:] & on_duty)
    lon, lat = in_degrees(xy[unit, first], stages.city.crs).T
    return pd.DataFrame({"unit": unit, "start": edges[first], "end": edges[last + 1], "lon": lon, "lat": lat})


def map_areas(stages: Stages, tally: Tally) -> dict[str, gpd.GeoDataFrame]:
    """Return the layers that show where a plan covers the demand."""
    cells = _coverage(tally.squares)
    roads = stages.city.roads.assign(
        daily_traffic=stages.traffic.daily_traffic, basis=stages.traffic.basis, covered_share=tally.road_share
    )

    zones, outlines = pd.DataFrame(), []
    if stages.zones is not None:
        table = stages.zones.table
        spans = table[["start", "end"]].to_numpy()
        zones = _coverage(tally.zones).assign(
            name=table["name"].to_numpy(),
            multiplier=table["multiplier"].to_numpy(),
            hours=["all day" if np.ptp(span) == DAY_SECONDS else str(Hours(*span)) for span in spans],
        )
        outlines = list(map(_multipolygon, table.geometry))
    excluded = [] if stages.excluded is None or stages.excluded.is_empty else [_multipolygon(stages.excluded)]
    buildings = None if stages.buildings is None else stages.buildings.outlines_in_degrees(stages.city.crs)
    return {
        "buildings": gpd.GeoDataFrame(geometry=gpd.GeoSeries(buildings, crs=4326)),
        "cells": as_layer(stages, "cells", cells, stages.radio.cells.map_grid.polygons()),
        "roads": as_layer(stages, "roads", roads, roads.geometry),
        "zones": as_layer(stages, "zones", zones, outlines),
        "excluded": as_layer(stages, "excluded", pd.DataFrame(index=range(len(excluded))), excluded),
    }


def map_candidates(stages: Stages) -> gpd.GeoDataFrame:
    sites = stages.sites
    places = gpd.GeoSeries.from_xy(sites["x"], sites["y"], crs=stages.city.crs).to_crs(4326)
    kinds = {column: COLUMNS["static"][column] for column in ("site_id", "name", "signal")}
    return gpd.GeoDataFrame(sites[list(kinds)].astype(kinds), geometry=places)


def hourly_table(stages: Stages, tally: Tally) -> pd.DataFrame:
    """Add up demand and coverage by the hour in which each slot's middle falls."""
    slots = pd.DataFrame(dict(zip(KINDS, tally.by_kind, strict=True)))
    slots["demand"] = tally.slot_demand
    slots["hour"] = stages.slots.middles // 3600 % 24
    return as_table("hourly", slots.groupby("hour", sort=False, as_index=False).sum())


def _coverage(amounts: Amounts) -> pd.DataFrame:
    return pd.DataFrame({"demand": amounts.demand, "covered": amounts.covered, "share": amounts.share})


def _multipolygon(area: shapely.Geometry) -> shapely.MultiPolygon:
    return shapely.MultiPolygon([part for part in shapely.get_parts(area) if part.geom_type == "Polygon"])


def map_places(stages: Stages, everything: Deployment, account: Account) -> dict[str, pd.DataFrame]:
    """Return the layers of the places that the study has, and the table of its requirements."""
    layers, requirements = {}, [pd.DataFrame()]
    if (districts := stages.districts) is not None:
        amounts = stages.objective.tally_groups(account, stages.radio.cell_district, len(districts.table))
        layers["districts"], rows = districts.judge(*amounts)
        requirements.append(rows)
    for kind in stages.pole_requirements:
        requirements.append(kind.achieved(stages.radio, everything.pole_xy))
        layers |= kind.layers(stages.radio, everything.pole_xy)
    if (points := stages.point_demand) is not None:
        if stages.objective is not points.objective:
            account = stages.coverage.account(points.objective, everything, Deployment(), np.empty(0))
        layers["points"] = points.places(account.covered_slots)
    return {
        **{name: as_layer(stages, name, layer, layer.geometry) for name, layer in layers.items()},
        "requirements": as_table("requirements", pd.concat(requirements)),
    }
