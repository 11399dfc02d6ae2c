"""Read the units that a path, a table or a plan stands for."""

from pathlib import Path

from rsugis.city.inventory import read_existing, read_sites
from rsugis.output.files.edits import read_edited_plan
from rsugis.planning.deployment import Deployment, pole_table
from rsugis.planning.prepare import poles
from rsugis.planning.prepare.carrying import carry_plan
from rsugis.planning.prepare.given import Given, Ground, require_distinct
from rsugis.reading.source import Source
from rsugis.reading.values import quote
from rsugis.results.contents import PlanContents


def open_units(source: Source | PlanContents) -> tuple[Source | PlanContents, str]:
    """Open the plan that a path stands for, if it does. Also return a name for messages."""
    if isinstance(source, PlanContents):
        return source, f"the plan {quote(source.summary['name'])}"
    path = source.data
    if isinstance(path, Path) and path.name in ("summary.json", "plan.gpkg") and source.layer is None:
        return read_edited_plan(path.parent, poles_from=path if path.suffix == ".gpkg" else None), source.name
    # A folder with a shapefile in it is a layer.
    is_folder = isinstance(path, Path) and path.is_dir()
    if is_folder and ((path / "summary.json").exists() or not (path.suffix or any(path.glob("*.shp")))):
        return read_edited_plan(path), source.name
    return source, source.name


def read_owned(source: Source | PlanContents | None, ground: Ground) -> Given:
    """Read the setting `existing`. Of a plan, that is the units that it bought and those that it had."""
    if source is None:
        return Given()
    units, name = open_units(source)
    if isinstance(units, PlanContents):
        return carry_plan(units, name, ground, with_existing=True)
    points = read_existing(units, ground.city, range_m=ground.range_m)
    table = poles.poles_of_sites(points.table, ground.city)
    # Ids that are not ours are the planner's own business, and may repeat.
    table["unit_id"] = table["unit_id"].mask(table["unit_id"].duplicated())
    return Given(
        Deployment(pole_table(poles.settle(table, ground.city, ground.sites))), warnings=points.warnings
    )


def read_bought(units: Source | PlanContents, name: str, ground: Ground) -> Given:
    """Read the units that are to be scored. Of a plan, that is the units that it bought."""
    if isinstance(units, PlanContents):
        return carry_plan(units, name, ground, with_existing=False)
    points = read_sites(units, ground.city, range_m=ground.range_m, signals_only=False, excluded=None)
    table = poles.poles_of_sites(points.table, ground.city)
    require_distinct(table["unit_id"], name)
    advice = " They are not scored: correct their positions, or delete their rows."
    warnings = (warning + advice * ("left out" in warning) for warning in points.warnings)
    return Given(
        Deployment(pole_table(poles.settle(table, ground.city, ground.sites))), warnings=tuple(warnings)
    )
