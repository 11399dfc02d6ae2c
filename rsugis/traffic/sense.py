"""A check of sense: whether a file's volumes are anything like what its roads can carry."""

import geopandas as gpd
import numpy as np
import pandas as pd

from rsugis.traffic.built_up import built_up_factor
from rsugis.traffic.estimate import count_lanes, urban_daily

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
