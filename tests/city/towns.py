"""Small towns whose answers can be worked out by hand. Positions are metres from ORIGIN."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from rsugis.city.city import City

CRS = "EPSG:32629"
ORIGIN = np.array([530_000.0, 4_556_000.0])
_ROAD = {"highway": "residential", "name": "", "ref": "", "lanes": np.nan, "oneway": False}
_ROAD |= {"maxspeed_kmh": np.nan, "level": 0, "public": True, "tunnel": False}


def at(*points):
    return ORIGIN + np.array(points, dtype=float)


def box(west, south, east, north):
    return shapely.box(*at((west, south), (east, north)).ravel())


def lonlat(x, y):
    return pyproj.Transformer.from_crs(CRS, 4326, always_xy=True).transform(*at((x, y))[0])


def road(*points, **tags):
    return _ROAD | tags | {"points": points}


def town(roads, *, signals=()):
    ends = list(dict.fromkeys(r["points"][end] for r in roads for end in (0, -1)))
    table = pd.DataFrame(roads).drop(columns="points")
    table["u"], table["v"] = ([ends.index(r["points"][end]) for r in roads] for end in (0, -1))
    lines = gpd.GeoDataFrame(table, geometry=[shapely.LineString(at(*r["points"])) for r in roads], crs=CRS)
    lines["length_m"] = lines.length
    nodes = pd.DataFrame(at(*ends), columns=["x", "y"]).assign(signal=[end in signals for end in ends])
    return City("Town", lines, nodes, lines.union_all().convex_hull, len(signals), {}, ())


def blocks(count, side):
    """The roads of `count` by `count` square blocks: streets run east, avenues north."""
    lines = [(a * side, b * side, a) for a in range(count + 1) for b in range(count)]
    return [road((b, a), (b + side, a), name=f"Street {n}") for a, b, n in lines] + [
        road((a, b), (a, b + side), name=f"Avenue {n}") for a, b, n in lines
    ]


def tangle(seed, count=40):
    """Roads that bend at random within a square kilometre."""
    points = np.random.default_rng(seed).uniform(0, 1000, (count, 4, 2))
    return [road(*map(tuple, line)) for line in points]
