"""Save a plan, a sweep or a comparison in a folder, and lose nothing of the user's that is there."""

import codecs
import io
import itertools
import json
import os
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

from rsugis.output.files import folder as names
from rsugis.output.files.exports import storable, to_geojson, to_sumo
from rsugis.output.files.geopackage import readable_copy, to_geopackage
from rsugis.output.files.qgis import styled_layers, to_project
from rsugis.output.files.qml import to_xml
from rsugis.output.files.spreadsheets import to_csv, to_spreadsheets
from rsugis.output.files.swap import recover, replace_files
from rsugis.output.statements import rotates
from rsugis.output.wording import listed
from rsugis.progress import notify
from rsugis.results.contents import COLUMNS, PlanContents
from rsugis.results.summary import Summary

_EXAMPLE_DAY = "One example day. The fitted vehicles rotate, and take other duties on other days."


def plan_files(contents: PlanContents) -> dict[str, bytes]:
    """Every file of the plan, by its name in the folder."""
    from rsugis.output.web.report import render_report  # loading a plan needs neither folium nor matplotlib

    summary = contents.summary
    tables = {name: storable(name, getattr(contents, name)) for name in COLUMNS}
    descriptions = dict.fromkeys(["transit", "positions", "duties"] if rotates(summary) else [], _EXAMPLE_DAY)
    layers = styled_layers(contents)
    styles = [(layer.name, layer.title, to_xml(layer.style)) for layer in layers]
    files = {
        names.SUMMARY: _summary_json(summary),
        names.SCENARIO: tomli_w.dumps(contents.scenario).encode(errors="replace"),
        names.REPORT: render_report(contents).encode(errors="replace"),
        names.PROJECT: to_project(contents, layers, names.GEOPACKAGE).encode(),
        names.SUMO_POLES: to_sumo(tables["static"], tables["existing"], summary["range_m"]),
        names.GEOPACKAGE: to_geopackage(tables, styles, descriptions),
        **to_spreadsheets(replace(contents, **tables)),
        **contents.inputs,
    }
    for name in names.GEOJSON_LAYERS:
        files[f"{name}.geojson"] = to_geojson(tables[name], name, descriptions.get(name, ""))
        files[f"{name}.qml"] = next(qml for layer, _, qml in styles if layer == name).encode()
    return files | {names.MANIFEST: names.to_manifest(files, summary, tables)}


def _summary_json(summary: Summary) -> bytes:
    # There and back turns numpy's numbers into Python's, and NaN, which JSON lacks, into null.
    plain = json.loads(
        json.dumps(summary, default=lambda value: value.tolist()), parse_constant=lambda _: None
    )
    return json.dumps(plain, indent=2, ensure_ascii=False).encode(errors="backslashreplace") + b"\n"


def keep_changed_files(folder: Path, earlier: Collection[str]) -> tuple[dict[str, bytes], str]:
    """Copy each of the `earlier` files that is not known to be as rsugis wrote it.

    Returns the copies, by their names in a new subfolder, and what to tell the user of them.
    """
    manifest, copies = names.read_manifest(folder), {}
    for name in earlier:
        if name != names.MANIFEST and (folder / name).is_file():
            content = _content(folder, name)
            if manifest is None or not manifest.describes(name, content):
                copies[name] = content
    if not copies:
        return {}, ""
    changed = [name for name in copies if manifest and name in manifest.files]
    unchecked = [name for name in copies if name not in changed]
    if names.PROJECT in copies and names.GEOPACKAGE not in copies and (folder / names.GEOPACKAGE).is_file():
        copies[names.GEOPACKAGE] = _content(folder, names.GEOPACKAGE)  # the project opens the one beside it

    place = next(f"kept-{n}" for n in itertools.count(1) if not os.path.lexists(folder / f"kept-{n}"))
    news = [f"{listed(changed)} had been changed since the earlier plan was saved."] if changed else []
    if unchecked:
        news.append(
            f"The earlier plan's folder does not record whether {listed(unchecked)} had been changed."
        )
    news.append(f"{'A copy is' if len(copies) == 1 else 'Copies are'} kept in {folder / place}")
    return {f"{place}/{name}": content for name, content in copies.items()}, " ".join(news)


