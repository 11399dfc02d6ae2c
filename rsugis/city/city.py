"""A city: its drivable roads and signalised junctions in a local metric CRS, read, downloaded or saved."""

from __future__ import annotations

import hashlib
import json
import shutil
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, Self

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pyproj
import shapely
from scipy.spatial import KDTree

from rsugis.arrays import Flags, Floats, Ints, linked_groups
from rsugis.city.read.area import Area, BoundaryLike, BoxLike, clip, describe_bounds, no_roads_in, read_area
from rsugis.city.read.extracts import read_extract
from rsugis.city.read.layers import has_layer_options, map_format, read_graph, read_graphml, read_lines
from rsugis.city.read.overpass import read_saved_reply
from rsugis.city.read.segments import Segments, connect_lines, join_segments, local_crs, place_landmarks
from rsugis.city.read.tags import assume_tunnels
from rsugis.display import summary_html
from rsugis.errors import InputError
from rsugis.reading.source import FileLike, Source, as_source
from rsugis.reading.tables import read_table

if TYPE_CHECKING:
    import networkx as nx

_FACTS_LAYER = "rsugis_city"

#: A pole this close to a node of a signalised junction equips it.
AT_JUNCTION_M = 30.0
# Signalised nodes that are this close are one junction, as where two dual carriageways cross.
_ONE_JUNCTION_M = 50.0

#: The hull of one straight road has no area, so it is widened by this much.
_HULL_MARGIN_M = 25.0
_GENERIC_NAMES = {"roads", "streets", "edges", "map", "export", "graph", "network"}


