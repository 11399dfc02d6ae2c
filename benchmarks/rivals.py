"""Solve time against general tools on the same problem: HiGHS, and spopt's MCLP."""

import multiprocessing
from dataclasses import replace

import numpy as np
from porto import BUDGETS, city_problem, heading, problem_of, row, study, timed, timed_solve

from rsugis.arrays import Lists
from rsugis.solver.internal import Clock, Options
from rsugis.solver.local_search import Builder
from rsugis.solver.mip import run_highs
from rsugis.solver.search import Search, Workspace

# HiGHS is given this many times our own time, which is enough to settle a target of 20 times.
HIGHS_MULTIPLE = 25
HIGHS_LEAST_SECONDS = 10
SPOPT_SECONDS = 600
SITES_PER_UNIT = 50


def highs(cities) -> bool:
    heading(
        "Against HiGHS, both to a gap of 1%", "problem", "budget", "auto", "covers", "gap", "HiGHS", "covers",
        "gap", "ratio",
    )  # fmt: skip
    cell_model = problem_of(study(cities, coverage="cell"), transit=500)
    problems = {
        "Porto, defaults": (city_problem(cities, "porto")[0], BUDGETS[:2]),
        "São Paulo, defaults": (city_problem(cities, "sao_paulo")[0], (27_000, 400_000)),
        "Porto, poles only": (problem_of(study(cities, buses=False)), BUDGETS),
        "Porto, cell model, buses at 500": (cell_model, BUDGETS),
    }
    met = []
    for name, (problem, budgets) in problems.items():
        for budget in budgets:
            unrouted = replace(problem, driving=None)
            solution, ours = timed_solve(unrouted, budget, runs=3)
            limit = max(HIGHS_LEAST_SECONDS, HIGHS_MULTIPLE * ours)
            covered, bound, theirs = _highs_within(unrouted, budget, limit)
            assert covered <= solution.upper_bound and solution.covered <= bound * (1 + 1e-6)
            finished = theirs < limit
            met.append(solution.gap <= 0.01 and theirs >= 20 * ours)
            row(
                name, f"{budget:,}", f"{ours:.2f} s", f"{solution.covered / problem.total:.2%}",
                f"{solution.gap:.2%}", f"{theirs:.1f} s" + " (limit)" * (not finished),
                f"{covered / problem.total:.2%}",
                f"{1 - covered / bound:.2%}" if bound < problem.total else "no bound",
                "over " * (not finished) + f"{theirs / ours:.0f}",
            )  # fmt: skip
    return all(met)


def _highs_within(problem, budget, limit):
    """Return what HiGHS covers, its bound and its seconds. It can overrun its limit, so it runs apart."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        start = pool.apply(_greedy_start, (problem, budget, limit))  # which also loads the compiled code
        try:
            return pool.apply_async(_highs, (problem, budget, limit)).get(1.1 * limit + 2)
        except multiprocessing.TimeoutError:
            return start, problem.total, limit


def _started_search(problem, budget, limit) -> Search:
    search = Search(Workspace(problem), budget, Options(0, clock=Clock(limit)))
    Builder(search, 0).fill_around(search.workspace.no_routes)
    return search


def _greedy_start(problem, budget, limit) -> float:
    return _started_search(problem, budget, limit).covered


def _highs(problem, budget, limit):
    search, starting = timed(_started_search, problem, budget, limit)
    seconds = starting + timed(run_highs, search, search.counts)[1]
    return search.covered, search.upper_bound, limit if search.is_open(0) else min(seconds, limit)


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
