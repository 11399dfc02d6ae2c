"""Corridors: lines or GTFS routes that ask for a longest gap, a pole at each signal, or both.

The solver is given them as sets of sites. Any poles are judged against them as asked and achieved.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from rsugis.arrays import Flags, Floats, Ints, Lists, linked_groups, starts_of, sums
from rsugis.city.city import AT_JUNCTION_M, City, SignalJunctions, group_signals
from rsugis.city.names import identify_places, name_points
from rsugis.city.sites import is_excluded, site_table
from rsugis.errors import InputError, LimitError
from rsugis.geometry import Shapes, reproject, single_parts
from rsugis.places.courses import (
    STEP_M,
    Course,
    lay_courses,
    longest_gap,
    most_steps,
    running_on,
    sites_by_stretch,
    strictest,
)
from rsugis.places.files import count_left_out, number_namesakes, read_labels
from rsugis.places.points import name_signals
from rsugis.places.requirements import requirement_rows
from rsugis.radio.cells import ON_ROAD_M
from rsugis.radio.models import Radio
from rsugis.reading.columns import (
    cell_error,
    check_cells,
    check_roles,
    filled_text,
    find_column,
    first_spelling,
    read_flags,
    read_measures,
)
from rsugis.reading.header import METRES
from rsugis.reading.layers import elsewhere, holds_positions, locate
from rsugis.reading.source import Source, say_rows, some_of, suggest
from rsugis.reading.tables import read_table
from rsugis.reading.values import quote
from rsugis.results.contents import COLUMNS
from rsugis.solver.internal import Quotas
from rsugis.transit.timetable import Timetable, route_line

MAX_CORRIDOR_KM = 20_000

# A line this short is taken for a block of the corridor that it runs on from, whatever it is called.
_LONGEST_BLOCK_M = 600.0

_NAME_NAMES = (
    *("name", "corridor_name", "corridor", "label", "title"),
    *("corridor_id", "street", "street_name", "road_name", "full_name"),
)
_ROUTE_NAMES = ("route", "route_short_name", "route_id", "route_name")
_GAP_NAMES = [
    f"{name}_{unit}" for name in ("max_gap", "maximum_gap", "longest_gap", "gap") for unit in ("", *METRES)
]


@dataclass(frozen=True, eq=False)
class Corridor:
    """One corridor, as far as it lies on the map."""

    name: str
    line: shapely.MultiLineString
    courses: tuple[Course, ...]
    max_gap_m: float | None
    junctions: Ints | None  # the signalised ones on it, if each must have a pole
    off_map_m: float  # what was cut off its line


@dataclass(frozen=True, eq=False)
class Corridors:
    """A city's corridors, as `PoleRequirements`."""

    members: tuple[Corridor, ...]
    city: City
    signals: SignalJunctions
    source: str  # for errors
    rows: str  # what a row of the file was taken to be, in words
    warnings: tuple[str, ...] = ()

    def add_sites(
        self, sites: pd.DataFrame, *, other_xy: Floats, excluded: shapely.Geometry | None, skipped: Flags
    ) -> pd.DataFrame:
        """Add to the default sites one at each junction that needs a pole, and that their thinning left out.

        `other_xy` are the existing and required poles. As ever, no site is in a tunnel, in an excluded
        area or on a road that is `skipped`.
        """
        roads, signals = self.city.roads, self.signals
        asked = [corridor.junctions for corridor in self.members if corridor.junctions is not None]
        needs_site = np.isin(np.arange(len(signals)), np.concatenate([[], *asked]))
        needs_site &= ~signals.equipped(np.vstack([sites[["x", "y"]].to_numpy(), other_xy]))
        ends = roads[["u", "v"]].to_numpy()
        is_free = signals.in_the_open(roads)
        is_free &= ~np.isin(signals.node, ends[skipped]) & ~is_excluded(signals.node_xy, excluded)
        members = np.flatnonzero(is_free & needs_site[signals.junction])
        if not len(members):
            return sites
        junction, first = np.unique(signals.junction[members], return_index=True)
        xy, names = signals.node_xy[members[first]], name_signals(self.city, signals)[junction]
        added = site_table(xy, identify_places(xy, self.city.crs), names, np.ones(len(xy), np.bool_))
        return pd.concat([sites, added], ignore_index=True)

    def describe(self) -> dict[str, str]:
        length_km = sum(corridor.line.length for corridor in self.members) / 1000
        return {"Corridors": f"{len(self.members):,}, of {length_km:,.1f} km", "Corridors, rows": self.rows}

    def quotas(self, radio: Radio, site_xy: Floats) -> tuple[Quotas, ...]:
        """Return sets of these sites. Poles meet the corridors if, and only if, each set has one."""
        parts = []
        for corridor in self.members:
            if corridor.max_gap_m is not None:
                parts += self._gap_stretches(corridor, corridor.max_gap_m, radio, site_xy)
            if corridor.junctions is not None:
                parts.append(self._junction_stretches(corridor, corridor.junctions, site_xy))
        if not any(len(part.sizes) for part in parts):
            return ()
        sizes, items = np.concatenate([each.sizes for each in parts]), [each.items for each in parts]
        sites = Lists(starts_of(sizes), np.concatenate(items))
        kept = strictest(sites, len(site_xy))
        return (Quotas(sites.take(kept), np.ones_like(kept), "the corridors"),)

    def achieved(self, radio: Radio, pole_xy: Floats) -> pd.DataFrame:
        """List the requirements for any poles: the longest gap in metres, and the junctions equipped."""
        rows: list[tuple[str, str, float, float, bool]] = []
        equipped = self.signals.equipped(pole_xy)
        for corridor in self.members:
            if (max_gap_m := corridor.max_gap_m) is not None:
                gaps = _longest_gaps(corridor, radio, pole_xy)
                gap_m = max(map(_gap_m, gaps))
                is_met = all(len(gap) <= most_steps(course, max_gap_m) for course, gap in gaps)
                rows.append(("max_gap_m", corridor.name, max_gap_m, round(gap_m, 3), is_met))
            if corridor.junctions is not None:
                has_pole = equipped[corridor.junctions]
                rows.append(("signals", corridor.name, len(has_pole), has_pole.sum(), bool(has_pole.all())))
        return requirement_rows(rows)

    def layers(self, radio: Radio, pole_xy: Floats) -> dict[str, gpd.GeoDataFrame]:
        """Draw each corridor, and the longest gap of each that limits its gaps and has one."""
        unmet = set(self.achieved(radio, pole_xy).query("not met")["name"])
        corridors, gaps = [], []
        for each in self.members:
            corridors.append((each.name, each.name not in unmet, each.line.length, each.off_map_m, each.line))
            if each.max_gap_m is not None:
                course, gap = max(_longest_gaps(each, radio, pole_xy), key=_gap_m)
                if len(gap):
                    gaps.append((each.name, _gap_m((course, gap)), course.line_along(gap)))
        return {
            name: gpd.GeoDataFrame(rows, columns=[*COLUMNS[name], "geometry"], crs=self.city.crs)
            for name, rows in (("corridors", corridors), ("gaps", gaps))
        }

    def only(self, rows: pd.DataFrame) -> Self:
        kept = set(zip(rows["kind"], rows["name"], strict=True))
        members = (
            replace(
                corridor,
                max_gap_m=corridor.max_gap_m if ("max_gap_m", corridor.name) in kept else None,
                junctions=corridor.junctions if ("signals", corridor.name) in kept else None,
            )
            for corridor in self.members
        )
        return replace(self, members=tuple(members))

    def _gap_stretches(self, corridor: Corridor, max_gap_m: float, radio: Radio, xy: Floats) -> list[Lists]:
        reached = [(course, radio.reaches(xy, course.spots)) for course in corridor.courses]
        gaps = [(course, longest_gap(course, spots)) for course, spots in reached]
        if too_long := [(course, gap) for course, gap in gaps if len(gap) > most_steps(course, max_gap_m)]:
            raise self._unreachable(corridor, *max(too_long, key=_gap_m))
        return [sites_by_stretch(course, spots, max_gap_m) for course, spots in reached]

    def _unreachable(self, corridor: Corridor, course: Course, gap: Ints) -> InputError:
        xy, gap_m = course.spots.xy[gap[[0, -1]]], np.ceil(len(gap) * course.step_m)
        roads = self.city.roads.sindex.nearest(shapely.points(xy), return_all=False)[1]
        places = zip(name_points(self.city, xy, roads), reproject(xy, self.city.crs, 4326), strict=True)
        start, end = (f"{name} ({lat:.5f}, {lon:.5f})" for name, (lon, lat) in places)
        return InputError(
            self.source,
            f"no budget can keep the gaps of the corridor {quote(corridor.name)} to "
            f"{corridor.max_gap_m:,g} m, since no site reaches the {gap_m:,.0f} m from {start} to {end}",
            f"The least max_gap_m that it can have is {gap_m:.0f}. Allow that, or give a site there with "
            "--require, or cut that stretch out of the corridor.",
        )

    def _junction_stretches(self, corridor: Corridor, junctions: Ints, site_xy: Floats) -> Lists:
        row = pd.Index(junctions).get_indexer(self.signals.junction_at(site_xy))
        sites = Lists(starts_of((row >= 0).astype(np.int64)), row[row >= 0].astype(np.int32))
        sites = sites.inverted(len(junctions))
        if not sites.sizes.all():
            names = name_signals(self.city, self.signals)[junctions]
            lacking = names[sites.sizes == 0].tolist()
            raise InputError(
                self.source,
                f"no budget can equip more than {len(names) - len(lacking):,} of the {len(names):,} "
                f"signalised junctions of the corridor {quote(corridor.name)}, since no site is within "
                f"{AT_JUNCTION_M:g} m of {'; '.join(lacking[:3])}{'; …' if len(lacking) > 3 else ''}",
                "Give a site at each, with --sites or --require. No default site is in an excluded area "
                "or on a skipped road.",
            )
        return sites


