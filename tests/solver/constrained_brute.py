"""Small random problems with requirements, upkeep and fleets, and all their plans by enumeration."""

from dataclasses import replace
from fractions import Fraction
from itertools import combinations_with_replacement, pairwise, product
from math import comb
from typing import NamedTuple

import numpy as np

from rsugis.solver.internal import Minimums, Quotas, Rotation, Upkeep
from tests.solver.brute import (
    candidate_pairs,
    is_end,
    is_move,
    lists,
    pairs,
    random_problem,
    route_pairs,
    with_required,
)


class Measured(NamedTuple):
    cost: float
    upkeep: float
    covered: float
    meets: bool
    controlled: int
    shares: list


def constrained_problem(seed, *, rotating=False, routed=False):
    """Return a problem with some of minimums, quotas and upkeep, and a budget."""
    random = np.random.default_rng([seed, 2])
    problem, budget = random_problem(seed, ranged=random.random() < 0.6)
    cells, slots = len(problem.sites), len(problem.slot_period)
    if not routed:
        problem = replace(problem, driving=None)
    if random.random() < 0.4:  # so that only vehicles reach some cells
        kept = np.delete(np.arange(len(problem.costs)), [0, 1][: cells - 1])
        sites = problem.sites[kept[kept < cells]]
        problem = replace(problem, sites=sites, costs=problem.costs[kept], owned=problem.owned[kept])
    if random.random() < 0.25:
        problem, _ = with_required(problem, seed)
    if rotating:
        duty_fleet = np.concatenate([np.full(len(problem.tracks), -1), [0, 0, 1, 1][: random.integers(2, 5)]])
        duties = np.bincount(duty_fleet + 1)[1:]
        vehicles = duties + random.integers(0, 2, len(duties))
        owned = (random.random(len(duties)) < 0.2).astype(int)
        most = np.maximum(vehicles - owned - random.integers(0, 2, len(duties)), 0)
        required = np.minimum(random.random(len(duties)) < 0.2, most)
        prices, more = random.integers(1, 5, len(duties)).astype(float), (0, duties.sum())
        problem = replace(
            problem,
            tracks=np.vstack([problem.tracks, random.integers(-1, cells, (more[1], slots))], dtype=np.int32),
            costs=np.pad(problem.costs, more, constant_values=1),
            owned=np.pad(problem.owned, more),
            required=None if problem.required is None else np.pad(problem.required, more),
            rotation=Rotation(duty_fleet, vehicles, owned, required, most, prices),
        )
    kinds = random.integers(1, 8)
    if kinds & 1:
        shares = random.choice([0, 0.1, 0.3, 0.5, 0.8, 1], 3, p=[0.1, 0.25, 0.25, 0.2, 0.1, 0.1])
        problem = replace(problem, minimums=Minimums(random.integers(-1, 3, cells), shares, ("A", "B", "C")))
    if kinds & 2:
        sets = [np.unique(random.choice(len(problem.sites), size)) for size in (2, 3)]
        least = np.array([1, random.integers(1, 3)])
        problem = replace(problem, quotas=(Quotas(lists(sets), least, "the points"),))
    if kinds & 4:
        costs = random.integers(0, 5, len(problem.costs)) * ~problem.owned * random.choice([1, 0.7])
        fleets = random.integers(0, 4, len(problem.rotation.costs) if rotating else 0).astype(float)
        upkeep = Upkeep(float(random.integers(0, 10)), costs, fleets, float(random.integers(0, 5)))
        problem = replace(problem, upkeep=upkeep)
    return problem, budget + 3


