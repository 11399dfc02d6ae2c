"""Once every rotating fleet has its count, the rest is the usual problem on the demand that they leave."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rsugis.arrays import Flags, Ints
from rsugis.solver.problem import Problem
from rsugis.solver.rotation.fitting import Fitting
from rsugis.solver.rotation.reach import Columns, columns_of
from rsugis.solver.rotation.search import RotationSearch, reach_of
from rsugis.solver.search import Search, Workspace


def rotates(columns: Columns) -> Flags:
    """Return `[column]`: whether it is a fleet of more than one."""
    return np.pad(columns.vehicles > 1, (columns.sites, 0))


def solve_pinned(
    search: RotationSearch, counts: Ints, controlled: int | None, method: Callable[[Search], str]
) -> tuple[Search, float]:
    """Hold the rotating fleets at these counts, `[column]`, and offer the plan that `method` then finds.

    Returns its search, and what the rotating fleets cover alone.
    """
    problem, columns, sites = search.problem, search.columns, search.columns.sites
    is_rotating, track_column = rotates(columns), sites + columns_of(problem)[1]
    counts = np.where(is_rotating, counts, 0)
    tracks = np.flatnonzero(~is_rotating[track_column] & (columns.most[track_column] > 0))
    kept = np.concatenate([np.arange(sites), track_column[tracks]])
    forced = columns.least[kept] > 0
    pinned = replace(
        problem, tracks=problem.tracks[tracks], costs=np.where(forced, 0.0, columns.costs[kept]),
        owned=forced, required=None, rotation=None,
    )  # fmt: skip
    if counts.any():
        pinned = _on_what_is_left(search, pinned, counts)
    counts = np.maximum(counts, columns.least)
    least = (controlled or 0) * problem.controlled_cost
    budget = max(search.budget - problem.required_cost - columns.spent(counts), least)

    with search.inner(Workspace(pinned), budget, controlled) as inner:
        method(inner)
    assert inner.incumbent is not None
    counts[kept], certain = inner.incumbent.chosen, problem.total - pinned.total
    search.offer_counts(certain + inner.covered, counts, inner.incumbent.routes)
    return inner, certain


def _on_what_is_left(search: RotationSearch, pinned: Problem, counts: Ints) -> Problem:
    """Weigh each pair by the chance that these counts miss it. Each slot is then a period of its own."""
    reach, elements = reach_of(search.workspace), search.workspace.elements
    left = Fitting(reach, search.columns, counts).chances_left()[reach.merged_into]
    weights, cells = pinned.weights[pinned.slot_period], np.arange(len(elements.passed.sizes))
    weights[elements.passed.items, np.repeat(cells, elements.passed.sizes)] *= left[elements.passed_element]
    return replace(pinned, weights=weights, slot_period=np.arange(len(weights), dtype=np.int32))
