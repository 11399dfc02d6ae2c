"""`rsugis plan` from files to report: against reading alone, by stage, and at ten times the size."""

import json
import statistics
import tempfile
from functools import cache
from pathlib import Path

from porto import DATE, heading, row, run_python
from tiling import tile_extract, tile_feed

COPIES = 10
ROUNDS = 3

# The least that reading can be: one pass over the ways, taking nothing from them, and the feed's tables.
_READ_ONLY = """
import sys, gtfs_kit, osmium
for way in osmium.FileProcessor(sys.argv[1]).with_locations().with_filter(osmium.filter.KeyFilter("highway")):
    pass
gtfs_kit.read_feed(sys.argv[2], dist_units="km")
"""

# The command line itself, with a stopwatch on each progress bar. A nested step's time is its own.
_BY_STAGE = """
import collections, contextlib, json, sys, threading, time
import rsugis.progress
seconds, by_thread, step = {}, collections.defaultdict(lambda: [0.0]), rsugis.progress.step
@contextlib.contextmanager
def stopwatch(text):
    start, nested = time.perf_counter(), by_thread[threading.get_ident()]
    nested.append(0.0)
    with step(text) as tell:
        yield tell
    taken = time.perf_counter() - start
    seconds[text] = seconds.get(text, 0) + taken - nested.pop()
    nested[-1] += taken
rsugis.progress.step = stopwatch
from rsugis.cli import main
try:
    main(sys.argv[2:])
finally:
    json.dump(seconds, open(sys.argv[1], "w"))
"""

RUNS = {
    "defaults": ("--budget", "1M"),
    "paper": ("--budget", "1.5M", "--controlled", "3", "--coverage", "cell", "--method", "paper"),
    "three vehicles, buses at 500": ("--budget", "1.5M", "--controlled", "3", "--transit-cost", "500"),
}
# The targets, as multiples of reading alone.
TIMES_READING = {"defaults": 7, "three vehicles, buses at 500": 10}
COMPILING = 6


def plan(folder: Path, *flags, **environment):
    """Return seconds, peak GB, seconds by stage, and the summary."""
    with tempfile.TemporaryDirectory() as scratch:
        stages, out = Path(scratch, "stages.json"), Path(scratch, "plan")
        files = "--roads", folder / "roads.osm.pbf", "--gtfs", folder / "gtfs.zip", "--date", DATE
        seconds, memory = run_python(
            "-c", _BY_STAGE, stages, "plan", *files, *flags, "--out", out, **environment
        )
        summary = json.loads((out / "summary.json").read_text()) | {
            "report": (out / "report.html").stat().st_size
        }
        return seconds, memory, json.loads(stages.read_text()), summary


@cache
def default_run_seconds(cities: Path) -> float:
    """Time Porto from files to report at the defaults: the quicker of two runs, as the first may compile."""
    return min(plan(cities / "porto", *RUNS["defaults"])[0] for _ in range(2))


def pipeline(cities) -> bool:
    porto = cities / "porto"
    with tempfile.TemporaryDirectory() as compiled:
        first = plan(porto, *RUNS["defaults"], NUMBA_CACHE_DIR=compiled)[0]
        # The machine's speed drifts, so the runs and the yardstick take turns. Each one's median is shown.
        tries, readings = {name: [] for name in RUNS}, []
        for name in [*RUNS] * ROUNDS:
            tries[name].append(plan(porto, *RUNS[name], NUMBA_CACHE_DIR=compiled))
            readings.append(run_python("-c", _READ_ONLY, porto / "roads.osm.pbf", porto / "gtfs.zip")[0])
    runs = {name: sorted(own, key=lambda run: run[0])[ROUNDS // 2] for name, own in tries.items()}
    reading = statistics.median(readings)
    heading("From files to report, in seconds", "stage", *runs)
    for stage in dict.fromkeys(stage for run in runs.values() for stage in run[2]):
        row(stage, *(f"{run[2][stage]:.1f}" if stage in run[2] else "" for run in runs.values()))
    row("**In all**", *(f"{run[0]:.1f}" for run in runs.values()))
    row(f"Times reading alone ({reading:.1f} s)", *(f"{run[0] / reading:.1f}" for run in runs.values()))
    row("Peak memory, GB", *(f"{run[1]:.2f}" for run in runs.values()))
    row("Report, MB", *(f"{run[3]['report'] / 1e6:.1f}" for run in runs.values()))
    extra = first - runs["defaults"][0]
    print(
        f"\nThe first run took {extra:.0f} s longer, to compile: {extra / reading:.1f} times reading alone."
    )
    in_time = all(runs[name][0] <= times * reading for name, times in TIMES_READING.items())
    return in_time and extra <= COMPILING * reading and max(run[1] for run in runs.values()) <= 2


def scaling(cities) -> bool:
    heading(
        "Ten times the city",
        "city",
        "road km",
        "vehicles",
        "gap",
        "seconds",
        "GB",
        "time ratio",
        "memory ratio",
    )
    with tempfile.TemporaryDirectory() as scratch:
        tile_extract(cities / "porto" / "roads.osm.pbf", Path(scratch, "roads.osm.pbf"), COPIES)
        tile_feed(cities / "porto" / "gtfs.zip", Path(scratch, "gtfs.zip"), COPIES)
        one, many = plan(cities / "porto", "--budget", "1M"), plan(Path(scratch), "--budget", f"{COPIES}M")
    for name, (seconds, memory, _, summary) in {"Porto": one, f"Porto × {COPIES}": many}.items():
        size = f"{summary['road_km']:,.0f}", f"{summary['timetable']['vehicles']:,}", f"{summary['gap']:.2%}"
        row(
            name,
            *size,
            f"{seconds:.0f}",
            f"{memory:.2f}",
            f"{seconds / one[0]:.1f}",
            f"{memory / one[1]:.1f}",
        )
    print("\nBy stage:", "; ".join(f"{stage} {many[2][stage]:.0f} s" for stage in many[2]))
    return max(many[0] / one[0], many[1] / one[1]) <= 1.2 * COPIES
