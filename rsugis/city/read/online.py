"""Download a place's boundary from Nominatim and its roads from Overpass, through osmnx."""

import hashlib
import os
import shutil
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from http import HTTPStatus
from typing import Any, TypeVar
from urllib.parse import urlsplit

import numpy as np
import osmnx
import pyproj
import requests
import shapely
import shapely.affinity
from osmnx._errors import InsufficientResponseError

# osmnx's public functions would build a graph of every node, at many times the time and memory.
from osmnx._overpass import _download_overpass_network

from rsugis.city.read.area import BOX_ORDER, Area, merge_polygons, whereabouts
from rsugis.city.read.overpass import incompleteness, read_replies
from rsugis.city.read.segments import Segments
from rsugis.city.read.tags import CLASSES
from rsugis.errors import DownloadError, InputError, LimitError
from rsugis.reading.download import cache_folder

MAX_DOWNLOAD_KM2 = 25_000
RETRY_PAUSES_SECONDS = (2, 5, 15)
_CONNECT_SECONDS = 15
_GEOCODE_SECONDS = 30
#: osmnx asks for about this much in one query.
_QUERY_KM2 = 2_500
_BUSY = (HTTPStatus.TOO_MANY_REQUESTS, HTTPStatus.SERVICE_UNAVAILABLE, HTTPStatus.GATEWAY_TIMEOUT)
_USE_EXTRACT = "give an OpenStreetMap extract with --roads (City.from_file in Python)"
_OUTLINE = "Give the area with --bbox or --boundary (City.from_bbox or City.from_boundary in Python)."
#: osmnx's settings are global, so one thread at a time may borrow them.
_SETTINGS_LOCK = threading.Lock()

T = TypeVar("T")


class _BusyError(DownloadError):
    """The server asks us to come back later."""


def find_place(place: str) -> Area:
    """Return the boundary of the best match for the name that has one."""

    def geocode() -> Area:
        try:
            shape = merge_polygons(osmnx.geocode_to_gdf(place).geometry.to_numpy())
        except InsufficientResponseError as error:
            remedy = f"Check the spelling, and add the country. {_OUTLINE}"
            raise InputError("place", f"Nominatim found no results for {place!r}", remedy) from error
        except TypeError:  # how osmnx says that no match is a polygon
            shape = shapely.Polygon()
        if shape.is_empty:
            raise InputError("place", f"{place!r} is only a point on the map, with no boundary", _OUTLINE)
        return Area(shape, f"the boundary of {place}", {"place": place})

    return _ask("Nominatim", place, geocode, min(_GEOCODE_SECONDS, osmnx.settings.requests_timeout))


def download_roads(area: Area, name: str) -> Segments:
    """Return all drivable roads that meet the area, or raise: never a part of them."""
    outlines = _outlines(area, name)
    drivable = f'["highway"~"^({"|".join(CLASSES)})$"]'

    def download() -> Segments:
        replies = (
            reply for part in outlines for reply in _download_overpass_network(part, "drive", drivable)
        )
        segments = read_replies(replies, name)
        if not len(segments.ends):
            cause = f"Overpass sent no drivable road inside {area.name}, which lies {whereabouts(area)}"
            hint = f" {BOX_ORDER}" if area.settings and "bbox" in area.settings else ""
            remedy = f"If that is the right place, try again later or {_USE_EXTRACT}.{hint}"
            raise DownloadError(name, cause, remedy)
        return segments

    return _ask("Overpass", area.shape.wkb_hex, download, osmnx.settings.requests_timeout)


def _outlines(area: Area, name: str) -> list[shapely.Polygon]:
    """Cover the area with a few simple polygons, none across the antimeridian, and check their size."""
    hulls = shapely.convex_hull(shapely.get_parts(area.shape))
    if _square_km(area.shape.convex_hull) <= _QUERY_KM2:
        hulls = np.array([area.shape.convex_hull])
    # The margin outweighs the simplification, and osmnx's redrawing of edges in another CRS.
    cover = shapely.union_all(shapely.simplify(shapely.buffer(hulls, 0.004, quad_segs=1), 0.001))
    if (size := _square_km(cover)) > MAX_DOWNLOAD_KM2:
        cause = (
            f"{area.name} takes in {size:,.0f} km², and the limit for a download is {MAX_DOWNLOAD_KM2:,} km²"
        )
        raise LimitError(name, cause, f"Choose a smaller --bbox or --boundary, or {_USE_EXTRACT}.")
    world = shapely.box(-179.999999, -90, 179.999999, 90)
    sides = [shapely.affinity.translate(cover, turn) & world for turn in (-360, 0, 360)]
    return [shapely.segmentize(part, 0.05) for part in shapely.get_parts(sides) if part.area > 0]


def _square_km(lonlat_shape: shapely.Geometry) -> float:
    equal_area = pyproj.Proj(proj="cea", ellps="WGS84", over=True)
    on_earth = lonlat_shape & shapely.box(-540, -90, 540, 90)
    return shapely.transform(on_earth, equal_area, interleaved=False).area / 1e6


