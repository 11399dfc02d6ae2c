"""Find a place's boundary with osmnx's geocoder, which asks Nominatim.

Left to itself, osmnx takes the first polygon, which may be an airport, and retries a busy server for ever.
So a response hook bounds the waits, and hands it only the match that is the town.
"""

import json
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
import osmnx
import requests
import shapely

from rsugis.city.read.area import Area, merge_polygons
from rsugis.city.read.services import Service, patience_seconds
from rsugis.errors import InputError
from rsugis.reading.download import USER_AGENT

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


def find_place(place: str) -> Area:
    """Return the boundary of the town, district or region that best matches the name."""
    instead = "give an OpenStreetMap extract with --roads, or " + _OUTLINE
    nominatim = Service("Nominatim", "search", min(_GEOCODE_SECONDS, patience_seconds()), instead)

    def read(path: Path) -> Area:
        # Earlier releases kept all of the matches.
        return _as_area(_choose_match(json.loads(path.read_bytes()), place), place)

    return nominatim.ask(place, partial(_geocode, nominatim, place), read)


def _geocode(nominatim: Service, place: str, target: Path) -> None:
    """Write what osmnx finds to `target`, as a list of one match."""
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
    target.write_text(json.dumps([match]), "utf-8")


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
    if matches == []:
        remedy = f"Check the spelling, and add the country. Or give {_OUTLINE}."
        raise InputError("place", f"Nominatim found no results for {place!r}", remedy)
    matches = sorted(matches, key=lambda match: -(match.get("importance") or 0))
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
