"""A shape or a position that is written in one cell, as data portals and databases export it."""

import json
import re

import numpy as np
import pandas as pd
import pyproj
import shapely
from numpy.typing import NDArray

from rsugis.errors import InputError
from rsugis.reading.cells import cell_error
from rsugis.reading.columns import filled_text
from rsugis.reading.header import name_key
from rsugis.reading.source import Source
from rsugis.reading.values import quote

Shapes = NDArray[np.object_]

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


def find_position_column(table: pd.DataFrame, source: Source) -> str | None:
    """The column whose cells are shapes, whatever it is called, else the one whose cells are positions."""
    samples = {
        name: _sample(table, name)
        for name in table.columns[~table.columns.duplicated(keep=False)]
        if not pd.api.types.is_numeric_dtype(table[name])
    }
    for test in (is_shape, _is_position):
        found = [name for name, cells in samples.items() if len(cells) and test(cells).mean() > 0.5]
        if len(found) > 1:
            raise InputError(
                source.name,
                f"the columns {' and '.join(map(quote, found))} could each be the position",
                f'Name one in the scenario, like columns = {{geometry = "{found[0]}"}}.',
            )
        if found:
            return str(found[0])
    return None


def is_shape(text: pd.Series) -> pd.Series:
    return text.str.match(_WKT) | text.str.match(_GEOJSON) | text.str.match(_WKB)


def holds_positions(table: pd.DataFrame, column: str) -> bool:
    """Whether a column's cells are mostly shapes or pairs of coordinates."""
    cells = _sample(table, column)
    return bool(len(cells) and (is_shape(cells) | _is_position(cells)).mean() > 0.5)


def read_shapes(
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

    if (broken := shapely.is_missing(shapes)[codes]).any():
        label = text.index[broken.argmax()]
        cause = f"{quote(text[label])} is not a shape in WKT or GeoJSON, or a position"
        remedy = "Write it like 41.15, -8.61 or POINT (-8.61 41.15)."
        raise cell_error(table, source, column, label, cause, remedy)
    srids = {*cells[wkt].str.extract(r"(?i)^srid=(\d+)")[0].dropna().map(int), *shapely.get_srid(shapes[wkb])}
    if len(srids - {0}) > 1:
        cause = f"the shapes in {quote(column)} are in several coordinate systems"
        raise InputError(source.name, cause, "Export them in one.")
    by_row = np.full(len(table), None, dtype=object)
    by_row[table.index.get_indexer(text.index)] = shapes[codes]
    return by_row, int(max(srids, default=0)) or 4326


def _sample(table: pd.DataFrame, column: str) -> pd.Series:
    return filled_text(table[[column]].dropna().head(20 * _SAMPLE_ROWS), column).head(_SAMPLE_ROWS)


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
    shapes: Shapes = np.where(first.notna(), points, np.array(None))
    return shapes


def _longitude_is_first(first: float, second: float, column: str, target: pyproj.CRS) -> bool:
    """The order that puts the points in the city's part of the world. If both do, latitude is first."""
    area = target.area_of_use
    zone = shapely.box(*area.bounds).buffer(2) if area else shapely.box(-180, -90, 180, 90)
    as_lon_lat, as_lat_lon = shapely.contains_xy(zone, [first, second], [second, first])
    if as_lon_lat != as_lat_lon:
        return bool(as_lon_lat)
    return bool(re.search("l(on|ng).*lat|xy", name_key(column)))
