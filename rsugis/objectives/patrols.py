"""Plans with patrols: the routes and the other units are chosen in turn, each for what the other leaves.

Each turn for the other units is a run of the solver's search, in which the patrols are required vehicles. The
search cannot route them itself, because here a place counts once in a window and not in every slot.

A plan covers no more than its poles and buses do alone, plus what each patrol does alone. That is the bound.
Patrols may help to meet a district's minimum, so the poles and buses alone are not held to any.
"""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from rsugis.arrays import Ints
from rsugis.errors import InputError
from rsugis.objectives.protocol import Positions, covered_by
from rsugis.objectives.routing import PatrolProblem, PatrolRouter
from rsugis.progress import step
from rsugis.solver import Problem, Solution
from rsugis.solver.internal import (
    BudgetError,
    IntegerProgramme,
    Options,
    Stays,
    Workspace,
    bisect_budget,
    least_budget,
    price_step,
    require_small,
    solve_in,
)

_LAST_TRY = 0.02  # once a least budget is found, one this share lower is tried
_SMALLER_BUDGETS = (0.9, 0.75, 0.5)  # of what the fullest plan spends
_ROUGH_GAP = 0.2  # for the plan from which the search for a least budget starts
# Near full coverage a small gap is much money, so there it is held to a share of what may stay uncovered.
_GAP_OF_UNCOVERED, _NARROWEST_GAP = 0.125, 1e-4


