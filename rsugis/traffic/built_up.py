"""How built-up the land around each road is, judged by the density of roads."""

import geopandas as gpd
import numpy as np
import shapely
from scipy.ndimage import gaussian_filter

from rsugis.arrays import Floats

SUBURB_KM_PER_KM2 = 8.0  # a street every 250 m, in both directions
MIN_FACTOR = 0.3
_SIGMA_M = 500.0  # of the Gaussian that density is averaged with, so over about a kilometre
_MIN_MAP_M = 2000.0  # a smaller map does not show what lies around its roads, and is taken to be of a town
_CELL_M = 250.0
_MAX_CELLS_A_SIDE = 2000


def built_up_factor(roads: gpd.GeoDataFrame) -> Floats:
    """[road] the square root of the road density around it over a suburb's, between 0.3 and 1."""
    west, south, east, north = roads.total_bounds
    if max(east - west, north - south) <= _MIN_MAP_M:
        return np.ones(len(roads))
    cell_m = max(_CELL_M, (east - west) / _MAX_CELLS_A_SIDE, (north - south) / _MAX_CELLS_A_SIDE)
    xy, road = shapely.get_coordinates(
        shapely.segmentize(roads.geometry.to_numpy(), cell_m), return_index=True
    )
    within_road = road[1:] == road[:-1]
    middles, road = ((xy[1:] + xy[:-1]) / 2)[within_road], road[1:][within_road]
    metres = np.hypot(*np.diff(xy, axis=0)[within_road].T)

    corner = np.array([west, south]) - cell_m
    cells = tuple(((middles - corner) // cell_m).astype(int).T)
    shape = int((east - west) // cell_m) + 3, int((north - south) // cell_m) + 3
    road_m = np.zeros(shape)
    np.add.at(road_m, cells, metres)

    # Beyond the edge of the map there are no roads only because none were given, so that land is left out.
    mapped = shapely.convex_hull(shapely.linestrings(xy)).buffer(cell_m)
    shapely.prepare(mapped)
    column, row = np.indices(shape) + 0.5
    land_m2 = cell_m**2 * shapely.intersects_xy(mapped, corner[0] + column * cell_m, corner[1] + row * cell_m)
    road_m, land_m2 = (
        gaussian_filter(grid, _SIGMA_M / cell_m, mode="constant")[cells] for grid in (road_m, land_m2)
    )

    factor = np.clip(np.sqrt(1000 * road_m / land_m2 / SUBURB_KM_PER_KM2), MIN_FACTOR, 1)
    length_m = np.bincount(road, metres, len(roads))
    along = np.bincount(road, factor * metres, len(roads))
    return np.divide(along, length_m, out=np.ones(len(roads)), where=length_m > 0)
