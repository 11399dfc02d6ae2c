"""How sure a plan's share is: each assumption, the share if it is wrong, and what to do about it."""

from dataclasses import dataclass, replace

from rsugis.constants import MAX_BARE_STREET_SHARE
from rsugis.output.wording import about, percent, plan_terms, points_name, vehicle_nouns
from rsugis.radio.shapes import reach_shape
from rsugis.results.contents import TRIED_RANGE, PlanContents
from rsugis.results.summary import Summary, rotation_of


@dataclass(frozen=True)
class Doubt:
    """One assumption."""

    condition: str  # what may be so instead; it follows "if"
    advice: str  # for the reader of a report
    remedy: str  # the same for whoever runs the program, with the flag
    claim: str = ""  # what would come of that. As it is declared, this is for a plan that has no figure
    evidence: str = ""  # what is known in place of a figure
    share: float | None = None  # on the footing of `plain_share`


def plain_share(summary: Summary) -> float:
    """The share with no priority zones, if the plan has that figure."""
    plain = summary.get("share_unweighted")
    return summary["share"] if plain is None else plain


def plan_doubts(plan: PlanContents) -> dict[str, Doubt]:
    """Every assumption that applies, by name: those with a figure, the costliest first, then the others."""
    summary, tried, doubts = plan.summary, _tried_shares(plan), {}
    # A claim follows the share in the priority zones, if there are any.
    subject, unit = "Overall it" if summary["zones"] else "It", plan_terms(summary).unit
    for name, doubt in _assumptions(plan).items():
        if doubt and name in tried:
            claim = f"{subject} is {about(tried[name], unit).removeprefix('about ')} if {doubt.condition}."
            doubts[name] = replace(doubt, claim=claim, share=tried[name])
        elif doubt and doubt.claim:
            doubts[name] = doubt
    if "range" not in tried:  # its figure is unknown, but it is the costliest doubt as a rule
        return doubts
    return dict(sorted(doubts.items(), key=lambda item: tried.get(item[0], 2)))


def costliest_doubts(plan: PlanContents) -> list[Doubt]:
    """The doubts that would show in a whole percent. Under `points`, chance is said with the result."""
    share, doubts = plain_share(plan.summary), plan_doubts(plan)
    if plan_terms(plan.summary).objective == "points":
        doubts.pop("chance", None)
    return [
        doubt
        for doubt in doubts.values()
        if doubt.share is None or (doubt.share < share and percent(doubt.share, 0) != percent(share, 0))
    ]


def _tried_shares(plan: PlanContents) -> dict[str, float]:
    """By assumption. A plan with no sensitivity still has the figures of its summary."""
    summary = plan.summary
    if summary["zones"] and summary.get("share_unweighted") is not None:
        return summary.get("sensitivity_unweighted") or {}
    tried = {}
    if (rotation := summary.get("rotation")) and rotation["mode"] != "fleet":
        tried["rotation"] = rotation["shares"].get("fleet")
    for sample in (summary.get("journeys"), summary.get("points")):
        if sample and sample["held_out_share"] is not None:
            tried["chance"] = sample["held_out_share"]
    tried |= dict(zip(plan.sensitivity["assumption"], plan.sensitivity["share"], strict=True))
    return {assumption: share for assumption, share in tried.items() if share is not None}


def _assumptions(plan: PlanContents) -> dict[str, Doubt | None]:
    """What to say of each, in the order of what they usually cost."""
    summary = plan.summary
    objective = plan_terms(plan.summary).objective
    vehicles = vehicle_nouns(plan.transit)
    if not summary["covered"]:
        return {}
    assumed, tried = (f"{summary['range_m'] * part:,.0f} m" for part in (1, TRIED_RANGE))
    traffic = Doubt(
        "traffic is spread more evenly than we estimate",
        f"{'More' if summary['traffic']['sources'] else 'Traffic'} counts would settle that.",
        "Give counts with --traffic.",
        "The traffic is an estimate.",
    )
    habit = "the same trips" if rotation_of(summary) == "none" else "one route"
    things, flag = (points_name(summary), "--points") if objective == "points" else ("journeys", "--trips")
    return {
        "range": Doubt(
            f"the radios reach {tried}, and not {assumed}",
            "Test the range before you order.",
            "Test that, and set --range.",
            f"The radios may not reach {assumed}.",
        ),
        "buildings": open_ground(summary),
        "traffic": traffic
        if objective in ("traffic", "visits") and summary["traffic"]["estimated"]
        else None,
        "rotation": Doubt(
            f"the fitted {vehicles} are moved between routes",
            f"Ask the operator to keep each on {habit}.",
            "Plan with --rotation fleet.",
        ),
        "fleet_size": Doubt(
            f"there are twice as many {vehicles} as we estimate",
            "Ask the operator.",
            "Give their number with --fleets.",
        ),
        "chance": Doubt(
            f"we count other {things} like these",
            "More real records would make that surer.",
            f"Give more with {flag}.",
        ),
    }


def open_ground(summary: Summary) -> Doubt | None:
    """The doubt on a plan that knows of no buildings, or of too few."""
    flags, radio = reach_shape(summary).needs_for_buildings, summary.get("radio")
    if radio and not flags:
        if (bare := radio["bare_street_share"] or 0) <= MAX_BARE_STREET_SHARE:
            return None
        return Doubt(
            "buildings are missing from the data",
            "Check them on the map.",
            "Give fuller outlines with --buildings.",
            "It is less if buildings are missing from the data.",
            f"{percent(bare, 0)} of local streets have no building near them.",
        )
    remedy = f"Give building outlines with {flags}."
    if radio and radio["roads_file_has_buildings"]:
        remedy = f"Your roads file has buildings: give it with {flags}."
    return Doubt(
        "buildings block the radio",
        "Plan again with their outlines.",
        remedy,
        "It is less where buildings block the radio.",
        "Open ground is assumed. In town centres, plans made so reached about two thirds of their claim.",
    )
