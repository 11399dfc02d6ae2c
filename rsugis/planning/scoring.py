"""Score a deployment. This is the only way to a plan, whoever chose the units."""

import itertools
import math
from collections.abc import Collection, Sequence
from copy import deepcopy
from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd

from rsugis.arrays import meanwhile
from rsugis.objectives.protocol import Objective, Positions, share_covered, total_demand
from rsugis.output.wording import counted
from rsugis.places.points import count_signals
from rsugis.planning import prices
from rsugis.planning.buses import assign_duties
from rsugis.planning.deployment import Deployment
from rsugis.planning.fallbacks import find_fallbacks, map_fallbacks
from rsugis.planning.given import Given
from rsugis.planning.layers import (
    as_table,
    hourly_table,
    map_areas,
    map_places,
    map_trenches,
    map_units,
    number_units,
)
from rsugis.planning.poles import AT_SITE_M, site_at
from rsugis.planning.sensitivity import describe_rotation
from rsugis.planning.stages import Stages
from rsugis.planning.summary import add_warnings, describe_journeys, summarise
from rsugis.progress import step
from rsugis.reading.values import quote
from rsugis.results.contents import PlanContents, phase_column
from rsugis.results.edits import spent_unit_ids
from rsugis.results.summary import Measures, SignalFacts
from rsugis.settings.costs import Costs
from rsugis.solver.internal import Account

_ROUNDING = 1 + 1e-9


def score_units(
    stages: Stages, units: Deployment, costs: Costs, *, budget: float, phases: Sequence[float] = (),
    all_measures: bool, old_ids: Collection[str] = (),
) -> PlanContents:  # fmt: skip
    """Return the plan that buys these units, as yet with no scenario and no proof.

    No new unit gets one of the `old_ids`, or one that the plan of the existing units has used.
    """
    everything = stages.owned + units
    positions = stages.coverage.of(everything)
    signals = count_signals(stages.city, stages.radio, everything.pole_xy)
    with meanwhile(lambda: _rank_units(stages, units, costs)) as ranking:
        swaps = find_fallbacks(stages, everything, positions, len(units.poles), costs)
        measures = _measure(stages, positions, signals) if all_measures else None
        with step("Working out what each unit adds"):
            account, figures = ranking.result()
            tally = stages.objective.tally(account)

    with step("Putting the plan on the map"):
        old_ids = [*old_ids, *spent_unit_ids(stages.existing.origin)]
        owned, units, figures = _with_ids(stages.owned, units, figures, old_ids)
        share_before = tally.by_kind[0].sum() / total_demand(stages.objective)
        tables = {
            **map_units(stages, owned, units, figures, old_ids),
            **map_areas(stages, tally),
            **map_places(stages, everything, account),
            "hourly": hourly_table(stages, tally),
            "phases": _phase_table(figures, phases or [budget], share_before),
        }
        tables["trenches"], connections = map_trenches(stages, tables["static"], costs)
        pole_ids = (owned + units).poles["unit_id"]
        tables["fallbacks"] = map_fallbacks(stages, swaps, pole_ids, tables["static"]["unit_id"])
        for phase in range(1, len(phases)):
            _add_phase_shares(stages, tables, owned + units.only(units.units["phase"] <= phase), phase)
    summary = summarise(stages, costs, tables, budget=budget, covered=account.covered)
    summary["connections"] = connections
    summary["signals"], summary["fleet_sizes"] = signals, everything.fleet_sizes
    summary["retired_ids"] = sorted(set(old_ids) - set((owned + units).units["unit_id"]))
    summary["rotation"] = describe_rotation(stages, everything, summary["share"])
    plain = stages.unweighted
    if plain is not None:
        summary["share_unweighted"] = share_covered(plain.objective, positions)
    if measures is not None:
        plain_measures = measures if plain is None else _measure(plain, positions, signals)
        own = stages.settings.objective
        summary["measures"] = cast(Measures, measures | {own: summary["share"]})
        summary["measures_unweighted"] = cast(Measures, plain_measures | {own: summary["share_unweighted"]})
        summary["journeys"] = describe_journeys(stages)
    # Plans are the caller's to change, so they share nothing with the study.
    return PlanContents(summary=deepcopy(summary), scenario={}, inputs={}, **tables)


