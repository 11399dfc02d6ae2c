"""Minimums, quotas and a second budget, held against every plan that there is."""

import re
import signal
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rsugis import InputError, LimitError
from rsugis.solver import Problem, solve
from rsugis.solver.internal import (
    BudgetError,
    Minimums,
    Options,
    Quotas,
    Rotation,
    Search,
    Upkeep,
    Workspace,
    break_even_prices,
    cheapest_meeting,
    least_budget,
    paper_covered,
    solve_in,
    solve_static_only,
    sweep_budgets,
)
from tests.solver.brute import disc_problem, lists
from tests.solver.constrained_brute import (
    assert_keeps_terms,
    best_covered,
    constrained_problem,
    every_plan,
    keeps_terms,
)

SEEDS = st.integers(0, 10**6)
NO_FLEETS = np.empty(0)


def street(share=0.5, **more):
    """Four sites at 5 each, worth 40 and 30 in the Centre, and 6 and 4 on the Hill."""
    problem = Problem.from_grid([[[40, 30, 6, 4]]], static_cost=5, **more)
    minimums = Minimums(np.array([0, 0, 1, 1]), np.array([0, share]), ("Centre", "Hill"))
    return replace(problem, minimums=minimums)


def without_sites(problem, sites):
    kept = np.delete(np.arange(len(problem.costs)), sites)
    return replace(
        problem, sites=np.delete(problem.sites, sites), costs=problem.costs[kept], owned=problem.owned[kept]
    )


def town(seed):
    """Too large to enumerate: nine districts, of which the outer ones have little demand."""
    problem = disc_problem(seed, reach=1, side=9)
    rows, columns = np.indices((9, 9)) // 3
    minimums = Minimums((3 * rows + columns).ravel(), np.full(9, 0.3), tuple("ABCDEFGHI"))
    upkeep = Upkeep(24.0, np.arange(len(problem.costs)) % 4 + 1.0, NO_FLEETS, 4.0)
    return replace(problem, minimums=minimums, upkeep=upkeep, driving=None)


def figures_named(error, budget, problem):
    """Read the remedy as a planner would. Returns the problem and the budget to try next."""
    named = dict(re.findall(r"the (budget|running budget) to ([\d,.]*\d)", error.remedy))
    named = {name: float(figure.replace(",", "")) for name, figure in named.items()}
    assert error.source.replace("_", " ") in named
    if "running budget" in named:
        problem = replace(problem, upkeep=replace(problem.upkeep, budget=named["running budget"]))
    return problem, named.get("budget", budget)


@pytest.mark.parametrize("rotating", [False, True])
@settings(max_examples=40)
@given(seed=SEEDS, routed=st.booleans(), fixed=st.booleans(), method=st.sampled_from(["auto", "exact"]))
def test_plans_bounds_and_refusals_agree_with_brute_force(rotating, seed, routed, fixed, method):
    problem, budget = constrained_problem(seed, rotating=rotating, routed=routed)
    controlled = 1 if routed and fixed and budget >= problem.controlled_cost else None
    best = best_covered(problem, budget, controlled)
    try:
        solution = solve(problem, budget, controlled=controlled, method=method)
    except BudgetError as error:
        assert error.is_proven == ("it is proven" in error.cause)
        assert error.is_proven or method == "auto"
        assert best is None or not error.is_proven
        problem, enough = figures_named(error, budget, problem)
        assert_keeps_terms(problem, enough, solve(problem, enough, controlled=controlled, time_limit=0))
    except InputError as error:
        assert error.source in ("districts", "sites")
        assert not any(
            plan.meets for plan in every_plan(problem, [controlled] if controlled else [0, routed])
        )
    else:
        assert_keeps_terms(problem, budget, solution)
        assert solution.upper_bound >= best - 1e-9
        assert method == "auto" or solution.covered == pytest.approx(best)


@settings(max_examples=40)
@given(
    SEEDS, st.booleans(), st.tuples(st.integers(0, 2), st.integers(0, 2)), st.sampled_from(["auto", "exact"])
)
def test_caps_on_the_numbers_of_new_units_agree_with_brute_force(seed, rotating, most_new, method):
    problem, budget = constrained_problem(seed, rotating=rotating)
    best = best_covered(problem := replace(problem, most_new=most_new), budget)
    if best is None:
        with pytest.raises(InputError):
            solve(problem, budget, method=method)
        return
    solution = solve(problem, budget, method=method)
    assert_keeps_terms(problem, budget, solution)
    assert solution.upper_bound >= best - 1e-9
    assert solution.covered >= best * (0.99 if method == "auto" else 1) - 1e-9


