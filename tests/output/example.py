"""A small plan of an invented town, built without the solver. Its figures agree with one another.

The town is a lattice of streets. Traffic lies at the middle of each road and is covered while a unit is
within range of it. Some names would do harm if a browser, a template or a spreadsheet took them for code.
"""

from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from shapely import LineString, MultiLineString, MultiPolygon, Point, box

from rsugis.planning.comparisons import tabulate_plans
from rsugis.results.contents import COLUMNS, GEOMETRY, PlanContents, with_later_columns

HOSTILE = ["<script>alert(1)</script>", "{{7*7}}", "${x}", "=1+1"]
CRS, ORIGIN = "EPSG:32629", np.array([530_000.0, 4_556_000.0])
RANGE_M, BLOCK_M, BLOCKS = 300.0, 250.0, 10
DAY, FIRST_HOUR, SLOTS = pd.Timestamp("2024-05-14"), 6, 240
HOUR_SHARES = np.array([0.046, 0.07, 0.061, 0.05])
COSTS = {"static": 5_000.0, "transit": 1_500.0, "controlled": 20_000.0}
KINDS = ["existing", "static", "transit", "controlled"]
RADIO = {
    "model": "disc",
    "blocked_range_m": None,
    "buildings": 0,
    "buildings_repaired": 0,
    "bare_street_share": None,
    "roads_file_has_buildings": False,
    "tunnel_km": 0.0,
}


