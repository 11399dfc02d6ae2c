"""units.xlsx: the schedules in the one form in which Excel leaves 007, 1E5 and 30-2 as text.

openpyxl would stamp the file with the time, so that the same plan gave other bytes, and is slow to load.
"""

import io
import math
import re
import zipfile
from collections.abc import Mapping
from xml.sax.saxutils import escape

import pandas as pd

from rsugis.output.files.columns import iso_times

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