@settings(max_examples=8)
@given(SEEDS, st.booleans(), st.floats(0.2, 0.8))
def test_the_least_budget_for_a_target_keeps_the_terms_and_its_floor_is_true(seed, rotating, share):
    problem, _ = constrained_problem(seed, rotating=rotating)
    plans = [plan for plan in every_plan(problem) if keeps_terms(problem, np.inf, plan)]
    costs = [plan.cost for plan in plans if plan.covered >= share * problem.total * (1 - 1e-12)]
    if not costs:
        with pytest.raises(InputError):
            least_budget(Workspace(problem), share, Options())
        return
    solution, _, floor = least_budget(Workspace(problem), share, Options())
    assert_keeps_terms(problem, solution.cost, solution)
    assert solution.covered >= share * problem.total - 1e-9
    assert floor <= min(costs) + 1e-9


@settings(max_examples=15)
@given(SEEDS, st.booleans())
def test_the_cheapest_plan_of_a_small_problem_is_found(seed, rotating):
    problem, _ = constrained_problem(seed, rotating=rotating)
    costs = [plan.cost for plan in every_plan(problem) if keeps_terms(problem, np.inf, plan)]
    if not costs:
        with pytest.raises(InputError):
            cheapest_meeting(problem)
        return
    solution = cheapest_meeting(problem)
    assert_keeps_terms(problem, np.inf, solution)
    assert solution.cost == pytest.approx(min(costs))


def test_a_town_is_planned_within_a_percent_of_its_integer_programme_and_alike_each_time():
    problem = town(1)
    exact, first, second = solve(problem, 55, method="exact"), solve(problem, 55), solve(problem, 55)
    assert_keeps_terms(problem, 55, first)
    assert 0.99 * exact.covered <= first.covered <= exact.covered + 1e-9 <= first.upper_bound + 2e-9
    assert (first.static.tolist(), first.upper_bound) == (second.static.tolist(), second.upper_bound)


def test_a_minimum_moves_a_pole():
    solution, search = solve_in(Workspace(street()), 10, Options())
    assert (solution.static.tolist(), solution.covered, solution.stopped) == ([0, 2], 46, "gap")
    assert paper_covered(search) is None


def test_an_owned_pole_serves_its_stretch():
    stretches = (Quotas(lists([[3], [2, 3]]), np.ones(2, int), "the corridors"),)
    problem = replace(street(), minimums=None, quotas=stretches)
    assert solve(problem, 5).static.tolist() == [3]
    owned = np.arange(4) == 3
    assert solve(replace(problem, owned=owned, costs=problem.costs * ~owned), 5).static.tolist() == [0]


def test_a_budget_that_is_too_small_is_proven_so_and_told_what_is_enough():
    with pytest.raises(
        InputError, match=r"^budget: it is proven .* minimums .* of 7\. Raise the budget to 10,"
    ):
        solve(street(share=0.7), 7)


def test_the_budget_named_pays_for_the_required_units_and_the_minimums_too():
    with pytest.raises(InputError, match="Raise the budget to 10,"):
        solve(replace(street(), required=np.arange(4) == 0), 4)


def test_a_running_budget_that_is_in_the_way_is_named():
    problem = replace(street(), upkeep=Upkeep(1.0, np.array([1, 1, 1 / 3 + 2, 1]), NO_FLEETS, 0.0))
    with pytest.raises(InputError, match=r"^running_budget: .* Raise the running budget to 2\.34,"):
        solve(problem, 20)
    with pytest.raises(
        InputError, match=r"^budget: .* Raise the budget to 5 and the running budget to 2\.34,"
    ):
        solve(problem, 4)


def test_a_district_that_no_budget_serves_is_named_with_the_most_that_it_can_have():
    with pytest.raises(
        InputError, match=r"no budget gives Hill its 50%: the most that it can have is 40\.0%"
    ):
        solve(without_sites(street(), [2]), 1000)


