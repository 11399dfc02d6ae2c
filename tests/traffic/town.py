"""A small town near 41°N, 9°W whose answers can be read off by eye. Positions are metres from ORIGIN."""

import datetime
import itertools

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from rsugis.reading.source import Source, as_source
from rsugis.traffic.assess import assess_traffic

CRS, ORIGIN = "EPSG:32629", np.array([500_000, 4_550_000])
TUESDAY, SUNDAY = datetime.date(2023, 9, 12), datetime.date(2023, 9, 17)
URBAN = {"primary": 21_742, "secondary": 10_758, "residential": 1_034}  # the town is too sparse for these
FLAT = [1] * 24
_TO_DEGREES = pyproj.Transformer.from_crs(CRS, 4326, always_xy=True)


def line(*points):
    return shapely.LineString(np.array(points) + ORIGIN)


def street(name, highway, points, **tags):
    return [
        {"name": name, "highway": highway, "ends": ends, "geometry": line(*ends), **tags}
        for ends in itertools.pairwise(points)
    ]


def make_roads(rows):
    usual = {"ref": "", "lanes": np.nan, "oneway": False, "level": 0, "public": True}
    roads = gpd.GeoDataFrame([usual | row for row in rows], crs=CRS)
    nodes = {}
    roads["u"], roads["v"] = (
        [nodes.setdefault(ends[i], len(nodes)) for ends in roads["ends"]] for i in (0, 1)
    )
    return roads.assign(length_m=roads.length)


_XS = range(0, 8001, 200)
ROADS = make_roads(
    street("Main Street", "primary", [(x, 0) for x in _XS])
    + street("Mill Lane", "residential", [(400, 0), (400, 200), (400, 400)])
    + street("Back Lane", "residential", [(1000, 25), (1200, 25)])
    + street("High Bridge", "primary", [(700, -200), (700, 200)], level=1, ref="N 14")
    + street("Grand Avenue", "primary", [(x, 1000) for x in _XS[:6]], oneway=True)
    + street("Grand Avenue", "primary", [(x, 1024) for x in _XS[5::-1]], oneway=True)
    + street("First Street", "secondary", [(0, 2000), (200, 2000)], oneway=True)
    + street("Second Street", "secondary", [(200, 2050), (0, 2050)], oneway=True)
)


def road_at(x, y):
    return ROADS.distance(shapely.Point(ORIGIN + np.array([x, y]))).idxmin()


def at(x, y):
    return dict(zip(("lon", "lat"), _TO_DEGREES.transform(*(ORIGIN + np.array([x, y]))), strict=True))


def layer(*rows):
    return gpd.GeoDataFrame(list(rows), crs=CRS)


def assess(*files, roads=ROADS, date=TUESDAY, timezone=None, daily_traffic=None, hourly_profile=None, **said):
    """Each file is a path, a table or a list of rows; `said` is what the scenario says of it."""
    tables = [pd.DataFrame(file) if isinstance(file, list) else file for file in files]
    sources = [
        as_source(table if isinstance(table, Source) else {"path": table, **said}, "traffic")
        for table in tables
    ]
    return assess_traffic(
        roads,
        sources,
        date=date,
        timezone=timezone,
        daily_traffic=daily_traffic,
        hourly_profile=hourly_profile,
    )


def measured(traffic):
    """Vehicles a day on the measured roads."""
    return {road: round(traffic.daily_traffic[road]) for road in np.flatnonzero(traffic.basis == "measured")}


def by_hour(traffic):
    return traffic.daily_traffic[:, None] * traffic.hourly_shares


def warned(traffic, text):
    return any(text in warning for warning in traffic.warnings)
