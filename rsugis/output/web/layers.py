"""What the map's script draws, ready for JSON: roads, squares, zones, places and units."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike

from rsugis.arrays import Floats
from rsugis.geometry import Shapes, reproject
from rsugis.output import drawing, palette, statements
from rsugis.output.bill import plan_bill
from rsugis.output.web.duties import Duty, Row, existing_name, plan_duties
from rsugis.output.web.packing import (
    METRES_PER_DEGREE,
    mercator,
    pack,
    pack_areas,
    pack_lines,
    pack_points,
    pack_steps,
    pack_text,
)
from rsugis.output.wording import LABELS, NOUNS, TYPES, Terms, number, percent, plan_terms, share_of
from rsugis.radio.shapes import reach_shape
from rsugis.results.contents import PlanContents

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


MOST_POINTS = 20_000
_MOST_CORNERS = 100_000  # of all districts together


def place_data(plan: PlanContents) -> Data:
    """The layers that the plan has, by name."""
    makers = {"districts": _districts, "corridors": _corridors, "points": _points}
    return {name: make(plan) for name, make in makers.items() if len(getattr(plan, name))}


def simplified(areas: Shapes, tolerance: float) -> Shapes:
    """Areas to within the tolerance, or as much more as keeps their corners few."""
    for factor in (1, 4, 16, 64, 256):
        simpler = shapely.simplify(areas, factor * tolerance)
        if shapely.get_num_coordinates(simpler).sum() <= _MOST_CORNERS:
            break
    return simpler


def _districts(plan: PlanContents) -> Data:
    table, terms = plan.districts, plan_terms(plan.summary)
    share = [f"{percent(share)} of {terms.whole} here" for share in table["share"].fillna(0)]
    facts = {
        terms.state.capitalize(): np.where(table["demand"] > 0, share, f"no {terms.demand} here").tolist(),
        "Minimum": [percent(least) if least > 0 else "" for least in table["min_share"]],
    }
    areas = simplified(drawing.shapes(table), 2 / METRES_PER_DEGREE)
    return {**_popups(table, "District", facts), "areas": pack_areas(areas)}


def _corridors(plan: PlanContents) -> Data:
    table, facts = plan.corridors, {}
    for kind, label in (("max_gap_m", "Longest gap"), ("signals", "Junctions equipped")):
        said = {
            row.name: "{2}; asked: {1}".format(
                *statements.requirement_words(plan, kind, row.asked, row.achieved)
            )
            for row in plan.requirements[plan.requirements["kind"] == kind].itertuples()
        }
        facts[label] = [said.get(name, "") for name in table["name"]]
    facts["Met"] = ["yes" if met else "no" for met in table["met"]]
    lines, corridor = shapely.get_parts(drawing.shapes(table), return_index=True)
    return {
        **_popups(table, "Corridor", facts),
        "lines": pack_lines(lines, tolerance_m=3),
        "corridor": pack(corridor),
        "met": pack(table["met"]),
        "unmet": not table["met"].all(),
    }


def _points(plan: PlanContents) -> Data:
    table = plan.points.head(MOST_POINTS)
    weight = table["weight"].to_numpy()
    facts = {
        "Weight": list(map(number, weight)),
        "In range": list(map(statements.point_reach, table["share"])),
    }
    return {
        **_popups(table, "Point", facts),
        "size": pack(100 * np.sqrt(weight / weight.max()) if statements.is_weighted(table) else 0 * weight),
        "reached": pack(table["share"] >= 0.5),
        "count": len(plan.points),
        "drawn": len(table),
        "on": plan_terms(plan.summary).objective == "points",
    }


def _popups(table: gpd.GeoDataFrame, kind: str, facts: dict[str, list[str]]) -> Data:
    """Each row's popup as columns of text, which repeats, and the spot that it points to."""
    anchors = shapely.point_on_surface(drawing.shapes(table))
    xy = np.nan_to_num(shapely.bounds(anchors)[:, :2])  # an empty shape has no spot
    return {
        "kind": kind,
        "titles": pack_text(table["name"]),
        "facts": [(label, pack_text(pd.Series(texts, dtype="str"))) for label, texts in facts.items()],
        "anchors": pack_points(xy),
    }


