"""The rows of the report's tables, which the map's popups share: vehicles, changes and places."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from rsugis.constants import HOUR_SECONDS
from rsugis.output import drawing, statements
from rsugis.output.wording import (
    NOUNS,
    TYPES,
    capital,
    counted,
    listed,
    percent,
    pole_number,
    share_of,
    some_of,
    span,
    vehicle_name,
    vehicle_noun,
)
from rsugis.results.contents import PlanContents

Row = Any  # a named tuple with the columns of one of a plan's tables
MOST_ROWS = 500
_POINTS_LISTED = 25
_POLES_NAMED = 24  # of those that serve one district in one phase


def lost_points(plan: PlanContents, unit: Row) -> str:
    """The percentage points of the plan's share that no other unit covers."""
    return percent(share_of(unit.gain, plan.summary["total"]), 2).removesuffix("%")


def fallback_names(plan: PlanContents) -> dict[str, str]:
    """By unit id: where else a pole could stand."""
    named = defaultdict(list)
    for site in plan.fallbacks.itertuples():
        named[site.unit_id].append(f"{site.name or site.site_id}, {site.distance_m:,.0f} m away")
    return {unit_id: "; or ".join(sites) for unit_id, sites in named.items()}


@dataclass(frozen=True)
class Duty:
    """What a transit vehicle does in the day. What the timetable does not say is blank."""

    unit: Row
    trips: list[Row]

    @property
    def title(self) -> str:
        """Such as "Duty 30-2: Bus, route 30"."""
        vehicle = vehicle_name(self.unit.mode, self.unit.routes)
        if not self.trips and not self.unit.routes:
            return f"{vehicle}, with no duty here"
        return f"Duty {self.unit.duty}: {vehicle}" if self.unit.duty else vehicle

    @property
    def headsigns(self) -> str:
        signs = list(dict.fromkeys(trip.headsign for trip in self.trips if trip.headsign))
        return some_of(signs) if signs else ""

    @property
    def starts(self) -> str:
        return _at(self.trips[0].start, self.trips[0].first_stop) if self.trips else ""

    @property
    def ends(self) -> str:
        return _at(self.trips[-1].end, self.trips[-1].last_stop) if self.trips else ""


@dataclass(frozen=True)
class OperatorSheet:
    """All that the plan asks of one operator."""

    operator: str
    orders: list[tuple[str, str]]  # "Fit 27 of the 72 buses.", and the routes of that fleet
    phases: str  # when to fit them, if the plan has phases
    duties: list[Duty]


def _at(seconds: float, stop: str) -> str:
    return span(seconds, seconds) + (f" at {stop}" if stop else "")


def plan_duties(plan: PlanContents) -> dict[str, Duty]:
    """The duty of each transit unit that is bought, in build order."""
    trips = rows_by_unit(plan, plan.duties)
    units = plan.transit.sort_values("rank").itertuples(index=False)
    return {unit.unit_id: Duty(unit, trips[unit.unit_id]) for unit in units}


def operator_sheets(plan: PlanContents) -> list[OperatorSheet]:
    """A sheet for each operator, the one with most units first."""
    duties, fleets = plan_duties(plan), statements.fleet_orders(plan)
    sheets = []
    for operator, units in plan.transit.sort_values("rank").groupby("operator", sort=False):
        own = fleets[fleets["fleet"].isin(units["fleet"])].itertuples()
        orders = [
            (fleet.order if fleet.name == operator else f"{fleet.name}: {fleet.order}", fleet.routes)
            for fleet in own
        ]
        each = "it" if len(units) == 1 else "each"
        pinned = f"Fit {counted(len(units), vehicle_noun(units))}, and keep {each} on the trips below."
        by_phase = [f"{count:,} in phase {phase}" for phase, count in units.groupby("phase").size().items()]
        phases = (
            f"Of the plan's {len(plan.phases)} phases, fit {listed(by_phase)}."
            if len(plan.phases) > 1
            else ""
        )
        sheets.append(
            OperatorSheet(
                str(operator), orders or [(pinned, "")], phases, [duties[u] for u in units["unit_id"]]
            )
        )
    return sorted(sheets, key=lambda sheet: -len(sheet.duties))


