"""Tiny fleets, and what a plan covers on every one of their rosters, over plain Python sets."""

from dataclasses import replace
from functools import cache
from itertools import combinations, combinations_with_replacement, product
from statistics import fmean

import numpy as np

from rsugis.solver import Solution
from rsugis.solver.internal import Rotation
from tests.solver import brute


def rotating_problem(seed):
    """Return a problem with up to three fleets and perhaps pinned vehicles, and a budget."""
    problem, budget = brute.random_problem(seed, ranged=True)
    random, sites = np.random.default_rng([seed, 2]), len(problem.sites)
    fleets, tracks = random.integers(1, 4), random.integers(1, 6)
    duty_fleet = random.integers(-1, fleets, tracks)
    vehicles = np.maximum(
        np.bincount(duty_fleet + 1, minlength=fleets + 1)[1:] + random.integers(0, 2, fleets), 1
    )
    owned = random.integers(0, vehicles + 1) * (random.random(fleets) < 0.2)
    most = np.maximum(vehicles - owned - (random.random(fleets) < 0.2), 0)
    required = random.integers(0, most + 1) * (random.random(fleets) < 0.2)
    prices = random.integers(0, 4, fleets) + random.choice([0, 0.3])
    is_owned = np.append(problem.owned[:sites], random.random(tracks) < 0.2)
    problem = replace(
        problem,
        tracks=random.integers(-1, sites, (tracks, len(problem.slot_period)), dtype=np.int32),
        costs=np.append(problem.costs[:sites], random.integers(1, 5, tracks)) * ~is_owned,
        owned=is_owned,
        required=(random.random(sites + tracks) < 0.08) & ~is_owned,
        rotation=Rotation(duty_fleet, vehicles, owned, required, most, prices),
    )
    return problem, budget + problem.costs[problem.required & is_candidate(problem)].sum() + required @ prices


def is_candidate(problem):
    return np.append(np.ones(len(problem.sites), bool), problem.rotation.duty_fleet < 0)


class Rosters:
    """Scores plans. `worth` gives the value of a set of (slot, cell) pairs."""

    def __init__(self, problem, worth=None):
        self.problem, self.rotation, self.pairs = problem, problem.rotation, brute.candidate_pairs(problem)
        self.worth = cache(worth or (lambda covered: brute.worth(problem, covered)))
        self.owned = self.covers(np.flatnonzero(problem.owned & is_candidate(problem)))
        self.days = cache(self._days)

    def covers(self, candidates):
        return frozenset().union(*(self.pairs[candidate] for candidate in candidates))

    def _days(self, newly_fitted):
        """What the fleets cover under each way of dealing out their duties and spare places."""
        rotation, by_fleet = self.rotation, []
        for fleet, count in enumerate(rotation.owned + newly_fitted):
            duties = len(self.problem.sites) + np.flatnonzero(rotation.duty_fleet == fleet)
            places = [self.pairs[duty] for duty in duties]
            places += [frozenset()] * (rotation.vehicles[fleet] - len(duties))
            by_fleet.append([frozenset().union(*some) for some in combinations(places, count)])
        return [frozenset().union(*day) for day in product(*by_fleet)]

    def expected(self, fixed, newly_fitted):
        return fmean(self.worth(self.owned | fixed | day) for day in self.days(tuple(newly_fitted)))

    def driven(self, routes):
        return frozenset().union(*(brute.pairs(self.problem, t) for t in self.problem.route_tracks(routes)))

    def score(self, solution):
        bought = self.covers([*solution.static, *solution.transit + len(self.problem.sites)])
        return self.expected(bought | self.driven(solution.routes), solution.fitted)

    def optimum(self, budget, controlled):
        problem, rotation = self.problem, self.rotation
        choices = {(0.0, frozenset())}
        for candidate in np.flatnonzero(is_candidate(problem) & ~problem.owned):
            more = {(spent + problem.costs[candidate], had | self.pairs[candidate]) for spent, had in choices}
            more = {(spent, had) for spent, had in more if spent <= budget + 1e-9}
            choices = more if problem.required[candidate] else choices | more
        counts = range(int(budget // problem.controlled_cost) + 1) if controlled is None else [controlled]
        routes, plans = brute.route_pairs(problem), set()
        for count, fitted in product(counts, product(*map(range, rotation.required, rotation.most + 1))):
            money = budget - count * problem.controlled_cost - rotation.costs @ fitted + 1e-9
            if affordable := {had for spent, had in choices if spent <= money}:
                driven = {frozenset().union(*some) for some in combinations_with_replacement(routes, count)}
                plans |= {(had | route, fitted) for had in affordable for route in driven}
        return max(self.expected(*plan) for plan in plans)


def any_solution(problem, seed):
    """Return a random plan that holds the required units. Its figures are not filled in."""
    random, sites, rotation = np.random.default_rng([seed, 3]), len(problem.sites), problem.rotation
    wanted = (random.random(len(problem.costs)) < 0.25) | problem.required
    bought = np.flatnonzero(wanted & is_candidate(problem) & ~problem.owned)
    routes = random.integers(-1, sites, (random.integers(0, 3), len(problem.slot_period)), dtype=np.int32)
    fitted = random.integers(rotation.required, rotation.most + 1)
    return Solution(0, 0, 0, bought[bought < sites], bought[bought >= sites] - sites, routes, "", fitted)
