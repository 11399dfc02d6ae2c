"""Solve time against general tools on the same problem: HiGHS, and spopt's MCLP."""

import multiprocessing
from dataclasses import replace

import numpy as np
from porto import BUDGETS, heading, problem_of, row, study, timed, timed_solve

from rsugis.arrays import Lists
from rsugis.solver.exact import run_highs
from rsugis.solver.search import Search, Workspace

HIGHS_SECONDS = 60
SPOPT_SECONDS = 600
SITES_PER_UNIT = 50


def highs(cities) -> bool:
    heading(
        "Against HiGHS, both to a gap of 1%", "problem", "budget", "auto", "HiGHS", "HiGHS's gap", "ratio"
    )
    problems = {
        "sites, range model": problem_of(study(cities, buses=False)),
        "sites and buses at 500, cell model": problem_of(study(cities, coverage="cell"), transit=500),
    }
    ratios = []
    for name, problem in problems.items():
        for budget in BUDGETS:
            solution, ours = timed_solve(problem, budget)
            search = Search(Workspace(problem), budget, 0, gap=0.01, time_limit=HIGHS_SECONDS)
            theirs = min(timed(run_highs, search)[1], HIGHS_SECONDS)
            assert solution.gap <= 0.01 and search.covered <= solution.upper_bound
            gap = f"{1 - search.covered / search.upper_bound:.2%}" if search.incumbent else "no plan"
            ratios.append(theirs / ours)
            limit = " (limit)" * (theirs == HIGHS_SECONDS)
            row(name, f"{budget:,}", f"{ours:.2f} s", f"{theirs:.1f} s{limit}", gap, f"{ratios[-1]:.0f}")
    return min(ratios) >= 20


def spopt(cities) -> bool:
    """Time a few sites near the centre, then as many as spopt should manage in ten minutes, or fewer."""
    heading(
        "Against spopt's MCLP, sites in the range model",
        "sites",
        "cells",
        "units",
        "auto",
        "auto covers, of spopt's",
        "spopt",
        "ratio",
    )
    prepared = study(cities, buses=False)
    whole, xy = problem_of(prepared), prepared._stages.sites[["x", "y"]].to_numpy()
    by_distance = np.argsort(np.hypot(*(xy - np.median(xy, axis=0)).T))
    sites, last = 600, False
    while True:
        problem, units = _cut(whole, by_distance[:sites]), sites // SITES_PER_UNIT
        solution, ours = timed_solve(problem, units * problem.costs[0])
        covers = problem.footprints.matrix(problem.weights.shape[1])
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            try:
                best, theirs = pool.apply_async(_mclp, (covers, problem.cell_demand, units)).get(
                    SPOPT_SECONDS
                )
            except multiprocessing.TimeoutError:
                row(f"{sites:,}", f"{covers.shape[1]:,}", units, f"{ours:.3f} s", "", "did not finish", "")
                sites, last = int(0.85 * sites), True
                continue
        assert best <= solution.upper_bound * (1 + 1e-6)
        ratio = theirs / ours
        row(
            f"{sites:,}",
            f"{covers.shape[1]:,}",
            units,
            f"{ours:.3f} s",
            f"{solution.covered / best:.2%}",
            f"{theirs:.0f} s",
            f"{ratio:,.0f}",
        )
        if last:
            return ratio >= 100
        # Its model is dense, so its time grows with sites times cells.
        sites, last = int(sites * (0.7 * SPOPT_SECONDS / theirs) ** 0.5), True


def _cut(problem, sites):
    """Keep some sites, and the cells that they reach."""
    footprints = problem.footprints.take(problem.sites[sites])
    cells, items = np.unique(footprints.items, return_inverse=True)
    return replace(
        problem,
        weights=np.ascontiguousarray(problem.weights[:, cells]),
        footprints=Lists(footprints.start, items.astype(np.int32)),
        sites=np.arange(len(sites), dtype=np.int32),
        costs=problem.costs[sites],
        owned=problem.owned[sites],
    )


def _mclp(covers, demand, units):
    import pulp
    from spopt.locate import MCLP

    def solve():
        model = MCLP.from_cost_matrix(1 - covers.T.toarray(), demand, service_radius=0.5, p_facilities=units)
        return model.solve(pulp.HiGHS(msg=False, gapRel=0.01), results=False).problem.objective.value()

    return timed(solve)
