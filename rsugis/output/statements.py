"""What is said of a plan after its first screen: below the report's map, and by `describe()`.

Each sentence is written whole, for its case. The report says once what a share is of, so these give shares
alone. Where there is nothing to say, a function returns nothing.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rsugis.city.sites import is_of_class
from rsugis.output.bill import Bill, plan_bill
from rsugis.output.doubts import open_ground, plan_doubts
from rsugis.output.wording import (
    NOUNS,
    TYPES,
    capital,
    counted,
    for_python,
    listed,
    percent,
    percent_up,
    plan_terms,
    points_apart,
    points_name,
    setting_names,
    share_of,
    some_of,
    vehicle_noun,
    vehicle_nouns,
)
from rsugis.radio.shapes import reach_shape
from rsugis.results.contents import PlanContents
from rsugis.results.summary import Changes, Mix, Summary, rotation_of
from rsugis.traffic.estimate import ERROR_WITHOUT_COUNTS

ALWAYS = 0.995  # a place that has this share in range counts as reached
WORST = 10  # the places that are ranked
SIGNALS = "junctions with traffic lights in range of a pole"
MOSTLY_MAPPED = 0.5  # of a district's area
_NEARLY_ALL = 0.99  # of what the plan's units add
_WORTH_SAYING = 0.8  # of the cost: if nearly all takes more than this, little money is at stake
# With one of these changed, an earlier share was of another whole.
_MEASURE_SETTINGS = {"objective", "priority", "skip_roads", "points", "trips", "every"}


# What kind of plan it is


def is_scored(summary: Summary) -> bool:
    """Whether the units were given, and not chosen by the solver."""
    return summary["method"] == "given"


def is_survey(summary: Summary) -> bool:
    """Whether the plan only says what the existing units cover."""
    return bool(summary["budget"] == 0 and summary["existing"] and not any(summary["units"].values()))


def rotates(summary: Summary) -> bool:
    """Whether the plan fits a number of each fleet, so that its duties are those of an example day."""
    return rotation_of(summary) != "none"


def has_estimated_traffic(summary: Summary) -> bool:
    """Whether enough of the traffic is unmeasured to show in a share."""
    return summary["traffic"]["measured"] < 0.9995


def skipped_roads(plan: PlanContents) -> list[str]:
    skipped = plan.scenario.get("skip_roads", [])
    return [skipped] if isinstance(skipped, str) else list(skipped)  # the scenario may be edited


# What its shares mean


def meaning(plan: PlanContents) -> str:
    """What every share below the map is a share of."""
    summary = plan.summary
    said = [plan_terms(summary).meaning]
    if plan_terms(summary).objective == "points" and has_own_weights(plan):
        said.append("Each counts by the weight that it was given.")
    if plan_terms(summary).objective == "points" and len(plan.transit) + len(plan.controlled):
        said.append(
            "One that only a vehicle reaches counts for the part of the time that the vehicle is there."
        )
    if (skipped := skipped_roads(plan)) == ["motorway"]:
        said.append("Motorways and their slip roads are left aside.")
    elif skipped:
        said.append(f"Roads of these kinds are left aside: {listed(skipped).replace('_', ' ')}.")
    return " ".join(said)


@dataclass(frozen=True)
class Score:
    """A plan's share by one measure."""

    measure: str  # "journeys that pass a radio"
    share: float
    is_objective: bool = False
    detail: str = ""  # the share with no priority zones, or the junctions that are counted


def scores(summary: Summary) -> list[Score]:
    """The plan by every measure that was worked out for it."""
    measures, found = summary.get("measures"), []
    plain = dict(summary.get("measures_unweighted") or {}) if summary["zones"] else {}
    for objective, share in dict(measures or {}).items():
        if objective != "signals" and isinstance(share, int | float):
            is_own, other = objective == plan_terms(summary).objective, plain.get(objective)
            detail = f"{percent(other, 0)} without priorities" if isinstance(other, int | float) else ""
            found.append(Score(plan_terms(summary, objective).name, share, is_own, detail))
    if (signals := summary.get("signals")) and signals["junctions"]:
        detail = (
            f"{signals['in_range']:,} of {signals['junctions']:,}; a pole stands at {signals['equipped']:,}"
        )
        found.append(Score(SIGNALS, signals["in_range"] / signals["junctions"], detail=detail))
    elif measures and measures["signals"] is not None:
        found.append(Score(SIGNALS, measures["signals"]))
    return found


