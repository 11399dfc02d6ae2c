"""Putting a table's rows on the map."""

from collections.abc import Sequence

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from rsugis.errors import InputError
from rsugis.reading.columns import find_column, read_any_numbers, read_text
from rsugis.reading.header import COORDINATE_NAMES, WKT_NAMES
from rsugis.reading.positions import Shapes, find_position_column, is_shape, read_shapes
from rsugis.reading.source import Source, suggest
from rsugis.reading.tables import read_table
from rsugis.reading.values import quote
from rsugis.reading.vectors import Box

_NAME_CRS = 'Name its coordinate system in the scenario, like {path = "…", crs = "EPSG:3763"}.'
_MAX_COORDINATE = 1e9  # in metres or feet, far past the Earth's girth


def read_layer(
    source: Source, *, crs: pyproj.CRS | str | None = None, within: Box | None = None
) -> gpd.GeoDataFrame:
    """Read a source and locate its rows. Features outside `within`, a box in degrees, may be left out."""
    return locate(read_table(source, within=within), source, crs=crs)


def locate(table: pd.DataFrame, source: Source, *, crs: pyproj.CRS | str | None = None) -> gpd.GeoDataFrame:
    """Add a column `geometry` in `crs` (by default degrees), from the table's own, or from its cells.

    A row with no position, or one at 0, 0 or off the globe, has the geometry None.
    attrs["position"] lists the columns that were read, and attrs["crs"] names the CRS that they are in.
    """
    stated, target = _known_crs(source.crs, source) if source.crs else None, pyproj.CRS(crs or 4326)
    shapes, own_crs, used = _find_shapes(table, source, stated, target)
    shapes = np.array(shapes, dtype=object)
    shapes[shapely.is_empty(shapes) | (shapely.bounds(shapes) == 0).all(axis=1)] = None
    has_z = shapely.has_z(shapes)
    shapes[has_z] = shapely.force_2d(shapes[has_z])
    if shapely.is_missing(shapes).all():
        raise InputError(source.name, "no row has a position", "Check that its coordinates are filled in.")
    located = gpd.GeoSeries(shapes, table.index, crs=stated or own_crs)
    if located.crs.is_geographic:
        located = _check_degrees(located, source)
    _check_axes(located, target, source)
    projected = _cut_to_zone(located, target).to_crs(target)
    is_finite = (projected.bounds.abs() < _MAX_COORDINATE).all(axis="columns")
    if not is_finite.any():
        raise InputError(
            source.name,
            f"its features lie {describe_place(located)}, far from the city",
            "Check that it is the file for this city, and its coordinate system.",
        )
    replaced = used if len(used) == 1 else []
    attributes = pd.DataFrame(table).drop(columns=[*replaced, "geometry"], errors="ignore")
    layer = gpd.GeoDataFrame(attributes, geometry=projected.where(is_finite, None))
    layer.attrs = {**table.attrs, "position": used, "crs": located.crs.srs}
    return layer


def describe_place(place: gpd.GeoDataFrame | gpd.GeoSeries | Sequence[float]) -> str:
    """Where a layer or a box in degrees lies, as "around 37.2°N, 119.7°W"."""
    if isinstance(place, gpd.GeoDataFrame | gpd.GeoSeries):
        lon, lat = _middle(place.geometry.to_crs(4326))
    else:
        west, south, east, north = place
        lon, lat = (west + east) / 2, (south + north) / 2
    if not np.isfinite([lon, lat]).all():
        return "at no place on Earth"
    return f"around {abs(lat):.1f}°{'N' if lat >= 0 else 'S'}, {abs(lon):.1f}°{'E' if lon >= 0 else 'W'}"


def _middle(shapes: gpd.GeoSeries) -> tuple[float, float]:
    """The median position, which a few stray rows do not move."""
    corners = shapes.bounds.to_numpy().reshape(-1, 2)
    corners = corners[np.isfinite(corners).all(axis=1)].clip(-_MAX_COORDINATE, _MAX_COORDINATE)
    x, y = np.median(corners, axis=0) if len(corners) else (np.nan, np.nan)
    return x, y


def _known_crs(name: str, source: Source) -> pyproj.CRS:
    try:
        return _on_earth(pyproj.CRS(name), source)
    except pyproj.exceptions.CRSError:
        raise InputError(
            source.name,
            f"{quote(name)} is not a known coordinate system",
            'Give a code like "EPSG:3763".',
        ) from None


def _on_earth(crs: pyproj.CRS | None, source: Source) -> pyproj.CRS:
    # A GeoPackage with no coordinate system holds one that is called "Undefined".
    if crs is None or not (crs.is_geographic or crs.is_projected) or crs.name.startswith("Undefined"):
        raise InputError(
            source.name,
            "the layer has no coordinate system (CRS), as when a shapefile lacks its .prj",
            _NAME_CRS,
        )
    return crs


