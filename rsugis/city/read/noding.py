"""Connect the lines of a layer where they meet without sharing a point, as drawn lines often do."""

from dataclasses import replace

import numpy as np
import pyproj
import shapely
from scipy.spatial import KDTree

from rsugis.arrays import linked_groups
from rsugis.city.read.segments import Segments, number_points, unwrap
from rsugis.geometry import reproject

#: A loose end this close to another line was meant to reach it.
SNAP_M = 0.5
#: An end that already joins a line may lie over a road that it does not meet, so it must really touch.
_TOUCH_M = 0.05


def connect_lines(segments: Segments, crs: pyproj.CRS, file_name: str) -> Segments:
    """Join ends to the lines that they touch, and crossing lines if the layer evidently has no junctions.

    `segments.kind` must tell the lines apart.
    """
    lonlat, pairs = number_points(segments.ends)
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
