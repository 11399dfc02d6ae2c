import math
import signal
from dataclasses import replace
from itertools import product

import highspy
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from rsugis import InputError, LimitError
from rsugis.solver import Problem, solve
from rsugis.solver.internal import Options, Search, Workspace, solve_in
from rsugis.solver.local_search import move_more_freely
from rsugis.solver.mip import run_highs
from rsugis.solver.workspace import Plan
from tests.solver.brute import assert_sound, disc_problem, optimum, random_problem

SEEDS = st.integers(0, 10**6)
PAPER_RATIO = (1 - 1 / math.e) / 2
ALL_METHODS = pytest.mark.parametrize("method", ["paper", "auto", "exact"])


def grid(rows, **prices):
    """One row of cells; each inner list is a slot."""
    return Problem.from_grid(np.array(rows, float)[:, None, :], **prices)


@settings(max_examples=120)
@given(SEEDS, st.booleans(), st.booleans())
def test_every_method_is_sound_and_brackets_the_optimum(seed, ranged, fixed_fleet):
    problem, budget = random_problem(seed, ranged=ranged)
    controlled = int(budget // problem.controlled_cost) if fixed_fleet else None
    best = optimum(problem, budget, controlled)
    paper, auto, exact = (
        solve(problem, budget, controlled=controlled, method=method) for method in ("paper", "auto", "exact")
    )
    for solution in (paper, auto, exact):
        assert_sound(problem, budget, solution)
        assert solution.covered - 1e-9 <= best <= solution.upper_bound + 1e-9
        assert controlled in (None, len(solution.routes))
    assert paper.covered >= PAPER_RATIO * best
    assert auto.covered >= paper.covered - 1e-9
    assert exact.covered == pytest.approx(best)
    assert exact.gap < 1e-6


@settings(max_examples=60)
@given(SEEDS, st.booleans())
def test_the_integer_programme_finds_the_optimum_with_no_start(seed, ranged):
    problem, budget = random_problem(seed, ranged=ranged)
    search = Search(Workspace(problem), budget, Options(gap=0))
    run_highs(search, search.counts)
    solution = search.solution("finished")
    assert_sound(problem, budget, solution)
    assert solution.covered == pytest.approx(optimum(problem, budget))
    assert solution.upper_bound == pytest.approx(solution.covered, abs=1e-6)


@pytest.mark.parametrize("ranged", [False, True])
def test_auto_reaches_99_percent_of_the_optimum_on_average(ranged):
    cases = [random_problem(seed, ranged=ranged) for seed in range(60)]
    pairs = [(solve(*case).covered, optimum(*case)) for case in cases]
    assert np.mean([covered / best for covered, best in pairs if best]) >= 0.99


def test_auto_is_near_exact_on_problems_too_large_to_enumerate():
    ratios = []
    for seed in range(6):
        problem, budget = disc_problem(seed, reach=seed % 2, slots=4), 20 + 3 * seed
        paper, auto, exact = (solve(problem, budget, method=method) for method in ("paper", "auto", "exact"))
        assert_sound(problem, budget, auto)
        assert paper.covered - 1e-9 <= auto.covered <= exact.covered + 1e-9
        assert exact.covered <= min(auto.upper_bound, paper.upper_bound)
        ratios.append(auto.covered / exact.covered)
    assert np.mean(ratios) >= 0.99


@settings(max_examples=30)
@given(SEEDS)
def test_free_vehicles_are_the_papers_third_definition(seed):
    problem, budget = random_problem(seed)
    problem = replace(problem, controlled_cost=0.0)
    solution, best = solve(problem, budget, controlled=2, method="paper"), optimum(problem, budget, 2)
    assert_sound(problem, budget, solution)
    assert PAPER_RATIO * best <= solution.covered <= best + 1e-9 <= solution.upper_bound + 2e-9


@settings(max_examples=60)
@given(SEEDS, st.booleans())
def test_the_papers_second_stage_alone_keeps_its_guarantee(seed, ranged):
    problem, budget = random_problem(seed, ranged=ranged)
    solution = solve(problem, budget, controlled=0, method="paper")
    assert solution.covered >= (1 - 1 / math.e) * optimum(problem, budget, 0)


@ALL_METHODS
def test_one_dear_unit_beats_many_cheap_ones(method):
    problem = grid([[100, 2, 2, 2]], static_cost=[100, 1, 1, 1])
    assert solve(problem, 100, method=method).static.tolist() == [0]


@ALL_METHODS
def test_a_budget_just_short_of_two_buys_one_and_proves_it(method):
    solution = solve(grid([[10, 9, 8]], static_cost=5), 9.99, method=method)
    assert (solution.covered, solution.cost, solution.gap) == (10, 5, 0)


@ALL_METHODS
def test_two_halves_of_the_budget_beat_the_best_value_for_money(method):
    assert solve(grid([[53, 50, 50]], static_cost=[51, 50, 50]), 100, method=method).covered == 100


@ALL_METHODS
def test_a_budget_that_buys_nothing_gives_an_empty_plan(method):
    solution = solve(grid([[3, 4]], static_cost=5, controlled_cost=9), 4, method=method)
    assert (solution.covered, solution.upper_bound, solution.cost, solution.gap) == (0, 0, 0, 0)
    assert solution.routes.shape == (0, 1)


@ALL_METHODS
def test_prices_that_add_up_to_the_budget_fit_it(method):
    assert solve(grid([[1, 1, 1]], static_cost=0.1), 0.3, method=method).covered == 3


@ALL_METHODS
def test_a_vehicle_follows_the_demand_and_otherwise_stays_put(method):
    problem = grid([[9, 0, 0], [0, 0, 0], [0, 0, 0], [0, 0, 0], [0, 0, 9]], static_cost=5, controlled_cost=6)
    (route,) = solve(problem, 6, method=method).routes
    assert (route[0], route[-1], np.count_nonzero(np.diff(route))) == (0, 2, 2)


@pytest.mark.parametrize(("pause_worth", "waits_on_the_way"), [(2, False), (500, True)])
def test_a_vehicle_pauses_on_its_way_only_for_an_event(pause_worth, waits_on_the_way):
    weights = [[9, 0, 0]] * 20 + [[0, pause_worth, 0]] * 4 + [[0, 0, 9]] * 20
    # A fourth cell, which the vehicle has no time for, makes every slot a period of its own.
    problem = grid(
        [[*row, slot * 1e-6] for slot, row in enumerate(weights)], static_cost=9, controlled_cost=6
    )
    nowhere = np.zeros(len(problem.costs), int)
    route = Workspace(problem).router_beside(nowhere).route(problem.tracks, move_cost=0.5)
    assert (route[0], route[-1]) == (0, 2)
    assert (route[20:24] == 1).all() if waits_on_the_way else (route == 1).sum() == 1


@pytest.mark.parametrize(("gap", "moves"), [(0.05, 0), (0.01, 1)])
def test_a_vehicle_moves_for_a_small_gain_only_if_that_closes_the_gap(gap, moves):
    # Staying covers 97 of the 100 that one move would. A move must gain 4, unless that rule is eased.
    problem = grid([[10, 0]] * 9 + [[7, 10]], static_cost=99, controlled_cost=1)
    problem = replace(problem, driving=replace(problem.driving, move_cost=0.4))
    search = Search(Workspace(problem), 1, Options(1, gap=gap))
    search.offer(Plan(np.zeros(2, int), np.zeros((1, 10), np.int32), 97))
    search.cap(1, 100 if moves else 110)
    list(move_more_freely(search))
    assert (search.covered, np.count_nonzero(np.diff(search.incumbent.routes))) == (97 + 3 * moves, moves)


def test_the_papers_stages_do_not_see_each_other_and_autos_do():
    problem = grid([[9, 5], [9, 5]], static_cost=5, controlled_cost=5)
    assert solve(problem, 10, controlled=1, method="paper").covered == 18
    assert solve(problem, 10, controlled=1).covered == 28


def test_auto_buys_nothing_that_adds_nothing():
    problem = grid([[5, 0], [5, 0]], transit=[[0, -1]], static_cost=4, transit_cost=1)
    assert solve(problem, 20).cost == 4


def test_two_runs_agree():
    first, second = (solve(disc_problem(3, reach=1, side=9), 60, gap=0.002) for _ in range(2))
    for name, value in vars(first).items():
        assert np.array_equal(value, getattr(second, name)), name


@ALL_METHODS
def test_with_no_time_there_is_still_a_plan_and_a_valid_bound(method):
    problem = disc_problem(1, reach=1)
    solution = solve(problem, 40, method=method, time_limit=0)
    assert_sound(problem, 40, solution)
    assert solution.stopped == "time_limit"
    assert 0 < solution.covered <= solve(problem, 40, method="exact").covered <= solution.upper_bound


def test_a_plan_within_the_gap_still_trades_its_crumbs_for_a_better_unit():
    problem = grid([[100, 3, 3, 10, 0.1, 0.1, 0.1]], static_cost=[1, 1, 1, 5, 1, 1, 1])
    assert solve(problem, 7, method="paper").covered == pytest.approx(106.3)
    assert solve(problem, 7, gap=0.2).covered == pytest.approx(113)


def test_ctrl_c_keeps_the_best_plan_so_far(monkeypatch, handler):
    problem, offer = disc_problem(1, reach=1), Search.offer

    def offer_then_interrupt(search, *plan):
        offer(search, *plan)
        if not search.clock.interrupted:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(Search, "offer", offer_then_interrupt)
    solution = solve(problem, 40, gap=0)
    assert_sound(problem, 40, solution)
    assert solution.stopped == "interrupted"
    assert 0 < solution.covered < solution.upper_bound
    assert signal.getsignal(signal.SIGINT) is handler


def test_the_plan_does_not_depend_on_the_number_of_cores(monkeypatch):
    problem = disc_problem(2, reach=1, side=9)
    alone = solve(problem, 60, controlled=2)
    monkeypatch.setattr("rsugis.arrays._MIN_WORK_PER_THREAD", 200)
    monkeypatch.setattr("rsugis.arrays.cores", lambda: 3)
    shared = solve(problem, 60, controlled=2)
    assert (shared.covered, shared.upper_bound) == (alone.covered, alone.upper_bound)


def test_exact_refuses_a_large_problem_and_says_what_to_change():
    problem = Problem.from_grid(np.ones((400, 30, 30)), static_cost=1, controlled_cost=2)
    with pytest.raises(LimitError, match=r"2,000,000.*--controlled 0"):
        solve(problem, 10, method="exact")
    assert solve(problem, 10, controlled=0, method="exact").covered == 4000


def test_a_fleet_past_the_limit_is_refused_whether_asked_for_or_bought_by_a_mistyped_price():
    problem = Problem.from_grid(np.ones((1, 20, 20)), static_cost=50, controlled_cost=1)
    with pytest.raises(LimitError, match=r"201 controlled vehicles.*limit is 200"):
        solve(problem, 1000, controlled=201)
    with pytest.raises(LimitError, match=r"(?s)would buy 300 controlled vehicles.*Check their price"):
        solve(problem, 300)


def test_a_budget_that_could_buy_a_huge_fleet_of_dear_vehicles_is_not_refused():
    problem = Problem.from_grid(np.ones((1, 20, 20)), static_cost=1, controlled_cost=20)
    assert solve(problem, 10_000).covered == 400


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budget": -1}, "budget"),
        ({"budget": math.nan}, "budget"),
        ({"controlled": 3}, "at most 2"),
        ({"controlled": 1.5}, "not a number of vehicles"),
        ({"method": "best"}, "auto, paper, exact"),
        ({"gap": 1}, "0.01"),
        ({"time_limit": -1}, "time_limit"),
    ],
)
def test_impossible_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        solve(grid([[1, 2]], static_cost=1, controlled_cost=4), **{"budget": 10, **options})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"weights": np.ones((2, 2))}, "slot, row, column"),
        ({"weights": -np.ones((1, 1, 2))}, "negative"),
        ({"transit": [[2]], "transit_cost": 1}, "not a cell"),
        ({"transit": [[0.5]], "transit_cost": 1}, "not a cell"),
        ({"transit": [[0, 1]], "transit_cost": 1}, "shape"),
        ({"transit": [[0]]}, "no price"),
        ({"static_cost": [1, 2, 3]}, "3 prices"),
    ],
)
def test_impossible_grids_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Problem.from_grid(**{"weights": np.ones((1, 1, 2)), "static_cost": 1, **arguments})


