"""Coverage against budget."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from rsugis.output.files.folder import write_sweep
from rsugis.planning.choose.outcome import count_bought
from rsugis.settings.declarations import StudySettings
from rsugis.solver import Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Sweep(pd.DataFrame):
    """A DataFrame with one row a budget. Any table derived from it is a plain DataFrame."""

    def plot(self, *args: object, ax: "Axes | None" = None, **kwargs: object) -> "Axes":
        """Chart coverage and its upper bound against budget. With other arguments, pandas' `plot`."""
        if args or kwargs:
            return pd.DataFrame(self).plot(*args, ax=ax, **kwargs)
        from rsugis.output.figure import plot_sweep

        return plot_sweep(self, ax=ax)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write sweep.csv and sweep.png into a folder, and return it."""
        return write_sweep(self, folder)


def tabulate(
    budgets: Sequence[float], solutions: Sequence[Solution], prices: Sequence[pd.DataFrame], total: float,
    settings: StudySettings,
) -> Sweep:  # fmt: skip
    """Make a row of each solution and its units' prices; an interrupted sweep has fewer than budgets."""
    table = Sweep(
        {
            "budget": budget,
            "cost": own["cost"].sum(),
            "covered": solution.covered,
            "upper_bound": solution.upper_bound,
            "gap": solution.gap,
            **count_bought(solution),
            "share": solution.covered / total,
            "total": total,
            "running_cost": own["running_cost"].sum(),
        }
        for budget, solution, own in zip(budgets, solutions, prices, strict=False)
    )
    estimated = settings.objective == "trips" and settings.trips is None
    table.attrs.update(objective=settings.objective, every_seconds=settings.every, estimated=estimated)
    return table
