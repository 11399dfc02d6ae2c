"""A run, from its settings to a plan: for a budget, for a target, or for units that a planner gives.

A run has one clock. The search comes first, and leaves some of the time to the phases and the comparisons.
Its units are then scored, which is never cut short. A comparison that the clock cuts short is left out.
"""

import math
from dataclasses import replace

import pandas as pd
from scipy.spatial import KDTree

from rsugis.arrays import meanwhile
from rsugis.city.sites import SAME_PLACE_M
from rsugis.errors import InputError
from rsugis.output.wording import percent_up
from rsugis.planning import prices
from rsugis.planning.deployment import Deployment
from rsugis.planning.given import Given
from rsugis.planning.phases import plan_in_phases
from rsugis.planning.problem import PATROLLED, Planner, count_bought, deploy, make_planner
from rsugis.planning.scoring import prepare_measures, score_given, score_units
from rsugis.planning.sensitivity import add_held_out_share, add_sensitivity
from rsugis.planning.stages import Stages
from rsugis.planning.summary import add_proof, add_warnings
from rsugis.progress import step
from rsugis.results.contents import PlanContents
from rsugis.results.summary import Mix, Summary, Target
from rsugis.settings.costs import Costs
from rsugis.settings.declarations import GoalSettings, SearchSettings
from rsugis.solver import Solution
from rsugis.solver.internal import (
    Clock,
    Search,
    Workspace,
    break_even_prices,
    paper_covered,
    solve_in,
    solve_static_only,
)

_SEARCH_SHARE = 0.8  # of the time limit, where phases or comparisons follow
_ENDINGS = {
    "interrupted": "The search was interrupted",
    "time_limit": "The time limit ended the search",
    "stalled": "The search could get no further",
}


def plan_for_goal(stages: Stages, goal: GoalSettings, settings: SearchSettings, costs: Costs) -> PlanContents:
    """Find the best plan for a budget or for the money of each phase, or a cheap one for a target."""
    stages, phases = stages.priced_at(costs), goal.phases or []
    budget = math.inf if goal.target is not None else math.fsum(phases or [goal.budget or 0.0])
    planner = make_planner(stages, costs, settings, [budget])
    clock = planner.clock
    with clock.listening():
        first = planner.with_options(clock=clock.part(_SEARCH_SHARE if settings.compare or phases[1:] else 1))
        target = None
        with meanwhile(lambda: prepare_measures(stages) if settings.compare else None):
            if goal.target is None:
                solution, search = first.best(budget)
            else:
                solution, search, floor = first.cheapest(goal.target)
                budget, target = search.budget, Target(share=goal.target, budget_lower_bound=floor)
            search.clock = clock
            without_requirements = _without_requirements(planner, solution, budget)
            mix = None
            if settings.compare and budget:
                affordable = solution.cost if target else budget
                solution, mix = _compare_mix(planner, solution, search, costs, affordable)
        if len(phases) > 1:
            solution, units, of_phases = plan_in_phases(stages, planner, solution, costs, phases)
        else:
            units, of_phases = deploy(stages, solution), []

        is_compared = settings.compare and not clock.interrupted
        plan = score_units(stages, units, costs, budget=budget, phases=phases, all_measures=is_compared)
        summary = plan.summary
        summary["method"], summary["running_budget"] = settings.method, settings.running_budget
        summary["mix"], summary["target"] = mix, target
        add_proof(summary, solution.upper_bound)
        if (requirements := summary["requirements"]) and without_requirements is not None:
            requirements["share_without"] = max(without_requirements, summary["covered"]) / summary["total"]
        add_held_out_share(summary, stages, planner, solution)
        if settings.compare:
            add_sensitivity(plan, stages, units, clock)
        add_warnings(summary, [*_cautions(stages, planner, summary, costs), *of_phases])
        add_ending(summary, planner, solution)
    return plan


def plan_for_given(stages: Stages, given: Given, settings: SearchSettings, costs: Costs) -> PlanContents:
    """Score given units and, to compare, hold them against the solver's plan for the same money."""
    stages, units, cap = stages.priced_at(costs), given.units, settings.running_budget
    if not settings.compare:
        return score_given(stages, given, costs, cap, all_measures=False)
    budget = math.fsum(prices.unit_charges(stages, units, costs))
    clock, best, refusals = Clock(), None, []
    try:
        planner = _rival(stages, units, settings, costs, budget)
        clock = planner.clock
        best = planner.best(budget)[0]
    except InputError as error:
        refusals.append(f"There is no best plan for the same money to hold this one against. {error}")
    with clock.listening():
        plan = score_given(stages, given, costs, cap, all_measures=not clock.interrupted)
        summary = plan.summary
        add_warnings(summary, refusals)
        if best is not None:
            summary["best_share"] = best.covered / summary["total"]
            add_proof(summary, best.upper_bound)
        add_sensitivity(plan, stages, units, clock)
        summary["stopped"] = clock.stopped("finished")
        if ending := _ENDINGS.get(summary["stopped"]):
            add_warnings(summary, [f"{ending}, so a plan for the same money may reach more than is stated."])
    return plan


