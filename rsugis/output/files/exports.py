"""A plan's tables as other programs read them: GeoJSON, CSV, a workbook, and points for SUMO."""

import io
import json
import math
import re
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from xml.etree.ElementTree import Element, SubElement, indent, tostring
from xml.sax.saxutils import escape

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from rsugis.output import palette
from rsugis.output.statements import rotates
from rsugis.results.contents import COLUMNS, RESERVED_HEADINGS, free_heading, with_blanks
from rsugis.results.summary import Summary

# GDAL would cut text short at the first, and UTF-8 cannot hold the others.
_UNSTORABLE = re.compile("[\0\ud800-\udfff]")


def storable(name: str, table: pd.DataFrame) -> pd.DataFrame:
    """Give a plan's table only headings, types and characters that every file can hold."""
    ours = {*COLUMNS[name], "geometry"}
    taken, headings = {*RESERVED_HEADINGS, *ours}, []
    for label in table.columns:
        if label not in ours or label in headings:
            label = free_heading(_UNSTORABLE.sub("\ufffd", str(label)) or "own_", taken)
            taken.add(label.casefold())
        headings.append(label)
    table = table.reset_index(drop=True).set_axis(headings, axis="columns")
    for label in table.columns.drop("geometry", errors="ignore"):
        if label not in ours:
            table[label] = _plain(table[label])
        column = table[label]
        if column.dtype in ("str", "object") and _UNSTORABLE.search("".join(map(str, set(column.tolist())))):
            table[label] = column.str.replace(_UNSTORABLE, "\ufffd", regex=True)
    return table


def as_type(column: pd.Series, kind: str) -> pd.Series:
    """Give a column from a file the type that it was saved with. Raises ValueError if it does not fit."""
    try:
        if kind.startswith("datetime64") and column.dtype.kind != "M":
            column = pd.to_datetime(column, format="ISO8601", utc="UTC" in kind)
        return column.astype(kind)
    except TypeError as error:
        raise ValueError(f"{column.name} is no longer of type {kind}") from error


def with_own_types(name: str, table: pd.DataFrame, saved: Mapping[str, str]) -> pd.DataFrame:
    """Give the planner's own columns of an edited layer their `saved` types, if their values still fit."""
    table = table.copy()
    for label in saved.keys() & set(table) - {*COLUMNS[name], "geometry"}:
        with suppress(ValueError):
            table[label] = as_type(table[label], with_blanks(saved[label]))  # a row may have been added
    return table


def iso_times(column: pd.Series) -> pd.Series:
    """Times as ISO 8601 text. A column of the planner's own with no time of day is given as dates."""
    times = column.to_numpy("datetime64[s]")
    has_hours = column.name in ("start", "end") or column.dt.tz or (column.dt.normalize() < column).any()
    text = np.datetime_as_string(times, "s" if has_hours else "D", "UTC" if column.dt.tz else "naive")
    return pd.Series(text, column.index, "str").mask(column.isna())


def _plain(column: pd.Series) -> pd.Series:
    """As numbers, flags or times if that is what it holds, and otherwise as text."""
    if column.dtype.kind == "O" and column.dtype != "str":
        column = column.astype(object).convert_dtypes()
        if pd.api.types.infer_dtype(column) == "date":
            column = column.astype("datetime64[s]")
    match column.dtype.kind:
        case "b":
            return column
        case "i" | "u" if not (column >= 2**63).any():
            return column if column.dtype == "int64" else column.astype("Int64")
        case "f":
            return column.astype("float64")
        case "M":
            return column.dt.tz_convert("UTC") if column.dt.tz else column
    return pd.Series([str(value) for value in column], dtype="str").mask(column.isna())


# Where a spreadsheet would start a formula: at the start of a cell, or after a character at which it may
# split the line when it is set to another separator. A negative number is harmless.
_FORMULA = re.compile(r"^(?!-\d+(\.\d+)?\Z)(?=\s*[=+\-@]|[\t\r])|(?<=[;\t\r\n])(?= *[=+\-@])")


def to_geojson(layer: gpd.GeoDataFrame, name: str, description: str = "") -> bytes:
    """RFC 7946 GeoJSON, with coordinates to about a millimetre."""
    shapes = shapely.orient_polygons(shapely.transform(layer.geometry.to_numpy(), lambda xy: xy.round(8)))
    values = layer.drop(columns="geometry").replace([np.inf, -np.inf], np.nan)  # JSON has neither
    for label, column in values.items():
        if column.dtype.kind == "M":
            values[label] = iso_times(column)
    records = values.astype(object).where(values.notna(), None).to_dict("records")
    rows = [json.dumps(record, ensure_ascii=False) for record in records]
    features = ",\n".join(
        f'{{"type":"Feature","properties":{row},"geometry":{shape or "null"}}}'
        for row, shape in zip(rows, shapely.to_geojson(shapes), strict=True)
    )
    about = f'"description":{json.dumps(description)},' if description else ""
    return f'{{"type":"FeatureCollection","name":"{name}",{about}"features":[\n{features}\n]}}\n'.encode()


