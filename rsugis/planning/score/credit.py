"""What a deployment covers, what each of its units adds, and the order in which to build them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rsugis.arrays import Floats
from rsugis.objectives.protocol import Tally
from rsugis.planning import prices
from rsugis.planning.deployment import Deployment
from rsugis.planning.prepare.stages import Stages
from rsugis.settings.costs import Costs
from rsugis.solver.internal import Account, account_for


@dataclass(frozen=True, eq=False)
class Credit:
    """Amounts are in the terms of the study's objective."""

    total: float
    account: Account
    tally: Tally
    # In the order of `Deployment.units`: its columns, the prices, `gain`, `rank` and the cumulative figures.
    units: pd.DataFrame

    @property
    def covered(self) -> float:
        return min(self.account.covered, self.total)


def credit_units(stages: Stages, units: Deployment, costs: Costs) -> Credit:
    """Work out the coverage of these units beside the study's existing ones."""
    table = units.units.join(prices.unit_prices(units, stages.timetable, stages.fleets, costs))
    charges = prices.charged(table, costs)
    posed = stages.coverage.pose(stages.objective, stages.owned, units, charges)
    account, total = account_for(posed.problem, posed.solution), posed.problem.total

    order = pd.Series(account.cumulative_covered, posed.unit[account.order], np.float64)
    if table["phase"].nunique() > 1:
        order = pd.concat(
            _order_in_phase(stages, units, charges, phase) for phase in np.unique(table["phase"])
        )
    table = table.assign(
        gain=pd.Series(account.gain, posed.unit),
        rank=pd.Series(np.arange(1, len(order) + 1), order.index),
        cumulative_cost=table["cost"][order.index].cumsum(),
        cumulative_covered=order,
        cumulative_share=order / total,
    )
    return Credit(total, account, stages.objective.tally(account), table)


def _order_in_phase(stages: Stages, units: Deployment, charges: Floats, phase: int) -> pd.Series:
    """Return what is covered once each unit of a phase is built, in their order, by its row of `units`."""
    is_earlier, is_in_phase = units.units["phase"] < phase, units.units["phase"] == phase
    standing = stages.owned + units.only(is_earlier)
    posed = stages.coverage.pose(stages.objective, standing, units.only(is_in_phase), charges[is_in_phase])
    account = account_for(posed.problem, posed.solution)
    return pd.Series(account.cumulative_covered, np.flatnonzero(is_in_phase)[posed.unit[account.order]])
