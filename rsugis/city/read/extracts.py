"""Read an OpenStreetMap extract with osmium, a chunk at a time where its format allows.

osmium writes the ways that pass its filters as lines of text, such as `w1 Thighway=primary Nn1x8.5y41.1`.
Parsing those in bulk is several times faster than visiting each way's tags and nodes from Python.

It opens a path with the C library, which on Windows reads it in the local code page. So it is only ever given
paths of ASCII.
"""

import os
import re
import shutil
import tempfile
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from io import BytesIO
from pathlib import Path
from typing import NamedTuple

import numpy as np
import osmium
import pandas as pd

from rsugis.arrays import Floats, Ints
from rsugis.city.read.area import Area
from rsugis.city.read.segments import CLIP_REMEDY, STRAY_BUILDINGS, Segments, check_points, split_lines
from rsugis.city.read.tags import NODE_TAGS, TAGS, WANTED_NODES, interpret_tags
from rsugis.constants import ROAD_CLASSES
from rsugis.errors import InputError, LimitError

#: A PBF file is read in chunks of about this size.
CHUNK_BYTES = 1_000_000
#: Where anyone may write, for users whose own temporary folder has a name that osmium cannot take.
_SHARED_FOLDERS = ("$PUBLIC", "$PROGRAMDATA", "/tmp", "/var/tmp")

Chunk = osmium.io.File | osmium.io.FileBuffer

#: How many times larger than PBF each format is, roughly.
LOOSENESS = {"pbf": 1, "o5m": 2, "osm.bz2": 2, "osm.gz": 2, "opl": 10, "osm": 20}
#: Up to this much PBF is indexed whole: about a million nodes.
SMALL_BYTES = 8_000_000
_INDEX_RECORD = np.dtype([("id", np.uint64), ("lonlat", np.int32, 2)])
_RECORDS_AT_ONCE = 2**19

_BATCH_BYTES = 2**22
_NOWHERE = 999
_LOCATED = re.compile(r"x[-\d]|n-")
_ESCAPE = re.compile("%([0-9a-f]+)%")
_SPACED = str.maketrans("Nnxy,", "     ")

#: The largest PBF file that is read without clipping. Other formats may be as much larger as they are looser.
MAX_WHOLE_BYTES = 400_000_000
#: Nodes this far outside the area (about 10 km) are kept, for the segments that cross its edge.
_ROAD_MARGIN_DEGREES = 0.1
#: osmium's filter takes tags and not keys. Nearly all buildings have one of these values.
_USUAL_BUILDINGS = ("yes", "house", "residential", "detached", "apartments", "commercial", "industrial")


class OplLine(NamedTuple):
    """One way or relation, as osmium wrote it. Each field starts with a letter that names it."""

    id: str
    tags: str
    members: str  # a way's nodes


@dataclass(frozen=True)
class WayNodes:
    """The points of some ways, in order."""

    lonlat: Floats  # [point, 2], NaN where the file lacks the node
    way: Ints  # [point]


@dataclass(frozen=True)
class OsmFile:
    path: Path
    osm_format: str  # osmium's name for it
    scratch: Path  # an empty folder for osmium to write in

    def chunks(self) -> Iterator[Chunk]:
        """Cut a PBF file into smaller ones, or give any other whole.

        The blocks of a PBF file stand alone, given the first, which is the header.
        """
        if self.osm_format != "pbf":
            yield osmium.io.File(str(self.path), self.osm_format)
            return
        blocks = _pbf_blocks(self.path)
        header = next(blocks)
        chunk = bytearray(header)
        for block in blocks:
            chunk += block
            if len(chunk) > CHUNK_BYTES:
                yield osmium.io.FileBuffer(bytes(chunk), "pbf")
                chunk = bytearray(header)
        yield osmium.io.FileBuffer(bytes(chunk), "pbf")

    def placed_nodes(self) -> Iterator[osmium.osm.Node]:
        """Yield the nodes that have a position. Each is valid only until the next is asked for."""
        for chunk in self.chunks():
            for node in osmium.FileProcessor(chunk, osmium.osm.NODE):
                if isinstance(node, osmium.osm.Node) and node.location.valid():
                    yield node

    def list_objects(
        self, chunk: Chunk, kind: osmium.osm.osm_entity_bits, *handlers: object, located_only: bool = False
    ) -> Iterator[list[OplLine]]:
        """Yield, in batches, the ways or relations that pass the handlers."""
        listing = self.scratch / "listing.opl"
        listing.unlink(missing_ok=True)
        target = osmium.io.File(str(listing), "opl,add_metadata=false,locations_on_ways=true")
        with osmium.SimpleWriter(target) as writer, osmium.io.Reader(chunk, kind) as reader:
            osmium.apply(reader, *handlers, writer)
        with listing.open(encoding="utf-8", newline="\n") as text:
            while batch := text.readlines(_BATCH_BYTES):
                if located_only:
                    batch = [line for line in batch if _LOCATED.search(line, line.rindex(" "))]
                yield [OplLine(*line[:-1].split(" ")) for line in batch if not line.endswith(" N\n")]


