"""How a scored plan differs from the plan that it came from."""

import re
from contextlib import suppress
from pathlib import Path

import pandas as pd

from rsugis.output.files.destination import SUMMARY
from rsugis.planning.prepare.given import Given
from rsugis.results.contents import PlanContents
from rsugis.results.edits import scored_unit_ids
from rsugis.results.summary import Changes, rotation_of
from rsugis.settings.declarations import CitySettings, StudySettings
from rsugis.settings.declaring import declared


def describe_changes(given: Given, plan: PlanContents) -> Changes | None:
    """Compare `plan` with the origin of the units that were given, as that was when it was last scored."""
    if (origin := given.origin) is None:
        return None
    # The layers may have been edited, but the summary and `duties` still hold what was scored.
    before = set(scored_unit_ids(origin))
    now = pd.concat([plan.static["unit_id"], plan.transit["unit_id"], plan.controlled["unit_id"]])
    trips_before, trips_now = (
        each.duties.groupby("unit_id")["trip_id"].agg(frozenset) for each in (origin, plan)
    )
    is_pinned = rotation_of(plan.summary) == "none"
    kept_buses = [unit for unit in plan.transit["unit_id"] if unit in before and is_pinned]
    settings = _changed_settings(origin, plan)
    if "hours" in settings and not {"date", "gtfs"} & {*settings}:  # the same duty then shows other trips
        had, has = (each.summary.get("vehicle_ids", {}) for each in (origin, plan))
        kept_buses = [unit for unit in kept_buses if has[unit] not in ("", had.get(unit))]
    return {
        "added": sorted(set(now) - before),
        "dropped": sorted(before - set(now)),
        "moved": sorted(given.moved),
        "reassigned": sorted(unit for unit in kept_buses if trips_before.get(unit) != trips_now.get(unit)),
        "share_before": origin.summary["share"],
        "cost_before": origin.summary["cost"],
        "settings": settings,
    }


def _changed_settings(before: PlanContents, now: PlanContents) -> list[str]:
    changed = []
    for key, setting in declared(CitySettings, StudySettings).items():
        old, new = (plan.scenario.get(key, setting.default) for plan in (before, now))
        if not old or not new:
            is_same = not old and not new
        elif setting.is_file:
            is_same = _is_same_input(old, new, before, now)
        else:
            is_same = setting.parse(old, key) == setting.parse(new, key)
        if not is_same:
            changed.append(key)
    return changed


def _is_same_input(old: object, new: object, before: PlanContents, now: PlanContents) -> bool:
    """Files are known by their content. A plan may have been moved, so one that is gone goes by its name."""
    if isinstance(old, list) or isinstance(new, list):
        olds, news = (value if isinstance(value, list) else [value] for value in (old, new))
        pairs = zip(olds, news, strict=False)
        return len(olds) == len(news) and all(_is_same_input(*pair, before, now) for pair in pairs)
    if isinstance(old, dict) and isinstance(new, dict):
        has_same_options = old | {"path": ""} == new | {"path": ""}
        return has_same_options and _is_same_input(old["path"], new["path"], before, now)
    if not isinstance(old, str) or not isinstance(new, str):
        return False
    if old == new and Path(old).is_absolute():
        return True
    one, other = _content(old, before), _content(new, now)
    if one is None or other is None:
        return Path(old).name == Path(new).name
    # A GeoPackage also holds the time at which it was written.
    return one == other or (old.endswith(".gpkg") and _without_times(one) == _without_times(other))


def _content(path: str, plan: PlanContents) -> bytes | None:
    """Read an input of a plan. An earlier plan's folder is known by its summary."""
    for name in (path, f"{path}/{SUMMARY}"):
        if name in plan.inputs:
            return plan.inputs[name]
        if Path(name).is_absolute():
            with suppress(OSError):
                return Path(name).read_bytes()
    return None


def _without_times(content: bytes) -> bytes:
    return re.sub(rb"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z", b"", content)
