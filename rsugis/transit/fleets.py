"""Fleets: sets of vehicles among which a depot shares out duties, so that any of them may drive any.

There is one for each operator and mode, unless the planner gives their own: a list of garages, of routes, or
a roster with a row for each bus.
"""

import heapq
import re
from collections.abc import Sequence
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
from rsugis.transit.timetable import Timetable, find_operator, find_routes, match_routes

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

_COLUMNS = {
    "fleet": "str",
    "operator": "str",
    "mode": "str",
    "routes": "str",
    "vehicles": "int64",
    "duties": "int64",
    "cost": "float64",
    "estimated": "bool",
}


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
        raise source.error("no fleet has a vehicle", "Give each one's size, or leave it blank.")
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
            raise source.error(f"{place}: {error.cause}", error.remedy) from None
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
            raise source.error(cause, remedy)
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


@dataclass(frozen=True, eq=False)
class Fleets:
    """The fleets that have a duty in a study. A duty is a row of the timetable's `vehicles`."""

    # fleet (a name that is the same on any day), operator, mode, vehicles, duties (of the whole service day,
    # in the area or not), cost (of a unit; NaN unless the file gives one), estimated (its size)
    # and routes (the main routes of its duties)
    table: pd.DataFrame
    of_duty: Ints  # [duty] row of `table`, or -1 if it may carry no unit
    # [duty] the first of the duties that one vehicle drives in turn. That is the duty itself unless its fleet
    # has more duties than vehicles. No fleet has more workdays than vehicles.
    workday: Ints
    warnings: tuple[str, ...]
    rows: str  # what a row of the planner's file was taken to be, in words; blank with no file


def form_fleets(
    timetable: Timetable,
    *,
    rotation: str = "fleet",
    source: Source | None = None,
    operators: Sequence[str] = (),
    spares: float = 0.15,
) -> Fleets:
    """Share a timetable's duties among fleets, each duty by its main route.

    Args:
        timetable: The day's duties.
        rotation: Under "route" each fleet is split into one for each of its routes. "none" gives the fleets
            of "fleet", which then say only which duties may carry a unit, and at what price.
        source: The planner's own fleets. Without it there is one for each operator and mode.
        operators: The names or ids of the only agencies whose vehicles may carry a unit. Empty means all.
        spares: How many more vehicles than duties a fleet has, as a share, where the file does not say.
    """
    routes = timetable.routes
    rules = _by_operator_and_mode(routes) if source is None else read_fleet_file(source, routes)
    allowed, warnings = _choose_operators(timetable, operators)
    group = np.where(allowed, rules.of_route, -1)
    # A route that was named, but whose trips were duplicates, stands for the route that was kept.
    original = routes["original"].to_numpy()
    stands_in = (group >= 0) & (group[original] < 0)
    group[original[stands_in]] = group[stands_in]
    routes = routes.assign(group=group)
    studied = timetable.duties.groupby("vehicle").agg({"start": "min", "end": "max"})
    studied["route"] = _main_routes(timetable, timetable.vehicles)
    of_route = routes[["group", "operator", "mode", "name"]]
    whole_day, studied = (part.join(of_route, on="route") for part in (timetable.whole_day, studied))

    table = _measure(whole_day, studied, "group").join(rules.table)
    if source is not None:
        _check_sizes(table, timetable, source)
        warnings += [*rules.warnings, *_list_unused(rules, studied, allowed[studied["route"]], source)]
    if rotation == "route":
        routes["fleet"] = _name_route_fleets(routes, None if source is None else rules)
        whole_day, studied = (part.join(routes["fleet"], on="route") for part in (whole_day, studied))
        table, shortages = _split_by_route(table, whole_day, studied)
        warnings += shortages
    key = "fleet" if rotation == "route" else "group"

    table["estimated"] = table["vehicles"].isna()
    # Rounding half up, with a margin since 1.15 × 10 falls just short of 11.5 in floats.
    table["vehicles"] = table["vehicles"].fillna(np.floor(table["duties"] * (1 + spares) + 0.5 + 1e-9))
    table = table[table.index.isin(studied[key])]
    of_duty = table.index.get_indexer(pd.Index(studied[key]))
    table = table[list(_COLUMNS)].astype(_COLUMNS).reset_index(drop=True)
    workday = np.arange(len(studied))
    for fleet, vehicles in enumerate(table["vehicles"]):
        if len(own := studied[of_duty == fleet]) > vehicles:
            workday[own.index] = _chain_workdays(own, vehicles)[own.index]
    return Fleets(table, of_duty, workday, tuple(warnings), rules.rows)