@dataclass(frozen=True, eq=False, repr=False)
class City:
    """The drivable roads of a city, from motorways down to living streets, in a local CRS of metres.

    Make one with `from_place`, `from_bbox` or `from_boundary`, which download from OpenStreetMap, or with
    `from_file` or `from_graph`, which need no network. Then give it to a `Study`.

    Attributes:
        name: What the report calls the city.
        roads: In `crs`, a LineString for each stretch between junctions or changes of attribute; a two-way
            street is there once. Columns: `highway` (OpenStreetMap's class), `name`, `ref`, `lanes` (both
            directions together; NaN if unknown), `oneway` (the line then runs the way that traffic does),
            `maxspeed_kmh`, `level` (above 0 over other roads, below 0 under them), `public` (open to motor
            vehicles), `tunnel` (not for a passage through a building, or a road that is merely below
            another), `u` and `v` (the rows of `nodes` at its start and end), and `length_m`.
        nodes: The ends of the stretches: `x` and `y`, in metres in `crs`, and `signal`, which is true within
            30 m, along the roads, of a traffic signal.
        boundary: In `crs`, the place, box or boundary that was given, else the roads' convex hull.
        signals: How many traffic signals were read. A junction often has several.
        settings: The scenario keys that make this city again; empty if it came from memory.
        warnings: What was dropped, repaired or assumed in reading.
        landmarks: What sites are named after: `x` and `y`, in metres in `crs`, `kind` and `name`. The kinds
            are `exit`, `place`, and `sign`, which lies on a slip road and says where it leads.
        roads_file_has_buildings: Whether the roads came from an extract that holds the area's buildings too.
        match: The full name of the place that Nominatim matched, for a city that was found by its name.
    """

    name: str
    roads: gpd.GeoDataFrame
    nodes: pd.DataFrame
    boundary: shapely.Geometry
    signals: int
    settings: dict[str, object]
    warnings: tuple[str, ...]
    landmarks: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=["x", "y", "kind", "name"]))
    roads_file_has_buildings: bool = False
    match: str | None = None

    @property
    def crs(self) -> pyproj.CRS:
        """The CRS of all the city's coordinates, in metres: the UTM zone (WGS 84) of its middle."""
        return self.roads.crs

    @classmethod
    def from_place(cls, name: str) -> Self:
        """Download the roads within the boundary of a town, district or region.

        osmnx looks the name up on Nominatim, and the roads come from Overpass. Both replies are kept in the
        cache folder, so a second call needs no network.

        Args:
            name: The place, best with its country, such as `"Porto, Portugal"`.

        Returns:
            The city, cut at the boundary. Its `match` says which place was taken.

        Raises:
            InputError: The name matches no place that has a boundary.
            LimitError: The place takes in over 25,000 km², or its roads have over 10 million points.
            DownloadError: A server cannot be reached or stays busy, or sent no roads or only a part of them.
        """
        if not isinstance(name, str) or not name.strip():
            raise InputError("place", f"{name!r} is not a name", 'Give one such as "Porto, Portugal".')
        from rsugis.city.read.online import find_place

        return cls._download(find_place(name.strip()), "place", name.strip())

    @classmethod
    def from_bbox(cls, bbox: BoxLike) -> Self:
        """Download the roads within a box from Overpass, and keep the reply in the cache folder.

        Args:
            bbox: West, south, east and north, in degrees of longitude and latitude (EPSG:4326): four numbers,
                or text such as `"-8.69,41.14,-8.55,41.19"`.

        Returns:
            The city, cut at the edge of the box.

        Raises:
            InputError: The numbers do not make a box on Earth, or no road lies inside it.
            LimitError: The box takes in over 25,000 km², or its roads have over 10 million points.
            DownloadError: Overpass cannot be reached or stays busy, or sent no roads or only a part of them.
        """
        area = read_area(bbox, None)
        return cls._download(area, "bbox", f"The area {area.whereabouts}")

    @classmethod
    def from_boundary(cls, boundary: BoundaryLike, *, bbox: BoxLike | None = None) -> Self:
        """Download the roads within polygons from Overpass, and keep the reply in the cache folder.

        Args:
            boundary: The polygons, which are united: a file or a GeoDataFrame in any CRS, or a shapely
                geometry in degrees of longitude and latitude (EPSG:4326).
            bbox: A box as in `from_bbox`, in degrees. Only the part of the boundary inside it is taken.

        Returns:
            The city, cut at the boundary.

        Raises:
            InputError: The boundary cannot be read, holds no polygon, or lies outside `bbox`.
            LimitError: The area takes in over 25,000 km², or its roads have over 10 million points.
            DownloadError: Overpass cannot be reached or stays busy, or sent no roads or only a part of them.
        """
        if boundary is None:
            raise InputError("boundary", "none is given", "Give a file or a table of polygons.")
        area = read_area(bbox, boundary)
        return cls._download(area, "boundary", f"The area {area.whereabouts}")

    @classmethod
    def from_file(
        cls, path: FileLike, *, bbox: BoxLike | None = None, boundary: BoundaryLike | None = None
    ) -> Self:
        """Read the roads of a file or a table.

        Args:
            path: An OpenStreetMap extract, a saved Overpass reply, GraphML, or a layer of lines in any CRS,
                as a file or a GeoDataFrame. For a layer, it may be a dict with `path` and any of `layer`,
                `crs`, `columns` and `where`.
            bbox: Keep only what is inside west, south, east and north, in degrees (EPSG:4326).
            boundary: Keep only what is inside these polygons: a file or a GeoDataFrame in any CRS, or a
                shapely geometry in degrees (EPSG:4326).

        Returns:
            The city, cut at the box and the boundary. Its `warnings` count what was dropped or assumed.

        Raises:
            InputError: The file is missing, corrupt or ambiguous, or has no drivable road in the area.
            LimitError: The file is too large to read without `bbox` or `boundary`, or its roads span over
                1,000 km or have over 10 million points.
        """
        source = as_source(path, "roads")
        area = None if bbox is None and boundary is None else read_area(bbox, boundary)
        file, name = source.data, source.name
        if not isinstance(file, Path):
            return cls._build(read_lines(source, area), area, name, "City", {}, drawn=True)

        clipping = area.settings if area else {}
        settings = {} if clipping is None else {"roads": source.to_setting(), **clipping}
        kind = map_format(source, "line layers")
        if kind == "layer":
            if area is None and not has_layer_options(source) and (saved := _read_city(file)):
                return cls(**saved, settings=settings)
            segments = read_lines(source, area)
        elif kind == "graphml":
            segments = read_graphml(file, name)
        elif kind == "overpass":
            segments = read_saved_reply(file, name)
        else:
            segments = read_extract(file, name, kind, area)
        return cls._build(segments, area, name, _title(file), settings, drawn=kind == "layer")

    @classmethod
    def from_graph(cls, graph: nx.Graph) -> Self:
        """Take the drivable roads of an osmnx graph, which is left unchanged.

        Args:
            graph: A street graph, simplified or not, directed or not. Its nodes have `x` and `y` in the CRS
                that `graph.graph["crs"]` names, or else in degrees of longitude and latitude (EPSG:4326).

        Returns:
            The city, whose boundary is the convex hull of its roads.

        Raises:
            InputError: The graph has no drivable edge, a node has no position, or its CRS is unknown.
            LimitError: Its roads span over 1,000 km or have over 10 million points.
        """
        segments = read_graph(graph, "the graph", "the graph")
        return cls._build(segments, None, "the graph", str(graph.graph.get("name") or "City"), {})

    @classmethod
    def _download(cls, area: Area, source: str, title: str) -> Self:
        from rsugis.city.read.online import download_roads

        return cls._build(download_roads(area, source), area, source, title, area.settings or {})

    @classmethod
    def _build(
        cls,
        read: Segments,
        area: Area | None,
        source: str,
        title: str,
        settings: dict[str, object],
        *,
        drawn: bool = False,
    ) -> Self:
        """Make a city of what a reader returned. Lines that were `drawn` may meet without sharing a point."""
        segments = clip(read, area) if area else read
        if not segments.has_length:
            if area:
                raise no_roads_in(area, read, source)
            remedy = "Check that it is whole, and has roads of the classes from motorway to living_street."
            raise InputError(source, "it holds no drivable road", remedy)
        crs = local_crs(segments.ends, source)
        if drawn:
            segments = connect_lines(segments, crs, Path(source).name)
        roads, nodes = join_segments(segments, crs)
        if area:
            boundary = area.project(segments, crs)
        else:
            boundary = shapely.linestrings(shapely.get_coordinates(roads.geometry)).convex_hull
        if not boundary.area:
            boundary = boundary.buffer(_HULL_MARGIN_M)
        return cls(
            name=title,
            roads=roads,
            nodes=nodes,
            boundary=boundary,
            signals=len(segments.signals),
            settings=settings,
            warnings=segments.warnings,
            landmarks=place_landmarks(segments, roads),
            roads_file_has_buildings=segments.has_buildings,
            match=area.match if area else None,
        )

    def __repr__(self) -> str:
        facts = self.describe()
        return f"<City {self.name!r}: {facts['Roads']}, {self.crs.to_string()}>"

    def _repr_html_(self) -> str:
        return summary_html(self.name, self.describe(), self.warnings)

    def describe(self) -> dict[str, str]:
        """Give the main figures in words, as a notebook shows them.

        Returns:
            Text under the headings `Area` (km²), `Roads` and `By class` (km), `Traffic signals` and `CRS`,
            and under `Place` for a city that was found by its name.
        """
        classes = self.roads["highway"].str.removesuffix("_link")
        class_km = self.roads["length_m"].groupby(classes).sum().sort_values(ascending=False) / 1000
        junctions = len(group_signals(self.nodes))
        centre = gpd.GeoSeries([self.boundary.centroid], crs=self.crs).to_crs(4326)
        return {
            **({"Place": self.match} if self.match else {}),
            "Area": f"{self.boundary.area / 1e6:,.1f} km² {describe_bounds(centre.iloc[0].bounds)}",
            "Roads": f"{class_km.sum():,.1f} km in {len(self.roads):,} stretches",
            "By class": ", ".join(f"{name} {km:,.1f} km" for name, km in class_km.items()),
            "Traffic signals": f"{junctions:,} signalised junction{'' if junctions == 1 else 's'}",
            "CRS": f"{self.crs.name} ({self.crs.to_string()})",
        }


