"""Districts: each one's share of a plan, and the least that it must have."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from rsugis.arrays import Floats, Ints
from rsugis.city.city import City
from rsugis.errors import InputError, LimitError
from rsugis.geometry import Shapes, points_inside, single_parts
from rsugis.places.files import count_left_out, number_namesakes, read_labels
from rsugis.places.requirements import requirement_rows
from rsugis.reading.columns import check_roles, distinct_columns, filled_text, find_column, parse_cells
from rsugis.reading.header import plain_words
from rsugis.reading.layers import elsewhere, read_layer
from rsugis.reading.source import Source, some_of
from rsugis.reading.values import parse_number, parse_share, quote
from rsugis.solver.internal import Minimums

MAX_DISTRICTS = 20_000
# An overlap is a fault of digitising if it is under this share of the smaller district, or this narrow.
_SLIVER_SHARE, _SLIVER_WIDTH_M = 0.02, 20.0
#: A share that falls short by less than this has only been rounded.
SHARE_ROUNDING = 1e-6
_DISTRICTS_AT_ONCE, _PAIRS_AT_ONCE = 50, 500

_KINDS = ("district", "ward", "borough", "parish", "neighbourhood", "neighborhood")
_NAME_WORDS = ("name", "nm", "nome", "nombre", "nom", "naam", "nimi")
_NAME_NAMES = (
    *("name", *(f"{kind}_name" for kind in _KINDS), *_KINDS),
    *(*_NAME_WORDS, "label", "title"),
)
_PERCENT_WORDS = ("pct", "percent")
_SHARE_NAMES = [
    f"{name}_{unit}" for name in ("min_share", "minimum_share", "minimum") for unit in ("", *_PERCENT_WORDS)
]


@dataclass(frozen=True, eq=False)
class Districts:
    """The districts that have a road."""

    table: gpd.GeoDataFrame  # MultiPolygons: name, min_share (NaN where none is asked), mapped
    warnings: tuple[str, ...] = ()

    def district_at(self, xy: Floats) -> Ints:
        """Return the district of each point, or -1. On a border, the first in the file has it."""
        district, point = points_inside(xy, self.table.geometry.to_numpy())
        point, first = np.unique(point, return_index=True)
        found = np.full(len(xy), -1)
        found[point] = district[first]
        return found

    def minimums(self, cell_district: Ints) -> Minimums | None:
        """Return what the solver must meet, if any district asks for a share. It lists only those."""
        asking = np.flatnonzero(self.table["min_share"] > 0)
        if not len(asking):
            return None
        table = self.table.iloc[asking]
        number = pd.Index(asking).get_indexer(cell_district)
        return Minimums(number, table["min_share"].to_numpy(), tuple(table["name"]))

    def judge(self, demand: Floats, covered: Floats) -> tuple[gpd.GeoDataFrame, pd.DataFrame]:
        """Return the plan's layer, and its rows of `requirements`. With no demand, nothing is owed."""
        table = self.table.assign(demand=demand, covered=covered)
        table["share"] = (table["covered"] / table["demand"]).clip(upper=1)
        asking = table.loc[table["min_share"] > 0, ["name", "min_share", "share"]].itertuples(index=False)
        return table, requirement_rows(
            ("min_share", name, asked, has, not has < asked - SHARE_ROUNDING) for name, asked, has in asking
        )


def read_districts(source: Source, city: City, min_share: float | None = None) -> Districts:
    """Read polygons. A district whose own `min_share` is blank gets this one."""
    check_roles(source, ["name", "min_share"])
    layer = read_layer(source, crs=city.crs)
    names = read_labels(layer, _name_column(layer, source)).reset_index(drop=True)
    is_unnamed = names == ""
    names = names.mask(is_unnamed, "District " + (names.index + 1).astype(str))
    shares = _read_shares(layer, source).fillna(np.nan if min_share is None else min_share)
    areas, repaired = _as_areas(layer.geometry.to_numpy())

    is_area = shapely.area(areas) > 0
    if not is_area.any():
        remedy = "Give the districts as polygons. A GIS can make them of border lines: in QGIS, Polygonize."
        raise source.error("it holds no polygon", remedy)
    has_road = np.isin(names.index, city.roads.sindex.nearest(areas, return_all=False, max_distance=1e-6)[0])
    if not has_road.any():
        raise elsewhere(source, "no district has a road", layer.geometry, city.roads)
    if has_road.sum() > MAX_DISTRICTS:
        cause = f"its {has_road.sum():,} districts with roads are over the limit of {MAX_DISTRICTS:,}"
        raise LimitError(source.name, cause, "Dissolve them into larger ones in a GIS.")
    warnings = count_left_out(source, ~is_area, "districts that are not polygons", names)
    warnings += count_left_out(source, is_area & ~has_road, "districts with no road on this map", names)

    file, names = Path(source.name).name, names[has_road]
    if repaired:
        warnings.append(f"{file}: repaired invalid outlines in {repaired:,} of the districts.")
    if is_unnamed.all():
        remedy = 'Name their column in the scenario, like columns = {name = "…"}.'
        warnings.append(f"{file}: no column is called name, so the districts are numbered. {remedy}")
    if shared := names[names.duplicated()].unique().tolist():
        remedy = "To make one district of several rows, dissolve them in a GIS."
        warnings.append(f"{file}: districts that share a name are numbered ({some_of(shared)}). {remedy}")
    columns = {"name": number_namesakes(names), "min_share": shares.to_numpy()[has_road]}
    table = gpd.GeoDataFrame(columns, geometry=areas[has_road], crs=city.crs).reset_index(drop=True)
    warnings += _check_overlaps(table, source)
    return Districts(table.assign(mapped=_shares_on_map(areas[has_road], city)), tuple(warnings))


