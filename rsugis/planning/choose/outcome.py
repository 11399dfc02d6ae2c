"""One run of the solver on a study, and what is learnt by comparing its plan with others."""

from dataclasses import dataclass, replace

from rsugis.arrays import Ints
from rsugis.objectives.question import Question
from rsugis.progress import step
from rsugis.results.summary import Mix, Target
from rsugis.settings.costs import Costs
from rsugis.settings.declarations import SearchSettings
from rsugis.solver import Problem, Solution
from rsugis.solver.internal import (
    Options,
    Search,
    break_even_prices,
    covered_without_requirements,
    paper_covered,
    solve_static_only,
)


@dataclass(frozen=True, eq=False)
class Outcome:
    """A solution with all that it was asked for."""

    question: Question
    problem: Problem  # in the objective's terms, as is the solution
    solution: Solution
    budget: float
    costs: Costs
    settings: SearchSettings
    mix: Mix | None = None
    target: Target | None = None
    covered_without_requirements: float | None = None
    patrols: Ints | None = None  # [vehicle, slot] of nodes, where the solver did not route them itself

    @property
    def driven(self) -> Solution:
        """The solution, with its routes as nodes of the streets in the study's slots."""
        return self.solution if self.patrols is None else replace(self.solution, routes=self.patrols)

    @property
    def options(self) -> Options:
        return solver_options(self.settings)


def count_bought(solution: Solution) -> dict[str, int]:
    """Count the units of each type."""
    transit = len(solution.transit) + int(solution.fitted.sum())
    return {"static": len(solution.static), "transit": transit, "controlled": len(solution.routes)}


def solver_options(settings: SearchSettings) -> Options:
    return Options(settings.controlled, settings.method, settings.gap, settings.time_limit)


def with_mix(outcome: Outcome, search: Search) -> Outcome:
    """Add what requirements cost, what poles alone and the paper's algorithm cover, and break-even prices."""
    solution, options = outcome.solution, outcome.options
    if solution.stopped != "interrupted":
        # The problem holds any patrols already, as required vehicles.
        unrouted = options if outcome.patrols is None else replace(options, controlled=0)
        without = covered_without_requirements(search, unrouted)
        outcome = replace(outcome, covered_without_requirements=without)
    if not outcome.settings.compare or not outcome.budget or solution.stopped == "interrupted":
        return outcome
    poles: Solution | None = solution
    is_traffic = outcome.question.objective.patrolling is None
    bought = count_bought(solution)
    if bought["transit"] or bought["controlled"] or options.method == "paper":
        poles = solve_static_only(search, options)
        # Within the gap, poles alone can turn out the better plan.
        is_allowed = options.method != "paper" and not options.controlled
        affordable = solution.cost if outcome.target else outcome.budget
        if poles and is_allowed and poles.cost <= affordable and poles.covered > solution.covered:
            solution = replace(poles, upper_bound=solution.upper_bound, stopped=solution.stopped)
    with step("Working out what the mix is worth"):
        prices = break_even_prices(search.workspace, solution)
        paper = paper_covered(search) if is_traffic and not search.must_stop else None
    bought = count_bought(solution)
    if not is_traffic:  # controlled vehicles are not on offer unless they are asked for
        del bought["controlled"]
    unused = (kind for kind, count in bought.items() if not count)
    break_even = {kind: _price_to_build(prices.get(kind), kind, outcome.costs) for kind in unused}
    mix: Mix = {"static_only": poles.covered if poles else None, "paper": paper, "break_even": break_even}
    return replace(outcome, solution=solution, mix=mix)


def _price_to_build(charge: float | None, kind: str, costs: Costs) -> float | None:
    """The solver's prices include the years of upkeep. If those take it all, no price would pay."""
    if charge is None:
        return None
    price = charge - costs.years * costs.running.get(kind, 0.0)
    return price if price >= 0 else None
