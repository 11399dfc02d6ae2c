"""Find a place on Nominatim, and download an area's roads and buildings from Overpass, tile by tile.

Replies are kept. The operators' rules are at https://operations.osmfoundation.org/policies/nominatim and
https://github.com/drolbr/Overpass-API/issues/791: say who is asking, ask one thing at a time, and wait when
told to.
"""

import hashlib
import json
import math
import os
import re
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from http import HTTPStatus
from io import BytesIO
from pathlib import Path
from typing import Any, BinaryIO, TypeVar
from urllib.parse import urlsplit

import geopandas as gpd
import numpy as np
import osmnx
import pandas as pd
import pyproj
import requests
import shapely
import shapely.affinity
import urllib3

from rsugis.city.read.area import BOX_ORDER, Area, merge_polygons
from rsugis.city.read.outlines import buildings_from_stream, check_count
from rsugis.city.read.overpass import (
    Element,
    IncompleteReplyError,
    read_replies,
    stream_elements,
    whole_reply,
)
from rsugis.city.read.segments import Segments
from rsugis.city.read.tags import WANTED_NODES
from rsugis.constants import ROAD_CLASSES
from rsugis.errors import DownloadError, InputError, LimitError
from rsugis.folders import cache_folder, whole_or_nothing
from rsugis.progress import notify, tell
from rsugis.reading.download import USER_AGENT, explain_cache_failure, explain_connection_failure

TRIES = 5  # for each query
BUSY_SECONDS = 60  # the wait, unless the server names one
_SHORTEST_WAIT_SECONDS = 30  # Overpass blocks those who come back sooner
_LONGEST_WAIT_SECONDS = 600
# Overpass refuses a fourth identical query within 180 s.
_REPEATS, _REPEAT_SECONDS = 3, 185
_CONNECT_SECONDS = 15
_BUSY = (HTTPStatus.TOO_MANY_REQUESTS, HTTPStatus.SERVICE_UNAVAILABLE, HTTPStatus.GATEWAY_TIMEOUT)
_REFUSED = (HTTPStatus.FORBIDDEN, HTTPStatus.NOT_ACCEPTABLE)
# A full Overpass may answer with HTTP 200, and an error of the step at which a query waits for its turn.
_BUSY_SIGN = re.compile(rb"request_read_and_idx::\w+|duplicate_query|rate_limited")
# As in "Query timed out in ..." and "Query run out of memory using about 2048 MB of RAM".
_HEAVY_REMARK = re.compile("timed out|out of memory")
#: If a reply fails after this much has come, its size is taken for the cause.
HEAVY_BYTES = 20_000_000
_BLOCK_BYTES = 2**16
_ONE_AT_A_TIME = threading.Lock()

Result = TypeVar("Result")

_GEOCODE_SECONDS = 30
_OUTLINE = "the area with --bbox or --boundary (City.from_bbox or City.from_boundary in Python)"
_POSTCODES = {"postcode", "postal_code"}
#: Boundaries and places that may lie around a town's point, and yet are not the town.
_NOT_TOWNS = {
    *("square", "house", "houses", "plot", "city_block", "farm"),
    *("protected_area", "national_park", "political", "low_emission_zone", *_POSTCODES),
}

#: One result of a search, in Nominatim's `json` format.
Match = dict[str, Any]

# Hulls are simplified, then written as straight edges between rounded corners. The margin outweighs both.
_MARGIN_DEGREES, _TOLERANCE_DEGREES, _EDGE_DEGREES = 0.004, 0.001, 0.05

#: How many times over a part may be halved. If a 64th of it is too heavy, the server is at fault.
MAX_HALVINGS = 6
#: Overpass is allowed this share of our patience, so that we are still listening when it gives up.
_SERVER_SHARE = 0.9


class TooHeavyError(DownloadError):
    """A query took more time or memory than is allowed. One for a smaller area may not."""


class _BusyError(Exception):
    def __init__(self, sign: str, wait_seconds: float) -> None:
        self.sign, self.wait_seconds = sign, wait_seconds


