"""Demand: the vehicle-km driven in each cell in each slot, or the weight of points, times any priority."""

from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy import sparse

from rsugis.arrays import Floats, Ints, Singles
from rsugis.city.grid import Pieces
from rsugis.constants import DAY_SECONDS, HOUR_SECONDS
from rsugis.errors import LimitError
from rsugis.geometry import Shapes, cut_at_edges, points_in_boxes, points_inside, polygon_edges
from rsugis.traffic.zones import Zones

# Periods times cells: 2 GB of weights.
MAX_WEIGHTS = 250_000_000


@dataclass(frozen=True, eq=False)
class Demand:
    """Demand by period. A period is a run of slots that all have the same demand."""

    slot_period: NDArray[np.int32]  # [slot]
    weights: Floats  # [period, cell]: vehicle-km, or the weight of points, in one slot, priorities included
    vehicle_km: float  # or that weight: in the whole window, before priorities
    zone_weights: sparse.csr_array  # [zone, period * cells + cell]: what is in the zone while it is active


@dataclass(frozen=True, eq=False)
class _Loads:
    """Amounts that each lie in one cell, and wholly inside or outside every zone."""

    cell: Ints  # [load]
    amount: Floats  # [load]: its demand for each vehicle of its flow
    flow: Ints  # [load]: the road, or the one flow of all points
    member_zone: Ints  # [member]: with `member_load`, each pair of a zone and a load inside it
    member_load: Ints


def build_demand(
    pieces: Pieces,
    cells: int,
    daily_traffic: Floats,
    hourly_shares: Singles,
    zones: Zones | None,
    *,
    window: tuple[int, int],
    slot_seconds: int,
) -> Demand:
    """Spread each road's daily traffic over its cells and the slots of the window.

    Where active zones overlap, the largest multiplier applies.
    """
    loads = _split_by_zones(pieces, _polygons(zones))
    return _spread(loads, cells, daily_traffic, hourly_shares, zones, window, slot_seconds)


def build_point_demand(
    xy: Floats,
    cell: Ints,
    weight: Floats,
    cells: int,
    profile: Floats,
    zones: Zones | None,
    *,
    window: tuple[int, int],
    slot_seconds: int,
) -> Demand:
    """Spread each point's weight through the day by `profile`, the share of each of its 24 hours."""
    loads = _Loads(cell, weight, np.zeros(len(xy), np.int64), *points_inside(xy, _polygons(zones)))
    return _spread(loads, cells, np.ones(1), profile[None], zones, window, slot_seconds)


def _polygons(zones: Zones | None) -> Shapes:
    return np.empty(0, dtype=object) if zones is None else zones.table.geometry.to_numpy()