def _rank_units(stages: Stages, units: Deployment, costs: Costs) -> tuple[Account, pd.DataFrame]:
    """Return the account, and `units.units` with their prices, `gain`, `rank` and cumulative figures."""
    table = units.units.join(prices.unit_prices(stages, units, costs))
    charges = prices.charged(table, costs)
    account = stages.coverage.account(stages.objective, stages.owned, units, charges)
    order = pd.Series(account.cumulative_covered, account.order, np.float64)
    return account, table.assign(
        gain=account.gain,
        rank=pd.Series(np.arange(1, len(order) + 1), order.index),
        cumulative_cost=table["cost"][order.index].cumsum(),
        cumulative_covered=order,
        cumulative_share=order / total_demand(stages.objective),
    )


def prepare_measures(stages: Stages) -> None:
    """Do the part of measuring that needs no plan."""
    with step("Preparing the measures"):
        _ = stages.measured_trips


def _measure(stages: Stages, units: Positions, signals: SignalFacts | None) -> dict[str, float | None]:
    """Return the share by each measure. That by the study's own objective is left for its account to give."""

    def share(objective: Objective) -> float | None:
        return None if objective is stages.objective else share_covered(objective, units)

    with step("Scoring the plan by every measure"):
        measures = {
            "traffic": share(stages.traffic_objective) or 0.0,
            "trips": share(stages.measured_trips),
            "visits": share(stages.visits_objective),
            "signals": signals["in_range"] / signals["junctions"] if signals else None,
        }
        if stages.point_demand is not None:
            measures["points"] = share(stages.point_demand.objective)
    return measures


def _with_ids(
    owned: Deployment, units: Deployment, figures: pd.DataFrame, old_ids: Collection[str]
) -> tuple[Deployment, Deployment, pd.DataFrame]:
    """Give an id to each unit that has none, or has that of another."""
    owned_ids = number_units(owned.units.assign(type="existing"), ())
    given = figures["unit_id"]
    figures = figures.assign(unit_id=given.mask(given.isin(owned_ids) | given.duplicated(), ""))
    figures = figures.assign(unit_id=number_units(figures.sort_values("rank"), [*owned_ids, *old_ids]))
    return owned.labelled(unit_id=owned_ids), units.labelled(unit_id=figures["unit_id"]), figures


def _add_phase_shares(
    stages: Stages, tables: dict[str, pd.DataFrame], standing: Deployment, phase: int
) -> None:
    """Give each layer of places a column of its shares under the units that stand after an early phase."""
    account = stages.coverage.account(stages.objective, standing, Deployment(), np.empty(0))
    tally, places = stages.objective.tally(account), map_places(stages, standing, account)
    shares = {"roads": tally.road_share}
    if stages.zones is not None:
        shares["zones"] = tally.zones.share
    shares |= {name: places[name]["share"].to_numpy() for name in ("districts", "points") if name in places}
    for name, share in shares.items():
        tables[name].insert(len(tables[name].columns) - 1, phase_column(phase), share)  # before the geometry


def _phase_table(figures: pd.DataFrame, budgets: Sequence[float], share_before: float) -> pd.DataFrame:
    """A plan that has no phases is one phase."""
    phases = pd.RangeIndex(1, len(budgets) + 1, name="phase")
    bought = figures.groupby("phase")
    spent = bought[["cost", "running_cost"]].sum().reindex(phases, fill_value=0.0)
    share = bought["cumulative_share"].max().reindex(phases).ffill()
    table = spent.assign(
        budget=np.array(budgets),
        running_cost=spent["running_cost"].cumsum(),
        share=share.fillna(share_before).clip(upper=1),
    )
    return as_table("phases", table.reset_index())