def measure(problem, units, fitted, driven, controlled):
    """Measure a plan of these candidates, the owned included, beside routes that cover the pairs `driven`."""
    candidates, rotation, upkeep = candidate_pairs(problem), problem.rotation, problem.upkeep
    certain, sites = driven.union(*(candidates[unit] for unit in units)), len(problem.sites)
    demand, covered = problem.weights[problem.slot_period], np.zeros(problem.weights.shape[1])
    for slot, cell in np.ndindex(demand.shape):
        missed = Fraction((slot, cell) not in certain)
        for fleet, more in enumerate(fitted):
            duties = np.flatnonzero(rotation.duty_fleet == fleet)
            passing = sum((slot, cell) in candidates[sites + duty] for duty in duties)
            vehicles, count = int(rotation.vehicles[fleet]), int(rotation.owned[fleet] + more)
            missed *= Fraction(comb(vehicles - passing, count), comb(vehicles, count))
        covered[cell] += demand[slot, cell] * float(1 - missed)
    cost = problem.costs[units].sum() + controlled * problem.controlled_cost
    cost += rotation.costs @ fitted if rotation else 0
    running = 0
    if upkeep:
        running = (
            upkeep.costs[units].sum() + controlled * upkeep.controlled_cost + upkeep.fleet_costs @ fitted
        )
    meets, shares = True, []
    if minimums := problem.minimums:
        for district, share in enumerate(minimums.shares):
            own = minimums.cell_district == district
            shares.append(covered[own].sum() / demand[:, own].sum() if demand[:, own].any() else 1)
            meets &= shares[-1] >= share - 2e-9
    for quotas in problem.quotas:
        for (first, after), least in zip(pairwise(quotas.sites.start), quotas.least, strict=True):
            meets &= len(set(quotas.sites.items[first:after]) & set(units)) >= least
    if problem.most_new:
        new = np.setdiff1d(units, np.flatnonzero(problem.forced))
        vehicles = np.sum(new >= sites) + (np.sum(fitted - rotation.required) if rotation else 0)
        meets &= np.sum(new < sites) <= problem.most_new[0] and vehicles <= problem.most_new[1]
    return Measured(cost, running, covered.sum(), bool(meets), controlled, shares)


def _is_unit(problem):
    rotation = problem.rotation
    pinned = np.ones(len(problem.tracks), bool) if rotation is None else rotation.duty_fleet < 0
    return np.concatenate([np.ones(len(problem.sites), bool), pinned])


def every_plan(problem, counts=(0,), budget=np.inf):
    """Measure each plan within a budget that has one of these numbers of controlled vehicles."""
    rotation, units = problem.rotation, np.flatnonzero(_is_unit(problem))
    forced = problem.owned if problem.required is None else problem.owned | problem.required
    fleets = (
        [range(a, b + 1) for a, b in zip(rotation.required, rotation.most, strict=True)] if rotation else []
    )
    for count in counts:
        routes = combinations_with_replacement(route_pairs(problem) if count else [], count)
        all_driven = {frozenset().union(*some) for some in routes}
        all_driven = [one for one in all_driven if not any(one < other for other in all_driven)]
        for chosen in product(*([True] if forced[unit] else [False, True] for unit in units)):
            bought = units[list(chosen)]
            if problem.costs[bought].sum() + count * problem.controlled_cost <= budget + 1e-9:
                for fitted, driven in product(product(*fleets), all_driven):
                    yield measure(problem, bought, np.array(fitted, int), driven, count)


def keeps_terms(problem, budget, plan):
    within_upkeep = problem.upkeep is None or plan.upkeep <= problem.upkeep.budget + 1e-9
    return plan.meets and plan.cost <= budget + 1e-9 and within_upkeep


def best_covered(problem, budget, controlled=None):
    """Return the most that a plan which keeps the terms covers, or None if there is no such plan."""
    counts = range(int(budget // problem.controlled_cost) + 1 if problem.driving else 1)
    plans = every_plan(problem, counts if controlled is None else [controlled], budget)
    return max((plan.covered for plan in plans if keeps_terms(problem, budget, plan)), default=None)


def assert_keeps_terms(problem, budget, solution):
    """The plan meets the requirements, keeps both budgets, drives legally, and covers what it claims."""
    bought = np.array([*solution.static, *(solution.transit + len(problem.sites))], int)
    driven, driving, rotation = frozenset(), problem.driving, problem.rotation
    for route in solution.routes:
        walk = route[driving.shift]
        assert is_end(driving, walk[0]) and is_end(driving, walk[-1])
        assert all(is_move(driving, *move) for move in pairwise(walk))
        driven |= pairs(problem, np.where(route < 0, -1, driving.positions[route]))
    assert _is_unit(problem)[bought].all() and not problem.owned[bought].any()
    assert problem.required is None or set(np.flatnonzero(problem.required)) <= set(bought)
    assert (
        rotation is None
        or ((rotation.required <= solution.fitted) & (solution.fitted <= rotation.most)).all()
    )
    units = np.union1d(bought, np.flatnonzero(problem.owned))
    plan = measure(problem, units, solution.fitted, driven, len(solution.routes))
    assert keeps_terms(problem, budget, plan)
    assert abs(plan.cost - solution.cost) < 1e-9
    assert abs(plan.covered - solution.covered) < 1e-8
