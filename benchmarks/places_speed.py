"""Time what 50 districts and 10 corridors add to preparing a study of Porto's metropolis, before any search.

python benchmarks/places_speed.py CITIES
"""

import sys
import time
from pathlib import Path

import pandas as pd
from places import wards
from porto import DATE, heading, problem_of, row

import rsugis

ROUTES = ["200", "201", "204", "205", "305", "500", "600", "701", "801", "907"]


def preparation(cities: Path) -> None:
    city = rsugis.City.from_file(cities / "porto" / "roads.osm.pbf")
    districts = wards(city, 50)
    districts.geometry = districts.segmentize(25)  # as many corners as surveyed borders have
    corridors = pd.DataFrame({"route": ROUTES, "max_gap_m": 600, "signals": [True] * 3 + [False] * 7})

    def cpu_seconds(**places) -> float:
        start = time.process_time()
        problem_of(rsugis.Study(city, gtfs=cities / "porto" / "gtfs.zip", date=DATE, **places))
        return time.process_time() - start

    cpu_seconds()  # loads the compiled code
    without, with_places = (
        cpu_seconds(),
        cpu_seconds(districts=districts, min_share=0.05, corridors=corridors),
    )
    heading("CPU seconds to prepare Porto's metropolis", "without", "with places", "added", "ratio")
    row(*(f"{figure:.1f}" for figure in (without, with_places, with_places - without, with_places / without)))


if __name__ == "__main__":
    preparation(Path(sys.argv[1]))
