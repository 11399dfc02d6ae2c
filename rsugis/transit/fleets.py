"""Fleets: sets of vehicles among which a depot shares out duties, so that any of them may drive any."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from rsugis.arrays import Flags, Ints
from rsugis.errors import InputError
from rsugis.reading.source import Source, listed
from rsugis.reading.values import quote
from rsugis.transit.fleet_file import FleetRules, read_fleet_file
from rsugis.transit.routes import find_operator
from rsugis.transit.timetable import Timetable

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
        raise InputError(source.name, cause, remedy)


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