@contextmanager
def open_osm(path: Path, name: str, osm_format: str) -> Iterator[OsmFile]:
    """Make a file ready for osmium, and turn what osmium raises within the block into an `InputError`."""
    scratch = _make_scratch(name)
    try:
        if osm_format != "pbf" and not str(path).isascii():
            path = _link_or_copy(path, scratch / "extract")
        yield OsmFile(path, osm_format, scratch)
    except InputError:
        raise
    except (RuntimeError, osmium.InvalidLocationError, ValueError, IndexError) as error:
        cause = f"it is cut short or is not valid OpenStreetMap data ({error})"
        raise InputError(name, cause, "Download or export it again; XML must be in UTF-8.") from error
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _make_scratch(name: str) -> Path:
    for folder in (tempfile.gettempdir(), *map(os.path.expandvars, _SHARED_FOLDERS)):
        # A comma would end the path where it is an option of osmium's index.
        if folder.isascii() and "," not in folder:
            # Not mkdtemp, which on Windows tries almost for ever in a folder that it may not write in.
            scratch = Path(folder) / f"rsugis-{uuid.uuid4().hex}"
            with suppress(OSError):
                scratch.mkdir(mode=0o700)
                return scratch
    cause = "reading it needs a temporary folder with no accent or comma in its path"
    raise InputError(name, cause, "Set the environment variable TMPDIR to such a folder.")


def _link_or_copy(path: Path, target: Path) -> Path:
    """Windows allows few users a symbolic link, and nobody a hard link to another drive."""
    for link in (target.symlink_to, target.hardlink_to):
        with suppress(OSError):
            link(path.resolve())
            return target
    return shutil.copyfile(path, target)


def _pbf_blocks(path: Path) -> Iterator[bytes]:
    """A block is a 4-byte length, a protobuf message whose field 3 is the data's size, and the data."""
    with path.open("rb") as file:
        while length := file.read(4):
            # The caps are the format's own.
            message = file.read(min(int.from_bytes(length), 2**16))
            numbers, fields = {}, BytesIO(message)
            while key := _varint(fields):
                numbers[key >> 3] = number = _varint(fields)
                if key & 7 == 2:  # a text field, and that was its length
                    fields.read(min(number, len(message)))
            data = file.read(min(numbers.get(3, 0), 2**25))
            if len(data) != numbers.get(3):
                raise ValueError("a block ends early")
            yield length + message + data


def _varint(data: BytesIO) -> int:
    number = 0
    for place in range(10):
        byte = int.from_bytes(data.read(1))
        number |= (byte & 127) << (7 * place)
        if byte < 128:
            break
    return number


