"""A plan: which units to buy, where they go, and what they cover."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Self

from rsugis.display import summary_html
from rsugis.output.description import describe_plan
from rsugis.output.files.folder import read_plan, write_plan
from rsugis.output.wording import percent_up
from rsugis.progress import step
from rsugis.results.contents import PlanContents

if TYPE_CHECKING:
    import folium
    from matplotlib.axes import Axes


class Plan(PlanContents):
    """The result of `Study.solve`, or of `Plan.load`.

    `static`, `transit`, `controlled`, `existing`, `cells`, `roads`, `zones`, `excluded`, `reach` and
    `buildings` are GeoDataFrames in EPSG:4326. `positions`, `duties`, `itineraries` and `hourly` are
    DataFrames in local time. `summary` is the content of summary.json. Demand is in vehicle-km, or in
    journeys under the objective `trips`, and is weighted by priority where there are zones.
    """

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> Self:
        """Open a saved plan. Its input files are not needed."""
        return cls(**read_plan(folder))

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write the plan's files, all or none, and return the folder. Other files in it are left alone."""
        with step("Writing the files and the report"):
            return write_plan(self, folder)

    def explore(self, *, tiles: bool = False) -> "folium.Map":
        """Return an interactive map with a time slider. It needs no network, unless `tiles` adds a base."""
        from rsugis.output.web.map import plan_map

        return plan_map(self, tiles=tiles)

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw a figure for print."""
        from rsugis.output.figure import plot_plan

        return plot_plan(self, ax=ax)

    @property
    def covered(self) -> float:
        """The demand in range of at least one unit, existing ones included."""
        return self.summary["covered"]

    @property
    def upper_bound(self) -> float:
        """No plan within the budget covers more."""
        return self.summary["upper_bound"]

    @property
    def gap(self) -> float:
        """`1 - covered / upper_bound`."""
        return self.summary["gap"]

    @property
    def cost(self) -> float:
        """What the units that are bought cost."""
        return self.summary["cost"]

    @property
    def warnings(self) -> list[str]:
        """What was repaired, dropped or assumed on the way."""
        return list(self.summary["warnings"])

    def describe(self) -> dict[str, str]:
        """Return the main figures in words."""
        return describe_plan(self)

    def __repr__(self) -> str:
        facts = self.describe()
        figures = f"{facts['Units']}; {facts['Covered']}; gap {percent_up(self.gap)}"
        return f"<Plan {self.summary['name']!r}: {figures}>"

    def _repr_html_(self) -> str:
        return summary_html(f"Plan for {self.summary['name']}", self.describe(), self.warnings)
