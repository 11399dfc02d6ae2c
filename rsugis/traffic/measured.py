"""Each file of measured traffic: read, laid on the roads, and checked for sense."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rsugis.constants import DAY_SECONDS
from rsugis.errors import InputError
from rsugis.reading.source import Source
from rsugis.reading.tables import read_table
from rsugis.traffic.estimate import built_up_factor, count_lanes, urban_daily
from rsugis.traffic.matching import RoadIndex, match_flows, move_misplaced
from rsugis.traffic.neighbours import doubtful_neighbours
from rsugis.traffic.read.count_columns import no_count_error
from rsugis.traffic.read.flows import Flows, count_clauses, elsewhere_error, read_flows
from rsugis.traffic.read.headings import is_hourly_rate
from rsugis.traffic.read.layout import TRACE_ROLES, check_options_apply, recognise_kind
from rsugis.traffic.traces import GPX_FIXES, read_traces, snap_steps

# One street may well carry four times its class's figure. The median of many streets does not.
MAX_RATIO_OF_FEW, MAX_RATIO_OF_MANY, MANY = 5.0, 4.0, 10
_SIDE_STREET = 3_000  # vehicles a day that are ordinary on any street that a city thinks worth counting
MAX_LANE_HOUR = 2_400  # vehicles: a freeway lane's capacity in the US Highway Capacity Manual
MAX_LANE_DAY = 16 * MAX_LANE_HOUR


def check_sense(
    laid: pd.DataFrame, labels: pd.Series, roads: gpd.GeoDataFrame, *, is_timed: bool
) -> list[str]:
    """Clauses on what is implausible, and why. `laid` is a `Measured` table, and `labels` is by station."""
    road, directions = laid["road"].to_numpy(), np.where(roads["oneway"], 1, 2)
    urban = (urban_daily(roads) / directions)[road]
    # A model's links that carry nothing say nothing of its units.
    ratio = (laid["daily"] / urban)[laid["daily"] > 0].groupby(laid["station"]).mean()
    limit = MAX_RATIO_OF_MANY if len(ratio) >= MANY else MAX_RATIO_OF_FEW
    busy = np.maximum(urban, _SIDE_STREET / directions[road])
    if (high := (laid["daily"] / busy).groupby(laid["station"]).mean().median()) > limit:
        return [
            f"its volumes are about {ratio.median():.0f} times what such roads usually carry. "
            f"{_why_high(high, is_timed)}"
        ]
    if ratio.median() < 1 / limit:
        rural = urban * built_up_factor(roads)[road]
        low = (laid["daily"] / rural)[laid["daily"] > 0].groupby(laid["station"]).mean().median()
        if low < 1 / limit:
            return [
                f"its volumes are about 1/{1 / low:.0f} of what such roads usually carry. "
                f"{_why_low(low, is_timed)}"
            ]

    # Lanes that are not tagged may be twice the usual number.
    lanes = np.maximum(count_lanes(roads) * np.where(roads["lanes"].isna(), 2, 1) / directions, 1)[road]
    peak = laid["daily"] * laid[list(range(24))].max(axis="columns")
    is_over = ((laid["daily"] > MAX_LANE_DAY * lanes) | (peak > MAX_LANE_HOUR * lanes)).groupby(
        laid["station"]
    ).mean() > 0.5
    if not is_over.any():
        return []
    named = ", ".join(labels[is_over.index[is_over][:3]]) + (", …" if is_over.sum() > 3 else "")
    cause = (
        _why_high(2, is_timed)
        if is_over.mean() > 0.25
        else "They may be mistyped, or lie nearer to another road than to their own."
    )
    return [
        f"{is_over.sum():,} of its {len(is_over):,} stations count more than their lanes can carry "
        f"({named}). {cause}"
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


_MOST_NAMED = 12


def account_of_flows(flows: Flows, station: int) -> list[str]:
    """The role of each column, the columns left unused, the bin, and the sum for this station."""
    layout, records = flows.layout, flows.attributes
    roles = {"position": records.attrs["position"], "count": [c.name for c in layout.counts]}
    roles |= {role: [name] for role, name in layout.roles.items()}
    lengths = " and ".join(map(_spell_length, flows.bin_seconds[:4]))
    rate = ", in vehicles an hour" if is_hourly_rate(layout.unit) else ""
    return [*account_of_columns(records, roles), f"bin: {lengths}{rate}", _work_through(flows, station)]


def account_of_columns(table: pd.DataFrame, roles: Mapping[str, Sequence[str]]) -> list[str]:
    used = {"geometry", *(name for names in roles.values() for name in names)}
    unused = [name for name in table.columns if name not in used]
    told = "; ".join(f"{role} = {_spell_columns(names, most=4)}" for role, names in roles.items() if names)
    return [f"columns: {told}", f"not used: {_spell_columns(unused, most=_MOST_NAMED) or 'none'}"]


def _work_through(flows: Flows, station: int) -> str:
    streams = flows.streams[flows.streams["station"] == station]
    terms = []
    for stream in streams.head(_MOST_NAMED).to_dict("records"):
        term = f"{stream['daily']:,.0f}"
        details = [stream["told"]] if stream["told"] else []
        if stream["counts"] > 1 or stream["partial"]:
            added = f"{stream['counts']:,} {'counts add' if stream['counts'] > 1 else 'count comes'} to"
            days = f" over {stream['days']:,} dates" if stream["days"] > 1 else ""
            scaled = f", scaled up from {stream['hours']:.3g} of 24 hours" if stream["partial"] else ""
            details.append(f"{added} {stream['vehicles']:,.0f}{days}{scaled}")
        terms.append(f"{term} ({': '.join(details)})" if details else term)
    own = flows.table[flows.table["station"] == station]
    total = (
        f"{' + …' if len(streams) > _MOST_NAMED else ''} = {own['daily'].sum():,.0f}"
        if len(terms) > 1
        else ""
    )
    sense = "in one direction" if list(own["sense"]) in (["one"], ["only"]) else "in all"
    return f"one sum: at {own['label'].iloc[0]}, {' + '.join(terms)}{total} vehicles a day {sense}"


def _spell_columns(names: Sequence[str], most: int) -> str:
    return (
        ", ".join(names)
        if len(names) <= most
        else f"{', '.join(names[: most - 2])} … {names[-1]} ({len(names)} columns)"
    )


def _spell_length(seconds: float) -> str:
    if seconds == DAY_SECONDS:
        return "a whole day"
    return f"{seconds / 60:g} minutes" if seconds <= 3600 else f"{seconds / 3600:g} hours"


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
