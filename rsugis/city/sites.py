"""Sites for static units: those found on the roads themselves, and what the planner knows of the ground.

That is their own sites, units already there, and places to keep out of.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from rsugis.arrays import Flags, Floats, Ints
from rsugis.city.city import AT_JUNCTION_M, City, SignalJunctions, group_signals
from rsugis.city.grid import Grid
from rsugis.city.names import Texts, identify_places, name_nearby, name_places, name_roads
from rsugis.city.network import measure_roads
from rsugis.errors import InputError
from rsugis.geometry import Shapes, single_parts, valid_polygons
from rsugis.reading.columns import (
    cell_error,
    check_roles,
    distinct_columns,
    find_column,
    read_flags,
    read_measures,
    read_text,
)
from rsugis.reading.header import MONEY, plain_words
from rsugis.reading.layers import elsewhere, holds_positions, read_layer
from rsugis.reading.source import Source
from rsugis.reading.values import quote

# Points that are packed greedily at this share of a spacing end up about one spacing apart.
_CLEARANCE = 0.8
#: Two sites this close together are one place.
SAME_PLACE_M = 0.5
#: What rules out a site, such as a survey, rules out all that are this close to it.
SAME_SPOT_M = 30.0
#: What comes before the heading of a planner's own column, so that it cannot clash with one of ours.
OWN = "own:"

# Excluded areas this far outside the city still count, as the planner's sites may stand outside it.
_MARGIN_M = 5000.0

# What a row of an inventory may be called, as in "Pole ID" and "Intersection Name".
_THINGS = ("site", "pole", "asset", "unit", "signal", "intersection", "junction", "location")
# The surest name first, since an inventory often has several of them.
_ID_NAMES = (
    *("site_id", "pole_id", "asset_id", "unit_id", "id", "code", "ref"),
    *(f"{thing}_{word}" for word in ("id", "number", "no", "code") for thing in _THINGS),
)
_ROW_NUMBERS = ("objectid", "fid")
_NAME_NAMES = (
    *("name", "site_name", "label", *(f"{thing}_name" for thing in _THINGS)),
    *("location", "address", "description", "intersection", "junction"),
)
COST_NAMES = ("cost", "price", "site_cost", "unit_cost")
RUNNING_NAMES = ("running_cost", "running_costs", "upkeep", "annual_cost", "yearly_cost", "opex")
_SIGNAL_NAMES = ("signal", "has_signal", "signalised", "signalized")
_ROLE_NAMES = {"cost": COST_NAMES, "signal": _SIGNAL_NAMES, "unit_id": ("unit_id",)}


@dataclass(frozen=True, eq=False)
class Sites:
    """Places for static units."""

    # x, y, site_id, name, signal, cost and running_cost (NaN: the default), then the planner's own columns
    table: pd.DataFrame
    warnings: tuple[str, ...] = ()
    crs: pyproj.CRS | None = None  # in which the planner gave the positions; x and y are in the city's


def junction_sites(
    city: City,
    *,
    spacing_m: float,
    traffic: Floats,
    signals_only: bool,
    excluded: shapely.Geometry | None,
    outlines: Shapes | None = None,
    skipped: Flags | None = None,
) -> Sites:
    """Junctions, about one in `spacing_m`: those with a signal first, then the busiest.

    A signalised crossing counts as a junction, since it has a pole and power. Where a road has no junction
    nearby, points on the road itself stand in, so that its traffic can be reached too. No site is in a
    tunnel, in an `excluded` area or one of the buildings' `outlines`, or on a road that is `skipped`.
    """
    roads, nodes = city.roads, city.nodes
    xy, signal = nodes[["x", "y"]].to_numpy(np.float64), nodes["signal"].to_numpy(bool)
    if signals_only:
        require_signals(signal)
    skipped = np.zeros(len(roads), dtype=bool) if skipped is None else skipped
    usable = ~roads["tunnel"].to_numpy(bool) & ~skipped
    buildings = shapely.STRtree([] if outlines is None else outlines)

    def is_free(points: Floats) -> Flags:
        free = ~is_excluded(points, excluded)
        free[buildings.query(shapely.points(points), "intersects")[0]] = False
        return free

    arm_node = np.concatenate([roads["u"].to_numpy(np.int64), roads["v"].to_numpy(np.int64)])
    arm_road = np.tile(np.arange(len(roads)), 2)
    arms, usable_arms, skipped_arms, passing = (
        np.bincount(arm_node, weight[arm_road], len(nodes))
        for weight in (np.ones(len(roads)), usable, skipped, traffic)
    )

    wanted = signal if signals_only else signal | (arms >= 3)
    chosen = np.flatnonzero(wanted & (usable_arms > 0) & (skipped_arms == 0))
    chosen = chosen[is_free(xy[chosen])]
    chosen = chosen[np.lexsort((*xy[chosen].T, -passing[chosen], arms[chosen] < 3, ~signal[chosen]))]
    chosen = chosen[_thin(xy[chosen], spacing_m)]
    site_of = np.full(len(nodes), -1)
    site_of[chosen] = np.arange(len(chosen))
    at_site = site_of[arm_node] >= 0
    site, road, xy = site_of[arm_node[at_site]], arm_road[at_site], xy[chosen]

    if not signals_only:
        extra_xy, extra_road = _between_junctions(city, xy, spacing_m, traffic, usable, is_free)
        site = np.concatenate([site, len(xy) + np.arange(len(extra_xy))])
        road, xy = np.concatenate([road, extra_road]), np.concatenate([xy, extra_xy])
    _require_some(len(xy), signals_only, excluded)
    has_signal = np.pad(signal[chosen], (0, len(xy) - len(chosen)))
    names = name_places(city, xy, site, road, traffic[road])
    return Sites(site_table(xy, identify_places(xy, city.crs), names, has_signal))


def centre_sites(
    city: City,
    grid: Grid,
    *,
    signals_only: bool,
    excluded: shapely.Geometry | None,
    skipped: Flags | None = None,
) -> Sites:
    """The centres of the cells, as in the paper, but for cells whose roads are all `skipped`.

    A cell has a signal if one stands anywhere in it.
    """
    signal_cells = grid.cell_at(city.nodes.loc[city.nodes["signal"], ["x", "y"]].to_numpy(np.float64))
    signal = np.isin(np.arange(len(grid.columns)), signal_cells)
    kept = ~is_excluded(grid.centres, excluded)
    if skipped is not None:
        kept &= np.bincount(grid.pieces.cell, ~skipped[grid.pieces.road], len(kept)) > 0
    if signals_only:
        require_signals(signal)
        kept &= signal
    _require_some(int(kept.sum()), signals_only, excluded)
    xy = grid.centres[kept]
    names = name_cells(city, chief_roads_of_cells(city, grid)[kept])
    return Sites(site_table(xy, identify_places(xy, city.crs), names, signal[kept]))


def chief_roads_of_cells(city: City, grid: Grid) -> Ints:
    """The longest stretch of named road in each cell, else the longest of any road."""
    named, pieces = name_roads(city.roads)[1], grid.pieces
    pairs, pair = np.unique(pieces.cell.astype(np.int64) * len(named) + pieces.road, return_inverse=True)
    cell, road = np.divmod(pairs, len(named))
    order = np.lexsort((-np.bincount(pair, pieces.length_m), ~named[road], cell))
    return road[order[np.unique(cell[order], return_index=True)[1]]]


def name_cells(city: City, chief_roads: Ints) -> Texts:
    return "near " + name_roads(city.roads.iloc[chief_roads])[0]


def is_excluded(xy: Floats, excluded: shapely.Geometry | None) -> Flags:
    """Whether each point lies in an excluded area, or on its edge."""
    if excluded is None:
        return np.zeros(len(xy), dtype=bool)
    shapely.prepare(excluded)
    return shapely.intersects_xy(excluded, xy)


def own_signals(city: City, skipped: Flags, setting: str) -> tuple[SignalJunctions, Ints, tuple[str, ...]]:
    """What the word signals stands for in a `setting`: the junctions, those not skipped, and any warning."""
    junctions = group_signals(city.nodes)
    is_own = np.isin(junctions.node, city.roads.loc[~skipped, ["u", "v"]].to_numpy())
    own = np.unique(junctions.junction[is_own])
    if not len(own):
        cause = "every signal is on a skipped road" if len(junctions) else "the roads have no traffic signal"
        raise InputError(setting, cause, "Give your signalised junctions as a file of points.")
    left_out = len(junctions) - len(own)
    warning = f"{setting}: left out {left_out:,} of {len(junctions):,} signalised junctions on skipped roads."
    return junctions, own, (warning,) if left_out else ()


def require_signals(signal: Flags) -> None:
    """Refuse to limit the candidates to signals where there is none."""
    if not signal.any():
        raise InputError(
            "signals_only",
            "no candidate site has a traffic signal",
            "Turn signals_only off, or give your signals as sites with a column named signal.",
        )


def _require_some(sites: int, signals_only: bool, excluded: shapely.Geometry | None) -> None:
    if sites:
        return
    what = "signal" if signals_only else "candidate site"
    if excluded is None:
        cause = f"every {what} is in a tunnel, inside a building or on a skipped road"
        raise InputError("roads", cause, "Plan a larger area, or give sites.")
    raise InputError(
        "exclude",
        f"every {what} lies in an excluded area",
        "Check that the polygons are the places where units may not stand, and not the area to plan.",
    )


def _between_junctions(
    city: City,
    site_xy: Floats,
    spacing_m: float,
    traffic: Floats,
    usable: Flags,
    is_free: Callable[[Floats], Flags],
) -> tuple[Floats, Ints]:
    """Points on `usable` roads that are over `spacing_m` from every site so far, and their roads."""
    chainage = measure_roads(city.roads)
    metres = chainage.divide(spacing_m / 2, at=0.5)
    xy, road = chainage.xy_at(metres), chainage.road_at(metres)
    far = np.isinf(KDTree(site_xy).query(xy, distance_upper_bound=spacing_m)[0])
    chosen = np.flatnonzero(far & usable[road])
    chosen = chosen[is_free(xy[chosen])]
    chosen = chosen[np.lexsort((*xy[chosen].T, -traffic[road[chosen]]))]
    chosen = chosen[_thin(xy[chosen], spacing_m)]
    return xy[chosen], road[chosen]


def _thin(xy: Floats, spacing_m: float) -> Ints:
    """Go through the points in order, and keep each that is clear of those kept before."""
    # Only the first in each small square goes on, which bounds the pairs however wide the spacing is.
    column, row = np.floor(xy / (spacing_m / 4)).astype(np.int64).T
    firsts = np.sort(np.unique(column * 2**32 + row, return_index=True)[1])
    pairs = KDTree(xy[firsts]).query_pairs(_CLEARANCE * spacing_m, output_type="ndarray")
    kept = [True] * len(firsts)
    for earlier, later in zip(*pairs[np.argsort(pairs[:, 0])].T.tolist(), strict=True):
        if kept[earlier]:
            kept[later] = False
    return firsts[np.array(kept, dtype=bool)]


def site_table(xy: Floats, ids: ArrayLike, names: Texts, signal: Flags) -> pd.DataFrame:
    """Return the table of `Sites`, all at the default prices."""
    columns = {"x": xy[:, 0], "y": xy[:, 1], "site_id": ids, "name": names, "signal": signal}
    return pd.DataFrame(columns).assign(cost=np.nan, running_cost=np.nan)


@dataclass(frozen=True, eq=False)
class Skipped:
    """Roads with no default site and no place to wait, and whose traffic does not count."""

    roads: Flags  # [road]
    notes: tuple[str, ...] = ()  # for the report's assumptions
    warnings: tuple[str, ...] = ()


def is_of_class(roads: pd.DataFrame, classes: Sequence[str]) -> Flags:
    """Mark the roads of these classes, and their slip roads."""
    return roads["highway"].isin([*classes, *(f"{name}_link" for name in classes)]).to_numpy()


def skip_classes(roads: gpd.GeoDataFrame, classes: Sequence[str]) -> Skipped:
    """Skip the roads of these classes, unless that leaves none."""
    skipped = is_of_class(roads, classes)
    if skipped.all():
        cause = (
            f"it skips every road, as the city has no class but {', '.join(sorted(set(roads['highway'])))}"
        )
        raise InputError("skip_roads", cause, "Skip fewer classes, or plan a larger area.")
    present = set(roads["highway"][skipped]) | set(roads["highway"][skipped].str.removesuffix("_link"))
    found = [name for name in classes if name in present]
    skipped_km = roads["length_m"][skipped].sum() / 1000
    note = (
        f"Skipped roads: {', '.join(found)}, with their slip roads, {skipped_km:,.1f} km in all. "
        "Their traffic is left out of every total and share."
    )
    warning = f"skip_roads has no effect, since the city has no road of class {' or '.join(classes)}."
    return Skipped(skipped, (note,) if found else (), (warning,) if classes and not found else ())


def read_sites(
    source: Source, city: City, *, range_m: float, signals_only: bool, excluded: shapely.Geometry | None,
    roles: Sequence[str] = ("cost", "signal"),
) -> Sites:  # fmt: skip
    """The planner's own candidates, as they are: not thinned, and not moved onto the road."""
    sites = _read_points(source, city, range_m, "sites", roles)
    table, warnings = sites.table, list(sites.warnings)
    barred = is_excluded(table[["x", "y"]].to_numpy(), excluded)
    if barred.all():
        remedy = "Check that the excluded areas are the places where units may not stand."
        raise source.error("every site in the city lies in an excluded area", remedy)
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
    for column, price, what in (("cost", "price", "cost"), ("running_cost", "upkeep", "running cost")):
        if sites.table[column].notna().any() and (blank := table[column].isna().sum()):
            warnings.append(
                f"{file}: the default {price} is used for {blank:,} of the sites, whose {what} is blank."
            )
    if shared := table["site_id"].duplicated(keep=False).sum():
        warnings.append(f"{file}: {shared:,} sites share an id with a site elsewhere. All are kept.")
    return Sites(table.reset_index(drop=True), tuple(warnings), sites.crs)


