"""The proven gap on seeded mixes of objective, rotation, requirements, upkeep and phases."""

import time
from pathlib import Path

import geopandas as gpd
import numpy as np
from places import wards
from porto import heading, row, town

import rsugis

MIXES = 60
TOWNS = ("sample", "cobb_county", "heidelberg", "helsinki", "porto_alegre", "sao_paulo")
RUNNING = {"static": 600, "transit": 400}


def longest_streets(city: rsugis.City, count: int) -> gpd.GeoDataFrame:
    """The longest unbroken piece of each of the longest named streets, as corridors."""
    pieces = city.roads.dissolve("name").geometry.line_merge().explode(index_parts=False)
    pieces = pieces[pieces.index != ""]
    pieces = pieces.iloc[np.argsort(-pieces.length.to_numpy(), kind="stable")]
    pieces = pieces[~pieces.index.duplicated()][:count]
    return gpd.GeoDataFrame(
        {"name": pieces.index, "max_gap_m": 600}, geometry=pieces.to_numpy(), crs=city.crs
    )


def mix(cities: Path, seed: int) -> tuple[str, rsugis.Study, dict]:
    """Return a mix's name, its study, and the arguments of `solve`."""
    random, name = np.random.default_rng(seed), TOWNS[seed % len(TOWNS)]
    study = town(cities, name, hours="07:00-10:00")
    objective, rotation = (
        random.choice(["traffic", "visits", "trips"]),
        random.choice(["none", "route", "fleet"]),
    )
    has = dict(zip(("minimums", "corridors", "upkeep", "phases"), random.random(4) < 0.5, strict=True))
    settings = {"objective": str(objective), "rotation": str(rotation)}
    budget = float(random.choice([60_000, 120_000, 250_000]))
    options = {"budget": budget, "costs": rsugis.Costs(running=RUNNING), "controlled": 0, "compare": False}
    if has["minimums"] and objective != "trips":  # a journey is in no one district
        settings |= {"districts": wards(study.city, 8), "min_share": float(random.choice([0.05, 0.1, 0.2]))}
    if has["corridors"]:
        settings["corridors"] = longest_streets(study.city, 2)
    if has["upkeep"]:
        options["running_budget"] = budget * random.choice([0.08, 0.11, 0.15])
    has["minimums"] = "districts" in settings
    options["phases"] = 3 if has["phases"] else 1
    features = [feature for feature, is_in in has.items() if is_in]
    return ", ".join([name, str(objective), str(rotation), *features]), study.replace(**settings), options


def solve(study: rsugis.Study, *, budget: float, phases: int, **options) -> tuple[rsugis.Plan, float]:
    """Return the plan and its CPU seconds. Money that does not meet the requirements is doubled."""
    for _ in range(6):
        start = time.process_time()
        try:
            return study.solve(phases=[budget / phases] * phases, **options), time.process_time() - start
        except rsugis.InputError as error:
            if error.source not in ("budget", "running_budget"):
                raise
            budget *= 2
            if "running_budget" in options:
                options["running_budget"] *= 2
    raise RuntimeError("no plan was found")


def mixes(cities: Path) -> bool:
    heading("Where features meet", "seed", "mix", "budget", "share", "gap", "pinned buses", "CPU s")
    gaps, unexcused = [], []
    for seed in range(MIXES):
        name, study, options = mix(cities, seed)
        plan, seconds = solve(study, **options)
        pinned = len(plan.transit) if ", none" in name else 0
        figures = f"{plan.summary['budget']:,.0f}", f"{plan.summary['share']:.3%}", f"{plan.gap:.2%}"
        row(seed, name, *figures, pinned, f"{seconds:.1f}")
        gaps.append(plan.gap)
        unexcused.append(plan.gap if pinned < 2 else 0)
    within = sum(gap <= 0.01 for gap in gaps)
    print(
        f"\n{within} of {len(gaps)} reach 1%. The widest gap is {max(gaps):.1%}, "
        f"and {max(unexcused):.1%} where no pinned buses overlap."
    )
    return within >= 0.8 * len(gaps) and np.max(unexcused) <= 0.05