def test_a_stretch_with_no_site_is_refused():
    stretches = (Quotas(lists([[0], []]), np.ones(2, int), "the corridors"),)
    with pytest.raises(InputError, match="too few to provide for the corridors"):
        solve(replace(street(), quotas=stretches), 1000)


def test_a_controlled_vehicle_is_bought_for_a_district_that_nothing_else_reaches():
    problem = without_sites(street(controlled_cost=20), [2, 3])
    solution, search = solve_in(Workspace(problem), 25, Options())
    assert (solution.static.tolist(), solution.routes.tolist()) == ([0], [[2]])
    assert solve_static_only(search, Options()) is None


def test_a_minimum_is_met_in_expectation_under_rotation():
    # One of four vehicles serves the Hill's 6, so n fitted cover 1.5 n of its 10.
    problem = without_sites(street(share=0.4, transit=[[2]], transit_cost=1), [2, 3])
    none, four = np.array([0]), np.array([4])
    problem = replace(problem, rotation=Rotation(none, four, none, none, four, np.array([1.0])))
    solution = solve(problem, 8)
    assert (solution.fitted.tolist(), solution.covered) == ([3], pytest.approx(44.5))
    with pytest.raises(InputError, match="Raise the budget to 3,"):
        solve(problem, 2)


def test_break_even_prices_do_not_give_up_the_units_that_a_minimum_needs():
    # The bus would add 30, which is three quarters of the only pole that may go.
    workspace = Workspace(street(transit=[[1]], transit_cost=50))
    solution, _ = solve_in(workspace, 10, Options())
    assert break_even_prices(workspace, solution) == {"transit": pytest.approx(3.75)}


@pytest.mark.parametrize("in_parallel", [False, True])
def test_a_sweep_meets_the_minimums_at_each_budget_or_refuses_the_least(in_parallel):
    with ThreadPoolExecutor(2) as pool:
        workspace, executor = Workspace(street()), pool if in_parallel else None
        assert [one.covered for one in sweep_budgets(workspace, [5, 10, 15], Options(), executor)] == [
            6,
            46,
            76,
        ]
        with pytest.raises(InputError, match="Raise the budget to 5,"):
            sweep_budgets(workspace, [4, 10], Options(), executor)


def test_the_papers_algorithm_is_refused():
    with pytest.raises(InputError, match="--method auto"):
        solve(street(), 10, method="paper")


def test_exact_refuses_too_many_ways_to_fit_the_fleets_beside_routes():
    problem = disc_problem(0, reach=1, side=5, slots=3)
    none, many = np.zeros(5, int), np.full(5, 20)
    rotation = Rotation(np.arange(5), many, none, none, many, np.full(5, 0.1))
    with pytest.raises(LimitError, match="over 1,000 ways"):
        solve(replace(problem, rotation=rotation), 20, controlled=1, method="exact")


def test_a_unit_that_the_running_budget_cannot_pay_for_is_out_of_the_bound():
    problem = replace(street(transit=[[0], [1]], transit_cost=1), minimums=None, required=np.arange(6) == 3)
    none, four = np.array([0]), np.array([4])
    rotation = Rotation(np.zeros(2, int), four, none, none, four, np.ones(1))
    upkeep = Upkeep(10.0, np.full(6, 7.0), np.array([4.0]), 0.0)
    solution = solve(replace(problem, rotation=rotation, upkeep=upkeep), 60, time_limit=0)
    assert (solution.covered, solution.gap) == (4, 0)


def test_with_no_time_the_first_plan_still_keeps_the_terms():
    solution = solve(problem := town(2), 55, time_limit=0)
    assert_keeps_terms(problem, 55, solution)
    assert solution.stopped == "time_limit"


def test_ctrl_c_keeps_a_plan_that_keeps_the_terms(monkeypatch, handler):
    offer = Search.offer

    def offer_then_interrupt(search, plan):
        offer(search, plan)
        if search.incumbent is not None and not search.clock.interrupted:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(Search, "offer", offer_then_interrupt)
    solution = solve(problem := town(2), 55, gap=0)
    assert_keeps_terms(problem, 55, solution)
    assert solution.stopped == "interrupted"
    assert solution.covered < solution.upper_bound
