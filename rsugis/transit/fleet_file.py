"""Read the planner's own fleets: a list of garages, of routes, or a roster with a row for each bus."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from rsugis.arrays import Flags, Ints
from rsugis.errors import InputError
from rsugis.reading.columns import (
    cell_error,
    check_roles,
    distinct_columns,
    filled_text,
    find_column,
    first_spelling,
    named_column,
    read_numbers,
    read_text,
)
from rsugis.reading.header import name_key, plain_words
from rsugis.reading.source import Source, listed, say_rows, some_of, write_columns
from rsugis.reading.tables import read_table
from rsugis.reading.values import quote
from rsugis.transit.options import parse_modes
from rsugis.transit.routes import find_operator, find_routes, match_routes

_NUMBERED = ("vehicle", "bus", "fleet", "bonnet", "unit", "coach", "asset", "registration", "reg")
# Each role's headings, the most usual first. Those in one tuple are equally usual.
_NAMES: dict[str, tuple[str | tuple[str, ...], ...]] = {
    "fleet": (("fleet", "fleet_name", "fleet_id", "depot", "garage"), "depot_name", "garage_name"),
    "route": (("route", "routes", "route_id", "route_name", "route_short_name", "line", "lines"),),
    "operator": (("operator", "operator_name", "agency", "agency_name", "agency_id", "company"),),
    "mode": (("mode", "modes"),),
    "vehicles": (("vehicles", "buses", "fleet_size", "number_of_vehicles", "number_of_buses"),),
    "cost": (("cost", "price", "unit_cost", "unit_price"),),
    "vehicle": (
        *("vehicle_id", "bus_id", "registration", "reg", "vin", "plate", "number_plate", "license_plate"),
        *(f"{thing}_{word}" for thing in _NUMBERED for word in ("number", "no", "nr")),
    ),
}
# A row that names a route outranks one that names an operator, and so on down to one that names nothing.
_RANKS = {"route": 4, "operator": 2, "mode": 1}
_TOTALS = ("total", "totals", "grandtotal", "sum")
_VEHICLE_WORDS = {"vehicles", "buses", "pvr"}  # in a heading such as "Peak vehicles"
_REST_WORDS = {
    "other",
    "others",
    "rest",
    "remaining",
    "default",
}  # in the name of a fleet that takes the rest


@dataclass(frozen=True, eq=False)
class FleetRules:
    table: pd.DataFrame  # fleet, vehicles, cost; the last two are NaN where they are not given
    of_route: Ints  # [row of the timetable's routes] row of `table`, or -1
    warnings: tuple[str, ...] = ()
    rows: str = ""  # what a row of the file was taken to be, in words


def read_fleet_file(source: Source, routes: pd.DataFrame) -> FleetRules:
    """Read a table in which each row gives some of the timetable's `routes` to a fleet."""
    check_roles(source, _NAMES)
    table = read_table(source)
    columns, route_columns = _find_columns(table, source)
    rows = _read_rows(table, columns, route_columns)
    is_total = table.map(lambda cell: name_key(str(cell)) in _TOTALS).any(axis=1) & (rows["rank"] == 0)
    warnings = []
    if is_total.any() and not is_total.all():  # it would otherwise take all the other routes
        warnings.append(f"ignored the total on {table.index.name or 'row'} {is_total.idxmax()}.")
        table, rows = table[~is_total], rows[~is_total]
    if (rows["fleet"] == "").any():
        label, remedy = rows["fleet"].eq("").idxmax(), "Name the fleet on each of its rows."
        raise cell_error(table, source, columns["fleet"], label, "it is blank", remedy)

    unread = [name for name in distinct_columns(table) if name not in (*columns.values(), *route_columns)]
    if unread:
        roles = ", ".join(_NAMES)
        warnings.append(f"ignored {', '.join(map(quote, unread))}. The columns that are read are {roles}.")
    fleets = pd.DataFrame(index=pd.Index(rows["fleet"].unique(), name="fleet"))
    for role in ("vehicles", "cost"):
        fleets[role] = _read_amounts(table, source, columns.get(role), role, rows["fleet"])
    other_routes = [name for name in unread if _lists_routes(filled_text(table, name), routes)]
    # Rows that say the same thing are parts of a fleet, unless they differ by routes that were not read.
    is_repeat = rows.duplicated() & (not other_routes)
    is_roster = not (fleets["vehicles"] > 1).any() and (is_repeat.any() or "vehicle" in columns)
    if is_roster:
        fleets["vehicles"] = _count_roster(table, source, columns.get("vehicle"), rows["fleet"])
        if "vehicle" not in columns:
            warnings.append("its rows repeat, so each is taken for one bus. If not, give a column vehicles.")
    elif len(repeated := fleets.loc[rows["fleet"][is_repeat].unique(), "vehicles"].dropna()):
        warnings.append(
            f"{quote(repeated.index[0])} has several rows that each give {repeated.iloc[0]:,.0f} vehicles, "
            "which is taken for its whole size. If they are parts of it, give their sum."
        )

    is_empty = (fleets["vehicles"] == 0) | fleets.index.isin(_without_buses(table, rows, unread))
    if is_empty.all():
        raise InputError(source.name, "no fleet has a vehicle", "Give each one's size, or leave it blank.")
    if is_empty.any():
        warnings.append(f"passed over {some_of(fleets.index[is_empty].tolist())}, for having no vehicles.")
    fleets, rules = fleets[~is_empty], rows[rows["fleet"].isin(fleets.index[~is_empty])]
    if is_roster:  # a spare bus has no route, and does not give its fleet all the others
        rules = rules[(rules["route"] != "") | ~rules["fleet"].isin(rules["fleet"][rules["route"] != ""])]
    suggested = [*route_columns, *other_routes] if other_routes else []
    taken = _share_routes(rules.drop_duplicates(), routes, source, suggested)
    if (rules["route"] != "").any():
        warnings += _warn_of_rest(taken, routes)

    is_fleet = not rows["fleet"].duplicated().any()
    each = "a bus" if is_roster else "a fleet" if is_fleet else "some of a fleet's routes"
    said = say_rows(len(rows), each, len(fleets), "fleet")
    if is_roster:
        said += f" of {fleets['vehicles'].sum():,.0f} vehicles"
    warned = tuple(f"{Path(source.name).name}: {warning}" for warning in warnings)
    return FleetRules(fleets.reset_index(), fleets.index.get_indexer(taken["fleet"]), warned, said)


