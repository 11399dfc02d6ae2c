"""Find the units that are never needed, because another at the same price covers all that they do.

Any plan can hold the other unit in place of such a one, or do without it if it holds both. Left in, twins
make branching useless: ruling one out only brings in the next.
"""

import numpy as np

from rsugis.arrays import Flags, Floats, Ints, Lists, kernel
from rsugis.solver.elements import Elements


def dominated(elements: Elements, costs: Floats) -> Flags:
    """Flag such columns, among the sites and among the vehicles. Of twins, the first is kept."""
    sites, found = len(elements.fixed_groups.start) - 1, np.zeros(len(costs), np.bool_)
    for columns, covers, covered_by in (
        (slice(sites), elements.fixed_groups, elements.group_fixed),
        (slice(sites, None), elements.vehicle_elements, elements.element_vehicles),
    ):
        _flag(covers, covered_by, costs[columns], np.full(len(covers.sizes), -1, np.int64), found[columns])
    return found


@kernel
def _flag(covers: Lists, covered_by: Lists, costs: Floats, kept_up_to: Ints, found: Flags) -> None:
    """Go through each column's items, following the rivals that have held every one so far."""
    start, items = covers
    for column in range(len(costs)):
        first, size, has_rival = start[column], start[column + 1] - start[column], True
        for at in range(first, first + size):
            has_rival = False
            for rival in covered_by.items[covered_by.start[items[at]] : covered_by.start[items[at] + 1]]:
                if at == first:
                    more = start[rival + 1] - start[rival] - size
                    holds = costs[rival] == costs[column] and (more > 0 or (more == 0 and rival < column))
                else:
                    holds = kept_up_to[rival] == at - 1
                if holds:
                    kept_up_to[rival], has_rival = at, True
            if not has_rival:
                break
        found[column] = has_rival
