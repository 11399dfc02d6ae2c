"""How a setting is declared, and every setting but the prices: its type, parser, default, help and flag.

A group of settings is a frozen dataclass whose fields are made by `setting` or `file_setting`. The flags, the
keys of a scenario file, the saved scenario and `help(Study)` are all made from these groups. The command line
imports this module at once, so it loads no large library.
"""

from __future__ import annotations

import datetime
from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, Literal, TypeVar

from rsugis.constants import DAY_SECONDS, ROTATIONS
from rsugis.errors import InputError
from rsugis.reading import values
from rsugis.reading.source import Source
from rsugis.settings import parsers
from rsugis.settings.parsers import Hours, list_of, one_of
from rsugis.transit.options import DEFAULT_MODES, FeedSource, parse_modes

if TYPE_CHECKING:
    from rsugis.results.contents import PlanContents

_Value = TypeVar("_Value")
_Default = TypeVar("_Default")
_Group = TypeVar("_Group")


@dataclass(frozen=True)
class Setting:
    """What a flag, a scenario key and a keyword of one name have in common."""

    # Takes the value and the name to blame. It must accept its own result, and return that unchanged.
    parse: Callable[[object, str], object]
    default: object
    help: str
    flag: str | None = None  # such as "--range M"; with no word after it, a switch
    is_file: bool = False
    many: bool = False  # a list of files, whose flag may be repeated
    not_a_path: str | None = None  # a pattern for text that stands in place of a path, such as a web address

    @property
    def description(self) -> str:
        """The help, with the default if that is a value to type."""
        if not self.default or self.default is True:
            return self.help
        if isinstance(self.default, float):
            return f"{self.help} Default: {self.default:,g}."
        shown = ",".join(self.default) if type(self.default) is tuple else self.default
        return f"{self.help} Default: {shown}."


def setting(
    parse: Callable[[object, str], _Value], default: _Default, help: str, flag: str | None = None
) -> _Value | _Default:
    """Declare a field of a group."""
    metadata = {Setting: Setting(parse, default, help, flag)}
    if isinstance(default, dict):
        return field(default_factory=lambda: copy(default), metadata=metadata)
    return field(default=default, metadata=metadata)


def file_setting(
    default: _Default,
    help: str,
    flag: str,
    *,
    parse: Callable[[object, str], _Value] = parsers.parse_file,  # type: ignore[assignment]
    not_a_path: str | None = None,
) -> _Value | _Default:
    """Declare a field that names a file or, if its default is `()`, any number of files."""
    declaration = Setting(parse, default, help, flag, True, default == (), not_a_path)
    return field(default=default, metadata={Setting: declaration})


def file_or_signals(help: str, flag: str) -> Any:
    """Declare a field that names a file, or else the word signals for the signalised junctions."""
    return file_setting(
        None, help, flag, parse=parsers.file_or_word("signals"), not_a_path=parsers.word_pattern("signals")
    )


def declared(*groups: type) -> dict[str, Setting]:
    """Return the settings of these groups by name, in the order of their declaration."""
    return {member.name: member.metadata[Setting] for group in groups for member in fields(group)}


def parse_values(group: type, typed: Mapping[str, object], prefix: str = "") -> dict[str, object]:
    """Parse those of `typed` that belong to the group. None stands for a setting's default."""
    return {
        name: copy(own.default) if typed[name] is None else own.parse(typed[name], prefix + name)
        for name, own in declared(group).items()
        if name in typed
    }


def read_group(group: type[_Group], typed: Mapping[str, object]) -> _Group:
    """Make a group of those of `typed` that belong to it."""
    return group(**parse_values(group, typed))


@dataclass(frozen=True)
class CitySettings:
    """Where the roads come from. In Python these are the arguments of `City`'s methods."""

    place: str | None = setting(
        parsers.parse_place, None, "A place to download from OpenStreetMap.", "--place NAME"
    )
    bbox: tuple[float, float, float, float] | None = setting(
        values.parse_bbox, None, "A box in degrees to download, or to clip --roads.", "--bbox W,S,E,N"
    )
    roads: Source | None = file_setting(
        None, "An OpenStreetMap extract, GraphML or a line layer.", "--roads FILE"
    )
    boundary: Source | None = file_setting(
        None, "Polygons to download, or to clip --roads.", "--boundary FILE"
    )


