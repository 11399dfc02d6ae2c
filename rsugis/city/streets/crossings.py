"""Let controlled vehicles cross an excluded area, but not circle in it, which would be waiting by stealth."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from rsugis.arrays import Flags, Ints

# A crossing is left out if the way round, or by another crossing, takes at most this many times as long.
# A vehicle can gain by crossing to and fro, so only those that spare a long detour stay.
_DETOUR = 5


def keep_crossings(moves: csr_array, closed: Flags) -> tuple[Ints, csr_array]:
    """Replace the `closed` nodes by one-way chains of copies, each from one open node to another.

    Return the old node that each new one stands for, the open ones first, and the new moves. An open node
    reaches all the open nodes that it reached before.
    """
    tail, head = moves.nonzero()
    nodes = np.flatnonzero(~closed).tolist()
    number = np.cumsum(~closed) - 1
    outside = ~closed[tail] & ~closed[head]
    links = np.array([number[tail[outside]], number[head[outside]]])
    graph = _graph(links, len(nodes))

    # A search starts at a twin of its entry and goes on only from closed nodes, so it ends at the exits.
    count, touches = len(closed), closed[tail] | closed[head]
    through = _graph(np.array([np.where(closed[tail], tail, count + tail), head])[:, touches], 2 * count)
    for entry in np.unique(tail[~closed[tail] & closed[head]]):
        slots, previous = dijkstra(through, indices=count + entry, return_predecessors=True)
        exits = np.flatnonzero(np.isfinite(slots[:count]) & ~closed)
        exits = exits[np.argsort(slots[exits], kind="stable")]
        allowed = _DETOUR * slots[exits]
        while len(exits):
            too_far = dijkstra(graph, indices=number[entry], limit=allowed[-1])[number[exits]] > allowed
            if not too_far.any():
                break
            way = [exits[too_far.argmax()]]
            while way[-1] != count + entry:
                way.append(previous[way[-1]])
            chain = [number[entry], *range(len(nodes), len(nodes) + len(way) - 2), number[way[0]]]
            nodes += way[-2:0:-1]
            links = np.hstack([links, [chain[:-1], chain[1:]]])
            graph = _graph(links, len(nodes))
    return np.array(nodes, np.int64), graph.astype(np.bool_)


def _graph(links: Ints, nodes: int) -> csr_array:
    return csr_array((np.ones(links.shape[1]), tuple(links.astype(np.int32))), shape=(nodes, nodes))
