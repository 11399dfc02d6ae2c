"""What the report says of a plan, in a planner's words. All of it is plain text."""

from dataclasses import dataclass

from rsugis.output import commitments, findings, operators, standing
from rsugis.output.bill import Bill
from rsugis.output.terms import plan_terms
from rsugis.output.wording import NOUNS, TYPES, counted, listed, percent, percent_up, share_of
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


@dataclass(frozen=True)
class Finding:
    """A line under the figures, on something that the planner asked for."""

    label: str
    text: str
    section: str = ""  # the id of the section that says more
    is_bad: bool = False


def headline(summary: Summary, bill: Bill) -> tuple[str, str]:
    """What to do, and what comes of it."""
    terms = plan_terms(summary)
    reach = f"{percent(summary['share'])} of {terms.whole} in radio range{terms.often}"
    owned = counted(summary["existing"], NOUNS["existing"])
    bought = [counted(summary["units"][kind], NOUNS[kind]) for kind in TYPES if summary["units"][kind]]
    if bought:
        verb = "This layout has" if standing.is_scored(summary) else "Buy"
        action = f"{verb} {listed(bought)} for {bill.cost}."
        if summary["existing"]:
            before = percent(share_of(summary["covered_before"], summary["total"]))
            return action, f"That puts {reach}, up from {before} with what is already there."
        return action, f"That puts {reach}."
    in_place = f"{owned} put{'s' if summary['existing'] == 1 else ''} {reach}."
    if standing.is_survey(summary):
        return in_place, "This is a score of the layout as it stands: nothing is bought."
    budget = bill.price(summary["budget"])
    if standing.is_scored(summary):
        reason = "No unit was given."
    elif summary["target"]:
        reason = f"The target of {percent(summary['target']['share'])} is met already."
    elif summary["budget"] < min(summary["costs"].values()):
        reason = f"A budget of {budget} is less than the price of one unit."
    else:
        reason = f"No unit was found within a budget of {budget} that adds coverage."
    return (
        "This plan buys nothing.",
        f"{reason} {in_place if summary['existing'] else 'Nothing is in range.'}",
    )


def key_figures(plan: PlanContents, bill: Bill) -> list[Figure]:
    summary = plan.summary
    bought, terms, shape = sum(summary["units"].values()), plan_terms(summary), reach_shape(summary)
    note = terms.meaning
    if bought and summary["existing"]:
        note += f"; {percent(share_of(summary['covered_before'], summary['total']))} today"
    reach = Figure(
        f"{terms.title}, by priority" if summary["zones"] else terms.title,
        percent(summary["share"]),
        note,
        "estimate" if findings.rests_on_estimate(summary) else "",
    )
    if standing.is_survey(summary):
        return [Figure("Existing units", f"{summary['existing']:,}", "nothing is bought"), reach]
    ranges = f"{summary['range_m']:g} m range {'each' if shape.blocked_m is None else 'in plain sight'}"
    units = Figure(
        "Units to buy",
        f"{bought:,}",
        f"beside {summary['existing']:,} in place" if summary["existing"] else ranges,
    )
    return [units, *_cost_figures(summary, bill), reach, *(_room_figure(plan) if bought else [])]


def _cost_figures(summary: Summary, bill: Bill) -> list[Figure]:
    target = summary["target"]
    label = {"once": "Cost, once", "a year": "Cost a year"}.get(bill.when, "Cost")
    notes = [
        "part once, part a year" if bill.is_mixed else "" if bill.currency else "in your currency",
        f"to reach the target of {percent(target['share'])}" if target else bill.budget,
    ]
    figures = [Figure(label, bill.amount(summary["cost"]), ", ".join(filter(None, notes)), bill.mark)]
    if bill.has_upkeep:
        upkeep = bill.amount(summary.get("running_cost", 0))
        figures.append(Figure("Upkeep a year", upkeep, bill.upkeep_limit or "to run the new units"))
    return figures