def by_length(plan: PlanContents) -> str:
    """Under `visits`, the share of streets with quiet and busy ones alike, leaving skipped roads out."""
    is_skipped = is_of_class(plan.roads, skipped_roads(plan))
    roads = plan.roads[plan.roads["covered_share"].notna() & ~is_skipped]
    if plan_terms(plan.summary).objective != "visits" or not roads["length_m"].any():
        return ""
    share = np.average(roads["covered_share"], weights=roads["length_m"])
    return f"If quiet streets count as much as busy ones, {percent(share, 0)} of the streets are reached."


def traffic_basis(summary: Summary) -> str:
    """How much of the traffic is measured, and how far off the rest may be."""
    traffic = summary["traffic"]
    if not has_estimated_traffic(summary):
        return "All of the traffic is measured."
    if not traffic["measured"] + traffic["inferred"]:
        said = "The traffic is estimated from the kind of road."
    else:
        said = f"{percent(traffic['measured'], 0)} of the traffic is measured, and the rest is estimated."
    if (error := traffic.get("error")) is not None:
        return (
            f"{said} A road's estimate is off by about {error:.0%}, "
            "judging by how well each count is predicted from the others."
        )
    if "error" not in traffic:  # a plan of format version 1, whose estimate was made in another way
        return said
    least, most = ERROR_WITHOUT_COUNTS
    usual = f"{least:.0%} to {most:.0%}"
    return f"{said} Against counts in other places, a road's estimate was off by {usual} on average."


def timetable_basis(summary: Summary) -> str:
    """How much of the timetable was used, and how much of the vehicles' days is guessed."""
    facts = summary["timetable"]
    if not facts["date"]:
        return "No timetable was given, so no radio on public transport was considered."
    said = [f"The timetable is that of {listed(facts['agencies'] or ['the feed given'])}."]
    trips, vehicles = counted(facts["trips_used"], "trip"), counted(facts["vehicles"], "vehicle")
    said.append(f"In the plan's area and hours it has {trips} by {vehicles}, taken to run on time.")
    if inferred := facts["vehicles_inferred"]:
        whose = "each vehicle" if inferred == facts["vehicles"] else f"{inferred:,} of the vehicles"
        said.append(f"The timetable does not say which trips are run by {whose}, so that is an estimate.")
    return " ".join(said)


def journey_basis(summary: Summary) -> str:
    """Which journeys were used, and how the plan does on others."""
    if not (journeys := summary.get("journeys")):
        return ""
    count = counted(journeys["count"], "journey")
    if journeys["estimated"]:
        said = f"The {count} are an estimate: they are drawn at random, and routed over the roads."
    else:
        said = f"The {count} are from {journeys['file'] or 'your own records'}."
    if journeys["held_out_share"] is not None:
        said += (
            f" Of journeys that it was not made from, the plan reaches {percent(journeys['held_out_share'])}."
        )
    return said


def point_basis(summary: Summary) -> str:
    """Which points were used, and how a plan that is made from a sample of events does on others."""
    if not (points := summary.get("points")):
        return ""
    things, source = points_name(summary), points["file"] or "the road map"
    said = [f"The {things} are from {source}: {points['count']:,} in all, each counted on the nearest road."]
    if points["left_out"]:
        said.append(f"Another {points['left_out']:,} could not be used.")
    if points["held_out_share"] is not None:
        said.append(
            f"Where they fell is partly chance. Of {things} that it was not made from, "
            f"expect the plan to reach {percent(points['held_out_share'])}."
        )
    return " ".join(said)


# How good it is


def fixed_controlled(plan: PlanContents) -> int | None:
    """The number of controlled vehicles in the plans that the bound holds for, unless it holds for any."""
    if isinstance(asked := plan.scenario.get("controlled"), int):
        return asked
    # The solver never chooses the number of patrols.
    return plan.summary["units"]["controlled"] if plan_terms(plan.summary).patrols else None


def limit(summary: Summary) -> str:
    """The share that no plan can pass. It is rounded up, unless this plan attains it."""
    share = min(share_of(summary["upper_bound"] or 0, summary["total"]), 1)
    return percent(share) if _is_best(summary) else percent_up(share)


