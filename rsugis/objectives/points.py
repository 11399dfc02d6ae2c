"""The objective `points`: it is `traffic` with the weights of the planner's points."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import geopandas as gpd
import numpy as np

from rsugis.arrays import Floats, Ints
from rsugis.objectives.folds import cross_validate
from rsugis.objectives.protocol import Amounts, Positions
from rsugis.objectives.traffic import TrafficInRange
from rsugis.places.hotspots import gather_places
from rsugis.places.points import Points
from rsugis.places.radio import PlacesRadio
from rsugis.traffic.demand import build_point_demand
from rsugis.traffic.zones import Zones


@dataclass(frozen=True, eq=False)
class PointDemand:
    """The points, laid on a study's cells and slots."""

    points: Points
    radio: PlacesRadio  # made with these points
    profile: Floats  # [hour]: its share of the day's traffic
    zones: Zones | None
    window: tuple[int, int]
    slot_seconds: int

    @cached_property
    def objective(self) -> TrafficInRange:
        return self.reweighted(self.points.weight)

    def reweighted(self, weight: Floats) -> TrafficInRange:
        """Return the objective for these weights, [point], in place of the points' own."""
        cells = self.radio.cells
        demand = build_point_demand(
            self.points.spots.xy, self.radio.point_cell, weight, cells.count, self.profile, self.zones,
            window=self.window, slot_seconds=self.slot_seconds,
        )  # fmt: skip
        return TrafficInRange(demand, cells, self.radio.city.roads["length_m"].to_numpy())

    def places(self, covered_slots: Ints | Floats) -> gpd.GeoDataFrame:
        """List the places, the heaviest first, given for how many slots each `[period, cell]` is covered.

        `share` is of the study's hours, each counted by its demand: 1 in range of a pole.
        """
        weights, period_slots = self.objective.weights, np.bincount(self.objective.slot_period)
        cells = Amounts(period_slots @ weights, np.einsum("pc,pc->c", covered_slots, weights))
        share = np.where(cells.demand > 0, cells.share, covered_slots.sum(axis=0) / period_slots.sum())
        return gather_places(self.radio.city, self.points, share[self.radio.point_cell])

    def held_out_share(self, plan_for: Callable[[TrafficInRange], Positions | None]) -> float | None:
        """Estimate the share of other such events that a plan for these would reach.

        It plans without a fifth of the events, scores that plan on the fifth, and so on. `plan_for` returns
        the units of a plan for an objective, or None to give up. None if the points are no events, or few.
        """
        if not self.points.are_events:
            return None
        weight = self.points.weight
        return cross_validate(weight, np.arange(len(weight)), self.reweighted, plan_for)
