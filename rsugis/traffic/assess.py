"""The traffic on every road: the class estimate, corrected by whatever was measured."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rsugis.arrays import Singles
from rsugis.reading.source import Source
from rsugis.traffic.correction import correct
from rsugis.traffic.estimate import estimate_daily, estimate_profile, is_weekend
from rsugis.traffic.measured import read_measured
from rsugis.traffic.pattern import follow_sample
from rsugis.traffic.snapping import index_roads


@dataclass(frozen=True, eq=False)
class Traffic:
    """How many vehicles use each road and when, and how we know."""

    daily_traffic: NDArray[np.float64]  # [road] vehicles a day on that line, both directions if two-way
    hourly_shares: Singles  # [road, 24] rows sum to 1; read-only
    basis: NDArray[np.str_]  # [road] "measured", "inferred" or "estimated"
    sources: tuple[dict[str, Any], ...]  # a file each: file, kind, records, matched, unmatched, dropped
    notes: tuple[str, ...]  # the assumptions, as sentences for the report
    warnings: tuple[str, ...]
    error: float | None = None  # of the counts, each predicted without it; None with too few
    doubts: tuple[str, ...] = ()  # volumes that fail the check of sense; also the first of the warnings
    accounts: tuple[tuple[str, ...], ...] = ()  # a file each: lines on how it was read


def assess_traffic(
    roads: gpd.GeoDataFrame,
    sources: Sequence[Source],
    *,
    date: datetime.date | None = None,
    timezone: str | None = None,
    daily_traffic: Mapping[str, float] | None = None,
    hourly_profile: Sequence[float] | None = None,
) -> Traffic:
    """Estimate the traffic on a city's roads, and correct it by the files of measurements in `sources`."""
    daily, profile = estimate_daily(roads, daily_traffic), estimate_profile(date, hourly_profile)
    notes = _assumptions(date, daily_traffic, hourly_profile)
    if not sources:
        shares = np.broadcast_to(profile.astype(np.float32), (len(roads), 24))
        return Traffic(daily, shares, np.full(len(roads), "estimated"), (), tuple(notes), ())

    index, weekend = index_roads(roads), is_weekend(date)
    files = [
        read_measured(source, roads, index, daily, profile=profile, weekend=weekend, timezone=timezone)
        for source in sources
    ]
    hourly, weight, basis = daily[:, None] * profile, np.zeros(len(roads)), np.full(len(roads), "estimated")

    error = None
    if volumes := [file for file in files if file.summary["kind"] != "traces"]:
        corrected = correct(volumes, roads, index, daily, profile, own_profile=hourly_profile is not None)
        hourly, weight, error = corrected.hourly, corrected.weight, corrected.error
        basis[weight > 0], basis[corrected.is_measured] = "inferred", "measured"
        notes += corrected.notes
    if samples := [file.table for file in files if file.summary["kind"] == "traces"]:
        driven = pd.concat(t.assign(trip=t["trip"] * len(samples) + n) for n, t in enumerate(samples))
        hourly, reached, hours = follow_sample(hourly, driven, roads, freedom=1 - weight)
        basis[reached & (basis == "estimated")] = "inferred"
        notes.append(
            "GPS traces are a sample. They set the pattern, not the level, in the area that they cover "
            f"and in the hours {_spell_hours(hours)} local time. Other places and hours keep their figures."
        )

    daily = hourly.sum(axis=1)
    shares = np.divide(
        hourly, daily[:, None], out=np.tile(profile, (len(roads), 1)), where=daily[:, None] > 0
    )
    doubts = tuple(doubt for file in files for doubt in file.doubts)
    return Traffic(
        daily_traffic=daily,
        hourly_shares=shares.astype(np.float32),
        basis=basis,
        sources=tuple(file.summary for file in files),
        notes=tuple(notes),
        warnings=(*doubts, *(warning for file in files for warning in file.warnings)),
        error=error,
        doubts=doubts,
        accounts=tuple(file.account for file in files),
    )


def _assumptions(
    date: datetime.date | None,
    daily_traffic: Mapping[str, float] | None,
    hourly_profile: Sequence[float] | None,
) -> list[str]:
    own = f", except for {', '.join(map(str, daily_traffic))}, which you set" if daily_traffic else ""
    day = "weekend day" if is_weekend(date) else "weekday"
    return [
        "Where it is not measured, daily traffic is an estimate from road class and lanes, after the FHWA's "
        f"averages for US urban roads in 2008, and is lower where roads are sparse{own}.",
        "The hourly profile is the one that you set."
        if hourly_profile is not None
        else f"The hourly profile is an estimate, after the US EPA's default for an urban {day}.",
    ]


def _spell_hours(hours: NDArray[np.int64]) -> str:
    runs = np.split(hours, np.flatnonzero(np.diff(hours) > 1) + 1)
    return ", ".join(f"{run[0]:02}:00-{run[-1] + 1:02}:00" for run in runs if len(run))