def to_csv(table: pd.DataFrame) -> bytes:
    """UTF-8 CSV, with ISO times, and an apostrophe before text that a spreadsheet would run."""
    rows = zip(*(_cells(table[name]) for name in table.columns), strict=True)
    return "\n".join([",".join(map(_text, table.columns)), *map(",".join, rows), ""]).encode()


def _cells(column: pd.Series) -> list[str]:
    # Ids and times repeat thousands of times, so each distinct value is formatted once.
    codes, values = pd.factorize(column)
    if column.name in ("lon", "lat"):
        cells = [f"{value:.8f}" for value in values.tolist()]
    elif column.dtype.kind == "M":
        cells = iso_times(pd.Series(values, name=column.name)).tolist()
    else:
        cells = [_text(v) if isinstance(v, str) else str(v) for v in values.tolist()]
    return np.array([*cells, ""], dtype=object)[codes].tolist()  # a missing value has code -1


def _text(value: str) -> str:
    value = _FORMULA.sub("'", value)
    # Some programs take quotes to mean that 007 or 30-2 is text. No program takes them for part of it.
    return '"' + value.replace('"', '""') + '"' if re.search(r'^\d|[",\r\n]', value) else value


_OF_EVERY_UNIT = ["unit_id", "phase", "cost", "running_cost", "rank"]


def unit_schedule(tables: Mapping[str, pd.DataFrame], summary: Summary) -> pd.DataFrame:
    """Only a pole has a position, a `site_id` and the planner's own columns."""
    static, transit, controlled = tables["static"], tables["transit"], tables["controlled"]
    positions = _positions(static, summary.get("sites_crs"))
    own = static.columns.difference([*COLUMNS["static"], "geometry"], sort=False)
    poles = static.reindex(columns=[*_OF_EVERY_UNIT, "name", "site_id"]).join(positions)
    vehicles = transit.reindex(columns=[*_OF_EVERY_UNIT, "operator"])
    rows = {
        "static": poles.join(
            static[own].astype({label: with_blanks(str(static[label].dtype)) for label in own})
        ),
        "transit": vehicles.assign(name=_vehicle_names(transit, rotate=rotates(summary))),
        "controlled": controlled.reindex(columns=_OF_EVERY_UNIT).assign(name="Controlled vehicle"),
    }
    table = pd.concat([units.assign(type=kind) for kind, units in rows.items()], ignore_index=True)
    columns = ["unit_id", "type", "phase", "name", "operator", *positions, "cost", "running_cost", "site_id"]
    return table.sort_values(["phase", "rank"])[[*columns, *own]]


def _positions(poles: gpd.GeoDataFrame, sites_crs: str | None) -> pd.DataFrame:
    corners = poles.geometry.bounds  # unlike x and y, these are defined for whatever an edit left there
    positions = pd.DataFrame({"lon": corners["minx"], "lat": corners["miny"]})
    if sites_crs is None:
        return positions
    corners = poles.geometry.to_crs(sites_crs).bounds.round(3)
    return positions.assign(x=corners["minx"], y=corners["miny"], crs=sites_crs)


def _vehicle_names(transit: pd.DataFrame, *, rotate: bool) -> list[str]:
    """Such as "Bus on duty 30-2, route 30". The words keep a spreadsheet from taking 30-2 for a date."""
    labels = transit.reindex(columns=["mode", "fleet", "duty", "vehicle_id", "routes"]).astype("str")
    names = []
    for mode, fleet, duty, vehicle_id, routes in labels.fillna("").itertuples(index=False):
        vehicle = mode or "vehicle"
        if rotate:
            names.append(f"Any {vehicle} of fleet {fleet}")
        else:
            served = f", {'routes' if ', ' in routes else 'route'} {routes}" if routes else ""
            names.append(f"{vehicle.capitalize()} on duty {duty or vehicle_id}{served}")
    return names


