"""The kind of a count file, and the role that each of its other columns plays.

A column gets its role by its heading. Its values only show that a role is wrong, or which one to advise.
"""

import itertools
import re
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd

from rsugis.arrays import Ints
from rsugis.constants import DAY_SECONDS
from rsugis.errors import InputError
from rsugis.reading import times
from rsugis.reading.columns import (
    check_roles,
    distinct_columns,
    filled_text,
    find_column,
    read_text,
    show_column,
)
from rsugis.reading.header import name_key, plain_words
from rsugis.reading.source import Source, write, write_columns
from rsugis.reading.times import parse_label, time_column
from rsugis.reading.values import month_number, quote
from rsugis.traffic.counts import labels
from rsugis.traffic.counts.headings import (
    BINS_A_DAY,
    PAIR,
    CountColumn,
    count_columns,
    is_daily,
    no_count_error,
    stated_minutes,
)
from rsugis.traffic.counts.labels import parse_period

# The usual headings for each role, the likeliest first.
HEADINGS = {
    "station": "station station_id site site_id count_point_id location_id counter counter_id segment_id"
    " estacion posto zählstelle piste",
    "name": "name road_name street_name street road location",
    "ref": "ref route route_number rte",
    "bearing": "bearing heading azimuth",
    "level": "level layer",
    "lane": "lane lane_id lane_number lane_no fahrstreifen spur carril corsia rijstrook kaista travel_lane"
    " lane_of_travel lane_code detector nb_detector",
    "vehicle_class": "vehicle_class vehicle_type veh_class fahrzeugart voertuigcategorie ajoneuvoluokka",
    "year": "year yr count_year año année jahr vuosi yyyy anno jaar rok",
    "month": "month mois mes monat mese maand",
    "date": times.DATE_HEADINGS,
    "direction": "direction dir direction_of_travel travel_direction sentido sens richtung suunta"
    " fahrtrichtung richting rijrichting direzione senso sentit riktning retning směr travel_dir",
    "oneway": "oneway",
    "from_node": "from_node from_node_id fromnodeno a_node a u",
    "to_node": "to_node to_node_id tonodeno b_node b v",
    "minute": "minute mm",
    "end": times.END_HEADINGS,
    "duration": "duration_minutes interval_minutes minutes",
}
AVERAGED = ("date", "month", "year")
SUMMED = ("direction", "lane", "vehicle_class")
WHEN = ("time", "minute", *AVERAGED)
IF_DAILY = 'If each figure is a whole day\'s, give kind = "aadt".'

_CLASSES = labels.CLASS_WORDS | labels.ALL_CLASSES | labels.UNMOTORISED_WORDS


@dataclass(frozen=True, eq=False)
class CountFile:
    """A table of volumes or counts, and how it is read."""

    table: gpd.GeoDataFrame
    source: Source
    kind: str  # "aadt", "counts" or "model"
    counts: list[CountColumn]
    roles: dict[str, str]  # the column of each other role that takes effect

    @property
    def is_wide(self) -> bool:
        """Whether each column of vehicles is of its own hours."""
        return bool(self.counts[0].when)

    @property
    def says_daily(self) -> bool:
        return not self.is_wide and is_daily(self.counts[0].name)

    @property
    def unit(self) -> str:
        """The heading of the counts, with what a row of units says of them."""
        name = self.counts[0].name
        return "" if self.is_wide else f"{name} {self.table.attrs.get('units', {}).get(name, '')}".strip()

    @property
    def other_columns(self) -> list[str]:
        """The columns that give neither the position nor the vehicles."""
        used = {"geometry", *self.table.attrs["position"], *(c.name for c in self.counts)}
        return [name for name in distinct_columns(self.table) if name not in used]

    def text(self, role: str) -> pd.Series:
        """The cells of a role's column, or blanks if it has none."""
        name = self.roles.get(role)
        return read_text(self.table, name) if name else pd.Series("", self.table.index)

    def error(self, cause: str, remedy: str = "", **roles: str | list[str]) -> InputError:
        """A refusal, whose remedy starts with any roles that would settle it."""
        option = f"In the scenario, give {write_columns(self.source, roles)}. " if roles else ""
        return self.source.error(cause, (option + remedy).strip())

    def other_times(self) -> dict[str, str]:
        """The role to advise, if a column that was not taken for the time holds times."""
        others = (name for name in self.other_columns if name != self.roles.get("time"))
        return next(({"time": name} for name in others if evident_role(self.table, name) == "time"), {})


