"""What stands beside a plan's headline, in the same words in the report, the terminal and a notebook."""

from dataclasses import dataclass

import numpy as np

from rsugis.constants import MAX_BARE_STREET_SHARE
from rsugis.output.bill import plan_bill
from rsugis.output.terms import plan_terms
from rsugis.output.wording import TYPES, counted, is_estimate, percent
from rsugis.radio.shapes import reach_shape
from rsugis.results.contents import PlanContents
from rsugis.results.summary import Measures, Summary
from rsugis.traffic.estimate import ERROR_WITHOUT_COUNTS

SIGNALS = "signalised junctions in range of a pole"
_NEARLY_ALL = 0.99  # of what the plan's units add
_WORTH_SAYING = 0.8  # of the cost: if nearly all takes more than this, little money is at stake


@dataclass(frozen=True)
class Score:
    """A plan's share by one measure."""

    measure: str  # "journeys reached"
    share: float
    is_objective: bool = False
    detail: str = ""  # the share with no priority zones, or the junctions that are counted


def scores(summary: Summary) -> list[Score]:
    """The plan by every measure that was worked out for it."""
    measures, found = summary.get("measures"), []
    plain = by_objective(summary.get("measures_unweighted") if summary["zones"] else None)
    for objective, share in by_objective(measures).items():
        is_own = objective == plan_terms(summary).objective
        detail = f"{percent(plain[objective], 0)} without priorities" if objective in plain else ""
        found.append(Score(plan_terms(summary, objective).measure, share, is_own, detail))
    if (signals := summary.get("signals")) and signals["junctions"]:
        detail = (
            f"{signals['in_range']:,} of {signals['junctions']:,} in range, {signals['equipped']:,} equipped"
        )
        found.append(Score(SIGNALS, signals["in_range"] / signals["junctions"], detail=detail))
    elif measures and measures["signals"] is not None:
        found.append(Score(SIGNALS, measures["signals"]))
    return found


def by_objective(measures: Measures | None) -> dict[str, float]:
    """The shares that were worked out, by the name of their objective."""
    if not measures:
        return {}
    shares = {
        "traffic": measures["traffic"],
        "trips": measures["trips"],
        "visits": measures["visits"],
        "points": measures.get("points"),
    }
    return {objective: share for objective, share in shares.items() if share is not None}


def unweighted(plan: PlanContents) -> str:
    """The plain figures beside a weighted share."""
    summary, said = plan.summary, []
    if summary["zones"]:
        plain = summary.get("share_unweighted")
        said.append(
            "Shares are weighted: what is in a priority zone counts by its multiplier."
            if plain is None
            else f"Without the priority zones it is {plan_terms(summary, plain=True).result(plain)}."
        )
    roads = plan.roads[plan.roads["covered_share"].notna()]
    if plan_terms(summary).objective == "visits" and roads["length_m"].any():
        share = np.average(roads["covered_share"], weights=roads["length_m"])
        said.append(f"By length, with quiet and busy roads alike, {percent(share, 0)} of roads are visited.")
    return " ".join(said)


def rests_on_estimate(summary: Summary) -> bool:
    """Whether the plan's share is of estimated demand."""
    journeys = summary.get("journeys")
    if journeys and plan_terms(summary).objective == "trips":
        return journeys["estimated"]
    return is_estimate(summary) and plan_terms(summary).objective != "points"


def open_ground(summary: Summary) -> str:
    """The caveat on a plan that knows of no buildings, or of too few. For any other plan, nothing."""
    shape, radio = reach_shape(summary), summary.get("radio")
    if not summary["covered"]:
        return ""
    if radio and not shape.needs_for_buildings:
        bare = radio["bare_street_share"] or 0
        if bare <= MAX_BARE_STREET_SHARE:
            return ""
        return (
            f"{percent(bare, 0)} of local streets have no building near them in the data. "
            "This assumes open ground there, so it overstates the share if buildings are missing."
        )
    if radio and radio["roads_file_has_buildings"]:
        return (
            "This assumes open ground, but your roads file holds buildings, and they block the radio. "
            "In built-up streets the true share is far lower. "
            f"Plan again with {shape.needs_for_buildings} and that same file."
        )
    return (
        "This assumes open ground, so it overstates what units reach in a built-up area. "
        f"Plan with {shape.needs_for_buildings} to correct that."
    )


def traffic_basis(summary: Summary) -> str:
    """How much of the traffic is measured, and how far off the rest may be. It follows "Traffic is"."""
    traffic = summary["traffic"]
    if not is_estimate(summary):
        return "all measured."
    if (error := traffic.get("error")) is not None:
        return (
            f"{percent(traffic['measured'], 0)} measured. On the other roads it is off by about "
            f"{error:.0%}, judging by how well each of your counts is predicted from the rest."
        )
    share = "an estimate from road classes"
    if traffic["measured"] + traffic["inferred"]:
        share = f"{percent(traffic['measured'], 0)} measured, and otherwise an estimate"
    if "error" not in traffic:  # a plan of format version 1, whose estimate was made in another way
        return f"{share}."
    least, most = ERROR_WITHOUT_COUNTS
    return (
        f"{share}. Checked against counts in other places, a road's estimate was off by "
        f"{least:.0%} to {most:.0%} on average."
    )


def journey_basis(summary: Summary) -> str:
    """Under `trips`: the journeys that the plan was fitted to, and how it does on others."""
    journeys = summary.get("journeys")
    if not journeys or plan_terms(summary).objective != "trips":
        return ""
    verb, to = ("scored", "on") if summary["method"] == "given" else ("fitted", "to")
    if journeys["estimated"]:
        said = (
            f"The plan is {verb} {to} {counted(journeys['count'], 'estimated journey')}, not {to} real ones."
        )
    else:
        source = f" from {journeys['file']}" if journeys["file"] else ""
        said = f"The plan is {verb} {to} {counted(journeys['count'], 'journey')}{source}."
    if journeys["held_out_share"] is not None:
        said += f" Of journeys that it was not fitted to, it reaches {percent(journeys['held_out_share'])}."
    return said


def point_basis(summary: Summary) -> str:
    """Under `points`: how a plan that is fitted to a sample of events does on others."""
    points = summary.get("points")
    if not points or points["held_out_share"] is None:
        return ""
    return (
        f"The plan is fitted to {counted(points['count'], 'point')} from {points['file']}, chance included. "
        f"Of points that it was not fitted to, expect it to reach {percent(points['held_out_share'])}."
    )


def enough_spending(plan: PlanContents) -> str:
    """Where the last units add next to nothing: the spending at which the plan has nearly all it gains."""
    summary = plan.summary
    columns = ["rank", "cumulative_cost", "cumulative_covered"]
    steps = np.vstack([getattr(plan, kind)[columns].to_numpy(float) for kind in TYPES])
    _, cost, covered = steps[np.argsort(steps[:, 0])].T
    before = summary["covered_before"]
    enough = np.flatnonzero(covered - before >= _NEARLY_ALL * (summary["covered"] - before))
    if not len(enough) or not 0 < cost[enough[0]] <= _WORTH_SAYING * summary["cost"]:
        return ""
    first = enough[0]
    spent, rest = map(plan_bill(plan).price, (cost[first], summary["cost"] - cost[first]))
    return (
        f"The first {spent} ({counted(first + 1, 'unit')}) already reaches "
        f"{percent(covered[first] / summary['total'])} of {plan_terms(summary).whole}. "
        f"The other {rest} adds next to nothing."
    )
