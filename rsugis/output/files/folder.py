"""Save a plan or a sweep in a folder, and load a plan back."""

import codecs
import io
import json
import os
import re
import tomllib
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

from rsugis.errors import InputError
from rsugis.output.files import destination as names
from rsugis.output.files import geopackage
from rsugis.output.files.destination import (
    earlier_plan_files,
    explain_failure,
    marked_files,
    read_summary,
    refuse_to_overwrite,
    require_writable,
)
from rsugis.output.files.exports import to_csv, to_geojson
from rsugis.output.files.manifest import (
    MANIFEST,
    Manifest,
    build_manifest,
    is_input,
    read_manifest,
    table_checksum,
)
from rsugis.output.files.swap import recover, replace_files
from rsugis.output.qgis.project import to_project
from rsugis.output.qgis.qml import to_xml
from rsugis.output.qgis.styles import layer_styles
from rsugis.results.contents import COLUMNS, SAVED_SINCE, PlanContents, with_later_columns
from rsugis.results.summary import Summary

_RESTORE = "Restore the folder from a copy, or plan again from its scenario.toml."
_UNSTORABLE = re.compile("[\0\ud800-\udfff]")


def check_destination(folder: str | os.PathLike[str], result: str = "plan") -> None:
    """Raise now the error that saving a plan, a sweep or a comparison would raise. Creates nothing."""
    path = Path(folder).expanduser()
    with explain_failure(path):
        require_writable(_resolve(path))
        recover(path)
        if marks := names.MARKS.get(result):
            refuse_to_overwrite(path, marks, ours=marked_files(path, marks))
        else:
            refuse_to_overwrite(path, names.PLAN_FILES, ours=earlier_plan_files(path))


def write_plan(contents: PlanContents, folder: str | os.PathLike[str]) -> Path:
    """Write every file of the plan or none, in place of an earlier plan. Other files are left alone."""
    path = Path(folder).expanduser()
    check_destination(path)
    if strays := [name for name in contents.inputs if not is_input(name)]:
        raise ValueError(f"copies of inputs belong under inputs/, unlike {strays}")

    def write(new: Path) -> list[str]:
        earlier = earlier_plan_files(path)
        refuse_to_overwrite(path, [*names.PLAN_FILES, *contents.inputs], ours=earlier)
        kept = _keep_sources(contents, _resolve(path), earlier)
        refuse_to_overwrite(path, kept.inputs, ours=earlier)
        _write_plan_files(kept, new)
        return [*earlier, *names.JOURNALS]

    with explain_failure(path):
        replace_files(_resolve(path), write)
    return path


def read_plan(folder: str | os.PathLike[str], *, but_for: Collection[str] = ()) -> dict[str, Any]:
    """The fields of the `PlanContents` that was saved in the folder, `but_for` some of its layers."""
    path = Path(folder).expanduser()
    try:
        recover(path)
        summary, manifest = identify(path)
        data_files = [name for name in names.DATA_FILES if name.removesuffix(".geojson") not in but_for]
        for name in (names.GEOPACKAGE, names.SCENARIO, *data_files, *manifest.inputs):
            if not (path / name).is_file():
                raise InputError(path / name, "this file of the plan is missing", _RESTORE)
        for name in (*data_files, *manifest.inputs):
            if not manifest.matches(path, name):
                cause = "this file was changed or damaged after it was saved"
                raise InputError(path / name, cause, _remedy(name.removesuffix(".geojson"), path))
        saved = [name for name in COLUMNS if SAVED_SINCE.get(name, 1) <= summary["format_version"]]
        saved = [name for name in saved if name not in but_for]
        with geopackage.readable_copy(path / names.GEOPACKAGE) as copy:
            tables = {name: _read_table(path / names.GEOPACKAGE, copy, name, manifest) for name in saved}
        return {
            "summary": summary,
            **tables,
            "scenario": _read_scenario(path / names.SCENARIO),
            "inputs": {name: (path / name).read_bytes() for name in manifest.inputs},
        }
    except OSError as error:
        cause = f"the plan cannot be read ({error.strerror or error})"
        raise InputError(error.filename or path, cause, "Check the path and its permissions.") from error


def write_sweep(table: pd.DataFrame, folder: str | os.PathLike[str]) -> Path:
    """Write sweep.csv and its chart, sweep.png: both or neither."""
    from matplotlib.figure import Figure

    from rsugis.output.charts import plot_sweep

    figure, chart = Figure(figsize=(7, 4.5), layout="constrained"), io.BytesIO()
    plot_sweep(table, ax=figure.subplots())
    figure.savefig(chart, format="png", dpi=200, metadata={"Software": names.CHART_SOFTWARE})
    return _write_all(
        {names.SWEEP_TABLE: to_csv(table), names.SWEEP_CHART: chart.getvalue()}, folder, "sweep"
    )


def write_comparison(
    table: pd.DataFrame, plans: Mapping[str, PlanContents], folder: str | os.PathLike[str]
) -> Path:
    """Write comparison.csv and comparison.html: both or neither."""
    from rsugis.output.web.comparison import render_comparison

    files = {
        names.COMPARISON_TABLE: codecs.BOM_UTF8 + to_csv(table),
        names.COMPARISON_PAGE: render_comparison(table, plans).encode(errors="replace"),
    }
    return _write_all(files, folder, "comparison")


def _write_all(files: Mapping[str, bytes], folder: str | os.PathLike[str], result: str) -> Path:
    path = Path(folder).expanduser()
    check_destination(path, result)

    def write(new: Path) -> list[str]:
        _write_files(files, new)
        return list(files)

    with explain_failure(path):
        replace_files(_resolve(path), write)
    return path


