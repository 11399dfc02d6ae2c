"""What a study asks of a radio."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import shapely

from rsugis.arrays import Flags, Floats, Ints, Lists
from rsugis.city.city import City
from rsugis.city.grid import Grid, Pieces
from rsugis.city.sites import Sites
from rsugis.city.streets.routes import DrivingRules, Waypoints
from rsugis.radio.spots import Spots
from rsugis.results.summary import RadioFacts


def inscribed_square_m(range_m: float) -> float:
    """Return the side of the largest square that lies within range of its centre."""
    return range_m * math.sqrt(2)


def open_ground_facts(model: str, city: City) -> RadioFacts:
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
