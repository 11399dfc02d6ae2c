"""Share one plan's units among phases, so that each phase covers the most that the money so far can.

While the money does not yet meet all requirements, it goes only to the cheapest units that do, and first to
those that complete a requirement.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rsugis.arrays import Flags, Floats, Ints
from rsugis.errors import InputError
from rsugis.objectives.protocol import covered_by
from rsugis.planning import prices
from rsugis.planning.deployment import Deployment
from rsugis.planning.problem import Planner, deploy, pose_minimums, pose_quotas
from rsugis.planning.stages import Stages
from rsugis.settings.costs import Costs
from rsugis.solver import Problem, Solution
from rsugis.solver.internal import (
    Clock,
    Elements,
    Options,
    Workspace,
    account_for,
    cheapest_meeting,
    solve_in,
    spendable,
)

_GAP = 0.005  # in the choice among one plan's units
# With more requirements than this, they are not completed one by one: that takes a solve for each.
_MOST_TAKEN_SINGLY = 60


def assign_phases(
    stages: Stages, units: Deployment, costs: Costs, phases: Sequence[float], clock: Clock
) -> Deployment:
    """Give each unit the first phase in which it is bought. What a phase leaves is carried on."""
    plan = Choices(stages, units, prices.unit_charges(stages, units, costs), clock)
    phase, bought = np.full(len(units), len(phases)), np.zeros(len(units), np.bool_)
    for number, money in enumerate(np.cumsum(phases)[:-1].tolist(), 1):
        if clock.must_stop():
            now = plan.next_in_order(bought, money)
        elif plan.can_pay(bought | plan.needed, money):
            now = plan.best_meeting_all(bought, money)
        else:
            now = bought
            for completing in plan.needed_by_each:
                now = now | completing if plan.can_pay(now | completing, money) else now
            now = plan.best(replace(plan.problem, minimums=None, quotas=()), now, plan.needed, money)
        phase[now & ~bought], bought = number, now
    return units.labelled(phase=phase)


@dataclass(frozen=True, eq=False)
class Choices:
    """The choice among one plan's units. A set of them is flags, in the order of `Deployment.units`."""

    stages: Stages
    units: Deployment
    charges: Floats
    clock: Clock

    def can_pay(self, units: Flags, money: float) -> bool:
        return bool(self.charges[units].sum() <= spendable(money))

    @cached_property
    def needed(self) -> Flags:
        """The cheapest units that meet all requirements, required sites included."""
        problem = self.problem
        if problem.minimums is None and not problem.quotas:
            return self._required
        return self._units_of(cheapest_meeting(problem, self.clock), self._none)

    @cached_property
    def needed_by_each(self) -> list[Flags]:
        """For each requirement, the cheapest of the `needed` units that meet it. The cheapest comes first."""
        each = [np.arange(len(self.units)) == pole for pole in np.flatnonzero(self._required)]
        for problem in self._one_requirement_each():
            if self.clock.must_stop():
                break
            each.append(
                self._units_of(cheapest_meeting(self._limited(problem, self._none, self.needed)), self._none)
            )
        return sorted(each, key=lambda units: self.charges[units].sum())

    def best_meeting_all(self, bought: Flags, money: float) -> Flags:
        try:
            return self.best(self.problem, bought | self._required, ~self._none, money)
        except InputError:  # The search missed the needed units, so it is given them.
            return self.best(self.problem, bought | self.needed, ~self._none, money)

    def best(self, problem: Problem, bought: Flags, on_offer: Flags, money: float) -> Flags:
        """Return `bought`, and those of the units on offer that add most for the money."""
        return self._units_of(self._solve(problem, bought, on_offer, money), bought) | bought

    def best_of_all(self, money: float) -> tuple[Flags, Solution]:
        """Return the units that cover most for the money and meet all requirements, and their proof."""
        solution = self._solve(self.problem, self._required, ~self._none, money)
        return self._units_of(solution, self._none), solution

    def next_in_order(self, bought: Flags, money: float) -> Flags:
        """Return `bought` and, with no search, the next units in the order of building: the needed first."""
        now = bought.copy()
        for tier in (self.needed, ~self.needed):
            for unit in self._order[(tier & ~now)[self._order]]:
                now[unit] = True
                now[unit] = self.can_pay(now, money)
            if (self.needed & ~now).any():
                break
        return now

    @cached_property
    def problem(self) -> Problem:
        """The plan's units as candidates, its routes the last of them, with the study's requirements."""
        stages, (problem, solution) = self.stages, self._all_bought
        routes, rotation = len(solution.routes), problem.rotation
        if rotation is not None:
            rotation = replace(
                rotation, duty_fleet=np.pad(rotation.duty_fleet, (0, routes), constant_values=-1)
            )
        return replace(
            problem,
            tracks=np.vstack([problem.tracks, solution.routes]),
            costs=np.pad(problem.costs, (0, routes), constant_values=problem.controlled_cost),
            owned=np.pad(problem.owned, (0, routes)),
            required=np.pad(problem.forced & ~problem.owned, (0, routes)),
            rotation=rotation,
            minimums=pose_minimums(stages),
            quotas=pose_quotas(stages, self._pole_xy),
        )

    def _solve(self, problem: Problem, bought: Flags, on_offer: Flags, money: float) -> Solution:
        workspace = Workspace(self._limited(problem, bought, on_offer), self._elements)
        options = Options(controlled=0, gap=_GAP, clock=self.clock)
        return solve_in(workspace, money, options, label="Choosing among the plan's units")[0]

    def _one_requirement_each(self) -> Iterator[Problem]:
        minimums, radio, xy = self.problem.minimums, self.stages.radio, self._pole_xy
        districts = 0 if minimums is None else len(minimums.shares)
        listed = [(kind, kind.achieved(radio, xy).groupby("name")) for kind in self.stages.pole_requirements]
        if districts + sum(len(by_name) for _, by_name in listed) > _MOST_TAKEN_SINGLY:
            return
        plain = replace(self.problem, minimums=None, quotas=())
        for district in range(districts):
            assert minimums is not None
            shares = np.where(np.arange(districts) == district, minimums.shares, 0)
            yield replace(plain, minimums=replace(minimums, shares=shares))
        for kind, by_name in listed:
            for _, rows in by_name:
                if quotas := kind.only(rows).quotas(radio, xy):
                    yield replace(plain, quotas=quotas)

    def _limited(self, problem: Problem, bought: Flags, on_offer: Flags) -> Problem:
        """Require the units that are bought, and price out those that are not on offer."""
        candidate, fleet, rotation = self._candidate, self._fleet, problem.rotation
        required, costs = np.zeros(len(problem.costs), np.bool_), problem.costs.copy()
        required[candidate[bought & (candidate >= 0)]] = True
        costs[candidate[~(bought | on_offer) & (candidate >= 0)]] = 2 * self.charges.sum() + 1
        if rotation is not None:
            least, most = (
                np.bincount(fleet[units & (fleet >= 0)], minlength=len(rotation.most))
                for units in (bought, bought | on_offer)
            )
            rotation = replace(rotation, required=least, most=most)
        return replace(problem, required=required, costs=costs, rotation=rotation)

    def _units_of(self, solution: Solution, bought: Flags) -> Flags:
        """A fleet's units are alike, so those that are bought already are taken first."""
        units = np.isin(
            self._candidate, np.append(solution.static, len(self.problem.sites) + solution.transit)
        )
        for fleet, count in enumerate(solution.fitted):
            own = np.flatnonzero(self._fleet == fleet)
            units[own[np.argsort(~bought[own], kind="stable")][:count]] = True
        return units

    @cached_property
    def _all_bought(self) -> tuple[Problem, Solution]:
        stages = self.stages
        return stages.coverage.as_problem(stages.objective, stages.owned, self.units, self.charges)

    @cached_property
    def _elements(self) -> Elements:
        return Workspace(self.problem).elements

    @cached_property
    def _order(self) -> Ints:
        return self.stages.coverage.rows(self.units)[account_for(*self._all_bought).order]

    @cached_property
    def _candidate(self) -> Ints:
        """[unit]: its candidate in `problem`, or -1 if it rotates."""
        problem, solution = self._all_bought
        routes = len(problem.costs) + np.arange(len(solution.routes))
        rotating = np.full(solution.fitted.sum(), -1)
        candidate = np.empty(len(self.units), np.int64)
        candidate[self.stages.coverage.rows(self.units)] = np.concatenate(
            [solution.static, len(problem.sites) + solution.transit, rotating, routes]
        )
        return candidate

    @cached_property
    def _fleet(self) -> Ints:
        """[unit]: the fleet in which it rotates, or -1."""
        fleet = np.pad(self.units.buses["fleet"].to_numpy(), (len(self.units.poles), len(self.units.routes)))
        return np.where(self._candidate < 0, fleet, -1)

    @property
    def _pole_xy(self) -> Floats:
        return np.vstack([self.stages.owned.pole_xy, self.units.pole_xy])

    @property
    def _required(self) -> Flags:
        return np.pad(
            self.units.poles["required"].to_numpy(np.bool_), (0, len(self.units) - len(self.units.poles))
        )

    @property
    def _none(self) -> Flags:
        return np.zeros(len(self.units), np.bool_)


