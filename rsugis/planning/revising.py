"""Change an approved plan as little as need be, after a survey or for another budget.

There is no search here. The units that are kept count as existing ones in a solve among few candidates,
which replaces the rejected units and spends any new money. Less money is a choice among the plan's own units.
"""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csgraph
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from rsugis.arrays import Flags, Floats, Ints, Lists, starts_of, sums
from rsugis.city.sites import SAME_PLACE_M, SAME_SPOT_M
from rsugis.errors import InputError
from rsugis.objectives.protocol import pair_matrix
from rsugis.output.wording import counted, listed
from rsugis.planning import prices
from rsugis.planning.deployment import Deployment, in_degrees
from rsugis.planning.fallbacks import sites_near
from rsugis.planning.given import Given
from rsugis.planning.layers import number_units
from rsugis.planning.phases import Choices
from rsugis.planning.poles import AT_SITE_M
from rsugis.planning.problem import Planner, deploy, make_planner
from rsugis.planning.scoring import score_given, score_units
from rsugis.planning.sensitivity import add_sensitivity
from rsugis.planning.solving import add_ending
from rsugis.planning.stages import Stages
from rsugis.planning.summary import add_proof, add_warnings
from rsugis.reading.source import some_of
from rsugis.results.contents import PlanContents
from rsugis.results.edits import scored_unit_ids, spent_unit_ids, unit_layer
from rsugis.settings.costs import Costs
from rsugis.settings.declarations import GoalSettings, SearchSettings
from rsugis.settings.parsers import MAX_PHASES
from rsugis.solver import Problem, Solution
from rsugis.solver.internal import Quotas, cheapest_meeting, spendable


def find_unit_ids(plan: PlanContents, typed: Sequence[str]) -> list[str]:
    """Return the ids of the plan's units that were typed, in any case. One text may list several."""
    layers = (unit_layer(plan, kind).reindex(columns=["unit_id"]) for kind in plan.summary["units"])
    unit_ids = pd.concat(layers)["unit_id"].dropna().astype("str").str.strip()
    known = {unit_id.casefold(): unit_id for unit_id in unit_ids if unit_id}
    items = [item.strip() for text in typed for item in re.split(r"[,;\n]", text)]
    words = [word for item in items for word in ([item] if item.casefold() in known else item.split())]
    if not (unknown := [word for word in words if word.casefold() not in known]):
        return [known[word.casefold()] for word in words]
    first, remedy = unknown[0], "Give ids as its units.csv has them, like static-003."
    if first in set(plan.existing["unit_id"]):
        remedy = f"{first} was there already. If it is gone, take it out of the existing units."
    elif first in spent_unit_ids(plan):
        remedy = f"{first} was dropped before. Leave it out, or revise the plan that still has it."
    raise InputError("reject", f"the plan has no unit {some_of(unknown)}", remedy)


def describe_rejected(stages: Stages, units: Deployment) -> list[tuple[float, float] | str]:
    """Return these units as the setting `rejected` holds them."""
    places = [(lon, lat) for lon, lat in in_degrees(units.pole_xy, stages.city.crs).tolist()]
    if stages.timetable is None or stages.fleets is None:
        return [*places]
    if stages.vehicles.rotate:
        return [*places, *stages.fleets.table["fleet"].reindex(units.buses["fleet"]).dropna()]
    return [*places, *stages.timetable.vehicles["vehicle_id"].reindex(units.buses["duty"]).dropna()]


