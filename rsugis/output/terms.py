"""The words in which a plan speaks of its objective. Nothing else that shows a plan asks which is in use."""

from dataclasses import dataclass

import pandas as pd

from rsugis.output.wording import duration, percent
from rsugis.results.summary import Summary

_DEFAULT_EVERY_SECONDS = 900


@dataclass(frozen=True)
class Terms:
    """The examples are those of the objectives traffic, trips and visits, in that order."""

    objective: str
    aim: str  # a sentence on what is maximised, with no full stop
    things: str  # "traffic", "journeys" or "estimated journeys", "roads"
    whole: str  # what shares are shares of: the things, and how they are weighted
    state: str  # "in range", "reached", "visited"
    missed: str  # its opposite
    demand: str  # what gives places their weight: "traffic", "journeys", "traffic"
    amount: str  # what demand is counted in
    by_hour: str  # what the hourly table holds
    meaning: str  # a note under the share
    of_a_road: str  # what a road's `covered_share` is a share of
    of_roads: str  # the same for a legend
    when: str = ""  # follows the state: " in each 15 minutes"
    often: str = ""  # follows "in radio range": " at least once"
    footnote: str = ""  # follows the result, where no note stands under it
    patrols: bool = False  # whether controlled vehicles keep moving, or go somewhere and wait

    @property
    def title(self) -> str:
        """Such as "Journeys reached"."""
        return f"{self.things.capitalize()} {self.state}"

    @property
    def road_title(self) -> str:
        """What the colour of a road shows. It has no points of its own to be judged by."""
        return "Roads in range" if self.objective == "points" else self.title

    @property
    def measure(self) -> str:
        """Such as "traffic-weighted roads visited in each 15 minutes"."""
        return f"{self.whole} {self.state}{self.when}"

    def result(self, share: float) -> str:
        return f"{percent(share)} of {self.measure}"


def plan_terms(summary: Summary, objective: str | None = None, *, plain: bool = False) -> Terms:
    """The terms of a plan's own objective, or of another that it is scored by.

    With `plain`, they are the terms of the same share with no priority zones.
    """
    journeys, points = summary.get("journeys"), summary.get("points")
    return objective_terms(
        objective or summary.get("objective", "traffic"),
        summary.get("every_seconds"),
        weighted=bool(summary["zones"]) and not plain,
        estimated=not journeys or journeys["estimated"],
        signals=points is not None and points["file"] is None,
    )


def sweep_terms(table: pd.DataFrame) -> Terms:
    """The terms of a sweep, from its table's `attrs`."""
    attrs = table.attrs
    return objective_terms(
        attrs.get("objective", "traffic"), attrs.get("every_seconds"), estimated=attrs.get("estimated", False)
    )


def objective_terms(
    objective: str,
    every_seconds: int | None = None,
    *,
    weighted: bool = False,
    estimated: bool = False,
    signals: bool = False,
) -> Terms:
    weighting = "priority-weighted " if weighted else ""
    if objective == "trips":
        journeys = "estimated journeys" if estimated else "journeys"
        return Terms(
            objective,
            aim="As many journeys as possible should pass within range of a unit. "
            "A journey counts once, however many units it passes",
            things=journeys,
            whole=f"{weighting}{journeys}",
            state="reached",
            missed="not reached",
            demand="journeys",
            amount=journeys,
            by_hour=f"{journeys} by the hour in which they start".capitalize(),
            meaning="pass a unit at least once",
            of_a_road=f"of the {journeys} that use it meet a unit somewhere",
            of_roads="Colour is the share of a road's journeys that meet a unit anywhere; grey if unused.",
            often=" at least once",
            patrols=True,
        )
    if objective == "visits":
        window = duration(every_seconds or _DEFAULT_EVERY_SECONDS)
        return Terms(
            objective,
            aim=f"As many roads as possible should have a unit in range at some time in each {window}. "
            "A road counts by its traffic",
            things="roads",
            whole="traffic- and priority-weighted roads" if weighted else "traffic-weighted roads",
            state="visited",
            missed="not visited",
            demand="traffic",
            amount="vehicle-km",
            by_hour="Roads, counted by their vehicle-km in each hour",
            meaning=f"in each {window}, counting roads by their traffic",
            of_a_road=f"of the time it gets a visit in each {window}",
            of_roads=f"Colour is how often a road gets its visit in each {window}.",
            footnote=", counting roads by their traffic",
            when=f" in each {window}",
            often=f" at least once in each {window}",
            patrols=True,
        )
    if objective == "points":
        things = "signalised junctions" if signals else "points"
        return Terms(
            objective,
            aim=f"The {things} should be within range of a unit for as much of the time as possible. "
            "Each counts by its weight, whatever its traffic",
            things=things,
            whole=f"{weighting}{things}" if signals or weighted else "the points' weight",
            state="in range",
            missed="out of range",
            demand="points",
            amount="weight",
            by_hour=f"The weight of the {things}, spread over the hours as traffic is",
            when=" of any unit, averaged over the time" if signals else "",
            meaning="of the junctions, by any unit, averaged over the time"
            if signals
            else "counting each by its weight",
            of_a_road="of its length and time",
            of_roads="Colours are for the whole period.",
        )
    return Terms(
        objective,
        aim="As much driving as possible should be done within range of a unit. It is counted in vehicle-km",
        things="traffic",
        whole=f"{weighting}traffic",
        state="in range",
        missed="out of range",
        demand="traffic",
        amount="vehicle-km",
        by_hour="Vehicle-km an hour",
        meaning="of vehicle-km driven",
        of_a_road="of its traffic",
        of_roads="Colours are for the whole period.",
    )
