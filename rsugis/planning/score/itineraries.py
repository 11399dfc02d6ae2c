"""Where units are through the day: the stays of all, and the itineraries of controlled vehicles."""

import numpy as np
import pandas as pd

from rsugis.arrays import Flags, Floats, Ints
from rsugis.city.bearings import Texts
from rsugis.city.streets.routes import name_waypoints
from rsugis.geometry import reproject
from rsugis.planning.prepare.stages import Stages
from rsugis.results.contents import COLUMNS

_DEGREE_DECIMALS = 8


def list_stays(stages: Stages, xy: Floats) -> pd.DataFrame:
    """Turn `[unit, slot, 2]` into a row for each run of slots that a unit spends in one place."""
    edges = stages.slots.edges
    changes = np.pad((xy[:, 1:] != xy[:, :-1]).any(axis=2), ((0, 0), (1, 1)), constant_values=True)
    on_duty = ~np.isnan(xy[..., 0])
    (unit, first), (_, last) = np.nonzero(changes[:, :-1] & on_duty), np.nonzero(changes[:, 1:] & on_duty)
    lon, lat = reproject(xy[unit, first], stages.city.crs, 4326).round(_DEGREE_DECIMALS).T
    return pd.DataFrame(
        {"unit": unit, "first": first, "start": edges[first], "end": edges[last + 1], "lon": lon, "lat": lat}
    )


def list_itineraries(stages: Stages, routes: Ints, unit_ids: pd.Series) -> pd.DataFrame:
    """List where each controlled vehicle starts, waits and ends, and where a patrol turns, in order."""
    tables = [pd.DataFrame(columns=list(COLUMNS["itineraries"]))]
    if not len(routes):
        return tables[0]
    shift, edges = stages.shift, stages.slots.edges
    clock = edges[shift[0]] + np.concatenate([[0], np.cumsum(np.diff(edges)[shift])])
    # A unit's position is taken in the middle of a slot, so that is when a drive begins and ends.
    middles = (clock[:-1] + clock[1:]) // 2
    driven = routes[:, shift]
    places = name_waypoints(stages.city, stages.waypoints, driven)
    by_number = sorted(zip(unit_ids, driven, places, strict=True), key=lambda unit: (len(unit[0]), unit[0]))
    for unit_id, nodes, names in by_number:
        first = np.flatnonzero(np.diff(nodes, prepend=-1))
        after = np.append(first[1:], len(nodes))
        is_stay = (after - first > 1) | (first == 0) | (after == len(nodes))
        if stages.objective.patrolling is not None:
            is_stay |= _is_turn(stages.waypoints.xy[nodes[first]], names[first])
        first, after = first[is_stay], after[is_stay]
        lon, lat = (
            reproject(stages.waypoints.xy[nodes[first]], stages.city.crs, 4326).round(_DEGREE_DECIMALS).T
        )
        start, end = np.append(clock[0], middles[first[1:]]), np.append(middles[after[:-1] - 1], clock[-1])
        stays = {
            "unit_id": unit_id,
            "start": start,
            "end": end,
            "place": names[first],
            "lon": lon,
            "lat": lat,
            "drive_minutes": np.append(0, start[1:] - end[:-1]) / 60,
        }
        tables.append(pd.DataFrame(stays))
    return pd.concat(tables, ignore_index=True)


def _is_turn(xy: Floats, names: Texts) -> Flags:
    """Flag the points of a drive, all but those that lie straight on along one street."""
    ahead = np.diff(xy @ np.array([1, 1j]))
    is_straight = np.abs(np.angle(ahead[1:] * ahead[:-1].conj())) < np.pi / 6
    is_turn = np.ones(len(xy), np.bool_)
    is_turn[1:-1] = ~is_straight | (names[1:-1] != names[:-2]) | (names[1:-1] != names[2:])
    return is_turn
