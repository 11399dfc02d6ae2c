"""GIS files, through GDAL."""

import json
import re
import shutil
import struct
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pyogrio
import pyogrio.raw
import pyproj
import shapely

from rsugis.errors import InputError
from rsugis.reading.files import EXPORT_AGAIN
from rsugis.reading.source import Source, choose_layer

Box = tuple[float, float, float, float]  # west, south, east, north

_SAMPLE_FEATURES = 1_000


class NoLayerError(InputError):
    """GDAL makes nothing of a file."""


def read_vector(path: Path, source: Source, within: Box | None) -> pd.DataFrame:
    """Read the named layer, the only one, or all of a KML file's folders. Features are numbered from 1."""
    if path.suffix.lower() == ".shp":
        _check_shapefile(path, source)
    try:
        with warnings.catch_warnings(), plain_path(path) as plain:
            warnings.simplefilter("ignore")  # GDAL remarks on duplicate ids, measured lines and the like
            layers = [_read_features(plain, name, source, within) for name in _choose_layers(plain, source)]
            table = join_layers(layers, source)
    except InputError:
        raise
    except (RuntimeError, ValueError, IndexError) as error:  # pyogrio's own errors are RuntimeErrors
        cause = "the file is not a GIS layer that can be read, or is damaged or cut short"
        remedy = "Check that it opens in QGIS, and export it again as GeoPackage or GeoJSON."
        raise NoLayerError(source.name, cause, remedy) from error
    if len(table) == 0:
        raise source.error("the layer has no features", "Check that it is the right file and layer.")
    return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="feature"))


def join_layers(layers: Sequence[pd.DataFrame], source: Source) -> pd.DataFrame:
    """The rows of several layers or sheets, one after another and numbered anew."""
    first, *rest = [layer for layer in layers if len(layer)] or layers[:1]
    if not rest:
        return first
    if any(layer.columns.has_duplicates for layer in layers):
        raise source.error("two columns of one sheet have the same name", "Rename or remove one.")
    systems = [getattr(layer, "crs", None) for layer in (first, *rest)]
    if any(systems) and not all(systems):
        cause = "some of its layers have a coordinate system and some have none"
        raise source.error(cause, "Export them again, all in one.")
    joined = pd.concat([first, *(layer.to_crs(first.crs) if all(systems) else layer for layer in rest)])
    return joined.set_axis(pd.RangeIndex(1, len(joined) + 1, name="record"))


def read_geojson(text: str, copy: Path, source: Source) -> pd.DataFrame:
    """Read GeoJSON by way of a `copy` in UTF-8, the only encoding that GDAL takes."""
    if not text[-4096:].rstrip().endswith(("}", "]")):
        raise source.error("the JSON is cut short", EXPORT_AGAIN)
    copy.write_text(text, encoding="utf-8")
    table = read_vector(copy, source, None)
    # GDAL skips a malformed feature without a word. Counting keys is a cheap way to suspect it.
    if sum(1 for _ in re.finditer(r'"geometry"\s*:', text)) > len(table):
        try:
            written = len(json.loads(text).get("features", ()))
        except ValueError:
            written = text.strip().count("\n") + 1  # a feature on each line
        if written > len(table):
            raise source.error(
                f"only {len(table):,} of its {written:,} features are valid GeoJSON",
                'Check that each has "type": "Feature", or export the layer again.',
            )
    return table


def _parts(path: Path) -> dict[str, Path]:
    """The files that make up one layer, by suffix."""
    return {file.suffix.lower(): file for file in sorted(path.parent.iterdir()) if file.stem == path.stem}


def _check_shapefile(path: Path, source: Source) -> None:
    """GDAL reads what it can of a shapefile that is cut short, so hold each part to its stated size."""
    parts = _parts(path)
    for suffix in (".shp", ".shx", ".dbf"):
        if suffix not in parts:
            remedy = "Keep the .shp, .shx, .dbf and .prj files together."
            raise source.error(f"the shapefile lacks its {suffix}", remedy)
        with parts[suffix].open("rb") as file:
            head = file.read(32).ljust(32, b"\xff")
        records, header_bytes, record_bytes = struct.unpack_from("<IHH", head, 4)
        table_bytes, shapes_bytes = header_bytes + records * record_bytes, 2 * int.from_bytes(head[24:28])
        if parts[suffix].stat().st_size < (table_bytes if suffix == ".dbf" else shapes_bytes):
            raise source.error(f"its {suffix} is damaged or cut short", EXPORT_AGAIN)


@contextmanager
def plain_path(path: Path) -> Iterator[Path]:
    """The path, or that of a copy where pyogrio would take it for a URL or the inside of an archive."""
    if not re.search("[!;?#]", str(path)):
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="rsugis-") as scratch:
        copy = Path(scratch) / re.sub("[!;?#]", "_", path.name)
        for part in _parts(path).values():
            (shutil.copytree if part.is_dir() else shutil.copyfile)(part, copy.with_suffix(part.suffix))
        yield copy


def _read_features(path: Path, layer: str, source: Source, within: Box | None) -> pd.DataFrame:
    options: dict[str, object] = {"layer": layer, "force_2d": True, "on_invalid": "fix"}
    if path.suffix.lower() == ".shp" and source.encoding:
        options["encoding"] = source.encoding
    if path.suffix == ".geojson" and within is None:
        return _read_as_written(path, layer)
    if within is not None and (box := _layer_box(path, layer, source, within)):
        inside = pyogrio.read_dataframe(path, bbox=box, **options)
        if len(inside):
            return inside
        options["max_features"] = _SAMPLE_FEATURES  # enough for the caller to say where the layer does lie
    return pyogrio.read_dataframe(path, **options)


def _read_as_written(path: Path, layer: str) -> gpd.GeoDataFrame:
    """Keep text as text. By default "2023-01-02" turns into a date, and among numbers "1.500" into 1.5."""
    about, _, shapes, fields = pyogrio.raw.read(path, layer=layer, force_2d=True, DATE_AS_STRING="YES")
    attributes = pd.DataFrame(dict(zip(about["fields"], fields, strict=True)), index=range(len(shapes)))
    crs = about["crs"] or 4326  # TopoJSON is in degrees unless it says otherwise, as GeoJSON is.
    return gpd.GeoDataFrame(attributes, geometry=shapely.from_wkb(shapes, on_invalid="fix"), crs=crs)


def _choose_layers(path: Path, source: Source) -> list[str]:
    layers = {str(name): geometry for name, geometry in pyogrio.list_layers(path)}
    likely = [name for name in layers if layers[name]] or list(layers)
    if len(likely) > 1 and not source.layer:  # A GPX file has five layers, most of them empty.
        filled = [name for name in likely if len(pyogrio.read_bounds(path, layer=name, max_features=1)[0])]
        likely = [name for name in filled if name == source.usual_layer] or filled or likely[:1]
    takes_all = path.suffix.lower() == ".kml" and not source.layer
    return likely if takes_all else [choose_layer(source, list(layers), likely, "layer")]


def _layer_box(path: Path, layer: str, source: Source, within: Box) -> Box | None:
    crs = source.crs or pyogrio.read_info(path, layer=layer)["crs"]
    try:
        return pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform_bounds(*within)
    except pyproj.exceptions.ProjError:
        return None  # `locate` says what is wrong with the coordinate system
