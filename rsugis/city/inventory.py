"""What the planner knows of the ground: their own sites, units already there, and places to keep out of."""

from collections.abc import Sequence
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray
from scipy.spatial import KDTree

from rsugis.arrays import Flags
from rsugis.city.city import City
from rsugis.city.names import identify_places, name_nearby
from rsugis.city.sites import SAME_PLACE_M, Sites, is_excluded, require_signals, site_table
from rsugis.errors import InputError
from rsugis.geometry import single_parts
from rsugis.reading.cells import cell_error
from rsugis.reading.columns import find_column, read_measures, read_text
from rsugis.reading.layers import describe_place, read_layer
from rsugis.reading.roles import check_roles
from rsugis.reading.source import Source
from rsugis.reading.units import MONEY
from rsugis.reading.values import quote

# A site this close to a signalised junction counts as one of its poles.
_SIGNAL_M = 30.0
# Excluded areas this far outside the city still count, as the planner's sites may stand outside it.
_MARGIN_M = 5000.0

# The surest name first, since an inventory often has several of them.
_ID_NAMES = ("site_id", "pole_id", "asset_id", "unit_id", "id", "code", "ref", "objectid", "fid")
_NAME_NAMES = ("name", "site_name", "label", "location", "address", "description")
_YES, _NO = ("yes", "y", "true", "t", "1", "x"), ("no", "n", "false", "f", "0", "")


def read_sites(
    source: Source, city: City, *, range_m: float, signals_only: bool, excluded: shapely.Geometry | None
) -> Sites:
    """The planner's own candidates, as they are: not thinned, and not moved onto the road."""
    layer, table, warnings = _read_points(source, city, range_m, "sites")
    cost_column = find_column(layer, source, "cost", ["cost", "price", "site_cost", "unit_cost"])
    if cost_column:
        costs = read_measures(layer, source, cost_column, MONEY)
        if (costs < 0).any():
            remedy = "Give the price of a unit there, or leave it blank for the default."
            raise cell_error(layer, source, cost_column, (costs < 0).idxmax(), "the cost is negative", remedy)
        table["cost"] = costs.to_numpy()[table["row"]]
    if column := find_column(layer, source, "signal", ["signal", "has_signal", "signalised", "signalized"]):
        table["signal"] = _read_flags(layer, source, column)[table["row"]]

    barred = is_excluded(table[["x", "y"]].to_numpy(), excluded)
    if barred.all():
        remedy = "Check that the excluded areas are the places where units may not stand."
        raise InputError(source.name, "every site in the city lies in an excluded area", remedy)
    warnings += _count(source, barred, "sites in an excluded area")
    table = table[~barred]
    if signals_only:
        require_signals(table["signal"].to_numpy())
        warnings += _count(source, ~table["signal"].to_numpy(), "sites with no signal")
        table = table[table["signal"]]
    repeats = _repeats(table)
    warnings += _count(source, repeats, "sites at the same place as another that costs no more")
    table = _identify(table[~repeats], city)

    file = Path(source.name).name
    if cost_column and (blank := table["cost"].isna().sum()):
        warnings.append(f"{file}: the default price is used for {blank:,} of the sites, whose cost is blank.")
    if shared := table["site_id"].duplicated(keep=False).sum():
        warnings.append(f"{file}: {shared:,} sites share an id with a site elsewhere. All are kept.")
    return Sites(table.drop(columns="row").reset_index(drop=True), tuple(warnings))


def read_existing(source: Source, city: City, *, range_m: float) -> Sites:
    """Static units that are already there."""
    _, table, warnings = _read_points(source, city, range_m, "existing units")
    repeats = _repeats(table)
    warnings += _count(source, repeats, "existing units at the same place as another")
    return Sites(_identify(table[~repeats], city).drop(columns="row").reset_index(drop=True), tuple(warnings))


def read_excluded(source: Source, city: City) -> tuple[shapely.Geometry, tuple[str, ...]]:
    """The union of the polygons where no unit may stand or wait, and the warnings."""
    check_roles(source, [])
    layer = read_layer(source, crs=city.crs)
    parts, row = single_parts(layer.geometry.to_numpy())
    is_polygon = shapely.get_dimensions(parts) == 2
    crossed = is_polygon & ~shapely.is_valid(parts)
    parts[crossed] = shapely.make_valid(parts[crossed], method="structure", keep_collapsed=False)
    is_area = shapely.area(parts) > 0
    if not is_area.any():
        remedy = "Give polygons. To keep units away from points or lines, buffer them in a GIS first."
        raise InputError(source.name, "it holds no polygon", remedy)
    shapely.prepare(city.boundary)
    near = is_area & shapely.dwithin(city.boundary, parts, _MARGIN_M)
    if not near.any():
        raise _elsewhere(source, "no excluded area touches the city", layer, city)

    rows = np.arange(len(layer))
    has_area, is_near = np.isin(rows, row[is_area]), np.isin(rows, row[near])
    warnings = _count(source, ~has_area, "excluded areas that are not polygons")
    warnings += _count(source, has_area & ~is_near, "excluded areas far outside the city")
    if repaired := len(np.unique(row[crossed & near])):
        warnings.append(f"{Path(source.name).name}: repaired invalid outlines in {repaired:,} of the areas.")
    return shapely.union_all(parts[near]), tuple(warnings)