def keep_sources(contents: PlanContents, folder: Path, earlier: Collection[str]) -> PlanContents:
    """Copy into `inputs` whatever the plan was made from that saving it here is about to replace."""
    inputs = dict(contents.inputs)
    # The plan may need both a file of the earlier plan and the copy of its namesake that that plan made.
    places = (f"inputs/earlier-plan{f'-{n}' if n > 1 else ''}/" for n in itertools.count(1))
    place = next(place for place in places if not any(n.startswith(place) for n in (*earlier, *inputs)))

    def keep(value: Any, setting: str) -> Any:
        if isinstance(value, dict):
            return {key: keep(item, setting or key) for key, item in value.items()}
        if isinstance(value, list):
            return [keep(item, setting) for item in value]
        if not isinstance(value, str) or not Path(value).is_absolute():
            return value
        source = Path(os.path.realpath(value))
        if source == folder and setting != "existing":  # a feed that was unpacked here, say
            return value
        stands_for_plan = setting == "existing" and source.name in (names.SUMMARY, names.GEOPACKAGE)
        whole = source.parent if stands_for_plan else source
        needed = [n for n in earlier if (folder / n).is_relative_to(whole) and (folder / n).is_file()]
        if not needed or not whole.is_relative_to(folder):
            return value
        relative = source.relative_to(folder)
        prefix = Path("" if names.is_input(relative.as_posix()) else place)
        for name in needed:
            inputs.setdefault((prefix / name).as_posix(), _content(folder, name))
        return (prefix / relative).as_posix()

    return replace(contents, scenario=keep(contents.scenario, ""), inputs=inputs)


def _content(folder: Path, name: str) -> bytes:
    if not (folder / f"{name}-wal").is_file():
        return (folder / name).read_bytes()
    with readable_copy(folder / name) as copy:
        return copy.read_bytes()


def check_destination(folder: str | os.PathLike[str], result: str = "plan") -> None:
    """Raise now the error that saving a plan, a sweep or a comparison would raise. Creates nothing."""
    path = Path(folder).expanduser()
    with names.explain_failure(path):
        names.require_writable(_resolve(path))
        recover(path)
        if marks := names.MARKS.get(result):
            names.refuse_to_overwrite(path, marks, ours=names.marked_files(path, marks))
        else:
            names.refuse_to_overwrite(path, names.PLAN_FILES, ours=names.earlier_plan_files(path))


def write_plan(contents: PlanContents, folder: str | os.PathLike[str]) -> Path:
    """Write every file of the plan or none, in place of an earlier plan. Nothing of the user's is lost."""
    path = Path(folder).expanduser()
    check_destination(path)
    if strays := [name for name in contents.inputs if not names.is_input(name)]:
        raise ValueError(f"copies of inputs belong under inputs/, unlike {strays}")
    news, is_open = "", any((path / name).exists() for name in names.JOURNALS)

    def write(new: Path) -> list[str]:
        nonlocal news
        earlier = names.earlier_plan_files(path)
        whole = keep_sources(contents, _resolve(path), earlier)
        names.refuse_to_overwrite(path, [*names.PLAN_FILES, *whole.inputs], ours=earlier)
        _write_files(plan_files(whole), new)
        copies, news = keep_changed_files(path, earlier)  # last, so that a late edit is kept too
        _write_files(copies, new)
        return [*earlier, *names.JOURNALS]

    with names.explain_failure(path):
        replace_files(_resolve(path), write)
    if news:
        notify(news)
    if is_open:
        notify(
            f"QGIS may still have the earlier plan open. Open {path / names.PROJECT} again before you edit."
        )
    return path


def write_sweep(table: pd.DataFrame, folder: str | os.PathLike[str]) -> Path:
    """Write sweep.csv and its chart, sweep.png: both or neither."""
    from matplotlib.figure import Figure

    from rsugis.output.figure import plot_sweep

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

    with names.explain_failure(path):
        replace_files(_resolve(path), write)
    return path


def _resolve(path: Path) -> Path:
    # Unlike Path.resolve, it leaves a loop of links for the system to report.
    return Path(os.path.realpath(path))


def _write_files(files: Mapping[str, bytes], folder: Path) -> None:
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
