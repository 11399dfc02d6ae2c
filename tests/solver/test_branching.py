"""The branch and bound against enumeration. A false bound is worse than a wide one."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from rsugis.arrays import Lists
from rsugis.solver import Problem, params, solve, tree
from rsugis.solver.bound import Limits
from rsugis.solver.internal import Options, Search, Workspace
from rsugis.solver.root import tighten
from rsugis.solver.subproblem import Rows
from tests.solver.brute import assert_sound, candidate_pairs, lists, optimum, with_required, worth
from tests.solver.constrained_brute import assert_keeps_terms, best_covered, constrained_problem

SEEDS = st.integers(0, 10**6)


def tangled_problem(seed):
    """Return a problem whose footprints overlap at random, so that its relaxation is weak; and a budget."""
    random = np.random.default_rng(seed)
    sites, vehicles, cells, slots = 8, random.integers(0, 4), 24, 2
    footprints = [np.sort(random.choice(cells, random.integers(6, 11), replace=False)) for _ in range(12)]
    if seed % 2:  # twins, and a footprint inside another
        footprints[1], footprints[2] = footprints[0], footprints[3][1:]
    by_type = np.repeat([5.0, 1.5], [sites, vehicles])
    costs = [by_type, by_type + random.integers(0, 2, len(by_type)), random.uniform(1, 6, len(by_type))][
        seed % 3
    ]
    owned = random.random(len(costs)) < 0.04
    problem = Problem(
        weights=random.uniform(1, 2, (slots, cells)) * (random.random((slots, cells)) > 0.1),
        slot_period=np.arange(slots, dtype=np.int32),
        footprints=lists(footprints),
        sites=np.arange(sites, dtype=np.int32),
        tracks=np.maximum(random.integers(-8, 12, (vehicles, slots)), -1).astype(np.int32),
        costs=costs * ~owned,
        owned=owned,
        driving=None,
        controlled_cost=0.0,
    )
    return problem, float(random.integers(6, 19))


def tree_alone(problem, budget, gap):
    """Return a search that has no plan and only a first relaxation, and the steps of its tree."""
    search = Search(Workspace(problem), budget, Options(0, gap=gap))
    return search, tree.Tree(search, next(tighten(search, 0, search.workspace.nothing))).explore()


def weaken(patch, iterations):
    """Rounding would find the optimum early, and hide a branch that was wrongly cut.

    Without it, plans come only from leaves. Few iterations give poor multipliers, which must still be safe.
    """
    advance = tree.NodeSolver.advance
    patch.setattr(tree.NodeSolver, "advance", lambda *given, round_off: advance(*given, round_off=False))
    for name in ("ROOT_ITERATIONS", "NODE_ITERATIONS", "FLEET_ITERATIONS"):
        patch.setattr(params, name, iterations)
    patch.setattr(params, "MOST_ROUNDS", 2)


@settings(max_examples=60)
@given(SEEDS, st.sampled_from([0, 0, 0.02]), st.sampled_from([2, 60]), st.booleans())
def test_the_tree_never_cuts_off_the_optimum(seed, gap, iterations, requires):
    problem, budget = tangled_problem(seed)
    if requires:
        problem, cost = with_required(problem, seed)
        budget = budget / 2 + cost
    best = optimum(problem, budget, 0)
    with pytest.MonkeyPatch.context() as patch:
        weaken(patch, iterations)
        search, steps = tree_alone(problem, budget, gap)
        for _ in steps:
            assert search.upper_bound >= best - 1e-9
    solution = search.solution("gap")
    assert_sound(problem, budget, solution)
    assert solution.upper_bound >= best - 1e-9
    assert solution.gap <= gap


@settings(max_examples=60)
@given(SEEDS, st.booleans(), st.sampled_from([2, 30]))
def test_the_tree_never_cuts_off_the_optimum_under_random_rows(seed, rotating, iterations):
    problem, budget = constrained_problem(seed, rotating=rotating)
    assume(Workspace(problem).fits(0, 0, Workspace(problem).budgets(budget)))
    best = best_covered(problem, budget)
    with pytest.MonkeyPatch.context() as patch:
        weaken(patch, iterations)
        search, steps = tree_alone(problem, budget, 0)
        for _ in steps:
            assert best is None or search.upper_bound >= best - 1e-9
    assert search.is_settled
    if best is None:
        assert search.incumbent is None
    else:
        assert_keeps_terms(problem, budget, search.solution("gap"))
        assert search.covered == pytest.approx(best)


def test_auto_proves_the_optimum_by_splitting_on_counts_and_on_units(monkeypatch):
    splits = {"_split_by_count": 0, "_split_by_column": 0}
    for name in splits:

        def counted(node, name=name, split=getattr(tree, name)):  # noqa: B008
            children = split(node)
            splits[name] += bool(children)
            return children

        monkeypatch.setattr(tree, name, counted)
    for seed in range(20):
        problem, budget = tangled_problem(seed)
        solution = solve(problem, budget, gap=0)
        assert_sound(problem, budget, solution)
        assert (solution.covered, solution.stopped) == (pytest.approx(optimum(problem, budget, 0)), "gap")
    assert min(splits.values()) >= 5


@settings(max_examples=20)
@given(SEEDS)
def test_a_tree_that_dives_and_runs_out_of_work_leaves_a_valid_bound(seed):
    problem, budget = tangled_problem(seed)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(params, "FIRST_REVIEW", 500_000)
        patch.setattr(params, "MOST_WORK", 2_000_000)
        search, steps = tree_alone(problem, budget, 0)
        list(steps)
    assert_sound(problem, budget, search.solution("stalled"))
    assert search.upper_bound >= optimum(problem, budget, 0) - 1e-9


def test_a_node_that_stays_open_comes_to_relax_all_of_its_columns():
    problem = Problem.from_grid(np.arange(1, 101).reshape(1, 10, 10), static_cost=1)
    search = Search(Workspace(problem), 1, Options(0, gap=0))
    root = next(tighten(search, 0, search.workspace.nothing))
    node = tree.NodeSolver(search, search.workspace.no_routes).first_node(root).tightened()
    sizes = [tree._working_set(replace(node, rounds=rounds), None).sum() for rounds in (0, 3, 9)]
    assert sizes[0] < sizes[1] < sizes[2] == 100


def test_the_manuals_example_is_bounded_at_26_by_multipliers_and_at_24_by_branching():
    problem = Problem.from_grid([[[10, 8, 6, 4]]], static_cost=1)
    problem = replace(problem, footprints=lists([[0, 2], [0, 1], [1, 2], [3]]))
    assert 26 <= solve(problem, 2, method="paper").upper_bound < 27
    solution = solve(problem, 2, gap=0)
    assert (solution.covered, solution.upper_bound) == (24, pytest.approx(24))


def test_ctrl_c_in_the_tree_keeps_the_plan_and_a_valid_bound(monkeypatch):
    cap = Search.cap

    def cap_then_interrupt(search, *bound):
        cap(search, *bound)
        search.clock.interrupt()

    monkeypatch.setattr(Search, "cap", cap_then_interrupt)
    stopped = []
    for seed in range(10):
        problem, budget = tangled_problem(seed)
        solution = solve(problem, budget, gap=0)
        assert_sound(problem, budget, solution)
        assert solution.upper_bound >= optimum(problem, budget, 0) - 1e-9
        stopped.append(solution.stopped)
    assert "interrupted" in stopped


@given(
    st.lists(st.tuples(st.integers(0, 30), st.sampled_from([1, 1.5, 2, 3, 5, 7])), min_size=1, max_size=8),
    st.integers(0, 20),
    st.integers(0, 2),
    st.integers(0, 4),
)
def test_reduced_costs_bound_the_plans_that_go_against_them(items, money, least, most):
    values, costs = np.array(items, float).T
    kind, none = np.unique(costs, return_inverse=True)[1], np.empty(0)
    rows = Rows(costs[None], kind, Lists(np.zeros(len(costs) + 1, int), none), none, none)
    limits = Limits.of(np.array([money], float), rows).at_least(0, least).at_most(1, most)
    plans = np.array(list(product([0, 1], repeat=len(items))))
    plans = plans[(plans @ costs <= money) & (plans @ (kind == 0) >= least) & (plans @ (kind == 1) <= most)]
    tight = limits.tightened(rows, np.ones(len(items), int))
    assert (tight is None) == (not len(plans))
    if tight is not None:
        limits, room = tight
        bound, reduced = limits.knapsack(values, costs, kind)
        against = np.where(reduced > 0, 1 - plans, plans) @ np.abs(reduced)
        assert (plans @ values <= bound - against + 1e-9).all()
        assert (plans <= room).all()


@settings(max_examples=40)
@given(SEEDS)
def test_a_restricted_problem_covers_what_the_whole_one_does(seed):
    problem, random = tangled_problem(seed)[0], np.random.default_rng(seed)
    every, covers = Workspace(problem).everything, candidate_pairs(problem)
    role = random.choice(["taken", "kept", "dropped"], len(covers), p=[0.1, 0.6, 0.3])
    smaller = every.after(1 * (role == "taken")).among(role == "kept")[0]
    chosen = random.random((role == "kept").sum()) < 0.5
    taken = frozenset().union(*(covers[unit] for unit in np.flatnonzero(role == "taken")))
    added = frozenset().union(*(covers[unit] for unit in np.flatnonzero(role == "kept")[chosen])) - taken
    assert smaller.after(1 * chosen).covered - smaller.covered == pytest.approx(worth(problem, added))


@settings(max_examples=40)
@given(
    st.lists(
        st.tuples(st.frozensets(st.integers(0, 3), min_size=1), st.sampled_from([1, 2])),
        min_size=1,
        max_size=9,
    )
)
def test_a_site_is_dominated_if_one_at_its_price_covers_more_or_is_an_earlier_twin(sites):
    problem = Problem.from_grid(np.ones((1, 1, len(sites) + 4)), static_cost=1)
    costs = np.array([cost for _, cost in sites], float)
    problem = replace(
        problem, footprints=lists([sorted(cells) for cells, _ in sites]), sites=problem.sites[: len(sites)],
        costs=costs, owned=np.zeros(len(sites), bool),
    )  # fmt: skip
    expected = [
        (cells, cost) in sites[:at] or any(cells < others and cost == price for others, price in sites)
        for at, (cells, cost) in enumerate(sites)
    ]
    assert (Workspace(problem).whole.without_dominated() == 0).tolist() == expected
