"""The roads beside a point: how far, where, and which way they run there."""

from collections.abc import Iterator
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from rsugis.arrays import count_up

POINTS_AT_ONCE = 20_000  # bounds the memory of the point-by-segment arrays


@dataclass(frozen=True, eq=False)
class RoadIndex:
    """Roads as straight segments, with a tree of their boxes."""

    tree: shapely.STRtree
    first: NDArray[np.int64]  # [road + 1] a road's segments are first[road]:first[road + 1]
    start: NDArray[np.complex128]  # [segment] x + iy
    vector: NDArray[np.complex128]  # [segment] from its start to its end


def to_complex(xy: NDArray[np.float64]) -> NDArray[np.complex128]:
    """Positions and headings are x + iy here, so that a turn is a quotient and a distance is `abs`."""
    return xy[:, 0] + 1j * xy[:, 1]


def cosine(a: NDArray[np.complex128], b: NDArray[np.complex128]) -> NDArray[np.float64]:
    """Of the angle between headings of length 1."""
    return (np.asarray(a) * np.conj(np.asarray(b))).real


def index_roads(roads: gpd.GeoDataFrame) -> RoadIndex:
    lines = roads.geometry.to_numpy()
    xy, road = shapely.get_coordinates(lines, return_index=True)
    points = to_complex(xy)
    vector = np.diff(points)
    real = (road[1:] == road[:-1]) & (vector != 0)
    first = np.searchsorted(road[:-1][real], np.arange(len(lines) + 1))
    return RoadIndex(shapely.STRtree(lines), first, points[:-1][real], vector[real])


def roads_beside(index: RoadIndex, points: NDArray[np.complex128], radius_m: float) -> Iterator[pd.DataFrame]:
    """A row for each point and road within the radius: point, road, distance_m, foot and heading.

    The rows come in at least one batch, and all those of one point are in the same batch.
    """
    for offset in range(0, max(len(points), 1), POINTS_AT_ONCE):
        batch = points[offset : offset + POINTS_AT_ONCE]
        x, y = batch.real, batch.imag
        point, road = index.tree.query(shapely.box(x - radius_m, y - radius_m, x + radius_m, y + radius_m))
        pair, place = count_up(index.first[road + 1] - index.first[road])
        segment = index.first[road][pair] + place
        vector = index.vector[segment]
        relative = batch[point][pair] - index.start[segment]
        to_foot = np.clip((relative / vector).real, 0, 1) * vector - relative
        distance = np.abs(to_foot)
        near = np.flatnonzero(distance <= radius_m)
        near = near[np.lexsort((distance[near], pair[near]))]
        near = near[np.diff(pair[near], prepend=-1) > 0]
        yield pd.DataFrame(
            {
                "point": point[pair[near]] + offset,
                "road": road[pair[near]],
                "distance_m": distance[near],
                "foot": batch[point[pair[near]]] + to_foot[near],
                "heading": vector[near] / np.abs(vector[near]),
            }
        )


def cheapest(pairs: pd.DataFrame, cost: NDArray[np.float64]) -> pd.DataFrame:
    """Each point's row of least cost. An infinite cost rules a row out."""
    order = np.lexsort((pairs["road"], cost, pairs["point"]))
    return pairs.iloc[order[np.isfinite(cost[order])]].drop_duplicates("point")
