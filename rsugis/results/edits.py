"""Tell how a plan's layers of units were edited: its summary and `positions` still hold what was scored."""

import math
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from rsugis.arrays import Flags
from rsugis.errors import InputError
from rsugis.results.contents import COLUMNS, PlanContents, with_blanks
from rsugis.results.summary import rotation_of

_SAME_PLACE_DEGREES = 5e-6  # about half a metre
EDITED = (
    "The units were edited after the plan's figures were worked out, so those are of another layout. "
    "Give the plan to Study.score, or its folder to rsugis score."
)


def scored_unit_ids(plan: PlanContents) -> list[str]:
    """List the units that the plan bought."""
    if "unit_ids" in plan.summary:
        return plan.summary["unit_ids"]
    return plan.positions["unit_id"][plan.positions["type"] != "existing"].unique().tolist()


def spent_unit_ids(plan: PlanContents | None) -> list[str]:
    """List the ids that no new unit of a later plan may get: all that its line of plans has used."""
    if plan is None:
        return []
    changes = plan.summary.get("changes")  # an earlier format has only the ids that the last change dropped
    retired = plan.summary.get("retired_ids", changes["dropped"] if changes else [])
    return [*scored_unit_ids(plan), *plan.existing["unit_id"].dropna(), *retired]


def moved_poles(poles: gpd.GeoDataFrame, plan: PlanContents) -> Flags:
    """Flag those of the poles, in degrees, that the plan had somewhere else."""
    then = plan.positions.drop_duplicates("unit_id").set_index("unit_id")
    then = then.reindex(poles.reindex(columns=["unit_id"])["unit_id"].astype("str"))
    now = shapely.bounds(poles.geometry.to_numpy())[:, :2]
    return (np.abs(then[["lon", "lat"]].to_numpy() - now) > _SAME_PLACE_DEGREES).any(axis=1)


def unit_layer(plan: PlanContents, kind: str) -> gpd.GeoDataFrame:
    """Return a layer of units as a plan holds it, in degrees, whatever form an edit has left it in."""
    edited = getattr(plan, kind)
    table = pd.DataFrame(edited)
    table = table.reset_index(drop=table.index.name not in COLUMNS[kind] or table.index.name in table)
    heading = getattr(edited, "active_geometry_name", None) or "geometry"
    shapes = gpd.GeoSeries(table.pop(heading) if heading in table else [None] * len(table))
    shapes = shapes.to_crs(4326) if shapes.crs else shapes.set_crs(4326)
    return gpd.GeoDataFrame(table, geometry=shapes.to_numpy(), crs=4326)


def with_note_of_edits(plan: PlanContents) -> PlanContents:
    """Return the plan as it is to be saved: marked as `edited`, if its figures are not those of its units."""
    layers = {kind: unit_layer(plan, kind) for kind in plan.summary["units"]}
    if not is_edited(plan):
        return replace(plan, **layers)
    summary = plan.summary.copy()
    summary["edited"], summary["upper_bound"], summary["gap"] = True, None, None
    summary["alerts"] = list(dict.fromkeys([EDITED, *summary.get("alerts", [])]))
    summary["warnings"] = list(dict.fromkeys([EDITED, *summary["warnings"]]))
    layers = {kind: _with_room_for_blanks(kind, layer) for kind, layer in layers.items()}
    return replace(plan, summary=summary, **layers)


def is_edited(plan: PlanContents) -> bool:
    """Say whether the units, or their places, vehicles, prices or phases, changed since they were scored."""
    summary = plan.summary
    layers = {kind: unit_layer(plan, kind) for kind in summary["units"]}
    if summary.get("edited") or {kind: len(layer) for kind, layer in layers.items()} != summary["units"]:
        return True
    if any(column not in layer for kind, layer in layers.items() for column in COLUMNS[kind]):
        return True
    units = pd.concat([layer[["unit_id", "phase", "cost", "running_cost"]] for layer in layers.values()])
    vehicles = layers["transit"].set_index("unit_id")["vehicle_id"].to_dict()
    return (
        not set(units["unit_id"]).issuperset(scored_unit_ids(plan))
        or vehicles != summary.get("vehicle_ids", vehicles)
        or bool(moved_poles(layers["static"], plan).any())
        or not adds_up(units["cost"], summary["cost"])
        or not adds_up(units["running_cost"], summary.get("running_cost", 0))
        or not all(
            adds_up(units["cost"][units["phase"].eq(phase).fillna(False)], cost)
            for phase, cost in zip(plan.phases["phase"], plan.phases["cost"], strict=True)
        )
        or (rotation_of(summary) != "none" and has_other_counts(plan))
    )


def adds_up(amounts: pd.Series, total: float) -> bool:
    return math.isclose(pd.to_numeric(amounts, errors="coerce").sum(), total, rel_tol=1e-9)


def has_other_counts(plan: PlanContents) -> bool:
    """Say whether `fleets` has other numbers fitted than `transit` has rows."""
    rows = plan.fleets["fleet"].map(unit_layer(plan, "transit")["fleet"].value_counts()).fillna(0)
    return plan.fleets["fitted"].tolist() != rows.tolist()


def _with_room_for_blanks(name: str, layer: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """A row that was added has no figures yet, and a column may have been deleted."""
    layer = layer.assign(**{column: None for column in COLUMNS[name] if column not in layer})
    for column, kind in COLUMNS[name].items():
        try:
            layer[column] = layer[column].astype(with_blanks(kind))
        except (TypeError, ValueError):
            cause = f"its column {column} holds a value that is not of the type {kind}"
            raise InputError(f"the plan's {name}", cause, "Correct it, or leave it blank.") from None
    return layer
