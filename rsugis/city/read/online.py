"""Download a place's boundary from Nominatim and its roads from Overpass."""

import hashlib
import json
import math
import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from http import HTTPStatus
from typing import Any
from urllib.parse import urlsplit

import numpy as np
import osmnx
import pyproj
import requests
import shapely
import shapely.affinity

from rsugis.city.read.area import BOX_ORDER, Area, merge_polygons
from rsugis.city.read.overpass import incompleteness, read_replies
from rsugis.city.read.segments import Segments
from rsugis.city.read.tags import CLASSES
from rsugis.errors import DownloadError, InputError, LimitError
from rsugis.reading.download import cache_folder

MAX_DOWNLOAD_KM2 = 25_000
RETRY_PAUSES_SECONDS = (2, 5, 15)
_CONNECT_SECONDS = 15
_GEOCODE_SECONDS = 30
#: The most that one query asks for, as in osmnx.
_QUERY_KM2 = 2_500
_BUSY = (HTTPStatus.TOO_MANY_REQUESTS, HTTPStatus.SERVICE_UNAVAILABLE, HTTPStatus.GATEWAY_TIMEOUT)
_USE_EXTRACT = "give an OpenStreetMap extract with --roads (City.from_file in Python)"
_OUTLINE = "Give the area with --bbox or --boundary (City.from_bbox or City.from_boundary in Python)."


class _BusyError(DownloadError):
    """The server asks us to come back later."""


def find_place(place: str) -> Area:
    """Return the boundary of the best match for the name that has one."""
    question = {"q": place, "format": "json", "polygon_geojson": "1", "dedupe": "0", "limit": "50"}

    def best_match(matches: list[dict[str, Any]]) -> Area:
        if not matches:
            remedy = f"Check the spelling, and add the country. {_OUTLINE}"
            raise InputError("place", f"Nominatim found no results for {place!r}", remedy)
        for match in sorted(matches, key=lambda match: -match["importance"]):
            if match["geojson"]["type"].endswith("Polygon"):
                shape = merge_polygons(np.array([shapely.geometry.shape(match["geojson"])]))
                return Area(shape, f"the boundary of {place}", {"place": place})
        raise InputError("place", f"{place!r} is only a point on the map, with no boundary", _OUTLINE)

    return best_match(_ask("Nominatim", "search", question, best_match))


def download_roads(area: Area, name: str) -> Segments:
    """Return all drivable roads that meet the area, or raise: never a part of them."""
    header = f"[out:json][timeout:{math.ceil(osmnx.settings.requests_timeout)}]"
    drivable = f'["highway"~"^({"|".join(CLASSES)})$"]'
    corners = (
        " ".join(f"{y:.6f} {x:.6f}" for x, y in part.exterior.coords) for part in _outlines(area, name)
    )
    queries = [f"{header};(way{drivable}(poly:'{polygon}');>;);out;" for polygon in corners]

    def require_whole(reply: dict[str, Any]) -> None:
        if fault := incompleteness(reply):
            raise _bad_reply(
                "Overpass", f"its reply is incomplete ({fault}), and a partial city is not planned"
            )

    segments = read_replies(
        (_ask("Overpass", "interpreter", {"data": q}, require_whole) for q in queries), name
    )
    if not len(segments.ends):
        cause = f"Overpass sent no drivable road inside {area.name}, which lies {area.whereabouts}"
        hint = f" {BOX_ORDER}" if area.settings and "bbox" in area.settings else ""
        raise DownloadError(
            name, cause, f"If that is the right place, try again later or {_USE_EXTRACT}.{hint}"
        )
    return segments


def _outlines(area: Area, name: str) -> list[shapely.Polygon]:
    """Cover the area with a few simple polygons, none across the antimeridian, and check their size."""
    hulls = shapely.convex_hull(shapely.get_parts(area.shape))
    if _square_km(area.shape.convex_hull) <= _QUERY_KM2:
        hulls = np.array([area.shape.convex_hull])
    # The margin outweighs the simplification.
    cover = shapely.union_all(shapely.simplify(shapely.buffer(hulls, 0.004, quad_segs=1), 0.001))
    if (size := _square_km(cover)) > MAX_DOWNLOAD_KM2:
        cause = (
            f"{area.name} takes in {size:,.0f} km², and the limit for a download is {MAX_DOWNLOAD_KM2:,} km²"
        )
        raise LimitError(name, cause, f"Choose a smaller --bbox or --boundary, or {_USE_EXTRACT}.")
    world = shapely.box(-179.999999, -90, 179.999999, 90)
    sides = [shapely.affinity.translate(cover, turn) & world for turn in (-360, 0, 360)]
    return [tile for part in shapely.get_parts(sides) for tile in _tiles(part)]


