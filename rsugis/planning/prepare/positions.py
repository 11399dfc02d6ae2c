"""The distinct positions of poles and transit vehicles, and what a unit covers from each."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rsugis.arrays import Flags, Floats, Ints
from rsugis.objectives.protocol import Positions
from rsugis.planning.deployment import POSITION_DECIMALS
from rsugis.planning.prepare.slots import Slots
from rsugis.radio.protocol import Radio
from rsugis.transit.fleets import Fleets
from rsugis.transit.positions import locate_vehicles
from rsugis.transit.timetable import Timetable


@dataclass(frozen=True, eq=False)
class Vehicles:
    """The timetable's duties as the solver sees them. There are none without a timetable."""

    xy: Floats  # [duty, slot, 2], NaN out of service
    fleet: Ints  # [duty], or -1 if it may carry no unit
    workday: Ints  # [duty]: the duty whose `xy` holds its positions
    fleet_sizes: pd.Series  # [fleet]: its vehicles, by its name
    rotate: bool


def place_vehicles(
    timetable: Timetable | None, fleets: Fleets | None, slots: Slots, *, rotate: bool
) -> Vehicles:
    """Under rotation, the duties that one vehicle must drive in turn become one."""
    if timetable is None or fleets is None:
        none = np.empty(0, np.int64)
        return Vehicles(np.empty((0, len(slots), 2)), none, none, pd.Series(none), rotate=False)
    xy = locate_vehicles(timetable, slots.middles).round(POSITION_DECIMALS)
    workday = fleets.workday if rotate else np.arange(len(xy))
    is_later = workday != np.arange(len(xy))
    for duty in np.flatnonzero(is_later):
        xy[workday[duty]], xy[duty] = np.where(np.isnan(xy[duty]), xy[workday[duty]], xy[duty]), np.nan
    sizes = fleets.table.set_index("fleet")["vehicles"]
    return Vehicles(xy, np.where(is_later, -1, fleets.of_duty), workday, sizes, rotate)


def only_tracks(positions: Positions, is_kept: Flags) -> Positions:
    """Take the other vehicles off the road, so that no plan gains by them. Every vehicle keeps its number."""
    if is_kept.all():
        return positions
    return replace(positions, tracks=np.where(is_kept[:, None], positions.tracks, -1).astype(np.int32))


def cover_positions(radio: Radio, site_xy: Floats, vehicle_xy: Floats) -> Positions:
    """Work out each footprint once: trips repeat, so vehicles share many positions."""
    points = np.ascontiguousarray(vehicle_xy).view(np.complex128)[..., 0]
    in_service = ~np.isnan(points)
    position, distinct = pd.factorize(points[in_service])
    tracks = np.full(points.shape, -1, np.int32)
    tracks[in_service] = len(site_xy) + position
    footprints = radio.footprints(np.vstack([site_xy, np.column_stack([distinct.real, distinct.imag])]))
    return Positions(footprints, np.arange(len(site_xy), dtype=np.int32), tracks)