def _ask(service: str, question: str, fetch: Callable[[], T], wait_seconds: float) -> T:
    """Run `fetch` against the service, with a cache of its own for this question."""
    setting = f"{service.lower()}_url"
    variable = f"RSUGIS_{setting.upper()}"
    url = os.environ.get(variable) or getattr(osmnx.settings, setting)
    if not url.startswith(("http://", "https://")):
        raise InputError(variable, f"{url!r} is not a web address", "Begin it with http:// or https://.")
    # With no user name or password, which the address may hold.
    server = f"{service} ({urlsplit(url).netloc.rpartition('@')[2]})"
    folder = cache_folder() / "osm" / hashlib.sha256(f"{url} {question}".encode()).hexdigest()[:24]
    check = partial(_check_reply, server=server, roads=service == "Overpass", wait_seconds=wait_seconds)
    memory = osmnx.settings.overpass_memory
    settings = {
        setting: url,
        "cache_folder": folder,
        "doh_url_template": None,  # else osmnx asks a public resolver when DNS fails
        "overpass_rate_limit": False,  # its wait for a free slot has no end; a busy reply is retried below
        "overpass_settings": osmnx.settings.overpass_settings.format(
            timeout=max(1, round(wait_seconds)), maxsize=f"[maxsize:{memory}]" if memory else ""
        ),
        "requests_timeout": (min(_CONNECT_SECONDS, wait_seconds), wait_seconds),
        "requests_kwargs": {**osmnx.settings.requests_kwargs, "hooks": {"response": check}},
    }
    try:
        with _borrow_osmnx(settings):
            try:
                return _retry_while_busy(fetch)
            except requests.RequestException:
                raise
            except ValueError as error:
                if isinstance(error, InputError) or not folder.exists():
                    raise
                shutil.rmtree(folder)  # a killed run left half a reply in the cache
                return _retry_while_busy(fetch)
    except _BusyError:
        raise  # the replies so far are whole, so the next run goes on from them
    except requests.RequestException as error:
        late = isinstance(error, requests.ReadTimeout)
        cause = f"it did not answer within {wait_seconds:g} seconds" if late else "it cannot be reached"
        remedy = (
            f"Check that you are online and try again, set {variable} to another server, or {_USE_EXTRACT}."
        )
        raise DownloadError(server, cause, remedy) from error
    except OSError as error:
        remedy = "Set RSUGIS_CACHE to a folder that you can write to."
        raise DownloadError(
            folder, f"the download cannot be kept there ({error.strerror})", remedy
        ) from error
    except (DownloadError, InputError):
        shutil.rmtree(folder, ignore_errors=True)
        raise
    except (ValueError, KeyError, TypeError, AttributeError, shapely.errors.ShapelyError) as error:
        shutil.rmtree(folder, ignore_errors=True)
        raise _bad_reply(server, f"its reply is not in the form that {service} uses") from error


def _retry_while_busy(fetch: Callable[[], T]) -> T:
    for pause in RETRY_PAUSES_SECONDS:
        with suppress(_BusyError):
            return fetch()
        time.sleep(pause)
    return fetch()


def _check_reply(
    reply: requests.Response, *, server: str, roads: bool, wait_seconds: float, **_: Any
) -> None:
    """Stop a bad reply before osmnx sees it: it would retry for ever, or log the fault and go on."""
    if reply.is_redirect:
        return
    status = f"HTTP {reply.status_code}"
    if not reply.ok:
        reply.close()
        if reply.status_code in _BUSY:
            remedy = f"Try again in a few minutes, or {_USE_EXTRACT}."
            raise _BusyError(server, f"it is busy or has rate-limited this computer ({status})", remedy)
        raise _bad_reply(server, f"it refused the request ({status})")

    def hang_up() -> None:
        with suppress(OSError, ValueError, RuntimeError):  # the reply ended just now
            reply.raw.shutdown()

    # The timeout of requests is for each read, so a trickle could outlast it.
    deadline = threading.Timer(wait_seconds, hang_up)
    deadline.start()
    try:
        content = reply.json()
    except requests.RequestException as error:
        cause = f"its reply is empty, is not JSON, or was not complete within {wait_seconds:g} seconds"
        raise _bad_reply(server, cause) from error
    finally:
        deadline.cancel()
    if not isinstance(content, dict if roads else list):
        raise _bad_reply(server, "its reply is not the data that was asked for")
    if isinstance(content, dict) and (fault := incompleteness(content)):
        raise _bad_reply(server, f"its reply is incomplete ({fault}), and a partial city is not planned")


def _bad_reply(server: str, cause: str) -> DownloadError:
    return DownloadError(server, cause, f"Try again later or with a smaller area, or {_USE_EXTRACT}.")


@contextmanager
def _borrow_osmnx(settings: dict[str, Any]) -> Iterator[None]:
    with _SETTINGS_LOCK:
        before = {name: getattr(osmnx.settings, name) for name in settings}
        # osmnx replaces this function to pin the server's address, and leaves it so.
        getaddrinfo = socket.getaddrinfo
        vars(osmnx.settings).update(settings)
        try:
            yield
        finally:
            vars(osmnx.settings).update(before)
            socket.getaddrinfo = getaddrinfo
