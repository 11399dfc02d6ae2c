"""Several plans side by side, all scored under one study."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import ClassVar

import pandas as pd

from rsugis.errors import InputError
from rsugis.output.files.folder import write_comparison
from rsugis.results.contents import PlanContents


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


def tabulate_plans(plans: Mapping[str, PlanContents]) -> Comparison:
    """Make a row of each scored plan."""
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
    return table
