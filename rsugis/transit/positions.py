"""Where the vehicles of a timetable are, and the lines that they run."""

from collections.abc import Sequence

import numpy as np
import shapely
from numpy.typing import ArrayLike, NDArray

from rsugis.arrays import Floats, count_up
from rsugis.errors import InputError
from rsugis.reading.values import quote
from rsugis.transit.motion import Motion
from rsugis.transit.routes import find_routes
from rsugis.transit.timetable import Timetable

_BATCH = 2_000  # duties placed at once, which bounds the temporary arrays


def locate_vehicles(timetable: Timetable, seconds: ArrayLike) -> NDArray[np.float64]:
    """Return [vehicle, time, 2] positions in the timetable's CRS: NaN out of service or outside the area."""
    order = np.argsort(seconds, kind="stable")
    times = np.asarray(seconds, float)[order]
    positions = np.full((len(timetable.vehicles), len(times), 2), np.nan)
    for motion, duties in timetable.tracks:
        for offset in range(0, len(duties), _BATCH):
            batch = duties.iloc[offset : offset + _BATCH]
            vehicle, start, end, until, clock = (
                batch[["vehicle", "start", "end", "until", "clock"]].to_numpy().T
            )
            first = np.searchsorted(times, start)
            # A duty holds from its start up to `until`, when the vehicle's next one may begin.
            duty, step = count_up(np.searchsorted(times, until) - first)
            time = first[duty] + step
            xy = motion.position_at(clock[duty] + np.minimum(times[time], end[duty]) - start[duty])
            inside = motion.area.contains(xy)
            positions[vehicle[duty[inside]], order[time[inside]]] = xy[inside]
    return positions


def trace_vehicles(timetable: Timetable, vehicles: Sequence[int]) -> list[shapely.MultiLineString]:
    """Return the distinct paths of each vehicle's duties, within the area, in the timetable's CRS."""
    lines: dict[int, list[shapely.LineString]] = {int(vehicle): [] for vehicle in vehicles}
    for motion, duties in timetable.tracks:
        driven = duties.loc[duties["vehicle"].isin(lines), ["vehicle", "path"]].drop_duplicates()
        paths = {path: _trace_path(motion, path) for path in driven["path"].unique()}
        for vehicle, path in driven.to_numpy():
            lines[vehicle] += paths[path]
    return [shapely.MultiLineString(lines[int(vehicle)]) for vehicle in vehicles]


def route_line(timetable: Timetable, route: str, source: str = "route") -> shapely.MultiLineString:
    """Return the path that most of a route's trips take and, if it has one, its commonest way back.

    The lines are in the timetable's CRS and the direction of travel, and are not clipped to the area.
    `route` is a name, or else a route_id. An InputError blames `source`.
    """
    name = str(route).strip()
    routes = timetable.routes[find_routes(timetable.routes, name, source)]
    patterns = [
        (len(trips), motion.path_xy(trips["path"].iloc[0]), trips["route"].iloc[0])
        for motion, duties in timetable.tracks
        for _, trips in duties[duties["route"].isin(routes.index)].groupby("path")
    ]
    patterns = sorted((pattern for pattern in patterns if len(pattern[1]) > 1), key=lambda each: -each[0])
    if not patterns:
        cause = f"route {quote(name)} does not run in the area during the hours of {timetable.date}"
        raise InputError(
            source, cause, "Check the date, hours, modes and exclude_routes, or draw it as a line."
        )
    running = routes.loc[[row for _, _, row in patterns]].drop_duplicates("operator")
    if len(running) > 1:
        choices = " or ".join(f"{quote(row.route_id)} ({row.operator})" for row in running.itertuples())
        raise InputError(
            source, f"several operators run a route {quote(name)}", f"Give a route_id: {choices}."
        )

    main, *others = (xy for _, xy, _ in patterns)
    # A path runs back if its ends lie nearer to the main one's when they are swapped.
    ends = main[[0, -1]]
    back = [xy for xy in others if _apart_m(xy[[-1, 0]], ends) < _apart_m(xy[[0, -1]], ends)]
    return shapely.MultiLineString([shapely.LineString(xy).simplify(0.1) for xy in [main, *back[:1]]])


def _apart_m(points: Floats, others: Floats) -> float:
    return float(np.hypot(*(points - others).T).sum())


def _trace_path(motion: Motion, path: int) -> list[shapely.LineString]:
    """Keep the segments with an end in the area. An intersection would cut a line where it meets itself."""
    xy = motion.path_xy(path)
    if len(xy) == 1:  # a trip that never moves still needs a valid line
        xy = xy + np.array([[0, 0], [1, 0]])
    inside = motion.area.contains(xy)
    edges = np.flatnonzero(np.diff(inside[:-1] | inside[1:], prepend=False, append=False))
    return [shapely.LineString(xy[first : last + 1]).simplify(0.1) for first, last in edges.reshape(-1, 2)]
