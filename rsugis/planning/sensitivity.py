"""How sure a plan's share is: what the same units would reach if one assumption were otherwise."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from rsugis.errors import LimitError
from rsugis.objectives.protocol import (
    FOLDS,
    Objective,
    Positions,
    cross_validate,
    share_covered,
    total_demand,
)
from rsugis.planning.deployment import Coverage, Deployment, bus_table, cover_positions
from rsugis.planning.layers import as_table
from rsugis.planning.problem import Planner
from rsugis.planning.stages import Stages
from rsugis.planning.summary import add_warnings
from rsugis.progress import step
from rsugis.results.contents import TRIED_RANGE, PlanContents
from rsugis.results.summary import RotationFacts, Summary
from rsugis.solver import Solution
from rsugis.solver.internal import Clock, FittedFleets, Remainder
from rsugis.transit.fleets import Fleets

# Chosen on places with real counts, where it gave at most about a plan's share under those counts.
_EVENING_EXPONENT = 0.5
_FLEET_FACTOR = 2  # a feed that is clipped to a town hides most of a fleet
# A planner's journeys are held out a fifth at a time, until this many have been.
_ENOUGH_HELD_OUT = 2_000
_FOLD_GAP = 0.05


class _Trial(NamedTuple):
    """A row of `plan.sensitivity`, with its share if no zone had priority."""

    assumption: str
    assumed: str
    tried: str
    share: float | None
    unweighted: float | None = None


def add_sensitivity(plan: PlanContents, stages: Stages, units: Deployment, clock: Clock) -> None:
    """Fill in the sensitivity of the plan that buys these units. Ctrl-C leaves it empty."""
    everything, summary = stages.owned + units, plan.summary
    trials: list[_Trial] = []
    with step("Trying the plan under other assumptions"):
        for try_one in (_shorter_range, _more_even_traffic, _other_fleets, _other_sample):
            if clock.interrupted or not len(everything):
                return
            trials += (trial for trial in try_one(stages, everything, summary) if trial.share is not None)
    table = pd.DataFrame(trials, columns=list(_Trial._fields)).sort_values("share", kind="stable")
    plan.sensitivity = as_table("sensitivity", table)
    if stages.zones is not None:
        plain = table.set_index("assumption")["unweighted"].dropna()
        summary["sensitivity_unweighted"] = {str(name): float(share) for name, share in plain.items()}


def _shares(stages: Stages, positions: Positions) -> tuple[float | None, float | None]:
    """Return the share that these units cover and, if there are zones, that with no priorities."""
    share, plain = share_covered(stages.objective, positions), stages.unweighted
    return share, share_covered(plain.objective, positions) if plain else None


def _shorter_range(stages: Stages, units: Deployment, summary: Summary) -> Iterator[_Trial]:
    """Lay the study afresh at the shorter range, but work out the footprints of these units alone."""
    range_m, blocked_m = summary["range_m"], summary["radio"]["blocked_range_m"]
    shorter = stages.at_range(TRIED_RANGE * range_m, blocked_m and TRIED_RANGE * blocked_m)
    try:
        _ = shorter.size, shorter.objective
    except LimitError:
        add_warnings(summary, ["The study is too large to try the plan at a shorter range."])
        return
    slot = np.searchsorted(stages.slots.edges, shorter.slots.middles, "right") - 1
    units = replace(units, routes=tuple(replace(route, xy=route.xy[slot]) for route in units.routes))
    vehicles = shorter.vehicles
    is_fitted = np.isin(np.arange(len(vehicles.xy)), units.buses["duty"])
    is_fitted |= stages.coverage.fitted_fleets(units).may_carry
    duties = cover_positions(
        shorter.radio, units.pole_xy[:0], np.where(is_fitted[:, None, None], vehicles.xy, np.nan)
    )

    def ranges(factor: float) -> str:
        behind = "" if blocked_m is None else f", and {factor * blocked_m:.0f} m behind buildings"
        return f"{factor * range_m:.0f} m{behind}"

    positions = Coverage(shorter.radio, duties, vehicles).of(units)
    yield _Trial("range", ranges(1), ranges(TRIED_RANGE), *_shares(shorter, positions))


def _more_even_traffic(stages: Stages, units: Deployment, summary: Summary) -> Iterator[_Trial]:
    """The estimated roads keep their vehicle-km in all, but the busy ones give some to the quiet ones."""
    daily, length_m = stages.counted_traffic, stages.city.roads["length_m"].to_numpy()
    is_estimated = (stages.traffic.basis == "estimated") & (daily > 0)
    if stages.settings.objective not in ("traffic", "visits") or not is_estimated.any():
        return
    estimate, length_m = daily[is_estimated], length_m[is_estimated]
    root, evened = estimate**_EVENING_EXPONENT, daily.astype(np.float64)
    evened[is_estimated] = root * (estimate @ length_m) / (root @ length_m)
    other = stages.with_results(counted_traffic=evened, radio=stages.radio)
    yield _Trial("traffic", "as estimated", "spread more evenly", *_shares(other, stages.coverage.of(units)))


def _other_fleets(stages: Stages, units: Deployment, summary: Summary) -> Iterator[_Trial]:
    """Try buses that keep to their fleet alone; and, where they rotate already, larger fleets."""
    rotation, plain = summary["rotation"], stages.unweighted
    if rotation is None or stages.fleets is None or not (units.buses["fleet"] >= 0).any():
        return
    if stages.rotation != "fleet":
        anywhere = _fitted_under(stages.fleets_by_rotation["fleet"], stages, units)
        yield _Trial(
            "rotation",
            "buses keep to their duty" if stages.rotation == "none" else "buses keep to their route",
            "buses take any duty of their fleet",
            rotation["shares"]["fleet"],
            _expected_share(plain, units, anywhere) if plain else None,
        )
    own = _fitted_under(stages.fleets, stages, units)
    is_guessed = stages.fleets.table["estimated"].to_numpy() & (own.fitted > 0)
    if stages.rotation != "none" and is_guessed.any():
        larger = replace(own, vehicles=own.vehicles * np.where(is_guessed, _FLEET_FACTOR, 1))
        assumed, tried = (f"{each.vehicles[is_guessed].sum():,} vehicles" for each in (own, larger))
        unweighted = _expected_share(plain, units, larger) if plain else None
        yield _Trial("fleet_size", assumed, tried, _expected_share(stages, units, larger), unweighted)


def _other_sample(stages: Stages, units: Deployment, summary: Summary) -> Iterator[_Trial]:
    if (points := summary["points"]) and summary["objective"] == "points":
        yield _Trial("chance", "the points given", "others like them", points["held_out_share"])
    if (journeys := summary["journeys"]) and summary["objective"] == "trips":
        assumed = "the journeys estimated" if journeys["estimated"] else "the journeys given"
        yield _Trial("chance", assumed, "others like them", journeys["held_out_share"])


def describe_rotation(stages: Stages, units: Deployment, share: float) -> RotationFacts | None:
    """Say what rotation costs. `units` include the existing ones, and `share` is what they cover."""
    if units.buses.empty:
        return None
    with step("Working out what rotation would cost"):
        rest, total = _left_to_fleets(stages, units), total_demand(stages.objective)
        fitted = {
            rotation: _fitted_under(fleets, stages, units)
            for rotation, fleets in stages.fleets_by_rotation.items()
        }
        own = fitted.pop(stages.rotation)
        shares = {rotation: min(rest.expected(each) / total, 1.0) for rotation, each in fitted.items()}
        bad_day = None if stages.rotation == "none" else min(rest.on_bad_day(own) / total, 1.0)
    return {"mode": stages.rotation, "shares": {stages.rotation: share, **shares}, "bad_day": bad_day}


def _left_to_fleets(stages: Stages, units: Deployment) -> Remainder:
    """Take out what poles and routes cover, and buses that are in no fleet, and so cannot rotate."""
    others = replace(units, buses=bus_table(units.buses[units.buses["fleet"] < 0]))
    fixed, workspace = stages.objective.recast(stages.coverage.of(others)), stages.workspace
    return Remainder(workspace.problem, workspace.elements, fixed.footprints, fixed.sites, fixed.tracks)


def _expected_share(stages: Stages, units: Deployment, fleets: FittedFleets) -> float | None:
    total = total_demand(stages.objective)
    return min(_left_to_fleets(stages, units).expected(fleets) / total, 1.0) if total else None


def _fitted_under(fleets: Fleets, stages: Stages, units: Deployment) -> FittedFleets:
    """Count the units in `fleets`: a bus belongs where its duty does, or else its own fleet's duties."""
    own, buses = stages.vehicles.fleet, units.buses[units.buses["fleet"] >= 0]
    duty_fleet = np.where(own >= 0, fleets.of_duty, -1)
    some_duty = np.array([np.argmax(own == fleet) for fleet in buses["fleet"]], np.int64)
    count = len(fleets.table)
    fitted = np.bincount(duty_fleet[np.where(buses["duty"] >= 0, buses["duty"], some_duty)], minlength=count)
    known = [units.fleet_sizes.get(name, 0) for name in fleets.table["fleet"]]
    duties = np.bincount(duty_fleet[duty_fleet >= 0], minlength=count)
    vehicles = np.vstack([fleets.table["vehicles"], known, duties, fitted]).max(axis=0).astype(np.int64)
    routes = len(stages.positions.tracks) - len(duty_fleet)
    return FittedFleets(np.pad(duty_fleet, (0, routes), constant_values=-1), vehicles, fitted)


