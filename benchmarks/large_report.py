"""The report of a metropolis with half a million buildings: its size, and how fast its map redraws.

It needs playwright, and chromium on the path.
"""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

import geopandas as gpd
import numpy as np
import shapely
from porto import DATE, heading, row

import rsugis
from rsugis.city.buildings import read_buildings
from rsugis.reading.source import Source

OUTLINES = 500_000
ZOOMS = (11, 13, 14, 15, 17)
# The least of three redraws, in milliseconds. Reading a pixel makes the browser finish drawing.
_REDRAW = """([zoom, buildings]) => {
  const [plan] = rsugis.maps;
  plan.shown.buildings = buildings;
  plan.map.setView([41.15, -8.61], zoom, { animate: false });
  return Math.min(...[1, 2, 3].map(() => {
    const start = performance.now();
    plan.still.draw();
    plan.still.pen.getImageData(0, 0, 1, 1);
    return performance.now() - start;
  }));
}"""


def large_report(cities: Path) -> bool:
    from playwright.sync_api import sync_playwright

    city = rsugis.City.from_file(cities / "porto" / "roads.osm.pbf")
    buildings = _tiled_buildings(cities, city)
    study = rsugis.Study(city, gtfs=cities / "porto" / "gtfs.zip", date=DATE, buildings=buildings)
    plan = study.solve(1_000_000, costs=rsugis.Costs(transit=500), controlled=0, compare=False)
    with TemporaryDirectory() as folder, sync_playwright() as playwright:
        report = plan.save(Path(folder, "plan")) / "report.html"
        megabytes = report.stat().st_size / 1e6
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.goto(report.as_uri())
        without, drawn = ([page.evaluate(_REDRAW, [zoom, on]) for zoom in ZOOMS] for on in (False, True))
    heading("A metropolis's report", "zoom", "redraw without buildings, ms", "with them, ms")
    for zoom, *times in zip(ZOOMS, without, drawn, strict=True):
        row(zoom, *(f"{time:.0f}" for time in times))
    units = f"{len(plan.static)} poles and {len(plan.transit)} buses"
    print(f"\n{len(plan.buildings):,} outlines, {units}: {megabytes:.1f} MB")
    return megabytes < 15 and max(drawn) <= 3 * max(without)


def _tiled_buildings(cities: Path, city: rsugis.City) -> gpd.GeoDataFrame:
    """Central Porto's outlines, repeated outwards from the centre, less those that fall on a road."""
    extract = cities / "porto_centre" / "roads.osm.pbf"
    tile = read_buildings(Source(extract, extract.name), rsugis.City.from_file(extract), range_m=0).outlines
    west, south, east, north = shapely.total_bounds(tile)
    steps = np.mgrid[-10:11, -10:11].reshape(2, -1).T * [east - west, north - south]
    outlines = []
    for step in sorted(steps, key=np.linalg.norm):
        copy = shapely.transform(tile, step.__add__)
        copy = copy[shapely.intersects(city.boundary, shapely.centroid(copy))]
        outlines += list(np.delete(copy, city.roads.sindex.query(copy, predicate="intersects")[0]))
        if len(outlines) >= OUTLINES:
            break
    return gpd.GeoDataFrame(geometry=outlines[:OUTLINES], crs=city.crs)
