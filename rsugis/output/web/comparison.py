"""comparison.html: several plans side by side on one basis, in one file that needs no network."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from rsugis.output import findings, operators
from rsugis.output.bill import plan_bill
from rsugis.output.terms import plan_terms
from rsugis.output.web import answer, pages
from rsugis.output.web.comparison_map import SAME_PLACE_M, comparison_map, plan_colour, pole_places
from rsugis.output.wording import LABELS, TYPES, counted, listed, percent
from rsugis.results.contents import PlanContents

_ROTATIONS = {"route": "keep only to their routes", "fleet": "take any duty"}


@dataclass(frozen=True)
class Cell:
    text: str
    share: float | None = None  # drawn as a bar
    is_best: bool = False
    mark: str = ""


@dataclass(frozen=True)
class Line:
    """One figure of every plan."""

    label: str
    cells: list[Cell]
    is_objective: bool = False


def render_comparison(table: pd.DataFrame, plans: Mapping[str, PlanContents]) -> str:
    """The whole page. `table` has a row for each of the `plans`, which are all scored under one study."""
    plans = {name: plans[name] for name in table["plan"]}
    first, places = next(iter(plans.values())), pole_places(plans)
    map_html, map_script = comparison_map(plans, places).embed()
    summaries = [plan.summary for plan in plans.values()]
    return pages.render(
        "comparison.html",
        summary=first.summary,
        terms=plan_terms(first.summary),
        bill=plan_bill(first),
        names=list(plans),
        colours=[plan_colour(i) for i in range(len(plans))],
        headline=_headline(plans),
        overlap=_overlap(plans, places),
        groups={
            "What it reaches": _reach_lines(table, list(plans.values())),
            "What it costs": _cost_lines(list(plans.values())),
            "What it buys": _unit_lines(table, places),
        },
        alerts=_by_plan(
            {name: [text for _, text in answer.alerts(plan.summary)] for name, plan in plans.items()}
        ),
        caveats=_by_plan({name: _caveats(plan) for name, plan in plans.items()}),
        warnings=_by_plan({name: plan.summary["warnings"] for name, plan in plans.items()}),
        credits=list(dict.fromkeys(credit for summary in summaries for credit in summary["credits"])),
        same_place_m=SAME_PLACE_M,
        places=list(places.itertuples(index=False)),
        map_head=pages.map_head(),
        map_html=map_html,
        map_script=map_script,
    )


def _headline(plans: Mapping[str, PlanContents]) -> tuple[str, str]:
    """Which plan reaches most, and which costs least."""
    shares = {name: percent(plan.summary["share"]) for name, plan in plans.items()}
    best = max(plans, key=lambda name: plans[name].summary["share"])
    leaders = [name for name in plans if shares[name] == shares[best]]
    result = plan_terms(plans[best].summary).result(plans[best].summary["share"])
    if len(leaders) == len(plans):
        lead = (
            f"{'The plan reaches' if len(plans) == 1 else 'The plans reach as much as each other:'} {result}."
        )
    else:
        lead = f"{_names(leaders)} reach{'es' if len(leaders) == 1 else ''} the most: {result}."
    costs = {name: plan.summary["cost"] for name, plan in plans.items()}
    if len(set(costs.values())) == 1:
        return lead, f"Each costs {plan_bill(plans[best]).cost}."
    cheapest = min(plans, key=lambda name: (costs[name], -plans[name].summary["share"]))
    least = f"“{cheapest}” costs the least, {plan_bill(plans[cheapest]).cost}"
    if cheapest in leaders:
        return lead, f"{least}."
    subject = "It" if len(leaders) == 1 else f"“{best}”"
    return lead, f"{subject} costs {plan_bill(plans[best]).cost}. {least}, and reaches {shares[cheapest]}."


def _overlap(plans: Mapping[str, PlanContents], places: pd.DataFrame) -> str:
    if places.empty:
        return "No plan has a new pole."
    shared, everyone = int(places["is_shared"].sum()), "both plans" if len(plans) == 2 else "every plan"
    return (
        f"The plans put poles at {counted(len(places), 'place')}: {shared:,} in {everyone}, "
        f"and {len(places) - shared:,} where they differ."
    )


def _reach_lines(table: pd.DataFrame, plans: Sequence[PlanContents]) -> list[Line]:
    summary, terms = plans[0].summary, plan_terms(plans[0].summary)
    lines = [Line(terms.measure, _shares(table["share"].tolist()), is_objective=True)]

    def add(label: str, share_of: Callable[[PlanContents], float | None]) -> None:
        if any(share is not None for share in map(share_of, plans)):
            lines.append(Line(label, _shares([share_of(plan) for plan in plans])))

    if summary["zones"]:
        add("the same without priority zones", lambda plan: plan.summary.get("share_unweighted"))
    rotations = [facts for plan in plans if (facts := plan.summary.get("rotation"))]
    for mode, habit in _ROTATIONS.items():
        if rotations and mode in rotations[0]["shares"] and mode != rotations[0]["mode"]:
            lines.append(
                Line(f"the same if fitted vehicles {habit}", _shares([_rotated(p, mode) for p in plans]))
            )
    if any(operators.rotates(plan.summary) for plan in plans):
        add("the same on a bad day, one in ten", _bad_day)
    add("the same in the district that gets least", _least_district)
    labels = {name: plan_terms(summary, name).measure for name in ("traffic", "trips", "visits", "points")}
    for name, label in (labels | {"signals": findings.SIGNALS}).items():
        if name != terms.objective and name in table and table[name].notna().any():
            lines.append(Line(label, _shares(table[name].tolist())))
    if len(plans[0].requirements):
        met = [Cell(f"{p.requirements['met'].sum():,} of {len(p.requirements):,}") for p in plans]
        lines.append(Line("requirements met", met))
    return lines


def _rotated(plan: PlanContents, mode: str) -> float | None:
    """A plan with no transit unit has nothing to lose."""
    facts = plan.summary.get("rotation")
    return facts["shares"].get(mode) if facts else plan.summary["share"]


def _bad_day(plan: PlanContents) -> float | None:
    facts = plan.summary.get("rotation")
    return facts["bad_day"] if facts else plan.summary["share"]


def _least_district(plan: PlanContents) -> float | None:
    shares = plan.districts["share"][plan.districts["demand"] > 0]
    return float(shares.min()) if len(shares) else None


def _shares(shares: list[float | None]) -> list[Cell]:
    """The best is marked unless all print the same."""
    known = [share for share in shares if share is not None and pd.notna(share)]
    best = percent(max(known)) if len({percent(share) for share in known}) > 1 else ""
    return [
        Cell("–") if share is None or pd.isna(share) else Cell(percent(share), share, percent(share) == best)
        for share in shares
    ]


def _cost_lines(plans: Sequence[PlanContents]) -> list[Line]:
    bills = [plan_bill(plan) for plan in plans]
    lines = [Line("cost", [Cell(bill.price(bill.summary["cost"]), mark=bill.mark) for bill in bills])]
    if any(bill.summary.get("running_cost") for bill in bills):
        lines.append(
            Line("upkeep", [Cell(bill.yearly(bill.summary.get("running_cost", 0))) for bill in bills])
        )
    return lines


def _unit_lines(table: pd.DataFrame, places: pd.DataFrame) -> list[Line]:
    lines = [
        Line(LABELS[kind], [Cell(f"{n:,.0f}") for n in table[kind]]) for kind in TYPES if table[kind].any()
    ]
    if len(places) and len(table) > 1:
        own = [sum(owners == (i,) for owners in places["owners"]) for i in range(len(table))]
        lines.insert(1, Line("poles that no other plan has", [Cell(f"{n:,}") for n in own]))
    return lines


def _caveats(plan: PlanContents) -> list[str]:
    summary = plan.summary
    traffic = f"Traffic is {findings.traffic_basis(summary)}" if findings.rests_on_estimate(summary) else ""
    return [text for text in (findings.open_ground(summary), traffic, plan_bill(plan).caution) if text]


def _by_plan(texts: Mapping[str, Sequence[str]]) -> list[str]:
    """Each text once, after the names of the plans that it holds for, unless it holds for all."""
    said = []
    for text in dict.fromkeys(text for own in texts.values() for text in own):
        names = [name for name, own in texts.items() if text in own]
        said.append(text if len(names) == len(texts) else f"{_names(names)}: {text}")
    return said


def _names(names: Sequence[str]) -> str:
    return listed(f"“{name}”" for name in names)
