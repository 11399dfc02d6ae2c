"""Numbers and shapes packed into short text, which templates/packed.js reads back."""

import base64

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike, NDArray

from rsugis.arrays import Flags, Floats, Ints
from rsugis.geometry import Shapes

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


MOST_CORNERS = 2_500_000  # about 7.5 MB of the page
_TOLERANCE = 1  # Mercator metres, to which the page rounds anyway
_SMALL_M2 = 400  # a rectangle in place of a larger building could hide a street
_BATCH = 200  # outlines that the browser draws as one path, or skips together if they are out of sight
_AT_ONCE = 100 * _BATCH  # outlines that are reshaped together, since each step copies them


def building_data(buildings: gpd.GeoDataFrame, reach: gpd.GeoDataFrame) -> dict[str, object] | None:
    """The outlines' rings, neighbours together. `reach` says where their detail matters most."""
    if buildings.empty:
        return None
    # Along a Hilbert curve, the step from one building to the next is short, and so packs small.
    outlines = buildings.geometry.to_numpy()[np.argsort(buildings.hilbert_distance(), kind="stable")]
    as_rectangle = np.zeros(len(outlines), bool)
    is_coarse = bool(_corners(outlines).sum() > MOST_CORNERS)
    if is_coarse:
        outlines, as_rectangle = _ration(outlines, reach.geometry.to_numpy())
    parts = [
        _rings(outlines[first : first + _AT_ONCE], as_rectangle[first : first + _AT_ONCE])
        for first in range(0, len(outlines), _AT_ONCE)
    ]
    xy, ring_sizes, batch_sizes = map(np.concatenate, zip(*parts, strict=True))
    rings = {"sizes": pack(ring_sizes), "x": pack_steps(xy[:, 0]), "y": pack_steps(xy[:, 1])}
    return {"rings": rings, "batches": pack(batch_sizes), "coarse": is_coarse}


def _ration(outlines: Shapes, reach: Shapes) -> tuple[Shapes, Flags]:
    """The outlines that fit, and which of them become rectangles: the small ones far from any pole.

    If rectangles do not save enough, the smallest of the far outlines are left out.
    """
    is_far = np.ones(len(outlines), bool)
    is_far[shapely.STRtree(reach).query(outlines)[0]] = False
    latitude = shapely.get_y(outlines[0].centroid)
    area_m2 = shapely.area(outlines) * METRES_PER_DEGREE**2 * np.cos(np.radians(latitude))
    as_rectangle = is_far & (area_m2 < _SMALL_M2) & (_corners(outlines) > 4)
    by_need = np.lexsort([-area_m2, is_far])
    corners = np.where(as_rectangle, 4, _corners(outlines))
    kept = np.sort(by_need[np.cumsum(corners[by_need]) <= MOST_CORNERS])
    return outlines[kept], as_rectangle[kept]


def _rings(outlines: Shapes, as_rectangle: Flags) -> tuple[Floats, Ints, Ints]:
    """The corners in Mercator metres, their number in each ring, and the number of rings in each batch."""
    outlines = shapely.transform(outlines, mercator)
    outlines[as_rectangle] = shapely.oriented_envelope(outlines[as_rectangle])
    detailed = np.flatnonzero(_corners(outlines) > 4)
    simpler = shapely.simplify(outlines[detailed], _TOLERANCE, preserve_topology=False)
    is_whole = (shapely.get_type_id(simpler) == shapely.GeometryType.POLYGON) & ~shapely.is_empty(simpler)
    outlines[detailed[is_whole]] = simpler[is_whole]
    # A courtyard stays empty only if it winds against its outline.
    _, xy, (ring_starts, first_rings) = shapely.to_ragged_array(shapely.orient_polygons(outlines))
    batch_starts = np.append(first_rings[:-1:_BATCH], first_rings[-1])
    # A ring's last point repeats its first.
    return np.delete(xy, ring_starts[1:] - 1, axis=0), np.diff(ring_starts) - 1, np.diff(batch_starts)


def _corners(outlines: Shapes) -> Ints:
    return shapely.get_num_coordinates(outlines) - 1
