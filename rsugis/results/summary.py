"""The keys and types of a plan's summary, which is a plain dict. docs/files.md says what each key means.

A key marked `NotRequired` is missing from plans saved in an earlier format version.
"""

from typing import NotRequired, TypedDict

# By type of unit: "static", "transit" or "controlled". None where no price would make the type pay.
BreakEven = dict[str, float | None]


class Mix(TypedDict):
    static_only: float | None  # None if poles alone cannot meet the requirements
    paper: float | None
    break_even: BreakEven


class Target(TypedDict):
    share: float
    budget_lower_bound: float


class TimetableFacts(TypedDict):
    date: str | None
    trips: int
    trips_used: int
    vehicles: int
    vehicles_inferred: int
    agencies: list[str]


class GridFacts(TypedDict):
    crs: str
    cell_size: float
    cells: int


class TrafficSource(TypedDict):
    file: str
    kind: str
    records: int
    matched: int
    unmatched: int
    dropped: int


class TrafficFacts(TypedDict):
    measured: float
    inferred: float
    estimated: float
    unmatched: int
    sources: list[TrafficSource]
    notes: list[str]
    error: NotRequired[float | None]
    doubts: NotRequired[list[str]]  # the warnings that a file's volumes do not fit its roads


class RadioFacts(TypedDict):
    model: str  # "cell", "disc" or "sight_lines"
    blocked_range_m: float | None
    buildings: int
    buildings_repaired: int
    bare_street_share: float | None
    roads_file_has_buildings: bool
    tunnel_km: float


class Measures(TypedDict):
    """The plan's share by each objective, and of the signalised junctions."""

    traffic: float
    trips: float | None
    visits: float | None
    signals: float | None
    points: NotRequired[float | None]


class JourneyFacts(TypedDict):
    estimated: bool
    count: int
    file: str | None
    held_out_share: float | None
    columns: NotRequired[list[str]]  # "label: text" lines that say which column was taken for what


class PointFacts(TypedDict):
    file: str | None  # None for the signalised junctions
    label: NotRequired[str | None]  # what they are, such as "crashes"
    count: int  # the rows that count
    left_out: int
    held_out_share: float | None


class SignalFacts(TypedDict):
    """Signalised junctions: all of them, those that a pole reaches, and those at which one stands."""

    junctions: int
    in_range: int
    equipped: int


class RotationFacts(TypedDict):
    mode: str  # "none", "route" or "fleet"
    shares: dict[str, float]  # the expected share under the plan's own mode, and under each looser one
    bad_day: float | None  # the share that nine days in ten beat; None under "none"


class RequirementFacts(TypedDict):
    met: bool
    share_without: float | None  # of the best plan found with no requirements; None for a scored plan


class FormerUnit(TypedDict):
    """A unit as the earlier plan had it. What an edit has deleted is None, as is a vehicle's position."""

    type: str
    name: str | None
    cost: float | None
    phase: int | None
    lon: float | None
    lat: float | None


class Changes(TypedDict):
    """How a scored or revised plan differs from the plan that it came from. The lists hold unit ids."""

    added: list[str]
    dropped: list[str]
    moved: list[str]
    reassigned: list[str]  # the vehicles that have another duty, as on another day
    share_before: float  # as that plan stated them
    cost_before: float
    settings: list[str]  # the scenario keys that differ from that plan's
    budget_before: NotRequired[float]
    before: NotRequired[dict[str, FormerUnit]]  # each unit that was dropped or moved
    replaced: NotRequired[dict[str, str | None]]  # only in a revision: each rejected unit's replacement


class ConnectionFacts(TypedDict):
    """Where the poles get power and data, and what that takes."""

    file: str  # or the word signals
    count: int
    cost_per_m: float | None
    cap: float | None
    cost: float  # of all the new poles' connections
    trench_m: float  # the sum of each pole's own
    shared_m: float  # by which that is more than must be dug
    capped: int  # poles that pay the cap, and have no trench
    sites_left_out: int  # for having no way to a connection


class PlaceFacts(TypedDict):
    """The match for the name of a place."""

    name: str
    area_km2: float


class Summary(TypedDict):
    """The content of summary.json."""

    format_version: int
    rsugis_version: str
    name: str
    method: str  # "given" for a plan that was scored, and not solved for
    coverage: str
    range_m: float
    budget: float
    cost: float  # to build; the budget also pays `years` of `running_cost`
    currency: str
    total: float
    covered: float
    share: float
    upper_bound: float | None  # both None for a plan that was scored without `compare`
    gap: float | None
    stopped: str
    covered_before: float
    vehicle_km: float
    units: dict[str, int]
    existing: int
    spend: dict[str, float]
    date: str | None
    hours: str
    slot_seconds: int
    slots: int
    speed_kmh: float
    costs: dict[str, float]
    placeholder_costs: list[str]
    candidates: dict[str, int]
    road_km: float
    timetable: TimetableFacts
    grid: GridFacts
    traffic: TrafficFacts
    zones: list[dict[str, str | float]]  # the rows of the layer, without their shapes
    mix: Mix | None
    target: Target | None
    credits: list[str]
    warnings: list[str]
    place: NotRequired[PlaceFacts | None]
    radio: NotRequired[RadioFacts]
    objective: NotRequired[str]  # "traffic", "trips", "visits" or "points"
    every_seconds: NotRequired[int | None]
    measures: NotRequired[Measures | None]
    journeys: NotRequired[JourneyFacts | None]
    # With priority zones, the same figures with every multiplier at 1. Without zones they equal the others.
    share_unweighted: NotRequired[float | None]
    measures_unweighted: NotRequired[Measures | None]
    sensitivity_unweighted: NotRequired[dict[str, float] | None]  # by assumption; None without zones
    points: NotRequired[PointFacts | None]
    signals: NotRequired[SignalFacts | None]
    rotation: NotRequired[RotationFacts | None]
    requirements: NotRequired[RequirementFacts | None]
    connections: NotRequired[ConnectionFacts | None]
    cost_no_signal: NotRequired[float | None]  # the standard price of a pole with no signal, if it has one
    running_cost: NotRequired[float]  # upkeep a year, of the units that are bought
    running_costs: NotRequired[dict[str, float]]  # the standard upkeep of one unit of each type
    running_budget: NotRequired[float | None]
    years: NotRequired[float]
    unit_ids: NotRequired[list[str]]  # of the units that are bought
    retired_ids: NotRequired[list[str]]  # of the units that earlier plans of its line had, and it lacks
    vehicle_ids: NotRequired[dict[str, str]]  # by unit id, of the transit units
    fleet_sizes: NotRequired[dict[str, int]]  # by fleet: its vehicles on the day that it was planned for
    edited: NotRequired[bool]  # only in a plan that was saved after an edit, and before it was scored
    changes: NotRequired[Changes | None]
    best_share: NotRequired[float | None]  # for a scored plan: of the solver's plan for the same money
    sites_crs: NotRequired[str | None]  # that of the planner's own sites, if it is not degrees
    alerts: NotRequired[list[str]]  # those of the warnings that could change the decision


def rotation_of(summary: Summary) -> str:
    """Return what a plan's buses keep to. A plan with none, or of an earlier format, has no rotation."""
    facts = summary.get("rotation")
    return facts["mode"] if facts else "none"