class PatrolPlanner:
    """Plans with a fixed number of patrols. The routes of its solutions are nodes.

    Args:
        patrolled: Its objective has a `patrolling`, and its original has streets.
        options: `controlled` is the number of patrols.

    Raises:
        InputError: If the method is `exact` and fleets rotate.
        LimitError: If the method is `exact` and the case is too large for it.
    """

    def __init__(self, patrolled: PatrolProblem, options: Options) -> None:
        assert options.controlled
        self._is_exact = options.method == "exact"
        if self._is_exact:
            if patrolled.original.rotation is not None:
                cause = "exact cannot route patrols beside buses that rotate"
                raise InputError("method", cause, "Use --method auto, or --controlled 0.")
            require_small(patrolled.original, routed=True)
        self._patrolled, self._aim, self._clock = patrolled, options.aim, options.clock
        self._router = PatrolRouter(patrolled, options.controlled, options.clock)
        self._unit_options = Options(0, "auto", None if self._is_exact else options.gap, options.clock)

    def solve(self, budget: float) -> Solution:
        """Return the best plan found within a budget. Ctrl-C keeps the best so far.

        The patrols are routed after the other units are chosen, and then it is tried the other way round.

        Raises:
            InputError: If the budget does not pay for the patrols and all that is required.
        """
        with self._clock.listening():
            router, alone = self._router, self._choose_units(None, budget, turns=3)
            bound, first = self._bound(alone), router.reroute(alone)
            plans, refusals = [first] if router.meets_minimums(first) else [], []

            def try_beside(routes: Ints, turns: int) -> None:
                try:
                    plans.append(router.reroute(self._choose_units(routes, budget, turns)))
                except InputError as refusal:  # beside these routes, the minimums are not met
                    refusals.append(refusal)

            def is_done() -> bool:
                return any(
                    self._bounded(one, bound).gap <= self._aim or self._clock.must_stop() for one in plans
                )

            if not is_done():
                try_beside(first.routes, turns=2)
            if not is_done():
                try_beside(router.first_routes(), turns=1)
            if not plans:
                try_beside(router.reroute(alone, to_short_districts=True).routes, turns=1)
            # With none that meets the minimums, `exact` may still find one.
            best = max(plans, key=lambda plan: plan.covered, default=replace(first, covered=-math.inf))
            best = self._finish(self._bounded(best, bound), budget)
        if best.covered < 0:
            raise _beside_patrols(refusals)
        return best

    def least_budget(self, share: float) -> tuple[Solution, float]:
        """Return a cheap plan that covers a share of the demand, and a floor on the cost of any such plan.

        A budget is given up only if `solve` falls short with it. Ctrl-C keeps the cheapest plan so far.

        Raises:
            InputError: If no plan is found that covers the share, whatever it costs.
        """
        workspace, clock = self._without_routes, self._clock
        unit, least = price_step(workspace.prices[0]), workspace.problem.required_cost
        with clock.listening():
            plan: Solution | None = self._any_that_reaches(share)
            # Routing may succeed with less money where it failed with more, so one more budget is tried.
            while plan is not None:
                best = bisect_budget(
                    partial(self._reach, share), plan, lambda cost: least - unit, unit, clock
                )
                lower = best.cost / (1 + _LAST_TRY)
                plan = (
                    self._reach(share, lower, best)
                    if least <= lower < best.cost and not clock.must_stop()
                    else None
                )
            floor, bound = min(self._cost_floor(share), best.cost), workspace.problem.total
            with suppress(BudgetError):  # where the corridors are only just met, that search may miss a plan
                bound = self._bound(self._choose_units(None, best.cost))
            return self._finish(self._bounded(best, bound), best.cost), floor

    @cached_property
    def _without_routes(self) -> Workspace:
        """The problem in which the patrols are paid for and cover nothing, and there are no minimums."""
        return Workspace(replace(self._patrolled.with_patrols(self._router.off_duty), minimums=None))

    def _choose_units(
        self, routes: Ints | None, budget: float, turns: int = 1, widest_gap: float = 1.0
    ) -> Solution:
        """Choose the poles and buses beside some routes, or alone, in one of the `turns` that are left."""
        if routes is None:
            workspace, routes = self._without_routes, self._router.off_duty
        else:
            workspace = Workspace(self._patrolled.with_patrols(routes))
        gap, clock = min(self._unit_options.aim, widest_gap), self._clock.part(1 / turns)
        return self._with_routes(
            solve_in(workspace, budget, replace(self._unit_options, gap=gap, clock=clock))[0], routes
        )

    def _with_routes(self, solution: Solution, routes: Ints) -> Solution:
        """Move the patrols from a solution's transit vehicles to its routes."""
        transit = solution.transit[solution.transit < len(self._patrolled.original.tracks)]
        return replace(solution, transit=transit, routes=routes)

    def _bound(self, alone: Solution) -> float:
        """Bound all plans, given the solution whose patrols cover nothing."""
        return min(alone.upper_bound + self._router.ceiling * (1 + 1e-12), self._patrolled.problem.total)

    def _bounded(self, plan: Solution, bound: float) -> Solution:
        """Give a plan its bound, allowing for rounding error."""
        covered = min(plan.covered, self._patrolled.problem.total)
        return replace(plan, covered=covered, upper_bound=max(bound, covered))

    def _finish(self, plan: Solution, budget: float) -> Solution:
        """Let `exact` close the gap, and say why the search ended."""
        clock, is_closed = self._clock, plan.gap <= self._aim
        if self._is_exact and not is_closed and not clock.must_stop():
            plan, is_closed = self._solve_exactly(plan, budget)
        if is_closed and not clock.must_stop():
            return replace(plan, stopped="finished" if self._is_exact else "gap")
        clock.must_stop()  # which notes it, if HiGHS ran out of time
        return replace(plan, stopped=clock.stopped("stalled"))

    def _solve_exactly(self, plan: Solution, budget: float) -> tuple[Solution, bool]:
        """Better a plan and its bound by the integer programme. Also says whether that ran to its end."""
        (problem, stays), (vehicles, slots) = _on_the_streets(self._patrolled), plan.routes.shape
        workspace = Workspace(problem)
        budgets = workspace.budgets(budget)
        programme = IntegerProgramme(workspace, budgets, range(vehicles, vehicles + 1), stays)
        with step("Solving the integer programme"):
            found, bound, is_finished = programme.solve(
                workspace.plan_of(plan), ceiling=problem.total, gap=self._aim, clock=self._clock
            )
        if found is not None and workspace.fits(found.counts, vehicles, budgets):
            routes = np.pad(found.routes, ((0, 0), (0, slots)), constant_values=-1)[:, :slots]
            other = replace(
                workspace.solution_of(found, plan.upper_bound, plan.stopped, budget), routes=routes
            )
            covered = covered_by(self._patrolled.objective, self._patrolled.units(other))
            plan = replace(other, covered=covered) if covered > plan.covered * (1 + 1e-9) else plan
        return self._bounded(plan, min(plan.upper_bound, bound)), is_finished

    def _any_that_reaches(self, share: float) -> Solution:
        """Return a plan that covers the share, with no great care for its cost."""
        with suppress(InputError):
            routes, options = self._router.first_routes(), replace(self._unit_options, gap=_ROUGH_GAP)
            plan = least_budget(Workspace(self._patrolled.with_patrols(routes)), share, options)[0]
            return self._with_routes(plan, routes)
        # Those routes cover much that other units could. The share may need patrols that fill the gaps.
        fullest = self._fullest(share)
        if self._reaches(fullest, share):
            return fullest
        if self._clock.interrupted:
            raise KeyboardInterrupt
        raise _not_reached(self._patrolled.problem, share, fullest)

    def _fullest(self, share: float) -> Solution:
        """Return a plan that may buy everything. While it falls short, try the routes of smaller budgets."""
        workspace = self._without_routes
        everything, least = workspace.spending(workspace.whole.most, 0)[0], workspace.problem.required_cost
        best = self.solve(everything)
        bound, spent = best.upper_bound, best.cost - least
        for part in _SMALLER_BUDGETS:
            if (
                self._reaches(best, share)
                or bound < share * workspace.problem.total
                or self._clock.interrupted
            ):
                break
            with suppress(InputError):  # the budget does not meet the requirements
                plan = self._router.reroute(
                    self._choose_units(self.solve(least + part * spent).routes, everything)
                )
                best = max(best, self._bounded(plan, bound), key=lambda one: one.covered)
        return best

    def _cost_floor(self, share: float) -> float:
        """Bound the cost from below: the poles and buses must cover what the patrols cannot."""
        problem = self._without_routes.problem
        rest = share - self._router.ceiling / problem.total
        if rest > 0 and not self._clock.interrupted:
            with suppress(InputError):  # within a running budget, that search may miss a plan
                return least_budget(self._without_routes, rest, self._unit_options)[2]
        return problem.required_cost

    def _reach(self, share: float, budget: float, dearer: Solution) -> Solution | None:
        """Seek a plan that covers the share: first on the routes of a dearer one that does, then afresh."""
        with suppress(InputError):  # the budget does not meet the requirements
            gap = max(_GAP_OF_UNCOVERED * (1 - share), _NARROWEST_GAP)
            plan = self._choose_units(dearer.routes, budget, turns=4, widest_gap=gap)
            if self._reaches(plan, share) or self._reaches(plan := self._router.reroute(plan), share):
                return plan
        with suppress(InputError):
            if not self._clock.must_stop() and self._reaches(plan := self.solve(budget), share):
                return plan
        return None

    def _reaches(self, plan: Solution, share: float) -> bool:
        return plan.covered >= share * self._patrolled.problem.total * (1 - 1e-12)