def _rival(
    stages: Stages, units: Deployment, settings: SearchSettings, costs: Costs, budget: float
) -> Planner:
    """Pose the search for the same money. The given poles are candidates, so its bound holds for them."""
    is_off_site = KDTree(stages.sites[["x", "y"]].to_numpy()).query(units.pole_xy)[0] > SAME_PLACE_M / 10
    is_off_site |= units.poles["cost"].notna().to_numpy()  # at a price of its own, which may be lower
    if is_off_site.any():
        further = units.poles.loc[is_off_site, ["x", "y", "signal", "cost", "running_cost"]]
        sites = pd.concat([stages.sites, further.assign(required=False)], ignore_index=True)
        kept = {name: own for name, own in vars(stages).items() if name == "waypoints"}
        stages = stages.with_results(sites=sites, **kept)
    is_counted = settings.controlled is not None or stages.settings.objective in PATROLLED
    rival = replace(
        settings,
        controlled=len(units.routes) if is_counted or not prices.controlled_charge(costs) else None,
        method="auto" if settings.method == "paper" else settings.method,  # the paper's plan is not the best
        compare=False,
    )
    return make_planner(stages, costs, rival, [budget])


def _without_requirements(planner: Planner, solution: Solution, budget: float) -> float | None:
    """Return what the same money covers with no requirements, if there are any."""
    if not planner.problem.has_requirements or planner.clock.must_stop():
        return None
    problem, elements, options = planner.problem, planner.elements, planner.options
    if planner.patrolled is not None:  # the patrols keep their routes
        problem, elements = planner.patrolled.with_patrols(solution.routes), None
        options = replace(options, controlled=0)
    free = Workspace(replace(problem, minimums=None, quotas=()), elements)
    covered = solve_in(free, budget, options, label="Pricing the requirements")[0].covered
    return None if planner.clock.must_stop() else covered


def _compare_mix(
    planner: Planner, solution: Solution, search: Search, costs: Costs, affordable: float
) -> tuple[Solution, Mix | None]:
    """Work out what poles alone and the paper's algorithm cover, and the break-even prices.

    Within the gap, poles alone can turn out the better plan. It is then returned in place of `solution`.
    """
    options, clock, bought = planner.options, planner.clock, count_bought(solution)
    if clock.must_stop():
        return solution, None
    poles: Solution | None = solution
    if bought["transit"] or bought["controlled"] or options.method == "paper":
        poles = solve_static_only(search, options)
        is_allowed = options.method != "paper" and not options.controlled
        if poles and is_allowed and poles.cost <= affordable and poles.covered > solution.covered:
            solution = replace(poles, upper_bound=solution.upper_bound, stopped=solution.stopped)
        if clock.must_stop():
            return solution, None

    is_routed = planner.objective.patrolling is None
    with step("Working out what the mix is worth"):
        if planner.patrolled is None:
            charges = break_even_prices(search.workspace, solution)
        else:
            problem, on_tracks = planner.patrolled.recast_solution(solution)
            charges = break_even_prices(Workspace(problem), on_tracks)
        paper = paper_covered(search) if is_routed and not clock.must_stop() else None
    unused = [kind for kind, count in count_bought(solution).items() if not count]
    # Patrols are not on offer unless they are asked for.
    on_offer = (kind for kind in unused if is_routed or kind != "controlled")
    break_even = {kind: _price_to_build(charges.get(kind), kind, costs) for kind in on_offer}
    return solution, Mix(static_only=poles.covered if poles else None, paper=paper, break_even=break_even)


def _price_to_build(charge: float | None, kind: str, costs: Costs) -> float | None:
    """The solver's prices include the years of upkeep. If those take it all, no price would pay."""
    if charge is None:
        return None
    price = charge - costs.years * costs.running.get(kind, 0.0)
    return price if price >= 0 else None


def _cautions(stages: Stages, planner: Planner, summary: Summary, costs: Costs) -> list[str]:
    warnings = list(stages.waypoints.warnings) if planner.original.driving is not None else []
    for what, given in (("sites", stages.planners_sites), ("required sites", stages.required)):
        if given is not None:
            warnings += stages.radio.cautions(given.table[["x", "y"]].to_numpy(), what)
    if summary["budget"] and not summary["unit_ids"]:
        warnings.append("The budget buys no unit that would add to what is covered.")
    has_upkeep = any(costs.running.values()) or stages.sites["running_cost"].any()
    for key, is_given in (("years", costs.years), ("running_budget", summary["running_budget"] is not None)):
        if is_given and not has_upkeep:
            warnings.append(
                f"{key} has no effect, since no unit has upkeep. Give it as running, under [costs]."
            )
    if planner.patrolled is not None and (summary["gap"] or 0) > planner.options.aim:
        warnings.append(
            "Patrols are routed by a heuristic, and the bound on what they could add is loose. "
            "The plan may be much nearer the best than its gap says."
        )
    return warnings


def add_ending(summary: Summary, planner: Planner, solution: Solution) -> None:
    """Say why the run ended, and warn if that was early."""
    stopped = summary["stopped"] = planner.clock.stopped(solution.stopped)
    aim, proof = planner.options.aim, f"The plan is proven within {percent_up(solution.gap)} of the best"
    if stopped not in _ENDINGS or (stopped == "stalled" and planner.patrolled is not None):
        return  # patrols have a warning of their own
    if solution.gap > aim or stopped == "interrupted":
        warning = f"{_ENDINGS[stopped]}. {proof}; the aim was {100 * aim:g}%."
        add_warnings(summary, [warning], are_alerts=stopped == "interrupted")
    elif stopped == "time_limit":
        warning = (
            f"{proof}, but the time limit cut short other work, such as a target, phases or comparisons."
        )
        add_warnings(summary, [warning])
