"""Each file of measured traffic: read, laid on the roads, checked for sense, and accounted for."""

from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from rsugis.constants import DAY_SECONDS
from rsugis.reading.columns import account_of_columns, columns_called, find_column
from rsugis.reading.layers import elsewhere
from rsugis.reading.source import Source, count_clauses, first_few
from rsugis.reading.tables import read_table
from rsugis.reading.times import time_column
from rsugis.traffic import traces
from rsugis.traffic.counts.flows import Flows, read_flows
from rsugis.traffic.counts.headings import count_columns, is_hourly_rate, no_count_error
from rsugis.traffic.counts.roles import check_options, check_options_apply
from rsugis.traffic.counts.stations import doubtful_neighbours
from rsugis.traffic.estimate import Day, built_up_factor, count_lanes, urban_daily
from rsugis.traffic.matching import RoadIndex, match_flows, move_misplaced

HOURS = list(range(24))
# One street may well carry four times its class's figure. The median of many streets does not.
MAX_RATIO_OF_FEW, MAX_RATIO_OF_MANY, MANY = 5.0, 4.0, 10
_SIDE_STREET = 3_000  # vehicles a day that are ordinary on any street that a city thinks worth counting
MAX_LANE_HOUR = 2_400  # vehicles: a freeway lane's capacity in the US Highway Capacity Manual
MAX_LANE_DAY = 16 * MAX_LANE_HOUR
_MOST_TERMS = 12  # in the sum that is worked through
_TRIP_HEADINGS = (
    "trip_id trip trace_id track_id trajectory_id journey_id track_fid vehicle_id vehicle taxi_id device_id"
    " device plate id"
)


@dataclass(frozen=True, eq=False)
class Measured:
    # Traces: trip, moment, road, metres. Other kinds: road, side, weight, daily (vehicles on that side),
    # flow and station (numbers), part (of the flow that the row is), stations (the part of one that it is),
    # and the shares of hours 0 to 23 (NaN if none was measured).
    table: pd.DataFrame
    kind: str
    matched: int  # records
    dropped: int
    warnings: list[str]  # clauses, to follow the file's name
    doubts: list[str]  # likewise, from the check of sense
    account: list[str]  # lines on how the file was read


def read_measured(
    source: Source, roads: gpd.GeoDataFrame, index: RoadIndex, day: Day
) -> tuple[Measured, dict[str, Any]]:
    """Also return its name, its kind and its records, of which each is matched, unmatched or dropped."""
    table = read_table(replace(source, usual_layer=traces.GPX_FIXES))
    check_options(source)
    read = (_from_traces if _holds_traces(table, source) else _from_counts)(table, source, roads, index, day)
    name, unmatched = PurePath(source.name).name, len(table) - read.matched - read.dropped
    missed = count_clauses({f"found no road in the city for {{}} of its {len(table):,} records": unmatched})
    warnings = [f"{name}: {clause}" for clause in read.warnings + missed]
    doubts = [f"{name}: {clause}" for clause in read.doubts]
    tally = {"records": len(table), "matched": read.matched, "unmatched": unmatched, "dropped": read.dropped}
    return replace(read, warnings=warnings, doubts=doubts), {"file": name, "kind": read.kind, **tally}


def _holds_traces(table: pd.DataFrame, source: Source) -> bool:
    if source.kind:
        return source.kind.lower() == "traces"
    if find_column(table, source, "polyline", "polyline"):
        return True
    has_trips = source.columns.get("trip", columns_called(table, source, _TRIP_HEADINGS.split()))
    return bool(has_trips and time_column(table, source) and not count_columns(table, source))


