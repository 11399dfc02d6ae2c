"""Exact places on or beside the roads, for when a cell is too coarse to say whether they are reached."""

from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import shapely

from rsugis.arrays import Flags, Floats, Ints

#: A place belongs to a road that is this close.
ON_ROAD_M = 50.0


@dataclass(frozen=True, eq=False)
class Spots:
    """The range is measured to a spot itself. Buildings and tunnels act on it as on its point of a road."""

    xy: Floats  # [spot, 2]
    road: Ints  # [spot]; -1 if none is near
    along_m: Floats  # [spot]: how far along that road
    road_xy: Floats  # [spot, 2]: its point of that road; `xy` if it has none

    def select(self, wanted: Flags | Ints) -> "Spots":
        return Spots(*(column[wanted] for column in vars(self).values()))

    def then(self, others: "Spots") -> "Spots":
        """Return these spots followed by others."""
        return Spots(*map(np.concatenate, zip(vars(self).values(), vars(others).values(), strict=True)))

    def in_tunnel(self, roads: gpd.GeoDataFrame) -> Flags:
        return (self.road >= 0) & roads["tunnel"].to_numpy(np.bool_)[self.road]


def along_roads(roads: gpd.GeoDataFrame, road: Ints, along_m: Floats) -> Spots:
    """Make the spots that lie this far along these roads."""
    xy = shapely.get_coordinates(shapely.line_interpolate_point(roads.geometry.to_numpy()[road], along_m))
    return Spots(xy, road, along_m, xy)


def beside_roads(roads: gpd.GeoDataFrame, xy: Floats, road: Ints) -> Spots:
    """Make spots of positions that belong to these roads."""
    found, along_m, road_xy = road >= 0, np.zeros(len(xy)), xy.copy()
    lines = roads.geometry.to_numpy()[road[found]]
    along_m[found] = shapely.line_locate_point(lines, shapely.points(xy[found]))
    road_xy[found] = along_roads(roads, road[found], along_m[found]).xy
    return Spots(xy, road, along_m, road_xy)


def on_nearest_roads(roads: gpd.GeoDataFrame, xy: Floats) -> Spots:
    """Make spots of positions, each on the nearest road if there is one within `ON_ROAD_M`."""
    placed, road = np.flatnonzero(np.isfinite(xy).all(axis=1)), np.full(len(xy), -1)
    near, nearest = roads.sindex.nearest(shapely.points(xy[placed]), max_distance=ON_ROAD_M, return_all=False)
    road[placed[near]] = nearest
    return beside_roads(roads, xy, road)