def _find_columns(table: pd.DataFrame, source: Source) -> tuple[dict[str, str], list[str]]:
    """Return the column of each role that has one, and those that list routes, which may be several."""
    found = {
        role: find_column(table, source, role, *names, required=role == "fleet")
        for role, names in _NAMES.items()
        if role != "route" or role not in source.columns
    }
    named = [named_column(table, source, name) for name in listed(source.columns.get("route", []))]
    route_columns = named or list(filter(None, [found.pop("route", None)]))
    return {role: column for role, column in found.items() if column}, route_columns


def _read_rows(table: pd.DataFrame, columns: dict[str, str], route_columns: list[str]) -> pd.DataFrame:
    """Return each row's fleet, what picks its routes, and its rank. Tabs divide the cells of `route`."""

    def cells(column: str | None) -> pd.Series:
        text = read_text(table, column) if column else pd.Series("", table.index)
        return text.replace(["-", "–", "—"], "").astype("str")

    rows = pd.DataFrame({role: cells(columns.get(role)) for role in ("fleet", "operator", "mode")})
    lists = [cells(column) for column in route_columns] or [cells(None)]
    rows["route"] = ["\t".join(filter(None, row)) for row in zip(*lists, strict=True)]
    rows["fleet"] = first_spelling(rows["fleet"])
    return rows.assign(rank=sum((rows[role] != "") * value for role, value in _RANKS.items()))


