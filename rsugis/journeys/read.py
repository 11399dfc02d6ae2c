"""A planner's file of journeys: GPS traces, or origins and destinations."""

import re
from dataclasses import replace
from pathlib import PurePath

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from rsugis.arrays import Flags, Floats, count_up
from rsugis.city.city import City
from rsugis.city.network import connected_parts, snap_to_roads
from rsugis.constants import DAY_SECONDS
from rsugis.journeys import od_table
from rsugis.journeys.estimate import SAMPLE_SIZE, Ends, find_gates
from rsugis.journeys.journeys import Journeys, draw_departures
from rsugis.journeys.matching import match_traces
from rsugis.journeys.routing import Network, Ways, build_network, drive, find_ways
from rsugis.reading.columns import account_of_columns, check_roles, distinct_columns, find_column
from rsugis.reading.header import WKT_NAMES, name_key, names_position
from rsugis.reading.layers import elsewhere, holds_positions
from rsugis.reading.source import Source, count_clauses
from rsugis.reading.tables import read_table
from rsugis.reading.times import UnknownZoneError, seconds_of_day
from rsugis.reading.values import format_time, quote
from rsugis.traffic.estimate import Day
from rsugis.traffic.traces import GPX_FIXES, MAX_GAP_SECONDS, choose_trips, read_traces, time_of_fixes

#: Of a file with more journeys than this, a seeded sample is used.
MAX_JOURNEYS = 50_000
# A row of many trips is split into at most this many journeys, which leave at different times.
_MOST_DEPARTURES = 200
# An end that is outside the boundary is still on the map if a road is this near.
_ON_MAP_M = 300.0
_NONE_HERE = "none of its journeys is on the city's roads"


def read_journeys(source: Source, city: City, day: Day) -> Journeys:
    """Read traces and match them to the roads, or read origins and destinations and route them."""
    check_roles(source, [*od_table.ROLES, "trip", "polyline", "end"])
    table = read_table(replace(source, usual_layer=GPX_FIXES))
    if re.fullmatch("(grand)?totals?|sum", name_key(str(table.iloc[-1, 0]))) and len(table) > 1:
        table = table.iloc[:-1]  # as a spreadsheet adds under its rows
    read = _from_traces if _holds_traces(table, source) else _from_pairs
    try:
        journeys = read(table, source, city, day)
    except UnknownZoneError:
        # With no time zone there is no timetable to meet, and a whole day is the same on any clock.
        if day.hours[1] - day.hours[0] < DAY_SECONDS:
            raise
        journeys = read(table, source, city, replace(day, timezone="UTC"))
        told = "its times were left in UTC. To have the hours right, set timezone in the scenario."
        journeys = replace(journeys, warnings=(told, *journeys.warnings))
    clauses = *journeys.warnings, *_check_hours(journeys, source, day.hours)
    warnings = tuple(f"{PurePath(source.name).name}: {clause}" for clause in clauses)
    return replace(journeys, warnings=warnings, account=(*journeys.account, _sum_up(journeys)))


def _holds_traces(table: pd.DataFrame, source: Source) -> bool:
    kind = source.kind and source.kind.lower()
    remedy = 'Set kind to "traces", or to "od" for origins and destinations.'
    if kind not in (None, "traces", "od"):
        raise source.error(f"{quote(source.kind)} is not a kind of file of trips", remedy)
    if kind == "traces" or (not kind and find_column(table, source, "polyline", "polyline")):
        return True
    if od_table.end_columns(table, source):
        has_own_position = names_position(table.columns.difference(WKT_NAMES))
        if not kind and has_own_position and time_of_fixes(table, source):
            cause = "each row has a position of its own, and also an origin and a destination"
            raise source.error(cause, remedy)
        return False
    if _has_one_position(table, source):
        if kind or od_table.holds_straight_lines(table, source):
            return False
        if time_of_fixes(table, source):
            return True
    raise source.error(
        f"its columns ({', '.join(map(str, table.columns[:20]))}) give neither timed traces nor the "
        "coordinates of origins and destinations",
        'If a row is a trip, name its ends in the scenario, like columns = {origin_x = "…", origin_y = "…", '
        'destination_x = "…", destination_y = "…"}; for a matrix of zones, use the zones\' centres. '
        'If a row is one GPS fix of many, give columns = {x = "…", y = "…", time = "…", trip = "…"}.',
    )


def _has_one_position(table: pd.DataFrame, source: Source) -> bool:
    if source.columns.keys() & {"x", "geometry"} or names_position(table.columns):
        return True
    return sum(holds_positions(table, name) for name in distinct_columns(table)) == 1