def _is_best(summary: Summary) -> bool:
    return summary["upper_bound"] is not None and summary["upper_bound"] <= summary["covered"] * (1 + 1e-9)


def proof(plan: PlanContents) -> str:
    """How far from the best the plan can be, in shares. `plan.gap` is the one relative figure."""
    summary = plan.summary
    if is_survey(summary):
        return ""
    if summary["upper_bound"] is None:
        return "This layout was not held against the best for the same money. It has no proof."
    said = [f"This plan's share is {percent(summary['share'])}.", _best_found(summary)]
    if _is_best(summary):
        said.append("No plan for this money does better.")
    elif limit(summary) == percent_up(1):
        return " ".join(filter(None, [*said, "A plan that reaches everything is not ruled out."]))
    else:
        said.append(f"No plan for this money can pass {limit(summary)}.")
    return " ".join(filter(None, [*said, least_budget(plan), _scope(plan)]))


def least_budget(plan: PlanContents) -> str:
    if not (target := plan.summary["target"]):
        return ""
    least = plan_bill(plan).amount(int(target["budget_lower_bound"]))  # rounded down, to stay a lower bound
    return f"No budget below {least} can reach the target of {percent(target['share'])}."


def _scope(plan: PlanContents) -> str:
    """The plans that the bound holds for. What the planner has fixed binds them too."""
    summary, vans = plan.summary, fixed_controlled(plan)
    conditions = {
        "keep what this revision kept": "replaced" in (summary.get("changes") or {}),
        "keep to the limit on upkeep": summary.get("running_budget") is not None,
        "meet the requirements": summary.get("requirements"),
        "have the required sites": "require" in plan.scenario,
        f"have exactly {counted(vans, 'van')}" if vans else "have no van": vans is not None,
    }
    if binding := [condition for condition, holds in conditions.items() if holds]:
        return f"That is proven under the assumptions below, among plans that {listed(binding)}."
    return "That is proven under the assumptions below."


def _best_found(summary: Summary) -> str:
    if (best := summary.get("best_share")) is None:
        return ""
    if best <= summary["share"] + 1e-9:
        return "A search found no better plan for the same money."
    more = points_apart(best, summary["share"])
    return f"For the same money a search found a plan that reaches {percent(best)}, which is {more} more."


def early_stop(summary: Summary) -> str:
    return {
        "time_limit": "The search stopped at its time limit. More time may give a better plan or proof.",
        "interrupted": "The search was interrupted. This is the best plan that it had found by then.",
    }.get(summary["stopped"], "")


def spend_less(plan: PlanContents) -> str:
    """Where the last units add next to nothing. Under requirements, they are there for another reason."""
    summary = plan.summary
    columns = ["rank", "cumulative_cost", "cumulative_covered"]
    steps = np.vstack([getattr(plan, kind)[columns].to_numpy(float) for kind in TYPES])
    _, cost, covered = steps[np.argsort(steps[:, 0])].T
    before = summary["covered_before"]
    enough = np.flatnonzero(covered - before >= _NEARLY_ALL * (summary["covered"] - before))
    if len(plan.requirements) or not len(enough):
        return ""
    first = enough[0]
    if not 0 < cost[first] <= _WORTH_SAYING * summary["cost"]:
        return ""
    spent, rest = map(plan_bill(plan).amount, (cost[first], summary["cost"] - cost[first]))
    return (
        f"The first {spent} ({counted(first + 1, 'radio')}) already reaches "
        f"{percent(covered[first] / summary['total'])}. The other {rest} adds next to nothing."
    )


def poles_do_better(summary: Summary) -> bool:
    """Whether the same money on poles alone gives a share that is visibly higher."""
    poles = summary["mix"]["static_only"] if summary["mix"] else None
    return poles is not None and poles - summary["covered"] >= 0.001 * summary["total"]


def against_poles(plan: PlanContents, mix: Mix) -> str:
    """What the same money reaches on poles alone and, if that is more, why."""
    summary = plan.summary
    if mix["static_only"] is None:
        return "Poles alone were not found to meet the requirements for this money."
    poles, has_vehicles = mix["static_only"] / summary["total"], len(plan.transit) + len(plan.controlled)
    if not poles_do_better(summary):
        if not has_vehicles:
            return "The plan uses poles alone."
        if poles > summary["share"] - 0.001:
            return "The same money on poles alone reaches as much."
        return f"The same money on poles alone reaches {points_apart(poles, summary['share'])} less."
    said = (
        f"The same money, spent at once on poles alone, reaches {points_apart(poles, summary['share'])} more."
    )
    if vans := fixed_controlled(plan):
        said += f" This plan had to pay for {counted(vans, 'van')}."
    if len(plan.phases) > 1:
        said += (
            " That is the price of phasing: the early phases buy what does most good soon, "
            "and the later ones must build on that."
        )
    return said