def find_roles(table: gpd.GeoDataFrame, source: Source) -> CountFile:
    """Give the columns their roles. Refuse an option with no effect, and part of a day as a whole one."""
    counts = count_columns(table, source)
    if not counts:
        raise no_count_error(table, source)
    time = time_column(table, source)
    kind = (source.kind or _kind(table, source, counts, time)).lower()
    is_whole_day = kind == "aadt" or (is_daily(counts[0].name) and "time" not in source.columns)
    time = None if counts[0].when or is_whole_day else time
    has_ways = any(c.way not in ("", *PAIR) for c in counts)
    without_effect = [
        *(["direction"] if has_ways else []),
        *([] if table.length.any() else ["oneway", "from_node", "to_node"]),
        *([] if time else ["minute", "end", "duration"]),
    ]
    found = {role: _usual_column(table, source, role) for role in HEADINGS if role not in without_effect}
    found |= {"time": time} | ({"duration": None} if found.get("end") else {})
    file = CountFile(table, source, kind, counts, {role: name for role, name in found.items() if name})

    if not time and not file.is_wide and (source.kind or "").lower() != "aadt":
        _check_whole_days(file)
    form = "counts with a row for each bin" if time else "daily volumes with no time of day"
    used = [*file.roles, "count", *PAIR, *(c.when for c in counts)]
    check_options_apply(source, used, "counts with a column for each bin" if file.is_wide else form)
    if source.directions and has_ways:
        raise file.error("its headings already give the directions", "Leave out directions.")
    _check_values_fit(file)
    return file


def check_options(source: Source) -> None:
    """Refuse a role or a kind that no traffic file can have."""
    hours = filter(parse_label, source.columns)
    check_roles(source, ["count", *PAIR, "time", *HEADINGS, "trip", "polyline", *hours])
    if (source.kind or "aadt").lower() not in ("aadt", "counts", "traces", "model"):
        remedy = "Set kind to one of aadt, counts, traces, model."
        raise source.error(f"{source.kind!r} is not a kind of traffic file", remedy)


def check_options_apply(source: Source, roles: list[str], form: str) -> None:
    for role, names in source.columns.items():
        if role not in (*roles, "x", "y", "geometry") and names != []:
            cause = f"columns names {write(names)} as the {role}, which has no effect in a file of {form}"
            raise source.error(cause, f"Leave out {role}, or change the kind or the other columns.")


def _kind(table: pd.DataFrame, source: Source, counts: list[CountColumn], time: str | None) -> str:
    label = counts[0].when or (read_text(table, time).max() if time else "")
    are_daily = not counts[0].when and all(is_daily(c.name) for c in counts)
    if not label or (are_daily and "time" not in source.columns):
        return "aadt"
    return "model" if parse_period(label) or any(map(parse_label, source.columns)) else "counts"


def _usual_column(table: pd.DataFrame, source: Source, role: str) -> str | None:
    usual, keys = HEADINGS[role].split(), set(map(name_key, table.columns))
    # M, MM and D say too little alone. Beside one another they are a date, and MM beside M is the minute.
    if keys & {"d", "dd"} and keys & {"m", "mm", "month"}:
        month = "m" if keys & {"m", "month"} else "mm"
        usual = [key for key in usual if key != month] + {"month": [month], "date": ["d", "dd"]}.get(role, [])
    return find_column(table, source, role, *usual)


def _check_whole_days(file: CountFile) -> None:
    """A table with no times is read as whole days. Refuse one that shows that it holds more or less."""
    name, minutes = file.counts[0].name, stated_minutes(file.unit)
    duration = _usual_column(file.table, file.source, "duration")
    if minutes and minutes * 60 != DAY_SECONDS:
        evidence = f"{quote(file.unit)} counts {minutes:g} minutes"
    elif file.says_daily:
        return
    elif duration and set(filled_text(file.table, duration)) - {"1440"}:
        evidence = f"{quote(duration)} says that its counts are not of whole days"
    elif days := _several_days(file):
        cause = f"by {quote(days)}, {quote(name)} may be the total of several days"
        raise file.error(cause, f"If it is, divide it by the days. {IF_DAILY}")
    elif clocks := _start_and_end(file):
        evidence = f"{' and '.join(map(quote, clocks.values()))} seem to be when each count started and ended"
    elif file.kind == "counts" and "date" not in file.roles:
        evidence = 'its kind is "counts"'
    else:
        return
    cause = f"{evidence}, but no column is known to give the time of day"
    if advised := _start_and_end(file) or file.other_times():
        raise file.error(cause, IF_DAILY, **advised)
    hours = write_columns(file.source, {"…-…": name})
    raise file.error(cause, f"Name the column of times as time, or give the hours, like {hours}. {IF_DAILY}")


def _several_days(file: CountFile) -> str | None:
    """The column that shows that counts ran for days: their number, or the end date of a "total"."""
    table, keys = file.table, {name_key(name): name for name in file.other_columns}
    for key, name in keys.items():
        if re.fullmatch("(n|num|numberof|noof|duration|count)?days(counted)?", key):
            if (pd.to_numeric(filled_text(table, name), errors="coerce") > 1).any():
                return name
        elif "total" in name_key(file.counts[0].name) and key in ("enddate", "dateend"):
            start = keys.get(key.replace("end", "start"))
            if start and read_text(table, start).ne(read_text(table, name)).any():
                return name
    return None


