"""Tell the kinds of map file apart by their content, as their names are often wrong or missing."""

import re
import zlib
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from warnings import catch_warnings

import pyogrio

from rsugis.city.read.overpass_xml import is_geometry_xml, open_unpacked
from rsugis.errors import InputError
from rsugis.reading.source import Source
from rsugis.reading.vectors import plain_path

_PEEK_BYTES = 4096
_BY_SUFFIX = {".pbf": "pbf", ".osm": "osm", ".o5m": "o5m", ".opl": "opl", ".graphml": "graphml"}


def map_format(path: Path, name: str) -> str:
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
            with open_unpacked(path) as unpacked:
                head = unpacked.read(_PEEK_BYTES)
        has_geometry = is_geometry_xml(path)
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
        return "overpass" if has_geometry else "osm" + packing
    if b"<graphml" in text:
        return "graphml"
    if re.search(rb'"elements"\s*:', text) and b'"features"' not in text and not packing:
        return "overpass"
    return _BY_SUFFIX.get(path.suffix.lower(), "layer")


def refuse_layer_options(source: Source, layers: str) -> None:
    """Refuse options that would be ignored, since the file is not one of these `layers`."""
    if has_layer_options(source):
        cause = f"layer, crs, columns and where apply to {layers}, and this file is not one"
        raise InputError(source.name, cause, "Give its path alone.")


def has_layer_options(source: Source) -> bool:
    return bool(source.layer or source.crs or source.columns or source.where)


def list_layers(source: Source) -> dict[str, str]:
    """Return each layer of a GeoPackage or the like with its type of geometry; none for other sources."""
    path = source.data
    if not isinstance(path, Path) or path.suffix.lower() not in (".gpkg", ".shp", ".fgb", ".gdb"):
        return {}
    try:
        with catch_warnings(action="ignore"), plain_path(path) as plain:
            layers = pyogrio.list_layers(plain) if path.is_file() or path.is_dir() else []
    except (RuntimeError, ValueError, OSError):
        return {}  # the reader of layers says what is wrong
    return {str(name): str(geometry) for name, geometry in layers}


def usual_layer(source: Source, names: Collection[str], geometry: str) -> Source:
    """Choose the layer with one of these names, else the only one with this geometry, if none was named."""
    layers = list_layers(source)
    found = [name for name in layers if name.lower() in names]
    found = found or [name for name in layers if geometry in layers[name]]
    return replace(source, layer=found[0]) if source.layer is None and len(found) == 1 else source