def _from_traces(table: pd.DataFrame, source: Source, city: City, day: Day) -> Journeys:
    traces = read_traces(table, source, crs=city.crs, timezone=day.timezone)
    # One vehicle's trace may hold many journeys, with stops between them.
    steps = traces.steps
    stood = steps["moment"].diff().dt.total_seconds() - steps["seconds"].shift()
    steps = steps.assign(trip=((steps["trip"].diff() != 0) | (stood > MAX_GAP_SECONDS)).cumsum())
    steps, clauses = choose_trips(steps, day)

    journey = pd.factorize(steps["trip"])[0]
    trips, sampled = _sample(np.ones(journey.max() + 1))
    midnight = steps["moment"].groupby(journey).transform("first").dt.normalize()
    leaves = (steps["moment"] - midnight).dt.total_seconds()
    fixes = pd.DataFrame(
        {
            "journey": np.repeat(journey, 2),
            "point": steps[["start", "end"]].to_numpy().ravel(),
            "seconds": np.column_stack([leaves, leaves + steps["seconds"]]).ravel(),
        }
    )
    # Taxis and the city's own fleets may use roads that are closed to others.
    network = build_network(city.roads, np.ones(len(city.roads), np.bool_))
    legs = match_traces(network, fixes[trips[fixes["journey"]] > 0])
    if not len(legs.journey):
        raise elsewhere(source, _NONE_HERE, traces.places, city.roads)
    used = int(np.count_nonzero(trips))
    unmatched = used - len(np.unique(legs.journey))
    missed = count_clauses({f"found no road in the city for {{}} of its {used:,} journeys": unmatched})
    warnings = (*traces.warnings, *clauses, *sampled, *missed)
    account = ("read as: GPS traces", *account_of_columns(table, traces.columns))
    return Journeys(network.chainage, legs, trips, np.arange(len(trips)), warnings, account)


