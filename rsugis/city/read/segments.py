"""Roads as straight segments, which every reader returns, and how they join into a city's roads.

Only positions and attributes decide the result and its order, never ids or the order of a file. So the same
roads give the same tables from any format.
"""

from dataclasses import dataclass, field, replace

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from rsugis.arrays import linked_groups
from rsugis.city.read.tags import is_signal, name_nodes
from rsugis.constants import ROAD_CLASSES
from rsugis.errors import LimitError
from rsugis.geometry import reproject

MAX_POINTS = 10_000_000
MAX_SPAN_KM = 1_000
#: An extract that was filtered down to roads still has a few buildings.
STRAY_BUILDINGS = 30
CLIP_REMEDY = "Clip it to your city with --bbox or --boundary (bbox= or boundary= in Python)."

#: Signals are mapped at the stop lines, up to about this far along the road from the junction.
SIGNAL_REACH_M = 30.0
_SIGNAL_OFF_ROAD_M = 10.0
_LANDMARK_MARGIN_M = 2000.0
_COLUMNS = ["highway", "name", "ref", "lanes", "oneway", "maxspeed_kmh", "level", "public", "tunnel"]

#: A loose end this close to another line was meant to reach it.
SNAP_M = 0.5
#: An end that already joins a line may lie over a road that it does not meet, so it must really touch.
_TOUCH_M = 0.05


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

    @property
    def has_length(self) -> bool:
        """Whether any segment is longer than the precision of its points."""
        return bool((np.abs(self.ends[:, 0] - self.ends[:, 1]) > 2e-7).any())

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


