"""The objectives whose demand lies in cells of road.

- `traffic`: the vehicle-km that are driven in range of a unit.
- `visits`: the traffic of the places that a unit reaches at least once in a window.
- `points`: `traffic`, with the weights of the planner's points.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import geopandas as gpd
import numpy as np
from scipy import sparse

from rsugis.arrays import Floats, Ints, Lists, sums
from rsugis.objectives.patrolling import Rounds
from rsugis.objectives.protocol import Amounts, Positions, Tally, cross_validate, pair_matrix
from rsugis.places.cells import PlacesRadio
from rsugis.places.points import Points, gather_places
from rsugis.radio.models import Cells
from rsugis.solver.internal import KINDS, Account
from rsugis.traffic.demand import Demand, build_point_demand
from rsugis.traffic.zones import Zones


@dataclass(frozen=True, eq=False)
class TrafficInRange:
    """An element is one cell in one slot, which is the solver's own problem."""

    demand: Demand
    cells: Cells
    road_m: Floats  # [road]: its length

    patrolling = None

    @property
    def weights(self) -> Floats:
        return self.demand.weights

    @property
    def slot_period(self) -> Ints:
        return self.demand.slot_period

    def recast(self, positions: Positions) -> Positions:
        return positions

    def tally(self, account: Account) -> Tally:
        return self.tally_slots(account.covered_slots, account.by_kind)

    def tally_groups(self, account: Account, cell_group: Ints, groups: int) -> Amounts:
        inside = cell_group >= 0
        cells = np.bincount(self.slot_period) @ self.weights, account.cell_by_kind.sum(axis=0)
        return Amounts(*(sums(cell_group[inside], amounts[inside], groups) for amounts in cells))

    def tally_nothing(self) -> Tally:
        """Tell the demand, before any unit is bought."""
        return self.tally_slots(
            np.zeros(self.weights.shape, np.int32), np.zeros((len(KINDS), len(self.slot_period)))
        )

    def tally_slots(self, covered_slots: Ints | Floats, by_kind: Floats) -> Tally:
        """Tell the result of covering each `[period, cell]` for so many slots."""
        weights, pieces, square = self.weights, self.cells.pieces, self.cells.map_square
        period_slots = np.bincount(self.slot_period)
        cells = Amounts(
            np.einsum("p,pc->c", period_slots, weights), np.einsum("pc,pc->c", covered_slots, weights)
        )

        # Where there is no demand to weigh by, the share is that of the time.
        share = np.where(cells.demand > 0, cells.share, covered_slots.sum(axis=0) / period_slots.sum())
        covered_m = sums(pieces.road, pieces.length_m * share[pieces.cell], len(self.road_m))

        parts, zones = self.demand.zone_weights.tocoo(), self.demand.zone_weights.shape[0]
        slots_in_zone = period_slots[parts.col // len(square)], covered_slots.ravel()[parts.col]
        return Tally(
            squares=Amounts(*(sums(square, amounts) for amounts in cells)),
            zones=Amounts(*(sums(parts.row, parts.data * slots, zones) for slots in slots_in_zone)),
            road_share=Amounts(self.road_m, covered_m).share,
            slot_demand=weights.sum(axis=1)[self.slot_period],
            by_kind=by_kind,
        )


@dataclass(frozen=True, eq=False)
class Visits:
    """An element is one cell in one window. The solver's slots are the windows."""

    traffic: TrafficInRange
    slot_window: Ints  # [slot of the study], rising from 0 with none left out

    @cached_property
    def _periods(self) -> tuple[Ints, Ints]:
        """Group like windows. Return `[group, period of the study]` of slots, and each window's group."""
        study_period = self.traffic.slot_period
        slots = np.zeros((self.slot_window[-1] + 1, len(self.traffic.weights)), np.int32)
        np.add.at(slots, (self.slot_window, study_period), 1)
        differs = np.append(True, (slots[1:] != slots[:-1]).any(axis=1))
        return slots[differs], (np.cumsum(differs) - 1).astype(np.int32)

    @cached_property
    def weights(self) -> Floats:
        return sparse.csr_array(self._periods[0]) @ self.traffic.weights

    @property
    def slot_period(self) -> Ints:
        return self._periods[1]

    @property
    def patrolling(self) -> Rounds:
        return Rounds(self, self.slot_window)

    def recast(self, positions: Positions) -> Positions:
        """Give a vehicle one position in each window, with all that it covers during that window."""
        vehicle, slot = np.nonzero(positions.tracks >= 0)
        windows, sites = len(self.slot_period), len(positions.sites)
        on_duty, row = np.unique(vehicle * windows + self.slot_window[slot], return_inverse=True)
        used, column = np.unique(positions.tracks[vehicle, slot], return_inverse=True)
        passed = pair_matrix(row, column, (len(on_duty), len(used)))
        unions = passed @ positions.footprints.take(used).matrix(self.traffic.cells.count, np.bool_)

        tracks = np.full((len(positions.tracks), windows), -1, np.int32)
        tracks.flat[on_duty] = sites + np.arange(len(on_duty))
        footprints = positions.footprints.take(positions.sites).then(Lists.of(unions))
        return Positions(footprints, np.arange(sites, dtype=np.int32), tracks, positions.rotation)

    def tally(self, account: Account) -> Tally:
        """Count all the slots of a window as covered, in each cell that has a visit."""
        covered_slots = sparse.csr_array(self._periods[0].T) @ account.covered_slots
        slot_demand = self.traffic.weights.sum(axis=1)[self.traffic.slot_period]
        window_demand = sums(self.slot_window, slot_demand)[self.slot_window]
        part = np.divide(slot_demand, window_demand, out=np.zeros(len(slot_demand)), where=window_demand > 0)
        return self.traffic.tally_slots(covered_slots, account.by_kind[:, self.slot_window] * part)

    def tally_groups(self, account: Account, cell_group: Ints, groups: int) -> Amounts:
        return self.traffic.tally_groups(account, cell_group, groups)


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
