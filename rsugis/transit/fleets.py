"""Fleets: sets of vehicles among which a depot shares out duties, so that any of them may drive any."""

import heapq
import re
from collections.abc import Sequence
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
from rsugis.transit.options import parse_modes
from rsugis.transit.routes import find_operator, find_routes, match_routes
from rsugis.transit.timetable import Timetable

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


_COLUMNS = {
    "fleet": "str",
    "operator": "str",
    "mode": "str",
    "vehicles": "int64",
    "duties": "int64",
    "cost": "float64",
    "estimated": "bool",
}


@dataclass(frozen=True, eq=False)
class Fleets:
    """The fleets that have a duty in a study. A duty is a row of the timetable's `vehicles`."""

    # fleet (a name that is the same on any day), operator, mode, vehicles, duties (of the whole service day,
    # in the area or not), cost (of a unit; NaN unless the file gives one), estimated (its size)
    table: pd.DataFrame
    of_duty: Ints  # [duty] row of `table`, or -1 if it may carry no unit
    # [duty] the first of the duties that one vehicle drives in turn. That is the duty itself unless its fleet
    # has more duties than vehicles. No fleet has more workdays than vehicles.
    workday: Ints
    warnings: tuple[str, ...]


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
    routes = routes.assign(group=np.where(allowed, rules.of_route, -1))
    whole_day = timetable.whole_day.join(routes[["group", "operator", "mode"]], on="route")
    studied = _list_studied(timetable).join(routes[["group", "operator", "mode"]], on="route")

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
    return Fleets(table, of_duty, workday, tuple(warnings))


def _by_operator_and_mode(routes: pd.DataFrame) -> FleetRules:
    of_route, names = pd.factorize(routes["short_operator"] + " " + _in_words(routes["mode"]), sort=True)
    return FleetRules(pd.DataFrame({"fleet": names, "vehicles": np.nan, "cost": np.nan}), of_route)


def _in_words(modes: pd.Series) -> pd.Series:
    return modes.str.replace("_", " ")


def _choose_operators(timetable: Timetable, operators: Sequence[str]) -> tuple[Flags, list[str]]:
    """Mark the routes whose operators may carry units, and warn of any of them that the study lacks."""
    routes = timetable.routes
    names = [operators] if isinstance(operators, str) else list(operators)
    allowed, warnings = np.full(len(routes), not names), []
    for name in names:
        own = find_operator(routes, str(name), "operators")
        allowed |= own
        if (operator := routes["operator"][own].iloc[0]) not in timetable.operators:
            warnings.append(f"{operator} has no vehicle of the chosen modes in the area during the hours.")
    return allowed, warnings


def _list_studied(timetable: Timetable) -> pd.DataFrame:
    """Give each of the timetable's vehicles its main route, and its start and end in the study's hours."""
    keys = pd.MultiIndex.from_frame(timetable.routes[["feed", "route_id"]])
    route = keys.get_indexer(pd.MultiIndex.from_frame(timetable.vehicles[["feed", "main_route_id"]]))
    return timetable.duties.groupby("vehicle").agg({"start": "min", "end": "max"}).assign(route=route)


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
        raise InputError(source.name, cause, remedy)


def _list_unused(rules: FleetRules, studied: pd.DataFrame, allowed: Flags, source: Source) -> list[str]:
    """Warn of the file's fleets that have no duty, and of the duties that have no fleet."""
    warnings = []
    if len(idle := rules.table["fleet"][~rules.table.index.isin(studied["group"])]):
        names = ", ".join(map(quote, idle))
        warnings.append(f"{source.name}: no duty that may carry a unit in this study belongs to {names}.")
    if left_out := int((allowed & (studied["group"] < 0)).sum()):
        warnings.append(
            f"{source.name}: {left_out:,} of {len(studied):,} duties are in no fleet, and carry no unit."
        )
    return warnings


def _name_route_fleets(routes: pd.DataFrame, own: FleetRules | None) -> pd.Series:
    """Name each route's fleet "STCP route 205" or "STCP tram 18", after the planner's `own` fleet if any."""
    kind = _in_words(routes["mode"]).replace("bus", "route")
    parts = zip(routes["short_operator"], kind, routes["name"], strict=True)
    names = pd.Series([f"{who} {what} {route.removeprefix(who + ' ')}" for who, what, route in parts])
    if own is not None:
        names = routes["group"].map(own.table["fleet"]).astype("str") + ": " + names
    return names.where(routes["group"] >= 0, "")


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
