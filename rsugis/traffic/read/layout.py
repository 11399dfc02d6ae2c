"""The kind of a traffic file, and the part that each of its columns plays."""

import itertools
import re
from dataclasses import dataclass

import geopandas as gpd
import pandas as pd

from rsugis.constants import DAY_SECONDS
from rsugis.errors import InputError
from rsugis.reading.columns import filled_text, read_text
from rsugis.reading.header import name_key
from rsugis.reading.source import Source, suggest, write, write_columns
from rsugis.reading.values import quote
from rsugis.traffic.read.advice import LOOKS, WHEN, evident_role, show_values
from rsugis.traffic.read.bins import parse_label
from rsugis.traffic.read.count_columns import count_columns, no_count_error
from rsugis.traffic.read.headers import NAMES, column, time_column
from rsugis.traffic.read.headings import PAIR, CountColumn, is_daily, parse_period, stated_minutes

KINDS = ("aadt", "counts", "traces", "model")
TRACE_ROLES = ("trip", "time", "date", "end", "polyline")

_POSITION = ("x", "y", "geometry")
_ALWAYS = ("station", "name", "ref", "bearing", "level", "lane", "vehicle_class", "year", "month", "date")
_OF_LINES = ("oneway", "from_node", "to_node")
_OF_TIMES = ("minute", "end", "duration")


@dataclass(frozen=True, eq=False)
class Layout:
    """How a table of volumes or counts is read."""

    kind: str
    counts: list[CountColumn]
    roles: dict[str, str]  # the column of each other role that takes effect
    unit: str  # the heading of the counts, with what a row of units says of them


def recognise_kind(table: pd.DataFrame, source: Source) -> str:
    """One of `KINDS`: as named, else by the columns."""
    for role in source.columns:
        if role not in (*NAMES, *_POSITION, *PAIR) and not parse_label(role):
            remedy = suggest(role, [*_POSITION, *PAIR, *NAMES], "roles")
            raise InputError(source.name, f"{role!r} is not a role that a traffic column can have", remedy)
    if source.kind is not None:
        if source.kind.lower() not in KINDS:
            remedy = f"Set kind to one of {', '.join(KINDS)}."
            raise InputError(source.name, f"{source.kind!r} is not a kind of traffic file", remedy)
        return source.kind.lower()
    if column(table, source, "polyline"):
        return "traces"
    counts, time = count_columns(table, source), time_column(table, source)
    if not counts and time and column(table, source, "trip"):
        return "traces"
    if not counts:
        raise no_count_error(table, source)
    labels = [c.when for c in counts if c.when] or ([read_text(table, time).max()] if time else [])
    if not labels or ("time" not in source.columns and all(map(is_daily, counts))):
        return "aadt"
    return "model" if parse_period(labels[0]) or any(map(parse_label, source.columns)) else "counts"


def read_layout(table: gpd.GeoDataFrame, source: Source, kind: str) -> Layout:
    """Give the columns their roles. Refuse an option with no effect, and part of a day as a whole one."""
    counts = count_columns(table, source)
    if not counts:
        raise no_count_error(table, source)
    is_long = not counts[0].when and kind != "aadt" and ("time" in source.columns or not is_daily(counts[0]))
    time = time_column(table, source) if is_long else None
    wanted = [
        *_ALWAYS,
        *(["direction"] if all(c.way in ("", *PAIR) for c in counts) else []),
        *(_OF_LINES if table.length.any() else []),
        *(_OF_TIMES if time else []),
    ]
    roles = {role: name for role in wanted if (name := column(table, source, role))}
    roles |= {"time": time} if time else {}
    if "end" in roles:
        roles.pop("duration", None)
    unit = (
        "" if counts[0].when else f"{counts[0].name} {table.attrs.get('units', {}).get(counts[0].name, '')}"
    )
    layout = Layout(kind, counts, roles, unit.strip())
    if not time and not counts[0].when and (source.kind or "").lower() != "aadt":
        _check_whole_days(table, source, layout)
    check_options_apply(source, [*roles, "count", *PAIR, *(c.when for c in counts)], _describe(layout))
    if source.directions and "direction" not in wanted:
        raise InputError(source.name, "its headings already give the directions", "Leave out directions.")
    _check_values_fit(table, source, roles)
    return layout


def check_options_apply(source: Source, roles: list[str], described: str) -> None:
    for role, names in source.columns.items():
        if role not in (*roles, *_POSITION) and names != []:
            raise InputError(
                source.name,
                f"columns names {write(names)} as the {role}, which has no effect, "
                f"as the file is read as {described}",
                f"Leave out {role}, or change the kind or the other columns.",
            )


