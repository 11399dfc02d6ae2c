"""Index the positions of an extract's nodes, in memory that follows the city's size and not the file's."""

from collections.abc import Iterator
from io import BytesIO
from pathlib import Path

import numpy as np
import osmium

from rsugis.city.read.area import Area
from rsugis.city.read.segments import CLIP_REMEDY
from rsugis.errors import LimitError

#: The largest PBF file that is read without clipping. Other formats may be as much larger as they are looser.
MAX_WHOLE_BYTES = 400_000_000
_LOOSENESS = {"pbf": 1, "o5m": 2, "osm.bz2": 2, "osm.gz": 2, "opl": 10, "osm": 20}
#: Up to this much PBF is indexed at once: about a million nodes.
BATCH_BYTES = 8_000_000
#: Nodes this far outside the area (about 10 km) are kept, for the segments that cross its edge.
_MARGIN_DEGREES = 0.1
_INDEX_RECORD = np.dtype([("id", np.uint64), ("lonlat", np.int32, 2)])
_RECORDS_AT_ONCE = 2**19


def check_size(path: Path, name: str, osm_format: str, area: Area | None) -> None:
    size, limit = path.stat().st_size, MAX_WHOLE_BYTES * _LOOSENESS[osm_format]
    if area is None and size > limit:
        cause = f"it is {size / 1e6:,.0f} MB, and the limit for reading it whole is {limit / 1e6:,.0f} MB"
        raise LimitError(name, cause, CLIP_REMEDY)


def index_nodes(
    path: Path, osm_format: str, area: Area | None, scratch: Path
) -> tuple[osmium.NodeLocationsForWays | None, np.ndarray]:
    """Return a handler that gives ways their positions, and the (lon, lat) of the traffic signals.

    There is no handler for a file with no nodes, whose ways may carry their positions themselves.
    """
    table = osmium.index.create_map("sparse_mem_array")
    handler = osmium.NodeLocationsForWays(table)
    handler.ignore_errors()
    file = osmium.io.File(str(path), osm_format)
    if area is None or path.stat().st_size <= BATCH_BYTES * _LOOSENESS[osm_format]:
        signals = _scan(file, handler)
    else:
        batches = _pbf_batches(path) if osm_format == "pbf" else iter([file])
        records, signals = _nodes_near(batches, area, scratch / "nodes.index")
        for start in range(0, len(records), _RECORDS_AT_ONCE):
            part = records[start : start + _RECORDS_AT_ONCE]
            for node, lon, lat in zip(part["id"].tolist(), *(part["lonlat"].T / 1e7).tolist(), strict=True):
                table.set(node, osmium.osm.Location(lon, lat))
    return handler if table.used_memory() else None, np.array(signals).reshape(-1, 2)


def _scan(
    file: osmium.io.File | osmium.io.FileBuffer, handler: osmium.NodeLocationsForWays
) -> list[tuple[float, float]]:
    """Show every node to the handler, and return the signals."""
    nodes = osmium.FileProcessor(file, osmium.osm.NODE).with_filter(handler)
    signals = nodes.with_filter(osmium.filter.TagFilter(("highway", "traffic_signals")))
    return [(n.lon, n.lat) for n in signals if isinstance(n, osmium.osm.Node) and n.location.valid()]


def _nodes_near(
    batches: Iterator[osmium.io.File | osmium.io.FileBuffer], area: Area, index: Path
) -> tuple[np.ndarray, list[tuple[float, float]]]:
    """Return the index records near the area, sorted by id, and all signals.

    osmium has no filter by position, and a nation's nodes are too many to visit from Python. But its index on
    disk is a plain array, so each batch is indexed there and filtered with numpy.
    """
    table = osmium.index.create_map(f"sparse_file_array,{index}")
    near, signals = [np.empty(0, _INDEX_RECORD)], []
    for batch in batches:
        table.clear()
        signals += _scan(batch, osmium.NodeLocationsForWays(table))
        count = table.used_memory() // _INDEX_RECORD.itemsize
        for start in range(0, count, _RECORDS_AT_ONCE):
            size = min(_RECORDS_AT_ONCE, count - start)
            records = np.fromfile(index, _INDEX_RECORD, size, offset=start * _INDEX_RECORD.itemsize)
            near.append(records[area.may_meet(records["lonlat"][:, None] / 1e7, _MARGIN_DEGREES)])
    records = np.concatenate(near)
    return records[np.argsort(records["id"])], signals


def _pbf_batches(path: Path) -> Iterator[osmium.io.FileBuffer]:
    """Cut a PBF file into smaller ones. Its blocks stand alone, given the first, which is the header."""
    blocks = _pbf_blocks(path)
    header = next(blocks)
    batch = bytearray(header)
    for block in blocks:
        batch += block
        if len(batch) > BATCH_BYTES:
            yield osmium.io.FileBuffer(bytes(batch), "pbf")
            batch = bytearray(header)
    yield osmium.io.FileBuffer(bytes(batch), "pbf")


def _pbf_blocks(path: Path) -> Iterator[bytes]:
    """A block is a 4-byte length, a protobuf message whose field 3 is the data's size, and the data."""
    with path.open("rb") as file:
        while length := file.read(4):
            # The caps are the format's own; osmium rejects a block that they cut.
            message = file.read(min(int.from_bytes(length), 2**16))
            numbers, fields = {}, BytesIO(message)
            while key := _varint(fields):
                numbers[key >> 3] = number = _varint(fields)
                if key & 7 == 2:  # a text field, and that was its length
                    fields.read(min(number, len(message)))
            yield length + message + file.read(min(numbers.get(3, 0), 2**25))


def _varint(data: BytesIO) -> int:
    number = 0
    for place in range(10):
        byte = int.from_bytes(data.read(1))
        number |= (byte & 127) << (7 * place)
        if byte < 128:
            break
    return number