Facts = list[tuple[str, str]]


@dataclass(frozen=True)
class Layer:
    """Units that look alike, and share a switch in the legend."""

    name: str
    label: str  # blank if only their routes are shown
    colour: str
    symbol: str  # "circle", "triangle", "square" or "diamond"
    moves: bool = False
    routes: str = ""  # the label of their routes' switch
    dashed: bool = False  # dashed routes are few, and are on at the start


@dataclass(frozen=True)
class Marker:
    """One unit on the map."""

    id: str
    layer: str
    title: str
    kind: str  # under the title
    facts: Facts
    number: str = ""  # printed beside a pole, and in its row
    phase: int = 0


_LAYERS = (
    Layer("static", LABELS["static"], palette.STATIC, "circle"),
    Layer("transit", LABELS["transit"], palette.TRANSIT, "square", True, "Transit routes"),
    Layer("controlled", LABELS["controlled"], palette.CONTROLLED, "diamond", True, "Controlled routes", True),
    Layer("existing_static", drawing.EXISTING_LABELS["static"], palette.EXISTING, "triangle"),
    Layer("existing_transit", drawing.EXISTING_LABELS["transit"], palette.EXISTING, "square", True),
    Layer("existing_controlled", drawing.EXISTING_LABELS["controlled"], palette.EXISTING, "diamond", True),
)


def plan_units(plan: PlanContents, stays: pd.DataFrame) -> Data:
    markers = [*existing_markers(plan), *_bought_markers(plan)]
    routes = pd.concat([layer.set_index("unit_id").geometry for layer in (plan.transit, plan.controlled)])
    reach = plan.reach.set_index("unit_id").geometry
    return {**unit_data(plan, _LAYERS, markers, stays, routes, reach), "legs": _leg_data(plan, markers)}


def unit_data(
    plan: PlanContents,
    layers: tuple[Layer, ...],
    markers: list[Marker],
    stays: pd.DataFrame,
    routes: pd.Series,
    reach: pd.Series,
) -> Data:
    """`routes` and `reach` hold lines by the id of a marker. Of the plan, only its radio is used."""
    lines, route_of = _lines_by_id(routes.index, routes.to_numpy())
    reached, reach_of = _lines_by_id(reach.index, shapely.line_merge(reach.to_numpy()))
    stays, times = _in_turn(stays, markers)
    lonlat = stays[["lon", "lat"]].to_numpy(float)
    counts = pd.Series([marker.layer for marker in markers], dtype="str").value_counts()
    return {
        "layers": [{**asdict(x), "count": int(counts[x.name])} for x in layers if x.name in counts],
        "items": [
            {**vars(marker), "route": route_of.get(marker.id, []), "reach": reach_of.get(marker.id, [])}
            for marker in markers
        ],
        "routes": pack_lines(lines, tolerance_m=4),
        "reach": pack_lines(reached, tolerance_m=1.5),
        "range_m": plan.summary["range_m"],
        "shape": _shape_data(plan, lonlat),
        "stays": {**times, **pack_points(lonlat)},
    }


def _lines_by_id(ids: pd.Index, shapes: Shapes) -> tuple[Shapes, dict[str, list[int]]]:
    lines, lines_of = drawing.distinct_lines(shapes)
    return lines, dict(zip(ids, lines_of, strict=True))


def _in_turn(rows: pd.DataFrame, markers: list[Marker]) -> tuple[pd.DataFrame, Data]:
    """Timed rows in order of marker and then of time, and their packed times."""
    marker = pd.Index([marker.id for marker in markers]).get_indexer(rows["unit_id"])
    rows = rows.assign(marker=marker)[marker >= 0].sort_values(["marker", "start"], kind="stable")
    start, end = rows["start"].to_numpy(float), rows["end"].to_numpy(float)
    sizes = np.bincount(rows["marker"], minlength=len(markers))
    return rows, {"sizes": pack(sizes), "start": pack_steps(start), "length": pack(end - start)}


