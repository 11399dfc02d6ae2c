"""Places that matter for their own sake: crashes, schools, crossings or the signalised junctions."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from rsugis.arrays import Flags, Floats
from rsugis.city.bearings import Texts
from rsugis.city.city import City
from rsugis.city.inventory import elsewhere
from rsugis.city.signals import group_signals
from rsugis.errors import InputError, LimitError
from rsugis.geometry import single_parts
from rsugis.places.files import count_left_out, first_column, read_labels
from rsugis.radio.spots import ON_ROAD_M, Spots, on_nearest_roads
from rsugis.reading.columns import cell_error, check_roles, filled_text, find_column, read_numbers
from rsugis.reading.header import COORDINATE_NAMES, name_key
from rsugis.reading.layers import locate
from rsugis.reading.source import Source
from rsugis.reading.tables import read_table
from rsugis.reading.values import quote, to_degrees, to_number

#: In place of a file, this word stands for the signalised junctions.
SIGNALS = "signals"
MAX_POINTS = 2_000_000
_MAX_WEIGHT = 1e15
_PERHAPS_WEIGHTS = ("count", "crashes", "crashcount", "accidents", "collisions", "total", "score", "priority")


@dataclass(frozen=True, eq=False)
class Points:
    """The points that count, each on its road."""

    spots: Spots  # [point]
    weight: Floats  # [point]
    name: Texts  # [point]: the planner's, or blank
    are_events: bool  # each is one of a sample, such as a crash, so a plan can be tried on others
    file: str | None  # None for the signalised junctions
    weight_column: str | None = None
    left_out: int = 0
    warnings: tuple[str, ...] = ()


def read_points(source: Source | Literal["signals"], city: City, *, skipped: Flags | None = None) -> Points:
    """Read points as they are published. `skipped` is [road]: a point on such a road does not count."""
    skipped = np.zeros(len(city.roads), np.bool_) if skipped is None else skipped
    if not isinstance(source, Source):
        return _signal_points(city, skipped)
    check_roles(source, ["weight", "name"])
    table = read_table(source)
    if len(table) > MAX_POINTS:
        cause = f"its {len(table):,} rows are over the limit of {MAX_POINTS:,} points"
        raise LimitError(source.name, cause, "Keep only the rows of your area and years, as with where.")
    layer = locate(_without_garbled_positions(table, source), source, crs=city.crs)
    weight_column = find_column(layer, source, "weight", ["weight", "weights", "weighting"])
    given_weight = _read_weights(layer, source, weight_column)
    weight = np.nan_to_num(given_weight, nan=1)
    name = read_labels(layer, first_column(layer, source, "name", ["name", "label", "title"]))

    xy = _one_point_a_row(layer, source)
    is_placed = np.isfinite(xy[:, 0])
    spots = on_nearest_roads(city.roads, xy)
    is_on_road = spots.road >= 0
    if not is_on_road.any():
        raise elsewhere(source, f"no point is within {ON_ROAD_M:g} m of a road", layer.geometry, city)
    counts = is_on_road & ~skipped[spots.road]
    if not weight[counts].any():
        cause = (
            "every point on the roads has a weight of 0"
            if counts.any()
            else "every point is on a skipped road"
        )
        raise InputError(source.name, cause, "Check the weights, and the roads that are skipped.")
    warnings = count_left_out(source, ~is_placed, "points with no position, or an impossible one")
    warnings += count_left_out(source, is_placed & ~is_on_road, f"points over {ON_ROAD_M:g} m from a road")
    warnings += count_left_out(source, is_on_road & ~counts, "points on skipped roads")
    warnings += _doubts_of_weights(layer, source, weight_column, given_weight[counts])
    return Points(
        spots=spots.select(counts),
        weight=weight[counts],
        name=name.to_numpy(object)[counts],
        are_events=_are_events(source, weight[counts]),
        file=Path(source.name).name,
        weight_column=weight_column,
        left_out=int((~counts).sum()),
        warnings=tuple(warnings),
    )


def _signal_points(city: City, skipped: Flags) -> Points:
    junctions = group_signals(city.nodes)
    is_own = np.isin(junctions.node, city.roads.loc[~skipped, ["u", "v"]].to_numpy())
    xy = junctions.xy[np.unique(junctions.junction[is_own])]
    if not len(xy):
        cause = "every signal is on a skipped road" if len(junctions) else "the roads have no traffic signal"
        raise InputError("points", cause, "Give your signalised junctions as a file of points.")
    left_out = len(junctions) - len(xy)
    warning = f"points: left out {left_out:,} of {len(junctions):,} signalised junctions on skipped roads."
    return Points(
        on_nearest_roads(city.roads, xy), np.ones(len(xy)), np.full(len(xy), "", object), are_events=False,
        file=None, left_out=left_out, warnings=(warning,) if left_out else (),
    )  # fmt: skip


def _without_garbled_positions(table: pd.DataFrame, source: Source) -> pd.DataFrame:
    """Blank the odd coordinate that is no number, such as "unknown", so that its row is merely left out."""
    usual = (name for pair in COORDINATE_NAMES for names in pair for name in names)
    keys = set(map(name_key, [*usual, *(str(source.columns.get(axis, axis)) for axis in "xy")]))
    for column in table.columns[~table.columns.duplicated(keep=False)]:
        if name_key(column) in keys and not pd.api.types.is_numeric_dtype(table[column]):
            text = filled_text(table, column)
            unusual = text[~text.str.fullmatch(r"-?[0-9]+(?:[.,][0-9]+)?")]
            garbled = [row for row, cell in unusual.items() if not _is_coordinate(cell)]
            if 0 < len(garbled) < len(text) / 2:
                table = table.assign(**{column: table[column].mask(table.index.isin(garbled))})
    return table


def _is_coordinate(cell: str) -> bool:
    return any(
        number is not None for number in (to_degrees(cell), to_number(cell, "."), to_number(cell, ","))
    )


def _read_weights(layer: gpd.GeoDataFrame, source: Source, column: str | None) -> Floats:
    """[row]; NaN where none is given."""
    if column is None:
        return np.full(len(layer), np.nan)
    weights = read_numbers(layer, source, column)
    remedy = "Give how much the point counts, from 0 up, or leave it blank for 1."
    for is_wrong, fault in ((weights < 0, "negative"), (weights > _MAX_WEIGHT, f"over {_MAX_WEIGHT:,.0f}")):
        if is_wrong.any():
            raise cell_error(layer, source, column, is_wrong.idxmax(), f"the weight is {fault}", remedy)
    return weights.to_numpy()


def _doubts_of_weights(layer: pd.DataFrame, source: Source, column: str | None, weight: Floats) -> list[str]:
    file, blank = Path(source.name).name, np.isnan(weight).sum()
    if column is not None:
        return (
            [f"{file}: {blank:,} of {len(weight):,} points have no weight, and count as 1."] if blank else []
        )
    likely = [name for name in layer.columns if name_key(name) in _PERHAPS_WEIGHTS]
    if not likely or "weight" in source.columns:
        return []
    return [
        f"{file}: each point counts as 1. If the column {quote(likely[0])} is its weight, call it weight, "
        f'or name it in the scenario, like columns = {{weight = "{likely[0]}"}}.'
    ]


def _one_point_a_row(layer: gpd.GeoDataFrame, source: Source) -> Floats:
    """[row, 2]; NaN where a row has no position."""
    parts, row = single_parts(layer.geometry.to_numpy())
    is_wrong = (shapely.get_dimensions(parts) > 0) | pd.Index(row).duplicated()
    if is_wrong.any():
        wrong = layer.iloc[[row[is_wrong.argmax()]]]
        cause = f"{layer.index.name} {wrong.index[0]} is a {wrong.geom_type.iloc[0]}, and not one point"
        remedy = (
            "In a GIS, take the centroids of lines and polygons, and split multipoints into single parts."
        )
        raise InputError(source.name, cause, remedy)
    xy = np.full((len(layer), 2), np.nan)
    xy[row] = shapely.get_coordinates(parts)
    return xy


def _are_events(source: Source, weight: Floats) -> bool:
    """A row with a weight may stand for many crashes, so it is one event only if the planner says so."""
    if source.kind is None:
        return bool((weight == weight[0]).all())
    if source.kind.lower() not in ("events", "places"):
        remedy = 'Give kind = "events" if each row is one crash, or "places" for schools and the like.'
        raise InputError(source.name, f"{quote(source.kind)} is not a kind of file of points", remedy)
    return source.kind.lower() == "events"
