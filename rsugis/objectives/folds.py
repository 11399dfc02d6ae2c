"""Cross-validation: plan without a fifth of a sample, score that plan on the fifth, and so on."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from rsugis.arrays import Floats, Ints
from rsugis.objectives.protocol import Objective, Positions, covered_by, total_demand

FOLDS = 5
_FEWEST_RECORDS = 50
_Objective = TypeVar("_Objective", bound=Objective)


def cross_validate(
    weights: Floats,
    record: Ints,
    reweighted: Callable[[Floats], _Objective],
    plan_for: Callable[[_Objective], Positions | None],
    *,
    folds_tried: int = FOLDS,
) -> float | None:
    """Return the share covered of what was held out. None if records are too few, or `plan_for` gives up.

    `record` numbers the record of each weight, from 0 with none left out. A record is held out whole.
    """
    if len(np.unique(record[weights > 0])) < _FEWEST_RECORDS:
        return None
    fold = np.random.default_rng(0).permutation(record.max() + 1)[record] % FOLDS
    covered = total = 0.0
    for number in range(folds_tried):
        if (units := plan_for(reweighted(weights * (fold != number)))) is None:
            return None
        held_out = reweighted(weights * (fold == number))
        covered += covered_by(held_out, units)
        total += total_demand(held_out)
    return min(covered / total, 1.0) if total else None
