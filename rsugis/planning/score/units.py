"""A solution's units on the map and in time: their layers, positions, duties and itineraries."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike

from rsugis.arrays import Floats
from rsugis.city.streets.routes import trace_route
from rsugis.planning.choose.outcome import count_bought
from rsugis.planning.prepare.candidates import POSITION_DECIMALS
from rsugis.planning.prepare.slots import NOMINAL_DATE
from rsugis.planning.prepare.stages import Stages
from rsugis.planning.score.itineraries import list_itineraries, list_stays
from rsugis.planning.score.naming import with_distinct_names
from rsugis.planning.score.reach import reached_roads
from rsugis.results.contents import COLUMNS, with_later_columns
from rsugis.solver import Solution
from rsugis.solver.internal import Account
from rsugis.transit.positions import trace_vehicles


def map_units(stages: Stages, solution: Solution, account: Account, total: float) -> dict[str, pd.DataFrame]:
    """Return the fields of a plan that describe units."""
    existing, slots = stages.existing, len(stages.slots)
    units = _ranked(solution, account, total)
    static, transit, controlled = (
        units[units["type"] == kind].reset_index(drop=True) for kind in ("static", "transit", "controlled")
    )
    sites = stages.sites.iloc[solution.static].drop(columns="cost").reset_index(drop=True)
    site_xy = sites[["x", "y"]].to_numpy()
    route_xy = np.empty((0, slots, 2))
    if len(solution.routes):
        route_xy = np.where(solution.routes[..., None] < 0, np.nan, stages.waypoints.xy[solution.routes])
    owned = existing.units.assign(
        unit_id=[f"existing-{number:03}" for number in range(1, len(existing.units) + 1)]
    )
    owned_xy = np.vstack([_parked(existing.static_xy, slots), existing.moving_xy])

    everyone = pd.concat([units, owned.assign(type="existing")], ignore_index=True)
    xy = np.vstack([_parked(site_xy, slots), stages.vehicle_xy[solution.transit], route_xy, owned_xy])
    first_xy = owned_xy[np.arange(len(owned)), np.argmax(~np.isnan(owned_xy[..., 0]), axis=1)]
    # A vehicle that is never on duty in these hours has no place of its own.
    first_xy[np.isnan(first_xy[:, 0])] = shapely.get_coordinates(stages.city.boundary.centroid)

    duties = existing.duties.assign(
        unit_id=owned["unit_id"].to_numpy()[existing.duties["unit"].to_numpy(np.int64)]
    )
    lines = []
    if stages.timetable is not None and len(transit):
        own = stages.timetable.duties.merge(transit[["unit_id"]].assign(vehicle=solution.transit))
        vehicles = stages.timetable.vehicles.iloc[solution.transit].reset_index(drop=True)
        transit = transit.join(vehicles).assign(
            routes=vehicles["routes"].map(lambda names: ", ".join(dict.fromkeys(names))),
            trips=transit["unit_id"].map(own["unit_id"].value_counts()),
        )
        duties, lines = pd.concat([own, duties]), trace_vehicles(stages.timetable, solution.transit.tolist())

    shift = stages.shift
    routes = [trace_route(stages.waypoints, route[shift].tolist()) for route in solution.routes]
    itineraries = list_itineraries(stages, solution.routes, controlled["unit_id"])
    moved = [np.ptp(route[shift]) > 0 for route in solution.routes]
    controlled = controlled.assign(
        stays=controlled["unit_id"].map(itineraries.query("start < end")["unit_id"].value_counts()),
        distance_km=shapely.length(np.array(routes, dtype=object)) * moved / 1000,
    )
    pole_xy = np.vstack([site_xy, existing.static_xy.round(POSITION_DECIMALS)])
    poles = pd.concat([static, owned[: len(existing.static_xy)]], ignore_index=True).sort_values("rank")
    positions = list_stays(stages, xy)
    positions = positions.join(everyone[["unit_id", "type"]], on="unit")
    tables = {
        "static": _in_build_order(as_layer(stages, "static", static.join(sites), shapely.points(site_xy))),
        "transit": _in_build_order(as_layer(stages, "transit", transit, lines)),
        "controlled": _in_build_order(as_layer(stages, "controlled", controlled, routes)),
        "existing": as_layer(stages, "existing", owned, shapely.points(first_xy)),
        "reach": as_layer(stages, "reach", poles, reached_roads(stages.radio, pole_xy[poles.index])),
        "positions": _as_timed_table(stages, "positions", positions),
        "duties": _as_timed_table(stages, "duties", duties),
        "itineraries": _as_timed_table(stages, "itineraries", itineraries, keep_order=True),
    }
    return with_distinct_names(stages.city, tables)


def as_table(name: str, table: pd.DataFrame) -> pd.DataFrame:
    """Give a table the columns and types of the plan's table `name`."""
    columns = COLUMNS[name]
    table = (
        with_later_columns(name, table)[list(columns)] if len(table) else pd.DataFrame(columns=list(columns))
    )
    return pd.DataFrame(table).astype(columns).reset_index(drop=True)


def as_layer(stages: Stages, name: str, table: pd.DataFrame, geometry: ArrayLike) -> gpd.GeoDataFrame:
    """Make the plan's layer `name` of a table and its geometries in the city's CRS."""
    shapes = gpd.GeoSeries(np.asarray(geometry, dtype=object), crs=stages.city.crs)
    return gpd.GeoDataFrame(as_table(name, table), geometry=shapes.to_crs(4326))


def _ranked(solution: Solution, account: Account, total: float) -> pd.DataFrame:
    """One row a unit, in the account's order. Ids count up within a type in the order of building."""
    counts = count_bought(solution)
    kinds = np.repeat(list(counts), list(counts.values()))
    units = pd.DataFrame({"type": kinds, "cost": account.cost, "gain": account.gain}).iloc[account.order]
    numbers = units.groupby("type").cumcount() + 1
    return units.assign(
        unit_id=[
            f"{kind}-{n:0{1 if kind == 'controlled' else 3}}"
            for kind, n in zip(units["type"], numbers, strict=True)
        ],
        rank=np.arange(1, len(units) + 1),
        cumulative_cost=units["cost"].cumsum(),
        cumulative_covered=account.cumulative_covered,
        cumulative_share=account.cumulative_covered / total,
    ).sort_index()


def _in_build_order(layer: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    return layer.sort_values("rank", ignore_index=True)


def _parked(xy: Floats, slots: int) -> Floats:
    return np.broadcast_to(xy[:, None], (len(xy), slots, 2))


def _as_timed_table(
    stages: Stages, name: str, table: pd.DataFrame, *, keep_order: bool = False
) -> pd.DataFrame:
    """Turn seconds into local times."""
    midnight = np.datetime64(stages.date or NOMINAL_DATE, "s")
    table = table if keep_order else table.sort_values(["unit_id", "start"])
    return as_table(
        name, table.assign(**{edge: midnight + table[edge].to_numpy(np.int64) for edge in ("start", "end")})
    )
