"""A study: one city, day and radio, on which any number of budgets can be tried."""

import datetime
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from copy import deepcopy
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np

from rsugis.city.city import City
from rsugis.costs import Costs
from rsugis.display import summary_html
from rsugis.errors import InputError
from rsugis.plan import Plan
from rsugis.planning.areas import hourly_table, map_areas
from rsugis.planning.facts import describe_inputs
from rsugis.planning.inputs import read_inputs
from rsugis.planning.limits import check_size
from rsugis.planning.model import Model
from rsugis.planning.outcome import Outcome, with_mix
from rsugis.planning.record import record_run, record_study
from rsugis.planning.settings import read_settings
from rsugis.planning.summary import summarise
from rsugis.planning.sweep import Sweep, tabulate
from rsugis.planning.units import map_units
from rsugis.progress import step
from rsugis.reading.values import parse_amount, parse_amounts, parse_share, quote
from rsugis.solver.internal import (
    Options,
    Workspace,
    account_for,
    least_budget,
    require_affordable,
    solve_in,
    sweep_budgets,
)

if TYPE_CHECKING:
    import folium


class Study:
    """A city's demand and the places where units could go. Files are read at once, and only once.

    A *file* is a path, a (Geo)DataFrame, or a dict of `path` and options such as `columns` and `crs`.

    Args:
        city: The roads.
        name: The title of the plans; by default the city's name.
        gtfs: A timetable or a list of them: zips, folders, URLs or gtfs-kit feeds.
        date: The day to plan; by default a typical weekday of the timetable.
        hours: The part of the day, such as `"06:00-20:00"`; by default all of it.
        modes: The transit modes that may carry a unit, or `"all"`; by default buses and trams.
        exclude_routes: Names or ids of routes that may not.
        timezone: The city's, such as `"Europe/Lisbon"`; by default the timetable's.
        range_m: The radio's range in metres.
        coverage: `"range"` (a disc around a unit's real position) or `"cell"` (the paper's squares).
        speed_kmh: How fast controlled vehicles drive. With the range it sets the length of a slot.
        traffic: A file of measured traffic, or a list of them.
        daily_traffic: Vehicles a day by OpenStreetMap road class, in place of the defaults.
        hourly_profile: The share of the day's traffic in each of the 24 hours, in place of the default.
        priority: A file of zones with a `multiplier`, and optionally `name`, `start` and `end`.
        sites: A file of candidate sites, in place of the junctions.
        signals_only: Whether static units may stand only at traffic signals.
        existing: A file of units that are already there, an earlier `Plan`, or its folder.
        exclude: A file of polygons in which no unit may stand or wait.
        shift: The hours of controlled vehicles; by default the study's.
        depot: The (lon, lat) at which they start and end.
    """

    def __init__(
        self,
        city: City,
        *,
        name: str | None = None,
        gtfs: Any = None,
        date: datetime.date | str | None = None,
        hours: str | None = None,
        modes: str | Sequence[str] | None = None,
        exclude_routes: Sequence[str] = (),
        timezone: str | None = None,
        range_m: float | str = 300,
        coverage: str = "range",
        speed_kmh: float | str = 30,
        traffic: Any = None,
        daily_traffic: Mapping[str, float] | None = None,
        hourly_profile: Sequence[float] | None = None,
        priority: Any = None,
        sites: Any = None,
        signals_only: bool = False,
        existing: Any = None,
        exclude: Any = None,
        shift: str | None = None,
        depot: tuple[float, float] | None = None,
    ) -> None:
        if not isinstance(city, City):
            raise InputError(
                "city", f"{quote(city)} is not a City", "Make one with City.from_file or from_place."
            )
        name = name or city.name
        self._inputs = read_inputs(city, read_settings(locals()))
        self._size = check_size(self._inputs)
        self._scenario, self._copies = record_study(self._inputs)

    def solve(
        self,
        budget: float | str,
        *,
        costs: Costs | None = None,
        controlled: int | None = None,
        method: str = "auto",
        gap: float | None = None,
        time_limit: float | None = None,
        compare: bool = True,
    ) -> Plan:
        """Choose the units that put the most traffic in range.

        The same inputs give the same plan, unless the time limit cuts in. Ctrl-C keeps the best so far.

        Args:
            budget: The total for all three types. With 0, the existing units are scored.
            costs: The prices; by default placeholders.
            controlled: The number of controlled vehicles; by default, the best number.
            method: `"auto"`, `"paper"` or `"exact"`.
            gap: Stop once the plan is proven within this share of the best: by default 0.01; 0 for `exact`.
            time_limit: Stop the search after about this many seconds.
            compare: Also work out what the mix is worth, in `summary["mix"]`.
        """
        budget, costs = parse_amount(budget, "budget"), _checked(costs)
        options = Options(controlled, method, gap, time_limit)
        workspace = self._prepare([budget], costs, options, compare=compare)
        solution, search = solve_in(workspace, budget, options)
        return self._plan(
            with_mix(Outcome(workspace.problem, solution, budget, costs, options, compare), search)
        )

    def least_budget(
        self,
        target: float | str,
        *,
        costs: Costs | None = None,
        controlled: int | None = None,
        method: str = "auto",
        gap: float | None = None,
        time_limit: float | None = None,
        compare: bool = True,
    ) -> Plan:
        """Find a cheap plan that covers a share of the traffic, such as `0.6` or `"60%"`.

        `summary["target"]["budget_lower_bound"]` is the least that any such plan can cost, proven. The
        options are those of `solve`, and hold for each budget that is tried.
        """
        share, costs = parse_share(target, "target"), _checked(costs)
        options = Options(controlled, method, gap, time_limit)
        workspace = self._prepare([np.inf], costs, options, compare=compare)
        solution, search, floor = least_budget(workspace, share, options)
        outcome = Outcome(workspace.problem, solution, search.budget, costs, options, compare)
        return self._plan(
            with_mix(replace(outcome, target={"share": share, "budget_lower_bound": floor}), search)
        )

    def sweep(
        self,
        budgets: Iterable[float | str] | str,
        *,
        costs: Costs | None = None,
        controlled: int | None = None,
        method: str = "auto",
        gap: float | None = None,
        time_limit: float | None = None,
        executor: Executor | None = None,
    ) -> Sweep:
        """Return a DataFrame with a row for each budget, ascending, and `.plot()` and `.save(folder)`.

        Coverage never falls as the budget rises. The options are those of `solve`, for each budget. With an
        `executor`, such as Dask's `client.get_executor()`, the budgets are solved side by side.
        """
        if np.iterable(budgets) and not isinstance(budgets, str):
            budgets = list(budgets)
        amounts = sorted(set(parse_amounts(budgets, "budgets")))
        options = Options(controlled, method, gap, time_limit)
        workspace = self._prepare(amounts, _checked(costs), options, compare=False)
        return tabulate(
            amounts, sweep_budgets(workspace, amounts, options, executor), workspace.problem.total
        )

    def _prepare(
        self, budgets: Sequence[float], costs: Costs, options: Options, *, compare: bool
    ) -> Workspace:
        if options.controlled is not None:
            require_affordable(options.controlled, costs.controlled, min(budgets))
        elif not costs.controlled:
            raise InputError(
                "costs.controlled",
                "at a price of 0 there is no best number of vehicles",
                "Fix it with --controlled.",
            )
        # The streets are searched only if a vehicle might be bought, or its break-even price is wanted.
        might_buy = costs.controlled <= max(budgets) or (compare and max(budgets) > 0)
        routed = might_buy if options.controlled is None else options.controlled > 0
        problem = self._model.problem(costs, routed=routed)
        if not problem.total:
            raise InputError(
                "priority" if self._inputs.zones else "traffic",
                "there is no demand at all in the study's hours",
                "Check the multipliers, the traffic figures and the hours.",
            )
        return Workspace(problem)

    def _plan(self, outcome: Outcome) -> Plan:
        model = self._model
        with step("Putting the plan on the map"):
            account = account_for(outcome.problem, outcome.solution)
            tables = {
                **map_units(model, outcome.solution, account, outcome.problem.total),
                **map_areas(model, account.covered_slots),
                "hourly": hourly_table(model, account.by_kind),
            }
        # Plans are the caller's to change, so they share nothing with the study.
        scenario = deepcopy(self._scenario | record_run(outcome))
        return Plan(
            summary=deepcopy(summarise(model, outcome, tables)),
            scenario=scenario,
            inputs=dict(self._copies),
            **tables,
        )

    @cached_property
    def _model(self) -> Model:
        return Model(self._inputs)

    @cached_property
    def _demand_layers(self) -> dict[str, gpd.GeoDataFrame]:
        layers = map_areas(self._model, np.zeros(self._model.demand.weights.shape, np.int32))
        coverage = ["covered", "share", "covered_share"]
        return {
            name: layers[name].drop(columns=coverage, errors="ignore") for name in ("roads", "cells", "zones")
        }

    @property
    def roads(self) -> gpd.GeoDataFrame:
        """The roads in EPSG:4326, with their `daily_traffic` and its `basis`."""
        return self._demand_layers["roads"].copy()

    @property
    def cells(self) -> gpd.GeoDataFrame:
        """The grid in EPSG:4326, with each cell's `demand` in vehicle-km."""
        return self._demand_layers["cells"].copy()

    def explore(self, *, tiles: bool = False) -> "folium.Map":
        """Return an interactive map of the demand, before any unit is bought."""
        from rsugis.output.web.map import demand_map

        return demand_map(**self._demand_layers, tiles=tiles)

    @property
    def warnings(self) -> list[str]:
        """What was repaired, dropped or assumed in reading."""
        return list(self._inputs.warnings)

    def describe(self) -> dict[str, str]:
        """Return what was read, in words."""
        return describe_inputs(self._inputs, self._size)

    def __repr__(self) -> str:
        facts = self.describe()
        return f"<Study {facts['City']!r}: {facts['Day']}; {facts['Model']}>"

    def _repr_html_(self) -> str:
        return summary_html(f"Study of {self._inputs.settings.name}", self.describe(), self.warnings)


def _checked(costs: Costs | None) -> Costs:
    if costs is not None and not isinstance(costs, Costs):
        raise InputError("costs", f"{quote(costs)} is not a Costs", "Write it like Costs(static=5_000).")
    return costs or Costs()