def _from_traces(
    table: pd.DataFrame, source: Source, roads: gpd.GeoDataFrame, index: RoadIndex, day: Day
) -> Measured:
    check_options_apply(source, traces.ROLES, "GPS traces")
    if source.directions:
        raise source.error("GPS traces have no labels of direction", "Leave out directions.")
    read = traces.read_traces(table, source, crs=roads.crs, timezone=day.timezone)
    if read.columns.get("trip") == [] and not source.kind:  # Each row may as well be a station.
        raise no_count_error(table, source)
    driven = traces.snap_steps(read.steps, roads, index, day.daily_traffic)
    if driven.empty:
        raise elsewhere(source, "none of its traces is on the city's roads", read.places, roads)
    matched = int(read.trips.isin(driven["trip"]).sum())
    driven, set_aside = traces.choose_trips(driven, day)
    account = account_of_columns(table, read.columns)
    return Measured(driven, "traces", matched, read.dropped, [*read.warnings, *set_aside], [], account)


def _from_counts(
    table: pd.DataFrame, source: Source, roads: gpd.GeoDataFrame, index: RoadIndex, day: Day
) -> Measured:
    read = read_flows(table, source, roads, day)
    flows, moves = move_misplaced(read.table, roads)
    matches = match_flows(flows, roads, index, day.daily_traffic)
    if matches.empty:
        raise elsewhere(source, "none of its records is on the city's roads", flows, roads)
    left_out = doubtful_neighbours(read.file, flows, matches, roads)
    laid = matches.join(flows[["station", "way", "daily"]].join(pd.DataFrame(read.shares)), on="flow")
    laid = laid[~laid["station"].isin(left_out)].reset_index(drop=True)
    laid["daily"] *= laid["part"]
    laid["stations"] = 1 / laid.groupby("station")["flow"].transform("size")

    has_one_way = (laid.groupby("road")[["side", "way"]].transform("nunique") == 1).all(axis="columns")
    doubled = laid["station"][has_one_way & ~roads["oneway"].to_numpy()[laid["road"]]].nunique()
    clause = "doubled {} of its stations, which counted only one direction of a two-way road"
    warnings = [*read.warnings, *count_clauses({clause: doubled})]
    labels = flows.groupby("station")["label"].first()
    if left_out:
        warnings.append(
            f"dropped {len(left_out):,} stations ({first_few(labels[left_out])}) that share a place and "
            "a date with another, as each may count only one direction. "
            'If each counts the whole road, give directions = "both" in the scenario.'
        )
    if moves:
        warnings.append(
            f"moved stations with another's coordinates to their own street: {'; '.join(moves[:5])}."
        )
    return Measured(
        laid.drop(columns="way"),
        read.file.kind,
        matched=int(read.records[laid["station"].unique()].sum()),
        dropped=read.dropped + int(read.records[left_out].sum()),
        warnings=warnings,
        doubts=_check_sense(laid, labels, roads, is_timed=bool(flows["timed"].any())),
        account=_account(read, laid["station"].min()),
    )


def _check_sense(
    laid: pd.DataFrame, labels: pd.Series, roads: gpd.GeoDataFrame, *, is_timed: bool
) -> list[str]:
    """Clauses on what is implausible, and why. `laid` is a `Measured` table, and `labels` is by station."""
    road, directions = laid["road"].to_numpy(), np.where(roads["oneway"], 1, 2)
    urban, daily = (urban_daily(roads) / directions)[road], laid["daily"]
    moving = daily.where(daily > 0)  # A model's links that carry nothing say nothing of its units.

    def median_station(ratio: pd.Series) -> float:
        return ratio.groupby(laid["station"]).mean().median()

    limit = MAX_RATIO_OF_MANY if laid["station"][daily > 0].nunique() >= MANY else MAX_RATIO_OF_FEW
    ratio, usual = median_station(moving / urban), "what such roads usually carry."
    if (high := median_station(daily / np.maximum(urban, _SIDE_STREET / directions[road]))) > limit:
        return [f"its volumes are about {ratio:.0f} times {usual} {_why_high(high, is_timed)}"]
    low = median_station(moving / urban / built_up_factor(roads)[road]) if ratio < 1 / limit else ratio
    if low < 1 / limit:
        return [f"its volumes are about 1/{1 / low:.0f} of {usual} {_why_low(low, is_timed)}"]

    # Lanes that are not tagged may be twice the usual number.
    lanes = np.maximum(count_lanes(roads) * np.where(roads["lanes"].isna(), 2, 1) / directions, 1)[road]
    peak_hour = daily * laid[HOURS].max(axis="columns")
    is_over = (daily > MAX_LANE_DAY * lanes) | (peak_hour > MAX_LANE_HOUR * lanes)
    is_over = is_over.groupby(laid["station"]).mean() > 0.5
    if not is_over.any():
        return []
    of_few = "They may be mistyped, or lie nearer to another road than to their own."
    cause = _why_high(2, is_timed) if is_over.mean() > 0.25 else of_few
    return [
        f"{is_over.sum():,} of its {len(is_over):,} stations count more than their lanes can carry "
        f"({first_few(labels[is_over.index[is_over]])}). {cause}"
    ]