def break_even(plan: PlanContents, mix: Mix, bill: Bill) -> list[str]:
    """The price at which each unused type would start to pay."""
    summary, said = plan.summary, []
    for kind, price in mix["break_even"].items():
        if price is not None:
            # Three figures, since the price is an estimate.
            rough, given = map(bill.amount, (float(f"{price:.3g}"), summary["costs"][kind]))
            given += " (a placeholder)" if kind in summary["placeholder_costs"] else ""
            said.append(f"A {NOUNS[kind]} would be worth buying at about {rough}; it is priced at {given}.")
        elif (fixed_controlled(plan) if kind == "controlled" else summary["candidates"][kind]) != 0:
            said.append(f"No price was found at which a {NOUNS[kind]} would be worth buying.")
    return said


# What changed


def edits(summary: Summary) -> dict[str, str]:
    """What was done to each unit that is not as it was. A replacement goes by the unit that it replaces."""
    if not (changed := summary.get("changes")):
        return {}
    replaced = {old: new for old, new in changed.get("replaced", {}).items() if new}
    done = {
        "replaced": replaced,
        "moved": changed["moved"],
        "added": [unit_id for unit_id in changed["added"] if unit_id not in replaced.values()],
        "dropped": [unit_id for unit_id in changed["dropped"] if unit_id not in replaced],
        "given other trips": changed["reassigned"],
    }
    return {unit_id: edit for edit, ids in done.items() for unit_id in ids}


def is_same_measure(changed: Changes) -> bool:
    """Whether the earlier plan's share can be set beside this one's."""
    return not _MEASURE_SETTINGS & {*changed["settings"]}


def changes(summary: Summary) -> str:
    """How many units are not as they were in the plan that this one came from."""
    done = [
        f"{f'{count:,}' if i else counted(count, 'radio')} {'was' if count == 1 else 'were'} {edit}"
        for i, (edit, count) in enumerate(Counter(edits(summary).values()).items())
    ]
    return f"Since the last plan, {listed(done)}." if done else "No radio changed."


def earlier_plan(plan: PlanContents, changed: Changes) -> str:
    bill, share = plan_bill(plan), percent(changed["share_before"])
    before, now = bill.amount(changed["cost_before"]), bill.amount(plan.summary["cost"])
    if is_same_measure(changed):
        said = f"The last plan stated {share} for {before}."
    else:
        said = f"By its own measure, the last plan stated {share} for {before}."
    said += f" This one reaches {percent(plan.summary['share'])} for {now}."
    if changed["settings"]:
        said += f" These settings differ: {setting_names(changed['settings'])}."
    return said


def ranking(table: pd.DataFrame, summary: Summary) -> str:
    """By which measure a comparison holds its plans against each other, and which were made for another."""
    measure = plan_terms(summary).measure
    said = f"The plans are ranked by their share of {measure}."
    if others := [f"“{row.plan}”" for row in table.itertuples() if row.made_for not in ("", measure)]:
        said += f" {some_of(others)} {'was' if len(others) == 1 else 'were'} made for another aim."
    return said


# What it does for places


def requirements(plan: PlanContents) -> str:
    """Whether the requirements are met, and the coverage that they cost."""
    table, facts = plan.requirements, plan.summary.get("requirements")
    if table.empty:
        return ""
    if len(unmet := table[~table["met"]]):
        names = some_of(list(unmet["name"].unique()))
        if len(table) == 1:
            return f"The requirement is not met: {names}."
        verb = "is" if len(unmet) == 1 else "are"
        return f"{len(unmet):,} of the {len(table):,} requirements {verb} not met: {names}."
    said = "The requirement is met." if len(table) == 1 else f"All {len(table):,} requirements are met."
    if not facts or (without := facts["share_without"]) is None:
        return said
    if without <= plan.summary["share"] + 1e-9:
        return f"{said} No better plan was found with no requirements."
    cost = points_apart(without, plan.summary["share"])
    return f"{said} That costs {cost}: with no requirements, the best plan found reaches {percent(without)}."