def read_existing(source: Source, city: City, *, range_m: float) -> Sites:
    """Static units that are already there."""
    units = _read_points(source, city, range_m, "existing units", ())
    repeats = _repeats(units.table)
    warnings = *units.warnings, *_count(source, repeats, "existing units at the same place as another")
    return Sites(_identify(units.table[~repeats], city).reset_index(drop=True), warnings, units.crs)


def read_excluded(source: Source, city: City) -> tuple[shapely.Geometry, tuple[str, ...]]:
    """The union of the polygons where no unit may stand or wait, and the warnings."""
    check_roles(source, [])
    layer = read_layer(source, crs=city.crs)
    parts, row, mended = valid_polygons(layer.geometry.to_numpy())
    if not len(parts):
        remedy = "Give polygons. To keep units away from points or lines, buffer them in a GIS first."
        raise source.error("it holds no polygon", remedy)
    shapely.prepare(city.boundary)
    near = shapely.dwithin(city.boundary, parts, _MARGIN_M)
    if not near.any():
        raise elsewhere(source, "no excluded area touches the city", layer, city.roads)

    rows = np.arange(len(layer))
    has_area, is_near = np.isin(rows, row), np.isin(rows, row[near])
    warnings = _count(source, ~has_area, "excluded areas that are not polygons")
    warnings += _count(source, has_area & ~is_near, "excluded areas far outside the city")
    if repaired := int(is_near[mended].sum()):
        warnings.append(f"{Path(source.name).name}: repaired invalid outlines in {repaired:,} of the areas.")
    return shapely.union_all(parts[near]), tuple(warnings)


