"""Read a planner's own fleets, such as depots or types of bus, and find which routes each one runs."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rsugis.arrays import Flags, Ints
from rsugis.errors import InputError
from rsugis.reading.columns import cell_error, check_roles, filled_text, find_column, read_numbers, read_text
from rsugis.reading.header import name_key
from rsugis.reading.source import Source
from rsugis.reading.tables import read_table
from rsugis.reading.values import quote
from rsugis.transit.modes import parse_modes
from rsugis.transit.routes import find_operator, find_routes, match_routes

_NAMES = {
    "fleet": ("fleet", "fleet_name", "fleet_id", "depot", "garage"),
    "route": ("route", "routes", "route_id", "route_name", "route_short_name", "line", "lines"),
    "operator": ("operator", "operator_name", "agency", "agency_name", "agency_id", "company"),
    "mode": ("mode", "modes"),
    "vehicles": ("vehicles", "buses", "fleet_size", "number_of_vehicles", "number_of_buses"),
    "cost": ("cost", "price", "unit_cost", "unit_price"),
}
# A row that names a route outranks one that names an operator, and so on down to one that names nothing.
_RANKS = {"route": 4, "operator": 2, "mode": 1}


@dataclass(frozen=True, eq=False)
class FleetRules:
    table: pd.DataFrame  # fleet, vehicles, cost; the last two are NaN where they are not given
    of_route: Ints  # [row of the timetable's routes] row of `table`, or -1
    warnings: tuple[str, ...] = ()


def read_fleet_file(source: Source, routes: pd.DataFrame) -> FleetRules:
    """Read a table in which each row gives some of the timetable's `routes` to a fleet."""
    check_roles(source, _NAMES)
    table = read_table(source)
    found = {role: find_column(table, source, role, names) for role, names in _NAMES.items()}
    found["fleet"] = found["fleet"] or find_column(table, source, "fleet", _NAMES["fleet"], required=True)
    columns = {role: column for role, column in found.items() if column}
    warnings = []
    if unread := [quote(column) for column in table.columns if column not in columns.values()]:
        warnings.append(
            f"{source.name}: ignored {', '.join(unread)}. The columns that are read are {', '.join(_NAMES)}."
        )

    picks = pd.DataFrame({role: read_text(table, columns[role]) for role in _RANKS if role in columns})
    picks = picks.reindex(index=table.index, columns=list(_RANKS)).astype("str").fillna("")
    picks = picks.replace(["-", "–", "—"], "")
    names = read_text(table, columns["fleet"])
    is_total = names.map(name_key).isin(["total", "totals", "grandtotal", "sum"]) & (picks == "").all(axis=1)
    if is_total.any() and not is_total.all():  # it would otherwise take all the other routes
        warnings.append(f"{source.name}: ignored the row {quote(names[is_total].iloc[0])}.")
        table, picks, names = table[~is_total], picks[~is_total], names[~is_total]
    if (names == "").any():
        remedy = "Name the fleet on each of its rows."
        raise cell_error(table, source, columns["fleet"], names.eq("").idxmax(), "it is blank", remedy)

    names = names.groupby(names.str.casefold().str.split().str.join(" ")).transform("first")
    fleets = pd.DataFrame({"fleet": names.unique()})
    for role in ("vehicles", "cost"):
        amounts = _read_amounts(table, source, columns[role], role, names) if role in columns else {}
        fleets[role] = fleets["fleet"].map(amounts).astype(float)
    fleet_of_route = _share_routes(picks.assign(fleet=names), routes, source)
    return FleetRules(fleets, pd.Index(fleets["fleet"]).get_indexer(fleet_of_route), tuple(warnings))


def _read_amounts(
    table: pd.DataFrame, source: Source, column: str, role: str, fleets: pd.Series
) -> dict[str, float]:
    """Read a number that belongs to a whole fleet, and may stand on any or all of its rows."""
    amounts = read_numbers(table, source, column).dropna()
    if role == "vehicles":
        wrong, form = (amounts < 1) | (amounts % 1 != 0) | (amounts > 1e6), "a whole number of vehicles"
    else:
        wrong, form = amounts <= 0, "a price above 0"
    if wrong.any():
        cause = f"{quote(filled_text(table, column)[wrong.idxmax()])} is not {form}"
        raise cell_error(table, source, column, wrong.idxmax(), cause, "Correct it, or leave it blank.")
    of_fleet = amounts.groupby(fleets).first()
    if (differs := amounts != fleets[amounts.index].map(of_fleet)).any():
        fleet = fleets[differs.idxmax()]
        cause = f"an earlier row gives the fleet {quote(fleet)} {of_fleet[fleet]:,.10g}"
        remedy = "Give the figure for the whole fleet, on one of its rows or the same on all."
        raise cell_error(table, source, column, differs.idxmax(), cause, remedy)
    return {str(fleet): amount for fleet, amount in of_fleet.items()}


def _share_routes(rows: pd.DataFrame, routes: pd.DataFrame, source: Source) -> pd.Index:
    """Name each route's fleet, which is that of the most specific row that picks it, or blank."""
    rank = np.full(len(routes), -1)
    fleet = np.full(len(routes), "", object)
    rows = rows.assign(rank=sum((rows[role] != "") * value for role, value in _RANKS.items()))
    for label, row in rows.sort_values("rank", ascending=False, kind="stable").iterrows():
        place = f"{rows.index.name or 'row'} {label}"
        try:
            picked = _pick_routes(routes, row["route"], row["operator"], row["mode"], source.name)
        except InputError as error:
            raise InputError(source.name, f"{place}: {error.cause}", error.remedy) from None
        if (clash := picked & (rank == row["rank"]) & (fleet != row["fleet"])).any():
            route = int(clash.argmax())
            cause = (
                f"{place}: route {quote(routes['name'].iloc[route])} is in two fleets, "
                f"{quote(fleet[route])} and {quote(row['fleet'])}"
            )
            remedy = "Give each route to one fleet, or merge the fleets that share it."
            if not row["route"]:
                remedy = "Say in a column called route, operator or mode which duties each fleet takes."
            raise InputError(source.name, cause, remedy)
        taken = picked & (rank < 0)
        rank[taken], fleet[taken] = row["rank"], row["fleet"]
    return pd.Index(fleet)


def _pick_routes(routes: pd.DataFrame, route: str, operator: str, mode: str, source: str) -> Flags:
    """Mark the routes that fit all of a row's cells. A blank cell fits any, and `route` may be a list."""
    allowed = find_operator(routes, operator, source) if operator else np.ones(len(routes), bool)
    if mode:
        allowed = allowed & routes["mode"].isin(parse_modes(mode)).to_numpy()
    if not route:
        return allowed
    picked = np.zeros(len(routes), bool)
    for name in _split_routes(routes, route):
        own = match_routes(routes[allowed], name)
        if not own.any():
            other = routes[find_routes(routes, name, source)].iloc[0]
            cause = f"route {quote(name)} is a {other['mode']} route of {quote(other['operator'])}"
            raise InputError(source, cause, "Correct the row's operator or mode, or leave it blank.")
        picked[np.flatnonzero(allowed)[own]] = True
    return picked


def _split_routes(routes: pd.DataFrame, cell: str) -> list[str]:
    """Split a list of routes, but not a name that itself holds a comma or a space."""
    if match_routes(routes, cell).any():
        return [cell]
    if re.search("[,;|\n]", cell):
        return [name.strip() for name in re.split("[,;|\n]", cell) if name.strip()] or [cell]
    return cell.split() if match_routes(routes, cell.split()[0]).any() else [cell]
