"""What a traffic file's columns mean, and so which kind of file it is."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from rsugis.errors import InputError
from rsugis.reading.columns import find_column, named_column, read_text
from rsugis.reading.header import name_key
from rsugis.reading.source import Source, suggest
from rsugis.traffic.read.bins import PERIODS, parse_label

KINDS = ("aadt", "counts", "traces", "model")

# The usual names for each role. Where a file has several, the first is taken, except for `count`.
NAMES = {
    "count": "aadt adt aawt aawdt awdt aadf daily_traffic daily_volume daily volume vol count counts vehicles"
    " total_volume all_motor_vehicles flow traffic tmda tmd tmja imd dtv",
    "station": "station station_id stationid site site_id count_point_id location_id counter counter_id"
    " segment_id estacion posto zählstelle piste",
    "direction": "direction dir direction_of_travel travel_direction sentido sens richtung suunta",
    "lane": "lane lane_id lane_number",
    "vehicle_class": "vehicle_class vehicle_type veh_class",
    "time": "timestamp datetime date_time start_time time start hour hr hh time_of_day interval period"
    " time_period time_utc timestamp_utc utc recorded_at hora heure zeit uhrzeit aika",
    "minute": "minute mm",
    "end": "end_time end",
    "duration": "duration_minutes interval_minutes minutes",
    "date": "date count_date day weekday day_of_week fecha data datum",
    "month": "month",
    "year": "year yr count_year año ano année jahr vuosi",
    "name": "name road_name street_name street road location",
    "ref": "ref route route_number rte",
    "bearing": "bearing heading azimuth",
    "level": "level layer",
    "oneway": "oneway one_way",
    "from_node": "from_node from_node_id fromnode fromnodeno a_node anode a u",
    "to_node": "to_node to_node_id tonode tonodeno b_node bnode b v",
    "trip": "trip_id trip trace_id track_id trajectory_id journey_id track_fid vehicle_id vehicle taxi_id"
    " device_id device id",
    "polyline": "polyline",
}
PAIR = ("back", "ahead")
_OTHER_ROLES = ("x", "y", "geometry", *PAIR)

COMPASS = {
    label: 45.0 * eighth
    for eighth, (letters, word) in enumerate(
        zip(
            ("n", "ne", "e", "se", "s", "sw", "w", "nw"),
            ("north", "northeast", "east", "southeast", "south", "southwest", "west", "northwest"),
            strict=True,
        )
    )
    for label in (letters, f"{letters}b", word, f"{word}bound")
}
_FILLER = r"(?:volume|vol|flow|total|tot|vehicles|veh|count|traffic|period|v)*"
_WAY = r"(ab|ba|[nsew]b)?"
_PERIOD = re.compile(
    rf"{_FILLER}{_WAY}{_FILLER}({'|'.join(PERIODS)})(?:peak|pk)?(hour|hr)?{_FILLER}{_WAY}{_FILLER}"
)
_DAILY = re.compile(
    rf"{_FILLER}(back|ahead|ab|ba|[nsew]b)?{_FILLER}(?:aadt|adt|aawdt|daily|day|volume|vol|flow)\d*"
    rf"{_FILLER}(back|ahead|ab|ba|[nsew]b)?{_FILLER}"
)


@dataclass(frozen=True)
class CountColumn:
    """A column of vehicles, with what its header says of them."""

    name: str
    when: str = ""  # a label of time, or a period; "" if the header gives none
    way: str = ""  # a direction, "back" or "ahead"


def column(table: pd.DataFrame, source: Source, role: str) -> str | None:
    """The column that the user named for a role, else the one with the most usual name."""
    if role in source.columns:
        return find_column(table, source, role, ())
    taken = {name_key(name) for names in source.columns.values() for name in _listed(names)}
    free = {name_key(name): name for name in table.columns if name_key(name) not in taken}
    return next((free[name] for name in map(name_key, NAMES.get(role, "").split()) if name in free), None)


def time_column(table: pd.DataFrame, source: Source) -> str | None:
    """The column of times unless it is blank, else that of dates if they come with times of day."""
    time, date = column(table, source, "time"), column(table, source, "date")
    if time and read_text(table, time).ne("").any():
        return time
    stamps = read_text(table.head(1000), date) if date else pd.Series(dtype=str)
    return date if stamps.str.extract(r"(\d:\d\d.*)|^(\d{10,})$").nunique().sum() > 1 else None


def is_daily(counts: CountColumn) -> bool:
    """Whether the header says that this is a whole day's traffic, whatever times stand beside it."""
    return not counts.when and bool(
        re.search("adt|aaw|awdt|aadf|daily|^tmd|^tmja|^imd|^dtv", name_key(counts.name))
    )


