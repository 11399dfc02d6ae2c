"""Patrols under `trips` and `visits`: the least budget against `solve`, and how well a time limit is kept."""

from pathlib import Path

import numpy as np
from porto import heading, row, timed

import rsugis

COSTS = rsugis.Costs(controlled=10_000)
BUDGETS = (40_000, 120_000)
MANY_PATROLS, TIME_LIMIT = 100, 1


def patrols(cities: Path) -> bool:
    folder = cities / "cobb_county"
    city = rsugis.City.from_file(folder / "roads.osm.pbf")
    morning = rsugis.Study(city, gtfs=folder / "gtfs.zip", date="2021-08-17", hours="07:00-10:00")
    studies = {name: morning.replace(objective=name) for name in ("visits", "trips")}
    return all([least_budgets(studies), time_limits(studies)])


def least_budgets(studies) -> bool:
    columns = "objective", "solve spends", "share", "least budget", "ratio", "seconds: solve", "least budget"
    heading("Cobb County, 07:00-10:00, with one patrol", *columns)
    ratios = []
    for name, study in studies.items():
        for budget in BUDGETS:
            options = {"costs": COSTS, "controlled": 1, "compare": False}
            solved, solving = timed(study.solve, budget, **options)
            share = solved.summary["share"]
            cheapest, seeking = timed(study.least_budget, share, **options)
            ratios.append(cheapest.cost / solved.cost)
            money = f"{solved.cost:,.0f}", f"{share:.1%}", f"{cheapest.cost:,.0f}", f"{ratios[-1]:.3f}"
            row(name, *money, f"{solving:.1f}", f"{seeking:.1f}")
    return np.max(ratios) <= 1.02


def time_limits(studies) -> bool:
    """The run with no time at all does only what every plan needs: a first choice, and its tables."""
    columns = "objective", "share", "stopped", "seconds", "with a limit of 0", "one patrol, no limit"
    heading(f"{MANY_PATROLS} patrols with a time limit of {TIME_LIMIT} s", *columns)
    met = True
    for name, study in studies.items():
        budget, options = MANY_PATROLS * COSTS.controlled + BUDGETS[0], {"costs": COSTS, "compare": False}
        _, one = timed(study.solve, BUDGETS[0], controlled=1, **options)
        _, least = timed(study.solve, budget, controlled=MANY_PATROLS, time_limit=0, **options)
        plan, seconds = timed(study.solve, budget, controlled=MANY_PATROLS, time_limit=TIME_LIMIT, **options)
        stopped = plan.summary["stopped"]
        row(name, f"{plan.summary['share']:.1%}", stopped, f"{seconds:.1f}", f"{least:.1f}", f"{one:.1f}")
        met &= stopped == "time_limit" and seconds <= TIME_LIMIT + least + one
    return met