_SCHEMAS = "http://schemas.openxmlformats.org"
_MAIN = f"{_SCHEMAS}/spreadsheetml/2006/main"
_RELATION = f"{_SCHEMAS}/officeDocument/2006/relationships"
_CONTENT = "application/vnd.openxmlformats-officedocument.spreadsheetml"
_FROZEN_HEADINGS = (
    '<sheetViews><sheetView workbookViewId="0">'
    '<pane ySplit="1" topLeftCell="A2" activePane="bottomLeft" state="frozen"/></sheetView></sheetViews>'
)
# What XML cannot hold is written as _x0007_, and so is the _ of text that only looks like that.
_ESCAPED = re.compile("[\0-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
_MOST_CHARACTERS, _MOST_DIGITS, _WIDEST_COLUMN = 32_767, 15, 50


def to_workbook(sheets: Mapping[str, pd.DataFrame]) -> bytes:
    """A sheet for each table. No cell is a formula, and times are ISO text."""
    files = [f"worksheets/sheet{number}.xml" for number in range(1, len(sheets) + 1)]
    types = "".join(f'<Override PartName="/xl/{f}" ContentType="{_CONTENT}.worksheet+xml"/>' for f in files)
    tabs = "".join(f'<sheet name="{name}" sheetId="{n}" r:id="rId{n}"/>' for n, name in enumerate(sheets, 1))
    parts = {
        "[Content_Types].xml": f'<Types xmlns="{_SCHEMAS}/package/2006/content-types">'
        '<Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/>'
        f'<Override PartName="/xl/workbook.xml" ContentType="{_CONTENT}.sheet.main+xml"/>{types}</Types>',
        "_rels/.rels": _relations("officeDocument", ["xl/workbook.xml"]),
        "xl/workbook.xml": f'<workbook xmlns="{_MAIN}" xmlns:r="{_RELATION}">'
        f"<bookViews><workbookView/></bookViews><sheets>{tabs}</sheets></workbook>",
        "xl/_rels/workbook.xml.rels": _relations("worksheet", files),
        **{f"xl/{file}": _sheet(table) for file, table in zip(files, sheets.values(), strict=True)},
    }
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, xml in parts.items():
            text = f'<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n{xml}'
            archive.writestr(zipfile.ZipInfo(name), text, zipfile.ZIP_DEFLATED)
    return content.getvalue()


def _relations(kind: str, targets: list[str]) -> str:
    links = "".join(
        f'<Relationship Id="rId{number}" Type="{_RELATION}/{kind}" Target="{target}"/>'
        for number, target in enumerate(targets, 1)
    )
    return f'<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">{links}</Relationships>'


def _sheet(table: pd.DataFrame) -> str:
    columns, widths = [], []
    for number, (label, column) in enumerate(table.items(), 1):
        cells = iso_times(column) if column.dtype.kind == "M" else column
        values = [label, *cells.to_numpy(dtype=object, na_value=None).tolist()]
        letters = _letters(number)
        columns.append([_cell(f"{letters}{row}", value) for row, value in enumerate(values, 1)])
        width = min(max(len(str(value)) for value in set(values)) + 2, _WIDEST_COLUMN)
        widths.append(f'<col min="{number}" max="{number}" width="{width}" customWidth="1"/>')
    rows = (f'<row r="{n}">{"".join(row)}</row>' for n, row in enumerate(zip(*columns, strict=True), 1))
    return (
        f'<worksheet xmlns="{_MAIN}">{_FROZEN_HEADINGS}<cols>{"".join(widths)}</cols>'
        f"<sheetData>{''.join(rows)}</sheetData></worksheet>"
    )


def _letters(number: int) -> str:
    """Column 1 is A, and column 27 is AA."""
    return _letters((number - 1) // 26) + chr(ord("A") + (number - 1) % 26) if number else ""


def _cell(place: str, value: object) -> str:
    if value is None or value == "":
        return ""
    if isinstance(value, bool):
        return f'<c r="{place}" t="b"><v>{value:d}</v></c>'
    if (isinstance(value, float) and math.isfinite(value)) or (
        isinstance(value, int) and abs(value) < 10**_MOST_DIGITS
    ):
        return f'<c r="{place}"><v>{value}</v></c>'
    text = _ESCAPED.sub(lambda found: f"_x{ord(found[0]):04X}_", escape(str(value)[:_MOST_CHARACTERS]))
    return f'<c r="{place}" t="inlineStr"><is><t xml:space="preserve">{text}</t></is></c>'


_NOT_IN_XML = re.compile("[\0-\x1f\ufffe\uffff]")
_NOT_IN_AN_ID = re.compile("[\0- |\\\\;,'\"&<>\ufffe\uffff]")
_PARAMETERS = ["name", "site_id", "phase"]
_ABOVE_THE_ROADS = "10"


def to_sumo(static: gpd.GeoDataFrame, existing: gpd.GeoDataFrame, range_m: float) -> bytes:
    """The poles to buy have the type `rsu`, and those that are there already `rsu.existing`.

    They are given in degrees, which SUMO projects onto any network that knows where it is.
    """
    root, taken = Element("additional"), {""}
    owned = existing[existing["type"] == "static"]
    for kind, colour, poles in (("rsu", palette.STATIC, static), ("rsu.existing", palette.EXISTING, owned)):
        for pole in poles[poles.geom_type.eq("Point") & ~poles.is_empty].to_dict("records"):
            name = _NOT_IN_AN_ID.sub("_", str(pole["unit_id"]))
            while name in taken:  # SUMO stops at an id that it has met before
                name += "_"
            taken.add(name)
            position = {"lon": f"{pole['geometry'].x:.8f}", "lat": f"{pole['geometry'].y:.8f}"}
            point = SubElement(
                root, "poi", position, id=name, type=kind, color=colour, layer=_ABOVE_THE_ROADS
            )
            for key, value in {**{key: pole.get(key) for key in _PARAMETERS}, "range_m": range_m}.items():
                if pd.notna(value) and value != "":
                    SubElement(point, "param", key=key, value=_NOT_IN_XML.sub(" ", str(value)))
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, encoding="unicode")}\n'.encode()
