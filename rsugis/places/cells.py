"""Any radio, with cells that fit the planner's places: none straddles a border, and what is heavy is exact.

A cell is covered whole or not at all. The solver seeks out that rounding, which is slight for a city but not
for one heavy point, or for the main road of a small district.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from rsugis.arrays import Flags, Floats, Ints, Lists, sums
from rsugis.city.city import City
from rsugis.city.grid import Pieces, cut_segments
from rsugis.city.sites import Sites
from rsugis.city.waypoints import DrivingRules, Waypoints
from rsugis.geometry import cut_at_edges, polygon_edges
from rsugis.places.districts import Districts
from rsugis.places.points import Points
from rsugis.radio.cells import Spots, along_roads
from rsugis.radio.models import Cells, Radio
from rsugis.results.summary import RadioFacts

# Points get at most one cell for this much road. Where there are more, their errors at the edge of the range
# cancel out, so the lighter ones share their road's cell.
_ROAD_M_PER_POINT_CELL, _FEWEST_POINT_CELLS = 50.0, 2_000
# Where a minimum is asked, a cell holds at most this share of its district's traffic, or this length of road.
_MOST_OF_A_DISTRICT, _SHORTEST_BIT_M = 0.002, 5.0
_POSITIONS_IN_A_BATCH = 50_000


@dataclass(frozen=True, eq=False)
class _FittedCells:
    """The plain radio's cells, then the further parts of those that borders divide, then the spots."""

    cells: Cells
    cell_district: Ints  # [cell], or -1
    part_of: Ints  # [further part]: the plain cell with which it is covered
    spots: Spots  # at which each of the last cells is judged
    point_cell: Ints  # [point]

    def with_spots(self, spots: Spots, lies_in: Ints, district: Ints) -> "_FittedCells":
        """Add a cell for each spot, which `lies_in` an earlier one."""
        square = self.cells.map_square
        cells = replace(self.cells, map_square=np.append(square, square[lies_in]))
        cell_district = np.append(self.cell_district, district)
        return replace(self, cells=cells, cell_district=cell_district, spots=self.spots.then(spots))


@dataclass(frozen=True, eq=False)
class PlacesRadio:
    """A `Radio` that covers the very same road as `plain`, unless a district asks for a minimum."""

    plain: Radio
    city: City
    daily_traffic: Floats  # [road]
    points: Points | None
    districts: Districts | None

    @property
    def cells(self) -> Cells:
        return self._fitted.cells

    @property
    def cell_district(self) -> Ints:
        """[cell]: its district, or -1."""
        return self._fitted.cell_district

    @property
    def point_cell(self) -> Ints:
        """[point]: its cell."""
        return self._fitted.point_cell

    def footprints(self, xy: Floats) -> Lists:
        part_of, spots = self._fitted.part_of, self._fitted.spots
        if not len(part_of) and not len(spots.xy):
            return self.plain.footprints(xy)
        batches = []
        for some in np.split(xy, range(_POSITIONS_IN_A_BATCH, len(xy), _POSITIONS_IN_A_BATCH)):
            plain = self.plain.footprints(some).matrix(self.plain.cells.count, np.bool_)
            blocks = [plain, plain[:, part_of]]
            if len(spots.xy):
                blocks.append(self.plain.reaches(some, spots).matrix(len(spots.xy), np.bool_))
            batches.append(sparse.hstack(blocks, format="csr"))
        return Lists.of(sparse.vstack(batches, format="csr"))

    def estimate_size(self) -> tuple[int, int]:
        cells, footprint = self.plain.estimate_size()
        spots = 0 if self.points is None else min(len(self.points.weight), _most_point_cells(self.city))
        spots += 0 if self.districts is None else _most_bits(self.city, self.districts)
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

    @cached_property
    def _fitted(self) -> _FittedCells:
        fitted = _plain_cells(self.plain.cells, self.city)
        if self.districts is not None:
            fitted = _divide_at_borders(fitted, self.city, self.districts)
            fitted = _refine_for_minimums(fitted, self.city, self.districts, self.daily_traffic)
        return fitted if self.points is None else _add_points(fitted, self.city, self.points, self.districts)


def _plain_cells(cells: Cells, city: City) -> _FittedCells:
    none = np.empty(0, np.int64)
    return _FittedCells(
        cells, np.full(cells.count, -1), none, along_roads(city.roads, none, np.empty(0)), none
    )


def _divide_at_borders(plain: _FittedCells, city: City, districts: Districts) -> _FittedCells:
    """Give each district its own part of a cell. The first part keeps the cell's number."""
    cells = plain.cells
    pieces, district = _cut_at_borders(city, cells.pieces, districts)
    cell_district = np.full(cells.count, len(districts.table) - 1)
    np.minimum.at(cell_district, pieces.cell, district)
    is_further = district != cell_district[pieces.cell]
    part, first = _number_rows(pieces.cell[is_further], district[is_further])
    part_of, cell = pieces.cell[is_further][first], pieces.cell.copy()
    cell[is_further] = cells.count + part
    square = np.append(cells.map_square, cells.map_square[part_of])
    return replace(
        plain,
        cells=Cells(replace(pieces, cell=cell), cells.map_grid, square),
        cell_district=np.append(cell_district, district[is_further][first]),
        part_of=part_of,
    )


