from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rsugis.objectives.protocol import Positions, covered_by
from rsugis.objectives.question import Question
from rsugis.solver.internal import account_for
from tests.objectives.test_brute_force import trips, visits
from tests.solver.rosters import Rosters, any_solution, rotating_problem


def posed(make, seed):
    """Return a question under rotation, and its elements as weights with their (slot, cell) pairs."""
    problem, _ = rotating_problem(seed)
    objective, elements = make(problem, np.random.default_rng(seed))
    recast = objective.recast(Positions(problem.footprints, problem.sites, problem.tracks))
    return Question(objective, problem, recast), elements


def scorer(question, elements):
    return Rosters(question.traffic, lambda pairs: sum(weight for weight, own in elements if own & pairs))


@pytest.mark.parametrize("make", [trips, visits])
@settings(max_examples=25)
@given(seed=st.integers(0, 10**6))
def test_each_way_of_scoring_gives_the_mean_over_every_roster(make, seed):
    question, elements = posed(make, seed)
    objective, solution = question.objective, any_solution(question.traffic, seed)
    expected = pytest.approx(scorer(question, elements).score(solution), abs=1e-7)

    assert covered_by(objective, question.units(solution)) == expected
    assert account_for(*question.recast_solution(solution)).covered == expected
    units, weights = objective.recast(question.units(solution)), objective.weights[objective.slot_period]
    assert sum(row @ (1 - units.chances_left(slot, len(row))) for slot, row in enumerate(weights)) == expected
    as_vehicles = replace(
        solution,
        transit=np.append(solution.transit, len(question.traffic.tracks) + np.arange(len(solution.routes))),
        routes=question.problem.tracks[:0],
    )
    assert account_for(question.with_patrols(solution.routes), as_vehicles).covered == expected


@settings(max_examples=25)
@given(seed=st.integers(0, 10**6))
def test_a_journey_counts_once_in_each_district_that_it_passes(seed):
    question, journeys = posed(trips, seed)
    solution = any_solution(question.traffic, seed)
    district = np.random.default_rng(seed).integers(-1, 2, question.traffic.weights.shape[1])
    amounts = question.objective.tally_groups(account_for(*question.recast_solution(solution)), district, 2)
    for number in range(2):
        passing = [(weight, own) for weight, own in journeys if any(district[c] == number for _, c in own)]
        assert amounts.demand[number] == pytest.approx(sum(weight for weight, _ in passing))
        assert amounts.covered[number] == pytest.approx(scorer(question, passing).score(solution), abs=1e-7)
