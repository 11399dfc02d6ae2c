"""All that is said of a plan, in the same sentences in the report, the terminal and a notebook."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rsugis.constants import MAX_BARE_STREET_SHARE
from rsugis.output.bill import Bill, plan_bill
from rsugis.output.wording import (
    NOUNS,
    TYPES,
    counted,
    is_estimate,
    listed,
    number,
    percent,
    percent_up,
    plan_terms,
    points_apart,
    share_of,
)
from rsugis.radio.shapes import reach_shape
from rsugis.results.contents import PlanContents
from rsugis.results.summary import Measures, Mix, Summary, rotation_of
from rsugis.traffic.estimate import ERROR_WITHOUT_COUNTS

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


_HABITS = {"none": "keep to their duties", "route": "keep to their routes", "fleet": "take any duty"}
_PLURALS = {"bus": "buses", "trolleybus": "trolleybuses", "tram": "trams", "ferry": "ferries"}
_MOST_FLEETS = 4


def rotates(summary: Summary) -> bool:
    """Whether the plan fits a number of each fleet, so that its duties are those of an example day."""
    return rotation_of(summary) != "none"


def rotation(plan: PlanContents) -> str:
    """The habit that the share rests on, the share under each looser one, and a bad day."""
    if not (facts := plan.summary.get("rotation")):
        return ""
    mode, whole = facts["mode"], plan_terms(plan.summary).whole
    said = [f"This assumes that the fitted {_vehicles(plan.transit)} {_HABITS[mode]}."]
    if facts["bad_day"] is not None:
        said.append(
            f"The share is an average: one day in ten falls below {percent(facts['bad_day'])} of {whole}."
        )
    looser = [
        (habit, facts["shares"][m]) for m, habit in _HABITS.items() if m != mode and m in facts["shares"]
    ]
    for i, (habit, share) in enumerate(looser):
        said.append(
            f"If they {habit}, {percent(share)}."
            if i
            else f"If they {habit}, expect {percent(share)} of {whole}."
        )
    return " ".join(said)


def fleet_orders(plan: PlanContents) -> pd.DataFrame:
    """Under rotation, the fleets that get a unit, each with a `noun` for its vehicles, such as "buses"."""
    fitted = plan.fleets[(plan.fleets["fitted"] > 0) & rotates(plan.summary)]
    nouns = {fleet: _vehicles(units) for fleet, units in plan.transit.groupby("fleet")}
    return fitted.assign(noun=[nouns.get(fleet, "vehicles") for fleet in fitted["fleet"]])


def fitting(plan: PlanContents) -> str:
    """The largest orders, such as "27 of the 72 buses of STCP bus"."""
    orders = fleet_orders(plan).sort_values("fitted", ascending=False, kind="stable")
    if orders.empty:
        return ""
    named, rest = (
        (orders, orders[:0])
        if len(orders) <= _MOST_FLEETS + 1
        else (orders[:_MOST_FLEETS], orders[_MOST_FLEETS:])
    )
    said = [f"{o.fitted:,} of the {o.vehicles:,} {o.noun} of {o.fleet}" for o in named.itertuples()]
    if len(rest):
        said.append(f"{rest['fitted'].sum():,} in {len(rest):,} other fleets")
    return listed(said)


def _vehicles(units: pd.DataFrame) -> str:
    modes = units["mode"].unique()
    return _PLURALS.get(modes[0], "vehicles") if len(modes) == 1 else "vehicles"


def is_scored(summary: Summary) -> bool:
    """Whether the units were given, and not chosen by the solver."""
    return summary["method"] == "given"


def is_survey(summary: Summary) -> bool:
    """Whether the plan only says what the existing units cover."""
    return bool(summary["budget"] == 0 and summary["existing"] and not any(summary["units"].values()))


def fixed_controlled(plan: PlanContents) -> int | None:
    """The number of controlled vehicles in the plans that the bound holds for, unless it holds for any."""
    if isinstance(asked := plan.scenario.get("controlled"), int):
        return asked
    # The solver never chooses the number of patrols.
    return plan.summary["units"]["controlled"] if plan_terms(plan.summary).patrols else None


def room(summary: Summary) -> float | None:
    """How much more the best plan may cover, as a share of this plan's coverage, if that can be said."""
    covered, bound = summary["covered"], summary["upper_bound"]
    if bound is None:
        return None
    if bound <= covered * (1 + 1e-9):
        return 0
    return bound / covered - 1 if covered else None


