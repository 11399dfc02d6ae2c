from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, milp

from rsugis import InputError
from rsugis.solver import Problem, solve
from rsugis.solver.bound import DualBound
from rsugis.solver.internal import (
    IntegerProgramme,
    Options,
    Search,
    Workspace,
    account_for,
    break_even_prices,
    least_budget,
    sweep_budgets,
)
from rsugis.solver.paper import paper_plan
from rsugis.solver.root import tighten
from rsugis.solver.selection import Selection
from tests.solver.brute import (
    assert_sound,
    candidate_pairs,
    lists,
    optimum,
    pairs,
    random_problem,
    route_pairs,
    worth,
)
from tests.solver.constrained_brute import constrained_problem, measure

SEEDS = st.integers(0, 10**6)
ITEMS = st.lists(st.tuples(st.integers(0, 50), st.sampled_from([0, 1, 1.5, 3, 5, 7.01, 1 / 3])), max_size=8)


@given(ITEMS, st.floats(0, 25))
def test_the_knapsack_bound_is_valid_and_exact_for_two_prices(items, money):
    values, costs = np.array(items, float).reshape(-1, 2).T
    picks = np.array(list(product([0, 1], repeat=len(items)))).reshape(2 ** len(items), -1)
    best = (picks @ values)[picks @ costs <= money].max()
    bound = DualBound(0.0, values, costs).bound(np.array([money]), 0)
    assert bound >= best
    if set(costs) <= {0, 1.5, 5}:
        assert bound == pytest.approx(best)


@pytest.mark.parametrize("seed", range(3))
def test_roaming_lowers_the_bound_where_a_route_gains_by_hopping_between_buses(seed):
    random = np.random.default_rng(seed)
    weights = np.broadcast_to(random.uniform(1, 2, (3, 3)), (60, 3, 3))
    buses = random.integers(0, 9, (4, 60))
    problem = Problem.from_grid(weights, transit=buses, static_cost=5, transit_cost=1, controlled_cost=0)
    anywhere = lists([np.delete(np.arange(9), node) for node in range(9)])
    problem = replace(problem, driving=replace(problem.driving, arrivals=anywhere))
    search = Search(Workspace(problem), 9, Options(2, gap=0))
    root = next(tighten(search, 2, paper_plan(search, 2)))
    # The linear programme with every route in it. No multipliers give a lower bound than its optimum.
    whole = IntegerProgramme(search.workspace, search.budgets, search.counts)
    rows = LinearConstraint(whole.matrix, whole.row_lower, whole.row_upper)
    lowest = -milp(-whole.objective, bounds=Bounds(whole.lower, whole.upper), constraints=rows).fun
    excess = []
    for _ in range(5):
        root.advance(200)
        root.prove()  # which lets the vehicles roam
        excess.append(search.bounds[2] - lowest)
    assert -1e-6 <= excess[-1] < excess[0] / 2


@settings(max_examples=60)
@given(SEEDS, st.booleans(), st.lists(st.integers(0, 99), max_size=12))
def test_a_selection_knows_each_units_gain_and_loss_after_any_changes(seed, rotating, changes):
    problem, random = (
        constrained_problem(seed, rotating=rotating, routed=True)[0],
        np.random.default_rng(seed),
    )
    workspace = Workspace(problem)
    routes, most = workspace.greedy_routes(1), workspace.whole.most
    driven = pairs(problem, problem.route_tracks(routes)[0])
    selection = Selection(workspace.beside(routes), workspace.budgets(99) + 99, random.integers(0, most + 1))
    for column in np.array(changes, int) % len(most):
        selection.set(column, random.integers(most[column] + 1))

    def measured(counts):
        solution = workspace.solution_of(replace(workspace.nothing, counts=counts), 0, "finished")
        units = {*solution.static, *solution.transit + len(problem.sites), *np.flatnonzero(problem.owned)}
        return measure(problem, np.array(sorted(units), int), solution.fitted, driven, 1)

    counts, now = selection.counts, measured(selection.counts)
    assert (selection.covered, selection.keeps_rows) == (pytest.approx(now.covered), now.meets)
    for column, one in enumerate(np.eye(len(most), dtype=int)):
        gain = measured(np.minimum(counts + one, most)).covered - now.covered
        loss = now.covered - measured(np.maximum(counts - one, 0)).covered
        assert (selection.gains()[column], selection.losses()[column]) == pytest.approx(
            (gain, loss), abs=1e-8
        )