def add_held_out_share(summary: Summary, stages: Stages, planner: Planner, solution: Solution) -> None:
    """Add the share reached of other such journeys or events, under the objectives that have a sample."""
    name, clock = stages.settings.objective, planner.clock
    facts = summary["points"] if name == "points" else summary["journeys"] if name == "trips" else None
    if facts is None or clock.interrupted:
        return
    # The budget meets the districts' minimums for the whole sample, but perhaps not for a part.
    original = replace(planner.original, minimums=None)
    quick = replace(planner, original=original, elements=None).with_options(method="auto", gap=_FOLD_GAP)

    def plan_for(part: Objective) -> Positions | None:
        if clock.must_stop():
            return None
        fitted_to_part = replace(quick, objective=part).best(summary["budget"])[0]
        return None if clock.must_stop() else Positions.of_plan(original, fitted_to_part)

    with step("Trying the plan on demand that it was not fitted to"):
        if name == "points" and stages.point_demand is not None:
            share = stages.point_demand.held_out_share(plan_for)
        elif stages.settings.trips is None:
            share = share_covered(stages.other_trips, Positions.of_plan(original, solution))
        else:
            trips = stages.trips_objective
            records, record = np.unique(trips.passes.record, return_inverse=True)
            folds = min(FOLDS, -(-_ENOUGH_HELD_OUT * FOLDS // len(records)))
            share = cross_validate(
                trips.passes.weights, record, trips.reweighted, plan_for, folds_tried=folds
            )
    facts["held_out_share"] = share
