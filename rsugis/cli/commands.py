"""What each command does with a scenario. Cheap checks come first, and GIS libraries load only after them."""

from __future__ import annotations

import inspect
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from rsugis.cli.terminal import show_facts, show_sweep
from rsugis.costs import Costs
from rsugis.errors import InputError
from rsugis.progress import step
from rsugis.reading.source import as_source
from rsugis.settings.scenario import Scenario

if TYPE_CHECKING:
    from rsugis.city.city import City
    from rsugis.study import Study

_SOLVE_KEYS = ("controlled", "method", "gap", "time_limit")


def plan(scenario: Scenario, out: Path | None) -> None:
    """Make one plan, for a budget or a target, and save it."""
    aim = scenario.budget if scenario.target is None else scenario.target
    if aim is None:
        raise InputError(
            "--budget", "no budget is given", "Give one, like --budget 1.5M, or else --target 60%."
        )
    costs = _checked_costs(scenario, [] if scenario.budget is None else [scenario.budget])
    folder = _checked_folder(scenario, out)
    study = _read_study(scenario)
    options = scenario.given(*_SOLVE_KEYS, "compare")
    search = study.solve if scenario.target is None else study.least_budget
    result = search(aim, costs=costs, **options)
    result.save(folder)
    show_facts(result.describe(), result.warnings, f"The plan is in {folder}. Open {folder / 'report.html'}")


def sweep(scenario: Scenario, out: Path | None) -> None:
    """Plan at each of several budgets, and save the table and its chart."""
    if not scenario.budgets:
        raise InputError("--budgets", "no budgets are given", "Give several, like --budgets 100k,250k,1M.")
    costs = _checked_costs(scenario, scenario.budgets)
    folder = _checked_folder(scenario, out, sweep=True)
    study = _read_study(scenario)
    table = study.sweep(scenario.budgets, costs=costs, **scenario.given(*_SOLVE_KEYS))
    table.save(folder)
    show_sweep(
        table, study.warnings, f"The table is {folder / 'sweep.csv'} and the chart {folder / 'sweep.png'}"
    )


def check(scenario: Scenario, out: Path | None) -> None:
    """Read the inputs and say what they hold. Nothing is solved or written."""
    _checked_costs(scenario, [] if scenario.budget is None else [scenario.budget])
    if out is not None:
        _checked_folder(scenario, out)
    study = _read_study(scenario)
    show_facts(study.describe(), study.warnings, "The inputs can be read. Nothing was solved or written.")


def _checked_costs(scenario: Scenario, budgets: Sequence[float]) -> Costs:
    costs = Costs(**scenario.costs.given())
    if scenario.controlled and budgets:
        from rsugis.solver.internal import require_affordable

        require_affordable(scenario.controlled, costs.controlled, min(budgets))
    return costs


def _checked_folder(scenario: Scenario, out: Path | None, *, sweep: bool = False) -> Path:
    if out is None:
        raise InputError("--out", "no folder is given for the results", "Give one, like --out my-plan.")
    out = Path(os.path.expanduser(out))  # noqa: PTH111 (Path.expanduser raises)
    if str(out).startswith("~"):
        raise InputError("--out", f"{out} starts with no known home folder", "Write it like ~/my-plan.")
    if scenario.existing and not sweep:
        existing = Path(as_source(scenario.existing, "existing").data).resolve()
        is_plans_file = existing.name in ("static.geojson", "plan.gpkg", "summary.json")
        if out.resolve() == (existing.parent if is_plans_file else existing):
            raise InputError(
                out,
                "--out would overwrite the plan that --existing builds on",
                "Give the new phase a folder of its own.",
            )
    from rsugis.output.files.folder import check_destination

    check_destination(out, sweep=sweep)
    return out


def _read_study(scenario: Scenario) -> Study:
    if not scenario.given("place", "bbox", "roads", "boundary"):
        raise InputError(
            "--roads", "no city is given", "Give a scenario file, or --place, --bbox, --boundary or --roads."
        )
    with step("Reading the roads"):
        from rsugis.study import Study

        city = _read_city(scenario)
    # A scenario's keys are Study's own keywords.
    return Study(city, **scenario.given(*inspect.signature(Study).parameters))


def _read_city(scenario: Scenario) -> City:
    from rsugis.city.city import City

    if scenario.roads:
        return City.from_file(scenario.roads, bbox=scenario.bbox, boundary=scenario.boundary)
    if scenario.boundary:
        return City.from_boundary(scenario.boundary, bbox=scenario.bbox)
    return City.from_bbox(scenario.bbox) if scenario.bbox else City.from_place(str(scenario.place))