# A phase is good enough if it covers this share of the best plan that is found for the money so far. That
# plan is found only roughly, and the two margins together are within 5% of the best.
_GOOD_ENOUGH, _ROUGH_GAP = 0.97, 0.02
_LEAST_IN_THE_END = 0.95  # of what the plan covers with no regard to the phases


def plan_in_phases(
    stages: Stages, planner: Planner, solution: Solution, costs: Costs, phases: Sequence[float]
) -> tuple[Solution, Deployment, list[str]]:
    """Return this solution or one that serves its weakest phase better, its phased units, and any warning."""
    problem, clock, so_far = planner.problem, planner.clock, np.cumsum(phases).tolist()

    def phased(plan: Solution) -> Deployment:
        return assign_phases(stages, deploy(stages, plan), costs, phases, clock)

    units = phased(solution)
    unchanged: tuple[Solution, Deployment, list[str]] = solution, units, []
    # Requirements come first, whatever that costs an early phase.
    if problem.minimums or problem.quotas or problem.required_cost:
        return unchanged

    rough, starts = planner.with_options(controlled=0, method="auto", gap=_ROUGH_GAP), []
    for money in so_far[:-1]:
        if clock.must_stop():
            return unchanged
        starts.append(rough.best(money)[0])
    best = np.array([*(start.covered for start in starts), solution.covered])
    covered = _covered_by_phase(stages, units, solution, len(phases))
    ratios = _ratios(covered, best)
    weakest = int(np.argmin(ratios))
    if ratios[weakest] >= _GOOD_ENOUGH or not _leaves_room(planner, starts[weakest], so_far[-1]):
        return unchanged
    if clock.must_stop():
        return unchanged

    other = _around(planner, starts[weakest], math.fsum(phases), solution.upper_bound)
    other_units = phased(other)
    if clock.must_stop():  # a plan that was made in haste does not replace one that was not
        return unchanged
    other_covered = _covered_by_phase(stages, other_units, other, len(phases))
    other_ratios = _ratios(other_covered, best)
    if other_ratios.min() <= ratios.min() or other_ratios[-1] < _LEAST_IN_THE_END:
        return unchanged
    before, after = covered / problem.total, other_covered / problem.total
    warning = (
        f"The plan is made so that phase {weakest + 1} reaches {after[weakest]:.1%}. With no regard to the "
        f"phases it would reach {before[weakest]:.1%} then, and {before[-1]:.1%} in the end."
    )
    return other, other_units, [warning]


