from dataclasses import replace
from math import comb

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rsugis.solver.internal import FittedFleets, Remainder, Workspace, account_for, miss_chances
from tests.solver import brute
from tests.solver.rosters import Rosters, any_solution, is_candidate, rotating_problem

SEEDS = st.integers(0, 10**6)


def test_the_chance_of_a_miss_is_a_ratio_of_binomials():
    chances = np.array([miss_chances(440, fitted, 400) for fitted in (0, 60, 439, 440)])
    expected = [[comb(440 - m, n) / comb(440, n) for m in range(401)] for n in (0, 60, 439, 440)]
    assert chances == pytest.approx(np.array(expected), rel=1e-12, abs=0)


def test_draws_give_each_duty_its_share_of_the_fitted_vehicles():
    fleets = FittedFleets(np.array([0, 1, 0, -1, 0, 1]), np.array([5, 2]), np.array([2, 1]))
    days = fleets.draw(4000)
    assert days.mean(axis=0) == pytest.approx([0.4, 0.5, 0.4, 0, 0.4, 0.5], abs=0.03)
    assert (days[:, 0] & days[:, 2]).mean() == pytest.approx(0.1, abs=0.02)
    assert (days[:, 1] != days[:, 5]).all()
    assert np.array_equal(days, fleets.draw(4000))


def only(problem, solution, units):
    """Keep these of a solution's units, numbered as in its account."""
    fleet = np.repeat(np.arange(len(solution.fitted)), solution.fitted)
    parts = solution.static, solution.transit, fleet, solution.routes
    kept = np.isin(np.arange(sum(map(len, parts))), units)
    flags = np.split(kept, np.cumsum([len(part) for part in parts[:-1]]))
    static, transit, fleet, routes = (part[own] for part, own in zip(parts, flags, strict=True))
    fitted = np.bincount(fleet, minlength=len(problem.rotation.vehicles))
    return replace(solution, static=static, transit=transit, routes=routes, fitted=fitted)


@settings(max_examples=60)
@given(seed=SEEDS)
def test_an_account_holds_the_means_over_every_roster(seed):
    problem, _ = rotating_problem(seed)
    solution, rosters = any_solution(problem, seed), Rosters(problem)
    account = account_for(problem, solution)
    units = np.arange(len(account.cost))

    def score(some, rosters=rosters):
        return rosters.score(only(problem, solution, some))

    assert account.covered == pytest.approx(rosters.score(solution))
    assert account.gain == pytest.approx([score(units) - score(np.delete(units, u)) for u in units], abs=1e-7)
    assert sorted(account.order) == list(units)
    assert account.cumulative_covered == pytest.approx(
        [score(account.order[: n + 1]) for n in units], abs=1e-7
    )
    assert np.cumsum(account.cost[account.order])[: problem.required_units][-1:].sum() == pytest.approx(
        problem.required_cost
    )
    kinds = 0, len(solution.static), len(units) - len(solution.routes), len(units)
    for slot in range(len(problem.slot_period)):
        then = Rosters(problem, lambda pairs, at=slot: brute.worth(problem, {p for p in pairs if p[0] == at}))
        expected = [score(units[:n], then) for n in kinds]
        assert np.cumsum(account.by_kind[:, slot]) == pytest.approx(expected, abs=1e-7)
    for cell in range(problem.weights.shape[1]):
        there = Rosters(
            problem, lambda pairs, at=cell: brute.worth(problem, {p for p in pairs if p[1] == at})
        )
        expected = [score(units[:n], there) for n in kinds]
        assert np.cumsum(account.cell_by_kind[:, cell]) == pytest.approx(expected, abs=1e-7)
        assert account.covered_slots[:, cell] @ problem.weights[:, cell] == pytest.approx(
            expected[-1], abs=1e-7
        )


@settings(max_examples=30)
@given(seed=SEEDS)
def test_a_remainder_gives_the_mean_and_each_drawn_day(seed):
    problem, _ = rotating_problem(seed)
    solution, rosters, sites = any_solution(problem, seed), Rosters(problem), len(problem.sites)
    held = problem.owned & is_candidate(problem)
    held[solution.static] = held[sites + solution.transit] = True
    tracks = np.vstack([problem.tracks[held[sites:]], problem.route_tracks(solution.routes)])
    elements = Workspace(problem).elements
    remainder = Remainder(problem, elements, problem.footprints, problem.sites[held[:sites]], tracks)
    fleets = FittedFleets.of(problem.rotation, solution.fitted)

    assert remainder.expected(fleets) == pytest.approx(rosters.score(solution))
    fixed = rosters.covers(np.flatnonzero(held)) | rosters.driven(solution.routes)
    days = [rosters.worth(fixed | rosters.covers(sites + np.flatnonzero(day))) for day in fleets.draw(70)]
    assert remainder.by_day(fleets, 70) == pytest.approx(days, abs=1e-7)


def test_a_bad_day_is_one_that_nine_in_ten_beat():
    # One fitted vehicle among 100, whose duties are worth 1 to 100.
    weights, tracks = np.arange(1, 101).reshape(1, 1, 100), np.arange(100)[:, None]
    problem = brute.Problem.from_grid(weights, transit=tracks, static_cost=1, transit_cost=1)
    nothing = problem.sites[:0], problem.tracks[:0]
    remainder = Remainder(problem, Workspace(problem).elements, problem.footprints, *nothing)
    fleets = FittedFleets(np.zeros(100, int), np.array([100]), np.array([1]))
    assert remainder.on_bad_day(fleets) == pytest.approx(10.5, abs=4)
