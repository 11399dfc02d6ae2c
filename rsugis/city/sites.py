"""Candidate sites for static units, found on the roads themselves."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from rsugis.arrays import Flags, Floats, Ints
from rsugis.city.city import City, SignalJunctions, group_signals
from rsugis.city.grid import Grid
from rsugis.city.names import Texts, identify_places, name_places, name_roads
from rsugis.city.network import measure_roads
from rsugis.errors import InputError
from rsugis.geometry import Shapes

# Points that are packed greedily at this share of a spacing end up about one spacing apart.
_CLEARANCE = 0.8
#: Two sites this close together are one place.
SAME_PLACE_M = 0.5
#: What rules out a site, such as a survey, rules out all that are this close to it.
SAME_SPOT_M = 30.0
#: What comes before the heading of a planner's own column, so that it cannot clash with one of ours.
OWN = "own:"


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
