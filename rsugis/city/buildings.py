"""The outlines of a city's buildings, which block the radio's sight lines."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import geopandas as gpd
import numpy as np
import pyproj
import shapely

from rsugis.arrays import Floats, Ints, starts_of
from rsugis.city.city import City
from rsugis.city.network import measure_roads
from rsugis.city.read.area import Area, describe_bounds, merge_polygons
from rsugis.city.read.extracts import open_osm
from rsugis.city.read.layers import map_format, usual_layer
from rsugis.city.read.outlines import (
    INCOMPLETE,
    buildings_from_elements,
    buildings_from_extract,
    check_count,
)
from rsugis.city.read.overpass import load_saved_reply
from rsugis.city.read.tags import BUILDING_TAGS, blocks_radio, find_building_tags, parse_column
from rsugis.constants import MAX_BARE_STREET_SHARE
from rsugis.geometry import Shapes, reproject, valid_polygons
from rsugis.reading.columns import check_roles
from rsugis.reading.layers import describe_place, read_layer
from rsugis.reading.source import Source

#: A local street is bare where no building stands this close.
NEAR_M = 50.0
#: Above this share of streets inside them, the polygons do not look like buildings.
_MAX_ROOFED_SHARE = 0.3
_STREET_SAMPLES = 10_000
_OUTLINES_AT_ONCE = 10_000
#: A file with no building this close to the city is for somewhere else.
_SAME_CITY_M = 5000.0
#: Columns that mark a general export of OpenStreetMap, whose polygons are also parks, lakes and districts.
_OTHER_FEATURES = ("landuse", "natural", "boundary", "other_tags")
_REMEDY = "Give a layer of building outlines, or an OpenStreetMap extract that still has its buildings."


@dataclass(frozen=True, eq=False)
class Buildings:
    """The buildings within range of a city. Open, raised, unbuilt and underground structures are left out.

    Attributes:
        corners: `[corner, 2]` of all outlines, in the city's CRS. As shapes they would take five times the
            memory, so those are made only while they are needed.
        offsets: Where each ring starts among the corners, and each outline among the rings.
        repaired: How many buildings had an outline that was invalid or incomplete.
        bare_street_share: The share of local streets, by length, with no outline within `NEAR_M`.
    """

    corners: Floats
    offsets: tuple[Ints, Ints]
    repaired: int
    bare_street_share: float
    warnings: tuple[str, ...] = ()

    @property
    def count(self) -> int:
        return len(self.offsets[1]) - 1

    @property
    def outlines(self) -> Shapes:
        """Valid Polygons, with courtyards as holes. They may touch or overlap."""
        return self._as_polygons(self.corners)

    def outlines_in_degrees(self, crs: pyproj.CRS) -> Shapes:
        return self._as_polygons(reproject(self.corners, crs, 4326))

    def _as_polygons(self, corners: Floats) -> Shapes:
        return shapely.from_ragged_array(shapely.GeometryType.POLYGON, corners, self.offsets)


def read_buildings(source: Source | Literal["osm"], city: City, *, range_m: float) -> Buildings:
    """Read the buildings in the city or within `range_m` of its edge. "osm" downloads them."""
    edge = _widen(city, range_m)
    if isinstance(source, Source):
        label, table = Path(source.name).name, _read_file(source, city, edge)
    else:
        from rsugis.city.read.online import download_buildings

        label, table = "OpenStreetMap", download_buildings(_as_area(edge, city), city.crs)
    is_near = edge.intersects(table.geometry.to_numpy())
    check_count(int(is_near.sum()), source.name if isinstance(source, Source) else "buildings")
    blocking = table[is_near & blocks_radio(table)]
    outlines, _, mended = valid_polygons(blocking.geometry.to_numpy())
    outlines = outlines[edge.intersects(outlines)]
    repaired = len(np.union1d(mended, np.flatnonzero(blocking.get(INCOMPLETE, []))))
    bare_share, roofed_share = _street_shares(city, outlines)
    warnings = [f"{label}: repaired the outlines of {repaired:,} of the buildings."] if repaired else []
    if shapeless := np.count_nonzero(shapely.get_dimensions(table.geometry.to_numpy()) < 2):
        warnings.append(f"{label}: left out buildings that have no polygon: {shapeless:,}.")
    if not len(outlines):
        warnings.append(f"{label}: no building is within range, so the plan is for open ground.")
    elif bare_share > MAX_BARE_STREET_SHARE:
        warnings.append(
            f"{label}: the buildings look incomplete, as {bare_share:.0%} of local streets have none within "
            f"{NEAR_M:.0f} m. Where buildings are missing, the plan overstates what a unit reaches."
        )
    if roofed_share > _MAX_ROOFED_SHARE:
        warnings.append(
            f"{roofed_share:.0%} of local streets lie inside the polygons of {label}. Check that they are "
            "buildings, not parcels or districts, and that they line up with the roads."
        )
    return Buildings(*_as_arrays(outlines), repaired, bare_share, tuple(warnings))


def _as_arrays(outlines: Shapes) -> tuple[Floats, tuple[Ints, Ints]]:
    # In batches, since taking the rings copies them.
    batches = np.array_split(outlines, 1 + len(outlines) // _OUTLINES_AT_ONCE)
    ring_sizes = np.concatenate([shapely.get_num_coordinates(shapely.get_rings(some)) for some in batches])
    rings = 1 + shapely.get_num_interior_rings(outlines)
    return shapely.get_coordinates(outlines), (starts_of(ring_sizes), starts_of(rings))


def _widen(city: City, metres: float) -> shapely.Geometry:
    """The city and all that is within `metres` of it. A little more keeps the shape simple."""
    slack_m = 10.0
    edge = city.boundary.simplify(slack_m).buffer(1.005 * metres + slack_m)
    shapely.prepare(edge)
    return edge


def _as_area(edge: shapely.Geometry, city: City) -> Area:
    shape = shapely.transform(edge.segmentize(500), lambda xy: reproject(xy, city.crs, 4326))
    return Area(merge_polygons(np.array([shape])), "the city", None)


def _read_file(source: Source, city: City, edge: shapely.Geometry) -> gpd.GeoDataFrame:
    """Return a table of tags and shapes in the city's CRS. A file for somewhere else is an error."""
    kind = map_format(source, "layers of polygons")
    if kind == "graphml":
        raise source.error("it is a street graph, which holds no polygon", _REMEDY)

    table = _read_area(source, kind, city, edge)
    if edge.intersects(table.geometry.to_numpy()).any():
        return table
    surroundings = _widen(city, _SAME_CITY_M)
    if surroundings.intersects(_read_area(source, kind, city, surroundings).geometry.to_numpy()).any():
        return table
    cause = f"it holds no building in or near the city, which lies {describe_place(city.roads)}"
    if kind in ("layer", "overpass"):
        cause += f"; its buildings lie {describe_place(table)}"
    elif isinstance(source.data, Path):
        with open_osm(source.data, source.name, kind) as file:
            position = next(((node.lon, node.lat) for node in file.placed_nodes()), None)
        cause += f"; the extract lies {describe_bounds(position * 2)}" if position else ""
    check = "its coordinate system" if kind == "layer" else "that it was not filtered down to roads"
    raise source.error(cause, f"Check that it is the file for this city, and {check}.")


