"""What the report says of a plan, in a planner's words. All of it is plain text."""

from dataclasses import dataclass

from rsugis.output import findings
from rsugis.output.terms import plan_terms
from rsugis.output.wording import (
    NOUNS,
    TYPES,
    counted,
    is_estimate,
    listed,
    money,
    percent,
    percent_up,
    placeholders_paid,
    share_of,
)
from rsugis.radio.shapes import reach_shape
from rsugis.results.contents import PlanContents
from rsugis.results.summary import Mix, Summary

_EARLY_STOPS = {
    "time_limit": "The search stopped at its time limit. More time may give a better plan or proof.",
    "interrupted": "The search was interrupted. This is the best plan that it had found by then.",
}


@dataclass(frozen=True)
class Figure:
    """One of the large figures at the top of the report."""

    label: str
    value: str
    note: str
    mark: str = ""  # says so if the figure rests on an estimate or a placeholder


def headline(summary: Summary) -> tuple[str, str]:
    """What to do, and what comes of it."""
    terms = plan_terms(summary)
    reach = f"{percent(summary['share'])} of {terms.whole} in radio range{terms.often}"
    owned = counted(summary["existing"], NOUNS["existing"])
    bought = [counted(summary["units"][kind], NOUNS[kind]) for kind in TYPES if summary["units"][kind]]
    if bought:
        action = f"Buy {listed(bought)} for {money(summary['cost'], summary['currency'])}."
        if summary["existing"]:
            before = percent(share_of(summary["covered_before"], summary["total"]))
            return action, f"That puts {reach}, up from {before} with what is already there."
        return action, f"That puts {reach}."
    standing = f"{owned} put{'s' if summary['existing'] == 1 else ''} {reach}."
    if _is_scoring(summary):
        return standing, "This is a score of the layout as it stands: nothing is bought."
    budget = money(summary["budget"], summary["currency"])
    if summary["target"]:
        reason = f"The target of {percent(summary['target']['share'])} is met already."
    elif summary["budget"] < min(summary["costs"].values()):
        reason = f"A budget of {budget} is less than the price of one unit."
    else:
        reason = f"No unit was found within a budget of {budget} that adds coverage."
    return (
        "This plan buys nothing.",
        f"{reason} {standing if summary['existing'] else 'Nothing is in range.'}",
    )


def _is_scoring(summary: Summary) -> bool:
    return bool(summary["budget"] == 0 and summary["existing"] and not any(summary["units"].values()))


def key_figures(summary: Summary, fleet: int | None) -> list[Figure]:
    currency, bought = summary["currency"], sum(summary["units"].values())
    before = percent(share_of(summary["covered_before"], summary["total"]))
    terms, shape = plan_terms(summary), reach_shape(summary)
    reach = Figure(
        f"Weighted {terms.title.lower()}" if summary["zones"] else terms.title,
        percent(summary["share"]),
        f"up from {before} today" if bought and summary["existing"] else terms.meaning,
        "estimate" if findings.rests_on_estimate(summary) else "",
    )
    if _is_scoring(summary):
        return [Figure("Existing units", f"{summary['existing']:,}", "nothing is bought"), reach]
    ranges = f"{summary['range_m']:g} m range {'each' if shape.blocked_m is None else 'in plain sight'}"
    units = Figure(
        "Units to buy",
        f"{bought:,}",
        f"beside {summary['existing']:,} in place" if summary["existing"] else ranges,
    )
    cost = Figure(
        "Cost",
        money(summary["cost"], currency),
        f"to reach {percent(summary['target']['share'])}"
        if summary["target"]
        else f"of a budget of {money(summary['budget'], currency)}",
        "placeholder prices" if placeholders_paid(summary) else "",
    )
    room = _room(summary)
    if room is None or not bought:
        return [units, cost, reach]
    scope = "within the model" if fleet is None else f"with {counted(fleet, NOUNS['controlled'])}"
    better = Figure("Room to do better", f"≤ {percent_up(room)}" if room else "None", f"proven, {scope}")
    return [units, cost, reach, better]