def test_a_bound_from_highs_below_a_plan_in_hand_is_left_out_and_said(monkeypatch, capsys):
    problem, get_info = disc_problem(1, reach=1), highspy.Highs.getInfo
    best, search = solve_in(Workspace(problem), 12, Options(0, "paper", gap=0))

    def falsely_low(highs):
        info = get_info(highs)
        info.mip_dual_bound *= 0.5
        return info

    monkeypatch.setattr(highspy.Highs, "getInfo", falsely_low)
    run_highs(search, search.counts)
    assert search.upper_bound == pytest.approx(best.upper_bound)
    assert "claimed that no plan is as good" in capsys.readouterr().err


@settings(max_examples=30)
@given(SEEDS, st.sampled_from([np.asarray, np.ndarray.tolist, sparse.csc_matrix, sparse.coo_array]))
def test_a_matrix_in_any_form_is_solved_as_enumeration_solves_it(seed, form):
    random = np.random.default_rng(seed)
    covers, weights, costs = random.random((7, 12)) < 0.3, random.integers(0, 9, 12), random.integers(0, 5, 7)
    plans = np.array(list(product([0, 1], repeat=7)))
    best = ((plans[plans @ costs <= 6] @ covers > 0) @ weights).max()
    solution = solve(Problem.from_matrix(form(covers), weights, costs=costs), 6, gap=0)
    assert solution.covered == covers[solution.static].any(axis=0) @ weights == best
    assert solution.cost == costs[solution.static].sum() <= 6