def example_plan(*, empty=False):
    """A plan for 06:00 to 10:00. With `empty`, nothing is bought, owned, favoured or excluded."""
    roads = _roads()
    middles = shapely.get_coordinates(shapely.centroid(roads["geometry"].to_numpy()))
    traffic = np.outer(roads.length_m / 1000 * roads.daily_traffic, np.repeat(HOUR_SHARES / 60, 60))
    stadium = box(1750, 1750, 2250, 2250)
    favoured = shapely.intersects_xy(stadium, *middles.T)[:, None] & (np.arange(SLOTS) >= 120)
    demand = traffic if empty else traffic * np.where(favoured, 5, 1)  # [road, slot]
    total = demand.sum()

    tracks = {} if empty else _tracks()
    reach = {u: np.linalg.norm(middles[:, None] - xy, axis=2) <= RANGE_M for u, xy in tracks.items()}

    def covered_by(units):
        return demand * np.any([np.zeros(demand.shape, bool), *(reach[u] for u in units)], axis=0)

    covered = covered_by(tracks)
    owned = [u for u in tracks if _kind(u) == "existing"]
    bought = [u for u in tracks if u not in owned]
    figures = {}
    for rank, unit in enumerate(bought, 1):
        so_far = covered_by(owned + bought[:rank]).sum()
        gain = covered.sum() - covered_by(u for u in tracks if u != unit).sum()
        spent = sum(COSTS[_kind(u)] for u in bought[:rank])
        figures[unit] = [COSTS[_kind(unit)], gain, rank, spent, so_far, so_far / total]

    side = RANGE_M * 2**0.5
    squares, cell = np.unique(np.floor((middles + ORIGIN) / side), axis=0, return_inverse=True)
    cells = [
        [*_coverage(demand, covered, cell == i), box(*corner, *(corner + side))]
        for i, corner in enumerate(squares * side - ORIGIN)
    ]
    roads.insert(5, "covered_share", covered.sum(axis=1) / demand.sum(axis=1))
    steps = [covered_by(u for u in tracks if _kind(u) in KINDS[:n]) for n in range(5)]
    by_hour = [part.sum(axis=0).reshape(-1, 60).sum(axis=1) for part in [demand, *np.diff(steps, axis=0)]]
    rows = {
        "roads": roads.to_numpy().tolist(),
        "cells": cells,
        "hourly": list(zip(range(FIRST_HOUR, FIRST_HOUR + 4), *by_hour, strict=True)),
        "positions": [stay for unit, xy in tracks.items() for stay in _stays(unit, xy)],
    }
    if not empty:
        rows |= _units(tracks, figures)
        zone = [f"Stadium {HOSTILE[0]}", 5, "08:00-10:00", *_coverage(demand, covered, favoured)]
        rows["zones"] = [[*zone, MultiPolygon([stadium])]]
        poles = [unit for unit in tracks if _kind(unit) in ("existing", "static")]
        streets = roads["geometry"].to_numpy()
        rows["reach"] = [[unit, MultiLineString(list(streets[reach[unit][:, 0]]))] for unit in poles]
        rows["excluded"] = [[MultiPolygon([box(100, 1900, 650, 2400)])]]
    tables = {name: _table(name, rows.get(name, [])) for name in COLUMNS}

    counts = {kind: len(tables[kind]) for kind in COSTS}
    spend = {kind: counts[kind] * COSTS[kind] for kind in COSTS}
    budget, by_basis = sum(spend.values()) + 1_000, pd.Series(traffic.sum(axis=1)).groupby(roads.basis).sum()
    summary = {
        "format_version": 2,
        "rsugis_version": "1.0.0",
        "name": f"Vila São João {HOSTILE[1]}",
        "method": "auto",
        "coverage": "range",
        "range_m": RANGE_M,
        "budget": budget,
        "cost": sum(spend.values()),
        "currency": "€",
        "total": float(total),
        "covered": float(covered.sum()),
        "share": float(covered.sum() / total),
        "upper_bound": float(covered.sum() / 0.995),
        "gap": 0.0 if empty else 0.005,
        "stopped": "gap",
        "covered_before": float(covered_by(owned).sum()),
        "vehicle_km": float(traffic.sum()),
        "units": counts,
        "existing": len(owned),
        "spend": spend,
        "date": "2024-05-14",
        "hours": "06:00-10:00",
        "slot_seconds": 60,
        "slots": SLOTS,
        "speed_kmh": 30.0,
        "costs": dict(COSTS),
        "placeholder_costs": ["static", "transit"],
        "candidates": {"static": 121, "transit": 0 if empty else 6},
        "road_km": float(roads.length_m.sum() / 1000),
        "timetable": {
            "date": None if empty else "2024-05-14",
            "trips": 0 if empty else 60,
            "trips_used": 0 if empty else 36,
            "vehicles": 0 if empty else 6,
            "vehicles_inferred": 0 if empty else 2,
            "agencies": [] if empty else [f"Town Buses {HOSTILE[2]}"],
        },
        "grid": {"crs": CRS, "cell_size": side, "cells": len(cells)},
        "traffic": {
            **{basis: float(km / traffic.sum()) for basis, km in by_basis.items()},
            "unmatched": 1,
            "sources": [
                {
                    "file": "aadt.csv",
                    "kind": "aadt",
                    "records": 11,
                    "matched": 10,
                    "unmatched": 1,
                    "dropped": 0,
                }
            ],
            "notes": ["Traffic on roads with no count is estimated from their class."],
        },
        "zones": tables["zones"].drop(columns="geometry").to_dict("records"),
        "mix": None
        if empty
        else {
            "static_only": float(covered.sum() * 0.9),
            "paper": float(covered.sum() * 0.95),
            "break_even": {},
        },
        "target": None,
        "radio": dict(RADIO),
        "credits": ["© OpenStreetMap contributors"],
        "warnings": [] if empty else [f"1 record of aadt.csv matched no road: {HOSTILE[0]}."],
    }
    scenario = {"format_version": 1, "roads": "inputs/roads.geojson", "budget": budget, "costs": dict(COSTS)}
    inputs = {"inputs/roads.geojson": tables["roads"][["highway", "geometry"]].to_json().encode()}
    return PlanContents(summary=summary, scenario=scenario, inputs=inputs, **tables)


def among_buildings(plan):
    """The plan as if made with buildings: a house with a courtyard fills each block, 10 m from the streets.

    Its figures are still those of open ground.
    """
    corners = [(x, y) for x in np.arange(BLOCKS) * BLOCK_M for y in np.arange(BLOCKS) * BLOCK_M]
    houses = [
        [box(x + 10, y + 10, x + 240, y + 240) - box(x + 90, y + 90, x + 160, y + 160)] for x, y in corners
    ]
    radio = RADIO | {
        "model": "sight_lines",
        "blocked_range_m": 100.0,
        "buildings": 100,
        "bare_street_share": 0.0,
    }
    return replace(plan, buildings=_table("buildings", houses), summary=plan.summary | {"radio": radio})