def requirement_words(kind: str, asked: float, achieved: float) -> tuple[str, str, str]:
    """What a requirement is about, what was asked and what is achieved."""
    if kind == "min_share":
        share = percent(achieved) if achieved >= 0 else "–"  # it has none if there is nothing to reach
        return "The district's share", f"at least {percent(asked)}", share
    if kind == "max_gap_m":
        return "Longest gap out of reach of a pole", f"at most {asked:,.0f} m", f"{achieved:,.0f} m"
    if kind == "poles":
        return "Poles in reach", f"at least {asked:,.0f}", f"{achieved:,.0f}"
    return "Junctions with traffic lights that have a pole", f"all {asked:,.0f}", f"{achieved:,.0f}"


def is_mostly_unmapped(districts: pd.DataFrame) -> pd.Series:
    """Whether a district's share speaks for only a small part of it. An earlier format does not say."""
    return districts["mapped"] < MOSTLY_MAPPED


def district_extent(mapped: float) -> str:
    """For a district that lies mostly off the road map."""
    return f"Only {percent(mapped, 0)} of it is on the road map, and its share is of that part."


def corridor_extent(length_m: float, off_map_m: float) -> str:
    if not off_map_m >= 50:  # an earlier format does not say, and less is the slack of a drawn line
        return ""
    whole_km = (length_m + off_map_m) / 1000
    return f"{off_map_m / 1000:,.1f} km of its {whole_km:,.1f} km is off the road map, and is not judged."


def ranked_districts(plan: PlanContents) -> pd.DataFrame:
    """The districts whose shares can be held against each other, the least first."""
    table = plan.districts[plan.districts["demand"] > 0]
    whole = table[~is_mostly_unmapped(table)]
    return (whole if len(whole) else table).sort_values("share", kind="stable")


def districts(plan: PlanContents) -> str:
    """The districts with the least and the most."""
    if (ranked := ranked_districts(plan)).empty:
        return ""
    least, most = (f"{percent(d['share'])} in {d['name']}" for d in (ranked.iloc[0], ranked.iloc[-1]))
    said = f"The share is {least}." if len(ranked) == 1 else f"The share runs from {least} to {most}."
    if len(unmapped := plan.districts["name"][is_mostly_unmapped(plan.districts)]):
        verb = "lies" if len(unmapped) == 1 else "lie"
        said += f" {some_of(list(unmapped))} {verb} mostly off the road map."
    return said


def is_weighted(points: pd.DataFrame) -> bool:
    """Whether some of a plan's places are heavier than others."""
    return bool(points["weight"].min() < points["weight"].max())


def has_own_weights(plan: PlanContents) -> bool:
    """Whether the file gave weights. If not, a place's weight is the number of points there."""
    points = plan.summary.get("points")
    if points is None or plan.points.empty:
        return False
    return not np.isclose(plan.points["weight"].sum(), points["count"])


def weight_heading(plan: PlanContents) -> str:
    """What a place's weight is."""
    return "Weight" if has_own_weights(plan) else capital(points_name(plan.summary))


def worst_points(plan: PlanContents) -> str:
    """How many of the places with the most weight are reached, or of all if they weigh the same."""
    if plan.points.empty:
        return ""
    if is_weighted(plan.points) and len(plan.points) > WORST:
        points, said = plan.points.head(WORST), f"Of the {WORST} places that count most,"
    else:
        points, said = plan.points, f"Of {counted(len(plan.points), 'place')},"
    wholly, partly = (points["share"] >= ALWAYS).sum(), points["share"].between(0, ALWAYS, "neither").sum()
    said += f" {wholly:,} {'is' if wholly == 1 else 'are'}"
    return f"{said} wholly in range, and {partly:,} more in part." if partly else f"{said} in range."


def point_reach(share: float) -> str:
    """How much of a place's weight is in range: some of its points may be, or all for some of the time."""
    return "yes" if share >= ALWAYS else f"in part ({percent(share, 0)})" if share > 0 else "no"


