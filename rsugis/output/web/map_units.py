"""The units on a map: their layers, where they are through the day, and what their popups say."""

from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd
import shapely

from rsugis.arrays import Floats
from rsugis.geometry import Shapes, reproject
from rsugis.output import drawing, operators, palette
from rsugis.output.bill import plan_bill
from rsugis.output.terms import plan_terms
from rsugis.output.web.duties import Duty, Row, existing_name, plan_duties
from rsugis.output.web.map_data import Data
from rsugis.output.web.packing import mercator, pack, pack_lines, pack_points, pack_steps, pack_text
from rsugis.output.wording import LABELS, NOUNS, TYPES, percent, share_of
from rsugis.radio.shapes import reach_shape
from rsugis.results.contents import PlanContents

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
    unit, rotates = duty.unit, operators.rotates(plan.summary)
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
