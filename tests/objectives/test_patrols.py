"""What patrols promise: a least budget near that of `solve`, a true `stopped`, and a plan at any moment."""

import signal
from dataclasses import replace
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import assume, given, settings

from rsugis import InputError
from rsugis.objectives.patrolling import Rounds
from rsugis.objectives.patrols import PatrolPlanner
from rsugis.objectives.routing import PatrolRouter
from rsugis.objectives.traffic import TrafficInRange, Visits
from rsugis.solver import Problem, clock
from rsugis.solver.internal import Clock, Minimums, Options, Rotation
from tests.objectives.test_brute_force import SEEDS, Case, patrolled, trips, visits
from tests.solver.constrained_brute import assert_keeps_terms, best_covered, constrained_problem


def ask_visits(problem, window_slots):
    traffic = TrafficInRange(problem, SimpleNamespace(count=problem.weights.shape[1]), None)
    objective = Visits(traffic, np.arange(len(problem.slot_period)) // window_slots)
    return patrolled(objective, problem)


def street(*demand, sites=None, slots=2):
    """A row of cells, visited in one window. Poles cost 5 and a patrol 10."""
    problem = Problem.from_grid([[demand]] * slots, static_cost=5, controlled_cost=10)
    sites = slice(None) if sites is None else sites
    problem = replace(
        problem, sites=problem.sites[sites], costs=problem.costs[sites], owned=problem.owned[sites]
    )
    return ask_visits(problem, slots)


@pytest.fixture
def routes_made(monkeypatch):
    """Count the routes that are searched for, on a clock by which each takes a second and all else none."""
    made, route = [], Rounds.route
    monkeypatch.setattr(Rounds, "route", lambda *arguments: made.append(1) or route(*arguments))
    monkeypatch.setattr(clock, "time", SimpleNamespace(time=lambda: len(made)))
    return made


def test_a_share_is_in_reach_if_the_patrol_goes_where_no_pole_can():
    # On its own the patrol would take the two busiest cells, which are the only sites.
    posed = street(40, 40, 6, 7, 7, sites=[0, 1])

    plan, floor = PatrolPlanner(posed, Options(1)).least_budget(0.93)

    assert (plan.cost, plan.covered / posed.problem.total) == (20, pytest.approx(0.94))
    assert floor <= 20


@pytest.mark.parametrize(("method", "verdict"), [("auto", " of the routes that were found"), ("exact", "")])
def test_a_share_is_called_out_of_reach_only_with_a_proof(method, verdict):
    planner = PatrolPlanner(street(40, 40, 6, 7, 7, sites=[0, 1]), Options(1, method))
    with pytest.raises(InputError, match=rf"95\.0% is out of reach{verdict}: .*cover 94\.0%"):
        planner.least_budget(0.95)


@pytest.mark.parametrize("make", [trips, visits])
@settings(max_examples=15)
@given(seed=SEEDS)
def test_the_least_budget_is_no_more_than_solve_needs_for_the_share(make, seed):
    case = Case(make, seed)
    planner = PatrolPlanner(case.patrolled, Options(1))
    solved = planner.solve(case.budget + case.problem.controlled_cost)

    cheapest, _ = planner.least_budget(solved.covered / case.patrolled.problem.total)

    case.assert_sound(cheapest, 1.02 * solved.cost, 1)
    assert cheapest.covered >= solved.covered - 1e-7


def test_a_search_that_ends_short_of_its_gap_has_stalled():
    plan = PatrolPlanner(street(40, 40, 6, 7, 7, sites=[0, 1]), Options(1)).solve(20)
    assert (plan.stopped, plan.gap) == ("stalled", pytest.approx(0.06))


def test_a_search_ends_once_its_gap_is_proven(routes_made):
    plan = PatrolPlanner(street(40, 40, 6, 7, 7, sites=[0, 1]), Options(1, gap=0.1)).solve(20)
    assert (plan.stopped, len(routes_made)) == ("gap", 1)


def test_at_the_time_limit_the_patrols_that_have_no_route_wait_where_they_add_most(routes_made):
    posed = street(*range(300, 0, -1), sites=[299])

    plan = PatrolPlanner(posed, Options(100, clock=Clock(3))).solve(1000)

    assert (plan.stopped, len(routes_made)) == ("time_limit", 3)
    # Three patrols visit two cells each, and the others one.
    assert set(plan.routes.ravel()) == set(range(103))
    assert plan.covered == pytest.approx(2 * sum(range(198, 301)))


@pytest.mark.parametrize("make", [trips, visits])
@settings(max_examples=15)
@given(seed=SEEDS)
def test_with_no_time_the_patrols_still_keep_to_the_streets_and_the_depot(make, seed):
    case = Case(make, seed)
    budget = case.budget + 2 * case.problem.controlled_cost

    plan = PatrolPlanner(case.patrolled, Options(2, clock=Clock(0))).solve(budget)

    case.assert_sound(plan, budget, 2)
    assert plan.stopped == "time_limit"


def test_a_parked_patrol_drives_from_its_depot_and_back():
    traffic = street(1, 1, 5, 1, 90, slots=6).original
    posed = ask_visits(replace(traffic, driving=replace(traffic.driving, depot=0)), 1)
    assert PatrolPlanner(posed, Options(1, clock=Clock(0))).solve(10).routes.tolist() == [[0, 1, 2, 2, 1, 0]]


@pytest.mark.parametrize("call", [1, 2, 5])
@pytest.mark.parametrize("is_target", [False, True])
def test_ctrl_c_while_routing_keeps_a_plan(monkeypatch, handler, call, is_target):
    posed, calls, route = street(*range(30, 0, -1)), count(1), Rounds.route

    def interrupt_then_route(*arguments):
        if next(calls) == call:
            signal.raise_signal(signal.SIGINT)
        return route(*arguments)

    monkeypatch.setattr(Rounds, "route", interrupt_then_route)
    planner = PatrolPlanner(posed, Options(3, gap=0))
    plan = planner.least_budget(0.6)[0] if is_target else planner.solve(70)

    assert (plan.stopped, next(calls)) == ("interrupted", call + 1)
    assert plan.covered == pytest.approx(2 * sum(30 - cell for cell in {*plan.routes.flat, *plan.static}))
    assert plan.covered >= 0.6 * posed.problem.total and (plan.routes >= 0).all()
    assert signal.getsignal(signal.SIGINT) is handler


def test_a_second_ctrl_c_abandons_the_run(monkeypatch, handler):
    monkeypatch.setattr(Rounds, "route", lambda *_: [signal.raise_signal(signal.SIGINT) for _ in range(2)])
    with pytest.raises(KeyboardInterrupt):
        PatrolPlanner(street(3, 2, 1), Options(1)).solve(10)
    assert signal.getsignal(signal.SIGINT) is handler


@pytest.mark.parametrize(("vehicles", "route"), [(1, {0}), (4, {1})])
def test_a_patrol_goes_where_a_rotating_bus_is_expected_to_leave_most(vehicles, route):
    # One bus is fitted. With three spares it gets the duty on one day in four, and leaves 75 of the 100.
    problem = Problem.from_grid(
        [[[60, 100]]], transit=[[1]], static_cost=99, transit_cost=1, controlled_cost=10
    )
    none, one = np.zeros(1, int), np.ones(1, int)
    fleet = Rotation(none, vehicles * one, owned=one, required=none, most=none, costs=np.ones(1))
    posed = ask_visits(replace(problem, rotation=fleet), 1)

    routes = PatrolRouter(posed, 1, Clock()).first_routes()

    assert set(routes.flat) == route


def with_minimum(posed, cells, share):
    district = np.where(np.isin(np.arange(posed.original.weights.shape[1]), cells), 0, -1)
    minimums = Minimums(district, np.array([share]), ("Ribeira",))
    return patrolled(posed.objective, replace(posed.original, minimums=minimums))


def test_a_patrol_serves_a_district_that_no_pole_reaches_and_is_not_rerouted_away():
    posed = with_minimum(street(50, 30, 30, 1, 2, 2, sites=[0]), [4, 5], 1.0)

    plan = PatrolPlanner(posed, Options(1)).solve(15)

    assert (set(plan.routes.flat), plan.covered) == ({4, 5}, 2 * 54)


def test_a_refusal_claims_nothing_of_routes_that_were_not_tried_and_names_a_budget_that_is_enough():
    planner = PatrolPlanner(with_minimum(street(50, 30, 1, 1, 1, 1), [2, 3, 4, 5], 1.0), Options(1))
    with pytest.raises(InputError, match=r"on the routes that were found.*budget to 30\b"):
        planner.solve(15)
    assert planner.solve(30).covered == 2 * 84


@pytest.mark.parametrize(("method", "rotating"), [("auto", False), ("auto", True), ("exact", False)])
@settings(max_examples=10)
@given(seed=SEEDS)
def test_a_plan_with_a_patrol_keeps_every_term_and_bounds_all_that_do(method, rotating, seed):
    # Visits in windows of one slot are traffic in range, whose plans can be listed.
    problem, budget = constrained_problem(seed, rotating=rotating, routed=True)
    assume(problem.total > 0)
    budget += problem.controlled_cost
    optimum = best_covered(problem, budget, 1)

    try:
        plan = PatrolPlanner(ask_visits(problem, 1), Options(1, method)).solve(budget)
    except InputError:
        assert optimum is None or method == "auto"
        return

    assert_keeps_terms(problem, budget, plan)
    assert optimum <= plan.upper_bound + 1e-7
    assert method == "auto" or plan.covered == pytest.approx(optimum)
