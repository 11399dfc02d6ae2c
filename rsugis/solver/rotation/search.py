"""One run under rotation: the best counts so far, and how to make a plan of counts and routes."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from rsugis.arrays import Flags, Floats, Ints, sums
from rsugis.solver.bound import DualBound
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
    _inner: Search | None = None

    @cached_property
    def columns(self) -> Columns:
        return columns_of(self.problem)[0]

    @property
    def routing_work(self) -> int:
        """About how many array entries it takes to find one route."""
        driving = self.workspace.router.driving
        return 4 * len(self.workspace.elements.passed.items) + len(driving.shift) * len(driving.positions)

    def offer_counts(self, covered: float, counts: Ints, routes: Ints) -> None:
        """Keep this plan if it is the best so far."""
        before = self.incumbent
        self.offer(covered, self._chosen(counts), routes)
        if self.incumbent is not before:
            self.best_counts = counts.copy()

    def keep(self, dual: DualBound) -> None:
        """Lower the bounds with multipliers that hold for every plan."""
        self.duals.append(dual)
        for count in self.counts:
            self.cap(count, dual.bound(self.money(count), count))

    @contextmanager
    def inner(self, workspace: Workspace, budget: float, controlled: int | None) -> Iterator[Search]:
        """Open a search of a part of this problem, which ends when this one must."""
        tell = self._tell if self.incumbent is None else lambda news: None
        yield Search(workspace, budget, controlled, gap=self.gap, clock=self.clock, tell=tell)

    def solution(self, otherwise: str) -> Solution:
        rotation = self.problem.rotation
        assert rotation is not None and self.incumbent is not None
        self.incumbent = replace(self.incumbent, chosen=self._chosen(self.best_counts))
        solution = super().solution(otherwise)
        fitted = self.best_counts[self.columns.sites :][: len(rotation.owned)] - rotation.owned
        cost = math.fsum([solution.cost, *fitted * rotation.costs])
        return replace(solution, cost=min(cost, self.budget), fitted=fitted)

    def _chosen(self, counts: Ints) -> Flags:
        """Return `[candidate]`: the sites and the pinned vehicles among these counts."""
        rotation, sites = self.problem.rotation, self.columns.sites
        assert rotation is not None
        chosen = np.pad(counts[:sites] > 0, (0, len(rotation.duty_fleet)))
        chosen[sites:][rotation.duty_fleet < 0] = counts[sites + len(rotation.vehicles) :] > 0
        return chosen
