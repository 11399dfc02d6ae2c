"""Read roads from an osmnx graph, in memory or saved as GraphML."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from xml.etree.ElementTree import ParseError

import networkx as nx
import numpy as np
import pandas as pd
import pyproj
import shapely

from rsugis.city.read.landmarks import NODE_TAGS
from rsugis.city.read.lines import lines_to_segments
from rsugis.city.read.segments import Segments
from rsugis.city.read.tags import TAGS
from rsugis.errors import InputError, LimitError
from rsugis.geometry import reproject

MAX_GRAPHML_BYTES = 500_000_000
_REMEDY = "Give a street graph as osmnx makes it: nodes with x and y, and the graph's crs."


def read_graphml(path: Path, name: str) -> Segments:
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
    if not isinstance(graph, nx.Graph):
        raise InputError(name, f"it is a {type(graph).__name__}, not a graph", _REMEDY)
    if not graph.number_of_edges():
        raise InputError(name, "it has no edges", _REMEDY)
    nodes = pd.DataFrame([data for _, data in graph.nodes(data=True)], columns=["x", "y", *NODE_TAGS])
    xy = nodes[["x", "y"]].apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float)
    if unplaced := np.count_nonzero(~np.isfinite(xy).all(axis=1)):
        raise InputError(name, f"{unplaced:,} of its nodes have no x and y", _REMEDY)
    to_lonlat = partial(reproject, source=_graph_crs(graph, xy, name), target=4326)

    edges, lines = graph.edges(data=True), _edge_lines(graph, xy, name)
    tags = pd.DataFrame([data for _, _, data in edges], columns=TAGS, dtype=object).dropna(axis=1, how="all")
    if graph.is_directed() and "oneway" not in tags:
        tags["oneway"] = "yes"
    segments = lines_to_segments(shapely.transform(lines, to_lonlat), tags, name, label)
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
        raise InputError(name, f"its CRS, {crs!r}, is not known", _REMEDY) from error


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
                raise InputError(name, "the geometry of one of its edges is not a line", _REMEDY)
            lines[edge] = shape
    start = shapely.get_coordinates(shapely.get_point(lines, 0))
    to_first, to_second = np.linalg.norm(ends - start[:, None], axis=2).T
    lines[to_second < to_first] = shapely.reverse(lines[to_second < to_first])
    return lines