def proof(summary: Summary, fleet: int | None, *, has_required: bool) -> str:
    """How far from the best the plan can be. What the planner has fixed binds its rivals too."""
    if _is_scoring(summary):
        return ""
    terms, rivals = plan_terms(summary), "plan within this budget"
    fixed = ["the required sites"] if has_required else []
    if fleet is not None:
        fixed.append(f"{'exactly ' * bool(fleet)}{counted(fleet, NOUNS['controlled'])}")
    if fixed:
        rivals += f" that has {listed(fixed)}"
    room, limit = _room(summary), percent_up(min(share_of(summary["upper_bound"], summary["total"]), 1))
    if room is None:
        claim = f"No {rivals} can put more than {limit} of {terms.whole} in range{terms.often}."
    elif room == 0:
        claim = f"No {rivals} does better."
    else:
        ceiling = "" if limit == percent_up(1) else f": none can pass {limit}"
        claim = f"The best {rivals} is at most {percent_up(room)} better{ceiling}."
    if target := summary["target"]:
        # Rounded down, so that it stays a lower bound.
        least = money(int(target["budget_lower_bound"]), summary["currency"])
        claim = f"No budget below {least} can reach the target of {percent(target['share'])}. {claim}"
    return f"{claim} This is proven for the sites and vehicles considered and the {terms.demand} assumed."


def caveats(summary: Summary) -> list[str]:
    """What the share in the headline rests on. These stand directly under it."""
    demand = findings.journey_basis(summary)
    if not demand and is_estimate(summary):
        demand = f"Traffic is {findings.traffic_basis(summary)}"
    return [caveat for caveat in (findings.open_ground(summary), demand) if caveat]


def cautions(plan: PlanContents) -> list[str]:
    """What else a reader must know before quoting the figures."""
    summary = plan.summary
    notes = [findings.enough_spending(plan)]
    if summary["stopped"] in _EARLY_STOPS:
        notes.append(_EARLY_STOPS[summary["stopped"]])
    if summary["mix"] and summary["mix"]["static_only"] > 1.001 * summary["covered"]:
        poles = percent(share_of(summary["mix"]["static_only"], summary["total"]))
        notes.append(f"The same budget would do better on poles alone: {poles} {plan_terms(summary).state}.")
    if kinds := placeholders_paid(summary):
        prices = listed(f"{money(summary['costs'][k], summary['currency'])} per {NOUNS[k]}" for k in kinds)
        notes.append(f"Placeholder prices are used: {prices}. Get quotes before you commit money.")
    if skipped := plan.scenario.get("skip_roads"):
        classes = listed(skipped) if isinstance(skipped, list) else skipped  # the scenario may be edited
        notes.append(f"Traffic on these classes of road does not count: {classes}.")
    if summary["zones"]:
        notes.append("Shares are weighted: traffic in a priority zone counts by its multiplier.")
    return [note for note in notes if note]


def mix_findings(summary: Summary, mix: Mix, fleet: int | None) -> list[str]:
    """What the vehicles add to poles, and the price at which each unused type would start to pay."""
    covered, poles, said = summary["covered"], mix["static_only"], []
    if not summary["units"]["transit"] + summary["units"]["controlled"]:
        said.append("The plan uses poles alone.")
    elif poles == 0:
        said.append("Poles alone would cover nothing for this budget.")
    elif abs(covered / poles - 1) < 0.0005:
        said.append("The same budget spent on poles alone covers as much.")
    elif covered > poles:
        said.append(
            f"This mix covers {percent(covered / poles - 1)} more than the same budget on poles alone."
        )
    else:
        said.append(
            f"This mix covers {percent(1 - covered / poles)} less than the same budget on poles alone."
        )
    for kind, price in mix["break_even"].items():
        if price is not None:
            # Three figures, since the price is an estimate.
            rough, given = (
                money(x, summary["currency"]) for x in (float(f"{price:.3g}"), summary["costs"][kind])
            )
            given += " (a placeholder)" if kind in summary["placeholder_costs"] else ""
            said.append(f"A {NOUNS[kind]} would start to pay at about {rough}; it is priced at {given}.")
        elif (fleet if kind == "controlled" else summary["candidates"][kind]) == 0:
            said.append(f"No {NOUNS[kind]} was considered.")
        else:
            said.append(f"No price was found at which a {NOUNS[kind]} would pay.")
    return said


def _room(summary: Summary) -> float | None:
    """How much more than this plan the best one may cover, as a share of this plan's coverage."""
    covered, bound = summary["covered"], summary["upper_bound"]
    if bound <= covered * (1 + 1e-9):
        return 0
    return bound / covered - 1 if covered else None