def planned_for(objective, plan, **journeys):
    """The plan as if made for another objective, and scored by every measure."""
    measures = {"traffic": 0.31, "trips": 0.72, "visits": 0.55, "signals": 0.2}
    journeys = {"estimated": True, "count": 15_000, "file": None, "held_out_share": 0.704} | journeys
    summary = {"objective": objective, "every_seconds": 900, "measures": measures, "journeys": journeys}
    return replace(plan, summary=plan.summary | summary | {"share": measures[objective], "zones": []})


def with_owned_vehicles(plan):
    """The plan as if the city already had its first bus and its controlled vehicle."""
    owned = [
        ["transit-001", "transit", "30", "0012", Point(0, 1250)],
        ["controlled-1", "controlled", "", "", Point(2000, 500)],
    ]
    existing = pd.concat([plan.existing, _table("existing", owned)], ignore_index=True)
    is_owned = plan.positions.unit_id.isin(existing.unit_id)
    positions = plan.positions.assign(type=plan.positions["type"].mask(is_owned, "existing"))
    units = {"existing": 3, "units": {"static": 4, "transit": 1, "controlled": 0}}
    tables = {
        "transit": plan.transit[1:],
        "controlled": plan.controlled[:0],
        "itineraries": plan.itineraries[:0],
    }
    return replace(plan, existing=existing, positions=positions, summary=plan.summary | units, **tables)


def with_operators(plan, rotation="none"):
    """The plan with two operators and named duties. Under rotation, each has a fleet."""
    names = {
        "duty": ["30-2", "7-1"],
        "operator": ["Town Buses", "Valley Lines"],
        "fleet": ["North", "Valley"],
    }
    transit = plan.transit.assign(**names)
    is_outward = np.arange(len(plan.duties)) % 2 == 0
    duties = plan.duties.assign(
        headsign=np.where(is_outward, "Harbour", "Station"),
        first_stop=np.where(is_outward, "Station Square", "Quay"),
        last_stop=np.where(is_outward, "Quay", "Station Square"),
    )
    shares = {"none": 0.799, "route": 0.692, "fleet": 0.519}
    shares = dict(list(shares.items())[list(shares).index(rotation) :])
    facts = {"mode": rotation, "shares": shares, "bad_day": None if rotation == "none" else 0.487}
    fleets = _table(
        "fleets", [["North", "Town Buses", 72, 63, 27, 0], ["Valley", "Valley Lines", 9, 8, 1, 0]]
    )
    summary = plan.summary | {"rotation": facts}
    return replace(plan, transit=transit, duties=duties, fleets=fleets, summary=summary)


def with_commitments(plan):
    """The plan with four districts, two corridors and twelve points. The figures are invented."""
    districts = [
        [name, demand, demand * share, share, least, MultiPolygon([box(x, y, x + 1250, y + 1250)])]
        for name, demand, share, least, x, y in [
            ("Old Town", 100, 0.61, np.nan, 0, 0),
            ("Harbour", 100, 0.32, 0.3, 1250, 0),
            ("Hillside", 100, 0.04, 0.1, 0, 1250),
            ("Marsh", 0, 0, np.nan, 1250, 1250),
        ]
    ]
    corridors = [
        ["High Street", True, MultiLineString([[(0, 750), (2500, 750)]])],
        ["Ring Road", False, MultiLineString([[(0, 2500), (2500, 2500)]])],
    ]
    requirements = [
        ["min_share", "Harbour", 0.3, 0.32, True],
        ["min_share", "Hillside", 0.1, 0.04, False],
        ["max_gap_m", "High Street", 800, 640, True],
        ["signals", "Ring Road", 10, 7, False],
    ]
    points = [[f"Crossing {i}", 12 - i, [1, 0, 0.25][i % 3], Point(200 * i + 100, 1000)] for i in range(12)]
    rows = {"districts": districts, "corridors": corridors, "requirements": requirements, "points": points}
    summary = plan.summary | {
        "requirements": {"met": False, "share_without": None},
        "points": {"file": "crashes.csv", "count": 12, "left_out": 2, "held_out_share": None},
        "signals": {"junctions": 58, "in_range": 31, "equipped": 12},
    }
    return replace(plan, summary=summary, **{name: _table(name, table) for name, table in rows.items()})