def _refine_for_minimums(
    fitted: _FittedCells, city: City, districts: Districts, daily_traffic: Floats
) -> _FittedCells:
    """Cut into short bits the road of each cell that holds much of a district which asks for a share."""
    pieces, district = fitted.cells.pieces, fitted.cell_district
    cell_traffic = sums(pieces.cell, pieces.length_m * daily_traffic[pieces.road], fitted.cells.count)
    most = _MOST_OF_A_DISTRICT * sums(district + 1, cell_traffic)[district + 1]
    is_asking = np.append(districts.table["min_share"] > 0, False)[district]
    # A tunnel's cells are short already.
    is_cut = (is_asking & (cell_traffic > most))[pieces.cell] & ~city.roads["tunnel"].to_numpy()[pieces.road]
    if not is_cut.any():
        return fitted

    # On this scale each bit has length 1. A piece that is not cut has none.
    bits_per_m = np.zeros(len(is_cut))
    bits_per_m[is_cut] = daily_traffic[pieces.road[is_cut]] / most[pieces.cell[is_cut]]
    bits_per_m = bits_per_m.clip(max=1 / _SHORTEST_BIT_M)
    scale = (_metres_before(pieces)[:, None] + np.outer(pieces.length_m, [0, 1])) * bits_per_m[:, None]
    whole, start_xy, end_xy = cut_segments(pieces.start_xy, pieces.end_xy, scale[:, :1], scale[:, 1:])
    pieces = Pieces(
        pieces.road[whole], pieces.cell[whole], np.hypot(*(end_xy - start_xy).T), start_xy, end_xy
    )

    in_bit = np.flatnonzero(is_cut[whole])
    road, cell, length_m = pieces.road[in_bit], pieces.cell[in_bit], pieces.length_m[in_bit]
    middle_m = _metres_before(pieces)[in_bit] + length_m / 2
    opens = np.diff(in_bit, prepend=-2) != 1
    for key in (road, cell, np.floor(middle_m * bits_per_m[whole[in_bit]])):
        opens[1:] |= np.diff(key) != 0
    bit = np.cumsum(opens) - 1
    pieces.cell[in_bit] = fitted.cells.count + bit
    spots = along_roads(city.roads, road[opens], sums(bit, middle_m * length_m) / sums(bit, length_m))
    fitted = replace(fitted, cells=replace(fitted.cells, pieces=pieces))
    return fitted.with_spots(spots, cell[opens], district[cell[opens]])


def _most_bits(city: City, districts: Districts) -> int:
    """Estimate the cells that `_refine_for_minimums` adds, from above."""
    asking = np.count_nonzero(districts.table["min_share"] > 0)
    return int(min(3 * asking / _MOST_OF_A_DISTRICT, city.roads["length_m"].sum() / _SHORTEST_BIT_M))


def _most_point_cells(city: City) -> int:
    return max(_FEWEST_POINT_CELLS, int(city.roads["length_m"].sum() / _ROAD_M_PER_POINT_CELL))


def _add_points(
    fitted: _FittedCells, city: City, points: Points, districts: Districts | None
) -> _FittedCells:
    """Give cells of their own to the heaviest positions, and to those across a border from their road."""
    position, first = _number_rows(*points.spots.xy.T)
    spots = points.spots.select(first)
    road_cell = fitted.cells.cell_of(spots)
    district = np.full(len(first), -1) if districts is None else districts.district_at(spots.xy)
    has_own = district != fitted.cell_district[road_cell]
    # Shuffled, so that of equal weights those of one end of the city do not all come first.
    shuffled = np.random.default_rng(0).permutation(len(first))
    heaviest = shuffled[np.argsort(-sums(position, points.weight)[shuffled], kind="stable")]
    has_own[heaviest[: _most_point_cells(city)]] = True
    cell = np.where(has_own, fitted.cells.count + np.cumsum(has_own) - 1, road_cell)
    fitted = fitted.with_spots(spots.select(has_own), road_cell[has_own], district[has_own])
    return replace(fitted, point_cell=cell[position])


def _number_rows(*columns: Ints | Floats) -> tuple[Ints, Ints]:
    """Number the distinct rows of these columns in order. Return each row's number, and the first of each."""
    number = pd.Series(columns[0]).groupby(list(columns)).ngroup().to_numpy(np.int64)
    return number, np.unique(number, return_index=True)[1]


def _metres_before(pieces: Pieces) -> Floats:
    """[piece]: how far along its road it starts."""
    before_m = np.cumsum(pieces.length_m) - pieces.length_m
    return before_m - before_m[np.searchsorted(pieces.road, pieces.road)]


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