def _title(path: Path) -> str:
    """Name a city after its file, or after the folder where the file's name says nothing."""
    stem = path.name.split(".")[0].removesuffix("-latest")
    if not stem or stem.lower() in _GENERIC_NAMES:
        stem = path.resolve().parent.name or "City"
    words = stem.replace("_", " ")
    return words.title() if words.islower() else words


@dataclass(frozen=True, eq=False)
class SignalJunctions:
    """A city's signalised nodes, by junction. Each junction's nodes are listed from its middle outwards."""

    node: Ints  # [member]: its row of the city's nodes
    node_xy: Floats  # [member, 2]
    junction: Ints  # [member], rising

    def __len__(self) -> int:
        return int(self.junction[-1]) + 1 if len(self.junction) else 0

    @property
    def xy(self) -> Floats:
        """[junction, 2]: the node that is nearest to its middle."""
        return self.node_xy[np.diff(self.junction, prepend=-1) != 0]

    def in_the_open(self, roads: pd.DataFrame) -> Flags:
        """[member]: whether a road that is no tunnel meets it."""
        return np.isin(self.node, roads.loc[~roads["tunnel"], ["u", "v"]].to_numpy())

    def junction_at(self, xy: Floats) -> Ints:
        """Return the one junction that a pole at each position equips, or -1."""
        member = KDTree(self.node_xy).query(xy, distance_upper_bound=AT_JUNCTION_M)[1]
        return np.append(self.junction, -1)[member]

    def equipped(self, pole_xy: Floats) -> Flags:
        """[junction]: whether one of these poles stands at it."""
        return np.isin(np.arange(len(self)), self.junction_at(pole_xy))


