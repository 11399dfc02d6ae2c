"""What a plan's buses give if the operator keeps them to their duties, to their routes, or to neither."""

from dataclasses import replace

import numpy as np

from rsugis.planning.deployment import Deployment, bus_table
from rsugis.planning.prepare.stages import Stages
from rsugis.progress import step
from rsugis.results.summary import RotationFacts
from rsugis.solver.rotation import FittedFleets, Remainder
from rsugis.transit.fleets import Fleets


def describe_rotation(stages: Stages, units: Deployment, share: float) -> RotationFacts | None:
    """`units` are all of them, the existing ones included, and `share` is what they cover."""
    if units.buses.empty:
        return None
    with step("Working out what rotation would cost"):
        # A bus that is in no fleet has nothing to rotate through.
        rotates = units.buses["fleet"] >= 0
        fixed = stages.objective.recast(
            stages.coverage.of(replace(units, buses=bus_table(units.buses[~rotates])))
        )
        problem = stages.workspace.problem
        rest = Remainder(problem, stages.workspace.elements, fixed.footprints, fixed.sites, fixed.tracks)
        fitted = {
            rotation: _fitted_under(fleets, stages, units, len(problem.tracks))
            for rotation, fleets in stages.fleets_by_rotation.items()
        }
        own = fitted.pop(stages.rotation)
        shares = {
            rotation: min(rest.expected(each) / problem.total, 1.0) for rotation, each in fitted.items()
        }
        bad_day = None if stages.rotation == "none" else min(rest.on_bad_day(own) / problem.total, 1.0)
    return {"mode": stages.rotation, "shares": {stages.rotation: share, **shares}, "bad_day": bad_day}


def _fitted_under(fleets: Fleets, stages: Stages, units: Deployment, tracks: int) -> FittedFleets:
    """Count the units in `fleets`: a bus belongs where its duty does, or else its own fleet's duties."""
    own, buses = stages.vehicles.fleet, units.buses[units.buses["fleet"] >= 0]
    duty_fleet = np.where(own >= 0, fleets.of_duty, -1)
    some_duty = np.array([np.argmax(own == fleet) for fleet in buses["fleet"]], np.int64)
    count = len(fleets.table)
    fitted = np.bincount(duty_fleet[np.where(buses["duty"] >= 0, buses["duty"], some_duty)], minlength=count)
    known = [units.fleet_sizes.get(name, 0) for name in fleets.table["fleet"]]
    duties = np.bincount(duty_fleet[duty_fleet >= 0], minlength=count)
    vehicles = np.vstack([fleets.table["vehicles"], known, duties, fitted]).max(axis=0).astype(np.int64)
    return FittedFleets(
        np.pad(duty_fleet, (0, tracks - len(duty_fleet)), constant_values=-1), vehicles, fitted
    )
