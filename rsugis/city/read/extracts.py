"""Read the roads and signals of an OpenStreetMap extract."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import osmium
import pandas as pd

from rsugis.city.read.area import Area
from rsugis.city.read.locations import check_size, index_nodes
from rsugis.city.read.segments import Segments, check_points, split_lines
from rsugis.city.read.tags import CLASSES, TAGS, interpret_tags
from rsugis.errors import InputError

_BATCH_BYTES = 2**22
_NOWHERE = 999
_LOCATED = re.compile(r"x[-\d]")
_ESCAPE = re.compile("%([0-9a-f]+)%")
_SPACED = str.maketrans("Nnxy,", "     ")


def read_extract(path: Path, name: str, osm_format: str, area: Area | None) -> Segments:
    """Read a file in one of osmium's formats. Roads that are far from `area` may be left out."""
    check_size(path, name, osm_format, area)
    file = osmium.io.File(str(path), osm_format)
    try:
        with TemporaryDirectory(prefix="rsugis-", ignore_cleanup_errors=True) as scratch:
            locations, signals = index_nodes(path, osm_format, area, Path(scratch))
            listing = Path(scratch) / "ways.opl"
            _list_ways(file, locations, listing)
            tags, points, way = _read_ways(listing, file, name, area)
    except (RuntimeError, UnicodeError, osmium.InvalidLocationError, ValueError, IndexError) as error:
        cause = f"it is cut short or is not valid OpenStreetMap data ({error})"
        raise InputError(name, cause, "Download or export it again; XML must be in UTF-8.") from error

    gaps = np.isnan(points[:, 0])
    if gaps.size and gaps.all():
        remedy = "Export it again with the nodes of its ways."
        raise InputError(name, "it holds roads but none of their nodes, so they have no position", remedy)
    if area is not None:
        inside = area.holds(points)
        gaps &= np.roll(inside, 1) | np.roll(inside, -1)
    warnings = []
    if broken := len(np.unique(way[gaps])):
        warnings.append(
            f"{path.name} lacks nodes of {broken:,} of its roads, as a clipped extract does. "
            "Only the parts with known positions are used."
        )
    segments = split_lines(points, way, interpret_tags(_tabulate(tags)))
    return replace(segments, signals=signals, warnings=tuple(warnings))


def _list_ways(file: osmium.io.File, locations: osmium.NodeLocationsForWays | None, listing: Path) -> None:
    """Have osmium write the drivable ways as lines of text: `w1 Thighway=primary Nn1x8.5y41.1,n2xy`.

    Parsing that in bulk is several times faster than visiting each way's tags and nodes from Python.
    """
    drivable = osmium.filter.TagFilter(*(("highway", name) for name in CLASSES))
    target = osmium.io.File(str(listing), "opl,add_metadata=false,locations_on_ways=true")
    with osmium.SimpleWriter(target) as writer, osmium.io.Reader(file, osmium.osm.WAY) as reader:
        osmium.apply(reader, drivable, *([locations] if locations else []), writer)


def _read_ways(
    listing: Path, file: osmium.io.File, name: str, area: Area | None
) -> tuple[list[str], np.ndarray, np.ndarray]:
    """Return each way's tags as text, the points of all ways (NaN if missing), and each point's way."""
    tags: list[str] = []
    points, ways = [np.empty((0, 2))], [np.empty(0, dtype=np.int64)]
    drawn = None
    for batch in _batches(listing, located_only=area is not None):
        text = " ".join(nodes for _, _, nodes in batch).replace("xy", f"x{_NOWHERE}y{_NOWHERE}")
        numbers = np.fromstring(text.translate(_SPACED), sep=" ").reshape(-1, 3)
        ids, lonlat = numbers[:, 0], np.where(numbers[:, 1:] == _NOWHERE, np.nan, numbers[:, 1:])
        way = np.repeat(np.arange(len(batch)), [nodes.count("n") for _, _, nodes in batch])
        if (ids < 0).any():
            drawn = _drawn_nodes(file) if drawn is None else drawn
            lonlat[ids < 0] = drawn.reindex(ids[ids < 0].astype(np.int64)).to_numpy()

        kept = np.arange(len(batch))
        if area is not None:
            near = area.may_meet(np.stack([lonlat[:-1], lonlat[1:]], axis=1)) & (way[:-1] == way[1:])
            kept = np.unique(way[:-1][near])
        keep = np.isin(way, kept)
        points.append(lonlat[keep])
        ways.append(len(tags) + np.searchsorted(kept, way[keep]))
        tags += [batch[number][1] for number in kept]
        check_points(sum(map(len, points)), name)
    return tags, np.concatenate(points), np.concatenate(ways)


def _batches(listing: Path, *, located_only: bool) -> Iterator[list[list[str]]]:
    with listing.open(encoding="utf-8", newline="\n") as lines:
        while batch := lines.readlines(_BATCH_BYTES):
            ways = [line[:-1].split(" ") for line in batch if not line.endswith(" N\n")]
            if located_only:
                ways = [way for way in ways if _LOCATED.search(way[2]) or "n-" in way[2]]
            if ways:
                yield ways


def _drawn_nodes(file: osmium.io.File) -> pd.DataFrame:
    """Roads drawn in an editor and not uploaded have negative ids, which osmium's index does not hold."""
    nodes = osmium.FileProcessor(file, osmium.osm.NODE)
    found = {
        node.id: (node.lon, node.lat)
        for node in nodes
        if isinstance(node, osmium.osm.Node) and node.id < 0 and node.location.valid()
    }
    return pd.DataFrame(list(found.values()), index=list(found), columns=["lon", "lat"], dtype=float)


def _tabulate(tags: list[str]) -> pd.DataFrame:
    """Make a column of each tag that we use. Most ways share their tags with others, and are parsed once."""
    codes, distinct = pd.factorize(np.array(tags, dtype=object))
    columns: dict[str, list[str | None]] = defaultdict(lambda: [None] * len(distinct))
    wanted = set(TAGS)
    for row, text in enumerate(distinct):
        for pair in text[1:].split(","):
            tag, _, value = pair.partition("=")
            if tag in wanted:
                columns[tag][row] = value
    table = pd.DataFrame(index=range(len(tags)))
    for tag, values in columns.items():
        value_codes, escaped = pd.factorize(np.array(values, dtype=object))
        texts = [_ESCAPE.sub(lambda code: chr(int(code[1], 16)), value) for value in escaped]
        table[tag] = pd.Categorical.from_codes(value_codes[codes], texts)
    return table
