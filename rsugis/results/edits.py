"""Tell how a plan's layers of units were edited: its summary and `positions` still hold what was scored."""

from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from rsugis.arrays import Flags
from rsugis.results.contents import PlanContents

_SAME_PLACE_DEGREES = 5e-6  # about half a metre
_EDITED = (
    "The units were edited after these figures were worked out, so the figures are those of another layout. "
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
    """Return the plan, with an alert if its figures are no longer those of its units."""
    summary, layers = plan.summary, {kind: getattr(plan, kind) for kind in plan.summary["units"]}
    has_same_units = {kind: len(layer) for kind, layer in layers.items()} == summary["units"]
    has_same_units &= bool(pd.Series(scored_unit_ids(plan)).isin(pd.concat(layers.values())["unit_id"]).all())
    vehicles = summary.get("vehicle_ids", {})
    has_same_units &= all(
        vehicles.get(unit, own) == own for unit, own in plan.transit[["unit_id", "vehicle_id"]].to_numpy()
    )
    if (has_same_units and not moved_poles(plan.static, plan).any()) or _EDITED in summary["warnings"]:
        return plan
    notes = {"warnings": [_EDITED, *summary["warnings"]], "alerts": [_EDITED, *summary.get("alerts", [])]}
    return replace(plan, summary=summary | notes | {"upper_bound": None, "gap": None})  # type: ignore[arg-type]
