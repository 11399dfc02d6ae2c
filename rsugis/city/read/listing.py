"""An extract's ways as arrays.

osmium writes them as lines of text, such as `w1 Thighway=primary Nn1x8.5y41.1,n2xy`. Parsing that in bulk is
several times faster than visiting each way's tags and nodes from Python.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import osmium
import pandas as pd

from rsugis.arrays import Floats, Ints
from rsugis.city.read.area import Area
from rsugis.city.read.locations import Locations
from rsugis.city.read.osm_files import OsmFile, Piece

_BATCH_BYTES = 2**22
_NOWHERE = 999
_LOCATED = re.compile(r"x[-\d]|n-")
_ESCAPE = re.compile("%([0-9a-f]+)%")
_SPACED = str.maketrans("Nnxy,", "     ")


class Line(NamedTuple):
    """One way or relation, as osmium wrote it. Each field starts with a letter that names it."""

    id: str
    tags: str
    members: str  # a way's nodes


@dataclass(frozen=True)
class Points:
    """The points of some ways, in order."""

    lonlat: Floats  # [point, 2], NaN where the file lacks the node
    way: Ints  # [point]


def list_objects(
    file: OsmFile,
    piece: Piece,
    kind: osmium.osm.osm_entity_bits,
    *handlers: object,
    located_only: bool = False,
) -> Iterator[list[Line]]:
    """Yield, in batches, the ways or relations that pass the handlers."""
    listing = file.scratch / "listing.opl"
    listing.unlink(missing_ok=True)
    target = osmium.io.File(str(listing), "opl,add_metadata=false,locations_on_ways=true")
    with osmium.SimpleWriter(target) as writer, osmium.io.Reader(piece, kind) as reader:
        osmium.apply(reader, *handlers, writer)
    with listing.open(encoding="utf-8", newline="\n") as text:
        while batch := text.readlines(_BATCH_BYTES):
            if located_only:
                batch = [line for line in batch if _LOCATED.search(line, line.rindex(" "))]
            yield [Line(*line[:-1].split(" ")) for line in batch if not line.endswith(" N\n")]


def parse_points(ways: Sequence[Line], locations: Locations) -> Points:
    text = " ".join(way.members for way in ways).replace("xy", f"x{_NOWHERE}y{_NOWHERE}")
    numbers = np.fromstring(text.translate(_SPACED), sep=" ").reshape(-1, 3)
    ids, lonlat = numbers[:, 0], np.where(numbers[:, 1:] == _NOWHERE, np.nan, numbers[:, 1:])
    if (ids < 0).any():
        lonlat[ids < 0] = locations.drawn.reindex(ids[ids < 0].astype(np.int64)).to_numpy()
    return Points(lonlat, np.repeat(np.arange(len(ways)), [way.members.count("n") for way in ways]))


def keep_near(ways: Sequence[Line], points: Points, area: Area | None) -> tuple[list[Line], Points]:
    """Leave out the ways that cannot meet the area."""
    if area is None:
        return list(ways), points
    lonlat, way = points.lonlat, points.way
    near = area.may_meet(np.stack([lonlat[:-1], lonlat[1:]], axis=1)) & (way[:-1] == way[1:])
    kept = np.unique(way[:-1][near])
    keep = np.isin(way, kept)
    return [ways[number] for number in kept], Points(lonlat[keep], np.searchsorted(kept, way[keep]))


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
