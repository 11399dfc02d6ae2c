"""A deployment on the map and in time: its layers, positions, duties and itineraries."""

import numpy as np
import pandas as pd
import shapely

from rsugis.arrays import Floats, Ints
from rsugis.geometry import Shapes
from rsugis.planning.deployment import Deployment, in_degrees
from rsugis.planning.prepare.rostering import example_duties
from rsugis.planning.prepare.stages import Stages
from rsugis.planning.score.naming import with_distinct_names
from rsugis.planning.score.reach import reached_roads
from rsugis.planning.score.tables import as_layer, as_table, as_timed_table
from rsugis.transit.positions import trace_vehicles

_NO_DUTY = {"vehicle_id": "", "feed": "", "routes": "", "duty": "", "inferred": False, "trips": 0}


def map_units(
    stages: Stages, owned: Deployment, units: Deployment, figures: pd.DataFrame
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
    return with_distinct_names(stages.city, tables)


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
    fitted = stages.coverage.fitted_fleets(everything)
    vehicles = stages.coverage.fleet_sizes(everything) if fitted is None else fitted.vehicles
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
