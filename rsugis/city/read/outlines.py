"""Make outlines of OpenStreetMap's buildings: closed ways, and multipolygons of several ways."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

import geopandas as gpd
import numpy as np
import osmium
import pandas as pd
import pyproj
import shapely

from rsugis.arrays import Flags, Floats
from rsugis.city.read.area import Area
from rsugis.city.read.extracts import Locations, OplLine, OsmFile, WayNodes, tabulate_tags
from rsugis.city.read.overpass import Element
from rsugis.city.read.segments import CLIP_REMEDY
from rsugis.city.read.tags import BUILDING_TAGS
from rsugis.errors import LimitError

MAX_BUILDINGS = 5_000_000
#: A column of the tables made here: the outline did not close, or lacked nodes or members.
INCOMPLETE = "rsugis:incomplete"
#: Nodes this far outside the area (about 2 km) are kept, for the buildings that cross its edge.
_MARGIN_DEGREES = 0.02
_BATCH_ELEMENTS = 5_000

#: A multipolygon's ways, each with whether it is a hole, and its points (None if the way is missing).
Members = Sequence[tuple[bool, Floats | None]]


def check_count(buildings: int, name: str) -> None:
    if buildings > MAX_BUILDINGS:
        cause = f"it has more than the limit of {MAX_BUILDINGS:,} buildings in the area planned"
        raise LimitError(name, cause, CLIP_REMEDY.replace("it to your city", "the city to a smaller area"))


def buildings_from_extract(file: OsmFile, name: str, area: Area) -> gpd.GeoDataFrame:
    """Return the buildings in and around the area, in lon/lat, with their tags. They may be invalid."""
    relations = _list_multipolygons(file)
    members = [_parse_members(relation) for relation in relations]
    is_member = {way for ways in members for way, _ in ways}
    # An outer way that is tagged as a building itself would fill its courtyards.
    is_outer = {way for ways in members for way, is_hole in ways if not is_hole}

    locations = Locations(file, area, _MARGIN_DEGREES)
    tables = []
    member_points: dict[str, Floats] = {}
    for chunk in file.chunks():
        for batch in file.list_objects(chunk, osmium.osm.WAY, *locations.handlers, located_only=True):
            lines = [way for way in batch if way.id in is_member]
            points = locations.points_of(lines)
            split = np.split(points.lonlat, np.flatnonzero(np.diff(points.way)) + 1)
            member_points |= dict(zip((way.id for way in lines), split, strict=False))

            lines = [way for way in batch if _is_building(way.tags) and way.id not in is_outer]
            lines, points = locations.keep_near(lines)
            tables.append(_table(_tags_of(lines), *_close_ways(points, len(lines))))
            check_count(sum(map(len, tables)), name)

    near = [number for number, ways in enumerate(members) if any(way in member_points for way, _ in ways)]
    found = [[(is_hole, member_points.get(way)) for way, is_hole in members[number]] for number in near]
    tables.append(_table(_tags_of([relations[number] for number in near]), *_join_members(found)))
    return pd.concat(tables, ignore_index=True)


def buildings_from_elements(elements: Iterable[Element]) -> gpd.GeoDataFrame:
    """The same from Overpass's JSON, whose ways carry their points or name nodes.

    The index is a way's id, or minus a relation's.
    """
    known = {(element["type"], element["id"]): element for element in elements}

    def points_of(way: Element) -> list[tuple[float, float]]:
        nodes = way.get("geometry") or [known.get(("node", node)) for node in way.get("nodes", ())]
        return [(node["lon"], node["lat"]) if node else (np.nan, np.nan) for node in nodes]

    def member_points(member: Element) -> Floats | None:
        points = points_of(known.get(("way", member["ref"]), {}) | member)
        return _on_earth(points) if points else None

    relations = list(filter(_is_building_relation, known.values()))
    found = [[(way["role"] == "inner", member_points(way)) for way in _member_ways(r)] for r in relations]
    is_outer = _outer_ways(relations)
    ways = [e for e in known.values() if e["type"] == "way" and "building" in e.get("tags", ())]
    ways = [way for way in ways if way["id"] not in is_outer]
    lines = list(map(points_of, ways))
    way = np.repeat(np.arange(len(lines)), [len(line) for line in lines])
    closed = _close_ways(WayNodes(_on_earth(list(chain.from_iterable(lines))), way), len(lines))
    tables = [
        _table(pd.DataFrame([element["tags"] for element in some], columns=BUILDING_TAGS), *shapes)
        for some, shapes in ((ways, closed), (relations, _join_members(found)))
    ]
    ids = [way["id"] for way in ways] + [-relation["id"] for relation in relations]
    return pd.concat(tables).set_axis(pd.Index(ids, dtype=np.int64))


def buildings_from_stream(elements: Iterator[Element], area: Area, crs: pyproj.CRS | int) -> gpd.GeoDataFrame:
    """The same in `crs`, from elements that all carry their points. Only a batch of them is held at once."""
    tables, is_outer = [buildings_from_elements([]).to_crs(crs)], set()
    while batch := list(islice(elements, _BATCH_ELEMENTS)):
        is_outer |= _outer_ways(filter(_is_building_relation, batch))
        table = buildings_from_elements(batch)
        bounds = table.bounds.to_numpy().reshape(-1, 2, 2)
        # Those with no shape stay, to be counted in a warning.
        tables.append(table[area.may_meet(bounds) | np.isnan(bounds[:, 0, 0])].to_crs(crs))
        check_count(sum(map(len, tables)), "buildings")
    table = pd.concat(tables)
    return table[~table.index.isin(is_outer)]


def _is_building_relation(element: Element) -> bool:
    tags = element.get("tags", {})
    return element["type"] == "relation" and "building" in tags and tags.get("type") == "multipolygon"


def _member_ways(relation: Element) -> list[Element]:
    return [member for member in relation["members"] if member["type"] == "way"]


def _outer_ways(relations: Iterable[Element]) -> set[int]:
    return {way["ref"] for relation in relations for way in _member_ways(relation) if way["role"] != "inner"}


def _on_earth(points: list[tuple[float, float]]) -> Floats:
    """Return longitudes and latitudes as an array, with NaN for a point that is impossible."""
    lonlat = np.array(points, dtype=float).reshape(-1, 2)
    return np.where((np.abs(lonlat) <= (180, 90)).all(axis=1, keepdims=True), lonlat, np.nan)


def _is_building(tags: str) -> bool:
    return tags.startswith("Tbuilding=") or ",building=" in tags


def _list_multipolygons(file: OsmFile) -> list[OplLine]:
    filters = osmium.filter.KeyFilter("building"), osmium.filter.TagFilter(("type", "multipolygon"))
    return [
        relation
        for chunk in file.chunks()
        for batch in file.list_objects(chunk, osmium.osm.RELATION, *filters)
        for relation in batch
    ]


def _parse_members(relation: OplLine) -> list[tuple[str, bool]]:
    """Read `Mw1@outer,w2@inner` as the ids of ways, each with whether it is a hole."""
    members = (member.partition("@") for member in relation.members[1:].split(","))
    return [(way, role == "inner") for way, _, role in members if way.startswith("w")]


def _tags_of(lines: Sequence[OplLine]) -> pd.DataFrame:
    return tabulate_tags([line.tags for line in lines], BUILDING_TAGS)


def _table(tags: pd.DataFrame, shapes: np.ndarray, incomplete: Flags) -> gpd.GeoDataFrame:
    columns = tags.dropna(axis="columns", how="all").astype(object).assign(**{INCOMPLETE: incomplete})
    return gpd.GeoDataFrame(columns, geometry=gpd.GeoSeries(shapes, crs=4326))


def _close_ways(points: WayNodes, ways: int) -> tuple[np.ndarray, Flags]:
    """Return a polygon of each way's known points (None if under three), and which ways were incomplete."""
    is_known = ~np.isnan(points.lonlat[:, 0])
    incomplete = np.bincount(points.way[~is_known], minlength=ways) > 0
    keep = is_known & (np.bincount(points.way[is_known], minlength=ways) >= 3)[points.way]
    lonlat, way = points.lonlat[keep], points.way[keep]
    shapes = np.full(ways, None, dtype=object)
    if len(way):
        kept, first, ring = np.unique(way, return_index=True, return_inverse=True)
        incomplete[kept] |= (lonlat[first] != lonlat[np.roll(first, -1) - 1]).any(axis=1)
        shapes[kept] = shapely.polygons(shapely.linearrings(lonlat, indices=ring))
    return shapes, incomplete


