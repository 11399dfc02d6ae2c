"""GPS traces: reading them as steps from fix to fix, and what they say of where traffic runs."""

import dataclasses
import json
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from rsugis.arrays import Flags, Floats, Ints, count_up
from rsugis.reading.columns import cell_error, distinct_columns, find_column, named_column, read_text
from rsugis.reading.header import heading_words, name_key, vocabulary
from rsugis.reading.layers import locate
from rsugis.reading.source import Source, count_clauses, listed, write_columns
from rsugis.reading.times import (
    END_HEADINGS,
    date_column,
    has_dates,
    read_datetimes,
    read_moments,
    time_column,
)
from rsugis.traffic.estimate import Day, count_lanes
from rsugis.traffic.matching import RoadIndex, cheapest, cosine, roads_beside, to_complex

ROLES = ["trip", "time", "date", "end", "polyline"]
GPX_FIXES = "track_points"  # the layer of a GPX file that has the times
#: A vehicle that stands, or is not heard from, for longer than this has ended its journey.
MAX_GAP_SECONDS = 300

_TRACED = vocabulary(
    "trip trace track trajectory traj journey ride tour"
    " vehicle veh taxi cab car van truck bus bike device tracker unit plate registration vin imei"
)
_IDENTIFIERS = vocabulary("id fid uid uuid no nr num number code name license licence")
# A parked receiver's fixes wander, but seldom further than this from their middle.
_WANDER_M = 50.0
# Steps that are longer than this are no wandering, and a vehicle seldom turns back after one.
_LONG_STEP_M = 2 * _WANDER_M
_MOST_TURNS_BACK = 0.2  # of the steps. Two vehicles' fixes, mixed at random, turn back at a quarter.
FIX_SECONDS = 15  # between the vertices of a trip that has no end time
MAX_SPEED_KMH = 200
MIN_STEP_M = 8.0  # less is a standing vehicle's GPS wandering, unless the fixes come quickly
MIN_SPEED_KMH = 5

SNAP_RADIUS_M = 35.0
PROBE_STEP_M = 30.0
TRUSTED_M = 90.0  # further from a fix, the straight line to the next one says little of the road taken
LANE_CAPACITY = 1800.0  # vehicles an hour, at a headway of two seconds
SQUARE_M = 1000.0
# A square that fewer trips cross is beyond the sample, if the busiest sees ten times as many.
TRIPS_TO_REACH = 3
MIN_HOUR_SHARE = 0.1  # an hour with less of the usual sample is not spanned
# The traced vehicles that weigh as much as a road's estimate, and in one hour as much as its daily pattern.
PRIOR_PASSES, PRIOR_HOURLY_PASSES = 1.0, 5.0


@dataclass(frozen=True, eq=False)
class Traces:
    steps: pd.DataFrame  # trip, start and end (x + iy), moment (local time), seconds; only while moving
    trips: pd.Series  # [usable record] its trip
    places: gpd.GeoSeries  # where the records lie, for messages
    columns: dict[str, str | list[str]]  # those that were read, by role
    dropped: int  # records
    warnings: tuple[str, ...]  # clauses, to follow the file's name


def time_of_fixes(table: pd.DataFrame, source: Source) -> str | None:
    """The usual column of times, else the only one such as "gps_time" that holds dates."""
    if (time := time_column(table, source)) or "time" in source.columns:
        return time
    stamped = [c for c in distinct_columns(table) if "time" in name_key(c) and has_dates(table, c)]
    return stamped[0] if len(stamped) == 1 else None