def plan_revision(
    stages: Stages, given: Given, is_rejected: Flags, goal: GoalSettings, settings: SearchSettings,
    costs: Costs, *, within_m: float, budget: float | None,
) -> tuple[PlanContents, GoalSettings, dict[str, str | None]]:  # fmt: skip
    """Return the revised plan, its goal, and the id that replaces each rejected one.

    The `goal` that is given is the plan's own. `stages` know of the rejections already, so they offer no site
    beside a rejected pole.
    """
    stages, origin = stages.priced_at(costs), given.origin
    assert origin is not None
    units = _at_approved_prices(given, origin)
    approved = max(origin.summary["budget"], _spend(stages, units, costs))  # an edit may have added units
    if budget is None:  # A scored plan states what it costs as its budget, and its goal may hold more.
        budget = approved = max(approved, math.fsum(goal.phases or [goal.budget or 0.0]))
    else:
        phases = _phases_for(origin, budget)
        goal = GoalSettings(phases=phases) if len(phases) > 1 else GoalSettings(budget=budget)
    kept, rejected = units.only(~is_rejected), units.only(is_rejected)
    purchase = _Purchase(stages, kept, rejected, within_m, approved, budget, settings, costs)
    clock = purchase.planner.clock
    with clock.listening():
        solution = purchase.best()
        new, replaces = _as_replacements(purchase, deploy(purchase.offer, solution), spent_unit_ids(origin))
        new, postponed = _in_phases(purchase, new, _phases_for(origin, max(budget, approved)))
        units, phases = kept + new, _phases_for(origin, budget)
        if _spend(stages, units, costs) > spendable(budget):
            choices = Choices(stages, units, prices.unit_charges(stages, units, costs), clock)
            most_missed, solution = choices.best_of_all(budget)
            # A unit that adds nothing still stays, if there is money for it.
            units = units.only(choices.next_in_order(most_missed, budget))
        units = units.labelled(phase=units.units["phase"].clip(upper=len(phases)))

        revised = replace(given, units=units, is_free=np.zeros(len(units.buses), np.bool_))
        is_compared, cap = settings.compare and not clock.interrupted, settings.running_budget
        plan = score_given(stages, revised, costs, cap, all_measures=is_compared, phases=phases)
        summary = plan.summary
        summary["method"] = purchase.planner.options.method
        add_proof(summary, solution.upper_bound)
        if settings.compare:
            add_sensitivity(plan, stages, units, clock)
        add_ending(summary, purchase.planner, solution)

    standing = {old: unit_id for old, unit_id in replaces.items() if unit_id in summary["unit_ids"]}
    replaced = {old: standing.get(old) for old in rejected.units["unit_id"]}
    add_warnings(summary, _not_replaced(purchase, replaced), are_alerts=True)
    add_warnings(summary, postponed)
    if not is_rejected.any() and budget == approved:
        add_warnings(summary, ["No unit is rejected and the budget is the same, so nothing has changed."])
    return plan, goal, replaced


def _spend(stages: Stages, units: Deployment, costs: Costs) -> float:
    return math.fsum(prices.unit_charges(stages, units, costs))


def _at_approved_prices(given: Given, plan: PlanContents) -> Deployment:
    """A pole that stays where it was keeps the prices in its row, though its site now has others."""
    poles = given.units.poles.copy()
    rows = unit_layer(plan, "static").reindex(columns=["cost", "running_cost"])
    stays = poles["unit_id"].isin(set(scored_unit_ids(plan)) - set(given.moved))
    poles.update(rows[stays].apply(pd.to_numeric, errors="coerce"))
    return replace(given.units, poles=poles)


