"""Interactive maps of a plan and of demand. They are folium maps that need no network."""

from collections.abc import Mapping, Sequence
from typing import cast

import folium
import geopandas as gpd
import pandas as pd
from branca.element import Element, Figure
from jinja2.utils import htmlsafe_json_dumps

from rsugis.output import drawing, palette, statements
from rsugis.output.web import layers, pages
from rsugis.output.web.layers import Data, place_data, plan_units
from rsugis.output.web.packing import building_data, pack_areas
from rsugis.output.wording import Terms, capital, objective_terms, plan_terms
from rsugis.results.contents import PlanContents, empty_table

# Purple, since blue means "in range".
_TRAFFIC_CLASSES: drawing.Classes = (
    (0, palette.NOT_COVERED, "Under 3,000"),
    (3_000, "#9A7FC4", "3,000 to 15,000"),
    (15_000, "#4A2C7A", "15,000 or more"),
)
_BASES = ("estimated", "inferred", "measured")


def plan_map(contents: PlanContents, *, tiles: bool = False) -> "OfflineMap":
    """The plan on its roads, with a time slider. `tiles` starts it with OpenStreetMap's online tiles on."""
    summary, stays = contents.summary, drawing.unit_stays(contents)
    roads, terms = contents.roads, plan_terms(summary)
    shares = drawing.shares_by_phase(contents, roads, "covered_share")
    themes: layers.Themes = {terms.road_title: (shares, drawing.COVERAGE_CLASSES)}
    zones = layers.zone_data(contents.zones, terms, drawing.shares_by_phase(contents, contents.zones))
    data = {
        **base_data(roads, zones, terms, themes, {layers.share_label(contents, shares): shares}),
        "key": terms.of_roads,
        "cells": layers.cell_data(contents.cells),
        "buildings": building_data(contents.buildings, contents.reach),
        "excluded": pack_areas(drawing.shapes(contents.excluded)),
        "units": plan_units(contents, stays),
        "places": place_data(contents),
        "phases": [f"{phase}. {said}" for phase, said in statements.phases(contents).items()],
        "time": time_data(contents),
        "osm": any("OpenStreetMap" in credit for credit in summary["credits"]),
        "tiles": tiles,
    }
    return OfflineMap(data, drawing.plan_bounds(contents, stays))


def demand_map(
    roads: gpd.GeoDataFrame,
    cells: gpd.GeoDataFrame,
    zones: gpd.GeoDataFrame,
    buildings: gpd.GeoDataFrame,
    sites: gpd.GeoDataFrame,
    *,
    tiles: bool = False,
) -> folium.Map:
    """Traffic and the candidate sites, before solving. The other layers are a plan's, less its coverage."""
    roads, cells, zones = (layer.to_crs(4326) for layer in (roads, cells, zones))
    terms = objective_terms("traffic")
    data = {
        **base_data(roads, layers.zone_data(zones, terms, []), terms, {}, {}),
        "key": "Traffic is an estimate where it is not measured." * bool((roads.basis != "measured").any()),
        "cells": layers.cell_data(cells),
        "buildings": building_data(buildings, empty_table("reach")),
        "places": {"sites": layers.site_data(sites)},
        "osm": True,
        "tiles": tiles,
    }
    return OfflineMap(data, tuple(roads.total_bounds))


def time_data(plan: PlanContents) -> Data:
    start, end = drawing.read_window(plan.summary["hours"])
    return {
        "start": start,
        "end": end,
        "slot": plan.summary["slot_seconds"],
        "first": drawing.telling_moment(plan),
        "is_example": statements.rotates(plan.summary),
    }


