"""One run under requirements or a second budget: it keeps only plans that are measured to keep the terms."""

import math
from collections.abc import Callable

import numpy as np

from rsugis.solver.clock import Clock
from rsugis.solver.constrained.cheapest import Cheapest
from rsugis.solver.constrained.terms import Layout, Terms
from rsugis.solver.problem import Solution
from rsugis.solver.search import Search, Workspace, vehicle_counts


class ConstrainedSearch(Search):
    """A `Search` that may end with no plan."""

    def __init__(
        self,
        workspace: Workspace,
        budget: float,
        controlled: int | None,
        *,
        gap: float,
        clock: Clock,
        tell: Callable[[str], None] = lambda text: None,
    ) -> None:
        self.terms = terms = Terms(workspace)
        self.controlled, self.budgets = controlled, np.array([budget, terms.running_budget])
        self.cheapest = Cheapest(terms, controlled, self._check_for_interrupt)
        self.best: Layout | None = None
        # What the best plan found without the minimums and stretches covers, within the same budgets.
        self.covered_without_requirements: float | None = None
        if controlled:
            vehicle_counts(workspace.problem, math.inf, controlled)  # refuses a number that no budget allows
        self.clock = clock
        if not self._can_pay_for(controlled or 0):
            raise self.cheapest.refusal(self.budgets, proven=True)
        super().__init__(workspace, budget, controlled, gap=gap, clock=clock, tell=tell)
        self.bounds = {
            count: bound if self._can_pay_for(count) else -math.inf for count, bound in self.bounds.items()
        }

    def is_open(self, count: int) -> bool:
        # Any plan covers what the districts need, so a bound below that shows that there is none.
        return super().is_open(count) and self.bounds[count] >= self.terms.needs.sum()

    @property
    def is_settled(self) -> bool:
        """Whether the best plan is proven within the gap, or it is proven that there is none."""
        return not any(map(self.is_open, self.counts))

    def is_over(self) -> bool:
        return self._check_for_interrupt() or self.must_stop or self.is_settled

    def consider(self, layout: Layout | None) -> None:
        """Keep this layout if it keeps the terms, and is the best so far."""
        if (
            layout is None
            or len(layout.routes) not in self.counts
            or not self.terms.fits(layout, self.budgets)
        ):
            return
        covered, before = self.terms.covered(layout), self.incumbent
        if self.terms.meets(layout, covered):
            self.offer(float(covered.sum()), layout.chosen, layout.routes)
            self.best = self.best if self.incumbent is before else layout

    def solution(self, otherwise: str) -> Solution:
        assert self.best is not None
        plain = super().solution(otherwise)
        return self.terms.solution_of(self.best, plain.covered, plain.upper_bound, plain.stopped, self.budget)

    def _can_pay_for(self, controlled: int) -> bool:
        routes = np.empty((controlled, 0), np.int32)
        return self.terms.fits(self.terms.with_routes(routes), self.budgets)

    def _check_for_interrupt(self) -> bool:
        """With no plan to keep, Ctrl-C ends the run as it does anywhere else."""
        self.clock.give_up_if_interrupted()
        return False