@dataclass(frozen=True, eq=False)
class _Purchase:
    """What may be bought beside the kept units: one for each rejected one, or any with more money."""

    stages: Stages
    kept: Deployment
    rejected: Deployment
    within_m: float
    approved: float  # the plan's budget
    budget: float  # the revision's
    settings: SearchSettings
    costs: Costs

    @property
    def may_add(self) -> bool:
        return self.budget > spendable(self.approved)

    @cached_property
    def near(self) -> sparse.csr_array:
        """`[rejected pole, site of the study]`: whether the one may be replaced at the other."""
        sites, taken_xy = self.stages.sites, (self.stages.owned + self.kept).pole_xy
        pairs = sites_near(sites, self.rejected.pole_xy, self.within_m, taken_xy=taken_xy)
        shape = len(self.rejected.poles), len(sites)
        return pair_matrix(pairs["pole"].to_numpy(), pairs["site"].to_numpy(), shape)

    @cached_property
    def offer(self) -> Stages:
        """The study in which the kept units exist already, and only what may be bought is a candidate."""
        stages, offered, standing = self.stages, self._offered, self.stages.owned + self.kept
        sites = stages.sites.assign(required=self._is_owed).iloc[offered].reset_index(drop=True)
        existing = len(stages.sites) + np.arange(len(stages.owned.poles))
        positions = stages.coverage.candidates_with(self.kept, np.append(offered, existing))
        barred = stages.rejected_duties
        if not (self.may_add or len(self.rejected.buses) or stages.vehicles.rotate):
            barred = np.setdiff1d(np.arange(len(stages.vehicles.xy)), standing.buses["duty"])
        return stages.with_results(
            sites=sites, existing=Given(standing), owned=standing, positions=positions,
            rejected=stages.rejected, rejected_duties=barred,
        )  # fmt: skip

    @cached_property
    def planner(self) -> Planner:
        settings = self.settings
        upkeep = prices.unit_prices(self.stages, self.kept, self.costs)["running_cost"].sum()
        may_route = self.may_add and settings.controlled is None and prices.controlled_charge(self.costs) > 0
        beside_kept = replace(
            settings,
            running_budget=settings.running_budget and max(settings.running_budget - upkeep, 0.0),
            controlled=None if may_route else 0,
            method="auto" if settings.method == "paper" else settings.method,
            compare=False,
        )
        try:
            return make_planner(self.offer, self.costs, beside_kept, [self._left(self.budget)])
        except InputError:
            raise self._refusal() from None

    def best(self) -> Solution:
        """Try the ways to spend the money, from the least change to the most, until the requirements hold."""
        near, left = self.near[:, self._offered], self._left(max(self.budget, self.approved))
        ways = [partial(self._replacing_all, near, left), partial(self._solve, self.planner.original, left)]
        if not self.may_add:
            ways.insert(1, partial(self._replacing_some, near, left))
        if self._kept_spend <= self.budget < self.approved:  # so that no kept unit goes without need
            ways.insert(0, partial(self._replacing_all, near, self._left(self.budget)))
        for way in ways:
            with suppress(InputError):
                return way()
        raise self._refusal()

    def least_for_all(self) -> float:
        """Return the least budget that pays for the kept units, and for as many new poles as have a site."""
        sites = np.unique(self.near.indices)
        table = prices.pole_prices(self.stages, self.stages.sites.iloc[sites], self.costs)
        charges = prices.charged(table, self.costs)
        _, site = _pair_up(np.where(self.near[:, sites].toarray(), charges, np.nan))
        return self._kept_spend + math.fsum(charges[site])

    def _replacing_all(self, near: sparse.csr_array, money: float) -> Solution:
        """Give each of these poles a site of its own, if it can have one.

        Neighbours share sites, so a quota for each may leave two of them with one new pole. Any that are left
        so get a quota together, until each has its own (Hall's marriage theorem).
        """
        problem, wanted = self.planner.original, _most_replaced(near)
        if not self.may_add:
            problem = replace(problem, most_new=(wanted, len(self.rejected.buses)))
        groups = [[pole] for pole in range(near.shape[0])]
        while True:
            solution = self._solve(replace(problem, quotas=problem.quotas + _quotas(near, groups)), money)
            if _most_replaced(near[:, solution.static]) == wanted:
                return solution
            groups.append(_left_wanting(near[:, solution.static]))

    def _replacing_some(self, near: sparse.csr_array, money: float) -> Solution:
        """Replace the poles that repay it best, where the money is too little for all."""
        most_new = _most_replaced(near), len(self.rejected.buses)
        solution = self._solve(replace(self.planner.original, most_new=most_new), money)
        is_replaced = csgraph.maximum_bipartite_matching(near[:, solution.static], "column") >= 0
        if len(solution.static) == is_replaced.sum() and not len(self.rejected.buses):
            return solution
        # One of them took the place of another too, so they are held to one each.
        return replace(self._replacing_all(near[is_replaced], money), upper_bound=solution.upper_bound)

    def _solve(self, problem: Problem, money: float) -> Solution:
        # The gap is a share of all that is covered, though only a part of that is being chosen.
        aim, part = self.planner.options.aim, 1 if self.may_add else min(money / (self.approved or 1), 1)
        solution = replace(self.planner, original=problem).with_options(gap=aim * part).best(money)[0]
        is_proven = solution.stopped == "stalled" and solution.gap <= aim
        return replace(solution, stopped="gap") if is_proven else solution

    @cached_property
    def _is_owed(self) -> Flags:
        """[site of the study]: whether it is required, and has no pole that is kept."""
        sites = self.stages.sites
        distance_m = KDTree(self.kept.pole_xy).query(sites[["x", "y"]].to_numpy())[0]
        return sites["required"].to_numpy(np.bool_) & (distance_m > AT_SITE_M)

    @cached_property
    def _offered(self) -> Ints:
        """The sites of the study that may be bought."""
        if self.may_add:
            distance_m = KDTree(self.kept.pole_xy).query(self.stages.sites[["x", "y"]].to_numpy())[0]
            return np.flatnonzero(distance_m > SAME_PLACE_M)
        return np.union1d(self.near.indices, np.flatnonzero(self._is_owed))

    @cached_property
    def _kept_spend(self) -> float:
        return _spend(self.stages, self.kept, self.costs)

    def _left(self, budget: float) -> float:
        return max(spendable(budget) - self._kept_spend, 0.0)

    def _refusal(self) -> InputError:
        """Name what the kept units fail, and the money with which units anywhere would make that good.

        If no money would, the requirement's own error says why.
        """
        anywhere = replace(self, budget=math.inf)
        try:
            planner = make_planner(anywhere.offer, self.costs, SearchSettings(controlled=0), [math.inf])
            units = self.kept + deploy(anywhere.offer, cheapest_meeting(planner.problem))
        except InputError as error:
            if not len(self.rejected.poles):
                return error
            cause = f"with no pole within {SAME_SPOT_M:g} m of those that are rejected, {error.cause}"
            return InputError(error.source, cause, error.remedy)
        table = score_units(self.stages, self.kept, self.costs, budget=0, all_measures=False).requirements
        unmet = [*table["name"][~table["met"]], *self.stages.sites["name"][self._is_owed]]
        budget, cap = max(self.budget, self.approved), self.settings.running_budget
        limits = [f"the {self._left(budget):,.0f} that is left"]
        limits += [] if cap is None else [f"upkeep of {cap:,.0f} a year in all"]
        limits += [] if self.may_add else [f"{self.within_m:,g} m of the rejected poles"]
        cause = (
            f"the units that stay fail {counted(len(unmet), 'requirement')} ({some_of(unmet)}), and no "
            f"replacements were found that make this good within {listed(limits)}"
        )
        enough = math.ceil(_spend(self.stages, units, self.costs))
        upkeep = math.ceil(prices.unit_prices(self.stages, units, self.costs)["running_cost"].sum())
        raises = [f"--budget to {enough:,}"] if enough > budget else []
        raises += [f"--running-budget to {upkeep:,}"] if cap is not None and upkeep > cap else []
        remedy = (
            f"Raise {listed(raises)}, or ask for less."
            if raises
            else "Allow them further away with --within, or anywhere with a larger --budget."
        )
        return InputError("reject", cause, remedy)


