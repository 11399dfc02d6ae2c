"""The price at which a type of unit that a plan does not buy would start to pay."""

from collections.abc import Callable
from typing import Protocol

import numpy as np


class Holding(Protocol):
    """A plan's units, some of which can be given up."""

    @property
    def covered(self) -> float: ...

    @property
    def spent(self) -> float: ...

    @property
    def negligible(self) -> float: ...


def prices_that_pay(
    gains: dict[str, float], plan: Holding, drop_weakest: Callable[[], bool]
) -> dict[str, float]:
    """Price each gain at what the plan's weakest units cost, when as many are given up as cover that much.

    `drop_weakest` gives up one more unit of the plan, and says whether there was one.
    """
    lost, freed, covered, spent = [0.0], [0.0], plan.covered, plan.spent
    while lost[-1] < max(gains.values(), default=0) and drop_weakest():
        lost.append(covered - plan.covered)
        freed.append(spent - plan.spent)
    if len(lost) == 1:
        return {}
    useful = {kind: gain for kind, gain in gains.items() if gain > plan.negligible}
    return {kind: float(np.interp(gain, lost, freed)) for kind, gain in useful.items()}
