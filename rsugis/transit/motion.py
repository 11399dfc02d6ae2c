"""Where each trip is at each moment, as arrays that one interpolation reads for a whole fleet."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rsugis.arrays import Floats, Ints, sums
from rsugis.transit.feed import Area, Feed
from rsugis.transit.fields import to_keys
from rsugis.transit.modes import ROAD_MODES
from rsugis.transit.shapes import Path, Router, StreetWay, match_path, read_shapes, straight_path, street_path
from rsugis.transit.stop_times import Calls


@dataclass(frozen=True, eq=False)
class Motion:
    """A feed's paths laid end to end on one axis of distance, and its trips on one axis of time."""

    area: Area
    xy: Floats  # [vertex, 2]
    along_m: Floats  # [vertex] rising
    path_bounds: NDArray[np.intp]  # [path + 1] the first vertex of each
    knot_clock: Floats  # [knot] rising: when a trip reaches or leaves a timed stop
    knot_m: Floats  # [knot] where on the axis of distance that is

    def path_xy(self, path: int) -> Floats:
        return self.xy[self.path_bounds[path] : self.path_bounds[path + 1]]

    def distance_at(self, clock: Floats) -> Floats:
        return np.interp(clock, self.knot_clock, self.knot_m)

    def position_at(self, clock: Floats) -> Floats:
        along_m = self.distance_at(clock)
        return np.column_stack([np.interp(along_m, self.along_m, self.xy[:, axis]) for axis in (0, 1)])

    def enters_area(self, start_clock: Floats, end_clock: Floats) -> NDArray[np.bool_]:
        """Say whether each trip is in the area at some time between two moments of it."""
        inside = np.r_[0, np.cumsum(self.area.contains(self.xy))]
        first, last = (np.searchsorted(self.along_m, self.distance_at(c)) for c in (start_clock, end_clock))
        at_start, at_end = (self.area.contains(self.position_at(c)) for c in (start_clock, end_clock))
        return (inside[last] > inside[first]) | at_start | at_end


def build_motion(
    feed: Feed, trips: pd.DataFrame, calls: Calls, area: Area, router: Router | None
) -> tuple[Motion, pd.DataFrame]:
    """Lay out the trips, which are in the order of their calls, and give each its `path` and `clock`.

    `clock` is the moment of its departure on the motion's axis of time.
    """
    bounds = calls.bounds()
    paths, path_of = _find_paths(feed, trips, calls, area, router)
    # A metre and a second between neighbours keep interpolation from running over from one to the next.
    origin_m = np.r_[0, np.cumsum([path.along_m[-1] + 1 for path in paths])]
    clock = np.r_[0, np.cumsum(trips["duration"] + 1)][:-1]

    counts, duration = np.diff(bounds), trips["duration"].to_numpy()
    call_m = np.concatenate([paths[path].stops_m for path in path_of]) + np.repeat(origin_m[path_of], counts)
    start, end = np.repeat(clock, counts)[:, None], np.repeat(clock + duration, counts)[:, None]
    times = np.clip(calls.times + np.repeat(clock - trips["start"].to_numpy(), counts)[:, None], start, end)
    # Blank times are left out, and so interpolated by distance. So is a stop that, in a timetable of whole
    # minutes, has the time of the stop before or of the trip's end: the vehicle would have to jump to it.
    rising = np.diff(np.fmax.accumulate(times.ravel()), prepend=-1).reshape(-1, 2) > 0
    knots = rising & (times < end)
    knots[bounds[1:] - 1, 0] = True
    motion = Motion(
        area,
        np.concatenate([path.xy for path in paths]),
        np.concatenate([path.along_m + origin for path, origin in zip(paths, origin_m, strict=False)]),
        np.r_[0, np.cumsum([len(path.xy) for path in paths])],
        times[knots],
        np.repeat(call_m, knots.sum(axis=1)),
    )
    return motion, trips.assign(path=path_of, clock=clock)


def _find_paths(
    feed: Feed, trips: pd.DataFrame, calls: Calls, area: Area, router: Router | None
) -> tuple[list[Path], NDArray[np.intp]]:
    """Find the path of each pattern: a shape, a sequence of stops, and whether it is driven on the roads.

    Return the paths, and [trip] -> path.
    """
    keys, named = to_keys(trips["shape_id"]), (trips["shape_id"] != "").to_numpy()
    shapes = read_shapes(feed.files, np.unique(keys[named]), area) if named.any() else {}
    on_roads = feed.routes["mode"].isin(ROAD_MODES).to_numpy()[trips["route"]]
    known: dict[tuple[int, bytes, bool], int] = {}
    paths: list[Path] = []
    to_route: dict[int, Floats] = {}  # path -> its stops
    path_of = np.empty(len(trips), np.intp)
    for trip, (key, (first, last)) in enumerate(zip(keys.tolist(), pairwise(calls.bounds()), strict=True)):
        pattern = key, calls.stop[first:last].tobytes(), on_roads[trip]
        if pattern not in known:
            known[pattern] = len(paths)
            xy, times = feed.stops.xy[calls.stop[first:last]], calls.times[first:last, 1].astype(float)
            path = match_path(xy, times, shapes[key]) if key in shapes else None
            if path is None and on_roads[trip]:
                to_route[len(paths)] = xy
            paths.append(path or straight_path(xy))
        path_of[trip] = known[pattern]

    ways = dict(zip(to_route, router(list(to_route.values())), strict=True)) if router and to_route else {}
    paths = [street_path(ways[number]) if number in ways else path for number, path in enumerate(paths)]

    reported = sums(path_of, trips["reported"].to_numpy()).astype(int)  # [path] the date's trips
    has_shape = np.array([key in shapes for key in keys.tolist()])
    fits, is_routed = np.array([path.on_shape for path in paths])[path_of], np.isin(path_of, list(ways))
    for lacking, reason in (
        (~named, "with no shape"),
        (named & ~has_shape, "whose shape is missing from shapes.txt"),
        (has_shape & ~fits, "where the shape does not fit them"),
    ):
        text = f"drew straight lines between the stops of {{}} {reason}."
        feed.files.warn_count(int(trips["reported"][lacking & ~is_routed].sum()), "trip", text)
    _warn_of_routing(feed, area, ways, reported)
    return paths, path_of


def _warn_of_routing(feed: Feed, area: Area, ways: dict[int, StreetWay], trips: Ints) -> None:
    """Count the trips that were put on the area's streets, and their hops within it that could not be."""
    routed = hops = straight = 0
    for path, way in ways.items():
        inside = area.contains(way.xy[way.stop_vertex])
        within = inside[:-1] & inside[1:]
        routed += trips[path] * inside.any()
        hops += trips[path] * within.sum()
        straight += trips[path] * (within & ~way.on_street).sum()
    text = "routed {} with no usable shape along the streets between their stops."
    if straight:
        text += (
            f" The map has no likely way for {straight:,} of their {hops:,} hops from stop to stop in the "
            "area, which are drawn as straight lines."
        )
    feed.files.warn_count(int(routed), "trip", text)
