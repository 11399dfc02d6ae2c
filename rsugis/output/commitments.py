"""What a city answers for: its requirements, its districts, its worst places and its phases."""

import pandas as pd

from rsugis.output.bill import plan_bill
from rsugis.output.terms import plan_terms
from rsugis.output.wording import counted, listed, number, percent, points_apart
from rsugis.results.contents import PlanContents

ALWAYS = 0.995  # a point that is in range for this share of the time counts as reached
_WORST = 10
_MOST_NAMED = 3


def requirements(plan: PlanContents) -> str:
    """Whether the requirements are met, and the coverage that they cost."""
    table, facts = plan.requirements, plan.summary.get("requirements")
    if table.empty:
        return ""
    if len(unmet := table[~table["met"]]):
        names = list(unmet["name"].unique())
        if len(names) > _MOST_NAMED:
            names = [*names[:_MOST_NAMED], f"{len(names) - _MOST_NAMED:,} more"]
        verb = "is" if len(unmet) == 1 else "are"
        return f"{len(unmet):,} of {counted(len(table), 'requirement')} {verb} not met: {listed(names)}."
    said = "The requirement is met" if len(table) == 1 else f"All {len(table):,} requirements are met"
    if not facts or (without := facts["share_without"]) is None:
        return f"{said}."
    if without <= plan.summary["share"] + 1e-9:
        return f"{said}, and no better plan was found with none."
    return (
        f"{said}, at a cost of {points_apart(without, plan.summary['share'])}: with none, "
        f"the best plan found reaches {percent(without)} of {plan_terms(plan.summary).whole}."
    )


def requirement_words(plan: PlanContents, kind: str, asked: float, achieved: float) -> tuple[str, str, str]:
    """What a requirement is about, what was asked and what is achieved."""
    if kind == "min_share":
        about = f"Share of {plan_terms(plan.summary).measure}"
        return about, f"at least {percent(asked)}", percent(achieved)
    if kind == "max_gap_m":
        return (
            "Longest stretch out of reach of a pole",
            f"at most {number(asked)}\N{NO-BREAK SPACE}m",
            f"{achieved:,.0f} m",
        )
    return "Signalised junctions with a pole", f"all {number(asked)}", number(achieved)


def districts(plan: PlanContents) -> str:
    """The districts with the least and the most."""
    served = plan.districts[plan.districts["demand"] > 0].sort_values("share", kind="stable")
    if served.empty:
        return ""
    least, most = (f"{percent(d['share'])} in {d['name']}" for d in (served.iloc[0], served.iloc[-1]))
    measure = plan_terms(plan.summary).measure
    if len(served) == 1:
        return f"The share of {measure} is {least}."
    return f"In {len(served):,} districts, the share of {measure} runs from {least} to {most}."


def is_weighted(points: pd.DataFrame) -> bool:
    """Whether some of a plan's points are heavier than others."""
    return bool(points["weight"].min() < points["weight"].max())


def worst_points(plan: PlanContents) -> str:
    """How many of the places with the most weight are reached, or of all if they weigh the same."""
    if plan.points.empty:
        return ""
    points, which = plan.points, ""
    if is_weighted(points) and len(points) > _WORST:
        points, which = points.head(_WORST), "heaviest "
    always = int((points["share"] >= ALWAYS).sum())
    said = (
        f"{always:,} of the {counted(len(points), f'{which}place')} {'is' if always == 1 else 'are'} in range"
    )
    if at_times := int((points["share"] > 0).sum()) - always:
        return f"{said} all the time, and {at_times:,} more at times."
    return f"{said}."


def point_reach(share: float) -> str:
    """Whether one point is in range."""
    return "yes" if share >= ALWAYS else f"{percent(share, 0)} of the time" if share > 0 else "no"


def phases(plan: PlanContents) -> dict[str, str]:
    """What each phase buys, costs and reaches, if there are several."""
    if len(plan.phases) < 2:
        return {}
    bill, terms, said = plan_bill(plan), plan_terms(plan.summary), {}
    bought = pd.concat([plan.static["phase"], plan.transit["phase"], plan.controlled["phase"]]).value_counts()
    for phase in plan.phases.itertuples():
        upkeep = f", at {bill.yearly(phase.running_cost)} to run" if bill.has_upkeep else ""
        said[f"Phase {phase.phase}"] = (
            f"{counted(bought.get(phase.phase, 0), 'unit')} for {bill.price(phase.cost)}; "
            f"by then {terms.result(phase.share)}{upkeep}"
        )
    return said
