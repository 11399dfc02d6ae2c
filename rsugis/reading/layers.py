"""Putting a table's rows on the map."""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from rsugis.errors import InputError
from rsugis.geometry import Shapes
from rsugis.reading.columns import (
    check_cells,
    distinct_columns,
    filled_text,
    find_column,
    holds_numbers,
    read_any_numbers,
    read_text,
)
from rsugis.reading.header import COORDINATE_NAMES, WKT_NAMES, heading_words, name_key
from rsugis.reading.source import Source, suggest
from rsugis.reading.tables import read_table
from rsugis.reading.values import quote
from rsugis.reading.vectors import Box

_SHAPE_NAME = "(?:(?:multi)?(?:point|linestring|polygon)|geometrycollection)"
_WKT = rf"(?i)(?:srid=\d+;\s*)?{_SHAPE_NAME}\s*[zm]*\s*(?:\(|empty)"
_WKB = r"(?i)0[01]0[0-7][0-9a-f]{38,}$"
_GEOJSON = r"""(?s)\{.*["']coordinates["']"""
_NAMED_PAIR = r"""(?is)\{(?=.*["']lat)(?=.*["'](?:lon|lng))"""
_NUMBER = r"[-+]?\d+(?:[.,]\d+)?"
# Socrata puts an address on the lines above the brackets. A third number is a height.
_PAIR = (
    rf"(?s)^(?:.*\(|\[)?\s*({_NUMBER})°?\s*([NSEW]?)(?:\s*[,;/]\s*|\s+)({_NUMBER})°?\s*([NSEW]?)"
    r"(?:,\s*-?\d+(?:\.\d+)?)??\s*[)\]]?$"
)
_SAMPLE_ROWS = 50
_NAME_CRS = 'Name its coordinate system in the scenario, like {path = "…", crs = "EPSG:3763"}.'
_RIGHT_CITY = "Check that it is the file for this city, and its coordinate system."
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
    located, used = _find_shapes(table, source, stated, target)
    if located.crs.is_geographic:
        located = _check_degrees(located, source)
    _check_axes(located, target, source)
    projected = _cut_to_zone(located, target).to_crs(target)
    is_finite = (projected.bounds.abs() < _MAX_COORDINATE).all(axis="columns")
    if not is_finite.any():
        cause = f"its features lie {describe_place(located)}, far from the city"
        raise source.error(cause, _RIGHT_CITY)
    replaced = used if len(used) == 1 else []
    attributes = pd.DataFrame(table).drop(columns=[*replaced, "geometry"], errors="ignore")
    layer = gpd.GeoDataFrame(attributes, geometry=projected.where(is_finite, None))
    layer.attrs = {**table.attrs, "position": used, "crs": located.crs.srs}
    return layer


def elsewhere(
    source: Source, cause: str, layer: gpd.GeoDataFrame | gpd.GeoSeries, roads: gpd.GeoDataFrame
) -> InputError:
    """The error for a file that has nothing in the city of these roads."""
    cause += f": they lie {describe_place(layer)}, and the city {describe_place(roads)}"
    return source.error(cause, _RIGHT_CITY)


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
        cause = f"{quote(name)} is not a known coordinate system"
        raise source.error(cause, 'Give a code like "EPSG:3763".') from None


def _on_earth(crs: pyproj.CRS | None, source: Source) -> pyproj.CRS:
    # A GeoPackage with no coordinate system holds one that is called "Undefined".
    if crs is None or not (crs.is_geographic or crs.is_projected) or crs.name.startswith("Undefined"):
        cause = "the layer has no coordinate system (CRS), as when a shapefile lacks its .prj"
        raise source.error(cause, _NAME_CRS)
    return crs


