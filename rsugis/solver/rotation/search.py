"""One run under rotation: the best counts so far, and how to make a plan of counts and routes."""

import math
from dataclasses import replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from rsugis.arrays import Floats, Ints, sums
from rsugis.solver.elements import subtract_tracks
from rsugis.solver.paths import WeightedRouter
from rsugis.solver.problem import Problem, Solution
from rsugis.solver.rotation.fitting import Fitting
from rsugis.solver.rotation.reach import Columns, Reach, columns_of, merge_by_fleet
from rsugis.solver.search import Search, Workspace

_REACHES: WeakKeyDictionary[Workspace, Reach] = WeakKeyDictionary()


def reach_of(workspace: Workspace) -> Reach:
    """Return a workspace's elements merged by fleet. They are kept for as long as it is."""
    if workspace not in _REACHES:
        columns, track_fleet = columns_of(workspace.problem)
        _REACHES[workspace] = merge_by_fleet(workspace.elements, track_fleet, len(columns.vehicles))
    return _REACHES[workspace]


def fitting_beside(workspace: Workspace, routes: Ints, counts: Ints | None = None) -> tuple[Fitting, float]:
    """Return a fitting over the demand that `routes` leave, and the demand that they cover."""
    problem, reach, routed = workspace.problem, reach_of(workspace), 0.0
    if len(routes):
        weight, routed = subtract_tracks(problem, workspace.elements, problem.route_tracks(routes))
        reach = reach._replace(weight=sums(reach.merged_into, weight, len(reach.weight)))
    return Fitting(reach, columns_of(problem)[0], counts), routed


def router_at(workspace: Workspace, share: Floats) -> WeightedRouter:
    """Return a router for which each element of the reach is worth this share of its weight."""
    return workspace.router.weighted(workspace.elements, share[reach_of(workspace).merged_into])


def counts_of(problem: Problem, solution: Solution) -> Ints:
    """Return a solution's count in each column, with what is owned."""
    rotation, (columns, track_fleet) = problem.rotation, columns_of(problem)
    assert rotation is not None
    counts = columns.least.copy()
    counts[solution.static] = counts[columns.sites + track_fleet[solution.transit]] = 1
    if len(solution.fitted):
        counts[columns.sites : columns.sites + len(rotation.owned)] = rotation.owned + solution.fitted
    return counts


class RotationSearch(Search):
    """A `Search` whose plans also give a count to each fleet."""

    best_counts: Ints  # [column], once there is an incumbent

    @cached_property
    def columns(self) -> Columns:
        return columns_of(self.problem)[0]

    def offer_counts(self, covered: float, counts: Ints, routes: Ints) -> None:
        """Keep this plan if it is the best so far."""
        rotation, sites, before = self.problem.rotation, self.columns.sites, self.incumbent
        assert rotation is not None
        chosen = np.pad(counts[:sites] > 0, (0, len(rotation.duty_fleet)))
        chosen[sites:][rotation.duty_fleet < 0] = counts[sites + len(rotation.vehicles) :] > 0
        self.offer(covered, chosen, routes)
        if self.incumbent is not before:
            self.best_counts = counts.copy()

    def solution(self, otherwise: str) -> Solution:
        rotation, solution = self.problem.rotation, super().solution(otherwise)
        assert rotation is not None
        fitted = self.best_counts[self.columns.sites :][: len(rotation.owned)] - rotation.owned
        cost = math.fsum([solution.cost, *fitted * rotation.costs])
        return replace(solution, cost=min(cost, self.budget), fitted=fitted)
