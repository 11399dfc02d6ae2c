"""Demand and its coverage by place and by hour: cells, roads, zones."""

from typing import Any

import numpy as np
import pandas as pd
import shapely

from rsugis.arrays import Floats, Ints
from rsugis.constants import DAY_SECONDS
from rsugis.planning.model import Model
from rsugis.planning.settings import format_hours
from rsugis.planning.units import as_layer, as_table
from rsugis.solver.internal import KINDS


def map_areas(model: Model, covered_slots: Ints) -> dict[str, Any]:
    """Return the layers of a plan that covers each `[period, cell]` for so many slots."""
    inputs, demand, pieces = model.inputs, model.demand, model.grid.pieces
    period_slots = np.bincount(demand.slot_period)
    cell_demand = np.einsum("p,pc->c", period_slots, demand.weights)
    cell_covered = np.einsum("pc,pc->c", covered_slots, demand.weights)
    cells = _coverage(_sums(model.coarse_cell, cell_demand), _sums(model.coarse_cell, cell_covered))

    # Where there is no demand to weigh by, the share is that of the time.
    share = np.where(
        cell_demand > 0, _share(cell_covered, cell_demand), covered_slots.sum(axis=0) / period_slots.sum()
    )
    roads = inputs.city.roads
    covered_m = _sums(pieces.road, pieces.length_m * share[pieces.cell], len(roads))
    roads = roads.assign(
        daily_traffic=inputs.traffic.daily_traffic,
        basis=inputs.traffic.basis,
        covered_share=_share(covered_m, roads["length_m"].to_numpy()),
    )

    zones, outlines = pd.DataFrame(), []
    if inputs.zones is not None:
        table, parts = inputs.zones.table, demand.zone_weights.tocoo()
        in_zone = [
            _sums(parts.row, parts.data * slots, len(table))
            for slots in (period_slots[parts.col // covered_slots.shape[1]], covered_slots.ravel()[parts.col])
        ]
        spans = table[["start", "end"]].to_numpy()
        zones = _coverage(*in_zone).assign(
            name=table["name"].to_numpy(),
            multiplier=table["multiplier"].to_numpy(),
            hours=["all day" if np.ptp(span) == DAY_SECONDS else format_hours(span) for span in spans],
        )
        outlines = list(map(_multipolygon, table.geometry))
    excluded = [] if inputs.excluded is None or inputs.excluded.is_empty else [_multipolygon(inputs.excluded)]
    return {
        "cells": as_layer(model, "cells", cells, model.coarse_grid.polygons()),
        "roads": as_layer(model, "roads", roads, roads.geometry),
        "zones": as_layer(model, "zones", zones, outlines),
        "excluded": as_layer(model, "excluded", pd.DataFrame(index=range(len(excluded))), excluded),
    }


def hourly_table(model: Model, by_kind: Floats) -> pd.DataFrame:
    """Add up demand and `[kind, slot]` coverage by the hour in which each slot's middle falls."""
    slots = pd.DataFrame(dict(zip(KINDS, by_kind, strict=True)))
    slots["demand"] = model.demand.weights.sum(axis=1)[model.demand.slot_period]
    slots["hour"] = model.inputs.settings.slot_middles // 3600 % 24
    return as_table("hourly", slots.groupby("hour", sort=False, as_index=False).sum())


def _sums(group: Ints, amounts: Floats, groups: int = 0) -> Floats:
    # With nothing to add up, bincount gives integers.
    return np.bincount(group, amounts, groups).astype(np.float64)


def _coverage(demand: Floats, covered: Floats) -> pd.DataFrame:
    return pd.DataFrame({"demand": demand, "covered": covered, "share": _share(covered, demand)})


def _share(part: Floats, whole: Floats) -> Floats:
    return np.divide(part, whole, out=np.zeros(len(whole)), where=whole > 0).clip(0, 1)


def _multipolygon(area: shapely.Geometry) -> shapely.MultiPolygon:
    return shapely.MultiPolygon([part for part in shapely.get_parts(area) if part.geom_type == "Polygon"])
