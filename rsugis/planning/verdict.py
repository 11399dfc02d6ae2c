"""What is known of a deployment beside its units: how it came about, and how near the best it is."""

from dataclasses import dataclass

from rsugis.results.summary import Mix, Target


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """The defaults are those of units that were given, of which nothing is proven."""

    budget: float
    method: str = "given"
    running_budget: float | None = None
    phases: tuple[float, ...] = ()  # the money of each
    upper_bound: float | None = None  # on any plan within the budgets that meets the study's requirements
    stopped: str = "finished"
    mix: Mix | None = None
    target: Target | None = None
    best_covered: float | None = None  # by the solver's plan for the same money as given units
    covered_without_requirements: float | None = None
    held_out_share: float | None = None  # of the journeys or events that it was not fitted to
    warnings: tuple[str, ...] = ()
    alerts: tuple[str, ...] = ()  # those of the warnings that could change the decision
