"""Read roads from a GIS layer of lines."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path
from warnings import catch_warnings

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import shapely

from rsugis.city.read.area import Area
from rsugis.city.read.formats import list_layers, usual_layer
from rsugis.city.read.landmarks import is_wanted
from rsugis.city.read.segments import CLIP_REMEDY, Segments, check_points, split_lines
from rsugis.city.read.tags import (
    TAGS,
    assume_tunnels,
    interpret_tags,
    parse_column,
    parse_direction,
    road_class,
    tag_words,
    unpack_tag,
)
from rsugis.errors import InputError, LimitError
from rsugis.geometry import single_parts
from rsugis.reading.columns import find_column
from rsugis.reading.layers import read_layer
from rsugis.reading.source import Source, suggest
from rsugis.reading.vectors import Box, plain_path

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


def read_lines(source: Source, area: Area | None) -> Segments:
    for role in source.columns:
        if role not in (roles := (*TAGS, "geometry")):
            raise InputError(
                source.name, f"roads have no column role {role!r}", suggest(role, roles, "roles")
            )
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
    segments = lines_to_segments(shapes[~is_node], tags[~is_node], source.name, label)
    segments = replace(segments, warnings=segments.warnings + warnings)
    if nodes is not None:
        return segments.with_nodes(*_read_nodes(nodes, box))
    return segments.with_nodes(shapely.get_coordinates(shapes[is_node]), node_tags[is_node])


def lines_to_segments(shapes: np.ndarray, tags: pd.DataFrame, name: str, label: str) -> Segments:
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
    layers = list_layers(source)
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
    for name in (tag, *_OTHER_NAMES.get(tag, ())):
        # A shapefile cuts the names of columns to ten letters.
        column = find_column(layer, source, tag, (name, name[:10]))
        if column is None:
            continue
        if tag != "highway" or name == tag or parse_column(layer[column], road_class).astype(bool).any():
            return column
    return None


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