def _find_shapes(
    table: pd.DataFrame, source: Source, stated: pyproj.CRS | None, target: pyproj.CRS
) -> tuple[Shapes, pyproj.CRS, list[str]]:
    """The rows' shapes, the CRS that they have unless one is stated, and the columns that give them."""

    def from_cells(column: str) -> tuple[Shapes, pyproj.CRS, list[str]]:
        shapes, code = read_shapes(table, source, column, stated, target)
        return shapes, stated or _known_crs(f"EPSG:{code}", source), [column]

    names_coordinates = "x" in source.columns or "y" in source.columns
    if names_coordinates and "geometry" in source.columns:
        raise InputError(source.name, "columns names both coordinates and a geometry", "Keep one of them.")
    if not names_coordinates:
        own = getattr(table, "active_geometry_name", None)
        if own and "geometry" not in source.columns and table[own].notna().any():
            return table[own].to_numpy(), stated or _on_earth(table.crs, source), [own]
        column = find_column(table, source, "geometry", WKT_NAMES)
        # Some exports fill a column called geometry with a placeholder, beside good coordinates.
        if column and ("geometry" in source.columns or is_shape(read_text(table, column)).any()):
            return from_cells(column)

    is_projected = stated is not None and stated.is_projected
    # A stated projection is about x and y, even if the table has degrees as well.
    for x_names, y_names in reversed(COORDINATE_NAMES) if is_projected else COORDINATE_NAMES:
        x_column, y_column = (
            find_column(table, source, "x", x_names),
            find_column(table, source, "y", y_names),
        )
        if x_column and y_column:
            x, y = (
                read_any_numbers(table, source, name, degrees=not is_projected)
                for name in (x_column, y_column)
            )
            points = np.where(x.notna() & y.notna(), shapely.points(x, y), np.array(None))
            return points, pyproj.CRS(4326), [x_column, y_column]
    if not names_coordinates and (column := find_position_column(table, source)):
        return from_cells(column)
    raise InputError(
        source.name,
        "no columns give a position",
        'Call them lon and lat, or name them in the scenario, like columns = {x = "…", y = "…"}. '
        + suggest("", table.columns, "columns"),
    )


def _cut_to_zone(shapes: gpd.GeoSeries, target: pyproj.CRS) -> gpd.GeoSeries:
    """Cut shapes as wide as a continent down to the city's projection zone, beyond which it breaks down."""
    if target.area_of_use is None or not target.is_projected:
        return shapes
    around = shapely.box(*target.area_of_use.bounds).buffer(3) & shapely.box(-180, -85, 180, 85)
    to_own = pyproj.Transformer.from_crs(4326, shapes.crs, always_xy=True)
    west, south, east, north = to_own.transform_bounds(*around.bounds)
    bounds = shapely.bounds(shapes.to_numpy())
    is_vast = (bounds[:, 2] / 2 - bounds[:, 0] / 2 > (east - west) / 2) & (east > west)
    if not is_vast.any():
        return shapes
    cut = shapes[is_vast].make_valid().clip_by_rect(west, south, east, north).segmentize((east - west) / 500)
    return shapes.mask(is_vast, cut[~cut.is_empty].reindex(shapes.index).fillna(shapes))


def _check_degrees(shapes: gpd.GeoSeries, source: Source) -> gpd.GeoSeries:
    """Refuse a layer that is mostly not in degrees, and blank the odd row such as -999, -999."""
    reach = shapes.bounds.abs()
    on_globe = (reach[["minx", "maxx"]] <= 180).all(axis=1) & (reach[["miny", "maxy"]] <= 90).all(axis=1)
    if on_globe.sum() * 2 > shapes.notna().sum():
        return shapes.where(on_globe, None)
    x, y = _middle(shapes[~on_globe])
    if abs(x) <= 90 and abs(y) <= 180:
        raise _swapped(source, f"latitudes such as {y:.4f} are impossible")
    raise InputError(
        source.name,
        f"coordinates such as {x:.0f}, {y:.0f} are not degrees, and no projected CRS is given",
        _NAME_CRS,
    )


def _check_axes(shapes: gpd.GeoSeries, target: pyproj.CRS, source: Source) -> None:
    """Refuse a layer that lies in the city's projection zone only with x and y swapped."""
    zone = target.area_of_use
    if zone is None or not target.is_projected:
        return
    x, y = _middle(shapes)
    lon, lat = pyproj.Transformer.from_crs(shapes.crs, 4326, always_xy=True).transform([x, y], [y, x])
    # A city may reach across the edge of its zone.
    as_given, swapped = shapely.contains_xy(shapely.box(*zone.bounds).buffer(2), lon, lat)
    if swapped and not as_given:
        raise _swapped(source, f"its features lie {describe_place((lon[0], lat[0]) * 2)}, far from the city")


def _swapped(source: Source, evidence: str) -> InputError:
    return InputError(
        source.name,
        f"{evidence}, so longitude (x) and latitude (y) seem to be swapped",
        'Swap them in the file, or name them in the scenario, like columns = {x = "…", y = "…"}.',
    )
