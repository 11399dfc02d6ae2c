"""Tunnels: the radio reaches a little way in from a portal, and otherwise only along the inside."""

from dataclasses import dataclass
from functools import cached_property

import geopandas as gpd
import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from rsugis.arrays import Flags, Floats, Ints, Lists
from rsugis.radio.laying import LaidRoads

#: How far the radio passes a portal, inwards or outwards, measured along the tunnel.
PORTAL_REACH_M = 50.0
#: Tunnels are cut into bits of this length, which is thus the precision of that limit.
TUNNEL_BIT_M = 5.0
#: A unit is in a tunnel if it is closer to it than this, and closer to it than to any road in the open.
INSIDE_M = 10.0
#: Two roads this near to the same distance are a tie, which the open road wins, as at a portal.
_TIE_M = 0.5
#: Distances that one search of the tunnels may return, which bounds its memory.
_MAX_DISTANCES = 4_000_000


@dataclass(frozen=True, eq=False)
class Tunnels:
    """A city's tunnels as a graph, whose vertices are their cells and then their junctions and ends."""

    roads: gpd.GeoDataFrame
    laid: LaidRoads

    @cached_property
    def cells(self) -> Ints:
        """The cells that lie in a tunnel, in the order of their roads and along each."""
        cells = np.flatnonzero((self.laid.road >= 0) & self.roads["tunnel"].to_numpy()[self.laid.road])
        return cells[np.lexsort((self.laid.along_m[cells], self.laid.road[cells]))]

    @cached_property
    def _nodes(self) -> Ints:
        return np.unique(self.roads.loc[self.roads["tunnel"], ["u", "v"]].to_numpy())

    @cached_property
    def _graph(self) -> sparse.csr_array:
        """Join each cell to the next along its road, and a road's first and last cells to its two ends."""
        road, along_m = self.laid.road[self.cells], self.laid.along_m[self.cells]
        first, last = (np.flatnonzero(np.diff(road, **{side: -1})) for side in ("prepend", "append"))
        inner = np.flatnonzero(np.diff(road) == 0)
        u, v = (len(road) + np.searchsorted(self._nodes, self.roads[end].to_numpy()[road]) for end in "uv")
        to_end_m = self.roads["length_m"].to_numpy()[road] - along_m
        length_m = np.concatenate([np.diff(along_m)[inner], along_m[first], to_end_m[last]])
        ends = np.concatenate([inner, first, last]), np.concatenate([inner + 1, u[first], v[last]])
        # scipy takes a length of 0 for no edge, and 32-bit indices alone in its older versions.
        entries = np.maximum(length_m, 1e-6), tuple(end.astype(np.int32) for end in ends)
        return sparse.csr_array(entries, shape=(len(road) + len(self._nodes),) * 2)

    @cached_property
    def is_deep(self) -> Flags:
        """[tunnel cell]: whether it is beyond the reach of every portal, where a tunnel meets open road."""
        is_portal = np.isin(self._nodes, self.roads.loc[~self.roads["tunnel"], ["u", "v"]].to_numpy())
        if not is_portal.any():
            return np.ones(len(self.cells), np.bool_)
        portals = len(self.cells) + np.flatnonzero(is_portal)
        depth_m = dijkstra(self._graph, directed=False, indices=portals, min_only=True)
        return depth_m[: len(self.cells)] > PORTAL_REACH_M

    def locate(self, xy: Floats) -> tuple[Ints, Ints]:
        """Return the positions that are inside a tunnel, and the tunnel cell at which each one is."""
        if not len(self.cells):
            return np.empty(0, np.int64), np.empty(0, np.int64)
        gap_m, cell = KDTree(self.laid.points[self.cells]).query(
            xy, distance_upper_bound=INSIDE_M + TUNNEL_BIT_M
        )
        near = np.flatnonzero(np.isfinite(gap_m))
        points, lines = shapely.points(xy[near]), self.roads.geometry.to_numpy()
        tunnel_m = shapely.distance(points, lines[self.laid.road[self.cells[cell[near]]]])
        point, road = self.roads.sindex.query(points, predicate="dwithin", distance=tunnel_m + _TIE_M)
        is_inside = tunnel_m < INSIDE_M
        is_inside[point[~self.roads["tunnel"].to_numpy()[road]]] = False
        return near[is_inside], cell[near[is_inside]]

    def is_sealed(self, xy: Floats) -> Flags:
        """[position]: whether it is so deep in a tunnel that it reaches nothing outside."""
        inside, cell = self.locate(xy)
        return np.isin(np.arange(len(xy)), inside[self.is_deep[cell]])

    def apply(self, xy: Floats, in_the_open: Lists, range_m: float) -> Lists:
        """Correct the footprints of the units that are inside a tunnel.

        `in_the_open` holds no deep cell. A unit inside reaches along its tunnel as far as the range. It also
        keeps its footprint in the open, unless it is itself deep: the radio works alike in both directions.
        """
        inside, cell = self.locate(xy)
        if not len(inside):
            return in_the_open
        starts, start_of = np.unique(cell, return_inverse=True)
        batch = max(1, _MAX_DISTANCES // self._graph.shape[0])
        within_range = [
            sparse.csr_array(dijkstra(self._graph, directed=False, indices=some, limit=range_m) <= range_m)
            for some in np.split(starts, range(batch, len(starts), batch))
        ]
        unit, reached = sparse.vstack(within_range, format="csr")[start_of][:, : len(self.cells)].nonzero()

        footprints = in_the_open.matrix(len(self.laid.square), np.bool_)
        is_sealed = np.isin(np.arange(len(xy)), inside[self.is_deep[cell]])
        footprints.data &= ~np.repeat(is_sealed, in_the_open.sizes)
        ends = inside[unit].astype(np.int32), self.cells[reached].astype(np.int32)
        return Lists.of(footprints + sparse.csr_array((np.ones(len(unit), np.bool_), ends), footprints.shape))
