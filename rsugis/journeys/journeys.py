"""Journeys as legs: timed runs along part of one road."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rsugis.arrays import Floats, Ints
from rsugis.city.streets.chainage import Chainage
from rsugis.constants import DAY_SECONDS, HOUR_SECONDS


class Legs(NamedTuple):
    """Runs at a steady speed along one road each, in the order of the journeys and then of time."""

    journey: Ints  # [leg]
    road: Ints
    from_m: Floats  # chainage; it falls where the road is driven backwards
    to_m: Floats
    start_seconds: Floats  # from local midnight
    end_seconds: Floats

    def take(self, rows: Ints) -> "Legs":
        """Return the given legs, in that order."""
        return Legs._make(column[rows] for column in self)


@dataclass(frozen=True, eq=False)
class Journeys:
    """A sample of the journeys that are made in a study's hours."""

    chainage: Chainage
    legs: Legs
    trips: Floats  # [journey]: how many real trips it stands for
    record: Ints  # [journey]: journeys from one trace or one row of a table have the same number
    warnings: tuple[str, ...] = ()
    account: tuple[str, ...] = ()  # lines of "label: text" on how a planner's file was read


@dataclass(frozen=True, eq=False)
class Day:
    """When a study is, and the traffic then."""

    hours: tuple[int, int]
    is_weekend: bool
    timezone: str | None
    daily_traffic: Floats  # [road]
    profile: Floats  # [hour]: the share of the day's journeys that leave in it


def draw_departures(day: Day, quantiles: Floats, driving_seconds: Floats) -> Floats:
    """Turn quantiles, from 0 to 1, into times that follow the day's profile and end within its hours."""
    (start, end), (edges, shares) = day.hours, _hour_shares(day)
    shares = shares if shares.any() else np.diff(edges)
    leaves = np.interp(quantiles * shares.sum(), np.append(0, np.cumsum(shares)), edges)
    # A whole day runs on into its own start.
    return leaves if end - start == DAY_SECONDS else np.minimum(leaves, end - driving_seconds).clip(min=start)


def share_of_day(day: Day) -> float:
    """Return the share of a day's journeys that leave within its hours."""
    return float(_hour_shares(day)[1].sum())


def _hour_shares(day: Day) -> tuple[Floats, Floats]:
    """Cut the hours at each full hour. Return the edges, and the share of the day's traffic between them."""
    start, end = day.hours
    full_hours = np.arange(start // HOUR_SECONDS + 1, -(-end // HOUR_SECONDS)) * HOUR_SECONDS
    edges = np.concatenate([[start], full_hours, [end]])
    shares = day.profile[edges[:-1] // HOUR_SECONDS % 24] * np.diff(edges) / HOUR_SECONDS
    return edges.astype(np.float64), shares