class Locations:
    """The positions of a file's nodes. Those over `margin_degrees` outside `area` may be left out.

    Attributes:
        handlers: Give ways their positions. There is none for a file with no nodes, whose ways may carry
            their positions themselves.
        tagged: The longitude, latitude and tags of each node that has one of the `wanted` tags.
    """

    def __init__(
        self, file: OsmFile, area: Area | None, margin_degrees: float, wanted: Iterable[tuple[str, str]] = ()
    ) -> None:
        self._file, self._area, self._wanted = file, area, list(wanted)
        self.tagged: list[dict[str, str | float]] = []
        if area is None or file.path.stat().st_size <= SMALL_BYTES * LOOSENESS[file.osm_format]:
            table = osmium.index.create_map("sparse_mem_array")
            handler = osmium.NodeLocationsForWays(table)
            for chunk in file.chunks():
                self._scan(chunk, handler)
        else:
            self._records_near(area, margin_degrees).tofile(file.scratch / "near.index")
            table = osmium.index.create_map(f"sparse_file_array,{file.scratch / 'near.index'}")
            handler = osmium.NodeLocationsForWays(table)
        handler.ignore_errors()
        self.handlers = [handler] if table.used_memory() else []

    @cached_property
    def drawn(self) -> pd.DataFrame:
        """Nodes drawn in an editor and not uploaded have negative ids, which osmium's index does not hold."""
        found = {node.id: (node.lon, node.lat) for node in self._file.placed_nodes() if node.id < 0}
        return pd.DataFrame(list(found.values()), index=list(found), columns=["lon", "lat"], dtype=float)

    def points_of(self, ways: Sequence[OplLine]) -> WayNodes:
        text = " ".join(way.members for way in ways).replace("xy", f"x{_NOWHERE}y{_NOWHERE}")
        numbers = np.fromstring(text.translate(_SPACED), sep=" ").reshape(-1, 3)
        ids, lonlat = numbers[:, 0], np.where(numbers[:, 1:] == _NOWHERE, np.nan, numbers[:, 1:])
        if (ids < 0).any():
            lonlat[ids < 0] = self.drawn.reindex(ids[ids < 0].astype(np.int64)).to_numpy()
        return WayNodes(lonlat, np.repeat(np.arange(len(ways)), [way.members.count("n") for way in ways]))

    def keep_near(self, ways: Sequence[OplLine]) -> tuple[list[OplLine], WayNodes]:
        """Return the ways that may meet the area, and their points."""
        points = self.points_of(ways)
        if self._area is None:
            return list(ways), points
        lonlat, way = points.lonlat, points.way
        near = self._area.may_meet(np.stack([lonlat[:-1], lonlat[1:]], axis=1)) & (way[:-1] == way[1:])
        kept = np.unique(way[:-1][near])
        keep = np.isin(way, kept)
        return [ways[number] for number in kept], WayNodes(lonlat[keep], np.searchsorted(kept, way[keep]))

    def count_near(self, ways: Sequence[OplLine]) -> int:
        """Count those in the area. Among many, a sample gives an estimate that is good enough."""
        step = 1 + len(ways) // 1000
        return len(ways) if self._area is None else step * len(self.keep_near(ways[::step])[0])

    def _scan(self, chunk: Chunk, handler: osmium.NodeLocationsForWays) -> None:
        """Show every node to the handler, and note those that are wanted."""
        nodes = osmium.FileProcessor(chunk, osmium.osm.NODE).with_filter(handler)
        nothing = osmium.filter.EntityFilter(osmium.osm.NOTHING)
        wanted = osmium.filter.TagFilter(*self._wanted) if self._wanted else nothing
        self.tagged += [
            {**dict(node.tags), "lon": node.lon, "lat": node.lat}
            for node in nodes.with_filter(wanted)
            if isinstance(node, osmium.osm.Node) and node.location.valid()
        ]

    def _records_near(self, area: Area, margin_degrees: float) -> np.ndarray:
        """Return the index records near the area, sorted by id.

        osmium has no filter by position, and a nation's nodes are too many to visit from Python. But its
        index on disk is a plain array, so each chunk is indexed there and filtered with numpy.
        """
        index = self._file.scratch / "chunk.index"
        table = osmium.index.create_map(f"sparse_file_array,{index}")
        near = [np.empty(0, _INDEX_RECORD)]
        for chunk in self._file.chunks():
            table.clear()
            self._scan(chunk, osmium.NodeLocationsForWays(table))
            count = table.used_memory() // _INDEX_RECORD.itemsize
            for start in range(0, count, _RECORDS_AT_ONCE):
                size = min(_RECORDS_AT_ONCE, count - start)
                records = np.fromfile(index, _INDEX_RECORD, size, offset=start * _INDEX_RECORD.itemsize)
                near.append(records[area.may_meet(records["lonlat"][:, None] / 1e7, margin_degrees)])
        records = np.concatenate(near)
        return records[np.argsort(records["id"])]