def with_duties(stages: Stages, given: Given) -> Given:
    """Give a duty to each of the given buses that needs one."""
    stages.require_demand()
    if not given.is_free.any():
        return given
    units = assign_duties(stages.coverage, stages.objective, given.units, given.is_free, beside=stages.owned)
    return replace(given, units=units)


def score_given(
    stages: Stages, given: Given, costs: Costs, running_budget: float | None, *, all_measures: bool,
    phases: Sequence[float] = (),
) -> PlanContents:  # fmt: skip
    """Score units that no search chose as a whole, and warn of the limits that they pass.

    Unless the money of their one or more `phases` is given, their budget is what they cost.
    """
    units = given.units
    origin, priced = given.origin, prices.unit_prices(stages, units, costs)
    paid = pd.Series(prices.charged(priced, costs), units.units["phase"])
    budget, old_ids = math.fsum(phases or paid), spent_unit_ids(origin)
    if not phases and origin is not None and len(origin.phases) > 1:
        phases = tuple(origin.phases["budget"])
    plan = score_units(
        stages, units, costs, budget=budget, phases=phases, all_measures=all_measures, old_ids=old_ids
    )
    plan.summary["running_budget"] = running_budget
    alerts = [
        *given.warnings,
        *_misfitted(units, given),
        *_unpriced(stages, units.poles),
        *_overspent(paid, phases, priced["running_cost"].sum(), running_budget),
    ]
    if origin is not None and origin.summary["existing"] != len(stages.owned):
        alerts.append(
            f"The plan was made beside {origin.summary['existing']:,} existing units, and is scored beside "
            f"{len(stages.owned):,}. Give the same ones with --existing to compare like with like."
        )
    add_warnings(plan.summary, alerts, are_alerts=True)
    add_warnings(plan.summary, stages.radio.cautions(units.pole_xy, "poles"))
    return plan


def _misfitted(units: Deployment, given: Given) -> list[str]:
    has_duty, alerts = units.buses["duty"] >= 0, []
    if barred := (has_duty & (units.buses["fleet"] < 0)).sum():
        alerts.append(
            f"{barred:,} radios are on vehicles that this study's operators or fleets leave out. "
            "They are counted all the same: delete their rows if they may not be fitted."
        )
    if spare := (~has_duty & given.is_free).sum():
        alerts.append(f"{spare:,} fitted vehicles cover nothing, as no trips are left for them to drive.")
    return alerts


def _unpriced(stages: Stages, poles: pd.DataFrame) -> list[str]:
    if stages.planners_sites is None or stages.planners_sites.table["cost"].isna().all():
        return []
    unpriced = poles[poles["cost"].isna() & (site_at(poles, stages.sites) < 0)]
    if unpriced.empty:
        return []
    unit_id, name = unpriced.iloc[0][["unit_id", "name"]]
    return [
        f"The standard price is used for {counted(len(unpriced), 'pole')} at none of your priced sites, such "
        f"as {unit_id or quote(name)}. Move each to within {AT_SITE_M:g} m of a site, or give it a cost."
    ]


def _overspent(paid: pd.Series, phases: Sequence[float], upkeep: float, cap: float | None) -> list[str]:
    """`paid` is what each unit takes from the budget, by its phase."""
    alerts = []
    for phase, money in enumerate(itertools.accumulate(phases), 1):
        if (spent := paid[paid.index <= phase].sum()) > money * _ROUNDING:
            alerts.append(
                f"By the end of phase {phase} these units take {spent:,.0f}, and the phases so far have "
                f"{money:,.0f}. Put some in a later phase, or drop them."
            )
            break
    if cap is not None and upkeep > cap * _ROUNDING:
        alerts.append(f"Upkeep comes to {upkeep:,.0f} a year, and the plan was made for at most {cap:,.0f}.")
    return alerts
