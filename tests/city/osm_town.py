"""A small invented town, in the forms that roads come in."""

import gzip
from xml.etree.ElementTree import Element, SubElement, tostring

import geopandas as gpd
import osmium
import pandas as pd
import pyproj
import shapely
from geopandas.testing import assert_geodataframe_equal

WEST, SOUTH, STEP = -8.62, 41.15, 0.002
ROWS = [
    {"highway": "primary", "name": "Rua de Camões, 100% = <b>", "lanes": "4", "maxspeed": "50", "ref": "N 1"},
    {"highway": "residential", "name": "Rua do Sol", "oneway": "yes"},
    {"highway": "secondary", "name": "Rua da Lua", "oneway": "-1", "lanes": "2"},
    {"highway": "tertiary", "bridge": "yes", "access": "private"},
]


def town():
    """Overpass elements of 4 × 4 streets, and a footway. Node 10 * row + column + 1 is a crossing."""
    nodes = [
        node(10 * row + column + 1, round(WEST + column * STEP, 7), round(SOUTH + row * STEP, 7))
        for row in range(4)
        for column in range(4)
    ]
    nodes[5]["tags"] = {"highway": "traffic_signals"}
    rows = [way(1 + row, [10 * row + column + 1 for column in range(4)], **ROWS[row]) for row in range(4)]
    columns = [
        way(
            5 + column,
            [10 * row + column + 1 for row in range(4)],
            highway="residential",
            name=f"Via {column}",
        )
        for column in range(4)
    ]
    return [*nodes, *rows, *columns, way(9, [1, 12], highway="footway")]


def node(number, lon, lat, **tags):
    return {"type": "node", "id": number, "lon": lon, "lat": lat, "tags": tags}


def way(number, nodes, **tags):
    return {"type": "way", "id": number, "nodes": nodes, "tags": tags}


def relation(number, roles, **tags):
    members = [{"type": "way", "ref": ref, "role": role} for ref, role in roles.items()]
    return {"type": "relation", "id": number, "members": members, "tags": tags}


def write_osm(path, elements):
    with osmium.SimpleWriter(path) as writer:
        for item in elements:
            if item["type"] == "node":
                position = item["lon"], item["lat"]
                writer.add_node(osmium.osm.mutable.Node(id=item["id"], location=position, tags=item["tags"]))
            elif item["type"] == "relation":
                members = [("w", member["ref"], member["role"]) for member in item["members"]]
                writer.add_relation(
                    osmium.osm.mutable.Relation(id=item["id"], members=members, tags=item["tags"])
                )
            else:
                writer.add_way(osmium.osm.mutable.Way(id=item["id"], nodes=item["nodes"], tags=item["tags"]))
    return path


def write_geometry_xml(path, elements):
    """The elements that have tags, as Overpass writes them in XML for `out geom;`."""
    at = {e["id"]: {"lat": str(e["lat"]), "lon": str(e["lon"])} for e in elements if e["type"] == "node"}
    ways = {e["id"]: e["nodes"] for e in elements if e["type"] == "way"}
    root = Element("osm", version="0.6", generator="Overpass API 0.7.62")
    for element in (e for e in elements if e["tags"]):
        position = at[element["id"]] if element["type"] == "node" else {}
        item = SubElement(root, element["type"], id=str(element["id"]), **position)
        for number in element.get("nodes", ()):
            SubElement(item, "nd", ref=str(number), **at[number])
        for member in element.get("members", ()):
            part = SubElement(item, "member", type="way", ref=str(member["ref"]), role=member["role"])
            part.extend([Element("nd", at[number]) for number in ways[member["ref"]]])
        item.extend([Element("tag", k=key, v=value) for key, value in element["tags"].items()])
    text = tostring(root, "utf-8")
    path.write_bytes(gzip.compress(text) if path.suffix == ".gz" else text)
    return path


def as_layer(elements, *, nodes=False):
    at = {item["id"]: (item["lon"], item["lat"]) for item in elements if item["type"] == "node"}
    ways = [item for item in elements if item["type"] == "way"]
    lines = [shapely.LineString([at[number] for number in item["nodes"]]) for item in ways]
    tagged = [item for item in elements if nodes and item["type"] == "node" and item["tags"]]
    points = [shapely.Point(at[item["id"]]) for item in tagged]
    return gpd.GeoDataFrame([item["tags"] for item in ways + tagged], geometry=lines + points, crs=4326)


def true_length_m(lonlat_lines):
    return sum(map(pyproj.Geod(ellps="WGS84").geometry_length, lonlat_lines))


def assert_same_roads(city, expected, *, signals=True):
    assert_geodataframe_equal(city.roads, expected.roads)
    columns = ["x", "y", "signal"] if signals else ["x", "y"]
    pd.testing.assert_frame_equal(city.nodes[columns], expected.nodes[columns], check_exact=True)