def proof(plan: PlanContents) -> str:
    """How far from the best the plan can be."""
    summary, terms = plan.summary, plan_terms(plan.summary)
    if is_survey(summary):
        return ""
    if summary["upper_bound"] is None:
        return "This plan was scored, and not held against the best for the same money. It has no proof."
    limit, rivals = percent_up(min(share_of(summary["upper_bound"], summary["total"]), 1)), _rivals(plan)
    gain = room(summary)
    if gain == 0:
        claim = f"No {rivals} does better."
    elif gain is None or is_scored(summary):
        claim = f"No {rivals} can put more than {limit} of {terms.whole} in range{terms.often}."
    else:
        ceiling = "" if limit == percent_up(1) else f": none can pass {limit} of {terms.whole}"
        claim = f"The best {rivals} is at most {percent_up(gain)} better{ceiling}."
    scope = f"This is proven for the sites and vehicles considered and the {terms.demand} assumed."
    return " ".join(filter(None, [_best_found(summary), least_budget(plan), claim, scope]))


def least_budget(plan: PlanContents) -> str:
    if not (target := plan.summary["target"]):
        return ""
    least = plan_bill(plan).price(int(target["budget_lower_bound"]))  # rounded down, to stay a lower bound
    return f"No budget below {least} can reach the target of {percent(target['share'])}."


def _rivals(plan: PlanContents) -> str:
    """The plans that the bound holds for. What the planner has fixed binds them too."""
    summary, count = plan.summary, fixed_controlled(plan)
    budgets = "this budget" if summary.get("running_budget") is None else "both budgets"
    rivals = "plan for the same money" if is_scored(summary) else f"plan within {budgets}"
    fixed = ["the required sites"] if "require" in plan.scenario else []
    if count is not None:
        fixed.append(f"{'exactly ' * bool(count)}{counted(count, NOUNS['controlled'])}")
    conditions = [f"has {listed(fixed)}"] if fixed else []
    if summary.get("requirements"):
        conditions.insert(0, "meets the requirements")
    return f"{rivals} that {' and '.join(conditions)}" if conditions else rivals


def _best_found(summary: Summary) -> str:
    if (best := summary.get("best_share")) is None:
        return ""
    if best <= summary["share"] + 1e-9:
        return "The solver found no better plan for the same money."
    whole, more = plan_terms(summary).whole, points_apart(best, summary["share"])
    return f"For the same money the solver's plan reaches {percent(best)} of {whole}, which is {more} more."


def changes(plan: PlanContents) -> str:
    """How a scored plan differs from the plan that it came from."""
    if not (changed := plan.summary.get("changes")):
        return ""
    done = {"Moved": changed["moved"], "Added": changed["added"], "Dropped": changed["dropped"]}
    said = [f"{verb} {_units(ids)}." for verb, ids in done.items() if ids]
    if changed["reassigned"]:
        said.append(f"Gave another duty to {_units(changed['reassigned'])}.")
    said = said or ["No unit changed."]
    if changed["settings"]:
        said.append(f"Scored with other settings: {listed(changed['settings'])}.")
    # Under another objective, or other zones, the earlier share was of another whole.
    is_alike = not {"objective", "priority", "skip_roads", "points", "trips", "every"} & {
        *changed["settings"]
    }
    whole = f"of {plan_terms(plan.summary).whole}" if is_alike else "by its own measure"
    bill = plan_bill(plan)
    is_same_cost = changed["cost_before"] == plan.summary["cost"]
    cost = "the same cost" if is_same_cost else bill.price(changed["cost_before"])
    return " ".join(
        [*said, f"The earlier plan stated {percent(changed['share_before'])} {whole}, for {cost}."]
    )


def edits(summary: Summary) -> dict[str, str]:
    """What was done to each unit of a scored plan that is not as it was."""
    if not (changed := summary.get("changes")):
        return {}
    done = {"moved": changed["moved"], "added": changed["added"], "another duty": changed["reassigned"]}
    return {unit_id: edit for edit, ids in done.items() for unit_id in ids}


def _units(ids: list[str]) -> str:
    return listed(ids) if len(ids) <= _MOST_NAMED else counted(len(ids), "unit")


