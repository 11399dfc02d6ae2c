"""What a static plan claims to cover, against the roads that truly lie inside its discs."""

import numpy as np
import shapely
from porto import heading, row, study

BUDGETS = (50_000, 250_000, 1_000_000)


def accuracy(cities) -> bool:
    heading("Claimed above true coverage", "range", *(f"{budget:,}" for budget in BUDGETS))
    worst = 0.0
    for range_m in (150, 300, 500):
        prepared = study(cities, buses=False, range_m=range_m)
        plans = (prepared.solve(budget, controlled=0, compare=False) for budget in BUDGETS)
        excesses = [plan.covered / _true_vehicle_km(plan, range_m) - 1 for plan in plans]
        row(f"{range_m} m", *(f"{excess:+.1%}" for excess in excesses))
        worst = np.abs([worst, *excesses]).max()
    return worst <= 0.03


def _true_vehicle_km(plan, range_m) -> float:
    crs = plan.summary["grid"]["crs"]
    roads = plan.roads.to_crs(crs)
    discs = shapely.get_parts(plan.static.to_crs(crs).buffer(range_m, 64).union_all())
    disc, road = roads.sindex.query(discs, predicate="intersects")
    inside_m = shapely.length(shapely.intersection(discs[disc], roads.geometry.to_numpy()[road]))
    return inside_m @ roads["daily_traffic"].to_numpy()[road] / 1000