def _longest_gaps(corridor: Corridor, radio: Radio, pole_xy: Floats) -> list[tuple[Course, Ints]]:
    """Return each course, with the spots of its longest gap."""
    return [(each, longest_gap(each, radio.reaches(pole_xy, each.spots))) for each in corridor.courses]


def _gap_m(gap: tuple[Course, Ints]) -> float:
    course, spots = gap
    return len(spots) * course.step_m


def read_corridors(source: Source, city: City, timetable: Timetable | None) -> Corridors:
    """Read corridors, each of one row or of several, and cut them to the map."""
    check_roles(source, ["name", "route", "max_gap_m", "signals"])
    rows = _read_rows(source, city, timetable)
    area, signals = city.boundary.buffer(ON_ROAD_M), group_signals(city.nodes)
    shapely.prepare(area)
    corridor, doubts = _join_rows(rows)
    groups = list(rows.groupby(corridor).indices.values())
    names = number_namesakes(_name_corridors(rows, corridor))
    shapes, is_route, gap_m, asks_signals = (
        rows[column].to_numpy() for column in ("geometry", "is_route", "max_gap_m", "signals")
    )
    lines = [_lines_of(shapes[group]) for group in groups]
    on_map = np.array([_clipped(parts, area) for parts in lines], dtype=object)
    on_map_m = shapely.length(on_map)
    if on_map_m.sum() > MAX_CORRIDOR_KM * 1000:
        cause = (
            f"its {on_map_m.sum() / 1000:,.0f} km of corridor are over the limit of {MAX_CORRIDOR_KM:,} km"
        )
        raise LimitError(source.name, cause, "Keep only the corridors that the plan must complete.")
    courses = [_courses_of(shapes[group], is_route[group], city, area) for group in groups]
    is_off = np.array([not each for each in courses])
    if is_off.all():
        raise elsewhere(source, "no corridor is on the map", rows.geometry, city.roads)

    members = []
    for number in np.flatnonzero(~is_off):
        group, junctions = groups[number], None
        max_gap_m = None if np.isnan(gap_m[group[0]]) else float(gap_m[group[0]])
        if len(asking := group[asks_signals[group]]):
            is_whole = len(asking) == len(group)
            part = courses[number] if is_whole else _courses_of(shapes[asking], is_route[asking], city, area)
            junctions = _junctions_on(part, city, signals)
        off_map_m = max(round(shapely.length(lines[number]).sum() - on_map_m[number], 1), 0.0)
        members.append(
            Corridor(names[number], on_map[number], courses[number], max_gap_m, junctions, off_map_m)
        )
    warnings = count_left_out(source, is_off, "corridors that are off the map", names)
    warnings += [f"{Path(source.name).name}: {doubt}" for doubt in (*doubts, *_doubts(members))]
    each = "a corridor" if len(groups) == len(rows) else "a block of a corridor"
    said = say_rows(len(rows), each, len(groups), "corridor")
    return Corridors(tuple(members), city, signals, source.name, said, tuple(warnings))


