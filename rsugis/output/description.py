"""A plan's main figures as labelled lines, for the terminal and for a notebook."""

from functools import partial

from rsugis.output import findings
from rsugis.output.terms import plan_terms
from rsugis.output.wording import counted, money, percent, percent_up
from rsugis.radio.shapes import reach_shape
from rsugis.results.contents import PlanContents
from rsugis.results.summary import Summary


def describe_plan(plan: PlanContents) -> dict[str, str]:
    summary = plan.summary
    price = partial(money, currency=summary["currency"])
    cost = f"{price(summary['cost'])} of {price(summary['budget'])}"
    if placeholders := summary["placeholder_costs"]:
        cost += f" (placeholder prices: {', '.join(placeholders)})"
    others = [score for score in findings.scores(summary) if not score.is_objective]
    place, target = summary.get("place"), summary["target"]
    facts = {
        "Place": place and f"{place['name']} ({place['area_km2']:,.1f} km²)",
        "Units": ", ".join(f"{count:,} {kind}" for kind, count in summary["units"].items()),
        "Cost": cost,
        "Covered": _covered(summary),
        "Caution": findings.open_ground(summary),
        "Traffic": findings.traffic_basis(summary),
        "Doubt": "Your counts do not fit their roads. See the warnings."
        if summary["traffic"].get("doubts")
        else "",
        "Buildings": reach_shape(summary).obstacles,
        "Journeys": findings.journey_basis(summary),
        "Also": "; ".join(f"{percent(score.share, 0)} of {score.measure}" for score in others),
        "Gap": f"{percent_up(summary['gap'])} at most from the best plan, proven",
        "Spend less": findings.enough_spending(plan),
        "Day": summary["date"] and f"{summary['date']}, {summary['hours']}",
        "Target": target
        and f"{target['share']:.1%} needs at least {price(target['budget_lower_bound'])}, proven",
    }
    if mix := summary["mix"]:
        rivals = {"poles alone": mix["static_only"], "the paper's algorithm": mix["paper"]}
        facts["Same budget"] = ", ".join(
            f"{name} {covered / summary['total']:.1%}"
            for name, covered in rivals.items()
            if covered is not None
        )
        prices = [f"{kind} at {price(round(n))}" for kind, n in mix["break_even"].items() if n is not None]
        facts["Would pay"] = f"{', '.join(prices)} a unit, or less" if prices else ""
    return {label: text for label, text in facts.items() if text}


def _covered(summary: Summary) -> str:
    terms, owned = plan_terms(summary), counted(summary["existing"], "existing unit")
    said = terms.result(summary["share"]) + terms.footnote
    if not summary["existing"]:
        return said
    if not any(summary["units"].values()):
        return f"{said}, by {owned}"
    return f"{said}, from {percent(summary['covered_before'] / summary['total'])} with {owned}"
