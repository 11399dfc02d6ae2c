"""Plans side by side: one for each budget of a sweep, or any that are scored under one study."""

import os
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

import pandas as pd

from rsugis.errors import InputError
from rsugis.output.drawing import pole_places
from rsugis.output.files.saving import write_comparison, write_sweep
from rsugis.output.statements import is_scored, ranked_districts
from rsugis.output.wording import counted, listed, plan_terms, setting_names, some_of
from rsugis.planning.prices import unit_prices
from rsugis.planning.problem import count_bought, deploy, make_planner
from rsugis.planning.stages import Stages
from rsugis.progress import notify
from rsugis.results.contents import PlanContents
from rsugis.settings.costs import Costs
from rsugis.settings.declarations import SearchSettings
from rsugis.settings.scenario import SETTINGS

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


def plan_sweep(
    stages: Stages, budgets: Sequence[float], search: SearchSettings, costs: Costs, executor: Executor | None
) -> Sweep:
    """Solve at each of the ascending budgets. The plans are priced, but not put on the map."""
    stages, settings, rows = stages.priced_at(costs), stages.settings, []
    planner = make_planner(stages, costs, search, budgets)
    with planner.clock.listening():
        solutions, total = planner.sweep(budgets, executor), planner.problem.total
        for budget, solution in zip(budgets, solutions, strict=False):  # Ctrl-C leaves fewer solutions
            routes = len(solution.routes)
            own = unit_prices(stages, deploy(stages, replace(solution, routes=solution.routes[:0])), costs)
            rows.append(
                {
                    "budget": budget,
                    "cost": own["cost"].sum() + routes * costs.controlled,
                    "covered": solution.covered,
                    "upper_bound": solution.upper_bound,
                    "gap": solution.gap,
                    **count_bought(solution),
                    "share": solution.covered / total,
                    "total": total,
                    "running_cost": own["running_cost"].sum() + routes * costs.running.get("controlled", 0),
                }
            )
    table = Sweep(rows)
    is_late = any(each.stopped == "time_limit" for each in solutions)  # as in another process
    table.attrs["stopped"] = planner.clock.stopped("time_limit" if is_late else "finished")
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


def tabulate_plans(
    plans: Mapping[str, PlanContents],
    origins: Mapping[str, PlanContents | None],
    own_prices: Mapping[str, int],
) -> Comparison:
    """Make a row of each scored plan, with all that its page shows.

    `origins` are the plans as they were made. `own_prices` counts the poles that came with their price.
    """
    owners = list(pole_places(plans)["owners"])
    table = Comparison(
        {
            "plan": name,
            "cost": plan.summary["cost"],
            "running_cost": plan.summary.get("running_cost"),
            "share": plan.summary["share"],
            **plan.summary["units"],
            **(plan.summary.get("measures") or {}),
            "made_for": _made_for(origins.get(name)),
            "left_out": _left_out(plan, origins.get(name)),
            "own_poles": owners.count((position,)),
            **_other_shares(plan, plans.values()),
            **_commitments(plan),
        }
        for position, (name, plan) in enumerate(plans.items())
    )
    table.plans = plans
    table.attrs["own_prices"] = own = {name: count for name, count in own_prices.items() if count}
    if own:
        poles = listed([f"{counted(count, 'pole')} of {name}" for name, count in own.items()])
        notify(f"The plans are not all priced alike, since some poles came with their own prices: {poles}.")
    return table


def _made_for(origin: PlanContents | None) -> str:
    return "" if origin is None or is_scored(origin.summary) else plan_terms(origin.summary).measure


def _left_out(plan: PlanContents, origin: PlanContents | None) -> str:
    """Say what the plan had of its own that this study does not use. Its objective is said apart."""
    if origin is None or not (changes := plan.summary.get("changes")):
        return ""
    parts = [some_of(changes["dropped"])] if changes["dropped"] else []
    own = [key for key in changes["settings"] if key not in ("name", "objective") and _was_set(key, origin)]
    if own:
        parts.append(f"its own {'setting' if len(own) == 1 else 'settings'} for {setting_names(own)}")
    return "; ".join(parts)


def _was_set(key: str, plan: PlanContents) -> bool:
    setting, value = SETTINGS[key], plan.scenario.get(key)
    return bool(value) and (setting.is_file or setting.parse(value, key) != setting.default)


def _other_shares(plan: PlanContents, plans: Iterable[PlanContents]) -> dict[str, float | None]:
    """Give the share without priority zones, and under looser rotation, which only buses feel."""
    summary, own = plan.summary, plan.summary.get("rotation")
    shares = {"share_unweighted": summary.get("share_unweighted")} if summary["zones"] else {}
    if some := next(filter(None, (each.summary.get("rotation") for each in plans)), None):
        looser = [mode for mode in some["shares"] if mode != some["mode"]]
        shares |= {
            f"share_if_{mode}": own["shares"].get(mode) if own else summary["share"] for mode in looser
        }
        if some["bad_day"] is not None:
            shares["share_on_bad_day"] = own["bad_day"] if own else summary["share"]
    return shares


def _commitments(plan: PlanContents) -> dict[str, object]:
    figures: dict[str, object] = {}
    if len(districts := ranked_districts(plan)):
        figures |= {
            "worst_district": districts["name"].iloc[0],
            "worst_district_share": districts["share"].iloc[0],
        }
    if len(met := plan.requirements["met"]):
        figures |= {"requirements": len(met), "requirements_met": int(met.sum())}
    return figures
