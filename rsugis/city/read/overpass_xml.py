"""Read the XML that Overpass returns for `out geom;`, in which ways and relations carry their own points.

osmium skips the points of a relation's members, and those of the ways too if the reply holds any node.
"""

import bz2
import gzip
import re
from functools import partial
from io import BufferedIOBase
from pathlib import Path
from xml.etree import ElementTree

_BLOCK_BYTES = 2**20


def open_unpacked(path: Path) -> BufferedIOBase:
    """Open a file that may be packed with gzip or bzip2, whatever its name says."""
    with path.open("rb") as file:
        mark = file.read(3)
    if mark == b"\x1f\x8b\x08":
        return gzip.open(path)
    return bz2.open(path) if mark == b"BZh" else path.open("rb")


def is_geometry_xml(path: Path) -> bool:
    """Say whether a file is such a reply. Only one that Overpass wrote is searched beyond its first lines."""
    with open_unpacked(path) as file:
        if not re.search(rb"<osm\s[^>]*generator=.Overpass", file.read(4096)):
            return False
        file.seek(0)
        blocks = iter(partial(file.read, _BLOCK_BYTES), b"")
        return any(re.search(rb"<nd [^>]*lat=", block) for block in blocks)


def read_reply(path: Path) -> dict[str, list[dict[str, object]]]:
    """Return the reply as Overpass's JSON has it."""
    elements = []
    with open_unpacked(path) as file:
        for _, item in ElementTree.iterparse(file):
            if item.tag == "remark":
                raise ValueError("a remark stands in place of the rest")
            if item.tag in ("node", "way", "relation"):
                elements.append(_element(item))
                item.clear()
    return {"elements": elements}


def _element(item: ElementTree.Element) -> dict[str, object]:
    tags = {tag.attrib["k"]: tag.attrib["v"] for tag in item.findall("tag")}
    members = {"members": list(map(_member, item.findall("member")))} if item.tag == "relation" else {}
    shape = {**_position(item), **_points(item), **members}
    return {"type": item.tag, "id": int(item.attrib["id"]), "tags": tags, **shape}


def _member(item: ElementTree.Element) -> dict[str, object]:
    fields = item.attrib
    return {"type": fields["type"], "ref": int(fields["ref"]), "role": item.get("role", ""), **_points(item)}


def _position(item: ElementTree.Element) -> dict[str, float]:
    return {axis: float(item.attrib[axis]) for axis in ("lon", "lat") if axis in item.attrib}


def _points(way: ElementTree.Element) -> dict[str, object]:
    """A way's points, or else its nodes. A point outside the box of `out geom(box);` has no position."""
    nodes = way.findall("nd")
    if any(points := list(map(_position, nodes))):
        return {"geometry": points}
    ids = [int(node.attrib["ref"]) for node in nodes if "ref" in node.attrib]
    return {"nodes": ids} if ids else {}
