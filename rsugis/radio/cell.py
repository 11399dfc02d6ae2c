"""The paper's radio: a unit covers the square of the grid that it is in."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from rsugis.arrays import Flags, Floats, Lists, starts_of
from rsugis.city.city import City
from rsugis.city.grid import count_cells, cut_roads
from rsugis.city.sites import Sites, centre_sites
from rsugis.city.streets.routes import DrivingRules, Waypoints, cell_waypoints
from rsugis.radio.protocol import Cells, inscribed_square_m, open_ground_facts
from rsugis.radio.spots import Spots
from rsugis.results.summary import RadioFacts


@dataclass(frozen=True, eq=False)
class CellRadio:
    """A `Radio` whose poles and controlled vehicles stand at the centres of the squares."""

    city: City
    range_m: float

    @cached_property
    def cells(self) -> Cells:
        grid = cut_roads(self.city.roads, inscribed_square_m(self.range_m))
        return Cells(grid.pieces, grid, np.arange(len(grid.columns)))

    def estimate_size(self) -> tuple[int, int]:
        return count_cells(self.city.roads, inscribed_square_m(self.range_m)), 1

    def describe(self) -> RadioFacts:
        return open_ground_facts("cell", self.city)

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
