"""Tell the formats of a map apart, and read roads from a GIS layer of lines or an osmnx graph."""

from __future__ import annotations

import re
import zlib
from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING
from warnings import catch_warnings
from xml.etree.ElementTree import ParseError

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pyproj
import shapely

from rsugis.city.read.area import Area
from rsugis.city.read.overpass import is_geometry_xml, open_unpacked
from rsugis.city.read.segments import CLIP_REMEDY, Segments, check_points, split_lines
from rsugis.city.read.tags import (
    NODE_TAGS,
    TAGS,
    assume_tunnels,
    interpret_tags,
    is_wanted,
    parse_column,
    parse_direction,
    road_class,
    tag_words,
    unpack_tag,
)
from rsugis.errors import InputError, LimitError
from rsugis.geometry import reproject, single_parts
from rsugis.reading.columns import check_roles, find_column
from rsugis.reading.header import name_key
from rsugis.reading.layers import read_layer
from rsugis.reading.source import Source
from rsugis.reading.vectors import Box, plain_path

if TYPE_CHECKING:
    import networkx as nx

_PEEK_BYTES = 4096
_BY_SUFFIX = {".pbf": "pbf", ".osm": "osm", ".o5m": "o5m", ".opl": "opl", ".graphml": "graphml"}

MAX_FEATURES = 2_000_000

_OTHER_NAMES = {
    "highway": ("fclass", "link_type", "road_class", "road_type", "class", "type"),
    "name": ("street", "street_name", "road_name", "fullname"),
    "lanes": ("num_lanes", "lane_count"),
    "oneway": ("one_way",),
    "maxspeed": ("maxspeed_kmh", "max_speed", "speed_limit"),
    "layer": ("level",),
    "access": ("public",),
}
#: OpenStreetMap's other kinds of highway. Any class that is not known at all is taken for a local street.
_NOT_DRIVABLE = re.compile(
    r"service|track(_grade\d)?|path|footway|sidewalk|cycleway|bridleway|steps|pedestrian|corridor|platform|"
    r"elevator|escalator|busway|bus_guideway|bus_stop|raceway|escape|road|services|rest_area|emergency_bay|"
    r"via_ferrata|construction|proposed|planned|abandoned|disused|razed|no( highway)?|centroid_connector"
)
_OTHER_FEATURES = ("railway", "waterway", "aerialway", "barrier", "power", "boundary", "other_tags")

MAX_GRAPHML_BYTES = 500_000_000
_GRAPH_REMEDY = "Give a street graph as osmnx makes it: nodes with x and y, and the graph's crs."


def map_format(source: Source, layers: str) -> str:
    """Return "layer", "graphml", "overpass", or osmium's name for a format of OpenStreetMap.

    Refuse options that would be ignored, since the file is not one of these `layers`.
    """
    kind = _file_format(source.data, source.name) if isinstance(source.data, Path) else "layer"
    if kind != "layer" and has_layer_options(source):
        cause = f"layer, crs, columns and where apply to {layers}, and this file is not one"
        raise source.error(cause, "Give its path alone.")
    return kind


def _file_format(path: Path, name: str) -> str:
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


def has_layer_options(source: Source) -> bool:
    return bool(source.layer or source.crs or source.columns or source.where)


def _list_layers(source: Source) -> dict[str, str]:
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
    layers = _list_layers(source)
    found = [name for name in layers if name.lower() in names]
    found = found or [name for name in layers if geometry in layers[name]]
    return replace(source, layer=found[0]) if source.layer is None and len(found) == 1 else source


def read_lines(source: Source, area: Area | None) -> Segments:
    check_roles(source, TAGS)
    box = area.box if area else None
    source = usual_layer(source, ("roads", "edges", "lines"), "Line")
    nodes = _find_nodes(source, box)
    layer = read_layer(source, within=box)
    shapes, tags = layer.geometry.to_numpy(), _find_tags(layer, source)
    label = Path(source.name).name
    warnings: tuple[str, ...] = ()
    if "level" in layer and "layer" not in layer and "tunnel" not in tags:
        tags["tunnel"], warnings = assume_tunnels(layer["level"], label)
    node_tags = tags.join(layer.reindex(columns=["place", "exit_to"]))
    is_node = (shapely.get_type_id(shapes) == shapely.GeometryType.POINT) & is_wanted(node_tags)
    segments = _lines_to_segments(shapes[~is_node], tags[~is_node], source.name, label)
    segments = replace(segments, warnings=segments.warnings + warnings)
    if nodes is not None:
        return segments.with_nodes(*_read_nodes(nodes, box))
    return segments.with_nodes(shapely.get_coordinates(shapes[is_node]), node_tags[is_node])