def _shares_on_map(areas: Shapes, city: City) -> Floats:
    shapely.prepare(city.boundary)
    shares, is_cut = np.ones(len(areas)), ~shapely.contains(city.boundary, areas)
    cut = areas[is_cut]
    shares[is_cut] = shapely.area(shapely.intersection(cut, city.boundary)) / shapely.area(cut)
    return shares.round(4)


def _name_column(layer: gpd.GeoDataFrame, source: Source) -> str | None:
    """Return the usual column, else the first with a heading like NOME_BAIRRO and no name twice."""
    others = [
        heading
        for heading in distinct_columns(layer)
        if set(plain_words(heading)) & set(_NAME_WORDS) and read_labels(layer, heading).is_unique
    ]
    return find_column(layer, source, "name", *_NAME_NAMES, *others)


def _read_shares(layer: gpd.GeoDataFrame, source: Source) -> pd.Series:
    column = find_column(layer, source, "min_share", _SHARE_NAMES)
    if column is None:
        return pd.Series(np.nan, layer.index)
    heading = f"{column} {layer.attrs.get('units', {}).get(column, '')}"
    in_percent = "%" in heading or bool(set(_PERCENT_WORDS) & set(plain_words(heading)))

    def parse(cell: str) -> float:
        if not in_percent or cell.endswith("%"):
            return parse_share(cell, column)
        if 0 < parse_number(cell, column) < 1:
            cause = f"{quote(cell)} is ambiguous under a heading in per cent"
            raise InputError(column, cause, "Write it with its sign, like 15%.")
        return parse_share(f"{cell}%", column)

    return (
        parse_cells(layer, source, column, filled_text(layer, column), parse)
        .reindex(layer.index)
        .astype(float)
    )


def _as_areas(shapes: Shapes) -> tuple[Shapes, int]:
    """Return a valid MultiPolygon for each shape, empty if it has no area, and how many were repaired."""
    is_invalid = (shapely.get_dimensions(shapes) == 2) & ~shapely.is_valid(shapes)
    shapes = shapes.copy()
    shapes[is_invalid] = shapely.make_valid(shapes[is_invalid], method="structure", keep_collapsed=False)
    parts, row = single_parts(shapes)
    is_polygon = shapely.get_dimensions(parts) == 2
    areas = np.full(len(shapes), shapely.MultiPolygon(), dtype=object)
    if is_polygon.any():
        shapely.multipolygons(parts[is_polygon], indices=row[is_polygon], out=areas)
    return areas, int(is_invalid.sum())


def _neighbours(areas: Shapes) -> Iterator[Ints]:
    """Yield the [2, pair] areas that meet, a few at a time: areas that all overlap make very many pairs."""
    tree = shapely.STRtree(areas)
    for first in range(0, len(areas), _DISTRICTS_AT_ONCE):
        pairs = tree.query(areas[first : first + _DISTRICTS_AT_ONCE]) + np.array([[first], [0]])
        pairs = pairs[:, pairs[0] < pairs[1]]
        for some in np.split(pairs, range(_PAIRS_AT_ONCE, pairs.shape[1], _PAIRS_AT_ONCE), axis=1):
            yield some[:, shapely.intersects(*areas[some])]


def _check_overlaps(table: gpd.GeoDataFrame, source: Source) -> list[str]:
    """Refuse districts that overlap by more than slivers, and count those."""
    areas, slivers = table.geometry.to_numpy(), 0
    for pairs in _neighbours(areas):
        overlaps = shapely.intersection(*areas[pairs])
        slivers += int(np.count_nonzero(shapely.area(overlaps) > 1))
        share = shapely.area(overlaps) / shapely.area(areas[pairs]).min(axis=0)
        for pair in np.flatnonzero(share > _SLIVER_SHARE):
            if share[pair] > 0.5 or overlaps[pair].buffer(-_SLIVER_WIDTH_M / 2).area:
                names = " and ".join(map(quote, table["name"].iloc[pairs[:, pair]]))
                raise source.error(
                    f"the districts {names} overlap, by {share[pair]:.0%} of the smaller",
                    "A road can be in only one. Mend the borders, or keep one level of districts with where.",
                )
    warning = (
        f"{Path(source.name).name}: pairs of districts that overlap by a sliver: {slivers:,}. "
        "A road in one counts for the district that comes first in the file."
    )
    return [warning] if slivers else []
