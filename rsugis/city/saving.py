"""Keep a city in a GeoPackage, so that a plan made from roads in memory can be made again."""

import json
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

import geopandas as gpd
import pyogrio

from rsugis.city.city import City
from rsugis.city.read.saved import FACTS, fingerprint


def write_city(city: City, path: str | Path) -> None:
    """Write a GeoPackage that `City.from_file` reads back as the same city."""
    points = gpd.points_from_xy(city.nodes["x"], city.nodes["y"])
    facts = {
        "name": city.name,
        "signals": city.signals,
        "warnings": json.dumps(city.warnings),
        "landmarks": city.landmarks.to_json(orient="values"),
        "fingerprint": fingerprint(city.roads),
    }
    layers = {
        "roads": city.roads,
        "nodes": gpd.GeoDataFrame(city.nodes[["signal"]], geometry=points, crs=city.crs),
        FACTS: gpd.GeoDataFrame([facts], geometry=[city.boundary], crs=city.crs),
    }
    # pyogrio takes what follows a "!" for the whole path, so it is not shown the user's.
    with TemporaryDirectory(prefix="rsugis-") as scratch:
        draft = Path(scratch) / "city.gpkg"
        for name, layer in layers.items():
            pyogrio.write_dataframe(layer, draft, layer=name, dataset_options={"VERSION": "1.2"})
        shutil.copyfile(draft, path)
