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
from rsugis.reading.cells import cell_error
from rsugis.reading.columns import read_datetimes, read_text
from rsugis.reading.layers import locate
from rsugis.reading.source import Source
from rsugis.traffic.read.clock import has_dates, read_moments
from rsugis.traffic.read.flows import count_clauses
from rsugis.traffic.read.headers import column, time_column
from rsugis.traffic.snapping import to_complex

FIX_SECONDS = (
    15  # between the vertices of a trip that has no end time; it only decides which hour they fall in
)
MAX_GAP_SECONDS = 300
MAX_SPEED_KMH = 200
MIN_STEP_M = 8.0  # less is a standing vehicle's GPS wandering, unless the fixes come quickly
MIN_SPEED_KMH = 5


@dataclass(frozen=True, eq=False)
class Traces:
    steps: pd.DataFrame  # trip, start and end (x + iy), moment (local time), seconds; only while moving
    trips: pd.Series  # [usable record] its trip
    places: gpd.GeoSeries  # where the records lie, for messages
    position: list[str]  # the columns that gave it
    dropped: int  # records
    warnings: tuple[str, ...]  # clauses, to follow the file's name


def read_traces(table: pd.DataFrame, source: Source, *, crs: pyproj.CRS, timezone: str | None) -> Traces:
    date, time = column(table, source, "date"), time_column(table, source)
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
    if is_lines:
        sizes = np.bincount(record, minlength=len(table))
        seconds = _trip_seconds(table, source, time) / np.maximum(sizes - 1, 1)
        elapsed = count_up(sizes)[1] * np.where(seconds > 0, seconds, FIX_SECONDS)[record]
        fixes = fixes.assign(trip=record, moment=fixes["moment"] + pd.to_timedelta(elapsed, unit="s"))
    elif trip := column(table, source, "trip"):
        fixes["trip"] = pd.factorize(read_text(table, trip))[0][record]
        fixes = fixes.sort_values(["trip", "moment"], kind="stable")
    else:
        remedy = 'Name it in the scenario, like columns = {trip = "…"}.'
        raise InputError(source.name, "no column says which trip or vehicle each point belongs to", remedy)

    steps = fixes.iloc[:-1].assign(end=fixes["start"].to_numpy()[1:])
    joined = np.diff(fixes["trip"]) == 0
    gap = np.diff(fixes["moment"]) / np.timedelta64(1, "s")
    steps["seconds"] = gap
    metres = np.abs(np.diff(fixes["start"]))
    # Clocks that show only whole minutes make fixes look simultaneous.
    allowed = np.maximum(gap, 60 if (fixes["moment"].dt.second == 0).all() else 1)
    broken = joined & ((gap > MAX_GAP_SECONDS) | (metres / allowed > MAX_SPEED_KMH / 3.6))
    if is_lines and not polyline:  # a drawn line has its vertices at bends, not at even times
        broken[:] = False
    moving = (metres >= MIN_STEP_M) | (metres / np.maximum(gap, 1) >= MIN_SPEED_KMH / 3.6)
    steps = steps[joined & ~broken & moving]
    if steps.empty:
        remedy = (
            "Traces need a fix every few minutes or better. If these are counts, name their count column."
        )
        raise InputError(source.name, "no vehicle in it moves from one point to the next", remedy)
    clauses = {
        "dropped {} of its records for having no time or no course": int((~usable).sum()),
        "left out {} of its steps between fixes as jumps or long gaps": int((broken & moving).sum()),
    }
    return Traces(
        steps,
        fixes.groupby("record")["trip"].first(),
        shapes,
        located.attrs["position"],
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
