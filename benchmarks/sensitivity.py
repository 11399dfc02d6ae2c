"""A plan's sensitivity: its rows against scoring afresh and against real counts, and what it costs."""

import statistics
import tempfile
from pathlib import Path

from counted import PLACES
from porto import CITIES, DATE, heading, row, run_python

import rsugis

RANGE_TOLERANCE = 0.03
MOST_ABOVE_COUNTS = 0.01
MOST_ADDED, MOST_GB = 0.15, 2
ROUNDS = 3
POLE = 5_000

# The command line itself, with a stopwatch on the sensitivity.
_TIMED = """
import sys, time
from rsugis.cli import main
from rsugis.planning import solving
add_sensitivity = solving.add_sensitivity
def timed(*arguments):
    start = time.perf_counter()
    add_sensitivity(*arguments)
    open(sys.argv[1], "w").write(str(time.perf_counter() - start))
solving.add_sensitivity = timed
main(sys.argv[2:])
"""


def sensitivity_range(cities: Path) -> bool:
    heading("The row range, against scoring at two thirds", "study", "share", "row", "scored", "difference")
    centre, town, alegre = (cities / name for name in ("porto_centre", "heidelberg", "porto_alegre"))
    buses = {"gtfs": town / "gtfs.zip", "date": CITIES["heidelberg"].date, "hours": "07:00-10:00"}
    cases = {
        "Heidelberg": (town, buses),
        "Heidelberg, visits at 600 m": (town, buses | {"objective": "visits", "range_m": 600}),
        "Heidelberg, rotating": (town, buses | {"objective": "visits", "rotation": "route"}),
        "Heidelberg, cell model": (town, buses | {"coverage": "cell"}),
        "central Porto, buildings": (centre, {"buildings": centre / "roads.osm.pbf", "blocked_range_m": 100}),
        "central Porto, trips": (centre, {"objective": "trips"}),
        "Porto Alegre, crashes": (
            alegre,
            {"objective": "points", "points": alegre / "injury_crashes_2014.csv"},
        ),
    }
    differences = []
    for name, (folder, settings) in cases.items():
        study = rsugis.Study(rsugis.City.from_file(folder / "roads.osm.pbf"), **settings)
        plan = study.solve("60k", costs=rsugis.Costs(transit=500), controlled=0, gap="5%")
        shorter = {
            key: 2 / 3 * value for key in ("range_m", "blocked_range_m") if (value := getattr(study, key))
        }
        stated, scored = (
            _row(plan, "range"),
            study.replace(**shorter).score(plan, compare=False).summary["share"],
        )
        differences.append(abs(stated / scored - 1))
        row(name, *(f"{share:.1%}" for share in (plan.summary["share"], stated, scored, differences[-1])))
    return all(difference <= RANGE_TOLERANCE for difference in differences)


def sensitivity_traffic(cities: Path) -> bool:
    """Plan on the estimate alone, and score that plan under all of a place's counts."""
    columns = "place", "motorways", "poles", "share", "row", "under the counts", "points above"
    heading("The row traffic, against real counts", *columns)
    excesses = []
    for place in PLACES:
        folder = cities.parent / "counted" / place
        estimated = rsugis.Study(rsugis.City.from_file(folder / "roads.gpkg"))
        counted = estimated.replace(traffic=folder / "counts.csv")
        for skipped in ((), ("motorway",)):
            study, truth = (each.replace(skip_roads=skipped) for each in (estimated, counted))
            for poles in (20, 60):
                plan = study.solve(poles * POLE, costs=rsugis.Costs(static=POLE), controlled=0)
                stated, scored = _row(plan, "traffic"), truth.score(plan, compare=False).summary["share"]
                excesses.append(stated - scored)
                shares = (f"{share:.1%}" for share in (plan.summary["share"], stated, scored))
                name = place.replace("_", " ").title()
                row(name, "skipped" if skipped else "counted", poles, *shares, f"{100 * excesses[-1]:+.1f}")
    return all(excess <= MOST_ABOVE_COUNTS for excess in excesses)


def sensitivity_speed(cities: Path) -> bool:
    """Time the sensitivity within a default run on Porto, from files to report."""
    porto, runs = cities / "porto", []
    files = "--roads", porto / "roads.osm.pbf", "--gtfs", porto / "gtfs.zip", "--date", DATE
    with tempfile.TemporaryDirectory() as scratch:
        stopwatch, out = Path(scratch, "seconds"), Path(scratch, "plan")
        for _ in range(ROUNDS):
            seconds, memory = run_python(
                "-c", _TIMED, stopwatch, "plan", *files, "--budget", "1M", "--out", out
            )
            runs.append((seconds, float(stopwatch.read_text()), memory))
    seconds, own, memory = map(statistics.median, zip(*runs, strict=True))
    added = own / (seconds - own)
    heading("What the sensitivity adds on Porto", "seconds in all", "its seconds", "added", "peak GB")
    row(f"{seconds:.1f}", f"{own:.1f}", f"{added:.0%}", f"{memory:.2f}")
    return added <= MOST_ADDED and memory <= MOST_GB


def _row(plan: rsugis.Plan, assumption: str) -> float:
    return plan.sensitivity.set_index("assumption")["share"][assumption]
