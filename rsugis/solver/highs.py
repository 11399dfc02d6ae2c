"""Run HiGHS on a mixed integer programme, until a gap, a time limit or a call to stop."""

from collections.abc import Callable
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from rsugis.arrays import Floats, Ints

_OBJECTIVE_SCALE = 1e4  # the objective is scaled to about this, far above HiGHS's absolute tolerances


class Programme(NamedTuple):
    """Maximise `objective`. The first `integers` columns take whole numbers."""

    objective: Floats  # [column]
    lower: Floats
    upper: Floats
    matrix: sparse.csr_array  # [row, column]
    row_lower: Floats
    row_upper: Floats
    integers: int


class Result(NamedTuple):
    """How a run of HiGHS ended."""

    values: Ints | None  # the integer columns of the best solution, if one was found
    bound: float  # inf if none was proven, and -inf if there is no solution
    is_finished: bool


def maximise(
    programme: Programme, *, ceiling: float, gap: float, seconds: float, must_stop: Callable[[], bool],
    start: Floats | None = None, nodes: int | None = None,
) -> Result:  # fmt: skip
    """Solve a programme.

    Args:
        programme: What to maximise.
        ceiling: Any bound on the objective, which sets its scale.
        gap: Stop once a solution is proven within this share of the best.
        seconds: The time limit, which may be infinite.
        must_stop: Asked between HiGHS's steps.
        start: The integer columns of a solution to start from.
        nodes: Stop after this many nodes of the branch and bound. Unlike seconds, they can be repeated.

    Returns:
        The best solution found, a bound on all of them, and whether the search ran to its end.
    """
    matrix, integers, scale = programme.matrix, programme.integers, _OBJECTIVE_SCALE / (ceiling or 1)
    highs = highspy.Highs()
    highs.silent()
    # HiGHS divides the difference by the plan's value, and we by the bound.
    highs.setOptionValue("mip_rel_gap", gap / (1 - gap))
    highs.setOptionValue("time_limit", max(seconds, 0.0))
    if nodes is not None:
        highs.setOptionValue("mip_max_nodes", nodes)
    highs.passModel(
        matrix.shape[1], matrix.shape[0], matrix.nnz, int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMaximize),
        0.0, scale * programme.objective, programme.lower, programme.upper, programme.row_lower,
        programme.row_upper, matrix.indptr, matrix.indices, matrix.data,
        (np.arange(matrix.shape[1]) < integers).astype(np.int32),
    )  # fmt: skip
    if start is not None:
        highs.setSolution(integers, np.arange(integers, dtype=np.int32), start)

    def check_for_interrupt(event: Any) -> None:
        if must_stop():
            event.interrupt()

    highs.cbMipInterrupt.subscribe(check_for_interrupt)
    highs.run()

    info, status, statuses = highs.getInfo(), highs.getModelStatus(), highspy.HighsModelStatus
    if status == statuses.kInfeasible:
        return Result(None, -np.inf, True)
    values = None
    if info.primal_solution_status == highspy.kSolutionStatusFeasible:
        values = np.round(highs.getSolution().col_value[:integers]).astype(np.int64)
    has_bound = status in (
        statuses.kOptimal,
        statuses.kTimeLimit,
        statuses.kInterrupt,
        statuses.kSolutionLimit,
    )
    return Result(values, info.mip_dual_bound / scale if has_bound else np.inf, status == statuses.kOptimal)