def _from_pairs(table: pd.DataFrame, source: Source, city: City, day: Day) -> Journeys:
    rows, columns, unread = od_table.read_od_table(table, source, crs=city.crs, timezone=day.timezone)
    is_whole = rows[["origin", "destination", "trips"]].notna().all(axis="columns")
    rows = rows.assign(trip=rows.index)[is_whole & (rows["trips"] > 0)]
    if rows.empty:
        raise source.error("no row has both an origin and a destination", "Fill them in.")
    is_timed = rows["moment"].notna()
    timed, clauses = choose_trips(rows[is_timed], day) if is_timed.any() else (rows[:0], [])
    rows = rows[~is_timed | rows.index.isin(timed.index)]
    trips, sampled = _sample(rows["trips"].to_numpy())
    rows, trips = rows[trips > 0], trips[trips > 0]

    network = build_network(city.roads, city.roads["public"].to_numpy(np.bool_))
    gates = find_gates(network, city.boundary, day.daily_traffic)
    ends = rows[["origin", "destination"]].to_numpy(object)
    ways, is_elsewhere = _route_pairs(network, city.boundary, gates, ends)
    if is_elsewhere.all():
        raise elsewhere(source, _NONE_HERE, gpd.GeoSeries(ends.ravel(), crs=city.crs), city.roads)

    # The trips of a row with no exact time leave at several times, so that a bus can meet some of them.
    given = seconds_of_day(rows["moment"]).to_numpy()
    departures = np.clip(SAMPLE_SIZE * trips // trips.sum(), 1, _MOST_DEPARTURES).astype(np.int64)
    spread_seconds = rows["spread_seconds"].to_numpy()
    departures[~np.isnan(given) & (spread_seconds == 0)] = 1
    row, nth = count_up(departures)
    quantiles = (nth + np.random.default_rng(0).random(len(row))) / departures[row]
    leaves = np.where(
        np.isnan(given[row]),
        draw_departures(day, quantiles, ways.seconds[row]),
        (given[row] + quantiles * spread_seconds[row]) % DAY_SECONDS,
    )
    faults = {
        "spread {} of its rows over the study's hours, as they have no time": ~is_timed & is_timed.any(),
        "dropped {} of its rows for having no origin, destination or number of trips": ~is_whole,
        "left out {} of its rows, which begin and end outside the city": is_elsewhere,
        "found no way to drive for {} of its rows": np.isinf(ways.seconds) & ~is_elsewhere,
        "left out {} of its rows, which end where they begin": ways.seconds == 0,
    }
    warnings = (*unread, *clauses, *sampled, *count_clauses(faults))
    each = "" if "trips" in columns else ", one trip a row"
    account = (f"read as: origins and destinations{each}", *account_of_columns(table, columns))
    legs = drive(network, ways.take(row), leaves)
    return Journeys(network.chainage, legs, (trips / departures)[row], row, warnings, account)


def _route_pairs(
    network: Network, boundary: shapely.Geometry, gates: Ends, points: np.ndarray
) -> tuple[Ways, Flags]:
    """Find the way between each [pair, 2] of points. Also flag those that are off the map at both ends.

    An end that is off the map is moved to the gate by which its journey most likely enters or leaves.
    """
    places_m, offset_m = _snap(network, network.usable, points)
    is_outside = (offset_m > _ON_MAP_M) & ~shapely.intersects(boundary, points)
    is_elsewhere = is_outside.all(axis=1)
    for end, flows in enumerate((gates.sends, gates.draws)):
        if flows.any():
            moved = is_outside[:, end] & ~is_elsewhere
            gate_m = gates.low_m[flows >= np.quantile(flows[flows > 0], 0.75)]
            tree = shapely.STRtree(shapely.points(network.chainage.xy_at(gate_m)))
            places_m[moved, end] = gate_m[tree.nearest(points[moved, end])]
    limit_seconds = np.where(is_elsewhere, -1.0, np.inf)
    ways = find_ways(network, *places_m.T, limit_seconds=limit_seconds)

    # The nearest road may be a one-way stub, or a fragment that is joined to nothing.
    stuck = np.isinf(ways.seconds) & ~is_elsewhere
    is_joined = network.usable.copy()
    is_joined[is_joined] = connected_parts(network.roads[network.usable]) >= 0
    if stuck.any() and is_joined.any():
        places_m[stuck] = _snap(network, is_joined, points[stuck])[0]
        ways = find_ways(network, *places_m.T, limit_seconds=limit_seconds)
    return ways, is_elsewhere


def _snap(network: Network, allowed: Flags, points: np.ndarray) -> tuple[Floats, Floats]:
    """Return the chainage of the allowed road that is nearest to each point, and how far away it is."""
    xy = shapely.get_coordinates(points.ravel())
    places_m = snap_to_roads(network.roads, network.chainage, xy, usable=allowed)
    offset_m = np.hypot(*(network.chainage.xy_at(places_m) - xy).T)
    return places_m.reshape(points.shape), offset_m.reshape(points.shape)


def _sample(trips: Floats) -> tuple[Floats, list[str]]:
    """Thin out too many journeys, the small ones most. Those that stay stand for the others, which get 0."""
    if len(trips) <= MAX_JOURNEYS:
        return trips, []
    each = trips.sum() / MAX_JOURNEYS
    draws = np.diff((np.cumsum(trips) / each + np.random.default_rng(0).random()) // 1, prepend=0)
    return draws * each, [f"used a sample of {np.count_nonzero(draws):,} of its {len(trips):,} journeys."]


def _sum_up(journeys: Journeys) -> str:
    """The figures by which a planner can see that the file was read as they meant it."""
    driven, first_leg = np.unique(journeys.legs.journey, return_index=True)
    leaves = journeys.legs.start_seconds[first_leg]
    return f"in all: {journeys.trips[driven].sum():,.0f} on the roads, leaving {_spell_times(leaves)}"


def _spell_times(seconds: Floats) -> str:
    minutes = seconds.round() % DAY_SECONDS // 60
    return f"from {format_time(60 * minutes.min())} to {format_time(60 * minutes.max())}"


def _check_hours(journeys: Journeys, source: Source, hours: tuple[int, int]) -> list[str]:
    """Count the journeys that are not under way in the hours, and refuse a file that has no other."""
    legs, (start, end) = journeys.legs, hours
    if not len(legs.journey):
        remedy = "Check that the roads are joined up, and which way the one-way streets run."
        raise source.error("there is no way to drive any of its journeys", remedy)
    leaves = (legs.start_seconds - start) % DAY_SECONDS
    is_within = (leaves < end - start) | (leaves + legs.end_seconds - legs.start_seconds > DAY_SECONDS)
    if not is_within.any():
        cause = f"none of its journeys is in the study's hours: they run {_spell_times(legs.start_seconds)}"
        raise source.error(cause, "Change --hours, or check the file's time zone.")
    record = journeys.record[legs.journey]
    outside = len(np.unique(record)) - len(np.unique(record[is_within]))
    return count_clauses({"left out {} of its journeys, which are outside the study's hours": outside})
