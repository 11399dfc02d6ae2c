"""Read roads from the JSON that the Overpass API returns."""

import json
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rsugis.city.read.segments import Segments, check_points, split_lines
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
    lines, tags, signals, points = {}, {}, {}, 0
    for reply in replies:
        nodes = {element["id"]: element for element in reply["elements"] if element["type"] == "node"}
        for node in nodes.values():
            if node.get("tags", {}).get("highway") == "traffic_signals":
                signals[node["id"]] = node["lon"], node["lat"]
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
    return replace(segments, signals=np.array(list(signals.values())).reshape(-1, 2))


def read_saved_reply(path: Path, name: str) -> Segments:
    if path.stat().st_size > MAX_JSON_BYTES:
        cause = f"it is larger than the limit of {MAX_JSON_BYTES / 1e6:,.0f} MB for Overpass JSON"
        raise LimitError(name, cause, "Give the roads as an .osm.pbf extract.")
    remedy = "Run the query again, with the nodes of its ways."
    try:
        reply = json.loads(path.read_bytes())
        fault = incompleteness(reply)
        if fault is None:
            return read_replies([reply], name)
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(name, "it is cut short or is not valid Overpass JSON", remedy) from error
    raise InputError(name, f"it is an incomplete reply from Overpass ({fault})", remedy)


def _is_road(element: dict[str, Any]) -> bool:
    return element["type"] == "way" and element.get("tags", {}).get("highway") in CLASSES
