from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rsugis.errors import InputError, LimitError
from rsugis.solver import Problem, solve
from rsugis.solver.internal import (
    Clock,
    Options,
    Rotation,
    Workspace,
    account_for,
    break_even_prices,
    least_budget,
    solve_in,
)
from tests.solver import brute
from tests.solver.rosters import Rosters, is_candidate, rotating_problem

SEEDS = st.integers(0, 10**6)


def run(problem, budget, controlled=None, method="auto", gap=0.0, time_limit=None):
    return solve_in(Workspace(problem), budget, Options(controlled, method, gap, Clock(time_limit)))


def with_fleets(problem, duty_fleet, vehicles, price):
    none, vehicles = np.zeros(len(vehicles), int), np.array(vehicles)
    prices = np.broadcast_to(price, len(vehicles)).astype(float)
    return replace(problem, rotation=Rotation(np.array(duty_fleet), vehicles, none, none, vehicles, prices))


def town(seed):
    """Nine places, and seven duties in two fleets that overlap with each other and with the poles."""
    problem, random = brute.disc_problem(seed, reach=1, side=3, slots=3), np.random.default_rng(seed)
    problem = replace(
        problem,
        tracks=random.integers(0, 9, (7, 3), dtype=np.int32),
        costs=np.append(problem.costs[:9], np.ones(7)),
        owned=np.zeros(16, bool),
        required=np.zeros(16, bool),
    )
    return with_fleets(problem, [0, 0, 0, 0, 1, 1, 1], [5, 3], random.integers(2, 6, 2))


def assert_sound(problem, budget, solution):
    rotation, bought = problem.rotation, [*solution.static, *solution.transit + len(problem.sites)]
    cost = problem.costs[bought].sum() + solution.fitted @ rotation.costs
    assert solution.cost == pytest.approx(cost + len(solution.routes) * problem.controlled_cost)
    assert solution.cost <= budget
    assert is_candidate(problem)[bought].all() and not problem.owned[bought].any()
    assert set(np.flatnonzero(problem.required & is_candidate(problem))) <= set(bought)
    assert (rotation.required <= solution.fitted).all() and (solution.fitted <= rotation.most).all()
    assert solution.covered == pytest.approx(Rosters(problem).score(solution), abs=1e-7)


@pytest.mark.parametrize(("method", "gap"), [("auto", 0.0), ("auto", 0.05), ("exact", 0.0)])
@settings(max_examples=30)
@given(seed=SEEDS, controlled=st.sampled_from([None, 0, 0, 1]))
def test_the_best_mean_over_every_roster_lies_between_the_plan_and_its_bound(method, gap, seed, controlled):
    problem, budget = rotating_problem(seed)
    budget += (controlled or 0) * problem.controlled_cost
    solution, _ = run(problem, budget, controlled, method, gap)
    best = Rosters(problem).optimum(budget, controlled)
    assert_sound(problem, budget, solution)
    assert solution.covered - 1e-7 <= best <= solution.upper_bound + 1e-7
    if method == "exact" or controlled == 0:
        assert solution.gap <= gap + 1e-6


@settings(max_examples=10)
@given(seed=SEEDS, budget=st.integers(5, 12))
def test_bounds_hold_where_fleets_overlap_and_at_smaller_budgets(seed, budget):
    problem = town(seed)
    solution, search = run(problem, budget, 0, gap=0.01)
    rosters = Rosters(problem)
    assert_sound(problem, budget, solution)
    assert solution.covered - 1e-7 <= rosters.optimum(budget, 0) <= solution.upper_bound + 1e-7
    assert solution.stopped == "gap" and solution.gap <= 0.01
    for other in (budget - 3, budget + 3):
        assert (
            min(dual.bound(np.array([other]), 0) for dual in search.duals) >= rosters.optimum(other, 0) - 1e-7
        )


