"""GPS traces, as rows of points or a line a trip, turned into steps from one fix to the next."""

import dataclasses
import json
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from rsugis.arrays import count_up
from rsugis.errors import InputError
from rsugis.reading.columns import cell_error, read_datetimes, read_text
from rsugis.reading.header import name_key
from rsugis.reading.layers import locate
from rsugis.reading.source import Source
from rsugis.traffic.read.clock import has_dates, read_moments
from rsugis.traffic.read.fixes import MAX_GAP_SECONDS, check_one_vehicle, number_traces, settle_stops
from rsugis.traffic.read.flows import count_clauses
from rsugis.traffic.read.headers import column, time_column
from rsugis.traffic.snapping import to_complex

GPX_FIXES = "track_points"  # the layer of a GPX file that has the times
FIX_SECONDS = 15  # between the vertices of a trip that has no end time
MAX_SPEED_KMH = 200
MIN_STEP_M = 8.0  # less is a standing vehicle's GPS wandering, unless the fixes come quickly
MIN_SPEED_KMH = 5


@dataclass(frozen=True, eq=False)
class Traces:
    steps: pd.DataFrame  # trip, start and end (x + iy), moment (local time), seconds; only while moving
    trips: pd.Series  # [usable record] its trip
    places: gpd.GeoSeries  # where the records lie, for messages
    columns: dict[str, list[str]]  # those that were read, by role
    dropped: int  # records
    warnings: tuple[str, ...]  # clauses, to follow the file's name


def time_of_fixes(table: pd.DataFrame, source: Source) -> str | None:
    """The usual column of times, else the only one such as "gps_time" that holds dates."""
    if (time := time_column(table, source)) or "time" in source.columns:
        return time
    names = table.columns[~table.columns.duplicated(keep=False)]
    stamped = [name for name in names if "time" in name_key(name) and has_dates(table, name)]
    return stamped[0] if len(stamped) == 1 else None


def read_traces(table: pd.DataFrame, source: Source, *, crs: pyproj.CRS, timezone: str | None) -> Traces:
    date, time = column(table, source, "date"), time_of_fixes(table, source)
    if time is None:
        remedy = 'Name it in the scenario, like columns = {time = "…"}.'
        raise InputError(source.name, "no column gives the time of the traces", remedy)
    moments = read_moments(table, source, time, date, timezone)
    polyline = column(table, source, "polyline")
    located = _read_polylines(table, source, polyline, crs) if polyline else locate(table, source, crs=crs)
    shapes = located.geometry
    usable = (shapes.notna() & moments.notna()).to_numpy()

    xy, record = shapely.get_coordinates(np.where(usable, shapes, None), return_index=True)
    fixes = pd.DataFrame({"record": record, "start": to_complex(xy), "moment": moments.to_numpy()[record]})
    is_lines = bool(polyline) or bool(shapes.length.any())
    columns = {"polyline": [polyline]} if polyline else {"position": located.attrs["position"]}
    columns |= {"time": [time]} | ({"date": [date]} if date and not has_dates(table, time) else {})
    if is_lines:
        columns |= {"end": [end]} if (end := column(table, source, "end")) else {}
        sizes = np.bincount(record, minlength=len(table))
        seconds = _trip_seconds(table, source, time) / np.maximum(sizes - 1, 1)
        elapsed = count_up(sizes)[1] * np.where(seconds > 0, seconds, FIX_SECONDS)[record]
        fixes = fixes.assign(trip=record, moment=fixes["moment"] + pd.to_timedelta(elapsed, unit="s"))
    else:
        trace, columns["trip"] = number_traces(table, source, moments)
        fixes = fixes.assign(trip=trace[record]).sort_values(["trip", "moment"], kind="stable")
        check_one_vehicle(fixes, source, columns["trip"])

    joined = np.diff(fixes["trip"]) == 0
    gap = np.diff(fixes["moment"]) / np.timedelta64(1, "s")
    broken = np.zeros(len(gap), dtype=bool)
    if polyline or not is_lines:  # A drawn line has its vertices at bends, not at even times.
        # Clocks that show only whole minutes make fixes look simultaneous.
        allowed = np.maximum(gap, 60 if (fixes["moment"].dt.second == 0).all() else 1)
        is_jump = np.abs(np.diff(fixes["start"])) / allowed > MAX_SPEED_KMH / 3.6
        broken = joined & ((gap > MAX_GAP_SECONDS) | is_jump)
        fixes["start"] = settle_stops(fixes)
    metres = np.abs(np.diff(fixes["start"]))
    moving = (metres >= MIN_STEP_M) | (metres / np.maximum(gap, 1) >= MIN_SPEED_KMH / 3.6)
    steps = fixes.iloc[:-1].assign(end=fixes["start"].to_numpy()[1:], seconds=gap)[joined & ~broken & moving]
    if steps.empty:
        remedy = "Traces need a fix every few minutes or better. Check which column is taken for the time."
        remedy += " If these are counts, name their count column."
        raise InputError(source.name, "no vehicle in it moves from one point to the next", remedy)
    clauses = {
        "dropped {} of its records for having no time or no course": int((~usable).sum()),
        "left out {} of its steps between fixes as jumps or long gaps": int((broken & moving).sum()),
    }
    return Traces(
        steps,
        fixes.groupby("record")["trip"].first(),
        shapes,
        columns,
        int((~usable).sum()),
        tuple(count_clauses(clauses)),
    )


def _trip_seconds(table: pd.DataFrame, source: Source, time: str) -> np.ndarray:
    end = column(table, source, "end")
    if not (end and has_dates(table, time) and has_dates(table, end)):
        return np.zeros(len(table))
    return (
        (read_datetimes(table, source, end) - read_datetimes(table, source, time))
        .dt.total_seconds()
        .to_numpy()
    )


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