def _on_the_streets(patrolled: PatrolProblem) -> tuple[Problem, Stays]:
    """Return the problem with the study's streets, and what a patrol covers from each (step, node).

    That is what a vehicle would cover that is on duty for the one step. It lies in one of the objective's
    slots, so those are the blocks.
    """
    problem, traffic, driving = patrolled.problem, patrolled.original, patrolled.original.driving
    assert driving is not None
    footprints, nodes, positions, blocks = problem.footprints, np.arange(len(driving.positions)), [], []
    for slot in driving.shift:
        tracks = np.full((len(nodes), len(traffic.slot_period)), -1, np.int32)
        tracks[:, slot] = driving.positions
        recast = patrolled.objective.recast(Positions(traffic.footprints, traffic.sites[:0], tracks))
        blocks.append(recast.tracks.argmax(axis=1))
        positions.append(len(footprints.sizes) + recast.tracks.max(axis=1))
        footprints = footprints.then(recast.footprints)
    stays = Stays(
        period_block=np.zeros(len(problem.weights), np.int32),
        slot_block=np.arange(len(problem.slot_period), dtype=np.int32),
        nodes=np.tile(nodes, len(driving.shift)),
        positions=np.concatenate(positions),
        blocks=np.concatenate(blocks),
    )
    return replace(problem, footprints=footprints, driving=driving), stays


def _beside_patrols(refusals: list[InputError]) -> InputError:
    """Say why the minimums are not met, with no claim about routes that were not tried.

    The second refusal is for routes that do not depend on the budget, so a budget that it names is enough.
    """
    refusal = refusals[1] if isinstance(refusals[1], BudgetError) else refusals[-1]
    cause = f"with the patrols on the routes that were found for them, {refusal.cause}"
    return InputError(refusal.source, cause, refusal.remedy)


def _not_reached(problem: Problem, share: float, fullest: Solution) -> InputError:
    """Claim that no plan reaches a share only where the bound proves it."""
    doubt = "" if fullest.upper_bound < share * problem.total else " of the routes that were found"
    means, more = "every candidate", "more patrols, more sites or a longer range"
    if problem.upkeep is not None:
        means, more = "the units that the running budget pays for", "a larger running budget"
    most = math.floor(fullest.covered / problem.total * 1000) / 1000
    cause = f"{share:.1%} is out of reach{doubt}: the patrols and {means} cover {most:.1%}"
    return InputError("target", cause, f"Lower the target, or allow {more}.")
