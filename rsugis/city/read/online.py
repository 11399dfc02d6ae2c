"""Download an area's roads and buildings from Overpass, in parts."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import geopandas as gpd
import osmnx
import pandas as pd
import pyproj
import requests
import shapely

from rsugis.city.read.area import BOX_ORDER, Area
from rsugis.city.read.landmarks import PLACES
from rsugis.city.read.outlines import buildings_from_stream, check_count
from rsugis.city.read.overpass import Element, read_replies, stream_elements, whole_reply
from rsugis.city.read.segments import Segments
from rsugis.city.read.services import Result, Service, TooHeavyError, patience_seconds
from rsugis.city.read.tiles import corners, cover, cut_into_tiles, halve, square_km
from rsugis.constants import ROAD_CLASSES
from rsugis.errors import DownloadError, LimitError
from rsugis.progress import notify, tell
from rsugis.reading.download import explain_cache_failure

#: How many times over a part may be halved. If a 64th of it is too heavy, the server is at fault.
MAX_HALVINGS = 6
#: Overpass is allowed this share of our patience, so that we are still listening when it gives up.
_SERVER_SHARE = 0.9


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


def download_roads(area: Area, name: str) -> Segments:
    """Return all drivable roads that meet the area, or raise: never a part of them."""
    download = _Download.of(_ROADS, area, name)
    segments = read_replies(download.parts(lambda elements: whole_reply({"elements": list(elements)})), name)
    if not len(segments.ends):
        download.forget()
        cause = f"Overpass sent no drivable road inside {area.name}, which lies {area.whereabouts}"
        hint = f" {BOX_ORDER}" if area.settings and "bbox" in area.settings else ""
        remedy = f"If that is the right place, try again later or {_ROADS.instead}.{hint}"
        raise DownloadError(name, cause, remedy)
    return segments


def download_buildings(area: Area, crs: pyproj.CRS | int = 4326) -> gpd.GeoDataFrame:
    """Return the buildings in and around the area, in `crs`, with their tags. They may be invalid."""
    download = _Download.of(_BUILDINGS, area, "buildings")
    parts = download.parts(partial(buildings_from_stream, area=area, crs=crs))
    buildings = next(parts)
    for part in parts:
        # A building on the edge between two parts comes with both.
        buildings = pd.concat([buildings, part[~part.index.isin(buildings.index)]])
        check_count(len(buildings), "buildings")
    if buildings.empty:
        download.forget()
    return buildings.reset_index(drop=True)


@dataclass(frozen=True)
class _Download:
    """The queries that cover an area. Each reply is kept as it comes, so a second run goes on from there."""

    overpass: Service
    theme: _Theme
    tiles: list[shapely.Polygon]
    kept: list[Path] = field(default_factory=list)  # the files of the cache that `parts` has used

    @classmethod
    def of(cls, theme: _Theme, area: Area, name: str) -> "_Download":
        shape = cover(area.shape, theme.tile_km2)
        if (size := square_km(shape)) > theme.max_km2:
            limit = f"the limit for a download of {theme.noun} is {theme.max_km2:,} km²"
            remedy = f"Choose a smaller --bbox or --boundary, or {theme.instead}."
            raise LimitError(name, f"{area.name} takes in {size:,.0f} km², and {limit}", remedy)
        overpass = Service("Overpass", "interpreter", patience_seconds(), theme.instead)
        return cls(overpass, theme, cut_into_tiles(shape, theme.tile_km2))

    def parts(self, reduce: Callable[[Iterator[Element]], Result]) -> Iterator[Result]:
        """Yield what `reduce` makes of each part's elements. The next is asked for only after that."""
        for number, tile in enumerate(self.tiles, 1):
            tell(f"downloading {self.theme.noun}, part {number} of {len(self.tiles)}")
            with explain_cache_failure(self.overpass.title):
                yield from self._whole_or_halves(tile, reduce, MAX_HALVINGS)

    def forget(self) -> None:
        """Drop replies that held nothing: the server may have lacked this part of the world."""
        with explain_cache_failure(self.overpass.title):
            for path in self.kept:
                path.unlink(missing_ok=True)

    def _whole_or_halves(
        self, tile: shapely.Polygon, reduce: Callable[[Iterator[Element]], Result], halvings: int
    ) -> Iterator[Result]:
        query = self.theme.statements.replace("AREA", f"poly:'{corners(tile)}'")
        # The options before their limits are filled in, so that allowing more time keeps the finished parts.
        key = f"{osmnx.settings.overpass_settings};{query}"
        # An empty file in place of the reply tells a later run to go straight to the halves.
        too_heavy = self.overpass.cached(key).with_suffix(".halved")
        self.kept.extend([self.overpass.cached(key), too_heavy])
        if not too_heavy.exists():
            fetch = partial(self._fetch, query)
            try:
                yield self.overpass.ask(key, fetch, lambda path: reduce(stream_elements(path)))
                return
            except TooHeavyError:
                if not halvings:
                    raise
            notify(f"A part is too heavy for {self.overpass.title}, so it is asked for in halves.")
            too_heavy.touch()
        for half in halve(tile):
            yield from self._whole_or_halves(half, reduce, halvings - 1)

    def _fetch(self, query: str, target: Path) -> None:
        memory = osmnx.settings.overpass_memory
        limits = osmnx.settings.overpass_settings.format(
            timeout=math.ceil(_SERVER_SHARE * self.overpass.patience_seconds),
            maxsize=f"[maxsize:{memory}]" if memory else "",
        )
        options = self.overpass.request_options()
        options["data"] = {"data": f"{limits};{query}"}
        with self.overpass.explain_no_answer():
            reply = requests.post(self.overpass.url, **options)
        with target.open("w+b") as file:
            self.overpass.receive(reply, file)