def _leg_data(plan: PlanContents, markers: list[Marker]) -> Data:
    """The trips of transit vehicles and the places of controlled ones, for "Now" and "Next" in a popup."""
    trips, places = plan.duties, plan.itineraries
    towards = (" to " + trips["headsign"]).where(trips["headsign"] != "", "")
    tables = trips.assign(text="Route " + trips["route"] + towards), places.assign(text=places["place"])
    legs = pd.concat([table[["unit_id", "start", "end", "text"]] for table in tables])
    legs = legs.assign(start=drawing.seconds(plan, legs["start"]), end=drawing.seconds(plan, legs["end"]))
    legs, times = _in_turn(legs, markers)
    return {**times, "text": pack_text(legs["text"])}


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


def existing_markers(plan: PlanContents) -> list[Marker]:
    """Existing units are numbered E1, E2 and so on, by their row."""
    return [
        Marker(
            unit.unit_id,
            f"existing_{unit.type}",
            existing_name(unit),
            f"Existing {NOUNS[unit.type]} · {unit.unit_id}",
            _stated([("Fleet", unit.fleet), ("Vehicle", unit.vehicle_id)]),
            number=f"E{row}" if unit.type == "static" else "",
        )
        for row, unit in enumerate(plan.existing.itertuples(), 1)
    ]


def _bought_markers(plan: PlanContents) -> list[Marker]:
    summary, terms, bill = plan.summary, plan_terms(plan.summary), plan_bill(plan)
    duties, markers = plan_duties(plan), []
    for kind in TYPES:
        for unit in getattr(plan, kind).itertuples():
            if kind == "static":
                signal = "yes" if unit.signal else "none known"
                title, facts = unit.name, [("Site", unit.site_id), ("Traffic signal", signal)]
            elif kind == "transit":
                title, facts = duties[unit.unit_id].title, _duty_facts(plan, duties[unit.unit_id])
            else:
                title, facts = "", [("Drives", f"{unit.distance_km:,.1f} km")]
                facts += [] if terms.patrols else [("Stays", f"{unit.stays:,}")]
            facts += [
                ("Build order", f"{unit.rank:,} of {sum(summary['units'].values()):,}"),
                ("Phase", f"{unit.phase}" if len(plan.phases) > 1 else ""),
                ("Cost", bill.unit_price(kind, unit.cost)),
                ("Upkeep", bill.yearly(unit.running_cost) if unit.running_cost else ""),
                ("Lost without it", f"{lost_share(plan, unit)} of {terms.whole}"),
            ]
            about = f"{NOUNS[kind].capitalize()} · {unit.unit_id}"
            number = str(unit.rank) if kind == "static" else ""
            markers.append(
                Marker(unit.unit_id, kind, title or unit.unit_id, about, _stated(facts), number, unit.phase)
            )
    return markers


def _duty_facts(plan: PlanContents, duty: Duty) -> Facts:
    unit, rotates = duty.unit, statements.rotates(plan.summary)
    return [
        ("Operator", unit.operator),
        ("Fleet", f"{unit.fleet}. This duty is one example day's." if rotates else ""),
        ("Vehicle", "" if unit.duty else unit.vehicle_id),
        ("Signed for", duty.headsigns),
        ("Starts", duty.starts),
        ("Ends", duty.ends),
        ("Trips", f"{unit.trips:,}" + (", chained by inference" if unit.inferred else "")),
    ]


def lost_share(plan: PlanContents, unit: Row) -> str:
    """The share that no other unit of the plan covers."""
    return percent(share_of(unit.gain, plan.summary["total"]), 2)


def _stated(facts: Facts) -> Facts:
    return [fact for fact in facts if fact[1]]
