"""Write down a run as a scenario, with copies of the inputs that are in no file."""

import os
import re
import warnings
import zipfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import geopandas as gpd
import numpy as np

from rsugis.city.saving import write_city
from rsugis.constants import FORMAT_VERSION
from rsugis.output.files.folder import write_plan
from rsugis.planning.inputs import Inputs
from rsugis.planning.outcome import Outcome
from rsugis.planning.settings import format_hours
from rsugis.reading.source import Source
from rsugis.reading.tables import index_as_columns
from rsugis.results.contents import PlanContents
from rsugis.transit.files import open_feeds


def record_study(inputs: Inputs) -> tuple[dict[str, Any], dict[str, bytes]]:
    """Return the scenario keys of a study, and the files under inputs/ that they name."""
    settings, city = inputs.settings, inputs.city
    copies: dict[str, bytes] = {}

    def copy(name: str, write: Callable[[Path], Any]) -> str:
        with TemporaryDirectory() as folder:
            Path(folder, name).parent.mkdir(exist_ok=True)
            write(Path(folder, name))
            for file in sorted(filter(Path.is_file, Path(folder).rglob("*"))):
                copies[f"inputs/{file.relative_to(folder).as_posix()}"] = file.read_bytes()
        return f"inputs/{name}"

    def file(source: Source | PlanContents | None, name: str) -> Any:
        if isinstance(source, PlanContents):
            return copy(name, lambda path: write_plan(source, path))
        if source is None or isinstance(source.data, Path):
            return source and source.to_setting()
        options = replace(source, data=Path(), encoding=None, layer=None).to_setting()
        options, table = options if isinstance(options, dict) else {}, index_as_columns(source.data)
        if isinstance(table, gpd.GeoDataFrame) and table.active_geometry_name:
            path = copy(f"{name}.gpkg", lambda path: _write_layer(table, path))
        else:
            mark = options.setdefault("decimal", ".")
            path = copy(f"{name}.csv", lambda path: table.to_csv(path, index=False, decimal=mark))
        return options | {"path": path} if options else path

    def feed(given: Any, number: int) -> str:
        if not isinstance(given, str | os.PathLike):
            # Vehicles are named after their feed's file, and a feed in memory is called gtfs.
            return copy(f"feed-{number}/gtfs.zip", lambda path: _write_feed(given, path))
        return str(
            given if re.match("https?://", str(given), re.IGNORECASE) else Path(given).expanduser().absolute()
        )

    scenario = {
        "format_version": FORMAT_VERSION,
        "name": settings.name,
        **(city.settings or {"roads": copy("roads.gpkg", lambda path: write_city(city, path))}),
        "gtfs": [feed(given, number) for number, given in enumerate(settings.gtfs, 1)] or None,
        "date": inputs.date and inputs.date.isoformat(),
        "hours": format_hours(settings.hours),
        "modes": list(settings.modes),
        "exclude_routes": settings.exclude_routes or None,
        "timezone": settings.timezone,
        "range_m": settings.range_m,
        "coverage": settings.coverage,
        "speed_kmh": settings.speed_kmh,
        "traffic": [file(source, f"traffic-{number}") for number, source in enumerate(settings.traffic, 1)]
        or None,
        "daily_traffic": settings.daily_traffic
        and {key: np.array(n).item() for key, n in settings.daily_traffic.items()},
        "hourly_profile": None
        if settings.hourly_profile is None
        else list(map(float, settings.hourly_profile)),
        **{
            name: file(getattr(settings, name), name) for name in ("priority", "sites", "existing", "exclude")
        },
        "signals_only": bool(settings.signals_only),
        "shift": settings.shift and format_hours(settings.shift),
        "depot": settings.depot and list(settings.depot),
    }
    return _given(scenario), copies


def record_run(outcome: Outcome) -> dict[str, Any]:
    """Return the scenario keys of one call of `solve` or `least_budget`."""
    options = outcome.options
    return _given(
        {
            **({"target": outcome.target["share"]} if outcome.target else {"budget": outcome.budget}),
            "controlled": "auto" if options.controlled is None else int(options.controlled),
            "method": options.method,
            "gap": float(options.aim),
            "time_limit": options.time_limit and float(options.time_limit),
            "compare": bool(outcome.compare),
            "costs": {
                key: price for key, price in vars(outcome.costs).items() if price not in (None, {}, "")
            },
        }
    )


def _write_layer(table: gpd.GeoDataFrame, path: Path) -> None:
    """A GeoPackage holds one geometry, and no two columns whose names differ only in case."""
    is_other_shape = (table.dtypes == "geometry") & (table.columns != table.active_geometry_name)
    table = table.loc[:, ~is_other_shape.to_numpy()].rename_geometry("rsugis_shape")
    table = table.loc[:, ~table.columns.str.lower().duplicated()]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")  # the scenario names it
        table.to_file(path, index=False, FID="rsugis_fid", GEOMETRY_NAME="rsugis_shape")


def _write_feed(feed: Any, path: Path) -> None:
    """Write the very tables that were read, with no timestamps."""
    with open_feeds([feed]) as (files,), zipfile.ZipFile(path, "w") as archive:
        for table, opener in files.tables.items():
            with opener() as stream:
                archive.writestr(zipfile.ZipInfo(f"{table}.txt"), stream.read(), zipfile.ZIP_DEFLATED)


def _given(settings: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if value is not None}
