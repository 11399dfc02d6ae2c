"""Run the solver on a study: for a budget, a target or a sweep, and for the plans to compare with."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from rsugis.arrays import Ints, meanwhile
from rsugis.errors import InputError
from rsugis.objectives.folds import FOLDS, cross_validate
from rsugis.objectives.patrols import PatrolPlanner
from rsugis.objectives.protocol import Objective, Positions
from rsugis.objectives.question import Question
from rsugis.planning.problem import controlled_charge, needs_routes, pose_problem
from rsugis.planning.scoring import share_covered
from rsugis.planning.slots import warn_if_long
from rsugis.planning.stages import Stages
from rsugis.progress import step
from rsugis.results.summary import Mix, Target
from rsugis.settings.costs import Costs
from rsugis.settings.declarations import SearchSettings
from rsugis.solver import Problem, Solution
from rsugis.solver.internal import (
    Clock,
    Options,
    Search,
    Workspace,
    break_even_prices,
    covered_without_requirements,
    least_budget,
    paper_covered,
    reconcile_sweep,
    require_affordable,
    solve_in,
    solve_static_only,
    sweep_budgets,
)


@dataclass(frozen=True, eq=False)
class Outcome:
    """A solution with all that it was asked for."""

    question: Question
    problem: Problem  # in the objective's terms, as is the solution
    solution: Solution
    budget: float
    costs: Costs
    settings: SearchSettings
    mix: Mix | None = None
    target: Target | None = None
    covered_without_requirements: float | None = None
    patrols: Ints | None = None  # [vehicle, slot] of nodes, where the solver did not route them itself

    @property
    def driven(self) -> Solution:
        """The solution, with its routes as nodes of the streets in the study's slots."""
        return self.solution if self.patrols is None else replace(self.solution, routes=self.patrols)

    @property
    def options(self) -> Options:
        return solver_options(self.settings)


def count_bought(solution: Solution) -> dict[str, int]:
    """Count the units of each type."""
    transit = len(solution.transit) + int(solution.fitted.sum())
    return {"static": len(solution.static), "transit": transit, "controlled": len(solution.routes)}


def solver_options(settings: SearchSettings) -> Options:
    return Options(settings.controlled, settings.method, settings.gap, Clock(settings.time_limit))


def with_mix(outcome: Outcome, search: Search) -> Outcome:
    """Add what requirements cost, what poles alone and the paper's algorithm cover, and break-even prices."""
    solution, options = outcome.solution, outcome.options
    if solution.stopped != "interrupted":
        # The problem holds any patrols already, as required vehicles.
        unrouted = options if outcome.patrols is None else replace(options, controlled=0)
        without = covered_without_requirements(search, unrouted)
        outcome = replace(outcome, covered_without_requirements=without)
    if not outcome.settings.compare or not outcome.budget or solution.stopped == "interrupted":
        return outcome
    poles: Solution | None = solution
    is_traffic = outcome.question.objective.patrolling is None
    bought = count_bought(solution)
    if bought["transit"] or bought["controlled"] or options.method == "paper":
        poles = solve_static_only(search, options)
        # Within the gap, poles alone can turn out the better plan.
        is_allowed = options.method != "paper" and not options.controlled
        affordable = solution.cost if outcome.target else outcome.budget
        if poles and is_allowed and poles.cost <= affordable and poles.covered > solution.covered:
            solution = replace(poles, upper_bound=solution.upper_bound, stopped=solution.stopped)
    with step("Working out what the mix is worth"):
        prices = break_even_prices(search.workspace, solution)
        paper = paper_covered(search) if is_traffic and not search.must_stop else None
    bought = count_bought(solution)
    if not is_traffic:  # controlled vehicles are not on offer unless they are asked for
        del bought["controlled"]
    unused = (kind for kind, count in bought.items() if not count)
    break_even = {kind: _price_to_build(prices.get(kind), kind, outcome.costs) for kind in unused}
    mix: Mix = {"static_only": poles.covered if poles else None, "paper": paper, "break_even": break_even}
    return replace(outcome, solution=solution, mix=mix)