def parse_period(label: str) -> tuple[str, str, bool] | None:
    """Read "AB_AM_FLOW" or "PM peak hour": the period, the direction, and whether it is a single hour."""
    match = _PERIOD.fullmatch(name_key(label))
    return (PERIODS[match[2]], match[1] or match[4] or "", bool(match[3])) if match else None


def count_columns(table: pd.DataFrame, source: Source) -> list[CountColumn]:
    """The columns that hold vehicles: those named, else one an hour, one a period, or the day's."""
    named = [
        CountColumn(named_column(table, source, name), **{"way" if role in PAIR else "when": role})
        for role, names in source.columns.items()
        if role in PAIR or parse_label(role)
        for name in _listed(names)
    ]
    if named:
        return named
    if "count" in source.columns:
        names = [named_column(table, source, name) for name in _listed(source.columns["count"])]
        for found in (_hourly(names), _by_period(names), _daily_pair(names)):
            if len(found) == len(names) > 1:
                return found
        if len(names) == 24:
            return [CountColumn(name, when=f"{hour}-{hour + 1}") for hour, name in enumerate(names)]
        return (source.kind == "model" and len(names) == 1 and _by_period(names)) or [
            *map(CountColumn, names)
        ]

    names = [name for name in table.columns if name != "geometry"]
    hourly, periods = _hourly(names), _by_period(names)
    if source.kind != "aadt":
        # A day's total is better than a few hours scaled up.
        has_total = any(is_daily(CountColumn(name)) for name in names)
        # Bare numbers also head vehicle classes and years, so they mean hours only in a long row.
        bare = all(re.fullmatch(r"(?i)(v|t|vol|volume|count)?[ _]?\d\d?", c.name) for c in hourly)
        if len(hourly) >= (24 if has_total else 12 if bare else 2):
            return hourly
        spanned = {period[0] for c in periods if (period := parse_period(c.when)) and not period[2]}
        if len(spanned) >= 3 and (spanned & {"ev", "nt", "op"} or not has_total):
            return periods
    daily = _daily(table, source, names)
    # A lone "PM" is a postmile as often as an evening peak.
    return daily or (periods if len(periods) > 1 or source.kind == "model" else [])


def recognise_kind(table: pd.DataFrame, source: Source) -> str:
    """One of `KINDS`: as named, else by the columns."""
    for role in source.columns:
        if role not in NAMES and role not in _OTHER_ROLES and not parse_label(role):
            remedy = suggest(role, [*_OTHER_ROLES, *NAMES], "roles")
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


def no_count_error(table: pd.DataFrame, source: Source) -> InputError:
    shown = ", ".join(str(name) for name in table.columns[:20])
    remedy = (
        'Name it in the scenario, as in columns = {count = "..."}, or set kind = "traces" for GPS traces.'
    )
    return InputError(source.name, f"none of its columns ({shown}) is known as a count of vehicles", remedy)


def _listed(names: str | list[str]) -> list[str]:
    return [names] if isinstance(names, str) else names


def _hourly(names: Sequence[str]) -> list[CountColumn]:
    # 2015, 2016 and 2017 head years, not minutes past eight.
    timed = [name for name in names if parse_label(str(name))]
    years = all(re.match(r"\D*(19|20)\d\d", str(name)) for name in timed)
    return [] if years else [CountColumn(name, when=str(name)) for name in timed]


def _by_period(names: Sequence[str]) -> list[CountColumn]:
    found = [CountColumn(name, when=name, way=period[1]) for name in names if (period := parse_period(name))]
    return [c for c in found if c.way] or found


def _daily_pair(names: Sequence[str]) -> list[CountColumn]:
    ways = ((name, _DAILY.fullmatch(name_key(name))) for name in names)
    return [CountColumn(name, way=match[1] or match[2]) for name, match in ways if match and match.lastindex]


def _daily(table: pd.DataFrame, source: Source, names: Sequence[str]) -> list[CountColumn]:
    pair = _daily_pair(names)
    if len(pair) == len({c.way for c in pair}) > 1:
        return pair
    usual = [name for name in names if name_key(name) in map(name_key, NAMES["count"].split())]
    found = usual or [name for name in names if _DAILY.fullmatch(name_key(name)) or "aadt" in name_key(name)]
    found = [name for name in found if not re.search("year|yr|date|day$", name_key(name))]
    found = found or [name for name in names if name_key(name) == "total"]
    if len(found) > 1:
        remedy = f'Say which in the scenario, as in columns = {{count = "{found[0]}"}}.'
        raise InputError(source.name, f"{' and '.join(found)} could each be the count of vehicles", remedy)
    return [*map(CountColumn, found)]
