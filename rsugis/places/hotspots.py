"""Gather points into the places that a report lists: a junction, or a short length of street."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from rsugis.arrays import Floats, Ints, linked_groups, sums
from rsugis.city.city import City
from rsugis.city.names import name_points
from rsugis.city.signals import AT_JUNCTION_M, group_signals
from rsugis.places.junctions import name_junctions
from rsugis.places.points import Points

# Unsignalised nodes that are this close are one junction, as where a street crosses a dual carriageway.
_ONE_JUNCTION_M = 25.0
# Between junctions, a road is divided into places of at most this length.
_STREET_PLACE_M = 100.0


def gather_places(city: City, points: Points, share: Floats) -> gpd.GeoDataFrame:
    """Return the `name`, `weight`, `share` and position of each place, the heaviest first.

    `share` is [point]. Points to which the planner gave different names stay apart.
    """
    node, node_junction = _junctions(city)
    tree = KDTree(city.nodes[["x", "y"]].to_numpy(np.float64)[node])
    spots = points.spots
    junction = np.append(node_junction, -1)[tree.query(spots.road_xy, distance_upper_bound=AT_JUNCTION_M)[1]]
    road_m = city.roads["length_m"].to_numpy()[spots.road]
    parts = np.ceil(road_m / _STREET_PLACE_M)
    part = np.minimum(spots.along_m / road_m * parts // 1, parts - 1)
    keys = pd.DataFrame({"road": spots.road, "part": part}).mask(pd.Series(junction >= 0), 0, axis=0)
    keys = keys.assign(junction=junction, name=points.name)
    counted = np.flatnonzero(points.weight > 0)
    place = keys.iloc[counted].groupby(list(keys), sort=False).ngroup().to_numpy()

    first, weight = counted[np.unique(place, return_index=True)[1]], sums(place, points.weight[counted])
    x, y, place_share = (
        sums(place, (points.weight * values)[counted]) / weight for values in (*points.spots.xy.T, share)
    )
    xy, name = np.column_stack([x, y]), points.name[first]
    if len(at_junction := np.flatnonzero((name == "") & (junction[first] >= 0))):
        number = pd.Index(junction[first][at_junction]).get_indexer(node_junction)
        name[at_junction] = name_junctions(city, xy[at_junction], node, number)
    if len(between := np.flatnonzero(name == "")):
        name[between] = name_points(city, xy[between], spots.road[first][between])
    columns = {
        "name": pd.Series(name, dtype="str"),
        "weight": weight,
        "share": place_share.round(9).clip(0, 1),
    }
    places = gpd.GeoDataFrame(columns, geometry=shapely.points(xy), crs=city.crs)
    return places.iloc[np.lexsort((y, x, -weight))].reset_index(drop=True)


def _junctions(city: City) -> tuple[Ints, Ints]:
    """Return the nodes at which streets meet or signals stand, and the junction of each."""
    signals = group_signals(city.nodes)
    arms = np.bincount(city.roads[["u", "v"]].to_numpy().ravel(), minlength=len(city.nodes))
    plain = np.setdiff1d(np.flatnonzero(arms >= 3), signals.node)
    xy = city.nodes[["x", "y"]].to_numpy(np.float64)[plain]
    junction = linked_groups(KDTree(xy).query_pairs(_ONE_JUNCTION_M, output_type="ndarray"), len(plain))
    return np.append(signals.node, plain), np.append(signals.junction, len(signals) + junction)
