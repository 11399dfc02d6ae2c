"""A study: one city, day and radio, on which any number of budgets can be tried."""

import datetime
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from copy import copy, deepcopy
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self, cast

import geopandas as gpd
import numpy as np

from rsugis.city.city import City
from rsugis.display import summary_html
from rsugis.errors import InputError
from rsugis.plan import Plan
from rsugis.planning.comparisons import Comparison, Sweep, name_plans, plan_sweep, tabulate_plans
from rsugis.planning.given import Given, open_units, plan_costs, read_bought, with_rejected_of
from rsugis.planning.layers import map_areas, map_candidates
from rsugis.planning.poles import is_list, listed_places
from rsugis.planning.prices import count_own_prices
from rsugis.planning.record import Record, describe_changes, record_study, settings_of, write_scenario
from rsugis.planning.revising import describe_rejected, find_unit_ids, plan_revision
from rsugis.planning.scoring import score_given, with_duties
from rsugis.planning.solving import plan_for_given, plan_for_goal
from rsugis.planning.stages import Stages
from rsugis.planning.summary import describe_inputs
from rsugis.reading.source import FileLike, Source, suggest
from rsugis.reading.values import parse_amounts, parse_distance, parse_share, quote
from rsugis.results.contents import PlanContents
from rsugis.results.summary import Changes
from rsugis.settings.costs import Costs
from rsugis.settings.declarations import (
    GoalSettings,
    SearchSettings,
    StudySettings,
    declared,
    parse_values,
    read_group,
)
from rsugis.settings.parsers import list_of, parse_plan_or_file, parse_text
from rsugis.transit.options import FeedSource

if TYPE_CHECKING:
    import folium

