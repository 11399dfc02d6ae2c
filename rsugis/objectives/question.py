"""A study's problem in the terms of its objective, and the way back to the study's cells and slots."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rsugis.arrays import Ints
from rsugis.objectives.protocol import Objective, Positions
from rsugis.solver import Problem, Solution
from rsugis.solver.internal import Elements, Workspace
from rsugis.solver.rotation import FittedFleets


@dataclass(frozen=True, eq=False)
class Question:
    """What is to be maximised, with which candidates, at which prices."""

    objective: Objective
    traffic: Problem  # in the study's cells and slots
    recast: Positions  # the candidates, in the objective's
    elements: Elements | None = None  # those of `problem`, if they are merged already

    @cached_property
    def problem(self) -> Problem:
        """What the solver is given. It has streets only if the solver can route for this objective."""
        if self.objective.patrolling is None:
            return self.traffic
        objective, recast = self.objective, self.recast
        return replace(
            self.traffic, weights=objective.weights, slot_period=objective.slot_period,
            footprints=recast.footprints, sites=recast.sites, tracks=recast.tracks, driving=None,
        )  # fmt: skip

    def workspace(self) -> Workspace:
        return Workspace(self.problem, self.elements)

    def units(self, solution: Solution) -> Positions:
        """Return the existing units and those of a solution, whose routes are nodes, in the study's cells."""
        traffic, sites = self.traffic, len(self.traffic.sites)
        chosen = traffic.owned & traffic.forced
        chosen[solution.static] = chosen[sites + solution.transit] = True
        fleets = None
        if traffic.rotation is not None:
            fleets = FittedFleets.of(traffic.rotation, solution.fitted)
            chosen[sites:] |= fleets.may_carry
            fleets = replace(
                fleets, duty_fleet=_pinned(fleets.duty_fleet[chosen[sites:]], len(solution.routes))
            )
        tracks = [traffic.tracks[chosen[sites:]]]
        if len(solution.routes):
            tracks.append(traffic.route_tracks(solution.routes))
        return Positions(traffic.footprints, traffic.sites[chosen[:sites]], np.vstack(tracks), fleets)

    def with_patrols(self, routes: Ints) -> Problem:
        """Return the problem with these routes, `[vehicle, slot]` of nodes, as its last vehicles.

        Every plan must hold them, and pays for them at the price of a controlled vehicle.
        """
        problem, traffic, count = self.problem, self.traffic, len(routes)
        added = self.objective.recast(
            Positions(traffic.footprints, traffic.sites[:0], traffic.route_tracks(routes))
        )
        tracks = np.where(added.tracks < 0, -1, added.tracks + len(problem.footprints.sizes))
        rotation, upkeep = problem.rotation, problem.upkeep
        if rotation is not None:
            rotation = replace(rotation, duty_fleet=_pinned(rotation.duty_fleet, count))
        if upkeep is not None:
            upkeep = replace(upkeep, costs=np.append(upkeep.costs, np.full(count, upkeep.controlled_cost)))
        return replace(
            problem,
            rotation=rotation,
            upkeep=upkeep,
            footprints=problem.footprints.then(added.footprints),
            tracks=np.vstack([problem.tracks, tracks], dtype=np.int32),
            costs=np.append(problem.costs, np.full(count, problem.controlled_cost)),
            owned=np.append(problem.owned, np.zeros(count, np.bool_)),
            required=np.append(problem.forced & ~problem.owned, np.ones(count, np.bool_)),
        )

    def recast_solution(self, solution: Solution) -> tuple[Problem, Solution]:
        """Turn a solution with patrols into one that the solver can account for, and give its problem."""
        # In a problem with no streets, routes are tracks of positions.
        problem, vehicles = self.with_patrols(solution.routes), len(self.problem.tracks)
        extended = replace(self.problem, footprints=problem.footprints)
        return extended, replace(solution, routes=problem.tracks[vehicles:])


def _pinned(duty_fleet: Ints, further: int) -> Ints:
    """Append vehicles that keep to their tracks."""
    return np.append(duty_fleet, np.full(further, -1))
