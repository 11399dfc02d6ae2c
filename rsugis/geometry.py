"""Small steps on arrays of points and shapes, which several parts take."""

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
    # Twice, since a collection may hold multi-part shapes.
    members, row = shapely.get_parts(shapes, return_index=True)
    parts, member = shapely.get_parts(members, return_index=True)
    filled = ~shapely.is_empty(parts)
    return parts[filled], row[member[filled]]