def _read_points(source: Source, city: City, range_m: float, what: str, roles: Sequence[str]) -> Sites:
    """The points within range of a road, with an id, a name, a running cost and these other `roles`."""
    check_roles(source, ["site_id", "name", "cost", "running_cost", "signal"])
    layer = read_layer(source, crs=city.crs)
    parts, row = single_parts(layer.geometry.to_numpy())
    is_point = shapely.get_dimensions(parts) == 0
    if not is_point.any():
        remedy = f"Give the {what} as points. A GIS can turn other shapes into their centroids."
        raise source.error("it holds lines or polygons, and no point", remedy)
    points, row = parts[is_point], row[is_point]
    placed, has_point = layer.geometry.notna().to_numpy(), np.isin(np.arange(len(layer)), row)
    warnings = _count(source, ~placed, f"{what} with no position")
    warnings += _count(source, placed & ~has_point, f"{what} that are not points")

    near, _ = city.roads.sindex.nearest(points, max_distance=range_m, return_all=False)
    if not len(near):
        raise elsewhere(source, f"none of the {what} is within {range_m:g} m of a road", layer, city.roads)
    far = ~np.isin(np.arange(len(points)), near)
    warnings += _count(source, far, f"{what} outside the city, over {range_m:g} m from its roads")
    xy, row = shapely.get_coordinates(points[near]), row[near]

    signals = KDTree(city.nodes.loc[city.nodes["signal"], ["x", "y"]].to_numpy(np.float64))
    table = site_table(xy, "", name_nearby(city, xy), signals.query(xy)[0] <= AT_JUNCTION_M)
    columns = _find_columns(layer, source, roles)
    if "unit_id" in roles:
        table["unit_id"] = ""
    for role, column in columns.items():
        if role == "signal":
            table[role] = read_flags(layer, source, column)[row]
        elif role in ("cost", "running_cost"):
            table[role] = _read_prices(layer, source, column)[row]
        else:
            text = read_text(layer, column).to_numpy(dtype=object)[row]
            table[role] = np.where(text != "", text, table[role])
    own = _own_columns(layer, taken=[*columns.values(), *layer.attrs["position"], "geometry"])
    table = table.join(own.iloc[row].reset_index(drop=True))
    return Sites(table, tuple(warnings), pyproj.CRS(layer.attrs["crs"]))