def _read_amounts(
    table: pd.DataFrame, source: Source, column: str | None, role: str, fleets: pd.Series
) -> pd.Series:
    """Read a number that belongs to a whole fleet, and may stand on any or all of its rows."""
    if column is None:
        return pd.Series(dtype=float)
    amounts = read_numbers(table, source, column).dropna()
    if role == "vehicles":
        wrong, form = (amounts < 0) | (amounts % 1 != 0) | (amounts > 1e6), "a whole number of vehicles"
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
    return of_fleet


def _lists_routes(cells: pd.Series, routes: pd.DataFrame) -> bool:
    names = (name for cell in cells.unique() for name in _split_routes(routes, cell))
    return len(cells) > 0 and all(match_routes(routes, name).any() for name in names)


def _count_roster(table: pd.DataFrame, source: Source, column: str | None, fleets: pd.Series) -> pd.Series:
    """Count each fleet's buses. One may have several rows, if a `column` says which bus it is."""
    bus = read_text(table, column).map(name_key) if column else pd.Series("", table.index)
    is_again = (bus != "") & pd.DataFrame({"bus": bus, "fleet": fleets}).duplicated()
    return fleets[~is_again].value_counts().astype(float)


def _without_buses(table: pd.DataFrame, rows: pd.DataFrame, unread: list[str]) -> list[str]:
    """List the garages that pick no route, and that a column such as "Peak vehicles" gives no bus either."""
    counts = [filled_text(table, name) for name in unread if _VEHICLE_WORDS & set(plain_words(name))]
    with_buses = [
        label for cells in counts for label in cells.index[pd.to_numeric(cells, errors="coerce") != 0]
    ]
    in_use = rows["fleet"][(rows["rank"] > 0) | rows.index.isin(with_buses)]
    return rows["fleet"][~rows["fleet"].isin(in_use)].tolist() if with_buses else []


def _share_routes(
    rules: pd.DataFrame, routes: pd.DataFrame, source: Source, unread_routes: list[str]
) -> pd.DataFrame:
    """Give each route the `fleet` and `rank` of the most specific row that picks it, or a blank and -1."""
    rank = np.full(len(routes), -1)
    fleet = np.full(len(routes), "", object)
    for label, row in rules.sort_values("rank", ascending=False, kind="stable").iterrows():
        place = f"{rules.index.name or 'row'} {label}"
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
                if unread_routes:
                    remedy += f" Or give {write_columns(source, {'route': unread_routes})} in the scenario."
            raise InputError(source.name, cause, remedy)
        taken = picked & (rank < 0)
        rank[taken], fleet[taken] = row["rank"], row["fleet"]
    return pd.DataFrame({"fleet": fleet, "rank": rank})


def _warn_of_rest(taken: pd.DataFrame, routes: pd.DataFrame) -> list[str]:
    """A row with no route among rows that have some may be an oversight, unless its name says otherwise."""
    rest = taken["fleet"][taken["rank"] == 0]
    if rest.empty or _REST_WORDS & set(plain_words(rest.iloc[0])):
        return []
    names = some_of(routes["name"][rest.index].unique().tolist())
    return [
        f"{quote(rest.iloc[0])} names no route, so it takes all that no other fleet has ({names}). "
        "If it runs none, delete its row, or give it 0 vehicles."
    ]


def _pick_routes(routes: pd.DataFrame, route: str, operator: str, mode: str, source: str) -> Flags:
    """Mark the routes that fit all of a row's cells. A blank cell fits any, and `route` may be a list."""
    allowed = find_operator(routes, operator, source) if operator else np.ones(len(routes), bool)
    if mode:
        allowed = allowed & routes["mode"].isin(parse_modes(mode)).to_numpy()
    if not route:
        return allowed
    picked = np.zeros(len(routes), bool)
    for name in (name for cell in route.split("\t") for name in _split_routes(routes, cell)):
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
    for mark in ("[,;|\n]", "[/&]| and "):
        if len(names := re.split(mark, cell)) > 1:
            return [
                part for name in names if name.strip() for part in _split_routes(routes, name.strip())
            ] or [cell]
    return cell.split() if match_routes(routes, cell.split()[0]).any() else [cell]
