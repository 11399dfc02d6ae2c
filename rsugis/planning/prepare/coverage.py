"""What a deployment covers, in the forms that the objectives and the solver take."""

from dataclasses import dataclass, replace

import numpy as np

from rsugis.arrays import Floats, Ints
from rsugis.objectives.protocol import Objective, Positions
from rsugis.planning.deployment import Deployment
from rsugis.planning.prepare.positions import Vehicles, cover_positions
from rsugis.radio.protocol import Radio
from rsugis.solver import Problem, Solution
from rsugis.solver.internal import Rotation
from rsugis.solver.rotation import FittedFleets


@dataclass(frozen=True, eq=False)
class Posed:
    """Some units as a small problem of their own, beside owned ones, and the solution that buys them all."""

    problem: Problem  # it has no streets, so the solution's routes are tracks of positions
    solution: Solution
    unit: Ints  # [unit of the solution, in the order of an `Account`]: its row of `Deployment.units`


@dataclass(frozen=True, eq=False)
class Coverage:
    """A study's radio, and what each duty covers with it."""

    radio: Radio
    candidates: Positions  # its first tracks are the duties
    vehicles: Vehicles

    def of(self, units: Deployment) -> Positions:
        """Return positions in the study's cells and slots.

        The tracks are the buses that do not rotate, then every duty of the fitted fleets, then the routes.
        """
        fleets = self.fitted_fleets(units)
        rotating = np.empty(0, np.int64) if fleets is None else np.flatnonzero(fleets.may_carry)
        pinned = units.buses["duty"].to_numpy()[self._rotating_fleet(units) < 0]
        positions = self.with_duties(units, np.append(pinned, rotating))
        if fleets is None:
            return positions
        duty_fleet = np.pad(fleets.duty_fleet[rotating], (len(pinned), len(units.routes)), constant_values=-1)
        return replace(positions, rotation=replace(fleets, duty_fleet=duty_fleet))

    def with_duties(self, units: Deployment, duties: Ints) -> Positions:
        """Return the units' poles and routes, with these duties as the first tracks. A duty of -1 is idle."""
        slots = self.vehicles.xy.shape[1]
        route_xy = np.array([route.xy for route in units.routes]).reshape(-1, slots, 2)
        own = cover_positions(self.radio, units.pole_xy, route_xy)
        tracks = np.full((len(duties), slots), -1, np.int32)
        tracks[duties >= 0] = self.candidates.tracks[duties[duties >= 0]]
        used, number = np.unique(tracks[tracks >= 0], return_inverse=True)
        tracks[tracks >= 0] = len(own.footprints.sizes) + number
        footprints = own.footprints.then(self.candidates.footprints.take(used))
        return Positions(footprints, own.sites, np.vstack([tracks, own.tracks]))

    def fitted_fleets(self, units: Deployment) -> FittedFleets | None:
        """Count the units that rotate in each fleet, if any do."""
        fleet = self._rotating_fleet(units)
        if not (fleet >= 0).any():
            return None
        fitted = np.bincount(fleet[fleet >= 0], minlength=len(self.vehicles.fleet_sizes))
        return FittedFleets(self.vehicles.fleet, np.maximum(self.fleet_sizes(units), fitted), fitted)

    def fleet_sizes(self, units: Deployment) -> Ints:
        """[fleet]: its vehicles, on this day or on the day that the units were planned for."""
        sizes = self.vehicles.fleet_sizes
        known = np.array([units.fleet_sizes.get(name, 0) for name in sizes.index], np.int64)
        return np.maximum(sizes.to_numpy(), known)

    def pose(self, objective: Objective, owned: Deployment, units: Deployment, charges: Floats) -> Posed:
        """Pose `units`, at these prices, in the objective's terms."""
        everything = objective.recast(self.of(owned + units))
        tracks, routes = np.split(everything.tracks, [len(everything.tracks) - len(units.routes)])
        problem = unpriced_problem(objective, replace(everything, tracks=tracks))
        poles, buses, fleet = len(units.poles), len(units.buses), self._rotating_fleet(units)
        pole_charges, bus_charges, route_charges = np.split(charges, [poles, poles + buses])

        # The new poles follow the owned ones among the sites, as the new pinned buses do among the tracks.
        static = len(owned.poles) + np.arange(poles)
        transit = np.count_nonzero(self._rotating_fleet(owned) < 0) + np.arange(np.count_nonzero(fleet < 0))
        candidates, bought = np.arange(len(problem.costs)), np.append(static, len(problem.sites) + transit)
        costs = np.zeros(len(candidates))
        costs[bought] = np.append(pole_charges, bus_charges[fleet < 0])
        problem = replace(
            problem,
            costs=costs,
            owned=~np.isin(candidates, bought),
            required=np.isin(candidates, static[units.poles["required"]]),
            controlled_cost=float(route_charges.max(initial=0)),
        )
        if everything.rotation is not None:
            problem = _with_rotation(problem, everything.rotation, fleet[fleet >= 0], bus_charges[fleet >= 0])
        fitted = np.empty(0, np.int64) if problem.rotation is None else problem.rotation.most

        unit = np.arange(len(units))
        unit[poles : poles + buses] = poles + np.argsort(fleet, kind="stable")
        solution = Solution(0.0, 0.0, float(charges.sum()), static, transit, routes, "finished", fitted)
        return Posed(problem, solution, unit)

    def _rotating_fleet(self, units: Deployment) -> Ints:
        """[bus]: the fleet in which it rotates, or -1."""
        return np.where(self.vehicles.rotate, units.buses["fleet"].to_numpy(), -1)


def _with_rotation(problem: Problem, fleets: FittedFleets, fleet: Ints, charges: Floats) -> Problem:
    """Offer just the new units, each with its `fleet` and price. The rest of those fitted are owned."""
    duty_fleet, count = fleets.duty_fleet[: len(problem.tracks)], len(fleets.fitted)
    new, costs = np.bincount(fleet, minlength=count), np.zeros(count)
    costs[fleet] = charges
    rotation = Rotation(duty_fleet, fleets.vehicles, fleets.fitted - new, np.zeros_like(new), new, costs)
    is_duty = np.pad(duty_fleet >= 0, (len(problem.sites), 0))
    return replace(problem, rotation=rotation, owned=problem.owned & ~is_duty)


def unpriced_problem(objective: Objective, recast: Positions) -> Problem:
    """Make a problem in which all these units, which are in the objective's terms, are free and on offer."""
    count = len(recast.sites) + len(recast.tracks)
    return Problem(
        objective.weights, objective.slot_period, recast.footprints, recast.sites, recast.tracks,
        costs=np.zeros(count), owned=np.zeros(count, np.bool_), driving=None, controlled_cost=0.0,
    )  # fmt: skip
