"""The objectives `trips` and `visits` on Porto: how good the plans are, their claims and their cost."""

import json
import tempfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pipeline import plan as plan_by_command
from porto import BUDGETS, heading, row, study
from scipy.spatial import KDTree

import rsugis
from rsugis.traffic.estimate import WEEKDAY

CITY = (-8.69, 41.14, -8.55, 41.19)
CITY_BUDGETS = (50_000, 100_000, 250_000)
RANGE_M, FIX_SECONDS, EVERY_MINUTES = 300, 15, 15
# A search that has not ended by itself is cut off here, to keep the whole to a few minutes.
SEARCH_SECONDS = 60
_SCORING = ("Scoring the plan by every measure", "Preparing the measures", "Estimating journeys")


def objectives(cities: Path) -> bool:
    three_plans(cities)
    return all([taxi_trips(cities), visited(cities), objective_gaps(cities)])


def three_plans(cities: Path) -> None:
    measures = "traffic", "trips", "visits", "signals"
    heading("Each plan by each measure, 06:00-22:00, for 100,000", "planned for", "poles", "buses", *measures)
    prepared = study(cities, bbox=CITY, hours="06:00-22:00")
    for name in measures[:3]:
        summary = prepared.replace(objective=name).solve(100_000, controlled=0, time_limit=5).summary
        shares = (f"{summary['measures'][measure]:.0%}" for measure in measures)
        row(name, summary["units"]["static"], summary["units"]["transit"], *shares)


def taxi_trips(cities: Path) -> bool:
    """Plan ten poles in three ways, and count the real trips of half of the taxis that pass one."""
    heading("Taxi trips met by ten poles", "half scored", "planned for", "claimed", "held out", "trips met")
    poles = study(cities, buses=False, bbox=CITY, timezone="Europe/Lisbon")
    taxis = pd.read_csv(cities / "porto" / "taxi_traces.csv")
    is_odd = pd.factorize(taxis["TAXI_ID"], sort=True)[0] % 2 == 1
    met = True
    for half, scored in (("odd", is_odd), ("even", ~is_odd)):
        for name, keywords, target in (
            ("traffic", {}, 0),
            ("estimated journeys", {"objective": "trips"}, 0.66),
            ("the other half's traces", {"objective": "trips", "trips": taxis[~scored]}, 0.79),
        ):
            plan = poles.replace(**keywords).solve(50_000, controlled=0, compare=False)
            share = _share_met(plan, taxis[scored], poles.city)
            held_out = (plan.summary["journeys"] or {}).get("held_out_share")
            row(
                half,
                name,
                f"{plan.summary['share']:.1%}",
                f"{held_out:.1%}" if held_out else "",
                f"{share:.1%}",
            )
            met &= share >= target

    heading("Trips, claimed and counted again", "units", "claimed", "from positions.csv")
    traced = study(cities, bbox=CITY).replace(objective="trips", trips=taxis)
    for costs in (rsugis.Costs(), rsugis.Costs(static=1e6)):
        one = traced.solve(50_000, costs=costs, compare=False, time_limit=5)
        share, units = _share_met(one, taxis, poles.city), one.summary["units"]
        row(
            f"{units['static']} poles, {units['transit']} buses",
            f"{one.summary['share']:.1%}",
            f"{share:.1%}",
        )
        met &= abs(share / one.summary["share"] - 1) <= 0.03
    return met


def visited(cities: Path) -> bool:
    heading("Visited in each 15 minutes, 06:00-22:00, for 100,000", "units", "claimed", "from positions.csv")
    shares = []
    for buses in (False, True):
        prepared = study(cities, buses=buses, bbox=CITY, hours="06:00-22:00", objective="visits")
        plan = prepared.solve(100_000, compare=False, time_limit=SEARCH_SECONDS)
        shares.append((plan.summary["share"], _share_visited(plan, prepared.city.crs)))
        units = plan.summary["units"]
        row(f"{units['static']} poles, {units['transit']} buses", *(f"{share:.1%}" for share in shares[-1]))
    return shares[-1][0] >= 0.79 and all(abs(again / claim - 1) <= 0.03 for claim, again in shares)


