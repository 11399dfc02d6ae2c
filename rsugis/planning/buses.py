"""Find an earlier plan's fitted buses among a study's duties and fleets.

A unit is bolted to a bus, and not to a day's trips. So a bus keeps its duty only while the day and the feed
are the same. Otherwise it keeps only its fleet, which is known by its operator and routes, and not its name.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from rsugis.arrays import Flags, Ints
from rsugis.errors import InputError
from rsugis.objectives.protocol import Objective
from rsugis.output.wording import counted
from rsugis.planning.deployment import Coverage, Deployment, bus_table, unpriced_problem
from rsugis.progress import step
from rsugis.reading.source import suggest
from rsugis.reading.values import quote
from rsugis.results.contents import PlanContents
from rsugis.results.edits import scored_unit_ids
from rsugis.results.summary import rotation_of
from rsugis.solver.internal import Selection, Workspace
from rsugis.transit.fleets import Fleets, keeps_to_route
from rsugis.transit.timetable import Timetable

_TEXTS = ["unit_id", "vehicle_id", "duty", "operator", "fleet", "mode", "routes"]


def find_buses(
    rows: pd.DataFrame, plan: PlanContents, name: str, timetable: Timetable, fleets: Fleets, rotation: str
) -> tuple[Deployment, Flags, list[str]]:
    """Place rows of the plan's `transit` or `existing` in a study whose buses keep to `rotation`.

    Returns the buses, which of them are free to take any duty of their fleet, and the warnings.
    """
    phase = rows["phase"].to_numpy()
    rows = rows.reindex(columns=_TEXTS).astype("str").fillna("").reset_index(drop=True)
    then, rotation_then = plan.summary["timetable"], rotation_of(plan.summary)
    is_same_day = then["date"] == timetable.date.isoformat()
    is_same_service = is_same_day and then["trips"] in (timetable.trips, timetable.trips_published)

    named_duty = _duties_named(rows, plan, name, timetable, was_pinned=rotation_then == "none")
    same_duty = _same_duties(rows, plan, timetable, by_trips=is_same_service)
    duty = np.where(named_duty >= 0, named_duty, same_duty)
    _require_one_unit_each(duty, named_duty, name, timetable)
    keeps_duty = (named_duty >= 0) | (is_same_service and rotation_then == "none")

    # A bus belongs to the fleet of the duty that it keeps, else to the one that runs its routes.
    known_duty, is_tied = np.where(is_same_service, duty, -1), rotation == rotation_then == "route"
    fleet = _find_fleets(rows, plan, known_duty, timetable, fleets, is_tied=is_tied)
    fleet_of_duty = np.append(fleets.of_duty, -1)[duty]  # the duty -1 is in the fleet -1
    fleet = np.where(keeps_duty & (duty >= 0), fleet_of_duty, fleet)

    is_free = ~keeps_duty & (fleet >= 0) & (rotation == "none")
    has_duty = keeps_duty | (is_free & (fleet_of_duty == fleet))
    duty = np.where(has_duty & (rotation == "none"), duty, -1)
    is_idle = (duty < 0) & ~is_free if rotation == "none" else fleet < 0
    warnings = []
    if is_free.any():
        planned_for = (
            "buses that rotate" if is_same_service else "another feed" if is_same_day else then["date"]
        )
        warnings.append(
            f"the plan was made for {planned_for}. Here its {counted(is_free.sum(), 'fitted vehicle')} will "
            f"drive the trips that cover most on {timetable.date}, if the operator will roster them so."
        )
    if is_idle.any():
        warnings.append(
            f"{is_idle.sum():,} of the {len(rows):,} fitted vehicles cover nothing, as they do not run "
            "in this study. Check its date, hours, area, modes and operators."
        )
    sizes = {} if is_same_day else plan.fleets.set_index("fleet")["vehicles"].to_dict()
    table = rows[["unit_id", "operator", "mode"]].assign(
        phase=phase, fleet=fleet, duty=duty, fleet_name=rows["fleet"]
    )
    sizes = _carry_sizes(plan.summary.get("fleet_sizes", {}) | sizes, rows["fleet"], fleet, fleets)
    return Deployment(buses=bus_table(table), fleet_sizes=sizes), is_free, warnings


def _duties_named(
    rows: pd.DataFrame, plan: PlanContents, name: str, timetable: Timetable, *, was_pinned: bool
) -> Ints:
    """Return the duty that the planner typed in each row, by its `vehicle_id` or its short name, or -1."""
    is_new = ~rows["unit_id"].isin([*scored_unit_ids(plan), *plan.existing["unit_id"]])
    recorded = {
        "vehicle_id": rows["unit_id"].map(plan.summary.get("vehicle_ids", {})),
        "duty": rows["unit_id"].map(plan.duties.groupby("unit_id")["duty"].first()),
    }
    # Under rotation a row shows an example day, so a new row that names its fleet is one more of that.
    names_a_vehicle = is_new & (was_pinned | (rows["fleet"] == ""))
    typed = pd.Series("", rows.index)
    for column in ("duty", "vehicle_id"):
        is_changed = recorded[column].astype("str").fillna(rows[column]) != rows[column]
        typed = typed.mask((names_a_vehicle | is_changed) & (rows[column] != ""), rows[column])
    known = pd.concat([timetable.vehicles["vehicle_id"], timetable.vehicles["duty"]])
    duty = typed.map(dict(zip(known, known.index, strict=True))).fillna(-1).to_numpy(np.int64)
    if len(unknown := typed[(typed != "") & (duty < 0)]):
        cause = f"the timetable has no vehicle {quote(unknown.iloc[0])} on {timetable.date}"
        raise InputError(
            name, cause, f"Correct it, or delete its row. {suggest(unknown.iloc[0], known, 'vehicles')}"
        )
    if (is_new & (typed == "") & (rows["fleet"] == "")).any():
        raise InputError(
            name, "a row that was added to transit names no vehicle", "Give its vehicle_id or duty."
        )
    return duty


def _same_duties(rows: pd.DataFrame, plan: PlanContents, timetable: Timetable, *, by_trips: bool) -> Ints:
    """Return the duty that has most of each row's trips, if `by_trips`; else the one with its id; or -1.

    Another area chains the same trips into other vehicles, and a renamed feed renames them.
    """
    row_of = {unit_id: row for row, unit_id in enumerate(rows["unit_id"])}
    trips = plan.duties.loc[plan.duties["unit_id"].isin(row_of), ["unit_id", "trip_id"]].drop_duplicates()
    shared = trips.merge(timetable.duties[["trip_id", "vehicle"]])
    by_id = pd.Index(timetable.vehicles["vehicle_id"]).get_indexer(rows["vehicle_id"])
    shared["is_same"] = shared["vehicle"] == shared["unit_id"].map(
        dict(zip(rows["unit_id"], by_id, strict=True))
    )
    # Trips that run by frequency share an id, so a vehicle that has its old id and trips goes first.
    pairs = shared.value_counts(["unit_id", "vehicle", "is_same"]).reset_index()
    pairs = pairs.sort_values("is_same", ascending=False, kind="stable")
    matches = zip(pairs["unit_id"].map(row_of), pairs["vehicle"], strict=True) if by_trips else ()
    duty = np.full(len(rows), -1)
    for row, vehicle in (*matches, *enumerate(by_id)):
        if duty[row] < 0 and vehicle not in duty:
            duty[row] = vehicle
    return duty


def _require_one_unit_each(duty: Ints, named_duty: Ints, name: str, timetable: Timetable) -> None:
    if (twice := (named_duty >= 0) & pd.Series(duty).duplicated(keep=False).to_numpy()).any():
        cause = f"the vehicle of the duty {quote(timetable.vehicles['duty'][duty[twice][0]])} has two units"
        raise InputError(name, cause, "Delete one of its rows, or name another vehicle in it.")


def _find_fleets(
    rows: pd.DataFrame, plan: PlanContents, duty: Ints, timetable: Timetable, fleets: Fleets, *, is_tied: bool
) -> Ints:
    """Return the fleet that now runs each bus's routes, or -1. `duty` is the one that it drove, if known.

    If no fleet runs them, a bus that `is_tied` to its route stays in the depot. Any other joins a like fleet.
    """
    duties = timetable.vehicles.assign(fleet=fleets.of_duty).query("fleet >= 0")
    duties["name"] = fleets.table["fleet"].to_numpy()[duties["fleet"]]
    driven = plan.duties.assign(time=plan.duties["end"] - plan.duties["start"])
    driven = driven.groupby(["unit_id", "route"], as_index=False)["time"].sum().sort_values("time")
    rows = rows.assign(route=rows["unit_id"].map(driven.groupby("unit_id")["route"].last()))
    # Plans before format 4 do not list a fleet's routes, but those that its buses drove are among them.
    then = plan.fleets.set_index("fleet").reindex(index=rows["fleet"], columns=["operator", "routes"])
    then = then.astype("str").fillna("").set_axis(rows.index)
    driven_by_fleet = rows.groupby("fleet")["route"].transform(lambda routes: ", ".join(routes.dropna()))
    rows["routes"] = ", " + then["routes"] + ", " + driven_by_fleet.astype("str").fillna("") + ", "
    rows["operator"] = rows["operator"].mask(rows["operator"] == "", then["operator"])
    found, room = np.full(len(rows), -1), fleets.table["vehicles"].to_numpy(copy=True)
    # A spare bus drove nothing on the plan's day. It goes last, where there is room among its fleet's routes.
    for bus, row in rows.sort_values("route", kind="stable").iterrows():
        alike = _of_its_operator(duties, row, timetable)
        named = duties[duties["name"] == row["fleet"]]
        on_its_route = alike[keeps_to_route(row["fleet"], timetable, alike)]
        on_fleets_routes = alike.loc[[f", {route}, " in row["routes"] for route in alike["main_route"]]]
        if is_tied:
            choices = [named, on_its_route]
        else:
            is_same_fleet = on_fleets_routes.empty or on_fleets_routes["name"].eq(row["fleet"]).any()
            its_duty = duties[duties.index == duty[bus]]
            on_driven_route = alike[alike["main_route"] == row["route"]]
            choices = [on_its_route, its_duty, on_driven_route, on_fleets_routes, alike]
            choices = [named, *choices] if is_same_fleet else choices
        if len(suited := next((each["fleet"].unique() for each in choices if len(each)), ())):
            found[bus] = suited[room[suited].argmax()]
            room[found[bus]] -= 1
    return found


def _of_its_operator(duties: pd.DataFrame, bus: pd.Series, timetable: Timetable) -> pd.DataFrame:
    """Keep the duties of a bus's mode and operator. An operator that no feed has may have been renamed."""
    routes = timetable.routes
    if bus["mode"]:
        duties = duties[duties["mode"].isin(bus["mode"].split(", "))]
    operators = routes["operator"][routes["original"][routes["operator"] == bus["operator"]]]
    return duties[duties["operator"].isin(operators)] if len(operators) else duties


