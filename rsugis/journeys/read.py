"""A planner's file of journeys: GPS traces, or origins and destinations."""

import re
from dataclasses import replace
from pathlib import PurePath

import geopandas as gpd
import numpy as np
import pandas as pd

from rsugis.arrays import Floats, count_up
from rsugis.city.city import City
from rsugis.constants import DAY_SECONDS
from rsugis.errors import InputError
from rsugis.journeys.estimate import SAMPLE_SIZE, find_gates
from rsugis.journeys.journeys import Day, Journeys, draw_departures
from rsugis.journeys.matching import match_traces
from rsugis.journeys.od_columns import ROLES, end_columns
from rsugis.journeys.od_routes import route_pairs
from rsugis.journeys.od_table import holds_straight_lines, read_od_table
from rsugis.journeys.routing import build_network, drive
from rsugis.reading.columns import check_roles
from rsugis.reading.header import WKT_NAMES, name_key, names_position
from rsugis.reading.layers import holds_positions
from rsugis.reading.source import Source
from rsugis.reading.tables import read_table
from rsugis.reading.values import format_time, quote
from rsugis.traffic.measured import account_of_columns, choose_trips
from rsugis.traffic.read.clock import UnknownZoneError
from rsugis.traffic.read.flows import count_clauses, elsewhere_error
from rsugis.traffic.read.headers import column
from rsugis.traffic.traces import GPX_FIXES, MAX_GAP_SECONDS, read_traces, time_of_fixes

#: Of a file with more journeys than this, a seeded sample is used.
MAX_JOURNEYS = 50_000
# A row of many trips is split into at most this many journeys, which leave at different times.
_MOST_DEPARTURES = 200


def read_journeys(source: Source, city: City, day: Day) -> Journeys:
    """Read traces and match them to the roads, or read origins and destinations and route them."""
    check_roles(source, [*ROLES, "trip", "polyline", "end"])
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
        raise InputError(source.name, "there is no way to drive any of its journeys", remedy)
    leaves = (legs.start_seconds - start) % DAY_SECONDS
    is_within = (leaves < end - start) | (leaves + legs.end_seconds - legs.start_seconds > DAY_SECONDS)
    if not is_within.any():
        cause = f"none of its journeys is in the study's hours: they run {_spell_times(legs.start_seconds)}"
        raise InputError(source.name, cause, "Change --hours, or check the file's time zone.")
    record = journeys.record[legs.journey]
    outside = len(np.unique(record)) - len(np.unique(record[is_within]))
    return count_clauses({"left out {} of its journeys, which are outside the study's hours": outside})


def _holds_traces(table: pd.DataFrame, source: Source) -> bool:
    kind = source.kind and source.kind.lower()
    remedy = 'Set kind to "traces", or to "od" for origins and destinations.'
    if kind not in (None, "traces", "od"):
        raise InputError(source.name, f"{quote(source.kind)} is not a kind of file of trips", remedy)
    if kind == "traces" or (not kind and column(table, source, "polyline")):
        return True
    if end_columns(table, source):
        has_own_position = names_position(table.columns.difference(WKT_NAMES))
        if not kind and has_own_position and time_of_fixes(table, source):
            cause = "each row has a position of its own, and also an origin and a destination"
            raise InputError(source.name, cause, remedy)
        return False
    if _has_one_position(table, source):
        if kind or holds_straight_lines(table, source):
            return False
        if time_of_fixes(table, source):
            return True
    raise InputError(
        source.name,
        f"its columns ({', '.join(map(str, table.columns[:20]))}) give neither timed traces nor the "
        "coordinates of origins and destinations",
        'If a row is a trip, name its ends in the scenario, like columns = {origin_x = "…", origin_y = "…", '
        'destination_x = "…", destination_y = "…"}; for a matrix of zones, use the zones\' centres. '
        'If a row is one GPS fix of many, give columns = {x = "…", y = "…", time = "…", trip = "…"}.',
    )


def _has_one_position(table: pd.DataFrame, source: Source) -> bool:
    if source.columns.keys() & {"x", "geometry"} or names_position(table.columns):
        return True
    return sum(holds_positions(table, name) for name in table.columns.drop_duplicates(keep=False)) == 1


