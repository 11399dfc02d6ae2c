"""What each pole of a plan reaches, as stretches of road."""

import numpy as np
import shapely

from rsugis.arrays import Floats, Lists
from rsugis.geometry import Shapes
from rsugis.radio.protocol import Radio


def reached_roads(radio: Radio, xy: Floats) -> Shapes:
    """Return a MultiLineString for each position: the very road that the plan counts as in range of it."""
    pieces, footprints = radio.cells.pieces, radio.footprints(xy)
    cell_pieces = Lists(np.arange(len(pieces.cell) + 1), pieces.cell).inverted(radio.cells.count)
    reached = cell_pieces.take(footprints.items)
    unit = np.repeat(np.arange(len(xy)), np.diff(reached.start[footprints.start]))
    piece = reached.items[np.lexsort((reached.items, unit))]

    # Pieces that follow one another on a road are one line: the start of the first, then the end of each.
    opens = np.diff(piece, prepend=-2) != 1
    opens |= (np.diff(pieces.road[piece], prepend=-1) != 0) | (np.diff(unit, prepend=-1) != 0)
    first, line = np.flatnonzero(opens), np.cumsum(opens) - 1
    points = np.insert(pieces.end_xy[piece], first, pieces.start_xy[piece[first]], axis=0)
    shapes = np.full(len(xy), shapely.MultiLineString(), dtype=object)
    if len(first):
        # Cuts that lie on a straight line are dropped.
        lines = shapely.simplify(
            shapely.linestrings(points, indices=np.insert(line, first, line[first])), 1e-3
        )
        shapely.multilinestrings(lines, indices=unit[first], out=shapes)
    return shapes
