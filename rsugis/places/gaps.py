"""Gaps along a course: the longest that a layout leaves, and the sets of sites that keep them all short."""

import numpy as np

from rsugis.arrays import Ints, Lists, count_up, starts_of
from rsugis.places.courses import Course, runs_of


def longest_gap(course: Course, reached: Lists) -> Ints:
    """Return the longest run of spots that no pole reaches. `reached` is [pole] -> spots."""
    is_open = np.ones(len(course), np.bool_)
    is_open[reached.items] = False
    return max(runs_of(is_open, course.is_loop), key=len, default=np.empty(0, np.int64))


def most_steps(course: Course, max_gap_m: float) -> int:
    """Return how many spots in a row may be out of reach."""
    return int(max_gap_m / course.step_m + 1e-9)


def sites_by_stretch(course: Course, reached: Lists, max_gap_m: float) -> tuple[Lists, Ints]:
    """List the sites that reach each stretch that is just too long for a gap, and give its middle spot.

    `reached` is [site] -> spots. A stretch is left out if the one beside it has only some of its sites.
    """
    spots, width = len(course), most_steps(course, max_gap_m) + 1
    if width > spots:
        return Lists(np.zeros(1, np.int64), np.empty(0, np.int32)), np.empty(0, np.int64)
    site, spot = np.repeat(np.arange(len(reached.sizes)), reached.sizes), reached.items.astype(np.int64)
    stretches = spots if course.is_loop else spots - width + 1
    if course.is_loop:
        again = spot < width - 1
        site, spot = np.append(site, site[again]), np.append(spot, spot[again] + spots)
    order = np.lexsort((spot, site))
    site, spot = site[order], spot[order]

    # Stretch s holds the spots from s to s + width - 1. A site serves spans of them, `first` to `last`.
    opens = (np.diff(site, prepend=-1) != 0) | (np.diff(spot, prepend=0) > width)
    first = np.maximum(spot[opens] - width + 1, 0)
    last = np.minimum(spot[np.roll(opens, -1)], stretches - 1)

    # The sites change only at these stretches. They are fewest after one has left, and before one joins.
    joins, leaves = np.append(first, stretches), np.append(0, last + 1)
    changes = np.union1d(joins, leaves)
    kept = changes[:-1][np.isin(changes[:-1], leaves) & np.isin(changes[1:], joins)]
    low, high = np.searchsorted(kept, first), np.searchsorted(kept, last, side="right")
    span, offset = count_up(high - low)
    stretch, member = low[span] + offset, site[opens][span]
    start = starts_of(np.bincount(stretch, minlength=len(kept)))
    return Lists(start, member[np.lexsort((member, stretch))].astype(np.int32)), (kept + width // 2) % spots


def strictest(sites: Lists, site_count: int) -> Ints:
    """Return the lists that hold no other list whole. Of equal lists, the first is kept."""
    matrix, sizes = sites.matrix(site_count, np.int32), sites.sizes
    shared = (matrix @ matrix.T).tocoo()
    holds_other = shared.data == sizes[shared.col]
    is_implied = holds_other & ((sizes[shared.row] > sizes[shared.col]) | (shared.row > shared.col))
    return np.setdiff1d(np.arange(len(sizes)), shared.row[is_implied])
