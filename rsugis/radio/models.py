"""What a study asks of a radio, and the three models that answer."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
import shapely
from scipy import sparse

from rsugis.arrays import Flags, Floats, Ints, Lists, starts_of
from rsugis.city.buildings import Buildings
from rsugis.city.city import City
from rsugis.city.grid import Grid, Pieces, coarsen, count_cells, cut_roads
from rsugis.city.sites import Sites, centre_sites, junction_sites
from rsugis.city.waypoints import DrivingRules, Waypoints, cell_waypoints, street_waypoints
from rsugis.geometry import Shapes
from rsugis.radio.cells import (
    INSIDE_M,
    TUNNEL_BIT_M,
    LaidRoads,
    Spots,
    Tunnels,
    Walls,
    cells_in_range,
    index_walls,
    keep_in_sight,
    lay_roads,
    points_in_range,
)
from rsugis.results.summary import RadioFacts

# Along the side of the square that a unit covers. With fewer cells, plans exploit the rounding.
_CELLS_A_SIDE, _SITES_A_SIDE = 8, 3
_CELLS_IN_A_DISC = 85  # that hold road, where buses run

#: Behind buildings a usual link is heard nine times in ten at about this distance; see docs/model.md.
BLOCKED_RANGE_M = 100.0
# With longer bits, plans exploit the glimpses of a street that fall on a bit's point.
_LONGEST_BIT_M, _BITS_IN_RANGE = 15.0, 15
# Among buildings it matters which junction a pole is at, so nearly every one is a candidate.
_SITE_SPACING_M = 50.0
_CELLS_IN_SIGHT = 150  # from above: buses in central Porto and Helsinki cover about 110
_CELLS_IN_A_BATCH = 8_000_000


def inscribed_square_m(range_m: float) -> float:
    """Return the side of the largest square that lies within range of its centre."""
    return range_m * math.sqrt(2)


def _open_ground_facts(model: str, city: City) -> RadioFacts:
    """Describe a radio that sees no building."""
    return {
        "model": model,
        "blocked_range_m": None,
        "buildings": 0,
        "buildings_repaired": 0,
        "bare_street_share": None,
        "roads_file_has_buildings": city.roads_file_has_buildings,
        "tunnel_km": float(city.roads["length_m"][city.roads["tunnel"]].sum() / 1000),
    }


@dataclass(frozen=True, eq=False)
class Cells:
    """Where demand lies. A cell is some road that a unit covers either whole or not at all."""

    pieces: Pieces
    map_grid: Grid  # the squares of a plan's `cells` layer
    map_square: Ints  # [cell]: the one that it lies in

    @property
    def count(self) -> int:
        return len(self.map_square)

    def cell_of(self, spots: Spots) -> Ints:
        """Return the cell that holds each spot's point of its road."""
        pieces = self.pieces
        first, after = (np.searchsorted(pieces.road, spots.road, side) for side in ("left", "right"))
        edges_m = np.append(0, np.cumsum(pieces.length_m))
        piece = np.searchsorted(edges_m, edges_m[first] + spots.along_m, "right") - 1
        return pieces.cell[np.minimum(piece, after - 1)]


class Radio(Protocol):
    """A model of the radio, on one city. It does no large work until it is asked for its cells."""

    @property
    def cells(self) -> Cells: ...

    def estimate_size(self) -> tuple[int, int]:
        """Return, from above, the number of cells, and how many of them a bus covers at once."""

    def describe(self) -> RadioFacts:
        """Return what a plan's summary says of the radio. Maps take their shapes from it: see `shapes.py`."""

    def cautions(self, xy: Floats, units: str) -> list[str]:
        """Warn of the planner's own `units`, such as "sites", that reach less than they might expect."""

    def footprints(self, xy: Floats) -> Lists:
        """List the cells that a unit covers from each position."""

    def reaches(self, xy: Floats, spots: Spots) -> Lists:
        """List the spots that a unit reaches from each position, in no set order."""

    def sites(self, *, signals_only: bool, excluded: shapely.Geometry | None, skipped: Flags) -> Sites:
        """Return the places where a pole may stand, if the planner names none. `skipped` is [road]."""

    def waypoints(self, choose_stands: Callable[[float], Floats], rules: DrivingRules) -> Waypoints:
        """Return where controlled vehicles can be. `choose_stands` takes the spacing of the sites."""