def _by_operator_and_mode(routes: pd.DataFrame) -> FleetRules:
    of_route, names = pd.factorize(
        routes["short_operator"] + " " + routes["mode"].str.replace("_", " "), sort=True
    )
    return FleetRules(pd.DataFrame({"fleet": names, "vehicles": np.nan, "cost": np.nan}), of_route)


def _choose_operators(timetable: Timetable, operators: Sequence[str]) -> tuple[Flags, list[str]]:
    """Mark the routes whose operators may carry units, and warn of any of them that the study lacks."""
    routes = timetable.routes
    allowed, warnings = np.full(len(routes), not operators), []
    for name in listed(operators):
        own = find_operator(routes, str(name), "operators")
        allowed |= own
        if not routes["operator"][routes["original"][own]].isin(timetable.operators).any():
            operator = routes["operator"][own].iloc[0]
            warnings.append(f"{operator} has no vehicle of the chosen modes in the area during the hours.")
    return allowed, warnings


def _main_routes(timetable: Timetable, duties: pd.DataFrame) -> Ints:
    keys = pd.MultiIndex.from_frame(timetable.routes[["feed", "route_id"]])
    return keys.get_indexer(pd.MultiIndex.from_frame(duties[["feed", "main_route_id"]]))


def _measure(whole_day: pd.DataFrame, studied: pd.DataFrame, key: str) -> pd.DataFrame:
    """For each fleet, as told by `key`: its group, operator, mode, duties, and `peak` of duties at once.

    The study's duties were chained apart from the work far away, and may be left over from the day before,
    so now and then they are the more numerous.
    """
    both = pd.concat([whole_day.assign(studied=False), studied.assign(studied=True)], ignore_index=True)
    both = both[both["group"] >= 0]
    # A duty that ends as another starts frees its vehicle in time, and one of no length still needs one.
    ends = both.assign(time=np.maximum(both["end"], both["start"] + 1), change=-1)
    events = pd.concat([both.assign(time=both["start"], change=1), ends]).sort_values(["time", "change"])
    events["out"] = events.groupby([key, "studied"])["change"].cumsum()
    fleets = both.groupby(key)
    return pd.DataFrame(
        {
            "group": fleets["group"].first(),
            "operator": fleets["operator"].agg(_join_names),
            "mode": fleets["mode"].agg(_join_names),
            "routes": fleets["name"].agg(_join_names),
            "duties": both.groupby([key, "studied"]).size().groupby(key).max(),
            "peak": events.groupby(key)["out"].max(),
        }
    )


def _join_names(names: pd.Series) -> str:
    return ", ".join(sorted(set(names)))


def _check_sizes(table: pd.DataFrame, timetable: Timetable, source: Source) -> None:
    for fleet in table[table["vehicles"] < table["peak"]].itertuples():
        cause = (
            f"the fleet {quote(fleet.fleet)} has {fleet.vehicles:.0f} vehicles, "
            f"but on {timetable.date} it has {fleet.peak} duties under way at once"
        )
        remedy = f"Give it at least {fleet.peak}, counting those outside the area, or leave vehicles blank."
        if timetable.vehicles["inferred"].any():
            remedy += " Where a feed has no blocks, duties are inferred, and may be a few more than are run."
        raise source.error(cause, remedy)