def describe_plan(plan: PlanContents) -> dict[str, str]:
    summary, bill = plan.summary, plan_bill(plan)
    place, gap = summary.get("place"), summary["gap"]
    others = [score for score in scores(summary) if not score.is_objective]
    upkeep = bill.yearly(summary.get("running_cost", 0))
    facts = {
        "Place": place and f"{place['name']} ({place['area_km2']:,.1f} km²)",
        "Units": ", ".join(f"{count:,} {kind}" for kind, count in summary["units"].items()),
        "Fit": fitting(plan),
        "Cost": ", ".join(filter(None, [bill.cost, bill.budget])),
        "Upkeep": ", ".join(filter(None, [upkeep, bill.upkeep_limit])) if bill.has_upkeep else "",
        "Prices": bill.caution,
        "Covered": _covered(summary),
        "Caution": open_ground(summary),
        "Unweighted": unweighted(plan),
        "Rotation": rotation(plan),
        "Changes": changes(plan),
        **phases(plan),
        "Required": requirements(plan),
        "Districts": districts(plan),
        "Points": f"{worst_points(plan)} {point_basis(summary)}".strip(),
        "Traffic": traffic_basis(summary),
        "Doubt": "Your counts do not fit their roads. See the warnings."
        if summary["traffic"].get("doubts")
        else "",
        "Buildings": reach_shape(summary).obstacles,
        "Journeys": journey_basis(summary),
        "Also": "; ".join(map(_score, others)),
        "Gap": proof(plan)
        if gap is None or is_scored(summary)
        else f"{percent_up(gap)} at most from the best plan, proven",
        "Spend less": enough_spending(plan),
        "Day": summary["date"] and f"{summary['date']}, {summary['hours']}",
        "Target": (target := summary["target"])
        and f"{target['share']:.1%} needs at least {bill.price(target['budget_lower_bound'])}, proven",
        **_same_budget(summary, bill),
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


def _score(score: Score) -> str:
    return f"{percent(score.share, 0)} of {score.measure}" + (f" ({score.detail})" if score.detail else "")


def _same_budget(summary: Summary, bill: Bill) -> dict[str, str]:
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
        verb = "This layout has" if is_scored(summary) else "Buy"
        action = f"{verb} {listed(bought)} for {bill.cost}."
        if summary["existing"]:
            before = percent(share_of(summary["covered_before"], summary["total"]))
            return action, f"That puts {reach}, up from {before} with what is already there."
        return action, f"That puts {reach}."
    in_place = f"{owned} put{'s' if summary['existing'] == 1 else ''} {reach}."
    if is_survey(summary):
        return in_place, "This is a score of the layout as it stands: nothing is bought."
    budget = bill.price(summary["budget"])
    if is_scored(summary):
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
        "estimate" if rests_on_estimate(summary) else "",
    )
    if is_survey(summary):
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
    summary, count = plan.summary, fixed_controlled(plan)
    if is_scored(summary):
        if (best := summary.get("best_share")) is None:
            return []
        return [Figure("Solver's plan", percent(best), f"of {plan_terms(summary).whole}, for the same money")]
    if (gain := room(summary)) is None:
        return []
    scope = "within the model" if count is None else f"with {counted(count, NOUNS['controlled'])}"
    return [Figure("Room to do better", f"≤ {percent_up(gain)}" if gain else "None", f"proven, {scope}")]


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
    demand = journey_basis(summary) or point_basis(summary)
    if not demand and rests_on_estimate(summary):
        demand = f"Traffic is {traffic_basis(summary)}"
    said = (unweighted(plan), rotation(plan), open_ground(summary), demand)
    return [caveat for caveat in said if caveat]


def main_findings(plan: PlanContents) -> list[Finding]:
    fitted = fitting(plan)
    lines = [
        Finding("What changed", changes(plan)),
        Finding("Requirements", requirements(plan), "requirements", not plan.requirements["met"].all()),
        Finding("Phases", _phase_by_phase(plan), "phases"),
        Finding("Districts", districts(plan), "districts"),
        Finding("Points", worst_points(plan), "points"),
        Finding("Fleets", fitted and f"Fit {fitted}.", "vehicles"),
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
    notes = [bill.caution, enough_spending(plan), _EARLY_STOPS.get(summary["stopped"], "")]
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
    summary, count = plan.summary, fixed_controlled(plan)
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