def in_phases(plan):
    """The plan at the planner's own prices, with upkeep at a tenth. Phase 1 has three units."""
    layers = {
        kind: units.assign(phase=np.where(units["rank"] <= 3, 1, 2), running_cost=units["cost"] / 10)
        for kind in COSTS
        for units in [getattr(plan, kind)]
    }
    phases = _table(
        "phases", [[1, 12_000, 11_500, 1_150, 0.25], [2, 32_000, 31_500, 4_300, plan.summary["share"]]]
    )
    money = {"placeholder_costs": [], "running_cost": 4_300.0, "running_budget": None, "years": 0.0}
    money["running_costs"] = {kind: cost / 10 for kind, cost in COSTS.items()}
    return replace(plan, phases=phases, summary=plan.summary | money, **layers)


def on_the_street(plan):
    """With a trench of 250 m to the first pole, a fallback for it, a corridor's gap and a point to reach."""
    is_first = plan.static["unit_id"] == "static-001"
    static = plan.static.assign(connection_m=250.0 * is_first, connection_cost=1_237.5 * is_first)
    rows = {
        "trenches": [["static-001", 250.0, LineString([(1250, 1250), (1250, 1000)])]],
        "fallbacks": [["static-001", "0042", HOSTILE[3], 250.0, 5_000.0, 0.4567, Point(1000, 1250)]],
        "gaps": [["Avenue", 400.0, LineString([(800, 1500), (1200, 1500)])]],
        "must_reach": [["School", 2, 1, False, Point(1500, 1000)]],
    }
    facts = {"file": "signals", "count": 3, "cost_per_m": 4.95, "cap": None, "cost": 1_237.5}
    facts |= {"trench_m": 250.0, "shared_m": 0.0, "capped": 0, "sites_left_out": 0}
    layers = {name: _table(name, own) for name, own in rows.items()}
    return replace(plan, static=static, summary=plan.summary | {"connections": facts}, **layers)


def with_sensitivity(plan, **shares):
    """The plan with these shares by assumption."""
    rows = sorted(
        ([assumption, "", "", share] for assumption, share in shares.items()), key=lambda row: row[3]
    )
    return replace(plan, sensitivity=_table("sensitivity", rows))


def revised(plan):
    """The plan as a revision: static-004 replaces a pole 250 m north of it, and another pole is dropped."""
    before = {
        unit_id: {"type": "static", "name": name, "cost": 5_250.0, "phase": 1, "lon": lon, "lat": lat}
        for unit_id, name, place in [
            ("static-008", "Mill Lane", (2000, 1500)),
            ("static-009", "Quay", (750, 2000)),
        ]
        for lon, lat in _lonlat([place]).tolist()
    }
    changes = {"replaced": {"static-008": "static-004", "static-009": None}, "before": before, "settings": []}
    changes |= {"added": ["static-004"], "dropped": list(before), "moved": [], "reassigned": []}
    changes |= {"share_before": 0.531, "cost_before": 48_500.0}
    return replace(plan, summary=plan.summary | {"changes": changes, "mix": None})


def with_poles(plan, xy):
    """The plan with a pole at each of these places in the town, in place of its own. Its shares stay."""
    rows = [
        [
            f"static-{n:03}",
            f"S{n}",
            f"Corner {n}",
            False,
            5_000,
            1,
            n,
            5_000 * n,
            n,
            n / len(xy),
            Point(place),
        ]
        for n, place in enumerate(xy, 1)
    ]
    summary = plan.summary | {"units": plan.summary["units"] | {"static": len(xy)}}
    summary["cost"] += 5_000 * (len(xy) - len(plan.static))
    positions, reach = (
        table[~table.unit_id.isin(plan.static.unit_id)] for table in (plan.positions, plan.reach)
    )
    return replace(plan, static=_table("static", rows), positions=positions, reach=reach, summary=summary)


def comparison_table(plans, origins=None):
    """A row for each plan of a dict, as `Study.compare` gives."""
    return tabulate_plans(plans, origins or {}, {})


def _roads():
    names = [*HOSTILE, "NA", "", "Rua de Camões", '"Old" Road, east', "007", "-5th Street", "2024-05-14"]
    rows = []
    for street in range(BLOCKS + 1):
        highway, daily = {5: ("primary", 21_742), 2: ("secondary", 10_758), 8: ("tertiary", 4_715)}.get(
            street, ("residential", 1_034)
        )
        for block in range(BLOCKS):
            ends = np.array([[block, street], [block + 1, street]]) * BLOCK_M
            basis = {5: "measured", 2: "inferred"}.get(street, "estimated")
            rows.append([names[street], highway, BLOCK_M, daily, basis, LineString(ends)])
            rows.append([f"Avenue {street}", highway, BLOCK_M, daily, "estimated", LineString(ends[:, ::-1])])
    return pd.DataFrame(rows, columns=["name", "highway", "length_m", "daily_traffic", "basis", "geometry"])


