"""HiGHS's part: to finish a town, solve a small problem exactly, and find routes if all else fails."""

import itertools
import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from rsugis.arrays import Floats, Ints, sums
from rsugis.errors import LimitError
from rsugis.solver.constrained.offer import Offer
from rsugis.solver.constrained.relaxation import money_beside, whole_unit_rows
from rsugis.solver.constrained.terms import Layout, Terms
from rsugis.solver.exact import MAX_COEFFICIENTS, IntegerProgramme
from rsugis.solver.highs import Programme, maximise
from rsugis.solver.problem import Problem

MAX_WAYS_TO_FIT = 1_000
_LAST_RESORT_COEFFICIENTS, _LAST_RESORT_NODES = 50_000, 1_000


def programme_of(offer: Offer, budgets: Floats) -> Programme:
    """Return the best choice of an offer's columns. Its value leaves out what the base covers."""
    elements, columns, parts = offer.elements, len(offer.candidate), len(offer.part_column)
    sites, weighty = len(elements.fixed_groups.sizes), np.flatnonzero(elements.weight > 0)
    by_site = elements.group_fixed.matrix(sites)[elements.group]
    by_part = sparse.hstack([by_site, elements.element_vehicles.matrix(parts - sites)], format="csr")[weighty]
    weighty, by_part = weighty[np.diff(by_part.indptr) > 0], by_part[np.diff(by_part.indptr) > 0]
    weight, district = elements.weight[weighty], offer.part_district[by_part.indices[by_part.indptr[:-1]]]
    cover = sparse.csr_array(
        (by_part.data, offer.part_column[by_part.indices], by_part.indptr), (len(weighty), columns)
    )
    short = np.flatnonzero(offer.lacking)
    shares = sparse.csr_array(
        (weight / np.where(offer.lacking, offer.lacking, 1)[district], (district, np.arange(len(weighty)))),
        (len(offer.lacking), len(weighty)),
    )
    counts, least, _ = whole_unit_rows(offer)
    blocks = [
        [cover, -sparse.eye_array(len(weighty))],
        [None, shares[short]],
        [counts[short], None],
        [offer.stretches, None],
        [sparse.csr_array(-offer.prices / offer.usual_prices[:, None]), None],
    ]
    row_lower = np.concatenate(
        [
            np.zeros(len(weighty)),
            np.ones(len(short)),
            least[short],
            offer.lacking_poles,
            -money_beside(offer, budgets) / offer.usual_prices,
        ]
    )
    objective = np.concatenate([np.zeros(columns), weight])
    return Programme(
        objective, np.zeros_like(objective), np.ones_like(objective),
        sparse.block_array(blocks, format="csr"), row_lower, np.full_like(row_lower, np.inf), columns,
    )  # fmt: skip


def ways_to_fit(terms: Terms, budgets: Floats) -> list[Layout]:
    """List the layouts of required units and a count for each rotating fleet, that the budgets allow."""
    least, ranges = terms.least, []
    spare = budgets * (1 + 1e-9) - terms.spending(least)
    for first, last, prices in zip(least.fitted, terms.most.fitted, terms.fleet_prices.T, strict=True):
        more = (spare[prices > 0] // prices[prices > 0]).min(initial=last - first)
        ranges.append(range(first if prices.any() else last, first + int(more) + 1))
    ways, pairs = math.prod(map(len, ranges)), len(terms.problem.slot_period) * len(terms.cell_district)
    if ways > MAX_WAYS_TO_FIT or (ranges and pairs > 10 * MAX_COEFFICIENTS):
        raise LimitError(
            "method",
            f"the exact method would try {ways:,} ways to fit the fleets, each on {pairs:,} cells and slots; "
            f"the limits are {MAX_WAYS_TO_FIT:,} and {10 * MAX_COEFFICIENTS:,}",
            "Use --method auto, which also proves its gap; or fewer fleets, fewer --hours or a smaller area.",
        )
    layouts = (replace(least, fitted=np.array(counts, np.int64)) for counts in itertools.product(*ranges))
    return [layout for layout in layouts if terms.fits(layout, budgets)]


def with_fleets_fitted(terms: Terms, fitted: Ints) -> tuple[Problem, float]:
    """Return the problem that these counts leave, in which nothing rotates, and the demand that they cover.

    Its budget for upkeep is what the fleets leave.
    """
    problem, elements = terms.problem, terms.workspace.elements
    if problem.rotation is None:
        return problem, 0.0
    missed = terms.missed(Layout(np.zeros_like(terms.least.chosen), fitted, terms.least.routes))
    weights, passed = problem.weights[problem.slot_period], elements.passed
    weights[passed.items, np.repeat(np.arange(weights.shape[1]), passed.sizes)] *= missed[
        elements.passed_element
    ]
    left = sums(terms.cell_district, weights.sum(axis=0), terms.districts)
    lacking = np.maximum(terms.needs - (terms.demand - left), 0)
    minimums, upkeep = problem.minimums, problem.upkeep
    rest = replace(
        problem,
        weights=weights,
        slot_period=np.arange(len(weights), dtype=np.int32),
        tracks=np.where(terms.rotation.duty_fleet[:, None] < 0, problem.tracks, -1).astype(np.int32),
        owned=problem.owned & terms.most.chosen,
        required=terms.least.chosen & ~problem.owned,
        rotation=None,
        minimums=minimums and replace(minimums, shares=(lacking / np.where(left > 0, left, 1))[:-1]),
        upkeep=upkeep
        and replace(upkeep, budget=max(upkeep.budget - float(upkeep.fleet_costs @ fitted), 0.0)),
    )
    return rest, float((terms.demand - left).sum())


def routes_that_suffice(terms: Terms, count: int) -> Ints | None:
    """Seek so many routes as meet the minimums beside every other unit, if the problem is small."""
    problem, driving = terms.problem, terms.problem.driving
    assert driving is not None
    if len(driving.shift) * len(driving.positions) * len(terms.cell_district) > _LAST_RESORT_COEFFICIENTS:
        return None
    rest = with_fleets_fitted(terms, terms.most.fitted)[0]
    free = replace(rest, costs=np.zeros_like(rest.costs), controlled_cost=0.0, upkeep=None)
    programme = IntegerProgramme(free, 0.0, range(count, count + 1))
    values = maximise(
        programme.programme, ceiling=problem.total, gap=0.5, seconds=math.inf, must_stop=lambda: False,
        nodes=_LAST_RESORT_NODES,
    ).values  # fmt: skip
    if values is None:
        return None
    layout = replace(terms.most, routes=programme.decode(values)[1])
    return layout.routes if terms.meets(layout, terms.covered(layout)) else None
