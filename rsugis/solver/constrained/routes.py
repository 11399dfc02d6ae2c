"""Routes for a constrained plan: those that the requirements cannot do without, and others worth a try."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from rsugis.arrays import Floats, Ints
from rsugis.solver.constrained.programmes import routes_that_suffice
from rsugis.solver.constrained.refusals import district_out_of_reach, stretch_out_of_reach
from rsugis.solver.constrained.terms import Layout, Terms
from rsugis.solver.paths import Router
from rsugis.solver.search import MAX_CONTROLLED

_ROUNDS = 4  # of routing each vehicle again


def needed_routes(terms: Terms, controlled: int | None) -> Ints:
    """Return routes beside which the other units can meet the requirements: `controlled` of them, or few.

    Raises:
        InputError: If none are found. It names the stretch, or the district and the most that it can have.
    """
    if (empty := terms.empty_stretches(terms.most)).any():
        raise stretch_out_of_reach(terms, empty)
    routes = terms.workspace.greedy_routes(controlled) if controlled else terms.most.routes
    if not terms.needs.any():
        return routes
    if controlled:
        return _fixed_number(terms, routes)
    covered = terms.covered(terms.most)
    may_drive = controlled is None and terms.problem.driving is not None
    while may_drive and (short := covered < terms.needs).any() and len(routes) < MAX_CONTROLLED:
        more = np.vstack([routes, _best_route(terms, replace(terms.most, routes=routes), short)])
        reached = terms.covered(replace(terms.most, routes=more))
        if may_drive := bool(((reached - covered)[short] > 1e-12 * terms.demand[short]).any()):
            routes, covered = more, reached
    if (covered < terms.needs).any():
        raise district_out_of_reach(terms, covered, proven=not may_drive)
    return routes


def nearby_routes(
    terms: Terms, best: Layout, worth: Floats, is_open: Callable[[int], bool]
) -> Iterator[Layout]:
    """Yield a layout with its vehicles routed again, with one fewer, and with one more.

    Each district's demand has this `worth`. `is_open` says which numbers of vehicles could do better.
    """
    count, routes = len(best.routes), best.routes.copy()
    if count and is_open(count):
        for vehicle in range(count):
            others = replace(best, routes=np.delete(routes, vehicle, axis=0))
            routes[vehicle] = _best_route(terms, others, worth, settled=True)
        yield replace(best, routes=routes)
    if is_open(count - 1):
        yield replace(best, routes=routes[:-1])
    if is_open(count + 1):
        further = _best_route(terms, terms.with_routes(routes), worth, settled=True)
        yield replace(best, routes=np.vstack([routes, further]))


def _fixed_number(terms: Terms, routes: Ints) -> Ints:
    """Send the vehicles to the districts that fall short, the more so the longer they do."""
    urgency, layout = np.zeros(terms.districts), replace(terms.least, routes=routes.copy())
    # First to save on other units; and then, if that is not enough, to where no other unit can help.
    for turn in range(len(routes) * (1 + _ROUNDS)):
        if turn >= len(routes):
            layout = replace(terms.most, routes=layout.routes)
        if (short := terms.covered(layout) < terms.needs).any():
            urgency[short] = np.maximum(2 * urgency[short], 1 / terms.needs[short])
            others = replace(layout, routes=np.delete(layout.routes, turn % len(routes), axis=0))
            layout.routes[turn % len(routes)] = _best_route(
                terms, others, urgency, settled=turn < len(routes)
            )
        elif turn >= len(routes):
            return layout.routes
    covered = terms.covered(replace(terms.most, routes=layout.routes))
    if (covered >= terms.needs).all():
        return layout.routes
    if (found := routes_that_suffice(terms, len(routes))) is None:
        raise district_out_of_reach(terms, covered, proven=False)
    return found


def _best_route(terms: Terms, beside: Layout, worth: Floats, *, settled: bool = False) -> Ints:
    """Return the route that adds most to a layout, where each district's demand has this `worth`.

    A `settled` route moves only for the usual gain, so that its itinerary is short.
    """
    problem, driving = terms.problem, terms.problem.driving
    assert driving is not None
    router = Router(replace(problem, weights=problem.weights * worth[terms.cell_district]), driving)
    weighted = router.weighted(terms.workspace.elements, terms.missed(beside))
    return weighted.route(beside.routes, move_cost=driving.move_cost * settled)[0]
