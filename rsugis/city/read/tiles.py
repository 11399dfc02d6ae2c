"""Cover an area with simple polygons, each small enough for one query."""

import math

import numpy as np
import pyproj
import shapely
import shapely.affinity

# Hulls are simplified, then written as straight edges between rounded corners. The margin outweighs both.
_MARGIN_DEGREES, _TOLERANCE_DEGREES, _EDGE_DEGREES = 0.004, 0.001, 0.05


def cover(shape: shapely.Geometry, tile_km2: float) -> shapely.Geometry:
    """Return a lon/lat shape with few corners that holds the given one. Distant parts stay apart."""
    hulls = shapely.convex_hull(shapely.get_parts(shape))
    if square_km(shape.convex_hull) <= tile_km2:
        hulls = np.array([shape.convex_hull])
    widened = shapely.buffer(hulls, _MARGIN_DEGREES, quad_segs=1)
    return shapely.union_all(shapely.simplify(widened, _TOLERANCE_DEGREES))


def cut_into_tiles(shape: shapely.Geometry, tile_km2: float) -> list[shapely.Polygon]:
    """Cut a shape into polygons of at most that size, none of them across the antimeridian."""
    world = shapely.box(-179.999999, -90, 179.999999, 90)
    sides = [shapely.affinity.translate(shape, turn) & world for turn in (-360, 0, 360)]
    return [tile for part in shapely.get_parts(sides) if part.area for tile in _cut(part, tile_km2)]


def halve(polygon: shapely.Polygon) -> list[shapely.Polygon]:
    """Cut a polygon across its longer side. A concave one may fall into more than two."""
    west, south, east, north = polygon.bounds
    if (east - west) * math.cos(math.radians(south)) > north - south:
        half = shapely.box(west, south, (west + east) / 2, north)
    else:
        half = shapely.box(west, south, east, (south + north) / 2)
    return [part for part in shapely.get_parts([polygon & half, polygon - half]) if part.area]


def corners(tile: shapely.Polygon) -> str:
    """Write a tile's outline for a query."""
    outline = shapely.segmentize(tile, _EDGE_DEGREES).exterior
    return " ".join(f"{lat:.6f} {lon:.6f}" for lon, lat in outline.coords)


def _cut(polygon: shapely.Polygon, tile_km2: float) -> list[shapely.Polygon]:
    if square_km(polygon) <= tile_km2:
        return [polygon]
    return [tile for part in halve(polygon) for tile in _cut(part, tile_km2)]


def square_km(lonlat_shape: shapely.Geometry) -> float:
    equal_area = pyproj.Proj(proj="cea", ellps="WGS84", over=True)
    on_earth = lonlat_shape & shapely.box(-540, -90, 540, 90)
    return shapely.transform(on_earth, equal_area, interleaved=False).area / 1e6
