"""Join a study's demand, candidates, prices and requirements into the solver's Problem."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from rsugis.arrays import Floats, Lists
from rsugis.errors import InputError
from rsugis.planning import prices
from rsugis.planning.prepare.positions import only_tracks
from rsugis.planning.prepare.stages import Stages
from rsugis.settings.costs import Costs
from rsugis.settings.declarations import SearchSettings
from rsugis.solver import Problem
from rsugis.solver.internal import Driving, Minimums, Rotation, Stretches, Upkeep

# A move must gain what the best place yields in this many slots, so that itineraries are short.
_MOVE_COST = 1.0


def controlled_charge(costs: Costs) -> float:
    """Return what one controlled vehicle takes from the budget."""
    return float(prices.charged(prices.controlled_prices(1, costs), costs)[0])


def needs_routes(search: SearchSettings, costs: Costs, budgets: Sequence[float]) -> bool:
    """Say whether a controlled vehicle might be bought, or its break-even price is wanted."""
    if search.controlled is not None:
        return search.controlled > 0
    if not controlled_charge(costs):
        cause = "at a price of 0 there is no best number of vehicles"
        raise InputError("costs.controlled", cause, "Fix it with --controlled.")
    return controlled_charge(costs) <= max(budgets) or (search.compare and max(budgets) > 0)


def pose_problem(
    stages: Stages, costs: Costs, *, routed: bool, running_budget: float | None = None
) -> Problem:
    """Price the candidates, in the study's cells and slots. Streets are searched only if it is `routed`."""
    demand, owned, sites = stages.demand_in_time, stages.owned, stages.sites
    duties = prices.duty_prices(stages.timetable, stages.fleets, costs)
    unpaid = duties.reindex(np.full(len(owned.poles), -1)), duties.reindex(np.full(len(owned.routes), -1))
    has_unit = pd.Series(duties.index.isin(owned.buses["duty"]), duties.index)
    table = pd.concat([prices.site_prices(sites, costs), unpaid[0], duties.mask(has_unit, axis=0), unpaid[1]])
    is_owned, table = table["cost"].isna().to_numpy(), table.fillna(0)

    rotation, fleets = None, duties[:0]
    if stages.vehicles.rotate and stages.fleets is not None:
        fleets = prices.fleet_prices(duties, stages.fleets)
        rotation = _rotation(stages, prices.charged(fleets, costs))
    upkeep = None
    if running_budget is not None:
        yearly = table["running_cost"].to_numpy(), fleets["running_cost"].to_numpy()
        upkeep = Upkeep(running_budget, *yearly, costs.running.get("controlled", 0.0))
    required = sites["required"].to_numpy(np.bool_)
    return Problem(
        weights=demand.weights,
        slot_period=demand.slot_period,
        footprints=stages.routed_footprints if routed else stages.positions.footprints,
        sites=stages.positions.sites,
        tracks=only_tracks(stages.positions, stages.is_on_offer).tracks,
        costs=prices.charged(table, costs),
        owned=is_owned,
        driving=_driving(stages) if routed else None,
        controlled_cost=controlled_charge(costs),
        required=np.pad(required, (0, len(table) - len(required))) if required.any() else None,
        rotation=rotation,
        minimums=pose_minimums(stages),
        stretches=pose_stretches(stages, np.vstack([sites[["x", "y"]], owned.pole_xy])),
        upkeep=upkeep,
    )


def pose_minimums(stages: Stages) -> Minimums | None:
    return stages.districts.minimums(stages.radio.cell_district) if stages.districts else None


def pose_stretches(stages: Stages, site_xy: Floats) -> Stretches | None:
    return stages.corridors.stretches(stages.radio, site_xy) if stages.corridors else None


def _rotation(stages: Stages, charges: Floats) -> Rotation:
    fitted = stages.coverage.fitted_fleets(stages.owned)
    vehicles = stages.coverage.fleet_sizes(stages.owned) if fitted is None else fitted.vehicles
    owned = np.zeros_like(vehicles) if fitted is None else fitted.fitted
    duty_fleet = np.pad(stages.vehicles.fleet, (0, len(stages.owned.routes)), constant_values=-1)
    return Rotation(duty_fleet, vehicles, owned, np.zeros_like(owned), vehicles - owned, charges)


def _driving(stages: Stages) -> Driving:
    waypoints, first = stages.waypoints, len(stages.positions.footprints.sizes)
    return Driving(
        positions=np.arange(first, first + len(waypoints.xy), dtype=np.int32),
        arrivals=Lists.of(waypoints.moves.T.tocsr()),
        may_wait=waypoints.may_wait,
        shift=stages.shift,
        depot=-1 if waypoints.depot is None else waypoints.depot,
        move_cost=_MOVE_COST,
    )