def phases(plan: PlanContents) -> dict[str, str]:
    """What each phase buys, costs and reaches, if there are several."""
    if len(plan.phases) < 2:
        return {}
    bill, measure, said = plan_bill(plan), plan_terms(plan.summary).measure, {}
    bought = pd.concat([getattr(plan, kind)["phase"] for kind in TYPES]).value_counts()
    for phase in plan.phases.itertuples():
        order = f"It buys {counted(bought.get(phase.phase, 0), 'radio')} for {bill.amount(phase.cost)}."
        upkeep = f" Upkeep is then {bill.yearly(phase.running_cost)}." if bill.has_upkeep else ""
        said[f"Phase {phase.phase}"] = (
            f"{order} The share of {measure} is then {percent(phase.share)}.{upkeep}"
        )
    return said


def connection(metres: float, cost: float, bill: Bill) -> str:
    """One pole's way to power and data."""
    if np.isnan(metres):
        return f"no way to a connection; {bill.amount(cost)} of its cost is for its own" if cost else ""
    if round(metres) == 0:
        return "at a connection"
    away = f"{metres:,.0f} m from a connection"
    return f"{away}, which is {bill.amount(cost)} of its cost" if cost else away


def trenches(plan: PlanContents) -> str:
    """What power and data add to the poles."""
    if not (facts := plan.summary.get("connections")) or not facts["cost"]:
        return ""
    said = [f"Of the poles' cost, {plan_bill(plan).amount(facts['cost'])} is for power and data."]
    if facts["trench_m"]:
        said.append(f"That takes {facts['trench_m']:,.0f} m of trench.")
    if facts["shared_m"] >= 1:
        said.append(f"Each pole pays for its own, though {facts['shared_m']:,.0f} m of that could be shared.")
    if facts["capped"]:
        said.append(f"The most that a connection may cost is paid for {counted(facts['capped'], 'pole')}.")
    return " ".join(said)


def connection_prices(plan: PlanContents) -> str:
    if not (facts := plan.summary.get("connections")) or facts["cost_per_m"] is None:
        return ""
    bill = plan_bill(plan)
    price = bill.amount(facts["cost_per_m"])
    source = (
        "junction with traffic lights" if facts["file"] == "signals" else f"connection in {facts['file']}"
    )
    said = f"A pole also pays {price} for each metre of street to the nearest {source}."
    return said if facts["cap"] is None else f"{said} It pays at most {bill.amount(facts['cap'])} for that."


def spending(plan: PlanContents) -> str:
    """The cost against the budget, and the upkeep against its limit."""
    summary, bill, said = plan.summary, plan_bill(plan), []
    if upkeep := summary.get("years", 0) * summary.get("running_cost", 0):
        said.append(f"With the upkeep that the budget pays, that is {bill.amount(summary['cost'] + upkeep)}.")
    if not is_scored(summary) and not summary["target"]:
        said.append(f"The budget is {bill.amount(summary['budget'])}.")
    if (most := summary.get("running_budget")) is not None:
        said.append(f"Upkeep may be at most {bill.yearly(most)}.")
    return " ".join(said)


# What it asks of operators


def rotation(plan: PlanContents) -> str:
    """The habit that the share rests on, the share under each looser one, and a bad day."""
    if not (facts := plan.summary.get("rotation")):
        return ""
    vehicle, share = vehicle_noun(plan.transit), plan.summary["share"]
    said = [
        {
            "none": f"Each fitted {vehicle} is taken to run the same trips every day.",
            "route": f"Each fitted {vehicle} is taken to keep to one route.",
            "fleet": f"Each fitted {vehicle} is taken to run any of its fleet's trips.",
        }[facts["mode"]]
    ]
    if facts["bad_day"] is not None and facts["bad_day"] < share - 0.005:
        said.append(f"The share is an average: one day in ten falls below {percent(facts['bad_day'])}.")
    shown = percent(share)
    for mode, habit in (("route", "only keeps to one route"), ("fleet", "is moved between routes")):
        if mode in facts["shares"] and mode != facts["mode"] and percent(facts["shares"][mode]) != shown:
            shown = percent(facts["shares"][mode])
            said.append(f"If it {habit}, the share is {shown}.")
    return " ".join(said)


