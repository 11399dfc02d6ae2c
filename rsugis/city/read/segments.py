"""Roads as straight segments: the form that every reader returns, and that a city is built from."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyproj

from rsugis.city.read.landmarks import is_signal, name_nodes
from rsugis.errors import LimitError

MAX_POINTS = 10_000_000
MAX_SPAN_KM = 1_000
#: An extract that was filtered down to roads still has a few buildings.
STRAY_BUILDINGS = 30
CLIP_REMEDY = "Clip it to your city with --bbox or --boundary (bbox= or boundary= in Python)."


@dataclass(frozen=True)
class Segments:
    ends: np.ndarray  # float64 [segment, 2 ends, (lon, lat)]
    kind: np.ndarray  # int [segment]: its row of `kinds`
    kinds: pd.DataFrame  # the columns of `interpret_tags`
    signals: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))  # [signal, (lon, lat)]
    warnings: tuple[str, ...] = ()
    landmarks: pd.DataFrame = field(
        default_factory=lambda: pd.DataFrame(columns=["lon", "lat", "kind", "name"])
    )
    has_buildings: bool = False  # the same file holds the area's buildings

    def with_nodes(self, lonlat: np.ndarray, tags: pd.DataFrame) -> "Segments":
        """Take the signals and landmarks from these nodes. `tags` has any of the columns `NODE_TAGS`."""
        kind, name = name_nodes(tags)
        landmarks = pd.DataFrame({"lon": lonlat[:, 0], "lat": lonlat[:, 1], "kind": kind, "name": name})
        return replace(self, signals=lonlat[is_signal(tags)], landmarks=landmarks[name != ""])

    def select(self, keep: np.ndarray) -> "Segments":
        return replace(self, ends=self.ends[keep], kind=self.kind[keep])


def split_lines(lonlat: np.ndarray, line: np.ndarray, kinds: pd.DataFrame) -> Segments:
    """Cut the drivable lines into segments. `line` gives each point's row of `kinds`.

    A point that is NaN leaves a gap: where the road runs between its neighbours is unknown.
    """
    known = np.isfinite(lonlat).all(axis=1) & (kinds["highway"] != "").to_numpy()[line]
    first = np.flatnonzero((line[:-1] == line[1:]) & known[:-1] & known[1:])
    return Segments(np.stack([lonlat[first], lonlat[first + 1]], axis=1), line[first], kinds)


def has_length(segments: Segments) -> bool:
    """Say whether any segment is longer than the precision of its points."""
    return bool((np.abs(segments.ends[:, 0] - segments.ends[:, 1]) > 2e-7).any())


def check_points(points: int, name: str) -> None:
    if points > MAX_POINTS:
        raise LimitError(name, f"its roads have more than the limit of {MAX_POINTS:,} points", CLIP_REMEDY)


def unwrap(lon: np.ndarray, centre: float | np.ndarray) -> np.ndarray:
    """Shift longitudes by whole turns to within 180° of `centre`, so that none jumps at the antimeridian."""
    return lon - 360 * np.round((lon - centre) / 360)


def lonlat_bounds(lonlat: np.ndarray) -> tuple[float, float, float, float]:
    """Return west, south, east and north. Across the antimeridian, one side lies beyond ±180."""
    points = lonlat.reshape(-1, 2)
    lon, lat = unwrap(points[:, 0], points[0, 0]), points[:, 1]
    return float(lon.min()), float(lat.min()), float(lon.max()), float(lat.max())


def local_crs(lonlat: np.ndarray, name: str) -> pyproj.CRS:
    """Return the UTM zone at the middle of the points, which true lengths need to lie close together."""
    west, south, east, north = lonlat_bounds(lonlat)
    lon, lat = (west + east) / 2, (south + north) / 2
    span_km = 111.2 * max((east - west) * np.cos(np.radians(lat)), north - south)
    if span_km > MAX_SPAN_KM:
        cause = f"its roads span {span_km:,.0f} km, and the limit is {MAX_SPAN_KM:,} km"
        raise LimitError(name, cause, CLIP_REMEDY)
    return pyproj.CRS.from_epsg((32601 if lat >= 0 else 32701) + int((lon + 180) % 360 // 6))


def number_points(ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct points, west to east, and [segment, 2] their numbers.

    Points are equal at OpenStreetMap's precision, 1e-7 degrees or about 1 cm. That also undoes the noise of a
    round trip through another CRS.
    """
    units = np.rint(ends.reshape(-1, 2) * 1e7).astype(np.int64)
    lon = (units[:, 0] + 1_800_000_000) % 3_600_000_000 - 1_800_000_000
    keys, numbers = np.unique((lon << 31) + units[:, 1] + 2**30, return_inverse=True)
    return np.column_stack([keys >> 31, keys % 2**31 - 2**30]) / 1e7, numbers.reshape(-1, 2)
