"""A city: its drivable roads and their junctions, in a local metric CRS."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Self

import geopandas as gpd
import pandas as pd
import pyproj
import shapely

from rsugis.city.read.area import Area, BoundaryLike, BoxLike, clip, describe_bounds, no_roads_in, read_area
from rsugis.city.read.extracts import read_extract
from rsugis.city.read.formats import has_layer_options, map_format, refuse_layer_options
from rsugis.city.read.lines import read_lines
from rsugis.city.read.noding import connect_lines
from rsugis.city.read.overpass import read_saved_reply
from rsugis.city.read.saved import read_city
from rsugis.city.read.segments import Segments, has_length, local_crs
from rsugis.city.read.stretches import join_segments, place_landmarks
from rsugis.display import summary_html
from rsugis.errors import InputError
from rsugis.reading.source import FileLike, as_source

if TYPE_CHECKING:
    import networkx as nx

#: The hull of one straight road has no area, so it is widened by this much.
_CORRIDOR_M = 25.0
_GENERIC_NAMES = {"roads", "streets", "edges", "map", "export", "graph", "network"}


@dataclass(frozen=True, eq=False, repr=False)
class City:
    """The drivable roads of a city. Make one with a `from_...` method.

    Attributes:
        name: What the report calls the city.
        roads: In `crs`, a LineString for each stretch between junctions or changes of attribute; a two-way
            street is there once. Columns: `highway` (OpenStreetMap's class), `name`, `ref`, `lanes` (both
            directions together; NaN if unknown), `oneway` (the line then runs the way that traffic does),
            `maxspeed_kmh`, `level` (above 0 over other roads, below 0 under them), `public` (open to motor
            vehicles), `tunnel` (not for a passage through a building, or a road that is merely below
            another), `u` and `v` (the rows of `nodes` at its start and end), and `length_m`.
        nodes: `x`, `y` and `signal`, which is true within 30 m, along the roads, of a traffic signal.
        boundary: In `crs`, the place, box or boundary that was given, else the roads' convex hull.
        signals: How many traffic signals were read.
        settings: The scenario keys that make this city again; empty if it came from memory.
        warnings: What was dropped, repaired or assumed in reading.
        landmarks: `x`, `y`, `kind` and `name` of what sites are named after. The kinds are `exit`, `place`,
            and `sign`, which lies on a slip road and says where it leads.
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
        """The UTM zone that the city lies in."""
        return self.roads.crs

    @classmethod
    def from_place(cls, name: str) -> Self:
        """Download the roads within the boundary of a place, such as "Porto, Portugal"."""
        if not isinstance(name, str) or not name.strip():
            raise InputError("place", f"{name!r} is not a name", 'Give one such as "Porto, Portugal".')
        from rsugis.city.read.online import find_place

        return cls._download(find_place(name.strip()), "place", name.strip())

    @classmethod
    def from_bbox(cls, bbox: BoxLike) -> Self:
        """Download the roads within (west, south, east, north), in degrees."""
        area = read_area(bbox, None)
        return cls._download(area, "bbox", f"The area {area.whereabouts}")

    @classmethod
    def from_boundary(cls, boundary: BoundaryLike, *, bbox: BoxLike | None = None) -> Self:
        """Download the roads within polygons, or within the part of them that is in `bbox`.

        `boundary` is a file, a GeoDataFrame, or a shapely geometry in lon/lat.
        """
        if boundary is None:
            raise InputError("boundary", "none is given", "Give a file or a table of polygons.")
        area = read_area(bbox, boundary)
        return cls._download(area, "boundary", f"The area {area.whereabouts}")

    @classmethod
    def from_file(
        cls, path: FileLike, *, bbox: BoxLike | None = None, boundary: BoundaryLike | None = None
    ) -> Self:
        """Read an OpenStreetMap extract, GraphML or a line layer, and clip it to `bbox` and `boundary`.

        `path` may also be a GeoDataFrame, or a dict with `path` and any of `layer`, `crs`, `columns` and
        `where`. `bbox` and `boundary` are as in `from_bbox` and `from_boundary`.
        """
        source = as_source(path, "roads")
        area = None if bbox is None and boundary is None else read_area(bbox, boundary)
        file, name = source.data, source.name
        if not isinstance(file, Path):
            return cls._build(read_lines(source, area), area, name, "City", {}, drawn=True)

        clipping = area.settings if area else {}
        settings = {} if clipping is None else {"roads": source.to_setting(), **clipping}
        kind = map_format(file, name)
        if kind != "layer":
            refuse_layer_options(source, "line layers")
        if kind == "layer":
            if area is None and not has_layer_options(source) and (saved := read_city(file)):
                return cls(**saved, settings=settings)
            segments = read_lines(source, area)
        elif kind == "graphml":
            from rsugis.city.read.graphs import read_graphml

            segments = read_graphml(file, name)
        elif kind == "overpass":
            segments = read_saved_reply(file, name)
        else:
            segments = read_extract(file, name, kind, area)
        return cls._build(segments, area, name, _title(file), settings, drawn=kind == "layer")

    @classmethod
    def from_graph(cls, graph: nx.Graph) -> Self:
        """Take the drivable roads of an osmnx graph, simplified or not, in any CRS."""
        from rsugis.city.read.graphs import read_graph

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
        if not has_length(segments):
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
            boundary = boundary.buffer(_CORRIDOR_M)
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
        """Return the main figures in words."""
        classes = self.roads["highway"].str.removesuffix("_link")
        class_km = self.roads["length_m"].groupby(classes).sum().sort_values(ascending=False) / 1000
        centre = gpd.GeoSeries([self.boundary.centroid], crs=self.crs).to_crs(4326)
        return {
            **({"Place": self.match} if self.match else {}),
            "Area": f"{self.boundary.area / 1e6:,.1f} km² {describe_bounds(centre.iloc[0].bounds)}",
            "Roads": f"{class_km.sum():,.1f} km in {len(self.roads):,} stretches",
            "By class": ", ".join(f"{name} {km:,.1f} km" for name, km in class_km.items()),
            "Traffic signals": f"{self.signals:,}",
            "CRS": f"{self.crs.name} ({self.crs.to_string()})",
        }


def _title(path: Path) -> str:
    """Name a city after its file, or after the folder where the file's name says nothing."""
    stem = path.name.split(".")[0].removesuffix("-latest")
    if not stem or stem.lower() in _GENERIC_NAMES:
        stem = path.resolve().parent.name or "City"
    words = stem.replace("_", " ")
    return words.title() if words.islower() else words