def _room_figure(plan: PlanContents) -> list[Figure]:
    summary, count = plan.summary, standing.fixed_controlled(plan)
    if standing.is_scored(summary):
        if (best := summary.get("best_share")) is None:
            return []
        return [Figure("Solver's plan", percent(best), f"of {plan_terms(summary).whole}, for the same money")]
    if (room := standing.room(summary)) is None:
        return []
    scope = "within the model" if count is None else f"with {counted(count, NOUNS['controlled'])}"
    return [Figure("Room to do better", f"≤ {percent_up(room)}" if room else "None", f"proven, {scope}")]


def alerts(summary: Summary) -> list[tuple[str, str]]:
    """The warnings that could change the decision, each with a lead-in."""
    doubts = summary["traffic"].get("doubts", [])
    others = [alert for alert in summary.get("alerts", []) if alert not in doubts]
    return [
        *(("Check your counts before you use this plan.", doubt) for doubt in doubts),
        *(("Before you decide:", alert) for alert in others),
    ]


def caveats(plan: PlanContents) -> list[str]:
    """What the share in the headline rests on. These stand directly under it."""
    summary = plan.summary
    demand = findings.journey_basis(summary) or findings.point_basis(summary)
    if not demand and findings.rests_on_estimate(summary):
        demand = f"Traffic is {findings.traffic_basis(summary)}"
    said = (findings.unweighted(plan), operators.rotation(plan), findings.open_ground(summary), demand)
    return [caveat for caveat in said if caveat]


def main_findings(plan: PlanContents) -> list[Finding]:
    fitting = operators.fitting(plan)
    lines = [
        Finding("What changed", standing.changes(plan)),
        Finding(
            "Requirements", commitments.requirements(plan), "requirements", not plan.requirements["met"].all()
        ),
        Finding("Phases", _phase_by_phase(plan), "phases"),
        Finding("Districts", commitments.districts(plan), "districts"),
        Finding("Points", commitments.worst_points(plan), "points"),
        Finding("Fleets", fitting and f"Fit {fitting}.", "vehicles"),
    ]
    return [line for line in lines if line.text]


def _phase_by_phase(plan: PlanContents) -> str:
    if len(plan.phases) < 2:
        return ""
    shares = listed(map(percent, plan.phases["share"]))
    return f"By the end of each of {len(plan.phases)} phases: {shares} of {plan_terms(plan.summary).measure}."


def cautions(plan: PlanContents, bill: Bill) -> list[str]:
    """What else a reader must know before quoting the figures."""
    summary = plan.summary
    notes = [bill.caution, findings.enough_spending(plan), _EARLY_STOPS.get(summary["stopped"], "")]
    poles = summary["mix"]["static_only"] if summary["mix"] else None
    if poles is not None and poles > 1.001 * summary["covered"]:
        result = plan_terms(summary).result(share_of(poles, summary["total"]))
        notes.append(f"The same budget would do better on poles alone: {result}.")
    if skipped := plan.scenario.get("skip_roads"):
        classes = listed(skipped) if isinstance(skipped, list) else skipped  # the scenario may be edited
        notes.append(f"Traffic on these classes of road does not count: {classes}.")
    return [note for note in notes if note]


def mix_findings(plan: PlanContents, mix: Mix, bill: Bill) -> list[str]:
    """What the vehicles add to poles, and the price at which each unused type would start to pay."""
    summary, count = plan.summary, standing.fixed_controlled(plan)
    covered, poles, said = summary["covered"], mix["static_only"], []
    if not summary["units"]["transit"] + summary["units"]["controlled"]:
        said.append("The plan uses poles alone.")
    elif poles is None:
        said.append("Poles alone were not found to meet the requirements for this budget.")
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
            rough, given = map(bill.amount, (float(f"{price:.3g}"), summary["costs"][kind]))
            given += " (a placeholder)" if kind in summary["placeholder_costs"] else ""
            said.append(f"A {NOUNS[kind]} would start to pay at about {rough}; it is priced at {given}.")
        elif (count if kind == "controlled" else summary["candidates"][kind]) == 0:
            said.append(f"No {NOUNS[kind]} was considered.")
        else:
            said.append(f"No price was found at which a {NOUNS[kind]} would pay.")
    return said
