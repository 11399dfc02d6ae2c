"""Each objective against its definition, on small random problems whose plans can all be listed."""

import signal
from itertools import combinations_with_replacement, count, pairwise
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from rsugis.journeys.journeys import Passes
from rsugis.objectives.protocol import Positions, covered_by
from rsugis.objectives.routing import PatrolProblem, PatrolRouter
from rsugis.objectives.traffic import TrafficInRange, Visits
from rsugis.objectives.trips import Trips
from rsugis.planning.problem import Planner
from rsugis.solver.internal import IntegerProgramme, Options
from tests.solver import brute

SEEDS = st.integers(0, 10**6)


def visits(problem, random):
    """Return the objective, and its elements as (weight, pairs)."""
    slots, cells = len(problem.slot_period), problem.weights.shape[1]
    window = np.arange(slots) // random.integers(1, 4)
    pairs = [{(s, cell) for s in np.flatnonzero(window == w)} for w in set(window) for cell in range(cells)]
    traffic = TrafficInRange(problem, SimpleNamespace(count=cells), None)
    return Visits(traffic, window), [(brute.worth(problem, own), own) for own in pairs]


def trips(problem, random):
    slots, cells, count = len(problem.slot_period), problem.weights.shape[1], random.integers(1, 9)
    moments = [
        (journey, slot, random.integers(0, cells, random.integers(1, 3)))
        for journey in range(count)
        for slot in range(random.integers(slots), slots)[: random.integers(1, 3)]
    ]
    weights = random.integers(1, 6, count) ** 2 * 0.7
    journey, slot, passed = zip(*moments, strict=True)
    passes = Passes(
        weights, np.arange(count), np.array(journey), np.array(slot), brute.lists(passed), None, None
    )
    pairs = [{(s, c) for j, s, own in moments if j == number for c in own} for number in range(count)]
    objective = Trips(passes, SimpleNamespace(count=cells), 0, 600 * np.arange(slots + 1))
    return objective, list(zip(weights, pairs, strict=True))


def planner(objective, problem, options):
    candidates = objective.recast(Positions(problem.footprints, problem.sites, problem.tracks))
    return Planner(objective, problem, candidates, options)


def patrolled(objective, problem):
    return PatrolProblem(objective, problem, planner(objective, problem, Options()).problem)


class Case:
    def __init__(self, make, seed):
        self.problem, self.budget = brute.random_problem(seed, ranged=True)
        if seed % 3 == 0:
            self.problem, cost = brute.with_required(self.problem, seed)
            self.budget += cost
        problem = self.problem
        objective, self.elements = make(problem, np.random.default_rng(seed))
        assume(objective.weights.any())
        self.patrolled = patrolled(objective, problem)

    def planner(self, *options):
        return planner(self.patrolled.objective, self.problem, Options(*options))

    def worth(self, pairs):
        return sum(weight for weight, own in self.elements if own & pairs)

    def plans(self, controlled):
        """Every plan's cost and worth."""
        problem = self.problem
        plans = {(controlled * problem.controlled_cost, frozenset())}
        for cost, forced, pairs in zip(
            problem.costs, problem.forced, brute.candidate_pairs(problem), strict=True
        ):
            more = {(spent + cost, had | pairs) for spent, had in plans}
            plans = more if forced else plans | more
        fleets = combinations_with_replacement(brute.route_pairs(problem), controlled)
        fleets = {frozenset().union(*fleet) for fleet in fleets}
        worths = {had: max(self.worth(had | fleet) for fleet in fleets) for had in {had for _, had in plans}}
        return [(spent, worths[had]) for spent, had in plans]

    def assert_sound(self, solution, budget, controlled):
        problem, driving = self.problem, self.problem.driving
        bought = [*solution.static, *(solution.transit + len(problem.sites))]
        assert set(np.flatnonzero(problem.forced & ~problem.owned)) <= set(bought)
        assert solution.cost == pytest.approx(
            problem.costs[bought].sum() + controlled * problem.controlled_cost
        )
        assert solution.cost <= budget + 1e-9
        assert len(solution.routes) == controlled
        candidates = brute.candidate_pairs(problem)
        pairs = frozenset().union(*(candidates[unit] for unit in [*bought, *np.flatnonzero(problem.owned)]))
        for route in solution.routes:
            walk = route[driving.shift]
            assert brute.is_end(driving, walk[0]) and brute.is_end(driving, walk[-1])
            assert all(brute.is_move(driving, *move) for move in pairwise(walk))
            assert (np.delete(route, driving.shift) == -1).all()
            pairs |= brute.pairs(problem, problem.route_tracks(route))
        assert solution.covered == pytest.approx(self.worth(pairs))
        assert covered_by(self.patrolled.objective, self.patrolled.units(solution)) == pytest.approx(
            self.worth(pairs)
        )


