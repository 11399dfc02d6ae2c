"""Demand and its coverage by place and by hour: cells, roads, zones."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from rsugis.arrays import Floats, Ints
from rsugis.constants import DAY_SECONDS
from rsugis.planning.stages import Stages
from rsugis.planning.units import as_layer, as_table
from rsugis.settings.parsers import Hours
from rsugis.solver.internal import KINDS


def map_areas(stages: Stages, covered_slots: Ints) -> dict[str, gpd.GeoDataFrame]:
    """Return the layers of a plan that covers each `[period, cell]` for so many slots."""
    demand, pieces, square = stages.demand, stages.radio.cells.pieces, stages.radio.cells.map_square
    period_slots = np.bincount(demand.slot_period)
    cell_demand = np.einsum("p,pc->c", period_slots, demand.weights)
    cell_covered = np.einsum("pc,pc->c", covered_slots, demand.weights)
    cells = _coverage(_sums(square, cell_demand), _sums(square, cell_covered))

    # Where there is no demand to weigh by, the share is that of the time.
    share = np.where(
        cell_demand > 0, _share(cell_covered, cell_demand), covered_slots.sum(axis=0) / period_slots.sum()
    )
    roads = stages.city.roads
    covered_m = _sums(pieces.road, pieces.length_m * share[pieces.cell], len(roads))
    roads = roads.assign(
        daily_traffic=stages.traffic.daily_traffic,
        basis=stages.traffic.basis,
        covered_share=_share(covered_m, roads["length_m"].to_numpy()),
    )

    zones, outlines = pd.DataFrame(), []
    if stages.zones is not None:
        table, parts = stages.zones.table, demand.zone_weights.tocoo()
        in_zone = [
            _sums(parts.row, parts.data * slots, len(table))
            for slots in (period_slots[parts.col // covered_slots.shape[1]], covered_slots.ravel()[parts.col])
        ]
        spans = table[["start", "end"]].to_numpy()
        zones = _coverage(*in_zone).assign(
            name=table["name"].to_numpy(),
            multiplier=table["multiplier"].to_numpy(),
            hours=["all day" if np.ptp(span) == DAY_SECONDS else str(Hours(*span)) for span in spans],
        )
        outlines = list(map(_multipolygon, table.geometry))
    excluded = [] if stages.excluded is None or stages.excluded.is_empty else [_multipolygon(stages.excluded)]
    return {
        "cells": as_layer(stages, "cells", cells, stages.radio.cells.map_grid.polygons()),
        "roads": as_layer(stages, "roads", roads, roads.geometry),
        "zones": as_layer(stages, "zones", zones, outlines),
        "excluded": as_layer(stages, "excluded", pd.DataFrame(index=range(len(excluded))), excluded),
    }


def hourly_table(stages: Stages, by_kind: Floats) -> pd.DataFrame:
    """Add up demand and `[kind, slot]` coverage by the hour in which each slot's middle falls."""
    slots = pd.DataFrame(dict(zip(KINDS, by_kind, strict=True)))
    slots["demand"] = stages.demand.weights.sum(axis=1)[stages.demand.slot_period]
    slots["hour"] = stages.slots.middles // 3600 % 24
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