def _join_rows(rows: gpd.GeoDataFrame) -> tuple[Ints, list[str]]:
    """Number each row's corridor, in the order of the file. Also return any doubt.

    Rows that ask for the same gap are one corridor if they share a name, or run on from one another. But two
    that each have a name of their own, and are too long to be blocks, are corridors that happen to meet.
    """
    asks = rows["max_gap_m"].fillna(-1.0 - rows["signals"]).to_numpy()
    is_named = (rows["name"] != "").to_numpy()
    part = rows.groupby([asks, "name", np.where(is_named, -1, np.arange(len(rows)))]).ngroup().to_numpy()
    is_long = sums(part, rows.length.to_numpy())[part] > np.maximum(asks, _LONGEST_BLOCK_M)

    lines, row = single_parts(rows.geometry.mask(rows["is_route"]).to_numpy())
    is_line = (shapely.get_dimensions(lines) == 1) & (shapely.length(lines) > 0)
    pairs = row[is_line][running_on(lines[is_line])]
    pairs = pairs[asks[pairs[:, 0]] == asks[pairs[:, 1]]]
    only_meet = (is_named & is_long)[pairs].all(axis=1)
    corridor = pd.factorize(linked_groups(part[pairs[~only_meet]], part.max() + 1)[part])[0]

    apart = pairs[(corridor[pairs[:, 0]] != corridor[pairs[:, 1]]) & (asks[pairs[:, 0]] > 0)]
    if not len(apart):
        return corridor, []
    return corridor, [
        f"corridors such as {' and '.join(map(quote, rows['name'].iloc[apart[0]]))} run on from one another, "
        "but have their own names, so a gap ends where they meet. To make one of them, give them one name."
    ]


