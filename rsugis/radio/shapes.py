"""What maps draw, and reports say, of a unit's reach. Nothing that shows a plan asks for its radio model."""

from dataclasses import dataclass
from typing import Literal

import shapely

from rsugis.arrays import Floats
from rsugis.results.summary import Summary


@dataclass(frozen=True)
class ReachShape:
    """The ground that a unit covers, the same wherever it stands. Lengths are metres in the grid's CRS."""

    kind: Literal["disc", "square"]
    size_m: float  # a disc's radius, or a square's side
    label: str  # for a legend
    rule: str  # a sentence on what is in range

    @property
    def corners(self) -> Floats:
        """[corner, 2]: the closed outline, as offsets from its centre."""
        if self.kind == "square":
            return self.size_m * shapely.get_coordinates(shapely.box(-0.5, -0.5, 0.5, 0.5))
        return self.size_m * shapely.get_coordinates(shapely.Point(0, 0).buffer(1))

    def centres(self, xy: Floats) -> Floats:
        """[unit, 2]: the centre of each unit's outline. A square is that of the grid which holds the unit."""
        return (xy // self.size_m + 0.5) * self.size_m if self.kind == "square" else xy


def reach_shape(summary: Summary) -> ReachShape:
    range_m, side_m = summary["range_m"], summary["grid"]["cell_size"]
    if summary["coverage"] == "cell":
        rule = (
            f"A unit covers the {side_m:,.0f} m square of the grid that it is in, "
            f"which is the largest square within a range of {range_m:g} m of its centre."
        )
        return ReachShape("square", side_m, "Square covered", rule)
    rule = f"A unit covers the traffic within {range_m:g} m of it."
    return ReachShape("disc", range_m, f"Range, {range_m:g} m", rule)