def _find_columns(layer: gpd.GeoDataFrame, source: Source, roles: Sequence[str]) -> dict[str, str]:
    """The column that is taken for each role."""

    def is_label(column: str) -> bool:
        return not holds_positions(layer, column)

    other_ids = [
        name
        for name in distinct_columns(layer)
        if plain_words(name)[-1:] == ["id"] and read_text(layer, name).is_unique
    ]
    columns = {
        "site_id": find_column(
            layer, source, "site_id", *_ID_NAMES, *other_ids, *_ROW_NUMBERS, fits=is_label
        ),
        "name": find_column(layer, source, "name", *_NAME_NAMES, fits=is_label),
        "running_cost": find_column(layer, source, "running_cost", RUNNING_NAMES),
        **{role: find_column(layer, source, role, _ROLE_NAMES[role]) for role in roles},
    }
    return {role: column for role, column in columns.items() if column}


def _own_columns(layer: gpd.GeoDataFrame, taken: Sequence[str]) -> pd.DataFrame:
    """The columns that have no role, in types that can hold a blank. A repeated heading gets " (2)"."""
    own: dict[str, pd.Series] = {}
    for heading, cells in pd.DataFrame(layer).drop(columns=list(taken), errors="ignore").items():
        if cells.dtype == object:  # as all columns of a workbook are
            cells = cells.mask(cells.eq("")).convert_dtypes()
        # GDAL hands over whole numbers as floats if any of them is blank.
        if cells.dtype.kind in "iub" or (cells.dtype.kind == "f" and cells.isna().any()):
            cells = cells.convert_dtypes()
        elif cells.dtype.kind not in "fM":
            cells = cells.astype(object).map(str, na_action="ignore").astype("str")
            cells = cells.mask(cells.eq(""))
        names = (f"{OWN}{heading}" + (f" ({number})" if number > 1 else "") for number in itertools.count(1))
        own[next(name for name in names if name not in own)] = cells
    return pd.DataFrame(own, layer.index)