def _price_to_build(charge: float | None, kind: str, costs: Costs) -> float | None:
    """The solver's prices include the years of upkeep. If those take it all, no price would pay."""
    if charge is None:
        return None
    price = charge - costs.years * costs.running.get(kind, 0.0)
    return price if price >= 0 else None


#: The objectives for which the solver cannot route controlled vehicles itself.
PATROLLED = ("trips", "visits")


def ask(stages: Stages, costs: Costs, search: SearchSettings, budgets: Sequence[float]) -> Question:
    """Pose the study's objective at these prices."""
    name = stages.settings.objective
    if search.method == "paper" and name in PATROLLED:
        cause = f"the paper's algorithm is for the objective traffic, and this study's is {name}"
        raise InputError("method", cause, "Use --method auto or exact, or --objective traffic.")
    require_affordable(search.controlled or 0, controlled_charge(costs), min(budgets))
    warn_if_long(stages.size, len(stages.city.roads), stages.slots, search.controlled or 0, len(budgets))
    if name in PATROLLED:  # patrols are bought only when asked for
        search = replace(search, controlled=search.controlled or 0)
    routed = needs_routes(search, costs, budgets)
    with meanwhile(lambda: (stages.vehicles, stages.sites)) as placing:  # which need no demand
        stages.require_demand()
        placing.result()
    workspace = stages.workspace
    # The solver's first step needs no streets, so another core takes it while they are searched. `exact`
    # refuses a large problem before that step.
    with meanwhile(lambda: None if search.method == "exact" else workspace.elements) as merging:
        traffic = pose_problem(stages, costs, routed=routed, running_budget=search.running_budget)
    return Question(stages.objective, traffic, stages.recast_positions, merging.result())


def best_for_budget(question: Question, budget: float, costs: Costs, settings: SearchSettings) -> Outcome:
    """Find the best plan within a budget."""
    options = solver_options(settings)
    if _has_patrols(question, options):
        return _with_patrols(
            question, PatrolPlanner(question, options).solve(budget), budget, costs, settings
        )
    solution, search = solve_in(question.workspace(), budget, options)
    return with_mix(Outcome(question, question.problem, solution, budget, costs, settings), search)


def cheapest_for_target(question: Question, share: float, costs: Costs, settings: SearchSettings) -> Outcome:
    """Find a cheap plan that covers a share of the demand."""
    options = solver_options(settings)
    if _has_patrols(question, options):
        solution, floor = PatrolPlanner(question, options).least_budget(share)
        target = Target(share=share, budget_lower_bound=floor)
        return _with_patrols(question, solution, solution.cost, costs, settings, target)
    solution, search, floor = least_budget(question.workspace(), share, options)
    target = Target(share=share, budget_lower_bound=floor)
    outcome = Outcome(question, question.problem, solution, search.budget, costs, settings, target=target)
    return with_mix(outcome, search)


def best_for_each(
    question: Question, budgets: Sequence[float], settings: SearchSettings, executor: Executor | None
) -> list[Solution]:
    """Solve at each of the ascending budgets."""
    options, solutions = solver_options(settings), []
    if not _has_patrols(question, options):
        return sweep_budgets(question.workspace(), budgets, options, executor)
    for solution in (executor.map if executor else map)(PatrolPlanner(question, options).solve, budgets):
        solutions.append(solution)
        if solution.stopped == "interrupted":
            break
    return reconcile_sweep(solutions)


def _has_patrols(question: Question, options: Options) -> bool:
    return bool(options.controlled) and question.objective.patrolling is not None


def _with_patrols(
    question: Question, solution: Solution, budget: float, costs: Costs, settings: SearchSettings,
    target: Target | None = None,
) -> Outcome:  # fmt: skip
    problem, recast = question.recast_solution(solution)
    outcome = Outcome(
        question, problem, recast, budget, costs, settings, target=target, patrols=solution.routes
    )
    return with_mix(outcome, Search(Workspace(problem), budget, 0, gap=outcome.options.aim, clock=Clock()))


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
