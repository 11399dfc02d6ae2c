"""Priority zones: places where traffic counts for more, or less, at some hours."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from rsugis.constants import DAY_SECONDS
from rsugis.reading.columns import check_cells, check_roles, find_column, read_measures, read_text
from rsugis.reading.header import METRES, TIMES
from rsugis.reading.layers import elsewhere, read_layer
from rsugis.reading.source import Source, first_few
from rsugis.reading.times import read_times, spans_overlap

# On each side of a line: enough for both carriageways, and for a line that was drawn by hand.
CORRIDOR_RADIUS_M = 30.0
# Past this, the rest of the city is lost in the rounding of single-precision demand.
MAX_MULTIPLIER = 1e6
# A wider disc reaches past where the city's projection holds.
MAX_SIZE_M = 1e6

_NOON = DAY_SECONDS // 2


@dataclass(frozen=True, eq=False)
class Zones:
    """The zones that bear on a study."""

    table: gpd.GeoDataFrame  # polygons: name, multiplier, start, end (seconds; overnight ends past 86,400)
    warnings: tuple[str, ...]
    drawn: gpd.GeoDataFrame  # [zone]: its shape in the file, and its `radius_m`, or NaN for the usual one

    def at_range(self, range_m: float) -> "Zones":
        """Return the zones for another radio: a point that has no radius of its own takes the range."""
        return replace(self, table=self.table.set_geometry(_areas(self.drawn, range_m), crs=self.table.crs))


def read_zones(
    source: Source, *, range_m: float, roads: gpd.GeoDataFrame, window: tuple[int, int] = (0, DAY_SECONDS)
) -> Zones:
    """Read polygons, lines (as corridors) and points (as discs, by default of the radio's range)."""
    check_roles(source, ["name", "multiplier", "start", "end", "hours", "radius_m", "width_m"])
    layer = read_layer(source, crs=roads.crs)
    start, end = _read_hours(layer, source)
    drawn = gpd.GeoDataFrame({"radius_m": _read_radii(layer, source)}, geometry=layer.geometry)
    names, multipliers = _read_names(layer, source), _read_multipliers(layer, source)
    columns = {"name": names, "multiplier": multipliers, "start": start, "end": end}
    table = gpd.GeoDataFrame(columns, geometry=_areas(drawn, range_m), crs=roads.crs).reset_index(drop=True)

    placed = layer.geometry.notna().to_numpy()
    on_road = np.isin(table.index, roads.sindex.query(table.geometry, predicate="intersects")[0])
    if not on_road.any():
        raise elsewhere(source, "no zone touches a road", layer, roads)
    in_hours = spans_overlap((table["start"], table["end"]), window)
    file = Path(source.name).name
    warnings = [
        f"{file}: left out {left_out.sum():,} of {len(table):,} priority zones {reason} "
        f"({first_few(table['name'][left_out])})."
        for left_out, reason in (
            (~placed, "with no position"),
            (placed & ~on_road, "touching no road"),
            (on_road & ~in_hours, "active only outside the hours planned"),
        )
        if left_out.any()
    ]
    if dated := next((c for c in layer.columns if c.casefold() in ("date", "day", "days", "weekday")), None):
        warnings.append(f"{file}: the column {dated} is not read. Every zone applies on the date planned.")
    kept = (on_road & in_hours).to_numpy()
    return Zones(table[kept].reset_index(drop=True), tuple(warnings), drawn[kept])


def _read_names(layer: gpd.GeoDataFrame, source: Source) -> pd.Series:
    numbered = pd.Series([f"Zone {number + 1}" for number in range(len(layer))], layer.index)
    column = find_column(layer, source, "name", "name", ["zone_name", "title", "label"])
    return read_text(layer, column).where(lambda names: names != "", numbered) if column else numbered


def _read_multipliers(layer: gpd.GeoDataFrame, source: Source) -> pd.Series:
    usual = ["multiplier"], ["weight", "factor"]
    column = str(find_column(layer, source, "multiplier", *usual, required=True))
    values = read_measures(layer, source, column, TIMES)
    remedy = "Give how many times the traffic in the zone counts: 3 for threefold, 0 for not at all."
    for wrong, fault in (
        (values.isna() & layer.geometry.notna(), "missing"),
        (values < 0, "negative"),
        (values > MAX_MULTIPLIER, f"over the limit of {MAX_MULTIPLIER:,.0f}"),
    ):
        check_cells(layer, source, column, wrong, f"the multiplier is {fault}", remedy)
    return values


def _read_hours(layer: gpd.GeoDataFrame, source: Source) -> tuple[pd.Series, pd.Series]:
    times, columns = _time_columns(layer, source)
    for column in columns:
        text = read_text(times, column)
        # Excel puts plain times on the days around 1 January 1900, and pandas on 1 January 1970.
        dated = text.str.match(r"(?!1899|1900|1970)\d{4}[-/]\d\d?[-/]\d|\d\d?[-/.]\d\d?[-/.]\d{4}")
        remedy = "Keep the zones of the date that you plan, and write their times like 18:00."
        check_cells(times, source, column, dated, "{} has a date, but zones take times of day", remedy)
    start, end = (read_times(times, source, column) for column in columns)
    remedy = "Give both times, or neither for the whole day."
    for column, own in zip(columns, (start, end), strict=True):
        is_lacking = own.isna() & (start.notna() | end.notna())
        check_cells(times, source, column, is_lacking, "the zone has only one of start and end", remedy)

    start = start.fillna(0).astype(np.int64) % DAY_SECONDS
    end = end.fillna(0).astype(np.int64).replace(0, DAY_SECONDS)
    # 22:00 to 02:00 is a night. 09:00 to 05:00 is more likely a slip for 17:00 than a span of twenty hours.
    overnight = (start >= _NOON) & (end <= _NOON) & (end < start)
    cause = "the end, {}, is not after the start, and they cannot be read as overnight"
    remedy = (
        "Use the 24-hour clock. An overnight zone starts at noon or later and ends by noon; "
        "give a longer one as two rows that meet at 24:00."
    )
    check_cells(times, source, columns[1], (end <= start) & ~overnight, cause, remedy)
    return start, end + overnight * DAY_SECONDS


def _time_columns(layer: gpd.GeoDataFrame, source: Source) -> tuple[pd.DataFrame, list[str]]:
    """A table with a column of starts and one of ends, blank where the layer has none, and their names."""

    def holds_times(name: str) -> bool:
        """A corridor's "from" and "to" may be streets, and "hours" a duration."""
        is_vague = name.casefold() in ("from", "to", "hours")
        return not is_vague or read_text(layer, name).str.contains(r"(?i)\d[:h]\d|\d ?[ap]m").any()

    find = partial(find_column, layer, source, fits=holds_times)
    first = find("start", ["start", "start_time", "time_start", "starts", "begin", "time_from"], "from")
    last = find("end", ["end", "end_time", "time_end", "ends", "finish", "until", "time_to"], "to")
    if not first and not last and (both := find("hours", "hours")):
        spans = read_text(layer, both).str.replace(r"(?i)^all day$", "", regex=True)
        halves = spans.str.extract(r"^(.*?)(?:\s*(?:[-–—]|\bto\b)\s*(.*))?$")
        columns = [f"{both} (start)", f"{both} (end)"]
        return halves.set_axis(columns, axis="columns"), columns
    columns = [first or "start", last or "end"]
    return pd.DataFrame({name: layer.get(name, "") for name in columns}, layer.index), columns


def _read_radii(layer: gpd.GeoDataFrame, source: Source) -> pd.Series:
    radius_m = pd.Series(np.nan, layer.index)
    for role, names, share in (
        ("radius_m", ["radius", "buffer"], 1.0),
        ("width_m", ["width"], 0.5),
    ):
        with_units = [f"{name}_{unit}" for name in names for unit in ("", *METRES)]
        if column := find_column(layer, source, role, with_units):
            values = read_measures(layer, source, column, METRES).where(layer.geometry.area == 0)
            for wrong, fault in ((values <= 0, "not above zero"), (values > MAX_SIZE_M, "over 1,000 km")):
                check_cells(layer, source, column, wrong, f"the size is {fault}", "Give it in metres.")
            radius_m = radius_m.fillna(values * share)
    return radius_m


def _areas(drawn: gpd.GeoDataFrame, range_m: float) -> list[shapely.Geometry]:
    def area(shape: shapely.Geometry | None, radius: float) -> shapely.Geometry:
        parts = shapely.get_parts(shapely.get_parts(shape))
        is_point, is_polygon = (shapely.get_dimensions(parts) == dimensions for dimensions in (0, 2))
        radii = np.where(is_point, range_m, CORRIDOR_RADIUS_M) if np.isnan(radius) else radius
        parts = np.where(is_polygon, parts, shapely.buffer(parts, radii * ~is_polygon, quad_segs=32))
        return shapely.union_all(shapely.make_valid(parts, method="structure", keep_collapsed=False))

    return [area(shape, radius) for shape, radius in zip(drawn.geometry, drawn["radius_m"], strict=True)]
