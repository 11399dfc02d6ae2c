"""How near buses keep to their true paths once a feed's shapes are taken away, and what plans then claim."""

import datetime
import tempfile
import time
import zipfile
from functools import partial
from pathlib import Path

import numpy as np
import shapely

import rsugis
from rsugis.journeys.matching import route_buses
from rsugis.transit.timetable import Timetable, read_timetable

# The folder of each map, with its feed and the day.
CITIES = {
    "porto": ("porto/gtfs.zip", "2023-09-12"),
    "porto_centre": ("porto/gtfs.zip", "2023-09-12"),
    "porto_alegre": ("porto_alegre/gtfs_bus.zip", "2019-05-13"),
    "sao_paulo": ("sao_paulo/gtfs.zip", "2019-05-14"),
    "helsinki": ("helsinki/gtfs.zip", "2022-02-22"),
    "cobb_county": ("cobb_county/gtfs.zip", "2021-08-17"),
}
NEAR_M, POSITIONS = 30, 100_000
BUDGETS = (20_000, 100_000)
LEAST_NEAR, MOST_CLAIM_ERROR = 0.9, 0.03


def without_shapes(feed: Path, folder: Path) -> Path:
    with zipfile.ZipFile(feed) as whole, zipfile.ZipFile(folder / feed.name, "w") as bare:
        for name in set(whole.namelist()) - {"shapes.txt"}:
            bare.writestr(name, whole.read(name))
    return folder / feed.name


def share_near(truth: Timetable, guess: Timetable) -> float:
    ((true_motion, true_trips),), ((motion, trips),) = truth.tracks, guess.tracks
    path_of = dict(zip(truth.duties["trip_id"], true_trips["path"], strict=True))
    path = guess.duties["trip_id"].map(path_of).fillna(-1).to_numpy(int)
    paths = range(len(true_motion.path_bounds) - 1)
    shapes = shapely.simplify([shapely.LineString(true_motion.path_xy(number)) for number in paths], 0.1)

    random = np.random.default_rng(0)
    seconds = (trips["end"] - trips["start"]).to_numpy() * (path >= 0)
    trip = random.choice(len(trips), POSITIONS, p=seconds / seconds.sum())
    xy = motion.position_at(trips["clock"].to_numpy()[trip] + random.random(POSITIONS) * seconds[trip])
    inside = motion.area.contains(xy)
    return shapely.dwithin(shapes[path[trip[inside]]], shapely.points(xy[inside]), NEAR_M).mean()


def positions(cities: Path, folder: Path) -> bool:
    print("| map | near, in straight lines | near, routed | CPU s with shapes | CPU s routed |")
    print("| --- | --- | --- | --- | --- |")
    near = {}
    for name, (feed, date) in CITIES.items():
        city = rsugis.City.from_file(cities / name / "roads.osm.pbf")
        bare, router = without_shapes(cities / feed, folder), partial(route_buses, city.roads)
        day = datetime.date.fromisoformat(date)
        read = partial(read_timetable, date=day, modes=["bus"], area=city.boundary, crs=city.crs)
        router([city.nodes[["x", "y"]].to_numpy()[:2]])  # so that compiling is not timed
        start = time.process_time()
        truth, middle = read([cities / feed], router=router), time.process_time()
        routed, end = read([bare], router=router), time.process_time()
        near[name] = share_near(truth, routed)
        print(
            f"| {name} | {share_near(truth, read([bare])):.1%} | {near[name]:.1%} "
            f"| {middle - start:.1f} | {end - middle:.1f} |",
            flush=True,
        )
    return near["porto"] >= LEAST_NEAR


def claims(cities: Path, folder: Path) -> bool:
    """Plan central Porto with its buildings, where a bus that cuts a corner is inside one."""
    print("\n| objective | budget | claim with shapes | without | difference |")
    print("| --- | --- | --- | --- | --- |")
    extract, (feed, date) = cities / "porto_centre" / "roads.osm.pbf", CITIES["porto_centre"]
    whole = rsugis.Study(rsugis.City.from_file(extract), buildings=extract, gtfs=cities / feed, date=date)
    studies, errors = [whole, whole.replace(gtfs=without_shapes(cities / feed, folder))], []
    for objective in ("traffic", "visits"):
        studies = [study.replace(objective=objective) for study in studies]
        for budget in BUDGETS:
            true, routed = (
                study.solve(budget, controlled=0, compare=False, time_limit=10).summary["share"]
                for study in studies
            )
            errors.append(routed / true - 1)
            print(f"| {objective} | {budget:,} | {true:.1%} | {routed:.1%} | {errors[-1]:+.1%} |", flush=True)
    return np.abs(errors).max() <= MOST_CLAIM_ERROR


def bus_streets(cities: Path) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        return all([positions(cities, Path(folder)), claims(cities, Path(folder))])