def _tiles(polygon: shapely.Geometry) -> list[shapely.Polygon]:
    """Halve a polygon along its longer side until each part is small enough for one query."""
    if _square_km(polygon) <= _QUERY_KM2:
        return [shapely.segmentize(polygon, 0.05)] if polygon.area else []
    west, south, east, north = polygon.bounds
    if (east - west) * math.cos(math.radians(south)) > north - south:
        half = shapely.box(west, south, (west + east) / 2, north)
    else:
        half = shapely.box(west, south, east, (south + north) / 2)
    return [tile for part in shapely.get_parts([polygon & half, polygon - half]) for tile in _tiles(part)]


def _square_km(lonlat_shape: shapely.Geometry) -> float:
    equal_area = pyproj.Proj(proj="cea", ellps="WGS84", over=True)
    on_earth = lonlat_shape & shapely.box(-540, -90, 540, 90)
    return shapely.transform(on_earth, equal_area, interleaved=False).area / 1e6


def _ask(service: str, endpoint: str, question: dict[str, str], check: Callable[[Any], object]) -> Any:
    """Return the service's reply, from the cache if it is there. One that fails `check` is not kept."""
    variable = f"RSUGIS_{service.upper()}_URL"
    url = os.environ.get(variable) or getattr(osmnx.settings, f"{service.lower()}_url")
    if not url.startswith(("http://", "https://")):
        raise InputError(variable, f"{url!r} is not a web address", "Begin it with http:// or https://.")
    # With no user name or password, which the address may hold.
    server = f"{service} ({urlsplit(url).netloc.rpartition('@')[2]})"
    path = cache_folder() / "osm" / f"{hashlib.sha256(f'{url} {question}'.encode()).hexdigest()[:32]}.json"
    with suppress(OSError, ValueError):  # not there, or a killed run left half of it
        return json.loads(path.read_bytes())
    wait_seconds = min(osmnx.settings.requests_timeout, _GEOCODE_SECONDS if "q" in question else math.inf)
    try:
        for pause in (*RETRY_PAUSES_SECONDS, None):
            try:
                reply = _fetch(server, f"{url.rstrip('/')}/{endpoint}", question, wait_seconds)
                break
            except _BusyError:
                if pause is None:
                    raise
                time.sleep(pause)
        check(reply)
        if "q" in question or reply["elements"]:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(json.dumps(reply))
    except requests.RequestException as error:
        late = isinstance(error, requests.ReadTimeout)
        cause = f"it did not answer within {wait_seconds:g} seconds" if late else "it cannot be reached"
        remedy = (
            f"Check that you are online and try again, set {variable} to another server, or {_USE_EXTRACT}."
        )
        raise DownloadError(server, cause, remedy) from error
    except OSError as error:
        cause = f"the download cannot be kept there ({error.strerror})"
        raise DownloadError(
            path.parent, cause, "Set RSUGIS_CACHE to a folder that you can write to."
        ) from error
    except (KeyError, TypeError, AttributeError, shapely.errors.ShapelyError) as error:
        raise _bad_reply(server, f"its reply is not in the form that {service} uses") from error
    return reply


def _fetch(server: str, url: str, question: dict[str, str], wait_seconds: float) -> Any:
    options = {
        **osmnx.settings.requests_kwargs,
        "headers": {"User-Agent": "rsugis"},
        "timeout": (min(_CONNECT_SECONDS, wait_seconds), wait_seconds),
        "stream": True,
    }
    sent = (
        requests.get(url, question, **options) if "q" in question else requests.post(url, question, **options)
    )
    with sent as reply:
        status = f"HTTP {reply.status_code}"
        if reply.status_code in _BUSY:
            remedy = f"Try again in a few minutes, or {_USE_EXTRACT}."
            raise _BusyError(server, f"it is busy or has rate-limited this computer ({status})", remedy)
        if not reply.ok:
            raise _bad_reply(server, f"it refused the request ({status})")

        def hang_up() -> None:
            with suppress(OSError, ValueError, RuntimeError):  # the reply ended just now
                reply.raw.shutdown()

        # The timeout of requests is for each read, so a trickle could outlast it.
        deadline = threading.Timer(wait_seconds, hang_up)
        deadline.start()
        try:
            return reply.json()
        except requests.RequestException as error:
            cause = f"its reply is empty, is not JSON, or was not complete within {wait_seconds:g} seconds"
            raise _bad_reply(server, cause) from error
        finally:
            deadline.cancel()


def _bad_reply(server: str, cause: str) -> DownloadError:
    return DownloadError(server, cause, f"Try again later or with a smaller area, or {_USE_EXTRACT}.")
