"""Tell how a plan's layers of units were edited: its summary and `positions` still hold what was scored."""

from dataclasses import replace

import geopandas as gpd
import numpy as np
import shapely

from rsugis.arrays import Flags
from rsugis.results.contents import COLUMNS, PlanContents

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


def moved_poles(poles: gpd.GeoDataFrame, plan: PlanContents) -> Flags:
    """Flag those of the poles, in degrees, that the plan had somewhere else."""
    then = plan.positions.drop_duplicates("unit_id").set_index("unit_id")
    then = then.reindex(poles.reindex(columns=["unit_id"])["unit_id"].astype("str"))
    now = shapely.bounds(poles.geometry.to_numpy())[:, :2]
    return (np.abs(then[["lon", "lat"]].to_numpy() - now) > _SAME_PLACE_DEGREES).any(axis=1)


def with_note_of_edits(plan: PlanContents) -> PlanContents:
    """Return the plan as it is to be saved: marked as `edited`, if its figures are not those of its units."""
    if not is_edited(plan):
        return plan
    summary = plan.summary.copy()
    summary["edited"], summary["upper_bound"], summary["gap"] = True, None, None
    summary["alerts"] = list(dict.fromkeys([EDITED, *summary.get("alerts", [])]))
    summary["warnings"] = list(dict.fromkeys([EDITED, *summary["warnings"]]))
    layers = {kind: _with_room_for_blanks(kind, getattr(plan, kind)) for kind in summary["units"]}
    return replace(plan, summary=summary, **layers)


def is_edited(plan: PlanContents) -> bool:
    """Say whether a unit was moved, added, dropped or put on another vehicle since the plan was scored."""
    layers = {kind: getattr(plan, kind) for kind in plan.summary["units"]}
    if {kind: len(layer) for kind, layer in layers.items()} != plan.summary["units"]:
        return True
    unit_ids = {unit_id for layer in layers.values() for unit_id in layer["unit_id"]}
    vehicles = plan.transit.set_index("unit_id")["vehicle_id"].to_dict()
    return (
        not unit_ids.issuperset(scored_unit_ids(plan))
        or vehicles != plan.summary.get("vehicle_ids", vehicles)
        or bool(moved_poles(plan.static, plan).any())
    )


def _with_room_for_blanks(name: str, layer: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """A row that was added has no figures yet."""
    nullable = {"bool": "boolean", "int64": "Int64"}
    kinds = {column: nullable.get(kind, kind) for column, kind in COLUMNS[name].items() if column in layer}
    return layer.astype(kinds).reset_index(drop=True)
