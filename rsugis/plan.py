"""A plan: which units to buy, where they go, and what they cover."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Self

import pandas as pd

from rsugis.display import summary_html
from rsugis.errors import InputError
from rsugis.output.answer import notebook_html
from rsugis.output.files.loading import read_plan
from rsugis.output.files.saving import write_plan
from rsugis.output.files.spreadsheets import unit_schedule
from rsugis.output.statements import describe_plan
from rsugis.output.wording import percent_up
from rsugis.progress import notify, step
from rsugis.results.contents import PlanContents
from rsugis.results.edits import EDITED, is_edited, with_note_of_edits

if TYPE_CHECKING:
    import folium
    from matplotlib.axes import Axes


class Plan(PlanContents):
    """The result of `Study.solve`, `least_budget`, `score` or `revise`, or of `Plan.load`.

    To change a plan, edit the rows of `static` or `transit`, and give it to `Study.score`. Demand is in
    vehicle-km, journeys or the points' weights, by the objective, and is weighted by any priority zones.

    Attributes:
        static, transit, controlled: The units that are bought, as GeoDataFrames in EPSG:4326.
        existing: The units that were there already, likewise.
        cells, roads, zones, districts, points: Demand and its coverage by place, likewise.
        corridors, gaps, must_reach, excluded, buildings: The rest of the map.
        reach, fallbacks: What each pole reaches, and the best other sites for it.
        positions, duties, itineraries, hourly: The day, as DataFrames in local time.
        fleets: How many of each fleet are fitted.
        requirements: Each district's minimum, each corridor and each point to reach, as asked and achieved.
        phases: What each phase buys, costs to run and reaches.
        sensitivity: The share if the range, the traffic or the fleets were not as assumed.
        trenches: The way from each pole to its connection, as a GeoDataFrame.
        summary: All the figures, as in summary.json.
        scenario: The settings that it was made with, as in scenario.toml.
    """

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> Self:
        """Open a saved plan. Its input files are not needed.

        Args:
            folder: Where this or any earlier release saved it.

        Raises:
            InputError: If a file is missing or damaged, or its units were edited: give that to `Study.score`.
        """
        return cls(**read_plan(folder))

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write the report, the layers, the tables and the scenario: all of them, or none.

        Args:
            folder: It is made if need be. An earlier plan in it is replaced, but nothing of yours is lost.

        Returns:
            The folder.

        Raises:
            InputError: If it cannot be written, or a file that is not an earlier plan's is in the way.
        """
        with step("Writing the files and the report"):
            return write_plan(with_note_of_edits(self), folder)

    def explore(self, *, tiles: bool = False) -> "folium.Map":
        """Return an interactive map with a time slider.

        Args:
            tiles: Add a base map, which needs a network.

        Raises:
            InputError: If the units were edited, and not scored since.
        """
        from rsugis.output.web.map import plan_map

        if is_edited(self):
            cause = "its units were edited after its coverage was worked out"
            raise InputError("the plan", cause, "Map what they cover now with study.score(plan).explore().")
        return plan_map(with_note_of_edits(self), tiles=tiles)

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw a figure for print, and return its Axes.

        Args:
            ax: Where to draw; by default in a new figure.
        """
        from rsugis.output.figure import plot_plan

        if is_edited(self):
            notify(EDITED)
        return plot_plan(with_note_of_edits(self), ax=ax)

    @property
    def covered(self) -> float:
        """The demand in range of at least one unit, existing ones included."""
        return self.summary["covered"]

    @property
    def share(self) -> float:
        """`covered` as a share of all the demand, from 0 to 1."""
        return self.summary["share"]

    @property
    def units(self) -> pd.DataFrame:
        """The schedule, as in units.csv: a row for each unit to buy, in the order of building."""
        return unit_schedule(with_note_of_edits(self))

    @property
    def upper_bound(self) -> float | None:
        """No plan within the budget covers more. None for a plan that was scored with no comparison."""
        return self.summary["upper_bound"]

    @property
    def gap(self) -> float | None:
        """`1 - covered / upper_bound`, if there is a bound."""
        return self.summary["gap"]

    @property
    def cost(self) -> float:
        """What the units that are bought cost to build. Their upkeep is `summary["running_cost"]`."""
        return self.summary["cost"]

    @property
    def warnings(self) -> list[str]:
        """What was repaired, dropped or assumed on the way."""
        return list(self.summary["warnings"])

    def describe(self) -> dict[str, str]:
        """Return all the main figures, as a dict of sentences by their labels."""
        return {"Edited": EDITED} if is_edited(self) else describe_plan(self)

    def __repr__(self) -> str:
        facts = self.describe()
        if "Edited" in facts:
            return f"<Plan {self.summary['name']!r}: edited, and not yet scored>"
        gap = "" if self.gap is None else f"; gap {percent_up(self.gap)}"
        return f"<Plan {self.summary['name']!r}: {facts['Units']}; {facts['Covered']}{gap}>"

    def _repr_html_(self) -> str:
        if is_edited(self):
            return summary_html(f"Plan for {self.summary['name']}", self.describe())
        return notebook_html(self)
