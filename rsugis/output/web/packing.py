"""Integers and geometry packed into short text, which templates/packed.js reads back."""

import base64

import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike, NDArray

_EARTH_RADIUS_M = 6_378_137
METRES_PER_DEGREE = 111_320


def pack(values: ArrayLike) -> str:
    """Base64 of zigzag varints: a value within ±63 takes one byte, and one within ±8,191 takes two."""
    signed = np.rint(np.asarray(values)).astype(np.int64)
    rest = (signed << 1) ^ (signed >> 63)
    width = max(1, -(-int(rest.max(initial=0)).bit_length() // 7))
    groups = np.empty((len(rest), width), np.uint8)
    used = np.ones(groups.shape, bool)
    for place in range(width):
        groups[:, place] = rest & 127 | (rest > 127) << 7
        rest >>= 7
        if place + 1 < width:
            used[:, place + 1] = rest > 0
    return base64.b64encode(groups[used].tobytes()).decode()


def pack_steps(values: ArrayLike) -> str:
    """Pack the differences between neighbours. Rounding comes first, so that errors do not add up."""
    return pack(np.diff(np.rint(np.asarray(values)), prepend=0))


def pack_text(values: "pd.Series[str]") -> dict[str, object]:
    """Text that repeats, as the distinct words and an index to them."""
    index, words = pd.factorize(values.fillna(""))
    return {"words": words.tolist(), "index": pack(index)}


def mercator(lonlat: ArrayLike) -> NDArray[np.float64]:
    """Web Mercator metres [n, 2], which the browser only has to scale and shift."""
    lon, lat = np.radians(np.asarray(lonlat, float).reshape(-1, 2)).T
    return _EARTH_RADIUS_M * np.column_stack([lon, np.arcsinh(np.tan(lat))])


def pack_points(lonlat: ArrayLike) -> dict[str, str]:
    x, y = mercator(lonlat).T
    return {"x": pack_steps(x), "y": pack_steps(y)}


def pack_lines(lines: ArrayLike, *, tolerance_m: float) -> dict[str, str]:
    """Lines or rings in longitude and latitude, simplified to within the tolerance."""
    if tolerance_m:
        lines = shapely.simplify(lines, tolerance_m / METRES_PER_DEGREE, preserve_topology=False)
    return {"sizes": pack(shapely.get_num_coordinates(lines)), **pack_points(shapely.get_coordinates(lines))}


def pack_areas(areas: ArrayLike) -> dict[str, str]:
    """Polygons or multipolygons as their rings, and the area that each ring belongs to."""
    polygons, area = shapely.get_parts(areas, return_index=True)
    rings, polygon = shapely.get_rings(polygons, return_index=True)
    return {"area": pack_steps(area[polygon]), **pack_lines(rings, tolerance_m=0)}