def _covered_by_phase(stages: Stages, units: Deployment, solution: Solution, phases: int) -> Floats:
    """Return what a solution's units cover by the end of each phase."""
    standing = (stages.owned + units.only(units.units["phase"] <= phase) for phase in range(1, phases))
    covered = [covered_by(stages.objective, stages.coverage.of(each)) for each in standing]
    return np.array([*covered, solution.covered])


def _ratios(covered: Floats, best: Floats) -> Floats:
    return np.divide(covered, best, out=np.ones(len(best)), where=best > 0)


def _leaves_room(planner: Planner, start: Solution, budget: float) -> bool:
    """Say whether the controlled vehicles that were asked for can surely be had beside these units."""
    asked, problem = planner.options.controlled or 0, planner.problem
    return not asked or (start.cost + asked * problem.controlled_cost <= budget and problem.upkeep is None)


def _around(planner: Planner, start: Solution, budget: float, upper_bound: float) -> Solution:
    """Solve again for a plan that holds these units. The first bound still holds for all plans."""
    problem = planner.original
    held = np.append(start.static, len(problem.sites) + start.transit)
    rotation = problem.rotation and replace(problem.rotation, required=start.fitted)
    problem = replace(problem, required=np.isin(np.arange(len(problem.costs)), held), rotation=rotation)
    solution = replace(replace(planner, original=problem).best(budget)[0], upper_bound=upper_bound)
    if solution.stopped == "gap" and solution.gap > planner.options.aim:
        return replace(solution, stopped="finished")
    return solution
