"""Download a place's boundary from Nominatim, and its roads and buildings from Overpass."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import geopandas as gpd
import numpy as np
import osmnx
import shapely

from rsugis.city.read.area import BOX_ORDER, Area, merge_polygons
from rsugis.city.read.landmarks import PLACES
from rsugis.city.read.outlines import buildings_from_elements
from rsugis.city.read.overpass import Reply, read_replies, whole_reply
from rsugis.city.read.segments import Segments
from rsugis.city.read.services import Service
from rsugis.city.read.tiles import cover, cut_into_tiles, square_km
from rsugis.constants import ROAD_CLASSES
from rsugis.errors import DownloadError, InputError, LimitError
from rsugis.progress import tell

_GEOCODE_SECONDS = 30
_OUTLINE = "the area with --bbox or --boundary (City.from_bbox or City.from_boundary in Python)"
#: Boundaries and places that may lie around a town's point, and yet are not the town.
_NOT_TOWNS = {"square", "house", "houses", "plot", "city_block", "farm", "protected_area", "national_park"}


@dataclass(frozen=True)
class _Theme:
    """One kind of thing to ask Overpass for."""

    noun: str
    statements: str  # Overpass QL, in which AREA stands for a tile
    tile_km2: float
    max_km2: float
    instead: str


_ROADS = _Theme(
    "roads",
    f'(way["highway"~"^({"|".join(ROAD_CLASSES)})$"](AREA);>;'
    f'node["place"~"^({"|".join(PLACES)})$"]["name"](AREA););out;',
    tile_km2=2_500,  # as in osmnx
    max_km2=25_000,
    instead="give an OpenStreetMap extract with --roads (City.from_file in Python)",
)
_BUILDINGS = _Theme(
    "buildings",
    '(way["building"](AREA);relation["building"]["type"="multipolygon"](AREA););out geom;',
    tile_km2=100,  # a town has many times more points in its buildings than in its roads
    max_km2=2_500,
    instead="give an OpenStreetMap extract with --buildings",
)


def find_place(place: str) -> Area:
    """Return the boundary of the town, district or region that best matches the name."""
    patience_seconds = min(_GEOCODE_SECONDS, osmnx.settings.requests_timeout)
    instead = "give an OpenStreetMap extract with --roads, or " + _OUTLINE
    # Its operators allow one request a second.
    nominatim = Service("Nominatim", "GET", "search", patience_seconds, instead, pause_seconds=1)
    question = {"q": place, "format": "json", "polygon_geojson": "1", "dedupe": "0", "limit": "40"}
    if osmnx.settings.nominatim_key:
        question["key"] = osmnx.settings.nominatim_key
    return nominatim.ask(place, question, partial(_choose_match, place=place))


def _choose_match(matches: list[dict[str, Any]], place: str) -> Area:
    if matches == []:
        remedy = f"Check the spelling, and add the country. Or give {_OUTLINE}."
        raise InputError("place", f"Nominatim found no results for {place!r}", remedy)
    matches = sorted(matches, key=lambda match: -(match.get("importance") or 0))
    places = [match for match in matches if match.get("class", "place") in ("boundary", "place")]
    if not places:
        found = f"{matches[0]['display_name']} ({matches[0]['class']}={matches[0]['type']})"
        cause = f"{place!r} matches no town, district or region, only such things as {found}"
        raise InputError("place", cause, f"Name the town and its country, or give {_OUTLINE}.")

    best = places[0]
    for match in places:
        shape = merge_polygons(np.array([shapely.geometry.shape(match["geojson"])]))
        area = Area(shape, f"the boundary of {place}", {"place": place}, match["display_name"])
        if not shape.is_empty and (match is best or _is_town_around(match, area, best)):
            return area
    cause = f"{best['display_name']} is only a point on the map, with no boundary"
    raise InputError("place", cause, f"Name the municipality that it lies in, or give {_OUTLINE}.")


def _is_town_around(match: dict[str, Any], area: Area, point: dict[str, Any]) -> bool:
    """A town that is only a point may have a municipality of its name. A namesake elsewhere will not do."""
    lonlat = np.array([float(point["lon"]), float(point["lat"])])
    return match["type"] not in _NOT_TOWNS and bool(area.holds(lonlat))


def download_roads(area: Area, name: str) -> Segments:
    """Return all drivable roads that meet the area, or raise: never a part of them."""
    download = _Download.of(_ROADS, area, name)
    segments = read_replies(download.replies(), name)
    if not len(segments.ends):
        download.forget()
        cause = f"Overpass sent no drivable road inside {area.name}, which lies {area.whereabouts}"
        hint = f" {BOX_ORDER}" if area.settings and "bbox" in area.settings else ""
        remedy = f"If that is the right place, try again later or {_ROADS.instead}.{hint}"
        raise DownloadError(name, cause, remedy)
    return segments


def download_buildings(area: Area) -> gpd.GeoDataFrame:
    """Return the buildings in and around the area, in lon/lat, with their tags. They may be invalid."""
    download = _Download.of(_BUILDINGS, area, "buildings")
    buildings = buildings_from_elements(each for reply in download.replies() for each in reply["elements"])
    if buildings.empty:
        download.forget()
    return buildings


@dataclass(frozen=True)
class _Download:
    """The queries that cover an area. Each reply is kept as it comes, so a second run goes on from there."""

    overpass: Service
    theme: _Theme
    queries: list[str]

    @classmethod
    def of(cls, theme: _Theme, area: Area, name: str) -> "_Download":
        shape = cover(area.shape, theme.tile_km2)
        if (size := square_km(shape)) > theme.max_km2:
            limit = f"the limit for a download of {theme.noun} is {theme.max_km2:,} km²"
            remedy = f"Choose a smaller --bbox or --boundary, or {theme.instead}."
            raise LimitError(name, f"{area.name} takes in {size:,.0f} km², and {limit}", remedy)
        queries = []
        for tile in cut_into_tiles(shape, theme.tile_km2):
            corners = " ".join(f"{lat:.6f} {lon:.6f}" for lon, lat in tile.exterior.coords)
            queries.append(theme.statements.replace("AREA", f"poly:'{corners}'"))
        overpass = Service("Overpass", "POST", "interpreter", osmnx.settings.requests_timeout, theme.instead)
        return cls(overpass, theme, queries)

    def replies(self) -> Iterator[Reply]:
        memory = osmnx.settings.overpass_memory
        options = osmnx.settings.overpass_settings.format(
            timeout=math.ceil(self.overpass.patience_seconds), maxsize=f"[maxsize:{memory}]" if memory else ""
        )
        for number, query in enumerate(self.queries, 1):
            tell(f"downloading {self.theme.noun}, part {number} of {len(self.queries)}")
            yield self.overpass.ask(self._key(query), {"data": f"{options};{query}"}, whole_reply)

    def forget(self) -> None:
        """Drop replies that held nothing: the server may have lacked this part of the world."""
        for query in self.queries:
            self.overpass.forget(self._key(query))

    @staticmethod
    def _key(query: str) -> str:
        # The options before their limits are filled in, so that allowing more time keeps the finished parts.
        return f"{osmnx.settings.overpass_settings};{query}"