def _list_unused(rules: FleetRules, studied: pd.DataFrame, allowed: Flags, source: Source) -> list[str]:
    """Warn of the file's fleets that have no duty, and of the duties that have no fleet."""
    file, warnings = Path(source.name).name, []
    if len(idle := rules.table["fleet"][~rules.table.index.isin(studied["group"])]):
        names = ", ".join(map(quote, idle))
        warnings.append(f"{file}: no duty that may carry a unit in this study belongs to {names}.")
    if left_out := int((allowed & (studied["group"] < 0)).sum()):
        warnings.append(
            f"{file}: {left_out:,} of {len(studied):,} duties are in no fleet, and carry no unit."
        )
    return warnings


def _name_route_fleets(routes: pd.DataFrame, own: FleetRules | None) -> pd.Series:
    """Name each route's fleet "STCP route 205" or "STCP tram 18", after the planner's `own` fleet if any."""
    names = routes["short_operator"] + " " + _call_routes(routes)
    if own is not None:
        names = routes["group"].map(own.table["fleet"]).astype("str") + ": " + names
    return names.where(routes["group"] >= 0, "")


def _call_routes(routes: pd.DataFrame) -> pd.Series:
    """Call each route "route 205" or "tram 18", without its operator."""
    kind = routes["mode"].str.replace("_", " ").replace("bus", "route")
    parts = zip(routes["short_operator"], kind, routes["name"], strict=True)
    return pd.Series(
        [f"{what} {name.removeprefix(who + ' ')}" for who, what, name in parts], routes.index, "str"
    )


def keeps_to_route(fleet: str, timetable: Timetable, duties: pd.DataFrame) -> Flags:
    """Mark the duties of the route for which a `fleet` was named under rotation by route, in any study.

    They are rows of the timetable's `vehicles`. Where operators share the route's name, the fleet's tells.
    """
    routes = timetable.routes.iloc[_main_routes(timetable, duties)]
    called = _call_routes(routes)
    for endings in (routes["short_operator"] + " " + called, called):
        if (found := np.array([f" {fleet}".endswith(f" {ending}") for ending in endings], bool)).any():
            break
    return found


def _split_by_route(
    groups: pd.DataFrame, whole_day: pd.DataFrame, studied: pd.DataFrame
) -> tuple[pd.DataFrame, list[str]]:
    """Make a fleet of each route of each of the `groups`, with its share of any vehicles that were given."""
    table = _measure(whole_day, studied, "fleet").join(groups["cost"], on="group")
    table, warnings = table.assign(fleet=table.index, vehicles=np.nan), []
    for group in groups.dropna(subset="vehicles").to_dict("records"):
        own = table["group"] == group["group"]
        duties, peak = table.loc[own, ["duties", "peak"]].to_numpy().T
        table.loc[own, "vehicles"] = _apportion(int(group["vehicles"]), duties, peak)
        if peak.sum() > group["vehicles"]:
            warnings.append(
                f"The fleet {quote(group['fleet'])} has {group['vehicles']:.0f} vehicles, and would need "
                f"{peak.sum()} for each to keep to a route. Rotation by route takes it to have that many."
            )
    return table, warnings


def _apportion(vehicles: int, duties: Ints, least: Ints) -> Ints:
    """Share vehicles in proportion to duties, by Sainte-Laguë's method, with no share below its `least`."""
    shares = least.copy()
    for _ in range(vehicles - int(least.sum())):
        shares[np.argmax(duties / (shares + 0.5))] += 1
    return shares


def _chain_workdays(duties: pd.DataFrame, vehicles: int) -> pd.Series:
    """Send out every vehicle once, and then the one that came back first. Return each duty's first duty.

    That one is back in time, as no more duties than vehicles are under way at once.
    """
    out: list[tuple[int, int]] = []  # a heap of when each vehicle is back, and its first duty
    workday = {}
    for duty, start, end in duties.sort_values(["start", "end"])[["start", "end"]].itertuples():
        workday[duty] = heapq.heappop(out)[1] if len(out) == vehicles else duty
        heapq.heappush(out, (max(end, start + 1), workday[duty]))
    return pd.Series(workday)