def _start_and_end(file: CountFile) -> dict[str, str]:
    """A start and an end, by role: two columns of times that are round minutes apart on one day."""
    head, days, minutes = file.table.head(50), {}, {}
    for name in file.other_columns:
        parts = read_text(head, name).str.extract(r"^(.*?)(?<![\d:])(\d\d?):(\d\d)")
        if parts[1].notna().all():
            days[name], minutes[name] = parts[0], 60 * parts[1].astype(int) + parts[2].astype(int)
    for start, end in itertools.permutations(minutes, 2):
        length = (minutes[end] - minutes[start])[days[start] == days[end]]
        if len(length) > len(head) / 2 and (length > 0).mean() > 0.5 and (length % 5 == 0).all():
            return {"time": start, "end": end}
    return {}


def _check_values_fit(file: CountFile) -> None:
    """Refuse a role that the values belie: years that would be added up, or directions averaged."""
    table, unnamed = file.table, Source(file.source.data, file.source.name)
    by_heading = {_usual_column(table, unnamed, role): role for role in AVERAGED}
    for role, name in file.roles.items():
        if role not in (*WHEN, *SUMMED) or (role == "direction" and file.source.directions):
            continue
        evident = evident_role(table, name)
        if role == "time":  # 2000 and 2100 may be hours.
            misfit = evident == "year" and not filled_text(table, name).str.contains("(?:00|15|30|45)$").all()
        elif role in WHEN:
            misfit = evident == "direction"
        else:  # Lanes and classes may be numbered as hours or days are.
            evident = evident or by_heading.get(name)
            misfit = evident in WHEN and (role == "direction" or evident == "year" or name in by_heading)
        if misfit and evident:
            cause = f"{show_column(table, name)} is taken as the {role}, but seems to hold the {evident}"
            raise file.error(cause, **{evident: name})


def evident_role(table: pd.DataFrame, name: str) -> str | None:
    """The role that a column's values show, whatever its heading. None for such as 1 and 2, or A and B."""
    values = pd.Series(filled_text(table, name).unique()[:2000], dtype=object)
    if values.empty:
        return None
    if values.str.fullmatch(r"[0-9]{1,18}").all():
        return _role_of_numbers(np.unique(values.astype(np.int64)))
    if values.str.contains(times.DATED).all():
        days = values.str.replace(r"[T ]+\d\d?:\d\d.*", "", regex=True).nunique()
        return "time" if len(values) >= 2 * days else "date"
    few = list(values[:100])
    tests = {
        "year": lambda text: re.fullmatch(r"\D*(19|20)\d\d([-/](\d\d|20\d\d))?\D*", text),
        "time": lambda text: (
            (re.search(r"(?i)[:h-]|[ap]m", text) and parse_label(text)) or parse_period(text)
        ),
        "direction": lambda text: labels.understand(text, few),
        "date": lambda text: labels.is_weekend_label(text) is not None and len(text) > 2,
        "month": month_number,
        "vehicle_class": lambda text: _CLASSES.intersection(plain_words(text)),
        "lane": lambda text: re.match(r"(?i)(lane|voie|spur|carril)\W*\d", text),
    }
    fitting = (role for role, fits in tests.items() if np.mean([bool(fits(text)) for text in few]) > 0.5)
    return next(fitting, None)


def _role_of_numbers(numbers: Ints) -> str | None:
    """The role that sorted, distinct whole numbers show."""
    low, high, count = numbers[0], numbers[-1], len(numbers)
    if low >= 1950 and high <= 2100:
        return "year"
    if low >= 19_500_101:  # 20240312, 2024031207 or Unix time
        are_days = high < 21_000_000 or not (numbers % DAY_SECONDS).any()
        return None if 21_000_000 <= low < 10**9 else "date" if are_days else "time"
    are_round_minutes = not (numbers % 5).any() and (numbers % 100 < 60).all()
    if are_round_minutes and low == 0 and 30 <= high < 60:
        return "minute"
    are_like_0730 = are_round_minutes and count >= 4 and 100 <= high <= 2400
    are_hours = high <= 24 and (count == 24 or (low == 0 and high > 12))
    if are_like_0730 or are_hours or is_bin_numbers(numbers):
        return "time"
    are_days_of_month = low >= 1 and 24 < high <= 31 and count > 1
    return "date" if are_days_of_month else None


def is_bin_numbers(numbers: Ints) -> bool:
    """Whether sorted, distinct numbers count off a day's bins of under an hour, as 0 to 95 and 1 to 96 do."""
    return len(numbers) in BINS_A_DAY[1:] and numbers[0] <= 1 and numbers[-1] - numbers[0] == len(numbers) - 1
