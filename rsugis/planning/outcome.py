"""One run of the solver on a study, and what is learnt by comparing its plan with others."""

from dataclasses import dataclass, replace

from rsugis.progress import step
from rsugis.results.summary import Mix, Target
from rsugis.settings.costs import Costs
from rsugis.settings.declarations import SearchSettings
from rsugis.solver import Problem, Solution
from rsugis.solver.internal import Options, Search, break_even_prices, paper_covered, solve_static_only


@dataclass(frozen=True, eq=False)
class Outcome:
    """A solution with all that it was asked for."""

    problem: Problem
    solution: Solution
    budget: float
    costs: Costs
    settings: SearchSettings
    mix: Mix | None = None
    target: Target | None = None

    @property
    def options(self) -> Options:
        return solver_options(self.settings)


def solver_options(settings: SearchSettings) -> Options:
    return Options(settings.controlled, settings.method, settings.gap, settings.time_limit)


def with_mix(outcome: Outcome, search: Search) -> Outcome:
    """Add what poles alone and the paper's algorithm cover, and the break-even prices."""
    solution, options = outcome.solution, outcome.options
    if not outcome.settings.compare or not outcome.budget or solution.stopped == "interrupted":
        return outcome
    poles = solution
    if len(solution.transit) or len(solution.routes) or options.method == "paper":
        poles = solve_static_only(search, options)
        # Within the gap, poles alone can turn out the better plan.
        is_allowed = options.method != "paper" and not options.controlled
        affordable = solution.cost if outcome.target else outcome.budget
        if is_allowed and poles.cost <= affordable and poles.covered > solution.covered:
            solution = replace(poles, upper_bound=solution.upper_bound, stopped=solution.stopped)
    with step("Working out what the mix is worth"):
        prices = break_even_prices(search.workspace, solution)
        paper = None if search.must_stop else paper_covered(search)
    unused = {"static": solution.static, "transit": solution.transit, "controlled": solution.routes}
    break_even = {kind: prices.get(kind) for kind, bought in unused.items() if not len(bought)}
    mix: Mix = {"static_only": poles.covered, "paper": paper, "break_even": break_even}
    return replace(outcome, solution=solution, mix=mix)
