"""Each file of measured traffic, read and laid on the roads."""

from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rsugis.errors import InputError
from rsugis.reading.source import Source
from rsugis.reading.tables import read_table
from rsugis.traffic.matching import match_flows, move_misplaced
from rsugis.traffic.neighbours import doubtful_neighbours
from rsugis.traffic.pattern import snap_steps
from rsugis.traffic.read.account import account_of_columns, account_of_flows
from rsugis.traffic.read.count_columns import no_count_error
from rsugis.traffic.read.flows import count_clauses, elsewhere_error, read_flows
from rsugis.traffic.read.layout import TRACE_ROLES, check_options_apply, recognise_kind
from rsugis.traffic.read.traces import GPX_FIXES, read_traces
from rsugis.traffic.sense import check_sense
from rsugis.traffic.snapping import RoadIndex

HOURS = list(range(24))


@dataclass(frozen=True, eq=False)
class Measured:
    # Traces: trip, moment, road, metres. Other kinds: road, side, weight, daily (vehicles on that side),
    # flow and station (numbers), part (of the flow that the row is), stations (the part of one that it is),
    # and the shares of hours 0 to 23 (NaN if none was measured).
    table: pd.DataFrame
    summary: dict[str, Any]  # file, kind, and its records, of which each is matched, unmatched or dropped
    warnings: tuple[str, ...]
    doubts: tuple[str, ...]  # from the check of sense
    account: tuple[str, ...]  # lines on how the file was read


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
    table = read_table(replace(source, usual_layer=GPX_FIXES))
    kind = recognise_kind(table, source)
    if kind == "traces":
        check_options_apply(source, list(TRACE_ROLES), "GPS traces")
        if source.directions:
            raise InputError(source.name, "GPS traces have no labels of direction", "Leave out directions.")
        traces = read_traces(table, source, crs=roads.crs, timezone=timezone)
        if traces.columns.get("trip") == [] and not source.kind:  # Each row may as well be a station.
            raise no_count_error(table, source)
        found = snap_steps(traces.steps, roads, index, estimate)
        if found.empty:
            raise elsewhere_error(source, traces.places, roads, "traces")
        matched = int(traces.trips.isin(found["trip"]).sum())
        found, warnings = choose_trips(found, weekend)
        dropped, warnings = traces.dropped, [*traces.warnings, *warnings]
        doubts, account = [], account_of_columns(table, traces.columns)
    else:
        flows = read_flows(
            table, source, roads, kind=kind, profile=profile, weekend=weekend, timezone=timezone
        )
        placed, moves = move_misplaced(flows.table, roads)
        matches = match_flows(placed, roads, index, estimate)
        if matches.empty:
            raise elsewhere_error(source, placed.geometry, roads, "records")
        left_out = doubtful_neighbours(replace(flows, table=placed), matches, roads, source)
        matches = matches[~placed["station"].isin(left_out).to_numpy()[matches["flow"]]].reset_index(
            drop=True
        )
        found, warnings = _lay_out(matches, placed, flows.shares, roads)
        matched = int(flows.records[found["station"].unique()].sum())
        labels = placed.groupby("station")["label"].first()
        if left_out:
            warnings.append(
                f"dropped {len(left_out):,} stations "
                f"({', '.join(labels[left_out[:3]])}{', …' * (len(left_out) > 3)}) "
                "that share a place and a date with another, as each may count only one direction. "
                'If each counts the whole road, give directions = "both" in the scenario.'
            )
        doubts = check_sense(found, labels, roads, is_timed=bool(placed["timed"].any()))
        account = account_of_flows(flows, found["station"].min())
        if moves:
            warnings.append(
                f"moved stations that had another's coordinates to their own street: {'; '.join(moves[:5])}."
            )
        dropped, warnings = flows.dropped + int(flows.records[left_out].sum()), [*flows.warnings, *warnings]

    name, unmatched = PurePath(source.name).name, len(table) - matched - dropped
    warnings += count_clauses(
        {f"found no road in the city for {{}} of its {len(table):,} records": unmatched}
    )
    tally = {"records": len(table), "matched": matched, "unmatched": unmatched, "dropped": dropped}
    return Measured(
        found,
        {"file": name, "kind": kind, **tally},
        warnings=tuple(f"{name}: {warning}" for warning in warnings),
        doubts=tuple(f"{name}: {doubt}" for doubt in doubts),
        account=tuple(account),
    )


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
    laid = matches[["road", "side", "weight", "flow", "part"]].assign(
        station=station,
        daily=flows["daily"].to_numpy()[flow] * matches["part"],
        stations=1 / np.bincount(station)[station],
    )
    by_road = laid.assign(way=flows["way"].to_numpy()[flow]).groupby("road")[["side", "way"]]
    lone = (by_road.transform("nunique") == 1).all(axis="columns") & ~roads["oneway"].to_numpy()[laid["road"]]
    clause = "doubled {} of its stations, which counted only one direction of a two-way road"
    return laid.join(pd.DataFrame(shares[flow])), count_clauses({clause: len(np.unique(station[lone]))})
