"""The roads, squares and zones that the map's script draws, ready for JSON."""

from collections.abc import Mapping

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike

from rsugis.output import drawing
from rsugis.output.terms import Terms
from rsugis.output.web.packing import pack, pack_areas, pack_lines, pack_text
from rsugis.output.wording import number, percent

Data = dict[str, object]  # for JSON
Themes = dict[
    str, tuple[ArrayLike, drawing.Classes]
]  # the ways to colour roads: each road's value, and its classes


def road_data(roads: gpd.GeoDataFrame, themes: Themes, shares: Mapping[str, pd.Series]) -> Data:
    """`shares` are what a road's popup says is covered of it, by their label there."""
    return {
        "lines": pack_lines(drawing.shapes(roads), tolerance_m=1.5),
        "classes": {name: pack(drawing.classify(*theme)) for name, theme in themes.items()},
        "widths": [width for _, width in drawing.ROAD_WIDTHS],
        "width": pack(drawing.classify(roads.daily_traffic, drawing.ROAD_WIDTHS)),
        "traffic": pack(roads.daily_traffic.fillna(0)),
        "covered": [(label, pack(100 * share.fillna(0))) for label, share in shares.items()],
        **{column: pack_text(roads[column]) for column in ("name", "highway", "basis")},
    }


def cell_data(cells: gpd.GeoDataFrame) -> Data:
    """Cells are shaded by the traffic that is left out of range, or before solving by all of it."""
    left = (cells.demand - cells.get("covered", 0)).clip(lower=0).to_numpy()
    # A few motorway cells would leave all the others blank on a scale that ran to the maximum.
    top = float(np.quantile(left, 0.98)) if len(left) else 0
    data: Data = {
        "areas": pack_areas(drawing.shapes(cells)),
        "shade": pack(100 * np.minimum(left / (top or 1), 1)),
        "top": number(float(f"{top:.2g}")),
        "demand": pack(cells.demand),
    }
    if "share" in cells:
        data["covered"] = pack(100 * cells.share.fillna(0))
    return data


def zone_data(zones: gpd.GeoDataFrame, terms: Terms) -> Data:
    items = []
    for zone in zones.to_dict("records"):
        facts = [("Traffic counts", f"{zone['multiplier']:g} times"), ("Hours", zone["hours"])]
        if "share" in zone and zone["demand"] > 0:
            facts.append((terms.state.capitalize(), f"{percent(zone['share'])} of {terms.whole} here"))
        items.append({"title": zone["name"], "hours": drawing.read_window(zone["hours"]), "facts": facts})
    return {"areas": pack_areas(shapely.simplify(drawing.shapes(zones), 1e-5)), "items": items}