def _quotas(near: sparse.csr_array, groups: list[list[int]]) -> tuple[Quotas, ...]:
    """Ask for as many poles near each group of rejected ones as its sites allow."""
    asked = [(np.unique(near[group].indices), _most_replaced(near[group])) for group in groups]
    if not (asked := [(sites, least) for sites, least in asked if least]):
        return ()
    sites, least = zip(*asked, strict=True)
    members = Lists(starts_of(np.array(list(map(len, sites)))), np.concatenate(sites).astype(np.int32))
    return (Quotas(members, np.array(least), "the replacements"),)


def _pair_up(amounts: Floats) -> tuple[Ints, Ints]:
    """Pair as many rows as can be with a column each, for the least amount in all. NaN bars a pair."""
    row, column = linear_sum_assignment(np.nan_to_num(amounts, nan=np.nansum(amounts) + 1))
    is_pair = ~np.isnan(amounts[row, column])
    return row[is_pair], column[is_pair]


def _most_replaced(near: sparse.csr_array) -> int:
    """Count the poles, its rows, that can each have one of the sites to itself."""
    return int(np.count_nonzero(csgraph.maximum_bipartite_matching(near, "column") >= 0))


def _left_wanting(near: sparse.csr_array) -> list[int]:
    """List the poles that get none of these sites, with all those that hold a site which they could use."""
    holder = csgraph.maximum_bipartite_matching(near, "row")
    poles = set(range(near.shape[0])) - set(holder.tolist())
    while more := set(holder[near[sorted(poles)].indices].tolist()) - poles:
        poles |= more
    return sorted(poles)