def _why_high(ratio: float, is_timed: bool) -> str:
    if is_timed:
        return "Its bins may hold vehicles an hour or running totals, or its days may have been added up."
    period = "a week" if ratio < 15 else "a month" if ratio < 100 else "a year"
    return (
        f"They may be totals for {period} or for a whole junction, or the column may not be one of vehicles."
    )


def _why_low(ratio: float, is_timed: bool) -> str:
    if ratio < 1 / 300:
        return "They may be in thousands, or a thousands separator may have been read as a decimal mark."
    if is_timed:
        return "It may count one lane or one class of vehicle, or its bins may be shorter than they seem."
    span = "an hour" if ratio > 1 / 40 else "a few minutes"
    return f"Each may be a count of {span} that was read as a day's, or of one class of vehicle."


def _account(flows: Flows, station: int) -> list[str]:
    """The role of each column, the columns left unused, the bin, and the sum for this station."""
    file = flows.file
    roles = {"position": file.table.attrs["position"], "count": [c.name for c in file.counts], **file.roles}
    lengths = " and ".join(map(_spell_length, flows.bin_seconds[:4]))
    rate = ", in vehicles an hour" if is_hourly_rate(file.unit) else ""
    return [*account_of_columns(file.table, roles), f"bin: {lengths}{rate}", _work_through(flows, station)]


def _work_through(flows: Flows, station: int) -> str:
    streams = flows.streams[flows.streams["station"] == station]
    terms = []
    for stream in streams.head(_MOST_TERMS).to_dict("records"):
        term = f"{stream['daily']:,.0f}"
        details = [stream["told"]] if stream["told"] else []
        if stream["counts"] > 1 or stream["partial"]:
            added = f"{stream['counts']:,} {'counts add' if stream['counts'] > 1 else 'count comes'} to"
            days = f" over {stream['days']:,} dates" if stream["days"] > 1 else ""
            scaled = f", scaled up from {stream['hours']:.3g} of 24 hours" if stream["partial"] else ""
            details.append(f"{added} {stream['vehicles']:,.0f}{days}{scaled}")
        terms.append(f"{term} ({': '.join(details)})" if details else term)
    own = flows.table[flows.table["station"] == station]
    terms += ["…"] if len(streams) > _MOST_TERMS else []
    total = f" = {own['daily'].sum():,.0f}" if len(terms) > 1 else ""
    sense = "in one direction" if list(own["sense"]) in (["one"], ["only"]) else "in all"
    return f"one sum: at {own['label'].iloc[0]}, {' + '.join(terms)}{total} vehicles a day {sense}"


def _spell_length(seconds: float) -> str:
    if seconds == DAY_SECONDS:
        return "a whole day"
    return f"{seconds / 60:g} minutes" if seconds <= 3600 else f"{seconds / 3600:g} hours"
