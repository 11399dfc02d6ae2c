"""A radio whose cells fit the planner's places: none straddles a border, and heavy points have their own."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray
from scipy import sparse

from rsugis.arrays import Flags, Floats, Ints, Lists, sums
from rsugis.city.city import City
from rsugis.city.grid import Pieces
from rsugis.city.sites import Sites
from rsugis.city.streets.routes import DrivingRules, Waypoints
from rsugis.places.districts import Districts
from rsugis.places.points import Points
from rsugis.radio.protocol import Cells, Radio
from rsugis.radio.spots import Spots
from rsugis.results.summary import RadioFacts
from rsugis.traffic.overlay import cut_at_edges, polygon_edges

# Points get at most one cell for this much road. Where there are more, their errors at the edge of the range
# cancel out, so the lighter ones share their road's cell.
_ROAD_M_PER_SPOT, _FEWEST_SPOTS = 50.0, 2_000
_POSITIONS_IN_A_BATCH = 50_000


@dataclass(frozen=True, eq=False)
class _Layout:
    """The plain radio's cells, then the further parts of those that borders divide, then the spots."""

    cells: Cells
    part_of: Ints  # [further part]: the plain cell with which it is covered
    spots: Spots | None
    cell_district: Ints  # [cell], or -1
    point_cell: Ints  # [point]


@dataclass(frozen=True, eq=False)
class PlacesRadio:
    """A `Radio` that covers the very same road as `plain`, so places alone change no plan."""

    plain: Radio
    city: City
    points: Points | None
    districts: Districts | None

    @property
    def cells(self) -> Cells:
        return self._layout.cells

    @property
    def cell_district(self) -> Ints:
        """[cell]: its district, or -1."""
        return self._layout.cell_district

    @property
    def point_cell(self) -> Ints:
        """[point]: its cell."""
        return self._layout.point_cell

    def footprints(self, xy: Floats) -> Lists:
        part_of, spots = self._layout.part_of, self._layout.spots
        if not len(part_of) and spots is None:
            return self.plain.footprints(xy)
        batches = []
        for some in np.split(xy, range(_POSITIONS_IN_A_BATCH, len(xy), _POSITIONS_IN_A_BATCH)):
            plain = self.plain.footprints(some).matrix(self.plain.cells.count, np.bool_)
            blocks = [plain, plain[:, part_of]]
            if spots is not None:
                blocks.append(self.plain.reaches(some, spots).matrix(len(spots.xy), np.bool_))
            batches.append(sparse.hstack(blocks, format="csr"))
        return Lists.of(sparse.vstack(batches, format="csr"))

    def estimate_size(self) -> tuple[int, int]:
        cells, footprint = self.plain.estimate_size()
        spots = 0 if self.points is None else min(len(self.points.weight), self._most_spots)
        return cells + spots, round(footprint * (1 + spots / cells))

    def describe(self) -> RadioFacts:
        return self.plain.describe()

    def cautions(self, xy: Floats, units: str) -> list[str]:
        return self.plain.cautions(xy, units)

    def reaches(self, xy: Floats, spots: Spots) -> Lists:
        return self.plain.reaches(xy, spots)

    def sites(self, *, signals_only: bool, excluded: shapely.Geometry | None, skipped: Flags) -> Sites:
        return self.plain.sites(signals_only=signals_only, excluded=excluded, skipped=skipped)

    def waypoints(self, choose_stands: Callable[[float], Floats], rules: DrivingRules) -> Waypoints:
        return self.plain.waypoints(choose_stands, rules)

    @property
    def _most_spots(self) -> int:
        return max(_FEWEST_SPOTS, int(self.city.roads["length_m"].sum() / _ROAD_M_PER_SPOT))

    @cached_property
    def _layout(self) -> _Layout:
        plain, points, districts, none = self.plain.cells, self.points, self.districts, np.empty(0, np.int64)
        if points is None and districts is None:
            return _Layout(plain, none, None, np.full(plain.count, -1), none)
        pieces, piece_district = plain.pieces, np.full(len(plain.pieces.cell), -1)
        point_cell = point_district = point_spot = spot_point = none
        if districts is not None:
            pieces, piece_district = _cut_at_borders(self.city, pieces, districts)
        if points is not None:
            point_cell = plain.cell_of(points.spots)
            point_district = (
                districts.district_at(points.given_xy) if districts else np.full(len(point_cell), -1)
            )
            point_spot, spot_point = _choose_spots(points, point_district, self._most_spots)

        shares_a_cell = point_spot < 0
        number, part_of, cell_district = _divide(
            np.append(pieces.cell, point_cell[shares_a_cell]),
            np.append(piece_district, point_district[shares_a_cell]),
            plain.count,
        )
        own_cell = len(cell_district) + point_spot
        own_cell[shares_a_cell] = number[len(pieces.cell) :]
        lies_in = np.concatenate([np.arange(plain.count), part_of, point_cell[spot_point]])
        return _Layout(
            cells=Cells(
                replace(pieces, cell=number[: len(pieces.cell)]), plain.map_grid, plain.map_square[lies_in]
            ),
            part_of=part_of,
            spots=None if points is None else points.spots.select(spot_point),
            cell_district=np.append(cell_district, point_district[spot_point]),
            point_cell=own_cell,
        )


