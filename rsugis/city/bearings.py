"""Say where points lie from the nearest exit, street or named place. Each text is "" if none is near."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray
from scipy.spatial import KDTree

from rsugis.arrays import Floats
from rsugis.city.city import City
from rsugis.city.read.tags import short_list

Texts = NDArray[np.object_]

#: A street this close is "near". One that is farther comes with its distance and direction.
_NEAR_M = 300
#: A place this close to an exit is at it. A slip road is at an exit from farther away.
_AT_EXIT_M, _INTERCHANGE_M = 200, 700
#: How far away each kind of landmark is still of use.
_STREET_M, _PLACE_M, _EXIT_M = 5000, 1500, 10_000
_COMPASS = ("east", "north-east", "north", "north-west", "west", "south-west", "south", "south-east")


def tidy_names(names: pd.Series) -> Texts:
    """Write OpenStreetMap's lists, such as "IC 1;IC 23", as a sign would."""
    codes, texts = pd.factorize(names)
    tidied = [short_list([text]) if ";" in text else text for text in texts.tolist()]
    return np.array(tidied, dtype=object)[codes]


def nearest_places(city: City, xy: Floats) -> Texts:
    """The nearest district, village or town."""
    at, names = landmarks_of(city, "place")
    return np.append(names, "")[KDTree(at).query(xy, distance_upper_bound=_PLACE_M)[1]]


def nearest_exits(city: City, xy: Floats, own: Texts, labels: Texts) -> Texts:
    """Place points by an exit of their `own` road, or on a slip road ("") by the nearest exit.

    `labels` holds each motorway's label, and "" for other roads. "A 1 / A 20" shares the exits of "A 1".
    """
    at, names = landmarks_of(city, "exit")
    texts = np.full(len(xy), "", dtype=object)
    labelled = np.flatnonzero(labels != "")
    tree = shapely.STRtree(city.roads.geometry.to_numpy()[labelled])
    exits, road = tree.query(shapely.points(at), "dwithin", 1.0)
    numbers = [set(label.split(" / ")) for label in labels[labelled[road]]]
    for label in set(own):
        points = np.flatnonzero(own == label)
        on_road = np.array([not known.isdisjoint(label.split(" / ")) for known in numbers], dtype=bool)
        usable = np.unique(exits[on_road]) if label else np.arange(len(at))
        limit_m = _EXIT_M if label else _INTERCHANGE_M
        distance_m, nearest = KDTree(at[usable]).query(xy[points], distance_upper_bound=limit_m)
        found = np.isfinite(distance_m)
        points, nearest = points[found], usable[nearest[found]]
        is_at = (distance_m[found] <= _AT_EXIT_M) | (not label)
        texts[points] = np.where(is_at, "at ", _bearings(xy[points] - at[nearest])) + names[nearest]
    return texts


def nearest_streets(city: City, xy: Floats, names: Texts) -> Texts:
    """Place points by the nearest named street that their `names` do not mention yet."""
    roads = city.roads
    # A motorway or a numbered road is too long to say where anything is.
    roads = roads[
        (roads["name"] != "") & (roads["ref"] == "") & ~roads["highway"].isin(("motorway", "trunk"))
    ]
    lines = roads.geometry.to_numpy().copy()
    is_long = roads["length_m"].to_numpy() > _NEAR_M / 2
    lines[is_long] = shapely.segmentize(lines[is_long], _NEAR_M / 3)
    points, road = shapely.get_coordinates(lines, return_index=True)
    tree = KDTree(points, balanced_tree=False, compact_nodes=False)
    streets = np.append(tidy_names(roads["name"])[road], "")

    nearest, left = np.full(len(xy), -1), np.arange(len(xy))
    for neighbours in (4, 24, 200):  # most points need only a few
        found = tree.query(xy[left], k=neighbours, distance_upper_bound=_STREET_M)[1]
        for row, around in zip(left.tolist(), found.tolist(), strict=True):
            nearest[row] = next((point for point in around if streets[point] not in names[row]), -1)
        left = left[nearest[left] < 0]
    texts, placed = np.full(len(xy), "", dtype=object), nearest >= 0
    offsets = xy[placed] - points[nearest[placed]]
    is_near = np.hypot(*offsets.T) <= _NEAR_M
    texts[placed] = np.where(is_near, "near ", _bearings(offsets)) + streets[nearest[placed]]
    return texts


def headings(lines: NDArray[np.object_], xy: Floats) -> Texts:
    """Which of the four main ways each line runs, over some hundred metres around its point."""
    along_m = shapely.line_locate_point(lines, shapely.points(xy))
    behind, ahead = (
        shapely.get_coordinates(shapely.line_interpolate_point(lines, np.maximum(along_m + step_m, 0)))
        for step_m in (-200, 200)
    )
    return _directions(ahead - behind, _COMPASS[::2])


def _directions(offsets: Floats, points: Sequence[str] = _COMPASS) -> Texts:
    turns = np.arctan2(offsets[:, 1], offsets[:, 0]) / (2 * np.pi)
    return np.array(points, dtype=object)[np.rint(turns * len(points)).astype(int) % len(points)]


def _bearings(offsets: Floats) -> Texts:
    """Such as "350 m north of " or "1.2 km west of "."""
    metres = np.round(np.hypot(*offsets.T) / 50) * 50
    lengths = [f"{m:.0f} m " if m < 1000 else f"{m / 1000:.1f} km " for m in metres]
    return np.array(lengths, dtype=object) + _directions(offsets) + " of "


def landmarks_of(city: City, kind: str) -> tuple[Floats, Texts]:
    chosen = city.landmarks[city.landmarks["kind"] == kind]
    return chosen[["x", "y"]].to_numpy(np.float64), chosen["name"].to_numpy(object)