#: Sites by their ids in `Study.candidates`, or by longitude and latitude.
Places = Iterable[str | int | Sequence[float]]
_KEYWORDS = declared(StudySettings)


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """A city's demand and the places where units could go. Files are read at once, and only once.

    A file is a path, a (Geo)DataFrame, or a dict of `path` and options such as `columns` and `crs`.
    `gtfs` and `traffic` take one or a list; `gtfs` also takes gtfs-kit feeds, and `existing` a `Plan`.
    `require` also takes a list of site ids, or of longitude and latitude pairs.
    A study does not change: `replace` makes one with other keywords.

    Args:
        city: The roads, from one of `City`'s methods.
    """

    city: City
    _: KW_ONLY
    name: str | None = None
    gtfs: FeedSource | Iterable[FeedSource] | None = None
    date: datetime.date | str | None = None
    hours: str | None = None
    modes: str | Sequence[str] | None = None
    exclude_routes: Sequence[str] = ()
    rotation: str | None = None
    fleets: "FileLike | None" = None
    operators: str | Sequence[str] = ()
    spares: float | str = StudySettings.spares
    timezone: str | None = None
    objective: str = StudySettings.objective
    every: int | str = StudySettings.every
    trips: "FileLike | None" = None
    points: "FileLike | None" = None
    range_m: float | str = StudySettings.range_m
    coverage: str = StudySettings.coverage
    buildings: "FileLike | None" = None
    blocked_range_m: float | str | None = None
    speed_kmh: float | str = StudySettings.speed_kmh
    traffic: "FileLike | Iterable[FileLike] | None" = None
    daily_traffic: Mapping[str, float | str] | None = None
    hourly_profile: Sequence[float] | None = None
    priority: "FileLike | None" = None
    districts: "FileLike | None" = None
    min_share: float | str | None = None
    corridors: "FileLike | None" = None
    must_reach: "FileLike | None" = None
    sites: "FileLike | None" = None
    require: "FileLike | Places | None" = None
    connections: "FileLike | None" = None
    skip_roads: str | Sequence[str] = ()
    signals_only: bool = StudySettings.signals_only
    existing: "FileLike | Plan | None" = None
    exclude: "FileLike | None" = None
    rejected: Sequence[Sequence[float] | str] = ()
    shift: str | None = None
    depot: tuple[float, float] | str | None = None

    _stages: Stages = field(init=False)
    _records: dict[str, Record] = field(init=False)

    def __post_init__(self) -> None:
        if not isinstance(self.city, City):
            raise InputError(
                "city", f"{quote(self.city)} is not a City", "Make one with City.from_file or from_place."
            )
        typed = vars(self) | {"name": self.name or self.city.name}
        self._read(Stages(self.city, read_group(StudySettings, _unlisted(typed))), {}, self.require)

    def _read(self, stages: Stages, records: Mapping[str, Record], require: object) -> None:
        if is_list(require):
            # The study keeps the places and not their ids, which mean something only among these candidates.
            layer = listed_places(require, "require", lambda: map_candidates(stages))
            source = Source(layer, "require") if len(layer) else None
            stages = stages.with_settings(replace(stages.settings, require=source), ["require"])
        stages.read()
        vars(self).update(_stages=stages, _records=record_study(stages, records))

    def replace(self, **keywords: object) -> Self:
        """Return a new study with these keywords changed, such as `study.replace(range_m=500)`.

        All the work that the changes do not touch is reused. A file that is named is read again.

        Args:
            **keywords: Any of `Study`'s. None stands for the default.

        Raises:
            InputError: If a keyword is unknown, or its value or file cannot be read.
        """
        for unknown in keywords.keys() - _KEYWORDS.keys():
            raise InputError(unknown, "a study has no such keyword", suggest(unknown, _KEYWORDS, "keywords"))
        name = keywords.get("name", self.name) or self.city.name
        before = self._stages.settings
        given = parse_values(StudySettings, _unlisted(keywords) | {"name": name})
        changed = {key for key in given if _KEYWORDS[key].is_file or given[key] != getattr(before, key)}
        study = copy(self)
        vars(study).update(keywords)
        vars(study).pop("_demand_layers", None)
        study._read(
            self._stages.with_settings(replace(before, **given), changed),  # type: ignore[arg-type]
            {key: record for key, record in self._records.items() if key not in changed},
            keywords.get("require"),
        )
        return study

    def solve(
        self,
        budget: float | str | None = None,
        *,
        phases: Iterable[float | str] | str | None = None,
        costs: Costs | None = None,
        running_budget: float | str | None = None,
        controlled: int | str | None = None,
        method: str = SearchSettings.method,
        gap: float | str | None = None,
        time_limit: float | str | None = None,
        compare: bool = SearchSettings.compare,
    ) -> Plan:
        """Choose the units that serve the study's objective best, and meet all of its requirements.

        The same inputs give the same plan, unless the time limit cuts in. Ctrl-C keeps the best so far.

        Args:
            budget: The total for all three types, such as `250_000` or `"250k"`. It also pays for
                `costs.years` of upkeep.
            phases: The money of each phase, in place of `budget`. One plan is made for the sum, and each unit
                gets a `phase`. What a phase leaves is carried on.
            costs: The prices; by default placeholders.
            running_budget: The most that the upkeep of the new units may come to in a year.
            controlled: The number of controlled vehicles; by default, or with `"auto"`, the best number.
                Under the objectives `trips` and `visits` there are none unless a number is given.
            method: `"auto"`, `"paper"` or `"exact"`.
            gap: Stop once the plan is proven within this share of the best: by default `"1%"`; 0 for `exact`.
            time_limit: Stop searching after about this long in all, with the phases and the comparisons:
                seconds, or text such as `"5min"`.
            compare: Also work out `summary["measures"]`, `summary["mix"]` and the plan's `sensitivity`.

        Returns:
            The plan, with a proven `upper_bound` on any other.

        Raises:
            InputError: If a value cannot be read, or the requirements cannot be met. The message then names a
                budget that meets them, or the district or stretch that no budget can serve.
            LimitError: If the study is too large for the method, or for so many controlled vehicles.
        """
        if (budget is None) == (phases is None):
            cause = "no budget is given" if budget is None else "it cannot be given together with phases"
            raise InputError("budget", cause, "Give either a budget, or the money of each phase.")
        goal, costs = read_group(GoalSettings, {"budget": budget, "phases": phases}), _checked(costs)
        search = read_group(SearchSettings, locals() | {"compare": bool(compare)})
        return self._plan(plan_for_goal(self._stages, goal, search, costs), goal, search, costs)

    def least_budget(
        self,
        target: float | str,
        *,
        costs: Costs | None = None,
        running_budget: float | str | None = None,
        controlled: int | str | None = None,
        method: str = SearchSettings.method,
        gap: float | str | None = None,
        time_limit: float | str | None = None,
        compare: bool = SearchSettings.compare,
    ) -> Plan:
        """Find a cheap plan that covers a share of the demand, and meets the study's requirements.

        Args:
            target: The share, such as `0.6` or `"60%"`.
            costs, running_budget, controlled, method, gap, time_limit, compare: As for `solve`. The time
                limit is for all the budgets that are tried.

        Returns:
            The plan. `summary["target"]["budget_lower_bound"]` is the least that any such plan costs, proven.

        Raises:
            InputError: If the share is out of reach. The message says what can be reached.
        """
        goal, costs = GoalSettings(target=parse_share(target, "target")), _checked(costs)
        search = read_group(SearchSettings, locals() | {"compare": bool(compare)})
        return self._plan(plan_for_goal(self._stages, goal, search, costs), goal, search, costs)

    def sweep(
        self,
        budgets: Iterable[float | str] | str,
        *,
        costs: Costs | None = None,
        running_budget: float | str | None = None,
        controlled: int | str | None = None,
        method: str = SearchSettings.method,
        gap: float | str | None = None,
        time_limit: float | str | None = None,
        executor: Executor | None = None,
    ) -> Sweep:
        """Solve at each of several budgets. Coverage never falls as the budget rises.

        Args:
            budgets: The amounts, as a list or as text such as `"100k,250k,1M"`.
            costs, running_budget, controlled, method, gap, time_limit: As for `solve`. The budgets share
                the time limit.
            executor: Solves the budgets side by side; for Dask, `client.get_executor()`.

        Returns:
            A DataFrame with a row for each budget, ascending, that also has `.plot()` and `.save(folder)`.

        Raises:
            InputError: As `solve` does, for the least of the budgets.
        """
        if np.iterable(budgets) and not isinstance(budgets, str):
            budgets = list(budgets)
        amounts, costs = sorted(set(parse_amounts(budgets, "budgets"))), _checked(costs)
        search = read_group(SearchSettings, locals() | {"compare": False})
        return plan_sweep(self._stages, amounts, search, costs, executor)

    def score(
        self,
        units: "Plan | FileLike | Places",
        *,
        costs: Costs | None = None,
        running_budget: float | str | None = None,
        gap: float | str | None = None,
        time_limit: float | str | None = None,
        compare: bool = SearchSettings.compare,
    ) -> Plan:
        """Work out what any layout achieves here: an edited plan, bare points, or another day's plan.

        A pole keeps its `unit_id`. One that was moved takes the name, signal and price of its new place. On
        another day or feed, as many of each fleet are fitted, and take that day's best duties, or rotate.

        Args:
            units: A `Plan`, whose `static` and `transit` may have been edited; a plan's folder, whose layers
                may have been edited in QGIS; points, as a file or a (Geo)DataFrame; or a list of site ids
                from `candidates`, or of longitude and latitude pairs.
            costs: The prices; by default those of the plan, or placeholders for points.
            running_budget, gap, time_limit: As for `solve`; by default those of the plan, which also keeps
                its other settings.
            compare: Also work out `summary["measures"]` and the `sensitivity`, and solve for the same money,
                which gives `upper_bound`, `gap` and `summary["best_share"]`. Without it those are None.

        Returns:
            The plan that buys these units, with the method `"given"`. `summary["changes"]` says how it
            differs from the plan that was given, and `requirements` which are met.

        Raises:
            InputError: If a pole has no position, a `unit_id` repeats, a vehicle is unknown, or the units are
                of another city.
        """
        given = self._read_units(units)
        typed = {"running_budget": running_budget, "gap": gap, "time_limit": time_limit}
        goal, search, costs = _settings_for(given, costs, **typed, compare=bool(compare))
        study = self._rejecting(given)
        contents = plan_for_given(study._stages, given, search, costs)
        return study._given_plan(contents, given, goal, search, costs)

    def revise(
        self,
        plan: "Plan | FileLike",
        *,
        reject: str | Iterable[str] = (),
        within_m: float | str | None = None,
        budget: float | str | None = None,
        running_budget: float | str | None = None,
        gap: float | str | None = None,
        time_limit: float | str | None = None,
        compare: bool | None = None,
    ) -> Plan:
        """Change an approved plan as little as need be. What stays keeps its id, phase, price and notes.

        Args:
            plan: A `Plan` or a plan's folder, which may have been edited or revised before.
            reject: The `unit_id` of each unit that will not do. Each is replaced by one other of its type,
                and no later plan of this line has that vehicle, or a pole within 30 m.
            within_m: How far a new pole may be from the one that it replaces; by default the range.
            budget: Another total. With less, the units that are missed least are dropped. With more, units
                are added anywhere, in the last phase.
            running_budget, gap, time_limit, compare: As for `solve`; by default those of the plan, which also
                keeps its prices.

        Returns:
            The plan, with an `upper_bound` on any that keeps the same units. `summary["changes"]["replaced"]`
            maps each rejected id to its new one, or to None, which a warning explains.

        Raises:
            InputError: If an id is unknown, or a requirement cannot be kept.
        """
        given = self._read_units(plan)
        if given.origin is None:
            remedy = "Give a Plan or its folder. Study.score makes a plan of points."
            raise InputError("plan", "these are points, and not a plan", remedy)
        typed = {"running_budget": running_budget, "gap": gap, "time_limit": time_limit, "compare": compare}
        goal, search, costs = _settings_for(given, None, **typed)
        within_m = self._stages.settings.range_m if within_m is None else parse_distance(within_m, "within_m")
        budget = read_group(GoalSettings, {"budget": budget}).budget
        unit_ids = find_unit_ids(
            given.origin, list_of(parse_text)(() if reject is None else reject, "reject")
        )
        is_rejected = given.units.units["unit_id"].isin(unit_ids).to_numpy()
        study = self._rejecting(given, describe_rejected(self._stages, given.units.only(is_rejected)))
        contents, goal, replaced = plan_revision(
            study._stages, given, is_rejected, goal, search, costs, within_m=within_m, budget=budget
        )
        revised = study._given_plan(contents, given, goal, search, costs)
        cast(Changes, revised.summary["changes"])["replaced"] = replaced
        return revised

    def compare(
        self,
        plans: "Iterable[Plan | FileLike | Places] | Mapping[str, Plan | FileLike | Places]",
        *,
        costs: Costs | None = None,
    ) -> Comparison:
        """Score several plans under this one study, and set them side by side.

        Args:
            plans: A list, or a dict by name, of anything that `score` takes. In a list, a folder or a file
                goes by its name, and any other by a letter.
            costs: The prices for all of them; by default those of the first plan that has any. A pole that
                brings a price of its own keeps it, and the comparison then says so.

        Returns:
            A DataFrame with a row a plan: `plan`, `cost`, `running_cost`, `share`, the number of each type of
            unit, and the measures. Its `.save(folder)` writes comparison.csv and comparison.html.

        Raises:
            InputError: If there is no plan, or `score` refuses one.
        """
        read = {name: self._read_units(units) for name, units in name_plans(plans).items()}
        origins = (given.origin for given in read.values() if given.origin is not None)
        costs = _checked(costs or next(map(plan_costs, origins), None))
        stages, scored = self._stages.priced_at(costs), {}
        for name, given in read.items():
            goal, search, _ = _settings_for(given, costs)
            contents = score_given(stages, given, costs, search.running_budget, all_measures=True)
            scored[name] = self._given_plan(contents, given, goal, search, costs)
        own = {name: count_own_prices(self._stages, given.units.poles, costs) for name, given in read.items()}
        return tabulate_plans(scored, {name: given.origin for name, given in read.items()}, own)

    def _read_units(self, units: object) -> Given:
        if is_list(units):
            layer = listed_places(units, "units", lambda: self.candidates)
            if layer.empty:
                raise InputError(
                    "units", "the list is empty", "To score no new unit, solve for a budget of 0."
                )
            units = Source(layer, "units")
        context = replace(self._stages.context, sites=self._stages.sites)
        return with_duties(
            self._stages, read_bought(*open_units(parse_plan_or_file(units, "units")), context)
        )

    def _rejecting(self, given: Given, more: Sequence[tuple[float, float] | str] = ()) -> Self:
        """Return the study that also knows what the units' plan has rejected, and these `more`."""
        own = self._stages.settings.rejected
        rejected = (*with_rejected_of(given.origin, own), *more)
        return self if rejected == own else self.replace(rejected=rejected)

    def _given_plan(
        self, contents: PlanContents, given: Given, goal: GoalSettings, search: SearchSettings, costs: Costs
    ) -> Plan:
        if given.origin is None:  # bare points have no goal but what they cost
            goal = GoalSettings(budget=contents.summary["budget"])
        plan = self._plan(contents, goal, search, costs)
        plan.summary["changes"] = describe_changes(given, plan)
        return plan

    def _plan(self, contents: PlanContents, goal: GoalSettings, search: SearchSettings, costs: Costs) -> Plan:
        """Add the scenario, and the inputs that are in no file. They share nothing with the study."""
        plan = Plan(**vars(contents))
        plan.scenario = deepcopy(write_scenario(self._records, goal, search, costs))
        plan.inputs = {
            name: data for record in self._records.values() for name, data in record.copies.items()
        }
        return plan

    @cached_property
    def _demand_layers(self) -> dict[str, gpd.GeoDataFrame]:
        layers = map_areas(self._stages, self._stages.traffic_objective.tally_nothing())
        coverage = ["covered", "share", "covered_share"]
        return {
            name: layers[name].drop(columns=coverage, errors="ignore")
            for name in ("roads", "cells", "zones", "buildings")
        }

    @property
    def roads(self) -> gpd.GeoDataFrame:
        """The roads in EPSG:4326, with their `daily_traffic` and its `basis`."""
        return self._demand_layers["roads"].copy()

    @property
    def cells(self) -> gpd.GeoDataFrame:
        """The grid in EPSG:4326, with each cell's `demand` in vehicle-km."""
        return self._demand_layers["cells"].copy()

    @property
    def candidates(self) -> gpd.GeoDataFrame:
        """The sites on offer for poles, in EPSG:4326, with their `site_id`, `name` and `signal`."""
        return map_candidates(self._stages)

    def explore(self, *, tiles: bool = False) -> "folium.Map":
        """Return an interactive map of the demand and the `candidates`, each with its id to copy.

        Args:
            tiles: Add a base map, which needs a network.
        """
        from rsugis.output.web.map import demand_map

        return demand_map(**self._demand_layers, sites=self.candidates, tiles=tiles)

    @property
    def warnings(self) -> list[str]:
        """What was repaired, dropped or assumed in reading."""
        return list(self._stages.warnings)

    def describe(self) -> dict[str, str]:
        """Return what was read, as `rsugis check` prints it: a dict of sentences by their labels."""
        return describe_inputs(self._stages)

    def __repr__(self) -> str:
        facts = self.describe()
        return f"<Study {facts['City']!r}: {facts['Day']}; {facts['Model']}>"

    def _repr_html_(self) -> str:
        return summary_html(f"Study of {self._stages.settings.name}", self.describe(), self.warnings)


if Study.__doc__:  # python -OO drops it
    Study.__doc__ += "".join(f"    {key}: {setting.description}\n    " for key, setting in _KEYWORDS.items())


def _unlisted(keywords: dict[str, object]) -> dict[str, object]:
    """A list of required places is read later, once there are candidates to look its ids up in."""
    return keywords | {"require": None} if is_list(keywords.get("require")) else keywords


def _settings_for(
    given: Given, costs: Costs | None, **typed: object
) -> tuple[GoalSettings, SearchSettings, Costs]:
    """Return the settings of the plan that units came from. Prices and keywords that are typed go first."""
    goal, search, own_costs = GoalSettings(), SearchSettings(), None
    if given.origin is not None:
        goal, search, own_costs = settings_of(given.origin)
    changes = parse_values(SearchSettings, {key: value for key, value in typed.items() if value is not None})
    return goal, replace(search, **changes), _checked(costs or own_costs)  # type: ignore[arg-type]


def _checked(costs: Costs | None) -> Costs:
    if costs is not None and not isinstance(costs, Costs):
        raise InputError("costs", f"{quote(costs)} is not a Costs", "Write it like Costs(static=5_000).")
    return costs or Costs()
