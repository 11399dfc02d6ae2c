"""Tell the kinds of road file apart by their content, as their names are often wrong or missing."""

import bz2
import gzip
import re
import zlib
from pathlib import Path

from rsugis.errors import InputError

_PEEK_BYTES = 4096
_BY_SUFFIX = {".pbf": "pbf", ".osm": "osm", ".o5m": "o5m", ".opl": "opl", ".graphml": "graphml"}


def road_format(path: Path, name: str) -> str:
    """Return "layer", "graphml", "overpass", or osmium's name for a format of OpenStreetMap."""
    if not path.is_file():
        return "layer"  # a folder may be one, and the reader of layers explains a missing file
    try:
        with path.open("rb") as file:
            head = file.read(_PEEK_BYTES)
            file.seek(max(0, path.stat().st_size - _PEEK_BYTES))
            tail = file.read()
        if not head:
            raise InputError(name, "the file is empty", "Download or export it again.")
        packing = {b"\x1f\x8b\x08": ".gz", b"BZh": ".bz2"}.get(head[:3], "")
        if packing:
            with gzip.open(path) if packing == ".gz" else bz2.open(path) as unpacked:
                head = unpacked.read(_PEEK_BYTES)
    except (OSError, EOFError, zlib.error) as error:
        cause = f"it cannot be read, or is cut short or corrupt ({error})"
        raise InputError(name, cause, "Check that you may open it, or download it again.") from error

    if b"OSMHeader" in head[:32] and not packing:
        return "pbf"
    text = head.replace(b"\0", b"")  # so that UTF-16 matches too
    if re.search(rb"<osm[\s>]", text):
        if b"<remark>" in tail:
            cause = "it is an incomplete reply from Overpass, which ends with a remark in place of the rest"
            raise InputError(name, cause, "Run the query again, for a smaller area or with a longer timeout.")
        return "osm" + packing
    if b"<graphml" in text:
        return "graphml"
    if re.search(rb'"elements"\s*:', text) and b'"features"' not in text and not packing:
        return "overpass"
    return _BY_SUFFIX.get(path.suffix.lower(), "layer")
