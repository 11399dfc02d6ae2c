"""Make a large city of copies of a real one."""

import math
from pathlib import Path

import osmium
from osmium.osm import NODE, RELATION, WAY, mutable

_IDS_APART = 10**11


def offsets(copies: int) -> list[tuple[float, float]]:
    """Degrees east and north of each copy, as `feed_scaling.tile` lays out a timetable."""
    side = math.isqrt(copies - 1) + 1
    return [(copy % side / 2, copy // side / 2) for copy in range(copies)]


def tile_extract(source: Path, target: Path, copies: int) -> None:
    nodes = [(n.id, n.lon, n.lat, dict(n.tags)) for n in osmium.FileProcessor(source, NODE)]
    ways = [(w.id, [n.ref for n in w.nodes], dict(w.tags)) for w in osmium.FileProcessor(source, WAY)]
    relations = [
        (r.id, [(m.type, m.ref, m.role) for m in r.members], dict(r.tags))
        for r in osmium.FileProcessor(source, RELATION)
    ]
    shifts = range(0, copies * _IDS_APART, _IDS_APART)
    with osmium.SimpleWriter(target) as writer:
        for shift, (east, north) in zip(shifts, offsets(copies), strict=True):
            for number, lon, lat, tags in nodes:
                writer.add_node(
                    mutable.Node(id=number + shift, location=(lon + east, lat + north), tags=tags)
                )
        for shift in shifts:
            for number, refs, tags in ways:
                writer.add_way(mutable.Way(id=number + shift, nodes=[ref + shift for ref in refs], tags=tags))
        for shift in shifts:
            for number, members, tags in relations:
                moved = [(kind, ref + shift, role) for kind, ref, role in members]
                writer.add_relation(mutable.Relation(id=number + shift, members=moved, tags=tags))