@settings(max_examples=60)
@given(SEEDS)
def test_the_longest_path_is_the_best_of_all_routes_beside_other_units(seed):
    problem, _ = random_problem(seed, ranged=True)
    chosen = (np.random.default_rng(seed).random(len(problem.costs)) < 0.3) | problem.owned
    taken = frozenset().union(
        *(covers for covers, on in zip(candidate_pairs(problem), chosen, strict=True) if on)
    )
    best = max(worth(problem, route - taken) for route in route_pairs(problem))
    assert Workspace(problem).router_beside(1 * (chosen & ~problem.forced)).longest() == pytest.approx(
        best, abs=1e-9
    )


@settings(max_examples=40)
@given(SEEDS)
def test_the_account_gives_each_units_gain_and_the_coverage_as_it_is_built(seed):
    problem, budget = random_problem(seed, ranged=True)
    solution = solve(problem, budget, method="paper")
    account, candidates = account_for(problem, solution), candidate_pairs(problem)
    owned = frozenset().union(*(candidates[unit] for unit in np.flatnonzero(problem.owned)))
    units = [candidates[unit] for unit in (*solution.static, *(len(problem.sites) + solution.transit))]
    units += [pairs(problem, track) for track in problem.route_tracks(solution.routes)]
    assert account.by_kind[0].sum() == pytest.approx(worth(problem, owned))
    assert account.by_kind.sum() == pytest.approx(worth(problem, owned.union(*units)))
    assert sorted(account.order) == list(range(len(units)))
    for rank, unit in enumerate(account.order):
        built = owned.union(*(units[earlier] for earlier in account.order[: rank + 1]))
        assert account.cumulative_covered[rank] == pytest.approx(worth(problem, built))
        alone = units[unit] - owned.union(*units[:unit], *units[unit + 1 :])
        assert account.gain[unit] == pytest.approx(worth(problem, alone), abs=1e-8)


@settings(max_examples=25)
@given(SEEDS, st.sampled_from(["auto", "paper"]))
def test_a_sweep_never_falls_and_its_bounds_hold(seed, method):
    problem, budgets = random_problem(seed, ranged=True)[0], [0, 4, 7, 8, 11, 15]
    solutions = sweep_budgets(Workspace(problem), budgets, Options(method=method), None)
    assert np.diff([solution.covered for solution in solutions]).min() >= 0
    for budget, solution in zip(budgets, solutions, strict=True):
        assert_sound(problem, budget, solution)
        assert optimum(problem, budget) <= solution.upper_bound + 1e-9


@settings(max_examples=40)
@given(SEEDS, st.sampled_from([0, 0.2, 0.5, 0.7]), st.sampled_from([0, None]))
def test_nothing_below_the_least_budgets_bound_reaches_the_target(seed, share, controlled):
    problem, _ = random_problem(seed)
    solution, _, floor = least_budget(Workspace(problem), share, Options(controlled))
    assert_sound(problem, solution.cost, solution)
    assert solution.covered >= share * problem.total - 1e-9
    assert 0 <= floor <= solution.cost
    if 0 < floor < 20:
        assert optimum(problem, floor - 0.01, controlled) < share * problem.total


def test_the_least_budget_of_equal_sites_is_found_and_proven():
    problem = Problem.from_grid([[[40, 30, 20, 10]]], static_cost=5)
    solution, _, floor = least_budget(Workspace(problem), 0.75, Options())
    assert (solution.cost, floor) == (15, 15)


def test_a_target_out_of_reach_says_what_can_be_reached():
    problem = Problem.from_grid([[[1, 3]]], static_cost=5)
    one_site = replace(problem, sites=problem.sites[:1], costs=np.ones(1), owned=np.zeros(1, bool))
    with pytest.raises(InputError, match=r"every candidate covers 25\.0%"):
        least_budget(Workspace(one_site), 0.5, Options())


def test_a_unit_breaks_even_at_the_price_of_the_sites_that_it_matches():
    # The weakest site bought covers 16 for 100. The bus would add 4, and a vehicle 4 + 8.
    weights = [[[10, 8, 4, 0]], [[10, 8, 0, 8]]]
    problem = Problem.from_grid(
        weights, transit=[[2, -1]], static_cost=100, transit_cost=90, controlled_cost=500
    )
    prices = break_even_prices(Workspace(problem), solve(problem, 200))
    assert prices == pytest.approx({"transit": 25, "controlled": 75})
