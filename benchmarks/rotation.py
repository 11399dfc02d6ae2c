"""Plans for buses that rotate through their duties: their claims, their gaps and what they cost to make."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from objectives import CITY, CITY_BUDGETS
from pipeline import plan as plan_by_command
from porto import CITIES, heading, row, study, timed

import rsugis

HOURS = "06:00-22:00"
ROSTERS, WINDOW_SECONDS = 200, 900
LEAST_SHARES = {"route": 0.71, "fleet": 0.52}
MOST_GAPS = {"route": 0.02, "fleet": 0.01}
_FIGURES = "Working out what rotation would cost"


def rotation_claims(cities: Path) -> bool:
    heading(
        f"The city of Porto visited, {HOURS}, against {ROSTERS} random rosters",
        "plan", "poles", "buses", "claimed", "their mean", "bad day", "their lowest tenth",
    )  # fmt: skip
    pinned, met = study(cities, bbox=CITY, hours=HOURS, objective="visits"), True
    one_fleet = pinned.replace(fleets=pd.DataFrame({"fleet": ["all"], "vehicles": [440]}))
    cases = [(f"100,000 by {name}", pinned.replace(rotation=name), 100_000, 5_000) for name in LEAST_SHARES]
    shares = []
    for title, prepared, budget, pole_price in [*cases, ("60 of 440", one_fleet, 90_000, 1e9)]:
        plan = prepared.solve(budget, costs=rsugis.Costs(static=pole_price), controlled=0, compare=False)
        days, summary = _visited_by_day(prepared, plan), plan.summary
        figures = summary["share"], days.mean(), summary["rotation"]["bad_day"], np.quantile(days, 0.1)
        row(title, len(plan.static), plan.fleets["fitted"].sum(), *(f"{share:.2%}" for share in figures))
        shares.append(summary["share"])
        met &= abs(summary["share"] / days.mean() - 1) <= 0.01
    *planned, sixty = shares
    return met and all(np.greater_equal(planned, list(LEAST_SHARES.values()))) and abs(sixty - 0.48) <= 0.01


def _visited_by_day(prepared: rsugis.Study, plan: rsugis.Plan) -> np.ndarray:
    """Deal out each fleet's duties, and mark what the radio reaches. Neither solver nor objective is used."""
    stages, random = prepared._stages, np.random.default_rng(1)
    positions, demand = stages.positions, stages.demand
    start, cells = positions.footprints
    window = (
        np.arange(len(demand.slot_period)) * (stages.slots.edges[1] - stages.slots.edges[0]) // WINDOW_SECONDS
    )
    weights = np.zeros((window[-1] + 1, demand.weights.shape[1]))
    for slot, period in enumerate(demand.slot_period):
        weights[window[slot]] += demand.weights[period]

    def pairs(track: np.ndarray) -> np.ndarray:
        visited = np.zeros(weights.shape, bool)
        for slot in np.flatnonzero(track >= 0):
            visited[window[slot], cells[start[track[slot]] : start[track[slot] + 1]]] = True
        return np.flatnonzero(visited)

    by_poles = np.zeros(weights.size, bool)
    for position in positions.sites[np.flatnonzero(stages.sites["site_id"].isin(plan.static["site_id"]))]:
        by_poles[pairs(np.full(len(window), position))] = True
    by_duty, shares = [pairs(track) for track in positions.tracks], []
    for _ in range(ROSTERS):
        visited = by_poles.copy()
        for fleet in plan.fleets.itertuples():
            number = stages.vehicles.fleet_sizes.index.get_loc(fleet.fleet)
            duties = np.flatnonzero(stages.vehicles.fleet == number)
            # The first vehicles are the fitted ones.
            for duty in duties[random.permutation(fleet.vehicles)[: len(duties)] < fleet.fitted]:
                visited[by_duty[duty]] = True
        shares.append(weights.ravel() @ visited / weights.sum())
    return np.array(shares)


def rotation_gaps(cities: Path) -> bool:
    heading("Share and proven gap", "city", "objective", "rotation", *(f"{b:,}" for b in CITY_BUDGETS))
    folder = cities / "heidelberg"
    heidelberg = rsugis.Study(
        rsugis.City.from_file(folder / "roads.osm.pbf"),
        gtfs=folder / "gtfs.zip",
        date=CITIES["heidelberg"].date,
        hours=HOURS,
    )
    met = True
    for title, prepared in (("Porto", study(cities, bbox=CITY, hours=HOURS)), ("Heidelberg", heidelberg)):
        for objective, rotation in product(("traffic", "trips", "visits"), MOST_GAPS):
            prepared = prepared.replace(objective=objective, rotation=rotation)
            runs = [timed(prepared.solve, budget, compare=False) for budget in CITY_BUDGETS]
            cells = (
                f"{p.summary['share']:.1%}, {p.summary['gap']:.2%}, {seconds:.0f} s" for p, seconds in runs
            )
            row(title, objective, rotation, *cells)
            met &= all(plan.summary["gap"] <= MOST_GAPS[rotation] for plan, _ in runs)
    return met


def rotation_speed(cities: Path) -> bool:
    """Run the command line from files to report, so that times and memory are what a planner meets."""
    heading(
        "Time and memory", "area", "objective", "rotation", "gap", "seconds", "against none", "peak GB",
        "against none", "the rotation figures add",
    )  # fmt: skip
    city = "--bbox=" + ",".join(map(str, CITY)), "--hours", HOURS, "--budget", "100k"
    met = True
    for area, objective, flags in (
        ("city", "visits", city),
        ("metropolis", "visits", ("--budget", "1M")),
        ("metropolis", "traffic", ("--budget", "1M")),
    ):
        for rotation in ("none", *MOST_GAPS):
            options = *flags, "--objective", objective, "--rotation", rotation
            seconds, memory, stages, summary = plan_by_command(cities / "porto", *options)
            added = stages.get(_FIGURES, 0) / (seconds - stages.get(_FIGURES, 0))
            if rotation == "none":
                pinned_seconds, pinned_memory = seconds, memory
                met &= added <= 0.05
            slower, larger = seconds / pinned_seconds, memory / pinned_memory
            figures = f"{seconds:.1f}", f"{slower:.2f}", f"{memory:.2f}", f"{larger:.2f}", f"{added:.1%}"
            row(area, objective, rotation, f"{summary['gap']:.2%}", *figures)
            met &= slower <= 2 and larger <= 2 and memory <= 2
    return met
