"""Demand: the vehicle-km driven in each cell in each slot, times any priority."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy import sparse

from rsugis.arrays import Floats, Ints, Singles
from rsugis.city.grid import Pieces
from rsugis.constants import DAY_SECONDS, HOUR_SECONDS
from rsugis.errors import LimitError
from rsugis.traffic.zones import Zones

# Periods times cells: 2 GB of weights.
MAX_WEIGHTS = 250_000_000


@dataclass(frozen=True, eq=False)
class Demand:
    """Demand by period. A period is a run of slots that all have the same demand."""

    slot_period: NDArray[np.int32]  # [slot]
    weights: Floats  # [period, cell]: vehicle-km in one slot, priorities included
    vehicle_km: float  # in the whole window, before priorities
    zone_weights: sparse.csr_array  # [zone, period * cells + cell]: what is in the zone while it is active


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
    if zones is None:
        polygons, multipliers, hours = np.empty(0, dtype=object), np.empty(0), np.empty((0, 2), np.int64)
    else:
        polygons, multipliers = zones.table.geometry.to_numpy(), zones.table["multiplier"].to_numpy()
        hours = zones.table[["start", "end"]].to_numpy(np.int64)
    slot_period, spells = _divide_time(window, slot_seconds, hours)
    slots = np.bincount(slot_period)
    if len(slots) * cells > MAX_WEIGHTS:
        raise LimitError(
            "priority" if len(hours) else "range_m",
            f"{len(slots):,} periods in {cells:,} cells are over the limit of {MAX_WEIGHTS:,} in all",
            "Use a longer range_m or fewer hours, or round the times of priority zones to the half hour.",
        )

    piece, share, member_zone, member_bit = _split_by_zones(pieces, polygons)
    bit_road, bit_cell, bit_km = pieces.road[piece], pieces.cell[piece], pieces.length_m[piece] * share / 1000
    plain_km = pieces.length_m / 1000
    plain_km[piece] = 0
    plain = sparse.csr_array((plain_km, (pieces.cell, pieces.road)), shape=(cells, len(daily_traffic)))
    # The members of one zone in one cell add up to one entry of `zone_weights`.
    entries, entry = np.unique(member_zone * cells + bit_cell[member_bit], return_inverse=True)
    entry_zone, entry_cell = np.divmod(entries, cells)

    weights = np.zeros((len(slots), cells))
    vehicle_km, in_zones = 0.0, []
    for period, start, seconds in spells:
        vehicles = daily_traffic * hourly_shares[:, start // HOUR_SECONDS % 24] * (seconds / HOUR_SECONDS)
        outside, inside = plain @ vehicles, bit_km * vehicles[bit_road]
        vehicle_km += slots[period] * (outside.sum() + inside.sum())

        active = ((start - hours[:, 0]) % DAY_SECONDS < hours[:, 1] - hours[:, 0])[member_zone]
        largest = np.full(len(piece), -1.0)
        np.maximum.at(largest, member_bit[active], multipliers[member_zone[active]])
        inside *= np.where(largest < 0, 1, largest)
        weights[period] += outside + np.bincount(bit_cell, inside, cells)
        amounts = np.bincount(entry[active], inside[member_bit[active]], len(entries))
        held = np.flatnonzero(amounts)
        in_zones.append((amounts[held], entry_zone[held], period * cells + entry_cell[held]))

    amounts, zone, pair = (np.concatenate(column) for column in zip(*in_zones, strict=True))
    zone_weights = sparse.csr_array((amounts, (zone, pair)), (len(hours), weights.size), dtype=np.float64)
    return Demand(slot_period, weights, float(vehicle_km), zone_weights)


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


def _split_by_zones(pieces: Pieces, polygons: NDArray[np.object_]) -> tuple[Ints, Floats, Ints, Ints]:
    """Cut the pieces near zones into bits that are each wholly inside or outside every zone.

    Return each bit's piece and its share of that piece, and the (zone, bit) pairs of the bits inside.
    """
    if not len(polygons):
        none = np.empty(0, dtype=np.int64)
        return none, np.empty(0), none, none
    middles = (pieces.start_xy + pieces.end_xy) / 2
    boxes = shapely.bounds(polygons)
    is_near = np.zeros(len(middles), dtype=bool)
    for found in _in_boxes(middles, boxes + np.array([-1, -1, 1, 1]) * pieces.length_m.max() / 2):
        is_near[found] = True
    near = np.flatnonzero(is_near)
    start, end = pieces.start_xy[near], pieces.end_xy[near]

    crossed, along = _cross_edges(start, end, polygons)
    line = np.concatenate([np.arange(len(near)), crossed])
    low = np.concatenate([np.zeros(len(near)), along])
    order = np.lexsort((low, line))
    line, low = line[order], low[order]
    high = np.where(np.diff(line, append=-1) == 0, np.roll(low, -1), 1)
    bit_xy = start[line] + ((low + high) / 2)[:, None] * (end - start)[line]

    shapely.prepare(polygons)
    members = [
        found[shapely.intersects_xy(polygon, bit_xy[found])]
        for polygon, found in zip(polygons, _in_boxes(bit_xy, boxes), strict=True)
    ]
    zone = np.repeat(np.arange(len(polygons)), [len(bits) for bits in members])
    return near[line], high - low, zone, np.concatenate(members)


def _cross_edges(start: Floats, end: Floats, polygons: NDArray[np.object_]) -> tuple[Ints, Floats]:
    """For each crossing of a segment with a polygon's edge: the segment, and the share of it before."""
    corners, ring = shapely.get_coordinates(shapely.get_rings(shapely.get_parts(polygons)), return_index=True)
    edges = np.stack([corners[:-1], corners[1:]], axis=1)[ring[:-1] == ring[1:]]
    segments = shapely.linestrings(np.stack([start, end], axis=1))
    segment, edge = shapely.STRtree(shapely.linestrings(edges)).query(segments)

    def cross(a: Floats, b: Floats) -> Floats:
        return a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]

    step, side, gap = (end - start)[segment], edges[edge, 1] - edges[edge, 0], edges[edge, 0] - start[segment]
    with np.errstate(divide="ignore", invalid="ignore"):
        along, on_edge = cross(gap, side) / cross(step, side), cross(gap, step) / cross(step, side)
    # A cut too many does no harm, so a crossing at a corner is taken with a margin.
    crosses = (along > 0) & (along < 1) & (np.abs(on_edge - 0.5) <= 0.5 + 1e-6)
    return segment[crosses], along[crosses]


def _in_boxes(xy: Floats, boxes: Floats) -> Iterator[Ints]:
    """The points in each box (west, south, east, north)."""
    order = np.argsort(xy[:, 0])
    x, y = xy[order, 0], xy[order, 1]
    for west, south, east, north in boxes:
        band = slice(np.searchsorted(x, west), np.searchsorted(x, east, side="right"))
        yield order[band][(y[band] >= south) & (y[band] <= north)]
