"""What the map's script draws, ready for JSON: roads, squares, zones, places and units."""

from collections.abc import Iterable, Mapping, Sequence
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
from rsugis.output.web.tables import (
    Duty,
    changed_units,
    existing_name,
    fallback_names,
    lost_points,
    plan_duties,
    serving_units,
)
from rsugis.output.wording import (
    LABELS,
    NOUNS,
    TYPES,
    Terms,
    capital,
    number,
    percent,
    plan_terms,
    points_name,
    pole_number,
)
from rsugis.radio.shapes import reach_shape
from rsugis.results.contents import PlanContents

Data = dict[str, object]  # for JSON
# What differs by phase is a list: an item for each phase, or else one item, which is for the whole plan.
# The ways to colour roads: each road's value by phase, and the classes of those values.
Themes = dict[str, tuple[Sequence[ArrayLike], drawing.Classes]]

MOST_POINTS = 20_000
_MOST_CORNERS = 100_000  # of all districts together


def share_label(plan: PlanContents, shares: Sequence[pd.Series], label: str = "Reached") -> str:
    """Where a plan has phases but only its last share, the label says so."""
    return f"{label}, in the end" if len(shares) < len(plan.phases) else label


def road_data(roads: gpd.GeoDataFrame, themes: Themes, shares: Mapping[str, Sequence[pd.Series]]) -> Data:
    """`shares` are what a road's popup says is covered of it, by their label there."""
    return {
        "lines": pack_lines(drawing.shapes(roads), tolerance_m=1.5),
        "classes": {
            name: [pack(drawing.classify(values, classes)) for values in by_phase]
            for name, (by_phase, classes) in themes.items()
        },
        "widths": [width for _, width in drawing.ROAD_WIDTHS],
        "width": pack(drawing.classify(roads.daily_traffic, drawing.ROAD_WIDTHS)),
        "traffic": pack(roads.daily_traffic.fillna(0)),
        # A road that does not count has no share, and gets a negative one.
        "covered": [
            (label, [pack(100 * share.fillna(-1)) for share in each]) for label, each in shares.items()
        ],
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


def zone_data(zones: gpd.GeoDataFrame, terms: Terms, shares: Sequence[pd.Series]) -> Data:
    items = []
    for row, zone in enumerate(zones.to_dict("records")):
        facts = [("Counts", [f"{zone['multiplier']:g} times over"]), ("Hours", [zone["hours"]])]
        if shares and zone["demand"] > 0:
            facts.append((capital(terms.name), [percent(share.iloc[row]) for share in shares]))
        items.append({"title": zone["name"], "hours": drawing.read_window(zone["hours"]), "facts": facts})
    return {"areas": pack_areas(shapely.simplify(drawing.shapes(zones), 1e-5)), "items": items}


def place_data(plan: PlanContents) -> Data:
    """The layers that the plan has, by name."""
    makers = {"districts": _districts, "corridors": _corridors, "points": _points, "must_reach": _must_reach}
    return {name: make(plan) for name, make in makers.items() if len(getattr(plan, name))}


def simplified(areas: Shapes, tolerance: float) -> Shapes:
    """Areas to within the tolerance, or as much more as keeps their corners few."""
    for factor in (1, 4, 16, 64, 256):
        simpler = shapely.simplify(areas, factor * tolerance)
        if shapely.get_num_coordinates(simpler).sum() <= _MOST_CORNERS:
            break
    return simpler


def _districts(plan: PlanContents) -> Data:
    table, shares = plan.districts, drawing.shares_by_phase(plan, plan.districts)
    extent = table["mapped"].map(statements.district_extent).where(statements.is_mostly_unmapped(table), "")
    facts = {
        share_label(plan, shares, capital(plan_terms(plan.summary).name)): [
            share.map(percent).where(table["demand"] > 0, "nothing to reach") for share in shares
        ],
        "Minimum": [[percent(least) if least > 0 else "" for least in table["min_share"]]],
        "Note": [extent],
        **{label: [units] for label, units in serving_units(plan).items()},
    }
    areas = simplified(drawing.shapes(table), 2 / METRES_PER_DEGREE)
    return {**_popups(table, "District", facts), "areas": pack_areas(areas)}


def _corridors(plan: PlanContents) -> Data:
    table, facts = plan.corridors, {}
    for kind, label in (("max_gap_m", "Longest gap"), ("signals", "Junctions with a pole")):
        said = {
            row.name: "{2}; asked: {1}".format(*statements.requirement_words(kind, row.asked, row.achieved))
            for row in plan.requirements[plan.requirements["kind"] == kind].itertuples()
        }
        facts[share_label(plan, [table["met"]], label)] = [[said.get(name, "") for name in table["name"]]]
    facts[share_label(plan, [table["met"]], "Met")] = [["yes" if met else "no" for met in table["met"]]]
    facts["Note"] = [list(map(statements.corridor_extent, table["length_m"], table["off_map_m"]))]
    lines, corridor = shapely.get_parts(drawing.shapes(table), return_index=True)
    return {
        **_popups(table, "Corridor", facts),
        "lines": pack_lines(lines, tolerance_m=3),
        "corridor": pack(corridor),
        "gaps": pack_lines(shapely.get_parts(drawing.shapes(plan.gaps)), tolerance_m=3),
        "met": pack(table["met"]),
        "unmet": not table["met"].all(),
    }


def _points(plan: PlanContents) -> Data:
    table = plan.points.head(MOST_POINTS)
    weight, shares = table["weight"].to_numpy(), drawing.shares_by_phase(plan, table)
    ranked = min(statements.WORST, len(table)) if statements.is_weighted(table) else 0
    facts = {
        "Rank": [[f"{row + 1}" if row < ranked else "" for row in range(len(table))]],
        statements.weight_heading(plan): [list(map(number, weight))],
        share_label(plan, shares, "In range"): [share.map(statements.point_reach) for share in shares],
    }
    return {
        **_popups(table, "Place", facts),
        "size": pack(100 * np.sqrt(weight / weight.max()) if ranked else 0 * weight),
        "reached": [pack(share >= 0.5) for share in shares],
        "ranked": ranked,
        "label": capital(points_name(plan.summary)),
        "count": len(plan.points),
        "drawn": len(table),
        "on": plan_terms(plan.summary).objective == "points",
    }


def _must_reach(plan: PlanContents) -> Data:
    table = plan.must_reach
    said = [f"{row.reached:,}; asked: at least {row.poles:,}" for row in table.itertuples()]
    facts = {share_label(plan, [table["met"]], "Poles in reach"): [said]}
    return {**_popups(table, "A place that a pole must reach", facts), "met": pack(table["met"])}


def site_data(sites: gpd.GeoDataFrame) -> Data:
    facts = {"Site id": [sites["site_id"]], "Signal": [np.where(sites["signal"], "yes", "no").tolist()]}
    return {**_popups(sites, "Candidate site", facts), "signal": pack(sites["signal"])}


def _popups(table: gpd.GeoDataFrame, kind: str, facts: Mapping[str, Sequence[Iterable[str]]]) -> Data:
    """Each row's popup as columns of text, which repeats, and the spot that it points to."""
    anchors = shapely.point_on_surface(drawing.shapes(table))
    xy = np.nan_to_num(shapely.bounds(anchors)[:, :2])  # an empty shape has no spot
    return {
        "kind": kind,
        "titles": pack_text(table["name"]),
        "facts": [
            (label, [pack_text(pd.Series(list(texts), dtype="str")) for texts in by_phase])
            for label, by_phase in facts.items()
        ],
        "anchors": pack_points(xy),
    }


Facts = list[tuple[str, str]]


@dataclass(frozen=True)
class Layer:
    """Units that look alike, and share a switch in the legend."""

    name: str
    label: str  # blank if only their routes are shown
    colour: str
    symbol: str  # "circle", "triangle", "square", "diamond", or "cross" for a pole that is gone
    moves: bool = False
    routes: str = ""  # the label of their routes' switch
    dashed: bool = False  # dashed routes are few, and are on at the start
    route_colour: str = ""  # if not their own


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
    is_changed: bool = False  # since the last plan


_LAYERS = (
    Layer("static", LABELS["static"], palette.STATIC, "circle", False, "Trenches", True, palette.TRENCH),
    Layer("gone", "Poles of the last plan only", palette.GONE, "cross", False, "Way to the new pole", True),
    Layer("transit", LABELS["transit"], palette.TRANSIT, "square", True, "Public transport routes"),
    Layer(
        "controlled", LABELS["controlled"], palette.CONTROLLED, "diamond", True, "Routes of the vans", True
    ),
    Layer("existing_static", drawing.EXISTING_LABELS["static"], palette.EXISTING, "triangle"),
    Layer("existing_transit", drawing.EXISTING_LABELS["transit"], palette.EXISTING, "square", True),
    Layer("existing_controlled", drawing.EXISTING_LABELS["controlled"], palette.EXISTING, "diamond", True),
)


def plan_units(plan: PlanContents, stays: pd.DataFrame) -> Data:
    """A pole's route is its trench."""
    gone, gone_stays, ways = _gone_poles(plan)
    markers = [*existing_markers(plan), *gone, *_bought_markers(plan)]
    routes = [layer.set_index("unit_id").geometry for layer in (plan.trenches, plan.transit, plan.controlled)]
    reach = plan.reach.set_index("unit_id").geometry
    stays = pd.concat([stays, gone_stays], ignore_index=True) if gone else stays
    data = unit_data(plan, _LAYERS, markers, stays, pd.concat([*routes, ways]), reach)
    return {**data, "legs": _leg_data(plan, markers)}


def _gone_poles(plan: PlanContents) -> tuple[list[Marker], pd.DataFrame, gpd.GeoSeries]:
    """Where the last plan had a pole that this one has not: markers, stays, and a line to its successor."""
    start, end = drawing.read_window(plan.summary["hours"])
    markers, stays, ways = [], [], {}
    for change in changed_units(plan):
        if change.old.place is None:
            continue
        marker_id, (lon, lat) = f"gone:{change.old.id}", change.old.place
        facts = _stated(
            [("Change", change.edit), ("Now", change.new.name and f"{change.new.name} ({change.new.id})")]
        )
        markers.append(
            Marker(marker_id, "gone", change.old.name, f"In the last plan · {change.old.id}", facts)
        )
        stays.append({"unit_id": marker_id, "start": start, "end": end, "lon": lon, "lat": lat})
        if change.new.place is not None:
            ways[marker_id] = shapely.LineString([change.old.place, change.new.place])
    return markers, pd.DataFrame(stays), gpd.GeoSeries(list(ways.values()), list(ways), crs=4326)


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
    routed = {marker.layer for marker in markers if route_of.get(marker.id)}
    return {
        "layers": [
            {**asdict(layer), "count": int(counts[layer.name]), "has_routes": layer.name in routed}
            for layer in layers
            if layer.name in counts
        ],
        "has_changes": any(marker.is_changed for marker in markers),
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
    return [
        Marker(
            unit.unit_id,
            f"existing_{unit.type}",
            existing_name(unit),
            f"Existing {NOUNS[unit.type]} · {unit.unit_id}",
            _stated([("Fleet", unit.fleet), ("Vehicle", unit.vehicle_id)]),
            number=pole_number(unit.unit_id) if unit.type == "static" else "",
        )
        for unit in plan.existing.itertuples()
    ]


def _bought_markers(plan: PlanContents) -> list[Marker]:
    summary, bill, duties = plan.summary, plan_bill(plan), plan_duties(plan)
    changes = {change.new.id: change for change in changed_units(plan)}
    pole_facts, markers = _pole_facts(plan), []
    for kind in TYPES:
        for unit in getattr(plan, kind).itertuples():
            if kind == "static":
                title, facts = unit.name, pole_facts[unit.unit_id]
            elif kind == "transit":
                title, facts = duties[unit.unit_id].title, _duty_facts(plan, duties[unit.unit_id])
            else:
                title, facts = "", [("Drives", f"{unit.distance_km:,.1f} km")]
                facts += [] if plan_terms(summary).patrols else [("Stays", f"{unit.stays:,}")]
            facts = [
                ("Change", changes[unit.unit_id].note if unit.unit_id in changes else ""),
                ("Phase", f"{unit.phase}" if len(plan.phases) > 1 else ""),
                ("Build order", f"{unit.rank:,} of {sum(summary['units'].values()):,}"),
                ("Cost", bill.unit_price(kind, unit.cost)),
                ("Upkeep", bill.yearly(unit.running_cost) if unit.running_cost else ""),
                ("Without it", f"the plan's share falls by {lost_points(plan, unit)} points"),
                *facts,
            ]
            markers.append(
                Marker(
                    unit.unit_id,
                    kind,
                    title or unit.unit_id,
                    f"{capital(NOUNS[kind])} · {unit.unit_id}",
                    _stated(facts),
                    pole_number(unit.unit_id) if kind == "static" else "",
                    unit.phase,
                    unit.unit_id in changes,
                )
            )
    return markers


def _pole_facts(plan: PlanContents) -> dict[str, Facts]:
    bill, districts = plan_bill(plan), drawing.pole_districts(plan.static, plan.districts)
    others = fallback_names(plan)
    return {
        pole.unit_id: [
            ("District", district),
            ("Site", pole.site_id),
            ("Traffic lights", "yes" if pole.signal else "none known"),
            ("Power and data", statements.connection(pole.connection_m, pole.connection_cost, bill)),
            ("If rejected", others.get(pole.unit_id, "")),
        ]
        for pole, district in zip(plan.static.itertuples(), districts, strict=True)
    }


def _duty_facts(plan: PlanContents, duty: Duty) -> Facts:
    unit, rotates = duty.unit, statements.rotates(plan.summary)
    return [
        ("Operator", unit.operator),
        ("Fleet", f"{unit.fleet}. These trips are one example day's." if rotates else ""),
        ("Vehicle", "" if unit.duty else unit.vehicle_id),
        ("Signed for", duty.headsigns),
        ("Starts", duty.starts),
        ("Ends", duty.ends),
        ("Trips", f"{unit.trips:,}" + (", chained by inference" if unit.inferred else "")),
    ]


def _stated(facts: Facts) -> Facts:
    return [fact for fact in facts if fact[1]]