def _identify(table: pd.DataFrame, city: City) -> pd.DataFrame:
    """Give each place that has no id one from its position. Places within a metre get -2, -3 and so on."""
    blank = table[table["site_id"] == ""].sort_values(["x", "y"])
    ids = pd.Series(
        identify_places(blank[["x", "y"]].to_numpy(), city.crs) if len(blank) else [], blank.index, dtype=str
    )
    number = ids.groupby(ids).cumcount() + 1
    ids = ids.where(number == 1, ids + "-" + number.astype(str))
    return table.assign(site_id=table["site_id"].mask(table["site_id"] == "", ids))


def _read_prices(layer: gpd.GeoDataFrame, source: Source, column: str) -> Floats:
    prices = read_measures(layer, source, column, MONEY)
    if (prices < 0).any():
        remedy = "Give the cost of a unit there, or leave it blank for the default."
        raise cell_error(layer, source, column, (prices < 0).idxmax(), "the cost is negative", remedy)
    return prices.to_numpy()


def _repeats(table: pd.DataFrame) -> Flags:
    """Whether each row is at the same place as a cheaper one, or as an earlier one of equal price."""
    order = np.argsort(table["cost"].to_numpy(), kind="stable")
    # Rows that were all geocoded to one point must not be compared in pairs.
    order = order[~table[["x", "y"]].iloc[order].duplicated().to_numpy()]
    pairs = KDTree(table[["x", "y"]].to_numpy()[order]).query_pairs(SAME_PLACE_M, output_type="ndarray")
    return ~np.isin(np.arange(len(table)), np.delete(order, pairs[:, 1]))


