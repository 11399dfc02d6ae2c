"""Choose the counts of the fleets together with the poles and the routes, and bound the best such plan."""

import numpy as np

from rsugis.errors import InputError
from rsugis.solver.rotation.search import RotationSearch, fitting_beside


def run_rotation(search: RotationSearch, method: str) -> str:
    """Run a method on a problem with rotation, and say why it ended."""
    if method == "paper":
        raise InputError(
            "method",
            "the paper's algorithm keeps each fitted bus on one duty, so it needs --rotation none",
            "Use --method auto or exact, or --rotation none.",
        )
    columns = search.columns
    for count in search.counts:
        routes, money = search.workspace.greedy_routes(count), search.money(count)
        fitting, routed = fitting_beside(search.workspace, routes)
        fitting.fill(money, slack=0.05)
        search.offer_counts(routed + fitting.covered, fitting.counts, routes)
        # A unit adds no more to any plan with this one's units than it adds to this plan.
        plain, _ = fitting_beside(search.workspace, routes[:0], fitting.counts)
        rate = np.where(plain.counts < columns.most, plain.gains() * plain.per_cost, 0).max(initial=0)
        search.cap(count, plain.covered + rate * (money or 1) + count * search.route_ceiling())
        if search.must_stop:
            break
    return "stalled" if any(map(search.is_open, search.counts)) else "gap"
