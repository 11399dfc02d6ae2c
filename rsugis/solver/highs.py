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
    values: Ints | None  # the integer columns of the best solution, if one was found
    bound: float  # infinite if none was proven
    is_finished: bool


def maximise(
    programme: Programme, *, ceiling: float, gap: float, seconds: float, must_stop: Callable[[], bool],
    start: Floats | None = None,
) -> Result:  # fmt: skip
    """Solve from `start`, the integer columns of a solution. `ceiling` is any bound on the objective."""
    matrix, integers, scale = programme.matrix, programme.integers, _OBJECTIVE_SCALE / (ceiling or 1)
    highs = highspy.Highs()
    highs.silent()
    # HiGHS divides the difference by the plan's value, and we by the bound.
    highs.setOptionValue("mip_rel_gap", gap / (1 - gap))
    highs.setOptionValue("time_limit", max(seconds, 0.0))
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
    values = None
    if info.primal_solution_status == highspy.kSolutionStatusFeasible:
        values = np.round(highs.getSolution().col_value[:integers]).astype(np.int64)
    has_bound = status in (statuses.kOptimal, statuses.kTimeLimit, statuses.kInterrupt)
    return Result(values, info.mip_dual_bound / scale if has_bound else np.inf, status == statuses.kOptimal)
