"""Lay a sequence of points on the roads: list the places near each, and then choose among them."""

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from rsugis.arrays import Flags, Floats, Ints
from rsugis.journeys.routing import Network
from rsugis.traffic.matching import RoadIndex, roads_beside


def places_near(
    network: Network, index: RoadIndex, points: NDArray[np.complex128], radius_m: float, most: int
) -> tuple[Floats, Floats]:
    """Return `[point, place]`, nearest first: the chainage, and the distance, which is infinite for none.

    Each road gives a point at most one place.
    """
    near = pd.concat(roads_beside(index, points, radius_m)).sort_values(["point", "distance_m", "road"])
    near = near.assign(rank=near.groupby("point").cumcount().to_numpy())
    near = near[near["rank"] < most]
    point, rank, road, foot = (near[name].to_numpy() for name in ("point", "rank", "road", "foot"))
    lines = network.roads.geometry.to_numpy()[road]
    along_m = shapely.line_locate_point(lines, shapely.points(foot.real, foot.imag))
    place_m, offset_m = np.zeros((len(points), most)), np.full((len(points), most), np.inf)
    place_m[point, rank], offset_m[point, rank] = network.chainage.start_m[road] + along_m, near["distance_m"]
    return place_m, offset_m


def choose_places(own_cost: Floats, step_cost: Floats, follows: Flags) -> Ints:
    """Choose a place for each point, at the least total cost along each run of points that follow on.

    The costs are `[point, place]`, and `[point, place, place of the next point]`. This is Viterbi's
    algorithm, and all runs advance together, a point at a time.
    """
    total, came_from = own_cost.copy(), np.zeros(own_cost.shape, np.int8)
    goes_on, rounds = np.append(follows, False), []
    point = np.flatnonzero(np.append(True, ~follows))
    while len(point := point[goes_on[point]]):
        through = total[point, :, None] + step_cost[point]
        point = point + 1
        total[point] += through.min(axis=1)
        came_from[point] = through.argmin(axis=1)
        rounds.append(point)
    choice = total.argmin(axis=1)
    for point in reversed(rounds):
        choice[point - 1] = came_from[point, choice[point]]
    return choice
