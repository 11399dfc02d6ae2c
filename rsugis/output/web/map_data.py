"""The data that the map's script draws, ready for JSON."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from rsugis.arrays import Floats
from rsugis.geometry import reproject
from rsugis.output import drawing
from rsugis.output.terms import Terms, plan_terms
from rsugis.output.web.packing import (
    mercator,
    pack,
    pack_areas,
    pack_lines,
    pack_points,
    pack_steps,
    pack_text,
)
from rsugis.output.wording import NOUNS, TYPES, money, number, percent, share_of, vehicle_name
from rsugis.radio.shapes import reach_shape
from rsugis.results.contents import PlanContents

Data = dict[str, object]  # for JSON


def road_data(roads: gpd.GeoDataFrame, colour_classes: dict[str, NDArray[np.intp]]) -> Data:
    """`colour_classes` holds, for each way to colour the roads, the class of every road."""
    data: Data = {
        "lines": pack_lines(drawing.shapes(roads), tolerance_m=1.5),
        "classes": {name: pack(classes) for name, classes in colour_classes.items()},
        "widths": [width for _, width in drawing.ROAD_WIDTHS],
        "width": pack(drawing.classify(roads.daily_traffic, drawing.ROAD_WIDTHS)),
        "traffic": pack(roads.daily_traffic.fillna(0)),
        **{column: pack_text(roads[column]) for column in ("name", "highway", "basis")},
    }
    if "covered_share" in roads:
        data["covered"] = pack(100 * roads.covered_share.fillna(0))
    return data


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
            facts.append((terms.state.capitalize(), percent(zone["share"])))
        items.append({"title": zone["name"], "hours": drawing.read_window(zone["hours"]), "facts": facts})
    return {"areas": pack_areas(shapely.simplify(drawing.shapes(zones), 1e-5)), "items": items}


def unit_data(plan: PlanContents, stays: pd.DataFrame) -> Data:
    routes = np.concatenate([drawing.shapes(plan.transit), drawing.shapes(plan.controlled)])
    lines, lines_of = drawing.distinct_lines(routes)
    route_of = dict(zip([*plan.transit.unit_id, *plan.controlled.unit_id], lines_of, strict=True))
    reached, reached_by = drawing.distinct_lines(shapely.line_merge(drawing.shapes(plan.reach)))
    reach_of = dict(zip(plan.reach.unit_id, reached_by, strict=True))
    items = [
        {**item, "route": route_of.get(item["id"], []), "reach": reach_of.get(item["id"], [])}
        for item in _describe_units(plan)
    ]

    unit = pd.Index([item["id"] for item in items]).get_indexer(stays.unit_id)
    order = np.lexsort([stays.start, unit])
    start, end = stays.start.to_numpy(float)[order], stays.end.to_numpy(float)[order]
    lonlat = stays[["lon", "lat"]].to_numpy(float)[order]
    return {
        "items": items,
        "routes": pack_lines(lines, tolerance_m=4),
        "reach": pack_lines(reached, tolerance_m=1.5),
        "range_m": plan.summary["range_m"],
        "shape": _shape_data(plan, lonlat),
        "stays": {
            "sizes": pack(np.bincount(unit, minlength=len(items))),
            "start": pack_steps(start),
            "length": pack(end - start),
            **pack_points(lonlat),
        },
    }


def _shape_data(plan: PlanContents, lonlat: Floats) -> Data:
    """A unit's reach: its corners in Mercator metres, and its centres where they are not the stays."""
    shape, crs = reach_shape(plan.summary), plan.summary["grid"]["crs"]
    # The grid is turned and stretched against the map, by nearly the same amount all over a city.
    middle = reproject(plan.roads.total_bounds.reshape(2, 2).mean(axis=0), 4326, crs)
    corners = mercator(reproject(middle + shape.corners, crs, 4326)) - mercator(reproject(middle, crs, 4326))
    places = reproject(lonlat, 4326, crs)
    centres = shape.centres(places)
    moved = None if np.array_equal(centres, places) else pack_points(reproject(centres, crs, 4326))
    return {
        "kind": shape.kind,
        "label": shape.label,
        "corners": corners.round(1).tolist(),
        "centres": moved,
        "blocked_m": shape.blocked_m,
    }


def _describe_units(plan: PlanContents) -> list[Data]:
    summary, terms, items = plan.summary, plan_terms(plan.summary), []
    for kind in ("existing", *TYPES):
        for unit in getattr(plan, kind).itertuples():
            if kind == "existing":
                title, facts = unit.name, [("Type", NOUNS[unit.type]), ("Vehicle", unit.vehicle_id)]
            elif kind == "static":
                signal = "yes" if unit.signal else "none known"
                title, facts = unit.name, [("Site", unit.site_id), ("Traffic signal", signal)]
            elif kind == "transit":
                vehicle = unit.vehicle_id + (" (inferred from the timetable)" if unit.inferred else "")
                title = vehicle_name(unit.mode, unit.routes)
                facts = [("Vehicle", vehicle), ("Trips", f"{unit.trips:,}")]
            else:
                title, facts = "", [("Drives", f"{unit.distance_km:,.1f} km")]
                facts += [] if terms.patrols else [("Stays", f"{unit.stays:,}")]
            if kind != "existing":
                facts += [
                    ("Build order", f"{unit.rank:,} of {sum(summary['units'].values()):,}"),
                    ("Cost", money(unit.cost, summary["currency"])),
                    (
                        "Lost without it",
                        f"{percent(share_of(unit.gain, summary['total']), 2)} of {terms.things}",
                    ),
                ]
            items.append(
                {
                    "id": unit.unit_id,
                    "type": kind,
                    "moves": (unit.type if kind == "existing" else kind) != "static",
                    "title": title or unit.unit_id,
                    "kind": f"{NOUNS[kind].capitalize()} · {unit.unit_id}",
                    "facts": [fact for fact in facts if fact[1]],
                }
            )
    return items