def _lines_to_segments(shapes: np.ndarray, tags: pd.DataFrame, name: str, label: str) -> Segments:
    """Cut lon/lat lines into segments, with a row of `kinds` for each part of each feature.

    `name` is for errors, and the shorter `label` for warnings.
    """
    check_points(int(shapely.get_num_coordinates(shapes).sum()), name)
    parts, feature = single_parts(shapes)
    is_line = shapely.get_dimensions(parts) == 1
    lines, feature = parts[is_line], feature[is_line]
    if len(shapes) and not len(lines):
        found = " and ".join(sorted({shape.geom_type for shape in parts})) or "empty"
        remedy = "Give the roads' centre lines, or an OpenStreetMap extract."
        raise InputError(name, f"it holds no lines, only {found} features", remedy)

    lonlat, line = shapely.get_coordinates(lines, return_index=True)
    if not (np.abs(lonlat) <= (360, 90)).all():
        raise InputError(
            name, "some of its coordinates are missing or not on Earth", "Check its geometry and its CRS."
        )
    tags, warnings = _settle_classes(tags.iloc[feature].reset_index(drop=True), label)
    if skipped := len(shapes) - len(np.unique(feature)):
        warnings.append(f"Left out {skipped:,} of the features of {label}, for not being lines on the map.")
    if "oneway" in tags:
        unread = parse_column(tags["oneway"], bool) & np.isnan(parse_column(tags["oneway"], parse_direction))
        if unread.any():
            warnings.append(
                f"Ignored a oneway value that is not understood ({_examples(tags['oneway'][unread])}) "
                f"on {unread.sum():,} of the lines of {label}."
            )
    return replace(split_lines(lonlat, line, interpret_tags(tags)), warnings=tuple(warnings))


def _find_nodes(source: Source, box: Box | None) -> Source | None:
    """Check the size of a file's layer of roads, and find the layer of nodes that osmnx saves beside it."""
    layers = _list_layers(source)
    if source.layer not in layers or not isinstance(source.data, Path):
        return None
    with catch_warnings(action="ignore"), plain_path(source.data) as plain:
        features = pyogrio.read_info(plain, layer=source.layer)["features"]
    if box is None and features > MAX_FEATURES:
        cause = f"it has {features:,} features, and the limit for reading it whole is {MAX_FEATURES:,}"
        raise LimitError(source.name, cause, CLIP_REMEDY)
    has_nodes = source.layer in ("roads", "edges") and "Point" in layers.get("nodes", "")
    return Source(source.data, source.name, crs=source.crs, layer="nodes") if has_nodes else None


def _read_nodes(source: Source, box: Box | None) -> tuple[np.ndarray, pd.DataFrame]:
    nodes = read_layer(source, within=box)
    nodes = nodes[nodes.geometry.notna()]
    if "highway" not in nodes and "signal" in nodes:  # as in a saved city
        nodes = nodes.assign(highway=np.where(nodes["signal"].isin([True]), "traffic_signals", ""))
    return shapely.get_coordinates(nodes.geometry), nodes


def _find_tags(layer: gpd.GeoDataFrame, source: Source) -> pd.DataFrame:
    """Collect the layer's columns under the names of OpenStreetMap's tags."""
    tags = pd.DataFrame(index=layer.index)
    for tag in TAGS:
        column = _find_column(layer, source, tag)
        if column is not None:
            tags[tag] = layer[column]
        elif "other_tags" in layer:
            tags[tag] = unpack_tag(layer["other_tags"], tag)

    if "oneway" in tags:
        letters = tags["oneway"].astype("str").str.strip().str.upper()
        if "fclass" in layer or (letters == "B").any():
            # In Geofabrik's shapefiles F and T are "from" and "to", not false and true.
            tags["oneway"] = letters.replace({"F": "yes", "T": "-1"})
    if "highway" in tags and any(column in layer for column in _OTHER_FEATURES):
        # In a general export of OpenStreetMap, a line with no class is a river, a fence or the like.
        tags["highway"] = (
            tags["highway"].astype(object).where(parse_column(tags["highway"], bool), "no highway")
        )
    return tags


def _find_column(layer: gpd.GeoDataFrame, source: Source, tag: str) -> str | None:
    def fits(column: str) -> bool:
        """A column such as `type` may be about something else than the road's class."""
        is_vague = tag == "highway" and name_key(column) != tag
        return not is_vague or any(parse_column(layer[column], road_class))

    # A shapefile cuts the names of columns to ten letters.
    names = ((name, name[:10]) for name in (tag, *_OTHER_NAMES.get(tag, ())))
    return find_column(layer, source, tag, *names, fits=fits)


def _settle_classes(tags: pd.DataFrame, label: str) -> tuple[pd.DataFrame, list[str]]:
    """Take lines of no known class for local streets, and say so."""
    if "highway" not in tags:
        warning = (
            f"{label} has no highway column of OpenStreetMap road classes, so all of its {len(tags):,} lines "
            "are taken as local streets, and the estimate of traffic cannot tell main roads from them."
        )
        return tags.assign(highway="unclassified"), [warning]
    highway = tags["highway"].astype(object)
    drivable = parse_column(highway, road_class) != ""
    left_out = ~drivable & parse_column(highway, lambda v: any(map(_NOT_DRIVABLE.fullmatch, tag_words(v))))
    unknown = ~drivable & ~left_out
    warnings = []
    if left_out.any():
        warnings.append(
            f"Left out {left_out.sum():,} of the lines of {label}, for not being streets for general traffic "
            f"({_examples(highway[left_out])})."
        )
    if unknown.any():
        warnings.append(
            f"Took {unknown.sum():,} of the lines of {label} for local streets, for want of a known road "
            f"class ({_examples(highway[unknown])})."
        )
    return tags.assign(highway=highway.mask(unknown, "unclassified")), warnings


