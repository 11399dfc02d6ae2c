"""A plan fits the noise of its sample. Try it on journeys or events that it was not fitted to."""

from dataclasses import replace

import numpy as np

from rsugis.objectives.protocol import Objective, Positions, covered_by
from rsugis.planning.choose.answers import best_for_budget
from rsugis.planning.choose.outcome import Outcome
from rsugis.planning.prepare.stages import Stages
from rsugis.planning.score.measures import share_covered
from rsugis.progress import step

# A planner's journeys are held out a fifth at a time, until this many have been, if there are enough to tell.
_FOLDS, _ENOUGH_HELD_OUT, _FEWEST_RECORDS = 5, 2_000, 50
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
    """Plan again without a fifth of the journeys, and score that plan on the fifth; and so on."""
    trips = stages.trips_objective
    weights, (records, record) = trips.passes.weights, np.unique(trips.passes.record, return_inverse=True)
    if len(np.unique(record[weights > 0])) < _FEWEST_RECORDS:
        return None
    fold = np.random.default_rng(0).permutation(len(records))[record] % _FOLDS
    met = total = 0.0
    for number in range(min(_FOLDS, -(-_ENOUGH_HELD_OUT * _FOLDS // len(records)))):
        fitted, held_out = (trips.reweighted(weights * part) for part in (fold != number, fold == number))
        if (units := _plan_for(fitted, outcome)) is None:
            return None
        met += covered_by(held_out, units)
        total += held_out.weights.sum()
    return min(float(met / total), 1.0) if total else None
