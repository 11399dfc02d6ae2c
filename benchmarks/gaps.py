"""The proven gap across cities, budgets, fleets, prices and zones; and whose fault a wide one is."""

from itertools import product

import numpy as np
from pipeline import default_run_seconds
from porto import BUDGETS, CITIES, city_problem, heading, problem_of, row, study, timed

from rsugis.solver import solve
from rsugis.solver.account import paper_covered
from rsugis.solver.clock import Clock
from rsugis.solver.methods import Options, solve_in
from rsugis.solver.search import Workspace

SMALL_BUDGETS = (8_000, 12_000, 19_000, 27_000, 40_000, 66_000, 100_000, 400_000)
NARROW_GAP = 0.001
# Three vehicles at the default 100,000 do not fit the smallest budget.
CHEAPER_VEHICLE = 50_000
CUT_OUT = {"bbox": (-8.618, 41.144, -8.604, 41.153), "hours": "12:00-12:05"}


def small_budgets(cities) -> bool:
    allowed = default_run_seconds(cities)
    heading("Proven gap at small budgets", "city", *(f"{budget:,}" for budget in SMALL_BUDGETS))
    gaps, longest = [], 0.0
    for name in CITIES:
        problem, reading = city_problem(cities, name)
        runs = [timed(solve, problem, budget) for budget in SMALL_BUDGETS]
        row(CITIES[name].title, *(_cell(*run, 0.01) for run in runs))
        gaps += [solution.gap for solution, _ in runs]
        longest = max(longest, *(reading + seconds for _, seconds in runs))
    print(
        f"\n{sum(gap <= 0.01 for gap in gaps)} of {len(gaps)} reach 1%. The longest takes {longest:.0f} s "
        f"with its reading; Porto's default run takes {allowed:.0f} s."
    )
    return np.max(gaps) <= 0.01 and longest <= allowed


def narrow_gaps(cities) -> bool:
    allowed = 10 * default_run_seconds(cities)
    heading("A gap of 0.1% on request", "city", "100,000", "400,000", "2,500,000")
    met = []
    for name in list(CITIES)[1:]:
        budgets = (100_000, 400_000, 2_500_000) if name == "porto" else (100_000, 400_000)
        problem, _ = city_problem(cities, name)
        runs = [timed(solve, problem, budget, gap=NARROW_GAP) for budget in budgets]
        row(CITIES[name].title, *(_cell(*run, NARROW_GAP) for run in runs), *[""] * (3 - len(runs)))
        met += [solution.gap <= NARROW_GAP and seconds <= allowed for solution, seconds in runs]
    print(f"\n{sum(met)} of {len(met)} reach 0.1% within {allowed:.0f} s, ten times Porto's default run.")
    return all(met)


def gaps(cities) -> bool:
    heading("Proven gap", "zones", "transit price", "controlled", *(f"{budget:,}" for budget in BUDGETS))
    found, gains = [], []
    for zones, transit, controlled in product((False, True), (1500, 500), (None, 3)):
        cells = []
        for budget in BUDGETS:
            price = CHEAPER_VEHICLE if controlled and budget < 300_000 else 100_000
            problem = problem_of(study(cities, zones=zones), routed=True, transit=transit, controlled=price)
            (solution, search), seconds = timed(solve_in, Workspace(problem), budget, Options(controlled))
            gains.append(solution.covered / paper_covered(search) - 1)
            found.append(solution.gap)
            cells.append(_cell(solution, seconds, 0.01))
        row("moving" if zones else "none", f"{transit:,}", controlled or "free", *cells)
    print(
        f"\n{sum(gap <= 0.01 for gap in found)} of {len(found)} reach 1%. "
        f"auto covers {min(gains):.1%} to {max(gains):.1%} more than the paper's algorithm."
    )
    return np.max(found) <= 0.01


def _cell(solution, seconds: float, aim: float) -> str:
    return f"{solution.gap:.2%}{' (missed)' * (solution.gap > aim)}, {seconds:.1f} s"


def cut_out(cities) -> bool:
    heading(
        "Plan or bound?", "auto's gap", "plan below the optimum", "bound above the optimum", "exact's gap"
    )
    problem = problem_of(study(cities, zones=True, **CUT_OUT), routed=True, transit=500, controlled=0)
    auto, exact = (
        solve_in(Workspace(problem), 6_000, Options(1, method, gap=0, clock=Clock(120)))[0]
        for method in ("auto", "exact")
    )
    below, above = 1 - auto.covered / exact.covered, auto.upper_bound / exact.covered - 1
    row(*(f"{share:.2%}" for share in (auto.gap, below, above, exact.gap)))
    return above >= 0 and exact.gap < 1e-4