def read_traces(table: pd.DataFrame, source: Source, *, crs: pyproj.CRS, timezone: str | None) -> Traces:
    """Read a row for each fix, or a row for each trip with its line."""
    date, time = date_column(table, source), time_of_fixes(table, source)
    if time is None:
        remedy = 'Name it in the scenario, like columns = {time = "…"}.'
        raise source.error("no column gives the time of the traces", remedy)
    moments = read_moments(table, source, time, date, timezone)
    polyline = find_column(table, source, "polyline", "polyline")
    located = _read_polylines(table, source, polyline, crs) if polyline else locate(table, source, crs=crs)
    usable = (located.geometry.notna() & moments.notna()).to_numpy()
    columns: dict[str, str | list[str]]
    columns = {"polyline": polyline} if polyline else {"position": located.attrs["position"]}
    columns |= {"time": time} | ({"date": date} if date and not has_dates(table, time) else {})

    xy, record = shapely.get_coordinates(np.where(usable, located.geometry, None), return_index=True)
    fixes = pd.DataFrame({"record": record, "start": to_complex(xy), "moment": moments.to_numpy()[record]})
    if is_lines := bool(polyline or located.length.any()):
        sizes, seconds = np.bincount(record, minlength=len(table)), np.zeros(len(table))
        end = find_column(table, source, "end", *END_HEADINGS.split())
        if end and has_dates(table, time) and has_dates(table, end):
            columns["end"] = end
            lasted = read_datetimes(table, source, end) - read_datetimes(table, source, time)
            seconds = lasted.dt.total_seconds().to_numpy() / np.maximum(sizes - 1, 1)
        elapsed = count_up(sizes)[1] * np.where(seconds > 0, seconds, FIX_SECONDS)[record]
        fixes = fixes.assign(trip=record, moment=fixes["moment"] + pd.to_timedelta(elapsed, unit="s"))
    else:
        trace, columns["trip"] = _number_traces(table, source, moments)
        fixes = fixes.assign(trip=trace[record]).sort_values(["trip", "moment"], kind="stable")
        _check_one_vehicle(fixes, source, listed(columns["trip"]))

    joined = np.diff(fixes["trip"]) == 0
    gap = np.diff(fixes["moment"]) / np.timedelta64(1, "s")
    broken = np.zeros(len(gap), dtype=bool)
    if polyline or not is_lines:  # A drawn line has its vertices at bends, not at even times.
        # Clocks that show only whole minutes make fixes look simultaneous.
        allowed = np.maximum(gap, 60 if (fixes["moment"].dt.second == 0).all() else 1)
        is_jump = np.abs(np.diff(fixes["start"])) / allowed > MAX_SPEED_KMH / 3.6
        broken = joined & ((gap > MAX_GAP_SECONDS) | is_jump)
        fixes["start"] = _settle_stops(fixes)
    metres = np.abs(np.diff(fixes["start"]))
    moving = (metres >= MIN_STEP_M) | (metres / np.maximum(gap, 1) >= MIN_SPEED_KMH / 3.6)
    steps = fixes.iloc[:-1].assign(end=fixes["start"].to_numpy()[1:], seconds=gap)[joined & ~broken & moving]
    if steps.empty:
        remedy = "Traces need a fix every few minutes or better. Check which column is taken for the time."
        remedy += " If these are counts, name their count column."
        raise source.error("no vehicle in it moves from one point to the next", remedy)
    clauses = {
        "dropped {} of its records for having no time or no course": ~usable,
        "left out {} of its steps between fixes as jumps or long gaps": broken & moving,
    }
    trips, warnings = fixes.groupby("record")["trip"].first(), tuple(count_clauses(clauses))
    return Traces(steps, trips, located.geometry, columns, int((~usable).sum()), warnings)


def _read_polylines(table: pd.DataFrame, source: Source, name: str, crs: pyproj.CRS) -> gpd.GeoDataFrame:
    """Lines from JSON lists of positions; None for a trip of fewer than two."""
    lines = []
    for label, text in read_text(table, name).items():
        try:
            xy = np.array(json.loads(text or "[]"), dtype=float)
            if xy.size and (xy.ndim != 2 or xy.shape[1] < 2 or not np.isfinite(xy).all()):
                raise ValueError(text)
        except (ValueError, TypeError, OverflowError, RecursionError):
            remedy = "Write it like [[-8.61, 41.14], [-8.62, 41.15]], longitude first. Is the file cut short?"
            raise cell_error(table, source, name, label, "this is not a list of positions", remedy) from None
        xy = xy[xy[:, :2].any(axis=1), :2] if xy.size else xy  # a receiver with no fix reports 0, 0
        lines.append(shapely.linestrings(xy) if len(xy) > 1 else None)
    layer = gpd.GeoDataFrame(geometry=lines, index=table.index, crs=4326)
    return locate(layer, dataclasses.replace(source, columns={}), crs=crs)


