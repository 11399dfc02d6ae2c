"""What each command does with a scenario. Cheap checks come first, and GIS libraries load only after them."""

from __future__ import annotations

import math
import os
from pathlib import Path
from typing import TYPE_CHECKING

from rsugis.cli.terminal import show_comparison, show_facts, show_plan, show_sweep
from rsugis.errors import InputError
from rsugis.progress import step
from rsugis.reading.source import Source
from rsugis.reading.values import parse_distance
from rsugis.settings.costs import require_connections
from rsugis.settings.declarations import SCORING_KEYS, CitySettings
from rsugis.settings.scenario import Scenario

if TYPE_CHECKING:
    from rsugis.city.city import City
    from rsugis.plan import Plan
    from rsugis.study import Study


def plan(scenario: Scenario, out: Path | None) -> None:
    """Make one plan, for a budget or a target, and save it."""
    goal, options = scenario.goal, {"costs": scenario.costs, **vars(scenario.search)}
    if goal.budget is None and goal.target is None and goal.phases is None:
        raise InputError(
            "--budget", "no budget is given", "Give one, like --budget 200k, or else --target 60%."
        )
    _check_vehicles(scenario, sum(goal.phases) if goal.phases else goal.budget)
    folder = _checked_folder(scenario, out)
    from rsugis.solver.internal import compiling_ahead

    with compiling_ahead():
        study = _read_study(scenario)
        if goal.target is None:
            result = study.solve(goal.budget, phases=goal.phases, **options)
        else:
            result = study.least_budget(goal.target, **options)
    del study  # Writing a large city takes memory, and needs none of the study's.
    _save(result, folder)


def score(scenario: Scenario, out: Path | None, plan_folder: Path | None, units: Path | None) -> None:
    """Score a plan's folder, perhaps with its poles from the file `units`; or else those points alone."""
    if plan_folder is None and units is None:
        remedy = "Give a plan's folder in place of the scenario, or points with --units FILE."
        raise InputError("--units", "there is nothing to score", remedy)
    folder = _checked_folder(scenario, out)
    from rsugis.output.files.loading import read_edited_plan

    given = units if plan_folder is None else read_edited_plan(plan_folder, poles_from=units)
    options = {key: getattr(scenario.search, key) for key in SCORING_KEYS}
    _save(_read_study(scenario).score(given, costs=scenario.costs, **options), folder)


def revise(
    scenario: Scenario, out: Path | None, plan_folder: Path, reject: list[str], within: str | None,
    budget: str | None,
) -> None:  # fmt: skip
    """Revise a plan's folder. The `budget` is as it was typed, or None to keep the plan's own."""
    within_m = None if within is None else parse_distance(within, "--within")
    folder = _checked_folder(scenario, out)
    from rsugis.output.files.loading import read_edited_plan
    from rsugis.planning.revising import find_unit_ids
    from rsugis.solver.internal import compiling_ahead

    search = {key: getattr(scenario.search, key) for key in SCORING_KEYS}
    with compiling_ahead():
        approved = read_edited_plan(plan_folder)
        reject = find_unit_ids(approved, reject)
        result = _read_study(scenario).revise(
            approved, reject=reject, within_m=within_m, budget=budget, **search
        )
    _save(result, folder)


def compare(scenario: Scenario, out: Path | None, plans: list[Path]) -> None:
    """Score the plans under one scenario, and save the table and its page."""
    if len(plans) < 2:
        raise InputError(plans[0], "there is nothing to compare it with", "Give two or more plans' folders.")
    folder = _checked_folder(scenario, out, "comparison")
    table = _read_study(scenario).compare(plans, costs=scenario.costs)
    table.save(folder)
    show_comparison(table, f"The table is {folder / 'comparison.csv'}. Open {folder / 'comparison.html'}")


def _save(result: Plan, folder: Path) -> None:
    from rsugis.solver.internal import Clock

    with Clock().listening():  # a first Ctrl-C does not lose the plan
        result.save(folder)
    show_plan(result, f"The plan is in {folder}. Open {folder / 'report.html'}")


def sweep(scenario: Scenario, out: Path | None) -> None:
    """Plan at each of several budgets, and save the table and its chart."""
    if not scenario.goal.budgets:
        raise InputError("--budgets", "no budgets are given", "Give several, like --budgets 100k,250k,1M.")
    _check_vehicles(scenario, min(scenario.goal.budgets))
    folder = _checked_folder(scenario, out, "sweep")
    options = {key: value for key, value in vars(scenario.search).items() if key != "compare"}
    from rsugis.solver.internal import compiling_ahead

    with compiling_ahead():
        study = _read_study(scenario)
        table = study.sweep(scenario.goal.budgets, costs=scenario.costs, **options)
    table.save(folder)
    show_sweep(
        table, study.warnings, f"The table is {folder / 'sweep.csv'} and the chart {folder / 'sweep.png'}"
    )


def check(scenario: Scenario, out: Path | None) -> None:
    """Read the inputs and say what they hold. Nothing is solved or written."""
    _check_vehicles(scenario, scenario.goal.budget)
    if out is not None:
        _checked_folder(scenario, out)
    study = _read_study(scenario)
    show_facts(study.describe(), study.warnings, "The inputs can be read. Nothing was solved or written.")


def _check_vehicles(scenario: Scenario, budget: float | None) -> None:
    if scenario.search.controlled:
        from rsugis.solver.internal import require_affordable

        money = math.inf if budget is None else budget
        require_affordable(scenario.search.controlled, scenario.costs.controlled, money)


def _checked_folder(scenario: Scenario, out: Path | None, result: str = "plan") -> Path:
    if out is None:
        raise InputError("--out", "no folder is given for the results", "Give one, like --out my-plan.")
    out = Path(os.path.expanduser(out))  # noqa: PTH111 (Path.expanduser raises)
    if str(out).startswith("~"):
        raise InputError("--out", f"{out} starts with no known home folder", "Write it like ~/my-plan.")
    if isinstance(scenario.study.existing, Source) and result == "plan":
        existing = Path(scenario.study.existing.data).resolve()
        is_plans_file = existing.name in ("static.geojson", "plan.gpkg", "summary.json")
        if out.resolve() == (existing.parent if is_plans_file else existing):
            raise InputError(
                out,
                "--out would overwrite the plan that --existing builds on",
                "Give the new phase a folder of its own.",
            )
    from rsugis.output.files.saving import check_destination

    check_destination(out, result)
    return out


def _read_study(scenario: Scenario) -> Study:
    if scenario.city == CitySettings():
        raise InputError(
            "--roads", "no city is given", "Give a scenario file, or --place, --bbox, --boundary or --roads."
        )
    require_connections(scenario.costs, scenario.study.connections)
    with step("Reading the roads"):
        from rsugis.study import Study

        city = _read_city(scenario.city)
    return Study(city, **vars(scenario.study))


def _read_city(given: CitySettings) -> City:
    from rsugis.city.city import City

    if given.roads:
        return City.from_file(given.roads, bbox=given.bbox, boundary=given.boundary)
    if given.boundary:
        return City.from_boundary(given.boundary, bbox=given.bbox)
    return City.from_bbox(given.bbox) if given.bbox else City.from_place(str(given.place))