def _examples(column: pd.Series) -> str:
    counts = Counter(parse_column(column, lambda values: "/".join(sorted(values)) or "blank"))
    commonest = sorted(counts, key=lambda value: (-counts[value], value))
    return ", ".join(commonest[:3]) + (", …" if len(counts) > 3 else "")


def read_graphml(path: Path, name: str) -> Segments:
    import networkx as nx  # slow to import, and few studies need it

    if path.stat().st_size > MAX_GRAPHML_BYTES:
        cause = f"it is larger than the limit of {MAX_GRAPHML_BYTES / 1e6:,.0f} MB for GraphML"
        raise LimitError(name, cause, "Give the roads as an OpenStreetMap extract or a GeoPackage.")
    try:
        # osmnx's own loader rejects values that it does not expect, such as oneway=yes.
        graph = nx.read_graphml(path, force_multigraph=True)
    except (ParseError, nx.NetworkXError, ValueError, KeyError, OSError, EOFError) as error:
        cause = f"it is cut short or is not valid GraphML ({error})"
        raise InputError(name, cause, "Save it again with osmnx.save_graphml.") from error
    return read_graph(graph, name, path.name)


def read_graph(graph: nx.Graph, name: str, label: str) -> Segments:
    """Read a graph that may be simplified, projected or undirected. It is left unchanged."""
    import networkx as nx

    if not isinstance(graph, nx.Graph):
        raise InputError(name, f"it is a {type(graph).__name__}, not a graph", _GRAPH_REMEDY)
    if not graph.number_of_edges():
        raise InputError(name, "it has no edges", _GRAPH_REMEDY)
    nodes = pd.DataFrame([data for _, data in graph.nodes(data=True)], columns=["x", "y", *NODE_TAGS])
    xy = nodes[["x", "y"]].apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float)
    if unplaced := np.count_nonzero(~np.isfinite(xy).all(axis=1)):
        raise InputError(name, f"{unplaced:,} of its nodes have no x and y", _GRAPH_REMEDY)
    to_lonlat = partial(reproject, source=_graph_crs(graph, xy, name), target=4326)

    edges, lines = graph.edges(data=True), _edge_lines(graph, xy, name)
    tags = pd.DataFrame([data for _, _, data in edges], columns=TAGS, dtype=object).dropna(axis=1, how="all")
    if graph.is_directed() and "oneway" not in tags:
        tags["oneway"] = "yes"
    segments = _lines_to_segments(shapely.transform(lines, to_lonlat), tags, name, label)
    # An edge already runs the way that traffic does, even where it keeps the tag oneway=-1.
    kinds = segments.kinds.assign(direction=segments.kinds["direction"].abs())
    return replace(segments, kinds=kinds).with_nodes(to_lonlat(xy), nodes)


def _graph_crs(graph: nx.Graph, xy: np.ndarray, name: str) -> pyproj.CRS:
    crs = graph.graph.get("crs")
    if crs is None and not (np.abs(xy) <= (180, 90)).all():
        remedy = 'Set graph.graph["crs"], for example to "EPSG:32629".'
        raise InputError(name, "it has no CRS, and its coordinates are not degrees", remedy)
    try:
        return pyproj.CRS.from_user_input(4326 if crs is None else crs)
    except pyproj.exceptions.CRSError as error:
        raise InputError(name, f"its CRS, {crs!r}, is not known", _GRAPH_REMEDY) from error


def _edge_lines(graph: nx.Graph, xy: np.ndarray, name: str) -> np.ndarray:
    """Return each edge's line, running from its first node to its second."""
    edges, row = graph.edges(data=True), {node: number for number, node in enumerate(graph)}
    # An undirected graph forgets the order of the two, so osmnx records it.
    pairs = [(v, u) if str(data.get("from")) == str(v) else (u, v) for u, v, data in edges]
    ends = xy[[(row[u], row[v]) for u, v in pairs]]
    lines = shapely.linestrings(ends)
    for edge, (_, _, data) in enumerate(edges):
        if (shape := data.get("geometry")) is not None:
            shape = shapely.from_wkt(shape, on_invalid="ignore") if isinstance(shape, str) else shape
            if not isinstance(shape, shapely.LineString) or shape.is_empty:
                raise InputError(name, "the geometry of one of its edges is not a line", _GRAPH_REMEDY)
            lines[edge] = shape
    start = shapely.get_coordinates(shapely.get_point(lines, 0))
    to_first, to_second = np.linalg.norm(ends - start[:, None], axis=2).T
    lines[to_second < to_first] = shapely.reverse(lines[to_second < to_first])
    return lines
