"""The rotation formula against Madison's real log of which bus was where, on six weekdays.

Each day in turn is the one planned for. Its best buses are fitted, and then followed on the other days. A
share is of the (square, hour) pairs that any bus visits that day.
"""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
from porto import heading, row

from rsugis.solver.internal import miss_chances

SQUARE_M = 424  # the largest square that a range of 300 m covers from its centre
SPARES = 0.15
FITTED = (0.1, 0.25)
TOLERANCE = 0.15


def bus_log(cities: Path) -> bool:
    days = _read_days(cities / "madison" / "bus_log.csv.gz")
    heading(
        "Madison's log: what a day's best buses reach, as a mean over the days planned for",
        "fitted", "promised on their duties", "by the formula", "on the other days", "promise / real",
        "formula / real", "its range by day",
    )  # fmt: skip
    met = True
    for part in FITTED:
        shares = pd.DataFrame([_shares(days, day, part) for day in days])
        promised, formula, real = shares.mean()
        ratios = shares["formula"] / shares["real"]
        row(
            f"{part:.0%}", *(f"{share:.1%}" for share in (promised, formula, real)), f"{promised / real:.2f}",
            f"{formula / real:.2f}", f"{ratios.min():.2f} to {ratios.max():.2f}",
        )  # fmt: skip
        met &= abs(formula / real - 1) <= TOLERANCE and abs(formula - real) < abs(promised - real)
    return met


def _read_days(path: Path) -> dict[object, pd.DataFrame]:
    """Return, for each day, `[vehicle, (square, hour)]`: whether it was there."""
    log = pd.read_csv(path, parse_dates=["time"])
    points = gpd.GeoSeries.from_xy(log["lon"], log["lat"], crs=4326)
    points = points.to_crs(points.estimate_utm_crs())
    log["place"] = log.groupby([points.x // SQUARE_M, points.y // SQUARE_M, log["time"].dt.hour]).ngroup()
    return {
        day: own.groupby(["vehicle", "place"]).size().unstack(fill_value=0) > 0
        for day, own in log.groupby(log["time"].dt.date)
    }


def _shares(days: dict[object, pd.DataFrame], day: object, part: float) -> dict[str, float]:
    visits, fitted = days[day], []
    left = visits
    for _ in range(round(part * len(visits))):
        fitted.append(left.sum(axis=1).idxmax())
        left = left.loc[:, ~left.loc[fitted[-1]]].drop(index=fitted[-1])
    # What each bus did that day is a duty, and the fleet has the usual spares.
    missed = miss_chances(round(len(visits) * (1 + SPARES)), len(fitted), len(visits))[visits.sum()]
    real = [other[other.index.isin(fitted)].any().mean() for date, other in days.items() if date != day]
    return {"promised": visits.loc[fitted].any().mean(), "formula": 1 - missed.mean(), "real": np.mean(real)}
