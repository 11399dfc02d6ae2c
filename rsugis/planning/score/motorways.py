"""Warn of poles and waiting places on motorways, which are seldom the city's to use."""

import geopandas as gpd
import numpy as np
import pandas as pd

from rsugis.planning.prepare.stages import Stages

_ON_ROAD_M = 0.5


def motorway_warnings(stages: Stages, tables: dict[str, pd.DataFrame]) -> list[str]:
    return [*_poles(stages, tables["static"]), *_stays(stages, tables["itineraries"].query("start < end"))]


def _poles(stages: Stages, poles: gpd.GeoDataFrame) -> list[str]:
    """A pole is on the road that is nearest to it. At a junction, that is each of the roads that meet."""
    roads = stages.city.roads
    is_motorway = roads["highway"].str.startswith("motorway").to_numpy(bool) & ~stages.skipped.roads
    if poles.empty or not is_motorway.any():
        return []
    places = poles.geometry.to_crs(roads.crs)
    _, distance_m = roads.sindex.nearest(places, return_all=False, return_distance=True)
    pole, road = roads.sindex.query(places, predicate="dwithin", distance=distance_m + _ON_ROAD_M)
    count = len(np.unique(pole[is_motorway[road]]))
    if 2 * count <= len(poles):
        return []
    return [
        f"Most of the poles stand on a motorway or its slip roads: {count:,} of {len(poles):,}. If those "
        "roads are not the city's to equip, plan again with --skip-roads motorway."
    ]


def _stays(stages: Stages, stays: pd.DataFrame) -> list[str]:
    """In the cell model a stay is at no particular road."""
    roads = stages.city.roads
    if stays.empty or stages.waypoints.streets is None:
        return []
    places = gpd.GeoSeries.from_xy(stays["lon"], stays["lat"], crs=4326).to_crs(roads.crs)
    stay, road = roads.sindex.query(places, predicate="dwithin", distance=_ON_ROAD_M)
    is_motorway = roads["highway"].iloc[road].str.startswith("motorway")
    on_motorway = np.setdiff1d(stay[is_motorway], stay[~is_motorway])
    if not len(on_motorway):
        return []
    return [
        f"Stays on a motorway or its slip road: {len(on_motorway)} of {len(stays)}, by "
        f"{', '.join(stays['unit_id'].iloc[on_motorway].unique())}. Agree a safe place to wait with the "
        "road's operator, or rule such roads out with --skip-roads motorway or --exclude."
    ]
