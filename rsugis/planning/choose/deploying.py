"""Turn a solution, which is indices and nodes, into a deployment: poles, buses and itineraries."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rsugis.arrays import Flags, Floats, Ints
from rsugis.city.bearings import Texts
from rsugis.city.streets.routes import name_waypoints, trace_route
from rsugis.planning.deployment import Deployment, Route, bus_table, in_degrees, pole_table
from rsugis.planning.prepare.stages import Stages
from rsugis.planning.prices import controlled_prices, unit_prices
from rsugis.settings.costs import Costs
from rsugis.solver import Solution


def deploy(stages: Stages, solution: Solution) -> Deployment:
    """Return the units of a solution to the study's problem, whose routes are waypoints."""
    rotating = np.repeat(np.arange(len(solution.fitted)), solution.fitted)
    buses = {
        "fleet": np.append(stages.vehicles.fleet[solution.transit], rotating),
        "duty": np.append(solution.transit, np.full(len(rotating), -1)),
    }
    poles = pole_table(stages.sites.iloc[solution.static])
    return Deployment(poles, bus_table(pd.DataFrame(buses)), _lay_routes(stages, solution.routes))


def price_solution(stages: Stages, solution: Solution, costs: Costs) -> pd.DataFrame:
    """Return the prices of a solution's units, without laying its routes on the map."""
    unrouted = deploy(stages, replace(solution, routes=solution.routes[:0]))
    parts = (
        unit_prices(unrouted, stages.timetable, stages.fleets, costs),
        controlled_prices(len(solution.routes), costs),
    )
    return pd.concat(parts, ignore_index=True)


def _lay_routes(stages: Stages, routes: Ints) -> tuple[Route, ...]:
    """`routes` is [vehicle, slot] of waypoints, and -1 off duty."""
    if not len(routes):
        return ()
    waypoints, driven = stages.waypoints, routes[:, stages.shift]
    xy = np.where(routes[..., None] < 0, np.nan, waypoints.xy[routes])
    return tuple(
        Route(own_xy, trace_route(waypoints, nodes.tolist()), _itinerary(stages, nodes, names))
        for own_xy, nodes, names in zip(
            xy, driven, name_waypoints(stages.city, waypoints, driven), strict=True
        )
    )


def _itinerary(stages: Stages, nodes: Ints, names: Texts) -> pd.DataFrame:
    """List where a vehicle starts, waits and ends, and where a patrol turns, in order."""
    shift, edges = stages.shift, stages.slots.edges
    clock = edges[shift[0]] + np.concatenate([[0], np.cumsum(np.diff(edges)[shift])])
    # A unit's position is taken in the middle of a slot, so that is when a drive begins and ends.
    middles = (clock[:-1] + clock[1:]) // 2
    first = np.flatnonzero(np.diff(nodes, prepend=-1))
    after = np.append(first[1:], len(nodes))
    is_stay = (after - first > 1) | (first == 0) | (after == len(nodes))
    if stages.objective.patrolling is not None:
        is_stay |= _is_turn(stages.waypoints.xy[nodes[first]], names[first])
    first, after = first[is_stay], after[is_stay]
    lon, lat = in_degrees(stages.waypoints.xy[nodes[first]], stages.city.crs).T
    start, end = np.append(clock[0], middles[first[1:]]), np.append(middles[after[:-1] - 1], clock[-1])
    drive_minutes = np.append(0, start[1:] - end[:-1]) / 60
    return pd.DataFrame(
        {
            "start": start,
            "end": end,
            "place": names[first],
            "lon": lon,
            "lat": lat,
            "drive_minutes": drive_minutes,
        }
    )


def _is_turn(xy: Floats, names: Texts) -> Flags:
    """Flag the points of a drive, all but those that lie straight on along one street."""
    bearing = np.arctan2(*np.diff(xy, axis=0).T)
    is_straight = np.cos(np.diff(bearing)) > np.cos(np.pi / 6)
    is_turn = np.ones(len(xy), np.bool_)
    is_turn[1:-1] = ~is_straight | (names[1:-1] != names[:-2]) | (names[1:-1] != names[2:])
    return is_turn
