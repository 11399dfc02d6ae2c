"""Journeys as timed runs along roads, and the demand cells that they pass."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely

from rsugis.arrays import Flags, Floats, Ints, Lists, count_up, starts_of
from rsugis.city.grid import Pieces
from rsugis.city.network import Chainage
from rsugis.constants import DAY_SECONDS, HOUR_SECONDS
from rsugis.traffic.estimate import Day
from rsugis.traffic.zones import Zones

# A leg that only touches a piece of road, through rounding, does not pass it.
_ROUNDING_M = 1e-4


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


@dataclass(frozen=True, eq=False)
class Passes:
    """The journeys that drive a road that counts, within the hours. A *moment* is one journey in one slot."""

    weights: Floats  # [journey]: the trips that it stands for, times its priority
    record: Ints  # [journey], as in `Journeys`
    journey: Ints  # [moment], ascending; a journey's moments are in the order of time
    slot: Ints  # [moment]
    cells: Lists  # [moment] -> the cells passed, some more than once
    roads: Lists  # [journey] -> the roads driven, some more than once
    in_zones: Lists  # [zone] -> the journeys that pass it while it is active


def find_passes(
    journeys: Journeys, pieces: Pieces, slot_edges: Ints, *, skipped: Flags, zones: Zones | None
) -> Passes:
    """Lay journeys on the cells and slots of a study. What they drive on `skipped` roads is left out."""
    legs, slot = _cut_at_slots(journeys.legs, slot_edges)
    moves = np.abs(legs.to_m - legs.from_m) > 2 * _ROUNDING_M
    kept = np.flatnonzero((slot >= 0) & ~skipped[legs.road] & moves)
    legs, slot = legs.take(kept), slot[kept]
    starts_journey = np.diff(legs.journey, prepend=-1) != 0
    present = legs.journey[starts_journey]
    legs = legs._replace(journey=np.cumsum(starts_journey, dtype=np.int32) - 1)
    first_leg = np.flatnonzero(starts_journey | (np.diff(slot, prepend=-1) != 0))

    # A span is a run of pieces of one road in one cell.
    piece_m = _piece_chainage(journeys.chainage, pieces)
    span = np.flatnonzero((np.diff(pieces.road, prepend=-1) != 0) | (np.diff(pieces.cell, prepend=-1) != 0))
    first, after = _overlapped(piece_m[span], legs)
    start = starts_of(after - first)
    cells = pieces.cell[span][np.repeat(first - start[:-1], after - first) + np.arange(start[-1])]

    priority, in_zones = _priorities(legs, len(present), pieces, piece_m, zones)
    return Passes(
        weights=journeys.trips[present] * priority,
        record=journeys.record[present],
        journey=legs.journey[first_leg],
        slot=slot[first_leg],
        cells=Lists(np.append(start[first_leg], start[-1]), cells),
        roads=Lists(np.append(np.flatnonzero(starts_journey), len(slot)), legs.road.astype(np.int32)),
        in_zones=in_zones,
    )


def _cut_at_slots(legs: Legs, slot_edges: Ints) -> tuple[Legs, Ints]:
    """Cut legs so that each lies in one slot, which is -1 outside the hours. Only the time of day matters."""
    slots = np.append(np.arange(len(slot_edges) - 1, dtype=np.int32), np.int32(-1))
    edges = np.concatenate([slot_edges, slot_edges + DAY_SECONDS, [np.inf]])
    leaves = (legs.start_seconds - edges[0]) % DAY_SECONDS + edges[0]
    seconds = np.maximum(legs.end_seconds - legs.start_seconds, 1e-6)
    first = np.searchsorted(edges, leaves, side="right") - 1
    leg, part = count_up(np.searchsorted(edges, leaves + seconds) - first)

    edge, leaves, seconds = first[leg] + part, leaves[leg], seconds[leg]
    start, end = np.maximum(leaves, edges[edge]), np.minimum(leaves + seconds, edges[edge + 1])
    from_m, speed_ms = legs.from_m[leg], (legs.to_m - legs.from_m)[leg] / seconds
    places_m = from_m + speed_ms * (start - leaves), from_m + speed_ms * (end - leaves)
    return Legs(legs.journey[leg], legs.road[leg], *places_m, start, end), np.tile(slots, 2)[edge]


def _piece_chainage(chainage: Chainage, pieces: Pieces) -> Floats:
    """Return the chainage at which each piece starts."""
    before_m = np.cumsum(pieces.length_m) - pieces.length_m
    return chainage.start_m[pieces.road] + (before_m - before_m[np.searchsorted(pieces.road, pieces.road)])


def _overlapped(start_m: Floats, legs: Legs) -> tuple[Ints, Ints]:
    """Of the bits of road that start at these chainages, find each leg's first, and one past its last."""
    low_m, high_m = np.minimum(legs.from_m, legs.to_m), np.maximum(legs.from_m, legs.to_m)
    return np.searchsorted(start_m, low_m + _ROUNDING_M) - 1, np.searchsorted(start_m, high_m - _ROUNDING_M)


def _priorities(
    legs: Legs, journeys: int, pieces: Pieces, piece_m: Floats, zones: Zones | None
) -> tuple[Floats, Lists]:
    """Return the largest multiplier that each journey meets, and the journeys in each zone.

    Road that is in no active zone has a multiplier of 1.
    """
    if zones is None or zones.table.empty:
        return np.ones(journeys), Lists.none()
    tree = shapely.STRtree(shapely.linestrings(np.stack([pieces.start_xy, pieces.end_xy], axis=1)))
    first, after = _overlapped(piece_m, legs)
    by_road = np.argsort(legs.road, kind="stable")
    road_legs = Lists(starts_of(np.bincount(legs.road, minlength=pieces.road[-1] + 1)), by_road)
    largest, is_enclosed, members = np.zeros(journeys), np.zeros(len(first), np.bool_), []
    for area, multiplier, opens, closes in zones.table[["geometry", "multiplier", "start", "end"]].to_numpy():
        inside = np.sort(tree.query(area, predicate="intersects"))
        leg = road_legs.take(np.unique(pieces.road[inside])).items
        middle = (legs.start_seconds[leg] + legs.end_seconds[leg]) / 2
        leg = leg[(middle - opens) % DAY_SECONDS < closes - opens]
        pieces_inside = np.searchsorted(inside, after[leg]) - np.searchsorted(inside, first[leg])
        is_enclosed[leg[pieces_inside == after[leg] - first[leg]]] = True
        members.append(np.unique(legs.journey[leg[pieces_inside > 0]]))
        largest[members[-1]] = np.maximum(largest[members[-1]], multiplier)
    elsewhere = legs.journey[~is_enclosed]
    largest[elsewhere] = np.maximum(largest[elsewhere], 1)
    return largest, Lists(starts_of(np.array([len(own) for own in members])), np.concatenate(members))