def _read_area(source: Source, kind: str, city: City, edge: shapely.Geometry) -> gpd.GeoDataFrame:
    area = _as_area(edge, city)
    if kind == "layer" or not isinstance(source.data, Path):
        return _read_layer(source, city, area)
    if kind == "overpass":
        with load_saved_reply(source.data, source.name) as reply:
            table = buildings_from_elements(reply["elements"])
        if not (shapely.area(table.geometry.to_numpy()) > 0).any():
            remedy = 'Run a query for nwr["building"] that ends with "out geom;".'
            raise source.error("it holds no building with an outline", remedy)
    else:
        with open_osm(source.data, source.name, kind) as file:
            table = buildings_from_extract(file, source.name, area)
    return table.to_crs(city.crs)


def _read_layer(source: Source, city: City, area: Area) -> gpd.GeoDataFrame:
    """Read a layer's polygons, with its columns under the names of OpenStreetMap's tags."""
    check_roles(source, BUILDING_TAGS)
    source = usual_layer(source, ("buildings", "building", "multipolygons"), "Polygon")
    layer = read_layer(source, crs=city.crs, within=area.box)
    table = gpd.GeoDataFrame(find_building_tags(layer, source), geometry=layer.geometry)
    is_polygon = shapely.get_dimensions(table.geometry.to_numpy()) == 2
    if not is_polygon.any():
        found = " and ".join(sorted(table.geom_type.dropna().unique()))
        raise source.error(f"it holds no polygon, only {found} features", _REMEDY)
    if "building" in table and any(column in layer for column in _OTHER_FEATURES):
        is_building = parse_column(table["building"], bool)
        if not (is_building & is_polygon).any():
            raise source.error("none of its polygons is tagged as a building", _REMEDY)
        return table[is_building]
    return table


def _street_shares(city: City, outlines: Shapes) -> tuple[float, float]:
    """The shares of local street that are far from every outline, and that are inside one."""
    roads = city.roads[~city.roads["tunnel"]] if not city.roads["tunnel"].all() else city.roads
    # Unclassified roads run through open country too, so they count only where there is nothing better.
    for classes in (("residential", "living_street"), ("unclassified",)):
        if (is_local := roads["highway"].isin(classes)).any():
            roads = roads[is_local]
            break
    chainage = measure_roads(roads)
    samples = int(np.clip(chainage.end_m[-1] / 10, 100, _STREET_SAMPLES))
    metres = (np.arange(samples) + 0.5) * chainage.end_m[-1] / samples
    points = shapely.points(chainage.xy_at(np.minimum(metres, chainage.end_m[chainage.road_at(metres)])))
    tree = shapely.STRtree(outlines)
    _, distance_m = tree.query_nearest(points, max_distance=NEAR_M, return_distance=True, all_matches=False)
    return 1 - len(distance_m) / samples, np.count_nonzero(distance_m == 0) / samples
