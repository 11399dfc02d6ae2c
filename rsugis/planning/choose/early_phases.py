"""One plan is made for the money of all phases, yet it may hold no good start. Then make it around one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rsugis.arrays import Floats
from rsugis.objectives.protocol import covered_by
from rsugis.planning.choose.answers import best_for_budget
from rsugis.planning.choose.deploying import deploy
from rsugis.planning.choose.outcome import Outcome
from rsugis.planning.choose.phases import assign_phases
from rsugis.planning.deployment import Deployment
from rsugis.planning.prepare.stages import Stages
from rsugis.solver import Solution

# A phase is good enough if it covers this share of the best plan that is found for the money so far. That
# plan is found only roughly, and the two margins together are within 5% of the best.
_GOOD_ENOUGH, _ROUGH_GAP = 0.97, 0.02
_LEAST_IN_THE_END = 0.95  # of what the plan covers with no regard to the phases


def plan_in_phases(
    stages: Stages, outcome: Outcome, phases: Sequence[float]
) -> tuple[Outcome, Deployment, list[str]]:
    """Return the outcome that serves its weakest phase best, its units with their phases, and any warning."""
    if len(phases) < 2:
        return outcome, deploy(stages, outcome.driven), []
    units, covered = _phased(stages, outcome, phases)
    problem, so_far = outcome.problem, np.cumsum(phases)[:-1].tolist()
    # Requirements come first, whatever that costs an early phase.
    has_requirements = problem.minimums or problem.stretches or problem.required_cost
    if has_requirements or outcome.solution.stopped in ("interrupted", "time_limit"):
        return outcome, units, []

    rough = replace(outcome.settings, controlled=0, method="auto", gap=_ROUGH_GAP, compare=False)
    starts = [best_for_budget(outcome.question, money, outcome.costs, rough).solution for money in so_far]
    best = np.array([*(start.covered for start in starts), outcome.solution.covered])
    weakest = int(np.argmin(_ratios(covered, best)))
    if _ratios(covered, best)[weakest] >= _GOOD_ENOUGH or not _leaves_room(outcome, starts[weakest]):
        return outcome, units, []
    other = _around(outcome, starts[weakest])
    other_units, other_covered = _phased(stages, other, phases)
    ratios = _ratios(other_covered, best)
    if ratios.min() <= _ratios(covered, best).min() or ratios[-1] < _LEAST_IN_THE_END:
        return outcome, units, []
    before, after = (each / problem.total for each in (covered, other_covered))
    warning = (
        f"The plan is made so that phase {weakest + 1} reaches {after[weakest]:.1%}. With no regard to the "
        f"phases it would reach {before[weakest]:.1%} then, and {before[-1]:.1%} in the end."
    )
    return other, other_units, [warning]


def _phased(stages: Stages, outcome: Outcome, phases: Sequence[float]) -> tuple[Deployment, Floats]:
    """Return the units with their phases, and what is covered by the end of each."""
    units = assign_phases(stages, deploy(stages, outcome.driven), outcome.costs, phases)
    standing = (stages.owned + units.only(units.units["phase"] <= phase) for phase in range(1, len(phases)))
    covered = [covered_by(stages.objective, stages.coverage.of(each)) for each in standing]
    return units, np.array([*covered, outcome.solution.covered])


def _ratios(covered: Floats, best: Floats) -> Floats:
    return np.divide(covered, best, out=np.ones(len(best)), where=best > 0)


def _leaves_room(outcome: Outcome, start: Solution) -> bool:
    """Say whether the controlled vehicles that were asked for can surely be had beside these units."""
    asked = outcome.settings.controlled or 0
    is_affordable = start.cost + asked * outcome.question.traffic.controlled_cost <= outcome.budget
    return not asked or (is_affordable and outcome.settings.running_budget is None)


def _around(outcome: Outcome, start: Solution) -> Outcome:
    """Solve again for a plan that holds these units. The first bound still holds for all plans."""
    traffic = outcome.question.traffic
    required = np.isin(
        np.arange(len(traffic.costs)), np.append(start.static, len(traffic.sites) + start.transit)
    )
    rotation = traffic.rotation and replace(traffic.rotation, required=start.fitted)
    question = replace(outcome.question, traffic=replace(traffic, required=required, rotation=rotation))
    other = best_for_budget(question, outcome.budget, outcome.costs, replace(outcome.settings, compare=False))
    solution = replace(other.solution, upper_bound=outcome.solution.upper_bound)
    if solution.stopped == "gap" and solution.gap > outcome.options.aim:
        solution = replace(solution, stopped="finished")
    return replace(outcome, problem=other.problem, solution=solution, patrols=other.patrols)
