"""Units that every plan must hold, and pay for."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rsugis import InputError
from rsugis.solver import Problem, solve
from rsugis.solver.account import account_for, solve_static_only
from rsugis.solver.budgets import least_budget, sweep_budgets
from rsugis.solver.internal import Workspace
from rsugis.solver.methods import Options, solve_in
from rsugis.solver.search import METHODS
from tests.solver.brute import assert_sound, optimum, random_problem, with_required

SEEDS = st.integers(0, 10**6)


def street(**more):
    """Four sites at 5 each, worth 40, 30, 20 and nothing. The last is required."""
    problem = Problem.from_grid([[[40, 30, 20, 0]]], static_cost=5, **more)
    return replace(problem, required=np.arange(len(problem.costs)) == 3)


@settings(max_examples=40)
@given(SEEDS, st.booleans())
def test_every_method_holds_the_required_units_and_bounds_the_plans_that_do(seed, ranged):
    problem, spare = random_problem(seed, ranged=ranged)
    problem, cost = with_required(problem, seed)
    best = optimum(problem, cost + spare)
    solutions = {method: solve(problem, cost + spare, method=method) for method in METHODS}
    for solution in solutions.values():
        assert_sound(problem, cost + spare, solution)
        assert solution.covered - 1e-9 <= best <= solution.upper_bound + 1e-9
    assert solutions["exact"].covered == pytest.approx(best)


@pytest.mark.parametrize("method", METHODS)
def test_a_required_site_that_covers_nothing_is_still_bought_and_lowers_the_bound(method):
    solution = solve(street(), 10, method=method)
    assert (solution.static.tolist(), solution.cost, solution.covered, solution.gap) == ([0, 3], 10, 40, 0)


@pytest.mark.parametrize(("budget", "controlled", "least"), [(4, None, 5), (11, 1, 12)])
def test_a_budget_below_the_required_units_cost_is_refused(budget, controlled, least):
    with pytest.raises(InputError, match=f"(?s)required unit.*at least {least},"):
        solve(street(controlled_cost=7), budget, controlled=controlled)


def test_sweeps_and_least_budgets_pay_for_the_required_units():
    workspace = Workspace(street())
    assert [plan.covered for plan in sweep_budgets(workspace, [5, 10, 15], Options(), None)] == [0, 40, 70]
    for share, cost in ((0, 5), (0.4, 10), (0.75, 15)):
        solution, _, floor = least_budget(workspace, share, Options())
        assert (solution.cost, floor) == (cost, cost)


def test_poles_alone_hold_the_required_units():
    _, search = solve_in(Workspace(street(transit=[[1]], transit_cost=1)), 11, Options())
    poles = solve_static_only(search, Options())
    assert (poles.static.tolist(), poles.transit.tolist(), poles.covered) == ([0, 3], [], 40)


def test_required_units_come_first_in_the_build_order():
    account = account_for(street(), solve(street(), 15))
    assert account.order.tolist() == [2, 0, 1]
    assert account.cumulative_covered.tolist() == [0, 40, 70]
    assert account.cost.tolist() == [5, 5, 5]