def _number_traces(table: pd.DataFrame, source: Source, moments: pd.Series) -> tuple[Ints, list[str]]:
    """Number each row's trace, which is one vehicle's one trip. Also give the columns that part them.

    Vehicles may each number their own trips, so every column that is headed as a vehicle or a trip is used.
    So is a bare "id", unless it changes from fix to fix. A list in `columns` is used as it is.
    """
    told = source.columns.get("trip")
    named = [named_column(table, source, name) for name in listed(told or [])]
    others = [] if isinstance(told, list) else table.columns
    words = {name: heading_words(name, _TRACED | _IDENTIFIERS) for name in others if name not in named}
    headed = [name for name in words if words[name] & _TRACED and words[name] <= _TRACED | _IDENTIFIERS]
    bare = [name for name in words if words[name] == {"id"}]

    trace = np.zeros(len(table), np.int64)
    used: list[str] = []
    for name in [*named, *headed, *bare]:
        codes, labels = pd.factorize(read_text(table, named_column(table, source, name)))
        parted, traces = pd.factorize(trace * len(labels) + codes)
        if name not in bare or moments.groupby(parted).nunique().sum() >= 1.5 * len(traces):
            trace, used = parted, [*used, name]
    return trace, used


def _check_one_vehicle(fixes: pd.DataFrame, source: Source, used: list[str]) -> None:
    """Refuse traces that leap to and fro, as the fixes of several vehicles do when put in order of time."""
    steps = np.diff(fixes["start"]) * (np.diff(fixes["trip"]) == 0)
    is_long = np.abs(steps) > _LONG_STEP_M
    is_reversal = np.abs(np.angle(steps[1:] * steps[:-1].conj())) > np.radians(120)
    turns_back = np.count_nonzero(is_long[1:] & is_long[:-1] & is_reversal)
    is_mixed = turns_back > max(2, _MOST_TURNS_BACK * np.count_nonzero(steps))
    if is_mixed and not isinstance(source.columns.get("trip"), list):
        option = write_columns(source, {"trip": [*used, "…"]})
        cause = "its points leap to and fro, so no column is known to say which trip or vehicle each is of"
        remedy = "In the scenario, list the columns that tell one vehicle's trip from another"
        raise source.error(cause, f"{remedy}, like {option}.")


def _settle_stops(fixes: pd.DataFrame) -> np.ndarray:
    """Return the fixes' positions (x + iy), with all those of a long stop moved to its middle."""
    points = fixes["start"].to_numpy().copy()
    seconds: Floats = (fixes["moment"] - fixes["moment"].min()).dt.total_seconds().to_numpy()
    trace_ends = np.flatnonzero(np.diff(fixes["trip"], append=-1)) + 1
    positions, first = points.tolist(), 0
    for end in trace_ends.tolist():
        while first < end:
            last = _last_nearby(positions, first, end)
            if seconds[last] - seconds[first] > MAX_GAP_SECONDS:
                stop = points[first : last + 1]
                stop[:] = complex(np.median(stop.real), np.median(stop.imag))
            first = last + 1
    return points


def _last_nearby(positions: list[complex], first: int, end: int) -> int:
    """The last of the run of fixes that keep near their own middle. Two strays in a row do not end it."""
    middle, count, last = positions[first], 1, first
    for fix in range(first + 1, end):
        if abs(positions[fix] - middle) <= _WANDER_M:
            count, last = count + 1, fix
            middle += (positions[fix] - middle) / count
        elif fix - last > 2 or count < 3:
            break
    return last


def choose_trips(driven: pd.DataFrame, day: Day) -> tuple[pd.DataFrame, list[str]]:
    """Keep the days of the study's kind, if there are any. Times with no date fall in 1970 and fit all."""
    moment = driven["moment"].dt
    fits = ((moment.day_of_week >= 5) == day.is_weekend) | (moment.year == 1970)
    if not fits.any():
        return driven, [f"it has no {day.kind} trace, so those of other days were used."]
    others = driven["trip"].nunique() - driven.loc[fits, "trip"].nunique()
    clause = f"set aside {{}} of its trips, as the study is of a {day.kind}"
    return driven[fits], count_clauses({clause: others})


