"""The terms that a plan must keep: each district's need, a pole in each stretch, and both budgets."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from rsugis.arrays import Flags, Floats, Ints, sums
from rsugis.solver.bound import spendable
from rsugis.solver.elements import subtract_tracks, uncovered
from rsugis.solver.problem import Minimums, Problem, Rotation, Solution, Upkeep
from rsugis.solver.rotation import miss_chances
from rsugis.solver.search import Workspace

BUILD, UPKEEP = 0, 1  # the two budgets, in every array that has an axis for them
_ROUNDING = 1e-9  # a district may fall short by this share of its minimum


def has_requirements(problem: Problem) -> bool:
    return problem.minimums is not None or bool(problem.quotas)


def is_constrained(problem: Problem) -> bool:
    return has_requirements(problem) or problem.upkeep is not None


@dataclass(frozen=True, eq=False)
class Layout:
    """The units of a plan, which may or may not keep the terms."""

    chosen: Flags  # [candidate], the owned and the required included; never a duty of a rotating fleet
    fitted: Ints  # [fleet]: beyond those owned
    routes: Ints  # [vehicle, slot]


class Terms:
    """Measures any layout exactly. The cells that are in no district make a last one, which needs nothing."""

    def __init__(self, workspace: Workspace) -> None:
        self.workspace, self.problem = workspace, (problem := workspace.problem)
        sites, none = len(problem.sites), np.empty(0, np.int64)
        self.rotation = rotation = problem.rotation or Rotation(
            np.full(len(problem.tracks), -1), none, none, none, none, np.empty(0)
        )
        is_unit = np.concatenate([np.ones(sites, np.bool_), rotation.duty_fleet < 0])
        self.least = Layout(problem.forced & is_unit, rotation.required, workspace.no_routes)
        self.most = Layout(is_unit, rotation.most, workspace.no_routes)

        upkeep = problem.upkeep or Upkeep(0.0, np.zeros(len(is_unit)), np.zeros(len(rotation.costs)), 0.0)
        self.running_budget = upkeep.budget
        self.prices = np.where(is_unit & ~problem.owned, [problem.costs, upkeep.costs], 0.0)
        self.fleet_prices = np.array([rotation.costs, upkeep.fleet_costs], np.float64)  # [budget, fleet]
        self.controlled_prices = np.array([problem.controlled_cost, upkeep.controlled_cost])

        minimums = problem.minimums or Minimums(np.full(problem.weights.shape[1], -1), np.empty(0), ())
        self.districts = len(minimums.shares) + 1
        self.cell_district = (minimums.cell_district % self.districts).astype(np.int32)
        self.demand = sums(self.cell_district, problem.cell_demand, self.districts)
        self.needs = np.append(minimums.shares, 0) * self.demand * (1 - _ROUNDING)
        sets = [each.sites.matrix(len(is_unit)) for each in problem.quotas]
        self.stretches = sparse.vstack([sparse.csr_array((0, len(is_unit))), *sets], format="csr")
        self.least_poles = np.concatenate([none, *(each.least for each in problem.quotas)])

    @cached_property
    def group_district(self) -> Ints:
        return np.repeat(self.cell_district, np.diff(self.workspace.elements.cell_start))

    @cached_property
    def fleet_duties(self) -> sparse.csr_array:
        """[element, fleet]: how many of the fleet's duties reach the element."""
        duty_fleet, fleets = self.rotation.duty_fleet, len(self.rotation.vehicles)
        duties = np.flatnonzero(duty_fleet >= 0)
        membership = sparse.csr_array(
            (np.ones(len(duties), np.int32), (duties.astype(np.int32), duty_fleet[duties].astype(np.int32))),
            (len(duty_fleet), fleets),
        )
        return self.workspace.elements.element_vehicles.matrix(len(duty_fleet), np.int32) @ membership

    def layout_of(self, solution: Solution) -> Layout:
        chosen = self.least.chosen.copy()
        chosen[solution.static] = chosen[len(self.problem.sites) + solution.transit] = True
        return Layout(chosen, solution.fitted if len(solution.fitted) else self.least.fitted, solution.routes)

    def solution_of(
        self, layout: Layout, covered: float, upper_bound: float, stopped: str, budget: float = np.inf
    ) -> Solution:
        bought, sites = np.flatnonzero(layout.chosen & ~self.problem.owned), len(self.problem.sites)
        cost = min(float(self.spending(layout)[BUILD]), budget)
        static, transit = bought[bought < sites], bought[bought >= sites] - sites
        return Solution(covered, upper_bound, cost, static, transit, layout.routes, stopped, layout.fitted)

    def with_routes(self, routes: Ints) -> Layout:
        """Return these routes, beside only the units that every plan holds."""
        return replace(self.least, routes=routes)

    def spending(self, layout: Layout) -> Floats:
        """[budget]: what the layout costs to build, and to run."""
        units = self.prices[:, layout.chosen].sum(axis=1) + self.fleet_prices @ layout.fitted
        return units + len(layout.routes) * self.controlled_prices

    def fits(self, layout: Layout, budgets: Floats) -> bool:
        return all(
            spent <= spendable(most) for spent, most in zip(self.spending(layout), budgets, strict=True)
        )

    def empty_stretches(self, layout: Layout) -> Flags:
        return self.stretches @ layout.chosen < self.least_poles

    def meets(self, layout: Layout, covered: Floats) -> bool:
        """Say whether a layout that covers this much of each district meets the minimums and stretches."""
        return bool((covered >= self.needs).all()) and not self.empty_stretches(layout).any()

    def _miss_chances(self, fitted: Ints) -> Floats:
        """[fleet, m]: the chance that none of m of the fleet's duties has a unit."""
        vehicles, fitted = self.rotation.vehicles, self.rotation.owned + fitted
        chances = np.zeros((len(vehicles), vehicles.max() + 1))
        for row, size, count in zip(chances, vehicles, fitted, strict=True):
            row[: size + 1] = miss_chances(size, count, size)
        return chances

    def missed(self, layout: Layout) -> Floats:
        """[element]: the chance that the layout's poles and transit units all miss it."""
        missed = uncovered(self.workspace.elements, layout.chosen)
        if (self.rotation.owned + layout.fitted).any():
            duties = self.fleet_duties
            if len(reached := np.flatnonzero(np.diff(duties.indptr))):
                by_fleet = self._miss_chances(layout.fitted)[duties.indices, duties.data]
                missed[reached] *= np.multiply.reduceat(by_fleet, duties.indptr[reached])
        return missed

    def split(self, layout: Layout) -> tuple[Floats, Floats]:
        """Return what a layout covers of each district, and what it leaves of each element."""
        elements, tracks = self.workspace.elements, self.problem.route_tracks(layout.routes)
        weight = subtract_tracks(self.problem, elements, tracks)[0]
        left = weight * self.missed(layout)
        by_group = np.add.reduceat(weight - left, elements.group_start[:-1]) if len(left) else left
        return sums(self.group_district, by_group, self.districts) + self._driven(tracks), left

    def covered(self, layout: Layout) -> Floats:
        """[district]: the demand that a layout covers, in expectation if fleets rotate."""
        return self.split(layout)[0]

    def _driven(self, tracks: Ints) -> Floats:
        """[district]: what these tracks cover."""
        problem, cells = self.problem, len(self.cell_district)
        on_duty = np.nonzero(tracks >= 0)
        reached = problem.footprints.take(tracks[on_duty])
        slot, cell = np.divmod(np.unique(np.repeat(on_duty[1], reached.sizes) * cells + reached.items), cells)
        return sums(
            self.cell_district[cell], problem.weights[problem.slot_period[slot], cell], self.districts
        )
