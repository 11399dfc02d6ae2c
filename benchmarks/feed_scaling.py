"""How the time and memory to read a timetable grow with its size.

    python benchmarks/feed_scaling.py CITIES [--copies 10] [--nation 100]

Porto's feed is tiled: each copy gets its own ids and lies half a degree from the next. Every reading runs in
a fresh process. Time is CPU time and memory is the growth of the peak resident set, both after imports.
Exits with 1 if a target is missed.
"""

import argparse
import csv
import datetime
import io
import math
import multiprocessing
import resource
import statistics
import sys
import tempfile
import time
import zipfile
from pathlib import Path

DATE, CRS = datetime.date(2023, 9, 12), "EPSG:32629"
CITY_BOX = (510_000, 4_535_000, 550_000, 4_575_000)  # around the first copy, in CRS
IDS = {"route_id", "trip_id", "stop_id", "shape_id", "block_id"}
TILED = {"routes.txt", "trips.txt", "stops.txt", "stop_times.txt", "shapes.txt"}
MOST_GROWTH = 1.2  # times the number of copies
MOST_CLIPPED_MEMORY = 0.05  # of the city's memory, for each copy that is clipped away


def tile(source: Path, target: Path, copies: int) -> int:
    """Write the tiled feed and return its unpacked bytes."""
    side = math.isqrt(copies - 1) + 1
    with (
        zipfile.ZipFile(source) as city,
        zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as tiled,
    ):
        for name in city.namelist():
            header, *rows = filter(None, csv.reader(io.StringIO(city.read(name).decode("utf-8-sig"))))
            ids = [i for i, column in enumerate(header) if column in IDS]
            # A private-use sign marks where a copy's number goes, so that most tables are formatted once.
            rows = [[f"\ue000{v}" if v and i in ids else v for i, v in enumerate(row)] for row in rows]
            moves = {i: column[-4:] for i, column in enumerate(header) if column.endswith(("_lat", "_lon"))}
            with tiled.open(name, "w", force_zip64=True) as table:
                table.write(as_csv([header]).encode())
                text = as_csv(rows)
                for copy in range(copies if name in TILED else 1):
                    if moves:
                        shift = {"_lon": copy % side / 2, "_lat": copy // side / 2}
                        text = as_csv(
                            [
                                f"{float(v) + shift[moves[i]]:.6f}" if i in moves else v
                                for i, v in enumerate(row)
                            ]
                            for row in rows
                        )
                    table.write(text.replace("\ue000", f"{copy}_").encode())
        return sum(info.file_size for info in tiled.infolist())


def as_csv(rows) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue()


def measure(feed: Path, clip: bool) -> tuple[float, float, int, int]:
    """Return CPU seconds, megabytes, trips and vehicles."""
    import shapely

    from rsugis.transit.timetable import read_timetable

    def peak_megabytes() -> float:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)

    seconds, megabytes = time.process_time(), peak_megabytes()
    timetable = read_timetable([feed], date=DATE, crs=CRS, area=shapely.box(*CITY_BOX) if clip else None)
    return (
        time.process_time() - seconds,
        peak_megabytes() - megabytes,
        timetable.trips,
        len(timetable.vehicles),
    )


def apart(function, *arguments):
    """Run in a process of its own. A child inherits its parent's peak memory, so the parent does no work."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cities", type=Path, help="the folder that holds porto/gtfs.zip")
    parser.add_argument("--copies", type=int, default=10, help="copies that are read whole")
    parser.add_argument("--nation", type=int, default=100, help="copies that are clipped to the first")
    options = parser.parse_args()

    print("| feed | unpacked MB | trips | vehicles | CPU s | memory MB | time ratio | memory ratio |")
    print("| --- | --- | --- | --- | --- | --- | --- | --- |")
    results = []
    for copies, clip in ((1, False), (options.copies, False), (options.nation, True)):
        with tempfile.TemporaryDirectory() as folder:
            feed = Path(folder) / "gtfs.zip"
            size = apart(tile, options.cities / "porto" / "gtfs.zip", feed, copies)
            # The short reading is the divisor of every ratio, so it is the median of three.
            results.append(
                statistics.median_low(apart(measure, feed, clip) for _ in range(3 if copies == 1 else 1))
            )
        seconds, megabytes, trips, vehicles = results[-1]
        print(
            f"| Porto × {copies}{', clipped to one' * clip} | {size / 1e6:,.0f} | {trips:,} | {vehicles:,} "
            f"| {seconds:.1f} | {megabytes:.0f} "
            f"| {seconds / results[0][0]:.1f} | {megabytes / results[0][1]:.1f} |",
            flush=True,
        )

    city, region, nation = results
    targets = {
        "time grows with the feed": region[0] <= MOST_GROWTH * options.copies * city[0],
        "memory grows with the feed": region[1] <= MOST_GROWTH * options.copies * city[1],
        "clipping saves the memory": nation[1] / city[1] <= 1 + MOST_CLIPPED_MEMORY * options.nation,
        "clipping keeps all trips and the fleet": nation[2:] == (options.nation * city[2], city[3]),
    }
    for target, met in targets.items():
        print(f"{'met' if met else 'MISSED'}: {target}")
    return 0 if all(targets.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
