"""Make a large city of copies of a real one."""

import csv
import io
import math
import zipfile
from pathlib import Path

import osmium
from osmium.osm import NODE, RELATION, WAY, mutable

_IDS_APART = 10**11
IDS = {"route_id", "trip_id", "stop_id", "shape_id", "block_id"}
TILED = {"routes.txt", "trips.txt", "stops.txt", "stop_times.txt", "shapes.txt"}


def offsets(copies: int) -> list[tuple[float, float]]:
    """Degrees east and north of each copy."""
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


def tile_feed(source: Path, target: Path, copies: int) -> None:
    with (
        zipfile.ZipFile(source) as city,
        zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as tiled,
    ):
        for name in city.namelist():
            header, *rows = filter(None, csv.reader(io.StringIO(city.read(name).decode("utf-8-sig"))))
            ids = [i for i, column in enumerate(header) if column in IDS]
            # A private-use sign marks where a copy's number goes, so that most tables are formatted once.
            rows = [[f"\ue000{v}" if v and i in ids else v for i, v in enumerate(row)] for row in rows]
            moves = {i: column[-4:] for i, column in enumerate(header) if column.endswith(("_lat", "_lon"))}
            with tiled.open(name, "w", force_zip64=True) as table:
                table.write(as_csv([header]).encode())
                text = as_csv(rows)
                for copy in range(copies if name in TILED else 1):
                    if moves:
                        shift = dict(zip(("_lon", "_lat"), offsets(copies)[copy], strict=True))
                        text = as_csv(
                            [
                                f"{float(v) + shift[moves[i]]:.6f}" if i in moves else v
                                for i, v in enumerate(row)
                            ]
                            for row in rows
                        )
                    table.write(text.replace("\ue000", f"{copy}_").encode())


def as_csv(rows) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue()
