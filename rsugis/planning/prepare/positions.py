"""The distinct positions of poles and transit vehicles, and what a unit covers from each."""

import numpy as np
import pandas as pd

from rsugis.arrays import Floats
from rsugis.objectives.protocol import Positions
from rsugis.radio.protocol import Radio


def cover_positions(radio: Radio, site_xy: Floats, vehicle_xy: Floats) -> Positions:
    """Work out each footprint once: trips repeat, so vehicles share many positions."""
    points = np.ascontiguousarray(vehicle_xy).view(np.complex128)[..., 0]
    in_service = ~np.isnan(points)
    position, distinct = pd.factorize(points[in_service])
    tracks = np.full(points.shape, -1, np.int32)
    tracks[in_service] = len(site_xy) + position
    footprints = radio.footprints(np.vstack([site_xy, np.column_stack([distinct.real, distinct.imag])]))
    return Positions(footprints, np.arange(len(site_xy), dtype=np.int32), tracks)
