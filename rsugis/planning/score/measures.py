"""Score a plan by every objective, and on journeys that it was not fitted to."""

from dataclasses import replace
from pathlib import PurePath

import numpy as np
from scipy.spatial import KDTree

from rsugis.arrays import linked_groups
from rsugis.objectives.protocol import Objective, Positions, covered_by
from rsugis.planning.choose.answers import best_for_budget
from rsugis.planning.choose.outcome import Outcome
from rsugis.planning.prepare.stages import Stages
from rsugis.progress import step
from rsugis.results.summary import JourneyFacts, Measures
from rsugis.settings.declarations import SearchSettings

# Signalised nodes that are this close are one junction, as where two dual carriageways cross.
_ONE_JUNCTION_M = 50.0
# A planner's journeys are held out a fifth at a time, until this many have been, if there are enough to tell.
_FOLDS, _ENOUGH_HELD_OUT, _FEWEST_RECORDS = 5, 2_000, 50
_FOLD_GAP = 0.05


def prepare_measures(stages: Stages, search: SearchSettings) -> None:
    """Do the part of `measure_plan` that needs no plan."""
    if search.compare:
        with step("Preparing the measures"):
            _ = stages.measured_trips


def measure_plan(stages: Stages, outcome: Outcome) -> Measures | None:
    """Return the plan's share by each measure, unless comparisons are switched off."""
    if not outcome.settings.compare:
        return None
    units = outcome.question.units(outcome.driven)

    def share(objective: Objective) -> float | None:
        if objective is outcome.question.objective:
            return outcome.solution.covered / outcome.problem.total
        return _share(objective, units)

    with step("Scoring the plan by every measure"):
        return {
            "traffic": share(stages.traffic_objective) or 0.0,
            "trips": share(stages.measured_trips),
            "visits": share(stages.visits_objective),
            "signals": _signal_share(stages, units),
        }


def describe_journeys(stages: Stages, outcome: Outcome) -> JourneyFacts | None:
    """Say which journeys the plan was made for or scored on, if any."""
    source, is_fitted = stages.settings.trips, stages.settings.objective == "trips"
    if not is_fitted and not outcome.settings.compare:
        return None
    held_out = None
    if is_fitted and outcome.solution.stopped != "interrupted":
        with step("Trying the plan on other journeys"):
            if source is None:
                held_out = _share(stages.other_trips, outcome.question.units(outcome.driven))
            else:
                held_out = _cross_validate(stages, outcome)
    return {
        "estimated": source is None,
        "count": len(np.unique(stages.measured_trips.passes.record)),
        "file": None if source is None else PurePath(source.name).name,
        "held_out_share": held_out,
    }


def _share(objective: Objective, units: Positions) -> float | None:
    total = objective.weights.sum(axis=1)[objective.slot_period].sum()
    return min(float(covered_by(objective, units) / total), 1.0) if total else None


def _cross_validate(stages: Stages, outcome: Outcome) -> float | None:
    """Plan again without a fifth of the journeys, and score that plan on the fifth; and so on."""
    trips = stages.trips_objective
    weights, (records, record) = trips.passes.weights, np.unique(trips.passes.record, return_inverse=True)
    if len(np.unique(record[weights > 0])) < _FEWEST_RECORDS:
        return None
    fold = np.random.default_rng(0).permutation(len(records))[record] % _FOLDS
    quick = replace(outcome.settings, method="auto", gap=_FOLD_GAP, compare=False)
    met = total = 0.0
    for number in range(min(_FOLDS, -(-_ENOUGH_HELD_OUT * _FOLDS // len(records)))):
        fitted, held_out = (trips.reweighted(weights * part) for part in (fold != number, fold == number))
        plan = best_for_budget(
            replace(outcome.question, objective=fitted), outcome.budget, outcome.costs, quick
        )
        if plan.solution.stopped == "interrupted":
            return None
        met += covered_by(held_out, outcome.question.units(plan.driven))
        total += held_out.weights.sum()
    return min(float(met / total), 1.0) if total else None


def _signal_share(stages: Stages, units: Positions) -> float | None:
    """Return the share of signalised junctions of which a pole, new or existing, reaches half or more."""
    nodes, cells = stages.city.nodes, stages.radio.cells
    road, cell = cells.pieces.road, cells.pieces.cell
    first, last = np.diff(road, prepend=-1) != 0, np.diff(road, append=-1) != 0
    u, v = (stages.city.roads[end].to_numpy() for end in "uv")
    node, cell = np.append(u[road[first]], v[road[last]]), np.append(cell[first], cell[last])
    has_signal = nodes["signal"].to_numpy(np.bool_)[node]
    if not has_signal.any():
        return None

    signals, approach_node = np.unique(node[has_signal], return_inverse=True)
    near = KDTree(nodes[["x", "y"]].to_numpy()[signals]).query_pairs(_ONE_JUNCTION_M, output_type="ndarray")
    junction = linked_groups(near, len(signals))[approach_node]
    in_range = np.isin(cell[has_signal], units.footprints.take(units.sites).items)
    return float(np.mean(2 * np.bincount(junction, in_range) >= np.bincount(junction)))
