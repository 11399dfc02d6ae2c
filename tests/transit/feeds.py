"""Small feeds whose answers can be worked out by hand."""

import datetime
import zipfile

import numpy as np
import pyproj

from rsugis.transit.timetable import locate_vehicles, read_timetable

CRS = "EPSG:32629"
ORIGIN = np.array([530_000, 4_555_000])
MONDAY, TUESDAY = datetime.date(2024, 3, 4), datetime.date(2024, 3, 5)
# Metres east and north of ORIGIN. C2 is across the street from C; Y and Z are another town.
STOPS = {
    "A": (0, 0),
    "B": (1000, 0),
    "C": (4000, 0),
    "C2": (4000, 20),
    "D": (4000, 3000),
    "Y": (60_000, 0),
    "Z": (64_000, 0),
}
_TO_LONLAT = pyproj.Transformer.from_crs(CRS, 4326, always_xy=True)


def lat_lon(x, y):
    lon, lat = _TO_LONLAT.transform(*(ORIGIN + np.array([x, y])))
    return f"{lat:.8f},{lon:.8f}"


def trip(name, calls, *, route="r1", service="daily", block="", shape=""):
    """`calls` is like "A 08:00, B, C 08:20": a stop with no time has a blank one."""
    times = []
    for number, call in enumerate(filter(None, calls.split(", ")), 1):
        stop, *clocks = call.split()
        clocks = [f"{clock}:00" for clock in clocks] or [""]
        times.append(f"{name},{clocks[0]},{clocks[-1]},{stop},{number}")
    return f"{route},{service},{name},{block},{shape}", times


def make_feed(*trips, shapes=None, zone="Europe/Lisbon", **extra):
    """Return table name -> text. `extra` adds or replaces tables, as lists of lines; None removes one."""
    tables = {
        "agency": ["agency_name,agency_timezone", f"Viação Sul,{zone}"],
        "stops": ["stop_id,stop_name,stop_lat,stop_lon"]
        + [f"{stop},Praça {stop},{lat_lon(*xy)}" for stop, xy in STOPS.items()],
        "routes": ["route_id,route_short_name,route_type", "r1,1,3", "r2,Sé,3", "r3,T,0", "r4,M,1"],
        "calendar": [
            "service_id,monday,tuesday,wednesday,thursday,friday,saturday,sunday,start_date,end_date",
            "daily,1,1,1,1,1,1,1,20240301,20240331",
            "mon,1,0,0,0,0,0,0,20240301,20240331",
            "tue,0,1,0,0,0,0,0,20240301,20240331",
            "wed,0,0,1,0,0,0,0,20240301,20240331",
        ],
        "trips": ["route_id,service_id,trip_id,block_id,shape_id"] + [row for row, _ in trips],
        "stop_times": ["trip_id,arrival_time,departure_time,stop_id,stop_sequence"]
        + [row for _, rows in trips for row in rows],
        "shapes": shapes
        and ["shape_id,shape_pt_lat,shape_pt_lon,shape_pt_sequence"]
        + [f"{name},{lat_lon(*xy)},{i}" for name, line in shapes.items() for i, xy in enumerate(line)],
    } | extra
    return {f"{name}.txt": "\n".join(lines) + "\n" for name, lines in tables.items() if lines}


def clean_feed():
    """A bus that goes out and back by a detour, and a second bus on another route."""
    detour = [(0, 0), (1000, 0), (1000, 500), (4000, 500), (4000, 0)]
    return make_feed(
        trip("out", "A 08:00, B 08:05, C 08:25", block="b1", shape="s1"),
        trip("back", "C 08:30, B, A 08:55", block="b1", shape="s2"),
        trip("north", "C 09:00, D 09:10", route="r2", shape="s3"),
        shapes={"s1": detour, "s2": detour[::-1], "s3": [(4000, 0), (4000, 3000)]},
    )


def write_zip(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return path


def write_folder(path, files):
    path.mkdir(parents=True)
    for name, content in files.items():
        (path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def read(*feeds, **options):
    return read_timetable(feeds, **{"date": TUESDAY, "crs": CRS} | options)


def at(timetable, *clocks):
    """Return [vehicle, clock, 2] in whole metres from ORIGIN."""
    seconds = [int(clock[:2]) * 3600 + int(clock[3:]) * 60 for clock in clocks]
    return (locate_vehicles(timetable, np.array(seconds)) - ORIGIN).round()


def rosters(timetable):
    return sorted(map(list, (trips for _, trips in timetable.duties.groupby("vehicle")["trip_id"])))


def warned(timetable, text):
    return any(text in warning for warning in timetable.warnings)


def assert_same(timetable, other):
    assert (timetable.trips, timetable.trips_used) == (other.trips, other.trips_used)
    assert timetable.vehicles.equals(other.vehicles)
    assert timetable.duties.equals(other.duties)
    seconds = np.arange(0, 86_400, 60)
    np.testing.assert_allclose(
        locate_vehicles(timetable, seconds), locate_vehicles(other, seconds), rtol=0, atol=0.1
    )
