"""A study: one city, day and radio, on which any number of budgets can be tried."""

import datetime
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from copy import copy, deepcopy
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import geopandas as gpd
import numpy as np

from rsugis.arrays import meanwhile
from rsugis.city.city import City
from rsugis.display import summary_html
from rsugis.errors import InputError
from rsugis.plan import Plan
from rsugis.planning.choose.answers import ask, best_for_budget, best_for_each, cheapest_for_target
from rsugis.planning.choose.outcome import Outcome
from rsugis.planning.choose.sweep import Sweep, tabulate
from rsugis.planning.prepare.facts import describe_inputs
from rsugis.planning.prepare.record import Record, record_study, write_scenario
from rsugis.planning.prepare.stages import Stages
from rsugis.planning.score.areas import hourly_table, map_areas
from rsugis.planning.score.measures import measure_plan, prepare_measures
from rsugis.planning.score.summary import summarise
from rsugis.planning.score.units import map_units
from rsugis.progress import step
from rsugis.reading.source import FileLike, suggest
from rsugis.reading.values import parse_amount, parse_amounts, parse_share, quote
from rsugis.settings.costs import Costs
from rsugis.settings.declarations import SearchSettings, StudySettings
from rsugis.settings.declaring import declared, parse_values, read_group
from rsugis.solver.internal import account_for
from rsugis.transit.types import FeedSource

if TYPE_CHECKING:
    import folium

