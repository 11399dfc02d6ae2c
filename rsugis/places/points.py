"""Points that matter for their own sake, such as crashes or signals, and the places that they make up."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from rsugis.arrays import Flags, Floats, Ints, linked_groups, sums
from rsugis.city.city import AT_JUNCTION_M, City, SignalJunctions, group_signals
from rsugis.city.names import Texts, name_places, name_points
from rsugis.city.sites import own_signals
from rsugis.constants import ROAD_CLASSES
from rsugis.errors import LimitError
from rsugis.geometry import single_parts
from rsugis.places.events import Events, find_events, weigh_events
from rsugis.places.files import count_left_out, read_labels
from rsugis.radio.cells import ON_ROAD_M, Spots, on_nearest_roads
from rsugis.radio.models import Radio
from rsugis.reading.columns import (
    check_cells,
    check_roles,
    distinct_columns,
    filled_text,
    find_column,
    read_numbers,
)
from rsugis.reading.header import COORDINATE_NAMES, name_key, plain_words
from rsugis.reading.layers import elsewhere, locate
from rsugis.reading.source import Source, say_rows, write_columns
from rsugis.reading.tables import read_table
from rsugis.reading.values import quote, to_degrees, to_number
from rsugis.results.summary import SignalFacts

MAX_POINTS = 2_000_000
_MAX_WEIGHT = 1e15
_PERHAPS_WEIGHTS = ("count", "crashes", "crashcount", "accidents", "collisions", "total", "score", "priority")
# Unsignalised nodes that are this close are one junction, as where a street crosses a dual carriageway.
_ONE_JUNCTION_M = 25.0
# Between junctions, a road is divided into places of at most this length.
_STREET_PLACE_M = 100.0


@dataclass(frozen=True, eq=False)
class Points:
    """The points that count, each on its road."""

    spots: Spots  # [point]
    weight: Floats  # [point]
    name: Texts  # [point]: the planner's, or blank
    are_events: bool  # each is one of a sample, such as a crash, so a plan can be tried on others
    file: str | None  # None for the signalised junctions
    label: str | None = None  # what they are, such as "crashes"
    weight_column: str | None = None
    rows: str = ""  # for `check`: what a row of the file was taken to be
    left_out: int = 0
    warnings: tuple[str, ...] = ()


def read_points(source: Source | Literal["signals"], city: City, *, skipped: Flags | None = None) -> Points:
    """Read points as they are published. `skipped` is [road]: a point on such a road does not count."""
    skipped = np.zeros(len(city.roads), np.bool_) if skipped is None else skipped
    if not isinstance(source, Source):
        return signal_points(city, skipped, "points")
    check_roles(source, ["weight", "name", "event"])
    table = read_table(source)
    if len(table) > MAX_POINTS:
        cause = f"its {len(table):,} rows are over the limit of {MAX_POINTS:,} points"
        raise LimitError(source.name, cause, "Keep only the rows of your area and years, as with where.")
    layer = locate(_without_garbled_positions(table, source), source, crs=city.crs)
    weight_column = find_column(layer, source, "weight", ["weight", "weights", "weighting"])
    given_weight = _read_weights(layer, source, weight_column)
    weight, xy = np.nan_to_num(given_weight, nan=1), point_positions(layer, source)
    name = read_labels(layer, find_column(layer, source, "name", "name", "label", "title"))

    events = find_events(layer, source, xy, may_guess=_are_events(source, weight))
    row_weight, (weight, is_summed) = weight, weigh_events(events.of_row, weight)
    first_row = np.unique(events.of_row, return_index=True)[1]
    xy = pd.DataFrame(xy).groupby(events.of_row).first().to_numpy()  # of its first row that has a position
    is_placed = np.isfinite(xy[:, 0])
    spots = on_nearest_roads(city.roads, xy)
    is_on_road = spots.road >= 0
    if not is_on_road.any():
        raise elsewhere(source, f"no point is within {ON_ROAD_M:g} m of a road", layer.geometry, city.roads)
    counts = is_on_road & ~skipped[spots.road]
    if not weight[counts].any():
        cause = (
            "every point on the roads has a weight of 0"
            if counts.any()
            else "every point is on a skipped road"
        )
        raise source.error(cause, "Check the weights, and the roads that are skipped.")
    warnings = _doubts_of_rows(source, events, is_summed)
    warnings += count_left_out(source, ~is_placed, "points with no position, or an impossible one")
    warnings += count_left_out(source, is_placed & ~is_on_road, f"points over {ON_ROAD_M:g} m from a road")
    warnings += count_left_out(source, is_on_road & ~counts, "points on skipped roads")
    warnings += _doubts_of_weights(layer, source, weight_column, given_weight[first_row[counts]])
    return Points(
        spots=spots.select(counts),
        weight=weight[counts],
        name=name.to_numpy(object)[first_row[counts]],
        are_events=_are_events(source, row_weight[counts[events.of_row]]),
        file=Path(source.name).name,
        label=source.label,
        weight_column=weight_column,
        rows=say_rows(len(layer), "a person or vehicle", len(xy), "crash", "crashes")
        if events.shared
        else say_rows(len(layer), "a point", len(xy), "point"),
        left_out=int((~counts).sum()),
        warnings=tuple(warnings),
    )


def signal_points(city: City, skipped: Flags, setting: str) -> Points:
    """Return what the word signals stands for in a `setting`: the middle of each signalised junction."""
    junctions, own, warnings = own_signals(city, skipped, setting)
    return Points(
        spots=on_nearest_roads(city.roads, junctions.xy[own]),
        weight=np.ones(len(own)),
        name=name_signals(city, junctions)[own],
        are_events=False,
        file=None,
        label="signalised junctions",
        left_out=len(junctions) - len(own),
        warnings=warnings,
    )


def _without_garbled_positions(table: pd.DataFrame, source: Source) -> pd.DataFrame:
    """Blank the odd coordinate that is no number, such as "unknown", so that its row is merely left out."""
    usual = (name for pair in COORDINATE_NAMES for names in pair for name in names)
    keys = set(map(name_key, [*usual, *(str(source.columns.get(axis, axis)) for axis in "xy")]))
    for column in distinct_columns(table):
        is_coordinate = keys.intersection([name_key(column), *plain_words(column)])
        if is_coordinate and not pd.api.types.is_numeric_dtype(table[column]):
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
        check_cells(layer, source, column, is_wrong, f"the weight is {fault}", remedy)
    return weights.to_numpy()


def _doubts_of_rows(source: Source, events: Events, is_summed: bool) -> list[str]:
    file, rows, crashes = Path(source.name).name, len(events.of_row), events.of_row.max() + 1
    if not events.shared:
        return [f"{file}: {events.doubt}"] if events.doubt else []
    weighed = "Each crash has the sum of its rows' weights." if is_summed else "Each crash counts once."
    return [
        f"{file}: its rows repeat. Those with the same {events.shared} were taken as the people or vehicles "
        f"in one crash, so {rows:,} rows make {crashes:,}. {weighed} "
        f"If each row is a point of its own, give {write_columns(source, {'event': []})} in the scenario."
    ]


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


def point_positions(layer: gpd.GeoDataFrame, source: Source) -> Floats:
    """Return `[row, 2]`, with NaN where a row has no position. Any other shape than one point is refused."""
    parts, row = single_parts(layer.geometry.to_numpy())
    is_wrong = (shapely.get_dimensions(parts) > 0) | pd.Index(row).duplicated()
    if is_wrong.any():
        wrong = layer.iloc[[row[is_wrong.argmax()]]]
        cause = f"{layer.index.name} {wrong.index[0]} is a {wrong.geom_type.iloc[0]}, and not one point"
        remedy = (
            "In a GIS, take the centroids of lines and polygons, and split multipoints into single parts."
        )
        raise source.error(cause, remedy)
    xy = np.full((len(layer), 2), np.nan)
    xy[row] = shapely.get_coordinates(parts)
    return xy


def _are_events(source: Source, weight: Floats) -> bool:
    """A row with a weight may stand for many crashes, so it is one event only if the planner says so."""
    if source.kind is None:
        return bool((weight == weight[0]).all())
    if source.kind.lower() not in ("events", "places"):
        remedy = 'Give kind = "events" if each row is one crash, or "places" for schools and the like.'
        raise source.error(f"{quote(source.kind)} is not a kind of file of points", remedy)
    return source.kind.lower() == "events"


def count_signals(city: City, radio: Radio, pole_xy: Floats) -> SignalFacts | None:
    """Count the signalised junctions, those in range of these poles, and those at which one stands."""
    junctions = group_signals(city.nodes)
    if not len(junctions):
        return None
    equipped = junctions.equipped(pole_xy)
    in_range = equipped.copy()
    in_range[radio.reaches(pole_xy, on_nearest_roads(city.roads, junctions.xy)).items] = True
    return {"junctions": len(junctions), "in_range": int(in_range.sum()), "equipped": int(equipped.sum())}


def name_signals(city: City, junctions: SignalJunctions) -> Texts:
    """[junction]: its name."""
    return name_junctions(city, junctions.xy, junctions.node, junctions.junction)


def name_junctions(city: City, xy: Floats, node: Ints, junction: Ints) -> Texts:
    """Name the junctions at `xy` after the roads that meet there. Each `node` belongs to one `junction`."""
    node_junction = np.full(len(city.nodes), -1)
    node_junction[node] = junction
    arm_junction = node_junction[city.roads[["u", "v"]].to_numpy().ravel()]
    arms = np.flatnonzero(arm_junction >= 0)
    rank = city.roads["highway"].map({name: -rank for rank, name in enumerate(ROAD_CLASSES)})
    return name_places(city, xy, arm_junction[arms], arms // 2, rank.to_numpy(np.float64)[arms // 2])


def gather_places(city: City, points: Points, share: Floats) -> gpd.GeoDataFrame:
    """Return the `name`, `weight`, `share` and position of each place, the heaviest first.

    `share` is [point]. Points to which the planner gave different names stay apart.
    """
    node, node_junction = _junctions(city)
    tree = KDTree(city.nodes[["x", "y"]].to_numpy(np.float64)[node])
    spots = points.spots
    junction = np.append(node_junction, -1)[tree.query(spots.road_xy, distance_upper_bound=AT_JUNCTION_M)[1]]
    road_m = city.roads["length_m"].to_numpy()[spots.road]
    parts = np.ceil(road_m / _STREET_PLACE_M)
    part = np.minimum(spots.along_m / road_m * parts // 1, parts - 1)
    keys = pd.DataFrame({"road": spots.road, "part": part}).mask(pd.Series(junction >= 0), 0, axis=0)
    keys = keys.assign(junction=junction, name=points.name)
    counted = np.flatnonzero(points.weight > 0)
    place = keys.iloc[counted].groupby(list(keys), sort=False).ngroup().to_numpy()

    first, weight = counted[np.unique(place, return_index=True)[1]], sums(place, points.weight[counted])
    x, y, place_share = (
        sums(place, (points.weight * values)[counted]) / weight for values in (*points.spots.xy.T, share)
    )
    xy, name = np.column_stack([x, y]), points.name[first]
    if len(at_junction := np.flatnonzero((name == "") & (junction[first] >= 0))):
        number = pd.Index(junction[first][at_junction]).get_indexer(node_junction)
        name[at_junction] = name_junctions(city, xy[at_junction], node, number)
    if len(between := np.flatnonzero(name == "")):
        name[between] = name_points(city, xy[between], spots.road[first][between])
    columns = {
        "name": pd.Series(name, dtype="str"),
        "weight": weight,
        "share": place_share.round(9).clip(0, 1),
    }
    places = gpd.GeoDataFrame(columns, geometry=shapely.points(xy), crs=city.crs)
    return places.iloc[np.lexsort((y, x, -weight))].reset_index(drop=True)


def _junctions(city: City) -> tuple[Ints, Ints]:
    """Return the nodes at which streets meet or signals stand, and the junction of each."""
    signals = group_signals(city.nodes)
    arms = np.bincount(city.roads[["u", "v"]].to_numpy().ravel(), minlength=len(city.nodes))
    plain = np.setdiff1d(np.flatnonzero(arms >= 3), signals.node)
    xy = city.nodes[["x", "y"]].to_numpy(np.float64)[plain]
    junction = linked_groups(KDTree(xy).query_pairs(_ONE_JUNCTION_M, output_type="ndarray"), len(plain))
    return np.append(signals.node, plain), np.append(signals.junction, len(signals) + junction)