def _name_corridors(rows: gpd.GeoDataFrame, corridor: Ints) -> pd.Series:
    """Name each corridor after its rows, the name with the most length first."""
    length_m = rows.length.groupby([corridor, rows["name"]], sort=False).sum().round()
    own: list[list[str]] = [[] for _ in range(corridor.max() + 1)]
    for number, name in length_m.sort_values(ascending=False, kind="stable").index:
        own[number] += [name] if name else []
    shown = (names if len(names) <= 2 else [names[0], f"{len(names) - 1:,} more"] for names in own)
    return pd.Series([" and ".join(names) or f"Corridor {number}" for number, names in enumerate(shown, 1)])


def _courses_of(shapes: Shapes, is_route: Flags, city: City, area: shapely.Geometry) -> tuple[Course, ...]:
    """Drawn lines go on from one another. Each direction of a route is whole, and ends at its terminus."""
    drawn, driven = _lines_of(shapes[~is_route]), _lines_of(shapes[is_route])
    sets = [lines for lines in (drawn, *driven[:, None]) if len(lines)]
    return tuple(course for lines in sets for course in lay_courses(lines, city.roads, area))


def _doubts(corridors: list[Corridor]) -> list[str]:
    doubts = []
    if cut := [corridor for corridor in corridors if corridor.off_map_m > STEP_M]:
        off_km = sum(corridor.off_map_m for corridor in cut) / 1000
        whole_km = off_km + sum(corridor.line.length for corridor in cut) / 1000
        names = some_of([corridor.name for corridor in cut])
        doubts.append(f"left out {off_km:,.2f} of the {whole_km:,.2f} km of {names}, off the map.")
    tests: dict[str, Callable[[Corridor], bool]] = {
        "the roads have no signalised junction on {}, so none gets a pole.": (
            lambda each: each.junctions is not None and not len(each.junctions)
        ),
        "no max_gap_m and no signals are asked of {}, which the plan only draws.": (
            lambda each: each.junctions is None and each.max_gap_m is None
        ),
        "the max_gap_m of {} is met with no pole at all, as no unbroken part is longer. If these are blocks "
        "of a longer corridor, join their ends and give them one max_gap_m.": (
            lambda each: all(len(one) * one.step_m <= (each.max_gap_m or 0) for one in each.courses)
        ),
    }
    for doubt, holds in tests.items():
        if found := [corridor.name for corridor in corridors if holds(corridor)]:
            doubts.append(doubt.format(some_of(found)))
    return doubts


