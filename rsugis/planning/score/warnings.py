"""What a reader should know of a layout, whoever chose it."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from rsugis.city.sites import is_excluded
from rsugis.planning.prepare.poles import AT_SITE_M
from rsugis.planning.prepare.stages import Stages
from rsugis.reading.values import quote
from rsugis.settings.costs import Costs

_ON_ROAD_M = 0.5


def list_alerts(stages: Stages, tables: dict[str, pd.DataFrame]) -> list[str]:
    """Return the warnings that could change the decision."""
    poles = tables["static"]
    return [*_unmet(tables["requirements"]), *_misplaced(stages, poles), *_poles_on_motorways(stages, poles)]


def list_cautions(stages: Stages, tables: dict[str, pd.DataFrame], costs: Costs) -> list[str]:
    """Return the other warnings."""
    warnings = _stays_on_motorways(stages, tables["itineraries"].query("start < end"))
    if len(owned_xy := stages.owned.pole_xy):
        warnings += stages.radio.cautions(owned_xy, "existing poles")
    if stages.timetable is None and (costs.by_route or costs.by_mode):
        warnings.append("Prices by route or mode have no effect, since no timetable is given.")
    return warnings


def _unmet(requirements: pd.DataFrame) -> list[str]:
    unmet = requirements["name"][~requirements["met"]]
    if unmet.empty:
        return []
    return [
        f"This layout fails {len(unmet):,} of the {len(requirements):,} requirements, such as that of "
        f"{quote(unmet.iloc[0])}. Add units there, or plan again, which meets them all."
    ]


def _misplaced(stages: Stages, poles: gpd.GeoDataFrame) -> list[str]:
    """Only a layout that was given can ignore the excluded areas and the required sites."""
    xy, warnings = shapely.get_coordinates(poles.geometry.to_crs(stages.city.crs)), []
    if len(barred := poles["unit_id"][is_excluded(xy, stages.excluded)]):
        warnings.append(
            f"{len(barred):,} of the poles, such as {barred.iloc[0]}, stand in an excluded area. "
            "Move them out of it."
        )
    if stages.required is not None and len(required := stages.required.table):
        distance_m = KDTree(xy).query(required[["x", "y"]].to_numpy())[0]
        if len(bare := required["name"][distance_m > AT_SITE_M]):
            warnings.append(
                f"{len(bare):,} of the required sites, such as {quote(bare.iloc[0])}, have no pole. "
                "Put one at each, or take them out of that file."
            )
    return warnings


def _poles_on_motorways(stages: Stages, poles: gpd.GeoDataFrame) -> list[str]:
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


def _stays_on_motorways(stages: Stages, stays: pd.DataFrame) -> list[str]:
    """In the cell model a stay is at no particular road."""
    roads = stages.city.roads
    if stays.empty or stages.settings.coverage == "cell":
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
