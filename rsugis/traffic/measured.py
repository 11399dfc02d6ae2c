"""Each file of measured traffic, read and laid on the roads."""

from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rsugis.reading.source import Source
from rsugis.reading.tables import read_table
from rsugis.traffic.matching import match_flows, move_misplaced
from rsugis.traffic.pattern import snap_steps
from rsugis.traffic.read.flows import count_clauses, elsewhere_error, read_flows
from rsugis.traffic.read.headers import recognise_kind
from rsugis.traffic.read.traces import read_traces
from rsugis.traffic.snapping import RoadIndex

HOURS = list(range(24))


@dataclass(frozen=True, eq=False)
class Measured:
    # Traces: trip, moment, road, metres. Other kinds: road, side, weight, daily (vehicles on that side),
    # stations (the part of one that the row is), and the shares of hours 0 to 23 (NaN if none was measured).
    table: pd.DataFrame
    summary: dict[str, Any]  # file, kind, and its records, of which each is matched, unmatched or dropped
    warnings: tuple[str, ...]


def read_measured(
    source: Source,
    roads: gpd.GeoDataFrame,
    index: RoadIndex,
    estimate: NDArray[np.float64],
    *,
    profile: NDArray[np.float64],
    weekend: bool,
    timezone: str | None,
) -> Measured:
    table = read_table(source)
    kind = recognise_kind(table, source)
    if kind == "traces":
        traces = read_traces(table, source, crs=roads.crs, timezone=timezone)
        found = snap_steps(traces.steps, roads, index, estimate)
        if found.empty:
            raise elsewhere_error(source, traces.places, roads, "traces")
        matched = int(traces.trips.isin(found["trip"]).sum())
        found, warnings = choose_trips(found, weekend)
        dropped, warnings = traces.dropped, [*traces.warnings, *warnings]
    else:
        flows = read_flows(
            table, source, roads, kind=kind, profile=profile, weekend=weekend, timezone=timezone
        )
        placed, moves = move_misplaced(flows.table, roads)
        matches = match_flows(placed, roads, index, estimate)
        if matches.empty:
            raise elsewhere_error(source, placed.geometry, roads, "records")
        found, warnings = _lay_out(matches, placed, flows.shares, roads)
        matched = int(flows.records[placed["station"][matches["flow"]].unique()].sum())
        if moves:
            warnings.append(
                f"moved stations that had another's coordinates to their own street: {'; '.join(moves[:5])}."
            )
        dropped, warnings = flows.dropped, [*flows.warnings, *warnings]

    name, unmatched = PurePath(source.name).name, len(table) - matched - dropped
    warnings += count_clauses(
        {f"found no road in the city for {{}} of its {len(table):,} records": unmatched}
    )
    tally = {"records": len(table), "matched": matched, "unmatched": unmatched, "dropped": dropped}
    return Measured(found, {"file": name, "kind": kind, **tally}, tuple(f"{name}: {w}" for w in warnings))


def choose_trips(driven: pd.DataFrame, weekend: bool) -> tuple[pd.DataFrame, list[str]]:
    """Keep the days of the study's kind, if there are any. Times with no date fall in 1970 and fit all."""
    moment = driven["moment"].dt
    fits = ((moment.day_of_week >= 5) == weekend) | (moment.year == 1970)
    day = "weekend" if weekend else "weekday"
    if not fits.any():
        return driven, [f"it has no {day} trace, so those of other days were used."]
    others = driven["trip"].nunique() - driven.loc[fits, "trip"].nunique()
    return driven[fits], count_clauses({f"set aside {{}} of its trips, as the study is of a {day}": others})


def _lay_out(
    matches: pd.DataFrame, flows: gpd.GeoDataFrame, shares: NDArray[np.float64], roads: gpd.GeoDataFrame
) -> tuple[pd.DataFrame, list[str]]:
    flow = matches["flow"].to_numpy()
    station = flows["station"].to_numpy()[flow]
    laid = matches[["road", "side", "weight"]].assign(
        daily=flows["daily"].to_numpy()[flow] * matches["part"], stations=1 / np.bincount(station)[station]
    )
    lone = (laid.groupby("road")["side"].transform("nunique") == 1) & ~roads["oneway"].to_numpy()[
        laid["road"]
    ]
    clause = "doubled {} of its stations, which counted only one direction of a two-way road"
    return laid.join(pd.DataFrame(shares[flow])), count_clauses({clause: len(np.unique(station[lone]))})
