"""Score a deployment by every objective."""

from rsugis.objectives.protocol import Objective, Positions, covered_by, total_demand
from rsugis.planning.prepare.stages import Stages
from rsugis.progress import step
from rsugis.results.summary import Measures, SignalFacts


def prepare_measures(stages: Stages) -> None:
    """Do the part of `measure` that needs no plan."""
    with step("Preparing the measures"):
        _ = stages.measured_trips


def measure(
    stages: Stages, units: Positions, own_share: float | None, signals: SignalFacts | None
) -> Measures:
    """Return the share by each measure. That by the study's objective is `own_share`."""

    def share(objective: Objective) -> float | None:
        return own_share if objective is stages.objective else share_covered(objective, units)

    with step("Scoring the plan by every measure"):
        measures: Measures = {
            "traffic": share(stages.traffic_objective) or 0.0,
            "trips": share(stages.measured_trips),
            "visits": share(stages.visits_objective),
            "signals": signals["in_range"] / signals["junctions"] if signals else None,
        }
        if stages.point_demand is not None:
            measures["points"] = share(stages.point_demand.objective)
    return measures


def share_covered(objective: Objective, units: Positions) -> float | None:
    """Return the share of an objective's demand that these units cover, if it has any."""
    total = total_demand(objective)
    return min(float(covered_by(objective, units) / total), 1.0) if total else None