def _tracks():
    """Where each unit is in each slot, in build order. NaN is out of service."""
    slots = np.arange(SLOTS)
    shuttle = np.abs((slots + 20) % 40 - 20) * 125.0

    def standing(x, y):
        return np.tile([float(x), y], (SLOTS, 1))

    return {
        "existing-001": standing(500, 500),
        "static-001": standing(1250, 1250),
        "transit-001": np.column_stack([shuttle, np.full(SLOTS, 1250.0)]),
        "static-002": standing(1250, 500),
        "static-003": standing(500, 1250),
        "transit-002": np.where(
            slots[:, None] < 120, np.column_stack([np.full(SLOTS, 1250), shuttle]), np.nan
        ),
        "static-004": standing(2000, 1250),
        "controlled-1": np.column_stack([np.full(SLOTS, 2000), np.interp(slots, [114, 120], [500, 2000])]),
    }


def _units(tracks, figures):
    sites = zip(["007", "NA", "2024-05-14", "1e5"], HOSTILE, strict=True)
    buses = {
        "transit-001": ("0012", HOSTILE[3], 12, False, [(0, 1250), (2500, 1250)]),
        "transit-002": ("B-7", HOSTILE[0], 6, True, [(1250, 0), (1250, 2500)]),
    }
    drive = LineString([(2000, 500), (2000, 2000)])
    return {
        "static": [
            [unit, site, name, i % 2 == 1, *figures[unit], Point(tracks[unit][0])]
            for i, (site, name) in enumerate(sites, 1)
            for unit in [f"static-00{i}"]
        ],
        "transit": [
            [unit, vehicle, "town", "bus", route, trips, inferred, *figures[unit], MultiLineString([line])]
            for unit, (vehicle, route, trips, inferred, line) in buses.items()
        ],
        "controlled": [["controlled-1", 2, 1.5, *figures["controlled-1"], drive]],
        "existing": [["existing-001", "static", f"Town hall {HOSTILE[2]}", "", Point(500, 500)]],
        "duties": [
            [unit, "town", route, f"{vehicle}{trip:02}", _time(20 * trip), _time(20 * trip + 20)]
            for unit, (vehicle, route, trips, _, _) in buses.items()
            for trip in range(trips)
        ],
        "itineraries": [
            ["controlled-1", _time(0), _time(115), f"Avenue 8 × {HOSTILE[2]}", *_lonlat([[2000, 500]])[0], 0],
            ["controlled-1", _time(120), _time(SLOTS), HOSTILE[3], *_lonlat([[2000, 2000]])[0], 5],
        ],
    }


def _stays(unit, xy):
    starts = np.flatnonzero(np.r_[True, (xy[1:] != xy[:-1]).any(axis=1)])
    return [
        [unit, _kind(unit), _time(start), _time(end), *place]
        for start, end, place in zip(starts, [*starts[1:], SLOTS], _lonlat(xy[starts]), strict=True)
        if np.isfinite(place).all()
    ]


def _coverage(demand, covered, part):
    return [demand[part].sum(), covered[part].sum(), covered[part].sum() / demand[part].sum()]


def _table(name, rows):
    values = [row[:-1] for row in rows] if name in GEOMETRY else rows
    given = list(COLUMNS[name])[: len(values[0]) if len(values) else None]
    table = with_later_columns(name, pd.DataFrame(list(values), columns=given)).astype(COLUMNS[name])
    if name not in GEOMETRY:
        return table
    shapes = shapely.transform(np.array([row[-1] for row in rows], dtype=object), _lonlat)
    return gpd.GeoDataFrame(table, geometry=shapes, crs=4326)


def _lonlat(xy):
    points = gpd.GeoSeries.from_xy(*(np.asarray(xy) + ORIGIN).T, crs=CRS).to_crs(4326)
    return np.column_stack([points.x, points.y]).round(8)


def _time(slot):
    return DAY + pd.Timedelta(minutes=60 * FIRST_HOUR + int(slot))


def _kind(unit):
    return unit.partition("-")[0]
