"""How a scored plan differs from the plan that it came from."""

from collections.abc import Mapping
from pathlib import PurePath

import pandas as pd

from rsugis.planning.prepare.given import Given
from rsugis.results.contents import PlanContents
from rsugis.results.edits import scored_unit_ids
from rsugis.results.summary import Changes, rotation_of
from rsugis.settings.declarations import CitySettings, StudySettings
from rsugis.settings.declaring import declared
from rsugis.settings.scenario import SETTINGS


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
    return {
        "added": sorted(set(now) - before),
        "dropped": sorted(before - set(now)),
        "moved": sorted(given.moved),
        "reassigned": sorted(unit for unit in kept_buses if trips_before.get(unit) != trips_now.get(unit)),
        "share_before": origin.summary["share"],
        "cost_before": origin.summary["cost"],
        "settings": _changed_settings(origin.scenario, plan.scenario),
    }


def _changed_settings(before: Mapping[str, object], now: Mapping[str, object]) -> list[str]:
    def value(scenario: Mapping[str, object], key: str) -> object:
        own = scenario.get(key, SETTINGS[key].default)
        if not own:
            return None
        return _file_names(own) if SETTINGS[key].is_file else SETTINGS[key].parse(own, key)

    return [key for key in declared(CitySettings, StudySettings) if value(before, key) != value(now, key)]


def _file_names(value: object) -> object:
    """A plan's folder may have been moved with its inputs, so files are known by their names alone."""
    if isinstance(value, list):
        return [_file_names(item) for item in value]
    if isinstance(value, dict):
        return value | {"path": _file_names(value["path"])}
    return PurePath(value).name if isinstance(value, str) else value