def existing_name(unit: Row) -> str:
    """What to call an existing unit. A transit vehicle's `name` is its routes."""
    if unit.type == "transit":
        return vehicle_name("vehicle", unit.name)
    return unit.name or capital(NOUNS[unit.type])


def rows_by_unit(plan: PlanContents, table: pd.DataFrame) -> dict[str, list[Row]]:
    """Each unit's rows in order of time, with times in seconds from midnight and the `hour` of each."""
    timed = table.assign(start=drawing.seconds(plan, table.start), end=drawing.seconds(plan, table.end))
    in_order = timed.assign(hour=timed.start // HOUR_SECONDS).sort_values("start", kind="stable")
    rows = defaultdict(list)
    for row in in_order.itertuples(index=False):
        rows[row.unit_id].append(row)
    return rows


def landmarks(places: list[Row]) -> list[Row]:
    """A place for each half hour, as paper has room for no more: a new one, since a patrol goes round."""
    chosen: list[Row] = []
    for _, passed in groupby(places, lambda place: 2 * place.start // HOUR_SECONDS):
        named = {place.place for place in chosen}
        chosen.append(min(passed, key=lambda place: place.place in named))
    return chosen


@dataclass(frozen=True)
class Side:
    """A unit as one plan has it. It is blank if that plan has none."""

    id: str = ""
    name: str = ""
    cost: float | None = None
    place: tuple[float, float] | None = None  # a pole's longitude and latitude


@dataclass(frozen=True)
class Change:
    """One unit as it was in the last plan, and as it is."""

    edit: str
    old: Side
    new: Side

    @property
    def note(self) -> str:
        """What to say of the new unit."""
        return f"replaces {self.old.id}" if self.edit == "replaced" else self.edit


def changed_units(plan: PlanContents) -> list[Change]:
    """A plan of format version 3 has only the ids of the units that it lost."""
    if not (changed := plan.summary.get("changes")):
        return []
    names = {unit_id: duty.title for unit_id, duty in plan_duties(plan).items()}
    names |= dict(zip(plan.static["unit_id"], plan.static["name"], strict=True))
    places = {pole.unit_id: (pole.geometry.x, pole.geometry.y) for pole in plan.static.itertuples()}
    costs = {unit.unit_id: unit.cost for kind in TYPES for unit in getattr(plan, kind).itertuples()}
    rows = []
    for unit_id, edit in statements.edits(plan.summary).items():
        old = Side() if edit == "added" else Side(unit_id)
        if was := changed.get("before", {}).get(unit_id):
            place = None if was["lon"] is None or was["lat"] is None else (was["lon"], was["lat"])
            name = vehicle_name("vehicle", was["name"] or "") if was["type"] == "transit" else was["name"]
            old = Side(unit_id, name or "", was["cost"], place)
        new_id = "" if edit == "dropped" else changed.get("replaced", {}).get(unit_id) or unit_id
        rows.append(
            Change(edit, old, Side(new_id, names.get(new_id, ""), costs.get(new_id), places.get(new_id)))
        )
    return rows


def serving_units(plan: PlanContents) -> dict[str, list[str]]:
    """Under a label for each phase, [district]: the units that reach into it or drive through it."""
    owned = plan.existing[plan.existing["type"] == "static"].assign(phase=0)
    poles = plan.reach.merge(pd.concat([owned[["unit_id", "phase"]], plan.static[["unit_id", "phase"]]]))
    found: dict[int, list[list[str]]] = defaultdict(lambda: [[] for _ in range(len(plan.districts))])
    for units, describe in (
        (poles, _some_poles),
        (plan.transit, _some_vehicles),
        (plan.controlled, _some_vans),
    ):
        phases, serving = units["phase"].tolist(), defaultdict(list)
        for unit, district in plan.districts.sindex.query(units.geometry, predicate="intersects").T.tolist():
            serving[phases[unit], district].append(unit)
        # Many small districts are served by the same units.
        table = pd.DataFrame(units.drop(columns="geometry"))
        texts = {rows: describe(table.iloc[list(rows)]) for rows in set(map(tuple, serving.values()))}
        for (phase, district), own in serving.items():
            found[phase][district].append(texts[tuple(own)])
    labels = {phase: f"Phase {phase}" if len(plan.phases) > 1 else "Served by" for phase in found}
    labels[0] = "Existing"
    return {labels[phase]: ["; ".join(parts) for parts in found[phase]] for phase in sorted(found)}


def _some_poles(poles: pd.DataFrame) -> str:
    numbers = sorted(map(pole_number, poles["unit_id"]), key=lambda text: (len(text), text))
    return f"{'pole' if len(numbers) == 1 else 'poles'} {some_of(numbers, _POLES_NAMED)}"


def _some_vehicles(units: pd.DataFrame) -> str:
    routes = list(dict.fromkeys(route for own in units["routes"] for route in own.split(", ") if route))
    said = counted(len(units), vehicle_noun(units))
    return f"{said} on {'route' if len(routes) == 1 else 'routes'} {some_of(routes)}" if routes else said


def _some_vans(units: pd.DataFrame) -> str:
    return counted(len(units), "van")


@dataclass(frozen=True)
class Listing:
    """The first rows of a table that may be too long. Each has its `place` in the map's layer, or -1."""

    rows: list[Row]
    count: int


def listing(table: pd.DataFrame, most: int) -> Listing:
    return Listing(list(table.head(most).itertuples(index=False)), len(table))


def _with_places(table: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(table).assign(place=np.arange(len(table)))


def neediest_first(plan: PlanContents) -> pd.DataFrame:
    """Districts short of their minimum, the others by share, and last those mostly off the map or idle."""
    asked = plan.requirements[plan.requirements["kind"] == "min_share"]
    served = serving_units(plan)
    table = _with_places(plan.districts).assign(
        met=~plan.districts["name"].isin(asked["name"][~asked["met"]]),
        idle=~(plan.districts["demand"] > 0),
        unmapped=statements.is_mostly_unmapped(plan.districts),
        served=[
            {label: units[row] for label, units in served.items() if units[row]}
            for row in range(len(plan.districts))
        ],
    )
    return table.sort_values(["met", "idle", "unmapped", "share"], kind="stable")


def point_rows(plan: PlanContents, drawn: int) -> Listing:
    """The heaviest points or, if all weigh the same, those least in range. The map has the first `drawn`."""
    table = _with_places(plan.points)
    if not statements.is_weighted(table):
        table = table.sort_values("share", kind="stable")
    table = table.assign(place=table["place"].where(table["place"] < drawn, -1))
    return listing(table, _POINTS_LISTED)


def requirement_rows(plan: PlanContents) -> Listing:
    """Those that are not met, then corridors, districts, and a page of the points that are reached."""
    table = plan.requirements
    layers = table["kind"].map({"min_share": "districts", "poles": "must_reach"}).fillna("corridors")
    places = {
        layer: {name: place for place, name in enumerate(getattr(plan, layer)["name"])}
        for layer in set(layers)
    }
    extents = {
        corridor.name: statements.corridor_extent(corridor.length_m, corridor.off_map_m)
        for corridor in plan.corridors.itertuples()
    }
    table = table.assign(
        layer=layers,
        place=[places[layer].get(name, -1) for layer, name in zip(layers, table["name"], strict=True)],
        extent=table["name"].map(extents).astype("str").where(layers == "corridors").fillna(""),
    )
    others = int((~table["met"] | (layers != "must_reach")).sum())
    return listing(
        table.sort_values(["met", "layer"], kind="stable"), min(others + _POINTS_LISTED, MOST_ROWS)
    )
