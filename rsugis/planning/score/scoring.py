"""Score a deployment. This is the only way to a plan, whoever chose the units."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from rsugis.arrays import meanwhile
from rsugis.places.junctions import count_signals
from rsugis.planning.deployment import Deployment
from rsugis.planning.prepare.stages import Stages
from rsugis.planning.score.areas import hourly_table, map_areas
from rsugis.planning.score.credit import Credit, credit_units
from rsugis.planning.score.measures import measure, share_covered
from rsugis.planning.score.naming import number_units
from rsugis.planning.score.places import map_places
from rsugis.planning.score.rotation import describe_rotation
from rsugis.planning.score.summary import Scores, summarise
from rsugis.planning.score.tables import as_table
from rsugis.planning.score.units import map_units
from rsugis.planning.verdict import Verdict
from rsugis.progress import step
from rsugis.settings.costs import Costs


def score_units(
    stages: Stages,
    units: Deployment,
    costs: Costs,
    verdict: Verdict,
    *,
    all_measures: bool,
    old_ids: Collection[str] = (),
) -> dict[str, Any]:
    """Return the summary, layers and tables of the plan that buys these units. No new one gets an old id."""
    everything = stages.owned + units
    positions = stages.coverage.of(everything)
    signals = count_signals(stages.city, stages.radio, everything.pole_xy)
    with meanwhile(lambda: credit_units(stages, units, costs)) as crediting:
        measures = measure(stages, positions, None, signals) if all_measures else None
        with step("Working out what each unit adds"):
            credit = crediting.result()
    share = credit.covered / credit.total
    if measures is not None:
        measures[stages.settings.objective] = share  # type: ignore[literal-required]

    plain, plain_measures = stages.unweighted, measures
    plain_share: float | None = share
    if plain is not None:
        plain_share = share_covered(plain.objective, positions)
        plain_measures = measure(plain, positions, plain_share, signals) if all_measures else None
    rotation = describe_rotation(stages, everything, share)

    with step("Putting the plan on the map"):
        owned, units, figures = _with_ids(stages.owned, units, credit.units, old_ids)
        tables = {
            **map_units(stages, owned, units, figures),
            **map_areas(stages, credit.tally),
            **map_places(stages, everything, credit),
            "hourly": hourly_table(stages, credit.tally),
            "phases": _phase_table(credit, verdict),
        }
    scores = Scores(credit.total, credit.covered, measures, plain_share, plain_measures, signals, rotation)
    summary = summarise(stages, costs, verdict, scores, tables)
    summary["fleet_sizes"] = everything.fleet_sizes
    return {"summary": summary, **tables}


def _with_ids(
    owned: Deployment, units: Deployment, figures: pd.DataFrame, old_ids: Collection[str]
) -> tuple[Deployment, Deployment, pd.DataFrame]:
    """Give an id to each unit that has none, or has that of an existing unit."""
    owned_ids = number_units(owned.units.assign(type="existing"), ())
    figures = figures.assign(unit_id=figures["unit_id"].mask(figures["unit_id"].isin(owned_ids), ""))
    figures = figures.assign(unit_id=number_units(figures.sort_values("rank"), [*owned_ids, *old_ids]))
    return owned.labelled(unit_id=owned_ids), units.labelled(unit_id=figures["unit_id"]), figures


def _phase_table(credit: Credit, verdict: Verdict) -> pd.DataFrame:
    """A plan that has no phases is one phase."""
    budgets = verdict.phases or (verdict.budget,)
    phases = pd.RangeIndex(1, len(budgets) + 1, name="phase")
    bought = credit.units.groupby("phase")
    spent = bought[["cost", "running_cost"]].sum().reindex(phases, fill_value=0.0)
    share = bought["cumulative_share"].max().reindex(phases).ffill()
    table = spent.assign(
        budget=np.array(budgets),
        running_cost=spent["running_cost"].cumsum(),
        share=share.fillna(credit.tally.by_kind[0].sum() / credit.total).clip(upper=1),
    )
    return as_table("phases", table.reset_index())
