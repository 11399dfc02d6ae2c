"""How sure a plan's share is: each assumption, the share if it is wrong, and what to do about it."""

from dataclasses import dataclass

from rsugis.constants import MAX_BARE_STREET_SHARE
from rsugis.output.wording import percent, plan_terms, points_name, vehicle_nouns
from rsugis.radio.shapes import reach_shape
from rsugis.results.contents import TRIED_RANGE, PlanContents
from rsugis.results.summary import Summary, rotation_of


@dataclass(frozen=True)
class Doubt:
    """One assumption."""

    label: str  # what may be so instead, for a chart
    claim: str  # what would come of that
    advice: str  # for the reader of a report
    remedy: str  # the same for whoever runs the program, with the flag
    share: float | None = None  # on the footing of `plain_share`; None if it was not worked out
    evidence: str = ""  # what is known in place of a share


def plain_share(summary: Summary) -> float:
    """The share with no priority zones, if the plan has that figure."""
    plain = summary.get("share_unweighted")
    return summary["share"] if plain is None else plain


def plan_doubts(plan: PlanContents) -> list[Doubt]:
    """Every assumption that applies: those with a figure, the costliest first, and then the others."""
    summary, tried = plan.summary, _tried_shares(plan)
    if not summary["covered"]:
        return []
    doubts = [
        _range(summary, tried.get("range")),
        open_ground(summary),
        _traffic(summary, tried.get("traffic")),
        _rotation(plan, tried.get("rotation")),
        _fleet_size(plan, tried.get("fleet_size")),
        _chance(summary, tried.get("chance")),
    ]
    found = [doubt for doubt in doubts if doubt is not None]
    if "range" not in tried:  # its figure is unknown, but no other doubt costs as much
        return found
    return sorted(found, key=lambda doubt: 2 if doubt.share is None else doubt.share)


def costliest_doubts(plan: PlanContents) -> list[Doubt]:
    """The doubts that would show in a whole percent. Under `points`, chance is said with the result."""
    summary = plan.summary
    share, said = plain_share(summary), None
    if plan_terms(summary).objective == "points":
        said = _chance(summary, _tried_shares(plan).get("chance"))
    return [
        doubt
        for doubt in plan_doubts(plan)
        if doubt != said
        and (doubt.share is None or (doubt.share < share and percent(doubt.share, 0) != percent(share, 0)))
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


def _it_is(summary: Summary, share: float) -> str:
    """The start of a claim. It follows the share in the priority zones, if there are any."""
    figure = (
        percent(share, 0).replace("<", "under ").replace(">", "over ").replace("%", plan_terms(summary).unit)
    )
    return f"Overall it is {figure}" if summary["zones"] else f"It is {figure}"


def _range(summary: Summary, share: float | None) -> Doubt:
    assumed, tried = (f"{summary['range_m'] * part:,.0f} m" for part in (1, TRIED_RANGE))
    advice, remedy = "Test the range before you order.", "Test that, and set --range."
    if share is None:
        return Doubt(
            f"The radios reach less than {assumed}", f"The radios may not reach {assumed}.", advice, remedy
        )
    claim = f"{_it_is(summary, share)} if the radios reach {tried}, and not {assumed}."
    return Doubt(f"The radios reach {tried}, and not {assumed}", claim, advice, remedy, share)


def open_ground(summary: Summary) -> Doubt | None:
    """The doubt on a plan that knows of no buildings, or of too few."""
    flags, radio = reach_shape(summary).needs_for_buildings, summary.get("radio")
    if not summary["covered"]:
        return None
    if radio and not flags:
        if (bare := radio["bare_street_share"] or 0) <= MAX_BARE_STREET_SHARE:
            return None
        return Doubt(
            "Buildings are missing from the data",
            "It is less if buildings are missing from the data.",
            "Check them on the map.",
            "Give fuller outlines with --buildings.",
            evidence=f"{percent(bare, 0)} of local streets have no building near them.",
        )
    is_at_hand = radio and radio["roads_file_has_buildings"]
    return Doubt(
        "Buildings block the radio",
        "It is less where buildings block the radio.",
        "Plan again with their outlines.",
        f"Your roads file has buildings: give it with {flags}."
        if is_at_hand
        else f"Give building outlines with {flags}.",
        evidence="Open ground is assumed, with no buildings. "
        "In town centres, plans made so reached about two thirds of their claim.",
    )


def _traffic(summary: Summary, share: float | None) -> Doubt | None:
    if plan_terms(summary).objective not in ("traffic", "visits") or not summary["traffic"]["estimated"]:
        return None
    if summary["traffic"]["sources"]:
        advice, remedy = "More counts would settle that.", "Give more counts with --traffic."
    else:
        advice, remedy = "Traffic counts would settle that.", "Give counts with --traffic."
    if share is None:
        return Doubt("The traffic differs from our estimate", "The traffic is an estimate.", advice, remedy)
    claim = f"{_it_is(summary, share)} if traffic is spread more evenly than we estimate."
    return Doubt("Traffic is spread more evenly than we estimate", claim, advice, remedy, share)


def _rotation(plan: PlanContents, share: float | None) -> Doubt | None:
    if share is None:
        return None
    vehicles = vehicle_nouns(plan.transit)
    habit = "the same trips" if rotation_of(plan.summary) == "none" else "one route"
    return Doubt(
        f"The fitted {vehicles} are moved between routes",
        f"{_it_is(plan.summary, share)} if the fitted {vehicles} are moved between routes.",
        f"Ask the operator to keep each on {habit}.",
        "Plan with --rotation fleet.",
        share,
    )


def _fleet_size(plan: PlanContents, share: float | None) -> Doubt | None:
    if share is None:
        return None
    vehicles = vehicle_nouns(plan.transit)
    return Doubt(
        f"There are twice as many {vehicles} as we estimate",
        f"{_it_is(plan.summary, share)} if there are twice as many {vehicles} as we estimate.",
        "Ask the operator.",
        "Give their number with --fleets.",
        share,
    )


def _chance(summary: Summary, share: float | None) -> Doubt | None:
    if share is None:
        return None
    is_points = plan_terms(summary).objective == "points"
    things, flag = (points_name(summary), "--points") if is_points else ("journeys", "--trips")
    journeys = summary.get("journeys")
    more = "Real" if not is_points and journeys and journeys["estimated"] else "More"
    return Doubt(
        f"Other {things} differ by chance from those that were used",
        f"{_it_is(summary, share)} of other {things} like these.",
        f"{more} records would make that surer.",
        f"Give {more.lower()} records with {flag}.",
        share,
    )