@settings(max_examples=15)
@given(seed=SEEDS)
def test_fleets_of_one_with_no_spares_are_pinned_vehicles(seed):
    problem = brute.disc_problem(seed, reach=1)
    pinned = solve(problem, 17, controlled=0)
    rotating, _ = run(with_fleets(problem, range(5), [1] * 5, 3), 17, 0, gap=0.01)
    assert (rotating.covered, rotating.upper_bound) == pytest.approx((pinned.covered, pinned.upper_bound))
    assert np.array_equal(np.flatnonzero(rotating.fitted), pinned.transit)
    assert np.array_equal(rotating.static, pinned.static)


def test_a_controlled_vehicle_goes_where_the_fleet_is_expected_to_leave_most():
    # Half of the fleet is fitted, so its one duty leaves 5 of the first cell's 10.
    problem = Problem.from_grid([[[10, 6]]], transit=[[0]], static_cost=99, transit_cost=1, controlled_cost=5)
    problem = with_fleets(problem, [0], [2], 1)
    solution, _ = run(problem, 6, 1)
    assert (solution.covered, solution.fitted.tolist(), solution.routes.tolist()) == (11, [1], [[1]])


def test_a_search_that_is_cut_short_says_so_and_keeps_a_true_bound():
    problem = town(1)
    timed, _ = run(problem, 12, 0, time_limit=0)
    clock = Clock()
    clock.interrupt()
    interrupted, _ = solve_in(Workspace(problem), 12, Options(0, gap=0, clock=clock))
    assert (timed.stopped, interrupted.stopped) == ("time_limit", "interrupted")
    for solution in (timed, interrupted):
        assert_sound(problem, 12, solution)
        assert 0 < solution.covered <= Rosters(problem).optimum(12, 0) + 1e-7 <= solution.upper_bound + 2e-7


def test_the_papers_method_needs_pinned_buses():
    with pytest.raises(InputError, match="--rotation none"):
        run(town(0), 10, method="paper")


def test_exact_refuses_a_large_problem():
    problem = brute.disc_problem(0, reach=40, side=40, slots=1)
    with pytest.raises(LimitError, match="--method auto"):
        run(with_fleets(problem, [0] * 5, [6], 3), 20, 0, "exact")


def one_duty_a_cell(price):
    """Four cells worth 8 each. A pole costs 4, and a fitted vehicle is expected to cover 4."""
    problem = Problem.from_grid([[[8] * 4]], transit=[[0], [1], [2], [3]], static_cost=4, transit_cost=0)
    return with_fleets(problem, [0] * 4, [8], price)


def test_a_vehicle_breaks_even_at_the_price_of_the_poles_that_cover_as_much():
    # Beside two poles a vehicle adds 2, which is a quarter of what a pole covers.
    problem = one_duty_a_cell(9)
    solution, search = run(problem, 8)
    assert break_even_prices(search.workspace, solution) == pytest.approx({"transit": 1})


@pytest.mark.parametrize(
    ("sites", "tracks", "budget", "covered"),
    [(0, 4, 3, 12), (4, 0, 9, 16), (0, 0, 9, 0), (4, 4, 0, 0), (4, 4, 1e12, 32)],
)
def test_a_plan_needs_neither_sites_nor_duties_nor_money(sites, tracks, budget, covered):
    problem = one_duty_a_cell(1)
    kept = np.r_[:sites, 4 : 4 + tracks]
    problem = replace(
        problem,
        sites=problem.sites[:sites],
        tracks=problem.tracks[:tracks],
        costs=problem.costs[kept],
        owned=problem.owned[kept],
        rotation=replace(problem.rotation, duty_fleet=np.zeros(tracks, int)),
    )
    solution = solve(problem, budget)
    assert (solution.covered, account_for(problem, solution).covered) == pytest.approx((covered, covered))
    assert solution.gap <= 0.01 and solution.cost <= 8


def test_a_target_is_met_by_the_fewest_vehicles():
    solution, _, floor = least_budget(Workspace(one_duty_a_cell(1)), 0.35, Options())
    assert (solution.fitted.tolist(), solution.cost, floor) == ([3], 3, 3)
