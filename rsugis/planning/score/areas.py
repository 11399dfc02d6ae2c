"""Demand and its coverage by place and by hour: cells, roads, zones."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from rsugis.constants import DAY_SECONDS
from rsugis.objectives.protocol import Amounts, Tally
from rsugis.planning.prepare.stages import Stages
from rsugis.planning.score.tables import as_layer, as_table
from rsugis.settings.parsers import Hours
from rsugis.solver.internal import KINDS


def map_areas(stages: Stages, tally: Tally) -> dict[str, gpd.GeoDataFrame]:
    """Return the layers that show where a plan covers the demand."""
    cells = _coverage(tally.squares)
    roads = stages.city.roads.assign(
        daily_traffic=stages.traffic.daily_traffic, basis=stages.traffic.basis, covered_share=tally.road_share
    )

    zones, outlines = pd.DataFrame(), []
    if stages.zones is not None:
        table = stages.zones.table
        spans = table[["start", "end"]].to_numpy()
        zones = _coverage(tally.zones).assign(
            name=table["name"].to_numpy(),
            multiplier=table["multiplier"].to_numpy(),
            hours=["all day" if np.ptp(span) == DAY_SECONDS else str(Hours(*span)) for span in spans],
        )
        outlines = list(map(_multipolygon, table.geometry))
    excluded = [] if stages.excluded is None or stages.excluded.is_empty else [_multipolygon(stages.excluded)]
    buildings = None if stages.buildings is None else stages.buildings.outlines_in_degrees(stages.city.crs)
    return {
        "buildings": gpd.GeoDataFrame(geometry=gpd.GeoSeries(buildings, crs=4326)),
        "cells": as_layer(stages, "cells", cells, stages.radio.cells.map_grid.polygons()),
        "roads": as_layer(stages, "roads", roads, roads.geometry),
        "zones": as_layer(stages, "zones", zones, outlines),
        "excluded": as_layer(stages, "excluded", pd.DataFrame(index=range(len(excluded))), excluded),
    }


def hourly_table(stages: Stages, tally: Tally) -> pd.DataFrame:
    """Add up demand and coverage by the hour in which each slot's middle falls."""
    slots = pd.DataFrame(dict(zip(KINDS, tally.by_kind, strict=True)))
    slots["demand"] = tally.slot_demand
    slots["hour"] = stages.slots.middles // 3600 % 24
    return as_table("hourly", slots.groupby("hour", sort=False, as_index=False).sum())


def _coverage(amounts: Amounts) -> pd.DataFrame:
    return pd.DataFrame({"demand": amounts.demand, "covered": amounts.covered, "share": amounts.share})


def _multipolygon(area: shapely.Geometry) -> shapely.MultiPolygon:
    return shapely.MultiPolygon([part for part in shapely.get_parts(area) if part.geom_type == "Polygon"])
