"""Read the roads, signals and landmarks of an OpenStreetMap extract."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import osmium
import pandas as pd

from rsugis.city.read.area import Area
from rsugis.city.read.landmarks import NODE_TAGS, WANTED_NODES
from rsugis.city.read.listing import Line, Points, keep_near, list_objects, parse_points, tabulate_tags
from rsugis.city.read.locations import LOOSENESS, Locations
from rsugis.city.read.osm_files import OsmFile, open_osm
from rsugis.city.read.segments import CLIP_REMEDY, STRAY_BUILDINGS, Segments, check_points, split_lines
from rsugis.city.read.tags import TAGS, interpret_tags
from rsugis.constants import ROAD_CLASSES
from rsugis.errors import InputError, LimitError

#: The largest PBF file that is read without clipping. Other formats may be as much larger as they are looser.
MAX_WHOLE_BYTES = 400_000_000
#: Nodes this far outside the area (about 10 km) are kept, for the segments that cross its edge.
_MARGIN_DEGREES = 0.1
#: osmium's filter takes tags and not keys. Nearly all buildings have one of these values.
_USUAL_BUILDINGS = ("yes", "house", "residential", "detached", "apartments", "commercial", "industrial")


def read_extract(path: Path, name: str, osm_format: str, area: Area | None) -> Segments:
    """Read a file in one of osmium's formats. Roads that are far from `area` may be left out."""
    size, limit = path.stat().st_size, MAX_WHOLE_BYTES * LOOSENESS[osm_format]
    if area is None and size > limit:
        cause = f"it is {size / 1e6:,.0f} MB, and the limit for reading it whole is {limit / 1e6:,.0f} MB"
        raise LimitError(name, cause, CLIP_REMEDY)
    with open_osm(path, name, osm_format) as file:
        tags, points, nodes, has_buildings = _read_roads(file, name, area)

    gaps = np.isnan(points.lonlat[:, 0])
    if gaps.size and gaps.all():
        remedy = "Export it again with the nodes of its ways."
        raise InputError(name, "it holds roads but none of their nodes, so they have no position", remedy)
    if area is not None:
        inside = area.holds(points.lonlat)
        gaps &= np.roll(inside, 1) | np.roll(inside, -1)
    warnings = []
    if broken := len(np.unique(points.way[gaps])):
        warnings.append(
            f"{path.name} lacks nodes of {broken:,} of its roads, as a clipped extract does. "
            "Only the parts with known positions are used."
        )
    segments = split_lines(points.lonlat, points.way, interpret_tags(tabulate_tags(tags, TAGS)))
    segments = segments.with_nodes(nodes[["lon", "lat"]].to_numpy(float), nodes)
    return replace(segments, has_buildings=has_buildings, warnings=tuple(warnings))


def _read_roads(file: OsmFile, name: str, area: Area | None) -> tuple[list[str], Points, pd.DataFrame, bool]:
    """Return each road's tags as text, their points, the tagged nodes, and whether the area has buildings.

    Buildings are listed along with the roads only until enough have been seen, so they cost next to nothing.
    """
    locations = Locations(file, area, _MARGIN_DEGREES, WANTED_NODES)
    tags: list[str] = []
    lonlat, way, buildings = [np.empty((0, 2))], [np.empty(0, dtype=np.int64)], 0
    for piece in file.pieces():
        wanted = [("highway", value) for value in ROAD_CLASSES]
        if buildings <= STRAY_BUILDINGS:
            wanted += [("building", value) for value in _USUAL_BUILDINGS]
        handlers = osmium.filter.TagFilter(*wanted), *locations.handlers
        for batch in list_objects(file, piece, osmium.osm.WAY, *handlers, located_only=area is not None):
            if buildings <= STRAY_BUILDINGS:
                others = [line for line in batch if "highway=" not in line.tags]
                buildings += _count_near(others, locations, area)
            roads = [line for line in batch if "highway=" in line.tags]
            roads, points = keep_near(roads, parse_points(roads, locations), area)
            lonlat.append(points.lonlat)
            way.append(len(tags) + points.way)
            tags += [road.tags for road in roads]
            check_points(sum(map(len, lonlat)), name)
    nodes = pd.DataFrame(locations.tagged, columns=["lon", "lat", *NODE_TAGS])
    return tags, Points(np.concatenate(lonlat), np.concatenate(way)), nodes, buildings > STRAY_BUILDINGS


def _count_near(buildings: list[Line], locations: Locations, area: Area | None) -> int:
    """Count those in the area. Among many, a sample gives an estimate that is good enough."""
    if area is None:
        return len(buildings)
    step = 1 + len(buildings) // 1000
    return step * len(keep_near(buildings[::step], parse_points(buildings[::step], locations), area)[0])