def snap_steps(
    steps: pd.DataFrame, roads: gpd.GeoDataFrame, index: RoadIndex, estimate: Floats
) -> pd.DataFrame:
    """Share each step's length among the roads beside it: trip, moment, road, metres."""
    start = steps["start"].to_numpy()
    vector = steps["end"].to_numpy() - start
    length = np.abs(vector)
    probed_m = np.minimum(length, 2 * TRUSTED_M)
    probes = np.ceil(probed_m / PROBE_STEP_M).astype(np.int64)
    step, place = count_up(probes)
    along = (place + 0.5) * (probed_m / probes)[step]
    along += (along > TRUSTED_M) * (length - probed_m)[step]
    heading = (vector / length)[step]
    oneway, busy = roads["oneway"].to_numpy(), np.log1p(estimate)

    def best(pairs: pd.DataFrame) -> pd.DataFrame:
        aligned = cosine(pairs["heading"], heading[pairs["point"]])
        aligned = np.where(oneway[pairs["road"]], aligned, np.abs(aligned))
        # Between two roads that fit alike, the busier one is the likelier.
        cost = pairs["distance_m"].to_numpy() / 8 + 4 * (1 - aligned) - 0.3 * busy[pairs["road"]]
        return cheapest(pairs, np.where(aligned > 0.3, cost, np.inf))[["point", "road"]]

    hits = pd.concat(map(best, roads_beside(index, start[step] + along * heading, SNAP_RADIUS_M)))
    hit_step = step[hits["point"]]
    # Probes that miss, as on a bend, pass their length to the others, up to as much again.
    sharing = np.maximum(np.bincount(hit_step, minlength=len(steps)), probes / 2)
    driven = steps[["trip", "moment"]].iloc[hit_step].reset_index(drop=True)
    return driven.assign(road=hits["road"].to_numpy(), metres=(length / sharing)[hit_step])


def follow_sample(
    hourly: Floats, driven: pd.DataFrame, roads: gpd.GeoDataFrame, freedom: Floats
) -> tuple[Floats, Flags, Ints]:
    """Move vehicles [road, 24] towards the sample. Also give the roads and the hours that it spans.

    Within its reach, each hour keeps its vehicle-km: a fleet's size and shifts are not the city's. A road's
    factor is the mean of a gamma-Poisson posterior, (traced + prior) / (expected + prior) vehicles, so thin
    evidence moves little. `freedom` [road] is 0 where counts fix the traffic and 1 where they say nothing.
    """
    length_m, hour = roads["length_m"].to_numpy(), driven["moment"].dt.hour.to_numpy()
    traced = np.bincount(driven["road"] * 24 + hour, driven["metres"], len(roads) * 24).reshape(-1, 24)
    reached = _reach(driven, roads) & (hourly.sum(axis=1) > 0)
    traced, expected = traced[reached], (hourly * length_m[:, None])[reached]

    totals = expected.sum(axis=0)
    rate = np.divide(traced.sum(axis=0), totals, out=np.zeros(24), where=totals > 0)
    if not rate.any():
        return hourly, np.zeros(len(roads), dtype=bool), np.flatnonzero(rate)
    hours = np.flatnonzero(rate >= MIN_HOUR_SHARE * np.median(rate[rate > 0]))
    # One probe on a stub of road is not several vehicles.
    pass_m = np.maximum(length_m[reached], 2 * PROBE_STEP_M)[:, None]
    seen, due = traced[:, hours] / pass_m, (expected * rate)[:, hours] / pass_m
    factor = ((seen.sum(axis=1) + PRIOR_PASSES) / (due.sum(axis=1) + PRIOR_PASSES))[:, None]
    factor = factor * (seen + PRIOR_HOURLY_PASSES) / (due * factor + PRIOR_HOURLY_PASSES)

    movable = expected[:, hours] * freedom[reached, None]
    factor *= (movable.sum(axis=0) + 1e-9) / ((movable * factor).sum(axis=0) + 1e-9)
    moved, part = hourly.copy(), np.ix_(reached, hours)
    wanted = hourly[part] * (1 + (factor - 1) * freedom[reached, None])
    moved[part] = _within_capacity(wanted, hourly[part], roads[reached])
    return moved, reached, hours


def _within_capacity(wanted: Floats, before: Floats, roads: gpd.GeoDataFrame) -> Floats:
    """A fleet crowds into its own streets. What they cannot carry stays on the roads that it came from."""
    length_m = roads["length_m"].to_numpy()
    allowed = np.minimum(wanted, np.maximum(LANE_CAPACITY * count_lanes(roads)[:, None], before))
    taken = np.maximum(before - wanted, 0)
    return allowed + taken * (length_m @ (wanted - allowed)) / np.maximum(length_m @ taken, 1e-9)


def _reach(driven: pd.DataFrame, roads: gpd.GeoDataFrame) -> Flags:
    """The roads in the squares that the sample covers. Elsewhere, no trace does not mean no traffic."""
    middles = to_complex(shapely.get_coordinates(shapely.centroid(roads.geometry.to_numpy())))
    square = pd.factorize(np.floor(middles.real / SQUARE_M) + 1j * np.floor(middles.imag / SQUARE_M))[0]
    trips = driven["trip"].groupby(square[driven["road"]]).nunique()
    return np.isin(square, trips.index[trips >= min(TRIPS_TO_REACH, trips.max() / 10)])
