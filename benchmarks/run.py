"""Measure rsugis on real cities, and print the tables of benchmarks/README.md.

    python benchmarks/run.py CITIES [PART...]

Exits with 1 if a target is missed. Run it on a machine that is otherwise idle.
"""

import argparse
import sys
from pathlib import Path

from accuracy import accuracy
from bus_log import bus_log
from bus_streets import bus_streets
from connections import connection_metres, connection_plans, connection_speed
from constraints import both_budgets, metropolis, minimums
from counted import counted
from estimate_quality import estimate_quality
from gaps import cut_out, gaps, narrow_gaps, small_budgets
from mixes import mixes
from objectives import objectives
from patrols import patrols
from pipeline import pipeline, scaling
from places import crashes, requirements
from revisions import points_to_reach, revision_speed, revisions
from rivals import highs
from rotation import rotation_claims, rotation_gaps, rotation_speed
from scoring import phases, scoring
from sensitivity import sensitivity_range, sensitivity_speed, sensitivity_traffic
from sight_lines import exact_sight, ray_traced, sight_gaps

PARTS = {
    part.__name__: part
    for part in (
        pipeline,
        accuracy,
        small_budgets,
        gaps,
        narrow_gaps,
        cut_out,
        mixes,
        objectives,
        patrols,
        highs,
        scaling,
        ray_traced,
        exact_sight,
        sight_gaps,
        counted,
        scoring,
        phases,
        rotation_claims,
        rotation_gaps,
        rotation_speed,
        bus_log,
        bus_streets,
        estimate_quality,
        minimums,
        both_budgets,
        metropolis,
        crashes,
        requirements,
        points_to_reach,
        revisions,
        revision_speed,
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
    # A part that has no target returns None.
    missed = [
        name for name in options.parts or PARTS if PARTS[name](options.cities.resolve()) not in (True, None)
    ]
    print(f"\nTargets missed: {', '.join(missed)}" if missed else "\nEvery target is met.")
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