def _count(source: Source, left_out: Flags, what: str) -> list[str]:
    return [f"{Path(source.name).name}: left out {what}: {left_out.sum():,}."] if left_out.any() else []


def read_required(
    source: Source, city: City, *, range_m: float, excluded: shapely.Geometry | None, existing_xy: Floats
) -> Sites:
    """Read them like the planner's own sites, with any `unit_id`. One that has a unit needs no other."""
    sites = read_sites(source, city, range_m=range_m, signals_only=False, excluded=None, roles=[*_ROLE_NAMES])
    is_built = _same_place(sites.table, existing_xy) >= 0
    table = sites.table[~is_built].reset_index(drop=True)
    if (barred := is_excluded(table[["x", "y"]].to_numpy(), excluded)).any():
        site_id, name = table.loc[barred.argmax(), ["site_id", "name"]]
        cause = (
            f"{barred.sum():,} of the required sites, such as {site_id} ({quote(name)}), cannot get a pole"
        )
        remedy = "Remove them from the file, or cut them out of the excluded areas."
        raise source.error(f"{cause} in an excluded area", remedy)
    built = _count(source, is_built, "required sites that have a unit already")
    return Sites(table, (*sites.warnings, *built), sites.crs)


def add_required(candidates: pd.DataFrame, required: Sites | None, city: City) -> pd.DataFrame:
    """Return the candidates and the required sites, with a column `required`.

    A required site takes the place of a candidate at the same spot, and from it what its own file left out.
    """
    if required is None or required.table.empty:
        return candidates.assign(required=False)
    table, twin = required.table.copy(), _same_place(required.table, candidates[["x", "y"]].to_numpy())
    own, theirs = table[twin >= 0], candidates.iloc[twin[twin >= 0]].set_axis(table.index[twin >= 0])
    if len(own):
        xy = own[["x", "y"]].to_numpy()
        for column, default in (("site_id", identify_places(xy, city.crs)), ("name", name_nearby(city, xy))):
            table.loc[own.index, column] = own[column].where(own[column] != default, theirs[column])
        table.loc[own.index, "signal"] = own["signal"] | theirs["signal"]
    others = candidates[~np.isin(np.arange(len(candidates)), twin)]
    joined = pd.concat([others.assign(required=False), table.assign(required=True)], ignore_index=True)
    inherited = theirs.set_axis(len(others) + np.flatnonzero(twin >= 0))
    for column in inherited.columns.drop(["x", "y", "site_id", "name", "signal"]):
        joined[column] = joined[column].fillna(inherited[column].astype(joined[column].dtype))
        if joined[column].dtype == object:  # The two files give it different types.
            joined[column] = joined[column].astype("str")
    return joined


def _same_place(sites: pd.DataFrame, xy: Floats) -> Ints:
    """For each site, the row of `xy` that is at the same place, or -1."""
    distance_m, row = KDTree(xy).query(sites[["x", "y"]].to_numpy(), distance_upper_bound=SAME_PLACE_M)
    return np.where(np.isfinite(distance_m), row, -1)
