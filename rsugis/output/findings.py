"""What stands beside a plan's headline, in the same words in the report, the terminal and a notebook."""

from dataclasses import dataclass

import numpy as np

from rsugis.constants import MAX_BARE_STREET_SHARE
from rsugis.output.terms import plan_terms
from rsugis.output.wording import TYPES, counted, is_estimate, money, percent
from rsugis.radio.shapes import reach_shape
from rsugis.results.contents import PlanContents
from rsugis.results.summary import Summary
from rsugis.traffic.estimate import ERROR_WITHOUT_COUNTS

_NEARLY_ALL = 0.99  # of what the plan's units add
_WORTH_SAYING = 0.8  # of the cost: if nearly all takes more than this, little money is at stake


@dataclass(frozen=True)
class Score:
    """A plan's share by one measure."""

    measure: str  # "journeys reached"
    share: float
    is_objective: bool = False


def scores(summary: Summary) -> list[Score]:
    """The plan by every measure that was worked out for it."""
    measures, found = summary.get("measures"), []
    if not measures:
        return []
    shares = {"traffic": measures["traffic"], "trips": measures["trips"], "visits": measures["visits"]}
    for objective, share in shares.items():
        if share is not None:
            is_own = objective == plan_terms(summary).objective
            found.append(Score(plan_terms(summary, objective).measure, share, is_own))
    if measures["signals"] is not None:
        found.append(Score("traffic signals in range of a pole", measures["signals"]))
    return found


def rests_on_estimate(summary: Summary) -> bool:
    """Whether the plan's share is of estimated demand."""
    journeys = summary.get("journeys")
    if journeys and plan_terms(summary).objective == "trips":
        return journeys["estimated"]
    return is_estimate(summary)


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
    if journeys["estimated"]:
        said = f"The plan is fitted to {counted(journeys['count'], 'estimated journey')}, not to real ones."
    else:
        source = f" from {journeys['file']}" if journeys["file"] else ""
        said = f"The plan is fitted to {counted(journeys['count'], 'journey')}{source}."
    if journeys["held_out_share"] is not None:
        said += f" Of journeys that it was not fitted to, it reaches {percent(journeys['held_out_share'])}."
    return said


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
    spent, rest = (money(x, summary["currency"]) for x in (cost[first], summary["cost"] - cost[first]))
    return (
        f"The first {spent} ({counted(first + 1, 'unit')}) already reaches "
        f"{percent(covered[first] / summary['total'])}. The other {rest} adds next to nothing."
    )
