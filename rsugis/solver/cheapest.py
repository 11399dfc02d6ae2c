"""Cheap plans that meet the requirements: a search's first plan, and the figures that a refusal names.

A figure that is named must work when it is given back. So no plan here depends on the budget that it is
named for, nor on the time limit: the next run finds it again.
"""

import math
from collections.abc import Callable
from functools import cache, cached_property, partial

import numpy as np

from rsugis.arrays import Floats, Ints
from rsugis.errors import InputError
from rsugis.solver import params
from rsugis.solver.clock import Clock
from rsugis.solver.local_search import wander
from rsugis.solver.mip import IntegerProgramme
from rsugis.solver.problem import Problem, Solution, spendable
from rsugis.solver.routes import in_turn
from rsugis.solver.selection import Guide, Selection
from rsugis.solver.subproblem import Subproblem
from rsugis.solver.workspace import BUILD, UPKEEP, Plan, Workspace

_TIE_BREAK = 1e-6  # the weight of the other budgets


class BudgetError(InputError):
    """No plan was found within the two budgets. There is one within `enough`: to build, and to run."""

    enough: tuple[float, float]
    is_proven: bool  # that there is none within the budgets given


def cheapest_meeting(problem: Problem, clock: Clock | None = None) -> Solution:
    """Return a cheap plan that meets the requirements, within any budget for upkeep.

    It proves nothing: its `upper_bound` is all the demand. It has controlled vehicles only if nothing else
    will do. Once the `clock` must stop, it makes do with the first such plan.

    Raises:
        InputError: If no plan meets them.
    """
    workspace = Workspace(problem)
    plan = Cheapest(workspace, None, clock or Clock(), may_hurry=True).to_build()
    return workspace.solution_of(workspace.measured(plan.counts, plan.routes), problem.total, "finished")


class Cheapest:
    """Finds those plans, with `controlled` vehicles or as few as will do. Each is found when first wanted."""

    def __init__(
        self, workspace: Workspace, controlled: int | None, clock: Clock, *, may_hurry: bool = False
    ) -> None:
        self._workspace = workspace
        self._controlled = controlled
        self._clock = clock
        self._may_hurry = may_hurry
        self._unlimited = np.full(len(workspace.prices), np.inf)
        self._greedy, self._least = cache(self._find_greedy), cache(self._find_least)
        self._within = cache(self._find_within)

    @cached_property
    def routes(self) -> Ints:
        """The routes that the requirements or the planner call for."""
        return _needed_routes(self._workspace, self._controlled)

    @cached_property
    def _offer(self) -> Subproblem:
        return self._workspace.beside(self.routes)

    def fitting(self, budgets: Floats) -> Ints | None:
        """Return counts that keep every budget, if one of these plans does. The quickest come first."""
        finders: list[Callable[[], Ints | None]] = [partial(self._greedy, BUILD), partial(self._least, BUILD)]
        finders += [partial(self._within_others, budget, budgets) for budget in range(len(budgets))]
        found = (find() for find in finders)
        return next((counts for counts in found if counts is not None and self._fits(counts, budgets)), None)

    def to_build(self) -> Plan:
        """Return the plan that costs least to build, within any budget for upkeep."""
        budgets = self._workspace.budgets(np.inf)
        if (counts := self._within_others(BUILD, budgets)) is None:
            raise self.refusal(budgets, proven=False)
        return Plan(counts, self.routes)

    def refusal(self, budgets: Floats, *, proven: bool) -> BudgetError:
        """Say which budget is in the way, and what would do. It is `proven` that no plan keeps them all."""
        least, problem = self._least(BUILD), self._workspace.problem
        is_upkeep = problem.upkeep and self._spending(least)[BUILD] <= spendable(budgets[BUILD])
        counts = self._within_others(UPKEEP if is_upkeep else BUILD, budgets)
        enough = np.maximum(self._spending(least if counts is None else counts), budgets)
        money = slice(2 if problem.upkeep else 1)  # a cap on a count is for the caller to explain
        return _too_little(problem, budgets[money], enough[money], self._controlled or 0, proven=proven)

    def _spending(self, counts: Ints) -> Floats:
        return self._workspace.spending(counts, len(self.routes))

    def _fits(self, counts: Ints, budgets: Floats) -> bool:
        return self._workspace.fits(counts, len(self.routes), budgets)

    def _within_others(self, budget: int, budgets: Floats) -> Ints | None:
        """Return the counts that take least from one budget and keep the others, if any are found."""
        return self._within(budget, (*budgets[:budget], np.inf, *budgets[budget + 1 :]))

    def _find_within(self, budget: int, others: tuple[float, ...]) -> Ints | None:
        if self._fits(least := self._least(budget), limits := np.array(others)):
            return least
        starts = (counts for counts in map(self._least, range(len(limits))) if self._fits(counts, limits))
        return next((self._descend(self._offer, start, budget, limits) for start in starts), None)

    def _find_least(self, budget: int) -> Ints:
        offer, starts = self._offer, [self._greedy(budget)]
        # Among poles alone the search is quicker, and not led off by vehicles that help a little everywhere.
        if offer.sites < len(offer.most) and starts[0].any():
            selection = self._selection(poles := offer.beside_vehicles(np.zeros_like(offer.most)), budget)
            if selection.keeps_rows:
                counts = self._descend(poles, selection.counts, budget, self._unlimited)
                starts.append(np.pad(counts, (0, len(offer.most) - offer.sites)))
        start = min(starts, key=lambda counts: self._spending(counts)[budget])
        return self._descend(offer, start, budget, self._unlimited)

    def _find_greedy(self, budget: int) -> Ints:
        if self._offer.rows.are_met:
            return np.zeros_like(self._offer.most)
        selection = self._selection(self._offer, budget)
        if not selection.keeps_rows:  # what it lacks is too little for the greedy choice to see
            selection.choose(self._offer.most)
            selection.prune()
        return selection.counts

    def _selection(self, offer: Subproblem, budget: int, counts: Ints | None = None) -> Selection:
        """Return a selection that seeks only to meet the floors, and has done so greedily if it can."""
        rates = np.where(np.arange(len(self._unlimited)) == budget, 1.0, _TIE_BREAK)
        guide = Guide(
            rates / offer.rows.prices.max(axis=1, initial=1e-100), self._workspace.problem.total or 1.0, 0.0
        )
        selection = Selection(offer, self._unlimited, counts, guide)
        selection.repair()
        selection.prune()
        return selection

    def _descend(self, offer: Subproblem, best: Ints, budget: int, limits: Floats) -> Ints:
        """Seek a plan for a little less than the best so far, for as long as there is one."""
        if not best.any():
            return best
        money, random = self._workspace.money(limits, len(self.routes)), np.random.default_rng(0)
        selection = self._selection(offer, budget, best)
        moves = params.CHEAPEST_MOVES * (4 if offer.sites == len(offer.most) else 1)
        while (spent := offer.rows.prices[budget] @ best) > 0 and not (
            self._may_hurry and self._clock.must_stop()
        ):
            money[budget] = (1 - params.LEAST_SAVING) * spent
            selection.set_money(money)
            selection.repair()
            for _ in wander(selection, moves, best[:0], 0.0, random):
                self._clock.give_up_if_interrupted()
                if selection.keeps_rows:
                    break
            else:
                break
            selection.prune()
            best = selection.counts.copy()
        return best


