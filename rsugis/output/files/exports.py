"""A plan's tables in types that every file can hold, and its layers as GeoJSON and as points for SUMO."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from rsugis.output import palette
from rsugis.results.contents import COLUMNS, RESERVED_HEADINGS, free_heading, with_blanks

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


def has_hours(times: pd.Series) -> bool:
    """A column of the planner's own with no time of day holds dates."""
    return bool(times.name in ("start", "end") or times.dt.tz or (times.dt.normalize() < times).any())


def iso_times(column: pd.Series) -> pd.Series:
    """Times or dates as ISO 8601 text."""
    times = column.to_numpy("datetime64[s]")
    text = np.datetime_as_string(times, "s" if has_hours(column) else "D", "UTC" if column.dt.tz else "naive")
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
