"""What things are worth under rotation: the cost of a target, and break-even prices."""

import numpy as np

from rsugis.solver.break_even import prices_that_pay
from rsugis.solver.problem import Solution
from rsugis.solver.rotation.search import counts_of, fitting_beside, router_at
from rsugis.solver.search import Workspace

_SLACK = 0.1


def greedy_cost(workspace: Workspace, wanted: float, controlled: int) -> tuple[float, float]:
    """Return what a greedy choice spends to cover `wanted` beside so many routes, and what it covers."""
    fitting, routed = fitting_beside(workspace, workspace.greedy_routes(controlled))
    fitting.fill(np.inf, slack=_SLACK, until=wanted - routed)
    return fitting.spent, routed + fitting.covered


def break_even_prices(workspace: Workspace, solution: Solution) -> dict[str, float]:
    """Return, for each type on offer and not bought, the price at which its first unit would start to pay."""
    problem = workspace.problem
    fitting, _ = fitting_beside(workspace, solution.routes, counts_of(problem, solution))
    sites = fitting.columns.sites
    further = np.where(fitting.counts < fitting.columns.most, fitting.gains(), 0)
    gains = {}
    if not len(solution.static):
        gains["static"] = float(further[:sites].max(initial=0))
    if not len(solution.transit) and not solution.fitted.any():
        gains["transit"] = float(further[sites:].max(initial=0))
    if problem.driving is not None and not len(solution.routes):
        router = router_at(workspace, fitting.chances_left())
        gains["controlled"] = router.route(solution.routes, move_cost=problem.driving.move_cost)[1]
    return prices_that_pay(gains, fitting, fitting.drop_weakest)
