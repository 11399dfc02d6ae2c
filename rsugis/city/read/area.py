"""The box or boundary of a study, and exact clipping to it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from rsugis.city.read.segments import Segments, lonlat_bounds, unwrap
from rsugis.errors import InputError
from rsugis.geometry import reproject, single_parts
from rsugis.reading.layers import describe_place, locate
from rsugis.reading.source import FileLike, as_source
from rsugis.reading.tables import read_table
from rsugis.reading.values import parse_bbox

BoxLike = str | Sequence[float] | np.ndarray  # west, south, east and north, in degrees
BoundaryLike: TypeAlias = "FileLike | shapely.Geometry"

#: An edge this short (about 500 m) is straight, to a centimetre, in degrees and in metres alike.
STRAIGHT_DEGREES = 0.005
BOX_ORDER = "A box is west,south,east,north: longitude comes first."


@dataclass(frozen=True)
class Area:
    shape: shapely.Geometry  # lon/lat polygons; across the antimeridian, one side lies beyond ±180
    name: str  # for messages
    settings: dict[str, object] | None  # its scenario keys; None if it came from memory
    match: str | None = None  # the full name of the place that Nominatim matched

    @property
    def box(self) -> tuple[float, float, float, float] | None:
        """Its bounds, unless they cross the antimeridian."""
        west, south, east, north = self.shape.bounds
        return (west, south, east, north) if west >= -180 and east <= 180 else None

    @property
    def whereabouts(self) -> str:
        return describe_bounds(self.shape.bounds)

    def align(self, lonlat: np.ndarray) -> np.ndarray:
        """Move points to the area's side of the antimeridian."""
        west, _, east, _ = self.shape.bounds
        return np.stack([unwrap(lonlat[..., 0], (west + east) / 2), lonlat[..., 1]], axis=-1)

    def holds(self, lonlat: np.ndarray) -> np.ndarray:
        return shapely.intersects_xy(self.shape, *self.align(lonlat).T)

    def may_meet(self, lonlat: np.ndarray, margin_degrees: float = 0) -> np.ndarray:
        """Say which groups of points, [group, point, (lon, lat)], have bounds that meet the area's."""
        points, bounds = self.align(lonlat), np.array(self.shape.bounds)
        low, high = bounds[:2] - margin_degrees, bounds[2:] + margin_degrees
        return ((points >= low).any(axis=1) & (points <= high).any(axis=1)).all(axis=1)

    def project(self, segments: Segments, crs: pyproj.CRS) -> shapely.Geometry:
        """Project the part of the area within a degree of the roads; far beyond, a local CRS breaks down."""
        west, south, east, north = lonlat_bounds(segments.ends)
        near = _polygons(self.shape & shapely.box(west - 1, south - 1, east + 1, north + 1))
        return shapely.transform(near.segmentize(STRAIGHT_DEGREES), lambda xy: reproject(xy, 4326, crs))


def read_area(bbox: BoxLike | None, boundary: "BoundaryLike | None") -> Area:
    """Return the box or the boundary, or the part of the world that is in both."""
    if boundary is None:
        return _box_area(bbox)
    outline = _boundary_area(boundary)
    if bbox is None:
        return outline
    box = _box_area(bbox)
    shape = _polygons(shapely.transform(box.shape, outline.align) & outline.shape)
    if shape.is_empty:
        cause = f"the box lies {box.whereabouts}, outside {outline.name}, which is {outline.whereabouts}"
        raise InputError("bbox", cause, BOX_ORDER)
    settings = outline.settings and outline.settings | (box.settings or {})
    return Area(shape, f"the box and {outline.name}", settings)


def _box_area(bbox: BoxLike | None) -> Area:
    sides = parse_bbox(bbox, "bbox")
    return Area(shapely.box(*sides), "the box", {"bbox": list(sides)})


