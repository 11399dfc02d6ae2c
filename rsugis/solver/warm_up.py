"""Compile the solver on a spare core, while a first run is still reading its files.

The two processes share nothing but numba's cache on disk, so the run is right whatever becomes of the other.
"""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from rsugis.arrays import cores, needs_compiling
from rsugis.solver import selection
from rsugis.solver.account import account_for
from rsugis.solver.methods import solve
from rsugis.solver.problem import Problem
from rsugis.solver.relaxation import Counted, Multipliers, Relaxation
from rsugis.solver.workspace import Workspace

# It takes our search path, so that it imports this copy of rsugis and nothing from the user's folder.
_HELPER = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import warm_up; warm_up()"


@contextmanager
def compiling_ahead() -> Iterator[None]:
    """Have another process compile the solver meanwhile, if that is needed and there is a core for it."""
    helper = None
    if cores() > 1 and needs_compiling(selection):
        with suppress(OSError):
            helper = subprocess.Popen(
                [sys.executable, "-c", _HELPER, *sys.path], stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL,
            )  # fmt: skip
    try:
        yield
    finally:
        if helper is not None:
            helper.kill()  # numba puts each file in place whole, so none is left half written
            helper.wait()


def warm_up() -> None:
    """Solve a toy problem with a route, and then by branching.

    The relaxation comes first, out of turn, or the run would catch up and both would compile the same.
    """
    # Six buses overlap in pairs. Halves of all six would cover everything, but no three whole ones do.
    buses = np.kron(np.eye(2, dtype=int), 1 - np.eye(3, dtype=int)) - 1
    problem = Problem.from_grid(
        np.ones((6, 1, 2)), transit=buses, static_cost=9, transit_cost=2, controlled_cost=9
    )
    whole, money, none = Workspace(problem).whole, np.ones(1), np.empty(0, np.int64)
    start = np.zeros(len(whole.most)), Multipliers.first(whole)
    Relaxation(whole, None, money, Counted.of(whole.most, none, none), *start, balance=1.0).advance(1)
    selection.Selection(whole, money).improve(none)
    account_for(problem, solve(problem, 15, controlled=1, gap=0.5))
    solve(problem, 6)