@dataclass(frozen=True, eq=False)
class CellRadio:
    """The paper's `Radio`: a unit covers the square of the grid that it is in, and stands at its centre."""

    city: City
    range_m: float

    @cached_property
    def cells(self) -> Cells:
        grid = cut_roads(self.city.roads, inscribed_square_m(self.range_m))
        return Cells(grid.pieces, grid, np.arange(len(grid.columns)))

    def estimate_size(self) -> tuple[int, int]:
        return count_cells(self.city.roads, inscribed_square_m(self.range_m)), 1

    def describe(self) -> RadioFacts:
        return _open_ground_facts("cell", self.city)

    def cautions(self, xy: Floats, units: str) -> list[str]:
        return []

    def footprints(self, xy: Floats) -> Lists:
        cell = self.cells.map_grid.cell_at(xy)
        return Lists(starts_of((cell >= 0).astype(np.int64)), cell[cell >= 0].astype(np.int32))

    def reaches(self, xy: Floats, spots: Spots) -> Lists:
        units, in_cell = (self.footprints(each).matrix(self.cells.count) for each in (xy, spots.road_xy))
        return Lists.of(units @ in_cell.T.tocsr())

    def sites(self, *, signals_only: bool, excluded: shapely.Geometry | None, skipped: Flags) -> Sites:
        return centre_sites(
            self.city, self.cells.map_grid, signals_only=signals_only, excluded=excluded, skipped=skipped
        )

    def waypoints(self, choose_stands: Callable[[float], Floats], rules: DrivingRules) -> Waypoints:
        return cell_waypoints(self.city, self.cells.map_grid, rules)


@dataclass(frozen=True, eq=False)
class DiscRadio:
    """A `Radio` that covers all within range. Poles stand at junctions, and vehicles follow the streets."""

    city: City
    range_m: float
    daily_traffic: Floats  # [road]

    @property
    def cell_side_m(self) -> float:
        return inscribed_square_m(self.range_m) / _CELLS_A_SIDE

    @property
    def site_spacing_m(self) -> float:
        return inscribed_square_m(self.range_m) / _SITES_A_SIDE

    @property
    def bit_m(self) -> Floats:
        """[road]: the length of its cells; infinite where they are whole squares."""
        return np.where(self.city.roads["tunnel"], TUNNEL_BIT_M, np.inf)

    @property
    def outlines(self) -> Shapes | None:
        """The buildings, in which no default site may stand."""
        return None

    @cached_property
    def _grid(self) -> Grid:
        return cut_roads(self.city.roads, self.cell_side_m)

    @cached_property
    def _laid(self) -> LaidRoads:
        return lay_roads(self._grid, self.bit_m, self.daily_traffic)

    @cached_property
    def _tunnels(self) -> Tunnels:
        return Tunnels(self.city.roads, self._laid)

    @cached_property
    def _open_air_points(self) -> Floats:
        """The cells' points, less those deep in a tunnel: NaN is in range of nothing."""
        points = self._laid.points.copy()
        points[self._tunnels.cells[self._tunnels.is_deep]] = np.nan
        return points

    @cached_property
    def cells(self) -> Cells:
        map_grid, map_square = coarsen(self._grid, _CELLS_A_SIDE)
        return Cells(self._laid.pieces, map_grid, map_square[self._laid.square])

    def estimate_size(self) -> tuple[int, int]:
        length_m, bit_m = self.city.roads["length_m"].to_numpy(), self.bit_m
        # Each square that a road enters may round its bits up by one.
        bits = np.sum(length_m / bit_m + length_m / self.cell_side_m + 1, where=np.isfinite(bit_m))
        return count_cells(self.city.roads, self.cell_side_m) + int(bits), _CELLS_IN_A_DISC

    def describe(self) -> RadioFacts:
        return _open_ground_facts("disc", self.city)

    def cautions(self, xy: Floats, units: str) -> list[str]:
        inside = len(self._tunnels.locate(xy)[0])
        warning = (
            f"{inside:,} of the {len(xy):,} {units} lie on the line of a tunnel, so they count as inside it. "
            f"Move one that stands on the ground above to more than {INSIDE_M:g} m from that line."
        )
        return [warning] if inside else []

    def footprints(self, xy: Floats) -> Lists:
        return self._tunnels.apply(xy, self.footprints_in_the_open(xy), self.range_m)

    def footprints_in_the_open(self, xy: Floats) -> Lists:
        """List what each unit would cover if it were outside any tunnel."""
        return cells_in_range(xy, self._grid, self._laid.square, self._open_air_points, self.range_m)

    def reaches(self, xy: Floats, spots: Spots) -> Lists:
        is_below = spots.in_tunnel(self.city.roads)
        above, below = np.flatnonzero(~is_below), np.flatnonzero(is_below)
        outside = np.flatnonzero(~self._tunnels.is_sealed(xy))
        in_the_open = self.reaches_in_the_open(xy[outside], spots.select(above))
        unit, spot = np.repeat(outside, in_the_open.sizes), above[in_the_open.items]

        # A tunnel's cells are short enough to stand for the spots in them.
        near = np.flatnonzero(points_in_range(xy, spots.road_xy[below], self.range_m).sizes)
        if len(near):
            covered = self.footprints(xy[near]).matrix(self.cells.count, np.bool_)
            rows, columns = covered[:, self.cells.cell_of(spots.select(below))].nonzero()
            unit, spot = np.append(unit, near[rows]), np.append(spot, below[columns])
        pairs = np.ones(len(unit), np.bool_), (unit, spot)
        return Lists.of(sparse.csr_array(pairs, shape=(len(xy), len(spots.xy))))

    def reaches_in_the_open(self, xy: Floats, spots: Spots) -> Lists:
        """List the spots that each unit would reach if neither were in a tunnel."""
        return points_in_range(xy, spots.xy, self.range_m)

    def sites(self, *, signals_only: bool, excluded: shapely.Geometry | None, skipped: Flags) -> Sites:
        return junction_sites(
            self.city, spacing_m=self.site_spacing_m, traffic=self.daily_traffic, signals_only=signals_only,
            outlines=self.outlines, excluded=excluded, skipped=skipped,
        )  # fmt: skip

    def waypoints(self, choose_stands: Callable[[float], Floats], rules: DrivingRules) -> Waypoints:
        return street_waypoints(self.city, choose_stands(self.site_spacing_m), rules)


