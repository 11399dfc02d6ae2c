"""The size of a report, and the CPU time to make it, as the sample's plan gets many points and districts."""

import dataclasses
import time

import geopandas as gpd
import numpy as np
import shapely

import rsugis
from rsugis.output.web.report import render_report

POINTS, DISTRICTS = 1_000_000, 5_000
CORNER_DEGREES = 1e-4  # districts get a corner about every 10 m


def crowded(plan):
    """The plan with random points and districts, whose figures are invented."""
    random, frame = np.random.default_rng(0), plan.roads.total_bounds
    spots = shapely.points(random.uniform(frame[:2], frame[2:], (POINTS, 2)))
    points = {
        "name": [f"Crossing {n}" for n in range(POINTS)],
        "weight": np.sort(random.integers(1, 50, POINTS))[::-1].astype(float),
        "share": random.choice([0, 0.3, 1], POINTS),
    }
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(spots[:DISTRICTS])))
    areas = shapely.segmentize(shapely.clip_by_rect(cells, *frame), CORNER_DEGREES)
    areas = shapely.transform(areas, lambda xy: xy + CORNER_DEGREES * np.sin(4_000 * xy[:, ::-1]))  # winding
    share = random.random(DISTRICTS)
    names = [f"District {n}" for n in range(DISTRICTS)]
    districts = {"name": names, "demand": 1.0, "covered": share, "share": share, "min_share": np.nan}
    return dataclasses.replace(
        plan,
        points=gpd.GeoDataFrame(points, geometry=spots, crs=4326),
        districts=gpd.GeoDataFrame(districts, geometry=areas, crs=4326),
    )


def main():
    city = rsugis.City.from_file(rsugis.sample_folder() / "roads.geojson.gz")
    plan = rsugis.Study(city).solve(100_000, compare=False)
    render_report(plan)  # compiles the templates
    for name, contents in {
        "plain": plan,
        f"{POINTS:,} points, {DISTRICTS:,} districts": crowded(plan),
    }.items():
        start = time.process_time()
        page = render_report(contents)
        print(f"{name}: {len(page.encode()) / 1e6:.1f} MB, {time.process_time() - start:.1f} s of CPU")


if __name__ == "__main__":
    main()
