"""Any radio, with cells that fit the planner's districts and points."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from scipy import sparse

from rsugis.arrays import Flags, Floats, Ints, Lists
from rsugis.city.city import City
from rsugis.city.sites import Sites
from rsugis.city.streets.routes import DrivingRules, Waypoints
from rsugis.places.cells import (
    Layout,
    add_points,
    divide_at_borders,
    most_bits,
    most_point_cells,
    plain_layout,
    refine_for_minimums,
)
from rsugis.places.districts import Districts
from rsugis.places.points import Points
from rsugis.radio.protocol import Cells, Radio
from rsugis.radio.spots import Spots
from rsugis.results.summary import RadioFacts

_POSITIONS_IN_A_BATCH = 50_000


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
        spots = 0 if self.points is None else min(len(self.points.weight), most_point_cells(self.city))
        spots += 0 if self.districts is None else most_bits(self.city, self.districts)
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
    def _layout(self) -> Layout:
        layout = plain_layout(self.plain.cells, self.city)
        if self.districts is not None:
            layout = divide_at_borders(layout, self.city, self.districts)
            layout = refine_for_minimums(layout, self.city, self.districts, self.daily_traffic)
        return layout if self.points is None else add_points(layout, self.city, self.points, self.districts)
