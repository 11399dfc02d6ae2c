"""The time to a proof, and the plans, against HiGHS on the same problem."""

import multiprocessing
from dataclasses import replace

from porto import BUDGETS, city_problem, heading, problem_of, row, study, timed, timed_solve

from rsugis.solver.internal import Clock, Options
from rsugis.solver.local_search import Builder
from rsugis.solver.mip import run_highs
from rsugis.solver.search import Search, Workspace

# HiGHS is given this many times our own time, which is enough to settle a target of 20 times.
HIGHS_MULTIPLE = 25
HIGHS_LEAST_SECONDS = 10


def highs(cities) -> bool:
    heading(
        "Against HiGHS, both to a gap of 1%", "problem", "budget", "auto", "covers", "gap", "HiGHS", "covers",
        "gap", "ratio",
    )  # fmt: skip
    problems = {
        "Porto, defaults": (city_problem(cities, "porto")[0], BUDGETS[:2]),
        "São Paulo, defaults": (city_problem(cities, "sao_paulo")[0], (27_000, 400_000)),
        "Porto, poles only": (problem_of(study(cities, buses=False)), BUDGETS),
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
