"""The branch and bound against enumeration. A false bound is worse than a wide one."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rsugis.solver import Problem, solve
from rsugis.solver.branch import nodes, tree
from rsugis.solver.branch.dominance import dominated
from rsugis.solver.branch.limits import Limits
from rsugis.solver.branch.restriction import restrict
from rsugis.solver.elements import uncovered
from rsugis.solver.internal import Clock
from rsugis.solver.search import Search, Workspace
from tests.solver.brute import assert_sound, candidate_pairs, lists, optimum, with_required, worth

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
    """Return a search that has only the forced units and the plainest bound, and the steps of its tree."""
    search = Search(Workspace(problem), budget, 0, gap=gap, clock=Clock())
    selection, _ = search.workspace.selection(problem.tracks[:0])
    search.offer(selection.covered, selection.chosen, problem.tracks[:0])
    values = search.workspace.full_values
    return search, tree.Tree(search, np.zeros(len(values)), 0.0, values).explore()


@settings(max_examples=60)
@given(SEEDS, st.sampled_from([0, 0, 0.02]), st.sampled_from([2, 60]), st.booleans())
def test_the_tree_never_cuts_off_the_optimum(seed, gap, iterations, requires):
    problem, budget = tangled_problem(seed)
    if requires:
        problem, cost = with_required(problem, seed)
        budget = budget / 2 + cost
    best, advance = optimum(problem, budget, 0), nodes.NodeSolver.advance
    with pytest.MonkeyPatch.context() as patch:
        # Rounding would find the optimum early, and hide a branch that was wrongly cut. Without it, plans
        # come only from leaves. Two iterations give poor multipliers, which must still be safe.
        patch.setattr(nodes.NodeSolver, "advance", lambda *given, round_off: advance(*given, round_off=False))
        patch.setattr(nodes, "_ITERATIONS", iterations)
        patch.setattr(tree, "_MAX_ROUNDS", 2)
        search, steps = tree_alone(problem, budget, gap)
        for _ in steps:
            assert search.upper_bound >= best - 1e-9
    solution = search.solution("gap")
    assert_sound(problem, budget, solution)
    assert solution.upper_bound >= best - 1e-9
    assert solution.gap <= gap


def test_auto_proves_the_optimum_by_splitting_on_counts_and_on_units(monkeypatch):
    splits = {"_split_by_count": 0, "_split_by_unit": 0}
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
        patch.setattr(tree, "_FIRST_REVIEW", 500_000)
        patch.setattr(tree, "_MOST_WORK", 2_000_000)
        search, steps = tree_alone(problem, budget, 0)
        list(steps)
    assert_sound(problem, budget, search.solution("stalled"))
    assert search.upper_bound >= optimum(problem, budget, 0) - 1e-9


def test_a_node_that_stays_open_comes_to_relax_all_of_its_columns():
    problem = Problem.from_grid(np.arange(1, 101).reshape(1, 10, 10), static_cost=1)
    workspace = Workspace(problem)
    solver = nodes.NodeSolver(Search(workspace, 1, 0, gap=0, clock=Clock()), workspace.no_routes)
    root = solver.root(np.zeros(100), workspace.full_values).tightened()
    sizes = [nodes._working_set(replace(root, rounds=rounds)).sum() for rounds in (0, 3, 9)]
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
    limits = Limits.of(money, costs).at_least(0, least)
    limits = limits.at_most(len(limits.prices) - 1, most)
    plans = np.array(list(product([0, 1], repeat=len(items))))
    counts = plans @ (costs == limits.prices[:, None]).T
    plans = plans[(plans @ costs <= money) & ((counts >= limits.least) & (counts <= limits.most)).all(axis=1)]
    tight = limits.tightened(costs)
    assert (tight is None) == (not len(plans))
    if tight is not None:
        bound, reduced = tight.knapsack(values, costs)
        against = np.where(reduced > 0, 1 - plans, plans) @ np.abs(reduced)
        assert (plans @ values <= bound - against + 1e-9).all()
        assert tight.allows(costs)[plans.any(axis=0)].all()


@settings(max_examples=40)
@given(SEEDS)
def test_a_restricted_problem_covers_what_the_whole_one_does(seed):
    problem, random = tangled_problem(seed)[0], np.random.default_rng(seed)
    elements, covers = Workspace(problem).elements, candidate_pairs(problem)
    role = random.choice(["taken", "kept", "dropped"], len(covers), p=[0.1, 0.6, 0.3])
    smaller = restrict(
        elements, elements.weight * uncovered(elements, role == "taken"), role == "kept"
    ).elements
    chosen = random.random((role == "kept").sum()) < 0.5
    taken = frozenset().union(*(covers[unit] for unit in np.flatnonzero(role == "taken")))
    added = frozenset().union(*(covers[unit] for unit in np.flatnonzero(role == "kept")[chosen])) - taken
    assert smaller.weight @ (1 - uncovered(smaller, chosen)) == pytest.approx(worth(problem, added))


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
    assert dominated(Workspace(problem).elements, costs).tolist() == expected