@dataclass(frozen=True)
class StudySettings:
    """The keywords of `Study`."""

    name: str | None = setting(parsers.parse_text, None, "The title of the plans. Default: the city's name.")
    gtfs: tuple[FeedSource, ...] = file_setting(
        (),
        "A timetable: a GTFS zip, folder or URL.",
        "--gtfs FEED",
        parse=list_of(parsers.parse_feed),
        not_a_path=parsers.WEB_ADDRESS,
    )
    date: datetime.date | None = setting(
        values.parse_date, None, "The day, like 2023-09-12. Default: a typical weekday.", "--date D"
    )
    hours: Hours = setting(
        parsers.parse_hours,
        Hours(0, DAY_SECONDS),
        "The hours that count, like 06:00-20:00.",
        "--hours FROM-TO",
    )
    modes: tuple[str, ...] = setting(
        parse_modes, DEFAULT_MODES, "The transit modes that may carry a unit, or all.", "--modes LIST"
    )
    exclude_routes: tuple[str, ...] = setting(
        list_of(parsers.parse_text),
        (),
        "Routes, by name or id, whose vehicles may not carry a unit.",
    )
    rotation: str | None = setting(
        one_of("rotation", *ROTATIONS),
        None,
        "What a fitted bus keeps to: its duty (none), its route, or only its fleet. "
        "Default: none, or fleet if fleets are given.",
        "--rotation none|route|fleet",
    )
    fleets: Source | None = file_setting(
        None, "Your own fleets, such as depots. Default: one for each operator and mode.", "--fleets FILE"
    )
    operators: tuple[str, ...] = setting(
        list_of(parsers.parse_text),
        (),
        "The only operators whose vehicles may carry a unit.",
        "--operators LIST",
    )
    spares: float = setting(values.parse_share, 0.15, "A fleet's spare vehicles, as a share of its duties.")
    timezone: str | None = setting(
        parsers.parse_timezone, None, "The city's time zone, like Europe/Lisbon. Default: the timetable's."
    )
    objective: str = setting(
        one_of("objective", "traffic", "trips", "visits", "points"),
        "traffic",
        "What to maximise: traffic in range, journeys that meet a unit, places visited now and then, "
        "or your points in range.",
        "--objective traffic|trips|visits|points",
    )
    every: int = setting(
        parsers.parse_window,
        900,
        "How often a place needs a visit, like 15min, or in seconds.",
        "--every T",
    )
    trips: Source | None = file_setting(
        None, "Journeys: GPS traces, or origins and destinations. Default: an estimate.", "--trips FILE"
    )
    points: Source | Literal["signals"] | None = file_or_signals(
        "Places that matter, such as crashes, or signals for the signalised junctions.",
        "--points FILE",
    )
    range_m: float = setting(parsers.parse_range, 300.0, "The radio's range in metres.", "--range M")
    coverage: str = setting(
        one_of("model", "range", "cell"),
        "range",
        "Whether a unit covers what is in range, or its square of the paper's grid.",
        "--coverage range|cell",
    )
    buildings: Source | Literal["osm"] | None = file_setting(
        None,
        "Outlines that block the radio: an OpenStreetMap extract, a polygon layer, or osm to download them.",
        "--buildings FILE",
        parse=parsers.file_or_word("osm"),
        not_a_path=parsers.word_pattern("osm"),
    )
    blocked_range_m: float | None = setting(
        parsers.parse_blocked_range,
        None,
        "The range behind a building. Default: 100 m, or the range if less.",
    )
    speed_kmh: float = setting(
        values.parse_speed,
        30.0,
        "How fast controlled vehicles drive. With the range it sets a slot's length.",
    )
    traffic: tuple[Source, ...] = file_setting(
        (),
        "Measured volumes, counts, a model's links or GPS traces.",
        "--traffic FILE",
        parse=list_of(parsers.parse_file),
    )
    daily_traffic: dict[str, float] | None = setting(
        parsers.parse_amounts_by_name, None, "Vehicles a day by road class, like {primary = 18000}."
    )
    hourly_profile: tuple[float, ...] | None = setting(
        parsers.parse_profile, None, "24 numbers from midnight on: each hour's weight in the day's traffic."
    )
    priority: Source | None = file_setting(
        None, "Zones with a multiplier, and optionally a name, start and end.", "--priority FILE"
    )
    districts: Source | None = file_setting(
        None, "Polygons, such as wards, whose own shares are reported.", "--districts FILE"
    )
    min_share: float | None = setting(
        values.parse_share, None, "The least that each district gets of its own demand.", "--min-share S"
    )
    corridors: Source | None = file_setting(
        None, "Lines or GTFS routes with a longest gap, or a pole at each signal.", "--corridors FILE"
    )
    must_reach: Source | Literal["signals"] | None = file_or_signals(
        "Points, or signals, that need a pole in reach. A column poles asks for more.", "--must-reach FILE"
    )
    sites: Source | None = file_setting(
        None, "Your own candidate sites, in place of junctions.", "--sites FILE"
    )
    require: Source | None = file_setting(
        None, "Points that must get a pole, paid from the budget.", "--require FILE"
    )
    connections: Source | Literal["signals"] | None = file_or_signals(
        "Lines or points with power and data, or signals for the signalised junctions.",
        "--connections FILE",
    )
    skip_roads: tuple[str, ...] = setting(
        parsers.parse_road_classes,
        (),
        "Classes of road that are not the city's, like motorway,trunk. Their traffic does not count.",
        "--skip-roads LIST",
    )
    signals_only: bool = setting(parsers.parse_switch, False, "If true, poles stand only at traffic signals.")
    existing: Source | PlanContents | None = file_setting(
        None,
        "Units already there: points or an earlier plan.",
        "--existing FILE",
        parse=parsers.parse_plan_or_file,
    )
    exclude: Source | None = file_setting(None, "Polygons where no unit may stand or wait.", "--exclude FILE")
    rejected: tuple[tuple[float, float] | str, ...] = setting(
        list_of(parsers.parse_rejected),
        (),
        "What revise remembers: each rejected pole's [longitude, latitude], and each vehicle's id or fleet.",
    )
    shift: Hours | None = setting(
        parsers.parse_hours, None, "The hours that controlled vehicles work. Default: the study's."
    )
    depot: tuple[float, float] | None = setting(
        values.parse_point, None, "The [longitude, latitude] at which controlled vehicles start and end."
    )

    def __post_init__(self) -> None:
        if self.objective == "points" and self.points is None:
            remedy = "Give them with --points FILE, or --points signals for the signalised junctions."
            raise InputError("objective", "the objective is points, but no points are given", remedy)
        if self.min_share is not None and self.districts is None:
            raise InputError("min_share", "no districts are given", "Give them with --districts FILE.")
        if self.buildings is not None and self.coverage == "cell":
            cause = "the paper's cell model has no sight lines"
            raise InputError("buildings", cause, "Leave out --coverage cell, or else the buildings.")
        if self.blocked_range_m is not None and self.blocked_range_m > self.range_m:
            cause = f"{self.blocked_range_m:g} m is more than the range, {self.range_m:g} m"
            raise InputError(
                "blocked_range_m", cause, "Give at most the range, which needs a clear sight line."
            )


