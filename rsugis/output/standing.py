"""How a plan stands against the best one, and against the plan that it came from."""

from rsugis.output.bill import plan_bill
from rsugis.output.terms import plan_terms
from rsugis.output.wording import NOUNS, counted, listed, percent, percent_up, points_apart, share_of
from rsugis.results.contents import PlanContents
from rsugis.results.summary import Summary

_MOST_NAMED = 3


def is_scored(summary: Summary) -> bool:
    """Whether the units were given, and not chosen by the solver."""
    return summary["method"] == "given"


def is_survey(summary: Summary) -> bool:
    """Whether the plan only says what the existing units cover."""
    return bool(summary["budget"] == 0 and summary["existing"] and not any(summary["units"].values()))


def fixed_controlled(plan: PlanContents) -> int | None:
    """The number of controlled vehicles in the plans that the bound holds for, unless it holds for any."""
    if isinstance(asked := plan.scenario.get("controlled"), int):
        return asked
    # The solver never chooses the number of patrols.
    return plan.summary["units"]["controlled"] if plan_terms(plan.summary).patrols else None


def room(summary: Summary) -> float | None:
    """How much more the best plan may cover, as a share of this plan's coverage, if that can be said."""
    covered, bound = summary["covered"], summary["upper_bound"]
    if bound is None:
        return None
    if bound <= covered * (1 + 1e-9):
        return 0
    return bound / covered - 1 if covered else None


def proof(plan: PlanContents) -> str:
    """How far from the best the plan can be."""
    summary, terms = plan.summary, plan_terms(plan.summary)
    if is_survey(summary):
        return ""
    if summary["upper_bound"] is None:
        return "This plan was scored, and not held against the best for the same money. It has no proof."
    limit, rivals = percent_up(min(share_of(summary["upper_bound"], summary["total"]), 1)), _rivals(plan)
    gain = room(summary)
    if gain == 0:
        claim = f"No {rivals} does better."
    elif gain is None or is_scored(summary):
        claim = f"No {rivals} can put more than {limit} of {terms.whole} in range{terms.often}."
    else:
        ceiling = "" if limit == percent_up(1) else f": none can pass {limit} of {terms.whole}"
        claim = f"The best {rivals} is at most {percent_up(gain)} better{ceiling}."
    scope = f"This is proven for the sites and vehicles considered and the {terms.demand} assumed."
    return " ".join(filter(None, [_best_found(summary), least_budget(plan), claim, scope]))


def least_budget(plan: PlanContents) -> str:
    if not (target := plan.summary["target"]):
        return ""
    least = plan_bill(plan).price(int(target["budget_lower_bound"]))  # rounded down, to stay a lower bound
    return f"No budget below {least} can reach the target of {percent(target['share'])}."


def _rivals(plan: PlanContents) -> str:
    """The plans that the bound holds for. What the planner has fixed binds them too."""
    summary, count = plan.summary, fixed_controlled(plan)
    budgets = "this budget" if summary.get("running_budget") is None else "both budgets"
    rivals = "plan for the same money" if is_scored(summary) else f"plan within {budgets}"
    fixed = ["the required sites"] if "require" in plan.scenario else []
    if count is not None:
        fixed.append(f"{'exactly ' * bool(count)}{counted(count, NOUNS['controlled'])}")
    conditions = [f"has {listed(fixed)}"] if fixed else []
    if summary.get("requirements"):
        conditions.insert(0, "meets the requirements")
    return f"{rivals} that {' and '.join(conditions)}" if conditions else rivals


def _best_found(summary: Summary) -> str:
    if (best := summary.get("best_share")) is None:
        return ""
    if best <= summary["share"] + 1e-9:
        return "The solver found no better plan for the same money."
    whole, more = plan_terms(summary).whole, points_apart(best, summary["share"])
    return f"For the same money the solver's plan reaches {percent(best)} of {whole}, which is {more} more."


def changes(plan: PlanContents) -> str:
    """How a scored plan differs from the plan that it came from."""
    if not (changed := plan.summary.get("changes")):
        return ""
    done = {"Moved": changed["moved"], "Added": changed["added"], "Dropped": changed["dropped"]}
    said = [f"{verb} {_units(ids)}." for verb, ids in done.items() if ids]
    if changed["reassigned"]:
        said.append(f"Gave another duty to {_units(changed['reassigned'])}.")
    said = said or ["No unit changed."]
    if changed["settings"]:
        said.append(f"Scored with other settings: {listed(changed['settings'])}.")
    # Under another objective, or other zones, the earlier share was of another whole.
    is_alike = not {"objective", "priority", "skip_roads", "points", "trips", "every"} & {
        *changed["settings"]
    }
    whole = f"of {plan_terms(plan.summary).whole}" if is_alike else "by its own measure"
    bill = plan_bill(plan)
    is_same_cost = changed["cost_before"] == plan.summary["cost"]
    cost = "the same cost" if is_same_cost else bill.price(changed["cost_before"])
    return " ".join(
        [*said, f"The earlier plan stated {percent(changed['share_before'])} {whole}, for {cost}."]
    )


def edits(summary: Summary) -> dict[str, str]:
    """What was done to each unit of a scored plan that is not as it was."""
    if not (changed := summary.get("changes")):
        return {}
    done = {"moved": changed["moved"], "added": changed["added"], "another duty": changed["reassigned"]}
    return {unit_id: edit for edit, ids in done.items() for unit_id in ids}


def _units(ids: list[str]) -> str:
    return listed(ids) if len(ids) <= _MOST_NAMED else counted(len(ids), "unit")
