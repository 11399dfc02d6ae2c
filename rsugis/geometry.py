"""Small steps on arrays of points and shapes, which several parts take."""

from collections.abc import Iterator

import numpy as np
import pyproj
import shapely
from numpy.typing import ArrayLike, NDArray

from rsugis.arrays import Floats, Ints

Shapes = NDArray[np.object_]  # of shapely's


def reproject(xy: ArrayLike, source: pyproj.CRS | str | int, target: pyproj.CRS | str | int) -> Floats:
    """Move points, [..., 2], from one CRS to another. Longitude comes first. One out of reach is infinite."""
    transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    return np.column_stack(transformer.transform(*np.reshape(xy, (-1, 2)).T)).reshape(np.shape(xy))


def single_parts(shapes: ArrayLike) -> tuple[Shapes, Ints]:
    """Return the single points, lines and polygons that are not empty, and the row of each."""
    parts = np.atleast_1d(np.asarray(shapes, dtype=object))
    row = np.arange(len(parts))
    # A collection may hold multi-part shapes. Most shapes are single, and need no copy.
    while (is_multiple := shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT).any():
        members, of = shapely.get_parts(parts[is_multiple], return_index=True)
        row = np.append(row[~is_multiple], row[is_multiple][of])
        order = np.argsort(row, kind="stable")
        parts, row = np.append(parts[~is_multiple], members)[order], row[order]
    filled = shapely.is_geometry(parts) & ~shapely.is_empty(parts)
    return parts[filled], row[filled]


def valid_polygons(shapes: ArrayLike) -> tuple[Shapes, Ints, Ints]:
    """Return the single polygons that have an area, made valid; the row of each; and the rows so mended."""
    parts, row = single_parts(shapes)
    is_polygon = shapely.get_dimensions(parts) == 2
    parts, row = parts[is_polygon], row[is_polygon]
    invalid = ~shapely.is_valid(parts)
    parts[invalid] = shapely.make_valid(parts[invalid], method="structure", keep_collapsed=False)
    polygons, part = single_parts(parts)
    return polygons, row[part], np.unique(row[invalid])


def distances_along(xy: Floats) -> Floats:
    """Return how far along a line each of its points, [point, 2], lies."""
    return np.r_[0, np.cumsum(np.hypot(*np.diff(xy, axis=0).T))]


def points_along(xy: Floats, along_m: Floats, metres: Floats) -> Floats:
    """Return the points at these distances along a line whose own points lie `along_m` along it."""
    return np.column_stack([np.interp(metres, along_m, axis) for axis in xy.T])


def polygon_edges(polygons: Shapes) -> Floats:
    """Return the straight edges of all rings, [edge, end, 2]."""
    corners, ring = shapely.get_coordinates(shapely.get_rings(shapely.get_parts(polygons)), return_index=True)
    return np.stack([corners[:-1], corners[1:]], axis=1)[ring[:-1] == ring[1:]]


def cut_at_edges(start: Floats, end: Floats, edges: Floats) -> tuple[Ints, Floats, Floats]:
    """Cut segments where edges cross them. Return each part's segment, and the shares of it that it spans."""
    segments = shapely.linestrings(np.stack([start, end], axis=1))
    segment, edge = shapely.STRtree(shapely.linestrings(edges)).query(segments)

    def cross(a: Floats, b: Floats) -> Floats:
        return a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]

    step, side, gap = (end - start)[segment], edges[edge, 1] - edges[edge, 0], edges[edge, 0] - start[segment]
    with np.errstate(divide="ignore", invalid="ignore"):
        along, on_edge = cross(gap, side) / cross(step, side), cross(gap, step) / cross(step, side)
    # A cut too many does no harm, so a crossing at a corner is taken with a margin.
    crosses = (along > 0) & (along < 1) & (np.abs(on_edge - 0.5) <= 0.5 + 1e-6)

    segment = np.concatenate([np.arange(len(start)), segment[crosses]])
    low = np.concatenate([np.zeros(len(start)), along[crosses]])
    order = np.lexsort((low, segment))
    segment, low = segment[order], low[order]
    return segment, low, np.where(np.diff(segment, append=-1) == 0, np.roll(low, -1), 1)


def points_inside(xy: Floats, polygons: Shapes) -> tuple[Ints, Ints]:
    """Return the (polygon, point) pairs of the points that lie in a polygon or on its edge, by polygon."""
    shapely.prepare(polygons)
    members = [
        found[shapely.intersects_xy(polygon, xy[found])]
        for polygon, found in zip(polygons, points_in_boxes(xy, shapely.bounds(polygons)), strict=True)
    ]
    polygon = np.repeat(np.arange(len(polygons)), [len(points) for points in members])
    return polygon, np.concatenate([np.empty(0, np.int64), *members])


def points_in_boxes(xy: Floats, boxes: Floats) -> Iterator[Ints]:
    """Yield the points in each box (west, south, east, north)."""
    order = np.argsort(xy[:, 0])
    x, y = xy[order, 0], xy[order, 1]
    for west, south, east, north in boxes:
        band = slice(np.searchsorted(x, west), np.searchsorted(x, east, side="right"))
        yield order[band][(y[band] >= south) & (y[band] <= north)]