@pytest.mark.parametrize("make", [trips, visits])
@pytest.mark.parametrize("method", ["auto", "exact"])
@settings(max_examples=20)
@given(seed=SEEDS, controlled=st.integers(0, 2))
def test_the_optimum_lies_between_the_plan_and_its_bound(make, method, seed, controlled):
    case = Case(make, seed)
    budget = case.budget + controlled * case.problem.controlled_cost

    solution, _ = case.planner(controlled, method).best(budget)

    case.assert_sound(solution, budget, controlled)
    optimum = max(worth for cost, worth in case.plans(controlled) if cost <= budget + 1e-9)
    assert solution.covered - 1e-7 <= optimum <= solution.upper_bound + 1e-7
    if method == "exact":
        assert solution.covered == pytest.approx(optimum) == solution.upper_bound


@pytest.mark.parametrize(
    ("owner", "name", "call"),
    [(IntegerProgramme, "solve", 1), (PatrolRouter, "reroute", 1), (PatrolRouter, "reroute", 2)],
)
@settings(max_examples=4)
@given(seed=st.sampled_from([13, 26, 43, 44]))  # on these the heuristic leaves HiGHS a gap to close
def test_ctrl_c_keeps_a_plan_with_a_patrol_and_a_valid_bound(handler, owner, name, call, seed):
    case = Case(visits, seed)
    real, calls, budget = getattr(owner, name), count(1), case.budget + case.problem.controlled_cost

    def interrupt_then_go_on(*arguments, **keywords):
        if next(calls) == call:
            signal.raise_signal(signal.SIGINT)
        return real(*arguments, **keywords)

    with patch.object(owner, name, interrupt_then_go_on):
        solution = case.planner(1, "exact").best(budget)[0]

    assert solution.stopped == "interrupted"
    case.assert_sound(solution, budget, 1)
    assert max(worth for cost, worth in case.plans(1) if cost <= budget) <= solution.upper_bound + 1e-7
    assert signal.getsignal(signal.SIGINT) is handler


@pytest.mark.parametrize("make", [trips, visits])
@settings(max_examples=15)
@given(seed=SEEDS, controlled=st.integers(0, 1), part=st.floats(0.2, 1))
def test_no_plan_meets_a_target_for_less_than_its_floor(make, seed, controlled, part):
    case = Case(make, seed)
    total = sum(weight for weight, _ in case.elements)
    wanted = part * max(worth for _, worth in case.plans(0))
    assume(wanted > 0)

    solution, search, floor = case.planner(controlled).cheapest(min(wanted / total, 1))

    case.assert_sound(solution, search.budget, controlled)
    least = min(cost for cost, worth in case.plans(controlled) if worth >= wanted - 1e-9)
    assert solution.covered >= wanted - 1e-7
    assert floor - 1e-7 <= least <= solution.cost + 1e-7


@pytest.mark.parametrize("make", [trips, visits])
@settings(max_examples=6)
@given(seed=SEEDS)
def test_a_sweep_with_a_patrol_never_falls_and_keeps_its_bounds(make, seed):
    case = Case(make, seed)
    budgets = [case.budget + case.problem.controlled_cost + more for more in (0, 3, 8)]

    solutions = case.planner(1).sweep(budgets, None)

    plans = case.plans(1)
    assert all(before.covered <= after.covered for before, after in pairwise(solutions))
    for budget, solution in zip(budgets, solutions, strict=True):
        case.assert_sound(solution, budget, 1)
        assert max(worth for cost, worth in plans if cost <= budget + 1e-9) <= solution.upper_bound + 1e-7


@settings(max_examples=20)
@given(seed=SEEDS)
def test_visits_in_windows_of_one_slot_are_traffic_in_range(seed):
    problem, budget = brute.random_problem(seed, ranged=True)
    assume(problem.total > 0)
    traffic = TrafficInRange(problem, SimpleNamespace(count=problem.weights.shape[1]), None)
    objective = Visits(traffic, np.arange(len(problem.slot_period)))
    exact = planner(objective, problem, Options(method="exact"))

    solution, _ = exact.best(budget)

    assert exact.problem.total == pytest.approx(problem.total)
    assert solution.covered == pytest.approx(brute.optimum(problem, budget, 0))
