"""A plan's layers and tables as GeoJSON and CSV, for other programs to read."""

import json
import re

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from rsugis.output.files.columns import iso_times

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
