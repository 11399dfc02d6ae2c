"""A small case with patrols as the solver's integer programme, which closes the gap that routing leaves."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rsugis.objectives.protocol import Positions, covered_by
from rsugis.objectives.routing import PatrolProblem
from rsugis.progress import step
from rsugis.solver import Problem, Solution
from rsugis.solver.internal import IntegerProgramme, Stays, maximise


def solve_exactly(
    patrolled: PatrolProblem, plan: Solution, budget: float, *, gap: float, seconds: float,
    must_stop: Callable[[], bool],
) -> Solution:  # fmt: skip
    """Better a plan, whose routes are nodes, and its bound. It is `finished` once they are within the gap."""
    (problem, stays), (vehicles, slots) = _on_the_streets(patrolled), plan.routes.shape
    programme = IntegerProgramme(problem, budget, range(vehicles, vehicles + 1), stays)
    chosen, sites = problem.forced.copy(), len(problem.sites)
    chosen[plan.static] = chosen[sites + plan.transit] = True
    with step("Solving the integer programme"):
        result = maximise(
            programme.programme, ceiling=problem.total, gap=gap, seconds=seconds, must_stop=must_stop,
            start=programme.encode(chosen, plan.routes),
        )  # fmt: skip
    if result.values is not None:
        chosen, routes = programme.decode(result.values, slots)
        bought = np.flatnonzero(chosen & ~problem.owned)
        cost = math.fsum([*problem.costs[bought], vehicles * problem.controlled_cost])
        static, transit = bought[bought < sites], bought[bought >= sites] - sites
        found = replace(plan, cost=min(cost, budget), static=static, transit=transit, routes=routes)
        covered = min(covered_by(patrolled.objective, patrolled.units(found)), problem.total)
        is_affordable = problem.extra_costs[bought].sum() <= problem.money_left(budget, vehicles)
        if covered > plan.covered * (1 + 1e-9) and is_affordable:
            plan = replace(found, covered=covered)
    bound = max(min(plan.upper_bound, result.bound), plan.covered)
    return replace(plan, upper_bound=bound, stopped="finished" if result.is_finished else "time_limit")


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