def _describe(layout: Layout) -> str:
    if layout.counts[0].when:
        return "counts with a column for each bin"
    return "counts with a row for each bin" if "time" in layout.roles else "daily volumes with no time of day"


def _check_whole_days(table: gpd.GeoDataFrame, source: Source, layout: Layout) -> None:
    """A table with no times is read as whole days. Refuse one that shows that it holds less."""
    name, minutes = layout.counts[0].name, stated_minutes(layout.unit)
    duration = column(table, source, "duration")
    others = table.columns[~table.columns.duplicated(keep=False)].difference(
        ["geometry", *table.attrs["position"], name], sort=False
    )
    clocks = {} if is_daily(layout.counts[0]) else _clock_columns(table[others].head(50))
    if minutes and minutes * 60 != DAY_SECONDS:
        evidence = f"{quote(layout.unit)} counts {minutes:g} minutes"
    elif is_daily(layout.counts[0]):
        return
    elif duration and set(filled_text(table, duration)) - {"1440"}:
        evidence = f"{quote(duration)} says that its counts are not of whole days"
    elif days := _several_days(table[others], name):
        cause = f"by {quote(days)}, {quote(name)} may be the total of several days"
        remedy = 'If it is, divide it by the days. If each figure is one day\'s, give kind = "aadt".'
        raise InputError(source.name, cause, remedy)
    elif clocks:
        evidence = f"{' and '.join(map(quote, clocks.values()))} seem to be when each count started and ended"
    elif layout.kind == "counts" and "date" not in layout.roles:
        evidence = 'its kind is "counts"'
    else:
        return
    time = next((other for other in others if evident_role(table, other) == "time"), None)
    if times := clocks or ({"time": time} if time else None):
        remedy = f"Name the times in the scenario, like {write_columns(source, times)}."
    else:
        remedy = (
            "In the scenario, name the column of times as time, or give the hours that were counted, such as "
            f'07:00-19:00: columns = {{"…-…" = {write(name)}}}.'
        )
    remedy += ' If each figure is a whole day\'s, give kind = "aadt".'
    raise InputError(source.name, f"{evidence}, but no column is known to give the time of day", remedy)


def _several_days(table: pd.DataFrame, count: str) -> str | None:
    """The column that shows that counts ran for days: their number, or the end date of a "total"."""
    keys = {name_key(name): name for name in table.columns}
    for key, name in keys.items():
        if re.fullmatch("(n|num|numberof|noof|duration|count)?days(counted)?", key):
            if (pd.to_numeric(filled_text(table, name), errors="coerce") > 1).any():
                return str(name)
        elif "total" in name_key(count) and key in ("enddate", "dateend"):
            start = keys.get(key.replace("end", "start"))
            if start and read_text(table, start).ne(read_text(table, name)).any():
                return str(name)
    return None


def _clock_columns(head: pd.DataFrame) -> dict[str, str]:
    """A start and an end, by role: two columns of times that are round minutes apart on one day."""
    days, minutes = {}, {}
    for name in head.columns:
        parts = read_text(head, name).str.extract(r"^(.*?)(?<![\d:])(\d\d?):(\d\d)")
        if parts[1].notna().all():
            days[name], minutes[name] = parts[0], 60 * parts[1].astype(int) + parts[2].astype(int)
    for start, end in itertools.permutations(minutes, 2):
        length = (minutes[end] - minutes[start])[days[start] == days[end]]
        if len(length) > len(head) / 2 and (length > 0).mean() > 0.5 and (length % 5 == 0).all():
            return {"time": start, "end": end}
    return {}


def _check_values_fit(table: gpd.GeoDataFrame, source: Source, roles: dict[str, str]) -> None:
    """Refuse a role that the values belie: years that would be added up, or directions averaged."""
    unnamed = Source(source.data, source.name)
    by_heading = {column(table, unnamed, role): role for role in ("year", "month", "date")}
    for role, name in roles.items():
        if role not in LOOKS or (role == "direction" and source.directions):
            continue
        evident = evident_role(table, name)
        if role == "time":
            # Hours such as 2000 and 2100 are multiples of five, and a run of years is not.
            misfit = (
                evident == "year"
                and not filled_text(table, name).str.endswith(("00", "15", "30", "45")).all()
            )
        elif role in WHEN:
            misfit = evident == "direction"
        else:
            evident = evident or by_heading.get(name)
            misfit = evident in WHEN and (role == "direction" or evident == "year" or name in by_heading)
        if misfit and evident:
            raise InputError(
                source.name,
                f"{quote(name)} is taken as the {role}, but holds {LOOKS[evident]} "
                f"({show_values(table, name)})",
                f"Give its role in the scenario, like {write_columns(source, {evident: name})}.",
            )
