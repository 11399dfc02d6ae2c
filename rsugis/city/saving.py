"""Keep a city in a GeoPackage, so that a plan made from roads in memory can be made again."""

import json
from pathlib import Path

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
        "fingerprint": fingerprint(city.roads),
    }
    layers = {
        "roads": city.roads,
        "nodes": gpd.GeoDataFrame(city.nodes[["signal"]], geometry=points, crs=city.crs),
        FACTS: gpd.GeoDataFrame([facts], geometry=[city.boundary], crs=city.crs),
    }
    Path(path).unlink(missing_ok=True)
    for name, layer in layers.items():
        pyogrio.write_dataframe(layer, path, layer=name, driver="GPKG", dataset_options={"VERSION": "1.2"})
