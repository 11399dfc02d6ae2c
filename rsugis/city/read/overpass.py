"""Read a reply of the Overpass API, in JSON or in XML, and the roads in it."""

import bz2
import gzip
import json
import re
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from io import BufferedIOBase
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import ParseError

import numpy as np
import pandas as pd

from rsugis.city.read.segments import STRAY_BUILDINGS, Segments, check_points, split_lines
from rsugis.city.read.tags import NODE_TAGS, TAGS, interpret_tags
from rsugis.constants import ROAD_CLASSES
from rsugis.errors import InputError, LimitError
from rsugis.reading.files import decode

_BLOCK_BYTES = 2**20

_NUMBERS = {"id": int, "ref": int, "lon": float, "lat": float}  # among the attributes of XML
MAX_REPLY_BYTES = 500_000_000
_BLOCK_CHARACTERS = 2**20
_ELEMENTS_START = re.compile(r'"elements"\s*:\s*\[')
_BETWEEN_ELEMENTS = re.compile(r"[\s,]*")
_MALFORMED = (ValueError, KeyError, TypeError, AttributeError, ParseError, EOFError, OSError, zlib.error)

#: A node, way or relation, in the form of Overpass's JSON. Its fields are whatever the server sent.
Element = dict[str, Any]
Reply = dict[str, list[Element]]


class IncompleteReplyError(Exception):
    """A reply lacks some of what was asked for. The message says what shows it."""


def read_replies(replies: Iterable[Reply], name: str) -> Segments:
    """Read whole replies, which may overlap."""
    lines, tags, tagged, points, buildings = {}, {}, {}, 0, 0
    for reply in replies:
        nodes = {element["id"]: element for element in reply["elements"] if _is_placed_node(element)}
        for number, node in nodes.items():
            if node.get("tags"):
                tagged[number] = node["tags"] | {"lon": node["lon"], "lat": node["lat"]}
        buildings += sum(e["type"] != "node" and "building" in e.get("tags", ()) for e in reply["elements"])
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


def read_saved_reply(path: Path, name: str) -> Segments:
    with load_saved_reply(path, name) as reply:
        return read_replies([reply], name)


@contextmanager
def load_saved_reply(path: Path, name: str) -> Iterator[Reply]:
    """Yield a whole reply. If the block finds its elements malformed, that is an `InputError` too."""
    if path.stat().st_size > MAX_REPLY_BYTES:
        cause = f"it is larger than the limit of {MAX_REPLY_BYTES / 1e6:,.0f} MB for a reply from Overpass"
        raise LimitError(name, cause, "Give an .osm.pbf extract instead.")
    is_xml = is_geometry_xml(path)
    remedy = "Run the query again, ending it with `out body; >; out body;` to get the nodes of its ways."
    try:
        if is_xml:
            yield whole_reply(_read_geometry_xml(path))
        else:
            yield whole_reply(json.loads(decode(path.read_bytes(), name)))
    except InputError:
        raise
    except IncompleteReplyError as error:
        raise InputError(name, f"it is an incomplete reply from Overpass ({error})", remedy) from error
    except _MALFORMED as error:
        cause = f"it is cut short or is not valid Overpass {'XML' if is_xml else 'JSON'}"
        raise InputError(name, cause, remedy) from error


def whole_reply(reply: Reply) -> Reply:
    """Return the reply with each element once, or raise if it holds only a part of the roads."""
    _check_remark(reply)
    # After `out body; >; out skel;` an element may come twice: once with its tags, and once without.
    merged: dict[tuple[str, int], Element] = {}
    for element in reply["elements"]:
        first = merged.setdefault((element["type"], element["id"]), element)
        if first is not element:
            first.update({key: value for key, value in element.items() if value or key not in first})
    nodes = {node["id"] for node in merged.values() if _is_placed_node(node)}
    ways = (way for way in merged.values() if _is_road(way) and "geometry" not in way)
    if broken := sum("nodes" not in way or not nodes.issuperset(way["nodes"]) for way in ways):
        raise IncompleteReplyError(f"{broken:,} roads lack some of their nodes")
    return {"elements": list(merged.values())}


def _is_placed_node(element: Element) -> bool:
    return element["type"] == "node" and "lon" in element and "lat" in element


def _is_road(element: Element) -> bool:
    return element["type"] == "way" and element.get("tags", {}).get("highway") in ROAD_CLASSES


def stream_elements(path: Path) -> Iterator[Element]:
    """Yield the elements of a JSON reply one by one, as a whole reply takes ten times its size in memory.

    The remark that marks an incomplete reply follows them, so that error comes after the last.
    """
    decoder = json.JSONDecoder()
    with path.open(encoding="utf-8-sig") as file:
        text = file.read(_BLOCK_CHARACTERS)
        if not (start := _ELEMENTS_START.search(text)):
            _check_remark(json.loads(text))
            raise ValueError("it has no list of elements")
        head, position = text[: start.end()], start.end()
        while True:
            position = between.end() if (between := _BETWEEN_ELEMENTS.match(text, position)) else position
            if text.startswith("]", position):
                break
            try:
                element, position = decoder.raw_decode(text, position)
            except json.JSONDecodeError:
                # The block ends within an element. Doubling keeps a long one from being parsed many times.
                if not (more := file.read(max(_BLOCK_CHARACTERS, len(text) - position))):
                    raise
                text, position = text[position:] + more, 0
            else:
                yield element
        _check_remark(json.loads(head + text[position:] + file.read()))


def _check_remark(reply: Reply) -> None:
    if reply.get("remark"):
        raise IncompleteReplyError(str(reply["remark"])[:200])


def open_unpacked(path: Path) -> BufferedIOBase:
    """Open a file that may be packed with gzip or bzip2, whatever its name says."""
    with path.open("rb") as file:
        mark = file.read(3)
    if mark == b"\x1f\x8b\x08":
        return gzip.open(path)
    return bz2.open(path) if mark == b"BZh" else path.open("rb")


def is_geometry_xml(path: Path) -> bool:
    """Say whether a file is the XML of `out geom;`. Only one from Overpass is searched beyond its head."""
    with open_unpacked(path) as file:
        if not re.search(rb"<osm\s[^>]*generator=.Overpass", file.read(4096)):
            return False
        file.seek(0)
        blocks = iter(partial(file.read, _BLOCK_BYTES), b"")
        return any(re.search(rb"<nd [^>]*lat=", block) for block in blocks)


def _read_geometry_xml(path: Path) -> Reply:
    """Return the reply as JSON has it. osmium would skip the points that ways and relations carry."""
    elements = []
    with open_unpacked(path) as file:
        for _, item in ElementTree.iterparse(file):
            if item.tag == "remark":
                raise ValueError("a remark stands in place of the rest")
            if item.tag in ("node", "way", "relation"):
                elements.append(_element(item))
                item.clear()
    return {"elements": elements}


def _element(item: ElementTree.Element) -> Element:
    """Convert a node, a way or a relation, or one of their parts. A point may lack its position."""
    element: Element = {"type": item.tag, "role": "", **item.attrib}
    element |= {name: kind(element[name]) for name, kind in _NUMBERS.items() if name in element}
    element["tags"] = {tag.attrib["k"]: tag.attrib["v"] for tag in item.findall("tag")}
    element["members"] = list(map(_element, item.findall("member")))
    nodes = [node.attrib for node in item.findall("nd")]
    if any(
        points := [{axis: float(node[axis]) for axis in ("lon", "lat") if axis in node} for node in nodes]
    ):
        element["geometry"] = points
    elif ids := [int(node["ref"]) for node in nodes if "ref" in node]:
        element["nodes"] = ids
    return element
