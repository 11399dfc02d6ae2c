"""Read roads from the JSON that the Overpass API returns."""

import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rsugis.city.read.landmarks import NODE_TAGS
from rsugis.city.read.segments import STRAY_BUILDINGS, Segments, check_points, split_lines
from rsugis.city.read.tags import CLASSES, TAGS, interpret_tags
from rsugis.errors import InputError, LimitError

MAX_JSON_BYTES = 500_000_000


def incompleteness(reply: dict[str, Any]) -> str | None:
    """Say what shows that a reply holds only part of the roads, if anything does."""
    if reply.get("remark"):
        return str(reply["remark"])[:200]
    nodes = {element["id"] for element in reply["elements"] if element["type"] == "node"}
    ways = (way for way in reply["elements"] if _is_road(way) and "geometry" not in way)
    broken = sum(not nodes.issuperset(way["nodes"]) for way in ways)
    return f"{broken:,} roads lack some of their nodes" if broken else None


def read_replies(replies: Iterable[dict[str, Any]], name: str) -> Segments:
    """Read whole replies, which may overlap."""
    lines, tags, tagged, points, buildings = {}, {}, {}, 0, 0
    for reply in replies:
        nodes = {element["id"]: element for element in reply["elements"] if element["type"] == "node"}
        # A node may come twice, the second time without its tags.
        for element in filter(lambda element: element.get("tags"), reply["elements"]):
            if element["type"] == "node":
                tagged[element["id"]] = element["tags"] | {"lon": element["lon"], "lat": element["lat"]}
            else:
                buildings += "building" in element["tags"]
        for way in filter(_is_road, reply["elements"]):
            shape = way.get("geometry") or [nodes[node] for node in way["nodes"]]
            line = [(point["lon"], point["lat"]) if point else (np.nan, np.nan) for point in shape]
            lines[way["id"]], tags[way["id"]] = np.array(line, dtype=float).reshape(-1, 2), way["tags"]
            points += len(line)
        check_points(points, name)
    segments = split_lines(
        np.concatenate([np.empty((0, 2)), *lines.values()]),
        np.repeat(np.arange(len(lines)), [len(line) for line in lines.values()]),
        interpret_tags(pd.DataFrame(list(tags.values()), columns=TAGS)),
    )
    table = pd.DataFrame(list(tagged.values()), columns=["lon", "lat", *NODE_TAGS])
    segments = segments.with_nodes(table[["lon", "lat"]].to_numpy(float), table)
    return replace(segments, has_buildings=buildings > STRAY_BUILDINGS)


@contextmanager
def load_saved_reply(path: Path, name: str) -> Iterator[dict[str, Any]]:
    """Yield a whole reply. If the block finds its elements malformed, that is an `InputError` too."""
    if path.stat().st_size > MAX_JSON_BYTES:
        cause = f"it is larger than the limit of {MAX_JSON_BYTES / 1e6:,.0f} MB for Overpass JSON"
        raise LimitError(name, cause, "Give an .osm.pbf extract instead.")
    remedy = "Run the query again, with the nodes of its ways."
    try:
        reply = json.loads(path.read_bytes())
        fault = incompleteness(reply)
        if fault is None:
            yield reply
            return
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(name, "it is cut short or is not valid Overpass JSON", remedy) from error
    raise InputError(name, f"it is an incomplete reply from Overpass ({fault})", remedy)


def read_saved_reply(path: Path, name: str) -> Segments:
    with load_saved_reply(path, name) as reply:
        return read_replies([reply], name)


def _is_road(element: dict[str, Any]) -> bool:
    return element["type"] == "way" and element.get("tags", {}).get("highway") in CLASSES
