"""Small random problems, and their optimum by enumeration over plain Python sets."""

from dataclasses import replace
from itertools import combinations_with_replacement, pairwise

import numpy as np

from rsugis.arrays import Lists
from rsugis.solver import Problem


def random_problem(seed, *, ranged=False):
    """Return a problem and a budget. `ranged` adds overlapping footprints, one-ways, a depot, owned units."""
    random = np.random.default_rng(seed)
    slots, rows, columns = random.integers(1, 4), random.integers(1, 3), random.integers(2, 4)
    cells, vehicles = rows * columns, random.integers(0, 3)
    weights = random.integers(0, 10, (slots, rows, columns)) ** random.integers(1, 4) * random.uniform(0.1, 3)
    weights *= random.random(weights.shape) > random.choice([0, 0.4, 1], p=[0.48, 0.5, 0.02])
    problem = Problem.from_grid(
        weights,
        transit=random.integers(-1, cells, (vehicles, slots)),
        static_cost=random.integers(2, 9, cells) if random.random() < 0.5 else 5,
        transit_cost=random.integers(0, 6, vehicles) + random.choice([0, 0.3]),
        controlled_cost=float(random.integers(6, 12)),
    )
    if ranged:
        discs = [np.union1d(random.choice(cells, 2), [cell]) for cell in range(cells)]
        sources = np.split(problem.driving.arrivals.items, problem.driving.arrivals.start[1:-1])
        depot = int(random.choice([-1, 0]))
        driving = replace(
            problem.driving,
            arrivals=lists([some[random.random(len(some)) < 0.8] for some in sources]),
            may_wait=(random.random(cells) < 0.8) | (np.arange(cells) == 0),
            shift=np.roll(problem.driving.shift, random.integers(2))[: random.integers(1, 6)],
            depot=depot,
        )
        owned = random.random(len(problem.costs)) < 0.1
        problem = replace(
            problem, footprints=lists(discs), driving=driving, owned=owned, costs=problem.costs * ~owned
        )
    return problem, float(random.integers(0, 18))


def with_required(problem, seed):
    """Require about a third of the candidates. Returns the problem, and what they cost."""
    required = (np.random.default_rng([seed, 1]).random(len(problem.costs)) < 0.3) & ~problem.owned
    return replace(problem, required=required), float(problem.costs[required].sum())


def lists(rows):
    return Lists(np.cumsum([0, *map(len, rows)]), np.concatenate(rows).astype(np.int32))


def pairs(problem, track):
    start, cells = problem.footprints
    return frozenset(
        (slot, cell) for slot, at in enumerate(track) if at >= 0 for cell in cells[start[at] : start[at + 1]]
    )


def worth(problem, covered):
    return sum(problem.weights[problem.slot_period[slot], cell] for slot, cell in covered)


def candidate_pairs(problem):
    slots = len(problem.slot_period)
    return [pairs(problem, track) for track in [*([site] * slots for site in problem.sites), *problem.tracks]]


def is_move(driving, source, target):
    start, sources = driving.arrivals
    return (
        driving.may_wait[source] if source == target else source in sources[start[target] : start[target + 1]]
    )


def is_end(driving, node):
    return driving.may_wait[node] if driving.depot < 0 else node == driving.depot


def route_pairs(problem):
    driving = problem.driving
    nodes = range(len(driving.positions))
    walks = [[node] for node in nodes if is_end(driving, node)]
    for _ in driving.shift[1:]:
        walks = [[*walk, node] for walk in walks for node in nodes if is_move(driving, walk[-1], node)]
    tracks = np.full((len(walks), len(problem.slot_period)), -1)
    tracks[:, driving.shift] = driving.positions[np.array(walks)]
    return {
        pairs(problem, track) for track, walk in zip(tracks, walks, strict=True) if is_end(driving, walk[-1])
    }


def optimum(problem, budget, controlled=None):
    selections = [(0.0, frozenset())]
    forced = problem.owned if problem.required is None else problem.owned | problem.required
    for cost, is_forced, covers in zip(problem.costs, forced, candidate_pairs(problem), strict=True):
        more = [(spent + cost, had | covers) for spent, had in selections if spent + cost <= budget + 1e-9]
        selections = more if is_forced else selections + more
    routes = route_pairs(problem) if problem.driving else set()
    counts = range(int(budget // problem.controlled_cost) + 1) if controlled is None else [controlled]
    covers = set()
    for count in counts:
        fleets = {frozenset().union(*fleet) for fleet in combinations_with_replacement(routes, count)}
        money = budget - count * problem.controlled_cost + 1e-9
        covers |= {
            had | fleet for had in {had for spent, had in selections if spent <= money} for fleet in fleets
        }
    return max(worth(problem, covered) for covered in covers)


def assert_sound(problem, budget, solution):
    """The plan is within budget, its moves are legal, and it covers what it claims."""
    driving = problem.driving
    bought = [*solution.static, *(solution.transit + len(problem.sites))]
    cost = problem.costs[bought].sum() + len(solution.routes) * problem.controlled_cost
    assert abs(cost - solution.cost) < 1e-9
    assert solution.cost <= budget
    assert not problem.owned[bought].any()
    assert problem.required is None or set(np.flatnonzero(problem.required)) <= set(bought)
    candidates = candidate_pairs(problem)
    covered = frozenset().union(*(candidates[unit] for unit in [*bought, *np.flatnonzero(problem.owned)]))
    for route in solution.routes:
        walk = route[driving.shift]
        assert (np.delete(route, driving.shift) == -1).all()
        assert is_end(driving, walk[0]) and is_end(driving, walk[-1])
        assert all(is_move(driving, *move) for move in pairwise(walk))
        covered |= pairs(problem, np.where(route < 0, -1, driving.positions[route]))
    assert abs(worth(problem, covered) - solution.covered) < 1e-8


def disc_problem(seed, *, reach, side=5, slots=6):
    """Too large to enumerate: a peak that wanders, buses, and units that reach `reach` cells away."""
    random = np.random.default_rng(seed)
    rows, columns = np.indices((side, side))
    peaks = np.cumsum(random.normal(size=(slots, 2)), axis=0) + side / 2
    weights = [
        random.gamma(1, size=(side, side)) + 9 / (1 + np.hypot(rows - y, columns - x) ** 2) for y, x in peaks
    ]
    problem = Problem.from_grid(
        weights,
        transit=random.integers(-1, side * side, (5, slots)),
        static_cost=random.integers(4, 8, side * side),
        transit_cost=3,
        controlled_cost=8,
    )
    discs = [np.flatnonzero(np.hypot(rows - y, columns - x) <= reach) for y, x in np.ndindex(side, side)]
    return replace(problem, footprints=lists(discs))
