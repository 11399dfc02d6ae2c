"""What the rest of rsugis uses of the solver, beyond its public names. Users should not import this.

Other packages import from here or from `rsugis.solver`, and from none of the solver's other modules.
"""

from rsugis.solver.account import (
    KINDS,
    Account,
    account_for,
    break_even_prices,
    paper_covered,
    solve_static_only,
)
from rsugis.solver.bound import price_step
from rsugis.solver.budgets import bisect_budget, least_budget, sweep_budgets
from rsugis.solver.cheapest import BudgetError, cheapest_meeting
from rsugis.solver.clock import Clock
from rsugis.solver.elements import Elements, Stays
from rsugis.solver.fleets import FittedFleets, Remainder, miss_chances
from rsugis.solver.methods import solve_in
from rsugis.solver.mip import IntegerProgramme, require_small
from rsugis.solver.problem import Driving, Minimums, Quotas, Rotation, Upkeep, spendable
from rsugis.solver.routes import Walks, in_turn
from rsugis.solver.search import METHODS, Options, Search, require_affordable
from rsugis.solver.selection import Selection
from rsugis.solver.warm_up import compiling_ahead
from rsugis.solver.workspace import Workspace