def _find_shapes(
    table: pd.DataFrame, source: Source, stated: pyproj.CRS | None, target: pyproj.CRS
) -> tuple[gpd.GeoSeries, list[str]]:
    """The rows' shapes, from the first columns that give any, and those columns."""
    is_projected, tried = stated is not None and stated.is_projected, []
    for columns in _position_columns(table, source, is_projected):
        if len(columns) == 2:
            x, y = (read_any_numbers(table, source, name, degrees=not is_projected) for name in columns)
            shapes = np.where(x.notna() & y.notna(), shapely.points(x, y), np.array(None))
            crs = stated or pyproj.CRS(4326)
        elif columns[0] == getattr(table, "active_geometry_name", None):
            shapes, crs = np.array(table[columns[0]], object), stated or _on_earth(table.crs, source)
        else:
            shapes, code = _read_shapes(table, source, columns[0], stated, target)
            crs = stated or _known_crs(f"EPSG:{code}", source)
        shapes[shapely.is_empty(shapes) | (shapely.bounds(shapes) == 0).all(axis=1)] = None
        has_z = shapely.has_z(shapes)
        shapes[has_z] = shapely.force_2d(shapes[has_z])
        if not shapely.is_missing(shapes).all():
            return gpd.GeoSeries(shapes, table.index, crs=crs), columns
        tried += columns
    remedy = 'name them in the scenario, like columns = {x = "…", y = "…"}. '
    remedy += suggest("", table.columns, "columns")
    if tried:
        cause = f"no row has a position in {' and '.join(map(quote, dict.fromkeys(tried)))}"
        raise source.error(cause, f"Fill them in. If other columns give it, {remedy}")
    raise source.error("no columns give a position", f"Call them lon and lat, or {remedy}")


def _position_columns(table: pd.DataFrame, source: Source, is_projected: bool) -> Iterator[list[str]]:
    """Each column of shapes and pair of coordinates that may give the position, the surest first."""
    names_coordinates = "x" in source.columns or "y" in source.columns
    if names_coordinates and "geometry" in source.columns:
        raise source.error("columns names both coordinates and a geometry", "Keep one of them.")
    if not names_coordinates:
        own = getattr(table, "active_geometry_name", None)
        if own and "geometry" not in source.columns and table[own].notna().any():
            yield [own]
        # Some exports fill a column called geometry with a placeholder, beside good coordinates.
        if column := find_column(table, source, "geometry", WKT_NAMES, fits=partial(_holds_shapes, table)):
            yield [column]
        if source.columns.get("geometry"):
            return

    # A stated projection is about x and y, even if the table has degrees under plainer headings.
    systems = COORDINATE_NAMES[::-1] if is_projected else COORDINATE_NAMES
    has_longer_grid = is_projected and not names_coordinates and _pairs_by_words(table, systems[0])
    for x_names, y_names in systems[:1] if has_longer_grid else systems:
        x, y = find_column(table, source, "x", x_names), find_column(table, source, "y", y_names)
        if x and y:
            yield [x, y]
    if names_coordinates:
        return
    for test in (_is_shape, _is_position):
        fits = partial(holds_positions, table, test=test)
        if column := find_column(table, source, "geometry", distinct_columns(table), fits=fits):
            yield [column]
    for pairs in (_pairs_by_words(table, system) for system in systems):
        if x := find_column(table, source, "x", pairs):
            yield [x, pairs[x]]


def _pairs_by_words(table: pd.DataFrame, system: Sequence[Sequence[str]]) -> dict[str, str]:
    """The y of each x, where headings differ only in the coordinate: "stop_lon" and "stop_lat"."""
    x_words, y_words = map(set, system)
    words = {name: heading_words(name, x_words | y_words) for name in distinct_columns(table)}
    ys = {frozenset(words[name] - y_words): name for name in words if words[name] & y_words}
    xs = {frozenset(words[name] - x_words): name for name in words if words[name] & x_words}
    return {x: ys[rest] for rest, x in xs.items() if rest in ys and holds_numbers(table, x)}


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
    cause = f"coordinates such as {x:.0f}, {y:.0f} are not degrees, and no projected CRS is given"
    raise source.error(cause, _NAME_CRS)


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
    return source.error(
        f"{evidence}, so longitude (x) and latitude (y) seem to be swapped",
        'Swap them in the file, or name them in the scenario, like columns = {x = "…", y = "…"}.',
    )


def _is_shape(text: pd.Series) -> pd.Series:
    return text.str.match(_WKT) | text.str.match(_GEOJSON) | text.str.match(_WKB)


def _holds_shapes(table: pd.DataFrame, column: str) -> bool:
    return bool(_is_shape(read_text(table, column)).any())


def holds_positions(
    table: pd.DataFrame, column: str, test: Callable[[pd.Series], pd.Series] | None = None
) -> bool:
    """Whether a column's cells are mostly shapes or pairs of coordinates, or pass just one of those tests."""
    cells = filled_text(table[[column]].dropna().head(20 * _SAMPLE_ROWS), column).head(_SAMPLE_ROWS)
    return bool(len(cells) and (test(cells) if test else _is_shape(cells) | _is_position(cells)).mean() > 0.5)


