"""Join a study's demand, candidates and prices into the solver's Problem."""

from collections.abc import Sequence

import numpy as np

from rsugis.arrays import Lists
from rsugis.errors import InputError
from rsugis.planning.prepare.stages import Stages
from rsugis.planning.prices import site_prices, vehicle_prices
from rsugis.settings.costs import Costs
from rsugis.settings.declarations import SearchSettings
from rsugis.solver import Problem
from rsugis.solver.internal import Driving

# A move must gain what the best place yields in this many slots, so that itineraries are short.
_MOVE_COST = 1.0


def needs_routes(search: SearchSettings, costs: Costs, budgets: Sequence[float]) -> bool:
    """Say whether a controlled vehicle might be bought, or its break-even price is wanted."""
    if search.controlled is not None:
        return search.controlled > 0
    if not costs.controlled:
        cause = "at a price of 0 there is no best number of vehicles"
        raise InputError("costs.controlled", cause, "Fix it with --controlled.")
    return costs.controlled <= max(budgets) or (search.compare and max(budgets) > 0)


def pose_problem(stages: Stages, costs: Costs, *, routed: bool) -> Problem:
    """Price the candidates. Streets are searched only if the problem is to be `routed`."""
    price = np.concatenate(
        [
            site_prices(stages.sites, costs),
            np.full(len(stages.existing.static_xy), np.nan),
            vehicle_prices(stages.timetable, costs),
            np.full(len(stages.existing.moving_xy), np.nan),
        ]
    )
    if not stages.demand.weights.any():
        raise InputError(
            "priority" if stages.zones else "traffic",
            "there is no demand at all in the study's hours",
            "Check the multipliers, the traffic figures and the hours.",
        )
    required = stages.sites["required"].to_numpy(bool)
    return Problem(
        weights=stages.demand.weights,
        slot_period=stages.demand.slot_period,
        footprints=stages.routed_footprints if routed else stages.positions.footprints,
        sites=stages.positions.sites,
        tracks=stages.positions.tracks,
        costs=np.nan_to_num(price),
        owned=np.isnan(price),
        driving=_driving(stages) if routed else None,
        controlled_cost=costs.controlled,
        required=np.pad(required, (0, len(price) - len(required))) if required.any() else None,
    )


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