def base_data(
    roads: gpd.GeoDataFrame,
    zones: Data,
    terms: Terms,
    themes: layers.Themes,
    shares: Mapping[str, Sequence[pd.Series]],
) -> Data:
    """What every map shows. Its own `themes` come before those of traffic, and the first is on at first."""
    basis = pd.Index(_BASES).get_indexer(roads.basis)
    basis_classes = tuple(
        (i, palette.BASIS_COLOURS[name], name.capitalize()) for i, name in enumerate(_BASES)
    )
    themes = {
        **themes,
        "Vehicles a day": ([roads.daily_traffic], _TRAFFIC_CLASSES),
        "Source of traffic figure": ([basis], basis_classes),
    }
    return {
        "themes": {name: classes for name, (_, classes) in themes.items()},
        "roads": layers.road_data(roads, themes, shares),
        "zones": zones,
        "colours": {
            "covered": palette.COVERED,
            "uncovered": palette.NOT_COVERED,
            "corridor": palette.CORRIDOR,
            "unmet": palette.UNMET,
            "point": palette.POINT,
            "zone": palette.ZONE,
            "excluded": palette.EXCLUDED,
            "building": palette.BUILDING,
        },
        "terms": {
            "name": capital(terms.name),
            "amount": capital(terms.amount),
            "road": terms.of_a_road,
        },
    }


class _Verbatim(Element):
    """Text for the page. folium would run its own elements' output through Jinja a second time."""

    def __init__(self, text: str) -> None:
        super().__init__()
        self.text = text

    def render(self, **kwargs: object) -> str:
        return self.text


class _Drawing(Element):
    """Our layers, legend and slider. As the map's first child, they lie under whatever a user adds."""

    def __init__(self, data: Data, bounds: drawing.Bounds) -> None:
        super().__init__()
        self.data, self.bounds = {**data, "bounds": bounds}, bounds

    def _get_self_bounds(self) -> list[list[float | None]]:
        west, south, east, north = self.bounds
        return [[south, west], [north, east]]

    def render(self, **kwargs: object) -> str:
        page = cast(Figure, self.get_root())
        assert self._parent is not None
        name = self._parent.get_name()
        data = htmlsafe_json_dumps(self.data, separators=(",", ":"), allow_nan=False)
        frame = pages.render("map_frame.html", name=name, data=self.data)
        page.html.add_child(_Verbatim(frame), name=f"{name}_frame")
        page.script.add_child(_Verbatim(f"rsugis.show({name}, {data});"), name=f"{name}_drawing")
        return ""


class OfflineMap(folium.Map):
    """A folium map with its libraries inside it."""

    glyphicons_css = ""

    def __init__(self, data: Data, bounds: drawing.Bounds) -> None:
        west, south, east, north = bounds
        super().__init__(
            location=[(south + north) / 2, (west + east) / 2], tiles=None, zoom_snap=0.1, track_resize=False
        )
        self.default_js, self.default_css = [], []
        self.add_child(_Drawing(data, bounds))

    def render(self, **kwargs: object) -> str:
        page = cast(Figure, self.get_root())
        page.header.add_child(_Verbatim(pages.map_head()), name="rsugis")
        if _has_icon(self):
            # A user's folium.Icon needs the plug-in and fonts that folium links to by default.
            self.default_js += _icon_links(folium.Map.default_js)
            self.default_css += _icon_links(folium.Map.default_css)
            self.glyphicons_css = getattr(folium.Map, "glyphicons_css", "")  # a link before folium 1.0
        return super().render(**kwargs)

    def embed(self) -> tuple[str, str]:
        """The HTML and the script of this map, for a page that has `pages.map_head()` in its head."""
        self._id = "plan"  # in place of a random one, so that a plan always gives the same page
        page = cast(Figure, self.get_root())
        super().render()
        return page.html.render(), page.script.render()


def _has_icon(element: Element) -> bool:
    return isinstance(element, folium.Icon) or any(map(_has_icon, element._children.values()))


def _icon_links(links: Sequence[tuple[str, str]]) -> list[tuple[str, str]]:
    return [link for link in links if link[0].startswith(("awesome", "glyphicons"))]
