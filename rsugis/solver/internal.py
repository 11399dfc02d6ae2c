"""What the rest of rsugis uses of the solver, beyond its public names. Users should not import this.

Other packages import from here or from `rsugis.solver`, and from none of the solver's other modules.
"""

from rsugis.solver.account import KINDS, Account, account_for
from rsugis.solver.bound import price_step, spendable
from rsugis.solver.budgets import least_budget, reconcile_sweep, sweep_budgets
from rsugis.solver.clock import Clock
from rsugis.solver.constrained import BudgetError, cheapest_meeting
from rsugis.solver.elements import Elements, Stays
from rsugis.solver.exact import IntegerProgramme, require_small
from rsugis.solver.highs import maximise
from rsugis.solver.methods import METHODS, Options, solve_in
from rsugis.solver.mix import (
    break_even_prices,
    covered_without_requirements,
    paper_covered,
    solve_static_only,
)
from rsugis.solver.problem import Driving, Minimums, Quotas, Rotation, Upkeep
from rsugis.solver.search import Search, Workspace, require_affordable
from rsugis.solver.walks import Walks
from rsugis.solver.warm_up import compiling_ahead

__all__ = [
    "KINDS",
    "METHODS",
    "Account",
    "BudgetError",
    "Clock",
    "Driving",
    "Elements",
    "IntegerProgramme",
    "Minimums",
    "Options",
    "Quotas",
    "Rotation",
    "Search",
    "Stays",
    "Upkeep",
    "Walks",
    "Workspace",
    "account_for",
    "break_even_prices",
    "cheapest_meeting",
    "compiling_ahead",
    "covered_without_requirements",
    "least_budget",
    "maximise",
    "paper_covered",
    "price_step",
    "reconcile_sweep",
    "require_affordable",
    "require_small",
    "solve_in",
    "solve_static_only",
    "spendable",
    "sweep_budgets",
]