def _carry_sizes(sizes: dict[str, int], names: pd.Series, fleet: Ints, fleets: Fleets) -> dict[str, int]:
    """Give a fleet's earlier size to its new name, unless it was split or the planner gives its size."""
    became = pd.Series(fleet).groupby(names).unique()
    carried = {name: size for name, size in sizes.items() if name not in became or became[name].max() < 0}
    for name, rows in became.items():
        if name in sizes and len(rows) == 1 and rows[0] >= 0:
            carried[fleets.table["fleet"][rows[0]]] = sizes[str(name)]
    given = set(fleets.table["fleet"][~fleets.table["estimated"]])
    return {name: size for name, size in carried.items() if name not in given}


def assign_duties(
    coverage: Coverage, objective: Objective, units: Deployment, is_free: Flags, *, beside: Deployment
) -> Deployment:
    """Put each free bus on the duty of its fleet that adds most, until no bus gains by a change.

    A bus for which its fleet has no duty left stays in the depot.
    """
    buses, fleet_of = units.buses, coverage.vehicles.fleet
    free, duty = np.flatnonzero(is_free), buses["duty"].to_numpy().copy()
    fleet = buses["fleet"].to_numpy()
    taken = np.append(duty[~is_free], beside.buses["duty"])
    open_duties = np.setdiff1d(np.flatnonzero(np.isin(fleet_of, fleet[free])), taken)
    with step("Finding the day's best duties"):
        positions = objective.recast(coverage.with_duties(beside + units, np.append(open_duties, taken)))
        columns = len(positions.sites) + np.arange(len(open_duties))
        problem = unpriced_problem(objective, positions)
        is_fixed = ~np.isin(np.arange(len(problem.costs)), columns)
        held = {bus: columns[open_duties == duty[bus]] for bus in free}  # one column, or none
        counts = np.bincount(np.concatenate(list(held.values())), minlength=len(is_fixed))
        selection = Selection(Workspace(replace(problem, owned=is_fixed)).whole, np.array([np.inf]), counts)
        has_changed = True
        while has_changed:
            has_changed = False
            for bus in free:
                counts[held[bus]] = 0
                selection.choose(counts)
                gains = selection.gains()
                choices = columns[(fleet_of[open_duties] == fleet[bus]) & (counts[columns] == 0)]
                best = choices[np.argsort(-gains[choices], kind="stable")[:1]]
                is_better = gains[best].sum() > gains[held[bus]].sum() + selection.negligible
                if is_better or len(best) > len(held[bus]):
                    held[bus], has_changed = best, True
                counts[held[bus]] = 1
    duty[free] = [open_duties[own[0] - columns[0]] if len(own) else -1 for own in held.values()]
    return replace(units, buses=buses.assign(duty=duty))
