"""The integer programme for a small case with patrols, which are an integer flow through (step, node)."""

import math
from dataclasses import replace
from threading import Event

import numpy as np
from scipy import sparse

from rsugis.arrays import Floats, Ints, Lists, sums
from rsugis.objectives.protocol import Positions, covered_by
from rsugis.objectives.question import Question
from rsugis.objectives.streets import PatrolMap
from rsugis.progress import step
from rsugis.solver import Solution
from rsugis.solver.internal import Options, Programme, maximise, stopping_on_interrupt


def solve_exactly(
    question: Question, streets: PatrolMap, plan: Solution, budget: float, options: Options
) -> Solution:
    """Better a plan, whose routes are nodes, and its bound, until they are within the gap."""
    if plan.gap <= options.aim:
        return replace(plan, stopped="finished")
    problem, driving, vehicles = question.problem, streets.driving, len(plan.routes)
    candidates, nodes, steps = len(problem.costs), len(driving.positions), len(driving.shift)
    weights, covers = _elements(question, streets)
    leaving, arriving = _flow_balance(streets)

    # The columns are the candidates, the vehicles at each (step, node) and on each move, and the elements.
    at = sparse.eye_array(steps * nodes, format="csr")
    rows = sparse.block_array(
        [
            [-covers[:candidates].T, -covers[candidates:].T, None, sparse.eye_array(len(weights))],
            [sparse.csr_array(problem.extra_costs[None]), None, None, None],
            [None, sparse.csr_array(np.arange(steps * nodes)[None] < nodes), None, None],
            [None, at[:-nodes], -leaving, None],
            [None, at[nodes:], -arriving, None],
        ],
        format="csr",
        dtype=np.float64,
    )
    balanced, money = np.zeros(2 * leaving.shape[0]), problem.money_left(budget, vehicles)
    row_lower = np.concatenate([np.full(len(weights) + 1, -np.inf), [vehicles], balanced])
    row_upper = np.concatenate([np.zeros(len(weights)), [money, vehicles], balanced])
    most_at = np.full((steps, nodes), vehicles)
    most_at[[0, -1]] *= driving.ends
    upper = np.concatenate([np.ones(candidates), most_at.ravel(), np.full(leaving.shape[1], vehicles)])
    programme = Programme(
        objective=np.append(np.zeros(len(upper)), weights),
        lower=np.pad(problem.forced.astype(np.float64), (0, rows.shape[1] - candidates)),
        upper=np.append(upper, np.ones(len(weights))),
        matrix=rows,
        row_lower=row_lower,
        row_upper=row_upper,
        integers=len(upper),
    )

    interrupted, seconds = Event(), math.inf if options.time_limit is None else options.time_limit
    with step("Solving the integer programme"), stopping_on_interrupt(interrupted.set):
        result = maximise(
            programme, ceiling=problem.total, gap=options.aim, seconds=seconds, must_stop=interrupted.is_set
        )
    if result.values is not None:
        chosen, present, moves = np.split(result.values, [candidates, candidates + steps * nodes])
        bought, sites = np.flatnonzero(chosen & ~problem.owned), len(problem.sites)
        routes = plan.routes.copy()
        routes[:, driving.shift] = _routes(streets.choices, present[:nodes], moves)
        cost = math.fsum([*problem.costs[bought], vehicles * problem.controlled_cost])
        static, transit = bought[bought < sites], bought[bought >= sites] - sites
        found = replace(plan, cost=min(cost, budget), static=static, transit=transit, routes=routes)
        covered = min(covered_by(question.objective, question.units(found)), problem.total)
        if covered > plan.covered * (1 + 1e-9) and problem.extra_costs[bought].sum() <= money:
            plan = replace(found, covered=covered)
    stopped = "interrupted" if interrupted.is_set() else "finished" if result.is_finished else "time_limit"
    return replace(plan, upper_bound=max(min(plan.upper_bound, result.bound), plan.covered), stopped=stopped)


def _elements(question: Question, streets: PatrolMap) -> tuple[Floats, sparse.csr_array]:
    """Return the weights of the elements in reach, and the matrix `[candidate or (step, node), element]`."""
    traffic, objective, driving = question.traffic, question.objective, streets.driving
    # Each (step, node) is recast as a vehicle that is on duty for that one step.
    blocks, (slots, cells) = [], (len(objective.slot_period), objective.weights.shape[1])
    for slot in [None, *driving.shift]:
        units = question.recast
        if slot is not None:
            tracks = np.full((len(driving.positions), len(traffic.slot_period)), -1, np.int32)
            tracks[:, slot] = driving.positions
            units = objective.recast(Positions(traffic.footprints, traffic.sites[:0], tracks))
        positions = np.vstack([np.repeat(units.sites[:, None], slots, axis=1), units.tracks])
        unit, own_slot = np.nonzero(positions >= 0)
        covered = units.footprints.take(positions[unit, own_slot])
        entries = np.repeat(unit, covered.sizes), np.repeat(own_slot, covered.sizes) * cells + covered.items
        blocks.append(
            sparse.csr_array((np.ones(len(covered.items)), entries), (len(positions), slots * cells))
        )
    covers = sparse.vstack(blocks, format="csr")
    element = np.unique(covers.indices)
    weights = objective.weights[objective.slot_period[element // cells], element % cells]

    # Elements that the same units cover are merged.
    covers = covers[:, element].tocsc().sorted_indices()
    units_of = [own.tobytes() for own in np.split(covers.indices, covers.indptr[1:-1])][: len(element)]
    _, first, merged = np.unique(np.array(units_of, object), return_index=True, return_inverse=True)
    return sums(merged, weights), covers[:, first].tocsr()


def _flow_balance(streets: PatrolMap) -> tuple[sparse.sparray, sparse.sparray]:
    """Return `[(step, node), (step, move)]` twice: the moves that leave a node, and those that reach one."""
    choices, each_step = streets.choices, sparse.eye_array(len(streets.driving.shift) - 1)
    moves = np.arange(len(choices.items), dtype=np.int32)
    leaving = Lists(choices.start, moves).matrix(len(moves))
    arriving = Lists(np.arange(len(moves) + 1), choices.items).matrix(len(choices.sizes)).T
    return sparse.kron(each_step, leaving), sparse.kron(each_step, arriving)


def _routes(choices: Lists, at_first: Ints, moves: Ints) -> Ints:
    """Take the flow apart into `[vehicle, step]` of nodes."""
    routes = [[node] for node in np.repeat(np.arange(len(at_first)), at_first)]
    for flow in moves.reshape(-1, len(choices.items)):
        for route in routes:
            first = choices.start[route[-1]]
            move = first + np.argmax(flow[first : choices.start[route[-1] + 1]] > 0)
            flow[move] -= 1
            route.append(choices.items[move])
    return np.array(routes)
