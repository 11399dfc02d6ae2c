"""A plan's main figures as labelled lines, for the terminal and for a notebook."""

from rsugis.output import commitments, findings, operators, standing
from rsugis.output.bill import Bill, plan_bill
from rsugis.output.terms import plan_terms
from rsugis.output.wording import counted, percent, percent_up
from rsugis.radio.shapes import reach_shape
from rsugis.results.contents import PlanContents
from rsugis.results.summary import Summary


def describe_plan(plan: PlanContents) -> dict[str, str]:
    summary, bill = plan.summary, plan_bill(plan)
    place, gap = summary.get("place"), summary["gap"]
    others = [score for score in findings.scores(summary) if not score.is_objective]
    upkeep = bill.yearly(summary.get("running_cost", 0))
    facts = {
        "Place": place and f"{place['name']} ({place['area_km2']:,.1f} km²)",
        "Units": ", ".join(f"{count:,} {kind}" for kind, count in summary["units"].items()),
        "Fit": operators.fitting(plan),
        "Cost": ", ".join(filter(None, [bill.cost, bill.budget])),
        "Upkeep": ", ".join(filter(None, [upkeep, bill.upkeep_limit])) if bill.has_upkeep else "",
        "Prices": bill.caution,
        "Covered": _covered(summary),
        "Caution": findings.open_ground(summary),
        "Unweighted": findings.unweighted(plan),
        "Rotation": operators.rotation(plan),
        "Changes": standing.changes(plan),
        **commitments.phases(plan),
        "Required": commitments.requirements(plan),
        "Districts": commitments.districts(plan),
        "Points": f"{commitments.worst_points(plan)} {findings.point_basis(summary)}".strip(),
        "Traffic": findings.traffic_basis(summary),
        "Doubt": "Your counts do not fit their roads. See the warnings."
        if summary["traffic"].get("doubts")
        else "",
        "Buildings": reach_shape(summary).obstacles,
        "Journeys": findings.journey_basis(summary),
        "Also": "; ".join(map(_score, others)),
        "Gap": standing.proof(plan)
        if gap is None or standing.is_scored(summary)
        else f"{percent_up(gap)} at most from the best plan, proven",
        "Spend less": findings.enough_spending(plan),
        "Day": summary["date"] and f"{summary['date']}, {summary['hours']}",
        "Target": (target := summary["target"])
        and f"{target['share']:.1%} needs at least {bill.price(target['budget_lower_bound'])}, proven",
        **_rivals(summary, bill),
    }
    return {label: text for label, text in facts.items() if text}


def _covered(summary: Summary) -> str:
    terms, owned = plan_terms(summary), counted(summary["existing"], "existing unit")
    said = terms.result(summary["share"]) + terms.footnote
    if not summary["existing"]:
        return said
    if not any(summary["units"].values()):
        return f"{said}, by {owned}"
    return f"{said}, from {percent(summary['covered_before'] / summary['total'])} with {owned}"


def _score(score: findings.Score) -> str:
    return f"{percent(score.share, 0)} of {score.measure}" + (f" ({score.detail})" if score.detail else "")


def _rivals(summary: Summary, bill: Bill) -> dict[str, str]:
    """What other plans reach for the same budget, and the price at which an unused type would pay."""
    if not (mix := summary["mix"]):
        return {}
    rivals = {"poles alone": mix["static_only"], "the paper's algorithm": mix["paper"]}
    shares = [f"{name} {n / summary['total']:.1%}" for name, n in rivals.items() if n is not None]
    prices = [f"{kind} at {bill.price(round(n))}" for kind, n in mix["break_even"].items() if n is not None]
    return {
        "Same budget": f"{', '.join(shares)} of {plan_terms(summary).whole}" if shares else "",
        "Would pay": f"{', '.join(prices)} for each unit, or less" if prices else "",
    }