def patience_seconds() -> float:
    """The user's own timeout for osmnx. A look-up in another thread changes it while it holds the lock."""
    with _ONE_AT_A_TIME:
        return osmnx.settings.requests_timeout


@dataclass(frozen=True)
class Service:
    """One of OpenStreetMap's public services, or a server that stands in for it."""

    name: str
    endpoint: str
    patience_seconds: float  # for a reply to begin, and as long again for it to end
    instead: str  # what the user can do without it, as the end of a sentence

    @property
    def variable(self) -> str:
        return f"RSUGIS_{self.name.upper()}_URL"

    @property
    def server(self) -> str:
        url = os.environ.get(self.variable) or getattr(osmnx.settings, f"{self.name.lower()}_url")
        if not url.startswith(("http://", "https://")):
            raise InputError(self.variable, f"{url!r} is not a web address", "Begin it with https://.")
        return url.rstrip("/")

    @property
    def url(self) -> str:
        return f"{self.server}/{self.endpoint}"

    @property
    def title(self) -> str:
        """The name and host, with no user name or password, which the address may hold."""
        return f"{self.name} ({urlsplit(self.url).netloc.rpartition('@')[2]})"

    def ask(self, key: str, fetch: Callable[[Path], None], read: Callable[[Path], Result]) -> Result:
        """Return what `read` makes of the file that `fetch` writes, and keep that file under `key`.

        A file that `read` does not accept is not kept.
        """
        with explain_cache_failure(self.title):
            path = self.cached(key)
            # A damaged copy is downloaded again.
            with suppress(FileNotFoundError, DownloadError), self._explain_bad_reply():
                return read(path)
            with _ONE_AT_A_TIME, whole_or_nothing(path) as partial, self._explain_bad_reply():
                self._fetch_when_free(fetch, partial)
                return read(partial)

    def cached(self, key: str) -> Path:
        digest = hashlib.sha256(f"{self.url} {key}".encode(errors="replace")).hexdigest()
        return cache_folder() / "osm" / f"{digest[:32]}.json"

    def request_options(self) -> dict[str, Any]:
        """The keywords of a request whose reply is for `receive`."""
        return {
            **osmnx.settings.requests_kwargs,
            "headers": {"User-Agent": USER_AGENT, "Accept-Language": osmnx.settings.http_accept_language},
            "timeout": (min(_CONNECT_SECONDS, self.patience_seconds), self.patience_seconds),
            "stream": True,
        }

    @contextmanager
    def explain_no_answer(self) -> Iterator[None]:
        try:
            yield
        except requests.ReadTimeout as error:
            raise self._error(f"it did not answer within {self.patience_seconds:g} seconds") from error
        except OSError as error:
            offline = f"Check that you are online and try again, set {self.variable} to another server"
            cause, first_try = explain_connection_failure(error) or ("it cannot be reached", offline)
            raise self._error(cause, first_try) from error

    def receive(self, reply: requests.Response, file: BinaryIO) -> None:
        """Write the body of a reply to a file, unless it is a refusal."""
        with reply:
            self._check_status(reply)
            self._copy_in_time(reply, file)
        file.seek(0)
        head = file.read(_BLOCK_BYTES)
        holds_data = b'"type"' in head  # as every element and every match does
        if not holds_data and (sign := _BUSY_SIGN.search(head)):
            raise _BusyError(sign[0].decode(), _retry_after(reply))

    @contextmanager
    def _explain_bad_reply(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except IncompleteReplyError as error:
            cause = f"its reply is incomplete ({error}), and a partial city is not planned"
            kind = TooHeavyError if _HEAVY_REMARK.search(str(error)) else DownloadError
            raise self._error(cause, "Try again later or with a smaller area", kind) from error
        except (json.JSONDecodeError, UnicodeError) as error:
            first_try = "If this network has a log-in page, log in with a browser. Else try again later"
            raise self._error("its reply is empty, cut short or not JSON", first_try) from error
        except (ValueError, LookupError, TypeError, AttributeError, shapely.errors.ShapelyError) as error:
            raise self._error(f"its reply is not in the form that {self.name} uses") from error

    def _fetch_when_free(self, fetch: Callable[[Path], None], target: Path) -> None:
        refusals: list[float] = []  # when each came
        while True:
            try:
                return fetch(target)
            except _BusyError as busy:
                refusals.append(time.monotonic())
                cause = f"it is busy or has rate-limited this computer ({busy.sign})"
                wait_seconds = max(busy.wait_seconds, _SHORTEST_WAIT_SECONDS)
                if len(refusals) >= _REPEATS:
                    wait_seconds = max(wait_seconds, refusals[-_REPEATS] + _REPEAT_SECONDS - refusals[-1])
                if len(refusals) == TRIES or wait_seconds > _LONGEST_WAIT_SECONDS:
                    minutes = max(5, math.ceil(wait_seconds / 60))
                    first_try = f"What has arrived is kept. Run the same again in {minutes:,} minutes"
                    raise self._error(cause, first_try) from None
                next_try = f"try {len(refusals) + 1} of {TRIES}"
                notify(f"{self.title} is busy ({busy.sign}). Waiting {wait_seconds:.0f} s before {next_try}.")
                time.sleep(wait_seconds)

    def _check_status(self, reply: requests.Response) -> None:
        status = f"HTTP {reply.status_code}"
        if reply.status_code in _BUSY:
            raise _BusyError(status, _retry_after(reply))
        if reply.status_code in _REFUSED:
            cause = f"the server refused to answer this computer ({status}), and trying again will not help"
            raise self._error(cause, f"Set {self.variable} to another server")
        if not reply.ok:
            raise self._error(f"the request failed ({status})")

    def _copy_in_time(self, reply: requests.Response, file: BinaryIO) -> None:
        def hang_up() -> None:
            with suppress(OSError, ValueError, RuntimeError):  # the reply ended just now
                reply.raw.shutdown()

        # The timeout of requests is for each read, so a trickle could outlast it.
        deadline = threading.Timer(self.patience_seconds, hang_up)
        deadline.start()
        try:
            file.writelines(reply.iter_content(_BLOCK_BYTES))
        except requests.RequestException as error:
            cause = f"its reply broke off, or was not complete within {self.patience_seconds:g} seconds"
            kind = TooHeavyError if file.tell() > HEAVY_BYTES else DownloadError
            raise self._error(cause, kind=kind) from error
        finally:
            deadline.cancel()

    def _error(
        self, cause: str, first_try: str = "Try again later", kind: type[DownloadError] = DownloadError
    ) -> DownloadError:
        return kind(self.title, cause, f"{first_try}, or {self.instead}.")


def _retry_after(reply: requests.Response) -> float:
    """Return the seconds that the server asks us to wait. It may give them, or a date."""
    try:
        return urllib3.Retry().parse_retry_after(reply.headers["Retry-After"])
    except (KeyError, ValueError, OverflowError, urllib3.exceptions.InvalidHeader):
        return BUSY_SECONDS


def find_place(place: str) -> Area:
    """Return the boundary of the town, district or region that best matches the name."""
    instead = "give an OpenStreetMap extract with --roads, or " + _OUTLINE
    nominatim = Service("Nominatim", "search", min(_GEOCODE_SECONDS, patience_seconds()), instead)

    def read(path: Path) -> Area:
        return _as_area(json.loads(path.read_bytes()), place)

    # The key names the rule of choice. Under the bare name lies what releases up to 1.2.0 chose by another.
    return nominatim.ask(f"the first town for {place}", partial(_geocode, nominatim, place), read)


def _geocode(nominatim: Service, place: str, target: Path) -> None:
    """Write the match that osmnx's geocoder finds to `target`.

    Left to itself, osmnx takes the most important polygon, which may be an airport or a larger namesake, and
    retries a busy server for ever. So a response hook bounds the waits, and hands it only the town.
    """
    asker = threading.current_thread()

    def keep_the_town(reply: requests.Response, **_: object) -> requests.Response:
        if reply.is_redirect or threading.current_thread() is not asker:
            return reply
        nominatim.receive(reply, content := BytesIO())
        match = _choose_match(json.loads(content.getvalue()), place)
        # osmnx needs these two, which rsugis does not, and which not every server sends.
        match = {"importance": 0, "boundingbox": [0, 0, 0, 0]} | match
        narrowed = requests.Response()
        narrowed.status_code, narrowed.url = reply.status_code, reply.url
        narrowed.raw = BytesIO(json.dumps([match]).encode())
        return narrowed

    options = nominatim.request_options()
    timeout, _ = options.pop("timeout"), options.pop("headers")  # osmnx passes these two itself
    own_hooks = options.get("hooks", {}).get("response", [])
    options["hooks"] = {"response": [*([own_hooks] if callable(own_hooks) else own_hooks), keep_the_town]}
    with (
        _osmnx_settings(
            nominatim_url=nominatim.server,
            http_user_agent=USER_AGENT,
            http_referer=USER_AGENT,
            requests_timeout=timeout,
            requests_kwargs=options,
            use_cache=False,  # its cache would keep a reply that is of no use, and fails on a damaged file
        ),
        nominatim.explain_no_answer(),
    ):
        found = osmnx.geocode_to_gdf(place).iloc[0]
    match = {"display_name": found["display_name"], "geojson": shapely.geometry.mapping(found.geometry)}
    target.write_text(json.dumps(match), "utf-8")


@contextmanager
def _osmnx_settings(**settings: object) -> Iterator[None]:
    """osmnx takes its options only from a module of settings, which is the user's too."""
    before = {name: getattr(osmnx.settings, name) for name in settings}
    try:
        vars(osmnx.settings).update(settings)
        yield
    finally:
        vars(osmnx.settings).update(before)


def _choose_match(matches: list[Match], place: str) -> Match:
    """Take the first town. Nominatim's order weighs how well each name fits; its `importance` does not."""
    if matches == []:
        remedy = f"Check the spelling, and add the country. Or give {_OUTLINE}."
        raise InputError("place", f"Nominatim found no results for {place!r}", remedy)
    places = [match for match in matches if _is_place(match, place)]
    if not places:
        found = f"{matches[0]['display_name']} ({matches[0]['class']}={matches[0]['type']})"
        cause = f"{place!r} matches no town, district or region, only such things as {found}"
        raise InputError("place", cause, f"Name the town and its country, or give {_OUTLINE}.")

    best = places[0]
    for match in places:
        area = _as_area(match, place)
        is_polygon = match["geojson"]["type"] in ("Polygon", "MultiPolygon") and not area.shape.is_empty
        if is_polygon and (match is best or _is_town_around(match, area, best)):
            return match
    cause = f"{best['display_name']} is only a point on the map, with no boundary"
    raise InputError("place", cause, f"Name the municipality that it lies in, or give {_OUTLINE}.")


def _is_place(match: Match, place: str) -> bool:
    """A postcode's area counts only if that code was asked for."""
    if match.get("type") in _POSTCODES:
        code = match["display_name"].partition(",")[0]
        return bool(re.search(r"\d", code)) and code.casefold() in place.casefold()
    return match.get("class", "place") in ("boundary", "place")


def _is_town_around(match: Match, area: Area, point: Match) -> bool:
    """A town that is only a point may have a municipality of its name. A namesake elsewhere will not do."""
    lonlat = np.array([float(point["lon"]), float(point["lat"])])
    return match["type"] not in _NOT_TOWNS and bool(area.holds(lonlat))


def _as_area(match: Match, place: str) -> Area:
    shape = merge_polygons(np.array([shapely.geometry.shape(match["geojson"])]))
    return Area(shape, f"the boundary of {place}", {"place": place}, match["display_name"])


@dataclass(frozen=True)
class _Theme:
    """One kind of thing to ask Overpass for."""

    noun: str
    statements: str  # Overpass QL, in which AREA stands for a tile
    tile_km2: float
    max_km2: float
    instead: str


def _tagged(kind: str, key: str, values: Sequence[str]) -> str:
    return f'{kind}["{key}"~"^({"|".join(values)})$"](AREA);'


# Nodes are asked for in their own right, since a signal may be mapped beside its road and not on it.
_NODES = "".join(_tagged("node", key, values) for key, values in WANTED_NODES.items())
_ROADS = _Theme(
    "roads",
    f"({_tagged('way', 'highway', ROAD_CLASSES)}>;{_NODES});out;",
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
    download = _Download(_ROADS, area, name)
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
    download = _Download(_BUILDINGS, area, "buildings")
    parts = download.parts(partial(buildings_from_stream, area=area, crs=crs))
    buildings = next(parts)
    for part in parts:
        # A building on the edge between two parts comes with both.
        buildings = pd.concat([buildings, part[~part.index.isin(buildings.index)]])
        check_count(len(buildings), "buildings")
    if buildings.empty:
        download.forget()
    return buildings.reset_index(drop=True)


class _Download:
    """The queries that cover an area. Each reply is kept as it comes, so a second run goes on from there."""

    def __init__(self, theme: _Theme, area: Area, name: str) -> None:
        shape = _cover(area.shape, theme.tile_km2)
        if (size := _square_km(shape)) > theme.max_km2:
            limit = f"the limit for a download of {theme.noun} is {theme.max_km2:,} km²"
            remedy = f"Choose a smaller --bbox or --boundary, or {theme.instead}."
            raise LimitError(name, f"{area.name} takes in {size:,.0f} km², and {limit}", remedy)
        self.overpass = Service("Overpass", "interpreter", patience_seconds(), theme.instead)
        self.theme, self.tiles = theme, _cut_into_tiles(shape, theme.tile_km2)
        self.kept: list[Path] = []  # the files of the cache that `parts` has used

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
        query = self.theme.statements.replace("AREA", f"poly:'{_corners(tile)}'")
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
        for half in _halve(tile):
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


def _cover(shape: shapely.Geometry, tile_km2: float) -> shapely.Geometry:
    """Return a lon/lat shape with few corners that holds the given one. Distant parts stay apart."""
    hulls = shapely.convex_hull(shapely.get_parts(shape))
    if _square_km(shape.convex_hull) <= tile_km2:
        hulls = np.array([shape.convex_hull])
    widened = shapely.buffer(hulls, _MARGIN_DEGREES, quad_segs=1)
    return shapely.union_all(shapely.simplify(widened, _TOLERANCE_DEGREES))


def _cut_into_tiles(shape: shapely.Geometry, tile_km2: float) -> list[shapely.Polygon]:
    """Cut a shape into polygons of at most that size, none of them across the antimeridian."""
    world = shapely.box(-179.999999, -90, 179.999999, 90)
    sides = [shapely.affinity.translate(shape, turn) & world for turn in (-360, 0, 360)]
    return [tile for part in shapely.get_parts(sides) if part.area for tile in _cut(part, tile_km2)]


def _halve(polygon: shapely.Polygon) -> list[shapely.Polygon]:
    """Cut a polygon across its longer side. A concave one may fall into more than two."""
    west, south, east, north = polygon.bounds
    if (east - west) * math.cos(math.radians(south)) > north - south:
        half = shapely.box(west, south, (west + east) / 2, north)
    else:
        half = shapely.box(west, south, east, (south + north) / 2)
    return [part for part in shapely.get_parts([polygon & half, polygon - half]) if part.area]


def _corners(tile: shapely.Polygon) -> str:
    """Write a tile's outline for a query."""
    outline = shapely.segmentize(tile, _EDGE_DEGREES).exterior
    return " ".join(f"{lat:.6f} {lon:.6f}" for lon, lat in outline.coords)


def _cut(polygon: shapely.Polygon, tile_km2: float) -> list[shapely.Polygon]:
    if _square_km(polygon) <= tile_km2:
        return [polygon]
    return [tile for part in _halve(polygon) for tile in _cut(part, tile_km2)]


def _square_km(lonlat_shape: shapely.Geometry) -> float:
    equal_area = pyproj.Proj(proj="cea", ellps="WGS84", over=True)
    on_earth = lonlat_shape & shapely.box(-540, -90, 540, 90)
    return shapely.transform(on_earth, equal_area, interleaved=False).area / 1e6