def _read_rows(source: Source, city: City, timetable: Timetable | None) -> gpd.GeoDataFrame:
    """Return each row's name, max_gap_m, signals, geometry and is_route."""
    table = read_table(source)
    max_gap_m, needs_signals = _read_requirements(table, source)
    route_column = find_column(table, source, "route", *_ROUTE_NAMES)
    routes = filled_text(table, route_column) if route_column else pd.Series(dtype="str")
    has_shapes = any(
        cells.notna().any()
        if cells.dtype.name == "geometry"
        else holds_positions(cells.to_frame(), str(heading))
        for heading, cells in table.items()
        if heading != route_column
    )
    if has_shapes:
        shapes = locate(table, source, crs=city.crs).geometry
    else:
        shapes = gpd.GeoSeries([None] * len(table), table.index, crs=city.crs)

    # A row that has a line of its own may still say which route runs there.
    routes = routes[shapes.isna()[routes.index]]
    for label, route in routes.items():
        try:
            if timetable is None:
                cause = f"route {quote(route)} needs a timetable, and none is given"
                raise InputError("gtfs", cause, "Give one with --gtfs, or draw the corridor as a line.")
            shapes[label] = route_line(timetable, route)
        except InputError as error:
            raise cell_error(table, source, str(route_column), label, error.cause, error.remedy) from None
    for label, shape in shapes.items():
        if not len(_lines_of(np.array([shape], dtype=object))):
            found = (
                "no line and no route" if shape is None else f"a {shape.geom_type}, and no line with a length"
            )
            remedy = "Draw each corridor as a line, or name its GTFS route in a column called route."
            raise source.error(f"{table.index.name} {label} has {found}", remedy)

    names = read_labels(table, find_column(table, source, "name", *_NAME_NAMES))
    names = names.mask(names == "", ("Route " + routes).reindex(table.index).fillna(""))
    names = first_spelling(names)
    columns = {"name": names, "max_gap_m": max_gap_m, "signals": needs_signals}
    return gpd.GeoDataFrame(columns, geometry=shapes).assign(is_route=table.index.isin(routes.index))


def _read_requirements(table: pd.DataFrame, source: Source) -> tuple[pd.Series, pd.Series]:
    max_gap_m, needs_signals = pd.Series(np.nan, table.index), pd.Series(False, table.index)
    if column := find_column(table, source, "max_gap_m", _GAP_NAMES):
        max_gap_m = read_measures(table, source, column, METRES)
        remedy = "Give the longest stretch that may be out of reach, in metres: 0 for none."
        check_cells(table, source, column, max_gap_m < 0, "the gap is negative", remedy)
    if column := find_column(table, source, "signals", ["signals", "signal"]):
        needs_signals[:] = read_flags(table, source, column)
    if max_gap_m.isna().all() and not needs_signals.any():
        remedy = "Give a column max_gap_m, in metres, or a column signals with yes. "
        raise source.error("no corridor asks for anything", remedy + suggest("", table.columns, "columns"))
    return max_gap_m, needs_signals


def _lines_of(shapes: Shapes) -> Shapes:
    parts = single_parts(shapes)[0]
    return parts[(shapely.get_dimensions(parts) == 1) & (shapely.length(parts) > 0)]


def _clipped(lines: Shapes, area: shapely.Geometry) -> shapely.MultiLineString:
    inside = np.where(shapely.contains(area, lines), lines, shapely.intersection(lines, area))
    return shapely.MultiLineString(list(_lines_of(inside)))


def _junctions_on(courses: tuple[Course, ...], city: City, signals: SignalJunctions) -> Ints:
    """Return the signalised junctions that a corridor passes, where neither is in a tunnel."""
    in_the_open = (course.spots.xy[~course.spots.in_tunnel(city.roads)] for course in courses)
    xy = np.vstack([np.empty((0, 2)), *in_the_open])
    distance_m = KDTree(xy).query(signals.node_xy, distance_upper_bound=AT_JUNCTION_M)[0]
    return np.unique(signals.junction[np.isfinite(distance_m) & signals.in_the_open(city.roads)])