def _as_replacements(
    purchase: _Purchase, new: Deployment, spent: Sequence[str]
) -> tuple[Deployment, dict[str, str]]:
    """Pair new units with rejected ones: poles by their distance, and vehicles by their fleet if they can.

    Each replacement takes its pair's phase and a fresh id, which is returned by the old one.
    """
    rejected, old = purchase.rejected, purchase.rejected.units
    distance_m = cdist(rejected.pole_xy, new.pole_xy)
    old_pole, new_pole = _pair_up(np.where(distance_m <= purchase.within_m, distance_m, np.nan))
    is_other_fleet = rejected.buses["fleet"].to_numpy()[:, None] != new.buses["fleet"].to_numpy()
    old_bus, new_bus = _pair_up(is_other_fleet.astype(np.float64))
    old = old.iloc[np.append(old_pole, len(rejected.poles) + old_bus)]
    rows = np.append(new_pole, len(new.poles) + new_bus)

    labels, standing = new.units.assign(phase=MAX_PHASES), (purchase.stages.owned + purchase.kept).units
    labels.loc[rows, "unit_id"] = number_units(
        labels.loc[rows], [*spent, *standing["unit_id"], *old["unit_id"]]
    )
    labels.loc[rows, "phase"] = old["phase"].to_numpy()
    replaces = dict(zip(old["unit_id"], labels["unit_id"][rows], strict=True))
    return new.labelled(unit_id=labels["unit_id"], phase=labels["phase"]), replaces


def _phases_for(plan: PlanContents, budget: float) -> list[float]:
    """Return the money of each phase. More goes to the last, and less is taken from the last backwards."""
    earlier = plan.phases["budget"][:-1]
    whole = earlier[spendable(earlier.cumsum()) < budget].tolist()
    return [*whole, budget - math.fsum(whole)]


def _in_phases(purchase: _Purchase, new: Deployment, phases: list[float]) -> tuple[Deployment, list[str]]:
    """Put off each new unit until the money so far pays for it. Return the units, and any warning."""
    stages, kept, costs = purchase.stages, purchase.kept, purchase.costs
    spent = sums(kept.units["phase"].to_numpy() - 1, prices.unit_charges(stages, kept, costs), len(phases))
    spare = np.cumsum([spendable(money) for money in phases]) - np.cumsum(spent)[: len(phases)]
    wanted = new.units["phase"].clip(upper=len(phases)).to_numpy()
    phase, charges = wanted.copy(), prices.unit_charges(stages, new, costs)
    for unit in np.lexsort((charges, wanted)):
        while phase[unit] < len(phases) and spare[phase[unit] - 1 : -1].min() < charges[unit]:
            phase[unit] += 1
        spare[phase[unit] - 1 :] -= charges[unit]
    later = new.units["unit_id"][phase > wanted].tolist()
    warning = (
        f"Replacements that cost more than their phase has left, and so come in a later one: {len(later):,} "
        f"({some_of(later)})."
    )
    return new.labelled(phase=phase), [warning] if later else []


def _not_replaced(purchase: _Purchase, replaced: dict[str, str | None]) -> list[str]:
    """Count the rejected units that have no replacement, by the cause."""
    units = purchase.rejected.units
    has_site = np.pad(np.diff(purchase.near.indptr) > 0, (0, len(units) - len(purchase.rejected.poles)))
    cause = units["type"].mask((units["type"] == "static") & ~has_site, "no site")
    within, enough = f"{purchase.within_m:,g} m", purchase.least_for_all()
    if enough > spendable(purchase.budget):
        too_dear = (
            f"The sites within {within} cost more than is left. To replace every pole that has one, raise "
            f"--budget to {math.ceil(enough):,} or more."
        )
    else:
        too_dear = (
            f"The sites within {within} are too few, or the limits on money and upkeep allow no more. "
            "Raise --within, --budget or --running-budget."
        )
    reasons = {
        "no site": f"No free site is within {within} and over {SAME_SPOT_M:g} m from every rejected pole. "
        "Allow more with --within, or give a site with --require.",
        "static": too_dear,
        "transit": "No other vehicle can be fitted and is worth the money left. Allow more with --budget.",
        "controlled": "A controlled vehicle has no replacement. To spend its money, plan again.",
    }
    lost = units["unit_id"][units["unit_id"].map(replaced).isna()]
    return [
        f"Rejected units with no replacement: {len(ids):,} of {len(units):,} ({some_of(ids.tolist())}). "
        + reasons[str(why)]
        for why, ids in lost.groupby(cause, sort=False)
    ]