@dataclass(frozen=True, eq=False)
class SightLineRadio(DiscRadio):
    """A `Radio` that is the `DiscRadio`, cell for cell, on every road with no building in range."""

    buildings: Buildings
    blocked_range_m: float

    @property
    def outlines(self) -> Shapes:
        return self.buildings.outlines

    @cached_property
    def _is_built_up(self) -> Flags:
        """[road]: whether a building could come between it and a unit in range."""
        lines = self.city.roads.geometry.to_numpy()
        is_built_up = np.zeros(len(lines), np.bool_)
        if self.blocked_range_m < self.range_m:
            tree = shapely.STRtree(self.outlines)
            is_built_up[tree.query_nearest(lines, max_distance=self.range_m, all_matches=False)[0]] = True
        return is_built_up

    @cached_property
    def _walls(self) -> Walls:
        return index_walls(self.outlines)

    @property
    def bit_m(self) -> Floats:
        built_up_m = min(_LONGEST_BIT_M, self.range_m / _BITS_IN_RANGE)
        return np.minimum(super().bit_m, np.where(self._is_built_up, built_up_m, np.inf))

    @property
    def site_spacing_m(self) -> float:
        return min(super().site_spacing_m, _SITE_SPACING_M if self._is_built_up.any() else np.inf)

    def estimate_size(self) -> tuple[int, int]:
        return super().estimate_size()[0], _CELLS_IN_SIGHT

    def describe(self) -> RadioFacts:
        return super().describe() | {
            "model": "sight_lines",
            "blocked_range_m": self.blocked_range_m,
            "buildings": self.buildings.count,
            "buildings_repaired": self.buildings.repaired,
            "bare_street_share": self.buildings.bare_street_share,
        }

    def cautions(self, xy: Floats, units: str) -> list[str]:
        indoors = np.unique(shapely.STRtree(shapely.points(xy)).query(self.outlines, "contains")[1])
        warning = (
            f"{len(indoors):,} of the {len(xy):,} {units} stand inside a building's outline, so they reach "
            f"only {self.blocked_range_m:g} m. Move one that is on a wall to just outside the outline."
        )
        return super().cautions(xy, units) + ([warning] if len(indoors) else [])

    def footprints_in_the_open(self, xy: Floats) -> Lists:
        if not self._is_built_up.any():
            return super().footprints_in_the_open(xy)
        # Most of a disc is hidden, so only one batch of whole discs is held at a time.
        sizes, cells, done, batch = [np.empty(0, np.int64)], [np.empty(0, np.int32)], 0, 32
        while done < len(xy):
            some = xy[done : done + batch]
            in_range = super().footprints_in_the_open(some)
            in_sight = keep_in_sight(self._walls, some, in_range, self._laid.points, self.blocked_range_m)
            sizes.append(in_sight.sizes)
            cells.append(in_sight.items)
            done += batch
            batch = max(1, _CELLS_IN_A_BATCH // max(in_range.sizes.max(), 1000))
        return Lists(starts_of(np.concatenate(sizes)), np.concatenate(cells))

    def reaches_in_the_open(self, xy: Floats, spots: Spots) -> Lists:
        in_range = super().reaches_in_the_open(xy, spots)
        if not self._is_built_up.any():
            return in_range
        return keep_in_sight(self._walls, xy, in_range, spots.road_xy, self.blocked_range_m)