def group_signals(nodes: pd.DataFrame) -> SignalJunctions:
    """Group the signalised nodes of `City.nodes` into junctions."""
    node = np.flatnonzero(nodes["signal"].to_numpy(np.bool_))
    xy = nodes[["x", "y"]].to_numpy(np.float64)[node]
    junction = linked_groups(KDTree(xy).query_pairs(_ONE_JUNCTION_M, output_type="ndarray"), len(node))
    middle = pd.DataFrame(xy).groupby(junction).transform("mean").to_numpy()
    order = np.lexsort((np.hypot(*(xy - middle).T), junction))
    return SignalJunctions(node[order], xy[order], junction[order])


def write_city(city: City, path: str | Path) -> None:
    """Write a GeoPackage that `City.from_file` reads back as the same city."""
    points = gpd.points_from_xy(city.nodes["x"], city.nodes["y"])
    facts = {
        "name": city.name,
        "signals": city.signals,
        "warnings": json.dumps(city.warnings),
        "landmarks": city.landmarks.to_json(orient="values"),
        "fingerprint": _fingerprint(city.roads),
    }
    layers = {
        "roads": city.roads,
        "nodes": gpd.GeoDataFrame(city.nodes[["signal"]], geometry=points, crs=city.crs),
        _FACTS_LAYER: gpd.GeoDataFrame([facts], geometry=[city.boundary], crs=city.crs),
    }
    # pyogrio takes what follows a "!" for the whole path, so it is not shown the user's.
    with TemporaryDirectory(prefix="rsugis-") as scratch:
        draft = Path(scratch) / "city.gpkg"
        for name, layer in layers.items():
            pyogrio.write_dataframe(layer, draft, layer=name, dataset_options={"VERSION": "1.2"})
        shutil.copyfile(draft, path)


def _read_city(path: Path) -> dict[str, Any] | None:
    """Return the fields of a saved city, but for `settings`.

    Return None for any other file, and for one whose roads were edited: it is read as an ordinary layer.
    """
    try:
        with path.open("rb") as file:
            if not file.read(16).startswith(b"SQLite format"):
                return None
        facts, roads, nodes = (
            read_table(Source(path, str(path), layer=layer)).reset_index(drop=True)
            for layer in (_FACTS_LAYER, "roads", "nodes")
        )
    except (OSError, InputError):
        return None
    (fact,) = facts.to_dict("records")
    if fact["fingerprint"] != _fingerprint(roads):
        return None
    warnings = tuple(json.loads(fact["warnings"]))
    if "tunnel" not in roads:  # saved in format 1, which has no landmarks either
        tunnel, assumed = assume_tunnels(roads["level"], path.name)
        roads.insert(roads.columns.get_loc("u"), "tunnel", tunnel)
        warnings += assumed
    landmarks = pd.DataFrame(json.loads(fact.get("landmarks", "[]")), columns=["x", "y", "kind", "name"])
    return {
        "name": fact["name"],
        "roads": roads,
        "nodes": pd.DataFrame({"x": nodes.geometry.x, "y": nodes.geometry.y, "signal": nodes["signal"]}),
        "boundary": fact["geometry"],
        "signals": int(fact["signals"]),
        "warnings": warnings,
        "landmarks": landmarks.astype({"x": float, "y": float, "kind": "str", "name": "str"}),
    }


def _fingerprint(roads: gpd.GeoDataFrame) -> str:
    points, columns = shapely.get_coordinates(roads.geometry), roads.drop(columns="geometry")
    return hashlib.sha256(points.tobytes() + columns.to_json().encode()).hexdigest()