def _join_members(relations: Sequence[Members]) -> tuple[np.ndarray, Flags]:
    """Return each multipolygon's shape, and which were incomplete."""
    shapes, incomplete = np.full(len(relations), None, dtype=object), np.zeros(len(relations), dtype=bool)
    for number, members in enumerate(relations):
        shells, whole_shells = _rings([points for is_hole, points in members if not is_hole])
        holes, whole_holes = _rings([points for is_hole, points in members if is_hole])
        incomplete[number] = not (whole_shells and whole_holes)
        # A hole belongs to the smallest shell around it, as a courtyard may have a house with its own.
        shells.sort(key=shapely.area)
        own: list[list[shapely.LinearRing]] = [[] for _ in shells]
        for hole in holes:
            corners = shapely.get_coordinates(hole)
            around = (
                n for n, shell in enumerate(shells) if shapely.intersects_xy(shell, corners).mean() > 0.5
            )
            if (shell := next(around, None)) is not None:
                own[shell].append(hole.exterior)
        shapes[number] = shapely.MultiPolygon(
            [(s.exterior, rings) for s, rings in zip(shells, own, strict=True)]
        )
    return shapes, incomplete


def _rings(ways: Sequence[Floats | None]) -> tuple[list[shapely.Polygon], bool]:
    """Join ways end to end, and fill each ring. Also say whether all were there, and closed."""
    known = [way[~np.isnan(way[:, 0])] for way in ways if way is not None]
    whole = all(way is not None and not np.isnan(way).any() for way in ways)
    if not all(len(way) and (way[0] == way[-1]).all() for way in known):
        merged = shapely.line_merge(shapely.MultiLineString([way for way in known if len(way) > 1]))
        known = [shapely.get_coordinates(line) for line in shapely.get_parts(merged)]
        whole = whole and all((way[0] == way[-1]).all() for way in known)
    return [shapely.Polygon(way) for way in known if len(way) >= 3], whole
