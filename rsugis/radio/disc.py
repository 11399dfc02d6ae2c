"""The radio on open ground: a unit covers the road within range of it, but for tunnels."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from scipy import sparse

from rsugis.arrays import Flags, Floats, Lists
from rsugis.city.city import City
from rsugis.city.grid import Grid, coarsen, count_cells, cut_roads
from rsugis.city.sites import Sites, junction_sites
from rsugis.city.streets.routes import DrivingRules, Waypoints, street_waypoints
from rsugis.geometry import Shapes
from rsugis.radio.in_range import cells_in_range, points_in_range
from rsugis.radio.laying import LaidRoads, lay_roads
from rsugis.radio.protocol import Cells, inscribed_square_m, open_ground_facts
from rsugis.radio.spots import Spots
from rsugis.radio.tunnels import INSIDE_M, TUNNEL_BIT_M, Tunnels
from rsugis.results.summary import RadioFacts

# Along the side of the square that a unit covers. With fewer cells, plans exploit the rounding.
_CELLS_A_SIDE, _SITES_A_SIDE = 8, 3
_CELLS_IN_A_DISC = 85  # that hold road, where buses run


@dataclass(frozen=True, eq=False)
class DiscRadio:
    """A `Radio` whose poles stand at junctions, and whose controlled vehicles follow the streets."""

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
        return open_ground_facts("disc", self.city)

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