def objective_gaps(cities: Path) -> bool:
    """Run the command line from files to report, so that times and memory are what a planner meets."""
    columns = (
        "area",
        "objective",
        "budget",
        "share",
        "gap",
        "seconds",
        "against traffic",
        "peak GB",
        "measures add",
    )
    heading("Gap, time and memory by objective", *columns)
    met = True
    for area, flags, budgets in (
        ("city", ("--bbox=" + ",".join(map(str, CITY)),), CITY_BUDGETS),
        ("metropolis", (), BUDGETS),
    ):
        middle = budgets[1]
        runs = [("traffic", middle), *((name, budget) for name in ("trips", "visits") for budget in budgets)]
        for name, budget in runs:
            options = "--objective", name, "--budget", budget, "--time-limit", SEARCH_SECONDS
            seconds, memory, stages, summary = plan_by_command(cities / "porto", *flags, *options)
            against = added = ""
            if name == "traffic":
                traffic_seconds, scoring = seconds, sum(stages.get(label, 0) for label in _SCORING)
                added = f"{scoring / (seconds - scoring):.0%}"
                met &= scoring <= 0.15 * (seconds - scoring)
            else:
                met &= summary["gap"] <= 0.01 and memory <= 2
                if budget == middle:
                    against = f"{seconds / traffic_seconds:.2f}"
                    met &= area == "city" or seconds <= 2 * traffic_seconds
            figures = f"{summary['share']:.1%}", f"{summary['gap']:.2%}", f"{seconds:.1f}"
            row(area, name, f"{budget:,}", *figures, against, f"{memory:.2f}", added)
    return met


def _saved_positions(plan, crs) -> pd.DataFrame:
    """Read positions.csv: x, y, and start and end in seconds from midnight."""
    with tempfile.TemporaryDirectory() as folder:
        stays = pd.read_csv(plan.save(Path(folder, "plan")) / "positions.csv", parse_dates=["start", "end"])
    points = gpd.GeoSeries.from_xy(stays["lon"], stays["lat"], crs=4326).to_crs(crs)
    midnight = stays["start"].min().normalize()
    times = {edge: (stays[edge] - midnight).dt.total_seconds() for edge in ("start", "end")}
    return pd.DataFrame({"x": points.x, "y": points.y, **times})


def _share_met(plan, taxis: pd.DataFrame, city) -> float:
    """Join each trace's fixes by straight lines, and see whether one is in range of a unit at its time."""
    fixes = [np.array(json.loads(text)).reshape(-1, 2) for text in taxis["POLYLINE"]]
    trip = np.repeat(np.arange(len(fixes)), [len(own) for own in fixes])
    starts = pd.to_datetime(taxis["TIMESTAMP"], unit="s", utc=True).dt.tz_convert("Europe/Lisbon")
    seconds = (starts - starts.dt.normalize()).dt.total_seconds().to_numpy()[trip]
    seconds += FIX_SECONDS * pd.Series(trip).groupby(trip).cumcount().to_numpy()
    xy = shapely.get_coordinates(gpd.GeoSeries.from_xy(*np.vstack(fixes).T, crs=4326).to_crs(city.crs))
    step = np.flatnonzero(np.diff(trip) == 0)
    lines = shapely.linestrings(np.stack([xy[step], xy[step + 1]], axis=1))
    inside = shapely.intersects(lines, city.boundary)
    step, lines = step[inside], lines[inside]

    stays = _saved_positions(plan, city.crs)
    stay, line = shapely.STRtree(lines).query(shapely.points(stays[["x", "y"]]), "dwithin", RANGE_M)
    middle = seconds[step[line]] + FIX_SECONDS / 2
    then = (stays["start"].to_numpy()[stay] <= middle) & (middle < stays["end"].to_numpy()[stay])
    return len(np.unique(trip[step[line[then]]])) / len(np.unique(trip[step]))


def _share_visited(plan, crs) -> float:
    """Put a point on every 10 m of road, and see in each window whether any unit comes within range of it."""
    roads = plan.roads.to_crs(crs)
    xy, road = shapely.get_coordinates(shapely.segmentize(roads.geometry.to_numpy(), 10), return_index=True)
    step = np.flatnonzero(np.diff(road) == 0)
    driven = np.hypot(*(xy[step + 1] - xy[step]).T) * roads["daily_traffic"].to_numpy()[road[step]]
    points, stays = (xy[step] + xy[step + 1]) / 2, _saved_positions(plan, crs)
    starts = np.arange(6 * 3600, 22 * 3600, 60 * EVERY_MINUTES)
    shares = []
    for start in starts:
        there = stays[(stays["start"] < start + 60 * EVERY_MINUTES) & (stays["end"] > start)]
        distance_m = KDTree(there[["x", "y"]]).query(points, distance_upper_bound=RANGE_M)[0]
        shares.append(driven[np.isfinite(distance_m)].sum() / driven.sum())
    return np.average(shares, weights=np.array(WEEKDAY)[starts // 3600])
