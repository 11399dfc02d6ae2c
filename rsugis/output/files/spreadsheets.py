"""The schedule of units and a plan's other lists: as CSV for programs, and as a workbook for people."""

import codecs
import datetime
import io
import math
import re
from collections.abc import Mapping
from functools import cache

import geopandas as gpd
import numpy as np
import pandas as pd

from rsugis.output.drawing import pole_districts
from rsugis.output.files.exports import has_hours, iso_times
from rsugis.output.files.folder import CSV_TABLES, WORKBOOK
from rsugis.output.statements import rotates
from rsugis.results.contents import COLUMNS, GEOMETRY, PlanContents, free_heading, with_blanks

_SHEETS = ("units", "fallbacks", "cash_flow", "duties", "fleets", "phases", "districts", "requirements")
_WITHOUT_NAMES = ("positions", "hourly")


def to_spreadsheets(plan: PlanContents) -> dict[str, bytes]:
    """The CSV files and the workbook, by their names in the folder."""
    tables = {name: _as_list(plan, name) for name in CSV_TABLES}
    # Excel needs the mark to read names as UTF-8.
    files = {
        f"{name}.csv": (b"" if name in _WITHOUT_NAMES else codecs.BOM_UTF8) + to_csv(table)
        for name, table in tables.items()
    }
    sheets = {name: tables[name] for name in _SHEETS if name == "units" or len(tables[name])}
    return files | {WORKBOOK: to_workbook(sheets)}


def _as_list(plan: PlanContents, name: str) -> pd.DataFrame:
    """A layer of points keeps its positions, and any other loses its shapes."""
    if name == "units":
        return unit_schedule(plan)
    table = getattr(plan, name)
    if GEOMETRY.get(name) == "Point":
        table = table.join(_positions(table, plan.summary.get("sites_crs")))
    if name in ("positions", "duties") and rotates(plan.summary):
        table = table.assign(day="example")
    return table.drop(columns="geometry", errors="ignore")


_OF_EVERY_UNIT = ["unit_id", "phase", "cost", "running_cost", "rank"]


def unit_schedule(plan: PlanContents) -> pd.DataFrame:
    """A row for each unit, in the order of building.

    Only a pole has a district, a position, a connection, a `site_id` and the planner's own columns.
    """
    static, transit = plan.static, plan.transit
    district = {"district": pole_districts(static, plan.districts)} if len(plan.districts) else {}
    positions = _positions(static, plan.summary.get("sites_crs"))
    connection = _connection(static) if plan.summary.get("connections") else {}
    poles = static.reindex(columns=[*_OF_EVERY_UNIT, "name", "site_id"]).join(positions)
    poles = poles.assign(**district, **connection)
    ours = ["unit_id", "type", "phase", "name", *district, "operator", *positions, *connection]
    ours += ["cost", "running_cost", "site_id"]

    own = pd.DataFrame(static).drop(columns=[*COLUMNS["static"], "geometry"], errors="ignore")
    own = own.astype({label: with_blanks(str(kind)) for label, kind in own.dtypes.items()})
    taken = {str(label).casefold() for label in (*ours, *own)}
    own = own.rename(columns=lambda label: free_heading(label, taken) if label in ours else label)

    vehicles = transit.reindex(columns=[*_OF_EVERY_UNIT, "operator"])
    rows = {
        "static": poles.join(own),
        "transit": vehicles.assign(name=_vehicle_names(transit, rotate=rotates(plan.summary))),
        "controlled": plan.controlled.reindex(columns=_OF_EVERY_UNIT).assign(name="Controlled vehicle"),
    }
    table = pd.concat([units.assign(type=kind) for kind, units in rows.items()], ignore_index=True)
    return table.sort_values(["phase", "rank"], ignore_index=True)[[*ours, *own]]


def _connection(poles: pd.DataFrame) -> dict[str, pd.Series]:
    """Each pole's metres, and its price in two parts."""
    return {
        "connection_m": poles["connection_m"],
        "pole_cost": (poles["cost"] - poles["connection_cost"]).round(2),
        "connection_cost": poles["connection_cost"],
    }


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


# Where a spreadsheet would start a formula: at the start of a cell, or after a character at which it may
# split the line when it is set to another separator. A negative number is harmless.
_FORMULA = re.compile(r"^(?!-\d+(\.\d+)?\Z)(?=\s*[=+\-@]|[\t\r])|(?<=[;\t\r\n])(?= *[=+\-@])")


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


