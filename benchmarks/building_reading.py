"""Reading buildings: against osmium's own outlines, and out of a file of many cities."""

import re
import tempfile
from pathlib import Path

import geopandas as gpd
import osmium
import shapely
from porto import heading, row, run_python, timed

import rsugis
from rsugis.city.buildings import read_buildings
from rsugis.reading.source import as_source

COPIES = 50

_READ = """
import sys, rsugis
from rsugis.city.buildings import read_buildings
from rsugis.reading.source import as_source
city = rsugis.City.from_file(sys.argv[1])
buildings = read_buildings(as_source(sys.argv[2], "buildings"), city, range_m=300)
assert len(buildings.outlines) == int(sys.argv[3])
"""


def building_reading(cities) -> bool:
    path = cities / "porto_centre" / "roads.osm.pbf"
    city, source = rsugis.City.from_file(path), as_source(path, "buildings")
    ours = min(timed(read_buildings, source, city, range_m=300)[1] for _ in range(3))
    theirs = min(timed(_assemble_with_osmium, path, city.crs)[1] for _ in range(3))
    count = len(read_buildings(source, city, range_m=300).outlines)
    print(f"\nCentral Porto's {count:,} outlines: {ours:.2f} s; osmium's assembler: {theirs:.2f} s.")

    heading("Central Porto's buildings out of a larger extract", "file", "MB", "seconds", "GB")
    with tempfile.TemporaryDirectory() as scratch:
        files = {"the city": path, f"{COPIES} such cities": _repeat(path, Path(scratch))}
        runs = {name: run_python("-c", _READ, path, file, count) for name, file in files.items()}
        for name, (seconds, memory) in runs.items():
            row(name, f"{files[name].stat().st_size / 1e6:.0f}", f"{seconds:.1f}", f"{memory:.2f}")
    (_, alone), (_, among_many) = runs.values()
    return among_many <= 1.5 * alone


def _assemble_with_osmium(path: Path, crs) -> gpd.GeoSeries:
    """The usual way, which neither clips nor repairs."""
    wkb, only_buildings = osmium.geom.WKBFactory(), osmium.filter.KeyFilter("building")
    objects = osmium.FileProcessor(path).with_areas(only_buildings).with_filter(only_buildings)
    shapes = [wkb.create_multipolygon(area) for area in objects if area.is_area() and area.num_rings()[0]]
    return gpd.GeoSeries(shapely.from_wkb(shapes), crs=4326).to_crs(crs)


def _repeat(source: Path, folder: Path) -> Path:
    """Write the extract again and again, each copy a degree further west and with ids of its own."""
    text, many, target = folder / "one.opl", folder / "many.opl", folder / "many.osm.pbf"
    with osmium.SimpleWriter(osmium.io.File(str(text), "opl,add_metadata=false")) as writer:
        osmium.apply(str(source), writer)
    lines = text.read_text("utf-8").splitlines(keepends=True)
    with many.open("w", encoding="utf-8") as file:
        for kind in "nwr":
            own = "".join(line for line in lines if line[0] == kind)
            own = re.sub(r"(?m)(^[nwr]|(?<= [NM])[nwr]|(?<=,)[nwr])(\d+)", _leave_room, own)
            for copy in range(COPIES):
                file.write(own.replace("\0", str(copy + 1)).replace(" x-8.", f" x-{8 + copy}."))
    with osmium.SimpleWriter(target) as writer:
        osmium.apply(str(many), writer)
    return target


def _leave_room(found: re.Match) -> str:
    return f"{found[1]}\0{found[2]:0>11}"
