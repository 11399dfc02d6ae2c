"""What a plan asks of transit operators, and what it loses if they rotate their vehicles."""

import pandas as pd

from rsugis.output.terms import plan_terms
from rsugis.output.wording import listed, percent
from rsugis.results.contents import PlanContents
from rsugis.results.summary import Summary, rotation_of

_HABITS = {"none": "keep to their duties", "route": "keep to their routes", "fleet": "take any duty"}
_PLURALS = {"bus": "buses", "trolleybus": "trolleybuses", "tram": "trams", "ferry": "ferries"}
_MOST_NAMED = 4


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
        if len(orders) <= _MOST_NAMED + 1
        else (orders[:_MOST_NAMED], orders[_MOST_NAMED:])
    )
    said = [f"{o.fitted:,} of the {o.vehicles:,} {o.noun} of {o.fleet}" for o in named.itertuples()]
    if len(rest):
        said.append(f"{rest['fitted'].sum():,} in {len(rest):,} other fleets")
    return listed(said)


def _vehicles(units: pd.DataFrame) -> str:
    modes = units["mode"].unique()
    return _PLURALS.get(modes[0], "vehicles") if len(modes) == 1 else "vehicles"