def _read_shapes(
    table: pd.DataFrame, source: Source, column: str, stated: pyproj.CRS | None, target: pyproj.CRS
) -> tuple[Shapes, int]:
    """Each cell's shape, None for a blank, and the EPSG code that the cells give, else that of degrees."""
    text = filled_text(table, column)
    codes, distinct = pd.factorize(text)
    cells = pd.Series(distinct, dtype=object)
    shapes = np.full(len(cells), None, dtype=object)
    wkt, wkb, is_json = cells.str.match(_WKT), cells.str.match(_WKB), cells.str.startswith("{")
    with np.errstate(invalid="ignore"):
        plain = cells[wkt].str.replace(r"(?i)^srid=\d+;", "", regex=True)
        shapes[wkt] = shapely.from_wkt(plain.to_numpy(object), on_invalid="ignore")
        shapes[wkb] = shapely.from_wkb(cells[wkb].to_numpy(object), on_invalid="ignore")
    shapes[is_json] = [_from_json(cell) for cell in cells[is_json]]
    if (rest := ~(wkt | wkb | is_json)).any():
        shapes[rest] = _from_pairs(cells[rest], column, stated, target)

    is_broken = pd.Series(shapely.is_missing(shapes)[codes], text.index)
    remedy = "Write it like 41.15, -8.61 or POINT (-8.61 41.15)."
    check_cells(
        table, source, column, is_broken, "{} is not a shape in WKT or GeoJSON, or a position", remedy
    )
    srids = {*cells[wkt].str.extract(r"(?i)^srid=(\d+)")[0].dropna().map(int), *shapely.get_srid(shapes[wkb])}
    if len(srids - {0}) > 1:
        cause = f"the shapes in {quote(column)} are in several coordinate systems"
        raise source.error(cause, "Export them in one.")
    by_row = np.full(len(table), None, dtype=object)
    by_row[table.index.get_indexer(text.index)] = shapes[codes]
    return by_row, int(max(srids, default=0)) or 4326


def _is_position(text: pd.Series) -> pd.Series:
    """Two numbers are a position only if both have decimals: "12, 14" is more likely two bus routes."""
    pairs = text.astype(object).str.extract(_PAIR)[[0, 2]].fillna("")
    has_decimals = pairs.apply(lambda numbers: numbers.str.contains("[.,]")).all(axis="columns")
    return has_decimals | text.str.match(_NAMED_PAIR)


def _from_json(cell: str) -> shapely.Geometry | None:
    """A GeoJSON geometry or feature, or an object with a latitude and a longitude."""
    try:
        # pandas writes a column of dicts with single quotes.
        content = json.loads(cell if cell[1:].lstrip().startswith('"') else cell.replace("'", '"'))
        if "type" in content:
            return shapely.from_geojson(json.dumps(content), on_invalid="ignore")
        named = {key.lower()[:3]: value for key, value in content.items()}
        return shapely.Point(float(named["lon" if "lon" in named else "lng"]), float(named["lat"]))
    except (ValueError, TypeError, KeyError, RecursionError):
        return None


def _from_pairs(cells: pd.Series, column: str, stated: pyproj.CRS | None, target: pyproj.CRS) -> Shapes:
    parts = cells.str.extract(_PAIR)
    first, second = (
        parts[n].str.replace(",", ".").astype(float) * np.where(parts[n + 1].isin(["S", "W"]), -1, 1)
        for n in (0, 2)
    )
    if parts[1].isin(list("NSEW")).any():
        x_first = parts[1].isin(["E", "W"]).any()
    else:
        is_projected = stated is not None and stated.is_projected
        x_first = is_projected or _longitude_is_first(first.median(), second.median(), column, target)
    points = shapely.points(first, second) if x_first else shapely.points(second, first)
    return np.where(first.notna(), points, np.array(None))


def _longitude_is_first(first: float, second: float, column: str, target: pyproj.CRS) -> bool:
    """The order that puts the points in the city's part of the world. If both do, latitude is first."""
    area = target.area_of_use
    zone = shapely.box(*area.bounds).buffer(2) if area else shapely.box(-180, -90, 180, 90)
    as_lon_lat, as_lat_lon = shapely.contains_xy(zone, [first, second], [second, first])
    if as_lon_lat != as_lat_lon:
        return bool(as_lon_lat)
    return bool(re.search("l(on|ng).*lat|xy", name_key(column)))
