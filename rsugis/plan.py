"""A plan: which units to buy, where they go, and what they cover."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Self

from rsugis.display import summary_html
from rsugis.output.files.folder import read_plan, write_plan
from rsugis.output.wording import counted, money, percent, percent_up, traffic_noun
from rsugis.progress import step
from rsugis.results.contents import PlanContents

if TYPE_CHECKING:
    import folium
    from matplotlib.axes import Axes


class Plan(PlanContents):
    """The result of `Study.solve`, or of `Plan.load`.

    `static`, `transit`, `controlled`, `existing`, `cells`, `roads`, `zones` and `excluded` are GeoDataFrames
    in EPSG:4326. `positions`, `duties`, `itineraries` and `hourly` are DataFrames in local time. `summary` is
    the content of summary.json. Demand is in vehicle-km, weighted by priority where there are zones.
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
        summary, total = self.summary, self.summary["total"]
        estimated = summary["traffic"]["estimated"]
        facts = {
            "Units": ", ".join(f"{count:,} {kind}" for kind, count in summary["units"].items()),
            "Cost": f"{self._money(self.cost)} of {self._money(summary['budget'])}",
            "Covered": f"{percent(summary['share'])} of {traffic_noun(summary)}",
            "Gap": f"{percent_up(self.gap)} at most from the best plan, proven",
            "Traffic": f"{'all' if estimated > 0.9999 else percent(estimated, 0)} estimated from road class",
        }
        if placeholders := summary["placeholder_costs"]:
            facts["Cost"] += f" (placeholder prices: {', '.join(placeholders)})"
        owned = counted(summary["existing"], "existing unit")
        if summary["existing"] and not any(summary["units"].values()):
            facts["Covered"] += f", by {owned}"
        elif summary["existing"]:
            before = summary["covered_before"] / total
            facts["Covered"] += f", from {percent(before)} with {owned}"
        if summary["date"]:
            facts["Day"] = f"{summary['date']}, {summary['hours']}"
        if target := summary["target"]:
            facts["Target"] = (
                f"{target['share']:.1%} needs at least {self._money(target['budget_lower_bound'])}, proven"
            )
        if mix := summary["mix"]:
            rivals = {"poles alone": mix["static_only"], "the paper's algorithm": mix["paper"]}
            facts["Same budget"] = ", ".join(
                f"{name} {n / total:.1%}" for name, n in rivals.items() if n is not None
            )
            prices = [
                f"{kind} at {self._money(round(n))}" for kind, n in mix["break_even"].items() if n is not None
            ]
            if prices:
                facts["Would pay"] = f"{', '.join(prices)} a unit, or less"
        return facts

    def _money(self, amount: float) -> str:
        return money(amount, self.summary["currency"])

    def __repr__(self) -> str:
        facts = self.describe()
        figures = f"{facts['Units']}; {facts['Covered']}; gap {percent_up(self.gap)}"
        return f"<Plan {self.summary['name']!r}: {figures}>"

    def _repr_html_(self) -> str:
        return summary_html(f"Plan for {self.summary['name']}", self.describe(), self.warnings)
