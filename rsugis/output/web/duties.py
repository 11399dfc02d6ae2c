"""Each vehicle's day in words that a driver or an operator would use."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import pandas as pd

from rsugis.constants import HOUR_SECONDS
from rsugis.output import drawing, statements
from rsugis.output.wording import NOUNS, counted, listed, span, vehicle_name
from rsugis.results.contents import PlanContents

Row = Any  # a named tuple with the columns of one of a plan's tables
_MOST_HEADSIGNS = 3


@dataclass(frozen=True)
class Duty:
    """What a transit vehicle does in the day. What the timetable does not say is blank."""

    unit: Row
    trips: list[Row]

    @property
    def title(self) -> str:
        """Such as "Duty 30-2: Bus, route 30"."""
        vehicle = vehicle_name(self.unit.mode, self.unit.routes)
        if not self.trips and not self.unit.routes:
            return f"{vehicle}, with no duty here"
        return f"Duty {self.unit.duty}: {vehicle}" if self.unit.duty else vehicle

    @property
    def headsigns(self) -> str:
        signs = list(dict.fromkeys(trip.headsign for trip in self.trips if trip.headsign))
        if len(signs) > _MOST_HEADSIGNS:
            signs = [*signs[:_MOST_HEADSIGNS], f"{len(signs) - _MOST_HEADSIGNS} more"]
        return listed(signs) if signs else ""

    @property
    def starts(self) -> str:
        return _at(self.trips[0].start, self.trips[0].first_stop) if self.trips else ""

    @property
    def ends(self) -> str:
        return _at(self.trips[-1].end, self.trips[-1].last_stop) if self.trips else ""


@dataclass(frozen=True)
class OperatorSheet:
    """All that the plan asks of one operator."""

    operator: str
    orders: list[str]  # "Fit 27 of your 72 buses"
    duties: list[Duty]


def _at(seconds: float, stop: str) -> str:
    return span(seconds, seconds) + (f" at {stop}" if stop else "")


def plan_duties(plan: PlanContents) -> dict[str, Duty]:
    """The duty of each transit unit that is bought, in build order."""
    trips = rows_by_unit(plan, plan.duties)
    units = plan.transit.sort_values("rank").itertuples(index=False)
    return {unit.unit_id: Duty(unit, trips[unit.unit_id]) for unit in units}


def operator_sheets(plan: PlanContents) -> list[OperatorSheet]:
    """A sheet for each operator, the one with most units first."""
    duties = defaultdict(list)
    for duty in plan_duties(plan).values():
        duties[duty.unit.operator].append(duty)
    fleets = {fleet.fleet: fleet for fleet in statements.fleet_orders(plan).itertuples()}
    sheets = []
    for operator, own in sorted(duties.items(), key=lambda item: -len(item[1])):
        orders = [_order(fleets[name]) for name in dict.fromkeys(d.unit.fleet for d in own) if name in fleets]
        each = "it" if len(own) == 1 else "each"
        pinned = f"Fit {counted(len(own), 'vehicle')}, and keep {each} on its duty."
        sheets.append(OperatorSheet(operator, orders or [pinned], own))
    return sheets


def _order(fleet: Row) -> str:
    return f"Fit {fleet.fitted:,} of your {fleet.vehicles:,} {fleet.noun} in the fleet “{fleet.fleet}”."


def existing_name(unit: Row) -> str:
    """What to call an existing unit. A transit vehicle's `name` is its routes."""
    if unit.type == "transit":
        return vehicle_name("transit vehicle", unit.name)
    return unit.name or NOUNS[unit.type].capitalize()


def rows_by_unit(plan: PlanContents, table: pd.DataFrame) -> dict[str, list[Row]]:
    """Each unit's rows in order of time, with times in seconds from midnight and the `hour` of each."""
    timed = table.assign(start=drawing.seconds(plan, table.start), end=drawing.seconds(plan, table.end))
    in_order = timed.assign(hour=timed.start // HOUR_SECONDS).sort_values("start", kind="stable")
    rows = defaultdict(list)
    for row in in_order.itertuples(index=False):
        rows[row.unit_id].append(row)
    return rows


def landmarks(places: list[Row]) -> list[Row]:
    """The first of a patrol's places in each half hour, which is as much as paper has room for."""
    return [next(passed) for _, passed in groupby(places, lambda place: 2 * place.start // HOUR_SECONDS)]