def _choose_spots(points: Points, district: Ints, most: int) -> tuple[Ints, Ints]:
    """Choose the heaviest positions. Return each point's number among them or -1, and a point of each."""
    keys = pd.DataFrame(points.spots.xy).assign(district=district)
    position = keys.groupby(list(keys)).ngroup().to_numpy()
    chosen = np.sort(np.argsort(-sums(position, points.weight), kind="stable")[:most])
    return pd.Index(chosen).get_indexer(position), np.unique(position, return_index=True)[1][chosen]


def _divide(cell: Ints, district: Ints, cells: int) -> tuple[NDArray[np.int32], Ints, Ints]:
    """Give each pair of a cell and a district a number. A cell's first pair keeps the cell's own.

    Return the number of each pair, the cell of each further number, and the district of every number.
    """
    cell_district = np.full(cells, np.iinfo(np.int64).max)
    np.minimum.at(cell_district, cell, district)
    is_further = district != cell_district[cell]
    further, part = np.unique(np.column_stack([cell, district])[is_further], axis=0, return_inverse=True)
    number = cell.astype(np.int32)
    number[is_further] = cells + part.ravel()
    return number, further[:, 0], np.append(cell_district, further[:, 1])


def _cut_at_borders(city: City, pieces: Pieces, districts: Districts) -> tuple[Pieces, Ints]:
    """Cut the pieces so that each lies in one district, and return the district of each, or -1."""
    edges = polygon_edges(districts.table.geometry.to_numpy())
    is_crossed = np.zeros(len(city.roads), np.bool_)
    is_crossed[city.roads.sindex.query(shapely.linestrings(edges), predicate="intersects")[1]] = True
    crossed, whole = np.flatnonzero(is_crossed[pieces.road]), np.flatnonzero(~is_crossed[pieces.road])
    cut, low, high = cut_at_edges(pieces.start_xy[crossed], pieces.end_xy[crossed], edges)
    # Two neighbours cut a road at the same place, but for rounding.
    low, high = low.round(9), high.round(9)
    piece = np.append(whole, crossed[cut[high > low]])
    low, high = (
        np.append(np.zeros(len(whole)), low[high > low]),
        np.append(np.ones(len(whole)), high[high > low]),
    )
    order = np.argsort(piece, kind="stable")
    parts, low, high = pieces.select(piece[order]), low[order, None], high[order, None]
    step = parts.end_xy - parts.start_xy
    parts = replace(
        parts,
        length_m=parts.length_m * (high - low).ravel(),
        start_xy=parts.start_xy + low * step,
        end_xy=parts.end_xy - (1 - high) * step,
    )

    # A road that no border crosses lies where its first piece does.
    is_asked = is_crossed[parts.road] | (np.diff(parts.road, prepend=-1) != 0)
    district = districts.district_at((parts.start_xy[is_asked] + parts.end_xy[is_asked]) / 2)
    return parts, district[np.cumsum(is_asked) - 1]
