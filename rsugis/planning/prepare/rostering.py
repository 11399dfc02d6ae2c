"""Give fitted buses their duties: the best of another day, or those of one day of rotation, as an example."""

from dataclasses import replace

import numpy as np

from rsugis.arrays import Ints
from rsugis.objectives.protocol import Objective
from rsugis.planning.deployment import Deployment
from rsugis.planning.prepare.coverage import Coverage, unpriced_problem
from rsugis.planning.prepare.given import Given
from rsugis.progress import step
from rsugis.solver.internal import Workspace


def assign_duties(
    coverage: Coverage, objective: Objective, given: Given, *, beside: Deployment
) -> Deployment:
    """Put each free bus on the duty of its fleet that adds most, until no bus gains by a change.

    A bus for which its fleet has no duty left stays in the depot.
    """
    buses, fleet_of = given.units.buses, coverage.vehicles.fleet
    free, duty = np.flatnonzero(given.is_free), buses["duty"].to_numpy().copy()
    fleet = buses["fleet"].to_numpy()
    taken = np.append(duty[~given.is_free], beside.buses["duty"])
    open_duties = np.setdiff1d(np.flatnonzero(np.isin(fleet_of, fleet[free])), taken)
    with step("Finding the day's best duties"):
        positions = objective.recast(
            coverage.with_duties(beside + given.units, np.append(open_duties, taken))
        )
        columns = len(positions.sites) + np.arange(len(open_duties))
        problem = unpriced_problem(objective, positions)
        is_fixed = ~np.isin(np.arange(len(problem.costs)), columns)
        workspace = Workspace(replace(problem, owned=is_fixed))
        selection, _ = workspace.selection(workspace.no_routes)

        held = {bus: columns[open_duties == duty[bus]] for bus in free}  # one column, or none
        selection.toggle(np.concatenate(list(held.values())))
        has_changed = True
        while has_changed:
            has_changed = False
            for bus in free:
                selection.toggle(held[bus])
                choices = columns[(fleet_of[open_duties] == fleet[bus]) & ~selection.chosen[columns]]
                best = choices[np.argsort(-selection.gain[choices], kind="stable")[:1]]
                if len(best) > len(held[bus]) or (
                    selection.gain[best].sum() > selection.gain[held[bus]].sum() + selection.negligible
                ):
                    held[bus], has_changed = best, True
                selection.toggle(held[bus])
    duty[free] = [open_duties[own[0] - columns[0]] if len(own) else -1 for own in held.values()]
    return replace(given.units, buses=buses.assign(duty=duty))


def example_duties(coverage: Coverage, units: Deployment) -> Ints:
    """[bus]: its duty, or -1. Under rotation that is on one seeded day, on which it may be a spare."""
    duty, fleets = units.buses["duty"].to_numpy().copy(), coverage.fitted_fleets(units)
    random = np.random.default_rng(0)
    for fleet in [] if fleets is None else np.flatnonzero(fleets.fitted):
        assert fleets is not None
        duties = np.flatnonzero(fleets.duty_fleet == fleet)
        dealt = random.choice(fleets.vehicles[fleet], fleets.fitted[fleet], replace=False)
        duty[units.buses["fleet"] == fleet] = np.append(duties, -1)[np.minimum(dealt, len(duties))]
    return duty
