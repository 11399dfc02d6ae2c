"""The content of each file of a plan's folder."""

import codecs
import json

import pandas as pd
import tomli_w

from rsugis.output.files import destination as names
from rsugis.output.files.columns import storable
from rsugis.output.files.exports import to_csv, to_geojson
from rsugis.output.files.geopackage import to_geopackage
from rsugis.output.files.manifest import GEOPACKAGE, MANIFEST, build_manifest
from rsugis.output.files.schedule import unit_schedule
from rsugis.output.files.sumo import to_sumo
from rsugis.output.files.workbook import to_workbook
from rsugis.output.qgis.project import to_project
from rsugis.output.qgis.qml import to_xml
from rsugis.output.qgis.styles import layer_styles
from rsugis.output.statements import rotates
from rsugis.results.contents import COLUMNS, PlanContents
from rsugis.results.summary import Summary

_EXAMPLE_DAY = "One example day. The fitted vehicles rotate, and take other duties on other days."
_WITHOUT_NAMES = ("positions", "hourly")
_SHEETS = ("units", "duties", "fleets", "phases", "districts", "requirements")


def plan_files(contents: PlanContents) -> dict[str, bytes]:
    """Every file of the plan, by its name in the folder."""
    from rsugis.output.web.report import render_report  # loading a plan needs neither folium nor matplotlib

    summary = contents.summary
    tables = {name: storable(name, getattr(contents, name)) for name in COLUMNS}
    descriptions = dict.fromkeys(["transit", "positions", "duties"] if rotates(summary) else [], _EXAMPLE_DAY)
    styles = layer_styles(contents)
    qml = {layer: {name: to_xml(style) for name, style in named.items()} for layer, named in styles.items()}
    files = {
        names.SUMMARY: _summary_json(summary),
        names.SCENARIO: tomli_w.dumps(contents.scenario).encode(errors="replace"),
        names.REPORT: render_report(contents).encode(errors="replace"),
        names.PROJECT: to_project(contents, styles, GEOPACKAGE).encode(),
        names.SUMO_POLES: to_sumo(tables["static"], tables["existing"], summary["range_m"]),
        GEOPACKAGE: to_geopackage(tables, qml, descriptions),
        **_spreadsheets(tables, summary),
        **contents.inputs,
    }
    for name in names.GEOJSON_LAYERS:
        files[f"{name}.geojson"] = to_geojson(tables[name], name, descriptions.get(name, ""))
        files[f"{name}.qml"] = next(iter(qml[name].values())).encode()
    return files | {MANIFEST: build_manifest(files, summary, tables).to_json()}


def _spreadsheets(tables: dict[str, pd.DataFrame], summary: Summary) -> dict[str, bytes]:
    sheets = tables | {
        "units": unit_schedule(tables, summary),
        "districts": tables["districts"].drop(columns="geometry"),
    }
    if rotates(summary):
        sheets |= {name: sheets[name].assign(day="example") for name in ("positions", "duties")}
    # Excel needs the mark to read names as UTF-8.
    files = {
        f"{name}.csv": (b"" if name in _WITHOUT_NAMES else codecs.BOM_UTF8) + to_csv(sheets[name])
        for name in names.CSV_TABLES
    }
    filled = {name: sheets[name] for name in _SHEETS if name == "units" or len(sheets[name])}
    return files | {names.WORKBOOK: to_workbook(filled)}


def _summary_json(summary: Summary) -> bytes:
    # There and back turns numpy's numbers into Python's, and NaN, which JSON lacks, into null.
    plain = json.loads(
        json.dumps(summary, default=lambda value: value.tolist()), parse_constant=lambda _: None
    )
    return json.dumps(plain, indent=2, ensure_ascii=False).encode(errors="backslashreplace") + b"\n"
