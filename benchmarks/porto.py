"""Porto and the other cities as the benchmarks use them, and how they measure and print."""

import os
import statistics
import subprocess
import sys
import time
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

import geopandas as gpd

import rsugis
from rsugis.planning.problem import pose_problem
from rsugis.solver import solve

DATE = "2023-09-12"
BUDGETS = (250_000, 1_000_000, 2_500_000)
# Invented: the airport in the morning, the centre at midday, the stadium at night.
ZONES = gpd.GeoDataFrame(
    {
        "multiplier": 10,
        "radius_m": 1000,
        "start": ["07:00", "12:00", "18:00"],
        "end": ["10:00", "15:00", "23:00"],
    },
    geometry=gpd.points_from_xy([-8.670, -8.611, -8.584], [41.237, 41.147, 41.162]),
    crs=4326,
)


class Sample(NamedTuple):
    title: str
    date: str
    feeds: tuple[str, ...] = ("gtfs.zip",)


# By folder: each city that has both roads and a timetable. The first is the packaged sample.
CITIES = {
    "sample": Sample("the sample", "2016-04-13"),
    "cobb_county": Sample("Cobb County", "2021-08-17"),
    "heidelberg": Sample("Heidelberg", "2022-06-21"),
    "helsinki": Sample("Helsinki", "2022-02-22"),
    "porto_alegre": Sample("Porto Alegre", "2019-05-13", ("gtfs_bus.zip", "gtfs_rail.zip")),
    "sao_paulo": Sample("São Paulo", "2019-05-14"),
    "porto": Sample("Porto", DATE),
}


@cache
def town(cities: Path, name: str, *, buses=True, **settings) -> rsugis.Study:
    folder = rsugis.sample_folder() if name == "sample" else cities / name
    city = rsugis.City.from_file(folder / ("roads.geojson.gz" if name == "sample" else "roads.osm.pbf"))
    timetable = {"gtfs": [folder / feed for feed in CITIES[name].feeds], "date": CITIES[name].date}
    return rsugis.Study(city, **(timetable if buses else {}), **settings)


@cache
def city_problem(cities: Path, name: str):
    """Return a city's problem at default settings, and the seconds that reading and preparing it took."""
    return timed(lambda: problem_of(town(cities, name), routed=True))


@cache
def study(cities: Path, *, buses=True, zones=False, bbox=None, **settings) -> rsugis.Study:
    city = rsugis.City.from_file(cities / "porto" / "roads.osm.pbf", bbox=bbox)
    gtfs = cities / "porto" / "gtfs.zip" if buses else None
    return rsugis.Study(city, gtfs=gtfs, date=DATE, priority=ZONES if zones else None, **settings)


def problem_of(prepared: rsugis.Study, *, routed=False, **prices):
    """The arrays that the solver is given, so that solving is timed apart from reading."""
    return pose_problem(prepared._stages, rsugis.Costs(**prices), routed=routed)


def timed(function, *arguments, **options):
    """Return a call's result and its wall-clock seconds."""
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def timed_solve(problem, budget, *, runs=5):
    """Return auto's solution and its median time. Each run starts from the bare problem."""
    results = [timed(solve, replace(problem), budget) for _ in range(runs)]
    return results[0][0], statistics.median(seconds for _, seconds in results)


# A child inherits its parent's peak memory, so a small process starts the one that is measured.
_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=sys.stderr)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def run_python(*arguments, **environment) -> tuple[float, float]:
    """Run Python in a fresh process. Returns its wall-clock seconds and its peak memory in GB."""
    command = [sys.executable, "-c", _LAUNCHER, sys.executable, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)
    if done.returncode:
        raise RuntimeError(done.stderr)
    seconds, peak = map(float, done.stdout.split())
    return seconds, peak / (1e9 if sys.platform == "darwin" else 1e6)


def heading(title: str, *columns: str) -> None:
    print(f"\n### {title}\n")
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
