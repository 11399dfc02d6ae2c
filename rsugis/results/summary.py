"""The keys and types of a plan's summary, which is a plain dict. docs/files.md says what each key means.

A key marked `NotRequired` is missing from plans saved in format version 1.
"""

from typing import NotRequired, TypedDict

# By type of unit: "static", "transit" or "controlled". None where no price would make the type pay.
BreakEven = dict[str, float | None]


class Mix(TypedDict):
    static_only: float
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


class JourneyFacts(TypedDict):
    estimated: bool
    count: int
    file: str | None
    held_out_share: float | None


class PlaceFacts(TypedDict):
    """The match for the name of a place."""

    name: str
    area_km2: float


class Summary(TypedDict):
    """The content of summary.json."""

    format_version: int
    rsugis_version: str
    name: str
    method: str
    coverage: str
    range_m: float
    budget: float
    cost: float
    currency: str
    total: float
    covered: float
    share: float
    upper_bound: float
    gap: float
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
    objective: NotRequired[str]  # "traffic", "trips" or "visits"
    every_seconds: NotRequired[int | None]
    measures: NotRequired[Measures | None]
    journeys: NotRequired[JourneyFacts | None]
