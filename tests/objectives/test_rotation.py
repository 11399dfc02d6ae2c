from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rsugis.objectives.protocol import covered_by
from rsugis.solver.internal import account_for
from tests.objectives.test_brute_force import patrolled, trips, visits
from tests.solver.rosters import Rosters, any_solution, rotating_problem


def posed(make, seed):
    """Return a problem under rotation, and its elements as weights with their (slot, cell) pairs."""
    problem, _ = rotating_problem(seed)
    objective, elements = make(problem, np.random.default_rng(seed))
    return patrolled(objective, problem), elements


def scorer(case, elements):
    return Rosters(case.original, lambda pairs: sum(weight for weight, own in elements if own & pairs))


@pytest.mark.parametrize("make", [trips, visits])
@settings(max_examples=25)
@given(seed=st.integers(0, 10**6))
def test_each_way_of_scoring_gives_the_mean_over_every_roster(make, seed):
    case, elements = posed(make, seed)
    objective, solution = case.objective, any_solution(case.original, seed)
    expected = pytest.approx(scorer(case, elements).score(solution), abs=1e-7)

    assert covered_by(objective, case.units(solution)) == expected
    assert account_for(*case.recast_solution(solution)).covered == expected
    units, weights = objective.recast(case.units(solution)), objective.weights[objective.slot_period]
    assert sum(row @ (1 - units.chances_left(slot, len(row))) for slot, row in enumerate(weights)) == expected
    as_vehicles = replace(
        solution,
        transit=np.append(solution.transit, len(case.original.tracks) + np.arange(len(solution.routes))),
        routes=case.problem.tracks[:0],
    )
    assert account_for(case.with_patrols(solution.routes), as_vehicles).covered == expected


@settings(max_examples=25)
@given(seed=st.integers(0, 10**6))
def test_a_journey_counts_once_in_each_district_that_it_passes(seed):
    case, journeys = posed(trips, seed)
    solution = any_solution(case.original, seed)
    district = np.random.default_rng(seed).integers(-1, 2, case.original.weights.shape[1])
    amounts = case.objective.tally_groups(account_for(*case.recast_solution(solution)), district, 2)
    for number in range(2):
        passing = [(weight, own) for weight, own in journeys if any(district[c] == number for _, c in own)]
        assert amounts.demand[number] == pytest.approx(sum(weight for weight, _ in passing))
        assert amounts.covered[number] == pytest.approx(scorer(case, passing).score(solution), abs=1e-7)