def test_a_matrix_needs_no_weights_and_a_stored_zero_covers_nothing():
    covers = sparse.csr_array(([1, 0, 0, 1, 1], [0, 1, 2, 1, 2], [0, 3, 5]))
    solution = solve(Problem.from_matrix(covers, costs=1), 1)
    assert (solution.static.tolist(), solution.covered, covers.nnz) == ([1], 2, 5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"weights": [1, -1, 1]}, r"^weights: .*negative.* Give numbers from 0 up"),
        ({"weights": [1, 1]}, r"^weights: .* 3 columns.* `covers.T`"),
        ({"covers": [1, 0, 1]}, r"^covers: its shape is \(3,\).* a row for each site"),
        ({"covers": np.ones((0, 3))}, "its shape is"),
        ({"covers": [[1, 0], [1]]}, "not a matrix"),
        ({"covers": [["yes", "no"]]}, "not a matrix"),
        ({"covers": [[0, 250.5, 1]]}, r"250\.5, which is neither 0 nor 1.*distances <= 300"),
        ({"covers": [[0, np.nan, 1]]}, "neither 0 nor 1"),
        ({"costs": [1, 2, 3]}, "3 prices.* Give one price, or 2"),
    ],
)
def test_impossible_matrices_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Problem.from_matrix(**{"covers": np.ones((2, 3)), "costs": 1, **arguments})
