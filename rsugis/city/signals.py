"""Signalised junctions. A map has a signal at each stop line, but agencies count junctions."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from rsugis.arrays import Flags, Floats, Ints, linked_groups

#: A pole this close to a node of a signalised junction equips it.
AT_JUNCTION_M = 30.0
# Signalised nodes that are this close are one junction, as where two dual carriageways cross.
_ONE_JUNCTION_M = 50.0


@dataclass(frozen=True, eq=False)
class SignalJunctions:
    """A city's signalised nodes, by junction. Each junction's nodes are listed from its middle outwards."""

    node: Ints  # [member]: its row of the city's nodes
    node_xy: Floats  # [member, 2]
    junction: Ints  # [member], rising

    def __len__(self) -> int:
        return int(self.junction[-1]) + 1 if len(self.junction) else 0

    @property
    def xy(self) -> Floats:
        """[junction, 2]: the node that is nearest to its middle."""
        return self.node_xy[np.diff(self.junction, prepend=-1) != 0]

    def in_the_open(self, roads: pd.DataFrame) -> Flags:
        """[member]: whether a road that is no tunnel meets it."""
        return np.isin(self.node, roads.loc[~roads["tunnel"], ["u", "v"]].to_numpy())

    def junction_at(self, xy: Floats) -> Ints:
        """Return the one junction that a pole at each position equips, or -1."""
        member = KDTree(self.node_xy).query(xy, distance_upper_bound=AT_JUNCTION_M)[1]
        return np.append(self.junction, -1)[member]

    def equipped(self, pole_xy: Floats) -> Flags:
        """[junction]: whether one of these poles stands at it."""
        return np.isin(np.arange(len(self)), self.junction_at(pole_xy))


def group_signals(nodes: pd.DataFrame) -> SignalJunctions:
    """Group the signalised nodes of `City.nodes` into junctions."""
    node = np.flatnonzero(nodes["signal"].to_numpy(np.bool_))
    xy = nodes[["x", "y"]].to_numpy(np.float64)[node]
    junction = linked_groups(KDTree(xy).query_pairs(_ONE_JUNCTION_M, output_type="ndarray"), len(node))
    middle = pd.DataFrame(xy).groupby(junction).transform("mean").to_numpy()
    order = np.lexsort((np.hypot(*(xy - middle).T), junction))
    return SignalJunctions(node[order], xy[order], junction[order])
