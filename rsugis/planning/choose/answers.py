"""Put a study's question to the solver: a budget, a target or a sweep, with or without patrols."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace

from rsugis.arrays import meanwhile
from rsugis.errors import InputError
from rsugis.objectives.patrols import PatrolPlanner
from rsugis.objectives.question import Question
from rsugis.planning.choose.outcome import Outcome, solver_options, with_mix
from rsugis.planning.choose.problem import controlled_charge, needs_routes, pose_problem
from rsugis.planning.prepare.limits import warn_if_long
from rsugis.planning.prepare.stages import Stages
from rsugis.results.summary import Target
from rsugis.settings.costs import Costs
from rsugis.settings.declarations import SearchSettings
from rsugis.solver import Solution
from rsugis.solver.internal import (
    Options,
    Search,
    Workspace,
    least_budget,
    reconcile_sweep,
    require_affordable,
    solve_in,
    sweep_budgets,
)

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
    return with_mix(outcome, Search(Workspace(problem), budget, 0, gap=outcome.options.aim, time_limit=None))