def tabulate_tags(tags: Sequence[str], wanted: Sequence[str]) -> pd.DataFrame:
    """Make a column of each wanted tag. Most ways share their tags with others, and are parsed once."""
    pair = re.compile(f"(?:^T|,)({'|'.join(wanted)})=([^,]*)")
    codes, texts = pd.factorize(np.array(tags, dtype=object))
    distinct = pd.DataFrame(
        [dict(pair.findall(text)) for text in texts], index=range(len(texts)), dtype=object
    )
    table = pd.DataFrame(index=range(len(tags)))
    for tag in distinct:
        value_codes, escaped = pd.factorize(distinct[tag])
        values = [_ESCAPE.sub(lambda code: chr(int(code[1], 16)), value) for value in escaped]
        table[tag] = pd.Categorical.from_codes(value_codes[codes], values)
    return table


def read_extract(path: Path, name: str, osm_format: str, area: Area | None) -> Segments:
    """Read a file in one of osmium's formats. Roads that are far from `area` may be left out."""
    size, limit = path.stat().st_size, MAX_WHOLE_BYTES * LOOSENESS[osm_format]
    if area is None and size > limit:
        cause = f"it is {size / 1e6:,.0f} MB, and the limit for reading it whole is {limit / 1e6:,.0f} MB"
        raise LimitError(name, cause, CLIP_REMEDY)
    with open_osm(path, name, osm_format) as file:
        tags, points, nodes, has_buildings = _read_roads(file, name, area)

    gaps = np.isnan(points.lonlat[:, 0])
    if gaps.size and gaps.all():
        remedy = "Export it again with the nodes of its ways."
        raise InputError(name, "it holds roads but none of their nodes, so they have no position", remedy)
    if area is not None:
        inside = area.holds(points.lonlat)
        gaps &= np.roll(inside, 1) | np.roll(inside, -1)
    warnings = []
    if broken := len(np.unique(points.way[gaps])):
        warnings.append(
            f"{path.name} lacks nodes of {broken:,} of its roads, as a clipped extract does. "
            "Only the parts with known positions are used."
        )
    segments = split_lines(points.lonlat, points.way, interpret_tags(tabulate_tags(tags, TAGS)))
    segments = segments.with_nodes(nodes[["lon", "lat"]].to_numpy(float), nodes)
    return replace(segments, has_buildings=has_buildings, warnings=tuple(warnings))


def _read_roads(
    file: OsmFile, name: str, area: Area | None
) -> tuple[list[str], WayNodes, pd.DataFrame, bool]:
    """Return each road's tags as text, their points, the tagged nodes, and whether the area has buildings.

    Buildings are listed along with the roads only until enough have been seen, so they cost next to nothing.
    """
    node_tags = [(tag, value) for tag, values in WANTED_NODES.items() for value in values]
    locations = Locations(file, area, _ROAD_MARGIN_DEGREES, node_tags)
    tags: list[str] = []
    lonlat, way, buildings = [np.empty((0, 2))], [np.empty(0, dtype=np.int64)], 0
    for chunk in file.chunks():
        wanted = [("highway", value) for value in ROAD_CLASSES]
        if buildings <= STRAY_BUILDINGS:
            wanted += [("building", value) for value in _USUAL_BUILDINGS]
        handlers = osmium.filter.TagFilter(*wanted), *locations.handlers
        for batch in file.list_objects(chunk, osmium.osm.WAY, *handlers, located_only=area is not None):
            if buildings <= STRAY_BUILDINGS:
                buildings += locations.count_near([line for line in batch if "highway=" not in line.tags])
            roads, points = locations.keep_near([line for line in batch if "highway=" in line.tags])
            lonlat.append(points.lonlat)
            way.append(len(tags) + points.way)
            tags += [road.tags for road in roads]
            check_points(sum(map(len, lonlat)), name)
    nodes = pd.DataFrame(locations.tagged, columns=["lon", "lat", *NODE_TAGS])
    return tags, WayNodes(np.concatenate(lonlat), np.concatenate(way)), nodes, buildings > STRAY_BUILDINGS