def _from_traces(table: pd.DataFrame, source: Source, city: City, day: Day) -> Journeys:
    traces = read_traces(table, source, crs=city.crs, timezone=day.timezone)
    # One vehicle's trace may hold many journeys, with stops between them.
    steps = traces.steps
    stood = steps["moment"].diff().dt.total_seconds() - steps["seconds"].shift()
    steps = steps.assign(trip=((steps["trip"].diff() != 0) | (stood > MAX_GAP_SECONDS)).cumsum())
    steps, clauses = choose_trips(steps, day.is_weekend)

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
        raise elsewhere_error(source, traces.places, city.roads, "journeys")
    unmatched = int(np.count_nonzero(trips)) - len(np.unique(legs.journey))
    missed = count_clauses(
        {f"found no road in the city for {{}} of its {np.count_nonzero(trips):,} journeys": unmatched}
    )
    warnings = (*traces.warnings, *clauses, *sampled, *missed)
    account = ("read as: GPS traces", *account_of_columns(table, traces.columns))
    return Journeys(network.chainage, legs, trips, np.arange(len(trips)), warnings, account)


def _from_pairs(table: pd.DataFrame, source: Source, city: City, day: Day) -> Journeys:
    read = read_od_table(table, source, crs=city.crs, timezone=day.timezone)
    is_whole = read.origins.notna() & read.destinations.notna() & ~np.isnan(read.trips)
    rows = pd.DataFrame({"trip": np.arange(len(table)), "moment": read.moments.to_numpy()})
    rows = rows[is_whole.to_numpy() & (read.trips > 0)]
    if rows.empty:
        raise InputError(
            source.name, "no row has both an origin and a destination", "Fill in their coordinates."
        )
    is_timed = rows["moment"].notna()
    timed, clauses = choose_trips(rows[is_timed], day.is_weekend) if is_timed.any() else (rows[:0], [])
    rows = rows[~is_timed | rows.index.isin(timed.index)]
    trips, sampled = _sample(read.trips[rows["trip"]])
    rows, trips = rows[trips > 0], trips[trips > 0]

    network = build_network(city.roads, city.roads["public"].to_numpy(np.bool_))
    gates = find_gates(network, city.boundary, day.daily_traffic)
    ends = read.origins.to_numpy()[rows["trip"]], read.destinations.to_numpy()[rows["trip"]]
    ways, is_elsewhere = route_pairs(network, city.boundary, gates, *ends)
    if is_elsewhere.all():
        raise elsewhere_error(
            source, gpd.GeoSeries(np.concatenate(ends), crs=city.crs), city.roads, "journeys"
        )

    # The trips of a row with no exact time leave at several times, so that a bus can meet some of them.
    given = (rows["moment"] - rows["moment"].dt.normalize()).dt.total_seconds().to_numpy()
    departures = np.clip(SAMPLE_SIZE * trips // trips.sum(), 1, _MOST_DEPARTURES).astype(np.int64)
    spread_seconds = read.spread_seconds[rows["trip"]]
    departures[~np.isnan(given) & (spread_seconds == 0)] = 1
    row, nth = count_up(departures)
    quantiles = (nth + np.random.default_rng(0).random(len(row))) / departures[row]
    leaves = np.where(
        np.isnan(given[row]),
        draw_departures(day, quantiles, ways.seconds[row]),
        (given[row] + quantiles * spread_seconds[row]) % DAY_SECONDS,
    )
    faults = {
        "spread {} of its rows over the study's hours, as they have no time": int(
            (~is_timed).sum() * is_timed.any()
        ),
        "dropped {} of its rows for having no origin, destination or number of trips": int((~is_whole).sum()),
        "left out {} of its rows, which begin and end outside the city": int(is_elsewhere.sum()),
        "found no way to drive for {} of its rows": int((np.isinf(ways.seconds) & ~is_elsewhere).sum()),
        "left out {} of its rows, which end where they begin": int((ways.seconds == 0).sum()),
    }
    warnings = (*read.warnings, *clauses, *sampled, *count_clauses(faults))
    each = "" if "trips" in read.columns else ", one trip a row"
    account = (f"read as: origins and destinations{each}", *account_of_columns(table, read.columns))
    legs = drive(network, ways.take(row), leaves)
    return Journeys(network.chainage, legs, (trips / departures)[row], row, warnings, account)


def _sample(trips: Floats) -> tuple[Floats, list[str]]:
    """Thin out too many journeys, the small ones most. Those that stay stand for the others, which get 0."""
    if len(trips) <= MAX_JOURNEYS:
        return trips, []
    each = trips.sum() / MAX_JOURNEYS
    draws = np.diff((np.cumsum(trips) / each + np.random.default_rng(0).random()) // 1, prepend=0)
    return draws * each, [f"used a sample of {np.count_nonzero(draws):,} of its {len(trips):,} journeys."]
