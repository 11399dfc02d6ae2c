"""A plan fits the noise of its sample. Try it on journeys or events that it was not fitted to."""

from dataclasses import replace

import numpy as np

from rsugis.objectives.folds import FOLDS, cross_validate
from rsugis.objectives.protocol import Objective, Positions
from rsugis.planning.choose.answers import best_for_budget
from rsugis.planning.choose.outcome import Outcome
from rsugis.planning.prepare.stages import Stages
from rsugis.planning.score.measures import share_covered
from rsugis.progress import step

# A planner's journeys are held out a fifth at a time, until this many have been.
_ENOUGH_HELD_OUT = 2_000
_FOLD_GAP = 0.05


def held_out_share(stages: Stages, outcome: Outcome) -> float | None:
    """Return the share reached of other such journeys or events, under the objectives that have a sample."""
    name = stages.settings.objective
    if outcome.solution.stopped == "interrupted" or name not in ("trips", "points"):
        return None
    with step("Trying the plan on demand that it was not fitted to"):
        if name == "points" and stages.point_demand is not None:
            return stages.point_demand.held_out_share(lambda part: _plan_for(part, outcome))
        if stages.settings.trips is None:
            return share_covered(stages.other_trips, outcome.question.units(outcome.driven))
        return _cross_validate_trips(stages, outcome)


def _plan_for(objective: Objective, outcome: Outcome) -> Positions | None:
    """Plan again for a part of the sample. None if that is interrupted."""
    question = outcome.question
    traffic = question.traffic
    if objective.patrolling is None:
        # The budget meets the districts' minimums for the whole sample, but perhaps not for a part.
        traffic = replace(traffic, weights=objective.weights, minimums=None)
    question = replace(question, objective=objective, traffic=traffic, elements=None)
    quick = replace(outcome.settings, method="auto", gap=_FOLD_GAP, compare=False)
    plan = best_for_budget(question, outcome.budget, outcome.costs, quick)
    return None if plan.solution.stopped == "interrupted" else question.units(plan.driven)


def _cross_validate_trips(stages: Stages, outcome: Outcome) -> float | None:
    trips = stages.trips_objective
    records, record = np.unique(trips.passes.record, return_inverse=True)
    folds = min(FOLDS, -(-_ENOUGH_HELD_OUT * FOLDS // len(records)))
    return cross_validate(
        trips.passes.weights,
        record,
        trips.reweighted,
        lambda part: _plan_for(part, outcome),
        folds_tried=folds,
    )
