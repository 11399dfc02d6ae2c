"""Write down a run as a scenario, with copies of the inputs that are in no file."""

import datetime
import warnings
import zipfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import geopandas as gpd

from rsugis.city.city import City
from rsugis.city.saving import write_city
from rsugis.constants import FORMAT_VERSION
from rsugis.output.files.folder import write_plan
from rsugis.planning.prepare.stages import Stages
from rsugis.reading.source import Source
from rsugis.reading.tables import index_as_columns
from rsugis.results.contents import PlanContents
from rsugis.results.edits import with_note_of_edits
from rsugis.settings.costs import Costs, Placeholder
from rsugis.settings.declarations import GoalSettings, SearchSettings
from rsugis.settings.parsers import Hours
from rsugis.solver.internal import Options
from rsugis.transit.files import open_feeds
from rsugis.transit.types import FeedTables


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
