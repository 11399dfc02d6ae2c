"""Choose units, or take them as given, and say what is known of them."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd
from scipy.spatial import KDTree

from rsugis.city.sites import SAME_PLACE_M
from rsugis.errors import InputError
from rsugis.output.wording import percent_up
from rsugis.planning import prices
from rsugis.planning.coverage import assign_duties
from rsugis.planning.deployment import Deployment
from rsugis.planning.given import Given
from rsugis.planning.phases import plan_in_phases
from rsugis.planning.problem import controlled_charge
from rsugis.planning.solving import PATROLLED, Outcome, ask, best_for_budget, held_out_share
from rsugis.planning.stages import Stages
from rsugis.planning.verdict import Verdict
from rsugis.settings.costs import Costs
from rsugis.settings.declarations import SearchSettings

_ROUNDING = 1 + 1e-9
_ENDINGS = {
    "interrupted": "The search was interrupted",
    "time_limit": "The time limit ended the search",
    "stalled": "The search could get no further",
}


def chosen(stages: Stages, outcome: Outcome, phases: Sequence[float] = ()) -> tuple[Deployment, Verdict]:
    """Return the units that the solver chose, each with its phase, and its verdict on them."""
    cut_short = _cut_short(outcome)
    outcome, units, of_phases = plan_in_phases(stages, outcome, phases)
    solution = outcome.solution
    verdict = Verdict(
        method=outcome.options.method,
        budget=outcome.budget,
        running_budget=outcome.settings.running_budget,
        phases=tuple(phases),
        upper_bound=solution.upper_bound,
        stopped=solution.stopped,
        mix=outcome.mix,
        target=outcome.target,
        covered_without_requirements=outcome.covered_without_requirements,
        held_out_share=held_out_share(stages, outcome),
        warnings=(*_warnings(stages, outcome, units), *cut_short, *of_phases),
        alerts=tuple(cut_short) if solution.stopped == "interrupted" else (),
    )
    return units, verdict


def hold_against_the_best(stages: Stages, units: Deployment, costs: Costs, verdict: Verdict) -> Verdict:
    """Add to the verdict on given units the solver's plan for the same money, and its bound.

    Their poles are made candidates, so that the bound holds for plans with those poles too.
    """
    is_off_site = KDTree(stages.sites[["x", "y"]].to_numpy()).query(units.pole_xy)[0] > SAME_PLACE_M / 10
    is_off_site |= units.poles["cost"].notna().to_numpy()  # at a price of its own, which may be lower
    if is_off_site.any():
        further = units.poles.loc[is_off_site, ["x", "y", "signal", "cost", "running_cost"]]
        stages = stages.with_more_sites(further.assign(required=False))
    is_counted = stages.settings.objective in PATROLLED or not controlled_charge(costs)
    search = SearchSettings(controlled=len(units.routes) if is_counted else None, compare=False)
    try:
        best = best_for_budget(
            ask(stages, costs, search, [verdict.budget]), verdict.budget, costs, search
        ).solution
    except InputError as error:
        warning = f"There is no best plan for the same money to hold this one against. {error}"
        return replace(verdict, warnings=(*verdict.warnings, warning))
    return replace(verdict, upper_bound=best.upper_bound, best_covered=best.covered)


def as_given(stages: Stages, given: Given, costs: Costs) -> tuple[Deployment, Verdict]:
    """Return units that the solver did not choose, and a verdict. Their budget is what they cost."""
    stages.require_demand()
    units, origin = given.units, given.origin
    if given.is_free.any():
        units = assign_duties(stages.coverage, stages.objective, given, beside=stages.owned)
    priced = prices.unit_prices(units, stages.timetable, stages.fleets, costs)
    paid = prices.charged(priced, costs)
    phases = tuple(origin.phases["budget"]) if origin is not None and len(origin.phases) > 1 else ()
    cap = origin.summary.get("running_budget") if origin is not None else None
    alerts = [
        *given.warnings,
        *_misfitted(units, given),
        *_overspent(pd.Series(paid, units.units["phase"]), phases, priced["running_cost"].sum(), cap),
    ]
    if origin is not None and origin.summary["existing"] != len(stages.owned):
        alerts.append(
            f"The plan was made beside {origin.summary['existing']:,} existing units, and is scored beside "
            f"{len(stages.owned):,}. Give the same ones with --existing to compare like with like."
        )
    warnings = *alerts, *stages.radio.cautions(units.pole_xy, "poles")
    return units, Verdict(budget=math.fsum(paid), phases=phases, warnings=warnings, alerts=tuple(alerts))


def _misfitted(units: Deployment, given: Given) -> list[str]:
    has_duty, alerts = units.buses["duty"] >= 0, []
    if barred := (has_duty & (units.buses["fleet"] < 0)).sum():
        alerts.append(
            f"{barred:,} transit units are on vehicles that this study's operators or fleets leave out. "
            "They are counted all the same: delete their rows if they may not be fitted."
        )
    if spare := (~has_duty & given.is_free).sum():
        alerts.append(f"{spare:,} transit units cover nothing, as their fleets have no duty left for them.")
    return alerts


def _overspent(paid: pd.Series, phases: Sequence[float], upkeep: float, cap: float | None) -> list[str]:
    """`paid` is what each unit takes from the budget, by its phase."""
    alerts = []
    for phase, money in enumerate(itertools.accumulate(phases), 1):
        if (spent := paid[paid.index <= phase].sum()) > money * _ROUNDING:
            alerts.append(
                f"By the end of phase {phase} these units take {spent:,.0f}, and the phases so far have "
                f"{money:,.0f}. Put some in a later phase, or drop them."
            )
            break
    if cap is not None and upkeep > cap * _ROUNDING:
        alerts.append(f"Upkeep comes to {upkeep:,.0f} a year, and the plan was made for at most {cap:,.0f}.")
    return alerts


def _warnings(stages: Stages, outcome: Outcome, units: Deployment) -> list[str]:
    warnings = list(stages.waypoints.warnings) if outcome.question.traffic.driving is not None else []
    for what, given in (("sites", stages.planners_sites), ("required sites", stages.required)):
        if given is not None:
            warnings += stages.radio.cautions(given.table[["x", "y"]].to_numpy(), what)
    if outcome.budget and not len(units):
        warnings.append("The budget buys no unit that would add to what is covered.")
    has_upkeep = any(outcome.costs.running.values()) or stages.sites["running_cost"].any()
    for key, is_given in (
        ("years", outcome.costs.years),
        ("running_budget", outcome.settings.running_budget is not None),
    ):
        if is_given and not has_upkeep:
            warnings.append(
                f"{key} has no effect, since no unit has upkeep. Give it as running, under [costs]."
            )
    if outcome.patrols is not None and outcome.solution.gap > outcome.options.aim:
        warnings.append(
            "Patrols are routed by a heuristic, and the bound on what they could add is loose. "
            "The plan may be much nearer the best than its gap says."
        )
    return warnings


def _cut_short(outcome: Outcome) -> list[str]:
    solution, aim = outcome.solution, outcome.options.aim
    if solution.stopped == "stalled" and outcome.patrols is not None:  # they have a warning of their own
        return []
    if solution.stopped not in _ENDINGS or (solution.gap <= aim and solution.stopped != "interrupted"):
        return []
    return [
        f"{_ENDINGS[solution.stopped]}. The plan is proven within {percent_up(solution.gap)} of the best; "
        f"the aim was {100 * aim:g}%."
    ]
