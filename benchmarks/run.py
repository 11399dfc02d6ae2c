"""Measure the solver and the command line on Porto, and print the tables of benchmarks/README.md.

    python benchmarks/run.py CITIES [PART...]

Exits with 1 if a target is missed. Run it on a machine that is otherwise idle.
"""

import argparse
import sys
from pathlib import Path

from accuracy import accuracy
from building_reading import building_reading
from bus_log import bus_log
from connections import connection_metres, connection_plans, connection_speed
from counted import counted
from gaps import cut_out, gaps, narrow_gaps, small_budgets
from large_report import large_report
from objectives import objectives
from patrols import patrols
from pipeline import pipeline, scaling
from rivals import highs, spopt
from rotation import rotation_claims, rotation_gaps, rotation_speed
from scoring import another_day, phases, scoring
from sensitivity import sensitivity_range, sensitivity_speed, sensitivity_traffic
from sight_lines import exact_sight, ray_traced, sight_gaps, sight_speed

PARTS = {
    part.__name__: part
    for part in (
        pipeline,
        accuracy,
        small_budgets,
        gaps,
        narrow_gaps,
        cut_out,
        objectives,
        patrols,
        highs,
        spopt,
        scaling,
        ray_traced,
        exact_sight,
        sight_gaps,
        sight_speed,
        large_report,
        building_reading,
        counted,
        scoring,
        another_day,
        phases,
        rotation_claims,
        rotation_gaps,
        rotation_speed,
        bus_log,
        connection_metres,
        connection_plans,
        connection_speed,
        sensitivity_range,
        sensitivity_traffic,
        sensitivity_speed,
    )
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "cities", type=Path, help="the folder that holds porto/roads.osm.pbf and porto/gtfs.zip"
    )
    parser.add_argument("parts", nargs="*", help=f"by default all of: {', '.join(PARTS)}")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {', '.join(unknown)}")
    missed = [name for name in options.parts or PARTS if not PARTS[name](options.cities.resolve())]
    print(f"\nTargets missed: {', '.join(missed)}" if missed else "\nEvery target is met.")
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