_KEYWORDS = declared(StudySettings)


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """A city's demand and the places where units could go. Files are read at once, and only once.

    A file is a path, a (Geo)DataFrame, or a dict of `path` and options such as `columns` and `crs`.
    `gtfs` and `traffic` take one or a list; `gtfs` also takes gtfs-kit feeds, and `existing` a `Plan`.
    A study does not change: `replace` makes one with other keywords.

    Args:
        city: The roads.
    """

    city: City
    _: KW_ONLY
    name: str | None = None
    gtfs: FeedSource | Iterable[FeedSource] | None = None
    date: datetime.date | str | None = None
    hours: str | None = None
    modes: str | Sequence[str] | None = None
    exclude_routes: Sequence[str] = ()
    timezone: str | None = None
    objective: str = StudySettings.objective
    every: int | str = StudySettings.every
    trips: "FileLike | None" = None
    range_m: float | str = StudySettings.range_m
    coverage: str = StudySettings.coverage
    buildings: "FileLike | None" = None
    blocked_range_m: float | str | None = None
    speed_kmh: float | str = StudySettings.speed_kmh
    traffic: "FileLike | Iterable[FileLike] | None" = None
    daily_traffic: Mapping[str, float | str] | None = None
    hourly_profile: Sequence[float] | None = None
    priority: "FileLike | None" = None
    sites: "FileLike | None" = None
    require: "FileLike | None" = None
    skip_roads: str | Sequence[str] = ()
    signals_only: bool = StudySettings.signals_only
    existing: "FileLike | Plan | None" = None
    exclude: "FileLike | None" = None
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
        self._read(Stages(self.city, read_group(StudySettings, typed)), {})

    def _read(self, stages: Stages, records: Mapping[str, Record]) -> None:
        stages.read()
        vars(self).update(_stages=stages, _records=record_study(stages, records))

    def replace(self, **keywords: object) -> Self:
        """Return a new study with these keywords changed, such as `study.replace(range_m=500)`.

        All the work that the changes do not touch is reused. A file that is named is read again.
        """
        for unknown in keywords.keys() - _KEYWORDS.keys():
            raise InputError(unknown, "a study has no such keyword", suggest(unknown, _KEYWORDS, "keywords"))
        name = keywords.get("name", self.name) or self.city.name
        before, given = self._stages.settings, parse_values(StudySettings, keywords | {"name": name})
        changed = {key for key in given if _KEYWORDS[key].is_file or given[key] != getattr(before, key)}
        study = copy(self)
        vars(study).update(keywords)
        vars(study).pop("_demand_layers", None)
        study._read(
            self._stages.with_settings(replace(before, **given), changed),  # type: ignore[arg-type]
            {key: record for key, record in self._records.items() if key not in changed},
        )
        return study

    def solve(
        self,
        budget: float | str,
        *,
        costs: Costs | None = None,
        controlled: int | str | None = None,
        method: str = SearchSettings.method,
        gap: float | str | None = None,
        time_limit: float | str | None = None,
        compare: bool = SearchSettings.compare,
    ) -> Plan:
        """Choose the units that serve the study's objective best.

        The same inputs give the same plan, unless the time limit cuts in. Ctrl-C keeps the best so far.

        Args:
            budget: The total for all three types. With 0, the existing units are scored.
            costs: The prices; by default placeholders.
            controlled: The number of controlled vehicles; by default, or with `"auto"`, the best number.
                Under the objectives `trips` and `visits` there are none unless a number is given.
            method: `"auto"`, `"paper"` or `"exact"`.
            gap: Stop once the plan is proven within this share of the best: by default `"1%"`; 0 for `exact`.
            time_limit: Stop the search after about this long: seconds, or text such as `"5min"`.
            compare: Also work out `summary["measures"]`, and what the mix is worth, in `summary["mix"]`.
        """
        budget, costs = parse_amount(budget, "budget"), _checked(costs)
        settings = _search(
            controlled=controlled, method=method, gap=gap, time_limit=time_limit, compare=compare
        )
        question = ask(self._stages, costs, settings, [budget])
        with meanwhile(lambda: prepare_measures(self._stages, settings)):
            outcome = best_for_budget(question, budget, costs, settings)
        return self._put_on_the_map(outcome)

    def least_budget(
        self,
        target: float | str,
        *,
        costs: Costs | None = None,
        controlled: int | str | None = None,
        method: str = SearchSettings.method,
        gap: float | str | None = None,
        time_limit: float | str | None = None,
        compare: bool = SearchSettings.compare,
    ) -> Plan:
        """Find a cheap plan that covers a share of the demand, such as `0.6` or `"60%"`.

        `summary["target"]["budget_lower_bound"]` is the least that any such plan can cost, proven. The
        options are those of `solve`, and hold for each budget that is tried.
        """
        share, costs = parse_share(target, "target"), _checked(costs)
        settings = _search(
            controlled=controlled, method=method, gap=gap, time_limit=time_limit, compare=compare
        )
        question = ask(self._stages, costs, settings, [np.inf])
        outcome = cheapest_for_target(question, share, costs, settings)
        return self._put_on_the_map(outcome)

    def sweep(
        self,
        budgets: Iterable[float | str] | str,
        *,
        costs: Costs | None = None,
        controlled: int | str | None = None,
        method: str = SearchSettings.method,
        gap: float | str | None = None,
        time_limit: float | str | None = None,
        executor: Executor | None = None,
    ) -> Sweep:
        """Return a DataFrame with a row for each budget, ascending, and `.plot()` and `.save(folder)`.

        Coverage never falls as the budget rises. The options are those of `solve`, for each budget. With an
        `executor`, such as Dask's `client.get_executor()`, the budgets are solved side by side.
        """
        if np.iterable(budgets) and not isinstance(budgets, str):
            budgets = list(budgets)
        amounts, costs = sorted(set(parse_amounts(budgets, "budgets"))), _checked(costs)
        settings = _search(
            controlled=controlled, method=method, gap=gap, time_limit=time_limit, compare=False
        )
        question = ask(self._stages, costs, settings, amounts)
        solutions = best_for_each(question, amounts, settings, executor)
        return tabulate(amounts, solutions, question.problem.total, self._stages.settings)

    def _put_on_the_map(self, outcome: Outcome) -> Plan:
        stages = self._stages
        with meanwhile(lambda: account_for(outcome.problem, outcome.solution)) as accounting:
            measures = measure_plan(stages, outcome)
            with step("Working out what each unit adds"):
                account = accounting.result()
        with step("Putting the plan on the map"):
            tally = stages.objective.tally(outcome.problem, outcome.solution, account)
            tables = {
                **map_units(stages, outcome.driven, account, outcome.problem.total),
                **map_areas(stages, tally),
                "hourly": hourly_table(stages, tally),
            }
        # Plans are the caller's to change, so they share nothing with the study.
        return Plan(
            summary=deepcopy(summarise(stages, outcome, measures, tables)),
            scenario=deepcopy(write_scenario(self._records, outcome)),
            inputs={name: data for record in self._records.values() for name, data in record.copies.items()},
            **tables,
        )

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

    def explore(self, *, tiles: bool = False) -> "folium.Map":
        """Return an interactive map of the demand, before any unit is bought."""
        from rsugis.output.web.map import demand_map

        return demand_map(**self._demand_layers, tiles=tiles)

    @property
    def warnings(self) -> list[str]:
        """What was repaired, dropped or assumed in reading."""
        return list(self._stages.warnings)

    def describe(self) -> dict[str, str]:
        """Return what was read, in words."""
        return describe_inputs(self._stages)

    def __repr__(self) -> str:
        facts = self.describe()
        return f"<Study {facts['City']!r}: {facts['Day']}; {facts['Model']}>"

    def _repr_html_(self) -> str:
        return summary_html(f"Study of {self._stages.settings.name}", self.describe(), self.warnings)


if Study.__doc__:  # python -OO drops it
    Study.__doc__ += "".join(f"    {key}: {setting.description}\n    " for key, setting in _KEYWORDS.items())


def _search(**typed: object) -> SearchSettings:
    return read_group(SearchSettings, {**typed, "compare": bool(typed["compare"])})


def _checked(costs: Costs | None) -> Costs:
    if costs is not None and not isinstance(costs, Costs):
        raise InputError("costs", f"{quote(costs)} is not a Costs", "Write it like Costs(static=5_000).")
    return costs or Costs()
