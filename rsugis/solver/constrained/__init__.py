"""Plans that must meet minimums and stretches, or keep a second budget. Start at `run.py`."""

from rsugis.solver.constrained.cheapest import cheapest_in, cheapest_meeting, needed_part
from rsugis.solver.constrained.refusals import BudgetError
from rsugis.solver.constrained.run import run_constrained
from rsugis.solver.constrained.search import ConstrainedSearch
from rsugis.solver.constrained.terms import has_requirements, is_constrained

__all__ = [
    "BudgetError",
    "ConstrainedSearch",
    "cheapest_in",
    "cheapest_meeting",
    "has_requirements",
    "is_constrained",
    "needed_part",
    "run_constrained",
]
