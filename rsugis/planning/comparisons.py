"""Plans side by side: one for each budget of a sweep, or any that are scored under one study."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

import pandas as pd

from rsugis.errors import InputError
from rsugis.output.files.saving import write_comparison, write_sweep
from rsugis.output.wording import counted, listed
from rsugis.planning.problem import count_bought
from rsugis.progress import notify
from rsugis.results.contents import PlanContents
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


class Comparison(pd.DataFrame):
    """A DataFrame with one row a plan. Any table derived from it is a plain DataFrame.

    Attributes:
        plans: The scored plans, by name.
    """

    _metadata: ClassVar = ["plans"]
    plans: Mapping[str, PlanContents]

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write comparison.csv and comparison.html, an offline page, into a folder, and return it."""
        return write_comparison(self, self.plans, folder)


def name_plans(plans: Iterable[object] | Mapping[str, object]) -> dict[str, object]:
    """Name a folder or a file after itself, and anything else by a letter."""
    is_one = isinstance(plans, str | os.PathLike | PlanContents | pd.DataFrame)
    if is_one or not (named := dict(plans) if isinstance(plans, Mapping) else dict(enumerate(plans))):
        raise InputError(
            "plans", "no list of plans is given", "Give a list of plans, or a dict of them by name."
        )
    if isinstance(plans, Mapping):
        return {str(name): plan for name, plan in named.items()}
    paths = {n: Path(plan).resolve() for n, plan in named.items() if isinstance(plan, str | os.PathLike)}
    names: list[str] = []
    for number in range(len(named)):
        letter = chr(ord("A") + number) if number < 26 else number + 1
        name = paths[number].name if number in paths else f"Plan {letter}"
        if sum(path.name == name for path in paths.values()) > 1:
            name = f"{paths[number].parent.name}/{name}"
        names.append(f"{name} ({number + 1})" if name in names else name)
    return dict(zip(names, named.values(), strict=True))


def tabulate_plans(plans: Mapping[str, PlanContents], own_prices: Mapping[str, int]) -> Comparison:
    """Make a row of each scored plan. `own_prices` counts each one's poles that came with their price."""
    table = Comparison(
        {
            "plan": name,
            "cost": plan.summary["cost"],
            "running_cost": plan.summary.get("running_cost"),
            "share": plan.summary["share"],
            **plan.summary["units"],
            **(plan.summary.get("measures") or {}),
        }
        for name, plan in plans.items()
    )
    table.plans = plans
    table.attrs["own_prices"] = own = {name: count for name, count in own_prices.items() if count}
    if own:
        poles = listed([f"{counted(count, 'pole')} of {name}" for name, count in own.items()])
        notify(f"The plans are not all priced alike, since some poles came with their own prices: {poles}.")
    return table
