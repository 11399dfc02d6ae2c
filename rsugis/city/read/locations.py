"""Index the positions of an extract's nodes, in memory that follows the city's size and not the file's."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
import osmium
import pandas as pd

from rsugis.city.read.area import Area
from rsugis.city.read.osm_files import OsmFile, Piece

#: How many times larger than PBF each format is, roughly.
LOOSENESS = {"pbf": 1, "o5m": 2, "osm.bz2": 2, "osm.gz": 2, "opl": 10, "osm": 20}
#: Up to this much PBF is indexed whole: about a million nodes.
SMALL_BYTES = 8_000_000
_INDEX_RECORD = np.dtype([("id", np.uint64), ("lonlat", np.int32, 2)])
_RECORDS_AT_ONCE = 2**19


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
        self._file, self._wanted = file, list(wanted)
        self.tagged: list[dict[str, str | float]] = []
        if area is None or file.path.stat().st_size <= SMALL_BYTES * LOOSENESS[file.osm_format]:
            table = osmium.index.create_map("sparse_mem_array")
            handler = osmium.NodeLocationsForWays(table)
            for piece in file.pieces():
                self._scan(piece, handler)
        else:
            self._records_near(area, margin_degrees).tofile(file.scratch / "near.index")
            table = osmium.index.create_map(f"sparse_file_array,{file.scratch / 'near.index'}")
            handler = osmium.NodeLocationsForWays(table)
        handler.ignore_errors()
        self.handlers = [handler] if table.used_memory() else []

    @cached_property
    def drawn(self) -> pd.DataFrame:
        """Nodes drawn in an editor and not uploaded have negative ids, which osmium's index does not hold."""
        found = {
            node.id: (node.lon, node.lat)
            for piece in self._file.pieces()
            for node in osmium.FileProcessor(piece, osmium.osm.NODE)
            if isinstance(node, osmium.osm.Node) and node.id < 0 and node.location.valid()
        }
        return pd.DataFrame(list(found.values()), index=list(found), columns=["lon", "lat"], dtype=float)

    def _scan(self, piece: Piece, handler: osmium.NodeLocationsForWays) -> None:
        """Show every node to the handler, and note those that are wanted."""
        nodes = osmium.FileProcessor(piece, osmium.osm.NODE).with_filter(handler)
        wanted = (
            osmium.filter.TagFilter(*self._wanted)
            if self._wanted
            else osmium.filter.EntityFilter(osmium.osm.NOTHING)
        )
        self.tagged += [
            {**dict(node.tags), "lon": node.lon, "lat": node.lat}
            for node in nodes.with_filter(wanted)
            if isinstance(node, osmium.osm.Node) and node.location.valid()
        ]

    def _records_near(self, area: Area, margin_degrees: float) -> np.ndarray:
        """Return the index records near the area, sorted by id.

        osmium has no filter by position, and a nation's nodes are too many to visit from Python. But its
        index on disk is a plain array, so each piece is indexed there and filtered with numpy.
        """
        index = self._file.scratch / "piece.index"
        table = osmium.index.create_map(f"sparse_file_array,{index}")
        near = [np.empty(0, _INDEX_RECORD)]
        for piece in self._file.pieces():
            table.clear()
            self._scan(piece, osmium.NodeLocationsForWays(table))
            count = table.used_memory() // _INDEX_RECORD.itemsize
            for start in range(0, count, _RECORDS_AT_ONCE):
                size = min(_RECORDS_AT_ONCE, count - start)
                records = np.fromfile(index, _INDEX_RECORD, size, offset=start * _INDEX_RECORD.itemsize)
                near.append(records[area.may_meet(records["lonlat"][:, None] / 1e7, margin_degrees)])
        records = np.concatenate(near)
        return records[np.argsort(records["id"])]


def first_position(file: OsmFile) -> tuple[float, float] | None:
    """Return the longitude and latitude of the file's first node, to say where an extract lies."""
    for piece in file.pieces():
        for node in osmium.FileProcessor(piece, osmium.osm.NODE):
            if isinstance(node, osmium.osm.Node) and node.location.valid():
                return node.lon, node.lat
    return None