def _boundary_area(boundary: BoundaryLike) -> Area:
    """Read polygons from a file, a table, or a shapely geometry in lon/lat."""
    if isinstance(boundary, shapely.Geometry):
        boundary = gpd.GeoSeries([boundary], crs=4326)
    source = as_source(boundary, "boundary")
    table = read_table(source)
    if isinstance(table, gpd.GeoDataFrame) and table.crs is not None and table.crs.is_projected:
        # Edges that are straight in the layer's CRS curve in degrees.
        longest = np.maximum(np.nan_to_num(shapely.length(table.geometry.array)) / 500, 100)
        table = table.set_geometry(table.geometry.segmentize(longest))
    shapes = locate(table, source).geometry.dropna().to_numpy()
    if np.abs(shapely.get_coordinates(shapes)[:, 1]).max(initial=0) > 90:
        raise source.error("its coordinates are not degrees", "Give the layer its right CRS.")
    shape = merge_polygons(shapes)
    if shape.is_empty:
        remedy = "Give a layer of polygons, such as the city's administrative boundary."
        raise source.error("it holds no polygon", remedy)
    in_memory = isinstance(source.data, pd.DataFrame)
    return Area(shape, source.name, None if in_memory else {"boundary": source.to_setting()})


def merge_polygons(shapes: np.ndarray) -> shapely.Geometry:
    """Unite lon/lat polygons into one valid shape, which is whole across the antimeridian."""
    points = shapely.get_coordinates(shapes)
    if len(points) and np.ptp(points[:, 0]) > 180:
        west, _, east, _ = lonlat_bounds(points)
        if 0 < east - west < 90:
            shapes = shapely.transform(shapes, lambda p: np.column_stack([unwrap(p[:, 0], west), p[:, 1]]))
    # An outline is often saved as a closed line.
    filled = [shapely.Polygon(s.coords) if s.geom_type == "LineString" and s.is_ring else s for s in shapes]
    return _polygons(shapely.make_valid(np.array(filled, dtype=object)))


def describe_bounds(bounds: tuple[float, float, float, float]) -> str:
    lon, lat = ((bounds[0] + bounds[2]) / 2 + 180) % 360 - 180, (bounds[1] + bounds[3]) / 2
    return describe_place((lon, lat, lon, lat))


def clip(segments: Segments, area: Area) -> Segments:
    """Keep the roads and signals in the area. Roads are cut exactly at its edge."""
    segments = segments.select(area.may_meet(segments.ends))
    ends = area.align(segments.ends)
    ends[:, 1, 0] = unwrap(ends[:, 1, 0], ends[:, 0, 0])
    lines = shapely.linestrings(ends)
    shapely.prepare(area.shape)
    inside = shapely.covers(area.shape, lines)
    crossing = np.flatnonzero(~inside)[shapely.intersects(area.shape, lines[~inside])]

    parts, of = shapely.get_parts(shapely.intersection(lines[crossing], area.shape), return_index=True)
    parts, cut = parts[shapely.length(parts) > 0], crossing[of[shapely.length(parts) > 0]]
    pieces = np.stack([shapely.get_coordinates(shapely.get_point(parts, end)) for end in (0, -1)], axis=1)
    # An intersection need not keep a line's direction, and one-way streets depend on it.
    turned = (np.diff(pieces, axis=1) * np.diff(ends[cut], axis=1)).sum(axis=(1, 2)) < 0
    pieces[turned] = pieces[turned, ::-1]
    return replace(
        segments,
        ends=np.concatenate([ends[inside], pieces]),
        kind=np.concatenate([segments.kind[inside], segments.kind[cut]]),
        signals=segments.signals[area.holds(segments.signals)],
    )


def no_roads_in(area: Area, segments: Segments, name: str) -> InputError:
    """Explain why clipping left nothing."""
    cause = f"it has no drivable road inside {area.name}, which lies {area.whereabouts}"
    if len(segments.ends):
        cause += f"; its roads lie {describe_bounds(lonlat_bounds(segments.ends))}"
    if area.settings and isinstance(bbox := area.settings.get("bbox"), list):
        west, south, east, north = bbox
        swapped = f"{south:.10g},{west:.10g},{north:.10g},{east:.10g}"
        hint = f" If it was typed latitude first, use {swapped}." if max(abs(west), abs(east)) <= 90 else ""
        return InputError(name, cause, BOX_ORDER + hint)
    return InputError(name, cause, "Check that both are of the same city, and the boundary's CRS.")


def _polygons(shapes: shapely.Geometry | np.ndarray) -> shapely.Geometry:
    parts = single_parts(shapes)[0]
    return shapely.union_all(parts[shapely.area(parts) > 0])