@dataclass(frozen=True)
class GoalSettings:
    """What to spend or to reach: the first argument of `Study.solve`, `least_budget` or `sweep`."""

    budget: float | None = setting(
        values.parse_amount, None, "The total to spend, like 250k. 0 scores the existing units.", "--budget N"
    )
    target: float | None = setting(
        values.parse_share, None, "For plan: find the least budget that covers, say, 60%.", "--target SHARE"
    )
    phases: list[float] | None = setting(
        parsers.parse_phases, None, "The money of each phase, in place of a budget.", "--phases A,B,C"
    )
    budgets: list[float] | None = setting(
        values.parse_amounts, None, "For sweep: the budgets, like 100k,250k,1M.", "--budgets A,B,C"
    )


@dataclass(frozen=True)
class SearchSettings:
    """The keywords of `Study.solve`."""

    running_budget: float | None = setting(
        values.parse_amount, None, "The most that upkeep may come to in a year.", "--running-budget N"
    )
    controlled: int | None = setting(
        parsers.parse_count,
        None,
        "Exactly how many controlled vehicles. Default: auto, the best number; none under trips and visits.",
        "--controlled K",
    )
    method: str = setting(
        one_of("method", "auto", "paper", "exact"), "auto", "The solver.", "--method auto|paper|exact"
    )
    gap: float | None = setting(
        parsers.parse_gap,
        None,
        "Stop when proven this close to the best. Default: 1%; 0 for exact.",
        "--gap G",
    )
    time_limit: float | None = setting(
        parsers.parse_time_limit,
        None,
        "Stop searching after this long in all, like 90s or 5min.",
        "--time-limit S",
    )
    compare: bool = setting(
        parsers.parse_switch,
        True,
        "The flag, or compare = false, skips the other measures, the comparisons and the sensitivity.",
        "--no-compare",
    )


#: Those that `Study.score` and `revise` take too, in place of their plan's own.
SCORING_KEYS = frozenset({"running_budget", "gap", "time_limit", "compare"})