def _resolve(path: Path) -> Path:
    # Unlike Path.resolve, it leaves a loop of links for the system to report.
    return Path(os.path.realpath(path))


def _write_plan_files(contents: PlanContents, new: Path) -> None:
    from rsugis.output.web.report import render_report  # loading a plan needs neither folium nor matplotlib

    tables = {name: _storable(getattr(contents, name)) for name in COLUMNS}
    styles = {
        layer: {name: to_xml(style) for name, style in named.items()}
        for layer, named in layer_styles(contents.summary).items()
    }
    files = {
        names.SUMMARY: _summary_json(contents.summary),
        names.SCENARIO: tomli_w.dumps(contents.scenario).encode(errors="replace"),
        names.REPORT: render_report(contents).encode(errors="replace"),
        names.PROJECT: to_project(contents, names.GEOPACKAGE).encode(),
        **{f"{name}.geojson": to_geojson(tables[name], name) for name in names.GEOJSON_LAYERS},
        **{f"{name}.qml": next(iter(styles[name].values())).encode() for name in names.GEOJSON_LAYERS},
        **{f"{name}.csv": to_csv(tables[name]) for name in names.CSV_TABLES},
        **contents.inputs,
    }
    # This one is full of street names and is opened in Excel, which needs the mark to read them as UTF-8.
    files["itineraries.csv"] = codecs.BOM_UTF8 + files["itineraries.csv"]
    checked = {name: files[name] for name in (*names.DATA_FILES, names.PROJECT, *contents.inputs)}
    _write_files({**files, MANIFEST: build_manifest(checked, contents.summary, tables).to_json()}, new)
    geopackage.write_geopackage(new / names.GEOPACKAGE, tables, styles)


def _write_files(files: Mapping[str, bytes], folder: Path) -> None:
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


def _storable(table: pd.DataFrame) -> pd.DataFrame:
    """Mark the characters that GDAL would cut text short at, or that UTF-8 cannot hold."""
    table = table.reset_index(drop=True)
    for name, column in table.items():
        if column.dtype in ("str", "object") and _UNSTORABLE.search("".join(map(str, column.unique()))):
            table[name] = column.str.replace(_UNSTORABLE, "\ufffd", regex=True)
    return table


def _summary_json(summary: Summary) -> bytes:
    # There and back turns numpy's numbers into Python's, and NaN, which JSON lacks, into null.
    plain = json.loads(
        json.dumps(summary, default=lambda value: value.tolist()), parse_constant=lambda _: None
    )
    return json.dumps(plain, indent=2, ensure_ascii=False).encode(errors="backslashreplace") + b"\n"


def _keep_sources(contents: PlanContents, folder: Path, earlier: Collection[str]) -> PlanContents:
    """Copy into `inputs` whatever the plan was made from that saving it here is about to replace."""
    inputs = dict(contents.inputs)

    def keep(value: Any, setting: str) -> Any:
        if isinstance(value, dict):
            return {key: keep(item, setting or key) for key, item in value.items()}
        if isinstance(value, list):
            return [keep(item, setting) for item in value]
        if not isinstance(value, str) or not Path(value).is_absolute():
            return value
        source = _resolve(Path(value))
        if source == folder and setting != "existing":  # a feed that was unpacked here, say
            return value
        needed = [n for n in earlier if (folder / n).is_relative_to(source) and (folder / n).is_file()]
        if not needed or not source.is_relative_to(folder):
            return value
        relative = source.relative_to(folder)
        prefix = Path("" if is_input(relative.as_posix()) else "inputs/earlier-plan")
        for name in needed:
            inputs.setdefault((prefix / name).as_posix(), (folder / name).read_bytes())
        return (prefix / relative).as_posix()

    return replace(contents, scenario=keep(contents.scenario, ""), inputs=inputs)


def identify(path: Path) -> tuple[dict[str, Any], Manifest]:
    """Return the summary and the manifest of the plan in a folder, or say why there is none."""
    remedy = "Give the folder that a plan was saved in: it holds summary.json and plan.gpkg."
    if not path.is_dir():
        raise InputError(
            path, "this is a file, not a folder" if path.exists() else "there is no such folder", remedy
        )
    summary, manifest = read_summary(path), read_manifest(path)
    if summary is None and manifest is None:
        raise InputError(path, "this folder holds no plan that rsugis saved", remedy)
    if summary is None or manifest is None:
        name = names.SUMMARY if summary is None else MANIFEST
        raise InputError(path / name, "this file of the plan is missing or damaged", _RESTORE)
    if lost := [key for key in manifest.summary_keys if key not in summary]:
        raise InputError(path / names.SUMMARY, f"it has lost its entry {lost[0]}", _RESTORE)
    return summary, manifest


def _read_table(path: Path, copy: Path, name: str, manifest: Manifest) -> pd.DataFrame:
    try:
        table = geopackage.read_table(copy, name, manifest.columns[name])
    except (KeyError, ValueError) as error:
        raise InputError(
            path, f"its layer {name} is missing or damaged", _remedy(name, path.parent)
        ) from error
    if table_checksum(table) != manifest.tables.get(name):
        cause = f"its layer {name} was changed or damaged after it was saved"
        raise InputError(path, cause, _remedy(name, path.parent))
    return with_later_columns(name, table)


def _remedy(layer: str, folder: Path) -> str:
    if layer not in names.UNIT_LAYERS:
        return _RESTORE
    return (
        f"If you edited it, score the edit with Study.score or: rsugis score {folder} --out DIR. {_RESTORE}"
    )


def _read_scenario(path: Path) -> dict[str, object]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except ValueError as error:
        raise InputError(
            path, f"this is not valid TOML ({error})", "Undo the change that was made to it."
        ) from error