def _needed_routes(workspace: Workspace, controlled: int | None) -> Ints:
    """Return routes beside which the other units can meet the requirements: `controlled` of them, or few.

    Raises:
        InputError: If none are found. It names any district that falls short, and the most that it can have.
    """
    whole, routes = workspace.whole, workspace.greedy_routes(controlled or 0)
    if (whole.rows.units_in_quotas(whole.most) < whole.rows.units_lacking).any():
        subjects = " and ".join(quotas.subject for quotas in workspace.problem.quotas)
        raise InputError(
            "sites", f"there are too few to provide for {subjects}", "Add sites, or ask for less."
        )
    if (whole.rows.demand_lacking <= 0).all():
        return routes
    if controlled:
        return _routes_for_minimums(workspace, routes.copy())
    lacking = _lacking(workspace, whole.most, routes)
    may_drive = controlled is None and workspace.problem.driving is not None
    while may_drive and (short := lacking > 0).any() and len(routes) < params.MAX_CONTROLLED:
        more = np.vstack([routes, workspace.router_beside(whole.most, short.astype(float)).route(routes)])
        left = _lacking(workspace, whole.most, more)
        if may_drive := bool(((lacking - left) > 1e-12 * workspace.demand)[short].any()):
            routes, lacking = more, left
    if (lacking > 0).any():
        raise _district_out_of_reach(workspace, lacking, proven=not may_drive)
    return routes


def _lacking(workspace: Workspace, counts: Ints, routes: Ints) -> Floats:
    return workspace.after(Plan(counts, routes)).rows.demand_lacking


