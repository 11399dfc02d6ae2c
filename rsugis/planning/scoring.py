"""Score a deployment. This is the only way to a plan, whoever chose the units."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from rsugis.arrays import Floats, meanwhile
from rsugis.objectives.protocol import Objective, Positions, Tally, covered_by, total_demand
from rsugis.places.points import count_signals
from rsugis.planning import prices
from rsugis.planning.deployment import Deployment, bus_table
from rsugis.planning.layers import as_table, hourly_table, map_areas, map_places, map_units, number_units
from rsugis.planning.stages import Stages
from rsugis.planning.summary import Scores, summarise
from rsugis.planning.verdict import Verdict
from rsugis.progress import step
from rsugis.results.summary import Measures, RotationFacts, SignalFacts
from rsugis.settings.costs import Costs
from rsugis.solver.internal import Account, account_for
from rsugis.solver.rotation import FittedFleets, Remainder
from rsugis.transit.fleets import Fleets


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


def prepare_measures(stages: Stages) -> None:
    """Do the part of `measure` that needs no plan."""
    with step("Preparing the measures"):
        _ = stages.measured_trips


def measure(
    stages: Stages, units: Positions, own_share: float | None, signals: SignalFacts | None
) -> Measures:
    """Return the share by each measure. That by the study's objective is `own_share`."""

    def share(objective: Objective) -> float | None:
        return own_share if objective is stages.objective else share_covered(objective, units)

    with step("Scoring the plan by every measure"):
        measures: Measures = {
            "traffic": share(stages.traffic_objective) or 0.0,
            "trips": share(stages.measured_trips),
            "visits": share(stages.visits_objective),
            "signals": signals["in_range"] / signals["junctions"] if signals else None,
        }
        if stages.point_demand is not None:
            measures["points"] = share(stages.point_demand.objective)
    return measures


def share_covered(objective: Objective, units: Positions) -> float | None:
    """Return the share of an objective's demand that these units cover, if it has any."""
    total = total_demand(objective)
    return min(float(covered_by(objective, units) / total), 1.0) if total else None


def describe_rotation(stages: Stages, units: Deployment, share: float) -> RotationFacts | None:
    """`units` are all of them, the existing ones included, and `share` is what they cover."""
    if units.buses.empty:
        return None
    with step("Working out what rotation would cost"):
        # A bus that is in no fleet has nothing to rotate through.
        rotates = units.buses["fleet"] >= 0
        fixed = stages.objective.recast(
            stages.coverage.of(replace(units, buses=bus_table(units.buses[~rotates])))
        )
        problem = stages.workspace.problem
        rest = Remainder(problem, stages.workspace.elements, fixed.footprints, fixed.sites, fixed.tracks)
        fitted = {
            rotation: _fitted_under(fleets, stages, units, len(problem.tracks))
            for rotation, fleets in stages.fleets_by_rotation.items()
        }
        own = fitted.pop(stages.rotation)
        shares = {
            rotation: min(rest.expected(each) / problem.total, 1.0) for rotation, each in fitted.items()
        }
        bad_day = None if stages.rotation == "none" else min(rest.on_bad_day(own) / problem.total, 1.0)
    return {"mode": stages.rotation, "shares": {stages.rotation: share, **shares}, "bad_day": bad_day}


def _fitted_under(fleets: Fleets, stages: Stages, units: Deployment, tracks: int) -> FittedFleets:
    """Count the units in `fleets`: a bus belongs where its duty does, or else its own fleet's duties."""
    own, buses = stages.vehicles.fleet, units.buses[units.buses["fleet"] >= 0]
    duty_fleet = np.where(own >= 0, fleets.of_duty, -1)
    some_duty = np.array([np.argmax(own == fleet) for fleet in buses["fleet"]], np.int64)
    count = len(fleets.table)
    fitted = np.bincount(duty_fleet[np.where(buses["duty"] >= 0, buses["duty"], some_duty)], minlength=count)
    known = [units.fleet_sizes.get(name, 0) for name in fleets.table["fleet"]]
    duties = np.bincount(duty_fleet[duty_fleet >= 0], minlength=count)
    vehicles = np.vstack([fleets.table["vehicles"], known, duties, fitted]).max(axis=0).astype(np.int64)
    return FittedFleets(
        np.pad(duty_fleet, (0, tracks - len(duty_fleet)), constant_values=-1), vehicles, fitted
    )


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
            **map_places(stages, everything, credit.account),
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
