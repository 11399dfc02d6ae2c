"""The settings that a plan was made with: written down as a scenario, and held against another plan's."""

import datetime
import re
import warnings
import zipfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import cast

import geopandas as gpd
import pandas as pd

from rsugis.city.city import City, write_city
from rsugis.constants import FORMAT_VERSION
from rsugis.output.files.folder import SUMMARY
from rsugis.output.files.saving import write_plan
from rsugis.planning.given import Given, plan_costs
from rsugis.planning.stages import Stages
from rsugis.reading.source import Source
from rsugis.reading.tables import index_as_columns
from rsugis.results.contents import PlanContents
from rsugis.results.edits import scored_unit_ids, unit_layer, with_note_of_edits
from rsugis.results.summary import Changes, FormerUnit, rotation_of
from rsugis.settings.costs import Costs, Placeholder
from rsugis.settings.declarations import (
    CitySettings,
    GoalSettings,
    SearchSettings,
    StudySettings,
    declared,
    read_group,
)
from rsugis.settings.parsers import Hours
from rsugis.solver.internal import Options
from rsugis.transit.files import open_feeds
from rsugis.transit.options import FeedTables


@dataclass(frozen=True)
class Record:
    """The scenario keys of the city or of one setting, and the files under inputs/ that they name."""

    keys: dict[str, object]
    copies: dict[str, bytes]


def record_study(stages: Stages, earlier: Mapping[str, Record]) -> dict[str, Record]:
    """Record the city and each of the study's settings, but for those that are recorded in `earlier`."""
    records = {"city": earlier.get("city") or _record_city(stages.city)}
    for key, value in vars(stages.settings).items():
        copies: dict[str, bytes] = {}
        records[key] = earlier.get(key) or Record({key: _as_toml(value, key, copies)}, copies)
    # The day that was chosen is kept, since a feed at a web address may suggest another one later.
    return records | {"date": Record({"date": _as_toml(stages.date, "date", {})}, {})}


def write_scenario(
    records: Mapping[str, Record], goal: GoalSettings, search: SearchSettings, costs: Costs
) -> dict[str, object]:
    """Join a study's records with the settings of one plan."""
    scenario = {
        "format_version": FORMAT_VERSION,
        **{key: value for record in records.values() for key, value in record.keys.items()},
        **vars(goal),
        **vars(search),
        "controlled": "auto" if search.controlled is None else search.controlled,
        "gap": Options(method=search.method, gap=search.gap).aim,
        "costs": _given({key: own for key, own in vars(costs).items() if not isinstance(own, Placeholder)}),
    }
    return _given(scenario)


def _given(keys: Mapping[str, object]) -> dict[str, object]:
    return {key: value for key, value in keys.items() if value not in (None, [], {}, "")}


def _record_city(city: City) -> Record:
    copies: dict[str, bytes] = {}
    keys = city.settings or {"roads": _copy("roads.gpkg", lambda path: write_city(city, path), copies)}
    return Record(keys, copies)


def _as_toml(value: object, name: str, copies: dict[str, bytes]) -> object:
    """Return a setting's value as a scenario file holds it. What is only in memory is added to `copies`."""
    match value:
        case Hours() | datetime.date() | Path():
            return str(value)
        case tuple():
            return [_as_toml(item, f"{name}-{number}", copies) for number, item in enumerate(value, 1)]
        case Source(data=Path()):
            return value.to_setting()
        case Source():
            return _copy_table(value, name, copies)
        case PlanContents():
            return _copy(name, lambda path: write_plan(with_note_of_edits(value), path), copies)
        case FeedTables():
            # Vehicles are named after their feed's file, and a feed in memory is called gtfs.
            return _copy(f"{name}/gtfs.zip", lambda path: _write_feed(value, path), copies)
    return value


def _copy(name: str, write: Callable[[Path], object], copies: dict[str, bytes]) -> str:
    with TemporaryDirectory() as folder:
        Path(folder, name).parent.mkdir(exist_ok=True)
        write(Path(folder, name))
        for file in sorted(filter(Path.is_file, Path(folder).rglob("*"))):
            copies[f"inputs/{file.relative_to(folder).as_posix()}"] = file.read_bytes()
    return f"inputs/{name}"


def _copy_table(source: Source, name: str, copies: dict[str, bytes]) -> object:
    options = replace(source, data=Path(), encoding=None, layer=None).to_setting()
    options, table = options if isinstance(options, dict) else {}, index_as_columns(source.data)
    if isinstance(table, gpd.GeoDataFrame) and table.active_geometry_name:
        path = _copy(f"{name}.gpkg", lambda path: _write_layer(table, path), copies)
    else:
        mark = options.setdefault("decimal", ".")
        path = _copy(f"{name}.csv", lambda path: table.to_csv(path, index=False, decimal=mark), copies)
    return options | {"path": path} if options else path


def _write_layer(table: gpd.GeoDataFrame, path: Path) -> None:
    """A GeoPackage holds one geometry, and no two columns whose names differ only in case."""
    is_other_shape = (table.dtypes == "geometry") & (table.columns != table.active_geometry_name)
    table = table.loc[:, ~is_other_shape.to_numpy()].rename_geometry("rsugis_shape")
    table = table.loc[:, ~table.columns.str.lower().duplicated()]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")  # the scenario names it
        table.to_file(path, index=False, FID="rsugis_fid", GEOMETRY_NAME="rsugis_shape")


def _write_feed(feed: FeedTables, path: Path) -> None:
    """Write the very tables that were read, with no timestamps."""
    with open_feeds([feed]) as (files,), zipfile.ZipFile(path, "w") as archive:
        for table, opener in files.tables.items():
            with opener() as stream:
                archive.writestr(zipfile.ZipInfo(f"{table}.txt"), stream.read(), zipfile.ZIP_DEFLATED)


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
        "budget_before": origin.summary["budget"],
        "before": _former_units(origin, sorted({*before - set(now), *given.moved})),
    }


def _former_units(plan: PlanContents, unit_ids: list[str]) -> dict[str, FormerUnit]:
    """Describe units by their rows, unless an edit deleted those, and by where the plan had its poles."""
    rows = pd.concat(
        unit_layer(plan, kind)
        .reindex(columns=["unit_id", name, "cost", "phase"])
        .rename(columns={name: "name"})
        for kind, name in (("static", "name"), ("transit", "routes"), ("controlled", "name"))
    )
    rows = rows.astype({"unit_id": "str", "name": "str"}).drop_duplicates("unit_id").set_index("unit_id")
    stays = plan.positions.drop_duplicates("unit_id").set_index("unit_id")
    table = rows.reindex(unit_ids).join(stays[["type"]]).join(stays.query("type == 'static'")[["lon", "lat"]])
    table = table.assign(
        type=table["type"].fillna("transit"),  # a bus has no stays on a day when it is a spare
        cost=pd.to_numeric(table["cost"], errors="coerce"),
        phase=pd.to_numeric(table["phase"], errors="coerce").astype("Int64"),
    )
    return cast(dict[str, FormerUnit], table.astype(object).where(table.notna(), None).to_dict("index"))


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
        if not is_same and key != "rejected":  # which is the record of a change, and no cause of one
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


def settings_of(plan: PlanContents) -> tuple[GoalSettings, SearchSettings, Costs]:
    """Return the goal, the search settings and the prices that a plan was made with."""
    return (
        read_group(GoalSettings, plan.scenario),
        read_group(SearchSettings, plan.scenario),
        plan_costs(plan),
    )
