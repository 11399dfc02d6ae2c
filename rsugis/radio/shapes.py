"""What maps draw, and reports say, of a unit's reach. Nothing that shows a plan asks for its radio model."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import shapely

from rsugis.arrays import Floats
from rsugis.results.summary import RadioFacts, Summary


@dataclass(frozen=True)
class ReachShape:
    """The ground that a unit covers. Lengths are metres in the CRS of the plan's grid.

    Among buildings it is different at every place. Then the kind is "roads": there is no outline, and maps
    draw the plan's `reach` layer.
    """

    kind: Literal["disc", "square", "roads"]
    size_m: float  # the range, or a square's side
    label: str  # for a legend
    rule: str  # what is in range, and what the model leaves out
    blocked_m: float | None = None  # the range behind a building
    obstacles: str = ""  # the buildings that were allowed for, in a few words
    needs_for_buildings: str = ""  # the flags that would allow for them, if none were

    @property
    def corners(self) -> Floats:
        """[corner, 2]: the closed outline, as offsets from its centre."""
        if self.kind == "square":
            return self.size_m * shapely.get_coordinates(shapely.box(-0.5, -0.5, 0.5, 0.5))
        if self.kind == "disc":
            return self.size_m * shapely.get_coordinates(shapely.Point(0, 0).buffer(1))
        return np.empty((0, 2))

    def centres(self, xy: Floats) -> Floats:
        """[unit, 2]: the centre of each unit's outline. A square is that of the grid which holds the unit."""
        return (xy // self.size_m + 0.5) * self.size_m if self.kind == "square" else xy


def reach_shape(summary: Summary) -> ReachShape:
    range_m, side_m, radio = summary["range_m"], summary["grid"]["cell_size"], summary.get("radio")
    if summary["coverage"] == "cell":
        rule = (
            f"A radio reaches the {side_m:,.0f} m square of the grid that it is in, "
            f"which is the largest square within a range of {range_m:g} m of its centre. "
            "Buildings, tunnels and hills are not modelled."
        )
        return ReachShape(
            "square", side_m, "Square covered", rule, needs_for_buildings="--coverage range --buildings"
        )
    if not radio or radio["model"] == "disc":
        rule = (
            f"A radio reaches the roads within {range_m:g} m of it. {_tunnels(radio)}"
            "Buildings and hills are not modelled."
        )
        return ReachShape("disc", range_m, f"Range, {range_m:g} m", rule, needs_for_buildings="--buildings")
    blocked_m = radio["blocked_range_m"] or 0
    rule = (
        f"A radio reaches the roads within {range_m:g} m of it that no building hides, and those within "
        f"{blocked_m:g} m whatever is in the way. {_tunnels(radio)}"
        "Reflections, terrain, trees and the height of buildings are not modelled."
    )
    obstacles = f"{radio['buildings']:,} outlines; range {range_m:g} m in sight, {blocked_m:g} m behind one"
    return ReachShape("roads", range_m, "Road in reach of a pole", rule, blocked_m, obstacles)


def _tunnels(radio: RadioFacts | None) -> str:
    if not radio or not radio["tunnel_km"]:
        return ""
    return f"Road deep in a tunnel ({radio['tunnel_km']:,.1f} km of tunnels) is reached only from inside. "