_MONEY = {
    *("cost", "pole_cost", "connection_cost", "running_cost", "budget"),
    *("build", "upkeep", "total", "cumulative"),
}
_SHARE, _WHOLE, _TEXT = "0.0%", "#,##0", "@"
_NUMBER_FORMATS = {
    **dict.fromkeys(["share", "min_share", "mapped"], _SHARE),
    **dict.fromkeys(["connection_m", "distance_m"], _WHOLE),
    **dict.fromkeys(["demand", "covered"], "#,##0.0"),
    **dict.fromkeys(["lon", "lat"], "0.000000"),
}
_MOST_DIGITS = 15  # Excel rounds a longer number, which is then an id and no amount
_FIRST_DAY = datetime.datetime(1900, 3, 1)  # of those that all spreadsheets count alike
_MADE = datetime.datetime(2000, 1, 1)  # fixed, so that the same plan gives the same bytes
_WIDEST_COLUMN = 50


def to_workbook(sheets: Mapping[str, pd.DataFrame]) -> bytes:
    """A sheet for each table. It is the one form in which Excel leaves 007, 1E5 and =A1 as text."""
    from xlsxwriter import Workbook

    content = io.BytesIO()
    with Workbook(content, {"in_memory": True, "remove_timezone": True}) as book:
        book.set_properties({"created": _MADE})
        bold = book.add_format({"bold": True, "num_format": _TEXT})
        style = cache(lambda number_format: book.add_format({"num_format": number_format}))
        for name, table in sheets.items():
            sheet = book.add_worksheet(name)
            sheet.freeze_panes(1, 1)
            sheet.autofilter(0, 0, len(table), len(table.columns) - 1)
            for place, (label, column) in enumerate(table.items()):
                values = _workbook_values(column)
                widest = max(len(_as_shown(value)) for value in {label, *values})
                sheet.set_column(place, place, min(widest + 4, _WIDEST_COLUMN))
                sheet.write_string(0, place, label, bold)
                for row, (value, shown_as) in enumerate(
                    zip(values, _formats(name, table, label), strict=True), 1
                ):
                    if isinstance(value, str):  # `write` would take some text for a formula or a link
                        sheet.write_string(row, place, value, style(_TEXT))
                    elif value is not None:
                        sheet.write(row, place, value, style(shown_as))
    return content.getvalue()


def _workbook_values(column: pd.Series) -> list[object]:
    """None for a blank, and text for a value that a spreadsheet cannot hold exactly."""
    if column.dtype.kind == "M":
        is_early = column.dt.tz_localize(None) < _FIRST_DAY
        column = column.astype(object).mask(is_early, iso_times(column))

    def held(value: object) -> object:
        is_long = isinstance(value, int) and abs(value) >= 10**_MOST_DIGITS
        is_infinite = isinstance(value, float) and math.isinf(value)
        return str(value) if is_long or is_infinite else None if value == "" else value

    return [held(value) for value in column.to_numpy(dtype=object, na_value=None).tolist()]


def _as_shown(value: object) -> str:
    """About what a cell shows, by which its column is made wide enough."""
    return f"{value:,.2f}".rjust(8) if isinstance(value, float) else str(value)


def _formats(name: str, table: pd.DataFrame, label: str) -> list[str]:
    """How each cell of a column is shown. A planner's own number is shown as it is, whatever its heading."""
    column = table[label]
    is_own = name == "units" and table.columns.get_loc(label) > table.columns.get_loc("site_id")
    if name == "requirements" and label in ("asked", "achieved"):
        return [_SHARE if kind == "min_share" else _WHOLE for kind in table["kind"]]
    if column.dtype.kind == "M":
        zone = ' "UTC"' if column.dt.tz else ""
        shown_as = f"yyyy-mm-dd hh:mm:ss{zone}" if has_hours(column) else "yyyy-mm-dd"
    elif is_own:
        shown_as = "General"
    elif label in _MONEY:
        shown_as = "#,##0.00" if (column.round(2) % 1 > 0).any() else _WHOLE
    else:
        shown_as = _NUMBER_FORMATS.get(label, "General")
    return [shown_as] * len(column)