def _routes_for_minimums(workspace: Workspace, routes: Ints) -> Ints:
    """Send a fixed number of vehicles to the districts that fall short, the more so the longer they do."""
    needs, every, driving = workspace.rows.demand_lacking, workspace.whole.most, workspace.router.driving
    urgency = np.zeros(len(needs))

    def route(counts: Ints, move_cost: float, others: Ints) -> Ints:
        short = _lacking(workspace, counts, routes) > 0
        urgency[short] = np.maximum(2 * urgency[short], 1 / needs[short])
        worth = urgency / urgency.max() if urgency.any() else None
        return workspace.router_beside(counts, worth).route(others, move_cost=move_cost)

    # First to save on other units; and then, if that is not enough, to where no other unit can help.
    for counts, move_cost in [(0 * every, driving.move_cost)] + [(every, 0.0)] * params.ROUTES_TO_MEET_ROUNDS:
        turns = in_turn(routes, partial(route, counts, move_cost))
        while (_lacking(workspace, counts, routes) > 0).any() and next(turns, None) is not None:
            pass
        if ((lacking := _lacking(workspace, every, routes)) <= 0).all():
            return routes
    if (
        len(driving.shift) * len(driving.positions) * len(workspace.cell_region)
        <= params.LAST_RESORT_COEFFICIENTS
    ):
        count, unlimited = range(len(routes), len(routes) + 1), np.full(len(workspace.prices), np.inf)
        programme = IntegerProgramme(workspace, unlimited, count, fitted=every * workspace.everything.rotates)
        plan = programme.solve(
            None, ceiling=workspace.problem.total, gap=0.5, clock=Clock(), nodes=params.LAST_RESORT_NODES
        ).plan
        if plan is not None and (_lacking(workspace, every, plan.routes) <= 0).all():
            return plan.routes
    raise _district_out_of_reach(workspace, lacking, proven=False)


def _too_little(
    problem: Problem, budgets: Floats, enough: Floats, controlled: int, *, proven: bool
) -> BudgetError:
    """Name the figure, or both figures, at which there is a plan."""
    budgets, enough = np.append(budgets, 0), np.append(enough, 0)  # for upkeep, if there is none
    short = [enough[budget] > spendable(budgets[budget]) for budget in (BUILD, UPKEEP)]
    enough = np.where(short, [_whole_cents(money) for money in enough[:2]], budgets[:2])
    limits = [f"a budget of {_money(budgets[BUILD])}"] * math.isfinite(budgets[BUILD])
    limits += [f"upkeep of {_money(budgets[UPKEEP])} a year"] * (problem.upkeep is not None)
    asked = {
        "the districts' minimums": problem.minimums is not None and problem.minimums.shares.any(),
        **{each.subject: True for each in problem.quotas},
        "the required units": problem.required_units,
        "the controlled vehicles": controlled,
    }
    wanted, within = " and ".join(name for name, is_asked in asked.items() if is_asked), " and ".join(limits)
    cause = (
        f"it is proven that no plan provides for {wanted} within {within}"
        if proven
        else f"no plan was found that provides for {wanted} within {within}, "
        "though it is not proven that there is none"
    )
    raises = [f"the budget to {_money(enough[BUILD])}"] * bool(short[BUILD])
    raises += [f"the running budget to {_money(enough[UPKEEP])}"] * bool(short[UPKEEP])
    remedy = f"Raise {' and '.join(raises)}, which is enough, or ask for less."
    error = BudgetError("budget" if short[BUILD] else "running_budget", cause, remedy)
    error.enough, error.is_proven = (float(enough[BUILD]), float(enough[UPKEEP])), proven
    return error


def _district_out_of_reach(workspace: Workspace, lacking: Floats, *, proven: bool) -> InputError:
    """Name the district that falls furthest short, when every unit is bought and this much is `lacking`."""
    minimums = workspace.problem.minimums
    needs = workspace.rows.demand_lacking
    short = np.flatnonzero(lacking > 0)
    covered = needs - lacking
    assert minimums is not None
    worst = short[np.argmin(covered[short] / needs[short])]
    most = math.floor(covered[worst] / workspace.demand[worst] * 1000 + 1e-7) / 1000
    name, asked = minimums.names[worst], f"{100 * minimums.shares[worst]:.6g}%"
    cause = (
        f"no budget gives {name} its {asked}: the most that it can have is {most:.1%}"
        if proven
        else f"no plan was found, at any budget, that gives {name} its {asked} and the others theirs: "
        f"with every unit and the best routes found it has {most:.1%}"
    )
    if others := len(short) - 1:
        cause += (
            ". 1 other district falls short too"
            if others == 1
            else f". {others:,} other districts fall short too"
        )
    return InputError("districts", cause, "Lower its minimum, or allow more sites there or a longer range.")


def _whole_cents(money: float) -> float:
    """Round up to a figure that can be typed."""
    nearest = round(float(money), 2)
    return nearest if money <= nearest * (1 + 1e-13) else round(nearest + 0.01, 2)


def _money(money: float) -> str:
    return f"{money:,.2f}".removesuffix(".00")
