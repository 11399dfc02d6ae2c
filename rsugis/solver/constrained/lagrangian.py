"""The terms, priced into a problem that has none, so that the solver's other methods can bound it.

With multipliers μ for the districts and ν for the stretches, a plan that keeps the terms covers no more than
Σ (1 + μ) covered + Σ ν [the stretch has a pole] − Σ μ need − Σ ν. And if it keeps both budgets, it keeps any
weighted sum of them.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rsugis.arrays import Floats, Lists
from rsugis.solver.constrained.terms import Terms
from rsugis.solver.problem import Problem
from rsugis.solver.search import Workspace


class Priced(NamedTuple):
    """No plan that keeps the terms covers more than the best plan of this problem, less what is `owed`."""

    workspace: Workspace
    budget: float
    owed: float


def price_in(terms: Terms, budgets: Floats, scales: Floats, stretch_worth: Floats, rates: Floats) -> Priced:
    """Take 1 + μ for each district, ν for each stretch, and the weight of each budget."""
    problem, rotation = terms.problem, terms.problem.rotation

    def mixed(prices: Floats) -> Floats:
        return prices[0] if not rates[1] else prices[1] if not rates[0] else rates @ prices / rates.sum()

    priced = replace(
        problem,
        weights=problem.weights * scales[terms.cell_district],
        costs=mixed(terms.prices),
        controlled_cost=float(mixed(terms.controlled_prices)),
        rotation=rotation and replace(rotation, costs=mixed(terms.fleet_prices)),
        minimums=None,
        quotas=(),
        upkeep=None,
    )
    if (binding := np.flatnonzero(stretch_worth > 0)).size:
        stretches = terms.stretches[binding][:, : len(problem.sites)]
        workspace = Workspace(_with_cells_for(priced, stretches, stretch_worth[binding]))
    else:
        elements = terms.workspace.elements
        weight = elements.weight * scales[terms.group_district][elements.group]
        workspace = Workspace(priced, elements._replace(weight=weight))
    owed = (scales - 1) @ terms.needs + stretch_worth.sum()
    return Priced(workspace, float(mixed(budgets)) * (1 + 1e-12), float(owed) * (1 - 1e-12))


def _with_cells_for(problem: Problem, stretches: sparse.csr_array, worth: Floats) -> Problem:
    """Give each stretch a cell of that worth, which only a pole at one of its sites covers."""
    by_site = problem.footprints.take(problem.sites).matrix(problem.weights.shape[1])
    footprints = Lists.of(sparse.hstack([by_site, stretches.T], format="csr"))
    in_one_slot = np.tile(worth / len(problem.slot_period), (len(problem.weights), 1))
    return replace(
        problem,
        weights=np.hstack([problem.weights, in_one_slot]),
        footprints=problem.footprints.then(footprints),
        sites=(len(problem.footprints.sizes) + np.arange(len(problem.sites))).astype(np.int32),
    )