def _number_points(ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct points, west to east, and [segment, 2] their numbers.

    Points are equal at OpenStreetMap's precision, 1e-7 degrees or about 1 cm. That also undoes the noise of a
    round trip through another CRS.
    """
    units = np.rint(ends.reshape(-1, 2) * 1e7).astype(np.int64)
    lon = (units[:, 0] + 1_800_000_000) % 3_600_000_000 - 1_800_000_000
    keys, numbers = np.unique((lon << 31) + units[:, 1] + 2**30, return_inverse=True)
    return np.column_stack([keys >> 31, keys % 2**31 - 2**30]) / 1e7, numbers.reshape(-1, 2)


def join_segments(segments: Segments, crs: pyproj.CRS) -> tuple[gpd.GeoDataFrame, pd.DataFrame]:
    """Return a city's `roads` and `nodes`. A stretch ends at a junction, or where an attribute changes."""
    lonlat, pairs = _number_points(segments.ends)
    direction = segments.kinds["direction"].to_numpy()
    pairs = np.where(direction[segments.kind, None] < 0, pairs[:, ::-1], pairs)
    kinds, kind = _number_kinds(segments.kinds.assign(oneway=direction != 0)[_COLUMNS], segments.kind)
    pairs, kinds, kind = _merge_twins(pairs, kinds, kind)
    xy = reproject(lonlat, 4326, crs)

    darts, starts = _chain(pairs, kind, kinds["oneway"].to_numpy()[kind])
    tails, heads = pairs.ravel()[darts], pairs.ravel()[darts ^ 1]
    first = np.flatnonzero(starts)
    road = np.cumsum(starts) - 1
    lines = shapely.linestrings(
        xy[np.insert(heads, first, tails[first])], indices=np.insert(road, first, road[first])
    )
    junctions, ends = np.unique([tails[first], heads[np.roll(starts, -1)]], return_inverse=True)
    u, v = ends.reshape(2, -1)

    table = kinds.iloc[kind[darts[first] // 2]].reset_index(drop=True)
    roads = gpd.GeoDataFrame(table.assign(u=u, v=v, length_m=shapely.length(lines)), geometry=lines, crs=crs)
    signal = _near_signal(xy, pairs, reproject(segments.signals, 4326, crs))
    return roads, pd.DataFrame({"x": xy[junctions, 0], "y": xy[junctions, 1], "signal": signal[junctions]})


def place_landmarks(segments: Segments, roads: gpd.GeoDataFrame) -> pd.DataFrame:
    """Return a city's `landmarks`: those of the nodes, and a sign on each piece of slip road that has one."""
    kinds = segments.kinds
    has_sign = (kinds["highway"].str.endswith("_link") & (kinds["destination"] != "")).to_numpy()
    slips = segments.select(has_sign[segments.kind])
    signs = reproject(slips.ends, 4326, roads.crs).mean(axis=1)
    nodes = reproject(segments.landmarks[["lon", "lat"]].to_numpy(float), 4326, roads.crs)
    xy = np.concatenate([nodes, signs]).round(2)
    kind = [*segments.landmarks["kind"], *["sign"] * len(signs)]
    name = [*segments.landmarks["name"], *kinds["destination"].to_numpy()[slips.kind]]
    table = pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "kind": kind, "name": name})
    low, high = roads.total_bounds.reshape(2, 2)
    table = table[((xy >= low - _LANDMARK_MARGIN_M) & (xy <= high + _LANDMARK_MARGIN_M)).all(axis=1)]
    table = table.astype({"kind": "str", "name": "str"}).drop_duplicates()
    return table.sort_values(list(table), ignore_index=True)


def _number_kinds(kinds: pd.DataFrame, kind: np.ndarray) -> tuple[pd.DataFrame, np.ndarray]:
    """Keep each distinct row once, sorted with the most important class first."""
    ranked = kinds.assign(highway=pd.Index(ROAD_CLASSES).get_indexer(kinds["highway"]))
    numbers = ranked.groupby(_COLUMNS, dropna=False).ngroup().to_numpy()
    return kinds.iloc[np.unique(numbers, return_index=True)[1]], numbers[kind]


def _merge_twins(
    pairs: np.ndarray, kinds: pd.DataFrame, kind: np.ndarray
) -> tuple[np.ndarray, pd.DataFrame, np.ndarray]:
    """Keep one segment between two points. Opposite one-way segments are the halves of a two-way street."""
    low, high = pairs.min(axis=1), pairs.max(axis=1)
    key = low * (high.max() + 1) + high
    order = np.lexsort((kind, key))
    order = order[(low != high)[order]]
    pairs, kind = pairs[order], kind[order]
    first = np.flatnonzero(np.diff(key[order], prepend=-1))

    oneway, lanes = kinds["oneway"].to_numpy()[kind], kinds["lanes"].to_numpy()[kind]
    rising = pairs[:, 0] < pairs[:, 1]
    both = np.logical_or.reduceat(rising | ~oneway, first) & np.logical_or.reduceat(~rising | ~oneway, first)
    opened = both & oneway[first]
    halves = [np.where(oneway, np.where(side, lanes, np.nan), lanes / 2) for side in (rising, ~rising)]
    total_lanes = np.fmax.reduceat(halves[0], first) + np.fmax.reduceat(halves[1], first)

    pairs, kind = pairs[first], kind[first]
    if opened.any():
        two_way = kinds.iloc[kind[opened]].assign(oneway=False, lanes=total_lanes[opened])
        kind[opened] = len(kinds) + np.arange(len(two_way))
        kinds, kind = _number_kinds(pd.concat([kinds, two_way], ignore_index=True), kind)
    return np.where(both[:, None], np.sort(pairs, axis=1), pairs), kinds, kind


def _chain(pairs: np.ndarray, kind: np.ndarray, oneway: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the darts of all stretches in order, and which of them start a stretch.

    A dart is a segment with a sense: 2s runs along segment s and 2s + 1 against it, so `^ 1` turns one round.
    """
    tails = pairs.ravel()
    by_tail = np.argsort(tails, kind="stable")
    degree = np.bincount(tails)
    bends = (np.cumsum(degree) - degree)[degree == 2]
    a, b = by_tail[bends], by_tail[bends + 1]
    through = (kind[a // 2] == kind[b // 2]) & (~oneway[a // 2] | (a % 2 != b % 2))
    a, b = a[through], b[through]

    # A ring has no end to start from, so it is opened at its first point.
    stretch = linked_groups(np.column_stack([a, b]) // 2, len(pairs))
    is_ring = np.bincount(stretch[a // 2], minlength=stretch.max() + 1) == np.bincount(stretch)
    linked, first_link = np.unique(stretch[a // 2], return_index=True)
    a, b = (np.delete(side, first_link[is_ring[linked]]) for side in (a, b))

    # Pointer doubling finds each dart's first dart, and how many steps back that is.
    darts = np.arange(len(tails))
    origin = darts.copy()
    origin[a], origin[b] = b ^ 1, a ^ 1
    steps = (origin != darts).astype(np.int64)
    while not np.array_equal(further := origin[origin], origin):
        steps += steps[origin]
        origin = further

    chosen = darts[np.where(oneway[darts // 2], darts % 2 == 0, origin < origin[darts ^ 1])]
    chosen = chosen[np.lexsort((steps[chosen], origin[chosen]))]
    return chosen, steps[chosen] == 0


def _near_signal(xy: np.ndarray, pairs: np.ndarray, signals: np.ndarray) -> np.ndarray:
    """Mark the points within reach of a signal along the roads, which spares a flyover above it."""
    signals = signals[np.isfinite(signals).all(axis=1)]
    if not len(signals):
        return np.zeros(len(xy), dtype=bool)
    distance, nearest = KDTree(xy, balanced_tree=False, compact_nodes=False).query(signals)
    lengths = np.linalg.norm(xy[pairs[:, 0]] - xy[pairs[:, 1]], axis=1)
    graph = coo_array((lengths, pairs.T.astype(np.int32)), shape=(len(xy), len(xy))).tocsr()
    on_road = np.unique(nearest[distance <= _SIGNAL_OFF_ROAD_M])
    return np.isfinite(dijkstra(graph, directed=False, indices=on_road, limit=SIGNAL_REACH_M, min_only=True))


def connect_lines(segments: Segments, crs: pyproj.CRS, file_name: str) -> Segments:
    """Join ends to the lines that they touch, and crossing lines if the layer evidently has no junctions.

    `segments.kind` must tell the lines apart.
    """
    lonlat, pairs = _number_points(segments.ends)
    xy = reproject(lonlat, 4326, crs)
    pairs = _merge_loose_ends(xy, pairs, segments.kind)
    line = segments.kind[pairs[:, 0] != pairs[:, 1]]
    pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    tree = shapely.STRtree(shapely.linestrings(xy[pairs]))
    level = segments.kinds["level"].to_numpy()[line]

    cut, share, point = _touching_ends(xy, pairs, line, level, tree)
    at_cut = lonlat[point]

    # Where crossroads do share a point, the few lines that only cross are flyovers.
    at_grade = (segments.kinds["highway"] != "motorway").to_numpy()[line]
    crossed, shares = _crossings(xy, pairs, level, at_grade, tree)
    start, end = lonlat[pairs[crossed[0]]].transpose(1, 0, 2)
    crossings = start + shares[0, :, None] * unwrap(end - start, 0)
    count = len(np.unique(crossings.round(6), axis=0))
    warnings = segments.warnings
    if count > np.count_nonzero(_degrees(pairs, len(xy)) >= 4):
        cut, share = np.append(cut, crossed), np.append(share, shares)
        at_cut = np.concatenate([at_cut, crossings, crossings])
        warnings += (
            f"Lines in {file_name} cross without meeting. Such places ({count:,}) are taken as junctions. "
            "A bridge or tunnel column keeps flyovers apart.",
        )

    every = np.arange(len(pairs))
    segment = np.concatenate([every, cut, every])
    order = np.lexsort((np.concatenate([np.zeros(len(pairs)), share, np.ones(len(pairs))]), segment))
    points = np.concatenate([lonlat[pairs[:, 0]], at_cut, lonlat[pairs[:, 1]]])[order]
    segment = segment[order]
    first = np.flatnonzero(segment[:-1] == segment[1:])
    ends = np.stack([points[first], points[first + 1]], axis=1)
    return replace(segments, ends=ends, kind=line[segment[first]], warnings=warnings)


def _keys(pairs: np.ndarray, points: int) -> np.ndarray:
    return pairs.min(axis=1) * points + pairs.max(axis=1)


def _degrees(pairs: np.ndarray, points: int) -> np.ndarray:
    """Count each point's distinct neighbours, so that a street held twice counts once."""
    keys = np.unique(_keys(pairs[pairs[:, 0] != pairs[:, 1]], points))
    return np.bincount(np.concatenate(np.divmod(keys, points)), minlength=points)


def _merge_loose_ends(xy: np.ndarray, pairs: np.ndarray, line: np.ndarray) -> np.ndarray:
    """Move each loose end onto the points of other lines that are within reach."""
    degree = _degrees(pairs, len(xy))
    loose = np.flatnonzero(degree == 1)
    near = KDTree(xy[loose]).sparse_distance_matrix(KDTree(xy), SNAP_M, output_type="ndarray")
    links = np.column_stack([loose[near["i"]], near["j"]])
    line_of = np.full(len(xy), -1)
    line_of[pairs] = line[:, None]
    along_own_line = (line_of[links[:, 0]] == line_of[links[:, 1]]) & (degree[links[:, 1]] != 1)
    links = links[~along_own_line & ~np.isin(_keys(links, len(xy)), _keys(pairs, len(xy)))]
    group = linked_groups(links, len(xy))
    # Of each group, the best connected point stays where it is.
    order = np.argsort(-degree, kind="stable")
    return order[np.unique(group[order], return_index=True)[1]][group][pairs]


def _touching_ends(
    xy: np.ndarray, pairs: np.ndarray, line: np.ndarray, level: np.ndarray, tree: shapely.STRtree
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the segments that a line's end touches, the share of the way along each, and that end."""
    first = np.flatnonzero(np.diff(line, prepend=-1))
    last = np.flatnonzero(np.diff(line, append=-1))
    own, point = np.concatenate([first, last]), np.concatenate([pairs[first, 0], pairs[last, 1]])
    loose = _degrees(pairs, len(xy))[point] == 1
    end, cut = tree.query(shapely.box(*(xy[point] - SNAP_M).T, *(xy[point] + SNAP_M).T))
    start, along = xy[pairs[cut, 0]], xy[pairs[cut, 1]] - xy[pairs[cut, 0]]
    share = ((xy[point[end]] - start) * along).sum(axis=1) / (along**2).sum(axis=1)
    keep = (share > 0) & (share < 1) & (pairs[cut] != point[end, None]).all(axis=1)
    gap_m = np.linalg.norm(start + share[:, None] * along - xy[point[end]], axis=1)
    keep &= np.where(loose[end], gap_m <= SNAP_M, (gap_m <= _TOUCH_M) & (level[own[end]] == level[cut]))
    return cut[keep], share[keep], point[end[keep]]


def _crossings(
    xy: np.ndarray, pairs: np.ndarray, level: np.ndarray, at_grade: np.ndarray, tree: shapely.STRtree
) -> tuple[np.ndarray, np.ndarray]:
    """Return [2, crossing] segments that cross on one level, and the share of the way along each."""
    both = tree.query(tree.geometries)
    a, b = both[:, both[0] < both[1]]
    apart = (pairs[a, :, None] != pairs[b, None, :]).all(axis=(1, 2))
    both = np.stack([a, b])[:, apart & (level[a] == level[b]) & at_grade[a] & at_grade[b]]
    # As complex numbers, the cross product of p and q is the imaginary part of conj(p) * q.
    ends = (xy[:, 0] + 1j * xy[:, 1])[pairs[both]]
    along, offset = ends[..., 1] - ends[..., 0], ends[1, :, 0] - ends[0, :, 0]
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = (offset.conj() * along[::-1]).imag / (along[0].conj() * along[1]).imag
    cross = ((shares > 0) & (shares < 1)).all(axis=0)
    return both[:, cross], shares[:, cross]
