"""Save a plan, a sweep or a comparison in a folder."""

import codecs
import io
import os
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from rsugis.output.files import destination as names
from rsugis.output.files.destination import (
    earlier_plan_files,
    explain_failure,
    marked_files,
    refuse_to_overwrite,
    require_writable,
)
from rsugis.output.files.exports import to_csv
from rsugis.output.files.keeping import keep_changed_files, keep_sources
from rsugis.output.files.manifest import is_input
from rsugis.output.files.plan_files import plan_files
from rsugis.output.files.swap import recover, replace_files
from rsugis.progress import notify
from rsugis.results.contents import PlanContents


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
    """Write every file of the plan or none, in place of an earlier plan. Nothing of the user's is lost."""
    path = Path(folder).expanduser()
    check_destination(path)
    if strays := [name for name in contents.inputs if not is_input(name)]:
        raise ValueError(f"copies of inputs belong under inputs/, unlike {strays}")
    news, is_open = "", any((path / name).exists() for name in names.JOURNALS)

    def write(new: Path) -> list[str]:
        nonlocal news
        earlier = earlier_plan_files(path)
        whole = keep_sources(contents, _resolve(path), earlier)
        refuse_to_overwrite(path, [*names.PLAN_FILES, *whole.inputs], ours=earlier)
        _write_files(plan_files(whole), new)
        copies, news = keep_changed_files(path, earlier)  # last, so that a late edit is kept too
        _write_files(copies, new)
        return [*earlier, *names.JOURNALS]

    with explain_failure(path):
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

    with explain_failure(path):
        replace_files(_resolve(path), write)
    return path


def _resolve(path: Path) -> Path:
    # Unlike Path.resolve, it leaves a loop of links for the system to report.
    return Path(os.path.realpath(path))


def _write_files(files: Mapping[str, bytes], folder: Path) -> None:
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
