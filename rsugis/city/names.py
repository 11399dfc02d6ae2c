"""What to call a road, a junction or a place, so that a planner can find it."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely
from numpy.typing import NDArray
from scipy.spatial import KDTree

from rsugis.arrays import Flags, Floats, Ints

Texts = NDArray[np.object_]

_LANDMARK_M, _LANDMARK_POINTS = 500, 32
_CLASS_NAMES = {
    "motorway": "motorway",
    "trunk": "trunk road",
    "primary": "primary road",
    "secondary": "secondary road",
    "tertiary": "tertiary road",
    "residential": "residential street",
    "living_street": "living street",
}


def name_roads(roads: gpd.GeoDataFrame) -> tuple[Texts, Flags]:
    """Each road's name, else its number, else its class; and whether it has a name or number."""
    codes, classes = pd.factorize(roads["highway"])
    kinds = ["slip road" if c.endswith("_link") else _CLASS_NAMES.get(c, "road") for c in classes]
    unnamed = np.array([f"unnamed {kind}" for kind in kinds], dtype=object)[codes]
    own = roads["name"].where(roads["name"] != "", roads["ref"]).to_numpy(dtype=object)
    named = own != ""
    return np.where(named, own, unnamed), named


def name_places(roads: gpd.GeoDataFrame, place: Ints, road: Ints, weight: Floats) -> Texts:
    """Name each place by its two chief roads: those with a name first, then by weight.

    `place`, `road` and `weight` hold a row for each road of a place. Places are numbered from 0, with no gap.
    """
    labels, named = name_roads(roads)
    order = np.lexsort((-weight, ~named[road], place))
    streets = pd.DataFrame({"place": place[order], "label": pd.Series(labels[road[order]], dtype=object)})
    streets = streets.drop_duplicates()
    rank = streets.groupby("place").cumcount()
    names = streets.loc[rank == 0, "label"].to_numpy(dtype=object, copy=True)
    second = streets[rank == 1]
    names[second["place"].to_numpy()] += " × " + second["label"].to_numpy(dtype=object)
    return names


def add_landmarks(roads: gpd.GeoDataFrame, names: Texts, xy: Floats) -> Texts:
    """Add "near" the nearest other street to each place that two named roads do not pin down."""
    labels, named = name_roads(roads)
    vague = np.flatnonzero([" × " not in name or " × unnamed " in name for name in names])
    if not len(vague) or not named.any():
        return names
    points, road = shapely.get_coordinates(roads.geometry.to_numpy()[named], return_index=True)
    _, nearest = KDTree(points).query(xy[vague], k=_LANDMARK_POINTS, distance_upper_bound=_LANDMARK_M)
    own = np.array([name.split(" × ")[0] for name in names[vague]], dtype=object)
    streets = pd.Index(labels[named]).unique()
    street = np.append(streets.get_indexer(labels[named])[road], -1)[nearest]
    is_other = (street >= 0) & (street != streets.get_indexer(own)[:, None])
    found = is_other.any(axis=1)
    names = names.copy()
    names[vague[found]] += ", near " + streets.to_numpy(object)[street[found, is_other[found].argmax(axis=1)]]
    return names


def identify_places(xy: Floats, crs: pyproj.CRS) -> list[str]:
    """Ids such as "N41.14961-W8.61099": the same place has the same id in every study."""
    lons, lats = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(*xy.T.tolist())
    return [
        f"{'S' if lat < 0 else 'N'}{abs(lat):.5f}-{'W' if lon < 0 else 'E'}{abs(lon):.5f}"
        for lon, lat in zip(lons, lats, strict=True)
    ]