def _spread(
    loads: _Loads, cells: int, daily_flow: Floats, hourly_shares: Singles | Floats, zones: Zones | None,
    window: tuple[int, int], slot_seconds: int,
) -> Demand:  # fmt: skip
    if zones is None:
        multipliers, hours = np.empty(0), np.empty((0, 2), np.int64)
    else:
        multipliers = zones.table["multiplier"].to_numpy()
        hours = zones.table[["start", "end"]].to_numpy(np.int64)
    slot_period, spells = _divide_time(window, slot_seconds, hours)
    slots = np.bincount(slot_period)
    if len(slots) * cells > MAX_WEIGHTS:
        raise LimitError(
            "priority" if len(hours) else "range_m",
            f"{len(slots):,} periods in {cells:,} cells are over the limit of {MAX_WEIGHTS:,} in all",
            "Use a longer range_m or fewer hours, or round the times of priority zones to the half hour.",
        )

    member_zone, (zoned, member_zoned) = loads.member_zone, np.unique(loads.member_load, return_inverse=True)
    zoned_cell, zoned_amount, zoned_flow = loads.cell[zoned], loads.amount[zoned], loads.flow[zoned]
    plain_amount = loads.amount.copy()
    plain_amount[zoned] = 0
    plain = sparse.csr_array((plain_amount, (loads.cell, loads.flow)), shape=(cells, len(daily_flow)))
    # The members of one zone in one cell add up to one entry of `zone_weights`.
    entries, entry = np.unique(member_zone * cells + zoned_cell[member_zoned], return_inverse=True)
    entry_zone, entry_cell = np.divmod(entries, cells)

    weights = np.zeros((len(slots), cells))
    before_priorities, in_zones = 0.0, []
    for period, start, seconds in spells:
        vehicles = daily_flow * hourly_shares[:, start // HOUR_SECONDS % 24] * (seconds / HOUR_SECONDS)
        outside, inside = plain @ vehicles, zoned_amount * vehicles[zoned_flow]
        before_priorities += slots[period] * (outside.sum() + inside.sum())

        active = ((start - hours[:, 0]) % DAY_SECONDS < hours[:, 1] - hours[:, 0])[member_zone]
        largest = np.full(len(zoned), -1.0)
        np.maximum.at(largest, member_zoned[active], multipliers[member_zone[active]])
        inside *= np.where(largest < 0, 1, largest)
        weights[period] += outside + np.bincount(zoned_cell, inside, cells)
        amounts = np.bincount(entry[active], inside[member_zoned[active]], len(entries))
        held = np.flatnonzero(amounts)
        in_zones.append((amounts[held], entry_zone[held], period * cells + entry_cell[held]))

    amounts, zone, pair = (np.concatenate(column) for column in zip(*in_zones, strict=True))
    zone_weights = sparse.csr_array((amounts, (zone, pair)), (len(hours), weights.size), dtype=np.float64)
    return Demand(slot_period, weights, float(before_priorities), zone_weights)


def _divide_time(
    window: tuple[int, int], slot_seconds: int, zone_hours: Ints
) -> tuple[NDArray[np.int32], list[tuple[int, int, int]]]:
    """Each slot's period, and the steady spells (period, start, seconds) that make up one slot of each.

    Demand changes on the hour and when a zone starts or ends. A slot with a change inside it, or a short last
    one, is a period of its own.
    """
    start, end = window
    changes = np.concatenate([np.arange(0, DAY_SECONDS, HOUR_SECONDS), zone_hours.ravel() % DAY_SECONDS])
    changes = np.concatenate([changes, changes + DAY_SECONDS])
    changes = np.unique(np.concatenate([[start, end], changes[(changes > start) & (changes < end)]]))
    begins = np.arange(start, end, slot_seconds)
    first = np.searchsorted(changes, begins, side="right")
    last = np.searchsorted(changes, begins + slot_seconds)
    opens = (np.diff(first, prepend=-1) != 0) | (last > first)
    spells = []
    for period, slot in enumerate(np.flatnonzero(opens)):
        edges = [begins[slot], *changes[first[slot] : last[slot]], min(begins[slot] + slot_seconds, end)]
        spells += [(period, int(a), int(s)) for a, s in zip(edges, np.diff(edges), strict=False) if s]
    return (np.cumsum(opens) - 1).astype(np.int32), spells


def _split_by_zones(pieces: Pieces, polygons: Shapes) -> _Loads:
    """Return the km of each piece. Those near a zone come last, cut at its edges."""
    if not len(polygons):
        none = np.empty(0, dtype=np.int64)
        return _Loads(pieces.cell, pieces.length_m / 1000, pieces.road, none, none)
    middles = (pieces.start_xy + pieces.end_xy) / 2
    boxes = shapely.bounds(polygons) + np.array([-1, -1, 1, 1]) * pieces.length_m.max() / 2
    is_near = np.zeros(len(middles), dtype=bool)
    for found in points_in_boxes(middles, boxes):
        is_near[found] = True
    near, far = np.flatnonzero(is_near), np.flatnonzero(~is_near)
    start, end = pieces.start_xy[near], pieces.end_xy[near]

    cut, low, high = cut_at_edges(start, end, polygon_edges(polygons))
    zone, part = points_inside(start[cut] + ((low + high) / 2)[:, None] * (end - start)[cut], polygons)
    piece, share = np.append(far, near[cut]), np.append(np.ones(len(far)), high - low)
    km = pieces.length_m[piece] * share / 1000
    return _Loads(pieces.cell[piece], km, pieces.road[piece], zone, len(far) + part)