def fleet_orders(plan: PlanContents) -> pd.DataFrame:
    """Under rotation, the fleets that get a unit, with the `order` to give and a `name` to call each by.

    A size that comes from the timetable is called an estimate.
    """
    fleets, orders, names = plan.fleets[(plan.fleets["fitted"] > 0) & rotates(plan.summary)], [], []
    for fleet in fleets.itertuples():
        units = plan.transit[plan.transit["fleet"] == fleet.fleet]
        one, many = vehicle_noun(units), vehicle_nouns(units)
        if fleet.estimated and fleet.fitted == fleet.vehicles:
            text = (
                f"Fit every {one} that may run these routes; we estimate {fleet.vehicles:,}, please confirm."
            )
        elif fleet.estimated:
            text = (
                f"Fit {fleet.fitted:,} of the {many} that may run these routes; "
                f"we estimate that there are {fleet.vehicles:,}, please confirm."
            )
        elif fleet.fitted < fleet.vehicles:
            text = f"Fit {fleet.fitted:,} of the {fleet.vehicles:,} {many}."
        else:
            text = f"Fit its one {one}." if fleet.vehicles == 1 else f"Fit all {fleet.vehicles:,} {many}."
        is_whole = fleet.operator and fleet.fleet.endswith(f" {one}") and "fleets" not in plan.scenario
        names.append(fleet.operator if is_whole else fleet.fleet)
        orders.append(text)
    return fleets.assign(order=orders, name=names).sort_values("fitted", ascending=False, kind="stable")


# All of it, by label


def describe_plan(plan: PlanContents) -> dict[str, str]:
    """The labels are those of every release. Advice names keywords."""
    summary, bill, terms = plan.summary, plan_bill(plan), plan_terms(plan.summary)
    place, gap, mix, ground = summary.get("place"), summary["gap"], summary["mix"], open_ground(summary)
    plain = summary.get("share_unweighted") if summary["zones"] else None
    unweighted = "" if plain is None else f"Without the priority zones it is {percent(plain)}."
    facts = {
        "Place": place and f"{place['name']} ({place['area_km2']:,.1f} km²)",
        "Units": ", ".join(f"{count:,} {kind}" for kind, count in summary["units"].items()),
        "Fit": " ".join(f"{fleet.name}: {fleet.order}" for fleet in fleet_orders(plan).itertuples()),
        "Cost": f"{bill.cost}. {spending(plan)}".strip(),
        "Upkeep": bill.has_upkeep and bill.yearly(summary.get("running_cost", 0)),
        "Prices": bill.caution,
        "Covered": _covered(summary),
        "Caution": ground and for_python(f"{ground.evidence} {ground.remedy}"),
        "Unweighted": f"{unweighted} {by_length(plan)}".strip(),
        "How sure": " ".join(doubt.claim for doubt in plan_doubts(plan).values() if doubt.share is not None),
        "Rotation": rotation(plan),
        "Changes": (changed := summary.get("changes"))
        and f"{changes(summary)} {earlier_plan(plan, changed)}",
        **phases(plan),
        "Required": requirements(plan),
        "Districts": districts(plan),
        "Points": f"{worst_points(plan)} {point_basis(summary)}".strip(),
        "Traffic": traffic_basis(summary),
        "Doubt": summary["traffic"].get("doubts") and "Your counts do not fit their roads. See the warnings.",
        "Buildings": reach_shape(summary).obstacles,
        "Journeys": terms.objective == "trips" and journey_basis(summary),
        "Also": "; ".join(_score(score) for score in scores(summary) if not score.is_objective),
        "Gap": proof(plan)
        if gap is None or is_scored(summary)
        else f"{percent_up(gap)} at most from the best plan, proven",
        "Spend less": spend_less(plan),
        "Day": summary["date"] and f"{summary['date']}, {summary['hours']}",
        "Target": least_budget(plan),
        "Same budget": mix and _rivals(summary, mix),
        "Would pay": mix and " ".join(break_even(plan, mix, bill)),
    }
    return {label: text for label, text in facts.items() if isinstance(text, str) and text}


def _covered(summary: Summary) -> str:
    said = f"{percent(summary['share'])} of {plan_terms(summary).measure}"
    if not summary["existing"]:
        return said
    return f"{said}; {percent(summary['covered_before'] / summary['total'])} with the existing radios alone"


def _score(score: Score) -> str:
    return f"{percent(score.share, 0)} of {score.measure}" + (f" ({score.detail})" if score.detail else "")


def _rivals(summary: Summary, mix: Mix) -> str:
    rivals = {"poles alone": mix["static_only"], "the paper's algorithm": mix["paper"]}
    return ", ".join(f"{name} {percent(n / summary['total'])}" for name, n in rivals.items() if n is not None)