def _read_points(
    source: Source, city: City, range_m: float, what: str
) -> tuple[gpd.GeoDataFrame, pd.DataFrame, list[str]]:
    """The layer; its points within range of a road, as a table of sites with their `row`; the warnings."""
    check_roles(source, ["site_id", "name", "cost", "signal"])
    layer = read_layer(source, crs=city.crs)
    parts, row = single_parts(layer.geometry.to_numpy())
    is_point = shapely.get_dimensions(parts) == 0
    if not is_point.any():
        remedy = f"Give the {what} as points. A GIS can turn other shapes into their centroids."
        raise InputError(source.name, "it holds lines or polygons, and no point", remedy)
    points, row = parts[is_point], row[is_point]
    placed, has_point = layer.geometry.notna().to_numpy(), np.isin(np.arange(len(layer)), row)
    warnings = _count(source, ~placed, f"{what} with no position")
    warnings += _count(source, placed & ~has_point, f"{what} that are not points")

    near, _ = city.roads.sindex.nearest(points, max_distance=range_m, return_all=False)
    if not len(near):
        raise _elsewhere(source, f"none of the {what} is within {range_m:g} m of a road", layer, city)
    far = ~np.isin(np.arange(len(points)), near)
    warnings += _count(source, far, f"{what} outside the city, over {range_m:g} m from its roads")
    xy, row = shapely.get_coordinates(points[near]), row[near]

    ids, names = (
        _first_text(layer, source, *column)[row] for column in (("site_id", _ID_NAMES), ("name", _NAME_NAMES))
    )
    signals = KDTree(city.nodes.loc[city.nodes["signal"], ["x", "y"]].to_numpy(np.float64))
    names = np.where(names != "", names, name_nearby(city, xy))
    return layer, site_table(xy, ids, names, signals.query(xy)[0] <= _SIGNAL_M).assign(row=row), warnings


def _identify(table: pd.DataFrame, city: City) -> pd.DataFrame:
    """Give each place that has no id one from its position. Places within a metre get -2, -3 and so on."""
    blank = table[table["site_id"] == ""].sort_values(["x", "y"])
    ids = pd.Series(
        identify_places(blank[["x", "y"]].to_numpy(), city.crs) if len(blank) else [], blank.index, dtype=str
    )
    number = ids.groupby(ids).cumcount() + 1
    ids = ids.where(number == 1, ids + "-" + number.astype(str))
    return table.assign(site_id=table["site_id"].mask(table["site_id"] == "", ids))


def _first_text(
    layer: gpd.GeoDataFrame, source: Source, role: str, names: Sequence[str]
) -> NDArray[np.object_]:
    """The text of the first of these columns that the layer has, or blanks."""
    for name in names:
        if column := find_column(layer, source, role, [name]):
            return read_text(layer, column).to_numpy(dtype=object)
    return np.full(len(layer), "", dtype=object)


def _read_flags(layer: gpd.GeoDataFrame, source: Source, column: str) -> Flags:
    text = read_text(layer, column)
    if (unknown := ~text.str.lower().isin(_YES + _NO)).any():
        cause = f"{quote(text[unknown.idxmax()])} is neither yes nor no"
        raise cell_error(layer, source, column, unknown.idxmax(), cause, "Write yes or no, or 1 or 0.")
    return text.str.lower().isin(_YES).to_numpy()


def _repeats(table: pd.DataFrame) -> Flags:
    """Whether each row is at the same place as a cheaper one, or as an earlier one of equal price."""
    order = np.argsort(table["cost"].to_numpy(), kind="stable")
    # Rows that were all geocoded to one point must not be compared in pairs.
    order = order[~table[["x", "y"]].iloc[order].duplicated().to_numpy()]
    pairs = KDTree(table[["x", "y"]].to_numpy()[order]).query_pairs(SAME_PLACE_M, output_type="ndarray")
    return ~np.isin(np.arange(len(table)), np.delete(order, pairs[:, 1]))


def _count(source: Source, left_out: Flags, what: str) -> list[str]:
    return [f"{Path(source.name).name}: left out {what}: {left_out.sum():,}."] if left_out.any() else []


def _elsewhere(source: Source, cause: str, layer: gpd.GeoDataFrame, city: City) -> InputError:
    return InputError(
        source.name,
        f"{cause}: they lie {describe_place(layer)}, and the city {describe_place(city.roads)}",
        "Check that it is the file for this city, and its coordinate system.",
    )
