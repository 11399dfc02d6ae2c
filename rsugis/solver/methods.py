"""The way in: check the options, run a method, and keep its best plan on Ctrl-C."""

from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Integral

from rsugis.errors import InputError
from rsugis.progress import step
from rsugis.solver.auto import run_auto
from rsugis.solver.clock import Clock
from rsugis.solver.constrained import ConstrainedSearch, is_constrained, run_constrained
from rsugis.solver.exact import run_exact
from rsugis.solver.paper import run_paper
from rsugis.solver.problem import Problem, Solution, amount
from rsugis.solver.rotation import RotationSearch, run_rotation
from rsugis.solver.search import Search, Workspace

DEFAULT_GAP = 0.01
METHODS: dict[str, Callable[[Search], str]] = {"auto": run_auto, "paper": run_paper, "exact": run_exact}


def solve(
    problem: Problem,
    budget: float,
    *,
    controlled: int | None = None,
    method: str = "auto",
    gap: float | None = None,
    time_limit: float | None = None,
) -> Solution:
    """Choose the units that cover the most demand within a budget.

    The same inputs give the same plan, unless the time limit cuts in. Ctrl-C keeps the best plan so far.

    Args:
        problem: The demand, the candidates and their prices.
        budget: The total for all three types of unit.
        controlled: The number of controlled vehicles; by default, the best number.
        method: `auto`, `paper` (Algorithm 1 of Kim et al.) or `exact` (the integer programme).
        gap: Stop once the plan is proven within this share of the best: by default 0.01, and 0 for `exact`.
        time_limit: Stop after about this many seconds, though never before there is a plan.
    """
    clock = Clock(None if time_limit is None else amount(time_limit, "time_limit"))
    return solve_in(Workspace(problem), budget, Options(controlled, method, gap, clock))[0]


@dataclass(frozen=True)
class Options:
    """How to solve; see `solve`."""

    controlled: int | None = None
    method: str = "auto"
    gap: float | None = None
    clock: Clock = field(default_factory=Clock)

    def __post_init__(self) -> None:
        count = self.controlled
        if count is not None and (isinstance(count, bool) or not isinstance(count, Integral) or count < 0):
            raise InputError(
                "controlled", f"{count!r} is not a number of vehicles", "Give 0, 1, 2 and so on."
            )
        if self.method not in METHODS:
            raise InputError(
                "method", f"there is no method {self.method!r}", f"Use one of: {', '.join(METHODS)}."
            )
        if self.gap is not None and amount(self.gap, "gap") >= 1:
            raise InputError(
                "gap", f"{self.gap:g} is 100% or more", "Give a share below 1, such as 0.01 for 1%."
            )

    @property
    def aim(self) -> float:
        """The gap at which to stop."""
        return self.gap if self.gap is not None else 0.0 if self.method == "exact" else DEFAULT_GAP


def solve_in(
    workspace: Workspace, budget: float, options: Options, *, label: str = "Choosing units"
) -> tuple[Solution, Search]:
    """`solve`, in a workspace that later runs can use again. Also returns the finished search."""
    budget = amount(budget, "budget")
    with step(label) as tell:
        return _solve(workspace, budget, options, tell)


def _solve(
    workspace: Workspace, budget: float, options: Options, tell: Callable[[str], None] = lambda news: None
) -> tuple[Solution, Search]:
    problem, method = workspace.problem, options.method
    kind = ConstrainedSearch if is_constrained(problem) else RotationSearch if problem.rotation else Search
    search = kind(workspace, budget, options.controlled, gap=options.aim, clock=options.clock, tell=tell)
    with options.clock.listening():
        if isinstance(search, ConstrainedSearch):
            stopped = run_constrained(search, method, _solve_another)
        elif isinstance(search, RotationSearch):
            stopped = run_rotation(search, method)
        else:
            stopped = METHODS[method](search)
        return search.solution(stopped), search


def _solve_another(
    workspace: Workspace,
    budget: float,
    controlled: int | None,
    method: str,
    gap: float,
    clock: Clock,
) -> tuple[Solution, Search]:
    return _solve(workspace, budget, Options(controlled, method, gap, clock))
